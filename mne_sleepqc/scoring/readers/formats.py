"""The named formats, each with a test that recognizes it and a reader."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...core.errors import FormatError
from . import edf_formats as edf
from . import export_formats as exports
from . import list_formats as lists
from . import luna
from . import xml_formats as xml
from .document import Document
from .entries import Scoring
from .options import ReadOptions, option
from .table import read_table


class Format(NamedTuple):
    """The kind of file that a format is, how to know it, and how to read it."""

    container: str
    recognizes: Callable[[Document], bool]
    read: Callable[[Document, ReadOptions], Scoring]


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
    "scoringhero": Format("JSON", lists.is_scoringhero, lists.read_scoringhero),
    "yasa-json": Format("JSON", lists.is_yasa_json, lists.read_yasa_json),
    "dreem": Format("JSON", lists.is_dreem, lists.read_dreem),
    "remlogic": Format("text", _has_line(_REMLOGIC), exports.read_remlogic),
    "domino": Format("text", _has_line("^signal id:"), exports.read_domino),
    "noxturnal": Format("text", exports.is_noxturnal, exports.read_noxturnal),
    "sleepsign": Format(
        "text",
        _has_line(r"^(time epoch no\. stage|epochno stage datetime)\b"),
        partial(read_table, codes=exports.SLEEPSIGN_CODES, has_clock=True),
    ),
    "snooz": Format("text", exports.is_snooz, exports.read_snooz),
    "yasa": Format("text", exports.is_yasa, exports.read_yasa),
    "physionet": Format("text", exports.is_rdann, exports.read_rdann),
    "luna": Format("text", luna.is_annot, luna.read_annot),
    "luna-eannot": Format(
        "text",
        lambda document: document.path.suffix.casefold() == ".eannot",
        partial(read_table, codes=luna.LUNA_CODES),
    ),
    "visbrain": Format("text", lists.is_visbrain, lists.read_visbrain),
    "elan": Format("text", lists.is_elan, lists.read_elan),
    "usleep": Format("text", _has_line(r"\Aepoch=.*\nstart="), read_table),
    "zurich": Format("text", lists.is_zurich, lists.read_zurich),
    "spisop": Format("text", lists.is_spisop, lists.read_spisop),
    "nights": Format("text", lists.is_table_of_nights, lists.read_night),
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
