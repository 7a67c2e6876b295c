"""What a derivative remembers of each recording, so that the next run can skip it or take over."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from ...bids import layout
from ...bids.channel_table import read_status
from ...bids.qc_events import KIND_OF, QcEvent, read_qc_events
from ...decisions import Decision
from ...decisions.table import KEEP_MARKS, ONLY
from ...fileio.atomic import write_atomically
from ...scoring.readers.dispatch import read_stages
from ..store import Store, digest_of, file_digest

Step = Literal["check", "stages", "expert", "repair", "page"]
#: Decimals of a mark's times that a spreadsheet keeps.
KEPT_DECIMALS = 2

# How the suffixes of each step's files begin. All others are those of the check.
_PREFIXES: dict[Step, str] = {
    "page": layout.PAGE,
    "stages": layout.STAGE_EVENTS.removesuffix("tsv"),
    "repair": layout.REPAIRED,
}
_EDITABLE = (layout.QC_EVENTS, layout.ARTIFACT_EVENTS, layout.CHANNELS, layout.STAGE_EVENTS)


def step_of(suffix: str) -> Step:
    """Return the step that writes a file, such as ``desc-qc_events.tsv``."""
    return next((step for step, start in _PREFIXES.items() if suffix.startswith(start)), "check")


def sidecar_of(suffix: str) -> str:
    """Return the suffix of a file's sidecar."""
    return f"{suffix.rpartition('.')[0]}.json"


@dataclass
class ResumeRecord:
    """The state of one recording in a derivative. Its files go by their suffixes."""

    #: The derivative. It is the one field that is not stored.
    output: Path
    #: The recording's path in the raw dataset.
    source: str
    status: Literal["unfinished", "done", "failed"] = "unfinished"
    error: str | None = None
    #: Digest of the signal files. While it stays, the results are true of the recording.
    signals: str = ""
    #: Where the signal files link to. With git-annex that names their content.
    links: list[str] = field(default_factory=list)
    #: Digest of the night's other files and of its decisions, which cannot be read once dropped.
    context: str = ""
    #: For each step that has a result: the digests of its options and of the metadata it used.
    steps: dict[Step, list[str]] = field(default_factory=dict)
    #: The steps whose files are being written.
    pending: list[Step] = field(default_factory=list)
    #: The size of each file that belongs to this record; None until it is first written.
    outputs: dict[str, int | None] = field(default_factory=dict)
    #: The digest of each table and sidecar as it was written, which shows an edit.
    digests: dict[str, str] = field(default_factory=dict)
    #: The keywords that read the expert's stages, and an audit's advice, for runs without them.
    expert: dict[str, Any] | None = None
    audit: dict[str, Any] = field(default_factory=dict)
    #: What ``results_digest`` was when the page was drawn.
    page_shows: str = ""
    #: For the summary.
    warnings: dict[Step, list[str]] = field(default_factory=dict)
    identifying: list[str] = field(default_factory=list)
    night: dict[str, Any] = field(default_factory=dict)
    channels: list[dict[str, Any]] = field(default_factory=list)
    #: For the index, in the record of a night's first file: its result, and an audit's summary.
    index_row: dict[str, Any] | None = None
    measured: dict[str, Any] | None = None

    @classmethod
    def load(cls, output: Path, source: str) -> ResumeRecord | None:
        """Return a recording's record. One that cannot be read only costs a new check."""
        try:
            record = cls(output, **Store(output).load(source) or {})
        except TypeError:
            return None
        return record if record.source == source else None

    def _stored(self) -> dict[str, Any]:
        content = asdict(self)
        del content["output"]
        for name in ("steps", "outputs", "digests"):  # Their order would tell the history of runs.
            content[name] = dict(sorted(content[name].items()))
        return content

    def save(self) -> None:
        """Write the record."""
        Store(self.output).save(self.source, self._stored())

    def forget(self) -> None:
        """Delete the results and the record, once they are no longer true of the recording."""
        self.remove(list(self.outputs))
        Store(self.output).forget(self.source)

    @property
    def digest(self) -> str:
        """Tells this record from any other."""
        return digest_of(self._stored())

    @property
    def results_digest(self) -> str:
        """Changes with the results that a page shows."""
        cells = {key: self.night.get(key) for key in ("findings", "expert_epochs", "kappa")}
        return digest_of([cells, self.context, *map(self.digests.get, _EDITABLE)])

    def file(self, suffix: str) -> Path:
        """Return the path of one of the recording's results."""
        return layout.place_of(self.output, self.source).file(suffix)

    def suffixes(self, step: Step) -> list[str]:
        """Return the suffixes of a step's files."""
        return [suffix for suffix in self.outputs if step_of(suffix) == step]

    def _as_written(self, suffix: str) -> Path:
        """Return where a copy of a table is kept, against which an edit shows."""
        return Store(self.output).state_folder / f"{self.source}.{suffix}"

    def note(self, suffixes: Iterable[str]) -> None:
        """List these files as they are now."""
        for suffix in suffixes:
            file = self.file(suffix)
            self.outputs[suffix] = file.stat().st_size
            if file.suffix in (".tsv", ".json"):
                self.digests[suffix] = file_digest(file)
            if suffix in (*_EDITABLE, *map(sidecar_of, _EDITABLE)):
                write_atomically(self._as_written(suffix), file.read_bytes(), keep_equal=True)

    def is_intact(self, suffixes: Iterable[str]) -> bool:
        """Whether these files are there, and as they were written. A page gets a later verdict."""
        return all(
            self.file(suffix).is_file()
            and (suffix == layout.PAGE or self.file(suffix).stat().st_size == self.outputs[suffix])
            and not self._is_edited(suffix)
            for suffix in suffixes
        )

    def _is_edited(self, suffix: str) -> bool:
        is_there = suffix in self.digests and self.file(suffix).is_file()
        return is_there and file_digest(self.file(suffix)) != self.digests[suffix]

    def _unlist(self, suffix: str) -> None:
        self.outputs.pop(suffix, None)
        self.digests.pop(suffix, None)
        self.steps.pop(step_of(suffix), None)
        if self._as_written(suffix).parent == Store(self.output).record_path(self.source).parent:
            self._as_written(suffix).unlink(missing_ok=True)

    def _edited_tables(self) -> list[str]:
        tables = (s for s in self.digests if s.endswith(".tsv") and step_of(s) not in self.pending)
        return list(filter(self._is_edited, tables))

    def _release_edited(self) -> None:
        """Take the tables that someone has changed off the record, with their sidecars."""
        for suffix in self._edited_tables():
            self._unlist(suffix)
            self._unlist(sidecar_of(suffix))

    def remove(self, suffixes: Iterable[str]) -> None:
        """Delete these of the record's files, but none that someone has changed."""
        self._release_edited()
        for suffix in suffixes:
            if suffix in self.outputs and self.file(suffix).parent == self.file("").parent:
                self.file(suffix).unlink(missing_ok=True)
            self._unlist(suffix)

    def settle(self) -> None:
        """Make the record say what is on disk: delete what is half written, unlist what is gone."""
        for step in self.pending:
            if not self.is_intact(self.suffixes(step)):
                self.remove(self.suffixes(step))
        self.pending = []
        self._release_edited()
        for suffix in [suffix for suffix in self.outputs if not self.file(suffix).is_file()]:
            self._unlist(suffix)

    def hand_edits(self) -> dict[str, list[Decision]]:
        """Return the edits in each table that was changed by hand, as decisions.

        A table that a program wrote anew has another sidecar, and is no correction of ours.
        """
        edits = {}
        for suffix in self._edited_tables():
            if suffix in _EDITABLE and not self._is_edited(sidecar_of(suffix)):
                with contextlib.suppress(OSError, ValueError):  # The run will set it aside.
                    edits[suffix] = list(
                        _changes(suffix, self._as_written(suffix), self.file(suffix))
                    )
        return edits


def _changes(suffix: str, before: Path, after: Path) -> Iterator[Decision]:
    """Yield the decisions that turn one of our tables into its edited form."""
    if suffix == layout.CHANNELS:
        ours = read_status(before)
        for name, status in read_status(after).items():
            if status.lower() in ("good", "bad") and status.lower() != ours.get(name):
                yield Decision(status.lower(), name, value=KEEP_MARKS if status == "good" else "")
    elif suffix == layout.STAGE_EVENTS:
        old, new = read_stages(before), read_stages(after)
        edited = new.stages_at(old.onsets + old.epoch_duration / 2)
        for onset, was, stage in zip(old.onsets.tolist(), old.stages, edited, strict=True):
            if stage != was:
                start = max(onset, 0)  # A night's epoch may begin in the file before.
                yield Decision("stage", "", start, onset + old.epoch_duration - start, stage)
    else:
        written, marks = ({_rounded(e): e for e in read_qc_events(t)} for t in (before, after))
        for mark in (mark for key, mark in written.items() if key not in marks):
            only = ONLY + KIND_OF[mark.description].name
            yield Decision("good", mark.channel or "", mark.onset, mark.duration, only)
        for mark in (mark for key, mark in marks.items() if key not in written):
            kind = KIND_OF.get(mark.description)
            is_bad = kind.costs != "nothing" if kind else mark.description[:3].upper() == "BAD"
            if is_bad and mark.duration > 0:
                yield Decision("bad", mark.channel or "", max(mark.onset, 0), mark.duration)


def _rounded(mark: QcEvent) -> QcEvent:
    return QcEvent(round(mark.onset, KEPT_DECIMALS), round(mark.duration, KEPT_DECIMALS), *mark[2:])


def upgrade_records(output: Path, options: dict[str, Any]) -> None:
    """Rewrite the records of version 0.1, given the options that the derivative states."""
    store = Store(output)
    for source in store.names():
        # A record that stays unreadable only costs a new check.
        with contextlib.suppress(OSError, TypeError, KeyError):
            if "settings" in (old := store.load(source) or {}) and old["source"] == source:
                _upgraded(output, old, options).save()


def _upgraded(output: Path, old: dict[str, Any], options: dict[str, Any]) -> ResumeRecord:
    known = {f.name: old[f.name] for f in fields(ResumeRecord) if f.name in old}
    record = ResumeRecord(output, **known)
    # These match no options, so a step is done again when a run asks for it, and kept until then.
    record.steps = {step_of(suffix): ["", ""] for suffix in record.outputs}
    record.pending = sorted({step_of(s) for s, size in record.outputs.items() if size is None})
    if old["settings"] == digest_of({"version": ["0.1.0", 1], **options}):
        column, mapping = options["expert_column"], options["expert_mapping"]
        record.expert = column and {"column": column, "mapping": mapping}
    place = layout.place_of(output, record.source)
    for suffix in record.outputs if place.label else ():  # These names had desc- twice.
        file = output / place.folder / f"{place.name}_desc-{place.label}_{suffix}"
        if file.parent == output / place.folder and file.exists():
            file.replace(place.file(suffix))
    return record
