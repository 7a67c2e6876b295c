"""Repair a batch of files: where each goes, each one's job, and the BIDS tables that follow."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from ..bids.channel_edits import Described, follow_header
from ..edf import open_edf
from ..fileio.bids_paths import inherited_files
from ..fileio.paths import is_inside
from ..fileio.tables import read_metadata_table
from ..repair.changes import HeaderChanges
from ..repair.fixing import RELABELLED, fix_in_place, fix_to, plan_file
from ..repair.options import Options
from ..repair.undo import undo_fix
from .nights import EDF_SUFFIXES, find_files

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


def _run_job(job: RepairJob) -> RepairResult:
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


def map_outputs(paths: Sequence[Path], output: Path, *, is_folder: bool) -> dict[Path, Path]:
    """Return the output of each recording in these files and folders.

    One file goes to ``output`` itself, unless that is a folder. The content of one folder keeps
    its layout under ``output``; several folders keep their names too.
    """
    if len(paths) == 1 and not (paths[0].is_dir() or is_folder or output.is_dir()):
        return {paths[0]: output}
    outputs: dict[Path, Path] = {}
    for path in paths:
        if not path.is_dir():
            outputs[path] = output / path.name
            continue
        base = output if len(paths) == 1 else output / path.resolve().name
        for file in find_files([path], suffixes=EDF_SUFFIXES):
            # What an earlier run wrote inside the input folder is not input.
            if is_inside(path, output) or not is_inside(file.parent, output):
                outputs[file] = base / file.relative_to(path)
    _check_distinct(outputs)
    return outputs


def _check_distinct(outputs: dict[Path, Path]) -> None:
    inputs = {file.resolve(): file for file in outputs}
    sources: dict[Path, Path] = {}
    for file, target in outputs.items():
        place = target.parent.resolve() / target.name
        if sources.setdefault(place, file) != file:
            raise ValueError(f"{sources[place]} and {file} would both be written to {target}.")
        if inputs.get(place, file) != file:
            raise ValueError(f"{file} would be written over {target}, which is also an input.")


def run_repair(job: RepairJob) -> RepairResult:
    """Plan, repair or restore one file. mne-bids refuses a table with the labels of before."""
    options = job.options
    may_rename = options.labels or options.units or options.convert_units or options.scrub
    is_asked = job.mode == "in-place" and may_rename
    is_bids = job.path.name.startswith("sub-") and job.path.parent.is_dir()
    tables = inherited_files(job.path, "channels.tsv") if is_bids else []
    if not tables or not (is_asked or job.mode == "undo"):
        return _run_job(job)
    before, result = _described(job.path), _run_job(job)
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


def other_files(folders: Iterable[Path], cleaned: Iterable[Path]) -> list[Path]:
    """Return the files in these folders but for those given. A hidden folder counts as one."""
    known, found = {path.parent.resolve() / path.name for path in cleaned}, []
    for top in folders:
        for folder, inner, names in os.walk(top):
            hidden = [name for name in inner if name[0] == "." or Path(folder, name).is_symlink()]
            inner[:] = set(inner) - set(hidden)
            found += [Path(folder, name) for name in (*names, *hidden)]
    return sorted({path for path in found if path.parent.resolve() / path.name not in known})
