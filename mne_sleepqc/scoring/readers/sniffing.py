"""Tell cheaply whether a file holds stages or other events, for pairing the files in a folder."""

import os
import re
import warnings
from pathlib import Path
from typing import Literal

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...fileio.tables import Row, decode
from ..events import event_name
from ..stages import STAGES
from .document import MAX_TITLE_ROWS, Document, normalized, read_text
from .edf_formats import has_annotated_stages, is_stage_signal
from .formats import FORMATS, format_of
from .labels import key_of, label_of_name, labels_of, looks_like_stage
from .options import ReadOptions
from .table_layout import role_of
from .times import clock_of, is_time
from .workbook import is_workbook, read_sheets

FileKind = Literal["scoring", "events"] | None
#: Holds any title and the first hours of a table; a whole number of UTF-32 characters.
HEAD_BYTES = 2**16
_XML = re.compile(
    r"<(\w{1,40}:)?(CMPStudyConfig|CMPPSGSCOREDATA|PSGAnnotation|EventExport|PatientStudy)\b"
    r"|<(rater|Instances|SleepStages?)\b|<SoftwareVersion>luna"
)
_JSON = re.compile(
    r'"(stage|n_stages)"\s*+:\s*+["\dn]|"values"\s*+:\s*+\[\s*+"[WNR]'
    r'|\A\s*+\[(\s*+(-?\d(\.0)?|"(W|Wake|N\d|R|REM)")\s*+,){4}'
)
#: Only their readers find the stages among the other events.
_WITH_EVENTS = ("physionet", "luna", "snooz")
_OF_STAGES_ONLY = ("sleepsign", "yasa", "visbrain", "elan", "usleep", "zurich", "spisop", "nights")
#: A plain list has a code and perhaps an epoch's number, a time or a flag.
MAX_LIST_COLUMNS = 3
#: Among a night's snores and breaths, a stage is one row in this many at least.
MAX_ROWS_PER_STAGE = 50


def kind_of_file(path: str | os.PathLike[str]) -> FileKind:
    """Return whether a file seems to hold stages, only other events, or neither. Never raises.

    A scoring may still need an option, such as a mapping, before it can be read.
    """
    path = Path(path)
    try:
        if not path.is_file() or path.name.startswith((".", "~$")):
            return None
        if looks_like_edf(path):
            return _kind_of_edf(path)
        if is_workbook(path):
            return _kind_of_workbook(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return _kind_of_text(path, normalized(decode(file.read(HEAD_BYTES))))
    except (OSError, FormatError):
        return None


def _kind_of_edf(path: Path) -> FileKind:
    edf = open_edf(path)
    if signals := [signal for signal in edf.signals if not signal.is_annotation]:
        return "scoring" if all(map(is_stage_signal, signals)) else None
    if has_annotated_stages(Document(path, edf=edf)):
        return "scoring"
    return "events" if edf.annotations() else None


def _kind_of_workbook(path: Path) -> FileKind:
    try:
        kinds = set(map(kind_of_rows, read_sheets(path).values()))
    except FormatError:
        return "scoring"  # To read it gives the remedy, such as to install openpyxl.
    return "scoring" if "scoring" in kinds else "events" if "events" in kinds else None


def _kind_of_text(path: Path, text: str) -> FileKind:
    if text.lstrip().startswith("<"):
        try:
            return _kind_as_read(Document(path, read_text(path))) if _XML.search(text) else None
        except FormatError:
            return "scoring"  # To read it gives the remedy, such as to choose a scorer.
    if re.match(r"\s*+(\{|\[(?!\d+:))", text):
        return "scoring" if _JSON.search(text) else None
    # The head may end within a line.
    document = Document(path, text if len(text) < HEAD_BYTES // 4 else text.rpartition("\n")[0])
    name = format_of(document, ReadOptions())
    if name in _WITH_EVENTS or (name == "domino" and "signal type: impuls" in document.head):
        return _kind_as_read(document)
    return "scoring" if name in _OF_STAGES_ONLY else kind_of_rows(document.rows)


def _kind_as_read(document: Document) -> FileKind:
    options = ReadOptions(ignore_start=True)
    scoring = FORMATS[format_of(document, options)].read(document, options)
    labels = labels_of((entry.text for entry in scoring.entries), scoring.mapping)
    are_codes = scoring.layout and any(
        not labels[text] and looks_like_stage(text) for text in labels
    )
    if are_codes or not set(STAGES).isdisjoint(labels.values()):
        return "scoring"
    return "events" if scoring.events or None in labels.values() else None


def kind_of_rows(rows: list[Row]) -> FileKind:
    """Return whether the rows of a table list stages, only other events, or neither."""
    rows = [Row(row.line, row.cells[:20]) for row in rows[: 10 * MAX_TITLE_ROWS]]
    if any({"recording", "decision"} <= set(map(str.casefold, row.cells)) for row in rows[:10]):
        return None  # What people decided about the nights.
    timed = [row for row in rows if any(map(is_time, row.cells))]
    names = [set(filter(None, map(event_name, row.cells))) for row in timed]
    # An event's row may say in which stage it fell, and an epoch's row how the sleeper lay.
    is_event = [
        not all(name.startswith(("position", "lights", "movement", "artifact")) for name in found)
        for row, found in zip(timed, names, strict=True)
        if any(label_of_name(cell) in STAGES for cell in row.cells)
    ]
    if sum(is_event) <= 0.95 * len(is_event) and _holds_stages(rows):
        return "scoring"
    roles = [set(map(role_of, row.cells)) for row in rows[:MAX_TITLE_ROWS]]
    # A table of people has ages and diagnoses, but no column of onsets.
    has_onsets = any("onset" in row for row in roles) or any(
        row is rows[0] or any(map(clock_of, row.cells)) for row in timed[:1]
    )
    is_titled = any({"onset", "text"} <= row for row in roles)
    are_named = 4 * sum(map(bool, names)) > len(timed)
    return "events" if timed and has_onsets and (is_titled or are_named) else None


def _holds_stages(rows: list[Row]) -> bool:
    """Whether the rows of a table name stages, or list codes that may be stages."""
    labels = [{label_of_name(cell) for cell in row.cells} & set(STAGES) for row in rows]
    # A stage in a scoring stands alone or beside a time; one in prose does not.
    staged = [
        found
        for row, found in zip(rows, labels, strict=True)
        if found and (len(row.cells) == 1 or any(map(is_time, row.cells)))
    ]
    # A table of participants has the odd W or R, for a group or a hand.
    if len(staged) > 0.8 * len(rows) or set().union(*staged) - {"W", "REM"}:
        later = rows[len(rows) // 2 :]  # A title may be longer than a nap's table.
        is_table = 2 * sum(any(map(is_time, row.cells)) for row in later) > len(later)
        return len(staged) * (MAX_ROWS_PER_STAGE if is_table else 2) >= len(rows)
    coded = [row for row in rows if any(re.fullmatch(r"-?\d", key_of(c)) for c in row.cells)]
    if 2 * len(coded) <= len(rows):
        return False
    is_titled = any(role_of(cell) == "stage" for row in rows[:10] for cell in row.cells)
    return is_titled or all(
        len(row.cells) <= MAX_LIST_COLUMNS and all(map(is_time, row.cells)) for row in coded
    )
