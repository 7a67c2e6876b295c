"""Find where a sensor picks up no living signal, whatever the unit and the rest of the night.

A sensor that is off gives steady noise with a smooth spectrum. Living signal has rhythms, and waxes
and wanes. So each window without life is extended over the seconds that are like it, and the whole
stretch is judged again. It is marked if it lasts too long to be a quiet spell, which takes less
time the more it bears the signs of an open input.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...signals.recording import Role
from ..core.intervals import NO_SPANS, Spans, join
from ..spectra import periodogram
from .measures import ALPHA, BANDS, BETA, THETA, Levels, Series, power_sum

Flags = NDArray[np.bool_]

#: The SD in dB, from second to second, of each band's power in steady noise: that of the logarithm
#: of a chi-square with two degrees of freedom for each frequency.
NOISE_SPREAD = np.float32([4.45 / math.sqrt(len(band) - 0.45) for band in BANDS])
#: In dB, by how much the mean of that logarithm lies below the logarithm of the mean.
NOISE_BIAS = np.float32([2.3 / len(band) for band in BANDS])
#: Fluctuation beyond steady noise's that counts as life: what a sloping spectrum adds, and what
#: chance adds in one second. The quietest ten minutes of real EEG have twice the sum.
MIN_FLUCTUATION, CHANCE_FLUCTUATION = 0.12, 4.0
#: In dB, a hump in the spectrum that counts as a rhythm: what a low-pass at 30 Hz adds, and what
#: chance adds in one second.
MIN_HUMP, CHANCE_HUMP = 0.8, 10.0
#: Slow waves have this many dB more power than a hertz of theta, which noise of no colour has...
SLOW_WAVES_OVER_THETA = 22.0
#: ...and no more than this many dB less than the sway within a second, unlike drift.
SLOW_WAVES_UNDER_SWAY = 8.0
#: In dB, the largest jump of a second over the mean one: 9 in Gaussian noise, 13 with a heartbeat.
MIN_BEAT_CREST = 11.5
#: Seconds in which a spectrum resolves breaths, and the bins at which its bands begin and end.
BREATH_FRAME, BREATH_EDGES = 32, (2, 4, 6, 9, 13, 17)
#: In dB, the fall from theta and alpha to beta: 0 in white noise, 5.4 in pink, 11 in most EEG.
WHITE_FALL, PINK_FALL, MIN_FALL = 2.5, 7.5, -6.0
#: In dB, hum over all the EEG's bands together that no electrode with any contact lets through.
SWAMPING_HUM = 25.0
#: In dB, a change of level that is more than one stage of sleep's against the next.
MIN_CHANGE = 5.0
#: Seconds on each side of a stretch that it is compared with.
SURROUNDING_SECONDS = 30
#: Squared deviation from a stretch's levels, in SDs, up to which a second is like it. It is
#: 1 on average in noise.
MAX_UNLIKENESS = 2.5


def _hump(levels: Series, hertz: NDArray[np.float64]) -> Series:
    """Return how far a band lies above the line between two others, on logarithmic axes.

    That is at most zero for any sum of drift, pink and white noise.
    """
    x, weights = np.log(hertz), []
    for low, middle, high in itertools.combinations(range(len(x)), 3):
        row = np.zeros(len(x))
        share = (x[middle] - x[low]) / (x[high] - x[low])
        row[[low, middle, high]] = share - 1, 1, -share
        weights.append(row)
    humps: Series = (np.array(weights) @ levels).max(axis=0)
    return humps


def _fluctuation(deviations: Series) -> Series:
    """Return how much more the bands vary than in noise: alone, together, and for over a second.

    ``deviations`` is bands by windows by seconds, in units of the spread in noise.
    """
    n_bands, _, length = deviations.shape
    alone = np.einsum("bws,bws->w", deviations, deviations)
    lasting = np.einsum("bws,bws->w", deviations[..., 1:], deviations[..., :-1])
    total = deviations.sum(axis=0)
    together = (np.einsum("ws,ws->w", total, total) - alone) / (n_bands - 1)
    fluctuation: Series = (alone + lasting + 2 * together) / (n_bands * (length - 1)) - 1
    return fluctuation


def _has_slow_waves(means: Levels) -> Flags:
    if not len(means.bands):
        return np.zeros(means.delta.shape, dtype=bool)
    is_large = means.delta > means.bands[THETA] + SLOW_WAVES_OVER_THETA
    return is_large & (means.delta > means.sway - SLOW_WAVES_UNDER_SWAY)


def _has_waves(windows: Levels) -> Flags:
    """Return which windows have a rhythm, or wax and wane. Filters make gamma no witness."""
    means, below_gamma = windows.mean(), slice(BETA + 1)
    deviations = windows.bands[below_gamma] - means.bands[below_gamma, :, None]
    chance = 1 / math.sqrt(deviations.shape[-1])
    fluctuation = _fluctuation(deviations / NOISE_SPREAD[below_gamma, None, None])
    spectrum = means.bands[below_gamma] + NOISE_BIAS[below_gamma, None]
    hump = _hump(spectrum, np.array([np.mean(band) for band in BANDS[below_gamma]]))
    return (
        (fluctuation > MIN_FLUCTUATION + CHANCE_FLUCTUATION * chance)
        | (hump > MIN_HUMP + CHANCE_HUMP * chance)
        | _has_slow_waves(means)
    )


def _has_beats(windows: Levels) -> Flags:
    """Return which windows have sharp peaks, or the waves that they leave under hum."""
    means = windows.mean()
    return (means.jump - means.roughness > MIN_BEAT_CREST) | _has_waves(windows)


def _has_breaths(windows: Levels) -> Flags:
    """Return which windows have a rhythm of 6 or more a minute, or wax and wane."""
    count = windows.level.shape[-1] // BREATH_FRAME
    frames = windows.level[:, : count * BREATH_FRAME].reshape(-1, count, BREATH_FRAME)
    density = periodogram(np.diff(frames, prepend=frames[..., :1]), 1.0)[1]
    # Undo the difference, which kept drift from leaking into the bands.
    density = density[..., 1:] / np.sin(np.pi * np.arange(1, density.shape[-1]) / BREATH_FRAME) ** 2
    edges = list(itertools.pairwise(BREATH_EDGES))
    power = np.array([density[..., low - 1 : high - 1].mean(axis=-1) for low, high in edges])
    levels = 10 * np.log10(power + np.finfo(np.float32).tiny)
    hump = _hump(levels.mean(axis=-1), np.mean(edges, axis=1) - 0.5)
    swell = levels.mean(axis=0).std(axis=-1)
    return (
        (hump > MIN_HUMP + CHANCE_HUMP / math.sqrt(count))
        | (swell > NOISE_SPREAD[THETA])
        | _has_slow_waves(windows.mean())
    )


class _Life(NamedTuple):
    """What the living signal of one role must have."""

    is_alive: Callable[[Levels], Flags]
    #: Seconds without life that are certain, by the signs that must go with them.
    certain_after: Mapping[tuple[str, ...], float]
    #: Lengths of the windows in which the search begins.
    windows: tuple[int, ...]
    #: Seconds of knocks on a loose lead that a stretch may hold. Elsewhere they would be life.
    knocks: int


#: Real EEG can pass for noise for some minutes, and a suppression for a quiet amplifier. Noise
#: with the slope of EEG and no other sign is most likely a test signal, and is never certain.
_BRAIN = _Life(
    _has_waves,
    {
        ("swamped", "white", "alone"): 8,
        ("changed", "humming"): 20,
        ("changed", "white"): 150,
        ("changed",): 240,
        ("white", "alone"): 360,
        ("white",): 600,
        ("humming",): 900,
        ("pink",): 1800,
    },
    windows=(16, 256),
    knocks=10,
)
#: A relaxed muscle gives the amplifier's noise, often under hum, and a leg can rest for two hours.
_MUSCLE = _Life(
    _has_waves,
    {("louder", "humming"): 300, ("swamped",): 1800, ("alone",): 1800, (): 3 * 3600},
    windows=(128,),
    knocks=0,
)
_LIVES: dict[Role, _Life] = {
    "eeg": _BRAIN,
    "eog": _BRAIN,
    "emg": _MUSCLE,
    # No heart pauses for half a minute, and no apnoea lasts for three minutes.
    "ecg": _Life(
        _has_beats,
        {("white",): 30, ("humming",): 120, ("amid life",): 300, (): 600},
        windows=(16, 128),
        knocks=10,
    ),
    "respiration": _Life(
        _has_breaths, {("amid life",): 180, (): 600}, windows=(3 * BREATH_FRAME,), knocks=0
    ),
}
LIVING_ROLES = frozenset(_LIVES)


def can_judge(role: Role, levels: Levels) -> bool:
    """Return whether the sampling rate shows what this role's living signal must have."""
    return role == "respiration" or (role in _LIVES and len(levels.bands) > BETA)


def _seconds_needed(life: _Life, means: Levels, surroundings: list[Levels]) -> NDArray[np.float64]:
    """Return how long stretches with these levels must be without life."""
    signs = {"alone": np.full(means.hum.shape, not surroundings)}
    signs["amid life"] = ~signs["alone"]
    if len(means.bands) > BETA:
        fall = (means.bands[THETA] + means.bands[ALPHA]) / 2 - means.bands[BETA]
        fall += NOISE_BIAS[THETA] - NOISE_BIAS[BETA]
        hum = means.hum - power_sum(means.bands)
        changed = louder = signs["amid life"]
        for other in surroundings:
            rise = means.bands - other.bands
            # Muscle only adds, and a suppression only takes away.
            has_fallen = np.minimum(rise.min(axis=0), means.delta - other.delta) < -MIN_CHANGE
            new_hum = (hum > 0) & (means.hum > other.hum + MIN_CHANGE)
            is_replaced = has_fallen & (new_hum | (rise.max(axis=0) > MIN_CHANGE))
            changed = changed & (is_replaced | (rise[THETA] > MIN_CHANGE))
            louder = louder & (rise.min(axis=0) > MIN_CHANGE)
        signs |= {
            "white": (fall > MIN_FALL) & (fall < WHITE_FALL),
            "pink": (fall > MIN_FALL) & (fall < PINK_FALL),
            "humming": hum > 0,
            "swamped": hum > SWAMPING_HUM,
            "changed": changed,
            "louder": louder,
        }
    needed = np.full(means.hum.shape, np.inf)
    for names, seconds in life.certain_after.items():
        has_all = np.all([signs[name] for name in names], axis=0)
        needed = np.where(has_all, np.minimum(needed, seconds), needed)
    return needed


def _reach(traits: Series, centre: Series, spread: Series, knocks: int) -> int:
    """Return how many of the first seconds are, on balance, like those with these levels."""
    length, most = 64, 4 * MAX_UNLIKENESS
    while True:
        deviations = (traits[:, :length] - centre) / spread
        unlikeness = np.nan_to_num(np.square(deviations).mean(axis=0), nan=most)
        balance = np.cumsum(np.r_[0, MAX_UNLIKENESS - np.minimum(unlikeness, most)])
        given_up = np.maximum.accumulate(balance) - balance > (knocks + 2) * (most - MAX_UNLIKENESS)
        if not knocks:
            given_up[1:] |= deviations.mean(axis=0) > MAX_UNLIKENESS
        if given_up.any() or length >= traits.shape[1]:
            return int(balance[: given_up.argmax() or None].argmax())
        length *= 8


def find_detached(levels: Levels, role: Role) -> tuple[Spans, Spans]:
    """Return the seconds certainly without living signal, and long stretches that may be so."""
    life, count = _LIVES[role], levels.hum.size
    shortest = min(life.certain_after.values())
    if count < shortest:
        return NO_SPANS, NO_SPANS
    seeds = []
    for length in sorted({min(length, count) for length in life.windows}, reverse=True):
        windows = levels.windows(length)
        means = windows.mean()
        worthwhile = np.isfinite(means.hum)
        if length < min(life.windows[-1], count):
            # Short windows often lack life by chance, so only those with strong signs are tried.
            worthwhile &= _seconds_needed(life, means, [means.median()]) <= 2 * length
        at = np.flatnonzero(worthwhile)
        if at.size:
            starts = at[~life.is_alive(windows.take(at, axis=-2))] * length
            seeds += [(start, start + length) for start in starts.tolist()]
    if not seeds:
        return NO_SPANS, NO_SPANS

    if role == "respiration":
        traits = np.vstack([levels.sway, levels.roughness])
    else:
        traits = np.vstack([levels.bands, np.maximum(levels.hum, levels.bands[BETA] + 10)])
    least_spread = np.append(NOISE_SPREAD[: len(traits) - 1], np.float32(MIN_CHANGE / 2))[:, None]
    certain, doubtful, tried = [], [], np.zeros(count, dtype=bool)
    for start, stop in seeds:
        if tried[start:stop].all():
            continue
        seed = traits[:, start:stop]
        centre = seed.mean(axis=1, keepdims=True)
        spread = least_spread if role != "respiration" else seed.std(axis=1, keepdims=True) + 1
        middle = (start + stop) // 2
        first = middle - _reach(traits[:, :middle][:, ::-1], centre, spread, life.knocks)
        last = middle + _reach(traits[:, middle:], centre, spread, life.knocks)
        tried[first:last] = True
        if last - first < shortest:
            continue
        # Knocks, and the seconds in which the lead came off and back, are left out of the test.
        calm = ((traits[:, first:last] - centre) / spread).mean(axis=0) < MAX_UNLIKENESS
        calm[[0, -1]] = False
        stretch = levels.take(first + np.flatnonzero(calm)[None], axis=-1)
        if calm.sum() < shortest * 0.75 or life.is_alive(stretch)[0]:
            continue
        sides = (
            np.arange(max(first - SURROUNDING_SECONDS, 0), first - 1),
            np.arange(last + 1, min(last + SURROUNDING_SECONDS, count)),
        )
        sides = [side[np.isfinite(levels.hum[side])] for side in sides]
        surroundings = [levels.take(side, axis=-1).median() for side in sides if side.size > 2]
        if last - first >= _seconds_needed(life, stretch.mean(), surroundings)[0]:
            certain.append(np.array([[first, last]]))
        elif last - first >= max(life.certain_after.values()):
            doubtful.append(np.array([[first, last]]))
    return join(certain, within=2), join(doubtful)
