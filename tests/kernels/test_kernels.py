"""Each loop against its formula, in C and in NumPy."""

from importlib import import_module
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mne_sleepqc import check, simulate_night
from mne_sleepqc.kernels import backend
from mne_sleepqc.kernels import codes as loops

SHORT = arrays("i2", st.integers(1, 300))
CODES = SHORT | arrays("i4", st.integers(1, 300), elements=st.integers(-70_000, 70_000))
needs_c = pytest.mark.skipif(not backend.compiled, reason="The install had no C compiler.")


@pytest.fixture(scope="module", params=["NumPy", pytest.param("C", marks=needs_c)])
def both(request):
    with mock.patch.object(backend, "compiled", backend.compiled if request.param == "C" else None):
        yield


@given(codes=CODES)
def test_counts_are_those_of_sorting(both, codes):
    cuts, origins = np.array([0, codes.size // 2, codes.size]), np.array([-3, int(codes[-1]) - 7])
    *found, cores = loops.count_range(codes, int(codes.min()), int(codes.max()), cuts, origins, 8)
    np.testing.assert_array_equal(found, np.unique(codes, return_counts=True))
    halves = np.split(codes.astype(int), cuts[1:2])
    expected = [
        [(x == at + i).sum() for i in range(8)] for x, at in zip(halves, origins, strict=True)
    ]
    assert cores.tolist() == expected


@pytest.mark.parametrize("outward", [-1, 1])
def test_an_edge_is_found_to_the_sample_and_its_flank_is_measured(both, outward):
    codes = np.where(np.arange(200) < 100, 7, 57 + 10 * (np.arange(200) % 2)).astype("i4")
    origin = 96 if outward > 0 else 104
    plan = np.array([[origin, 0, 200, 0, 0, 0]])
    found = loops.measure_edges(codes[::outward].copy(), plan, outward, 8, 1)[:, 0]
    measures = dict(zip(loops.EDGE_MEASURES, found, strict=True))
    assert (measures["moved"], measures["jump"], measures["pace"]) == (4, 50, 16 * 10)
    assert (measures["offset"], measures["usual"]) == (3 * 24 * 55, 40)


@needs_c
@pytest.mark.parametrize("outward", [-1, 1])
def test_edges_are_the_same_in_c_and_in_numpy_beside_gaps(outward, monkeypatch):
    rng = np.random.default_rng(0)
    codes = (rng.integers(-(2**24), 2**24, 3000) >> rng.integers(0, 25, 30).repeat(100)).astype(
        "i4"
    )
    codes[rng.integers(0, 3000, 40)] = -(2**31)
    plan = rng.integers(0, [3000, 100, 100, 2**12, 14, 2], (500, 6))
    plan[:, 1:3] = (plan[:, :1] + plan[:, 1:3] * [-1, 1]).clip(0, 3000)
    in_c = loops.measure_edges(codes, plan, outward, 13, 2)
    monkeypatch.setattr(backend, "compiled", None)
    np.testing.assert_array_equal(in_c, loops.measure_edges(codes, plan, outward, 13, 2))


@pytest.mark.parametrize("dtype", ["i2", "i4"])
def test_scores_skip_held_codes_and_those_outside_the_table(both, dtype):
    codes = np.array([5, 6, 6, 4, 8, 7, 7, 7, 5, 5], dtype)
    sums = loops.score_codes(codes, np.array([1, -10, 100], "i4"), 5, np.array([0, 4, 9]))
    assert sums.tolist() == [[1 - 10, 100], [2, 1]]


@pytest.mark.parametrize("width", [1, 9, 37])
def test_a_moving_mean_mirrors_each_row_at_its_ends(both, width):
    rows = np.random.default_rng(0).integers(0, 1000, (3, 20)).astype("f4")
    padded = np.pad(rows, [(0, 0), (width // 2,) * 2], "reflect")
    sums = np.lib.stride_tricks.sliding_window_view(padded, width, axis=1).sum(axis=2)
    np.testing.assert_array_equal(loops.moving_mean(rows, width), sums / width)


def test_rows_have_nan_where_a_code_is_missing_or_out_of_bounds(both):
    codes = np.array([1, 2, -(2**31), 4, 5], "i4")
    rows = loops.cut_rows(codes, np.array([-1, 1, 3]), np.array([[0, 1], [0, 5], [4, 5]]), 3)
    np.testing.assert_array_equal(np.nan_to_num(rows), [[0, 1, 0], [2, 0, 4], [0, 5, 0]])


def test_counts_add_up_in_wider_bins(both):
    totals = np.ones(4, np.int64)
    loops.accumulate(totals, -2, 2, np.array([-8, -5, -1, 4], "i4"), np.array([1, 2, 4, 8]))
    assert totals.tolist() == [4, 5, 1, 9]


@pytest.mark.parametrize(("dtype", "bits"), [("i2", 16), ("i4", 12), ("i4", 25), ("i4", 32)])
@pytest.mark.parametrize(
    ("count", "window", "lag"), [(1, 1, 1), (70, 26, 5), (3, 819, 9), (2, 5000, 90)]
)
def test_frames_follow_their_formula_at_any_amplitude(both, dtype, bits, count, window, lag):
    half, size = 2 ** (bits - 1), count * 5 * window
    exact = np.random.default_rng(0).integers(-half, half, size + lag)
    third = np.pad(exact, (0, 2 * lag), "edge")
    for _ in range(3):
        third = third[lag:] - third[:-lag]
    sums = np.abs(third).reshape(count, 5, window).sum(axis=2).astype("f4")
    rows = exact[:size].reshape(count, -1)
    found = loops.measure_frames(exact.astype(dtype), count, 5, window, lag)
    np.testing.assert_array_equal(found, [rows.min(1), rows.max(1), sums.min(1), sums.max(1)])


@pytest.mark.parametrize("width", [2, 3])
def test_records_decode_as_little_endian_integers(both, width):
    signals, records, length, stride, start = 3, 4, 37, 400, 11
    buffer = np.random.default_rng(0).integers(0, 256, start + records * stride, dtype="u1")
    out = np.zeros((signals, records + 1, length), "i2" if width == 2 else "i4")
    loops.decode_records(buffer, start, stride, records, out, 1)
    for signal, record, sample in np.ndindex(signals, records, length):
        at = start + 1 + record * stride + (signal * length + sample) * width
        expected = int.from_bytes(buffer[at : at + width].tobytes(), "little", signed=True)
        assert out[signal, record + 1, sample] == expected
    assert not out[:, 0].any()


@given(codes=CODES, step=st.sampled_from([1e-7, -0.3, 5.0]), at=st.integers(0, 299))
def test_floats_give_their_codes_back_and_one_edit_shows(both, codes, step, at):
    origin, out = 0.4 * step, np.empty_like(codes)
    values = codes * step + origin
    loops.quantize(values, origin, step, 2**24, out)
    assert out.tolist() == codes.tolist()
    for edit, holds in ((0, True), (0.3 * step, False), (np.nan, False)):
        values[at % codes.size] += edit
        assert loops.lie_on_lattice(values, origin, step, 0.01) is holds
        assert loops.match_codes(values, codes, origin, step, abs(step) / 5) is holds


def test_wild_floats_are_limited_or_missing_and_halves_round_to_even(both):
    values = np.array([np.nan, np.inf, -np.inf, 1e308, -1e308, 0.25, 0.75, -1.25])
    loops.quantize(values, 0.0, 0.5, 99, out := np.empty(8, "i4"))
    assert out.tolist() == [-(2**31)] * 3 + [99, -99, 0, 2, -2]


@needs_c
def test_c_refuses_arrays_that_are_too_short():
    codes, rows = np.zeros(10, "i2"), np.zeros((2, 2), "f4")
    with pytest.raises(ValueError, match="sizes"):
        backend.compiled.frames(codes, 1, 5, 1, rows.astype("i2"), rows)
    with pytest.raises(ValueError, match="sizes"):
        backend.compiled.decode_24(bytes(30), 0, 0, 1, 10, 0, 1, codes.astype("i4"))


@needs_c
@pytest.mark.parametrize("dtype", ["f4", "u2", "i8", np.dtype("i2").newbyteorder()])
def test_c_refuses_codes_of_another_type(dtype):
    with pytest.raises(TypeError, match="16 or 32 bits"):
        backend.compiled.match(np.zeros(4), np.zeros(4, dtype), 1.0, 0.0, 0.1)


@needs_c
def test_a_whole_check_is_the_same_in_c_and_in_numpy(tmp_path, monkeypatch):
    night = simulate_night(600, seed=1)
    sources = night.to_edf(tmp_path / "night.edf"), night.to_raw()
    monkeypatch.setattr(backend, "compiled", import_module("mne_sleepqc.kernels._compiled"))
    in_c = [check(source) for source in sources]
    monkeypatch.setattr(backend, "compiled", None)
    assert [check(source).to_dict() for source in sources] == [r.to_dict() for r in in_c]
