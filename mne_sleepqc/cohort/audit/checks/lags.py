"""How well a scoring follows the stager's probabilities, at every lag."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from ....scoring.stages import STAGES
from ..measures.excerpts import Floats, Mask

#: Epochs over which the local mean is taken. What is left are the arousals and changes of stage,
#: which are a night's own, whereas the cycles of any two nights are much alike.
DETAIL_EPOCHS = 21
#: Lags of the autocorrelations from which the spread of chance is worked out: half a cycle.
CHANCE_LAGS = 90
#: A lag counts where this fraction of the shorter series overlaps the other.
MIN_OVERLAP = 0.5
#: Correlations are capped here, so that one perfect change of stage is no certainty.
MAX_CORRELATION = 0.95
#: A scoring's owner is looked for in this many epochs of each recording: a day.
MAX_STACKED_EPOCHS = 2880
#: The stager is sure from this probability.
SURE = 0.8
#: Stages that scorers seldom take for one another. Without EOG, REM looks like wake and light N2.
_FAR_PAIRS = ({"W", "N2"}, {"W", "N3"}, {"N1", "N3"}, {"REM", "N3"})
_FAR_APART = np.array([[{a, b} in _FAR_PAIRS for a in STAGES] for b in STAGES], dtype=float)


@dataclass(frozen=True)
class Stages:
    """For each epoch, the probability of each stage; zeros where it has none."""

    values: Floats

    @classmethod
    def of_scoring(cls, text: str) -> Stages:
        """Return the stages of a ``ScoringSummary``'s text."""
        codes = np.frombuffer(text.encode(), dtype=np.uint8) - ord("0")
        return cls((codes[:, None] == np.arange(len(STAGES))).astype(float))

    @classmethod
    def of_stager(cls, text: str) -> Stages:
        """Return the stages of a ``NightSummary``'s probabilities."""
        percents = np.frombuffer(bytes.fromhex(text), dtype=np.uint8)
        return cls(percents.reshape(-1, len(STAGES)) / 100)

    @cached_property
    def known(self) -> Mask:
        """Which epochs have a stage."""
        return np.asarray(self.values.any(axis=1))

    @cached_property
    def centered(self) -> Floats:
        """The values less their mean over the night."""
        mean = self.values.sum(axis=0) / max(self.known.sum(), 1)
        return (self.values - mean) * self.known[:, None]

    @cached_property
    def detail(self) -> Floats:
        """The values less their local mean."""
        weights = np.maximum(uniform_filter1d(self.known.astype(float), DETAIL_EPOCHS), 1e-6)
        local = uniform_filter1d(self.values, DETAIL_EPOCHS, axis=0) / weights[:, None]
        return (self.values - local) * self.known[:, None]

    @property
    def variety(self) -> float:
        """The variance over the epochs: 0 for one stage throughout, 0.5 for two equal halves."""
        return float(np.square(self.centered).sum() / max(self.known.sum(), 1))


@dataclass(frozen=True)
class Fit:
    """Correlations by lag: the epochs by which the scoring comes later than what it describes."""

    lags: NDArray[np.intp]
    #: Of the stages as a whole, and of their detail. Zero where too little overlaps.
    overall: Floats
    detail: Floats
    #: The standard deviation that unrelated series with these autocorrelations give to each.
    overall_chance: Floats
    detail_chance: Floats

    def at(self, lag: int) -> int:
        """Return the position of a lag in the arrays."""
        return int(lag - self.lags[0])

    def z(self, at: int, correlations: tuple[float, float] | None = None) -> float:
        """Return by how many standard deviations a lag's correlations, or these, exceed chance."""
        both = np.clip(correlations or (self.overall[at], self.detail[at]), -1 / 2, MAX_CORRELATION)
        chance = self.overall_chance[at], self.detail_chance[at]
        return float((np.arctanh(both) / chance).sum() / np.sqrt(2))


def fit_at_every_lag(scoring: Stages, stager: Stages) -> Fit:
    """Return the correlations of a scoring with the stager's probabilities."""
    scored, staged = (stages.known.astype(float)[:, None] for stages in (scoring, stager))
    counts = np.maximum(np.rint(_products(scored, staged)[:, 0]), 1)
    enough = counts >= MIN_OVERLAP * min(scored.sum(), staged.sum())

    def correlation(a: Floats, b: Floats) -> Floats:
        sums_a, sums_b = _products(a, staged), _products(scored, b)
        moments = (
            _products(a, b).sum(axis=1) - (sums_a * sums_b).sum(axis=1) / counts,
            _products(a * a, staged).sum(axis=1) - (sums_a * sums_a).sum(axis=1) / counts,
            _products(scored, b * b).sum(axis=1) - (sums_b * sums_b).sum(axis=1) / counts,
        )
        # Less than one odd epoch's worth of variance is no variety to correlate.
        spread = np.sqrt(np.maximum(moments[1], 1) * np.maximum(moments[2], 1))
        return np.where(enough, moments[0] / spread, 0.0)

    return Fit(
        np.arange(len(counts)) - (len(staged) - 1),
        correlation(scoring.centered, stager.centered),
        correlation(scoring.detail, stager.detail),
        np.sqrt(_dependence(scoring.centered, stager.centered) / counts),
        np.sqrt(_dependence(scoring.detail, stager.detail) / counts),
    )


def _products(a: Floats, b: Floats) -> Floats:
    """Return for each lag and column the sum of ``a[t + lag] * b[t]``."""
    return np.asarray(fftconvolve(a, b[::-1], axes=0))


def _dependence(a: Floats, b: Floats) -> float:
    """Return how many epochs count as one independent one, by Bartlett's formula."""
    reach = min(CHANCE_LAGS, len(a) - 1, len(b) - 1)
    covariances = [
        _products(x[:, :, None], x[:, None, :])[len(x) - 1 - reach : len(x) + reach]
        / max(np.square(x).sum(), 1e-9)
        for x in (a, b)
    ]
    return max(float((covariances[0] * covariances[1]).sum()), 1.0)


class StagedCohort:
    """The stager's probabilities of all nights, against which a scoring is tried at once."""

    def __init__(self, probabilities: Sequence[str]) -> None:
        length = min(
            max(map(len, probabilities), default=0) // (2 * len(STAGES)), MAX_STACKED_EPOCHS
        )
        self._values = np.zeros((len(probabilities), length, len(STAGES)), dtype=np.float32)
        for row, text in zip(self._values, probabilities, strict=True):
            values = Stages.of_stager(text).values[:length]
            row[: len(values)] = values
        self._known = self._values.any(axis=2).astype(np.float32)
        self._squares = np.square(self._values).sum(axis=2)

    def correlations(self, scoring: Stages) -> Floats:
        """Return for each night what ``Fit.overall`` is at lag 0."""
        scored = np.zeros(self._values.shape[1:], dtype=np.float32)
        scored[: len(scoring.values)] = scoring.values[: len(scored)]
        known = scored.sum(axis=1)
        counts = np.maximum(self._known @ known, 1)
        ours, theirs = self._known @ scored, known @ self._values
        products = self._values.reshape(len(counts), -1) @ scored.ravel()
        covariance = products - (ours * theirs).sum(axis=1) / counts
        our_variance = counts - np.square(ours).sum(axis=1) / counts
        their_variance = self._squares @ known - np.square(theirs).sum(axis=1) / counts
        spread = np.sqrt(np.maximum(our_variance, 1) * np.maximum(their_variance, 1))
        enough = counts >= MIN_OVERLAP * np.minimum(self._known.sum(axis=1), known.sum())
        return np.where(enough, covariance / spread, 0.0)


def contradicted(scoring: Stages, stager: Stages, lag: int = 0) -> float:
    """Return the fraction of epochs in which the stager is sure of a stage far from the scored."""
    epochs = np.arange(max(lag, 0), min(len(scoring.values), len(stager.values) + lag))
    against = (scoring.values[epochs] @ _FAR_APART * stager.values[epochs - lag]).sum(axis=1)
    compared = (scoring.known[epochs] & stager.known[epochs - lag]).sum()
    return float((against >= SURE).sum() / max(compared, 1))
