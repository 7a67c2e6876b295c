"""What the header says about each signal."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, count
from string import ascii_lowercase

from .fields import decode_integer, decode_number, decode_text, to_ascii, without_nuls
from .header import Header
from .tag import Limits, decode_tag
from .units import decode_unit

ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
LIMIT_FIELDS = ("digital_min", "digital_max", "physical_min", "physical_max")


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
