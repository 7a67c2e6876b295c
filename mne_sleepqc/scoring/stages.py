"""Sleep stages over time."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..signals.recording import Recording

if TYPE_CHECKING:
    from pathlib import Path

    import mne
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_bids import BIDSPath

    from .statistics import Agreement

#: The AASM stages, in the order of the columns of ``Hypnogram.probabilities``.
STAGES = ("W", "N1", "N2", "N3", "REM")
#: The stages, then bad signal, then unknown or unscored.
LABELS = (*STAGES, "ART", "UNS")
#: The date that EDF+ gives a recording whose date is withheld. We use it for bare clock times too.
UNKNOWN_DATE = date(1985, 1, 1)
#: Onsets in files are rounded to a sample or a few decimals; a real overlap is longer than this.
ONSET_TOLERANCE = 0.05
DAY = timedelta(days=1)


@dataclass(frozen=True, repr=False, eq=False, init=False)
class Hypnogram:
    """The stage of each epoch of one recording.

    Parameters
    ----------
    stages : sequence of str
        For each epoch, one of ``W N1 N2 N3 REM``, ``ART`` for bad signal, or ``UNS`` for unknown
        or unscored.
    onsets : array-like or None
        Seconds from the recording's first sample, rising. By default the epochs follow one
        another from 0.
    probabilities : array-like of shape (n_epochs, 5), or None
        The probability of W, N1, N2, N3 and REM; NaN where an epoch was not staged.
    epoch_duration : float
        Seconds.
    start : datetime or None
        The clock time of onset 0, where it is known. It is never written to a file.
    crop : tuple of float, or None
        Where the onsets count from a cropped Raw: its ``first_time`` and its length, in seconds.
    method : str or None
        The stager that made the hypnogram; None for a scoring that was read from a file.
    channels : sequence of str
        The channels that the stager used.
    """

    stages: tuple[str, ...]
    onsets: NDArray[np.float64]
    probabilities: NDArray[np.float64] | None
    epoch_duration: float
    start: datetime | None
    crop: tuple[float, float] | None
    method: str | None
    channels: tuple[str, ...]

    def __init__(
        self,
        stages: Iterable[str],
        onsets: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        *,
        epoch_duration: float = 30.0,
        start: datetime | None = None,
        crop: tuple[float, float] | None = None,
        method: str | None = None,
        channels: Iterable[str] = (),
    ) -> None:
        stages = tuple(map(str, stages))
        if unknown := sorted(set(stages) - set(LABELS)):
            raise ValueError(f"{unknown[:5]} are not stages. Use {', '.join(LABELS)}.")
        if not 0 < epoch_duration < math.inf:
            raise ValueError(f"epoch_duration is {epoch_duration}. Give a positive number.")
        if onsets is None:
            onsets = np.arange(len(stages)) * epoch_duration
        onsets = _frozen_array("onsets", onsets, (len(stages),))
        apart = np.diff(onsets) if np.isfinite(onsets).all() else np.zeros(1)
        if (apart <= max(epoch_duration - ONSET_TOLERANCE, 0)).any():
            raise ValueError(f"onsets must be finite, and rise by {epoch_duration:g} s or more.")
        if probabilities is not None:
            shape = (len(stages), len(STAGES))
            probabilities = _frozen_array("probabilities", probabilities, shape)
        vars(self).update(
            stages=stages,
            onsets=onsets,
            probabilities=probabilities,
            epoch_duration=float(epoch_duration),
            start=start and start.replace(tzinfo=None),
            crop=crop,
            method=method,
            channels=tuple(channels),
        )

    def __len__(self) -> int:
        return len(self.stages)

    def __eq__(self, other: object) -> bool:
        """Whether both give the same stages to the same epochs."""
        if not isinstance(other, Hypnogram):
            return NotImplemented
        return (
            self.stages == other.stages
            and self.epoch_duration == other.epoch_duration
            and np.array_equal(self.onsets, other.onsets)
        )

    def __repr__(self) -> str:
        counts = Counter(self.stages)
        parts = [f"{len(self)} epochs of {self.epoch_duration:g} s"]
        parts += [f"{label} {counts[label]}" for label in LABELS if counts[label]]
        return f"<Hypnogram{f' ({self.method})' if self.method else ''} | {', '.join(parts)}>"

    def stages_at(self, times: ArrayLike) -> tuple[str, ...]:
        """Return the stage at each of these times, in seconds; ``UNS`` outside every epoch."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        if not self.stages:
            return ("UNS",) * len(times)
        epochs = np.searchsorted(self.onsets, times, side="right") - 1
        inside = (epochs >= 0) & (times < self.onsets[epochs] + self.epoch_duration)
        return tuple(np.where(inside, np.array(self.stages)[epochs], "UNS").tolist())

    def align(self, recording: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Hypnogram:
        """Return the hypnogram with onsets in seconds of a recording's stored samples.

        Where the scoring and the recording both have a start time, the onsets move by the
        difference, and epochs that lie mostly outside the recording or in a gap of an EDF+D file
        are left out. Otherwise both are taken to start with the same file. On a cropped Raw, a
        scoring that is no longer than the crop is taken to start with the crop.

        Parameters
        ----------
        recording : path-like or mne.io.Raw
            The recording that was scored.
        """
        from .alignment import align

        return align(self, recording)

    def to_annotations(self, raw: mne.io.BaseRaw | None = None) -> mne.Annotations:
        """Return one annotation per epoch, whose description is the stage.

        Parameters
        ----------
        raw : mne.io.Raw or None
            With a Raw, the epochs are aligned to it, and the result can be added to
            ``raw.annotations``. Without, the onsets count from the first sample of whichever Raw
            they are set on.
        """
        from .export import to_annotations

        return to_annotations(self, raw)

    def to_yasa(self) -> Any:
        """Return a ``yasa.Hypnogram`` that starts at 0, with ``UNS`` where there is no epoch."""
        from .export import to_yasa

        return to_yasa(self)

    def to_bids(
        self, bids_path: BIDSPath | str | os.PathLike[str], *, overwrite: bool = False
    ) -> Path:
        """Write ``*_desc-stages_events.tsv`` and its sidecar, and return the table's path.

        Parameters
        ----------
        bids_path : mne_bids.BIDSPath or path-like
            The recording. If its dataset is raw, where BIDS forbids ``desc-``, the files go under
            ``derivatives/sleepqc/``; if it is a derivative, they go into it. A path that ends in
            ``.tsv`` is written as it is named, in or out of a dataset. In a dataset, the stages of
            a cropped Raw get their times in the whole recording.
        overwrite : bool
            Also replace a table or sidecar that mne-sleepqc did not write, such as an expert's
            scoring. Its own it always replaces.
        """
        from ..bids.stage_events import write_hypnogram

        return write_hypnogram(self, bids_path, overwrite=overwrite)

    def statistics(self) -> dict[str, float]:
        """Return the usual sleep statistics, in minutes and percent, under YASA's names.

        ``TIB`` is time in bed, ``SPT`` the sleep period, ``TST`` total sleep time, ``WASO`` wake
        after sleep onset, ``SE`` and ``SME`` sleep efficiency and its maintenance, and ``SOL``
        the latency to sleep. ``Lat_REM`` counts from the first epoch and ``REM_latency`` from
        sleep onset. Each label has its minutes (``N2``), and each sleep stage its share of
        sleep (``%N2``). What is undefined is NaN.
        """
        from .statistics import sleep_statistics

        return sleep_statistics(self)

    def compare(self, other: Hypnogram | str | os.PathLike[str]) -> Agreement:
        """Return the agreement with a reference, such as an expert's scoring or its file.

        Epochs are paired by time. Those that ``other`` does not stage are left out; where it does,
        ``ART`` and ``UNS`` in this hypnogram count as errors.

        Returns
        -------
        Agreement
            With ``accuracy``, ``kappa``, ``f1`` by stage, and ``confusion``.
        """
        from .statistics import compare

        return compare(self, other)

    def plot(
        self,
        *,
        expert: Hypnogram | str | os.PathLike[str] | None = None,
        axes: Axes | Sequence[Axes] | None = None,
        show: bool = True,
    ) -> Figure:
        """Draw the stages and their probabilities; see `~mne_sleepqc.viz.plot_hypnogram`."""
        from ..viz import plot_hypnogram

        return plot_hypnogram(self, expert=expert, axes=axes, show=show)

    def _repr_html_(self) -> str:
        from ..viz.pages.notebook import hypnogram_html

        return hypnogram_html(self)


def crop_of(recording: Recording) -> tuple[float, float] | None:
    """Return the ``crop`` of a hypnogram whose onsets count from this recording's first sample."""
    return (recording.first_time, recording.duration) if recording.first_time else None


def seconds_between(start: datetime, later: datetime) -> float:
    """Return ``later - start``; by the nearest time of day where either date is withheld."""
    difference = later - start
    if UNKNOWN_DATE in (start.date(), later.date()):
        difference = (difference + DAY / 2) % DAY - DAY / 2
    return difference.total_seconds()


def _frozen_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = np.array(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the stages call for {shape}.")
    array.flags.writeable = False
    return array
