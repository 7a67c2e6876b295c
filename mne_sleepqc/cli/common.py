"""Flags, printing and exit statuses that the commands share."""

import argparse
import json
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..fileio.escaping import printable

PROGRAM = "mne-sleepqc"
EXIT_DONE = 0
#: Some input could not be processed, or --strict met findings.
EXIT_FAILED = 1
#: What shells report for a program that Ctrl-C ended.
EXIT_INTERRUPTED = 130


class UsageError(Exception):
    """The arguments contradict each other. ``main`` prints the usage and exits with 2."""


def add_paths(parser: argparse.ArgumentParser, what: str = "recordings") -> None:
    """Add ``args.paths``: one or more files or folders."""
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help=f"{what}, or folders of them"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add ``args.json``."""
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def add_batch(parser: argparse.ArgumentParser) -> None:
    """Add ``args.jobs`` and ``args.scheduler``."""
    parser.add_argument(
        "-j",
        "--jobs",
        type=_job_count,
        default=1,
        metavar="N",
        help="recordings to process at once; -1 for one per core (default: 1)",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler (needs the dask extra)"
    )


def _job_count(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive whole number nor -1")
    return int(text)


def parse_assignment(text: str, example: str) -> tuple[str, str]:
    """Split ``NAME=VALUE``; the name may hold an equals sign, and the value loses its case."""
    name, _, value = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} should look like {example}")
    return name, value.strip().lower()


def parse_rail(text: str) -> tuple[str, tuple[int | str | None, ...]]:
    """Read ``CHANNEL=LOW:HIGH``, each side a code, auto or none."""
    name, value = parse_assignment(text, "C3=-2048:2047")
    words = {"none": None, "auto": "auto", "": "auto"}
    try:
        low, high = (words[side] if side in words else int(side) for side in value.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} should give LOW:HIGH, each a whole code, auto or none"
        ) from None
    if isinstance(low, int) and isinstance(high, int) and low >= high:
        raise argparse.ArgumentTypeError(f"the low rail in {text!r} should lie below the high one")
    return name, (low, high)


def _width(text: str) -> int:
    """Return the columns that a terminal gives to the text."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    right: Iterable[int] = (),
    indent: int = 0,
) -> None:
    """Print aligned columns; ``right`` lists those that align on the right. None prints as -."""
    lines = [["-" if cell is None else printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    right = set(right)
    for line in lines:
        cells = []
        for column, cell in enumerate(line):
            padding = " " * (widths[column] - _width(cell))
            cells.append(padding + cell if column in right else cell + padding)
        print(" " * indent + "  ".join(cells).rstrip())


def print_json(value: Any) -> None:
    """Print strict JSON in ASCII, which survives every console and redirection."""
    print(json.dumps(value, indent=2, allow_nan=False))


def print_error(message: object, *, level: str = "error") -> None:
    """Print one line on standard error."""
    sys.stdout.flush()
    print(f"{PROGRAM}: {level}: {printable(message)}", file=sys.stderr)
