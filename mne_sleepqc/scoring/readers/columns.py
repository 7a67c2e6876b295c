"""Find the header of a scoring table, and which column holds what."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ...core.errors import FormatError
from ...fileio.delimited import Row
from ..stages import STAGES
from .labels import LONGEST_NAME, label_of_name, labels_of, looks_like_stage, mapping_of_levels
from .times import clock_of, number_of

#: Exports put a few dozen lines of study details above the table at most.
MAX_TITLE_ROWS = 100
#: The widest exports have a few dozen.
MAX_COLUMNS = 256
#: As in L or Wke. A title is longer, and the name of a variable, such as R's x, is in lower case.
_CODE = re.compile(r"[A-Z]\w{0,2}")
_ROLES = {
    "onset": r"(recording|epoch|stage)?(onset|start|begin|starttime|onsettime)|elapsed(time)?"
    r"|timeelapsed|relativetime"
    r"|sec|seconds|t|(clock|date)?time(stamp)?|clock",
    "duration": r"(epoch|stage)?(duration|length)|dur",
    "end": r"(end|stop)(time)?",
    "epoch": r"epoch(s|no|nr|num|number|index|id)?",
    "stage": r".{0,24}(stage|staging|stadium|hypno|scor(e|ing)).{0,24}",
    "text": r"trialtype|description|annotations?|label|events?|eventtype|text|class|type|value",
}
_UNITS = {
    "seconds": r"s|secs?|seconds?|h+:mm:ss\S*?",
    "milliseconds": r"ms|msecs?|millis|milliseconds?",
    "minutes": r"mins?|minutes?",
    "hours": r"h|hrs?|hours?",
    "samples": r"samp|samples?|points|frames",
}
#: After a number, as in "Epoch (30 s)", a unit is not the column's.
_UNIT = re.compile(
    r"(?<!\d)[ _./(\[-]+(?:"
    + "|".join(f"(?P<{unit}>{spellings})" for unit, spellings in _UNITS.items())
    + r")\.?[)\]]?$"
)
#: Samples need a rate that no table states, and decimal hours are rounded off the epochs' grid.
_SECONDS_PER_UNIT = {None: 1.0, "seconds": 1.0, "milliseconds": 0.001, "minutes": 60.0}
UNIT_REMEDY = (
    "Give the times in s, ms or min under a header that says so, such as 'onset (s)', or number "
    "the epochs under 'epoch'."
)


def role_of(name: str) -> str | None:
    """Return what a column of this name holds."""
    if len(name) > LONGEST_NAME or label_of_name(name) in STAGES or name.endswith("?"):
        return None
    core = re.sub(r"[\W_]", "", _UNIT.sub("", name.casefold()))
    if core in ("unscored", "notscored", "nostage"):
        return None
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, core)), None)


@dataclass(frozen=True)
class Table:
    """The rows of data, the names above them if there are any, and the title above those."""

    title: list[Row]
    names: list[str]
    rows: list[Row]

    @property
    def width(self) -> int:
        """The number of columns."""
        return min(len(self.names) or max(len(row.cells) for row in self.rows), MAX_COLUMNS)

    def name(self, column: int) -> str:
        """Return a column's name; without a header, its number from 1."""
        return self.names[column] if self.names else str(column + 1)

    def cells(self, column: int) -> list[str]:
        """Return a column."""
        return [row.cell(column) for row in self.rows]

    def having(self, role: str) -> list[int]:
        """Return the columns whose names have this role."""
        return [column for column, name in enumerate(self.names) if role_of(name) == role]

    def unit(self, column: int) -> str | None:
        """Return the unit that a column's name is, or ends in."""
        found = _UNIT.search(" " + self.name(column)[-LONGEST_NAME:].casefold())
        return found.lastgroup if found else None

    def is_convertible(self, column: int) -> bool:
        """Whether a column's numbers can be turned into seconds."""
        return self.unit(column) in _SECONDS_PER_UNIT

    def seconds_per_unit(self, column: int) -> float:
        """Return the size of the unit that a column's name states; a second if it states none."""
        if not self.is_convertible(column):
            raise FormatError(
                f"its column {self.name(column)[:32]!r} counts {self.unit(column)}, from which "
                f"the epochs' seconds cannot be known. {UNIT_REMEDY}"
            )
        return _SECONDS_PER_UNIT[self.unit(column)]

    def is_elapsed(self, column: int) -> bool:
        """Whether a column's name says that its times are not those of the day."""
        return bool(re.search("elapsed|relative|recording.?onset", self.name(column).casefold()))


def _is_time(cell: str) -> bool:
    return number_of(cell) is not None or clock_of(cell) is not None


def _is_comment(row: Row) -> bool:
    # A spreadsheet's errors, such as #REF!, begin alike.
    return row.cells[0].startswith("#") and not re.fullmatch(r"#[A-Z/0#]+[!?]?", row.cells[0])


def find_table(rows: list[Row], mapping: Mapping[str, str]) -> Table:
    """Tell the title, the header and the data apart."""
    # The title may have more lines than a nap has epochs.
    later = rows[(len(rows) - 1) // 2 :]
    width = Counter(len(row.cells) for row in reversed(later)).most_common(1)[0][0]

    def is_value(cell: str) -> bool:
        return bool(cell) and (_is_time(cell) or labels_of([cell], mapping)[cell] is not None)

    def is_data(row: Row) -> bool:
        if width == 1 and len(row.cells) == 1:
            cell = row.cells[0]
            # To take an unknown code for a title would move every epoch after it.
            is_code = looks_like_stage(cell) or bool(_CODE.fullmatch(cell))
            return is_value(cell) or (is_code and role_of(cell) is None)
        # "Patient; 17" and "Rate; 30" above a table are not, though they hold a number.
        leads = is_value(next(filter(None, row.cells))) or sum(map(is_value, row.cells)) >= 2
        return leads and len(row.cells) >= min(width, 2)

    head = rows[:MAX_TITLE_ROWS]
    first = next((index for index, row in enumerate(head) if is_data(row)), len(head))
    # A full header is sure; a line of numbers in the title must not hide it.
    for index, row in enumerate(head):
        roles = {role_of(cell.lstrip("# ")) for cell in row.cells[:MAX_COLUMNS]} - {None}
        if len(roles) >= 2 and len(row.cells) >= width and not any(map(_is_time, row.cells)):
            first = index + 1
            break
    names: list[str] = []
    if first and len(rows[first - 1].cells) >= width:
        names = [cell.lstrip("# ") for cell in rows[first - 1].cells if cell != "#" or width > 1]
        is_header = any(map(role_of, names)) or (width > 1 and len(names) == width)
        if not is_header or any(map(_is_time, names)) or (width == 1 and len(names) > 1):
            names = []
    header = rows[first - 1].cells if names else None
    data = [row for row in rows[first:] if row.cells != header and not _is_comment(row)]
    if not data:
        raise FormatError("it holds no table of sleep stages. Give the file with the scoring.")
    return Table(rows[:first], names[:MAX_COLUMNS], data)


def find_stage_column(
    table: Table, wanted: str | None, mapping: Mapping[str, str], sidecar: Mapping[str, Any]
) -> int:
    """Return the column that the user names, or the only one that holds stages."""
    columns = range(table.width)
    if wanted is not None:
        for column in columns:
            if table.name(column).casefold() == str(wanted).strip().casefold():
                return column
        raise FormatError(f"it has no column {wanted!r}. Use one of {_listed(table, columns)}.")

    timing = {column for role in ("onset", "duration", "end") for column in table.having(role)}
    others = [column for column in columns if column not in timing] or [columns[-1]]
    words = {code: label for code, label in mapping.items() if number_of(code) is None}
    for candidates in (table.having("stage"), table.having("text"), others):
        readings = {}
        for column in candidates:
            cells = table.cells(column)
            labels = labels_of(cells, mapping_of_levels(sidecar, table.name(column)) | words)
            readings[column] = tuple(labels[c] if labels[c] in STAGES else None for c in cells)
        counts = {column: sum(map(bool, reading)) for column, reading in readings.items()}
        # A column of body positions has the odd R, but far fewer stages than the right one.
        found = [column for column in candidates if 2 * counts[column] > max(counts.values())]
        if len({readings[column] for column in found}) > 1:
            raise _several(table, found)
        if found:
            return _event_column(table, found[0], readings[found[0]])
        if mapping and candidates and candidates == table.having("stage"):
            break
    if len(table.having("stage")) > 1:
        raise _several(table, table.having("stage"))
    return (table.having("stage") or table.having("text") or others[-1:])[0]


def _event_column(table: Table, stage: int, reading: tuple[str | None, ...]) -> int:
    """Prefer a column of events, where the other only says in which stage each event fell.

    RemLogic exports thus, and the length of an arousal must not become that of its stage.
    """
    for column in table.having("text") if table.having("duration") else ():
        pairs = [(label_of_name(c), r) for c, r in zip(table.cells(column), reading, strict=True)]
        staged = {pair for pair in pairs if pair[0] in STAGES}
        has_events = any(label is None and during for label, during in pairs)
        if has_events and staged == {(label, label) for label in reading if label}:
            return column
    return stage


def _listed(table: Table, columns: list[int] | range) -> str:
    return ", ".join(repr(table.name(column)[:32]) for column in columns[:20])


def _several(table: Table, columns: list[int]) -> FormatError:
    return FormatError(
        f"the columns {_listed(table, columns)} may each hold the stages. Name the column to read."
    )


def _may_be_onsets(steps: list[float], *, leads: bool) -> bool:
    """Whether a column rises, or stands where a bare table has its times, in whatever order."""
    return any(steps) if leads else 2 * sum(step > 0 for step in steps) > len(steps)


def find_time_columns(table: Table, stage: int) -> dict[str, int]:
    """Return the columns of the onset or the epoch's number, and of the duration or the end."""
    found: dict[str, int] = {}
    probe = table.rows[: MAX_TITLE_ROWS // 2]

    def numbers(column: int) -> list[float]:
        return [x for row in probe if (x := number_of(row.cell(column))) is not None]

    def is_usable(column: int) -> bool:
        return table.is_convertible(column) or not numbers(column)

    for role in ("onset", "duration", "end", "epoch"):
        columns = [column for column in table.having(role) if column != stage]
        if columns:  # Seconds are surer than a clock.
            found[role] = max(columns, key=lambda c: (is_usable(c), bool(numbers(c))))
    if "epoch" in found and not ("onset" in found and is_usable(found["onset"])):
        return {"epoch": found["epoch"]}
    if "onset" in found:
        return found

    for column in sorted(range(table.width), key=is_usable, reverse=True):
        if column == stage or column in found.values():
            continue
        values = numbers(column)
        steps = [b - a for a, b in pairwise(values)]
        if 2 * sum(_is_time(row.cell(column)) for row in probe) <= len(probe):
            continue
        if "onset" not in found:
            if "epoch" in found and not is_usable(column):
                break
            if steps and set(steps) == {1} and not table.unit(column):
                found.setdefault("epoch", column)
            elif not steps or _may_be_onsets(steps, leads=column < stage and not table.names):
                found["onset"] = column
        elif found["onset"] + 1 == column < stage and "duration" not in found and is_usable(column):
            onsets = numbers(found["onset"])
            follows = len(values) > 1 and values[:-1] == onsets[1:] and values[-1] > onsets[-1]
            found["end" if follows or not (values or onsets) else "duration"] = column
    return found
