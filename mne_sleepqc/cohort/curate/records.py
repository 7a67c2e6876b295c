"""What a derivative remembers of each recording, so that the next run can skip it or take over."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from ...bids import layout
from ...bids.tables import KIND_OF, read_qc_events, read_status
from ...core.kinds import UNCLEAN_KINDS
from ...decisions import Decision
from ...decisions.table import KEEP_MARKS, ONLY
from ...scoring.readers.dispatch import read_stages
from ...scoring.readers.to_epochs import NoStagesError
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
    #: What each table said that a person may correct, against which the correction shows.
    written: dict[str, list[list[Any]]] = field(default_factory=dict)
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
        content = {name: value for name, value in vars(self).items() if name != "output"}
        # Their order tells of earlier runs.
        for name in ("steps", "outputs", "digests", "written"):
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

    def note(self, suffixes: Iterable[str]) -> None:
        """List these files as they are now."""
        for suffix in suffixes:
            file = self.file(suffix)
            self.outputs[suffix] = self._size(suffix)
            digest = file_digest(file) if file.suffix in (".tsv", ".json") else None
            if digest and digest != self.digests.get(suffix):
                self.digests[suffix] = digest
                if suffix in _EDITABLE:
                    self.written[suffix] = _rows_of(suffix, file)

    def is_intact(self, suffixes: Iterable[str]) -> bool:
        """Whether these files are there, and as they were written."""
        return all(
            self.file(suffix).is_file()
            and self._size(suffix) == self.outputs[suffix]
            and not self._is_edited(suffix)
            for suffix in suffixes
        )

    def _size(self, suffix: str) -> int:
        """Return a file's size. That of a page does not count, since a later verdict changes it."""
        return 0 if suffix == layout.PAGE else self.file(suffix).stat().st_size

    def _is_edited(self, suffix: str) -> bool:
        is_there = suffix in self.digests and self.file(suffix).is_file()
        return is_there and file_digest(self.file(suffix)) != self.digests[suffix]

    def _unlist(self, suffix: str) -> None:
        self.outputs.pop(suffix, None)
        self.digests.pop(suffix, None)
        self.steps.pop(step_of(suffix), None)
        self.written.pop(suffix, None)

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
            if suffix in self.written and not self._is_edited(sidecar_of(suffix)):
                with contextlib.suppress(OSError, ValueError):  # The run will set it aside.
                    edited = _rows_of(suffix, self.file(suffix))
                    edits[suffix] = list(_changes(suffix, self.written[suffix], edited))
        return {suffix: rows for suffix, rows in edits.items() if rows}


def _rows_of(suffix: str, table: Path) -> list[list[Any]]:
    """Return the onset, duration, label and channel of a table's marks, stages or statuses."""
    if suffix == layout.CHANNELS:
        return [[0, 0, status.lower(), name] for name, status in read_status(table).items()]
    if suffix != layout.STAGE_EVENTS:
        return list(map(list, read_qc_events(table)))
    try:
        stages = read_stages(table)
    except NoStagesError:
        return []
    epochs = zip(stages.onsets.tolist(), stages.stages, strict=True)
    return [[onset, stages.epoch_duration, stage, None] for onset, stage in epochs]


def _changes(suffix: str, before: list[list[Any]], after: list[list[Any]]) -> Iterator[Decision]:
    """Yield the decisions that turn one of our tables into its edited form."""
    old, new = (
        {(round(r[0], KEPT_DECIMALS), round(r[1], KEPT_DECIMALS), *r[2:]): r for r in rows}
        for rows in (before, after)
    )
    onsets = {key[0] for key in new}
    for onset, duration, label, channel in (row for key, row in old.items() if key not in new):
        if suffix == layout.STAGE_EVENTS and round(onset, KEPT_DECIMALS) not in onsets:
            yield Decision("stage", "", max(onset, 0), duration + min(onset, 0), "UNS")
        elif label in KIND_OF:
            yield Decision("good", channel or "", onset, duration, ONLY + KIND_OF[label].name)
    for onset, duration, label, channel in (row for key, row in new.items() if key not in old):
        span = max(onset, 0), duration + min(onset, 0)  # An epoch may begin in the run before.
        if suffix == layout.STAGE_EVENTS:
            yield Decision("stage", "", *span, label)
        elif suffix == layout.CHANNELS and label in ("good", "bad"):
            yield Decision(label, channel, value=KEEP_MARKS if label == "good" else "")
        elif span[1] > 0 and (label.upper().startswith("BAD") or label in UNCLEAN_KINDS):
            yield Decision("bad", channel or "", *span)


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
