"""Train a stager on scored recordings or a BIDS dataset, and save it."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable
from . import common
from .common import UsageError
from .scoring_options import add_scoring_options, scoring_keywords
from .stage import add_picks, is_dataset, is_scoring, report_failures

if TYPE_CHECKING:
    from ..staging.stagers.base import Example, Stager

JSON_FORMAT = {"format": "mne-sleepqc-train", "format_version": 1}
#: What follows NAME in the scoring of NAME.edf or NAME_eeg.edf; the first that exists is taken.
SCORING_ENDINGS = (
    *("_events.tsv", "-nsrr.xml", "-profusion.xml", ".edf.XML", "_sleepscoring.edf"),
    *("-Hypnogram.edf", ".xml", ".tsv", ".csv", ".txt"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    common.add_paths(parser, "recordings, BIDS datasets")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE.json", help="the stager to write"
    )
    parser.add_argument(
        "-m", "--method", choices=("combined", "ensemble", "ar", "ste", "shape"), default="combined"
    )
    add_picks(parser)
    parser.add_argument(
        "--n-channels", type=int, metavar="N", help="for ar and ste: use N picked channels at once"
    )
    parser.add_argument(
        "--scoring",
        "--hypnogram",
        type=Path,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="one for each recording, in order (default: a dataset's events, or a file beside the "
        "recording such as NAME_events.tsv or NAME-nsrr.xml)",
    )
    add_scoring_options(parser)
    selection = parser.add_argument_group("selection within a BIDS dataset")
    for entity in ("subject", "session", "task"):
        selection.add_argument(
            f"--{entity}", nargs="+", action="extend", metavar="LABEL", help=f"only these {entity}s"
        )
    common.add_json(parser)
    common.add_batch(parser)


def _scoring_beside(path: Path) -> Path | None:
    name = path.stem.removesuffix("_eeg").removesuffix("-PSG")
    names = [name + ending for ending in SCORING_ENDINGS]
    if path.stem.endswith("0-PSG"):
        # Sleep-EDF puts the scorer's initial in place of the recording's last digit.
        names += [f"{name[:-1]}{initial}-Hypnogram.edf" for initial in ascii_uppercase]
    return next(filter(Path.exists, map(path.parent.joinpath, names)), None)


def _pairs(args: argparse.Namespace, column: str | None) -> dict[Path, Path | None]:
    """Return each recording's scoring, or None where it has none."""
    from ..batch import find_recordings
    from ..bids.dataset import find_entries, has_column

    if (args.subject or args.session or args.task) and not all(map(is_dataset, args.paths)):
        raise UsageError("--subject, --session and --task select within a BIDS dataset")
    if args.scoring:
        if len(args.scoring) != len(args.paths) or any(map(is_dataset, args.paths)):
            raise UsageError("--scoring needs one file for each recording that is named")
        return dict(zip(args.paths, args.scoring, strict=True))
    pairs: dict[Path, Path | None] = {}
    for path in args.paths:
        if not is_dataset(path):
            files = find_recordings([path])
            pairs |= {file: _scoring_beside(file) for file in files if not is_scoring(file)}
            continue
        for entry in find_entries(
            path, subjects=args.subject, sessions=args.session, tasks=args.task
        ):
            scored = not column or has_column(entry, column)
            pairs[entry.path] = entry.events if scored else None
    return pairs


def _read_example(
    pair: tuple[Path, Path | None], stager: Stager[Any], picks: list[str] | None, **reading: Any
) -> Example:
    from ..results.reading import read_hypnogram

    path, scoring = pair
    if scoring is None:
        raise FileNotFoundError(f"No scoring of {path} was found. Name one with --scoring.")
    hypnogram = read_hypnogram(scoring, **reading)
    return stager._example(stager._read(path, picks), hypnogram)


def _require_replaceable(path: Path) -> None:
    from ..staging.models.serialization import require_replaceable

    if not path.parent.is_dir():
        raise UsageError(f"the folder {path.parent} does not exist")
    if path.is_dir():
        raise UsageError(f"{path} is a folder; name a file, such as {path / 'stager.json'}")
    try:
        require_replaceable(path)
    except OSError as error:
        raise UsageError(str(error)) from None


def run(args: argparse.Namespace) -> int:
    """Train on every recording that can be read, and print what the stager learned from."""
    from ..batch import connect, run_batch
    from ..staging.dispatch import STAGERS

    _require_replaceable(args.output)
    if args.n_channels is not None and args.method not in ("ar", "ste"):
        raise UsageError("--n-channels is for the methods ar and ste")
    try:
        options = {} if args.n_channels is None else {"n_channels": args.n_channels}
        stager = STAGERS[args.method](**options)
    except ValueError as error:
        raise UsageError(str(error)) from error

    reading = scoring_keywords(args)
    pairs = _pairs(args, reading.get("column"))
    # A folder may well hold unscored recordings; one that was named is meant to be used.
    unscored = [path for path, found in pairs.items() if not found and path not in args.paths]
    for path in unscored:
        common.print_error(f"{path} has no scoring, and is left out", level="warning")
    wanted = [pair for pair in pairs.items() if pair[0] not in unscored]
    read = partial(_read_example, stager=stager, picks=args.pick, **reading)
    with connect(args.scheduler) as client:
        items = [(a.absolute(), b and b.absolute()) for a, b in wanted] if client else wanted
        progress = len(items) > 1 and sys.stderr.isatty()
        outcomes = list(run_batch(read, items, n_jobs=args.jobs, client=client, progress=progress))
    errors = {str(outcome.item[0]): outcome.error for outcome in outcomes if outcome.error}
    status = report_failures(errors)
    examples = {str(outcome.item[0]): outcome.value for outcome in outcomes if outcome.value}
    if not examples:
        raise ValueError("No scored recording could be read, so no stager was written.")
    stager._fit_examples(list(examples.values())).save(args.output)

    counts = stager.training_epochs
    if args.json:
        summary = {"stager": str(args.output), "method": args.method, "epochs": counts}
        common.print_json(JSON_FORMAT | summary | {"recordings": [*examples], "errors": errors})
    else:
        row = [len(examples), *counts.values()]
        common.print_table(["recordings", *counts], [row], right=range(len(row)))
        print(f"Wrote {printable(args.output)}")
    if absent := [stage for stage, count in counts.items() if not count]:
        has_prior = args.method in ("combined", "ensemble")
        fate = "keeps the shipped model" if has_prior else "will never be given"
        common.print_error(f"not in the scorings, so {fate}: {', '.join(absent)}", level="warning")
    return status
