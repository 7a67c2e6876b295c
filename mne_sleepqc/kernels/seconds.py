"""The loop that measures each second of a channel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import backend
from .codes import Codes

# Pairs of filters, partial sums of the differences, and rows before the first band's.
PAIRS, STRANDS, FIRST_BAND = 32, 16, 3


class FilterBank(NamedTuple):
    """The linear filters that are applied to every ``size`` samples."""

    size: int
    #: Weights of the sums and of the differences of samples that mirror each other about the
    #: middle, from the ends inwards: shape (half of size, 2, PAIRS).
    basis: NDArray[np.float32]
    #: The band that each pair of projections counts towards, in order. The first is the mean.
    bands: NDArray[np.int32]
    n_rows: int
    #: Samples between the two ends of a difference.
    lag: int


def measure_seconds(
    codes: Codes, starts: NDArray[np.int64], bank: FilterBank
) -> NDArray[np.float32]:
    """Return a column of measures for the ``size`` samples that begin ``lag`` after each start.

    The rows are the mean, the largest and the summed square of the
    differences, and the summed squares of each band's projections.
    """
    size, basis, bands, n_rows, lag = bank
    if backend.compiled:
        out = np.empty((n_rows, starts.size), np.float32)
        backend.compiled.seconds(np.ascontiguousarray(codes), starts, basis, bands, size, lag, out)
        return out
    windows = codes[starts + np.arange(lag + size)[:, None]].astype(np.int32)
    x = (windows - windows[0]).astype(np.float32)
    projections = np.zeros((2, PAIRS, starts.size), np.float32)
    for weights, early, late in zip(basis[..., None], x[lag:], x[::-1], strict=False):
        projections[0] += (late + early) * weights[0]
        projections[1] += (late - early) * weights[1]
    squares = np.square(x[lag:] - x[:size])
    rows = np.zeros((FIRST_BAND + PAIRS, starts.size), np.float32)
    rows[:2] = projections[0, 0] + windows[0].astype(np.float32), squares.max(axis=0)
    # Python's sum adds in order, as the compiled loop does; NumPy's need not.
    rows[2] = sum(sum(squares[strand::STRANDS]) for strand in range(STRANDS))
    for band, even, odd in zip(bands[1:], *projections[:, 1:], strict=True):
        rows[FIRST_BAND + band] += even * even + odd * odd
    return rows[:n_rows]
