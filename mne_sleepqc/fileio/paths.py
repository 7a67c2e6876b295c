"""Paths as users type them."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any


def as_path(given: str | os.PathLike[str]) -> Path:
    """Return the path, with a leading ``~`` expanded as MNE does."""
    bids_path: Any = given
    if getattr(bids_path, "subject", None) and getattr(bids_path, "datatype", "") is None:
        # A BIDSPath finds its file only if it names a datatype, and ours is always EEG.
        given = bids_path.copy().update(datatype="eeg")
    # Path.expanduser would raise for a name that merely starts with a tilde.
    return Path(os.path.expanduser(given))  # noqa: PTH111


def is_inside(path: Path, folder: Path) -> bool:
    """Return whether a path is a folder or lies in it, however either is spelled.

    Neither need exist. The disk is asked about the part that does, so links, other mounts and
    short names count. The rest is compared as Windows and macOS would, on every system.
    """
    folder = folder.resolve()
    base = next(place for place in (folder, *folder.parents) if os.path.exists(place))  # noqa: PTH110
    unmade = _loosely(folder.relative_to(base))
    # A link inside the folder gives access to its target, wherever that lies.
    for spelled in (path.resolve(), path.parent.resolve() / path.name):
        for place in (spelled, *spelled.parents) if spelled.name != ".." else ():
            with suppress(OSError):
                if (
                    place.samefile(base)
                    and _loosely(spelled.relative_to(place))[: len(unmade)] == unmade
                ):
                    return True
    return False


def _loosely(path: Path) -> list[str]:
    return [unicodedata.normalize("NFC", part).casefold().rstrip(". ") for part in path.parts]
