"""The time base of a Raw, from where its parts lie in their files."""

from __future__ import annotations

import copy
import math
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from mne import read_annotations
from mne.io import BaseRaw

from ..timebase import (
    CLOCK_RESOLUTION,
    ROUNDING,
    TimeBase,
    TimeMap,
    is_zone_offset,
    seconds_between,
)
from .access import Part, find_joins
from .source_files import MneSource, OriginalFile, Placement


def raw_timebase(
    raw: BaseRaw, parts: Sequence[Part], placements: Sequence[Placement | None]
) -> TimeBase:
    """Return when each of a Raw's samples was taken."""
    sfreq = raw.info["sfreq"]
    sources = {source: _with_pauses(source) for source in {p.source for p in placements if p}}
    placements = [p and p._replace(source=sources[p.source]) for p in placements]
    found = [placement for placement in placements if placement]
    laid_out = _lay_out([p.source for p in found]) if len(found) == len(parts) else None
    whole, offsets = laid_out or (None, {})
    maps: list[TimeMap] = []
    for part, placement in zip(parts, placements, strict=True):
        span = part.start / sfreq, part.stop / sfreq
        elapsed = _elapsed_in_file(span, placement)
        if placement and whole:
            elapsed = elapsed.plus(offsets[placement.source])
        elif maps:
            elapsed = elapsed.plus(maps[-1].shifts[-1] - elapsed.shifts[0])
        maps.append(elapsed)
    joins = np.array(find_joins(raw, parts)) / sfreq
    elapsed = _cut(TimeMap.union(maps), joins)
    known = elapsed.starts[1:][np.diff(elapsed.shifts) > ROUNDING].round(6).tolist()
    known += [round(part.start / sfreq, 6) for part in parts if whole]
    unknown = set(joins.round(6).tolist()) - set(known)
    unknown |= {
        part.start / sfreq
        for part, p in zip(parts, placements, strict=True)
        if p and p.source.origin + p.position + ROUNDING > p.source.timebase.known_until
    }
    lead = float(elapsed.shifts[0])

    first = placements[0]
    in_file = float(_elapsed_in_file((0.0, 1.0), first).shifts[0]) if first else raw.first_time
    start, other_start = _clocks(raw, first, in_file)
    if whole is None and first:
        whole, lead = replace(first.source.timebase, has_known_end=False), in_file
    timebase = TimeBase(
        elapsed.plus(-elapsed.shifts[0]),
        start,
        other_start,
        whole,
        lead,
        min(unknown, default=math.inf),
    )
    if whole is None:
        crop = TimeBase.of_crop(raw.first_time, timebase.duration, start)
        timebase = replace(timebase, whole=crop.whole, lead=crop.lead)
    return timebase


def _with_pauses(source: OriginalFile) -> OriginalFile:
    """Return a file whose breaks have the lengths that EEGLAB's or BrainVision's markers state."""
    if not isinstance(source, MneSource):
        return source
    raw, timebase = source.raw, source.timebase
    sfreq = raw.info["sfreq"]
    is_brainvision = source.path.suffix.lower() == ".vhdr"
    stated = _brainvision_pauses(source.path, sfreq) if is_brainvision else _eeglab_cuts(source)
    if not stated:
        return source
    lengths = {round((onset - source.origin) * sfreq): 0.0 for onset, _ in timebase.pauses}
    for sample, seconds in stated:
        # EEGLAB puts a boundary halfway between two samples.
        near = next((at for at in (sample, sample - 1, sample + 1) if at in lengths), sample)
        lengths[near] = lengths.get(near, 0.0) + seconds
    gaps = [(source.origin + at / sfreq, lengths[at]) for at in sorted(lengths) if at < raw.n_times]
    paused = TimeBase.of(timebase.duration, gaps, timebase.start)
    source = copy.copy(source)
    source.timebase = replace(paused, has_known_end=timebase.has_known_end)
    return source


def _eeglab_cuts(source: MneSource) -> list[tuple[int, float]]:
    """Return the sample after each stretch that EEGLAB removed, and that stretch's seconds."""
    raw = source.raw
    if source.path.suffix.lower() != ".set":
        return []
    # A Raw's annotations are cut to its samples, which takes the length off a late boundary.
    with warnings.catch_warnings(action="ignore"):
        marks = read_annotations(source.path)
    return [
        (max(math.ceil(onset * raw.info["sfreq"] - ROUNDING), 0), float(length))
        for onset, length, text in zip(marks.onset, marks.duration, marks.description, strict=True)
        if text.lower() == "boundary" and length * raw.info["sfreq"] > 1
    ]


def _brainvision_pauses(header: Path, sfreq: float) -> list[tuple[int, float]]:
    """Return the first sample after each pause, and its seconds by the segments' time stamps."""
    try:
        name = re.search(rb"(?m)^MarkerFile=([^\r\n]+)", header.read_bytes())
        path = header.parent / os.fsdecode(name[1].strip()) if name else header
        markers = (path if path.is_file() else header.with_suffix(".vmrk")).read_bytes()
        found = re.findall(rb"(?m)^Mk\d+=New Segment,[^,\n]*,(\d+),\d*,\d*,([12]\d{19})", markers)
        segments = [
            (int(at) - 1, datetime.strptime(stamp.decode(), "%Y%m%d%H%M%S%f"))
            for at, stamp in found
        ]
    except (OSError, ValueError):
        return []
    pauses = [
        (sample, (clock - earlier).total_seconds() - (sample - before) / sfreq)
        for (before, earlier), (sample, clock) in pairwise(sorted(segments))
    ]
    return [(sample, seconds) for sample, seconds in pauses if seconds > ROUNDING]


def _elapsed_in_file(span: tuple[float, float], placement: Placement | None) -> TimeMap:
    if placement is None or span[0] == span[1]:
        return TimeMap.of(*span, 0.0)
    source, position = placement
    into_file = TimeMap.of(*span, source.origin + position - span[0])
    return into_file.then(source.timebase.elapsed.extended()).extended(*span)


def _cut(elapsed: TimeMap, joins: np.ndarray) -> TimeMap:
    """Give each join a piece that starts with it, though no time may have passed there."""
    starts = np.unique(np.concatenate([elapsed.starts, joins]))
    starts = starts[np.diff(starts, append=math.inf) > ROUNDING]
    shifts = elapsed.shifts[np.searchsorted(elapsed.starts, starts, side="right") - 1]
    return TimeMap(starts, np.append(starts[1:], elapsed.stops[-1]), shifts)


def _lay_out(sources: Sequence[OriginalFile]) -> tuple[TimeBase, dict[OriginalFile, float]] | None:
    """Return the files as one recording, and the elapsed seconds at each one's time zero.

    None where their clocks are absent or contradict one another, as after anonymisation.
    """
    first, *others = files = list(dict.fromkeys(sources))
    if not others:
        return first.timebase, {first: 0.0}
    clocks = {file: start for file in files if (start := file.timebase.start)}
    if len(clocks) < len(files):
        return None
    stated = {file: seconds_between(clocks[first], clock) for file, clock in clocks.items()}
    first, *others = sorted(files, key=lambda file: stated[file] + file.origin)
    maps, offsets = [first.timebase.elapsed], {first: 0.0}
    for file in others:
        stored, shift = maps[-1].stops[-1], maps[-1].shifts[-1]
        pause = stated[file] - stated[first] + file.origin - (stored + shift)
        if pause < -CLOCK_RESOLUTION:
            return None
        offsets[file] = stored + shift + max(pause, 0.0) - file.origin
        span = stored, stored + file.duration
        maps.append(_elapsed_in_file(span, Placement(file, 0.0)).plus(offsets[file]))
    has_known_end = others[-1].timebase.has_known_end
    return TimeBase(TimeMap.union(maps), clocks[first], has_known_end=has_known_end), offsets


def _clocks(
    raw: BaseRaw, first: Placement | None, in_file: float
) -> tuple[datetime | None, datetime | None]:
    """Return the clock at the first sample, and what the less trusted of two clocks says.

    A ``meas_date`` that the user has set stands. One that differs from the header by a time zone
    does not: mne-bids converts to UTC, while scorings keep the recorder's clock.
    """
    if raw.info["meas_date"] is None:
        return None, None
    date = raw.info["meas_date"].replace(tzinfo=None)
    header = first.source.timebase.start if first else None
    if first is None or header is None:
        return date + timedelta(seconds=in_file), None
    by_header, by_date = (clock + timedelta(seconds=in_file) for clock in (header, date))
    if abs(seconds_between(header, date)) < CLOCK_RESOLUTION:
        return by_header, None  # MNE leaves out the fraction of a second at which EDF+ starts.
    is_zone = is_zone_offset(by_header, by_date)
    # After a crop that drops the first of two joined files, the date is still that file's.
    is_of_another_file = (
        abs(first.source.origin + first.position - raw.first_time) > CLOCK_RESOLUTION
    )
    return (by_header, by_date) if is_zone or is_of_another_file else (by_date, by_header)
