"""plan.tsv: written, edited as people edit it, and carried out."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, field, patched, save, signal
from edf_readers import with_mne

from mne_sleepqc import FormatError, fix_header
from mne_sleepqc.cli import main
from mne_sleepqc.repair.plan_table import (
    PlanRow,
    accept_row,
    channel_digest,
    read_plan,
    scoring_digest,
    scoring_shift,
    write_plan,
)
from mne_sleepqc.signals.digest import sample_digest

HEADER = "recording\tchannel\taction\tvalue\tapply\treason\n"
VERSION_1 = HEADER + (
    "a.edf\tc3:a2\trename\tEEG C3-M2\tyes\tThe cohort's label; 19 of 20, say so\n"
    "a.edf\tc3:a2\tconvert-unit\tuV\tyes\t\n"
    "a.edf\tc3:a2\tinvert\t\tyes\t'-0.4; skewed\n"
    "a.edf\t'=C4\tinvert\t\tno\tUnsure; look\n"
    "site 2/a.edf\t'=C4\tcorrect-unit\tmV\tyes\tToo small; by 1000\n"
)
NIGHT = edf_bytes([signal(label="c3:a2", unit="mV"), signal(eeg(seed=1), label="=C4")])


@pytest.fixture
def study(tmp_path):
    for name in ("a.edf", "site 2/a.edf"):
        save(tmp_path / "study", NIGHT, name)
    save(tmp_path, VERSION_1.encode(), "plan.tsv")
    return tmp_path / "study"


def fix(study, *arguments):
    return main(["fix", str(study), "--plan", str(study.parent / "plan.tsv"), *map(str, arguments)])


def test_the_rows_that_say_yes_are_carried_out_once_and_can_be_undone(study, tmp_path):
    before = np.array(with_mne(study / "a.edf"))
    assert fix(study, "-o", tmp_path / "out") == 0
    for _ in range(2):
        assert fix(study, "--in-place") == 0
        for name, factors in (("a.edf", [[-1], [1]]), ("site 2/a.edf", [[1], [1000]])):
            np.testing.assert_allclose(with_mne(study / name), before * factors, atol=1e-12)
            assert (study / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
    assert [field(study / "a.edf", name, 0) for name in ("label", "unit")] == ["EEG C3-M2", "uV"]
    assert main(["fix", str(study), "--undo"]) == 0
    assert (study / "a.edf").read_bytes() == (study / "site 2/a.edf").read_bytes() == NIGHT


def test_a_single_file_takes_its_own_rows_and_not_its_namesakes(study, tmp_path):
    changes = fix_header(study / "site 2/a.edf", plan=tmp_path / "plan.tsv")
    assert [(change.channel, change.new) for change in changes] == [("=C4", "mV")]
    (tmp_path / "plan.tsv").write_text(VERSION_1.partition("site 2")[0])
    with pytest.raises(ValueError, match="Give only the folder that was audited"):
        fix_header(study / "site 2/a.edf", plan=tmp_path / "plan.tsv")


def test_a_row_that_finds_no_recording_or_channel_fails_and_stops_no_other(study, capsys):
    rows = "gone.edf\tC3\tinvert\t\tyes\nsite 2/a.edf\tCz\tinvert\t\tyes\n"
    (study.parent / "plan.tsv").write_text(VERSION_1 + rows)
    assert fix(study, "--in-place") == 1
    errors = capsys.readouterr().err
    assert "names gone.edf" in errors
    assert "has no channel 'Cz'" in errors
    assert (study / "site 2/a.edf").read_bytes() == NIGHT != (study / "a.edf").read_bytes()


def test_a_row_finds_its_recording_however_the_accent_is_stored(study):
    path = save(study, NIGHT, "cafe\u0301.edf")
    write_plan(study.parent / "plan.tsv", [PlanRow("caf\u00e9.edf", "=C4", "rename", "C4", True)])
    assert fix(study, "--in-place") == 0
    assert field(path, "label", 1) == "C4"


def test_renaming_in_a_bids_dataset_warns_of_its_channel_table(tmp_path):
    save(tmp_path, b"name\n", "sub-1_task-sleep_channels.tsv")
    path = save(tmp_path, NIGHT, "sub-1_task-sleep_eeg.edf")
    with pytest.warns(UserWarning, match="same changes in sub-1_task-sleep_channels.tsv"):
        fix_header(path, in_place=True, labels={"c3:a2": "C3"})


def test_no_text_becomes_a_formula_a_number_or_a_date_and_all_comes_back(tmp_path):
    risky = ["=1+1", "-C3", "@SUM(A1)", '"=1', "007", "1-2", "1E3", "MAR1", "TRUE", "'a", "#"]
    rows = [PlanRow(text, text, "rename", text, True, text) for text in risky]
    write_plan(path := tmp_path / "plan.tsv", rows)
    assert read_plan(path) == rows
    header, *cells = csv.reader(io.StringIO(path.read_text()), delimiter="\t")
    assert header == [*HEADER.split(), "digest"]
    assert {row[column][0] for row in cells for column in (0, 1, 3, 5)} == {"'"}
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 2


@pytest.mark.parametrize(
    ("separator", "encoding", "newline"),
    [(",", "utf-8-sig", "\r\n"), (";", "cp1252", "\r\n"), ("\t", "utf-16", "\r")],
)
def test_a_plan_survives_a_spreadsheet(tmp_path, separator, encoding, newline):
    original = save(
        tmp_path, (VERSION_1 + "caf\u00e9.edf\tC3\tinvert\t\tyes\t\n").encode(), "a.tsv"
    )
    header, *rows = csv.reader(io.StringIO(original.read_text("utf-8")), delimiter="\t")
    edited = [["Reviewed plan"], [], [name.title() for name in header[::-1]] + ["Notes"]]
    for row in rows:
        row[0], row[4] = row[0].replace("/", "\\"), {"yes": "TRUE", "no": ""}[row[4]]
        edited += [[*row[::-1], "two\r\nlines"], [""] * 7]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(edited)
    saved = save(tmp_path, text.getvalue().encode(encoding), "b.csv")
    assert read_plan(saved) == read_plan(original)


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("a.edf\tC3\tinvert\t\tmaybe", "line 7: apply is 'maybe'"),
        ("a.edf\tC3\tflip\t\tyes", "line 7: 'flip' is no action"),
        ("a.edf\tC3\tinvert\tno\tyes", "line 7: invert takes no value"),
        ("a.edf\tC3\trename\t\tyes", "line 7: rename needs a value"),
        ("a.edf\tC3\trename\tA label that is too long\tyes", "line 7: A label is at most 16"),
        ("a.edf\tc3:a2\trename\tC3\tyes", "line 7: .* both 'EEG C3-M2' and 'C3'"),
        ("a.edf\tC3\trename\tc3:a2\tyes", "line 7: .* a second run would rename again"),
        ("a.edf\t\tshift-scoring\t1,800\tyes", "line 7: shift-scoring takes seconds"),
        ("\tC3\tinvert\t\tyes", "line 7: No recording"),
        ('a.edf\tC3\tinvert\t\tno\t"why\na.edf\tC4\tinvert\t\tyes\tso"', "line 7: a quotation"),
    ],
)
def test_a_slip_in_the_plan_names_its_line_and_changes_no_file(study, row, says):
    (study.parent / "plan.tsv").write_text(VERSION_1 + row)
    with pytest.raises(FormatError, match=f"plan.tsv, {says}"):
        read_plan(study.parent / "plan.tsv")
    assert fix(study, "--in-place") == 1
    assert (study / "a.edf").read_bytes() == NIGHT


def test_a_plan_of_a_later_release_is_refused(study):
    (study.parent / "plan.json").write_text('{"format": "mne-sleepqc-plan", "version": 3}')
    with pytest.raises(FormatError, match=r"version '3'.*Upgrade"):
        read_plan(study.parent / "plan.tsv")


def test_a_label_pasted_with_a_no_break_space_is_that_label(tmp_path):
    row = "a.edf\tEEG\xa0C3\trename\tEEG\xa0C3-M2\tyes\t\n"
    [read] = read_plan(save(tmp_path, (HEADER + row).encode(), "plan.tsv"))
    assert (read.channel, read.value) == ("EEG C3", "EEG C3-M2")


def made_for(path, *actions):
    """Write a plan for the first channel of a file as it is now."""
    digest = channel_digest(sample_digest(path), 1000 / 4095, "mV")
    rows = [PlanRow(path.name, "c3:a2", *action, True, "", digest) for action in actions]
    write_plan(plan := path.parents[1] / "plan.tsv", rows)
    return plan


@pytest.mark.parametrize(
    ("actions", "factor"),
    [
        ([("invert", "")], -1),
        ([("correct-unit", "uV")], 1e-3),
        ([("convert-unit", "uV"), ("rename", "C3-M2")], 1),
        ([("correct-unit", "uV"), ("convert-unit", "mV"), ("invert", "")], -1e-3),
    ],
)
def test_rows_with_a_digest_apply_after_a_repair_and_only_once(study, actions, factor):
    path = study / "a.edf"
    before, plan = with_mne(path)[0], made_for(path, *actions)
    fix_header(path, in_place=True, rails={"c3:a2": (-1500, 1700)})
    assert fix_header(path, in_place=True, plan=plan)
    assert not fix_header(path, in_place=True, plan=plan)
    np.testing.assert_allclose(with_mne(path)[0] / factor, before, atol=3e-5)


@pytest.mark.parametrize("action", [("invert", ""), ("correct-unit", "uV")])
@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"codes": -eeg()}, "other samples"),
        ({"physical_min": 500, "physical_max": -500}, "another gain"),
        ({"physical_min": -0.5, "physical_max": 0.5}, "another gain"),
        ({"unit": "V"}, "another gain or unit"),
        ({"unit": "Pa"}, "another gain or unit"),
    ],
)
def test_a_stale_row_changes_nothing_until_its_digest_is_emptied(study, action, fields, says):
    plan = made_for(study / "a.edf", action)
    first = signal(label="c3:a2", unit="mV") | fields
    path = save(study, again := edf_bytes([first, signal(eeg(seed=1), label="=C4")]), "a.edf")
    with pytest.raises(ValueError, match=f"made for {says}.*audit again"):
        fix_header(path, in_place=True, plan=plan)
    assert path.read_bytes() == again
    plan.write_text(plan.read_text().replace(read_plan(plan)[0].digest, ""))
    assert fix_header(path, plan=plan)


def test_a_row_with_a_digest_is_stale_once_the_gain_is_lost(study):
    plan = made_for(study / "a.edf", ("rename", "C3"))
    with pytest.raises(ValueError, match="another gain"):
        fix_header(save(study, patched(NIGHT, "physical_min", 0, 500), "a.edf"), plan=plan)


def test_a_row_with_a_digest_made_for_an_unknown_gain_needs_only_the_samples(study):
    digest = channel_digest(sample_digest(study / "a.edf"), None, "")
    write_plan(
        plan := study / "plan.tsv", [PlanRow("a.edf", "=C4", "rename", "C4", True, "", digest)]
    )
    assert [change.new for change in fix_header(study / "a.edf", plan=plan)] == ["C4"]


def test_a_unit_is_not_corrected_once_another_program_has_converted_it(study):
    plan = made_for(path := study / "a.edf", ("correct-unit", "V"))
    converted = patched(patched(NIGHT, "physical_min", 0, -500000), "physical_max", 0, 500000)
    path.write_bytes(patched(converted, "unit", 0, "uV"))
    with pytest.raises(ValueError, match="another gain or unit"):
        fix_header(path, plan=plan)


def test_a_shift_is_for_one_scoring_of_one_night_and_changes_no_header(study):
    scoring, samples = save(study, b"W\nN1\n", "a.txt"), sample_digest(study / "a.edf")
    row = PlanRow("a.edf", "", "shift-scoring", "-90,5", True, "", scoring_digest(samples, scoring))
    write_plan(plan := study.parent / "plan.tsv", [row])
    assert scoring_shift(read_plan(plan), samples, scoring) == -90.5
    assert fix_header(study / "a.edf", plan=plan) == []
    others = [replace(row, apply=False), PlanRow("a.edf", "C3", "rename", "7", True)]
    assert scoring_shift(others, samples, scoring) == 0
    write_plan(plan, [replace(row, value="-300")])
    assert "\tshift-scoring\t-300\t" in plan.read_text()
    scoring.write_text("W\nW\nN1\n")
    with pytest.raises(ValueError, match="measured before"):
        scoring_shift(read_plan(plan), samples, scoring)


def test_accepting_a_row_keeps_what_a_person_typed(tmp_path):
    typed = "recording;channel;action;value;apply;note\na.edf;C3;invert;;no;ask\n# Seen on Monday\n"
    plan = save(tmp_path, (typed + "a.edf;C4;rename;Mine;no;\n").encode(), "plan.tsv")
    accept_row(plan, PlanRow("a.edf", "C4", "rename", "C4-M1"))
    accept_row(plan, PlanRow("b.edf", "C4", "invert"))
    rows = [(row.recording, row.value, row.apply) for row in read_plan(plan)]
    assert "# Seen on Monday" in plan.read_text()
    assert rows == [("a.edf", "", False), ("a.edf", "Mine", True), ("b.edf", "", True)]
    assert "ask" in plan.read_text()
