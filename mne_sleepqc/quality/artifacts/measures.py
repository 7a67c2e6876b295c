"""The measures of each second of a channel, taken in the pass that reads every sample."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.seconds import FIRST_BAND, PAIRS, FilterBank, measure_seconds
from ...signals.recording import Signal
from ..core.blocks import Block
from ..mains import MAINS_FREQUENCIES, apparent_frequency

Series = NDArray[np.float32]

#: Theta, alpha, sigma, beta and gamma, as frequencies in Hz. A second under a Hann window resolves
#: 2 Hz, and its values so far apart are all but independent.
BANDS = ((4, 6), (8, 10), (12, 14, 16), (18, 20, 22, 24, 26, 28), tuple(range(32, 46, 2)))
THETA, ALPHA, SIGMA, BETA, GAMMA = range(len(BANDS))
#: Hz from a line of hum within which the window lets it into a band.
LINE_REACH = 3
#: Seconds over which a jump is measured: a pop rises within them, and no brain wave does.
JUMP_SECONDS = 0.008
#: The variance of rounding to codes, below which no power means anything.
ROUNDING_POWER = 1 / 12


class Levels(NamedTuple):
    """The measures of a channel, with seconds along the last axis. NaN where there is no signal.

    All but the first are powers, in dB above one squared code.
    """

    #: The mean, in codes.
    level: Series
    #: The largest and the mean power of sudden changes.
    jump: Series
    roughness: Series
    #: The best straight line or parabola, and what that leaves up to 4 Hz.
    sway: Series
    delta: Series
    #: The lines at 50 and at 60 Hz together.
    hum: Series
    #: Per Hz, in each of ``BANDS`` that the rate allows. The bands are the first axis.
    bands: Series

    def forget(self, seconds: NDArray[np.bool_]) -> None:
        """Set these seconds to NaN."""
        if seconds.any():
            for measure in self:
                measure[..., seconds] = np.nan

    def windows(self, length: int) -> Levels:
        """Return the measures cut into whole windows, along a new last axis."""
        count = self.level.size // length
        return Levels(
            *(x[..., : count * length].reshape(*x.shape[:-1], count, length) for x in self)
        )

    def take(self, positions: NDArray[np.intp], axis: int) -> Levels:
        """Return some of the seconds or windows."""
        return Levels(*(x.take(positions, axis) for x in self))

    def mean(self) -> Levels:
        """Return the means along the last axis."""
        return Levels(*(np.einsum("...s->...", x) / x.shape[-1] for x in self))

    def median(self) -> Levels:
        """Return the medians of what is not NaN along the last axis, which is kept."""
        return Levels(*(quantile(x, 0.5)[..., None] for x in self))


def quantile(values: Series, share: float) -> Series:
    """Return a quantile of the numbers along the last axis; NaN where there is none."""
    rank = np.count_nonzero(values == values, axis=-1, keepdims=True) * share
    return np.take_along_axis(np.sort(values), rank.astype(np.intp), axis=-1)[..., 0]


def decibels(power: Series) -> Series:
    """Return a power in dB."""
    levels: Series = np.log(power) * np.float32(10 / math.log(10))
    return levels


def power_sum(bands: Series) -> Series:
    """Return the power of all bands together, in dB."""
    widths = np.float32([2 * len(band) for band in BANDS[: len(bands)]])
    return decibels(widths @ 10 ** (bands / 10))


@lru_cache(maxsize=16)
def _filter_bank(sfreq: float) -> FilterBank:
    """Return the filters whose outputs, in order, are the fields of ``Levels``."""
    size = max(math.floor(sfreq), 1)
    t = (np.arange(size) - (size - 1) / 2) / size
    window = np.cos(np.pi * t) ** 2
    # Orthonormal slow shapes, even and odd in turn.
    shapes = [t**0, t, t**2, *(np.cos(np.pi * k * (t + 0.5)) for k in range(3, 9))]
    slow = np.zeros((len(shapes), size))
    slow[:size] = np.linalg.qr(np.transpose(shapes))[0].T
    pairs = [(0, np.array([t**0, 0 * t]) / size)]
    pairs += [(min(k // 2, 1), slow[[k + 1, k]] / math.sqrt(size)) for k in range(1, 9, 2)]

    def waves(hertz: float) -> NDArray[np.float64]:
        phase = 2 * np.pi * hertz * t * size / sfreq
        pair: NDArray[np.float64] = np.array([np.cos(phase), np.sin(phase)]) * window
        # Blind to offset and drift, however large.
        return pair - pair @ slow[:3].T @ slow[:3]

    lines = [line for mains in MAINS_FREQUENCIES if (line := apparent_frequency(mains, sfreq))]
    pairs += [(2, waves(line) * math.sqrt(2) / window.sum()) for line in lines]
    for number, band in enumerate(BANDS, 3):
        clear = [f for f in band if all(abs(f - line) > LINE_REACH for line in lines)]
        clear = [f for f in clear if f < sfreq / 2 - 1]
        if len(clear) < 2:
            break
        scale = math.sqrt(2 / (sfreq * (window @ window) * len(clear)))
        pairs += [(number, waves(f) * scale) for f in clear]

    half = (size + 1) // 2
    basis, bands = np.zeros((half, 2, PAIRS), np.float32), np.zeros(PAIRS, np.int32)
    for at, (number, pair) in enumerate(pairs):
        basis[..., at], bands[at] = pair[:, ::-1][:, :half].T, number
    if size % 2:
        basis[-1] /= 2  # The middle sample is its own mirror image.
    lag = max(round(sfreq * JUMP_SECONDS), 1)
    return FilterBank(size, basis, bands, max(int(bands.max()), 2) + 1, lag)


class SecondCollector:
    """Collects a channel's measures. ``look`` takes the blocks in any order, on any thread."""

    def __init__(self, signal: Signal) -> None:
        self._sfreq, self._bank = signal.sfreq, _filter_bank(signal.sfreq)
        fits = signal.n_samples >= self._bank.size + self._bank.lag
        self.count = math.floor(round(signal.n_samples / signal.sfreq, 6)) if fits else 0
        self._rows = np.zeros((FIRST_BAND + self._bank.n_bands, self.count), np.float32)

    @staticmethod
    def bytes_held(signal: Signal) -> int:
        """Return the most memory that a channel's measures take."""
        return 4 * (len(Levels._fields) + len(BANDS)) * round(signal.n_samples / signal.sfreq)

    def look(self, block: Block) -> None:
        """Measure the seconds that the block holds together with the samples just before them."""
        first = block.onset + 1 if block.onset else 0
        stop = min(block.onset + round(block.size / self._sfreq) + 1, self.count)
        if first < stop:
            starts = np.rint(np.arange(first, stop) * self._sfreq).astype(np.int64)
            starts = np.maximum(starts - (block.start + self._bank.lag), 0)
            self._rows[:, first:stop] = measure_seconds(block.extended, starts, self._bank)

    def finish(self, absent: NDArray[np.bool_]) -> Levels:
        """Return the measures, with NaN for the seconds in which the signal is absent."""
        rows, bands = self._rows, self._rows[len(Levels._fields) - 1 :]
        rows[2] /= self._bank.size
        rows[1 : len(rows) - len(bands)] += ROUNDING_POWER
        bands += ROUNDING_POWER * 2 / self._sfreq
        rows[1:] = decibels(rows[1:])
        rows[:, absent] = np.nan
        return Levels._make([*rows[: len(rows) - len(bands)], bands])
