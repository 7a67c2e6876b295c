"""From features to stage probabilities: adapt the emissions to the recording, and smooth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import log_softmax, softmax

from ..scoring.stages import STAGES
from .epochs import Floats, Mask
from .student_t import BOUT_EPOCHS, Emissions

#: What follows wake depends on how long it lasted. After a brief awakening sleep resumes in any
#: stage; after a long one it begins anew, and hardly ever with REM. So W, N1 and REM each have a
#: second state, which lasts from a long wake until the next N2 or N3.
STATES = (*STAGES, "onset W", "onset N1", "onset REM")
#: Each state's position in STAGES.
STAGE_OF_STATE = np.array([STAGES.index(state.removeprefix("onset ")) for state in STATES])
#: The chance of each state where a recording begins: a usual night's, with more wake for naps.
START = np.array([0.05, 0.02, 0.35, 0.15, 0.15, 0.20, 0.08, 0.0])
#: In nats an epoch. Drowsiness resembles REM for minutes on end, which would outweigh the rarity
#: of a single transition into it.
PENALTIES = np.array([0.5 if state == "onset REM" else 0.0 for state in STATES])


def smooth(log_likelihoods: Floats, transitions: Floats, restarts: Mask) -> Floats:
    """Return each epoch's stage probabilities given all epochs, by the forward-backward rule.

    ``log_likelihoods`` is by stage. ``transitions`` is by state, with positive rows that sum to 1.
    Nothing is carried into an epoch that ``restarts`` marks.
    """
    evidence = log_likelihoods[:, STAGE_OF_STATE] - PENALTIES
    steps = np.where(restarts[:, None, None], START, transitions)
    steps[0] = START
    steps *= softmax(evidence, axis=1)[:, None, :]
    posterior = _running_products(steps)[:, 0]
    # The product of all later steps, built from the end as a product of transposes.
    posterior[:-1] *= _running_products(steps[:0:-1].swapaxes(1, 2)).sum(axis=1)[::-1]
    posterior = posterior @ np.eye(len(STAGES))[STAGE_OF_STATE]
    return posterior / posterior.sum(axis=1, keepdims=True)


def _running_products(matrices: Floats) -> Floats:
    """Return each product of the first matrices, up to a factor, by multiplying them in pairs."""
    products = matrices.copy()
    if len(matrices) > 1:
        products[1::2] = _running_products(_normalised(matrices[:-1:2] @ matrices[1::2]))
        products[2::2] = _normalised(products[1:-1:2] @ matrices[2::2])
    return products


def _normalised(matrices: Floats) -> Floats:
    return matrices / np.einsum("eij->e", matrices)[:, None, None]


#: Successive epochs err alike, so each counts as this much of an independent observation.
EVIDENCE_WEIGHT = 0.35
#: For the same reason a change in the evidence says more than its level. An epoch's difference
#: from each of its neighbours is added with this weight.
CONTRAST = 0.2
#: Lower bound on the log-probability that an adjacent epoch contributes: stages change abruptly.
NEIGHBOR_LOGPROB_FLOOR = -4.0
#: The recording's emissions and its stages are estimated in turn. Further rounds change little.
ADAPTING_ROUNDS = 5
#: The chance that two epochs differ in stage: 0 in unbroken wake, and this where a second stage
#: fills over a quarter of the recording.
FULL_VARIETY = 0.4
#: A stage's mean moves at most this far towards the sleeper's own, and half as far with this
#: many epochs of it.
MAX_STAGE_SHIFT, STAGE_SHIFT_EPOCHS = 0.8, 30.0
#: REM and N1 lie within half an hour of N2 or N3. This many epochs are that hour, and this many
#: of N2 and N3 in it are more than a stray error.
CYCLE_EPOCHS, NREM_EPOCHS = 121, 3.0
#: In nats an epoch, against N1 and REM where that whole hour is without N2 and N3: quiet wake
#: resembles both. A shorter recording may have missed them, and gets down to this fraction of it.
NO_NREM_PENALTY, MIN_PENALTY_FRACTION = 0.9, 0.3
#: An epoch is an outlier if its squared distance from every stage is this many times the usual.
MAX_DISTANCE = 3.0
#: The depth of sleep is a median over this many epochs, which passes over movements. A night
#: swings all the way from wake to NREM sleep, and most days through less than this much of it.
DEPTH_EPOCHS, MIN_SWING = 9, 0.85
#: With more deep sleep than this a recording is a night, and not a whole day.
NIGHT_DEEP_FRACTION = 0.12
#: A first guess that finds N2 or N3 in a smaller fraction of the deep sleep has gone wrong.
MIN_FOUND_NREM = 0.8

Labels = NDArray[np.intp]
NREM = np.isin(STAGES, ("N2", "N3"))


@dataclass(frozen=True)
class Timeline:
    """Where the rows of features lie in a recording, and how stages follow one another."""

    #: For each epoch, whether it has a row, and whether it is the first after a break in time.
    usable: Mask
    restarts: Mask
    #: For each row, its scored stage's position in STAGES, or -1.
    known: Labels
    transitions: Floats

    @property
    def adjacent(self) -> Mask:
        """For each row but the first, whether it directly follows the one before."""
        return (np.diff(np.flatnonzero(self.usable)) == 1) & ~self.restarts[self.usable][1:]

    def posterior(self, evidence: Floats) -> Floats:
        """Return each row's stage probabilities."""
        everywhere = np.zeros((len(self.usable), len(STAGES)))
        everywhere[self.usable] = keep_known(evidence, self.known)
        return smooth(everywhere, self.transitions, self.restarts)[self.usable]


def keep_known(log_likelihoods: Floats, known: Labels) -> Floats:
    """Return log likelihoods that allow only the known stage, where there is one."""
    certain = np.where(np.arange(len(STAGES)) == known[:, None], 0.0, -np.inf)
    return np.where(known[:, None] >= 0, certain, log_likelihoods)


def variety(probabilities: Floats) -> float:
    """Return 0 for a recording of one stage, rising to 1 for one with several."""
    return float(min((1 - np.square(probabilities.mean(axis=0)).sum()) / FULL_VARIETY, 1.0))


def adapted_evidence(emissions: Emissions, values: Floats, timeline: Timeline) -> Floats:
    """Return the log evidence of shape (rows, stages), by expectation maximisation."""

    def start(offset: Floats | float) -> Floats:
        log_likelihoods = emissions.log_likelihoods(values - offset, emissions.offsets)
        return timeline.posterior(_weigh(log_likelihoods, timeline))

    probabilities = start(0.0)
    typical = _typical(emissions, values)
    # An odd recorder can make sleep look like wake, and no round would then find the way out. Deep
    # sleep gives a better first offset, except for a whole day, whose wake it says little about.
    deep = np.zeros(len(values), dtype=bool)
    deep[typical] = _deep_sleep(emissions, values[typical])
    found = probabilities[deep][:, NREM].sum()
    if deep.mean() > NIGHT_DEEP_FRACTION or found < MIN_FOUND_NREM * deep.sum():
        probabilities = start(values[deep].mean(axis=0) - emissions.means[NREM].mean(axis=0))
    # Within one stage, an odd recorder cannot be told from a wrong stage. Only variety tells.
    shrinkage = variety(probabilities[typical])
    for finished in range(ADAPTING_ROUNDS):
        weights = probabilities * typical[:, None]
        offset, covariance = emissions.offset(values, weights)
        centred, own = values - shrinkage * offset, emissions
        if finished:  # Until the offset is out, the stages are too uncertain to learn from.
            counts = weights.sum(axis=0)[:, None]
            excess = weights.T @ centred - counts * emissions.means
            shift = shrinkage * MAX_STAGE_SHIFT * excess / (counts + STAGE_SHIFT_EPOCHS)
            own = replace(emissions, means=emissions.means + shift)
        covariance = shrinkage * covariance + (1 - shrinkage) * emissions.offsets
        evidence = _weigh(own.log_likelihoods(centred, covariance), timeline)
        probabilities = timeline.posterior(evidence)
    return evidence


def _typical(emissions: Emissions, values: Floats) -> Mask:
    """Return the rows to adapt to. Minutes of one artefact would pass for a stage of their own."""
    nearest = emissions.distances(values, emissions.offsets)[:, emissions.learned].min(axis=1)
    return nearest <= MAX_DISTANCE * max(float(np.median(nearest)), len(emissions.features))


def _deep_sleep(emissions: Emissions, values: Floats) -> Mask:
    """Return the deeper half of a recording's sleep cycles, found in a way that no offset changes.

    No row is marked unless the features swing as far as from wake to NREM sleep, and the deep end
    looks like NREM sleep rather than like the quiet end of a restless day.
    """
    nowhere = np.zeros(len(values), dtype=bool)
    if len(values) < CYCLE_EPOCHS or not emissions.learned.all():
        return nowhere
    apart = emissions.means[NREM].mean(axis=0) - emissions.means[STAGES.index("W")]
    direction = np.linalg.solve(emissions.scatter.mean(axis=0), apart)
    depth = median_filter(values @ direction, DEPTH_EPOCHS)
    lightest, deepest = np.quantile(depth, [0.05, 0.95])
    swing = MIN_SWING * (apart @ direction)
    if deepest - lightest <= swing:
        return nowhere
    deep = depth > deepest - swing / 2
    # A mean of many epochs has little scatter but all of the offset, so spindles and bursts decide.
    of_means = replace(emissions, scatter=emissions.scatter / BOUT_EPOCHS)
    stage = of_means.log_likelihoods(values[deep].mean(axis=0)[None], emissions.offsets).argmax()
    return deep if NREM[stage] else nowhere


def _weigh(log_likelihoods: Floats, timeline: Timeline) -> Floats:
    own = log_softmax(EVIDENCE_WEIGHT * log_likelihoods, axis=1)
    floored = np.maximum(own, NEIGHBOR_LOGPROB_FLOOR)
    neighbours, adjacent = 2 * floored, timeline.adjacent[:, None]
    neighbours[1:] += (floored[:-1] - floored[1:]) * adjacent
    neighbours[:-1] += (floored[1:] - floored[:-1]) * adjacent
    evidence = (1 + 2 * CONTRAST) * own - CONTRAST * neighbours

    around = np.zeros((2, len(timeline.usable)))
    around[0, timeline.usable] = 1
    around[1, timeline.usable] = timeline.posterior(evidence)[:, NREM].sum(axis=1)
    seen, nrem = uniform_filter1d(around, CYCLE_EPOCHS, mode="constant")[:, timeline.usable]
    absence = np.maximum(seen**2, MIN_PENALTY_FRACTION) * np.exp(-nrem * CYCLE_EPOCHS / NREM_EPOCHS)
    return evidence - NO_NREM_PENALTY * np.outer(absence, np.isin(STAGES, ("N1", "REM")))
