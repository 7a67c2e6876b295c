"""The two loops that touch every sample: compiled where the install had a C compiler."""

from __future__ import annotations

import numpy as np

from ...signals.recording import Codes

try:
    from ._kernels import count, extremes

    COMPILED = True
except ImportError:
    COMPILED = False


def count_range(codes: Codes, lowest: int, highest: int) -> np.ndarray:
    """Return the count of every code from the lowest that occurs to the highest."""
    if not COMPILED:
        # The difference wraps in a signed type, and is right again when read as unsigned.
        return np.bincount((codes - codes.dtype.type(lowest)).view(f"u{codes.itemsize}"))
    counts = np.zeros(highest - lowest + 1, dtype=np.int64)
    count(np.ascontiguousarray(codes), lowest, counts)
    return counts


def cell_extremes(codes: Codes, first: int, size: int) -> tuple[Codes, Codes]:
    """Return the lowest and highest of the ``first`` codes, and of every ``size`` after them."""
    if not COMPILED:
        starts = np.append(0, np.arange(first, codes.size, size))
        return np.minimum.reduceat(codes, starts), np.maximum.reduceat(codes, starts)
    found = np.empty((2, 1 + len(range(first, codes.size, size))), dtype=codes.dtype)
    extremes(np.ascontiguousarray(codes), first, size, found)
    return found[0], found[1]
