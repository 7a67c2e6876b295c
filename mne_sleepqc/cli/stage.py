"""Stage sleep, write the stages as events, and print sleep statistics."""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable
from . import common
from .scoring_options import add_scoring_options, scoring_keywords

if TYPE_CHECKING:
    from ..results.hypnogram import Hypnogram
    from ..staging.dispatch import Method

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
        help="combined (the default), ensemble (with YASA), yasa, ar, ste, shape, or the file of "
        "a trained stager",
    )
    add_picks(parser)
    parser.add_argument(
        "--scored",
        type=Path,
        metavar="FILE",
        help="a partial scoring of the one recording: learn from its epochs, and keep them",
    )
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


def is_dataset(path: Path) -> bool:
    """Whether the path is the root of a BIDS dataset."""
    return (path / "dataset_description.json").is_file()


def _recordings(paths: list[Path]) -> list[Path]:
    from ..batch import find_recordings
    from ..bids.dataset import find_entries

    # Of a dataset only the raw recordings count, not the copies among its derivatives.
    groups = ([e.path for e in find_entries(p)] if is_dataset(p) else [p] for p in paths)
    found = find_recordings(path for group in groups for path in group)
    return [path for path in found if path in paths or not is_scoring(path)] or found


def is_scoring(path: Path) -> bool:
    """Whether the path is an EDF+ file of annotations alone, as lie beside many recordings."""
    from ..edf import open_edf

    try:
        return all(signal.is_annotation for signal in open_edf(path).signals)
    except (OSError, ValueError):
        return False  # Whoever reads it as a recording will say what is wrong.


def _destination(path: Path, output: Path | None) -> tuple[Path, Path]:
    """Return what to hand to ``to_bids``, and the table that it will write."""
    from ..bids import layout

    if output and output.suffix.lower() == ".tsv":
        return output, output
    if not output and any(map(is_dataset, path.absolute().parents[2:4])):
        try:
            return path, layout.locate(path).file(layout.STAGE_EVENTS)
        except ValueError:
            pass  # It lies within a dataset, but is not one of its recordings.
    name = Path(path.name.removesuffix(".gz")).stem.removesuffix("_eeg")
    table = (output or path.parent) / f"{name}_{layout.STAGE_EVENTS}"
    return table, table


def _stage_one(
    job: tuple[Path, Path, Path], method: Method, picks: list[str] | None, scored: Hypnogram | None
) -> dict[str, Any]:
    from ..bids.layout import require_replaceable
    from ..staging.dispatch import stage

    path, target, table = job
    require_replaceable(table, "Move it, or choose another --output.")
    hypnogram = stage(path, method, picks=picks, scored=scored)
    return {
        "events": str(hypnogram.to_bids(target)),
        "method": hypnogram.method,
        "channels": list(hypnogram.channels),
        "epochs_by_channel": Counter(filter(None, hypnogram.epoch_channels or ())),
        "statistics": {k: None if math.isnan(v) else v for k, v in hypnogram.statistics().items()},
    }


def _read_scored(args: argparse.Namespace, tables: list[Path]) -> Hypnogram | None:
    from ..results.reading import read_hypnogram

    keywords = scoring_keywords(args)
    if args.scored is None:
        if keywords:
            raise common.UsageError("the options for reading scorings need --scored")
        return None
    if len(tables) > 1:
        raise common.UsageError(f"--scored is for one recording, and {len(tables)} were given")
    if tables[0].exists() and args.scored.exists() and tables[0].samefile(args.scored):
        raise common.UsageError(f"the stages would replace {args.scored}; choose another --output")
    return read_hypnogram(args.scored, **keywords)


def run(args: argparse.Namespace) -> int:
    """Stage each recording, and print its statistics."""
    from ..batch import connect, run_batch
    from ..core.errors import FormatError
    from ..staging.dispatch import resolve_method

    try:
        method = resolve_method(args.method)
    except FormatError:
        raise
    except ValueError as error:
        raise common.UsageError(str(error)) from error
    paths = _recordings(args.paths)
    jobs = [(path, *_destination(path, args.output)) for path in paths]
    table, writers = Counter(table for _, _, table in jobs).most_common(1)[0]
    if writers > 1:
        raise common.UsageError(f"{writers} recordings would write {table}; stage them apart")

    scored = _read_scored(args, [table for _, _, table in jobs])

    with connect(args.scheduler) as client:
        if client:
            jobs = [(a.absolute(), b.absolute(), c.absolute()) for a, b, c in jobs]
        outcomes = run_batch(
            partial(_stage_one, method=method, picks=args.pick, scored=scored),
            jobs,
            n_jobs=args.jobs,
            client=client,
            progress=len(jobs) > 1 and sys.stderr.isatty(),
        )
        results = [
            {"path": str(path), **(outcome.value or {"error": outcome.error})}
            for path, outcome in zip(paths, outcomes, strict=True)
        ]
    for result in results:
        if "events" in result and not Path(result["events"]).exists():
            table = result.pop("events")
            result["error"] = (
                f"{table} was written to a worker's own disk. Choose a shared --output."
            )
    if args.json:
        common.print_json(JSON_FORMAT | {"recordings": results})
    elif staged := [result for result in results if "error" not in result]:
        _print_statistics(staged)
    return report_failures({r["path"]: r["error"] for r in results if "error" in r})


def report_failures(errors: dict[str, Any]) -> int:
    """Print each path's error, and return the exit status."""
    for path, error in errors.items():
        common.print_error(error if Path(path).name in error else f"{path}: {error}")
    return common.EXIT_FAILED if errors else common.EXIT_DONE


def _print_statistics(results: list[dict[str, Any]]) -> None:
    rows = []
    for result in results:
        values = [result["statistics"][key] for key in COLUMNS]
        cells = [None if value is None else f"{value:.1f}" for value in values]
        rows.append([Path(result["path"]).name, ", ".join(result["channels"]), *cells])
    common.print_table(["recording", "channel", *COLUMNS], rows, right=range(2, 2 + len(COLUMNS)))
    print("Minutes; SE is percent. For research, not for diagnosis.")
    for result in results:
        print(f"Wrote {printable(result['events'])}")
