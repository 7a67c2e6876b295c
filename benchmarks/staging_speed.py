"""The default and the robust stager's time on one 8-hour channel, beside YASA's in the same run.

Usage: python benchmarks/staging_speed.py [--data FOLDER]

Times are of the processor. Ours includes the quality check of the channel. Each is warmed up
first, which spares YASA the compilation that its first call needs. The robust stager's memory is
the peak of a process of its own. Its weights come from MNE_SLEEPQC_MODELS, or are downloaded.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import edfio
import mne
import numpy as np
import yasa
from scipy.signal import resample_poly
from staging_data import Data, make_parser

from mne_sleepqc import stage

HOURS, RATE, REPEATS = 8, 256, 3
PEAK_MEMORY = (
    "import sys, mne_sleepqc; mne_sleepqc.stage(sys.argv[1], 'robust');"
    "print(*(line for line in open('/proc/self/status') if 'VmHWM' in line))"
)


def stage_with_yasa(source):
    raw = mne.io.read_raw_edf(source, preload=True) if isinstance(source, Path) else source
    return yasa.SleepStaging(raw, raw.ch_names[0]).predict()


def best_times(*calls):
    """Take turns, so that a busy moment costs both alike."""
    times = np.empty((REPEATS + 1, len(calls)))
    for repeat, which in np.ndindex(times.shape):
        start = time.process_time()
        calls[which]()
        times[repeat, which] = time.process_time() - start
    return times[1:].min(axis=0)


def main():
    data = Data(make_parser(__doc__).parse_args().data)
    warnings.filterwarnings("ignore", message="Trying to unpickle estimator")
    longest = max(data.nights, key=lambda name: len(data.nights[name][1]))
    stored = edfio.read_edf(data.scored[longest][0]).signals[0]
    # Whole codes of the night's own scale, since a comb would be a fault for the check to locate.
    codes = resample_poly(stored.digital * 1.0, RATE, round(stored.sampling_frequency))
    signal = edfio.EdfSignal(
        np.resize(np.rint(codes).clip(-32768, 32767), HOURS * 3600 * RATE) / 8,
        RATE,
        label="EEG",
        physical_dimension="uV",
        physical_range=(-4096, 4095.875),
    )
    with tempfile.TemporaryDirectory() as folder:
        edfio.Edf([signal]).write(path := Path(folder, "night.edf"))
        raw = mne.io.read_raw_edf(path, preload=True)
        in_memory = mne.io.RawArray(raw.get_data(), raw.info)
        for title, source in {"EDF file": path, "loaded Raw": raw, "RawArray": in_memory}.items():
            calls = [partial(stage, source, method) for method in ("combined", "robust")]
            default, robust, theirs = best_times(*calls, partial(stage_with_yasa, source))
            print(
                f"{title:<11} YASA {theirs:.2f} s; combined {default / theirs:.2f} and robust "
                f"{robust / theirs:.2f} times that"
            )
        if sys.platform == "linux":
            subprocess.run([sys.executable, "-c", PEAK_MEMORY, path], check=True)


if __name__ == "__main__":
    main()
