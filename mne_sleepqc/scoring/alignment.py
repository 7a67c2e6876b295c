"""Put a scoring on the time axis of its recording, or of another scoring."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..edf.dates import is_unknown_date
from ..signals.caller import warn_caller
from ..signals.recording import Recording
from ..signals.timebase import (
    CLOCK_RESOLUTION,
    ROUNDING,
    TimeBase,
    TimeMap,
    Times,
    is_zone_offset,
    seconds_between,
)
from .readers.times import DAY, HOUR, is_clock_change_date, short_way, since_midnight
from .stages import NO_CLUES, ONSET_TOLERANCE, Series, StageSeries, crop_of, select_epochs

if TYPE_CHECKING:
    import mne

#: A scoring with less than this fraction of its epochs in the recording mostly misses it.
MIN_OVERLAP = 0.5
#: A day that holds this fraction of what the best day holds of a scoring may as well be meant.
MIN_TIE = 0.9
#: A scoring that starts within these seconds of its recording starts with it, on the first day.
MAX_START_DIFFERENCE = 60.0
#: No recording and no scoring lasts longer.
MAX_DAYS = 400
_SKIPPED_HOUR = "The scoring's clock skips an hour in the night, as when summer time begins."
_SECONDS = "If that is wrong, write its times as seconds from the start."
_CLOCK_REMEDY = (
    "Check that they belong together. If one of the clocks is wrong, read the scoring with "
    "ignore_start=True (--ignore-start)."
)


def open_for_times(source: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Recording:
    """Open a recording of which only the times matter, so that one channel will do."""
    from ..signals import open_recording

    return source if isinstance(source, Recording) else open_recording(source, picks=0)


def timebase_of(hypnogram: StageSeries) -> TimeBase | None:
    """Return the recording whose stored samples the onsets count; None for a scoring as read."""
    timebase = hypnogram.timebase
    if timebase is None:
        return hypnogram.crop and TimeBase.of_crop(*hypnogram.crop, hypnogram.start)
    if timebase.start == hypnogram.start:
        return timebase
    return replace(timebase, start=hypnogram.start, other_start=None)


def time_map(hypnogram: StageSeries, other: StageSeries | TimeBase) -> TimeMap:
    """Return the map from a hypnogram's onsets to the other's, or to a recording's stored time."""
    own = timebase_of(hypnogram)
    if isinstance(other, TimeBase):
        return own.onto(other) if own else _onto_recording(hypnogram, other)
    if theirs := timebase_of(other):
        found = time_map(hypnogram, theirs)
    elif own:
        found = _onto_recording(other, own).inverse()
    elif hypnogram.start and other.start:
        return TimeMap.shift(seconds_between(other.start, hypnogram.start))
    else:
        return TimeMap.shift()
    # Both may score on beyond the samples.
    return found.extended() if found.starts.size == 1 else found


def _onto_recording(scoring: StageSeries, recording: TimeBase) -> TimeMap:
    """Return the map for a scoring that does not know its recording."""
    if not (scoring.start and recording.start):
        return _without_skipped_hour(scoring, recording, 0.0).then(_by_length(scoring, recording))
    lead, doubt = _lead_by_clock(scoring, recording)
    if doubt := doubt or _hidden_clock_change(scoring, recording, lead):
        warn_caller(doubt)
    # A stager counts stored samples, but a scoring file counts the time in the gaps too.
    stored = TimeMap.of(0, recording.duration, 0) if scoring.method else recording.elapsed.inverse()
    return _without_skipped_hour(scoring, recording, lead).plus(lead).then(stored)


def _by_length(scoring: StageSeries, recording: TimeBase) -> TimeMap:
    """Return the map for a scoring that starts with its recording, or with a crop of it."""
    whole = recording.whole or recording
    is_cut = recording.is_cut_from(_length(scoring))
    if not is_cut and recording.in_whole().shifts.any():
        whole, lead = recording, 0.0
    else:
        lead = recording.lead
    if _counts_pauses(scoring, whole):
        return TimeMap.shift(-lead).then(recording.elapsed.inverse())
    own = TimeMap.of(0, recording.duration, 0)
    return own.then(recording.in_whole()).inverse() if is_cut else own


def _lead_by_clock(scoring: StageSeries, recording: TimeBase) -> tuple[float, str]:
    """Return the elapsed seconds at the scoring's onset 0 by the best clock, and any doubt."""
    assert recording.start is not None
    found = _lead_on_best_day(scoring, recording, recording.start)
    if recording.other_start is None:
        return found
    other = _lead_on_best_day(scoring, recording, recording.other_start)
    whole, middles = recording.whole or recording, _scored_middles(scoring) + recording.lead
    held, by_other = (_count_within(middles, whole, lead) for lead, _ in (found, other))
    # Either time zone may be meant, but a date that the user has set yields only if it misses.
    may_be_meant = whole.has_known_end and is_zone_offset(recording.start, recording.other_start)
    fits_better = by_other >= middles.size - 1 > held  # One epoch may be rounding.
    return other if (may_be_meant and fits_better) or (by_other and not held) else found


def _lead_on_best_day(
    scoring: StageSeries, recording: TimeBase, clock: datetime
) -> tuple[float, str]:
    """Place a scoring by its date, or else on the day on which the recording holds most of it."""
    assert scoring.start is not None
    whole, middles, clues = recording.whole or recording, _scored_middles(scoring), scoring.clues
    nearest = short_way((scoring.start - clock).total_seconds())
    first_sample = clock - timedelta(seconds=recording.lead)

    def held(lead: float) -> tuple[int, int]:
        in_whole = _count_within(middles, whole, lead + recording.lead)
        return in_whole, _count_within(middles, recording, lead)

    def on_day_of(start: datetime) -> float:
        return nearest + DAY * round(((start - clock).total_seconds() - nearest) / DAY)

    if clues.day_number is not None:
        day = first_sample.date() + timedelta(days=clues.day_number - 1)
        return on_day_of(datetime.combine(day, scoring.start.time())), ""
    has_date = not is_unknown_date(first_sample.date())
    if has_date and not is_unknown_date(scoring.start.date()):
        return (scoring.start - clock).total_seconds(), ""
    dated = [lead for start in clues.starts if held(lead := on_day_of(start))[0]]
    earliest = -(float(middles.max(initial=0.0)) + recording.lead + nearest) // DAY
    latest = (float(whole.to_elapsed(whole.duration)) - middles.min(initial=0.0) - nearest) // DAY
    days = np.arange(earliest, min(latest, earliest + MAX_DAYS) + 1)
    leads = dated or [nearest, *(nearest + DAY * day for day in days.tolist() if day)]
    best, *others = sorted(dict.fromkeys(leads), key=lambda lead: (held(lead), -abs(lead)))[::-1]
    fit = held(best)
    is_tied = any(all(np.greater_equal(held(lead), MIN_TIE * np.array(fit))) for lead in others)
    if not fit[0]:
        return nearest, ""
    if is_tied and abs(best + recording.lead) > MAX_START_DIFFERENCE:
        return best, (
            "The scoring's clock times fit several days of the recording, and no date says which "
            f"is meant. It is placed {(best + recording.lead) / HOUR:.1f} h after the start. If "
            "that is wrong, add the dates, or write the times as seconds from the start."
        )
    if has_date and not dated and not all(is_unknown_date(start.date()) for start in clues.starts):
        return best, (
            "The scoring's date is not that of the recording, so it is placed by the time of day "
            "alone. Check that they belong together."
        )
    return best, ""


def _count_within(middles: Times, recording: TimeBase, lead: float) -> int:
    """Count the rising times that were recorded, if time 0 is ``lead`` elapsed seconds in."""
    pieces = recording.elapsed.inverse()
    firsts, stops = np.searchsorted(middles + lead, [pieces.starts, pieces.stops])
    return int((stops - firsts).sum())


def _changes_clocks(
    scoring: StageSeries, onset: float, recording: TimeBase | None = None, lead: float = 0.0
) -> bool | None:
    """Whether clocks change on the date of an onset, by the scoring or the recording, if known."""
    clocks = [(start, onset) for start in scoring.clues.starts]
    if recording and (whole := recording.whole or recording).start:
        clocks.append((whole.start, recording.lead + lead + onset))
    dates = [
        (clock + timedelta(seconds=seconds)).date()
        for clock, seconds in clocks
        if not is_unknown_date(clock.date()) and 1900 < clock.year < 9000
    ]
    return any(map(is_clock_change_date, dates)) if dates else None


def _hidden_clock_change(scoring: StageSeries, recording: TimeBase, lead: float) -> str:
    """Return a doubt if the clocks changed in the night, and the scoring's rows cannot show it."""
    assert scoring.start is not None
    change = (2 * HOUR - since_midnight(scoring.start) + lead) % DAY - lead
    is_passed = scoring.clues.may_hide_change and change - HOUR < _length(scoring)
    if not (is_passed and _changes_clocks(scoring, change, recording, lead)):
        return ""
    return (
        "Summer time began or ended in some countries during this night, and the scoring's clock "
        "times do not show whether they follow it. If they do, all that comes after the change is "
        "an hour off. Write them as seconds from the start, or with their offset from UTC."
    )


def warn_of_skipped_hour(scoring: StageSeries) -> None:
    """Warn of an unscored hour that may be the start of summer time, where no recording tells."""
    onset = scoring.clues.skipped_hour
    if onset is not None and _changes_clocks(scoring, onset) is not False:
        warn_caller(f"{_SKIPPED_HOUR} It is read as unscored. Give recording= to settle this.")


def _without_skipped_hour(scoring: StageSeries, recording: TimeBase, lead: float) -> TimeMap:
    """Return the map that closes the hour that a scoring's clock skips as summer time begins."""
    onset = scoring.clues.skipped_hour
    if onset is None:
        return TimeMap.shift()
    whole, origin = recording.whole or recording, lead + recording.lead
    # Where the recording pauses for an hour, the next file's header has the new time too.
    pieces = whole.elapsed.inverse()
    has_jumped = (pieces.starts[1:] - pieces.stops[:-1] > HOUR - CLOCK_RESOLUTION) & (
        pieces.starts[1:] - origin > onset
    )
    rejoins = max(pieces.stops[:-1][has_jumped].min(initial=math.inf) - origin, onset) + HOUR
    if rejoins <= onset + HOUR + scoring.epoch_duration:
        return TimeMap.shift()
    overshoot = _length(scoring) + origin - float(pieces.stops.max())
    is_proven = whole.has_known_end and 2 * scoring.epoch_duration < overshoot < HOUR + 60
    by_date = is_proven or _changes_clocks(scoring, onset, recording, lead)
    if by_date is None:
        warn_caller(f"{_SKIPPED_HOUR} Neither has a date, so it is read as unscored. {_SECONDS}")
    elif by_date and not is_proven:
        warn_caller(f"{_SKIPPED_HOUR} The date fits, so later stages move back by it. {_SECONDS}")
    if not by_date:
        return TimeMap.shift()
    pieces = TimeMap.of([-math.inf, onset + HOUR], [onset, rejoins], [0, -HOUR])
    return (
        pieces if math.isinf(rejoins) else TimeMap.union([pieces, TimeMap.of(rejoins, math.inf, 0)])
    )


def _counts_pauses(scoring: StageSeries, recording: TimeBase) -> bool:
    """Whether a scoring that starts with its recording counts elapsed time, not stored samples."""
    epoch, length = scoring.epoch_duration, _length(scoring)
    pieces = recording.elapsed
    paused = float(pieces.shifts[-1])
    if scoring.method or not paused or (np.diff(pieces.shifts) < 0).any():
        return False
    if scoring.start or length >= recording.duration + max(paused / 2, epoch):
        return True
    middles = _scored_middles(scoring)
    starts, stops = (pieces.stops + pieces.shifts)[:-1], (pieces.starts + pieces.shifts)[1:]
    passed = stops < middles.max(initial=0.0)
    scored = np.searchsorted(middles, stops) - np.searchsorted(middles, starts)
    # A stager leaves one epoch unscored at a break, so only a longer hole is evidence.
    if not scored[passed].any() and ((stops - starts)[passed] >= 2 * epoch).any():
        return True
    shift = float(recording.to_elapsed(length - epoch)) - (length - epoch)
    if shift >= epoch / 2 and abs(length - recording.duration) > epoch:
        warn_caller(
            f"The scoring has no start time, and its recording has {shift:g} s of pauses within "
            "it. It is taken to count stored samples, without the pauses. If it counts them, give "
            "it the recording's start: dataclasses.replace(hypnogram, start=...)."
        )
    return False


def _length(hypnogram: StageSeries) -> float:
    return float(hypnogram.onsets.max(initial=0.0)) + hypnogram.epoch_duration


def _middles(hypnogram: StageSeries) -> Times:
    return hypnogram.onsets + hypnogram.epoch_duration / 2


def _scored_middles(hypnogram: StageSeries) -> Times:
    return _middles(hypnogram)[np.array(hypnogram.stages, dtype=str) != "UNS"]


def align(hypnogram: Series, source: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Series:
    """Implement ``Hypnogram.align``."""
    recording = open_for_times(source)
    timebase = recording.timebase
    by_clock = hypnogram.start is not None and timebase.start is not None
    if hypnogram.clues.runs_to_end:
        hypnogram = _until_end(hypnogram, timebase)
    mapping = time_map(hypnogram, timebase)
    is_unmoved = not by_clock and mapping.starts.size == 1 and not mapping.shifts.any()
    if not len(hypnogram) or is_unmoved:
        _warn_if_mostly_missed(hypnogram, recording, mapping)
        _warn_of_unknown_break(hypnogram, hypnogram, recording)
        crop, timebase = crop_of(recording) or hypnogram.crop, hypnogram.timebase or timebase
        return replace(hypnogram, crop=crop, timebase=timebase, clues=NO_CLUES)
    mapping = mapping.then(TimeMap.of(0, timebase.duration, 0))
    aligned = moved(hypnogram, mapping)
    if not len(aligned):
        raise ValueError(
            f"The scoring {_relation(hypnogram, recording)}, and has no epoch within it. "
            + _CLOCK_REMEDY
        )
    _warn_if_mostly_missed(hypnogram, recording, mapping)
    _warn_of_unknown_break(hypnogram, aligned, recording)
    start = timebase.start if by_clock else None
    return replace(aligned, start=start, crop=crop_of(recording), timebase=timebase, clues=NO_CLUES)


def _until_end(scoring: Series, recording: TimeBase) -> Series:
    """Return a scoring whose last stage goes on for as long as its recording."""
    whole, epoch = recording.whole or recording, scoring.epoch_duration
    end = float(whole.to_elapsed(whole.duration))
    if scoring.start and recording.start:
        end -= _lead_by_clock(scoring, recording)[0] + recording.lead
    more = np.arange(1, min(end - _length(scoring), MAX_DAYS * DAY) / epoch + 0.5)
    epochs = np.r_[np.arange(len(scoring)), np.full(more.size, len(scoring) - 1)]
    return select_epochs(scoring, epochs, np.r_[scoring.onsets, scoring.onsets[-1] + more * epoch])


def _warn_of_unknown_break(
    scoring: StageSeries, aligned: StageSeries, recording: Recording
) -> None:
    """Warn where a scoring that counts all the time runs past a break of unknown length."""
    timebase = recording.timebase
    if scoring.timebase or _middles(aligned).max(initial=0.0) <= timebase.known_until:
        return
    whole = timebase.whole or timebase
    is_longer = _length(scoring) > whole.to_elapsed(whole.duration) + scoring.epoch_duration
    if (scoring.start and timebase.start) or (is_longer and whole.has_known_end):
        warn_caller(
            f"{recording.name} has a break of unknown length after {timebase.known_until:g} s. The "
            "scoring is placed as if no time had passed there, so later stages may be misplaced. "
            "Align it to each part before you join them."
        )


def onto(hypnogram: Series, other: StageSeries) -> Series:
    """Return a hypnogram whose onsets count as the other's do, to draw the two together."""
    result = moved(hypnogram, time_map(hypnogram, other))
    return replace(result, start=other.start, crop=other.crop, timebase=other.timebase)


def into_file(hypnogram: Series, file: TimeBase | None) -> Series:
    """Return the stages of a cropped or joined Raw at their times in the file that holds it.

    With None for the file, it is taken to be the one that the Raw was read from.
    """
    own = timebase_of(hypnogram)
    if own is None:
        return hypnogram
    result = moved(hypnogram, own.into_file(file))
    file = file or own.whole or own
    return replace(result, start=hypnogram.start and file.start, crop=None, timebase=file)


def moved(hypnogram: Series, mapping: TimeMap) -> Series:
    """Return the epochs whose middles the map takes, each at its new time."""
    epochs, middles = mapping.occurrences(_middles(hypnogram))
    # Closing a gap can push the epochs on its two sides into one another.
    kept = _without_overlap(middles, hypnogram.epoch_duration)
    onsets = (middles[kept] - hypnogram.epoch_duration / 2).round(9)
    return select_epochs(hypnogram, epochs[kept], onsets)


def _without_overlap(middles: Times, epoch: float) -> NDArray[np.bool_]:
    kept, last = np.zeros(middles.size, dtype=bool), -math.inf
    for number, middle in enumerate(middles.tolist()):
        if middle - last > max(epoch - ONSET_TOLERANCE, 0) + ROUNDING:
            kept[number], last = True, middle
    return kept


def _relation(scoring: StageSeries, recording: Recording) -> str:
    if scoring.start is None or recording.start is None:
        return f"lasts {_length(scoring) / 3600:.1f} h, beside {recording.name}"
    lead = seconds_between(recording.start, scoring.start)
    amount = f"{abs(lead) / 3600:.1f} h" if abs(lead) >= 3600 else f"{abs(lead) / 60:.1f} min"
    return f"starts {amount} {'after' if lead > 0 else 'before'} {recording.name}"


def _warn_if_mostly_missed(scoring: StageSeries, recording: Recording, mapping: TimeMap) -> None:
    """Warn unless one is an excerpt of the other, at a known place."""
    timebase, middles = recording.timebase, _scored_middles(scoring)
    stored = mapping(middles)
    held = np.count_nonzero((stored >= 0) & (stored < timebase.duration))
    if held >= MIN_OVERLAP * min(middles.size, timebase.duration // scoring.epoch_duration):
        _warn_if_far_longer(scoring, recording)
        return
    if timebase.whole and scoring.start and timebase.start and not scoring.timebase:
        elapsed = middles + _lead_by_clock(scoring, timebase)[0] + timebase.lead
        if np.isfinite(timebase.whole.to_stored(elapsed)).mean() >= MIN_OVERLAP:
            return  # The user has cropped the rest away.
    warn_caller(
        f"The scoring {_relation(scoring, recording)}, and only {held} of its {middles.size} "
        f"scored epochs lie within it. {_CLOCK_REMEDY}"
    )


def _warn_if_far_longer(scoring: StageSeries, recording: Recording) -> None:
    """Warn where no clock says which part of a scoring the file holds."""
    whole, middles = recording.timebase.whole or recording.timebase, _scored_middles(scoring)
    # In these formats every onset is stated, and counts from the recording's start.
    is_placed = scoring.format in ("bids", "edf") or (scoring.start and recording.start)
    if is_placed or timebase_of(scoring) or not whole.has_known_end:
        return
    length = whole.duration + float(whole.elapsed.shifts[-1])
    if np.count_nonzero(middles < length) < MIN_OVERLAP * middles.size:
        warn_caller(
            f"The scoring lasts {_length(scoring) / 60:.0f} min and {recording.name} only "
            f"{length / 60:.0f} min, and no clock relates them. They are taken to start together. "
            "Check that they do, and that the scoring's epoch length is right."
        )
