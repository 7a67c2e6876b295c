"""Deriving leads from referential channels, and standing in for a bad one."""

import edfio
import numpy as np
import pytest
from stager_signals import EPOCH, RATE, agreement, as_raw, ringing

from mne_sleepqc import ARStager, Hypnogram, stage
from mne_sleepqc.signals import open_recording
from mne_sleepqc.staging.channel_selection import Montage, available_picks


@pytest.fixture
def referential(nap):
    """C3, C4, M1 and M2 against a reference whose own signal swamps the sleep."""
    rng = np.random.default_rng(0)
    common = 20 * ringing(["N1"] * len(nap[1]))
    m1, m2 = rng.normal(0, 1e-5, (2, common.size)) + common
    return np.array([nap[0] + m2, nap[0] + m1, m1, m2])


def where(values, wanted):
    return [epoch for epoch, value in enumerate(values) if value == wanted]


@pytest.mark.parametrize(
    ("names", "picks", "expected"),
    [
        (["C3", "C4", "M1", "M2"], None, "C4-M1"),
        (["C3", "C4", "M1", "M2"], "C3-M2", "C3-M2"),
        (["C3", "C4", "M1", "M2"], ["C3", "M2"], "C3-M2"),
        (["C3", "C4", "M1", "M2"], "eeg", "C4-M1"),
        (["EEG C3-REF", "EEG C4-REF", "EEG A1-REF", "EEG A2-REF"], "c3:a2", "C3-M2"),
        (["C3-Cz", "C4-Cz", "M1-Cz", "M2-Cz"], None, "C4-M1"),
        (["E36", "E104", "E57", "E100"], "E36-E100", "E36-E100"),
    ],
)
def test_a_derived_lead_is_staged_as_if_it_had_been_stored(
    nap, referential, names, picks, expected
):
    found, stored = stage(as_raw(referential, names), picks=picks), stage(as_raw(nap[0].copy()))
    assert found.channels == (expected,)
    assert found.stages == stored.stages
    np.testing.assert_allclose(found.probabilities, stored.probabilities, atol=0.05)


def test_leads_with_other_gains_and_units_are_subtracted_in_volts(nap, referential, tmp_path):
    c3, m2 = referential[[0, 3]]
    signals = [
        edfio.EdfSignal(c3 * 1e6, RATE, label="C3", physical_dimension="uV"),
        edfio.EdfSignal(
            m2 * 1e3, RATE, label="M2", physical_dimension="mV", physical_range=(-9, 9)
        ),
    ]
    edfio.Edf(signals).write(path := tmp_path / "night.edf")
    assert agreement(stage(path).stages, stage(as_raw(nap[0].copy())).stages) >= 0.95


def test_a_chain_of_two_derivations_is_added(nap, referential):
    c3, _, m1, m2 = referential
    found = stage(as_raw([c3 - m1, m1 - m2], ["C3-M1", "M1-M2"]), picks="C3-M2")
    assert found.stages == stage(as_raw(nap[0].copy())).stages


@pytest.mark.parametrize(
    ("names", "picks", "expected"),
    [
        (["C3", "M2", "EEG C3-A2"], None, "EEG C3-A2"),
        (["C3", "M2", "EEG C3-A2"], "C3-M2", "EEG C3-A2"),
        (["C3", "M2", "F4"], "C3", "C3"),
        (["C3", "M1", "O1"], None, "C3-M1"),
        (["C3-Cz", "M2-Fz", "O1-Cz"], None, "C3-Cz"),
        (["A1", "A2", "A3", "C3"], None, "C3"),
        (["Fp1", "Fp2", "Fz", "Cz"], None, "Cz"),
    ],
)
def test_only_channels_with_a_common_reference_are_derived_from(nap, names, picks, expected):
    data = nap[0][: len(names) * EPOCH].reshape(len(names), -1).copy()
    assert stage(as_raw(data, names), picks=picks).channels == (expected,)


def test_a_derivation_that_cannot_be_made_is_refused_with_what_it_needs(referential):
    raw = as_raw(referential[:3, :EPOCH], ["C3", "C4", "M1"])
    with pytest.raises(ValueError, match=r"To derive C3-M2.*needs C3 and M2"):
        stage(raw, picks="C3-M2")
    recording = open_recording(raw)
    assert available_picks(recording, ["C3-M2", "C4-A1", "C3", "O1"]) == ["C4-A1", "C3"]
    assert stage(recording, picks="C4-A1").channels == ("C4-M1",)


@pytest.mark.parametrize("broken", [1, 2])
@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_fault_of_either_electrode_is_a_fault_of_the_lead(referential, broken, filler):
    referential[broken, 12 * EPOCH : 16 * EPOCH] = filler
    found = stage(as_raw(referential, ["C3", "C4", "M1", "M2"]), picks="C4-M1")
    assert where(found.stages, "ART") == where(found.epoch_channels, "") == [12, 13, 14, 15]


def test_a_dead_or_bad_mastoid_is_not_derived_from(referential):
    raw = as_raw(referential[:, : 2 * EPOCH].copy(), ["C3", "C4", "M1", "M2"])
    raw.info["bads"] = ["M1"]
    assert stage(raw).channels == ("C3-M2",)
    referential[2:] = 0
    assert stage(as_raw(referential[:, : 2 * EPOCH], raw.ch_names)).channels == ("C3",)


@pytest.mark.parametrize("method", ["combined", "ar", "shape"])
def test_the_next_best_leads_stand_in_and_each_epoch_names_its_own(nap, method):
    data = np.outer([3, 1, -0.5, 1], nap[0])
    data[1, 12 * EPOCH : 18 * EPOCH] = 0
    data[2, 14 * EPOCH : 18 * EPOCH] = np.nan
    data[0, 17 * EPOCH : 18 * EPOCH] = 0
    raw = as_raw(data, ["O1-M2", "C4-M1", "C3-M2", "F4-M1"])
    raw.info["bads"] = ["F4-M1"]
    found, whole = stage(raw, method), stage(as_raw(nap[0].copy()), method)
    assert found.channels == ("C4-M1", "C3-M2", "O1-M2")
    assert found.epoch_channels[11:19] == ("C4-M1", *["C3-M2"] * 2, *["O1-M2"] * 3, "", "C4-M1")
    assert found.stages[11:18] == (*whole.stages[11:17], "ART")
    assert stage(raw, method, picks=["C4-M1", "O1-M2"]).channels == ("C4-M1", "O1-M2")


def test_a_stager_fitted_on_a_derived_lead_derives_it_again(nap, referential):
    raw = as_raw(referential, ["P3", "C4", "M1", "M2"])
    stager = ARStager().fit(raw, Hypnogram(nap[1]), picks="P3-M2")
    assert stager.predict(raw).channels == ("P3-M2",)
    both = ARStager(n_channels=2).fit(raw, Hypnogram(nap[1]), picks=["P3-M2", "C4"])
    assert both.predict(raw).channels == ("P3-M2", "C4")


@pytest.mark.parametrize(
    ("names", "eog", "emg"),
    [
        (["C3", "ROC", "LOC", "EMG legs", "EMG submental"], "LOC", "EMG submental"),
        (["C3", "E1", "M2", "Chin1", "Chin2"], "E1-M2", "Chin1-Chin2"),
        (["C3", "EOG horizontal", "EMG LAT", "EMG"], "EOG horizontal", "EMG"),
        (["C3", "ECG", "Leg L", "EMG tibia"], None, None),
    ],
)
def test_the_left_eye_and_the_chin_are_found_and_a_leg_is_not(nap, names, eog, emg):
    montage = Montage(as_raw(nap[0][: len(names) * EPOCH].reshape(-1, EPOCH).copy(), names), None)
    assert [lead and lead.name for lead in (montage.eog(), montage.chin_emg())] == [eog, emg]
