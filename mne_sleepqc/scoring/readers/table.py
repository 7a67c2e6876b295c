"""Scorings in any table: BIDS events, CSV exports and plain lists."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...fileio.bids_paths import read_sidecar
from ...fileio.tables import MAX_LINES, Row, require_version, split_rows
from ...signals.caller import warn_caller
from ..events import event_name
from ..stages import STAGES, TimeClues
from . import title
from .document import MAX_TITLE_ROWS, Document
from .entries import MAX_EPOCHS, Entry, Scoring, list_of_epochs, require_few_epochs
from .labels import SKIP, key_of, label_of_name, labels_of, mapping_of_levels, may_be_stage
from .options import ReadOptions, option
from .table_layout import ScoringTable, find_stage_column, find_table, one_scoring, role_of
from .table_times import TimeReader
from .time_columns import no_time
from .times import (
    HOUR,
    RowTimes,
    dated_starts,
    is_time,
    number_of,
    short_way,
    since_midnight,
    with_colons,
)
from .to_epochs import SHORT_EPOCHS, USUAL_EPOCHS

#: The entry in the sidecar of our own stage tables, and the version of their format.
SIDECAR_KEY = "SleepQC"
FORMAT_VERSION = 1
PROBABILITY_COLUMNS = tuple(f"probability_{stage}" for stage in STAGES)
CHANNEL_COLUMN = "stage_channel"
DECIDED_COLUMN = "decided"


def read_table(
    document: Document,
    options: ReadOptions,
    *,
    codes: Mapping[str, str] | None = None,
    has_clock: bool = False,
) -> Scoring:
    """Return the entries in a table. Its format may fix ``codes``, and that it has a clock."""
    rows, codes = document.rows, codes or {}
    if not rows:
        raise FormatError("it is empty. Copy or export it again.")
    if len(rows) == 1 and len(rows[0].cells) > 3:  # A list that was saved as one row.
        require_few_epochs(len(rows[0].cells))
        rows = [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    table = find_table(rows, {**codes, **options.mapping})
    sidecar = read_sidecar(document.path)
    stage = find_stage_column(table, options, codes, sidecar)
    table = one_scoring(table, stage, options)
    codes = {**codes, **mapping_of_levels(sidecar, table.name(stage))}
    _warn_of_stages_in_title(table, stage)

    def time_reader(table: ScoringTable) -> TimeReader:
        stages = _stages(table.cells(stage), {**codes, **options.mapping})
        return TimeReader(table, stage, stages, options, has_clock=has_clock)

    reader = time_reader(table)
    if reader.leading is None:
        scoring = _read_list(table, stage, codes, options)
    else:
        timed, untimed = _without_remarks(table, stage, reader.leading)
        if len(timed.rows) < len(table.rows):
            reader = time_reader(timed)
        scoring = _read_entries(timed, stage, reader.read(), options)
        scoring = replace(scoring, entries=scoring.entries + untimed, mapping=codes)
    lights = title.stated_lights(table.notes, scoring.start)
    scoring = replace(scoring, events=[*scoring.events, *lights])
    if SIDECAR_KEY in sidecar:
        return _with_provenance(scoring, sidecar[SIDECAR_KEY], document.path)
    return scoring


def refuse_long_list(text: str) -> None:
    """Refuse a text with a stage in each of too many lines, without parsing more than its head."""
    if not MAX_EPOCHS <= max(text.count("\n"), text.count("\r")) <= MAX_LINES:
        return
    lines = list(filter(str.strip, text.splitlines()))
    head = split_rows("\n".join(lines[: 2 * MAX_TITLE_ROWS]))
    are_stages = [any(map(may_be_stage, row.cells)) for row in head]
    if all(are_stages[MAX_TITLE_ROWS:]):
        has_header = bool(head) and any(map(role_of, head[0].cells)) and are_stages[0]
        require_few_epochs(len(lines) - are_stages.count(False) - (1 if has_header else 0))


def _stages(texts: list[str], mapping: Mapping[str, str]) -> list[str | None]:
    """Return each text that is a stage, or a code that may be one; None for any other event."""
    labels = labels_of(texts, mapping).items()
    kept = {t for t, label in labels if label in STAGES or (label is None and may_be_stage(t))}
    return [text if text in kept else None for text in texts]


def _warn_of_stages_in_title(table: ScoringTable, stage: int) -> None:
    """Warn of a line above the header that is filled as the rows below it are."""
    for row in table.notes if table.width > 1 else ():
        is_staged = label_of_name(row.cell(stage)) in STAGES and not row.cells[0].startswith("#")
        if is_staged and len(row.cells) == table.width and any(map(is_time, row.cells)):
            warn_caller(
                f"Line {row.line} of the scoring has a stage and a time, but stands above the "
                "header and is left out. If it is data, move it below."
            )
            return


def _read_list(
    table: ScoringTable, stage: int, codes: Mapping[str, str], options: ReadOptions
) -> Scoring:
    """Read a table without times, which has a row for each epoch."""
    for above in table.notes[-1:] if table.width > 1 and not table.names else ():
        last = table.width - 1
        if len(above.cells) == table.width and above.cells[last] in table.cells(last):
            raise FormatError(
                f"line {above.line} may be a title or a damaged row, which would move every epoch "
                "after it. Correct or delete that line."
            )
    skipped = {
        text for text in set(table.cells(stage)) if options.mapping.get(key_of(text)) == SKIP
    }
    texts = [text for text in table.cells(stage) if text not in skipped]
    clock = epoch = None
    if not options.ignore_start:
        title.require_no_offset(table.notes)
        clock = title.stated_start(table.notes)
    start = clock.at if clock else None
    if options.epoch_duration is None:
        epoch = title.stated_epoch(table.notes + _header_as_notes(table), is_list=True)
        total = title.stated_end(table.notes, start, len(texts) * (epoch or USUAL_EPOCHS[0]))
        epoch = epoch if total is None else _epoch_within(total, len(texts), epoch)
    clues = TimeClues(dated_starts(clock) if clock else ())
    return replace(list_of_epochs(texts, codes, epoch), start=start, clues=clues)


def _header_as_notes(table: ScoringTable) -> list[Row]:
    """Return names such as ``Stage (20 s epochs)`` and ``Epoch (20 s)``, which state a length."""
    line = table.rows[0].line - 1
    if len(table.names) > len(table.rows[0].cells) + 1:  # A sentence that was split into names.
        return [Row(line, table.names)]
    names = (n for n in table.names if "epoch" in n.casefold() or role_of(n) == "stage")
    return [Row(line, [name]) for name in names]


def _epoch_within(total: float, count: int, stated: float | None) -> float:
    """Return the epoch length of a list that states how long it lasts."""
    candidates = [stated] if stated else [*USUAL_EPOCHS, 60.0, *SHORT_EPOCHS, 1.0]
    # The last epoch may be cut, and the total rounded to a minute.
    filling = [epoch for epoch in candidates if abs(count * epoch - total) <= max(epoch, 60)]
    if not filling and count * candidates[0] > total:
        raise FormatError(
            f"it states a duration of {total:g} s, which is too short for its {count} epochs of "
            f"{candidates[0]:g} s. Give {option('epoch_duration')}."
        )
    return (filling or candidates)[0]


def _without_remarks(
    table: ScoringTable, stage: int, timing: int
) -> tuple[ScoringTable, list[Entry]]:
    """Set aside the rows with neither a time nor a stage, and return those among the data too."""
    rows: list[Row] = []
    remarks: list[Row] = []
    for row in table.rows:
        text = row.cell(stage)
        is_code = may_be_stage(text) and row is not table.rows[-1] and not role_of(text)
        is_data = is_code or label_of_name(text) in STAGES
        is_total = row is table.rows[-1] and not text and row.cells[0][:1].isalpha()
        is_timed = is_time(with_colons(row.cell(timing))) and not is_total
        (rows if is_data or is_timed else remarks).append(row)
    if not rows:
        raise no_time(table.rows[0], timing)
    # A line of units stands before the data, and a footer after it.
    untimed = [
        Entry(math.nan, None, text)
        for row in remarks
        if (text := row.cell(stage)) and len(row.cells) > 1
        if rows[0].line < row.line < rows[-1].line or label_of_name(text) or event_name(text)
    ]
    return replace(table, rows=rows, notes=table.notes + remarks), untimed


def _read_entries(
    table: ScoringTable, stage: int, times: RowTimes, options: ReadOptions
) -> Scoring:
    start, clues, epoch = times.start, times.clues, times.epoch_duration
    clock = None if options.ignore_start else title.stated_start(table.notes, is_needed=not start)
    # The title's date is that of the rows only if they begin about then.
    if clock and not clues.starts:
        lead = short_way(since_midnight(start) - since_midnight(clock.at)) if start else 0.0
        if abs(lead) < HOUR:
            clues = clues._replace(starts=dated_starts(clock))
        start = start or clock.at
    if options.epoch_duration is None:
        notes = table.notes + _header_as_notes(table)
        epoch = epoch or title.stated_epoch(notes, is_list=times.in_epochs)
        if times.needs_epoch and not epoch:
            raise FormatError(
                "its times have no known unit, and rise in steps that do not fit epochs of 30 s. "
                f"Give {option('epoch_duration')} or {option('time_unit')}."
            )
    seconds = (options.epoch_duration or epoch or USUAL_EPOCHS[0]) if times.in_epochs else 1
    channel, decided = table.find(CHANNEL_COLUMN), table.find(DECIDED_COLUMN)
    entries = [
        Entry(
            onset,
            duration,
            row.cell(stage),
            probabilities,
            None if channel is None else row.cell(channel),
            decided is not None and row.cell(decided).casefold() == "true",
            None if label_of_name(row.cell(stage)) in STAGES else table.fields(row),
        )
        for row, onset, duration, probabilities in zip(
            table.rows, times.onsets, times.durations, _probabilities(table), strict=True
        )
    ]
    role = role_of(table.name(stage))
    return Scoring(
        entries,
        layout="spans" if times.are_chained else None,
        in_epochs=times.in_epochs,
        only_stages=role == "stage" or times.in_epochs,
        may_be_triggers=role == "text",
        start=start,
        clues=clues,
        end=title.stated_end(table.notes, start, max(times.onsets) * seconds),
        epoch_duration=epoch,
        events=_events_beside(table, stage, entries, seconds),
    )


def _events_beside(
    table: ScoringTable, stage: int, entries: list[Entry], seconds: float
) -> list[Entry]:
    """Return the events that another column gives to the rows, as to an epoch with an arousal."""
    columns = [
        c for c in table.having("text") if c != stage and any(map(event_name, table.cells(c)))
    ]
    return [
        Entry(
            entry.onset * seconds, (entry.duration or 0) * seconds, text, details=table.fields(row)
        )
        for column in columns
        for row, entry in zip(table.rows, entries, strict=True)
        if not label_of_name(text := row.cell(column)) and not event_name(entry.text)
    ]


def _probabilities(table: ScoringTable) -> list[tuple[float, ...] | None]:
    columns = [column for name in PROBABILITY_COLUMNS if (column := table.find(name)) is not None]
    if len(columns) < len(PROBABILITY_COLUMNS):
        return [None] * len(table.rows)
    parsed = ((number_of(row.cell(column)) for column in columns) for row in table.rows)
    return [tuple(math.nan if x is None else x for x in row) for row in parsed]


def _with_provenance(scoring: Scoring, provenance: Any, path: Path) -> Scoring:
    """Add what the sidecar of one of our own tables says."""
    provenance = provenance if isinstance(provenance, dict) else {}
    require_version(path.with_suffix(".json"), provenance.get("FormatVersion"), FORMAT_VERSION)
    keys = ("Method", "Channels", "Escaped", "Weights")
    method, channels, escaped, weights = map(provenance.get, keys)
    names = {"n/a": "", **(escaped if isinstance(escaped, dict) else {})}
    return replace(
        scoring,
        entries=[
            e._replace(channel=names.get(e.channel or "", e.channel)) for e in scoring.entries
        ],
        epoch_duration=number_of(str(provenance.get("EpochDuration"))),
        weights=weights if isinstance(weights, str) else None,
        method=method if isinstance(method, str) else None,
        channels=tuple(map(str, channels)) if isinstance(channels, list) else (),
    )
