"""Which epochs a set of marks costs. The masks and the report's counts share this one rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .core.intervals import Spans, merge, overlap

#: The epoch of sleep scoring.
EPOCH_SECONDS = 30.0
#: MNE rounds annotations to microseconds, so a mark that ends on an epoch's edge can pass it by
#: this much. It is far less than a sample at any rate used in sleep.
ROUNDING_SECONDS = 5e-6


class StagedEpochs(Protocol):
    """The part of a hypnogram that counting by stage needs."""

    @property
    def stages(self) -> Sequence[str]:
        """The label of each epoch."""

    @property
    def onsets(self) -> NDArray[np.float64]:
        """Seconds of stored samples."""

    @property
    def epoch_duration(self) -> float:
        """Seconds."""


@dataclass(frozen=True)
class EpochCount:
    """How many epochs are left: the usable ones, or the artifact-free ones.

    Attributes
    ----------
    clean, total : int
        The epochs that no such mark touches, and all whole epochs.
    """

    clean: int
    total: int

    def __str__(self) -> str:
        return f"{self.clean} of {self.total}"

    @property
    def fraction(self) -> float:
        """``clean / total``; NaN where there is no whole epoch."""
        return self.clean / self.total if self.total else math.nan


def check_epoch_duration(duration: float) -> None:
    """Refuse an epoch length that is not a positive number."""
    if not 0 < duration < math.inf:
        raise ValueError(f"duration is {duration}. Give an epoch's length in seconds, such as 30.")


def whole_epochs(seconds: float, duration: float = EPOCH_SECONDS) -> Spans:
    """Return the start and stop of each epoch that fits into so many seconds."""
    check_epoch_duration(duration)
    starts = np.arange(int((seconds + ROUNDING_SECONDS) / duration)) * float(duration)
    return np.column_stack([starts, starts + duration])


def covered_seconds(epochs: Spans, marks: Spans) -> NDArray[np.float64]:
    """Return how much of each epoch the marks cover. They may overlap and come in any order."""
    seconds = overlap(epochs, merge(marks))
    return np.where(seconds > ROUNDING_SECONDS, seconds, 0.0)


def marked_epochs(epochs: Spans, marks: Spans, min_fraction: float = 0.0) -> NDArray[np.bool_]:
    """Return whether the marks cover more than ``min_fraction`` of each epoch.

    At 0 this is MNE's rule: any contact counts, also a mark of no duration inside the epoch, such
    as the join of two Raws.
    """
    if min_fraction:
        allowed = min_fraction * (epochs[:, 1] - epochs[:, 0]) + ROUNDING_SECONDS
        return np.asarray(covered_seconds(epochs, marks) > allowed)
    begun = np.searchsorted(np.sort(marks[:, 0]), epochs[:, 1] - ROUNDING_SECONDS)
    over = np.searchsorted(np.sort(marks[:, 1]), epochs[:, 0] + ROUNDING_SECONDS, side="right")
    return np.asarray(begun > over)
