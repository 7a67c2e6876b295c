"""What the header says about each signal, and the tag that stores its saturation limits.

The tag, ``SQC1[low:high]seal``, stands in the signal's reserved field. Its limits are codes, so
they hold only under the calibration that they were found with. edfio keeps the field when it
requantises a signal; the seal, a digest of the ranges, gives that away.
"""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count
from string import ascii_lowercase

from .fields import (
    SIGNAL_FIELDS,
    Header,
    decode_integer,
    decode_number,
    decode_text,
    to_ascii,
    without_nuls,
)
from .units import decode_unit

TAG_VERSION = 1
#: All the room that two 24-bit limits and BioSemi's "Reserved" leave. One change in 4,096 slips by.
SEAL_LENGTH = 2

Limits = tuple[int | None, int | None]
NO_LIMITS: Limits = (None, None)
#: The digital minimum and maximum, then the physical ones; None for one that is unclear.
Ranges = Sequence[Fraction | None]

_ANY_VERSION = re.compile(rb"SQC(\d+)\[([^\]]*)\]([A-Za-z0-9+/]{%d})?" % SEAL_LENGTH)
_LIMITS = re.compile(rb"(-?\d{1,7})?:(-?\d{1,7})?")

ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
LIMIT_FIELDS = ("digital_min", "digital_max", "physical_min", "physical_max")


def tag_version(reserved: bytes) -> int | None:
    """Return the version of a field's tag, or None where it has none."""
    match = _ANY_VERSION.search(reserved)
    return int(match[1]) if match else None


def split_tag(reserved: bytes) -> tuple[bytes, bytes]:
    """Return a field's other text, and its tag if that holds nothing but two limits."""
    tag = _ANY_VERSION.search(reserved)
    if tag is None or (int(tag[1]) <= TAG_VERSION and not _LIMITS.fullmatch(tag[2])):
        return reserved, b""
    return reserved[: tag.start()] + reserved[tag.end() :], tag[0]


def decode_tag(reserved: bytes, ranges: Ranges) -> Limits:
    """Return the low and high limits of a field's tag, if it was sealed under these ranges."""
    tag = _ANY_VERSION.search(reserved)
    if tag is None or int(tag[1]) != TAG_VERSION or tag[3] != _seal(ranges):
        return NO_LIMITS
    match = _LIMITS.fullmatch(tag[2])
    if match is None:
        return NO_LIMITS
    low, high = (int(side) if side else None for side in match.groups())
    if low is not None and high is not None and low >= high:
        return NO_LIMITS
    return low, high


def encode_tag(reserved: bytes, limits: Limits, ranges: Ranges) -> bytes | None:
    """Return the field with these limits after the vendor's text, or None if they do not fit.

    No limits leave no tag. A tag of a later version is never replaced.
    """
    if (tag_version(reserved) or 0) > TAG_VERSION:
        return None
    vendor = _ANY_VERSION.sub(b"", reserved).rstrip()
    if limits == NO_LIMITS:
        return vendor
    low, high = ("" if limit is None else limit for limit in limits)
    tag = f"SQC{TAG_VERSION}[{low}:{high}]".encode() + _seal(ranges)
    room = SIGNAL_FIELDS["reserved"] - len(vendor) - len(tag)
    field = vendor + b" " + tag if vendor and room > 0 else vendor + tag
    return field if room >= 0 and decode_tag(field, ranges) == limits else None


def _seal(ranges: Ranges) -> bytes:
    text = " ".join("?" if value is None else str(value) for value in ranges)
    return base64.b64encode(hashlib.sha256(text.encode()).digest())[:SEAL_LENGTH]


@dataclass(frozen=True)
class Calibration:
    """The exact line from codes to physical values."""

    gain: Fraction
    offset: Fraction

    def physical(self, code: int) -> Fraction:
        """Return a code's physical value."""
        return self.gain * code + self.offset

    def error(self, other: "Calibration", codes: tuple[int, int]) -> float:
        """Return, in codes, how far ``other`` moves any value between two codes."""
        return float(max(abs((other.physical(c) - self.physical(c)) / self.gain) for c in codes))


def has_thousands_comma(raw: bytes) -> bool:
    """Return whether a digital limit looks like ``32,767``, which readers take for 32.767."""
    return re.fullmatch(rb"[+-]?[1-9]\d{0,2},\d{3}", without_nuls(raw)) is not None


def read_limits(header: Header, index: int) -> list[Fraction | None]:
    """Return a signal's limits in the order of ``LIMIT_FIELDS``; None for one that is unclear."""
    fields = [header.get(name, index) for name in LIMIT_FIELDS]
    return [
        None if position < 2 and has_thousands_comma(raw) else decode_number(raw)
        for position, raw in enumerate(fields)
    ]


def calibrate(limits: Sequence[Fraction | int | None]) -> Calibration | None:
    """Return the line through limits in the order of ``LIMIT_FIELDS``, if they define one."""
    low, high, bottom, top = limits
    if low is None or high is None or bottom is None or top is None:
        return None
    if low == high or bottom == top:
        return None
    gain = Fraction(top - bottom) / (high - low)
    return Calibration(gain, bottom - gain * low)


@dataclass(frozen=True)
class EdfSignal:
    """One signal of a file, read leniently."""

    #: Position among all the header's signals.
    index: int
    #: Unique among the ordinary signals, as MNE names it.
    name: str
    label: str
    unit: str
    transducer: str
    prefilter: str
    samples_per_record: int
    is_annotation: bool
    #: Lowest and highest code; None where a limit is not a number.
    digital_range: tuple[int, int] | None
    #: The physical values of ``digital_range``; None where a limit is not a number.
    physical_range: tuple[float, float] | None
    calibration: Calibration | None
    stored_limits: Limits

    @property
    def gain(self) -> float | None:
        """Physical units per code; None where the header does not tell."""
        return float(self.calibration.gain) if self.calibration else None

    @property
    def offset(self) -> float:
        """The physical value of code 0."""
        return float(self.calibration.offset) if self.calibration else 0.0


def parse_signals(header: Header) -> tuple[EdfSignal, ...]:
    """Return the signals of a header whose sample counts are known to be whole numbers."""
    labels = [
        without_nuls(header.get("label", i)).decode("latin-1") for i in range(header.n_signals)
    ]
    names = unique_names(labels)
    return tuple(_parse_signal(header, i, name) for i, name in enumerate(names))


def _parse_signal(header: Header, index: int, name: str) -> EdfSignal:
    label = decode_text(header.get("label", index))
    limits = read_limits(header, index)
    low, high, bottom, top = limits
    if low is not None and high is not None and low > high:
        low, high, bottom, top = high, low, top, bottom
    return EdfSignal(
        index=index,
        name=name,
        label=label,
        unit=decode_unit(header.get("unit", index)),
        transducer=decode_text(header.get("transducer", index)),
        prefilter=decode_text(header.get("prefilter", index)),
        samples_per_record=decode_integer(header.get("samples_per_record", index)) or 0,
        # Tested as a repair would spell it, or the repair would change the signal's kind.
        is_annotation=to_ascii(label).strip() in ANNOTATION_LABELS,
        digital_range=None if low is None or high is None else (round(low), round(high)),
        physical_range=None if bottom is None or top is None else (float(bottom), float(top)),
        calibration=calibrate(limits),
        stored_limits=decode_tag(header.get("reserved", index), limits),
    )


def unique_names(labels: Sequence[str]) -> list[str]:
    """Give repeated labels a running number, or a letter where that name is taken, as MNE does."""
    totals, taken = Counter(labels), set(labels)
    seen: Counter[str] = Counter()
    names = []
    for label in labels:
        name = label
        if totals[label] > 1 and label not in ANNOTATION_LABELS:
            suffixes = chain([seen[label]], ascii_lowercase, count(totals[label]))
            name = next(n for n in (f"{label}-{s}" for s in suffixes) if n not in taken)
            seen[label] += 1
            taken.add(name)
        names.append(name)
    return names
