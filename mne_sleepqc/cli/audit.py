"""Find what is wrong across a cohort, and write a plan of repairs."""

from __future__ import annotations

import argparse
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..cohort.audit.result import Audit

#: Recordings named for each code; findings.tsv has them all.
MAX_NAMED = 3
_THRESHOLDS = {
    "min_clean": ("FRACTION", "a night with less of its epochs clean (default: 0.5)"),
    "min_channel_clean": ("FRACTION", "a channel with less of its epochs clean (default: 0.5)"),
    "min_sleep": ("MINUTES", "a night with less sleep"),
    "min_kappa": ("KAPPA", "a night whose scoring agrees less with the stager"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "source",
        type=Path,
        metavar="SOURCE",
        help="a folder with scorings beside the recordings, or a BIDS dataset",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="folder for the tables, the plan and the pages; without it, nothing is written",
    )
    parser.add_argument("--no-pages", action="store_true", help="write no report of each night")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there are findings")
    parser.add_argument(
        "--role",
        type=lambda text: common.parse_assignment(text, "X1=eeg"),
        action="append",
        default=[],
        metavar="CHANNEL=ROLE",
        help="what a channel measures, where its label does not say",
    )
    excluding = parser.add_argument_group("what OUT/exclusions.tsv lists")
    for name, (metavar, text) in _THRESHOLDS.items():
        excluding.add_argument(
            f"--{name.replace('_', '-')}", type=float, metavar=metavar, help=text
        )
    excluding.add_argument(
        "--exclude",
        type=lambda text: [code.strip() for code in text.split(",") if code.strip()],
        action="extend",
        metavar="CODE,...",
        help="a night or channel with one of these findings (default: those that no plan repairs)",
    )
    add_scoring_options(parser)
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Audit the cohort, and print the findings by code."""
    from ..batch import connect
    from ..cohort.audit import output
    from ..cohort.audit.api import audit
    from ..cohort.audit.result import check_choices
    from ..cohort.audit.summary import FORMAT_NAME, FORMAT_VERSION

    thresholds = {name: value for name in _THRESHOLDS if (value := getattr(args, name)) is not None}
    if (thresholds or args.exclude is not None) and not args.output:
        raise common.UsageError("the exclusions are written to OUT, so they need -o")
    try:
        check_choices(thresholds, args.exclude)
    except ValueError as error:
        raise common.UsageError(str(error)) from error
    reading = scoring_keywords(args)
    with connect(args.scheduler) as client:
        result = audit(
            args.source,
            output=args.output,
            scoring_options=reading,
            roles=dict(args.role),
            pages=not args.no_pages,
            n_jobs=args.jobs,
            client=client,
        )
    if args.output:
        result.exclusions(args.output / output.EXCLUSIONS, codes=args.exclude, **thresholds)
    if args.json:
        common.print_json(
            {
                "format": FORMAT_NAME,
                "format_version": FORMAT_VERSION,
                "output": args.output and str(args.output),
                "recordings": [p.relative_to(result.source).as_posix() for p in result.recordings],
                "findings": list(output.finding_rows(result)),
            }
        )
    else:
        _print_summary(result)
    unreadable = [finding for finding in result.findings if finding.code == "unreadable"]
    for finding in unreadable:
        named = finding.recording.stem in finding.message
        common.print_error(finding.message if named else f"{finding.recording}: {finding.message}")
    failed = unreadable or (args.strict and result.findings)
    return common.EXIT_FAILED if failed else common.EXIT_DONE


def _print_summary(result: Audit) -> None:
    from ..cohort.audit.findings import KINDS
    from ..cohort.audit.output import FINDINGS, INDEX, PLAN
    from ..viz.formatting import count, listing

    resumed = f", {result.n_resumed} unchanged since the last run" if result.n_resumed else ""
    print(
        f"{count(len(result.recordings), 'recording')}, {len(result.scorings)} with a scoring"
        f"{resumed}: {count(len(result.findings), 'finding')}."
    )
    places = defaultdict(list)
    for finding in result.findings:
        name = finding.recording.relative_to(result.source).as_posix()
        places[finding.code].append(f"{name} ({finding.channel})" if finding.channel else name)
    if places:
        rows = [
            (code, kind.severity, len(places[code]), listing(places[code], MAX_NAMED))
            for code, kind in KINDS.items()
            if code in places
        ]
        common.print_table(["finding", "severity", "count", "where"], rows, right=[2])
    if not result.output:
        print("Add -o OUT for the evidence, a page and a plan of repairs.")
        return
    print(f"Page:     {printable(result.output / INDEX)}")
    print(f"Findings: {printable(result.output / FINDINGS)}")
    if result.plan:
        n_open = sum(not row.apply for row in result.plan)
        print(
            f"Plan:     {printable(result.output / PLAN)} ({count(len(result.plan), 'row')}, "
            f"{n_open} proposed as no). Review it, then run `mne-sleepqc fix SOURCE --plan PLAN`."
        )
