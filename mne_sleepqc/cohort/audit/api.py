"""Audit a cohort: measure each night, compare the nights, and write what was found."""

from __future__ import annotations

import contextlib
import os
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from ...core.catalogue import BY_PLAN
from ...core.errors import FormatError
from ...core.findings import AuditFinding
from ...decisions import load_decisions
from ...fileio.escaping import shell_words
from ...fileio.paths import as_path
from ...fileio.tables import decode, split_lines
from ...signals.montage import channel_key
from ...signals.roles import check_roles
from ...verdict import Criteria, NightResult, judge
from ..nights import FoundNights, Night, checked_reading, find_nights
from ..runner import count_jobs, run, without_folders
from ..store import Store
from .checks import find_all
from .output import claimed, write_output
from .result import Audit, InventoryRow
from .stored import PLAN, STATE_FOLDER, read_options
from .summary import FileSummary, NightSummary, summary_from_dict
from .tables import night_rows
from .worker import AuditJob, audit_night


def audit(
    source: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    mapping: Mapping[Any, str] | None = None,
    scoring_options: Mapping[str, Any] | None = None,
    roles: Mapping[str, str] | None = None,
    pages: bool = True,
    n_jobs: int | None = 1,
    client: Any = None,
    progress: bool = True,
    needed_channels: str | Sequence[str] = (),
    montage: str | os.PathLike[str] | Sequence[str] = (),
    criteria: Mapping[str, Any] | None = None,
    decisions: str | os.PathLike[str] | None = None,
) -> Audit:
    """Find wrong units, inverted leads, duplicates and misplaced scorings across a cohort.

    No recording is changed, and one that cannot be read stops no other. Where the evidence is thin,
    there is no finding.

    Parameters
    ----------
    source : path-like
        A folder with recordings at any depth and scorings named after them, a BIDS dataset, or one
        recording.
    output : path-like or None, default None
        A folder for the tables, the plan, methods.md and the pages. A second run into it
        measures only the nights that have changed. With None, nothing is written.
    mapping : dict or None, default None
        The stage of each code in the scorings, as for ``read_hypnogram``.
    scoring_options : dict or None, default None
        Further keywords of ``read_hypnogram``, such as ``{"column": "stage"}``.
    roles : dict or None, default None
        As for ``check``, in each recording that has the channel.
    pages : bool, default True
        Write each night's report too.
    n_jobs : int or None, default 1
        Local processes; -1 for one per core.
    client : distributed.Client or None, default None
        Run on this Dask cluster, whose workers must see the source and the output at the same
        paths.
    progress : bool, default True
        Show a progress bar in a terminal or a notebook.
    needed_channels : str or list of str, default ()
        The channels that the analysis needs, in any spelling, or roles such as ``"eeg"``. Only
        their marks then cost a night time, and a night in which one is bad or absent is excluded.
    montage : list of str or path-like, default ()
        The labels at which the plan aims, or a text file with one on each line. Without them it
        aims at the commonest label of each lead, but never trades a current name for an old one.
    criteria : dict or None, default None
        Keywords of ``Audit.exclusions`` for the tables and pages, such as ``{"min_sleep": 240}``.
    decisions : path-like or None, default None
        A table of a person's decisions. By default the source's sleepqc-decisions.tsv, if any.

    Returns
    -------
    Audit
        With ``findings``, ``inventory``, ``plan``, ``exclusions()`` and ``to_data_frame()``.

    References
    ----------
    Purcell S, Prerau M (2019). EEG polarity issues in the NSRR. Luna vignettes,
    https://zzz.bwh.harvard.edu/luna/vignettes/nsrr-polarity/

    Examples
    --------
    >>> import pathlib, shutil
    >>> import mne_sleepqc
    >>> pathlib.Path("cohort").mkdir()
    >>> night = mne_sleepqc.simulate_night(300, seed=1, faults=False).to_edf("cohort/a.edf")
    >>> _ = shutil.copy(night, "cohort/b.edf")
    >>> for finding in mne_sleepqc.audit("cohort").findings:
    ...     print(finding.recording.name, finding.code, finding.message)
    b.edf duplicate-recording It holds the samples of a.edf.
    """
    return run_audit(
        as_path(source),
        None if output is None else as_path(output),
        scoring_options=checked_reading(mapping, scoring_options),
        roles=roles,
        pages=pages,
        needed_channels=needed_channels,
        montage=montage,
        criteria=_checked_criteria(criteria or {}),
        decisions=decisions,
        n_jobs=n_jobs,
        client=client,
        progress=progress,
    )


def audit_again(source: Path, folder: Path | None, **options: Any) -> Audit:
    """Audit a source as it now is, and write nothing.

    An earlier audit's ``folder`` gives its options, and the measurements of the unchanged nights.
    """
    options = (read_options(folder) if folder else {}) | options
    return run_audit(source, None, earlier=folder, progress=False, **options)


def run_audit(
    source: Path,
    output: Path | None,
    *,
    scoring_options: Mapping[str, Any] | None = None,
    roles: Mapping[str, str] | None = None,
    pages: bool = False,
    needed_channels: str | Sequence[str] = (),
    montage: str | os.PathLike[str] | Sequence[str] = (),
    criteria: Criteria = Criteria(),  # noqa: B008 - It is frozen.
    decisions: str | os.PathLike[str] | None = None,
    command: Sequence[str] | None = None,
    earlier: Path | None = None,
    **running: Any,
) -> Audit:
    """Implement ``audit``. ``command`` has the words that were typed, less the criteria."""
    count_jobs(running.get("n_jobs"))
    folder, reading = output or earlier, checked_reading(None, scoring_options)
    needed = (needed_channels,) if isinstance(needed_channels, str) else tuple(needed_channels)
    target, table = _read_montage(montage), load_decisions(source, decisions, say=True)
    kept = Store(folder.resolve(), STATE_FOLDER) if folder else None
    store, roles = kept if output else None, check_roles(roles, roles or ())
    job = AuditJob(kept, reading, roles, needed, table, bool(pages), writes=bool(output))
    options = {"scoring_options": reading, "roles": roles, "pages": job.pages}
    options |= {"needed_channels": needed, "montage": target}
    found = _nights_in(source, reading)
    nights, root = found.nights, found.nights[0].root
    base = source if source.is_dir() else source.parent
    unpaired = [path.relative_to(root).as_posix() for path in found.unpaired]
    for message in table.unmatched(path for night in nights for path in night.recordings):
        warnings.warn(message, RuntimeWarning, stacklevel=3)

    with claimed(store, root, options) if store else contextlib.nullcontext():
        summaries, results, n_resumed = _measure_nights(job, nights, running)
        _warn_of_unmet_needs(needed, results)
        fix = fix_command(source, output, is_typed=command is not None)
        by_night = defaultdict(list)
        for item in find_all(summaries, unpaired, target):
            message, remedy = without_folders(item.message, root), item.remedy.replace(BY_PLAN, fix)
            by_night[item.recording.as_posix()].append(
                replace(item, message=message, remedy=remedy)
            )
        verdicts = [judge(result, by_night[result.name], criteria) for result in results]
        audited = list(zip(verdicts, summaries, strict=True))
        findings = [item for verdict in verdicts for item in verdict.findings]
        result = Audit(
            source=base,
            output=output,
            recordings=tuple(base / file.name for night in summaries for file in night.files),
            scorings={
                base / night.name: base / (night.scoring.file or night.name)
                for night in summaries
                if night.scoring
            },
            findings=tuple(_from_source(item, base) for item in findings),
            inventory=_inventory(summaries),
            plan=tuple(row for item in findings for row in item.plan),
            n_resumed=n_resumed,
            verdicts={verdict.result.name: verdict for verdict in verdicts},
            left_out={base / path.relative_to(root): why for path, why in found.left_out.items()},
            _night_rows=tuple(night_rows(audited)),
        )
        if store:
            write_output(store, result, audited, criteria, job, command)
    return result


def _nights_in(source: Path, reading: Mapping[str, Any]) -> FoundNights:
    """Return the nights of a source, of which there is at least one."""
    if not source.exists():
        raise FileNotFoundError(
            f"{source.absolute()} does not exist. Give a folder of recordings or a BIDS dataset."
        )
    # A file may be a link into git-annex, whose neighbours are not its scorings.
    place = source.resolve() if source.is_dir() else source.parent.resolve() / source.name
    found = find_nights(place, reading=reading, datatypes=("eeg",))
    if not found.nights or found.nights[0].path.is_dir():
        raise FormatError(f"{place} holds no recording, such as an EDF file. Give another folder.")
    return found


def _measure_nights(
    job: AuditJob, nights: Sequence[Night], running: Mapping[str, Any]
) -> tuple[list[NightSummary], list[NightResult], int]:
    """Return each night's summary and result, and how many of them an earlier run had made."""
    summaries, results, n_resumed = [], [], 0
    sees = [nights[0].root, *([job.store.state_folder] if job.store and job.writes else [])]
    with run(partial(audit_night, job), nights, sees=sees, **running) as outcomes:
        for outcome in outcomes:
            night = outcome.item
            if outcome.value:
                measured, was_resumed = outcome.value
                summaries.append(summary_from_dict(measured["summary"]))
                results.append(NightResult.from_dict(measured["result"]))
                n_resumed += 1 if was_resumed else 0
            else:
                error = without_folders(outcome.error or "", night.root)
                files = [
                    FileSummary(p.relative_to(night.root).as_posix()) for p in night.recordings
                ]
                summaries.append(NightSummary(night.name, error, files=files))
                results.append(NightResult(night.name, error))
    return summaries, results, n_resumed


def _warn_of_unmet_needs(needed: Sequence[str], results: Sequence[NightResult]) -> None:
    """Warn of a needed channel that no night has, which is more likely misspelled than lost."""
    readable = [result for result in results if not result.error]
    for need in needed:
        if readable and all(need in result.absent for result in readable):
            names = ", ".join(channel.name for channel in readable[0].channels[:12])
            message = f"No night has the needed channel {need!r}. The first has {names}."
            warnings.warn(message, RuntimeWarning, stacklevel=4)


def fix_command(source: Path, output: Path | None, *, is_typed: bool) -> str:
    """Return the command that applies the plan, so that it runs as it is printed."""
    if output is None:
        return BY_PLAN
    plan, where = output / PLAN, ""
    fixed = source.with_name(f"{source.stem}-fixed") if source.name.strip(".") else None
    fixed = fixed or source.resolve().with_name(f"{source.resolve().name}-fixed")
    if not is_typed and (fixed.is_absolute() or output.is_absolute()):
        # A script's absolute paths would tell where the data lie, on a page that may be shared.
        with contextlib.suppress(ValueError):  # On another drive.
            source, fixed = (Path(os.path.relpath(path, output)) for path in (source, fixed))
            plan, where = Path(PLAN), " in the audit's folder"
    words = ["fix", source.as_posix(), "--plan", plan.as_posix(), "-o", fixed.as_posix()]
    return f"`mne-sleepqc {shell_words(words)}`{where}"


def _from_source(item: AuditFinding, source: Path) -> AuditFinding:
    return replace(
        item, recording=source / item.recording, other=item.other and source / item.other
    )


def _read_montage(montage: str | os.PathLike[str] | Sequence[str]) -> list[str]:
    """Return the labels of a target montage, of which no two may name one lead."""
    if isinstance(montage, str | os.PathLike):
        path = as_path(montage)
        if not path.is_file():
            raise FileNotFoundError(
                f"The montage {path} is no file. Give one, or a list of labels."
            )
        try:
            lines = split_lines(decode(path.read_bytes()))
        except FormatError as error:
            raise FormatError(f"{path} {error}") from None
        cells = (cell for line in lines if line[:1] != "#" for cell in re.split("[,;\t]", line))
        if not (montage := list(filter(None, (cell.strip(' "\xa0') for cell in cells)))):
            raise FormatError(f"{path} names no channel. Write one label on each line.")
    by_key: dict[str, str] = {}
    for label in montage:
        if (other := by_key.setdefault(channel_key(label), label)) != label:
            raise ValueError(f"The montage has {other!r} and {label!r} for one lead. Keep one.")
    return list(by_key.values())


def _checked_criteria(criteria: Mapping[str, Any]) -> Criteria:
    known = [field.name for field in fields(Criteria)]
    if unknown := sorted(criteria.keys() - known):
        raise ValueError(f"criteria has {unknown[0]!r}. Use any of {', '.join(known)}.")
    return Criteria(**{k: v for k, v in criteria.items() if k != "codes" or v is not None})


def _inventory(summaries: Sequence[NightSummary]) -> tuple[InventoryRow, ...]:
    """Return the ways of storing each channel, by first appearance and then the commonest first."""
    stored = [
        (n.name, (c.key, c.name, c.role, c.unit, c.sfreq)) for n in summaries for c in n.channels
    ]
    examples = {way: name for name, way in reversed(stored)}
    order = {key: at for at, key in enumerate(dict.fromkeys(way[0] for _, way in stored))}
    counts = Counter(way for _, way in stored).most_common()
    rows = (InventoryRow(*way, count, examples[way]) for way, count in counts)
    return tuple(sorted(rows, key=lambda row: order[row.channel]))
