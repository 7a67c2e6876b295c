"""The recordings of a raw BIDS dataset, and what their metadata say."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from ..core.errors import FormatError
from ..fileio.bids_inheritance import entities_of, inherited_files, read_metadata_table
from ..fileio.paths import as_path
from ..scoring.readers.dispatch import read_stages
from ..scoring.readers.to_epochs import NoStagesError
from ..scoring.stages import STAGES, StageSeries

#: Labels of subjects, sessions or tasks, with or without their prefix; None for all.
Labels: TypeAlias = "str | int | Iterable[str | int] | None"
#: The EEG formats of BIDS, by the file that is opened, each with the files that go with it.
COMPANIONS = {".edf": (), ".bdf": (), ".vhdr": (".vmrk", ".eeg"), ".set": (".fdt",)}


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
    def subject(self) -> str:
        """The subject's label."""
        return entities_of(self.name)["sub"]

    @property
    def events(self) -> Path | None:
        """The events table that applies, if there is one."""
        return self.metadata("events.tsv")

    def metadata(self, ending: str) -> Path | None:
        """Return the table of this kind that applies: its own, or else an inherited one."""
        return next(reversed(inherited_files(self.path, ending)), None)

    def signal_files(self) -> list[Path]:
        """Return the file and its companions, also where they are dangling links."""
        companions = map(self.path.with_suffix, COMPANIONS[self.path.suffix.lower()])
        return [self.path, *filter(os.path.lexists, companions)]

    def require_downloaded(self, files: Iterable[Path]) -> None:
        """Refuse files that DataLad has not fetched, with the command that does."""
        absent = [f.relative_to(self.root).as_posix() for f in files if _is_placeholder(f)]
        if absent:
            raise FileNotFoundError(
                f"{absent[0]} is not downloaded. In the dataset's folder, run: "
                f"datalad get {shlex.join(absent)}"
            )


def _is_placeholder(path: Path) -> bool:
    if not path.exists():
        return True
    # Where there are no symbolic links, as on Windows, git-annex leaves a line of text.
    with path.open("rb") as file:
        return file.read(15) == b"/annex/objects/"


def find_entries(
    root: str | os.PathLike[str],
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
) -> list[BidsRecording]:
    """Return the dataset's EEG recordings, sorted. A label that matches none is an error."""
    root = as_path(root).resolve()
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Give the root of a BIDS dataset.")
    # Folders are listed, not matched, since a pattern would skip dangling links.
    folders = [*root.glob("sub-*/eeg/"), *root.glob("sub-*/ses-*/eeg/")]
    entries = [
        BidsRecording(root, file.relative_to(root).as_posix())
        for file in sorted(file for folder in folders for file in folder.iterdir())
        if file.name.startswith("sub-")
        and file.stem.endswith("_eeg")
        and file.suffix.lower() in COMPANIONS
    ]
    if not entries and (sidecar := next((f for d in folders for f in d.glob("*_eeg.json")), None)):
        raise FormatError(
            f"{root} has metadata such as {sidecar.name}, but none of the signal files. Download "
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


def _select(
    entries: list[BidsRecording], key: str, wanted: str | int | Iterable[str | int]
) -> list[BidsRecording]:
    labels = [wanted] if isinstance(wanted, str | int) else wanted
    chosen = {str(label).removeprefix(f"{key}-") for label in labels}
    present = {entities_of(entry.name).get(key, "") for entry in entries}
    if unknown := sorted(chosen - present) or ([""] if not chosen else []):
        known = ", ".join(sorted(present - {""})[:20])
        raise ValueError(
            f"No selected recording in {entries[0].root} has {key}-{unknown[0]}. "
            + (f"Choose among: {known}." if known else "Leave that filter out.")
        )
    return [entry for entry in entries if entities_of(entry.name).get(key) in chosen]


def has_column(entry: BidsRecording, column: str) -> bool:
    """Whether the recording's events have this column."""
    if entry.events is None:
        return False
    entry.require_downloaded([entry.events])
    return bool(read_metadata_table(entry.events, column.strip().casefold()))


def read_expert(
    entry: BidsRecording, column: str, mapping: Mapping[Any, str]
) -> StageSeries | None:
    """Return the stages in a column of the recording's events; None if nobody scored it."""
    if entry.events is None or not has_column(entry, column):
        return None
    try:
        expert = read_stages(entry.events, column=column, mapping=mapping)
    except NoStagesError:
        return None
    return expert if set(expert.stages) & set(STAGES) else None
