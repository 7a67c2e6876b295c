"""Add artifacts to real sleep, and score the marks beside Luna's, YASA's and MNE's.

    python benchmarks/artifacts.py --data NIGHTS [--peers] [--seeds 3]

The folder holds NAME_eeg.edf, with stages in NAME_events.tsv. Without one, nights are simulated.
Muscle and movement are cut from the sleeper's own wake; the other kinds are simulated.
"""

import argparse
import csv
import tempfile
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import signal

import mne_sleepqc

#: These sleepers were chosen before the detector was written, and had no part in its tuning.
HELD_OUT = ("ucddb005", "ucddb009", "ucddb012", "ucddb019", "ucddb022", "ucddb024")
SLEEP = ("N1", "N2", "N3", "REM")
REJECTING = ("detached", "movement", "muscle", "pop", "sweat")
KINDS = (*REJECTING, "mains")
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30)}
#: The share of sleep that one kind covers, and the least seconds between two artifacts.
SHARES = {"detached": 0.25, "pop": 0.015, "sweat": 0.08, "mains": 0.1, "muscle": 0.05}
SHARES["movement"] = 0.05
APART = 8


@dataclass
class Night:
    name: str
    eeg: np.ndarray  # microvolts
    rate: int
    stages: np.ndarray  # of each second

    def __post_init__(self):
        self.asleep = np.isin(self.stages, SLEEP)
        fast = self.by_second(self.filtered(self.eeg, 25, "highpass")).var(axis=1)
        swing = np.ptp(self.by_second(self.eeg), axis=1)
        # The size of sleep EEG without its slow waves, since not every header's gain is true.
        waves = self.by_second(self.filtered(self.eeg, [2, 30], "bandpass")).std(axis=1)
        self.size = np.median(waves[self.asleep])
        awake = self.stages == "W"
        self.donors = {
            "muscle": awake & (fast > 8 * np.median(fast[self.asleep])),
            "movement": awake & (swing > 12 * self.size),
        }

    def by_second(self, samples):
        return samples[: self.stages.size * self.rate].reshape(-1, self.rate)

    def filtered(self, samples, hertz, kind, order=4):
        sos = signal.butter(order, hertz, kind, fs=self.rate, output="sos")
        return signal.sosfiltfilt(sos, samples)

    def raw(self, eeg):
        return mne.io.RawArray(eeg[None] * 1e-6, mne.create_info(["C3"], self.rate, "eeg"))


def read_nights(folder):
    if folder is None:
        for seed in range(3):
            night = mne_sleepqc.simulate_night(3 * 3600, seed=seed, faults=False)
            eeg = night.to_raw().get_data("EEG C3-M2")[0] * 1e6
            yield Night(f"simulated{seed}", eeg, 128, np.repeat(night.hypnogram.stages, 30))
    for table in sorted(folder.glob("*_events.tsv")) if folder else ():
        raw = mne.io.read_raw_edf(str(table).replace("_events.tsv", "_eeg.edf"))
        rate = round(raw.info["sfreq"])
        stages = np.full(raw.n_times // rate, "?", dtype="U3")
        with table.open() as file:
            for row in csv.DictReader(file, delimiter="\t"):
                onset = round(float(row["onset"]))
                stages[onset : onset + round(float(row["duration"]))] = row["trial_type"]
        eeg = raw.get_data()[0, : stages.size * rate] * 1e6
        yield Night(table.name.split("_")[0].split("-")[0], eeg, rate, stages)


def spread(rng, low, high):
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def faded(wave, night, seconds):
    return wave * signal.windows.tukey(wave.size, min(2 * seconds * night.rate / wave.size, 1))


def noise(night, rng, size, exponent):
    """Return noise with a power of 1 / f**exponent above 0.1 Hz, and an SD of 1."""
    hertz = np.maximum(np.fft.rfftfreq(size, 1 / night.rate), 0.1)
    wave = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) / hertz ** (exponent / 2), size)
    return (wave - wave.mean()) / wave.std()


def from_wake(night, rng, kind, seconds):
    """Return a stretch of wake that has the artifact in every second, shorter if need be."""
    for length in range(round(seconds), 0, -1):
        starts = np.flatnonzero(np.convolve(night.donors[kind], np.ones(length), "valid") == length)
        if starts.size:
            wave = night.eeg[rng.choice(starts) * night.rate :][: length * night.rate]
            return wave - wave.mean()
    return np.zeros(0)


def muscle(night, rng):
    wave = from_wake(night, rng, "muscle", spread(rng, 1, 20))
    if not wave.size:
        return wave
    wave = night.filtered(wave, rng.uniform(10, 20), "highpass")
    return faded(wave, night, 0.1) * spread(rng, 0.8, 3)


def movement(night, rng):
    wave = from_wake(night, rng, "movement", spread(rng, 2, 15))
    return faded(wave, night, 0.2) * spread(rng, 1, 4) if wave.size else wave


def pop(night, rng):
    height, decay = spread(rng, 5, 40), spread(rng, 0.03, 1)
    # It lasts until it has decayed to the size of the EEG.
    t = np.arange(1, round(decay * np.log(height) * night.rate) + 1) / night.rate
    wave = np.minimum(t / rng.uniform(0.001, 0.02), 1) * (height * np.exp(-t / decay) - 1)
    return wave * night.size * rng.choice([-1, 1])


def sweat(night, rng):
    t = np.arange(round(spread(rng, 10, 120) * night.rate)) / night.rate
    hertz = spread(rng, 0.05, 0.3) * rng.uniform(0.7, 1.4, rng.integers(1, 4))
    wave = sum(np.sin(2 * np.pi * (f * t + rng.random())) for f in hertz)
    return faded(wave / wave.std(), night, 1.5) * night.size * spread(rng, 3, 20)


def hum(night, rng, size):
    t = np.arange(size) / night.rate
    line = rng.choice([50, 60]) + rng.uniform(-0.05, 0.05)
    swell = 1 + rng.uniform(0, 0.3) * np.sin(2 * np.pi * t / spread(rng, 5, 100))
    return np.sin(2 * np.pi * (line * t + rng.random())) * swell * night.size


def mains(night, rng):
    size = round(spread(rng, 3, 300) * night.rate)
    return faded(hum(night, rng, size), night, 0.1) * spread(rng, 1.5, 30)


def detached(night, rng):
    """Return white, pink or brown noise, mostly with hum, often with drift and a filter."""
    size = round(spread(rng, 30, 1800) * night.rate)
    wave = noise(night, rng, size, rng.choice([0, 0, 1, 2])) * spread(rng, 0.3, 6) * night.size
    if rng.random() < 0.3:
        wave = night.filtered(wave, [0.3, 35], "bandpass", order=1)
    if rng.random() < 0.7:
        drift = night.filtered(noise(night, rng, size, 2), 0.3, "lowpass")
        wave += drift * spread(rng, 2, 20) * night.size
    if rng.random() < 0.8:
        wave += hum(night, rng, size) * spread(rng, 2, 40)
    return wave


MAKERS = {maker.__name__: maker for maker in (detached, movement, muscle, pop, sweat, mains)}


def spoil(night, kinds, rng):
    """Return the EEG with artifacts in its sleep, and the seconds that have one or touch one."""
    eeg, touched = night.eeg.copy(), np.zeros(night.eeg.size, dtype=bool)
    free = night.asleep.copy()
    for kind in kinds:
        left = SHARES[kind] * night.asleep.sum() / np.sqrt(len(kinds))
        for _ in range(2000):
            wave = MAKERS[kind](night, rng)
            seconds = wave.size // night.rate + 2
            taken = np.r_[0, np.cumsum(~free)]
            starts = np.flatnonzero(taken[seconds:] == taken[:-seconds])
            if not (wave.size and starts.size):
                continue
            start = rng.choice(starts)
            first = start * night.rate + rng.integers(night.rate)
            span = slice(first, first + wave.size)
            eeg[span] = wave if kind == "detached" else eeg[span] + wave
            touched[span] = True
            free[max(start - APART, 0) : start + seconds + APART] = False
            if (left := left - max(wave.size / night.rate, 1)) <= 0:
                break
    covered = night.by_second(touched).mean(axis=1)
    # A second must be marked if half of it is covered or a pop begins in it, and may be if less is.
    onsets = night.by_second(np.diff(touched, prepend=False) & touched).any(axis=1)
    return eeg, (covered >= 0.5) | (onsets & ("pop" in kinds)), covered > 0


def seconds_of(night, spans):
    marked = np.zeros(night.stages.size, dtype=bool)
    for start, stop in spans:
        marked[int(start + 1e-6) : int(np.ceil(stop - 1e-6))] = True
    return marked


def our_marks(night, eeg):
    """Return the marked seconds by kind. A lead that is stuck counts as detached."""
    channel = mne_sleepqc.check(night.raw(eeg), n_jobs=1).channels[0]
    marks = {kind: seconds_of(night, channel.spans(kind)) for kind in KINDS}
    stuck = channel.spans("grounded", "overflow")
    marks["detached"] |= seconds_of(night, [span for span in stuck if span[1] - span[0] >= 1])
    return marks


def ours(night, eeg, kind=None):
    marks = our_marks(night, eeg)
    return marks["mains"] if kind == "mains" else np.any([marks[k] for k in REJECTING], axis=0)


def luna(night, eeg, kind=None):
    """Luna's outlying Hjorth parameters, as its manual advises, in epochs of 4 s."""
    import lunapi

    project = lunapi.proj(verbose=False)
    project.silence(True)
    with tempfile.TemporaryDirectory() as folder:
        mne.export.export_raw(path := str(Path(folder, "night.edf")), night.raw(eeg))
        instance = project.inst("night")
        instance.attach_edf(path)
        instance.eval("EPOCH len=4 & CHEP-MASK ep-th=3,3 & CHEP epochs & DUMP-MASK")
        masked = instance.table("DUMP_MASK", "E")["EMASK"].to_numpy().astype(bool)
    return seconds_of(night, np.flatnonzero(masked)[:, None] * 4 + [0, 4])


def yasa(night, eeg, kind=None):
    """YASA's outlying SD in windows of 5 s, within each of the expert's stages."""
    from yasa import art_detect

    codes = np.select([night.stages == stage for stage in ("W", *SLEEP)], range(5), -2)
    hypno, include = np.repeat(codes, night.rate), tuple(set(codes[codes >= 0].tolist()))
    masked, _ = art_detect(
        eeg[None], night.rate, hypno=hypno, include=include, method="std", verbose="error"
    )
    return seconds_of(night, np.flatnonzero(masked)[:, None] * 5 + [0, 5])


def mne_marks(night, eeg, kind=None):
    """MNE's muscle marks above 30 Hz, and its amplitude marks for a jump of 4 times the EEG."""
    raw = night.raw(eeg)
    found = mne.preprocessing.annotate_muscle_zscore(
        raw, ch_type="eeg", filter_freq=(30, 0.45 * night.rate)
    )[0]
    found += mne.preprocessing.annotate_amplitude(
        raw, peak=4e-6 * night.size, bad_percent=100, min_duration=1 / night.rate
    )[0]
    return seconds_of(night, np.c_[found.onset, found.onset + found.duration])


def spindle_seconds(night):
    """Return the first and last second of each spindle that YASA finds in N2 and N3."""
    from yasa import spindles_detect

    found = spindles_detect(night.eeg, night.rate, verbose="error")
    spans = found.summary()[["Start", "End"]].to_numpy().astype(int) if found else np.zeros((0, 2))
    return [(a, b) for a, b in spans if night.stages[a] in ("N2", "N3")]


def band_powers(night, eeg, marked):
    """Return the mean power by stage and band, over the windows of 4 s without a mark."""
    count = night.stages.size // 4
    hertz, power = signal.periodogram(
        eeg[: count * 4 * night.rate].reshape(count, -1), night.rate, "hann"
    )
    kept = ~marked[: count * 4].reshape(count, 4).any(axis=1)
    stages = night.stages[: count * 4 : 4]
    return {
        (stage, band): power[kept & (stages == stage)][:, (hertz >= low) & (hertz < high)].mean()
        for stage in SLEEP
        for band, (low, high) in BANDS.items()
        if (kept & (stages == stage)).sum() >= 75
    }


def score(night, methods, seeds, counts, errors):
    """Add one night's hits, misses and false marks to ``counts``."""
    before = {name: method(night, night.eeg) for name, method in methods.items()}
    spindles = spindle_seconds(night)
    for name, marked in before.items():
        for label, stages in (("N2 and N3", ("N2", "N3")), ("N3", ("N3",)), ("REM", ("REM",))):
            within = np.isin(night.stages, stages)
            counts[name, label] += [(within & ~marked).sum(), within.sum(), 0, 0]
        whole = np.isin(night.stages[::30], ("N2", "N3"))[: marked.size // 30]
        spoilt = marked[: whole.size * 30].reshape(-1, 30).any(axis=1)
        counts[name, "N2 and N3 epochs"] += [(whole & ~spoilt).sum(), whole.sum(), 0, 0]
        kept = sum(not marked[a : b + 1].any() for a, b in spindles)
        counts[name, "spindles"] += [kept, len(spindles), 0, 0]
    for seed in seeds:
        rng = np.random.default_rng([seed, *night.name.encode()])
        for kind in KINDS:
            eeg, truth, touched = spoil(night, [kind], rng)
            for name, method in methods.items():
                marked = method(night, eeg, kind)
                false = marked & ~touched & night.asleep
                hits, misses = (marked & truth).sum(), (truth & ~marked).sum()
                counts[name, kind, seed] += [
                    hits,
                    misses,
                    (false & ~before[name]).sum(),
                    false.sum(),
                ]
        eeg = spoil(night, ["movement", "muscle", "pop", "sweat"], rng)[0]
        for name, method in methods.items():
            true = band_powers(night, night.eeg, before[name])
            found = band_powers(night, eeg, method(night, eeg))
            errors[name] += [abs(found[key] / true[key] - 1) for key in found if key in true]


def show(methods, seeds, counts, errors):
    def row(title, cells):
        print(f"  {title:<38}" + "".join(f"{cell:>20}" for cell in cells))

    def f1(name, kind, column):
        found = [counts[name, kind, seed] for seed in seeds]
        values = [2 * c[0] / max(2 * c[0] + c[1] + c[column], 1) for c in found]
        return f"{np.mean(values):.2f} ({min(values):.2f}-{max(values):.2f})"

    row("", methods)
    for column, title in ((2, "F1"), (3, "F1, all other marks false")):
        for kind in KINDS:
            row(f"{title}: {kind}", [f1(name, kind, column) for name in methods])
    for label in ("N2 and N3", "N3", "REM", "spindles", "N2 and N3 epochs"):
        shares = [counts[name, label][0] / max(counts[name, label][1], 1) for name in methods]
        row(f"Untouched {label} kept", [f"{share:.1%}" for share in shares])
    row("Band powers within 10%", [f"{np.mean(np.less(errors[n], 0.1)):.1%}" for n in methods])
    row("Largest error of a band power", [f"{max(errors[name]):.0%}" for name in methods])


def main(data, peers, n_seeds, only):
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    methods = {"ours": ours} | ({"Luna": luna, "YASA": yasa, "MNE": mne_marks} if peers else {})
    nights = list(read_nights(data))
    for group in ("tuning", "held-out"):
        chosen = [night for night in nights if (night.name in HELD_OUT) == (group == "held-out")]
        if chosen and only in (None, group):
            counts, errors = defaultdict(lambda: np.zeros(4, int)), defaultdict(list)
            for night in chosen:
                score(night, methods, range(n_seeds), counts, errors)
            hours = sum(night.asleep.sum() for night in chosen) / 3600
            print(
                f"{group}: {len(chosen)} sleepers of {data or 'simulation'}, {hours:.1f} h asleep"
            )
            show(methods, range(n_seeds), counts, errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder of scored nights")
    parser.add_argument("--peers", action="store_true", help="also run Luna, YASA and MNE")
    parser.add_argument("--seeds", type=int, default=3, help="how many times artifacts are drawn")
    parser.add_argument("--only", choices=["tuning", "held-out"], help="one group of sleepers")
    args = parser.parse_args()
    main(args.data, args.peers, args.seeds, args.only)
