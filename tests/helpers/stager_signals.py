"""Signals with a known stage, for the stagers' tests."""

import mne
import numpy as np
from scipy.signal import lfilter

RATE = 100
EPOCH = 30 * RATE
METHODS = ("combined", "ar", "ste", "shape")
#: An invented species, whose stages each ring at one frequency, unlike any that ship.
RINGING = {"W": 2.0, "N1": 17.0, "N2": 6.0, "N3": 10.0, "REM": 13.5}


def as_raw(data, names=("C3",), sfreq=RATE):
    info = mne.create_info(list(names), sfreq, "eeg")
    return mne.io.RawArray(np.atleast_2d(data), info, verbose="error")


def ringing(stages, seed=0):
    """Return volts from an AR(2) process for each stage."""
    rng = np.random.default_rng(seed)
    poles = ([1, -1.8 * np.cos(2 * np.pi * RINGING[stage] / RATE), 0.81] for stage in stages)
    return 5e-6 * np.concatenate([lfilter([1], a, rng.standard_normal(EPOCH)) for a in poles])


def agreement(first, second):
    return np.mean(np.array(first) == np.array(second))
