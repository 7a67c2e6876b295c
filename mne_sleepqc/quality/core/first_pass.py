"""The first pass over a channel: its histograms, and the extremes and activity of its frames."""

from __future__ import annotations

from dataclasses import dataclass

from ...signals.recording import Signal
from .blocks import Block
from .frames import FrameCollector, Frames
from .histogram import Histogram
from .histogram_ops import Tally, between, body_quantiles, count_codes

#: Most windows with a histogram of their own, in which a comb that does not last can show.
MAX_WINDOWS = 48
#: Shortest window. Their lengths are powers of two, like the blocks', so that the two nest.
SHORTEST_WINDOW_SECONDS = 128
#: Central codes that are kept of each window: most of the samples up to an SD of 500 codes.
CORE_CODES = 1024


@dataclass(frozen=True)
class Survey:
    """What the first pass learnt of a channel that has samples."""

    histogram: Histogram
    minimum: int
    maximum: int
    #: The centre of the histogram of each window of ``window_seconds``, by the window's number.
    cores: dict[int, Histogram]
    window_seconds: int
    frames: Frames


@dataclass(frozen=True)
class _Part:
    #: By the number of their window.
    histograms: dict[int, Histogram]
    frames: Frames


class Surveyor:
    """Collects a Survey. ``look`` may run on any thread; ``add`` takes its results in order."""

    def __init__(self, signal: Signal) -> None:
        self._window_seconds = SHORTEST_WINDOW_SECONDS
        while self._window_seconds * MAX_WINDOWS < signal.n_samples / signal.sfreq:
            self._window_seconds *= 2
        self._sfreq = signal.sfreq
        self._night, self._window, self._number = Tally(), Tally(), 0
        self._cores: dict[int, Histogram] = {}
        self._extremes: list[int] = []
        self._frames = FrameCollector(signal)

    def look(self, block: Block) -> _Part:
        """Count one block."""
        histograms, start = {}, 0
        number = block.onset // self._window_seconds
        while start < block.size:
            stop = round((number + 1) * self._window_seconds * self._sfreq) - block.start
            histograms[number] = count_codes(block.codes[start:stop])
            number, start = number + 1, stop
        return _Part(histograms, self._frames.look(block))

    def add(self, part: _Part) -> None:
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
        window, self._window = self._window.total(), Tally()
        self._night.add(window)
        if window.codes.size and window.width == 1:
            # Some of the bins find the middle of a wide histogram as well as all do.
            some = slice(None, None, -(-window.codes.size // (4 * CORE_CODES)))
            thinned = Histogram(window.codes[some], window.counts[some])
            low = body_quantiles(thinned, 0.5)[0] - CORE_CODES // 2
            self._cores[self._number] = between(window, low, low + CORE_CODES)

    def finish(self) -> Survey | None:
        """Return the survey, or None where the channel has no sample that is a number."""
        self._close_window()
        if not self._extremes:
            return None
        minimum, maximum = self._extremes
        return Survey(
            self._night.total(),
            minimum,
            maximum,
            self._cores,
            self._window_seconds,
            self._frames.finish(),
        )
