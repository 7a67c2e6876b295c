"""Whether the signal rests in a candidate band as a saturated one does."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, MISSING, Signal
from ..core.frames import Frames, lag_samples
from ..core.intervals import Spans, lengths_of
from ..flat.baseline import (
    LEVEL_FRACTION,
    NOISE_RANGE,
    NOISE_STEPS,
    SAMPLED_FRAMES,
    Baseline,
    median,
)
from ..flat.stretches import widen
from .candidates import APPROACH, Band, Side
from .tail_samples import Tail, frames_beyond

#: Fraction of a visit that a plateau spends in the band rather than in the approach to it. The top
#: of any smooth wave is a parabola, which spends half: time grows with the root of the depth.
MIN_DWELL_FRACTION = 0.75
#: Fewest samples, and seconds, of a plateau. Spikes and hum turn sooner.
MIN_SAMPLES, MIN_SECONDS = 4, 0.04
#: Fraction of a mode's samples that must lie in plateaus. Of thousands of waves, a few look flat.
MIN_PLATEAU_FRACTION = 0.15
#: The SD that may be left on a rail, as fractions of the ordinary swing and of the distance from
#: the centre: of noise, and of anything slower.
MAX_NOISE, MAX_SIGNAL = (0.25, 0.05), (0.06, 0.007)
#: The range that may be left in a frame, as a fraction of the ordinary swing: of ripple of any
#: colour, of noise that is white or lasts for several frames, and of noise that recurs.
MAX_RANGE = 0.25, 0.5, 0.75
#: Separate events that do not end on one level by chance, and cycles that show a generator.
MIN_EVENTS, MIN_CYCLES = 3, 8
#: Heights that a square wave would climb in one pulse at the pace of its edge. A sine that is
#: clipped at half its amplitude has under 5.
MIN_SQUARE_STEEPNESS = 6
#: Plateau that a mode needs in all. One wave's top can be flat for less.
MIN_TOTAL_SECONDS = 0.12


@dataclass(frozen=True)
class Level:
    """A band that the signal rests in."""

    band: Band
    #: The visits to a spike, or the plateaus of a mode.
    spans: Spans
    #: SD within a plateau, and the innermost level of any.
    spread: float
    innermost: float
    #: Whether each plateau holds a code of its own, as dropouts that repeat the last sample do.
    held: bool

    @property
    def sharp(self) -> bool:
        """Whether the level is a single code."""
        return self.band.width == 1


@dataclass(frozen=True)
class LiveRange:
    """The frames, and the range that the quieter of those between the tails have."""

    frames: Frames
    swing: float


def measure_live_range(
    frames: Frames, sides: Collection[Side], signal: Signal, baseline: Baseline
) -> LiveRange:
    """Return the range of live frames, however long the channel is on a candidate level."""
    live = (frames.lowest != MISSING) & (frames.lowest < frames.highest)
    for side in sides:
        live &= ~widen(widen(frames_beyond(frames, side.sign, side.threshold)))
    at = np.flatnonzero(live)
    at = at[:: at.size // SAMPLED_FRAMES + 1]
    ranges = np.sort(frames.highest[at] - frames.lowest[at].astype(float))
    above = ranges[ranges > NOISE_RANGE * NOISE_STEPS * baseline.step]
    electrode = signal.role in ELECTRODE_ROLES
    ranges = above if electrode and above.size > ranges.size // 10 else ranges
    # A breath is slow at its top and in its pause, so there the quieter frames are no measure.
    rank = ranges.size // (4 if electrode else 2)
    return LiveRange(frames, float(ranges[rank]) if rank else baseline.swing or math.inf)


def spike_level(side: Side, spike: Band, tail: Tail, signal: Signal, binned: bool) -> Level | None:
    """Return the visits to a spike. In a ``binned`` histogram its code is yet to be found."""
    inside = (tail.values >= spike.inner) & (tail.values <= spike.outer)
    if not inside.any():
        return None
    if binned:
        codes, counts = np.unique(tail.values[inside], return_counts=True)
        spike = Band(int(codes[counts.argmax()]), int(codes[counts.argmax()]))
        inside = tail.values == spike.inner
    visits = tail.in_time(tail.visits(inside))
    if is_soft_spike(spike, visits, side, signal):
        return None
    spread = float(_without_outliers(tail.values[inside]).std())
    return Level(spike, visits, spread, spike.inner, held=len(visits) == 1)


def is_soft_spike(spike: Band, visits: Spans, side: Side, signal: Signal) -> bool:
    """Return whether a spike needs plateaus: only a narrow one or many brief clips do without."""
    if signal.role not in ELECTRODE_ROLES:
        # A sensor's signal is too slow to clip for a sample or two, but its peaks can be alike.
        fleeting = lengths_of(visits).max() <= 2 and spike.inner not in side.limits
        return bool(spike.width > 1 or fleeting)
    brief = lengths_of(visits).mean() < MIN_TOTAL_SECONDS * signal.sfreq
    many = count_events(visits, signal) >= MIN_CYCLES
    return bool(spike.width > NOISE_RANGE * side.step and not (brief and many))


def is_calibration_sine(level: Level, side: Side, tail: Tail) -> bool:
    """Return whether the level is the top of a generator's wave, with nothing cut off."""
    cycles = np.unique(tail.pulses[:, 0].searchsorted(level.spans[:, 0], "right") - 1)
    if cycles.size < MIN_CYCLES:
        return False
    dwell, noise = median(lengths_of(level.spans)), NOISE_STEPS * side.step + 2 * level.spread
    periods = np.diff(tail.pulses[:, 0]).take(cycles, mode="clip")
    steady = np.mean(np.abs(periods - median(periods)) <= 1) > 0.5
    if steady and (pulse := median(lengths_of(tail.pulses[cycles]))) >= MIN_CYCLES:
        # Under a parabola time grows with the root of the depth, which gives the hidden height.
        hidden = (level.band.inner - side.threshold) * (dwell - 1) ** 2
        return bool(hidden <= noise * (pulse**2 - dwell**2))
    if dwell > 2:
        return False
    # Clipping begins anywhere between two samples. A locked wave comes from the same few codes.
    depths = level.band.inner - tail.at(level.spans[:, 0] - 1)
    depths = _without_outliers(depths[~np.isnan(depths)])
    if depths.size < MIN_CYCLES or (depths[0] <= noise and not steady):
        return False
    return bool(np.minimum(np.diff(depths), noise).sum() <= NOISE_RANGE * noise)


def is_square_wave(level: Level, side: Side, tail: Tail) -> bool:
    """Return whether the signal jumps to the level at a steady pace, each time for as long."""
    pulses = tail.pulses
    lengths = _without_outliers(lengths_of(pulses))
    if lengths.size < MIN_EVENTS or level.band.inner in side.limits:
        return False
    if lengths[lengths.size // 2] < max(lengths[-1] - 2, MIN_SAMPLES):
        return False
    pace = np.nan_to_num(tail.at(pulses[:, 0]) - tail.at(pulses[:, 0] - 1))
    steep = median(pace) * lengths[-1] >= MIN_SQUARE_STEEPNESS * (level.band.inner - side.centre)
    return bool(steep and median(np.diff(pulses[:, 0])) <= 3 * lengths[-1])


def _without_outliers(values: np.ndarray) -> np.ndarray:
    """Return the values in order, less a tenth at each end."""
    return np.sort(values)[values.size // 10 : values.size - values.size // 10]


def mode_level(side: Side, band: Band, tail: Tail, signal: Signal, live: LiveRange) -> Level | None:
    """Return the plateaus of a mode, if it is made of plateaus that hide the signal."""
    visits = tail.visits(tail.values >= band.inner - APPROACH * band.width)
    inside = ((tail.values >= band.inner) & (tail.values <= band.outer)).nonzero()[0]
    bounds = inside.searchsorted(visits)
    first_inside, dwell, lengths = bounds[:, 0], lengths_of(bounds), lengths_of(visits)
    shortest = max(MIN_SAMPLES * side.repeats, MIN_SECONDS * signal.sfreq)
    flat = (dwell >= shortest) & (dwell >= MIN_DWELL_FRACTION * lengths)
    first_inside, dwell = first_inside[flat], dwell[flat]
    if dwell.sum() < max(
        shortest * MIN_TOTAL_SECONDS / MIN_SECONDS, MIN_PLATEAU_FRACTION * inside.size
    ):
        return None
    values = tail.values[inside]
    if is_approach_to_spike(side, values):
        return None

    lag = lag_samples(signal.sfreq) + 1 if signal.role in BRAIN_ROLES else 1
    levels, spreads, slow = _middle_halves(values - band.inner, first_inside, dwell, lag)
    spread = _median_by_dwell(spreads, dwell)
    # The covariance of pure noise scatters by its variance over the root of its length.
    covariance = _median_by_dwell(slow, dwell) - 3 * spread**2 / math.sqrt(dwell.sum())
    spans = tail.positions[inside[np.array([first_inside, first_inside + dwell - 1]).T]] + [0, 1]
    if is_live(spans, spread, covariance, band.inner - side.centre, signal, live):
        return None
    if signal.role not in ELECTRODE_ROLES and is_flat_breath(side, band, tail, levels, dwell):
        return None
    # The top of a wave that stopped short of the rail is brief or less quiet, and no level of it.
    clean = spreads <= 1.5 * spread + side.step / 2
    clean &= dwell >= median(dwell[clean]) - 1
    held = spread == 0 and np.unique(levels).size == levels.size
    return Level(band, spans, spread, band.inner + levels[clean].min(), held)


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
    roughness = np.maximum(rough, lagged * (size >= 6 * lag))
    variance = np.maximum(power - mean**2, 0)
    return mean, np.sqrt(variance), variance - roughness / 2


def _median_by_dwell(values: np.ndarray, dwell: np.ndarray) -> float:
    """Return the median over the plateaus' samples."""
    order = np.argsort(values)
    samples = np.cumsum(dwell[order])
    return float(values[order][np.searchsorted(samples, samples[-1] / 2)])


def is_approach_to_spike(side: Side, inside: np.ndarray) -> bool:
    """Return whether a mode's plateaus are really those of the sharp rail beside it."""
    if side.spike is None or side.spike.width > 1:
        return False
    return bool(np.count_nonzero(inside < side.spike.inner) < MIN_PLATEAU_FRACTION * inside.size)


def count_events(spans: Spans, signal: Signal) -> int:
    """Return the number of events, of which the visits within a second are one."""
    return int(np.count_nonzero(spans[1:, 0] - spans[:-1, 1] > signal.sfreq)) + bool(len(spans))


def is_live(
    spans: Spans, spread: float, covariance: float, distance: int, signal: Signal, live: LiveRange
) -> bool:
    """Return whether plateaus still carry the signal, as the flat top of a movement does."""
    frames, swing = live.frames, live.swing
    whole = _whole_frames(spans, frames.size)
    # What is left must be less, the less often it was seen.
    recurs = count_events(spans, signal) >= MIN_EVENTS
    if whole.size and signal.role in ELECTRODE_ROLES:
        left = median(frames.highest[whole] - frames.lowest[whole].astype(float)) / swing
        if left > MAX_RANGE[2 if recurs else int(whole.size > MIN_EVENTS or covariance <= 0)]:
            return True
        if max(left, 2 * spread / swing) <= MAX_RANGE[0] and whole.size > 1:
            return False  # Ripple this small is no signal, whatever its colour.
    scales = np.array([swing, distance])
    noise = scales * MAX_NOISE * [1 if recurs or whole.size else LEVEL_FRACTION, 1]
    return bool(spread > noise.min() or covariance > (scales * MAX_SIGNAL).min() ** 2)


def _whole_frames(spans: Spans, size: int) -> np.ndarray:
    """Return the numbers of the frames that lie wholly in the spans."""
    firsts = -(-spans[:, 0] // size)
    counts = np.maximum(spans[:, 1] // size - firsts, 0)
    return np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts)


def is_flat_breath(
    side: Side, band: Band, tail: Tail, levels: np.ndarray, dwell: np.ndarray
) -> bool:
    """Return whether these are the flat tops of breaths, which recur, differ, and lack a corner."""
    if len(tail.pulses) < MIN_EVENTS:
        return False
    distance = band.inner - side.centre
    scatter = _median_by_dwell(np.abs(levels - _median_by_dwell(levels, dwell)), dwell)
    depth, approach = band.inner - tail.values, band.inner - side.threshold
    # A corner is approached at a steady pace, which spends a quarter of the time in a quarter.
    last, whole = (np.count_nonzero((depth > 0) & (depth <= approach / n)) for n in (4, 1))
    wide = band.width > MAX_NOISE[1] * distance
    return bool(wide or scatter > MAX_SIGNAL[1] * distance or last > whole / 2)
