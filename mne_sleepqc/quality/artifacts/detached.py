"""Find where a sensor picks up no living signal, whatever the unit and the rest of the night.

A sensor that is off gives steady noise with a smooth spectrum. Living signal has rhythms, and waxes
and wanes. So each window without life is extended over the seconds that are like it, and the whole
stretch is judged again. It is marked if it lasts too long to be a quiet spell, which takes less
time the more signs of an open input it bears.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...signals.recording import Role, Signal
from ..core.intervals import NO_SPANS, Spans, join
from ..spectra import periodogram
from . import measures as m
from .measures import BETA, HUM, THETA, Flags, Levels, mean_of, quantile

#: In dB, the SD from second to second of each band's power in steady noise, and how far its mean
#: lies below the true power. Both are those of the logarithm of a chi-square.
NOISE_SPREAD = np.array([[4.45 / math.sqrt(len(band) - 0.45)] for band in m.BANDS], np.float32)
NOISE_BIAS = np.array([[2.3 / len(band)] for band in m.BANDS], np.float32)
#: Fluctuation beyond steady noise's that is life: what a sloping spectrum adds, and what chance
#: adds in one second. Twenty minutes of real EEG nearly always have twice their sum.
MIN_FLUCTUATION, CHANCE_FLUCTUATION = 0.12, 4.0
#: In dB, a hump in the spectrum that is a rhythm: what a low-pass at 30 Hz adds, and what chance
#: adds in one second.
MIN_HUMP, CHANCE_HUMP = 0.8, 10.0
#: In dB, slow waves lie further above a hertz of theta than noise of any colour, and less far below
#: the sway within a second than what drift leaves.
SLOW_WAVES_OVER_THETA, SLOW_WAVES_UNDER_SWAY = 22.0, 8.0
#: In dB, the largest jump of a second over the mean one: 9 in Gaussian noise, 13 with a heartbeat.
MIN_BEAT_CREST = 11.5
#: Seconds in which a spectrum resolves breaths, and the bins at which its bands begin and end.
BREATH_FRAME, BREATH_EDGES = 32, (1, 2, 4, 6, 9, 13, 17)
#: In dB, the hump or the swell that is breathing. A belt's filters shape noise by less.
MIN_BREATH = 3.5
#: In dB, the fall from theta and alpha to beta: 0 in white noise, 5.4 in pink, 11 in most EEG.
WHITE_FALL, PINK_FALL = 1.5, 7.5
#: In dB over all the bands together, hum that an electrode in contact hardly ever lets through.
#: Less than that share of hum leaks into the slow measures.
SWAMPING_HUM = 25.0
#: In dB, the sway over the delta waves: 4.5 in a random walk, and below 1 in EEG without drift.
DRIFT_OVER_DELTA = 3.0
#: In dB, a change of level that chance does not make, nor half a minute more of the same stage.
MIN_CHANGE = 5.0
#: Seconds on each side of a stretch that it is compared with.
SURROUNDING_SECONDS = 30
#: Squared deviation from a stretch's levels, in SDs, up to which a second is like it. It is 1 on
#: average in noise.
MAX_UNLIKENESS = 2.5
#: The share of a stretch that knocks may take. More may be the bursts of a suppressed EEG.
MAX_KNOCK_SHARE = 0.03
#: The noise of a lead that hangs in the air swells with its hum: by these dB, over these seconds.
SWELL, SWELL_SECONDS = 3.0, 8


def _hump(levels: Levels, hertz: Sequence[float]) -> Levels:
    """Return how far a band lies above the line between two others, on logarithmic axes.

    That is at most zero for any sum of drift, pink and white noise.
    """
    heights = []
    for low, middle, high in itertools.combinations(range(len(hertz)), 3):
        share = math.log(hertz[middle] / hertz[low]) / math.log(hertz[high] / hertz[low])
        heights.append(levels[middle] - (1 - share) * levels[low] - share * levels[high])
    hump: Levels = np.max(heights, axis=0)
    return hump


def _fluctuation(deviations: Levels) -> Levels:
    """Return how much more the bands vary than in noise: alone, together, and for over a second."""
    n_bands, _, length = deviations.shape
    alone = np.einsum("bws,bws->w", deviations, deviations)
    lasting = np.einsum("bws,bws->w", deviations[..., 1:], deviations[..., :-1])
    together = (np.square(deviations.sum(axis=0)).sum(axis=-1) - alone) / (n_bands - 1)
    fluctuation: Levels = (alone + lasting + 2 * together) / (n_bands * (length - 1)) - 1
    return fluctuation


def _has_waves(windows: Levels) -> Flags:
    """Return which windows have a rhythm, or wax and wane. Filters make gamma no witness."""
    means, chance = mean_of(windows), 1 / math.sqrt(windows.shape[-1])
    spectrum = means[THETA : m.GAMMA]
    deviations = windows[THETA : m.GAMMA] - spectrum[..., None]
    fluctuation = _fluctuation(deviations / NOISE_SPREAD[:-1, None])
    hump = _hump(spectrum + NOISE_BIAS[:-1], [sum(band) / len(band) for band in m.BANDS[:-1]])
    least = np.maximum(means[THETA] + SLOW_WAVES_OVER_THETA, means[m.SWAY] - SLOW_WAVES_UNDER_SWAY)
    least = np.maximum(least, means[HUM] - SWAMPING_HUM)
    waves: Flags = (hump > MIN_HUMP + CHANCE_HUMP * chance) | (means[m.DELTA] > least)
    return waves | (fluctuation > MIN_FLUCTUATION + CHANCE_FLUCTUATION * chance)


def _has_brain_waves(windows: Levels) -> Flags:
    """Return which windows have waves, apart from the slow swell of all bands under hum."""
    if (humming := _hum(mean_of(windows)) > 0).any():
        windows = windows.copy()
        parts = m.windows_of(windows[THETA:], min(SWELL_SECONDS, windows.shape[-1]))
        swell = mean_of(parts[BETA - THETA :]).mean(axis=0)[humming]
        parts[:, humming] -= (swell - swell.mean(axis=1, keepdims=True))[..., None]
    return _has_waves(windows)


def _has_beats(windows: Levels) -> Flags:
    """Return which windows have sharp peaks, or the waves that those leave under hum."""
    return _has_waves(windows) | (mean_of(windows[m.JUMP] - windows[m.MEAN_JUMP]) > MIN_BEAT_CREST)


def _has_breaths(windows: Levels) -> Flags:
    """Return which windows have a rhythm of 4 or more a minute, or wax and wane."""
    # Differences keep drift from leaking into the bands.
    steps = np.diff(windows[m.MEAN], prepend=windows[m.MEAN, :, :1])
    hertz, density = periodogram(m.windows_of(steps, BREATH_FRAME), 1.0)
    bands = [slice(*edges) for edges in itertools.pairwise(BREATH_EDGES)]
    power = [(density[..., at] / np.sin(np.pi * hertz[at]) ** 2).mean(axis=-1) for at in bands]
    levels = m.DB_PER_NEPER * np.log(np.add(power, 1e-9))
    spectrum, means = levels.mean(axis=-1), mean_of(windows)
    # Drift shapes the first band, so there, as in the last, only a rise is a rhythm.
    hump = _hump(spectrum[1:], [hertz[at].mean() for at in bands[1:]])
    rise = np.diff(spectrum, axis=0).max(axis=0)
    rhythm = np.maximum(hump, rise) - CHANCE_HUMP / levels.shape[-1]
    # An infant's breaths show within each second, and hardly in its mean.
    leak = np.maximum(m.DB_PER_NEPER * np.log(steps.var(axis=-1) + 1e-9), means[HUM] - SWAMPING_HUM)
    quick = np.where(means[m.SWAY] > 0, means[m.SWAY] - leak, 0)
    swell = levels.mean(axis=0).std(axis=-1)
    return np.greater(np.max([rhythm, quick, swell], axis=0), MIN_BREATH)


class _Life(NamedTuple):
    """What the living signal of one role must have."""

    is_alive: Callable[[Levels], Flags]
    #: Seconds without life that are certain, by the signs that must go with them.
    certain_after: Mapping[str, float]
    #: Seconds in the windows in which the search begins.
    window: int
    #: Short windows often lack life by chance. Each length is tried only where its signs would
    #: make the given seconds certain.
    short_windows: Mapping[int, float]
    #: Seconds of knocks on a loose lead that a stretch may hold. Zero where they would be life.
    knocks: int


#: Real EEG can pass for noise for some minutes. Noise with the slope of EEG and no other sign is
#: most likely a test signal, and is never certain.
_BRAIN_SIGNS = {
    "swamped drifting white alone": 8,
    "replaced new-hum": 40,
    "changed new-hum": 90,
    "swamped white alone": 120,
    "replaced white": 150,
    "replaced pink": 300,
    "replaced drifting": 300,
    "white drifting alone": 360,
    "humming alone": 590,
    "humming": 900,
    "changed pink": 900,
    "pink": 1800,
    "drifting": 1800,
}
#: A relaxed muscle gives the amplifier's noise, often under hum, and a leg can rest for two hours.
_MUSCLE_SIGNS = {
    "louder new-hum": 300,
    "new-hum": 1800,
    "humming alone": 1800,
    "alone": 3600,
    "": 3 * 3600,
}
#: No heart pauses for a minute, but shivering can hide it for some.
_HEART_SIGNS = {"pink": 60, "humming": 120, "surrounded": 300, "": 600}
#: No apnoea lasts for three minutes.
_BREATH_SIGNS = {"surrounded": 180, "": 600}
LIVES: dict[Role, _Life] = {
    "eeg": (_BRAIN := _Life(_has_brain_waves, _BRAIN_SIGNS, 256, {64: 900, 16: 90}, knocks=10)),
    "eog": _BRAIN,
    "emg": _Life(_has_waves, _MUSCLE_SIGNS, 128, {}, knocks=0),
    "ecg": _Life(_has_beats, _HEART_SIGNS, 128, {32: 120}, knocks=10),
    "respiration": _Life(_has_breaths, _BREATH_SIGNS, 3 * BREATH_FRAME, {}, knocks=0),
}


def _hum(means: Levels) -> Levels:
    return np.subtract(means[HUM], m.band_power(means))


def _seconds_needed(signal: Signal, means: Levels, surroundings: Sequence[Levels]) -> Levels:
    """Return how long stretches with these mean levels must be without life.

    Their signs are the colour of the noise, the hum and drift on it, and how it differs from the
    signal on each side: it may have ``changed``, be ``louder`` in every band, or have ``replaced``
    that signal, so that it is no mere addition to it.
    """
    surrounded = np.full(means.shape[1], bool(surroundings))
    signs = {"surrounded": surrounded, "alone": ~surrounded}
    visible = np.ones_like(surrounded)
    if len(means) > BETA:
        bands, hum = means[THETA:] + NOISE_BIAS[: len(means) - THETA], _hum(means)
        fall = (bands[0] + bands[1]) / 2 - bands[BETA - THETA]
        signs["white"] = (fall < WHITE_FALL) & (np.ptp(bands[2:], axis=0) < MIN_CHANGE)
        signs["pink"] = fall < PINK_FALL
        signs["humming"], signs["swamped"] = hum > 0, hum > SWAMPING_HUM
        signs["drifting"] = means[m.SWAY] > means[m.DELTA] + DRIFT_OVER_DELTA
        signs |= dict.fromkeys(("new-hum", "changed", "replaced", "louder"), surrounded)
        for other in surroundings:
            rise = means - other[:, None]
            least, most = rise[THETA:].min(axis=0), rise[THETA:].max(axis=0)
            new_hum = (hum > 0) & (rise[HUM] > MIN_CHANGE)
            # Muscle only adds, and a suppression only takes away.
            has_risen = new_hum | (most > MIN_CHANGE)
            has_fallen = np.minimum(least, rise[m.DELTA]) < -MIN_CHANGE
            for name, holds in (
                ("new-hum", new_hum),
                ("changed", has_risen & (has_fallen | (most > MIN_CHANGE))),
                ("replaced", has_risen & (has_fallen | (rise[THETA] > MIN_CHANGE))),
                ("louder", least > MIN_CHANGE),
            ):
                signs[name] = signs[name] & holds
        # What a steep filter leaves of the bands is rounding, which is steady noise too.
        rounding = m.DB_PER_NEPER * math.log(m.rounding_density(signal.sfreq))
        visible = (means[BETA] > rounding + MIN_CHANGE) | signs["swamped"]
    needed = np.full(means.shape[1], np.inf, np.float32)
    for names, seconds in sorted(LIVES[signal.role].certain_after.items(), key=lambda x: -x[1]):
        needed[np.all([visible, *(signs[name] for name in names.split())], axis=0)] = seconds
    return needed


def _seeds(levels: Levels, signal: Signal) -> list[tuple[int, int]]:
    """Return the start and stop of the windows without life, the longest first."""
    life, seeds = LIVES[signal.role], []
    longest = min(life.window, levels.shape[1])
    for length in [longest, *(length for length in life.short_windows if length < longest)]:
        windows = m.windows_of(levels, length)
        means = mean_of(windows)
        worthwhile = np.isfinite(means[HUM])
        if length < longest:
            needed = _seconds_needed(signal, means, [quantile(means, 0.5)])
            worthwhile &= needed <= life.short_windows[length]
        if (at := np.flatnonzero(worthwhile)).size:
            starts = at[~life.is_alive(windows[:, at])] * length
            seeds += [(start, start + length) for start in starts.tolist()]
    return seeds


def _reach(traits: Levels, centre: Levels, spread: Levels, knocks: int) -> int:
    """Return how many of the first seconds are, on balance, like those with these levels."""
    length, worst = 128, 3 * MAX_UNLIKENESS
    while True:
        deviations = (traits[:, :length] - centre) / spread
        balance = np.fmax(MAX_UNLIKENESS - np.square(deviations).mean(axis=0), -worst).cumsum()
        balance = np.concatenate([[0], balance])
        given_up = np.maximum.accumulate(balance) - balance > (knocks + 2) * worst
        if not knocks:
            given_up[1:] |= deviations.mean(axis=0) > MAX_UNLIKENESS
        if given_up.any() or length >= traits.shape[1]:
            return int(balance[: given_up.argmax() or None].argmax())
        length *= 8


def find_detached(levels: Levels, signal: Signal) -> tuple[Spans, Spans]:
    """Return the seconds certainly without living signal, and long stretches that may be so."""
    life, count = LIVES[signal.role], levels.shape[1]
    shortest = min(life.certain_after.values())
    is_electrode = signal.role != "respiration"
    if count < shortest or (is_electrode and len(levels) <= BETA):
        return NO_SPANS, NO_SPANS
    if not (seeds := _seeds(levels, signal)):
        return NO_SPANS, NO_SPANS
    traits = levels[[m.SWAY, m.MEAN_JUMP]]
    if is_electrode:
        traits = np.vstack([levels[THETA:], np.maximum(levels[HUM], m.band_power(levels))])
    certain, doubtful, tried = [], [], np.zeros(count, dtype=bool)
    for start, stop in seeds:
        if tried[start:stop].all():
            continue
        centre = traits[:, start:stop].mean(axis=1, keepdims=True)
        spread = traits[:, start:stop].std(axis=1, keepdims=True) + 1
        if is_electrode:
            spread = np.vstack([NOISE_SPREAD[: len(traits) - 1], [[SWELL]]])
            if _hum(mean_of(levels[:, start:stop])) > 0:
                spread = np.maximum(spread, SWELL)
        middle = (start + stop) // 2
        first = middle - _reach(traits[:, :middle][:, ::-1], centre, spread, life.knocks)
        last = middle + _reach(traits[:, middle:], centre, spread, life.knocks)
        tried[first:last] = True
        # Knocks, and the seconds in which the lead came off and back, are left out of the test.
        calm = ((traits[:, first:last] - centre) / spread).mean(axis=0) < MAX_UNLIKENESS / 1.5
        stretch = levels[:, first + 1 + np.flatnonzero(calm[1:-1])[None]]
        least_calm = max((last - first) * (1 - MAX_KNOCK_SHARE) - life.knocks / 2, shortest) - 2
        if stretch.shape[-1] < least_calm or life.is_alive(stretch)[0]:
            continue
        sides = (
            levels[:, :first][:, -SURROUNDING_SECONDS:],
            levels[:, last:][:, :SURROUNDING_SECONDS],
        )
        surroundings = [quantile(side, 0.5) for side in sides if np.isfinite(side[HUM]).sum() > 2]
        if last - first >= _seconds_needed(signal, mean_of(stretch), surroundings)[0]:
            certain.append(np.array([[first, last]]))
        elif last - first >= max(life.certain_after.values()):
            doubtful.append(np.array([[first, last]]))
    return join(certain, within=2), join(doubtful)
