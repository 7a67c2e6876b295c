"""
Analyse a night in MNE
======================

From an EDF file to the delta power of each sleep stage, computed from clean signal only. On the
way you see what the recorder spoiled, and what that would have done to the result.
"""

# %%
# Get a night
# -----------
# We simulate two hours on a faulty recorder. With a file of your own, start at ``check``.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_sleepqc

mne.set_log_level("warning")
workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)
path = mne_sleepqc.simulate_night(2 * 3600).to_edf(folder / "night.edf")

# %%
# See what is wrong with it
# -------------------------
# `~mne_sleepqc.check` needs no threshold. Nearly all of the time is usable, but one short fault
# costs a whole 30 s epoch, so look at the clean epochs too.

report = mne_sleepqc.check(path)
print(report)
print(report.clean_epochs())
figure = report.plot(show=False)

# %%
# Look at the evidence before you trust a mark. This channel clips at a level that its header does
# not mention.

longest = max(report["EEG C4-M1"].segments, key=lambda segment: segment.duration)
figure = mne_sleepqc.viz.plot_segment(report, "EEG C4-M1", longest, show=False)

# %%
# ``report.to_html("night.html")`` writes all of the evidence as one offline page.
#
# Mark, then process
# ------------------
# `~mne_sleepqc.mark` adds the faults to the `mne.io.Raw` as annotations. A filter will smear each
# fault into its surroundings, so we pad the marks by two seconds. Rescaling costs no data, and we
# leave it out.

raw = mne.io.read_raw_edf(path, include=["EEG C3-M2", "EEG C4-M1", "EEG O2-M1"], preload=True)
mne_sleepqc.mark(raw, pad=2, kinds=["overflow", "grounded"])
print(raw.annotations)

# %%
# Stage the night before you narrow its band: the stager reads rhythms up to 30 Hz.

hypnogram = mne_sleepqc.stage(raw)
figure = hypnogram.plot(show=False)

# %%
# Now filter, and add a bipolar derivation. The new channel is spoilt wherever either of its leads
# is. Marking again works that out from the file.

raw.filter(0.3, 30)
raw = mne.set_bipolar_reference(raw, "EEG C4-M1", "EEG O2-M1", "EEG C4-O2", drop_refs=False)
mne_sleepqc.mark(raw, pad=2, kinds=["overflow", "grounded"])

# %%
# Keep each channel's clean epochs
# --------------------------------
# MNE drops an epoch for every channel when one of them is marked. `~mne_sleepqc.epoch_mask` tells
# the channels apart, so that a dead O2 does not cost you C3.

marked = mne_sleepqc.epoch_mask(raw)
for name, count in zip(raw.ch_names, marked.sum(axis=0), strict=True):
    print(f"{name}: {count} of {len(marked)} epochs marked")

epochs = mne.make_fixed_length_epochs(raw, duration=30, reject_by_annotation=False)
spectrum = epochs.compute_psd("welch", fmin=0.5, fmax=4, n_fft=int(4 * raw.info["sfreq"]))
delta = np.trapezoid(spectrum.get_data(), spectrum.freqs) * 1e12  # Epochs by channels, in µV².
stages = np.array(hypnogram.stages_at(30 * np.arange(len(marked)) + 15))

# %%
# The result
# ----------
# On C3 and C4, the movements that overloaded the amplifier would have put more delta power into
# wake than deep sleep has. On O2 the same movements stayed within range. They are no fault of the
# recorder and get no mark, so you still need your usual artifact rejection.

order = [stage for stage in ("W", "N1", "N2", "N3", "REM") if stage in stages]
figure, axes = plt.subplots(1, len(raw.ch_names), figsize=(9, 3), sharey=True, layout="constrained")
for channel, ax in enumerate(axes):
    power = np.ma.array(delta[:, channel], mask=marked[:, channel])
    ax.bar(order, [power[stages == stage].mean() for stage in order], label="Clean epochs")
    ax.plot([power.data[stages == stage].mean() for stage in order], "kx", label="All epochs")
    ax.set_title(raw.ch_names[channel])
axes[0].set_ylabel("Delta power (µV²)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

workspace.cleanup()

# %%
# Next: :doc:`/annotate` has the options for marking, and :doc:`/analysis` shows tables and how to
# keep YASA's spindle and slow-wave detectors off the marks.
