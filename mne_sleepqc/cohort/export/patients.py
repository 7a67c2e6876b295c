"""What a source recording says about its patient, and whether two recordings name one person."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from difflib import SequenceMatcher
from enum import Enum
from pathlib import Path

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...edf.dates import is_unknown_date
from ...edf.privacy import is_placeholder
from ...fileio.bids_paths import signal_files
from ...fileio.tables import decode
from ...repair.anonymous_copy import read_identity
from ...repair.content import file_digest
from ...repair.scrubbing import Identifiers, Subject
from ...repair.scrubbing.written_dates import evident_dates
from ...signals.digest import sample_digest
from ...signals.labels import plain_words
from ...signals.recording import probe_spans
from .key import short_digest

#: Words before a number that make it a person's, as in "P01" or "Subject 7".
PERSON_WORDS = "p|pt|pp|vp|pat|patient|s|sub|subj|subject|participant|person|proband|id"
#: A shorter number may be that of a bed, or the first that a recorder proposes.
MIN_CODE_LENGTH = 4
#: A slip changes one letter in a short name, as in Meier and Meyer, and two in a long one.
LETTERS_PER_SLIP, MAX_SLIPS = 4, 2

#: A longer patient field is a description, whose words other people's channels may bear.
MAX_NAME_WORDS = 5
#: A scoring's title lines or attributes lie within its first bytes.
HEAD_BYTES = 8192

#: The traits on which two fields can agree or disagree, with their names in a message.
TRAITS = {"code": "code", "name": "name", "birth": "birth date", "sex": "sex"}

_NUMBERED_PERSON = re.compile(rf"(?:{PERSON_WORDS}) ?\d+")
_AGE = re.compile(r"\bage ?\d+|\d+ ?(?:yrs?|years?)\b")
#: What people type where a program insists on a value, with its words in alphabetical order.
_STAND_IN = re.compile(
    r"1234(?:5(?:6(?:7(?:8(?:90?)?)?)?)?)?|9{3,}|1{4,}|(?:default|demo|dummy)\b.*|doe j(?:ohn|ane)"
    r"|.*\bmusterman.*|first(?:name)? last(?:name)?|nachname vorname|nom prenom|patient(?:id|name)"
    r"|[a-z ]*0{2,}"
)
_NO_NAME_WORD = re.compile(
    r"x+|m|f|(?:fe)?male|sex|dob|born|id|mrn|no|name|patient|subject|test|anon\w*|unknown|removed|redacted|mrs?|ms|dr"
)
_ABOUT_A_PERSON = re.compile(
    r"""(?:patient|subject|first|last|sur|scorer)[ _]?(?:name|id)?["']?[ \t]*[:=>][ \t"']*"""
    r"""([^<>"\r\n\t]*)""",
    re.IGNORECASE,
)
_SPELT_OUT = {"ae": "a", "oe": "o", "ue": "u", "aa": "a", "ø": "o", "æ": "a", "ł": "l", "đ": "d"}


class Match(Enum):
    """How two patient fields compare."""

    SAME = "same"
    #: They agree, but on too little to tell one person from another.
    WEAK = "weak"
    #: They agree in part, as after a slip of the keyboard or a marriage.
    NEAR = "near"
    OTHER = "other"
    #: They state nothing that could be compared.
    UNKNOWN = "unknown"


@dataclass(frozen=True, repr=False)
class Patient:
    """A patient field as the key can store it. It has no ``repr`` to leak."""

    #: The digests of each spelling of the ``TRAITS``, of each ``word`` of the name, of each long
    #: ``number`` in the code, and of the ``parts`` of the birth date.
    traits: Mapping[str, frozenset[str]] = field(default_factory=dict)
    #: The words of the name. The key does not have them.
    words: tuple[str, ...] = ()
    has_short_code: bool = False

    @property
    def is_named(self) -> bool:
        """Whether it has a code or a name."""
        return "code" in self.traits or "name" in self.traits

    @property
    def signature(self) -> tuple[frozenset[str] | None, ...]:
        """Equal for fields that state the same."""
        return tuple(self.traits.get(trait) for trait in TRAITS)


@dataclass(frozen=True, repr=False)
class Survey:
    """It has no ``repr``, since most of it is about a patient."""

    subject: Subject
    patient: Patient
    start: datetime | None
    duration: float
    #: Everything that the header and the annotations give away.
    identifiers: Identifiers
    #: The part of that which names the patient.
    names: Identifiers
    labels: frozenset[str]
    #: Digests of the file, of its samples, and of the few records that version 1 of the key has.
    digest: str
    samples: str
    probe: str

    @property
    def day(self) -> date | None:
        """The date of the start, if the header has one."""
        return _day_of(self.start)

    @property
    def start_digest(self) -> str:
        """The start as the key has it, if it has a date."""
        return short_digest(str(self.start)) if self.day else ""


def survey(path: Path, *, needs_digests: bool) -> Survey:
    """Read a recording's header and annotations, and take its digests."""
    identity = read_identity(path)
    if not identity.duration or not identity.labels:
        raise FormatError(f"{path} holds no samples. Copy or export the recording again.")
    digest = samples = probe = _probe_digest(path) if looks_like_edf(path) else ""
    if needs_digests or not probe:
        digest = "".join(map(file_digest, filter(Path.is_file, signal_files(path))))
        samples = sample_digest(path)
    subject = identity.subject
    is_prose = len((subject.name or "").split()) > MAX_NAME_WORDS
    names = Identifiers.from_names(f"{subject.code or ''} {'' if is_prose else subject.name or ''}")
    return Survey(
        subject=subject,
        patient=read_patient(subject, _day_of(identity.start)),
        start=identity.start,
        duration=identity.duration,
        identifiers=identity.identifiers,
        names=Identifiers(names.words),
        labels=frozenset(identity.labels),
        digest=digest,
        samples=samples,
        probe=probe,
    )


def _day_of(start: datetime | None) -> date | None:
    return start.date() if start and not is_unknown_date(start.date()) else None


def _probe_digest(path: Path) -> str:
    edf = open_edf(path)
    indices = [s.index for s in edf.signals if s.samples_per_record and not s.is_annotation]
    blocks = (edf.read(indices, *span) for span in probe_spans(edf.n_records, 1))
    return short_digest(b"".join(codes.tobytes() for block in blocks for codes in block))


def scoring_identifiers(path: Path) -> Identifiers:
    """Return the names, codes and dates at the head of a file of stages or events."""
    try:
        if looks_like_edf(path):
            return Identifiers.from_edf(open_edf(path))
        with path.open("rb") as file:
            head = decode(file.read(HEAD_BYTES))
    except FormatError:
        return Identifiers()  # A workbook.
    return Identifiers.from_names(" | ".join(_ABOUT_A_PERSON.findall(head)))


def read_patient(subject: Subject, day: date | None) -> Patient:
    """Return the traits of an EDF+ patient field or of free text, given the recording's day."""
    subfields, births = subject.text.split(), {subject.birth_date}
    # Beside a birth date, a name counts even if it is as common a word as Long or as short as Wu.
    is_born = bool(subject.birth_date) and subfields[1:2] in (["M"], ["F"], ["X"])
    text = subject.name or (" ".join(subfields[3:4]) if is_born else "")
    is_free_text = subject.name == subject.text or len(subfields) < 3
    for written, readings in evident_dates(text):
        if not written.isdigit():
            text = text.replace(written, " ")
            if is_free_text and day not in readings:
                births |= readings
    name = " ".join(sorted(_AGE.sub(" ", plain_words(text)).split()))
    words = _AGE.sub(" ", plain_words(re.sub("['\u2019`]", "", text))).split()
    words = [word for word in words if not _NO_NAME_WORD.fullmatch(word)]

    # Where the code is empty, a program or a person has often put it in the name's place.
    in_place_of_name = plain_words(subject.text if is_free_text else " ".join(subfields[3:4]))
    codes = [plain_words(subject.code or "")]
    if not subject.code and _NUMBERED_PERSON.fullmatch(in_place_of_name):
        codes, words = [in_place_of_name], []
    elif not subject.code:
        codes = [w for w in words if re.search(r"\d{3}", w) and w in in_place_of_name.split()]
        words = [word for word in words if word not in codes]
    codes = [code.replace(" ", "") for code in codes if _is_code(code)]
    if _STAND_IN.fullmatch(name) or not (is_born or Identifiers.from_names(" ".join(words)).words):
        words = []

    folded = tuple(map(folded_name, words))
    days = {birth for birth in births if birth and birth != day and not is_unknown_date(birth)}
    spellings: dict[str, set[str]] = {
        "code": {*codes, *map(without_zeros, codes)},
        "name": {name, " ".join(sorted(folded)), "".join(folded)} if words else set(),
        "birth": set(map(str, days)),
        "sex": {subject.sex} if subject.sex else set(),
        "word": {word for word in folded if len(word) > 1},
        "number": set(re.findall(r"[1-9]\d{4,}", plain_words(subject.code or " ".join(codes)))),
        "parts": {part for birth in days for part in _two_of_three(birth)},
    }
    return Patient(
        {trait: frozenset(map(short_digest, texts)) for trait, texts in spellings.items() if texts},
        folded,
        not any(map(_is_long, codes)),
    )


def without_zeros(code: str) -> str:
    """Return a code less the zeros that pad its numbers, which spreadsheets and people drop."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", code)


def _is_code(code: str) -> bool:
    if is_placeholder(code) or _STAND_IN.fullmatch(code):
        return False
    return bool(re.search(r"\d", code) or Identifiers.from_names(code).words)


def _is_long(code: str) -> bool:
    if code.isalpha():
        return False
    return not code.isdigit() or len(without_zeros(code)) >= MIN_CODE_LENGTH


def folded_name(word: str) -> str:
    """Return one spelling for Müller, Mueller and Muller."""
    return re.sub("|".join(_SPELT_OUT), lambda found: _SPELT_OUT[found[0]], word)


def _two_of_three(day: date) -> list[str]:
    """Return texts of which two dates share one if a number is mistyped or two are exchanged."""
    return [f"{day.year} {day.month}", f"{day.year} {day.day}", str(sorted((day.month, day.day)))]


def agreement(first: Patient, second: Patient) -> tuple[set[str], set[str]]:
    """Return the traits that both state, as those on which they agree and those they do not."""
    stated = {trait for trait in TRAITS if trait in first.traits and trait in second.traits}
    equal = {trait for trait in stated if _share(first, second, trait)}
    return equal, stated - equal


def compare(first: Patient, second: Patient) -> Match:
    """Return whether two patient fields name one person."""
    equal, unequal = agreement(first, second)
    n_words = max(len(first.words), len(second.words))
    # More than three words may be a description.
    has_full_name = "name" in equal and n_words > 1 and (n_words <= 3 or "birth" in equal)
    if not equal & {"code", "name"}:
        # As 771234 in MRN771234 or 771234-2.
        holds_code = _share(first, second, "number", "code") or _share(
            first, second, "code", "number"
        )
        if (holds_code and unequal == {"code"}) or _are_names_near(first, second, equal, unequal):
            return Match.NEAR
        return Match.OTHER if unequal else Match.UNKNOWN
    if not unequal:
        has_long_code = "code" in equal and not (first.has_short_code and second.has_short_code)
        is_enough = has_full_name or has_long_code or len(equal - {"sex"}) > 1
        return Match.SAME if is_enough else Match.WEAK
    if unequal == {"code"} and "birth" in equal and has_full_name:
        return Match.SAME  # Many clinics give each examination a code of its own.
    if "birth" not in unequal or ("code" in equal and "name" not in unequal):
        return Match.NEAR
    is_slip = "name" in equal and _share(first, second, "parts")
    return Match.NEAR if is_slip else Match.OTHER


def _share(first: Patient, second: Patient, trait: str, theirs: str | None = None) -> bool:
    return not set(first.traits.get(trait, ())).isdisjoint(second.traits.get(theirs or trait, ()))


def _are_names_near(first: Patient, second: Patient, equal: set[str], unequal: set[str]) -> bool:
    """Return whether two different names may be one person's, given the other traits."""
    if unequal & {"birth", "sex"} or "name" not in unequal:
        return False
    share_a_word = _share(first, second, "word")
    if not (first.words and second.words):
        return share_a_word and "birth" in equal
    ours = " ".join(sorted(set(first.words) - set(second.words)))
    theirs = " ".join(sorted(set(second.words) - set(first.words)))
    if re.search(r"\d", ours + theirs):
        is_alike = False  # Numbers tell people apart on purpose.
    elif not (ours.startswith(theirs) or theirs.startswith(ours)):
        length, blocks = max(len(ours), len(theirs)), SequenceMatcher(None, ours, theirs)
        n_slips = length - sum(block.size for block in blocks.get_matching_blocks())
        is_alike = n_slips <= min(length / LETTERS_PER_SLIP, MAX_SLIPS)
    else:
        is_alike = True  # One has a middle name more, or an initial for a name.
    if "birth" in equal:
        # Twins have a code each, and share the first word, which a marriage changes.
        is_woman = short_digest("F") in first.traits.get("sex", ())
        may_have_married = is_woman and first.words[0] != second.words[0]
        return is_alike or (share_a_word and (may_have_married or "code" not in unequal))
    return is_alike and share_a_word and "code" not in unequal
