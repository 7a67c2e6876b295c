"""The key, which alone leads from the dataset back to people, and the private files beside it."""

from __future__ import annotations

import json
import re
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...edf.dates import LAST_YEAR, UNKNOWN_DATE
from ...fileio.atomic import write_atomically
from ...fileio.bids_inheritance import read_json
from ...fileio.tables import read_sheet, write_sheet

FORMAT_VERSION = 1
OWNER_ONLY = 0o600
#: At least a year, so that neither the year nor the season is true; at most ten.
MIN_SHIFT_DAYS, MAX_SHIFT_DAYS = 366, 3652
#: Days of EDF's calendar that a shift leaves free, for nights of that person which come later.
CALENDAR_MARGIN_DAYS = 1826

_REQUIRED = ("participant_id", "session_id", "shift_days", "recording", "format_version")
_OPTIONAL = ("scoring", "start", "samples", "person")
#: No vowels, and nothing that looks like something else.
_LETTERS, _DIGITS = "bcdfghjkmnpqrstvwxz", "23456789"
#: Letter-digit pairs in an ID, which gives 3.5 million IDs.
_ID_PAIRS = 3


@dataclass
class KeyRow:
    """One night."""

    #: The labels, without ``sub-`` and ``ses-``.
    subject: str
    session: str
    shift_days: int
    #: Paths within the source folder.
    recording: str
    scoring: str = ""
    #: These two recognise a night whose file has moved, and another under the same name.
    start: str = ""
    samples: str = ""
    #: Digests of the patient's code, name and birth date, which a later night is compared with.
    traits: dict[str, str] = field(default_factory=dict)

    @property
    def folder(self) -> str:
        """The night's folder in the dataset."""
        return f"sub-{self.subject}/ses-{self.session}"


@dataclass
class Key:
    """The key's rows, and what earlier runs were told."""

    path: Path
    rows: list[KeyRow] = field(default_factory=list)
    #: By a night's folder: the options that it was exported with, and its source's digest.
    nights: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Recordings that a table has left out. A run without that table must not export them.
    excluded: set[str] = field(default_factory=set)
    #: Warnings that nobody has seen yet. Those of a killed run come with the next.
    notices: list[str] = field(default_factory=list)

    @property
    def state_path(self) -> Path:
        """The file with what earlier runs were told."""
        return self.path.with_name(f"{self.path.stem}-state.json")

    @property
    def replaced_path(self) -> Path:
        """The list of replaced texts."""
        return self.path.with_name(f"{self.path.stem}-replaced.tsv")

    @classmethod
    def read(cls, path: Path) -> Key:
        """Return the key in a file, or an empty one if there is no file yet."""
        key = cls(path)
        if not path.exists() or not path.read_bytes().strip():
            return key
        key.rows = [_row(path, *row) for row in read_sheet(path, _REQUIRED, optional=_OPTIONAL)]
        _check_consistent(path, key.rows)
        if key.state_path.exists():
            state = read_json(key.state_path)
            _check_version(key.state_path, str(state.get("format_version")))
            key.nights = dict(state.get("nights", {}))
            key.excluded = set(state.get("excluded", ()))
            key.notices = list(state.get("notices", ()))
        return key

    def save(self) -> None:
        """Write the table, which only its owner may read, and the state."""
        cells = [
            (
                *(f"sub-{row.subject}", f"ses-{row.session}", row.shift_days, row.recording),
                *(FORMAT_VERSION, row.scoring, row.start, row.samples),
                " ".join(f"{name}:{digest}" for name, digest in row.traits.items()),
            )
            for row in sorted(self.rows, key=lambda row: row.folder)
        ]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_sheet(self.path, (*_REQUIRED, *_OPTIONAL), cells, mode=OWNER_ONLY)
        self.save_state()

    def save_state(self) -> None:
        """Write what this run has been told and has done."""
        folders = {row.folder for row in self.rows}
        state = {
            "format_version": FORMAT_VERSION,
            "excluded": sorted(self.excluded),
            "notices": self.notices,
            "nights": {name: night for name, night in self.nights.items() if name in folders},
        }
        write_atomically(self.state_path, json.dumps(state, sort_keys=True), mode=OWNER_ONLY)


def _check_version(path: Path, version: str) -> None:
    if version.removesuffix(".0") != str(FORMAT_VERSION):
        raise FormatError(
            f"{path} has format version {version!r}; this release reads version {FORMAT_VERSION}. "
            "Upgrade mne-sleepqc."
        )


def _row(path: Path, line: int, cells: dict[str, str]) -> KeyRow:
    _check_version(path, cells["format_version"] or str(FORMAT_VERSION))
    forms = {
        "participant_id": (r"sub-[A-Za-z0-9]+", "sub-k4m8x2"),
        "session_id": (r"ses-[A-Za-z0-9]+", "ses-01"),
        "shift_days": (r"[-+]?\d{1,5}(?:\.0)?", "-1234"),
    }
    for column, (form, example) in forms.items():
        if not re.fullmatch(form, cells[column], re.ASCII):
            raise FormatError(
                f"{path}, line {line}: {column} is {cells[column]!r}, and should look like "
                f"{example}. Restore the key from your backup, or correct the cell."
            )
    return KeyRow(
        cells["participant_id"].removeprefix("sub-"),
        cells["session_id"].removeprefix("ses-"),
        int(cells["shift_days"].removesuffix(".0")),
        cells["recording"],
        cells["scoring"],
        cells["start"],
        cells["samples"],
        dict(re.findall(r"(\w+):(\w+)", cells["person"])),
    )


def _check_consistent(path: Path, rows: Iterable[KeyRow]) -> None:
    shifts: dict[str, int] = {}
    folders = set()
    for row in rows:
        if shifts.setdefault(row.subject, row.shift_days) != row.shift_days:
            raise FormatError(f"{path} has two shifts for sub-{row.subject}. Keep the true one.")
        if row.folder in folders:
            raise FormatError(f"{path} has two rows for {row.folder}. Keep the true one.")
        folders.add(row.folder)


def spelled(number: int, n_pairs: int) -> str:
    """Return a number as alternating letters and digits, which hold no name, code or date."""
    text = ""
    for alphabet in (_LETTERS, _DIGITS) * n_pairs:
        number, position = divmod(number, len(alphabet))
        text += alphabet[position]
    return text


def new_subject(taken: Collection[str]) -> str:
    """Return a random label. A running number would give away the order of the names."""
    while (label := spelled(secrets.randbits(64), _ID_PAIRS)) in taken:
        pass
    return label


def new_shift(nights: Collection[date], avoided: Collection[date]) -> int:
    """Return random days that move these nights onto none of the avoided days.

    The shift goes into the past unless EDF's calendar, which starts in 1985, leaves no room there.
    """
    earliest, latest = min(nights, default=date.max), max(nights, default=date.min)
    back = min(MAX_SHIFT_DAYS, (earliest - UNKNOWN_DATE).days - CALENDAR_MARGIN_DAYS)
    ahead = min(MAX_SHIFT_DAYS, (date(LAST_YEAR, 12, 31) - latest).days)
    sign, longest = (-1, back) if back >= 2 * MIN_SHIFT_DAYS else (1, ahead)
    shifts = {sign * days for days in range(MIN_SHIFT_DAYS, max(longest, MIN_SHIFT_DAYS) + 1)}
    mornings = {day + timedelta(days=1) for day in nights}
    clashing = {(other - day).days for day in (*nights, *mornings) for other in avoided}
    return secrets.choice(sorted(shifts - clashing or shifts))
