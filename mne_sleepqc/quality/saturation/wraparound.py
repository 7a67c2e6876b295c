"""Integer wrap-around: a signal that leaves the range at one end and comes back at the other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...signals.recording import Signal
from ..core.blocks import FrameExcerpt
from ..core.first_pass import ChannelStatistics, Frames
from ..core.intervals import NO_SPANS, Spans, join, merge, overlap
from .candidates import FAR, MAX_OUTLIERS

#: A signal that wraps has crossed both ends of the range, so its extremes span most of it.
MIN_SPANNED_FRACTION = 0.85
#: Fraction of the wraps whose true step may exceed the two beside it together; in noise, 0.3 do.
MAX_PULSE_FRACTION = 0.75
#: Fraction of the range within which the samples around a wrap continue one another.
CONTINUITY = 1 / 6
#: Fraction of the jumps that must be continuous. In noise that fills the range, 1 in 100 is.
MIN_CONTINUOUS_FRACTION = 0.1
#: Continuous jumps that a range needs if no converter has it. Every few muscle bursts span nearly
#: a power of two, and one or two of their jumps may be continuous by chance.
MIN_CONTINUOUS_JUMPS = 3
#: The fraction of the range at which a step is as likely true as a wrap. It is above a half because
#: a wrap also needs the signal to be out of range, which is rare.
EVEN_ODDS = 0.55
#: Viterbi cost of ignoring an unambiguous wrap, in seconds out of range. Few artifacts last twice
#: as long.
IGNORED_WRAP_COST = 15
#: Seconds around a step that does not fit, within which the count of turns is unsure.
DOUBT_SECONDS = 5
#: A wrap counts half where the two steps beside it add up to this fraction of the range.
ROUGH = 0.25
#: How far toward a wrap a step must lean to be one on its own; a two-sided spike falls short.
CLEAR = 0.9
#: Most times that a signal goes round the range.
MAX_TURNS = 3
#: Most jumps kept of an excerpt. More come from muscle noise or hum across the end of the range.
MAX_JUMPS = 1 << 15
#: The step is an estimate, so only this fraction of a span's count of steps is sure.
STEP_TOLERANCE = 0.98
#: Converters have at least 8 bits.
SMALLEST_RANGE = 256


@dataclass(frozen=True)
class WrapRange:
    """A range that the channel fills, and so may have wrapped around."""

    modulus: int
    #: The extremes, outliers aside.
    lowest: int
    highest: int
    #: Whether signed or unsigned integers, or the header, have just this range.
    is_usual: bool


def find_range(stats: ChannelStatistics, signal: Signal, step: float) -> WrapRange | None:
    """Return the range of the converter, if the channel fills it. Its codes are ``step`` apart."""
    for lowest, highest in dict.fromkeys([(stats.minimum, stats.maximum), _body(stats)]):
        span = highest - lowest + 1
        sizes = [_power_of_two(span)] if signal.quantised else []
        if not signal.quantised:
            sizes.append(span)  # Floats hide the converter's range, but a wrap has filled it.
        if step > 1:
            sizes.append(max(round(step * _power_of_two(STEP_TOLERANCE * span / step)), span))
        if signal.header_range is not None:
            sizes.append(abs(signal.header_range[1] - signal.header_range[0]) + 1)
        for size in sizes:
            if size >= SMALLEST_RANGE and MIN_SPANNED_FRACTION * size <= span <= size:
                starts = [-size // 2, 0, *(signal.header_range or ())[:1]]
                fits = any(start <= lowest and highest < start + size for start in starts)
                is_usual = fits and signal.quantised
                return WrapRange(size, lowest, highest, is_usual)
    return None


def _power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(at_least) - 1, 0).bit_length()


def _body(stats: ChannelStatistics) -> tuple[int, int]:
    """Return the extremes without the few codes that lie far from all others."""
    codes = stats.histogram.codes.astype(np.int64)
    if codes.size <= 4 * MAX_OUTLIERS or stats.histogram.width > 1:
        return stats.minimum, stats.maximum
    far = np.diff(codes) > FAR * (codes[-1 - MAX_OUTLIERS] - codes[MAX_OUTLIERS])
    first = np.flatnonzero(far[:MAX_OUTLIERS]).max(initial=-1) + 1
    last = np.flatnonzero(far[::-1][:MAX_OUTLIERS]).max(initial=-1) + 1
    return int(codes[first]), int(codes[-1 - last])


def frames_with_jumps(frames: Frames, filled: WrapRange) -> np.ndarray:
    """Return which frames may have a step of over a quarter of the range, in them or at an end."""
    highest = np.maximum(frames.highest[1:], frames.highest[:-1]).astype(np.int64)
    wide = highest - np.minimum(frames.lowest[1:], frames.lowest[:-1]) > filled.modulus // 4
    return np.append(wide, frames.lowest.size == 1) | np.append(False, wide)


def find_jumps(excerpt: FrameExcerpt, filled: WrapRange) -> np.ndarray:
    """Return a row for each step of over a quarter of the range.

    It holds the position, the size, whether the samples around it continue one another, by how
    much a wrap's true step would exceed the two beside it together, and their sum.
    """
    codes, modulus = excerpt.codes.ravel(), filled.modulus
    at = np.flatnonzero(np.abs(np.diff(codes)) > modulus // 4)
    if at.size > MAX_JUMPS:
        at = _thinned(at, (codes[at + 1].astype(np.int64) - codes[at]) / modulus)
    positions = excerpt.positions(at)
    rows = excerpt.rows(positions - 1, 4)
    # Neither an outlier nor a missing code takes part in a wrap.
    kept = ((rows[:, 1:3] >= filled.lowest) & (rows[:, 1:3] <= filled.highest)).all(axis=1)
    steps = np.nan_to_num(np.diff(rows[kept]))
    unwrapped = np.abs((steps + modulus // 2) % modulus - modulus // 2)
    # A square wave rests beside its jumps, and hum at half the sampling rate does nothing but jump.
    beside = np.abs(steps[:, ::2]).min(axis=1)
    moving = (beside > 0) & (beside < CONTINUITY * modulus)
    continuous = (unwrapped < CONTINUITY * modulus).all(axis=1) & moving
    excess = unwrapped[:, 1] - unwrapped[:, ::2].sum(axis=1)
    columns = positions[kept] + 1, steps[:, 1], continuous, excess, unwrapped[:, ::2].sum(axis=1)
    return np.column_stack(columns).astype(np.int64)


def _thinned(at: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Keep the likely wraps, less the closest pairs, whose loss leaves the count of turns right."""
    wraps = np.abs(steps) > EVEN_ODDS
    at, rises = at[wraps], steps[wraps] > 0
    pairs = 2 * np.flatnonzero(rises[:-1:2] != rises[1::2])
    pairs = pairs[np.argsort(at[pairs + 1] - at[pairs], kind="stable")]
    pairs = pairs[: max(at.size - MAX_JUMPS, 0) // 2]
    return np.delete(at, np.append(pairs, pairs + 1))


def wrapped_spans(
    parts: list[np.ndarray], gaps: list[int], filled: WrapRange, signal: Signal
) -> Spans:
    """Return the stretches out of range, and the two samples at each wrap in doubt."""
    jumps = np.concatenate(parts)
    jumps = jumps[~np.isin(jumps[:, 0], gaps)]
    leaning = (np.abs(jumps[:, 1]) / filled.modulus - EVEN_ODDS) / (1 - EVEN_ODDS)
    continuous = jumps[leaning > 0, 2]
    if not continuous.size or continuous.mean() < MIN_CONTINUOUS_FRACTION:
        return NO_SPANS
    if not filled.is_usual and continuous.sum() < min(MIN_CONTINUOUS_JUMPS, continuous.size):
        return NO_SPANS  # A burst merely happens to span a range that no converter has.
    if np.mean(jumps[leaning > 0, 3] > 0) > MAX_PULSE_FRACTION:
        return NO_SPANS  # A noisy square wave stops short of the range's ends.
    edges = np.concatenate([[0], jumps[:, 0], [signal.n_samples]])
    # Amid steps that are themselves large, the wrap back may not show at all.
    calm = 1 / (1 + (jumps[:, 4] / (ROUGH * filled.modulus)) ** 4)
    clarity = leaning * np.abs(leaning) * np.where(leaning > 0, calm, 1)
    turns = _count_turns(np.diff(edges) / signal.sfreq, -np.sign(jumps[:, 1]), clarity)
    stretches = np.column_stack([edges[:-1], edges[1:]])[turns != 0]
    if not stretches.size and leaning.max() < CLEAR:
        return NO_SPANS
    # Where the account overrules a step, nothing says which sample of a wrap is the false one.
    overruled = jumps[(np.diff(turns) != 0) != (leaning > 0), :1]
    reach = DOUBT_SECONDS * signal.sfreq
    both = jumps[(leaning > 0) & (jumps[:, 2] == 1), :1] + np.array([-1, 1])
    doubtful = overlap(both, merge(overruled + np.array([-reach, reach]))) > 0
    return join([stretches, both[doubtful]])


def _count_turns(seconds: np.ndarray, directions: np.ndarray, clarity: np.ndarray) -> np.ndarray:
    """Return how often the signal has gone round in each stretch between jumps (Viterbi).

    The best account has little time out of range and overrules few clear jumps, so that one
    misjudged step cannot turn the rest of the night inside out.
    """
    states = range(-MAX_TURNS, MAX_TURNS + 1)
    cost = {state: abs(state) * float(seconds[0]) for state in states}
    wraps = []
    steps = zip(seconds[1:].tolist(), directions.tolist(), clarity.tolist(), strict=True)
    for length, direction, clear in steps:
        ignored = {state: cost[state] + IGNORED_WRAP_COST * clear for state in states}
        turned = {s for s in states if cost.get(s - direction, np.inf) < ignored[s]}
        cost = {
            s: (cost[s - direction] if s in turned else ignored[s]) + abs(s) * length
            for s in states
        }
        wraps.append(sum(1 << (state + MAX_TURNS) for state in turned))
    turns = [min(states, key=cost.__getitem__)]
    for mask, direction in zip(wraps[::-1], directions[::-1].tolist(), strict=True):
        turns.append(turns[-1] - direction * (mask >> (turns[-1] + MAX_TURNS) & 1))
    return np.array(turns[::-1])
