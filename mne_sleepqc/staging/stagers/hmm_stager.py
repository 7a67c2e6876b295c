"""The decision rule of the stagers that describe each epoch by a few numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import log_softmax

from ...core.errors import FormatError
from ...scoring.stages import STAGES
from ..models.hmm import STATES, smooth
from ..models.serialization import Document, numbers, read_shipped, texts
from ..models.student_t import MIN_VARIANCE, Emissions, fit_emissions
from ..preprocessing.epochs import Epochs, Floats, Mask, Measures
from .base import Example, Labels, Stager, keep_known, require_variety

#: Successive epochs err alike, so each counts as this much of an independent observation.
EVIDENCE_WEIGHT = 0.4
#: The fraction of an epoch's evidence that comes from each of its two neighbours.
CONTEXT = 0.1
#: Lower bound on the log-probability that an adjacent epoch contributes: stages change abruptly.
NEIGHBOR_LOGPROB_FLOOR = -4.0
#: The offset and the stages are estimated in turn. Further rounds change little.
ADAPTING_ROUNDS = 3
#: The chance that two epochs differ in stage: 0 in unbroken wake, and this where a second stage
#: fills over a quarter of the recording.
FULL_VARIETY = 0.4
#: In nats an epoch. The transitions come from nights in bed, whose bouts of wake are shorter than
#: those of naps, patients and daytime.
WAKE_FAVOUR = 0.25
#: A recording with fewer epochs of N2 and N3 than this shows no sleep that REM could follow.
MIN_NREM_EPOCHS = 2.0
#: In nats an epoch. It settles ties between REM and quiet wake; at 0.7 true REM is lost.
LONE_REM_PENALTY = 0.25
#: Times that penalty where bands are missing. Without muscle activity the two look alike, and
#: recordings of wake alone are far more common than recordings of REM alone.
NARROW_BAND_FACTOR = 3.0
#: A covariance whose axes differ more than this cannot be inverted reliably.
MAX_CONDITION = 1e10


@dataclass(frozen=True)
class HMMModel:
    """What each stage looks like, and how the smoother's states follow one another."""

    emissions: Emissions
    transitions: Floats


class HMMStager(Stager[HMMModel]):
    """Stages by the likelihood of the features, adapted to the recording and smoothed."""

    #: Every feature that ``_measure`` can give.
    _features: ClassVar[tuple[str, ...]]

    def _prior(self) -> Emissions | None:
        """Return what ``fit`` starts from."""
        return None

    def _learn(self, examples: Sequence[Example], counts: Labels) -> HMMModel:
        prior = self._prior()
        if prior is None:
            require_variety(counts)
        known = self._features if prior is None else prior.features
        features = [name for name in known if all(name in e.measures for e in examples)]
        recordings = [(_table(e.measures, features), e.labels) for e in examples]
        emissions = fit_emissions(features, recordings, prior and prior.keep(features))
        return HMMModel(emissions, np.array(read_shipped("transitions")["transitions"]))

    def _decide(self, model: HMMModel, epochs: Epochs, known: Labels) -> tuple[Floats, None]:
        return decide(model, self._measure(epochs), epochs.usable, epochs.restarts, known), None

    def _encode(self, model: HMMModel) -> Document:
        learned = np.array(STAGES)[model.emissions.learned]
        return vars(model.emissions) | {"learned": learned, "transitions": model.transitions}

    def _decode(self, document: Document) -> HMMModel:
        features, learned = texts(document, "features"), texts(document, "learned")
        if not features or not set(features) <= set(self._features):
            raise FormatError(f'its "features" are not those of {type(self).__name__}')
        if not learned or not set(learned) <= set(STAGES):
            raise FormatError('its "learned" does not list stages')
        stages, size = len(STAGES), len(features)
        emissions = Emissions(
            features,
            np.isin(STAGES, learned),
            numbers(document, "means", stages, size),
            _covariances(document, "scatter", stages, size, size),
            _covariances(document, "offsets", size, size),
        )
        transitions = numbers(document, "transitions", len(STATES), len(STATES), least=1e-9)
        if not np.allclose(transitions.sum(axis=1), 1, atol=1e-3):
            raise FormatError('the rows of its "transitions" do not sum to 1')
        return HMMModel(emissions, transitions)


def decide(
    model: HMMModel, measures: Measures, usable: Mask, restarts: Mask, known: Labels
) -> Floats:
    """Return the stage probabilities of the usable epochs."""
    emissions = model.emissions.keep(
        [name for name in model.emissions.features if name in measures]
    )
    if not emissions.features:
        raise ValueError("The recording has none of this stager's features. Use another stager.")
    values = _table(measures, emissions.features)
    adjacent = (np.diff(np.flatnonzero(usable)) == 1) & ~restarts[usable][1:]

    narrow = len(emissions.features) < len(model.emissions.features)
    lone_rem_penalty = LONE_REM_PENALTY * (NARROW_BAND_FACTOR if narrow else 1)

    def posterior(log_likelihoods: Floats) -> Floats:
        evidence = np.zeros((len(usable), len(STAGES)))
        own = log_softmax(EVIDENCE_WEIGHT * log_likelihoods, axis=1)
        own[:, STAGES.index("W")] += WAKE_FAVOUR
        evidence[usable] = keep_known(_with_context(own, adjacent), known)
        probabilities = smooth(evidence, model.transitions, restarts)[usable]
        if probabilities[:, np.isin(STAGES, ("N2", "N3"))].sum() >= MIN_NREM_EPOCHS:
            return probabilities
        evidence[usable, STAGES.index("REM")] -= lone_rem_penalty
        return smooth(evidence, model.transitions, restarts)[usable]

    unadapted = emissions.log_likelihoods(values, emissions.offsets)
    probabilities = posterior(unadapted)
    # Within one stage, an odd recorder cannot be told from a wrong stage. Only variety tells.
    shrinkage = min((1 - np.square(probabilities.mean(axis=0)).sum()) / FULL_VARIETY, 1.0)
    for _ in range(ADAPTING_ROUNDS):
        offset, offset_covariance = emissions.offset(values, probabilities)
        offset_covariance = shrinkage * offset_covariance + (1 - shrinkage) * emissions.offsets
        probabilities = posterior(
            emissions.log_likelihoods(values - shrinkage * offset, offset_covariance)
        )
    return probabilities


def _with_context(evidence: Floats, adjacent: Mask) -> Floats:
    heard = CONTEXT * np.maximum(evidence, NEIGHBOR_LOGPROB_FLOOR)
    mixed = (1 - 2 * CONTEXT) * evidence
    mixed[1:] += heard[:-1] * adjacent[:, None]
    mixed[:-1] += heard[1:] * adjacent[:, None]
    return mixed


def _table(measures: Measures, features: Sequence[str]) -> Floats:
    return np.column_stack([measures[name] for name in features]).astype(float)


def _covariances(document: Document, key: str, *shape: int) -> Floats:
    matrices = numbers(document, key, *shape)
    axes = np.linalg.eigvalsh(matrices)
    sound = axes.min() > max(MIN_VARIANCE / 2, axes.max() / MAX_CONDITION)
    if not sound or not np.allclose(matrices, matrices.swapaxes(-1, -2)):
        raise FormatError(f'its "{key}" does not hold covariance matrices')
    return matrices
