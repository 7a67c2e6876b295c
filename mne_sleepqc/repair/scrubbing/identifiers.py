"""The names, codes and dates met in a source, which nothing that is shared may repeat."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import PurePath

from ...edf import EdfFile, dates
from ...edf.fields import decode_text
from ...edf.privacy import MIN_WORD_LENGTH, is_placeholder
from .vocabulary import COMMON_WORDS, fold, is_standard_annotation, split_camel_case, standard_part
from .written_dates import YEARS, evident_dates, possible_dates

#: A shorter word turns up inside other words by chance, so it counts only where it stands alone.
MIN_EMBEDDED_LENGTH = 6
#: Shorter numbers count nights, epochs and channels.
MIN_CODE_DIGITS = 4
NAME, DATE = "name or code", "date"

_TOKEN = re.compile(r"[^\W_]+")
_PIECE = re.compile(r"\d+|\D+")
_TITLED = re.compile(r"\b(?:dr|mrs?|ms|prof|nurse|name)\b[ .:=]+([^\W\d_]+)", re.IGNORECASE)
#: Five digits that are no decimal fraction, or four joined to letters.
_SERIAL = re.compile(r"(?<!\d[.,])(?<![^\W_])(?:\d{5,}|(?=\w*[^\W\d_])[^\W_]*\d{4}[^\W_]*)")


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
        text, days = _split_off_dates(" ".join(w for w in text.split() if not is_placeholder(w)))
        return cls(frozenset(filter(_can_identify, _tokens(text))), days)

    @classmethod
    def from_free_text(cls, text: str) -> Identifiers:
        """Take from any text its dates, its serial numbers, and the names that follow a title."""
        text, days = _split_off_dates(text)
        serials = (serial.lower() for serial in _SERIAL.findall(text))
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
            fields = {signal.transducer, signal.prefilter}
            fields.add(decode_text(header.get("reserved", signal.index)).partition("SQC")[0])
            for text in fields:
                kept = standard_part(text, has_settings=text == signal.prefilter).split()
                texts.add(" ".join(word for word in text.split() if word not in kept))
        notes = {text for _, _, text in edf.scan.annotations}
        texts |= {text for text in notes if not is_standard_annotation(text)}
        found = cls.from_names(named) | cls.from_free_text(" | ".join(texts))
        return found | cls(dates=_known(_recorded_days(edf)))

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
        tokens, lower = _tokens(text), text.lower()
        words = (word for word in self.words if word in (lower if _is_long(word) else tokens))
        return Identifiers(frozenset(words), self.dates & possible_dates(text))


def _is_long(word: str) -> bool:
    # Scripts without an ASCII form may have no spaces either. Digits are no part of other numbers.
    return not word.isascii() or (len(word) >= MIN_EMBEDDED_LENGTH and not word.isdigit())


def _tokens(text: str) -> set[str]:
    """Return each run of letters and digits, and its parts: ``JohnDoe71`` holds ``doe``."""
    tokens = set(_TOKEN.findall(text))
    tokens |= {piece for token in tokens for piece in _PIECE.findall(token)}
    tokens |= {part for token in tokens if token.isalpha() for part in split_camel_case(token)}
    return {token.lower() for token in tokens}


def _can_identify(token: str) -> bool:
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
    text, days = fold(text), set()
    for written, readings in evident_dates(text):
        # Digits alone may as well be a code.
        text = text if written.isdigit() else text.replace(written, " ")
        days |= readings
    return text, _known(days)


def _known(days: Iterable[date]) -> frozenset[date]:
    return frozenset(day for day in days if not dates.is_unknown_date(day))


def _recorded_days(edf: EdfFile) -> set[date]:
    """Return the day on which a recording starts, and the morning after if it lasts till then."""
    days = {day} if (day := dates.start_date(edf.header)) else set()
    if (start := edf.start) and _known([start.date()]) and start.year in YEARS:
        length = min(timedelta(days=1).total_seconds(), edf.n_records * edf.record_seconds)
        days.add((start + timedelta(seconds=length)).date())
    return days
