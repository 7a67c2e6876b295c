"""Stage sleep, write the stages as events, and print sleep statistics."""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.wording import count
from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..results.hypnogram import Hypnogram

JSON_FORMAT = {"format": "mne-sleepqc-stage", "format_version": 1}
#: The statistics in the table: minutes, apart from SE, which is a percentage.
COLUMNS = ("TIB", "TST", "SE", "SOL", "WASO", "N1", "N2", "N3", "REM", "ART", "UNS")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    common.add_paths(parser)
    parser.add_argument(
        "-m",
        "--method",
        default="combined",
        help="robust (recommended: adds RobustSleepNet by Dreem, MIT licence, trained on MESA, "
        "MrOS, SHHS, MASS, DOD and Sleep-EDF; downloads 5 MB once; we have tested it on few "
        "nights), combined (the default; offline), ensemble (with YASA), yasa, ar, ste, shape, or "
        "the file of a trained stager",
    )
    add_picks(parser)
    parser.add_argument(
        "--scored",
        type=Path,
        metavar="FILE",
        help="a partial scoring of the one recording: learn from its epochs, and keep them",
    )
    common.add_decisions(parser)
    add_scoring_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a folder for the events, or a .tsv file for one recording's (default: beside each "
        "recording; for a BIDS dataset, in derivatives/sleepqc)",
    )
    common.add_json(parser)
    common.add_batch(parser)


def add_picks(parser: argparse.ArgumentParser) -> None:
    """Add ``args.pick``."""
    parser.add_argument(
        "--pick",
        "--channel",
        action="append",
        metavar="CHANNEL",
        help="use this channel or derivation, such as C3-M2; repeat it to offer several, which "
        "stand in for one another (default: a good central one)",
    )


def _read_scored(args: argparse.Namespace, n_nights: int, table: Path) -> Hypnogram | None:
    from ..results.hypnogram import read_hypnogram

    keywords = scoring_keywords(args)
    if args.scored is None:
        if keywords:
            raise common.UsageError("the options for reading scorings need --scored")
        return None
    if n_nights > 1:
        raise common.UsageError(f"--scored is for one recording, and {n_nights} were given")
    if table.exists() and args.scored.exists() and table.samefile(args.scored):
        raise common.UsageError(f"the stages would replace {args.scored}; choose another --output")
    return read_hypnogram(args.scored, **keywords)


def run(args: argparse.Namespace) -> int:
    """Stage each night, and print its statistics."""
    from ..cohort.jobs import StageJob, stage_table
    from ..core.errors import FormatError
    from ..staging.dispatch import resolve_method

    try:
        method = resolve_method(args.method)
    except FormatError:
        raise
    except ValueError as error:
        raise common.UsageError(str(error)) from error
    nights, decisions = common.find(args, pair=False, datatypes=("eeg",))
    tables = [{stage_table(path, args.output)[1] for path in night.recordings} for night in nights]
    table, writers = Counter(table for own in tables for table in own).most_common(1)[0]
    if writers > 1:
        raise common.UsageError(f"{writers} recordings would write {table}; stage them apart")
    output = args.output.absolute() if args.output and args.scheduler else args.output
    job = StageJob(decisions, method, args.pick, _read_scored(args, len(nights), table), output)
    outcomes = list(common.run_each(args, job, nights))
    results, warned = [], {}
    for night, outcome in zip(nights, outcomes, strict=True):
        warned[str(night.path)] = outcome.warnings
        entries = outcome.value or [{"error": outcome.error}] * len(night.recordings)
        for path, entry in zip(night.recordings, entries, strict=True):
            results.append({"path": str(path), "night": str(night.path), **entry})
            if "events" in entry and not Path(entry["events"]).exists():
                lost = f"{results[-1].pop('events')} was written to a worker's own disk."
                results[-1]["error"] = f"{lost} Choose a shared --output."
    if args.json:
        common.print_json(JSON_FORMAT | {"recordings": results})
    elif staged := [result for result in results if "error" not in result]:
        _print_statistics(staged)
    return common.report_problems({r["path"]: r["error"] for r in results if "error" in r}, warned)


def _print_statistics(results: list[dict[str, Any]]) -> None:
    rows = []
    n_files = Counter(result["night"] for result in results)
    for result in (result for result in results if result["path"] == result["night"]):
        name, others = Path(result["path"]).name, n_files[result["night"]] - 1
        values = [result["statistics"][key] for key in COLUMNS]
        cells = [None if value is None else f"{value:.1f}" for value in values]
        rows.append(
            [f"{name} and {others} more" if others else name, ", ".join(result["channels"]), *cells]
        )
    common.print_table(["recording", "channel", *COLUMNS], rows, right=range(2, 2 + len(COLUMNS)))
    print("Minutes; SE is percent. For research, not for diagnosis.")
    if decided := sum(r["decided_epochs"] for r in results if r["path"] == r["night"]):
        print(f"A person decided the stage of {count(decided, 'epoch')}.")
    for table in dict.fromkeys(result["events"] for result in results):
        print(f"Wrote {printable(table)}")
