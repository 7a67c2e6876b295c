"""Settle a channel's two rails from the levels that the decision table accepts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES, Signal
from .. import decision_table as table
from ..channel_data import Channel
from ..core.first_pass import ChannelStatistics
from ..core.histogram import Histogram, body_quantiles
from ..core.intervals import NO_SPANS, Spans, lengths_of
from ..flat.features import QuietStretches
from ..flat.stretches import median
from .candidates import MAX_OUTLIERS, MIN_SPIKE, RINGING_REACH
from .features import (
    MAX_BREATH_SECONDS,
    MIN_EVENTS,
    Level,
    LevelGroup,
    RangeEnd,
    is_jumped_to,
    max_drift,
    measure_mode,
    measure_spike,
    time_on,
)
from .tails import Tail

SharedCodes = tuple[int | None, int | None]
#: A level that holds this fraction of the time, in plateaus shorter than a breath, is its shape.
MAX_CLIPPED_BREATHING = 0.1
#: Relative error of a value that was stored in single precision.
FLOAT_ERROR = 1e-6


@dataclass(frozen=True)
class SaturationLimit:
    """A rail, as an outward code."""

    limit: int
    diffuse: bool
    ruling: table.Ruling
    #: Where the signal was seen to rest on it.
    plateaus: Spans = field(default_factory=NO_SPANS.copy)
    #: Whether the signal only jumps to and from it, as with a switched input.
    jumped: bool = False
    #: Whether a filter follows the clipping.
    rings: bool = False
    #: The level that it was found from.
    anchor: Level | None = None

    @property
    def certain(self) -> bool:
        """Whether every sample at or beyond it is overflow."""
        return self.ruling == table.RAIL


def find_limits(
    stats: ChannelStatistics,
    tails: Mapping[int, Tail],
    saturated: QuietStretches,
    shared: SharedCodes,
) -> Sequence[SaturationLimit | None]:
    """Return the low and the high rail. ``saturated`` has the stretches that look it by shape."""
    signal, binned = saturated.signal, stats.histogram.width > 1
    sides = zip((-1, 1), shared, strict=True)
    stuck = [_stuck_limit(RangeEnd(stats, signal, saturated.baseline, *side)) for side in sides]
    if any(stuck):
        return stuck
    found = [_limit(tails[x], saturated, binned=binned) if x in tails else None for x in (-1, 1)]
    if all(found):  # Each side bears out the other.
        return [replace(x, ruling=table.RAIL) if x and not x.jumped else x for x in found]
    return [x and _alone(x, signal) for x in found]


def _stuck_limit(end: RangeEnd) -> SaturationLimit | None:
    """Return the rail on one side, if the channel is saturated from start to end."""
    ruling = table.decide(table.STUCK_CHANNELS, end)
    if ruling == table.LIKELY_RAIL:
        return SaturationLimit(end.inner, end.inner < end.outer, ruling)
    return SaturationLimit(end.outer, False, ruling) if ruling == table.RAIL else None


def _limit(tail: Tail, saturated: QuietStretches, *, binned: bool) -> SaturationLimit | None:
    """Return the innermost level at which the signal rests, and which it does not pass."""
    modes: list[Level] = []
    for band in tail.side.modes:
        known = (x.band for x in modes if not (x.is_approach_to_spike or x.keeps_signal))
        is_new = not any(x.inner <= band.inner and band.outer <= x.outer for x in known)
        if is_new and (mode := measure_mode(band, tail)):
            modes.append(mode)
    spike = tail.side.spike and measure_spike(tail.side.spike, tail, modes, binned=binned)
    decided = [(x, table.decide(table.LEVELS, x)) for x in (spike, *modes) if x]
    accepted = [(level, ruling) for level, ruling in decided if ruling != table.LIVE]
    accepted.sort(key=lambda x: (x[1] != table.RAIL, -time_on(x[0].spans, tail.signal)))
    while accepted:
        anchor, ruling = accepted[0]
        near = [abs(x.band.inner - anchor.band.inner) <= max_drift(anchor) for x, _ in accepted]
        levels = [
            level
            for (level, _), is_near in zip(accepted, near, strict=True)
            if is_near
            and (is_jumped_to(anchor) or not is_jumped_to(level))
            and level.spread <= 2 * anchor.spread + 2 * tail.side.step
        ]
        group = LevelGroup(anchor, levels, saturated, certain=ruling == table.RAIL)
        if (together := table.decide(table.LEVEL_GROUPS, group)) != table.LIVE:
            ruling = table.RAIL if together == table.RAIL else ruling
            plateaus = anchor.spans if group.sharp else group.plateaus
            return SaturationLimit(
                group.limit, not group.sharp, ruling, plateaus, group.jumped, group.rings, anchor
            )
        accepted = [x for x, is_near in zip(accepted, near, strict=True) if not is_near]
    return None


def _alone(found: SaturationLimit, signal: Signal) -> SaturationLimit | None:
    """Return a rail that has none opposite, unless it needs one."""
    if found.ruling == table.RAIL_IF_PAIRED:
        return None
    if not found.diffuse or signal.role in ELECTRODE_ROLES:
        return found
    # The flat top or floor of a flow, pressure or CO2 curve keeps its noise, like a diffuse rail.
    dwell = lengths_of(found.plateaus)
    often = dwell.size >= MIN_EVENTS and dwell.sum() >= MAX_CLIPPED_BREATHING * signal.n_samples
    among_breaths = found.anchor is not None and found.anchor.may_be_flow_limitation
    if (often or among_breaths) and median(dwell) < MAX_BREATH_SECONDS * signal.sfreq:
        return None
    return replace(found, ruling=table.LIKELY_RAIL)


def refutes(histogram: Histogram, limit: int, sign: int) -> bool:
    """Return whether live signal goes too far beyond a stored limit for it to be this data's."""
    centre = sign * body_quantiles(histogram, 0.5)[0]
    reach = sign * limit + RINGING_REACH * abs(sign * limit - centre)
    # In an excerpt that is mostly saturated, the centre is the rail itself.
    reach = max(reach, sign * limit + RINGING_REACH * abs(limit))
    return bool(np.count_nonzero(sign * histogram.codes > reach) > MAX_OUTLIERS)


def find_shared_limits(
    signals: Sequence[Signal], channels: Sequence[Channel]
) -> dict[int, SharedCodes]:
    """Return the extreme codes that other channels stop at, where no certain rail is there yet."""
    amplifiers = defaultdict(list)
    for index, (signal, channel) in enumerate(zip(signals, channels, strict=True)):
        if channel.minimum is not None and signal.role not in STEPWISE_ROLES:
            # Codes of different gains come from different ranges; floats do not show their gain.
            gain = signal.gain if signal.header_range else None
            amplifiers[signal.unit, gain].append(index)
    shared = {}
    for indices in amplifiers.values():
        group = [channels[index] for index in indices]
        for index, channel, sides in zip(indices, group, _at_common_limit(group), strict=True):
            extremes = zip(
                (channel.minimum, channel.maximum), (channel.low, channel.high), sides, strict=True
            )
            low, high = (
                code if side and not (rail and rail.certain) else None
                for code, rail, side in extremes
            )
            if (low, high) != (None, None):
                shared[index] = low, high
    return shared


def _at_common_limit(group: list[Channel]) -> np.ndarray:
    """Return, for the low and high side of each channel, whether it ends where others stop."""
    gains = np.array([[channel.gain or 0.0] for channel in group])
    codes = np.array([[channel.minimum, channel.maximum] for channel in group], dtype=float)
    values = codes * gains + [[channel.offset] for channel in group]
    outward = values * np.where(gains < 0, [1, -1], [-1, 1])
    # Without a gain, only a constant channel has a known value.
    outward[(gains[:, 0] == 0) & (codes[:, 0] < codes[:, 1])] = -np.inf
    errors = np.abs(gains) / 2 + FLOAT_ERROR * np.abs(values)
    limit = (outward - errors).max()
    # A symmetric range ends one code sooner at its top.
    reaches = (outward + 3 * errors >= limit) & (outward > 2 * errors)
    stops = np.array([_stops(channel) for channel in group]) & reaches
    railed = np.array([[bool(x and x.certain) for x in (c.low, c.high)] for c in group])
    moving = (codes[:, 0] < codes[:, 1]).any()
    enough = stops.any(axis=1).sum() >= 2 or (stops & railed).any()
    return reaches & bool(enough and moving)


def _stops(channel: Channel) -> tuple[bool, bool]:
    """Return whether a channel rests on its lowest code, and on its highest."""
    assert channel.histogram is not None
    counts = channel.histogram.counts
    least = MIN_SPIKE * (counts.min() if counts.size > 1 else 1)
    return counts[0] >= least, counts[-1] >= least
