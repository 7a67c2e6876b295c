"""Saturation that shows only as a loss of signal: behind a high-pass, or after a change of gain."""

from __future__ import annotations

import numpy as np

from .baseline import CONTRAST, NOISE_RANGE, NOISE_STEPS, median
from .evidence import MAX_SWING_PER_ACTIVITY, MIN_RECURRENCES, Evidence, is_usual_floor
from .stretches import SMOOTH, STILL

#: Distance, in ordinary swings, from which the signal comes to a rail, and to one beyond all waves.
MIN_APPROACH, FAR_APPROACH = 0.3, 1
#: Just after a jump the signal is as far from the stretch as it is on average over the flank.
#: On a ramp it has come less than this fraction of the way, and in a clipped wave of that one.
MAX_RAMP_REACH, MAX_WAVE_REACH = 0.7, 1.25
#: Fraction of the signs of saturation that switches show by chance: no ramp, and one side in two.
MAX_SWITCH_VOTE = 0.55
#: A wave may clip briefly. To stay saturated this long takes an excursion of a whole swing.
EXCURSION_SECONDS = 8


def find_clipped(quiet: Evidence) -> np.ndarray:
    """Return which stretches show a saturated amplifier, whether or not they lie on a rail."""
    edges = quiet.cut() | quiet["open"]
    cut = edges.all(axis=1)
    dead = cut & quiet.collapsed() & (quiet["shape"] != STILL) & ~is_usual_floor(quiet, cut, SMOOTH)
    deep, driven = quiet.collapsed(2 * CONTRAST), _driven(quiet, MIN_APPROACH)
    found = dead & ~quiet.level & (deep | driven) & _decays(quiet, EXCURSION_SECONDS)
    clear = found | (dead & deep & is_faint_decay(quiet))
    if is_switching(quiet, clear):
        found &= driven
    else:
        found = clear | is_like_the_others(quiet, clear, edges)
    return found | (dead & is_resting_on_rail(quiet))


def _driven(quiet: Evidence, swings: float) -> np.ndarray:
    """Return where the signal comes from this far to one side, and goes back to that side."""
    offset = quiet["offset"]
    far = np.abs(offset).min(axis=1) >= swings * quiet.baseline.swing
    return far & (offset[:, 0] * offset[:, 1] > 0)


def _decays(quiet: Evidence, seconds: float) -> np.ndarray:
    """Return the stretches that move by a swing, or by their part of one in this time."""
    needed = np.minimum(quiet.lengths / quiet.signal.sfreq / seconds, 1)
    return quiet.ranges >= needed * quiet.baseline.swing


def is_faint_decay(quiet: Evidence) -> np.ndarray:
    """Return where slow change is left without the fine activity that goes with it in life."""
    # Heartbeats add to the swing, but not to the activity between them.
    live = min(quiet.slowness, MAX_SWING_PER_ACTIVITY) * quiet["activity"]
    curved = quiet.ranges - NOISE_STEPS * quiet.baseline.step > CONTRAST * live
    return curved & _decays(quiet, CONTRAST * EXCURSION_SECONDS)


def is_switching(quiet: Evidence, decays: np.ndarray) -> bool:
    """Return whether a channel's decays follow a switch to ground rather than saturation.

    The signal jumps at a switch, and to either side. It ramps onto a rail, and never passes it.
    """
    ramps = quiet["reach"].sum(axis=1) < MAX_WAVE_REACH * np.abs(quiet["offset"]).sum(axis=1)
    votes = np.append(ramps[decays], _driven(quiet, 0)[decays])
    return bool(votes.sum() <= MAX_SWITCH_VOTE * votes.size)


def is_like_the_others(quiet: Evidence, clear: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the less clear stretches of a channel that is known to clip ahead of a high-pass."""
    if np.count_nonzero(clear) < MIN_RECURRENCES:
        return clear
    as_quiet = quiet["activity"] <= 2 * median(quiet.floor[clear])
    moves = quiet.ranges > NOISE_RANGE * quiet["activity"]
    return (quiet["shape"] == SMOOTH) & as_quiet & moves & edges.any(axis=1)


def is_resting_on_rail(quiet: Evidence) -> np.ndarray:
    """Return the levels that the signal ramps away from, where a switch or a dropout jumps.

    They lie far out, or else are met again and again from one side, as after a change of gain.
    """
    at, baseline = quiet.level & (quiet["shape"] != STILL), quiet.baseline
    offset = quiet["offset"][at]
    middles = (quiet["lowest"] + quiet["highest"])[at] / 2 // (NOISE_RANGE * baseline.step)
    _, group, counts = np.unique(middles, return_inverse=True, return_counts=True)
    ramped = quiet["reach"][at, 1] < MAX_RAMP_REACH * np.abs(offset[:, 1])
    ramps, sides, distance = (
        (np.abs(np.bincount(group, values)) / counts)[group]
        for values in (ramped, np.sign(offset).mean(axis=1), offset.mean(axis=1))
    )
    recurs = (counts[group] >= MIN_RECURRENCES) & (sides > MAX_SWITCH_VOTE)
    recurs &= distance >= MIN_APPROACH * baseline.swing
    far = np.abs(offset).mean(axis=1) >= FAR_APPROACH * baseline.swing
    at[at.copy()] = (ramps >= 0.5) & (recurs | (far & _driven(quiet, MIN_APPROACH)[at]))
    return at
