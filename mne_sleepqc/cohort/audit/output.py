"""The files in an audit's folder."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields
from itertools import count
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...bids.tsv import format_rows
from ...core.errors import FormatError
from ...fileio.atomic import PARTIAL_SUFFIX, write_atomically
from ...fileio.bids_inheritance import read_json
from ...repair.plan_table import PlanRow, write_plan
from ...viz.cohort.findings import ShownFinding
from ...viz.pages.index import index_html
from ...viz.pages.page import is_foreign
from .checks.amplitude import stated_microvolts
from .result import Audit, InventoryRow
from .sources import STATE_FOLDER
from .summary import FORMAT_NAME, FORMAT_VERSION, NightSummary
from .worker import PAGE_FOLDER, page_link, state_file

DESCRIPTION, INDEX, PLAN, EXCLUSIONS = "audit.json", "index.html", "plan.tsv", "exclusions.tsv"
FINDINGS, INVENTORY, MEASUREMENTS = "findings.tsv", "inventory.tsv", "measurements.tsv"
FINDING_COLUMNS = (
    *("recording", "channel", "code", "severity", "evidence", "measure", "message", "remedy"),
    "other",
)
_MEASUREMENT_COLUMNS = (
    *("recording", "channel", "role", "clean_epochs", "epochs", "flat_fraction", "amplitude_uv"),
    *("low_edge_hz", "high_edge_hz", "mains_hz", "hum_uv", "ecg_fraction", "ecg_uv"),
    *("skewness", "asymmetry", "asymmetry_t"),
)


def claim(output: Path, source: Path) -> None:
    """Refuse a folder where we would overwrite another's files; otherwise mark it as ours."""
    if source.is_relative_to(output):
        raise ValueError(f"{output} holds the recordings. Give the audit a folder of its own.")
    description = output / DESCRIPTION
    content = read_json(description) if description.is_file() else {}
    if content.get("format") != FORMAT_NAME:
        ours = (DESCRIPTION, INDEX, PLAN, EXCLUSIONS, FINDINGS, INVENTORY, MEASUREMENTS)
        if taken := [
            name for name in (*ours, "plan.json", PAGE_FOLDER) if (output / name).exists()
        ]:
            raise FileExistsError(
                f"{output} has a {taken[0]} that no audit wrote. Choose a new folder."
            )
    elif content.get("format_version") != FORMAT_VERSION:
        raise FormatError(
            f"{output} holds an audit in version {content.get('format_version')} of the format, "
            f"and this mne_sleepqc writes {FORMAT_VERSION}. Upgrade it, or choose a new folder."
        )
    (output / STATE_FOLDER).mkdir(parents=True, exist_ok=True)
    content = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
    }
    write_atomically(description, json.dumps(content, indent=2) + "\n", keep_equal=True)


def finding_rows(audit: Audit) -> Iterator[dict[str, Any]]:
    """Yield each finding as plain data, with paths from the audited folder."""
    for finding in audit.findings:
        cells = {column: getattr(finding, column) for column in FINDING_COLUMNS}
        paths = {column: cells[column] for column in ("recording", "other") if cells[column]}
        yield cells | {
            key: path.relative_to(audit.source).as_posix() for key, path in paths.items()
        }


def write_output(
    output: Path, audit: Audit, summaries: Sequence[NightSummary], shown: Sequence[ShownFinding]
) -> None:
    """Write the tables and the page, and remove what is left of recordings that are gone."""
    tables: dict[str, list[Any]] = {
        FINDINGS: [FINDING_COLUMNS, *(row.values() for row in finding_rows(audit))],
        INVENTORY: [[f.name for f in fields(InventoryRow)], *map(astuple, audit.inventory)],
        MEASUREMENTS: [_MEASUREMENT_COLUMNS, *(row for s in summaries for row in _measured(s))],
    }
    for name, rows in tables.items():
        write_atomically(output / name, format_rows(rows), keep_equal=True)
    _write_plan(output, audit.plan)
    audit.exclusions(output / EXCLUSIONS)
    page = index_html([s.index_row for s in summaries], findings=shown, inventory=audit.inventory)
    write_atomically(output / INDEX, page, keep_equal=True)
    _remove_stale(output, [summary.name for summary in summaries if not summary.error])


def _measured(night: NightSummary) -> Iterator[list[Any]]:
    for channel in night.channels:
        scale = stated_microvolts(channel) or float("nan")
        cells: dict[str, Any] = {
            "recording": night.name,
            "channel": channel.name,
            "role": channel.role,
            "clean_epochs": channel.clean_epochs,
            "epochs": night.n_epochs,
            "flat_fraction": channel.flat_fraction,
        }
        if spectrum := channel.spectrum:
            cells |= {"amplitude_uv": spectrum.amplitude * scale, "low_edge_hz": spectrum.low_edge}
            cells |= {"high_edge_hz": spectrum.high_edge or channel.sfreq / 2}
            cells |= {"mains_hz": spectrum.mains, "hum_uv": spectrum.hum * scale}
        if beat := channel.heartbeat:
            cells |= {"ecg_fraction": beat.fraction, "ecg_uv": beat.size * scale}
        if waves := channel.slow_waves:
            cells |= {"skewness": waves.skewness, "asymmetry": waves.asymmetry}
            cells |= {"asymmetry_t": waves.t}
        yield [cells.get(column) for column in _MEASUREMENT_COLUMNS]


def _write_plan(output: Path, rows: Sequence[PlanRow]) -> None:
    """Write the plan, but lose no edit: keep it while the proposal is the same, or else save it."""
    plan, proposal = output / PLAN, output / STATE_FOLDER / PLAN
    before = proposal.read_bytes() if proposal.exists() else None
    draft = proposal.with_name("draft.tsv")
    write_plan(draft, rows)
    if not plan.exists() or draft.read_bytes() != before:
        if plan.exists() and plan.read_bytes() not in (before, draft.read_bytes()):
            names = (output / f"plan-edited-{number}.tsv" for number in count(1))
            saved = plan.rename(next(name for name in names if not name.exists()))
            warnings.warn(
                f"The plan has changed since you edited it. Your version is now {saved}.",
                RuntimeWarning,
                stacklevel=4,
            )
        write_plan(plan, rows)
    draft.replace(proposal)


def _remove_stale(output: Path, names: Sequence[str]) -> None:
    kept = {state_file(output, name) for name in names} | {output / page_link(n) for n in names}
    # With what a killed worker was writing.
    states = [*(output / STATE_FOLDER).glob("*.json"), *output.rglob(f".*{PARTIAL_SUFFIX}")]
    pages = (output / PAGE_FOLDER).rglob("*.html")
    for file in [*states, *(page for page in pages if page not in kept and not is_foreign(page))]:
        if file not in kept:
            with contextlib.suppress(FileNotFoundError):
                file.unlink()
