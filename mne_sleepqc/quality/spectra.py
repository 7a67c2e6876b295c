"""The periodogram behind all our spectra, and Welch's method on a recording in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.kinds import UNUSABLE_KINDS
from ..signals.recording import MISSING, Codes, Recording, probe_spans
from .channel_data import Channel
from .clean_epochs import marked_epochs

#: Windows this long resolve 0.25 Hz, as is usual for sleep EEG. They overlap by half.
WINDOW_SECONDS = 4.0
#: A spectrum averages this many stretches of so many seconds from across the night: some 400
#: windows, which leave a chance error of a quarter of a decibel, for a thirtieth of the reading.
N_STRETCHES, STRETCH_SECONDS = 48, 20
#: Samples transformed at once. They stay in the processor's cache.
BLOCK_SAMPLES = 1 << 17
#: A window of fewer samples has too few frequencies to draw.
MIN_WINDOW_SAMPLES = 16

Floats = NDArray[np.floating[Any]]


def fourier_lines(rows: NDArray[Any], sfreq: float) -> tuple[Floats, NDArray[Any]]:
    """Return the frequencies, and complex lines whose squared magnitudes are the periodogram."""
    width = rows.shape[-1]
    tapered = rows - rows.sum(axis=-1, keepdims=True) / width
    tapered *= _taper(width) * np.float32(math.sqrt(2 / sfreq))
    # With a norm NumPy stays in single precision, which is several times as fast.
    lines = np.fft.rfft(tapered, norm="ortho")
    lines[..., 0] *= math.sqrt(0.5)  # Zero and the Nyquist frequency have no mirror image.
    if width % 2 == 0:
        lines[..., -1] *= math.sqrt(0.5)
    return np.arange(lines.shape[-1]) * (sfreq / width), lines


def periodogram(rows: NDArray[Any], sfreq: float) -> tuple[Floats, Floats]:
    """Return the frequencies, and the one-sided power density along the last axis.

    This is ``scipy.signal.periodogram`` with a Hann window. It uses NumPy alone because importing
    ``scipy.signal`` takes longer than checking a night.
    """
    freqs, lines = fourier_lines(rows, sfreq)
    return freqs, lines.real**2 + lines.imag**2


@lru_cache(maxsize=16)
def _taper(width: int) -> NDArray[np.float32]:
    """Return a periodic Hann window whose mean square is 1."""
    hann = np.hanning(width + 1)[:-1]
    return np.asarray(hann / np.sqrt(np.mean(hann**2)), np.float32)


@dataclass(frozen=True)
class Spectrum:
    """Power in squared codes per Hz. The last axis of ``power`` is that of ``frequencies``."""

    frequencies: NDArray[np.float64]
    power: NDArray[np.float64]
    #: For a spectrogram, the seconds between which each row of ``power`` lies.
    edges: NDArray[np.float64] | None = None


class _Welch:
    """The windows of one channel."""

    def __init__(self, sfreq: float, max_frequency: float = math.inf) -> None:
        self.hop = round(WINDOW_SECONDS * sfreq / 2)
        self.length = 2 * self.hop
        self._sfreq = sfreq
        # Zero cannot be drawn on a logarithmic axis, and the last bin has half the density.
        frequencies = np.arange(1, self.hop, dtype=np.float64) * sfreq / self.length
        self.frequencies = frequencies[frequencies <= max_frequency]

    def periodograms(self, codes: Codes) -> Floats:
        """Return a row for each whole window; NaN where it lacks a sample."""
        if codes.size < self.length:
            return np.empty((0, self.frequencies.size), np.float32)
        values = codes.astype(np.float32)
        if codes.dtype.itemsize > 2:
            values[codes == MISSING] = np.nan
        halves = values[: values.size // self.hop * self.hop].reshape(-1, self.hop)
        windows = np.hstack([halves[:-1], halves[1:]])
        return periodogram(windows, self._sfreq)[1][:, 1 : self.frequencies.size + 1]


def has_spectrum(channel: Channel) -> bool:
    """Return whether the channel is fast and long enough for one window."""
    length = 2 * round(WINDOW_SECONDS * channel.sfreq / 2)
    return MIN_WINDOW_SAMPLES <= length <= channel.n_samples


def clean_spectra(recording: Recording, channels: Sequence[Channel]) -> dict[str, Spectrum]:
    """Return the mean spectrum of each channel's unmarked windows, if any were met."""
    positions = {signal.name: position for position, signal in enumerate(recording.signals)}
    methods = {sfreq: _Welch(sfreq) for sfreq in {channel.sfreq for channel in channels}}
    marks = [channel.spans(*UNUSABLE_KINDS) for channel in channels]
    sums = [np.zeros(methods[channel.sfreq].frequencies.size) for channel in channels]
    counts = [0] * len(channels)
    for start, stop in _stretches(recording.duration) if channels else ():
        spans = {
            positions[c.name]: (int(start * c.sfreq), min(int(stop * c.sfreq), c.n_samples))
            for c in channels
        }
        blocks = recording.read(spans)
        for number, channel in enumerate(channels):
            welch, position = methods[channel.sfreq], positions[channel.name]
            rows = welch.periodograms(blocks[position])
            clean = np.isfinite(rows[:, 0])
            near = marks[number][(marks[number][:, 1] > start) & (marks[number][:, 0] < stop)]
            if near.size:
                firsts = spans[position][0] + welch.hop * np.arange(len(rows))
                windows = np.column_stack([firsts, firsts + welch.length]) / channel.sfreq
                clean &= ~marked_epochs(windows, near)
            sums[number] += rows[clean].sum(axis=0)
            counts[number] += int(clean.sum())
    return {
        channel.name: Spectrum(methods[channel.sfreq].frequencies, total / count)
        for channel, total, count in zip(channels, sums, counts, strict=True)
        if count and total.any()
    }


def _stretches(duration: float) -> list[tuple[int, int]]:
    return [
        (start, min(start + STRETCH_SECONDS, stop))
        for first, stop in probe_spans(math.ceil(duration), STRETCH_SECONDS, N_STRETCHES)
        for start in range(first, stop, STRETCH_SECONDS)
    ]


def spectrogram(
    recording: Recording, channel: Channel, max_columns: int, max_frequency: float
) -> Spectrum:
    """Return the mean spectrum of each of equal parts of a channel. Every sample is used."""
    position = [signal.name for signal in recording.signals].index(channel.name)
    welch = _Welch(channel.sfreq, max_frequency)
    n_windows = channel.n_samples // welch.hop - 1
    per_column = math.ceil(n_windows / max_columns)
    n_columns = math.ceil(n_windows / per_column)
    sums, counts = np.zeros((n_columns, welch.frequencies.size)), np.zeros((n_columns, 1))
    per_block = max(BLOCK_SAMPLES // welch.hop, 1)
    for first in range(0, n_windows, per_block):
        stop = min(first + per_block, n_windows)
        codes = recording.read({position: (first * welch.hop, (stop + 1) * welch.hop)})[position]
        rows = welch.periodograms(codes)
        whole = np.isfinite(rows[:, :1])
        columns, starts = np.unique(np.arange(first, stop) // per_column, return_index=True)
        sums[columns] += np.add.reduceat(np.where(whole, rows, 0), starts)
        counts[columns] += np.add.reduceat(whole, starts, dtype=int)
    # A window stands for the hop around its middle.
    edges = (np.arange(n_columns + 1) * per_column + 0.5) * welch.hop / channel.sfreq
    return Spectrum(welch.frequencies, sums / np.where(counts, counts, np.nan), edges)
