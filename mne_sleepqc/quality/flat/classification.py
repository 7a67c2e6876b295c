"""Which quiet stretches are dead, and whether by saturation or by a grounded input.

A live signal fades into its quiet moments, and what is left of it still has its colour. A dead
one is cut off, and leaves only noise or the filters' own response.
"""

from __future__ import annotations

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, Signal
from ..core.first_pass import Survey
from ..core.frames import window_samples
from ..core.intervals import Spans, join, overlap
from .baseline import CONTRAST, NOISE_ACTIVITY, NOISE_RANGE, NOISE_STEPS, Baseline, median
from .stretches import CONSTANT, FLANK_WINDOWS, SMOOTH, STILL

#: Changes of code that the signal beside a hold makes in the same time: exp(-20) is no chance.
MIN_CHANGES = 20
#: Brain waves correlate more than this over 20 or 40 ms; noise behind a low-pass for EEG less.
MAX_NOISE_CORRELATION = 0.4
#: No EEG, however suppressed, keeps as little as this fraction of its fine activity.
SILENT_FRACTION = 1 / 30
#: Distance, in ordinary swings, from which the signal comes to a rail and to which it returns.
MIN_APPROACH = 0.3
#: Fraction of the signs of saturation that switches show by chance: no ramp, and one side in two.
MAX_SWITCH_VOTE = 0.55
#: Longer than a breath, and than a pause in which nothing at all moves a sensor.
PAUSE_SECONDS = 30
#: Like stretches that show a habit of the channel.
MIN_RECURRENCES = 5


def saturated(stretches: np.ndarray, signal: Signal, baseline: Baseline) -> np.ndarray:
    """Return which stretches show a saturated amplifier, whether or not they lie on a rail."""
    edges = (_contrast(stretches, baseline) >= CONTRAST) | stretches["open"]
    cut, smooth = edges.all(axis=1), stretches["shape"] == SMOOTH
    dead = cut & is_collapsed(stretches, signal, baseline, CONTRAST) & (stretches["shape"] != STILL)
    dead &= ~is_usual_floor(stretches, cut, SMOOTH, baseline)
    level, deep = (
        is_level(stretches, baseline),
        is_collapsed(stretches, signal, baseline, 2 * CONTRAST),
    )
    driven = is_driven(stretches, MIN_APPROACH * baseline.swing)
    found = dead & ~level & (deep | driven) & is_long_decay(stretches, signal, baseline)

    curves = dead & deep & is_curve(stretches, baseline)
    clear = stretches[curves | found]
    if is_switching(clear):
        found &= driven
    else:
        found |= curves
        if clear.size >= MIN_RECURRENCES:
            found |= smooth & is_like_the_others(stretches, clear, edges, baseline)
    return found | (dead & is_resting_on_rail(stretches, level, baseline))


def is_switching(decays: np.ndarray) -> bool:
    """Return whether a channel's decays follow a switch to ground rather than saturation.

    The signal jumps at a switch, and to either side. It ramps onto a rail, and never passes it.
    """
    if not decays.size:
        return True
    ramps = decays["reach"].sum(axis=1) < 1.25 * np.abs(decays["offset"]).sum(axis=1)
    return bool(np.mean([ramps, is_driven(decays, 0)]) <= MAX_SWITCH_VOTE)


def is_curve(stretches: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return where slow change is left without the fine activity that goes with it in life."""
    ranges = stretches["highest"] - stretches["lowest"] - NOISE_STEPS * baseline.step
    # Heartbeats add to the swing, but not to the activity between them.
    live = min(baseline.swing / max(baseline.activity, baseline.step), CONTRAST**2)
    return ranges > (CONTRAST - 1) * live * stretches["activity"]


def is_like_the_others(
    stretches: np.ndarray, clear: np.ndarray, edges: np.ndarray, baseline: Baseline
) -> np.ndarray:
    """Return the less clear stretches of a channel that is known to clip ahead of a high-pass."""
    floor = max(median(clear["activity"]), baseline.step)
    moves = stretches["highest"] - stretches["lowest"] > NOISE_RANGE * stretches["activity"]
    return (stretches["activity"] <= 2 * floor) & moves & edges.any(axis=1)


def is_collapsed(
    stretches: np.ndarray, signal: Signal, baseline: Baseline, factor: float | np.ndarray
) -> np.ndarray:
    """Return where fine activity falls by a factor, and further the briefer the stretch is."""
    windows = np.diff(stretches["span"])[:, 0] / window_samples(signal.sfreq)
    return stretches["activity"] * factor * (1 + FLANK_WINDOWS / windows) <= baseline.activity


def is_driven(stretches: np.ndarray, distance: float) -> np.ndarray:
    """Return where the signal comes from this far to one side, and goes back to that side."""
    offset = stretches["offset"]
    return (np.abs(offset).min(axis=1) >= distance) & (offset[:, 0] * offset[:, 1] > 0)


def is_long_decay(stretches: np.ndarray, signal: Signal, baseline: Baseline) -> np.ndarray:
    """Return where a decay starts further out than that after a switch to ground does.

    A wave may clip briefly; to stay saturated for seconds takes an excursion beyond all waves.
    """
    needed = np.minimum(np.diff(stretches["span"])[:, 0] / signal.sfreq / (2 * CONTRAST), 1)
    return stretches["highest"] - stretches["lowest"] >= needed * baseline.swing


def is_resting_on_rail(stretches: np.ndarray, level: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return the levels that the signal ramps away from, where a switch or a dropout jumps.

    They lie far out, or else are met again and again from one side, as after a change of gain.
    """
    at = level & (stretches["shape"] != STILL)
    offset, reach = stretches["offset"][at], stretches["reach"][at]
    middles = np.round((stretches["lowest"] + stretches["highest"])[at] / (8 * baseline.step))
    _, group, counts = np.unique(middles, return_inverse=True, return_counts=True)
    ramps, sides, distance = (
        np.abs(np.bincount(group, x)) / counts
        for x in (reach[:, 1] < 0.7 * np.abs(offset[:, 1]), np.sign(offset).mean(1), offset.mean(1))
    )
    recurs = (counts >= MIN_RECURRENCES) & (sides > MAX_SWITCH_VOTE)
    recurs &= distance >= MIN_APPROACH * baseline.swing
    found = np.zeros(stretches.size, dtype=bool)
    far = is_driven(stretches[at], MIN_APPROACH * baseline.swing)
    far &= np.abs(offset).mean(axis=1) >= 1.5 * baseline.swing
    found[at] = (ramps >= 0.5)[group] & (recurs[group] | far)
    return found


def is_level(stretches: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return the stretches that do not decay, as they would behind a high-pass."""
    return stretches["highest"] - stretches["lowest"] <= baseline.swing / (2 * CONTRAST)


def _contrast(stretches: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return how many times the fine activity of each flank exceeds that inside."""
    return stretches["beside"] / np.maximum(stretches["activity"], baseline.step)[:, np.newaxis]


def dead_spans(
    stretches: np.ndarray, overflow: Spans, signal: Signal, baseline: Baseline
) -> tuple[Spans, Spans]:
    """Return the grounded spans, and those in which the amplifier stays blocked after overflow."""
    spans = stretches["span"]
    stretches = stretches[overlap(spans, overflow) < np.diff(spans)[:, 0] / 2]
    spans, shape, brain = stretches["span"], stretches["shape"], signal.role in BRAIN_ROLES
    lengths = np.diff(spans)[:, 0]
    reach = np.array([-1, 1]) * max(signal.sfreq / CONTRAST, 1)
    clipped = np.column_stack([overlap(spans[:, [k]] + reach, overflow) > 0 for k in (0, 1)])

    # Muscles relax, breathing pauses and the heart rests, so these need twice the contrast.
    cut = _contrast(stretches, baseline) >= CONTRAST * (1 if brain else 2)
    noise = np.maximum(stretches["activity"] / NOISE_ACTIVITY, baseline.step / 2)[:, np.newaxis]
    steep = stretches["jump"] >= NOISE_STEPS * CONTRAST * noise
    jumps = is_jump(stretches, noise)
    if brain:
        cut |= (shape == STILL)[:, np.newaxis] & (stretches["distance"] >= CONTRAST * noise)
    switched = (cut | jumps | (steep & clipped) | stretches["open"]).all(axis=1)

    constant = shape == CONSTANT
    moving = (stretches["changes"] * lengths[:, np.newaxis] >= MIN_CHANGES) | clipped
    padding = is_padding(stretches, signal, baseline)
    held = (cut.any(axis=1) if brain else switched & cut.any(axis=1)) | (
        ((jumps | (steep & brain)).any(axis=1) | padding) & moving.any(axis=1)
    )
    grounded = constant & held
    grounded[constant] |= is_longer_than_pauses(lengths[constant], signal)
    noisy = switched & is_noise(stretches)
    # A code or two of noise on one level is evidence itself.
    factor = np.where(noise[:, 0] <= NOISE_STEPS * baseline.step, CONTRAST / 2, CONTRAST)
    faint = is_collapsed(stretches, signal, baseline, factor)
    noisy &= faint | jumps.all(axis=1) | baseline.only_noise
    noisy &= ~is_usual_floor(stretches, noisy, STILL, baseline)
    # One dead stretch is found in each shape that fits it, and most exactly in the first.
    for found in (noisy, switched & is_silent(stretches, baseline)):
        grounded |= found & (overlap(spans, join([spans[grounded]])) < lengths - 2 * reach[1])
    if not brain:
        for kind in (shape == CONSTANT, shape == STILL):
            grounded[kind] &= ~is_rhythm(spans[kind], signal.sfreq)
    levels = join([spans[grounded & is_level(stretches, baseline)]])
    blocked = brain & is_blocked(stretches, clipped)
    blocked &= is_collapsed(stretches, signal, baseline, CONTRAST)
    blocked &= overlap(spans, levels) < lengths - 2 * reach[1]
    return join([spans[grounded]]), join([spans[blocked]])


def is_flat_throughout(survey: Survey, signal: Signal) -> bool:
    """Return whether an electrode never leaves the few codes between which a dead one flickers."""
    electrode = signal.role in ELECTRODE_ROLES and signal.n_samples >= MIN_CHANGES
    return electrode and survey.maximum - survey.minimum < CONTRAST


def is_jump(stretches: np.ndarray, noise: float | np.ndarray) -> np.ndarray:
    """Return the edges with a discontinuity, which a breath or a coarse signal does not have."""
    least = np.maximum(2 * NOISE_STEPS * noise, CONTRAST * stretches["pace"])
    # Unlike a spike or a heartbeat, a switch leaves the signal on another level.
    return (stretches["jump"] >= least) & (2 * np.abs(stretches["offset"]) >= stretches["jump"])


def is_padding(stretches: np.ndarray, signal: Signal, baseline: Baseline) -> np.ndarray:
    """Return the holds that fill the rest of the file."""
    return (stretches["span"][:, 1] == signal.n_samples) & (not baseline.coarse)


def is_noise(stretches: np.ndarray) -> np.ndarray:
    """Return the levels that carry only white noise."""
    return (stretches["shape"] == STILL) & (stretches["correlation"] <= MAX_NOISE_CORRELATION)


def is_silent(stretches: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return the stretches with next to no fine activity, whatever else is on them."""
    silent = stretches["activity"] <= SILENT_FRACTION * baseline.activity
    return (stretches["shape"] == SMOOTH) & silent


def is_usual_floor(
    stretches: np.ndarray, dead: np.ndarray, shape: int, baseline: Baseline
) -> np.ndarray:
    """Return where the live signal more often sinks as low by itself, as in atonia."""
    activity = np.maximum(stretches["activity"], baseline.step)
    alike = activity[:, np.newaxis] * np.array([0, 1.5])
    live, others = (
        np.diff(np.sort(activity[(stretches["shape"] == shape) & kind]).searchsorted(alike))[:, 0]
        for kind in (~dead, dead)
    )
    return live >= np.maximum(others, MIN_RECURRENCES)


def is_rhythm(spans: Spans, sfreq: float) -> np.ndarray:
    """Return the rests that recur with every breath or beat."""
    starts, lengths, reach = spans[:, 0], np.diff(spans)[:, 0], PAUSE_SECONDS * sfreq / 2
    near = starts.searchsorted(starts + reach) - starts.searchsorted(starts - reach)
    crowded = near >= MIN_RECURRENCES
    return crowded & (lengths <= 2 * median(lengths[crowded])) if crowded.any() else crowded


def is_longer_than_pauses(lengths: np.ndarray, signal: Signal) -> np.ndarray:
    """Return the holds that outlast any pause, and by far the channel's chance holds."""
    chance = np.sort(lengths)[-MIN_RECURRENCES] if lengths.size >= MIN_RECURRENCES else 0
    longest = max(PAUSE_SECONDS * signal.sfreq, 10 * chance)
    return lengths >= min(longest, 0.9 * signal.n_samples)


def is_blocked(stretches: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """Return the stretches without fine activity that follow straight upon overflow."""
    return (stretches["shape"] == SMOOTH) & clipped[:, 0]
