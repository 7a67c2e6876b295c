"""The amplitude histogram and the measures of Schlögl et al. (1999) that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Variance, in squared steps, of rounding to the nearest step.
ROUNDING_VARIANCE = 1 / 12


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
