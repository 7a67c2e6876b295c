import re

import mne
import numpy as np
import pytest
from viz_recordings import (
    SFREQ,
    SIXTEEN_BITS,
    background,
    clipped,
    edf_signal,
    grounded,
    sine,
    write,
)

import mne_sleepqc


def advice_on(source):
    findings = mne_sleepqc.check(source).findings
    return {finding.code: finding for finding in findings if finding.severity == "advisory"}


@pytest.fixture
def advice(tmp_path):
    def on_channel(codes, *args, **kwargs):
        return advice_on(write(tmp_path / "night.edf", edf_signal(codes, *args, **kwargs)))

    return on_channel


def white(sd):
    return np.random.default_rng(0).normal(0, sd, 300 * SFREQ)


def test_a_night_recorded_with_usual_settings_gets_no_advisory(tmp_path):
    settings = {
        "EEG C4-M1": "HP:0.3Hz LP:35Hz N:50Hz",
        "EOG E1-M2": "TC:0.3s LP:30Hz",
        "EMG chin": "HP:10Hz LP:100Hz",
        "ECG": "HP:0.3Hz LP:70Hz",
        "Resp thorax": "HP:0.1Hz LP:15Hz",
    }
    signals = [
        edf_signal(background(sfreq=256, seed=seed), label, sfreq=256, prefilter=prefilter)
        for seed, (label, prefilter) in enumerate(settings.items())
    ]
    assert advice_on(write(tmp_path / "night.edf", *signals)) == {}


@pytest.mark.parametrize(
    ("label", "sfreq", "prefilter", "expected"),
    [
        ("EEG C3", 128, "LP:100Hz", {"lowpass-near-nyquist"}),
        ("EEG C3", 128, "LP:60Hz", {"lowpass-near-nyquist"}),
        ("EEG C3", 128, "HP:0.3Hz LP:64Hz", {"lowpass-near-nyquist"}),
        ("EEG C3", 128, "HP:0.0Hz LP:64.0Hz", set()),  # as MNE exports unknown filters
        ("EEG C3", 128, "HP:1Hz", {"time-constant-short"}),
        ("EOG left", 128, "TC:0.1s", {"time-constant-short"}),
        ("EEG C3", 128, "HP:0.53Hz", set()),
        ("EEG C3", 128, "LP:15Hz", {"band-narrow"}),
        ("ECG", 256, "HP:1Hz LP:100Hz", {"band-narrow"}),
        ("ECG", 256, "HP:0.1Hz LP:30Hz", {"band-narrow"}),
        ("Resp nasal", 16, "HP:0.5Hz", {"band-narrow"}),
        ("EEG C3", 50, "", {"sampling-rate-low"}),
        ("EMG chin", 64, "", {"sampling-rate-low"}),
        ("EMG chin", 16, "HP:16Hz Rectification LP:0.7Hz", set()),
        ("SpO2", 1, "HP:1Hz LP:100Hz", set()),
    ],
)
def test_filters_and_rates_are_held_to_the_role(advice, label, sfreq, prefilter, expected):
    found = advice(background(sfreq=sfreq), label, sfreq=sfreq, prefilter=prefilter)
    assert set(found) == expected
    assert all(finding.channel == label for finding in found.values())


def test_the_filters_of_a_raw_come_from_its_info():
    raw = mne.io.RawArray(background()[None] * 1e-7, mne.create_info(["C3"], SFREQ, "eeg"))
    assert advice_on(raw) == {}
    with pytest.warns(RuntimeWarning, match="processed"):
        assert set(advice_on(raw.filter(2, 20))) == {
            "time-constant-short",
            "band-narrow",
            "processed-signal",
        }


def test_a_raws_lowpass_above_half_the_rate_is_advised_on():
    info = mne.Info(mne.create_info(["C3"], SFREQ, "eeg"), lowpass=70.0)
    raw = mne.io.RawArray(np.round(background()[None]) * 1e-7, info)
    assert "70 Hz is above half" in advice_on(raw)["lowpass-near-nyquist"].message


def test_a_processed_channel_is_not_blamed_for_the_filters_of_another(tmp_path):
    signals = [
        edf_signal(background(), "EEG C3", prefilter="HP:0.3Hz LP:35Hz"),
        edf_signal(background(seed=1), "EMG Chin", prefilter="HP:10Hz LP:50Hz"),
    ]
    path = write(tmp_path / "night.edf", *signals)
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick("EEG C3")
    assert raw.info["highpass"] == 10
    assert advice_on(raw.notch_filter(20)) == {}
    assert set(advice_on(raw.filter(None, 20))) == {"band-narrow"}


@pytest.mark.parametrize("addition", [white(400), sine(62, 150), sine(60, 1000)])
def test_much_power_near_the_nyquist_frequency_is_an_aliasing_risk(advice, addition):
    assert "aliasing-risk" in advice(background() + addition)


def test_the_share_near_nyquist_is_that_of_an_added_sine(advice):
    message = advice(sine(10, 400) + sine(62, 200) + white(3))["aliasing-risk"].message
    assert message.startswith(f"{200**2 / (200**2 + 400**2):.0%} of the power")


def test_ordinary_mains_hum_and_broadband_emg_are_no_aliasing_risk(advice):
    assert advice(background() + sine(60, 150)) == {}
    assert advice(white(100), "EMG chin") == {}


def test_rounding_noise_is_no_aliasing_risk(advice):
    assert "aliasing-risk" not in advice(sine(10.3, 0.7) + background(sd=0.2))


def test_grounded_time_neither_hides_aliasing_nor_lowers_the_entropy(advice):
    assert advice(grounded(0, 140)) == {}
    noisy = white(300)
    noisy[: 140 * SFREQ] = 0
    assert set(advice(noisy)) == {"aliasing-risk"}


def test_entropy_is_held_to_the_range_of_the_role(advice):
    coarse = background(sd=12)  # 5.6 bits, by equation A4
    assert "5.6 bits" in advice(coarse)["entropy-low"].message
    assert "entropy-low" not in advice(coarse, "EMG chin")


def test_high_entropy_counts_only_where_fine_steps_do_not_explain_it(advice):
    assert set(advice(background(sd=3000), limits=SIXTEEN_BITS, gain=0.125)) == {"entropy-high"}
    assert advice(background(sd=3000), limits=SIXTEEN_BITS, gain=1 / 128) == {}


def test_a_drifting_24_bit_channel_gets_no_advisory(tmp_path):
    codes = background(sd=800) + np.linspace(0, 200_000, 300 * SFREQ)
    wide = edf_signal(codes, limits=(-(2**23), 2**23 - 32), gain=1 / 32)
    assert advice_on(write(tmp_path / "night.bdf", wide)) == {}


def test_the_advised_gain_uses_the_range_without_clipping(advice):
    codes = background(sd=70)
    message = advice(codes, limits=SIXTEEN_BITS)["range-underused"].message
    gain = int(re.search(r"(\d+) times the gain", message)[1])
    assert 2**15 / 8 < np.abs(codes * gain).max() < 2**15
    assert advice(codes * gain, limits=SIXTEEN_BITS, gain=0.125 / gain) == {}


def test_rails_inside_the_header_range_are_named_until_the_header_holds_them(advice):
    assert "-1500 and 1500" in advice(clipped())["header-limits-not-rails"].message
    assert advice(clipped(), limits=(-1500, 1500)) == {}


def test_a_repair_ends_the_advice_on_diffuse_rails(tmp_path):
    blurred = clipped() + np.random.default_rng(0).normal(0, 4, 300 * SFREQ)
    path = write(tmp_path / "night.edf", edf_signal(blurred))
    assert set(advice_on(path)) == {"header-limits-not-rails"}
    mne_sleepqc.fix_header(path, tmp_path / "fixed.edf")
    assert advice_on(tmp_path / "fixed.edf") == {}


def test_a_bad_channel_gets_no_advisory(advice):
    assert advice(grounded(20, 300), prefilter="HP:2Hz LP:100Hz") == {}


def test_advisories_never_become_marks(tmp_path):
    path = write(tmp_path / "night.edf", edf_signal(white(15), prefilter="HP:2Hz LP:60Hz"))
    assert len(advice_on(path)) >= 4
    assert len(mne_sleepqc.annotate(mne.io.read_raw_edf(path))) == 0


def test_real_nights_get_few_advisories(shared):
    for path in sorted((shared / "nights").glob("*.edf")):
        assert set(advice_on(path)) <= {"header-limits-not-rails"}, path.name
