"""Take the rows out of an Excel workbook."""

import re
import warnings
import zipfile
from contextlib import ExitStack, closing
from datetime import datetime, time, timedelta
from itertools import compress, repeat
from operator import is_not
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...fileio.tables import Row, without_empty_end
from .document import MAX_COLUMNS, MAX_TEXT_BYTES, normalized, require_few_cells, require_plain_xml

#: Holds a night's seconds in ten columns. openpyxl reads about 100,000 cells a second.
MAX_WORKBOOK_CELLS = 400_000
#: Holds a character for each epoch of a day. Many cells can share one long text.
MAX_CELL_LENGTH = 3000
#: The last row that Excel has.
MAX_SHEET_ROWS = 2**20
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
        has_formulas = _check_size(path)
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:  # About styles.
            file = stack.enter_context(path.open("rb"))
            books = [
                stack.enter_context(closing(load_workbook(file, read_only=True, data_only=shown)))
                for shown in ((True, False) if has_formulas else (True,))
            ]
            sheets, skipped = {}, 0
            for sheet in books[0].worksheets:
                sheets[sheet.title], last = _rows([book[sheet.title] for book in books], skipped)
                skipped += last
    except FormatError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise FormatError(f"its workbook is damaged ({error!s:.200}). Save it again.") from error
    return {name: rows for name, rows in sheets.items() if rows}


def _check_size(path: Path) -> bool:
    """Refuse a workbook that would take long to parse, and return whether it has formulas."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_TEXT_BYTES:
            raise FormatError(
                f"it unpacks to over the limit of {MAX_TEXT_BYTES // 2**20} MiB. Save the sheet "
                "with the stages as CSV."
            )
        texts = [archive.read(part).replace(b"\0", b"").decode("latin-1") for part in parts]
    whole = "".join(texts)
    require_plain_xml(whole, whole.count("<"))
    cells = [_count_tags(text, "c|row") for text in texts]
    # Several sheets can name one part, which is then parsed for each.
    repeats = max(_count_tags(whole, "sheet") - sum(map(bool, cells)), 0)
    largest = max((text.count("<") for text in texts), default=0)
    require_few_cells(sum(cells) + repeats * largest // 10, MAX_WORKBOOK_CELLS)
    return bool(_count_tags(whole, "f"))


def _count_tags(text: str, names: str) -> int:
    return len(re.findall(rf"[<:](?:{names})[\s/>]", text))


def _rows(views: list[Any], rows_before: int) -> tuple[list[Row], int]:
    """Return a sheet's rows and its length. Its views are the values, and perhaps the formulas."""
    for sheet in views:
        sheet.reset_dimensions()  # Some writers state a size that leaves rows out.
    rows, number, n_cells = [], 0, 0
    typed = views[-1].iter_rows(max_col=MAX_COLUMNS, values_only=True)
    shown = views[0].iter_rows(max_col=MAX_COLUMNS) if len(views) > 1 else repeat(())
    for number, (values, cells) in enumerate(zip(typed, shown, strict=False), 1):
        if rows_before + number > MAX_SHEET_ROWS:
            raise FormatError(f"it has more than the limit of {MAX_SHEET_ROWS:,} rows. Split it.")
        if values.count(None) == len(values):
            continue
        width = max(compress(range(len(values)), map(is_not, values, repeat(None)))) + 1
        require_few_cells(n_cells := n_cells + width)
        filled = map(_computed, cells[:width], values) if cells else values[:width]
        if texts := without_empty_end(["" if value is None else _text(value) for value in filled]):
            rows.append(Row(number, texts))
    margin = min((next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows], number


def _computed(shown: Any, typed: Any) -> Any:
    is_pending = typed is not None and shown.data_type == "n" and shown.value is None
    return _NOT_COMPUTED if is_pending else shown.value


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.year <= _LAST_FIRST_YEAR:
        value = value.time()
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    return normalized(str(value)[:MAX_CELL_LENGTH]).strip()
