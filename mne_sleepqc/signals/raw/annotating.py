"""Put annotations on a Raw at the right samples, whether it is cropped, undated or has HED tags."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from mne import Annotations
from mne.io import BaseRaw
from numpy.typing import NDArray


class AnnotationsFromFirstSample(Annotations):  # type: ignore[misc]
    """Annotations that count from the first sample of such a Raw, as ``set_annotations`` does.

    ``raw.annotations`` counts from time zero instead, so setting a plain sum of the two would move
    the Raw's own annotations. This sum recognises them, and moves them back first.
    """

    raw_onsets: NDArray[np.float64]
    raw_first_time: float

    def _rebase(self, other: Annotations) -> Annotations:
        if other.orig_time is None and np.array_equal(other.onset, self.raw_onsets):
            other = other.copy()
            other.onset = np.maximum(other.onset - self.raw_first_time, 0.0)
        return other

    def __add__(self, other: Annotations) -> Annotations:
        is_ours = isinstance(other, AnnotationsFromFirstSample)
        if is_ours and np.array_equal(self.onset, other.raw_onsets):
            return other.__radd__(self)
        return Annotations.__add__(self, self._rebase(other))

    def __radd__(self, other: Annotations) -> Annotations:
        return Annotations.__add__(self._rebase(other), self)


#: Seconds from the Raw's first sample, duration, description, and the channel or None for all.
Row = tuple[float, float, str, str | None]

#: An annotation that earlier ones cover but for this much is a repeat. Saving moves annotations
#: by milliseconds, and faults closer than this are one fault.
SAME_ANNOTATION_SECONDS = 0.1
#: MNE rounds the times of annotations to this.
MICROSECOND = 1e-6


def as_annotations(raw: BaseRaw, rows: Sequence[Row]) -> Annotations:
    """Return annotations that can be set on the Raw, alone or added to its own."""
    date = raw.info["meas_date"]
    columns = _columns(raw, rows, raw.first_time if date else 0.0)
    if date or not raw.first_time or not len(raw.annotations):
        return Annotations(**columns, orig_time=date)
    found = AnnotationsFromFirstSample(**columns)
    found.raw_onsets, found.raw_first_time = raw.annotations.onset.copy(), raw.first_time
    return found


def append_new(raw: BaseRaw, rows: Iterable[Row]) -> None:
    """Append the rows that the Raw's annotations do not cover yet, cut to its samples."""
    covered, end = _covered_intervals(raw), raw.n_times / raw.info["sfreq"]
    new: list[Row] = []
    for onset, duration, description, channel in rows:
        start, stop = max(onset, 0.0), min(onset + duration, end)
        is_inside = start + MICROSECOND < stop or (start == stop and not duration)
        earlier = (covered.get((description, name)) for name in {channel, None})
        if is_inside and not any(_covers(intervals, start, stop) for intervals in earlier):
            new.append((start, min(duration - (start - onset), end - start), description, channel))
    if new:
        tags = {"hed_string": ""} if hasattr(raw.annotations, "hed_string") else {}
        raw.annotations.append(**_columns(raw, new, raw.first_time), **tags)


def _columns(raw: BaseRaw, rows: Sequence[Row], shift: float) -> dict[str, Any]:
    onsets, durations = np.array([row[:2] for row in rows], dtype=float).reshape(-1, 2).T
    stops, end = onsets + durations, raw.n_times / raw.info["sfreq"]
    shifted = onsets + shift
    # Epochs start on whole seconds, and MNE drops one for the least overlap, be it by rounding.
    for at in np.flatnonzero(_is_whole(onsets) & (durations > 0)):
        if min(_as_mne_has(raw, shifted[at], 0.0, shift)) < round(onsets[at]):
            shifted[at] += MICROSECOND
    for at in np.flatnonzero(_is_whole(stops) & (durations > 0)):
        while max(_as_mne_has(raw, shifted[at], durations[at], shift)) > round(stops[at]):
            durations[at] -= MICROSECOND
    # MNE warns if a rounded annotation ends after the data.
    last = timedelta(seconds=shift) + timedelta(seconds=end)
    for at in np.flatnonzero(stops > end - 10 * MICROSECOND):
        room = last - timedelta(seconds=shifted[at])
        if timedelta(seconds=durations[at]) > room:
            durations[at] = room.total_seconds()
    return {
        "onset": shifted,
        "duration": durations.clip(0),
        "description": [row[2] for row in rows],
        "ch_names": [(row[3],) if row[3] else () for row in rows],
    }


def _is_whole(seconds: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(seconds - np.rint(seconds)) < MICROSECOND / 2)


def _as_mne_has(raw: BaseRaw, onset: float, duration: float, shift: float) -> list[float]:
    """Return the end from the first sample, as it is and after ``set_annotations`` rounds it."""
    rounded = timedelta(seconds=onset).total_seconds()
    first = raw.first_time
    return [(at + (first - shift)) - first + duration for at in (onset, rounded)]


def _covered_intervals(raw: BaseRaw) -> dict[tuple[str, str | None], np.ndarray]:
    """Return the starts and stops of the annotated time, by description and channel."""
    old = raw.annotations
    found = defaultdict(list)
    for onset, duration, text, names in zip(
        old.onset - raw.first_time, old.duration, old.description, old.ch_names, strict=True
    ):
        interval = [onset - SAME_ANNOTATION_SECONDS, onset + duration + SAME_ANNOTATION_SECONDS]
        # Some formats lose the channel. A channel that became bad keeps its BAD_ annotations.
        for name in names or [None]:
            for description in {text, text.removeprefix("BAD_")}:
                found[description, name].append(interval)
    return {key: _merged(intervals) for key, intervals in found.items()}


def _merged(intervals: list[list[float]]) -> np.ndarray:
    merged: list[list[float]] = []
    for start, stop in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return np.array(merged).T.copy()


def _covers(intervals: np.ndarray | None, start: float, stop: float) -> bool:
    if intervals is None:
        return False
    before = np.searchsorted(intervals[0], start, side="right") - 1
    return bool(before >= 0 and intervals[1, before] >= stop)
