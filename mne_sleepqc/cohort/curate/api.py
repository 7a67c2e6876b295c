"""The public function that curates a dataset."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ... import _version
from ...bids.dataset import Labels
from ...bids.layout import DEFAULT_FOLDER
from ...decisions import load_decisions
from ...fileio.paths import as_path
from ...quality.options import resolve_durations
from ...quality.report_data import FORMAT_VERSION
from ...signals.roles import check_roles
from ..nights import Night, checked_reading, find_nights
from ..runner import count_jobs
from ..store import digest_files, digest_of
from .derivative import Curation, update_derivative
from .night import CurationOptions
from .records import Step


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
    scoring_options: Mapping[str, Any] | None = None,
    decisions: str | os.PathLike[str] | None = None,
    audit: str | os.PathLike[str] | None = None,
    n_jobs: int | None = 1,
    client: Any = None,
    progress: bool = True,
) -> Curation:
    """Check every EEG and iEEG recording in a BIDS dataset, and write a derivative.

    A recording that fails does not stop the others: see ``failed`` in the result. A second run
    does only what is missing or has changed, so it also resumes one that was stopped. Neither a
    failure nor an option that is left out deletes an earlier result. Runs and acquisitions of one
    night are staged and summarised together.

    Parameters
    ----------
    bids_root : path-like
        The raw dataset. It is not changed, except by ``write_bad_channels``.
    output : path-like or None, default None
        The derivative's folder; None for ``derivatives/sleepqc/`` in the dataset.
    stage : bool, str, stager or path-like, default False
        Also stage each recording: with the default method, a named one such as ``"robust"``,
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
    scoring_options : dict or None, default None
        Further keywords of `read_hypnogram` for the expert's column.
    decisions : path-like or None, default None
        A table of what people decided. None takes ``code/sleepqc-decisions.tsv``, if the dataset
        has one. Marks and stages that were edited in the derivative count as decisions too.
    audit : path-like or None, default None
        The folder of an `audit` of this dataset. Its excluded channels become bad, and the summary
        follows its choice of nights. None keeps what an earlier run was given.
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
    root = as_path(bids_root).resolve()
    filters = {"subjects": subjects, "sessions": sessions, "tasks": tasks}
    selection: dict[str, Any] = {
        key: [labels] if isinstance(labels, str | int) else list(labels)
        for key, labels in filters.items()
        if labels is not None
    }
    found = find_nights(root, as_dataset=True, **selection)
    reading = checked_reading(expert_mapping, scoring_options)
    reading |= {} if expert_column is None else {"column": expert_column}
    if reading and "column" not in reading:
        raise ValueError("A mapping of the expert's codes needs the column that holds them.")
    channels = (stage_channels,) if isinstance(stage_channels, str) else tuple(stage_channels or ())
    stager = _choose_stager(stage or bool(channels or reading))
    checking: dict[str, Any] = {
        "roles": dict(check_roles(roles, roles or ())),
        "min_duration": dict(resolve_durations(min_duration)),
    }
    others = {key: value for key, value in reading.items() if key not in ("column", "mapping")}
    expert = {"expert_column": reading.get("column"), "expert_mapping": reading.get("mapping", {})}
    # The options that concern each step, or None for a step that is not asked for.
    asked: dict[Step, Any] = {
        "check": checking,
        "stages": stager and {"stage": _describe_stager(stager), "stage_channels": list(channels)},
        "expert": reading and expert | {"scoring_options": others},
        "repair": fix_headers and {"fix_headers": True},
        "page": pages and {"pages": True},
    }
    asked = {step: chosen for step, chosen in asked.items() if chosen}
    version = [_version.__version__, FORMAT_VERSION]
    options = CurationOptions(
        output=(root / DEFAULT_FOLDER if output is None else as_path(output)).resolve(),
        steps={step: digest_of([version, checking, chosen]) for step, chosen in asked.items()},
        stager=stager,
        stage_channels=channels,
        expert=reading or None,
        write_bad_channels=write_bad_channels,
        decisions=(load_decisions(root, decisions, say=True),),
        audit=None if audit is None else _read_audit(as_path(audit), root),
        **checking,
    )
    _check(found.nights, options)
    described = {name: value for chosen in asked.values() for name, value in chosen.items()}
    if table := options.decisions[0].path:
        described["decisions"] = table.name
    result = update_derivative(
        found.nights,
        options,
        described,
        is_whole=not selection,
        n_jobs=count_jobs(n_jobs),
        client=client,
        progress=progress,
    )
    ignored = {path.relative_to(root).as_posix(): why for path, why in found.left_out.items()}
    return replace(result, ignored=ignored)


def _choose_stager(stage: Any) -> Any:
    """Return a method's name or a stager. A wrong one must not fail a cohort night by night."""
    if stage is False:
        return None
    from ...staging.dispatch import resolve_method

    return resolve_method("combined" if stage is True else stage)


def _describe_stager(stager: Any) -> Any:
    if isinstance(stager, str):
        return stager
    if stager.method == "robust" and stager._model is None:
        return stager.method
    with tempfile.TemporaryDirectory() as folder:
        stager.save(saved := Path(folder, "stager.json"))
        return {"fitted": type(stager).__name__, "digest": digest_files([saved])}


def _read_audit(folder: Path, root: Path) -> dict[str, dict[str, Any]]:
    """Return an audit's advice on each recording, as plain data."""
    from ..audit.stored import read_exclusions

    advice = read_exclusions(folder)
    if advice and not any(os.path.lexists(root / source) for source in advice):
        raise ValueError(
            f"{folder} is no audit of {root}. Audit that dataset, and give its folder."
        )
    return {source: asdict(own) | {"reasons": list(own.reasons)} for source, own in advice.items()}


def _check(nights: list[Night], options: CurationOptions) -> None:
    """Refuse, before anything is written, what would harm the dataset or fail every night."""
    root, output = nights[0].root, options.output
    name, count = Counter(p.stem for night in nights for p in night.recordings).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{root} has {count} recordings named {name}, whose results would overwrite each "
            "other. Keep one, and move the others to sourcedata/."
        )
    within = output.relative_to(root).parts if output.is_relative_to(root) else None
    if within is not None and (not within or within[0].startswith("sub-")):
        raise ValueError(
            f"{output} is part of the raw dataset, which must not change. Choose a folder under "
            "derivatives/, or one outside the dataset."
        )
    try:
        is_scored = not options.expert or any(any(n.scored_tables(options.expert)) for n in nights)
    except (OSError, ValueError):
        return  # A worker will report it, for that recording alone.
    if options.expert and not is_scored:
        raise ValueError(
            f"No selected recording in {root} has the column {options.expert['column']!r} in its "
            "events.tsv, with stages in it. Name the column that holds the expert's stages; if "
            "they have unusual names, give a mapping."
        )
