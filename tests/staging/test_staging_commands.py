"""The stage and train commands, and the Sleep-EDF example."""

import json
import runpy
import socket
import sys
from datetime import time
from pathlib import Path

import edfio
import numpy as np
import pytest
from stager_signals import RATE, RINGING, agreement, ringing

from mne_sleepqc import load_stager, read_hypnogram, stage
from mne_sleepqc.cli import main

FIVE = [name for name in RINGING for _ in range(10)]


def write_edf(path, volts, labels=("EEG C3",)):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(np.roll(volts, 70 * i) * 1e6, RATE, label=label, physical_dimension="uV")
        for i, label in enumerate(labels)
    ]
    edfio.Edf(signals).write(path)
    return path


def write_events(path, stages, column="trial_type"):
    rows = (f"{30 * epoch}\t30\t{name}\n" for epoch, name in enumerate(stages))
    path.write_text(f"onset\tduration\t{column}\n" + "".join(rows))
    return path


def run(*arguments):
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code


@pytest.fixture
def dataset(tmp_path):
    """Two subjects whose events code the stages as integers, and one without events."""
    root = tmp_path / "study"
    for subject in range(3):
        stem = root / f"sub-{subject}" / "eeg" / f"sub-{subject}_task-sleep"
        write_edf(Path(f"{stem}_eeg.edf"), ringing(FIVE, seed=subject))
        if subject < 2:
            write_events(Path(f"{stem}_events.tsv"), np.repeat(range(5), 10), "stage_hum")
    (root / "dataset_description.json").write_text('{"Name": "Test", "BIDSVersion": "1.10.0"}')
    return root


def test_stage_writes_events_beside_the_recording_and_prints_statistics(nap, tmp_path, capsys):
    path = write_edf(tmp_path / "a nap.edf", nap[0])
    assert [run("stage", path), run("stage", path)] == [0, 0]
    written = read_hypnogram(tmp_path / "a nap_desc-stages_events.tsv")
    assert written == stage(path)
    header, values = (line.split() for line in capsys.readouterr().out.splitlines()[:2])
    printed = dict(zip(header[::-1], values[::-1], strict=False))
    assert float(printed["TST"]) == sum(name != "W" for name in written.stages) / 2
    assert printed["TIB"] == "20.0"


def test_stage_goes_on_after_a_bad_file_and_reports_both_as_json(nap, tmp_path, capsys):
    write_edf(tmp_path / "in" / "awake.edf", nap[0][:9000], ["C3", "O1"])
    (tmp_path / "in" / "broken.edf").write_text("not a recording")
    out = tmp_path / "out"
    assert run("stage", tmp_path / "in", "-o", out, "--pick", "O1", "--json") == 1
    printed = capsys.readouterr()
    good, bad = json.loads(printed.out)["recordings"]
    assert (good["channels"], good["statistics"]["SOL"]) == (["O1"], None)
    assert Path(good["events"]) == out / "awake_desc-stages_events.tsv"
    assert "broken.edf" in bad["error"]
    assert "broken.edf" in printed.err


def test_stage_derives_a_lead_and_completes_a_partial_scoring(nap, tmp_path, capsys):
    path = write_edf(tmp_path / "nap.edf", nap[0], ["C3", "M2"])
    partial = write_events(tmp_path / "partial.tsv", [7, 7, 8], "code")
    reading = ["--column", "code", "--mapping", "7=W,8=N1"]
    assert run("stage", path, "--pick", "C3-M2", "--scored", partial, *reading, "--json") == 0
    (result,) = json.loads(capsys.readouterr().out)["recordings"]
    assert result["epochs_by_channel"] == {"C3-M2": 40}
    written = read_hypnogram(result["events"])
    assert (written.stages[:3], written.epoch_channels[0]) == (("W", "W", "N1"), "C3-M2")
    assert run("stage", path, *reading) == 2
    assert run("stage", path, "--scored", result["events"]) == 2
    assert "would replace" in capsys.readouterr().err


def test_stage_never_replaces_a_scoring_that_it_did_not_write(nap, tmp_path, capsys):
    expert = write_events(tmp_path / "expert.tsv", FIVE)
    before = expert.read_bytes()
    assert run("stage", write_edf(tmp_path / "nap.edf", nap[0]), "-o", expert) == 1
    assert expert.read_bytes() == before
    assert "did not write it" in capsys.readouterr().err


def test_stage_refuses_to_write_two_recordings_to_one_file(nap, tmp_path):
    paths = [write_edf(tmp_path / folder / "night.edf", nap[0][:3000]) for folder in "ab"]
    assert run("stage", *paths, "-o", tmp_path / "out") == 2
    assert run("stage", paths[0], "--method", "best") == 2
    assert not list(tmp_path.rglob("*.tsv"))


def test_a_stager_trained_on_a_dataset_stages_its_unscored_night(dataset, tmp_path, capsys):
    saved = tmp_path / "lab.json"
    codes = ["--column", "stage_hum", "--mapping", "0=W,1=N1,2=N2,3=N3,4=REM"]
    assert run("train", dataset, "-o", saved, *codes, "--json") == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["epochs"] == dict.fromkeys(RINGING, 20)
    assert "sub-2_task-sleep_eeg.edf: It has no scoring" in printed.err

    assert run("stage", dataset, "--method", saved) == 0
    events = dataset / "derivatives/sleepqc/sub-2/eeg/sub-2_task-sleep_desc-stages_events.tsv"
    assert agreement(read_hypnogram(events).stages, FIVE) >= 0.9

    assert run("train", dataset, "-o", saved, *codes, "--subject", "1") == 0
    assert load_stager(saved).training_epochs == dict.fromkeys(RINGING, 10)


def test_a_cluster_writes_what_one_process_writes(dataset, tmp_path, monkeypatch, dask_client):
    codes = ["--column", "stage_hum", "--mapping", "0=W,1=N1,2=N2,3=N3,4=REM"]
    # The workers keep their own working folder, so relative paths must not reach them.
    monkeypatch.chdir(tmp_path)
    for name, where in {
        "here": [],
        "there": ["--scheduler", dask_client.scheduler.address],
    }.items():
        assert run("train", "study", "-o", f"{name}.json", *codes, *where) == 0
        assert run("stage", "study", "-m", f"{name}.json", "-o", name, *where) == 0
    assert (tmp_path / "here.json").read_bytes() == (tmp_path / "there.json").read_bytes()
    here, there = (
        {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.tsv")}
        for name in ("here", "there")
    )
    assert len(here) == 3
    assert here == there


def test_train_does_not_guess_what_integers_mean(dataset, tmp_path, capsys):
    assert run("train", dataset, "-o", tmp_path / "lab.json", "--column", "stage_hum") == 1
    assert "mapping" in capsys.readouterr().err
    assert not (tmp_path / "lab.json").exists()


def test_train_finds_scorings_beside_files_and_goes_on_without_one(tmp_path, capsys):
    paths = [write_edf(tmp_path / f"{name}_eeg.edf", ringing(FIVE)) for name in "ab"]
    write_events(tmp_path / "a_events.tsv", FIVE[:40])
    assert run("train", *paths, "-o", tmp_path / "lab.json", "-m", "shape") == 1
    errors = capsys.readouterr().err
    assert "b_eeg.edf was found. Name one with --scoring" in errors
    assert "never be given: REM" in errors
    assert load_stager(tmp_path / "lab.json").training_epochs["N3"] == 10


def test_both_commands_take_a_folder_with_scorings_in_edf_named_as_in_sleep_edf(tmp_path, capsys):
    write_edf(tmp_path / "SC4001E0-PSG.edf", ringing(FIVE))
    spans = [edfio.EdfAnnotation(300 * i, 300, f"Sleep stage {s}") for i, s in enumerate("W123R")]
    for name in ("SC4001EC", "SC4002EC"):
        edfio.Edf([], annotations=spans).write(tmp_path / f"{name}-Hypnogram.edf")
    assert [run("train", tmp_path, "-o", tmp_path / "lab.json"), run("stage", tmp_path)] == [0, 0]
    assert load_stager(tmp_path / "lab.json").training_epochs == dict.fromkeys(RINGING, 10)
    assert "SC4002EC-Hypnogram.edf: Left out" in capsys.readouterr().err


def test_train_takes_named_scorings_and_several_channels(tmp_path):
    path = write_edf(tmp_path / "night.edf", ringing(FIVE), ["C3", "O1"])
    scoring, saved = write_events(tmp_path / "expert.tsv", FIVE), tmp_path / "lab.json"
    leads = ["-m", "ar", "--n-channels", "2", "--pick", "O1", "--pick", "C3"]
    assert run("train", path, "--scoring", scoring, "-o", saved, *leads) == 0
    assert stage(path, saved).channels == ("O1", "C3")


def test_train_replaces_no_file_but_a_stager(tmp_path):
    path = write_edf(tmp_path / "night.edf", ringing(FIVE))
    scoring, before = write_events(tmp_path / "night.tsv", FIVE), path.read_bytes()
    assert run("train", path, "--scoring", scoring, "-o", path) == 2
    assert path.read_bytes() == before


def test_the_sleep_edf_example_trains_and_evaluates_on_cached_nights(tmp_path, monkeypatch, capsys):
    for seed, name in enumerate(("SC4001E", "SC4011E")):
        folder = tmp_path / "physionet-sleep-data"
        write_edf(folder / f"{name}0-PSG.edf", ringing(FIVE, seed), ["EEG Fpz-Cz", "EEG Pz-Oz"])
        spans = [
            edfio.EdfAnnotation(300 * i, 300, f"Sleep stage {s}") for i, s in enumerate("W123R")
        ]
        edfio.Edf([], annotations=spans).write(folder / f"{name}{'CH'[seed]}-Hypnogram.edf")
    example = Path(__file__).parents[2] / "examples" / "train_on_sleep_edf.py"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # The mirror is a port of our own that refuses, so that a file missing from the cache fails.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        mirror = f"http://127.0.0.1:{closed.getsockname()[1]}"
        options = ["--train", "0", "--test", "1", "--cache", str(tmp_path), "--mirror", mirror]
        monkeypatch.setattr(sys, "argv", [example.name, *options])
        runpy.run_path(str(example), run_name="__main__")
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("SC4011E0-PSG.edf trained <Agreement | 50 epochs")
    assert float(last.partition("kappa ")[2][:4]) >= 0.9


def test_a_scoring_with_a_wrong_clock_is_used_when_its_start_is_ignored(tmp_path, capsys):
    night = write_edf(tmp_path / "night.edf", ringing(FIVE))
    stages = [edfio.EdfAnnotation(30 * i, 30, f"Sleep stage {s}") for i, s in enumerate(FIVE)]
    edfio.Edf([], annotations=stages, starttime=time(11)).write(scoring := tmp_path / "s.edf")
    train = ["train", night, "--scoring", scoring, "-m", "ar", "-o", tmp_path / "lab.json"]
    report = ["report", night, "--expert", scoring, "-o", tmp_path / "page.html"]
    for command in (train, report):
        assert run(*command) == 1
        assert "--ignore-start" in capsys.readouterr().err
        assert run(*command, "--ignore-start") == 0
