"""The findings in the index of ``curate``, from what it has computed of each night anyway."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from ...core.findings import AuditFinding
from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...signals.recording import Recording
from .checks import find_all
from .summary import ScoringSummary, bids_group, measure_night, stages_as_text, summary_from_dict


def summarize(
    recording: Recording, report: ReportData, staged: StageSeries | None, expert: StageSeries | None
) -> dict[str, Any]:
    """Return a night's summary as JSON data. ``expert`` is aligned with the recording."""
    summary = measure_night(report.name, recording, report, staged, expert)
    if expert:
        text = stages_as_text(expert)[: summary.n_epochs]
        summary.scoring = ScoringSummary("The expert's scoring", text, text, 0.0)
    return asdict(summary)


def findings_of(summaries: Iterable[dict[str, Any]]) -> list[AuditFinding]:
    """Return the findings among these summaries, which go by their recordings' file names."""
    nights = []
    for plain in summaries:
        with contextlib.suppress(TypeError, KeyError):  # Of a later version.
            nights.append(replace(summary_from_dict(plain), group=bids_group(plain["name"])))
    # Runs on different subjects may have asked for the expert's stages or not.
    return [finding for finding in find_all(nights) if finding.code != "scoring-missing"]
