"""What a run remembers of each recording, so that the next one can skip it or take over."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..bids import layout
from ..bids.dataset import BidsRecording
from ..bids.layout import Place, place_of
from ..fileio.atomic import write_atomically

#: Hidden, so that the validator and the curator skip it.
FOLDER = ".sleepqc"

Step = Literal["check", "stages", "expert", "repair", "page"]
#: How the endings of each step's files begin, the most specific first.
_PREFIXES: dict[Step, str] = {
    "page": layout.PAGE,
    "stages": layout.STAGE_EVENTS.removesuffix("tsv"),
    "repair": layout.REPAIRED,
}
_DIGESTED_SUFFIXES = (".tsv", ".json")


@dataclass
class ResumeRecord:
    """The state of one recording. It holds no time and no absolute path, so all runs agree."""

    #: The recording's path in the raw dataset.
    source: str
    status: Literal["unfinished", "done", "failed"] = "unfinished"
    error: str | None = None
    #: Digest of the signal files. While it stays, the results are true of the recording.
    signals: str = ""
    #: Where the signal files link to. With git-annex that names their content.
    links: list[str] = field(default_factory=list)
    #: For each step that has a result: the digests of its options and of the metadata it used.
    steps: dict[Step, list[str]] = field(default_factory=dict)
    #: The steps whose files are being written.
    pending: list[Step] = field(default_factory=list)
    #: Size by ending of each file that belongs to this record; None until it is first written.
    outputs: dict[str, int | None] = field(default_factory=dict)
    #: Digest by ending of each table and sidecar as it was written, which shows an edit.
    digests: dict[str, str] = field(default_factory=dict)
    #: The column and mapping of the expert's stages, for runs that do not name them again.
    expert: dict[str, Any] | None = None
    #: What ``results_digest`` was when the page was drawn.
    page_shows: str = ""
    #: For the summary and the index.
    warnings: dict[Step, list[str]] = field(default_factory=dict)
    identifying: list[str] = field(default_factory=list)
    night: dict[str, Any] = field(default_factory=dict)
    channels: list[dict[str, Any]] = field(default_factory=list)
    index_row: dict[str, Any] | None = None
    #: What the index's findings rest on: an audit's summary of the night.
    measured: dict[str, Any] | None = None

    def endings(self, step: Step) -> list[str]:
        """Return the endings of a step's files."""
        return [ending for ending in self.outputs if step_of(ending) == step]

    @property
    def results_digest(self) -> str:
        """Changes with the results that a page shows."""
        tables = (layout.CHANNELS, layout.QC_EVENTS, layout.STAGE_EVENTS)
        cells = {key: self.night.get(key) for key in ("findings", "expert_epochs", "kappa")}
        return digest_of(cells | {ending: self.digests.get(ending) for ending in tables})

    @property
    def digest(self) -> str:
        """Tells this record from any other."""
        return digest_of(asdict(self))


def step_of(ending: str) -> Step:
    """Return the step that writes a file."""
    return next((step for step, start in _PREFIXES.items() if ending.startswith(start)), "check")


def record_path(output: Path, source: str) -> Path:
    """Return the file of a recording's record."""
    return output / FOLDER / f"{source}.record"


def load(output: Path, source: str) -> ResumeRecord | None:
    """Return a recording's record. One that cannot be read only costs a new check."""
    try:
        record = ResumeRecord(**json.loads(record_path(output, source).read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return None
    return record if record.source == source else None


def sources(output: Path) -> Iterator[str]:
    """Yield the recordings that have a record, in order."""
    folder = output / FOLDER
    for subject in sorted(folder.glob("sub-*")):
        for path in sorted(subject.rglob("*.record")):
            yield path.relative_to(folder).with_suffix("").as_posix()


def save(output: Path, record: ResumeRecord) -> None:
    """Write a record."""
    content = asdict(record)
    for name in ("steps", "outputs", "digests"):  # Their order would tell the history of runs.
        content[name] = dict(sorted(content[name].items()))
    path = record_path(output, record.source)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, json.dumps(content))


def forget(output: Path, source: str) -> None:
    """Delete a recording's results and its record, once they are no longer true of it."""
    if record := load(output, source):
        remove_files(place_of(output, source), record, list(record.outputs))
    record_path(output, source).unlink(missing_ok=True)


def remove_files(place: Place, record: ResumeRecord, endings: Iterable[str]) -> None:
    """Delete these of the record's files, but none that someone has changed."""
    release_edited(place, record)
    for ending in endings:
        if ending in record.outputs and place.file(ending).parent == place.root / place.folder:
            place.file(ending).unlink(missing_ok=True)
        _unlist(record, ending)


def release_edited(place: Place, record: ResumeRecord) -> None:
    """Take the tables that someone has changed off the record, with their sidecars."""
    tables = [e for e in record.digests if e.endswith(".tsv") and step_of(e) not in record.pending]
    for ending, digest in file_digests(place, tables).items():
        if digest != record.digests[ending]:
            _unlist(record, ending)
            _unlist(record, ending.removesuffix("tsv") + "json")


def _unlist(record: ResumeRecord, ending: str) -> None:
    record.outputs.pop(ending, None)
    record.digests.pop(ending, None)
    record.steps.pop(step_of(ending), None)


def settle(place: Place, record: ResumeRecord) -> None:
    """Make the record say what is on disk: delete what is half written, and unlist what is gone."""
    for step in record.pending:
        if not is_intact(place, record, record.endings(step)):
            remove_files(place, record, record.endings(step))
    record.pending = []
    release_edited(place, record)
    for ending in [ending for ending in record.outputs if not place.file(ending).is_file()]:
        _unlist(record, ending)


def note_files(place: Place, record: ResumeRecord, endings: Iterable[str]) -> None:
    """List these files as they are now."""
    sizes = {ending: place.file(ending).stat().st_size for ending in endings}
    record.outputs.update(sizes)
    record.digests |= file_digests(place, sizes)


def file_digests(place: Place, endings: Iterable[str]) -> dict[str, str]:
    """Return the digest of each table and sidecar among these files that is there."""
    return {
        ending: hashlib.sha256(place.file(ending).read_bytes()).hexdigest()
        for ending in endings
        if ending.endswith(_DIGESTED_SUFFIXES) and place.file(ending).is_file()
    }


def is_intact(place: Place, record: ResumeRecord, endings: Iterable[str]) -> bool:
    """Whether these files are there at their sizes, and the tables as they were written."""
    return all(
        place.file(ending).is_file()
        and place.file(ending).stat().st_size == record.outputs[ending]
        and (
            ending not in record.digests
            or file_digests(place, [ending]).get(ending) == record.digests[ending]
        )
        for ending in endings
    )


def digest_of(content: Mapping[str, Any]) -> str:
    """Return the digest of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def digest_files(paths: Iterable[Path]) -> str:
    """Return the digest of the files' names and contents."""
    digests = {}
    for path in paths:
        with path.open("rb") as file:
            digests[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digest_of(digests)


def links_of(entry: BidsRecording) -> list[str]:
    """Return the name of what each signal file links to."""
    return [path.readlink().name for path in entry.signal_files() if path.is_symlink()]


def last_change(entry: BidsRecording) -> int | None:
    """Return when a signal file was last touched, in nanoseconds; None if the clocks disagree.

    A record's file gets this as its own time of modification. While the two are equal, the signal
    files need not be read for their digest, which on a cohort takes as long as the check.
    """
    stats = [stat for path in entry.signal_files() for stat in (path.stat(), path.lstat())]
    latest = max(max(stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats)
    return latest if latest <= time.time_ns() else None


def stamp(output: Path, source: str, changed: int | None) -> None:
    """Note that the record's digest is that of the signal files as they were at this time."""
    if changed is not None:
        with contextlib.suppress(OSError):  # It only saves time, and needs the file's owner.
            os.utime(record_path(output, source), ns=(changed, changed))


def has_stamp(output: Path, source: str, changed: int | None) -> bool:
    """Whether ``stamp`` noted this time."""
    return record_path(output, source).stat().st_mtime_ns == changed


def without_folders(message: str, *folders: Path) -> str:
    """Return a message with paths from the datasets' roots, as it can be shared."""
    for folder in sorted(map(str, folders), key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return message
