"""The samples in one tail of a channel, with their positions in time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...signals.recording import MISSING, Signal
from ..core.blocks import FrameExcerpt
from ..core.first_pass import Frames
from ..core.intervals import Spans, runs, split, widen
from ..flat.features import QuietStretches
from .candidates import CodeBand, Side

#: Most samples kept of a tail: over half an hour at 256 Hz, far more than a test needs.
MAX_TAIL_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Tail:
    """Ascending positions, and the codes there multiplied by the side's sign.

    The sample before and the one after each run are included, to show how the tail is reached.
    """

    positions: np.ndarray
    values: np.ndarray
    #: False where only a fraction of each excerpt's tail was kept.
    complete: bool
    side: Side
    frames: Frames
    #: The channel's quiet stretches.
    quiet: QuietStretches
    #: The range of the channel's quieter live frames.
    swing: float

    @property
    def signal(self) -> Signal:
        """The channel's description."""
        return self.quiet.signal

    def within(self, band: CodeBand) -> np.ndarray:
        """Return which of the samples lie in a band."""
        return (self.values >= band.inner) & (self.values <= band.outer)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return the values at these positions, with NaN for those that are not held."""
        found = np.minimum(self.positions.searchsorted(positions), self.positions.size - 1)
        return np.where(self.positions[found] == positions, self.values[found], np.nan)

    def visits(self, mask: np.ndarray) -> Spans:
        """Return the runs of True that are unbroken in time, as indices into the tail."""
        return split(runs(mask), self._cuts)

    def in_time(self, visits: Spans) -> Spans:
        """Return spans of indices into the tail as spans of positions."""
        return self.positions[visits - [0, 1]] + [0, 1]

    @cached_property
    def _cuts(self) -> list[int]:
        """The breaks in time that no sample outside the tail marks, as beside a missing one."""
        breaks = (self.positions[1:] - self.positions[:-1] > 1).nonzero()[0]
        inside = np.minimum(self.values[breaks], self.values[breaks + 1]) >= self.side.threshold
        return (breaks[inside] + 1).tolist()

    @cached_property
    def pulses(self) -> Spans:
        """The times at which the signal is in the tail."""
        return self.in_time(self.visits(self.values >= self.side.threshold))


def frames_beyond(frames: Frames, sign: int, limit: int) -> np.ndarray:
    """Return which frames may have a code at or beyond an outward limit."""
    if sign > 0:
        return frames.highest >= limit
    return (frames.lowest <= -limit) & (frames.highest != MISSING)


def samples_beyond(excerpt: FrameExcerpt, sign: int, limit: int) -> np.ndarray:
    """Return which of an excerpt's codes are at or beyond an outward limit."""
    codes = excerpt.codes.ravel()
    return codes >= limit if sign > 0 else (codes <= -limit) & (codes != MISSING)


class TailCollector:
    """Gathers a side's tail from excerpts, keeping the same fraction of each if it is too long."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self._fraction = min(MAX_TAIL_SAMPLES / side.n_samples, 1.0)
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def look(self, excerpt: FrameExcerpt) -> None:
        """Keep one excerpt's part. Excerpts come in order."""
        at = np.flatnonzero(widen(samples_beyond(excerpt, self.side.sign, self.side.threshold)))
        at = at[: math.ceil(self._fraction * at.size)]
        codes = excerpt.codes.take(at)
        if not (known := codes != MISSING).all():
            at, codes = at[known], codes[known]
        self._parts.append((excerpt.positions(at), self.side.sign * codes))

    def finish(self, frames: Frames, quiet: QuietStretches, swing: float) -> Tail:
        """Return the tail, and let go of its parts."""
        parts, self._parts = self._parts, []
        positions, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Tail(positions, values, self._fraction == 1, self.side, frames, quiet, swing)
