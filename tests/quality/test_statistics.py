import numpy as np
import pytest
from code_recording import eeg_like, judge
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mne_sleepqc.quality.core import intervals as spans


def entropy(codes):
    return stats.entropy(np.unique(codes, return_counts=True)[1], base=2)


@pytest.mark.parametrize("scale", [3, 300, 200_000])
def test_moments_and_entropy_are_scipys(scale):
    codes = np.round(np.random.default_rng(0).gamma(3, scale, 200_000) - 2 * scale)
    channel = judge(codes, 50)
    assert (channel.minimum, channel.maximum) == (codes.min(), codes.max())
    found = channel.mean, channel.std, channel.skewness, channel.kurtosis, channel.entropy
    expected = codes.mean(), codes.std(), stats.skew(codes), stats.kurtosis(codes), entropy(codes)
    assert found == pytest.approx(expected, rel=1e-9)
    assert channel.physical_std == pytest.approx(codes.std() / 10)
    assert channel.bits_used == pytest.approx(np.log2(np.ptp(codes) + 1))


def test_a_channel_with_too_many_codes_to_keep_is_estimated_closely():
    codes = np.round(eeg_like(20000, 100_000))
    channel = judge(codes)
    assert (channel.minimum, channel.maximum) == (codes.min(), codes.max())
    assert (channel.mean, channel.std) == pytest.approx((codes.mean(), codes.std()), abs=0.1)
    assert channel.entropy == pytest.approx(entropy(codes), abs=0.2)


def test_the_appendix_relations_hold_for_a_gaussian():
    codes = np.round(np.random.default_rng(0).normal(20, 100, 1_000_000))
    histogram = judge(codes).histogram
    assert histogram.gaussian_entropy == pytest.approx(
        stats.norm(0, 100).entropy() / np.log(2), 1e-3
    )
    assert histogram.entropy == pytest.approx(histogram.gaussian_entropy, abs=0.01)
    assert histogram.gaussian([20, 120]) == pytest.approx(
        1e6 * stats.norm.pdf([0, 100], 0, 100), 0.01
    )
    assert histogram.snr() == pytest.approx(12 * codes.var())
    assert histogram.entropy_above_noise(codes.var() / 3) == pytest.approx(1)
    third, fourth = stats.moment(codes, [3, 4])
    assert histogram.cumulants[2:] == pytest.approx((third, fourth - 3 * codes.var() ** 2))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=40))
def test_arithmetic_on_spans_agrees_with_masks(pairs):
    first, second = np.array(pairs).T
    one, other = spans.runs(first), spans.runs(second)
    assert np.array_equal(spans.runs_of_positions(np.flatnonzero(first)), one)
    assert np.array_equal(spans.join([one, other]), spans.runs(first | second))
    assert np.array_equal(spans.subtract(one, other), spans.runs(first & ~second))
    assert spans.overlap(one, other).sum() == (first & second).sum()


@given(
    st.lists(
        st.tuples(st.integers(-32768, 32767) | st.integers(-3, 3), st.integers(1, 200)),
        min_size=1,
        max_size=60,
    ),
    st.sampled_from([0.1, 1, 12.8, 100, 2048]),
    st.sampled_from(["eeg", "emg", "respiration"]),
)
def test_any_codes_give_segments_that_lie_inside_the_recording(runs, sfreq, role):
    codes = np.repeat(*np.array(runs).T)
    channel = judge(codes, sfreq, role=role)
    assert channel.histogram.count == codes.size
    edges = np.round(channel.spans("overflow", "grounded") * sfreq).ravel()
    assert (np.diff([0, *edges, codes.size]) >= 0).all()
