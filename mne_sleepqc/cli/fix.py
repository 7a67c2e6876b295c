"""Repair EDF and BDF headers, and store saturation limits in them."""

import argparse
from datetime import datetime
from pathlib import Path

from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "Without --output, --in-place or --undo, it only shows what would change."
    common.add_paths(parser, "EDF or BDF files")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("-o", "--output", metavar="PATH", help="write to this file or folder")
    mode.add_argument("--in-place", action="store_true", help="replace each file, undoably")
    mode.add_argument("--undo", action="store_true", help="restore files repaired in place")
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    parser.add_argument(
        "--undo-dir", type=Path, metavar="DIR", help="folder of undo records (default: user data)"
    )
    parser.add_argument(
        "--narrow-diffuse",
        action="store_true",
        help="also make diffuse thresholds the digital limits; some readers then clamp samples",
    )
    parser.add_argument(
        "--plan", type=Path, metavar="FILE", help="carry out the rows of a plan.tsv that say yes"
    )
    _add_sharing(parser.add_argument_group("before sharing"))
    given = parser.add_argument_group("values that a file cannot tell")
    for flag, kind, form, text in (
        ("--label", _assignment, "CHANNEL=LABEL", "rename a channel"),
        ("--unit", _assignment, "CHANNEL=UNIT", "correct a wrong unit; amplitudes change"),
        ("--convert-unit", _assignment, "CHANNEL=UNIT", "convert a voltage; amplitudes stay"),
        ("--invert", str, "CHANNEL", "turn a lead over, once"),
        ("--range", _range, "CHANNEL=MIN:MAX[:DMIN:DMAX]", "limits of a channel of unknown gain"),
        (
            "--rail",
            common.parse_rail,
            "CHANNEL=LOW:HIGH",
            "set or confirm saturation limits: each a code, none or auto",
        ),
    ):
        given.add_argument(flag, type=kind, action="append", default=[], metavar=form, help=text)
    given.add_argument("--start", type=_start, metavar="YYYY-MM-DDTHH:MM:SS", help="set the start")
    given.add_argument(
        "--record-duration", type=float, metavar="SECONDS", help="where the header states none"
    )
    parser.add_argument(
        "-v", "--verbose", action="store_true", help="list each file of a batch, not a summary"
    )
    common.add_json(parser)
    common.add_batch(parser)


def _add_sharing(group: argparse._ArgumentGroup) -> None:
    for flag, text in (
        ("--anonymize", "clear the patient and recording fields and the date"),
        ("--scrub", "anonymise, and withhold all text but known labels, filters and events"),
        ("--keep-sex", "with --scrub: keep the sex"),
        ("--keep-age", "with --scrub: keep the age, 89 at most"),
        ("--strict", "exit with 1 while a text or another file in the folder may identify someone"),
    ):
        group.add_argument(flag, action="store_true", help=text)
    group.add_argument("--shift-days", type=int, metavar="N", help="move the date, not clear it")
    group.add_argument(
        "--text-list",
        type=Path,
        metavar="FILE",
        help="with --scrub: list the replaced texts in this TSV file, and keep those it allows",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, sign, value = text.rpartition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form CHANNEL=VALUE")
    return name, value


def _range(text: str) -> tuple[str, tuple[float, ...]]:
    name, value = _assignment(text)
    try:
        return name, tuple(map(float, value.split(":")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{value!r} is not numbers such as -500:500") from None


def _start(text: str) -> datetime:
    try:
        return datetime.strptime(text.replace(" ", "T"), "%Y-%m-%dT%H:%M:%S")
    except ValueError:
        raise argparse.ArgumentTypeError("write it like 2020-03-02T22:00:00") from None


def run(args: argparse.Namespace) -> int:
    """Plan, repair or restore each file, and print the change log."""
    # Imported here so that --help goes without NumPy.
    from .fix_batch import run_fix

    return run_fix(args)
