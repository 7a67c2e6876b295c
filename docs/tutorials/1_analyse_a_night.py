"""
Analyse a night in MNE
======================

From an EDF file to the delta power of each sleep stage, computed from clean signal only.
"""

# %%
# We simulate two restless hours on a faulty recorder. With a file of your own, start at ``check``.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sleepqc

mne.set_log_level("warning")
workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)
path = mne_sleepqc.simulate_night(2 * 3600, artifacts=True).to_edf(folder / "night.edf")

# %%
# One short mark costs a whole 30 s epoch, so look at the epochs as well as the time.

report = mne_sleepqc.check(path)
print(report)
figure = report.plot(show=False)

# %%
# Look at the evidence before you trust a mark.

longest = max(report["EEG C4-M1"].segments, key=lambda segment: segment.duration)
figure = mne_sleepqc.viz.plot_segment(report, "EEG C4-M1", longest, show=False)

# %%
# Mark and stage before you filter. A filter smears each fault, so we pad the marks.

raw = mne.io.read_raw_edf(path, include=["EEG C3-M2", "EEG C4-M1", "EEG O2-M1"], preload=True)
mne_sleepqc.mark(raw, artifacts=True, pad=2)
hypnogram = mne_sleepqc.stage(raw)
figure = hypnogram.plot(show=False)

# %%
# Now filter, add a bipolar lead, and mark again to give it the marks of both its sides.

raw.filter(0.3, 30)
raw = mne.set_bipolar_reference(raw, "EEG C4-M1", "EEG O2-M1", "EEG C4-O2", drop_refs=False)
mne_sleepqc.mark(raw, artifacts=True, pad=2)

# %%
# MNE drops an epoch for every channel when one of them is marked. `~mne_sleepqc.epoch_mask` tells
# the channels apart, so that a dead O2 does not cost you C3.

marked = mne_sleepqc.epoch_mask(raw)
epochs = mne.make_fixed_length_epochs(raw, duration=30, reject_by_annotation=False)
spectrum = epochs.compute_psd("welch", fmin=0.5, fmax=4, n_fft=int(4 * raw.info["sfreq"]))
delta = np.trapezoid(spectrum.get_data(), spectrum.freqs) * 1e12  # Epochs by channels, in µV².
stages = np.array(hypnogram.stages_at(30 * np.arange(len(marked)) + 15))

# %%
# Movements put more delta power into this restless wake than deep sleep has. None of it is clean.

order = [stage for stage in ("W", "N1", "N2", "N3", "REM") if stage in stages]
figure, axes = plt.subplots(1, len(raw.ch_names), figsize=(9, 3), sharey=True, layout="constrained")
for channel, ax in enumerate(axes):
    power = np.ma.array(delta[:, channel], mask=marked[:, channel])
    clean = [np.ma.filled(power[stages == stage].mean(), np.nan) for stage in order]
    ax.bar(order, clean, label="Clean epochs")
    ax.plot([power.data[stages == stage].mean() for stage in order], "kx", label="All epochs")
    ax.set_title(raw.ch_names[channel])
axes[0].set_ylabel("Delta power (µV²)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

workspace.cleanup()
