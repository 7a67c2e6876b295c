"""A header as bytes, addressed by field, and the text and numbers in those fields."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

#: The size of the fixed part, and of each signal's part.
BLOCK = 256
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start_date": 8,
    "start_time": 8,
    "header_bytes": 8,
    "reserved": 44,
    "n_records": 8,
    "record_duration": 8,
    "n_signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples_per_record": 8,
    "reserved": 32,
}
EDF_VERSION = b"0       "
BDF_VERSION = b"\xffBIOSEMI"

_FILE_STARTS = dict(zip(FILE_FIELDS, accumulate(FILE_FIELDS.values(), initial=0), strict=False))
_SIGNAL_STARTS = dict(
    zip(SIGNAL_FIELDS, accumulate(SIGNAL_FIELDS.values(), initial=0), strict=False)
)

NUMBER_WIDTH = 8
#: Limits beyond this power of ten measure nothing, and their gains would overflow a float.
MAX_EXPONENT = 99

_NUMBER = re.compile(rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))?")
_STRICT_INTEGER = re.compile(rb"[+-]?\d+ *")
_PRINTABLE = re.compile(rb"[ -~]*")
#: Letters and signs that Unicode does not decompose into an ASCII letter and an accent.
_LOOKALIKES = dict(zip("µμßøØæÆœŒłŁđĐðÐþÞı°–—‘’“”", "uusoOaAoOlLdDdDtTio--''\"\"", strict=True))  # noqa: RUF001


class Field(NamedTuple):
    """The address of a field: its name, and the position of its signal if it has one."""

    name: str
    signal: int | None = None

    @property
    def width(self) -> int:
        """The field's size in bytes."""
        return (FILE_FIELDS if self.signal is None else SIGNAL_FIELDS)[self.name]


@dataclass(frozen=True, repr=False)
class Header:
    """Every byte of a header. It has no ``repr``, which would show the patient field."""

    data: bytes

    @property
    def n_signals(self) -> int:
        """The number of signals that these bytes describe."""
        return len(self.data) // BLOCK - 1

    def get(self, name: str, signal: int | None = None) -> bytes:
        """Return a field's bytes, padding included."""
        return self.data[self.locate(Field(name, signal))]

    def locate(self, field: Field) -> slice:
        """Return where a field lies."""
        if field.signal is None:
            start = _FILE_STARTS[field.name]
        else:
            start = BLOCK + _SIGNAL_STARTS[field.name] * self.n_signals + field.signal * field.width
        return slice(start, start + field.width)

    def fields(self) -> Iterator[Field]:
        """Yield the file's fields, then each signal's."""
        yield from map(Field, FILE_FIELDS)
        for signal in range(self.n_signals):
            yield from (Field(name, signal) for name in SIGNAL_FIELDS)

    def replace(self, values: Mapping[Field, bytes]) -> Header:
        """Return a header with these fields replaced, each padded with spaces."""
        data = bytearray(self.data)
        for field, value in values.items():
            if len(value) > field.width:
                raise ValueError(f"{field.name} holds {field.width} bytes, not {len(value)}.")
            data[self.locate(field)] = value.ljust(field.width)
        return Header(bytes(data))


def is_printable(raw: bytes) -> bool:
    """Return whether a field holds only the bytes that EDF allows."""
    return _PRINTABLE.fullmatch(raw) is not None


def without_nuls(raw: bytes) -> bytes:
    """Return a field without its padding, be that spaces, NULs or what a C string left behind."""
    spaced = raw.replace(b"\0", b" ")
    text, _, rest = raw.lstrip(b"\0").partition(b"\0")
    return (spaced if is_printable(rest.replace(b"\0", b"")) else text).strip()


def decode_bytes(raw: bytes) -> str:
    """Return text that is UTF-8 or, failing that, Western European."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def decode_text(raw: bytes) -> str:
    """Return a field's text without padding."""
    return decode_bytes(without_nuls(raw))


def to_ascii(text: str) -> str:
    """Transliterate to printable ASCII, one character for one, with ``?`` where none is close."""
    return "".join(map(_ascii_character, unicodedata.normalize("NFC", text)))


def _ascii_character(character: str) -> str:
    if character.isspace():
        return " "
    base = _LOOKALIKES.get(character) or unicodedata.normalize("NFKD", character)[0]
    return base if " " <= base <= "~" else "?"


def number_text(raw: bytes) -> bytes:
    """Return a number's own digits, without padding and with a point for a decimal comma."""
    return raw.lstrip(b"\0 ").partition(b"\0")[0].strip().replace(b",", b".")


def decode_number(raw: bytes) -> Fraction | None:
    """Return a field's exact value, or None where it holds no number."""
    match = _NUMBER.fullmatch(number_text(raw))
    if match is None or abs(int(match[1] or 0)) > MAX_EXPONENT:
        return None
    return Fraction(Decimal(match[0].decode()))


def decode_integer(raw: bytes) -> int | None:
    """Return a field's value, or None where it is not a whole number."""
    if _STRICT_INTEGER.fullmatch(raw):
        return int(raw)
    value = decode_number(raw)
    return int(value) if value is not None and value.denominator == 1 else None


def is_strict_number(raw: bytes, *, integer: bool) -> bool:
    """Return whether a number is written as the specification asks."""
    if integer:
        return _STRICT_INTEGER.fullmatch(raw) is not None
    return _NUMBER.fullmatch(raw.rstrip(b" ")) is not None


def encode_number(value: Fraction) -> bytes | None:
    """Return the plain decimal of at most 8 characters nearest to a value, if there is one."""
    for decimals in range(NUMBER_WIDTH - 2, -1, -1):
        scaled = round(value * 10**decimals)
        whole, part = divmod(abs(scaled), 10**decimals)
        sign = "-" if scaled < 0 else ""
        text = f"{sign}{whole}.{part:0{decimals}}".rstrip("0").rstrip(".")
        if len(text) <= NUMBER_WIDTH:
            return text.encode()
    return None
