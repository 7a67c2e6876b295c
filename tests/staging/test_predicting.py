"""What every stager does with the recordings that users bring."""

import edfio
import mne
import numpy as np
import pytest
from scipy.signal import resample_poly
from stager_signals import EPOCH, METHODS, RATE, agreement, as_raw

from mne_sleepqc import Hypnogram, stage
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.staging import ensemble


def where(hypnogram, label):
    return [epoch for epoch, found in enumerate(hypnogram.stages) if found == label]


@pytest.fixture(params=[*METHODS, "yasa"])
def method(request):
    if request.param == "yasa":
        pytest.importorskip("yasa")
    return request.param


def test_the_default_stages_a_simulated_nap_and_leaves_the_raw_alone(nap):
    volts, stages = nap
    raw = as_raw(volts.copy())
    found = stage(raw)
    assert agreement(found.stages, stages) >= 0.85
    assert found.stages == tuple(np.array(STAGES)[found.probabilities.argmax(axis=1)])
    assert found.probabilities.sum(axis=1) == pytest.approx(1)
    assert (found.method, found.channels) == ("combined", ("C3",))
    assert np.array_equal(raw.get_data()[0], volts)
    assert not raw.annotations


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("gain", "offset"), [(1e6, 0), (-1, 0), (1e-3, 0.02)])
def test_gain_polarity_and_offset_change_nothing(nap, method, gain, offset):
    plain, changed = (stage(as_raw(x), method) for x in (nap[0].copy(), nap[0] * gain + offset))
    assert changed.stages == plain.stages
    np.testing.assert_allclose(changed.probabilities, plain.probabilities, atol=0.02)


@pytest.mark.parametrize("sfreq", [50, 64, 173.61, 500])
def test_any_rate_from_50_hz_gives_nearly_the_same_stages(nap, sfreq):
    volts = np.append(nap[0], nap[0][:RATE])
    found = stage(as_raw(resample_poly(volts, round(sfreq * 100), RATE * 100), sfreq=sfreq))
    assert agreement(found.stages, stage(as_raw(volts)).stages) >= 0.9


def test_mains_hum_and_drift_change_nearly_nothing(nap):
    volts = resample_poly(nap[0], 2, 1)
    times = np.arange(volts.size) / 200
    spoiled = volts + 1e-3 * np.sin(times / 40) + 3e-5 * np.sin(2 * np.pi * 60 * times)
    found, clean = (stage(as_raw(x, sfreq=200)).stages for x in (spoiled, volts))
    assert agreement(found, clean) >= 0.95


def test_lost_epochs_are_art_and_their_content_reaches_no_other_epoch(nap, method):
    grounded, missing = nap[0].copy(), nap[0].copy()
    grounded[12 * EPOCH : 16 * EPOCH] = 0
    missing[12 * EPOCH : 16 * EPOCH] = np.nan
    first, second = stage(as_raw(grounded), method), stage(as_raw(missing), method)
    assert where(first, "ART") == where(second, "ART") == [12, 13, 14, 15]
    assert np.isnan(first.probabilities[12:16]).all()
    np.testing.assert_allclose(first.probabilities, second.probabilities, atol=0.05)


@pytest.mark.parametrize("mains", [50, 60])
def test_a_dead_input_that_picks_up_hum_is_art(nap, mains):
    volts = resample_poly(nap[0], 2, 1)
    volts[24 * EPOCH : 32 * EPOCH] = 0
    volts += 2e-5 * np.sin(2 * np.pi * mains * np.arange(volts.size) / 200 + 0.4)
    assert where(stage(as_raw(volts, sfreq=200)), "ART") == [12, 13, 14, 15]


def test_an_epoch_is_lost_to_most_of_it_clipping_and_not_to_a_little(nap):
    volts, stages = nap[0].copy(), nap[1]
    swing = 2e-3 * np.sin(np.arange(EPOCH) / 40)
    volts[3 * EPOCH :][:150] += swing[:150]
    volts[6 * EPOCH :][:EPOCH] += swing
    found = stage(as_raw(np.clip(volts, -4e-4, 4e-4)))
    assert where(found, "ART") == [6]
    assert found.stages[3] == stages[3] == "W"


@pytest.mark.parametrize("filler", [0.0, np.nan, np.inf])
def test_an_epoch_that_lost_a_third_is_staged_from_the_rest(nap, filler):
    volts = nap[0].copy()
    volts.reshape(-1, EPOCH)[20:30, 1000:2000] = filler
    assert stage(as_raw(volts), "ar").stages[20:30] == ("N3",) * 10


@pytest.mark.parametrize("value", [0.0, 3.0, np.nan])
def test_a_dead_channel_is_art_throughout(method, value):
    assert stage(as_raw(np.full(2 * EPOCH, value)), method).stages == ("ART", "ART")


def test_a_single_epoch_is_staged_and_the_remainder_is_left_out(nap, method):
    found = stage(as_raw(nap[0][22 * EPOCH :][: EPOCH + 2000].copy()), method)
    assert len(found) == 1
    assert found.stages[0] in STAGES


@pytest.mark.parametrize(
    ("raw", "options", "message"),
    [
        (as_raw(np.ones(EPOCH - 1)), {}, "less than one epoch"),
        (as_raw([1.0]), {}, "less than one epoch"),
        (as_raw(np.ones(EPOCH), sfreq=32), {"picks": "C3"}, "32 Hz.*50 Hz or more"),
        (as_raw(np.ones(EPOCH), ["ECG"]), {}, "no channel that looks like EEG.*picks"),
        (as_raw(np.ones(EPOCH)), {"picks": "Cz"}, "'Cz', which is no channel"),
        (as_raw(np.ones(EPOCH)), {"method": "best"}, "no staging method.*combined"),
    ],
)
def test_what_cannot_be_staged_is_refused_with_the_cause(raw, options, message):
    with pytest.raises(ValueError, match=message):
        stage(raw, **options)


def test_without_yasa_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(ensemble, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match="pip install yasa"):
        stage("night.edf", "yasa")


def test_yasa_is_given_plausible_amplitudes_when_the_unit_is_wrong(nap):
    pytest.importorskip("yasa")
    right, wrong = (stage(as_raw(nap[0] * gain), "yasa").stages for gain in (1, 1e6))
    assert agreement(right, wrong) >= 0.85


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["EOG E1-M2", "EEG O1-M2", "EEG F4-M1", "EEG C4-M1"], "EEG C4-M1"),
        (["Fp1", "FC3", "C3.."], "C3.."),
        (["C4-P4", "C4-A1"], "C4-A1"),
        (["O1A2", "C3A2"], "C3A2"),
        (["EEG Pz-Oz", "EEG Fpz-Cz"], "EEG Fpz-Cz"),
        (["ECG", "EEG", "EEG(sec)"], "EEG"),
    ],
)
def test_a_central_channel_against_a_quiet_reference_is_chosen(nap, names, expected):
    assert stage(as_raw([nap[0][:EPOCH]] * len(names), names)).channels == (expected,)


def test_a_broken_or_bad_channel_is_passed_over_unless_it_is_picked(nap):
    data = np.tile(nap[0][: 4 * EPOCH], (4, 1))
    data[0, EPOCH:] = 0
    raw = as_raw(data, ["C3", "C4", "O1", "ECG"])
    assert stage(raw).channels == ("C4",)
    raw.info["bads"] = ["C4"]
    assert stage(raw).channels == stage(raw, picks=["C3", "O1"]).channels == ("O1",)
    assert where(stage(raw, picks="C3"), "ART") == [1, 2, 3]
    assert [stage(raw, picks=name).channels for name in ("C4", "ECG")] == [("C4",), ("ECG",)]


def test_onsets_of_a_cropped_raw_count_from_its_first_sample(nap):
    cropped = stage(as_raw(nap[0].copy()).crop(tmin=600), "ar")
    assert cropped.onsets.tolist() == list(range(0, 600, 30))
    assert cropped.stages == stage(as_raw(nap[0].copy()), "ar").stages[20:]


def test_stages_of_a_cropped_raw_meet_the_whole_nights_scoring_at_the_right_time(nap):
    found = stage(as_raw(nap[0].copy()).crop(tmin=600))
    compared = found.compare(Hypnogram(nap[1]))
    assert np.trace(compared.confusion) >= 17


@pytest.mark.parametrize("fault", ["grounded", "clipped"])
def test_a_filtered_raw_gets_no_warning_and_its_lost_epochs_are_still_art(nap, fault):
    volts = nap[0].copy()
    lost = slice(12 * EPOCH, 16 * EPOCH)
    volts[lost] = 0 if fault == "grounded" else 2e-3 * np.sin(np.arange(4 * EPOCH) / 50)
    raw = as_raw(np.clip(volts, -4e-4, 4e-4)).filter(0.3, 35, verbose="error")
    assert where(stage(raw), "ART") == [12, 13, 14, 15]


def test_a_path_and_its_raw_give_the_same_stages_where_rates_are_mixed(nap, tmp_path):
    signals = [
        edfio.EdfSignal(np.repeat(nap[0], 2) * 1e6, 2 * RATE, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(nap[0] * 1e6, RATE, label="EEG C3", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(path := tmp_path / "nuit d'été.edf")
    expected = stage(as_raw(nap[0].copy()))
    assert stage(path) == stage(mne.io.read_raw_edf(path)) == expected


def test_an_epoch_across_an_edf_gap_is_not_staged(nap, tmp_path):
    signal = edfio.EdfSignal(nap[0][: 3 * EPOCH] * 1e6, RATE, label="C3", physical_dimension="uV")
    content = edfio.Edf([signal], annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(89, 44, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 10))
    (path := tmp_path / "gap.edf").write_bytes(content)
    found = stage(path)
    assert found.stages == ("W", "UNS", "W")
    assert found.onsets.tolist() == [0, 30, 60]
