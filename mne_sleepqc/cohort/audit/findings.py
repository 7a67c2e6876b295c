"""The findings of an audit: their codes, and what each one's number means."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...core.findings import Severity
from ...repair.plan_table import PlanRow
from ...viz.cohort.findings import ShownFinding
from ...viz.cohort.plots import Plot


@dataclass(frozen=True)
class AuditFinding:
    """One thing that is wrong with a night of a cohort.

    Attributes
    ----------
    recording : pathlib.Path
        The recording's file.
    channel : str or None
        The channel's name in that file, or for an absent one in the cohort. None for the night.
    code : str
        Stable identifier, such as ``"polarity-inverted"``.
    severity : {"fault", "advisory"}
        A fault makes results wrong. An advisory may, depending on the analysis.
    message : str
        What was found.
    remedy : str
        What to do.
    evidence : float
        The number on which the finding rests.
    measure : str
        What that number is, such as ``"epochs late"``.
    other : pathlib.Path or None
        The recording that this one repeats, or that its scoring fits.
    """

    recording: Path
    channel: str | None
    code: str
    severity: Severity
    message: str
    remedy: str
    evidence: float
    measure: str
    other: Path | None = None


class Found(NamedTuple):
    """What a check yields. Nights go by their paths from the audited folder."""

    night: str
    channel: str | None
    code: str
    evidence: float
    measure: str
    message: str
    plot: Plot | None = None
    plan: tuple[PlanRow, ...] = ()
    other: str | None = None


class Kind(NamedTuple):
    """What all findings with one code share."""

    title: str
    severity: Severity
    remedy: str


_BY_PLAN = "`mne-sleepqc fix SOURCE --plan plan.tsv`"
KINDS = {
    "unreadable": Kind("Unreadable", "fault", "Remove the cause, and run the audit again."),
    "duplicate-recording": Kind(
        "The same night twice", "fault", "Find out whose night it is, and exclude the other file."
    ),
    "duplicate-channel": Kind(
        "The same channel twice", "fault", "Find out which label is true, and exclude the other."
    ),
    "unit-implausible": Kind(
        "Wrong unit",
        "fault",
        f"If the amplitudes confirm it, set its rows in plan.tsv to yes and run {_BY_PLAN}.",
    ),
    "polarity-inverted": Kind(
        "Upside down",
        "fault",
        f"If the trace confirms it, set its row in plan.tsv to yes and run {_BY_PLAN}.",
    ),
    "channel-flat": Kind("Dead channel", "fault", "Exclude the channel in this night."),
    "scoring-mismatched": Kind(
        "Another night's scoring", "fault", "Find this night's scoring, or score it again."
    ),
    "scoring-shifted": Kind(
        "Shifted scoring", "fault", "Correct the scoring's start time, or export it again."
    ),
    "scoring-short": Kind(
        "Incomplete scoring", "fault", "Export the whole scoring, or score the rest."
    ),
    "sidecar-mismatch": Kind(
        "BIDS metadata disagree", "fault", "Correct the metadata, unless the file is the wrong one."
    ),
    "scoring-missing": Kind(
        "No scoring", "advisory", "Put one scoring beside the recording, under its name."
    ),
    "channel-missing": Kind(
        "Missing channel", "advisory", "Export the night again with it, or do without it."
    ),
    "band-limited": Kind(
        "Narrow band",
        "advisory",
        "Export the night again without the filter, or keep analyses within its band.",
    ),
    "mains-hum": Kind(
        "Mains hum", "advisory", "Apply a notch filter before measuring amplitudes or muscle tone."
    ),
    "ecg-in-eeg": Kind(
        "Heartbeat in the EEG",
        "advisory",
        "Subtract the mean beat or change the reference before measuring spindles or beta.",
    ),
    "label-differs": Kind("Another label", "advisory", f"Rename it with {_BY_PLAN}."),
    "unit-differs": Kind("Another unit", "advisory", f"Convert a voltage with {_BY_PLAN}."),
    "rate-differs": Kind(
        "Another sampling rate", "advisory", "Resample to one rate before pooling the nights."
    ),
}


def shown(item: Found) -> ShownFinding:
    """Return a finding as a page takes it."""
    title, severity, remedy = KINDS[item.code]
    described = title, severity, item.message, remedy
    return ShownFinding(item.night, item.channel, item.code, *described, item.evidence, item.plot)
