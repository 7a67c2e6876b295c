"""What a study takes from an audit: its table, its methods, its montage and the decisions."""

import html
import re
import shlex
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import audit_cohort as build
import mne
import numpy as np
import pytest
from bids_helpers import add_recording, contents, read_tsv

import mne_sleepqc
from mne_sleepqc.cli import main
from mne_sleepqc.cohort.audit.api import audit_again
from mne_sleepqc.cohort.audit.stored import find_audit, read_exclusions, read_verdicts

C3, C4 = "EEG C3-M2", "EEG C4-M1"
STAGES = ["W"] * 2 + ["N2"] * 4
VERSION_1 = Path(__file__).with_name("version_1")


@pytest.fixture(scope="module")
def nights():
    return [build.simulated_night(seed, STAGES, (C3, C4)) for seed in range(3)]


def written(folder, *nights):
    for name, night in zip("abcd", nights, strict=False):
        night.write(folder / f"{name}.edf")
    return folder


def planned(result):
    return [(row.recording, row.channel, row.action, row.value) for row in result.plan]


def test_each_row_of_nights_tsv_has_one_source_of_stages_and_says_why_it_is_out(nights, tmp_path):
    a, b, c = nights
    source = written(tmp_path / "in", a, replace(b, stages=None), c.with_values(C4, np.zeros_like))
    (source / "d.edf").write_bytes(b"0" * 100)
    options = {"needed_channels": ["C4-A1"], "criteria": {"min_sleep": 1}, "pages": False}
    result = mne_sleepqc.audit(source, output=tmp_path / "out", **options)
    rows, frame = read_tsv(result.output / "nights.tsv"), result.to_data_frame()
    assert list(frame) == list(rows[0])
    assert frame["included"].tolist() == [True, True, False, False]
    assert [row["stages_by"] for row in rows] == ["expert", "stager", "expert", "n/a"]
    assert "EEG C4-M1 is needed" in rows[2]["reason"]
    sources = mne_sleepqc.Hypnogram(STAGES), mne_sleepqc.stage(source / "b.edf")
    for at, hypnogram in enumerate(sources):
        expected = hypnogram.statistics()
        assert frame.loc[at, list(expected)].astype(float).tolist() == pytest.approx(
            list(expected.values()), nan_ok=True
        )
    assert frame.loc[2, [f"usable_minutes_of_{C3}", f"usable_minutes_of_{C4}"]].tolist() == [3, 0]
    assert frame.loc[0, "usable_minutes_N2"] == 2
    methods = (result.output / "methods.md").read_text("utf-8")
    for stated in (
        f"4 nights (9.0 min of recording) was assessed with mne-sleepqc {mne_sleepqc.__version__}",
        "could not be read (1 night, 0.0 min)",
        "a lack of signal on the channels needed (1 night, 3.0 min)",
        "under 1 min of sleep (none)",
        "That left 2 nights with 6.0 min",
    ):
        assert stated in methods
    assert "kappa" not in methods


def test_a_majority_of_old_names_renames_no_current_one_but_a_montage_renames_them(
    nights, tmp_path
):
    a, b, c = nights
    source = written(tmp_path / "in", a.renamed(C3, "C3-A2"), b.renamed(C3, "C3-A2"), c)
    assert planned(mne_sleepqc.audit(source)) == []
    (tmp_path / "montage.txt").write_text(f"\N{BYTE ORDER MARK}{C3}\r\n{C4}\r\nO1-M2\r\n", "utf-8")
    result = mne_sleepqc.audit(source, montage=tmp_path / "montage.txt")
    assert planned(result) == [(name, "C3-A2", "rename", C3) for name in ("a.edf", "b.edf")]
    assert [f.channel for f in result.findings if f.code == "channel-missing"] == ["O1-M2"] * 3
    with pytest.raises(ValueError, match="for one lead"):
        mne_sleepqc.audit(source, montage=["C3-M2", "c3:a2"])


def test_nanovolts_are_converted_and_never_aimed_at(nights, tmp_path):
    small = [night.with_values(C3, lambda x: x * 1e3, unit="nV") for night in nights[:2]]
    result = mne_sleepqc.audit(written(tmp_path, *small, nights[2]))
    assert planned(result) == [(name, C3, "convert-unit", "uV") for name in ("a.edf", "b.edf")]


def test_bridged_leads_and_a_lead_of_another_gain_are_findings(nights, tmp_path):
    a, b, _ = nights
    noise = np.random.default_rng(0).normal(0, 0.7, len(a.traces[C3].values))
    bridged = a.with_values(C4, lambda _: a.traces[C3].values + noise)
    found = mne_sleepqc.audit(
        written(tmp_path, bridged, b.with_values(C4, lambda x: 10 * x))
    ).findings
    assert [(f.code, f.channel, f.compared) for f in found] == [
        ("leads-bridged", C4, C3),
        ("gain-differs", C4, C3),
    ]
    assert found[1].evidence == pytest.approx(10, rel=0.3)


def test_decisions_are_obeyed_named_and_noticed_by_a_resumed_run(nights, tmp_path):
    source = written(tmp_path / "in", *nights)
    mne_sleepqc.audit(source, output=tmp_path / "out", pages=False)
    rows = [
        "recording,channel,onset,duration,decision,value",
        "a.edf,,,,exclude,",
        f"b.edf,{C4},,,bad,",
    ]
    rows += ["b.edf,,0,30,stage,REM", "b.edf,,60,30,bad,", "gone.edf,,,,exclude,"]
    (tmp_path / "mine.csv").write_text("\n".join(rows))
    with pytest.warns(RuntimeWarning, match="gone.edf"):
        result = mne_sleepqc.audit(
            source, output=tmp_path / "out", pages=False, decisions=tmp_path / "mine.csv"
        )
    assert result.n_resumed == 1
    assert [(e.recording, e.channel, e.criterion) for e in result.exclusions()] == [
        ("a.edf", None, "decision"),
        ("b.edf", C4, "decision"),
    ]
    b = result.to_data_frame().loc[1]
    assert b[["REM", "decided_epochs", "usable_minutes"]].tolist() == [0.5, 1, 2.5]


def test_a_night_in_two_files_has_one_row_and_each_file_its_repairs(nights, tmp_path):
    night = nights[0].renamed(C3, "c3m2")
    for at, name in enumerate(("a_part1", "a_part2")):
        path = replace(night.cropped(3 * at, 3 * at + 3), stages=None).write(
            tmp_path / f"{name}.edf"
        )
        start = datetime(2021, 3, 4, 22) + timedelta(seconds=90 * at)
        stored = path.read_bytes()
        path.write_bytes(stored[:168] + start.strftime("%d.%m.%y%H.%M.%S").encode() + stored[184:])
    (tmp_path / "a.txt").write_text("\n".join(STAGES))
    result = mne_sleepqc.audit(
        tmp_path, output=tmp_path / "out", montage=[C3], criteria={"min_sleep": 9}
    )
    assert result.to_data_frame()[["n_files", "TST"]].to_numpy().tolist() == [[2, 2]]
    assert [row.recording for row in result.plan] == ["a_part1.edf", "a_part2.edf"]
    assert [bool(own.reasons) for own in read_exclusions(result.output).values()] == [True, True]


def test_the_page_of_a_night_has_its_finding_and_the_commands_run_as_printed(
    nights, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    written(Path("my study"), nights[0].with_values(C3, lambda x: x / 1000))
    assert main(["audit", "my study", "-o", "out", "--min-sleep", "1", "--role", "X=eeg"]) == 0
    [finding] = read_tsv(Path("out/findings.tsv"))
    page = html.unescape(Path("out/nights/a.edf.html").read_text("utf-8"))
    assert finding["message"] in page
    assert "No faults found" not in page
    before = contents(Path("out"))
    index = html.unescape(
        re.sub("</?(span|output)[^>]*>", "", Path("out/index.html").read_text("utf-8"))
    )
    assert main(shlex.split(re.search(">mne-sleepqc (audit [^<]*)<", index)[1])) == 0
    assert contents(Path("out")) == before
    Path("out/plan.tsv").write_bytes(before["plan.tsv"].replace(b"\tno\t", b"\tyes\t"))
    assert main(shlex.split(finding["remedy"].split("`")[1])[1:]) == 0
    assert mne_sleepqc.audit("my study-fixed").findings == ()


def test_other_commands_read_an_audit_and_a_persons_edit_of_it_is_kept(nights, tmp_path):
    source = written(tmp_path / "in", nights[0], nights[1].with_values(C4, np.zeros_like))
    result = mne_sleepqc.audit(source, output=tmp_path / "out", pages=False)
    assert (find_audit(source), read_verdicts(result.output)) == (result.output, result.verdicts)
    table = result.output / "exclusions.tsv"
    table.write_bytes(edited := table.read_bytes() + b"a.edf\n")
    advice = read_exclusions(result.output)
    assert (bool(advice["a.edf"].reasons), advice["b.edf"].bad_channels) == (
        True,
        {C4: "channel-flat"},
    )
    table.write_bytes(edited := edited + b"a.edd\n")
    with pytest.warns(RuntimeWarning, match="'a.edd', which was not audited"):
        read_exclusions(result.output)
    before = contents(result.output)
    nights[2].write(source / "a.edf")
    assert (audit_again(source, result.output).n_resumed, contents(result.output)) == (1, before)
    with pytest.warns(RuntimeWarning, match="exclusions-edited-1.tsv"):
        mne_sleepqc.audit(source, output=result.output, pages=False)
    assert table.with_name("exclusions-edited-1.tsv").read_bytes() == edited


def test_an_audit_of_the_first_release_is_read_and_continued_with_its_edited_plan(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "old")
    advice = read_exclusions(folder / "out")
    assert (advice["b.edf"].bad_channels, bool(advice["d.edf"].reasons)) == (
        {C4: "channel-flat"},
        True,
    )
    plan, findings = folder / "out" / "plan.tsv", read_tsv(folder / "out" / "findings.tsv")
    plan.write_bytes(edited := plan.read_bytes().replace(b"\tyes\t", b"\tno\t"))
    mne_sleepqc.audit(folder / "source", output=folder / "out", pages=False)
    assert plan.read_bytes() == edited
    assert [row["code"] for row in read_tsv(folder / "out" / "findings.tsv")] == [
        row["code"] for row in findings
    ]


def test_events_without_stages_and_trigger_codes_are_no_scoring(nights, tmp_path):
    edf = replace(nights[0], stages=None).write(tmp_path / "a.edf")
    add_recording(tmp_path / "bids", edf, stages=["arousal"] * 3, subject="a")
    raw = mne.io.read_raw_edf(edf).set_annotations(
        mne.Annotations(range(0, 180, 30), 30, ["1", "2"] * 3)
    )
    raw.export(edf.with_name("b.edf"))
    for source, mapping in ((tmp_path / "bids", None), (edf.with_name("b.edf"), {1: "W", 2: "N2"})):
        result = mne_sleepqc.audit(source, mapping=mapping)
        assert (result.findings, result.scorings) == ((), {})


def test_what_the_reader_doubts_of_a_scoring_is_said_with_its_night(nights, tmp_path):
    written(tmp_path, replace(nights[0], stages=STAGES * 5), nights[1])
    verdicts = mne_sleepqc.audit(tmp_path).verdicts.values()
    said = [[g.message for g in v.groups if g.code == "reading-uncertain"] for v in verdicts]
    assert [len(messages) for messages in said] == [1, 0]
    assert str(tmp_path) not in said[0][0]
