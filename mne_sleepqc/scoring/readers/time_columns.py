"""A table's column read as times, and the one test of whether two columns tell the same night.

Onsets, ends, durations and epoch numbers all imply how long each stage lasts. Two columns agree if
those lengths are proportional, and the factor is then the ratio of their units.
"""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from ...core.errors import FormatError
from ...fileio.tables import Row
from .options import option, seconds_per
from .table_layout import ScoringTable
from .times import (
    DAY,
    HOUR,
    MIN_WHOLE_FRACTION,
    Clock,
    UnusableTimesError,
    clock_of,
    is_date,
    is_time,
    length_of,
    may_be_thousands,
    minutes_and_seconds_of,
    number_of,
    since_midnight,
    with_colons,
)
from .to_epochs import USUAL_EPOCHS, are_whole

#: An epoch of 30 s that ends on its last second, 29, is still as long.
MAX_RATIO_ERROR = 0.04
#: Samples need a rate that no table states, and decimal hours are rounded off the epochs' grid.
_SECONDS_PER_UNIT = {"seconds": 1.0, "milliseconds": 0.001, "minutes": 60.0}
#: From 1989 to 2096, by their unit in seconds.
_UNIX_TIMES = {1.0: (6e8, 4e9), 0.001: (6e11, 4e12)}
#: Day 0 of a spreadsheet's dates, and its days from 1954 to 2119.
_SPREADSHEET_EPOCH, _FIRST_DAY, _LAST_DAY = datetime(1899, 12, 30), 20_000, 80_000
UNIT_REMEDY = (
    f"Give {option('time_unit')} as s, ms, min, h, epoch or a rate such as 256Hz, or put the times "
    "under a header that says so, such as 'onset (s)'."
)


def no_time(row: Row, column: int) -> FormatError:
    """Return the error for a cell that should hold a time."""
    return FormatError(
        f"line {row.line} has {row.cell(column)[:24]!r} for a time. Write seconds, such as 90.5, "
        f"or a clock time, such as 23:01:30, or name another column with {option('time_column')}."
    )


def differences(values: Sequence[float]) -> list[float]:
    """Return the step from each value to the next."""
    return [b - a for a, b in pairwise(values)]


def are_usual(lengths: Sequence[float]) -> bool:
    """Whether these seconds are whole epochs of a usual length."""
    return max(lengths, default=0) > 1 and any(are_whole(lengths, e) for e in USUAL_EPOCHS)


def is_near(one: float, other: float) -> bool:
    """Whether two ratios are the same, but for rounding."""
    return math.isclose(one, other, rel_tol=MAX_RATIO_ERROR)


def common_ratio(lengths: Sequence[float], others: Sequence[float]) -> float | None:
    """Return the factor that takes nearly all of these lengths to the others, if there is one."""
    pairs = zip(lengths, others, strict=False)
    ratios = [other / length for length, other in pairs if length and not math.isnan(other)]
    ratio = median_low(ratios or [0.0])
    agreeing = sum(is_near(ratio, other) for other in ratios)
    return ratio if ratio > 0 and agreeing >= MIN_WHOLE_FRACTION * len(ratios) else None


class TimeColumn:
    """A column that may hold times, as far as its name and the first stages' rows show."""

    def __init__(
        self,
        table: ScoringTable,
        index: int,
        role: str | None,
        probed: list[Row],
        time_unit: str | None,
    ) -> None:
        self.table, self.index, self.role, self.time_unit = table, index, role, time_unit
        self.name, self.unit = table.name(index), table.unit(index)
        cells = [row.cell(index) for row in probed]
        # Without a name, 01.02.03 may as well be a date, but dates repeat.
        if role or len(set(cells)) > max(len(cells) / 2, 2):
            cells = list(map(with_colons, cells))
        self.holds_times = 2 * sum(map(is_time, cells)) > len(cells)
        self.holds_clocks = 2 * sum(map(bool, map(clock_of, cells))) > len(cells)
        self.is_numeric = 2 * sum(number_of(cell) is not None for cell in cells) > len(cells)
        #: Whether the times have two parts, which may be hours and minutes or minutes and seconds.
        self.is_short = all(cell.count(":") == 1 for cell in cells)
        # A footer or a damaged cell must not hide what the column holds.
        self.sample = [x for x in map(self.value_of, cells) if x is not None] or [0.0]
        if role == "duration" and self.unit in _SECONDS_PER_UNIT:
            time_unit = None  # The option is then for the onsets.
        self.counts_epochs = role == "epoch" or (time_unit or self.unit) in ("epoch", "epochs")
        #: The seconds in one of its units, where its form, the option or its name says so.
        self.size = seconds_per(time_unit) or _SECONDS_PER_UNIT.get(self.unit or "")
        first, last = min(self.sample), max(self.sample)
        unix = [size for size, (low, high) in _UNIX_TIMES.items() if low < first <= last < high]
        self.is_unix = bool(unix) and self.size in (None, unix[0])
        if self.is_unix or not self.is_numeric:
            self.size = unix[0] if self.is_unix else 1.0
        elif not self.size and role != "duration" and _are_days(self.sample):
            self.size = DAY

    def __str__(self) -> str:
        return f"its column {self.name[:32]!r}"

    @property
    def doubt(self) -> int:
        """Seconds are surer than a clock, a clock than epochs, and epochs than samples."""
        by_unit = {"epochs": 2, "samples": 3, "hours": 3}.get(self.unit or "", 0)
        return by_unit if self.is_numeric else 1

    def value_of(self, cell: str) -> float | None:
        """Return a cell's number, or the seconds in a text with colons."""
        short = None if self.time_unit == "hh:mm" else minutes_and_seconds_of(cell)
        for value in (number_of(cell), length_of(cell), short):
            if value is not None:
                return value
        clock = clock_of(cell)
        return since_midnight(clock.at) if clock and self.role != "duration" else None

    @cached_property
    def cells(self) -> list[str]:
        """The whole column."""
        return [with_colons(cell) for cell in self.table.cells(self.index)]

    def all_values(self) -> list[float]:
        """Return the whole column, in which each cell must be a time of the same kind."""
        values = [
            number_of(cell) if self.is_numeric else self.value_of(cell) if ":" in cell else None
            for cell in self.cells
        ]
        if None in values:
            raise no_time(self.table.rows[values.index(None)], self.index)
        numbers = [value or 0.0 for value in values]
        row = next((at for at, cell in enumerate(self.cells) if not cell.lstrip("+").isdigit()), 0)
        falls = row and numbers[row] < numbers[row - 1] < 1000 * numbers[row]
        if falls and may_be_thousands(self.cells[row]):
            raise FormatError(
                f"line {self.table.rows[row].line} has {self.cells[row]!r}, whose separator may "
                "mark thousands or decimals. Save the numbers without thousands separators."
            )
        return numbers

    def clocks(self, other_times: Sequence[int]) -> list[Clock] | None:
        """Return the column as clock times, on the days of any column of dates; None if it is none.

        A time with dots also reads as a date, so the columns ``other_times`` are passed over.
        """
        cells = list(map(_text_of_days, self.all_values())) if self.size == DAY else self.cells
        if self.time_unit == "mm:ss" or not (self.holds_clocks or self.size == DAY):
            return None
        # Midnight may be written as a bare date.
        found = [clock_of(cell) or clock_of(f"{cell} 00:00:00") for cell in cells]
        clocks = [clock for clock in found if clock]
        if len(clocks) < len(cells):
            return None
        # Times that run from 00:00:00 have elapsed, and the date beside them turns at another hour.
        needs_days = not clocks[0].day and since_midnight(clocks[0].at)
        for index in range(self.table.width) if needs_days else ():
            if index not in (self.index, *other_times) and is_date(self.table.rows[0].cell(index)):
                days = [cell.casefold() for cell in self.table.cells(index)]
                if all(map(is_date, set(days))):
                    return [c._replace(day=day) for c, day in zip(clocks, days, strict=True)]
        return clocks

    def checked_size(self) -> float | None:
        """Return ``size``, but refuse a unit that is named and is no known number of seconds."""
        if self.unit and not self.size:
            raise UnusableTimesError(
                f"{self} counts {self.unit}, from which the epochs' seconds cannot be known. "
                + UNIT_REMEDY
            )
        return self.size

    def apart(self, firsts: Sequence[float], lasts: Sequence[float]) -> list[float]:
        """Return how far each of these values is from its partner, on a clock that passes 24 h."""
        day = DAY if self.holds_clocks else 1.0 if self.size == DAY else 0.0
        pairs = zip(firsts, lasts, strict=False)
        return [b - a + day if b - a < -day / 2 else b - a for a, b in pairs]

    def lengths(self, role: str | None = "onset") -> list[float]:
        """Return how long the first stages last in its units, if it has this role."""
        steps = self.apart(self.sample, self.sample[1:])
        return {"duration": self.sample, "end": [math.nan, *steps]}.get(role or "", steps)


def _are_days(numbers: list[float]) -> bool:
    """Whether these are a spreadsheet's days and their fractions, whose steps are then epochs."""
    first, last = min(numbers), max(numbers)
    # Seconds in that range would span more than a month's days.
    is_dated = _FIRST_DAY < first <= last < min(_LAST_DAY, first + 30)
    steps = [round(step % 1 * DAY, 1) for step in differences(numbers)]
    is_fine = len(steps) > 1 and 0 < min(steps) < HOUR / 4 and are_usual(steps)
    return is_fine and (is_dated or 0 <= first <= last < 2)


def _text_of_days(days: float) -> str:
    at = _SPREADSHEET_EPOCH + timedelta(seconds=round(days % _LAST_DAY * DAY, 1))
    return str(at if days > _FIRST_DAY else at.time())
