"""Find the stretches in which a channel is far quieter than ordinarily, and measure their ends.

A stretch is *constant*, *still* (noise on one level) or *smooth* (no fine activity, on whatever
curve a high-pass draws). Whether it is also dead is for the decision table to say.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.codes import measure_edges, measure_frames
from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, MISSING, Signal
from ..core.blocks import FrameExcerpt
from ..core.first_pass import (
    MIN_WINDOW_SAMPLES,
    WINDOWS_PER_FRAME,
    ChannelStatistics,
    Frames,
    lag_samples,
    window_samples,
)
from ..core.histogram import between
from ..core.intervals import Spans, lengths_of, widen

#: Frames, spread over the recording, that are enough for a median.
SAMPLED_FRAMES = 1024
#: SD, in steps, of the noise that a grounded input may carry: "a code or two".
NOISE_STEPS = 2.5
#: The range of a frame of white noise, and its mean absolute third difference, in SDs. Rounding
#: alone therefore has a fine activity of one step.
NOISE_RANGE, NOISE_ACTIVITY = 5, 3.57
#: Fraction of live frames below which they are too few to be the channel's ordinary state.
MIN_LIVE_FRACTION = 0.03
#: Factor by which activity must fall. EEG that is awake or asleep seldom falls this far for 0.1 s.
CONTRAST = 4
#: Fraction of the ordinary swing within which a stretch stays on one level, and the stricter one
#: for signals that rest by nature.
LEVEL_FRACTION, RESTING_LEVEL_FRACTION = 1 / 8, 1 / 40
#: Fewest steps in the ordinary swing of a signal that does not hold its codes by chance.
MIN_FINE_STEPS = 4
CONSTANT, STILL, SMOOTH = range(3)
#: Windows beside a stretch that show the live signal, as `measure_edges` takes them.
FLANK_WINDOWS = 3
#: Times its range that a filter's decay travels at most, overshoot included.
MAX_DECAY_PATH = 3

#: Fields with two columns describe the way in and the way out.
STRETCH = np.dtype(
    [
        ("shape", np.int8),
        ("span", np.int64, 2),
        # Inside: the mean fine activity, the extremes, and the autocorrelation of what is left.
        ("activity", float),
        ("lowest", float),
        ("highest", float),
        ("correlation", float),
        # That autocorrelation at one lag, with its sign.
        ("memory", float),
        # How far it travels beyond what its own noise would, which is below 0 for white noise.
        ("path", float),
        # Whether the recording, or its samples, end here.
        ("open", bool, 2),
        # The flank's fine activity. Its distance from the stretch's course: the mean, with sign and
        # without, and the most that it reaches in the time over which a low-pass smears a switch.
        ("beside", float, 2),
        ("offset", float, 2),
        ("distance", float, 2),
        ("reach", float, 2),
        # The steepest step at the edge, the mean step after it, and the fraction that is not 0.
        ("jump", float, 2),
        ("pace", float, 2),
        ("changes", float, 2),
    ]
)
NO_STRETCHES = np.empty(0, STRETCH)


@dataclass(frozen=True)
class Baseline:
    """Medians over a channel's live frames, in codes."""

    #: Spacing of the codes.
    step: float
    #: Range of a frame.
    swing: float
    #: Mean absolute third difference in a frame's quietest window.
    activity: float
    #: The range below which a frame may hold only noise, and the same for a window's activity.
    max_still_range: float
    max_smooth_activity: float
    #: Whether the signal ordinarily moves so few steps that it holds its codes by chance.
    coarse: bool
    #: Whether a channel for brain waves has nothing but a code or two of white noise.
    only_noise: bool = False
    #: The middle of the live signal, and the codes between which nearly all its frames lie.
    centre: float = 0.0
    extent: tuple[float, float] = (0.0, 0.0)

    @property
    def slowness(self) -> float:
        """The swing for each unit of fine activity."""
        return self.swing / max(self.activity, self.step)


def measure_baseline(stats: ChannelStatistics, signal: Signal, step: float) -> Baseline:
    """Return the ordinary activity of a channel, however much of it is dead."""
    frames, window = stats.frames, window_samples(signal.sfreq)
    sample = slice(None, None, -(-frames.lowest.size // SAMPLED_FRAMES))
    lowest, highest = frames.lowest[sample], frames.highest[sample]
    moving = (lowest != MISSING) & (lowest < highest)
    if not moving.any():
        return Baseline(step, 0, 0, 0, 0, coarse=True)
    ranges = highest[moving] - lowest[moving].astype(float)
    quietest = frames.quietest[sample][moving] / window
    usual = (quietest + frames.loudest[sample][moving] / window) / 2
    noise_range, brain = NOISE_RANGE * NOISE_STEPS * step, signal.role in BRAIN_ROLES
    live = ~is_faint_noise(ranges, usual, noise_range)
    swing = median(ranges[live])
    # A muscle at rest has white noise too, and that is its ordinary state.
    activity = median(quietest[live] if brain else quietest)
    only_noise = brain and swing <= 2 * noise_range and is_only_noise(stats, median(usual), step)
    # A limit amid the range of faint noise would cut its stretches to pieces.
    still = max(LEVEL_FRACTION * swing, min(noise_range, swing / CONTRAST))
    still = 2 * noise_range if only_noise else still
    if not brain:
        still = min(still, max(2 * noise_range, RESTING_LEVEL_FRACTION * swing))
    coarse = median(ranges) < MIN_FINE_STEPS * step
    smooth = activity / CONTRAST
    # Below the activity and the range of rounding, nothing can be seen to fall.
    if smooth < step or signal.role not in ELECTRODE_ROLES:
        smooth = 0
    if still < step:
        still = 0
    ordinary = live & (ranges >= LEVEL_FRACTION * swing) & (LEVEL_FRACTION * ranges <= swing)
    lows, highs = (np.sort(x[moving][ordinary]).astype(float) for x in (lowest, highest))
    middle, rare = lows.size // 2, lows.size // 20
    centre, extent = (lows[middle] + highs[middle]) / 2, (lows[rare], highs[-1 - rare])
    return Baseline(step, swing, activity, still, smooth, coarse, only_noise, centre, extent)


def median(values: np.ndarray) -> float:
    """Return the upper median, at a tenth of the fixed cost of NumPy's."""
    return float(np.partition(values, values.size // 2)[values.size // 2])


def is_faint_noise(ranges: np.ndarray, activity: np.ndarray, noise_range: float) -> np.ndarray:
    """Return the frames of faint white noise, unless there are hardly any others."""
    faint = ranges <= noise_range
    if not 0 < faint.mean() <= 1 - MIN_LIVE_FRACTION:
        return np.zeros_like(faint)
    return faint & (median(activity[faint] / ranges[faint]) >= 0.75 * NOISE_ACTIVITY / NOISE_RANGE)


def is_only_noise(stats: ChannelStatistics, activity: float, step: float) -> bool:
    """Return whether a channel has as much fine activity as white noise of its SD."""
    middle, reach = stats.histogram.quantile(0.5), round(NOISE_RANGE * NOISE_STEPS * step)
    variance = between(stats.histogram, middle - reach, middle + reach + 1).cumulants[1]
    white = activity**2 >= NOISE_ACTIVITY**2 * variance * 2 / 3
    return bool(white and variance <= (NOISE_STEPS * step) ** 2)


@dataclass(frozen=True)
class _Windows:
    """Windows in order of time, with whole frames in place of those that were not read."""

    spans: Spans
    lowest: np.ndarray
    highest: np.ndarray
    activity: np.ndarray


class StretchFinder:
    """Chooses the frames to read, and finds the stretches in them."""

    def __init__(self, signal: Signal, frames: Frames, baseline: Baseline, shortest: int) -> None:
        self._signal, self._frames, self._baseline = signal, frames, baseline
        self._window, self._lag = window_samples(signal.sfreq), lag_samples(signal.sfreq)
        self._shortest = min(shortest, max(signal.n_samples, 2 * MIN_WINDOW_SAMPLES))
        smooth = baseline.max_smooth_activity * self._window
        known = frames.lowest != MISSING
        # A range too wide for a signed type is right when read as unsigned.
        ranges = (frames.highest - frames.lowest).view(f"u{frames.lowest.itemsize}")
        still = known & (ranges <= baseline.max_still_range)
        quiet = widen(still) | (frames.quietest <= smooth)
        # The inside of a long stretch is known well enough from its frames.
        whole = known & (frames.loudest <= np.maximum(smooth, still * CONTRAST * frames.quietest))
        self._inside = ~widen(widen(~whole))
        #: The frames that hold an end of a stretch, or its flank.
        self.wanted = widen(quiet) & ~self._inside

    def find(self, excerpt: FrameExcerpt, first: int, stop: int, read: np.ndarray) -> np.ndarray:
        """Return the stretches from frame ``first`` to ``stop``; ``read`` masks all excerpts."""
        if not (self.wanted[first:stop].any() or self._inside[first:stop].any()):
            return NO_STRETCHES
        unread = first + np.flatnonzero(self._inside[first:stop] & ~read[first:stop])
        windows = self._windows(excerpt, unread)
        found = [
            self._level(windows, excerpt, CONSTANT, 0),
            self._level(windows, excerpt, STILL, self._baseline.max_still_range),
            self._smooth(windows, excerpt),
        ]
        stretches = np.concatenate(found)
        if not stretches.size:
            return stretches
        for side in (0, 1):
            self._measure_edge(stretches, side, excerpt, read)
        lengths = lengths_of(stretches["span"])
        shortest = np.where(stretches["shape"] == SMOOTH, self._window, self._shortest)
        stretches = stretches[lengths >= shortest]
        still = stretches["shape"] == STILL
        if still.any():
            correlations = self._correlations(stretches[still], excerpt)
            stretches["correlation"][still] = np.abs(correlations).max(axis=0)
            stretches["memory"][still] = correlations[0]
        return stretches

    def _windows(self, excerpt: FrameExcerpt, unread: np.ndarray) -> _Windows:
        frames, window, codes = self._frames, self._window, excerpt.codes.ravel()
        lowest, highest, sums, _ = measure_frames(codes, codes.size // window, 1, window, self._lag)
        # The last differences before a frame that was not read reach into the wrong samples.
        sums = np.minimum(sums, frames.loudest[excerpt.numbers].repeat(frames.size // window))
        spread = highest - lowest.astype(float)
        quiet = (spread <= self._baseline.max_still_range) | (
            sums <= 2 * self._baseline.max_smooth_activity * window
        )
        kept = np.flatnonzero(quiet & (lowest != MISSING))
        starts = np.append(excerpt.positions(kept * window), unread * frames.size)
        lengths = np.repeat([window, frames.size], [kept.size, unread.size])
        order = np.argsort(starts, kind="stable")
        stops = np.minimum(starts + lengths, self._signal.n_samples)
        usual = (frames.quietest[unread] + frames.loudest[unread]) / 2
        return _Windows(
            np.column_stack([starts, stops])[order],
            np.append(lowest[kept], frames.lowest[unread])[order].astype(float),
            np.append(highest[kept], frames.highest[unread])[order].astype(float),
            np.append(sums[kept], usual)[order] / window,
        )

    def _level(
        self, windows: _Windows, excerpt: FrameExcerpt, shape: int, limit: float
    ) -> np.ndarray:
        """Return the stretches that stay on one level, give or take ``limit`` and blips."""
        at = np.flatnonzero(windows.highest - windows.lowest <= limit)
        if not at.size or (shape == STILL and not limit):
            return NO_STRETCHES
        spans, lowest, highest = windows.spans[at], windows.lowest[at], windows.highest[at]
        low, high = np.minimum(lowest[1:], lowest[:-1]), np.maximum(highest[1:], highest[:-1])
        gaps = spans[1:, 0] - spans[:-1, 1]
        reach = WINDOWS_PER_FRAME * self._window
        linked = (high - low <= limit) & (gaps <= reach)
        broken = np.flatnonzero(linked & (gaps > 0))
        if broken.size:
            between = excerpt.rows(spans[broken, 1], gaps[broken].max())
            between[np.arange(between.shape[1]) >= gaps[broken, np.newaxis]] = np.nan
            between -= (low + high)[broken, np.newaxis] / 2
            away = np.abs(between) > limit + self._baseline.step
            linked[broken] = is_blip(away, gaps[broken] // self._window, self._lag)
        found = _summarise(windows, at, linked, shape, self._baseline.step)
        lengths = lengths_of(found["span"])
        long = lengths + 2 * self._window > self._shortest
        if shape == STILL:
            long &= (found["lowest"] < found["highest"]) & (lengths >= FLANK_WINDOWS * self._window)
        return found[long]

    def _smooth(self, windows: _Windows, excerpt: FrameExcerpt) -> np.ndarray:
        limit, lag = self._baseline.max_smooth_activity, self._lag
        at = np.flatnonzero(windows.activity <= limit)
        if not at.size or not limit:
            return NO_STRETCHES
        # Noise near the limit passes it now and then, but not twofold.
        breaks = np.append(False, windows.spans[1:, 0] > windows.spans[:-1, 1])
        linked = np.diff(np.cumsum(breaks | (windows.activity > 2 * limit))[at]) == 0
        # A few live samples at the start of a window add little activity, but spoil its extremes.
        firsts = at[np.append(True, ~linked)]
        rows = excerpt.rows(windows.spans[firsts, 0] + 2 * lag, self._window - lag)
        read = ~np.isnan(rows).any(axis=1)
        trimmed = replace(windows, lowest=windows.lowest.copy(), highest=windows.highest.copy())
        trimmed.lowest[firsts[read]] = rows[read].min(axis=1)
        trimmed.highest[firsts[read]] = rows[read].max(axis=1)
        # Nor must the ends of a long quiet spell, in which the signal fades, pass for a decay.
        lasts = at[np.append(~linked, True)]
        long = lasts - firsts >= 2 * WINDOWS_PER_FRAME
        for extremes in (trimmed.lowest, trimmed.highest):
            extremes[firsts[long]] = extremes[firsts[long] + 1]
            extremes[lasts[long]] = extremes[lasts[long] - 1]
        found = _summarise(trimmed, at, linked, SMOOTH, self._baseline.step)
        # A decay is steepest at its start, so what starts flat is a level.
        for early in (firsts, np.minimum(firsts + 1, lasts)):
            flat = (trimmed.lowest[early] == trimmed.highest[early]) & ~long
            found["lowest"][flat] = found["highest"][flat] = trimmed.lowest[early[flat]]
        # The last window's differences reach this far.
        found["span"][:, 1] = np.minimum(found["span"][:, 1] + 3 * lag, self._signal.n_samples)
        return found[~is_oscillation(found, trimmed, firsts, lasts, self._baseline.swing)]

    def _measure_edge(
        self, stretches: np.ndarray, side: int, excerpt: FrameExcerpt, read: np.ndarray
    ) -> None:
        """Move one end to the first sample that the stretch does not predict, and measure there."""
        window, flank, outward = self._window, FLANK_WINDOWS * self._window, 2 * side - 1
        constant = stretches["shape"] == CONSTANT
        # The last window of a noisy stretch may already hold a little of the live signal.
        inside = np.where(constant, 0, window)
        origin = stretches["span"][:, side] - outward * inside
        tolerance = np.maximum(CONTRAST * stretches["activity"], self._baseline.activity / 2)
        plan = np.empty((stretches.size, 6), np.int64)
        plan[:, 0], plan[:, 1:3] = excerpt.indices(origin, origin - side)
        plan[:, 3], plan[:, 4] = np.where(constant, 0, tolerance), inside
        plan[:, 5] = stretches["shape"] == SMOOTH
        measured = measure_edges(excerpt.codes.ravel(), plan, outward, window, self._lag)
        moved, absent, early, usual, offset, distance, reach, jump, pace, changes = measured
        stretches["span"][:, side] = edge = origin + outward * moved.astype(np.int64)
        # A sample that was read and is no number, unlike one that was not read.
        middle = edge + outward * (flank // 2) - side
        absent = (absent > 0) & read.take(middle // self._frames.size, mode="clip")
        stretches["open"][:, side] = absent | (middle < 0) | (middle >= self._signal.n_samples)
        # A signal that fades in has little activity at first, and one jump is no activity.
        stretches["beside"][:, side] = np.minimum(early / window, usual)
        stretches["offset"][:, side] = offset / (3 * self._lag * flank)
        stretches["distance"][:, side] = distance / (3 * self._lag * flank)
        stretches["reach"][:, side] = reach / (3 * self._lag)
        stretches["jump"][:, side], stretches["pace"][:, side] = jump, pace / (flank - window)
        stretches["changes"][:, side] = changes / (flank - 1)

    def _correlations(self, stretches: np.ndarray, excerpt: FrameExcerpt) -> np.ndarray:
        """Return the autocorrelations at one lag and at two, where a rhythm shows."""
        starts, stops = (stretches["span"] + [self._window // 2, -self._window // 2]).T
        length = 2 * WINDOWS_PER_FRAME * self._window
        # A stretch from the start of the file is read only where it ends.
        unread = np.isnan(excerpt.rows(starts, 1)[:, 0])
        starts = np.where(unread, np.maximum(stops - length, starts), starts)
        rows = excerpt.rows(starts, length)
        known = (np.arange(rows.shape[1]) < (stops - starts)[:, np.newaxis]) & ~np.isnan(rows)
        # One blip would make any signal look white.
        np.clip(rows, stretches["lowest"][:, None], stretches["highest"][:, None], out=rows)
        rows[~known] = 0
        means = rows.sum(axis=1) / np.maximum(np.count_nonzero(known, axis=1), 1)
        np.subtract(rows, means[:, np.newaxis], out=rows, where=known)
        power, *lagged = (
            np.einsum("ij,ij->i", rows[:, k:], rows[:, : rows.shape[1] - k])
            for k in (0, self._lag, 2 * self._lag)
        )
        return np.array(lagged) / np.maximum(power, 1e-9)


def is_blip(away: np.ndarray, windows: np.ndarray, lag: int) -> np.ndarray:
    """Return which gaps leave their level for single samples, unlike a heartbeat or a twitch."""
    return np.count_nonzero(away, axis=1) <= windows + lag


def is_oscillation(
    found: np.ndarray, windows: _Windows, firsts: np.ndarray, lasts: np.ndarray, swing: float
) -> np.ndarray:
    """Return the stretches that go to and fro, as hum or a calibration sine does and no decay."""
    moves = np.maximum(windows.highest - windows.lowest - LEVEL_FRACTION / 2 * swing, 0)
    path = np.append(0, np.cumsum(moves))
    ranges = found["highest"] - found["lowest"]
    travels = path[lasts + 1] - path[firsts] > MAX_DECAY_PATH * ranges
    return travels & (ranges > LEVEL_FRACTION * swing)


def _summarise(
    windows: _Windows, at: np.ndarray, linked: np.ndarray, shape: int, step: float
) -> np.ndarray:
    """Return a stretch for each series of linked windows."""
    firsts = np.flatnonzero(np.append(True, ~linked))
    lasts = np.append(firsts[1:], at.size) - 1
    found = np.zeros(firsts.size, STRETCH)
    found["shape"] = shape
    found["span"][:, 0] = windows.spans[at[firsts], 0]
    found["span"][:, 1] = windows.spans[at[lasts], 1]
    found["lowest"] = np.minimum.reduceat(windows.lowest[at], firsts)
    found["highest"] = np.maximum.reduceat(windows.highest[at], firsts)
    activity = windows.activity[at]
    # A little over the mean range of so many samples of white noise, in SDs.
    spread = 1.7 + 0.85 * np.log(np.maximum(lengths_of(windows.spans[at]), 1))
    noise = np.maximum(spread * activity / NOISE_ACTIVITY, 2 * step)
    found["path"] = np.add.reduceat(windows.highest[at] - windows.lowest[at] - noise, firsts)
    # The differences of a level's last window, or of one before a blip, reach beyond the level.
    if shape != SMOOTH:
        activity = np.minimum(activity, windows.highest[at] - windows.lowest[at])
    # A geometric mean, since filters ring in the first and the last window.
    found["activity"] = np.expm1(np.add.reduceat(np.log1p(activity), firsts) / (lasts - firsts + 1))
    return found
