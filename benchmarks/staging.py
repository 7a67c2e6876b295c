"""Agreement of every stager with expert scoring and with itself, beside YASA's.

Usage: python benchmarks/staging.py [--data FOLDER] [--methods NAME ...] [--figure PNG]

Each recording with all five stages is staged by stagers that never met its sleeper. ART and UNS
count as errors. The recordings of wake and of a
third lab, which staging_data.py names, are used if their folders lie beside FOLDER.
"""

import warnings
from pathlib import Path

import edfio
import numpy as np
from sklearn.metrics import roc_auc_score
from staging_data import (
    EXCERPT_EPOCHS,
    OTHER_LAB_CODES,
    RECORDERS,
    Data,
    as_raw,
    change_rate,
    epochs_of,
    every,
    excerpts,
    fragmented,
    gain_doubled,
    gently_filtered,
    load,
    make_parser,
    only,
    pooled,
    row,
    tilted,
)

from mne_sleepqc import ARStager, Hypnogram, stage
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging.dispatch import STAGERS

#: Seconds; each divides an epoch, so that no window has two stages or lies in both halves.
WINDOWS = (2, 3, 5, 6, 10, 15, 30)
#: A sleeper needs this many epochs of a stage for a recording of that stage alone.
MIN_OF_STAGE = 15
#: Changes beyond a recorder's, for which no method promises the same stages.
HARSHER = {
    "50 Hz": lambda raw: raw.copy().resample(50),
    "tilt +.25": lambda raw: tilted(raw, 0.25),
    "tilt -.25": lambda raw: tilted(raw, -0.25),
    "1-15 Hz": gently_filtered,
    "gain step": gain_doubled,
}


def calibration(pairs):
    """Return the mean confidence, the accuracy, the expected calibration error in ten bins, and
    the chance that a wrong epoch is less certain than a right one."""
    confidence = np.concatenate([found.probabilities.max(axis=1) for found, _ in pairs])
    right = np.concatenate([np.equal(found.stages, own.stages) for found, own in pairs])
    confidence, right = confidence[np.isfinite(confidence)], right[np.isfinite(confidence)]
    excess = np.bincount(np.minimum(confidence * 10, 9).astype(int), confidence - right)
    return (
        confidence.mean(),
        right.mean(),
        np.abs(excess).sum() / len(right),
        roc_auc_score(right, confidence),
    )


def staged(data, method, change=lambda raw: raw):
    """Return each night's stages and its scoring."""
    return [
        (stage(change(raw), data.stranger(method, name)), own)
        for name, (raw, own) in data.nights.items()
    ]


def kappas(pairs):
    return [found.compare(own).kappa for found, own in pairs]


def at_home(data, home):
    """Print each method's kappa on whole nights and on half hours."""
    print("\nKappa, leaving one sleeper out")
    row("", *data.nights, "mean", "halves")
    for method, pairs in home.items():
        parts = [
            stage(part, data.stranger(method, name)).compare(own)
            for name, night in data.nights.items()
            for part, own in excerpts(*night)
        ]
        row(method, *kappas(pairs), np.mean(kappas(pairs)), pooled(parts).kappa)
    print(f"({len(parts)} half hours, pooled)\n\nF1, calibration and stage changes, pooled")
    row("", *STAGES, "confident", "right", "ECE", "AUC", "changes")
    for method, pairs in home.items():
        f1 = pooled(found.compare(own) for found, own in pairs).f1
        changes = change_rate(found for found, _ in pairs)
        row(method, *f1.values(), *calibration(pairs), f"{changes:.1%}")
    row("experts", *[""] * 9, f"{change_rate(own for _, own in pairs):.1%}")


def broken_sleep(data, methods):
    print("\nThe same epochs dealt into short bouts, with a tilt of -0.15, 0 or 0.15")
    row("", "kappa", "confident", "right", "ECE", "AUC", "changes")
    nights = {name: fragmented(*night) for name, night in data.nights.items()}
    for method in methods:
        pairs = [
            (stage(tilted(raw, exponent), data.stranger(method, name)), own)
            for name, (raw, own) in nights.items()
            for exponent in (-0.15, 0, 0.15)
        ]
        changes = change_rate(found for found, _ in pairs)
        row(method, np.mean(kappas(pairs)), *calibration(pairs), f"{changes:.1%}")
    row("truth", *[""] * 5, f"{change_rate(own for _, own in pairs):.1%}")


def invariance(data, home):
    """Print how the worst night agrees with itself."""
    print("\nKappa of the worst night with itself after a change of recorder")
    row("", *RECORDERS)
    for method, pairs in home.items():
        worst = [
            min(
                changed.compare(plain).kappa
                for (changed, _), (plain, _) in zip(
                    staged(data, method, change), pairs, strict=True
                )
            )
            for change in RECORDERS.values()
        ]
        row(method, *worst)
    print("\nMean kappa with the experts after harsher changes")
    row("", *HARSHER)
    for method in home:
        row(method, *(np.mean(kappas(staged(data, method, c))) for c in HARSHER.values()))


def third_lab(path, methods):
    print(f"\nKappa on {path.name}, which no stager was trained on; then its six leads pooled")
    codes = edfio.read_edf(path).get_signal("Hypnogram").data[::3]
    own = Hypnogram(OTHER_LAB_CODES[round(code)] for code in codes)
    leads = ("C3-M2", "C4-M1", "Fpz-M2", "Fp2-M1", "O1-M2", "O2-M1")
    row("", *leads, "confident", "right", "ECE", "AUC")
    for method in methods:
        pairs = [(stage(path, method, picks=lead), own) for lead in leads]
        row(method, *kappas(pairs), *calibration(pairs))


def one_stage(data, methods):
    print("\nFraction right in a sleeper's first 60 epochs of one stage alone: mean and worst")
    stages = ("W", "N2", "N3", "REM")
    row("", *stages)
    for method in methods:
        right = {name: [] for name in stages}
        for name, (path, scoring) in data.scored.items():
            raw = load(path)
            for alone, found in right.items():
                kept = np.flatnonzero(np.array(scoring.stages) == alone)[:EXCERPT_EPOCHS]
                if len(kept) >= MIN_OF_STAGE:
                    part = stage(as_raw(epochs_of(raw)[kept], raw), data.stranger(method, name))
                    found.append(np.mean(np.array(part.stages) == alone))
        row(method, *(f"{np.mean(v):.2f}/{min(v):.2f}" if v else "" for v in right.values()))


def awake_by_day(data, methods):
    """Print the fraction of W where nobody should be asleep."""
    print(
        "\nFraction of W in daytime and resting EEG; then by the half hour, as stored and at 50 Hz"
    )
    row("", *(path.stem for path in data.awake), "halves", "50 Hz")
    raws = [load(path).pick(stage(path).channels) for path in data.awake]
    for method in methods:
        whole = [np.mean(np.array(stage(path, method).stages) == "W") for path in data.awake]
        halves = [
            np.mean(
                [
                    found == "W"
                    for raw in changed
                    for part, _ in excerpts(raw, Hypnogram(["W"] * len(epochs_of(raw))))
                    for found in stage(part, method).stages
                ]
            )
            for changed in (raws, [raw.copy().resample(50) for raw in raws])
        ]
        row(method, *whole, *halves)


def complete_a_night(data, methods):
    print("\nMean kappa on the rest of a night, without and with a part of its scoring")
    row("", "alone", "1st tenth", "alone", "each 10th")
    for method in methods:
        found = []
        for name, (raw, scoring) in data.nights.items():
            stager, number = data.stranger(method, name), np.arange(len(scoring))
            alone = stager.predict(raw)
            for given in number < len(scoring) / 10, number % 10 == 0:
                montage = stager._open(raw, None, ())
                completed = stager._complete(montage, only(scoring, given))
                found += [h.compare(only(scoring, ~given)).kappa for h in (alone, completed)]
        row(method, *np.reshape(found, (-1, 4)).mean(axis=0))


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
    axes.set(xlabel="Window (s)", ylabel="Fraction of windows staged wrongly", xticks=WINDOWS)
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main():
    parser = make_parser(__doc__)
    everything = [*STAGERS, "yasa"]
    parser.add_argument("--methods", nargs="+", choices=everything, default=everything)
    parser.add_argument("--figure", type=Path, help="draw the AR error against the window here")
    parser.add_argument("--quick", action="store_true", help="skip the changes of recorder")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*too narrow")
    data, methods = Data(args.data), args.methods
    leading = [method for method in methods if method in ("combined", "robust", "ensemble", "yasa")]

    home = {method: staged(data, method) for method in methods}
    at_home(data, home)
    broken_sleep(data, leading)
    if not args.quick:
        invariance(data, home)
    if data.other_lab:
        third_lab(data.other_lab, methods)
    one_stage(data, leading)
    if data.awake:
        awake_by_day(data, leading)
    complete_a_night(data, [method for method in leading if method != "yasa"])
    if "ar" in methods:
        errors = ar_by_window(data.nights)
        if args.figure:
            draw(errors, args.figure)


if __name__ == "__main__":
    main()
