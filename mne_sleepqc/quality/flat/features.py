"""What is measured of a channel's quiet stretches, for the decision table to judge them by.

A live signal fades into its quiet moments, and has them often. A dead one is cut off, and leaves
only noise or the filters' own response. Each feature has a value for every stretch, and those of
edges have two columns: the way in and the way out.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...signals.recording import BRAIN_ROLES, Signal
from ..core.first_pass import window_samples
from ..core.intervals import NO_SPANS, Spans, join, lengths_of, overlap
from ..saturation.candidates import MAX_WIDTH, zero_codes
from .stretches import (
    CONSTANT,
    CONTRAST,
    FLANK_WINDOWS,
    LEVEL_FRACTION,
    NOISE_ACTIVITY,
    NOISE_RANGE,
    NOISE_STEPS,
    SMOOTH,
    STILL,
    Baseline,
    median,
)

#: Like stretches that show a habit of the channel.
MIN_RECURRENCES = 5
#: Most that the swing of ordinary EEG exceeds its fine activity. A signal with more is slow.
MAX_SWING_PER_ACTIVITY = 16
#: White noise swings about twice as far as its quietest window's fine activity; brain waves more.
MAX_NOISE_SWING_PER_ACTIVITY = 2.5
#: Distance, in ordinary swings, from which the signal comes to a rail.
MIN_APPROACH_SWINGS = 0.3
#: Just after a jump the signal is as far from the stretch as it is on average over the flank. On a
#: ramp it has come less than this fraction of the way.
MAX_RAMP_REACH = 0.7
#: The same beside a clipped wave, which turns back within the flank.
MAX_WAVE_REACH = 1.25
#: Fraction of the signs of saturation that switches show by chance: no ramp, and one side in two.
MAX_SWITCH_VOTE = 0.55
#: A wave may clip briefly. To stay saturated this long takes an excursion of a whole swing.
EXCURSION_SECONDS = 8
#: Changes of code that the signal beside a hold makes in the same time: exp(-20) is no chance.
MIN_CHANGES = 20
#: Brain waves correlate more than this over 20 or 40 ms; noise behind a low-pass for EEG less.
MAX_NOISE_CORRELATION = 0.4
#: The mean correlation over 20 ms that a low-pass of 30 Hz or more leaves in white noise.
MAX_NOISE_MEMORY = 0.1
#: No EEG, however suppressed, loses this many times its fine activity.
SILENT_CONTRAST = 30
#: Longer than several breaths, and than a pause in which nothing at all moves a sensor.
PAUSE_SECONDS = 30
#: A heart that beats at all beats within this time.
PULSE_SECONDS = 5
#: Fraction of a recording for which no live channel rests.
MAX_REST_FRACTION = 0.9
#: Time within which filters blur where one stretch ends and the next begins.
BLUR_SECONDS = 0.25
#: Longest half period of a calibration wave. Labs use 0.1 Hz and up.
MAX_STEP_SECONDS = 5.5
#: The part of such a step that its edge takes behind a low-pass. A clipped wave's takes more.
MAX_EDGE_FRACTION = 0.12


@dataclass(frozen=True)
class QuietStretches:
    """The stretches that `StretchFinder` found, beside what the channel ordinarily does."""

    found: np.ndarray
    signal: Signal
    baseline: Baseline
    #: The overflow that is known so far, and the codes of the rails.
    overflow: Spans = field(default_factory=NO_SPANS.copy)
    rails: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.found.size

    def only(self, mask: np.ndarray) -> QuietStretches:
        """Return some of the stretches."""
        return replace(self, found=self.found[mask])

    def adds_to(self, known: Spans, blurs: int) -> np.ndarray:
        """Flag the stretches that have more outside the known spans than blurred ends."""
        outside = self.lengths - overlap(self.spans, known)
        return outside > np.minimum(blurs * self.blur, self.lengths / 2)

    @property
    def blur(self) -> float:
        """Samples by which filters blur an end."""
        return max(BLUR_SECONDS * self.signal.sfreq, 1)

    @property
    def on_brain(self) -> bool:
        """Whether the channel carries brain waves, which never rest."""
        return self.signal.role in BRAIN_ROLES

    # Size and shape

    @property
    def spans(self) -> Spans:
        """The first sample, and the one after the last."""
        return self.found["span"]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Samples in the stretch."""
        return lengths_of(self.spans)

    @property
    def seconds(self) -> np.ndarray:
        """Seconds in the stretch."""
        return self.lengths / self.signal.sfreq

    @cached_property
    def ranges(self) -> np.ndarray:
        """How far the signal moves."""
        return self.found["highest"] - self.found["lowest"]

    @property
    def middles(self) -> np.ndarray:
        """The code halfway between the extremes."""
        return (self.found["highest"] + self.found["lowest"]) / 2

    @property
    def constant(self) -> np.ndarray:
        """It holds one code."""
        return self.found["shape"] == CONSTANT

    @property
    def still(self) -> np.ndarray:
        """It has noise on one level."""
        return self.found["shape"] == STILL

    @property
    def smooth(self) -> np.ndarray:
        """It has no fine activity, on whatever curve."""
        return self.found["shape"] == SMOOTH

    @cached_property
    def level(self) -> np.ndarray:
        """It does not decay, as it would behind a high-pass."""
        return self.ranges <= LEVEL_FRACTION * self.baseline.swing

    def moves_a_swing_in(self, seconds: float) -> np.ndarray:
        """Flag the stretches that move by a swing, or by their part of one in this time."""
        return self.ranges >= np.minimum(self.seconds / seconds, 1) * self.baseline.swing

    @property
    def wanders(self) -> np.ndarray:
        """It goes to and fro, as neither white noise nor a decay does."""
        return self.found["path"] > 2 * self.ranges

    # What is left of the signal

    @cached_property
    def floor(self) -> np.ndarray:
        """The fine activity inside, or that of rounding where it is less."""
        return np.maximum(self.found["activity"], self.baseline.step)

    @cached_property
    def noise(self) -> np.ndarray:
        """The SD of white noise with that fine activity."""
        return np.maximum(self.found["activity"] / NOISE_ACTIVITY, self.baseline.step / 2)

    @property
    def faint(self) -> np.ndarray:
        """The noise is a code or two."""
        return self.noise <= NOISE_STEPS * self.baseline.step

    def collapsed(self, contrast: float | np.ndarray = CONTRAST) -> np.ndarray:
        """Flag the stretches whose fine activity is this many times below the ordinary.

        Chance takes it further down for a few windows, and a slow signal for more of them.
        """
        chance = FLANK_WINDOWS * max(self.baseline.slowness / MAX_SWING_PER_ACTIVITY, 1)
        brevity = 1 + chance * window_samples(self.signal.sfreq) / self.lengths
        return self.found["activity"] * contrast * brevity <= self.baseline.activity

    @property
    def may_be_masked_signal(self) -> np.ndarray:
        """It may be good signal in a noisy night: it wanders, or the baseline is white noise."""
        return self.wanders | (self.baseline.slowness <= MAX_NOISE_SWING_PER_ACTIVITY)

    @property
    def silent(self) -> np.ndarray:
        """It has next to no fine activity, on a level or a decay."""
        activity = self.found["activity"]
        rounding = activity <= 2 * self.baseline.step
        silent = self.smooth & (SILENT_CONTRAST * activity <= self.baseline.activity)
        return silent & (rounding | ~self.may_be_masked_signal)

    @cached_property
    def only_noise(self) -> np.ndarray:
        """It carries only white noise, and less than the channel has in life."""
        white = self.still & (self.found["correlation"] <= MAX_NOISE_CORRELATION)
        # A code or two of noise is evidence itself, and may be more than a smooth signal has.
        white &= self.faint | ~self.may_be_masked_signal
        less = self.collapsed(np.where(self.faint, CONTRAST / 2, CONTRAST))
        less |= self.baseline.only_noise
        is_open = self.found["open"]
        jumped = (self.jumps | is_open).all(axis=1) & self.jumps.any(axis=1)
        if self.signal.role == "emg":
            # Atonia may last to the end, and a twitch before it ends as abruptly as a switch.
            return white & ((less & ~is_open.any(axis=1)) | (self.faint & jumped))
        throughout = self.lengths >= MAX_REST_FRACTION * self.signal.n_samples
        return white & (less | (self.faint & (jumped | throughout)))

    def _at_usual_floor(self, dead: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count the stretches of a shape that are about as quiet: those not ``dead``, and those."""
        live, others = (np.sort(self.floor[shape & kind]) for kind in (~dead, dead))
        return live.searchsorted(1.5 * self.floor), others.searchsorted(1.5 * self.floor)

    @property
    def like_atonia(self) -> np.ndarray:
        """The signal often sinks to such noise by itself, without being cut off."""
        live, dead = self._at_usual_floor(self.switched & self.only_noise, self.still)
        if self.signal.role == "emg":
            # Most of its rests may lie between twitches, which are as abrupt as a switch.
            return MIN_RECURRENCES * live >= np.maximum(dead, 1)
        return live >= np.maximum(dead, MIN_RECURRENCES)

    @property
    def like_suppression(self) -> np.ndarray:
        """Taken together, the levels that are about as quiet keep the memory of brain waves."""
        order = np.flatnonzero(self.still)[np.argsort(self.floor[self.still], kind="stable")]
        first, stop = self.floor[order].searchsorted([self.floor / 1.5, self.floor * 1.5])
        sums, count = (
            np.append(0, self.found["memory"][order].cumsum()),
            np.maximum(stop - first, 1),
        )
        limit = MAX_NOISE_MEMORY + MAX_NOISE_CORRELATION / 2 / np.sqrt(count)
        return ((sums[stop] - sums[first]) / count > limit) & self.on_brain

    # The way in and out

    def _activity_beside(self, contrast: float = CONTRAST) -> np.ndarray:
        """Flag the edges beside which there is this many times the fine activity."""
        return self.found["beside"] >= contrast * self.floor[:, np.newaxis]

    @cached_property
    def cut(self) -> np.ndarray:
        """The edges at which the signal's own activity ends, by the standard of its role."""
        role = self.signal.role
        if role == "respiration":
            # Breathing fades into an apnoea, so it must have its ordinary activity up to the edge.
            return self._activity_beside() & (1.5 * self.found["beside"] >= self.baseline.activity)
        if not self.on_brain:
            # Muscles relax, and the heart rests, though only between beats.
            beatless = ((role == "ecg") & (self.seconds >= PULSE_SECONDS))[:, np.newaxis]
            return np.where(beatless, *map(self._activity_beside, (CONTRAST / 2, 2 * CONTRAST)))
        # EEG of a few codes has little more fine activity than noise, but leaves its level.
        leaves = self.found["distance"] >= (CONTRAST - 1 / 2) * self.noise[:, np.newaxis]
        return self._activity_beside() | (leaves & (self.still & self.faint)[:, np.newaxis])

    @cached_property
    def jumps(self) -> np.ndarray:
        """The edges with a discontinuity, which a breath or a coarse signal does not have."""
        jump = self.found["jump"]
        least = np.maximum(NOISE_RANGE * self.noise[:, np.newaxis], CONTRAST * self.found["pace"])
        # Unlike a spike or a heartbeat, a switch leaves the signal on another level.
        return (jump >= least) & (2 * np.abs(self.found["offset"]) >= jump)

    @cached_property
    def _steep(self) -> np.ndarray:
        return self.found["jump"] >= 2 * NOISE_RANGE * self.noise[:, np.newaxis]

    @cached_property
    def meets_overflow(self) -> np.ndarray:
        """The edges that touch known overflow."""
        around = self.spans.reshape(-1, 1) + np.array([-self.blur, self.blur])
        return (overlap(around, self.overflow) > 0).reshape(-1, 2)

    @cached_property
    def switched(self) -> np.ndarray:
        """Each end is cut off, a jump, or the end of the samples."""
        abrupt = self.cut | self.jumps | (self._steep & self.meets_overflow)
        return (abrupt | self.found["open"]).all(axis=1)

    @property
    def beside_moving_signal(self) -> np.ndarray:
        """On one side the signal changes its code too often to hold one this long by chance."""
        changes = self.found["changes"] * self.lengths[:, np.newaxis]
        return ((changes >= MIN_CHANGES) | self.meets_overflow).any(axis=1)

    @property
    def abrupt(self) -> np.ndarray:
        """One end is a jump or, among brain waves, steep."""
        return (self.jumps | (self._steep & self.on_brain)).any(axis=1)

    @property
    def fades_in(self) -> np.ndarray:
        """Neither end is a jump straight to another level, nor is it one code that is cut off."""
        straight = self.jumps & (2 * self.found["reach"] >= np.abs(self.found["offset"]))
        cut_off = self.constant & (self.cut | self.found["open"]).all(axis=1)
        return ~straight.any(axis=1) & ~cut_off

    def driven(self, swings: float = MIN_APPROACH_SWINGS) -> np.ndarray:
        """Flag where the signal comes from this far to one side, and goes back to that side."""
        offset = self.found["offset"]
        far = np.abs(offset).min(axis=1) >= swings * self.baseline.swing
        return far & (offset[:, 0] * offset[:, 1] > 0)

    # Saturation that shows no rail

    @cached_property
    def lost_activity(self) -> np.ndarray:
        """Fine activity is cut off at both ends, and the signal seldom sinks as low by itself."""
        cut = (self._activity_beside() | self.found["open"]).all(axis=1)
        live, dead = self._at_usual_floor(cut, self.smooth)
        return cut & self.collapsed() & ~self.still & (live < np.maximum(dead, MIN_RECURRENCES))

    @cached_property
    def steep_decay(self) -> np.ndarray:
        """Its activity is lost while it moves as far as the decay after an excursion does."""
        return self.lost_activity & ~self.level & self.moves_a_swing_in(EXCURSION_SECONDS)

    @cached_property
    def clear_decay(self) -> np.ndarray:
        """It decays with far less fine activity than goes with such slow change in life."""
        # Heartbeats add to the swing, but not to the activity between them.
        live = min(self.baseline.slowness, MAX_SWING_PER_ACTIVITY) * self.found["activity"]
        curved = self.ranges - NOISE_STEPS * self.baseline.step > CONTRAST * live
        faint = self.lost_activity & curved & self.moves_a_swing_in(CONTRAST * EXCURSION_SECONDS)
        deep = self.collapsed(2 * CONTRAST)
        return (self.steep_decay & (deep | self.driven())) | (faint & deep)

    @property
    def decays_follow_jumps(self) -> bool:
        """The channel's decays begin with jumps to either side, not with ramps from one."""
        reach, offset = self.found["reach"].sum(axis=1), np.abs(self.found["offset"]).sum(axis=1)
        votes = np.array([reach < MAX_WAVE_REACH * offset, self.driven(0)])[:, self.clear_decay]
        return bool(votes.sum() <= MAX_SWITCH_VOTE * votes.size)

    @property
    def like_the_clear_decays(self) -> np.ndarray:
        """It moves, is cut off at one end, and is as quiet as several clear decays."""
        if np.count_nonzero(self.clear_decay) < MIN_RECURRENCES:
            return np.zeros(len(self), dtype=bool)
        activity = self.found["activity"]
        as_quiet = activity <= 2 * median(self.floor[self.clear_decay])
        cut = (self._activity_beside() | self.found["open"]).any(axis=1)
        return self.smooth & as_quiet & cut & (self.ranges > NOISE_RANGE * activity)

    @property
    def left_on_a_ramp(self) -> np.ndarray:
        """It is a level that the signal ramps away from: far out, or often and to one side."""
        at, baseline = self.level & ~self.still, self.baseline
        offset = self.found["offset"][at]
        levels = self.middles[at] // (NOISE_RANGE * baseline.step)
        _, group, counts = np.unique(levels, return_inverse=True, return_counts=True)
        ramped = self.found["reach"][at, 1] < MAX_RAMP_REACH * np.abs(offset[:, 1])
        ramps, sides, distance = (
            (np.abs(np.bincount(group, values)) / counts)[group]
            for values in (ramped, np.sign(offset).mean(axis=1), offset.mean(axis=1))
        )
        recurs = (counts[group] >= MIN_RECURRENCES) & (sides > MAX_SWITCH_VOTE)
        recurs &= distance >= MIN_APPROACH_SWINGS * baseline.swing
        far = (np.abs(offset).mean(axis=1) >= baseline.swing) & self.driven()[at]
        found = at.copy()
        found[at] = (ramps >= 0.5) & (recurs | far)
        return found

    # Where and when it lies

    @property
    def swings_beyond_signal(self) -> np.ndarray:
        """How far a level lies outside the live signal; 0 toward zero, where a ground reads."""
        baseline, middles = self.baseline, self.middles
        beyond = np.maximum(baseline.extent[0] - middles, middles - baseline.extent[1])
        for zero in zero_codes(self.signal):
            beyond[2 * np.abs(middles - zero) <= np.abs(middles - baseline.centre)] = 0
        return np.where(self.level & (baseline.swing > 0), beyond / (baseline.swing or 1), 0)

    @property
    def near_a_rail(self) -> np.ndarray:
        """It lies no further from a rail than that may drift."""
        rails = np.array(self.rails, dtype=float)[:, np.newaxis]
        drift = MAX_WIDTH * np.abs(rails - self.baseline.centre)
        return (np.abs(self.middles - rails) <= drift).any(axis=0) & (self.swings_beyond_signal > 0)

    @property
    def ends_the_file(self) -> np.ndarray:
        """It fills the rest of a file whose signal does not hold its codes by chance."""
        return (self.spans[:, 1] == self.signal.n_samples) & (not self.baseline.coarse)

    @property
    def outlasts_pauses(self) -> np.ndarray:
        """It is longer than any pause of the live signal, and ten times its chance holds."""
        holds, signal = np.sort(self.lengths[self.constant]), self.signal
        chance = holds[-MIN_RECURRENCES] if holds.size >= MIN_RECURRENCES else 0
        longest = max(PAUSE_SECONDS * signal.sfreq, 10 * chance)
        if self.on_brain and self.baseline.swing >= SILENT_CONTRAST / 2 * self.baseline.step:
            longest = PULSE_SECONDS * signal.sfreq
        return self.lengths >= min(longest, MAX_REST_FRACTION * signal.n_samples)

    @property
    def recurs_with_each_cycle(self) -> np.ndarray:
        """It is one of many like rests within a few breaths or beats."""
        found = np.zeros(len(self), dtype=bool)
        reach = PAUSE_SECONDS * self.signal.sfreq / 2
        for at in map(np.flatnonzero, (self.constant, self.still)):
            starts = self.spans[at, 0]
            near = starts.searchsorted(starts + reach) - starts.searchsorted(starts - reach)
            if (at := at[near >= MIN_RECURRENCES]).size:
                found[at] = self.lengths[at] <= 2 * median(self.lengths[at])
        return found

    @cached_property
    def square_waves(self) -> Spans:
        """The times at which stretches of one length follow each other up and down."""
        found = []
        short = self.seconds <= MAX_STEP_SECONDS
        for shape in (self.constant, self.still, self.smooth):
            if (at := np.flatnonzero(shape & short)).size < MIN_RECURRENCES:
                continue
            (starts, stops), lengths = self.spans[at].T, self.lengths[at]
            rises, slack = np.diff(self.middles[at]), MAX_EDGE_FRACTION * lengths[1:]
            follows = (starts[1:] - stops[:-1] <= slack) & (np.abs(rises) > self.ranges[at[1:]])
            follows &= np.abs(np.diff(lengths)) <= slack
            steady = at[1:-1][follows[1:] & follows[:-1] & (rises[1:] * rises[:-1] < 0)]
            if steady.size >= MIN_RECURRENCES - 2:
                # The steps beside these may be cut short, or be found in another shape.
                reach = self.lengths[steady, np.newaxis] * np.array([-2, 2])
                found.append(self.spans[steady] + reach)
        return join(found)

    @property
    def in_square_wave(self) -> np.ndarray:
        """It lies mostly in one of those."""
        return 2 * overlap(self.spans, self.square_waves) > self.lengths

    @property
    def follows_overflow(self) -> np.ndarray:
        """Its fine activity has stayed away since overflow, but for spikes that got through."""
        found = self.smooth & self.collapsed()
        starts, stops = self.spans[found].T
        chain = np.cumsum(starts - np.roll(stops, 1) > 2 * self.blur)
        begun = np.maximum.accumulate(np.where(self.meets_overflow[found, 0], chain, -1))
        found[found.copy()] = begun == chain
        return found
