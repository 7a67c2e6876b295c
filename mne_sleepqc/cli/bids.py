"""Check a whole BIDS dataset, and write the results as a derivative."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from ..fileio.escaping import printable
from . import common

if TYPE_CHECKING:
    from ..cohort.curate.summary import QualityTotals

JSON_FORMAT = {"format": "mne-sleepqc-bids", "format_version": 1}
#: The most frequent ones fit on a line. The summary has them all.
SHOWN_FINDINGS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("root", type=Path, metavar="ROOT", help="the raw BIDS dataset")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="default: ROOT/derivatives/sleepqc"
    )
    parser.add_argument(
        "--fix-headers",
        action="store_true",
        help="write repaired copies too; they are not anonymised",
    )
    parser.add_argument("--no-pages", action="store_true", help="write no HTML pages")
    parser.add_argument(
        "--write-bad-channels",
        action="store_true",
        help="mark bad channels in the channels.tsv files of the raw dataset",
    )
    staging = parser.add_argument_group("staging", "Each of these implies --stage.")
    staging.add_argument("--stage", action="store_true", help="write sleep stages too")
    staging.add_argument(
        "--method", help="a method's name, such as ensemble, or the file of a trained stager"
    )
    staging.add_argument(
        "--channel", action="append", default=[], metavar="NAME", help="stage from this channel"
    )
    staging.add_argument(
        "--expert-column", metavar="NAME", help="measure agreement with this column of events.tsv"
    )
    staging.add_argument("--mapping", metavar="0=W,1=N1,...", help="the codes in that column")
    selection = parser.add_argument_group("selection")
    for entity in ("subject", "session", "task"):
        selection.add_argument(
            f"--{entity}",
            f"--{entity}s",
            nargs="+",
            action="extend",
            metavar="LABEL",
            help=f"only these {entity}s",
        )
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Curate the dataset, and print what became of its recordings."""
    from ..batch import connect
    from ..cohort.curate.api import curate
    from ..scoring.readers.labels import parse_mapping

    if args.mapping and not args.expert_column:
        raise common.UsageError("--mapping needs --expert-column")
    try:
        mapping = args.mapping and parse_mapping(args.mapping)
    except ValueError as error:
        raise common.UsageError(str(error)) from error
    with connect(args.scheduler) as client:
        result = curate(
            args.root,
            output=args.output,
            stage=args.method or args.stage,
            stage_channels=args.channel,
            expert_column=args.expert_column,
            expert_mapping=mapping,
            fix_headers=args.fix_headers,
            subjects=args.subject,
            sessions=args.session,
            tasks=args.task,
            pages=not args.no_pages,
            write_bad_channels=args.write_bad_channels,
            n_jobs=args.jobs,
            client=client,
        )
    if args.json:
        common.print_json(JSON_FORMAT | asdict(result) | {"output": str(result.output)})
    else:
        counts = [len(result.done), len(result.skipped), len(result.failed)]
        common.print_table(["done", "up to date", "failed"], [counts], right=range(3))
        if result.quality and result.quality.n_recordings:
            _print_quality(result.quality)
        print(f"Summary: {printable(result.summary)}")
        if not args.no_pages:
            print(f"Pages:   {printable(result.output / 'index.html')}")
    for source, reason in result.ignored.items():
        common.print_error(f"{source} is not checked. {reason}", level="warning")
    for source, message in result.failed.items():
        common.print_error(message if source in message else f"{source}: {message}")
    return common.EXIT_FAILED if result.failed else common.EXIT_DONE


def _print_quality(quality: QualityTotals) -> None:
    """Print a few lines on the whole derivative."""
    usable = f"{quality.usable_duration / quality.duration:.1%} usable"
    lines = {"Time": f"{quality.duration / 3600:.1f} h, {usable}"}
    if quality.n_epochs:
        clean, total = quality.n_clean_epochs, quality.n_epochs
        lines["Clean epochs"] = f"{clean} of {total} ({clean / total:.1%})"
    lines["Bad channels"] = f"{quality.n_bad_channels} of {quality.n_channels}"
    if quality.findings:
        counts = [f"{code} ({count})" for code, count in quality.findings.items()]
        rest = [f"{len(counts) - SHOWN_FINDINGS} more"] * (len(counts) > SHOWN_FINDINGS)
        lines["Findings"] = ", ".join(counts[:SHOWN_FINDINGS] + rest)
    if quality.worst:
        lines["Least clean"] = ", ".join(f"{name} ({part:.0%})" for name, part in quality.worst)
    if quality.median_kappa is not None:
        lines["Agreement"] = f"median kappa {quality.median_kappa:.2f} with the expert"
    print(f"\nQuality of {quality.n_recordings} recording{'s' * (quality.n_recordings != 1)}")
    for title, text in lines.items():
        print(f"  {title + ':':14}{printable(text)}")
    print()
