"""The comb that a non-integer gain leaves in a histogram, told from a converter's own unevenness.

Rounding after a gain ``g`` gives each code either ``k`` or ``k + 1`` of the recorder's codes, with
``k = floor(1 / g)``, in a pattern that repeats along the histogram. That is a line in its spectrum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.codes import moving_mean
from ..core.histogram import Histogram, body_quantiles, dense_counts
from .code_spacing import MIN_CODES, MIN_HOLES, find_spacing, is_regular

#: Power of a line over the noise around it. Noise exceeds it once in exp(17), or 20 million.
LINE_POWER = 17
#: Once a comb is known, harmonics of this power belong to it: noise has it once in 150.
HARMONIC_POWER = 5
#: Bands of the spectrum with a noise level each, since slow signals make the low ones louder.
BANDS = 4
#: A mode in the histogram rings up to this many cycles per smoothing width, or this many per
#: code if that is fewer. A comb that slow is found by its harmonics.
MODE_CYCLES, SLOWEST_LINE = 2.5, 0.1
#: Samples per bin at which counting noise, 10%, is as large as a converter's unevenness.
FULL_COUNT = 100
#: Most that one bin may count for, so that a spike weighs no more than a tooth.
MAX_EXCESS = 1.5
#: Least ratio of high bins to low: that of four codes to three, with room for noise.
MIN_CONTRAST = 1.26
#: A converter's bits make patterns of their own, which repeat every 2, 4, 8 or 16 codes. They stay
#: below this ratio, which a gain above a third exceeds.
BINARY_CONTRAST = 1.4
#: The amplitude that such a pattern reaches when it alternates; rarer ones have less.
BINARY_AMPLITUDE = 0.11
#: Odd bins this far apart are too few for a clear line, but their even spacing is proof itself.
SPARSE_INTERVAL = 8
#: Least ratio of a peak to its expected amplitude; truncation toward zero splits it in two.
MIN_PEAK_FRACTION = 0.5
#: Within this distance, in cycles per code, a line is one of those.
BINARY_TOLERANCE = 0.006
#: Low bins below this fraction of the high ones are empty, but for a few samples from outside.
MAX_EMPTY_FRACTION = 0.2


@dataclass(frozen=True)
class Comb:
    """A pattern over the codes from ``origin`` on."""

    origin: int
    #: By how much each code is more frequent than its neighbours; 0 where that is unknown.
    pattern: np.ndarray
    #: The gain; None where it is an integer, or the comb is only a candidate.
    step: float | None


@dataclass(frozen=True)
class Lines:
    """The strongest line of each of several histograms."""

    frequency: np.ndarray
    amplitude: np.ndarray


def smoothing_width(histogram: Histogram) -> int:
    """Return a width that spans several teeth, yet follows the histogram's shape."""
    low, high = body_quantiles(histogram, 0.25, 0.75)
    return min(max((high - low) // 8, 9), 129) | 1


class _Ripple:
    """How the bins of each row depart from its smooth shape, and the spectrum of that."""

    def __init__(self, rows: np.ndarray, width: int) -> None:
        # A spike at one code must not lift the expectation of all its neighbours.
        capped = np.minimum(rows, moving_mean(rows, width) * (width / 5) + 1)
        self.expected = moving_mean(moving_mean(capped, width), width)
        expected = np.maximum(self.expected, 1e-3)
        self.excess = np.minimum(rows / expected - 1, MAX_EXCESS)
        self.weight = np.where(expected > 0.3, np.sqrt(np.minimum(expected, FULL_COUNT)), 0)
        self.spectrum = np.fft.rfft(self.excess * self.weight, 2 * rows.shape[1])

        power = self.spectrum.real**2 + self.spectrum.imag**2
        bands = power[:, 1:].reshape(len(rows), BANDS, -1)
        # The lower third escapes a comb's harmonics; for noise it lies at 0.4 of the mean.
        sampled = np.sort(bands[:, :, ::2], axis=2)
        measured = sampled[:, :, sampled.shape[2] // 3] / 0.4
        self._counting = (self.weight**2 / expected).sum(axis=1, keepdims=True) + 1e-6
        self._noise = np.maximum(measured, self._counting)[:, :, np.newaxis]
        # Slower than the smoothing, the ripple is the histogram's own shape.
        power[:, : 2 * rows.shape[1] // width] = 0
        self._power, self._slowest = power, min(MODE_CYCLES / width, SLOWEST_LINE)

    def periodic(self) -> np.ndarray:
        """Return each bin's excess, less what counting noise explains."""
        kept = np.where(self._power >= HARMONIC_POWER * self._counting, self.spectrum, 0)
        ripple = np.fft.irfft(kept)[:, : self.weight.shape[1]]
        relative = ripple / np.maximum(self.weight, self.weight.max() / 3 + 1e-6)
        return np.where(self.weight > 0, relative, 0)

    def strongest(self) -> Lines:
        """Return each row's strongest line that stands out; its amplitude is 0 where none does."""
        power = self._power[:, 1:]
        frequency = np.arange(1, power.shape[1] + 1) / (2 * power.shape[1])
        prominent = power.reshape(len(power), BANDS, -1) >= LINE_POWER * self._noise
        if not prominent.any():
            return Lines(frequency[:1].repeat(len(power)), np.zeros(len(power), power.dtype))
        harmless = BINARY_AMPLITUDE * np.sin(np.pi * frequency) * is_bit_pattern(frequency)
        harmless[frequency < self._slowest] = 1
        total = self.weight.sum(axis=1, keepdims=True)
        lines = power * (prominent.reshape(power.shape) & (power > (harmless * total) ** 2))
        # Just above the slowest, the skirt of a mode's ringing is no line.
        slowest = int(frequency.searchsorted(self._slowest))
        skirt = lines[:, slowest : slowest * 5 // 4]
        skirt[
            skirt < power[:, slowest * 3 // 4 : slowest].max(axis=1, keepdims=True, initial=0)
        ] = 0
        return Lines(frequency[lines.argmax(axis=1)], np.sqrt(lines.max(axis=1)))


def is_bit_pattern(frequency: np.ndarray) -> np.ndarray:
    """Return the lines that a converter's uneven bits can make."""
    return np.abs(16 * frequency - np.round(16 * frequency)) < 16 * BINARY_TOLERANCE


def strongest_lines(counts: np.ndarray, width: int) -> Lines:
    """Look for a line in each row of counts."""
    return _Ripple(counts.astype(np.float32), width).strongest()


def fit_comb(histogram: Histogram, size: int, width: int, *, diluted: bool) -> Comb | None:
    """Return the comb in the middle ``size`` codes, or None where there is none.

    In a histogram that may be ``diluted`` by clean signal, a line is enough for a candidate.
    """
    origin = (int(histogram.codes[0]) + int(histogram.codes[-1]) + 1 - size) // 2
    rows = dense_counts(histogram, origin, origin + size).astype(np.float32)[np.newaxis]
    ripple = _Ripple(rows, width)
    line, periodic = ripple.strongest(), ripple.periodic()[0]
    counts, expected, weight = rows[0], ripple.expected[0], ripple.weight[0]
    used = np.flatnonzero((weight >= weight.max() * 0.6) & (weight > 0))
    if used.size < MIN_CODES:
        return None
    # Full bins speak for themselves; thin ones borrow from the period.
    blend = periodic + (ripple.excess[0] - periodic) * expected / (expected + FULL_COUNT)
    high = _upper_class(blend[used])
    rarer = used[high if high.mean() < 0.5 else ~high]
    # A comb runs through the whole histogram, unlike a mode or a missing code.
    if rarer.size < MIN_HOLES or np.ptp(rarer) < np.ptp(used) / 2:
        return None
    if diluted and line.amplitude[0]:
        return Comb(origin, periodic, None)

    interval = float(np.median(np.diff(rarer)))
    if interval < 2 or not is_regular(rarer):
        return None
    ratio = counts[used] / expected[used]
    tooth, valley = _middle_mean(ratio[high]), _middle_mean(ratio[~high])
    # Sorting noise into high and low bins gives a contrast too, but no line to match.
    due = np.sin(np.pi * high.mean()) / np.pi * (min(tooth, 1 + MAX_EXCESS) - valley) * weight.sum()
    periodic_enough = interval >= SPARSE_INTERVAL or line.amplitude[0] >= MIN_PEAK_FRACTION * due
    doubtful = not line.amplitude[0] or is_bit_pattern(line.frequency)[0]
    contrasted = tooth > valley * (BINARY_CONTRAST if doubtful else MIN_CONTRAST)
    if periodic_enough and contrasted:
        return Comb(origin, periodic, _gain(used, high, counts, tooth, valley))
    return None


def _gain(
    used: np.ndarray, high: np.ndarray, counts: np.ndarray, tooth: float, valley: float
) -> float | None:
    """Return the gain that gives these two heights in these proportions; None for an integer."""
    if valley < MAX_EMPTY_FRACTION * tooth:
        teeth = find_spacing(Histogram(used[high], counts[used[high]].astype(np.int64)))
        return None if teeth and teeth.step >= 2 and not teeth.uneven else 1 / _duty(high)
    sources = max(round(valley / (tooth - valley)), 1)
    extra = max(round(sources * (tooth / valley - 1)), 1)
    return 1 / (sources + extra * _duty(high))


def _upper_class(values: np.ndarray) -> np.ndarray:
    """Split values at the threshold that separates two classes best (Otsu's rule)."""
    ordered = np.sort(values)
    below = np.arange(1, ordered.size)
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    separation = sums**2 / (below * below[::-1])
    return values > ordered[separation.argmax()] if below.size else values > 0


def _middle_mean(values: np.ndarray) -> float:
    """Return the mean without the outer twentieths, where spikes and missing codes are."""
    cut = -(-values.size // 20) if values.size > 2 else 0
    return float(np.sort(values)[cut : values.size - cut].mean())


def _duty(high: np.ndarray) -> float:
    """Return the fraction of high bins over whole periods."""
    rarer = np.flatnonzero(high if high.mean() < 0.5 else ~high)
    return float(high[rarer[0] : rarer[-1]].mean())
