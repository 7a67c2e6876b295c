"""The tables and sidecars of one exported night."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from ...bids import layout
from ...bids.channel_table import TYPE_OF_ROLE, why_bad
from ...bids.stage_events import LEVELS
from ...bids.tsv import cell, format_rows
from ...edf.dates import UNKNOWN_DATE
from ...fileio.atomic import write_atomically
from ...quality.advisories.prefilter import parse_prefilter
from ...quality.channel_data import Channel
from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...signals.bids_channels import OUR_PREFIX
from ...signals.derivations import parse_derivation
from ...signals.recording import Recording

#: Onset in seconds of stored samples, duration, and text.
Event = tuple[float, float, str]

_CHANNEL_COLUMNS = (
    *("name", "type", "units", "low_cutoff", "high_cutoff", "notch", "sampling_frequency"),
    *("reference", "description", "status", "status_description"),
)
_DESCRIPTION_OF_ROLE = {
    "eeg": "Electroencephalogram",
    "eog": "Electrooculogram",
    "emg": "Electromyogram",
    "ecg": "Electrocardiogram",
    "respiration": "Breathing",
    "spo2": "Oxygen saturation",
    "analog": "Another waveform",
    "stepwise": "A trend, a state or a marker",
}
_COUNT_OF_TYPE = {
    **{kind: f"{kind}ChannelCount" for kind in ("EEG", "EOG", "ECG", "EMG")},
    "MISC": "MiscChannelCount",
    "TRIG": "TriggerChannelCount",
}
#: The labels that MNE reads as stimulus channels.
_TRIGGER_LABELS = ("status", "trigger")
_DEGREES = re.compile(r"(?:deg(?:rees?)?|°) ?[cf]|celsius", re.IGNORECASE)
_NOTCH = re.compile(r"(?<![a-z])(?:n|nf|notch)[\s:=_]*([56]0)(?![\d.]*[1-9])", re.IGNORECASE)
_EVENT_COLUMNS: dict[str, dict[str, Any]] = {
    "onset": {"Description": "Start, in stored samples from the recording's first", "Units": "s"},
    "duration": {"Description": "Length", "Units": "s"},
    "trial_type": {"Description": "The sleep stage of an epoch as the source has it, or an event"},
}
_OTHER_EVENT = "An event, in the words of the source"
_SEVERAL_REFERENCES = "Several; channels.tsv gives each channel's"
_SCANS_COLUMNS = ("filename", "acq_time")

#: Every word that these files may hold without having it from the source.
OWN_TEXT = " ".join(
    (
        json.dumps([_EVENT_COLUMNS, _DESCRIPTION_OF_ROLE, _COUNT_OF_TYPE, TYPE_OF_ROLE]),
        json.dumps([layout.provenance(Digest="", EpochDuration=""), _SCANS_COLUMNS]),
        *(description for description, _ in LEVELS.values()),
        *(*_CHANNEL_COLUMNS, _OTHER_EVENT, _SEVERAL_REFERENCES, OUR_PREFIX, "Levels AVG M1M2"),
        "TaskName SamplingFrequency PowerLineFrequency SoftwareFilters EEGReference RecordingType",
        "RecordingDuration discontinuous continuous channels events scans not a number µV TEMP",
    )
)


def write_channels(path: Path, recording: Recording, report: ReportData) -> list[dict[str, Any]]:
    """Write channels.tsv, and return its rows."""
    prefilters = {signal.name: signal.prefilter for signal in recording.signals}
    rows = [_channel_row(channel, prefilters[channel.name]) for channel in report.channels]
    write_atomically(path, format_rows([_CHANNEL_COLUMNS, *(row.values() for row in rows)]))
    return rows


def _channel_row(channel: Channel, prefilter: str) -> dict[str, Any]:
    band, notch = parse_prefilter(prefilter), _NOTCH.search(prefilter)
    derivation = parse_derivation(channel.name) if channel.role in ("eeg", "eog") else None
    reason = why_bad(channel)
    values = (
        channel.name,
        _channel_type(channel),
        "µV" if channel.unit == "uV" else channel.unit,
        band.highpass,
        band.lowpass,
        notch and int(notch[1]),
        float(channel.sfreq),
        derivation and derivation.reference,
        _DESCRIPTION_OF_ROLE[channel.role],
        "bad" if reason else "good",
        reason and OUR_PREFIX + reason,
    )
    return dict(zip(_CHANNEL_COLUMNS, values, strict=True))


def _channel_type(channel: Channel) -> str:
    if channel.name.lower() in _TRIGGER_LABELS:
        return "TRIG"
    is_temperature = channel.role == "stepwise" and _DEGREES.fullmatch(channel.unit)
    return "TEMP" if is_temperature else TYPE_OF_ROLE.get(channel.role, "MISC")


def write_sidecar(
    path: Path,
    recording: Recording,
    channels: Sequence[dict[str, Any]],
    *,
    task: str,
    line_freq: float | None,
    digest: str,
) -> None:
    """Write the recording's sidecar. The digest tells a later run what the night was made of."""
    types = Counter(row["type"] for row in channels)
    references = {row["reference"] for row in channels if row["type"] == "EEG"} or {None}
    sidecar = {
        "TaskName": task,
        "SamplingFrequency": max(row["sampling_frequency"] for row in channels),
        "PowerLineFrequency": line_freq or "n/a",
        "SoftwareFilters": "n/a",
        "EEGReference": _SEVERAL_REFERENCES if len(references) > 1 else references.pop() or "n/a",
        "RecordingType": "discontinuous" if recording.gaps else "continuous",
        "RecordingDuration": recording.duration,
        **{name: types[kind] for kind, name in _COUNT_OF_TYPE.items()},
    }
    layout.write_json(path, sidecar | layout.provenance(Digest=digest))


def write_events(path: Path, stages: StageSeries | None, events: Iterable[Event]) -> None:
    """Write the stages, an epoch a row, among the other events; nothing if there are neither."""
    events = list(events)
    levels = {cell(text): _OTHER_EVENT for _, _, text in sorted(events, key=lambda e: e[2])}
    rows, made_by = events, layout.provenance()
    if stages:
        epochs = zip(stages.onsets.tolist(), stages.stages, strict=True)
        rows = [*((onset, stages.epoch_duration, label) for onset, label in epochs), *events]
        levels = {label: text for label, (text, _) in LEVELS.items()} | levels
        made_by = layout.provenance(EpochDuration=stages.epoch_duration)
    if rows:
        columns = _EVENT_COLUMNS | {"trial_type": _EVENT_COLUMNS["trial_type"] | {"Levels": levels}}
        rows.sort(key=lambda row: row[0])
        layout.write_table(path, [list(columns), *rows], columns | made_by)


def write_scans(path: Path, recording_file: str, start: datetime | None) -> None:
    """Write the session's scans.tsv."""
    # Without the Z, mne-bids would move the clock by the reader's own time zone.
    is_dated = start is not None and start.date() != UNKNOWN_DATE
    time = f"{start:%Y-%m-%dT%H:%M:%S.%f}Z" if is_dated else None
    write_atomically(path, format_rows([_SCANS_COLUMNS, (recording_file, time)]))
