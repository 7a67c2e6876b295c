"""Read how long each row of a table lasts, from its end or its duration."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple, TypeVar

from ..options import ReadOptions
from ..times import (
    UnusableTimesError,
    between,
    clock_of,
    length_of,
    minutes_and_seconds_of,
    number_of,
    with_colons,
)
from ..to_epochs import CLOCK_SLACK, MIN_WHOLE_FRACTION, SLACK, USUAL_EPOCHS
from .layout import Table
from .time_columns import TimeColumns, tiled_fraction
from .units import header_unit, no_time, stated_unit

_EMPTY = ("", "n/a", "na", "nan", "-", ".", "...", "none", "null")
_T = TypeVar("_T")


class Times(NamedTuple):
    """When each row begins and how long it lasts, in seconds or in epochs."""

    onsets: list[float]
    durations: list[float | None]
    start: datetime | None = None
    in_epochs: bool = False
    epoch_duration: float | None = None


@dataclass(frozen=True)
class LengthReader:
    """A table with what is known about its columns."""

    table: Table
    columns: TimeColumns
    #: Each row's label, or its code if that may be a stage's; None for any other event.
    stages: Sequence[str | None]
    options: ReadOptions
    #: Whether the format's clock times are those of the day, even from midnight.
    has_clock: bool = False

    @property
    def is_bids(self) -> bool:
        """Whether the table begins as BIDS prescribes, which makes its times seconds."""
        return self.table.names[:2] == ["onset", "duration"]

    def of_stages(self, values: Sequence[_T]) -> list[_T]:
        """Return the values in the rows that hold stages."""
        pairs = zip(values, self.stages, strict=True)
        return [value for value, stage in pairs if stage] or list(values)

    def counts_epochs(self, column: int) -> bool:
        """Whether a column's unit is the epoch."""
        return self.options.time_unit == "epoch" or (
            self.options.time_unit is None and self.table.unit(column) == "epochs"
        )

    def elapsed(self, cell: str) -> float | None:
        """Return the seconds in a time with colons that is no time of day."""
        is_short = self.options.time_unit == "mm:ss" and cell.count(":") == 1
        return minutes_and_seconds_of(cell) if is_short else length_of(cell)

    def numeric_ends(self, onsets: list[float], unit: float) -> list[float | None]:
        """Return each row's length by its end; None where that is not needed, or is empty."""
        column = self.columns.end
        lengths: list[float | None] = [None] * len(onsets)
        if column is None:
            return lengths
        try:
            size = stated_unit(self.table, column, self.options) or unit
        except UnusableTimesError:
            if self.columns.duration is None:
                raise
            return lengths
        for index, cell in enumerate(self.table.cells(column)):
            end = number_of(cell)
            if end is not None and end * size >= onsets[index] - SLACK * size:
                lengths[index] = max(end * size - onsets[index], 0.0)
            else:
                self._require_empty(index, column, is_spare=self.columns.duration is not None)
        return lengths

    def text_ends(self, onsets: list[str]) -> list[float | None]:
        """Return each row's length by its end, where both have colons."""
        column = self.columns.end
        lengths: list[float | None] = [None] * len(onsets)
        for index, cell in enumerate(self.table.cells(column)) if column is not None else ():
            began, ended = clock_of(onsets[index]), clock_of(with_colons(cell))
            first, last = self.elapsed(onsets[index]), self.elapsed(cell)
            if began and ended and self.options.time_unit != "mm:ss":
                lengths[index] = between(began, ended)
            elif first is not None and last is not None and last >= first:
                lengths[index] = last - first
            elif column is not None:
                self._require_empty(index, column, is_spare=self.columns.duration is not None)
        return lengths

    def _require_empty(self, index: int, column: int, *, is_spare: bool) -> None:
        row = self.table.rows[index]
        if self.stages[index] and not is_spare and row.cell(column).casefold() not in _EMPTY:
            raise no_time(row, column)

    def durations(
        self, onsets: list[float] | None, unit: float, by_end: list[float | None]
    ) -> list[float | None]:
        """Return the stated durations, or the ends' where those differ or are all there is."""
        column = self.columns.duration
        if column is None:
            return by_end
        has_ends = None not in self.of_stages(by_end)
        try:
            stated = self.stated_lengths(column, onsets, unit, is_spare=has_ends)
        except UnusableTimesError:
            if has_ends:
                return by_end
            raise
        return [
            own if end is None or (own is not None and abs(own - end) <= CLOCK_SLACK) else end
            for own, end in zip(stated, by_end, strict=True)
        ]

    def stated_lengths(
        self, column: int, onsets: list[float] | None, unit: float, *, is_spare: bool = False
    ) -> list[float | None]:
        """Return a column of durations in seconds. ``unit`` is that of the onsets."""
        lengths: list[float | None] = []
        cells = self.table.cells(column)
        for index, cell in enumerate(cells):
            parsed = (number_of(cell), length_of(cell), minutes_and_seconds_of(cell))
            length = next((x for x in parsed if x is not None and x >= 0), None)
            if length is None:
                self._require_empty(index, column, is_spare=is_spare)
            lengths.append(length)
        if any(":" in cell for cell in self.of_stages(cells)):
            return lengths
        given = stated_unit(self.table, column, self.options) if self.options.time_unit else None
        if self.table.unit(column) == "epochs":
            size = self.options.epoch_duration or self._tiling_unit(onsets, lengths, USUAL_EPOCHS)
        elif self.table.unit(column) in ("samples", "hours") and given:
            size = given
        else:
            units = () if self.is_bids else (unit, 60.0, *USUAL_EPOCHS, 0.001)
            size = header_unit(self.table, column) or self._tiling_unit(
                onsets, lengths, (given or 1.0, 1.0, *units)
            )
        return [length and length * size for length in lengths]

    def _tiling_unit(
        self, onsets: list[float] | None, lengths: list[float | None], units: Sequence[float]
    ) -> float:
        """Return the first unit in which each stage ends as the next begins; else the first."""
        own = [length or 0.0 for length in self.of_stages(lengths)]
        if onsets is None or len(own) < 2 or (set(own) <= set(USUAL_EPOCHS) and units[0] == 1):
            return units[0]
        times = self.of_stages(onsets)
        fits = (
            u for u in units if tiled_fraction(times, [x * u for x in own]) >= MIN_WHOLE_FRACTION
        )
        return next(fits, units[0])


def differences(values: Sequence[float]) -> list[float]:
    """Return the steps from each value to the next."""
    return [b - a for a, b in pairwise(values)]
