"""Time a check beside MNE and Luna, and its growth with hours and nights; measure memory.

--data names a folder of EDF nights, whose first signals are used; without it the nights are
simulated. The files, 1 GB at most, go into a temporary folder. Luna is timed where lunapi is
installed. Exits 1 if a target is missed.
"""

import argparse
import shutil
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import edfio
import mne
import numpy as np
from real_eeg import write_recording

from mne_sleepqc import annotate, audit, check, export_bids, simulate_night
from mne_sleepqc.kernels import backend

SFREQ, HOURS, CHANNELS = 256, 8, 16
MAX_MEGABYTES = 150
#: Ten times the samples may take this many times as long: linear, but for the timer's noise.
MAX_GROWTH = 11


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


def with_luna(path):
    """Mask epochs by their Hjorth parameters and by clipped and flat samples, as Luna advises."""
    import lunapi

    project = lunapi.proj(verbose=False)
    project.silence(True)
    instance = project.inst("night")
    instance.attach_edf(str(path))
    instance.eval("CHEP-MASK ep-th=3,3 clipped=0.05 flat=0.05")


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
        print(f"  {name:34}{value:7.2f} {unit:24}{target}{' MISSED' if missed else ''}", flush=True)

    def memory(self, path):
        tracemalloc.start()
        check(path)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        self.row("allocated", peak, "MB", most=MAX_MEGABYTES)


def time_night(table, folder, sources, repeats):
    print("8 h x 16 channels")
    path = write_recording(folder / "night.edf", tiled(sources), SFREQ)
    loaded = load(path)
    array = mne.io.RawArray(loaded.get_data(), loaded.info)
    targets = {
        "check(path)": (partial(check, path), 8),
        "check(path), one thread": (partial(check, path, n_jobs=1), None),
        "check(path), two threads": (partial(check, path, n_jobs=2), None),
        "annotate(Raw), not loaded": (lambda: annotate(mne.io.read_raw_edf(path)), None),
        "annotate(Raw), loaded": (partial(annotate, loaded), 5),
        "annotate(RawArray)": (partial(annotate, array), None),
    }
    works = [partial(with_mne, path), *(work for work, _ in targets.values())]
    peer, *ours = best_times(works, repeats)
    table.row("MNE", peer, "s")
    table.row("check(path)", ours[0], "s")
    for (name, (_, least)), seconds in zip(targets.items(), ours, strict=True):
        table.row(name, peer / seconds, "times MNE's speed", least=least)
    table.row("two threads", ours[1] / ours[2], "times one's speed", least=1.6)
    (in_numpy,) = best_times([partial(check_without_c, path)], 1)
    table.row("check(path), without C", peer / in_numpy, "times MNE's speed")
    if find_spec("lunapi"):
        (luna,) = best_times([partial(with_luna, path)], 1)
        table.row("check(path)", luna / ours[0], "times Luna's speed", least=25)
    table.memory(path)


def time_check(table, path, least, repeats):
    peer, ours = best_times([partial(with_mne, path), partial(check, path)], repeats)
    table.row("check(path)", peer / ours, "times MNE's speed", least=least)
    table.memory(path)
    path.unlink()


def time_24_bits(table, folder, sources, repeats):
    print("8 h x 16 channels, 24 bits")
    rng = np.random.default_rng(0)
    fine = [(64 * rng.normal(row, 1)).round().astype("i4") for row in tiled(sources)]
    time_check(table, write_recording(folder / "fine.bdf", fine, SFREQ, bits=24), 5, repeats)


def time_wide(table, folder, sources, repeats):
    print("1 h x 256 channels")
    path = write_recording(folder / "wide.edf", tiled(sources, 256, 1), SFREQ)
    time_check(table, path, 3, repeats)


def check_all(folder):
    for path in folder.iterdir():
        check(path)


def export(folder):
    with tempfile.TemporaryDirectory(dir=folder.parent) as out:
        export_bids(folder, Path(out, "bids"), key=Path(out, "key", "key.tsv"), progress=False)


def time_growth(table, folder, sources, repeats):
    cohorts = {"3 nights of 1 h x 4 channels": (3, 1), "10 times the hours": (3, 10)}
    cohorts["10 times the nights"] = 30, 1
    folders = [folder / name for name in cohorts]
    for cohort, (nights, hours) in zip(folders, cohorts.values(), strict=True):
        cohort.mkdir()
        for night in range(nights):
            # Copies of one night would be left out as duplicates.
            rows = [np.roll(row, 7919 * night) + night for row in tiled(sources[night % 4 :], 4, 1)]
            write_recording(cohort / f"p{night:02}.edf", rows, SFREQ, repeats=hours)
    print(f"Against {folders[0].name}")
    jobs = {"check": check_all, "audit": partial(audit, progress=False), "export": export}
    for name, job in jobs.items():
        usual, *larger = best_times([partial(job, cohort) for cohort in folders], min(repeats, 2))
        for cohort, seconds in zip(folders[1:], larger, strict=True):
            table.row(f"{name}, {cohort.name}", seconds / usual, "times as long", most=MAX_GROWTH)
    for cohort in folders:
        shutil.rmtree(cohort)


def time_artifacts(table, folder, sources, repeats):
    print("10 h x 16 channels against 1 h, mostly artifact")
    rows = [spoilt(row) for row in tiled(sources, hours=1)]
    paths = [write_recording(folder / f"{n}.edf", rows, SFREQ, repeats=n) for n in (1, 10)]
    usual, long = best_times([partial(check, path) for path in paths], min(repeats, 2))
    table.row("check(path)", long / usual, "times as long", most=MAX_GROWTH)


PARTS = {
    "night": time_night,
    "24-bit": time_24_bits,
    "wide": time_wide,
    "growth": time_growth,
    "artifacts": time_artifacts,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of EDF nights")
    parser.add_argument("--scratch", type=Path, help="where the temporary folder goes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3, help="turns, of which the best counts")
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    sources, table = source_channels(options.data), Table()
    print(f"Data: {len(sources)} channels of {options.data or 'simulated nights'}")
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        for part in options.parts:
            PARTS[part](table, Path(folder), sources, options.repeats)
    return int(table.n_missed > 0)


if __name__ == "__main__":
    sys.exit(main())
