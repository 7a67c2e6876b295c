"""Whether the signal rests in a suspect band as a saturated one does."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, Signal
from ..core.first_pass import WHITE, Activity
from ..core.intervals import Spans, merge, runs_of_positions
from ..flat.detector import NOISE_STEPS
from .candidates import DRIFT, MIN_PILE, Band, Side, converter_limits
from .plateaus import Plateaus, find_plateaus
from .tail_samples import Tail

#: Plateau that a lobe needs in all: this many independent samples, and this long.
MIN_SAMPLES, MIN_SECONDS = 10, 0.12
#: Share of a lobe's samples that must lie in plateaus. Among thousands of waves, a few look flat.
PLATEAU_SHARE = 0.15
#: A saturated input hides the signal. These are the shares of the channel's ordinary SD, and of
#: the distance from the centre, that may be left on a plateau as noise, and as anything slower.
NOISE_LEFT, SIGNAL_LEFT = (0.6, 0.05), (0.15, 0.007)
#: Over this lag brain waves keep their covariance, and noise behind a 20 Hz low-pass loses it.
NOISE_LAG_SECONDS = 0.025
#: Share of its time that a sensor may rest, before its rests say nothing about a rail.
RESTING_SHARE = 0.25
#: Separate events whose tops cannot all end on one code by chance.
MANY_EVENTS = 10
#: A switch grounds an input for longer than this, so briefer plateaus are clipping.
BRIEF_SECONDS = 0.4
#: Share of the ends that must be gradual. An electrode that pops onto a rail leaves half.
APPROACHED_SHARE = 0.35
#: Separate brief visits that show a rail, however long the signal is thrown onto it at other times.
BRIEF_EVENTS = 3
#: Padding fills the last record, and records are no longer than this.
PADDING_SECONDS = 60
#: A grounded input reads zero, to within this share of its distance from the live signal.
OFFSET_SHARE = 0.02
#: Nor does it read this many times as far from the centre as the live signal ever gets.
FAR_OUT = 1.5


@dataclass(frozen=True)
class Level:
    """A band that the signal rests in."""

    band: Band
    sharp: bool
    #: Samples on it, counting at most a second of each plateau, so that no one event decides.
    weight: float
    #: SD within a plateau, and the innermost level of any.
    spread: float
    innermost: float
    #: False for a level that the signal jumps to or from, as a switched input would too.
    approached: bool
    #: True where it is jumped to, and so little beyond the live signal that it may be either.
    doubtful: bool
    #: The plateaus.
    spans: Spans


def judge_pile(side: Side, pile: Band, tail: Tail, signal: Signal) -> Level | None:
    """Return the level of a pile, unless chance, padding or a baseline explains it."""
    inside = (tail.values >= pile.inner) & (tail.values <= pile.outer)
    if not inside.any():
        return None
    code = pile.inner
    if pile.width > 1:
        codes, counts = np.unique(tail.values[inside], return_counts=True)
        code = int(codes[counts.argmax()])
        inside = tail.values == code
    visits = runs_of_positions(tail.positions[inside])
    if side.faint and len(merge(visits, signal.sfreq)) < MANY_EVENTS:
        return None
    band, dwell = Band(code, code), visits[:, 1] - visits[:, 0]
    approached = _is_approached(visits, band, side, tail, signal, len(visits) == 1)
    # An unsigned converter does clip at zero, but there a rectified signal has its baseline too.
    if _is_zero(band, side, signal) and (not approached or dwell.sum() > signal.n_samples / 2):
        return None
    at_limit = signal.quantised and code in converter_limits(signal.header_range, side.sign)
    outlasts = at_limit and dwell[-1] > PADDING_SECONDS * signal.sfreq
    if not outlasts and _is_padding(visits, tail, signal):
        return None
    doubtful = not approached and not _is_jump_to_rail(band, dwell, side, tail, signal)
    if doubtful and not _is_thrown_onto(band, visits, side, tail, signal):
        return None
    return Level(band, True, _weights(dwell, signal).sum(), 0.0, code, approached, doubtful, visits)


def judge_lobe(
    side: Side, band: Band, tail: Tail, signal: Signal, activity: Activity
) -> Level | None:
    """Return the level of a lobe, if it is made of plateaus that hide the signal."""
    if _is_zero(band, side, signal):
        return None
    lag = math.ceil(NOISE_LAG_SECONDS * signal.sfreq) if signal.role in BRAIN_ROLES else 1
    plateaus = find_plateaus(tail, band, signal.sfreq, activity.hold, lag)
    held, shortest = plateaus.dwell.sum(), MIN_SECONDS * signal.sfreq
    if held < max(MIN_SAMPLES * activity.hold, shortest, PLATEAU_SHARE * plateaus.total):
        return None
    spread = _median_by_dwell(plateaus, plateaus.spread)
    # The covariance of pure noise scatters by its variance over the root of its length.
    slow = _median_by_dwell(plateaus, plateaus.covariance) - 3 * spread**2 / math.sqrt(held)
    live = _live_spreads(side, signal, activity)
    scales = np.array([np.median(live) if live.size else np.inf, band.inner - side.centre])
    if spread > (scales * NOISE_LEFT).min() or slow > (scales * SIGNAL_LEFT).min() ** 2:
        return None
    quiet = quiet_spread(spread, side)
    resting = np.count_nonzero(live <= quiet) > RESTING_SHARE * live.size
    if resting and signal.role not in ELECTRODE_ROLES:
        return None
    if spread == 0 and _is_padding(plateaus.spans, tail, signal):
        return None
    scattered = spread == 0 and np.unique(plateaus.level).size == plateaus.level.size
    approached = _is_approached(plateaus.spans, band, side, tail, signal, scattered)
    doubtful = not approached and not _is_jump_to_rail(band, plateaus.dwell, side, tail, signal)
    if doubtful and not _is_thrown_onto(band, plateaus.spans, side, tail, signal):
        return None
    # A grounded input is not that noisy.
    doubtful = doubtful and spread <= NOISE_STEPS * side.step
    # The top of a wave that stopped short of the rail is brief or less quiet, and no level of it.
    clean = plateaus.spread <= quiet
    clean &= plateaus.dwell >= np.median(plateaus.dwell[clean])
    weight = _weights(plateaus.dwell, signal).sum()
    innermost = plateaus.level[clean].min()
    return Level(band, False, weight, spread, innermost, approached, doubtful, plateaus.spans)


def _live_spreads(side: Side, signal: Signal, activity: Activity) -> np.ndarray:
    """Return the SDs of ordinary seconds, in which the input is neither here nor dead elsewhere."""
    inside = side.sign * activity.level < side.threshold
    coloured = inside & (activity.smoothness > WHITE)
    return activity.spread[coloured if signal.role in BRAIN_ROLES and coloured.any() else inside]


def quiet_spread(spread: float, side: Side) -> float:
    """Return the largest SD that a short stretch of a plateau with this SD shows."""
    return 1.5 * spread + side.step / 2


def zero_codes(signal: Signal) -> list[float]:
    """Return the codes of digital and of physical zero."""
    return [0, -signal.offset / signal.gain] if signal.gain else [0]


def _median_by_dwell(plateaus: Plateaus, values: np.ndarray) -> float:
    """Return the median over the plateaus' samples."""
    order = np.argsort(values)
    samples = np.cumsum(plateaus.dwell[order])
    return float(values[order][np.searchsorted(samples, samples[-1] / 2)])


def _weights(dwell: np.ndarray, signal: Signal) -> np.ndarray:
    return np.minimum(dwell, max(signal.sfreq, MIN_SAMPLES))


def _is_approached(
    visits: Spans, band: Band, side: Side, tail: Tail, signal: Signal, may_be_held: bool
) -> bool:
    """Return whether the signal passes near the band at the ends of its plateaus.

    A dropout holds whatever value the signal had reached, so there only the way out counts.
    """
    dwell = visits[:, 1] - visits[:, 0]
    found, in_tail = _find(visits - np.array([1, 0]), tail)
    close = np.abs(band.inner - tail.values[found[:, 1]]) <= DRIFT * (band.inner - side.centre)
    passing = in_tail[:, 1] & close if may_be_held else in_tail.mean(axis=1)
    brief = dwell < BRIEF_SECONDS * signal.sfreq
    if np.count_nonzero(brief) > 1:
        passing = np.maximum(passing, brief)
    if not may_be_held and len(merge(visits[brief], signal.sfreq)) >= BRIEF_EVENTS:
        return True
    return bool(np.average(passing, weights=_weights(dwell, signal)) >= APPROACHED_SHARE)


def _find(positions: np.ndarray, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
    """Return where these samples are in the tail, and whether they are."""
    found = np.minimum(tail.positions.searchsorted(positions), tail.positions.size - 1)
    return found, tail.positions[found] == positions


def _is_padding(visits: Spans, tail: Tail, signal: Signal) -> bool:
    """Return whether a value that the live signal merely reached is held to fill the file."""
    dwell = visits[:, 1] - visits[:, 0]
    reached = tail.values.size > dwell[-1]
    return bool(visits[-1, 1] == signal.n_samples and dwell[:-1].sum() < MIN_PILE and reached)


def _is_jump_to_rail(band: Band, dwell: np.ndarray, side: Side, tail: Tail, signal: Signal) -> bool:
    """Return whether a level that is only jumped to is neither a glitch nor a switched input."""
    ends = [side.sign * limit for limit in signal.header_range or ()]
    if _is_outside_header(band, side, signal):
        return False
    if signal.quantised and band.width == 1 and band.inner in converter_limits(None, side.sign):
        return True
    # The header's own limits may just be the data's extremes, which any glitch touches.
    if dwell.max() < BRIEF_SECONDS * signal.sfreq:
        return False
    live = tail.values[tail.values < band.inner - band.width].max(initial=side.rest)
    return band.inner in ends or band.inner - side.centre >= FAR_OUT * (live - side.centre)


def _is_thrown_onto(band: Band, visits: Spans, side: Side, tail: Tail, signal: Signal) -> bool:
    """Return whether an electrode jumps onto a level and stays, as a loose one does on a rail."""
    if signal.role not in ELECTRODE_ROLES or _is_outside_header(band, side, signal):
        return False
    # A dropout holds the value that the signal had reached, so it begins without a jump.
    jumped = visits[~_find(visits[:, 0] - 1, tail)[1]]
    return bool((np.diff(jumped) >= BRIEF_SECONDS * signal.sfreq).any())


def _is_outside_header(band: Band, side: Side, signal: Signal) -> bool:
    ends = signal.header_range
    return ends is not None and band.inner > max(side.sign * limit for limit in ends)


def _is_zero(band: Band, side: Side, signal: Signal) -> bool:
    reach = max(OFFSET_SHARE * (band.inner - side.centre), 0.5)
    return any(
        band.inner - reach <= side.sign * zero <= band.outer + reach for zero in zero_codes(signal)
    )
