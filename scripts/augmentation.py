"""Plausible variants of a scored recording: other sleepers, derivations and recorders.

Three sleepers cannot show a stager how much people and labs differ, so these variants tell it.
Each effect is a gain in nats of amplitude, by frequency.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct
from scipy.signal import resample_poly

from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging.epochs import RATE, Epochs

W, N1, N2, N3, REM = range(len(STAGES))
#: Wake keeps its kind for about five minutes.
BOUT_EPOCHS = 10
#: The fraction of variants that stand for a frontal lead, which sees the eyes move in REM.
FRONTAL_FRACTION = 0.3


def vary(epochs: Epochs, labels: np.ndarray, rng: np.random.Generator) -> Epochs:
    """Return a variant of the epochs; ``labels`` has the stage of each usable one."""
    spectra = dct(epochs.samples[0].astype(float), norm="ortho")
    hertz = (np.arange(spectra.shape[1]) + 0.5) * RATE / (2 * spectra.shape[1])
    _arousals(spectra, labels, rng)
    _other_sleeper(spectra, hertz, labels, rng)
    _other_wake(spectra, hertz, labels, rng)
    _other_recorder(spectra, hertz, rng)
    samples = _other_pace(idct(spectra, norm="ortho"), rng)
    return replace(epochs, samples=samples[None].astype(np.float32))


def _bump(hertz, centre, width):
    return np.exp(-0.5 * ((hertz - centre) / width) ** 2)


def _ripple(hertz, size, rng):
    """Return a smooth random gain, which bends about once an octave."""
    return np.interp(np.log(hertz), np.linspace(np.log(0.5), np.log(40), 7), rng.normal(0, size, 7))


def _power(spectra, hertz, low, high):
    return np.square(spectra[:, (hertz > low) & (hertz < high)]).mean(axis=1)


def _arousals(spectra, labels, rng):
    """Up to 12 s of wake leave an epoch its stage, and some patients have them every minute."""
    wake = np.flatnonzero(labels == W)
    aroused = np.isin(labels, (N1, N2, REM)) & (rng.random(len(labels)) < rng.uniform(0, 0.2))
    for epoch in np.flatnonzero(aroused) if wake.size else ():
        asleep, awake = idct(spectra[[epoch, rng.choice(wake)]], norm="ortho")
        middle, seconds = rng.uniform(0, 30), rng.uniform(3, 12)
        weight = np.clip(seconds / 2 - np.abs(np.arange(asleep.size) / RATE - middle), 0, 1)
        spectra[epoch] = dct(asleep + weight * (awake - asleep), norm="ortho")


def _other_sleeper(spectra, hertz, labels, rng):
    """Slow waves, spindles and alpha differ with age and site; frontal leads see the eyes move."""
    slow = _bump(hertz, 0, 2)
    # The scored nights are mostly of apnoea patients; healthy sleepers have larger slow waves.
    nrem = rng.normal(0.1, 0.2) * slow + rng.normal(-0.1, 0.25) * _bump(hertz, 13, 1.5)
    alpha = rng.normal(-0.1, 0.2) * _bump(hertz, 10, 1.5)
    # Their N3 is mostly deep, though a fifth of an epoch in slow waves is enough.
    own = {N2: nrem, N3: nrem - rng.uniform(0, 0.15) * slow, REM: rng.uniform(0, 0.3) * slow}
    for stage in range(len(STAGES)):
        spectra[labels == stage] *= np.exp(alpha + own.get(stage, 0) + _ripple(hertz, 0.08, rng))
    if rng.random() < FRONTAL_FRACTION:
        rows = (labels == REM) & (rng.random(len(labels)) < 0.5)
        theta = np.sqrt(np.median(_power(spectra, hertz, 4, 8)))
        spectra[rows] += theta * rng.uniform(0, 4) * _blinks(spectra[rows].shape, hertz, rng)


def _other_wake(spectra, hertz, labels, rng):
    """Wake in bed is one kind. Add strong alpha, blinking, tense muscles and sitting still."""
    theta = np.sqrt(np.median(_power(spectra, hertz, 4, 8)))
    bouts = np.arange(len(labels)) // BOUT_EPOCHS
    for bout in np.unique(bouts[labels == W]):
        kind = rng.choice(["calm", "eyes", "tense", "still", "same"], p=[0.2, 0.15, 0.1, 0.25, 0.3])
        rows = (labels == W) & (bouts == bout)
        gain, muscle = 0.0, 0.0
        if kind == "calm":
            gain = rng.uniform(0.5, 1.3) * _bump(hertz, rng.uniform(8.5, 11), 1)
            gain -= rng.uniform(0, 0.6) * _bump(hertz, 0, 2)
            gain -= rng.uniform(0, 0.8) * np.clip((hertz - 12) / 20, 0, 1)
        elif kind == "still":
            spectra[rows] = _still_wake(spectra[rows].shape, spectra[labels == W], hertz, rng)
        elif kind != "same":
            gain = -rng.uniform(0, 0.6) * _bump(hertz, 10, 1.5)
            gain += (kind == "eyes") * rng.uniform(0.3, 1.2) * _bump(hertz, 0, 3.5)
            muscle = theta * rng.uniform(0.1, 0.7)
        spectra[rows] = spectra[rows] * np.exp(gain) + rng.normal(0, muscle, spectra[rows].shape)
        if kind == "eyes":
            spectra[rows] += theta * rng.uniform(0, 12) * _blinks(spectra[rows].shape, hertz, rng)


def _still_wake(shape, wake, hertz, rng):
    """Return eyes-open wake without movement: as steady as REM, with less theta and some tonus."""
    theta = np.sqrt(np.quantile(_power(wake, hertz, 4, 8), 0.3))
    cortex = theta * (np.maximum(hertz, 0.7) / 6) ** -rng.uniform(0.35, 0.6)
    cortex *= np.exp(rng.uniform(0, 0.4) * _bump(hertz, rng.uniform(8.5, 11.5), 1.5))
    spectra = np.hypot(cortex, theta * rng.uniform(0.1, 0.5)) * rng.standard_normal(shape)
    # Rhythms wax and wane a little, within an epoch and from one to the next.
    samples = idct(spectra, norm="ortho")
    swell = np.repeat(rng.normal(0, 0.12, (shape[0], 15)), shape[1] // 15, axis=1)
    gains = [_ripple(hertz, 0.1, rng) for _ in samples]
    return dct(samples * np.exp(swell), norm="ortho") * np.exp(gains)


def _blinks(shape, hertz, rng):
    """Return the spectra of pulses about a third of a second long, of one sign and of height 1."""
    onsets = rng.random(shape) < rng.uniform(5, 25) / (60 * RATE)
    width = rng.uniform(0.06, 0.12)
    pulse = np.sqrt(2 * np.pi) * width * RATE * _bump(hertz, 0, 1 / (2 * np.pi * width))
    return dct(onsets * rng.uniform(0.5, 1.5, shape), norm="ortho") * pulse


def _other_recorder(spectra, hertz, rng):
    """A derivation tilts the spectrum; a recorder has a high-pass, a low-pass and noise."""
    tilt = rng.normal(0, 0.15) * np.log(np.clip(hertz, 0.5, 40) / 5)
    spectra *= np.exp(tilt + _ripple(hertz, 0.15, rng))
    spectra /= np.hypot(1, rng.uniform(0, 0.8) / hertz)
    low_pass = 20 * 4 ** rng.random()  # From 20 to 80 Hz, evenly on a log scale.
    spectra /= np.hypot(1, (hertz / low_pass) ** 2)
    quiet_beta = np.quantile(_power(spectra, hertz, 17, 20), 0.2)
    spectra += rng.normal(0, np.sqrt(quiet_beta * 10 ** rng.uniform(-2, 0)), spectra.shape)


def _other_pace(samples, rng):
    """Alpha and spindles are up to 7% faster or slower in another person."""
    width = samples.shape[1]
    mirrored = np.pad(samples, [(0, 0), (0, width // 10)], mode="reflect")
    return resample_poly(mirrored, rng.integers(93, 108), 100, axis=1)[:, :width]
