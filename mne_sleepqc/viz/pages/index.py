"""To be deleted: rows of an index, for callers that have no verdicts yet."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

from ...core.findings import AuditFinding
from ...verdict import NightResult, judge, night_result
from ..cohort.exclusions import Exclusion
from . import cohort


def index_row(report: Any, link: str, *, hypnogram: Any = None, expert: Any = None) -> Any:
    """Return a row."""
    result = night_result(report, hypnogram=hypnogram, expert=expert)
    old = {"link": link, "usable_share": result.usable_share, "result": result.to_dict()}
    return result.to_dict() | old | {"clean_epochs": list(astuple(report.clean_epochs()))}


def failed_row(name: str, error: str) -> Any:
    """Return a row."""
    return {"name": name, "level": "failed", "error": error}


def _result(row: Any) -> NightResult:
    named = {"name": row["name"], "error": row.get("error")}
    return NightResult.from_dict(row["result"] | named if "result" in row else row)


def _verdicts(rows: Any, findings: Any) -> Any:
    found = [
        AuditFinding(
            Path(f.recording),
            f.channel,
            f.code,
            f.severity,
            f.message,
            f.remedy,
            f.evidence,
            "",
            plot=f.plot,
        )
        for f in findings or ()
    ]
    return [judge(_result(r), [f for f in found if f.recording == Path(r["name"])]) for r in rows]


def exclusion_candidates(rows: Any, findings: Any) -> Any:
    """Return candidates."""
    verdicts = sorted(_verdicts(rows, findings), key=lambda verdict: verdict.result.name)
    return [Exclusion(*astuple(item)) for verdict in verdicts for item in verdict.candidates]


def index_html(rows: Any, *, findings: Any = None, inventory: Any = None) -> str:
    """Return the page."""
    rows = list(rows)
    links = {row["name"]: row["link"] for row in rows if row.get("link")}
    return cohort.index_html(_verdicts(rows, findings), links=links, inventory=inventory)
