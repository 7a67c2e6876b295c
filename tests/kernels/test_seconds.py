"""The loop that measures each second, in C and in NumPy."""

import numpy as np
import pytest

from mne_sleepqc.kernels import backend
from mne_sleepqc.kernels.seconds import measure_seconds
from mne_sleepqc.quality.artifacts.measures import _filter_bank
from mne_sleepqc.signals.recording import MISSING

pytestmark = pytest.mark.skipif(not backend.compiled, reason="No compiled kernels")


@pytest.mark.parametrize("sfreq", [1, 3, 25, 63.02, 100, 125, 256, 1000])
@pytest.mark.parametrize(("dtype", "limit"), [("i2", 2**15), ("i4", 2**24)])
def test_numpy_gives_the_same_bits(sfreq, dtype, limit, monkeypatch):
    codes = np.random.default_rng(0).integers(-limit, limit, round(9 * sfreq) + 9).astype(dtype)
    if dtype == "i4":
        codes[5] = MISSING
    arguments = codes, np.rint(np.arange(8) * sfreq).astype(np.int64), _filter_bank(sfreq)
    compiled = measure_seconds(*arguments)
    monkeypatch.setattr(backend, "compiled", None)
    assert np.array_equal(compiled, measure_seconds(*arguments))


@pytest.mark.parametrize("start", [-1, 100])
def test_a_second_outside_the_codes_is_refused(start):
    with pytest.raises(ValueError, match="sizes"):
        measure_seconds(np.zeros(200, "i2"), np.array([start], np.int64), _filter_bank(100))
