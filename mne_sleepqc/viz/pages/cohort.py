"""The index of a cohort: its findings, a map of its channels, its nights and its exclusions."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

from ...core.findings import AuditFinding, FindingGroup, group_findings
from ...fileio.escaping import shell_words
from ...fileio.tables import cell
from ...quality.advisories.rules import USUAL_ENTROPY
from ...signals.montage import channel_key
from ...verdict import EXCLUSION_COLUMNS, THRESHOLDS, ChannelResult, Criteria, Verdict
from .. import histograms
from ..canvas.svg import Sheet
from .evidence import plot_image
from .markup import Image, render, wide_image

#: The headings of the sleep statistics in the index, by their keys.
SLEEP_COLUMNS = {
    "TST": "Sleep (min)",
    "SE": "Efficiency (%)",
    "SOL": "Latency (min)",
    "WASO": "WASO (min)",
    "REM_latency": "REM latency (min)",
    **{f"%{stage}": f"{stage} (%)" for stage in ("N1", "N2", "N3", "REM")},
}
#: Plots for each code. A fault of a whole cohort looks the same in every further night.
MAX_PLOTS = 12
#: Columns of the map: a full clinical montage. One more has the worst of a night's other channels.
MAX_COLUMNS = 40
#: The least percentage of each shade, from the palest. Most cells are nearly whole, so the
#: steps are finest there.
SHADES = (99, 95, 80, 50, 0)


class MapCell(NamedTuple):
    """One channel of one night, with the percentage of its epochs that are usable."""

    channel: ChannelResult
    percent: int
    has_finding: bool


def index_html(
    verdicts: Iterable[Verdict],
    *,
    links: Mapping[str, str],
    criteria: Criteria | None = None,
    inventory: Sequence[Any] | None = None,
    command: Sequence[str] | None = None,
) -> str:
    """Return the page. ``links`` has each night's relative path to its page, by its name.

    An audit adds its inventory, and its command without the flags of ``criteria``.
    """
    ranked, criteria = sorted(verdicts, key=lambda verdict: verdict.rank), criteria or Criteria()
    by_name = sorted(ranked, key=lambda verdict: verdict.result.name)
    return render(
        "index",
        verdicts=ranked,
        results=[verdict.result for verdict in by_name],
        links=links,
        groups=_findings_by_code(by_name),
        heat=heat_map(by_name),
        shades=SHADES,
        sleep_columns=SLEEP_COLUMNS,
        inventory=inventory,
        criteria=criteria,
        command=command and shell_words(command),
        flags=shell_words(criteria.flags()),
        thresholds=THRESHOLDS,
        exclusion_columns=EXCLUSION_COLUMNS,
        candidates=[(c, list(map(cell, astuple(c)))) for v in by_name for c in v.candidates],
        entropy=_entropy_image(by_name),
    )


def _findings_by_code(
    verdicts: Sequence[Verdict],
) -> list[list[tuple[str, FindingGroup, Image | None]]]:
    """Return for each code, faults first, every night that has it, however many of its channels."""
    by_code: dict[str, list[tuple[str, FindingGroup, Image | None]]] = defaultdict(list)
    for verdict in verdicts:
        for group in group_findings(verdict.findings):
            nights = by_code[group.code]
            image = finding_image(verdict.findings, group) if len(nights) < MAX_PLOTS else None
            nights.append((verdict.result.name, group, image))
    return sorted(by_code.values(), key=lambda nights: nights[0][1].severity != "fault")


def finding_image(findings: Iterable[AuditFinding], group: FindingGroup) -> Image | None:
    """Draw the evidence on the channel that leads a group."""
    leading = group.channels[0] if group.channels else None
    plots = [f.plot for f in findings if (f.code, f.channel) == (group.code, leading) and f.plot]
    return plot_image(plots[0]) if plots else None


def heat_map(verdicts: Sequence[Verdict]) -> tuple[list[str], dict[str, list[MapCell | None]]]:
    """Return the columns' headings, and the cells of each night that has samples.

    Where channels are too many, those with faults go first, and then the commonest.
    """
    nights: dict[str, dict[str, MapCell]] = {}
    labels: dict[str, Counter[str]] = defaultdict(Counter)
    for verdict in verdicts:
        result, flagged = verdict.result, {finding.channel for finding in verdict.findings}
        for channel in result.channels:
            if result.n_epochs and channel.usable_epochs is not None:
                share = channel.usable_epochs / result.n_epochs
            elif result.recorded and channel.usable_minutes is not None:
                share = 60 * channel.usable_minutes / result.recorded
            else:
                continue
            if channel.role != "stepwise":
                cells, key = nights.setdefault(result.name, {}), channel_key(channel.name)
                key = f"{channel.name}\n" if key in cells else key
                # Rounded down, so that 100 means every epoch.
                percent = math.floor(100 * share + 1e-9)
                cells[key] = MapCell(channel, percent, channel.name in flagged)
                labels[key][channel.name] += 1

    def soundness(item: MapCell) -> tuple[bool, int]:
        return item.percent >= SHADES[1] and not item.has_finding, item.percent

    faulty = {key for cells in nights.values() for key, c in cells.items() if not soundness(c)[0]}
    keys = list(labels)
    if len(keys) > MAX_COLUMNS:
        keys = sorted(keys, key=lambda key: (key not in faulty, -labels[key].total()))[:MAX_COLUMNS]
    rows = {}
    for name, cells in nights.items():
        others = [item for key, item in cells.items() if key not in keys]
        rows[name] = [*map(cells.get, keys), min(others, key=soundness, default=None)]
    return [labels[key].most_common(1)[0][0] for key in keys], rows


def _entropy_image(verdicts: Sequence[Verdict]) -> Image | None:
    entropies = [
        (channel.name, channel.role, channel.entropy)
        for verdict in verdicts
        for channel in verdict.result.channels
        if channel.role in USUAL_ENTROPY and channel.entropy is not None
    ]

    def draw(width: float) -> str:
        sheet, most = Sheet(width, 3.8), min(int(4 * width), histograms.MAX_ENTROPY_CHANNELS)
        histograms.draw_entropy(sheet.panel(0.8, 0.3, 0.1, 1.2), entropies, most)
        return sheet.data_uri()

    return wide_image(draw, "Entropy by channel across recordings") if entropies else None
