"""Deciding which of a side's candidates is its rail, and how sure that is."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...signals.recording import ELECTRODE_ROLES, MISSING, Signal
from ..core.frames import Frames
from ..core.histogram import Histogram
from ..core.histogram_ops import body_quantiles
from ..core.intervals import NO_SPANS, Spans, join, lengths_of, merge, overlap, runs_of_positions
from ..flat.baseline import MIN_FINE_STEPS, NOISE_RANGE, NOISE_STEPS, median
from ..flat.evidence import Evidence
from .candidates import (
    MAX_OUTLIERS,
    MAX_WIDTH,
    MIN_SPIKE,
    OVERSHOOT_RATIO,
    RINGING_REACH,
    Side,
    zero_codes,
)
from .plateaus import (
    MAX_SIGNAL,
    MIN_DWELL_FRACTION,
    MIN_EVENTS,
    Level,
    LiveRange,
    count_events,
    is_calibration_sine,
    is_square_wave,
    mode_level,
    spike_level,
)
from .tail_samples import Tail, frames_beyond

#: Ringing swings back within this time.
RINGING_SECONDS = 0.1
#: Live signal that may stay beyond a certain rail, as a fraction of the time on it.
MAX_TRESPASS = 0.25
#: A switch grounds an input for longer than this, so briefer plateaus are clipping.
BRIEF_SECONDS = 0.4
#: An amplifier saturates, or a grounded one reads zero, within this fraction of its range.
HEADROOM = 0.03
#: A level that holds this fraction of the time, in plateaus shorter than a breath, is its shape.
MAX_CLIPPED_BREATHING, MAX_BREATH_SECONDS = 0.1, 5
#: Padding fills the last record, and records are no longer than this.
PADDING_SECONDS = 60


@dataclass(frozen=True)
class SaturationLimit:
    """A rail, as an outward code."""

    limit: int
    diffuse: bool
    certain: bool = True
    #: Where the signal was seen to rest on it.
    plateaus: Spans = field(default_factory=NO_SPANS.copy)
    #: Whether the signal only jumps to and from it, as with a switched input.
    jumped: bool = False
    #: True where that input would look the same, so that it takes a rail opposite.
    needs_opposite: bool = False


def find_limit(
    side: Side,
    tail: Tail,
    signal: Signal,
    live: LiveRange,
    clipped: Evidence,
    binned: bool,
) -> SaturationLimit | None:
    """Return the innermost level at which the signal rests, and which it does not pass.

    ``clipped`` holds the saturated stretches that were found without a rail.
    """
    spike = side.spike and spike_level(side, side.spike, tail, signal, binned)
    modes: list[Level] = []
    for band in side.modes:
        known = any(x.band.inner <= band.inner and band.outer <= x.band.outer for x in modes)
        if not known and (level := mode_level(side, band, tail, signal, live)):
            modes.append(level)
    candidates = [x for x in (spike, *modes) if x and not is_chance_hold(x, side, live)]
    supported = [
        (x, found) for x in candidates if (found := _support(x, side, tail, signal, live.frames))
    ]
    while supported:
        anchor, found = max(supported, key=lambda x: (x[1].certain, _weight(x[0].spans, signal)))
        drift = MAX_WIDTH * (anchor.band.inner - side.centre) / 2
        near = [x for x in supported if abs(x[0].band.inner - anchor.band.inner) <= drift]
        supported = [x for x in supported if abs(x[0].band.inner - anchor.band.inner) > drift]
        group = [
            level
            for level, other in near
            if other.jumped <= found.jumped and level.spread <= 2 * anchor.spread + 2 * side.step
        ]
        levels = side.sign * (clipped["lowest"] + clipped["highest"]) / 2
        rounding = max(MAX_SIGNAL[1] / 2 * (anchor.band.inner - side.centre), side.step)
        alike = clipped.level & (clipped.ranges <= 2 * NOISE_RANGE * anchor.spread + rounding)
        others = levels[alike & (np.abs(levels - anchor.band.inner) <= drift)]
        plateaus = join([level.spans for level in group])
        outer = max(max(level.band.outer for level in group), others.max(initial=-np.inf))
        dropouts = anchor.held and len(anchor.spans) > 1
        found = replace(found, jumped=found.jumped or dropouts)
        if is_bent(plateaus, anchor, side, clipped):
            continue
        if is_passed(outer, plateaus, found, side, tail, signal):
            continue
        innermost = min(min(level.innermost for level in group), others.min(initial=np.inf))
        if all(level.sharp for level in group) and innermost >= anchor.band.inner - side.step:
            return found
        # Filters round off the shortest clips.
        limit = math.floor(innermost - 2 * anchor.spread - rounding)
        return replace(found, limit=limit, diffuse=True, plateaus=plateaus)
    return None


def _weight(spans: Spans, signal: Signal) -> float:
    """Return the samples in the spans, at most a second of each, so that no one event decides."""
    return float(np.minimum(lengths_of(spans), max(signal.sfreq, MIN_SPIKE)).sum())


def _support(
    level: Level, side: Side, tail: Tail, signal: Signal, frames: Frames
) -> SaturationLimit | None:
    """Return a level as a rail, unless a switched input, a dropout or padding explains it."""
    inner, dwell = level.band.inner, lengths_of(level.spans)
    found = SaturationLimit(inner, not level.sharp, plateaus=level.spans)
    approached = is_approached(level, side, tail, signal)
    if is_calibration_sine(level, side, tail) or is_square_wave(level, side, tail):
        return None
    if is_zero(level, side, signal, approached) or is_padding(level, side, signal):
        return None
    if level.sharp and inner in side.limits:
        return found
    if approached:
        certain = level.sharp or count_events(level.spans, signal) >= MIN_EVENTS
        return replace(found, certain=certain)
    found = replace(found, jumped=True)
    end = max(side.sign * code for code in signal.header_range or [side.sign * 2**40])
    # The header's own limits may just be the data's extremes, which any glitch touches.
    if dwell.max() < BRIEF_SECONDS * signal.sfreq or inner > end:
        return None
    if inner == end or is_far_beyond_signal(level, side, frames):
        return replace(found, certain=inner == end)
    # A dropout holds the value that the signal had reached, so it begins without a jump.
    jumped = ~_near(tail.at(level.spans[:, 0] - 1), level, side)
    if signal.role not in ELECTRODE_ROLES or not jumped.any():
        return None
    return replace(found, certain=False, needs_opposite=level.spread <= NOISE_STEPS * side.step)


def _near(values: np.ndarray, level: Level, side: Side) -> np.ndarray:
    return np.abs(level.band.inner - values) <= MAX_WIDTH * (level.band.inner - side.centre)


def is_bent(plateaus: Spans, level: Level, side: Side, clipped: Evidence) -> bool:
    """Return whether a high-pass has bent the plateaus, so that their level is no limit."""
    curved = clipped.ranges > MAX_SIGNAL[1] * (level.band.inner - side.centre)
    curved &= clipped.ranges > NOISE_RANGE * clipped.floor
    curved &= side.sign * clipped["offset"][:, 0] < 0
    # A stretch that lies on the level got its range from the ramps at its ends.
    curved &= overlap(clipped["span"], plateaus) < MIN_DWELL_FRACTION * clipped.lengths
    bent = overlap(plateaus, join([clipped["span"][curved]])).sum()
    # Among curves one or two are level by chance.
    chance = count_events(plateaus, clipped.signal) < min(MIN_EVENTS, curved.sum())
    return bool(not level.sharp and (chance or 2 * bent > lengths_of(plateaus).sum()))


def is_chance_hold(level: Level, side: Side, live: LiveRange) -> bool:
    """Return whether the channel is so coarse that it piles up wherever it comes to rest."""
    return live.swing < MIN_FINE_STEPS * side.step and level.band.inner not in side.limits


def is_approached(level: Level, side: Side, tail: Tail, signal: Signal) -> bool:
    """Return whether the signal leaves the level gradually, or meets it in several brief clips."""
    dwell = lengths_of(level.spans)
    if not level.held and np.count_nonzero(dwell < BRIEF_SECONDS * signal.sfreq) > 1:
        return True
    before, after = tail.at(level.spans[:, 0] - 1), tail.at(level.spans[:, 1])
    gradual = _near(np.where(np.isnan(after), before, after), level, side)
    return bool(np.average(gradual, weights=np.minimum(dwell, signal.sfreq)) >= 0.5)


def is_zero(level: Level, side: Side, signal: Signal, approached: bool) -> bool:
    """Return whether the level is where a grounded input or a resting sensor reads."""
    band, reach = level.band, max(HEADROOM * (level.band.inner - side.centre), 0.5)
    # An unsigned converter does clip at zero, but there a rectified signal has its baseline too.
    clips = level.sharp and approached and lengths_of(level.spans).sum() <= signal.n_samples / 2
    zeros = (side.sign * zero for zero in zero_codes(signal))
    return not clips and any(band.inner - reach <= zero <= band.outer + reach for zero in zeros)


def is_padding(level: Level, side: Side, signal: Signal) -> bool:
    """Return whether a value that the live signal merely reached is held to fill the file."""
    dwell = lengths_of(level.spans)
    # No writer pads with a converter's limit that the signal never came near, nor for minutes.
    reached = side.n_samples > dwell[-1] and dwell[-1] <= PADDING_SECONDS * signal.sfreq
    if level.band.inner == side.shared or (level.band.inner in side.limits and not reached):
        return False
    once = level.spread == 0 and dwell[:-1].sum() < MIN_SPIKE
    return bool(once and level.spans[-1, 1] == signal.n_samples)


def is_far_beyond_signal(level: Level, side: Side, frames: Frames) -> bool:
    """Return whether a level lies further out than a switched input would read."""
    distance = (level.band.inner - side.centre) / (1 + RINGING_REACH)
    beyond = frames_beyond(frames, side.sign, math.ceil(side.centre + distance))
    starts = np.flatnonzero(beyond & (frames.lowest != MISSING))[:, np.newaxis] * frames.size
    return bool((overlap(starts + np.array([-1, 2]) * frames.size, level.spans) > 0).all())


def is_passed(
    outer: float, plateaus: Spans, found: SaturationLimit, side: Side, tail: Tail, signal: Signal
) -> bool:
    """Return whether live signal goes beyond a level more than ringing does."""
    beyond = tail.values > outer
    # An outlier holds still; live signal moves.
    beyond[1:] &= tail.values[1:] != tail.values[:-1]
    excursions = runs_of_positions(tail.positions[beyond])
    lengths = lengths_of(excursions)
    ringing = max(RINGING_SECONDS * signal.sfreq, MIN_SPIKE)
    lengths = lengths[(overlap(excursions, plateaus) == 0) | (lengths > ringing)]
    # A switched input can read any level that the live signal reaches.
    if found.jumped and not found.certain:
        event = merge(plateaus + np.array([-1, 1]) * signal.sfreq)
        return bool((overlap(excursions, event) == 0).any() or (lengths > ringing).any())
    far = np.count_nonzero(tail.values[beyond] > outer + RINGING_REACH * (outer - side.centre))
    staying = lengths[lengths > ringing].sum() + max(far - MAX_OUTLIERS, 0)
    weight = _weight(plateaus, signal)
    # Clipped muscle noise rings without resting.
    lasting, brief = (MAX_TRESPASS, OVERSHOOT_RATIO) if found.certain else (0, 1)
    return bool(staying > lasting * weight or lengths.sum() > brief * weight)


def both_sides(found: list[SaturationLimit | None], signal: Signal) -> list[SaturationLimit | None]:
    """Return the low and high rail, each in the light of the other."""
    if all(found):
        return [x and replace(x, certain=x.certain or not x.jumped) for x in found]
    return [x and _alone(x, signal) for x in found]


def _alone(found: SaturationLimit, signal: Signal) -> SaturationLimit | None:
    sensor = found.diffuse and signal.role not in ELECTRODE_ROLES
    if found.needs_opposite or (sensor and is_part_of_each_breath(found, signal)):
        return None
    # The flat top or floor of a flow, pressure or CO2 curve keeps its noise, like a diffuse rail.
    return replace(found, certain=False) if sensor else found


def is_part_of_each_breath(found: SaturationLimit, signal: Signal) -> bool:
    """Return whether the signal rests on a level for much of its time, and never for long."""
    dwell = lengths_of(found.plateaus)
    usual = dwell.size >= MIN_EVENTS and dwell.sum() >= MAX_CLIPPED_BREATHING * signal.n_samples
    return bool(usual and median(dwell) < MAX_BREATH_SECONDS * signal.sfreq)


def refutes(histogram: Histogram, limit: int, sign: int) -> bool:
    """Return whether live signal goes too far beyond a stored limit for it to be this data's."""
    centre = sign * body_quantiles(histogram, 0.5)[0]
    reach = sign * limit + RINGING_REACH * abs(sign * limit - centre)
    # In an excerpt that is mostly saturated, the centre is the rail itself.
    reach = max(reach, sign * limit + RINGING_REACH * abs(limit))
    return bool(np.count_nonzero(sign * histogram.codes > reach) > MAX_OUTLIERS)
