"""The key, which alone leads from the dataset back to people, and the private files beside it."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import secrets
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...edf.dates import LAST_YEAR, UNKNOWN_DATE, is_unknown_date
from ...fileio.atomic import write_atomically
from ...fileio.tables import (
    Typed,
    is_yes,
    read_cells,
    read_json,
    read_sheet,
    require_version,
    write_sheet,
)

FORMAT_VERSION = 2
OWNER_ONLY = 0o600
#: At least a year, so that neither the year nor the season is true; at most ten.
MIN_SHIFT_DAYS, MAX_SHIFT_DAYS = 366, 3652
#: Days of EDF's calendar that a shift leaves free, for nights of that person which come later.
CALENDAR_MARGIN_DAYS = 1826

_REQUIRED = ("participant_id", "session_id", "shift_days", "recording", "format_version")
_OPTIONAL = ("scoring", "start", "samples", "person", "part", "export", "options", "revision")
#: The pattern of each cell, and an example.
_FORMS = {
    "participant_id": (r"sub-[A-Za-z0-9]+", "sub-k4m8x2"),
    "session_id": (r"ses-[A-Za-z0-9]+", "ses-01"),
    "shift_days": (r"[-+]?\d{1,5}(?:\.0)?", "-1234"),
    "part": (r"(?:acq-\d+)?_?(?:run-\d+)?", "acq-1_run-2"),
}
#: No vowels, and nothing that looks like something else.
_LETTERS, _DIGITS = "bcdfghjkmnpqrstvwxz", "23456789"
#: Letter-digit pairs in an ID, which gives 3.5 million IDs.
_ID_PAIRS = 3
SUBJECT_ID = re.compile(rf"sub-(?:[{_LETTERS}][{_DIGITS}]){{{_ID_PAIRS}}}")


@dataclass(eq=False)
class KeyRow:
    """One recording. One that has only ever been left out has no subject."""

    #: Paths within the source folder.
    recording: str
    scoring: str = ""
    #: The entities, such as ``sub-k4m8x2`` and ``ses-01``.
    subject: str = ""
    session: str = ""
    shift_days: int = 0
    #: The entities that tell the files of one night apart.
    acquisition: int | None = None
    run: int | None = None
    #: Digests that recognise the recording under any name.
    start: str = ""
    samples: str = ""
    #: Digests of the patient field and of the table's label, which later nights are compared with.
    traits: dict[str, frozenset[str]] = field(default_factory=dict)
    #: The table, the audit or a decision, if it is left out.
    left_out_by: str | None = None
    #: What earlier runs were told about it, and later ones need not repeat.
    options: dict[str, Any] = field(default_factory=dict)
    #: The cells in the curator's own columns.
    notes: Sequence[str] = ()

    @property
    def folder(self) -> str:
        """The night's folder in the dataset."""
        return f"{self.subject}/{self.session}"

    @property
    def part(self) -> str:
        """Such as ``acq-1_run-2``; empty for a night of one file."""
        entities = {"acq": self.acquisition, "run": self.run}
        return "_".join(f"{name}-{number}" for name, number in entities.items() if number)

    @property
    def name(self) -> str:
        """The entities of the recording's files in the dataset."""
        task = self.options.get("task", "sleep")
        return f"{self.subject}_{self.session}_task-{task}_{self.part}".rstrip("_")


@dataclass
class Key:
    """The key's rows, and the state beside it, which a run can do without."""

    path: Path
    rows: list[KeyRow] = field(default_factory=list)
    own_columns: Sequence[str] = ()
    #: Counts the runs that changed what the key says of a known recording. The dataset has it too,
    #: and so tells an older key.
    revision: int = 0
    #: Version 1 kept the options in its state alone.
    has_lost_options: bool = False
    #: The cells of participants.tsv as they were written, and the warnings that nobody has seen.
    state: dict[str, Any] = field(default_factory=dict)
    _saved: dict[KeyRow, str] = field(default_factory=dict)

    def beside(self, ending: str) -> Path:
        """Return one of the private files that go with the key."""
        return self.path.with_name(f"{self.path.stem}-{ending}")

    @property
    def enrolled(self) -> list[KeyRow]:
        """The rows that have a subject."""
        return [row for row in self.rows if row.subject]

    @classmethod
    def read(cls, path: Path) -> Key:
        """Return the key in a file, or an empty one if there is no file yet."""
        key = cls(path)
        if not path.exists() or not path.read_bytes().strip():
            return key
        header, typed = read_cells(path, _REQUIRED)
        own = [at for at, name in enumerate(header) if name.casefold() not in _REQUIRED + _OPTIONAL]
        key.own_columns = [header[at] for at in own]
        versions = set()
        for (line, cells), row in zip(read_sheet(path, _REQUIRED, _OPTIONAL), typed, strict=True):
            version = cells["format_version"].removesuffix(".0") or "1"
            require_version(path, int(version) if version.isdecimal() else version, FORMAT_VERSION)
            try:
                key.rows.append(_row(cells, [Typed(row.cell(at)) for at in own]))
                key.revision = max(key.revision, int(float(cells["revision"] or 0)))
            except ValueError as error:
                raise FormatError(
                    f"{path}, line {line}: {error} Restore the key from your backup, or correct "
                    "the cell."
                ) from None
            versions.add(version if cells["samples"] else "by hand")
        _check_consistent(path, key.enrolled)
        key._read_state(is_version_1=versions - {"by hand"} == {"1"})
        key._saved = key._choices()
        return key

    def _read_state(self, *, is_version_1: bool) -> None:
        path = self.beside("state.json")
        with contextlib.suppress(FileNotFoundError, FormatError):
            self.state = read_json(path)
        require_version(path, self.state.get("format_version", 1), FORMAT_VERSION)
        nights, excluded = self.state.pop("nights", None), self.state.pop("excluded", ())
        if is_version_1:
            self.has_lost_options = nights is None
            for row in self.rows:
                row.options = _options_of_version_1((nights or {}).get(row.folder, {}))
                row.left_out_by = "table" if row.recording in excluded else None
            unlisted = sorted(set(excluded) - {row.recording for row in self.rows})
            self.rows += [KeyRow(name, left_out_by="table") for name in unlisted]

    def _choices(self) -> dict[KeyRow, str]:
        return {row: json.dumps([row.left_out_by, row.part, row.options]) for row in self.rows}

    def save(self) -> None:
        """Write the table, which only its owner may read, and the state."""
        choices = self._choices()
        is_left_out_anew = any(row.left_out_by for row in choices.keys() - self._saved.keys())
        if is_left_out_anew or not self._saved.items() <= choices.items():
            self.revision += 1
        self._saved = choices
        rows = sorted(self.rows, key=lambda row: (not row.subject, row.name, row.recording))
        columns = (*_REQUIRED, *_OPTIONAL, *self.own_columns)
        write_sheet(self.path, columns, map(self._cells, rows), mode=OWNER_ONLY)
        self.save_state()

    def _cells(self, row: KeyRow) -> list[str | int]:
        traits = (f"{name}:{d}" for name, digests in row.traits.items() for d in sorted(digests))
        return [
            *(row.subject, row.session, row.shift_days if row.subject else ""),
            *(row.recording, FORMAT_VERSION, row.scoring, row.start, row.samples, " ".join(traits)),
            *(row.part, f"no ({row.left_out_by})" if row.left_out_by else "yes"),
            *(json.dumps(row.options) if row.options else "", self.revision),
            *(row.notes or [""] * len(self.own_columns)),
        ]

    def save_state(self) -> None:
        """Write the state."""
        text = json.dumps(self.state | {"format_version": FORMAT_VERSION}, sort_keys=True)
        write_atomically(self.beside("state.json"), text, mode=OWNER_ONLY)

    def read_written(self) -> list[dict[str, Any]]:
        """Return the record of each recording that was written, from the first to the latest."""
        path, records = self.beside("written.jsonl"), []
        for line in path.read_bytes().splitlines() if path.exists() else ():
            with contextlib.suppress(ValueError):  # A killed run may leave half a line.
                records.append(json.loads(line))
        return [record for record in records if record["format_version"] == FORMAT_VERSION]

    def add_written(self, record: dict[str, Any]) -> None:
        """Append a record. Rewriting them all for each night would take quadratic time."""
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        with os.fdopen(os.open(self.beside("written.jsonl"), flags, OWNER_ONLY), "a") as file:
            file.write("\n" + json.dumps(record | {"format_version": FORMAT_VERSION}))


def _options_of_version_1(state: dict[str, Any]) -> dict[str, Any]:
    plan = [[row["channel"], row["action"], row["value"], ""] for row in state.get("plan") or ()]
    options = {name: state.get(name) for name in ("task", "reading", "line_freq", "scoring")}
    return {name: value for name, value in (options | {"plan": plan}).items() if value}


def _row(cells: dict[str, str], notes: Sequence[str]) -> KeyRow:
    row = KeyRow(cells["recording"], cells["scoring"], notes=notes)
    row.start, row.samples = cells["start"], cells["samples"]
    answer, _, by = cells["export"].removesuffix(")").partition(" (")
    row.left_out_by = None if is_yes(answer or "yes", "export") else by or "table"
    for trait, digest in re.findall(r"(\w+):(\w+)", cells["person"]):
        row.traits[trait] = row.traits.get(trait, frozenset()) | {digest}
    try:
        row.options = dict(json.loads(cells["options"] or "{}"))
    except (ValueError, TypeError):
        raise ValueError("options is no JSON object.") from None
    if not re.fullmatch(r"[A-Za-z0-9]+", str(row.options.get("task", "sleep"))):
        raise ValueError("The task in options is no BIDS label.")
    if not row.left_out_by or cells["participant_id"]:
        for column, (form, example) in _FORMS.items():
            if not re.fullmatch(form, cells[column], re.ASCII):
                raise ValueError(f"{column} is {cells[column]!r}, and should look like {example}.")
        row.subject, row.session = cells["participant_id"], cells["session_id"]
        row.shift_days = int(cells["shift_days"].removesuffix(".0"))
        part = {name: int(number) for name, number in re.findall(r"([a-z]+)-(\d+)", cells["part"])}
        row.acquisition, row.run = part.get("acq"), part.get("run")
    return row


def _check_consistent(path: Path, rows: Iterable[KeyRow]) -> None:
    shifts: dict[str, int] = {}
    places = set()
    for row in rows:
        if shifts.setdefault(row.subject, row.shift_days) != row.shift_days:
            raise FormatError(f"{path} has two shifts for {row.subject}. Keep the true one.")
        if (row.folder, row.part) in places:
            raise FormatError(f"{path} has two rows for {row.folder}. Keep the true one.")
        places.add((row.folder, row.part))


def _spelled(number: int, n_pairs: int) -> str:
    """Return a number as alternating letters and digits, which hold no name, code or date."""
    text = ""
    for alphabet in (_LETTERS, _DIGITS) * n_pairs:
        number, position = divmod(number, len(alphabet))
        text += alphabet[position]
    return text


def short_digest(content: str | bytes) -> str:
    """Return a digest that no spreadsheet takes for a number."""
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    return _spelled(int.from_bytes(hashlib.sha256(data).digest()), n_pairs=8)


def new_subject(taken: Collection[str]) -> str:
    """Return a random label. A running number would give away the order of the names."""
    while (label := f"sub-{_spelled(secrets.randbits(64), _ID_PAIRS)}") in taken:
        pass
    return label


def new_shift(nights: Collection[date], avoided: Collection[date]) -> int:
    """Return random days that move these nights onto none of the avoided days.

    The shift goes into the past unless EDF's calendar, which starts in 1985, leaves no room there.
    No night keeps its day and month, or lands on a date that stands for an unknown one.
    """
    earliest, latest = min(nights, default=date.max), max(nights, default=date.min)
    back = min(MAX_SHIFT_DAYS, (earliest - UNKNOWN_DATE).days - CALENDAR_MARGIN_DAYS)
    ahead = min(MAX_SHIFT_DAYS, (date(LAST_YEAR, 12, 31) - latest).days)
    sign, longest = (-1, back) if back >= 2 * MIN_SHIFT_DAYS else (1, ahead)
    shifts = range(sign * MIN_SHIFT_DAYS, sign * (max(longest, MIN_SHIFT_DAYS) + 1), sign)
    days = {*nights, *(day + timedelta(days=1) for day in nights)}
    new_years = (date(year, 1, 1) for year in range(UNKNOWN_DATE.year, LAST_YEAR + 1))
    defaults = list(filter(is_unknown_date, new_years))
    clashing = {(other - day).days for day in days for other in (*avoided, *defaults)}
    free = [shift for shift in shifts if shift not in clashing and 3 < shift % 365.25 < 362]
    return secrets.choice(free or shifts)
