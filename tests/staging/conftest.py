import pytest

from mne_sleepqc import simulate_night


@pytest.fixture(scope="session")
def nap():
    """Twenty faultless minutes at 100 Hz: read-only volts, and their stages."""
    stages = ["W"] * 10 + ["N2"] * 10 + ["N3"] * 10 + ["REM"] * 10
    night = simulate_night(stages=stages, sfreq=100, faults=False)
    volts = night.to_raw().get_data("EEG C3-M2")[0]
    volts.flags.writeable = False
    return volts, stages
