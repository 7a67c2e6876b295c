"""Read a recording in blocks of time, or only some of its frames, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from ...core.threads import map_in_order
from ...edf.records import MIN_SKIP_BYTES
from ...kernels.codes import cut_rows
from ...signals.recording import MISSING, Codes, Location, Recording
from .intervals import Spans, runs_of_positions

Result = TypeVar("Result")

#: Every block length is a power of two that divides this, whichever channels are picked.
LONGEST_BLOCK_SECONDS = 2048
#: Samples of all channels in a block: enough to hide Python's overhead, and 16 MB. Codes of
#: more than 16 bits count twice.
BLOCK_SAMPLES = 1 << 23
#: Fewest samples by which a block reaches into the next; it is also at least a second. So it holds
#: the whole of a frame that starts in the block.
MIN_OVERLAP = 48
#: Copying fewer samples from a Raw than this costs less than another call to MNE, and more than
#: that leave the processor's cache.
MIN_SKIP_SAMPLES, MAX_RUN_SAMPLES = 1 << 17, 1 << 20


@dataclass(frozen=True)
class Block:
    """Consecutive codes of one channel, and the first of the next block's."""

    #: Whole seconds before the block.
    onset: int
    #: Position of the first code in the channel.
    start: int
    #: How many of the codes are the block's own.
    size: int
    extended: Codes

    @property
    def codes(self) -> Codes:
        """The block's own codes."""
        return self.extended[: self.size]


def overlap_samples(sfreq: float) -> int:
    """Return how far a block reaches into the next."""
    return max(math.ceil(sfreq) + 1, MIN_OVERLAP)


def scan(
    recording: Recording,
    indices: Sequence[int],
    function: Callable[[int, Block], Result],
    n_jobs: int,
) -> Iterator[tuple[int, Result]]:
    """Yield each channel's index and ``function(index, block)``, block after block in time."""
    signals = {i: recording.signals[i] for i in indices if recording.signals[i].n_samples}
    if not signals:
        return
    seconds = LONGEST_BLOCK_SECONDS
    rate = sum(s.sfreq * (1 if s.sample_bits == 16 else 2) for s in signals.values())
    while seconds > 1 and seconds * rate > BLOCK_SAMPLES:
        seconds //= 2

    def process(onset: int) -> list[tuple[int, Result]]:
        own, spans = {}, {}
        for index, signal in signals.items():
            start = round(onset * signal.sfreq)
            stop = min(round((onset + seconds) * signal.sfreq), signal.n_samples)
            if stop > start:
                own[index] = stop - start
                spans[index] = start, min(stop + overlap_samples(signal.sfreq), signal.n_samples)
        codes = recording.read(spans) if spans else {}
        return [(i, function(i, Block(onset, spans[i][0], own[i], codes[i]))) for i in spans]

    # Stepping by samples keeps the work bounded where a header claims an absurdly low rate.
    fastest = max(signal.sfreq for signal in signals.values())
    while seconds * fastest < MIN_OVERLAP:
        seconds *= 2
    duration = max(signal.n_samples / signal.sfreq for signal in signals.values())
    for results in map_in_order(process, range(0, math.ceil(duration), seconds), n_jobs):
        yield from results


@dataclass(frozen=True)
class FrameExcerpt:
    """Some frames of one channel."""

    #: The frames' numbers, ascending.
    numbers: np.ndarray
    #: A row of int32 codes for each, with MISSING beyond the channel's end.
    codes: Codes

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """Return the positions in the channel of these items of ``codes.ravel()``."""
        size = self.codes.shape[1]
        return indices + ((self.numbers - np.arange(self.numbers.size)) * size)[indices // size]

    def rows_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the rows of those of these ascending frames that are held."""
        rows = self.numbers.searchsorted(numbers)
        rows = rows[rows < self.numbers.size]
        return rows[self.numbers[rows] == numbers[: rows.size]]

    @cached_property
    def _held(self) -> tuple[Spans, np.ndarray]:
        """The runs of positions that are held, and what turns a position in each into an index."""
        held = runs_of_positions(self.numbers) * self.codes.shape[1]
        return held, np.cumsum(held[:, 1] - held[:, 0]) - held[:, 1]

    def indices(self, positions: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, Spans]:
        """Return the positions as indices, and the unbroken runs of those that hold ``within``."""
        if not self.numbers.size:
            return positions, np.zeros((positions.size, 2), np.int64)
        held, shifts = self._held
        run = np.minimum(held[:, 1].searchsorted(within, "right"), len(held) - 1)
        return positions + shifts[run], held[run] + shifts[run, np.newaxis]

    def rows(self, starts: np.ndarray, length: int) -> np.ndarray:
        """Return ``length`` samples from each position on, with NaN for those that are not held."""
        if not (self.numbers.size and starts.size and length):
            return np.full((starts.size, length), np.nan)
        return cut_rows(self.codes.ravel(), *self.indices(starts, starts), length)


def sliding_rows(values: np.ndarray, length: int) -> np.ndarray:
    """Return a view of a contiguous array with a row for each start, at a tenth of NumPy's cost."""
    shape = values.size - length + 1, length
    return np.ndarray(shape, values.dtype, values, strides=(values.itemsize,) * 2)


def gather(
    recording: Recording, wanted: Mapping[int, tuple[np.ndarray, int]], n_jobs: int
) -> dict[int, Callable[[], FrameExcerpt]]:
    """Return, for each channel, what gives the frames with the given ascending numbers and size.

    Where that is cheaper than a pass over the recording, each call reads only its own samples.
    """
    readers: dict[int, Callable[[], FrameExcerpt]] = {}
    located = {i: place for i in wanted if wanted[i][0].size and (place := recording.location(i))}
    records = {i: _records_of(place, *wanted[i]) for i, place in located.items()}
    file_bytes = max((place.edf.size for place in located.values()), default=0)
    if sum(numbers.size for numbers in records.values()) * MIN_SKIP_BYTES < file_bytes:
        for i, place in located.items():
            n_samples = recording.signals[i].n_samples
            readers[i] = partial(_read_records, place, records[i], *wanted[i], n_samples)
    for i, (numbers, size) in wanted.items():
        if recording.in_memory and numbers.size and i not in located:
            readers[i] = partial(_read_runs, recording, i, numbers, size)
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
) -> FrameExcerpt:
    held = place.edf.records.read_some(place.index, records)
    per_record = held.size // records.size
    record, into = np.divmod(numbers * size + place.first, per_record)
    if beyond := max(int(numbers[-1] + 1) * size - n_samples, 0):
        held = np.append(held, np.zeros(beyond, held.dtype))
    rows = sliding_rows(np.ascontiguousarray(held), size)[
        records.searchsorted(record) * per_record + into
    ]
    codes = rows.astype(np.int32, copy=False)
    codes[-1, size - beyond :] = MISSING
    return FrameExcerpt(numbers, codes)


def _read_runs(recording: Recording, index: int, numbers: np.ndarray, size: int) -> FrameExcerpt:
    codes = np.empty((numbers.size, size), dtype=np.int32)
    apart = np.diff(numbers) * size > MIN_SKIP_SAMPLES
    apart |= np.diff(numbers * size // MAX_RUN_SAMPLES) > 0
    for first, stop in pairwise([0, *(apart.nonzero()[0] + 1), numbers.size]):
        start, end = int(numbers[first]) * size, int(numbers[stop - 1] + 1) * size
        run = recording.read({index: (start, min(end, recording.signals[index].n_samples))})[index]
        if run.size < end - start:
            run = np.append(run, np.full(end - start - run.size, MISSING, np.int32))
        codes[first:stop] = run.reshape(-1, size)[numbers[first:stop] - numbers[first]]
    return FrameExcerpt(numbers, codes)


def _scan(
    recording: Recording, wanted: Mapping[int, tuple[np.ndarray, int]], n_jobs: int
) -> dict[int, FrameExcerpt]:
    found = {
        index: FrameExcerpt(numbers, np.full((numbers.size, size), MISSING, dtype=np.int32))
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
