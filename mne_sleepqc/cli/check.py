"""Find lost signal, artifacts and header faults."""

from __future__ import annotations

import argparse
import math
import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.findings import PROCESSED_SIGNAL
from ..core.kinds import KINDS
from . import common
from .common import UsageError

if TYPE_CHECKING:
    from ..cohort.nights import Night
    from ..cohort.runner import Outcome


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
        help="also write tables there: channels, segments, artifacts, and each channel's epochs",
    )
    parser.add_argument(
        "--details", action="store_true", help="print channels and findings of every recording"
    )
    parser.add_argument(
        "--strict",
        action="store_true",
        help="exit with 1 on any fault or advisory, or a processed signal; artifacts do not count",
    )
    common.add_decisions(parser)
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


def _settle_paths(args: argparse.Namespace) -> None:
    from ..cohort.nights import RECORDING_SUFFIXES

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
        raise UsageError(f"--tsv writes several tables, so give it a folder in place of {args.tsv}")
    if not args.paths:
        raise UsageError("name at least one recording or folder")
    if args.json and args.csv == "-":
        raise UsageError("--json and --csv would both print; give --csv a file")


def run(args: argparse.Namespace) -> int:
    """Check each file, and print what was found."""
    from ..cohort.jobs import check_file
    from ..fileio.atomic import write_atomically
    from ..verdict import NightResult, judge
    from . import check_output

    _settle_paths(args)
    if args.csv not in (None, "-"):
        check_output.require_replaceable(Path(args.csv))
    nights, decisions = common.find(args, pair=False)
    # The tables are those of each file. The verdict is that of its night, which is checked whole.
    items = [item for night in nights for item in (night, *_files_apart(night))]
    options = check_options(args) | {"n_jobs": None if args.jobs == 1 else 1}
    entries, checked, has_findings = [], [], False
    with check_output.writing_tables(args.tsv) if args.tsv else nullcontext() as append_rows:
        outcomes = common.run_each(args, partial(check_file, decisions, options), items)
        for night in nights:
            outcome = next(outcomes)
            whole = _entry(night, outcome)
            result = (
                outcome.value[1] if outcome.value else NightResult(whole["path"], outcome.error)
            )
            verdict = judge(result)
            files = [(file, next(outcomes)) for file in _files_apart(night)]
            has_findings |= any(_fails_strict(own) for _, own in ((night, outcome), *files))
            for entry in [_entry(*pair) for pair in files] or [whole]:
                entries.append(entry)
                if "error" in whole:
                    entry.setdefault("error", whole["error"])
                if "error" not in entry:
                    entry |= {"verdict": verdict.level, "night": str(night.path)}
                    if append_rows:
                        append_rows(entry)
                if not args.json:
                    _drop_marks(entry)
            if files:
                _drop_marks(whole)
                whole["path"] += f" and {len(files) - 1} more"
            checked.append((whole, verdict))
        next(outcomes, None)  # Ends the workers.

    if args.json:
        is_single = len(args.paths) == 1 and not args.paths[0].is_dir()
        common.print_json(entries[0] if is_single else entries)
    elif args.csv == "-":
        sys.stdout.write(check_output.csv_text(entries))
    else:
        check_output.print_tables(checked, details=args.details or len(checked) == 1)
    if args.csv not in (None, "-"):
        # The byte order mark tells a spreadsheet that the text is UTF-8.
        write_atomically(Path(args.csv), check_output.csv_text(entries).encode("utf-8-sig"))
    status = common.report_problems(
        {entry["path"]: entry["error"] for entry in entries if "error" in entry},
        {entry["path"]: entry.get("warnings", ()) for entry in entries},
    )
    return common.EXIT_FAILED if args.strict and has_findings else status


def _files_apart(night: Night) -> list[Night]:
    """Return each file as a night by itself; nothing if there is only one."""
    paths = night.recordings
    return [replace(night, parts=((path,),)) for path in paths] if len(paths) > 1 else []


def _entry(night: Night, outcome: Outcome[Any, Any]) -> dict[str, Any]:
    if outcome.value is None:
        return {"path": str(night.path), "error": outcome.error}
    return {"path": str(night.path), **outcome.value[0], "warnings": list(outcome.warnings)}


def _drop_marks(entry: dict[str, Any]) -> None:
    """Forget the single marks, since a cohort's fill the memory."""
    for channel in entry.get("channels", ()):
        channel["segments"] = channel["artifacts"] = []


def _fails_strict(outcome: Outcome[Any, Any]) -> bool:
    if outcome.value is None:
        return False
    report, _, has_faults = outcome.value
    return has_faults or any(
        finding["severity"] != "note" or finding["code"] == PROCESSED_SIGNAL
        for finding in report["findings"]
    )
