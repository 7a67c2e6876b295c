"""Put a scoring on the time axis of its recording, or of another scoring."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..signals.caller import warn_caller
from ..signals.recording import Recording
from ..signals.timebase import ROUNDING, TimeBase, TimeMap, Times, is_zone_offset, seconds_between
from .stages import ONSET_TOLERANCE, Series, StageSeries, crop_of, select_epochs

if TYPE_CHECKING:
    import mne

#: A scoring with less than this fraction of its epochs in the recording mostly misses it.
MIN_OVERLAP = 0.5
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
    to_stored = recording.elapsed.inverse()
    if scoring.start and recording.start:
        lead = _lead_by_clock(scoring, recording)
        # A stager counts stored samples, but a scoring file counts the time in the gaps too.
        stored = TimeMap.of(0, recording.duration, 0)
        return TimeMap.shift(lead).then(stored if scoring.method else to_stored)
    whole = recording.whole or recording
    is_cut = recording.is_cut_from(_length(scoring))
    if not is_cut and recording.in_whole().shifts.any():
        whole, lead = recording, 0.0
    else:
        lead = recording.lead
    if _counts_pauses(scoring, whole):
        return TimeMap.shift(-lead).then(to_stored)
    own = TimeMap.of(0, recording.duration, 0)
    return own.then(recording.in_whole()).inverse() if is_cut else own


def _lead_by_clock(scoring: StageSeries, recording: TimeBase) -> float:
    """Return the elapsed seconds at the scoring's onset 0, by the clock that fits it."""
    assert scoring.start is not None
    assert recording.start is not None
    lead = seconds_between(recording.start, scoring.start)
    if recording.other_start is None:
        return lead
    other = seconds_between(recording.other_start, scoring.start)
    whole, middles = recording.whole or recording, _scored_middles(scoring) + recording.lead
    held, by_other = (np.isfinite(whole.to_stored(middles + at)).sum() for at in (lead, other))
    # Either time zone may be meant, but a date that the user has set yields only if it misses.
    may_be_meant = whole.has_known_end and is_zone_offset(recording.start, recording.other_start)
    fits_better = by_other >= middles.size - 1 > held  # One epoch may be rounding.
    return other if (may_be_meant and fits_better) or (by_other and not held) else lead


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
    mapping = time_map(hypnogram, timebase)
    is_unmoved = not by_clock and mapping.starts.size == 1 and not mapping.shifts.any()
    if not len(hypnogram) or is_unmoved:
        _warn_if_mostly_missed(hypnogram, recording, mapping)
        crop = crop_of(recording) or hypnogram.crop
        return replace(hypnogram, crop=crop, timebase=hypnogram.timebase or timebase)
    mapping = mapping.then(TimeMap.of(0, timebase.duration, 0))
    aligned = moved(hypnogram, mapping)
    if not len(aligned):
        raise ValueError(
            f"The scoring {_relation(hypnogram, recording)}, and has no epoch within it. "
            + _CLOCK_REMEDY
        )
    _warn_if_mostly_missed(hypnogram, recording, mapping)
    if by_clock and not hypnogram.timebase and _middles(aligned)[-1] > timebase.known_until:
        warn_caller(
            f"{recording.name} has a break of unknown length after {timebase.known_until:g} s. The "
            "scoring is placed as if no time had passed there, so later stages may be misplaced. "
            "Align it to each part before you join them."
        )
    start = timebase.start if by_clock else None
    return replace(aligned, start=start, crop=crop_of(recording), timebase=timebase)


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
        elapsed = middles + _lead_by_clock(scoring, timebase) + timebase.lead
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
