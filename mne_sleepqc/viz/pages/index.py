"""The index of a dataset: a row per recording, worst first, each linked to its page."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from typing import Any
from urllib.parse import quote

from matplotlib.figure import Figure

from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...scoring.statistics import compare, sleep_statistics
from ...signals.recording import STEPWISE_ROLES
from .. import entropy
from .. import formatting as wording
from .markup import Image, render, wide_image
from .summary import HEADLINES, judge

#: The headings of the sleep statistics in the index, by their keys.
SLEEP_COLUMNS = {
    "TST": "Sleep (min)",
    "SE": "Efficiency (%)",
    "SOL": "Latency (min)",
    "WASO": "WASO (min)",
    "REM_latency": "REM latency (min)",
    **{f"%{stage}": f"{stage} (%)" for stage in ("N1", "N2", "N3", "REM")},
}


def index_row(
    report: ReportData,
    link: str,
    *,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | None = None,
) -> dict[str, Any]:
    """Return a recording's row as JSON data. ``link`` is a relative path with forward slashes."""
    verdict = judge(report)
    return {
        "name": report.name,
        "link": link,
        "level": verdict.level,
        "duration": report.duration,
        "usable_share": verdict.usable_share,
        "n_channels": len(report.channels),
        "n_bad": len(report.bad_channels),
        "bad_channels": wording.listing(report.bad_channels, 3),
        "n_segments": verdict.n_segments,
        "header_faults": [item.code for item in verdict.header_faults],
        "advisories": [item.code for item in verdict.advisories],
        "entropies": [list(e) for e in entropy.entropies_of(report)[: entropy.MOST_CHANNELS]],
        "clean_epochs": list(astuple(report.clean_epochs())),
        "channel_epochs": {
            channel.name: report.clean_epochs(channel.name).clean
            for channel in report.channels
            if channel.role not in STEPWISE_ROLES
        },
        "sleep": _sleep_cells(hypnogram, expert),
    }


def _sleep_cells(
    hypnogram: StageSeries | None, expert: StageSeries | None
) -> dict[str, Any] | None:
    """Return the statistics of the expert's stages or else the stager's, and their agreement."""
    scored = expert or hypnogram
    if not scored:
        return None
    statistics = sleep_statistics(scored)
    numbers = {key: statistics[key] for key in SLEEP_COLUMNS}
    if hypnogram and expert:
        with contextlib.suppress(ValueError):  # They share no epoch.
            agreement = compare(hypnogram, expert)
            numbers |= {"kappa": agreement.kappa, "accuracy": agreement.accuracy}
    known = {key: float(value) for key, value in numbers.items() if math.isfinite(value)}
    return {"by": "expert" if expert else "stager", **known}


def failed_row(name: str, error: str) -> dict[str, Any]:
    """Return the row of a recording that could not be checked."""
    return {"name": name, "level": "failed", "error": error}


def index_html(rows: Iterable[Mapping[str, Any]]) -> str:
    """Return the page."""
    ordered = sorted(rows, key=_worst_first)
    checked = [row for row in ordered if row["level"] != "failed"]
    levels = Counter(row["level"] for row in ordered)
    return render(
        "index",
        rows=ordered,
        # A page's name can hold anything, such as "#" or "javascript:".
        address=lambda link: quote(link, errors="surrogateescape"),
        headlines=HEADLINES,
        levels={level: levels[level] for level in HEADLINES if levels[level]},
        total=sum(row["duration"] for row in checked),
        usable=sum(row["duration"] * row["usable_share"] for row in checked),
        entropy=_entropy_image(sorted(checked, key=lambda row: row["name"])),
    )


def _worst_first(row: Mapping[str, Any]) -> tuple[Any, ...]:
    rank = list(HEADLINES).index(row["level"])
    if row["level"] == "failed":
        return rank, row["name"]
    # The share of channel-time that is left: lost time and lost channels count alike.
    left = row["usable_share"] * (1 - row["n_bad"] / max(row["n_channels"], 1))
    return rank, left, -len(row["header_faults"]), -len(row["advisories"]), row["name"]


def _entropy_image(rows: list[Mapping[str, Any]]) -> Image | None:
    entropies = [tuple(item) for row in rows for item in row["entropies"]]

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("constrained")
        most = min(int(4 * figure.get_figwidth()), entropy.MOST_CHANNELS)
        entropy.draw_entropy(figure.add_subplot(), entropies, most)

    description = "Entropy by channel across recordings"
    return wide_image(draw, entropy.HEIGHT, description) if entropies else None
