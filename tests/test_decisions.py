"""A person's decisions reach every result, and survive a spreadsheet and a renamed file."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

import mne_sleepqc as qc
from mne_sleepqc.decisions import (
    Decision,
    append_decisions,
    load_decisions,
    publishable,
    undo_decisions,
)
from mne_sleepqc.signals import open_recording

HEADER = "recording\tchannel\tonset\tduration\tdecision\tvalue"
RATE = 128


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Ten minutes. C3 is flat from 100 to 110 s and from 300 to 310 s, and M2 from 305 to 320 s."""
    leads = {}
    for seed, name in enumerate(["C3", "M2", "O1"]):
        night = qc.simulate_night(stages=["N2"] * 20, seed=seed, faults=False)
        leads[name] = night.to_raw().get_data("EEG C3-M2")[0] * 1e6
        # The noise fills the gaps that a new gain would leave between the codes.
        leads[name] += np.random.default_rng(seed).uniform(-0.5, 0.5, 600 * RATE)
    for name, start, stop in ("C3", 100, 110), ("C3", 300, 310), ("M2", 305, 320):
        leads[name][start * RATE : stop * RATE] = 0
    signals = [
        edfio.EdfSignal(x, RATE, label=name, physical_dimension="uV", physical_range=(-2e3, 2e3))
        for name, x in leads.items()
    ]
    edfio.Edf(signals).write(path := tmp_path_factory.mktemp("decisions") / "night.edf")
    return path


@pytest.fixture
def night(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def typed(night, *rows, name="decisions.tsv"):
    path = night.with_name(name)
    path.write_text("\n".join([HEADER, *("\t".join(map(str, row)) for row in rows)]) + "\n")
    return path


def read(night):
    return mne.io.read_raw_edf(night, preload=True)


def marks(annotations, first_time=0.0):
    return sorted(
        (text, "".join(names), round(onset - first_time, 1), round(duration, 1))
        for text, names, onset, duration in zip(
            annotations.description.tolist(),
            annotations.ch_names,
            annotations.onset.tolist(),
            annotations.duration.tolist(),
            strict=True,
        )
    )


def stored(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_typed_table_adds_and_clears_marks_and_a_later_row_prevails(night):
    table = typed(
        night,
        ("night.edf", "C3", 95, 10, "good", "looks fine"),
        ("night.edf", "O1", 400, 20, "bad", ""),
        ("night.edf", "O1", 410, 30, "good", ""),
        ("night.edf", "", 500, 5, "bad", "door"),
    )
    assert marks(qc.annotate(read(night), decisions=table)) == [
        ("BAD_grounded", "C3", 105, 5),
        ("BAD_grounded", "C3", 300, 10),
        ("BAD_grounded", "M2", 305, 15),
        ("BAD_manual", "", 500, 5),
        ("BAD_manual", "O1", 400, 10),
    ]
    report = qc.check(night, decisions=table)
    assert report.usable_duration == pytest.approx(600 - 5 - 20 - 10 - 5, abs=0.1)
    assert report["O1"].usable_duration == pytest.approx(600 - 15)
    assert report.clean_epochs("O1").clean == 18


def test_a_report_with_decisions_is_read_back_whole(night, tmp_path):
    rows = [("", 5, 5, "bad"), ("O1", "", "", "bad"), ("", "", "", "exclude")]
    report = qc.check(night, decisions=typed(night, *(("night.edf", *row, "") for row in rows)))
    (saved := tmp_path / "report.json").write_text(json.dumps(report.to_dict()))
    assert qc.read_report(saved) == report
    assert (report.included, report.bad_channels, report["O1"].decided) == (False, ("O1",), "bad")


def test_a_path_takes_the_table_beside_it_and_says_so(night, caplog):
    rows = [("", 60, 60, "stage", "rem"), ("", 200, 40, "bad", "")]
    typed(night, *(("night.edf", *row) for row in rows), name="sleepqc-decisions.tsv")
    hypnogram = qc.stage(night)
    assert "sleepqc-decisions.tsv" in caplog.text
    assert hypnogram.stages[2:4] == ("REM", "REM")
    assert hypnogram.stages[7] == "ART"
    assert np.flatnonzero(hypnogram.decided).tolist() == [2, 3]
    assert hypnogram.statistics()["REM"] == 1
    learned = qc.CombinedStager().fit(night, qc.Hypnogram(["N2"] * 20)).training_epochs
    assert learned["REM"] == 2
    assert qc.check(night)["O1"].usable_duration == pytest.approx(560)


def test_the_stager_passes_over_a_channel_that_a_person_called_bad(night):
    table = typed(night, ("night.edf", "M2", "", "", "bad", ""))
    assert qc.stage(night).channels[0] == "C3-M2"
    assert qc.stage(night, decisions=table).channels[0] == "C3"
    assert set(qc.stage(night, picks="M2", decisions=table).stages) == {"ART"}


def test_edits_of_a_cropped_and_renamed_raw_return_on_the_whole_night(night):
    raw = qc.mark(read(night)).crop(50, 250).rename_channels({"C3": "central", "O1": "back"})
    raw.annotations.delete(0)
    raw.annotations.append(200, 4, "BAD_cough", [["back"]])
    raw.info["bads"] = ["M2"]
    table = night.with_name("decisions.tsv")
    for _ in range(2):
        qc.save_decisions(raw, table)
        assert len(stored(table)) == 3
    again = qc.mark(read(night), decisions=table)
    assert again.info["bads"] == ["M2"]
    assert marks(again.annotations) == [
        ("BAD_grounded", "C3", 300, 10),
        ("BAD_manual", "O1", 200, 4),
        ("grounded", "M2", 305, 15),
    ]
    cropped = qc.mark(read(night).crop(190, 210), decisions=table)
    assert marks(cropped.annotations, cropped.first_time) == [("BAD_manual", "O1", 10, 4)]


def test_a_raw_without_edits_saves_no_row_even_after_resampling(night):
    raw = qc.mark(read(night), artifacts=True, pad=0.3, merge=2).resample(50).crop(102.37)
    qc.save_decisions(raw, night.parent)
    assert stored(night.with_name("sleepqc-decisions.tsv")) == []


def test_a_person_can_take_back_what_they_saved(night):
    raw, table = qc.mark(read(night)), night.with_name("decisions.tsv")
    raw.annotations.append(10, 4, "BAD_movement", [["O1"]])
    raw.info["bads"] = ["C3"]
    qc.save_decisions(raw, table)
    raw.annotations.delete(0)
    raw.info["bads"] = []
    qc.save_decisions(raw, table)
    again = qc.mark(read(night), decisions=table)
    assert marks(again.annotations) == marks(qc.annotate(read(night)))
    assert again.info["bads"] == []


def test_a_deleted_mark_does_not_return_unless_all_were_replaced(night):
    raw = qc.mark(read(night))
    raw.annotations.delete(0)
    assert len(qc.mark(raw).annotations) == 2
    assert len(qc.mark(raw.set_annotations(None)).annotations) == 3


def test_a_table_takes_a_mark_off_a_raw_that_already_has_it(night):
    table = typed(night, ("night.edf", "C3", 90, 15, "good", ""))
    raw = qc.mark(qc.mark(read(night)), decisions=table)
    assert marks(raw.annotations)[0] == ("BAD_grounded", "C3", 105, 5)
    qc.save_decisions(raw, table)
    assert len(stored(table)) == 1


def test_a_bipolar_lead_takes_the_decisions_on_both_its_electrodes(night):
    rows = [("C3", 90, 30, "good"), ("C3", 290, 40, "good"), ("M2", 50, 5, "bad")]
    table = typed(night, *(("night.edf", *row, "") for row in rows))
    raw = mne.set_bipolar_reference(read(night), "C3", "M2")
    assert marks(qc.annotate(raw, "C3-M2", decisions=table)) == [
        ("BAD_grounded", "C3-M2", 305, 15),
        ("BAD_manual", "C3-M2", 50, 5),
    ]


def test_edits_cannot_be_saved_where_our_marks_are_unknown(night):
    table = night.with_name("decisions.tsv")
    with pytest.raises(ValueError, match="Call mark first"):
        qc.save_decisions(read(night), table)
    joined = mne.concatenate_raws([qc.mark(read(night)), qc.mark(read(night))])
    with pytest.raises(ValueError, match="joined to another"):
        qc.save_decisions(joined, table)
    with pytest.raises(ValueError, match="Decisions belong to a file"):
        qc.save_decisions(qc.mark(qc.simulate_night(60).to_raw()), table)
    assert not table.exists()


def test_decisions_follow_a_night_that_was_renamed_and_relabelled(night, tmp_path):
    table = tmp_path / "decisions.tsv"
    append_decisions(table, open_recording(night), [Decision("bad", "O1"), Decision("exclude")])
    qc.fix_header(night, fixed := tmp_path / "other.edf", labels={"O1": "EEG Oz"})
    # While both are there, one of two duplicates may be the one to keep.
    assert qc.check(fixed, decisions=table).included is None
    night.unlink()
    report = qc.check(fixed, decisions=table)
    assert (report.bad_channels, report.included) == (("EEG Oz",), False)


def test_decisions_do_not_pass_to_other_samples_under_the_same_name(night, tmp_path):
    append_decisions(table := tmp_path / "d.tsv", open_recording(night), [Decision("bad", "O1")])
    edf = edfio.read_edf(night, lazy_load_data=False)
    edf.slice_between_seconds(0, 90)
    edf.write(night)
    with pytest.warns(RuntimeWarning, match="line 2 fits no night.*no longer has the samples"):
        assert qc.check(night, decisions=table).bad_channels == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("nihgt.edf", "", 1, 1), "No recording is named 'nihgt.edf'"),
        (("night.edf", "C9", 1, 1), "names the channel 'C9'"),
        (("night.edf", "C3", 601, 1), "after the recording's end at 600 s"),
    ],
)
def test_a_row_that_fits_nothing_is_reported(night, row, message):
    table = typed(night, (*row, "bad", ""))
    for call in qc.check, qc.stage, lambda path, **given: qc.annotate(read(path), **given):
        with pytest.warns(RuntimeWarning, match=message):
            call(night, decisions=table)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("", 1, 1, "bda", ""), "decision is 'bda'"),
        (("", "1,200", 1, "bad", ""), "decimals or thousands"),
        (("", "23:10:00", 1, "bad", ""), "seconds from the first sample"),
        (("", -5, 1, "bad", ""), "0 or more"),
        (("C3", 5, "", "bad", ""), "an onset and a duration"),
        (("", 30, 30, "stage", "4"), "W, N1, N2"),
        (("C3", "", "", "exclude", ""), "whole night"),
    ],
)
def test_a_row_that_is_unclear_is_refused_with_its_line(night, row, message):
    with pytest.raises(qc.FormatError, match=f"decisions.tsv, line 2: .*{message}"):
        qc.check(night, decisions=typed(night, ("night.edf", *row)))


def test_a_spreadsheets_table_keeps_its_own_columns_and_remarks_when_we_add_to_it(night):
    text = (
        "Our review\r\n\r\nRecording;Channel;Onset;Duration;Decision;Value;Note\r\n"
        ".\\night.edf;O1;10,5;2,25;Bad;;très net\r\n"
    )
    (table := night.with_name("decisions.csv")).write_bytes(text.encode("cp1252"))
    append_decisions(table, open_recording(night), [Decision("bad", "O1", 20.0, 1.0)])
    assert qc.check(night, decisions=table)["O1"].spans("manual").tolist() == [
        [10.5, 12.75],
        [20, 21],
    ]
    assert stored(table)[0]["note"] == "très net"
    assert night.with_name("decisions.csv.1.bak").read_bytes() == text.encode("cp1252")


def test_writers_at_once_lose_no_row_and_each_undoes_only_its_own(night):
    table, recording = night.with_name("decisions.tsv"), open_recording(night)
    with ThreadPoolExecutor(4) as pool:
        rows = [[Decision("bad", "O1", float(onset), 0.5)] for onset in range(12)]
        actions = list(pool.map(lambda new: append_decisions(table, recording, new), rows))
    undo_decisions(table, actions[3])
    assert sorted(float(row["onset"]) for row in stored(table)) == [0, 1, 2, *range(4, 12)]


def test_a_table_of_version_one_opens_and_a_later_one_is_refused(night):
    table = night.with_name("decisions.tsv")
    text = (
        f"{HEADER}\treviewer\ttime\taction\tdigest\tsignal\tformat_version\n"
        "night.edf\tC3\t99.500000\t11\tgood\tonly grounded\tme\t2026-01-02T03:04:05Z\ta1\t\t1\t{}\n"
    )
    table.write_text(text.format(1))
    assert len(qc.check(night, decisions=table)["C3"].segments) == 1
    table.write_text(text.format(2))
    with pytest.raises(qc.FormatError, match="Upgrade"):
        qc.check(night, decisions=table)


def test_what_is_published_has_no_path_person_or_free_text(night):
    values = [("good", "only Smith"), ("good", "only muscle"), ("bad", "Smith up"), ("stage", "N2")]
    table = typed(night, *(("Smith/night.edf", "C3", 1, 1, *pair) for pair in values))
    rows = publishable(load_decisions(night, table).rows)
    assert [row.value for row in rows] == ["", "only muscle", "", "N2"]
    assert "Smith" not in repr(rows)
