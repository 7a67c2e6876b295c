"""Summarise one night, or take its summary from an earlier run. This runs on a worker."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from ... import _version
from ...batch.outcome import attempt
from ...bids.dataset import COMPANIONS, BidsRecording
from ...core.errors import FormatError
from ...fileio.atomic import write_atomically
from ...fileio.bids_inheritance import sidecars_of
from ...results.report import check
from ...scoring.alignment import align
from ...scoring.readers.dispatch import read_stages
from ...scoring.readers.to_epochs import NoStagesError
from ...scoring.stages import STAGES, StageSeries
from ...signals import open_recording
from ...signals.recording import Recording
from ...signals.timebase import seconds_between
from ...staging.dispatch import stage
from ...viz.pages.index import index_row
from ...viz.pages.page import report_to_html
from ..pairing import own_stages
from .measures.night import measure_night
from .sidecars import compare_sidecars, metadata_files
from .sources import STATE_FOLDER, Night
from .summary import (
    NightSummary,
    ScoringSummary,
    stages_as_text,
    summary_from_dict,
)

PAGE_FOLDER = "nights"


@dataclass(frozen=True)
class Job:
    """The arguments of ``audit`` that concern each night."""

    output: Path | None
    #: Keywords of ``read_hypnogram``.
    reading: Mapping[str, Any]
    roles: Mapping[str, Any]
    pages: bool
    version: str = _version.__version__


def state_file(output: Path, name: str) -> Path:
    """Return where a night's summary is kept."""
    digest = hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
    return output / STATE_FOLDER / f"{digest}.json"


def page_link(name: str) -> str:
    """Return the path of a night's page from the output folder."""
    return f"{PAGE_FOLDER}/{name}.html"


def audit_night(job: Job, night: Night) -> tuple[NightSummary, bool]:
    """Return a night's summary, and whether an earlier run had made it."""
    if job.version != _version.__version__:
        raise ValueError("The worker has another version of mne_sleepqc. Install the same.")
    if not night.root.is_dir() or (job.output and not (job.output / STATE_FOLDER).is_dir()):
        raise ValueError("The worker cannot see the source or the output. Use a shared disk.")
    if job.output is None:
        return _summarize(job, night), False
    state, stamp = state_file(job.output, night.name), _stamp(job, night)
    # A state that cannot be read only costs a new measurement.
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        stored = json.loads(state.read_bytes())
        has_page = not job.pages or (job.output / page_link(night.name)).is_file()
        if stored["stamp"] == stamp and has_page:
            return summary_from_dict(stored["summary"]), True
    summary = _summarize(job, night)
    write_atomically(state, json.dumps({"stamp": stamp, "summary": asdict(summary)}))
    return summary, False


def _stamp(job: Job, night: Night) -> str:
    """Return a digest that changes with the options, or when a file of the night is touched."""
    endings = COMPANIONS.get(night.path.suffix.lower(), ())
    files = [night.path, *map(night.path.with_suffix, endings), *metadata_files(night.path)]
    if night.scoring:
        files += [night.root / night.scoring, *sidecars_of(night.root / night.scoring)]
    # A repair in place may restore the time of modification, but not that of the last change.
    stats = [(f.name, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for f in files if (s := _stat(f))]
    options = [
        [f.name for f in fields(NightSummary)],
        job.version,
        job.reading,
        job.roles,
        job.pages,
    ]
    described = [options, night.name, night.scoring, bool(night.rivals), stats]
    return hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode()).hexdigest()


def _stat(path: Path) -> os.stat_result | None:
    return path.stat() if path.exists() else None


def _summarize(job: Job, night: Night) -> NightSummary:
    # What these warn of is on the night's page or among the findings, and would be said 200 times.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        recording = _open(job, night)
        report = check(recording, n_jobs=1)
        staged = None
        with contextlib.suppress(ValueError):  # No EEG, or less than an epoch.
            staged = stage(recording)
        summary = measure_night(night.name, recording, report, staged)
        outcome = attempt(lambda _: _read_scoring(job, night), None)
        summary.scoring_error, expert = outcome.error, None
        scoring, file = outcome.value or (None, None)
        if scoring:
            with contextlib.suppress(ValueError):  # The clocks put it outside the recording.
                expert = align(scoring, recording)
            summary.scoring = ScoringSummary(
                file=file,
                aligned=stages_as_text(expert)[: summary.n_epochs] if expert else "",
                unaligned=stages_as_text(scoring),
                clock_offset=_clock_offset(scoring, recording),
            )
        if night.bids_group is not None:
            summary.mismatches = compare_sidecars(night.path, recording)
        link = page_link(night.name) if job.output and job.pages else ""
        row = index_row(report, link, hypnogram=staged, expert=expert)
        summary.index_row = row | {"name": night.name}
        if job.output and link:
            (job.output / link).parent.mkdir(parents=True, exist_ok=True)
            report_to_html(report, job.output / link, hypnogram=staged, expert=expert)
    return summary


def _open(job: Job, night: Night) -> Recording:
    if night.bids_group is not None:
        files = BidsRecording(night.root, night.name)
        files.require_downloaded(files.signal_files())
    recording = open_recording(night.path)
    if not any(signal.n_samples for signal in recording.signals):
        raise FormatError(f"{night.path} holds no samples. Convert or copy the recording again.")
    recording.signals = tuple(
        replace(signal, role=job.roles.get(signal.name, signal.role))
        for signal in recording.signals
    )
    return recording


def _read_scoring(job: Job, night: Night) -> tuple[StageSeries | None, str | None]:
    """Return a night's stages, and the file beside it that holds them."""
    scoring = None
    if night.scoring:
        with contextlib.suppress(NoStagesError):  # BIDS events of other kinds.
            scoring = read_stages(night.root / night.scoring, **job.reading)
    if scoring and set(scoring.stages) & set(STAGES):
        return scoring, night.scoring
    return None if night.rivals else own_stages(night.path, job.reading.get("mapping")), None


def _clock_offset(scoring: StageSeries, recording: Recording) -> float:
    if scoring.start is None or recording.start is None:
        return 0.0
    return seconds_between(recording.start.replace(tzinfo=None), scoring.start)
