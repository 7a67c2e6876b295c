"""How the time and the coordinator's memory of a command grow with ten times the nights.

Usage: python benchmarks/cohort.py [--data FOLDER] [--nights N] [COMMAND ...]

The cohort is made of copies of the smallest EDF file in FOLDER, or else of a simulated recording,
each with other samples. A run on one night stands for the start of Python, and is subtracted:
on a small cohort it would hide any growth.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from mne_sleepqc import simulate_night

NIGHT_SECONDS = 300
#: The words after the dataset, with {} for a scratch folder.
COMMANDS = {
    "check": [],
    "bids": ["-o", "{}/out", "--no-pages"],
    "audit": ["-o", "{}/out", "--no-pages"],
    "export": ["{}/out", "--key", "{}/key.tsv"],
}
MAX_RATIO = 11
#: A night's verdict and its summary for the audit take less. Its marks or its page would not.
MAX_KB_PER_NIGHT = 200


def cpu_seconds_of_children():
    """Windows does not count these, so there the clock has to do."""
    times = os.times()
    return time.perf_counter() if os.name == "nt" else times.children_user + times.children_system


def measure(command, root):
    """Return the CPU seconds and the peak resident MB of one run."""
    start, peak = cpu_seconds_of_children(), 0
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        words = [command, root, *(word.format(scratch) for word in COMMANDS[command])]
        call = [sys.executable, "-m", "mne_sleepqc", *words]
        with psutil.Popen(call, stdout=subprocess.DEVNULL, stderr=log) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return cpu_seconds_of_children() - start, peak / 1e6


def make_dataset(root, content, size):
    """Write the nights. Each has noise of its own in the last bit, so that none is a duplicate."""
    header = 256 * (int(content[252:256]) + 1)
    codes = np.frombuffer(content, "<i2", (len(content) - header) // 2, header)
    is_text = np.convolve(codes == 0, np.ones(17), "same") > 1  # Annotations are padded with 0.
    for number in range(size):
        (folder := root / f"sub-{number:04}" / "eeg").mkdir(parents=True)
        noise = np.random.default_rng(number).integers(0, 2, codes.size, dtype="<i2")
        samples = np.where(is_text, codes, codes ^ noise).astype("<i2").tobytes()
        (folder / f"sub-{number:04}_task-sleep_eeg.edf").write_bytes(content[:header] + samples)
    (root / "dataset_description.json").write_text('{"Name": "Cohort", "BIDSVersion": "1.10.0"}')
    return root


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="a folder with EDF files")
    parser.add_argument("--nights", type=int, default=20, help="the smaller cohort's size")
    parser.add_argument("commands", nargs="*", default=list(COMMANDS))
    args = parser.parse_args()
    real = min(args.data.rglob("*.edf"), key=os.path.getsize, default=None) if args.data else None
    print(f"Recording: {real or f'simulated, {NIGHT_SECONDS} s'}")
    sizes, is_linear = (1, 1 + args.nights, 1 + 10 * args.nights), True
    with tempfile.TemporaryDirectory() as folder:
        night = Path(folder, "night.edf")
        if real:
            shutil.copyfile(real, night)
        else:
            simulate_night(NIGHT_SECONDS).to_edf(night)
        roots = [make_dataset(Path(folder, str(n)), night.read_bytes(), n) for n in sizes]
        print(f"command  CPU s for {sizes} nights   ratio  kB per night")
        for command in args.commands:
            seconds, megabytes = zip(*(measure(command, root) for root in roots), strict=True)
            ratio = (seconds[2] - seconds[0]) / (seconds[1] - seconds[0])
            growth = 1000 * (megabytes[2] - megabytes[1]) / (sizes[2] - sizes[1])
            times = " ".join(f"{value:8.1f}" for value in seconds)
            print(f"{command:8} {times:30} {ratio:7.1f} {growth:13.1f}", flush=True)
            is_linear &= ratio <= MAX_RATIO and growth <= MAX_KB_PER_NIGHT
    return int(not is_linear)


if __name__ == "__main__":
    sys.exit(main())
