"""The amplitude histogram, with the measures of Schlögl et al. (1999), and counting into one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.codes import accumulate, count_cores, count_range
from ...signals.recording import MISSING, Codes

#: Variance, in squared steps, of rounding to the nearest step.
ROUNDING_VARIANCE = 1 / 12
#: Most bins of a histogram. 16-bit channels never come near, so theirs are always exact.
MAX_BINS = 1 << 18
#: Widest range that is counted in an array with a place for every code; wider ones are sorted.
DENSE_RANGE = 1 << 20
#: Samples that are enough to find the middle of a window.
_SPREAD = np.arange(127)
#: Bins that give the quantiles of a wide histogram as well as all of them do.
QUANTILE_BINS = 1 << 13
#: Bins that may wait unmerged.
PENDING_BINS = 1 << 15
#: Most bins, empty ones too, that a running sum keeps a count for: 4 MB.
MAX_DENSE_BINS = 1 << 19


@dataclass(frozen=True, eq=False)
class Histogram:
    """How many samples have each code. Equation numbers are those of the paper's appendix.

    Attributes
    ----------
    codes : ndarray of int
        The codes that occur, ascending.
    counts : ndarray of int
        The number of samples at each.
    width : int
        Codes per bin. It is 1 unless the channel has more distinct codes than 16 bits can hold
        several times over; ``codes`` then gives the lowest code of each bin.
    """

    codes: NDArray[np.integer]
    counts: NDArray[np.integer]
    width: int = 1

    def __repr__(self) -> str:
        return f"<Histogram | {self.count} samples in {self.codes.size} bins>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histogram)
            and self.width == other.width
            and np.array_equal(self.codes, other.codes)
            and np.array_equal(self.counts, other.counts)
        )

    @cached_property
    def count(self) -> int:
        """Number of samples (A1)."""
        return int(self.counts.sum(dtype=np.int64))

    @cached_property
    def cumulants(self) -> tuple[float, float, float, float]:
        """Mean, variance, and the paper's unnormalised skewness and kurtosis (A6 to A10)."""
        if not self.count:
            return (math.nan,) * 4
        centres = self.codes + (self.width - 1) / 2
        mean = float((centres * self.counts).sum() / self.count)
        deviation = centres - mean
        squares = deviation * deviation * self.counts / self.count
        variance = float(squares.sum())
        third = float((squares * deviation).sum())
        fourth = float((squares * deviation * deviation).sum())
        return mean, variance, third, fourth - 3 * variance**2

    @cached_property
    def entropy(self) -> float:
        """Entropy of the bins, in bits (A3)."""
        if not self.count:
            return math.nan
        shares = self.counts / self.count
        return abs(float((shares * np.log2(shares)).sum()))

    @property
    def gaussian_entropy(self) -> float:
        """Entropy, in bits, of a Gaussian process with this variance (A4)."""
        variance = self.cumulants[1]
        return 0.5 * math.log2(2 * math.pi * math.e * variance) if variance > 0 else math.nan

    def gaussian(self, codes: ArrayLike) -> NDArray[np.float64]:
        """Return the count per bin that the fitted Gaussian expects at ``codes`` (A8)."""
        mean, variance = self.cumulants[:2]
        deviation = np.asarray(codes, dtype=float) - mean
        if not variance > 0:
            return np.where(deviation == 0, float(self.count), 0.0)
        peak = self.count * self.width / math.sqrt(2 * math.pi * variance)
        return peak * np.exp(-(deviation**2) / (2 * variance))

    def snr(self, noise_variance: float = ROUNDING_VARIANCE) -> float:
        """Return the power ratio of the signal to a noise, by default that of rounding."""
        return self.cumulants[1] / noise_variance

    def entropy_above_noise(self, noise_variance: float = ROUNDING_VARIANCE) -> float:
        """Return the bits by which the signal's entropy exceeds that of a noise (A5)."""
        return 0.5 * math.log2(1 + self.snr(noise_variance))

    def quantile(self, share: float) -> int:
        """Return the lowest code that has at least ``share`` of the samples at or below it."""
        position = np.searchsorted(np.cumsum(self.counts, dtype=np.int64), share * self.count)
        return int(self.codes[min(int(position), self.codes.size - 1)])


EMPTY = Histogram(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int64))


def count_codes(codes: Codes) -> Histogram:
    """Return the exact histogram of the codes that are not missing."""
    return count_in_windows(codes, np.array([0, codes.size]), 0)[0] if codes.size else EMPTY


def count_in_windows(
    codes: Codes, cuts: np.ndarray, size: int
) -> tuple[Histogram, np.ndarray, np.ndarray]:
    """Return that histogram, and between each two cuts the counts of the ``size`` central codes.

    The third array has the first of each row's codes.
    """
    some = cuts[:-1, np.newaxis] + (cuts[1:] - cuts[:-1])[:, np.newaxis] * _SPREAD // _SPREAD.size
    origins = np.sort(codes[some])[:, _SPREAD.size // 2].astype(np.int64) - size // 2
    lowest, highest = int(codes.min()), int(codes.max())
    if lowest == MISSING:
        lowest = int(codes.min(where=codes != MISSING, initial=highest))
    if highest - lowest <= min(DENSE_RANGE, 8 * codes.size) and highest != MISSING:
        present, counts, cores = count_range(codes, lowest, highest, cuts, origins, size)
        return Histogram(present, counts), cores, origins
    present, counts = np.unique(codes[codes != MISSING].astype(np.int32), return_counts=True)
    return Histogram(present, counts), count_cores(codes, cuts, origins, size), origins


def _from_dense(dense: np.ndarray, lowest: int, width: int) -> Histogram:
    present = (dense != 0).nonzero()[0]
    codes = present.astype(np.int32)
    codes += lowest
    codes *= width
    return Histogram(codes, dense[present].astype(np.int64, copy=False), width)


def combine(parts: list[Histogram], max_bins: int = MAX_BINS) -> Histogram:
    """Add histograms, widening the bins by powers of two until there are few enough."""
    parts = [part for part in parts if part.codes.size]
    if len(parts) < 2 and all(part.codes.size <= max_bins for part in parts):
        return parts[0] if parts else EMPTY
    total = _rebin(parts, max(part.width for part in parts))
    while total.codes.size > max_bins:
        total = _rebin([total], 2 * total.width)
    return total


def _rebin(parts: list[Histogram], width: int) -> Histogram:
    bins = np.concatenate([part.codes for part in parts]) >> (width.bit_length() - 1)
    counts = np.concatenate([part.counts for part in parts])
    lowest = int(bins.min())
    if int(bins.max()) - lowest <= min(DENSE_RANGE, 8 * bins.size):
        return _from_dense(np.bincount(bins - lowest, counts), lowest, width)
    order = np.argsort(bins, kind="stable")
    bins = bins[order]
    firsts = np.flatnonzero(np.append(True, bins[1:] != bins[:-1]))
    return Histogram(bins[firsts] * np.int32(width), np.add.reduceat(counts[order], firsts), width)


def without(histogram: Histogram, codes: np.ndarray, counts: np.ndarray) -> Histogram:
    """Return an exact histogram less some of its samples."""
    if histogram.width > 1 or not codes.size:
        return histogram
    left = histogram.counts.copy()
    np.subtract.at(left, np.searchsorted(histogram.codes, codes), counts)
    return Histogram(histogram.codes[left > 0], left[left > 0])


def between(histogram: Histogram, low: int, high: int) -> Histogram:
    """Return a copy of the bins from ``low`` up to but not including ``high``."""
    first, stop = histogram.codes.searchsorted(np.array([low, high], histogram.codes.dtype))
    kept = slice(first, stop)
    return Histogram(histogram.codes[kept].copy(), histogram.counts[kept].copy(), histogram.width)


def dense_counts(histogram: Histogram, low: int, high: int) -> np.ndarray:
    """Return the count of every code from ``low`` up to ``high``, empty ones too."""
    inside = low <= histogram.codes[0] and histogram.codes[-1] < high
    part = histogram if inside else between(histogram, low, high)
    dense = np.zeros(high - low)
    dense[part.codes - low] = part.counts
    return dense


def body_quantiles(histogram: Histogram, *fractions: float) -> list[int]:
    """Return quantiles of the live signal, which a spike of samples at one level hardly moves."""
    some = slice(None, None, histogram.codes.size // QUANTILE_BINS | 1)
    codes, weights = histogram.codes[some], np.sqrt(histogram.counts[some]).cumsum()
    return [int(codes[weights.searchsorted(part * weights[-1])]) for part in fractions]


class HistogramSum:
    """A running sum of histograms, whose bins widen as `combine` widens them."""

    def __init__(self) -> None:
        self._parts = [EMPTY]
        self._pending = 0
        #: A count for every bin from ``_lowest`` on, for parts that are too many to keep.
        self._dense = np.zeros(0, np.int64)
        self._lowest = self._shift = 0

    def add(self, part: Histogram) -> None:
        """Count these samples too."""
        if not part.codes.size or (self._dense.size and self._add_densely(part)):
            return
        self._parts.append(part)
        self._pending += part.codes.size
        if len(self._parts) > 2 and self._pending > max(PENDING_BINS, self._parts[0].codes.size):
            total = self.total()
            self._shift = total.width.bit_length() - 1
            low, high = (int(total.codes[end]) >> self._shift for end in (0, -1))
            if high - low < MAX_DENSE_BINS:
                # With room on both sides, since later parts reach a little further.
                room = min((high - low) // 4, (MAX_DENSE_BINS - (high - low)) // 2)
                self._dense, self._lowest = (
                    np.zeros(high - low + 2 * room + 1, np.int64),
                    low - room,
                )
                self._parts = [EMPTY] if self._add_densely(total) else [total]

    def _add_densely(self, part: Histogram) -> bool:
        low, high = ((int(part.codes[end]) >> self._shift) - self._lowest for end in (0, -1))
        if fits := low >= 0 and high < self._dense.size and part.width <= 1 << self._shift:
            accumulate(self._dense, self._lowest, self._shift, part.codes, part.counts)
        return fits

    def total(self) -> Histogram:
        """Return the histogram of all samples so far."""
        if self._dense.size:
            self._parts.append(_from_dense(self._dense, self._lowest, 1 << self._shift))
            self._dense = np.zeros(0, np.int64)
        self._parts, self._pending = [combine(self._parts)], 0
        return self._parts[0]
