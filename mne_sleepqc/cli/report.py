"""Write an HTML page for each recording, and an index of several."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..fileio.escaping import printable
from . import common
from .check import add_overrides, check_options
from .scoring_options import add_scoring_options, scoring_keywords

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
        "--expert", type=Path, metavar="FILE", help="show this scoring of the one recording"
    )
    add_scoring_options(parser)
    add_overrides(parser)
    common.add_batch(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Write the pages, and return the exit status."""
    from ..batch import connect, find_recordings, run_batch
    from ..fileio.atomic import write_atomically
    from ..viz.pages.index import failed_row, index_html
    from ..viz.pages.page import PAGE_SUFFIXES
    from . import report_pages as site

    one_file = args.output.suffix.lower() in PAGE_SUFFIXES
    if args.output.is_file() and not one_file:
        raise common.UsageError(f"{args.output} is a file; give --output a folder or FILE.html")
    if (last := args.paths[-1]).suffix.lower() in PAGE_SUFFIXES and not last.is_dir():
        raise common.UsageError(f"{last} is no recording; to name the page, write -o {last}")
    recordings = find_recordings(args.paths)
    if len(recordings) > 1 and (one_file or args.expert):
        flag = "--expert" if args.expert else "--output FILE.html"
        raise common.UsageError(f"{flag} is for one recording, and there are {len(recordings)}")
    named = site.name_pages(recordings)
    pages = [args.output if one_file else args.output / link for _, link in named]
    is_dataset = not one_file and (len(recordings) > 1 or args.paths[0].is_dir())
    index = args.output / site.INDEX_NAME if is_dataset else None
    if index and not args.overwrite:
        site.require_replaceable(index)

    work = partial(
        site.write_page,
        options=check_options(args),
        staged=args.stage,
        read_expert=_expert_reader(args),
        overwrite=args.overwrite,
    )
    jobs = [
        (path.absolute(), page.absolute()) for path, page in zip(recordings, pages, strict=True)
    ]
    with connect(args.scheduler) as client:
        outcomes = list(run_batch(work, jobs, n_jobs=args.jobs, client=client))
    rows = []
    for outcome, (name, link) in zip(outcomes, named, strict=True):
        recording, page = outcome.item
        if not outcome.value:
            rows.append(failed_row(name, str(outcome.error).replace(str(recording), name)))
        elif not page.is_file():
            rows.append(failed_row(name, _NOT_ARRIVED.format(page)))
        else:
            rows.append(outcome.value | {"name": name, "link": link})
    if index:
        index.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(index, index_html(rows))

    entries = list(map(_entry, recordings, pages, rows))
    if args.json:
        common.print_json(FORMAT | {"index": index and str(index), "recordings": entries})
    else:
        _print_summary(entries, index)
    for entry, row in zip(entries, rows, strict=True):
        if error := entry["error"]:
            common.print_error(error if row["name"] in error else f"{row['name']}: {error}")
    return common.EXIT_FAILED if any(entry["error"] for entry in entries) else common.EXIT_DONE


def _expert_reader(args: argparse.Namespace) -> Callable[..., Any] | None:
    from ..results.reading import read_hypnogram

    keywords = scoring_keywords(args)
    if args.expert is not None:
        return partial(read_hypnogram, args.expert.absolute(), **keywords)
    if keywords:
        raise common.UsageError("the flags that say how to read a scoring need --expert")
    return None


def _entry(recording: Path, page: Path, row: dict[str, Any]) -> dict[str, Any]:
    done = row["level"] != "failed"
    return {
        "path": str(recording),
        "page": str(page) if done else None,
        "verdict": row["level"],
        "duration": row.get("duration"),
        "usable_duration": row["duration"] * row["usable_share"] if done else None,
        "error": row.get("error"),
        "clean_epochs": row["clean_epochs"][0] if done else None,
        "n_epochs": row["clean_epochs"][1] if done else None,
    }


def _print_summary(entries: list[dict[str, Any]], index: Path | None) -> None:
    from ..viz.formatting import duration
    from ..viz.pages.summary import HEADLINES

    lines = [
        (
            entry["page"],
            HEADLINES[entry["verdict"]],
            f"{duration(entry['usable_duration'])} of {duration(entry['duration'])}",
            f"{entry['clean_epochs']} of {entry['n_epochs']}",
        )
        for entry in entries
        if entry["page"]
    ]
    if lines:
        common.print_table(("page", "verdict", "usable", "clean epochs"), lines)
    if index:
        print(f"\nOpen {printable(index)}")
