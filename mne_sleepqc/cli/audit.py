"""Find what is wrong across a cohort, and write a plan of repairs."""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.catalogue import AUDIT_CODES, CATALOGUE
from ..core.findings import group_findings
from ..core.wording import count, listing
from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..cohort.audit.result import Audit

#: Recordings named for each code; findings.tsv has them all.
MAX_NAMED = 3
_THRESHOLDS = {
    "min_clean": ("FRACTION", "a night with less of its epochs usable (default: 0.5)"),
    "min_channel_clean": ("FRACTION", "a channel with less of its epochs usable (default: 0.5)"),
    "min_artifact_free": ("FRACTION", "a night with less of its time free of artifacts"),
    "min_sleep": ("MINUTES", "a night with less sleep"),
    "min_kappa": ("KAPPA", "a night whose scoring agrees less with the stager"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "source",
        type=Path,
        metavar="SOURCE",
        help="a folder with scorings beside the recordings, a BIDS dataset, or one recording",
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
    parser.add_argument(
        "--need",
        type=_comma_list,
        action="extend",
        default=[],
        metavar="CHANNEL,...",
        help="the channels, or roles such as eeg, that the analysis needs; others cost no time",
    )
    parser.add_argument(
        "--montage",
        metavar="LABEL,...",
        help="the labels at which the plan aims, or a file with one on each line",
    )
    common.add_decisions(parser)
    excluding = parser.add_argument_group("what OUT/exclusions.tsv lists")
    for name, (metavar, text) in _THRESHOLDS.items():
        excluding.add_argument(
            f"--{name.replace('_', '-')}", type=float, metavar=metavar, help=text
        )
    excluding.add_argument(
        "--exclude",
        type=_comma_list,
        action="extend",
        metavar="CODE,...",
        help="a night or channel with one of these findings (default: those that no plan repairs)",
    )
    add_scoring_options(parser)
    common.add_batch(parser)
    common.add_json(parser)


def _comma_list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def run(args: argparse.Namespace) -> int:
    """Audit the cohort, and print the findings by code."""
    from ..cohort.audit.api import run_audit
    from ..cohort.audit.stored import FORMAT_NAME, FORMAT_VERSION
    from ..cohort.audit.tables import finding_rows
    from ..cohort.runner import connect
    from ..verdict import Criteria

    chosen = {name: getattr(args, name) for name in _THRESHOLDS} | {"codes": args.exclude}
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if chosen and not args.output:
        raise common.UsageError("the exclusions are written to OUT, so they need -o")
    try:
        criteria = Criteria(**chosen)
    except ValueError as error:
        raise common.UsageError(str(error)) from error
    reading, montage = scoring_keywords(args), args.montage or ""
    is_file = Path(montage).is_file() or Path(montage).suffix in (".txt", ".tsv", ".csv")
    with connect(args.scheduler) as client:
        result = run_audit(
            args.source,
            args.output,
            scoring_options=reading,
            roles=dict(args.role),
            pages=not args.no_pages,
            needed_channels=args.need,
            montage=montage if is_file else _comma_list(montage),
            criteria=criteria,
            decisions=args.decisions,
            command=_command(args),
            n_jobs=args.jobs,
            client=client,
        )
    if args.json:
        verdicts = result.verdicts.values()
        common.print_json(
            {
                "format": FORMAT_NAME,
                "format_version": FORMAT_VERSION,
                "output": args.output and str(args.output),
                "recordings": [p.relative_to(result.source).as_posix() for p in result.recordings],
                "findings": list(finding_rows(f for verdict in verdicts for f in verdict.findings)),
                "excluded": {v.result.name: v.reasons for v in verdicts if not v.included},
            }
        )
    else:
        _print_summary(result, args.source)
    unreadable = [finding for finding in result.findings if finding.code == "unreadable"]
    for finding in unreadable:
        named = finding.recording.stem in finding.message
        common.print_error(finding.message if named else f"{finding.recording}: {finding.message}")
    failed = unreadable or (args.strict and result.findings)
    return common.EXIT_FAILED if failed else common.EXIT_DONE


def _command(args: argparse.Namespace) -> list[str]:
    """Return the words that repeat this audit, less its criteria."""
    words = [common.PROGRAM, "audit", args.source.as_posix()]
    values = {
        "-o": args.output and args.output.as_posix(),
        "--need": ",".join(args.need),
        "--montage": args.montage,
        "--decisions": args.decisions and args.decisions.as_posix(),
    }
    for name, value in vars(args).items():
        if name.startswith("scoring_"):
            values["--" + name.removeprefix("scoring_").replace("_", "-")] = value
    pairs = [*values.items(), *(("--role", f"{name}={role}") for name, role in args.role)]
    words += [str(word) for pair in pairs if pair[1] for word in pair]
    switches = {"--no-pages": args.no_pages, "--ignore-start": args.ignore_start}
    return words + [flag for flag, is_given in switches.items() if is_given]


def _print_summary(result: Audit, source: Path) -> None:
    from ..cohort.audit import stored
    from ..cohort.audit.api import fix_command

    verdicts = result.verdicts
    joined = (
        f" in {count(len(verdicts), 'night')}" if len(verdicts) < len(result.recordings) else ""
    )
    resumed = f", {result.n_resumed} unchanged since the last run" if result.n_resumed else ""
    print(
        f"{count(len(result.recordings), 'recording')}{joined}, {len(result.scorings)} with a "
        f"scoring{resumed}: {count(len(result.findings), 'finding')}."
    )
    places = defaultdict(list)
    for name, verdict in verdicts.items():
        for group in group_findings(verdict.findings):
            channels = listing(group.channels, 1)
            places[group.code].append(f"{name} ({channels})" if channels else name)
    counts = Counter(finding.code for finding in result.findings)
    if rows := [
        (code, CATALOGUE[code].severity, counts[code], listing(places[code], MAX_NAMED))
        for code in AUDIT_CODES
        if code in places
    ]:
        common.print_table(["finding", "severity", "count", "where"], rows, right=[2])
    excluded = [name for name, verdict in verdicts.items() if not verdict.included]
    lines = {"Included": f"{len(verdicts) - len(excluded)} of {count(len(verdicts), 'night')}"}
    if excluded:
        lines["Included"] += f", not {listing(excluded, MAX_NAMED)}"
    if biased := [
        name
        for name, verdict in verdicts.items()
        if any(group.code == "rejection-biases-stage" for group in verdict.groups)
    ]:
        lines["Caution"] = f"Dropping marked epochs biases a stage in {listing(biased, MAX_NAMED)}"
    if result.left_out:
        lines["Left out"] = listing([path.name for path in result.left_out], MAX_NAMED)
    if result.output:
        lines["Page"] = str(result.output / stored.INDEX)
        lines["Findings"] = str(result.output / stored.FINDINGS)
        lines["Nights"] = f"{result.output / stored.NIGHTS}, and {stored.METHODS} beside it"
    if result.output and result.plan:
        n_open = sum(not row.apply for row in result.plan)
        lines["Plan"] = (
            f"{result.output / stored.PLAN} ({count(len(result.plan), 'row')}, {n_open} proposed "
            f"as no). Review it, then run {fix_command(source, result.output, is_typed=True)}."
        )
    for title, text in lines.items():
        print(f"{title + ':':10}{printable(text)}")
    if not result.output:
        print("Add -o OUT for the evidence, a page and a plan of repairs.")
