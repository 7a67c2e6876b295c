"""Join a table of people to the subjects, and write participants.tsv."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ...core.errors import FormatError
from ...core.wording import count, listing
from ...fileio.tables import NOT_AVAILABLE, Row, cell, read_cells
from ...repair.scrubbing import Identifiers
from ...repair.scrubbing.identifiers import MAX_AGE
from ...repair.scrubbing.written_dates import evident_dates
from ...scoring.readers.workbook import is_workbook, read_sheets
from ...signals.labels import plain_words
from .key import short_digest
from .path_names import read_path
from .patients import MIN_CODE_LENGTH, without_zeros

#: The cells of participants.tsv, by person and by column.
Details = dict[str, dict[str, str]]

_NAMES_A_PERSON = re.compile(
    r"\b(?:(?:pat|patient|subject|study|case)? ?id|code|mrn|participant|subject|patient|person|"
    r"recording|file(?:name)?|datei|folder|edf)\b"
)
_IDENTIFIES = re.compile(
    r"\b(?:\w*name|nom|initials|birth\w*|dob|born|geburt\w*|naissance|date|datum|address|street"
    r"|city|town|zip|post ?code|phone|tel|e ?mail|ssn|insurance|nhs|notes?|comments?|remarks?)\b"
)
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", re.IGNORECASE)
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_EMPTY = re.compile(r"|-+|\?|n/?a|nan|null|#[a-z/0]+[!?]?", re.IGNORECASE)
_SEXES = {
    **dict.fromkeys(("f", "female", "w", "woman", "weiblich", "femme"), "F"),
    **dict.fromkeys(("m", "male", "man", "mannlich", "homme"), "M"),
    **dict.fromkeys(("o", "other", "d", "divers"), "O"),
}


def _spelling(text: str) -> str:
    """Return a code or a path as it is after a spreadsheet has had it, in a digest."""
    words = plain_words(re.sub(r"(?<=\d)[.,]00?$", "", text))
    return short_digest(without_zeros(words.replace(" ", "")))


def _words(column: str) -> str:
    return plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column))


@dataclass(repr=False)
class People:
    """A table with a row per person or per night, and the columns to publish."""

    path: Path
    header: list[str]
    rows: list[Row]
    published: Sequence[str]
    notices: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path, columns: Sequence[str]) -> People:
        """Return the table in a text file, or in the first sheet that has the columns."""
        wanted = [column.strip().casefold() for column in columns]
        if not is_workbook(path):
            return cls(path, *read_cells(path, wanted), columns)
        try:
            sheets = read_sheets(path)
        except FormatError as error:
            raise FormatError(f"{path} cannot be read: {error}") from None
        for rows in sheets.values():
            for at, row in enumerate(rows, 1):
                if set(wanted) <= {name.casefold() for name in row.cells}:
                    return cls(path, row.cells, rows[at:], columns)
        raise FormatError(f"{path} has no header row with the columns {', '.join(columns)}.")

    def join(
        self,
        details: Details,
        nights: Iterable[tuple[str, str, Mapping[str, frozenset[str]]]],
        known: Identifiers,
    ) -> list[str]:
        """Add the cells, given each recording's person, path and traits. Return the notices."""
        persons = defaultdict(set)
        first_nights: dict[str, str] = {}
        for person, recording, traits in nights:
            first_nights.setdefault(person, recording)
            path, numbered = PurePosixPath(recording), read_path([recording]).numbered
            names = {person, recording, str(path.with_suffix("")), path.stem, *path.parts}
            names |= {numbered[0]} if numbered else set()
            codes = (*traits.get("code", ()), *traits.get("table", ()))
            for digest in (*map(_spelling, names), *codes):
                persons[digest].add(person)
        partners = self._partners(persons)
        if alone := [str(row.line) for row in self.rows if row.line not in partners]:
            self.notices.append(
                f"{self.path.name} has {count(len(alone), 'row')} without a partner among the "
                f"exported nights: line {listing(alone, 20)}."
            )
        partnered = set(partners.values())
        if alone := [name for person, name in first_nights.items() if person not in partnered]:
            self.notices.append(f"{self.path.name} has no row for {listing(alone, 20)}.")
        rows = [row for row in self.rows if row.line in partners]
        for column in self.published:
            name, cells = self._column(column, rows, known)
            by_person: dict[str, set[str]] = defaultdict(set)
            for row, text in zip(rows, cells, strict=True):
                by_person[partners[row.line]] |= {text} - {""}
            for person, values in by_person.items():
                details[person][name] = (
                    min(values) if len(values) == 1 else details[person].get(name, "")
                )
            if differing := [first_nights[p] for p, values in by_person.items() if len(values) > 1]:
                self.notices.append(
                    f"{self.path.name} has several values of {column} for the people of "
                    f"{listing(differing)}, so theirs is n/a. Keep one row for each."
                )
        return self.notices

    def _partners(self, persons: Mapping[str, set[str]]) -> dict[int, str]:
        """Return the person of each line on which the columns of codes and files agree."""

        def matches(text: str) -> set[str]:
            file = text.replace("\\", "/").rpartition("/")[2]
            digests = (_spelling(text), short_digest(text.casefold()), _spelling(file))
            found = (persons.get(digest, set()) for digest in digests if text)
            return next((same for same in found if len(same) == 1), set())

        columns = range(len(self.header))
        titled = [at for at in columns if _NAMES_A_PERSON.search(_words(self.header[at]))]
        # In any other column, a short number is rather an age or a row's number.
        for searched, shortest in ((titled, 1), (columns, MIN_CODE_LENGTH)):
            partners = {}
            for row in self.rows:
                cells = (row.cell(at) for at in searched)
                codes = (c for c in cells if len(c) >= shortest or not _NUMBER.fullmatch(c))
                if len(found := set().union(*map(matches, codes))) == 1:
                    partners[row.line] = found.pop()
            if partners:
                return partners
        raise FormatError(
            f"No row of {self.path} fits a recording. Give it a column named code, with the "
            "patient codes of the headers, or one named recording, with the files' names."
        )

    def _column(
        self, column: str, rows: Sequence[Row], known: Identifiers
    ) -> tuple[str, list[str]]:
        """Return a column's name and cells as BIDS wants them, without those that name someone."""
        at = [name.casefold() for name in self.header].index(column.strip().casefold())
        cells = [" ".join(unicodedata.normalize("NFKC", row.cell(at)).split()) for row in rows]
        cells = ["" if _EMPTY.fullmatch(text) else text for text in cells]
        name, title = re.sub(r"\W+", "_", column).strip("_") or "column", _words(column)
        is_a_code = bool(_NAMES_A_PERSON.search(title) or _IDENTIFIES.search(title))
        are_numbers = all(map(_NUMBER.fullmatch, filter(None, cells)))
        # A measurement may equal a short code by chance.
        withheld = {
            text
            for text in filter(None, cells)
            if (is_a_code or not are_numbers or len(text) > 6) and known.find(text)
        }
        if withheld or is_a_code or any(map(evident_dates, cells)):
            n_withheld = count(sum(text in withheld for text in cells), "cell")
            repeats = f" It has lost {n_withheld} with a name, a code or a date of the source."
            self.notices.append(
                f"The column {column} may identify people.{repeats if withheld else ''} Read "
                "participants.tsv before sharing."
            )
        with_comma = [text for text in cells if "," in text]
        if are_numbers and with_comma and all(map(_MAY_BE_THOUSANDS.fullmatch, with_comma)):
            raise FormatError(
                f"In the column {column} of {self.path}, the comma of {with_comma[0]} may mark "
                "decimals or thousands. Save it with a decimal point, or without separators."
            )
        cells = ["" if text in withheld else text for text in cells]
        cells = [text.replace(",", ".") if are_numbers else text and cell(text) for text in cells]
        if title.partition(" ")[0] in ("age", "alter") and are_numbers:
            cells = [text and (str(MAX_AGE) if float(text) > MAX_AGE else text) for text in cells]
        if title == "sex" and all(plain_words(text) in _SEXES for text in filter(None, cells)):
            return title, [text and _SEXES[plain_words(text)] for text in cells]
        if title == "age" and are_numbers:
            return title, cells
        # BIDS fixes what these may hold.
        if title in ("sex", "age", "handedness", "participant id"):
            self.notices.append(f"The column {column} is published as {name}_as_given.")
            name += "_as_given"
        return name, cells


def participants_text(subjects: Iterable[str], written: str, details: Details) -> str:
    """Return participants.tsv without a curator's edits. Cells of an earlier run stay."""
    header, *lines = (line.split("\t") for line in written.splitlines() or [""])
    earlier = {line[0]: dict(zip(header, line, strict=True)) for line in lines}
    named = (column for cells in details.values() for column in cells)
    columns = list(dict.fromkeys(filter(None, ("participant_id", "sex", "age", *header, *named))))
    table = [columns]
    for subject in subjects:
        cells = earlier.get(subject, {}) | details.get(subject, {}) | {columns[0]: subject}
        table.append([cells.get(column) or NOT_AVAILABLE for column in columns])
    return "".join("\t".join(line) + "\n" for line in table)
