"""The staging benchmarks find their nights."""

import importlib
from pathlib import Path

import mne
import pytest

from mne_sleepqc import stage


@pytest.fixture
def staging_data(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    with mne.use_log_level("warning"):  # The benchmarks change the level for good.
        yield importlib.import_module("staging_data")


def test_without_data_they_simulate_scored_nights_and_say_so(staging_data, capsys):
    data = staging_data.Data(None)
    assert "SIMULATED" in capsys.readouterr().out
    assert min(stage(raw).compare(own).kappa for raw, own in data.nights.values()) > 0.8
    data._temporary.cleanup()


@pytest.mark.parametrize("folder", ["nights", "."])
def test_they_take_the_folder_of_nights_or_its_parent(staging_data, shared, folder):
    data = staging_data.Data(shared / folder)
    assert set(data.nights) == {"dynamo", "ucddb018", "ucddb022"}
    assert data.other_lab.samefile(shared / "hard-recordings" / "nk_osas_psg.edf")
