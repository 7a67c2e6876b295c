"""Find movement, muscle, pops, sweat and hum on living EEG, against the lead's own usual levels.

Each kind has one score a second, in dB above what the lead's EEG reaches by itself. A run of
seconds with a positive score is an event, and is marked if its highest score reaches ``CERTAIN``,
or half of that where other channels show the sleeper moving.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...core.kinds import Kind
from ..core.intervals import NO_SPANS, Spans, lengths_of, merge, overlap, runs, subtract
from . import measures as m
from .measures import Flags, Levels, quantile

#: The score, in dB, from which one channel alone is proof: twice the spread of gamma in EEG.
CERTAIN = 4.0
#: Seconds over which a level is averaged, and how many of those means give the usual level nearby:
#: four minutes, which is longer than an artifact and shorter than a bout of one stage.
TILE_SECONDS, NEARBY_TILES = 16, 15
#: Tiles that give the baseline. It then follows an electrode's drift, but not a wave of sweat.
BASELINE_TILES = 5
#: In dB, how far the usual level nearby may lie above that of the night's quietest quarter. Waking
#: EEG stays within that, and lasting muscle does not.
MAX_USUAL_RISE = 6.0
#: In dB over the usual gamma, which the EEG of a second exceeds once in a hundred.
MUSCLE_RISE = 5.5
#: In dB over the night's usual beta. Waking EEG stays within 12.
MAX_AROUSAL_RISE = 15.0
#: In dB, a pop's jump over the usual largest one, and over the mean one of its second. Noise has
#: 9 dB of the latter, and the steepest K-complex 13.
POP_RISE, POP_CREST = 5.5, 13.5
#: In dB over the usual EEG above 4 Hz. Vertex waves and heartbeats jump less, and do no harm.
POP_OVER_EEG = 12.0
#: In dB, what the corners of a clipped wave can add to its jumps and its gamma.
CLIPPED_CORNERS = 4.0
#: In dB over a hertz of the usual theta, and over the lead's deepest sleep. Slow waves and
#: K-complexes stay below the higher of the two.
SWING_OVER_THETA, SWING_OVER_DEEP_SLEEP = 29.0, 12.0
#: In dB over the usual swing nearby, a swing that is a movement if muscle goes with it.
SWING_WITH_MUSCLE = 7.0
#: In dB, the baseline's wander over the night's usual one, and over the slow waves of the moment,
#: which shift the mean of a second too.
WANDER_RISE, WANDER_OVER_DELTA = 10.0, 5.0
#: In dB over the usual EEG above 4 Hz. A greater wander is sweat, though it last all night.
MAX_USUAL_WANDER = 10.0
#: The shortest sweat, in seconds: one of its waves, and several slow waves.
SWEAT_SECONDS = 5
#: In dB, hum over the usual EEG above 4 Hz, and over a hertz of gamma, which muscle fills evenly.
HUM_OVER_EEG, HUM_OVER_GAMMA = -6.0, 10.0


class Events(NamedTuple):
    """Runs of seconds with a positive score, and the highest score of each."""

    spans: Spans
    peaks: Levels

    def marked(self, moving: Spans = NO_SPANS) -> Spans:
        """Return the events that are certain, or that fall in a time of movement."""
        return self.spans[(self.peaks >= CERTAIN) | (overlap(self.spans, moving) > 0)]


def _events(score: Levels, *, bridged: int = 1, shortest: int = 1) -> Events:
    spans = merge(runs(score > 0), bridged)
    peaks = np.fmax.reduceat(np.concatenate([score, score[:1]]), spans.ravel())[::2]
    kept = (peaks >= CERTAIN / 2) & (lengths_of(spans) >= shortest)
    return Events(spans[kept], peaks[kept])


class _Usual:
    """A channel's usual levels, from the means of tiles of some seconds."""

    def __init__(self, levels: Levels) -> None:
        self._size = levels.shape[-1]
        self._length = min(max(self._size // BASELINE_TILES, 1), TILE_SECONDS)
        self.tiles = self.tiled(levels)
        self.night = quantile(self.tiles, 0.5)

    def tiled(self, levels: Levels) -> Levels:
        """Return the mean of the numbers in each tile."""
        windows = m.windows_of(levels, self._length)
        tiles = m.mean_of(windows)
        if (holed := np.isnan(tiles)).any():
            present = np.count_nonzero(~np.isnan(windows[holed]), axis=-1)
            tiles[holed] = np.nansum(windows[holed], axis=-1) / np.where(present, present, np.nan)
        return tiles

    def nearby(self, row: int, most: float = np.inf) -> Levels:
        """Return for each second the median of the tiles around it, up to a limit."""
        tiles, step = self.tiles[row], NEARBY_TILES // 4
        width = min(NEARBY_TILES, tiles.size)
        firsts = np.arange(0, tiles.size + step, step) - (width - step) // 2
        windows = tiles[firsts.clip(0, tiles.size - width)[:, None] + np.arange(width)]
        medians: Levels = np.fmin(quantile(windows, 0.5), most)
        return medians.repeat(step * self._length)[: self._size]

    def own(self, row: int, most: float = np.inf) -> Levels:
        """Return the level nearby, as far as it is no lasting artifact's."""
        return self.nearby(row, min(float(quantile(self.tiles[row], 0.25)) + MAX_USUAL_RISE, most))

    def baseline(self) -> Levels:
        """Return the course of the mean without its waves."""
        at, around = np.arange(self.tiles.shape[1]), np.arange(BASELINE_TILES) - BASELINE_TILES // 2
        medians = quantile(self.tiles[m.MEAN].take(at[:, None] + around, mode="clip"), 0.5)
        # Steady drift goes on beyond the first and the last tile.
        medians = np.pad(medians, 2, "reflect", reflect_type="odd")
        middles = (np.arange(medians.size) - 1.5) * self._length - 0.5
        known = ~np.isnan(medians) | np.isnan(medians).all()
        return np.interp(np.arange(self._size), middles[known], medians[known]).astype(np.float32)


def _smooth(values: Levels) -> Levels:
    """Return the mean of each second and the two beside it."""
    sums = values * np.float32(1 / 3)
    padded = np.concatenate([sums[:1], sums, sums[-1:]])
    return sums + padded[2:] + padded[:-2]


def _beside(flags: Flags) -> Flags:
    """Return the seconds next to a flagged one."""
    padded = np.concatenate([[False], flags, [False]])
    return padded[2:] | padded[:-2]


def _recovery(causes: Flags, displacement: Levels) -> Flags:
    """Return the seconds after each cause in which the baseline is still on its way back."""
    recovering = np.zeros(causes.size, dtype=bool)
    at = np.flatnonzero(causes[:-1] & (displacement[1:] > 0)) + 1
    while at.size:
        recovering[at] = True
        at = at[at < causes.size - 1] + 1
        at = at[(displacement[at] > 0) & (displacement[at] < displacement[at - 1])]
    return recovering


def _muscle_score(levels: Levels, usual: _Usual) -> Levels:
    if len(levels) <= m.GAMMA:
        return np.full(levels.shape[1], -np.inf, np.float32)
    # Where gamma is as strong as theta and alpha all night, its usual level is muscle too.
    ceiling = max(usual.night[m.THETA], usual.night[m.ALPHA]) - MUSCLE_RISE
    rise = levels[m.GAMMA] - usual.own(m.GAMMA, ceiling)
    # An arousal raises beta more than gamma, and muscle does the reverse.
    beta_rise = levels[m.BETA] - usual.night[m.BETA]
    rise -= np.maximum(beta_rise - rise, 0)
    score: Levels = np.maximum(rise - MUSCLE_RISE, beta_rise - MAX_AROUSAL_RISE)
    return score


def find_bursts(levels: Levels) -> Spans:
    """Return the seconds in which an EMG is far above its tone."""
    power = levels[[m.MEAN_JUMP]]
    return _events(power[0] - _Usual(power).own(0) - 2 * MUSCLE_RISE).marked()


def find_events(levels: Levels, clipped: Flags) -> dict[Kind, Events]:
    """Return the events of each kind, given the seconds in which the lead clipped."""
    usual = _Usual(levels)
    eeg = float(m.band_power(usual.night))
    corners = np.where(clipped, np.float32(CLIPPED_CORNERS), np.float32(0))

    muscle = _muscle_score(levels, usual) - corners

    offset = np.square(levels[m.MEAN] - usual.baseline()) + m.ROUNDING_POWER
    wander, offset = (m.DB_PER_NEPER * np.log(power) for power in (_smooth(offset), offset))
    usual_wander = float(quantile(usual.tiled(wander), 0.5))
    slow_waves = _smooth(levels[m.DELTA]) + WANDER_OVER_DELTA
    least_wander = min(usual_wander, eeg + MAX_USUAL_WANDER) + WANDER_RISE
    sweat = wander - np.maximum(slow_waves, least_wander)
    # The baseline follows a steady drift, which is an artifact too where it dwarfs the waves.
    waves = np.maximum(levels[m.DELTA], eeg) + MAX_USUAL_WANDER + WANDER_RISE
    sweat = np.maximum(sweat, levels[m.SWAY] - waves)

    usual_delta = usual.nearby(m.DELTA)
    swing = np.maximum(levels[m.SWAY], levels[m.DELTA])
    # Medians of minutes, so that frequent movements do not pass for deep sleep.
    deep_sleep = quantile(quantile(m.windows_of(swing, min(60, swing.size)), 0.5), 0.95)
    largest = max(usual.night[m.THETA] + SWING_OVER_THETA, deep_sleep + SWING_OVER_DEEP_SLEEP)
    usual_swing = np.maximum(usual_delta, usual_wander)
    raised = np.maximum(swing, offset) - usual_swing - SWING_WITH_MUSCLE
    movement = np.maximum(swing - largest, np.minimum(raised, muscle))
    displacement = offset - usual_swing - WANDER_OVER_DELTA
    # A clip hides how far the lead swung, so it belongs to a movement beside it.
    cut_short = clipped & ~(raised < 0)
    movement[cut_short] = np.fmax(movement[cut_short], CERTAIN / 4)
    movement[_recovery(clipped, displacement - WANDER_OVER_DELTA) & ~clipped] = CERTAIN

    jumps = levels[m.JUMP] > usual.own(m.JUMP) + corners + POP_RISE
    # Beside muscle a jump is the burst's edge, which the window of the bands hides.
    edges = jumps & _beside(muscle > CERTAIN)
    muscle[edges] = np.maximum(muscle[edges], CERTAIN)
    least_jump = np.maximum(levels[m.MEAN_JUMP] + POP_CREST, eeg + POP_OVER_EEG)
    steps = jumps & ~edges & (levels[m.JUMP] > least_jump)
    popped = steps | _recovery(steps, displacement)
    # A baseline that is still far off needs another second, in which slow waves may hide it.
    popped[1:] |= (popped & (displacement > CERTAIN))[:-1]
    # A step into an overflow, or out of one or of a movement, is part of that.
    caused = clipped | np.concatenate([[False], (clipped | (movement >= CERTAIN))[:-1]])
    for start, stop in runs(popped).tolist():
        if caused[start]:
            movement[start:stop], popped[start:stop] = CERTAIN, False
    muscle[popped] = movement[popped] = -np.inf
    # The wander of the seconds beside a pop or a movement is theirs, and proves no sweat.
    jolted = popped | (movement >= CERTAIN)
    np.minimum(sweat, CERTAIN / 4, out=sweat, where=jolted | _beside(jolted))

    least_hum = np.maximum(levels[-1] + HUM_OVER_GAMMA, eeg + HUM_OVER_EEG)
    return {
        "movement": _events(movement),
        "muscle": _events(muscle),
        "pop": _events(np.where(popped, np.float32(CERTAIN), np.float32(0)), bridged=0),
        "sweat": _events(sweat, bridged=SWEAT_SECONDS - 2, shortest=SWEAT_SECONDS),
        "mains": _events(levels[m.HUM] - least_hum, bridged=2, shortest=2),
    }


def settle(events: Mapping[Kind, Events], moving: Spans) -> dict[Kind, Spans]:
    """Return a lead's marks, given when the sleeper moved. A movement includes what it causes."""
    movement = events["movement"].marked(moving)
    sweat = subtract(events["sweat"].marked(), movement)
    return {
        "movement": movement,
        "muscle": subtract(events["muscle"].marked(moving), movement),
        "pop": events["pop"].spans,
        "sweat": sweat[lengths_of(sweat) >= SWEAT_SECONDS],
        "mains": events["mains"].marked(),
    }
