"""Flags, printing and exit statuses that the commands share."""

from __future__ import annotations

import argparse
import json
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..fileio.escaping import printable

if TYPE_CHECKING:
    from ..cohort.jobs import DecisionTables
    from ..cohort.nights import Night
    from ..cohort.runner import Outcome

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


def add_decisions(parser: argparse.ArgumentParser) -> None:
    """Add ``args.decisions``."""
    parser.add_argument(
        "--decisions",
        type=Path,
        metavar="FILE",
        help="a table of a person's decisions (default: the source's sleepqc-decisions.tsv)",
    )


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add ``args.subject``, ``args.session`` and ``args.task``."""
    group = parser.add_argument_group("selection within a BIDS dataset")
    for entity in ("subject", "session", "task"):
        flags, text = (f"--{entity}", f"--{entity}s"), f"only these {entity}s"
        group.add_argument(*flags, nargs="+", action="extend", metavar="LABEL", help=text)


def find(args: argparse.Namespace, **options: Any) -> tuple[list[Night], DecisionTables]:
    """Return the nights in ``args.paths`` and their decisions, and say what was left out."""
    from ..cohort.jobs import DecisionTables
    from ..cohort.nights import find_nights
    from ..cohort.runner import said_once

    found = find_nights(args.paths, **options)
    decisions = DecisionTables.of(found.nights, args.decisions)
    for path in decisions.found:
        print(f"Using the decisions in {printable(path)}.", file=sys.stderr)
    left_out = {
        str(path): [f"Left out. {why}"]
        for path, why in found.left_out.items()
        if path not in found.people
    }
    doubts = {night.name: list(night.doubts) for night in found.nights}
    for night in (night for night in found.nights if night.rivals):
        names = ", ".join(path.name for path in night.rivals)
        doubts[night.name].append(
            f"Names do not decide whether its scoring is {names}. Keep or rename one."
        )
    for message in (*said_once(left_out), *said_once(doubts), *decisions.unmatched):
        print_error(message, level="warning")
    return found.nights, decisions


def run_each(
    args: argparse.Namespace, work: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Outcome[Any, Any]]:
    """Yield the outcomes of the work, which is done where ``--jobs`` and ``--scheduler`` say."""
    from ..cohort.runner import connect, run

    if args.scheduler:  # Its workers have another working folder.
        items = [item.absolute() if hasattr(item, "absolute") else item for item in items]
    with (
        connect(args.scheduler) as client,
        run(work, items, n_jobs=args.jobs, client=client) as outcomes,
    ):
        yield from outcomes


def report_problems(errors: Mapping[str, str], warned: Mapping[str, Iterable[str]]) -> int:
    """Print each recording's warnings and error, and return the exit status."""
    from ..cohort.runner import said_once

    for message in said_once(warned):
        print_error(message, level="warning")
    for path, error in errors.items():
        print_error(error if Path(path).name in error else f"{path}: {error}")
    return EXIT_FAILED if errors else EXIT_DONE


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


def rail_text(rail: dict[str, Any] | None) -> str | None:
    """Return a rail's limit, after a tilde if it is diffuse, and before a "?" if in doubt."""
    if not rail:
        return None
    return f"{'~' if rail['diffuse'] else ''}{rail['limit']}{'' if rail['certain'] else '?'}"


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
