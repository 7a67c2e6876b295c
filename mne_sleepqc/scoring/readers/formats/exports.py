"""Tables with a header, as programs export them."""

import re
from dataclasses import replace

from ....core.errors import FormatError
from ...stages import STAGES
from ..document import Document
from ..entries import Entry, Scoring
from ..labels import NUMBERED, key_of, labels_of, plain
from ..options import ReadOptions
from ..table import read_table
from ..tables.layout import find_table, role_of
from ..tables.units import numbers_in
from ..times import clock_of, number_of
from ..to_epochs import NoStagesError

SNOOZ_CODES = {**NUMBERED, "5": "REM", "9": "UNS"}
YASA_CODES = {"-2": "UNS", "-1": "ART", "0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM"}
#: A second letter marks wake, NREM or REM with an artifact. "NA" is thus no missing value.
SLEEPSIGN_CODES = dict.fromkeys(("wa", "wb", "ws", "na", "nb", "ra", "rb"), "ART")
_SNOOZ_NAMES = ("group", "name", "start_sec", "duration_sec")


def _names(document: Document) -> list[str]:
    return [cell.casefold() for cell in document.rows[0].cells] if document.rows else []


def _read_events(document: Document, options: ReadOptions) -> Scoring:
    """Read the column of events. One of stages beside it only says in which each event fell."""
    if options.column is None and document.rows:
        table = find_table(document.rows, options.mapping)
        for column in table.having("text")[:1]:
            if not set(STAGES).isdisjoint(labels_of(table.cells(column), options.mapping).values()):
                options = replace(options, column=table.name(column))
    return read_table(document, options, has_clock=True)


def is_remlogic(document: Document) -> bool:
    """Whether this is an event export of RemLogic or Somnologica, with its title or without."""
    title = r"(remlogic|somnologica|embla).{0,30}export"
    header = r".*\w+ \[hh:mm:ss\S*\] \S+ \w+ ?\[s\]"
    return any(re.match(title, line) or re.match(header, line) for line in document.head)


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


def is_domino(document: Document) -> bool:
    """Whether this is an analysis export of SOMNOmedics DOMINO."""
    return any(line.startswith("signal id:") for line in document.head[:10])


def read_domino(document: Document, options: ReadOptions) -> Scoring:
    """Return the sleep profile, which has a time of day and a stage for each epoch."""
    if any(re.match(r"signal type: ?(impuls|analog)", line) for line in document.head):
        raise NoStagesError(
            "it holds DOMINO's events or measurements, and no sleep stages. Give the export of "
            "the sleep profile."
        )
    # Its positions and reliabilities have this layout too, and the A of an artefact.
    return replace(read_table(document, options, has_clock=True), only_stages=True)


def is_sleepsign(document: Document) -> bool:
    """Whether this has either header of Kissei's SleepSign."""
    header = r"time epoch no\. stage\b|epochno stage datetime\b"
    return any(re.match(header, line) for line in document.head)


def read_sleepsign(document: Document, options: ReadOptions) -> Scoring:
    """Return the epochs. A rodent's NR is no AASM stage, and needs a mapping."""
    return read_table(document, options, codes=SLEEPSIGN_CODES, has_clock=True)


def is_snooz(document: Document) -> bool:
    """Whether this is the accessory file of Snooz."""
    return any(set(_SNOOZ_NAMES) <= set(line.split()) for line in document.head)


def read_snooz(document: Document, options: ReadOptions) -> Scoring:
    """Return the rows of the group "stage"."""
    if not is_snooz(document):
        raise FormatError(f"it lacks the columns {', '.join(_SNOOZ_NAMES)}. Export it again.")
    table = find_table(document.rows, {})
    group, name, start, duration = (table.require(name, "column") for name in _SNOOZ_NAMES)
    staged = replace(table, rows=[row for row in table.rows if key_of(row.cell(group)) == "stage"])
    entries = map(
        Entry, numbers_in(staged, start), numbers_in(staged, duration), staged.cells(name)
    )
    events = [
        Entry(onset, number_of(row.cell(duration)), row.cell(name))
        for row in table.rows
        if key_of(row.cell(group)) != "stage" and (onset := number_of(row.cell(start))) is not None
    ]
    return Scoring(list(entries), only_stages=True, mapping=SNOOZ_CODES, events=events)


def is_yasa(document: Document) -> bool:
    """Whether this is YASA's table of predictions, or of ``as_events``."""
    names = _names(document)
    is_events = names[:5] == ["epoch", "onset", "duration", "value", "description"]
    return is_events or (names[-2:] == ["stage", "confidence"] and len(names) <= 3)


def read_yasa(document: Document, options: ReadOptions) -> Scoring:
    """Return the table. YASA's integers count only when asked for, as users may recode them."""
    if options.column is None and "description" in _names(document):
        options = replace(options, column="description")
    return read_table(document, options, codes=YASA_CODES if options.format else {})


def is_bids(document: Document) -> bool:
    """Whether this begins with the two columns that BIDS prescribes for events."""
    return document.text.startswith("onset\tduration")
