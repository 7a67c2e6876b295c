"""A hypnogram as a BIDS events table."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.paths import as_path
from ..fileio.tables import format_rows
from ..scoring.alignment import into_file
from ..scoring.readers.table import PROBABILITY_COLUMNS
from ..scoring.stages import STAGES, StageSeries
from . import layout
from .qc_events import TIME_COLUMNS, escaped

if TYPE_CHECKING:
    from mne_bids import BIDSPath

#: Each label's description and HED tag.
LEVELS = {
    "W": ("Wake", "Awake"),
    "N1": ("Non-REM sleep, stage N1", "sc:Sleep-stage-N1"),
    "N2": ("Non-REM sleep, stage N2", "sc:Sleep-stage-N2"),
    "N3": ("Non-REM sleep, stage N3", "sc:Sleep-stage-N3"),
    "REM": ("REM sleep", "sc:Sleep-stage-REM"),
    "ART": ("Not staged, because the signal is bad", "Data-artifact"),
    "UNS": ("Unknown or unscored", "Label/Unscored"),
}
#: Further digits are rounding noise, which differs between processors.
PROBABILITY_DECIMALS = 4


def write_hypnogram(
    hypnogram: StageSeries, target: BIDSPath | str | os.PathLike[str], *, overwrite: bool
) -> Path:
    """Implement ``Hypnogram.to_bids``."""
    if not hasattr(target, "basename") and Path(target).suffix.lower() == ".tsv":
        path, hed = as_path(target), True
        path.parent.mkdir(parents=True, exist_ok=True)
    else:
        place = layout.locate(target)
        path, hed = place.file(layout.STAGE_EVENTS), layout.prepare(place)
        hypnogram = into_file(hypnogram, layout.source_timebase(place))
    if not overwrite:
        layout.require_replaceable(path)
    write_stages(hypnogram, path, hed=hed)
    return path


def write_stages(hypnogram: StageSeries, path: Path, *, hed: bool = True) -> None:
    """Write the table and its sidecar. HED tags are errors in a dataset that declares others."""
    columns: dict[str, Any] = {
        **TIME_COLUMNS,
        "trial_type": {
            "Description": "Sleep stage of the epoch, as the AASM names them",
            "Levels": {label: text for label, (text, _) in LEVELS.items()},
        },
    }
    if hed:
        columns["trial_type"]["HED"] = {label: tag for label, (_, tag) in LEVELS.items()}
    rows = [
        [onset, hypnogram.epoch_duration, stage]
        for onset, stage in zip(hypnogram.onsets.tolist(), hypnogram.stages, strict=True)
    ]
    if hypnogram.probabilities is not None:
        for column, stage in zip(PROBABILITY_COLUMNS, STAGES, strict=True):
            columns[column] = {"Description": f"The stager's probability of {stage}, from 0 to 1"}
        rounded = hypnogram.probabilities.round(PROBABILITY_DECIMALS).tolist()
        rows = [row + chances for row, chances in zip(rows, rounded, strict=True)]
    made_by: dict[str, Any] = {
        "Method": hypnogram.method,
        "Channels": hypnogram.channels,
        "EpochDuration": hypnogram.epoch_duration,
    }
    if hypnogram.epoch_channels is not None:
        # Not the column "channel" of BIDS: channels.tsv does not list a derivation.
        columns["stage_channel"] = {
            "Description": "The channel, or the difference of two, that the epoch was staged from"
        }
        rows = [[*row, name] for row, name in zip(rows, hypnogram.epoch_channels, strict=True)]
        made_by["Escaped"] = escaped(hypnogram.epoch_channels)
    if hypnogram.weights is not None:
        made_by["Weights"] = hypnogram.weights
    if hypnogram.decided is not None:
        columns["decided"] = {"Description": "true where a person gave the stage, else false"}
        rows = [[*row, bool(flag)] for row, flag in zip(rows, hypnogram.decided, strict=True)]
    table = [list(columns), *rows]
    made_by["TableDigest"] = _digest(format_rows(table).encode("utf-8", "backslashreplace"))
    layout.write_table(path, table, columns | layout.provenance(**made_by))


def is_as_written(table: Path) -> bool:
    """Whether a table of stages is known to be unchanged. One of an early release is not."""
    try:
        stated = layout.read_provenance(table.with_suffix(".json")).get("TableDigest")
        return stated == _digest(table.read_bytes())
    except (OSError, ValueError):
        return False


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
