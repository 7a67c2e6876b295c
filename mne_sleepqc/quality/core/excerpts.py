"""The samples of the few frames that the first pass could not rule out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...edf.records import MIN_SKIP_BYTES
from ...signals.recording import MISSING, Codes, Location, Recording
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
) -> dict[int, Callable[[], Excerpt]]:
    """Return, for each channel, what gives the frames with the given ascending numbers and size.

    Where that is cheaper than a pass over the recording, each call reads only its own records.
    """
    readers: dict[int, Callable[[], Excerpt]] = {}
    located = {i: place for i in wanted if wanted[i][0].size and (place := recording.location(i))}
    records = {i: _records_of(place, *wanted[i]) for i, place in located.items()}
    file_bytes = max((place.edf.size for place in located.values()), default=0)
    if sum(numbers.size for numbers in records.values()) * MIN_SKIP_BYTES < file_bytes:
        for i, place in located.items():
            n_samples = recording.signals[i].n_samples
            readers[i] = partial(_read_records, place, records[i], *wanted[i], n_samples)
    scanned = _scan(recording, {i: wanted[i] for i in wanted if i not in readers}, n_jobs)
    return readers | {index: partial(scanned.pop, index) for index in scanned}


def _records_of(place: Location, numbers: np.ndarray, size: int) -> np.ndarray:
    """Return the records that hold these frames."""
    per_record = place.edf.records.samples_per_record[place.index]
    spans = (runs_of_positions(numbers) * size + place.first - [0, 1]) // per_record
    edges = np.bincount(spans[:, 0], minlength=spans[-1, 1] + 2) - np.bincount(spans[:, 1] + 1)
    return np.flatnonzero(edges.cumsum()[: place.edf.n_records])


def _read_records(
    place: Location, records: np.ndarray, numbers: np.ndarray, size: int, n_samples: int
) -> Excerpt:
    held = place.edf.records.read_some(place.index, records)
    per_record = held.size // records.size
    record, into = np.divmod(numbers * size + place.first, per_record)
    if beyond := max(int(numbers[-1] + 1) * size - n_samples, 0):
        held = np.append(held, np.zeros(beyond, held.dtype))
    rows = sliding_window_view(held, size)[records.searchsorted(record) * per_record + into]
    codes = rows.astype(np.int32, copy=False)
    codes[-1, size - beyond :] = MISSING
    return Excerpt(numbers, codes)


def _scan(
    recording: Recording, wanted: Mapping[int, tuple[np.ndarray, int]], n_jobs: int
) -> dict[int, Excerpt]:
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
