"""What the patient field says about the person."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

from ...edf import dates
from ...edf.fields import decode_text
from ...edf.header import Header
from ...edf.privacy import is_placeholder
from .identifiers import Identifiers

#: So few people are older that a higher age helps to identify them. BIDS caps ages here too.
MAX_AGE = 89

_SEXES: dict[str, Literal["M", "F"]] = {"m": "M", "male": "M", "f": "F", "female": "F"}
_SEX_IN_TEXT = re.compile(r"(?<![a-z])(?:(male|female)|sex[ :=]*([mf]))(?![a-z])", re.IGNORECASE)
_AGE_IN_TEXT = re.compile(
    r"(?<![a-z])age[ :=_]*(\d{1,3})(?!\d)|(?<![\d.,])(\d{1,3})[ _]?(?:yrs?|years?)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True, repr=False)
class Subject:
    """A person, with None for what is absent or a placeholder. It has no ``repr`` to leak."""

    code: str | None
    #: The whole field, if that is free text with a name or a code in it.
    name: str | None
    birth_date: date | None
    sex: Literal["M", "F"] | None
    #: Whole years at the start of the recording, ``MAX_AGE`` at most.
    age: int | None
    #: All that the file says of the patient.
    text: str = ""


def read_subject(header: Header) -> Subject:
    """Return the person of an EDF or BDF header."""
    return parse_subject(decode_text(header.get("patient")), dates.start_date(header))


def parse_subject(text: str, start: date | None) -> Subject:
    """Read the subfields of EDF+, or what is clear of a free text."""
    words = text.split()
    code, sex, name = None, None, text
    if len(words) == 3 and words[0].lower() in _SEXES:
        # A writer has left the code empty.
        words.insert(0, "X")
    if len(words) >= 3 and words[1].lower() in (*_SEXES, "x"):
        code = None if is_placeholder(words[0]) else words[0]
        sex, name, words = _SEXES.get(words[1].lower()), " ".join(words[3:]), words[2:3]
    if sex is None and (stated := _SEX_IN_TEXT.search(text)):
        sex = _SEXES[(stated[1] or stated[2]).lower()]
    days = [dates.decode_long_date(word) for word in words if not is_placeholder(word)]
    known = [day for day in days if day]
    # In free text, a date may as well be that of the recording.
    birth = known[0] if len(known) == 1 and (len(words) == 1 or known[0] != start) else None
    age = _age(text, birth, start)
    return Subject(
        code, name if Identifiers.from_names(name).words else None, birth, sex, age, text
    )


def _age(text: str, birth: date | None, start: date | None) -> int | None:
    if birth and start and not dates.is_unknown_date(start) and birth <= start:
        before_birthday = (start.month, start.day) < (birth.month, birth.day)
        return min(start.year - birth.year - before_birthday, MAX_AGE)
    stated = _AGE_IN_TEXT.search(text)
    return min(int(stated[1] or stated[2]), MAX_AGE) if stated else None
