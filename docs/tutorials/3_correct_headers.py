"""
Correct headers before sharing
==============================

A colleague's software refuses your EDF file, and its header still names the patient. You will
write a corrected anonymous copy, and prove that no sample changed.
"""

# %%
# Spoil a header
# --------------
# We simulate a night, and spoil three header fields as recorders do.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pyedflib

import mne_sleepqc

mne.set_log_level("error")
workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)
path = mne_sleepqc.simulate_night(1800).to_edf(folder / "night.edf")

content = bytearray(path.read_bytes())
content[8:88] = b"P-0042 F 02-MAY-1951 SURNAME_NAME".ljust(80)
content[176:184] = b"23:00:00"  # Colons for dots.
content[236:244] = b"-1".ljust(8)  # No count of records.
path.write_bytes(content)

try:
    pyedflib.EdfReader(str(path))
except OSError as error:
    print("A strict reader says:", str(error).removeprefix(f"{path}: "))

# %%
# See what would change
# ---------------------
# Without an output, `~mne_sleepqc.fix_header` writes nothing. Each change has its reason.

for change in mne_sleepqc.fix_header(path):
    print(f"{change.channel or 'file'}: {change.field}: {change.old!r} -> {change.new!r}")
    print(f"    {change.reason}")

# %%
# It also stores the saturation limits: the header of C3 claims 16 bits, but the converter ended
# at 12.

figure = mne_sleepqc.viz.plot_histogram(mne_sleepqc.check(path), "EEG C3-M2", show=False)
plt.show()

# %%
# Write the copy to share
# -----------------------
# ``scrub`` clears the patient's details and the date, and withholds all text but known labels,
# filters and events. In a shell:
# ``mne-sleepqc fix night.edf -o sub-01.edf --scrub --label "ECG=ECG II"``.

copy = folder / "sub-01.edf"
changes = mne_sleepqc.fix_header(path, copy, scrub=True, labels={"ECG": "ECG II"})
print(len(changes), "fields changed; faults left:", [fault.code for fault in changes.remaining])

# %%
# Prove that nothing was lost
# ---------------------------
# The strict reader opens the copy, the name is gone, and every byte after the header is the same.

with pyedflib.EdfReader(str(copy)) as reader:
    print("Signals:", reader.getSignalLabels())
header_bytes = int(content[184:192])
print("Name left:", b"SURNAME" in copy.read_bytes())
print("Same samples:", copy.read_bytes()[header_bytes:] == content[header_bytes:])

# %%
# MNE reads the same voltages from both.

before, after = (mne.io.read_raw_edf(file, include=["EEG C3-M2"]) for file in (path, copy))
print(f"Largest difference: {np.abs(before.get_data() - after.get_data()).max() * 1e6:.3f} µV")

# %%
# Or repair in place
# ------------------
# `~mne_sleepqc.undo_fix` restores the file byte for byte.

mne_sleepqc.fix_header(path, in_place=True, undo_dir=folder / "undo")
mne_sleepqc.undo_fix(path, undo_dir=folder / "undo")
print("Restored:", path.read_bytes() == content)

workspace.cleanup()

# %%
# Next: :doc:`/headers` covers whole folders, wrong units and inverted leads, and says what
# anonymising does not guarantee.
