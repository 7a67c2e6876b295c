"""Repair a file in place, and keep the BIDS table of its channels in step with its header."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path

from ..bids.channel_edits import Described, follow_header
from ..edf import open_edf
from ..fileio.bids_inheritance import inherited_files, read_metadata_table
from ..repair.fixing import RELABELLED
from ..repair.jobs import RepairJob, RepairResult, run_job


def run_repair(job: RepairJob) -> RepairResult:
    """Plan, repair or restore one file. mne-bids refuses a table with the labels of before."""
    options = job.options
    is_asked = job.mode == "in-place" and (options.labels or options.units or options.convert_units)
    is_bids = job.path.name.startswith("sub-") and job.path.parent.is_dir()
    tables = inherited_files(job.path, "channels.tsv") if is_bids else []
    if not tables or not (is_asked or job.mode == "undo"):
        return run_job(job)
    before, result = _described(job.path), run_job(job)
    after = _described(job.path)
    changed = [(old, new) for old, new in zip(before, after, strict=False) if old != new]
    if not changed:
        return result
    try:
        follow_header(tables[-1], job.path, changed)
        listed = {row["name"] for row in read_metadata_table(tables[-1], "name")}
    except (OSError, ValueError) as error:
        return replace(result, stale_table=str(error))
    if result.changes and all(new.name in listed for _, new in changed):
        said = result.changes.warnings
        result.changes.warnings = tuple(text for text in said if not text.startswith(RELABELLED))
    return result


def _described(path: Path) -> list[Described]:
    with contextlib.suppress(OSError, ValueError):  # The repair will say what is wrong.
        return [Described(signal.name, signal.unit) for signal in open_edf(path).signals]
    return []
