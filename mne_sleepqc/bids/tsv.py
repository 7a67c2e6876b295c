"""Moved to ``fileio.tables``."""

from ..fileio.tables import NOT_AVAILABLE, cell, format_rows, read_columns

__all__ = ["NOT_AVAILABLE", "cell", "format_rows", "read_columns"]
