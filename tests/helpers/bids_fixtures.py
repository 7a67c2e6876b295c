import shutil

import pytest
from bids_helpers import add_recording, write_edf


@pytest.fixture(scope="session")
def master(tmp_path_factory):
    """Four recordings in three formats, with sessions, runs and acquisitions. Never written to."""
    folder = tmp_path_factory.mktemp("master")
    root = folder / "study"
    for seed, details in enumerate(
        [
            {"subject": "01"},
            {"subject": "02", "session": "a", "run": 1, "format": "BrainVision"},
            {"subject": "02", "session": "a", "run": 2, "acquisition": "psg"},
            {"subject": "03", "task": "nap", "format": "EEGLAB"},
        ]
    ):
        add_recording(root, write_edf(folder / f"{seed}.edf", seed=seed), **details)
    return root


@pytest.fixture
def root(master, tmp_path):
    return shutil.copytree(master, tmp_path / "my stüdy")
