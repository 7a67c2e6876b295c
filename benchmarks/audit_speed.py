"""Time an audit of 20 and of 200 short nights, and of one night of 16 channels at two lengths.

python benchmarks/audit_speed.py --data NIGHTS

NIGHTS holds NAME_eeg.edf with NAME_events.tsv. Without it, nights are simulated. Times are CPU
seconds in one process. The peer is `check` on the same files.
"""

import argparse
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import audit_cohort as build
import numpy as np

import mne_sleepqc

SHORT_EPOCHS, WHOLE_RATE = 60, 256
MONTAGE = [
    *(f"EEG {lead}" for lead in ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")),
    *("EOG E1-M2", "EOG E2-M1", "EMG Chin", "EMG LAT", "EMG RAT", "ECG"),
    *("Airflow", "Thorax", "Abdomen", "Snore"),
]


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def short_nights(nights, count):
    """Yield nights that differ: pieces of the given ones, each under noise of its own."""
    rng = np.random.default_rng(0)
    for number in range(count):
        night = nights[number % len(nights)]
        first = int(rng.integers(len(night.stages) - SHORT_EPOCHS))
        piece = night.cropped(first, first + SHORT_EPOCHS)
        yield piece.with_values(build.LEAD, lambda x: x + rng.normal(0, 5, len(x)))


def whole_night(night, n_epochs):
    """Return 16 channels, each the night's lead from another second on."""
    lead = build.resampled(night, build.LEAD, WHOLE_RATE).traces[build.LEAD]
    values = np.resize(lead.values, 30 * n_epochs * WHOLE_RATE).astype(np.float32)
    # Half of the upsampled values would lie on the old recorder's codes.
    values += np.random.default_rng(0).standard_normal(len(values), dtype=np.float32)
    traces = {
        label: replace(lead, values=np.roll(values, at * WHOLE_RATE))
        for at, label in enumerate(MONTAGE)
    }
    return build.Night(traces, np.resize(night.stages, n_epochs).tolist())


def report(title, folder, scratch):
    """Print an audit's time and its peak of memory, and return the time."""
    paths = sorted(folder.glob("*.edf"))

    def run(output):
        mne_sleepqc.audit(folder, output=scratch / f"{folder.name}-{output}", progress=False)

    peer = cpu_seconds(lambda: [mne_sleepqc.check(path, n_jobs=1) and None for path in paths])
    first, again = (cpu_seconds(lambda: run("timed")) for _ in range(2))
    tracemalloc.start()
    run("traced" if len(paths) == 1 else "timed")
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(
        f"{title:28}{first:7.1f} s, {first / peer:4.1f} times check; resumed in {again:4.1f} s; "
        f"{peak:3.0f} MiB to {'measure' if len(paths) == 1 else 'resume'}"
    )
    return first


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real nights")
    parser.add_argument("--sizes", type=int, nargs="+", default=[20, 200])
    args = parser.parse_args()
    if args.data:
        nights = [night for _, night in build.real_nights(args.data) if night.stages]
    else:
        nights = [build.simulated_night(seed, 240) for seed in range(10)]
    print(f"From {len(nights)} {'real' if args.data else 'simulated'} nights")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        seconds = []
        for size in [1, *args.sizes]:
            folder = scratch / f"short{size}"
            for number, night in enumerate(short_nights(nights, size)):
                night.write(folder / f"night{number:03}.edf")
            if size == 1:  # Loads every module, which no later run pays for.
                mne_sleepqc.audit(folder, output=scratch / "warm")
            else:
                seconds.append(report(f"{size} half hours of one lead", folder, scratch))
        print(f"The most nights take {seconds[-1] / seconds[0]:.1f} times as long as the fewest")
        longest, seconds = max(nights, key=lambda night: len(night.stages)), []
        for hours in (1, 10):
            whole_night(longest, 120 * hours).write(scratch / f"hours{hours}" / "night.edf")
            seconds.append(report(f"{hours} h of 16 channels", scratch / f"hours{hours}", scratch))
        print(f"Ten times the hours take {seconds[1] / seconds[0]:.1f} times as long")


if __name__ == "__main__":
    main()
