"""Find overflow, grounded input, rescaling and header faults."""

from __future__ import annotations

import argparse
import math
import sys
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ..core.findings import PROCESSED_SIGNAL
from . import check_output, common
from .check_output import KINDS, CheckResult
from .common import UsageError


def _role(text: str) -> tuple[str, str]:
    from ..signals.roles import ROLES

    name, role = common.parse_assignment(text, "X1=eeg")
    if role not in ROLES:
        raise argparse.ArgumentTypeError(f"{role!r} is not one of {', '.join(ROLES)}")
    return name, role


def _min_duration(text: str) -> tuple[str, float]:
    kind, value = common.parse_assignment(text, "grounded=5")
    try:
        seconds = float(value)
    except ValueError:
        seconds = math.nan
    if kind not in KINDS or not 0 <= seconds < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} should give seconds for {' or '.join(KINDS)}")
    return kind, seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument(
        "paths", nargs="*", type=Path, metavar="PATH", help="recordings, or folders of them"
    )
    common.add_json(parser)
    parser.add_argument(
        "--csv",
        nargs="?",
        const="-",
        metavar="FILE.csv",
        help="a row per recording and channel, printed or written to this file",
    )
    parser.add_argument(
        "--tsv",
        type=Path,
        metavar="FOLDER",
        help="also write three tables there: channels, segments, and each channel's 30 s epochs",
    )
    parser.add_argument(
        "--details", action="store_true", help="print channels and findings of every recording"
    )
    parser.add_argument(
        "--strict",
        action="store_true",
        help="exit with 1 on any mark, header fault or advisory, or on a processed signal",
    )
    add_overrides(parser)
    common.add_batch(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add the flags that ``check_options`` reads."""
    overrides = parser.add_argument_group("overrides, each of which may be repeated")
    for flag, convert, metavar, text in (
        ("--pick", str, "CHANNEL", "check only this channel, or those with this role"),
        (
            "--rail",
            common.parse_rail,
            "CHANNEL=LOW:HIGH",
            "saturation limits: a code, auto or none",
        ),
        ("--role", _role, "CHANNEL=ROLE", "what a channel measures, such as eeg or stepwise"),
        ("--min-duration", _min_duration, "FAULT=SECONDS", "ignore shorter faults of this kind"),
    ):
        overrides.add_argument(flag, type=convert, action="append", metavar=metavar, help=text)


def check_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the overrides as keyword arguments of ``check``."""
    return {
        "picks": args.pick,
        "rails": dict(args.rail or ()),
        "roles": dict(args.role or ()),
        "min_duration": dict(args.min_duration or ()),
    }


def _check_one(path: Path, **options: Any) -> CheckResult:
    """Return the report as plain data, with the warnings that a worker could not show."""
    from ..results.report import check

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        entry = check(path, **options).to_dict()
    return entry | {"warnings": [str(warning.message) for warning in caught]}


def _settle_paths(args: argparse.Namespace) -> None:
    from ..batch.discovery import RECORDING_SUFFIXES

    if args.csv not in (None, "-") and not args.csv.lower().endswith(".csv"):
        # In `check --csv night.edf`, the name is a recording, which must not be written over.
        named = Path(args.csv)
        is_input = (
            named.is_file() or named.is_dir() or args.csv.lower().endswith(RECORDING_SUFFIXES)
        )
        if args.paths and not is_input:
            raise UsageError(f"the table's name must end in .csv, and {named} does not")
        args.paths, args.csv = [named, *args.paths], "-"
    if args.tsv and (
        args.tsv.is_file() or args.tsv.suffix.lower() in (".tsv", *RECORDING_SUFFIXES)
    ):
        raise UsageError(f"--tsv writes three tables, so give it a folder in place of {args.tsv}")
    if not args.paths:
        raise UsageError("name at least one recording or folder")
    if args.json and args.csv == "-":
        raise UsageError("--json and --csv would both print; give --csv a file")
    if args.csv not in (None, "-"):
        check_output.require_replaceable(Path(args.csv))


def run(args: argparse.Namespace) -> int:
    """Check each recording, and print what was found."""
    from ..batch import connect, find_recordings, run_batch
    from ..fileio.atomic import write_atomically
    from .check_tables import writing_tables

    _settle_paths(args)
    paths = find_recordings(args.paths)
    single = len(args.paths) == 1 and not args.paths[0].is_dir()
    check_one = partial(_check_one, n_jobs=None if args.jobs == 1 else 1, **check_options(args))
    entries: list[CheckResult] = []
    with ExitStack() as stack:
        append_rows = stack.enter_context(writing_tables(args.tsv)) if args.tsv else None
        client = stack.enter_context(connect(args.scheduler))
        items = [path.absolute() for path in paths] if client else paths
        progress = not single and sys.stderr.isatty()
        outcomes = run_batch(check_one, items, n_jobs=args.jobs, client=client, progress=progress)
        for path, outcome in zip(paths, outcomes, strict=True):
            entry = {"path": str(path), **(outcome.value or {"error": outcome.error})}
            if append_rows and "error" not in entry:
                append_rows(entry)
            if not args.json:
                for channel in entry.get("channels", ()):  # A cohort's would fill the memory.
                    channel["segments"] = []
            entries.append(entry)

    if args.json:
        common.print_json(entries[0] if single else entries)
    elif args.csv == "-":
        sys.stdout.write(check_output.csv_text(entries))
    else:
        check_output.print_tables(entries, details=args.details or len(entries) == 1)
    if args.csv not in (None, "-"):
        # The byte order mark tells a spreadsheet that the text is UTF-8.
        write_atomically(Path(args.csv), check_output.csv_text(entries).encode("utf-8-sig"))
    for entry in entries:
        for warning in entry.get("warnings", ()):
            common.print_error(f"{entry['path']}: {warning}", level="warning")
        if error := entry.get("error"):
            named = Path(entry["path"]).name in error
            common.print_error(error if named else f"{entry['path']}: {error}")
    failed = any("error" in entry or (args.strict and _has_findings(entry)) for entry in entries)
    return common.EXIT_FAILED if failed else common.EXIT_DONE


def _has_findings(entry: CheckResult) -> bool:
    return any(
        finding["severity"] != "note" or finding["code"] == PROCESSED_SIGNAL
        for finding in entry["findings"]
    ) or any(channel["bad"] or any(channel["shares"].values()) for channel in entry["channels"])
