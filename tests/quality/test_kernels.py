import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mne_sleepqc.quality.core import kernels as loops

CODES = arrays("i2", st.integers(1, 300)) | arrays(
    "i4", st.integers(1, 300), elements=st.integers(-70_000, 70_000)
)
BOTH = pytest.mark.parametrize("compiled", sorted({False, loops.COMPILED}))


@BOTH
@given(codes=CODES)
def test_counts_are_those_of_sorting(compiled, codes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "COMPILED", compiled)
        counts = loops.count_range(codes, int(codes.min()), int(codes.max()))
    present, expected = np.unique(codes, return_counts=True)
    assert np.array_equal(np.flatnonzero(counts) + codes.min(), present)
    assert np.array_equal(counts[counts > 0], expected)


@BOTH
@given(codes=CODES, first=st.integers(1, 70), size=st.integers(1, 70))
def test_extremes_are_those_of_each_cell(compiled, codes, first, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "COMPILED", compiled)
        lowest, highest = loops.cell_extremes(codes, first, size)
    cells = np.split(codes, range(first, codes.size, size))
    assert lowest.tolist() == [min(cell) for cell in cells]
    assert highest.tolist() == [max(cell) for cell in cells]
