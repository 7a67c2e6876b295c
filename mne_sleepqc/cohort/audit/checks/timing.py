"""At which lag a scoring's changes of stage fall on the changes in the EEG's spectrum.

The stager smooths over its epochs, so it places a scoring only to within a few. Here each epoch's
band powers are predicted from those of the epoch before and from the scored stages of both. What a
stage looks like is learned from the night itself, so an odd lead or recorder does not mislead.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..measures.excerpts import Floats
from .lags import Stages

#: The part of an epoch's departure from its stage's levels that is left in the next.
CARRY_OVER = 0.6
#: Of the Student's t that the errors follow. Arousals and movements give them heavy tails.
DEGREES_OF_FREEDOM = 5
#: Rounds of reweighting, after which the fit is steady.
N_ROUNDS = 4
#: In epochs' worth, against a stage that has too few to learn its levels from.
RIDGE = 0.3
#: In squared dB, so that a band without any signal is no certainty.
MIN_VARIANCE = 1e-3
#: With fewer epochs than this, five bands for five stages fit anything.
MIN_EPOCHS = 50
#: Epochs around the stager's best lag within which the spectrum picks the lag, and the nats that
#: each of them costs, so that the stager's stays where the spectrum cannot tell.
NEAR_LAGS, NATS_PER_LAG = 3, 4.0
#: A shift takes this log likelihood ratio, twice the most that a right scoring reached, and this z
#: statistic over the epochs, so that no single epoch decides.
MIN_SHIFT_NATS, MIN_SHIFT_Z = 16.0, 1.25
#: By chance a foreign scoring explains the spectrum by up to so many nats, and so many an epoch.
CHANCE_NATS, CHANCE_NATS_PER_EPOCH = 30.0, 0.1


def sharpest_lag(scoring: Stages, levels: Floats, lag: int) -> int:
    """Return the lag near this one at which the scoring best explains the spectrum."""
    near = np.arange(lag - NEAR_LAGS, lag + NEAR_LAGS + 1)
    totals = log_likelihoods(scoring, levels, near.tolist()).sum(axis=1)
    return int(near[np.argmax(totals - NATS_PER_LAG * np.abs(near - lag))])


def shows_shift(scoring: Stages, levels: Floats, lag: int) -> bool:
    """Whether a scoring explains the spectrum clearly better at this lag than where it lies."""
    gains = np.diff(log_likelihoods(scoring, levels, [0, lag]), axis=0)
    return bool(gains.sum() >= max(MIN_SHIFT_NATS, MIN_SHIFT_Z * float(np.linalg.norm(gains))))


def follows_spectrum(scoring: Stages, levels: Floats) -> bool:
    """Whether a scoring, where it lies, explains more than another night's could."""
    explained = log_likelihoods(scoring, levels, [0])
    return bool(explained.sum() > CHANCE_NATS + CHANCE_NATS_PER_EPOCH * explained.size)


def log_likelihoods(scoring: Stages, levels: Floats, lags: Sequence[int]) -> Floats:
    """Return for each lag how much likelier the scoring makes each epoch than no scoring does.

    All lags get the same epochs of the scoring, which are none if too few are left.
    """
    live = ~np.isnan(levels.sum(axis=1))
    epochs = np.arange(max(*lags, 0) + 1, min(len(scoring.values), len(levels) + min(lags)))
    kept = scoring.known[epochs] & scoring.known[epochs - 1]
    for lag in lags:
        kept &= live[epochs - lag] & live[epochs - lag - 1]
    if len(epochs := epochs[kept]) < MIN_EPOCHS:
        return np.zeros((len(lags), 0))
    stages = scoring.values[epochs] - CARRY_OVER * scoring.values[epochs - 1]
    rows = epochs - np.array(lags)[:, None]
    news = levels[rows] - CARRY_OVER * levels[rows - 1]
    news -= np.median(news, axis=1, keepdims=True)
    constant = np.ones((len(epochs), 1))
    return _fitted(news, np.hstack([stages, constant])) - _fitted(news, constant)


def _fitted(values: Floats, design: Floats) -> Floats:
    """Return the log likelihood of each row of (lags, epochs, bands) under a robust regression."""
    n_bands = values.shape[2]
    weights = np.ones((*values.shape[:2], 1))
    for _ in range(N_ROUNDS):
        weighted = (design * weights).swapaxes(1, 2)
        normal = weighted @ design + RIDGE * np.eye(design.shape[1])
        errors = values - design @ np.linalg.solve(normal, weighted @ values)
        scatter = (errors * weights).swapaxes(1, 2) @ errors / len(design)
        scatter += MIN_VARIANCE * np.eye(n_bands)
        distances = (errors @ np.linalg.inv(scatter) * errors).sum(axis=2, keepdims=True)
        weights = (DEGREES_OF_FREEDOM + n_bands) / (DEGREES_OF_FREEDOM + distances)
    tails = (DEGREES_OF_FREEDOM + n_bands) * np.log1p(distances[..., 0] / DEGREES_OF_FREEDOM)
    return np.asarray(-(np.linalg.slogdet(scatter)[1][:, None] + tails) / 2)
