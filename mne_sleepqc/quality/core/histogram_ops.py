"""Counting codes into histograms of bounded size."""

from __future__ import annotations

import numpy as np

from ...signals.recording import MISSING, Codes
from .histogram import Histogram
from .kernels import count_range

#: Most bins of a histogram. 16-bit channels never come near, so theirs are always exact.
MAX_BINS = 1 << 18
#: Widest range that is counted in an array with a place for every code; wider ones are sorted.
DENSE_RANGE = 1 << 20
#: Bins that may wait unmerged.
PENDING_BINS = 1 << 15

EMPTY = Histogram(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int64))


def count_codes(codes: Codes) -> Histogram:
    """Return the exact histogram of the codes that are not missing."""
    if not codes.size:
        return EMPTY
    lowest, highest = int(codes.min()), int(codes.max())
    if lowest == MISSING:
        return count_codes(codes[codes != MISSING])
    if highest - lowest > min(DENSE_RANGE, 8 * codes.size):
        present, counts = np.unique(codes.astype(np.int32), return_counts=True)
        return Histogram(present, counts)
    return _from_dense(count_range(codes, lowest, highest), lowest, 1)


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


def body_quantiles(histogram: Histogram, *shares: float) -> list[int]:
    """Return quantiles of the live signal, which a pile of samples at one level hardly moves."""
    weights = np.sqrt(histogram.counts).cumsum()
    return [int(histogram.codes[weights.searchsorted(share * weights[-1])]) for share in shares]


class Tally:
    """A running sum of histograms."""

    def __init__(self) -> None:
        self._parts = [EMPTY]
        self._pending = 0

    def add(self, part: Histogram) -> None:
        """Count these samples too."""
        self._parts.append(part)
        self._pending += part.codes.size
        if self._pending > max(PENDING_BINS, self._parts[0].codes.size):
            self.total()

    def total(self) -> Histogram:
        """Return the histogram of all samples so far."""
        self._parts, self._pending = [combine(self._parts)], 0
        return self._parts[0]
