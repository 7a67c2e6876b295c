"""Moved to ``tables``."""

from .tables import MAX_LINE_LENGTH as LONGEST_LINE
from .tables import MAX_LINES, SEPARATORS, Row, decode, split_rows, without_empty_end

__all__ = [
    "LONGEST_LINE",
    "MAX_LINES",
    "SEPARATORS",
    "Row",
    "decode",
    "split_rows",
    "without_empty_end",
]
