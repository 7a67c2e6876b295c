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
from .histogram import Histogram, HistogramSum, between, body_quantiles, count_codes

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
    #: The centre of the histogram of each window of ``window_seconds``, by the window's number.
    cores: dict[int, Histogram]
    window_seconds: int
    frames: Frames


@dataclass(frozen=True)
class BlockStatistics:
    """What the first pass learnt of one block."""

    #: By the number of their window.
    histograms: dict[int, Histogram]
    frames: Frames


class StatisticsCollector:
    """Collects them. ``look`` may run on any thread; ``add`` takes its results in order."""

    def __init__(self, signal: Signal) -> None:
        self._window_seconds = SHORTEST_WINDOW_SECONDS
        while self._window_seconds * MAX_WINDOWS < signal.n_samples / signal.sfreq:
            self._window_seconds *= 2
        self._sfreq = signal.sfreq
        self._night, self._window, self._number = HistogramSum(), HistogramSum(), 0
        self._cores: dict[int, Histogram] = {}
        self._extremes: list[int] = []
        self._frames = FrameCollector(signal)

    def look(self, block: Block) -> BlockStatistics:
        """Count one block."""
        histograms, start = {}, 0
        number = block.onset // self._window_seconds
        while start < block.size:
            stop = round((number + 1) * self._window_seconds * self._sfreq) - block.start
            histograms[number] = count_codes(block.codes[start:stop])
            number, start = number + 1, stop
        return BlockStatistics(histograms, self._frames.look(block))

    def add(self, part: BlockStatistics) -> None:
        """Take in one block's counts."""
        self._frames.add(part.frames)
        for number, histogram in part.histograms.items():
            if number != self._number:
                self._close_window()
                self._number = number
            if histogram.codes.size:
                self._window.add(histogram)
                seen = [*self._extremes, int(histogram.codes[0]), int(histogram.codes[-1])]
                self._extremes = [min(seen), max(seen)]

    def _close_window(self) -> None:
        window, self._window = self._window.total(), HistogramSum()
        self._night.add(window)
        if window.codes.size and window.width == 1:
            # Some of the bins find the middle of a wide histogram as well as all do.
            some = slice(None, None, -(-window.codes.size // (4 * CORE_CODES)))
            thinned = Histogram(window.codes[some], window.counts[some])
            low = body_quantiles(thinned, 0.5)[0] - CORE_CODES // 2
            self._cores[self._number] = between(window, low, low + CORE_CODES)

    def finish(self) -> ChannelStatistics | None:
        """Return the stats, or None where the channel has no sample that is a number."""
        self._close_window()
        if not self._extremes:
            return None
        minimum, maximum = self._extremes
        return ChannelStatistics(
            self._night.total(),
            minimum,
            maximum,
            self._cores,
            self._window_seconds,
            self._frames.finish(),
        )
