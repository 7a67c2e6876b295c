"""Autoregressive models of one or several channels, from their autocovariances."""

import numpy as np

from ..preprocessing.epochs import Floats, Samples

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
