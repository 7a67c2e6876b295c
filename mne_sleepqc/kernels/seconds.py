"""The loop that measures each second of a channel."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import backend
from .codes import Codes

PAIRS, TAPS, LANES, FIRST_BAND = 32, 7, 16, 4
_NAME = f"{__package__}._seconds"
_compiled = import_module(_NAME) if backend.compiled and find_spec(_NAME) else None


class FilterBank(NamedTuple):
    """The linear filters that are applied to every ``size`` samples."""

    size: int
    #: Weights of the sums and of the differences of samples that mirror each other about the
    #: middle, from the ends inwards: shape (half of size, 2, PAIRS).
    basis: NDArray[np.float32]
    #: The band that each pair of projections counts towards. The first pair is kept as it is.
    bands: NDArray[np.int32]
    n_bands: int
    #: A symmetric filter whose taps lie ``lag`` samples apart.
    taps: NDArray[np.float32]
    lag: int

    @property
    def reach(self) -> int:
        """Samples before a second that the filter of taps needs."""
        return (TAPS - 1) * self.lag


def measure_seconds(
    codes: Codes, starts: NDArray[np.int64], bank: FilterBank
) -> NDArray[np.float32]:
    """Return a column of measures for the ``size`` samples that follow ``reach`` after each start.

    The rows are the first pair of projections, the largest and the summed square of the filtered
    samples, and the summed squares of each band's projections.
    """
    size, basis, bands, n_bands, taps, lag = bank
    if backend.compiled and _compiled:
        out = np.empty((FIRST_BAND + n_bands, starts.size), np.float32)
        _compiled.measure(np.ascontiguousarray(codes), starts, basis, bands, taps, size, lag, out)
        return out
    windows = codes[starts + np.arange(bank.reach + size)[:, None]].astype(np.int32)
    x = (windows - windows[0]).astype(np.float32)
    projections = np.zeros((2, PAIRS, starts.size), np.float32)
    for weights, early, late in zip(basis[..., None], x[bank.reach :], x[::-1], strict=False):
        projections[0] += (late + early) * weights[0]
        projections[1] += (late - early) * weights[1]
    at = [x[tap * lag :][:size] for tap in range(TAPS)]
    a, b, c, d = taps[:4]
    squares = np.square(a * (at[0] + at[6]) + b * (at[1] + at[5]) + c * (at[2] + at[4]) + d * at[3])
    rows = np.zeros((FIRST_BAND + PAIRS, starts.size), np.float32)
    rows[:3] = projections[0, 0] + windows[0].astype(np.float32), projections[1, 0], squares.max(0)
    # Python's sum adds in order, as the compiled loop does; NumPy's need not.
    rows[3] = sum(sum(squares[lane::LANES]) for lane in range(LANES))
    for band, even, odd in zip(bands[1:], *projections[:, 1:], strict=True):
        rows[FIRST_BAND + band] += even * even + odd * odd
    return rows[: FIRST_BAND + n_bands]
