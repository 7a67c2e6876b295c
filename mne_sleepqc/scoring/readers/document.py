"""A scoring file, parsed in whichever way a format asks for, and in each way once."""

import json
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...core.errors import FormatError
from ...edf import EdfFile
from ...fileio.delimited import Row, decode, split_rows, without_empty_end

#: A night's XML with every breath scored has about 2 MB.
MAX_TEXT_BYTES = 32 * 2**20
#: Exports put a few dozen lines of study details above the table at most.
MAX_TITLE_ROWS = 100


@dataclass(frozen=True)
class Document:
    """A text, an EDF file or a sheet of a workbook."""

    path: Path
    text: str = ""
    edf: EdfFile | None = None
    sheet: list[Row] | None = None

    @cached_property
    def xml(self) -> ElementTree.Element | None:
        """The root, with namespaces taken off the tags; None if the text is no XML."""
        if not self.text.lstrip().startswith("<"):
            return None
        # Entities need a document type, which no format has.
        if "<!DOCTYPE" in self.text:
            raise FormatError("it declares a DOCTYPE, which no scoring needs. Remove that line.")
        try:
            root = ElementTree.fromstring(self.text.strip())
        except (ElementTree.ParseError, ValueError) as error:
            raise FormatError(f"its XML is broken ({error}). Export it again.") from error
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        return root

    @cached_property
    def json(self) -> Any:
        """The list or object in the text; None if the text is no JSON."""
        if not self.text.lstrip().startswith(("[", "{")):
            return None
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError) as error:
            # Other texts begin with a bracket too, such as a list that Python printed.
            if re.match(r"\s*(\[\s*)*\{|\s*\[\s*-?\d+\s*,", self.text):
                raise FormatError(f"its JSON is broken ({error}). Export it again.") from error
            return None

    @cached_property
    def rows(self) -> list[Row]:
        """The rows that are not empty. JSON that is a list or a table has rows too."""
        if self.sheet is not None:
            return self.sheet
        if self.edf or self.xml is not None:
            return []
        return split_rows(self.text) if self.json is None else rows_of_json(self.json)

    @cached_property
    def head(self) -> list[str]:
        """The first rows in lower case, with single spaces between cells and words."""
        rows = self.rows[:MAX_TITLE_ROWS]
        return [" ".join(" ".join(row.cells).casefold().split()) for row in rows]


def read_text(path: Path) -> str:
    """Return the text in a file."""
    with path.open("rb") as file:
        content = file.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise FormatError(
            f"it is no EDF file, and larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB for "
            "text. Give the file with the scoring."
        )
    return normalized(decode(content))


def normalized(text: str) -> str:
    """Return a text in which no-break spaces and full-width letters are plain."""
    return unicodedata.normalize("NFKC", text)


def cell_of_json(value: Any) -> str:
    """Return a value as a table would hold it."""
    return "n/a" if value is None or isinstance(value, list | dict) else str(value).strip() or "n/a"


def rows_of_json(content: Any) -> list[Row]:
    """Return a list of values, rows or objects as a table; an object's scalars are its title."""
    lines: list[list[Any]]
    if isinstance(content, dict):
        lists = {key: value for key, value in content.items() if isinstance(value, list) and value}
        lines = [[f"{key}: {cell_of_json(content[key])}"] for key in content if key not in lists]
        longest = max(map(len, lists.values()), default=0)
        lists = {key: value for key, value in lists.items() if len(value) == longest}
        if len(lists) == 1 and isinstance((only := next(iter(lists.values())))[0], list | dict):
            lines += _lines_of_list(only)
        else:
            lines += [list(lists), *map(list, zip(*lists.values(), strict=True))]
    else:
        lines = _lines_of_list(content)
    cells = (without_empty_end(list(map(cell_of_json, line))) for line in lines)
    return [Row(number, row) for number, row in enumerate(cells, 1) if row]


def _lines_of_list(items: list[Any]) -> list[list[Any]]:
    if items and all(isinstance(item, dict) for item in items):
        names = list(items[0])
        return [names, *([item.get(name) for name in names] for item in items)]
    return [item if isinstance(item, list) else [item] for item in items]
