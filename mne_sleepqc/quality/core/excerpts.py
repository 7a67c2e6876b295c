"""The samples of the few frames that the first pass could not rule out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...signals.recording import MISSING, Codes, Recording
from .blocks import Block, scan
from .intervals import runs_of_positions


@dataclass(frozen=True)
class Excerpt:
    """Some frames of one channel."""

    #: The frames' numbers, ascending.
    numbers: np.ndarray
    #: A row of int32 codes for each, with MISSING beyond the channel's end.
    codes: Codes

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """Return the positions in the channel of these items of ``codes.ravel()``."""
        rows, columns = np.divmod(indices, self.codes.shape[1])
        return self.numbers[rows] * self.codes.shape[1] + columns

    def rows(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Return ``length`` samples from each position on, with NaN for those that are not held."""
        if not self.numbers.size:
            return np.full((starts.size, length), np.nan)
        size = self.codes.shape[1]
        held = runs_of_positions(self.numbers) * size
        run = np.minimum(held[:, 1].searchsorted(starts, "right"), len(held) - 1)
        before = np.cumsum(held[:, 1] - held[:, 0]) - held[:, 1]
        positions = starts[:, np.newaxis] + np.arange(length)
        codes = self.codes.take(positions + before[run, np.newaxis], mode="clip")
        known = (positions >= held[run, :1]) & (positions < held[run, 1:]) & (codes != MISSING)
        return np.where(known, codes, np.nan)


def gather(
    recording: Recording, wanted: Mapping[int, tuple[np.ndarray, int]], n_jobs: int
) -> dict[int, Excerpt]:
    """Read, for each channel, the frames with the given ascending numbers and size."""
    found = {
        index: Excerpt(numbers, np.full((numbers.size, size), MISSING, dtype=np.int32))
        for index, (numbers, size) in wanted.items()
    }

    def copy(index: int, block: Block) -> None:
        numbers, size = wanted[index]
        stop = block.start + block.size
        first, last = numbers.searchsorted([block.start // size, -(-stop // size)])
        target, row = found[index].codes.reshape(-1), first
        for a, b in (runs_of_positions(numbers[first:last]) * size).tolist():
            part = block.codes[max(a - block.start, 0) : b - block.start]
            at = row * size + max(block.start - a, 0)
            target[at : at + part.size] = part
            row += (b - a) // size

    for _ in scan(
        recording, [i for i, (numbers, _) in wanted.items() if numbers.size], copy, n_jobs
    ):
        pass
    return found
