"""Correct a unit, convert a unit, or invert a lead, each by the header alone and only once.

A conversion and an inversion leave a word in the transducer field. Without it, a second run could
not tell its own result from a channel that still needs the change.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from ..edf import EdfSignal
from ..edf.faults import Draft
from ..edf.faults.limits import MAX_ERROR_CODES, writable_limit
from ..edf.fields import Field, decode_number, decode_text, encode_number, to_ascii
from ..edf.signal import LIMIT_FIELDS, Calibration, calibrate, read_limits
from ..edf.units import decode_unit, volts_per_unit

INVERTED = "inverted_by_sleepqc"
CONVERTED_FROM = "converted_from_"
#: Where no limit can be written within MAX_ERROR_CODES, as when a minus sign takes the place of the
#: last digit, this fraction of the range is accepted with a warning: one step of 16 bits.
MAX_ROUNDING_FRACTION = 2**-16

#: A repair of the limits changes a gain by far less, and a wrong gain is wrong by far more.
GAIN_TOLERANCE = 0.02

_NOTE_FIELDS = ("transducer", "prefilter")
_CONVERSION_NOTE = re.compile(rf" ?{CONVERTED_FROM}(\w+)")


def correct_units(draft: Draft, units: Mapping[int, str]) -> None:
    """Name the unit that the stored numbers are really in, which changes their amplitudes."""
    for index, unit in units.items():
        old = _unit(draft, index)
        if unit != old and _converted_from(draft, index) == unit:
            message = f"The unit stays {old}, since the values were converted to it from {unit}."
            draft.report("option-unused", message, index)
            continue
        reason = "Given by the user."
        before, after = volts_per_unit(old), volts_per_unit(unit)
        if before and after and before != after:
            ratio, way = (
                max(before / after, after / before),
                "larger" if after > before else "smaller",
            )
            reason += (
                f" The numbers stay, so amplitudes become {int(ratio):,} times {way}; to keep "
                "them, convert the unit instead."
            )
        draft.change({Field("unit", index): unit.encode()}, reason)
        if unit != old:
            _drop_conversion_note(draft, index)


def plan_factors(
    draft: Draft, conversions: Mapping[int, str], inversions: Collection[int]
) -> dict[int, Fraction]:
    """Draft the new units and the notes, and return what each signal's values are multiplied by."""
    factors = {}
    for index, unit in conversions.items():
        if (factor := _convert(draft, index, unit)) != 1:
            factors[index] = factor
    for index in inversions:
        if _is_inverted(draft, index):
            message = "The channel has been inverted before, and is not inverted again."
            draft.report("option-unused", message, index)
        else:
            _add_note(draft, index, INVERTED)
            factors[index] = -factors.get(index, Fraction(1))
    for index in factors:
        if calibrate(read_limits(draft.header, index)) is None:
            raise ValueError(
                f"{_where(draft, index)} has no known gain, so it cannot be inverted or converted. "
                "Give its range too."
            )
    return factors


def has_calibration(draft: Draft, index: int, gain: str, unit: str, corrected: str | None) -> bool:
    """Return whether a signal has this gain and unit, or what a plan's own rows make of them.

    ``corrected`` is the unit that the plan says the numbers are really in.
    """
    signal, stated = draft.edf.signals[index], decode_number(gain.encode())
    if not stated or signal.gain is None:
        return stated == 0
    ratio = signal.gain / float(stated)
    if _is_inverted(draft, index):
        ratio = abs(ratio)
    if signal.unit in (unit, corrected) and math.isclose(ratio, 1, rel_tol=GAIN_TOLERANCE):
        return True
    before, now = volts_per_unit(corrected or unit), volts_per_unit(signal.unit)
    if before is None or now is None or corrected not in (None, _converted_from(draft, index)):
        return False
    return math.isclose(ratio * now / before, 1, rel_tol=GAIN_TOLERANCE)


def multiplied(signal: EdfSignal, factor: Fraction) -> EdfSignal:
    """Return a signal with exactly this multiple of its physical values."""
    assert signal.calibration is not None
    assert signal.physical_range is not None
    bottom, top = (limit * float(factor) for limit in signal.physical_range)
    line = Calibration(signal.calibration.gain * factor, signal.calibration.offset * factor)
    return replace(signal, calibration=line, physical_range=(bottom, top))


def write_limits(
    draft: Draft, signal: EdfSignal, factor: Fraction, samples: tuple[int, int] | None
) -> float:
    """Draft the limits of a ``multiplied`` signal, and return their rounding error in codes."""
    line, codes = signal.calibration, signal.digital_range
    assert line is not None
    assert codes is not None
    samples = samples or codes
    moved = _writable_range(line, codes, samples, draft.edf.code_range)
    (error, values), better = (_encode(line, limits, samples) for limits in (codes, moved))
    if error > MAX_ERROR_CODES >= better[0]:
        error, values = better
    if error > max(MAX_ERROR_CODES, MAX_ROUNDING_FRACTION * (codes[1] - codes[0])):
        raise ValueError(
            f"The new physical limits of {_where(draft, signal.index)} do not fit 8 characters. "
            "Convert it to a unit in which they lie between 1 and 100,000."
        )
    reasons = [] if abs(factor) == 1 else ["The unit is converted; amplitudes stay."]
    reasons += ["The lead is inverted."] if factor < 0 else []
    fields = (Field(name, signal.index) for name in LIMIT_FIELDS)
    draft.change(dict(zip(fields, values, strict=True)), " ".join(reasons))
    return error


def _writable_range(
    line: Calibration, codes: tuple[int, int], samples: tuple[int, int], width: tuple[int, int]
) -> tuple[int, int]:
    """Return the nearest digital limits whose physical values fit, without touching a sample."""
    limits = []
    for side, outward in enumerate((-1, 1)):
        limit = min(max(codes[side], width[0]), width[1])
        found = writable_limit(line, limit, width[side])
        innermost = samples[side] + outward
        if found == limit and (limit - innermost) * outward > 0:
            found = writable_limit(line, limit, innermost)
        limits.append(found)
    return limits[0], limits[1]


def _encode(
    line: Calibration, codes: tuple[int, int], samples: tuple[int, int]
) -> tuple[float, list[bytes]]:
    """Return the error in codes of writing these digital limits, and the four fields."""
    texts = [b"%d" % code for code in codes]
    texts += [encode_number(line.physical(code)) or b"" for code in codes]
    written = calibrate([decode_number(text) for text in texts])
    return float("inf") if written is None else line.error(written, samples), texts


def _convert(draft: Draft, index: int, unit: str) -> Fraction:
    old = _unit(draft, index)
    before, after = volts_per_unit(old), volts_per_unit(unit)
    if before is None or after is None:
        raise ValueError(
            f"{_where(draft, index)} has the unit {old!r}, which cannot be converted to {unit}. "
            "If its numbers are a voltage, correct the unit too."
        )
    if before != after:
        draft.change({Field("unit", index): unit.encode()}, "Converted; amplitudes stay.")
        first = _converted_from(draft, index)
        if first is None:
            _add_note(draft, index, CONVERTED_FROM + old)
        elif first == unit:
            _drop_conversion_note(draft, index)
    return before / after


def _is_inverted(draft: Draft, index: int) -> bool:
    return any(INVERTED in _text(draft, name, index) for name in _NOTE_FIELDS)


def _converted_from(draft: Draft, index: int) -> str | None:
    notes = (_CONVERSION_NOTE.search(_text(draft, name, index)) for name in _NOTE_FIELDS)
    return next((note[1] for note in notes if note), None)


def _add_note(draft: Draft, index: int, note: str) -> None:
    for name in _NOTE_FIELDS:
        field, text = Field(name, index), f"{_text(draft, name, index)} {note}".strip()
        if len(text) <= field.width:
            draft.change({field: text.encode()}, "A note keeps the change from being made twice.")
            return
    raise ValueError(
        f"The transducer and prefilter fields of {_where(draft, index)} are full, and leave no "
        f"room for the note {note!r}. Shorten one in a header editor."
    )


def _drop_conversion_note(draft: Draft, index: int) -> None:
    for name in _NOTE_FIELDS:
        text, count = _CONVERSION_NOTE.subn("", _text(draft, name, index))
        if count:
            draft.change({Field(name, index): text.strip().encode()}, "The note no longer holds.")


def _text(draft: Draft, name: str, index: int) -> str:
    return to_ascii(decode_text(draft.header.get(name, index)))


def _unit(draft: Draft, index: int) -> str:
    return decode_unit(draft.header.get("unit", index))


def _where(draft: Draft, index: int) -> str:
    return f"{draft.edf.signals[index].name!r} in {draft.edf.path}"
