"""Agreement of every stager with expert scoring and with itself, beside YASA's.

Usage: python benchmarks/staging.py [--data FOLDER] [--methods NAME ...] [--figure PNG]

Each recording with all five stages is staged by stagers that never met its sleeper. ART and UNS
count as errors. On real data it exits with 1 if a target is missed. The recordings of wake and of a
third lab, which staging_data.py names, are used if their folders lie beside FOLDER.
"""

import sys
import warnings
from pathlib import Path

import edfio
import numpy as np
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
    """Return the mean confidence, the accuracy, and the expected calibration error in ten bins."""
    confidence = np.concatenate([found.probabilities.max(axis=1) for found, _ in pairs])
    right = np.concatenate([np.equal(found.stages, own.stages) for found, own in pairs])
    confidence, right = confidence[np.isfinite(confidence)], right[np.isfinite(confidence)]
    excess = np.bincount(np.minimum(confidence * 10, 9).astype(int), confidence - right)
    return confidence.mean(), right.mean(), np.abs(excess).sum() / len(right)


def staged(data, method, change=lambda raw: raw):
    """Return each night's stages and its scoring."""
    return [
        (stage(change(raw), data.stranger(method, name)), own)
        for name, (raw, own) in data.nights.items()
    ]


def kappas(pairs):
    return [found.compare(own).kappa for found, own in pairs]


def at_home(data, home):
    """Print each method's kappa; return its mean and that of the half hours."""
    print("\nKappa, leaving one sleeper out")
    row("", *data.nights, "mean", "halves")
    scores = {}
    for method, pairs in home.items():
        parts = [
            stage(part, data.stranger(method, name)).compare(own)
            for name, night in data.nights.items()
            for part, own in excerpts(*night)
        ]
        scores[method] = np.mean(kappas(pairs)), pooled(parts).kappa
        row(method, *kappas(pairs), *scores[method])
    print(f"({len(parts)} half hours, pooled)\n\nF1, calibration and stage changes, pooled")
    row("", *STAGES, "confident", "right", "ECE", "changes")
    for method, pairs in home.items():
        f1 = pooled(found.compare(own) for found, own in pairs).f1
        changes = change_rate(found for found, _ in pairs)
        row(method, *f1.values(), *calibration(pairs), f"{changes:.1%}")
    row("experts", *[""] * 8, f"{change_rate(own for _, own in pairs):.1%}")
    return scores


def broken_sleep(data, methods):
    print("\nThe same epochs dealt into short bouts, with a tilt of -0.15, 0 or 0.15")
    row("", "kappa", "confident", "right", "ECE", "changes")
    nights = {name: fragmented(*night) for name, night in data.nights.items()}
    for method in methods:
        pairs = [
            (stage(tilted(raw, exponent), data.stranger(method, name)), own)
            for name, (raw, own) in nights.items()
            for exponent in (-0.15, 0, 0.15)
        ]
        changes = change_rate(found for found, _ in pairs)
        row(method, np.mean(kappas(pairs)), *calibration(pairs), f"{changes:.1%}")
    row("truth", *[""] * 4, f"{change_rate(own for _, own in pairs):.1%}")


def invariance(data, home):
    """Print how the worst night agrees with itself; return each method's least."""
    print("\nKappa of the worst night with itself after a change of recorder")
    row("", *RECORDERS)
    least = {}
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
        least[method] = min(worst)
    print("\nMean kappa with the experts after harsher changes")
    row("", *HARSHER)
    for method in home:
        row(method, *(np.mean(kappas(staged(data, method, c))) for c in HARSHER.values()))
    return least


def third_lab(path, methods):
    print(f"\nKappa on {path.name}, which no stager was trained on; then its six leads pooled")
    codes = edfio.read_edf(path).get_signal("Hypnogram").data[::3]
    own = Hypnogram(OTHER_LAB_CODES[round(code)] for code in codes)
    leads = ("C3-M2", "C4-M1", "Fpz-M2", "Fp2-M1", "O1-M2", "O2-M1")
    row("", *leads, "confident", "right", "ECE")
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
    """Print the fraction of W where nobody should be asleep; return each method's least."""
    print(
        "\nFraction of W in daytime and resting EEG; then by the half hour, as stored and at 50 Hz"
    )
    row("", *(path.stem for path in data.awake), "halves", "50 Hz")
    raws = [load(path).pick(stage(path).channels) for path in data.awake]
    least = {}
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
        least[method] = min(whole)
    return least


def complete_a_night(data, methods):
    print("\nKappa on the rest of a night, given every tenth epoch")
    row("", *data.nights)
    for method in methods:
        found = []
        for name, (raw, scoring) in data.nights.items():
            given, rest = every(scoring, 10)
            stager = STAGERS[method](prior=data.stranger(method, name)).fit(raw, given)
            found.append(stager.predict(raw, scored=given).compare(rest).kappa)
        row(method, *found)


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
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*too narrow")
    data, methods = Data(args.data), args.methods
    leading = [method for method in methods if method in ("combined", "ensemble", "yasa")]

    home = {method: staged(data, method) for method in methods}
    scores = at_home(data, home)
    broken_sleep(data, leading)
    alike = invariance(data, home)
    if data.other_lab:
        third_lab(data.other_lab, methods)
    one_stage(data, leading)
    awake = awake_by_day(data, leading) if data.awake else {}
    complete_a_night(data, [method for method in leading if method != "yasa"])
    if "ar" in methods:
        errors = ar_by_window(data.nights)
        if args.figure:
            draw(errors, args.figure)
    if not (data.is_real and "combined" in methods):
        return 0

    targets = {
        "mean kappa >= 0.83": scores["combined"][0] >= 0.83,
        "half hours >= 0.82": scores["combined"][1] >= 0.82,
        "any recorder >= 0.95": alike["combined"] >= 0.95,
    } | ({"wake by day >= 0.95": awake["combined"] >= 0.95} if awake else {})
    print("\nTargets of the combined stager")
    for target, met in targets.items():
        row(target, "met" if met else "MISSED")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
