"""RobustSleepNet (Guillot and Thorey, 2021) in NumPy: from any channels to stage probabilities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.signal import butter, resample_poly, sosfiltfilt
from scipy.special import softmax

from ..scoring.stages import STAGES
from .epochs import RATE, Floats, Mask

Singles: TypeAlias = NDArray[np.float32]
#: One model's tensors, by the names that its authors gave them.
Weights: TypeAlias = Mapping[str, Singles]

# The authors trained with these, so none can be changed.
_RATE, _BAND, _EPOCH_SAMPLES = 60, (0.2, 30.0), 1800
_FRAME_SAMPLES, _FRAME_STEP, _WINDOW_EPOCHS = 128, 60, 21
_CLIP_QUARTILES, _CLIP_RANGES, _MIN_POWER = 40, 20, 1e-20
#: Each model's window moves on by this many epochs. The models start at different epochs, so
#: that each epoch is still seen at about 14 places in a window.
STRIDE_EPOCHS = 10
#: A channel is standardised within each window, which says little of it over fewer epochs.
MIN_CHANNEL_EPOCHS = 7
#: Windows that go through the network together: enough for fast products, few enough for the cache.
_BATCH_WINDOWS = 8


def prepare(runs: Sequence[Floats]) -> Floats:
    """Return a channel's stretches, given at RATE, filtered, at 60 Hz, joined and scaled."""
    sections = butter(2, _BAND, "bandpass", fs=RATE, output="sos")
    x = np.concatenate([resample_poly(sosfiltfilt(sections, run), _RATE, RATE) for run in runs])
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75])
    x = x.clip(-_CLIP_QUARTILES * (median - low), _CLIP_QUARTILES * (high - median))
    return (x - median) / max(high - low, np.finfo(float).tiny)


def log_spectrogram(prepared: Floats) -> Singles:
    """Return the log power of a prepared channel, of shape (epochs, 28 frames, 65 bins)."""
    epochs = prepared.reshape(-1, _EPOCH_SAMPLES).clip(-_CLIP_RANGES, _CLIP_RANGES) / _CLIP_RANGES
    frames = sliding_window_view(epochs, _FRAME_SAMPLES, axis=1)[:, ::_FRAME_STEP]
    taper = np.hanning(_FRAME_SAMPLES)
    power = np.abs(rfft(frames * (taper / taper.sum()))) ** 2
    return np.log10(np.maximum(power, _MIN_POWER)).astype(np.float32)


def mean_probabilities(
    models: Sequence[Weights], spectrograms: Singles, usable: Mask, wanted: Mask
) -> Floats:
    """Return the wanted epochs' probabilities, averaged over sliding windows and the models.

    ``spectrograms`` has the shape (channels, epochs, frames, bins), and ``usable`` its first two
    axes. The first channel is usable throughout. A recording shorter than a window is one window.
    """
    n_epochs = len(wanted)
    length = min(_WINDOW_EPOCHS, n_epochs)
    total = np.zeros((n_epochs, len(STAGES)))
    for number, weights in enumerate(models):
        first = number * STRIDE_EPOCHS // len(models)
        starts = np.unique([0, *range(first, n_epochs - length, STRIDE_EPOCHS), n_epochs - length])
        windows = starts[:, None] + np.arange(length)
        windows = windows[wanted[windows].any(axis=1)]
        for at in range(0, len(windows), _BATCH_WINDOWS):
            batch = windows[at : at + _BATCH_WINDOWS]
            found = window_probabilities(weights, spectrograms[:, batch], usable[:, batch])
            np.add.at(total, batch, found)
    return total[wanted] / total[wanted].sum(axis=1, keepdims=True)


def window_probabilities(weights: Weights, spectrograms: Singles, usable: Mask) -> Singles:
    """Return one model's probabilities, of shape (windows, epochs, stages).

    ``spectrograms`` has the shape (channels, windows, epochs, frames, bins).
    """
    encoder = "encoder_eeg.encoder"
    frames = _linear(weights, f"{encoder}.filter_reduction", _standardised(spectrograms, usable))
    has_enough = usable.sum(axis=2, keepdims=True) >= min(MIN_CHANNEL_EPOCHS, usable.shape[2])
    present = (usable & has_enough)[..., None, None]
    virtual_channels = [
        _attend(weights, f"{encoder}.channel_attention.attention_{number}", frames, present)
        for number in range(4)
    ]
    frames = np.moveaxis(np.concatenate(virtual_channels, axis=-1), 2, 0)
    frames = _linear(weights, "reducer_eeg.reduction", _gru(weights, f"{encoder}.gru", frames))
    epochs = _attend(weights, "reducer_eeg.attention", frames).swapaxes(0, 1)
    for layer in "sequence_encoder.encoder.0", "sequence_encoder.encoder.1":
        shortcut = _linear(weights, f"{layer}.residual_connection", epochs)
        epochs = (_gru(weights, f"{layer}.gru", epochs) + shortcut) / 2
    return softmax(_linear(weights, "classifier", epochs), axis=-1).swapaxes(0, 1)


def _standardised(spectrograms: Singles, usable: Mask) -> Singles:
    """Return each channel's bins at mean 0 and SD 1 over the usable frames of each window."""
    counted = usable[..., None, None].astype(np.float32)
    n_frames = counted.sum(axis=2, keepdims=True) * spectrograms.shape[3]
    mean = (spectrograms * counted).sum(axis=(2, 3), keepdims=True) / np.maximum(n_frames, 1)
    centred = (spectrograms - mean) * counted
    variance = np.square(centred).sum(axis=(2, 3), keepdims=True) / np.maximum(n_frames - 1, 1)
    return centred / np.sqrt(np.maximum(variance, 1e-12))


def _linear(weights: Weights, name: str, x: Singles) -> Singles:
    return _affine(x, weights[f"{name}.weight"], weights[f"{name}.bias"])


def _affine(x: Singles, matrix: Singles, bias: Singles) -> Singles:
    # One flat product is several times as fast as a stack of small ones.
    return (x.reshape(-1, x.shape[-1]) @ matrix.T + bias).reshape(*x.shape[:-1], -1)


def _attend(weights: Weights, name: str, x: Singles, present: Mask | None = None) -> Singles:
    """Return the mean over the first axis, weighted by attention, of the items that are present."""
    if len(x) == 1:
        return x[0]
    context = np.tanh(_linear(weights, f"{name}.context_matrix", x))
    scores = context @ weights[f"{name}.context_vector.weight"].T
    if present is not None:
        scores = np.where(present, scores, -np.inf)
    return (softmax(scores, axis=0) * x).sum(axis=0)


def _gru(weights: Weights, name: str, x: Singles) -> Singles:
    """Return the states of a bidirectional GRU, as PyTorch defines it, along the first axis."""
    directions = []
    for suffix, order in ("l0", range(len(x))), ("l0_reverse", range(len(x))[::-1]):
        input_matrix, input_bias, matrix, bias = (
            weights[f"{name}.{tensor}_{suffix}"]
            for tensor in ("weight_ih", "bias_ih", "weight_hh", "bias_hh")
        )
        inputs, size = _affine(x, input_matrix, input_bias), matrix.shape[1]
        states = np.empty((*x.shape[:-1], size), dtype=np.float32)
        state = np.zeros_like(states[0])
        for step in order:
            given, recurrent = inputs[step], _affine(state, matrix, bias)
            # The logistic function, through the tanh that NumPy vectorises.
            gates = 0.5 + 0.5 * np.tanh(0.5 * (given[..., :-size] + recurrent[..., :-size]))
            reset, update = gates[..., :size], gates[..., size:]
            candidate = np.tanh(given[..., -size:] + reset * recurrent[..., -size:])
            state = states[step] = candidate + update * (state - candidate)
        directions.append(states)
    return np.concatenate(directions, axis=-1)
