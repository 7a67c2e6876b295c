"""The named formats, how to recognize each, and whether a file holds stages at all."""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...fileio.tables import Row, decode
from ..events import event_name
from ..stages import STAGES
from . import edf_formats as edf
from . import luna
from . import text_formats as texts
from . import xml_formats as xml
from .document import MAX_TITLE_ROWS, Document, normalized, read_text
from .entries import Scoring
from .labels import key_of, label_of_name, labels_of, looks_like_stage
from .options import ReadOptions, option
from .table import read_table
from .table_layout import role_of
from .times import clock_of, is_time
from .workbook import is_workbook, read_sheets


class Format(NamedTuple):
    """The kind of file that a format is, how to know it, and how to read it."""

    container: str
    recognizes: Callable[[Document], bool]
    read: Callable[[Document, ReadOptions], Scoring]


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


def _has_tag(*paths: str, root: str | None = None) -> Callable[[Document], bool]:
    """Return the test for XML that has any of these paths, under a root of this name if given."""
    return lambda document: (
        (xml := document.xml) is not None
        and root in (None, xml.tag)
        and any(xml.find(path) is not None for path in paths)
    )


def _has_line(pattern: str) -> Callable[[Document], bool]:
    """Return the test for a text with this pattern in its head, which is in lower case."""
    return lambda document: bool(re.search(pattern, "\n".join(document.head), re.MULTILINE))


_REMLOGIC = (
    r"^(remlogic|somnologica|embla).{0,30}export|\w \[hh:mm:ss\S{0,9}\] \S{1,40} \w{1,40} ?\[s\]"
)
#: In the order in which they are tried.
FORMATS = {
    "edf": Format("EDF", edf.has_annotated_stages, edf.read_annotations),
    "edf-signal": Format("EDF", edf.has_stage_signal, edf.read_signal),
    "embla-xml": Format("XML", _has_tag(".//Event", root="EventExport"), xml.read_embla),
    "philips": Format("XML", _has_tag(".//ScoringData/StagingData"), xml.read_philips),
    "wonambi": Format("XML", _has_tag("dataset", root="annotations"), xml.read_wonambi),
    "luna-xml": Format("XML", _has_tag("Instances", root="Annotations"), xml.read_luna),
    "compumedics": Format(
        "XML",
        _has_tag(".//SleepStage", ".//SLEEPSTAGE", "ScoredEvents/ScoredEvent/Input"),
        xml.read_compumedics,
    ),
    "nsrr": Format("XML", _has_tag(".//ScoredEvents", ".//ScoredEvent"), xml.read_nsrr),
    "scoringhero": Format("JSON", texts.is_scoringhero, texts.read_scoringhero),
    "yasa-json": Format("JSON", texts.is_yasa_json, texts.read_yasa_json),
    "dreem": Format("JSON", texts.is_dreem, texts.read_dreem),
    "remlogic": Format("text", _has_line(_REMLOGIC), texts.read_remlogic),
    "domino": Format("text", _has_line("^signal id:"), texts.read_domino),
    "noxturnal": Format("text", texts.is_noxturnal, texts.read_noxturnal),
    "sleepsign": Format(
        "text",
        _has_line(r"^(time epoch no\. stage|epochno stage datetime)\b"),
        partial(read_table, codes=texts.SLEEPSIGN_CODES, has_clock=True),
    ),
    "snooz": Format("text", texts.is_snooz, texts.read_snooz),
    "yasa": Format("text", texts.is_yasa, texts.read_yasa),
    "physionet": Format("text", texts.is_rdann, texts.read_rdann),
    "luna": Format("text", luna.is_annot, luna.read_annot),
    "luna-eannot": Format(
        "text",
        lambda document: document.path.suffix.casefold() == ".eannot",
        partial(read_table, codes=luna.LUNA_CODES),
    ),
    "visbrain": Format("text", texts.is_visbrain, texts.read_visbrain),
    "elan": Format("text", texts.is_elan, texts.read_elan),
    "usleep": Format("text", _has_line(r"\Aepoch=.*\nstart="), read_table),
    "zurich": Format("text", texts.is_zurich, texts.read_zurich),
    "spisop": Format("text", texts.is_spisop, texts.read_spisop),
    "nights": Format("text", texts.is_table_of_nights, texts.read_night),
    "excel": Format("Excel", lambda _: True, read_table),
    "bids": Format(
        "text", lambda document: document.text.startswith("onset\tduration"), read_table
    ),
    "table": Format("text", lambda _: True, read_table),
}


def require_known(name: str | None) -> None:
    """Refuse the name of no format."""
    if name is not None and name not in FORMATS:
        raise ValueError(f"{name!r} is no scoring format. Use one of {', '.join(FORMATS)}.")


def _containers(document: Document) -> set[str]:
    """Return what a file is. A sheet, and JSON that is a table, may be read as text is."""
    if document.edf or document.xml is not None:
        return {"EDF" if document.edf else "XML"}
    if document.sheet is not None:
        return {"text", "Excel"}
    return {"text"} if document.json is None else {"text", "JSON"}


def format_of(document: Document, options: ReadOptions) -> str:
    """Return the name of the format that was asked for, or else of the first that fits."""
    containers = _containers(document)
    if options.format is not None:
        if (wanted := FORMATS[options.format].container) not in containers:
            raise FormatError(
                f"it is no {wanted} file, as the format {options.format!r} is. Leave out "
                f"{option('format')}."
            )
        return options.format
    if document.edf and edf.names_signal(document, options):
        return "edf-signal"
    for name, candidate in FORMATS.items():
        if candidate.container in containers and candidate.recognizes(document):
            return name
    if document.edf:
        return "edf"
    programs = (name for name, candidate in FORMATS.items() if candidate.container == "XML")
    raise FormatError(
        f"its XML is in none of the formats {', '.join(programs)}, so it holds no sleep stages "
        "that can be read. Export the scoring as EDF+ or as a table."
    )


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
    file = open_edf(path)
    if signals := [signal for signal in file.signals if not signal.is_annotation]:
        return "scoring" if all(map(edf.is_stage_signal, signals)) else None
    if edf.has_annotated_stages(Document(path, edf=file)):
        return "scoring"
    return "events" if file.annotations() else None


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
