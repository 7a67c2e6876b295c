"""The names and places of BIDS files: entities, a dataset's root, and inherited metadata."""

import os
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any

from .escaping import shell_words
from .tables import read_json

DESCRIPTION = "dataset_description.json"
#: The EEG formats of BIDS, by the file that is opened, each with the files that go with it.
COMPANIONS = {".edf": (), ".bdf": (), ".vhdr": (".vmrk", ".eeg"), ".set": (".fdt",)}
#: Scalp and intracranial EEG, each the name of a folder and the suffix of its recordings.
DATATYPES = ("eeg", "ieeg")
#: A data file lies at most in subject/session/datatype, so four folders can hold its metadata.
FOLDER_LEVELS = 4
#: An EEG file has fewer. Each one doubles the names that its metadata may have.
MAX_ENTITIES = 9


def entities_of(name: str) -> dict[str, str]:
    """Return the key-value pairs in a BIDS file name."""
    pairs = (part.partition("-") for part in name.split(".")[0].split("_"))
    return {key: value for key, dash, value in pairs if dash}


def dataset_root(file: Path) -> Path | None:
    """Return the folder above the subject's folder in which a file lies; None if there is none."""
    subject = f"sub-{entities_of(file.name).get('sub')}"
    return next((f.parent for f in file.absolute().parents[1:3] if f.name == subject), None)


def inherited_files(path: Path, suffix: str) -> list[Path]:
    """Return the files such as ``*_channels.tsv`` that apply to ``path``, the most specific last.

    Each possible name is tried, since to list the root for every recording takes quadratic time.
    """
    pairs = [f"{key}-{value}" for key, value in entities_of(path.name).items()][:MAX_ENTITIES]
    subsets = (some for size in range(len(pairs) + 1) for some in combinations(pairs, size))
    by_length = sorted((len(some), "_".join((*some, suffix))) for some in subsets)
    found: list[Path] = []
    for level, folder in enumerate(path.absolute().parents[:FOLDER_LEVELS]):
        prefix = f"{folder}{os.sep}"
        found[:0] = [folder / name for _, name in by_length if os.path.lexists(prefix + name)]
        if level and not folder.name.startswith(("sub-", "ses-")):
            break
    return found


def metadata_file(recording: Path, suffix: str) -> Path | None:
    """Return the table, such as ``events.tsv``, that applies: its own, or an inherited one."""
    return next(reversed(inherited_files(recording, suffix)), None)


def sidecars_of(table: Path) -> list[Path]:
    """Return the JSON files that describe a table, in or out of a dataset."""
    if table.name.startswith("sub-"):
        inherited = inherited_files(table, table.with_suffix(".json").name.split("_")[-1])
        if inherited:
            return inherited
    beside = table.with_suffix(".json")
    return [beside] if beside != table and beside.exists() and not _is_list(beside) else []


def _is_list(path: Path) -> bool:
    """Whether a JSON file is a list, as another program's scoring is and no sidecar can be."""
    with path.open("rb") as file:
        return file.read(64).lstrip().startswith(b"[")


def read_sidecar(table: Path) -> dict[str, Any]:
    """Return the merged metadata of a table."""
    return {key: value for file in sidecars_of(table) for key, value in read_json(file).items()}


def signal_files(recording: Path) -> list[Path]:
    """Return a recording's file and its companions, also where they are dangling links."""
    companions = map(recording.with_suffix, COMPANIONS.get(recording.suffix.lower(), ()))
    return [recording, *filter(os.path.lexists, companions)]


def is_placeholder(path: Path) -> bool:
    """Return whether a file only stands for content that DataLad has not fetched."""
    if not path.exists():
        return True
    # Where there are no symbolic links, as on Windows, git-annex leaves a line of text.
    with path.open("rb") as file:
        return file.read(15) == b"/annex/objects/"


def require_downloaded(root: Path, files: Iterable[Path]) -> None:
    """Refuse files of a dataset that DataLad has not fetched, with the command that does."""
    absent = [Path(os.path.relpath(f, root)).as_posix() for f in files if is_placeholder(f)]
    if absent:
        raise FileNotFoundError(
            f"{absent[0]} is not downloaded. In the dataset's folder, run: "
            f"datalad get {shell_words(absent)}"
        )
