"""The index of a dataset: a row per recording, worst first, each linked to its page."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from markupsafe import Markup
from matplotlib.figure import Figure

from ...bids.tsv import cell
from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...scoring.statistics import compare, sleep_statistics
from ...signals.recording import STEPWISE_ROLES
from .. import entropy, formatting
from ..cohort.exclusions import (
    COLUMNS,
    EXCLUDING_CODES,
    THRESHOLDS,
    Exclusion,
    applies,
    threshold_candidates,
)
from ..cohort.findings import ShownFinding, group_findings
from ..cohort.heat_map import SHADES, heat_map
from .markup import Image, render, wide_image
from .summary import HEADLINES, summarize

#: The headings of the sleep statistics in the index, by their keys.
SLEEP_COLUMNS = {
    "TST": "Sleep (min)",
    "SE": "Efficiency (%)",
    "SOL": "Latency (min)",
    "WASO": "WASO (min)",
    "REM_latency": "REM latency (min)",
    **{f"%{stage}": f"{stage} (%)" for stage in ("N1", "N2", "N3", "REM")},
}
_SCRIPTS = ("sorting.js", "exclusions.js")


def index_row(
    report: ReportData,
    link: str,
    *,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | None = None,
) -> dict[str, Any]:
    """Return a recording's row as JSON data. ``link`` is a relative path with forward slashes."""
    summary = summarize(report)
    return {
        "name": report.name,
        "link": link,
        "level": summary.level,
        "duration": report.duration,
        "usable_share": summary.usable_share,
        "n_channels": len(report.channels),
        "n_bad": len(report.bad_channels),
        "bad_channels": formatting.listing(report.bad_channels, 3),
        "n_segments": summary.n_segments,
        "header_faults": [item.code for item in summary.header_faults],
        "advisories": [item.code for item in summary.advisories],
        "entropies": [list(e) for e in entropy.entropies_of(report)[: entropy.MAX_CHANNELS]],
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


def exclusion_candidates(
    rows: Sequence[Mapping[str, Any]], findings: Iterable[ShownFinding]
) -> list[Exclusion]:
    """Return everything that some choice of thresholds and codes excludes, by recording."""
    found = (Exclusion(f.recording, f.channel, f.code, f.evidence, f.message) for f in findings)
    return sorted([*found, *threshold_candidates(rows)], key=lambda item: item.recording)


def index_html(
    rows: Iterable[Mapping[str, Any]],
    *,
    findings: Sequence[ShownFinding] | None = None,
    inventory: Sequence[Any] | None = None,
) -> str:
    """Return the page. A curated dataset adds its findings, and an audit its inventory too.

    Rows that an earlier version stored lack the clean epochs and the sleep statistics.
    """
    ordered = sorted(rows, key=_worst_first)
    checked = [row for row in ordered if row["level"] != "failed"]
    by_name = sorted(checked, key=lambda row: row["name"])
    levels = Counter(row["level"] for row in ordered)
    counts = [row["clean_epochs"] for row in checked if "clean_epochs" in row]
    groups = group_findings(findings or ())
    candidates = exclusion_candidates(by_name, findings or ())
    defaults = {name: threshold.default for name, threshold in THRESHOLDS.items()}
    script = "".join((files(__package__) / "templates" / n).read_text("utf-8") for n in _SCRIPTS)
    return render(
        "index",
        rows=ordered,
        # A page's name can hold anything, such as "#" or "javascript:".
        links={r["name"]: quote(r["link"], errors="surrogateescape") for r in checked if r["link"]},
        address=lambda link: quote(link, errors="surrogateescape"),
        headlines=HEADLINES,
        levels={level: levels[level] for level in HEADLINES if levels[level]},
        total=sum(row["duration"] for row in checked),
        usable=sum(row["duration"] * row["usable_share"] for row in checked),
        epochs=[sum(column) for column in zip(*counts, strict=True)],
        n_uncounted=len(checked) - len(counts),
        is_audit=inventory is not None,
        has_findings=findings is not None,
        groups=groups,
        n_findings=Counter(finding.recording for finding in findings or ()),
        heat=heat_map(by_name, {(f.recording, f.channel) for f in findings or ()}),
        shades=SHADES,
        sleepers=[row for row in by_name if row.get("sleep")],
        sleep_columns=SLEEP_COLUMNS,
        inventory=inventory,
        thresholds=THRESHOLDS,
        excluding_codes=EXCLUDING_CODES,
        exclusion_columns=COLUMNS,
        candidates=[
            (
                item,
                [cell(value) for value in astuple(item)],
                applies(item, defaults, EXCLUDING_CODES),
            )
            for item in candidates
        ],
        entropy=_entropy_image(by_name),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode("ascii"),
    )


def _worst_first(row: Mapping[str, Any]) -> tuple[Any, ...]:
    rank = list(HEADLINES).index(row["level"])
    if row["level"] == "failed":
        return rank, row["name"]
    # The fraction of channel-time that is left: lost time and lost channels count alike.
    left = row["usable_share"] * (1 - row["n_bad"] / max(row["n_channels"], 1))
    return rank, left, -len(row["header_faults"]), -len(row["advisories"]), row["name"]


def _entropy_image(rows: list[Mapping[str, Any]]) -> Image | None:
    entropies = [tuple(item) for row in rows for item in row["entropies"]]

    def draw(figure: Figure) -> None:
        figure.set_layout_engine("constrained")
        most = min(int(4 * figure.get_figwidth()), entropy.MAX_CHANNELS)
        entropy.draw_entropy(figure.add_subplot(), entropies, most)

    description = "Entropy by channel across recordings"
    return wide_image(draw, entropy.HEIGHT, description) if entropies else None
