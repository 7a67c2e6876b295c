"""The channels' results and the findings, as one report."""

from __future__ import annotations

from collections.abc import Sequence

from ..edf import header_findings
from ..signals.recording import Recording
from .advisories.rules import advise
from .channel_data import Channel
from .judging import judge_recording
from .options import Durations, RailOverrides
from .report_data import ReportData


def judge_as_eeg(recording: Recording, positions: Sequence[int]) -> tuple[Channel, ...]:
    """Return the results of these signals alone, each taken as EEG whatever its role."""
    return judge_recording(recording, dict.fromkeys(positions, "eeg")).channels


def check_recording(
    recording: Recording,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> ReportData:
    """Return the channels' results and the findings; the options are those of ``check``."""
    judged = judge_recording(recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    judged.warn_if_inconclusive()
    channels, findings = judged.channels, list(judged.findings)
    if recording.edf is not None:
        extremes = {
            signal.edf_index: (channel.minimum, channel.maximum)
            for signal, channel in zip(recording.signals, channels, strict=True)
            if signal.edf_index is not None
            and channel.minimum is not None
            and channel.maximum is not None
        }
        findings += header_findings(recording.edf, extremes)
    findings += advise(recording, channels)
    return ReportData(
        recording.name, recording.duration, channels, tuple(findings), recording.gaps, recording
    )
