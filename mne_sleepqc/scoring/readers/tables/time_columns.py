"""Find the columns of a table that bear on time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ....core.errors import FormatError
from ..options import ReadOptions, option
from ..times import DAY, between, clock_of, is_time, number_of, with_colons
from ..to_epochs import CLOCK_SLACK, MIN_WHOLE_FRACTION, USUAL_EPOCHS, are_whole
from .layout import Table, role_of

#: Enough rows to show what a column holds.
PROBE_ROWS = 50
#: A list of epochs repeats a stage sooner than this; a list of bouts never does.
MIN_BOUTS = 8


@dataclass
class TimeColumns:
    """The columns by what they hold. Of the onsets, the first that is usable counts."""

    onsets: list[int] = field(default_factory=list)
    epoch: int | None = None
    end: int | None = None
    duration: int | None = None

    @property
    def leading(self) -> int | None:
        """The column that every row of data must fill."""
        columns = (*self.onsets[:1], self.epoch, self.end, self.duration)
        return next((column for column in columns if column is not None), None)


def find_time_columns(
    table: Table, stage: int, stages: Sequence[str | None], options: ReadOptions
) -> TimeColumns:
    """Return the columns that the options name, or else the header, or else the values."""
    probe = _Probe(table, stages)
    given = {
        keyword: table.require(name, keyword)
        for keyword in ("time_column", "end_column", "duration_column")
        if (name := getattr(options, keyword)) is not None
    }
    free = [c for c in range(table.width) if c != stage and c not in given.values()]

    def named(role: str) -> list[int]:
        columns = [column for column in table.having(role) if column in free]
        timed = [column for column in columns if probe.holds_times(column)]
        return sorted(timed, key=probe.rank)

    found = TimeColumns(
        named("onset"), *(next(iter(named(r)), None) for r in ("epoch", "end", "duration"))
    )
    if "time_column" in given:
        found.onsets = [given["time_column"], *filter(probe.holds_clocks, found.onsets)]
    if given.keys() - {"time_column"}:
        found.end, found.duration = given.get("end_column"), given.get("duration_column")
    unnamed = [c for c in free if not role_of(table.name(c)) and probe.holds_times(c)]
    if not found.onsets:
        _find_unnamed_onsets(found, probe, sorted(unnamed, key=probe.rank), stage, bool(given))
    if found.leading is None:
        # Times that are named so and cannot be read must not be passed over.
        filled = [c for role in ("onset", "end", "duration") for c in table.having(role)]
        found.onsets = [c for c in filled if c in free and probe.holds_digits(c)][:1]
    if found.end is None and found.duration is None:
        rest = [c for c in unnamed if c not in (*found.onsets[:1], found.epoch)]
        _find_unnamed_lengths(found, probe, rest)
    return found


class _Probe:
    """The first rows that hold stages."""

    def __init__(self, table: Table, stages: Sequence[str | None]) -> None:
        rows = [(row, stage) for row, stage in zip(table.rows, stages, strict=True) if stage]
        self.table = table
        self.rows = [row for row, _ in rows[:PROBE_ROWS]] or table.rows[:PROBE_ROWS]
        self.repeats = any(a == b for (_, a), (_, b) in pairwise(rows))

    def cells(self, column: int) -> list[str]:
        cells = [row.cell(column) for row in self.rows]
        return list(map(with_colons, cells)) if role_of(self.table.name(column)) else cells

    def holds_times(self, column: int) -> bool:
        return 2 * sum(map(is_time, self.cells(column))) > len(self.rows)

    def holds_clocks(self, column: int) -> bool:
        return 2 * sum(map(bool, map(clock_of, self.cells(column)))) > len(self.rows)

    def holds_digits(self, column: int) -> bool:
        return any(character.isdigit() for character in "".join(self.cells(column)))

    def numbers(self, column: int) -> list[float]:
        return [x for cell in self.cells(column) if (x := number_of(cell)) is not None]

    def rank(self, column: int) -> int:
        """Seconds are surer than a clock, a clock than epochs, and epochs than samples."""
        if not self.numbers(column):
            return 1
        return {"epochs": 2, "samples": 3, "hours": 3}.get(self.table.unit(column) or "", 0)


def _find_unnamed_onsets(
    found: TimeColumns, probe: _Probe, columns: list[int], stage: int, is_given: bool
) -> None:
    table = probe.table
    for column in sorted(columns, key=lambda column: not probe.holds_clocks(column)):
        values = probe.numbers(column)
        steps = [b - a for a, b in pairwise(values)]
        leads = column < stage and not table.names
        is_regular = bool(steps) and 0 < min(steps) >= 0.99 * max(steps)
        rises = sum(step > 0 for step in steps) >= MIN_WHOLE_FRACTION * len(steps)
        if steps and set(steps) == {1} and not table.unit(column):
            found.epoch = column if found.epoch is None else found.epoch
        elif not values or (leads and (any(steps) or not steps) and not found.onsets):
            found.onsets.append(column)
        elif rises and (is_regular or table.unit(column) or _are_usual(steps) or not probe.repeats):
            if found.onsets and not table.names:
                continue
            if (
                not table.names
                and not is_given
                and max(values) > 1
                and values[0] > 0
                and found.epoch is None
            ):
                raise FormatError(
                    f"its column {column + 1} has no name, and may hold each stage's start or its "
                    f"end. Give {option('time_column', column + 1)} or "
                    f"{option('end_column', column + 1)}."
                )
            is_probability = max(values) <= 1 and not (is_regular and steps[0] < 60 / DAY)
            if table.unit(column) or not is_probability:
                found.onsets.append(column)


def _are_usual(lengths: list[float]) -> bool:
    return max(lengths, default=0) > 1 and any(are_whole(lengths, e) for e in USUAL_EPOCHS)


def _find_unnamed_lengths(found: TimeColumns, probe: _Probe, columns: list[int]) -> None:
    """Take a column for the ends or the durations if the onsets bear that out."""
    onset = next(iter(found.onsets), None)
    for column in columns:
        if onset is not None and _repeats_clock(onset, column, probe):
            onset = column
            continue
        role = None if onset is None else _role_beside(onset, column, probe)
        if role == "end":
            found.end = column
        elif role == "duration" or (not found.onsets and _holds_bout_lengths(column, probe)):
            found.duration = column
        else:
            continue
        found.onsets = [other for other in found.onsets if other != column]
        return


def _repeats_clock(onset: int, column: int, probe: _Probe) -> bool:
    """Whether a column gives the clock's times once more, in seconds."""
    clocks = [clock for cell in probe.cells(onset) if (clock := clock_of(cell))]
    seconds = probe.numbers(column)
    return len(clocks) == len(seconds) > 2 and all(
        abs(between(*times) - (later - earlier)) <= CLOCK_SLACK
        for times, (earlier, later) in zip(pairwise(clocks), pairwise(seconds), strict=True)
    )


def _role_beside(onset: int, column: int, probe: _Probe) -> str | None:
    onsets, values = probe.numbers(onset), probe.numbers(column)
    is_next = column == onset + 1 and probe.rank(column) < 2
    if is_next and not values:
        is_length = all(cell.startswith(("0:", "00:0", "0 day")) for cell in probe.cells(column))
        return "duration" if is_length else None if onsets else "end"
    if not onsets or len(values) != len(onsets):
        return "duration" if is_next and _are_usual(values) else None
    to_ends = [end - start for start, end in zip(onsets, values, strict=True)]
    if len(onsets) > 1 and tiled_fraction(onsets, values) >= MIN_WHOLE_FRACTION:
        return "end" if is_next and values[:-1] == onsets[1:] and min(to_ends) > 0 else "duration"
    if is_next and len(onsets) > 1 and min(to_ends) > 0 and _leave_room(onsets, to_ends):
        return "end"
    is_likely = _are_usual(values) or not probe.table.names
    return "duration" if is_next and is_likely and _leave_room(onsets, values) else None


def _leave_room(onsets: list[float], lengths: list[float]) -> bool:
    """Whether most entries would end before the next begins."""
    spans = sorted(zip(onsets, lengths, strict=True))
    overlaps = sum(b - a < length - CLOCK_SLACK for (a, length), (b, _) in pairwise(spans))
    return 2 * overlaps < len(spans)


def _holds_bout_lengths(column: int, probe: _Probe) -> bool:
    """Whether a column says how long each stage lasts, in a table that has no onsets."""
    table, values = probe.table, probe.numbers(column)
    if not values or min(values) <= 0 or max(values) <= 1:
        return False
    if probe.repeats:
        return not table.names and _are_usual(values)
    if table.unit(column) or _are_usual(values):
        return True
    if len(values) >= MIN_BOUTS or not table.names:
        raise FormatError(
            f"it never repeats a stage, so its column {table.listed([column])} may hold durations. "
            f"Give {option('duration_column', table.name(column)[:32])} and {option('time_unit')}, "
            "or delete that column."
        )
    return False


def tiled_fraction(onsets: Sequence[float], lengths: Sequence[float]) -> float:
    """Return the fraction of the entries that end where the next begins."""
    holes = [b - a - length for (a, b), length in zip(pairwise(onsets), lengths, strict=False)]
    return sum(abs(hole) <= CLOCK_SLACK for hole in holes) / max(len(holes), 1)
