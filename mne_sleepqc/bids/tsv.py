"""The cells of our BIDS tables."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.errors import FormatError
from ..fileio.delimited import decode
from ..fileio.escaping import table_cell

NOT_AVAILABLE = "n/a"
#: A microsecond, which is finer than a sample at any rate.
DECIMALS = 6


def cell(value: object) -> str:
    """Return a value as BIDS writes it, and as no spreadsheet takes for a formula."""
    if value is None or value == "":
        return NOT_AVAILABLE
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        if not math.isfinite(value):
            return NOT_AVAILABLE
        return f"{round(value, DECIMALS) + 0.0:.{DECIMALS}f}".rstrip("0").rstrip(".")
    if isinstance(value, int):
        return str(value)
    text = table_cell(str(value))
    # Readers would take the one for a quoted cell, and the other for an absent value.
    return f"'{text}" if text.startswith('"') or text == NOT_AVAILABLE else text


def format_rows(rows: Iterable[Iterable[object]]) -> str:
    """Return lines of a table."""
    return "".join("\t".join(map(cell, row)) + "\n" for row in rows)


def read_columns(path: Path, columns: Sequence[str]) -> list[list[str]]:
    """Return these cells of each row in one of our own tables."""
    try:
        lines = decode(path.read_bytes()).replace("\r", "").split("\n")
        header, *rows = (line.split("\t") for line in lines if line.strip())
        positions = [header.index(column) for column in columns]
        return [[row[position] for position in positions] for row in rows]
    except (ValueError, IndexError) as error:
        raise FormatError(
            f"{path} is not a table with the columns {', '.join(columns)}. Delete it, and run "
            "curate again."
        ) from error
