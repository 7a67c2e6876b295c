"""Agreement of every stager with expert scoring, beside YASA's, on the same epochs.

Usage: python benchmarks/staging.py [--figure PNG]

Each of the three recordings with all five stages is staged by stagers that never met its sleeper.
ART and UNS count as errors. Exits with 1 if a target is missed.
"""

import argparse
import logging
import sys
from pathlib import Path

import mne
import numpy as np
from scipy.signal import butter, lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))

from train_stagers import DATA, is_whole, make_examples, scored_nights, train

from mne_sleepqc import ARStager, CombinedStager, Hypnogram, stage
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.scoring.statistics import agreement_of
from mne_sleepqc.staging.dispatch import STAGERS

#: Half an hour. A remainder of 20 minutes or more is an excerpt too.
EXCERPT_EPOCHS, SHORTEST_EXCERPT = 60, 40
#: Seconds; each divides an epoch, so that no window has two stages or lies in both halves.
WINDOWS = (2, 3, 5, 6, 10, 15, 30)
#: The stages of a lopsided recording, and the epochs of them that a sleeper must have.
MIXES, FEWEST_OF_MIX = (("W",), ("N2",), ("N3",), ("REM",), ("N2", "N3")), 15
#: No scorer saw these, but they are from other labs, and were recorded by day or at rest.
AWAKE = [
    DATA / "recordings" / f"{name}.edf"
    for name in (*(f"sleepedf_sc{n}_day" for n in (4001, 4002, 4031, 4032)), "clean_rest_30ch")
]


def load(path):
    return mne.io.read_raw_edf(path, preload=True, verbose="error")


def as_raw(samples, like):
    """Return the samples as a recording that knows nothing of the one that they came from."""
    return mne.io.RawArray(samples.reshape(1, -1), mne.create_info(1, like.info["sfreq"], "eeg"))


def tilted(raw, exponent):
    """Return the recording as another derivation might give it: amplitudes times f**exponent."""
    x = raw.get_data()[0]
    hertz = np.fft.rfftfreq(x.size, 1 / raw.info["sfreq"]).clip(0.5, 40)
    return as_raw(np.fft.irfft(np.fft.rfft(x) * hertz**exponent, x.size), raw)


def gently_filtered(raw):
    """Return the recording behind an old amplifier's causal filters, at 1 and 15 Hz."""
    sfreq = raw.info["sfreq"]
    x = lfilter(*butter(1, 1, "highpass", fs=sfreq), raw.get_data())
    return as_raw(lfilter(*butter(2, 15, fs=sfreq), x), raw)


def only(scoring, kept):
    """Return the scoring with the other epochs unscored."""
    return Hypnogram(np.where(kept, scoring.stages, "UNS"), scoring.onsets)


def every(scoring, step):
    """Split a scoring into every so-manieth epoch and the rest."""
    chosen = np.arange(len(scoring)) % step == 0
    return only(scoring, chosen), only(scoring, ~chosen)


def excerpts(raw, scoring):
    """Yield each half hour as a recording of its own, with its scoring."""
    epochs = raw.get_data().reshape(len(scoring), -1)
    for first in range(0, len(scoring) - SHORTEST_EXCERPT + 1, EXCERPT_EPOCHS):
        part = slice(first, first + EXCERPT_EPOCHS)
        yield as_raw(epochs[part], raw), Hypnogram(scoring.stages[part])


def pooled(agreements):
    return agreement_of(sum(agreement.confusion for agreement in agreements))


def row(*cells):
    texts = (f"{cell:.2f}" if isinstance(cell, float) else cell for cell in cells[1:])
    print(f"{cells[0]:<34}" + "".join(f"{text:>10}" for text in texts), flush=True)


def leave_one_out(nights, stagers):
    """Print each method's kappa; return the combined stager's mean and that of its excerpts."""
    print("\nKappa, leaving one recording out")
    row("", *nights, "mean", "excerpts", "at 50 Hz", "ART+UNS")
    scores, f1 = {}, {}
    for method in (*STAGERS, "yasa"):
        whole, parts, slow = [], [], []
        for name, (raw, scoring) in nights.items():
            stager = stagers[name].get(method, method)
            whole.append(stage(raw, stager).compare(scoring))
            parts += [stage(part, stager).compare(own) for part, own in excerpts(raw, scoring)]
            slow.append(stage(raw.copy().resample(50), stager).compare(scoring).kappa)
        kappas = [agreement.kappa for agreement in whole]
        scores[method], f1[method] = (np.mean(kappas), pooled(parts).kappa), pooled(whole).f1
        row(method, *kappas, *scores[method], np.mean(slow), f"{pooled(whole).unstaged:.1%}")
    print(f"({len(parts)} excerpts, pooled)\n\nF1, pooled")
    row("", *STAGES)
    for method, by_stage in f1.items():
        row(method, *by_stage.values())
    return scores["combined"]


def by_plain_fit(nights):
    """Print what ``fit`` alone makes of the two other recordings: no prior and no variants."""
    print("\nKappa after CombinedStager(prior=None).fit on the two other recordings")
    row("", *nights, "mean", "excerpts")
    kappas, parts = [], []
    for name, (raw, scoring) in nights.items():
        others = zip(*(night for other, night in nights.items() if other != name), strict=True)
        stager = CombinedStager(prior=None).fit(*others)
        kappas.append(stager.predict(raw).compare(scoring).kappa)
        parts += [stager.predict(part).compare(own) for part, own in excerpts(raw, scoring)]
    row("combined", *kappas, np.mean(kappas), pooled(parts).kappa)


def other_labs(nights, stagers):
    """Print the combined stager's kappa on half hours as another lab might have recorded them."""
    print("\nKappa on the half hours after a change, leaving one recording out")
    for title, change in {
        "50 Hz": lambda raw: raw.copy().resample(50),
        "band-pass, 0.5 to 30 Hz": lambda raw: raw.copy().filter(0.5, 30),
        "gentle filters, 1 to 15 Hz": gently_filtered,
        "tilted by f ** 0.25": lambda raw: tilted(raw, 0.25),
        "tilted by f ** -0.25": lambda raw: tilted(raw, -0.25),
    }.items():
        parts = [
            stage(part, stagers[name]["combined"]).compare(own)
            for name, (raw, scoring) in nights.items()
            for part, own in excerpts(change(raw), scoring)
        ]
        row(title, pooled(parts).kappa)


def lopsided(scored, examples):
    """Print how the combined stager does where up to half an hour holds only one or two stages."""
    print("\nShare right in a sleeper's first 60 epochs of some stages, joined and staged alone")
    row("", "sleepers", "mean", "worst", "YASA mean")
    shares = {mix: [] for mix in MIXES}
    for name, (path, scoring) in scored.items():
        stager = train("combined", [examples[n] for n in examples if n != name])
        raw, stages = load(path), np.array(scoring.stages)
        epochs = raw.get_data().reshape(len(stages), -1)
        for mix in MIXES:
            kept = np.flatnonzero(np.isin(stages, mix))[:EXCERPT_EPOCHS]
            if len(kept) >= FEWEST_OF_MIX and set(mix) <= set(stages[kept]):
                part, own = as_raw(epochs[kept], raw), Hypnogram(stages[kept])
                shares[mix].append([stage(part, m).compare(own).accuracy for m in (stager, "yasa")])
    for mix, found in shares.items():
        ours, theirs = np.transpose(found)
        row(" and ".join(mix), len(found), ours.mean(), ours.min(), theirs.mean())


def awake_by_day():
    """Print the share of W that the shipped stager gives where nobody should be asleep."""
    print("\nShare of W in unscored daytime and resting EEG, half an hour at a time")
    row("", "as stored", "50 Hz", "1-15 Hz")
    for path in AWAKE:
        raw = load(path).pick(stage(path).channels)
        shares = []
        for changed in (raw, raw.copy().resample(50), gently_filtered(raw)):
            x, width = changed.get_data()[0], round(30 * EXCERPT_EPOCHS * changed.info["sfreq"])
            parts = (as_raw(x[first:][:width], changed) for first in range(0, len(x), width))
            shares.append(np.mean([s == "W" for part in parts for s in stage(part).stages]))
        row(path.stem, *shares)


def complete_a_night(nights, stagers):
    """Print kappa on the unscored nine tenths; return the lowest of plain fit and predict."""
    print("\nKappa on the rest, given every tenth epoch")
    row("", *nights)
    table = {}
    for name, (raw, scoring) in nights.items():
        given, rest = every(scoring, 10)
        fitted = CombinedStager(prior=stagers[name]["combined"]).fit(raw, given)
        for title, hypnogram in {
            "combined": fitted.predict(raw),
            "combined, scored=": fitted.predict(raw, scored=given),
            "combined, prior=None": CombinedStager(prior=None).fit(raw, given).predict(raw),
            "yasa, given nothing": stage(raw, "yasa"),
        }.items():
            table.setdefault(title, []).append(hypnogram.compare(rest).kappa)
    for title, kappas in table.items():
        row(title, *kappas)
    return min(table["combined"])


def ar_by_window(nights):
    """Print and return each night's error by window, trained on its even epochs."""
    print("\nAR error on the odd epochs, trained on the even ones, by window")
    row("", *(f"{window} s" for window in WINDOWS), "ART+UNS")
    errors = {}
    for name, (raw, scoring) in nights.items():
        even, odd = every(scoring, 2)
        found = [ARStager(window=w).fit(raw, even).predict(raw).compare(odd) for w in WINDOWS]
        errors[name] = [1 - agreement.accuracy for agreement in found]
        row(name, *errors[name], f"{found[-1].unstaged:.1%}")
    return errors


def draw(errors, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6, 3.2), layout="constrained")
    axes = figure.subplots()
    for (name, values), marker in zip(errors.items(), "os^", strict=False):
        axes.plot(WINDOWS, values, marker=marker, label=name)
    axes.axhline(0.15, color="0.4", linestyle=":", label="the paper's best, on one patient")
    axes.set(xlabel="Window (s)", ylabel="Share of windows staged wrongly", xticks=WINDOWS)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", type=Path, help="draw the AR error against the window here")
    figure = parser.parse_args().figure
    mne.set_log_level("error")
    logging.getLogger("yasa").setLevel(logging.ERROR)

    scored = scored_nights(DATA)
    examples = {name: make_examples(name, *night) for name, night in scored.items()}
    nights = {name: (load(path), own) for name, (path, own) in scored.items() if is_whole(own)}
    stagers = {
        name: {m: train(m, [examples[n] for n in examples if n != name]) for m in STAGERS}
        for name in nights
    }
    mean, excerpt = leave_one_out(nights, stagers)
    by_plain_fit(nights)
    other_labs(nights, stagers)
    lopsided(scored, examples)
    awake_by_day()
    completed = complete_a_night(nights, stagers)
    errors = ar_by_window(nights)
    if figure:
        draw(errors, figure)

    worst = max(errors[name][-1] for name in errors if name.startswith("ucd"))
    targets = {
        "combined, mean kappa >= 0.72": mean >= 0.72,
        "combined, excerpts >= 0.60": excerpt >= 0.60,
        "combined, completing >= 0.78": completed >= 0.78,
        "AR error on UCD nights <= 0.25": worst <= 0.25,
    }
    print("\nTargets")
    for target, met in targets.items():
        row(target, "met" if met else "MISSED")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
