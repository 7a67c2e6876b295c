"""The papers' methods and the numerical parts, against formulas and brute force."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter, resample_poly
from scipy.stats import multivariate_t
from stager_signals import EPOCH, RATE, agreement, as_raw, ringing

from mne_sleepqc import (
    ARStager,
    Hypnogram,
    STEStager,
    predominant_frequency,
    stage,
    symbolize,
    transfer_entropy,
)
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging import autoregressive, decoding, student_t
from mne_sleepqc.staging.epochs import resample
from mne_sleepqc.staging.serialization import read_shipped
from mne_sleepqc.staging.waveform import shape_features

TIMES = np.arange(20 * 200) / 200


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_symbols_follow_equation_1_with_a_mean_for_each_sign():
    positive = np.array([0.5, 0.97, 1.03, 1.5])
    assert symbolize([*positive, *(-7 * positive)]).tolist() == [3, 2, 0, 1] * 2
    assert symbolize(positive, a=0.6).tolist() == [2, 2, 0, 0]
    assert symbolize(np.zeros(3)).tolist() == [3, 3, 3]


@pytest.mark.parametrize("fidelity", [0.0, 0.5, 1.0])
def test_transfer_entropy_of_a_noisy_copy_is_the_channels_capacity_and_has_a_direction(
    rng, fidelity
):
    source, noise = rng.integers(4, size=(2, 100_000))
    target = np.where(rng.random(source.size) < fidelity, np.roll(source, 1), noise)
    chances = np.array([fidelity + (1 - fidelity) / 4, *[(1 - fidelity) / 4] * 3])
    capacity = 2 + sum(p * np.log2(p) for p in chances if p)
    assert transfer_entropy(source, target) == pytest.approx(capacity, abs=0.01)
    assert transfer_entropy(target, source) == pytest.approx(0, abs=0.001)


def test_a_delayed_wave_receives_the_whole_entropy_of_its_sources_symbols(rng):
    source = rng.standard_normal(50_000)
    shares = np.bincount(symbolize(source)) / source.size
    bits = transfer_entropy(source, -40 * np.roll(source, 1))
    assert bits == pytest.approx(-shares @ np.log2(shares), abs=0.005)


def test_the_bias_of_short_windows_is_removed_and_true_transfer_is_kept(rng):
    source, other = rng.standard_normal((2, 200, 300))
    assert transfer_entropy(source, other).mean() > 0.03
    assert abs(transfer_entropy(source, other, correct_bias=True).mean()) < 0.003
    assert transfer_entropy(source, np.roll(source, 1, axis=1), correct_bias=True).min() > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: symbolize([1.0, np.nan]), "finite"),
        (lambda: symbolize([1.0, 2.0], a=1), "between 0 and 1"),
        (lambda: transfer_entropy([1.0], [2.0]), "two or more"),
        (lambda: transfer_entropy(TIMES, TIMES[1:]), "simultaneous"),
        (lambda: predominant_frequency(TIMES, 0), "sfreq is 0"),
        (lambda: predominant_frequency(TIMES[:9], 200), "fills a window"),
        (lambda: ARStager(window=1), "from 2 to 300"),
        (lambda: ARStager(order=2.5), "whole number"),
        (lambda: ARStager(recognition_rate=95), "from 0.5 to 1"),
        (lambda: STEStager(n_channels=3), "1 or 2"),
    ],
)
def test_a_bad_argument_is_refused_with_what_is_allowed(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("hertz", [1, 2.5, 6, 10, 20])
def test_the_predominant_frequency_of_a_sine_is_its_own_at_any_gain_and_offset(hertz):
    times, found = predominant_frequency(3 - 1e-4 * np.sin(2 * np.pi * hertz * TIMES), 200)
    assert times.tolist() == list(range(1, 20, 2))
    assert found[1:] == pytest.approx(hertz)


def test_the_tracker_follows_a_change_and_passes_over_nan():
    x = np.sin(2 * np.pi * np.where(TIMES < 10, 2, 9) * TIMES)
    x[-1] = np.nan
    found = predominant_frequency(x, 200)[1]
    np.testing.assert_array_equal(found, [2] * 5 + [9] * 4 + [np.nan])


def test_ripples_below_a_pixel_are_noise_and_above_it_are_waves():
    x = np.sin(2 * np.pi * TIMES) + 0.15 * np.sin(2 * np.pi * 20 * TIMES)
    assert predominant_frequency(x, 200)[1][1:] == pytest.approx(1)
    assert predominant_frequency(x, 200, pixel_height=0.01)[1][1:] == pytest.approx(20)


def test_the_shape_stager_counts_waves_and_not_their_power():
    """A spectrum would tell a square wave from a sine; the count of descents does not."""
    sine = np.sin(2 * np.pi * 3 * np.arange(1200) / 40 + 0.3).astype(np.float32)
    found = shape_features(np.stack([sine, np.sign(sine)]), [1.0])["shape_1_frequency"]
    assert np.exp(found) - 0.1 == pytest.approx([3, 3], abs=0.05)


def test_yule_walker_agrees_with_levinsons_recursion_and_recovers_a_process(rng):
    x = lfilter([1], [1, -1.2, 0.6], 3 * rng.standard_normal(50_000))
    lags = autoregressive.autocovariances(x[None, None], 2)
    found = autoregressive.solve(autoregressive.lag_matrix(lags), 1).ravel()
    assert found == pytest.approx(solve_toeplitz(lags.ravel()[:2], lags.ravel()[1:]))
    assert found == pytest.approx([1.2, -0.6], abs=0.02)
    assert np.exp(autoregressive.log_errors(lags)) == pytest.approx(9, rel=0.03)


def test_vector_yule_walker_recovers_which_channel_drives_which(rng):
    x = rng.standard_normal((2, 50_000))
    x[1, 2:] += 0.8 * x[0, :-2]
    matrix = autoregressive.lag_matrix(autoregressive.autocovariances(x[:, None], 2))
    expected = np.array([[0, 0, 0, 0], [0, 0, 0.8, 0]])
    assert autoregressive.solve(matrix, 2)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("rate", [0.7, 0.9, 1])
def test_ar_thresholds_accept_the_chosen_share_of_new_windows(rate):
    stages = ["W"] * 60 + ["N3"] * 60
    stager = ARStager(window=5, recognition_rate=rate)
    found = stager.fit(as_raw(ringing(stages)), Hypnogram(stages)).predict(
        as_raw(ringing(stages, seed=1))
    )
    assert found.epoch_duration == 5
    assert agreement(found.stages, np.repeat(stages, 6)) == pytest.approx(rate, abs=0.06)


def test_ar_calls_a_process_that_it_never_met_unknown():
    known = ["W"] * 12 + ["N3"] * 12
    stager = ARStager().fit(as_raw(ringing(known)), Hypnogram(known))
    found = stager.predict(as_raw(ringing(["N1"] * 4)))
    assert found.stages == ("UNS",) * 4
    assert np.isnan(found.probabilities).all()


def test_the_shipped_ar_models_know_no_test_tone():
    tone = 1e-4 * np.sin(2 * np.pi * 17 * np.arange(2 * EPOCH) / RATE + 0.1)
    assert stage(as_raw(tone), "ar").stages == ("UNS", "UNS")


def test_ar_probabilities_are_the_priors_where_the_stages_look_alike():
    raw = as_raw(ringing(["W"] * 100))
    stager = ARStager(recognition_rate=1).fit(raw, Hypnogram(["N2"] * 80 + ["REM"] * 20))
    assert stager.predict(raw).probabilities.mean(0) == pytest.approx([0, 0, 0.8, 0, 0.2], abs=0.02)


@pytest.mark.parametrize("make", [ARStager, STEStager])
def test_two_leads_tell_stages_that_differ_only_in_which_lead_drives(make):
    stages = (["W"] * 10 + ["N2"] * 10) * 2

    def leads(seed):
        first = np.random.default_rng(seed).normal(0, 2e-5, (len(stages), EPOCH))
        second = [np.roll(x, 3 if s == "W" else -3) for x, s in zip(first, stages, strict=True)]
        noise = np.random.default_rng(seed + 9).normal(0, 4e-6, first.size)
        return first.ravel(), np.ravel(second) + noise

    both = make(n_channels=2).fit(as_raw(leads(0), ["C3", "O1"]), Hypnogram(stages), picks=[0, 1])
    c3, o1 = leads(1)
    found = both.predict(as_raw([50 * o1, c3], ["O1", "C3"]))
    assert found.channels == ("C3", "O1")
    assert agreement(found.stages, stages) >= 0.9
    alone = make().fit(as_raw(leads(0)[0]), Hypnogram(stages))
    assert agreement(alone.predict(as_raw(c3)).stages, stages) < 0.8
    with pytest.raises(ValueError, match="needs 2 channels"):
        both.predict(as_raw(c3))


@pytest.mark.parametrize("stager", [ARStager(order=4), ARStager(n_channels=2)])
def test_a_shape_of_model_that_does_not_ship_asks_for_fit(stager):
    with pytest.raises(ValueError, match="fit first"):
        stager.predict(as_raw(ringing(["W"])))


@pytest.mark.parametrize("n_epochs", [1, 2, 5])
def test_smoothing_equals_the_sum_over_all_paths(rng, n_epochs):
    likelihoods, transitions = rng.random((n_epochs, 5)), rng.dirichlet(np.ones(8), 8)
    paths = np.array([*product(range(8), repeat=n_epochs)])
    stages = np.array([0, 1, 2, 3, 4, 0, 1, 4])[paths]
    chances = np.exp(-decoding.PENALTIES[paths].sum(axis=1))
    for at, now in enumerate(paths.T):
        step = decoding.START[now] if at in (0, 3) else transitions[paths[:, at - 1], now]
        chances *= step * likelihoods[at, stages[:, at]]
    expected = np.array([np.bincount(column, chances) for column in stages.T]) / chances.sum()
    found = decoding.smooth(np.log(likelihoods), transitions, np.arange(n_epochs) == 3)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("awake", "nats_for_rem", "expected"), [(1, 0.3, "REM"), (20, 0.3, "N1"), (20, 2, "REM")]
)
def test_rem_after_a_long_wake_needs_more_evidence_than_after_a_brief_one(
    awake, nats_for_rem, expected
):
    certain = np.where(np.eye(5), 0.0, -20.0)
    drowsy = [-20, 0, -20, -20, nats_for_rem]
    evidence = np.array([certain[2]] * 5 + [certain[0]] * awake + [drowsy] * 8 + [certain[2]])
    transitions = np.array(read_shipped("smoothing")["transitions"])
    found = decoding.smooth(evidence, transitions, np.zeros(len(evidence), dtype=bool))
    assert STAGES[found[-5].argmax()] == expected


def test_emissions_separate_stage_means_from_offsets_when_each_night_has_other_stages(rng):
    means, offsets = rng.normal(0, 2, (5, 3)), rng.normal(0, 3, (8, 3))
    labels = [np.repeat([night % 5, (night + 1) % 5], 200) for night in range(8)]
    nights = [
        (means[own] + offset + rng.normal(0, 0.3, (400, 3)), own)
        for own, offset in zip(labels, offsets, strict=True)
    ]
    model = student_t.fit_emissions("abc", nights, None)
    assert model.means == pytest.approx(means + offsets.mean(axis=0), abs=0.1)
    found = model.offset(nights[0][0], np.eye(5)[labels[0]])[0]
    assert found == pytest.approx(offsets[0] - offsets.mean(axis=0), abs=0.15)

    points = rng.normal(size=(4, 3))
    densities = [
        multivariate_t(mean, scatter + model.offsets, df=student_t.DEGREES_OF_FREEDOM).logpdf(
            points
        )
        for mean, scatter in zip(model.means, model.scatter, strict=True)
    ]
    assert np.ptp(model.log_likelihoods(points, model.offsets) - np.transpose(densities)) < 1e-9


@pytest.mark.parametrize("sfreq", [50, 100, 128, 199.8, 256, 1000])
def test_resampling_equals_scipys(rng, sfreq):
    rows = rng.standard_normal((20, int(5 * sfreq))).astype(np.float32)
    ratio = Fraction(100 / sfreq).limit_denominator(2000)
    expected = resample_poly(rows, *ratio.as_integer_ratio(), axis=1, padtype="reflect")
    np.testing.assert_allclose(resample(rows, ratio, 500), expected[:, :500], atol=1e-5)
