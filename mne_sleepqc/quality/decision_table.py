"""The rules that tell overflow and grounded input from live signal, in the order of their use.

A saturated or grounded amplifier passes no signal, whatever filters follow. So the candidates are
the stretches in which a channel is quiet (`flat.stretches`, `flat.decays`) and the levels at which
its samples pile up (`saturation.candidates`). Their features are measured in `flat.features` and
`saturation.features`. In each step below, the first rule that holds for a candidate decides it,
and a candidate for which none holds is live signal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic, TypeVar

import numpy as np

from .flat.decays import NoisyDecays
from .flat.features import PAUSE_SECONDS, QuietStretches
from .saturation.features import MIN_EVENTS, Level, LevelGroup, RangeEnd

Candidate = TypeVar("Candidate")
Candidates = TypeVar("Candidates", bound=Sized)

#: Swings beyond the live signal, which is millivolts of EEG, that no switched input reads.
MIN_PINNED_SWINGS = 100
#: One wave's top can lose its fine activity for less than this by chance, behind a low-pass.
MIN_LONE_SECONDS = 0.25


class Ruling(IntEnum):
    """What a candidate is."""

    LIVE = 0
    OVERFLOW = 1
    GROUNDED = 2
    #: A rail that makes every sample at or beyond it overflow.
    RAIL = 3
    #: A rail that marks only the events in which the signal was seen to rest on it.
    LIKELY_RAIL = 4
    #: A level that a switched input could read too, and so is a rail only beside one opposite.
    RAIL_IF_PAIRED = 5


LIVE, OVERFLOW, GROUNDED, RAIL, LIKELY_RAIL, RAIL_IF_PAIRED = Ruling


@dataclass(frozen=True)
class Rule(Generic[Candidate]):
    """A row of the table."""

    ruling: Ruling
    case: str
    holds: Callable[[Candidate], Any]


# fmt: off
#: Step 1. Which quiet stretches show saturation by their shape, with or without a rail?
SATURATED_STRETCHES: list[Rule[QuietStretches]] = [
    Rule(LIVE, "a brief calm that has no like in the channel",
         lambda s: (s.seconds < MIN_LONE_SECONDS) & (s.clear_decay.sum() < MIN_EVENTS) & ~s.level),
    Rule(OVERFLOW, "a level left on a ramp, as after a change of gain",
         lambda s: s.lost_activity & s.left_on_a_ramp),
    Rule(OVERFLOW, "a high-pass's decay, entered from one side and left to it",
         lambda s: s.steep_decay & s.driven()),
    Rule(LIVE, "decays after switches to ground, which step 5 names",
         lambda s: s.decays_follow_jumps),
    Rule(OVERFLOW, "any other clear decay",
         lambda s: s.clear_decay),
    Rule(OVERFLOW, "a less clear one, in a channel that has many",
         lambda s: s.like_the_clear_decays),
]

#: Step 2. Does the channel lie at one end of its range throughout, with no live signal to compare?
STUCK_CHANNELS: list[Rule[RangeEnd]] = [
    Rule(RAIL, "constant where other channels saturate",
         lambda end: end.constant_at_shared_limit),
    Rule(LIVE, "a range that ends at zero, where an unconnected sensor rests",
         lambda end: end.is_unknown or end.is_zero),
    Rule(RAIL, "constant at the end of the range",
         lambda end: end.inner == end.outer == end.limit),
    Rule(LIKELY_RAIL, "an electrode with only a converter's noise, just inside the end",
         lambda end: end.is_bipolar and end.stays_near and end.has_only_noise),
    Rule(RAIL, "an electrode that only jumps between the two ends",
         lambda end: end.is_bipolar and end.has_only_both_ends),
]

#: Step 3. Is a level at which samples pile up a rail?
LEVELS: list[Rule[Level]] = [
    Rule(LIVE, "a wide or fleeting spike, which must show plateaus as a mode",
         lambda x: x.is_soft_spike),
    Rule(LIVE, "the crest of a ripple on a wider plateau",
         lambda x: x.is_crest_of_ripple),
    Rule(LIVE, "the approach to a sharp rail beside it",
         lambda x: x.is_approach_to_spike),
    Rule(LIVE, "the flat top of a movement, with the signal riding on it",
         lambda x: x.keeps_signal),
    Rule(LIVE, "the flat tops of breaths, which differ and lack a corner",
         lambda x: x.is_top_of_breaths),
    Rule(LIVE, "where a coarse channel happens to rest",
         lambda x: x.is_coarse and not x.at_converter_limit),
    Rule(LIVE, "the top of a calibration sine",
         lambda x: x.is_top_of_sine),
    Rule(LIVE, "the top of a calibration square wave",
         lambda x: x.is_top_of_square_wave and not x.at_converter_limit),
    Rule(LIVE, "zero, where a grounded input or a resting sensor reads",
         lambda x: x.is_zero),
    Rule(LIVE, "the last value, held to fill the file",
         lambda x: x.is_padding),
    Rule(RAIL, "one code at a converter's limit, or at that of other channels",
         lambda x: x.sharp and x.at_converter_limit),
    Rule(RAIL, "ramped onto: one code, or several events",
         lambda x: x.is_approached and (x.sharp or x.n_events >= MIN_EVENTS)),
    Rule(LIKELY_RAIL, "ramped onto once or twice",
         lambda x: x.is_approached),
    Rule(LIVE, "a glitch: jumped to briefly, or beyond the header's range",
         lambda x: x.is_brief or x.band.inner > x.header_limit),
    Rule(RAIL, "jumped to, at the header's limit",
         lambda x: x.band.inner == x.header_limit),
    Rule(LIKELY_RAIL, "jumped to, far beyond all live signal",
         lambda x: x.is_far_beyond_signal),
    Rule(LIVE, "a sensor's step, or a dropout that holds the value reached",
         lambda x: not (x.on_electrode and x.is_entered_by_a_jump)),
    Rule(LIKELY_RAIL, "jumped to, and noisier than a grounded input",
         lambda x: x.is_noisy),
    Rule(RAIL_IF_PAIRED, "jumped to, and as quiet as a grounded input",
         lambda x: True),
]

#: Step 4. Do the levels that lie close together, as those of a drifting rail do, limit the signal?
LEVEL_GROUPS: list[Rule[LevelGroup]] = [
    Rule(LIVE, "decays behind a high-pass, of which a few are level by chance",
         lambda group: group.is_bent),
    Rule(LIVE, "passed by live signal, more than by ringing",
         lambda group: group.is_passed),
    Rule(RAIL, "a certain level among them, or several events that are ramped onto",
         lambda group: group.certain),
    Rule(LIKELY_RAIL, "any other", lambda group: True),
]

#: Step 5. Which of the quiet stretches outside the overflow so far have no signal?
DEAD_STRETCHES: list[Rule[QuietStretches]] = [
    Rule(LIVE, "a step of a calibration square wave",
         lambda s: s.in_square_wave),
    Rule(LIVE, "the rest in each breath or heartbeat",
         lambda s: not s.on_brain and s.recurs_with_each_cycle),
    Rule(LIVE, "an apnoea, into which breathing fades",
         lambda s: s.signal.role == "respiration" and s.fades_in & (s.seconds < PAUSE_SECONDS)),
    Rule(GROUNDED, "one code, where the signal's activity is cut off",
         lambda s: s.constant & s.cut.any(axis=1) & (s.switched | s.on_brain)),
    Rule(GROUNDED, "one code, which a moving signal jumps to or from",
         lambda s: s.constant & s.abrupt & s.beside_moving_signal),
    Rule(GROUNDED, "one code that pads the file",
         lambda s: s.constant & s.ends_the_file & s.beside_moving_signal),
    Rule(GROUNDED, "one code, for longer than the signal ever pauses",
         lambda s: s.constant & s.outlasts_pauses),
    Rule(GROUNDED, "white noise on one level, switched on and off",
         lambda s: s.switched & s.only_noise & ~s.like_atonia & ~s.like_suppression),
    Rule(OVERFLOW, "an amplifier that stays blocked after overflow, as it recovers",
         lambda s: s.on_brain and s.follows_overflow & ~s.level),
    Rule(GROUNDED, "a level or decay with next to no activity, switched on and off",
         lambda s: s.switched & s.cut.any(axis=1) & s.silent),
    Rule(OVERFLOW, "an amplifier that stays blocked on one level",
         lambda s: s.on_brain and s.follows_overflow),
]

#: Step 6. Which of those that seem grounded lie where only a saturated amplifier does?
GROUNDED_STRETCHES: list[Rule[QuietStretches]] = [
    Rule(OVERFLOW, "where a rail has drifted to",
         lambda s: s.near_a_rail),
    Rule(OVERFLOW, "pinned far beyond the live signal, and away from zero",
         lambda s: s.swings_beyond_signal >= MIN_PINNED_SWINGS),
    Rule(GROUNDED, "any other", lambda s: True),
]

#: Step 7. Without a certain rail, which stretches have lost their waves, under noise?
NOISY_DECAYS: list[Rule[NoisyDecays]] = [
    Rule(OVERFLOW, "an unmistakable decay from far out",
         lambda s: s.unmistakable),
    Rule(OVERFLOW, "a less clear or briefer one, in a channel that has several",
         lambda s: s.recurs and s.decays | s.like_the_decays),
]
# fmt: on


def decide(rules: Sequence[Rule[Candidate]], candidate: Candidate) -> Ruling:
    """Return the ruling of the first rule that holds for a candidate."""
    return next((rule.ruling for rule in rules if rule.holds(candidate)), LIVE)


def decide_each(rules: Sequence[Rule[Candidates]], candidates: Candidates) -> np.ndarray:
    """Return, for each of many candidates, the ruling of the first rule that holds for it."""
    rulings, undecided = np.full(len(candidates), LIVE), np.ones(len(candidates), dtype=bool)
    for rule in rules:
        if not undecided.any():
            break
        decided = undecided & rule.holds(candidates)
        rulings[decided] = rule.ruling
        undecided &= ~decided
    return rulings
