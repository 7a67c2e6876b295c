"""Decide what one recording needs, and do it. This is what runs on a worker, wherever that is."""

from __future__ import annotations

import contextlib
from functools import partial
from typing import NamedTuple

from ..batch.outcome import attempt
from ..bids import copied_metadata, layout
from ..bids.channel_edits import write_bad_channels
from ..bids.dataset import BidsRecording, is_placeholder
from ..fileio.bids_inheritance import sidecars_of
from ..signals.bids_channels import Declared, read_declared
from . import resume_state
from .options import CurationOptions
from .resume_state import ResumeRecord, digest_files, digest_of
from .steps import Update, Wanted

UNSHARED_OUTPUT = (
    "The worker does not see the output folder that this process sees. Put it on a disk that "
    "all machines share at the same path."
)


class WorkerResult(NamedTuple):
    """What the coordinator learns; the results themselves are on disk."""

    skipped: bool = False
    error: str | None = None
    #: Digest of the record that the worker left, which the coordinator must find too.
    record: str | None = None
    #: Names of the tables that the run replaced but had not written, and so has saved.
    set_aside: tuple[str, ...] = ()


def curate_recording(
    options: CurationOptions, expected_digest: str, entry: BidsRecording
) -> WorkerResult:
    """Bring a recording's files and its record up to date."""
    output, source = options.output, entry.source
    if options.digest != expected_digest:
        return WorkerResult(error="The worker has another mne_sleepqc version. Install the same.")
    if not entry.root.is_dir():
        return WorkerResult(error="The worker cannot see the dataset. Put it on a shared disk.")
    if not (output / layout.DESCRIPTION).exists():
        return WorkerResult(error=UNSHARED_OUTPUT)
    is_downloaded = not any(map(is_placeholder, entry.signal_files()))
    changed = resume_state.last_change(entry) if is_downloaded else None
    record = _load(options, entry, changed) if is_downloaded else _load_dropped(options, entry)

    table = entry.metadata("channels.tsv")
    entry.require_downloaded([table] if table else [])
    declared = read_declared(table, entry.path)
    wanted = _wanted(options, entry, declared, record)
    skipped = (
        record.status == "done"
        and wanted.items() <= record.steps.items()
        and resume_state.is_intact(layout.place_of(output, source), record, record.outputs)
    )
    saved: tuple[str, ...] = ()
    if not skipped:
        entry.require_downloaded(entry.signal_files())
        saved = Update(options, entry, record, wanted).run(declared)
    if is_downloaded and not resume_state.has_stamp(output, source, changed):
        if skipped:
            with contextlib.suppress(OSError):  # Makes the record this user's, to stamp it.
                resume_state.save(output, record)
        resume_state.stamp(output, source, changed)
    error = record.error
    if options.write_bad_channels:
        bad = {r["name"]: r["status_description"] for r in record.channels if r["status"] == "bad"}
        error = attempt(partial(write_bad_channels, entry), bad).error or error
    left = resume_state.load(output, source)
    return WorkerResult(skipped, error, left.digest if left else "", saved)


def _load(options: CurationOptions, entry: BidsRecording, changed: int | None) -> ResumeRecord:
    """Return the record. Only other samples make its results untrue, and only they delete any."""
    output, source = options.output, entry.source
    record = resume_state.load(output, source)
    if record is None or not resume_state.has_stamp(output, source, changed):
        signals = digest_files(entry.signal_files())
        if record is None or record.signals != signals:
            resume_state.forget(output, source)
            record = ResumeRecord(source, signals=signals)
    record.links = resume_state.links_of(entry)
    return record


def _load_dropped(options: CurationOptions, entry: BidsRecording) -> ResumeRecord:
    """Return the record of a recording that is not downloaded, if git-annex vouches for it."""
    record, links = resume_state.load(options.output, entry.source), resume_state.links_of(entry)
    if record and links and record.links == links:
        return record
    if record and links and record.links:
        resume_state.forget(options.output, entry.source)
    return ResumeRecord(entry.source)


def _wanted(
    options: CurationOptions, entry: BidsRecording, declared: Declared, record: ResumeRecord
) -> Wanted:
    """Return the digests of the options and the metadata of each step that this run needs."""
    # Not the file channels.tsv itself, which changes when we write bad channels into it.
    channels = digest_of({"declared": declared, "types": entry.channel_types()})
    metadata = dict.fromkeys(options.step_digests, channels)
    events = [entry.events, *sidecars_of(entry.events)] if entry.events else []
    if options.expert is not None:
        entry.require_downloaded(events)
        metadata["expert"] = digest_files(events)
    if options.fix_headers:
        files = copied_metadata.source_files(entry)
        entry.require_downloaded(files)
        described = copied_metadata.described_channels(entry)
        metadata["repair"] = digest_of({digest_files(files): [channels, described]})
    wanted = {step: [digest, metadata[step]] for step, digest in options.step_digests.items()}
    if options.expert is None and record.expert and not any(map(is_placeholder, events)):
        # An earlier run's agreement stays, and must follow the expert's table.
        wanted["expert"] = [record.steps.get("expert", [""])[0], digest_files(events)]
    return wanted
