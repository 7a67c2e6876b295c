"""How much likelier a scoring makes a night's EEG than no scoring does, in nats, at any lag.

The log likelihood ratio has two terms. The stager's says whether the scored stages are those that
the EEG looks like; it is cheap at every lag and for every night, but smooth in time. The spectrum's
says whether the scoring's changes fall on those of the band powers. It learns what a stage looks
like from the night itself, so an odd lead does not mislead it, and it is sharp to the epoch.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from ....quality.spectra import Floats
from ....scoring.stages import STAGES
from ..measures.spectrum import decode_levels
from ..summary import NightSummary

#: Added to each of the stager's probabilities, since it errs more often than it thinks.
DOUBT = 0.05
#: The weights of the two terms. Neighbouring epochs share their errors, and so do the two terms.
STAGER_WEIGHT, SPECTRUM_WEIGHT = 0.4, 0.35
#: The probability that an unrelated scoring keeps its stage from one epoch to the next.
PERSISTENCE = 0.9
#: A lag counts where this fraction of the shorter series overlaps the other.
MIN_OVERLAP = 0.5
#: With fewer epochs than this, five bands for five stages fit anything.
MIN_EPOCHS = 40
#: Fitted levels explain about so many nats, and so many an epoch, by chance. Those count half.
CHANCE_NATS, CHANCE_NATS_PER_EPOCH = 20.0, 0.05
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
#: A scoring's owner is looked for in this many epochs of each recording: a day.
MAX_STACKED_EPOCHS = 2880
#: Both terms are computed for this many other nights, which the stager's term alone picks.
N_SHORTLISTED = 3
#: The stager is sure from this probability.
SURE = 0.8
#: Stages that scorers seldom take for one another. Without EOG, REM looks like wake and light N2.
_FAR_PAIRS = ({"W", "N2"}, {"W", "N3"}, {"N1", "N3"}, {"REM", "N3"})
_FAR_APART = np.array([[{a, b} in _FAR_PAIRS for a in STAGES] for b in STAGES], dtype=float)


def one_hot(text: str) -> Floats:
    """Return a ``ScoringSummary``'s text as a row per epoch, of zeros where it has no stage."""
    codes = np.frombuffer(text.encode(), dtype=np.uint8) - ord("0")
    return (codes[:, None] == np.arange(len(STAGES))).astype(np.float32)


@dataclass(frozen=True)
class NightEeg:
    """What one night's EEG says of its stages. A lag is the epochs by which a scoring is late."""

    night: NightSummary

    @property
    def probabilities(self) -> Floats:
        """The stager's, for each epoch; zeros where it gave none."""
        percents = np.frombuffer(bytes.fromhex(self.night.probabilities), dtype=np.uint8)
        return percents.reshape(-1, len(STAGES)) / 100

    @cached_property
    def nats(self) -> Floats:
        """What each stage of each epoch adds to the stager's term.

        Each is divided by what an unrelated scoring would expect there, by the forward algorithm
        of a Markov chain. So the sum over a scoring is a likelihood ratio, however long stages
        last. A stager that gives one stage throughout says nothing.
        """
        probabilities = self.probabilities
        known = np.asarray(probabilities.any(axis=1))
        usual = probabilities.sum(axis=0) / max(known.sum(), 1) + DOUBT
        ratios = np.where(known[:, None], (probabilities + DOUBT) / usual, 1) ** STAGER_WEIGHT
        expected = prior = usual / usual.sum()
        for row in ratios:
            expected = PERSISTENCE * expected + (1 - PERSISTENCE) * prior
            row /= expected @ row
            expected *= row
        return np.asarray(np.log(ratios), np.float32)

    def stager_term(self, scoring: Floats, lag: int = 0) -> float:
        """Return the stager's term at one lag."""
        epochs = _overlap(scoring, self.nats, lag)
        return float((scoring[epochs] * self.nats[epochs - lag]).sum())

    def likeliest_lag(self, scoring: Floats) -> int:
        """Return the lag with the highest stager's term, of all at which enough overlaps."""
        if not len(self.nats):
            return 0
        terms = fftconvolve(scoring, self.nats[::-1], axes=0).sum(axis=1)
        scored, staged = scoring.sum(axis=1), self.probabilities.any(axis=1).astype(float)
        shared = np.rint(fftconvolve(scored, staged[::-1]))
        terms[shared < MIN_OVERLAP * min(scored.sum(), staged.sum())] = -np.inf
        return int(terms.argmax()) - (len(staged) - 1) if np.isfinite(terms.max()) else 0

    def explained(self, scoring: Floats, lag: int = 0) -> tuple[float, float]:
        """Return the nats of the band powers that a scoring explains, and those of chance.

        Each epoch's powers are predicted from those of the epoch before and the stages of both.
        """
        levels = decode_levels(self.night.band_powers)
        epochs = _overlap(scoring, levels, lag)
        is_known = scoring[epochs].any(axis=1) & ~np.isnan(levels[epochs - lag, 0])
        epochs = epochs[1:][is_known[1:] & is_known[:-1]]
        chance = CHANCE_NATS + CHANCE_NATS_PER_EPOCH * len(epochs)
        if len(epochs) < MIN_EPOCHS:
            return 0.0, chance
        stages = scoring[epochs] - CARRY_OVER * scoring[epochs - 1]
        news = levels[epochs - lag] - CARRY_OVER * levels[epochs - lag - 1]
        news -= np.median(news, axis=0)
        constant = np.ones((len(epochs), 1))
        return _fitted(news, np.hstack([stages, constant])) - _fitted(news, constant), chance

    def log_likelihood(self, scoring: Floats, lag: int = 0) -> float:
        """Return the sum of both terms at one lag."""
        explained, chance = self.explained(scoring, lag)
        spectrum_term = SPECTRUM_WEIGHT * (explained - min(explained, chance) / 2)
        return self.stager_term(scoring, lag) + spectrum_term

    def contradicted(self, scoring: Floats, lag: int = 0) -> float:
        """Return the fraction of epochs in which the stager is sure of a far other stage."""
        probabilities = self.probabilities
        epochs = _overlap(scoring, probabilities, lag)
        scored, staged = scoring[epochs], probabilities[epochs - lag]
        n_compared = (scored.any(axis=1) & staged.any(axis=1)).sum()
        n_against = ((scored @ _FAR_APART * staged).sum(axis=1) >= SURE).sum()
        return float(n_against / max(n_compared, 1))

    def correlation(self, scoring: Floats, lag: int = 0) -> float:
        """Return the correlation of the scored stages with the stager's probabilities."""
        probabilities = self.probabilities
        epochs = _overlap(scoring, probabilities, lag)
        both = scoring[epochs].any(axis=1) & probabilities[epochs - lag].any(axis=1)
        if not both.any():
            return 0.0
        pair = scoring[epochs[both]], probabilities[epochs[both] - lag]
        a, b = (values - values.mean(axis=0) for values in pair)
        # Less than one odd epoch's worth of variance is no variety to correlate.
        return float((a * b).sum() / np.sqrt(max((a * a).sum(), 1) * max((b * b).sum(), 1)))


@dataclass(frozen=True)
class CohortEeg:
    """All nights of a cohort, against which a scoring is tried at once."""

    nights: list[NightEeg]

    @cached_property
    def _nats(self) -> Floats:
        length = min(max(len(eeg.nats) for eeg in self.nights), MAX_STACKED_EPOCHS)
        stack = np.zeros((len(self.nights), length, len(STAGES)), dtype=np.float32)
        for row, eeg in zip(stack, self.nights, strict=True):
            row[: len(eeg.nats)] = eeg.nats[:length]
        return stack

    def likeliest_nights(self, scoring: Floats, own: NightEeg) -> list[NightEeg]:
        """Return the few other nights with the highest stager's term."""
        length = min(len(scoring), self._nats.shape[1])
        terms = np.einsum("nes,es->n", self._nats[:, :length], scoring[:length])
        terms[terms == 0] = -np.inf  # Nights that could not be staged.
        ranked = (self.nights[at] for at in np.argsort(-terms)[: N_SHORTLISTED + 1])
        return [eeg for eeg in ranked if eeg is not own]


def _overlap(scoring: Floats, night: Floats, lag: int) -> NDArray[np.intp]:
    """Return the epochs of a scoring that lie within a night at this lag."""
    return np.arange(max(lag, 0), min(len(scoring), len(night) + lag))


def _fitted(values: Floats, design: Floats) -> float:
    """Return the log likelihood of (epochs, bands) under a regression with Student's t errors."""
    n_bands = values.shape[1]
    weights = np.ones((len(values), 1))
    for _ in range(N_ROUNDS):
        weighted = (design * weights).T
        normal = weighted @ design + RIDGE * np.eye(design.shape[1])
        errors = values - design @ np.linalg.solve(normal, weighted @ values)
        scatter = (errors * weights).T @ errors / len(design) + MIN_VARIANCE * np.eye(n_bands)
        distances = (errors @ np.linalg.inv(scatter) * errors).sum(axis=1, keepdims=True)
        weights = (DEGREES_OF_FREEDOM + n_bands) / (DEGREES_OF_FREEDOM + distances)
    tails = (DEGREES_OF_FREEDOM + n_bands) * np.log1p(distances / DEGREES_OF_FREEDOM)
    return float(-(len(values) * np.linalg.slogdet(scatter)[1] + tails.sum()) / 2)
