"""Small EDF files with known content, for the tests of advisories, figures and pages."""

import edfio
import numpy as np
from scipy import signal

SFREQ = 128
TWELVE_BITS = (-2048, 2047)
SIXTEEN_BITS = (-32768, 32767)


def background(seconds=300, sd=200, *, sfreq=SFREQ, seed=0):
    """Return codes whose power falls with frequency, as an EEG's does."""
    noise = np.random.default_rng(seed).standard_normal(int(seconds * sfreq))
    wave = signal.lfilter([1], [1, -0.95], noise)
    wave = signal.sosfilt(signal.butter(2, 0.55, output="sos"), wave)
    return wave * sd / wave.std()


def sine(frequency, amplitude, seconds=300, sfreq=SFREQ):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(int(seconds * sfreq)) / sfreq)


def edf_signal(codes, label="EEG C3", *, sfreq=SFREQ, limits=TWELVE_BITS, gain=0.125, prefilter=""):
    kind = edfio.BdfSignal if limits[1] > SIXTEEN_BITS[1] else edfio.EdfSignal
    return kind(
        np.clip(np.round(codes), *limits) * gain,
        sfreq,
        label=label,
        physical_dimension="uV",
        physical_range=(limits[0] * gain, limits[1] * gain),
        digital_range=limits,
        prefiltering=prefilter,
    )


def write(path, *signals, **header):
    kind = edfio.Bdf if isinstance(signals[0], edfio.BdfSignal) else edfio.Edf
    kind(list(signals), **header).write(path)
    return path


def clipped(seconds=300, *, seed=0):
    """Return codes with rails at -1500 and 1500, reached from 100 to 104 s."""
    codes = background(seconds, seed=seed)
    codes[100 * SFREQ : 104 * SFREQ] += sine(0.5, 6000, 4)
    return np.clip(codes, -1500, 1500)


def grounded(start, stop, seconds=300, *, seed=0):
    codes = background(seconds, seed=seed)
    codes[start * SFREQ : stop * SFREQ] = 0
    return codes


def faulty_night(path, labels=("EEG C3", "EEG C4", "EEG O1", "EEG O2", "EEG F3"), **header):
    """Write channels that are clipped, grounded for 30 s, rescaled, bad and clean."""
    channels = [
        clipped(),
        grounded(200, 230, seed=1),
        np.round(background(seed=2)) * 1.3,
        grounded(20, 300, seed=3),
        background(seed=4),
    ]
    return write(path, *map(edf_signal, channels, labels), **header)
