"""Annotations as PhysioNet's rdann prints them."""

import re

from ....core.errors import FormatError
from ..document import Document
from ..entries import Entry, Scoring
from ..labels import NUMBERED, label_of_name
from ..options import ReadOptions
from ..times import clock_of, length_of, minutes_and_seconds_of, number_of, seconds_of_clocks

#: The time, the sample, the type, three small numbers, and the text.
_LINE = re.compile(
    r"(?P<time>\[[^\]]{8,30}\]|\d+:[\d:.]+) \d+(?: [^\d ]{1,2})?(?: -?\d+){3}(?: (?P<text>.*))?"
)
#: The stage comes first. Sleep-EDF adds "duration: 90", CAP adds "30", and others add events.
_TEXT = re.compile(r"(?P<label>\S+)(?: (?:.*duration: )?(?P<duration>\d[\d.]*)(?!\S))?")


def is_rdann(document: Document) -> bool:
    """Whether the first lines have rdann's columns."""
    # Without the header, the quotation mark that is a note's type tells it from other tables.
    is_marked = re.search(r'(?i)sample #|\d +" +\d', document.text[:1000])
    return bool(is_marked) and any(map(_LINE.match, document.head))


def read_rdann(document: Document, options: ReadOptions) -> Scoring:
    """Return the annotations that have a text. Times in brackets are those of the day."""
    times: list[tuple[int, str]] = []
    durations, texts = [], []
    for number, cells in document.rows:
        line = " ".join(" ".join(cells).split())
        found = _LINE.match(line)
        if not found and times and re.search(r"\d", line):
            raise FormatError(f"line {number} lacks rdann's columns. Print it again with rdann -v.")
        note = _TEXT.match(found["text"] or "") if found else None
        if found and note and note["label"] != "##":
            times.append((number, found["time"]))
            is_named = label_of_name(note["label"]) or note["label"].isdigit()
            texts.append(note["label"] if is_named else note.string.partition(" duration:")[0])
            durations.append(number_of(note["duration"] or ""))
    clocks = [clock for _, time in times if time[0] == "[" and (clock := clock_of(time))]
    start = None
    if clocks and len(clocks) == len(times):
        stages = [text if label_of_name(text) or text.isdigit() else None for text in texts]
        onsets, start = seconds_of_clocks(clocks, stages, durations)
    else:
        onsets = [_elapsed(*time) for time in times]
    # The first annotation is often at sample 1, a few ms late.
    entries = map(Entry, (round(onset, 2) for onset in onsets), durations, texts)
    return Scoring(list(entries), start=start, mapping=NUMBERED)


def _elapsed(line: int, text: str) -> float:
    seconds = length_of(text) if text.count(":") > 1 else minutes_and_seconds_of(text)
    if seconds is None:
        raise FormatError(f"line {line} has {text!r} for a time. Print it again with rdann -v.")
    return seconds
