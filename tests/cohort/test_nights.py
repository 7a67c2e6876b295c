"""Files become nights as their devices wrote them, and never with another person's."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, save, signal, stamps

from mne_sleepqc.cohort import file_names
from mne_sleepqc.cohort.nights import find_nights
from mne_sleepqc.core.errors import FormatError
from mne_sleepqc.fileio.tables import read_rows
from mne_sleepqc.signals.recording import MISSING, Gap

EVENING = datetime(2021, 3, 4, 22, 0)
AROUSALS = "onset\tduration\tevent\n" + "".join(f"{t}\t8\tArousal\n" for t in range(5, 500, 50))


def write(folder, name, *, at=0, minutes=60, labels=("C3",), first=EVENING, fields=(), **header):
    """Write a file at 1 Hz that starts ``at`` minutes after the first."""
    start = first + timedelta(minutes=at)
    signals = [
        signal(eeg(60 * minutes, seed=seed), label=label, **dict(fields))
        for seed, label in enumerate(labels, abs(at))
    ]
    times = {"start_date": f"{start:%d.%m.%y}", "start_time": f"{start:%H.%M.%S}", "recording": ""}
    return save(
        folder, edf_bytes(signals, records=minutes, record_duration=60, **times, **header), name
    )


def layout(paths, root=None):
    nights = find_nights(paths).nights
    return [
        [[file.relative_to(root or paths).as_posix() for file in part] for part in night.parts]
        for night in nights
    ]


@pytest.mark.parametrize(
    ("names", "patient"),
    [
        (["p01_part1.edf", "p01_part2.edf"], "X X X X"),
        (["p01.edf", "p01_2.edf"], "X X X X"),
        (["p01a.edf", "p01b.edf"], "X X X X"),
        (["20210304_220000.edf", "20210304_234000.edf"], "X X X X"),
        (["p01/diagnostic.edf", "p01/cpap.edf"], "X X X X"),
        (["p01/part1/psg.edf", "p01/part2/psg.edf"], "X X X X"),
        (["DA0010AB.edf", "DA0010AC.edf"], "771 M X Okafor_John"),
    ],
)
def test_parts_that_follow_each_other_are_one_night(tmp_path, names, patient):
    for name, at in zip(names, (0, 100), strict=True):
        write(tmp_path, name, at=at, patient=patient)
    assert layout(tmp_path) == [[[name] for name in names]]


@pytest.mark.parametrize(
    ("names", "second"),
    [
        (["p01.edf", "p02.edf"], {}),
        (["p_1.edf", "p_2.edf"], {}),
        (["smith.edf", "jones.edf"], {}),
        (["1001.edf", "1002.edf"], {}),
        (["p01_night1.edf", "p01_night2.edf"], {}),
        (["a/psg.edf", "b/psg.edf"], {}),
        (["x_part1.edf", "x_part2.edf"], {"patient": "771 M X Okafor_John"}),
        (["x_part1.edf", "x_part2.edf"], {"at": 24 * 60}),
        (["x_part1.edf", "x_part2.edf"], {"at": 30}),
        (["x_part1.edf", "x_part2.edf"], {"labels": ["Flow"]}),
        (["smith.edf", "jones.edf"], {"at": 0, "labels": ["C4"]}),
    ],
)
def test_files_that_may_be_two_nights_stay_apart(tmp_path, names, second):
    write(tmp_path, names[0])
    write(tmp_path, names[1], **{"at": 61} | second)
    assert len(layout(tmp_path)) == 2


def test_daytime_naps_and_successive_whole_days_stay_apart(tmp_path):
    for number in range(2):
        write(tmp_path, f"mslt/p1_{number}.edf", at=11 * 60 + 120 * number, minutes=30)
        write(tmp_path, f"holter/p2_{number}.edf", at=1325 * number - 360, minutes=1320)
    assert len(layout(tmp_path)) == 4


def test_a_file_per_signal_is_one_night_with_the_events_that_start_with_it(tmp_path):
    for label in ("EEG L", "EEG R", "BATT"):
        write(tmp_path, f"band/{label}.edf", labels=[label])
    for stamp, at in (("220000", 0), ("234000", 100)):
        for kind, label in (("BRP", "Flow.40ms"), ("PLD", "Leak.2s")):
            name, patient = f"cpap/20210304_{stamp}_{kind}.edf", f"X X X X {kind}"
            write(tmp_path, name, at=at, labels=[label, "Crc16"], patient=patient)
    header = {"start_date": "04.03.21", "start_time": "21.59.52", "recording": ""}
    tals = stamps([0], {0: b"+100\x1512\x14Obstructive Apnea\x14\0"})
    events = edf_bytes([], records=1, tals=tals, record_duration=0, **header)
    events = save(tmp_path, events, "cpap/20210304_215952_EVE.edf")
    year = edf_bytes([signal(np.arange(365))], records=365, record_duration=86400)
    summary = save(tmp_path, year, "STR.edf")
    found = find_nights(tmp_path)
    assert [list(map(len, night.parts)) for night in found.nights] == [[3], [2, 2]]
    assert found.nights[1].event_files == (events,)
    assert list(found.left_out) == [summary]
    names = [signal.name for signal in found.nights[1].open().signals]
    assert names == ["Flow.40ms", "Crc16", "Leak.2s", "Crc16-1"]


def test_a_joined_night_has_each_files_samples_and_the_pause(tmp_path):
    write(tmp_path, "p1_part1.edf", labels=["C3", "C4"])
    write(tmp_path, "p1_part2.edf", labels=["C3"], at=100, minutes=30)
    night = find_nights(tmp_path).nights[0].open()
    assert (night.duration, night.gaps, night.start) == (5400, (Gap(3600, 2400),), EVENING)
    assert [member.onset for member in night.members] == [0, 3600]
    codes = night.read({0: (3590, 3620), 1: (3590, 3620)})
    assert codes[0].tolist() == [*eeg(3600)[-10:], *eeg(1800, seed=100)[:20]]
    assert codes[1].tolist() == [*eeg(3600, seed=1)[-10:], *[MISSING] * 20]


def test_parts_with_different_gains_keep_their_microvolts(tmp_path):
    write(tmp_path, "p1_part1.edf")
    write(tmp_path, "p1_part2.edf", at=60, fields={"physical_min": -70, "physical_max": 130})
    night = find_nights(tmp_path).nights[0].open()
    first = -500 + (eeg(3600) + 2048) * 1000 / 4095
    second = -70 + (eeg(3600, seed=60) + 2048) * 200 / 4095
    values = night.read({0: (0, 7200)})[0] * night.signals[0].gain + night.signals[0].offset
    np.testing.assert_allclose(values, [*first, *second], atol=1e-3)
    assert night.gaps == ()


def test_one_scoring_is_spread_over_the_parts_and_never_starts_again(tmp_path):
    write(tmp_path, "p1_part1.edf", minutes=5)
    second = write(tmp_path, "p1_part2.edf", at=10, minutes=5)
    (tmp_path / "p1.txt").write_text("W\n" * 10 + "N1\n" * 10 + "REM\n" * 10)
    (night,) = find_nights(tmp_path).nights
    assert night.read_scoring(night.open()).stages == ("W",) * 10 + ("REM",) * 10
    (alone,) = find_nights(second).nights
    assert alone.scoring is None
    assert "p1_part1.edf" in alone.doubts[0]


def test_each_file_of_a_clinics_folder_is_put_in_its_place(tmp_path):
    recording = write(tmp_path, "SC4001E0-PSG.edf")
    tals = stamps([0], {0: b"+0\x1530\x14Sleep stage W\x14\0+30\x1560\x14Sleep stage 2\x14\0"})
    scoring = edf_bytes([], records=1, tals=tals, record_duration=0)
    scoring = save(tmp_path, scoring, "SC4001EC-Hypnogram.edf")
    for name, text in {
        "SC4001E0_arousals.tsv": AROUSALS,
        "sleepqc-decisions.tsv": "recording\tonset\tdecision\tvalue\n" + "a\t30\tstage\tN2\n" * 9,
        "patients.csv": "PatientID;Sex;Age;Hand\nSC4001;W;33;R\nSC4002;W;34;R\n",
        "other9.txt": "W\nN1\nN2\n" * 9,
    }.items():
        (tmp_path / name).write_text(text)
    found = find_nights(tmp_path)
    (night,) = found.nights
    assert (night.scoring, night.event_files) == (scoring, (tmp_path / "SC4001E0_arousals.tsv",))
    assert (found.people, found.unpaired) == (
        [tmp_path / "patients.csv"],
        [tmp_path / "other9.txt"],
    )
    for paths in ([recording], [scoring, recording], [recording, tmp_path]):
        assert [(n.path, n.scoring) for n in find_nights(paths).nights] == [(recording, scoring)]
        assert [n.path for n in find_nights(paths, pair=False).nights] == [recording]


def test_runs_of_a_dataset_are_joined_but_not_two_devices_with_a_montage_each(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    runs = [f"sub-1/eeg/sub-1_task-sleep_run-{run}_eeg.edf" for run in (1, 2)]
    devices = [f"sub-2/eeg/sub-2_task-sleep_acq-{acq}_eeg.edf" for acq in ("band", "psg")]
    for name, at in zip(runs, (0, 70), strict=True):
        write(tmp_path, name, at=at, first=datetime(1985, 1, 1, 22))
    for name, labels in zip(devices, (["Fp1", "Fp2"], ["C3", "C4"]), strict=True):
        write(tmp_path, name, labels=labels)
    assert layout(tmp_path) == [[[runs[0]], [runs[1]]], [[devices[0]]], [[devices[1]]]]
    assert layout(tmp_path / "sub-1", tmp_path) == [[[runs[0]], [runs[1]]]]


@pytest.mark.parametrize(
    ("recording", "scoring"),
    [
        ("{}/psg.edf", "{}/stages.txt"),
        ("p{}/night1.edf", "p{}/anna/night1.txt"),
        ("study_{}_night1.edf", "study_{}_night1_anna.txt"),
        ("edf/p{}.edf", "p{}/stages.txt"),
    ],
)
def test_each_scoring_is_compared_with_few_recordings(tmp_path, monkeypatch, recording, scoring):
    compared, nearness = [], file_names._nearness
    monkeypatch.setattr(file_names, "_nearness", lambda *a: compared.append(1) or nearness(*a))
    numbers = range(100, 300)
    index = file_names.RecordingIndex(tmp_path, [[tmp_path / recording.format(n)] for n in numbers])
    for n in numbers:
        assert list(index.owners(tmp_path / scoring.format(n))) == [tmp_path / recording.format(n)]
    assert len(compared) < 3 * len(numbers)


@pytest.mark.parametrize(
    ("names", "patient", "second", "why"),
    [
        (["ward/smith.edf", "ward/jones.edf"], "X X X X", {}, "one person's"),
        (["ctrl_01.edf", "ctrl_02.edf"], "X X X X", {}, "one person's"),
        (["smith.edf", "jones.edf"], "X X X No_Name", {}, "one person's"),
        (["smith.edf", "jones.edf"], "Anonymous", {}, "one person's"),
        (["smith.edf", "jones.edf"], "0 X 01-JAN-1970 Test_Patient", {}, "one person's"),
        (["x_part1.edf", "x_part2.edf"], "X M X X", {"patient": "X F X X"}, "patient fields"),
        (["x_part1.edf", "x_part2.edf"], "X X X X", {"fields": {"unit": "mV"}}, "C3 has another"),
    ],
)
def test_files_that_only_may_be_one_night_stay_apart_and_say_so(
    tmp_path, names, patient, second, why
):
    write(tmp_path, names[0], patient=patient)
    write(tmp_path, names[1], **{"at": 70, "patient": patient} | second)
    assert [[why in doubt for doubt in n.doubts] for n in find_nights(tmp_path).nights] == [
        [True]
    ] * 2


def test_files_without_a_pause_need_no_name_and_two_named_patients_no_doubt(tmp_path):
    for at, (counted, other, patient) in enumerate([(1, "ab", "Okafor"), (2, "cd", "Brandt")]):
        write(tmp_path, f"counted/rec_00{counted}.edf", at=60 * at)
        write(tmp_path, f"guessed/{other}.edf", at=60 * at)
        write(tmp_path, f"named/rec_{counted}.edf", at=60 * at, patient=f"X X X {patient}")
    found = [(len(night.parts), len(night.doubts)) for night in find_nights(tmp_path).nights]
    assert found == [(2, 0), (2, 1), (1, 0), (1, 0)]


def test_a_line_of_300_kb_is_refused_before_it_is_split(tmp_path):
    (tmp_path / "a.csv").write_text("W," * 150_000)
    with pytest.raises(FormatError, match=r"a\.csv.*limit of 250,000 characters"):
        read_rows(tmp_path / "a.csv")
