"""Who a source is of: the names, codes and dates that nothing shared may repeat."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from pathlib import PurePath
from typing import Literal

from ...edf import EdfFile, dates
from ...edf.fields import Header, decode_text
from ...edf.privacy import MIN_WORD_LENGTH, is_placeholder
from .vocabulary import (
    COMMON_WORDS,
    fold,
    is_known_label,
    published_event,
    split_camel_case,
    without_filters,
)
from .written_dates import YEARS, evident_dates, partial_dates, possible_dates, without_dates

#: A shorter word turns up inside other words by chance, so it counts only where it stands alone.
MIN_EMBEDDED_LENGTH = 6
#: Shorter numbers count nights, epochs and channels.
MIN_CODE_DIGITS = 4
#: Sample numbers have up to seven digits, and so begin like a longer code by chance.
MIN_CUT_DIGITS = 8
#: A name or a code is written in at most so many parts, as in 44-71-97-02.
MAX_PARTS = 4
#: No field holds a longer name, and the bound keeps the search linear.
MAX_WORD_LENGTH = 80
NAME, DATE = "name or code", "date"

_TOKEN = re.compile(r"[^\W_]+")
_PIECE = re.compile(r"\d+|\D+")
_TITLED = re.compile(r"\b(?:dr|mrs?|ms|prof|nurse|name)\b[ .:=]+([^\W\d_]+)", re.IGNORECASE)
_WHOLE_TOKEN = re.compile(r"(?<!\d[.,])(?<![^\W_])[^\W_]+")
#: Tokens that one sign or space joins, which may be the parts of one name or code.
_JOINED = re.compile(r"[^\W_]+(?:[-'`./?\ufffd_ ][^\W_]+)*")
#: Umlauts that are spelled out, doubled letters that stand for one, and zeros that pad a code.
_SPELLING = re.compile(r"(?<=[aou])e|(?<=s)s|(?<=a)a|(?<!\d)0+(?=[1-9]\d{3})")

#: So few people are older that a higher age helps to identify them. BIDS caps ages here too.
MAX_AGE = 89

_SEXES: dict[str, Literal["M", "F"]] = {"m": "M", "male": "M", "f": "F", "female": "F"}
_SEX_IN_TEXT = re.compile(r"(?<![a-z])(?:(male|female)|sex[ :=]*([mf]))(?![a-z])", re.IGNORECASE)
_AGE_IN_TEXT = re.compile(
    r"(?<![a-z])age[ :=_]*(\d{1,3})(?!\d)|(?<![\d.,])(\d{1,3})[ _]?(?:yrs?|years?)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True, repr=False)
class Identifiers:
    """Names and codes in lower case without accents, and days. Join two sets with ``|``."""

    words: frozenset[str] = frozenset()
    dates: frozenset[date] = frozenset()

    def __repr__(self) -> str:
        return f"<Identifiers | {len(self.words)} names and codes, {len(self.dates)} dates>"

    def __or__(self, other: Identifiers) -> Identifiers:
        return Identifiers(self.words | other.words, self.dates | other.dates)

    @classmethod
    def from_names(cls, text: str) -> Identifiers:
        """Take text that is about a person: each of its dates, and each word that is not common."""
        written = [word for word in text.split() if not is_placeholder(word)]
        text, days = _split_off_dates(" ".join(written))
        words = _tokens(text)
        for name in re.split(r"[\s_]+", text):
            # As O'Brien and 44-71-97, but not task-sleep.
            if COMMON_WORDS.isdisjoint(parts := _TOKEN.findall(name.lower())):
                words.add("".join(parts))
        # A program that knows only ASCII drops the other letters, or writes a sign for them.
        accented = (word for word in _TOKEN.findall(" ".join(written)) if not word.isascii())
        bare = (word.encode("ascii", "ignore").decode().lower() for word in accented)
        words |= {word for word in bare if len(word) > MIN_WORD_LENGTH + 1}
        known = {token.lower() for token in _TOKEN.findall(text) if _is_sensor(token)}
        return cls(frozenset(filter(_can_identify, words - known)), days)

    @classmethod
    def from_free_text(cls, text: str) -> Identifiers:
        """Take from any text its dates, its serial numbers, and the names that follow a title."""
        text, days = _split_off_dates(text)
        serials = filter(_is_serial, _WHOLE_TOKEN.findall(text.lower()))
        titled = cls.from_names(" ".join(_TITLED.findall(text)))
        return cls(frozenset(filter(_can_identify, serials)), days) | titled

    @classmethod
    def from_path(cls, path: PurePath) -> Identifiers:
        """Take the names of a file and of its folders."""
        return cls.from_names(" | ".join((*path.parent.parts, path.stem)))

    @classmethod
    def from_edf(cls, edf: EdfFile) -> Identifiers:
        """Take a file's patient and recording fields, its days, and the serial numbers in it."""
        header = edf.header
        recording = decode_text(header.get("recording")).split()
        # After the code and the technician comes the equipment, of which only serial numbers count.
        n_personal = 4 if recording[:1] == ["Startdate"] else len(recording)
        named = f"{decode_text(header.get('patient'))} | {' '.join(recording[:n_personal])}"
        texts = {" ".join(recording[n_personal:])}
        texts |= {decode_text(header.get(name)) for name in ("version", "reserved")}
        for signal in edf.signals:
            reserved = decode_text(header.get("reserved", signal.index)).partition("SQC")[0]
            texts |= {signal.transducer, without_filters(signal.prefilter), reserved}
        notes = {text for _, _, text in edf.scan.annotations}
        texts |= {text for text in notes if published_event(text) != text}
        found = cls.from_names(named) | cls.from_free_text(" | ".join(texts))
        return found | cls(
            dates=recorded_days(
                edf.start or dates.start_date(header), edf.n_records * edf.record_seconds
            )
        )

    def find(self, text: str) -> set[str]:
        """Return the kinds of identifier that a text repeats: ``NAME``, ``DATE``, both or none."""
        found = self._within(text)
        return {kind for kind, hits in ((NAME, found.words), (DATE, found.dates)) if hits}

    def without(self, text: str) -> Identifiers:
        """Return those that a text does not repeat, so that one's own fixed text is no hit."""
        found = self._within(text)
        return Identifiers(self.words - found.words, self.dates - found.dates)

    def _within(self, text: str) -> Identifiers:
        text = fold(text)
        whole, cut, lengths = self._index
        words: set[str] = set()
        for token in _tokens(text) - COMMON_WORDS:
            spelling = _spelling(token)
            words.update(whole.get(spelling, ()), cut.get(spelling, ()))
            for length in lengths:
                for start in range(len(spelling) - length + 1):
                    inside = whole.get(spelling[start : start + length], ())
                    words.update(filter(_is_long, inside))
        for joined in _joined_tokens(text) if self.words else ():
            words.update(whole.get(_spelling(joined), ()))
        days = self.dates & possible_dates(text)
        if self.dates and (parts := partial_dates(text)):
            days |= {d for d in self.dates if {(d.month, d.day), (d.month, d.year)} & parts}
        return Identifiers(frozenset(words), days)

    @cached_property
    def _index(self) -> tuple[dict[str, list[str]], dict[str, list[str]], set[int]]:
        """The words by their spelling and by each beginning of it, and the long ones' lengths."""
        whole, cut = defaultdict(list), defaultdict(list)
        for word in self.words:
            spelling = _spelling(word)
            whole[spelling].append(word)
            shortest = MIN_CUT_DIGITS if word.isdigit() else MIN_EMBEDDED_LENGTH
            for length in range(shortest, len(spelling)):
                cut[spelling[:length]].append(word)
        return whole, cut, {len(_spelling(word)) for word in self.words if _is_long(word)}


def recorded_days(start: date | None, seconds: float) -> frozenset[date]:
    """Return the day on which a recording starts, and the morning after if it lasts till then."""
    day = start.date() if isinstance(start, datetime) else start
    if start is None or day is None or dates.is_unknown_date(day):
        return frozenset()
    if not isinstance(start, datetime) or start.year not in YEARS:
        return frozenset({day})
    return frozenset({day, (start + min(timedelta(seconds=seconds), timedelta(days=1))).date()})


def _spelling(word: str) -> str:
    """Return one form for spellings such as Muller and Mueller, or 04711 and 4711."""
    # Short words have too many look-alikes, as Joe has in Jo.
    return _SPELLING.sub("", word) if len(word) > MIN_WORD_LENGTH + 1 else word


def _is_long(word: str) -> bool:
    # Scripts without an ASCII form may have no spaces either. Digits are no part of other numbers.
    return not word.isascii() or (
        len(_spelling(word)) >= MIN_EMBEDDED_LENGTH and not word.isdigit()
    )


def _is_serial(token: str) -> bool:
    """Return whether a token is five digits or more, or has four beside its letters."""
    return len(token) > MIN_CODE_DIGITS and re.search(r"\d{4}", token) is not None


def _is_sensor(token: str) -> bool:
    """Return whether a token is a channel's name made of several words, such as MaskPress."""
    parts = split_camel_case(token) if token.isalpha() else []
    return len(parts) > 1 and is_known_label(token)


def _joined_tokens(text: str) -> Iterator[str]:
    """Yield neighbouring tokens as one, unless so few letters could be ordinary short words."""
    for run in set(_JOINED.findall(text.lower())):
        parts = _TOKEN.findall(run)
        for start in range(len(parts) - 1):
            for stop in range(start + 2, min(start + MAX_PARTS, len(parts)) + 1):
                joined = "".join(parts[start:stop])
                is_mixed = not (joined.isalpha() or joined.isdigit())
                if is_mixed or len(joined) >= MIN_EMBEDDED_LENGTH or "?" in run:
                    yield joined


def _tokens(text: str) -> set[str]:
    """Return each run of letters and digits, and its parts: ``JohnDoe71`` holds ``doe``."""
    tokens = set(_TOKEN.findall(text))
    tokens |= {piece for token in tokens for piece in _PIECE.findall(token)}
    tokens |= {part for token in tokens if token.isalpha() for part in split_camel_case(token)}
    return {token.lower() for token in tokens}


def _can_identify(token: str) -> bool:
    if len(token) > MAX_WORD_LENGTH:
        return False
    if not token.isascii():
        return len(token) > 1
    if len(token) < MIN_WORD_LENGTH or is_placeholder(token):
        return False
    if token.isdigit():
        return len(token) >= MIN_CODE_DIGITS and not (len(token) == 4 and int(token) in YEARS)
    # Such as night2 or c3m2.
    return not all(
        len(piece) <= 2 if piece.isdigit() else len(piece) == 1 or piece in COMMON_WORDS
        for piece in _PIECE.findall(token)
    )


def _split_off_dates(text: str) -> tuple[str, frozenset[date]]:
    text = fold(text)
    days = (day for _, readings in evident_dates(text) for day in readings)
    return without_dates(text), frozenset(day for day in days if not dates.is_unknown_date(day))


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
