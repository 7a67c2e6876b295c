"""Time the page of one night beside MNE's read and annotate_amplitude, and measure its memory.

Usage: python benchmarks/page_speed.py [--data FOLDER] [--scratch FOLDER] [--quick]

The nights are those of speed.py: 8 hours of 16 channels at 256 Hz, from the EDF files in FOLDER or
simulated. A page's time includes the check. Exits 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import mne
import numpy as np
from real_eeg import write_recording
from speed import HOURS, MAX_MEGABYTES, SFREQ, Table, source_channels, tiled, with_mne

from mne_sleepqc import Hypnogram, check

MIN_SPEEDUP = 3
MAX_PAGE_MEGABYTES = 5
STAGES = Hypnogram(np.resize(np.repeat(["W", "N1", "N2", "N3", "N2", "REM"], 7), HOURS * 120))


def page(path):
    return check(path).to_html(hypnogram=STAGES)


def cpu_seconds(works, repeats):
    """Return the least CPU time of each, all threads together, so that a busy machine is fair."""
    times = np.empty((repeats, len(works)))
    for turn, column in np.ndindex(times.shape):
        start = time.process_time()
        works[column]()
        times[turn, column] = time.process_time() - start
    return times.min(axis=0)


def measure_memory(table, path):
    tracemalloc.start()
    html = page(path)
    table.row("allocated", tracemalloc.get_traced_memory()[1] / 1e6, "MB", most=MAX_MEGABYTES)
    tracemalloc.stop()
    table.row("page", len(html.encode()) / 1e6, "MB", most=MAX_PAGE_MEGABYTES)


def main(data, folder, quick):
    mne.set_log_level("ERROR")
    sources, table = source_channels(data), Table()
    print(f"Data: {len(sources)} channels of {data or 'simulated nights'}")
    for name, used in (("one night, tiled", sources[:1]), ("different channels", sources)):
        print(f"8 h x 16 channels, {name}")
        path = write_recording(folder / "night.edf", tiled(used), SFREQ)
        draw = partial(check(path).to_html, hypnogram=STAGES)
        works = [partial(with_mne, path), partial(page, path), draw]
        peer, whole, drawing = cpu_seconds(works, 1 if quick else 3)
        table.row("MNE", peer, "s")
        table.row("check and page", whole, "s")
        table.row("of which the page", drawing, "s")
        table.row("check and page", peer / whole, "times MNE's speed", least=MIN_SPEEDUP)
        measure_memory(table, path)
    if not quick:
        print("80 h x 16 channels")
        measure_memory(
            table, write_recording(folder / "long.edf", tiled(sources), SFREQ, repeats=10)
        )
    return int(table.n_missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of EDF nights")
    parser.add_argument("--scratch", type=Path, help="where the temporary folder goes")
    parser.add_argument("--quick", action="store_true", help="one turn, and no long file")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.scratch) as temporary:
        sys.exit(main(args.data, Path(temporary), args.quick))
