"""Accuracy on expert-scored nights, and common sense on recordings that no stager has met."""

import importlib
import json
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from stager_signals import agreement, as_raw

from mne_sleepqc import ARStager, CombinedStager, Hypnogram, read_hypnogram, stage
from mne_sleepqc.scoring.statistics import agreement_of
from mne_sleepqc.staging.serialization import read_shipped

WHOLE = ("ucddb018", "ucddb022", "dynamo")


@pytest.fixture(scope="module")
def nights(shared):
    return {
        name: (
            mne.io.read_raw_edf(shared / "nights" / f"{name}_eeg.edf", preload=True),
            read_hypnogram(shared / "nights" / f"{name}_events.tsv"),
        )
        for name in WHOLE
    }


@pytest.fixture(scope="module")
def script():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "scripts")
        module = importlib.import_module("train_stagers")
        # A third of the variants that the shipped parameters have, in the same proportion.
        patch.setattr(module, "VARIANTS_OF_WHOLE", 7)
        patch.setattr(module, "VARIANTS_OF_PARTIAL", 1)
        yield module


@pytest.fixture(scope="module")
def examples(script, shared):
    scored = script.scored_nights(shared / "nights")
    return {name: script.make_examples(name, *scored[name], ["combined"]) for name in scored}


@pytest.fixture(scope="module")
def strangers(script, examples):
    """For each night, the combined stager as it ships, but trained without that night."""
    return {
        name: script.train("combined", [examples[n] for n in examples if n != name])
        for name in WHOLE
    }


def part(scoring, step, first=0):
    return Hypnogram(scoring.stages[first::step], scoring.onsets[first::step])


def test_the_training_script_gives_the_parameters_that_ship(script, examples, shared, tmp_path):
    script.train("combined", examples.values()).save(path := tmp_path / "combined.json")
    trained, shipped = json.loads(path.read_text()), read_shipped("combined")
    assert trained["features"] == shipped["features"]
    for key in ("means", "scatter", "offsets"):
        # Fewer variants leave some sampling noise; stage means differ by 0.5 on average.
        assert np.abs(np.subtract(trained[key], shipped[key])).mean() < 0.05
    transitions = script.count_transitions(shared / "hypnograms")
    np.testing.assert_allclose(shipped["transitions"], transitions, atol=1e-6)


def test_a_night_that_was_left_out_is_staged_about_as_experts_do(nights, strangers):
    kappas = [strangers[n].predict(raw).compare(own).kappa for n, (raw, own) in nights.items()]
    assert min(kappas) >= 0.78
    assert np.mean(kappas) >= 0.83


def test_confidence_and_stage_changes_on_left_out_nights_are_near_the_truth(nights, strangers):
    found = [strangers[name].predict(raw) for name, (raw, _) in nights.items()]
    ours = np.concatenate([hypnogram.stages for hypnogram in found])
    theirs = np.concatenate([scoring.stages for _, scoring in nights.values()])
    confidence = np.nanmean(np.concatenate([h.probabilities.max(axis=1) for h in found]))
    assert confidence == pytest.approx(agreement(ours, theirs), abs=0.04)
    assert np.mean(ours[1:] != ours[:-1]) > 0.6 * np.mean(theirs[1:] != theirs[:-1])


RECORDERS = {
    "low-pass": lambda x: as_raw(sosfiltfilt(butter(4, 30, fs=100, output="sos"), x)),
    "noise": lambda x: as_raw(x + np.random.default_rng(0).normal(0, 2e-6, x.size)),
    "256 Hz": lambda x: as_raw(x).resample(256),
    "inverted": lambda x: as_raw(-x),
    "gain step": lambda x: as_raw(x * np.where(np.arange(x.size) < 240_000, 1, 3)),
}


@pytest.mark.parametrize("change", RECORDERS)
def test_the_default_agrees_with_itself_on_another_recorder(nights, change):
    volts = nights["dynamo"][0].get_data()[0]
    assert stage(RECORDERS[change](volts.copy())).compare(stage(as_raw(volts))).kappa >= 0.95


def test_no_lead_of_a_third_lab_is_taken_for_wake_and_each_shows_its_rem(shared):
    # Its scorers give N2 and N3, then REM from epoch 26. Its noise above 30 Hz is that of wake.
    path = shared / "hard-recordings" / "nk_osas_psg.edf"
    for lead in ("C3-M2", "C4-M1", "Fp2-M1", "O1-M2"):
        found = np.array(stage(path, picks=lead).stages)
        assert np.isin(found[:26], ("N2", "N3")).mean() >= 0.9, lead
        assert agreement(found[26:], "REM") >= 0.9, lead


def test_a_night_is_found_behind_a_tilt_that_makes_all_of_it_look_like_one_stage(nights):
    raw, scoring = nights["ucddb022"]
    volts = raw.get_data()[0]
    hertz = np.fft.rfftfreq(volts.size, 1 / 128).clip(0.5, 40)
    tilted = np.fft.irfft(np.fft.rfft(volts) * (hertz / 5) ** -0.8, volts.size)
    assert stage(as_raw(tilted, sfreq=128)).compare(scoring).kappa >= 0.7


def test_minutes_of_a_pulse_artefact_do_not_change_the_rest_of_the_night(nights):
    raw, scoring = nights["dynamo"]
    volts = raw.get_data()[0]
    spoiled = slice(20 * 3000, 40 * 3000)
    volts[spoiled] = volts[spoiled] / 9 + 2e-4 * np.sin(2 * np.pi * 1.1 * raw.times[spoiled])
    assert agreement(stage(as_raw(volts)).stages[40:], scoring.stages[40:]) >= 0.85


def test_half_hours_of_a_night_that_was_left_out_are_staged_alone(nights, strangers):
    confusion = 0
    for name, (raw, scoring) in nights.items():
        for first in range(0, len(scoring) - 59, 60):
            excerpt = raw.copy().crop(first * 30, min(first * 30 + 1800, raw.times[-1]))
            own = Hypnogram(scoring.stages[first : first + 60])
            confusion += strangers[name].predict(excerpt).compare(own).confusion
    assert agreement_of(confusion).kappa >= 0.80


@pytest.mark.parametrize("alone", ["W", "N2", "N3"])
def test_a_recording_of_one_stage_is_not_spread_over_the_others(nights, strangers, alone):
    raw, scoring = nights["ucddb022"]
    epochs = raw.get_data().reshape(len(scoring), -1)[np.array(scoring.stages) == alone][:60]
    found = strangers["ucddb022"].predict(as_raw(epochs.ravel(), sfreq=128))
    assert agreement(found.stages, alone) >= 0.85


@pytest.mark.parametrize("band", [(0.3, 35), (1, 30), (None, 20)])
def test_a_users_filter_costs_little(nights, strangers, band):
    raw, scoring = nights["ucddb022"]
    found = strangers["ucddb022"].predict(raw.copy().filter(*band))
    assert found.compare(scoring).kappa >= 0.7


@pytest.mark.parametrize("name", WHOLE)
def test_every_tenth_epoch_completes_a_night(nights, strangers, name):
    raw, scoring = nights[name]
    found = CombinedStager(prior=strangers[name]).fit(raw, part(scoring, 10)).predict(raw)
    rest = Hypnogram(np.where(np.arange(len(scoring)) % 10, scoring.stages, "UNS"))
    assert found.compare(rest).kappa >= 0.8


@pytest.mark.parametrize("name", WHOLE[:2])
def test_ar_trained_on_even_epochs_errs_on_a_quarter_of_the_odd_ones_at_most(nights, name):
    raw, scoring = nights[name]
    found = ARStager().fit(raw, part(scoring, 2)).predict(raw)
    assert found.compare(part(scoring, 2, first=1)).accuracy >= 0.75


@pytest.mark.parametrize(
    ("method", "least"), [("combined", 0.83), ("ar", 0.6), ("ste", 0.7), ("shape", 0.68)]
)
def test_shipped_parameters_still_fit_the_nights_that_they_came_from(nights, method, least):
    assert np.mean([stage(raw, method).compare(own).kappa for raw, own in nights.values()]) >= least


def test_yasa_behind_the_gate_keeps_its_published_agreement(nights):
    pytest.importorskip("yasa")
    raw, scoring = nights["dynamo"]
    assert stage(raw, "yasa").compare(scoring).kappa == pytest.approx(0.79, abs=0.03)


def test_the_grounded_minutes_of_a_real_night_are_art(shared):
    # The input is grounded from 4331 s to 4493 s.
    found = stage(shared / "nights" / "ucddb005-wake-n3_eeg.edf")
    assert found.onsets[np.array(found.stages) == "ART"].tolist() == list(range(4320, 4500, 30))


@pytest.mark.parametrize(
    "name",
    ["sleepedf_sc4001_day", "sleepedf_sc4031_day", "clean_rest_30ch", "eeg_1uv_zero", "cap_brux2"],
)
def test_daytime_and_resting_eeg_from_other_labs_is_mostly_wake(shared, name):
    assert agreement(stage(shared / "recordings" / f"{name}.edf").stages, "W") >= 0.8


def test_quiet_daytime_wake_is_not_rem_when_a_low_rate_has_removed_the_muscles(shared):
    raw = mne.io.read_raw_edf(shared / "recordings" / "sleepedf_sc4002_day.edf", preload=True)
    assert agreement(stage(raw.crop(1200, 3000).resample(50)).stages, "W") >= 0.9
