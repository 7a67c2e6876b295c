"""Read text tables as people save them: any Unicode encoding, newline and separator."""

import codecs
import csv
from functools import cache, partial
from typing import NamedTuple

from ..core.errors import FormatError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
#: In order of trust: a comma may be a decimal mark, and a bar part of a label.
SEPARATORS = ("\t", ";", ",", "|")
#: A night has about a thousand epochs, one to a line or all in one line. This is far more.
MAX_LINES = LONGEST_LINE = 1_000_000
#: Enough lines that a few remarks cannot outvote the table.
SAMPLE_LINES = 200


class Row(NamedTuple):
    """The trimmed cells of one line, and its number in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell; rows may stop short where the rest is empty."""
        return self.cells[column] if column < len(self.cells) else ""


def decode(content: bytes) -> str:
    """Return the text in a file. The message of an error continues a sentence on that file."""
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), None)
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


def split_rows(text: str) -> list[Row]:
    """Return the rows that are not empty, split at the separator that most lines have."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise FormatError(f"it has more than the limit of {MAX_LINES:,} lines. Split it.")
    lines = [line for line in text.split("\n") if line.strip()]
    if max(map(len, lines), default=0) > LONGEST_LINE:
        raise FormatError(f"a line is over the limit of {LONGEST_LINE:,} characters. Split it.")
    # A title may be longer than a short table, but then it is not in the later half.
    separator = _separator_of(lines[(len(lines) - 1) // 2 :]) or _separator_of(lines)
    # A long list has few distinct lines.
    split = cache(_split_at_spaces if separator is None else partial(_split_at, separator))
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            cells = split(line)
        except csv.Error as error:
            raise FormatError(f"line {number} is no row of a table ({error}).") from error
        if any(cells):
            rows.append(Row(number, without_empty_end(cells)))
    return rows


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
        continues = previous.endswith(("sleep", "stage", "movement", " -")) and len(previous) < 40
        if continues or (cells and word.casefold() in ("am", "pm", "sleep")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
