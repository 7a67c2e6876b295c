"""Stagers that release 0.1 saved keep their stages.

version_1/shipped holds that release's shipped stagers as its ``save`` wrote them, and in
stages.json what its ``stage`` made of real recordings with them, a character an epoch.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from stager_signals import EPOCH, METHODS, as_raw

from mne_sleepqc import CombinedStager, Hypnogram, check, load_stager, stage

SHIPPED = Path(__file__).parent / "version_1" / "shipped"
CODES = {"W": "W", "N1": "1", "N2": "2", "N3": "3", "REM": "R", "ART": "A", "UNS": "U"}


@pytest.mark.parametrize("method", METHODS)
def test_real_recordings_get_the_stages_that_they_got_then(shared, method):
    stager = load_stager(SHIPPED / f"{method}.json")
    for name, expected in json.loads((SHIPPED / "stages.json").read_text())[method].items():
        found = stager.predict(shared / name)
        changed = np.flatnonzero(
            [CODES[a] != b for a, b in zip(found.stages, expected, strict=True)]
        )
        # An epoch may have more clipping found in it than then, and be staged from the rest.
        faults = check(shared / name, picks=found.channels).channels[0].spans("overflow")
        assert set(changed) <= set(faults.ravel() // 30), name
        assert len(changed) <= 1, name


@pytest.mark.parametrize("method", METHODS)
def test_saving_one_again_changes_nothing(method, tmp_path):
    load_stager(SHIPPED / f"{method}.json").save(path := tmp_path / "again.json")
    assert json.loads(path.read_text()) == json.loads((SHIPPED / f"{method}.json").read_text())


def test_they_neither_derive_unasked_nor_fall_back(nap):
    data = np.array([nap[0], nap[0][::-1] / 9, nap[0]])
    data[0, :EPOCH] = 0
    raw = as_raw(data, ["C3", "M2", "O1"])
    found = stage(raw, SHIPPED / "combined.json")
    assert (found.channels, found.stages[0]) == (("C3",), "ART")
    assert stage(raw, SHIPPED / "combined.json", picks="C3-M2").channels == ("C3-M2",)


def test_one_that_is_fitted_again_or_is_a_prior_becomes_a_current_stager(nap, tmp_path):
    old = load_stager(SHIPPED / "combined.json")
    for stager in (CombinedStager(prior=old), old):
        stager.fit(as_raw(nap[0].copy()), Hypnogram(nap[1])).save(path := tmp_path / "new.json")
        saved = json.loads(path.read_text())
        assert saved["version"] == 2
        assert "gamma_level" not in saved["features"]
