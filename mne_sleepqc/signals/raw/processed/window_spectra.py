"""Fourier coefficients of the same windows of time in a Raw and in its file, at any rates."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

#: Shape (signals, windows, bins). Bin k lies at k / seconds Hz.
Spectra = NDArray[np.complex128]
Bins = NDArray[np.intp]
Reader = Callable[[Mapping[int, tuple[int, int]]], Mapping[int, NDArray[Any]]]

#: Above this fraction of the Nyquist frequency, resampling rolls off or aliases.
USABLE_BAND = 0.8
#: With more bins than this, an FFT is faster than a product with their waves.
MAX_DIRECT_BINS = 32


def top_bin(rate: float, seconds: float) -> int:
    """Return the highest bin that a signal at this rate holds faithfully."""
    return math.floor(USABLE_BAND * rate / 2 * seconds)


def window_spectra(
    read: Reader, rates: Mapping[int, float], starts: NDArray[Any], seconds: float, bins: Bins
) -> Spectra:
    """Return the coefficients of Hann windows that begin at these rising times, in seconds.

    The signals are read once, from the first window to the last. Where one ends early, its last
    value is held.
    """
    firsts = {rate: np.rint(starts * rate).clip(0).astype(np.intp) for rate in set(rates.values())}
    lengths = {rate: max(round(seconds * rate), 1) for rate in firsts}
    spans = {at: (int(firsts[r][0]), int(firsts[r][-1]) + lengths[r]) for at, r in rates.items()}
    samples = read(spans)
    spectra = np.zeros((len(rates), starts.size, bins.size), dtype=complex)
    # A window begins on the nearest sample, which is a delay of up to half a sample.
    turns = {
        rate: np.exp(-2j * np.pi * np.outer(first / rate - starts, bins / seconds))
        * (bins <= top_bin(rate, seconds))
        for rate, first in firsts.items()
    }
    for row, (at, rate) in enumerate(rates.items()):
        values = samples[at]
        if missing := spans[at][1] - spans[at][0] - values.size:
            values = np.append(values, np.full(missing, values[-1] if values.size else 0))
        windows = sliding_window_view(values.astype(float, copy=False), lengths[rate])
        windows = windows[firsts[rate] - spans[at][0]]
        with np.errstate(invalid="ignore", over="ignore"):
            spectra[row] = _transform(windows, rate, seconds, bins) * turns[rate]
    return spectra


def probe_spectra(
    read: Reader, rates: Mapping[int, float], starts: NDArray[Any], seconds: float, bins: Bins
) -> Spectra:
    """Return ``window_spectra`` of windows that lie far apart, reading only those."""

    def levelled(spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        # So that a constant gives exact zeros.
        with np.errstate(invalid="ignore"):
            return {at: v - float(v[0]) if v.size else v for at, v in read(spans).items()}

    found = [window_spectra(levelled, rates, np.array([start]), seconds, bins) for start in starts]
    return np.concatenate(found, axis=1)


def _transform(windows: NDArray[np.float64], rate: float, seconds: float, bins: Bins) -> Spectra:
    length = windows.shape[1]
    if bins.size <= MAX_DIRECT_BINS:
        return (windows @ _waves(rate, seconds, length, tuple(bins.tolist()))).view(complex)
    taper = _taper(rate, seconds, length)
    level = windows @ taper / max(taper.sum(), 1e-300)
    tapered = (windows - level[:, None]) * taper
    if math.isclose(length, rate * seconds):
        return np.fft.rfft(tapered)[:, np.minimum(bins, length // 2)]
    from scipy.signal import czt

    return np.asarray(czt(tapered, bins.max() + 1, np.exp(-2j * np.pi / (rate * seconds))))[:, bins]


@lru_cache(maxsize=8)
def _taper(rate: float, seconds: float, length: int) -> NDArray[np.float64]:
    """Return a Hann window that is scaled so that coefficients do not depend on the rate."""
    return np.sin(np.pi * np.arange(length) / (rate * seconds)) ** 2 / rate


@lru_cache(maxsize=8)
def _waves(rate: float, seconds: float, length: int, bins: tuple[int, ...]) -> NDArray[np.float64]:
    """Return each bin's tapered cosine and sine as columns, made blind to a constant level."""
    taper = _taper(rate, seconds, length)
    phases = np.outer(np.arange(length) / (rate * seconds), bins)
    waves = np.exp(-2j * np.pi * phases) * taper[:, None]
    waves -= np.outer(taper, waves.sum(axis=0) / max(taper.sum(), 1e-300))
    return waves.view(float)
