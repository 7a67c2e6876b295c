"""The public function that exports a folder."""

from __future__ import annotations

import contextlib
import inspect
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, get_args

from ...fileio.paths import as_path
from ...repair.plan_table import read_plan
from ...results.hypnogram import read_hypnogram
from ...scoring.readers.labels import checked_mapping
from ..audit.stored import is_audit, read_exclusions
from ..runner import count_jobs
from .coordinator import Exporter
from .dataset import Dataset, check_apart, check_outside, claimed
from .grouping import GroupBy
from .key import Key
from .pairs_table import read_pairs
from .participants import People
from .result import Export, result_of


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
            reading=_checked_reading(scoring_options),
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
        result = result_of(exporter, dry_run=dry_run)
    for message in dict.fromkeys(exporter.notices):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _checked_reading(options: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the keywords as plain data. A wrong one must not fail a cohort night by night."""
    if not options:
        return None
    known = set(inspect.signature(read_hypnogram).parameters) - {"path", "recording"}
    if unknown := sorted(set(options) - known):
        raise ValueError(
            f"scoring_options has {unknown[0]!r}. Use any of {', '.join(sorted(known))}."
        )
    mapping = {"mapping": dict(checked_mapping(options["mapping"]))} if "mapping" in options else {}
    return dict(json.loads(json.dumps({**options, **mapping})))
