"""YASA's model behind our quality gate."""

from __future__ import annotations

import warnings
from importlib.util import find_spec

import numpy as np

from ...results.hypnogram import Hypnogram
from ...scoring.stages import STAGES
from ...signals import Picks, Source
from ...signals.roles import VOLTS_PER_UNIT
from ..preprocessing.epochs import RATE, Epochs, Floats
from .base import most_probable_stages, read_epochs

#: YASA uses amplitudes. A median SD outside these volts means that the unit or the gain is wrong.
PLAUSIBLE_VOLTS = (3e-6, 150e-6)
#: The usual SD of central EEG in light sleep, to which such a channel is scaled.
USUAL_VOLTS = 18e-6


def require_yasa() -> None:
    """Say how to install YASA if it is absent."""
    if not find_spec("yasa"):
        raise ImportError("This needs YASA. Install it with: pip install yasa")


def stage_with_yasa(source: Source, picks: Picks) -> Hypnogram:
    """Stage the usable epochs, joined, so that bad signal stays out of YASA's normalisation."""
    import mne
    import yasa

    epochs = read_epochs(source, picks)
    if not epochs.usable.any():
        return most_probable_stages(epochs, np.empty((0, len(STAGES))), "yasa")
    info = mne.create_info(["EEG"], RATE, "eeg")
    volts = _volts(epochs)
    # YASA 0.7 fails on a single epoch, so it gets that one twice.
    joined = np.tile(volts.ravel(), (1, 2 if len(volts) == 1 else 1))
    raw = mne.io.RawArray(joined, info, verbose="error")
    with warnings.catch_warnings():
        # YASA's model was pickled by an older scikit-learn, which the user cannot mend.
        warnings.filterwarnings("ignore", message="Trying to unpickle estimator")
        table = yasa.SleepStaging(raw, "EEG").predict().proba[: len(volts)]
    return most_probable_stages(epochs, table[["WAKE", *STAGES[1:]]].to_numpy(dtype=float), "yasa")


def _volts(epochs: Epochs) -> Floats:
    channel = epochs.channels[0]
    gain = (channel.gain or 0.0) * VOLTS_PER_UNIT.get(channel.unit, 0.0)
    spread = float(np.median(epochs.filtered[0].std(axis=1)))
    if not PLAUSIBLE_VOLTS[0] <= abs(gain) * spread <= PLAUSIBLE_VOLTS[1]:
        gain = USUAL_VOLTS / spread
    return (epochs.samples[0] + (epochs.means[0] - epochs.means.mean())[:, None]) * gain
