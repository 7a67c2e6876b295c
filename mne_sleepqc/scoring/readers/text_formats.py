"""Scorings in text and JSON that a program writes in a layout of its own."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...core.errors import FormatError
from ...fileio.tables import Row
from ...signals.caller import warn_caller
from ..events import event_name, plain
from ..stages import STAGES, YASA_CODES
from .document import LONGEST_NOTE, MAX_TITLE_ROWS, Document, cell_of_json, choose, read_text
from .entries import Entry, Scoring, entry_between, list_of_epochs, onset_of, timed_by_clock
from .labels import NUMBERED, key_of, label_of_name, labels_of
from .options import ReadOptions, option, seconds_per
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
DREEM_CODES = {"-1": "UNS", "0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "REM"}
ELAN_CODES = {**NUMBERED, "5": "REM", "-1": "ART", "-2": "ART"}
SPISOP_CODES = {**NUMBERED, "5": "REM", "8": "ART", "-1": "UNS"}
#: A character per epoch: longer than any name of a stage or, if all digits, any time stamp.
_STRING_OF_STAGES = re.compile(r"(?!\d{,19}$)[0-9WRMAU?]{5,}", re.IGNORECASE)
#: A title and a header.
TITLE_ROWS = 2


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


def _words(row: Row) -> list[str]:
    return " ".join(row.cells).split()


def _description_of(path: Path) -> Path:
    return path.with_name(f"{path.stem}_description.txt")


def is_visbrain(document: Document) -> bool:
    """Whether this has the starred title of Visbrain and Somnotate, or Visbrain's description."""
    if any(line.startswith(("*duration_sec", "*datafile")) for line in document.head):
        return True
    is_list = all(number_of(line) is not None for line in document.head)
    return is_list and _description_of(document.path).is_file()


def read_visbrain(document: Document, options: ReadOptions) -> Scoring:
    """Return the bouts, each given by the second at which it ends; or else the list of codes."""
    starred = [row.line for row in document.rows if row.cells[0].startswith("*")] or [0]
    rows = [
        row
        for row in document.rows
        if not row.cells[0].startswith("*")
        and (row.line > starred[0] or label_of_name(row.cells[0]) in STAGES)
    ]
    if all(len(row.cells) == 1 for row in rows) and _description_of(document.path).is_file():
        return _read_described_list(document, options)
    if rows and not rows[0].cells[-1][-1].isdigit() and not label_of_name(rows[0].cells[0]):
        rows = rows[1:]  # A header.
    entries, onset = [], 0.0
    for row in rows:
        end = number_of(row.cells[-1]) if len(row.cells) > 1 else None
        if end is None:
            raise no_time(row, 1)
        if end < onset:
            raise FormatError(
                f"line {row.line} ends before the line above, and Visbrain's times are ends. If "
                f"these are durations, give {option('format', 'table')} and "
                f"{option('duration_column', 2)}."
            )
        entries.append(Entry(onset, end - onset, " ".join(row.cells[:-1])))
        onset = end
    return Scoring(entries, "spans")


def _read_described_list(document: Document, options: ReadOptions) -> Scoring:
    codes, epoch = {}, None
    for line in read_text(_description_of(document.path)).splitlines():
        name, _, value = " ".join(line.split()).rpartition(" ")
        if name.casefold() == "time":
            epoch = number_of(value)
        elif name:
            codes[key_of(value)] = "UNS" if name == "Nde" else label_of_name(name) or ""
    if epoch is None and options.epoch_duration is None:
        raise FormatError(f"its description states no time. Give {option('epoch_duration')}.")
    return list_of_epochs([row.cells[0] for row in document.rows], codes, epoch)


def is_elan(document: Document) -> bool:
    """Whether this has the title of ELAN's .hyp."""
    return "epoch_list" in document.head and any(x.startswith("time_base") for x in document.head)


def read_elan(document: Document, options: ReadOptions) -> Scoring:
    """Return the codes after ``epoch_list``, each of which lasts ``time_base`` seconds."""
    if not is_elan(document):
        raise FormatError("it lacks ELAN's lines time_base and epoch_list. Export it again.")
    first = document.head.index("epoch_list") + 1
    stated = {
        name: number_of(n) for name, _, n in (x.partition(" ") for x in document.head[:first])
    }
    texts = [word for row in document.rows[first:] for word in _words(row)]
    if not stated.get("time_base") and options.epoch_duration is None:
        raise FormatError(f"its time_base is no number. Give {option('epoch_duration')}.")
    # Visbrain rounds the count down.
    if abs((count := stated.get("epoch_nb") or len(texts)) - len(texts)) > 1:
        warn_caller(
            f"{document.path} states {count:g} epochs and lists {len(texts)}. It may be cut short."
        )
    scoring = list_of_epochs(texts, ELAN_CODES, stated.get("time_base"))
    if options.epoch_duration is None or not scoring.epoch_duration:
        return scoring
    # The lines are samples of the hypnogram, so a longer epoch joins several.
    step = scoring.epoch_duration
    entries = [Entry(e.onset * step, (e.duration or 0) * step, e.text) for e in scoring.entries]
    return replace(scoring, entries=entries, in_epochs=False)


def is_zurich(document: Document) -> bool:
    """Whether this is a .vis file: an offset, then an epoch's number and a symbol in each line."""
    lines = document.head[1:]
    end = next((at for at, line in enumerate(lines) if re.match(r"\d+ e\b", line)), len(lines))
    is_named = document.path.suffix.casefold() == ".vis"
    return is_named and bool(lines) and all(re.match(r"\d+ \w\b", line) for line in lines[:end])


def read_zurich(document: Document, options: ReadOptions) -> Scoring:
    """Return the changes of stage, up to the symbol e for the end. Totals may follow that."""
    if document.head[:1] != ["0"] and not options.ignore_start:
        raise FormatError(
            f"its first line states an offset, in an unknown unit. Give "
            f"{option('ignore_start', True)} if its epoch 1 starts with the recording."
        )
    entries: list[Entry] = []
    footer: list[list[str]] = []
    for row in document.rows[1:]:
        words = _words(row)
        number = number_of(words[0])
        has_ended = bool(entries) and entries[-1].text.casefold() == "e"
        if has_ended and (footer or len(words) == 1 or len(words) > 3):
            footer.append(words)
        elif len(words) < 2 or number is None:
            raise no_time(row, 0)
        else:
            entries.append(Entry(number - 1, None, words[1]))
    for names, values in pairwise(footer):
        # Where the totals count the epoch that bears the e, it has the stage before it.
        total = number_of(dict(zip(names, values, strict=False)).get("TOTAL", ""))
        if total == entries[-1].onset + 1 and len(entries) > 1:
            entries[-1] = entries[-1]._replace(text=entries[-2].text)
    lengths = (re.fullmatch(r"(\d{1,3})-s-epochs", word) for words in footer for word in words)
    epoch = next((float(found[1]) for found in lengths if found), None)
    if epoch is None and options.epoch_duration is None:
        raise FormatError(
            "it does not state the length of its epochs, which in such files is often 20 s. Give "
            f"{option('epoch_duration')}."
        )
    codes = {**NUMBERED, "e": "UNS"}
    return Scoring(entries, "changes", in_epochs=True, epoch_duration=epoch, mapping=codes)


def is_spisop(document: Document) -> bool:
    """Whether each line has a code of SpiSOP, SleepTrip or SchlafAus, and a small flag."""
    rows = [list(map(key_of, row.cells)) for row in document.rows[: 10 * MAX_TITLE_ROWS]]
    fit = all(len(row) == 2 and row[0] in SPISOP_CODES and row[1] in tuple("0123") for row in rows)
    # Epoch numbers never repeat, and the stages in a second column would be more varied.
    codes, flags = ({row[i] for row in rows} if fit else set() for i in (0, 1))
    return fit and len(codes) >= len(flags) and any(a[0] == b[0] for a, b in pairwise(rows))


def read_spisop(document: Document, options: ReadOptions) -> Scoring:
    """Return the first column."""
    codes = _codes_if_asked("spisop", SPISOP_CODES, "0 W, 1 to 4, 5 REM", options)
    if options.column is not None:
        return read_table(document, options)
    return list_of_epochs([row.cells[0] for row in document.rows], codes)


def _codes_if_asked(
    name: str, codes: dict[str, str], legend: str, options: ReadOptions
) -> dict[str, str]:
    """Return a program's codes only if the user names it, since anyone may save such a list."""
    if not options.format and not options.mapping:
        raise FormatError(
            "it is a list of codes, and nothing says which stage each means. Give a "
            f"{option('mapping')}, or {option('format', name)} for {legend}."
        )
    return codes if options.format else {}


def _strings_of_stages(rows: list[Row]) -> dict[str, str]:
    """Return each night's string, where the table has a row per night; otherwise nothing."""
    strings: dict[str, str] = {}
    for index, row in enumerate(rows):
        stages = [cell for cell in row.cells if _STRING_OF_STAGES.fullmatch(cell)]
        rest = [cell for cell in row.cells if cell and not _STRING_OF_STAGES.fullmatch(cell)]
        is_too_late = index > MAX_TITLE_ROWS and not strings
        if is_too_late or any(label_of_name(cell) in STAGES for cell in rest):
            return {}
        # A damaged string is still its night, and a second night of one name is another.
        stages = stages or [c for c in row.cells[1:] if strings and re.search("[WR1-4]{9}", c)]
        if len(stages) == 1:
            name = rest[0] if rest else str(row.line)
            strings[f"{name} (line {row.line})" if name in strings else name] = stages[0]
    # One identifier in the title of an ordinary table may look the same.
    return strings if 2 * len(strings) >= len(rows) - TITLE_ROWS else {}


def is_table_of_nights(document: Document) -> bool:
    """Whether each row is a night, with a character for each epoch."""
    return bool(_strings_of_stages(document.rows))


def read_night(document: Document, options: ReadOptions) -> Scoring:
    """Return the night that is named in its first column, or the only one."""
    strings = _strings_of_stages(document.rows)
    names = list(strings)
    is_only = options.night is None and len(names) == 1
    night = names[0] if is_only else choose(names, options.night, "night")
    # The whole file shows the notation, also for a night without REM.
    labels = labels_of("".join(strings.values()), {})
    codes = {code.casefold(): label for code, label in labels.items() if label}
    return list_of_epochs(strings[night], codes)


def _scoringhero_lists(content: Any) -> tuple[list[Any], list[Any]]:
    """Return the epochs and the events. Early versions saved the epochs alone."""
    if not isinstance(content, list) or not content:
        return [], []
    if not isinstance(content[0], list):
        return content, []
    return content[0], content[1] if content[1:] and isinstance(content[1], list) else []


def is_scoringhero(document: Document) -> bool:
    """Whether this lists epochs as ScoringHero does."""
    epochs, _ = _scoringhero_lists(document.json)
    keys = {"epoch", "start", "end", "stage", "digit"}
    return bool(epochs) and isinstance(epochs[0], dict) and keys <= epochs[0].keys()


def read_scoringhero(document: Document, options: ReadOptions) -> Scoring:
    """Return the epochs by their names; the digits are only heights in a plot."""

    def span(item: Any, key: str) -> Entry:
        fields = item if isinstance(item, dict) else {}
        return entry_between(*(cell_of_json(fields.get(name)) for name in ("start", "end", key)))

    epochs, events = _scoringhero_lists(document.json)
    others = [span(event, "event") for event in events]
    return Scoring([span(epoch, "stage") for epoch in epochs], "spans", events=others)


def is_yasa_json(document: Document) -> bool:
    """Whether this is what ``yasa.Hypnogram.to_json`` writes."""
    return isinstance(document.json, dict) and {"values", "freq"} <= document.json.keys()


def read_yasa_json(document: Document, options: ReadOptions) -> Scoring:
    """Return the values, with their frequency and start."""
    content = document.json if isinstance(document.json, dict) else {}
    values = content.get("values")
    found = re.fullmatch(r"([\d.]*) ?(s|min|h)", str(content.get("freq")).casefold())
    epoch = found and (number_of(found[1] or "1") or 0) * (seconds_per(found[2]) or 0)
    start = clock_of(str(content.get("start")))
    if not epoch and options.epoch_duration is None:
        raise FormatError(f"its 'freq' is no length of time. Give {option('epoch_duration')}.")
    if content.get("start") and not start and not options.ignore_start:
        raise FormatError(f"its 'start' is no clock time. Give {option('ignore_start', True)}.")
    texts = list(map(cell_of_json, values)) if isinstance(values, list) else []
    return replace(list_of_epochs(texts, {}, epoch or None), start=start.at if start else None)


def is_dreem(document: Document) -> bool:
    """Whether this is a bare list of numbers, as the Dreem Open Datasets have for each scorer."""
    items = document.json if isinstance(document.json, list) else []
    return bool(items) and all(type(item) in (int, float) for item in items)


def read_dreem(document: Document, options: ReadOptions) -> Scoring:
    """Return the codes."""
    codes = _codes_if_asked("dreem", DREEM_CODES, "0 W, 1 to 3 N1 to N3, 4 REM", options)
    items = document.json if isinstance(document.json, list) else []
    return list_of_epochs(list(map(cell_of_json, items)), codes)
