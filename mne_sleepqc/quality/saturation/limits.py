"""Deciding which of a side's suspects is its rail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...signals.recording import ELECTRODE_ROLES, Signal
from ..core.first_pass import Activity
from ..core.histogram import Histogram
from ..core.histogram_ops import body_quantiles
from ..core.intervals import join, overlap, runs_of_positions
from .candidates import APPROACH, DRIFT, FAR_STRAYS, Band, Side
from .plateau_tests import BRIEF_SECONDS, RESTING_SHARE, Level, judge_lobe, judge_pile, quiet_spread
from .plateaus import still_levels
from .tail_samples import Tail

#: Ringing at a rail swings back within this time, or within this many samples.
RINGING_SECONDS, RINGING_SAMPLES = 0.1, 3
#: Live signal that may stay beyond a rail, as a share of the time on it.
TRESPASS = 0.25
#: Clipped muscle noise rings without resting, with up to this many samples for each on the rail.
OVERSHOOT = 3
#: Ringing stays within this share of the rail's distance from the centre.
RINGING_REACH = 0.5
#: Share of the samples beyond a drifting rail's innermost level that must be at rest.
STILL_SHARE = 0.5
#: Share of its approach that a settling signal spends in the last quarter; a parabola's is half.
SLOWING = 0.38
#: Share of the distance from the centre by which filters round off the shortest clips.
ROUNDING = 0.003
#: Still stretches at either end of a drift that are tried as plateaus.
DRIFT_TRIES = 6
#: Beyond every code, and so inside no band.
_ASIDE = 2**30


@dataclass(frozen=True)
class Verdict:
    """A rail, as an outward code."""

    limit: int
    diffuse: bool
    #: True where a switched input would look the same, so that it takes a rail opposite.
    doubtful: bool = False


def find_rail(side: Side, tail: Tail, signal: Signal, activity: Activity) -> Verdict | None:
    """Return the innermost level at which the signal rests, and which it does not pass."""
    pile = side.pile and judge_pile(side, side.pile, tail, signal)
    rest = tail
    if pile:
        # The pile must not lend its plateaus to a lobe that happens to lie beside it.
        rest = replace(tail, values=np.where(tail.values < pile.band.inner, tail.values, _ASIDE))

    def judge(band: Band) -> Level | None:
        return judge_lobe(side, band, rest, signal, activity)

    verdicts = []
    levels = [pile] if pile else []
    for band in side.lobes:
        # Lobes come best first, and one level of a rail leads to its others.
        if not any(not x.sharp and x.approached and _is_near(band, x, side) for x in levels):
            levels += filter(None, [judge(band)])
    while levels:
        anchor = max(levels, key=lambda level: (level.approached, level.weight))
        near = [level for level in levels if _is_near(level.band, anchor, side)]
        levels = [level for level in levels if level not in near]
        others = [*near, *_ends_of_drift(anchor, rest, side, signal.sfreq, judge)]
        group = [anchor, *(x for x in others if x is not anchor and _is_alike(x, anchor, side))]
        if not (_is_passed(group, side, tail, signal) or _is_baseline(anchor, side, tail, signal)):
            verdicts.append(_verdict(group, side))
    return min(verdicts, key=lambda verdict: verdict.limit, default=None)


def _is_near(band: Band, anchor: Level, side: Side) -> bool:
    return abs(band.inner - anchor.band.inner) <= DRIFT * (anchor.band.inner - side.centre)


def _is_alike(level: Level, anchor: Level, side: Side) -> bool:
    """A drifting rail is equally quiet at all its levels, and is reached alike at each."""
    return level.approached >= anchor.approached and level.spread <= 2 * anchor.spread + side.step


def _ends_of_drift(
    anchor: Level, rest: Tail, side: Side, sfreq: float, judge: Callable[[Band], Level | None]
) -> Iterator[Level]:
    """Yield the innermost and the outermost other level at which the same rail shows."""
    still = still_levels(rest, quiet_spread(anchor.spread, side), sfreq)
    shortest = BRIEF_SECONDS * sfreq if anchor.spread > side.step else 0
    still = still[np.abs(still - anchor.band.inner) <= DRIFT * (anchor.band.inner - side.centre)]
    half = math.ceil(3 * anchor.spread + 2 * side.step)
    # Only a band whose approach lies in the tail can be judged.
    still = still[still - half - APPROACH * (2 * half + 1) > side.threshold]
    inward, outward = still[still < anchor.innermost - half / 2], still[still > anchor.band.outer]
    for levels in (inward, outward[::-1]):
        for _ in range(DRIFT_TRIES):
            if not levels.size:
                break
            level = judge(Band(round(levels[0]) - half, round(levels[0]) + half))
            # Noise on a rail is easily mistaken for a quiet moment, but not for long.
            if level and _is_alike(level, anchor, side) and level.weight >= shortest:
                yield level
                break
            levels = levels[np.abs(levels - levels[0]) > half / 2]


def is_refuted(limit: int, histogram: Histogram, sign: int) -> bool:
    """Return whether live signal goes too far beyond a stored limit for it to be this data's."""
    centre = sign * body_quantiles(histogram, 0.5)[0]
    reach = sign * limit + RINGING_REACH * abs(sign * limit - centre)
    # In an excerpt that is mostly saturated, the centre is the rail itself.
    reach = max(reach, sign * limit + RINGING_REACH * abs(limit))
    return bool(np.count_nonzero(sign * histogram.codes > reach) > FAR_STRAYS)


def _verdict(group: list[Level], side: Side) -> Verdict:
    doubtful = all(level.doubtful for level in group)
    if len(group) == 1 and group[0].sharp:
        return Verdict(group[0].band.inner, diffuse=False, doubtful=doubtful)
    edge = min(level.innermost - 2 * level.spread for level in group)
    margin = max(ROUNDING * (edge - side.centre), side.step)
    return Verdict(int(np.floor(edge - margin)), diffuse=True, doubtful=doubtful)


def _is_baseline(level: Level, side: Side, tail: Tail, signal: Signal) -> bool:
    """Return whether a sensor rests here between breaths, long and without a corner."""
    if signal.role in ELECTRODE_ROLES:
        return False
    depth, approach = level.band.inner - tail.values, DRIFT * (level.band.inner - side.centre)
    held = np.count_nonzero(depth <= 0) / tail.values.size * side.n_samples
    # A corner is approached at a steady pace, which spends a quarter of the time in a quarter.
    last, whole = (np.count_nonzero((depth > 0) & (depth <= approach / n)) for n in (4, 1))
    return bool(held > RESTING_SHARE * signal.n_samples and last > SLOWING * whole)


def _is_passed(group: list[Level], side: Side, tail: Tail, signal: Signal) -> bool:
    """Return whether live signal goes beyond these levels more than ringing does."""
    inner, outer = min(x.band.inner for x in group), max(x.band.outer for x in group)
    weight = sum(level.weight for level in group)
    if len(group) > 1:
        # Dropouts that hold their last value also rest at many levels, but amid live signal.
        steps = np.abs(np.diff(tail.values[tail.values >= inner]))
        still = np.count_nonzero(steps <= 3 * group[0].spread + side.step / 2)
        if still < STILL_SHARE * steps.size:
            return True
        weight = max(weight, int(still))
    beyond = tail.values > outer
    # A stray code holds still; live signal moves.
    beyond[1:] &= tail.values[1:] != tail.values[:-1]
    excursions = runs_of_positions(tail.positions[beyond])
    lengths = excursions[:, 1] - excursions[:, 0]
    ringing = max(RINGING_SECONDS * signal.sfreq, RINGING_SAMPLES)
    # The noise of a long plateau leaves its band now and then.
    amid = overlap(excursions, join([level.spans for level in group])) > 0
    lengths = lengths[~amid | (lengths > ringing)]
    # A switched input can read any level that the live signal reaches, and a jump never rings.
    if not any(level.approached or (level.sharp and not level.doubtful) for level in group):
        return bool(lengths.size)
    far = np.count_nonzero(tail.values[beyond] > outer + RINGING_REACH * (outer - side.centre))
    trespassing = lengths[lengths > ringing].sum() + max(far - FAR_STRAYS, 0)
    # One perfectly flat stretch is too little to excuse much.
    lone = len(group) == 1 and group[0].spread == 0 and weight <= signal.sfreq
    excused = weight if lone else OVERSHOOT * weight
    return bool(trespassing > TRESPASS * weight or lengths.sum() > excused)
