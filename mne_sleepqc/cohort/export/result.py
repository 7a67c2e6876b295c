"""What an export did, or would do."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.wording import count
from ...fileio.paths import as_path
from ..store import digest_of
from .coordinator import Exporter
from .dataset import check_outside
from .grouping import ALONE, BY_TABLE
from .pairs_table import write_pairs
from .worker import published_file


@dataclass(frozen=True, repr=False)
class ExportedNight:
    """One recording of the source. It has no ``repr``, since paths may name people.

    Attributes
    ----------
    recording : str
        Its path within the source.
    scoring : str or None
        The scoring that starts with it. A night without any gets the stages among its annotations.
    paired_by, grouped_by : str
        What gave it its scoring, and its person.
    person : str or None
        Its subject, or in a dry run ``new-1`` and so on for people whom the key does not have.
    path : str or None
        Its file within the dataset, once it is there.
    problem : str or None
        Why it is not exported.
    night : str
        The first recording of its night, which may have several.
    """

    recording: str
    scoring: str | None
    paired_by: str
    person: str | None
    grouped_by: str
    path: str | None
    problem: str | None
    night: str = ""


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
        ``grouped_by``, its ``path`` in the dataset, its ``problem``, and its ``night``.
    done, skipped : tuple of str
        The recordings that this run exported, and those that were up to date.
    failed : dict
        The error of each recording that is not exported, or in a dry run would not be.
    excluded : tuple of str
        The recordings that a table, a decision or the audit leaves out.
    unpaired : tuple of str
        The scorings that belong to no recording.
    waiting : tuple of str
        The failed recordings whose person or scoring you must confirm in a pairs table.
    pairs : pathlib.Path or None
        That table, which a run writes beside the key if any recording waits.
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
    waiting: tuple[str, ...] = ()
    pairs: Path | None = None
    #: The rows of the pairs table.
    _table: tuple[tuple[str, ...], ...] = field(default=(), compare=False)

    @property
    def summary(self) -> str:
        """How many nights became how many people, and on what basis. It names nobody."""
        nights = {night.night: night for night in self.nights if night.person}.values()
        n_people = len({night.person for night in nights})
        people = "1 person" if n_people == 1 else f"{n_people:,} people"
        bases = [
            f"{n:,} with no link to another night" if basis == ALONE else f"{n:,} by the {basis}"
            for basis, n in Counter(night.grouped_by for night in nights).most_common()
        ]
        text = f"{count(len(nights), 'night')} of {people}: {', '.join(bases)}".rstrip(": ")
        undecided = {night.night for night in self.nights if not night.person}
        return f"{text}; {len(undecided):,} more without a person" if undecided else text

    def __repr__(self) -> str:
        return (
            f"<Export {str(self.bids_root)!r} | {len(self.nights)} recordings: {len(self.done)} "
            f"done, {len(self.skipped)} skipped, {len(self.failed)} failed | {self.summary}>"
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
        write_pairs(path, self._table)
        return path


def result_of(exporter: Exporter, *, dry_run: bool) -> Export:
    """Return what became of each recording, and write the pairs table if any must wait for it."""
    root, key, nights, waiting = exporter.root, exporter.key, [], []
    table: list[tuple[str | None, ...]] = []
    for night in exporter.nights:
        problem = night.problem and exporter.shareable(night.problem)
        for file in night.files:
            name, scoring = file.recording, night.scoring_of(file)
            person = night.person and (file.row.subject or night.person)
            path = None if dry_run or problem else published_file(root, file.row)
            place = path.relative_to(root).as_posix() if path else None
            found = (name, scoring, night.found.paired_by, person, night.grouped_by)
            nights.append(ExportedNight(*found, place, problem, night.files[0].recording))
            waiting += [name] if night.waits else []
            patient = file.facts.subject.text if night.waits else None
            table.append((name, scoring, person, "yes", problem, night.grouped_by, patient))
    left_out = {file.recording: by for file in exporter.files if (by := file.row.left_out_by)}
    for name, by in left_out.items():
        # A no of the table's own would outlast the decision or the audit.
        export = "no" if by == BY_TABLE else None
        table.append((name, None, None, export, f"Left out by the {by}.", "", None))
    nights.sort(key=lambda night: night.recording)
    result = Export(
        bids_root=root,
        key=key.path,
        replaced=key.beside("replaced.tsv"),
        nights=tuple(nights),
        done=tuple(sorted(exporter.done)),
        skipped=tuple(n.recording for n in nights if n.path and n.recording not in exporter.done),
        failed={night.recording: night.problem for night in nights if night.problem},
        excluded=tuple(sorted(left_out)),
        unpaired=tuple(exporter.unpaired),
        waiting=tuple(sorted(waiting)),
        _table=tuple(tuple(cell or "" for cell in row) for row in table),
    )
    if dry_run or not waiting:
        return result
    # The table of an earlier run may hold edits, so another gets a new name.
    digest, name = key.state.get("pairs", ("", ""))
    if digest != digest_of(table) or not key.beside(name).exists():
        names = (f"pairs-{n}.tsv" if n > 1 else "pairs.tsv" for n in itertools.count(1))
        name = next(name for name in names if not key.beside(name).exists())
        result.save_pairs(key.beside(name))
        key.state["pairs"] = digest_of(table), name
        key.save_state()
    return replace(result, pairs=key.beside(name))
