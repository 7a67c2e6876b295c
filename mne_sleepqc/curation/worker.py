"""Curate one recording. This is what runs on a worker, wherever that is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..annotations import description
from ..batch.outcome import attempt
from ..bids import layout
from ..bids.channel_table import channel_row, write_channels
from ..bids.dataset import BidsRecording, read_expert
from ..bids.mark_bad_channels import write_bad_channels
from ..bids.qc_events import QcEvent, write_qc_events
from ..bids.stage_events import write_stages
from ..core.errors import FormatError
from ..fileio.atomic import write_atomically
from ..fileio.bids_inheritance import inherited_files, read_json, sidecars_of
from ..quality.report_data import ReportData
from ..results.hypnogram import Hypnogram
from ..results.report import check
from ..scoring.stages import StageSeries
from ..scoring.statistics import compare
from ..signals import open_recording
from ..signals.bids_channels import Declared, find_channels_table, read_declared
from ..signals.recording import Recording
from . import resume_state
from .backups import drop_repeated, set_aside
from .options import CurationOptions
from .resume_state import ResumeRecord
from .summary import night_row

Result = TypeVar("Result")


class WorkerResult(NamedTuple):
    """What the coordinator learns; the results themselves are on disk."""

    skipped: bool
    #: A failure that leaves the results on disk valid. After any other, they are removed.
    error: str | None
    #: Names of the tables that the run replaced but had not written, and so has saved.
    set_aside: tuple[str, ...] = ()


def curate_recording(
    options: CurationOptions, expected_digest: str, entry: BidsRecording
) -> WorkerResult:
    """Bring a recording's files and its record up to date."""
    if options.digest != expected_digest:
        return WorkerResult(
            False, "The worker has another version of mne_sleepqc. Install the same."
        )
    if not entry.root.is_dir():
        return WorkerResult(False, "The worker cannot see the dataset. Put it on a shared disk.")
    table = find_channels_table(entry.path)
    entry.require_downloaded([table] if table else [])
    declared = read_declared(table, entry.path)
    record = ResumeRecord(
        entry.source,
        settings=options.digest,
        metadata=_digest_metadata(options, entry, declared),
        links=resume_state.links_of(entry),
    )
    old = resume_state.load(options.output, entry.source)
    skipped = old is not None and _is_current(options.output, entry, old, record)
    saved: tuple[str, ...] = ()
    if old and skipped:
        record = old
    else:
        try:
            entry.require_downloaded(entry.signal_files())
        except FileNotFoundError as absent:
            if old and old.links and old.links == record.links:
                return WorkerResult(False, str(absent))
            raise
        changed = resume_state.last_change(entry)
        record.signals = resume_state.digest_files(entry.signal_files())
        saved = _process(options, entry, declared, record)
        resume_state.stamp(options.output, entry.source, changed)
    error = record.error
    if options.write_bad_channels:
        bad = {r["name"]: r["status_description"] for r in record.channels if r["status"] == "bad"}
        error = attempt(partial(write_bad_channels, entry), bad).error or error
    return WorkerResult(skipped, error, saved)


def _digest_metadata(options: CurationOptions, entry: BidsRecording, declared: Declared) -> str:
    files = inherited_files(entry.path, "eeg.json") if options.fix_headers else []
    if options.expert_column is not None and entry.events is not None:
        files += [entry.events, *sidecars_of(entry.events)]
    entry.require_downloaded(files)
    # Not the file channels.tsv itself, which changes when we write bad channels into it.
    return resume_state.digest_of({"channels": declared, "files": resume_state.digest_files(files)})


def _is_current(output: Path, entry: BidsRecording, old: ResumeRecord, new: ResumeRecord) -> bool:
    same = (old.status, old.settings, old.metadata) == ("done", new.settings, new.metadata)
    if not same or not resume_state.outputs_intact(output, old):
        return False
    if not all(path.exists() for path in entry.signal_files()):
        # The curator has dropped the download since, and git-annex vouches for its content.
        return bool(new.links) and old.links == new.links
    changed = resume_state.last_change(entry)
    if resume_state.has_stamp(output, entry.source, changed):
        return True
    if old.links != new.links or old.signals != resume_state.digest_files(entry.signal_files()):
        return False
    resume_state.stamp(output, entry.source, changed)
    return True


def _planned_outputs(
    options: CurationOptions, entry: BidsRecording, recording: Recording
) -> list[str]:
    described = [layout.QC_EVENTS, layout.CHANNELS]
    if options.stager is not None:
        described.append(layout.STAGE_EVENTS)
    if options.fix_headers and recording.edf is not None:
        described.append(layout.REPAIRED + entry.path.suffix.lower())
    sidecars = [Path(ending).with_suffix(".json").name for ending in described]
    return described + sidecars + ([layout.PAGE] if options.pages else [])


def _process(
    options: CurationOptions, entry: BidsRecording, declared: Declared, record: ResumeRecord
) -> tuple[str, ...]:
    """Write the results, and return the names of the tables that were in their way."""
    recording = _open(options, entry, declared)
    report = check(recording, min_duration=options.min_duration, n_jobs=1)
    place = resume_state.place_of(options.output, entry.source)
    resume_state.remove_outputs(options.output, entry.source)
    record.outputs = dict.fromkeys(_planned_outputs(options, entry, recording))
    moved = set_aside(place, record.outputs)
    # The record lists each file before it is written, so a killed run leaves no stray one.
    resume_state.save(options.output, record)
    (place.root / place.folder).mkdir(parents=True, exist_ok=True)

    record.channels = [channel_row(channel) for channel in report.channels]
    write_channels(record.channels, place.file(layout.CHANNELS))
    marks = (
        QcEvent(segment.onset, segment.duration, description(channel, segment.kind), channel.name)
        for channel in report.channels
        for segment in channel.segments
    )
    write_qc_events(marks, place.file(layout.QC_EVENTS))
    errors = []

    def optional(step: str, work: Callable[[], Result]) -> Result | None:
        outcome = attempt(lambda _: work(), None)
        if outcome.error:
            errors.append(f"{step}: {outcome.error}")
        return outcome.value

    hypnogram = expert = agreement = n_changes = None
    if options.stager is not None:
        hypnogram = optional("Staging", lambda: _stage(options, entry, recording))
    if options.expert_column is not None:
        column, mapping = options.expert_column, options.expert_mapping
        expert = optional("Expert", partial(read_expert, entry, column, mapping))
    if hypnogram is not None and expert is not None:
        agreement = optional("Agreement", partial(compare, hypnogram, expert))
    if options.fix_headers and recording.edf is not None:
        n_changes = optional("Repair", lambda: _repair(entry, place))
    if options.pages:
        link = f"{place.folder}/{place.file(layout.PAGE).name}"
        page = optional("Page", partial(_page, report, link, hypnogram, expert))
        if page is not None:
            write_atomically(place.file(layout.PAGE), page[0])
            record.index_row = page[1]

    record.night = night_row(report, hypnogram, agreement, n_changes)
    record.outputs = {
        ending: place.file(ending).stat().st_size
        for ending in record.outputs
        if place.file(ending).exists()
    }
    record.digests = resume_state.table_digests(place, record.outputs)
    record.status = "failed" if errors else "done"
    record.error = (
        resume_state.without_folders(" ".join(errors), entry.root, options.output) or None
    )
    resume_state.save(options.output, record)
    return drop_repeated(place, moved)


def _open(options: CurationOptions, entry: BidsRecording, declared: Declared) -> Recording:
    recording = open_recording(entry.path, declared=declared)
    if not any(signal.n_samples for signal in recording.signals):
        raise FormatError(f"{entry.path} holds no samples. Convert or copy the recording again.")
    recording.signals = tuple(
        replace(signal, role=options.roles.get(signal.name, signal.role))
        for signal in recording.signals
    )
    return recording


def _stage(options: CurationOptions, entry: BidsRecording, recording: Recording) -> Hypnogram:
    from ..staging.dispatch import stage

    if wanted := list(options.stage_channels):
        # Montages differ within a dataset, so one of the names is enough.
        names = {signal.name for signal in recording.signals}
        present = [name for name in wanted if name in names]
        hypnogram = stage(entry.path, options.stager, picks=present or wanted)
    else:
        hypnogram = stage(recording, options.stager)
    write_stages(
        hypnogram, resume_state.place_of(options.output, entry.source).file(layout.STAGE_EVENTS)
    )
    return hypnogram


def _page(
    report: ReportData, link: str, hypnogram: StageSeries | None, expert: StageSeries | None
) -> tuple[str, dict[str, Any]]:
    """Return a recording's page, and its row in the index."""
    from ..viz.pages.index import index_row
    from ..viz.pages.page import report_to_html

    return report_to_html(report, hypnogram=hypnogram, expert=expert), index_row(report, link)


def _repair(entry: BidsRecording, place: layout.Place) -> int:
    """Write the repaired copy, with the raw metadata and the change log in its sidecar."""
    from ..repair import fix_header

    sidecar: dict[str, Any] = {}
    for file in inherited_files(entry.path, "eeg.json"):
        sidecar |= read_json(file)
    copy = place.file(layout.REPAIRED + entry.path.suffix.lower())
    changes = fix_header(entry.path, copy, overwrite=True)
    sidecar["Description"] = "The raw recording's samples under a repaired header"
    sidecar |= layout.provenance(
        Source=entry.source,
        Changes=[asdict(change) for change in changes],
        NotRepaired=[asdict(finding) for finding in changes.remaining],
    )
    layout.write_json(copy.with_suffix(".json"), sidecar)
    return len(changes)
