"""The first pass over a channel: its histograms, and a sample of its ordinary activity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...signals.recording import MISSING, Signal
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
#: Seconds, spread over the night, that show what the channel ordinarily does.
PROBES = 128
#: Fewest samples whose spread means anything; a probe of a slow channel is stretched to them.
MIN_PROBE_SAMPLES = 16
#: Noise is white, and brain signals are not, however coarse: their autocorrelation is above this.
WHITE = 0.25
#: A channel that ordinarily holds its code for more samples than this is still by nature.
HABITUAL_HOLD = 4


@dataclass(frozen=True)
class Activity:
    """The level, SD and short-lag autocorrelation of each probe that is not constant."""

    level: np.ndarray
    spread: np.ndarray
    smoothness: np.ndarray
    #: Samples for which a code is ordinarily held: above 1 in a coarse or upsampled channel.
    hold: float

    def is_still(self, step: float) -> bool:
        """Return whether the channel ordinarily holds one code, or flickers between two."""
        flickering = 2 * np.count_nonzero(self.spread < step) > self.spread.size
        return bool(self.hold > HABITUAL_HOLD or flickering)


@dataclass(frozen=True)
class Survey:
    """What the first pass learnt of a channel that has samples."""

    histogram: Histogram
    minimum: int
    maximum: int
    #: The centre of the histogram of each window of ``window_seconds``, by the window's number.
    cores: dict[int, Histogram]
    window_seconds: int
    activity: Activity
    frames: Frames


@dataclass(frozen=True)
class _Part:
    #: By the number of their window.
    histograms: dict[int, Histogram]
    probes: np.ndarray
    frames: Frames


class Surveyor:
    """Collects a Survey. ``look`` may run on any thread; ``add`` takes its results in order."""

    def __init__(self, signal: Signal) -> None:
        self._window_seconds = SHORTEST_WINDOW_SECONDS
        while self._window_seconds * MAX_WINDOWS < signal.n_samples / signal.sfreq:
            self._window_seconds *= 2
        self._sfreq = signal.sfreq
        length = min(max(round(signal.sfreq), MIN_PROBE_SAMPLES), signal.n_samples)
        self._probe = np.arange(length)
        self._probe_stride = max(signal.n_samples // PROBES, length, 1)
        self._probes: list[np.ndarray] = []
        self._night, self._window, self._number = Tally(), Tally(), 0
        self._cores: dict[int, Histogram] = {}
        self._extremes: list[int] = []
        self._frames = FrameCollector(signal)

    def look(self, block: Block) -> _Part:
        """Count one block."""
        stop = min(block.size, block.extended.size - self._probe.size + 1)
        starts = np.arange(-block.start % self._probe_stride, stop, self._probe_stride)
        probes = block.extended.take(starts[:, np.newaxis] + self._probe)
        histograms, start = {}, 0
        number = block.onset // self._window_seconds
        while start < block.size:
            stop = round((number + 1) * self._window_seconds * self._sfreq) - block.start
            histograms[number] = count_codes(block.codes[start:stop])
            number, start = number + 1, stop
        return _Part(histograms, probes, self._frames.look(block))

    def add(self, part: _Part) -> None:
        """Take in one block's counts."""
        self._probes.append(part.probes)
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
            low = body_quantiles(window, 0.5)[0] - CORE_CODES // 2
            self._cores[self._number] = between(window, low, low + CORE_CODES)

    def finish(self) -> Survey | None:
        """Return the survey, or None where the channel has no sample that is a number."""
        self._close_window()
        if not self._extremes:
            return None
        minimum, maximum = self._extremes
        activity = _measure(np.concatenate(self._probes))
        return Survey(
            self._night.total(),
            minimum,
            maximum,
            self._cores,
            self._window_seconds,
            activity,
            self._frames.finish(),
        )


def _measure(probes: np.ndarray) -> Activity:
    lowest = probes.min(axis=1)
    probes = probes[(lowest != MISSING) & (lowest < probes.max(axis=1))]
    level = probes.mean(axis=1)
    deviation = probes - level[:, np.newaxis]
    power = np.einsum("ij,ij->i", deviation, deviation)
    lagged = [np.einsum("ij,ij->i", deviation[:, k:], deviation[:, :-k]) for k in (1, 2)]
    changes = np.count_nonzero(probes[:, 1:] != probes[:, :-1], axis=1)
    # The livelier probes, since faults lengthen the holds of the others.
    hold = probes.shape[1] / (np.quantile(changes, 0.75) + 1) if changes.size else 1.0
    smoothness = np.abs(lagged).max(axis=0) / power
    return Activity(level, np.sqrt(power / probes.shape[1]), smoothness, float(hold))
