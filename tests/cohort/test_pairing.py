"""Recordings meet their scorings under the names that archives and clinics give them."""

import numpy as np
import pytest
from edf_builder import edf_bytes, save, signal, stamps

from mne_sleepqc.cohort.nights import find_nights
from mne_sleepqc.quality.mains import mains_frequency
from mne_sleepqc.signals import open_recording

STAGES = ["W", "W", "N1", "N2", "N2", "N3", "N3", "N2", "REM", "REM"] * 3
STAGE_TALS = {0: b"+0\x1530\x14Sleep stage W\x14\0+30\x1560\x14Sleep stage 2\x14\0"}


def lay_out(folder, names, *, equal=False):
    """Write a recording for each EDF name, and a different scoring for each other name."""
    for number, name in enumerate(names):
        if "Hypnogram.edf" in name:
            content = edf_bytes([], records=1, tals=stamps([0], STAGE_TALS), record_duration=0)
        elif name.endswith((".edf", ".rec")):
            content = edf_bytes()
        else:
            content = "\n".join(STAGES + ["W"] * (0 if equal else number)).encode()
        save(folder, content, name)


def paired(folder):
    def name(path):
        return path and path.relative_to(folder).as_posix()

    return {night.name: name(night.scoring) for night in find_nights(folder).nights}


@pytest.mark.parametrize(
    "truth",
    [
        {"n1.edf": "n1.txt", "n10.edf": "n10.txt", "n11.edf": None},
        {"a_eeg.edf": "a_events.tsv", "a-b_eeg.edf": "a-b_events.tsv"},
        {"p1.edf": "p1.edf.txt", "p01.edf": "p01.edf.txt"},
        {
            "SC4001E0-PSG.edf": "SC4001EC-Hypnogram.edf",
            "SC4002E0-PSG.edf": "SC4002EH-Hypnogram.edf",
        },
        {
            "edfs/shhs1/shhs1-200001.edf": "annotations-events-nsrr/shhs1/shhs1-200001-nsrr.txt",
            "edfs/shhs2/shhs2-200001.edf": "annotations-events-nsrr/shhs2/shhs2-200001-nsrr.txt",
        },
        {"ucddb002.rec": "ucddb002_stage.txt", "ucddb002_lifecard.edf": None},
        {"1/1.rec": "1/1_2.txt", "2/2.rec": None},
        {"subject1.edf": "HypnogramAASM_subject1.txt", "subject12.edf": None},
        {"A/psg.edf": "A/hypnogram.txt", "B/psg.edf": None, "C/psg.edf": "C/scoring/final.csv"},
        {"A/psg_2021-03-04.edf": "A/Auswertung.txt", "B/psg_2021-03-04.edf": "B/Auswertung.txt"},
        {"p1/psg.edf": "scorings/p1.txt", "p2/psg.edf": "scorings/p2.txt"},
        {"Signale/P07.edf": "Befunde/p7.csv", "Signale/P08.edf": "Befunde/p8.csv"},
        {"p1_2021-03-04.edf": "p1.txt", "p2_2021-03-04.edf": "p2.txt"},
    ],
    ids=lambda truth: next(iter(truth)),
)
def test_each_recording_gets_its_own_scoring(tmp_path, truth):
    lay_out(tmp_path, [*truth, *filter(None, truth.values())])
    assert paired(tmp_path) == truth


@pytest.mark.parametrize(
    "names",
    [
        ["night1.edf", "night2.txt"],
        ["p1/night1.edf", "p2/night1.txt"],
        ["A/psg.edf", "B/hypnogram.txt"],
        ["a.edf", "b.edf", "final.txt"],
    ],
)
def test_another_nights_scoring_stays_unpaired(tmp_path, names):
    lay_out(tmp_path, names)
    pairing = find_nights(tmp_path)
    assert [(pair.scoring, pair.rivals) for pair in pairing.nights] == [(None, ())] * len(names[1:])
    assert pairing.unpaired == [tmp_path / names[-1]]


def test_two_scorings_of_one_night_are_rivals_unless_they_agree(tmp_path):
    names = ["n1.edf", "n1_anna.txt", "n1_ben.txt"]
    lay_out(tmp_path, names)
    (pair,) = find_nights(tmp_path).nights
    assert (pair.scoring, [path.name for path in pair.rivals]) == (None, names[1:])
    lay_out(tmp_path, names, equal=True)
    assert paired(tmp_path) == {"n1.edf": "n1_anna.txt"}


def test_a_scoring_that_fits_two_nights_goes_to_neither(tmp_path):
    lay_out(tmp_path, ["p1_night1.edf", "p1_night2.edf", "p1.txt"])
    pairs = find_nights(tmp_path).nights
    assert [(pair.scoring, pair.rivals) for pair in pairs] == [(None, (tmp_path / "p1.txt",))] * 2


def test_other_files_are_no_scorings_and_a_broken_recording_is_listed(tmp_path):
    lay_out(tmp_path, ["n1.edf", "n1.txt", "out/n1.tsv"])
    (tmp_path / "n1_notes.txt").write_text("Slept badly.\nThe belt came off at three.\n")
    (tmp_path / "n2.edf").write_bytes(b"not a recording")
    (tmp_path / "out" / ".sleepqc-audit").mkdir()
    (tmp_path / "n1.vmrk").write_text("W\nN2\n" * 9)
    found = find_nights(tmp_path)
    pairs = found.nights
    assert list(found.left_out) == [tmp_path / "n1_notes.txt"]
    assert [pair.scoring for pair in pairs] == [tmp_path / "n1.txt", None]


def test_stages_are_found_among_a_recordings_own_annotations(tmp_path):
    def own_stages(tals):
        content = edf_bytes(tals=stamps(range(0, 100, 10), tals), record_duration=10)
        (night,) = find_nights(save(tmp_path, content)).nights
        return night.read_scoring(night.open())

    assert own_stages(STAGE_TALS).stages == ("W", "N2", "N2")
    assert own_stages({}) is None


@pytest.mark.parametrize(
    ("sfreq", "hum", "expected"),
    [(256, 50, 50), (256, 60.1, 60), (100, 60, 60), (128, 50, 50), (256, 0, None), (64, 50, None)],
)
def test_the_mains_frequency_is_that_of_the_hum(tmp_path, sfreq, hum, expected):
    times = np.arange(300 * sfreq) / sfreq
    noise = np.random.default_rng(0).normal(0, 100, times.size)
    codes = np.rint(noise + 40 * np.sin(2 * np.pi * hum * times))
    path = save(tmp_path, edf_bytes([signal(codes)], records=300))
    assert mains_frequency(open_recording(path)) == expected


def test_events_that_name_their_stages_are_no_rival_of_the_scoring(tmp_path):
    lay_out(tmp_path, ["p1.edf", "Sleep profile - p1.txt"])
    events = "".join(f"23:{minute}:07,246; 12;Hypopnea; N2\n" for minute in range(10, 50))
    title = "Signal ID: FlowD\\flow\nSignal Type: Impuls\n\n"
    (tmp_path / "p1 events.txt").write_text(title + events)
    assert paired(tmp_path) == {"p1.edf": "Sleep profile - p1.txt"}
