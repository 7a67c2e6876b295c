"""Write one night's files into a hidden folder of the dataset, and search them."""

from __future__ import annotations

import contextlib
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
from ...scoring.night import ScoredNight
from ...scoring.readers.dispatch import read_stages
from ...scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ...signals import open_recording
from ...signals.digest import sample_digest
from ...signals.labels import plain_words
from ...signals.recording import Recording
from ..nights import Night
from ..runner import attempt, collecting_warnings
from ..store import digest_of
from . import metadata
from .edits import put
from .key import KeyRow, short_digest
from .patients import scoring_identifiers

#: How the names of a recording's text files end. The sidecar vouches for the others, so it is last.
ENDINGS = ("events.tsv", "events.json", "channels.tsv", "scans.tsv", "eeg.json")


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
    decisions: Path | None
    #: Whether the dataset has the night already, so that it only needs searching for new names.
    is_current: bool

    def hidden(self, root: Path) -> Path:
        """Return the folder in which its files wait, laid out as a dataset."""
        return root / f".{self.files[0].row.name}{PARTIAL_SUFFIX}"


@dataclass(repr=False)
class Written:
    """One recording in the hidden folder. The texts that were replaced or allowed are private."""

    row: KeyRow
    copy: AnonymousCopy
    #: Its earlier export.
    previous: Path | None
    replaced: list[ReplacedText]
    allowed: frozenset[str]
    digest: str = ""
    decisions: Sequence[Decision] = ()
    #: The tables and sidecars, by the endings of their names.
    texts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def published_file(root: Path, row: KeyRow) -> Path | None:
    """Return a row's recording in the dataset."""
    return layout.find_signal_file(root / row.folder, row.name, ["eeg"])


def beside(recording: Path, ending: str) -> Path:
    """Return one of the files that describe a recording."""
    name = recording.name.rpartition("_")[0]
    if ending == "scans.tsv":
        return recording.parents[1] / f"{name.partition('_task-')[0]}_{ending}"
    return recording.with_name(f"{name}_{ending}")


def provenance(recording: Path | None) -> dict[str, Any]:
    """Return our entry in a published recording's sidecar; nothing if it cannot be read."""
    with contextlib.suppress(OSError, ValueError):
        return layout.read_provenance(recording.with_suffix(".json")) if recording else {}
    return {}


@dataclass(frozen=True, repr=False)
class Writer:
    """Writes nights. It holds what they have in common, and travels to a cluster once."""

    root: Path
    #: The names and codes of every patient in the source.
    everyone: Identifiers
    allowed: frozenset[str]
    decisions: Mapping[Path | None, DecisionTable]

    def export(self, job: NightJob) -> tuple[list[Written], str | None, bool]:
        """Return a night's new files or its error, and whether the dataset's copy names someone."""
        is_unsafe = job.is_current and any(
            search_file(path, _searched_for(job.identifiers, file.row, open_recording(path)))
            for file in job.files
            if (path := published_file(self.root, file.row))
        )
        if job.is_current and not is_unsafe:
            return [], None, False
        outcome = attempt(self._write_night, job)
        return outcome.value or [], outcome.error, is_unsafe

    def _write_night(self, job: NightJob) -> list[Written]:
        night, recording, first = job.night, job.night.open(), job.files[0]
        plan = [row for file in job.files for row in file.plan]
        shift = scoring_shift(plan, first.row.samples, night.scoring or night.path)
        reading = first.row.options.get("reading", {})
        scored = night.read(recording, shift=shift, **reading)
        for path, why in scored.left_out.items():
            _warn(f"Not all of {path} reaches events.tsv. {why}")
        if scored.stages:
            decided = self.decisions[job.decisions].for_recording(recording)
            scored = replace(scored, stages=apply_stages(scored.stages, decided))
        for path in filter(None, (*night.scorings, *night.event_files)):
            job = replace(job, identifiers=job.identifiers | scoring_identifiers(path))
        if all(signal.role != "eeg" for signal in recording.signals):
            _warn("It has no EEG channel, and is exported under eeg/ all the same.")
        parts = {part.path: part for part, _ in getattr(recording, "members", ())}
        written = []
        for file in job.files:
            with collecting_warnings() as caught:
                own = scored.cut(parts.get(file.path, recording))
                written.append(self._write_file(job, file, own, shift))
            written[-1].warnings = caught
        return written

    def _write_file(
        self, job: NightJob, file: FileJob, scored: ScoredNight, shift: float
    ) -> Written:
        row, previous = file.row, _previous_export(self.root, file.row)
        # Only these texts can bring another patient's name in. All names would cost quadratic time.
        chosen = "\n".join((*file.labels, *(action.value for action in file.plan)))
        others = Identifiers(self.everyone.words - self.everyone.without(chosen).words)
        scrub = Scrub(row.subject, allow=self.allowed, identifiers=job.identifiers | others)
        stem = job.hidden(self.root) / row.folder / "eeg" / f"{row.name}_eeg"
        stem.parent.mkdir(parents=True, exist_ok=True)
        copy = write_anonymous(file.path, stem, scrub, shift_days=row.shift_days, rows=file.plan)
        _warn_of_changes(copy)
        written = Written(row, copy, previous, list(copy.replaced), copy.allowed)
        events = _published_events(scored, scrub, written)
        written.digest = file.digest(written.allowed)
        decided = self.decisions[job.decisions].for_recording(scored.recording)
        written.decisions = _published_decisions(decided, written)
        # BrainVision has no types of channels, and a label may have lost what told its role.
        roles = {copy.labels[signal.name]: signal.role for signal in scored.recording.signals}
        exported = open_recording(copy.path, roles=roles)
        run_duration = exported.duration if len(job.files) > 1 else None
        written.texts = _describe(exported, written, shift)
        written.texts |= metadata.events(scored.stages, events, run_duration)
        for ending, text in written.texts.items():
            put(beside(copy.path, ending), text)
        if scored.stages:
            _check_read_back(beside(copy.path, "events.tsv"), scored.stages)
        hits = list(_leaks(job.identifiers, exported, written))
        if self.everyone.find("\n".join((*copy.labels.values(), *written.allowed))):
            hits.append("a patient's name or code in a label or in an allowed text")
        if hits:
            raise ValueError(
                f"The search of the written files found {'; '.join(hits)}. If you allowed a text "
                "that holds it, take that back; otherwise remove it from the source, or leave the "
                "night out."
            )
        _try_mne_bids(copy.path)
        return written


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _warn_of_changes(copy: AnonymousCopy) -> None:
    for message in copy.warnings:
        _warn(message)
    if any(text.place == "label" for text in copy.replaced):
        _warn(
            "A label held a word that is not known to be harmless, and has lost it. If it names "
            "nobody, allow it in the list of replaced texts, and export again."
        )
    if copy.converted_from:
        _warn(f"BIDS does not take {copy.converted_from} as it is, so the copy is BrainVision.")


def _previous_export(root: Path, row: KeyRow) -> Path | None:
    """Return the recording that this one replaces, which must be of the same samples."""
    own = published_file(root, row)
    # It had a shorter name while its night had fewer files.
    shorter = [(None, None), (row.acquisition, None), (None, row.run)]
    others = (published_file(root, replace(row, acquisition=a, run=r)) for a, r in shorter)
    for path in [own] if own else filter(None, others):
        # The digest of a BrainVision file changes with a correction, so its sidecar is asked.
        is_stated = path.suffix == ".vhdr" and provenance(path).get("Samples") == short_digest(
            row.samples
        )
        if is_stated or sample_digest(path) == row.samples:
            return path
    if own:
        raise ValueError(
            "The dataset has another recording where the key puts this one, and it is never "
            "overwritten. Restore the newest key, or move that session out of the dataset."
        )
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
    for text in (text for text in withheld if as_listed(text) not in listed):
        written.replaced.append(ReplacedText(text, "annotation", withheld[text]))
    return [e._replace(channel=e.channel and channels.get(plain_words(e.channel))) for e in events]


def _published_decisions(decided: Sequence[Decision], written: Written) -> list[Decision]:
    """Return a file's decisions under the dataset's names for it and for its channels."""
    labels, place = (
        {"": "", **written.copy.labels},
        f"{written.row.folder}/eeg/{written.copy.path.name}",
    )
    for lost in (row for row in decided if row.channel not in labels):
        _warn(f"The decision in {lost.place} fits no channel, and was not applied.")
    rows = publishable(row for row in decided if row.channel in labels)
    return [replace(row, recording=place, channel=labels[row.channel]) for row in rows]


def _describe(exported: Recording, written: Written, shift: float) -> dict[str, str]:
    """Return channels.tsv, scans.tsv and the sidecar."""
    options, copy = written.row.options, written.copy
    report = check_recording(exported, n_jobs=1, decisions=written.decisions)
    excluded = {copy.labels.get(name, "") for name in options.get("bad_channels", ())}
    mains = mains_frequency(exported)
    if mains and mains != options.get("line_freq", mains):
        _warn(f"Its hum is at {mains} Hz, which its sidecar states.")
    history = {
        "Digest": written.digest,
        "Samples": short_digest(written.row.samples),
        "Corrections": copy.corrections,
        "ScoringShift": shift,
        "ConvertedFrom": copy.converted_from,
    }
    channels = metadata.channel_rows(exported, report, excluded)
    line_freq = mains or options.get("line_freq")
    return metadata.describe(exported, channels, options["task"], line_freq, history)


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
    own = f"Startdate {row.subject}"
    if exported.start and not is_unknown_date(exported.start.date()) and row.shift_days:
        own += f" {exported.start:%Y-%m-%d}"  # A later night's true date may be this one's shifted.
    return identifiers.without(own)


def _leaks(identifiers: Identifiers, exported: Recording, written: Written) -> Iterator[str]:
    """Yield what was found and where, never the text itself."""
    copy, row = written.copy, written.row
    in_copy = _searched_for(identifiers, row, exported)
    history = re.sub(r"\W", " ", f"{list(copy.corrections.values())} {copy.converted_from}")
    digests = f"{written.digest} {short_digest(row.samples)}"
    in_text = in_copy.without(f"{metadata.OWN_TEXT} {history} {digests} {row.name}")
    texts = [beside(copy.path, ending) for ending, text in written.texts.items() if text]
    for file in (*copy.files, *texts):
        hits = search_file(file, in_text if file in texts else in_copy)
        hits += [f"a {hit} in the name" for hit in in_text.find(file.name)]
        yield from (f"{hit} of {file.name.rpartition('_')[2]}" for hit in hits)
