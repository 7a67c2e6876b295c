"""How well `annotate` finds injected faults after a Raw was filtered, resampled or re-referenced.

Each trial writes an EDF file of eight electrodes and a slow belt, clips and grounds some of them,
and processes the Raw with MNE. A channel's true faults are those of the electrodes that the
processing put into it. The score is F1 over samples, by channel and kind.
"""

import argparse
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import edfio
import mne
import numpy as np

import mne_sleepqc

ELECTRODES = ["F3", "F4", "C3", "C4", "O1", "O2", "M1", "M2"]
BELT, BELT_RATE = "Resp chest", 25
KINDS = ("overflow", "grounded")
SECONDS = 900


def carriers(folder):
    """Return rows of simultaneous EEG with an SD of 1, their rate, and where they are from."""
    for path in sorted(folder.glob("**/*.edf")) if folder else ():
        report = mne_sleepqc.check(path)
        names = [c.name for c in report.channels if c.role in ("eeg", "eog")][: len(ELECTRODES)]
        if len(names) == len(ELECTRODES) and report.duration >= 1.2 * SECONDS:
            raw = mne_sleepqc.mark(mne.io.read_raw_edf(path, include=names))
            raw.annotations.onset[:] -= 5
            raw.annotations.duration[:] += 10
            rows = raw.get_data(reject_by_annotation="omit")
            sfreq, origin = raw.info["sfreq"], f"real EEG ({path.name}, less its own faults)"
            break
    else:
        nights = [mne_sleepqc.simulate_night(SECONDS, seed=n, faults=False) for n in range(9)]
        own = np.array([night.to_raw().get_data("EEG C3-M2")[0] for night in nights])
        rows, sfreq, origin = own[1:] + own[0], nights[0].to_raw().info["sfreq"], "simulated EEG"
    rows = rows[:, : round(SECONDS * sfreq)]
    return (rows - rows.mean(axis=1)[:, None]) / rows.std(axis=1)[:, None], sfreq, origin


def inject(analog, sfreq, rng, faulty):
    """Return the codes that a recorder would store, and by kind which of them are faulty."""
    rail = round(1.2 * np.abs(analog).max())
    truth = {kind: np.zeros(analog.size, bool) for kind in KINDS}
    starts = rng.permutation(np.arange(5, SECONDS - 25, 20)) + rng.uniform(0, 5)
    for start in np.rint(starts[: 8 * faulty] * sfreq).astype(int):
        swing = np.hanning(round(rng.uniform(0.5, 6) * sfreq)) * rng.choice([-3, 3]) * rail
        analog[start : start + swing.size] += swing
    for start in np.rint(starts[8 : 8 + 2 * faulty] * sfreq).astype(int):
        truth["grounded"][start : start + round(rng.uniform(2, 12) * sfreq)] = True
    codes = np.where(truth["grounded"], 0, np.rint(analog.clip(-rail, rail)))
    truth["overflow"] = np.abs(codes) == rail
    return codes, truth


def write_night(path, rows, sfreq, rng, faulty):
    """Write a file, and return each signal's rate and true faults."""
    breaths = np.sin(np.cumsum(rng.normal(1.5, 0.8, SECONDS * BELT_RATE)) / BELT_RATE)
    analog = {BELT: (900 * breaths + rng.normal(0, 25, breaths.size), BELT_RATE)}
    shift = rng.integers(rows.shape[1])
    for number in range(max(len(ELECTRODES), len(rows))):
        name = ELECTRODES[number] if number < len(ELECTRODES) else f"EEG {number}"
        row = rng.uniform(100, 200) * np.roll(rows[number], shift)
        analog[name] = row + rng.normal(0, 1, row.size), sfreq
    signals, truth = [], {}
    for name, (values, rate) in analog.items():
        codes, faults = inject(values, rate, rng, name in faulty)
        truth[name] = rate, faults
        header = {"label": name, "physical_dimension": "uV", "physical_range": (-3277, 3277)}
        signals.append(edfio.EdfSignal(np.zeros(codes.size), rate, **header))
        signals[-1].digital[:] = codes
    edfio.Edf(signals).write(path)
    return truth


class Trial:
    """A Raw, with the electrodes in each of its channels and the file's second at each sample."""

    def __init__(self, raw):
        self.raw = raw.set_channel_types({BELT: "resp"}, on_unit_change="ignore")
        self.made_of = {name: {name} for name in raw.ch_names}
        self.pieces = [(0.0, SECONDS)]

    def apply(self, method, /, *args, **options):
        getattr(self.raw.load_data(), method)(*args, **options)

    def crop(self, start, stop, **options):
        self.raw.crop(start, stop, include_tmax=False, **options)
        self.pieces = [(start, stop)]

    def join(self, *pieces):
        raws = [self.raw.copy().crop(*piece, include_tmax=False) for piece in pieces]
        self.raw, self.pieces = mne.concatenate_raws(raws), pieces

    def refer(self, to, *, lazily=False):
        eeg = [self.raw.ch_names[at] for at in mne.pick_types(self.raw.info, eeg=True)]
        if lazily:
            self.raw.set_eeg_reference(projection=True).apply_proj()
        else:
            self.apply("set_eeg_reference", to)
        # One channel of a large average counts for too little to spoil the others.
        added = set(to if to != "average" else eeg if len(eeg) <= 10 else ())
        self.made_of |= {name: set() if [name] == to else {name} | added for name in eeg}

    def pair(self, *, named=True):
        anodes, cathodes = ["F3", "C3", "O1", "C4"], ["M2", "M2", "M2", "M1"]
        names = [
            f"{a}-{c}" if named else f"EEG {a[::-1]}" for a, c in zip(anodes, cathodes, strict=True)
        ]
        self.raw = mne.set_bipolar_reference(self.raw.load_data(), anodes, cathodes, names)
        self.made_of |= {n: {a, c} for n, a, c in zip(names, anodes, cathodes, strict=True)}

    def rename(self):
        swaps = {"C3": "C4", "C4": "C3", "M2": "EEG right ear"}
        self.raw.rename_channels(swaps)
        self.made_of = {swaps.get(name, name): parts for name, parts in self.made_of.items()}

    def through(self, path):
        """Go on from a copy of the electrodes in another format."""
        self.raw.pick(ELECTRODES)
        (self.raw.save if path.suffix == ".fif" else self.raw.export)(path, overwrite=True)
        self.raw = mne.io.read_raw(path)


def _band(low, high, **options):
    return lambda t: t.apply("filter", low, high, picks="all", **options)


def _resample(sfreq, **options):
    return lambda t: t.apply("resample", sfreq, **options)


def _refer(to, **options):
    return lambda t: t.refer(to, **options)


def _through(name):
    return lambda t: t.through(t.raw.filenames[0].with_name(name))


def _crop(t):
    t.crop(123.4, 777.7)


def _join(t):
    t.join((60, 300), (500, 800), (330, 400))


BAND = _band(0.3, 35)
FAMILIES = {
    "unprocessed": [],
    "band-pass 0.3-35 Hz": [BAND],
    "high-pass 0.1 Hz": [_band(0.1, None)],
    "sigma band": [_band(12, 15)],
    "slow oscillations": [_band(0.3, 1.25)],
    "causal IIR": [_band(0.5, 30, method="iir", phase="forward")],
    "minimum phase": [_band(0.5, 30, phase="minimum")],
    "notch": [lambda t: t.apply("notch_filter", 50)],
    "resample down": [_resample(100)],
    "resample up": [_resample(512)],
    "resample, polyphase": [_resample(64, method="polyphase")],
    "crop, filter": [_crop, BAND],
    "crop a sample on, filter": [lambda t: t.crop(120, 780.001), BAND],
    "filter, crop": [BAND, _crop],
    "one mastoid": [_refer(["M2"])],
    "linked mastoids": [_refer(["M1", "M2"])],
    "average of 8": [_refer("average")],
    "average of 8, not loaded": [_crop, _refer("average", lazily=True)],
    "average of 64, filter": [_refer("average"), BAND],
    "bipolar": [Trial.pair],
    "bipolar, own names": [BAND, lambda t: t.pair(named=False)],
    "rename, filter": [Trial.rename, BAND],
    "crop, filter, resample, bipolar": [_crop, BAND, _resample(100), Trial.pair],
    "linked, resample, crop, rename": [_refer(["M1", "M2"]), _resample(128), _crop, Trial.rename],
    "join crops, filter, bipolar": [_join, BAND, Trial.pair],
    "join crops, resample": [_join, _resample(100)],
    "FIF: filter, bipolar": [_through("copy_raw.fif"), _crop, BAND, Trial.pair],
    "BrainVision: filter, linked": [_through("copy.vhdr"), BAND, _refer(["M1", "M2"])],
    "file moved": [BAND],
    "file overwritten": [BAND],
    "file overwritten, same EEG": [BAND],
}


def count(trial, truth, found):
    """Return the samples that are rightly marked, falsely marked and missed."""
    raw, counts = trial.raw, np.zeros(3, int)
    sfreq = raw.info["sfreq"]
    seconds = np.concatenate(
        [a + np.arange(round((b - a) * sfreq)) / sfreq for a, b in trial.pieces]
    )
    seconds = np.resize(seconds, raw.n_times) + 0.5 / sfreq
    marked = defaultdict(lambda: np.zeros(raw.n_times, bool))
    for mark in found:
        onset = mark["onset"] - (raw.first_time if found.orig_time else 0)
        span = slice(round(onset * sfreq), round((onset + mark["duration"]) * sfreq))
        marked[mark["ch_names"][0], mark["description"].removeprefix("BAD_")][span] = True
    for name in raw.ch_names:
        true = {kind: np.zeros(raw.n_times, bool) for kind in KINDS}
        for rate, faults in (truth[electrode] for electrode in trial.made_of[name]):
            for kind in KINDS:
                true[kind] |= faults[kind].take((seconds * rate).astype(int), mode="clip")
        true["grounded"] &= ~true["overflow"]
        for kind, wanted in true.items():
            given = marked[name, kind]
            counts += [(wanted & given).sum(), (given & ~wanted).sum(), (wanted & ~given).sum()]
    return counts


def run(family, rows, sfreq, seed, folder):
    """Return the counts, whether the user was warned, and the CPU seconds of `annotate`."""
    path, faulty = folder / "night.edf", {"C3", "O1", "M2", BELT}
    if "64" in family:
        rows = (
            np.concatenate([rows + np.roll(rows, 9973 * n, axis=1) for n in range(1, 9)]) / 2**0.5
        )
    truth = write_night(path, rows, sfreq, np.random.default_rng(seed), faulty)
    trial = Trial(mne.io.read_raw_edf(path, preload=bool(seed % 2) and "not loaded" not in family))
    for step in FAMILIES[family]:
        step(trial)
    if family == "file moved":
        path.rename(folder / "elsewhere.edf")
    elif family.startswith("file overwritten"):
        same = family.endswith("same EEG")
        write_night(path, rows, sfreq, np.random.default_rng(seed if same else seed + 1), {BELT})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        found = mne_sleepqc.annotate(trial.raw)
        spent = time.process_time() - began
    return count(trial, truth, found), any("processed" in str(w.message) for w in caught), spent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with an EDF file of 8 EEG channels")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--only", default="", help="the families whose names hold this")
    args = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    rows, sfreq, origin = carriers(args.data)
    print(f"{origin} at {sfreq:g} Hz, {SECONDS} s, seeds {args.seeds}")
    print(f"{'processing':34}{'F1':>6}{'false':>9}{'warned':>8}{'CPU s':>7}")
    for family in (name for name in FAMILIES if args.only in name):
        with tempfile.TemporaryDirectory() as folder:
            results = [run(family, rows, sfreq, seed, Path(folder)) for seed in args.seeds]
        counts, warned, spent = zip(*results, strict=True)
        right, false, missed = sum(counts)
        f1 = 2 * right / (2 * right + false + missed)
        print(f"{family:34}{f1:6.3f}{false:9}{sum(warned):8}{np.mean(spent):7.2f}", flush=True)


if __name__ == "__main__":
    main()
