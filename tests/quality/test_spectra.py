"""The periodogram against SciPy's, and hum and odd leads against what was put in."""

import mne
import numpy as np
import pytest
import scipy.signal
from code_recording import CodeRecording, eeg_like

import mne_sleepqc
from mne_sleepqc.quality.mains import find_hum, mains_frequency
from mne_sleepqc.quality.spectra import periodogram

LEADS = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")


@pytest.mark.parametrize("width", [200, 201])
def test_the_periodogram_is_scipys(width):
    rows = np.random.default_rng(0).normal(5, 2, (3, width))
    for ours, theirs in zip(
        periodogram(rows, 50), scipy.signal.periodogram(rows, 50, "hann"), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.parametrize(("sfreq", "mains", "seen"), [(256, 50, 50), (256, 60, 60), (100, 60, 40)])
def test_hum_has_its_frequency_and_size_also_as_an_alias(sfreq, mains, seen):
    codes = eeg_like(200, 200, sfreq) + 80 * np.sin(
        2 * np.pi * mains * np.arange(200 * sfreq) / sfreq
    )
    hum = find_hum(*periodogram(codes.reshape(-1, 4 * sfreq), sfreq), sfreq)
    assert (hum.mains, hum.frequency) == (mains, seen)
    assert hum.rms == pytest.approx(80 / np.sqrt(2), rel=0.05)
    assert mains_frequency(CodeRecording([codes], sfreq)) == mains


@pytest.mark.parametrize("n_windows", [5, 12, 48])
def test_noise_is_no_hum_however_few_the_windows(n_windows):
    noise = np.random.default_rng(0).standard_normal((100, n_windows, 1024))
    assert [find_hum(*periodogram(rows, 256), 256) for rows in noise] == [None] * 100


def odd_leads(change, names=LEADS):
    """Check leads that share half of their power, after a change to their microvolts."""
    rows = np.array(
        [eeg_like(120, 20, seed=at) + eeg_like(120, 20, seed=99) for at in range(len(names))]
    )
    change(rows)
    raw = mne.io.RawArray(rows.round(1) * 1e-6, mne.create_info(list(names), 128, "eeg"))
    found = mne_sleepqc.check(raw).findings
    return [(f.code, f.channel) for f in found if f.code in ("leads-bridged", "gain-differs")]


@pytest.mark.parametrize("names", [LEADS, [f"EEG {number}" for number in range(20)]])
def test_two_leads_that_differ_by_amplifier_noise_alone_are_bridged(names):
    def bridge(rows):
        rows[3] = rows[1] + np.random.default_rng(1).normal(0, 1, rows.shape[1])

    assert odd_leads(bridge, names) == [("leads-bridged", names[3])]
    assert odd_leads(lambda rows: None, names) == []


@pytest.mark.parametrize("names", [LEADS, LEADS[:3], LEADS[:2]])
@pytest.mark.parametrize(("gain", "is_odd"), [(10, True), (0.1, True), (2.5, False)])
def test_the_one_lead_of_another_gain_is_named(names, gain, is_odd):
    def scale(rows):
        rows[1] *= gain

    assert odd_leads(scale, names) == ([("gain-differs", names[1])] if is_odd else [])


def test_slow_sway_alone_and_a_quiet_mastoid_are_no_other_gain():
    def sway(rows):
        rows[0] += 400 * np.sin(2 * np.pi * 1.5 * np.arange(rows.shape[1]) / 128)
        rows[-1] /= 6

    assert odd_leads(sway, (*LEADS, "M1-M2")) == []
