"""The nights of a folder or of a BIDS dataset, each with its scoring."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...bids.dataset import find_entries
from ...bids.layout import DESCRIPTION
from ...core.errors import FormatError
from ...fileio.bids_inheritance import entities_of
from ..pairing import pair_folder

#: Marks the folder of an audit, and holds its state.
STATE_FOLDER = ".sleepqc-audit"


@dataclass(frozen=True)
class Night:
    """What a worker needs to find one recording. Names are paths from ``root``."""

    root: Path
    name: str
    scoring: str | None
    #: The files of which one may be its scoring, where names do not decide.
    rivals: tuple[str, ...] = ()
    #: In a BIDS dataset, the task and acquisition, within which nights should be alike.
    bids_group: str | None = None

    @property
    def path(self) -> Path:
        """The recording's file."""
        return self.root / self.name


def find_nights(root: Path, reading: Mapping[str, Any]) -> tuple[list[Night], list[str]]:
    """Return the nights under an absolute folder, sorted, and the scorings of none."""
    if not root.is_dir():
        what = "is a file" if root.exists() else "does not exist"
        raise FileNotFoundError(f"{root} {what}. Give a folder of recordings or a BIDS dataset.")

    def name(path: Path) -> str:
        return path.relative_to(root).as_posix()

    if (root / DESCRIPTION).exists() and any(root.glob("sub-*/**/eeg/")):
        return [
            Night(
                root, r.source, name(r.events) if r.events else None, bids_group=bids_group(r.name)
            )
            for r in find_entries(root)
        ], []
    # Our own tables name stages and codes, and are no scorings.
    audits = [state.parent for state in root.rglob(STATE_FOLDER)]
    pairing = pair_folder(root, skip=audits, **reading)
    if not pairing.pairs:
        raise FormatError(f"{root} holds no recording, such as an EDF file. Give another folder.")
    return [
        Night(
            root,
            name(p.recording),
            name(p.scoring) if p.scoring else None,
            tuple(map(name, p.rivals)),
        )
        for p in pairing.pairs
    ], list(map(name, pairing.unpaired))


def bids_group(name: str) -> str:
    """Return what a BIDS recording shares with those that should be like it."""
    entities = entities_of(name)
    return "_".join(entities.get(key, "") for key in ("task", "acq", "recording"))
