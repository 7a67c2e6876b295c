"""The list of replaced texts, in which the user allows those that identify nobody."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from ...core.errors import FormatError
from ..sheets import check_version, is_yes, read_sheet, write_sheet, write_version
from .rewriting import ReplacedText, as_listed

FORMAT = "mne-sleepqc-replaced-texts"
VERSION = 1
_COLUMNS = ("text", "place", "count", "allow")
#: The texts may name people.
_OWNER_ONLY = 0o600


def read_allowed(path: Path) -> frozenset[str]:
    """Return the texts whose ``allow`` is yes; none if there is no list yet."""
    return frozenset(row["text"] for row in _read(path).values() if row["allow"] == "yes")


def write_replaced(
    path: Path, replaced: Iterable[ReplacedText], *, allowed: Iterable[str] = ()
) -> None:
    """Add texts to the list, most frequent first. Earlier rows, answers and added columns stay.

    The texts in ``allowed`` that the list lacks are added with a yes.
    """
    rows, counts = _read(path), Counter[tuple[str, str]]()
    for text in set(map(as_listed, allowed)) - {text for text, _ in rows}:
        rows[text, "annotation"] = {
            "text": text,
            "place": "annotation",
            "count": "0",
            "allow": "yes",
        }
    for text, place, occurrences in replaced:
        counts[as_listed(text), place] += occurrences
    for (text, place), count in counts.items():
        row = rows.setdefault((text, place), {"text": text, "place": place, "allow": "no"})
        row["count"] = str(count)
    columns = list(dict.fromkeys([*_COLUMNS, *(name for row in rows.values() for name in row)]))
    ordered = (rows[key] for key in sorted(rows, key=lambda key: (-int(rows[key]["count"]), key)))
    cells = ([int(row[c]) if c == "count" else row.get(c, "") for c in columns] for row in ordered)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sheet(path, columns, cells, mode=_OWNER_ONLY)
    write_version(path, FORMAT, VERSION)


def _read(path: Path) -> dict[tuple[str, str], dict[str, str]]:
    if not path.exists():
        return {}
    check_version(path, FORMAT, VERSION)
    rows = {}
    for line, row in read_sheet(path, ("text", "allow"), optional=_COLUMNS, others=True):
        try:
            row["allow"] = "yes" if is_yes(row["allow"], "allow") else "no"
        except ValueError as error:
            raise FormatError(f"{path}, line {line}: {error}") from None
        row["text"] = as_listed(row["text"])
        row["count"] = row["count"] if row["count"].isdecimal() else "0"
        rows[row["text"], row["place"] or "annotation"] = row
    return rows
