"""Keep text from a file as text, in a terminal and in a table."""

import unicodedata

#: Controls, invisible formatting (such as a change of direction), lone surrogates, line breaks.
_UNPRINTABLE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Zl", "Zp"})
#: What starts a formula in a spreadsheet, with the full-width forms that some locales accept.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def printable(text: object) -> str:
    """Return one line with each control character written as its escape sequence."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNPRINTABLE_CATEGORIES
        else character
        for character in str(text)
    )


def table_cell(text: str) -> str:
    """Return text for a CSV or TSV cell: no tab, no line break, and nothing that a sheet runs."""
    cell = printable(text)
    return f"'{cell}" if cell.lstrip(' "').startswith(_FORMULA_STARTS) else cell
