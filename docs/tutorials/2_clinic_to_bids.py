"""
Take a clinic's folder to a checked BIDS dataset
================================================

You are given a folder of recordings, scorings and a list of patients. With commands alone, you will
find what is wrong, settle who is who, export a BIDS dataset that names nobody, and check it.
"""

# %%
# Get a folder
# ------------
# This cell only invents the folder. One night is in two files and has its arousals in a third, one
# has a wrong unit, one is there twice, and one patient's name is spelled in two ways.

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import mne_sleepqc

workspace = tempfile.TemporaryDirectory()
folder = Path(workspace.name)
clinic = folder / "clinic"
clinic.mkdir()


def write(name, patient, start, seed, seconds=3600, **mistake):
    night = mne_sleepqc.simulate_night(seconds, seed=seed, faults=False)
    path = night.to_edf(folder / name)
    content = path.read_bytes()
    path.write_bytes(content[:8] + f"{patient:160}{start}".encode() + content[184:])
    mne_sleepqc.fix_header(path, clinic / name, **mistake)
    with (clinic / f"{name[0]}.txt").open("a") as scoring:
        print(*night.hypnogram.stages, sep="\n", file=scoring)


write("a_part1.edf", "70011 F 02-MAY-1951 Surname_A", "04.03.2122.00.00", 0, 1800)
write("a_part2.edf", "70011 F 02-MAY-1951 Surname_A", "04.03.2122.30.00", 1, 1800)
write("b.edf", "70022 M 09-JUN-1968 Lastname_B", "05.03.2122.10.00", 2, units={"EEG F4-M1": "mV"})
write("c.edf", "70022 M 09-JUN-1968 Lastnane_B", "12.04.2122.20.00", 3)
shutil.copy(clinic / "b.edf", clinic / "d.edf")
(clinic / "a_events.csv").write_text("onset,duration,event\n2000,8,Arousal (ASDA)\n")
(clinic / "patients.csv").write_text("code;name;age;AHI\n70011;A;69;31,5\n70022;B;52;4\n")


def run(command):
    words = [sys.executable, "-m", "mne_sleepqc", *shlex.split(command)[1:]]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    print((done.stdout + done.stderr).replace(str(folder), "."))


def edit(name, old, new):
    (folder / name).write_text((folder / name).read_text("utf-8").replace(old, new), "utf-8")


# %%
# Audit it
# --------
# The audit holds the nights against physiology and against each other. Its folder names the
# patients' files, so it stays with you.

run("mne-sleepqc audit clinic -o audit --no-pages")

# %%
# Repairs are rows of ``audit/plan.tsv``, and one that was only inferred starts as ``no``. You would
# weigh its evidence, and write ``yes`` in a spreadsheet. The duplicate is in ``exclusions.tsv``.

edit("audit/plan.tsv", "\tno\t", "\tyes\t")

# %%
# Export
# ------
# Only the columns that you name are published. The key alone leads back to the patients: keep it,
# and never share it.

export = (
    "mne-sleepqc export clinic study --key private/key.tsv --audit audit --plan audit/plan.tsv "
    "--participants clinic/patients.csv --participant-column age --participant-column AHI "
    "--author 'The sleep laboratory'"
)
run(export)

# %%
# The two nights whose patient fields nearly match have waited. Give them one label in the column
# ``person`` of the table that the run wrote, and export again.

edit("private/key-pairs.tsv", ".txt\t\tyes", ".txt\tB\tyes")
run(f"{export} --pairs private/key-pairs.tsv")
print((folder / "study/participants.tsv").read_text())
print(*sorted(path.name for path in folder.glob("study/sub-*/*/eeg/*.edf")), sep="\n")

# %%
# Check the dataset
# -----------------
# The night in two files has become two runs of one session, each with its share of the stages and
# events. ``bids`` adds each night's faults as a derivative.

run("mne-sleepqc bids study --no-pages")
workspace.cleanup()

# %%
# :doc:`/export` says how nights are grouped and what anonymising does not guarantee, and
# :doc:`/bids` shows how to read the results.
