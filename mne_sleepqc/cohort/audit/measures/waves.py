"""The waves in an EEG lead whose shape matters: the heartbeat, and the slow waves of sleep.

Against a quiet reference, a slow wave falls steeply into a sharp negative peak and returns slowly
(Purcell and Prerau, 2019). So both the signal and its slope are skewed to the negative. A
recorder's high-pass shifts the phase and turns part of the one skewness into the other, which is
why their mean is steadier between labs than either.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks

from ....quality.spectra import Floats
from ....signals.montage import are_neighbors
from .excerpts import Excerpt, rounded

#: The rate at which all channels are compared, and the band of the QRS complex, in Hz.
RATE, QRS_BAND = 128, (8.0, 35.0)
#: Seconds between beats: 150 to 33 a minute.
MIN_INTERVAL, MAX_INTERVAL = 0.4, 1.8
#: A beat stands this many standard deviations above the rest of the band.
MIN_HEIGHT = 2.5
#: A window has a pulse where this fraction of it lies in intervals within a fifth of their median.
#: The peaks of noise reach that in about one window of ten thousand.
MIN_REGULAR_FRACTION, INTERVAL_TOLERANCE = 0.65, 0.2
#: A channel has a pulse where this fraction of its windows do, and at least so many.
MIN_PULSE_FRACTION, MIN_PULSE_WINDOWS = 0.25, 4
#: A lead's own spikes outrank the ECG's timing only where they give this many times its power.
OWN_SPIKES_MARGIN = 2.0
#: Samples before and after a beat in the template, which takes in the P and T waves.
BEFORE, AFTER = RATE // 4, 3 * RATE // 8
#: Samples on each side of a beat that hold its QRS complex.
QRS_HALF_WIDTH = RATE // 10

#: The band of slow waves, in Hz, from above where the high-passes of recorders differ most. And the
#: rate at which they are measured.
DELTA_BAND, WAVE_RATE = (0.8, 4.0), 32
#: Fewer epochs of N2 and N3 than this, six minutes, say nothing.
MIN_EPOCHS = 12
#: One movement or electrode pop can skew an epoch without bound. A K-complex reaches about this.
MAX_SKEWNESS = 1.5
BINS = np.linspace(-1.2, 1.2, 17)

#: The positions of the beats, by the row of each window that has a pulse.
Beats = dict[int, NDArray[np.intp]]


@dataclass(frozen=True)
class Heartbeat:
    """The mean beat in one lead."""

    #: The fraction of the power in the QRS band that is the heart's.
    fraction: float
    #: Codes from the complex's lowest point to its highest.
    size: float
    beats_per_minute: float
    template: list[float]
    #: Whether an ECG timed it. A lead's own spikes show only where they stand out, which overstates
    #: a faint heartbeat.
    by_ecg: bool


def find_beats(excerpt: Excerpt) -> Beats:
    """Return the beats of a channel that shows a regular pulse; otherwise none."""
    if not excerpt.usable.any() or excerpt.windows.seconds < 5 * MAX_INTERVAL:
        return {}
    qrs = excerpt.band(*QRS_BAND, RATE)
    rows = np.flatnonzero(excerpt.usable)
    live = qrs[rows]
    live *= np.sign(np.median((live * live * live).mean(axis=1)))
    fewest = int(excerpt.windows.seconds / MAX_INTERVAL)
    beats: Beats = {}
    needed = max(MIN_PULSE_FRACTION * len(rows), MIN_PULSE_WINDOWS)
    # Every fourth window first: most leads have no pulse, which those show already.
    for tried, at in enumerate(np.argsort(np.arange(len(rows)) % 4, kind="stable")):
        if tried > max(len(rows) // 4, 8) and len(beats) < MIN_PULSE_FRACTION / 2 * tried:
            break
        row, signal = rows[at], live[at]
        spread = 1.4826 * np.sort(np.abs(signal[::4]))[len(signal) // 8]
        peaks, found = find_peaks(signal, MIN_HEIGHT * spread, distance=0.8 * MIN_INTERVAL * RATE)
        if len(peaks) < fewest:
            continue
        heights = found["peak_heights"]
        peaks = peaks[heights >= np.sort(heights)[-fewest // 2] / 2]
        intervals = np.sort(np.diff(peaks)) / RATE
        usual = intervals[len(intervals) // 2]
        regular = intervals[np.abs(intervals - usual) <= INTERVAL_TOLERANCE * usual].sum()
        is_regular = regular >= MIN_REGULAR_FRACTION * excerpt.windows.seconds
        if is_regular and MIN_INTERVAL <= usual <= MAX_INTERVAL:
            beats[int(row)] = peaks[(peaks >= BEFORE) & (peaks < len(signal) - AFTER)]
    return beats if len(beats) >= needed else {}


def measure_heartbeat(excerpt: Excerpt, ecg_beats: Beats) -> tuple[Heartbeat | None, Beats]:
    """Return the heartbeat in a lead, and the beats by which it shows best."""
    best: tuple[Heartbeat | None, Beats] = (None, {})
    for candidate in (ecg_beats, find_beats(excerpt)):
        beats = {row: peaks for row, peaks in candidate.items() if excerpt.usable[row]}
        if len(beats) < MIN_PULSE_WINDOWS:
            continue
        qrs = excerpt.band(*QRS_BAND, RATE)
        middle = slice(BEFORE - QRS_HALF_WIDTH, BEFORE + QRS_HALF_WIDTH)
        energy = np.square(_mean_beat(qrs, beats)[middle]).sum()
        fraction = np.median([energy * len(p) / np.square(qrs[r]).sum() for r, p in beats.items()])
        if best[0] is None or fraction > OWN_SPIKES_MARGIN * best[0].fraction:
            template = _mean_beat(excerpt.band(1.0, 45.0, RATE), beats)
            interval = np.median(np.concatenate([np.diff(peaks) for peaks in beats.values()]))
            size, pulse = float(np.ptp(template[middle])), float(60 * RATE / interval)
            shown, by_ecg = rounded(template), candidate is ecg_beats
            best = Heartbeat(min(float(fraction), 1.0), size, pulse, shown, by_ecg), beats
    return best


def _mean_beat(signals: Floats, beats: Beats) -> Floats:
    """Return the mean around the beats in each window, as the median over the windows."""
    around = np.arange(-BEFORE, AFTER)
    means = [signals[row][peaks[:, None] + around].mean(axis=0) for row, peaks in beats.items()]
    return np.median(means, axis=0)


def _without_beats(signals: Floats, beats: Beats) -> Floats:
    """Return windows at RATE less the mean beat, wherever the beats are known."""
    template, cleaned = _mean_beat(signals, beats), signals.copy()
    for row, peaks in beats.items():
        np.subtract.at(cleaned[row], peaks[:, None] + np.arange(-BEFORE, AFTER), template[None])
    return cleaned


@dataclass(frozen=True)
class SlowWaves:
    """Means over the epochs of N2 and N3. Upright frontal and central leads are negative."""

    n_epochs: int
    skewness: float
    #: The mean of the skewness of the signal and of its slope, and its t statistic.
    asymmetry: float
    t: float
    #: The epochs by their asymmetry, in BINS.
    histogram: list[int]
    #: Seconds at which an epoch begins that leans further than most, the way that they do.
    onset: float | None = None


def delta_waves(excerpt: Excerpt, beats: Beats) -> Floats:
    """Return each window's slow waves in standard deviations; NaN outside live N2 and N3."""
    kept = excerpt.live & excerpt.windows.nrem
    waves = excerpt.band(*DELTA_BAND, RATE if beats else WAVE_RATE)
    if beats:  # The heartbeat is skewed too.
        waves = _without_beats(waves, beats)[:, :: RATE // WAVE_RATE]
        kept &= np.isin(np.arange(len(kept)), list(beats))
    # The filter wraps around at the ends.
    return np.where(kept[:, None], _standardized(waves[:, WAVE_RATE:-WAVE_RATE]), np.nan)


def measure_slow_waves(waves: Floats, onsets: Floats) -> SlowWaves | None:
    """Return the asymmetry of a lead's ``delta_waves``, if there are enough."""
    kept = ~np.isnan(waves[:, 0])
    waves, onsets = waves[kept], onsets[kept]
    if len(waves) < MIN_EPOCHS:
        return None
    skewness, slope_skewness = (
        np.clip((x * x * x).mean(axis=1), -MAX_SKEWNESS, MAX_SKEWNESS)
        for x in (waves, _standardized(np.diff(waves)))
    )
    asymmetry = (skewness + slope_skewness) / 2
    error = max(asymmetry.std(ddof=1) / np.sqrt(len(waves)), 1e-6)
    return SlowWaves(
        n_epochs=len(waves),
        skewness=float(skewness.mean()),
        asymmetry=float(asymmetry.mean()),
        t=float(asymmetry.mean() / error),
        histogram=np.histogram(asymmetry.clip(BINS[0], BINS[-1]), BINS)[0].tolist(),
        onset=float(onsets[np.argsort(asymmetry * np.sign(asymmetry.mean()))[-len(waves) // 5]]),
    )


def neighbor_correlations(waves: Mapping[str, Floats]) -> list[tuple[str, str, float]]:
    """Return the median correlation of the slow waves of each two leads that lie close."""
    found = []
    for one, other in combinations(waves, 2):
        if are_neighbors(one, other):
            by_epoch = (waves[one] * waves[other]).mean(axis=1)
            if len(by_epoch := by_epoch[~np.isnan(by_epoch)]) >= MIN_EPOCHS:
                found.append((one, other, round(float(np.median(by_epoch)), 3)))
    return found


def _standardized(rows: Floats) -> Floats:
    centered = rows - rows.mean(axis=1, keepdims=True)
    return centered / np.maximum(centered.std(axis=1, keepdims=True), 1e-6)
