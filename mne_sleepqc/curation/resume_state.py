"""What a run remembers of each recording, so that the next one can skip it or take over."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from ..bids.dataset import BidsRecording
from ..bids.layout import Place
from ..fileio.atomic import write_atomically

#: Hidden, so that the validator and the curator pass over it.
FOLDER = ".sleepqc"


@dataclass
class ResumeRecord:
    """The state of one recording. It holds no time and no absolute path, so all runs agree."""

    #: The recording's path in the raw dataset.
    source: str
    status: Literal["unfinished", "done", "failed"] = "unfinished"
    error: str | None = None
    #: Digests of the version and options, of the metadata that was used, and of the signal files.
    settings: str = ""
    metadata: str = ""
    signals: str = ""
    #: Where the signal files link to. With git-annex that names their content.
    links: list[str] = field(default_factory=list)
    #: Size by ending of each file that belongs to this record; None until it is written.
    outputs: dict[str, int | None] = field(default_factory=dict)
    #: Digest by ending of each table as it was written, which shows if someone has changed it.
    digests: dict[str, str] = field(default_factory=dict)
    #: For the summary and the index.
    night: dict[str, Any] = field(default_factory=dict)
    channels: list[dict[str, Any]] = field(default_factory=list)
    index_row: dict[str, Any] | None = None


def place_of(output: Path, source: str) -> Place:
    """Return the place of the recording that has this path in the raw dataset."""
    path = PurePosixPath(source)
    return Place(output, str(path.parent), path.name.rpartition("_")[0])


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
    path = record_path(output, record.source)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, json.dumps(asdict(record)))


def remove_outputs(output: Path, source: str) -> None:
    """Delete the files that the record lists, and none that someone else has added or changed."""
    if record := load(output, source):
        place = place_of(output, source)
        edited = {ending.removesuffix(".tsv") for ending in _edited_tables(place, record)}
        for ending in record.outputs:
            is_inside = place.file(ending).parent == place.root / place.folder
            if is_inside and ending.rpartition(".")[0] not in edited:
                place.file(ending).unlink(missing_ok=True)


def table_digests(place: Place, endings: Iterable[str]) -> dict[str, str]:
    """Return the digest of each table among these files that is there."""
    return {
        ending: hashlib.sha256(place.file(ending).read_bytes()).hexdigest()
        for ending in endings
        if ending.endswith(".tsv") and place.file(ending).is_file()
    }


def _edited_tables(place: Place, record: ResumeRecord) -> list[str]:
    present = table_digests(place, record.digests)
    return [ending for ending in present if present[ending] != record.digests[ending]]


def outputs_intact(output: Path, record: ResumeRecord) -> bool:
    """Whether every file is still there at its size, and every table as it was written."""
    place = place_of(output, record.source)
    return not _edited_tables(place, record) and all(
        place.file(ending).is_file() and place.file(ending).stat().st_size == size
        for ending, size in record.outputs.items()
    )


def digest_of(content: Mapping[str, Any]) -> str:
    """Return the digest of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def digest_files(paths: list[Path]) -> str:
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
        os.utime(record_path(output, source), ns=(changed, changed))


def has_stamp(output: Path, source: str, changed: int | None) -> bool:
    """Whether ``stamp`` noted this time."""
    return record_path(output, source).stat().st_mtime_ns == changed


def without_folders(message: str, *folders: Path) -> str:
    """Return a message with paths from the datasets' roots, as it can be shared."""
    for folder in sorted(map(str, folders), key=len, reverse=True):
        message = message.replace(folder + os.sep, "")
    return message
