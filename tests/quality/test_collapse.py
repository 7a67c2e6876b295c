"""Faults that show as a loss of the channel's own activity, and live signals that resemble them."""

import numpy as np
import pytest
from code_recording import CodeRecording, eeg_like, judge
from injection import add_swings, as_mask, confusion, f1
from scipy import signal

from mne_sleepqc.quality import channel_analysis
from mne_sleepqc.quality.passes import judge_channels
from mne_sleepqc.quality.saturation import wraparound

SFREQ = 128
TIME = np.arange(120 * SFREQ) / SFREQ
NOISE = np.random.default_rng(0).standard_normal(TIME.size)


def score(channel, truth, kind="overflow"):
    marked = as_mask(channel.spans(kind), truth.size, channel.sfreq)
    return f1(confusion(marked, truth, 0.1 * channel.sfreq))


def during(start, stop):
    return (start <= TIME) & (stop > TIME)


def filtered(values, corner, run):
    values = run(signal.butter(1, corner, "high", fs=SFREQ, output="sos"), values)
    return run(signal.butter(4, 35, fs=SFREQ, output="sos"), values)


def moving_eeg():
    return add_swings(eeg_like(900, 100), SFREQ, np.random.default_rng(3), 4500)


@pytest.mark.parametrize("run", [signal.sosfilt, signal.sosfiltfilt])
@pytest.mark.parametrize("corner", [0.16, 0.5])
def test_clipping_ahead_of_a_high_pass_is_overflow_without_a_rail(corner, run):
    true = moving_eeg()
    channel = judge(filtered(np.clip(true, -1500, 1500), corner, run))
    assert score(channel, np.abs(true) >= 1500) >= 0.95
    assert channel.low is channel.high is None
    assert judge(filtered(true, corner, run)).segments == ()


def test_a_switch_to_ground_ahead_of_a_high_pass_is_grounded():
    truth = TIME % 12 > 8
    channel = judge(filtered(eeg_like(120, 200) * ~truth, 0.3, signal.sosfilt))
    assert score(channel, truth, "grounded") >= 0.98


def test_the_inner_rail_is_found_after_a_change_of_gain():
    true = moving_eeg()
    gain = np.where(np.arange(true.size) < true.size // 2, 1, 0.5)
    channel = judge(np.clip(true, -1500, 1500) * gain)
    assert score(channel, np.abs(true) >= 1500) >= 0.95
    assert not channel.share("grounded")


@pytest.mark.parametrize("hertz", [3, 50])
def test_one_long_episode_on_a_rail_with_ripple_is_overflow_on_an_uncertain_rail(hertz):
    true = eeg_like(120, 100) + 3000 * np.clip(np.minimum(TIME - 30, 100 - TIME), 0, 1)
    ripple = 1500 + 10 * np.sin(2 * np.pi * hertz * TIME)
    channel = judge(np.where(true >= 1500, ripple, true))
    assert score(channel, true >= 1500) >= 0.99
    assert (channel.high.diffuse, channel.high.certain) == (True, False)


@pytest.mark.parametrize("spike", [0, 500])
def test_an_amplifier_that_stays_blocked_after_overload_is_overflow_until_it_recovers(spike):
    recovery = 1500 * np.exp(-np.maximum(TIME - 41, 0) / 0.3) + 1.5 * NOISE * (TIME > 41)
    recovery += spike * NOISE * during(42, 42.2)
    channel = judge(np.where(during(40, 70), recovery, eeg_like(120, 200)))
    assert score(channel, during(40, 70)) > 0.99


@pytest.mark.parametrize("role", ["eeg", "emg"])
def test_a_dead_lead_with_single_spikes_is_grounded_throughout(role):
    assert judge(100 * NOISE * (NOISE[::-1] > 2.4), role=role).share("grounded") > 0.98


@pytest.mark.parametrize("role", ["eeg", "respiration"])
def test_a_long_hold_that_is_entered_smoothly_is_grounded(role):
    envelope = np.clip(np.abs(TIME - 60) - 25, 0, 1) ** 2
    assert score(judge(eeg_like(120, 100) * envelope, role=role), envelope == 0, "grounded") > 0.99


def test_a_hold_cuts_breathing_off_where_an_apnoea_fades():
    breathing = 1000 * np.sin(2 * np.pi * 0.25 * TIME) + 3 * NOISE
    held = judge(breathing * ~during(50, 58), role="respiration")
    assert score(held, during(50, 58), "grounded") > 0.99
    fading = np.clip((np.abs(TIME - 54) - 4) / 3, 0, 1)
    assert judge(breathing * fading, role="respiration").segments == ()


def test_noise_in_place_of_many_heartbeats_is_grounded():
    ecg = 2000 * np.exp(-(((TIME % 1 - 0.5) / 0.02) ** 2)) + 12 * NOISE
    channel = judge(np.where(during(50, 70), 2 * NOISE[::-1], ecg), role="ecg")
    assert score(channel, during(50, 70), "grounded") > 0.99


def test_wraps_that_are_too_many_to_keep_leave_the_signal_in_range_unmarked(monkeypatch):
    monkeypatch.setattr(wraparound, "MAX_JUMPS", 500)
    true = np.round(32_400 + 1000 * np.sin(TIME) + 300 * np.sin(2 * np.pi * 20 * TIME) + EEG / 5)
    stored = (true + 2**15) % 2**16 - 2**15
    marked = as_mask(judge(stored).spans("overflow"), TIME.size, SFREQ)
    hits, false_marks, _ = confusion(marked, stored != true, 0.1 * SFREQ)
    assert false_marks == 0 < hits


def test_atonia_that_once_sets_in_slowly_is_not_grounded_when_it_is_sudden():
    tone = np.where(TIME < 20, np.clip(np.abs(TIME - 10) - 3, 0, 5) / 5, TIME % 20 < 14)
    assert judge((1 + 30 * tone) * NOISE, role="emg").segments == ()


def test_a_lead_that_is_flat_but_for_a_flicker_is_grounded():
    codes = 19_526 - (during(60, 60.1) & (NOISE > 0))
    assert judge(codes, role="emg").share("grounded") == 1


def test_padding_on_a_channel_that_is_otherwise_clipped_is_grounded():
    channel = judge(np.where(TIME < 119, 32767, 0))
    assert [(s.kind, s.onset) for s in channel.segments] == [("overflow", 0), ("grounded", 119)]


def test_a_coarse_channel_that_holds_while_the_others_drop_out_is_grounded_too():
    coarse = np.where(during(50, 53), 0, 1.5 * NOISE * (np.abs(TIME - 51.5) > 1.5)).clip(-1, 1)
    coarse[:100] += np.arange(100) // 10
    rows = [eeg_like(120, 100, seed=seed) * ~during(50, 53) for seed in (1, 2)]
    assert judge(coarse, role="emg").segments == ()
    together = judge_channels(CodeRecording([*rows, coarse], SFREQ, role="emg"))
    np.testing.assert_allclose(together[2].spans("grounded"), [[50, 53]], atol=0.05)


def test_channels_that_stop_at_one_extreme_value_are_saturated_there():
    drifting = np.minimum(eeg_like(120, 100) + 100 * TIME, 8388)
    rows = [np.full(TIME.size, 8388), drifting, np.full(TIME.size, 500)]
    fields = {"header_range": None, "quantised": False}
    assert [judge(row, **fields).share("overflow") for row in rows[:1]] == [0]
    stuck, late, dead = judge_channels(CodeRecording(rows, SFREQ, **fields))
    assert (stuck.share("overflow"), stuck.high.limit, late.high.limit) == (1, 8388, 8388)
    assert (dead.share("grounded"), dead.high) == (1, None)


def test_wraps_of_a_channel_that_lives_at_the_limit_and_the_comb_under_them_are_found():
    true = np.round(np.round(eeg_like(120, 60)) * 48.7 + 30_000)
    stored = (true + 2**15) % 2**16 - 2**15
    channel = judge(stored)
    assert score(channel, stored != true) > 0.99
    assert (channel.high, channel.share("rescaling")) == (None, 1)
    assert channel.step == pytest.approx(48.7, rel=0.002)


def test_excerpts_of_any_size_give_the_same_overflow(monkeypatch):
    codes = np.clip(moving_eeg(), -1500, 1500)
    whole = judge(codes)
    monkeypatch.setattr(channel_analysis, "EXCERPT_SAMPLES", 2000)
    assert judge(codes) == whole


FLOW = np.sin(2 * np.pi * 0.25 * TIME)
EEG = eeg_like(120, 100)
SLOW_SINE = 1531.5 * np.cos(2 * np.pi * (TIME - 0.5 / SFREQ))
SOFT_SQUARE = signal.lfilter([1, 2, 2, 1], 6, 900 * (-1) ** (TIME // 0.5))
LIVE = {
    "EEG under an offset at the end of the range": ("eeg", EEG - EEG.max() + 32767),
    "white noise under such an offset": ("eeg", 30 * NOISE - 32600),
    "a calibration sine": ("eeg", 1000 * np.sin(2 * np.pi * 8 * TIME + 1) + 0.4 * NOISE),
    "a minute of it": ("eeg", np.where(TIME < 60, 900 * np.sin(2 * np.pi * 8 * TIME + 1), EEG)),
    "a minute of a slow one": ("eeg", np.where(TIME < 60, 900 * np.sin(2 * np.pi * TIME), EEG)),
    "a slow one at another phase": ("eeg", np.where(TIME < 60, SLOW_SINE, EEG)),
    "a calibration square wave": ("eeg", np.where(TIME < 60, 900 * (-1) ** (TIME // 0.25), EEG)),
    "one behind a low-pass": ("eeg", np.where(TIME < 60, SOFT_SQUARE, EEG)),
    "a plateau that is later passed": ("eeg", EEG + 2000 * during(30, 32) + 2600 * during(80, 81)),
    "flat-topped airflow": ("respiration", 1000 * np.minimum(FLOW, 0.5) + 6 * NOISE),
    "rounded flat-topped airflow": ("respiration", 1000 * np.tanh(3 * FLOW) + 6 * NOISE),
}


@pytest.mark.parametrize("name", LIVE)
def test_a_live_signal_gets_no_rail_and_no_mark(name):
    role, codes = LIVE[name]
    channel = judge(codes, role=role)
    assert (channel.low, channel.high, channel.segments) == (None, None, ())


@pytest.mark.parametrize("period", [25, 40])
def test_a_calibration_sine_that_is_clipped_has_a_rail(period):
    sine = 3000 * np.sin(2 * np.pi * np.arange(TIME.size) / period + 1)
    channel = judge(np.minimum(sine, 2400))
    assert (channel.low, channel.high.limit) == (None, 2400)


@pytest.mark.parametrize(("noise", "certain"), [(0, True), (4, False)])
def test_a_lone_rail_of_a_sensor_is_certain_only_if_its_noise_vanishes_there(noise, certain):
    true = 500 * FLOW + 10 * NOISE + 4000 * (TIME % 40 < 2) * np.sin(np.pi * TIME / 2) ** 2
    high = judge(np.minimum(true, 3000) + noise * NOISE[::-1], role="respiration").high
    assert (high.limit, high.certain) == (pytest.approx(3000, abs=25), certain)


@pytest.mark.parametrize("good", [(0, 30), (45, 75), (90, 120)])
@pytest.mark.parametrize("pole", [0, 0.9])
def test_eeg_is_not_dead_beside_interference_that_fills_the_recording(good, pole):
    interference = signal.lfilter([1], [1, -pole], NOISE)
    interference *= 4000 / interference.std()
    assert judge(eeg_like(120, 40) + interference * ~during(*good)).segments == ()


@pytest.mark.parametrize("sfreq", [100, 512])
def test_a_long_noisy_ground_behind_a_high_pass_does_not_pass_for_faint_eeg(sfreq):
    eeg = signal.resample_poly(eeg_like(900, 2000), sfreq, SFREQ)
    time = np.arange(eeg.size) / sfreq
    truth = (time > 100) & (time < 400)
    values = np.where(truth, 0, eeg) + 4 * np.random.default_rng(0).standard_normal(eeg.size)
    values = signal.sosfilt(signal.butter(1, 0.3, "high", fs=sfreq, output="sos"), values)
    assert score(judge(values, sfreq=sfreq), truth, "grounded") >= 0.99


def test_clipping_ahead_of_a_high_pass_is_found_under_noise_that_hides_its_fine_activity():
    calm = signal.sosfiltfilt(signal.butter(2, 8, fs=SFREQ, output="sos"), eeg_like(900, 100))
    true = add_swings(calm, SFREQ, np.random.default_rng(3), 3000)
    noise = 2 * np.random.default_rng(0).standard_normal(true.size)
    high_pass = signal.butter(1, 0.16, "high", fs=SFREQ, output="sos")
    channel = judge(signal.sosfilt(high_pass, np.clip(true, -600, 600)) + noise)
    assert score(channel, np.abs(true) >= 600) >= 0.9
    assert judge(signal.sosfilt(high_pass, true) + noise).segments == ()


def test_minutes_on_one_code_are_grounded_even_after_a_clip():
    recovery = -3000 * np.exp(-np.maximum(TIME - 21, 0) / 0.4)
    channel = judge(np.where(during(20, 110), recovery, EEG).clip(-1000, 1000))
    np.testing.assert_allclose(channel.spans("grounded"), [[24.5, 110]], atol=0.5)
    np.testing.assert_allclose(channel.spans("overflow"), [[20, 24.5]], atol=0.5)


def test_one_plateau_with_a_ripple_larger_than_the_eeg_is_overflow():
    recovery = EEG + 30_000 * np.exp(-np.maximum(TIME - 63, 0) / 1.6) * (TIME >= 60)
    codes = np.where(during(60, 63), 30_000 + 250 * np.sin(2 * np.pi * 4 * TIME), recovery)
    np.testing.assert_allclose(judge(codes).spans("overflow"), [[60, 63]], atol=0.1)


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("seconds", [1, 2])
def test_the_steps_of_a_slow_calibration_wave_are_not_marked(seconds, noise):
    square = 900 * (-1) ** ((TIME + 0.4) // seconds) + noise * NOISE
    assert judge(np.where(TIME < 20, square, EEG)).segments == ()


@pytest.mark.parametrize("noise", [0, 0.5, 2])
def test_an_apnoea_that_lasts_to_the_end_is_no_padding(noise):
    breaths = 1000 * FLOW * np.clip((103 - TIME) / 3, 0, 1)
    assert judge(breaths + noise * NOISE, role="respiration").segments == ()


@pytest.mark.parametrize("role", ["ecg", "emg"])
def test_ecg_and_emg_are_not_dead_beside_interference_that_fills_the_recording(role):
    live = 10 * NOISE[::-1] + 800 * np.exp(-(((TIME % 1 - 0.5) / 0.02) ** 2)) * (role == "ecg")
    assert judge(live + 2000 * NOISE * ~during(45, 75), role=role).segments == ()
