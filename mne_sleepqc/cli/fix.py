"""Repair EDF and BDF headers, and store saturation limits in them."""

from __future__ import annotations

import argparse
import os
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable
from . import common

if TYPE_CHECKING:
    from ..repair.options import Options

LOG_FORMAT = "mne-sleepqc-fix"
LOG_VERSION = 1

#: A recording, and where to write it.
_Job = tuple[Path, Path | None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Without --output, --in-place or --undo, it only shows the plan."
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
        "--anonymize", action="store_true", help="clear the patient and recording fields and date"
    )
    parser.add_argument(
        "--shift-days", type=int, metavar="N", help="with --anonymize: move the date, not clear it"
    )
    given = parser.add_argument_group("values that a file cannot tell")
    for flag, kind, form, text in (
        ("--label", _assignment, "CHANNEL=LABEL", "set a label"),
        ("--unit", _assignment, "CHANNEL=UNIT", "set a unit; values are not converted"),
        ("--range", _range, "CHANNEL=MIN:MAX[:DMIN:DMAX]", "limits of a channel of unknown gain"),
        (
            "--rail",
            common.parse_rail,
            "CHANNEL=LOW:HIGH",
            "saturation limits: each a code, none or auto",
        ),
    ):
        given.add_argument(flag, type=kind, action="append", default=[], metavar=form, help=text)
    given.add_argument("--start", type=_start, metavar="YYYY-MM-DDTHH:MM:SS", help="set the start")
    given.add_argument(
        "--record-duration", type=float, metavar="SECONDS", help="where the header states none"
    )
    common.add_json(parser)
    common.add_batch(parser)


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
    from tqdm import tqdm

    from ..batch import connect, run_batch

    try:
        jobs = _jobs(args)
        options = _options(args, is_batch=len(jobs) > 1)
    except ValueError as error:
        raise common.UsageError(str(error)) from None
    mode = (
        "undo" if args.undo else "in-place" if args.in_place else "copy" if args.output else "plan"
    )
    named = {path.absolute() if args.scheduler else path for path in args.paths}
    undo_dir = args.undo_dir and args.undo_dir.absolute()
    work = partial(
        _process, mode=mode, options=options, overwrite=args.overwrite, undo_dir=undo_dir
    )
    entries = []
    with connect(args.scheduler) as client:
        for outcome in run_batch(work, jobs, n_jobs=args.jobs, client=client):
            path = outcome.item[0]
            entry = {"path": str(path), "error": outcome.error, **(outcome.value or {})}
            if entry.get("restored") is False and path in named:
                entry["error"] = f"{path} has no undo record. Was it repaired with --undo-dir?"
            entries.append(entry)
            with tqdm.external_write_mode():
                _print_entry(entry, mode, quiet=args.json)
    if args.json:
        log = {"format": LOG_FORMAT, "version": LOG_VERSION, "mode": mode, "files": entries}
        common.print_json(log)
    else:
        _print_summary(entries, mode)
    return common.EXIT_FAILED if any(entry["error"] for entry in entries) else common.EXIT_DONE


def _jobs(args: argparse.Namespace) -> list[_Job]:
    from ..batch import EDF_SUFFIXES, find_recordings
    from ..repair.destinations import map_outputs
    from ..repair.fixing import check_undo_dir_apart

    # Dask's workers have another working folder.
    place = Path.absolute if args.scheduler else Path
    paths = [place(path) for path in args.paths]
    if args.overwrite and not args.output:
        raise ValueError("--overwrite applies to --output.")
    if args.output == "":
        raise ValueError("--output needs a path.")
    if args.anonymize and args.in_place and args.undo_dir:
        for path in paths:
            check_undo_dir_apart(args.undo_dir, path if path.is_dir() else path.parent)
    if args.output:
        is_folder = args.output.endswith(("/", os.sep))
        return list(map_outputs(paths, place(Path(args.output)), is_folder=is_folder).items())
    return [(path, None) for path in find_recordings(paths, suffixes=EDF_SUFFIXES)]


def _options(args: argparse.Namespace, *, is_batch: bool) -> Options:
    from ..repair.options import Options

    options = Options(
        labels=dict(args.label),
        units=dict(args.unit),
        ranges=dict(args.range),
        rails=dict(args.rail),
        start=args.start,
        record_duration=args.record_duration,
        narrow_diffuse=args.narrow_diffuse,
        anonymize=args.anonymize,
        shift_days=args.shift_days,
        skip_absent_channels=is_batch,
    )
    if args.undo and options != Options(skip_absent_channels=is_batch):
        raise ValueError("--undo takes no option that changes a header.")
    return options


def _process(
    job: _Job, *, mode: str, options: Options, overwrite: bool, undo_dir: Path | None
) -> dict[str, Any]:
    from ..repair import fixing, undo_fix

    path, output = job
    if path.is_dir():
        raise ValueError(f"{path} is a folder without .edf, .bdf or .rec files.")
    if not os.path.lexists(path):
        hint = " To name the repaired file, put --output before it." if mode == "plan" else ""
        raise ValueError(f"{path} does not exist.{hint}")
    if mode == "undo":
        # A link to a file that was never downloaded has not been repaired.
        return {"restored": path.exists() and undo_fix(path, undo_dir=undo_dir)}
    if output is not None:
        return fixing.fix_to(path, output, options, overwrite=overwrite).to_dict()
    if mode == "in-place":
        return fixing.fix_in_place(path, options, undo_dir=undo_dir).to_dict()
    return fixing.plan_file(path, options).changes.to_dict()


def _print_entry(entry: dict[str, Any], mode: str, *, quiet: bool) -> None:
    if entry["error"]:
        common.print_error(entry["error"])
        return
    if not quiet and mode == "undo":
        print(
            printable(f"{entry['path']}: {'restored' if entry['restored'] else 'no undo record'}")
        )
    elif not quiet:
        _print_changes(entry)
    for warning in entry.get("warnings", ()):
        common.print_error(f"{entry['path']}: {warning}", level="warning")


def _print_changes(entry: dict[str, Any]) -> None:
    changes, output = entry["changes"], entry["output"]
    count = f"{len(changes)} change{'s' * (len(changes) > 1)}" if changes else "nothing to change"
    where = (
        "" if not output else " in place" if output == entry["path"] else f", written to {output}"
    )
    print(printable(f"{entry['path']}: {count}{where}"))
    if changes:
        rows = (
            (c["channel"], c["field"], _visible(c["old"]), _visible(c["new"]), c["reason"])
            for c in changes
        )
        common.print_table(("channel", "field", "old", "new", "reason"), rows, indent=2)
    for finding in entry["remaining"]:
        channel = f"{finding['channel']}: " if finding["channel"] is not None else ""
        print(printable(f"  not repaired: {channel}{finding['message']} {finding['remedy']}"))
    if entry["undo_record"]:
        print(printable(f"  undo record: {entry['undo_record']}"))
    print()


def _visible(value: str) -> str:
    """Quote a value that is empty or starts with a space, which a table would not show."""
    return value if value[:1].strip() else f'"{value}"'


def _print_summary(entries: list[dict[str, Any]], mode: str) -> None:
    n_changed = sum(bool(entry.get("changes") or entry.get("restored")) for entry in entries)
    n_failed = sum(bool(entry["error"]) for entry in entries)
    if len(entries) > 1:
        verb = {"plan": "would change", "undo": "restored"}.get(mode, "changed")
        n_same = len(entries) - n_changed - n_failed
        print(f"{len(entries)} files: {n_changed} {verb}, {n_same} unchanged, {n_failed} failed.")
    if mode == "undo" and not n_changed and not n_failed:
        print("Nothing was restored. If the repair had an --undo-dir, give that folder again.")
    if mode == "plan" and n_changed:
        print("Nothing was written. Add --output PATH or --in-place to apply this plan.")
