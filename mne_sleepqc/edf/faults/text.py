"""The text of a header: its spelling, the start, and the patient and recording fields."""

import re
from collections import Counter
from datetime import date, datetime, time

from .. import dates
from ..fields import (
    BDF_VERSION,
    EDF_VERSION,
    FILE_FIELDS,
    Field,
    decode_bytes,
    decode_integer,
    decode_number,
    encode_number,
    is_printable,
    is_strict_number,
    number_text,
    to_ascii,
    without_nuls,
)
from ..signal import EdfSignal, has_thousands_comma
from ..units import MISREAD_VOLTAGES, VOLTAGES, is_garbled
from .draft import Draft
from .layout import plus_mark

_DIGITAL = ("digital_min", "digital_max")
_INTEGERS = ("header_bytes", "n_records", "n_signals", "samples_per_record", *_DIGITAL)
_DECIMALS = ("record_duration", "physical_min", "physical_max")
_TEXTS = ("patient", "recording", "reserved", "label", "transducer", "prefilter")
_PROBLEMS = {
    "nul-padding": "NUL bytes stand where EDF asks for spaces",
    "text-not-ascii": "Text has characters other than printable ASCII",
    "number-malformed": "A number has leading spaces, a comma, or a needless point or exponent",
}

#: EDFlib refuses an earlier year in the recording field, where it can only be a placeholder.
EARLIEST_YEAR = 1970

_LONG_DATE = rf"(?:X|(?:0[1-9]|[12]\d|3[01])-(?:{'|'.join(dates.MONTHS)})-\d{{4}})"
_PATIENT = re.compile(rf"\S+ [MFX] {_LONG_DATE} \S.*")
_RECORDING = re.compile(rf"Startdate {_LONG_DATE} \S+ \S+ \S.*")
_UNKNOWN_KEY = re.compile(r"(?!(?:weight|height|hand)=[^=]*$)")
_TWO_EQUALS = re.compile(r".*=.*=")
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "x": "X"}
_DATE, _TIME = Field("start_date"), Field("start_time")


def check_spelling(draft: Draft) -> None:
    """Check the version, and the characters of every text, number and unit."""
    header = draft.header
    version = EDF_VERSION if draft.edf.family == "EDF" else BDF_VERSION
    if header.get("version") != version:
        message = f"The version field is not {draft.edf.family}'s, though the rest of the file is."
        draft.repair("version-invalid", message, {Field("version"): version})
    respelled: dict[str, dict[Field, bytes]] = {code: {} for code in _PROBLEMS}
    for field in header.fields():
        raw = header.get(*field)
        value = _respell(field, raw)
        if value.ljust(field.width) != raw:
            respelled[_problem(field, raw)][field] = value
    for code, values in respelled.items():
        if values:
            _repair_together(draft, code, values)
    for signal in draft.edf.signals:
        _check_unit(draft, signal)
    _check_labels(draft)


def _respell(field: Field, raw: bytes) -> bytes:
    if field.name in _TEXTS:
        return raw if is_printable(raw) else to_ascii(decode_bytes(without_nuls(raw))).encode()
    # EDFlib takes an exponent in a physical limit, but misreads one here.
    if field.name == "record_duration" and b"e" in raw.lower():
        seconds = decode_number(raw)
        if seconds and (plain := encode_number(seconds)) and decode_number(plain) == seconds:
            return plain
    integer = field.name in _INTEGERS
    if not (integer or field.name in _DECIMALS) or is_strict_number(raw, integer=integer):
        return raw
    if decode_number(raw) is None or (field.name in _DIGITAL and has_thousands_comma(raw)):
        return raw
    whole = decode_integer(raw) if integer else None
    fits = whole is not None and len(str(whole)) <= field.width
    return str(whole).encode() if fits else number_text(raw)


def _problem(field: Field, raw: bytes) -> str:
    if b"\0" in raw and is_printable(without_nuls(raw)):
        return "nul-padding"
    return "text-not-ascii" if field.name in _TEXTS else "number-malformed"


def _repair_together(draft: Draft, code: str, values: dict[Field, bytes]) -> None:
    """Make one finding of a habit that a writer may show in a thousand fields."""
    draft.change(values, f"{_PROBLEMS[code]}.")
    counts = Counter(field.name for field in values)
    names = ", ".join(name if n == 1 else f"{name} ({n} signals)" for name, n in counts.items())
    signals = {field.signal for field in values}
    signal = signals.pop() if len(signals) == 1 else None
    draft.report(code, f"{_PROBLEMS[code]}: {names}.", signal, repaired=True)


def _check_unit(draft: Draft, signal: EdfSignal) -> None:
    field = Field("unit", signal.index)
    raw, meant = draft.header.get(*field), signal.unit.encode()
    if raw.strip(b" ") != meant:
        if without_nuls(raw) == meant:
            draft.repair("nul-padding", f"{_PROBLEMS['nul-padding']}.", {field: meant})
        elif is_garbled(signal.unit):
            draft.repair("text-not-ascii", f"{_PROBLEMS['text-not-ascii']}.", {field: meant})
        else:
            message = f"The unit is not spelled {signal.unit!r}, so readers refuse or misread it."
            draft.repair("unit-misspelled", message, {field: meant})
    if signal.is_annotation:
        return
    if not signal.unit:
        draft.report("unit-blank", "The unit is blank; MNE takes that for volts.", signal.index)
    elif is_garbled(signal.unit):
        message = f"The unit {signal.unit!r} is garbled; MNE takes it for volts."
        draft.report("unit-garbled", message, signal.index)
    elif signal.unit in MISREAD_VOLTAGES:
        message = f"MNE takes the unit {signal.unit} for volts, and so misreads every amplitude."
        remedy = None if signal.unit in VOLTAGES else "Scale the channel after reading it."
        draft.report("unit-misread", message, signal.index, remedy=remedy)


def _check_labels(draft: Draft) -> None:
    ordinary = [signal for signal in draft.edf.signals if not signal.is_annotation]
    counts = Counter(signal.label for signal in ordinary)
    if repeated := [signal.name for signal in ordinary if counts[signal.label] > 1]:
        message = f"Signals share a label, and are named as MNE does: {', '.join(repeated)}."
        draft.report("labels-duplicate", message)


def check_identification(draft: Draft) -> None:
    """Check the start, and in EDF+ the form of the patient and recording fields."""
    _check_date(draft)
    _check_time(draft)
    if plus_mark(draft):
        _check_patient(draft)
        _check_recording(draft)
    _check_patient_details(draft)


def with_recording_date(recording: bytes, day: date | None) -> bytes:
    """Return the recording field with another day, or X, after its ``Startdate``."""
    text = b"X" if day is None else dates.encode_long_date(day).encode()
    field = re.sub(rb"(?i)^( *startdate +)\S+", lambda match: match[1] + text, recording)
    return field.rstrip()[: len(recording)]


def _check_time(draft: Draft) -> None:
    raw = draft.header.get(*_TIME)
    clock = dates.decode_time(raw)
    if clock is None:
        message = "The start time is not a time of day; 00.00.00 stands for an unknown one."
        draft.repair("time-unknown", message, {_TIME: dates.encode_time(time())})
        return
    start = dates.start_of(draft.header) or datetime.min + clock
    values = {_TIME: dates.encode_time(start.time())}
    if raw == values[_TIME]:
        return
    message = "The start time is not written as hh.mm.ss."
    if re.fullmatch(rb"\d\d\.\d\d\.\d\d", raw):
        message = f"The start time {raw.decode()} is no time of day, and means {start:%H.%M.%S}."
    if dates.start_date(draft.header) not in (None, start.date()):
        message += " That lies on the next day."
        values[_DATE] = dates.encode_date(start.date())
        if dates.recording_date(draft.header):
            recording = draft.header.get("recording")
            values[Field("recording")] = with_recording_date(recording, start.date())
    draft.repair("time-malformed", message, values)


def _check_date(draft: Draft) -> None:
    """Make the two dates agree, without ever copying one over another that may hide it."""
    raw = draft.header.get(*_DATE)
    day, long = dates.start_date(draft.header), dates.recording_date(draft.header)
    unknown = {_DATE: dates.encode_date(dates.UNKNOWN_DATE)}
    undated = {Field("recording"): with_recording_date(draft.header.get("recording"), None)}
    if day is None:
        message = "The start date is not a date; 01.01.85 stands for an unknown one."
        if long:
            message += " The recording field's date goes too; to keep it, give it with --start."
        draft.repair("date-unknown", message, unknown | (undated if long else {}))
        return
    # EDFlib needs digits even after 2084, so a writer that has put them there is not corrected.
    if raw not in (dates.encode_date(day), f"{day:%d.%m.%y}".encode()):
        message = "The start date is not written as dd.mm.yy."
        draft.repair("date-malformed", message, {_DATE: dates.encode_date(day)})
    if long is None:
        return
    if long == day:
        if day.year < EARLIEST_YEAR:
            message = (
                f"The start date lies before {EARLIEST_YEAR}; 01.01.85 stands for an unknown one."
            )
            draft.repair("date-unknown", message, unknown | undated)
    elif _looks_anonymised(long) and not _looks_anonymised(day):
        message = (
            "The two start dates disagree. The recording field's looks anonymised, so both go."
        )
        draft.repair("dates-disagree", message, unknown | undated)
    else:
        message = "The two start dates disagree. Only the start date field's is kept."
        draft.repair("dates-disagree", message, undated)


def _looks_anonymised(day: date) -> bool:
    return day.year <= dates.FIRST_YEAR or (day.month, day.day) == (1, 1)


def _check_patient(draft: Draft) -> None:
    text = draft.header.get("patient").decode().rstrip()
    if _PATIENT.fullmatch(text):
        return
    words = text.split()
    code, sex, birth, *rest = words + ["X"] * (4 - len(words))
    tidied = " ".join([code, _SEXES.get(sex.lower(), sex), _tidy_date(birth), *rest])
    field = _fit(tidied, _PATIENT) or f"X X X X {text.strip()}"
    subfields = "code, sex, birth date and name"
    _repair_subfields(draft, "patient", _without_equals(field, _UNKNOWN_KEY), subfields)


def _check_patient_details(draft: Draft) -> None:
    text = draft.header.get("patient").decode()
    if (repaired := _without_equals(text, _TWO_EQUALS)) != text:
        message = "A subfield of the patient field has two equals signs, so MNE refuses the file."
        draft.repair("patient-field-malformed", message, {Field("patient"): repaired.encode()})


def _without_equals(text: str, form: re.Pattern[str]) -> str:
    """Write a colon for each equals sign in the later subfields of this form.

    MNE reads those after the fourth as ``key=value``: it warns of an unknown key, and fails on a
    second sign.
    """
    words = text.split(" ")
    later = [word.replace("=", ":") if form.match(word) else word for word in words[4:]]
    return " ".join(words[:4] + later)


def _check_recording(draft: Draft) -> None:
    text = draft.header.get("recording").decode().rstrip()
    long = dates.recording_date(draft.header)
    if _RECORDING.fullmatch(text) and (long or text.startswith("Startdate X ")):
        return
    words = text.split()
    if words and words[0].lower() == "startdate":
        _, stated, *rest = words + ["X"] * (5 - len(words))
        # What stood for the date may have been put there to hide it, so none is filled in.
        start = f"Startdate {dates.encode_long_date(long) if long else 'X'}"
        kept = [] if long or stated.upper() == "X" else [stated]
        tidied = _fit(" ".join([start, *rest, *kept]), _RECORDING)
        field = tidied or " ".join([start, "X X X", *words[2:], *kept])
    else:
        day = dates.decode_date(draft.header.get(*_DATE))
        known = dates.encode_long_date(day) if day and day != dates.UNKNOWN_DATE else "X"
        field = f"Startdate {known} X X X {text.strip()}"
    _repair_subfields(draft, "recording", field, "Startdate, date, code, technician and equipment")


def _tidy_date(text: str) -> str:
    day = dates.decode_long_date(text)
    return dates.encode_long_date(day) if day else text.upper()


def _fit(text: str, form: re.Pattern[str]) -> str | None:
    return text if len(text) <= FILE_FIELDS["patient"] and form.fullmatch(text) else None


def _repair_subfields(draft: Draft, name: str, text: str, subfields: str) -> None:
    message = f"The {name} field does not start with the subfields of EDF+: {subfields}."
    if (excess := len(text.rstrip()) - FILE_FIELDS[name]) > 0:
        message += f" Adding them pushes out its last {excess} characters."
    value = text[: FILE_FIELDS[name]].encode()
    draft.repair(f"{name}-field-malformed", message, {Field(name): value})
