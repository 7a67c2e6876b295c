"""Which way a lead's slow waves lean, and how they go with those of the other leads.

Against a quiet reference, a slow wave falls steeply into a sharp negative peak and returns slowly
(Purcell and Prerau, 2019). So both the signal and its slope are skewed to the negative. A
recorder's high-pass shifts the phase and turns part of the one skewness into the other, which is
why their mean is steadier between labs than either.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ....signals.montage import are_neighbors
from . import heartbeat
from .excerpts import Excerpt, Floats

#: The band of slow waves, in Hz, from above where the high-passes of recorders differ most. And the
#: rate at which they are measured.
DELTA_BAND, RATE = (0.8, 4.0), 32
#: Fewer epochs of N2 and N3 than this, six minutes, say nothing.
MIN_EPOCHS = 12
#: One movement or electrode pop can skew an epoch without bound. A K-complex reaches about this.
MAX_SKEWNESS = 1.5
BINS = np.linspace(-1.2, 1.2, 17)


@dataclass(frozen=True)
class SlowWaves:
    """Means over the epochs of N2 and N3. Upright frontal and central leads are negative."""

    n_epochs: int
    skewness: float
    #: The mean of the skewness of the signal and of its slope, and its t statistic.
    asymmetry: float
    t: float
    #: The epochs by their asymmetry, in BINS.
    histogram: list[int]


def delta_waves(excerpt: Excerpt, beats: heartbeat.Beats) -> Floats:
    """Return each window's slow waves in standard deviations; NaN outside live N2 and N3."""
    kept = excerpt.live & excerpt.windows.nrem
    waves = excerpt.band(*DELTA_BAND, heartbeat.RATE if beats else RATE)
    if beats:  # The heartbeat is skewed too.
        waves = heartbeat.without_beats(waves, beats)[:, :: heartbeat.RATE // RATE]
        kept &= np.isin(np.arange(len(kept)), list(beats))
    # The filter wraps around at the ends.
    return np.where(kept[:, None], _standardized(waves[:, RATE:-RATE]), np.nan)


def measure_slow_waves(waves: Floats) -> SlowWaves | None:
    """Return the asymmetry of a lead's ``delta_waves``, if there are enough."""
    waves = waves[~np.isnan(waves[:, 0])]
    if len(waves) < MIN_EPOCHS:
        return None
    skewness, slope_skewness = (
        np.clip((x * x * x).mean(axis=1), -MAX_SKEWNESS, MAX_SKEWNESS)
        for x in (waves, _standardized(np.diff(waves)))
    )
    asymmetry = (skewness + slope_skewness) / 2
    error = max(asymmetry.std(ddof=1) / np.sqrt(len(waves)), 1e-6)
    return SlowWaves(
        n_epochs=len(waves),
        skewness=float(skewness.mean()),
        asymmetry=float(asymmetry.mean()),
        t=float(asymmetry.mean() / error),
        histogram=np.histogram(asymmetry.clip(BINS[0], BINS[-1]), BINS)[0].tolist(),
    )


def neighbor_correlations(waves: Mapping[str, Floats]) -> list[tuple[str, str, float]]:
    """Return the median correlation of the slow waves of each two leads that lie close."""
    found = []
    for one, other in combinations(waves, 2):
        if are_neighbors(one, other):
            by_epoch = (waves[one] * waves[other]).mean(axis=1)
            if len(by_epoch := by_epoch[~np.isnan(by_epoch)]) >= MIN_EPOCHS:
                found.append((one, other, round(float(np.median(by_epoch)), 3)))
    return found


def _standardized(rows: Floats) -> Floats:
    centered = rows - rows.mean(axis=1, keepdims=True)
    return centered / np.maximum(centered.std(axis=1, keepdims=True), 1e-6)
