"""Sleep stages over time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..signals.recording import Recording
from ..signals.timebase import TimeBase

#: The AASM stages, in the order of the columns of ``Hypnogram.probabilities``.
STAGES = ("W", "N1", "N2", "N3", "REM")
#: The stages, then bad signal, then unknown or unscored.
LABELS = (*STAGES, "ART", "UNS")
#: The integers of YASA's per-sample hypnograms.
YASA_CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4, "ART": -1, "UNS": -2}
#: Onsets in files are rounded to a sample or a few decimals; a real overlap is longer than this.
ONSET_TOLERANCE = 0.05


class TimeClues(NamedTuple):
    """What a scoring file says about its time that only its recording can settle."""

    #: The start with each date that it may have. 01/02/2024 has two.
    starts: tuple[datetime, ...] = ()
    #: The day of the recording on which the scoring starts, from 1.
    day_number: int | None = None
    #: Whether the last stage lasts until the recording ends.
    runs_to_end: bool = False
    #: The onset of an hour that the clock skips in the small hours, as when summer time begins.
    skipped_hour: float | None = None
    #: The onset at which the clock went back by an hour. The onsets run on there.
    repeated_hour: float | None = None
    #: Whether events stand before or after all the stages, and so in either pass of that hour.
    lists_events_apart: bool = False
    #: Whether the rows have clock times so far apart that a change of the clocks would not show.
    may_hide_change: bool = False


NO_CLUES = TimeClues()


@dataclass(frozen=True, repr=False, eq=False, init=False)
class StageSeries:
    """The fields of a ``Hypnogram``: what the readers make, and figures and writers take."""

    stages: tuple[str, ...]
    onsets: NDArray[np.float64]
    probabilities: NDArray[np.float64] | None
    epoch_duration: float
    start: datetime | None
    crop: tuple[float, float] | None
    method: str | None
    channels: tuple[str, ...]
    format: str | None = None
    epoch_channels: tuple[str, ...] | None = None
    #: The recording whose stored samples the onsets count, once staged from it or aligned to it.
    timebase: TimeBase | None = None
    #: For each epoch, whether a person set its stage in a decisions table.
    decided: tuple[bool, ...] | None = None
    #: Names the weights of a pretrained stager.
    weights: str | None = None
    clues: TimeClues = NO_CLUES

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
        format: str | None = None,
        epoch_channels: Iterable[str] | None = None,
        timebase: TimeBase | None = None,
        decided: Iterable[bool] | None = None,
        weights: str | None = None,
        clues: TimeClues = NO_CLUES,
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
            format=format,
            epoch_channels=_per_epoch("epoch_channels", epoch_channels, str, len(stages)),
            timebase=timebase,
            decided=_per_epoch("decided", decided, bool, len(stages)),
            weights=weights,
            clues=clues,
        )

    def __len__(self) -> int:
        return len(self.stages)

    def __eq__(self, other: object) -> bool:
        """Whether both give the same stages to the same epochs."""
        if not isinstance(other, StageSeries):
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


Series = TypeVar("Series", bound=StageSeries)
_Value = TypeVar("_Value")


def select_epochs(hypnogram: Series, epochs: ArrayLike, onsets: ArrayLike | None = None) -> Series:
    """Return the epochs with these indices and all that is known of each, at new onsets if any."""
    kept = np.asarray(epochs, dtype=np.intp)
    probabilities, channels = hypnogram.probabilities, hypnogram.epoch_channels
    return replace(
        hypnogram,
        stages=tuple(hypnogram.stages[epoch] for epoch in kept),
        onsets=hypnogram.onsets[kept] if onsets is None else np.asarray(onsets),
        probabilities=None if probabilities is None else probabilities[kept],
        epoch_channels=channels and tuple(channels[epoch] for epoch in kept),
        decided=hypnogram.decided and tuple(hypnogram.decided[epoch] for epoch in kept),
    )


def crop_of(recording: Recording) -> tuple[float, float] | None:
    """Return the ``crop`` of a hypnogram whose onsets count from this recording's first sample."""
    return (recording.first_time, recording.duration) if recording.first_time else None


def _per_epoch(
    name: str, values: Iterable[object] | None, kind: Callable[[object], _Value], n_epochs: int
) -> tuple[_Value, ...] | None:
    if values is None:
        return None
    found = tuple(map(kind, values))
    if len(found) != n_epochs:
        raise ValueError(
            f"{name} has {len(found)} values for {n_epochs} epochs. Give one for each epoch, or "
            "None."
        )
    return found


def _frozen_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = np.array(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the stages call for {shape}.")
    array.flags.writeable = False
    return array
