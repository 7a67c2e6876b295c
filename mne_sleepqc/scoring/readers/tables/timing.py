"""Read the onset of each row from a table's time columns."""

import re
from datetime import datetime, time, timedelta
from itertools import accumulate

from ....core.errors import FormatError
from ....edf.dates import UNKNOWN_DATE
from ..options import option
from ..times import (
    DAY,
    HOUR,
    Clock,
    UnusableTimesError,
    between,
    clock_of,
    is_date,
    minutes_and_seconds_of,
    moved,
    number_of,
    seconds_of_clocks,
    since_midnight,
    with_colons,
)
from ..to_epochs import CLOCK_SLACK, USUAL_EPOCHS, are_whole
from .epoch_numbers import UNIX_TIMES, epoch_in_minutes, from_epoch_numbers, without_clock_change
from .lengths import LengthReader, Times, differences
from .title import warn_of_rough_start
from .units import REMEDY, no_time, numbers_in, require_seconds, stated_unit

#: Day 0 of a spreadsheet's dates.
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
#: A spreadsheet's day numbers from 1954 to 2119.
_SPREADSHEET_DAYS = (20_000, 80_000)
#: No recording is longer. Seconds in that range would span more.
_MAX_DAYS = 30


class TimeReader(LengthReader):
    """Reads a table's times, from the first of its columns that gives them surely."""

    def read(self) -> Times:
        """Return the times. If no column serves, refuse with the fault of the first."""
        faults = []
        for column in self.columns.onsets:
            try:
                return self._from_onsets(column)
            except UnusableTimesError as fault:
                if self.options.time_column is not None:
                    raise
                faults.append(fault)
        if self.columns.epoch is not None:
            return from_epoch_numbers(self, self.columns.epoch)
        if faults:
            raise faults[0]
        return self._from_lengths()

    def _from_onsets(self, column: int) -> Times:
        cells = [with_colons(cell) for cell in self.table.cells(column)]
        numeric = [number_of(cell) is not None for cell in cells]
        if 2 * sum(numeric) <= len(cells):
            return self._from_texts(column, cells)
        if self.counts_epochs(column):
            return from_epoch_numbers(self, column)
        numbers = numbers_in(self.table, column)
        unit = stated_unit(self.table, column, self.options)
        if unit is None and not self.is_bids and (clocks := self._spreadsheet_clocks(numbers)):
            return self._from_clocks(column, clocks, self._ends_in_days(numbers))
        for size, (low, high) in UNIX_TIMES.items():
            if unit in (None, size) and low < min(numbers) <= max(numbers) < high:
                return self._from_unix_times(column, numbers, size)
        onsets = [number * (unit or 1) for number in numbers]
        durations = self.durations(onsets, unit or 1, self.numeric_ends(onsets, unit or 1))
        if unit is None and not self.is_bids:
            self._require_seconds(column, onsets, durations)
        return Times(onsets, durations, self._start_beside(column, onsets))

    def _require_seconds(
        self, column: int, onsets: list[float], durations: list[float | None]
    ) -> None:
        rows = zip(onsets, durations, self.stages, strict=True)
        require_seconds(self.table, column, [(a, b or 0.0, stage) for a, b, stage in rows if stage])
        if self.columns.epoch is not None:
            numbers = [number_of(cell) or 0.0 for cell in self.table.cells(self.columns.epoch)]
            if differences(onsets) == differences(numbers):
                raise UnusableTimesError(f"its times rise as its epochs' numbers do. {REMEDY}")

    def _spreadsheet_clocks(self, numbers: list[float]) -> list[Clock] | None:
        """Return days and their fractions as clock times, if their steps are then epochs."""
        low, high = _SPREADSHEET_DAYS
        is_dated = (
            low < min(numbers) <= max(numbers) < high and max(numbers) - min(numbers) < _MAX_DAYS
        )
        steps = [round(step % 1 * DAY, 1) for step in differences(self.of_stages(numbers))]
        is_fine = len(steps) > 1 and 0 < min(steps) < HOUR / 4
        if not (is_fine and (is_dated or 0 <= min(numbers) <= max(numbers) < 2)):
            return None
        if not any(are_whole(steps, epoch) for epoch in USUAL_EPOCHS):
            return None
        times = [_SPREADSHEET_EPOCH + timedelta(seconds=round(n * DAY, 1)) for n in numbers]
        return [clock for at in times if (clock := clock_of(str(at if is_dated else at.time())))]

    def _ends_in_days(self, numbers: list[float]) -> list[float | None]:
        lengths = self.numeric_ends(numbers, 1.0)
        return [length and round(length * DAY, 1) for length in lengths]

    def _from_unix_times(self, column: int, numbers: list[float], unit: float) -> Times:
        if not self.options.ignore_start:
            raise UnusableTimesError(
                f"its column {self.table.listed([column])} holds Unix times, and nothing says in "
                f"which time zone the recorder's clock ran. Give {option('ignore_start', True)} if "
                "the scoring starts with its recording, or write local clock times."
            )
        seconds = [number * unit for number in numbers]
        durations = self.durations(seconds, unit, self.numeric_ends(seconds, unit))
        origin = min(seconds)
        return Times([round(second - origin, 3) for second in seconds], durations)

    def _from_texts(self, column: int, cells: list[str]) -> Times:
        clocks = [clock_of(cell) for cell in cells]
        if clocks.count(None) < len(clocks) / 2:  # Midnight may be written as a bare date.
            clocks = [
                clock or clock_of(f"{c} 00:00:00") for clock, c in zip(clocks, cells, strict=True)
            ]
        if self.options.time_unit != "mm:ss" and None not in clocks:
            return self._from_clocks(
                column, self._dated(column, [clock for clock in clocks if clock]), None
            )
        seconds = [self.elapsed(cell) for cell in cells]
        if None not in seconds:
            onsets = [second or 0.0 for second in seconds]
            return Times(onsets, self.durations(onsets, 1.0, self.text_ends(cells)))
        if all(minutes_and_seconds_of(cell) is not None for cell in cells):
            raise self._two_readings(column)
        parsed = clocks if 0 < clocks.count(None) <= seconds.count(None) else seconds
        raise no_time(self.table.rows[parsed.index(None)], column)

    def _two_readings(self, column: int) -> UnusableTimesError:
        return UnusableTimesError(
            f"its column {self.table.listed([column])} may hold hours and minutes, or minutes and "
            f"seconds. Give {option('time_unit', 'hh:mm')} or 'mm:ss'."
        )

    def _dated(self, onset: int, clocks: list[Clock]) -> list[Clock]:
        """Let a column of dates count the days."""
        # A time with dots, such as 01.02.03, also reads as a date.
        times = (onset, self.columns.end, self.columns.duration)
        for column in range(self.table.width) if not clocks[0].day else ():
            if column not in times and is_date(self.table.rows[0].cell(column)):
                days = [cell.casefold() for cell in self.table.cells(column)]
                if all(map(is_date, set(days))):
                    return [c._replace(day=day) for c, day in zip(clocks, days, strict=True)]
        return clocks

    def _from_clocks(
        self, column: int, clocks: list[Clock], ends: list[float | None] | None
    ) -> Times:
        if ends is None:
            ends = self.text_ends([with_colons(cell) for cell in self.table.cells(column)])
        onsets, start = seconds_of_clocks(clocks, self.stages, self.durations(None, 1.0, ends))
        onsets, start = self._with_seconds(column, clocks, onsets, start)
        if continuous := without_clock_change(self, onsets):
            onsets, start = continuous, start and clocks[0].at
        durations = self.durations(onsets, 1.0, ends)
        if start and start.date() == UNKNOWN_DATE and not (self.has_clock or clocks[0].is_of_day):
            is_elapsed = re.search(
                "elapsed|relative|recording.?onset", self.table.name(column).casefold()
            )
            if is_elapsed or start.time() == time():
                return Times([onset + since_midnight(start) for onset in onsets], durations)
        return Times(onsets, durations, start)

    def _with_seconds(
        self, column: int, clocks: list[Clock], onsets: list[float], start: datetime | None
    ) -> tuple[list[float], datetime | None]:
        """Restore the seconds that a spreadsheet dropped, or set to zero, on saving."""
        has_seconds = any(clock.has_seconds for clock in clocks)
        if any(clock.at.second for clock in clocks):
            return onsets, start
        if self.columns.epoch is not None and not has_seconds:
            raise self._two_readings(column)
        rows = range(len(onsets))
        epoch = epoch_in_minutes(onsets, rows) if 0 in differences(onsets) else None
        if epoch and (not has_seconds or all(self.stages)):
            lead = max(onset - epoch * row for onset, row in zip(onsets, rows, strict=True))
            onsets, start = [epoch * row for row in rows], start and moved(start, lead)
        elif has_seconds:
            return onsets, start
        elif not (clocks[0].is_of_day or self.options.time_unit == "hh:mm"):
            raise self._two_readings(column)
        if not self.options.ignore_start:
            warn_of_rough_start()
        return onsets, start

    def _start_beside(self, onset: int, onsets: list[float]) -> datetime | None:
        """Return the start that a column of clock times gives to a column of seconds."""
        for column in () if self.is_bids else self.columns.onsets:
            name = self.table.name(column).casefold()
            first, last = (clock_of(with_colons(self.table.rows[i].cell(column))) for i in (0, -1))
            if column != onset and first and last and first.has_seconds:
                drift = (between(first, last) - (onsets[-1] - onsets[0]) + CLOCK_SLACK) % DAY
                is_elapsed = abs(since_midnight(first.at) - onsets[0]) <= CLOCK_SLACK
                is_elapsed = (is_elapsed and not first.is_of_day) or first.at.year == 1970
                if drift <= 2 * CLOCK_SLACK and not is_elapsed and "elapsed" not in name:
                    return moved(first.at, -onsets[0])
        return None

    def _from_lengths(self) -> Times:
        """Lay the stages end to end, from 0."""
        column = self.columns.duration if self.columns.end is None else self.columns.end
        assert column is not None
        in_epochs = self.counts_epochs(column)
        is_numeric = number_of(self.table.rows[0].cell(column)) is not None
        unit = 1.0 if in_epochs else is_numeric and stated_unit(self.table, column, self.options)
        if column == self.columns.end:
            ends = numbers_in(self.table, column) if is_numeric else self._elapsed_ends(column)
            lengths = [step * (unit or 1) for step in differences([0.0, *ends])]
        elif is_numeric:
            lengths = [number * (unit or 1) for number in numbers_in(self.table, column)]
        else:
            lengths = [length or 0.0 for length in self.stated_lengths(column, None, 1.0)]
        if min(lengths) < 0:
            row = self.table.rows[lengths.index(min(lengths))]
            raise FormatError(f"line {row.line} ends before it begins. Put the rows in order.")
        onsets = list(accumulate(lengths, initial=0.0))[:-1]
        if is_numeric and not unit:
            self._require_seconds(column, onsets, list(lengths))
        return Times(onsets, list(lengths), in_epochs=in_epochs)

    def _elapsed_ends(self, column: int) -> list[float]:
        ends = [self.elapsed(cell) for cell in self.table.cells(column)]
        if None in ends or (ends[0] or 0) > HOUR:
            raise FormatError(
                f"its column {self.table.listed([column])} says when each stage ends, but nothing "
                f"says when the first began. Name the starts with {option('time_column')}."
            )
        return [end or 0.0 for end in ends]
