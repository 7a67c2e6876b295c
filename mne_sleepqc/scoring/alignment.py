"""Put a scoring on the time axis of its recording."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..signals.recording import Recording
from .stages import Series, StageSeries, crop_of, seconds_between

if TYPE_CHECKING:
    import mne


def crop_offset(crop: tuple[float, float] | None, length: float) -> float:
    """Return where a crop starts within a file or a scoring that lasts ``length`` seconds.

    That may be of the whole recording, or of the crop alone. The nearer length decides.
    """
    first, duration = crop or (0.0, 0.0)
    return first if length > duration + first / 2 else 0.0


def shift_onto(hypnogram: StageSeries, other: StageSeries | Recording) -> float:
    """Return the seconds to add to a hypnogram's onsets, so that they count as the other's do."""
    if hypnogram.start and other.start:
        return seconds_between(other.start.replace(tzinfo=None), hypnogram.start)
    if isinstance(other, StageSeries):
        crop, length = other.crop, _length(other)
    else:
        crop, length = crop_of(other), other.duration
    if hypnogram.crop and crop:
        return hypnogram.crop[0] - crop[0]
    return crop_offset(hypnogram.crop, length) - crop_offset(crop, _length(hypnogram))


def _length(hypnogram: StageSeries) -> float:
    return float(hypnogram.onsets.max(initial=0.0)) + hypnogram.epoch_duration


def open_for_times(source: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Recording:
    """Open a recording of which only the times matter: one channel will do, even if filtered."""
    from ..signals import open_recording

    if isinstance(source, Recording):
        return source
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return open_recording(source, picks=0)


def align(hypnogram: Series, source: str | os.PathLike[str] | mne.io.BaseRaw | Recording) -> Series:
    """Implement ``Hypnogram.align``."""
    recording = open_for_times(source)
    shift = shift_onto(hypnogram, recording)
    by_clock = hypnogram.start is not None and recording.start is not None
    if not len(hypnogram) or not (by_clock or shift):
        return replace(hypnogram, crop=crop_of(recording) or hypnogram.crop)
    half = hypnogram.epoch_duration / 2
    middles = hypnogram.onsets + shift + half
    kept = np.ones(len(hypnogram), dtype=bool)
    # A stager counts stored samples, but a scoring file counts the time in the gaps too.
    gaps = recording.gaps if by_clock and hypnogram.method is None else ()
    for gap in gaps:
        after = middles >= gap.onset
        kept &= ~after | (middles >= gap.onset + gap.duration)
        middles[after] -= gap.duration
    kept &= (middles >= 0) & (middles < recording.duration)
    if not kept.any():
        raise ValueError(
            f"The scoring starts {abs(shift) / 3600:.1f} h {'after' if shift > 0 else 'before'} "
            f"{recording.name}, and has no epoch within it. Check that they belong together. If "
            "one of the clocks is wrong, read the scoring with ignore_start=True (--ignore-start)."
        )
    epochs = np.flatnonzero(kept)
    if gaps:
        # Closing a gap can push the epochs on its two sides into one another.
        apart = np.diff(middles[epochs], prepend=-np.inf) > hypnogram.epoch_duration - 1e-6
        epochs = epochs[apart]
    return replace(
        hypnogram,
        stages=tuple(hypnogram.stages[epoch] for epoch in epochs),
        onsets=middles[epochs] - half,
        probabilities=None if hypnogram.probabilities is None else hypnogram.probabilities[epochs],
        epoch_channels=hypnogram.epoch_channels
        and tuple(hypnogram.epoch_channels[epoch] for epoch in epochs),
        # With the gaps closed the onsets are no clock times, and must not be aligned again.
        start=recording.start if by_clock and not any(gap.duration for gap in gaps) else None,
        crop=crop_of(recording),
    )
