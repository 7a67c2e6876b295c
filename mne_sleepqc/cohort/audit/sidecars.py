"""Hold a BIDS recording's metadata against its file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...edf.signal import ANNOTATION_LABELS
from ...fileio.bids_paths import inherited_files
from ...fileio.escaping import stored_name
from ...fileio.tables import read_json, read_metadata_table
from ...signals.recording import Recording

#: Rates agree within this fraction, since headers and sidecars round them.
RATE_TOLERANCE = 1e-3
#: Seconds within which durations agree. Writers count to the last sample, or to a record's end.
DURATION_TOLERANCE = 1.5

#: The channel or None, what the metadata say as a number, and the message.
Mismatch = tuple[str | None, float, str]


def compare_sidecars(path: Path, recording: Recording) -> list[Mismatch]:
    """Return where a recording's sidecar and its table of channels disagree with it."""
    sidecar: dict[str, Any] = {}
    found: list[Mismatch] = []
    rows: list[dict[str, str]] = []
    for file in (*inherited_files(path, "eeg.json"), *inherited_files(path, "channels.tsv")[-1:]):
        try:
            if file.suffix == ".json":
                sidecar |= read_json(file)
            else:
                rows = read_metadata_table(file, "name")
                found += _compare_channels(rows, recording, is_own=file.parent == path.parent)
        except (OSError, ValueError) as error:
            found.append((None, 0, str(error)))
    return [
        *_compare_sidecar(sidecar, recording),
        *_compare_count(sidecar, rows, recording),
        *found,
    ]


def _number(value: object) -> float | None:
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _is_among(rate: float, *rates: float) -> bool:
    return any(math.isclose(rate, other, rel_tol=RATE_TOLERANCE) for other in rates)


def _compare_sidecar(sidecar: dict[str, Any], recording: Recording) -> Iterator[Mismatch]:
    fastest = max(signal.sfreq for signal in recording.signals)
    rates = [signal.sfreq for signal in recording.signals if signal.role == "eeg"] or [fastest]
    rate = _number(sidecar.get("SamplingFrequency"))
    if rate is not None and not _is_among(rate, fastest, *rates):
        yield None, rate, f"SamplingFrequency is {rate:g}, but the file has {rates[0]:g} Hz."
    duration, stored = _number(sidecar.get("RecordingDuration")), recording.duration
    with_gaps = stored + sum(gap.duration for gap in recording.gaps)
    tolerance = max(DURATION_TOLERANCE, recording.edf.record_seconds if recording.edf else 0)
    if duration is not None and min(abs(duration - stored), abs(duration - with_gaps)) > tolerance:
        yield None, duration, f"RecordingDuration is {duration:g}, but the file lasts {stored:g} s."


def _compare_count(
    sidecar: dict[str, Any], rows: list[dict[str, str]], recording: Recording
) -> Iterator[Mismatch]:
    count, total = _number(sidecar.get("EEGChannelCount")), len(recording.signals)
    n_eeg = sum(signal.role == "eeg" for signal in recording.signals)
    # Datasets differ in what they call EEG, so a count may go by the table, or take in everything.
    n_listed = sum(row.get("type", "").upper() == "EEG" for row in rows)
    if count is not None and (count > total or (rows and count not in (n_eeg, n_listed, total))):
        yield None, count, f"EEGChannelCount is {count:g}, but {n_eeg} of {total} channels are EEG."


def _compare_channels(
    rows: list[dict[str, str]], recording: Recording, is_own: bool
) -> Iterator[Mismatch]:
    rates = {signal.name: signal.sfreq for signal in recording.signals}
    listed = {
        stored_name(row["name"], rates): row
        for row in rows
        if row["name"] and row["name"] not in ANNOTATION_LABELS
    }
    # Higher up, some datasets use that file name for a table of their own.
    if not is_own and not listed.keys() & rates.keys():
        return
    for name in rates:
        if name not in listed:
            yield name, len(listed), "The file has it, but channels.tsv does not list it."
    for name, row in listed.items():
        rate = _number(row.get("sampling_frequency"))
        if name not in rates:
            yield name, len(listed), "channels.tsv lists it, but the file does not have it."
        # mne-bids lists every channel at the fastest rate.
        elif rate is not None and not _is_among(rate, rates[name], max(rates.values())):
            yield name, rate, f"channels.tsv gives {rate:g} Hz, but the file has {rates[name]:g}."
    if listed.keys() == rates.keys() and list(listed) != list(rates):
        yield None, len(listed), "channels.tsv lists the channels in another order than the file."
