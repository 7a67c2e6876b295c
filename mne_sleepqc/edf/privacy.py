"""Which parts of a file look as if they identify someone. Their content is never returned."""

import re

from .dates import MONTHS, decode_long_date
from .fields import Header, decode_text, to_ascii
from .file import EdfFile

#: Ends the recording field once the date has been shifted, so that it is never shifted twice.
SHIFTED_MARK = "date_shifted"
#: Shorter words, such as initials, match unrelated text by chance.
MIN_WORD_LENGTH = 3

_PLACEHOLDER = re.compile(
    r"[\W_x0]*|-1|no_?name|none|n/?a|unknown|anon\w*|de-?identified"
    r"|01-jan-(?:0000|1900|1970|1985)|30-dec-1899",
    re.IGNORECASE,
)
_COMMON_WORDS = frozenset(
    {"male", "female", "patient", "subject", "name", "eeg", "psg", "sleep", "night", "test"}
    | {month.lower() for month in MONTHS}
)
#: Dates, long numbers, e-mail addresses, and words that introduce a person.
_PERSONAL = re.compile(
    r"\b\d{1,2}[-./](?:\d{1,2}|[a-z]{3})[-./]\d{4}\b|\b\d{4}-\d\d-\d\d|(?<![\d.,])\d{7,}|\w@\w+\.\w"
    r"|\b(?:dr|mrs?|prof|dob|mrn|born)\b|\bname\s*[:=]",
    re.IGNORECASE,
)
#: What the formats define of the file's own reserved field. The rest of it is free text.
_FORMAT_MARK = re.compile(rb"(?:[EB]DF\+[CD]|24BIT)?")
_SIGNAL_TEXT_FIELDS = ("label", "transducer", "prefilter", "reserved")


def is_placeholder(word: str) -> bool:
    """Return whether a subfield stands for an unknown or withheld value."""
    return _PLACEHOLDER.fullmatch(word) is not None


def identifying_fields(header: Header) -> list[str]:
    """Name the subfields that hold more than a placeholder, and a personal reserved field."""
    patient, recording = (decode_text(header.get(f)).split() for f in ("patient", "recording"))
    if len(patient) >= 4 and patient[1] in ("M", "F", "X"):
        parts = {
            "patient code": patient[:1],
            "birth date": patient[2:3],
            "patient name": patient[3:4],
            "other patient text": patient[4:],
        }
    else:
        parts = {"patient field": [word for word in patient if word not in ("M", "F")]}
    if recording[:1] == ["Startdate"] and len(recording) >= 2:
        dated = decode_long_date(recording[1]) is not None
        parts |= {
            "investigation code": recording[2:3],
            "technician": recording[3:4],
            "equipment code": recording[4:5],
            "other recording text": recording[5:] + ([] if dated else recording[1:2]),
        }
    else:
        parts["recording field"] = recording
    found = [
        name
        for name, words in parts.items()
        if not all(word == SHIFTED_MARK or is_placeholder(word) for word in words)
    ]
    is_personal = looks_personal(decode_text(header.get("reserved")), patient_words(header))
    return [*found, "reserved field"] if is_personal else found


def format_mark(reserved: bytes) -> bytes:
    """Return the file's reserved field without its free text."""
    mark = _FORMAT_MARK.match(reserved)
    return mark[0] if mark else b""


def patient_words(header: Header) -> frozenset[str]:
    """Return the names and codes in the patient field."""
    parts = decode_text(header.get("patient")).split()
    text = " ".join(p for p in parts if not (is_placeholder(p) or decode_long_date(p)))
    return frozenset(_words(text) - _COMMON_WORDS)


def repeats_patient(text: str, patient: frozenset[str]) -> bool:
    """Return whether text holds one of ``patient_words``."""
    return bool(patient) and not patient.isdisjoint(_words(text))


def looks_personal(text: str, patient: frozenset[str]) -> bool:
    """Return whether text repeats the patient field, or looks personal by its form."""
    return bool(_PERSONAL.search(text)) or repeats_patient(text, patient)


def fields_repeating_patient(header: Header, patient: frozenset[str]) -> list[str]:
    """Return the kinds of signal field in which one of ``patient_words`` turns up."""
    return [
        f"signal {name}"
        for name in _SIGNAL_TEXT_FIELDS
        if any(
            repeats_patient(decode_text(header.get(name, index)), patient)
            for index in range(header.n_signals)
        )
    ]


def count_personal_annotations(edf: EdfFile) -> int:
    """Count the distinct texts that repeat the patient field, or look personal by their form."""
    patient = patient_words(edf.header)
    return sum(
        looks_personal(text, patient) for text in {text for *_, text in edf.scan.annotations}
    )


def _words(text: str) -> set[str]:
    words = re.findall(r"[^\W_]+", text.lower())
    # Accents come and go between fields; other scripts have no ASCII form and stay as they are.
    plain = (word if "?" in to_ascii(word) else to_ascii(word) for word in words)
    return {word for word in plain if len(word) >= MIN_WORD_LENGTH or not word.isascii()}
