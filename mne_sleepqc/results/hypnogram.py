"""The public hypnogram, and the function that reads one from a scoring file."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import type_name
from ..scoring.alignment import align
from ..scoring.readers.dispatch import read_stages
from ..scoring.stages import STAGES, StageSeries
from ..scoring.statistics import Agreement, compare, sleep_statistics
from ..signals.recording import Recording
from .data_frames import hypnogram_frame

if TYPE_CHECKING:
    from pathlib import Path

    import mne
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne_bids import BIDSPath


class Hypnogram(StageSeries):
    """The stage of each epoch of one recording.

    Parameters
    ----------
    stages : sequence of str
        For each epoch, one of ``W N1 N2 N3 REM``, ``ART`` for bad signal, or ``UNS`` for unknown
        or unscored.
    onsets : array-like or None, default None
        Seconds from the recording's first sample, rising. By default the epochs follow one
        another from 0.
    probabilities : array-like of shape (n_epochs, 5), or None, default None
        The probability of W, N1, N2, N3 and REM; NaN where an epoch was not staged.
    epoch_duration : float, default 30
        Seconds.
    start : datetime or None, default None
        The clock time of onset 0, where it is known. It is never written to a file.
    crop : tuple of float, or None, default None
        Where the onsets count from a cropped Raw: its ``first_time`` and its length, in seconds.
    method : str or None, default None
        The stager that made the hypnogram; None for a scoring that was read from a file.
    channels : sequence of str, default ()
        The channels that the stager used.
    format : str or None, default None
        The scoring format that was read; None for a hypnogram that was not read from a file.
    epoch_channels : sequence of str or None, default None
        For each epoch, the channel that it was staged from; "" for none.
    timebase : object or None, default None
        Where the recording's pauses lie; set by ``stage`` and ``align``.
    decided : sequence of bool or None, default None
        For each epoch, whether a person set its stage in a decisions table.
    weights : str or None, default None
        Names the weights of a pretrained stager.
    clues : object
        What a scoring file says about its dates and its clock; set by ``read_hypnogram``.

    Examples
    --------
    >>> from mne_sleepqc import Hypnogram
    >>> hypnogram = Hypnogram(["W", "N1", "N2", "N2"])
    >>> hypnogram.statistics()["TST"]
    1.5
    """

    def align(self, recording: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Hypnogram:
        """Return the hypnogram with onsets in seconds of a recording's stored samples.

        Where the scoring and the recording both have a start time, the onsets move by the
        difference, and epochs that lie mostly outside the recording or in a gap of an EDF+D file
        are left out. Otherwise both are taken to start with the same file. On a cropped Raw, a
        scoring that is no longer than the crop is taken to start with the crop. Warns if the
        scoring mostly misses the recording.

        Parameters
        ----------
        recording : path-like or mne.io.Raw
            The recording that was scored.
        """
        return align(self, recording)

    def to_annotations(self, raw: mne.io.BaseRaw | None = None) -> mne.Annotations:
        """Return one annotation per epoch, whose description is the stage.

        Parameters
        ----------
        raw : mne.io.Raw or None, default None
            With a Raw, the epochs are aligned to it, and the result can be added to
            ``raw.annotations``. Without, the onsets count from the first sample of whichever Raw
            they are set on.
        """
        import mne

        from ..signals.raw.annotating import as_annotations

        if raw is None:
            return mne.Annotations(self.onsets, self.epoch_duration, list(self.stages))
        if not isinstance(raw, mne.io.BaseRaw):
            raise TypeError(
                f"to_annotations takes an MNE Raw or nothing, not {type_name(raw)}. Open a file "
                "with mne.io.read_raw(path)."
            )
        aligned = align(self, raw)
        # MNE warns of annotations that reach beyond the samples.
        end = raw.n_times / raw.info["sfreq"]
        starts = aligned.onsets.clip(0, end)
        durations = (aligned.onsets + aligned.epoch_duration).clip(0, end) - starts
        rows = zip(starts.tolist(), durations.tolist(), aligned.stages, strict=True)
        return as_annotations(raw, [(*row, None) for row in rows if row[1] > 0])

    def to_data_frame(self) -> Any:
        """Return a pandas table with a row per epoch.

        Returns
        -------
        pandas.DataFrame
            ``epoch``, ``onset`` and ``duration`` in seconds, and ``stage``. A stager's hypnogram
            also has ``probability_W`` to ``probability_REM``, and ``staged_from`` if it names
            each epoch's channel. ``decided`` is there if a person has set stages, and
            ``attrs["weights"]`` if a pretrained stager gave them.

        Examples
        --------
        >>> from mne_sleepqc import Hypnogram
        >>> Hypnogram(["W", "N1"]).to_data_frame()
           epoch  onset  duration stage
        0      0    0.0      30.0     W
        1      1   30.0      30.0    N1
        """
        frame = hypnogram_frame(self)
        if self.decided is not None:
            frame["decided"] = self.decided
        if self.weights is not None:
            frame.attrs["weights"] = self.weights
        return frame

    def to_yasa(self) -> Any:
        """Return a ``yasa.Hypnogram`` that starts at 0, with ``UNS`` where there is no epoch.

        YASA ignores annotations. To keep its detectors and band power off marked signal, give
        them `~mne_sleepqc.sample_hypnogram` instead.
        """
        try:
            import pandas as pd
            import yasa
        except ImportError as error:
            raise ImportError("This needs YASA. Install it with: pip install yasa") from error
        epoch = self.epoch_duration
        # YASA's epochs have no onsets: they follow one another from the first sample.
        n_epochs = math.ceil(self.onsets.max(initial=-epoch) / epoch + 0.5)
        stages = self.stages_at((np.arange(n_epochs) + 0.5) * epoch)
        probabilities = None
        if self.probabilities is not None and stages == self.stages:
            total = self.probabilities.sum(axis=1, keepdims=True)
            if (total > 0).all():  # YASA refuses the NaN of an epoch that was not staged.
                columns = ["WAKE", *STAGES[1:]]
                probabilities = pd.DataFrame(self.probabilities / total, columns=columns)
        return yasa.Hypnogram(
            list(stages), freq=f"{epoch:g}s", scorer=self.method, proba=probabilities
        )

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
        overwrite : bool, default False
            Also replace a table or sidecar that mne-sleepqc did not write, such as an expert's
            scoring. Its own it always replaces.
        """
        from ..bids.tables import write_hypnogram

        return write_hypnogram(self, bids_path, overwrite=overwrite)

    def statistics(self) -> dict[str, float]:
        """Return the usual sleep statistics, in minutes and percent, under YASA's names.

        ``TIB`` is time in bed, ``SPT`` the sleep period, ``TST`` total sleep time, ``WASO`` wake
        after sleep onset, ``SE`` and ``SME`` sleep efficiency and its maintenance, and ``SOL``
        the latency to sleep. ``Lat_REM`` counts from the first epoch and ``REM_latency`` from
        sleep onset. Each label has its minutes (``N2``), and each sleep stage its share of
        sleep (``%N2``). What is undefined is NaN.
        """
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
        from ..viz.pages.page import hypnogram_html

        return hypnogram_html(self)


def read_hypnogram(
    path: str | os.PathLike[str],
    *,
    mapping: Mapping[Any, str] | None = None,
    column: str | None = None,
    night: str | None = None,
    epoch_duration: float | None = None,
    recording: str | os.PathLike[str] | mne.io.BaseRaw | None = None,
    ignore_start: bool = False,
    format: str | None = None,
    scorer: str | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    end_column: str | None = None,
    duration_column: str | None = None,
    time_unit: str | None = None,
) -> Hypnogram:
    r"""Read the sleep stages in a scoring program's export, an EDF file, a workbook or any table.

    Stages 3 and 4 of Rechtschaffen and Kales become N3, and movement time becomes ART. Epochs
    between the first and the last that nobody scored are UNS. Other events are skipped. Most
    files need no keyword; a file that does is refused, and the message names the keyword.

    Parameters
    ----------
    path : path-like
        The scoring file.
    mapping : dict or None, default None
        The stage of each code, such as ``{0: "W", 1: "REM", 2: "N1"}``, or ``"skip"`` for a text
        that is an event. Integers need this, unless the format or a BIDS sidecar defines them.
    column : str or None, default None
        The column or the EDF signal with the stages. Any column may be given by its name or by
        its number from 1.
    night : str or None, default None
        The night to read, where a table holds several.
    epoch_duration : float or None, default None
        Seconds. By default, what the file states or its times show; otherwise 30.
    recording : path-like, mne.io.Raw or None, default None
        Align the result to this recording, as ``Hypnogram.align`` does.
    ignore_start : bool, default False
        Disregard the file's start time, and take the scoring to start with its recording.
    format : str or None, default None
        The format to read, such as ``"remlogic"``, ``"dreem"`` or ``"table"``. By default the
        content tells it. The result's ``format`` says which was used.
    scorer : str or None, default None
        The scorer to read, where a file holds several.
    sheet : str or None, default None
        The sheet to read, where several in a workbook hold stages.
    time_column : str or None, default None
        The column with each stage's start.
    end_column : str or None, default None
        The column with each stage's end.
    duration_column : str or None, default None
        The column with each stage's duration.
    time_unit : str or None, default None
        The unit of a table's times: ``"s"``, ``"ms"``, ``"min"``, ``"h"``, ``"epoch"``, a
        sampling rate such as ``"256Hz"``, ``"hh:mm"`` or ``"mm:ss"``.

    Returns
    -------
    Hypnogram
        One stage per epoch.

    Raises
    ------
    FormatError
        If the file cannot be understood, or has more than one reading.

    Examples
    --------
    >>> from pathlib import Path
    >>> from mne_sleepqc import read_hypnogram
    >>> _ = Path("scoring.csv").write_text("onset,stage\n0,0\n60,2\n120,5\n")
    >>> hypnogram = read_hypnogram("scoring.csv", mapping={0: "W", 2: "N2", 5: "REM"})
    >>> hypnogram.stages, hypnogram.format
    (('W', 'W', 'N2', 'N2', 'REM'), 'table')
    """
    series = read_stages(
        path,
        mapping=mapping,
        column=column,
        night=night,
        epoch_duration=epoch_duration,
        recording=recording,
        ignore_start=ignore_start,
        format=format,
        scorer=scorer,
        sheet=sheet,
        time_column=time_column,
        end_column=end_column,
        duration_column=duration_column,
        time_unit=time_unit,
    )
    return Hypnogram(**vars(series))
