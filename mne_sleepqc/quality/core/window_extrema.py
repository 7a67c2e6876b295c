"""The extremes of each quarter second of a block, which rule out nearly all of it for any fault."""

from __future__ import annotations

import numpy as np

from .blocks import Block
from .kernels import cell_extremes

#: Three whole cells fit into any second, and one into any half.
CELL_SECONDS = 0.25
#: Fewest samples whose range says anything.
MIN_CELL_SAMPLES = 8


def cell_samples(sfreq: float) -> int:
    """Return the length of a cell."""
    return max(int(CELL_SECONDS * sfreq), MIN_CELL_SAMPLES)


class Cells:
    """A block on a grid that starts with the channel, so its first and last cell may be partial."""

    def __init__(self, block: Block, sfreq: float) -> None:
        self.block, self.size = block, cell_samples(sfreq)
        #: Position of the first cell in the block: zero or negative.
        self.origin = -(block.start % self.size)
        self.lowest, self.highest = cell_extremes(
            block.extended, self.size + self.origin, self.size
        )

    def positions(self, chosen: np.ndarray) -> np.ndarray:
        """Return the positions in the block of its own samples in the cells of a mask."""
        starts = chosen.nonzero()[0] * self.size + self.origin
        positions = (starts[:, np.newaxis] + np.arange(self.size)).ravel()
        first, stop = positions.searchsorted((0, self.block.size))
        return positions[first:stop]


def ranges(highest: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """Subtract codes. A difference too wide for a signed type is right when read as unsigned."""
    return (highest - lowest).view(f"u{highest.itemsize}")
