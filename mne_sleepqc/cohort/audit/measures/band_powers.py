"""The power of one EEG lead in a few bands, for every epoch of the night."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ....quality.clean_epochs import EPOCH_SECONDS
from ....signals.recording import MISSING, Recording
from .excerpts import Floats

#: Hz: delta, theta, alpha, sigma and beta.
BANDS = ((0.5, 2.5), (4.0, 7.5), (8.0, 11.5), (12.0, 15.5), (18.0, 30.0))
#: An epoch's level is the mean over so many parts of it. As for a scorer, what fills most of an
#: epoch then counts for more than a brief burst.
N_PARTS = 15
#: Epochs read at once.
BLOCK_EPOCHS = 120

_STORED = "<f2"


def measure_band_powers(recording: Recording, at: int) -> str:
    """Return a signal's levels as text; empty if its rate is too low for the bands."""
    signal = recording.signals[at]
    if signal.sfreq < 2.5 * BANDS[-1][0]:
        return ""
    seconds = EPOCH_SECONDS / N_PARTS
    width = int(seconds * signal.sfreq)
    n_epochs = int(signal.n_samples / signal.sfreq / EPOCH_SECONDS)
    starts = (np.arange(n_epochs * N_PARTS) * seconds * signal.sfreq).astype(np.intp)
    freqs = fft.rfftfreq(width, 1 / signal.sfreq)
    bands = np.array([(freqs >= low) & (freqs < high) for low, high in BANDS], np.float32).T
    taper = np.hanning(width).astype(np.float32)
    levels = np.zeros((n_epochs, len(BANDS)))
    for first in range(0, n_epochs, BLOCK_EPOCHS):
        block = starts[first * N_PARTS : (first + BLOCK_EPOCHS) * N_PARTS]
        codes = recording.read({at: (int(block[0]), int(block[-1]) + width)})[at]
        parts = np.lib.stride_tricks.sliding_window_view(codes, width)[block - block[0]]
        live = (parts.min(axis=1) > MISSING) & (parts.min(axis=1) < parts.max(axis=1))
        rows = parts.astype(np.float32)
        rows = (rows - rows.mean(axis=1, keepdims=True)) * taper
        power = np.abs(fft.rfft(rows, norm="forward")) ** 2 @ bands
        decibels = 10 * np.log10(power + 1e-6).reshape(-1, N_PARTS, len(BANDS)).mean(axis=1)
        is_live = live.reshape(-1, N_PARTS).all(axis=1, keepdims=True)
        levels[first : first + BLOCK_EPOCHS] = np.where(is_live, decibels, np.nan)
    return encode_levels(levels)


def encode_levels(levels: Floats) -> str:
    """Return decibels by epoch and band, NaN where the lead is flat, as a summary keeps them."""
    return levels.astype(_STORED).tobytes().hex()


def decode_levels(text: str) -> Floats:
    """Invert ``encode_levels``."""
    return np.frombuffer(bytes.fromhex(text), _STORED).reshape(-1, len(BANDS)).astype(float)
