"""Renaming, converting, correcting and inverting, as MNE and pyedflib then read the file."""

import warnings

import mne
import numpy as np
import pytest
from edf_builder import data_bytes, edf_bytes, eeg, field, physical, save, signal
from edf_readers import with_mne, with_pyedflib
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_sleepqc import check, fix_header

MILLIVOLTS = {"unit": "mV", "physical_min": -0.5, "physical_max": 0.75}


@pytest.mark.parametrize(
    ("fields", "options", "in_volts", "in_numbers"),
    [
        ({"physical_min": -300}, {"invert": ["EEG C3"]}, -1, -1),
        ({"physical_min": 500, "physical_max": -400}, {"invert": "EEG C3"}, -1, -1),
        (MILLIVOLTS, {"convert_units": {"EEG C3": "\u00b5V"}}, 1, 1e3),
        ({}, {"convert_units": {"EEG C3": "V"}}, 1, 1e-6),
        (MILLIVOLTS, {"units": {"EEG C3": "uV"}}, 1e-3, 1),
        ({}, {"units": {"EEG C3": "mV"}, "convert_units": {"EEG C3": "uV"}}, 1e3, 1e3),
        (
            MILLIVOLTS,
            {"labels": {"EEG C3": "Cz"}, "convert_units": {"EEG C3": "uV"}, "invert": ["EEG C3"]},
            -1,
            -1e3,
        ),
        ({"transducer": "x" * 80}, {"invert": ["EEG C3"]}, -1, -1),
    ],
)
def test_an_action_changes_what_readers_see_once_and_no_sample(
    tmp_path, fields, options, in_volts, in_numbers
):
    source = save(tmp_path, edf_bytes([signal(**fields), signal(eeg(seed=1))]))
    output = tmp_path / "out.edf"
    fix_header(source, output, **options)
    for read, factor in ((with_mne, in_volts), (with_pyedflib, in_numbers)):
        before, after = read(source), read(output)
        np.testing.assert_allclose(after[0], before[0] * factor, atol=1e-9 * abs(after[0]).max())
        np.testing.assert_array_equal(after[1], before[1])
    assert data_bytes(output) == data_bytes(source)
    assert fix_header(output, **options) == []


def test_a_correction_is_not_repeated_after_a_later_conversion(tmp_path):
    path = save(tmp_path, edf_bytes())
    steps = [{"units": {"EEG C3": "mV"}}, {"convert_units": {"EEG C3": "uV"}}]
    assert all(fix_header(path, in_place=True, **step) for step in steps)
    assert not any(fix_header(path, in_place=True, **step) for step in steps)
    assert field(path, "physical_max", 0) == "500000"


def test_the_plan_says_when_a_unit_changes_the_amplitudes(tmp_path):
    path = save(tmp_path, edf_bytes([signal(**MILLIVOLTS)]))
    (change,) = fix_header(path, units={"EEG C3": "uV"})
    assert "amplitudes become 1,000 times smaller" in change.reason


def test_a_rail_and_its_tag_survive_an_inversion(tmp_path):
    codes = np.minimum(eeg(), 300)
    source, output = save(tmp_path, edf_bytes([signal(codes)])), tmp_path / "out.edf"
    fix_header(source, in_place=True, rails={"EEG C3": (-400, 300)})
    fix_header(source, output, invert=["EEG C3"])
    (before,), (after,) = check(source).channels, check(output).channels
    assert after.stored_limits == before.stored_limits == (-400, None)
    assert after.header_range[1] == 300
    assert after.low.physical == pytest.approx(-before.low.physical, abs=0.01)


@settings(max_examples=25)
@given(st.floats(0.05, 9e5), st.floats(0.3, 1), st.sampled_from([3000, 32767]))
def test_limits_that_fill_their_fields_are_inverted_within_the_stated_error(
    tmp_path_factory, top, balance, reach
):
    codes, folder = eeg(), tmp_path_factory.mktemp("invert")
    codes[100] = reach
    limits = {"physical_min": f"{-top * balance:.7f}"[:8], "physical_max": f"{top:.7f}"[:8]}
    source = save(
        folder, edf_bytes([signal(codes, digital_min=-32767, digital_max=32767, **limits)])
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fix_header(source, folder / "out.edf", invert=["EEG C3"])
        except ValueError:
            # Below 1 in its unit, a limit has too few digits left. Microvolts give them back.
            assert top < 1
            return
    error = physical(folder / "out.edf", 0, codes) + physical(source, 0, codes)
    step = np.diff(physical(source, 0, [0, 1]))[0]
    assert abs(error).max() / step <= (1 if caught else 0.1)
    assert not caught or reach == 32767
    assert fix_header(folder / "out.edf", invert=["EEG C3"]) == []


def test_repeated_labels_keep_their_names_for_a_second_run(tmp_path):
    path = save(tmp_path, edf_bytes([signal(eeg(seed=seed), label="EEG") for seed in range(3)]))
    before = with_pyedflib(path)
    options = {"labels": {"EEG-0": "Cz"}, "invert": ["EEG-1"], "in_place": True}
    assert fix_header(path, **options)
    assert fix_header(path, **options) == []
    np.testing.assert_allclose(with_pyedflib(path), [before[0], -before[1], before[2]], atol=1e-9)
    assert mne.io.read_raw_edf(path, verbose="error").ch_names[0] == "Cz"


@pytest.mark.parametrize(
    ("fields", "options", "says"),
    [
        ({"unit": ""}, {"convert_units": {"EEG C3": "uV"}}, "correct the unit too"),
        ({}, {"convert_units": {"EEG C3": "mmHg"}}, "not to 'mmHg'"),
        ({"physical_min": 500}, {"invert": ["EEG C3"]}, "no known gain"),
        ({"physical_max": 5e5}, {"convert_units": {"EEG C3": "nV"}}, "do not fit 8 characters"),
        ({}, {"invert": ["Cz"]}, "no channel 'Cz'"),
    ],
)
def test_an_action_that_cannot_be_carried_out_writes_nothing(tmp_path, fields, options, says):
    path = save(tmp_path, edf_bytes([signal(**fields)]))
    with pytest.raises(ValueError, match=says):
        fix_header(path, tmp_path / "out.edf", **options)
    assert list(tmp_path.iterdir()) == [path]
