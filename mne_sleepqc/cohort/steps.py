"""The work on one recording: check it, stage it, repair a copy and draw its page."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..annotations import description
from ..batch.outcome import attempt, collecting_warnings
from ..bids import copied_metadata, layout
from ..bids.channel_table import channel_row, with_cutoffs, write_channels
from ..bids.dataset import BidsRecording, read_expert
from ..bids.qc_events import QcEvent, write_qc_events
from ..bids.stage_events import write_stages
from ..core.errors import FormatError
from ..edf import open_edf, privacy
from ..fileio.atomic import write_atomically
from ..quality.report_data import ReportData
from ..results.report import check
from ..scoring.readers.dispatch import read_stages
from ..scoring.stages import StageSeries
from ..scoring.statistics import compare
from ..signals import open_recording
from ..signals.bids_channels import Declared
from ..signals.recording import Recording
from . import resume_state
from .backups import drop_repeated, set_aside
from .options import CurationOptions
from .resume_state import ResumeRecord, Step
from .summary import epoch_cells, night_row

Result = TypeVar("Result")
#: For each step that a run asks for, the digests that its result must have.
Wanted = dict[Step, list[str]]

_TITLES: dict[Step, str] = {
    "check": "Check",
    "stages": "Staging",
    "expert": "Expert",
    "repair": "Repair",
    "page": "Page",
}


def _with_sidecars(*endings: str) -> list[str]:
    return [*endings, *(f"{ending.rpartition('.')[0]}.json" for ending in endings)]


class Update:
    """Brings one recording's files and record up to date.

    A result is replaced only once its successor exists, so a step that fails or is not asked for
    leaves the earlier one.
    """

    def __init__(
        self, options: CurationOptions, entry: BidsRecording, record: ResumeRecord, wanted: Wanted
    ) -> None:
        self.options, self.entry, self.record, self.wanted = options, entry, record, wanted
        self.place = layout.place_of(options.output, entry.source)
        self.errors: list[str] = []
        #: What is still to be written: the endings of each step's files, and their writer.
        self.writes: dict[Step, tuple[list[str], Callable[[], object]]] = {}

    def run(self, declared: Declared) -> tuple[str, ...]:
        """Do the work, and return the names of the tables that were in its way."""
        record, place = self.record, self.place
        resume_state.settle(place, record)
        recording, report = self._noting_warnings("check", partial(self._check, declared))
        types = self.entry.channel_types()
        rows = [channel_row(channel, types.get(channel.name, "")) for channel in report.channels]
        tables = _with_sidecars(layout.CHANNELS, layout.QC_EVENTS)
        self.writes["check"] = tables, partial(self._write_check, report, rows)
        hypnogram = self._hypnogram(recording, types)
        expert = self._expert(recording)
        agreement = None
        if hypnogram is not None and expert is not None:
            agreement = self._attempt("expert", partial(compare, hypnogram, expert), again=True)
        if recording.edf is not None and self._is_due("repair"):
            copy = f"{layout.REPAIRED}{self.entry.datatype}{self.entry.path.suffix.lower()}"
            endings = _with_sidecars(copy, copied_metadata.CHANNELS, copied_metadata.EVENTS)
            self.writes["repair"] = endings, partial(self._write_copy, recording, copy, rows)
        if "page" in self.wanted:
            self._attempt("page", partial(self._draw_page, recording, report, hypnogram, expert))

        moved = self._write_files()
        n_changes = record.night.get("header_changes") if "repair" in record.steps else None
        record.night = night_row(report, hypnogram, expert, agreement, n_changes)
        scored = expert or hypnogram
        record.channels = [row | epoch_cells(report, row["name"], scored) for row in rows]
        if "page" in self.writes:
            record.page_shows = record.results_digest
        elif record.page_shows != record.results_digest:
            resume_state.remove_files(place, record, record.endings("page"))
        self._finish()
        return drop_repeated(place, moved)

    def _is_due(self, step: Step) -> bool:
        return step in self.wanted and not (
            self.record.steps.get(step) == self.wanted[step]
            and resume_state.is_intact(self.place, self.record, self.record.endings(step))
        )

    def _shareable(self, message: str) -> str:
        return resume_state.without_folders(message, self.entry.root, self.options.output)

    def _noting_warnings(
        self, step: Step, work: Callable[[], Result], *, again: bool = False
    ) -> Result:
        """Keep a step's warnings in the record."""
        with collecting_warnings() as caught:
            result = work()
        earlier = self.record.warnings.get(step, []) if again else []
        messages = [*earlier, *map(self._shareable, caught)]
        self.record.warnings[step] = list(dict.fromkeys(messages))
        return result

    def _attempt(
        self, step: Step, work: Callable[[], Result], *, again: bool = False
    ) -> Result | None:
        """Do a step whose failure leaves the others to go on."""
        outcome = attempt(partial(self._noting_warnings, step, again=again), work)
        if outcome.error:
            self.errors.append(f"{_TITLES[step]}: {outcome.error}")
        return outcome.value

    def _check(self, declared: Declared) -> tuple[Recording, ReportData]:
        path = self.entry.path
        recording = open_recording(path, declared=declared)
        if roles := {
            s.name: self.options.roles[s.name]
            for s in recording.signals
            if s.name in self.options.roles
        }:
            recording = open_recording(path, roles=roles, declared=declared)
        if not any(signal.n_samples for signal in recording.signals):
            raise FormatError(f"{path} holds no samples. Convert or copy the recording again.")
        return recording, check(recording, min_duration=self.options.min_duration, n_jobs=1)

    def _write_check(self, report: ReportData, rows: list[dict[str, Any]]) -> None:
        if self.entry.datatype == "ieeg":
            listed = self.entry.listed_channels()
            rows = [with_cutoffs(row, listed.get(row["name"], {})) for row in rows]
        write_channels(rows, self.place.file(layout.CHANNELS))
        events = (
            QcEvent(
                segment.onset, segment.duration, description(channel, segment.kind), channel.name
            )
            for channel in report.channels
            for segment in channel.segments
        )
        write_qc_events(events, self.place.file(layout.QC_EVENTS))

    def _hypnogram(self, recording: Recording, types: dict[str, str]) -> StageSeries | None:
        """Return new stages if they are due and succeed, or else those of an earlier run."""
        table = self.place.file(layout.STAGE_EVENTS)
        if self._is_due("stages"):
            hypnogram = self._attempt("stages", partial(self._stage, recording, types))
            if hypnogram is not None:
                endings = _with_sidecars(layout.STAGE_EVENTS)
                self.writes["stages"] = endings, partial(write_stages, hypnogram, table)
                return hypnogram
        if layout.STAGE_EVENTS not in self.record.outputs:
            return None
        return attempt(read_stages, table).value

    def _stage(self, recording: Recording, types: dict[str, str]) -> StageSeries | None:
        from ..staging.dispatch import stage
        from ..staging.preprocessing.channel_selection import available_picks

        wanted = list(self.options.stage_channels)
        if not wanted and self.entry.datatype == "ieeg":
            scalp = (s.name for s in recording.signals if s.role == "eeg")
            if not (wanted := [name for name in scalp if types.get(name) == "EEG"]):
                warnings.warn(
                    "Not staged: the stagers are made for scalp EEG, and channels.tsv lists none. "
                    "To stage it anyway, name a channel (--channel).",
                    RuntimeWarning,
                    stacklevel=1,
                )
                self.record.steps["stages"] = self.wanted["stages"]
                return None
        # Montages differ within a dataset, so one of the names is enough.
        picks = (available_picks(recording, wanted) or wanted) if wanted else None
        return stage(recording, self.options.stager, picks=picks)

    def _expert(self, recording: Recording) -> StageSeries | None:
        """Return the expert's stages as this run names them, or else as an earlier one did."""
        record, read = self.record, partial(read_expert, self.entry, recording=recording)
        if (asked := self.options.expert) is not None:
            n_errors = len(self.errors)
            expert = self._attempt("expert", partial(read, **asked))
            if len(self.errors) == n_errors:
                record.expert, record.steps["expert"] = asked, self.wanted["expert"]
                return expert
        elif "expert" in self.wanted:
            record.steps["expert"] = self.wanted["expert"]
        if record.expert is None:
            return None
        earlier = partial(read, **record.expert)
        outcome = attempt(partial(self._noting_warnings, "expert"), earlier)
        if outcome.error and asked is None:
            record.warnings["expert"] = [self._shareable(outcome.error)]
        return outcome.value

    def _draw_page(
        self,
        recording: Recording,
        report: ReportData,
        hypnogram: StageSeries | None,
        expert: StageSeries | None,
    ) -> None:
        from ..viz.pages.index import index_row
        from ..viz.pages.page import report_to_html
        from .audit.for_curate import summarize

        path = self.place.file(layout.PAGE)
        html = report_to_html(report, hypnogram=hypnogram, expert=expert)
        link = f"{self.place.folder}/{path.name}"
        row = index_row(report, link, hypnogram=hypnogram, expert=expert)
        is_scalp = self.entry.datatype == "eeg"
        measured = summarize(recording, report, hypnogram, expert) if is_scalp else None

        def write() -> None:
            write_atomically(path, html)
            self.record.index_row, self.record.measured = row, measured

        self.writes["page"] = [layout.PAGE], write

    def _write_copy(self, recording: Recording, ending: str, rows: list[dict[str, Any]]) -> None:
        """Write the repaired copy, with the raw metadata and the change log in its sidecar."""
        from ..repair import fix_header

        assert recording.edf is not None
        sidecar = copied_metadata.recording_sidecar(self.entry)
        path = self.place.file(ending)
        changes = fix_header(self.entry.path, path, overwrite=True)
        copy = open_edf(path)
        signals = zip(recording.edf.signals, copy.signals, strict=True)
        names = {old.name: new.name for old, new in signals}
        copied_metadata.copy_tables(self.entry, self.place, rows, names)
        identifying = privacy.identifying_fields(copy.header)
        identifying += ["annotations"] * bool(privacy.count_personal_annotations(copy))
        sidecar["Description"] = "The raw recording's samples under a repaired header"
        sidecar |= layout.provenance(
            Source=self.entry.source,
            Changes=[asdict(change) for change in changes],
            NotRepaired=[asdict(finding) for finding in changes.remaining],
            IdentifyingFields=identifying,
        )
        layout.write_json(path.with_suffix(".json"), sidecar)
        self.record.identifying = identifying
        self.record.night["header_changes"] = len(changes)

    def _write_files(self) -> dict[str, Path]:
        """Write what the steps have prepared, and return where others' tables were moved to."""
        record, place = self.record, self.place
        endings = [ending for endings, _ in self.writes.values() for ending in endings]
        new = [ending for ending in endings if ending not in record.outputs]
        moved = set_aside(place, new)
        # The record lists each file before it is written, so a killed run leaves no stray one.
        record.outputs |= dict.fromkeys(new)
        record.status, record.pending = "unfinished", list(self.writes)
        resume_state.save(self.options.output, record)
        (place.root / place.folder).mkdir(parents=True, exist_ok=True)
        for step, (endings, write) in list(self.writes.items()):
            n_errors = len(self.errors)
            if step == "check":
                write()
            else:
                self._attempt(step, write, again=step != "repair")
            if len(self.errors) > n_errors:
                del self.writes[step]
            else:
                resume_state.note_files(place, record, endings)
                record.steps[step] = self.wanted[step]
        resume_state.settle(place, record)
        return moved

    def _finish(self) -> None:
        record = self.record
        if "repair" in self.wanted and not record.endings("repair") and not self.errors:
            record.steps["repair"] = self.wanted["repair"]  # There is no header to repair.
        if not record.endings("page"):
            record.index_row, record.measured, record.page_shows = None, None, ""
        if not record.endings("repair"):
            record.identifying = []
        # A sidecar that someone has added to stays ours, at its new size.
        resume_state.note_files(self.place, record, list(record.outputs))
        record.warnings = {step: texts for step, texts in sorted(record.warnings.items()) if texts}
        record.status = "failed" if self.errors else "done"
        record.error = self._shareable(" ".join(self.errors)) or None
        resume_state.save(self.options.output, record)
