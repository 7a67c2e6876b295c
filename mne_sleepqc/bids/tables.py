"""The BIDS tables of a derivative, with their sidecars: marks, channels and stages."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.errors import FormatError
from ..core.kinds import MARKS, UNUSABLE_KINDS
from ..fileio.atomic import replacing
from ..fileio.paths import as_path
from ..fileio.tables import NOT_AVAILABLE, cell, format_rows, read_rows, write_json
from ..quality.channel_data import Channel, Rail
from ..quality.report_data import ReportData
from ..scoring.alignment import into_file
from ..scoring.readers.table import PROBABILITY_COLUMNS
from ..scoring.stages import STAGES, StageSeries
from . import layout

if TYPE_CHECKING:
    from mne_bids import BIDSPath

TIME_COLUMNS = {
    "onset": {"Description": "Start, in stored samples from the recording's first", "Units": "s"},
    "duration": {"Description": "Length", "Units": "s"},
}
#: The kind of mark behind each description.
KIND_OF = {kind.description(rejects): kind for kind in MARKS.values() for rejects in (True, False)}
_MARK_LEVELS = {
    text: f"{kind.reason} MNE {'rejects' if text.startswith('BAD_') else 'keeps'} this time."
    for text, kind in KIND_OF.items()
}
TYPE_OF_ROLE = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG", "respiration": "RESP"}
INTRACRANIAL_TYPES = ("SEEG", "ECOG", "DBS")
CUTOFFS = ("low_cutoff", "high_cutoff")
_RAILS = {
    column: meaning
    for side in ("low", "high")
    for column, meaning in {
        f"{side}_limit": {
            "Description": f"Digital code at and beyond which a sample is saturated on the {side} "
            "side; n/a without a rail"
        },
        f"{side}_physical": {"Description": f"{side}_limit in the channel's units"},
        f"{side}_rail": {
            "Description": f"The shape of the {side} rail",
            "Levels": {
                "sharp": "Saturated samples have one code",
                "diffuse": "Saturated samples spread over a band, whose inner edge is the limit",
            },
        },
    }.items()
}
#: The columns that we add to those of BIDS.
OWN_COLUMNS: dict[str, Any] = {
    "role": {"Description": "What the channel was taken to measure"},
    **_RAILS,
    "entropy": {"Description": "Entropy of the histogram of codes, in bits per sample"},
    "step": {"Description": "Mean spacing of the recorder's codes; 1 unless they were rescaled"},
    **{
        f"{kind}_share": {"Description": f"Fraction of the time that is marked {kind}, from 0 to 1"}
        for kind in MARKS
    },
    "usable_minutes": {"Description": f"Time without a mark of {', '.join(UNUSABLE_KINDS)}"},
    "artifact_free_minutes": {"Description": "Usable time that is free of artifacts too"},
    "decided": {"Description": "bad or good, where a person decided about the whole channel"},
}
#: Each label's description and HED tag.
STAGE_LEVELS = {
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


def _write(
    path: Path, rows: Iterable[Iterable[object]], columns: dict[str, Any], **details: Any
) -> None:
    """Write a table and its sidecar. A full disk leaves the old pair, not one of each."""
    content = format_rows(rows).encode("utf-8", "backslashreplace")
    with replacing(path) as table:
        table.write(content)
        table.flush()
        provenance = layout.provenance(**details, TableDigest=_digest(content))
        write_json(path.with_suffix(".json"), columns | provenance)


def _read(path: Path, columns: list[str]) -> list[list[str]]:
    """Return these cells of each row of one of our tables, with their true text; "" for n/a."""
    true = {NOT_AVAILABLE: ""} | layout.read_provenance(path.with_suffix(".json")).get(
        "Escaped", {}
    )
    header, *rows = [row.cells for row in read_rows(path)] or [[]]
    if not set(columns) <= set(header):
        raise FormatError(
            f"{path} is not a table with the columns {', '.join(columns)}. Delete it, and run "
            "curate again."
        )
    cells = (dict(zip(header, row, strict=False)) for row in rows)
    return [[true.get(text := row.get(name, ""), text) for name in columns] for row in cells]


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
    others = sorted({mark.description for mark in marks if mark.description} - set(_MARK_LEVELS))
    # No HED tags: the validator refuses one tag twice at one onset, as on two channels.
    kinds = {
        "Description": "The fault, as the description of an MNE annotation",
        "Levels": _MARK_LEVELS | {cell(text): "Added by the user" for text in others},
    }
    columns = {
        **TIME_COLUMNS,
        "trial_type": kinds,
        "channel": {"Description": "The channel that has the fault"},
    }
    texts = (text for mark in marks for text in (mark.description, mark.channel or ""))
    _write(path, [list(columns), *marks], columns, Escaped=escaped(texts))


def read_qc_events(path: Path) -> list[QcEvent]:
    """Invert ``write_qc_events``."""
    marks = []
    for onset, duration, kind, name in _read(path, [*TIME_COLUMNS, "trial_type", "channel"]):
        try:
            times = float(onset), float(duration)
        except ValueError:
            times = math.nan, math.nan
        if not math.isfinite(sum(times)):
            raise FormatError(f"{path} has a row without its times. Delete it; run curate again.")
        marks.append(QcEvent(*times, kind, name or None))
    return marks


def why_bad(channel: Channel) -> str | None:
    """Return what makes a channel bad; None for a good one."""
    if not channel.bad:
        return "marked bad in the raw dataset" if channel.marked_bad else None
    if channel.decided:
        return "a person decided so"
    fractions = {kind: channel.share(kind) for kind in UNUSABLE_KINDS}
    fractions["missing"] = max(fractions["missing"], channel.n_missing / channel.n_samples)
    return ", ".join(f"{part:.0%} {kind}" for kind, part in fractions.items() if part >= 0.005)


def _rail(side: str, rail: Rail | None) -> dict[str, Any]:
    values = rail and (rail.limit, rail.physical, "diffuse" if rail.diffuse else "sharp")
    columns = (f"{side}_limit", f"{side}_physical", f"{side}_rail")
    return dict(zip(columns, values or (None,) * 3, strict=True))


def channel_row(channel: Channel, declared_type: str = "") -> dict[str, Any]:
    """Return a channel's row, as plain JSON data, given its type in the raw dataset."""
    is_intracranial = channel.role == "eeg" and declared_type in INTRACRANIAL_TYPES
    return {
        "name": channel.name,
        "type": declared_type if is_intracranial else TYPE_OF_ROLE.get(channel.role, "MISC"),
        "units": channel.unit,
        "sampling_frequency": channel.sfreq,
        "status": "bad" if channel.bad or channel.marked_bad else "good",
        "status_description": why_bad(channel),
        "role": channel.role,
        **_rail("low", channel.low),
        **_rail("high", channel.high),
        "entropy": channel.entropy if channel.n_samples > channel.n_missing else None,
        "step": channel.step,
        **{f"{kind}_share": channel.share(kind) for kind in MARKS},
        "usable_minutes": channel.usable_duration / 60,
        "artifact_free_minutes": channel.artifact_free_duration / 60,
        "decided": channel.decided,
    }


def with_cutoffs(row: Mapping[str, Any], listed: Mapping[str, str]) -> dict[str, Any]:
    """Return a row with the raw dataset's filters, which BIDS requires of iEEG after the units."""
    cutoffs: dict[str, float | None] = dict.fromkeys(CUTOFFS)
    for column in CUTOFFS:
        with contextlib.suppress(KeyError, ValueError):
            cutoffs[column] = float(listed[column])
    return {column: row[column] for column in ("name", "type", "units")} | cutoffs | dict(row)


def write_channels(rows: list[dict[str, Any]], path: Path) -> None:
    """Write the table and its sidecar."""
    names = escaped(row["name"] for row in rows)
    _write(path, [list(rows[0]), *(row.values() for row in rows)], OWN_COLUMNS, Escaped=names)


def read_status(path: Path) -> dict[str, str]:
    """Return each channel's status in a table that ``write_channels`` wrote."""
    return {row[0]: row[1] for row in _read(path, ["name", "status"])}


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
            "Levels": {label: text for label, (text, _) in STAGE_LEVELS.items()},
        },
    }
    if hed:
        columns["trial_type"]["HED"] = {label: tag for label, (_, tag) in STAGE_LEVELS.items()}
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
    _write(path, [list(columns), *rows], columns, **made_by)


def is_edited(table: Path) -> bool | None:
    """Whether one of our tables was changed; None if an early release wrote it, or another."""
    try:
        stated = layout.read_provenance(table.with_suffix(".json")).get("TableDigest")
        return stated != _digest(table.read_bytes()) if stated else None
    except (OSError, ValueError):
        return None


def is_automatic(table: Path) -> bool:
    """Whether a table holds a stager's stages, which nobody is known to have corrected."""
    with contextlib.suppress(OSError, ValueError):
        method = layout.read_provenance(table.with_suffix(".json")).get("Method")
        return bool(method) and not is_edited(table)
    return False


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
