"""Repair a file in place, and keep the BIDS table of its channels in step with its header."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path

from ..bids.channel_edits import Described, follow_header
from ..edf import open_edf
from ..fileio.bids_inheritance import inherited_files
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
    pairs = zip(before, _described(job.path), strict=False)
    try:
        follow_header(tables[-1], job.path, [(old, new) for old, new in pairs if old != new])
    except (OSError, ValueError) as error:
        return replace(result, stale_table=str(error))
    return result


def _described(path: Path) -> list[Described]:
    with contextlib.suppress(OSError, ValueError):  # The repair will say what is wrong.
        return [Described(signal.name, signal.unit) for signal in open_edf(path).signals]
    return []
