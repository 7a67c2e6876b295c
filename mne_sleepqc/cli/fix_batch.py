"""Carry out ``fix``, and print one file's changes in full or a batch's in groups."""

import argparse
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..cohort.dataset_repair import (
    Mode,
    RepairJob,
    RepairResult,
    map_outputs,
    other_files,
    run_repair,
)
from ..cohort.nights import EDF_SUFFIXES, find_files
from ..cohort.runner import Outcome, connect, run
from ..core.findings import Finding
from ..core.wording import count
from ..fileio.escaping import printable
from ..repair import HeaderChanges
from ..repair.fixing import check_kept_apart
from ..repair.options import Options
from ..repair.plan_table import assign_rows, read_plan, with_rows
from ..repair.scrubbing import Scrub, read_allowed, write_replaced
from . import common

LOG_FORMAT = "mne-sleepqc-fix"
LOG_VERSION = 1
#: Warnings of one kind that are printed in full. A cohort from one recorder repeats them all.
MAX_ALIKE = 5

_ABSENT_CHANNEL = re.compile(r"There is no channel .*")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*")

RepairOutcome = Outcome[RepairJob, RepairResult]


def run_fix(args: argparse.Namespace) -> int:
    """Plan, repair or restore each file, and print the change log."""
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
        _print_groups(repairs)
    _print_warnings(repairs, every=not is_grouped)
    for stale in dict.fromkeys(o.value.stale_table for o in outcomes if o.value):
        if stale:
            common.print_error(stale, level="warning")
    others = _not_cleaned(args, jobs) if args.strict else []
    for path in others:
        message = f"{path} was not cleaned, and may identify someone. Read it, or keep it apart."
        common.print_error(message, level="warning")
    if args.json:
        _print_log(outcomes, mode, others)
    else:
        _print_absent_channels(repairs)
        _print_totals(outcomes, mode, is_grouped=is_grouped)
    is_left = args.strict and any(changes.identifying for _, changes in repairs)
    has_failed = is_left or others or any(outcome.error for outcome in outcomes)
    return common.EXIT_FAILED if has_failed else common.EXIT_DONE


def _not_cleaned(args: argparse.Namespace, jobs: list[RepairJob]) -> list[Path]:
    """Return the files in the given folders and the output folder that are none of the jobs'."""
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
                    _print_file(job.path, result)
    return outcomes


def _prepare(args: argparse.Namespace, mode: Mode) -> tuple[list[RepairJob], list[RepairOutcome]]:
    """Return the jobs, and a failure for each recording of the plan that is not there."""
    _check_usage(args)
    planned = read_plan(args.plan) if args.plan else []
    rows = [row for row in planned if row.action != "shift-scoring"]
    if any(row.apply and row.action == "shift-scoring" for row in planned):
        common.print_error(
            "Only `export` shifts a scoring; `fix` skips those rows.", level="warning"
        )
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


def _print_log(outcomes: Sequence[RepairOutcome], mode: Mode, not_cleaned: Sequence[Path]) -> None:
    """Print every change as JSON."""
    files = []
    for outcome in outcomes:
        entry: dict[str, Any] = {"path": str(outcome.item.path), "error": outcome.error}
        if (result := outcome.value) is not None:
            changes = result.changes
            entry |= {"restored": result.restored} if changes is None else changes.to_dict()
        files.append(entry)
    log = {"format": LOG_FORMAT, "version": LOG_VERSION, "mode": mode, "files": files}
    common.print_json(log | ({"not_cleaned": list(map(str, not_cleaned))} if not_cleaned else {}))


def _print_file(path: Path, result: RepairResult) -> None:
    """Print all that happened to one file."""
    if (changes := result.changes) is None:
        print(printable(f"{path}: {'restored' if result.restored else 'no undo record'}"))
        return
    summary = count(len(changes), "change") if changes else "nothing to change"
    written = "already written" if result.resumed else "written"
    where = " in place" if changes.output == path else f", {written} to {changes.output}"
    print(printable(f"{path}: {summary}{where if changes.output else ''}"))
    if changes:
        rows = ((c.channel, c.field, _visible(c.old), _visible(c.new), c.reason) for c in changes)
        common.print_table(("channel", "field", "old", "new", "reason"), rows, indent=2)
    for finding in changes.remaining:
        if not _ABSENT_CHANNEL.fullmatch(finding.message):
            print(printable(f"  not repaired: {_describe(finding)}"))
    if changes.undo_record:
        print(printable(f"  undo record: {changes.undo_record}"))
    print()


def _print_groups(repairs: Sequence[tuple[Path, HeaderChanges]]) -> None:
    """Print a line for each kind of change and of finding, with the first file as its example."""
    changed: dict[str, dict[Path, str]] = defaultdict(dict)
    left: dict[str, dict[Path, str]] = defaultdict(dict)
    for path, changes in repairs:
        for change in changes:
            text = change.reason
            # A tag's reason goes on to say why each side is in it.
            kind = _NUMBER.sub("", text.partition(" holds the ")[0])
            if change.field in ("label", "unit"):
                values = f"{change.field.capitalize()} '{change.old}' becomes '{change.new}'."
                text = kind = f"{values} {text}"
            changed[kind].setdefault(path, text)
        for finding in changes.remaining:
            if not _ABSENT_CHANNEL.fullmatch(finding.message):
                kind = finding.message if finding.code == "option-unused" else finding.code
                left[kind].setdefault(path, _describe(finding))
    for title, groups in (("change", changed), ("not repaired", left)):
        by_size = sorted(groups.values(), key=len, reverse=True)
        if rows := [(len(files), *next(iter(files.items()))) for files in by_size]:
            common.print_table(("files", "such as", title), rows, right=[0])
            print()


def _print_absent_channels(repairs: Sequence[tuple[Path, HeaderChanges]]) -> None:
    """Say once of each channel that an option names how many files lack it."""
    lacking: dict[str, list[Path]] = defaultdict(list)
    for path, changes in repairs:
        for message in dict.fromkeys(finding.message for finding in changes.remaining):
            if _ABSENT_CHANNEL.fullmatch(message):
                lacking[message].append(path)
    for message, paths in lacking.items():
        some = f"{len(paths)} of {len(repairs)} files, such as {paths[0]}"
        where = "any file, so its option was not used" if len(paths) == len(repairs) else some
        print(printable(f"{message.removesuffix('.')} in {where}."))


def _print_warnings(repairs: Iterable[tuple[Path, HeaderChanges]], *, every: bool) -> None:
    """Print the warnings, or of each kind the first few and a count of the rest."""
    groups: dict[str, list[tuple[Path, str]]] = defaultdict(list)
    for path, changes in repairs:
        for warning in changes.warnings:
            # A warning starts with what it is about, and its details follow.
            groups[" ".join(warning.split()[:3])].append((path, warning))
    for group in groups.values():
        is_uniform = len({warning for _, warning in group}) == 1
        shown = len(group) if every else 1 if is_uniform else MAX_ALIKE
        for path, warning in group[:shown]:
            common.print_error(f"{path}: {warning}", level="warning")
        if len(group) > shown:
            message = f"There are {len(group) - shown} more like this; --verbose lists all."
            common.print_error(message, level="warning")


def _print_totals(outcomes: Sequence[RepairOutcome], mode: Mode, *, is_grouped: bool) -> None:
    """Print how many files changed, and what to do next."""
    results = [outcome.value for outcome in outcomes if outcome.value and not outcome.error]
    n_changed = sum(bool(result.changes or result.restored) for result in results)
    n_failed, n_resumed = len(outcomes) - len(results), sum(result.resumed for result in results)
    if len(outcomes) > 1:
        verb = {"plan": "would change", "undo": "restored"}.get(mode, "changed")
        line = f"{len(outcomes)} files: {n_changed} {verb}, {len(results) - n_changed} unchanged, "
        line += f"{n_failed} failed."
        if n_resumed:
            line += f" An earlier run had written {n_resumed}."
        if is_grouped and n_changed:
            line += " --verbose lists each file."
        print(line)
    if mode == "undo" and not n_changed and not n_failed:
        print("Nothing was restored. If the repair had an --undo-dir, give that folder again.")
    if mode == "plan" and n_changed:
        print("Nothing was written. Add --output PATH or --in-place to apply this plan.")


def _describe(finding: Finding) -> str:
    channel = "" if finding.channel is None else f"{finding.channel}: "
    return f"{channel}{finding.message} {finding.remedy}"


def _visible(value: str) -> str:
    """Quote a value that is empty or starts with a space, which a table would not show."""
    return value if value[:1].strip() else f'"{value}"'
