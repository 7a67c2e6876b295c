"""The warning of a band that is too narrow to stage."""

import warnings

import edfio
import pytest
from scipy.signal import butter, lfilter, sosfilt
from stager_signals import RATE, as_raw

from mne_sleepqc import CombinedStager, Hypnogram, stage


@pytest.fixture(scope="module")
def volts(shared):
    return edfio.read_edf(shared / "nights" / "dynamo_eeg.edf").signals[0].data[-180_000:] * 1e-6


def filtered(volts, low, high):
    """Return a Raw that does not know of its filter."""
    return as_raw(as_raw(volts.copy()).filter(low, high, verbose="error").get_data())


def warnings_of(source, method="combined"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stage(source, method)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("method", ["combined", "ar"])
@pytest.mark.parametrize(("band", "lack"), [((1, 15), "20 Hz"), ((4, 35), "1 Hz")])
def test_a_steep_filter_is_seen_in_the_samples(volts, method, band, lack):
    with pytest.warns(RuntimeWarning, match=f"'C3'.*no power at {lack}.*too narrow") as caught:
        stage(filtered(volts, *band), method)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_causal_filter_of_fourth_order_is_seen_too(volts):
    sections = butter(4, (1, 15), "bandpass", fs=RATE, output="sos")
    assert "too narrow" in warnings_of(as_raw(sosfilt(sections, volts)))[0]


@pytest.mark.parametrize("band", [(0.3, 35), (1, 30), (None, 20)])
def test_usual_filters_give_no_warning(volts, band):
    assert not warnings_of(filtered(volts, *band))


def test_a_gentle_filter_is_taken_from_the_header_where_the_samples_bear_it_out(volts, tmp_path):
    def write(samples):
        signal = edfio.EdfSignal(samples * 1e6, RATE, label="C3", prefiltering="HP:1Hz LP:15Hz")
        edfio.Edf([signal]).write(tmp_path / "night.edf")
        return tmp_path / "night.edf"

    assert "a low-pass at 15 Hz" in warnings_of(write(lfilter(*butter(2, 15, fs=RATE), volts)))[0]
    assert not warnings_of(write(volts))


def test_a_stager_that_was_fitted_on_a_narrow_band_does_not_warn_of_one(volts, tmp_path):
    raw = filtered(volts, 1, 15)
    CombinedStager().fit(raw, Hypnogram(["N2"] * 40)).save(path := tmp_path / "lab.json")
    assert not warnings_of(raw, path)
