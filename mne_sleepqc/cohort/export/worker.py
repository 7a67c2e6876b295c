"""Write one night's files into a hidden folder of the dataset, and search them."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...bids import layout
from ...decisions import Decision, DecisionTable, apply_stages, publishable
from ...edf.dates import is_unknown_date
from ...fileio.atomic import PARTIAL_SUFFIX
from ...quality.mains import mains_frequency
from ...quality.pipeline import check_recording
from ...repair.anonymous_copy import AnonymousCopy, write_anonymous
from ...repair.plan_table import PlanRow, scoring_shift
from ...repair.scrubbing import Identifiers, ReplacedText, Scrub, search_file
from ...repair.scrubbing.rewriting import as_listed
from ...scoring.events import Event
from ...scoring.night import ScoredNight, read_night
from ...scoring.readers.dispatch import read_stages
from ...scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ...signals import open_recording
from ...signals.digest import sample_digest
from ...signals.labels import plain_words
from ...signals.recording import Recording
from ..nights import Night
from ..runner import attempt
from ..store import digest_of
from . import metadata
from .edits import put
from .key import KeyRow, short_digest
from .survey import scoring_identifiers

#: How the names of a recording's text files end. The sidecar vouches for the others, so it is last.
ENDINGS = ("events.tsv", "events.json", "channels.tsv", "scans.tsv", "eeg.json")


@dataclass(frozen=True, repr=False)
class Shared:
    """What the nights of one run have in common."""

    root: Path
    #: The names and codes of every patient in the source.
    everyone: Identifiers
    allowed: frozenset[str]
    decisions: Mapping[Path | None, DecisionTable]


@dataclass(frozen=True, repr=False)
class FileJob:
    """One recording, with its row in the key."""

    path: Path
    row: KeyRow
    labels: frozenset[str]
    #: The digests of its sources, and its options.
    made_of: Mapping[str, Any]

    @property
    def plan(self) -> list[PlanRow]:
        """The rows of the plan that apply to it."""
        return [
            PlanRow(self.row.recording, channel, action, value, apply=True, digest=digest)
            for channel, action, value, digest in self.row.options.get("plan", ())
        ]

    def digest(self, allowed: frozenset[str]) -> str:
        """Return what its sidecar says once it is exported with these allowed texts."""
        return short_digest(digest_of({**self.made_of, "allowed": sorted(allowed)}))


@dataclass(frozen=True, repr=False)
class NightJob:
    """All that a worker needs for one night."""

    night: Night
    files: Sequence[FileJob]
    #: Those of this person's nights and paths.
    identifiers: Identifiers
    #: The sample digest of the night's first file, for which a plan's shift was measured.
    samples: str
    decisions: Path | None
    #: Whether the dataset has the night already, so that it only needs searching for new names.
    is_current: bool

    def hidden(self, root: Path) -> Path:
        """Return the folder in which its files wait, laid out as a dataset."""
        return root / f".{self.files[0].row.name}{PARTIAL_SUFFIX}"


@dataclass(repr=False)
class Written:
    """One recording in the hidden folder. The texts that were replaced or allowed are private."""

    copy: AnonymousCopy
    #: Its earlier export.
    previous: Path | None
    replaced: list[ReplacedText]
    allowed: frozenset[str]
    #: The tables and sidecars, by the endings of their names.
    texts: dict[str, str] = field(default_factory=dict)
    decisions: Sequence[Decision] = ()
    digest: str = ""


@dataclass(repr=False)
class NightResult:
    """What the coordinator learns."""

    written: list[Written] = field(default_factory=list)
    error: str | None = None
    #: Whether the export in the dataset holds something that identifies its person.
    is_unsafe: bool = False


def published_file(root: Path, row: KeyRow) -> Path | None:
    """Return a row's recording in the dataset."""
    return layout.find_signal_file(root / row.folder, row.name, ["eeg"])


def beside(recording: Path, ending: str) -> Path:
    """Return one of the files that describe a recording."""
    name = recording.name.rpartition("_")[0]
    if ending == "scans.tsv":
        return recording.parents[1] / f"{name.partition('_task-')[0]}_{ending}"
    return recording.with_name(f"{name}_{ending}")


def export_night(shared: Shared, job: NightJob) -> NightResult:
    """Write a night's files, unless the dataset has them and they name nobody."""
    result = NightResult()
    if job.is_current:
        result.is_unsafe = any(
            search_file(path, _searched_for(job.identifiers, file.row, open_recording(path)))
            for file in job.files
            if (path := published_file(shared.root, file.row))
        )
        if not result.is_unsafe:
            return result
    outcome = attempt(partial(_write_night, shared), job)
    result.written, result.error = outcome.value or [], outcome.error
    return result


def read_scored(job: NightJob, recording: Recording) -> ScoredNight:
    """Return the stages and events of the whole night, shifted as the plan says."""
    night, plan = job.night, [row for file in job.files for row in file.plan]
    shift = scoring_shift(plan, job.samples, night.scoring or night.path)
    reading = job.files[0].row.options.get("reading", {})
    return read_night(recording, night.scorings, night.event_files, shift=shift, **reading)


def _write_night(shared: Shared, job: NightJob) -> list[Written]:
    night, recording = job.night, job.night.open()
    scored = read_scored(job, recording)
    for path, why in scored.left_out.items():
        _warn(f"Not all of {path} reaches events.tsv. {why}")
    if scored.stages:
        decided = shared.decisions[job.decisions].for_recording(recording)
        scored = replace(scored, stages=apply_stages(scored.stages, decided))
    for path in filter(None, (*night.scorings, *night.event_files)):
        job = replace(job, identifiers=job.identifiers | scoring_identifiers(path))
    if all(signal.role != "eeg" for signal in recording.signals):
        _warn("It has no EEG channel, and is exported under eeg/ all the same.")
    sources = {
        member.recording.path: member.recording for member in getattr(recording, "members", ())
    }
    return [
        _write_file(shared, job, file, scored.cut(sources.get(file.path, recording)))
        for file in job.files
    ]


def _write_file(shared: Shared, job: NightJob, file: FileJob, scored: ScoredNight) -> Written:
    row, previous = file.row, _previous_export(shared.root, file.row)
    # Only these texts can bring another patient's name in. All names would cost quadratic time.
    chosen = "\n".join((*file.labels, *(action.value for action in file.plan)))
    others = Identifiers(shared.everyone.words - shared.everyone.without(chosen).words)
    scrub = Scrub(f"sub-{row.subject}", allow=shared.allowed, identifiers=job.identifiers | others)
    stem = job.hidden(shared.root) / row.folder / "eeg" / f"{row.name}_eeg"
    stem.parent.mkdir(parents=True, exist_ok=True)
    copy = write_anonymous(file.path, stem, scrub, shift_days=row.shift_days, rows=file.plan)
    for message in copy.warnings:
        _warn(message)
    if any(text.place == "label" for text in copy.replaced):
        _warn(
            "A label held a word that is not known to be harmless, and has lost it. If it names "
            "nobody, allow it in the list of replaced texts, and export again."
        )
    if copy.converted_from:
        _warn(f"BIDS does not take {copy.converted_from} as it is, so the copy is BrainVision.")
    written = Written(copy, previous, list(copy.replaced), copy.allowed)
    events = _published_events(scored, scrub, written)
    written.digest = file.digest(written.allowed)
    # BrainVision has no types of channels, and a label may have lost what told its role.
    roles = {copy.labels[signal.name]: signal.role for signal in scored.recording.signals}
    exported = open_recording(copy.path, roles=roles)
    _describe(job, file, exported, written, shared.decisions[job.decisions], scored.recording)
    written.texts["events.tsv"], written.texts["events.json"] = metadata.events_texts(
        scored.stages, events
    )
    for ending, text in written.texts.items():
        put(beside(copy.path, ending), text)
    if scored.stages:
        _check_read_back(beside(copy.path, "events.tsv"), scored.stages)
    if hits := list(_leaks(shared, job.identifiers, row, exported, written)):
        raise ValueError(
            f"The search of the written files found {'; '.join(hits)}. If you allowed a text "
            "that holds it, take that back; otherwise remove it from the source, or leave the "
            "night out."
        )
    _try_mne_bids(copy.path)
    return written


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _previous_export(root: Path, row: KeyRow) -> Path | None:
    """Return the recording that this one replaces. It must have the same samples."""
    if path := published_file(root, row):
        if sample_digest(path) != row.samples:
            raise ValueError(
                "The dataset has another recording where the key puts this one, and it is never "
                "overwritten. Restore the newest key, or move that session out of the dataset."
            )
        return path
    # It had a shorter name while its night had fewer files.
    for acquisition, run in dict.fromkeys([(None, None), (row.acquisition, None), (None, row.run)]):
        path = published_file(root, replace(row, acquisition=acquisition, run=run))
        if path and sample_digest(path) == row.samples:
            return path
    return None


def _published_events(scored: ScoredNight, scrub: Scrub, written: Written) -> list[Event]:
    """Return the events under standard or allowed names, and note the texts that are withheld."""
    channels = {plain_words(old): new for old, new in written.copy.labels.items()}
    events, withheld = list(scored.events), Counter[str]()
    for event in scored.unknown:
        if (name := scrub.event(event.text)) is None:
            withheld[event.text] += 1
        elif name.strip("X "):
            events.append(event._replace(name=" ".join(name.split())))
            written.allowed |= {as_listed(event.text)} & scrub.allow
    listed = {as_listed(text.text) for text in written.replaced}
    written.replaced += [
        ReplacedText(text, "annotation", n)
        for text, n in withheld.items()
        if as_listed(text) not in listed
    ]
    return [
        e._replace(channel=channels.get(plain_words(e.channel)) if e.channel else None)
        for e in events
    ]


def _describe(
    job: NightJob,
    file: FileJob,
    exported: Recording,
    written: Written,
    decisions: DecisionTable,
    source: Recording,
) -> None:
    """Fill in channels.tsv, scans.tsv, the sidecar, and the decisions to publish."""
    row, copy = file.row, written.copy
    place = f"{row.folder}/eeg/{copy.path.name}"
    decided = decisions.for_recording(source)
    for lost in (d for d in decided if d.channel and d.channel not in copy.labels):
        _warn(f"The decision in {lost.place} fits no channel, and was not applied.")
    written.decisions = [
        replace(decision, recording=place, channel=copy.labels.get(decision.channel, ""))
        for decision in publishable(decided)
        if not decision.channel or decision.channel in copy.labels
    ]
    report = check_recording(exported, n_jobs=1, decisions=written.decisions)
    excluded = {copy.labels.get(name, "") for name in row.options.get("bad_channels", ())}
    channels = metadata.channel_rows(exported, report, excluded)
    mains, line_freq = mains_frequency(exported), row.options.get("line_freq")
    if mains and line_freq and mains != line_freq:
        _warn(f"Its hum is at {mains} Hz, which its sidecar states.")
    shifts = (a.value for other in job.files for a in other.plan if a.action == "shift-scoring")
    history = {
        "Digest": written.digest,
        "Corrections": copy.corrections,
        "ScoringShift": float(next(shifts, "0").replace(",", ".")),
        "ConvertedFrom": copy.converted_from,
    }
    task = row.options["task"]
    written.texts = {
        "channels.tsv": metadata.channels_text(channels),
        "scans.tsv": metadata.scans_text(f"eeg/{copy.path.name}", exported.start),
        "eeg.json": metadata.sidecar_text(exported, channels, task, mains or line_freq, history),
    }


def _check_read_back(table: Path, stages: StageSeries) -> None:
    """Refuse a table in which another event would pass for a stage."""
    epochs = np.isin(stages.stages, STAGES)
    expected = np.array(stages.stages)[epochs].tolist()
    middles = stages.onsets[epochs] + stages.epoch_duration / 2 + ONSET_TOLERANCE
    if expected and list(read_stages(table, column="trial_type").stages_at(middles)) != expected:
        raise ValueError(
            "Its events.tsv would not give its stages back. If you allowed a text that names a "
            "stage, take that back."
        )


def _try_mne_bids(path: Path) -> None:
    """Warn if the usual reader cannot open the night. Others may, so it is exported."""
    from mne_bids import get_bids_path_from_fname, read_raw_bids

    with warnings.catch_warnings(action="ignore"):
        read = partial(read_raw_bids, verbose="error")
        error = attempt(read, get_bids_path_from_fname(path)).error
    if error:
        _warn(f"mne-bids cannot read its copy: {error}")


def _searched_for(identifiers: Identifiers, row: KeyRow, exported: Recording) -> Identifiers:
    """Return the person's identifiers, but for what the copy says in their place."""
    own = f"Startdate sub-{row.subject}"
    if exported.start and not is_unknown_date(exported.start.date()) and row.shift_days:
        own += f" {exported.start:%Y-%m-%d}"  # A later night's true date may be this one's shifted.
    return identifiers.without(own)


def _leaks(
    shared: Shared, identifiers: Identifiers, row: KeyRow, exported: Recording, written: Written
) -> Iterator[str]:
    """Yield what was found and where, never the text itself."""
    copy = written.copy
    in_copy = _searched_for(identifiers, row, exported)
    history = re.sub(r"\W", " ", f"{list(copy.corrections.values())} {copy.converted_from}")
    in_text = in_copy.without(f"{metadata.OWN_TEXT} {history} {written.digest} ses-{row.session}")
    texts = [beside(copy.path, ending) for ending, text in written.texts.items() if text]
    for file in (*copy.files, *texts):
        hits = search_file(file, in_text if file in texts else in_copy)
        hits += [f"a {hit} in the name" for hit in in_text.find(file.name)]
        yield from (f"{hit} of {file.name.rpartition('_')[2]}" for hit in hits)
    if shared.everyone.find("\n".join((*copy.labels.values(), *written.allowed))):
        yield "a patient's name or code in a label or in an allowed text"
