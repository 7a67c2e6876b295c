"""The samples in one tail of a channel, with their positions in time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...signals.recording import MISSING, Codes
from ..core.intervals import Spans, runs_of_positions
from ..core.window_extrema import Cells
from .candidates import Side

#: Most samples kept of a tail: over half an hour at 256 Hz, far more than a verdict needs.
MAX_TAIL_SAMPLES = 1 << 19


@dataclass(frozen=True)
class Tail:
    """Ascending positions, and the codes there multiplied by the side's sign."""

    positions: np.ndarray
    values: np.ndarray
    #: False where only a share of each block's tail was kept.
    complete: bool


def positions_beyond(cells: Cells, sign: int, limit: int) -> np.ndarray:
    """Return where in a block the codes are at or beyond an outward limit."""
    positions = cells.positions(cells.highest >= limit if sign > 0 else cells.lowest <= -limit)
    codes = cells.block.extended[positions]
    return positions[codes >= limit if sign > 0 else (codes <= -limit) & (codes != MISSING)]


def spans_beyond(cells: Cells, sign: int, limit: int, within: int) -> Spans:
    """Return a block's runs at or beyond an outward limit."""
    return runs_of_positions(positions_beyond(cells, sign, limit), within) + cells.block.start


class TailCollector:
    """Gathers a side's tail from blocks, keeping the same share of each if it is too long."""

    def __init__(self, side: Side) -> None:
        self.side = side
        self._share = min(MAX_TAIL_SAMPLES / side.n_samples, 1.0)
        self._parts: list[tuple[int, np.ndarray, Codes]] = []

    def look(self, cells: Cells) -> None:
        """Keep one block's part. Blocks may come in any order, from any thread."""
        positions = positions_beyond(cells, self.side.sign, self.side.threshold)
        positions = positions[: math.ceil(self._share * positions.size)]
        if positions.size:
            block = cells.block
            self._parts.append((block.start, positions.astype(np.int32), block.codes[positions]))

    def finish(self) -> Tail:
        """Return the tail, and let go of its parts."""
        parts, self._parts = sorted(self._parts, key=lambda part: part[0]), []
        positions = np.concatenate([kept.astype(np.int64) + start for start, kept, _ in parts])
        values = np.concatenate([codes for _, _, codes in parts]).astype(np.int32)
        return Tail(positions, self.side.sign * values, complete=self._share == 1)
