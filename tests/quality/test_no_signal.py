"""Sensors that are off, samples without data, and the time in which nothing was recorded."""

from functools import cache

import edfio
import mne
import numpy as np
import pytest
from scipy import signal

import mne_sleepqc

RATE = 100
LABELS = {"eeg": "EEG C3-M2", "eog": "EOG E1-M2", "emg": "EMG Chin", "ecg": "ECG"}
LABELS["respiration"] = "Resp chest"


@cache
def night():
    return mne_sleepqc.simulate_night(2400, sfreq=RATE, faults=False).to_raw()


def live(role):
    return night().get_data(LABELS[role])[0] * (1 if role == "respiration" else 1e6)


def clock(seconds, rate=RATE):
    return np.arange(seconds * rate) / rate


def hum(seconds, height=200, rate=RATE):
    return height * np.sin(2 * np.pi * 60.02 * clock(seconds, rate))


def noise(seconds, exponent=0, sd=15, rate=RATE):
    size = seconds * rate
    hertz = np.maximum(np.fft.rfftfreq(size, 1 / rate), 0.02)
    lines = np.fft.rfft(np.random.default_rng(0).normal(size=size)) / hertz ** (exponent / 2)
    return sd * (wave := np.fft.irfft(lines)) / wave.std()


def open_input(seconds):
    return hum(seconds) + noise(seconds) + 150 * np.sin(clock(seconds) / 9)


def check(rows, rate=RATE, **options):
    info = mne.create_info(list(rows), rate, "eeg")
    raw = mne.io.RawArray(np.array(list(rows.values())) * 1e-6, info, verbose="error")
    return mne_sleepqc.check(raw, **options)


def detached(role, samples, rate=RATE):
    return check({LABELS[role]: samples}, rate).channels[0].spans("detached")


def spans(*pairs, within=2):
    return pytest.approx(np.reshape(pairs, (-1, 2)), abs=within)


def with_stretch(samples, onset, stretch):
    samples[onset * RATE :][: stretch.size] = stretch
    return samples


@pytest.mark.parametrize("role", LABELS)
def test_living_signal_is_not_detached_even_under_hum(role):
    assert not len(detached(role, live(role)))
    assert not len(detached(role, live(role) + hum(2400)))


@pytest.mark.parametrize("role", LABELS)
def test_a_sensor_that_is_off_all_night_is_detached_whatever_the_unit(role):
    channel = check({LABELS[role]: open_input(2400) * 1e4}).channels[0]
    assert (channel.share("detached"), channel.bad, channel.unrecorded) == (1, True, ())


@pytest.mark.parametrize(
    ("role", "seconds"),
    [("eeg", 60), ("eog", 60), ("emg", 900), ("ecg", 130), ("respiration", 300)],
)
def test_a_sensor_that_comes_off_is_detached_from_then(role, seconds):
    samples = with_stretch(live(role), 1005, open_input(seconds) * (3 if role == "emg" else 1))
    assert detached(role, samples) == spans((1005, 1005 + seconds), within=4)


@pytest.mark.parametrize("exponent", [0, 1, 2])
@pytest.mark.parametrize("band", [None, (0.3, 35)])
def test_noise_of_any_colour_under_hum_is_detached(exponent, band):
    samples = noise(1200, exponent, 50) + hum(1200, 400)
    if band:
        samples = signal.lfilter(*signal.butter(1, band, "bandpass", fs=RATE), samples)
    assert detached("eeg", samples) == spans((0, 1200))


def test_ten_minutes_of_nothing_but_hum_and_noise_are_detached_and_eeg_under_hum_is_not():
    assert detached("eeg", signal.lfilter([1], [1, -0.9], noise(600)) + hum(600)) == spans((0, 600))
    assert not len(detached("eeg", live("eeg")[: 600 * RATE] + hum(600)))


def test_hum_with_next_to_no_noise_is_detached():
    assert detached("eeg", hum(1000, 2000) + noise(1000, sd=2)) == spans((0, 1000))


def test_among_lost_leads_hum_with_drift_is_enough_and_hum_alone_is_not():
    rows = dict.fromkeys(["F3", "F4", "C3", "C4", "P3", "P4"], open_input(1000))
    humming = live("eeg")[:100_000] + hum(1000)
    report = check(rows | {"O1": humming, "O2": humming + 3000 * clock(1000)})
    assert [round(channel.share("detached"), 1) for channel in report.channels[-2:]] == [0, 1]


def test_knocks_on_a_loose_lead_are_part_of_its_time():
    samples = open_input(1200)
    for onset in range(50, 1200, 100):
        samples[onset * RATE :][: 2 * RATE] += noise(2, sd=200)
    assert detached("eeg", samples) == spans((0, 1200))


def test_plain_noise_is_taken_for_a_test_signal_until_it_lasts_too_long():
    assert not len(detached("eeg", noise(1200)))
    assert detached("eeg", noise(1800)) == spans((0, 1800))
    report = check({"C3": signal.lfilter([1], [1, -0.9], noise(1800))})
    assert not report.channels[0].share("detached")
    assert "no-sign-of-life" in {finding.code for finding in report.findings}


@pytest.mark.parametrize("hertz", [1, 5, 10])
def test_a_sine_is_not_detached(hertz):
    assert not len(
        detached("eeg", 50 * np.sin(2 * np.pi * hertz * clock(1800)) + noise(1800, sd=1))
    )


def test_burst_suppression_under_hum_is_not_detached():
    bursts = np.repeat(np.arange(2400) % 100 < 5, RATE)
    assert not len(detached("eeg", live("eeg") * bursts + noise(2400, sd=1) + hum(2400, 20)))


def test_a_burst_of_muscle_under_a_burst_of_hum_is_not_detached():
    muscle = np.diff(noise(60, sd=15), prepend=0) + hum(60)
    samples = live("eeg")
    samples[700 * RATE :][: muscle.size] += muscle
    assert not len(detached("eeg", samples))


def test_a_leg_that_rests_under_hum_is_not_detached():
    kicks = np.repeat(np.arange(2400) % 1100 < 2, RATE)
    assert not len(detached("emg", noise(2400, sd=2) * np.where(kicks, 20, 1) + hum(2400, 30)))


@pytest.mark.parametrize("per_minute", [40, 120, 170])
@pytest.mark.parametrize("height", [0, 500])
def test_a_heart_at_any_rate_is_not_detached(per_minute, height):
    phase = clock(900, 128) % (60 / per_minute)
    beats = sum(
        h * np.exp(-(((phase - at) / w) ** 2))
        for at, w, h in [(0.1, 0.015, 600), (0.27, 0.04, 150)]
    )
    assert not len(detached("ecg", beats + noise(900, rate=128) + hum(900, height, 128), 128))


@pytest.mark.parametrize("per_minute", [5, 8, 15, 28, 33, 45, 60, 75])
@pytest.mark.parametrize("rate", [10, 32])
def test_breathing_at_any_rate_is_not_detached(per_minute, rate):
    breaths = 100 * np.sin(2 * np.pi * per_minute / 60 * clock(900, rate))
    assert not len(detached("respiration", breaths + noise(900, 2, 30, rate), rate))


def test_an_apnoea_is_not_detached():
    samples = live("respiration")
    for onset in range(100, 2200, 150):
        with_stretch(samples, onset, noise(130, sd=1))
    assert not len(detached("respiration", samples))


def write(path, **signals):
    """Write values at 1 Hz, each with its unit and range."""
    stored = [
        edfio.EdfSignal(values, 1, label=label, physical_dimension=unit, physical_range=limits)
        for label, (values, unit, limits) in signals.items()
    ]
    edfio.Edf(stored).write(path)
    return path


@pytest.mark.parametrize(
    ("unit", "scale", "code"),
    [("%", 1, 0), ("%", 1, -1), ("%", 1, 127), ("", 1, 0), ("V", 0.01, 0)],
)
def test_an_oximeter_out_of_range_is_missing_and_a_deep_desaturation_is_not(
    tmp_path, unit, scale, code
):
    readings = np.r_[np.full(100, 96), np.full(30, code), np.linspace(95, 45, 50), np.full(20, 94)]
    path = write(tmp_path / "a.edf", SpO2=(readings * scale, unit, (-10 * scale, 255 * scale)))
    assert mne_sleepqc.check(path).channels[0].spans("missing").tolist() == [[100, 130]]


def test_nan_is_missing_to_the_sample_and_hides_nothing_around_it():
    samples = live("eeg")
    samples[70_050:70_321] = samples[500::700] = np.nan
    samples[100_100:100_400] += np.diff(noise(3, sd=30), prepend=0)
    channel = check({"C3": samples}).channels[0]
    assert channel.share("missing") * samples.size == pytest.approx(np.isnan(samples).sum())
    assert [700.5, 703.21] in channel.spans("missing").round(2).tolist()
    assert any(onset <= 1002 < stop for onset, stop in channel.spans("muscle", "movement"))


def test_time_before_hook_up_in_a_pause_and_after_unplugging_is_unrecorded():
    rows = {}
    for role in ("eeg", "eog", "ecg"):
        parts = np.split(live(role), [60_000, 120_000])[:2]
        rows[LABELS[role]] = np.r_[
            np.zeros(10_000), parts[0], np.zeros(9000), parts[1], open_input(1500)
        ]
    report = check(rows)
    assert report.channels[0].unrecorded == spans((0, 100), (700, 790), (1390, 2890))
    assert report.bad_channels == ()


def test_one_doubtful_belt_does_not_keep_a_dead_tail_in_the_night():
    roles = {"C3": "eeg", "ECG": "ecg", "Chest": "respiration"}
    rows = {name: with_stretch(live(role), 800, np.zeros(160_000)) for name, role in roles.items()}
    assert check(rows | {"Abdomen": live("respiration")}).channels[0].unrecorded == spans(
        (800, 2400)
    )


def test_time_in_which_the_heart_is_recorded_counts_against_a_lost_lead():
    report = check({"C3": with_stretch(live("eeg"), 800, open_input(1600)), "ECG": live("ecg")})
    assert (report.channels[0].unrecorded, report.bad_channels) == ((), ("C3",))


def test_a_filtered_raw_keeps_its_lost_lead_and_loses_its_hum(tmp_path):
    rows = {
        "C3": with_stretch(live("eeg"), 300, open_input(100)),
        "C4": live("eeg")[::-1] + hum(2400),
    }
    signals = [
        edfio.EdfSignal(
            x[:60_000], RATE, label=label, physical_dimension="uV", physical_range=(-3e3, 3e3)
        )
        for label, x in rows.items()
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    raw = mne.io.read_raw_edf(tmp_path / "night.edf", preload=True, verbose="error")
    assert mne_sleepqc.check(raw).channels[1].share("mains") == 1
    lost, humming = mne_sleepqc.check(raw.crop(100).filter(1, 30, verbose="error")).channels
    assert lost.spans("detached") == spans((200, 300))
    assert humming.share("mains", "detached") < 0.01


def test_real_recordings_without_signal_are_marked(shared):
    for name, kind, count in [
        ("electrodes_off_raw.fif", "detached", 8),
        ("ecg_without_beats.edf", "detached", 1),
        ("oximeter_absent.edf", "missing", 2),
    ]:
        channels = mne_sleepqc.check(shared / "no-signal" / name).channels
        assert sum(channel.share(kind) > 0.9 for channel in channels) == count


@pytest.mark.parametrize(
    "name",
    [
        "recordings/anaesthesia_4ch.edf",
        "recordings/nk_scalp_diffuse.edf",
        "recordings/sleepedf_sc4001_day.edf",
        "hard-recordings/nk_osas_psg.edf",
        "nights/ucddb011-wake-n3_eeg.edf",
        "nights/ucddb018_eeg.edf",
    ],
)
def test_real_living_channels_are_not_detached(shared, name):
    assert not any(
        channel.share("detached") for channel in mne_sleepqc.check(shared / name).channels
    )
