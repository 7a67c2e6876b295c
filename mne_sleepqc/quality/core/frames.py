"""Extremes and fine activity of each half second, which rule out nearly all of a night."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.codes import measure_frames
from ...signals.recording import Codes, Signal
from .blocks import Block

#: The shortest time in which a loss of activity can be told from chance.
WINDOW_SECONDS, MIN_WINDOW_SAMPLES = 0.1, 8
WINDOWS_PER_FRAME = 5
#: Differences over one period of this frequency pass 10 to 40 Hz, and hardly any mains hum.
NULL_FREQUENCY = 55
#: Beyond 18 hours frames are joined, so that memory does not grow with the recording.
MAX_FRAMES = 1 << 17


def window_samples(sfreq: float) -> int:
    """Return the length of a window."""
    return max(round(WINDOW_SECONDS * sfreq), MIN_WINDOW_SAMPLES)


def lag_samples(sfreq: float) -> int:
    """Return the lag of the differences that measure fine activity."""
    return max(round(sfreq / NULL_FREQUENCY), 1)


@dataclass(frozen=True)
class Frames:
    """One entry for each ``size`` samples of a channel; the last frame may be partial."""

    size: int
    #: MISSING is the lowest code of a frame that has it, whose activity then means nothing.
    lowest: Codes
    highest: Codes
    #: Fine activity of the quietest and of the loudest window, as ``measure_frames`` sums it.
    quietest: np.ndarray
    loudest: np.ndarray


class FrameCollector:
    """Collects Frames. ``look`` may run on any thread; ``add`` takes its results in order."""

    def __init__(self, signal: Signal) -> None:
        self._window, self._lag = window_samples(signal.sfreq), lag_samples(signal.sfreq)
        self._size = WINDOWS_PER_FRAME * self._window
        self._joined = -(-signal.n_samples // (self._size * MAX_FRAMES))
        self._parts: list[Frames] = []
        #: Frames that wait for the rest of those that they are joined with.
        self._pending: list[Frames] = []

    def look(self, block: Block) -> Frames:
        """Measure the frames that start in a block."""
        first = -block.start % self._size
        count = len(range(first, block.size, self._size))
        codes = block.extended[first:]
        return Frames(
            self._size, *measure_frames(codes, count, WINDOWS_PER_FRAME, self._window, self._lag)
        )

    def add(self, part: Frames) -> None:
        """Take in one block's frames."""
        if self._joined == 1:
            self._parts.append(part)
            return
        columns = _concatenate([*self._pending, part])
        whole = columns[0].size // self._joined * self._joined
        self._parts.append(self._join([column[:whole] for column in columns]))
        self._pending = [Frames(self._size, *(column[whole:] for column in columns))]

    def _join(self, columns: list[np.ndarray]) -> Frames:
        starts = np.arange(0, columns[0].size, self._joined)
        reducers = (np.minimum, np.maximum) * 2
        joined = (reduce.reduceat(x, starts) for reduce, x in zip(reducers, columns, strict=True))
        return Frames(self._size * self._joined, *joined)

    def finish(self) -> Frames:
        """Return the channel's frames."""
        rest = [self._join(_concatenate(self._pending))] if self._pending else []
        return Frames(self._size * self._joined, *_concatenate(self._parts + rest))


def _concatenate(parts: list[Frames]) -> list[np.ndarray]:
    columns = ((part.lowest, part.highest, part.quietest, part.loudest) for part in parts)
    return [np.concatenate(column) for column in zip(*columns, strict=True)]
