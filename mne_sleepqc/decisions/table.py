"""The table of decisions as a file, which people also type by hand and save from spreadsheets."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..core.errors import FormatError
from ..core.kinds import MARKS
from ..fileio.atomic import write_atomically
from ..fileio.locking import locked
from ..fileio.tables import decode, read_sheet, require_version, write_sheet
from ..scoring.readers.labels import label_of_name
from ..scoring.stages import LABELS

DEFAULT_NAME = "sleepqc-decisions.tsv"
FORMAT_VERSION = 1
DECISIONS = ("bad", "good", "stage", "exclude", "include")
#: The value of a ``good`` row that takes a channel off the bad ones, and leaves its marks.
KEEP_MARKS = "keep marks"
#: Begins the value of a ``good`` row that clears one kind of mark, as in ``only muscle``.
ONLY = "only "
#: Another writer holds the table for milliseconds, so one that holds it this long is stuck.
LOCK_SECONDS = 20.0

_REQUIRED = ("recording", "decision")
_TYPED = ("recording", "channel", "onset", "duration", "decision", "value")
_COLUMNS = (*_TYPED, "reviewer", "time", "action", "digest", "signal", "format_version")
_NUMBERS = ("onset", "duration", "signal", "format_version")
_NO_VALUE = ("", "n/a", "na", "nan")
_Cells = dict[str, str | float]


@dataclass(frozen=True)
class Mix:
    """Says that a decision on a file's signal reached a lead that is made of several."""

    path: Path
    #: The lead's seconds less the file's.
    shift: float
    signal: str
    signals: tuple[str, ...]


@dataclass(frozen=True)
class Decision:
    """One row of the table. Without an onset it concerns the whole night."""

    decision: str
    #: Empty for all channels.
    channel: str = ""
    onset: float | None = None
    duration: float | None = None
    #: The stage, or a reason.
    value: str = ""
    recording: str = ""
    reviewer: str = ""
    time: str = ""
    #: Shared by the rows that were written in one step, which are undone together.
    action: str = ""
    #: The recording's ``sample_digest``, and the channel's number in it from 1. They find the
    #: night and the channel again under other names.
    digest: str = ""
    signal: int | None = None
    #: The table's name and the line, for messages.
    place: str = field(default="", compare=False, repr=False)
    mix: Mix | None = None

    @property
    def span(self) -> tuple[float, float]:
        """The start and stop in seconds."""
        if self.onset is None:
            return 0.0, math.inf
        return self.onset, self.onset + (self.duration or 0.0)

    @property
    def only_kind(self) -> str | None:
        """The one kind of mark that a ``good`` row names, if it does."""
        kind = self.value.casefold().removeprefix(ONLY)
        is_named = self.decision == "good" and self.value.casefold().startswith(ONLY)
        return kind if is_named and kind in MARKS else None


def read_decisions(path: Path) -> tuple[Decision, ...]:
    """Return the rows in order. One that cannot be understood is an error, never left out."""
    return tuple(_parse(path, line, cells) for line, cells in _read_cells(path))


def _read_cells(path: Path) -> list[tuple[int, dict[str, str]]]:
    if not path.stat().st_size:
        return []
    rows = read_sheet(path, _REQUIRED, others=True)
    # A misspelt heading would otherwise turn each mark into a decision on the whole night.
    if absent := [name for name in _TYPED if rows and name not in rows[0][1]]:
        raise FormatError(
            f"{path} has no column named {absent[0]}. A table of decisions has the columns "
            f"{', '.join(_TYPED)}, whose cells may be empty."
        )
    return [(line, dict.fromkeys(_COLUMNS, "") | cells) for line, cells in rows]


def _parse(path: Path, line: int, cells: dict[str, str]) -> Decision:
    try:
        onset, duration, signal, version = (_number(name, cells[name]) for name in _NUMBERS)
        channel, value = (cells[n] if cells[n] != "n/a" else "" for n in ("channel", "value"))
        row = Decision(
            cells["decision"].casefold(),
            channel,
            onset,
            duration,
            value,
            cells["recording"],
            cells["reviewer"],
            cells["time"],
            cells["action"],
            cells["digest"],
            signal=None if signal is None else int(signal),
            place=f"{path.name}, line {line}",
        )
        if version is None or version == FORMAT_VERSION:
            return checked(row)
    except ValueError as error:
        raise FormatError(f"{path}, line {line}: {error}") from None
    require_version(path, version, FORMAT_VERSION)
    return row


def _number(column: str, text: str) -> float | None:
    if text.casefold() in _NO_VALUE:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"the comma of {column} {text!r} may mark decimals or thousands. Write "
            f"{text.replace(',', '.')} or {text.replace(',', '')}."
        )
    if not re.fullmatch(r"\+?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,2})?", text):
        raise ValueError(
            f"{column} is {text[:40]!r}. Write a plain number, 0 or more; times are seconds from "
            "the first sample."
        )
    return float(text.replace(",", "."))


def checked(row: Decision) -> Decision:
    """Return a row with its stage in our spelling, or raise ValueError with the remedy."""
    if row.decision not in DECISIONS:
        raise ValueError(f"decision is {row.decision[:40]!r}. Write one of {', '.join(DECISIONS)}.")
    if row.decision in ("exclude", "include"):
        if row.channel or row.onset is not None or row.duration is not None:
            raise ValueError(
                f"{row.decision} concerns a whole night. Empty its channel, onset and duration, "
                "or write bad or good."
            )
    elif row.decision == "stage":
        stage = row.value.upper() if row.value.upper() in LABELS else None
        # A bare number names no stage, since 4 is REM in one lab and N3 in the next.
        if stage is None and row.value:
            stage = label_of_name(row.value)
        if stage is None or row.onset is None:
            raise ValueError(
                f"a stage needs an onset, and one of {', '.join(LABELS)} as its value."
            )
        return replace(row, value=stage, channel="")
    elif (row.onset is None) != (row.duration is None) or row.duration == 0:
        raise ValueError("give an onset and a duration over 0, or neither for the whole night.")
    return row


def write_decisions(path: Path, rows: Iterable[Decision]) -> None:
    """Write a table that has these rows alone."""
    _write_cells(path, [_cells_of(row) for row in rows])


def add_rows(path: Path, rows: Sequence[Decision]) -> None:
    """Add rows at the end, and keep the others with any columns of the user's own."""
    with _editing(path) as cells:
        cells += map(_cells_of, rows)


def replace_action(path: Path, action: str, rows: Sequence[Decision]) -> None:
    """Remove the rows of one step, and put these first, so that all others overrule them."""
    with _editing(path) as cells:
        cells[:] = [*map(_cells_of, rows), *(row for row in cells if row["action"] != action)]


def undo_decisions(path: Path, action: str) -> None:
    """Remove the rows that were written in one step, wherever they now stand."""
    if action:  # Rows that were typed by hand have none.
        replace_action(path, action, ())


def publishable(rows: Iterable[Decision]) -> list[Decision]:
    """Return the rows without who, when, where from and free text."""
    return [
        Decision(row.decision, row.channel, row.onset, row.duration, _understood_value(row))
        for row in rows
    ]


def _understood_value(row: Decision) -> str:
    is_understood = row.decision == "stage" or row.value == KEEP_MARKS or row.only_kind
    return row.value if is_understood else ""


@contextmanager
def _editing(path: Path) -> Iterator[list[_Cells]]:
    """Yield the table's rows to change, and write them back. No other writer comes between."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path.with_name(f".{path.name}.lock"), str(path), timeout=LOCK_SECONDS):
        found = _read_cells(path) if path.exists() else []
        rows: list[_Cells] = []
        for line, cells in found:
            parsed = _cells_of(_parse(path, line, cells))
            rows.append({**cells, **{name: parsed[name] for name in _NUMBERS}})
        yield rows
        if path.exists():
            _keep_remarks(path, len(found))
        _write_cells(path, rows)


def _keep_remarks(path: Path, n_rows: int) -> None:
    """Copy a table that has titles or comments, which writing it anew would lose."""
    content = path.read_bytes()
    if sum(bool(line.strip(" \t,;")) for line in decode(content).splitlines()) > n_rows + 1:
        copies = (path.with_name(f"{path.name}.{number}.bak") for number in range(1, 10**6))
        write_atomically(next(copy for copy in copies if not copy.exists()), content)


def _cells_of(row: Decision) -> _Cells:
    cells = vars(row) | {"format_version": FORMAT_VERSION}
    return {name: "" if cells[name] is None else cells[name] for name in _COLUMNS}


def _write_cells(path: Path, rows: Sequence[_Cells]) -> None:
    columns = list(dict.fromkeys([*_COLUMNS, *(name for row in rows for name in row if name)]))
    write_sheet(path, columns, ([row.get(name, "") for name in columns] for row in rows))
