"""The public function that exports a folder, and its result."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from ...core.wording import count
from ...fileio.paths import as_path
from ...repair.plan_table import read_plan
from ..audit.stored import is_audit, read_exclusions
from ..nights import checked_reading
from ..runner import count_jobs
from ..store import digest_of
from .coordinator import Exporter
from .dataset import Dataset, check_apart, check_outside, claimed
from .grouping import ALONE, BY_TABLE, GroupBy
from .key import Key
from .pairs_table import read_pairs, write_pairs
from .participants import People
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


def export_bids(
    source: str | os.PathLike[str],
    bids_root: str | os.PathLike[str],
    *,
    key: str | os.PathLike[str],
    pairs: str | os.PathLike[str] | None = None,
    plan: str | os.PathLike[str] | None = None,
    audit: str | os.PathLike[str] | None = None,
    decisions: str | os.PathLike[str] | None = None,
    participants: str | os.PathLike[str] | None = None,
    participant_columns: str | Sequence[str] = (),
    authors: str | Sequence[str] = (),
    scoring_options: Mapping[str, Any] | None = None,
    group_by: Literal["auto", "patient", "folder"] = "auto",
    keep_sex: bool = False,
    keep_age: bool = False,
    task: str = "sleep",
    line_freq: float | None = None,
    dry_run: bool = False,
    n_jobs: int | None = 1,
    client: Any = None,
    progress: bool = True,
) -> Export:
    r"""Export a folder of recordings and their scorings as an anonymous raw BIDS dataset.

    Each person gets a random ID and one random shift of all dates, and each night a session.
    Headers are repaired, only known words are published, and every sample stays as it is. EDF, BDF
    and BrainVision keep their format; others become BrainVision. A night in whose files a name, a
    code or a date of the source is still found fails, and leaves nothing in the dataset. So does
    one whose person is in doubt, until a pairs table says who it is.

    The source is never changed. A recording that fails does not stop the others: see ``failed``
    in the result. A later run with the same key adds what is new under the same IDs, keeps your
    edits, and keeps for each night the tables and options that it leaves out. The signals
    themselves, and a rare pattern of nights, can still identify someone.

    Parameters
    ----------
    source : path-like
        The folder with the recordings and scorings, at any depth.
    bids_root : path-like
        The dataset: a new folder, or one that was exported with this key.
    key : path-like
        The TSV file that holds the IDs, source paths and shifts, outside both folders. It is made
        if it is absent. Never share it, nor the files that are written beside it.
    pairs : path-like or None, default None
        A table with the column ``recording`` and any of ``scoring``, ``person`` and ``export``,
        which overrides the pairing and grouping. `Export.save_pairs` writes one to edit.
    plan : path-like or None, default None
        The ``plan.tsv`` of an `audit` of the source. Its rows are applied if ``apply`` is yes.
    audit : path-like or None, default None
        The folder of an `audit` of the source. The nights in its ``exclusions.tsv`` are left out,
        the channels there are bad, and a scoring that it doubts gives a warning.
    decisions : path-like or None, default None
        A table of decisions; by default ``sleepqc-decisions.tsv`` in the source. They are obeyed,
        and published in ``code/`` without paths, reviewers or free text.
    participants : path-like or None, default None
        A table of people, as text or Excel, with a column of patient codes or of file names.
    participant_columns : str or sequence of str, default ()
        Its columns to publish in participants.tsv. No others are.
    authors : str or sequence of str, default ()
        Added to the ``Authors`` of the dataset, without which OpenNeuro refuses it.
    scoring_options : dict or None, default None
        Keywords of `read_hypnogram` for the scorings, such as ``{"mapping": {0: "W", 2: "N2"}}``.
    group_by : {"auto", "patient", "folder"}, default "auto"
        What tells one person's nights: the header's patient field, the folder, or with ``"auto"``
        the patient field and paths that plainly name one person.
    keep_sex, keep_age : bool, default False
        Write these into participants.tsv. An age over 89 becomes 89.
    task : str, default "sleep"
        The task label of new nights.
    line_freq : float or None, default None
        The mains frequency in Hz, for the nights in which no hum shows it.
    dry_run : bool, default False
        Only pair and group, and write nothing.
    n_jobs : int or None, default 1
        Local processes; -1 for one per core.
    client : distributed.Client or None, default None
        Run on this Dask cluster, whose workers must see both folders at the same paths. The
        patients' names are sent to them.
    progress : bool, default True
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    Export
        With the ``nights`` and their pairing and grouping, and the recordings that are ``done``,
        ``skipped`` and ``failed``.

    Warns
    -----
    RuntimeWarning
        Of a grouping that is not certain, of files that are left out, of edits that had to be
        replaced, and of header faults that could not be repaired.

    See Also
    --------
    audit : Finds what is wrong in the source, and writes the plan.
    curate : Checks and stages the dataset.

    Examples
    --------
    >>> from pathlib import Path
    >>> from mne_sleepqc import export_bids, simulate_night
    >>> Path("clinic/Surname").mkdir(parents=True)
    >>> _ = simulate_night(120, seed=1).to_edf("clinic/Surname/psg.edf")
    >>> _ = Path("clinic/Surname/stages.txt").write_text("W\nN1\nN2\nN2\n")
    >>> [night] = export_bids("clinic", "dataset", key="key.tsv").nights
    >>> night.scoring, night.path
    ('Surname/stages.txt', 'sub-.../ses-01/eeg/sub-..._ses-01_task-sleep_eeg.edf')
    """
    if group_by not in get_args(GroupBy):
        raise ValueError(f"group_by is {group_by!r}. Use one of {', '.join(get_args(GroupBy))}.")
    if not re.fullmatch(r"[A-Za-z0-9]+", task):
        raise ValueError(f"The task {task!r} is no BIDS label. Use letters and digits only.")
    if line_freq is not None and not 0 < line_freq < float("inf"):
        raise ValueError(f"line_freq is {line_freq}. Give the mains frequency, such as 50 or 60.")
    folder, root, key_path = as_path(source).resolve(), as_path(bids_root).resolve(), as_path(key)
    check_apart(folder, root, key_path.absolute())
    for title, table in {"table": pairs, "plan": plan, "table of people": participants}.items():
        if table is not None:
            check_outside(title, as_path(table).absolute(), root)
    columns = [participant_columns] if isinstance(participant_columns, str) else participant_columns
    if (participants is None) != (not columns):
        raise ValueError(
            "Give the table of people (--participants) together with each column to publish "
            "(--participant-column)."
        )
    if audit is None and plan is not None and is_audit(as_path(plan).parent):
        advice = read_exclusions(as_path(plan).parent)  # So that its doubts are not passed over.
    else:
        advice = {} if audit is None else read_exclusions(as_path(audit))
    people = None if participants is None else People.read(as_path(participants).resolve(), columns)
    with contextlib.nullcontext() if dry_run else claimed(root, key_path.resolve()):
        dataset = Dataset(root, Key.read(key_path.resolve()))
        exporter = Exporter(
            source=folder,
            root=root,
            key=dataset.key,
            choices=None if pairs is None else read_pairs(as_path(pairs), folder),
            plan=None if plan is None else read_plan(plan),
            reading=json.loads(json.dumps(checked_reading(None, scoring_options))) or None,
            line_freq=line_freq and float(line_freq),
            audit=advice,
            follows_audit=audit is not None,
            decisions=None if decisions is None else as_path(decisions),
            people=people,
            task=task,
            keep_sex=keep_sex,
            keep_age=keep_age,
            running={"n_jobs": count_jobs(n_jobs), "client": client, "progress": progress},
        )
        exporter.prepare(group_by, dry_run=dry_run)
        if dry_run:
            exporter.rehearse()
        else:
            exporter.write(dataset, [authors] if isinstance(authors, str) else authors)
        result = _result(exporter, dry_run=dry_run)
    for message in dict.fromkeys(exporter.notices):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _result(exporter: Exporter, *, dry_run: bool) -> Export:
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
