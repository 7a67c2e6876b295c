"""The whole job on one night: band power by stage and channel, from clean epochs only."""

import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_sleepqc

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30)}
EEG = ["EEG F4-M1", "EEG C4-M1", "EEG O2-M1"]
#: Two leads that share a reference give a bipolar one: (F4 - M1) - (C4 - M1) = F4 - C4.
BIPOLAR = {"F4-C4": (EEG[0], EEG[1]), "C4-O2": (EEG[1], EEG[2])}
#: Seconds by which to widen each mark, since the high-pass smears a fault into its neighbours.
RINGING = 3

mne.set_log_level("ERROR")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "night.edf")  # Use your own file here.
    mne_sleepqc.simulate_night(2 * 3600, seed=1, artifacts=True).to_edf(path)

    # Mark first: a filter hides the plateaus by which faults are known.
    raw = mne.io.read_raw_edf(path, include=EEG, preload=True)
    mne_sleepqc.mark(raw, artifacts=True)
    raw.filter(0.3, 35)

    # A new derivation has no marks of its own. Marking again gives it those of both its leads.
    anodes, cathodes = map(list, zip(*BIPOLAR.values(), strict=True))
    raw = mne.set_bipolar_reference(raw, anodes, cathodes, list(BIPOLAR), drop_refs=False)
    mne_sleepqc.mark(raw, artifacts=True)

    hypnogram = mne_sleepqc.stage(raw, picks=EEG)

# MNE would drop an epoch for all channels. Keep them all, and let the mask choose by channel.
epochs = mne.make_fixed_length_epochs(raw, 30, reject_by_annotation=False, preload=True)
marked = mne_sleepqc.epoch_mask(raw, pad=RINGING)
stages = np.array(hypnogram.stages_at(30 * np.arange(len(epochs)) + 15))
spectrum = epochs.compute_psd("welch", n_fft=int(4 * raw.info["sfreq"]), fmax=30, exclude=())
density, hertz = spectrum.get_data(exclude=(), return_freqs=True)

print(f"{'channel':11}{'stage':6}{'clean':>11}{''.join(f'{band:>8}' for band in BANDS)}  (uV^2)")
for column, channel in enumerate(raw.ch_names):
    for stage in ("W", "N1", "N2", "N3", "REM"):
        clean = (stages == stage) & ~marked[:, column]
        if not clean.any():
            continue
        usual = density[clean, column].mean(axis=0) * 1e12
        powers = [usual[(hertz >= a) & (hertz < b)].sum() * hertz[1] for a, b in BANDS.values()]
        count = f"{clean.sum()} of {(stages == stage).sum()}"
        print(f"{channel:11}{stage:6}{count:>11}{''.join(f'{power:8.1f}' for power in powers)}")
