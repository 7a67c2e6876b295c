"""Paths as users type them."""

import os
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
