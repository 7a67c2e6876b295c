"""The front door of an audit."""

from __future__ import annotations

import contextlib
import inspect
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...batch.running import count_jobs, run_batch
from ...fileio.paths import as_path
from ...scoring.readers.dispatch import read_stages
from ...scoring.readers.labels import checked_mapping
from ...signals.roles import check_roles
from ...viz.pages.index import exclusion_candidates, failed_row
from .checks.cohort_findings import find_all
from .findings import KINDS, AuditFinding, Found, shown
from .output import claim, write_output
from .result import Audit, InventoryRow
from .sources import Night, find_nights
from .summary import NightSummary
from .worker import Job, audit_night

#: Significant digits of a finding's evidence, beyond which it is noise.
EVIDENCE_DIGITS = 6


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
) -> Audit:
    """Find wrong units, inverted leads, duplicates and misplaced scorings across a cohort.

    No recording is changed, and one that cannot be read stops no other. Where the evidence is thin,
    there is no finding.

    Parameters
    ----------
    source : path-like
        A folder with recordings at any depth and scorings named after them, or a BIDS dataset.
    output : path-like or None, default None
        A folder for findings.tsv, inventory.tsv, plan.tsv and the pages. A second run into it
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

    Returns
    -------
    Audit
        With ``findings``, ``inventory``, ``plan`` and ``exclusions()``.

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
    given = as_path(source)
    root, folder = given.resolve(), None if output is None else as_path(output).resolve()
    reading = _checked_reading(mapping, scoring_options)
    job = Job(folder, reading, check_roles(roles, roles or ()), bool(pages))
    n_jobs = count_jobs(n_jobs)
    nights, unpaired = find_nights(root, reading)
    if folder:
        claim(folder, root)

    summaries, n_resumed = [], 0
    work = partial(audit_night, job)
    outcomes = run_batch(work, nights, n_jobs=n_jobs, client=client, progress=progress)
    with contextlib.closing(outcomes):  # Stops the workers on Ctrl-C, also in a notebook.
        for outcome in outcomes:
            summary, resumed = outcome.value or (_failed(outcome.item, outcome.error, root), False)
            summaries.append(summary)
            n_resumed += resumed

    found = [
        item._replace(
            evidence=float(f"{item.evidence:.{EVIDENCE_DIGITS}g}"),
            message=_from_root(item.message, root),
        )
        for item in find_all(nights, summaries, unpaired)
    ]
    listed = list(map(shown, found))
    result = Audit(
        source=given,
        output=None if output is None else as_path(output),
        recordings=tuple(given / night.name for night in nights),
        scorings={
            given / night.name: given / (summary.scoring.file or night.name)
            for night, summary in zip(nights, summaries, strict=True)
            if summary.scoring
        },
        findings=tuple(_public(item, given) for item in found),
        inventory=_inventory(summaries),
        plan=tuple(row for item in found for row in item.plan),
        n_resumed=n_resumed,
        _candidates=tuple(exclusion_candidates([s.index_row for s in summaries], listed)),
    )
    if folder:
        write_output(folder, result, summaries, listed)
    return result


def _checked_reading(
    mapping: Mapping[Any, str] | None, options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return the keywords for scorings. A wrong one must not fail a cohort night by night."""
    reading = dict(options or {})
    known = sorted(set(inspect.signature(read_stages).parameters) - {"path", "recording"})
    if unknown := sorted(reading.keys() - known):
        raise ValueError(f"scoring_options has {unknown[0]!r}. Use any of {', '.join(known)}.")
    if codes := checked_mapping(mapping or reading.pop("mapping", None)):
        reading["mapping"] = codes
    return reading


def _from_root(message: str, root: Path) -> str:
    """Return a message with paths from the audited folder, as it can be shared."""
    return message.replace(f"{root}{os.sep}", "")


def _failed(night: Night, error: str | None, root: Path) -> NightSummary:
    message = _from_root(error or "", root)
    return NightSummary(night.name, error=message, index_row=failed_row(night.name, message))


def _public(item: Found, source: Path) -> AuditFinding:
    return AuditFinding(
        recording=source / item.night,
        channel=item.channel,
        code=item.code,
        severity=KINDS[item.code].severity,
        message=item.message,
        remedy=KINDS[item.code].remedy,
        evidence=item.evidence,
        measure=item.measure,
        other=source / item.other if item.other else None,
    )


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
