"""Find the weights with which a file's signals make up a filtered channel.

Filters, resampling and references are linear. In each window and at each frequency the channel is
therefore ``response[frequency] * sum(weights * signals)``, with real weights and an unknown complex
response. The weights that make that sum most coherent with the channel solve an eigenproblem.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .quantization import Floats

#: Bins in which a channel keeps this part of its best power gain are its passband.
MIN_PASSBAND_GAIN = 0.01
#: A median over this many bins hides a mains line, whose Hann lobe is four bins wide.
SMOOTHING_BINS = 9
#: Bins to fit on, of which the better half is kept.
MAX_BINS = 96
#: Observations for each unknown. Unrelated signals then leave three quarters unexplained.
MIN_OBSERVATIONS = 4
#: A weight counts from this many standard errors. Residuals are not white, so it is generous.
MIN_WEIGHT_ERRORS = 8.0
#: The ripple of MNE's FIR filters leaves about a tenth of this, so it is as good as exact.
EXACT_RESIDUAL = 1e-5
#: Keeps the covariance of duplicate signals invertible.
RIDGE = 1e-10
#: The part of the windows that may miss, as under an edit, without spoiling the fit.
MAX_OUTLYING_WINDOWS = 0.25
#: Shape (signals, windows, bins). Bin k lies at k / seconds Hz.
Spectra = NDArray[np.complex128]
Bins = NDArray[np.intp]
Reader = Callable[[Mapping[int, tuple[int, int]]], Mapping[int, NDArray[Any]]]

#: Above this fraction of the Nyquist frequency, resampling rolls off or aliases.
USABLE_BAND = 0.8
#: With more bins than this, an FFT is faster than a product with their waves.
MAX_DIRECT_BINS = 32


@dataclass(frozen=True)
class Mixture:
    """One channel as a mixture, in the bins of a `MixtureModel`."""

    weights: Floats
    response: NDArray[np.complex128]
    #: The fraction of the channel's power that is left unexplained, by bin.
    residuals: Floats

    @property
    def residual(self) -> float:
        """The same over all bins."""
        return float(self.residuals.mean())


class MixtureModel:
    """The file's signals in some bins and windows, ready to be fitted to any channel."""

    def __init__(
        self, signals: Spectra, times: Floats, bins: Bins, scales: Floats, drift: float = 0.0
    ) -> None:
        """``times`` are the windows' in window lengths, and ``scales`` their weights in the fit."""
        self._all, self.times, self.bins, self.scales = signals, times, bins, scales
        #: Seconds per second by which the channel runs late. MNE's resampling rounds its ratio.
        self.drift = drift
        chosen = signals[:, :, bins] * scales[:, None]
        power = power_of(chosen).sum(axis=1)
        # Each bin and each signal gets about the same say, whatever its amplitude.
        pooled = ratio(power, power.sum(axis=1, keepdims=True)).sum(axis=0)
        self._per_bin = ratio(1.0, np.sqrt(pooled))
        self._per_signal = ratio(1.0, np.sqrt(power @ self._per_bin**2))
        self._signals = chosen * self._per_bin * self._per_signal[:, None, None]
        flat = np.ascontiguousarray(self._signals).reshape(len(signals), -1).view(float)
        self._covariance = flat @ flat.T + RIDGE * np.eye(len(signals))
        self._n_observations = 2 * np.count_nonzero(scales) * bins.size
        self._inverse: Floats | None = None

    def turns(self, times: Floats, bins: Bins) -> NDArray[np.complex128]:
        """Return the factors that undo the drift in a channel's windows at these times."""
        return np.exp(2j * np.pi * self.drift * np.outer(times, bins))

    def fit(self, channel: NDArray[np.complex128], named: Collection[int]) -> Mixture:
        """Return the mixture of the named signals if that is exact, and else the best of all."""
        observed = self._observed(channel)
        products = np.einsum("spb,pb->sb", self._signals, observed.conj())
        products *= ratio(1.0, np.sqrt(power_of(observed).sum(axis=0)))
        fits = []
        if named:
            rows = list(named)
            inverse = np.linalg.inv(self._covariance[np.ix_(rows, rows)])
            fits.append(self._solve(observed, products, rows, inverse, named))
        n_unknowns = len(self._signals) + 2 * self.bins.size
        is_exact = fits and fits[0].residual < EXACT_RESIDUAL
        if not is_exact and self._n_observations >= MIN_OBSERVATIONS * n_unknowns:
            if self._inverse is None:
                self._inverse = np.linalg.inv(self._covariance)
            rows = list(range(len(self._signals)))
            fits.append(self._solve(observed, products, rows, self._inverse, named))
        fits = fits or [self._evaluate(observed, np.zeros(len(self._signals)))]
        # More signals always fit a little better; a true one leaves far less.
        return fits[-1] if fits[-1].residual < fits[0].residual / 2 else fits[0]

    def refined(self, channel: NDArray[np.complex128], fit: Mixture, *, bins: bool) -> MixtureModel:
        """Return the band with the drift that suits this fit, less its worst windows and bins."""
        observed, mixed = self._observed(channel), self._mixed(fit.weights)
        cross = observed * mixed.conj()
        cross *= ratio(1.0, np.sqrt(power_of(observed).sum(axis=0) * power_of(mixed).sum(axis=0)))
        drift = self.drift + _best_drift(cross, self.times, self.bins)
        if not bins:
            return MixtureModel(self._all, self.times, self.bins, self.scales, drift)
        misses = ratio(power_of(observed - fit.response * mixed), power_of(observed).sum(axis=0))
        misses = np.median(misses, axis=1)
        typical = np.quantile(misses, 1 - MAX_OUTLYING_WINDOWS)
        scales = np.where(misses > 10 * typical + EXACT_RESIDUAL, 0.0, self.scales)
        better = np.sort(np.argsort(fit.residuals)[: -(-self.bins.size // 2)])
        return MixtureModel(self._all, self.times, self.bins[better], scales, drift)

    def _observed(self, channel: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return channel[:, self.bins] * self.scales[:, None] * self.turns(self.times, self.bins)

    def _mixed(self, weights: Floats) -> NDArray[np.complex128]:
        rows = np.flatnonzero(weights)
        mixed = np.tensordot(weights[rows] / self._per_signal[rows], self._signals[rows], 1)
        return np.asarray(mixed * ratio(1.0, self._per_bin))

    def _solve(
        self,
        observed: NDArray[np.complex128],
        products: NDArray[np.complex128],
        rows: list[int],
        inverse: Floats,
        named: Collection[int],
    ) -> Mixture:
        columns = np.ascontiguousarray(products[rows]).view(float)
        solved = inverse @ columns
        explained, directions = np.linalg.eigh(columns.T @ solved)
        # These weights give the sum unit power, so the unexplained part is the noise.
        found = solved @ directions[:, -1] / np.sqrt(max(explained[-1], 1e-300))
        variance = max(1 - explained[-1], EXACT_RESIDUAL**2) / self._n_observations
        weights = np.zeros(len(self._signals))
        weights[rows] = _significant(found, inverse, variance, np.isin(rows, list(named)))
        return self._evaluate(observed, weights * self._per_signal)

    def _evaluate(self, observed: NDArray[np.complex128], weights: Floats) -> Mixture:
        mixed = self._mixed(weights)
        cross, power = (observed * mixed.conj()).sum(axis=0), power_of(mixed).sum(axis=0)
        response = cross * ratio(1.0, power)
        coherence = ratio(power_of(cross), power * power_of(observed).sum(axis=0))
        sign = -1.0 if response.real.sum() < 0 else 1.0
        return Mixture(sign * weights, sign * response, 1 - coherence)


def passband(channel_power: Floats, reference_power: Floats) -> Bins:
    """Return bins, spread over those in which a channel has kept most of a reference's power."""
    gain = np.pad(ratio(channel_power, reference_power), SMOOTHING_BINS // 2, mode="reflect")
    gain = np.median(sliding_window_view(gain, SMOOTHING_BINS), axis=1)
    bins = np.flatnonzero((gain >= MIN_PASSBAND_GAIN * gain.max()) & (reference_power > 0))
    # The lowest two bins hold what the taper spreads of a constant level.
    bins = bins[bins > 1]
    return bins[np.linspace(0, bins.size - 1, min(bins.size, MAX_BINS)).round().astype(np.intp)]


def _significant(
    weights: Floats, inverse: Floats, variance: float, named: NDArray[np.bool_]
) -> Floats:
    """Drop the least significant weight and refit, until all that are left count.

    Of signals that can stand in for one another, the named ones go last.
    """
    weights, inverse, left = weights.copy(), inverse.copy(), np.ones(weights.size, dtype=bool)
    while left.sum() > 1:
        errors = np.abs(weights) / np.sqrt(variance * np.maximum(inverse.diagonal(), 1e-300))
        weak = left & (errors < MIN_WEIGHT_ERRORS)
        if not weak.any():
            break
        at = int(np.argmin(np.where(weak, errors + MIN_WEIGHT_ERRORS * named, np.inf)))
        along = inverse[:, at] / inverse[at, at]
        weights -= along * weights[at]
        inverse -= np.outer(along, inverse[at])
        left[at] = False
    return np.where(left, weights, 0.0)


def _best_drift(cross: NDArray[np.complex128], times: Floats, bins: Bins) -> float:
    """Return the drift that best lines up the windows' cross-spectra, within a turn at the ends."""
    phases = np.outer(times, bins)
    best, reach = 0.0, 1 / max(np.abs(phases).max(), 1.0)
    for _ in range(3):
        drifts = best + reach * np.linspace(-1, 1, 21)
        turned = cross * np.exp(2j * np.pi * drifts[:, None, None] * phases)
        best, reach = float(drifts[power_of(turned.sum(axis=1)).sum(axis=1).argmax()]), reach / 10
    return best


def power_of(values: NDArray[np.complex128]) -> Floats:
    """Return the squared magnitudes."""
    return np.asarray(values.real**2 + values.imag**2)


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """Return the ratio, or zero where there is nothing to divide by."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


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
