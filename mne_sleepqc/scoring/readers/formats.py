"""The named formats, each with a test that recognizes it and a reader."""

from collections.abc import Callable
from typing import NamedTuple

from ...core.errors import FormatError
from . import edf_formats as edf
from . import export_formats as exports
from . import list_formats as lists
from . import luna
from . import xml_formats as xml
from .document import Document, ReadOptions, option
from .entries import Scoring
from .table import read_table


class Format(NamedTuple):
    """The kind of file that a format is, how to know it, and how to read it."""

    container: str
    recognizes: Callable[[Document], bool]
    read: Callable[[Document, ReadOptions], Scoring]


#: In the order in which they are tried.
FORMATS = {
    "edf": Format("EDF", edf.has_annotated_stages, edf.read_annotations),
    "edf-signal": Format("EDF", edf.has_stage_signal, edf.read_signal),
    "embla-xml": Format("XML", xml.is_embla, xml.read_embla),
    "philips": Format("XML", xml.is_philips, xml.read_philips),
    "wonambi": Format("XML", xml.is_wonambi, xml.read_wonambi),
    "luna-xml": Format("XML", xml.is_luna, xml.read_luna),
    "compumedics": Format("XML", xml.is_compumedics, xml.read_compumedics),
    "nsrr": Format("XML", xml.is_nsrr, xml.read_nsrr),
    "scoringhero": Format("JSON", lists.is_scoringhero, lists.read_scoringhero),
    "yasa-json": Format("JSON", lists.is_yasa_json, lists.read_yasa_json),
    "dreem": Format("JSON", lists.is_dreem, lists.read_dreem),
    "remlogic": Format("text", exports.is_remlogic, exports.read_remlogic),
    "domino": Format("text", exports.is_domino, exports.read_domino),
    "noxturnal": Format("text", exports.is_noxturnal, exports.read_noxturnal),
    "sleepsign": Format("text", exports.is_sleepsign, exports.read_sleepsign),
    "snooz": Format("text", exports.is_snooz, exports.read_snooz),
    "yasa": Format("text", exports.is_yasa, exports.read_yasa),
    "physionet": Format("text", exports.is_rdann, exports.read_rdann),
    "luna": Format("text", luna.is_annot, luna.read_annot),
    "luna-eannot": Format("text", luna.is_eannot, luna.read_eannot),
    "visbrain": Format("text", lists.is_visbrain, lists.read_visbrain),
    "elan": Format("text", lists.is_elan, lists.read_elan),
    "usleep": Format("text", lists.is_usleep, read_table),
    "zurich": Format("text", lists.is_zurich, lists.read_zurich),
    "spisop": Format("text", lists.is_spisop, lists.read_spisop),
    "nights": Format("text", lists.is_table_of_nights, lists.read_night),
    "excel": Format("Excel", lambda _: True, read_table),
    "bids": Format("text", exports.is_bids, read_table),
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
