"""Time every path into a check beside MNE's read and annotate_amplitude, and measure memory.

Usage: python benchmarks/speed.py [--data FOLDER] [--scratch FOLDER] [--quick]

FOLDER holds EDF nights, whose first signals are used; without it the nights are simulated. The
files, 3 GB at most, go into a temporary folder. Exits 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from unittest import mock

import edfio
import mne
import numpy as np
from real_eeg import write_recording

from mne_sleepqc import annotate, check, simulate_night
from mne_sleepqc.kernels import backend

SFREQ, HOURS, CHANNELS = 256, 8, 16
MAX_MEGABYTES = 150
#: Ten times the samples may take this many times as long: linear, but for the timer's noise.
MAX_GROWTH = 11
MIN_COMPILED_GAIN = 1.5


def source_channels(folder):
    """Return up to 16 different channels of codes, the longest first."""
    if folder is None:
        with tempfile.TemporaryDirectory() as scratch:
            paths = [
                simulate_night(3600, sfreq=SFREQ, seed=seed).to_edf(Path(scratch, f"{seed}.edf"))
                for seed in range(CHANNELS // 4)
            ]
            return [np.array(s.digital) for p in paths for s in edfio.read_edf(p).signals[:4]]
    found = [np.array(edfio.read_edf(p).signals[0].digital) for p in sorted(folder.glob("*.edf"))]
    if not found:
        sys.exit(f"{folder} holds no .edf file. Name a folder of nights, or leave --data out.")
    return sorted(found, key=len, reverse=True)[:CHANNELS]


def tiled(sources, n_channels=CHANNELS, hours=HOURS):
    """Repeat the sources in time and over channels, each channel from another starting point."""
    length = hours * 3600 * SFREQ
    return [
        np.resize(np.roll(sources[n % len(sources)], 9973 * 61 * n), length)
        for n in range(n_channels)
    ]


def spoilt(codes):
    """Return a channel that is mostly artifact: clipped hard, and dead for 2 s in every 5."""
    clipped = np.clip(codes, *np.quantile(codes[::97], [0.15, 0.85]).astype(int))
    return np.where(np.arange(codes.size) // SFREQ % 5 < 2, 0, clipped)


def load(path):
    read = mne.io.read_raw_bdf if path.suffix == ".bdf" else mne.io.read_raw_edf
    return read(path, preload=True)


def with_mne(path):
    mne.preprocessing.annotate_amplitude(load(path), flat=0, min_duration=1)


def with_mne_and_peaks(path):
    mne.preprocessing.annotate_amplitude(load(path), flat=0, peak=500e-6, min_duration=0.1)


def check_without_c(path):
    with mock.patch.object(backend, "compiled", None):
        check(path)


def best_times(works, repeats):
    """Take turns, so that a busy moment of the machine falls on all alike."""
    times = np.empty((repeats, len(works)))
    for turn, column in np.ndindex(times.shape):
        start = time.perf_counter()
        works[column]()
        times[turn, column] = time.perf_counter() - start
    return times.min(axis=0)


class Table:
    """Prints each figure beside its target, and counts the misses."""

    def __init__(self):
        self.n_missed = 0

    def row(self, name, value, unit, *, least=None, most=None):
        missed = value < (least or -np.inf) or value > (most or np.inf)
        self.n_missed += missed
        target = f"target {least or most}" if least or most else ""
        print(f"  {name:34}{value:7.1f} {unit:24}{target}{' MISSED' * int(missed)}", flush=True)

    def memory(self, path):
        tracemalloc.start()
        check(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        self.row("allocated", peak, "MB", most=MAX_MEGABYTES)


def time_every_path(table, path, repeats):
    loaded = load(path)
    array = mne.io.RawArray(loaded.get_data(), loaded.info)
    targets = {
        "check(path)": (partial(check, path), 10),
        "check(path), one thread": (partial(check, path, n_jobs=1), None),
        "check(path), without C": (partial(check_without_c, path), None),
        "annotate(Raw), not loaded": (lambda: annotate(mne.io.read_raw_edf(path)), 8),
        "annotate(Raw), loaded": (partial(annotate, loaded), 8),
        "annotate(RawArray)": (partial(annotate, array), 5),
    }
    peers = [partial(with_mne, path), partial(with_mne_and_peaks, path)]
    peer, slower, *ours = best_times([*peers, *(work for work, _ in targets.values())], repeats)
    table.row("MNE", peer, "s")
    for (name, (_, least)), seconds in zip(targets.items(), ours, strict=True):
        table.row(name, peer / seconds, "times MNE's speed", least=least)
    table.row("check(path), MNE with peak=", slower / ours[0], "times MNE's speed")
    if backend.compiled:
        table.row("C", ours[2] / ours[0], "times NumPy's speed", least=MIN_COMPILED_GAIN)
    table.memory(path)


def time_check(table, path, least):
    peer, ours = best_times([partial(with_mne, path), partial(check, path)], 3)
    table.row("check(path)", peer / ours, "times MNE's speed", least=least)
    table.memory(path)


def time_growth(table, folder, channels):
    paths = [write_recording(folder / f"{n}.edf", channels, SFREQ, repeats=n) for n in (1, 10)]
    usual, long = best_times([partial(check, path) for path in paths], 3)
    table.row("check(path)", long / usual, "times as long", most=MAX_GROWTH)
    table.memory(paths[1])
    paths[1].unlink()


def main(data, folder, quick):
    mne.set_log_level("ERROR")
    sources, table = source_channels(data), Table()
    print(f"Data: {len(sources)} channels of {data or 'simulated nights'}")
    for name, used in (("one night, tiled", sources[:1]), ("different channels", sources)):
        print(f"8 h x 16 channels, {name}")
        night = write_recording(folder / "night.edf", tiled(used), SFREQ)
        time_every_path(table, night, 1 if quick else 5)
    print("8 h x 16 channels, 24 bits")
    rng = np.random.default_rng(0)
    fine = [np.round(64 * rng.normal(row, 1)) for row in tiled(sources)]
    time_check(table, write_recording(folder / "fine.bdf", fine, SFREQ, bits=24), 8)
    print("1 h x 256 channels")
    time_check(table, write_recording(folder / "wide.edf", tiled(sources, 256, 1), SFREQ), 5)
    if not quick:
        print("80 h against 8 h")
        time_growth(table, folder, tiled(sources))
        print("10 h against 1 h, mostly artifact")
        time_growth(table, folder, [spoilt(row) for row in tiled(sources, hours=1)])
    return int(table.n_missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of EDF nights")
    parser.add_argument("--scratch", type=Path, help="where the temporary folder goes")
    parser.add_argument("--quick", action="store_true", help="one turn, and no long files")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.scratch) as temporary:
        sys.exit(main(args.data, Path(temporary), args.quick))
