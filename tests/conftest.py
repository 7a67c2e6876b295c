import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["bids_fixtures"]

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("MNE_LOGGING_LEVEL", "WARNING")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout, which only CI is sure to have."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings").is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the real recordings in {folder}")
        pytest.skip(f"{folder} is absent")
    return folder
