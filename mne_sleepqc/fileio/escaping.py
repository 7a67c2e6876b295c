"""Keep text from a file as text, in a terminal and in a table."""

import re
import shlex
import sys
import unicodedata
from collections.abc import Collection, Iterable

#: Controls, invisible formatting (such as a change of direction), lone surrogates, line breaks.
_UNPRINTABLE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
#: What starts a formula in a spreadsheet, with the full-width forms that some locales accept.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
#: The bytes of a UTF-8 character, each read as Latin-1, as MNE reads every EDF label.
_MISREAD_UTF8 = re.compile(
    r"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}"
)


def readable(text: str) -> str:
    """Return text for display, with UTF-8 that was read as Latin-1 put right."""
    return _MISREAD_UTF8.sub(lambda m: m[0].encode("latin-1").decode(errors="ignore") or m[0], text)


def stored_name(shown: str, names: Collection[str]) -> str:
    """Return the channel's name for one that a user typed as we show it; any other as it is."""
    return shown if shown in names else next((n for n in names if readable(n) == shown), shown)


def shell_words(words: Iterable[str]) -> str:
    """Return words as this system's shell takes them. Windows' knows no single quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(w if re.fullmatch(r"[\w.:/\\=-]+", w) else f'"{w}"' for w in words)


def printable(text: object) -> str:
    """Return one readable line, with each control character written as its escape sequence."""
    return _escaped(readable(str(text)))


def _escaped(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNPRINTABLE_CATEGORIES
        else character
        for character in text
    )


def table_cell(text: str) -> str:
    """Return text for a CSV or TSV cell: no tab, no line break, and nothing that a sheet runs."""
    cell = _escaped(text)  # Not readable(): a name in a table must stay the one that MNE gives.
    return f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell
