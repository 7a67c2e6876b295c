"""A channel's amplitude, the ends of its band and its hum, and one lead's power in each epoch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....quality.clean_epochs import EPOCH_SECONDS
from ....quality.mains import LINE_HALF_WIDTH, find_hum, hum_bins
from ....quality.spectra import Floats, periodogram
from ....signals.recording import MISSING, Recording
from .excerpts import Excerpt, rounded

#: Fewer windows than this give no spectrum.
MIN_WINDOWS = 5
#: Hz within which each role's amplitude is taken, clear of drift and of hum.
BANDS = {"eeg": (0.5, 30.0), "eog": (0.5, 30.0), "emg": (10.0, 100.0), "ecg": (1.0, 35.0)}
#: The spectrum is kept at this many frequencies to the octave, upward from the lowest.
STEPS_PER_OCTAVE, LOWEST_FREQUENCY = 8, 0.25
#: Wake and movement fill the band, so the ends are judged on this percentile of the windows.
BROADBAND_PERCENTILE = 75
#: A fall of so many dB within an octave is a filter's. Brain and muscle fall by 15 at most.
MIN_CLIFF_DB = 20.0
#: The band ends where it lies this far below its course, which falls about 6 dB an octave.
EDGE_DB, NATURAL_DB_PER_OCTAVE = 10.0, 6.0
#: Hz. Large slow waves stand as a cliff of their own over the frequencies above them.
MIN_CLIFF_FREQUENCY = 4.0
#: Hz within which sleep EEG has its crest, and from which it only rises toward slower waves.
CREST_BAND = (1.0, 6.0)
#: Upsampling is looked for up to this factor, in so many samples of each of a few windows.
MAX_UPSAMPLING, UPSAMPLING_SAMPLES = 16, 1024
#: It shows where this fraction of a signal's bends, and at least so many, keep to one beat.
MIN_ON_BEAT, MIN_BENDS = 0.98, 100

#: Hz: delta, theta, alpha, sigma and beta.
STAGE_BANDS = ((0.5, 2.5), (4.0, 7.5), (8.0, 11.5), (12.0, 15.5), (18.0, 30.0))
#: An epoch's level is the mean over so many parts of it. As for a scorer, what fills most of an
#: epoch then counts for more than a brief burst.
N_PARTS = 15
#: Epochs read at once.
BLOCK_EPOCHS = 120

_STORED = "<f2"


@dataclass(frozen=True)
class ChannelSpectrum:
    """Amplitudes are root mean squares in codes, as the median over the night."""

    amplitude: float
    #: Density in dB at ``frequencies(len(levels))``.
    levels: list[float]
    #: Hz. ``high_edge`` is None where the band reaches half the sampling rate.
    low_edge: float
    high_edge: float | None
    #: dB by which the density at 1 to 4 Hz exceeds that at 15 to 25 Hz; 0 for white noise.
    tilt: float
    hum: float
    mains: int | None


def frequencies(count: int) -> Floats:
    """Return the frequencies of a spectrum's levels."""
    return LOWEST_FREQUENCY * 2 ** (np.arange(count) / STEPS_PER_OCTAVE)


def measure_spectrum(excerpt: Excerpt) -> ChannelSpectrum | None:
    """Return the spectrum of an electrode's signal, if enough of it is usable."""
    rows = excerpt.samples[excerpt.usable & excerpt.windows.survey]
    sfreq = excerpt.channel.sfreq
    if len(rows) < MIN_WINDOWS or sfreq < 4 * MIN_CLIFF_FREQUENCY:
        return None
    freqs, density = periodogram(rows, sfreq)
    low, high = BANDS[excerpt.channel.role]
    in_band = (freqs >= min(low, sfreq / 4)) & (freqs <= high)
    hum, lines = find_hum(freqs, density, sfreq), hum_bins(freqs, sfreq, 2 * LINE_HALF_WIDTH)
    amplitude = float(np.sqrt(np.median(density[:, in_band & ~lines].sum(axis=1)) * freqs[1]))
    broadband = _levels(freqs[~lines], density[:, ~lines], sfreq, BROADBAND_PERCENTILE)
    typical = _levels(freqs, density, sfreq, 50)
    grid = frequencies(len(typical))
    factor = _upsampling(rows, excerpt.channel.step or 1.0)
    slow, fast = (typical[(grid >= a) & (grid <= b)] for a, b in ((1, 4), (15, 25)))
    return ChannelSpectrum(
        amplitude=amplitude,
        levels=rounded(typical, 1),
        low_edge=_low_edge(grid, typical),
        high_edge=_high_edge(grid, broadband) if factor == 1 else sfreq / factor / 2,
        tilt=float(slow.mean() - fast.mean()) if fast.size else 0.0,
        hum=hum.rms if hum else 0.0,
        mains=hum.mains if hum else None,
    )


def _levels(freqs: Floats, density: Floats, sfreq: float, percentile: float) -> Floats:
    """Return a percentile over the windows of the mean density around each frequency, in dB."""
    grid = frequencies(int(STEPS_PER_OCTAVE * np.log2(sfreq / 2 / LOWEST_FREQUENCY)) + 1)
    half_step = 2 ** (0.5 / STEPS_PER_OCTAVE)
    starts = np.minimum(np.searchsorted(freqs, grid / half_step), len(freqs) - 1)
    stops = np.maximum(np.searchsorted(freqs, grid * half_step), starts + 1)
    means = [density[:, start:stop].mean(axis=1) for start, stop in zip(starts, stops, strict=True)]
    return 10 * np.log10(np.percentile(means, percentile, axis=1) + 1e-12)


def _high_edge(grid: Floats, levels: Floats) -> float | None:
    """Return where the spectrum falls off a cliff, from which it does not recover."""
    last = len(levels) - 1
    for at in np.flatnonzero(grid[: last - 1] >= MIN_CLIFF_FREQUENCY):
        # The lowest level before, so that the shoulder of a rhythm's peak is no cliff.
        before = levels[at - STEPS_PER_OCTAVE // 2 : at + 1].min()
        beyond = levels[min(at + STEPS_PER_OCTAVE, last) :]
        # A lone level beyond is a harmonic of hum, or the image of slow waves after upsampling.
        if before - max(beyond[0], np.sort(beyond)[3 * (len(beyond) - 1) // 4]) >= MIN_CLIFF_DB:
            course = before - NATURAL_DB_PER_OCTAVE * np.log2(grid[at:] / grid[at])
            return float(grid[at + np.argmax(levels[at:] <= course - EDGE_DB)])
    return None


def _upsampling(rows: Floats, step: float) -> int:
    """Return the factor by which samples were repeated, or joined by straight lines; else 1.

    Neither leaves a cliff, since the images of the true band fill the spectrum above it.
    """
    rows = rows[:: len(rows) // MIN_WINDOWS, :UPSAMPLING_SAMPLES]
    # Rounding bends a straight line by up to two steps.
    for bends in (np.abs(np.diff(rows)) > step / 2, np.abs(np.diff(rows, 2)) > 2.5 * step):
        if (total := bends.sum()) < MIN_BENDS:
            continue
        for factor in range(MAX_UPSAMPLING, 1, -1):
            by_phase = [bends[:, phase::factor].sum(axis=1) for phase in range(factor)]
            if np.max(by_phase, axis=0).sum() >= MIN_ON_BEAT * total:
                return factor
    return 1


def _low_edge(grid: Floats, levels: Floats) -> float:
    """Return the frequency below which the spectrum stays well under its crest."""
    crest = levels[(grid >= CREST_BAND[0]) & (grid <= CREST_BAND[1])].max()
    return float(grid[np.argmax(levels >= crest - EDGE_DB)])


def measure_band_powers(recording: Recording, at: int) -> str:
    """Return a signal's decibels by epoch and band as text; empty if its rate is too low."""
    signal = recording.signals[at]
    if signal.sfreq < 2.5 * STAGE_BANDS[-1][0]:
        return ""
    seconds = EPOCH_SECONDS / N_PARTS
    width = int(seconds * signal.sfreq)
    n_epochs = int(signal.n_samples / signal.sfreq / EPOCH_SECONDS)
    starts = (np.arange(n_epochs * N_PARTS) * seconds * signal.sfreq).astype(np.intp)
    levels = np.zeros((n_epochs, len(STAGE_BANDS)))
    for first in range(0, n_epochs, BLOCK_EPOCHS):
        block = starts[first * N_PARTS : (first + BLOCK_EPOCHS) * N_PARTS]
        codes = recording.read({at: (int(block[0]), int(block[-1]) + width)})[at]
        parts = np.lib.stride_tricks.sliding_window_view(codes, width)[block - block[0]]
        live = (parts.min(axis=1) > MISSING) & (parts.min(axis=1) < parts.max(axis=1))
        freqs, density = periodogram(parts.astype(np.float32), signal.sfreq)
        bands = np.array([(freqs >= low) & (freqs < high) for low, high in STAGE_BANDS], np.float32)
        power = density @ bands.T
        decibels = 10 * np.log10(power + 1e-6).reshape(-1, N_PARTS, len(STAGE_BANDS)).mean(axis=1)
        is_live = live.reshape(-1, N_PARTS).all(axis=1, keepdims=True)
        levels[first : first + BLOCK_EPOCHS] = np.where(is_live, decibels, np.nan)
    return encode_levels(levels)


def encode_levels(levels: Floats) -> str:
    """Return decibels by epoch and band, NaN where the lead is flat, as a summary keeps them."""
    return levels.astype(_STORED).tobytes().hex()


def decode_levels(text: str) -> Floats:
    """Invert ``encode_levels``."""
    return np.frombuffer(bytes.fromhex(text), _STORED).reshape(-1, len(STAGE_BANDS)).astype(float)
