"""Train a stager on scored recordings or a BIDS dataset, and save it."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from ..fileio.escaping import printable
from . import common
from .common import UsageError
from .scoring_options import add_scoring_options, scoring_keywords
from .stage import add_picks

JSON_FORMAT = {"format": "mne-sleepqc-train", "format_version": 1}
#: The first three start from a shipped model, which stands in for a stage that nobody scored.
METHODS = ("combined", "robust", "ensemble", "ar", "ste", "shape")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    common.add_paths(parser, "recordings, BIDS datasets")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE.json", help="the stager to write"
    )
    parser.add_argument("-m", "--method", choices=METHODS, default="combined")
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
        help="one for each night, in order (default: a dataset's events, or the file that is named "
        "after the recording)",
    )
    add_scoring_options(parser)
    common.add_decisions(parser)
    common.add_selection(parser)
    common.add_json(parser)
    common.add_batch(parser)


def _require_replaceable(path: Path) -> None:
    from ..staging.serialization import require_replaceable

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
    from ..cohort.jobs import TrainJob
    from ..cohort.nights import is_dataset
    from ..staging.dispatch import STAGERS

    _require_replaceable(args.output)
    if args.n_channels is not None and args.method not in ("ar", "ste"):
        raise UsageError("--n-channels is for the methods ar and ste")
    try:
        channels = {} if args.n_channels is None else {"n_channels": args.n_channels}
        stager = STAGERS[args.method](**channels)
    except ValueError as error:
        raise UsageError(str(error)) from error

    reading = scoring_keywords(args)
    if (args.subject or args.session or args.task) and not all(map(is_dataset, args.paths)):
        raise UsageError("--subject, --session and --task select within a BIDS dataset")
    selection = {"subjects": args.subject, "sessions": args.session, "tasks": args.task}
    options = {"reading": reading, "pair": not args.scoring, "datatypes": ("eeg",), **selection}
    nights, decisions = common.find(args, **options)
    if args.scoring:
        if len(args.scoring) != len(nights) or any(map(Path.is_dir, args.paths)):
            raise UsageError("--scoring needs one file for each recording that is named")
        nights = [replace(n, scorings=(s,)) for n, s in zip(nights, args.scoring, strict=True)]
    stager._prepare()
    job = TrainJob(decisions, stager, args.pick, reading, bool(args.scoring))
    examples, errors, warned, named = {}, {}, {}, set(args.paths)
    for night, outcome in zip(nights, common.run_each(args, job, nights), strict=True):
        path = str(night.path)
        warned[path] = list(outcome.warnings)
        if outcome.value:
            examples[path] = outcome.value
        elif outcome.error or night.path in named:
            errors[path] = (
                outcome.error or f"No scoring of {path} was found. Name one with --scoring."
            )
        elif not outcome.warnings:  # A folder may well hold unscored recordings.
            warned[path].append("It has no scoring, and is left out.")
    status = common.report_problems(errors, warned)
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
        has_prior = args.method in METHODS[:3]
        fate = "keeps the shipped model" if has_prior else "will never be given"
        common.print_error(f"not in the scorings, so {fate}: {', '.join(absent)}", level="warning")
    return status
