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


def measure_frames(
    codes: Codes, count: int, windows: int, window: int, lag: int
) -> tuple[Codes, Codes, np.ndarray, np.ndarray]:
    """Return the extremes, and the least and most fine activity, of ``count`` frames.

    A frame is ``windows`` windows of ``window`` samples. The activity of a window is the sum of
    the absolute third differences at ``lag`` that start in it, which a smooth decay does not have.
    The sums are exact, and returned as float32. The last code repeats beyond the end.
    """
    size = count * windows * window
    if not size:
        return codes[:0], codes[:0], np.empty(0, np.float32), np.empty(0, np.float32)
    codes = codes[: size + 3 * lag]
    if codes.size < size + 3 * lag:
        codes = np.pad(codes, (0, size + 3 * lag - codes.size), mode="edge")
    wide = codes.astype(np.int32 if codes.itemsize == 2 else np.int64)
    third = wide[lag : lag + size] - wide[2 * lag : 2 * lag + size]
    third *= 3
    third += wide[3 * lag :]
    third -= wide[:size]
    starts = np.arange(0, size, window)
    sums = np.add.reduceat(np.abs(third, out=third), starts, dtype=np.int64).astype(np.float32)
    sums = np.ascontiguousarray(sums.reshape(count, windows).T)
    lowest = np.minimum.reduceat(codes[:size], starts[::windows])
    highest = np.maximum.reduceat(codes[:size], starts[::windows])
    return lowest, highest, sums.min(axis=0), sums.max(axis=0)
