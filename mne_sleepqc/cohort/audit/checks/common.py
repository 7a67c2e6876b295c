"""What all checks share: making a finding and its rows of the plan, and a cohort's custom."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ....core.catalogue import CATALOGUE
from ....core.findings import AuditFinding, Plot
from ....edf.units import MISREAD_VOLTAGES
from ....repair.plan_table import Action, PlanRow, channel_digest
from ..summary import ChannelSummary, NightSummary

Value = TypeVar("Value", bound=Hashable)
#: One night is no custom, so so many must agree before another differs from them.
MIN_AGREEING = 2
#: Significant digits of a finding's evidence, beyond which it is noise.
EVIDENCE_DIGITS = 6


def finding(
    night: NightSummary,
    channel: str | None,
    code: str,
    evidence: float,
    measure: str,
    message: str,
    plot: Plot | None = None,
    **more: Any,
) -> AuditFinding:
    """Return a finding, whose paths count from the audited folder."""
    severity, _, remedy = CATALOGUE[code]
    evidence = float(f"{evidence:.{EVIDENCE_DIGITS}g}")
    stated = code, severity, message, remedy, evidence, measure
    return AuditFinding(Path(night.name), channel, *stated, plot=plot, **more)


def plan_rows(
    night: NightSummary, channel: str, action: Action, value: str, why: str, *, apply: bool = False
) -> tuple[PlanRow, ...]:
    """Return a row for each of a night's EDF files that has the channel."""
    return tuple(
        PlanRow(file.name, channel, action, value, apply, why, channel_digest(file.digest, *stated))
        for file in night.files
        if (stated := file.calibrations.get(channel))
    )


def readable_unit(unit: str) -> str:
    """Return the unit, or microvolts in place of one that MNE would take for volts."""
    return "uV" if unit in MISREAD_VOLTAGES else unit


def channels_by_key(
    nights: Sequence[NightSummary],
) -> dict[str, list[tuple[NightSummary, ChannelSummary]]]:
    """Return each night's channel for each derivation or sensor, where it has just one."""
    by_key = defaultdict(list)
    for night in nights:
        counts = Counter(channel.key for channel in night.channels)
        for channel in night.channels:
            if counts[channel.key] == 1:
                by_key[channel.key].append((night, channel))
    return dict(by_key)


def commonest(values: Iterable[Value], above: float = 0.5) -> tuple[Value, int] | None:
    """Return the one commonest value and its count, if it makes up more than this fraction."""
    counts = Counter(values)
    ranked = counts.most_common(2)
    if not ranked or ranked[0][1] in [count for _, count in ranked[1:]]:
        return None
    return (
        ranked[0]
        if ranked[0][1] >= MIN_AGREEING and ranked[0][1] > above * counts.total()
        else None
    )
