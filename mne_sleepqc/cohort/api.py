"""The public function that curates a dataset."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ..batch.running import count_jobs
from ..bids.dataset import DATATYPES, Labels, find_entries, find_ignored
from ..bids.layout import DEFAULT_FOLDER
from ..fileio.paths import as_path
from ..quality.options import resolve_durations
from ..scoring.readers.labels import checked_mapping
from ..signals.roles import check_roles
from .coordinator import Curation, run
from .options import CurationOptions


def curate(
    bids_root: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    stage: Any = False,
    stage_channels: str | Iterable[str] | None = (),
    expert_column: str | None = None,
    expert_mapping: Mapping[Any, str] | None = None,
    fix_headers: bool = False,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    pages: bool = True,
    write_bad_channels: bool = False,
    n_jobs: int | None = 1,
    client: Any = None,
    progress: bool = True,
) -> Curation:
    """Check every EEG and iEEG recording in a BIDS dataset, and write a derivative.

    A recording that fails does not stop the others: see ``failed`` in the result. A second run
    does only what is missing or has changed, so it also resumes one that was stopped. Neither a
    failure nor an option that is left out deletes an earlier result.

    Parameters
    ----------
    bids_root : path-like
        The raw dataset. It is not changed, except by ``write_bad_channels``.
    output : path-like or None, default None
        The derivative's folder; None for ``derivatives/sleepqc/`` in the dataset.
    stage : bool, str, stager or path-like, default False
        Also stage each recording: with the default method, a named one such as ``"ensemble"``,
        or a fitted stager or its file.
    stage_channels : str, list of str or None, default ()
        The channels or derivations that the stager may choose from; a recording needs one of them.
    expert_column : str or None, default None
        The column of events.tsv with an expert's stages. The summary then gives the agreement
        for each recording that has this column. It implies ``stage``.
    expert_mapping : dict or None, default None
        The stage of each code in that column, as for `read_hypnogram`.
    fix_headers : bool, default False
        Also write a repaired copy of each EDF or BDF file. It is not anonymised.
    subjects, sessions, tasks : str, list of str or None, default None
        Process only these. The results of earlier runs on others stay.
    roles : dict or None, default None
        As for `check`, in each recording that has the channel.
    min_duration : dict or None, default None
        As for `check`.
    pages : bool, default True
        Write an HTML page per recording, and an index.
    write_bad_channels : bool, default False
        Also mark the bad channels in the raw dataset's channels.tsv files.
    n_jobs : int or None, default 1
        Local processes; -1 for one per core.
    client : distributed.Client or None, default None
        Run on this Dask cluster, whose workers must see the dataset and the output at the same
        paths.
    progress : bool, default True
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    Curation
        With ``output``, ``summary``, ``quality``, and the recordings that are ``done``,
        ``skipped``, ``failed`` and ``ignored``.

    Warns
    -----
    RuntimeWarning
        Of what a recording's steps warned of, of tables that had to be moved aside, and of
        repaired copies that carry identifying fields.

    See Also
    --------
    load_derivatives : Puts the results on a Raw.
    export_bids : Makes a BIDS dataset of a folder of recordings.

    Examples
    --------
    >>> from pathlib import Path
    >>> from mne_sleepqc import curate, simulate_night
    >>> Path("study/sub-01/eeg").mkdir(parents=True)
    >>> _ = simulate_night(600, seed=1).to_edf("study/sub-01/eeg/sub-01_task-sleep_eeg.edf")
    >>> curate("study", pages=False).done
    ('sub-01/eeg/sub-01_task-sleep_eeg.edf',)
    """
    filters = {"subjects": subjects, "sessions": sessions, "tasks": tasks}
    selection = {key: _reusable(labels) for key, labels in filters.items() if labels is not None}
    entries = find_entries(bids_root, datatypes=DATATYPES, **selection)
    if expert_mapping and expert_column is None:
        raise ValueError("A mapping of the expert's codes needs the column that holds them.")
    folder = entries[0].root / DEFAULT_FOLDER if output is None else as_path(output)
    channels = (stage_channels,) if isinstance(stage_channels, str) else tuple(stage_channels or ())
    options = CurationOptions(
        output=folder.resolve(),
        stager=_choose_stager(stage or bool(channels) or expert_column is not None),
        stage_channels=channels,
        expert_column=expert_column,
        expert_mapping=checked_mapping(expert_mapping),
        fix_headers=fix_headers,
        roles=check_roles(roles, roles or ()),
        min_duration=resolve_durations(min_duration),
        pages=bool(pages),
        write_bad_channels=write_bad_channels,
    )
    return run(
        entries,
        options,
        is_whole=not selection,
        ignored=find_ignored(entries[0].root, **selection),
        n_jobs=count_jobs(n_jobs),
        client=client,
        progress=progress,
    )


def _reusable(labels: str | int | Iterable[str | int]) -> list[str | int]:
    return [labels] if isinstance(labels, str | int) else list(labels)


def _choose_stager(stage: Any) -> Any:
    """Return a method's name or a stager. A wrong one must not fail a cohort night by night."""
    if stage is False:
        return None
    from ..staging.dispatch import resolve_method

    return resolve_method("combined" if stage is True else stage)
