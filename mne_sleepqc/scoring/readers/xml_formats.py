"""Scorings in XML."""

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from ...core.errors import FormatError
from ..stages import STAGES, TimeClues
from .document import Document, choose
from .entries import Entry, Scoring, entry_between, list_of_epochs, onset_of, timed_by_clock
from .labels import NUMBERED, label_of_name
from .luna import LUNA_CODES, named_by_class
from .options import ReadOptions, option
from .times import between, clock_of, dated_starts, number_of, with_colons

#: The NSRR's table for Compumedics adds 10 for an artifact.
PROFUSION_CODES = {**NUMBERED, "5": "REM", "6": "ART", "9": "UNS", "10": "ART"}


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


def _fields(element: Element) -> dict[str, str]:
    return {child.tag: (child.text or "").strip() for child in element} | element.attrib


def _event(element: Element, name: str) -> Entry:
    """Return an event whose tags or attributes give its ``Start`` and its ``Duration``."""
    fields = _fields(element)
    duration = number_of(fields.get("Duration", ""))
    return Entry(onset_of(fields.get("Start")), duration, fields.get(name, ""), details=fields)


def _started(scoring: Scoring, root: Element, path: str, options: ReadOptions) -> Scoring:
    """Return the scoring with the start that a tag states, if it does."""
    text = _text(root, path)
    if options.ignore_start or not any(character.isdigit() for character in text):
        return scoring
    if (clock := clock_of(with_colons(text))) is None:
        raise FormatError(
            f"its <{path.rpartition('/')[2]}> is no clock time. Write it as 2024-03-01T23:01:30, "
            f"or give {option('ignore_start', True)} if the scoring starts with its recording."
        )
    return replace(scoring, start=clock.at, clues=TimeClues(dated_starts(clock)))


def _epoch_length(root: Element) -> float | None:
    length = _text(root, ".//EpochLength")
    return _seconds(length, "EpochLength") if length else None


def read_embla(document: Document, options: ReadOptions) -> Scoring:
    """Return the events of Embla's RemLogic or Somnologica, each with its clock times."""
    entries, clocks = [], []
    for event in _root(document).iterfind(".//Event"):
        text = _text(event, "Type")
        start, stop = (clock_of(with_colons(_text(event, t))) for t in ("StartTime", "StopTime"))
        parameters = event.iterfind("Parameters/Parameter")
        fields = _fields(event) | {_text(p, "Key"): _text(p, "Value") for p in parameters}
        entries.append(Entry(0, start and stop and between(start, stop), text, details=fields))
        clocks.append(None if not stop and label_of_name(text) in STAGES else start)
    return timed_by_clock(entries, clocks)


def read_philips(document: Document, options: ReadOptions) -> Scoring:
    """Return the changes of stage in the RML of Alice or Sleepware: the user's, by default."""
    root = _root(document)
    sessions = root.findall(".//Acquisition/Sessions/Session")
    if len(sessions) > 1 and not options.ignore_start:
        raise FormatError(
            f"it was recorded in {len(sessions)} sessions, and its times may or may not count "
            f"the pauses. Give {option('ignore_start', True)} to count from the recording's start."
        )
    shown = next((data.get("StagingDisplay", "?") for data in root.iter("StagingData")), "?")
    scorings: dict[str, list[Entry]] = {}
    for scorer in ("User", "Machine"):
        # There is a block for each set of rules, and the one on display is current.
        blocks = [b for b in root.iterfind(f".//{scorer}Staging/*") if b.find("Stage") is not None]
        for block in sorted(blocks, key=lambda block: not block.tag.startswith(shown)):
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
    scoring = Scoring(
        scorings[choose(list(scorings), options.scorer or "user", "scorer")] if scorings else [],
        "changes",
        end=sum(lengths),
        events=list(_philips_events(root)),
    )
    return _started(scoring, root, ".//Session/RecordingStart", options)


def _philips_events(root: Element) -> Iterator[Entry]:
    """Yield the events, and the lights and the body's positions, which stand apart from them."""
    for element in root.iterfind(".//ScoringData/Events/Event"):
        event, side = _event(element, "Type"), _text(element, "BodyPosition")
        text = f"Position {side}" if side else event.text
        yield event._replace(text=_text(element, "Comment") if text == "Comment" else text)
    for item in root.iterfind("BodyPositionState/BodyPositionItem"):
        yield Entry(onset_of(item.get("Start")), None, f"Position {item.get('Position')}")
    for tag in ("LightsOff", "LightsOn"):
        # Where nobody marked the lights, the program writes 0.
        if seconds := number_of(_text(root, f".//Session/{tag}")):
            yield Entry(seconds, None, tag)


def read_wonambi(document: Document, options: ReadOptions) -> Scoring:
    """Return the epochs, events and bookmarks of the named rater, or of the only one."""

    def entry(element: Element, text: str) -> Entry:
        start, end = (_text(element, f"{element.tag}_{x}") for x in ("start", "end"))
        return entry_between(start, end, text)._replace(details=_fields(element))

    raters = {}
    for rater in _root(document).iterfind("rater"):
        epochs = [entry(epoch, _text(epoch, "stage")) for epoch in rater.iterfind("stages/epoch")]
        events = [entry(b, _text(b, "bookmark_name")) for b in rater.iterfind("bookmarks/bookmark")]
        for kind in rater.iterfind("events/event_type"):
            events += [entry(event, kind.get("type", "")) for event in kind.iterfind("event")]
        raters[rater.get("name", "")] = Scoring(epochs, "spans", events=events)
    stages = {name: [entry[:3] for entry in s.entries] for name, s in raters.items()}
    active = [name for name in raters if any(label_of_name(x[2]) in STAGES for x in stages[name])]
    if options.scorer is not None or any(stages[name] != stages[active[0]] for name in active):
        scoring = raters[choose(list(raters), options.scorer, "scorer")]
    else:
        # Labs keep a detector's events under a rater of their own.
        scoring = raters[next(iter(active or raters))] if raters else Scoring([])
        scoring = replace(scoring, events=[e for rater in raters.values() for e in rater.events])
    return _started(scoring, _root(document), "dataset/start_time", options)


def read_luna(document: Document, options: ReadOptions) -> Scoring:
    """Return the instances. The program names a class in an attribute, and its manual in a tag."""
    entries = []
    for instance in _root(document).iterfind("Instances/Instance"):
        entry = _event(instance, "class" if "class" in instance.attrib else "Class")
        values = {v.get("name", ""): v.text or "" for v in instance.iterfind("Value")}
        fields = {"instance": _text(instance, "Name"), "channel": _text(instance, "Channel")}
        entries.append(entry._replace(details=values | fields))
    named = named_by_class(entries, options)
    return _started(Scoring(named, mapping=LUNA_CODES), _root(document), "StartTime", options)


def read_compumedics(document: Document, options: ReadOptions) -> Scoring:
    """Return Profusion's exported codes. Those of its studies, in capitals, need a mapping."""
    root = _root(document)
    exported = root.findall(".//SleepStage")
    texts = [(stage.text or "").strip() for stage in exported or root.findall(".//SLEEPSTAGE")]
    events = [_event(event, "Name") for event in root.iterfind(".//ScoredEvent")]
    scoring = list_of_epochs(texts, PROFUSION_CODES if exported else {}, _epoch_length(root))
    return replace(scoring, events=events)


def read_nsrr(document: Document, options: ReadOptions) -> Scoring:
    """Return the National Sleep Research Resource's events of the type Stages, or of no type."""
    entries, events, start = [], [], None
    for event in _root(document).iterfind(".//ScoredEvent"):
        entry, kind = _event(event, "EventConcept"), _text(event, "EventType").casefold()
        if entry.text == "Recording Start Time":
            # As in "00.00.00 21.30.00": the date is withheld, and only the time is true.
            clock = clock_of(with_colons(_text(event, "ClockTime").rpartition(" ")[2]))
            start = clock.at if clock else None
        elif kind.startswith("stage") or (entry.text and not kind):
            length = _seconds(_text(event, "Duration") or "0", "Duration")
            entries.append(entry._replace(duration=length))
        else:
            events.append(entry._replace(text=entry.text or _text(event, "Name")))
    epoch = _epoch_length(_root(document))
    return Scoring(entries, start=start, epoch_duration=epoch, events=events)
