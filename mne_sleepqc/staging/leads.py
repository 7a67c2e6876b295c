"""A lead is a stored channel, or the difference of two that share a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.kinds import UNUSABLE_KINDS, Kind
from ..quality.channel_data import Channel
from ..quality.core.intervals import Spans, covered_length
from ..signals.derivations import Derivation, parse_derivation
from ..signals.recording import Signal
from ..signals.roles import VOLTS_PER_UNIT


@dataclass(frozen=True)
class Wiring:
    """Which signals make a lead: the first, plus the second times a weight if there are two."""

    name: str
    positions: tuple[int, ...]
    #: The second signal's, in codes of the first.
    weight: float = 0.0


@dataclass(frozen=True)
class Lead:
    """A wiring, with the faults of each of its signals."""

    wiring: Wiring
    channels: tuple[Channel, ...]

    @property
    def name(self) -> str:
        """The stored channel's name, or the derivation's."""
        return self.wiring.name

    @property
    def sfreq(self) -> float:
        """The rate of its signals."""
        return self.channels[0].sfreq

    @property
    def volts_per_code(self) -> float:
        """Zero where the gain or the unit is unknown."""
        return (self.channels[0].gain or 0.0) * VOLTS_PER_UNIT.get(self.channels[0].unit, 0.0)

    @property
    def loss(self) -> float:
        """The fraction of the time that one of its signals is unusable."""
        if any(c.minimum == c.maximum or c.decided == "bad" for c in self.channels):
            return 1.0
        return covered_length(self.spans(*UNUSABLE_KINDS)) / self.channels[0].duration

    def spans(self, *kinds: Kind) -> Spans:
        """Return the marks of these kinds on any of its signals, in seconds."""
        return np.concatenate([channel.spans(*kinds) for channel in self.channels])


def stored(signals: Sequence[Signal], position: int) -> Wiring:
    """Return the wiring of a channel as it is."""
    return Wiring(signals[position].name, (position,))


def difference(
    signals: Sequence[Signal], first: int, second: int, name: str, sign: int = -1
) -> Wiring | None:
    """Return one signal less another, or None if they have no common rate and scale."""
    a, b = signals[first], signals[second]
    if first == second or (a.sfreq, a.n_samples) != (b.sfreq, b.n_samples):
        return None
    if not (a.gain and b.gain):
        return None
    ratio = b.gain / a.gain
    if a.unit != b.unit:
        if not {a.unit, b.unit} <= VOLTS_PER_UNIT.keys():
            return None
        ratio *= VOLTS_PER_UNIT[b.unit] / VOLTS_PER_UNIT[a.unit]
    return Wiring(name, (first, second), sign * ratio)


def derive(signals: Sequence[Signal], among: Sequence[int], wanted: Derivation) -> Wiring | None:
    """Return a derivation from the signals at these positions: as stored, or made from two."""
    labels = {at: label for at in among if (label := parse_derivation(signals[at].name))}
    for at, label in labels.items():
        if label == wanted:
            return stored(signals, at)
    if wanted.reference is None:
        return None
    for first, (active, common) in labels.items():
        if active != wanted.active:
            continue
        # C3-M2 is C3-X less M2-X, or C3-X plus X-M2.
        signs = {(wanted.reference, common): -1, (common, wanted.reference): 1}
        for second, label in labels.items():
            if label in signs and (
                wiring := difference(signals, first, second, str(wanted), signs[label])
            ):
                return wiring
    return None


def wiring_named(signals: Sequence[Signal], name: str) -> Wiring | None:
    """Return what a name that is no channel's stands for, such as ``C3-M2`` or ``E36-E100``."""
    wanted = parse_derivation(name)
    if wanted and (wiring := derive(signals, range(len(signals)), wanted)):
        return wiring
    positions = {signal.name: at for at, signal in enumerate(signals)}
    for first, at in positions.items():
        second = name.removeprefix(f"{first}-")
        if second != name and second in positions:
            return difference(signals, at, positions[second], name)
    return None
