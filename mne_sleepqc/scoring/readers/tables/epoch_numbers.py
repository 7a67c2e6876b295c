"""Read times from the numbers of epochs, and the epoch's length from the columns beside them."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from ..times import (
    DAY,
    HOUR,
    LONGEST_USUAL_STEP,
    clock_of,
    length_of,
    minutes_and_seconds_of,
    number_of,
    since_midnight,
    with_colons,
)
from ..to_epochs import CLOCK_SLACK, SHORT_EPOCHS, SLACK, USUAL_EPOCHS
from .lengths import LengthReader, Times, differences
from .units import numbers_in

#: From 1989 to 2096, by their unit in seconds.
UNIX_TIMES = {1.0: (6e8, 4e9), 0.001: (6e11, 4e12)}


def from_epoch_numbers(reader: LengthReader, column: int) -> Times:
    """Return the times, in epochs, that a column of their numbers gives."""
    numbers = numbers_in(reader.table, column)
    first = min(*numbers, 1)  # Epochs count from 1, unless there is an epoch 0.
    onsets = [number - first for number in numbers]
    own = reader.of_stages(onsets)
    counts: list[float | None] = [None] * len(onsets)
    epoch = _epoch_of_other_times(reader, numbers)
    if reader.columns.duration is not None:
        counts, stated = _lengths_in_epochs(reader, reader.columns.duration, own, epoch)
        epoch = stated or epoch
    elif (end := reader.columns.end) is not None and reader.counts_epochs(end):
        lasts = numbers_in(reader.table, end)
        spans = [last - number for number, last in zip(numbers, lasts, strict=True)]
        is_exclusive = min(spans) > 0 and reader.of_stages(spans)[:-1] == differences(own)
        counts = [span + (not is_exclusive) for span in spans]
    elif end is not None and not reader.columns.onsets:
        ends = [number_of(cell) or 0.0 for cell in reader.table.cells(end)]
        if len(ends) > 2 and (epoch := epoch_in_minutes([0.0, *ends[:-1]], onsets)):
            counts = [last / epoch - onset for onset, last in zip(onsets, ends, strict=True)]
    return Times(onsets, counts, in_epochs=True, epoch_duration=epoch)


def _lengths_in_epochs(
    reader: LengthReader, column: int, onsets: list[float], epoch: float | None
) -> tuple[list[float | None], float | None]:
    """Return the durations beside epoch numbers, and the epoch length that they show."""
    unit = reader.table.unit(column)
    if unit in (None, "epochs", "samples", "hours"):
        lengths = [number_of(cell) or length_of(cell) for cell in reader.table.cells(column)]
    else:
        lengths = reader.stated_lengths(column, None, 1.0)
    own = [length or 0.0 for length in reader.of_stages(lengths)]
    pairs = zip(own, differences(onsets), strict=False)
    ratios = Counter(round(length / step, 2) for length, step in pairs if length and step > 0)
    if unit == "epochs" or not any(own):
        return lengths, None
    if len(set(own)) == 1 and own[0] in USUAL_EPOCHS:
        per_epoch = own[0]
    else:
        per_epoch = max(ratios, key=lambda r: (ratios[r], r), default=epoch or USUAL_EPOCHS[0])
    in_seconds = unit not in ("samples", "hours") and (unit or 1 < per_epoch <= LONGEST_USUAL_STEP)
    counts = [length and length / (per_epoch or 1) for length in lengths]
    return counts, per_epoch if in_seconds else None


def _epoch_of_other_times(reader: LengthReader, numbers: list[float]) -> float | None:
    """Return the epoch length that times show which cannot themselves be the onsets."""
    for column in reader.columns.onsets:
        cells = [with_colons(cell) for cell in reader.table.cells(column)]
        values = [number_of(cell) or 0.0 for cell in cells]
        readings = [
            [value * unit for value in values]
            for unit, (low, high) in UNIX_TIMES.items()
            if low < min(values) <= max(values) < high
        ]
        clocks = [clock for cell in cells if (clock := clock_of(cell))]
        if len(clocks) == len(cells):
            times = [since_midnight(clock.at) for clock in clocks]
            readings.append(_unwrapped(times, DAY / 2))
        readings.append(_unwrapped([minutes_and_seconds_of(c) or 0.0 for c in cells], HOUR))
        for seconds in filter(any, readings):
            if epoch := epoch_in_minutes(seconds, numbers):
                return epoch
    return None


def without_clock_change(reader: LengthReader, onsets: list[float]) -> list[float] | None:
    """Let the epochs' numbers overrule a clock that jumps by an hour for summer time."""
    if reader.columns.epoch is None:
        return None
    numbers = [number_of(cell) or 0.0 for cell in reader.table.cells(reader.columns.epoch)]
    for epoch in USUAL_EPOCHS:
        lags = [onset - epoch * number for onset, number in zip(onsets, numbers, strict=True)]
        jumps = [step for step in differences(lags) if abs(step) > CLOCK_SLACK]
        if len(jumps) == 1 and abs(abs(jumps[0]) - HOUR) <= SLACK:
            return [epoch * (number - numbers[0]) for number in numbers]
    return None


def _unwrapped(times: Sequence[float], period: float) -> list[float]:
    return list(accumulate((step % period for step in differences(times)), initial=0.0))


def epoch_in_minutes(seconds: Sequence[float], numbers: Sequence[float]) -> float | None:
    """Return the epoch length that agrees with times that may be cut to whole minutes."""
    slack = 60 if not any(second % 60 for second in seconds) else CLOCK_SLACK
    for epoch in (*USUAL_EPOCHS, LONGEST_USUAL_STEP, *SHORT_EPOCHS):
        lags = [second - epoch * number for second, number in zip(seconds, numbers, strict=True)]
        if max(lags) - min(lags) < slack:
            return epoch
    return None
