"""Write an HTML page for each night, and an index of several."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable
from . import common
from .check import add_overrides, check_options
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..verdict import Verdict

DEFAULT_FOLDER = Path("sleepqc-report")
FORMAT = {"format": "mne-sleepqc-pages", "format_version": 1}
_NOT_ARRIVED = (
    "A worker wrote {} on a disk that this machine does not see. Give --output a folder that the "
    "workers share with it."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    common.add_paths(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=DEFAULT_FOLDER,
        metavar="PATH",
        help=f"a folder, or FILE.html for one recording (default: {DEFAULT_FOLDER})",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files that are not earlier reports"
    )
    parser.add_argument("--stage", action="store_true", help="show automatic sleep stages too")
    parser.add_argument(
        "--expert",
        type=Path,
        metavar="FILE",
        help="show this scoring of the one night (default: the one that is named after it)",
    )
    common.add_decisions(parser)
    add_scoring_options(parser)
    add_overrides(parser)
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Write the pages, and return the exit status."""
    from ..cohort import jobs
    from ..fileio.atomic import write_atomically
    from ..verdict import NightResult, judge
    from ..viz.pages.cohort import index_html
    from ..viz.pages.page import PAGE_SUFFIXES

    one_file = args.output.suffix.lower() in PAGE_SUFFIXES
    if args.output.is_file() and not one_file:
        raise common.UsageError(f"{args.output} is a file; give --output a folder or FILE.html")
    if (last := args.paths[-1]).suffix.lower() in PAGE_SUFFIXES and not last.is_dir():
        raise common.UsageError(f"{last} is no recording; to name the page, write -o {last}")
    reading = scoring_keywords(args)
    nights, decisions = common.find(args, reading=reading, pair=not args.expert)
    if len(nights) > 1 and (one_file or args.expert):
        flag = "--expert" if args.expert else "--output FILE.html"
        raise common.UsageError(f"{flag} is for one recording, and there are {len(nights)}")
    if args.expert:
        nights = [replace(nights[0], scorings=(args.expert,))]
    links = dict(jobs.name_pages([night.path for night in nights]))
    pages = [args.output if one_file else args.output / link for link in links.values()]
    has_index = not one_file and (len(nights) > 1 or args.paths[0].is_dir())
    index = args.output / jobs.INDEX if has_index else None
    if index and not args.overwrite:
        jobs.require_replaceable(index)

    job = jobs.ReportJob(
        decisions, check_options(args), reading, args.stage, bool(args.expert), args.overwrite
    )
    items = [
        (night.absolute(), page.absolute(), index and "../" * link.count("/") + jobs.INDEX)
        for night, page, link in zip(nights, pages, links.values(), strict=True)
    ]
    outcomes, verdicts = list(common.run_each(args, job, items)), []
    for name, outcome in zip(links, outcomes, strict=True):
        night, page, _ = outcome.item
        if outcome.value and page.is_file():
            verdicts.append(judge(replace(outcome.value, name=name)))
        else:
            error = outcome.error or _NOT_ARRIVED.format(page)
            verdicts.append(judge(NightResult(name, error.replace(str(night.path), name))))
    errors = {v.result.name: v.result.error for v in verdicts if v.result.error}
    if index:
        index.parent.mkdir(parents=True, exist_ok=True)
        written = {name: link for name, link in links.items() if name not in errors}
        write_atomically(index, index_html(verdicts, links=written))

    if args.json:
        entries = list(map(_entry, (night.path for night in nights), pages, verdicts))
        common.print_json(FORMAT | {"index": index and str(index), "recordings": entries})
    else:
        _print_summary(pages, verdicts, index)
    warned = {name: outcome.warnings for name, outcome in zip(links, outcomes, strict=True)}
    return common.report_problems(errors, warned)


def _entry(recording: Path, page: Path, verdict: Verdict) -> dict[str, Any]:
    result = verdict.result
    results = {
        "page": str(page),
        "duration": result.duration,
        "usable_duration": 60 * result.usable_minutes,
        "clean_epochs": result.usable_epochs,
        "n_epochs": result.n_epochs,
        "artifact_free_duration": 60 * (result.clean_minutes or 0),
        "artifact_free_epochs": result.clean_epochs,
    }
    head = {"path": str(recording), "verdict": verdict.level, "error": result.error}
    return head | (dict.fromkeys(results) if result.error else results)


def _print_summary(pages: list[Path], verdicts: list[Verdict], index: Path | None) -> None:
    from ..core.wording import duration

    lines = [
        (
            page,
            verdict.headline,
            f"{duration(60 * result.usable_minutes)} of {duration(result.recorded)}",
            duration(60 * (result.clean_minutes or 0)),
        )
        for page, verdict in zip(pages, verdicts, strict=True)
        if not (result := verdict.result).error
    ]
    if lines:
        common.print_table(("page", "verdict", "usable", "clean"), lines)
    if index:
        print(f"\nOpen {printable(index)}")
