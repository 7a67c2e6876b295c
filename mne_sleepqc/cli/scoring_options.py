"""The flags that say how to read a scoring, shared by the commands that read one."""

import argparse
from typing import Any

from ..scoring.readers.options import ReadOptions, flag_of
from .common import UsageError

#: The keyword of ``read_hypnogram``, with its flag's placeholder and help.
_OPTIONS = {
    "mapping": ("0=W,1=N1,...", "the stage of each code, or 'skip' for an event"),
    "column": ("NAME", "the column, or the EDF signal, with the stages"),
    "format": ("NAME", "the format, where it is not recognized; 'table' for any table"),
    "scorer": ("NAME", "the scorer to read, where a file holds several"),
    "night": ("NAME", "the night to read, where a file holds several"),
    "sheet": ("NAME", "the sheet to read, where a workbook holds several"),
    "time_column": ("NAME", "the column with each stage's start"),
    "end_column": ("NAME", "the column with each stage's end"),
    "duration_column": ("NAME", "the column with each stage's duration"),
    "time_unit": ("UNIT", "the unit of the times: s, ms, min, h, epoch, or a rate such as 256Hz"),
    "epoch_duration": ("SECONDS", "the length of an epoch, where the file does not state it"),
}


def add_scoring_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of ``read_hypnogram``, in a group of their own."""
    group = parser.add_argument_group("reading scorings")
    for keyword, (metavar, text) in _OPTIONS.items():
        kind = float if keyword == "epoch_duration" else str
        group.add_argument(
            flag_of(keyword), dest=f"scoring_{keyword}", type=kind, metavar=metavar, help=text
        )
    group.add_argument(
        "--ignore-start",
        action="store_true",
        help="take a scoring to start with its recording, whatever their clocks say",
    )


def scoring_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of ``read_hypnogram`` whose flags were given."""
    from ..scoring.readers.formats import require_known
    from ..scoring.readers.labels import parse_mapping

    values = {keyword: getattr(args, f"scoring_{keyword}") for keyword in _OPTIONS}
    keywords = {keyword: value for keyword, value in values.items() if value not in (None, "")}
    try:
        if "mapping" in keywords:
            keywords["mapping"] = parse_mapping(keywords["mapping"])
        require_known(ReadOptions(**keywords).format)
    except ValueError as error:
        raise UsageError(str(error)) from error
    return keywords | ({"ignore_start": True} if args.ignore_start else {})
