"""Luna's .annot, and how its classes and instances name the stages."""

import math
import re
from dataclasses import replace
from itertools import pairwise

from ...core.errors import FormatError
from ...fileio.tables import Row
from ..events import event_name
from ..stages import STAGES
from .document import MAX_TITLE_ROWS, Document, choose
from .entries import Entry, Scoring, timed_by_clock
from .labels import key_of, label_of_name, labels_of, says_stage
from .options import ReadOptions, option
from .times import Clock, between, clock_of, length_of, number_of, with_colons
from .to_epochs import USUAL_EPOCHS

#: An epoch with the lights on, which Luna leaves out of the night.
LUNA_CODES = {"l": "UNS"}
_HEADER = re.compile(r"class (instance (channel )?)?start stop( |$)")
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,9}))?(?::(\d{1,9}))?")
_DAY_NUMBER = re.compile(r"^d([1-9]|[12]\d)[- ]")
#: Where the start stands, by the number of fields; from six on, it is the fourth.
_START_FIELD = {3: 1, 4: 2, 5: 3}
_UNTIL_NEXT = ("...", "-")


def _lines(document: Document, limit: int | None = None) -> list[Entry]:
    """Return each line's class, with its other fields and its metadata as details."""
    rows = document.rows
    tail = document.text[-400:].partition("\n")[2]
    if "\t" not in document.text and re.search(r"^[^#\s,;]++ ++[^\s,;]++ ++\S", tail, re.M):
        # The separators within the metadata must not split a line.
        rows = [Row(n, line.split()) for n, line in enumerate(document.text.splitlines(), 1)]
    rows = [row for row in rows if row.cells and not row.cells[0].startswith("#")]
    heads = (" ".join(row.cells).casefold() for row in rows[:MAX_TITLE_ROWS])
    header = next((index for index, line in enumerate(heads) if _HEADER.match(line)), -1)
    names = rows[header].cells[6:] if header >= 0 else []
    # What stands above the header is a title, unless it begins as a stage's line does.
    above = [row for row in rows[: max(header, 0)] if label_of_name(row.cells[0]) in STAGES]
    lines = []
    for row in (above + rows[header + 1 :])[:limit]:
        at = _START_FIELD.get(len(row.cells), 3)
        fields = dict(
            pair.partition("=")[::2] for pair in re.split("[;|]", row.cell(5), maxsplit=20)
        )
        fields |= zip(names, row.cells[6:], strict=False)
        fields |= {
            "line": str(row.line),
            "instance": row.cell(1) if at > 1 else ".",
            "channel": row.cell(2) if at > 2 else ".",
            "start": row.cell(at),
            "stop": row.cell(at + 1),
        }
        lines.append(Entry(0, None, row.cells[0], details=fields))
    return lines


def _field(line: Entry, name: str) -> str:
    return (line.details or {}).get(name, "")


def named_by_class(lines: list[Entry], options: ReadOptions) -> list[Entry]:
    """Name each line by its class, or by its instance where a class such as SleepStage has stages.

    After STAGE or HYPNO, Luna writes the stages in both ways. The second copy is dropped.
    """
    instances = [_field(line, "instance") for line in lines]
    labels = labels_of([*instances, *(line.text for line in lines)], options.mapping)
    pairs = zip(lines, instances, strict=True)
    classes = list({line.text: 0 for line, instance in pairs if labels[instance] in STAGES})
    by_class = any(labels[line.text] in STAGES for line in lines)
    by_class = by_class and key_of(options.column) != "instance"
    # A spindle's instance may be its stage too, so a class that says "stage" outranks others.
    worded = [name for name in classes if says_stage(name) and not labels[name]]
    classes = worded if by_class or (worded and not options.scorer) else classes
    if len(classes) > 1 and not by_class:
        classes = [choose(classes, options.scorer, "scorer")]
    named, chosen = [], set(classes)
    for line, instance in zip(lines, instances, strict=True):
        if line.text in chosen:
            named += [] if by_class else [line._replace(text=instance)]
        elif not labels[line.text] and event_name(text := f"{line.text} {instance}".strip(" .")):
            named.append(line._replace(text=text))
        else:
            named.append(line)
    return named


def _epoch_of(text: str, number_comes_first: bool) -> tuple[float, float] | None:
    """Return the start and the length of an epoch such as ``e:5``, ``e:30:5`` or ``e:30:15:5``."""
    found = _EPOCH.fullmatch(text)
    if not found:
        return None
    fields = [float(field) for field in found.groups() if field]
    number = fields.pop(0 if number_comes_first else -1)
    fields = fields or [USUAL_EPOCHS[0]]
    return (number - 1) * fields[-1], fields[0]


def _number_comes_first(lines: list[Entry]) -> bool:
    """Tell the manual's order of an epoch's fields from the program's, by which one varies."""
    texts = (_field(line, name) for line in lines for name in ("start", "stop"))
    fields = [text.split(":") for text in texts if text.startswith("e:") and text.count(":") > 1]
    return len({parts[1] for parts in fields}) > len({parts[-1] for parts in fields})


def _time_of(text: str, number_comes_first: bool = False) -> float | Clock | None:
    """Return elapsed seconds or a clock time."""
    if text.startswith("0+"):
        return length_of(with_colons(text[2:]))
    if epoch := _epoch_of(text, number_comes_first):
        return epoch[0]
    # The days d1, d2 and so on only need counting, so any month will do.
    dated = _DAY_NUMBER.sub(r"\1-jan-1985 ", text)
    return clock_of(with_colons(dated)) or number_of(text)


def is_annot(document: Document) -> bool:
    """Whether this has the header of an .annot file, or its name and its fields."""
    is_named = document.path.suffix.casefold() == ".annot"
    if not is_named and not any(_HEADER.match(line) for line in document.head):
        return False
    lines = _lines(document, MAX_TITLE_ROWS)
    timed = [x for x in lines if _time_of(_field(x, "start")) is not None and _field(x, "stop")]
    return 2 * sum(not line.text.isdigit() for line in timed) > len(lines)


def _duration(line: Entry, start: float | Clock, number_comes_first: bool) -> float | None:
    """Return how long a line lasts; None if it does not say."""
    text = _field(line, "stop")
    last = _epoch_of(_field(line, "start") if text == "." else text, number_comes_first)
    stop = sum(last) if last else _time_of(text)
    if text in _UNTIL_NEXT or (text == "." and not last):
        return None
    if text.startswith("+") and isinstance(stop, float):
        return stop
    if isinstance(start, Clock) and isinstance(stop, Clock):
        return between(start, stop)
    if isinstance(start, float) and isinstance(stop, float) and stop >= start:
        return stop - start
    if label_of_name(line.text) is None:
        return None
    raise FormatError(
        f"line {_field(line, 'line')} stops at {text[:24]!r}, which is no time after its start. If "
        f"the column holds durations, give {option('format', 'table')}."
    )


def read_annot(document: Document, options: ReadOptions) -> Scoring:
    """Return the annotations. A stop may be a time, an epoch, ``+`` a duration, or ``...``."""
    lines = named_by_class(_lines(document), options)
    order = _number_comes_first(lines)
    starts = [_time_of(_field(line, "start"), order) for line in lines]
    labels = labels_of((line.text for line in lines), {**LUNA_CODES, **options.mapping})
    timed = [(line, start) for line, start in zip(lines, starts, strict=True) if start is not None]
    staged = [start for line, start in timed if labels[line.text] in (*STAGES, "ART", "UNS")]
    by_clock = {isinstance(start, Clock) for start in staged or [start for _, start in timed[:1]]}
    if len(by_clock) > 1:
        raise FormatError(
            "its stages mix clock times and elapsed times. Write them in one way, with Luna's "
            "WRITE-ANNOTS."
        )
    entries = [
        line._replace(
            onset=start if isinstance(start, float) else math.nan,
            duration=None if start is None else _duration(line, start, order),
        )
        for line, start in zip(lines, starts, strict=True)
    ]
    scoring = Scoring(entries)
    if True in by_clock:
        scoring = timed_by_clock(entries, [s if isinstance(s, Clock) else None for s in starts])
        if scoring.clues.starts and any(_DAY_NUMBER.match(_field(x, "start")) for x in lines):
            day = scoring.clues.starts[0].day
            scoring = replace(scoring, clues=scoring.clues._replace(starts=(), day_number=day))
    entries = scoring.entries.copy()
    for index, (entry, following) in enumerate(pairwise(scoring.entries)):
        if _field(entry, "stop") in _UNTIL_NEXT and following.onset >= entry.onset:
            entries[index] = entry._replace(duration=following.onset - entry.onset)
    is_open = bool(lines) and _field(lines[-1], "stop") in _UNTIL_NEXT
    clues = scoring.clues._replace(runs_to_end=is_open and bool(labels[lines[-1].text]))
    return replace(scoring, entries=entries, clues=clues, mapping=LUNA_CODES)
