"""The stagers that describe each epoch by a few numbers, and smooth with a hidden Markov model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core.errors import FormatError
from ...scoring.stages import STAGES
from ..models.decoding import Labels, Timeline, adapted_evidence
from ..models.decoding_v1 import adapted_evidence_v1
from ..models.hmm import STATES, smooth
from ..models.serialization import Document, numbers, read_shipped, texts
from ..models.student_t import MIN_VARIANCE, Emissions, fit_emissions
from ..preprocessing.channel_selection import Montage
from ..preprocessing.epochs import Epochs, Floats, Mask, Measures
from .assembly import Evidence
from .base import Example, Stager, require_variety

#: A covariance whose axes differ more than this cannot be inverted reliably.
MAX_CONDITION = 1e10
#: Beyond these, every probability would be 0 or 1, or a fifth.
MIN_TEMPERATURE, MAX_TEMPERATURE = 0.1, 100.0


@dataclass(frozen=True)
class HMMModel:
    """What each stage looks like, and how the smoother's states follow one another."""

    emissions: Emissions
    transitions: Floats
    #: The smoother's log probabilities are divided by this, which calibrates them.
    temperature: float


class HMMStager(Stager[HMMModel]):
    """Stages by the likelihood of the features, adapted to the recording and smoothed."""

    #: The features that ``fit`` uses, and those that only stagers saved in version 1 have.
    _features: ClassVar[tuple[str, ...]]
    _former_features: ClassVar[tuple[str, ...]] = ()

    def _prior(self) -> Emissions | None:
        """Return what ``fit`` starts from."""
        return None

    def _learn(self, examples: Sequence[Example], counts: Labels) -> HMMModel:
        prior = self._prior()
        if prior is None:
            require_variety(counts)
        features = [
            name
            for name in (self._features if prior is None else prior.features)
            if name in self._features and all(name in e.measures for e in examples)
        ]
        recordings = [(_table(e.measures, features), e.labels) for e in examples]
        emissions = fit_emissions(features, recordings, prior and prior.keep(features))
        smoothing = read_shipped("smoothing")
        temperature = smoothing["temperatures"][self.method]
        return HMMModel(emissions, np.array(smoothing["transitions"]), temperature)

    def _weigh(self, model: HMMModel, montage: Montage, epochs: Epochs, known: Labels) -> Evidence:
        measures = self._measure(epochs)
        emissions = model.emissions.keep([f for f in model.emissions.features if f in measures])
        if not emissions.features:
            raise ValueError(
                "The recording has none of this stager's features. Use another stager."
            )
        values = _table(measures, emissions.features)
        timeline = Timeline(epochs.usable, epochs.restarts, known, model.transitions)
        if self._version == 1:
            is_narrow = emissions.features != model.emissions.features
            return Evidence(adapted_evidence_v1(emissions, values, timeline, is_narrow=is_narrow))
        return Evidence(adapted_evidence(emissions, values, timeline))

    def _decide(self, model: HMMModel, log_likelihoods: Floats, restarts: Mask) -> Floats:
        tempered = smooth(log_likelihoods, model.transitions, restarts) ** (1 / model.temperature)
        return tempered / tempered.sum(axis=1, keepdims=True)

    def _encode(self, model: HMMModel) -> Document:
        learned = np.array(STAGES)[model.emissions.learned]
        document = vars(model.emissions) | {"learned": learned, "transitions": model.transitions}
        return document if self._version == 1 else document | {"temperature": model.temperature}

    def _decode(self, document: Document) -> HMMModel:
        features, learned = texts(document, "features"), texts(document, "learned")
        if not features or not set(features) <= {*self._features, *self._former_features}:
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
        if document["version"] == 1:
            return HMMModel(emissions, transitions, 1.0)
        temperature = numbers(document, "temperature", least=MIN_TEMPERATURE, most=MAX_TEMPERATURE)
        return HMMModel(emissions, transitions, float(temperature))


def _table(measures: Measures, features: Sequence[str]) -> Floats:
    return np.column_stack([measures[name] for name in features]).astype(float)


def _covariances(document: Document, key: str, *shape: int) -> Floats:
    matrices = numbers(document, key, *shape)
    axes = np.linalg.eigvalsh(matrices)
    sound = axes.min() > max(MIN_VARIANCE / 2, axes.max() / MAX_CONDITION)
    if not sound or not np.allclose(matrices, matrices.swapaxes(-1, -2)):
        raise FormatError(f'its "{key}" does not hold covariance matrices')
    return matrices
