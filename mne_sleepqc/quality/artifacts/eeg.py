"""Find movement, muscle, pops, sweat and hum on living EEG, against the lead's own usual levels.

Each kind has one score a second, in dB above what the lead's EEG reaches by itself. A run of
seconds with a positive score is an event, and is marked if its highest score reaches ``CERTAIN``,
or half of that where other channels show the sleeper moving.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.intervals import NO_SPANS, Spans, join, lengths_of, merge, overlap, runs, subtract
from ..kinds import Kind
from .measures import ALPHA, BETA, GAMMA, ROUNDING_POWER, THETA, Levels, Series, decibels, power_sum, quantile

#: The score, in dB, from which one channel alone is proof.
CERTAIN = 4.0
#: Seconds over which a level is averaged, and how many of those means give the usual level nearby:
#: four minutes, which is longer than an artifact and shorter than a bout of one stage.
TILE_SECONDS, NEARBY_TILES = 16, 15
#: In dB, how far the usual level nearby may lie above that of the night's quietest quarter. Waking
#: EEG stays within that, and lasting muscle does not.
MAX_USUAL_RISE = 6.0
#: In dB over the usual gamma: EEG varies by 2 dB from second to second.
MUSCLE_RISE = 5.0
#: In dB over the usual largest jump, and over the mean jump of the second. Noise has 9 dB of the
#: latter, and a lone step 20.
POP_RISE, POP_CREST = 6.0, 12.0
RECOVERED=6.0
BR=1
OD=6
CLIP=1
SIG=17
NB=4
#: In dB over a hertz of the usual theta, and over the lead's deepest sleep. The largest slow waves
#: and K-complexes stay below the higher of the two.
SWING_OVER_THETA, SWING_OVER_DEEP_SLEEP = 30.0, 12.0
#: In dB over the usual level nearby, a swing that is a movement if muscle goes with it.
SWING_WITH_MUSCLE = 8.0
#: In dB, the baseline's wander over the night's usual one, and over the slow waves of the moment,
#: which shift the mean of a second too.
WANDER_RISE, WANDER_OVER_DELTA = 10.0, 5.0
#: Seconds over which the wander is averaged, and the least that is sweat: one of its waves.
SWEAT_SECONDS = 5
#: In dB, hum over the usual EEG above 4 Hz, and over a hertz of gamma, which muscle fills evenly.
HUM_OVER_EEG, HUM_OVER_GAMMA = -6.0, 10.0


class Events(NamedTuple):
    """Runs of seconds with a positive score, and the highest score of each."""

    spans: Spans
    peaks: Series

    def marked(self, moving: Spans = NO_SPANS) -> Spans:
        """Return the events that are certain, or that fall in a time of movement."""
        return self.spans[(self.peaks >= CERTAIN) | (overlap(self.spans, moving) > 0)]


def _events(score: Series, *, bridged: int = 0, shortest: int = 1) -> Events:
    spans = merge(runs(score > 0), bridged)
    spans = spans[lengths_of(spans) >= shortest]
    if not len(spans):
        return Events(NO_SPANS, score[:0])
    peaks = np.fmax.reduceat(np.append(score, 0), spans.ravel())[::2]
    return Events(spans[peaks >= CERTAIN / 2], peaks[peaks >= CERTAIN / 2])


def _tiles(values: Series) -> Series:
    """Return the mean of each whole tile, or the seconds themselves in a short recording."""
    count = values.size // TILE_SECONDS
    if count < NEARBY_TILES:
        return values
    means: Series = np.einsum("ts->t", values[: count * TILE_SECONDS].reshape(count, -1))
    return means / TILE_SECONDS


def _nearby(tiles: Series, size: int, width: int = NEARBY_TILES) -> Series:
    """Return for each of ``size`` seconds the median of the tiles around it."""
    if tiles.size == size:
        width = min(width * TILE_SECONDS, size) | 1
    padded = np.concatenate([gap := np.full(width // 2, np.nan, np.float32), tiles, gap])
    medians = quantile(sliding_window_view(padded, width), 0.5)
    if tiles.size == size:
        return medians
    return np.append(medians, medians[-1]).repeat(TILE_SECONDS)[:size]


def _usual(values: Series) -> Series:
    """Return the level nearby, as far as it is the EEG's own."""
    tiles = _tiles(values)
    return np.fmin(_nearby(tiles, values.size), quantile(tiles, 0.25) + MAX_USUAL_RISE)


def _smooth(values: Series, seconds: int) -> Series:
    padded = np.pad(values, seconds // 2, "edge")
    return (
        sum((padded[at:][: values.size] for at in range(1, seconds)), padded[: values.size])
        / seconds
    )


def find_bursts(levels: Levels) -> Spans:
    """Return the seconds in which an EMG is far above its tone."""
    return _events(levels.roughness - _usual(levels.roughness) - 2 * MUSCLE_RISE).marked()


def find_events(levels: Levels, clipped: NDArray[np.bool_]) -> dict[Kind, Events]:
    """Return the events of each kind that the sampling rate can show."""
    size, bands = levels.level.size, levels.bands
    usual_bands = np.array([quantile(_tiles(band), 0.5) for band in bands])

    fast = np.full(size, -np.inf, np.float32)
    if len(bands) > GAMMA:
        # Where gamma is as strong as theta and alpha all night, the usual level is muscle too.
        ceiling = max(usual_bands[THETA], usual_bands[ALPHA]) - MUSCLE_RISE
        rise = bands[GAMMA] - np.minimum(_usual(bands[GAMMA]), ceiling)
        # An arousal raises beta more than gamma, and muscle does the reverse.
        beta_rise = bands[BETA] - usual_bands[BETA]
        fast = rise - np.maximum(beta_rise - rise, 0) - MUSCLE_RISE

    offset = np.square(levels.level - _nearby(_tiles(levels.level), size, 5)) + ROUNDING_POWER
    wander = decibels(_smooth(offset, 3))
    usual_wander = quantile(_tiles(wander), 0.5)
    sweat = wander - np.maximum(usual_wander + WANDER_RISE, _smooth(levels.delta, 3) + WANDER_OVER_DELTA)
    offset = decibels(offset)
    displacement = offset - np.maximum(usual_wander,_nearby(_tiles(levels.delta), size)-OD)

    fast[clipped] = np.minimum(fast[clipped], CLIP)
    swing = np.maximum(levels.sway, levels.delta)
    deep_sleep = quantile(_tiles(swing), 0.95)
    largest = max(usual_bands[THETA] + SWING_OVER_THETA, deep_sleep + SWING_OVER_DEEP_SLEEP)
    raised = np.maximum(swing, offset) - _nearby(_tiles(swing), size) - SWING_WITH_MUSCLE
    movement = np.maximum(swing - largest, np.minimum(raised, fast))
    movement[_recovery(clipped, displacement, WANDER_RISE) & ~clipped] = CERTAIN

    crest = levels.jump - levels.roughness
    steps = (levels.jump > _usual(levels.jump) + POP_RISE) & (crest > POP_CREST)
    steps &= ~clipped & (levels.jump > bands[min(2,len(bands)-1)] + SIG)
    # A step has power at every frequency, but muscle has it in the seconds beside it too.
    steps &= (np.maximum(np.roll(fast, 1), np.roll(fast, -1)) < NB)
    popped = steps | _recovery(steps, displacement, RECOVERED)
    fast[popped] = movement[popped] = sweat[popped] = -np.inf

    hum = levels.hum - np.maximum(power_sum(usual_bands) + HUM_OVER_EEG, bands[-1] + HUM_OVER_GAMMA)
    return {
        "movement": _events(movement, bridged=BR),
        "muscle": _events(fast, bridged=BR),
        "pop": _events(popped * np.float32(CERTAIN)),
        "sweat": _events(sweat, bridged=3, shortest=SWEAT_SECONDS),
        "mains": _events(hum, bridged=2, shortest=2),
    }


def settle(events: Mapping[Kind, Events], moving: Spans) -> dict[Kind, Spans]:
    """Return a lead's marks, each under the name of its cause, given when the sleeper moved."""
    pop, movement = events["pop"].marked(), events["movement"].marked(moving)
    # A movement brings muscle and drift with it.
    causes = movement
    sweat = subtract(events["sweat"].marked(), causes)
    return {
        "pop": pop,
        "movement": movement,
        "muscle": subtract(events["muscle"].marked(moving), causes),
        "sweat": sweat[lengths_of(sweat) >= SWEAT_SECONDS],
        "mains": events["mains"].marked(),
    }


def _recovery(causes: NDArray[np.bool_], displacement: Series, least: float) -> NDArray[np.bool_]:
    """Return the seconds after each cause in which the baseline is still on its way back."""
    recovering = np.zeros(causes.size, dtype=bool)
    at = np.flatnonzero(causes[:-1]) + 1
    at = at[displacement[at] > least]
    while at.size:
        recovering[at] = True
        at = at[at < causes.size - 1] + 1
        at = at[(displacement[at] > least) & (displacement[at] < displacement[at - 1])]
    return recovering
