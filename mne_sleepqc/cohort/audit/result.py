"""The result of an audit."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path

from ...bids.tsv import format_rows
from ...fileio.atomic import write_atomically
from ...fileio.paths import as_path
from ...repair.plan_table import PlanRow
from ...viz.cohort.exclusions import COLUMNS, EXCLUDING_CODES, THRESHOLDS, Exclusion, applies
from .findings import KINDS, AuditFinding


@dataclass(frozen=True)
class InventoryRow:
    """One way in which the cohort stores a derivation or sensor.

    Attributes
    ----------
    channel : str
        The derivation or sensor, such as ``"C3-M2"``.
    label, role, unit : str
        What the files call it, what it measures, and its unit.
    sfreq : float
        Its own sampling rate.
    n_recordings : int
        The recordings that store it so.
    example : str
        The first of them.
    """

    channel: str
    label: str
    role: str
    unit: str
    sfreq: float
    n_recordings: int
    example: str


@dataclass(frozen=True, repr=False)
class Audit:
    """What ``audit`` found in a cohort.

    Attributes
    ----------
    source : pathlib.Path
        The audited folder.
    output : pathlib.Path or None
        The folder with the tables and pages, if they were written.
    recordings : tuple of pathlib.Path
        Every recording, readable or not.
    scorings : dict
        The file with the stages of each recording whose scoring was read.
    findings : tuple of AuditFinding
        By recording.
    inventory : tuple of InventoryRow
        The labels, units and rates in use.
    plan : tuple of PlanRow
        The rows of plan.tsv, each with ``recording``, ``channel``, ``action``, ``value``,
        ``apply`` and ``reason``.
    n_resumed : int
        The recordings whose measurements were taken from an earlier run.
    """

    source: Path
    output: Path | None
    recordings: tuple[Path, ...]
    scorings: Mapping[Path, Path]
    findings: tuple[AuditFinding, ...]
    inventory: tuple[InventoryRow, ...]
    plan: tuple[PlanRow, ...]
    n_resumed: int = field(default=0, compare=False)
    _candidates: tuple[Exclusion, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        counts = Counter(finding.code for finding in self.findings)
        found = ", ".join(f"{counts[code]} {code}" for code in KINDS if counts[code])
        return (
            f"<Audit {self.source.name!r} | {len(self.recordings)} recordings, "
            f"{len(self.scorings)} scored | {found or 'no findings'}>"
        )

    def exclusions(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        min_clean: float | None = THRESHOLDS["min_clean"].default,
        min_channel_clean: float | None = THRESHOLDS["min_channel_clean"].default,
        min_sleep: float | None = None,
        min_kappa: float | None = None,
        codes: Collection[str] | None = None,
    ) -> tuple[Exclusion, ...]:
        """Return the nights and channels to exclude, once for each reason.

        Parameters
        ----------
        path : path-like or None, default None
            Also write them to this TSV file.
        min_clean, min_channel_clean : float or None, default 0.5
            The least fraction of clean epochs of a night, and of a channel.
        min_sleep : float or None, default None
            The least minutes of sleep, by the scoring or else by the stager.
        min_kappa : float or None, default None
            The least agreement of the stager with the scoring.
        codes : list of str or None, default None
            The findings that exclude their channel or night. By default those that no plan
            repairs: ``unreadable``, ``duplicate-recording``, ``duplicate-channel``,
            ``channel-flat``, ``band-limited`` and ``scoring-mismatched``.

        Returns
        -------
        tuple of Exclusion
            Each with ``recording``, ``channel``, ``criterion``, ``value`` and ``reason``.
        """
        values = (min_clean, min_channel_clean, min_sleep, min_kappa)
        thresholds = dict(zip(THRESHOLDS, values, strict=True))
        chosen = check_choices(thresholds, codes)
        excluded = tuple(item for item in self._candidates if applies(item, thresholds, chosen))
        if path is not None:
            table = format_rows([COLUMNS, *map(astuple, excluded)])
            write_atomically(as_path(path), table, keep_equal=True)
        return excluded


def check_choices(
    thresholds: Mapping[str, float | None], codes: Collection[str] | None
) -> Collection[str]:
    """Return the codes that exclude, or say which threshold or code is wrong."""
    for name, value in thresholds.items():
        highest = THRESHOLDS[name].highest
        if value is not None and not 0 <= value <= (highest or value):
            allowed = f"from 0 to {highest:g}" if highest else "from 0 up"
            raise ValueError(f"{name} is {value:g}. Give a number {allowed}.")
    chosen = EXCLUDING_CODES if codes is None else [codes] if isinstance(codes, str) else codes
    if unknown := sorted(set(chosen) - set(KINDS)):
        raise ValueError(f"{unknown[0]!r} is no finding's code. Use one of {', '.join(KINDS)}.")
    return chosen
