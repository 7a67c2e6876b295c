"""Faults planted in the signals and headers of a cohort are named, and nothing else is."""

from dataclasses import replace

import audit_cohort as build
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, save, signal

import mne_sleepqc

C3, C4, O2, EOG, EMG = "EEG C3-M2", "EEG C4-M1", "EEG O2-M1", "EOG E1-M2", "EMG Chin"
PLANTED = {
    ("a", "polarity-inverted", C4),
    ("a", "mains-hum", EOG),
    ("a", "label-differs", "Chin"),
    ("b", "unit-implausible", C3),
    ("b", "channel-flat", O2),
    ("b", "rate-differs", EOG),
    ("b", "channel-missing", EMG),
    ("c", "band-limited", O2),
    ("c", "unit-differs", EMG),
    ("c", "label-differs", "c3:a2"),
    ("c", "duplicate-channel", EOG),
    ("d", "ecg-in-eeg", C4),
    ("d", "polarity-inverted", O2),
    ("d", "unit-implausible", EMG),
    ("f", "duplicate-recording", None),
}


def night(seed, n_epochs=40, labels=(C3, C4, O2, EOG, EMG)):
    stages = ["W"] * 2 + ["N2", "N3"] * (n_epochs // 2 - 1)
    return replace(build.simulated_night(seed, sorted(stages, reverse=True), labels), stages=None)


def audit_of(folder, **nights):
    for name, content in nights.items():
        content.write(folder / f"{name}.edf")
    findings = mne_sleepqc.audit(folder).findings
    return {(f.recording.stem, f.code, f.channel): f for f in findings}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    a, b, c, d, e = map(night, range(5))
    a = build.with_hum(a.with_values(C4, np.negative), EOG, 20, 60).renamed(EMG, "Chin")
    b = b.with_values(C3, np.positive, unit="mV").with_values(O2, np.zeros_like).without(EMG)
    c = build.in_unit(build.band_limited(c, O2, 15), EMG, "mV")
    c = c.with_values(EOG, lambda _: -0.37 * c.traces[C4].values).renamed(C3, "c3:a2")
    d = build.with_heartbeat(d, C4, 100).with_values(O2, np.negative)
    d = d.with_values(EMG, lambda x: x / 1000)
    b = build.resampled(b, EOG, 80)
    f = e.cropped(3, 40).with_values(C3, lambda x: 0.6 * x)
    return audit_of(tmp_path_factory.mktemp("cohort"), a=a, b=b, c=c, d=d, e=e, f=f)


def test_every_planted_fault_is_named_on_its_channel_and_nothing_else(found):
    assert found.keys() == PLANTED


@pytest.mark.parametrize(
    ("key", "expected", "tolerance"),
    [
        (("a", "mains-hum", EOG), 20 / np.sqrt(2), 0.05),
        (("b", "rate-differs", EOG), 80, 0),
        (("b", "channel-flat", O2), 1, 0),
        (("c", "band-limited", O2), 15, 0.2),
        (("c", "duplicate-channel", EOG), -1, 0.001),
        (("d", "ecg-in-eeg", C4), 125, 0.15),
    ],
)
def test_the_evidence_is_the_size_of_the_fault(found, key, expected, tolerance):
    assert found[key].evidence == pytest.approx(expected, rel=tolerance)


def test_a_cropped_copy_names_its_original_and_the_offset(found):
    finding = found["f", "duplicate-recording", None]
    assert finding.other.name == "e.edf"
    assert "90 s later" in finding.message


def test_of_a_night_and_its_cut_copy_the_whole_one_is_kept(tmp_path):
    whole = night(0, 20, [C3])
    assert list(audit_of(tmp_path, a=whole.cropped(0, 16), b=whole)) == [
        ("a", "duplicate-recording", None)
    ]


def test_a_lone_night_is_judged_by_physiology_and_only_with_enough_sleep(tmp_path):
    inverted = night(0, labels=[C3]).with_values(C3, np.negative)
    assert list(audit_of(tmp_path, a=inverted)) == [("a", "polarity-inverted", C3)]
    assert audit_of(tmp_path, a=inverted.cropped(0, 10)) == {}


def test_a_bipolar_lead_is_judged_by_the_cohorts_custom_alone(tmp_path):
    nights = {
        name: night(seed, labels=[C3]).with_values(C3, np.negative).renamed(C3, "EEG Pz-Oz")
        for seed, name in enumerate("abcd")
    }
    nights["d"] = nights["d"].with_values("EEG Pz-Oz", np.negative)
    assert list(audit_of(tmp_path, **nights)) == [("d", "polarity-inverted", "EEG Pz-Oz")]
    assert audit_of(tmp_path / "alone", a=nights["a"]) == {}


def test_clipping_at_one_rail_is_no_inversion(tmp_path):
    clipped = night(0, labels=[C3]).with_values(C3, lambda x: np.maximum(x, -x.std()))
    assert ("a", "polarity-inverted", C3) not in audit_of(tmp_path, a=clipped)


def test_an_amplifiers_noise_is_a_dead_channel_and_no_wrong_unit(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.2, 12000)
    dead = build.Night({C3: build.Trace(noise, 100)})
    assert list(audit_of(tmp_path, a=dead)) == [("a", "channel-flat", C3)]


def test_a_dead_input_is_named_although_its_label_leaves_the_role_open(tmp_path):
    nights = {n: night(seed, 4, [C3, EOG]).renamed(EOG, "EOG Pos8") for seed, n in enumerate("abc")}
    nights["c"] = nights["c"].with_values("EOG Pos8", np.zeros_like)
    assert list(audit_of(tmp_path, **nights)) == [("c", "channel-flat", "EOG Pos8")]


def test_a_negated_copy_that_clips_is_a_copy_and_no_inverted_lead(tmp_path):
    pair = night(0, labels=[C3, C4])
    original = pair.traces[C3].values
    top = 2.5 * original.std()
    pair = pair.with_values(C4, lambda _: -2 * original.clip(-top, top))
    assert list(audit_of(tmp_path, a=pair)) == [("a", "duplicate-channel", C4)]


@pytest.mark.parametrize(
    "upsample",
    [
        lambda x: np.repeat(x[::4], 4),
        lambda x: np.interp(np.arange(len(x)), np.arange(0, len(x), 4), x[::4]),
    ],
)
def test_samples_that_were_repeated_or_joined_by_lines_end_at_half_their_true_rate(
    tmp_path, upsample
):
    found = audit_of(tmp_path, a=night(0, 4, [C3]).with_values(C3, upsample))
    assert found["a", "band-limited", C3].evidence == 100 / 4 / 2


def test_a_plain_heartbeat_under_a_large_eeg_is_timed_by_the_ecg(tmp_path):
    large = night(0, 8, [C3, C4]).with_values(C3, lambda x: 3 * x)
    large = large.with_values(C4, lambda x: 0.1 * x).renamed(C4, "ECG")
    large = build.with_heartbeat(large, "ECG", 1000)
    assert audit_of(tmp_path, a=large) == {}
    found = audit_of(tmp_path, a=build.with_heartbeat(large, C3, 80))
    assert found["a", "ecg-in-eeg", C3].evidence == pytest.approx(100, rel=0.2)


def test_leads_under_one_large_hum_are_no_copies(tmp_path):
    pair = night(0, 4, [C3, C4])
    for label in (C3, C4):
        pair = build.with_hum(pair, label, 3000, 60)
    assert {code for _, code, _ in audit_of(tmp_path, a=pair)} == {"mains-hum"}


def test_nights_that_share_only_a_calibration_are_no_copies(tmp_path):
    calibration = 2000 * np.sin(np.arange(6000) / 3)
    nights = {
        name: night(seed, labels=[C3]).with_values(C3, lambda x: np.r_[calibration, x[6000:]])
        for seed, name in enumerate("ab")
    }
    assert audit_of(tmp_path, **nights) == {}


def test_two_nights_that_differ_make_no_custom(tmp_path):
    save(tmp_path, edf_bytes([signal(label="C3-M2"), signal(eeg(seed=1), label="C4")]), "a.edf")
    save(tmp_path, edf_bytes([signal(eeg(2000, seed=2), label="c3:a2")]), "b.edf")
    assert mne_sleepqc.audit(tmp_path).findings == ()


def test_real_leads_lean_as_their_sources_say(shared, tmp_path):
    for name in ("ucddb017-wake-n3", "dynamo", "psg-10ch-unscored"):
        (tmp_path / f"{name}.edf").symlink_to(shared / "nights" / f"{name}_eeg.edf")
    for name in ("dynamo", "psg-10ch-unscored"):
        lead = "EEG" if name == "dynamo" else "EEG O1"
        (tmp_path / name).mkdir()
        mne_sleepqc.fix_header(tmp_path / f"{name}.edf", tmp_path / name / "x.edf", invert=[lead])
    inverted = {
        (finding.recording.relative_to(tmp_path).as_posix(), finding.channel)
        for finding in mne_sleepqc.audit(tmp_path).findings
        if finding.code == "polarity-inverted"
    }
    flipped = {("dynamo/x.edf", "EEG"), ("psg-10ch-unscored/x.edf", "EEG O1")}
    assert inverted == {("ucddb017-wake-n3.edf", "EEG"), *flipped}


def test_each_inverted_lead_leads_back_to_one_that_was_judged_by_its_own_waves(shared):
    findings = mne_sleepqc.audit(shared / "hard-recordings" / "nk_osas_psg.edf").findings
    inverted = [finding for finding in findings if finding.code == "polarity-inverted"]
    settled = {f.channel for f in inverted if f.measure == "asymmetry of slow waves"}
    for finding in inverted:
        assert finding.channel in settled or finding.compared in settled
        settled.add(finding.channel)
    assert {"EEG O1-M2", "EEG O2-M1"} <= settled


def test_the_second_lead_of_the_sleep_heart_health_study_is_known(tmp_path):
    pair = night(0, labels=[C3, C4]).with_values(C3, np.negative)
    pair = pair.renamed(C4, "EEG").renamed(C3, "EEG(sec)")
    assert list(audit_of(tmp_path, a=pair)) == [("a", "polarity-inverted", "EEG(sec)")]


def test_a_dead_tail_makes_no_dead_channel(tmp_path):
    tailed = night(0, 20, [C3, C4, EOG])
    for label in tailed.traces:
        tailed = tailed.with_values(label, lambda x: np.r_[x, np.zeros(2 * len(x))])
    assert audit_of(tmp_path, a=tailed) == {}
