"""Put new tables and sidecars into the dataset without losing what a curator has added.

Each merge compares three versions: the file as it was last written, as it is now, and as it would
be written anew. What the curator changed stays, and all else follows the new version.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import FormatError
from ...fileio.atomic import write_atomically
from ...fileio.tables import NOT_AVAILABLE, read_cells, read_json
from ...scoring.readers.table import SIDECAR_KEY
from ...scoring.stages import LABELS
from ...signals.bids_channels import OUR_PREFIX
from .key import OWNER_ONLY, short_digest
from .metadata import json_text

#: Files get a time within the year that starts here, in 2000.
FIRST_FILE_TIME, YEAR_SECONDS = 946_684_800, 365 * 86_400

#: The column that names a row, by a table's suffix.
_ROW_NAMES = {
    "channels": "name",
    "events": "onset",
    "scans": "filename",
    "participants": "participant_id",
}
#: These describe the recording itself, so a curator's value cannot outlast a change of it.
_FACTS = frozenset(
    {SIDECAR_KEY, "name", "filename", "units", "sampling_frequency", "SamplingFrequency"}
    | {"RecordingDuration", "RecordingType", "acq_time"}
)
_ABSENT: Any = object()


class KeyedTable(NamedTuple):
    """The columns, and each row's cells but the empty ones, by what names the row."""

    columns: list[str]
    rows: dict[Hashable, dict[str, str]]


@dataclass
class Merge:
    """Merges the files of one recording, or one file at the top of the dataset."""

    #: The folder for copies of files whose edits were replaced.
    archive: Path
    #: The new name of a recording in scans.tsv, by its old one.
    renamed: Mapping[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    _is_lost: bool = False
    _is_kept: bool = False

    def text(self, path: Path, written: str | None, new: str) -> str:
        """Return ``new`` with the edits to the file at ``path``, which was ``written``.

        Where that is not known, whatever differs from ``new`` may be an edit.
        """
        if not path.exists() or path.read_bytes().decode(errors="replace") in (written, new):
            return new
        self._is_lost = self._is_kept = False
        kind = path.name.rpartition("_")[2]
        try:
            merge = self._table if path.suffix == ".tsv" else self._sidecar
            merged = merge(path, written, new)
        except FormatError:
            merged, self._is_lost = new, True
        if self._is_lost:
            self.keep_copy(path)
        if self._is_kept:
            self.notices.append(f"An edit of {kind} stays, though the source now says otherwise.")
        return merged

    def keep_copy(self, path: Path) -> None:
        """Copy a file that may hold edits out of the dataset, and say so."""
        content = path.read_bytes()
        copy = self.archive / f"{path.stem}_{short_digest(content)[:8]}{path.suffix}"
        self.archive.mkdir(mode=0o700, exist_ok=True)
        write_atomically(copy, content, mode=OWNER_ONLY)
        self.notices.append(
            f"Part of {path.name.rpartition('_')[2]} had to be replaced, and may have been your "
            f"edit. The file as it was is in {self.archive}."
        )

    def _value(self, name: str, written: Any, current: Any, new: Any) -> Any:
        """Merge one cell or field. Each may be ``_ABSENT``."""
        if current in (written, new):
            return new
        if all(isinstance(value, dict) for value in (current, new)) and name not in _FACTS:
            return self._fields(written if isinstance(written, dict) else {}, current, new)
        if new != written and name in _FACTS:
            self._is_lost |= name != SIDECAR_KEY and current is not _ABSENT
            return new
        self._is_kept |= new != written
        return current

    def _fields(self, *versions: Mapping[str, Any]) -> dict[str, Any]:
        _, current, new = versions
        merged = {
            name: self._value(name, *(version.get(name, _ABSENT) for version in versions))
            for name in (*new, *current)
        }
        return {name: value for name, value in merged.items() if value is not _ABSENT}

    def _sidecar(self, path: Path, written: str | None, new: str) -> str:
        current, fresh = read_json(path), json.loads(new or "{}")
        earlier = json.loads(written or "{}")
        # Without a record, a field is taken for ours if it states a fact or nothing.
        for name in current.keys() & fresh.keys() if written is None else ():
            now, after = current[name], fresh[name]
            is_ours = name in _FACTS or name.endswith(("Count", "trial_type"))
            earlier[name] = now if is_ours or now == NOT_AVAILABLE else after
            if now not in (after, NOT_AVAILABLE) and name != SIDECAR_KEY:
                self._is_lost |= is_ours
                self._is_kept |= not is_ours
        merged = self._fields(earlier, current, fresh)
        return json_text(merged) if merged else ""

    def _table(self, path: Path, written: str | None, new: str) -> str:
        kind = path.stem.rpartition("_")[2]
        header, typed = read_cells(path, [_ROW_NAMES[kind]])
        fresh = self._keyed(kind, _split(new))
        current = self._keyed(kind, [header, *(row.cells for row in typed)], fresh)
        if written is None:
            earlier = self._guess_written(kind, current, fresh)
        else:
            earlier = self._keyed(kind, _split(written), fresh)
        rows = []
        for name in dict.fromkeys((*fresh.rows, *current.rows)):
            before, now, after = (table.rows.get(name) for table in (earlier, current, fresh))
            if now and after:
                rows.append(self._fields(before or after, now, after))
            elif after and (after != before or kind != "events"):
                rows.append(after)
            elif now and not before and kind in ("events", "scans"):
                rows.append(now)
            elif now:
                self._is_lost |= now != before
        deleted = set(earlier.columns) - set(current.columns)
        unused = set(earlier.columns) - set(fresh.columns) - {c for row in rows for c in row}
        order = (*fresh.columns[:1], *current.columns, *fresh.columns)
        columns = [c for c in dict.fromkeys(order) if c not in unused]
        columns = [c for c in columns if c not in deleted or any(c in row for row in rows)]
        if kind == "events":
            rows.sort(key=lambda row: _number(row.get("onset", "")))
        lines = [columns, *([row.get(column, NOT_AVAILABLE) for column in columns] for row in rows)]
        if not rows and not new:
            return ""
        return "".join("\t".join(line) + "\n" for line in lines)

    def _guess_written(self, kind: str, current: KeyedTable, fresh: KeyedTable) -> KeyedTable:
        """Return a table in which only the cells that we would not have written are edits."""
        rows = {}
        for name, now in current.rows.items():
            after = fresh.rows.get(name, {})
            if not after and kind == "scans":
                continue
            is_our_status = now.get("status_description", "").startswith(OUR_PREFIX)
            ours = {*_FACTS, "onset", "duration", "trial_type"}
            if is_our_status or now.get("status") == "good":
                ours |= {"status", "status_description"}
            rows[name] = {c: cell for c, cell in after.items() if c in now} | {
                c: cell for c, cell in now.items() if c in ours
            }
            self._is_lost |= any(now[c] != after.get(c) for c in ours & now.keys())
            self._is_kept |= any(now[c] != after[c] for c in now.keys() & after.keys() - ours)
        return KeyedTable([c for c in fresh.columns if c in current.columns], rows)

    def _keyed(
        self, kind: str, lines: Sequence[Sequence[str]], like: KeyedTable | None = None
    ) -> KeyedTable:
        """Return the rows by their names, which are those of ``like`` where they were renamed."""
        name_column = _ROW_NAMES[kind]
        header = [name_column if c.casefold() == name_column else c for c in (lines or [[]])[0]]
        header += [""] * (max(map(len, lines), default=0) - len(header))
        # BIDS has no room for a column without a name, two of one name, or a cell of two lines.
        seen: Counter[Hashable] = Counter()
        columns = []
        for at, name in enumerate(header):
            seen[name] += 1
            columns.append(name if name and seen[name] == 1 else f"{name or 'column'}_{at + 1}")
        rows: dict[Hashable, dict[str, str]] = {}
        for line in lines[1:]:
            cells = (re.sub(r"\s*[\t\n]\s*", " ", cell) for cell in line)
            row = {
                c: t for c, t in zip(columns, cells, strict=False) if t not in ("", NOT_AVAILABLE)
            }
            name = row.get(name_column, "")
            if kind == "participants":
                row[name_column] = name = f"sub-{name.removeprefix('sub-')}"
            what: Hashable = self.renamed.get(name, name) if like else name
            if kind == "events":
                event = row.get("trial_type")
                what = _number(name), "stage" if event in LABELS else event
            seen[what,] += 1
            rows[what, seen[what,]] = row
        if kind == "channels" and like and len(like.rows) == len(rows):
            # Where a channel has another name, its position tells which it is.
            names = (
                ours if ours in like.rows or theirs in rows else theirs
                for ours, theirs in zip(rows, like.rows, strict=True)
            )
            rows = dict(zip(names, rows.values(), strict=True))
        filled = {column for row in rows.values() for column in row}
        return KeyedTable(
            [c for c, name in zip(columns, header, strict=True) if name or c in filled], rows
        )


def _split(text: str) -> list[list[str]]:
    return [line.split("\t") for line in text.splitlines()]


def _number(cell: str) -> float:
    try:
        return round(float(cell.replace(",", ".")), 4)
    except ValueError:
        return float("inf")


def put(path: Path, text: str) -> None:
    """Write a file of the dataset if its text has changed, or delete it if there is none."""
    if not text:
        path.unlink(missing_ok=True)
    elif not path.exists() or path.read_bytes() != text.encode("utf-8", "backslashreplace"):
        write_atomically(path, text)
        hide_time(path, text)


def hide_time(path: Path, content: str = "") -> None:
    """Give a file a time that tells nothing of its delivery, and yet changes with its content.

    Programs such as rsync skip a file whose size and time are as before.
    """
    seconds = FIRST_FILE_TIME + int(short_digest(content), 36) % (YEAR_SECONDS // 2) * 2
    with contextlib.suppress(OSError):  # Only its owner may, and not on every disk.
        os.utime(path, (seconds, seconds))
