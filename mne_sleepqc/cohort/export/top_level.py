"""The files at the top of an exported dataset, and the folders that an export may use."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...bids import layout
from ...fileio.atomic import PARTIAL_SUFFIX
from ...fileio.locking import locked
from ...fileio.paths import is_inside
from ...fileio.tables import read_json
from ...repair.scrubbing import Identifiers, search_file
from ...repair.scrubbing.identifiers import MAX_AGE
from ...scoring.readers.table import SIDECAR_KEY
from .edits import Merge, put
from .key import Key
from .metadata import json_text
from .participants import Details, participants_text

PARTICIPANTS = "participants.tsv"
#: States the key's revision, once that is above zero.
_KEY_REVISION = ".sleepqc-key.json"
_README = """\
Sleep recordings
================

mne-sleepqc exported this dataset from a folder of recordings and their scorings. Replace this
paragraph by what the study was about, and complete dataset_description.json.

Each session is one night, and a night in several files has runs or acquisitions. The samples are
those of the source. Headers are repaired, and each sidecar lists any inversion, correction of a
unit or change of format under SleepQC. channels.tsv gives each signal's own rate, which a reader
such as MNE raises to that of the fastest, and says why a channel is bad.

events.tsv has a row per scored epoch (W, N1, N2, N3, REM; ART for artifact, UNS for unscored), and
the standard events. Its times count stored samples, so a pause in a recording takes no time.

Subject labels are random. All dates of one person are moved by the same random number of days,
so clock times and the intervals between nights are true, and years and seasons are not. Text that
was not a stage or a standard event reads XXX in the recordings, and is absent from events.tsv.
"""
_DESCRIPTION = {
    "Name": "Sleep recordings",
    "BIDSVersion": layout.BIDS_VERSION,
    "DatasetType": "raw",
    "GeneratedBy": [{"Name": "mne-sleepqc", "Version": __version__}],
}
_SIDECARS: dict[str, dict[str, Any]] = {
    "participants.json": {
        "sex": {
            "Description": "As in the source",
            "Levels": {"F": "Female", "M": "Male", "O": "Other"},
        },
        "age": {
            "Description": f"At the first exported night; {MAX_AGE} stands for that or more",
            "Units": "year",
        },
    },
    "scans.json": {
        "acq_time": {
            "Description": "The shifted date, and the time on the recorder's clock. That is local "
            "time; it is written as UTC, as MNE does, so that no reader moves it."
        }
    },
}
_OWN_TEXT = (
    f"{_README} {json.dumps([_DESCRIPTION, _SIDECARS, layout.provenance()])} participant_id "
    "Authors From the study's table of people"
)


def check_apart(source: Path, root: Path, key: Path) -> None:
    """Refuse a layout in which the source would change, or a private file would be shared."""
    if not source.is_dir():
        raise FileNotFoundError(f"{source} is not a folder. Give the one with the recordings.")
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"{root} is a file. Give a folder for the dataset.")
    if is_inside(root, source) or is_inside(source, root):
        raise ValueError(
            f"The dataset {root} and the source {source} lie one within the other. The source "
            "must neither change nor be shared: choose a folder beside it."
        )
    check_outside("key", key, root)
    if is_inside(key, source):
        raise ValueError(
            f"The key {key} lies inside the source, which must not change. Choose another place "
            "that will not be shared."
        )


def check_outside(title: str, path: Path, root: Path) -> None:
    """Refuse a private file inside the dataset."""
    if is_inside(path, root):
        raise ValueError(
            f"The {title} {path} leads back to the patients, and lies inside the dataset. Choose a "
            "place that will not be shared."
        )


def check_key(root: Path, key: Key) -> None:
    """Refuse a key that knows less than the dataset, which another key or a later one has made."""
    subjects = {f"sub-{row.subject}" for row in key.enrolled}
    if strangers := [name for name in _subjects(root) if name not in subjects]:
        raise ValueError(
            f"{root} has subjects that {key.path} does not, such as {strangers[0]}. Give the key "
            "that this dataset was exported with, in its newest version, or choose a new folder."
        )
    folders = {root / row.folder for row in key.enrolled}
    for session in sorted(set(root.glob("sub-*/ses-*")) - folders):
        # A curator may add sessions of other kinds.
        if any(SIDECAR_KEY in read_json(file) for file in session.glob("eeg/*_eeg.json")):
            raise ValueError(
                f"{key.path} is older than the dataset, since it lacks {session}. Restore the "
                "newest key. If that is lost, move such sessions out, and export them again."
            )
    marker = root / _KEY_REVISION
    if marker.exists() and read_json(marker).get("revision", 0) > key.revision:
        raise ValueError(
            f"{key.path} is older than the dataset: a later run has left nights out, or changed "
            f"their options. Restore the newest key. If that is lost, delete {marker}, and give "
            "that run's tables and options again."
        )


def save_key(root: Path, key: Key) -> None:
    """Write the key, and then its revision into the dataset."""
    key.save()
    if key.revision:
        put(root / _KEY_REVISION, json_text({"revision": key.revision}))


def _subjects(root: Path) -> list[str]:
    return sorted(path.name for path in root.glob("sub-*") if path.is_dir())


@contextlib.contextmanager
def claimed(root: Path, key: Path) -> Iterator[None]:
    """Keep other exports away from the key and the dataset, and remove unfinished nights."""
    with contextlib.ExitStack() as stack:
        for lock, guarded in (
            (key.with_name(f".{key.name}.lock"), key),
            (root / ".export.lock", root),
        ):
            if not lock.parent.exists():
                stack.callback(remove_if_empty, lock.parent)
            lock.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock, str(guarded)))
        _remove_unfinished(root)
        stack.callback(_remove_unfinished, root)
        yield


def remove_if_empty(folder: Path) -> None:
    """Delete a folder that holds nothing."""
    with contextlib.suppress(OSError):
        folder.rmdir()


def _remove_unfinished(root: Path) -> None:
    for path in root.glob(f".*{PARTIAL_SUFFIX}"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)
    for subject in root.glob("sub-*"):
        remove_if_empty(subject)


def describe(root: Path, authors: Sequence[str]) -> None:
    """Write the files that describe the dataset. Those that are there are the curator's now."""
    if not any(root.glob("README*")):
        put(root / "README", _README)
    for name, content in ({layout.DESCRIPTION: _DESCRIPTION} | _SIDECARS).items():
        if not os.path.lexists(root / name):
            put(root / name, json_text(content | layout.provenance()))
    if authors and not set(authors) <= set(named := authors_of(root)):
        description = read_json(root / layout.DESCRIPTION)
        description["Authors"] = list(dict.fromkeys([*named, *authors]))
        put(root / layout.DESCRIPTION, json_text(description))


def authors_of(root: Path) -> list[str]:
    """Return the authors that the dataset's description names."""
    with contextlib.suppress(OSError, ValueError):
        named = read_json(root / layout.DESCRIPTION).get("Authors") or []
        return [named] if isinstance(named, str) else list(named)
    return []


def write_participants(root: Path, key: Key, details: Details) -> list[str]:
    """List the dataset's subjects with their details and the curator's cells. Return notices."""
    path, merge = root / PARTICIPANTS, Merge(key.beside("edits"))
    by_dataset = key.state.setdefault("participants", {})
    written = by_dataset.get(str(root)) if path.exists() else None
    by_dataset[str(root)] = text = participants_text(_subjects(root), written or "", details)
    put(path, merge.text(path, written, text))
    columns = dict.fromkeys(column for cells in details.values() for column in cells)
    if columns.keys() - (described := read_json(root / "participants.json") if columns else {}):
        for column in columns:
            described.setdefault(column, {"Description": "From the study's table of people"})
        put(root / "participants.json", json_text(described))
    return merge.notices


def search(root: Path, identifiers: Identifiers) -> Iterator[str]:
    """Yield a warning for each file at the top that repeats something from the source."""
    wanted = identifiers.without(_OWN_TEXT)
    names = (layout.DESCRIPTION, PARTICIPANTS, *_SIDECARS)
    for file in filter(Path.is_file, (*root.glob("README*"), *(root / name for name in names))):
        for hit in search_file(file, wanted):
            yield f"{file.name} has {hit} that the source has too. Read it before sharing."
