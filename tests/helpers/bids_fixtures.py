"""Fixtures that tests of any folder share: a dataset, and a Dask cluster."""

import shutil

import pytest
from batch_helpers import cluster_process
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


@pytest.fixture(scope="session")
def dask_address():
    """The one cluster of the whole run, since its workers take seconds to import MNE."""
    with cluster_process() as (address, _):
        yield address


@pytest.fixture
def dask_client(dask_address):
    """A client of that cluster, with both workers up even if an earlier test killed one."""
    from distributed import Client

    with Client(dask_address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client
