"""The tables and sidecars of one exported night."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ...bids import layout
from ...bids.tables import STAGE_LEVELS as LEVELS
from ...bids.tables import TYPE_OF_ROLE, why_bad
from ...core.kinds import MARKS
from ...edf.dates import is_unknown_date
from ...fileio.tables import cell, format_rows
from ...quality.advisories.prefilter import parse_prefilter
from ...quality.channel_data import Channel
from ...quality.report_data import ReportData
from ...scoring.events import EVENT_NAMES, EVENT_VALUES, Event
from ...scoring.stages import StageSeries
from ...signals.bids_channels import OUR_PREFIX
from ...signals.derivations import parse_derivation
from ...signals.recording import Recording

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
    "channel": {"Description": "The channel on which the event was scored"},
    **{name: {"Description": text, "Units": unit} for name, (text, unit) in EVENT_VALUES.items()},
    "decided": {"Description": "Whether a person has set the stage in a review"},
}
_OTHER_EVENT = "An event, in the words of the source"
_SEVERAL_REFERENCES = "Several; channels.tsv gives each channel's"
_SCANS_COLUMNS = ("filename", "acq_time")
# Without our prefix, later checks take these for a curator's verdict, and keep them.
_BY_AUDIT, _BY_PERSON = "Excluded after an audit of the source", "Decided by a person"

#: Every word that these files may hold without having it from the source.
OWN_TEXT = " ".join(
    (
        json.dumps([_EVENT_COLUMNS, _DESCRIPTION_OF_ROLE, _COUNT_OF_TYPE, TYPE_OF_ROLE]),
        json.dumps([layout.provenance(), _SCANS_COLUMNS, EVENT_NAMES, list(MARKS)]),
        *(description for description, _ in LEVELS.values()),
        *(*_CHANNEL_COLUMNS, _OTHER_EVENT, _SEVERAL_REFERENCES, OUR_PREFIX, _BY_AUDIT, _BY_PERSON),
        "TaskName SamplingFrequency PowerLineFrequency SoftwareFilters EEGReference RecordingType",
        "RecordingDuration discontinuous continuous channels events scans not a number µV TEMP",
        "Digest Samples EpochDuration Corrections ScoringShift ConvertedFrom Levels AVG M1M2",
        "true false",
    )
)


def json_text(content: Mapping[str, Any]) -> str:
    """Return a sidecar's text."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def channel_rows(
    recording: Recording, report: ReportData, excluded: Collection[str]
) -> list[dict[str, Any]]:
    """Return the rows of channels.tsv, given the channels that an audit has excluded."""
    prefilters = {signal.name: signal.prefilter for signal in recording.signals}
    rows = []
    for channel in report.channels:
        prefilter = prefilters[channel.name]
        band, notch = parse_prefilter(prefilter), _NOTCH.search(prefilter)
        derivation = parse_derivation(channel.name) if channel.role in ("eeg", "eog") else None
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
            *_status(channel, channel.name in excluded),
        )
        rows.append(dict(zip(_CHANNEL_COLUMNS, values, strict=True)))
    return rows


def _status(channel: Channel, is_excluded: bool) -> tuple[str, str | None]:
    if channel.decided:
        return channel.decided, _BY_PERSON
    if reason := why_bad(channel):
        return "bad", OUR_PREFIX + reason
    return ("bad", _BY_AUDIT) if is_excluded else ("good", None)


def _channel_type(channel: Channel) -> str:
    if channel.name.lower() in _TRIGGER_LABELS:
        return "TRIG"
    is_temperature = channel.role == "stepwise" and _DEGREES.fullmatch(channel.unit)
    return "TEMP" if is_temperature else TYPE_OF_ROLE.get(channel.role, "MISC")


def describe(
    recording: Recording,
    channels: Sequence[dict[str, Any]],
    task: str,
    line_freq: float | None,
    history: Mapping[str, Any],
) -> dict[str, str]:
    """Return channels.tsv, a recording's row of scans.tsv, and its sidecar with its ``history``."""
    assert recording.path is not None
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
    stated = {name: value for name, value in history.items() if value}
    # Without the Z, mne-bids would move the clock by the reader's own time zone.
    start = recording.start
    time = f"{start:%Y-%m-%dT%H:%M:%S.%f}Z" if start and not is_unknown_date(start.date()) else None
    return {
        "channels.tsv": format_rows([_CHANNEL_COLUMNS, *(row.values() for row in channels)]),
        "scans.tsv": format_rows([_SCANS_COLUMNS, (f"eeg/{recording.path.name}", time)]),
        "eeg.json": json_text(sidecar | layout.provenance(**stated)),
    }


def events(
    stages: StageSeries | None, scored: Sequence[Event], run_duration: float | None = None
) -> dict[str, str]:
    """Return events.tsv, with a row per epoch and per event, and its sidecar.

    An epoch that reaches into another run is cut to this one, since MNE would warn of it.
    """
    rows: list[dict[str, Any]] = []
    levels, made_by = {}, layout.provenance()
    if stages:
        decided = stages.decided or [None] * len(stages.stages)
        length = stages.epoch_duration
        for onset, label, is_decided in zip(
            stages.onsets.tolist(), stages.stages, decided, strict=True
        ):
            row = {"onset": onset, "duration": length, "trial_type": label, "decided": is_decided}
            if run_duration is not None and not 0 <= onset <= run_duration - length:
                start, stop = max(onset, 0.0), min(onset + length, run_duration)
                row |= {"onset": start, "duration": stop - start}
            rows.append(row)
        levels = {label: text for label, (text, _) in LEVELS.items()}
        made_by = layout.provenance(EpochDuration=length)
    for onset, duration, name, _, channel, values in scored:
        cells = {"onset": float(onset), "duration": float(duration), "trial_type": name}
        rows.append(cells | {"channel": channel} | values)
    if not rows:
        return {"events.tsv": "", "events.json": ""}
    for name in sorted({event.name or "" for event in scored}):
        levels.setdefault(cell(name), EVENT_NAMES.get(name, _OTHER_EVENT))
    used = {name for row in rows for name, value in row.items() if value is not None}
    columns = {name: entry for name, entry in _EVENT_COLUMNS.items() if name in used}
    columns["trial_type"] = columns["trial_type"] | {"Levels": levels}
    rows.sort(key=lambda row: row["onset"])
    table = format_rows([columns, *(map(row.get, columns) for row in rows)])
    return {"events.tsv": table, "events.json": json_text(columns | made_by)}
