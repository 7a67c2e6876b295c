"""The stagers that describe each epoch by a few numbers, and smooth with a hidden Markov model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..core.errors import FormatError
from ..scoring.stages import STAGES
from .base import Example, StageEvidence, Stager, require_variety
from .channel_selection import Montage
from .decoding import STATES, Labels, Timeline, adapted_evidence, smooth
from .decoding_v1 import adapted_evidence_v1
from .epochs import Epochs, Floats, Mask, Measures
from .serialization import Document, numbers, read_shipped, texts
from .student_t import MIN_VARIANCE, Emissions, fit_emissions
from .transfer_entropy import BANDS, PAIRS, RHYTHMS, between_leads, transfer_features
from .waveform import HEIGHTS, shape_features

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

    def _weigh(
        self, model: HMMModel, montage: Montage, epochs: Epochs, known: Labels
    ) -> StageEvidence:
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
            return StageEvidence(
                adapted_evidence_v1(emissions, values, timeline, is_narrow=is_narrow)
            )
        return StageEvidence(adapted_evidence(emissions, values, timeline))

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


class STEStager(HMMStager):
    """Stage by symbolic transfer entropy in five bands.

    Parameters
    ----------
    n_channels : {1, 2}, default 1
        With one lead, each band is paired with the wider trace. With two, the transfer between the
        leads in each band and direction is added, and the stager must be fitted.

    References
    ----------
    Chang, Yang, Chen and Wang. Symbolic transfer entropy analyzed sleep electroencephalogram.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_raw()
    >>> mne_sleepqc.STEStager().predict(raw)
    <Hypnogram (ste) | 4 epochs of 30 s, ...>
    """

    method = "ste"
    _features = (
        *(f"ste_{source}_to_{target}" for source, target in PAIRS),
        *(f"ste_{band}_alone" for band in BANDS),
        *(f"ste_{band}_{way}" for band in RHYTHMS for way in ("forth", "back")),
    )

    def __init__(self, *, n_channels: int = 1) -> None:
        if type(n_channels) is not int or n_channels not in (1, 2):
            raise ValueError(f"n_channels is {n_channels!r}. Transfer entropy takes 1 or 2 leads.")
        super().__init__(n_channels=n_channels)

    def _options(self) -> Document:
        return {"n_channels": self._n_channels}

    def _measure(self, epochs: Epochs) -> Measures:
        features = transfer_features(epochs.waves[0], PAIRS)
        return features | between_leads(epochs.waves) if self._n_channels == 2 else features


class ShapeStager(HMMStager):
    """Stage by the predominant frequency of the trace, on grids from fine to coarse.

    References
    ----------
    Batista (2016). First Steps to Automatic Interpretation of Electroencephalograms.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_raw()
    >>> mne_sleepqc.ShapeStager().predict(raw)
    <Hypnogram (shape) | 4 epochs of 30 s, ...>
    """

    method = "shape"
    _features = tuple(
        f"shape_{height:g}_{kind}" for height in HEIGHTS for kind in ("frequency", "spread")
    )

    def __init__(self) -> None:
        super().__init__()

    def _measure(self, epochs: Epochs) -> Measures:
        return shape_features(epochs.waves[0], HEIGHTS)
