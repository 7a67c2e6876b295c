"""The recordings of a raw BIDS dataset, and what their metadata say."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..core.errors import FormatError
from ..fileio.bids_paths import COMPANIONS as COMPANIONS
from ..fileio.bids_paths import (
    DATATYPES,
    entities_of,
    metadata_file,
    require_downloaded,
    signal_files,
)
from ..fileio.paths import as_path
from ..fileio.tables import read_metadata_table

#: Labels of subjects, sessions or tasks, with or without their prefix; None for all.
Labels: TypeAlias = "str | int | Iterable[str | int] | None"
#: The other time series of BIDS, which a run lists and does not check.
_OTHER_DATATYPES = ("meg", "emg", "nirs")
#: Files with a recording's name that are no recording themselves.
_ACCESSORY_SUFFIXES = (".json", ".tsv", ".html", ".vmrk", ".eeg", ".fdt")


@dataclass(frozen=True)
class BidsRecording:
    """One recording: the dataset's absolute folder, and the file's path within it."""

    root: Path
    source: str

    @property
    def path(self) -> Path:
        """The recording's file."""
        return self.root / self.source

    @property
    def name(self) -> str:
        """The entities, such as ``sub-01_task-sleep``."""
        return self.path.name.rpartition("_")[0]

    @property
    def datatype(self) -> str:
        """``eeg`` or ``ieeg``."""
        return self.path.parent.name

    @property
    def events(self) -> Path | None:
        """The events table that applies, if there is one."""
        return self.metadata("events.tsv")

    def metadata(self, suffix: str) -> Path | None:
        """Return the table of this kind that applies: its own, or else an inherited one."""
        return metadata_file(self.path, suffix)

    def listed_channels(self) -> dict[str, dict[str, str]]:
        """Return the row of each channel in channels.tsv."""
        table = self.metadata("channels.tsv")
        return {row["name"]: row for row in (read_metadata_table(table, "name") if table else [])}

    def channel_types(self) -> dict[str, str]:
        """Return the type that channels.tsv gives each channel, in capitals."""
        return {name: row.get("type", "").upper() for name, row in self.listed_channels().items()}

    def signal_files(self) -> list[Path]:
        """Return the file and its companions, also where they are dangling links."""
        return signal_files(self.path)

    def require_downloaded(self, files: Iterable[Path]) -> None:
        """Refuse files that DataLad has not fetched, with the command that does."""
        require_downloaded(self.root, files)


def find_entries(
    root: str | os.PathLike[str],
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
    datatypes: Collection[str] = ("eeg",),
) -> list[BidsRecording]:
    """Return the dataset's EEG recordings, sorted. A label that matches none is an error."""
    root = as_path(root).resolve()
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Give the root of a BIDS dataset.")
    files = sorted(_named_as_recordings(root, datatypes))
    entries = [
        BidsRecording(root, file.relative_to(root).as_posix())
        for file in files
        if _is_supported(file)
    ]
    if not entries and (other := next(filter(_is_recording, files), None)):
        raise FormatError(f"{other} is not checked. {_why_ignored(other)}")
    if not entries and files:
        raise FormatError(
            f"{root} has metadata such as {files[0].name}, but none of the signal files. Download "
            f"or copy those too; BIDS allows {', '.join(COMPANIONS)}."
        )
    if not entries:
        raise FormatError(
            f"{root} holds no EEG recording such as sub-01/eeg/sub-01_task-sleep_eeg.edf. Give "
            "the root of a BIDS dataset; for loose files, use `mne-sleepqc check`."
        )
    for key, wanted in (("sub", subjects), ("ses", sessions), ("task", tasks)):
        if wanted is not None:
            entries = _select(entries, key, wanted)
    return entries


def find_ignored(
    root: Path, *, subjects: Labels = None, sessions: Labels = None, tasks: Labels = None
) -> dict[str, str]:
    """Return the selected recordings and folders that ``find_entries`` leaves out, and why."""
    filters = {"sub": subjects, "ses": sessions, "task": tasks}
    chosen = {key: _labels(key, wanted) for key, wanted in filters.items() if wanted is not None}
    ignored = dict.fromkeys(
        _unlistable(root),
        "The folder cannot be listed. Check its permissions, or what it links to.",
    )
    files = sorted(_named_as_recordings(root, (*DATATYPES, *_OTHER_DATATYPES)))
    present: dict[Path, list[Path]] = {}
    for file in filter(_is_recording, files):
        present.setdefault(file.parent, []).append(file)
    for file in files:
        if _is_recording(file) and not _is_supported(file):
            ignored[file] = _why_ignored(file)
        elif file.suffix == ".json" and not _describes(file, present.get(file.parent, [])):
            ignored[file] = "It describes a recording whose signal file is absent."
    paths = {path.relative_to(root).as_posix(): reason for path, reason in ignored.items()}
    return {
        path: reason
        for path, reason in paths.items()
        for entities in [entities_of(path.replace("/", "_"))]
        if all(key not in entities or entities[key] in chosen[key] for key in chosen)
    }


def _describes(sidecar: Path, recordings: Iterable[Path]) -> bool:
    entities = entities_of(sidecar.name).items()
    return any(entities <= entities_of(recording.name).items() for recording in recordings)


def _folders(root: Path, names: Iterable[str]) -> Iterator[Path]:
    """Yield the folders of these datatypes. Links to nothing and locked ones are among them."""
    wanted = set(names)
    for subject in _listing(root, "sub-"):
        for parent in (subject, *_listing(subject, "ses-")):
            yield from (folder for folder in _listing(parent) if folder.name in wanted)


def _listing(folder: Path, prefix: str = "") -> list[Path]:
    # Listed, not matched, since a pattern would skip dangling links.
    try:
        return [path for path in folder.iterdir() if path.name.startswith(prefix)]
    except OSError:
        return []


def _unlistable(root: Path) -> Iterator[Path]:
    subjects = _listing(root, "sub-")
    sessions = [session for subject in subjects for session in _listing(subject, "ses-")]
    for folder in sorted([*subjects, *sessions, *_folders(root, DATATYPES)]):
        if "." not in folder.name and not os.access(folder, os.R_OK | os.X_OK):
            yield folder


def _named_as_recordings(root: Path, datatypes: Iterable[str]) -> Iterator[Path]:
    for folder in _folders(root, datatypes):
        for file in _listing(folder, "sub-"):
            if file.name.rpartition("_")[2].partition(".")[0] == folder.name:
                yield file


def _is_recording(file: Path) -> bool:
    return file.suffix.lower() not in _ACCESSORY_SUFFIXES


def _is_supported(file: Path) -> bool:
    datatype = file.parent.name
    is_eeg = datatype in DATATYPES and file.stem.endswith(f"_{datatype}")
    return is_eeg and file.suffix.lower() in COMPANIONS


def _why_ignored(file: Path) -> str:
    if file.parent.name not in DATATYPES:
        return "Only eeg/ and ieeg/ are checked. For this file, use `mne-sleepqc check`."
    return f"Its format is none of {', '.join(COMPANIONS)}. Convert it to one of those."


def _labels(key: str, wanted: str | int | Iterable[str | int]) -> set[str]:
    labels = [wanted] if isinstance(wanted, str | int) else wanted
    return {str(label).removeprefix(f"{key}-") for label in labels}


def _select(
    entries: list[BidsRecording], key: str, wanted: str | int | Iterable[str | int]
) -> list[BidsRecording]:
    chosen = _labels(key, wanted)
    present = {entities_of(entry.name).get(key, "") for entry in entries}
    if unknown := sorted(chosen - present) or ([""] if not chosen else []):
        known = ", ".join(sorted(present - {""})[:20])
        raise ValueError(
            f"No selected recording in {entries[0].root} has {key}-{unknown[0]}. "
            + (f"Choose among: {known}." if known else "Leave that filter out.")
        )
    return [entry for entry in entries if entities_of(entry.name).get(key) in chosen]
