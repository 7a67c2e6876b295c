"""What is usual in a cohort."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from ..summary import ChannelSummary, NightSummary

Value = TypeVar("Value", bound=Hashable)
#: One night is no custom, so so many must agree before another differs from them.
MIN_AGREEING = 2


def channels_by_key(
    nights: Sequence[NightSummary],
) -> dict[str, list[tuple[NightSummary, ChannelSummary]]]:
    """Return each night's channel for each derivation or sensor, where it has just one."""
    by_key = defaultdict(list)
    for night in nights:
        counts = Counter(channel.key for channel in night.channels)
        for channel in night.channels:
            if counts[channel.key] == 1:
                by_key[channel.key].append((night, channel))
    return dict(by_key)


def commonest(values: Iterable[Value], above: float = 0.5) -> tuple[Value, int] | None:
    """Return the one commonest value and its count, if it makes up more than this fraction."""
    counts = Counter(values)
    ranked = counts.most_common(2)
    if not ranked or ranked[0][1] in [count for _, count in ranked[1:]]:
        return None
    return (
        ranked[0]
        if ranked[0][1] >= MIN_AGREEING and ranked[0][1] > above * counts.total()
        else None
    )
