"""Scorings in the XML of Compumedics Profusion and of the National Sleep Research Resource."""

from xml.etree import ElementTree

from ...core.errors import FormatError
from .times import clock_of, number_of
from .to_epochs import Entry, Scoring

#: Profusion's own codes, which the format fixes.
PROFUSION_CODES = {
    "0": "W",
    "1": "N1",
    "2": "N2",
    "3": "N3",
    "4": "N3",
    "5": "REM",
    "6": "ART",
    "9": "UNS",
}


def read_xml(text: str) -> Scoring:
    """Return the stages in either format."""
    # Entities need a document type, which neither format has.
    if "<!DOCTYPE" in text:
        raise FormatError("it declares a DOCTYPE, which no scoring needs. Remove that declaration.")
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise FormatError(f"its XML is broken ({error}). Export it again.") from error
    length = root.find(".//{*}EpochLength")
    epoch = None if length is None else _seconds(length.text, "EpochLength")
    if stages := root.findall(".//{*}SleepStage"):
        entries = [Entry(i, None, (stage.text or "").strip()) for i, stage in enumerate(stages)]
        return Scoring(entries, in_epochs=True, epoch_duration=epoch, mapping=PROFUSION_CODES)

    entries, start = [], None
    for event in root.iterfind(".//{*}ScoredEvent"):
        concept = event.findtext("{*}EventConcept", "").strip()
        kind = event.findtext("{*}EventType", "").strip().casefold()
        if concept == "Recording Start Time":
            # As in "00.00.00 21.30.00": the date is withheld, and only the time is true.
            time = event.findtext("{*}ClockTime", "").strip().rpartition(" ")[2]
            start = clock_of(time.replace(".", ":"))
        elif concept and (not kind or kind.startswith("stage")):
            onset = _seconds(event.findtext("{*}Start"), "Start")
            duration = _seconds(event.findtext("{*}Duration", "0"), "Duration")
            entries.append(Entry(onset, duration, concept))
    return Scoring(entries, start=start, epoch_duration=epoch)


def _seconds(text: str | None, tag: str) -> float:
    seconds = number_of(text or "")
    if seconds is None:
        raise FormatError(f"a <{tag}> is {(text or '')[:24]!r}, not a number. Export it again.")
    return seconds
