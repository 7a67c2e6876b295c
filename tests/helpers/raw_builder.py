"""Small recordings with known codes, written by another library than ours."""

import datetime

import edfio
import mne
import numpy as np
from scipy.signal import lfilter

from mne_sleepqc.signals import open_recording

SFREQ = 100
SECONDS = 60


def live_codes(size=SFREQ * SECONDS, *, sd=150, seed=0):
    noise = np.random.default_rng(seed).standard_normal(size)
    return np.rint(lfilter([sd * np.sqrt(1 - 0.9**2)], [1, -0.9], noise)).astype(np.int64)


def edf_signal(label, codes, *, sfreq=SFREQ, unit="uV", physical=500.0, **header):
    signal = edfio.EdfSignal(
        np.zeros(len(codes)),
        sfreq,
        label=label,
        physical_dimension=unit,
        physical_range=(-physical, physical),
        **header,
    )
    signal.digital[:] = codes
    return signal


def write_edf(path, *signals, annotations=None):
    recording = edfio.Recording(startdate=datetime.date(2001, 2, 3))
    edfio.Edf(list(signals), recording=recording, annotations=annotations).write(path)
    return path


def faulty_codes(seed=0):
    """Return EEG that is clipped at 10-11 s and 40-42 s, and grounded at 20-23 s."""
    codes = live_codes(seed=seed)
    codes[1000:1100] = codes[4000:4200] = 2047
    codes[2000:2300] = 0
    return codes


def array_raw(data, names="C3", types="eeg", *, sfreq=SFREQ, first_samp=0):
    names = [names] if isinstance(names, str) else list(names)
    info = mne.create_info(names, sfreq, types)
    return mne.io.RawArray(np.atleast_2d(data).astype(float), info, first_samp)


def codes_of(source, **options):
    """Return each channel's Signal and all its codes, by name."""
    recording = open_recording(source, **options)
    codes = recording.read({i: (0, s.n_samples) for i, s in enumerate(recording.signals)})
    return {s.name: (s, codes[i]) for i, s in enumerate(recording.signals)}
