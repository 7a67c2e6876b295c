"""Take the rows out of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...fileio.delimited import MAX_LINES, Row, without_empty_end
from .document import MAX_TEXT_BYTES, normalized
from .tables.layout import MAX_COLUMNS

#: A sheet's XML is several times the size of the same table as text.
MAX_UNPACKED_BYTES = 8 * MAX_TEXT_BYTES
#: Excel shows a time of over 24 hours as a day of the year in which its calendar begins.
_LAST_FIRST_YEAR = 1904
#: Stands for a formula that no spreadsheet has computed yet, so that it is not taken for empty.
_NOT_COMPUTED = "#FORMULA!"


def is_workbook(path: Path) -> bool:
    """Whether a file is a workbook of Excel, old or new."""
    with path.open("rb") as file:
        start = file.read(4)
    if start != b"PK\x03\x04":
        return start == b"\xd0\xcf\x11\xe0" and path.suffix.casefold().startswith(".xls")
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return path.suffix.casefold().startswith(".xls")


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the rows of each sheet that has any."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise FormatError("it is an Excel 97 workbook, or encrypted. Save it as .xlsx or CSV.")
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise FormatError(
            "it is an Excel workbook. Run `pip install openpyxl`, or save it as CSV."
        ) from None
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise FormatError(
                    f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save the "
                    "sheet with the stages as CSV."
                )
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),  # About styles.
            path.open("rb") as file,
            closing(load_workbook(file, read_only=True, data_only=True)) as values,
            closing(load_workbook(file, read_only=True)) as formulas,
        ):
            sheets = {s.title: list(_rows(s, formulas[s.title])) for s in values.worksheets}
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise FormatError(f"its workbook is damaged ({error}). Save it again.") from error
    return {name: rows for name, rows in sheets.items() if rows}


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some writers state a size that leaves rows out.
    pairs = zip(*(sheet.iter_rows() for sheet in (values, formulas)), strict=True)
    rows = []
    for number, (shown, typed) in enumerate(islice(pairs, 2 * MAX_LINES), 1):
        both = islice(zip(shown, typed, strict=True), MAX_COLUMNS)
        cells = [
            _NOT_COMPUTED
            if b.data_type == "f" and a.data_type == "n" and a.value is None
            else _text(a.value)
            for a, b in both
        ]
        if any(cells):
            rows.append(Row(number, without_empty_end(cells)))
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    return (Row(row.line, row.cells[margin:]) for row in rows)


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.year <= _LAST_FIRST_YEAR:
        value = value.time()
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    return "" if value is None else normalized(str(value)).strip()
