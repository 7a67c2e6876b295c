"""A scoring file, parsed in whichever way a format asks for, and in each way once."""

import json
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...core.errors import FormatError
from ...core.wording import count
from ...edf import EdfFile
from ...fileio.tables import MAX_CELLS, Row, decode, split_rows, without_empty_end
from .labels import key_of
from .options import option

#: A night's XML with every breath scored has about 2 MB.
MAX_TEXT_BYTES = 32 * 2**20
#: Such a file has about 200,000 tags, counting those that open and those that close.
MAX_XML_TAGS = 2_000_000
#: Exports put a few dozen lines of study details above the table at most.
MAX_TITLE_ROWS = 100
#: The widest exports have a few dozen, and then spectra.
MAX_COLUMNS = 256
#: Patterns see no more of a line than this, so that none can take long.
LONGEST_NOTE = 400


def choose(names: list[str], wanted: object, keyword: str) -> str:
    """Return the one of several scorers, nights or sheets that an option names."""
    for name in names:
        if wanted is not None and key_of(name) == key_of(wanted):
            return name
    asked = "" if wanted is None else f", and none is {wanted!r}"
    # The names of nights may be those of patients.
    shown = "" if keyword == "night" else f" ({', '.join(repr(name[:24]) for name in names[:10])})"
    raise FormatError(
        f"it holds {count(len(names), keyword)}{shown}{asked}. Choose one by its name with "
        f"{option(keyword)}."
    )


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
        require_plain_xml(self.text, self.text.count("<"))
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
        require_few_cells(self.text.count(",") + self.text.count("["))
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError) as error:
            # Other texts begin with a bracket too, such as a list that Python printed.
            if re.match(r"[\s\[]*\{|\s*\[\s*-?\d+\s*,", self.text[:LONGEST_NOTE]):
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
        return [" ".join(" ".join(row.cells)[:LONGEST_NOTE].casefold().split()) for row in rows]


def require_plain_xml(text: str, n_tags: int) -> None:
    """Refuse XML that would cost far more time or memory than its size suggests."""
    # Entities need a document type, which no format has.
    if "<!DOCTYPE" in text:
        raise FormatError("it declares a DOCTYPE, which no scoring needs. Remove that line.")
    if n_tags > MAX_XML_TAGS:
        raise FormatError(f"it has more than the limit of {MAX_XML_TAGS:,} XML tags. Split it.")
    # The parser copies a namespace into each of its tags.
    if re.search(r"""xmlns[^=<]{0,99}(?:[^=<]{99}|=\s*+(?:"[^"]{999}|'[^']{999}))""", text):
        raise FormatError("an XML namespace is over the limit of 999 characters. Export it again.")


def require_few_cells(n_cells: int, limit: int = MAX_CELLS) -> None:
    """Refuse a table that is too large, before anything is built from it."""
    if n_cells > limit:
        raise FormatError(f"it has more than the limit of {limit:,} cells. Split it.")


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
        if any(longest < 2 * len(value) < 2 * longest for value in lists.values() if longest > 8):
            raise FormatError("its JSON has columns of different lengths. Export it again.")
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
        names = list(dict.fromkeys(chain.from_iterable(items)))[:MAX_COLUMNS]
        require_few_cells(len(names) * len(items))
        return [names, *([item.get(name) for name in names] for item in items)]
    return [item if isinstance(item, list) else [item] for item in items]
