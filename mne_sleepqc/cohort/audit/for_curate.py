"""The findings in the index of ``curate``, from what it has computed of each night anyway."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...signals.recording import Recording
from ...viz.cohort.findings import ShownFinding
from .checks.cohort_findings import find_all
from .findings import shown
from .measures.night import measure_night
from .sources import Night, bids_group
from .summary import ScoringSummary, stages_as_text, summary_from_dict


def summarize(
    recording: Recording, report: ReportData, staged: StageSeries | None, expert: StageSeries | None
) -> dict[str, Any]:
    """Return a night's summary as JSON data. ``expert`` is aligned with the recording."""
    summary = measure_night(report.name, recording, report, staged, expert)
    if expert:
        text = stages_as_text(expert)[: summary.n_epochs]
        summary.scoring = ScoringSummary("The expert's scoring", text, text, 0.0)
    return asdict(summary)


def findings_of(summaries: Iterable[dict[str, Any]]) -> list[ShownFinding]:
    """Return the findings among these summaries, which go by their recordings' file names."""
    readable = []
    for plain in summaries:
        with contextlib.suppress(TypeError, KeyError):  # Of another version.
            readable.append(summary_from_dict(plain))
    nights = [Night(Path(), s.name, None, bids_group=bids_group(s.name)) for s in readable]
    # Runs on different subjects may have asked for the expert's stages or not.
    return [shown(f) for f in find_all(nights, readable, []) if f.code != "scoring-missing"]
