"""The result of an audit."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from ...core.catalogue import AUDIT_CODES
from ...core.findings import AuditFinding
from ...fileio.atomic import write_atomically
from ...fileio.paths import as_path
from ...fileio.tables import format_rows
from ...repair.plan_table import PlanRow
from ...results.data_frames import data_frame
from ...verdict import EXCLUDING_CODES, EXCLUSION_COLUMNS, THRESHOLDS, Criteria, Exclusion, Verdict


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
        Every recording's file, readable or not. A night of several files goes by its first.
    scorings : dict
        The file with the stages of each recording whose scoring was read.
    findings : tuple of AuditFinding
        By recording.
    inventory : tuple of InventoryRow
        The labels, units and rates in use.
    plan : tuple of PlanRow
        The rows of plan.tsv, each with ``recording``, ``channel``, ``action``, ``value``,
        ``apply``, ``reason`` and ``digest``.
    n_resumed : int
        The nights whose measurements were taken from an earlier run.
    verdicts : dict
        By each night's path from the source, its ``headline``, ``included``, ``reasons`` and
        ``bad_channels``.
    left_out : dict
        Why each file that may matter is part of no night.
    """

    source: Path
    output: Path | None
    recordings: tuple[Path, ...]
    scorings: Mapping[Path, Path]
    findings: tuple[AuditFinding, ...]
    inventory: tuple[InventoryRow, ...]
    plan: tuple[PlanRow, ...]
    n_resumed: int = field(default=0, compare=False)
    verdicts: Mapping[str, Verdict] = field(default_factory=dict, compare=False)
    left_out: Mapping[Path, str] = field(default_factory=dict, compare=False)
    _night_rows: tuple[dict[str, Any], ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        counts = Counter(finding.code for finding in self.findings)
        found = ", ".join(f"{counts[code]} {code}" for code in AUDIT_CODES if counts[code])
        return (
            f"<Audit {self.source.name!r} | {len(self.recordings)} recordings, "
            f"{len(self.scorings)} scored | {found or 'no findings'}>"
        )

    def to_data_frame(self) -> Any:
        """Return nights.tsv as a ``pandas.DataFrame``, with a row for each night."""
        rows = self._night_rows
        return data_frame((list(row.values()) for row in rows), list(rows[0]) if rows else [])

    def exclusions(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        min_clean: float | None = THRESHOLDS["min_clean"].default,
        min_channel_clean: float | None = THRESHOLDS["min_channel_clean"].default,
        min_sleep: float | None = None,
        min_kappa: float | None = None,
        codes: Collection[str] | None = None,
        min_artifact_free: float | None = None,
    ) -> tuple[Exclusion, ...]:
        """Return the nights and channels to exclude, once for each reason.

        A person's decisions prevail, and a night that lacks a needed channel is always excluded.

        Parameters
        ----------
        path : path-like or None, default None
            Also write them to this TSV file.
        min_clean, min_channel_clean : float or None, default 0.5
            The least fraction of usable epochs of a night, and of a channel.
        min_sleep : float or None, default None
            The least minutes of sleep, by the scoring or else by the stager.
        min_kappa : float or None, default None
            The least agreement of the stager with the scoring.
        codes : list of str or None, default None
            The findings that exclude their channel or night. By default those that no plan
            repairs: ``unreadable``, ``duplicate-recording``, ``duplicate-channel``,
            ``channel-flat``, ``band-limited`` and ``scoring-mismatched``.
        min_artifact_free : float or None, default None
            The least fraction of a night's time that is usable and free of artifacts.

        Returns
        -------
        tuple of Exclusion
            Each with ``recording``, ``channel``, ``criterion``, ``value`` and ``reason``.
        """
        chosen = EXCLUDING_CODES if codes is None else codes
        least = min_clean, min_channel_clean, min_artifact_free, min_sleep, min_kappa
        criteria = Criteria(*least, chosen)
        verdicts = [replace(verdict, criteria=criteria) for verdict in self.verdicts.values()]
        if path is not None:
            write_atomically(as_path(path), exclusions_table(verdicts), keep_equal=True)
        return tuple(item for verdict in verdicts for item in verdict.exclusions)


def exclusions_table(verdicts: Iterable[Verdict]) -> str:
    """Return the text of exclusions.tsv."""
    rows = (astuple(item) for verdict in verdicts for item in verdict.exclusions)
    return format_rows([EXCLUSION_COLUMNS, *rows])
