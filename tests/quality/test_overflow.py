from types import SimpleNamespace

import injection
import numpy as np
import pytest
from code_recording import eeg_like, judge
from injection import as_mask, confusion, f1
from scipy import signal

from mne_sleepqc.quality.saturation import tails
from mne_sleepqc.quality.saturation.candidates import CodeBand
from mne_sleepqc.quality.saturation.features import measure_mode
from mne_sleepqc.signals.recording import MISSING, Gap

SFREQ = 128


def marks(channel, kind="overflow"):
    return as_mask(channel.spans(kind), channel.n_samples, channel.sfreq)


def with_swings(*peaks, sd=100, seconds=300):
    codes = eeg_like(seconds, sd)
    for number, peak in enumerate(peaks, 1):
        codes[number * 20 * SFREQ :][: 2 * SFREQ] += peak * np.hanning(2 * SFREQ)
    return codes


@pytest.mark.parametrize("sd", [60, 550])
@pytest.mark.parametrize("fault", injection.FAULTS["overflow"])
def test_every_kind_of_injected_overflow_is_found(fault, sd):
    codes, truth = fault(eeg_like(1800, sd), SFREQ, np.random.default_rng(sd))
    channel = judge(codes)
    assert f1(confusion(marks(channel), truth, 0.1 * SFREQ)) >= 0.98
    assert {segment.kind for segment in channel.segments} == {"overflow"}


def test_a_sharp_rail_is_its_code_and_its_segments_are_exact():
    codes = np.clip(np.round(with_swings(3000, -3000, 4000)), -1200, 1500)
    channel = judge(codes)
    assert (channel.low.limit, channel.low.diffuse) == (-1200, False)
    assert (channel.high.limit, channel.high.diffuse) == (1500, False)
    assert channel.high.physical == pytest.approx(150)
    clipped = np.flatnonzero((codes == -1200) | (codes == 1500))
    events = np.split(clipped, np.flatnonzero(np.diff(clipped) > SFREQ) + 1)
    assert (channel.spans("overflow") * SFREQ).tolist() == [[e[0], e[-1] + 1] for e in events]


def test_a_rail_on_one_side_leaves_the_other_without():
    channel = judge(np.minimum(with_swings(3000, -3000), 900))
    assert (channel.low, channel.high.limit) == (None, 900)


def test_after_resampling_the_limit_lies_inside_the_ringing():
    codes = signal.resample_poly(np.clip(with_swings(9000, 20000, 7000), -1500, 1500), 3, 2)
    channel = judge(codes, SFREQ * 3 / 2)
    assert channel.high.diffuse
    assert 1470 < channel.high.limit < 1500 < channel.maximum
    assert marks(channel)[np.round(codes) >= channel.high.limit].all()


@pytest.mark.parametrize("strays", [[4080] * 600, [32767], [9000, 21000, 15000, 30000, 12345]])
def test_stray_codes_are_overflow_and_do_not_hide_the_rail(strays):
    codes = np.clip(with_swings(4000, 5000), -2048, 2047)
    codes[-len(strays) :] = strays
    channel = judge(codes)
    assert (channel.high.limit, channel.high.diffuse) == (2047, False)
    assert marks(channel)[-len(strays) :].all()
    assert not channel.share("grounded")


@pytest.mark.parametrize("offset", [0, 12345])
def test_a_wrap_of_sixteen_bits_is_marked_to_the_sample(offset):
    true = np.round(with_swings(50000, -60000, sd=20))
    stored = (true + 2**15) % 2**16 - 2**15
    channel = judge(stored + offset, header_range=None)
    assert np.array_equal(marks(channel), stored != true)
    assert channel.low is channel.high is None


@pytest.mark.parametrize(("gain", "n_strays"), [(1, 1), (1, 5), (1.37, 0), (3, 0)])
def test_a_wrap_is_found_beside_stray_codes_and_after_a_gain(gain, n_strays):
    true = np.round(with_swings(3000, -3000, 2600))
    stored = (true + 2048) % 4096 - 2048
    codes, truth = np.round(gain * stored), stored != true
    strays = 30_000 + 500 * np.arange(n_strays)
    codes[strays], truth[strays] = 32767, True
    assert np.array_equal(marks(judge(codes)), truth)


def test_a_recording_that_begins_out_of_range_is_not_turned_inside_out():
    true = np.round(with_swings(3000, 3000, 3000, sd=5))[21 * SFREQ :]
    stored = (true + 2048) % 4096 - 2048
    assert np.array_equal(marks(judge(stored)), stored != true)


def test_a_muscle_burst_that_happens_to_span_a_power_of_two_is_no_wrap():
    codes = np.round(100 * np.random.default_rng(0).standard_normal(60 * SFREQ))
    codes[1000:1010] = [900, -1300, 1700, -1400, 1800, 2300, -1700, -1500, 1100, -600]
    assert not marks(judge(codes, role="emg")).any()


def test_jumps_from_rail_to_rail_are_clipping_and_not_wraps():
    codes = eeg_like(120, 300)
    codes[1000:1100], codes[1100:1200] = 32767, -32768
    assert np.flatnonzero(marks(judge(codes))).tolist() == list(range(1000, 1200))


def thrown(*levels, noise=0):
    """Return EEG that jumps to each level for 3 s, a little beyond all that it reaches itself."""
    codes, truth = eeg_like(300, 100), np.zeros(300 * SFREQ, dtype=bool)
    reach = round(1.2 * np.abs(codes).max())
    for number, sign in enumerate(levels, 1):
        stretch = slice(40 * number * SFREQ, (40 * number + 3) * SFREQ)
        codes[stretch] = sign * reach + np.random.default_rng(number).normal(0, noise, 3 * SFREQ)
        truth[stretch] = True
    return np.round(codes), truth


@pytest.mark.parametrize(("levels", "noise"), [((1, -1, 1), 0), ((1, -1, 1), 2), ((1, 1), 5)])
def test_a_jump_is_overflow_if_it_meets_both_rails_or_is_too_noisy_for_ground(levels, noise):
    codes, truth = thrown(*levels, noise=noise)
    assert np.array_equal(marks(judge(codes)), truth)


def test_a_jump_to_one_quiet_level_is_overflow_only_if_the_signal_also_clips_there():
    codes, truth = thrown(1, 1, 1)
    assert not marks(judge(codes)).any()
    assert judge(codes).share("grounded") == pytest.approx(truth.mean())
    rail = codes.max()
    for start in (1000, 2000, 3000):
        codes[start : start + 30] += np.round(1.6 * rail * np.hanning(30))
    codes = np.minimum(codes, rail)
    assert np.array_equal(marks(judge(codes)), codes == rail)


def test_a_channel_that_is_mostly_on_one_noisy_rail_keeps_both():
    true = with_swings(3000, -3000, 3000, -3000, seconds=600)
    true[200 * SFREQ : 590 * SFREQ] = 9999
    beyond = np.abs(true) >= 900
    noise = np.random.default_rng(0).normal(0, 4, true.size)
    channel = judge(np.round(np.clip(true, -900, 900) + beyond * noise))
    assert [channel.low.limit, channel.high.limit] == pytest.approx([-890, 890], abs=8)


def test_filtered_noise_does_not_hide_a_rail():
    true = with_swings(2000, 2000, 2000, sd=60)
    noise = np.convolve(np.random.default_rng(0).standard_normal(true.size), [4, 4, 4], "same")
    channel = judge(np.round(np.minimum(true, 500) + noise))
    assert channel.high.limit == pytest.approx(480, abs=12)


def test_a_sharp_rail_of_a_wide_24_bit_channel_is_exact():
    codes = np.minimum(with_swings(9e6, 9e6, sd=400_000, seconds=4000), 5_000_003)
    channel = judge(codes, header_range=(-(2**23), 2**23 - 1))
    assert channel.histogram.width > 1
    assert (channel.high.limit, channel.high.diffuse) == (5_000_003, False)


TIME = np.arange(300 * SFREQ) / SFREQ
NOISE = np.random.default_rng(0).standard_normal(TIME.size)
DECOYS = {
    "a pure sine": 1000 * np.sin(2 * np.pi * 10 * TIME),
    "a slow noisy sine": 1000 * np.sin(2 * np.pi * 0.25 * TIME) + 8 * NOISE,
    "a slow coarse sine": 30 * np.sin(2 * np.pi * 0.05 * TIME),
    "a sine that fills the header's range": 32767 * np.sin(2 * np.pi * 0.3 * TIME),
    "mains hum": eeg_like(300, 50) + 900 * np.sin(2 * np.pi * 49.98 * TIME),
    "hum at half the sampling rate": 2000 * np.cos(2 * np.pi * 63.99 * TIME) + 9 * NOISE,
    "one smooth deflection": 9000 * np.exp(-(((TIME - 150) / 3) ** 2)) + 3 * NOISE,
    "a flat-topped swing that carries EEG": eeg_like(300, 80)
    + np.pad(3000 * signal.windows.tukey(1280, 0.3), (5000, TIME.size - 6280)),
    "values held for eight samples": np.repeat(eeg_like(300, 300)[::8], 8),
    "noise that fills sixteen bits": np.random.default_rng(0).integers(-32768, 32768, TIME.size),
    "a random walk": np.cumsum(3 * NOISE),
    "one excerpt repeated": np.tile(eeg_like(30, 100), 10),
}


@pytest.mark.parametrize("name", DECOYS)
def test_decoys_get_no_rail_and_no_mark(name):
    channel = judge(DECOYS[name])
    assert (channel.low, channel.high, channel.segments) == (None, None, ())


def test_a_coarse_drift_that_rests_at_its_lowest_has_no_rail():
    assert judge(np.interp(TIME, [60, 70, 300], [-180, -120, -170])).low is None


@pytest.mark.parametrize("noise", [0, 3])
def test_a_jump_to_a_level_beyond_all_live_signal_is_overflow(noise):
    codes = eeg_like(300, 100)
    codes[1000:1200] = 1500 + noise * NOISE[:200]
    channel = judge(codes)
    assert [(s.kind, s.onset) for s in channel.segments] == [("overflow", 1000 / SFREQ)]


def test_header_limits_that_are_the_extremes_are_no_rails():
    codes = np.round(eeg_like(300, 100))
    channel = judge(codes, header_range=(int(codes.min()), int(codes.max())))
    assert (channel.low, channel.high, channel.segments) == (None, None, ())


def test_padding_at_the_extreme_is_grounded_and_no_rail():
    codes = np.round(np.linspace(0, 20000, 2000) + eeg_like(2000 / SFREQ, 10))
    channel = judge(np.append(codes[: codes.argmax()], np.full(500, codes.max())))
    assert channel.high is None
    assert [segment.kind for segment in channel.segments] == ["grounded"]


@pytest.mark.parametrize(("rail", "noise"), [(2047, 0), (1500, 3)])
def test_an_electrode_that_comes_off_and_saturates_to_the_end_is_no_padding(rail, noise):
    codes = np.minimum(eeg_like(300, 100) + 3000 * np.clip(TIME - 200, 0, 1), rail) + noise * NOISE
    ((start, stop),) = judge(codes).spans("overflow")
    assert (start, stop) == (pytest.approx(200.6, abs=0.2), 300)


@pytest.mark.parametrize(("spread", "diffuse"), [(0, False), (25, True)])
def test_a_channel_stuck_at_the_end_of_its_range_is_overflow_throughout(spread, diffuse):
    level = -8_303_000 if spread else -(2**23)
    channel = judge(level + spread * NOISE, header_range=(-(2**23), 2**23 - 1))
    assert (channel.share("overflow"), channel.low.diffuse, channel.bad) == (1, diffuse, True)


@pytest.mark.parametrize("sfreq", [8, 128])
def test_clipping_on_every_other_sample_is_one_segment(sfreq):
    codes = eeg_like(3600, 200, sfreq)
    codes[::2] = 32767
    assert len(judge(codes, sfreq).segments) == 1


@pytest.mark.parametrize(("apart", "count"), [(9, 1), (10, 2)])
def test_runs_merge_when_less_than_a_tenth_of_a_second_apart(apart, count):
    codes = eeg_like(60, 100, sfreq=100)
    codes[1000:1050] = codes[1050 + apart : 1100] = 2047
    assert len(judge(codes, 100).segments) == count


def test_no_segment_crosses_a_gap():
    codes = eeg_like(60, 100)
    codes[9 * SFREQ : 11 * SFREQ] = 2047
    channel = judge(codes, gaps=(Gap(10, 500),))
    assert channel.spans("overflow").tolist() == [[9, 10], [10, 11]]


def test_missing_samples_are_counted_and_are_no_rail():
    codes = np.minimum(with_swings(3000), 900)
    codes[100:900] = MISSING
    channel = judge(codes)
    assert (channel.n_missing, channel.low, channel.high.limit) == (800, None, 900)
    assert [segment.kind for segment in channel.segments] == ["overflow"]


def test_a_tail_too_long_to_keep_gives_the_same_marks(monkeypatch):
    codes, _ = injection.sharp(eeg_like(3000, 550), SFREQ, np.random.default_rng(0))
    whole = judge(codes)
    monkeypatch.setattr(tails, "MAX_TAIL_SAMPLES", 3000)
    assert judge(codes) == whole


def test_given_rails_replace_those_found():
    codes = np.clip(np.round(with_swings(3000, -3000)), -1200, 1500)
    channel = judge(codes, rails=(None, 1000))
    assert (channel.low, channel.high.limit, channel.high.origin) == (None, 1000, "user")
    assert marks(channel)[codes >= 1000].all()
    assert judge(codes, rails=("auto", None)).low.limit == -1200


def test_stored_limits_mark_an_excerpt_too_short_to_show_them():
    codes = eeg_like(10, 100)
    codes[500] = 1531
    channel = judge(codes, stored_limits=(-970, 1525))
    assert (channel.high.limit, channel.high.origin) == (1525, "header")
    assert np.flatnonzero(marks(channel)).tolist() == [500]


def test_stored_limits_that_the_signal_goes_far_beyond_are_ignored():
    channel = judge(eeg_like(60, 1000), stored_limits=(-970, 1525))
    assert (channel.low, channel.high, channel.segments) == (None, None, ())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("seconds", [0.2, 1.5])
def test_dropouts_that_hold_the_last_value_make_no_rail(seconds, seed):
    live = 6 - seconds > TIME % 6
    codes = eeg_like(300, 150, seed=seed)[np.maximum.accumulate(live * np.arange(TIME.size))]
    channel = judge(codes)
    assert (channel.low, channel.high, channel.share("overflow")) == (None, None, 0)


def test_a_stepwise_channel_gets_statistics_only():
    channel = judge(np.clip(with_swings(3000), -1200, 1500), role="spo2")
    assert (channel.high, channel.segments, channel.maximum) == (None, (), 1500)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_rounded_crest_spends_too_little_time_at_its_top_to_be_a_plateau(power):
    # It spends 4 ** (-1 / power) of a visit in the band: 0.5, 0.63 and 0.71.
    crest = np.round(1000 - 1000 * np.abs(np.linspace(-1, 1, 4001)) ** power).astype(np.int32)

    def plateaus(codes):
        side = SimpleNamespace(threshold=0, repeats=1, step=1.0)
        quiet = SimpleNamespace(signal=SimpleNamespace(sfreq=SFREQ, role="eeg"))
        tail = tails.Tail(np.arange(codes.size), codes, True, side, None, quiet, 100.0)
        return measure_mode(CodeBand(950, 1000), tail)

    assert plateaus(crest) is None
    clipped = np.minimum(8 * crest, 990)
    assert plateaus(clipped).dwell.tolist() == [np.count_nonzero(clipped >= 950)]


@pytest.mark.parametrize("amplitude", [6000, 60_000])
def test_two_swings_from_rail_to_rail_are_no_calibration_wave(amplitude):
    swings = amplitude * np.sin(np.pi * TIME) * (np.abs(TIME - 102) < 2)
    channel = judge(np.clip(eeg_like(300, 200) + swings, -1500, 1500))
    assert (channel.low.limit, channel.high.limit) == (-1500, 1500)
