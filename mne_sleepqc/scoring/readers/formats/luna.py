"""Luna's .annot and .eannot."""

import re
from datetime import datetime
from typing import NamedTuple

from ....core.errors import FormatError
from ....fileio.delimited import Row
from ...stages import STAGES
from ..document import MAX_TITLE_ROWS, Document
from ..entries import Entry, Scoring
from ..labels import key_of, label_of_name, labels_of, says_stage
from ..options import ReadOptions, option
from ..table import read_table
from ..tables.columns import choose
from ..times import Clock, between, clock_of, length_of, number_of, seconds_of_clocks, with_colons
from ..to_epochs import USUAL_EPOCHS

#: An epoch with the lights on, which Luna leaves out of the night.
LUNA_CODES = {"l": "UNS"}
_HEADER = re.compile(r"class (instance (channel )?)?start stop( |$)")
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,4}))?(?::(\d{1,4}))?")
_DAY_NUMBER = re.compile(r"^d([1-9]|[12]\d)[- ]")
#: Where the start stands, by the number of fields; from six on, it is the fourth.
_START_FIELD = {3: 1, 4: 2, 5: 3}


class _Line(NamedTuple):
    number: int
    text: str
    instance: str
    start: str
    stop: str


def _lines(document: Document, limit: int | None = None) -> list[_Line]:
    rows = document.rows
    if "\t" not in document.text and document.text and _is_spaced(document):
        # The separators within the metadata must not split a line.
        rows = [Row(n, line.split()) for n, line in enumerate(document.text.splitlines(), 1)]
    rows = [row for row in rows if row.cells and not row.cells[0].startswith("#")]
    heads = (" ".join(row.cells).casefold() for row in rows[:MAX_TITLE_ROWS])
    first = next((index + 1 for index, line in enumerate(heads) if _HEADER.match(line)), 0)
    lines = []
    for row in rows[first:][:limit]:
        at = _START_FIELD.get(len(row.cells), 3)
        instance = row.cell(1) if at > 1 else "."
        lines.append(_Line(row.line, row.cells[0], instance, row.cell(at), row.cell(at + 1)))
    return lines


def _with_stages_as_text(lines: list[_Line], options: ReadOptions) -> list[_Line]:
    """Where no class is a stage, a class such as SleepStage has the stages as its instances."""
    labels = labels_of([x for line in lines for x in (line.text, line.instance)], options.mapping)
    is_asked = key_of(options.column) == "instance"
    if not is_asked and any(labels[line.text] in STAGES for line in lines):
        return lines
    # A spindle's instance may be its stage too, so a class that says "stage" outranks others.
    classes = list({line.text: 0 for line in lines if labels[line.instance] in STAGES})
    classes = [name for name in classes if options.scorer or says_stage(name)] or classes
    if len(classes) > 1:
        classes = [choose(classes, options.scorer, "scorer")]
    return [line._replace(text=line.instance) if line.text in classes else line for line in lines]


def _is_spaced(document: Document) -> bool:
    return bool(
        re.search(r"^[^#\s,;]+ +[^\s,;]+ +\S", document.text[-400:].partition("\n")[2], re.M)
    )


def _time_of(text: str) -> float | Clock | None:
    """Return elapsed seconds or a clock time."""
    if text.startswith("0+"):
        return length_of(with_colons(text[2:]))
    if found := _EPOCH.fullmatch(text):
        return (int(found[1]) - 1) * float(found[3] or found[2] or USUAL_EPOCHS[0])
    # The days d1, d2 and so on only need counting, so any month will do.
    dated = _DAY_NUMBER.sub(r"\1-jan-1985 ", text)
    return clock_of(with_colons(dated)) or number_of(text)


def is_annot(document: Document) -> bool:
    """Whether this has the header of an .annot file, or its name and its fields."""
    is_named = document.path.suffix.casefold() == ".annot"
    if not is_named and not any(_HEADER.match(line) for line in document.head):
        return False
    lines = _lines(document, MAX_TITLE_ROWS)
    timed = [line for line in lines if _time_of(line.start) is not None and line.stop]
    return 2 * sum(not line.text.isdigit() for line in timed) > len(lines)


def _duration(line: _Line, start: float | Clock) -> float | None:
    """Return how long a line lasts; None if it lasts until the next."""
    last = _EPOCH.fullmatch(line.start if line.stop == "." else line.stop)
    stop = _time_of(last[0] if last else line.stop)
    if line.stop in ("...", "-") or (line.stop == "." and not last):
        return None
    if line.stop.startswith("+") and isinstance(stop, float):
        return stop
    if isinstance(start, Clock) and isinstance(stop, Clock):
        return between(start, stop)
    if isinstance(start, float) and isinstance(stop, float) and stop >= start:
        return stop - start + (float(last[2] or USUAL_EPOCHS[0]) if last else 0)
    raise FormatError(
        f"line {line.number} stops at {line.stop[:24]!r}, which is no time after its start. If the "
        f"column holds durations, give {option('format', 'table')}."
    )


def read_annot(document: Document, options: ReadOptions) -> Scoring:
    """Return the annotations. A stop may be a time, an epoch, ``+`` a duration, or ``...``."""
    mapping = {**LUNA_CODES, **options.mapping}
    lines, starts, durations, stages = [], [], [], []
    for line in _with_stages_as_text(_lines(document), options):
        is_stage = label_of_name(line.text) is not None or line.text.casefold() in mapping
        start = _time_of(line.start)
        try:
            if start is None:
                raise FormatError(
                    f"line {line.number} starts at {line.start[:24]!r}, which is no time. Write "
                    "seconds, such as 90.5, or a clock time, such as 23:01:30."
                )
            durations.append(_duration(line, start))
        except FormatError:
            if is_stage:
                raise
            continue
        lines.append(line)
        starts.append(start)
        stages.append(line.text if is_stage else None)
    by_clock = {isinstance(s, Clock) for s, stage in zip(starts, stages, strict=True) if stage}
    if len(by_clock) > 1:
        raise FormatError(
            "its stages mix clock times and elapsed times. Write them in one way, with Luna's "
            "WRITE-ANNOTS."
        )
    kept = [i for i, start in enumerate(starts) if isinstance(start, Clock) == (True in by_clock)]
    lengths = [durations[i] for i in kept]
    first: datetime | None = None
    onsets = [start for start in starts if isinstance(start, float)]
    if True in by_clock:
        clocks = [start for start in starts if isinstance(start, Clock)]
        onsets, first = seconds_of_clocks(clocks, [stages[i] for i in kept], lengths)
    entries = list(map(Entry, onsets, lengths, (lines[i].text for i in kept)))
    for index, row in enumerate(kept[:-1]):
        if lines[row].stop in ("...", "-"):
            entries[index] = entries[index]._replace(
                duration=max(onsets[index + 1] - onsets[index], 0)
            )
    return Scoring(entries, start=first, mapping=LUNA_CODES)


def is_eannot(document: Document) -> bool:
    """Whether this is named as Luna's list of a label for each epoch."""
    return document.path.suffix.casefold() == ".eannot"


def read_eannot(document: Document, options: ReadOptions) -> Scoring:
    """Return the list."""
    return read_table(document, options, codes=LUNA_CODES)
