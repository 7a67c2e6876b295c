"""A report and stagers that release 0.2 saved; the stagers' numbers are cut to six digits."""

import json
from pathlib import Path

import pytest

import mne_sleepqc

FOLDER = Path(__file__).with_name("version_0_2")


def test_its_report_opens_whole_and_claims_no_clean_time():
    stored = json.loads((FOLDER / "report.json").read_text())
    report = mne_sleepqc.read_report(FOLDER / "report.json")
    again = report.to_dict()
    for channel, read in zip(stored.pop("channels"), again["channels"], strict=True):
        assert {key: read[key] for key in channel} == channel
    del stored["format_version"], stored["software_version"]
    assert {key: again[key] for key in stored} == stored
    assert report.bad_channels == ("EEG C4-M1",)
    assert again["artifact_free_duration"] is None
    assert "clean" not in repr(report)


@pytest.mark.parametrize("method", ["combined", "ar", "shape"])
def test_its_stagers_give_the_stages_that_they_gave(method):
    stages = [stage for stage in ("W", "N1", "N2", "N3", "REM") for _ in range(8)]
    raw = mne_sleepqc.simulate_night(stages=stages, seed=2, faults=False).to_raw()
    found = mne_sleepqc.load_stager(FOLDER / f"{method}.json").predict(raw)
    assert " ".join(found.stages) == json.loads((FOLDER / "stages.json").read_text())[method]
