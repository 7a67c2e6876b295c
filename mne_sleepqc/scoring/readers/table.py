"""Scorings in any table: BIDS events, CSV exports and plain lists."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...core.errors import FormatError
from ...fileio.bids_inheritance import read_sidecar
from ...fileio.delimited import MAX_LINES, Row, split_rows
from ..stages import STAGES
from .document import MAX_TITLE_ROWS, Document
from .entries import MAX_EPOCHS, Entry, Scoring, list_of_epochs, require_few_epochs
from .labels import SKIP, key_of, label_of_name, labels_of, looks_like_stage, mapping_of_levels
from .options import ReadOptions, option
from .tables import title
from .tables.columns import find_stage_column, one_scoring
from .tables.layout import Table, find_table, role_of
from .tables.time_columns import TimeColumns, find_time_columns
from .tables.timing import TimeReader
from .tables.units import no_time
from .times import is_time, number_of, with_colons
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
    columns = find_time_columns(table, stage, _stages(table, stage, codes, options), options)
    if columns.leading is None:
        scoring = _read_list(table, stage, codes, options)
    else:
        table = _without_remarks(table, stage, columns)
        reader = TimeReader(
            table, columns, _stages(table, stage, codes, options), options, has_clock
        )
        scoring = _read_entries(reader, stage, codes)
    return _with_provenance(scoring, sidecar[SIDECAR_KEY]) if SIDECAR_KEY in sidecar else scoring


def refuse_long_list(text: str) -> None:
    """Refuse a text with a stage in each of too many lines, without parsing more than its head."""
    if not MAX_EPOCHS <= max(text.count("\n"), text.count("\r")) <= MAX_LINES:
        return
    lines = list(filter(str.strip, text.splitlines()))
    head = split_rows("\n".join(lines[: 2 * MAX_TITLE_ROWS]))
    are_stages = [any(map(_may_be_stage, row.cells)) for row in head]
    if all(are_stages[MAX_TITLE_ROWS:]):
        has_header = bool(head) and any(map(role_of, head[0].cells)) and are_stages[0]
        require_few_epochs(len(lines) - are_stages.count(False) - has_header)


def _may_be_stage(text: str) -> bool:
    return bool(text) and (label_of_name(text) in STAGES or looks_like_stage(text))


def _stages(
    table: Table, stage: int, codes: Mapping[str, str], options: ReadOptions
) -> list[str | None]:
    """Return each row's label, or its code if that may be a stage's; None for another event."""
    texts = table.cells(stage)
    labels = labels_of(texts, {**codes, **options.mapping})
    kept = {
        t: label in STAGES or (label is None and _may_be_stage(t)) for t, label in labels.items()
    }
    return [text if kept[text] else None for text in texts]


def _read_list(table: Table, stage: int, codes: Mapping[str, str], options: ReadOptions) -> Scoring:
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
    start = None
    if not options.ignore_start:
        title.require_no_offset(table.notes)
        start = title.stated_start(table.notes)
    epoch = None
    if options.epoch_duration is None:
        epoch = title.stated_epoch(table.notes + _header_as_notes(table))
        total = title.stated_end(table.notes, start, len(texts) * (epoch or USUAL_EPOCHS[0]))
        epoch = epoch if total is None else _epoch_within(total, len(texts), epoch)
    return replace(list_of_epochs(texts, codes, epoch), start=start)


def _header_as_notes(table: Table) -> list[Row]:
    """Return names such as ``Stage (20 s epochs)`` and ``Epoch (20 s)``, which state a length."""
    line = table.rows[0].line - 1
    return [Row(line, [name]) for name in table.names if "epoch" in name.casefold()]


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


def _without_remarks(table: Table, stage: int, columns: TimeColumns) -> Table:
    """Set aside the rows that have neither a time nor a stage: a footer, or a line of units."""
    timing = columns.leading or 0
    rows: list[Row] = []
    remarks: list[Row] = []
    for row in table.rows:
        text = row.cell(stage)
        is_stage = label_of_name(text) in STAGES or (
            _may_be_stage(text) and row is not table.rows[-1]
        )
        is_data = (is_stage and not role_of(text)) or label_of_name(text) in STAGES
        (rows if is_data or is_time(with_colons(row.cell(timing))) else remarks).append(row)
    if not rows:
        raise no_time(table.rows[0], timing)
    return replace(table, rows=rows, notes=table.notes + remarks)


def _read_entries(reader: TimeReader, stage: int, codes: Mapping[str, str]) -> Scoring:
    table, options = reader.table, reader.options
    times = reader.read()
    start, epoch = times.start, times.epoch_duration
    if start is None and not options.ignore_start:
        start = title.stated_start(table.notes)
    if options.epoch_duration is None:
        epoch = epoch or title.stated_epoch(table.notes + _header_as_notes(table))
    extent = max(times.onsets) * ((epoch or USUAL_EPOCHS[0]) if times.in_epochs else 1)
    channel = table.find(CHANNEL_COLUMN)
    decided = table.find(DECIDED_COLUMN)
    entries = map(
        Entry,
        times.onsets,
        times.durations,
        table.cells(stage),
        _probabilities(table),
        [None] * len(table.rows) if channel is None else table.cells(channel),
        [decided is not None and row.cell(decided).casefold() == "true" for row in table.rows],
    )
    are_laid_end_to_end = not reader.columns.onsets and reader.columns.epoch is None
    return Scoring(
        list(entries),
        layout="spans" if are_laid_end_to_end else None,
        in_epochs=times.in_epochs,
        only_stages=role_of(table.name(stage)) == "stage" or times.in_epochs,
        start=start,
        end=title.stated_end(table.notes, start, extent),
        epoch_duration=epoch,
        mapping=codes,
    )


def _probabilities(table: Table) -> list[tuple[float, ...] | None]:
    columns = [column for name in PROBABILITY_COLUMNS if (column := table.find(name)) is not None]
    if len(columns) < len(PROBABILITY_COLUMNS):
        return [None] * len(table.rows)
    parsed = ((number_of(row.cell(column)) for column in columns) for row in table.rows)
    return [tuple(math.nan if x is None else x for x in row) for row in parsed]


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
    method, channels, escaped = (provenance.get(key) for key in ("Method", "Channels", "Escaped"))
    names = {"n/a": "", **(escaped if isinstance(escaped, dict) else {})}
    return replace(
        scoring,
        entries=[
            e._replace(channel=names.get(e.channel or "", e.channel)) for e in scoring.entries
        ],
        epoch_duration=number_of(str(provenance.get("EpochDuration"))),
        weights=weights if isinstance(weights := provenance.get("Weights"), str) else None,
        method=method if isinstance(method, str) else None,
        channels=tuple(map(str, channels)) if isinstance(channels, list) else (),
    )
