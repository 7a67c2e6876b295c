"""Visits of the signal to a band, and which of them are plateaus rather than the tops of waves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.intervals import Spans
from .candidates import APPROACH, Band
from .tail_samples import Tail

#: Share of a visit that a plateau spends in the band rather than in the approach to it. The top
#: of any smooth wave is a parabola, which spends half: time grows with the root of the depth.
DWELL_SHARE = 0.75
#: Fewest independent samples, and seconds, of a plateau. Spikes and hum turn sooner.
MIN_SAMPLES, MIN_SECONDS = 4, 0.04
#: Lags in the middle half of a plateau that is long enough to tell.
MIN_LAGS = 6


@dataclass(frozen=True)
class Plateaus:
    """One entry for each plateau, in order of time."""

    spans: Spans
    #: Samples inside the band.
    dwell: np.ndarray
    #: Mean and SD of the middle half, where neither the approach nor ringing reaches.
    level: np.ndarray
    spread: np.ndarray
    #: Covariance of nearby samples there: what varies as a signal does, and not as noise.
    covariance: np.ndarray
    #: Samples inside the band in all visits, plateaus or not.
    total: int


def find_plateaus(tail: Tail, band: Band, sfreq: float, hold: float, lag: int) -> Plateaus:
    """Return the plateaus that lie in a band. Noise may be correlated for ``lag`` samples."""
    near = np.flatnonzero(tail.values >= band.inner - APPROACH * band.width)
    values = tail.values[near]
    inside = np.flatnonzero((values >= band.inner) & (values <= band.outer))
    # Visits are numbered by the breaks in time before them.
    firsts = np.flatnonzero(np.diff(tail.positions[near], prepend=-2) > 1)
    lengths = np.diff(firsts, append=near.size)
    first_inside = np.searchsorted(inside, firsts)
    dwell = np.diff(first_inside, append=inside.size)
    shortest = max(round(MIN_SAMPLES * hold), MIN_SECONDS * sfreq)
    flat = (dwell >= shortest) & (dwell >= DWELL_SHARE * lengths)
    first_inside, dwell = first_inside[flat], dwell[flat]

    held = np.append(values[inside] - band.inner, 0).astype(float)
    middle = np.column_stack([first_inside + dwell // 4, first_inside + dwell - dwell // 4])
    size = middle[:, 1] - middle[:, 0]
    terms = held, held**2, np.diff(held, append=0) ** 2, (np.roll(held, -lag) - held) ** 2
    mean, power, rough, lagged = (np.add.reduceat(x, middle.ravel())[::2] / size for x in terms)
    roughness = np.maximum(rough, lagged * (size >= MIN_LAGS * lag))

    first, last = near[inside[first_inside]], near[inside[first_inside + dwell - 1]]
    start, stop = tail.positions[first], tail.positions[last] + 1
    variance = np.maximum(power - mean**2, 0)
    return Plateaus(
        spans=np.column_stack([start, stop]),
        dwell=dwell,
        level=mean + band.inner,
        spread=np.sqrt(variance),
        covariance=variance - roughness / 2,
        total=inside.size,
    )


def still_levels(tail: Tail, spread: float, sfreq: float) -> np.ndarray:
    """Return, ascending, the level of every short stretch that varies by no more than this SD."""
    size = max(2 * MIN_SAMPLES, round(2 * MIN_SECONDS * sfreq))
    count = tail.values.size // size
    cells = tail.values[: count * size].reshape(count, size)
    positions = tail.positions[: count * size].reshape(count, size)
    # Two samples rule out most cells before any sum is taken.
    close = np.abs(cells[:, -1] - cells[:, 0]) <= 4 * spread
    cells = cells[close & (positions[:, -1] - positions[:, 0] == size - 1)]
    return np.sort(cells.mean(axis=1)[cells.std(axis=1) <= spread])
