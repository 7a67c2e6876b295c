"""Time a check beside MNE's read and annotate_amplitude, and measure what it allocates.

Usage: python benchmarks/speed.py [FOLDER]. The files, 3.3 GB at most, go into FOLDER or a
temporary one. Exits 1 if a target is missed.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import mne
import numpy as np
from real_eeg import read_night, write_recording

import mne_sleepqc
from mne_sleepqc.quality.core import kernels as loops

SFREQ, HOURS, CHANNELS = 256, 8, 16
SPEEDUP, MEGABYTES = 8, 150
REPEATS = 5


def tiled(n_channels, hours):
    """Return channels of a real night with diffuse rails, each starting at another point of it."""
    codes, _ = read_night("ucddb018")
    length = int(hours * 3600 * SFREQ)
    return [np.resize(np.roll(codes, 9973 * 61 * n), length) for n in range(n_channels)]


def with_mne(path):
    read = mne.io.read_raw_bdf if path.suffix == ".bdf" else mne.io.read_raw_edf
    # The default of 5 ms would mark every pair of equal samples, and take ten times as long.
    raw = read(path, preload=True)
    mne.preprocessing.annotate_amplitude(raw, flat=0, peak=500e-6, min_duration=0.1)


def bare_pass(path):
    """Count every sample's code, and nothing more."""
    with path.open("rb") as file:
        file.seek(256 * (CHANNELS + 1))
        while chunk := file.read(1 << 19):
            np.bincount(np.frombuffer(chunk, "<u2"), minlength=1 << 16)


def annotate_lazy(path):
    mne_sleepqc.annotate(mne.io.read_raw_edf(path))


def best_times(functions, path, repeats=REPEATS):
    """Take turns, so that a busy moment of the machine falls on all alike."""
    times = np.empty((repeats, len(functions)))
    for turn, column in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[column](path)
        times[turn, column] = time.perf_counter() - start
    return times.min(axis=0)


def megabytes(path):
    tracemalloc.start()
    mne_sleepqc.check(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(folder):
    mne.set_log_level("ERROR")
    check = mne_sleepqc.check
    channels = tiled(CHANNELS, HOURS)
    night = write_recording(folder / "night.edf", channels, SFREQ)
    assert all(c.low.diffuse and c.high.diffuse for c in check(night).channels)
    peer, bare, ours, lazy = best_times([with_mne, bare_pass, check, annotate_lazy], night)
    print(f"8 h x 16 channels: MNE {peer:.2f} s, a bare bincount pass {bare:.2f} s")
    for name, seconds in (("check(path)", ours), ("annotate(lazy raw)", lazy)):
        print(f"  {name}: {peer / seconds:.1f} times MNE's speed, {seconds / bare:.1f} bare passes")
    allocated = megabytes(night)
    print(f"  check allocates {allocated:.0f} MB")
    with mock.patch.object(loops, "COMPILED", False):
        plain = best_times([check], night)[0]
    print(f"  without the compiled loops: {peer / plain:.1f} times, {plain / bare:.1f} bare passes")

    long = write_recording(folder / "long.edf", channels, SFREQ, repeats=10)
    growth, long_allocated = best_times([check], long, 3)[0] / ours, megabytes(long)
    print(f"80 h x 16 channels: {growth:.1f} times as long as 8 h, {long_allocated:.0f} MB")
    long.unlink()

    rng = np.random.default_rng(0)
    fine = [np.round(64 * rng.normal(row, 1)) for row in channels]
    others = {
        "8 h x 16 channels, 24 bits": write_recording(folder / "fine.bdf", fine, SFREQ, bits=24),
        "1 h x 256 channels": write_recording(folder / "wide.edf", tiled(256, 1), SFREQ),
    }
    for name, path in others.items():
        other_peer, other = best_times([with_mne, check], path, 2)
        print(f"{name}: {other_peer / other:.1f} times MNE's speed, {megabytes(path):.0f} MB")
    fast = peer / max(ours, lazy) >= SPEEDUP and growth <= 10
    return int(not fast or max(allocated, long_allocated) > MEGABYTES)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if len(sys.argv) > 1 else None) as name:
        sys.exit(main(Path(name)))
