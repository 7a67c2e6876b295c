"""Write one night in a hidden folder, search it, and only then move it into the dataset."""

from __future__ import annotations

import contextlib
import re
import shutil
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...batch.outcome import attempt, collecting_warnings
from ...bids import layout
from ...bids.tsv import cell
from ...core.errors import FormatError
from ...edf import EdfFile, open_edf
from ...edf.dates import UNKNOWN_DATE
from ...edf.fields import to_ascii
from ...edf.header import SIGNAL_FIELDS
from ...fileio.atomic import PARTIAL_SUFFIX
from ...repair.fixing import fix_to
from ...repair.options import Options as RepairOptions
from ...repair.plan_table import PlanRow, with_rows
from ...repair.scrubbing import Identifiers, ReplacedText, Scrub, search_file
from ...results.report import check
from ...scoring.readers.dispatch import read_stages
from ...scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ...signals.edf_recording import EdfRecording
from ..mains import mains_frequency
from . import events, metadata
from .top_level import remove_if_empty

if TYPE_CHECKING:
    from mne_bids import BIDSPath

UNSHARED = (
    "The worker does not see the folders that this process sees. Put the source and the dataset "
    "on a disk that all machines share at the same paths."
)


@dataclass(frozen=True, repr=False)
class NightJob:
    """All that a worker needs for one night. Paths are absolute."""

    recording: Path
    scoring: Path | None
    root: Path
    subject: str
    session: str
    task: str
    shift_days: int
    #: Those of this person's nights and paths.
    identifiers: Identifiers
    #: The names and codes of every patient in the source.
    everyone: Identifiers
    allowed: frozenset[str]
    plan: tuple[PlanRow, ...]
    reading: Mapping[str, Any]
    line_freq: float | None
    #: Of the sources and the options. The sidecar holds it.
    digest: str
    #: Whether the dataset has the night already, so that it only needs searching for new names.
    is_current: bool = False

    @property
    def key(self) -> str:
        """The session's folder within the dataset, by which the key's state knows the night."""
        return f"sub-{self.subject}/ses-{self.session}"

    @property
    def folder(self) -> Path:
        """The session's folder."""
        return self.root / self.key

    @property
    def name(self) -> str:
        """The entities of the night's files."""
        return f"sub-{self.subject}_ses-{self.session}_task-{self.task}"

    def exported_file(self) -> Path | None:
        """Return the recording in the dataset, if it was made of these sources and options."""
        file = layout.find_signal_file(self.folder, self.name, ["eeg"])
        with contextlib.suppress(OSError, FormatError):
            if file and layout.read_provenance(file.with_suffix(".json"))["Digest"] == self.digest:
                return file
        return None


@dataclass(repr=False)
class NightResult:
    """What the coordinator learns. The replaced texts are private."""

    skipped: bool = False
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    replaced: list[ReplacedText] = field(default_factory=list)


def export_night(job: NightJob) -> NightResult:
    """Export a night. One that fails leaves nothing behind."""
    if not (job.root / layout.DESCRIPTION).exists() or not job.recording.exists():
        return NightResult(error=UNSHARED)
    if job.is_current and (file := job.exported_file()):
        if not search_file(file, _searched_for(job, EdfRecording(open_edf(file)))):
            return NightResult(skipped=True)
        _withdraw(job)
    result = NightResult()
    hidden = job.root / f".{job.name}{PARTIAL_SUFFIX}"
    shutil.rmtree(hidden, ignore_errors=True)
    try:
        with collecting_warnings() as caught:
            result.error = attempt(lambda folder: _export(job, folder, result), hidden).error
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
    messages = dict.fromkeys([*result.warnings, *caught])
    # They are shown with the source's path, and would then be a second key.
    anonymous = partial(
        re.sub, rf"(?:{re.escape(str(hidden))}\S*)?sub-{job.subject}\S*", "the copy"
    )
    result.warnings = list(map(anonymous, messages))
    result.error = result.error and anonymous(result.error)
    return result


def _export(job: NightJob, hidden: Path, result: NightResult) -> None:
    from mne_bids import BIDSPath

    source = EdfRecording(open_edf(job.recording))
    stages: StageSeries | None
    if scoring := job.scoring:
        job = replace(job, identifiers=job.identifiers | events.scoring_identifiers(scoring))
        stages, scored = events.read_scoring(scoring, source, job.reading)
    else:
        stages, scored = events.own_stages(source), []
    known = job.identifiers | job.everyone
    scrub = Scrub(pseudonym=f"sub-{job.subject}", allow=job.allowed, identifiers=known)
    bids_path = BIDSPath(
        root=hidden,
        subject=job.subject,
        session=job.session,
        task=job.task,
        datatype="eeg",
        suffix="eeg",
        extension=f".{source.edf.family.lower()}",
    )
    path = bids_path.directory / bids_path.basename
    _write_copy(job, source.edf, scrub, path, result)

    copy = EdfRecording(open_edf(path))
    dropped = Counter(text for _, _, text in scored if not scrub.keeps(text))
    result.replaced += [ReplacedText(text, "annotation", n) for text, n in dropped.items()]
    own = [] if job.scoring == job.recording else events.own_events(copy)
    kept = sorted({*own, *(event for event in scored if event[2] not in dropped)})
    table = path.with_name(f"{job.name}_events.tsv")
    metadata.write_events(table, stages, kept)
    if stages:
        _check_read_back(table, stages)
    _describe(job, copy, result)

    if hits := list(_leaks(job, hidden, copy, [text for _, _, text in kept])):
        raise ValueError(
            f"The search of the written files found {'; '.join(hits)}. If you allowed a text "
            "that holds it, take that back; otherwise remove it from the source, or leave the "
            "night out."
        )
    result.warnings += _refusal_of_mne_bids(bids_path)
    _install(path.parents[1], job)


def _write_copy(
    job: NightJob, source: EdfFile, scrub: Scrub, path: Path, result: NightResult
) -> None:
    options = RepairOptions(anonymize=True, shift_days=job.shift_days, scrub=scrub)
    options = with_rows(options, job.plan)
    # channels.tsv must spell a label as the header does, and must hold no formula.
    renamed = {
        signal.name: f"_{to_ascii(label)}"[: SIGNAL_FIELDS["label"]]
        for signal in source.signals
        if (label := options.labels.get(signal.name, signal.name))
        and cell(label)[0] == "'" != label[0]
    }
    if renamed:
        options = replace(options, labels={**options.labels, **renamed})
        result.warnings.append("A label that a spreadsheet would misread now starts with _.")
    changes = fix_to(job.recording, path, options, overwrite=False)
    result.replaced += changes.replaced
    if any(text.place == "label" for text in changes.replaced):
        result.warnings.append(
            "A label held a word of a patient's name or of the path, and has lost it. If it names "
            "nobody, allow it in the list of replaced texts, and export again."
        )
    # The folders above the dataset are no part of it.
    if left := [message for message in changes.identifying if str(path) not in message]:
        raise ValueError(f"{' '.join(left)} The night cannot be made anonymous as it is.")
    result.warnings += [text for text in changes.warnings if text not in changes.identifying]
    result.warnings += [
        f"Not repaired: {f'{finding.channel}: ' * bool(finding.channel)}{finding.message}"
        for finding in changes.remaining
        if finding.severity == "fault"
    ]
    result.warnings += [change.reason for change in changes if change.field == "trailing_bytes"]


def _describe(job: NightJob, copy: EdfRecording, result: NightResult) -> None:
    path = copy.edf.path
    table = path.with_name(f"{job.name}_channels.tsv")
    channels = metadata.write_channels(table, copy, check(copy, n_jobs=1))
    if all(row["type"] != "EEG" for row in channels):
        result.warnings.append("It has no EEG channel, and is exported under eeg/ all the same.")
    mains = mains_frequency(copy)
    if mains and job.line_freq and mains != job.line_freq:
        result.warnings.append(f"Its hum is at {mains} Hz, which its sidecar states.")
    metadata.write_sidecar(
        path.with_suffix(".json"),
        copy,
        channels,
        task=job.task,
        line_freq=mains or job.line_freq,
        digest=job.digest,
    )
    scans = path.parents[1] / f"sub-{job.subject}_ses-{job.session}_scans.tsv"
    metadata.write_scans(scans, f"eeg/{path.name}", copy.start)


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


def _refusal_of_mne_bids(bids_path: BIDSPath) -> list[str]:
    """Return why the usual reader cannot open the night, if so. Others may, so it is exported."""
    from mne_bids import read_raw_bids

    with warnings.catch_warnings(action="ignore"):
        error = attempt(partial(read_raw_bids, verbose="error"), bids_path).error
    return [f"mne-bids cannot read its copy: {error}"] if error else []


def _searched_for(job: NightJob, copy: EdfRecording) -> Identifiers:
    """Return the person's identifiers, but for what the copy says in their place."""
    own = f"Startdate sub-{job.subject}"
    if copy.start and copy.start.date() != UNKNOWN_DATE and job.shift_days:
        own += f" {copy.start:%Y-%m-%d}"  # A later night's true date may be this one's shifted.
    return job.identifiers.without(own)


def _leaks(job: NightJob, hidden: Path, copy: EdfRecording, texts: Iterable[str]) -> Iterator[str]:
    """Yield what was found and where, never the text itself."""
    in_copy = _searched_for(job, copy)
    in_text = in_copy.without(f"{metadata.OWN_TEXT} {job.digest} ses-{job.session}")
    for file in sorted(path for path in hidden.rglob("*") if path.is_file()):
        kind = file.name.rpartition("_")[2]
        hits = search_file(file, in_copy if file == copy.edf.path else in_text)
        hits += [f"a {hit} in the name" for hit in in_text.find(file.name)]
        yield from (f"{hit} of {kind}" for hit in hits)
    fields = (text for s in copy.edf.signals for text in (s.label, s.transducer, s.prefilter))
    notes = (text for _, _, text in copy.edf.scan.annotations)
    others = Identifiers(job.everyone.words - job.identifiers.words)
    if others.find("\n".join({*fields, *notes, *texts})):
        yield "another patient's name or code"


def _own_files(job: NightJob) -> list[Path]:
    endings = ("eeg.json", "eeg.edf", "eeg.bdf", "events.tsv", "events.json", "channels.tsv")
    return [job.folder / "eeg" / f"{job.name}_{ending}" for ending in endings]


def _install(hidden: Path, job: NightJob) -> None:
    """Move a session's finished folder into the dataset."""
    if not job.folder.exists():
        job.folder.parent.mkdir(exist_ok=True)
        hidden.rename(job.folder)
        return
    # File by file, since the curator may have added some. The sidecar vouches for the others, so
    # it goes first and comes last.
    sidecar, *others = _own_files(job)
    sidecar.unlink(missing_ok=True)
    sidecar.parent.mkdir(exist_ok=True)
    scans = [job.folder / file.name for file in hidden.glob("*_scans.tsv")]
    for target in (*others, *scans, sidecar):
        if (new := hidden / target.relative_to(job.folder)).exists():
            new.replace(target)
        else:
            target.unlink(missing_ok=True)


def _withdraw(job: NightJob) -> None:
    """Take a night that is now known to name someone out of the dataset."""
    for file in (*_own_files(job), *job.folder.glob("*_scans.tsv")):
        file.unlink(missing_ok=True)
    for folder in (job.folder / "eeg", job.folder, job.folder.parent):
        remove_if_empty(folder)
