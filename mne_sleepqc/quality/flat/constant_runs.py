"""Stretches of a block in which a channel holds still, exactly or nearly."""

from __future__ import annotations

import numpy as np

from ...signals.recording import MISSING, Codes
from ..core.intervals import NO_SPANS, Spans, runs_of_positions
from ..core.window_extrema import Cells, ranges

#: Eight booleans that are all true, read as one integer: a scan eight times as short.
_ALL_EQUAL = np.uint64(0x0101010101010101)
#: Quiet cells that make a stretch: a second always holds as many.
MIN_CELLS = 3
#: The range of a cell of noise, in SDs, that even a thousand samples seldom exceed.
NOISE_RANGE = 8
#: By this factor the SD of a single cell may exceed the noise's.
CELL_SCATTER = 1.6
NO_CELLS = np.empty((0, 3))


def constant_runs(cells: Cells, shortest: int) -> Spans:
    """Return the runs of one code that have ``shortest`` samples or more, which is 17 at least."""
    block = cells.block
    whole = slice((block.extended.size - cells.origin) // cells.size)
    # A run of two cells' length fills one of them.
    if shortest >= 2 * cells.size and not (cells.lowest == cells.highest)[whole].any():
        return NO_SPANS
    codes = block.extended
    equal = codes[1:] == codes[:-1]
    words = np.flatnonzero(equal[: equal.size // 8 * 8].view(np.uint64) == _ALL_EQUAL)
    if not words.size:
        return NO_SPANS
    found = runs_of_positions(words) * 8 + [0, 1]
    found = found[found[:, 1] - found[:, 0] + 14 >= shortest]
    if not found.size:
        return NO_SPANS
    level = codes[found[:, :1]]
    found[:, 0] -= _count_equal(codes, found[:, :1] - np.arange(1, 8), level)
    found[:, 1] += _count_equal(codes, found[:, 1:] + np.arange(7), level)
    keep = (found[:, 1] - found[:, 0] >= shortest) & (level[:, 0] != MISSING)
    return np.column_stack([found + block.start, level])[keep]


def _count_equal(codes: Codes, rows: np.ndarray, level: Codes) -> np.ndarray:
    """Return how many of each row's positions hold its level before one does not."""
    equal = (codes.take(rows, mode="clip") == level) & (rows >= 0) & (rows < codes.size)
    return np.logical_and.accumulate(equal, axis=1).sum(axis=1)


def quiet_cells(cells: Cells, noise: float) -> np.ndarray:
    """Return the number, mean and variance of each cell that varies no more than a noise does."""
    block, size = cells.block, cells.size
    numbers = (ranges(cells.highest, cells.lowest) <= int(NOISE_RANGE * noise)).nonzero()[0]
    starts = numbers * size + cells.origin
    whole = (starts >= 0) & (starts < min(block.size, block.extended.size - size + 1))
    whole &= cells.lowest[numbers] != MISSING
    if not whole.any():
        return NO_CELLS
    starts, lowest = starts[whole], cells.lowest[numbers[whole]]
    codes = block.extended[starts[:, np.newaxis] + np.arange(size)]
    deviation = ranges(codes, lowest[:, np.newaxis]).astype(float)
    mean = deviation.sum(axis=1) / size
    variance = np.maximum(np.einsum("ij,ij->i", deviation, deviation) / size - mean**2, 0)
    found = np.array([(starts + block.start) // size, mean + lowest, variance]).T
    return found[variance <= (CELL_SCATTER * noise) ** 2]
