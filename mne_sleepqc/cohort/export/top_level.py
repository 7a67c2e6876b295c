"""The files at the top of an exported dataset, and the folders that an export may use."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...bids import layout
from ...bids.tsv import NOT_AVAILABLE
from ...core.errors import FormatError
from ...fileio.atomic import PARTIAL_SUFFIX, write_atomically
from ...fileio.delimited import decode, split_rows
from ...repair.scrubbing import Identifiers, search_file
from ...repair.scrubbing.identifiers import MAX_AGE

PARTICIPANTS = "participants.tsv"
_README = """\
Sleep recordings
================

mne-sleepqc exported this dataset from a folder of EDF or BDF files and their scorings. Replace
this paragraph by what the study was about, and complete dataset_description.json.

Each session is one recording. Its samples are those of the source file, byte for byte; its header
is repaired, and holds the saturation limits that were found. channels.tsv gives each signal's own
rate, which a reader such as MNE raises to that of the fastest. A channel is bad if more than half
of it is saturated or flat.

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
        "sex": {"Description": "As in the recordings", "Levels": {"F": "Female", "M": "Male"}},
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
_OWN_TEXT = f"{_README} {json.dumps([_DESCRIPTION, _SIDECARS, layout.provenance()])} participant_id"


def check_apart(source: Path, root: Path, key: Path) -> None:
    """Refuse a layout in which the source would change, or a private file would be shared."""
    if not source.is_dir():
        raise FileNotFoundError(f"{source} is not a folder. Give the one with the recordings.")
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"{root} is a file. Give a folder for the dataset.")
    if root.is_relative_to(source) or source.is_relative_to(root):
        raise ValueError(
            f"The dataset {root} and the source {source} lie one within the other. The source "
            "must neither change nor be shared: choose a folder beside it."
        )
    check_outside("key", key, root)
    if _lies_in(key, source):
        raise ValueError(
            f"The key {key} lies inside the source, which must not change. Choose another place "
            "that will not be shared."
        )


def check_outside(title: str, path: Path, root: Path) -> None:
    """Refuse a private file inside the dataset."""
    if _lies_in(path, root):
        raise ValueError(
            f"The {title} {path} leads back to the patients, and lies inside the dataset. Choose a "
            "place that will not be shared."
        )


def _lies_in(path: Path, folder: Path) -> bool:
    """Whether a file does, or for a link, what it leads to."""
    return any(place.is_relative_to(folder) for place in (path.parent.resolve(), path.resolve()))


def check_subjects(root: Path, key: Path, subjects: Collection[str]) -> None:
    """Refuse a dataset that another key made, where people would get a second ID."""
    present = sorted(path.name for path in root.glob("sub-*") if path.is_dir())
    if strangers := [name for name in present if name.removeprefix("sub-") not in subjects]:
        raise ValueError(
            f"{root} has subjects that {key} does not, such as {strangers[0]}. Give the key that "
            "this dataset was exported with, or choose a new folder."
        )


@contextlib.contextmanager
def claimed(root: Path) -> Iterator[None]:
    """Keep other exports out of the dataset, where the system can, and remove unfinished nights."""
    is_new = not root.exists()
    root.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(root, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(f"Another export is writing to {root}. Wait for it.") from None
            except OSError:
                pass  # Some network disks have no locks.
        if is_new:
            stack.callback(remove_if_empty, root)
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


def describe(root: Path) -> None:
    """Write the files that describe the dataset. Those that are there are the curator's now."""
    if not any(root.glob("README*")):
        write_atomically(root / "README", _README)
    for name, content in ({layout.DESCRIPTION: _DESCRIPTION} | _SIDECARS).items():
        if not os.path.lexists(root / name):
            layout.write_json(root / name, content | layout.provenance())


def write_participants(root: Path, details: Mapping[str, Mapping[str, str]]) -> None:
    """List the dataset's subjects. The curator's columns stay, and ``details`` fill empty cells."""
    path = root / PARTICIPANTS
    columns, known = ["participant_id", "sex", "age"], {}
    if path.exists() and (lines := split_rows(decode(path.read_bytes()))):
        columns = lines[0].cells
        if "participant_id" not in columns:
            raise FormatError(f"{path} has no participant_id on its first line. Put it there.")
        rows = ({name: row.cell(at) for at, name in enumerate(columns)} for row in lines[1:])
        known = {row["participant_id"]: row for row in rows}
    columns = list(dict.fromkeys([*columns, *(name for d in details.values() for name in d)]))
    table = [columns]
    for subject in sorted(folder.name for folder in root.glob("sub-*") if folder.is_dir()):
        stated = {k: v for k, v in known.get(subject, {}).items() if v not in ("", NOT_AVAILABLE)}
        cells = {"participant_id": subject, **details.get(subject, {}), **stated}
        table.append([cells.get(column, NOT_AVAILABLE) for column in columns])
    write_atomically(path, "".join("\t".join(row) + "\n" for row in table), keep_equal=True)


def search(root: Path, identifiers: Identifiers) -> Iterator[str]:
    """Yield a warning for each file at the top that repeats something from the source."""
    wanted = identifiers.without(_OWN_TEXT)
    names = (layout.DESCRIPTION, PARTICIPANTS, *_SIDECARS)
    for file in filter(Path.is_file, (*root.glob("README*"), *(root / name for name in names))):
        for hit in search_file(file, wanted):
            yield f"{file.name} has {hit} that the source has too. Read it before sharing."
