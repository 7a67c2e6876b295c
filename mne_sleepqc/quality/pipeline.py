"""The channels' results and the findings, as one report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..core.findings import Finding
from ..decisions import Decision
from ..edf import header_findings
from ..signals.joined import JoinedRecording
from ..signals.recording import Recording
from .advisories.rules import advise
from .channel_data import Channel
from .decided import apply_decisions
from .judging import judge_recording
from .options import Durations, RailOverrides
from .report_data import ReportData


def check_recording(
    recording: Recording,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
    decisions: Sequence[Decision] = (),
) -> ReportData:
    """Return the channels' results and the findings; the options are those of ``check``."""
    judged = judge_recording(recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    judged.warn_if_inconclusive()
    channels, findings = judged.channels, list(judged.findings)
    findings += _file_findings(recording, channels)
    findings += advise(recording, channels)
    report = ReportData(
        recording.name, recording.duration, channels, tuple(findings), recording.gaps, recording
    )
    return apply_decisions(report, decisions)


def _file_findings(recording: Recording, channels: Sequence[Channel]) -> list[Finding]:
    """Return the header's findings; for a night of several files, each file's under its name."""
    if isinstance(recording, JoinedRecording):
        return [
            replace(finding, message=f"{file.name}: {finding.message}")
            for file, _ in recording.members
            if file.edf is not None
            for finding in header_findings(file.edf, {})
        ]
    if recording.edf is None:
        return []
    extremes = {
        signal.edf_index: (channel.minimum, channel.maximum)
        for signal, channel in zip(recording.signals, channels, strict=True)
        if signal.edf_index is not None
        and channel.minimum is not None
        and channel.maximum is not None
    }
    return list(header_findings(recording.edf, extremes))
