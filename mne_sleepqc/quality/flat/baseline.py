"""A channel's ordinary activity, against which its loss is measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...signals.recording import BRAIN_ROLES, ELECTRODE_ROLES, MISSING, Signal
from ..core.first_pass import Survey
from ..core.frames import window_samples
from ..core.histogram_ops import between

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


def measure_baseline(survey: Survey, signal: Signal, step: float) -> Baseline:
    """Return the ordinary activity of a channel, however much of it is dead."""
    frames, window = survey.frames, window_samples(signal.sfreq)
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
    only_noise = brain and swing <= 2 * noise_range and is_only_noise(survey, median(usual), step)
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


def is_only_noise(survey: Survey, activity: float, step: float) -> bool:
    """Return whether a channel has as much fine activity as white noise of its SD."""
    middle, reach = survey.histogram.quantile(0.5), round(NOISE_RANGE * NOISE_STEPS * step)
    variance = between(survey.histogram, middle - reach, middle + reach + 1).cumulants[1]
    white = activity**2 >= NOISE_ACTIVITY**2 * variance * 2 / 3
    return bool(white and variance <= (NOISE_STEPS * step) ** 2)
