"""Data records as blocks of integer codes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from io import FileIO
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError
from ..kernels.codes import decode_records, read_rows

Codes = NDArray[np.signedinteger[Any]]
#: Records are read this many bytes at a time, so that they are still in the processor's cache
#: when their signals are copied apart.
BUFFER_BYTES = 1 << 20
#: Skipping fewer bytes than this costs more in system calls than reading them.
MIN_SKIP_BYTES = 1 << 12


@dataclass(frozen=True)
class Records:
    """Where each signal's samples lie in a file. No handle stays open."""

    path: Path
    #: Position of the first record.
    offset: int
    sample_bytes: int
    samples_per_record: tuple[int, ...]

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """The position of each signal within a record, then the record's size."""
        return tuple(
            accumulate((n * self.sample_bytes for n in self.samples_per_record), initial=0)
        )

    @property
    def record_bytes(self) -> int:
        """The size of one record."""
        return self.starts[-1]

    @property
    def _dtype(self) -> type[np.int16] | type[np.int32]:
        return np.int16 if self.sample_bytes == 2 else np.int32

    def read(self, indices: Sequence[int], first: int, stop: int) -> list[Codes]:
        """Return the codes of these signals in records ``first`` to ``stop``."""
        # Neighbours of one size are copied in a single call, which other threads can work beside.
        groups: list[list[int]] = []
        for index in indices:
            sizes = self.samples_per_record
            if groups and index == groups[-1][-1] + 1 and sizes[index] == sizes[index - 1]:
                groups[-1].append(index)
            else:
                groups.append([index])
        codes = [
            np.empty((len(group), stop - first, self.samples_per_record[group[0]]), self._dtype)
            for group in groups
        ]
        wanted = [(group, out) for group, out in zip(groups, codes, strict=True) if out.size]
        if wanted:
            begin = min(self.starts[group[0]] for group, _ in wanted)
            end = max(self.starts[group[-1] + 1] for group, _ in wanted)
            done = 0
            for buffer, n, stride in self._blocks(begin, end, first, stop):
                for group, out in wanted:
                    start = self.starts[group[0]] - begin
                    decode_records(buffer, start, stride, n, out, done)
                done += n
        return [signal.reshape(-1) for out in codes for signal in out]

    def read_some(self, index: int, records: NDArray[np.int64]) -> Codes:
        """Return one signal's codes in these records, of which there is at least one."""
        begin, end = self.starts[index : index + 2]
        buffer = np.empty(2 + records.size * (end - begin), np.uint8)[1:]
        with FileIO(self.path) as file:
            positions = self.offset + begin + records * self.record_bytes
            self._fill_rows(file, positions, end - begin, buffer.data[1:])
        codes = np.empty((1, records.size, self.samples_per_record[index]), self._dtype)
        decode_records(buffer, 0, end - begin, records.size, codes, 0)
        return codes.reshape(-1)

    def raw(self, signal: int | None, first: int, stop: int) -> Iterator[bytes]:
        """Yield, for each record, the undecoded bytes of one signal, or of all for None."""
        begin, end = (0, self.record_bytes) if signal is None else self.starts[signal : signal + 2]
        size = end - begin
        for buffer, n, stride in self._blocks(begin, end, first, stop):
            rows = np.ndarray((n, size), np.uint8, buffer, 1, (stride, 1)).tobytes()
            yield from (rows[row * size : (row + 1) * size] for row in range(n))

    def stored(self, signals: Sequence[int], stop: int) -> Iterator[NDArray[np.uint8]]:
        """Yield the bytes of these signals, a row per record, for a block of records at a time."""
        spans: list[list[int]] = []
        for begin, end in (self.starts[signal : signal + 2] for signal in signals):
            if spans and spans[-1][1] == begin:
                spans[-1][1] = end
            else:
                spans.append([begin, end])
        if not spans:
            return
        for buffer, n, stride in self._blocks(0, self.record_bytes, 0, stop):
            rows = np.ndarray((n, stride), np.uint8, buffer, 1)
            yield np.concatenate([rows[:, begin:end] for begin, end in spans], axis=1)

    def texts(self, signal: int, stop: int) -> Iterator[list[bytes]]:
        """Yield one signal's bytes without their closing NULs, for a block of records at a time."""
        begin, end = self.starts[signal : signal + 2]
        for buffer, n, stride in self._blocks(begin, end, 0, stop):
            if begin == end:
                yield [b""] * n
            else:
                yield np.ndarray(n, f"S{end - begin}", buffer, 1, (stride,)).tolist()

    def _blocks(
        self, begin: int, end: int, first: int, stop: int
    ) -> Iterator[tuple[NDArray[np.uint8], int, int]]:
        """Yield bytes ``begin`` to ``end`` of each record, as a buffer, a count and a stride.

        The buffer is reused. Its first byte is spare, for the sake of 24-bit decoding.
        """
        skips = self.record_bytes - (end - begin) >= MIN_SKIP_BYTES
        stride = end - begin if skips else self.record_bytes
        per_block = max(min(BUFFER_BYTES // max(stride, 1), stop - first), 1)
        # Two bytes ahead, of which one is handed on, keep 16-bit samples aligned.
        buffer = np.empty(2 + per_block * stride, np.uint8)[1:]
        view = buffer.data[1:]
        with FileIO(self.path) as file:
            for record in range(first, stop, per_block):
                n = min(per_block, stop - record)
                position = self.offset + record * self.record_bytes + begin
                if skips:
                    self._fill_rows(file, position + np.arange(n) * self.record_bytes, stride, view)
                else:
                    self._fill(file, position, view[: (n - 1) * stride + end - begin])
                yield buffer, n, stride

    def _fill_rows(
        self, file: FileIO, positions: NDArray[np.int64], length: int, target: memoryview
    ) -> None:
        for row in range(read_rows(file.fileno(), positions, length, target), positions.size):
            self._fill(file, int(positions[row]), target[row * length : (row + 1) * length])

    def _fill(self, file: FileIO, position: int, target: memoryview) -> None:
        file.seek(position)
        while len(target):
            n = file.readinto(target)
            if not n:
                raise FormatError(
                    f"{self.path} became shorter while it was being read. "
                    "Wait until it is completely written or copied, and try again."
                )
            target = target[n:]
