"""Read when each row of a table begins and how long it lasts.

Each column that may give the onsets is read in turn, the surest first, and is held against the
others. The first reading that stands counts. If one that is as sure differs, that is refused.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import accumulate, pairwise
from statistics import median

from ...core.errors import FormatError
from ...edf.dates import UNKNOWN_DATE
from ...signals.caller import warn_caller
from ..stages import TimeClues
from .options import ReadOptions, option
from .table_layout import ScoringTable, role_of
from .time_columns import (
    UNIT_REMEDY,
    TimeColumn,
    are_usual,
    common_ratio,
    differences,
    is_near,
    no_time,
)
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
    moved,
    seconds_of_clocks,
    since_midnight,
)
from .title import warn_of_rough_start
from .to_epochs import SHORT_EPOCHS, SHORTEST_EPOCH, USUAL_EPOCHS, are_whole

#: Enough rows to show what a column holds.
PROBE_ROWS = 50
#: No export gives its onsets in more ways, and each costs a pass over all the columns.
MAX_READINGS = 8
#: A list of epochs repeats a stage sooner than this; a list of bouts never does.
MIN_BOUTS = 8
#: An epoch has more samples or milliseconds than this, and a real night has some shorter stage.
MIN_SAMPLES_IN_EPOCH = 900
#: Two columns that differ by less, as rounded minutes do from seconds, give the same epochs.
MAX_ROUNDING_SECONDS = 9.0
#: Recorders sample at multiples of these rates, and a clock's milliseconds are one too.
_RATES = (100, 125, 128)
_KEYWORDS = {"onset": "time_column", "end": "end_column", "duration": "duration_column"}
_EMPTY = ("", "n/a", "na", "nan", "-", ".", "...", "none", "null")
_Lengths = list[float | None]


class TimeReader:
    """Gives the columns of a table their roles, and chooses among the readings of its times.

    ``stages`` has each row's text if that may be a stage, and None for any other event.
    ``has_clock`` says that the format's clock times are those of the day, even from midnight.
    """

    def __init__(
        self,
        table: ScoringTable,
        stage: int,
        stages: Sequence[str | None],
        options: ReadOptions,
        *,
        has_clock: bool = False,
    ) -> None:
        self.table, self.stages, self.options, self.has_clock = table, stages, options, has_clock
        #: BIDS prescribes these two names, and seconds for both.
        self.is_bids = table.names[:2] == ["onset", "duration"]
        self.lists_bouts = all(a != b for a, b in pairwise(filter(None, stages)))
        staged = [row for row, text in zip(table.rows, stages, strict=True) if text] or table.rows
        given = {
            table.require(name, keyword): role
            for role, keyword in _KEYWORDS.items()
            if (name := getattr(options, keyword)) is not None
        }
        roles = {c: role_of(table.name(c)) for c in range(table.width) if c != stage} | given
        columns = [
            TimeColumn(table, index, role, staged[:PROBE_ROWS], options.time_unit)
            for index, role in roles.items()
        ]
        self.timed = [column for column in columns if column.holds_times or column.index in given]
        self.timed.sort(key=lambda column: (column.index not in given, column.doubt))
        self.onsets = [column for column in self.timed if column.role == "onset"]
        lengths = [c for c in self.timed if c.index in given and c.role != "onset"] or self.timed
        self.end, self.duration = _first(lengths, "end"), _first(lengths, "duration")
        self.epoch = _first(self.timed, "epoch")
        unnamed = [column for column in self.timed if not column.role]
        if not self.onsets:
            self._find_onsets(unnamed, stage, bool(given))
        if self.leading is None:
            # Times that are named so and cannot be read must not be passed over.
            for column in sorted(columns, key=lambda column: column.role != "onset"):
                if column.role in _KEYWORDS and re.search(r"\d", "".join(column.cells)):
                    self.onsets = self.onsets or [column]
        if not (self.end or self.duration):
            self._find_lengths([c for c in unnamed if c not in (*self.onsets[:1], self.epoch)])

    @property
    def leading(self) -> int | None:
        """The column that every row must fill; None in a list, which has no times."""
        columns = (*self.onsets[:1], self.epoch, self.end, self.duration)
        return next((column.index for column in columns if column), None)

    def read(self) -> RowTimes:
        """Return the surest reading that stands. If none does, refuse with the first's fault."""
        best: tuple[TimeColumn, RowTimes] | None = None
        faults: list[FormatError] = []
        is_given = self.options.time_column is not None
        for column in self.onsets[:MAX_READINGS]:
            if best and (self.is_bids or not column.role or column.doubt > best[0].doubt):
                break
            try:
                times = self._from_onsets(column)
            except FormatError as fault:
                if is_given or not (best or isinstance(fault, UnusableTimesError)):
                    raise
                faults.append(fault)
                continue
            if is_given:
                return times
            best = best or (column, times)
            if _differ(best[1], times):
                raise FormatError(
                    f"{best[0]} and {column} give the stages different times. Name the right one "
                    f"with {option('time_column')}."
                )
        if best:
            self._warn_if_may_be_ends(best[0])
            return best[1]
        if self.epoch:
            return self._from_epochs(self.epoch)
        if faults:
            raise faults[0]
        return self._end_to_end()

    # A column whose name says nothing gets a role only if its values bear that out.

    def _find_onsets(self, columns: list[TimeColumn], stage: int, is_given: bool) -> None:
        has_header = bool(self.table.names)
        for column in sorted(columns, key=lambda c: not (c.holds_clocks or c.size == DAY)):
            values, steps = column.sample, column.lengths()
            is_regular = bool(steps) and 0 < min(steps) >= 0.99 * max(steps)
            rises = sum(step > 0 for step in steps) >= MIN_WHOLE_FRACTION * len(steps)
            is_timelike = is_regular or column.unit or are_usual(steps) or self.lists_bouts
            leads = column.index < stage and not (has_header or self.onsets)
            # Bouts are listed in order of time, so times that go up and down are their lengths.
            are_brief = 0 < min(values) <= median(values) < HOUR
            are_lengths = self.lists_bouts and not rises and are_brief and are_usual(values)
            if (set(steps) == {0} and not column.is_short) or are_lengths:
                continue
            if set(steps) == {1} and column.is_numeric and not column.unit:
                self.epoch = self.epoch or column
                column.counts_epochs = True
            elif not column.is_numeric or column.size == DAY or leads:
                self.onsets.append(column)
            # Values up to 1 are probabilities.
            elif rises and is_timelike and (column.unit or max(values) > 1):
                if not (has_header or is_given or self.epoch or self.onsets) and values[0] > 0:
                    raise FormatError(_start_or_end(column))
                if has_header or not self.onsets:
                    self.onsets.append(column)

    def _find_lengths(self, columns: list[TimeColumn]) -> None:
        lead = next(iter(self.onsets), self.epoch)
        for role_in in (self._tiling_role, self._loose_role):
            for column in columns:
                column.role = role_in(lead, column)
                if column.role:
                    self.end, self.duration = _first([column], "end"), _first([column], "duration")
                    self.onsets = [other for other in self.onsets if other is not column]
                    return

    def _tiling_role(self, lead: TimeColumn | None, column: TimeColumn) -> str | None:
        """Return the role in which a column lets each stage end where the next begins."""
        if lead is None or lead.is_short:
            return None
        steps = lead.lengths()
        # Beside equal steps, any constant would fit in some unit.
        fits_any_unit = self.lists_bouts and len(steps) > 2 and len(set(steps)) > 1
        for role, lengths in _as_lengths(lead, column).items():
            ratio = common_ratio(steps, lengths)
            is_same_unit = ratio and is_near(ratio, 1) and not lead.counts_epochs
            if is_same_unit or (ratio and role == "duration" and fits_any_unit):
                return role
        return None

    def _loose_role(self, onset: TimeColumn | None, column: TimeColumn) -> str | None:
        """Return the role in which the column after the onsets keeps most rows from overlapping."""
        if onset is None or not self.onsets:
            return "duration" if self._holds_bout_lengths(column) else None
        repeats_onsets = common_ratio(onset.lengths(), column.lengths())
        if column.index != onset.index + 1 or column.doubt > 1 or repeats_onsets:
            return None
        is_bare = onset.is_numeric and not self.table.names
        for role, lengths in sorted(_as_lengths(onset, column).items(), key=lambda r: sum(r[1])):
            steps = zip(onset.lengths(), lengths, strict=False)
            overlaps = sum(0 <= step < length - CLOCK_SLACK for step, length in steps)
            is_likely = role == "end" or is_bare or not column.is_numeric or are_usual(lengths)
            if is_likely and 2 * overlaps < len(lengths):
                return role
        return None

    def _holds_bout_lengths(self, column: TimeColumn) -> bool:
        values, has_header = column.sample, bool(self.table.names)
        if min(values) <= 0 or max(values) <= 1:
            return False
        if not self.lists_bouts:
            return not has_header and are_usual(values)
        if column.unit or are_usual(values):
            return True
        if len(values) >= MIN_BOUTS or not has_header:
            raise FormatError(
                f"it never repeats a stage, so {column} may hold durations. Give "
                f"{option('duration_column', column.name[:32])} and {option('time_unit')}, or "
                "delete that column."
            )
        return False

    def _warn_if_may_be_ends(self, column: TimeColumn) -> None:
        is_alone = not (self.table.names or self.epoch or self.end or self.duration)
        # A list of ends opens with the first bout's length, and one of starts with 0 or a clock.
        is_late = 0 < column.sample[0] < HOUR / 4 and not is_date(column.cells[0].partition(" ")[0])
        if is_alone and is_late and self.lists_bouts and len(column.sample) >= MIN_BOUTS:
            warn_caller(f"The scoring's times are taken for starts, but {_start_or_end(column)}")

    def _witnesses(self, lead: TimeColumn) -> Iterator[tuple[TimeColumn, float]]:
        """Yield each other column that agrees with this one, and its units in one of this one's."""
        steps = lead.lengths()
        for column in self.timed:
            role = column.role or "onset"
            if column is lead or (column.is_short and role != "duration"):
                continue
            # Rows at equal steps may be scattered, and then last less long than a step.
            is_telling = role != "duration" or lead.counts_epochs or len(set(steps)) > 1
            if is_telling and (ratio := common_ratio(steps, column.lengths(role))):
                yield column, ratio

    def _lags_by_a_row(self, column: TimeColumn) -> bool:
        """Whether another column agrees with this one only if this one holds the ends."""
        steps = column.lengths()
        return len(set(steps[:-1])) > 1 and any(
            common_ratio(steps, lengths[1:]) and not common_ratio(steps, lengths)
            for other in self.timed
            for lengths in (other.lengths(), other.sample)
        )

    # The readings.

    def _from_onsets(self, column: TimeColumn) -> RowTimes:
        if column.counts_epochs and column.is_numeric:
            return self._from_epochs(column)
        if self.lists_bouts and not (column.role or self.end) and self._lags_by_a_row(column):
            raise UnusableTimesError(_start_or_end(column))
        if self.is_bids and column.size in (None, DAY):
            column.size = 1.0
        if clocks := column.clocks([c.index for c in (self.end, self.duration) if c]):
            return self._from_clocks(column, clocks)
        if column.is_short and self.options.time_unit != "mm:ss":
            raise _hours_or_minutes(column)
        if column.is_unix and not self.options.ignore_start:
            raise UnusableTimesError(
                f"{column} holds Unix times, and nothing says in which time zone the recorder's "
                f"clock ran. Give {option('ignore_start', True)} if the scoring starts with its "
                "recording, or write local clock times."
            )
        values, size = column.all_values(), column.checked_size() or 1.0
        origin = min(values) if column.is_unix else 0.0
        onsets = [round((value - origin) * size, 6) for value in values]
        times = RowTimes(onsets, self._durations(column, size, self._by_end(column, size)))
        if not column.size:
            self._require_seconds(column, times)
        return times if column.is_unix or self.is_bids else self._with_clock_beside(column, times)

    def _require_seconds(self, column: TimeColumn, times: RowTimes) -> None:
        """Refuse a column with no unit, if another column or unit speaks against seconds."""
        rows = zip(times.onsets, times.durations, self.stages, strict=True)
        staged = sorted((onset, length or 0.0) for onset, length, stage in rows if stage)
        pairs = [(b - a, length) for (a, length), (b, _) in pairwise(staged) if b > a]
        if not pairs:
            return
        steps, spans = [step for step, _ in pairs], [length or step for step, length in pairs]
        step = median(steps)
        if column.role:
            fits = step >= SHORTEST_EPOCH - SLACK
        else:  # Small steps may number the epochs, and an unknown name may hide any unit.
            are_brief = self.lists_bouts and len(steps) > 2 and step < min(USUAL_EPOCHS)
            is_bare = not self.table.names and min(steps) != 1 and not are_brief
            fits = step > SHORTEST_EPOCH and (are_usual(steps) or is_bare)
        # A rough list of changes has long steps too, but no repeats, and ends within a day.
        is_rough = self.lists_bouts and sum(steps) <= DAY and min(spans) >= min(steps) / 2
        are_long = min(steps if len(steps) > 2 else spans) >= MIN_SAMPLES_IN_EPOCH
        if (are_long and not is_rough) or _fit_another_unit(steps):
            fits = False
        for other, ratio in () if times.are_chained else self._witnesses(column):
            if other.counts_epochs:
                fits = fits and SHORTEST_EPOCH < 1 / ratio < MIN_SAMPLES_IN_EPOCH
            elif other.size or (not other.unit and ratio in USUAL_EPOCHS and not are_usual(steps)):
                fits = fits and is_near(ratio * (other.size or 1), 1)
        if not fits:
            raise UnusableTimesError(
                f"{column} states no unit, and its steps of {step:g} are unlike an epoch's "
                f"seconds. {UNIT_REMEDY}"
            )

    def _with_clock_beside(self, onset: TimeColumn, times: RowTimes) -> RowTimes:
        """Add the start that a column of clock times gives to a column of seconds."""
        lead, span = times.onsets[0], times.onsets[-1] - times.onsets[0]
        for column in self.onsets:
            first, last = clock_of(column.cells[0]), clock_of(column.cells[-1])
            if column is onset or not (first and last and first.has_seconds):
                continue
            is_elapsed = abs(since_midnight(first.at) - lead) <= CLOCK_SLACK and not first.is_of_day
            is_elapsed = is_elapsed or first.at.year == 1970 or "elapsed" in column.name.casefold()
            if _are_alike(span % DAY, between(first, last) % DAY) and not is_elapsed:
                starts = tuple(moved(start, -lead) for start in dated_starts(first, [last]))
                return times._replace(start=moved(first.at, -lead), clues=TimeClues(starts))
        return times

    def _from_clocks(self, column: TimeColumn, clocks: list[Clock]) -> RowTimes:
        stated = self._durations(column, column.size or 1, self._by_end(column, column.size or 1))
        onsets, durations, start, clues = seconds_of_clocks(clocks, self.stages, stated)[:4]
        if not any(clock.at.second for clock in clocks):
            rough, (onsets, start) = onsets, self._with_seconds(column, clocks, onsets, start)
            if onsets != rough:  # The ends have lost their seconds too.
                durations = self._durations(column, 1.0, None)
        if continuous := self._by_epoch_numbers(onsets):
            onsets, start, clues = continuous, start and clocks[0].at, TimeClues(clues.starts)
        if start and start.date() == UNKNOWN_DATE and not (self.has_clock or clocks[0].is_of_day):
            is_elapsed = re.search("elapsed|relative|recording.?onset", column.name.casefold())
            if is_elapsed or start.time() == time():
                return RowTimes([onset + since_midnight(start) for onset in onsets], durations)
        return RowTimes(onsets, durations, start, clues)

    def _with_seconds(
        self, column: TimeColumn, clocks: list[Clock], onsets: list[float], start: datetime | None
    ) -> tuple[list[float], datetime | None]:
        """Restore the seconds that a spreadsheet dropped, or set to zero, on saving."""
        has_seconds = any(clock.has_seconds for clock in clocks)
        if self.epoch and not has_seconds:
            raise _hours_or_minutes(column)
        rows = range(len(onsets))
        epoch = _epoch_in_minutes(onsets, rows) if 0 in differences(onsets) else None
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
        numbers = [self.epoch.value_of(c) or 0.0 for c in self.epoch.cells] if self.epoch else []
        for epoch in USUAL_EPOCHS if numbers else ():
            lags = [onset - epoch * number for onset, number in zip(onsets, numbers, strict=True)]
            jumps = [step for step in differences(lags) if abs(step) > CLOCK_SLACK]
            if len(jumps) == 1 and abs(abs(jumps[0]) - HOUR) <= SLACK:
                return [epoch * (number - numbers[0]) for number in numbers]
        return None

    def _from_epochs(self, column: TimeColumn) -> RowTimes:
        numbers = column.all_values()
        first = min(*numbers, 1)  # Epochs count from 1, unless there is an epoch 0.
        onsets = [number - first for number in numbers]
        ratios = dict(self._witnesses(column))
        shown = [_epoch_shown(other, ratio) for other, ratio in ratios.items()]
        shown += [_epoch_beside(c, numbers) for c in (*self.onsets, self.end) if c and c.is_short]
        counts: _Lengths = [None] * len(onsets)
        if duration := self.duration:
            if len(set(duration.sample)) == 1 and duration.sample[0] in USUAL_EPOCHS:
                ratios[duration] = duration.sample[0]  # Whichever epochs are left out.
                shown.insert(0, _epoch_shown(duration, ratios[duration]))
            epoch = next(filter(None, shown), self.options.epoch_duration or USUAL_EPOCHS[0])
            in_epoch = 1.0 if duration.counts_epochs else epoch / (duration.size or 1)
            counts = [x and x / ratios.get(duration, in_epoch) for x in self._stated(duration)]
        elif self.end and self.end.counts_epochs:
            counts = list(spans := column.apart(numbers, self.end.all_values()))
            if min(spans) == 0 or self.end.sample[:-1] != column.sample[1:]:
                counts = [span + 1 for span in spans]  # The end is the last epoch, not the next.
        elif self.end and self.onsets and (start := self.onsets[0]) in ratios:
            if start.size == self.end.size:
                starts, ends = ([c.value_of(x) or 0.0 for x in c.cells] for c in (start, self.end))
                counts = [max(span, 0.0) / ratios[start] for span in start.apart(starts, ends)]
        elif self.end and self.end in ratios and all(self.stages):
            steps = self.end.apart(ends := self.end.all_values(), ends[1:])
            counts = [*differences(onsets), steps[-1] / ratios[self.end]]
        # As samples, a usual epoch is a multiple of 30.
        needs_epoch = any(r > MIN_SAMPLES_IN_EPOCH and round(r) % 30 for r in ratios.values())
        stated = next(filter(None, shown), None)
        return RowTimes(
            onsets, counts, in_epochs=True, epoch_duration=stated, needs_epoch=needs_epoch
        )

    def _end_to_end(self) -> RowTimes:
        """Lay the stages one after another from 0, by their ends or their durations."""
        column = self.end or self.duration
        if column is None:  # What looked like times has gone with the rows that had none.
            raise FormatError(f"no column gives each stage a time. Give {option('time_column')}.")
        if self.end and not column.is_numeric:
            is_elapsed = not column.is_short or self.options.time_unit == "mm:ss"
            if column.sample[0] > HOUR or not is_elapsed or " " in column.cells[0]:
                raise FormatError(
                    f"{column} says when each stage ends, but nothing says when the first began. "
                    f"Name the starts with {option('time_column')}."
                )
        in_epochs = column.counts_epochs and column.is_numeric
        size = 1.0 if in_epochs else column.checked_size()
        values = [value * (size or 1) for value in column.all_values()]
        lengths = differences([0.0, *values]) if self.end else values
        if min(lengths) < 0:
            row = self.table.rows[lengths.index(min(lengths))]
            raise FormatError(f"line {row.line} ends before it begins. Put the rows in order.")
        onsets = list(accumulate(lengths, initial=0.0))[:-1]
        times = RowTimes(onsets, list(lengths), in_epochs=in_epochs, are_chained=True)
        if not size:
            self._require_seconds(column, times)
        return times

    # How long the rows last, beside onsets of ``size`` seconds a unit.

    def _by_end(self, onset: TimeColumn, size: float) -> _Lengths | None:
        """Return each row's seconds by its end, which has its own unit or else the onsets'."""
        end = self.end
        if not end or (self.duration and end.doubt > 1 and not self.options.time_unit):
            return None
        end_size = end.checked_size() or size

        def length(start: str, stop: str) -> float | None:
            began, ended = clock_of(start), clock_of(stop)
            if began and ended and self.options.time_unit != "mm:ss":
                return between(began, ended)
            first, last = onset.value_of(start), end.value_of(stop)
            if first is None or last is None or (":" in start) != (":" in stop):
                return None
            seconds = round(last * end_size - first * size, 1 if size == DAY else 6)
            return max(seconds, 0.0) if seconds >= -SLACK * end_size else None

        lengths = list(map(length, onset.cells, end.cells))
        return lengths if self.duration else self._filled(end, lengths)

    def _stated(self, column: TimeColumn, *, is_spare: bool = False) -> _Lengths:
        """Return a column of durations, in its own unit."""
        lengths = [x if x is None or x >= 0 else None for x in map(column.value_of, column.cells)]
        return lengths if is_spare else self._filled(column, lengths)

    def _filled(self, column: TimeColumn, lengths: _Lengths) -> _Lengths:
        """Refuse a stage's cell that is neither empty nor gives a length."""
        for row, stage, length in zip(self.table.rows, self.stages, lengths, strict=True):
            if stage and length is None and row.cell(column.index).casefold() not in _EMPTY:
                raise no_time(row, column.index)
        return lengths

    def _durations(self, onset: TimeColumn, size: float, by_end: _Lengths | None) -> _Lengths:
        """Return the stated durations, or the ends' where those differ or are all there is."""
        by_end, column = by_end or [None] * len(self.stages), self.duration
        pairs = zip(by_end, self.stages, strict=True)
        has_ends = bool(self.end) and all(end is not None for end, stage in pairs if stage)
        if not column or (has_ends and column.doubt > 2 and not column.size):
            return by_end
        # The first of these units counts, unless another lets each stage meet the next.
        if column.unit == "epochs":
            units = [self.options.epoch_duration] if self.options.epoch_duration else USUAL_EPOCHS
        elif column.unit or not column.is_numeric or self.is_bids:
            units = [column.checked_size() or 1.0]
        elif not column.size and set(column.sample) <= set(USUAL_EPOCHS):
            units = [1.0]
        else:
            units = [column.size or 1.0, 1.0, size, 60.0, *USUAL_EPOCHS, 0.001]
        ratio = common_ratio(onset.lengths(), column.sample) or 0.0
        unit = next((unit for unit in units if is_near(unit * ratio, size)), units[0])
        stated = [length and length * unit for length in self._stated(column, is_spare=has_ends)]
        return [
            own if end is None or (own is not None and _are_alike(own, end)) else end
            for own, end in zip(stated, by_end, strict=True)
        ]


def _first(columns: list[TimeColumn], role: str) -> TimeColumn | None:
    return next((column for column in columns if column.role == role), None)


def _as_lengths(onset: TimeColumn, column: TimeColumn) -> dict[str, list[float]]:
    """Return the first stages' lengths by each role that a column without a name may have."""
    readings = {"end": onset.apart(onset.sample, column.sample), "duration": column.sample}
    is_single = column.is_numeric and len(column.sample) == 1
    if is_single or onset.is_numeric != column.is_numeric or min(readings["end"]) <= 0:
        del readings["end"]
    return readings if any(column.sample) else {}


def _fit_another_unit(steps: list[float]) -> bool:
    """Whether steps are whole epochs as samples, or as minutes while they are none as seconds."""
    sizes = (rate * epoch for rate in _RATES for epoch in USUAL_EPOCHS)
    if len(steps) > 2 and any(all(step % size == 0 for step in steps) for size in sizes):
        return True
    is_whole = all(abs(step - round(step)) < SLACK for step in steps) or are_whole(steps, 2.5)
    return median(steps) < 20 and not is_whole and are_usual([60 * step for step in steps])


def _epoch_shown(column: TimeColumn, per_epoch: float) -> float | None:
    """Return the epoch's seconds, if a column with so many units in an epoch shows them."""
    if column.counts_epochs or (column.unit and not column.size):
        return None
    seconds = per_epoch * (column.size or (60 if per_epoch < 1 else 1))
    if column.size or (column.role and SHORTEST_EPOCH < per_epoch <= LONGEST_USUAL_STEP):
        return next((e for e in USUAL_EPOCHS if is_near(e, seconds)), round(seconds, 2))
    return next((epoch for epoch in USUAL_EPOCHS if is_near(epoch, seconds)), None)


def _epoch_beside(column: TimeColumn, numbers: list[float]) -> float | None:
    """Return the epoch length that times such as 23:55 show, as hh:mm or as mm:ss."""
    values = [column.value_of(cell) or 0.0 for cell in column.cells]
    are_dated = column.value_of(column.cells[0][-5:]) != values[0]
    for size, period in ((1 if are_dated else 60, DAY / 2), (1, HOUR)):
        steps = (size * step % period for step in differences(values))
        seconds = list(accumulate(steps, initial=0.0))
        if any(seconds) and (epoch := _epoch_in_minutes(seconds, numbers)):
            return epoch
    return None


def _epoch_in_minutes(seconds: Sequence[float], numbers: Sequence[float]) -> float | None:
    """Return the epoch length that agrees with times that may be cut to whole minutes."""
    slack = 60 if not any(second % 60 for second in seconds) else CLOCK_SLACK
    for epoch in (*USUAL_EPOCHS, LONGEST_USUAL_STEP, *SHORT_EPOCHS):
        lags = [second - epoch * number for second, number in zip(seconds, numbers, strict=True)]
        if max(lags) - min(lags) < slack:
            return epoch
    return None


def _differ(one: RowTimes, other: RowTimes) -> bool:
    """Whether two readings disagree. A clock and the elapsed time beside it are no rivals."""
    if (one.start is None) != (other.start is None):
        return False
    apart = [abs(a - b) for a, b in zip(one.onsets, other.onsets, strict=True)]
    if one.start and other.start:
        apart.append(abs(since_midnight(one.start) - since_midnight(other.start)))
    return max(apart) > MAX_ROUNDING_SECONDS


def _are_alike(stated: float, by_clock: float) -> bool:
    """Whether two lengths agree, but for an hour by which the clocks changed within them."""
    jumps = (0, HOUR, -HOUR, DAY - HOUR)
    return any(abs(by_clock - stated - jump) <= CLOCK_SLACK for jump in jumps)


def _start_or_end(column: TimeColumn) -> str:
    number = column.index + 1
    return (
        f"its column {number} has no name, and may hold each stage's start or its end. Give "
        f"{option('time_column', number)} or {option('end_column', number)}."
    )


def _hours_or_minutes(column: TimeColumn) -> UnusableTimesError:
    return UnusableTimesError(
        f"{column} may hold hours and minutes, or minutes and seconds. Give "
        f"{option('time_unit', 'hh:mm')} or 'mm:ss'."
    )
