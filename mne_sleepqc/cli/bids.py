"""Check a whole BIDS dataset, and write the results as a derivative."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.wording import count, listing
from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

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
        "--method", help="a method's name, such as robust, or the file of a trained stager"
    )
    staging.add_argument(
        "--channel", action="append", default=[], metavar="NAME", help="stage from this channel"
    )
    staging.add_argument(
        "--expert-column", metavar="NAME", help="measure agreement with this column of events.tsv"
    )
    common.add_decisions(parser)
    parser.add_argument(
        "--audit", type=Path, metavar="DIR", help="obey the exclusions of this audit of the dataset"
    )
    add_scoring_options(parser)
    common.add_selection(parser)
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Curate the dataset, and print what became of its recordings."""
    from ..cohort.curate.api import curate
    from ..cohort.runner import connect

    reading = scoring_keywords(args)
    if reading and not (args.expert_column or "column" in reading):
        raise common.UsageError("--mapping and the other flags for scorings need --expert-column")
    with connect(args.scheduler) as client:
        result = curate(
            args.root,
            output=args.output,
            stage=args.method or args.stage,
            stage_channels=args.channel,
            expert_column=args.expert_column,
            scoring_options=reading,
            decisions=args.decisions,
            audit=args.audit,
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
        if result.quality and result.quality.duration:
            _print_quality(result.quality)
        print(f"Summary: {printable(result.summary)}")
        if not args.no_pages:
            print(f"Pages:   {printable(result.output / 'index.html')}")
    for source, reason in result.ignored.items():
        common.print_error(f"{source} is not checked. {reason}", level="warning")
    return common.report_problems(result.failed, {})


def _print_quality(quality: QualityTotals) -> None:
    """Print a few lines on the whole derivative."""
    from ..verdict import HEADLINES

    usable, clean = quality.usable_duration, quality.artifact_free_duration
    shares = f"{usable / quality.duration:.1%} usable, {clean / quality.duration:.1%} clean"
    lines = {"Time": f"{quality.duration / 3600:.1f} h, {shares}"}
    if quality.n_epochs:
        kept = f"{quality.n_clean_epochs} of {quality.n_epochs} usable"
        lines["Epochs"] = f"{kept}, {quality.n_artifact_free_epochs} clean"
    lines["Bad channels"] = f"{quality.n_bad_channels} of {quality.n_channels}"
    levels = (level for level in HEADLINES if level in quality.verdicts)
    verdicts = [f"{HEADLINES[level].lower()} ({quality.verdicts[level]})" for level in levels]
    lines["Nights"] = ", ".join([*verdicts, f"{quality.n_excluded} excluded"])
    if quality.findings:
        counts = [f"{code} ({n})" for code, n in quality.findings.items()]
        lines["Findings"] = listing(counts, SHOWN_FINDINGS)
    if quality.worst:
        lines["Least usable"] = ", ".join(f"{name} ({part:.0%})" for name, part in quality.worst)
    if quality.median_kappa is not None:
        lines["Agreement"] = f"median kappa {quality.median_kappa:.2f} with the expert"
    print(f"\nQuality of {count(quality.n_recordings, 'recording')}")
    for title, text in lines.items():
        print(f"  {title + ':':14}{printable(text)}")
    print()
