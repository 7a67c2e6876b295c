"""What is measured of the levels at which samples pile up, for the decision table to judge them by.

All codes here are multiplied by their side's sign, so that outward is up.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, MISSING, Signal
from ..core.first_pass import ChannelStatistics, Frames, lag_samples
from ..core.intervals import (
    NO_SPANS,
    Spans,
    join,
    lengths_of,
    merge,
    overlap,
    runs_of_positions,
    widen,
)
from ..flat.features import QuietStretches
from ..flat.stretches import (
    CONTRAST,
    LEVEL_FRACTION,
    MIN_FINE_STEPS,
    NOISE_ACTIVITY,
    NOISE_RANGE,
    NOISE_STEPS,
    SAMPLED_FRAMES,
    Baseline,
    median,
)
from ..spectra import periodogram
from .candidates import (
    APPROACH,
    MAX_OUTLIERS,
    MAX_WIDTH,
    MIN_SPIKE,
    OVERSHOOT_RATIO,
    RINGING_REACH,
    CodeBand,
    Side,
    zero_codes,
)
from .tails import Tail, frames_beyond

#: Fraction of a visit that a plateau spends in the band rather than in the approach to it. The top
#: of any smooth wave is a parabola, which spends half: time grows with the root of the depth.
MIN_DWELL_FRACTION = 0.75
#: Fewest samples, and seconds, of a plateau. Spikes and hum turn sooner.
MIN_SAMPLES, MIN_SECONDS = 4, 0.04
#: Plateau that a mode needs in all. One wave's top can be flat for less.
MIN_TOTAL_SECONDS = 0.12
#: Fraction of a mode's samples that must lie in plateaus. Of thousands of waves, a few look flat.
MIN_PLATEAU_FRACTION = 0.15
#: The SD of the noise on a rail, as a fraction of the ordinary swing: as much as white signal has.
MAX_NOISE_PER_SWING = 0.25
#: The same as a fraction of the distance from the centre, beyond which a band is no one level.
MAX_NOISE_PER_DISTANCE = 0.05
#: The SD of anything slower on a rail, as a fraction of the swing: a quarter of what EEG has.
MAX_SIGNAL_PER_SWING = 0.06
#: The same as a fraction of the distance from the centre, which the top of a wave exceeds.
MAX_SIGNAL_PER_DISTANCE = 0.007
#: The range that may be left in a frame, as a fraction of the ordinary swing: of ripple of any
#: colour, of noise that is white or lasts for several frames, and of noise that recurs.
MAX_RIPPLE_RANGE, MAX_WHITE_RANGE, MAX_RECURRING_RANGE = 0.25, 0.5, 0.75
#: Seconds of a plateau that show one steady ripple, at least and at most.
MIN_RIPPLE_SECONDS, MAX_RIPPLE_SECONDS = 1.5, 16
#: A faster ripple may be mains hum, which rides on a live signal as well.
MAX_RIPPLE_HERTZ = 20
#: Separate events that do not end on one level by chance, and cycles that show a generator.
MIN_EVENTS, MIN_CYCLES = 3, 8
#: Heights that a square wave would climb in one pulse at the pace of its edge. A sine that is
#: clipped at half its amplitude has under 5.
MIN_SQUARE_STEEPNESS = 6
#: Ringing swings back within this time.
RINGING_SECONDS = 0.1
#: Live signal that may stay beyond a certain rail, as a fraction of the time on it.
MAX_TRESPASS = 0.25
#: A switch grounds an input for longer than this, so briefer plateaus are clipping.
BRIEF_SECONDS = 0.4
#: An amplifier saturates, or a grounded one reads zero, within this fraction of its range.
HEADROOM = 0.03
#: A sleeper takes a breath within this time.
MAX_BREATH_SECONDS = 5
#: Padding fills the last record, and records are no longer than this.
PADDING_SECONDS = 60
#: Without a header, only the ends of a 24-bit range are too far out to be an ordinary offset.
WIDEST_RANGE = (-(2**23), 2**23 - 1)
#: SD of a converter's own noise, as a fraction of its range: 2 µV where that is half a volt.
MAX_CONVERTER_NOISE = 4e-6


class RangeEnd:
    """One end of the converter's range, and the channel's extremes toward it and away from it."""

    def __init__(
        self,
        stats: ChannelStatistics,
        signal: Signal,
        baseline: Baseline,
        sign: int,
        shared: int | None,
    ) -> None:
        ends = signal.header_range or (WIDEST_RANGE if signal.quantised else (0, 0))
        opposite, self.limit = sorted(sign * code for code in ends)
        self.inner, self.outer = sorted((sign * stats.minimum, sign * stats.maximum))
        self.constant_at_shared_limit = stats.minimum == stats.maximum == shared
        self.is_unknown = opposite == self.limit
        self.is_zero = any(abs(sign * zero - self.limit) < 1 for zero in zero_codes(signal))
        self.is_bipolar = signal.role in ELECTRODE_ROLES and opposite < 0 < self.limit
        self.stays_near = (1 - HEADROOM) * self.limit <= self.inner <= self.outer <= self.limit
        at_both = (self.inner, self.outer) == (opposite, self.limit)
        self.has_only_both_ends = at_both and stats.histogram.codes.size == 2
        noise = MAX_CONVERTER_NOISE * (self.limit - opposite)
        self.has_only_noise = baseline.only_noise or stats.histogram.cumulants[1] <= noise**2


def live_swing(frames: Frames, sides: Collection[Side], quiet: QuietStretches) -> float:
    """Return the range of the quieter live frames, however long the channel is in its tails."""
    signal, baseline = quiet.signal, quiet.baseline
    in_tail = np.logical_or.reduce([frames_beyond(frames, x.sign, x.threshold) for x in sides])
    moving = (frames.lowest != MISSING) & (frames.lowest < frames.highest)
    at = np.flatnonzero(moving & ~widen(widen(in_tail)))
    at = at[:: at.size // SAMPLED_FRAMES + 1]
    ranges = np.sort(frames.highest[at] - frames.lowest[at].astype(float))
    above = ranges[ranges > NOISE_RANGE * NOISE_STEPS * baseline.step]
    electrode = signal.role in ELECTRODE_ROLES
    ranges = above if electrode and above.size > ranges.size // 10 else ranges
    # A breath is slow at its top and in its pause, so there the quieter frames are no measure.
    rank = ranges.size // (4 if electrode else 2)
    return float(ranges[rank]) if rank else baseline.swing or math.inf


@dataclass(frozen=True)
class Level:
    """A band of codes that the signal rests in, and the channel around it."""

    band: CodeBand
    #: The visits to a spike, or the plateaus of a mode.
    spans: Spans
    #: SD within a plateau, and the innermost level of any.
    spread: float
    innermost: float
    #: Whether each plateau holds a code of its own, as dropouts that repeat the last sample do.
    held: bool
    tail: Tail
    #: Of a mode: the variance of what is slower than noise, and how much its plateaus differ.
    slow_variance: float | None = None
    scatter: float = 0.0
    #: Of a spike: the plateaus of the modes beside it that carry no signal.
    plateaus_around: Spans = field(default_factory=NO_SPANS.copy)

    @property
    def side(self) -> Side:
        """The side of the histogram."""
        return self.tail.side

    @property
    def is_mode(self) -> bool:
        """It was found as a mode of the histogram, not as a spike at its edge."""
        return self.slow_variance is not None

    @property
    def sharp(self) -> bool:
        """It is a single code."""
        return self.band.width == 1

    @property
    def distance(self) -> int:
        """Codes from the centre."""
        return self.band.inner - self.side.centre

    @cached_property
    def dwell(self) -> np.ndarray:
        """Samples in each visit or plateau."""
        return lengths_of(self.spans)

    @property
    def n_events(self) -> int:
        """Separate events, of which the visits within a second are one."""
        return count_events(self.spans, self.tail.signal)

    @property
    def on_electrode(self) -> bool:
        """The channel is a voltage between electrodes, not another sensor."""
        return self.tail.signal.role in ELECTRODE_ROLES

    @property
    def at_converter_limit(self) -> bool:
        """It lies where a converter's range ends, or where other channels stop."""
        return self.band.inner in self.side.limits

    @property
    def header_limit(self) -> float:
        """The header's limit on this side. It may just be the extreme, which a glitch touches."""
        ends = self.tail.signal.header_range
        return max(self.side.sign * code for code in ends) if ends else math.inf

    @property
    def is_coarse(self) -> bool:
        """The channel moves so few steps that it piles up wherever it comes to rest."""
        return self.tail.swing < MIN_FINE_STEPS * self.side.step

    @property
    def is_brief(self) -> bool:
        """No visit is as long as a switch lasts."""
        return bool(self.dwell.max() < BRIEF_SECONDS * self.tail.signal.sfreq)

    @property
    def is_noisy(self) -> bool:
        """It carries more than a code or two of noise."""
        return self.spread > NOISE_STEPS * self.side.step

    @property
    def is_soft_spike(self) -> bool:
        """It is a spike that is neither narrow nor made of many brief clips."""
        if self.is_mode:
            return False
        if not self.on_electrode:
            # A sensor's signal is too slow to clip for a sample or two, but its peaks can be alike.
            return not self.sharp or (self.dwell.max() <= 2 and not self.at_converter_limit)
        brief = self.dwell.mean() < MIN_TOTAL_SECONDS * self.tail.signal.sfreq
        narrow = self.band.width <= NOISE_RANGE * self.side.step
        if not self.sharp and self.n_events < MIN_EVENTS:
            # Behind a low-pass, the top of a smooth movement can stay within a few codes this long.
            narrow &= self.dwell.sum() >= 2 * MIN_TOTAL_SECONDS * self.tail.signal.sfreq
        return not (narrow or (brief and self.n_events >= MIN_CYCLES))

    @property
    def is_crest_of_ripple(self) -> bool:
        """It is a spike that only tops the noise or ripple on wider plateaus."""
        around, samples = self.plateaus_around, self.dwell.sum()
        if 2 * samples >= lengths_of(around).sum():
            return False
        return bool(overlap(self.spans, around).sum() >= (1 - MIN_PLATEAU_FRACTION) * samples)

    @cached_property
    def is_approach_to_spike(self) -> bool:
        """It is a mode whose samples nearly all belong to a sharp spike."""
        if not (self.is_mode and (spike := self.side.spike) and spike.width == 1):
            return False
        inside = self.tail.values[self.tail.within(self.band)]
        return bool(np.count_nonzero(inside < spike.inner) < MIN_PLATEAU_FRACTION * inside.size)

    @cached_property
    def _frame_ranges(self) -> np.ndarray:
        """The range, in swings, of each frame that lies wholly in a plateau."""
        frames = self.tail.frames
        firsts = -(-self.spans[:, 0] // frames.size)
        counts = np.maximum(self.spans[:, 1] // frames.size - firsts, 0)
        at = np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
        return (frames.highest[at] - frames.lowest[at].astype(float)) / self.tail.swing

    @cached_property
    def keeps_signal(self) -> bool:
        """A mode's plateaus keep more than noise and one steady ripple."""
        return self._has_more_than_noise and not self._has_only_ripple

    @property
    def _has_more_than_noise(self) -> bool:
        """A mode's plateaus keep more than noise. The less often seen, the less they may keep."""
        if self.slow_variance is None:
            return False
        ranges, swing, recurs = self._frame_ranges, self.tail.swing, self.n_events >= MIN_EVENTS
        if ranges.size and self.on_electrode:
            white = ranges.size > MIN_EVENTS or self.slow_variance <= 0
            once = MAX_WHITE_RANGE if white else MAX_RIPPLE_RANGE
            if median(ranges) > (MAX_RECURRING_RANGE if recurs else once):
                return True
            if max(median(ranges), 2 * self.spread / swing) <= MAX_RIPPLE_RANGE and ranges.size > 1:
                return False  # Ripple this small is no signal, whatever its colour.
        noise = MAX_NOISE_PER_SWING * swing * (1 if recurs or ranges.size else LEVEL_FRACTION)
        slow = min(MAX_SIGNAL_PER_SWING * swing, MAX_SIGNAL_PER_DISTANCE * self.distance)
        too_noisy = self.spread > min(noise, MAX_NOISE_PER_DISTANCE * self.distance)
        return too_noisy or self.slow_variance > slow**2

    @property
    def _has_only_ripple(self) -> bool:
        """Without its strongest sinusoid, the longest plateau of an electrode keeps no signal."""
        sfreq, (start, stop) = self.tail.signal.sfreq, self.spans[self.dwell.argmax()]
        narrow = self.spread <= MAX_NOISE_PER_DISTANCE * self.distance
        if not (self.on_electrode and narrow and stop - start >= MIN_RIPPLE_SECONDS * sfreq):
            return False
        trim = max((stop - start - round(MAX_RIPPLE_SECONDS * sfreq)) // 2, (stop - start) // 16)
        first, last = self.tail.positions.searchsorted([start + trim, stop - trim])
        hertz, density = periodogram(self.tail.values[first:last].astype(float), sfreq)
        peak = int(density.argmax())
        rest = density.sum() - density[max(peak - 2, 0) : peak + 3].sum()
        ranges = self._frame_ranges
        as_ever = ranges.size and median(ranges) > MAX_RECURRING_RANGE
        if peak < 3 or rest > density.sum() / 4 or (hertz[peak] > MAX_RIPPLE_HERTZ and as_ever):
            return False
        swing = min(self.tail.swing, self.tail.quiet.baseline.swing)
        return bool(rest * hertz[1] <= (MAX_SIGNAL_PER_SWING * swing) ** 2)

    @property
    def breaths_beyond_signal(self) -> float:
        """How far it lies outside nearly all the live signal, in widths of that."""
        low, high = sorted(self.side.sign * x for x in self.tail.quiet.baseline.extent)
        return (self.band.inner - high) / max(high - low, 1)

    @property
    def may_be_flow_limitation(self) -> bool:
        """It is no higher than ordinary breaths, briefer than inhaling, and keeps their noise."""
        brief = self.dwell.max() < MAX_BREATH_SECONDS / 2 * self.tail.signal.sfreq
        noisy = CONTRAST * NOISE_ACTIVITY * self.spread > self.tail.quiet.baseline.activity
        return bool(brief and noisy and self.breaths_beyond_signal <= LEVEL_FRACTION)

    @property
    def is_top_of_breaths(self) -> bool:
        """A sensor's plateaus recur, and are wide, differ in level or are met without a corner."""
        if self.on_electrode or not self.is_mode or len(self.tail.pulses) < MIN_EVENTS:
            return False
        if self.breaths_beyond_signal > 1 / 2:
            return False
        depth, approach = self.band.inner - self.tail.values, self.band.inner - self.side.threshold
        # A corner is approached at a steady pace, which spends a quarter of the time in a quarter.
        last, whole = (np.count_nonzero((depth > 0) & (depth <= approach / n)) for n in (4, 1))
        wide = self.band.width > MAX_NOISE_PER_DISTANCE * self.distance
        differ = self.scatter > MAX_SIGNAL_PER_DISTANCE * self.distance
        return bool(wide or differ or last > whole / 2)

    @property
    def is_top_of_sine(self) -> bool:
        """It is the top of a generator's wave, with nothing cut off."""
        pulses, inner = self.tail.pulses, self.band.inner
        cycles = np.unique(pulses[:, 0].searchsorted(self.spans[:, 0], "right") - 1)
        if cycles.size < MIN_CYCLES:
            return False
        dwell, noise = median(self.dwell), NOISE_STEPS * self.side.step + 2 * self.spread
        periods = np.diff(pulses[:, 0]).take(cycles, mode="clip")
        steady = np.mean(np.abs(periods - median(periods)) <= 1) > 0.5
        if steady and (pulse := median(lengths_of(pulses[cycles]))) >= MIN_CYCLES:
            # Under a parabola time grows with the root of the depth, which gives the hidden height.
            hidden = (inner - self.side.threshold) * (dwell - 1) ** 2
            return hidden <= noise * (pulse**2 - dwell**2)
        if dwell > 2:
            return False
        # Clipping begins anywhere between two samples. A locked wave comes from the same few codes.
        depths = inner - self.tail.at(self.spans[:, 0] - 1)
        depths = _without_outliers(depths[~np.isnan(depths)])
        if depths.size < MIN_CYCLES or (depths[0] <= noise and not steady):
            return False
        return bool(np.minimum(np.diff(depths), noise).sum() <= NOISE_RANGE * noise)

    @property
    def is_top_of_square_wave(self) -> bool:
        """The signal jumps to it at a steady pace, each time for as long."""
        if 2 * overlap(self.spans, self.tail.quiet.square_waves).sum() > self.dwell.sum():
            return True
        pulses = self.tail.pulses
        lengths = _without_outliers(lengths_of(pulses))
        if lengths.size < MIN_EVENTS:
            return False
        if lengths[lengths.size // 2] < max(lengths[-1] - 2, MIN_SAMPLES):
            return False
        pace = np.nan_to_num(self.tail.at(pulses[:, 0]) - self.tail.at(pulses[:, 0] - 1))
        steep = median(pace) * lengths[-1] >= MIN_SQUARE_STEEPNESS * self.distance
        return bool(steep and median(np.diff(pulses[:, 0])) <= 3 * lengths[-1])

    def _is_near(self, values: np.ndarray) -> np.ndarray:
        return np.abs(self.band.inner - values) <= MAX_WIDTH * self.distance

    @cached_property
    def is_approached(self) -> bool:
        """The signal leaves it gradually, or meets it in several brief clips."""
        sfreq = self.tail.signal.sfreq
        if not self.held and np.count_nonzero(self.dwell < BRIEF_SECONDS * sfreq) > 1:
            return True
        before, after = self.tail.at(self.spans[:, 0] - 1), self.tail.at(self.spans[:, 1])
        gradual = self._is_near(np.where(np.isnan(after), before, after))
        return bool(np.average(gradual, weights=np.minimum(self.dwell, sfreq)) >= 0.5)

    @property
    def is_entered_by_a_jump(self) -> bool:
        """The signal has come to it from far away in one step."""
        return not self._is_near(self.tail.at(self.spans[:, 0] - 1)).all()

    @property
    def is_zero(self) -> bool:
        """It lies at digital or physical zero, and is no clipping of an unsigned converter."""
        band, reach = self.band, max(HEADROOM * self.distance, 0.5)
        zeros = (self.side.sign * zero for zero in zero_codes(self.tail.signal))
        if not any(band.inner - reach <= zero <= band.outer + reach for zero in zeros):
            return False
        # A rectified signal has its baseline at zero, and so is there most of the time.
        seldom = self.dwell.sum() <= self.tail.signal.n_samples / 2
        return not (self.sharp and self.is_approached and seldom)

    @property
    def is_padding(self) -> bool:
        """It is held once, to the end of the file, at a value that the signal merely reached."""
        signal, last = self.tail.signal, self.dwell[-1]
        # No writer pads with a converter's limit that the signal never came near, nor for minutes.
        reached = self.side.n_samples > last and last <= PADDING_SECONDS * signal.sfreq
        if self.band.inner == self.side.shared or (self.at_converter_limit and not reached):
            return False
        once = self.spread == 0 and self.dwell[:-1].sum() < MIN_SPIKE
        return bool(once and self.spans[-1, 1] == signal.n_samples)

    @property
    def is_far_beyond_signal(self) -> bool:
        """Apart from its own events, the signal never comes within a third of it."""
        frames, side = self.tail.frames, self.side
        near = math.ceil(side.centre + self.distance / (1 + RINGING_REACH))
        beyond = frames_beyond(frames, side.sign, near) & (frames.lowest != MISSING)
        starts = np.flatnonzero(beyond)[:, np.newaxis] * frames.size
        return bool((overlap(starts + np.array([-1, 2]) * frames.size, self.spans) > 0).all())


def measure_spike(spike: CodeBand, tail: Tail, modes: list[Level], *, binned: bool) -> Level | None:
    """Return the visits to a spike. In a ``binned`` histogram its code is yet to be found."""
    inside = tail.within(spike)
    if not inside.any():
        return None
    if binned:
        codes, counts = np.unique(tail.values[inside], return_counts=True)
        spike = CodeBand(int(codes[counts.argmax()]), int(codes[counts.argmax()]))
        inside = tail.within(spike)
    visits = tail.in_time(tail.visits(inside))
    spread = float(_without_outliers(tail.values[inside]).std()) if spike.width > 1 else 0.0
    around = join([mode.spans for mode in modes if mode.spread and not mode.keeps_signal])
    return Level(spike, visits, spread, spike.inner, len(visits) == 1, tail, plateaus_around=around)


def measure_mode(band: CodeBand, tail: Tail) -> Level | None:
    """Return the plateaus of a mode, or None where it is made of the tops of waves."""
    side, signal = tail.side, tail.signal
    visits = tail.visits(tail.values >= band.inner - APPROACH * band.width)
    inside = tail.within(band).nonzero()[0]
    bounds = inside.searchsorted(visits)
    firsts, dwell = bounds[:, 0], lengths_of(bounds)
    shortest = max(MIN_SAMPLES * side.repeats, MIN_SECONDS * signal.sfreq)
    flat = (dwell >= shortest) & (dwell >= MIN_DWELL_FRACTION * lengths_of(visits))
    firsts, dwell = firsts[flat], dwell[flat]
    needed = max(shortest * MIN_TOTAL_SECONDS / MIN_SECONDS, MIN_PLATEAU_FRACTION * inside.size)
    if dwell.sum() < needed:
        return None
    lag = lag_samples(signal.sfreq) + 1 if signal.role in BRAIN_ROLES else 1
    levels, spreads, slow = _middle_halves(tail.values[inside] - band.inner, firsts, dwell, lag)
    spread = _median_by_dwell(spreads, dwell)
    # The covariance of pure noise scatters by its variance over the root of its length.
    slow_variance = _median_by_dwell(slow, dwell) - 3 * spread**2 / math.sqrt(dwell.sum())
    scatter = _median_by_dwell(np.abs(levels - _median_by_dwell(levels, dwell)), dwell)
    spans = tail.positions[inside[np.array([firsts, firsts + dwell - 1]).T]] + [0, 1]
    # The top of a wave that stopped short of the rail is brief or less quiet, and no level of it.
    clean = spreads <= 1.5 * spread + side.step / 2
    clean &= dwell >= median(dwell[clean]) - 1
    held = spread == 0 and np.unique(levels).size == levels.size
    innermost = band.inner + levels[clean].min()
    return Level(band, spans, spread, innermost, held, tail, slow_variance, scatter)


class LevelGroup:
    """Levels that may be one drifting rail, with the saturated stretches that lie beside them."""

    def __init__(
        self, anchor: Level, levels: list[Level], saturated: QuietStretches, *, certain: bool
    ) -> None:
        self._anchor, self._saturated = anchor, saturated
        side = anchor.side
        #: Whether the signal only jumps to and from it, as with a switched input or dropouts.
        dropouts = anchor.held and len(anchor.spans) > 1
        self.jumped = is_jumped_to(anchor) or dropouts
        self.plateaus = join([level.spans for level in levels])
        recurs = count_events(self.plateaus, saturated.signal) >= MIN_EVENTS
        self.certain = certain or (recurs and anchor.is_approached and not dropouts)
        # Filters round off the shortest clips.
        rounding = max(MAX_SIGNAL_PER_DISTANCE / 2 * anchor.distance, side.step)
        alike = saturated.level & (saturated.ranges <= 2 * NOISE_RANGE * anchor.spread + rounding)
        others = side.sign * saturated.middles[alike]
        others = others[np.abs(others - anchor.band.inner) <= max_drift(anchor)]
        self._outer = others.max(initial=max(level.band.outer for level in levels))
        innermost = others.min(initial=min(level.innermost for level in levels))
        self.sharp = all(x.sharp for x in levels) and innermost >= anchor.band.inner - side.step
        inside_noise = math.floor(innermost - 2 * anchor.spread - rounding)
        self.limit = anchor.band.inner if self.sharp else inside_noise

    @property
    def rings(self) -> bool:
        """The signal overshoots its plateaus, as it does behind a low-pass."""
        overshoot = self._anchor.tail.values.max() - self._outer
        return not (self.sharp or self.jumped) and overshoot > NOISE_RANGE * self._anchor.spread

    @property
    def is_bent(self) -> bool:
        """Most of its plateaus are parts of decays, or it has few beside many decays."""
        anchor, stretches = self._anchor, self._saturated
        if anchor.sharp:
            return False
        curved = stretches.ranges > MAX_SIGNAL_PER_DISTANCE * anchor.distance
        curved &= stretches.ranges > NOISE_RANGE * stretches.floor
        curved &= anchor.side.sign * stretches.found["offset"][:, 0] < 0
        # A stretch that lies on the level got its range from the ramps at its ends.
        curved &= overlap(stretches.spans, self.plateaus) < MIN_DWELL_FRACTION * stretches.lengths
        bent = overlap(self.plateaus, join([stretches.spans[curved]])).sum()
        chance = count_events(self.plateaus, stretches.signal) < min(MIN_EVENTS, curved.sum())
        return bool(chance or 2 * bent > lengths_of(self.plateaus).sum())

    @property
    def is_passed(self) -> bool:
        """Live signal goes beyond it further or for longer than ringing does."""
        tail, outer = self._anchor.tail, self._outer
        beyond = tail.values > outer
        if not beyond.any():
            return False
        # An outlier holds still; live signal moves.
        beyond[1:] &= tail.values[1:] != tail.values[:-1]
        excursions = runs_of_positions(tail.positions[beyond])
        lengths = lengths_of(excursions)
        ringing = max(RINGING_SECONDS * tail.signal.sfreq, MIN_SPIKE)
        lengths = lengths[(overlap(excursions, self.plateaus) == 0) | (lengths > ringing)]
        # A switched input can read any level that the live signal reaches.
        if self.jumped and not self.certain:
            event = merge(self.plateaus + np.array([-1, 1]) * tail.signal.sfreq)
            return bool((overlap(excursions, event) == 0).any() or (lengths > ringing).any())
        reach = outer + RINGING_REACH * (outer - tail.side.centre)
        far = np.count_nonzero(tail.values[beyond] > reach)
        staying = lengths[lengths > ringing].sum() + max(far - MAX_OUTLIERS, 0)
        time = time_on(self.plateaus, tail.signal)
        # Clipped muscle noise rings without resting.
        lasting, brief = (MAX_TRESPASS, OVERSHOOT_RATIO) if self.certain else (0, 1)
        return bool(staying > lasting * time or lengths.sum() > brief * time)


def is_jumped_to(level: Level) -> bool:
    """Return whether a level that is no converter's limit is reached only in jumps."""
    return not (level.is_approached or (level.sharp and level.at_converter_limit))


def max_drift(level: Level) -> float:
    """Return how far to either side of a level the same rail may lie at other times."""
    return MAX_WIDTH * level.distance / 2


def time_on(spans: Spans, signal: Signal) -> float:
    """Return the samples in the spans, at most a second of each, so that no one event decides."""
    return float(np.minimum(lengths_of(spans), max(signal.sfreq, MIN_SPIKE)).sum())


def count_events(spans: Spans, signal: Signal) -> int:
    """Return the number of events, of which the visits within a second are one."""
    pauses = int(np.count_nonzero(spans[1:, 0] - spans[:-1, 1] > signal.sfreq))
    return pauses + 1 if len(spans) else 0


def _without_outliers(values: np.ndarray) -> np.ndarray:
    """Return the values in order, less a tenth at each end."""
    return np.sort(values)[values.size // 10 : values.size - values.size // 10]


def _middle_halves(
    values: np.ndarray, firsts: np.ndarray, dwell: np.ndarray, lag: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean, SD and covariance of nearby samples, away from approach and ringing."""
    held = np.zeros(values.size + 1 + lag)
    held[: values.size] = values
    terms = np.empty((4, values.size + 1))
    terms[:2] = held[:-lag]
    np.subtract(held[1 : values.size + 2], terms[0], out=terms[2])
    np.subtract(held[lag:], terms[0], out=terms[3])
    terms[1:] *= terms[1:]
    middle = np.array([firsts + dwell // 4, firsts + dwell - dwell // 4]).T
    size = lengths_of(middle)
    mean, power, rough, lagged = np.add.reduceat(terms, middle.ravel(), axis=1)[:, ::2] / size
    # Over the lag brain waves keep their covariance, and noise behind a low-pass loses it.
    roughness = np.where(size >= 6 * lag, np.maximum(rough, lagged), rough)
    variance = np.maximum(power - mean**2, 0)
    return mean, np.sqrt(variance), variance - roughness / 2


def _median_by_dwell(values: np.ndarray, dwell: np.ndarray) -> float:
    """Return the median over the plateaus' samples."""
    order = np.argsort(values)
    samples = np.cumsum(dwell[order])
    return float(values[order][np.searchsorted(samples, samples[-1] / 2)])
