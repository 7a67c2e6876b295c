from datetime import datetime
from xml.etree import ElementTree

import mne
import numpy as np
import pyedflib
import pytest
from edf_builder import (
    data_bytes,
    edf_bytes,
    eeg,
    field,
    moved_codes,
    patched,
    physical,
    save,
    signal,
    stamps,
)
from edf_faults import REPAIRABLE
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_sleepqc import FormatError, check, fix_header, undo_fix
from mne_sleepqc.edf import open_edf

PLUS = edf_bytes(tals=stamps(range(10)))


def fix(folder, content, **options):
    source, output = save(folder, content), folder / "fixed.edf"
    return source, output, fix_header(source, output, overwrite=True, **options)


def read_strictly(path, index=0):
    with pyedflib.EdfReader(str(path)) as reader:
        return reader.readSignal(index)


def remaining(changes):
    return [finding.code for finding in changes.remaining]


def test_a_valid_file_is_copied_as_it_is(tmp_path):
    _, output, changes = fix(tmp_path, PLUS)
    assert (changes, changes.remaining, output.read_bytes()) == ([], (), PLUS)


@pytest.mark.parametrize("fault", REPAIRABLE)
def test_after_each_repair_pyedflib_reads_the_values_that_were_meant(tmp_path, fault):
    _, output, changes = fix(tmp_path, REPAIRABLE[fault][1](PLUS))
    assert changes
    assert all(change.reason for change in changes)
    assert data_bytes(output) == PLUS[1024:]
    for index in (0, 1):
        meant = -500 + (eeg(seed=index) + 2048) * 1000 / 4095
        np.testing.assert_allclose(read_strictly(output, index), meant, atol=1e-9)
    assert fix_header(output) == []
    assert [f.code for f in check(output).findings if f.severity == "fault"] == []


@st.composite
def calibrated_signals(draw):
    half = draw(st.sampled_from([600, 2048, 32768, 100000]))
    size = 10 ** draw(st.floats(-3, 5.5))
    limits = [f"{size * (sign + draw(st.floats(-0.5, 0.5))):.6f}"[:8] for sign in (-1, 1)]
    bottom, top = limits[:: draw(st.sampled_from([1, -1]))]
    low, high = draw(st.integers(-900, -300) | st.none()), draw(st.integers(300, 900) | st.none())
    codes = np.clip(eeg(4000, sd=300, seed=draw(st.integers(0, 9))), low or -9999, high or 9999)
    if draw(st.booleans()):
        codes[1234] = 1500
    return signal(
        codes, digital_min=-half, digital_max=half - 1, physical_min=bottom, physical_max=top
    )


@settings(max_examples=40)
@given(
    signals=st.lists(calibrated_signals(), min_size=2, max_size=2),
    faults=st.lists(st.sampled_from(sorted(REPAIRABLE)), max_size=6, unique=True),
    bdf=st.booleans(),
)
def test_any_calibration_with_any_faults_is_repaired_without_loss(
    tmp_path_factory, signals, faults, bdf
):
    folder = tmp_path_factory.mktemp("property")
    content = valid = edf_bytes(signals, tals=stamps(range(10)), bdf=bdf)
    for fault in faults:
        if fault != "digital decimals" or signals[1]["digital_min"] > -10000:
            content = REPAIRABLE[fault][1](content)
    path, records = save(folder, content), folder / "undo"
    changes = fix_header(path, in_place=True, undo_dir=records)

    assert data_bytes(path) == valid[1024:]
    meant = save(folder, valid, "meant.edf")
    for index, given_signal in enumerate(signals):
        codes = given_signal["codes"]
        assert moved_codes(meant, path, index, codes) <= 0.1 + 1e-6
        low, high = (int(field(path, name, index)) for name in ("digital_min", "digital_max"))
        assert low <= codes.min() <= codes.max() <= high or "samples-outside-range" in remaining(
            changes
        )
    if "digital-range-invalid" not in remaining(changes):
        assert len(read_strictly(path)) == 4000
    assert fix_header(path) == []
    assert undo_fix(path, undo_dir=records) == bool(changes)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("fields", "name", "expected"),
    [
        ({"patient": b"X X X Placeh\xf8ld\xe9r"}, "patient", "X X X Placeholder"),
        ({"patient": "P1 female 2-may-1951"}, "patient", "P1 F 02-MAY-1951 X"),
        ({"patient": "Placeholder, 40"}, "patient", "X X X X Placeholder, 40"),
        ({"recording": "Bed 1"}, "recording", "Startdate 02-MAR-2020 X X X Bed 1"),
        ({"version": "20160817"}, "version", "0"),
        ({"reserved": "EDF+D vendor"}, "reserved", "EDF+C vendor"),
        ({"start_date": "00.00.00"}, "start_date", "01.01.85"),
        ({"start_date": "00.00.00"}, "start_time", "22.00.00"),
    ],
)
def test_a_field_is_rewritten_as_specified_and_keeps_its_content(tmp_path, fields, name, expected):
    _, output, _ = fix(tmp_path, edf_bytes(tals=stamps(range(10)), **fields))
    assert field(output, name) == expected


@pytest.mark.parametrize(
    "fields",
    [
        {"start_date": "02.03.85"},
        {"start_date": "01.01.01"},
        {"start_date": "00.00.00"},
        {"recording": "Startdate 01-JAN-1985 X X X"},
    ],
)
def test_a_date_that_one_field_hides_is_not_restored(tmp_path, fields):
    _, output, _ = fix(tmp_path, edf_bytes(tals=stamps(range(10)), **fields))
    assert mne.io.read_raw_edf(output).info["meas_date"].year != 2020
    with pyedflib.EdfReader(str(output)) as reader:
        assert reader.getStartdatetime().year != 2020


def test_padding_after_the_header_is_removed_and_comes_back_on_undo(tmp_path):
    content = edf_bytes(header_bytes=1024)
    content = content[:768] + bytes(256) + content[768:]
    path = save(tmp_path, content)
    fix_header(path, in_place=True)
    assert path.read_bytes() == edf_bytes()
    undo_fix(path)
    assert path.read_bytes() == content


def test_a_plus_mark_without_an_annotation_signal_is_cleared(tmp_path):
    assert fix(tmp_path, edf_bytes(reserved="EDF+C"))[1].read_bytes() == edf_bytes()


@pytest.mark.parametrize("limit", [500, 0.5])
def test_samples_outside_the_range_widen_it(tmp_path, limit):
    codes = eeg()
    codes[[5, 500]] = -2500, 3000
    wide = {"physical_min": -limit, "physical_max": limit}
    source, output, _ = fix(tmp_path, edf_bytes([signal(codes, **wide)]))
    np.testing.assert_allclose(
        read_strictly(output), physical(source, 0, codes), atol=limit / 20475
    )


def test_widening_does_not_turn_a_constant_into_a_stuck_channel(tmp_path):
    _, output, _ = fix(tmp_path, edf_bytes([signal([-100] * 1000, label="Flow", digital_min=0)]))
    (channel,) = check(output).channels
    assert (channel.header_range, channel.low) == ((-101, 2047), None)


def test_where_the_extreme_cannot_be_written_the_range_widens_a_little_further(tmp_path):
    codes = eeg()
    codes[5] = -2501
    small = {"physical_min": -0.005, "physical_max": 0.005}
    source, output, _ = fix(tmp_path, edf_bytes([signal(codes, **small)]))
    assert -2520 < int(field(output, "digital_min", 0)) <= -2501
    assert moved_codes(source, output, 0, codes) <= 0.1


@pytest.mark.parametrize("limits", [(-65536, 65535), (-2048.5, 2047.5)])
def test_a_range_that_samples_cannot_have_becomes_one_that_they_can(tmp_path, limits):
    content = edf_bytes([signal(digital_min=limits[0], digital_max=limits[1])])
    source, output, _ = fix(tmp_path, content)
    bound = 0.1 * 1000 / (limits[1] - limits[0])
    np.testing.assert_allclose(read_strictly(output), physical(source, 0, eeg()), atol=bound)


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (edf_bytes([signal(physical_min=500)]), "gain-unknown", "a gain is unknown"),
        (edf_bytes(tals=stamps([*range(5), *range(65, 70)]), reserved="EDF+D"), "gaps", "gaps"),
        (
            edf_bytes(tals=stamps(range(10), {2: b"+2,5\x14A\x14\0"})),
            "annotation-malformed",
            "malformed",
        ),
    ],
    ids=["gain", "gaps", "annotation"],
)
def test_what_cannot_be_repaired_stays_and_explains_why_pyedflib_refuses(
    tmp_path, content, code, cause
):
    _, output, changes = fix(tmp_path, content)
    assert output.read_bytes() == content
    assert remaining(changes) == [code, "pyedflib-refuses"]
    assert cause in changes.remaining[-1].message
    assert code in repr(changes)


@pytest.mark.parametrize(("unit", "code"), [("", "unit-blank"), (".V", "unit-garbled")])
def test_a_unit_is_never_guessed_but_can_be_given(tmp_path, unit, code):
    content = edf_bytes([signal(unit=unit)])
    _, output, changes = fix(tmp_path, content)
    assert (field(output, "unit", 0), remaining(changes)) == (unit, [code])
    _, output, changes = fix(tmp_path, content, units={"EEG C3": "\u00b5V"})
    assert (field(output, "unit", 0), remaining(changes)) == ("uV", [])


@pytest.mark.parametrize("code", [0, 77, -32768, 32767])
def test_a_constant_channel_without_a_gain_keeps_its_one_value(tmp_path, code):
    constant = signal([code] * 1000, physical_min=3.5, physical_max=3.5)
    _, output, _ = fix(tmp_path, edf_bytes([constant]))
    np.testing.assert_allclose(read_strictly(output), 3.5)
    assert fix_header(output) == []


@pytest.mark.parametrize(
    ("lost", "limits"),
    [({"physical_min": 500}, (-250, 250)), ({"digital_min": 2047}, (-250, 250, -2048, 2047))],
)
def test_a_given_range_restores_the_gain_once(tmp_path, lost, limits):
    codes = np.clip(eeg(4000), -300, 300)
    ranges = {"EEG C3": limits}
    _, output, _ = fix(tmp_path, edf_bytes([signal(codes, **lost)]), ranges=ranges)
    np.testing.assert_allclose(
        read_strictly(output), -250 + (codes + 2048) * 500 / 4095, atol=0.012
    )
    again = fix_header(output, ranges=ranges)
    assert (again, remaining(again)) == ([], ["option-unused"])


def test_labels_change_on_request_only_and_once(tmp_path):
    content = edf_bytes([signal(label="EEG"), signal(label="EEG")])
    assert fix(tmp_path, content)[2] == []
    options = {"labels": {"EEG-1": "EOG left"}, "units": {"EEG-1": "mV"}}
    _, output, _ = fix(tmp_path, content, **options)
    assert mne.io.read_raw_edf(output).ch_names == ["EEG", "EOG left"]
    assert fix_header(output, **options) == []


def test_a_channel_answers_to_its_accented_label_before_and_after_the_repair(tmp_path):
    units = {"Imp\u00e9dance": "Ohm"}
    _, output, _ = fix(tmp_path, edf_bytes([signal(label="Imp\u00e9dance")]), units=units)
    assert (field(output, "label", 0), field(output, "unit", 0)) == ("Impedance", "Ohm")
    assert fix_header(output, units=units) == []


def test_a_start_and_a_record_duration_can_be_given(tmp_path):
    content = edf_bytes(start_date="00.00.00", start_time="", record_duration=0)
    with pytest.raises(FormatError, match="--record-duration"):
        fix(tmp_path, content)
    start = datetime(2021, 7, 8, 23, 1, 2)
    info = mne.io.read_raw_edf(fix(tmp_path, content, start=start, record_duration=0.5)[1]).info
    assert (info["meas_date"].replace(tzinfo=None), info["sfreq"]) == (start, 200)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"labels": {"C3": "x"}}, "has no channel 'C3'.*'EEG C3'"),
        ({"labels": {"EEG C3": "EEG C4"}}, "two channels"),
        ({"labels": {"EEG C3": "x" * 17}}, "at most 16"),
        ({"labels": {"EEG C3": "EDF Annotations"}}, "ordinary signal"),
        ({"units": {"EEG C3": "\u7535"}}, "ASCII"),
        ({"ranges": {"EEG C3": (1, 1)}}, "two different"),
        ({"ranges": {"EEG C3": (-1e-7, 1e-7)}}, "8 characters"),
        ({"ranges": {"EEG C4": (-1, 1)}}, "no digital range"),
        ({"shift_days": 3}, "needs anonymisation"),
        ({"anonymize": True, "shift_days": -20000}, "1985 to 2084"),
        ({"start": datetime(1970, 1, 1)}, "1985 to 2084"),
        ({"record_duration": 0}, "A record lasts"),
        ({"in_place": True}, "not both"),
        ({"ranges": {"EEG C3": ("-250", "250")}}, "two different"),
    ],
)
def test_a_wrong_option_is_explained_and_nothing_is_written(tmp_path, options, says):
    content = edf_bytes([signal(physical_min=500), signal(digital_min=2047)])
    with pytest.raises(ValueError, match=says):
        fix(tmp_path, content, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["night.edf"]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"start": "2020-01-31"}, "start as a datetime"),
        ({"record_duration": "30"}, "number of seconds"),
        ({"anonymize": True, "shift_days": "7"}, "number of days"),
        ({"labels": ["C3"]}, "labels by channel name"),
        ({"labels": {0: "C3"}}, "labels by channel name"),
        ({"units": "uV"}, "units by channel name"),
        ({"units": {"EEG C3": None}}, "units by channel name"),
        ({"ranges": {"EEG C3": 250}}, "ranges by channel name"),
        ({"rails": (-100, 100)}, "rails by channel name"),
    ],
)
def test_an_option_of_the_wrong_type_is_answered_with_the_right_one(tmp_path, options, says):
    with pytest.raises(TypeError, match=says):
        fix(tmp_path, edf_bytes(), **options)


@pytest.mark.parametrize("tals", [None, stamps(range(10))])
@pytest.mark.parametrize(
    "fields", [{"version": "0"}, {"version": " BIOSEMI"}, {"version": "?BIOSEMI", "n_records": -1}]
)
def test_a_bdf_file_whose_version_was_overwritten_stays_24_bit(tmp_path, fields, tals):
    _, output, _ = fix(tmp_path, edf_bytes(bdf=True, tals=tals, **fields))
    assert output.read_bytes() == edf_bytes(bdf=True, tals=tals)


def test_half_as_many_records_again_do_not_make_a_file_24_bit(tmp_path):
    signals = [signal(eeg(1500), digital_min=-100000, digital_max=100000)]
    _, output, _ = fix(tmp_path, edf_bytes(signals, records=15, n_records=10))
    assert (field(output, "version"), field(output, "n_records")) == ("0", "15")


@pytest.mark.parametrize("written", ["03.02.20", "20.03.02", "20200302", "02032020", "2.3.2020"])
def test_a_date_in_another_order_is_kept_where_the_recording_field_confirms_it(tmp_path, written):
    _, output, _ = fix(tmp_path, edf_bytes(tals=stamps(range(10)), start_date=written))
    assert output.read_bytes() == PLUS


@pytest.mark.parametrize(
    ("written", "meant"), [("22:15", "22.15.00"), ("221507", "22.15.07"), ("22.15.60", "22.15.59")]
)
def test_a_readable_clock_time_is_not_lost(tmp_path, written, meant):
    _, output, _ = fix(tmp_path, edf_bytes(start_time=written))
    assert field(output, "start_time") == meant


def test_an_annotation_label_padded_with_a_no_break_space_is_no_channel(tmp_path):
    source, output, _ = fix(tmp_path, patched(PLUS, "label", 2, b"EDF Annotations\xa0"))
    assert len(check(source).channels) == 2
    assert output.read_bytes() == PLUS


@pytest.mark.parametrize(
    ("stated", "meant"),
    [
        ("23.52.75", datetime(2020, 3, 2, 23, 53, 15)),
        ("22.61.00", datetime(2020, 3, 2, 23, 1)),
        ("23.59.75", datetime(2020, 3, 3, 0, 0, 15)),
        ("24.15.00", datetime(2020, 3, 2, 0, 15)),
    ],
)
def test_a_time_that_was_not_carried_is_read_and_repaired_as_its_sum(tmp_path, stated, meant):
    source, output, _ = fix(tmp_path, patched(PLUS, "start_time", None, stated))
    with pyedflib.EdfReader(str(output)) as reader:
        assert open_edf(source).start == reader.getStartdatetime() == meant
    assert mne.io.read_raw_edf(output).info["meas_date"].replace(tzinfo=None) == meant


@pytest.mark.parametrize(
    ("patient", "repaired"),
    [
        ("ID=12 Age=45,Sex=M", "X X X X ID:12 Age:45,Sex:M"),
        ("Testname weight=70", "X X X X Testname weight=70"),
        ("P=1 F X X Age=45,Sex=M", "P=1 F X X Age:45,Sex:M"),
    ],
)
def test_mne_reads_a_repaired_patient_field_without_a_warning(tmp_path, patient, repaired):
    _, output, _ = fix(tmp_path, patched(PLUS, "patient", None, patient))
    assert field(output, "patient") == repaired
    assert mne.io.read_raw_edf(output).n_times == 1000


@pytest.mark.parametrize("date", ["02.03.yy", "02/03/yy"])
def test_a_year_after_2084_keeps_the_letters_that_stand_for_it(tmp_path, date):
    content = patched(PLUS, "recording", None, "Startdate 02-MAR-2150 X X X")
    source, output, changes = fix(tmp_path, patched(content, "start_date", None, date))
    assert (len(changes), field(output, "start_date")) == (int("/" in date), "02.03.yy")
    assert open_edf(source).start.year == mne.io.read_raw_edf(output).info["meas_date"].year == 2150


@pytest.mark.parametrize("name", ["transducer", "unit", "prefilter", "reserved"])
def test_the_annotation_signals_other_fields_become_blank(tmp_path, name):
    _, output, _ = fix(tmp_path, patched(PLUS, name, 2, "none"))
    assert output.read_bytes() == PLUS


def test_a_cut_record_is_given_in_seconds_and_an_only_one_is_not_dropped(tmp_path):
    content = edf_bytes(record_duration=30)
    _, _, changes = fix(tmp_path, content[:-100])
    assert "22.5 s of its 30 s" in changes[-1].reason
    with pytest.raises(FormatError, match="would leave no sample"):
        fix_header(path := save(tmp_path, content[: 768 + 300]), in_place=True)
    assert path.read_bytes() == content[: 768 + 300]
    assert "would leave no sample" in check(path).findings[0].remedy


def test_a_notebook_shows_a_short_table_in_which_a_label_stays_text(tmp_path):
    signals = [signal(label=f"<b>${n}", unit="UV") for n in range(30)]
    changes = fix_header(save(tmp_path, edf_bytes(signals)))
    page = ElementTree.fromstring(changes._repr_html_())
    first_cells = ["".join(row[0].itertext()) for row in page.find("table")]
    assert first_cells == ["Channel", *(f"<b>${n}" for n in range(10))]
    assert len(page.findall(".//tr/td/..")) == 30
    assert len(repr(changes).splitlines()) == 12
