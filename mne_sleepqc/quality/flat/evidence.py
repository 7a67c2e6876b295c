"""What tells a dead stretch from a quiet moment of a live signal.

A live signal fades into its quiet moments, and often. A dead one is cut off, and leaves only noise
or the filters' own response.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...signals.recording import Signal
from ..core.frames import window_samples
from .baseline import CONTRAST, LEVEL_FRACTION, Baseline
from .stretches import FLANK_WINDOWS, STILL

#: Like stretches that show a habit of the channel.
MIN_RECURRENCES = 5
#: Most that the swing of ordinary EEG exceeds its fine activity. A signal with more is slow.
MAX_SWING_PER_ACTIVITY = 16


@dataclass(frozen=True)
class Evidence:
    """A channel's quiet stretches, beside what the channel ordinarily does."""

    stretches: np.ndarray
    signal: Signal
    baseline: Baseline

    def __getitem__(self, field: str) -> np.ndarray:
        return self.stretches[field]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Samples in each stretch."""
        return self["span"][:, 1] - self["span"][:, 0]

    @cached_property
    def ranges(self) -> np.ndarray:
        """How far the signal moves in each stretch."""
        return self["highest"] - self["lowest"]

    @cached_property
    def level(self) -> np.ndarray:
        """Which stretches do not decay, as they would behind a high-pass."""
        return self.ranges <= LEVEL_FRACTION * self.baseline.swing

    @cached_property
    def floor(self) -> np.ndarray:
        """The fine activity inside, or that of rounding where it is less."""
        return np.maximum(self["activity"], self.baseline.step)

    @property
    def slowness(self) -> float:
        """The channel's swing for each unit of fine activity."""
        return self.baseline.swing / max(self.baseline.activity, self.baseline.step)

    def cut(self, contrast: float = CONTRAST) -> np.ndarray:
        """Return the edges beside which there is this many times the fine activity."""
        return self["beside"] >= contrast * self.floor[:, np.newaxis]

    def collapsed(self, contrast: float | np.ndarray = CONTRAST) -> np.ndarray:
        """Return where fine activity is this many times below the ordinary.

        Chance takes it further down for a few windows, and a slow signal for more of them.
        """
        chance = FLANK_WINDOWS * max(self.slowness / MAX_SWING_PER_ACTIVITY, 1)
        brevity = 1 + chance * window_samples(self.signal.sfreq) / self.lengths
        return self["activity"] * contrast * brevity <= self.baseline.activity


def is_usual_floor(quiet: Evidence, dead: np.ndarray, shape: int) -> np.ndarray:
    """Return where the live signal often sinks about as low by itself, as in atonia."""
    live, others = (
        np.sort(quiet.floor[(quiet["shape"] == shape) & kind]).searchsorted(1.5 * quiet.floor)
        for kind in (~dead, dead)
    )
    if quiet.signal.role == "emg" and shape == STILL:
        # Most of its rests may lie between twitches, which are as abrupt as a switch.
        return MIN_RECURRENCES * live >= np.maximum(others, 1)
    return live >= np.maximum(others, MIN_RECURRENCES)
