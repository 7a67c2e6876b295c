import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_sleepqc.quality.advisories.prefilter import parse_prefilter


@pytest.mark.parametrize(
    "text",
    [
        "HP:0.5Hz LP:70Hz",
        "HP:0.5Hz LP:70Hz N:50Hz",
        "LP:70.00Hz HP:0.50Hz NOTCH:50",
        "HP: 0.5 Hz; LP: 70 Hz",
        "hp=0,5 lp=70",
        "HP:.5HzLP:70Hz",
        "HPF 0.5Hz, LPF 70Hz",
        "HighPass: 0.5 LowPass: 70 Notch: 60",
        "High-pass filter: 0.5 Hz, low-pass filter: 70 Hz",
        "LFF:0.5 HFF:70",
        "LF 0.5 Hz HF 70 Hz",
        "Low cut 0.5 Hz / High cut 70 Hz",
        "0.5 Hz highpass, 70 Hz lowpass",
        "BP:0.5-70Hz Notch:50Hz",
        "Bandpass 0.5 to 70",
        "0.5-70 Hz",
        "0.5\N{EN DASH}70 Hz",
        "H.P. 0.5 Hz L.P. 70 Hz",
        "0.5Hz - 70Hz, BS:48-52Hz",
        "Notch 49-51 Hz, 0.5-70 cps",
        "HP:500mHz LP:0.07kHz",
        "HP:0.1Hz LP:100Hz HP:0.5Hz LP:70Hz",
    ],
)
def test_every_spelling_of_one_band_reads_the_same(text):
    assert parse_prefilter(text) == pytest.approx((0.5, 70))


@pytest.mark.parametrize(
    "text", ["TC:0.1s", "TC=0.1", "HP:0.1s", "HP: 100 ms", "Time constant 0.1 sec", "LFF 0.1s"]
)
def test_a_time_constant_becomes_its_corner_frequency(text):
    assert parse_prefilter(text) == (pytest.approx(1 / (2 * math.pi * 0.1)), None)


@pytest.mark.parametrize("text", ["HP: DC; LP: 417 Hz", "HP:0Hz LP:417Hz", "DC-417Hz"])
def test_dc_coupling_is_no_highpass(text):
    assert parse_prefilter(text) == (None, 417)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "No filtering",
        "HP:0Hz LP:0Hz N:0Hz",
        "HP:NaN LP:NaN",
        "Hold during 2 seconds",
        "N:50Hz",
        "self 20 help 30",
        "made 2019-04",
        "HP:35Hz LP:0.3Hz",
    ],
)
def test_text_that_names_no_band_gives_none(text):
    assert parse_prefilter(text) == (None, None)


PIECES = ["HP", "LP", "TC", "BP", ":", " ", "-", ".", ",", "0", "5", "e99", "Hz", "s", "k", "٣"]


@given(st.text(max_size=80) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_positive_corners_or_none(text):
    assert all(corner is None or 0 < corner < math.inf for corner in parse_prefilter(text))
