"""Scorings in text: BIDS events, CSV exports and plain lists."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from itertools import accumulate, pairwise, starmap
from typing import Any

from ...core.errors import FormatError
from ...fileio.delimited import Row, split_rows
from ..stages import DAY, STAGES, UNKNOWN_DATE
from .columns import Table, find_stage_column, find_table, find_time_columns
from .labels import label_of_name, labels_of, looks_like_stage, mapping_of_levels
from .time_units import require_seconds
from .times import clock_of, elapsed, may_be_thousands, number_of, seconds_of_clocks
from .to_epochs import MAX_EPOCHS, Entry, Scoring

#: The entry in the sidecar of our own stage tables, and the version of their format.
SIDECAR_KEY = "SleepQC"
FORMAT_VERSION = 1
PROBABILITY_COLUMNS = tuple(f"probability_{stage}" for stage in STAGES)
#: A character per epoch: longer than any name of a stage or, if all digits, any time stamp.
_STRING_OF_STAGES = re.compile(r"(?!\d{,19}$)[0-9WRMAU?]{5,}", re.IGNORECASE)
#: A title and a header.
TITLE_ROWS = 2
_STATED_EPOCH = re.compile(r"(?:rate|epoch.?(?:length|duration))\W{1,9}(\d{1,3}) ?(?:s|sec\w*)?$")
#: As in MNE's "# orig_time : 2024-03-01 22:00:00", or "Start time: 22:00:00".
_STATED_START = re.compile(r"\W{0,9}(?:orig_time|(?:recording )?start.?time)\W{1,9}(\w.{6,40})")
_DOTTED_CLOCK = re.compile(r"(\d\d?)\.(\d\d)\.(\d\d)")
_EMPTY = ("", "n/a", "na", "nan", "-")


def read_table(
    text: str,
    sidecar: Mapping[str, Any],
    mapping: Mapping[str, str],
    column: str | None,
    night: str | None,
) -> Scoring:
    """Return the entries in a table."""
    rows = split_rows(text)
    if not rows:
        raise FormatError("it is empty. Copy or export it again.")
    if strings := _strings_of_stages(rows):
        return _read_string(strings, mapping, night)
    if len(rows) == 1 and len(rows[0].cells) > 3:  # A list that was saved as one row.
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    table = _with_colons(find_table(rows, mapping))
    stage = find_stage_column(table, column, mapping, sidecar)
    levels = mapping_of_levels(sidecar, table.name(stage))
    times = find_time_columns(table, stage)
    title = [" ".join(row.cells).casefold() for row in table.title]
    epoch = next((float(found[1]) for found in map(_STATED_EPOCH.search, title) if found), None)
    start = next((clock_of(f[1]) for f in map(_STATED_START.fullmatch, title) if f), None)
    scoring = _read_entries(table, stage, times, start)
    if not scoring.in_epochs:
        timing = times["onset" if "onset" in times else "duration"]
        require_seconds(table, timing, scoring.entries, {**levels, **mapping})
    scoring = replace(scoring, mapping=levels, epoch_duration=epoch)
    return _with_provenance(scoring, sidecar[SIDECAR_KEY]) if SIDECAR_KEY in sidecar else scoring


def _with_colons(table: Table) -> Table:
    """Mend 22.09.33, which could be a date unless the column's name calls it a time."""
    columns = {column for column, name in enumerate(table.names) if ":mm:ss" in name.casefold()}

    def mended(column: int, cell: str) -> str:
        dotted = column in columns and _DOTTED_CLOCK.fullmatch(cell)
        return cell.replace(".", ":") if dotted else cell

    rows = (Row(row.line, list(starmap(mended, enumerate(row.cells)))) for row in table.rows)
    return replace(table, rows=list(rows)) if columns else table


def check_format_version(provenance: Any) -> None:
    """Refuse one of our own tables if a later version wrote it."""
    version = provenance.get("FormatVersion") if isinstance(provenance, dict) else None
    if version != FORMAT_VERSION:
        raise FormatError(
            f"its sidecar states format version {str(version)[:24]!r}, and this mne_sleepqc reads "
            f"version {FORMAT_VERSION}. Upgrade mne_sleepqc."
        )


def _with_provenance(scoring: Scoring, provenance: Any) -> Scoring:
    check_format_version(provenance)
    method, channels = provenance.get("Method"), provenance.get("Channels")
    return replace(
        scoring,
        epoch_duration=number_of(str(provenance.get("EpochDuration"))),
        method=method if isinstance(method, str) else None,
        channels=tuple(map(str, channels)) if isinstance(channels, list) else (),
    )


def _strings_of_stages(rows: list[Row]) -> dict[str, str]:
    """Return each night's string, where the table has a row per night; otherwise nothing."""
    strings = {}
    for row in rows:
        stages = [cell for cell in row.cells if _STRING_OF_STAGES.fullmatch(cell)]
        rest = [cell for cell in row.cells if cell and not _STRING_OF_STAGES.fullmatch(cell)]
        if any(label_of_name(cell) in STAGES for cell in rest):
            return {}
        if len(stages) == 1:
            strings[rest[0] if rest else str(row.line)] = stages[0]
    # One identifier in the title of an ordinary table may look the same.
    return strings if 2 * len(strings) >= len(rows) - TITLE_ROWS else {}


def _read_string(strings: dict[str, str], mapping: Mapping[str, str], night: str | None) -> Scoring:
    if night is None and len(strings) == 1:
        (night,) = strings
    if night not in strings:
        asked = "" if night is None else f", and none is {night!r}"
        raise FormatError(
            f"it holds {len(strings)} nights{asked}. Choose one by the name in its first column, "
            f"such as night={next(iter(strings))[:24]!r}."
        )
    if len(strings[night]) > MAX_EPOCHS:
        raise FormatError(f"a night has more than {MAX_EPOCHS:,} epochs. Split it.")
    # The whole file shows the notation, also for a night without REM.
    labels = labels_of("".join(strings.values()), mapping)
    return Scoring(
        [Entry(index, None, code) for index, code in enumerate(strings[night])],
        in_epochs=True,
        mapping={code.casefold(): label for code, label in labels.items() if label},
    )


def _read_entries(
    table: Table, stage: int, times: Mapping[str, int], start: datetime | None
) -> Scoring:
    timing = times.get("onset", times.get("epoch"))
    if timing is not None:
        table = _without_remarks(table, stage, timing)
    texts = table.cells(stage)
    durations: list[float | None] = [None] * len(texts)
    if "duration" in times:
        durations = _durations(table, times["duration"])
    if "onset" in times:
        onsets, first_clock = _onsets(table, times["onset"])
        start = first_clock or start
        if "end" in times and "duration" not in times:
            durations = _until(table, times["onset"], times["end"])
    elif "epoch" in times:
        numbers, _ = _onsets(table, times["epoch"])
        first = min(*numbers, 1)  # Epochs count from 1, unless there is an epoch 0.
        onsets = [number - first for number in numbers]
    elif "duration" in times:
        onsets = list(accumulate((duration or 0.0 for duration in durations), initial=0.0))[:-1]
    else:
        onsets = [float(index) for index in range(len(texts))]
    entries = list(map(Entry, onsets, durations, texts, _probabilities(table)))
    in_epochs = "onset" not in times and ("epoch" in times or "duration" not in times)
    return Scoring(entries, in_epochs=in_epochs, start=start)


def _without_remarks(table: Table, stage: int, timing: int) -> Table:
    """Drop the rows that have neither a time nor a stage, such as a footer or a line of units."""

    def matters(row: Row) -> bool:
        time, text = row.cell(timing), row.cell(stage)
        if number_of(time) is not None or clock_of(time) is not None:
            return True
        is_stage = label_of_name(text) in STAGES or (bool(text) and looks_like_stage(text))
        return is_stage and (row is not table.rows[-1] or label_of_name(text) in STAGES)

    rows = list(filter(matters, table.rows))
    if not rows:
        raise _no_time(table.rows[0], timing)
    return replace(table, rows=rows)


def _no_time(row: Row, column: int) -> FormatError:
    return FormatError(
        f"line {row.line} has {row.cell(column)[:24]!r} for a time. Write seconds, such as 90.5, "
        "or a clock time, such as 23:01:30."
    )


def _onsets(table: Table, column: int) -> tuple[list[float], datetime | None]:
    cells = table.cells(column)
    if clock_of(cells[0]):
        clocks = [clock_of(cell) for cell in cells]
        if None in clocks:
            raise _no_time(table.rows[clocks.index(None)], column)
        seconds, start = seconds_of_clocks([clock for clock in clocks if clock])
        if start and start.date() == UNKNOWN_DATE and table.is_elapsed(column):
            return [second + _since_midnight(start) for second in seconds], None
        return seconds, start
    parsed = [number_of(cell) for cell in cells]
    if None in parsed:
        raise _no_time(table.rows[parsed.index(None)], column)
    numbers = [number for number in parsed if number is not None]
    for row, (earlier, later) in zip(table.rows[1:], pairwise(numbers), strict=True):
        if later < earlier < 1000 * later and may_be_thousands(row.cell(column)):
            if all(cell.lstrip("+").isdigit() for cell in cells[: table.rows.index(row)]):
                raise _ambiguous(row, column)
            break
    unit = table.seconds_per_unit(column)
    return [number * unit for number in numbers], None


def _ambiguous(row: Row, column: int) -> FormatError:
    return FormatError(
        f"line {row.line} has {row.cell(column)!r}, whose separator may mark thousands or "
        "decimals. Save the numbers without thousands separators."
    )


def _since_midnight(clock: datetime) -> float:
    return (clock - clock.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()


def _durations(table: Table, column: int) -> list[float | None]:
    durations: list[float | None] = []
    for row in table.rows:
        cell = row.cell(column)
        if (clock := clock_of(cell)) is not None:
            durations.append(_since_midnight(clock))
        elif (number := number_of(cell)) is not None and number >= 0:
            durations.append(number * table.seconds_per_unit(column))
        elif cell.casefold() in _EMPTY:
            durations.append(None)
        else:
            raise _no_time(row, column)
    return durations


def _until(table: Table, onset: int, end: int) -> list[float | None]:
    durations: list[float | None] = []
    for row in table.rows:
        began, ended = clock_of(row.cell(onset)), clock_of(row.cell(end))
        first, last = number_of(row.cell(onset)), number_of(row.cell(end))
        if began and ended:
            durations.append((elapsed(began, ended) % DAY).total_seconds())
        elif first is not None and last is not None:
            unit = table.seconds_per_unit(end if table.unit(end) else onset)
            if (duration := last * unit - first * table.seconds_per_unit(onset)) < 0:
                raise _no_time(row, end)
            durations.append(duration)
        elif row.cell(end).casefold() in _EMPTY or row.cell(end) == "...":
            durations.append(None)
        else:
            raise _no_time(row, end)
    return durations


def _probabilities(table: Table) -> list[tuple[float, ...] | None]:
    names = [name.casefold() for name in table.names]
    if not all(name.casefold() in names for name in PROBABILITY_COLUMNS):
        return [None] * len(table.rows)
    columns = [names.index(name.casefold()) for name in PROBABILITY_COLUMNS]
    parsed = ((number_of(row.cell(column)) for column in columns) for row in table.rows)
    return [tuple(math.nan if x is None else x for x in row) for row in parsed]
