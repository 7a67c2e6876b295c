"""Tables as the programs of sleep labs export them."""

import math
import re
from dataclasses import replace

from ...core.errors import FormatError
from ..events import event_name, plain
from ..stages import STAGES, YASA_CODES
from .document import LONGEST_NOTE, Document
from .entries import Entry, Scoring, onset_of, timed_by_clock
from .labels import NUMBERED, key_of, label_of_name, labels_of
from .options import ReadOptions
from .table import read_table
from .table_layout import find_table, role_of
from .time_columns import no_time
from .times import between, clock_of, length_of, minutes_and_seconds_of, number_of

#: 6 is movement, 7 the technician's time, and 8 and 9 are not scored.
SNOOZ_CODES = {**NUMBERED, "5": "REM", "6": "ART", "7": "UNS", "8": "UNS", "9": "UNS"}
#: A second letter marks wake, NREM or REM with an artifact. "NA" is thus no missing value.
SLEEPSIGN_CODES = dict.fromkeys(("wa", "wb", "ws", "na", "nb", "ra", "rb"), "ART")
_SNOOZ_NAMES = ("group", "name", "start_sec", "duration_sec")
#: The time, the sample, the type, three small numbers, and the text.
_LINE = re.compile(
    r"(?P<time>\[[^\]]{8,30}\]|\d+:[\d:.]+) \d+(?: [^\d ]{1,2})?(?: -?\d+){3}(?: (?P<text>.*))?"
)
#: The stage comes first. Sleep-EDF adds "duration: 90", CAP adds "30", and others add events.
_TEXT = re.compile(r"(?P<label>\S+)(?: (?:.*duration: )?(?P<duration>\d[\d.]*)(?!\S))?")
#: The start, with its date in newer versions, the end, a number, and the text.
_DOMINO_EVENT = re.compile(r"([^;]{7,40}?) ?- ?([\d:,.]{8,16});([^;]*);([^;]*)")


def _names(document: Document) -> list[str]:
    return [cell.casefold() for cell in document.rows[0].cells] if document.rows else []


def _read_events(document: Document, options: ReadOptions) -> Scoring:
    """Read the column of events. One of stages beside it only says in which each event fell."""
    if options.column is None and document.rows:
        table = find_table(document.rows, options.mapping)
        for column in table.having("text")[:1]:
            labels = labels_of(table.cells(column), options.mapping)
            has_events = "" not in labels and any(map(event_name, labels))
            if has_events or not set(STAGES).isdisjoint(labels.values()):
                options = replace(options, column=table.name(column))
    return _with_positions(read_table(document, options, has_clock=True))


def _with_positions(scoring: Scoring) -> Scoring:
    """Name the side on which the sleeper lies, which sleep labs' programs write as a bare word."""
    entries = [
        entry._replace(text=f"Position {entry.text}") if entry.text in ("Left", "Right") else entry
        for entry in scoring.entries
    ]
    return replace(scoring, entries=entries)


def read_remlogic(document: Document, options: ReadOptions) -> Scoring:
    """Return the events, whose times are those of the day."""
    width = max(
        (len(row.cells) for row in document.rows if "[hh:" in "".join(row.cells)), default=0
    )
    # Tabs that were doubled to line the columns up would put each cell under the next name.
    rows = [
        row._replace(cells=list(filter(None, row.cells))) if 0 < width < len(row.cells) else row
        for row in document.rows
    ]
    return _read_events(replace(document, sheet=rows), options)


def is_noxturnal(document: Document) -> bool:
    """Whether this has Noxturnal's start, end and event, or its row of units, in any language."""
    for names, below in zip(document.rows[:5], document.rows[1:6], strict=False):
        has_units = below.cells[:2] == ["[]", "[]"]
        roles = [role_of(name) for name in names.cells[:4]]
        is_event = re.match("even|ereig|gebeur|h.nd|tapah", plain(names.cell(2)))
        is_dated = (clock := clock_of(below.cell(0))) and clock.day
        if has_units or (roles == ["onset", "end", "text", "duration"] and is_event and is_dated):
            return True
    return False


def read_noxturnal(document: Document, options: ReadOptions) -> Scoring:
    """Return the events. In a language whose names are unknown, the first four columns count."""
    rows = [row for row in document.rows if row.cells[:2] != ["[]", "[]"]]
    if rows and not any(map(role_of, rows[0].cells[:2])) and len(rows[0].cells) > 3:
        rows[0] = rows[0]._replace(cells=["start", "end", "event", *rows[0].cells[3:]])
    return _read_events(replace(document, sheet=rows), options)


def read_domino(document: Document, options: ReadOptions) -> Scoring:
    """Return the sleep profile, with a time of day and a stage for each epoch, or else events."""
    if any(re.match(r"signal type: ?analog", line) for line in document.head):
        return Scoring([])
    if any(re.match(r"signal type: ?impuls", line) for line in document.head):
        return _read_domino_events(document)
    # Its positions and reliabilities have this layout too, and the A of an artefact.
    return replace(_read_events(document, options), only_stages=True)


def _read_domino_events(document: Document) -> Scoring:
    """Read lines such as ``00:22:48,246-00:23:00,246; 12;Hypopnea``."""
    # The number is in the title's unit: seconds, or the fall of a desaturation.
    is_percent = any(re.match(r"unit: ?%", line) for line in document.head)
    entries, clocks = [], []
    for line in document.text.splitlines():
        if found := _DOMINO_EVENT.match(line.strip()):
            start, end = clock_of(found[1]), clock_of(found[2])
            fields = {"drop": found[3]} if is_percent else {}
            entries.append(
                Entry(0, start and end and between(start, end), found[4], details=fields)
            )
            clocks.append(start)
        elif line.count(";") > 1:
            entries.append(Entry(0, None, line.split(";")[2]))
            clocks.append(None)
    scoring = timed_by_clock(entries, clocks)
    return replace(scoring, entries=[], events=scoring.entries)


def is_snooz(document: Document) -> bool:
    """Whether this is the accessory file of Snooz."""
    return any(set(_SNOOZ_NAMES) <= set(line.split()) for line in document.head)


def read_snooz(document: Document, options: ReadOptions) -> Scoring:
    """Return the rows of the group "stage"."""
    if not is_snooz(document):
        raise FormatError(f"it lacks the columns {', '.join(_SNOOZ_NAMES)}. Export it again.")
    table = find_table(document.rows, {})
    group, name, start, duration = (table.require(name, "column") for name in _SNOOZ_NAMES)
    entries: list[Entry] = []
    events: list[Entry] = []
    for row in table.rows:
        is_stage = key_of(row.cell(group)) == "stage"
        onset, length = onset_of(row.cell(start)), number_of(row.cell(duration))
        if is_stage and length is None:
            raise no_time(row, duration)
        entry = Entry(onset, length, row.cell(name), details=table.fields(row))
        (entries if is_stage else events).append(entry)
    return Scoring(entries, only_stages=True, mapping=SNOOZ_CODES, events=events)


def is_yasa(document: Document) -> bool:
    """Whether this is YASA's table of predictions, or of ``as_events``."""
    names = _names(document)
    is_events = names[:5] == ["epoch", "onset", "duration", "value", "description"]
    return is_events or (names[-2:] == ["stage", "confidence"] and len(names) <= 3)


def read_yasa(document: Document, options: ReadOptions) -> Scoring:
    """Return the table. YASA's integers count only when asked for, as users may recode them."""
    if options.column is None and "description" in _names(document):
        options = replace(options, column="description")
    codes = {str(code): label for label, code in YASA_CODES.items()}
    return read_table(document, options, codes=codes if options.format else {})


def is_rdann(document: Document) -> bool:
    """Whether the first lines have rdann's columns."""
    # Without the header, the quotation mark that is a note's type tells it from other tables.
    is_marked = re.search(r'(?i)sample #|\d +" +\d', document.text[:1000])
    return bool(is_marked) and any(map(_LINE.match, document.head))


def read_rdann(document: Document, options: ReadOptions) -> Scoring:
    """Return the annotations that have a text. Times in brackets are those of the day."""
    entries: list[Entry] = []
    clocks = []
    for number, cells in document.rows:
        line = " ".join(" ".join(cells)[:LONGEST_NOTE].split())
        found = _LINE.match(line)
        if not found and re.search(r"\d" if entries else r' " \d', line):
            raise FormatError(f"line {number} lacks rdann's columns. Print it again with rdann -v.")
        note = _TEXT.match(found["text"] or "") if found else None
        if found and note and note["label"] != "##":
            is_named = label_of_name(note["label"]) or note["label"].isdigit()
            text = note["label"] if is_named else note.string.partition(" duration:")[0]
            parse = length_of if found["time"].count(":") > 1 else minutes_and_seconds_of
            seconds = parse(found["time"])
            onset = math.nan if seconds is None else seconds
            entries.append(Entry(onset, number_of(note["duration"] or ""), text))
            clocks.append(clock_of(found["time"]) if found["time"].startswith("[") else None)
    scoring = timed_by_clock(entries, clocks) if any(clocks) else Scoring(entries)
    # The first annotation is often at sample 1, a few ms late.
    entries = [entry._replace(onset=round(entry.onset, 2)) for entry in scoring.entries]
    return replace(scoring, entries=entries, mapping=NUMBERED)
