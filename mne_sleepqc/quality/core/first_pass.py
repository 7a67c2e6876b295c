"""The first pass over a channel: its histograms, and the extremes and activity of its frames.

A frame is half a second. These few numbers rule out nearly all of a night, so that the detectors
read only the frames that are left.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.codes import measure_frames
from ...signals.recording import Codes, Signal
from .blocks import Block
from .histogram import Histogram, HistogramSum, count_in_windows

#: The shortest time in which a loss of activity can be told from chance.
WINDOW_SECONDS, MIN_WINDOW_SAMPLES = 0.1, 8
WINDOWS_PER_FRAME = 5
#: Differences over one period of this frequency pass 10 to 40 Hz, and hardly any mains hum.
NULL_FREQUENCY = 55
#: Beyond 18 hours frames are joined, so that memory does not grow with the recording.
MAX_FRAMES = 1 << 17
#: Most windows with a histogram of their own, in which a comb that does not last can show.
MAX_WINDOWS = 48
#: Shortest window. Their lengths are powers of two, like the blocks', so that the two nest.
SHORTEST_WINDOW_SECONDS = 128
#: Central codes that are kept of each window: most of the samples up to an SD of 500 codes.
CORE_CODES = 1024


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


@dataclass(frozen=True)
class ChannelStatistics:
    """What the first pass learnt of a channel that has samples."""

    histogram: Histogram
    minimum: int
    maximum: int
    frames: Frames
    #: For each window of ``window_seconds``, the counts of its central codes, and the first.
    cores: np.ndarray
    core_origins: np.ndarray
    window_seconds: int


@dataclass(frozen=True)
class BlockStatistics:
    """What the first pass learnt of one block."""

    histogram: Histogram
    frames: Frames
    #: The number of the first window that it lies in, and its part of each window's core.
    window: int
    cores: np.ndarray
    core_origins: np.ndarray


class StatisticsCollector:
    """Collects them. ``look`` may run on any thread; ``add`` takes its results in order."""

    def __init__(self, signal: Signal) -> None:
        self._sfreq, duration = signal.sfreq, signal.n_samples / signal.sfreq
        self._window_seconds = SHORTEST_WINDOW_SECONDS
        while self._window_seconds * MAX_WINDOWS < duration:
            self._window_seconds *= 2
        self._histogram, self._frames = HistogramSum(), FrameCollector(signal)
        self._cores = np.zeros((int(duration // self._window_seconds) + 1, CORE_CODES), np.uint32)
        self._origins: list[int] = []
        self._extremes: list[int] = []

    def look(self, block: Block) -> BlockStatistics:
        """Count one block."""
        window, length = block.onset // self._window_seconds, self._window_seconds * self._sfreq
        cuts = [0]
        while cuts[-1] < block.size:
            cuts.append(min(round((window + len(cuts)) * length) - block.start, block.size))
        histogram, cores, origins = count_in_windows(block.codes, np.array(cuts), CORE_CODES)
        return BlockStatistics(histogram, self._frames.look(block), window, cores, origins)

    def add(self, part: BlockStatistics) -> None:
        """Take in one block's counts."""
        self._frames.add(part.frames)
        self._histogram.add(part.histogram)
        if part.histogram.codes.size:
            seen = [*self._extremes, int(part.histogram.codes[0]), int(part.histogram.codes[-1])]
            self._extremes = [min(seen), max(seen)]
        if part.window >= len(self._origins):
            self._origins += [0] * (part.window - len(self._origins)) + part.core_origins.tolist()
            self._cores[part.window : len(self._origins)] = part.cores
        # A window that is longer than a block keeps the codes that its first block chose.
        elif abs(shift := int(part.core_origins[0]) - self._origins[-1]) < CORE_CODES:
            low, high = max(shift, 0), min(shift, 0) + CORE_CODES
            self._cores[part.window, low:high] += part.cores[0, low - shift : high - shift]

    def finish(self) -> ChannelStatistics | None:
        """Return the statistics, or None where the channel has no sample that is a number."""
        if not self._extremes:
            return None
        return ChannelStatistics(
            self._histogram.total(),
            min(self._extremes),
            max(self._extremes),
            self._frames.finish(),
            self._cores[: len(self._origins)],
            np.array(self._origins),
            self._window_seconds,
        )
