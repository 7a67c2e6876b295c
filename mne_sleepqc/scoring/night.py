"""The stages and events of a whole night, from all its files, on its recording's time."""

from __future__ import annotations

import math
import warnings
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import FormatError
from ..core.wording import count
from ..signals.caller import warn_caller
from ..signals.joined import members_of
from ..signals.opening import read_with_mne
from ..signals.recording import Recording
from ..signals.timebase import CLOCK_RESOLUTION, ROUNDING, TimeBase, TimeMap
from .alignment import align, moved, time_map
from .events import Event
from .readers.dispatch import read_events, read_scoring, read_stages
from .readers.document import Document
from .readers.edf_formats import is_stage_signal, read_annotations
from .readers.entries import Entry, Scoring
from .readers.options import ReadOptions
from .readers.times import DAY, HOUR
from .readers.to_epochs import NoStagesError, other_events, to_hypnogram
from .stages import ONSET_TOLERANCE, STAGES, StageSeries, select_epochs
from .statistics import Lights, find_lights, persistent_sleep_latency, sleep_statistics

#: Events of one kind that begin within a second, as a spindle does on each channel of a night.
MAX_AT_ONCE = 32


@dataclass(frozen=True)
class ScoredNight:
    """What was scored of a recording, in seconds of its stored samples."""

    recording: Recording
    stages: StageSeries | None = None
    #: The files that gave the stages; the recording's own, if no scoring was named.
    stage_files: tuple[Path, ...] = ()
    events: list[Event] = field(default_factory=list)
    #: The events whose text is not understood.
    unknown: list[Event] = field(default_factory=list)
    #: Why a file, or some of its rows, gave nothing. The reasons quote no event's text.
    left_out: dict[Path, str] = field(default_factory=dict)

    @property
    def lights(self) -> Lights:
        """When the lights went off for the night and on in the morning, where that is known."""
        return find_lights(self.events, self.stages)

    def statistics(self) -> dict[str, float]:
        """Return the sleep statistics from lights off to lights on, and ``LPS``."""
        stages = StageSeries(()) if self.stages is None else self.stages
        latency = persistent_sleep_latency(stages, self.lights)
        return sleep_statistics(stages, self.lights) | {"LPS": latency}

    def cut(self, part: Recording) -> ScoredNight:
        """Return what lies within one of the night's files, on that file's stored seconds."""
        onsets = (onset for file, onset in members_of(self.recording) if file.path == part.path)
        onset = next(onsets, None)
        if onset is None:
            to_part = self.recording.timebase.onto(part.timebase)
        else:
            to_part = TimeMap.shift(-onset)
        to_part = to_part.then(TimeMap.of(0, part.duration, 0))
        stages = None if self.stages is None else moved(self.stages, to_part)
        return replace(
            self,
            recording=part,
            stages=_on(stages, part.timebase) if stages else None,
            events=_placed(self.events, to_part),
            unknown=_placed(self.unknown, to_part),
        )


def read_night(
    recording: Recording,
    scorings: Sequence[Path | None] = (),
    event_files: Sequence[Path] = (),
    *,
    shift: float = 0.0,
    starts_with: Mapping[Path, Path] | None = None,
    **reading: Any,
) -> ScoredNight:
    """Read a night's scorings, its event files and its own annotations onto its whole recording.

    ``scorings`` has one for each part of the night. One without a clock starts with its part, and
    may run on through later ones. Without any, the recording's own stages are taken. ``reading``
    has the keywords of ``read_hypnogram`` and ``shift`` the seconds to add, both for the scorings
    alone. An event file that cannot be read is named in ``left_out``. One without a clock starts
    with the night, or with the file that ``starts_with`` gives for it.
    """
    stages: dict[Path, StageSeries] = {}
    events: dict[Path, list[Event]] = {}
    reasons: dict[Path, list[str]] = defaultdict(list)
    within = TimeMap.of(0, recording.duration + ROUNDING, 0)

    def place(path: Path, found: list[Event], to_stored: TimeMap) -> None:
        events[path] = _placed(found, to_stored.then(within))
        untimed = sum(not math.isfinite(event.onset) for event in found)
        if untimed:
            reasons[path].append(f"No time can be read for {count(untimed, 'event')}.")
        if outside := len(found) - untimed - len(events[path]):
            reasons[path].append(f"The recording does not hold {count(outside, 'event')}.")

    first_scoring = None
    # Scorings beyond the parts are rivals for the whole night.
    part_onsets = _part_onsets(recording) + [0.0] * len(scorings)
    for path, onset in zip(scorings, part_onsets, strict=False):
        if path is not None:
            as_read, found = read_scoring(path, **reading)
            if as_read.clues.lists_events_apart:
                _warn_of_repeated_hour(path, found, as_read)
            as_read = _shifted(_starting_at(as_read, recording, onset), shift)
            stages[path] = align(as_read, recording)
            with warnings.catch_warnings(action="ignore"):  # align has just given them.
                to_stored = time_map(as_read, recording.timebase)
            place(path, found, TimeMap.shift(shift).then(to_stored))
            first_scoring = first_scoring or (as_read, to_stored)
    later = {file.path: (file, onset) for file, onset in members_of(recording) if onset}
    for path in event_files:
        own_file = (starts_with or {}).get(path)
        try:
            times, found = read_events(path)
        except (FormatError, OSError) as error:
            reasons[path].append(str(error))
            continue
        if not found:
            reasons[path].append("It holds no events.")
        elif times.start and reading.get("ignore_start"):
            reasons[path].append("It is timed by a clock, and ignore_start distrusts the clocks.")
        elif own_file in later and not times.start:
            file, onset = later[own_file]
            place(path, found, time_map(times, file.timebase).extended().plus(onset))
        elif first_scoring and (to_scoring := _onto_scoring(times, first_scoring[0])):
            if times.start and times.clues.repeated_hour is None:
                _warn_of_repeated_hour(path, _placed(found, to_scoring), first_scoring[0])
            place(path, found, to_scoring.then(first_scoring[1]))
        else:
            place(path, found, time_map(times, recording.timebase))
    has_scoring = bool(stages)
    for file, onset in members_of(recording):
        if file.path is None or file.path in events:
            continue
        notes = _annotations(file)
        if not has_scoring and (own := _own_stages(file, notes)):
            stages[file.path] = _on(_shifted(own, onset + shift), recording.timebase)
        to_stored = TimeMap.shift() if notes.timebase else file.timebase.elapsed.inverse()
        place(file.path, other_events(notes, ReadOptions()), to_stored.extended().plus(onset))

    joined, stage_files = _joined(stages, recording.duration)
    for path in stages.keys() - stage_files:
        reasons[path].append("Its stages cover time that another file of the night has scored.")
    merged = _merged(events.values())
    return ScoredNight(
        recording,
        joined,
        stage_files,
        [event for event in merged if event.name],
        [event for event in merged if not event.name],
        {path: " ".join(texts) for path, texts in reasons.items()},
    )


def _annotations(file: Recording) -> Scoring:
    """Return a file's EDF+ annotations, which count its pauses, or its markers, which do not."""
    if file.edf:
        return read_annotations(Document(file.edf.path, edf=file.edf), ReadOptions())
    assert file.path is not None
    raw = read_with_mne(file.path)
    entries = [
        Entry(
            float(note["onset"] - raw.first_time),
            float(np.nan_to_num(note["duration"])),
            str(note["description"]).removeprefix("Comment/"),
            details={"channel": ", ".join(note.get("ch_names", ()))},
        )
        for note in raw.annotations
    ]
    return Scoring(entries, may_be_triggers=True, timebase=file.timebase)


def _own_stages(file: Recording, notes: Scoring) -> StageSeries | None:
    """Return the stages in a recording's annotations or in a signal, if it has any.

    No mapping applies, since the codes of the scoring files would make stages of its triggers.
    """
    try:
        if file.edf and any(map(is_stage_signal, file.edf.signals)):
            as_read = read_stages(file.edf.path)
        else:
            as_read = replace(
                to_hypnogram(notes, ReadOptions()), format="edf" if file.edf else None
            )
        stages = align(as_read, file)
    except NoStagesError:
        return None
    except ValueError as error:
        warn_caller(
            f"The annotations of {file.name} give no stages. If they are stages, name the "
            f"recording as its own scoring in a table (--pairs). {error}"
        )
        return None
    return None if set(STAGES).isdisjoint(stages.stages) else stages


def _part_onsets(recording: Recording) -> list[float]:
    """Return where each part begins. Files that were recorded side by side are one part."""
    onsets, end = [], -math.inf
    for file, onset in sorted(members_of(recording), key=lambda member: member[1]):
        if onset > end - CLOCK_RESOLUTION:
            onsets.append(onset)
        end = max(end, onset + file.duration)
    return onsets


def _starting_at(stages: StageSeries, recording: Recording, onset: float) -> StageSeries:
    """Let a scoring without a clock start with a later part of its night."""
    if not onset or stages.start is not None:
        return stages
    if stages.timebase or stages.method or recording.timebase.clock(onset) is None:
        return replace(_shifted(stages, onset), timebase=recording.timebase)
    return replace(stages, start=recording.timebase.clock(onset))


def _onto_scoring(times: StageSeries, scoring: StageSeries) -> TimeMap | None:
    """Return the map from an event file's onsets to a scoring's, where that knows them better.

    A scoring shows whether its program counts the pauses, and whether the clocks changed. Times
    with an offset from UTC need no such help.
    """
    if not (times.start or scoring.start or scoring.method or scoring.timebase):
        return TimeMap.shift()
    has_change = scoring.clues.skipped_hour or scoring.clues.repeated_hour
    is_local = times.clues.may_hide_change or times.clues.skipped_hour or times.clues.repeated_hour
    if not (times.start and scoring.start and has_change and is_local):
        return None
    # The first event may come shortly before the first stage, or at any time after it.
    lead = ((times.start - scoring.start).total_seconds() + DAY / 4) % DAY - DAY / 4
    change = scoring.clues.repeated_hour
    if change is None or times.clues.repeated_hour is not None:
        return TimeMap.shift(lead)
    return TimeMap.shift(lead).then(TimeMap.of([-math.inf, change], [change, math.inf], [0, HOUR]))


def _warn_of_repeated_hour(path: Path, events: list[Event], scoring: StageSeries) -> None:
    """Warn of events, on a scoring's time, whose clock time occurred twice as summer time ended."""
    change = scoring.clues.repeated_hour
    if change is not None and (n := sum(change - HOUR <= e.onset < change for e in events)):
        warn_caller(
            f"{path} has {count(n, 'event')} in the hour that the clock repeats as summer time "
            "ends. They are placed in its first pass, and may belong an hour later. Write their "
            "times as seconds from the start, or with their offset from UTC."
        )


def _shifted(stages: StageSeries, seconds: float) -> StageSeries:
    return replace(stages, onsets=stages.onsets + seconds)


def _on(stages: StageSeries, timebase: TimeBase) -> StageSeries:
    return replace(stages, start=stages.start and timebase.start, crop=None, timebase=timebase)


def _joined(
    scorings: dict[Path, StageSeries], duration: float
) -> tuple[StageSeries | None, tuple[Path, ...]]:
    """Return the epochs within the recording as one hypnogram, and the files that gave them."""
    joined, files = None, []
    for path, stages in scorings.items():
        stages = moved(stages, TimeMap.of(0, duration, 0))
        if joined is None:
            joined = stages
        elif stages.epoch_duration != joined.epoch_duration:
            raise FormatError(
                f"{path} has epochs of {stages.epoch_duration:g} s, and {files[0]} of "
                f"{joined.epoch_duration:g} s. Give epoch_duration= (--epoch-duration)."
            )
        elif (both := _interleaved(joined, stages)) is None:
            continue
        else:
            joined = both
        files.append(path)
    return joined, tuple(files)


def _interleaved(first: StageSeries, second: StageSeries) -> StageSeries | None:
    """Return the epochs of both, or None if they score the same time."""
    epoch = first.epoch_duration
    first, second = (
        select_epochs(own, np.flatnonzero(~_is_filler(own, other)))
        for own, other in ((first, second), (second, first))
    )
    onsets = np.r_[first.onsets, second.onsets]
    order = np.argsort(onsets, kind="stable")
    overlaps = np.diff(onsets[order], prepend=-math.inf) < epoch - ONSET_TOLERANCE
    # A part seldom lasts whole epochs, so its last one may reach into the next part's first.
    if overlaps.sum() > 1:
        return None
    kept = order[~np.roll(overlaps, -1)]
    decided = [flag for part in (first, second) for flag in part.decided or [False] * len(part)]
    return StageSeries(
        np.array(first.stages + second.stages)[kept],
        onsets[kept],
        epoch_duration=epoch,
        start=first.start,
        method=first.method or second.method,
        format=first.format,
        timebase=first.timebase,
        decided=np.array(decided)[kept] if any(decided) else None,
        weights=first.weights or second.weights,
    )


def _is_filler(own: StageSeries, other: StageSeries) -> np.ndarray:
    """Flag the unscored epochs that the other hypnogram scores."""
    theirs = np.array(other.stages_at(own.onsets + own.epoch_duration / 2))
    return np.asarray((np.array(own.stages) == "UNS") & (theirs != "UNS"))


def _placed(events: Iterable[Event], to_stored: TimeMap) -> list[Event]:
    """Return the events on the other axis, cut to the time that it holds."""
    starts, stops, shifts = np.array([to_stored.starts, to_stored.stops, to_stored.shifts]).tolist()
    placed = []
    for event in events:
        end = event.onset + event.duration
        first = bisect_right(stops, event.onset)
        last = (bisect_left(starts, end) if event.duration else bisect_right(starts, end)) - 1
        if math.isfinite(end) and first <= last:
            onset = max(event.onset, starts[first]) + shifts[first]
            duration = max(min(end, stops[last]) + shifts[last] - onset, 0.0)
            placed.append(event._replace(onset=round(onset, 5), duration=round(duration, 5)))
    return placed


def _merged(by_file: Iterable[list[Event]]) -> list[Event]:
    """Return all the events by onset, and once those that several files list."""
    listed = [(event, file) for file, events in enumerate(by_file) for event in events]
    kept: list[tuple[Event, set[int]]] = []
    for event, file in sorted(
        listed, key=lambda pair: (pair[0].name or pair[0].text, pair[0].onset)
    ):
        recent = range(max(len(kept) - MAX_AT_ONCE, 0), len(kept))
        twins = (at for at in recent if file not in kept[at][1] and _agree(kept[at][0], event))
        if (at := next(twins, None)) is None:
            kept.append((event, {file}))
        else:
            twin, files = kept[at]
            fuller = max(
                twin, event, key=lambda e: (len(e.values), bool(e.duration), bool(e.channel))
            )
            kept[at] = fuller._replace(channel=twin.channel or event.channel), files | {file}
    return sorted((event for event, _ in kept), key=lambda event: event.onset)


def _agree(one: Event, other: Event) -> bool:
    """Whether two events differ in nothing that both state."""
    is_same_kind = (one.name or one.text) == (other.name or other.text)
    if not is_same_kind or abs(one.onset - other.onset) >= CLOCK_RESOLUTION:
        return False
    are_timed = bool(one.duration and other.duration)
    if are_timed and abs(one.duration - other.duration) > CLOCK_RESOLUTION:
        return False
    return None in (one.channel, other.channel) or one.channel == other.channel
