"""Annotations of faults as a BIDS events table."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ..core.errors import FormatError
from ..fileio.tables import NOT_AVAILABLE, cell, read_columns
from ..quality.kinds import MARKS
from ..quality.report_data import ReportData
from . import layout

TIME_COLUMNS = {
    "onset": {"Description": "Start, in stored samples from the recording's first", "Units": "s"},
    "duration": {"Description": "Length", "Units": "s"},
}
#: The kind of mark behind each description.
KIND_OF = {kind.description(rejects): kind for kind in MARKS.values() for rejects in (True, False)}
_LEVELS = {
    text: f"{kind.reason} MNE {'rejects' if text.startswith('BAD_') else 'keeps'} this time."
    for text, kind in KIND_OF.items()
}


class QcEvent(NamedTuple):
    """One row. The channel is None where the annotation concerns all."""

    onset: float
    duration: float
    description: str
    channel: str | None


def events_of(report: ReportData, names: Mapping[str, str], *, artifacts: bool) -> list[QcEvent]:
    """Return the marks that are always annotated, or else those that ``artifacts=True`` adds.

    ``names`` has the channels that go by another name in the table.
    """
    events = (
        QcEvent(
            mark.onset,
            mark.duration,
            MARKS[mark.kind].description(channel.rejects or mark.all_channels),
            None if mark.all_channels else names.get(channel.name, channel.name),
        )
        for channel in report.channels
        for mark in channel.marks
        if MARKS[mark.kind].always_annotated != artifacts
    )
    return list(dict.fromkeys(events))


def escaped(names: Iterable[str]) -> dict[str, str]:
    """Return the true text of each cell that had to be written otherwise."""
    return {cell(name): name for name in sorted(set(names)) if name and cell(name) != name}


def write_qc_events(marks: Iterable[QcEvent], path: Path) -> None:
    """Write the table and its sidecar."""
    marks = sorted(marks, key=lambda mark: mark.onset)
    others = sorted({mark.description for mark in marks if mark.description} - set(_LEVELS))
    # No HED tags: the validator refuses one tag twice at one onset, as on two channels.
    kinds = {
        "Description": "The fault, as the description of an MNE annotation",
        "Levels": _LEVELS | {cell(text): "Added by the user" for text in others},
    }
    columns = {
        **TIME_COLUMNS,
        "trial_type": kinds,
        "channel": {"Description": "The channel that has the fault"},
    }
    texts = (text for mark in marks for text in (mark.description, mark.channel or ""))
    sidecar = columns | layout.provenance(Escaped=escaped(texts))
    layout.write_table(path, [list(columns), *marks], sidecar)


def read_qc_events(path: Path) -> list[QcEvent]:
    """Invert ``write_qc_events``."""
    true = layout.read_provenance(path.with_suffix(".json")).get("Escaped", {})
    marks = []
    for onset, duration, kind, name in read_columns(path, [*TIME_COLUMNS, "trial_type", "channel"]):
        try:
            times = float(onset), float(duration)
        except ValueError:
            times = math.nan, math.nan
        if not math.isfinite(sum(times)):
            raise FormatError(f"{path} has a row without its times. Delete it; run curate again.")
        channel = None if name == NOT_AVAILABLE else true.get(name, name)
        marks.append(QcEvent(*times, true.get(kind, kind), channel))
    return marks
