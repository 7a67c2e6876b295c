"""What each departure from the staging papers is worth, and a test of the STE paper's claim.

Usage: python benchmarks/staging_choices.py [--data FOLDER]

Each row changes one thing in the stager, by replacing a constant or a function for a moment.
"""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy.signal import butter, lfilter, resample_poly, sosfiltfilt
from scipy.special import softmax
from scipy.stats import mannwhitneyu
from staging_data import Data, every, excerpts, fragmented, make_parser, pooled, row, tilted, train

from mne_sleepqc import ARStager, CombinedStager, ShapeStager, STEStager, transfer_entropy
from mne_sleepqc.staging import autoregressive, decoding, hmm_stager, spectral
from mne_sleepqc.staging.autoregressive import autocovariances, lag_matrix, solve

#: The STE paper's sampling rate, its shortest window, and a long one that divides an epoch.
PAPER_RATE, PAPER_WINDOWS = 250, (500, 2500)


def with_features(stager, keep):
    return patch.object(stager, "_features", tuple(filter(keep, stager._features)))


def unsmoothed():
    def each_alone(log_likelihoods, *_):
        return softmax(log_likelihoods, axis=1)

    return patch.object(decoding, "smooth", each_alone), patch.object(
        hmm_stager, "smooth", each_alone
    )


def without(constant):
    return patch.object(decoding, constant, 0)


def ablations(data):
    nights, varied = data.nights, data.examples
    plain = {name: {m: found[:1] for m, found in night.items()} for name, night in varied.items()}
    broken = {name: fragmented(*night) for name, night in nights.items()}
    others = {name: [tilted(raw, -0.4), tilted(raw, 0.4)] for name, (raw, _) in nights.items()}
    print("Kappa, leaving one sleeper out; and the mean fraction of W in daytime and resting EEG")
    row("", "mean", "halves", "broken", "tilted", "W by day")
    for method, title, examples, *changes in [
        ("combined", "as shipped", varied),
        ("combined", "no variants", plain),
        (
            "combined",
            "spectrum alone",
            varied,
            with_features(CombinedStager, spectral.FEATURES.__contains__),
        ),
        ("combined", "no adaptation", varied, patch.object(decoding, "variety", lambda _: 0.0)),
        ("combined", "no stage shifts", varied, without("MAX_STAGE_SHIFT")),
        ("combined", "no contrast", varied, without("CONTRAST")),
        ("combined", "no NREM penalty", varied, without("NO_NREM_PENALTY")),
        ("combined", "no smoothing", varied, *unsmoothed()),
        ("ste", "as shipped", varied),
        ("ste", "no entropy rates", varied, with_features(STEStager, lambda f: "_to_" in f)),
        ("ste", "alpha alone", varied, with_features(STEStager, lambda f: "alpha" in f)),
        ("shape", "as shipped", varied),
        ("shape", "one frequency", varied, with_features(ShapeStager, "shape_1_frequency".__eq__)),
        ("shape", "no smoothing", varied, *unsmoothed()),
    ]:
        kappas, parts, bouts, tilts, wake = [], [], [], [], []
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(change)
            for name, (raw, scoring) in nights.items():
                stager = train(method, [examples[n] for n in examples if n != name])
                kappas.append(stager.predict(raw).compare(scoring).kappa)
                if method != "combined":
                    continue
                parts += [stager.predict(part).compare(own) for part, own in excerpts(raw, scoring)]
                bouts.append(stager.predict(broken[name][0]).compare(broken[name][1]).kappa)
                tilts += [stager.predict(other).compare(scoring).kappa for other in others[name]]
                wake += [np.mean(np.array(stager.predict(p).stages) == "W") for p in data.awake]
        rest = (
            [pooled(parts).kappa, *(np.mean(v) for v in (bouts, tilts, wake) if v)] if parts else []
        )
        row(f"{method}, {title}", np.mean(kappas), *rest)


def published_ar_error(raw, scoring):
    """Return the error of the rule as published: the file's own rate, one variance a stage."""
    epochs = raw.get_data().reshape(len(scoring), -1)
    epochs = epochs - epochs.mean(axis=1, keepdims=True)
    labels = np.array(scoring.stages)
    met, counts = np.unique(labels[::2], return_counts=True)
    scores = []
    for stage, count in zip(met, counts, strict=True):
        own = epochs[::2][labels[::2] == stage]
        weights = solve(
            lag_matrix(autocovariances(own[None], autoregressive.ORDER).mean(axis=0)), 1
        )[0]
        variance, errors = (
            np.square(lfilter([1, *-weights], 1, x)[:, autoregressive.ORDER :]).mean(axis=1)
            for x in (own, epochs[1::2])
        )
        misfit = errors / variance.mean() + np.log(variance.mean())
        scores.append(np.log(count) - (epochs.shape[1] - autoregressive.ORDER) / 2 * misfit)
    return np.mean(met[np.argmax(scores, axis=0)] != labels[1::2])


def ar_departures(nights):
    def error(raw, scoring, **options):
        even, odd = every(scoring, 2)
        return 1 - ARStager(**options).fit(raw, even).predict(raw).compare(odd).accuracy

    print("\nAR error on the odd epochs, trained on the even ones")
    row("", *nights)
    row("as published, no unknown class", *(published_ar_error(*n) for n in nights.values()))
    with patch.object(autoregressive, "SAMPLE_WEIGHT", 1):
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
    data = Data(make_parser(__doc__).parse_args().data)
    ablations(data)
    ar_departures(data.nights)
    wake_against_n1(data.nights)


if __name__ == "__main__":
    main()
