"""What each departure from the staging papers is worth, and a test of the STE paper's claim.

Usage: python benchmarks/staging_choices.py

Each row changes one thing in the stager, by replacing a constant or a function for a moment.
"""

from contextlib import nullcontext
from unittest.mock import patch

import mne
import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfiltfilt
from scipy.stats import mannwhitneyu
from staging import (
    AWAKE,
    DATA,
    every,
    excerpts,
    is_whole,
    load,
    make_examples,
    pooled,
    row,
    scored_nights,
    tilted,
    train,
)

from mne_sleepqc import ARStager, CombinedStager, ShapeStager, STEStager, transfer_entropy
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging.features import spectral as spectra
from mne_sleepqc.staging.features.autoregressive import autocovariances, lag_matrix, solve
from mne_sleepqc.staging.models import hmm as smoothing
from mne_sleepqc.staging.stagers import ar
from mne_sleepqc.staging.stagers import hmm_stager as feature_stager

#: The STE paper's sampling rate, its shortest window, and a long one that divides an epoch.
PAPER_RATE, PAPER_WINDOWS = 250, (500, 2500)


def with_features(stager, keep):
    return patch.object(stager, "_features", tuple(filter(keep, stager._features)))


def unsmoothed(log_likelihoods, *_):
    return np.exp(log_likelihoods) / np.exp(log_likelihoods).sum(axis=1, keepdims=True)


def without_onset(log_likelihoods, transitions, restarts):
    """Smooth by one state a stage, whose transitions are its two states' by their share of time."""
    share = np.linalg.matrix_power(transitions / transitions.sum(axis=1)[:, None], 2**14)[0]
    merge = np.eye(len(STAGES))[smoothing.STAGE_OF_STATE]
    flows = merge.T @ (share[:, None] * transitions) @ merge
    stages = np.arange(len(STAGES))
    with patch.multiple(
        smoothing, STAGE_OF_STATE=stages, START=smoothing.START @ merge, PENALTIES=0
    ):
        return smoothing.smooth(log_likelihoods, flows / flows.sum(axis=1)[:, None], restarts)


def without(*constants):
    return patch.multiple(feature_stager, **dict.fromkeys(constants, 0))


def ablations(scored, nights):
    methods = ("combined", "ste", "shape")
    varied = {name: make_examples(name, *night, methods) for name, night in scored.items()}
    plain = {name: {m: found[:1] for m, found in night.items()} for name, night in varied.items()}
    whole = {name: varied[name] for name in nights}
    same, no_smoothing = nullcontext(), patch.object(feature_stager, "smooth", unsmoothed)
    no_onset = patch.object(feature_stager, "smooth", without_onset)
    spectral = with_features(CombinedStager, spectra.FEATURES.__contains__)
    others = {name: [tilted(raw, -0.25), tilted(raw, 0.25)] for name, (raw, _) in nights.items()}
    print("Kappa, leaving one recording out; and the mean share of W in daytime and resting EEG")
    row("", "mean", "excerpts", "tilted", "W by day")
    for method, title, examples, change in [
        ("combined", "as shipped", varied, same),
        ("combined", "no variants", plain, same),
        ("combined", "no wake-and-N3 sleepers", whole, same),
        ("combined", "spectrum alone", varied, spectral),
        ("combined", "no adaptation", varied, without("ADAPTING_ROUNDS")),
        ("combined", "no context", varied, without("CONTEXT")),
        ("combined", "no smoothing", varied, no_smoothing),
        ("combined", "no onset states", varied, no_onset),
        ("combined", "no favour to wake", varied, without("LONE_REM_PENALTY", "WAKE_FAVOUR")),
        ("ste", "as shipped", varied, same),
        ("ste", "no entropy rates", varied, with_features(STEStager, lambda f: "_to_" in f)),
        ("ste", "alpha alone", varied, with_features(STEStager, lambda f: "alpha" in f)),
        ("shape", "as shipped", varied, same),
        ("shape", "one frequency", varied, with_features(ShapeStager, "shape_1_frequency".__eq__)),
        ("shape", "no smoothing", varied, no_smoothing),
    ]:
        kappas, parts, tilts, wake = [], [], [], []
        with change:
            for name, (raw, scoring) in nights.items():
                stager = train(method, [examples[n] for n in examples if n != name])
                kappas.append(stager.predict(raw).compare(scoring).kappa)
                parts += [stager.predict(part).compare(own) for part, own in excerpts(raw, scoring)]
                tilts += [stager.predict(other).compare(scoring).kappa for other in others[name]]
                wake += [np.mean(np.array(stager.predict(path).stages) == "W") for path in AWAKE]
        row(
            f"{method}, {title}", np.mean(kappas), pooled(parts).kappa, *map(np.mean, (tilts, wake))
        )


def published_ar_error(raw, scoring):
    """Return the error of the rule as published: the file's own rate, one variance a stage."""
    epochs = raw.get_data().reshape(len(scoring), -1)
    epochs = epochs - epochs.mean(axis=1, keepdims=True)
    labels = np.array(scoring.stages)
    met, counts = np.unique(labels[::2], return_counts=True)
    scores = []
    for stage, count in zip(met, counts, strict=True):
        own = epochs[::2][labels[::2] == stage]
        weights = solve(lag_matrix(autocovariances(own[None], ar.ORDER).mean(axis=0)), 1)[0]
        variance, errors = (
            np.square(lfilter([1, *-weights], 1, x)[:, ar.ORDER :]).mean(axis=1)
            for x in (own, epochs[1::2])
        )
        misfit = errors / variance.mean() + np.log(variance.mean())
        scores.append(np.log(count) - (epochs.shape[1] - ar.ORDER) / 2 * misfit)
    return np.mean(met[np.argmax(scores, axis=0)] != labels[1::2])


def ar_departures(nights):
    def error(raw, scoring, **options):
        even, odd = every(scoring, 2)
        return 1 - ARStager(**options).fit(raw, even).predict(raw).compare(odd).accuracy

    print("\nAR error on the odd epochs, trained on the even ones")
    row("", *nights)
    row("as published, no unknown class", *(published_ar_error(*n) for n in nights.values()))
    with patch.object(ar, "SAMPLE_WEIGHT", 1):
        row("40 Hz, variance by window", *(error(*n, recognition_rate=1) for n in nights.values()))
    row("and samples weighed down", *(error(*n, recognition_rate=1) for n in nights.values()))
    row("and the unknown class", *(error(*n) for n in nights.values()))


def wake_against_n1(nights):
    """The paper names no second series, so alpha and the trace are tried in both directions."""
    print("\nTransfer entropy in wake and N1: mean bits, and the chance that wake is the higher")
    row("", "samples", "corrected", "W", "N1", "chance", "p")
    for name, (raw, scoring) in nights.items():
        stages = np.array(scoring.stages)
        print(f"{name}: {np.sum(stages == 'W')} epochs of W, {np.sum(stages == 'N1')} of N1")
        x = resample_poly(raw.get_data()[0], PAPER_RATE, round(raw.info["sfreq"]), padtype="mean")
        alpha, trace = (
            sosfiltfilt(butter(4, band, "bandpass", fs=PAPER_RATE, output="sos"), x)
            for band in ((8, 13), (0.5, 35))
        )
        for title, pair in {
            "trace to alpha": (trace, alpha),
            "alpha to trace": (alpha, trace),
        }.items():
            for width in PAPER_WINDOWS:
                for corrected in (False, True):
                    windows = (series.reshape(len(stages), -1, width) for series in pair)
                    bits = transfer_entropy(*windows, correct_bias=corrected).mean(axis=1)
                    wake, n1 = bits[stages == "W"], bits[stages == "N1"]
                    test = mannwhitneyu(wake, n1)
                    means = (f"{values.mean():.4f}" for values in (wake, n1))
                    chance = test.statistic / wake.size / n1.size
                    row(f"  {title}", width, str(corrected), *means, chance, f"{test.pvalue:.1g}")


def main():
    mne.set_log_level("error")
    scored = scored_nights(DATA)
    nights = {name: (load(path), own) for name, (path, own) in scored.items() if is_whole(own)}
    ablations(scored, nights)
    ar_departures(nights)
    wake_against_n1(nights)


if __name__ == "__main__":
    main()
