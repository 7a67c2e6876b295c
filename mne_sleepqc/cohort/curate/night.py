"""A worker's job: bring one night's files in a derivative up to date.

Each file gets its own tables. The stages, their statistics, the verdict and the page are those of
the whole night. A result is replaced only once its successor exists, so a step that fails or is
not asked for leaves the earlier one.
"""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...bids import copied_metadata, layout, tables
from ...bids.channel_edits import write_bad_channels
from ...core.kinds import MARKS
from ...decisions import Decision, DecisionTable, apply_stages
from ...fileio.atomic import write_atomically
from ...fileio.bids_paths import (
    is_placeholder,
    metadata_file,
    require_downloaded,
    sidecars_of,
    signal_files,
)
from ...fileio.tables import read_metadata_table
from ...quality.channel_data import Channel, Segment
from ...quality.pipeline import check_recording
from ...quality.report_data import ReportData
from ...scoring.night import ScoredNight, read_night
from ...scoring.stages import StageSeries
from ...scoring.statistics import compare
from ...signals.bids_channels import read_declared, renamed_channels
from ...signals.digest import sample_digest
from ...signals.joined import members_of
from ...signals.recording import Recording
from ...verdict import NightResult, judge, night_result
from ..nights import Night
from ..runner import attempt, collecting_warnings, without_folders
from ..store import REPLACED, digest_files, digest_of, set_aside
from . import summary
from .records import ResumeRecord, Step, sidecar_of

Result = TypeVar("Result")
_TITLES: dict[Step, str] = {
    "stages": "Staging",
    "expert": "Expert",
    "repair": "Repair",
    "page": "Page",
}


@dataclass(frozen=True)
class CurationOptions:
    """The arguments of ``curate`` that concern each night."""

    output: Path
    #: For each step that is asked for, a digest of the version and the options that it rests on.
    steps: dict[Step, str]
    #: A method's name, a stager, or None.
    stager: Any
    stage_channels: tuple[str, ...]
    #: The keywords of ``read_hypnogram`` for the expert's stages.
    expert: dict[str, Any] | None
    roles: Mapping[str, str]
    min_duration: Mapping[Any, float]
    write_bad_channels: bool
    #: The dataset's table, and then that of the edits in the derivative.
    decisions: tuple[DecisionTable, ...]
    #: An audit's advice by recording; None to keep that of an earlier run.
    audit: Mapping[str, dict[str, Any]] | None


class FileOutcome(NamedTuple):
    """What the coordinator learns of a recording; the results themselves are on disk."""

    skipped: bool
    error: str | None
    #: Digest of the record that the worker left, which the coordinator must find too.
    record: str
    #: Names of the tables that stood in the run's way, and were saved.
    set_aside: tuple[str, ...]
    warnings: list[str]


def curate_night(options: CurationOptions, night: Night) -> list[FileOutcome]:
    """Do what is missing or has changed, and return an outcome for each of the night's files."""
    files = [_File(options, night.root, path) for path in night.recordings]
    if all(file.is_downloaded for file in files):
        inputs = [(file.record.signals, file.metadata, file.record.audit) for file in files]
        rows = [repr(table.for_file(f.path)) for f in files for table in options.decisions]
        for file in files:
            file.record.context = digest_of([inputs, rows])
    skipped = all(file.is_current() for file in files)
    if not skipped:
        _NightUpdate(options, night, files).run()
    return [file.outcome(skipped) for file in files]


class _File:
    """One recording of a night, with its record and what this run wants of it."""

    def __init__(self, options: CurationOptions, root: Path, path: Path) -> None:
        self.options, self.root, self.path = options, root, path
        self.source, self.datatype = path.relative_to(root).as_posix(), path.parent.name
        self.is_downloaded = not any(map(is_placeholder, signal_files(path)))
        self.record = self._load_record()
        table, events = (metadata_file(path, f"{name}.tsv") for name in ("channels", "events"))
        require_downloaded(root, [table] if table else [])
        self.listed = {r["name"]: r for r in (read_metadata_table(table, "name") if table else [])}
        self.types = {name: row.get("type", "").upper() for name, row in self.listed.items()}
        # Not the file channels.tsv itself, which changes when we write bad channels into it.
        self.metadata = [read_declared(table, path, follow_names=False), list(self.types.items())]
        self.events = [events, *sidecars_of(events)] if events else []
        require_downloaded(root, self.events if options.expert else [])
        if options.audit is not None:
            self.record.audit = options.audit.get(self.source, {})
        #: What is still to be written: the suffixes of each step's files, and their writer.
        self.writes: dict[Step, tuple[list[str], Callable[[], object]]] = {}
        self.saved: list[Path] = []

    def _load_record(self) -> ResumeRecord:
        """Return the record. Only other samples make its results untrue, and delete any."""
        output, source, files = self.options.output, self.source, signal_files(self.path)
        record = ResumeRecord.load(output, source)
        links = [path.readlink().name for path in files if path.is_symlink()]
        signals = digest_files(files) if self.is_downloaded else ""
        # For a file that is not downloaded, the name that git-annex links it to must do.
        if record and (record.signals == signals if signals else links and record.links == links):
            record.links = links
            return record
        if record and (signals or (links and record.links)):
            record.forget()
        return ResumeRecord(output, source, signals=signals, links=links)

    def wanted(self) -> dict[Step, list[str]]:
        """Return the digests of the options and of the inputs of each step that this run needs."""
        options, record = self.options, self.record
        inputs = digest_of([self.metadata, record.context])
        wanted = {step: [digest, inputs] for step, digest in options.steps.items()}
        if record.expert and "expert" not in wanted and not any(map(is_placeholder, self.events)):
            # An earlier run's agreement stays, and must follow the expert's table.
            wanted["expert"] = [record.steps.get("expert", [""])[0], inputs]
        if "expert" in wanted:
            wanted["expert"][1] += digest_files(self.events)
        if "repair" in wanted:
            require_downloaded(self.root, files := copied_metadata.source_files(self.path))
            described = copied_metadata.described_channels(self.path)
            wanted["repair"][1] = digest_of([inputs, digest_files(files), described])
        return wanted

    def is_current(self) -> bool:
        """Whether every result that the run asks for is there and true."""
        record = self.record
        is_done = record.status == "done" and self.wanted().items() <= record.steps.items()
        return is_done and record.is_intact(record.outputs)

    def is_due(self, step: Step) -> bool:
        """Whether the run asks for a step whose result is absent or untrue."""
        record, wanted = self.record, self.wanted().get(step)
        is_done = record.steps.get(step) == wanted and record.is_intact(record.suffixes(step))
        return wanted is not None and not is_done

    def plan(self, step: Step, suffixes: list[str], write: Callable[[], object]) -> None:
        """Note files that are to be written, each with its sidecar."""
        sidecars = [sidecar_of(suffix) for suffix in suffixes if suffix != layout.PAGE]
        self.writes[step] = [*suffixes, *sidecars], write

    def plan_copy(self, rows: list[dict[str, Any]]) -> None:
        """Note that a repaired copy is to be written, given the rows of the channels."""
        record, copy = self.record, f"{layout.REPAIRED}{self.datatype}{self.path.suffix.lower()}"

        def write() -> None:
            done = copied_metadata.write_copy(self.path, self.source, record.file, copy, rows)
            record.night["header_changes"], record.identifying = done

        self.plan("repair", [copy, copied_metadata.CHANNELS, copied_metadata.EVENTS], write)

    def outcome(self, skipped: bool) -> FileOutcome:
        """Mark the bad channels in the raw dataset if that is asked for, and sum up."""
        record, error = self.record, self.record.error
        if skipped:
            record.save()
        if self.options.write_bad_channels:
            rows = (row for row in record.channels if row["status"] == "bad")
            bad = {row["name"]: row["status_description"] for row in rows}
            error = attempt(partial(write_bad_channels, self.path), bad).error or error
        saved = []
        for copy in self.saved:
            table = record.file("").with_name(copy.name)
            if table.is_file() and table.read_bytes() == copy.read_bytes():
                shutil.rmtree(copy.parent)  # The run has written just the same.
            else:
                saved.append(copy.name)
        warned = [] if skipped else [text for texts in record.warnings.values() for text in texts]
        return FileOutcome(skipped, error, record.digest, tuple(saved), warned)


class _NightUpdate:
    """The work on one night."""

    def __init__(self, options: CurationOptions, night: Night, files: list[_File]) -> None:
        self.options, self.night, self.files = options, night, files
        self.errors: dict[Step, str] = {}
        self.warnings: dict[Step, list[str]] = {}
        #: The name in channels.tsv of each channel that has another in its file, and the reverse.
        self.listed_name: dict[str, str] = {}
        self.stored_name: dict[str, str] = {}

    def run(self) -> None:
        """Do the steps, write the files, and save each record."""
        for file in self.files:
            require_downloaded(file.root, signal_files(file.path))
            file.record.settle()
            self.listed_name |= renamed_channels(file.path)
        self.stored_name = {new: old for old, new in self.listed_name.items()}
        recording = self._noting_warnings("check", self._open)
        decisions = self._noting_warnings("check", partial(self._decisions, recording))
        report = self._check(recording, decisions)
        hypnogram, is_new = self._hypnogram(recording, decisions)
        expert = self._expert(recording)
        expert = expert and apply_stages(expert, decisions)
        agreement = None
        if hypnogram and expert:
            agreement = self._attempt("expert", partial(compare, hypnogram, expert))
        result = night_result(report, hypnogram=hypnogram, expert=expert)
        if "page" in self.options.steps:
            self._attempt("page", partial(self._plan_page, report, hypnogram, expert, result))
        whole = summary.night_cells(result, hypnogram, expert, agreement)
        for file, (member, onset) in zip(self.files, members_of(recording), strict=True):
            own = report
            if member is not recording:
                own = self._check(member, _for_part(decisions, self._decisions(member), member))
                own = _with_artifacts_of(report, own, onset)
            cut = partial(_within, member, recording)
            rows = self._plan_tables(file, own, cut(hypnogram) if is_new else None)
            if member.edf is not None and file.is_due("repair"):
                file.plan_copy(rows)
            self._write(file)
            record = file.record
            n_changes = record.night.get("header_changes") if record.suffixes("repair") else None
            record.night = summary.file_cells(own) | whole | {"header_changes": n_changes}
            record.channels = [
                row | summary.epoch_cells(own, channel.name, cut(expert or hypnogram))
                for row, channel in zip(rows, own.channels, strict=True)
            ]
            record.index_row = result.to_dict() if file is self.files[0] else None
            self._finish(file)

    def _shareable(self, message: str) -> str:
        return without_folders(message, self.night.root, self.options.output)

    def _noting_warnings(self, step: Step, work: Callable[[], Result]) -> Result:
        with collecting_warnings() as caught:
            result = work()
        self.warnings.setdefault(step, []).extend(map(self._shareable, caught))
        return result

    def _attempt(self, step: Step, work: Callable[[], Result]) -> Result | None:
        """Do a step whose failure leaves the others to go on."""
        outcome = attempt(partial(self._noting_warnings, step), work)
        if outcome.error:
            self.errors[step] = f"{_TITLES[step]}: {outcome.error}"
        return outcome.value

    def _open(self) -> Recording:
        """Open the night, with the channels that an audit excluded marked as bad."""
        roles = {self.stored_name.get(n, n): role for n, role in self.options.roles.items()}
        recording = self.night.open_samples(roles)
        for file in self.files:
            advice = file.record.audit
            if advice.get("digest") and advice["digest"] != sample_digest(file.path):
                raise ValueError(f"{file.path} has changed since its audit. Audit it again.")
        bad = {name for file in self.files for name in file.record.audit.get("bad_channels", ())}
        for opened in (recording, *(member for member, _ in members_of(recording))):
            opened.signals = tuple(
                replace(signal, marked_bad=True) if signal.name in bad else signal
                for signal in opened.signals
            )
        return recording

    def _decisions(self, recording: Recording) -> list[Decision]:
        rows = (row for table in self.options.decisions for row in table.for_recording(recording))
        return [replace(r, channel=self.stored_name.get(r.channel, r.channel)) for r in rows]

    def _check(self, recording: Recording, decisions: list[Decision]) -> ReportData:
        check = partial(check_recording, recording, min_duration=self.options.min_duration)
        return self._noting_warnings("check", partial(check, n_jobs=1, decisions=decisions))

    def _hypnogram(
        self, recording: Recording, decisions: list[Decision]
    ) -> tuple[StageSeries | None, bool]:
        """Return the new stages or else an earlier run's, and whether to write them."""
        is_due = any(file.is_due("stages") for file in self.files)
        staging = partial(self._stage, recording, decisions)
        if is_due and (staged := self._attempt("stages", staging)):
            return staged, True
        records = {file.path: file.record for file in self.files}
        written = [
            record.file(layout.STAGE_EVENTS) if record.suffixes("stages") else None
            for record in (records[part[0]] for part in self.night.parts)
        ]
        earlier = attempt(partial(read_night, recording), written).value if any(written) else None
        if earlier is None or earlier.stages is None:
            return None, False
        stages = replace(earlier.stages, method=self.files[0].record.night.get("stager"))
        decided = apply_stages(stages, decisions)
        return decided, (decided.stages, decided.decided) != (stages.stages, stages.decided)

    def _stage(self, recording: Recording, decisions: list[Decision]) -> StageSeries | None:
        from ...staging.channel_selection import available_picks
        from ...staging.dispatch import stage

        wanted = [self.stored_name.get(name, name) for name in self.options.stage_channels]
        if not wanted and self.files[0].datatype == "ieeg":
            types = {name: kind for file in self.files for name, kind in file.types.items()}
            eeg = (signal.name for signal in recording.signals if signal.role == "eeg")
            if not (wanted := [n for n in eeg if types.get(self.listed_name.get(n, n)) == "EEG"]):
                warnings.warn(
                    "Not staged: the stagers are made for scalp EEG, and channels.tsv lists none. "
                    "To stage it anyway, name a channel (--channel).",
                    RuntimeWarning,
                    stacklevel=1,
                )
                return None
        # Montages differ within a dataset, so one of the names is enough.
        picks = (available_picks(recording, wanted) or wanted) if wanted else None
        return stage(recording, self.options.stager, picks=picks, decisions=decisions)

    def _expert(self, recording: Recording) -> StageSeries | None:
        """Return the expert's stages as this run names them, or else as an earlier one did."""

        def read(reading: Mapping[str, Any]) -> StageSeries | None:
            scored = self.night.scored_tables(reading)
            return read_night(recording, scored, **reading).stages if any(scored) else None

        if (asked := self.options.expert) is not None:
            expert = self._attempt("expert", partial(read, asked))
            if "expert" not in self.errors:
                for file in self.files:
                    file.record.expert = asked
                return expert
        if (earlier := self.files[0].record.expert) is None:
            return None
        outcome = attempt(partial(self._noting_warnings, "expert"), partial(read, earlier))
        if outcome.error and asked is None:
            self.warnings["expert"] = [self._shareable(outcome.error)]
        return outcome.value

    def _plan_page(
        self,
        report: ReportData,
        hypnogram: StageSeries | None,
        expert: StageSeries | None,
        result: NightResult,
    ) -> None:
        from ...viz.pages.page import report_to_html
        from ..audit.for_curate import summarize

        first, measured = self.files[0], None
        index = "../" * first.source.count("/") + summary.INDEX
        html = report_to_html(
            report, hypnogram=hypnogram, expert=expert, verdict=judge(result), index=index
        )
        if first.datatype == "eeg" and report._recording:
            measured = summarize(report._recording, report, hypnogram, expert)

        def write() -> None:
            write_atomically(first.record.file(layout.PAGE), html)
            first.record.measured = measured

        first.plan("page", [layout.PAGE], write)

    def _plan_tables(
        self, file: _File, report: ReportData, hypnogram: StageSeries | None
    ) -> list[dict[str, Any]]:
        """Prepare a file's tables, with the names of channels.tsv; return the channels' rows."""
        path, listed, rows = file.record.file, file.listed, []
        for channel in report.channels:
            name = self.listed_name.get(channel.name, channel.name)
            row = tables.channel_row(channel, file.types.get(name, "")) | {"name": name}
            criterion = file.record.audit.get("bad_channels", {}).get(channel.name)
            if criterion and channel.marked_bad and not channel.bad:
                row["status_description"] = f"excluded by the audit: {criterion}"
            is_intracranial = file.datatype == "ieeg"
            rows.append(tables.with_cutoffs(row, listed.get(name, {})) if is_intracranial else row)

        def write() -> None:
            tables.write_channels(rows, path(layout.CHANNELS))
            for suffix in (layout.QC_EVENTS, layout.ARTIFACT_EVENTS):
                events = tables.events_of(
                    report, self.listed_name, artifacts=suffix != layout.QC_EVENTS
                )
                tables.write_qc_events(events, path(suffix))

        file.plan("check", [layout.CHANNELS, layout.QC_EVENTS, layout.ARTIFACT_EVENTS], write)
        if hypnogram is not None:
            table = path(layout.STAGE_EVENTS)
            file.plan(
                "stages", [layout.STAGE_EVENTS], partial(tables.write_stages, hypnogram, table)
            )
        return rows

    def _write(self, file: _File) -> None:
        """Write what the steps have prepared, and set aside others' tables that are in the way."""
        record = file.record
        new = [
            s for suffixes, _ in file.writes.values() for s in suffixes if s not in record.outputs
        ]
        for table in (record.file(suffix) for suffix in new if suffix.endswith(".tsv")):
            if table.is_file():
                folder = record.output / REPLACED
                file.saved.append(set_aside([table, table.with_suffix(".json")], folder))
        # The record lists each file before it is written, so a killed run leaves no stray one.
        record.outputs |= dict.fromkeys(new)
        record.status, record.pending = "unfinished", list(file.writes)
        record.save()
        record.file("").parent.mkdir(parents=True, exist_ok=True)
        for step, (suffixes, write) in file.writes.items():
            if step == "check":
                write()
            else:
                self._attempt(step, write)
            if step not in self.errors:
                record.note(suffixes)
        record.settle()

    def _finish(self, file: _File) -> None:
        record = file.record
        if "page" in file.writes and "page" not in self.errors:
            record.page_shows = record.results_digest
        elif record.page_shows != record.results_digest:
            record.remove(record.suffixes("page"))
            record.measured, record.page_shows = None, ""
        # A step may have nothing to write, such as the repair of a file that has no header.
        record.steps |= {s: state for s, state in file.wanted().items() if s not in self.errors}
        if not record.suffixes("repair"):
            record.identifying = []
        record.note(list(record.outputs))  # A sidecar that someone has added to stays ours.
        warned = sorted((record.warnings | self.warnings).items())
        record.warnings = {step: list(dict.fromkeys(texts)) for step, texts in warned if texts}
        record.status = "failed" if self.errors else "done"
        record.error = self._shareable(" ".join(self.errors.values())) or None
        record.save()


def _for_part(of_night: list[Decision], own: list[Decision], part: Recording) -> list[Decision]:
    """Add to a file's decisions those on a whole channel that name another file of its night."""
    names, places = {signal.name for signal in part.signals}, {row.place for row in own}
    whole = (row for row in of_night if row.onset is None and row.channel in names)
    order = {row.place: number for number, row in enumerate(of_night)}
    rows = [*own, *(row for row in whole if row.place not in places)]
    return sorted(rows, key=lambda row: order.get(row.place, -1))


def _with_artifacts_of(night: ReportData, part: ReportData, onset: float) -> ReportData:
    """Give a file the artifacts that were found against its whole night, which the page shows."""
    of_night = {channel.name: channel.artifacts for channel in night.channels}

    def marks(channel: Channel) -> Iterator[Segment]:
        yield from (mark for mark in channel.artifacts if MARKS[mark.kind].always_annotated)
        for mark in of_night.get(channel.name, ()):
            start, stop = max(mark.onset - onset, 0), mark.onset + mark.duration - onset
            length = min(stop, part.duration) - start
            if length > 0 and not MARKS[mark.kind].always_annotated:
                yield Segment(mark.kind, start, length)

    channels = (replace(channel, artifacts=tuple(marks(channel))) for channel in part.channels)
    return replace(part, channels=tuple(channels))


def _within(member: Recording, night: Recording, stages: StageSeries | None) -> StageSeries | None:
    """Return the night's stages that lie in one of its files, on that file's seconds."""
    return stages if member is night else ScoredNight(night, stages).cut(member).stages
