"""
Take a clinic's folder to a checked BIDS dataset
================================================

You are given a folder of EDF files and scorings, named after the patients. You will find what is
wrong across the nights, review the repairs, export a BIDS dataset that names nobody, and check it.
"""

# %%
# Get a folder
# ------------
# We simulate four scored nights, and make three of the mistakes that real archives hold.

import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids

import mne_sleepqc

mne.set_log_level("error")
workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)
clinic = folder / "clinic"
clinic.mkdir()

mistakes = {
    "SURNAME_A": {},
    "SURNAME_B": {"units": {"EEG F4-M1": "mV"}},
    "SURNAME_C": {"labels": {"EEG C3-M2": "c3:a2"}},
    "SURNAME_D": {},
}
for seed, (name, mistake) in enumerate(mistakes.items()):
    night = mne_sleepqc.simulate_night(3600, seed=seed, faults=seed == 0)
    path = night.to_edf(folder / "night.edf", overwrite=True)
    mne_sleepqc.fix_header(path, clinic / f"{name}.edf", **mistake)
    (clinic / f"{name}.txt").write_text("\n".join(night.hypnogram.stages))
shutil.copy(clinic / "SURNAME_D.edf", clinic / "SURNAME_E.edf")
print(*sorted(path.name for path in clinic.iterdir()))

# %%
# Audit it
# --------
# `~mne_sleepqc.audit` pairs each recording with its scoring, and holds the nights against
# physiology and against each other. In a shell: ``mne-sleepqc audit clinic -o audit``.

audit = mne_sleepqc.audit(clinic, output=folder / "audit", progress=False)
for finding in audit.findings:
    print(finding.recording.name, finding.channel or "", f"[{finding.code}]", finding.message)

# %%
# ``audit/index.html`` shows these with their evidence. It names the patients' files, so it stays
# with you.
#
# Review the plan
# ---------------
# What a header can repair is a row of ``plan.tsv``. A correction that was only inferred starts as
# ``no``.

plan = folder / "audit" / "plan.tsv"
print(plan.read_text("utf-8-sig"))

# %%
# You would open that table in a spreadsheet, look at the evidence, and change ``no`` to ``yes``.
# The duplicate is no matter for a header: move it out of the folder.

plan.write_text(plan.read_text("utf-8-sig").replace("\tno\t", "\tyes\t"), "utf-8")
moved = (clinic / "SURNAME_E.edf").rename(folder / "duplicate.edf")

# %%
# Export
# ------
# `~mne_sleepqc.export_bids` copies each night with the plan applied, under a pseudonym and a
# shifted date. The key alone leads back to the patients: keep it, and never share it. In a shell:
# ``mne-sleepqc export clinic study --key key.tsv --plan audit/plan.tsv``. Add ``--dry-run`` first,
# to see which nights it takes for one person's.

study = folder / "study"
export = mne_sleepqc.export_bids(clinic, study, key=folder / "key.tsv", plan=plan, progress=False)
print(export)
subject = min(study.glob("sub-*"))
print(*sorted(path.relative_to(study) for path in subject.rglob("*.*")), sep="\n")

# %%
# Check the dataset
# -----------------
# `~mne_sleepqc.curate` writes each night's faults, stages and page as a BIDS derivative. In a
# shell: ``mne-sleepqc bids study --stage``. A second audit shows whether the repairs took.

curation = mne_sleepqc.curate(study, stage=True, progress=False)
print(curation)
print("Findings left:", [finding.code for finding in mne_sleepqc.audit(study).findings])

# %%
# Read it as its users will
# -------------------------
# mne-bids gives the channel types and the clinic's stages, and `~mne_sleepqc.load_derivatives` adds
# the faults. One of the nights has some.

for bids_path in mne_bids.find_matching_paths(study, extensions=".edf"):
    raw = mne_sleepqc.load_derivatives(mne_bids.read_raw_bids(bids_path), bids_path)
    marked = mne_sleepqc.epoch_mask(raw, picks="eeg").any(axis=1)
    print(f"sub-{bids_path.subject}: {marked.sum()} of {marked.size} epochs marked")
    if marked.any():
        figure = mne_sleepqc.check(bids_path.fpath).plot(show=False)
plt.show()

workspace.cleanup()

# %%
# Next: :doc:`/audit` lists every finding, :doc:`/export` says what anonymising does not guarantee,
# and :doc:`/bids` shows how to run on a cluster.
