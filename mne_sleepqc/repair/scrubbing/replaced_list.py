"""The list of replaced texts, in which the user allows those that identify nobody."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from ...core.errors import FormatError
from ..sheets import check_version, is_yes, read_sheet, write_sheet, write_version
from .rewriting import ReplacedText, as_listed

FORMAT = "mne-sleepqc-replaced-texts"
VERSION = 1
#: The texts may name people.
_OWNER_ONLY = 0o600


def read_allowed(path: Path) -> frozenset[str]:
    """Return the texts whose ``allow`` is yes; none if there is no list yet."""
    return frozenset(text for (text, _), (_, allow) in _read(path).items() if allow)


def write_replaced(path: Path, replaced: Iterable[ReplacedText]) -> None:
    """Add texts to the list, most frequent first. Earlier rows and the user's answers stay."""
    rows, counts = _read(path), Counter[tuple[str, str]]()
    for text, place, occurrences in replaced:
        counts[as_listed(text), place] += occurrences
    for key, count in counts.items():
        rows[key] = count, key in rows and rows[key][1]
    ordered = sorted(rows.items(), key=lambda row: (-row[1][0], row[0]))
    cells = ((*key, count, "yes" if allow else "no") for key, (count, allow) in ordered)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_sheet(path, ("text", "place", "count", "allow"), cells, mode=_OWNER_ONLY)
    write_version(path, FORMAT, VERSION)


def _read(path: Path) -> dict[tuple[str, str], tuple[int, bool]]:
    if not path.exists():
        return {}
    check_version(path, FORMAT, VERSION)
    rows = {}
    for line, cells in read_sheet(path, ("text", "allow"), optional=("place", "count")):
        try:
            allow = is_yes(cells["allow"], "allow")
        except ValueError as error:
            raise FormatError(f"{path}, line {line}: {error}") from None
        count = int(cells["count"]) if cells["count"].isdecimal() else 0
        rows[as_listed(cells["text"]), cells["place"] or "annotation"] = count, allow
    return rows
