"""The measures of each second of a channel, taken in the pass that reads every sample."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.seconds import FIRST_BAND, PAIRS, FilterBank, measure_seconds
from ...signals.recording import Signal
from ..core.blocks import Block
from ..mains import MAINS_FREQUENCIES, apparent_frequency

Flags = NDArray[np.bool_]
#: Measures along the first axis and seconds along the last, NaN where there is no signal. ``MEAN``
#: is in codes, and the others are powers in dB: the largest and the mean ``JUMP`` between samples,
#: the ``SWAY`` of the best parabola, ``DELTA`` waves up to 4 Hz, the lines of ``HUM``, and the
#: power per Hz of each band that the sampling rate allows.
Levels = NDArray[np.floating[Any]]
MEAN, JUMP, MEAN_JUMP, SWAY, DELTA, HUM, THETA, ALPHA, SIGMA, BETA, GAMMA = range(11)

#: Hz in theta, alpha, sigma, beta and gamma. Under a Hann window of a second, frequencies that lie
#: 2 Hz apart are all but independent.
BANDS = ((4, 6), (8, 10), (12, 14, 16), (18, 20, 22, 24, 26, 28), (32, 34, 36, 38, 40, 42, 44))
#: Hz from a line of hum within which that window lets it into a band.
LINE_REACH = 3
#: Seconds over which a jump is measured: a pop rises within them, and no brain wave does.
JUMP_SECONDS = 0.008
#: The variance of rounding to codes, below which no power means anything.
ROUNDING_POWER = 1 / 12
DB_PER_NEPER = 10 / math.log(10)


def quantile(values: Levels, share: float) -> Levels:
    """Return a quantile of the numbers along the last axis; NaN where there is none."""
    ordered = np.sort(values)
    if not np.isnan(ordered[..., -1]).any():
        return ordered[..., int(share * values.shape[-1])]
    rank = share * np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    return np.take_along_axis(ordered, rank.astype(np.intp), axis=-1)[..., 0]


def windows_of(levels: Levels, length: int) -> Levels:
    """Return the seconds cut into whole windows, along a new last axis."""
    count = levels.shape[-1] // length
    return levels[..., : count * length].reshape(*levels.shape[:-1], count, length)


def mean_of(windows: Levels) -> Levels:
    """Return the means along the last axis, several times as fast as NumPy's for a short one."""
    means: Levels = np.einsum("...s->...", windows) / windows.shape[-1]
    return means


def rounding_density(sfreq: float) -> float:
    """Return the power per Hz of rounding to codes."""
    return ROUNDING_POWER * 2 / sfreq


def band_power(levels: Levels) -> Levels:
    """Return the power of all the bands together, in dB."""
    widths = [2 * len(band) for band in BANDS[: len(levels) - THETA]]
    power: Levels = DB_PER_NEPER * np.log(widths @ np.exp(levels[THETA:] / DB_PER_NEPER))
    return power


@lru_cache(maxsize=16)
def _filter_bank(sfreq: float) -> FilterBank:
    """Return the filters that give the measures at this rate."""
    size = math.floor(sfreq)
    t = (np.arange(size) - (size - 1) / 2) / size
    window = np.cos(np.pi * t) ** 2
    # Orthonormal slow shapes, even and odd in turn: a parabola's three, then waves up to 4 Hz.
    shapes = [t**0, t, t**2, *(np.cos(np.pi * k * (t + 0.5)) for k in range(3, 9))]
    slow = np.zeros((len(shapes), size))
    slow[:size] = np.linalg.qr(np.transpose(shapes))[0].T

    def waves(hertz: float, weight: float) -> NDArray[np.float64]:
        phase = 2 * np.pi * hertz * t * size / sfreq
        pair: NDArray[np.float64] = np.array([np.cos(phase), np.sin(phase)]) * window
        # Blind to offset and drift, however large.
        return (pair - pair @ slow[:3].T @ slow[:3]) * math.sqrt(2 / weight)

    lines = [line for mains in MAINS_FREQUENCIES if (line := apparent_frequency(mains, sfreq))]
    pairs = [(SWAY, np.array([t**0, 0 * t]) / size), (SWAY, slow[[2, 1]] / math.sqrt(size))]
    pairs += [(DELTA, slow[[k + 1, k]] / math.sqrt(size)) for k in (3, 5, 7)]
    pairs += [(HUM, waves(line, window.sum() ** 2)) for line in lines]
    for row, band in enumerate(BANDS, THETA):
        clear = [
            f for f in band if f < sfreq / 2 - 1 and all(abs(f - x) > LINE_REACH for x in lines)
        ]
        if len(clear) < 2:
            break
        pairs += [(row, waves(f, sfreq * (window @ window) * len(clear))) for f in clear]

    half = (size + 1) // 2
    basis, bands = np.zeros((half, 2, PAIRS), np.float32), np.zeros(PAIRS, np.int32)
    for at, (row, pair) in enumerate(pairs):
        basis[..., at], bands[at] = pair[:, ::-1][:, :half].T, row - FIRST_BAND
    if size % 2:
        basis[-1] /= 2  # The middle sample is its own mirror image.
    n_rows = max(pairs[-1][0], HUM) + 1
    return FilterBank(size, basis, bands, n_rows, max(round(sfreq * JUMP_SECONDS), 1))


class SecondCollector:
    """Collects a channel's measures. ``look`` takes the blocks in any order, on any thread."""

    def __init__(self, signal: Signal) -> None:
        self._sfreq, self._bank = signal.sfreq, _filter_bank(signal.sfreq)
        fits = signal.n_samples >= self._bank.size + self._bank.lag
        self.count = math.floor(round(signal.n_samples / signal.sfreq, 6)) if fits else 0
        self._levels = np.ones((self._bank.n_rows, self.count), np.float32)

    def look(self, block: Block) -> None:
        """Measure the seconds that the block holds together with the samples just before them."""
        first = block.onset + 1 if block.onset else 0
        stop = min(block.onset + round(block.size / self._sfreq) + 1, self.count)
        if first < stop:
            starts = np.rint(np.arange(first, stop) * self._sfreq).astype(np.int64)
            starts = np.maximum(starts - (block.start + self._bank.lag), 0)
            self._levels[:, first:stop] = measure_seconds(block.extended, starts, self._bank)

    def finish(self) -> Levels:
        """Return the measures."""
        self._levels[MEAN_JUMP] /= self._bank.size
        self._levels[JUMP:THETA] += ROUNDING_POWER
        self._levels[THETA:] += rounding_density(self._sfreq)
        powers = self._levels[JUMP:]
        np.log(powers, out=powers)
        powers *= DB_PER_NEPER
        return self._levels
