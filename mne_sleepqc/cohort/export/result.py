"""What an export did, or would do."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ...fileio.paths import as_path
from .pairs_table import write_pairs
from .top_level import check_outside


@dataclass(frozen=True, repr=False)
class ExportedNight:
    """One recording of the source. It has no ``repr``, since paths may name people.

    Attributes
    ----------
    recording : str
        Its path within the source.
    scoring : str or None
        Its scoring file. Without one, the stages within the recording are taken, if it has any.
    paired_by, grouped_by : str
        What gave it its scoring, and its person.
    person : str or None
        Its subject, or in a dry run ``new-1`` and so on for people whom the key does not have.
    path : str or None
        Its file within the dataset, once it is there.
    problem : str or None
        Why it is not exported.
    """

    recording: str
    scoring: str | None
    paired_by: str
    person: str | None
    grouped_by: str
    path: str | None
    problem: str | None


@dataclass(frozen=True, repr=False)
class Export:
    """What a run of `export_bids` did. Recordings go by their paths within the source.

    It links those paths to the subjects, so it is as private as the key.

    Attributes
    ----------
    bids_root, key : pathlib.Path
        The dataset and its key.
    replaced : pathlib.Path
        The list of replaced texts, in which you can allow some. It exists if any were replaced.
    nights : tuple
        For each recording, its ``recording``, ``scoring``, ``paired_by``, ``person``,
        ``grouped_by``, its ``path`` in the dataset, and its ``problem``.
    done, skipped : tuple of str
        The recordings that this run exported, and those that were up to date.
    failed : dict
        The error of each recording that is not exported, or in a dry run would not be.
    excluded : tuple of str
        The recordings that a table leaves out.
    unpaired : tuple of str
        The scorings that belong to no recording.
    """

    bids_root: Path
    key: Path
    replaced: Path
    nights: tuple[ExportedNight, ...]
    done: tuple[str, ...]
    skipped: tuple[str, ...]
    failed: Mapping[str, str]
    excluded: tuple[str, ...]
    unpaired: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<Export {str(self.bids_root)!r} | {len(self.nights)} recordings: {len(self.done)} "
            f"done, {len(self.skipped)} skipped, {len(self.failed)} failed>"
        )

    def save_pairs(self, path: str | os.PathLike[str]) -> Path:
        """Write the pairing and grouping as a table to edit and give as ``pairs``.

        Parameters
        ----------
        path : path-like
            A new TSV file, outside the dataset.
        """
        path = as_path(path).absolute()
        check_outside("table", path, self.bids_root)
        rows = [
            (night.recording, night.scoring or "", night.person or "", "yes", night.problem or "")
            for night in self.nights
        ]
        write_pairs(path, rows + [(recording, "", "", "no", "") for recording in self.excluded])
        return path
