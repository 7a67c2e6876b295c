"""Channels of one amplifier stop at the same value, and so are evidence for each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...signals.recording import STEPWISE_ROLES, Signal
from ..channel_data import Channel
from .candidates import MIN_SPIKE

SharedCodes = tuple[int | None, int | None]
#: Relative error of a value that was stored in single precision.
FLOAT_ERROR = 1e-6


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
