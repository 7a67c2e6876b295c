"""Repair EDF and BDF headers, and store saturation limits in them."""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from . import common, fix_output

if TYPE_CHECKING:
    from ..cohort.dataset_repair import Mode, RepairJob
    from ..repair.options import Options
    from .fix_output import RepairOutcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Without --output, --in-place or --undo, it only shows what would change."
    common.add_paths(parser, "EDF or BDF files")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("-o", "--output", metavar="PATH", help="write to this file or folder")
    mode.add_argument("--in-place", action="store_true", help="replace each file, undoably")
    mode.add_argument("--undo", action="store_true", help="restore files repaired in place")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    parser.add_argument(
        "--undo-dir", type=Path, metavar="DIR", help="folder of undo records (default: user data)"
    )
    parser.add_argument(
        "--narrow-diffuse",
        action="store_true",
        help="also make diffuse thresholds the digital limits; some readers then clamp samples",
    )
    parser.add_argument(
        "--plan", type=Path, metavar="FILE", help="carry out the rows of a plan.tsv that say yes"
    )
    _add_sharing(parser.add_argument_group("before sharing"))
    given = parser.add_argument_group("values that a file cannot tell")
    for flag, kind, form, text in (
        ("--label", _assignment, "CHANNEL=LABEL", "rename a channel"),
        ("--unit", _assignment, "CHANNEL=UNIT", "correct a wrong unit; amplitudes change"),
        ("--convert-unit", _assignment, "CHANNEL=UNIT", "convert a voltage; amplitudes stay"),
        ("--invert", str, "CHANNEL", "turn a lead over, once"),
        ("--range", _range, "CHANNEL=MIN:MAX[:DMIN:DMAX]", "limits of a channel of unknown gain"),
        (
            "--rail",
            common.parse_rail,
            "CHANNEL=LOW:HIGH",
            "set or confirm saturation limits: each a code, none or auto",
        ),
    ):
        given.add_argument(flag, type=kind, action="append", default=[], metavar=form, help=text)
    given.add_argument("--start", type=_start, metavar="YYYY-MM-DDTHH:MM:SS", help="set the start")
    given.add_argument(
        "--record-duration", type=float, metavar="SECONDS", help="where the header states none"
    )
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="list each file of a batch, not a summary"
    )
    common.add_json(parser)
    common.add_batch(parser)


def _add_sharing(group: argparse._ArgumentGroup) -> None:
    for flag, text in (
        ("--anonymize", "clear the patient and recording fields and the date"),
        ("--scrub", "anonymise, and withhold all text but known labels, filters and events"),
        ("--keep-sex", "with --scrub: keep the sex"),
        ("--keep-age", "with --scrub: keep the age, 89 at most"),
        ("--strict", "exit with 1 while a text or another file in the folder may identify someone"),
    ):
        group.add_argument(flag, action="store_true", help=text)
    group.add_argument("--shift-days", type=int, metavar="N", help="move the date, not clear it")
    group.add_argument(
        "--text-list",
        type=Path,
        metavar="FILE",
        help="with --scrub: list the replaced texts in this TSV file, and keep those it allows",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form CHANNEL=VALUE")
    return name, value


def _range(text: str) -> tuple[str, tuple[float, ...]]:
    name, value = _assignment(text)
    try:
        return name, tuple(map(float, value.split(":")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{value!r} is not numbers such as -500:500") from None


def _start(text: str) -> datetime:
    try:
        return datetime.strptime(text.replace(" ", "T"), "%Y-%m-%dT%H:%M:%S")
    except ValueError:
        raise argparse.ArgumentTypeError("write it like 2020-03-02T22:00:00") from None


def run(args: argparse.Namespace) -> int:
    """Plan, repair or restore each file, and print the change log."""
    from ..repair.scrubbing import write_replaced

    mode: Mode = (
        "undo" if args.undo else "in-place" if args.in_place else "copy" if args.output else "plan"
    )
    jobs, outcomes = _prepare(args, mode)
    is_grouped = len(jobs) > 1 and not args.verbose
    for outcome in outcomes:
        common.print_error(outcome.error)
    outcomes += _run_jobs(jobs, args, print_each=not (args.json or is_grouped))
    repairs = [
        (outcome.item.path, outcome.value.changes)
        for outcome in outcomes
        if outcome.value and outcome.value.changes is not None
    ]
    if args.text_list:
        replaced = (text for _, changes in repairs for text in changes.replaced)
        write_replaced(args.text_list, replaced)
    if is_grouped and not args.json:
        fix_output.print_groups(repairs)
    fix_output.print_warnings(repairs, every=not is_grouped)
    for stale in dict.fromkeys(o.value.stale_table for o in outcomes if o.value):
        if stale:
            common.print_error(stale, level="warning")
    others = _not_cleaned(args, jobs) if args.strict else []
    for path in others:
        message = f"{path} was not cleaned, and may identify someone. Read it, or keep it apart."
        common.print_error(message, level="warning")
    if args.json:
        fix_output.print_log(outcomes, mode, others)
    else:
        fix_output.print_absent_channels(repairs)
        fix_output.print_totals(outcomes, mode, is_grouped=is_grouped)
    is_left = args.strict and any(changes.identifying for _, changes in repairs)
    has_failed = is_left or others or any(outcome.error for outcome in outcomes)
    return common.EXIT_FAILED if has_failed else common.EXIT_DONE


def _not_cleaned(args: argparse.Namespace, jobs: list[RepairJob]) -> list[Path]:
    """Return the files in the given folders and the output folder that are none of the jobs'."""
    from ..cohort.dataset_repair import other_files

    folders = [path for path in args.paths if path.is_dir()]
    own = [path for job in jobs for path in (job.path, job.output) if path]
    if args.output and folders:
        folders.append(Path(args.output))
        # The list may lie beside the originals, since it stays behind with them.
        own += [args.text_list, args.text_list.with_suffix(".json")] if args.text_list else []
    return other_files(folders, own)


def _run_jobs(
    jobs: list[RepairJob], args: argparse.Namespace, *, print_each: bool
) -> list[RepairOutcome]:
    from tqdm import tqdm

    from ..cohort.dataset_repair import run_repair
    from ..cohort.runner import connect, run

    named, outcomes = set(_placed(args, args.paths)), []
    with (
        connect(args.scheduler) as client,
        run(run_repair, jobs, n_jobs=args.jobs, client=client) as done,
    ):
        for outcome in done:
            job, result, error = outcome.item, outcome.value, outcome.error
            if result and job.mode == "undo" and not result.restored and job.path in named:
                error = f"{job.path} has no undo record. Was it repaired with --undo-dir?"
            elif result and job.output and not job.output.exists():
                error = f"A worker wrote {job.output} to a disk that this machine does not see."
            outcomes.append(replace(outcome, error=error))
            with tqdm.external_write_mode():
                for warning in outcome.warnings:
                    common.print_error(f"{job.path}: {warning}", level="warning")
                if error:
                    common.print_error(error)
                elif result and print_each:
                    fix_output.print_file(job.path, result)
    return outcomes


def _prepare(args: argparse.Namespace, mode: Mode) -> tuple[list[RepairJob], list[RepairOutcome]]:
    """Return the jobs, and a failure for each recording of the plan that is not there."""
    from ..cohort.dataset_repair import RepairJob
    from ..cohort.workers import Outcome
    from ..repair.plan_table import assign_rows, read_plan, with_rows
    from ..repair.scrubbing import read_allowed

    _check_usage(args)
    rows = read_plan(args.plan) if args.plan else []
    allowed = read_allowed(args.text_list) if args.text_list else frozenset()
    paths = _placed(args, args.paths)
    try:
        outputs = _outputs(args, paths)
        options = _options(args, allowed, is_batch=len(outputs) > 1)
        assigned, unmatched = assign_rows(rows, paths, outputs)
        jobs = [
            RepairJob(
                path,
                mode,
                with_rows(options, assigned.get(path, ())),
                output,
                overwrite=args.overwrite,
                resume=len(paths) > 1 or paths[0].is_dir(),
                undo_dir=args.undo_dir and args.undo_dir.absolute(),
            )
            for path, output in outputs.items()
        ]
    except ValueError as error:
        raise common.UsageError(str(error)) from None
    if args.plan and not assigned and not unmatched:
        message = f"{args.plan} has no row for these files whose apply is yes."
        common.print_error(message, level="warning")
    remedy = "which is no EDF or BDF file in the folder. Give the folder that was audited."
    return jobs, [
        Outcome(RepairJob(Path(name), mode, options), error=f"{args.plan} names {name}, {remedy}")
        for name in dict.fromkeys(row.recording for row in unmatched)
    ]


def _check_usage(args: argparse.Namespace) -> None:
    for is_wrong, message in (
        (args.overwrite and not args.output, "--overwrite applies to --output."),
        (args.output == "", "--output needs a path."),
        (args.undo and args.plan, "--undo takes no --plan; it undoes every repair."),
        (
            (args.text_list or args.keep_sex or args.keep_age) and not args.scrub,
            "--text-list, --keep-sex and --keep-age apply to --scrub.",
        ),
        (
            args.text_list and args.text_list.suffix.lower() == ".json",
            "--text-list names a table, such as texts.tsv.",
        ),
        (
            args.strict and not (args.anonymize or args.scrub),
            "--strict applies to --anonymize and --scrub. For faults, use `check --strict`.",
        ),
    ):
        if is_wrong:
            raise common.UsageError(message)


def _placed(args: argparse.Namespace, paths: list[Path]) -> list[Path]:
    # Dask's workers have another working folder.
    return [path.absolute() if args.scheduler else path for path in paths]


def _outputs(args: argparse.Namespace, paths: list[Path]) -> dict[Path, Path | None]:
    from ..cohort.dataset_repair import map_outputs
    from ..cohort.nights import EDF_SUFFIXES, find_files
    from ..repair.fixing import check_kept_apart

    if args.output:
        (output,) = _placed(args, [Path(args.output)])
        if args.text_list:
            check_kept_apart(args.text_list, output)
        return dict(map_outputs(paths, output, is_folder=args.output.endswith(("/", os.sep))))
    if args.in_place and (args.anonymize or args.scrub):
        for private, path in product(filter(None, (args.undo_dir, args.text_list)), paths):
            check_kept_apart(private, path if path.is_dir() else path.parent)
    return dict.fromkeys(find_files(paths, suffixes=EDF_SUFFIXES))


def _options(args: argparse.Namespace, allowed: frozenset[str], *, is_batch: bool) -> Options:
    from ..repair.options import Options
    from ..repair.scrubbing import Scrub

    scrub = Scrub(keep_sex=args.keep_sex, keep_age=args.keep_age, allow=allowed)
    options = Options(
        labels=dict(args.label),
        units=dict(args.unit),
        convert_units=dict(args.convert_unit),
        invert=tuple(args.invert),
        ranges=dict(args.range),
        rails=dict(args.rail),
        start=args.start,
        record_duration=args.record_duration,
        narrow_diffuse=args.narrow_diffuse,
        anonymize=args.anonymize or args.scrub,
        shift_days=args.shift_days,
        scrub=scrub if args.scrub else None,
        skip_absent_channels=is_batch,
    )
    if args.undo and options != Options(skip_absent_channels=is_batch):
        raise ValueError("--undo takes no option that changes a header.")
    return options
