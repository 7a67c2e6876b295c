"""Convert between a recording's three times: stored samples, elapsed time and the clock.

*Stored* time counts the samples from the first, as MNE and all our results do. *Elapsed* time also
counts the pauses between them: EDF+D gaps and the joins of Raws. The *clock* is the recorder's wall
clock, without a time zone.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..edf.dates import UNKNOWN_DATE

Times = NDArray[np.float64]

DAY = timedelta(days=1)
#: Headers give whole seconds, and exporters pad to them, so times this near are the same.
CLOCK_RESOLUTION = 1.0
#: Sums of seconds differ by less than this through rounding alone.
ROUNDING = 1e-6
#: Every time zone lies a whole number of quarter hours from UTC, and at most 14 hours.
ZONE_STEP, MAX_ZONE_OFFSET = 900.0, 14 * 3600.0


def seconds_between(start: datetime, later: datetime) -> float:
    """Return ``later - start``; by the nearest time of day where either date is withheld."""
    difference = later - start
    if UNKNOWN_DATE in (start.date(), later.date()):
        difference = (difference + DAY / 2) % DAY - DAY / 2
    return difference.total_seconds()


def is_zone_offset(clock: datetime, other: datetime) -> bool:
    """Whether two clocks could show one moment in two time zones."""
    offset = abs(seconds_between(clock, other))
    is_whole = abs(math.remainder(offset, ZONE_STEP)) < CLOCK_RESOLUTION
    return is_whole and offset < MAX_ZONE_OFFSET + CLOCK_RESOLUTION


@dataclass(frozen=True, eq=False)
class TimeMap:
    """Takes the times from each of ``starts`` to its stop to another axis, by adding its shift."""

    #: Rising. Pieces overlap only where the other axis holds the same time twice.
    starts: Times
    stops: Times
    shifts: Times

    @classmethod
    def of(cls, starts: ArrayLike, stops: ArrayLike, shifts: ArrayLike) -> TimeMap:
        """Return the map with these pieces, in any order."""
        columns = np.array(np.broadcast_arrays(starts, stops, shifts), dtype=float).reshape(3, -1)
        return cls(*columns[:, np.argsort(columns[0], kind="stable")])

    @classmethod
    def shift(cls, seconds: float = 0.0) -> TimeMap:
        """Return the map that adds the same to every time."""
        return cls.of(-math.inf, math.inf, seconds)

    @classmethod
    def union(cls, maps: Iterable[TimeMap]) -> TimeMap:
        """Return the map with the pieces of all these."""
        return cls.of(*np.hstack([[m.starts, m.stops, m.shifts] for m in maps]))

    def __call__(self, times: ArrayLike) -> Times:
        """Return the times on the other axis; NaN for those in no piece."""
        times = np.asarray(times, dtype=float)
        if not self.starts.size:
            return np.full(times.shape, np.nan)
        piece = np.searchsorted(np.maximum.accumulate(self.stops), times, side="right")
        piece = np.minimum(piece, self.stops.size - 1)
        inside = (times >= self.starts[piece]) & (times < self.stops[piece])
        return np.where(inside, times + self.shifts[piece], np.nan)

    def occurrences(self, times: Times) -> tuple[NDArray[np.intp], Times]:
        """Return which of these rising times are on the other axis and where, in its order."""
        piece, which = _ranges(*np.searchsorted(times, [self.starts, self.stops]))
        moved = times[which] + self.shifts[piece]
        order = np.argsort(moved, kind="stable")
        return which[order], moved[order]

    def inverse(self) -> TimeMap:
        """Return the map from the other axis to this one."""
        return TimeMap.of(self.starts + self.shifts, self.stops + self.shifts, -self.shifts)

    def then(self, other: TimeMap) -> TimeMap:
        """Return the map that applies this one and then the other."""
        starts, stops = self.starts + self.shifts, self.stops + self.shifts
        ours, theirs = _ranges(
            np.searchsorted(np.maximum.accumulate(other.stops), starts, side="right"),
            np.searchsorted(other.starts, stops),
        )
        shifts = self.shifts[ours]
        starts = np.maximum(self.starts[ours], other.starts[theirs] - shifts)
        stops = np.minimum(self.stops[ours], other.stops[theirs] - shifts)
        kept = stops > starts + ROUNDING
        return TimeMap.of(starts[kept], stops[kept], (shifts + other.shifts[theirs])[kept])

    def plus(self, seconds: float) -> TimeMap:
        """Return the map that adds these seconds as well."""
        return replace(self, shifts=self.shifts + seconds)

    def extended(self, start: float = -math.inf, stop: float = math.inf) -> TimeMap:
        """Return the map whose first and last piece reach out to these times."""
        starts, stops = self.starts.copy(), self.stops.copy()
        starts[:1], stops[-1:] = np.minimum(starts[:1], start), np.maximum(stops[-1:], stop)
        return TimeMap(starts, stops, self.shifts)


def _ranges(
    firsts: NDArray[np.intp], stops: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return, for each member of each range, the number of the range and the member."""
    counts = np.maximum(stops - firsts, 0)
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) + (firsts - np.cumsum(counts) + counts)[owners]


@dataclass(frozen=True, eq=False, repr=False)
class TimeBase:
    """When each of a recording's samples was taken."""

    #: From stored to elapsed seconds, both 0 at the first sample.
    elapsed: TimeMap
    #: The clock at the first sample. Its date is a patient detail, and never reaches a report.
    start: datetime | None = None
    #: What another clock says, where a Raw's ``meas_date`` and its file's header disagree.
    other_start: datetime | None = None
    #: What this was cropped or joined from, and the elapsed seconds there at our first sample.
    whole: TimeBase | None = None
    lead: float = 0.0
    #: Stored seconds before the first pause of unknown length, which is counted as none.
    known_until: float = math.inf
    #: False where a crop may have cut off the end without a trace, as of an array.
    has_known_end: bool = True

    @classmethod
    def of(
        cls,
        duration: float,
        gaps: Sequence[tuple[float, float]] = (),
        start: datetime | None = None,
    ) -> TimeBase:
        """Return the time base of a file. A gap is its stored onset and its length, or 0."""
        onsets, lengths = np.array([(0.0, 0.0), *gaps], dtype=float).T
        elapsed = TimeMap.of(onsets, np.append(onsets[1:], duration), np.cumsum(lengths))
        unknown = (onset for onset, length in gaps if not length)
        return cls(elapsed, start, known_until=min(unknown, default=math.inf))

    @classmethod
    def of_crop(cls, first: float, duration: float, start: datetime | None) -> TimeBase:
        """Return the time base of a crop of which only its ``first_time`` and length are known."""
        whole = cls.of(first + duration, start=start and start - timedelta(seconds=first))
        whole = replace(whole, has_known_end=False)
        return replace(cls.of(duration, start=start), whole=whole, lead=first)

    def __repr__(self) -> str:
        return f"<TimeBase | {self.duration:g} s in {self.elapsed.starts.size} stretches>"

    @property
    def duration(self) -> float:
        """Seconds of stored samples."""
        return float(self.elapsed.stops[-1])

    @property
    def pauses(self) -> list[tuple[float, float]]:
        """The stored onset and the length of each break; 0 where unknown, or time runs back."""
        lengths = np.diff(self.elapsed.shifts).clip(0).round(7)
        return list(zip(self.elapsed.starts[1:].tolist(), lengths.tolist(), strict=True))

    def to_elapsed(self, stored: ArrayLike) -> Times:
        """Return the seconds since the first sample. Beyond either end, time runs on."""
        return self.elapsed.extended()(stored)

    def to_stored(self, elapsed: ArrayLike) -> Times:
        """Return the seconds of stored samples; NaN where nothing was recorded."""
        return self.elapsed.inverse()(elapsed)

    def clock(self, stored: float) -> datetime | None:
        """Return the clock time of a stored time, or None where that is unknown."""
        if self.start is None or stored >= self.known_until:
            return None
        return self.start + timedelta(seconds=float(self.to_elapsed(stored)))

    def in_whole(self) -> TimeMap:
        """Return the map to the stored seconds of the recording that this was cut from."""
        if self.whole is None:
            return TimeMap.shift()
        return self.elapsed.plus(self.lead).then(self.whole.elapsed.inverse().extended()).extended()

    def is_cut_from(self, length: float) -> bool:
        """Whether something that lasts so long is of the whole recording, not of this part alone.

        The nearer end decides.
        """
        places = self.in_whole()
        end = float((np.minimum(places.stops, self.duration) + places.shifts).max(initial=0.0))
        is_moved = bool(np.abs(places.shifts).max(initial=0.0) > ROUNDING)
        return is_moved and length > (self.duration + max(end, self.duration)) / 2 + ROUNDING

    def onto(self, other: TimeBase) -> TimeMap:
        """Return the map to another view of the same night, by the clock if both have one."""
        if self.start is None or other.start is None:
            return self._onto_by_position(other)
        starts = [(a, b) for a in self._starts() for b in other._starts()]
        offsets = [seconds_between(theirs, ours) for ours, theirs in starts]
        if min(map(abs, offsets)) < CLOCK_RESOLUTION and self._is_as_long_as(other):
            return TimeMap.shift()  # A copy in another format no longer knows its pauses.
        maps = [self.elapsed.plus(offset).then(other.elapsed.inverse()) for offset in offsets]
        return next((found for found in maps if found.starts.size), maps[0])

    def into_file(self, file: TimeBase | None) -> TimeMap:
        """Return the map to the stored seconds of a file that is said to hold these samples.

        The file may be the whole recording, this very crop, or a wider one. With None, it is taken
        to be the whole.
        """
        if file is None or (self.whole and self.whole._is_as_long_as(file)):
            return self.in_whole()
        if self._is_as_long_as(file):
            return TimeMap.shift()
        if self.start and file.start:
            found = self.onto(file)
            if (found.stops - found.starts).sum() > self.duration - CLOCK_RESOLUTION:
                return found.extended()
        return self.in_whole() if self.is_cut_from(file.duration) else TimeMap.shift()

    def _starts(self) -> list[datetime]:
        return [start for start in (self.start, self.other_start) if start]

    def _is_as_long_as(self, other: TimeBase) -> bool:
        return abs(self.duration - other.duration) < CLOCK_RESOLUTION

    def _onto_by_position(self, other: TimeBase) -> TimeMap:
        ours, theirs = self.in_whole(), other.in_whole()
        if not (ours.shifts.any() and theirs.shifts.any()):
            ours = ours if self.is_cut_from(other.duration) else TimeMap.shift()
            theirs = theirs if other.is_cut_from(self.duration) else TimeMap.shift()
        own, their = (TimeMap.of(0, base.duration, 0) for base in (self, other))
        return own.then(ours).then(their.then(theirs).inverse())
