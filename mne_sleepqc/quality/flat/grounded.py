"""Which quiet stretches are grounded input, or an amplifier that is still blocked by overload."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, Signal
from ..core.first_pass import Survey
from ..core.intervals import NO_SPANS, Spans, join, lengths_of, overlap, runs
from .baseline import CONTRAST, NOISE_ACTIVITY, NOISE_RANGE, NOISE_STEPS, median
from .evidence import MIN_RECURRENCES, Evidence, is_usual_floor
from .stretches import CONSTANT, MAX_DECAY_PATH, SMOOTH, STILL

#: Changes of code that the signal beside a hold makes in the same time: exp(-20) is no chance.
MIN_CHANGES = 20
#: Brain waves correlate more than this over 20 or 40 ms; noise behind a low-pass for EEG less.
MAX_NOISE_CORRELATION = 0.4
#: No EEG, however suppressed, loses this many times its fine activity.
SILENT_CONTRAST = 30
#: White noise swings about twice as far as its quietest window's fine activity; brain waves more.
MAX_NOISE_SLOWNESS = 2.5
#: Longer than several breaths, and than a pause in which nothing at all moves a sensor.
PAUSE_SECONDS = 30
#: A heart that beats at all beats within this time.
PULSE_SECONDS = 5
#: Fraction of a recording for which no live channel rests.
MAX_REST_FRACTION = 0.9
#: Range of a dead input that sits on the edge of a code, and is padded with another.
MAX_FLICKER_CODES = 3
#: Time within which filters blur where one stretch ends and the next begins.
BLUR_SECONDS = 0.25


def find_dead(quiet: Evidence, overflow: Spans) -> tuple[Spans, Spans]:
    """Return the grounded spans, and those in which the amplifier stays blocked after overflow."""
    blur = max(BLUR_SECONDS * quiet.signal.sfreq, 1)
    free = quiet.lengths - overlap(quiet["span"], overflow) > np.minimum(blur, quiet.lengths / 2)
    quiet = replace(quiet, stretches=quiet.stretches[free])
    spans, brain = quiet["span"], quiet.signal.role in BRAIN_ROLES
    around = spans[:, :, np.newaxis] + np.array([-blur, blur])
    clipped = (overlap(around.reshape(-1, 2), overflow) > 0).reshape(-1, 2)

    def adds_to(known: np.ndarray) -> np.ndarray:
        new = quiet.lengths - overlap(spans, join([spans[known], overflow]))
        return new > np.minimum(2 * blur, quiet.lengths / 2)

    noise = np.maximum(quiet["activity"] / NOISE_ACTIVITY, quiet.baseline.step / 2)[:, np.newaxis]
    jumps, cut = is_jump(quiet, noise), _cut_edges(quiet, noise)
    steep = quiet["jump"] >= 2 * NOISE_RANGE * noise
    switched = (cut | jumps | (steep & clipped) | quiet["open"]).all(axis=1)

    moving = (quiet["changes"] * quiet.lengths[:, np.newaxis] >= MIN_CHANGES) | clipped
    abrupt = (jumps | (steep & brain)).any(axis=1) | is_padding(quiet)
    held = (cut.any(axis=1) & (switched | brain)) | (abrupt & moving.any(axis=1))
    grounded = (quiet["shape"] == CONSTANT) & (held | is_longer_than_pauses(quiet))
    # One dead stretch is found in each shape that fits it, and most exactly in the first.
    noisy = switched & is_dead_noise(quiet, noise[:, 0], jumps)
    grounded |= noisy & ~is_usual_floor(quiet, noisy, STILL) & adds_to(grounded)
    grounded |= switched & cut.any(axis=1) & is_silent(quiet) & adds_to(grounded)
    if not brain:
        grounded &= ~is_rhythm(quiet)
    blocked = brain & is_blocked(quiet, clipped) & adds_to(grounded & quiet.level)
    return join([spans[grounded]]), join([spans[blocked]], 2 * blur)


def _cut_edges(quiet: Evidence, noise: np.ndarray) -> np.ndarray:
    """Return the edges at which the signal's own activity ends."""
    role = quiet.signal.role
    if role == "respiration":
        # Breathing fades into an apnoea, so it must have its ordinary activity up to the edge.
        return quiet.cut() & (2 * quiet["beside"] >= quiet.baseline.activity)
    if role not in BRAIN_ROLES:
        # Muscles relax, and the heart rests, though only between beats.
        beatless = (role == "ecg") & (quiet.lengths >= PULSE_SECONDS * quiet.signal.sfreq)
        return quiet.cut(2 * CONTRAST) | (quiet.cut(CONTRAST / 2) & beatless[:, np.newaxis])
    # EEG of a few codes has little more fine activity than noise, but leaves its level.
    faint = (quiet["shape"] == STILL)[:, np.newaxis] & (noise <= NOISE_STEPS * quiet.baseline.step)
    return quiet.cut() | (faint & (quiet["distance"] >= CONTRAST * noise))


def is_jump(quiet: Evidence, noise: np.ndarray) -> np.ndarray:
    """Return the edges with a discontinuity, which a breath or a coarse signal does not have."""
    least = np.maximum(NOISE_RANGE * noise, CONTRAST * quiet["pace"])
    # Unlike a spike or a heartbeat, a switch leaves the signal on another level.
    return (quiet["jump"] >= least) & (2 * np.abs(quiet["offset"]) >= quiet["jump"])


def is_padding(quiet: Evidence) -> np.ndarray:
    """Return the stretches that fill the rest of the file."""
    return (quiet["span"][:, 1] == quiet.signal.n_samples) & (not quiet.baseline.coarse)


def is_longer_than_pauses(quiet: Evidence) -> np.ndarray:
    """Return the stretches that outlast any pause, and tenfold the channel's chance holds."""
    holds = np.sort(quiet.lengths[quiet["shape"] == CONSTANT])
    chance = holds[-MIN_RECURRENCES] if holds.size >= MIN_RECURRENCES else 0
    longest = max(PAUSE_SECONDS * quiet.signal.sfreq, 10 * chance)
    baseline = quiet.baseline
    if quiet.signal.role in BRAIN_ROLES and baseline.swing >= SILENT_CONTRAST / 2 * baseline.step:
        longest = PULSE_SECONDS * quiet.signal.sfreq
    return quiet.lengths >= min(longest, MAX_REST_FRACTION * quiet.signal.n_samples)


def is_dead_noise(quiet: Evidence, noise: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return the levels that carry only white noise, and less than the channel has in life."""
    baseline, signal = quiet.baseline, quiet.signal
    white = (quiet["shape"] == STILL) & (quiet["correlation"] <= MAX_NOISE_CORRELATION)
    # A code or two of noise is evidence itself, and may be more than a smooth signal has.
    faint = noise <= NOISE_STEPS * baseline.step
    white &= faint | ~is_faint_life(quiet)
    throughout = quiet.lengths >= MAX_REST_FRACTION * signal.n_samples
    less = quiet.collapsed(np.where(faint, CONTRAST / 2, CONTRAST)) | baseline.only_noise
    if signal.role == "emg":
        # Atonia may last to the end, and a twitch before it ends as abruptly as a switch.
        less &= ~quiet["open"].any(axis=1)
        throughout[:] = False
    switched = (jumps | quiet["open"]).all(axis=1) & jumps.any(axis=1)
    return white & (less | (faint & (switched | throughout)))


def is_silent(quiet: Evidence) -> np.ndarray:
    """Return the stretches with next to no fine activity, on a level or a decay."""
    silent = SILENT_CONTRAST * quiet["activity"] <= quiet.baseline.activity
    rounding = quiet["activity"] <= 2 * quiet.baseline.step
    return (quiet["shape"] == SMOOTH) & silent & (rounding | ~is_faint_life(quiet))


def is_faint_life(quiet: Evidence) -> np.ndarray:
    """Return the stretches that may be quiet only beside interference that fills the recording.

    Either they wander, or what is ordinary for this channel is no brain wave.
    """
    broadband = quiet.signal.role in BRAIN_ROLES and quiet.slowness <= MAX_NOISE_SLOWNESS
    return (quiet["path"] > MAX_DECAY_PATH * quiet.ranges) | broadband


def is_rhythm(quiet: Evidence) -> np.ndarray:
    """Return the rests that recur with every breath or beat."""
    found = np.zeros(quiet.stretches.size, dtype=bool)
    reach = PAUSE_SECONDS * quiet.signal.sfreq / 2
    for shape in (CONSTANT, STILL):
        at = np.flatnonzero(quiet["shape"] == shape)
        starts = quiet["span"][at, 0]
        near = starts.searchsorted(starts + reach) - starts.searchsorted(starts - reach)
        if (at := at[near >= MIN_RECURRENCES]).size:
            found[at] = quiet.lengths[at] <= 2 * median(quiet.lengths[at])
    return found


def is_blocked(quiet: Evidence, clipped: np.ndarray) -> np.ndarray:
    """Return the stretches without fine activity that follow straight upon overflow."""
    found = (quiet["shape"] == SMOOTH) & quiet.collapsed()
    starts, stops = quiet["span"][found].T
    # A spike may get through, after which the blocking goes on.
    chain = np.cumsum(starts - np.roll(stops, 1) > 2 * BLUR_SECONDS * quiet.signal.sfreq)
    found[found.copy()] = np.maximum.accumulate(np.where(clipped[found, 0], chain, -1)) == chain
    return found


def is_flat_throughout(survey: Survey, signal: Signal) -> bool:
    """Return whether an electrode never leaves the few codes between which a dead one flickers."""
    electrode = signal.role in ELECTRODE_ROLES and signal.n_samples >= MIN_CHANGES
    return electrode and survey.maximum - survey.minimum <= MAX_FLICKER_CODES


def common_dropouts(grounded: list[Spans], duration: float) -> Spans:
    """Return the times at which most of these channels, and two at least, are grounded."""
    # A lead that is dead anyway says nothing about any one moment.
    grounded = [spans for spans in grounded if lengths_of(spans).sum() < duration / 2]
    edges = np.concatenate([NO_SPANS, *grounded]).ravel()
    order = np.argsort(edges, kind="stable")
    counts = np.cumsum(1 - 2 * (order % 2))
    return edges[order][runs(counts > max(len(grounded) / 2, 1))]
