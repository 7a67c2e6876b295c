"""Read tables as people and spreadsheets save them, and write tables that survive both.

Any Unicode encoding, newline and separator is read. We write two kinds: BIDS tables
(``format_rows``), and sheets that a person edits and hands back (``write_sheet``).
"""

import codecs
import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import FormatError
from .atomic import write_atomically
from .escaping import printable, table_cell

#: In order of trust: a comma may be a decimal mark, and a bar part of a label.
SEPARATORS = ("\t", ";", ",", "|")
#: A night has about a thousand epochs, or 30,000 seconds. A week of seconds has fewer lines.
MAX_LINES = 1_000_000
#: Holds all the epochs of a month in one line.
MAX_LINE_LENGTH = 250_000
#: Holds three days of seconds in ten columns, and is split within seconds.
MAX_CELLS = 3_000_000
#: Enough lines that a few remarks cannot outvote the table.
SAMPLE_LINES = 200
#: A microsecond, which is finer than a sample at any rate.
DECIMALS = 6
NOT_AVAILABLE = "n/a"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# What a spreadsheet would turn into a number, a date or a truth value; and text that would read
# back as a comment, or as starting with the apostrophe that protects all these.
_CONVERTED_BY_SPREADSHEETS = re.compile(
    r"\W*\d[\d\W]*(?:e[-+]?\d+|[ap]m)?"
    r"|[\d\W]*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\W]*"
    r"|true|false|['#].*",
    re.IGNORECASE,
)
# How ``table_cell`` writes a byte of a file name that is not UTF-8.
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0", "", NOT_AVAILABLE)


class Row(NamedTuple):
    """The trimmed cells of one line, and its number in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell; rows may stop short where the rest is empty."""
        return self.cells[column] if column < len(self.cells) else ""


def decode(content: bytes) -> str:
    """Return the text in a file. The message of an error continues a sentence on that file."""
    encoding = next((name for marks, name in _BYTE_ORDER_MARKS if content.startswith(marks)), None)
    if encoding is None and content[:4].count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers and the names of stages are ASCII, on which all code pages agree.
        text = content.decode(encoding or "cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise FormatError("it is not text. Export it from its program as text or CSV.")
    if text.startswith(("version https://git-lfs", "/annex/objects/")):
        raise FormatError("it only points to its content. Run `git lfs pull` or `datalad get`.")
    return text


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of a refusal."""
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{path} cannot be read: {error}") from None


def split_lines(text: str) -> list[str]:
    """Return all the lines of a table, and refuse one beyond the limits before any slow work."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise FormatError(f"it has more than the limit of {MAX_LINES:,} lines. Split it.")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise FormatError(f"a line is over the limit of {MAX_LINE_LENGTH:,} characters. Split it.")
    return lines


def _require_few_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise FormatError(f"it has more than the limit of {MAX_CELLS:,} cells. Split it.")


def split_rows(text: str) -> list[Row]:
    """Return the rows that are not empty, split at the separator that most lines have."""
    lines = split_lines(text)
    filled = [line for line in lines if line.strip()]
    # A title may be longer than a short table, but then it is not in the later half.
    separator = _separator_of(filled[(len(filled) - 1) // 2 :]) or _separator_of(filled)
    if separator is None:
        _require_few_cells(len(text.split(maxsplit=MAX_CELLS)))
    else:
        _require_few_cells(text.count(separator) + len(filled))
    # A long list has few distinct lines.
    split = cache(_split_at_spaces if separator is None else partial(_split_at, separator))
    rows = []
    for number, line in _whole_rows(lines, separator):
        try:
            cells = split(line)
        except csv.Error as error:
            raise FormatError(f"line {number} is no row of a table ({error}).") from error
        if any(cells):
            rows.append(Row(number, without_empty_end(cells)))
    return rows


def _whole_rows(lines: list[str], separator: str | None) -> Iterator[tuple[int, str]]:
    """Yield each row's number and text, in which a quoted cell of several lines has one."""
    quoted = [at for at, line in enumerate(lines) if line.count('"') % 2] if separator else []
    joined: dict[int, str] = {}
    for first, last in pairwise(quoted):
        before, _, head = lines[first].rpartition('"')
        tail, _, after = lines[last].replace('""', "''").partition('"')
        # A stray quotation mark, or one for "ditto", does not both open and close a cell.
        opens = before.rstrip(" ")[-1:] in ("", separator, '"') and first not in joined
        closes = after.lstrip(" ")[:1] in ("", separator) and tail[-1:] != separator
        if separator and opens and closes:
            cell = "\n".join([head, *lines[first + 1 : last], tail])
            if _holds_a_row(cell, separator, (before + after).count(separator) + 1):
                raise FormatError(
                    f"the quotation marks in lines {first + 1} and {last + 1} may enclose one cell "
                    "or several rows. Remove them, or the line breaks between them."
                )
            joined |= dict.fromkeys(range(first, last + 1), "")
            joined[first] = " ".join(lines[first : last + 1])
    return ((at + 1, joined.get(at, line)) for at, line in enumerate(lines))


def without_empty_end(cells: list[str]) -> list[str]:
    """Return a copy of the cells without the empty ones at the end."""
    cells = cells.copy()
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator_of(lines: list[str]) -> str | None:
    sample = lines[:: len(lines) // SAMPLE_LINES + 1]
    votes = {mark: sum(mark in line for line in sample) for mark in SEPARATORS}
    return next((mark for mark in SEPARATORS if 2 * votes[mark] > len(sample)), None)


def _split_at(separator: str, line: str) -> list[str]:
    """Split one line at a time, so that a stray quote cannot swallow the rows after it."""
    if '"' not in line:
        return list(map(str.strip, line.split(separator)))
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return list(map(str.strip, cells))


def _split_at_spaces(line: str) -> list[str]:
    """Split a line, but keep a label such as ``Sleep stage 2`` or ``Stage - N2`` in one cell."""
    cells: list[str] = []
    for word in line.replace('"', " ").strip(" \t;,").split():
        previous = cells[-1].casefold() if cells else ""
        continues = previous.endswith(("sleep", "stage", "movement", " -"))
        if 0 < len(previous) < 40 and (continues or word.casefold() in ("am", "pm", "sleep")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def read_rows(path: Path) -> list[Row]:
    """Return the rows of a text file, as ``split_rows`` does."""
    with _naming(path):
        return split_rows(decode(path.read_bytes()))


def read_metadata_table(path: Path, key: str) -> list[dict[str, str]]:
    """Return a BIDS table's rows by column name. Its header is the first row that names ``key``."""
    rows = read_rows(path)
    for index, header in enumerate(rows, 1):
        names = [name.casefold() for name in header.cells]
        if key in names:
            return [{name: row.cell(at) for at, name in enumerate(names)} for row in rows[index:]]
    return []


def read_cells(path: Path, required: Sequence[str]) -> tuple[list[str], list[Row]]:
    """Return a sheet's header and the rows below it, with every cell as it was typed.

    The header is the first line that has the ``required`` columns, in any case and with any
    separator. A quoted cell may have several lines. Comments and repeated headers are skipped.
    """
    with _naming(path):
        text = decode(path.read_bytes().removeprefix(codecs.BOM_UTF8))
        lines = split_lines(text)
        _require_few_cells(max(map(text.count, SEPARATORS)))
    start, separator, header = _find_header(path, lines, required)
    folded = [name.casefold() for name in header]
    below = (line + "\n" for line in lines[start:])
    reader = csv.reader(below, delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], start + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(_holds_a_row(cell, separator, len(header)) for cell in cells):
                raise csv.Error
            is_row = any(cells) and [cell.casefold() for cell in cells] != folded
            if is_row and not (cells[0].startswith("#") and not any(cells[1:])):
                rows.append(Row(line, cells))
            line = start + reader.line_num + 1
    except csv.Error:
        raise FormatError(
            f"{path}, line {line}: a quotation mark is not closed at the end of its cell. "
            "Remove it, or save the table from a spreadsheet."
        ) from None
    return header, rows


def _holds_a_row(cell: str, separator: str, n_columns: int) -> bool:
    """Whether a stray quotation mark has made one cell of the rows after it."""
    return any(line.count(separator) >= max(n_columns - 1, 1) for line in cell.split("\n")[1:])


def _find_header(
    path: Path, lines: list[str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """Return the header's line number, the separator and the columns' names."""
    for number, line in enumerate(lines, 1):
        if not all(name in line.casefold() for name in required):
            continue
        # With one required column, only the count tells the separator.
        for separator in sorted(SEPARATORS, key=line.count, reverse=True):
            header = [name.strip().strip('"').strip() for name in line.split(separator)]
            names = [name.casefold() for name in header]
            if set(required) <= set(names) and any(names):
                if twice := [name for name in required if names.count(name) > 1]:
                    raise FormatError(f"{path} has two columns named {twice[0]}. Delete one.")
                return number, separator, header
    raise FormatError(
        f"{path} has no header row with the columns {', '.join(required)}. Keep that row, and "
        "save the table as text with tabs, commas or semicolons."
    )


def read_sheet(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), *, others: bool = False
) -> list[tuple[int, dict[str, str]]]:
    """Return the line number and the cells by column of each row. It inverts ``write_sheet``.

    Columns go by their names in lower case. With ``others``, those that are neither required nor
    optional are returned too.
    """
    header, rows = read_cells(path, required)
    names = [name.casefold() for name in header]
    wanted = filter(None, names) if others else (*required, *optional)
    columns = {name: names.index(name) for name in wanted if name in names}
    absent = dict.fromkeys(optional, "")
    return [
        (row.line, absent | {name: _unprotected(row.cell(at)) for name, at in columns.items()})
        for row in rows
    ]


def is_yes(text: str, column: str) -> bool:
    """Return whether a cell says yes. An empty one says no, and anything unclear is an error."""
    if text.casefold() not in (*_YES, *_NO):
        raise ValueError(f"{column} is {text!r}. Write yes or no.")
    return text.casefold() in _YES


class Typed(str):
    """A cell as a person typed it, which ``write_sheet`` leaves as it is."""


def write_sheet(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Sequence[str | float]],
    mode: int | None = None,
) -> None:
    """Write a TSV file in which no text becomes a formula, a number or a date."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_protected(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 in the system's code page.
    write_atomically(path, text if text.isascii() else "\ufeff" + text, mode=mode)


def _protected(value: str | float) -> str:
    if isinstance(value, Typed):
        return str(value)
    if not isinstance(value, str):
        return cell(value)
    is_at_risk = _CONVERTED_BY_SPREADSHEETS.fullmatch(value)
    return f"'{printable(value)}" if is_at_risk else table_cell(value)


def _unprotected(cell: str) -> str:
    return _ESCAPED_BYTE.sub(lambda byte: chr(int(byte[1], 16)), cell.removeprefix("'"))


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
    """Return the lines of a BIDS table."""
    return "".join("\t".join(map(cell, row)) + "\n" for row in rows)


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file."""
    try:
        # Python and MATLAB write NaN, which is not JSON, where BIDS has n/a.
        content = json.loads(decode(path.read_bytes()), parse_constant=lambda _: "n/a")
    except FormatError as error:
        raise FormatError(f"{path} cannot be read: {error}") from None
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid JSON ({error}). Mend it in an editor.") from error
    if not isinstance(content, dict):
        raise FormatError(f"{path} holds no JSON object. Mend it in an editor.")
    return content


def write_json(path: Path, content: Any, *, keep_equal: bool = False) -> None:
    """Write strict JSON."""
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    write_atomically(path, text, keep_equal=keep_equal)


def require_version(path: Path, found: object, newest: int) -> None:
    """Refuse a file whose format has a version that this release does not know."""
    if not (isinstance(found, int | float) and 1 <= found <= newest):
        raise FormatError(
            f"{path} states format version {str(found)[:24]!r}, and this mne_sleepqc reads up to "
            f"version {newest}. Upgrade mne-sleepqc."
        )


def write_version(table: Path, name: str, version: int) -> None:
    """State a sheet's format in a JSON file beside it, which no spreadsheet will touch."""
    write_json(table.with_suffix(".json"), {"format": name, "version": version})


def check_version(table: Path, name: str, version: int) -> None:
    """Refuse a sheet of a later release. One that states none, as by hand, is version 1."""
    sidecar = table.with_suffix(".json")
    try:
        content = read_json(sidecar)
    except (OSError, FormatError):
        return
    if content.get("format") == name:
        require_version(sidecar, content.get("version", 1), version)
