"""Tell cheaply whether a file is a scoring, for pairing the files in a folder."""

import os
import re
from pathlib import Path
from typing import Literal

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...fileio.delimited import Row, decode
from ..events import event_name
from ..stages import STAGES
from .document import MAX_TITLE_ROWS, Document, normalized
from .formats import FORMATS, format_of
from .formats.edf import has_annotated_stages, is_stage_signal
from .labels import key_of, label_of_name, labels_of
from .options import ReadOptions
from .tables.layout import role_of
from .times import is_time
from .workbook import is_workbook, read_sheets

#: Holds any title and the first hours of a table; a whole number of UTF-32 characters.
HEAD_BYTES = 2**16
_XML_OR_JSON = re.compile(
    r"<(\w+:)?(CMPStudyConfig|CMPPSGSCOREDATA|PSGAnnotation|EventExport|PatientStudy)\b"
    r'|<(rater|Instances|SleepStages?)\b|"(stage|n_stages)"\s*:\s*["\dn]|"values"\s*:\s*\[\s*"[WNR]'
    r'|\A\s*\[(\s*(-?\d(\.0)?|"(W|Wake|N\d|R|REM)")\s*,){4}'
)
#: Only their readers find the stages among the other events.
_WITH_EVENTS = ("physionet", "luna", "snooz")
_OF_STAGES_ONLY = ("sleepsign", "yasa", "visbrain", "elan", "usleep", "zurich", "spisop", "nights")
#: A plain list has a code and perhaps an epoch's number, a time or a flag.
MAX_LIST_COLUMNS = 3
#: Among a night's snores and breaths, a stage is one row in this many at least.
MAX_ROWS_PER_STAGE = 50


def looks_like_scoring(path: str | os.PathLike[str]) -> bool:
    """Return whether a file seems to hold sleep stages and no recording. Never raises.

    Such a file may still need an option, such as a mapping, before it can be read.
    """
    path = Path(path)
    try:
        if not path.is_file() or path.name.startswith((".", "~$")):
            return False
        if looks_like_edf(path):
            edf = open_edf(path)
            signals = [signal for signal in edf.signals if not signal.is_annotation]
            if signals:
                return all(map(is_stage_signal, signals))
            return has_annotated_stages(Document(path, edf=edf))
        if is_workbook(path):
            return _is_workbook_scoring(path)
        with path.open("rb") as file:
            return _is_text_scoring(path, normalized(decode(file.read(HEAD_BYTES))))
    except (OSError, FormatError):
        return False


def kind_of_file(path: str | os.PathLike[str]) -> Literal["scoring", "events"] | None:
    """Return whether a file seems to hold stages, only other events, or neither. Never raises."""
    if looks_like_scoring(path):
        return "scoring"
    path = Path(path)
    try:
        if not path.is_file() or path.name.startswith((".", "~$")):
            return None
        if looks_like_edf(path):
            edf = open_edf(path)
            is_notes = all(signal.is_annotation for signal in edf.signals)
            return "events" if is_notes and edf.annotations() else None
        with path.open("rb") as file:
            rows = Document(path, normalized(decode(file.read(HEAD_BYTES)))).rows[:1000]
    except (OSError, FormatError):
        return None
    named = sum(
        any(map(event_name, r.cells[:20])) and any(map(is_time, r.cells[:20])) for r in rows
    )
    return "events" if 4 * named > len(rows) else None


def _is_workbook_scoring(path: Path) -> bool:
    try:
        return any(map(holds_stages, read_sheets(path).values()))
    except FormatError:
        return True  # To read it gives the remedy, such as to install openpyxl.


def _is_text_scoring(path: Path, text: str) -> bool:
    if re.match(r"\s*(<|\{|\[(?!\d+:))", text):
        return bool(_XML_OR_JSON.search(text))
    document = Document(path, text)
    name = format_of(document, ReadOptions())
    if name not in _WITH_EVENTS:
        return name in _OF_STAGES_ONLY or holds_stages(document.rows)
    # The head may end within a line.
    whole_lines = text if len(text) < HEAD_BYTES // 4 else text.rpartition("\n")[0]
    scoring = FORMATS[name].read(Document(path, whole_lines), ReadOptions())
    labels = labels_of((entry.text for entry in scoring.entries), scoring.mapping)
    return not set(STAGES).isdisjoint(labels.values())


def holds_stages(rows: list[Row]) -> bool:
    """Whether the rows of a table name stages, or list codes that may be stages."""
    rows = rows[: 10 * MAX_TITLE_ROWS]
    labels = [{label_of_name(cell) for cell in row.cells[:20]} & set(STAGES) for row in rows]
    # A stage in a scoring stands alone or beside a time; one in prose does not.
    staged = [
        found
        for row, found in zip(rows, labels, strict=True)
        if found and (len(row.cells) == 1 or any(map(is_time, row.cells[:20])))
    ]
    # A table of participants has the odd W or R, for a group or a hand.
    if len(staged) > 0.8 * len(rows) or set().union(*staged) - {"W", "REM"}:
        is_table = 2 * sum(any(map(is_time, row.cells[:20])) for row in rows) > len(rows)
        return len(staged) * (MAX_ROWS_PER_STAGE if is_table else 2) >= len(rows)
    coded = [row for row in rows if any(re.fullmatch(r"-?\d", key_of(c)) for c in row.cells[:20])]
    if 2 * len(coded) <= len(rows):
        return False
    is_titled = any(role_of(cell) == "stage" for row in rows[:10] for cell in row.cells[:20])
    return is_titled or all(
        len(row.cells) <= MAX_LIST_COLUMNS and all(map(is_time, row.cells)) for row in coded
    )
