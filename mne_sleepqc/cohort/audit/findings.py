"""The findings of an audit: their codes, and what each one's number means."""

from __future__ import annotations

from typing import NamedTuple

from ...core.catalogue import AUDIT_FINDINGS as KINDS
from ...core.findings import AuditFinding as AuditFinding
from ...repair.plan_table import PlanRow
from ...viz.cohort.findings import ShownFinding
from ...viz.cohort.plots import Plot


class Found(NamedTuple):
    """What a check yields. Nights go by their paths from the audited folder."""

    night: str
    channel: str | None
    code: str
    evidence: float
    measure: str
    message: str
    plot: Plot | None = None
    plan: tuple[PlanRow, ...] = ()
    other: str | None = None


def shown(item: Found) -> ShownFinding:
    """Return a finding as a page takes it."""
    severity, title, remedy = KINDS[item.code]
    described = title, severity, item.message, remedy
    return ShownFinding(item.night, item.channel, item.code, *described, item.evidence, item.plot)
