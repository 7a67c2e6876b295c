"""Save the tables that someone else wrote or edited where a run is about to write its own."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from pathlib import Path

from ..bids.layout import Place
from ..fileio.atomic import write_atomically
from .resume_state import file_digests

#: Hidden from the validator, and apart from the records, which are safe to delete.
FOLDER = ".replaced"


def set_aside(place: Place, endings: Iterable[str]) -> dict[str, Path]:
    """Move these tables out of the way with their sidecars, and return where each went."""
    moved = {}
    tables = (ending for ending in endings if ending.endswith(".tsv"))
    for ending, digest in file_digests(place, tables).items():
        table = place.file(ending)
        # Named by content, so that one correction never replaces another.
        folder = place.root / FOLDER / f"{table.stem}_{digest[:12]}"
        folder.mkdir(parents=True, exist_ok=True)
        for file in filter(Path.is_file, (table, table.with_suffix(".json"))):
            # Not renamed, since that would break a relative link, such as git-annex's.
            write_atomically(folder / file.name, file.read_bytes())
            file.unlink()
        moved[ending] = folder / table.name
    return moved


def drop_repeated(place: Place, moved: dict[str, Path]) -> tuple[str, ...]:
    """Delete what the run has since written just the same, and return the rest's names."""
    kept = []
    for ending, copy in moved.items():
        if place.file(ending).is_file() and place.file(ending).read_bytes() == copy.read_bytes():
            shutil.rmtree(copy.parent)
        else:
            kept.append(copy.name)
    return tuple(kept)
