"""Turn the entries of a scoring file, whatever its format, into epochs."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...core.errors import FormatError
from ..stages import STAGES, StageSeries
from .labels import key_of, labels_of, looks_like_stage

#: Half a year of 30 s epochs, or nearly six days of 1 s epochs.
MAX_EPOCHS = 500_000
#: The AASM's epoch, then the other one that Rechtschaffen and Kales allow.
USUAL_EPOCHS = (30.0, 20.0)
#: No one scores finer, and a marker is given no longer a duration.
SHORTEST_EPOCH = 1.0
#: Writers round times to a sample or a few decimals. Times this close are the same.
SLACK = 0.2
#: Share of the entries that must last whole epochs; a pause or the end may cut the others.
WHOLE_SHARE = 0.8
#: The lights go off once or twice, perhaps at the start of an epoch. Stages recur.
RECURRENCES = 3
_NOT_STAGED = (math.nan,) * len(STAGES)


class NoStagesError(FormatError):
    """The file is sound, but holds only other events."""


class Entry(NamedTuple):
    """A row, an annotation or an XML event, which may or may not be a stage."""

    onset: float
    duration: float | None
    text: str
    probabilities: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Scoring:
    """What a file holds."""

    entries: list[Entry]
    #: Counts epochs, not seconds, in the entries' onsets and durations.
    in_epochs: bool = False
    start: datetime | None = None
    epoch_duration: float | None = None
    #: What the file itself says that its codes mean.
    mapping: Mapping[str, str] = field(default_factory=dict)
    method: str | None = None
    channels: tuple[str, ...] = ()


def to_hypnogram(scoring: Scoring, mapping: Mapping[str, str], epoch: float | None) -> StageSeries:
    """Return one stage per epoch, from the first that is scored to the last."""
    epoch = scoring.epoch_duration if epoch is None else epoch
    if epoch is not None and not SHORTEST_EPOCH <= epoch <= 3600:
        raise FormatError(f"its epochs would last {epoch:g} s. Give epoch_duration, in seconds.")
    entries = sorted(scoring.entries, key=lambda entry: entry.onset)
    labels = labels_of((entry.text for entry in entries), {**scoring.mapping, **mapping})
    if scoring.in_epochs:
        epoch = epoch or USUAL_EPOCHS[0]
        entries = [e._replace(onset=e.onset * epoch, duration=epoch) for e in entries]
        # Nothing but a stage can stand in a list of epochs.
        _refuse([entry for entry in entries if labels[entry.text] is None])
    strangers = [entry for entry in entries if labels[entry.text] is None]
    stages = [entry for entry in entries if labels[entry.text] in STAGES]
    unstaged = [entry for entry in entries if labels[entry.text] in ("ART", "UNS")]
    if not stages:
        _refuse([entry for entry in strangers if looks_like_stage(entry.text)])

    known = stages or unstaged
    if any((entry.duration or 0) > SHORTEST_EPOCH for entry in known):
        epoch = epoch or _epoch_of([entry.duration for entry in known if entry.duration])
        spans = _fixed_spans(stages, unstaged, strangers, epoch)
    else:
        epoch = epoch or _epoch_of([b.onset - a.onset for a, b in pairwise(known)])
        _refuse(_recurring_on_grid(strangers, stages, epoch))
        if _lists_every_epoch(known, epoch) or _count_adjacent(entries, epoch) == len(entries) - 1:
            spans = _fixed_spans(stages, unstaged, strangers, epoch, markers=True)
        else:
            _refuse([entry for entry in strangers if looks_like_stage(entry.text)])
            spans = _spans_until_next(stages, unstaged, epoch)
    if not spans or not (stages or any(span.text.strip() for span in spans)):
        raise NoStagesError(
            "it holds no sleep stages. Give the file with the scoring; if this is the one, name "
            "its stages with a mapping or a column."
        )
    return _cut(spans, labels, epoch, scoring)


def _refuse(strangers: Sequence[Entry]) -> None:
    if not strangers:
        return
    codes = sorted({key_of(entry.text)[:24] for entry in strangers})
    shown = ", ".join(map(repr, codes[:10]))
    raise FormatError(
        f"nothing says which stage is meant by {shown}, and labs code stages differently. Give a "
        "mapping, such as {0: 'W', 1: 'N1'} or 0=W,1=N1 on the command line, or describe the "
        "codes as Levels in a JSON sidecar."
    )


def _is_whole(seconds: float, epoch: float) -> bool:
    return abs(math.remainder(seconds, epoch)) <= SLACK


def are_whole(lengths: Sequence[float], epoch: float) -> bool:
    """Whether nearly all of these lengths are whole epochs."""
    return sum(_is_whole(length, epoch) for length in lengths) >= WHOLE_SHARE * len(lengths)


def _epoch_of(lengths: Sequence[float]) -> float:
    lengths = [length for length in lengths if length > SLACK]
    lengths = lengths[:-1] or lengths  # The end of the recording may cut the last one.
    commonest = [length for length, _ in Counter(round(x, 1) for x in lengths).most_common(1)]
    for epoch in (*USUAL_EPOCHS, *(x for x in commonest if SHORTEST_EPOCH <= x < USUAL_EPOCHS[0])):
        if are_whole(lengths, epoch):
            return epoch
    return USUAL_EPOCHS[0]


def _lists_every_epoch(entries: list[Entry], epoch: float) -> bool:
    """Tell this from a list of changes, which seldom repeats a stage and skips most epochs."""
    repeats = sum(a.text == b.text for a, b in pairwise(entries))
    adjacent = _count_adjacent(entries, epoch)
    return 2 * repeats >= len(entries) or (repeats > 0 and adjacent >= WHOLE_SHARE * len(entries))


def _count_adjacent(entries: list[Entry], epoch: float) -> int:
    return sum(abs(b.onset - a.onset - epoch) <= SLACK for a, b in pairwise(entries))


def _recurring_on_grid(strangers: list[Entry], stages: list[Entry], epoch: float) -> list[Entry]:
    """Return the entries whose text behaves as a stage: it only ever opens an epoch of its own."""
    if not stages:
        return []
    taken = {entry.onset for entry in stages}
    counts = Counter(entry.text for entry in strangers)
    events = {
        entry.text
        for entry in strangers
        if entry.onset in taken or not _is_whole(entry.onset - stages[0].onset, epoch)
    }
    return [e for e in strangers if e.text not in events and counts[e.text] >= RECURRENCES]


def _fixed_spans(
    stages: list[Entry],
    unstaged: list[Entry],
    strangers: list[Entry],
    epoch: float,
    *,
    markers: bool = False,
) -> list[Entry]:
    """Return the spans where each entry lasts as long as it says, or one epoch."""

    def length(entry: Entry) -> float:
        return epoch if markers or not entry.duration else entry.duration

    onsets = [entry.onset for entry in stages]
    reach = list(accumulate((entry.onset + length(entry) for entry in stages), max))

    def is_free(entry: Entry) -> bool:
        time = entry.onset + min(length(entry), epoch) / 2
        before = bisect_right(onsets, time)
        return not before or time >= reach[before - 1]

    def is_epoch(entry: Entry) -> bool:
        if markers:
            return not stages or _is_whole(entry.onset - onsets[0], epoch)
        return (entry.duration or 0) > SLACK and _is_whole(length(entry), epoch)

    def stands_in_for_stage(entry: Entry) -> bool:
        if not stages or entry.text.casefold().startswith(("bad", "edge")):
            return False
        # A marker before or after the scoring is more likely the lights.
        placed = not markers or onsets[0] < entry.onset < onsets[-1]
        return placed and _is_whole(entry.onset - onsets[0], epoch) and is_epoch(entry)

    # Where a stage is scored at the same time, the other entry is an event, such as an arousal.
    free = filter(is_free, strangers)
    _refuse([entry for entry in free if looks_like_stage(entry.text) or stands_in_for_stage(entry)])
    kept = stages + [entry for entry in unstaged if is_free(entry) and is_epoch(entry)]
    return [entry._replace(duration=length(entry)) for entry in kept]


def _spans_until_next(stages: list[Entry], unstaged: list[Entry], epoch: float) -> list[Entry]:
    """Return the spans where each stage lasts until the next. The last one lasts an epoch."""
    taken = {entry.onset for entry in stages}
    origin = stages[0].onset if stages else 0.0
    unstaged = [e for e in unstaged if e.onset not in taken and _is_whole(e.onset - origin, epoch)]
    changes = sorted(stages + unstaged, key=lambda entry: entry.onset)
    spans = [
        a._replace(duration=max(b.onset - a.onset, SHORTEST_EPOCH)) for a, b in pairwise(changes)
    ]
    return spans + [entry._replace(duration=epoch) for entry in changes[-1:]]


def _cut(
    spans: list[Entry], labels: Mapping[str, str | None], epoch: float, scoring: Scoring
) -> StageSeries:
    """Give each epoch the stage at its middle, and ``UNS`` to those in between."""
    spans = sorted(spans, key=lambda span: span.onset)
    ends = [span.onset + (span.duration or 0) for span in spans]
    farthest = max(max(ends) - spans[0].onset, abs(spans[0].onset))
    if not farthest <= MAX_EPOCHS * epoch:
        raise FormatError(
            f"it reaches over {farthest / epoch:.3g} epochs, and the limit is {MAX_EPOCHS:,}. "
            "Check that its times are in seconds."
        )
    stages: list[str] = []
    onsets: list[float] = []
    probabilities: list[tuple[float, ...]] = []
    cursor = reach = spans[0].onset

    def add(count: int, label: str, chances: tuple[float, ...] | None) -> float:
        stages.extend([label] * count)
        onsets.extend(cursor + index * epoch for index in range(count))
        probabilities.extend([chances or _NOT_STAGED] * count)
        return cursor + max(count, 0) * epoch

    previous = None
    for span, end in zip(spans, ends, strict=True):
        label = labels[span.text] or "UNS"
        if span.onset < reach - SLACK and label != previous and {label, previous} <= set(STAGES):
            raise FormatError(
                f"it gives both {previous} and {label} at {span.onset:g} s. Keep one scorer's "
                "stages in a file, with times in seconds."
            )
        if span.onset > reach + SLACK:
            cursor = add(math.floor((span.onset - cursor + SLACK) / epoch), "UNS", None)
            cursor = max(cursor, span.onset)  # Scoring may resume on another grid.
        cursor = add(math.floor((end - cursor) / epoch + 0.5), label, span.probabilities)
        if end > reach:
            previous, reach = label, end
    if not stages:
        raise FormatError(f"no stage lasts half an epoch of {epoch:g} s. Give epoch_duration.")
    return StageSeries(
        stages,
        onsets,
        np.array(probabilities) if any(span.probabilities for span in spans) else None,
        epoch_duration=epoch,
        start=scoring.start,
        method=scoring.method,
        channels=scoring.channels,
    )
