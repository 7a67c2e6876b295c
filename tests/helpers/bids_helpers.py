"""Small datasets that mne-bids writes, and the official validator."""

import csv
import json
import os
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

import edfio
import mne
import mne_bids
import numpy as np

from mne_sleepqc import simulate_night

RATE = 100
STAGES = ["W", "W", "N1", "N2", "N2", "N2", "N3", "N3", "REM", "REM"]
#: Seconds at which C3 is grounded.
GROUNDED = (95, 115)


def write_edf(path, *, seed=0, labels=("C3", "C4", "Thorax")):
    """Write five minutes: two channels are grounded together, the second for most of the time."""
    raw = simulate_night(stages=STAGES, sfreq=RATE, seed=seed, faults=False).to_raw()
    data = raw.get_data("eeg", units="uV")[:3]
    data += np.random.default_rng(seed).normal(size=data.shape)  # Hides the simulator's codes.
    data[0, GROUNDED[0] * RATE : GROUNDED[1] * RATE] = 0
    data[1, 60 * RATE :] = 0
    data[2, GROUNDED[0] * RATE : (GROUNDED[0] + 10) * RATE] = 0
    signals = [
        edfio.EdfSignal(
            row, RATE, label=label, physical_dimension="uV", physical_range=(-3276.8, 3276.7)
        )
        for row, label in zip(data, labels, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


def pause(path, *, after, seconds):
    """Make a file EDF+D, with a pause after so many seconds."""
    edf = edfio.read_edf(path, lazy_load_data=False)
    # The long text makes room for longer time stamps in the other records.
    notes = [*edf.annotations, edfio.EdfAnnotation(10, None, "Recording starts" + 40 * " ")]
    content = edfio.Edf(edf.signals, annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D", 1)
    for second in reversed(range(after, round(edf.duration))):
        old, new = (b"+%d\x14\x14\0" % stamp for stamp in (second, second + seconds))
        before, _, rest = content.partition(old)
        content = before + new + rest.replace(b"\0" * (4 + len(new) - len(old)), b"\0" * 4, 1)
    path.write_bytes(content)
    return path


def add_recording(root, source, *, format="auto", stages=STAGES, types=None, **entities):
    """Have mne-bids put an EDF file and its stages into a dataset."""
    raw = mne.io.read_raw_edf(source, verbose="error")
    raw.set_channel_types(types or {}, verbose="error")
    raw.set_annotations(mne.Annotations(30 * np.arange(len(stages)), 30, stages), verbose="error")
    entities = {"task": "sleep", "datatype": "eeg"} | entities
    path = mne_bids.BIDSPath(root=root, **entities)
    return mne_bids.write_raw_bids(raw, path, format=format, verbose="error")


def read_tsv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def contents(folder, *, skip="derivatives"):
    """Return the bytes of every file below a folder, hidden ones too."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {p.as_posix(): (folder / p).read_bytes() for p in paths if p.parts[0] != skip}


def validator_errors(folder):
    """Return the errors that bids-validator-deno finds, run without leave to use the network."""
    from deno import find_deno_bin

    permissions = ["--allow-read", "--allow-env", "--allow-run=git", "--allow-sys", "--deny-net"]
    bundle = files("bids_validator_deno") / "bids-validator.js"
    with tempfile.TemporaryDirectory() as cache:
        result = subprocess.run(
            [find_deno_bin(), "run", *permissions, bundle, folder, "--max-rows", "-1", "--json"],
            env=os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": cache},
            cwd=Path(cache),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    assert result.stdout, result.stderr.decode()
    issues = json.loads(result.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]
