"""The public function that exports a folder."""

from __future__ import annotations

import contextlib
import inspect
import os
import re
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, get_args

from ...batch.running import count_jobs, run_batch
from ...fileio.paths import as_path
from ...repair.plan_table import read_plan
from ...results.reading import read_hypnogram
from ...scoring.readers.labels import checked_mapping
from . import top_level
from .coordinator import Exporter
from .grouping import GroupBy
from .jobs import ExportOptions
from .key import Key
from .pairs_table import read_pairs
from .result import Export


def export_bids(
    source: str | os.PathLike[str],
    bids_root: str | os.PathLike[str],
    *,
    key: str | os.PathLike[str],
    pairs: str | os.PathLike[str] | None = None,
    plan: str | os.PathLike[str] | None = None,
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
    r"""Export a folder of EDF or BDF files and their scorings as an anonymous raw BIDS dataset.

    Each person gets a random ID and one random shift of all dates. Headers are repaired, free
    text is replaced, and every sample stays as it is. A night in whose files a name, a code or a
    date of the source is still found fails, and leaves nothing in the dataset.

    The source is never changed. A recording that fails does not stop the others: see ``failed``
    in the result. A later run with the same key adds what is new under the same IDs, and keeps
    for each night the ``pairs``, ``plan``, ``scoring_options`` and ``line_freq`` that it leaves
    out. The signals themselves, and a rare pattern of nights, can still identify someone.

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
    scoring_options : dict or None, default None
        Keywords of `read_hypnogram` for the scorings, such as ``{"mapping": {0: "W", 2: "N2"}}``.
    group_by : {"auto", "patient", "folder"}, default "auto"
        What tells one person's nights: the header's patient field, the folder, or with ``"auto"``
        the patient field and, where that is silent, the path.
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
        Of a grouping that is not certain, of scorings that fit no recording, and of header faults
        that could not be repaired.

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
    tables = {"table": pairs, "plan": plan}
    top_level.check_apart(folder, root, key_path.absolute())
    for title, table in tables.items():
        if table is not None:
            top_level.check_outside(title, as_path(table).absolute(), root)
    options = ExportOptions(
        source=folder,
        root=root,
        choices={} if pairs is None else read_pairs(as_path(pairs), folder),
        plan=None if plan is None else read_plan(plan),
        reading=_checked_reading(scoring_options),
        group_by=group_by,
        task=task,
        line_freq=line_freq and float(line_freq),
        keep_sex=keep_sex,
        keep_age=keep_age,
    )
    runner = partial(run_batch, n_jobs=count_jobs(n_jobs), client=client, progress=progress)
    with contextlib.nullcontext() if dry_run else top_level.claimed(root):
        exporter = Exporter(options, Key.read(key_path.resolve()), runner)
        exporter.prepare(with_digests=not dry_run)
        if dry_run:
            exporter.try_scorings()
        else:
            exporter.write()
        notices, exporter.key.notices = exporter.key.notices, []
        if not dry_run:
            exporter.key.save_state()
    for message in dict.fromkeys(notices):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return exporter.result()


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
    return dict(options) | mapping
