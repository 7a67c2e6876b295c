"""Scorings in XML."""

from dataclasses import replace
from datetime import datetime
from xml.etree.ElementTree import Element

from ....core.errors import FormatError
from ...stages import STAGES
from ..document import Document
from ..entries import Entry, Scoring, list_of_epochs
from ..labels import NUMBERED, label_of_name
from ..options import ReadOptions, option
from ..tables.columns import choose
from ..times import Clock, between, clock_of, number_of, seconds_of_clocks, with_colons
from .luna import LUNA_CODES

PROFUSION_CODES = {**NUMBERED, "5": "REM", "6": "ART", "9": "UNS"}


def _root(document: Document) -> Element:
    assert document.xml is not None
    return document.xml


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _seconds(text: str | None, name: str) -> float:
    seconds = number_of(text or "")
    if seconds is None:
        raise FormatError(f"a <{name}> is {(text or '')[:24]!r}, not a number. Export it again.")
    return seconds


def _event(start: str | None, duration: str | None, text: str) -> list[Entry]:
    """Return an event that is no stage; nothing if it has no time, since it is not needed."""
    onset = number_of(start or "")
    return [] if onset is None else [Entry(onset, number_of(duration or ""), text)]


def _clock(element: Element, path: str) -> Clock:
    clock = clock_of(with_colons(_text(element, path)))
    if clock is None:
        raise FormatError(
            f"a <{path.rpartition('/')[2]}> is no clock time. Write it as 2024-03-01T23:01:30, or "
            f"give {option('ignore_start', True)} if it is the scoring's start."
        )
    return clock


def _start(root: Element, path: str, options: ReadOptions) -> datetime | None:
    is_stated = any(character.isdigit() for character in _text(root, path))
    return _clock(root, path).at if is_stated and not options.ignore_start else None


def _epoch_length(root: Element) -> float | None:
    length = _text(root, ".//EpochLength")
    return _seconds(length, "EpochLength") if length else None


def _one_scorer(scorings: dict[str, list[Entry]], options: ReadOptions) -> list[Entry]:
    """Return the entries of the scorer who is named, or of the only one who scored."""
    scored = [e for e in scorings.values() if any(label_of_name(x.text) in STAGES for x in e)]
    if options.scorer is None and all(entries == scored[0] for entries in scored):
        return next(iter(scored or scorings.values()), [])
    return scorings[choose(list(scorings), options.scorer, "scorer")]


def is_embla(document: Document) -> bool:
    """Whether this is an event export of Embla's RemLogic or Somnologica."""
    return _root(document).tag == "EventExport" and _root(document).find(".//Event") is not None


def read_embla(document: Document, options: ReadOptions) -> Scoring:
    """Return the events, each of which has clock times for its start and its end."""
    starts, durations, texts = [], [], []
    for event in _root(document).iterfind(".//Event"):
        text = _text(event, "Type")
        start, stop = (clock_of(_text(event, tag)) for tag in ("StartTime", "StopTime"))
        if label_of_name(text) in STAGES:
            start, stop = _clock(event, "StartTime"), _clock(event, "StopTime")
        if start and text:
            starts.append(start)
            durations.append(stop and between(start, stop))
            texts.append(text)
    if not starts:
        return Scoring([])
    stages = [text if label_of_name(text) in STAGES else None for text in texts]
    onsets, first = seconds_of_clocks(starts, stages, durations)
    return Scoring(list(map(Entry, onsets, durations, texts)), start=first)


def is_philips(document: Document) -> bool:
    """Whether this is the RML of Philips Respironics' Alice or Sleepware."""
    return _root(document).find(".//ScoringData/StagingData") is not None


def read_philips(document: Document, options: ReadOptions) -> Scoring:
    """Return the changes of stage that the user scored, unless the machine's are asked for."""
    root = _root(document)
    sessions = root.findall(".//Acquisition/Sessions/Session")
    if len(sessions) > 1 and not options.ignore_start:
        raise FormatError(
            f"it was recorded in {len(sessions)} sessions, and its times may or may not count "
            f"the pauses. Give {option('ignore_start', True)} to count from the recording's start."
        )
    shown = [data.get("StagingDisplay", "?") for data in root.iter("StagingData")]
    scorings: dict[str, list[Entry]] = {}
    for scorer in ("User", "Machine"):
        # There is a block for each set of rules, and the one on display is current.
        blocks = [b for b in root.iterfind(f".//{scorer}Staging/*") if b.find("Stage") is not None]
        for block in sorted(blocks, key=lambda block: not block.tag.startswith(tuple(shown))):
            entries = [
                Entry(_seconds(stage.get("Start"), "Stage"), None, stage.get("Type", ""))
                for stage in block.iterfind("Stage")
            ]
            if any(label_of_name(entry.text) != "UNS" for entry in entries):
                scorings.setdefault(scorer.casefold(), entries)
    if options.scorer is None and list(scorings) == ["machine"]:
        raise FormatError(
            f"only the machine has staged it. Give {option('scorer', 'machine')} to read that."
        )
    lengths = [number_of(_text(session, "Duration")) or 0.0 for session in sessions]
    events = root.iterfind(".//ScoringData/Events/Event")
    return Scoring(
        scorings[choose(list(scorings), options.scorer or "user", "scorer")] if scorings else [],
        "changes",
        start=_start(root, ".//Session/RecordingStart", options),
        end=sum(lengths),
        events=[
            x for e in events for x in _event(e.get("Start"), e.get("Duration"), e.get("Type", ""))
        ],
    )


def is_wonambi(document: Document) -> bool:
    """Whether these are Wonambi's annotations."""
    return _root(document).tag == "annotations" and _root(document).find("dataset") is not None


def read_wonambi(document: Document, options: ReadOptions) -> Scoring:
    """Return one rater's epochs."""
    scorings = {}
    for rater in _root(document).iterfind("rater"):
        entries = []
        for epoch in rater.iterfind("stages/epoch"):
            start, end = (_seconds(_text(epoch, tag), tag) for tag in ("epoch_start", "epoch_end"))
            entries.append(Entry(start, end - start, _text(epoch, "stage")))
        scorings[rater.get("name", "")] = entries
    start_time = _start(_root(document), "dataset/start_time", options)
    return Scoring(_one_scorer(scorings, options), "spans", start=start_time)


def is_luna(document: Document) -> bool:
    """Whether this is the XML that Luna's WRITE-ANNOTS writes."""
    return _root(document).tag == "Annotations" and _root(document).find("Instances") is not None


def read_luna(document: Document, options: ReadOptions) -> Scoring:
    """Return the instances of every class."""
    root = _root(document)
    entries = [
        Entry(
            _seconds(_text(i, "Start"), "Start"), number_of(_text(i, "Duration")), _text(i, "Class")
        )
        for i in root.iterfind("Instances/Instance")
    ]
    return Scoring(entries, start=_start(root, "StartTime", options), mapping=LUNA_CODES)


def is_compumedics(document: Document) -> bool:
    """Whether this is an export of Compumedics Profusion, which lists a code for each epoch."""
    return any(
        _root(document).find(f".//{tag}") is not None for tag in ("SleepStage", "SLEEPSTAGE")
    )


def read_compumedics(document: Document, options: ReadOptions) -> Scoring:
    """Return the codes. Those of Profusion's own study files, in capitals, need a mapping."""
    root = _root(document)
    exported = root.findall(".//SleepStage")
    texts = [(stage.text or "").strip() for stage in exported or root.findall(".//SLEEPSTAGE")]
    events = [
        entry
        for event in root.iterfind(".//ScoredEvent")
        for entry in _event(_text(event, "Start"), _text(event, "Duration"), _text(event, "Name"))
    ]
    scoring = list_of_epochs(texts, PROFUSION_CODES if exported else {}, _epoch_length(root))
    return replace(scoring, events=events)


def is_nsrr(document: Document) -> bool:
    """Whether this is the XML of the National Sleep Research Resource."""
    return _root(document).find(".//ScoredEvents") is not None or (
        _root(document).find(".//ScoredEvent") is not None
    )


def read_nsrr(document: Document, options: ReadOptions) -> Scoring:
    """Return the events of the type Stages, or of no type."""
    entries, events, start = [], [], None
    for event in _root(document).iterfind(".//ScoredEvent"):
        concept, kind = _text(event, "EventConcept"), _text(event, "EventType").casefold()
        onset, duration = _text(event, "Start"), _text(event, "Duration")
        if concept == "Recording Start Time":
            # As in "00.00.00 21.30.00": the date is withheld, and only the time is true.
            clock = clock_of(with_colons(_text(event, "ClockTime").rpartition(" ")[2]))
            start = clock.at if clock else None
        elif concept and (not kind or kind.startswith("stage")):
            length = _seconds(duration or "0", "Duration")
            entries.append(Entry(_seconds(onset, "Start"), length, concept))
        elif concept:
            events += _event(onset, duration, concept.partition("|")[0])
    epoch = _epoch_length(_root(document))
    return Scoring(entries, start=start, epoch_duration=epoch, events=events)
