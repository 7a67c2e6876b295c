"""Artifacts on living EEG, each added at a known time, and the sleep EEG that must stay."""

from functools import cache

import mne
import numpy as np
import pytest
from code_recording import CodeRecording
from scipy import signal

import mne_sleepqc
from mne_sleepqc.quality.artifacts import measures
from mne_sleepqc.quality.core.blocks import scan

SECONDS, AT = 300, 200


@cache
def _sleep(stage, sfreq, channel):
    # The first minute holds the movement that every simulated night has.
    night = mne_sleepqc.simulate_night(stages=[stage] * 12, sfreq=sfreq, faults=False)
    return night.to_raw().get_data(channel)[0, 60 * sfreq :] * 1e6


def sleep(stage="N2", sfreq=128, channel="EEG C3-M2"):
    """Return five minutes in microvolts."""
    return _sleep(stage, sfreq, channel).copy()


def raw_of(rows, sfreq=128, names=("C3", "C4", "O1")):
    rows = np.atleast_2d(rows)
    info = mne.create_info(list(names[: len(rows)]), sfreq, "eeg")
    return mne.io.RawArray(rows * 1e-6, info, verbose="error")


def marks(microvolts, sfreq=128):
    return found_on(mne_sleepqc.check(raw_of(microvolts, sfreq)).channels[0])


def found_on(channel):
    return [(mark.kind, mark.onset, mark.onset + mark.duration) for mark in channel.artifacts]


def clock(seconds, sfreq=128):
    return np.arange(round(seconds * sfreq)) / sfreq


def band_noise(band, sd, seconds, sfreq=128):
    sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sos, np.random.default_rng(1).normal(size=round(seconds * sfreq)))
    return sd * noise / noise.std()


def added(wave, eeg=None, sfreq=128, at=AT):
    eeg = sleep(sfreq=sfreq) if eeg is None else eeg
    eeg[round(at * sfreq) :][: wave.size] += wave
    return eeg


def artifact(kind, sfreq=128):
    """Return an artifact, and its seconds."""
    seconds = {"movement": 4, "muscle": 6, "pop": 1, "sweat": 30, "mains": 40}[kind]
    t = clock(seconds, sfreq)
    return seconds, {
        "movement": 600 * np.sin(2 * np.pi * 1.25 * t),
        "muscle": band_noise((20, 48), 15, seconds, sfreq),
        "pop": 200 * np.exp(-t / 0.15),
        "sweat": 250 * np.sin(2 * np.pi * 0.2 * t),
        "mains": 40 * np.sin(2 * np.pi * 60.03 * t) * signal.windows.tukey(t.size, 0.01),
    }[kind]


@pytest.mark.parametrize("sfreq", [63.02, 100, 500])
def test_the_measures_are_those_of_their_formulas_whatever_the_blocks(sfreq, monkeypatch):
    t = clock(40, sfreq)
    codes = 5e6 + 1000 * t + 300 * np.sin(2 * np.pi * 14 * t)
    codes[round(20 * sfreq) :] += 9000
    recording = CodeRecording([codes], sfreq)

    def measured(block_samples):
        monkeypatch.setattr("mne_sleepqc.quality.core.blocks.BLOCK_SAMPLES", block_samples)
        collector = measures.SecondCollector(recording.signals[0])
        list(scan(recording, [0], lambda _, block: collector.look(block), 1))
        return collector.finish()

    levels = measured(1 << 23)
    assert np.array_equal(levels, measured(1000))
    assert levels[measures.MEAN, 10] == pytest.approx(5e6 + 10_500, abs=30)
    assert levels[measures.SWAY, 10] == pytest.approx(10 * np.log10(1000**2 / 12), abs=0.5)
    assert levels[measures.JUMP].argmax() == 20
    if sfreq > 64:
        # A line on one of three frequencies, under a window that is 1.5 Hz wide.
        assert levels[measures.SIGMA, 10] == pytest.approx(10 * np.log10(300**2 / 9), abs=0.1)


@pytest.mark.parametrize("sfreq", [100, 128, 500])
@pytest.mark.parametrize("kind", ["movement", "muscle", "pop", "sweat", "mains"])
def test_each_kind_is_named_and_placed_to_a_second(kind, sfreq):
    seconds, wave = artifact(kind, sfreq)
    [(found, *span)] = marks(added(wave, sfreq=sfreq), sfreq)
    assert found == kind
    assert span == pytest.approx([AT, AT + seconds], abs=3 if kind == "sweat" else 1)


def test_neither_the_unit_nor_an_offset_nor_steady_drift_changes_the_marks():
    eeg = added(artifact("muscle")[1])
    assert marks(eeg * 1000) == marks(eeg + 40_000 + 2 * clock(SECONDS)) == [("muscle", 200, 206)]


@pytest.mark.parametrize("stage", ["N1", "N2", "N3", "REM"])
def test_sleep_is_left_unmarked(stage):
    assert marks(sleep(stage)) == []


@pytest.mark.parametrize(
    "wave",
    [
        60 * np.sin(2 * np.pi * 15 * clock(2)) * np.hanning(256),
        -200 * np.sin(2 * np.pi * clock(1)) * np.hanning(128) ** 0.5,
        40 * signal.sawtooth(2 * np.pi * 3 * clock(4), 0.75) * np.hanning(512),
        (band_noise((8, 12), 25, 10) + band_noise((16, 28), 8, 10))
        * signal.windows.tukey(1280, 0.1),
    ],
    ids=["spindle", "K-complex", "sawtooth", "arousal"],
)
def test_large_waves_of_sleep_are_left_unmarked(wave):
    assert marks(added(wave, at=AT + 0.4)) == []


def test_frequent_movements_do_not_pass_for_deep_sleep():
    eeg, (seconds, wave) = sleep(), artifact("movement")
    for onset in range(10, SECONDS, 20):
        added(wave * 0.7, eeg, at=onset)
    share = mne_sleepqc.check(raw_of(eeg)).channels[0].share("movement")
    assert share == pytest.approx(seconds / 20, abs=0.06)


@pytest.mark.parametrize("height", [300, -400, 1000])
def test_the_tail_of_a_pop_is_marked_among_slow_waves(height):
    eeg = added(height * np.exp(-clock(10) / 0.8), sleep("N3"), at=250.5)
    within_25_microvolts = 250.5 + 0.8 * np.log(abs(height) / 25)
    assert marks(eeg) == [("pop", 250, np.ceil(within_25_microvolts))]


def test_sweat_that_lasts_all_night_is_marked():
    eeg = sleep() + 400 * np.sin(2 * np.pi * 0.1 * clock(SECONDS))
    assert mne_sleepqc.check(raw_of(eeg)).channels[0].share("sweat") > 0.9


def test_muscle_that_lasts_all_night_is_marked():
    eeg = sleep("REM") + band_noise((20, 60), 40, SECONDS)
    assert mne_sleepqc.check(raw_of(eeg)).channels[0].share("muscle", "movement") > 0.95


def test_muscle_is_found_under_hum():
    eeg = added(artifact("muscle")[1]) + 300 * np.sin(2 * np.pi * 50.04 * clock(SECONDS))
    assert marks(eeg) == [("mains", 0, SECONDS), ("muscle", 200, 206)]


def test_the_recovery_after_an_overflow_is_marked():
    eeg = added(np.r_[np.full(384, 3000), 900 * np.exp(-clock(12) / 1.5)])
    channel = mne_sleepqc.check(raw_of(np.rint(eeg.clip(-1000, 1000) * 10) / 10)).channels[0]
    assert channel.spans("overflow")[0] == pytest.approx([AT, AT + 3], abs=0.1)
    stop = channel.spans("movement", "sweat")[:, 1].max()
    # By then the baseline is back within 60 µV at the earliest, and within 2 at the latest.
    assert AT + 7 <= stop <= AT + 12


def test_other_leads_confirm_only_what_a_lead_shows_itself():
    weak = added(band_noise((30, 48), 2.6, 4))
    strong = added(artifact("muscle")[1], sleep(channel="EEG C4-M1"))
    raw = raw_of([weak, strong, sleep(channel="EEG O2-M1")])
    confirmed, _, quiet = mne_sleepqc.check(raw).channels
    assert marks(weak) == found_on(quiet) == []
    assert [(kind, AT <= onset < stop <= AT + 4) for kind, onset, stop in found_on(confirmed)] == [
        ("muscle", True)
    ]


def test_muscle_on_an_emg_and_swings_on_an_eog_are_signal():
    rows = added(artifact("muscle")[1] * 5), added(artifact("movement")[1])
    report = mne_sleepqc.check(raw_of(rows, names=["EMG Chin", "EOG E1"]))
    assert [channel.artifacts for channel in report.channels] == [(), ()]


def test_the_step_at_a_join_is_no_pop():
    parts = [raw_of(sleep() + offset) for offset in (0, 400)]
    assert not mne_sleepqc.check(mne.concatenate_raws(parts)).channels[0].share("pop")


@pytest.mark.filterwarnings("ignore:.*codes are lost")
@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (lambda: raw_of(sleep(sfreq=64), 64), "At 64 Hz muscle"),
        (lambda: raw_of(sleep()).filter(None, 15, verbose="error"), "low-pass"),
        (lambda: raw_of(sleep()[:300]), "too short"),
        (lambda: raw_of(sleep()), None),
    ],
)
def test_a_finding_says_what_could_not_have_been_seen(raw, words):
    said = [
        f.message for f in mne_sleepqc.check(raw()).findings if f.code == "artifacts-not-visible"
    ]
    assert [words in message for message in said] == ([True] if words else [])


def test_the_simulator_tells_the_truth_about_its_artifacts():
    night = mne_sleepqc.simulate_night(stages=["N2"] * 40, artifacts=True, faults=False)
    plain = mne_sleepqc.simulate_night(stages=["N2"] * 40, faults=False)
    changed = (night.to_raw().get_data() != plain.to_raw().get_data())[0].reshape(1200, -1).any(1)
    truth = night.artifacts["EEG C3-M2"]
    added_seconds = {
        second
        for mark in truth
        if mark.kind != "movement"
        for second in range(int(mark.onset), int(np.ceil(mark.onset + mark.duration)))
    }
    assert set(np.flatnonzero(changed)) == added_seconds
    assert {mark.kind for mark in truth} == {"movement", "muscle", "pop", "sweat", "mains"}
    lost = mne_sleepqc.check(night.to_raw(), picks="EEG F4-M1").channels[0]
    assert lost.spans("detached") == pytest.approx(np.array([[900, 1200]]), abs=1)


def test_the_movements_of_a_real_night_are_marked_and_its_deep_sleep_is_not(shared):
    report = mne_sleepqc.check(shared / "nights/dynamo_eeg.edf")
    eeg = mne.io.read_raw_edf(shared / "nights/dynamo_eeg.edf", verbose="error").get_data()[0]
    marked = np.zeros(5010, dtype=bool)
    for onset, stop in report.channels[0].spans("movement", "muscle", "pop", "sweat"):
        marked[int(onset) : int(stop)] = True
    stages = np.repeat(mne_sleepqc.read_hypnogram(shared / "nights/dynamo_events.tsv").stages, 30)
    assert marked[np.ptp(eeg.reshape(5010, -1), axis=1) > 400e-6].all()
    assert marked[stages == "N3"].mean() < 0.01
