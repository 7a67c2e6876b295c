import numpy as np
import pytest
from code_recording import eeg_like, judge
from injection import as_mask, rescale

SFREQ = 128


def recorded(seconds=1200, sd=150):
    return np.round(eeg_like(seconds, sd))


@pytest.mark.parametrize("rounding", [np.round, np.floor, np.trunc])
@pytest.mark.parametrize("gain", [0.45, 0.6, 0.8, 0.95, 1.03, 1.25, 1.5, 1.9, 2.5, 3.3, 40.96])
def test_a_non_integer_gain_is_marked_and_estimated(gain, rounding):
    channel = judge(rounding(recorded() * gain))
    assert [(s.kind, s.onset, s.duration) for s in channel.segments] == [("rescaling", 0, 1200)]
    assert channel.step == pytest.approx(gain, rel=0.02)
    assert channel.missing_codes == ()


@pytest.mark.parametrize("gain", [1, 2, 4, 16])
def test_an_integer_step_is_reported_and_not_marked(gain):
    channel = judge(recorded() * gain + 1)
    assert (channel.step, channel.segments, channel.missing_codes) == (gain, (), ())


@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("gain", [0.6, 0.8, 1.1, 1.5, 7.3])
def test_a_comb_in_part_of_the_night_is_bounded_in_time(gain, share):
    codes, truth = rescale(eeg_like(5000, 150), SFREQ, np.random.default_rng(2), gain, share)
    channel = judge(codes)
    (span,) = channel.spans("rescaling")
    np.testing.assert_allclose(span, np.flatnonzero(truth)[[0, -1]] / SFREQ, atol=15)
    assert channel.step == pytest.approx(gain, rel=0.02)


def test_two_combs_of_different_gains_are_both_found():
    codes, truth = eeg_like(6000, 150), np.zeros(6000 * SFREQ, bool)
    for start, gain in ((500, 1.37), (4000, 0.7)):
        span = slice(start * SFREQ, (start + 1000) * SFREQ)
        codes[span], truth[span] = np.round(codes[span] / gain) * gain, True
    marked = as_mask(judge(codes).spans("rescaling"), codes.size, SFREQ)
    assert np.count_nonzero(marked != truth) < 30 * SFREQ


def test_a_converters_uneven_bits_are_no_comb():
    analog = eeg_like(20000, 150)
    # Even codes are 12% wider than odd ones.
    codes = 2 * np.floor(analog / 2) + (analog % 2 > 1.06)
    channel = judge(codes)
    assert (channel.segments, channel.step) == ((), 1)


@pytest.mark.parametrize("step", [1, 4])
def test_a_missing_code_is_listed_and_not_marked(step):
    codes = recorded()
    codes[codes == 30] = 29
    channel = judge(codes * step)
    assert (channel.missing_codes, channel.segments) == ((30 * step,), ())


def test_grounding_at_a_missing_code_does_not_hide_it():
    codes = recorded()
    codes[codes == 0] = -1
    codes[5000:9000] = 0
    assert judge(codes).missing_codes == (0,)


def test_a_gain_next_to_one_only_lists_the_codes_that_it_skips():
    channel = judge(np.round(recorded(6000, 300) * 1.005))
    assert channel.segments == ()
    assert channel.step == pytest.approx(1.005, abs=5e-4)
    assert len(channel.missing_codes) >= 4
    assert not np.isin(channel.missing_codes, np.round(np.arange(-2000, 2000) * 1.005)).any()


@pytest.mark.parametrize(
    ("sfreq", "hertz", "amplitude"), [(25, 0.1, 68), (32, 0.1, 45), (100, 0.25, 110)]
)
def test_a_generators_sine_that_repeats_its_codes_is_no_comb(sfreq, hertz, amplitude):
    sine = amplitude * np.sin(2 * np.pi * hertz * np.arange(180 * sfreq) / sfreq + 1)
    assert judge(sine, sfreq, role="respiration").segments == ()
