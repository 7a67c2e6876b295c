"""plan.tsv: the header changes that an audit proposes and a person reviews in a spreadsheet."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path, PurePosixPath
from typing import Literal, cast, get_args

from ..core.errors import FormatError
from ..fileio.escaping import printable
from ..fileio.paths import as_path
from ..fileio.tables import (
    check_version,
    decode,
    is_yes,
    read_sheet,
    split_lines,
    write_sheet,
    write_version,
)
from .content import file_digest
from .options import Options

FORMAT = "mne-sleepqc-plan"
#: Version 2 adds the column ``digest`` and the action ``shift-scoring``.
VERSION = 2

Action = Literal["rename", "correct-unit", "convert-unit", "invert", "shift-scoring"]
ACTIONS: tuple[Action, ...] = get_args(Action)
#: What may stand for the value of an inversion, which has none.
_NO_VALUE = ("", "n/a", "na", "nan", "-")
#: Comes with a label that is pasted from a web page.
_NO_BREAK_SPACE = "\xa0"
_SECONDS = re.compile(r"([-+]?\d{1,6}(?:\.\d+)?) ?s?")


@dataclass(frozen=True)
class PlanRow:
    """One action on one channel, or on a night's scoring."""

    #: The path from the audited folder, with forward slashes.
    recording: str
    #: The channel's name before any renaming.
    channel: str
    action: Action
    #: The new label or unit, or the seconds to add to the scoring's times.
    value: str = ""
    apply: bool = False
    reason: str = ""
    #: ``channel_digest`` or ``scoring_digest`` of what the row was made for. Empty for any.
    digest: str = ""


COLUMNS = tuple(field.name for field in fields(PlanRow))
_REQUIRED = COLUMNS[:5]


def channel_digest(samples: str, gain: float | None, unit: str) -> str:
    """Return what a row for a channel is made for: the file's samples and that calibration.

    The gain is written out, not hashed, since a repair of the limits changes its last digits.
    """
    return f"{samples}:{gain or 0:.6g}:{unit}"


def scoring_digest(samples: str, scoring: Path) -> str:
    """Return what a row that shifts a scoring is made for: the samples and the scoring file."""
    return f"{samples}:{file_digest(scoring)[:16]}"


def scoring_shift(rows: Iterable[PlanRow], samples: str, scoring: Path) -> float:
    """Return the seconds that a night's rows add to the times of its scoring."""
    shifts = [row for row in rows if row.apply and row.action == "shift-scoring"]
    if any(row.digest and row.digest != scoring_digest(samples, scoring) for row in shifts):
        raise ValueError(
            f"The plan's shift was measured before {scoring} or its recording changed. Run the "
            "audit again, or set that row to no."
        )
    return float(_checked_value(shifts[0])) if shifts else 0.0


def accept_row(path: Path, row: PlanRow, *, apply: bool = True) -> None:
    """Set one row's ``apply`` cell, and keep every other cell, column and comment.

    A row that the plan lacks is added, and a plan that does not exist is made.
    """
    new = _cells(replace(row, apply=apply))
    if not path.exists():
        return write_plan(path, [_parse(new)])
    check_version(path, FORMAT, VERSION)
    table = dict(read_sheet(path, _REQUIRED, optional=COLUMNS, others=True))
    lines = split_lines(decode(path.read_bytes()))
    same = [cells for cells in table.values() if _subject_of(cells) == _subject_of(new)]
    for cells in same:
        cells["apply"] = new["apply"]
    comments = {n: {"recording": t} for n, t in enumerate(lines, 1) if t.startswith("#")}
    rows = [cells for _, cells in sorted((comments | table).items())] + ([] if same else [new])
    columns = list(dict.fromkeys([*COLUMNS, *(name for cells in rows for name in cells)]))
    write_sheet(path, columns, (_typed(cells, columns) for cells in rows))
    write_version(path, FORMAT, VERSION)


def _subject_of(cells: dict[str, str]) -> tuple[str, str, str]:
    row = _parse(cells | {"apply": ""})
    return row.recording, row.channel, row.action


def _cells(row: PlanRow) -> dict[str, str]:
    cells = {name: printable(getattr(row, name)) for name in ("channel", "reason", "digest")}
    return asdict(row) | cells | {"apply": "yes" if row.apply else "no"}


def _typed(cells: dict[str, str], columns: Sequence[str]) -> list[str | float]:
    """Return a row to write, with a shift as a number, which needs no apostrophe."""
    is_shift = cells.get("action") == "shift-scoring" and _SECONDS.fullmatch(cells["value"])
    typed: dict[str, str | float] = (
        {**cells, "value": float(is_shift[1])} if is_shift else {**cells}
    )
    return [typed.get(name, "") for name in columns]


def _parse(cells: dict[str, str]) -> PlanRow:
    return PlanRow(
        str(PurePosixPath(cells["recording"].replace("\\", "/"))),
        cells["channel"].replace(_NO_BREAK_SPACE, " "),
        cast(Action, re.sub(r"[\W_]+", "-", cells["action"].casefold())),
        cells["value"].replace(_NO_BREAK_SPACE, " "),
        is_yes(cells["apply"], "apply"),
        cells["reason"],
        cells["digest"],
    )


def write_plan(path: Path, rows: Iterable[PlanRow]) -> None:
    """Write a plan, and beside it the JSON file that states its format version."""
    write_sheet(path, COLUMNS, (_typed(_cells(row), COLUMNS) for row in rows))
    write_version(path, FORMAT, VERSION)


def read_plan(path: str | os.PathLike[str]) -> list[PlanRow]:
    """Return every row of a plan. Those to apply are checked, so that a slip changes no file."""
    path = as_path(path)
    check_version(path, FORMAT, VERSION)
    rows = []
    to_apply: dict[str, list[PlanRow]] = defaultdict(list)
    for line, cells in read_sheet(path, _REQUIRED, optional=COLUMNS):
        try:
            row = _parse(cells)
            if row.apply:
                if not cells["recording"]:
                    raise ValueError("No recording is named. Fill the cell in.")
                to_apply[row.recording].append(row)
                with_rows(Options(), to_apply[row.recording])
        except ValueError as error:
            raise FormatError(f"{path}, line {line}: {error}") from None
        rows += [row] if row.action else []
    return rows


def assign_rows(
    rows: Iterable[PlanRow], sources: Sequence[Path], recordings: Iterable[Path]
) -> tuple[dict[Path, tuple[PlanRow, ...]], list[PlanRow]]:
    """Return the rows to apply by recording, and those whose recording a source folder lacks.

    A row's path counts from a source folder, or else from the working folder. A source that is a
    single file takes the rows that name the longest end of its path.
    """
    rows = list(rows)
    by_place = {_place(path): path for path in recordings}
    folders = [source for source in sources if source.is_dir()]
    names = {row.recording for row in rows}
    files = {_longest_end(source, names): source for source in sources if source not in folders}
    assigned: dict[Path, tuple[PlanRow, ...]] = {}
    unmatched = []
    for row in (row for row in rows if row.apply):
        places = [_place(folder / row.recording) for folder in folders]
        places += [_place(files[row.recording])] if row.recording in files else []
        if row.recording in files and (other := _namesake(files[row.recording], row.recording)):
            raise _ambiguity(row.recording, [files[row.recording], other])
        found = {by_place[place] for place in places if place in by_place}
        if len(found) > 1:
            raise _ambiguity(row.recording, found)
        path = found.pop() if found else by_place.get(_place(Path(row.recording)))
        if path is not None:
            assigned[path] = (*assigned.get(path, ()), row)
        elif folders:
            unmatched.append(row)
    return assigned, unmatched


def with_rows(options: Options, rows: Iterable[PlanRow]) -> Options:
    """Return the options with one recording's rows added, each of which must find its channel."""
    values: dict[str, dict[str, str]] = {
        "rename": dict(options.labels),
        "correct-unit": dict(options.units),
        "convert-unit": dict(options.convert_units),
        "invert": dict.fromkeys(options.invert, ""),
        "shift-scoring": {},
    }
    rows = list(rows)
    for row in rows:
        value = _checked_value(row)
        if (other := values[row.action].setdefault(row.channel, value)) != value:
            raise ValueError(
                f"{row.action} of {row.channel!r} is both {other!r} and {value!r}. Keep one."
            )
    rows = [row for row in rows if row.action != "shift-scoring"]
    renamed = {r.channel: r.value for r in rows if r.action == "rename" and r.channel != r.value}
    if reused := sorted(renamed.keys() & renamed.values()):
        raise ValueError(
            f"{reused[0]!r} is one channel's old label and another's new one, so a second run "
            "would rename again. Exchange labels with --label (labels=) instead."
        )
    return replace(
        options,
        labels=values["rename"],
        units=values["correct-unit"],
        convert_units=values["convert-unit"],
        invert=tuple(values["invert"]),
        required_channels=options.required_channels | {row.channel for row in rows},
        made_for=options.made_for | {(row.channel, row.digest) for row in rows if row.digest},
    )


def _checked_value(row: PlanRow) -> str:
    if row.action not in ACTIONS:
        raise ValueError(f"{row.action!r} is no action. Use one of {', '.join(ACTIONS)}.")
    if row.action == "invert":
        if row.value.casefold() not in _NO_VALUE:
            raise ValueError(f"invert takes no value, but has {row.value!r}. Empty the cell.")
        return ""
    if not row.value:
        raise ValueError(f"{row.action} needs a value. Fill the cell in.")
    if row.action == "shift-scoring":
        return _checked_seconds(row.value)
    return row.value


def _checked_seconds(value: str) -> str:
    match = _SECONDS.fullmatch(value.replace("\u2212", "-").replace(",", "."))
    # 1,800 could be either.
    if match is None or re.search(r",\d{3}\b", value):
        raise ValueError(f"shift-scoring takes seconds, such as -90, not {value!r}.")
    return str(float(match[1]))


def _place(path: Path) -> str:
    """Return where a file lies. A link stays itself: git-annex links equal files to one object."""
    # macOS stores an accent as a character of its own, and a spreadsheet may not.
    return unicodedata.normalize("NFC", os.path.normcase(path.parent.resolve() / path.name))


def _ambiguity(recording: str, paths: Iterable[Path]) -> ValueError:
    return ValueError(
        f"The plan's {recording} could be {' or '.join(sorted(map(str, paths)))}. "
        "Give only the folder that was audited."
    )


def _namesake(file: Path, recording: str) -> Path | None:
    """Return another file that a row would name if a folder further up had been audited."""
    paths = (folder / recording for folder in file.absolute().parents)
    return next((path for path in paths if path.is_file() and not path.samefile(file)), None)


def _longest_end(file: Path, names: set[str]) -> str | None:
    parts = file.absolute().parts
    ends = ("/".join(parts[start:]) for start in range(1, len(parts)))
    composed = {unicodedata.normalize("NFC", name): name for name in names}
    return next(
        filter(None, (composed.get(unicodedata.normalize("NFC", end)) for end in ends)), None
    )
