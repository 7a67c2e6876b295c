"""Channels of floats, whose codes we must recover or make up."""

import mne
import numpy as np
import pytest
from code_recording import eeg_like

from mne_sleepqc import check

SFREQ = 128
TIME = np.arange(300 * SFREQ) / SFREQ
EEG = eeg_like(300, 20e-6)


def during(start, stop):
    return (start <= TIME) & (stop > TIME)


def checked(*rows):
    info = mne.create_info(["C3", "C4", "O1"][: len(rows)], SFREQ, "eeg")
    return check(mne.io.RawArray(np.array(rows), info)).channels


@pytest.mark.parametrize("bits", [16, 24, 32])
@pytest.mark.parametrize("kind", ["eeg", "white", "codes"])
@pytest.mark.parametrize("seconds", [4, 60])
def test_a_huge_excursion_costs_the_live_signal_no_resolution(bits, kind, seconds):
    live = 20e-6 * np.random.default_rng(0).standard_normal(TIME.size) if kind == "white" else EEG
    excursion = during(200, 200 + seconds) * np.sin(np.pi * (TIME - 200) / seconds) ** 2
    values = (live + 1e-7 * 2**bits * excursion) * ~during(50, 55)
    (channel,) = checked(np.round(values / 1e-7) * 1e-7 if kind == "codes" else values)
    np.testing.assert_allclose(channel.spans("grounded"), [[50, 55]], atol=0.05)
    assert channel.spans("overflow")[:, 0].min(initial=300) >= 200
    assert not channel.bad


@pytest.mark.parametrize("stop", [120, 300])
def test_floats_pinned_at_the_amplifiers_limit_are_overflow_on_every_channel(stop):
    rows = [np.where(during(100, stop), level, EEG - 0.03) for level in (0.4044, -0.4026, 0.3991)]
    rows[1][during(110, 111)] = -90  # Not every channel's plateau is its extreme.
    for channel in checked(*rows):
        np.testing.assert_allclose(channel.spans("overflow")[[0, -1], [0, 1]], [100, stop])
        assert not channel.share("grounded")


def test_a_plateau_is_overflow_where_another_channel_saturates_at_that_moment():
    clipped = np.minimum(EEG + 3e-3 * np.clip(5 - np.abs(TIME - 105), 0, 0.5), 3e-4)
    thrown = np.where(clipped == 3e-4, 2e-4, EEG[::-1] + 4e-4 * np.exp(-((TIME - 200) ** 2)))
    assert checked(thrown)[0].share("overflow") == 0
    both = checked(clipped, thrown)
    np.testing.assert_allclose(both[1].spans("overflow"), both[0].spans("overflow"), atol=0.05)


def test_floats_that_lie_on_no_lattice_wrap_too():
    true = EEG + 1.1e-3 * np.sin(np.pi * TIME / 5) ** 2 * (TIME % 50 < 5)
    stored = (true + 7e-4) % 14e-4 - 7e-4
    marked = checked(stored)[0].share("overflow")
    assert marked == pytest.approx(np.mean(true > 7e-4), rel=0.02)


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_negative_codes_that_were_read_as_unsigned_are_overflow(share):
    codes = np.round(EEG / 1e-7 + 5000 * np.clip(TIME - 300 * share, -1, 1))
    (channel,) = checked(codes % 2**32 * 3.3e-8)
    assert channel.share("overflow") == pytest.approx(share, abs=0.005)
    assert (channel.share("grounded"), channel.high) == (0, None)
