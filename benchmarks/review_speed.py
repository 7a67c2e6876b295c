"""Time the review app's views in a browser, and measure its memory over many nights.

Usage: python benchmarks/review_speed.py [--data FOLDER] [--scratch FOLDER] [--nights N] [--long]

The nights are those of speed.py: 8 hours of 16 channels at 256 Hz, from the EDF files in FOLDER or
simulated. A view's time runs from the key to the painted frame, in headless Chromium at 1920 by
1080 pixels, so run this on an idle machine. Memory is read from /proc, which Linux has.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import mne
import numpy as np
from matplotlib.backend_bases import KeyEvent
from real_eeg import write_recording
from speed import HOURS, SFREQ, Table, source_channels, tiled

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
from browsing import chromium, resize

MAX_MILLISECONDS, MAX_MEGABYTES, N_VIEWS = 150, 500, 50
SHOW = """
const [start, done] = [performance.now(), arguments[1]];
const painted = () => setTimeout(() => done(performance.now() - start));
await show(withQuery({ t: arguments[0] }));
clearTimeout(entering.timer); // The address is measured apart.
requestAnimationFrame(painted);
"""
WRITE_ADDRESS = "entering.isNew = true; writeAddress(); requestAnimationFrame(arguments[0])"


def peak_megabytes(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1e3


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [child for listed in lists for child in listed.read_text().split()]


def cpu_milliseconds(pid):
    """Return the CPU time of a process and of all below it."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    own = (int(fields[11]) + int(fields[12])) * 1e3 / os.sysconf("SC_CLK_TCK")
    return own + sum(map(cpu_milliseconds, children(pid)))


def mne_milliseconds(path, times):
    """Return what MNE's own matplotlib browser takes to show a view of the same file."""
    figure = mne.io.read_raw_edf(path).plot(duration=30, n_channels=16, show=False)
    figure.set_size_inches(19.2, 10.8)
    figure.canvas.draw()
    key = KeyEvent("key_press_event", figure.canvas, "shift+right")
    start = time.process_time()
    for _ in times:
        figure.canvas.callbacks.process("key_press_event", key)
        figure.canvas.draw()
    return 1e3 * (time.process_time() - start) / len(times)


def main(data, folder, n_nights, is_long):
    mne.set_log_level("ERROR")
    table, repeats = Table(), 9 if is_long else 1
    channels = tiled(source_channels(data))
    first = write_recording(folder / "night-0.edf", channels, SFREQ, repeats=repeats)
    for number in range(1, n_nights):
        # Each in a folder of its own, or they would be taken for parts of one night.
        (folder / f"p{number}").mkdir()
        os.link(first, folder / f"p{number}" / "night.edf")
    print(
        f"{n_nights} nights of {HOURS * repeats} h x 16 channels, of {data or 'simulated nights'}"
    )
    command = [sys.executable, "-m", "mne_sleepqc", "review", folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, worker = server.stdout.readline().strip(), 0
            while "…" in (page := urlopen(address).read().decode()).partition("<main")[0]:
                with suppress(OSError, TypeError):  # It has just ended.
                    worker = max([worker, *map(peak_megabytes, children(server.pid))])
                time.sleep(0.5)
            nights = [f"{address}night/{key}" for key in set(re.findall(r"night/(\w+)", page))]
            for night in nights:
                urlopen(night).close()
            times = np.random.default_rng(0).uniform(0, HOURS * repeats * 3600 - 30, N_VIEWS)
            with chromium() as browser:
                resize(browser, (1920, 1080))
                browser.get(nights[-1])
                browser.execute_async_script(SHOW, 0)
                pids = server.pid, browser.service.process.pid
                before = np.array([*map(cpu_milliseconds, pids)])
                taken = [browser.execute_async_script(SHOW, t) for t in times.tolist()]
                used = ([*map(cpu_milliseconds, pids)] - before) / N_VIEWS
                before = cpu_milliseconds(pids[1])
                for t in times.tolist():
                    browser.execute_script("here = withQuery({ t: arguments[0] }).href", t)
                    browser.execute_async_script(WRITE_ADDRESS)
                addressing = (cpu_milliseconds(pids[1]) - before) / N_VIEWS
            table.row("a view, median", np.median(taken), "ms")
            table.row("a view, slowest", max(taken), "ms", most=MAX_MILLISECONDS)
            table.row("a view, the server", used[0], "ms of CPU")
            table.row("a view, the browser", used[1], "ms of CPU")
            table.row("its address, once painted", addressing, "ms of CPU")
            table.row("a view in MNE's raw.plot", mne_milliseconds(first, times[:10]), "ms of CPU")
            table.row("the server's peak", peak_megabytes(server.pid), "MB", most=MAX_MEGABYTES)
            table.row("its worker's peak", worker, "MB")
            table.row("both peaks", worker + peak_megabytes(server.pid), "MB", most=MAX_MEGABYTES)
        finally:
            server.terminate()
    return int(table.n_missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of EDF nights")
    parser.add_argument("--scratch", type=Path, help="where the temporary folder goes")
    parser.add_argument("--nights", type=int, default=12, help="how many nights to open")
    parser.add_argument("--long", action="store_true", help="make each night last 72 hours")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.scratch) as temporary:
        sys.exit(main(args.data, Path(temporary), args.nights, args.long))
