"""Anonymous copies of every format, held against MNE's readers and the bytes."""

import re
from datetime import UTC, date, datetime

import mne
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, field, save, signal, stamps

from mne_sleepqc import fix_header
from mne_sleepqc.repair.anonymous_copy import read_identity, write_anonymous
from mne_sleepqc.repair.brainvision import verify_values
from mne_sleepqc.repair.plan_table import PlanRow
from mne_sleepqc.repair.scrubbing import Scrub, search_file
from mne_sleepqc.signals import digest
from mne_sleepqc.signals.digest import sample_digest

SECRETS = re.compile(rb"(?i)okafor|771234|20210314|2021-03|nurse")
HEADER = """Brain Vision Data Exchange Header File Version 1.0
; Recorded for Okafor

[Common Infos]
Codepage=ANSI
DataFile=Okafor_771234.eeg
MarkerFile=Okafor_771234.vmrk
DataFormat=BINARY
DataOrientation={}
NumberOfChannels=3
DataPoints=1000
SamplingInterval=10000

[Binary Infos]
BinaryFormat=INT_16

[Channel Infos]
Ch1=C3,M2,0.1,\u00b5V
Ch2=C4 Okafor,Okafor,0.5,nV
Ch3=Temp,,0.01,C

[Comment]
Patient name: John Okafor
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Common Infos]
DataFile=Okafor_771234.eeg
[Marker Infos]
Mk1=New Segment,,1,1,0,20210314221500000000
Mk2=Stimulus,S  2,101,1,0
Mk3=Comment,Mr Okafor woke\\1 nurse came,201,50,0
Mk4=Comment,Arousal,301,300,2
Mk5=New Segment,,501,1,0,20210315001500000000
"""


def brainvision(folder, orientation="MULTIPLEXED", markers=MARKERS):
    save(folder, eeg(3000).astype("<i2").tobytes(), "Okafor_771234.eeg")
    save(folder, markers.encode(), "Okafor_771234.vmrk")
    return save(folder, HEADER.format(orientation).encode("cp1252"), "night.vhdr")


def read(path):
    return mne.io.read_raw(path, verbose="error")


def copy_of(source, **options):
    scrub = Scrub("sub-1", allow=options.pop("allow", frozenset()))
    return write_anonymous(source, source.parent / "out/copy", scrub, shift_days=-400, **options)


def named_raw(values):
    raw = mne.io.RawArray(values, mne.create_info(["C3", "Okafor"], 100, "eeg"), verbose="error")
    raw.set_meas_date(datetime(2021, 3, 14, 22, 15, tzinfo=UTC))
    raw.info["subject_info"] = {"his_id": "771234", "last_name": "Okafor", "sex": 1}
    raw.info["subject_info"]["birthday"] = date(1950, 2, 1)
    raw.set_annotations(mne.Annotations([2, 4], [1.5, 0], ["Arousal", "nurse"]))
    return raw


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_keeps_its_bytes_and_times_and_loses_its_names(tmp_path, orientation):
    source = brainvision(tmp_path, orientation)
    identity, copy = read_identity(source), copy_of(source)
    assert (identity.subject.name, identity.start.date()) == ("John_Okafor", date(2021, 3, 14))
    assert copy.files[2].read_bytes() == (tmp_path / "Okafor_771234.eeg").read_bytes()
    assert not SECRETS.search(b"".join(file.read_bytes() for file in copy.files))
    old, new = read(source), read(copy.path)
    np.testing.assert_array_equal(new.get_data(), old.get_data())
    np.testing.assert_array_equal(new.annotations.onset, old.annotations.onset)
    assert new.ch_names == list(copy.labels.values()) == ["C3", "C4", "Temp"]
    assert str(new.info["meas_date"]) == "2020-02-08 22:15:00+00:00"
    assert copy.files[1].read_text().splitlines()[-4:] == [
        "Mk2=Stimulus,S  2,101,1,0",
        "Mk3=Comment,X,201,50,0",
        "Mk4=Comment,Arousal,301,300,2",
        "Mk5=New Segment,,501,1,0,20200209001500000000",
    ]
    assert "Mr Okafor woke, nurse came" in [text.text for text in copy.replaced]
    assert sample_digest(copy.path) == sample_digest(source)
    assert [search_file(file, identity.identifiers) for file in copy.files] == [[], [], []]
    assert search_file(source, identity.identifiers) == ["a name or code in the text"]
    assert "a date in the text" in search_file(
        tmp_path / "Okafor_771234.vmrk", identity.identifiers
    )


def test_a_plan_turns_a_brainvision_lead_over_by_its_header(tmp_path):
    source = brainvision(tmp_path)
    actions = [("invert", ""), ("correct-unit", "mV"), ("rename", "C3-M2")]
    rows = [PlanRow("", "C3", *action, True, "", sample_digest(source)) for action in actions]
    copy = copy_of(source, rows=rows)
    np.testing.assert_allclose(read(copy.path).get_data(0), -1000 * read(source).get_data(0))
    assert copy.corrections == {"C3-M2": ["inverted", "unit corrected from uV to mV"]}
    save(tmp_path, bytes(6000), "Okafor_771234.eeg")
    with pytest.raises(ValueError, match="other samples"):
        copy_of(source, rows=rows)


@pytest.mark.parametrize("name", ["single_raw.fif", "short_raw.fif", "int_raw.fif", "eeglab.set"])
def test_another_format_is_converted_without_loss(tmp_path, monkeypatch, name):
    monkeypatch.setattr(digest, "BLOCK_VALUES", 700)
    raw = named_raw(np.random.default_rng(0).normal(0, 3e-5, (2, 1000)))
    if name.endswith(".set"):
        raw.export(tmp_path / name, verbose="error")
    else:
        for channel in raw.info["chs"]:
            channel["cal"] = 1e-13 if name == "int_raw.fif" else 3e-8
        raw.crop(1).save(tmp_path / name, fmt=name.partition("_")[0], verbose="error")
    copy = copy_of(tmp_path / name)
    old, new = read(tmp_path / name), read(copy.path)
    np.testing.assert_array_equal(new.get_data(), old.get_data())
    np.testing.assert_allclose(new.annotations.onset, old.annotations.onset - old.first_time)
    assert list(new.annotations.description) == ["Comment/Arousal", "Comment/X"]
    assert (copy.converted_from, copy.warnings) == (name[-3:].upper(), [])
    assert not SECRETS.search(b"".join(file.read_bytes() for file in copy.files))
    assert sample_digest(copy.path) == sample_digest(tmp_path / name)


def test_verifying_notices_another_length_or_rate_and_takes_nan_for_nan(tmp_path):
    values = np.ones((2, 1000))
    values[0, 5] = np.nan
    named_raw(values).save(source := tmp_path / "a_raw.fif", verbose="error")
    copy = copy_of(source)
    assert copy.warnings == []
    slower = mne.io.RawArray(values, mne.create_info(2, 99.99), verbose="error")
    for other in (named_raw(values[:, :999]), slower):
        with pytest.raises(ValueError, match="length and rate"):
            verify_values(other, copy.path, [1, 1], source)


def test_doubles_are_rounded_only_where_they_stand_for_codes(tmp_path):
    values = np.random.default_rng(0).normal(0, 3e-5, (2, 20_000))
    named_raw(values).save(fine := tmp_path / "fine_raw.fif", fmt="double", verbose="error")
    with pytest.raises(ValueError, match="double precision"):
        copy_of(fine)
    assert list((tmp_path / "out").iterdir()) == []
    codes = (values / 3e-8).round()
    named_raw(codes * 3e-8).save(path := tmp_path / "codes_raw.fif", fmt="double", verbose="error")
    copy = copy_of(path)
    np.testing.assert_array_equal((read(copy.path).get_data() / 3e-8).round(), codes)
    assert "rounded" in copy.warnings[0]
    subject = read_identity(path).subject
    assert (subject.code, subject.name, subject.sex, subject.age) == ("771234", "Okafor", "M", 71)


@pytest.mark.parametrize("day", ["01.01.70", "01.01.00", "01.01.85"])
def test_a_recorder_s_default_date_is_unknown_and_is_not_shifted(tmp_path, day):
    source = save(tmp_path, edf_bytes(start_date=day, recording="Startdate X X X X"))
    assert read_identity(source).start == datetime(1985, 1, 1, 22)
    assert field(copy_of(source).path, "start_date") == "01.01.85"


def test_an_edf_gets_names_and_units_that_every_reader_takes(tmp_path):
    labels = ["", "ch1", "=C3", "Headband"]
    source = save(tmp_path, edf_bytes([signal(label=label, unit="nV") for label in labels]))
    copy = copy_of(source, allow=frozenset({"Headband", "door"}))
    raw = read(copy.path)
    assert raw.ch_names == ["ch5", "ch1", "_=C3", "Headband"]
    np.testing.assert_allclose(raw.get_data(), read(source).get_data() * 1e-9, atol=3e-11)
    assert copy.corrections["Headband"] == ["unit converted from nV to uV"]
    assert copy.allowed == {"Headband"}


@pytest.mark.parametrize("bdf", [False, True])
def test_the_digest_follows_every_sample_and_nothing_else(tmp_path, bdf):
    def night(codes, **fields):
        tals = stamps(range(10), {1: b"+1\x14Okafor\x14\0"})
        return save(tmp_path, edf_bytes([signal(), signal(codes)], tals=tals, bdf=bdf, **fields))

    known = sample_digest(source := night(eeg(), n_records=-1))
    fix_header(source, tmp_path / "fixed", scrub=True, invert=["EEG C3"])
    plain = save(tmp_path, edf_bytes([signal(), signal()], bdf=bdf, record_duration=""), "b.rec")
    assert sample_digest(tmp_path / "fixed") == sample_digest(plain) == known
    for position in (0, 517, 999):
        assert sample_digest(night(eeg() + (np.arange(1000) == position))) != known
