"""The recordings of the staging benchmarks, and what another lab might have made of them."""

import argparse
import logging
import sys
import tempfile
from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from scipy.signal import butter, lfilter, sosfiltfilt

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))

from train_stagers import is_whole, make_examples, scored_nights, train

from mne_sleepqc import Hypnogram, simulate_night
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.scoring.statistics import agreement_of

#: Half an hour. A remainder of 20 minutes or more is an excerpt too.
EXCERPT_EPOCHS, MIN_EXCERPT = 60, 40
#: No scorer's stages come with these, but they are from other labs, recorded by day or at rest.
AWAKE = (
    *(f"sleepedf_sc{n}_day.edf" for n in (4001, 4002, 4031, 4032)),
    *("sleepedf_5min.edf", "clean_rest_30ch.edf"),
)
#: A third lab's PSG, whose signal Hypnogram has a code every 10 s.
OTHER_LAB, OTHER_LAB_CODES = "hard-recordings/nk_osas_psg.edf", {2: "N2", 3: "N3", 5: "REM"}


def make_parser(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument(
        "--data",
        type=Path,
        help="a folder of NAME_eeg.edf with NAME_events.tsv (default: simulated nights)",
    )
    return parser


class Data:
    """Scored nights, and stagers that never met their sleepers."""

    def __init__(self, folder):
        mne.set_log_level("error")
        logging.getLogger("yasa").setLevel(logging.ERROR)
        self.is_real = folder is not None
        if folder is None:
            self._temporary = tempfile.TemporaryDirectory()
            folder = _simulate(Path(self._temporary.name))
        elif (folder / "nights").is_dir():
            folder = folder / "nights"
        self.scored = scored_nights(folder)
        self.nights = {
            name: (load(path), own) for name, (path, own) in self.scored.items() if is_whole(own)
        }
        if len(self.nights) < 2:
            sys.exit(f"{folder} needs two recordings with all five stages.")
        beside = folder.absolute().parent
        self.awake = [p for name in AWAKE if (p := beside / "recordings" / name).exists()]
        self.other_lab = p if (p := beside / OTHER_LAB).exists() else None
        self._strangers = {}
        print(
            f"Data: {folder}" if self.is_real else "Data: SIMULATED nights, easier than real ones"
        )

    @cached_property
    def examples(self):
        return {name: make_examples(name, *night) for name, night in self.scored.items()}

    def stranger(self, method, name):
        """Return the method as it ships, but trained without this sleeper."""
        if method != "yasa" and (method, name) not in self._strangers:
            others = [found for other, found in self.examples.items() if other != name]
            self._strangers[method, name] = train(method, others)
        return self._strangers.get((method, name), method)


def _simulate(folder):
    (folder := folder / "nights").mkdir()
    for seed in range(3):
        night = simulate_night(2 * 3600, seed=seed, faults=False)
        stem = folder / f"simulated{seed}"
        night.to_raw().pick("EEG C3-M2").export(f"{stem}_eeg.edf")
        night.hypnogram.to_bids(f"{stem}_events.tsv")
    return folder


def load(path):
    return mne.io.read_raw_edf(path, preload=True, verbose="error")


def as_raw(samples, like):
    """Return the samples as a recording that knows nothing of the one that they came from."""
    return mne.io.RawArray(samples.reshape(1, -1), mne.create_info(1, like.info["sfreq"], "eeg"))


def low_passed(raw):
    """Return the recording behind a fourth-order filter at 30 Hz, run in both directions."""
    sections = butter(4, 30, fs=raw.info["sfreq"], output="sos")
    return as_raw(sosfiltfilt(sections, raw.get_data()), raw)


def noisy(raw):
    """Return the recording with white noise of 2 uV."""
    return as_raw(raw.get_data() + np.random.default_rng(0).normal(0, 2e-6, raw.n_times), raw)


def tilted(raw, exponent):
    """Return the recording as another derivation might give it: amplitudes times f**exponent."""
    x = raw.get_data()[0]
    hertz = np.fft.rfftfreq(x.size, 1 / raw.info["sfreq"]).clip(0.5, 40)
    return as_raw(np.fft.irfft(np.fft.rfft(x) * (hertz / 5) ** exponent, x.size), raw)


def gently_filtered(raw):
    """Return the recording behind an old amplifier's causal filters, at 1 and 15 Hz."""
    sfreq = raw.info["sfreq"]
    x = lfilter(*butter(1, 1, "highpass", fs=sfreq), raw.get_data())
    return as_raw(lfilter(*butter(2, 15, fs=sfreq), x), raw)


def gain_doubled(raw):
    """Return the recording with twice the gain in its second half."""
    return as_raw(raw.get_data() * np.where(raw.times < raw.times[-1] / 2, 1, 2), raw)


#: What a recorder may do to a night without changing a stage.
RECORDERS = {
    "30 Hz LP": low_passed,
    "2 uV": noisy,
    "100 Hz": lambda raw: as_raw((new := raw.copy().resample(100)).get_data(), new),
    "256 Hz": lambda raw: as_raw((new := raw.copy().resample(256)).get_data(), new),
    "inverted": lambda raw: as_raw(-raw.get_data(), raw),
}


def only(scoring, kept):
    """Return the scoring with the other epochs unscored."""
    return Hypnogram(np.where(kept, scoring.stages, "UNS"), scoring.onsets)


def every(scoring, step):
    """Split a scoring into every so-manieth epoch and the rest."""
    chosen = np.arange(len(scoring)) % step == 0
    return only(scoring, chosen), only(scoring, ~chosen)


def epochs_of(raw):
    """Return the samples with a row for each whole epoch."""
    width = round(30 * raw.info["sfreq"])
    return raw.get_data()[0, : raw.n_times // width * width].reshape(-1, width)


def excerpts(raw, scoring):
    """Yield each half hour as a recording of its own, with its scoring."""
    epochs = epochs_of(raw)
    for first in range(0, len(scoring) - MIN_EXCERPT + 1, EXCERPT_EPOCHS):
        part = slice(first, first + EXCERPT_EPOCHS)
        yield as_raw(epochs[part], raw), Hypnogram(scoring.stages[part])


def fragmented(raw, scoring):
    """Return the night's own epochs, dealt into bouts of five on average, with their scoring.

    Each stage keeps its order, and each bout is followed by a stage that often follows it.
    """
    rng = np.random.default_rng(0)
    successors = {"W": "N1", "N1": "N2 N2 W", "N2": "N3 N3 N1 W REM", "N3": "N2", "REM": "N1 N2 W"}
    bout_epochs = {"W": 3, "N1": 2, "N2": 7, "N3": 6, "REM": 14}
    stages, now = [], "W"
    while len(stages) < 720:
        stages += [now] * rng.geometric(1 / bout_epochs[now])
        now = str(rng.choice(successors[now].split()))
    rows = np.empty(len(stages), dtype=int)
    for stage in STAGES:
        wanted = np.array(stages) == stage
        rows[wanted] = np.resize(np.flatnonzero(np.array(scoring.stages) == stage), wanted.sum())
    return as_raw(epochs_of(raw)[rows], raw), Hypnogram(stages)


def pooled(agreements):
    return agreement_of(sum(agreement.confusion for agreement in agreements))


def change_rate(hypnograms):
    """Return the fraction of epochs whose stage is not that of the one before."""
    return np.mean(
        [a != b for h in hypnograms for a, b in zip(h.stages, h.stages[1:], strict=False)]
    )


def row(*cells):
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell)[-9:] for cell in cells[1:])
    print(f"{cells[0]:<34}" + "".join(f"{text:>10}" for text in texts), flush=True)
