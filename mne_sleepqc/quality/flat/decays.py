"""Find the decays that clipping leaves behind a high-pass, where noise hides them in fine activity.

Noise that is added after the amplifier can have as much fine activity as calm EEG. It has far less
*wave activity*: the third differences of means over 55 ms, which pass 4 to 12 Hz. That costs more
to measure, so a few promising frames first say whether a channel is worth the search.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...signals.recording import BRAIN_ROLES, MISSING, Signal
from ..core.blocks import FrameExcerpt
from ..core.first_pass import NULL_FREQUENCY, Frames, lag_samples, window_samples
from ..core.intervals import Spans, lengths_of, merge, overlap, runs
from .stretches import CONTRAST, Baseline, median

#: Swings from the centre at which half a second of decay from a rail still lies, and that it moves.
MIN_OFFSET_SWINGS, MIN_MOVE_SWINGS = 0.6, 0.2
#: Fewest steps in the swing of a channel whose waves are not lost in rounding.
MIN_SWING_STEPS = 16
#: Frames that are tried for a decay, and that give the ordinary wave activity.
TRIED_FRAMES = 48
#: Frames after an excursion in which its decay may go on: several time constants.
DECAY_FRAMES = 12
#: EEG this many swings from its centre seldom loses this many times its waves for this long.
DECAY_OFFSET_SWINGS, DECAY_CONTRAST, DECAY_SECONDS = 0.9, 6, 0.75
#: Decays that are no chance. An unmistakable one counts twice.
MIN_DECAYS = 3
#: Time beside a decay that shows the live signal.
FLANK_SECONDS = 0.4


@dataclass(frozen=True)
class NoisyDecays:
    """Stretches without wave activity near excursions. Activities are fractions of the ordinary."""

    spans: Spans
    sfreq: float
    activity: np.ndarray
    #: The lesser activity of the two flanks.
    beside: np.ndarray
    #: In swings: how far the signal moves, and how far from the centre it gets.
    move: np.ndarray
    offset: np.ndarray

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def _seconds(self) -> np.ndarray:
        return lengths_of(self.spans) / self.sfreq

    def _is_cut_off(self, contrast: float) -> np.ndarray:
        return contrast * self.activity <= np.minimum(self.beside, 1)

    @cached_property
    def decays(self) -> np.ndarray:
        """It is long, cut off at both ends, and moves from far out."""
        far = (self.offset >= DECAY_OFFSET_SWINGS) & (self.move >= MIN_MOVE_SWINGS)
        return far & (self._seconds >= DECAY_SECONDS) & self._is_cut_off(DECAY_CONTRAST)

    @property
    def unmistakable(self) -> np.ndarray:
        """It is such a decay, and half as long and as quiet again."""
        long = self._seconds >= 1.5 * DECAY_SECONDS
        return self.decays & long & self._is_cut_off(1.5 * DECAY_CONTRAST)

    @property
    def recurs(self) -> bool:
        """The channel has several decays."""
        return bool(self.decays.sum() + self.unmistakable.sum() >= MIN_DECAYS)

    @property
    def like_the_decays(self) -> np.ndarray:
        """It is as quiet as they are, and lies half as far out, or beside one of them."""
        around = merge(self.spans[self.decays] + np.array([-1, 1]) * FLANK_SECONDS * self.sfreq)
        far = (self.offset >= median(self.offset[self.decays]) / 2) & self._is_cut_off(CONTRAST)
        as_quiet = self.activity <= 2 * median(self.activity[self.decays])
        return as_quiet & (far | (overlap(self.spans, around) > 0))


def shows_waves(signal: Signal, baseline: Baseline) -> bool:
    """Return whether a channel has brain waves, sampled finely enough to see them vanish."""
    is_fine = baseline.swing >= MIN_SWING_STEPS * baseline.step and signal.sfreq >= NULL_FREQUENCY
    return signal.role in BRAIN_ROLES and is_fine


class DecayFinder:
    """Tries a few frames of a channel, and searches around all its excursions if one decays."""

    def __init__(self, signal: Signal, frames: Frames, baseline: Baseline) -> None:
        self._signal, self._baseline = signal, baseline
        self._width = 3 * lag_samples(signal.sfreq)
        reach = MIN_OFFSET_SWINGS * baseline.swing
        low, high = int(baseline.centre - reach), int(baseline.centre + reach)
        far = np.flatnonzero((frames.lowest > high) | (frames.highest < low))
        ranges = frames.highest[far] - frames.lowest[far].astype(float)
        calm = frames.quietest[far] <= 2 * baseline.activity * window_samples(signal.sfreq)
        kept = calm & (ranges >= MIN_MOVE_SWINGS * baseline.swing) & (frames.lowest[far] != MISSING)
        self._frames, self._n_frames = frames, frames.lowest.size
        smoothest = np.argsort(frames.loudest[far[kept]] / ranges[kept], kind="stable")
        self._tried = np.sort(far[kept][smoothest[:TRIED_FRAMES]])
        spread = np.arange(0, self._n_frames, self._n_frames // TRIED_FRAMES + 1)
        self._ordinary = spread if self._tried.size else spread[:0]
        #: The frames to hand to `try_frames`.
        self.wanted = np.append(self._tried, self._ordinary)
        self._measured: tuple[list[float], list[float]] = [], []

    def try_frames(self, excerpt: FrameExcerpt) -> None:
        """Measure the wave activity of those wanted frames that an excerpt has."""
        for numbers, measured in zip((self._tried, self._ordinary), self._measured, strict=True):
            rows = excerpt.codes[excerpt.rows_of(numbers)]
            blocks = rows.shape[1] // self._width
            means = rows[:, : blocks * self._width].reshape(-1, blocks, self._width).mean(axis=2)
            measured += np.abs(np.diff(means, 3)).mean(axis=1).tolist()

    @cached_property
    def _usual(self) -> float:
        return median(np.array(self._measured[1]))

    def frames_to_search(self) -> np.ndarray:
        """Return a mask of the frames around all excursions, or of none if no tried one decays."""
        wanted = np.zeros(self._n_frames, dtype=bool)
        if self._tried.size and DECAY_CONTRAST * min(self._measured[0]) < self._usual:
            frames, centre, swing = self._frames, self._baseline.centre, self._baseline.swing
            far = (frames.highest >= centre + swing) | (frames.lowest <= centre - swing)
            around = np.flatnonzero(far)[:, np.newaxis] + np.arange(-3, DECAY_FRAMES)
            wanted[around.clip(0, wanted.size - 1)] = True
        return wanted

    def find(self, excerpt: FrameExcerpt) -> np.ndarray:
        """Return a row for each stretch without wave activity, for `gather`."""
        codes, width, baseline = excerpt.codes.ravel(), self._width, self._baseline
        waves = np.append(0, codes.cumsum(dtype=np.int64))
        for _ in range(4):
            waves = waves[width:] - waves[:-width]
        total = np.append(0, np.abs(waves).cumsum(dtype=float)) / (width * self._usual)
        quiet = runs(CONTRAST * (total[width:] - total[:-width]) <= 1.5 * width)
        quiet = quiet[lengths_of(quiet) >= 2 * width] + [0, width - 1]
        spans = quiet + np.array([0, 4 * width - 1])
        flank = round(FLANK_SECONDS * self._signal.sfreq)
        # The first differences beside a stretch still lie mostly inside it.
        edges = (quiet[:, [0, 0, 1, 1]] + [-flank - width, -width, width, width + flank]).T
        before, after = np.diff(total.take(edges, mode="clip"), axis=0)[::2] / flank
        inner = (spans + np.array([width, -width])).ravel()
        lowest, highest = (
            f.reduceat(codes, inner)[::2] - baseline.centre for f in (np.minimum, np.maximum)
        )
        positions = excerpt.positions(spans - [0, 1]) + np.array([0, 1])
        rows = np.column_stack(
            [
                positions,
                np.diff(total[quiet])[:, 0] / lengths_of(quiet),
                np.minimum(before, after),
                (highest - lowest) / baseline.swing,
                np.maximum(highest, -lowest) / baseline.swing,
            ]
        )
        unbroken = lengths_of(positions) == lengths_of(spans)
        return rows[unbroken & (lowest + baseline.centre > MISSING + 1)]

    def gather(self, rows: list[np.ndarray]) -> NoisyDecays:
        """Return the stretches of all excerpts."""
        found = np.concatenate(rows)
        return NoisyDecays(found[:, :2].astype(np.int64), self._signal.sfreq, *found[:, 2:].T)
