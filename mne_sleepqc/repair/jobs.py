"""One file's part in a batch of repairs, in a form that any worker can take and return."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .changes import HeaderChanges
from .fixing import fix_in_place, fix_to, plan_file
from .options import Options
from .undo import undo_fix

Mode = Literal["plan", "copy", "in-place", "undo"]


@dataclass(frozen=True)
class RepairJob:
    """A recording, what to do with it, and where to write it."""

    path: Path
    mode: Mode
    options: Options
    output: Path | None = None
    overwrite: bool = False
    #: Whether an output that is exactly the repaired file counts as written.
    resume: bool = False
    undo_dir: Path | None = None


@dataclass(frozen=True)
class RepairResult:
    """The changes of a repair, or None and whether an undo restored the file."""

    changes: HeaderChanges | None = None
    restored: bool = False
    #: Whether an earlier run had written the output.
    resumed: bool = False
    #: Why a BIDS table could not follow the header, and the remedy.
    stale_table: str | None = None


def run_job(job: RepairJob) -> RepairResult:
    """Plan, repair or restore one file."""
    path = job.path
    if path.is_dir():
        raise ValueError(f"{path} is a folder without .edf, .bdf or .rec files.")
    if not os.path.lexists(path):
        hint = " To name the repaired file, put --output before it." if job.mode == "plan" else ""
        raise ValueError(f"{path} does not exist.{hint}")
    if job.mode == "undo":
        # A link to a file that was never downloaded has not been repaired.
        return RepairResult(restored=path.exists() and undo_fix(path, undo_dir=job.undo_dir))
    if job.output is not None:
        resumed = not job.overwrite and job.output.exists()
        changes = fix_to(path, job.output, job.options, overwrite=job.overwrite, resume=job.resume)
        return RepairResult(changes, resumed=resumed)
    if job.mode == "in-place":
        return RepairResult(fix_in_place(path, job.options, undo_dir=job.undo_dir))
    return RepairResult(plan_file(path, job.options).changes)
