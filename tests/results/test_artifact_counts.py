"""Usable and artifact-free time, counted from marks that are laid by hand."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import mne_sleepqc
from mne_sleepqc import Hypnogram, Segment


@pytest.fixture(scope="module")
def blank():
    raw = mne_sleepqc.simulate_night(stages=["N2"] * 20, faults=False).to_raw()
    report = mne_sleepqc.check(raw, picks=["EEG C3-M2", "EEG C4-M1", "ECG"])
    channels = tuple(replace(c, segments=(), artifacts=()) for c in report.channels)
    return replace(report, channels=channels)


def marked(report, *marks_by_channel, unrecorded=()):
    channels = [
        replace(channel, artifacts=tuple(Segment(*mark) for mark in marks), unrecorded=unrecorded)
        for channel, marks in zip(report.channels, marks_by_channel, strict=True)
    ]
    return replace(report, channels=tuple(channels))


def test_artifacts_cost_clean_time_only_and_hum_and_the_ecg_cost_nothing(blank):
    first = [("detached", 0, 40), ("muscle", 35, 10), ("mains", 100, 400)]
    report = marked(blank, first, [("pop", 200, 1)], [("detached", 300, 60)])
    assert (report.usable_duration, report.artifact_free_duration) == (560, 554)
    assert (report.clean_epochs().clean, report.artifact_free_epochs().clean) == (18, 17)
    table = report.to_data_frame()
    assert table["usable_minutes"].tolist() == pytest.approx([560 / 60, 10, 9])
    assert table["artifact_free_epochs"].tolist() == [18, 19, 18]
    assert report.to_data_frame("artifacts")["rejects"].tolist() == [True, True, False, True, False]


def test_half_a_channel_is_counted_within_the_time_that_was_recorded(blank):
    tail = ("detached", 200, 400)
    marks = [tail, ("missing", 0, 99)], [tail, ("missing", 0, 101)], [tail]
    report = marked(blank, *marks, unrecorded=((200, 600),))
    assert report.bad_channels == ("EEG C4-M1",)
    assert (report.recorded_span, report.usable_duration) == ((0, 200), 101)


def test_marks_that_pick_a_stages_large_epochs_warn_of_bias_and_a_lost_lead_does_not(blank):
    stages = Hypnogram(["N2"] * 10 + ["N3"] * 10)
    lost = marked(blank, [("detached", 300, 150)], [], [])
    assert lost.marked_by_stage(stages) == pytest.approx({"N2": 0, "N3": 0.5})
    moved = marked(blank, [("movement", 300 + 30 * epoch, 3) for epoch in range(5)], [], [])
    with pytest.warns(RuntimeWarning, match="removes 50% of N3"):
        assert moved.marked_by_stage(stages) == pytest.approx({"N2": 0, "N3": 0.05})


def test_artifacts_are_annotated_and_masked_only_when_asked_and_a_lost_lead_always():
    night = mne_sleepqc.simulate_night(stages=["N2"] * 60, faults=False, artifacts=True)
    plain = mne_sleepqc.mark(night.to_raw())
    assert set(plain.annotations.description) == {"BAD_detached"}
    raw = mne_sleepqc.mark(night.to_raw(), artifacts=True)
    assert {"BAD_detached", "BAD_muscle", "mains"} <= set(raw.annotations.description)
    burst = next(mark for mark in night.artifacts["EEG C3-M2"] if mark.kind == "muscle")
    middle = round((burst.onset + burst.duration / 2) * raw.info["sfreq"])
    assert mne_sleepqc.sample_mask(raw, "EEG C3-M2")[middle]
    assert not mne_sleepqc.sample_mask(plain, "EEG C3-M2")[middle]
    kept = mne.make_fixed_length_epochs(raw, 30).drop_bad()
    assert len(kept) == mne_sleepqc.check(night.to_raw()).artifact_free_epochs().clean


def test_a_scorers_movement_is_no_mark_of_ours():
    raw = mne.io.RawArray(np.zeros((1, 6000)), mne.create_info(["C3"], 100, "eeg"))
    raw.annotations.append([1, 40], [5, 5], ["movement", "movement"], [(), ("C3",)])
    assert mne_sleepqc.epoch_mask(raw)[:, 0].tolist() == [False, True]
