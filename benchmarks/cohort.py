"""How the time and the coordinator's memory of `mne-sleepqc bids` grow with the cohort.

Usage: python benchmarks/cohort.py [--data FOLDER] [flags of mne-sleepqc bids, such as --no-pages]

The cohort is made of links to the smallest EDF file in FOLDER, or else to a simulated recording.
Both results rest on what each added recording costs. Totals would not do: starting Python takes
time and memory, which on a small cohort would hide any growth.
"""

import argparse
import contextlib
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import psutil

from mne_sleepqc import simulate_night

#: Equal steps, so that linear time takes as long for the second as for the first.
SIZES = (20, 110, 200)
NIGHT_SECONDS = 600
#: Other work only ever adds time, so the fastest of several runs counts.
REPEATS = 2
#: The second step over the first: 1 for linear time, and 2.4 for quadratic.
MAX_STEP_RATIO = 1.3
#: A row of the index, with its points in the figure, takes about 20. A page takes several hundred.
MAX_KB_PER_RECORDING = 50


def cpu_seconds_of_children():
    """Windows does not count these, so there the clock has to do."""
    times = os.times()
    return time.perf_counter() if os.name == "nt" else times.children_user + times.children_system


def measure(root, size, outcome, extra):
    """Return the CPU seconds of one run on two workers, and the coordinator's peak resident MB."""
    flags = ["--jobs", "2", "--json", *extra]
    start, peak = cpu_seconds_of_children(), 0
    with tempfile.TemporaryFile() as log:
        command = [sys.executable, "-m", "mne_sleepqc", "bids", root, *flags]
        with psutil.Popen(command, stdout=log) as process:
            while process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.01)
        seconds = cpu_seconds_of_children() - start
        log.seek(0)
        if process.returncode or len(json.load(log)[outcome]) != size:
            sys.exit(f"Not all {size} recordings were {outcome}.")
    return seconds, peak / 1e6


def make_dataset(root, night, size):
    for subject in (f"sub-{number:03}" for number in range(size)):
        (root / subject / "eeg").mkdir(parents=True)
        os.link(night, root / subject / "eeg" / f"{subject}_task-sleep_eeg.edf")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="a folder with EDF files")
    args, extra = parser.parse_known_args()
    real = min(args.data.rglob("*.edf"), key=os.path.getsize, default=None) if args.data else None
    print(f"Recording: {real or f'simulated, {NIGHT_SECONDS} s'}")
    runs = {size: [] for size in SIZES}
    seconds, megabytes = [], []
    with tempfile.TemporaryDirectory() as folder:
        night = Path(folder, "night.edf")
        if real:
            shutil.copyfile(real, night)
        else:
            simulate_night(NIGHT_SECONDS).to_edf(night)
        roots = {size: Path(folder, str(size)) for size in SIZES}
        for size in SIZES:
            make_dataset(roots[size], night, size)
        # In rounds, so that a busy minute does not spoil every run of one size.
        for size in SIZES * REPEATS:
            shutil.rmtree(roots[size] / "derivatives", ignore_errors=True)
            runs[size].append(measure(roots[size], size, "done", extra))
        print("recordings    CPU s  coordinator MB  second run, s")
        for size in SIZES:
            again, _ = measure(roots[size], size, "skipped", extra)
            seconds.append(min(run[0] for run in runs[size]))
            megabytes.append(max(run[1] for run in runs[size]))
            print(f"{size:10} {seconds[-1]:8.1f} {megabytes[-1]:15.1f} {again:14.1f}")
    first, second = seconds[1] - seconds[0], seconds[2] - seconds[1]
    growth = 1000 * (megabytes[-1] - megabytes[0]) / (SIZES[-1] - SIZES[0])
    step = SIZES[1] - SIZES[0]
    print(
        f"CPU seconds per added recording: {first / step:.3f}, then {second / step:.3f} "
        f"(x{second / first:.2f}; at most {MAX_STEP_RATIO})\n"
        f"Coordinator's kB per added recording: {growth:.1f} (at most {MAX_KB_PER_RECORDING})"
    )
    if second * MAX_STEP_RATIO < first:
        sys.exit("The steps differ too much to tell. Run this again on a quiet machine.")
    return int(second > MAX_STEP_RATIO * first or growth > MAX_KB_PER_RECORDING)


if __name__ == "__main__":
    sys.exit(main())
