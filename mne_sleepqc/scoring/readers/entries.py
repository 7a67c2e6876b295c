"""What every format's reader returns: entries in time, and what the file says about them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from typing import Literal, NamedTuple

from ...core.errors import FormatError
from ...signals.timebase import TimeBase
from ..stages import NO_CLUES, TimeClues
from .labels import may_be_stage
from .times import Clock, number_of, seconds_of_clocks

#: Half a year of 30 s epochs, or nearly six days of 1 s epochs.
MAX_EPOCHS = 500_000


class Entry(NamedTuple):
    """A row, an annotation or an XML event, which may or may not be a stage."""

    #: NaN if the file's time for it cannot be read.
    onset: float
    duration: float | None
    text: str
    probabilities: tuple[float, ...] | None = None
    channel: str | None = None
    decided: bool | None = None
    #: An event's other fields, by the file's names for them.
    details: Mapping[str, str] | None = None


@dataclass(frozen=True)
class Scoring:
    """What a file holds."""

    entries: list[Entry]
    #: Whether each entry lasts as long as it says, or until the next. None leaves it to the times.
    layout: Literal["spans", "changes"] | None = None
    #: Counts epochs, not seconds, in the entries' onsets and durations.
    in_epochs: bool = False
    #: Whether the entries stand where only stages belong, so that an unknown one is no event.
    only_stages: bool = False
    #: Whether the entries stand where experiments put their triggers.
    may_be_triggers: bool = False
    start: datetime | None = None
    clues: TimeClues = NO_CLUES
    #: Seconds from the start to the end of the scoring, where the file states that.
    end: float | None = None
    epoch_duration: float | None = None
    #: What the file or its format says that its codes mean.
    mapping: Mapping[str, str] = field(default_factory=dict)
    #: What the format itself sets apart from the stages, in seconds.
    events: Sequence[Entry] = ()
    method: str | None = None
    weights: str | None = None
    channels: tuple[str, ...] = ()
    #: Set where the onsets count a recording's stored samples.
    timebase: TimeBase | None = None


def require_few_epochs(count: int) -> None:
    """Refuse a list that is too long, before anything is built from it."""
    if count > MAX_EPOCHS:
        raise FormatError(f"it lists {count:,} epochs, and the limit is {MAX_EPOCHS:,}. Split it.")


def list_of_epochs(
    texts: Sequence[str], codes: Mapping[str, str], epoch_duration: float | None = None
) -> Scoring:
    """Return the scoring that has one of these texts in each epoch, from the first."""
    require_few_epochs(len(texts))
    entries, onset = [], 0
    for text, run in groupby(texts):
        entries.append(Entry(onset, count := len(list(run)), text))
        onset += count
    return Scoring(entries, "spans", True, True, epoch_duration=epoch_duration, mapping=codes)


def timed_by_clock(entries: Sequence[Entry], clocks: Sequence[Clock | None]) -> Scoring:
    """Return the scoring whose entries begin at these clock times."""
    timed = [(entry, clock) for entry, clock in zip(entries, clocks, strict=True) if clock]
    untimed = [e._replace(onset=math.nan) for e, c in zip(entries, clocks, strict=True) if not c]
    if not timed:
        return Scoring(untimed)
    times = seconds_of_clocks(
        [clock for _, clock in timed],
        [entry.text if may_be_stage(entry.text) else None for entry, _ in timed],
        [entry.duration for entry, _ in timed],
    )
    rows = zip(timed, times.onsets, times.durations, strict=True)
    placed = [entry._replace(onset=onset, duration=length) for (entry, _), onset, length in rows]
    return Scoring(placed + untimed, start=times.start, clues=times.clues)


def onset_of(text: str | None) -> float:
    """Return the seconds in a text, or NaN."""
    seconds = number_of(text or "")
    return math.nan if seconds is None else seconds


def entry_between(start: str, end: str, text: str) -> Entry:
    """Return the entry between two times in seconds. It has no onset unless both make sense."""
    first, last = onset_of(start), onset_of(end)
    return Entry(first if last >= first else math.nan, last - first, text)


def sorted_by_onset(entries: Iterable[Entry]) -> list[Entry]:
    """Return the entries in order of time."""
    return sorted(entries, key=lambda entry: entry.onset)
