"""Where an axis has its ticks, and what they say: numbers, names, elapsed time or the clock."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .. import formatting
from ..style import Clock

_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


class Ticks(Protocol):
    """A rule for ticks, which holds for any range, since a user may zoom."""

    def values(self, low: float, high: float) -> list[float]:
        """Return the ticks from ``low`` to ``high``."""

    def labels(self, values: Sequence[float]) -> list[str]:
        """Return the text at each."""


@dataclass(frozen=True)
class NamedTicks(Ticks):
    """Ticks at given values."""

    names: Mapping[float, str]

    def values(self, low: float, high: float) -> list[float]:
        """Return those in the range."""
        return [value for value in self.names if low <= value <= high]

    def labels(self, values: Sequence[float]) -> list[str]:
        """Return their names."""
        return [self.names.get(value, f"{value:g}") for value in values]


@dataclass(frozen=True)
class NumberTicks(Ticks):
    """Ticks at round values of ``value * gain + offset``, with at most ``max_steps`` between."""

    max_steps: int = 5
    min_step: float = 0.0
    gain: float = 1.0
    offset: float = 0.0
    #: Whether to write 20000 as 20k.
    counts: bool = False

    def values(self, low: float, high: float) -> list[float]:
        """Return the round values, on the axis's own scale."""
        low, high = sorted(value * self.gain + self.offset for value in (low, high))
        step = round_step(max((high - low) / self.max_steps, self.min_step))
        return ((_multiples(step, low, high) - self.offset) / self.gain).tolist()

    def labels(self, values: Sequence[float]) -> list[str]:
        """Return the numbers, with the digits that tell them apart."""
        if self.counts:
            return [formatting.short_count(value) for value in values]
        shown = np.array(values) * self.gain + self.offset
        decimals = _decimals(shown.tolist()) if shown.size > 1 else 12
        return [formatting.number(round(value, decimals) + 0.0, 8) for value in shown.tolist()]


@dataclass(frozen=True)
class TimeTicks(Ticks):
    """Ticks over seconds of stored samples, at round times of the clock if one is given."""

    max_steps: int
    clock: Clock | None = None

    def values(self, low: float, high: float) -> list[float]:
        """Return round times. After a gap they are round again, and never crowd one another."""
        least = (high - low) / self.max_steps
        fits = (step for step in _TIME_STEPS if step >= least > 0.5)
        step = next(fits, None) or round_step(least)
        if self.clock is None:
            return _multiples(step, low, high).tolist()
        # From each probe, go on to the next round time, unless a gap comes first.
        probes = np.arange(low, high, step / 4)
        times = self.clock(probes)
        rounded = np.ceil(times / step - 1e-9) * step
        places = probes + rounded - times
        found: list[float] = []
        for place in np.sort(places[np.abs(self.clock(places) - rounded) < step / 1000]).tolist():
            if place <= high and (not found or place - found[-1] > 0.9 * least):
                found.append(place)
        return found

    def labels(self, values: Sequence[float]) -> list[str]:
        """Return ``h:mm:ss`` from the first sample, or the time of day."""
        decimals = min(_decimals(values), 6) if len(values) > 1 else 0
        if len(values) == 1 and values[0] % 1:
            decimals = 3
        if self.clock is None:
            return [formatting.clock(value, decimals) for value in values]
        texts = [formatting.time_of_day(time, decimals) for time in self.clock(values).tolist()]
        on_the_minute = not decimals and all(text.endswith(":00") for text in texts)
        return [text[:-3] for text in texts] if on_the_minute else texts


def round_step(least: float) -> float:
    """Return the smallest of 1, 2 and 5 times a power of ten that is at least this."""
    if not 0 < least < math.inf:
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * 0.999999)


def _multiples(step: float, low: float, high: float) -> NDArray[np.float64]:
    return np.arange(np.ceil(low / step), np.floor(high / step) + 1, dtype=float) * step


def _decimals(values: Sequence[float]) -> int:
    step = abs(values[1] - values[0])
    return max(math.ceil(-math.log10(step) - 1e-6), 0) if step else 0
