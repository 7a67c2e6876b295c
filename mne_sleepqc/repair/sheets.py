"""Tables that a person edits in a spreadsheet and hands back, with each cell's text intact."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..core.errors import FormatError
from ..edf.dates import MONTHS
from ..fileio.atomic import write_atomically
from ..fileio.delimited import decode
from ..fileio.escaping import printable, table_cell

_SEPARATORS = "\t;,|"
#: What a spreadsheet would turn into a number, a date or a truth value; and text that would read
#: back as a comment, or as starting with the apostrophe that protects all these.
_CONVERTED = re.compile(
    rf"\W*\d[\d\W]*(?:e[-+]?\d+|[ap]m)?|[\d\W]*(?:{'|'.join(MONTHS)})[a-z]*[\d\W]*|true|false|['#].*",
    re.IGNORECASE,
)
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0", "", "n/a")


def write_sheet(
    path: Path, columns: Sequence[str], rows: Iterable[Sequence[str | int]], mode: int | None = None
) -> None:
    """Write a TSV file in which no text becomes a formula, a number or a date."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_protected(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads UTF-8 in the system's code page.
    write_atomically(path, text if text.isascii() else "\ufeff" + text, mode=mode)


def read_sheet(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), *, others: bool = False
) -> list[tuple[int, dict[str, str]]]:
    """Return the line number and cells of each row below the header, whatever the separator."""
    try:
        lines = io.StringIO(
            decode(path.read_bytes().removeprefix(codecs.BOM_UTF8)), newline=None
        ).readlines()
    except FormatError as error:
        raise FormatError(f"{path} cannot be read: {error}") from None
    start, separator, header = _find_header(path, lines, required)
    columns = {
        name: header.index(name) for name in header if others or name in (*required, *optional)
    }
    rows = []
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            # A stray quote takes the rows after it for one cell.
            if any(re.search(r"\n.*" + f"[{separator}].*" * (len(required) - 1), c) for c in cells):
                raise csv.Error
            is_row = any(cells) and [cell.casefold() for cell in cells] != header
            if is_row and not _is_comment(cells):
                cells += [""] * len(header)
                row = {name: cells[at].removeprefix("'") for name, at in columns.items()}
                rows.append((line, dict.fromkeys(optional, "") | row))
            line = start + reader.line_num + 1
    except csv.Error:
        raise FormatError(
            f"{path}, line {line}: a quotation mark is not closed at the end of its cell. "
            "Remove it, or save the table from a spreadsheet."
        ) from None
    return rows


def write_version(table: Path, name: str, version: int) -> None:
    """State a table's format in a JSON file beside it, which no spreadsheet will touch."""
    content = json.dumps({"format": name, "version": version}, indent=2) + "\n"
    write_atomically(table.with_suffix(".json"), content)


def check_version(table: Path, name: str, version: int) -> None:
    """Refuse a table of a later release. One that states none, as by hand, is version 1."""
    sidecar = table.with_suffix(".json")
    try:
        content = json.loads(sidecar.read_bytes())
        is_later = content["format"] == name and content["version"] > version
    except (OSError, ValueError, KeyError, TypeError):
        return
    if is_later:
        raise FormatError(
            f"{sidecar} says that {table.name} has version {content['version']}; this release "
            f"reads version {version}. Upgrade mne-sleepqc."
        )


def is_yes(text: str, column: str) -> bool:
    """Return whether a cell says yes. An empty one says no, and anything unclear is an error."""
    if text.casefold() not in (*_YES, *_NO):
        raise ValueError(f"{column} is {text!r}. Write yes or no.")
    return text.casefold() in _YES


def _protected(cell: str | int) -> str | int:
    if isinstance(cell, int):
        return cell
    return f"'{printable(cell)}" if _CONVERTED.fullmatch(cell) else table_cell(cell)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _find_header(
    path: Path, lines: list[str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """Return the number of lines up to the first row, the separator and the columns' names."""
    for number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            names = [name.strip().strip('"').strip().casefold() for name in line.split(separator)]
            if set(required) <= set(names):
                if twice := [name for name in required if names.count(name) > 1]:
                    raise FormatError(f"{path} has two columns named {twice[0]}. Delete one.")
                return number, separator, names
    raise FormatError(
        f"{path} has no header row with the columns {', '.join(required)}. Keep that row, and "
        "save the table as text with tabs, commas or semicolons."
    )
