"""Check, stage and measure one night, or take that from an earlier run. This runs on a worker."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from ...core.findings import Finding
from ...decisions import DecisionTable, apply_stages
from ...quality.pipeline import check_recording
from ...repair.plan_table import scoring_digest
from ...scoring.night import ScoredNight
from ...scoring.readers.dispatch import read_stages
from ...scoring.readers.to_epochs import NoStagesError
from ...scoring.stages import STAGES, StageSeries
from ...signals.digest import sample_digest
from ...signals.joined import members_of
from ...signals.recording import Recording
from ...signals.timebase import seconds_between
from ...staging.dispatch import stage
from ...verdict import NightResult, judge, night_result
from ...viz.pages.page import report_to_html
from ..nights import Night
from ..runner import attempt, collecting_warnings, without_folders
from ..store import Store
from .sidecars import compare_sidecars
from .stored import INDEX, page_link
from .summary import (
    FileSummary,
    NightSummary,
    ScoringSummary,
    bids_group,
    measure_night,
    stages_as_text,
)


@dataclass(frozen=True)
class AuditJob:
    """The arguments of ``audit`` that concern each night."""

    store: Store | None
    #: Keywords of ``read_hypnogram``.
    reading: Mapping[str, Any]
    roles: Mapping[str, Any]
    needed: tuple[str, ...]
    decisions: DecisionTable
    pages: bool
    #: False where the store is only read, so that what has changed is measured and not kept.
    writes: bool = True


class _ReadOnlyStore(Store):
    def save(self, name: str, record: dict[str, Any]) -> None:
        """Keep nothing."""


def audit_night(job: AuditJob, night: Night) -> tuple[dict[str, Any], bool]:
    """Return a night's summary and result as JSON data, and whether an earlier run made them."""
    if job.store is None:
        return _measure(job, night, None), False
    store = job.store if job.writes else _ReadOnlyStore(job.store.folder, job.store.state)
    page = store.folder / page_link(night.name) if job.pages and job.writes else None
    decided = [repr(job.decisions.for_file(path)) for path in night.recordings]
    names = [_name(night, path) for path in (*night.files(), *night.rivals)]
    layout = [f.name for kept in (NightSummary, NightResult) for f in fields(kept)]
    return store.resume(
        night.name,
        files=night.files(),
        options=[layout, job.reading, job.roles, job.needed, job.pages, decided, names],
        work=lambda: _measure(job, night, page),
        outputs=[page] if page else [],
    )


def _measure(job: AuditJob, night: Night, page: Path | None) -> dict[str, Any]:
    # What these warn of is on the night's page or among the findings, and would be said 200 times.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        recording = night.open_samples(job.roles)
        rows = job.decisions.for_recording(recording)
        report = check_recording(recording, n_jobs=1, decisions=rows)
        staged = None
        with contextlib.suppress(ValueError):  # No EEG, or less than an epoch.
            staged = stage(recording, decisions=rows)
        summary = measure_night(night.name, recording, report, staged)
        members = [member for member, _ in members_of(recording)]
        for path, member in zip(night.recordings, members, strict=True):
            stated = {s.name: (s.gain, s.unit) for s in member.signals if member.edf}
            summary.files.append(FileSummary(_name(night, path), sample_digest(path), stated))
            if night.is_bids:
                summary.group = bids_group(night.name)
                summary.mismatches += compare_sidecars(path, member)
        with collecting_warnings() as caught:
            scored = _add_scoring(summary, job, night, recording)
        doubts = [*night.doubts, *caught]
        doubts += [f"{path.name}: {reason}" for path, reason in scored.left_out.items()]
        said = dict.fromkeys(without_folders(doubt, night.root) for doubt in doubts)
        uncertain = (Finding.of("reading-uncertain", doubt) for doubt in said)
        report = replace(report, findings=(*report.findings, *uncertain))
        expert = scored.stages and apply_stages(scored.stages, rows)
        summary.has_lights = scored.lights != (None, None)
        stages: dict[str, Any] = {"hypnogram": staged, "expert": expert}
        result = night_result(
            report, name=night.name, needed=job.needed, lights=scored.lights, **stages
        )
        if page:
            page.parent.mkdir(parents=True, exist_ok=True)
            index = "../" * page_link(night.name).count("/") + INDEX
            report_to_html(report, page, verdict=judge(result), index=index, **stages)
    return {"summary": asdict(summary), "result": result.to_dict()}


def _add_scoring(
    summary: NightSummary, job: AuditJob, night: Night, recording: Recording
) -> ScoredNight:
    """Read a night's stages and events. A scoring that cannot be read costs no other finding."""
    summary.rivals = [_name(night, path) for path in night.rivals]
    outcome = attempt(lambda _: _read(night, recording, job.reading), None)
    scored = outcome.value or ScoredNight(recording)
    if night.rivals or not (scored.stages and set(STAGES) & set(scored.stages.stages)):
        scored = ScoredNight(recording, events=scored.events)
    # As it was written, it can still be tried on other nights, or against a wrong clock.
    written: StageSeries | None = scored.stages
    if night.scoring and not any(night.scorings[1:]):
        as_read = attempt(lambda path: read_stages(path, **job.reading), night.scoring).value
        written = as_read if as_read and set(STAGES) & set(as_read.stages) else written
    offset = 0.0
    if written and written.start and recording.start:
        offset = seconds_between(recording.start.replace(tzinfo=None), written.start)
    if not written or (outcome.error and not offset):
        summary.scoring_error = outcome.error and without_folders(outcome.error, night.root)
        return scored
    file = night.scoring if night.scoring in scored.stage_files or not scored.stages else None
    can_shift = file and file == night.scorings[0] and not any(night.scorings[1:])
    summary.scoring = ScoringSummary(
        file=_name(night, file) if file else None,
        aligned=stages_as_text(scored.stages)[: summary.n_epochs] if scored.stages else "",
        unaligned=stages_as_text(written),
        clock_offset=offset,
        digest=scoring_digest(summary.files[0].digest, file) if file and can_shift else "",
    )
    return scored


def _read(night: Night, recording: Recording, reading: Mapping[str, Any]) -> ScoredNight:
    try:
        return night.read(recording, **reading)
    except NoStagesError:  # A BIDS table with events of other kinds.
        tables = (*filter(None, night.scorings), *night.event_files)
        return replace(night, scorings=(), event_files=tables).read(recording, **reading)


def _name(night: Night, path: Path) -> str:
    """Return a path from the audited folder. An inherited sidecar may lie above it."""
    return path.relative_to(night.root).as_posix() if path.is_relative_to(night.root) else path.name
