"""The autoregressive stager of Bezruk, Gedat, Holzheimer and Vandenhouten."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from scipy.special import softmax

from ..core.errors import FormatError
from ..scoring.stages import STAGES
from .base import Example, StageEvidence, Stager, require_variety
from .channel_selection import Montage
from .decoding import Labels
from .epochs import EPOCH_SECONDS, WAVE_RATE, Epochs, Floats, Mask, Measures, Samples
from .serialization import Document, numbers

#: White noise 60 dB down, which keeps the equations solvable for a pure tone or twin channels.
LOADING = 1e-6
#: Matrix elements held at once, which bounds the memory that many channels take.
BLOCK_NUMBERS = 2**21


def autocovariances(waves: Samples, order: int) -> Floats:
    """Turn shape (channels, windows, samples) into (windows, lags, channels, channels)."""
    x = waves.astype(float).swapaxes(0, 1)
    length = x.shape[-1]
    lags = np.stack(
        [np.einsum("wis,wjs->wij", x[..., k:], x[..., : length - k]) for k in range(order + 1)], 1
    )
    lags[:, 0] *= 1 + LOADING * np.eye(len(waves))
    return lags / length


def lag_matrix(lags: Floats) -> Floats:
    """Return the covariance of the present sample and those before it: block Toeplitz."""
    *leading, size, n_channels, _ = lags.shape
    both_ways = np.concatenate([lags[..., :0:-1, :, :].swapaxes(-1, -2), lags], axis=-3)
    blocks = both_ways[..., np.arange(size) - np.arange(size)[:, None] + size - 1, :, :]
    return blocks.swapaxes(-3, -2).reshape(*leading, size * n_channels, size * n_channels)


def solve(matrix: Floats, n_channels: int) -> Floats:
    """Return the coefficients that predict each channel, of shape (..., channels, past samples)."""
    past, cross = matrix[..., n_channels:, n_channels:], matrix[..., n_channels:, :n_channels]
    return np.linalg.solve(past, cross).swapaxes(-1, -2)


def log_errors(lags: Floats, models: Floats | None = None) -> Floats:
    """Return the log variance of each window's prediction error, of shape (windows, models).

    For several channels it is the log determinant of the errors' covariance. Without ``models``,
    the one column is for the model that fits the window itself.
    """
    n_channels = lags.shape[-1]
    step = max(BLOCK_NUMBERS // (lags.shape[1] * n_channels) ** 2, 1)
    errors = []
    for first in range(0, len(lags), step):
        matrices = lag_matrix(lags[first : first + step])[:, None]
        weights = solve(matrices, n_channels) if models is None else models
        present = np.broadcast_to(np.eye(n_channels), (*weights.shape[:-1], n_channels))
        whitening = np.concatenate([present, -weights], axis=-1)
        errors.append(np.linalg.slogdet(whitening @ matrices @ whitening.swapaxes(-1, -2))[1])
    return np.concatenate(errors)


#: The paper's order, and that of the shipped models.
ORDER = 10
#: Limits that keep the equations small. The paper suggests 8 or 16 channels.
MAX_ORDER, MAX_CHANNELS = 30, 16
#: Seconds. A shorter window holds no slow wave, and a longer one holds several stages.
MIN_WINDOW, MAX_WINDOW = 2, 300
#: The rates at which thresholds are stored; those between are interpolated.
RATES = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
#: A stage's EEG is not one stationary process, so a sample is worth far less than an independent
#: one. At full weight the priors would never count, and every probability would be 0 or 1.
SAMPLE_WEIGHT = 0.1
#: Thresholds are quantiles of a stage's own windows, blended with those of all stages as if these
#: were this many windows: a rare stage's few windows lie too close to the model fitted to them.
POOLED_WINDOWS = 20


@dataclass(frozen=True)
class ARModel:
    """A model of each stage, in the order of STAGES."""

    #: Shape (stages, channels, order * channels): the weights of the samples before, latest first.
    coefficients: Floats
    #: Zero for a stage that training never met.
    priors: Floats
    #: Shape (stages, RATES): that quantile of the excess error of the stage's windows.
    thresholds: Floats
    #: The seconds in each of those windows.
    threshold_window: float


class ARStager(Stager[ARModel]):
    """Give each window the stage whose autoregressive model predicts it best.

    Each window is decided alone. One that no stage's model predicts well enough is ``UNS``.

    Parameters
    ----------
    window : float, default 30
        Seconds of signal behind each decision, from 2 to 300. It is the epoch of the hypnogram.
    recognition_rate : float, default 0.99
        The fraction of a stage's training windows that its threshold accepts, from 0.5 to 0.999,
        or 1 for no unknown class. Lower rates give more ``UNS`` and fewer wrong stages.
    order : int, default 10
        Samples, at 40 Hz, that predict the next. Any order but 10 needs ``fit``.
    n_channels : int, default 1
        More than one makes the models vector autoregressive, and needs ``fit``.

    References
    ----------
    Bezruk, Gedat, Holzheimer and Vandenhouten. Automated Recognition of Sleep Stages Using
    Electroencephalograms.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_raw()
    >>> len(mne_sleepqc.ARStager(window=10).predict(raw))
    12
    """

    method = "ar"

    def __init__(
        self,
        *,
        window: float = EPOCH_SECONDS,
        recognition_rate: float = 0.99,
        order: int = ORDER,
        n_channels: int = 1,
    ) -> None:
        _check("window", window, Real, MIN_WINDOW, MAX_WINDOW)
        _check("recognition_rate", recognition_rate, Real, RATES[0], 1)
        _check("order", order, Integral, 1, MAX_ORDER)
        _check("n_channels", n_channels, Integral, 1, MAX_CHANNELS)
        super().__init__(n_channels=int(n_channels), seconds=float(window))
        self._rate, self._order = float(recognition_rate), int(order)

    def _options(self) -> Document:
        return {
            "window": self._seconds,
            "recognition_rate": self._rate,
            "order": self._order,
            "n_channels": self._n_channels,
        }

    def _parameters(self) -> ARModel:
        if self._model is None and self._order != ORDER:
            raise ValueError(f"The shipped models have order {ORDER}. Call fit first.")
        return super()._parameters()

    def _measure(self, epochs: Epochs) -> Measures:
        # Each channel has a gain of its own, which would otherwise weigh in predicting the others.
        steps = np.median(np.diff(epochs.waves).std(axis=2), axis=1)
        return {"lags": autocovariances(epochs.waves / steps[:, None, None], self._order)}

    def _learn(self, examples: Sequence[Example], counts: Labels) -> ARModel:
        require_variety(counts)
        channels = self._n_channels
        lags = np.concatenate([example.measures["lags"] for example in examples])
        labels = np.concatenate([example.labels for example in examples])
        least = log_errors(lags)[:, 0]
        # Windows at one level of unpredictable power, so that the loudest do not set the model.
        levelled = lags / np.exp(least / channels)[:, None, None, None]
        coefficients = np.zeros((len(STAGES), channels, self._order * channels))
        for stage in np.flatnonzero(counts):
            coefficients[stage] = solve(lag_matrix(levelled[labels == stage].mean(0)), channels)
        excess = np.maximum(log_errors(lags, coefficients)[np.arange(len(lags)), labels] - least, 0)
        thresholds = np.tile(np.quantile(excess, RATES), (len(STAGES), 1))
        for stage in np.flatnonzero(counts):
            fraction = counts[stage] / (counts[stage] + POOLED_WINDOWS)
            own = np.quantile(excess[labels == stage], RATES)
            thresholds[stage] += fraction * (own - thresholds[stage])
        return ARModel(coefficients, counts / counts.sum(), thresholds, self._seconds)

    def _weigh(
        self, model: ARModel, montage: Montage, epochs: Epochs, known: Labels
    ) -> StageEvidence:
        # With the error variance at its best fit for each window, which frees the rule of the gain,
        # the Gaussian log likelihood is minus half the samples times the log of that variance.
        lags = self._measure(epochs)["lags"]
        excess = log_errors(lags, model.coefficients) - log_errors(lags)
        met = model.priors > 0
        log_priors = np.log(model.priors, out=np.full(len(STAGES), -np.inf), where=met)
        weight = SAMPLE_WEIGHT * self._seconds * WAVE_RATE / 2
        unknown = (excess > self._thresholds(model))[:, met].all(axis=1)
        return StageEvidence(log_priors - weight * excess, np.asarray(unknown))

    def _decide(self, model: ARModel, log_likelihoods: Floats, restarts: Mask) -> Floats:
        return softmax(log_likelihoods, axis=1)

    def _thresholds(self, model: ARModel) -> Floats:
        if self._rate == 1:
            return np.full(len(STAGES), np.inf)
        thresholds = np.array([np.interp(self._rate, RATES, row) for row in model.thresholds])
        # A short window strays further from its stage's model.
        return thresholds * max(model.threshold_window / self._seconds, 1) ** 0.25

    def _encode(self, model: ARModel) -> Document:
        return vars(model)

    def _decode(self, document: Document) -> ARModel:
        stages, channels = len(STAGES), self._n_channels
        model = ARModel(
            numbers(document, "coefficients", stages, channels, self._order * channels),
            numbers(document, "priors", stages, least=0),
            numbers(document, "thresholds", stages, len(RATES), least=0),
            float(numbers(document, "threshold_window", least=MIN_WINDOW)),
        )
        if not model.priors.any():
            raise FormatError('its "priors" are all zero')
        return model


def _check(name: str, value: float, kind: type, least: float, most: float) -> None:
    if not isinstance(value, kind) or not least <= value <= most:
        noun = "whole number" if kind is Integral else "number"
        raise ValueError(f"{name} is {value!r}. Give a {noun} from {least} to {most}.")
