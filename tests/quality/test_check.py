import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mne_sleepqc
from mne_sleepqc.quality import passes
from mne_sleepqc.quality.core import blocks


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    path = tmp_path_factory.mktemp("check") / "night.edf"
    mne_sleepqc.simulate_night(2400).to_edf(path)
    return path


@pytest.fixture(scope="module")
def report(night):
    return mne_sleepqc.check(night)


def test_all_expectations_on_the_real_recordings_hold(shared):
    folders = [shared / name for name in ("recordings", "hard-recordings", "nights")]
    command = [sys.executable, shared / "acceptance.py", *folders]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("valid", [[], []]),
        ("samples-outside-range", [[], []]),
        ("one-second-clipped", [[("overflow", 2, 1)], []]),
        ("grounded-and-clipped", [[("grounded", 2, 1)], [("overflow", 5, 1)]]),
        ("dead-channel", [[("grounded", 0, 10)], []]),
    ],
)
def test_the_small_faulty_files_are_marked_as_described(shared, name, expected):
    channels = mne_sleepqc.check(shared / "header-faults" / f"{name}.edf").channels
    assert [[(s.kind, s.onset, s.duration) for s in c.segments] for c in channels] == expected


def test_blocks_groups_and_threads_do_not_change_the_result(night, report, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 5000)
    monkeypatch.setattr(passes, "BINS_IN_WORK", 150_000)
    monkeypatch.setattr(passes, "SAMPLES_IN_WORK", 1)
    assert mne_sleepqc.check(night, n_jobs=3).to_dict() == report.to_dict()


def test_usable_time_is_what_mne_keeps(night, report):
    import mne

    raw = mne_sleepqc.mark(mne.io.read_raw_edf(night))
    kept = raw.get_data(picks=0, reject_by_annotation="omit").size / raw.info["sfreq"]
    assert report.usable_duration == pytest.approx(kept)
    assert kept < report.duration


def test_a_report_survives_json(report, tmp_path):
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict(), allow_nan=False))
    assert mne_sleepqc.read_report(tmp_path / "report.json") == report


def test_a_report_of_version_one_opens_whole():
    path = Path(__file__).with_name("report-version-1.json")
    stored, read = json.loads(path.read_text()), mne_sleepqc.read_report(path).to_dict()
    for channel, again in zip(stored.pop("channels"), read["channels"], strict=True):
        for side in ("low", "high"):
            channel[side] = channel[side] and channel[side] | {"certain": True}
        assert channel.items() <= again.items()
    for key in ("name", "duration", "usable_duration", "gaps", "findings"):
        assert read[key] == stored[key]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_that_a_shell_saved_in_its_own_encoding_opens(report, tmp_path, encoding):
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict()), encoding=encoding)
    assert mne_sleepqc.read_report(tmp_path / "report.json") == report


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Expecting value"),
        ("[{}, {}]", "several"),
        ('{"format": "mne-sleepqc-report", "format_version": 99}', "later"),
        ('{"format": "mne-sleepqc-report", "format_version": 1}', "absent"),
    ],
)
def test_what_is_no_report_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "report.json").write_text(text)
    with pytest.raises(mne_sleepqc.FormatError, match=f"report.json.*{cause}"):
        mne_sleepqc.read_report(tmp_path / "report.json")


@pytest.mark.parametrize("duration", ["n/a", None, float("nan")])
def test_a_report_with_a_damaged_number_is_refused(report, tmp_path, duration):
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict() | {"duration": duration}))
    with pytest.raises(mne_sleepqc.FormatError, match="check the recording again"):
        mne_sleepqc.read_report(tmp_path / "report.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rails": {"Cz": (0, 1)}}, "not among the channels"),
        ({"rails": {"ECG": (5, -5)}}, "must be below"),
        ({"rails": {"ECG": (-1e-4, 1e-4)}}, "whole digital code"),
        ({"rails": {"ECG": 7}}, "low, high"),
        ({"min_duration": {"flat": 1}}, "Give seconds"),
        ({"min_duration": {"grounded": np.nan}}, "Give seconds"),
        ({"n_jobs": 0}, "number of threads"),
    ],
)
def test_a_wrong_option_says_what_to_give(night, options, message):
    with pytest.raises(ValueError, match=message):
        mne_sleepqc.check(night, **options)
