"""Signs that the bytes after a header are not the records that it describes."""

import codecs
import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .fields import BLOCK, Header, decode_integer
from .records import BUFFER_BYTES, STAMP, Records
from .signal import LIMIT_FIELDS, EdfSignal

#: Three given bytes turn up by chance once in 16 MB of noise; a tenth of a per cent is no chance.
MAX_REPLACEMENT_FRACTION = 1e-3
#: A line feed follows a carriage return by chance once in 256, so never this often in a row.
MIN_LINE_ENDS = 4
#: Half of all samples hold a byte above 127, and this many never form valid UTF-8 by chance.
MIN_MULTIBYTE_CHARACTERS = 32
#: Records that a recorder added may be this many times rougher than the roughest before them.
#: Random bytes are a hundred times rougher than a physiological signal.
MAX_ROUGHNESS_RATIO = 8
#: An edit moves the rest by a few bytes, and a change of line ends by one in 65,536. A file that
#: was simply cut off seldom ends as near as this to its stated size.
MAX_SHIFT_BYTES = 16
MAX_SHIFT_FRACTION = 1e-4
#: Where each byte value near the two line ends occurs this often, one of those is absent by chance
#: once in ten million files.
MIN_NEIGHBOR_COUNT = 16
#: Records tried across a file of the wrong size. After lost bytes, about half are out of step.
N_SHIFT_PROBES = 16

_LINE_FEED, _CARRIAGE_RETURN = b"\n\r"
_TWO_NUMBERS = re.compile(rb"\d +[-\d]")
_TEXT = re.compile(rb"[\t\n\r -~]*\0*")


def is_mangled_as_text(data: bytes) -> bool:
    """Return whether samples have been through a text encoding or a change of line ends."""
    if data.count("\ufffd".encode()) > max(MAX_REPLACEMENT_FRACTION * len(data), 1):
        return True
    if data.count(b"\n") == data.count(b"\r\n") >= MIN_LINE_ENDS:
        return True
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return False
    return len(data) - len(text) >= MIN_MULTIBYTE_CHARACTERS


def has_merged_line_ends(data: bytes, *, has_right_size: bool) -> bool:
    """Return whether all bytes of one line end have become the other, as in a text transfer.

    Neighbouring byte values are about equally common in samples. After the transfer one is absent,
    and the other has its count too. A file of the right size must show that beyond doubt.
    """
    counts = np.bincount(np.frombuffer(data, np.uint8), minlength=256)
    lost, kept = sorted((_LINE_FEED, _CARRIAGE_RETURN), key=lambda byte: counts[byte])
    nearby = [counts[byte] for byte in range(_LINE_FEED - 4, _CARRIAGE_RETURN + 5) if byte != lost]
    if counts[lost] or min(nearby) < MIN_NEIGHBOR_COUNT:
        return False
    usual = (max if has_right_size else min)(counts[kept - 1], counts[kept + 1])
    excess = counts[kept] - usual
    is_significant = not has_right_size or excess > 4 * np.sqrt(usual)
    return bool(is_significant and excess > min(counts[lost - 1], counts[lost + 1]) / 2)


def line_ends_explain_size(records: Records, surplus: int, size: int) -> bool:
    """Return whether a file is a few bytes off because each CR LF gained or lost its CR."""
    if not surplus or not _is_near(surplus, size):
        return False
    counts = Counter[bytes]()
    with records.path.open("rb") as file:
        while block := file.read(BUFFER_BYTES):
            counts.update(
                {part: block.count(part) for part in (b"\n", b"\r\n", b"\f\n", b"\x0e\n")}
            )
    if surplus > 0:
        return surplus <= counts[b"\n"] == counts[b"\r\n"]
    # The pairs with a byte value just below and above CR tell how many there were.
    expected = (counts[b"\f\n"] + counts[b"\x0e\n"]) / 2
    # CR CR LF leaves a CR LF behind.
    are_gone = counts[b"\r\n"] <= expected / 10
    return are_gone and max(-surplus / 3, MIN_LINE_ENDS) <= expected <= -3 * surplus


def _is_near(surplus: int, size: int) -> bool:
    return abs(surplus) <= max(MAX_SHIFT_BYTES, size * MAX_SHIFT_FRACTION)


def has_straddling_numbers(header: Header) -> bool:
    """Return whether a signal's numeric field holds the end of one number and the next's start."""
    return any(
        _TWO_NUMBERS.search(header.get(name, index))
        for name in (*LIMIT_FIELDS, "samples_per_record")
        for index in range(header.n_signals)
    )


def is_shifted(
    header: Header, records: Records, signals: tuple[EdfSignal, ...], size: int, probe: bytes
) -> bool:
    """Return whether a file of the wrong size lost or gained its bytes before its end.

    ``probe`` holds the first bytes after the header.
    """
    stated = decode_integer(header.get("n_records")) or 0
    whole, leftover = divmod(size - records.offset, records.record_bytes)
    # A header that grew pushes its last spaces into the data, and its numbers to the right.
    pushed = b" " * min(leftover, BLOCK)
    if (
        pushed
        and probe.startswith(pushed)
        and header.get("samples_per_record", 0).startswith(pushed)
    ):
        return True
    if has_straddling_numbers(header):
        return True
    last = (min(whole, stated) if stated > 0 else whole) - 1
    if last < 0:
        return False
    clock = next((signal.index for signal in signals if signal.is_annotation), None)
    if clock is not None:
        return _has_displaced_stamp(records, clock, last)
    surplus = size - records.offset - stated * records.record_bytes
    if _is_near(surplus, size) and _is_smoother_when_moved(records, surplus, last):
        return True
    return stated > 0 and _falls_out_of_step(records, last)


def _falls_out_of_step(records: Records, last: int) -> bool:
    """Return whether a file starts in step, and has later records that are a byte out of it."""
    indices = list(range(len(records.samples_per_record)))
    probes = np.unique(np.linspace(0, last, N_SHIFT_PROBES).astype(int)).tolist()
    early = replace(records, offset=records.offset - 1)
    here, there = (
        np.concatenate([_roughness(r, indices, at, at + 1) for at in probes])
        for r in (records, early)
    )
    starts_in_step = there[0] > MAX_ROUGHNESS_RATIO * (here[0] + 1)
    return bool(starts_in_step and np.count_nonzero(here > MAX_ROUGHNESS_RATIO * (there + 1)) > 1)


def _has_displaced_stamp(records: Records, annotation: int, record: int) -> bool:
    if STAMP.match(next(records.raw(annotation, record, record + 1))):
        return False
    return bool(re.search(STAMP.pattern + b"\0", next(records.raw(None, record, record + 1))))


def _is_smoother_when_moved(records: Records, surplus: int, record: int) -> bool:
    """Return whether a record's bytes pair up into a signal only when read out of step."""
    step = surplus % records.sample_bytes
    if not step:
        return False
    moved = replace(records, offset=records.offset + step - records.sample_bytes)
    indices = list(range(len(records.samples_per_record)))
    here, there = (_roughness(r, indices, record, record + 1)[0] for r in (records, moved))
    return bool(here > MAX_ROUGHNESS_RATIO * (there + 1))


def is_smoother_when_wide(narrow: Records, wide: Records) -> bool:
    """Return whether the first record makes a signal only when read as 24-bit samples."""
    indices = list(range(len(wide.samples_per_record)))
    as_narrow, as_wide = (_roughness(records, indices, 0, 1)[0] for records in (narrow, wide))
    return bool(as_narrow / 2**16 > MAX_ROUGHNESS_RATIO * as_wide / 2**24)


def count_data_records(
    records: Records, signals: tuple[EdfSignal, ...], stated: int, whole: int
) -> int:
    """Return how many of the ``whole`` records are data, given that the first ``stated`` are.

    The last record that looks like data decides, so that a flat stretch does not end the night.
    """
    per_block = max(BUFFER_BYTES // records.record_bytes, 1)
    clock = next((signal.index for signal in signals if signal.is_annotation), None)
    is_stamped = clock is not None and STAMP.match(next(records.raw(clock, 0, 1))) is not None
    ordinary = [signal.index for signal in signals if not signal.is_annotation]
    usual = _roughness(records, ordinary, max(stated - per_block, 0), stated).max()
    for stop in range(whole, stated, -per_block):
        first = max(stop - per_block, stated)
        if is_stamped:
            is_data = [STAMP.match(raw) is not None for raw in records.raw(clock, first, stop)]
        else:
            smooth = _roughness(records, ordinary, first, stop) <= MAX_ROUGHNESS_RATIO * (usual + 1)
            contents = zip(smooth, records.raw(None, first, stop), strict=True)
            is_data = [is_smooth and not _is_filler(raw) for is_smooth, raw in contents]
        if any(is_data):
            return stop - is_data[::-1].index(True)
    return stated


def _roughness(records: Records, indices: list[int], first: int, stop: int) -> NDArray[np.float64]:
    """Return the mean step between neighbouring samples in each record."""
    total, n_steps = np.zeros(stop - first), 0
    for codes in records.read(indices, first, stop):
        steps = np.abs(np.diff(codes.reshape(stop - first, -1).astype(np.int32)))
        total += steps.sum(axis=1)
        n_steps += steps.shape[1]
    return total / max(n_steps, 1)


def _is_filler(record: bytes) -> bool:
    return record.count(record[0]) == len(record) or _TEXT.fullmatch(record) is not None
