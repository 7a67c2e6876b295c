"""Expand folders into the recordings that they hold."""

import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
#: Formats in which sleep is recorded, by the one file of each that MNE is given.
RECORDING_SUFFIXES = (*EDF_SUFFIXES, ".vhdr", ".set", ".fif", ".fif.gz", ".gdf", ".cnt")


def find_recordings(
    paths: Iterable[str | os.PathLike[str]], *, suffixes: Collection[str] = RECORDING_SUFFIXES
) -> list[Path]:
    """Return each file once: those that are named, and those in the folders, at any depth.

    Within a folder, hidden files and folders are skipped, and the rest is sorted. What is named
    but absent, and a folder without recordings, stay in the list, to fail when they are opened.
    """
    found: dict[tuple[str, str], Path] = {}
    for path in map(Path, paths):
        inside = sorted(_walk(path, tuple(suffixes))) if os.path.isdir(path) else []  # noqa: PTH112
        for file in inside or [path]:
            # Only the folder is resolved: git-annex links equal files to one object.
            found.setdefault((os.path.realpath(file.parent), file.name), file)
    return list(found.values())


def _walk(folder: Path, suffixes: tuple[str, ...]) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            if not name.startswith(".") and name.lower().endswith(suffixes):
                yield Path(parent, name)
