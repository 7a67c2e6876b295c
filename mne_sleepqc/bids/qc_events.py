"""Annotations of faults as a BIDS events table."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..core.errors import FormatError
from . import layout
from .tsv import NOT_AVAILABLE, cell, read_columns

TIME_COLUMNS = {
    "onset": {"Description": "Start, in stored samples from the recording's first", "Units": "s"},
    "duration": {"Description": "Length", "Units": "s"},
}
_KEPT = "on a channel whose faults do not reject that time"
_LEVELS = {
    "BAD_overflow": "Saturated EEG, EOG or EMG; MNE rejects this time",
    "BAD_grounded": "EEG, EOG or EMG that is held at one level; MNE rejects this time",
    "overflow": f"Saturation {_KEPT}",
    "grounded": f"Input that is held at one level, {_KEPT}",
    "rescaling_artifact": "Samples that were rescaled, at a cost of about one code of precision",
}


class QcEvent(NamedTuple):
    """One row. The channel is None where the annotation concerns all."""

    onset: float
    duration: float
    description: str
    channel: str | None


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
