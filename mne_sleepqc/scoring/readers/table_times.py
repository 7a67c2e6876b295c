"""Read when each row of a table begins and how long it lasts.

Each column that may hold the onsets is read in turn, and then the epochs' numbers, the ends or the
durations. The surest reading that fits counts. If one that is as sure disagrees, that is refused.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import accumulate, pairwise
from statistics import median
from typing import TypeVar

from ...core.errors import FormatError
from ...edf.dates import UNKNOWN_DATE
from ...fileio.tables import Row
from ..stages import TimeClues
from .options import ReadOptions, option, seconds_per
from .table_layout import Table, role_of
from .times import (
    CLOCK_SLACK,
    DAY,
    HOUR,
    LONGEST_USUAL_STEP,
    MIN_WHOLE_FRACTION,
    SLACK,
    Clock,
    RowTimes,
    UnusableTimesError,
    between,
    clock_of,
    dated_starts,
    is_date,
    is_time,
    length_of,
    may_be_thousands,
    minutes_and_seconds_of,
    moved,
    number_of,
    seconds_of_clocks,
    since_midnight,
    with_colons,
)
from .title import warn_of_rough_start
from .to_epochs import SHORT_EPOCHS, SHORTEST_EPOCH, USUAL_EPOCHS, are_whole, tiled_fraction

#: Enough rows to show what a column holds.
PROBE_ROWS = 50
#: A list of epochs repeats a stage sooner than this; a list of bouts never does.
MIN_BOUTS = 8
#: An epoch has more samples or milliseconds than this, and a real night has some shorter stage.
MIN_SAMPLES_IN_EPOCH = 900
#: Two columns that differ by less, as rounded minutes do from seconds, give the same epochs.
MAX_ROUNDING_SECONDS = 9.0
#: Samples need a rate that no table states, and decimal hours are rounded off the epochs' grid.
_SECONDS_PER_UNIT = {"seconds": 1.0, "milliseconds": 0.001, "minutes": 60.0}
#: From 1989 to 2096, by their unit in seconds.
_UNIX_TIMES = {1.0: (6e8, 4e9), 0.001: (6e11, 4e12)}
#: Day 0 of a spreadsheet's dates, and its days from 1954 to 2119.
_SPREADSHEET_EPOCH, _SPREADSHEET_DAYS = datetime(1899, 12, 30), (20_000, 80_000)
_KEYWORDS = {"onset": "time_column", "end": "end_column", "duration": "duration_column"}
_EMPTY = ("", "n/a", "na", "nan", "-", ".", "...", "none", "null")
_UNIT_REMEDY = (
    f"Give {option('time_unit')} as s, ms, min, h, epoch or a rate such as 256Hz, or put the times "
    "under a header that says so, such as 'onset (s)'."
)
_Lengths = list[float | None]
_Value = TypeVar("_Value")


def no_time(row: Row, column: int) -> FormatError:
    """Return the error for a cell that should hold a time."""
    return FormatError(
        f"line {row.line} has {row.cell(column)[:24]!r} for a time. Write seconds, such as 90.5, "
        f"or a clock time, such as 23:01:30, or name another column with {option('time_column')}."
    )


class _Column:
    """A column that may hold times. Its samples are from the first rows that hold stages."""

    def __init__(self, table: Table, index: int, probed: list[Row]) -> None:
        self.table, self.index, self.name = table, index, table.name(index)
        self.role, self.unit = role_of(self.name), table.unit(index)
        self.sample = [row.cell(index) for row in probed]
        # Without a name, 01.02.03 may as well be a date, but dates repeat.
        if self.role or len(set(self.sample)) > max(len(probed) / 2, 2):
            self.sample = list(map(with_colons, self.sample))
        self.holds_times = 2 * sum(map(is_time, self.sample)) > len(probed)
        self.holds_clocks = 2 * sum(map(bool, map(clock_of, self.sample))) > len(probed)
        self.values = [x for cell in self.sample if (x := number_of(cell)) is not None]
        #: Seconds are surer than a clock, a clock than epochs, and epochs than samples.
        self.doubt = {"epochs": 2, "samples": 3, "hours": 3}.get(self.unit or "", 0)
        self.doubt = self.doubt if self.values else 1

    def __str__(self) -> str:
        return f"its column {self.name[:32]!r}"

    @cached_property
    def cells(self) -> list[str]:
        return [with_colons(cell) for cell in self.table.cells(self.index)]

    @cached_property
    def numbers(self) -> _Lengths:
        return list(map(number_of, self.cells))

    def all_numbers(self) -> list[float]:
        """Return the column, in which each cell must be a number."""
        if None in self.numbers:
            raise no_time(self.table.rows[self.numbers.index(None)], self.index)
        numbers = [number or 0.0 for number in self.numbers]
        row = next((at for at, cell in enumerate(self.cells) if not cell.lstrip("+").isdigit()), 0)
        falls = row and numbers[row] < numbers[row - 1] < 1000 * numbers[row]
        if falls and may_be_thousands(self.cells[row]):
            raise FormatError(
                f"line {self.table.rows[row].line} has {self.cells[row]!r}, whose separator may "
                "mark thousands or decimals. Save the numbers without thousands separators."
            )
        return numbers

    def seconds_per_unit(self, time_unit: str | None = None) -> float | None:
        """Return the seconds in the option's unit, or else in that of the name, if any."""
        if not seconds_per(time_unit) and self.unit and self.unit not in _SECONDS_PER_UNIT:
            raise UnusableTimesError(
                f"{self} counts {self.unit}, from which the epochs' seconds cannot be known. "
                + _UNIT_REMEDY
            )
        return seconds_per(time_unit) or _SECONDS_PER_UNIT.get(self.unit or "")


class TimeReader:
    """Finds the readings of a table's times, and chooses among them.

    ``stages`` has each row's text if that may be a stage, and None for any other event.
    ``has_clock`` says that the format's clock times are those of the day, even from midnight.
    """

    def __init__(
        self,
        table: Table,
        stage: int,
        stages: Sequence[str | None],
        options: ReadOptions,
        *,
        has_clock: bool = False,
    ) -> None:
        self.table, self.stages, self.options, self.has_clock = table, stages, options, has_clock
        #: BIDS prescribes these two names, and seconds for both.
        self.is_bids = table.names[:2] == ["onset", "duration"]
        self.repeats_stages = any(a == b for a, b in pairwise(filter(None, stages)))
        probed = self._of_stages(table.rows)[:PROBE_ROWS]
        columns = [_Column(table, index, probed) for index in range(table.width)]
        given = {
            role: columns[table.require(name, keyword)]
            for role, keyword in _KEYWORDS.items()
            if (name := getattr(options, keyword)) is not None
        }
        free = [c for c in columns if c.index != stage and c not in given.values()]
        timed = sorted((c for c in free if c.holds_times), key=lambda column: column.doubt)
        self.onsets = [column for column in timed if column.role == "onset"]
        self.epoch, self.end, self.duration = (
            next((c for c in timed if c.role == role), None)
            for role in ("epoch", "end", "duration")
        )
        if given.keys() - {"onset"}:
            self.end, self.duration = given.get("end"), given.get("duration")
        unnamed = [column for column in timed if not column.role]
        if "onset" in given:
            self.onsets = [given["onset"], *(c for c in self.onsets if c.holds_clocks)]
        elif not self.onsets:
            self._find_unnamed_onsets(unnamed, stage, bool(given))
        if self.leading is None:
            # Times that are named so and cannot be read must not be passed over.
            named = (c for c in free if c.role in _KEYWORDS and re.search(r"\d", "".join(c.sample)))
            self.onsets = sorted(named, key=lambda column: column.role != "onset")[:1]
        if not (self.end or self.duration):
            taken = (*self.onsets[:1], self.epoch)
            self._find_unnamed_lengths([column for column in unnamed if column not in taken])

    @property
    def leading(self) -> int | None:
        """The column that every row must fill; None in a list, which has no times."""
        columns = (*self.onsets[:1], self.epoch, self.end, self.duration)
        return next((column.index for column in columns if column), None)

    def read(self) -> RowTimes:
        """Return the surest reading that fits. If none does, refuse with the fault of the first."""
        fitting: list[tuple[_Column, RowTimes]] = []
        faults: list[FormatError] = []
        is_given = self.options.time_column is not None
        for column in self.onsets[:1] if is_given else self.onsets:
            if fitting and (self.is_bids or not column.role or column.doubt > fitting[0][0].doubt):
                break
            try:
                fitting.append((column, self._from_onsets(column)))
            except FormatError as fault:
                if is_given or not (fitting or isinstance(fault, UnusableTimesError)):
                    raise
                faults.append(fault)
        for column, times in fitting[1:]:
            if _differ(fitting[0][1], times):
                raise FormatError(
                    f"{fitting[0][0]} and {column} give the stages different times. Name the right "
                    f"one with {option('time_column')}."
                )
        if fitting:
            return fitting[0][1]
        if self.epoch:
            return self._from_epoch_numbers(self.epoch)
        if faults:
            raise faults[0]
        return self._from_lengths()

    def _from_onsets(self, column: _Column) -> RowTimes:
        if 2 * column.numbers.count(None) >= len(column.cells):
            return self._from_texts(column)
        if self._counts_epochs(column):
            return self._from_epoch_numbers(column)
        return self._from_numbers(column)

    def _of_stages(self, values: Sequence[_Value]) -> list[_Value]:
        pairs = zip(values, self.stages, strict=True)
        return [value for value, stage in pairs if stage] or list(values)

    def _counts_epochs(self, column: _Column) -> bool:
        return (self.options.time_unit or column.unit) in ("epoch", "epochs")

    # Columns whose names say nothing count only if their values bear a role out.

    def _find_unnamed_onsets(self, columns: list[_Column], stage: int, is_given: bool) -> None:
        has_header = bool(self.table.names)
        for column in sorted(columns, key=lambda column: not column.holds_clocks):
            values, steps = column.values, _differences(column.values)
            is_regular = bool(steps) and 0 < min(steps) >= 0.99 * max(steps)
            rises = sum(step > 0 for step in steps) >= MIN_WHOLE_FRACTION * len(steps)
            is_timelike = is_regular or column.unit or _are_usual(steps) or not self.repeats_stages
            leads = column.index < stage and not has_header and not self.onsets
            if set(steps) == {1} and not column.unit:
                self.epoch = self.epoch or column
            elif not values or (leads and (any(steps) or not steps)):
                self.onsets.append(column)
            elif rises and is_timelike and (has_header or not self.onsets):
                if not (has_header or is_given or self.epoch) and values[0] > 0 and max(values) > 1:
                    raise _start_or_end(column.index + 1)
                # Values up to 1 are probabilities, unless they rise as fractions of a day do.
                if column.unit or max(values) > 1 or (is_regular and steps[0] < 60 / DAY):
                    self.onsets.append(column)

    def _find_unnamed_lengths(self, columns: list[_Column]) -> None:
        onset = next(iter(self.onsets), None)
        for column in columns:
            if onset and _repeats_clock(onset, column):
                onset = column
                continue
            if onset:
                role = _role_beside(onset, column, has_header=bool(self.table.names))
            else:
                role = "duration" if self._holds_bout_lengths(column) else None
            if role:
                self.end, self.duration = (column, None) if role == "end" else (None, column)
                self.onsets = [other for other in self.onsets if other is not column]
                return

    def _holds_bout_lengths(self, column: _Column) -> bool:
        values, has_header = column.values, bool(self.table.names)
        if not values or min(values) <= 0 or max(values) <= 1:
            return False
        if self.repeats_stages:
            return not has_header and _are_usual(values)
        if column.unit or _are_usual(values):
            return True
        if len(values) >= MIN_BOUTS or not has_header:
            raise FormatError(
                f"it never repeats a stage, so {column} may hold durations. Give "
                f"{option('duration_column', column.name[:32])} and {option('time_unit')}, or "
                "delete that column."
            )
        return False

    # Onsets in numbers.

    def _from_numbers(self, column: _Column) -> RowTimes:
        numbers, unit = column.all_numbers(), column.seconds_per_unit(self.options.time_unit)
        is_sure = unit is not None or self.is_bids
        if not is_sure and (clocks := _spreadsheet_clocks(numbers, self._of_stages(numbers))):
            ends = [days and round(days * DAY, 1) for days in self._numeric_ends(numbers, 1.0)]
            return self._from_clocks(column, clocks, ends)
        unix_unit = _unix_unit(numbers) if unit in (None, _unix_unit(numbers)) else None
        if unix_unit and not self.options.ignore_start:
            raise UnusableTimesError(
                f"{column} holds Unix times, and nothing says in which time zone the recorder's "
                f"clock ran. Give {option('ignore_start', True)} if the scoring starts with its "
                "recording, or write local clock times."
            )
        size = unix_unit or unit or 1.0
        onsets = [number * size for number in numbers]
        durations = self._durations(onsets, size, self._numeric_ends(onsets, size))
        if unix_unit:
            origin = min(onsets)
            return RowTimes([round(onset - origin, 3) for onset in onsets], durations)
        if not is_sure:
            self._require_seconds(column, onsets, durations)
        return self._with_clock_beside(column, RowTimes(onsets, durations))

    def _require_seconds(self, column: _Column, onsets: list[float], lengths: _Lengths) -> None:
        """Refuse a column with no unit, unless the stages' times behave as seconds."""
        rows = zip(onsets, lengths, self.stages, strict=True)
        staged = sorted((onset, length or 0.0, stage) for onset, length, stage in rows if stage)
        pairs = [(a, b) for a, b in pairwise(staged) if b[0] > a[0]]
        if steps := [b[0] - a[0] for a, b in pairs]:
            step = median(steps)
            # A rough list of changes has long steps too, but no repeats, and ends within a day.
            is_rough = sum(steps) <= DAY and all(a[2] != b[2] for a, b in pairs)
            spans = [a[1] or b[0] - a[0] for a, b in pairs]
            are_samples = min(steps if len(steps) > 2 else spans) >= MIN_SAMPLES_IN_EPOCH
            # A step of half a minute is 0.5, and no table of seconds has it.
            are_minutes = min(steps) == 0.5 and not any(s % 0.5 for s in steps) and step < 20
            if column.role:
                fits = step >= SHORTEST_EPOCH - SLACK
            else:  # Steps of 1 may number the epochs, and an unknown name may hide any unit.
                is_bare = not self.table.names and min(steps) != 1
                fits = step > SHORTEST_EPOCH and (_are_usual(steps) or is_bare)
            if (
                not fits
                or are_minutes
                or (are_samples and not (is_rough and min(spans) >= min(steps) / 2))
            ):
                raise UnusableTimesError(
                    f"{column} states no unit, and its steps of {step:g} are unlike an epoch's "
                    f"seconds. {_UNIT_REMEDY}"
                )
        if self.epoch and _differences(onsets) == _differences(
            [n or 0 for n in self.epoch.numbers]
        ):
            raise UnusableTimesError(f"its times rise as its epochs' numbers do. {_UNIT_REMEDY}")

    def _with_clock_beside(self, onset: _Column, times: RowTimes) -> RowTimes:
        """Add the start that a column of clock times gives to a column of seconds."""
        lead, span = times.onsets[0], times.onsets[-1] - times.onsets[0]
        for column in () if self.is_bids else self.onsets:
            first, last = clock_of(column.cells[0]), clock_of(column.cells[-1])
            if column is onset or not (first and last and first.has_seconds):
                continue
            # Summer time may have begun or ended in between.
            drifts = (
                (between(first, last) - span + j + CLOCK_SLACK) % DAY for j in (0, HOUR, -HOUR)
            )
            is_elapsed = abs(since_midnight(first.at) - lead) <= CLOCK_SLACK and not first.is_of_day
            is_elapsed = is_elapsed or first.at.year == 1970 or "elapsed" in column.name.casefold()
            if min(drifts) <= 2 * CLOCK_SLACK and not is_elapsed:
                starts = tuple(moved(start, -lead) for start in dated_starts(first, [last]))
                return times._replace(start=moved(first.at, -lead), clues=TimeClues(starts))
        return times

    # Onsets with colons.

    def _elapsed(self, cell: str) -> float | None:
        """Return the seconds in a time with colons that is no time of day."""
        is_short = self.options.time_unit == "mm:ss" and cell.count(":") == 1
        return minutes_and_seconds_of(cell) if is_short else length_of(cell)

    def _from_texts(self, column: _Column) -> RowTimes:
        cells = column.cells
        clocks = list(map(clock_of, cells))
        if clocks.count(None) < len(clocks) / 2:  # Midnight may be written as a bare date.
            clocks = [c or clock_of(f"{x} 00:00:00") for c, x in zip(clocks, cells, strict=True)]
        if self.options.time_unit != "mm:ss" and None not in clocks:
            dated = self._dated(column, [clock for clock in clocks if clock])
            return self._from_clocks(column, dated, self._text_ends(cells))
        seconds = list(map(self._elapsed, cells))
        if None not in seconds:
            onsets = [second or 0.0 for second in seconds]
            return RowTimes(onsets, self._durations(onsets, 1.0, self._text_ends(cells)))
        if all(minutes_and_seconds_of(cell) is not None for cell in cells):
            raise _hours_or_minutes(column)
        parsed = clocks if 0 < clocks.count(None) <= seconds.count(None) else seconds
        raise no_time(self.table.rows[parsed.index(None)], column.index)

    def _dated(self, onset: _Column, clocks: list[Clock]) -> list[Clock]:
        """Let a column of dates count the days."""
        # A time with dots, such as 01.02.03, also reads as a date.
        times = [column.index for column in (onset, self.end, self.duration) if column]
        for index in range(self.table.width) if not clocks[0].day else ():
            if index not in times and is_date(self.table.rows[0].cell(index)):
                days = [cell.casefold() for cell in self.table.cells(index)]
                if all(map(is_date, set(days))):
                    return [c._replace(day=day) for c, day in zip(clocks, days, strict=True)]
        return clocks

    def _from_clocks(self, column: _Column, clocks: list[Clock], ends: _Lengths) -> RowTimes:
        stated = self._durations(None, 1.0, ends)
        onsets, mended, start, clues = seconds_of_clocks(clocks, self.stages, stated)[:4]
        if not any(clock.at.second for clock in clocks):
            rough, (onsets, start) = onsets, self._with_seconds(column, clocks, onsets, start)
            if onsets != rough:  # The ends have lost their seconds too.
                ends = [None] * len(ends)
        if continuous := self._by_epoch_numbers(onsets):
            onsets, start, clues = continuous, start and clocks[0].at, TimeClues(clues.starts)
        # A row across a change of the clocks keeps the length that was mended for it.
        rows = zip(self._durations(onsets, 1.0, ends), stated, mended, strict=True)
        durations = [length if before == after else after for length, before, after in rows]
        if start and start.date() == UNKNOWN_DATE and not (self.has_clock or clocks[0].is_of_day):
            is_elapsed = re.search("elapsed|relative|recording.?onset", column.name.casefold())
            if is_elapsed or start.time() == time():
                return RowTimes([onset + since_midnight(start) for onset in onsets], durations)
        return RowTimes(onsets, durations, start, clues)

    def _with_seconds(
        self, column: _Column, clocks: list[Clock], onsets: list[float], start: datetime | None
    ) -> tuple[list[float], datetime | None]:
        """Restore the seconds that a spreadsheet dropped, or set to zero, on saving."""
        has_seconds = any(clock.has_seconds for clock in clocks)
        if self.epoch and not has_seconds:
            raise _hours_or_minutes(column)
        rows = range(len(onsets))
        epoch = _epoch_in_minutes(onsets, rows) if 0 in _differences(onsets) else None
        if epoch and (not has_seconds or all(self.stages)):
            lead = max(onset - epoch * row for onset, row in zip(onsets, rows, strict=True))
            onsets, start = [epoch * row for row in rows], start and moved(start, lead)
        elif has_seconds:
            return onsets, start
        elif not (clocks[0].is_of_day or self.options.time_unit == "hh:mm"):
            raise _hours_or_minutes(column)
        if not self.options.ignore_start:
            warn_of_rough_start()
        return onsets, start

    def _by_epoch_numbers(self, onsets: list[float]) -> list[float] | None:
        """Let the epochs' numbers overrule a clock that jumps by an hour for summer time."""
        numbers = [number or 0.0 for number in self.epoch.numbers] if self.epoch else []
        for epoch in USUAL_EPOCHS if numbers else ():
            lags = [onset - epoch * number for onset, number in zip(onsets, numbers, strict=True)]
            jumps = [step for step in _differences(lags) if abs(step) > CLOCK_SLACK]
            if len(jumps) == 1 and abs(abs(jumps[0]) - HOUR) <= SLACK:
                return [epoch * (number - numbers[0]) for number in numbers]
        return None

    # Onsets in epochs.

    def _from_epoch_numbers(self, column: _Column) -> RowTimes:
        numbers = column.all_numbers()
        first = min(*numbers, 1)  # Epochs count from 1, unless there is an epoch 0.
        onsets = [number - first for number in numbers]
        steps = _differences(self._of_stages(onsets))
        counts: _Lengths = [None] * len(onsets)
        beside = (_epoch_beside(c.cells, numbers) for c in (*self.onsets, self.end) if c)
        epoch = next(filter(None, beside), None)
        if self.duration:
            counts, stated = self._lengths_in_epochs(self.duration, steps, epoch)
            epoch = stated or epoch
        elif self.end and self._counts_epochs(self.end):
            spans = [b - a for a, b in zip(numbers, self.end.all_numbers(), strict=True)]
            is_exclusive = min(spans) > 0 and self._of_stages(spans)[:-1] == steps
            counts = [span if is_exclusive else span + 1 for span in spans]
        elif self.end and self.end.values and not self.onsets:
            ends = [end or 0.0 for end in self.end.numbers]
            if len(ends) > 2 and (epoch := _epoch_in_minutes([0.0, *ends[:-1]], onsets)):
                counts = [end / epoch - onset for onset, end in zip(onsets, ends, strict=True)]
        return RowTimes(onsets, counts, in_epochs=True, epoch_duration=epoch)

    def _lengths_in_epochs(
        self, column: _Column, steps: list[float], epoch: float | None
    ) -> tuple[_Lengths, float | None]:
        """Return the durations beside epoch numbers, and the epoch length that they show."""
        if column.unit in _SECONDS_PER_UNIT:
            lengths = self._stated_lengths(column, None, 1.0)
        else:
            lengths = [number_of(cell) or length_of(cell) for cell in column.cells]
        own = [length or 0.0 for length in self._of_stages(lengths)]
        if column.unit == "epochs" or not any(own):
            return lengths, None
        pairs = zip(own, steps, strict=False)
        ratios = Counter(round(length / step, 2) for length, step in pairs if length and step > 0)
        size = max(ratios, key=lambda r: (ratios[r], r), default=epoch or USUAL_EPOCHS[0])
        if len(set(own)) == 1 and own[0] in USUAL_EPOCHS:
            size = own[0]
        in_seconds = column.unit in _SECONDS_PER_UNIT or (
            column.unit is None and 1 < size <= LONGEST_USUAL_STEP
        )
        return [length and length / (size or 1) for length in lengths], size if in_seconds else None

    # Ends and durations.

    def _from_lengths(self) -> RowTimes:
        """Lay the stages end to end, from 0."""
        column = self.end or self.duration
        assert column is not None
        in_epochs, is_numeric = self._counts_epochs(column), column.numbers[0] is not None
        unit = (
            1.0 if in_epochs or not is_numeric else column.seconds_per_unit(self.options.time_unit)
        )
        if is_numeric:
            values = [number * (unit or 1) for number in column.all_numbers()]
        elif not self.end:
            values = [length or 0.0 for length in self._stated_lengths(column, None, 1.0)]
        elif None in (ends := list(map(self._elapsed, column.cells))) or (ends[0] or 0) > HOUR:
            raise FormatError(
                f"{column} says when each stage ends, but nothing says when the first began. Name "
                f"the starts with {option('time_column')}."
            )
        else:
            values = [end or 0.0 for end in ends]
        lengths = _differences([0.0, *values]) if self.end else values
        if min(lengths) < 0:
            row = self.table.rows[lengths.index(min(lengths))]
            raise FormatError(f"line {row.line} ends before it begins. Put the rows in order.")
        onsets = list(accumulate(lengths, initial=0.0))[:-1]
        if not unit:
            self._require_seconds(column, onsets, list(lengths))
        return RowTimes(onsets, list(lengths), in_epochs=in_epochs, are_chained=True)

    def _numeric_ends(self, onsets: list[float], unit: float) -> _Lengths:
        """Return each row's length by its end, which has its own unit or else the onsets'."""
        if not self.end or (self.duration and self.end.doubt > 1 and not self.options.time_unit):
            return [None] * len(onsets)
        size = self.end.seconds_per_unit(self.options.time_unit) or unit
        lengths = [
            None if end is None or (end + SLACK) * size < onset else max(end * size - onset, 0.0)
            for onset, end in zip(onsets, self.end.numbers, strict=True)
        ]
        return self._filled(self.end, lengths, is_spare=bool(self.duration))

    def _text_ends(self, onsets: list[str]) -> _Lengths:
        """Return each row's length by its end, where both have colons."""
        if not self.end:
            return [None] * len(onsets)
        lengths: _Lengths = []
        for cells in zip(onsets, self.end.cells, strict=True):
            (began, ended), (first, last) = map(clock_of, cells), map(self._elapsed, cells)
            if began and ended and self.options.time_unit != "mm:ss":
                lengths.append(between(began, ended))
            else:
                lengths.append(
                    None if first is None or last is None or last < first else last - first
                )
        return self._filled(self.end, lengths, is_spare=bool(self.duration))

    def _filled(self, column: _Column, lengths: _Lengths, *, is_spare: bool) -> _Lengths:
        """Refuse a stage's cell that is neither empty nor gives a length, unless another does."""
        for row, stage, length in zip(self.table.rows, self.stages, lengths, strict=True):
            is_missed = stage and length is None and not is_spare
            if is_missed and row.cell(column.index).casefold() not in _EMPTY:
                raise no_time(row, column.index)
        return lengths

    def _durations(self, onsets: list[float] | None, unit: float, by_end: _Lengths) -> _Lengths:
        """Return the stated durations, or the ends' where those differ or are all there is."""
        if not self.duration:
            return by_end
        has_ends = None not in self._of_stages(by_end)
        try:
            stated = self._stated_lengths(self.duration, onsets, unit, is_spare=has_ends)
        except UnusableTimesError:
            if has_ends:
                return by_end
            raise
        return [
            own if end is None or (own is not None and _are_alike(own, end)) else end
            for own, end in zip(stated, by_end, strict=True)
        ]

    def _stated_lengths(
        self, column: _Column, onsets: list[float] | None, unit: float, *, is_spare: bool = False
    ) -> _Lengths:
        """Return durations in seconds: in the first unit that lets each stage meet the next."""
        parsers = (number_of, length_of, minutes_and_seconds_of)
        parsed = ((parse(cell) for parse in parsers) for cell in column.cells)
        lengths = [next((x for x in row if x is not None and x >= 0), None) for row in parsed]
        self._filled(column, lengths, is_spare=is_spare)
        if any(":" in cell for cell in self._of_stages(column.cells)):
            return lengths
        given = seconds_per(self.options.time_unit)
        units: Sequence[float]
        if column.unit == "epochs":
            units = [self.options.epoch_duration] if self.options.epoch_duration else USUAL_EPOCHS
        elif column.unit:
            is_known = column.unit in _SECONDS_PER_UNIT
            units = [column.seconds_per_unit(None if is_known else self.options.time_unit) or 1.0]
        else:
            units = [
                given or 1.0,
                1.0,
                *(() if self.is_bids else (unit, 60.0, *USUAL_EPOCHS, 0.001)),
            ]
        own = [length or 0.0 for length in self._of_stages(lengths)]
        if onsets is not None and not (set(own) <= set(USUAL_EPOCHS) and units[0] == 1):
            times = self._of_stages(onsets)
            tiling = (u for u in units if _tile(times, [length * u for length in own]))
            units = [next(tiling, units[0])]
        return [length and length * units[0] for length in lengths]


def _differ(one: RowTimes, other: RowTimes) -> bool:
    """Whether two readings disagree. A clock and the elapsed time beside it are no rivals."""
    if (one.start is None) != (other.start is None):
        return False
    apart = [abs(a - b) for a, b in zip(one.onsets, other.onsets, strict=True)]
    if one.start and other.start:
        apart.append(abs(since_midnight(one.start) - since_midnight(other.start)))
    return max(apart) > MAX_ROUNDING_SECONDS


def _start_or_end(number: int) -> FormatError:
    return FormatError(
        f"its column {number} has no name, and may hold each stage's start or its end. Give "
        f"{option('time_column', number)} or {option('end_column', number)}."
    )


def _hours_or_minutes(column: _Column) -> UnusableTimesError:
    return UnusableTimesError(
        f"{column} may hold hours and minutes, or minutes and seconds. Give "
        f"{option('time_unit', 'hh:mm')} or 'mm:ss'."
    )


def _differences(values: Sequence[float]) -> list[float]:
    return [b - a for a, b in pairwise(values)]


def _are_alike(stated: float, by_end: float) -> bool:
    """Whether two lengths agree, but for an hour by which the clocks changed within the row."""
    return any(abs(by_end - stated - jump) <= CLOCK_SLACK for jump in (0, HOUR, -HOUR, DAY - HOUR))


def _are_usual(lengths: list[float]) -> bool:
    return max(lengths, default=0) > 1 and any(are_whole(lengths, e) for e in USUAL_EPOCHS)


def _tile(onsets: list[float], lengths: list[float]) -> bool:
    return len(onsets) > 1 and tiled_fraction(onsets, lengths) >= MIN_WHOLE_FRACTION


def _leave_room(onsets: list[float], lengths: list[float]) -> bool:
    """Whether most entries would end before the next begins."""
    spans = sorted(zip(onsets, lengths, strict=True))
    overlaps = sum(b - a < length - CLOCK_SLACK for (a, length), (b, _) in pairwise(spans))
    return 2 * overlaps < len(spans)


def _repeats_clock(onset: _Column, column: _Column) -> bool:
    """Whether a column gives the clock's times once more, in seconds."""
    clocks = [clock for cell in onset.sample if (clock := clock_of(cell))]
    return len(clocks) == len(column.values) > 2 and all(
        abs(between(*times) - step) <= CLOCK_SLACK
        for times, step in zip(pairwise(clocks), _differences(column.values), strict=True)
    )


def _role_beside(onset: _Column, column: _Column, *, has_header: bool) -> str | None:
    """Return "end" or "duration", if the onsets bear that out for a column without a name."""
    onsets, values = onset.values, column.values
    is_next = column.index == onset.index + 1 and column.doubt < 2
    if is_next and not values:
        if all(cell.startswith(("0:", "00:0", "0 day")) for cell in column.sample):
            return "duration" if length_of(column.sample[0]) != 0 else None
        return None if onsets else "end"
    if not onsets or len(values) != len(onsets):
        return "duration" if is_next and _are_usual(values) else None
    to_ends = [end - start for start, end in zip(onsets, values, strict=True)]
    may_be_ends = is_next and len(onsets) > 1 and min(to_ends) > 0
    if _tile(onsets, values):
        return "end" if may_be_ends and values[:-1] == onsets[1:] else "duration"
    if may_be_ends and _leave_room(onsets, to_ends):
        return "end"
    is_likely = is_next and (_are_usual(values) or not has_header)
    return "duration" if is_likely and _leave_room(onsets, values) else None


def _unix_unit(numbers: list[float]) -> float | None:
    first, last = min(numbers), max(numbers)
    return next((u for u, (low, high) in _UNIX_TIMES.items() if low < first <= last < high), None)


def _spreadsheet_clocks(numbers: list[float], staged: list[float]) -> list[Clock] | None:
    """Return days and their fractions as clock times, if the stages' steps are then epochs."""
    first, last = min(numbers), max(numbers)
    # Seconds in that range would span more than a month's days.
    is_dated = _SPREADSHEET_DAYS[0] < first <= last < min(_SPREADSHEET_DAYS[1], first + 30)
    steps = [round(step % 1 * DAY, 1) for step in _differences(staged)]
    is_fine = len(steps) > 1 and 0 < min(steps) < HOUR / 4 and _are_usual(steps)
    if not (is_fine and (is_dated or 0 <= first <= last < 2)):
        return None
    times = [_SPREADSHEET_EPOCH + timedelta(seconds=round(n * DAY, 1)) for n in numbers]
    return [clock for at in times if (clock := clock_of(str(at if is_dated else at.time())))]


def _epoch_beside(cells: list[str], numbers: list[float]) -> float | None:
    """Return the epoch length that times show which cannot themselves be the onsets."""

    def unwrapped(times: list[float], period: float) -> list[float]:
        return list(accumulate((step % period for step in _differences(times)), initial=0.0))

    def readings() -> Iterator[list[float]]:
        values = [number_of(cell) or 0.0 for cell in cells]
        yield [value * unit for value in values] if (unit := _unix_unit(values)) else []
        clocks = [since_midnight(clock.at) for cell in cells if (clock := clock_of(cell))]
        yield unwrapped(clocks, DAY / 2) if len(clocks) == len(cells) else []
        yield unwrapped([minutes_and_seconds_of(cell) or 0.0 for cell in cells], HOUR)

    epochs = (_epoch_in_minutes(seconds, numbers) for seconds in readings() if any(seconds))
    return next(filter(None, epochs), None)


def _epoch_in_minutes(seconds: Sequence[float], numbers: Sequence[float]) -> float | None:
    """Return the epoch length that agrees with times that may be cut to whole minutes."""
    slack = 60 if not any(second % 60 for second in seconds) else CLOCK_SLACK
    for epoch in (*USUAL_EPOCHS, LONGEST_USUAL_STEP, *SHORT_EPOCHS):
        lags = [second - epoch * number for second, number in zip(seconds, numbers, strict=True)]
        if max(lags) - min(lags) < slack:
            return epoch
    return None
