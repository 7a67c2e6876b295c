"""Turn the entries of a scoring file, whatever its format, into epochs."""

import math
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, groupby, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ...core.errors import FormatError
from ...core.wording import count
from ...signals.caller import warn_caller
from ..events import Event, make_event
from ..stages import STAGES, StageSeries
from .entries import MAX_EPOCHS, Entry, Scoring, sorted_by_onset
from .labels import (
    SKIP,
    is_event,
    is_misspelt,
    key_of,
    labels_of,
    looks_like_stage,
    may_be_stage,
    may_be_trigger,
    may_be_waveform,
    says_stage,
)
from .options import ReadOptions, option
from .times import CLOCK_SLACK, DAY, HOUR, LONGEST_USUAL_STEP, MIN_WHOLE_FRACTION, SLACK

#: The AASM's epoch, then the other one that Rechtschaffen and Kales allow.
USUAL_EPOCHS = (30.0, 20.0)
#: Those of animal studies and of automatic stagers, longest first.
SHORT_EPOCHS = (15.0, 12.0, 10.0, 8.0, 6.0, 5.0, 4.0, 3.0, 2.5, 2.0)
#: No one scores finer, and a marker is given no longer a duration.
SHORTEST_EPOCH = 1.0
#: This many rows at one long interval are long epochs, and no scattered short ones.
MIN_REGULAR_ROWS = 10
#: A slow wave or an eye movement is over sooner; an epoch, even a mouse's, is not.
LONGEST_WAVEFORM = 3.5
#: So many bouts all have an even number of rows by chance in under one list in a hundred.
MIN_REPEATED_BOUTS = 7
_BLANK = ("", "n/a")
_NOT_STAGED = (math.nan,) * len(STAGES)


class NoStagesError(FormatError):
    """The file is sound, but holds only other events."""


class _Sorted(NamedTuple):
    """A scoring's entries in seconds and in order of time, by kind."""

    stages: list[Entry]
    #: Bad signal, and what nobody scored.
    unstaged: list[Entry]
    unknown: list[Entry]
    events: list[Entry]
    labels: Mapping[str, str | None]


def _sort(scoring: Scoring, options: ReadOptions) -> _Sorted:
    entries = sorted_by_onset(entry for entry in scoring.entries if not math.isnan(entry.onset))
    if scoring.in_epochs:
        epoch = _given_epoch(scoring, options) or USUAL_EPOCHS[0]
        entries = [
            entry._replace(onset=entry.onset * epoch, duration=(entry.duration or 0) * epoch)
            for entry in entries
        ]
    mapping = {**scoring.mapping, **options.mapping}
    labels = labels_of((entry.text for entry in entries), mapping)
    if scoring.layout is None:
        labels |= dict.fromkeys(_waveforms(entries, labels, options.mapping), SKIP)
    if scoring.may_be_triggers and not (scoring.layout or _given_epoch(scoring, options)):
        labels |= dict.fromkeys(_triggers(entries, labels), SKIP)
    kinds = (STAGES, ("ART", "UNS"), (None,), (SKIP,))
    stages, unstaged, unknown, events = ([e for e in entries if labels[e.text] in k] for k in kinds)
    return _Sorted(stages, unstaged, unknown, events, labels)


def _given_epoch(scoring: Scoring, options: ReadOptions) -> float | None:
    epoch = scoring.epoch_duration if options.epoch_duration is None else options.epoch_duration
    if epoch is not None and not SHORTEST_EPOCH <= epoch <= HOUR:
        raise FormatError(
            f"its epochs would last {epoch:g} s, and 1 to 3600 are read. Give "
            f"{option('epoch_duration')}, in seconds."
        )
    return epoch


def _waveforms(
    entries: list[Entry], labels: Mapping[str, str | None], mapping: Mapping[str, str]
) -> Iterable[str]:
    """Yield the texts, such as "slow wave", that here name single waves and no stage."""
    candidates: dict[str, list[Entry]] = {
        text: [] for text in labels if may_be_waveform(text) and key_of(text) not in mapping
    }
    others = [e for e in entries if labels[e.text] in STAGES and e.text not in candidates]
    grid = _epoch_of(_steps(others))
    usual = median(entry.duration or 0 for entry in others) if others else 0.0
    has_other_rem = any(labels[entry.text] == "REM" for entry in others)
    for entry in entries:
        candidates.get(entry.text, []).append(entry)
    for text, own in candidates.items():
        length = median(entry.duration or 0 for entry in own)
        # A stage is as long as an epoch, or as short as the other stages.
        is_timed_alike = not length or abs(length - usual) <= SLACK or 0 < usual <= LONGEST_WAVEFORM
        offsets = [entry.onset - others[-1].onset for entry in own] if others else []
        is_on_grid = bool(offsets) and grid > SHORTEST_EPOCH and are_whole(offsets, grid)
        is_sole_name = key_of(text) == "rem" and not has_other_rem and usual <= LONGEST_WAVEFORM
        if length <= LONGEST_WAVEFORM and not (is_timed_alike and (is_on_grid or is_sole_name)):
            yield text


def _triggers(entries: list[Entry], labels: Mapping[str, str | None]) -> set[str]:
    """Return the bare codes, such as S1 or 2, if they keep to no epochs as those of stimuli do."""
    texts = {t for t, label in labels.items() if label in STAGES or (not label and may_be_stage(t))}
    codes = set(filter(may_be_trigger, texts))
    # "N1" beside "Wake" is a stage, and no set of triggers has both W and R.
    if not all(map(says_stage, texts - codes)) or {"W", "R"} <= set(map(str.upper, codes)):
        return set()
    own = [entry for entry in entries if entry.text in texts]
    lengths = [entry.duration or 0 for entry in own]
    is_tiled = tiled_fraction([entry.onset for entry in own], lengths) >= MIN_WHOLE_FRACTION
    if _epoch_of(_steps(own)) in USUAL_EPOCHS or (is_tiled and min(lengths) > SHORTEST_EPOCH):
        # BrainVision pads its codes with spaces, which no scoring program does.
        return {code for code in codes if re.fullmatch(r"[SR]  \d", code)}
    return codes


def other_events(scoring: Scoring, options: ReadOptions) -> list[Event]:
    """Return the entries that give no epoch its label, by onset, and then those without one."""
    found = _sort(scoring, options)
    epoch = _given_epoch(scoring, options) or USUAL_EPOCHS[0]
    is_staged = _Coverage([e for e in found.stages if (e.duration or epoch) >= epoch / 2], epoch)

    def is_epoch(entry: Entry) -> bool:
        is_whole = _is_whole(entry.duration or 0, epoch) or bool(scoring.layout)
        return bool(found.stages) and is_whole and not is_staged(entry)

    others = [*scoring.events, *found.unknown, *found.events]
    others += [e for e in found.unstaged if key_of(e.text) not in _BLANK and not is_epoch(e)]
    others += [e for e in found.stages if 0 < (e.duration or 0) < epoch / 2 and is_staged(e)]
    others += [entry for entry in scoring.entries if math.isnan(entry.onset)]
    others.sort(key=lambda entry: math.inf if math.isnan(entry.onset) else entry.onset)
    events = (make_event(e.onset, e.duration, e.text, e.details) for e in others)
    # Some recorders write a record's time a second time, as a text.
    return [event for event in events if not re.fullmatch(r"(\+\d+(\.\d+)?)?", event.text)]


def has_stages(scoring: Scoring) -> bool:
    """Whether any entry names a stage, and is no trigger or single wave."""
    return bool(_sort(scoring, ReadOptions()).stages)


def _count_untimed(scoring: Scoring, options: ReadOptions) -> int:
    """Refuse a stage whose time cannot be read, and count the rows that might have been one."""
    texts = [entry.text for entry in scoring.entries if math.isnan(entry.onset)]
    labels = labels_of(texts, {**scoring.mapping, **options.mapping})
    for text in texts:
        if labels[text] != SKIP and (labels[text] or looks_like_stage(text)):
            raise FormatError(f"an entry {text[:24]!r} has no time that can be read. Correct it.")
    return sum(labels[text] != SKIP and not is_event(text) for text in texts)


def to_hypnogram(scoring: Scoring, options: ReadOptions) -> StageSeries:
    """Return one stage per epoch, from the first that is scored to the last."""
    epoch = _given_epoch(scoring, options) or (USUAL_EPOCHS[0] if scoring.in_epochs else None)
    found = _sort(scoring, options)
    known = found.stages or found.unstaged
    n_untimed = _count_untimed(scoring, options)
    if scoring.layout:
        _refuse(found.unknown)
    elif not found.stages:
        _refuse([e for e in found.unknown if looks_like_stage(e.text) or _is_due(e, scoring)])

    if scoring.layout == "spans":
        spans = sorted_by_onset(found.stages + found.unstaged)
        epoch = epoch or _epoch_of([entry.duration or 0 for entry in known])
    elif scoring.layout == "changes":
        epoch = epoch or _epoch_of(_steps(known))
        spans = _until_next(sorted_by_onset(found.stages + found.unstaged), epoch, scoring.end)
    elif any((entry.duration or 0) > SHORTEST_EPOCH for entry in known):
        _require_contiguous(known)
        epoch = epoch or _epoch_of([entry.duration for entry in known if entry.duration])
        spans = _fixed_spans(found, scoring, epoch)
    else:
        epoch, spans = _spans_of_markers(found, scoring, epoch, options)
    if not spans or not (found.stages or any(key_of(s.text) not in _BLANK for s in spans)):
        raise NoStagesError(
            "it holds no sleep stages, and at most triggers or other events. Give the file with "
            f"the scoring; if this is the one, name its stages with {option('mapping')} or "
            f"{option('column')}, and give {option('epoch_duration')}."
        )
    hypnogram = _cut(spans, found.labels, epoch, scoring)
    if n_untimed:
        warn_caller(
            f"The scoring has {count(n_untimed, 'row')} with no time and no known label, which "
            "may be damaged stages. Correct or delete such rows."
        )
    # The night's ends may cut a stage, and a longer epoch that the user gives may cover one.
    brief = [span for span in spans[1:-1] if (span.duration or 0) < epoch / 2]
    apart = [event for event in scoring.events if (event.duration or 0) > epoch / 2]
    labels = {**labels_of((event.text for event in apart), scoring.mapping), **found.labels}
    _warn_if_lost(apart if options.epoch_duration else brief + apart, labels, hypnogram)
    if scoring.in_epochs and _given_epoch(scoring, options) is None:
        _warn_if_repeated(hypnogram)
    return hypnogram


def _warn_if_lost(
    entries: list[Entry], labels: Mapping[str, str | None], hypnogram: StageSeries
) -> None:
    """Warn of those entries that name a stage which the hypnogram does not have at their time."""
    given = hypnogram.stages_at([entry.onset + (entry.duration or 0) / 2 for entry in entries])
    pairs = (
        (entry, labels[entry.text], stage) for entry, stage in zip(entries, given, strict=True)
    )
    if lost := [entry for entry, label, stage in pairs if label in STAGES and label != stage]:
        warn_caller(
            f"The scoring has {count(len(lost), 'stage')} of under half an epoch or among its "
            f"events, the first at {lost[0].onset:g} s, and no epoch shows them. Correct those "
            f"rows, or give a shorter {option('epoch_duration')}."
        )


def _warn_if_repeated(hypnogram: StageSeries) -> None:
    """Warn of a list that seems to have a row for each second, or every few, of an epoch."""
    seconds = len(hypnogram) * hypnogram.epoch_duration
    # The recording's ends may cut the first and the last bout.
    bouts = [len(list(run)) for _, run in groupby(hypnogram.stages)][1:-1]
    if seconds > DAY and len(bouts) >= MIN_REPEATED_BOUTS and (rows := math.gcd(*bouts)) > 1:
        warn_caller(
            f"The scoring states no epoch length. At {hypnogram.epoch_duration:g} s a row it lasts "
            f"{seconds / HOUR:.0f} h, and its stages change only every {rows} rows, so a row may "
            f"stand for {hypnogram.epoch_duration / rows:g} s. Give {option('epoch_duration')}."
        )


def _is_due(entry: Entry, scoring: Scoring) -> bool:
    """Whether an unknown entry stands in the place of a stage."""
    return scoring.only_stages and not is_event(entry.text)


def _refuse(unknown: Sequence[Entry]) -> None:
    if not unknown:
        return
    codes = sorted({key_of(text)[:24] for text in {entry.text for entry in unknown}})
    raise FormatError(
        f"nothing says which stage is meant by {', '.join(map(repr, codes[:10]))}, and labs code "
        "stages differently. Give a mapping, such as {0: 'W', 1: 'N1'} (--mapping 0=W,1=N1), in "
        f"which {SKIP!r} marks an event, or describe the codes as Levels in a JSON sidecar."
    )


def _is_whole(seconds: float, epoch: float, slack: float = SLACK) -> bool:
    return abs(math.remainder(seconds, epoch)) <= slack


def are_whole(lengths: Sequence[float], epoch: float, slack: float = SLACK) -> bool:
    """Whether nearly all of these lengths are whole epochs."""
    whole = sum(length > epoch / 2 or length <= slack for length in map(abs, lengths))
    whole = min(whole, sum(_is_whole(length, epoch, slack) for length in lengths))
    return whole >= MIN_WHOLE_FRACTION * len(lengths)


def tiled_fraction(onsets: Sequence[float], lengths: Sequence[float]) -> float:
    """Return the fraction of the entries that end where the next begins."""
    holes = [b - a - length for (a, b), length in zip(pairwise(onsets), lengths, strict=False)]
    return sum(abs(hole) <= CLOCK_SLACK for hole in holes) / max(len(holes), 1)


def _steps(entries: Sequence[Entry]) -> list[float]:
    return [b.onset - a.onset for a, b in pairwise(entries) if b.onset - a.onset > SLACK]


def _epoch_of(lengths: Sequence[float]) -> float:
    """Return the longest likely epoch in which no entry is lost."""
    lengths = [length for length in lengths if length > SLACK]
    # The end of the recording may cut the last one, and a crop the first.
    lengths = lengths[:-1] or lengths
    commonest = Counter(round(length, 2) for length in lengths).most_common(1)
    own = [length for length, n in commonest if SHORTEST_EPOCH <= length < 30 and n > 1]
    for sample, slack in ((lengths, SLACK), (lengths[1:], SLACK), (lengths, CLOCK_SLACK)):
        for epoch in USUAL_EPOCHS:
            if (sample or not lengths) and are_whole(sample, epoch, slack):
                return epoch
    return next((e for e in (*own, *SHORT_EPOCHS) if are_whole(lengths, e)), SHORTEST_EPOCH)


def _require_contiguous(stages: list[Entry]) -> None:
    """Refuse a table of arousals or apnoeas that says in which stage each one fell."""
    lengths = [entry.duration or 0 for entry in stages]
    is_irregular = len(set(lengths)) > 2 and _epoch_of(lengths) < SHORT_EPOCHS[-1] + 1
    if is_irregular and tiled_fraction([entry.onset for entry in stages], lengths) < 0.5:
        raise NoStagesError(
            "its rows neither last whole epochs nor follow one another, so they seem to be events "
            "with the stage in which each fell. Give the file with the scoring, or "
            f"{option('duration_column')} if another column has the stages' durations."
        )


def _spans_of_markers(
    found: _Sorted, scoring: Scoring, epoch: float | None, options: ReadOptions
) -> tuple[float, list[Entry]]:
    """Return the epoch and the spans of entries that have no duration."""
    known = found.stages or found.unstaged
    interval = _regular_interval(known)
    if interval and epoch and options.epoch_duration is None and not _is_whole(interval, epoch):
        raise FormatError(
            f"it states epochs of {epoch:g} s, but has a row every {interval:g} s. Give "
            f"{option('epoch_duration')}."
        )
    epoch = epoch or interval or _epoch_of(_steps(known))
    length = interval or epoch
    rows = sorted_by_onset(found.stages + found.unstaged + found.unknown)
    if _lists_every_epoch(known, length) or _count_adjacent(rows, length) == len(rows) - 1:
        return epoch, _fixed_spans(found, scoring, length, markers=True)
    _refuse(_possible_changes(found, scoring, epoch))
    taken = {entry.onset for entry in found.stages}
    origin = found.stages[0].onset if found.stages else 0.0
    unstaged = [
        entry
        for entry in found.unstaged
        if entry.onset not in taken
        and (
            scoring.only_stages or says_stage(entry.text) or _is_whole(entry.onset - origin, epoch)
        )
    ]
    return epoch, _until_next(sorted_by_onset(found.stages + unstaged), epoch, scoring.end)


def _regular_interval(entries: list[Entry]) -> float | None:
    """Return the step of a table that has a row for each epoch."""
    steps = _steps(entries)
    for step, n_steps in Counter(round(step, 2) for step in steps).most_common(1):
        is_likely = len(steps) >= MIN_REGULAR_ROWS or (n_steps > 1 and step <= LONGEST_USUAL_STEP)
        is_regular = n_steps >= MIN_WHOLE_FRACTION * len(steps) and step <= min(steps) + SLACK
        repeats = any(a.text == b.text for a, b in pairwise(entries))
        if is_likely and is_regular and repeats and SHORTEST_EPOCH <= step <= HOUR:
            return step
    return None


def _lists_every_epoch(entries: list[Entry], epoch: float) -> bool:
    """Tell this from a list of changes, which seldom repeats a stage and skips most epochs."""
    repeats = sum(a.text == b.text for a, b in pairwise(entries))
    adjacent = _count_adjacent(entries, epoch)
    is_dense = adjacent >= MIN_WHOLE_FRACTION * len(entries)
    return 2 * repeats >= len(entries) or (repeats > 0 and is_dense)


def _count_adjacent(entries: list[Entry], epoch: float) -> int:
    return sum(abs(b.onset - a.onset - epoch) <= SLACK for a, b in pairwise(entries))


def _possible_changes(found: _Sorted, scoring: Scoring, epoch: float) -> list[Entry]:
    """Return the unknown entries in a list of changes that nothing shows to be events."""
    if not found.stages:
        return []
    names = {entry.text for entry in found.stages}
    taken = {entry.onset for entry in found.stages}
    by_text: dict[str, list[Entry]] = defaultdict(list)
    for entry in found.unknown:
        by_text[entry.text].append(entry)

    def could_open_epoch(entry: Entry) -> bool:
        is_on_grid = _is_whole(entry.onset - found.stages[-1].onset, epoch)
        return is_on_grid and entry.onset not in taken and (entry.duration or 0) <= SHORTEST_EPOCH

    def may_be_stage(text: str) -> bool:
        if looks_like_stage(text) or is_misspelt(text, names):
            return True
        if is_event(text) or all(map(says_stage, names)):
            return False
        opening = sum(map(could_open_epoch, by_text[text]))
        return scoring.only_stages or epoch == SHORTEST_EPOCH or 2 * opening > len(by_text[text])

    return [entry for text in filter(may_be_stage, by_text) for entry in by_text[text]]


class _Coverage:
    """Tells whether the middle of an entry's first epoch lies within one of the spans."""

    def __init__(self, spans: list[Entry], epoch: float) -> None:
        self.epoch = epoch
        self.onsets = [span.onset for span in spans]
        self.reach = list(accumulate((s.onset + (s.duration or epoch) for s in spans), max))

    def __call__(self, entry: Entry) -> bool:
        time = entry.onset + min(entry.duration or self.epoch, self.epoch) / 2
        before = bisect_right(self.onsets, time)
        return bool(before) and time < self.reach[before - 1]


def _fixed_spans(
    found: _Sorted, scoring: Scoring, epoch: float, *, markers: bool = False
) -> list[Entry]:
    """Return the spans where each entry lasts as long as it says, or one epoch."""

    def sized(entry: Entry) -> Entry:
        return entry._replace(duration=epoch if markers or not entry.duration else entry.duration)

    def is_whole_span(entry: Entry) -> bool:
        return (entry.duration or 0) >= epoch / 2

    # A crop leaves the stage before it with no duration, and a brief REM is an eye movement.
    is_within_span = _Coverage(list(filter(is_whole_span, found.stages)), epoch)
    stages = [e for e in found.stages if markers or is_whole_span(e) or not is_within_span(e)]
    stages = list(map(sized, stages))
    is_staged = _Coverage(stages, epoch)

    def is_epoch(entry: Entry) -> bool:
        if markers:
            return not stages or _is_whole(entry.onset - stages[0].onset, epoch)
        return (entry.duration or 0) > SLACK and _is_whole(entry.duration or 0, epoch)

    def stands_in_for_stage(entry: Entry) -> bool:
        if not stages or is_event(entry.text):
            return False
        if scoring.only_stages:
            return is_epoch(entry) or is_whole_span(entry)
        # A marker before or after the scoring is more likely a note.
        placed = not markers or stages[0].onset < entry.onset < stages[-1].onset
        return placed and _is_whole(entry.onset - stages[0].onset, epoch) and is_epoch(entry)

    # Where a stage is scored at the same time, the other entry is an event, such as an arousal.
    names = {entry.text for entry in stages}
    free = [entry for entry in found.unknown if not is_staged(sized(entry))]
    texts = {e.text for e in free}
    texts = {text for text in texts if looks_like_stage(text) or is_misspelt(text, names)}
    _refuse([entry for entry in free if entry.text in texts or stands_in_for_stage(entry)])
    unstaged = [sized(e) for e in found.unstaged if is_epoch(e) and not is_staged(sized(e))]
    return sorted_by_onset(stages + unstaged)


def _until_next(changes: list[Entry], epoch: float, end: float | None) -> list[Entry]:
    """Return the spans where each stage lasts until the next, and the last until the end."""
    spans = [a._replace(duration=b.onset - a.onset or SHORTEST_EPOCH) for a, b in pairwise(changes)]
    return spans + [e._replace(duration=max(epoch, (end or 0) - e.onset)) for e in changes[-1:]]


def _first_epoch(spans: list[Entry], epoch: float, scoring: Scoring) -> float:
    """Return where the epochs begin: with the first whole one, if a crop cut the first span."""
    length = spans[0].duration or 0
    if scoring.epoch_duration == epoch and spans[0].onset == 0 and epoch / 2 <= length < epoch:
        return length - epoch  # Most of it lies in this run, and its start in the one before.
    if len(spans) > 2 and all(_is_whole(step, epoch) for step in _steps(spans[1:])):
        first, second = spans[:2]
        lead = second.onset - first.onset
        if abs(lead - (first.duration or 0)) <= SLACK and not _is_whole(lead, epoch, CLOCK_SLACK):
            return first.onset + lead % epoch
    return spans[0].onset


def _cut(
    spans: list[Entry], labels: Mapping[str, str | None], epoch: float, scoring: Scoring
) -> StageSeries:
    """Give each epoch the stage at its middle, and ``UNS`` to those in between."""
    ends = [span.onset + (span.duration or 0) for span in spans]
    farthest = max(max(ends) - spans[0].onset, abs(spans[0].onset))
    if not farthest <= MAX_EPOCHS * epoch:
        raise FormatError(
            f"it reaches over {farthest / epoch:.3g} epochs of {epoch:g} s, and the limit is "
            f"{MAX_EPOCHS:,}. If its times are not seconds, give {option('time_unit')}."
        )
    filled: list[Entry] = []
    onsets: list[float] = []
    cursor, reach = _first_epoch(spans, epoch, scoring), spans[0].onset

    def add(n_epochs: int, entry: Entry) -> float:
        filled.extend([entry] * n_epochs)
        onsets.extend(cursor + index * epoch for index in range(n_epochs))
        return cursor + max(n_epochs, 0) * epoch

    previous = None
    slack = CLOCK_SLACK if epoch in USUAL_EPOCHS else SLACK
    for span, end in zip(spans, ends, strict=True):
        label = labels[span.text] or "UNS"
        overlaps = min(reach, end) - span.onset > min(slack, (span.duration or 0) / 2)
        if overlaps and label != previous and {label, previous} <= set(STAGES):
            raise FormatError(
                f"it gives both {previous} and {label} at {span.onset:g} s. If it holds several "
                f"scorings, keep one in a file; if its times are not seconds, give "
                f"{option('time_unit')}."
            )
        if span.onset > reach + SLACK:
            cursor = add(math.floor((span.onset - cursor + slack) / epoch), Entry(0, 0, "UNS"))
            if span.onset > cursor + slack:  # Scoring may resume on another grid.
                cursor = span.onset
        cursor = add(math.floor((end - cursor) / epoch + 0.5), span._replace(text=label))
        if end > reach:
            previous, reach = label, end
    if not filled:
        raise FormatError(
            f"no stage lasts half an epoch of {epoch:g} s. Give {option('epoch_duration')}."
        )
    has_probabilities = any(span.probabilities for span in spans)
    has_channels = any(span.channel is not None for span in spans)
    return StageSeries(
        [entry.text for entry in filled],
        onsets,
        np.array([e.probabilities or _NOT_STAGED for e in filled]) if has_probabilities else None,
        epoch_duration=epoch,
        start=scoring.start,
        method=scoring.method,
        channels=scoring.channels,
        epoch_channels=[entry.channel or "" for entry in filled] if has_channels else None,
        timebase=scoring.timebase,
        clues=scoring.clues,
        decided=[bool(e.decided) for e in filled] if any(s.decided for s in spans) else None,
        weights=scoring.weights,
    )
