"""Mark the faults and artifacts of a night in MNE, so that they stay out of the epochs."""

import tempfile
from collections import Counter
from pathlib import Path

import mne

import mne_sleepqc

mne.set_log_level("WARNING")

with tempfile.TemporaryDirectory() as folder:
    night = mne_sleepqc.simulate_night(3600, seed=1, artifacts=True)
    raw = mne.io.read_raw_edf(night.to_edf(Path(folder, "night.edf")))

    # Mark first: filtering blurs the plateaus and the codes that show the faults.
    mne_sleepqc.mark(raw, artifacts=True)
    raw.pick(["EEG C3-M2", "EEG C4-M1", "EEG O2-M1"]).load_data().filter(0.3, 35)

marks = Counter(zip(raw.annotations.ch_names, raw.annotations.description, strict=True))
for ((channel,), description), count in sorted(marks.items()):
    print(f"{channel}: {count} x {description}")

epochs = mne.make_fixed_length_epochs(raw, duration=30, preload=True)
print(f"{len(epochs)} of {len(epochs.drop_log)} epochs are clean")
