"""Tell cheaply whether a file is a scoring, for pairing the files in a folder."""

import os
import re
from pathlib import Path

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...fileio.delimited import decode, split_rows
from ..stages import STAGES
from .labels import label_of_name

#: Holds any title and the first hours of a table; a whole number of UTF-32 characters.
HEAD_BYTES = 2**16
_XML_OR_JSON = re.compile(
    r"<(\w+:)?(CMPStudyConfig|PSGAnnotation|EventExport|PatientStudy|annotations)\b"
    r'|"(stage|n_stages)"\s*:\s*["\dn]|\A\s*\[(\s*-?\d(\.0)?\s*,){4}'
)
_CODE = re.compile(r"-?\d([.,]0*(e\+00)?)?")
#: A plain list has a code and perhaps an epoch's number, a time or a flag.
MAX_LIST_COLUMNS = 3


def looks_like_scoring(path: str | os.PathLike[str]) -> bool:
    """Return whether a file seems to hold sleep stages and no recording. Never raises.

    Such a file may still need an option, such as a mapping, before it can be read.
    """
    path = Path(path)
    try:
        if not path.is_file() or path.name.startswith((".", "~$")):
            return False
        if looks_like_edf(path):
            return _is_edf_scoring(path)
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return path.suffix.casefold() in (".xlsx", ".xlsm", ".xls")
        return _is_text_scoring(decode(head))
    except (OSError, FormatError):
        return False


def _is_edf_scoring(path: Path) -> bool:
    edf = open_edf(path)
    labels = [signal.label for signal in edf.signals if not signal.is_annotation]
    if labels:
        return all(re.search("hypno|stag", label.casefold()) for label in labels)
    return any(label_of_name(text) in STAGES for _, _, text in edf.annotations())


def _is_text_scoring(text: str) -> bool:
    if text.lstrip().startswith(("<", "{")) or re.match(r"\s*\[(?!\d+:)", text):
        return bool(_XML_OR_JSON.search(text))
    rows = split_rows(text)
    cells = [cell for row in rows for cell in row.cells if cell]
    named = [label for label in map(label_of_name, cells) if label in STAGES]
    # A table of participants has the odd W or R, for a group or a hand.
    if len(set(named) - {"W", "REM"}) > 0 or len(named) > 0.8 * len(rows) > 0:
        return len(named) >= min(len(rows) / 20, 10)
    coded = [row for row in rows if any(map(_CODE.fullmatch, row.cells))]
    if 2 * len(coded) <= len(rows):
        return False
    titled = any(re.search("stag|hypno", cell.casefold()) for cell in cells[:100])
    is_list = all(len(row.cells) <= MAX_LIST_COLUMNS for row in coded)
    return titled or (is_list and not any(re.search("[a-df-z]", "".join(r.cells)) for r in coded))
