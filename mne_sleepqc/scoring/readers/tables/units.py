"""Turn a column of numbers into seconds, where its unit is sure."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from ....core.errors import FormatError
from ....fileio.delimited import Row
from ..options import ReadOptions, option, seconds_per
from ..times import DAY, UnusableTimesError, may_be_thousands, number_of
from ..to_epochs import SHORTEST_EPOCH, SLACK, USUAL_EPOCHS, are_whole
from .layout import Table, role_of

#: Samples need a rate that no table states, and decimal hours are rounded off the epochs' grid.
_SECONDS_PER_UNIT = {"seconds": 1.0, "milliseconds": 0.001, "minutes": 60.0}
#: An epoch has more samples or milliseconds than this, and a real night has some shorter stage.
MIN_SAMPLES_IN_EPOCH = 900
REMEDY = (
    f"Give {option('time_unit')} as s, ms, min, h, epoch or a rate such as 256Hz, or put the times "
    "under a header that says so, such as 'onset (s)'."
)


def no_time(row: Row, column: int) -> FormatError:
    """Return the error for a cell that should hold a time."""
    return FormatError(
        f"line {row.line} has {row.cell(column)[:24]!r} for a time. Write seconds, such as 90.5, "
        f"or a clock time, such as 23:01:30, or name another column with {option('time_column')}."
    )


def numbers_in(table: Table, column: int) -> list[float]:
    """Return a column in which each cell must be a number."""
    cells = table.cells(column)
    numbers = []
    for row, cell in zip(table.rows, cells, strict=True):
        if (number := number_of(cell)) is None:
            raise no_time(row, column)
        numbers.append(number)
    for index, (earlier, later) in enumerate(pairwise(numbers), 1):
        if later < earlier < 1000 * later and may_be_thousands(cells[index]):
            if all(cell.lstrip("+").isdigit() for cell in cells[:index]):
                raise FormatError(
                    f"line {table.rows[index].line} has {cells[index]!r}, whose separator may mark "
                    "thousands or decimals. Save the numbers without thousands separators."
                )
            break
    return numbers


def stated_unit(table: Table, column: int, options: ReadOptions) -> float | None:
    """Return the seconds in the unit of the option, or else of the column's name, if any."""
    if given := seconds_per(options.time_unit):
        return given
    return header_unit(table, column)


def header_unit(table: Table, column: int) -> float | None:
    """Return the seconds in the unit that a column's name states, if any."""
    unit = table.unit(column)
    if unit and unit not in _SECONDS_PER_UNIT:
        raise UnusableTimesError(
            f"its column {table.listed([column])} counts {unit}, from which the epochs' seconds "
            f"cannot be known. {REMEDY}"
        )
    return _SECONDS_PER_UNIT.get(unit or "")


def require_seconds(table: Table, column: int, stages: Sequence[tuple[float, float, str]]) -> None:
    """Refuse a column with no unit, unless the stages' onsets and durations behave as seconds."""
    pairs = [(a, b) for a, b in pairwise(sorted(stages)) if b[0] > a[0]]
    if not pairs:
        return
    steps = [b[0] - a[0] for a, b in pairs]
    step = median(steps)
    # A rough list of changes has long steps too, but repeats no stage and ends within a day.
    is_rough = sum(steps) <= DAY and all(a[2] != b[2] for a, b in pairs)
    too_long = min(a[1] or b[0] - a[0] for a, b in pairs) >= MIN_SAMPLES_IN_EPOCH
    # A step of half a minute is 0.5, and no table of seconds has it.
    too_short = (
        min(steps) == 0.5 and all(step % 0.5 == 0 for step in steps) and step < USUAL_EPOCHS[1]
    )
    if role_of(table.name(column)):
        fits = step >= SHORTEST_EPOCH - SLACK
    else:
        # Steps of 1 may number the epochs. An unknown name may hide any unit, so it needs proof.
        is_usual = step > SHORTEST_EPOCH and any(are_whole(steps, epoch) for epoch in USUAL_EPOCHS)
        fits = is_usual or (not table.names and step > SHORTEST_EPOCH and min(steps) != 1)
    if not fits or too_short or (too_long and not is_rough):
        raise UnusableTimesError(
            f"its column {table.listed([column])} states no unit, and its steps of {step:g} are "
            f"unlike an epoch's seconds. {REMEDY}"
        )
