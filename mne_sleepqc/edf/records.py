"""Data records as blocks of integer codes, and as the annotation lists (TALs) of EDF+."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from io import FileIO
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.errors import FormatError
from ..kernels.codes import decode_records, read_rows
from .fields import decode_bytes

Codes = NDArray[np.signedinteger[Any]]
#: Records are read this many bytes at a time, so that they are still in the processor's cache
#: when their signals are copied apart.
BUFFER_BYTES = 1 << 20
#: Skipping fewer bytes than this costs more in system calls than reading them.
MIN_SKIP_BYTES = 1 << 12

#: Twelve digits are 30,000 years; the bound keeps every onset a finite float.
_SECONDS = rb"\d{1,12}(?:\.\d+)?"
#: The first TAL of a record has an empty text, and says when the record starts.
STAMP = re.compile(rb"([+-]%s)\x14\x14" % _SECONDS)
_STRICT_TIMING = re.compile(rb"[+-]%s(?:\x15%s)?" % (_SECONDS, _SECONDS))
_LENIENT_SECONDS = rb"(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)"
_LENIENT_TIMING = re.compile(rb"([+-]?%s)(?:\x15(%s)?)?" % (_LENIENT_SECONDS, _LENIENT_SECONDS))

#: Recorders that leave out the NUL between two lists put an onset among the texts. One of more than
#: six digits, eleven days, is a text such as a telephone number.
_STRAY_TIMING = re.compile(rb"[+-]\d{1,6}(?:\.\d+)?(?:\x15%s)?" % _SECONDS)

Annotation = tuple[float, float | None, str]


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


class Tals(NamedTuple):
    """What one annotation signal holds in one record."""

    #: The onset of the first TAL, if its first text is empty.
    stamp: float | None
    annotations: list[Annotation]
    malformed: bool
    not_utf8: bool


def bare_stamps(texts: list[bytes], size: int) -> list[float]:
    """Return the stamp of each record that holds nothing else, and NaN for the others.

    ``texts`` lack the NULs that fill them up to ``size``, of which there must be one.
    """
    return [
        float(match[1]) if match and match.end() < size else math.nan
        for match in map(STAMP.fullmatch, texts)
    ]


def parse_tals(raw: bytes) -> Tals:
    """Read what can be read of any bytes, and say whether they break the specification."""
    used = raw.rstrip(b"\0")
    if not used:
        return Tals(None, [], False, False)
    stamp = None
    annotations: list[Annotation] = []
    malformed = len(used) == len(raw) or b"\0\0" in used
    for position, tal in enumerate(filter(None, used.split(b"\0"))):
        timing, *texts = tal.split(b"\x14")
        times = _decode_timing(timing)
        if times is None or not texts:
            malformed = True
            continue
        malformed |= texts[-1] != b"" or not _STRICT_TIMING.fullmatch(timing)
        if position == 0 and len(texts) > 1 and texts[0] == b"":
            stamp = times[0]
            # Some recorders leave out the NUL between the stamp and the next TAL.
            if len(texts) > 3 and _STRICT_TIMING.fullmatch(texts[1]):
                times, texts = _decode_timing(texts[1]) or times, texts[2:]
        annotations += [(*times, decode_bytes(text)) for text in texts if text]
    return Tals(stamp, annotations, malformed, used.decode(errors="ignore").encode() != used)


def rewrite_texts(raw: bytes, rewrite: Callable[[bytes], bytes]) -> bytes:
    """Return a record's annotations with all but their times and separators rewritten.

    What breaks the syntax counts as text, since nothing else is known of it.
    """
    tals = []
    for tal in raw.split(b"\0"):
        parts = tal.split(b"\x14")
        for position, part in enumerate(parts):
            is_time = _STRAY_TIMING.fullmatch(part) if position else _decode_timing(part)
            if part and not (is_time and position < len(parts) - 1):
                parts[position] = rewrite(part)
        tals.append(b"\x14".join(parts))
    return b"\0".join(tals)


def _decode_timing(timing: bytes) -> tuple[float, float | None] | None:
    match = _LENIENT_TIMING.fullmatch(timing.replace(b",", b"."))
    if match is None:
        return None
    return float(match[1]), float(match[2]) if match[2] else None
