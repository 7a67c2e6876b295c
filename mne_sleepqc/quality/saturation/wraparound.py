"""Integer wrap-around: a signal that leaves the range at one end and comes back at the other."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...signals.recording import Signal
from ..core.first_pass import Survey
from ..core.histogram_ops import between
from ..core.intervals import NO_SPANS, Spans, join, merge, overlap
from ..core.window_extrema import Cells, ranges
from .candidates import FAR, FAR_STRAYS

#: A signal that wraps has crossed both ends of the range, so its extremes span most of it.
SPANNED_SHARE = 0.85
#: It also spends this much time in the middle half, unlike pulses from one end to the other.
MIDDLE_SHARE = 0.05
#: Share of the range within which the samples around a wrap continue one another.
CONTINUITY = 1 / 6
#: Share of the jumps that must be continuous. In noise that fills the range, 1 in 100 is.
CONTINUOUS_SHARE = 0.1
#: Continuous jumps that a range needs if no converter has it. Every few muscle bursts span nearly
#: a power of two, and one or two of their jumps may be continuous by chance.
VOUCHING_JUMPS = 3
#: The share of the range at which a step is as likely true as a wrap. It is above a half because a
#: wrap also needs the signal to be out of range, which is rare.
EVEN_ODDS = 0.55
#: Seconds out of range that one clear wrap can vouch for. Few artifacts last twice as long.
VOUCHED_SECONDS = 15
#: Seconds around a step that does not fit, within which the count of turns is unsure.
DOUBT_SECONDS = 5
#: How much a wrap counts when the samples around it do not continue one another.
ROUGH = 0.2
#: How far toward a wrap a step must lean to be one on its own; a two-sided spike falls short.
CLEAR = 0.9
#: Most times that a signal goes round the range.
MAX_TURNS = 3
#: Most jumps kept of a block, the largest first; the rest are muscle noise.
MAX_JUMPS = 1 << 12
#: The step is an estimate, so only this share of a span's count of steps is sure.
STEP_TOLERANCE = 0.98
#: Converters have at least 8 bits.
SMALLEST_RANGE = 256


@dataclass(frozen=True)
class Range:
    """A range that the channel fills, and so may have wrapped around."""

    modulus: int
    #: The extremes, stray codes aside.
    lowest: int
    highest: int
    #: Whether signed or unsigned integers, or the header, have just this range.
    is_usual: bool


def find_range(survey: Survey, signal: Signal, step: float) -> Range | None:
    """Return the range of the converter, if the channel fills it. Its codes are ``step`` apart."""
    for lowest, highest in dict.fromkeys([(survey.minimum, survey.maximum), _body(survey)]):
        span = highest - lowest + 1
        sizes = [_power_of_two(span)] if signal.quantised else []
        if step > 1:
            sizes.append(max(round(step * _power_of_two(STEP_TOLERANCE * span / step)), span))
        if signal.header_range is not None:
            sizes.append(abs(signal.header_range[1] - signal.header_range[0]) + 1)
        middle = between(survey.histogram, lowest + span // 4, highest - span // 4)
        if middle.count < MIDDLE_SHARE * survey.histogram.count:
            continue
        for size in sizes:
            if size >= SMALLEST_RANGE and SPANNED_SHARE * size <= span <= size:
                starts = [-size // 2, 0, *(signal.header_range or ())[:1]]
                is_usual = any(start <= lowest and highest < start + size for start in starts)
                return Range(size, lowest, highest, is_usual)
    return None


def _power_of_two(at_least: float) -> int:
    return 1 << max(math.ceil(at_least) - 1, 0).bit_length()


def _body(survey: Survey) -> tuple[int, int]:
    """Return the extremes without the few codes that lie far from all others."""
    codes = survey.histogram.codes.astype(np.int64)
    if codes.size <= 4 * FAR_STRAYS or survey.histogram.width > 1:
        return survey.minimum, survey.maximum
    far = np.diff(codes) > FAR * (codes[-1 - FAR_STRAYS] - codes[FAR_STRAYS])
    first = np.flatnonzero(far[:FAR_STRAYS]).max(initial=-1) + 1
    last = np.flatnonzero(far[::-1][:FAR_STRAYS]).max(initial=-1) + 1
    return int(codes[first]), int(codes[-1 - last])


def find_jumps(cells: Cells, filled: Range) -> np.ndarray:
    """Return a row for each step of over a quarter of the range: position, size and continuity."""
    block, codes, modulus = cells.block, cells.block.extended, filled.modulus
    # A step lies within one cell, or between it and the next.
    highest, lowest = cells.highest.copy(), cells.lowest.copy()
    np.maximum(highest[:-1], cells.highest[1:], out=highest[:-1])
    np.minimum(lowest[:-1], cells.lowest[1:], out=lowest[:-1])
    at = cells.positions(ranges(highest, lowest) > modulus // 4)
    at = at[np.abs(codes.take(at + 1, mode="clip").astype(np.int64) - codes[at]) > modulus // 4]
    # Neither a stray nor a missing code takes part in a wrap.
    pairs = codes[at[:, np.newaxis] + np.arange(2)]
    at = at[((pairs >= filled.lowest) & (pairs <= filled.highest)).all(axis=1)]
    if at.size > MAX_JUMPS:
        sizes = np.abs(codes[at + 1].astype(np.int64) - codes[at])
        at = np.sort(at[np.argpartition(sizes, -MAX_JUMPS)[-MAX_JUMPS:]])
    around = np.clip(at[:, np.newaxis] + np.arange(-1, 3), 0, block.extended.size - 1)
    steps = np.diff(block.extended[around].astype(np.int64), axis=1)
    unwrapped = (steps + modulus // 2) % modulus - modulus // 2
    # A square wave rests beside its jumps, and hum at half the sampling rate does nothing but jump.
    beside = np.abs(steps[:, ::2]).min(axis=1)
    moving = (beside > 0) & (beside < CONTINUITY * modulus)
    continuous = (np.abs(unwrapped) < CONTINUITY * modulus).all(axis=1) & moving
    return np.column_stack([at + block.start + 1, steps[:, 1], continuous])


def wrapped_spans(jumps: np.ndarray, filled: Range, signal: Signal) -> Spans:
    """Return the stretches out of range, and the two samples at each wrap in doubt."""
    leaning = (np.abs(jumps[:, 1]) / filled.modulus - EVEN_ODDS) / (1 - EVEN_ODDS)
    continuous = jumps[leaning > 0, 2]
    if not continuous.size or continuous.mean() < CONTINUOUS_SHARE:
        return NO_SPANS
    vouched = continuous.sum() >= min(VOUCHING_JUMPS, continuous.size)
    if not (vouched or filled.is_usual):
        return NO_SPANS
    edges = np.concatenate([[0], jumps[:, 0], [signal.n_samples]])
    # Amid steps that are themselves large, the wrap back may not show at all.
    clarity = leaning * np.abs(leaning) * np.where((leaning > 0) & (jumps[:, 2] == 0), ROUGH, 1)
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
        ignored = {state: cost[state] + VOUCHED_SECONDS * clear for state in states}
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
