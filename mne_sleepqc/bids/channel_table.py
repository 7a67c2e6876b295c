"""The status of each channel, as a BIDS channels table."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..fileio.tables import read_columns
from ..quality.channel_data import Channel, Rail
from ..quality.kinds import MARKS, UNUSABLE_KINDS
from . import layout
from .qc_events import escaped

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
    sidecar = OWN_COLUMNS | layout.provenance(Escaped=names)
    layout.write_table(path, [list(rows[0]), *(row.values() for row in rows)], sidecar)


def read_status(path: Path) -> dict[str, str]:
    """Return each channel's status in a table that ``write_channels`` wrote."""
    true = layout.read_provenance(path.with_suffix(".json")).get("Escaped", {})
    rows = read_columns(path, ["name", "status"])
    return {true.get(name, name): status for name, status in rows}
