"""The table in which a user says which scoring and which person each recording has."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...core.errors import FormatError
from ...fileio.tables import check_version, is_yes, read_sheet, write_sheet, write_version
from .key import OWNER_ONLY

FORMAT, VERSION = "mne-sleepqc-pairs", 1
#: In the column scoring: export the recording without a scoring file.
NO_SCORING = "none"
#: A person who has no ID yet. Such a label counts only within its own table.
PROVISIONAL = re.compile(r"new-\d+")

#: What curators call that column. Ignoring one of them would silently group otherwise.
_PERSON = ("person", "subject", "participant", "participant_id", "patient")
_COLUMNS = ("recording", "scoring", "person", "export", "note", "grouped_by", "patient_field")
_EMPTY = ("", "n/a")


class Choice(NamedTuple):
    """One row. What is None is left to the program."""

    scoring: str | None = None
    person: str | None = None
    export: bool | None = None


def read_pairs(path: Path, source: Path) -> dict[str, Choice]:
    """Return the choices by recording. Paths come back relative to the source folder."""
    check_version(path, FORMAT, VERSION)
    rows = read_sheet(path, ("recording",), optional=("scoring", "export", *_PERSON))
    choices: dict[str, Choice] = {}
    for line, row in rows:
        cells = {name: "" if text.casefold() in _EMPTY else text for name, text in row.items()}
        try:
            recording = _within(source, cells["recording"])
            scoring = cells["scoring"]
            scoring = NO_SCORING if scoring.casefold() == NO_SCORING else scoring
            choice = Choice(
                _within(source, scoring) if scoring not in ("", NO_SCORING) else scoring or None,
                " ".join(next(filter(None, map(cells.get, _PERSON)), "").casefold().split())
                or None,
                is_yes(cells["export"], "export") if cells["export"] else None,
            )
            if choices.setdefault(recording, choice) != choice:
                raise ValueError(f"{recording} has two rows that differ. Keep one.")
        except ValueError as error:
            raise FormatError(f"{path}, line {line}: {error}") from None
    if rows and set(choices.values()) == {Choice()}:
        raise FormatError(
            f"{path} decides nothing. Fill in a column named scoring, person or export."
        )
    return choices


def _within(source: Path, cell: str) -> str:
    """Return a file's path as the source folder's listing spells it."""
    if not cell:
        raise ValueError("No recording is named. Fill the cell in, or delete the row.")
    for form in (cell, *(unicodedata.normalize(form, cell) for form in ("NFC", "NFD"))):
        for spelling in (form, form.replace("\\", "/")):
            file = source / spelling
            if os.path.lexists(file) and not file.is_dir():
                file = file.parent.resolve() / file.name
                is_inside = file.is_relative_to(source)
                return (file.relative_to(source) if is_inside else file).as_posix()
    raise ValueError(
        f"{source} has no file {PurePosixPath(cell)}. Give its path from that folder, or delete "
        "the row."
    )


def write_pairs(path: Path, rows: Iterable[Sequence[str]]) -> None:
    """Write a table to edit. Its paths may name people, so only its owner may read it."""
    if os.path.lexists(path):
        raise FileExistsError(f"{path} exists, and may hold your choices. Give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sheet(path, _COLUMNS, rows, mode=OWNER_ONLY)
    write_version(path, FORMAT, VERSION)
