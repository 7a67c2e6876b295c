"""What an audit writes, the repairs that its plan makes, and the command."""

import json
import re
import shutil

import audit_cohort as build
import mne
import mne_bids
import numpy as np
import pyedflib
import pytest
from bids_helpers import add_recording, contents, read_tsv
from edf_builder import data_bytes

import mne_sleepqc
from mne_sleepqc.cli import main

C3, C4 = "EEG C3-M2", "EEG C4-M1"
STAGES = ["W"] * 2 + ["N2"] * 14 + ["N3"] * 20


@pytest.fixture(scope="module")
def nights():
    return {name: build.simulated_night(at, STAGES, (C3, C4)) for at, name in enumerate("abcd")}


@pytest.fixture(scope="module")
def audited(nights, tmp_path_factory):
    """A cohort with one fault for each action of a plan, and its audit."""
    source = tmp_path_factory.mktemp("audited") / "source"
    a, b, c, d = nights.values()
    a.with_values(C3, np.negative).renamed(C3, "c3:a2").write(source / "a.edf")
    build.in_unit(b, C4, "mV").write(source / "b.edf")
    c.with_values(C3, lambda x: x / 1000).write(source / "=c.edf")
    d.write(source / "sub" / "d.edf")
    before = contents(source)
    result = mne_sleepqc.audit(source, output=source.parent / "out")
    assert contents(source) == before
    return result


@pytest.fixture
def small(nights, tmp_path):
    """Three nights of a minute, one with another label and one with a dead channel."""
    a, b, c, _ = (night.cropped(2, 4) for night in nights.values())
    a.renamed(C3, "C3-A2").write(tmp_path / "source" / "a.edf")
    b.with_values(C4, np.zeros_like).write(tmp_path / "source" / "b.edf")
    c.write(tmp_path / "source" / "c.edf")
    return tmp_path / "source"


def test_only_what_is_certain_starts_as_yes_and_no_cell_is_a_formula(audited):
    rows = read_tsv(audited.output / "plan.tsv")
    assert list(rows[0]) == ["recording", "channel", "action", "value", "apply", "reason", "digest"]
    assert [(row["recording"], row["action"], row["apply"]) for row in rows] == [
        ("'=c.edf", "correct-unit", "no"),
        ("'=c.edf", "convert-unit", "no"),
        ("a.edf", "invert", "no"),
        ("a.edf", "rename", "yes"),
        ("b.edf", "convert-unit", "yes"),
    ]
    for table in audited.output.glob("*.tsv"):
        cells = [cell for row in read_tsv(table) for cell in row.values()]
        assert not [cell for cell in cells if cell.startswith("=")]


def test_the_reviewed_plan_restores_the_nights_once_and_leaves_no_finding(
    audited, nights, tmp_path, capsys
):
    source = shutil.copytree(audited.source, tmp_path / "source")
    plan = tmp_path / "plan.tsv"
    plan.write_bytes((audited.output / "plan.tsv").read_bytes().replace(b"\tno\t", b"\tYes\t"))
    command = ["fix", source, "--plan", plan, "--in-place", "--undo-dir", tmp_path / "undo"]
    assert main(list(map(str, command))) == 0
    repaired = contents(source)
    for name, night in zip(("a.edf", "b.edf", "=c.edf"), nights.values(), strict=False):
        truth = [trace.values for trace in night.traces.values()]
        raw = mne.io.read_raw_edf(source / name, verbose="error")
        assert raw.ch_names == [C3, C4]
        np.testing.assert_allclose(raw.get_data(units="uV"), truth, atol=0.06)
        with pyedflib.EdfReader(str(source / name)) as reader:
            assert {reader.getPhysicalDimension(at) for at in (0, 1)} == {"uV"}
            np.testing.assert_allclose([reader.readSignal(at) for at in (0, 1)], truth, atol=0.06)
        assert data_bytes(source / name) == data_bytes(audited.source / name)
    assert mne_sleepqc.audit(source).findings == ()
    assert main(list(map(str, command))) == 0
    assert contents(source) == repaired


def test_the_tables_and_the_page_hold_the_result(audited):
    output = audited.output
    assert json.loads((output / "audit.json").read_text())["format_version"] == 1
    rows = read_tsv(output / "findings.tsv")
    assert [(row["code"], float(row["evidence"])) for row in rows] == [
        (finding.code, pytest.approx(finding.evidence, abs=1e-6)) for finding in audited.findings
    ]
    inventory = {
        (r["label"], r["unit"], r["n_recordings"]) for r in read_tsv(output / "inventory.tsv")
    }
    assert inventory == {(C3, "uV", "3"), ("c3:a2", "uV", "1"), (C4, "uV", "3"), (C4, "mV", "1")}
    page = (output / "index.html").read_text("utf-8")
    assert 'href="nights/sub/d.edf.html"' in page
    assert (output / "nights" / "sub" / "d.edf.html").is_file()
    assert page.count("<figure><figcaption>") == 2
    assert not [name for name, text in contents(output).items() if bytes(output.parent) in text]


def test_a_second_run_measures_only_what_has_changed(small):
    def run():
        return mne_sleepqc.audit(small, output=small / "out", pages=False)

    first, written = run(), contents(small / "out")
    again = run()
    assert (first.n_resumed, again.n_resumed, again) == (0, 3, first)
    assert contents(small / "out") == written
    (small / "a.edf").touch()
    (small / "b.edf").write_bytes((small / "b.edf").read_bytes().replace(b"X X X X", b"Y X X X", 1))
    next((small / "out").rglob("c.edf.record")).write_text("{")
    last = run()
    assert (last.n_resumed, last) == (1, first)


def test_an_edited_plan_is_never_lost(nights, small, tmp_path):
    def run():
        return mne_sleepqc.audit(small, output=tmp_path / "out", pages=False)

    plan = run().output / "plan.tsv"
    plan.write_bytes(edited := plan.read_bytes().replace(b"\tyes\t", b"\tno\t"))
    run()
    assert plan.read_bytes() == edited
    nights["d"].cropped(2, 4).renamed(C3, "c3m2").write(small / "d.edf")
    with pytest.warns(RuntimeWarning, match="plan-edited-1.tsv"):
        run()
    assert plan.with_name("plan-edited-1.tsv").read_bytes() == edited
    answers = [(row["recording"], row["apply"]) for row in read_tsv(plan)]
    assert answers == [("a.edf", "no"), ("d.edf", "yes")]


def test_a_folder_with_anothers_files_or_a_later_format_is_refused(small, tmp_path):
    with pytest.raises(ValueError, match="folder of its own"):
        mne_sleepqc.audit(small, output=small)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "findings.tsv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"findings\.tsv that mne_sleepqc did not write"):
        mne_sleepqc.audit(small, output=tmp_path / "out")
    later = {"format": "mne-sleepqc-audit", "format_version": 2}
    (tmp_path / "out" / "audit.json").write_text(json.dumps(later))
    with pytest.raises(mne_sleepqc.FormatError, match=r"version .?2"):
        mne_sleepqc.audit(small, output=tmp_path / "out")
    assert (tmp_path / "out" / "findings.tsv").read_text() == "mine"


def test_exclusions_follow_the_thresholds(audited, small):
    def listed(result, **choices):
        return [(e.recording, e.channel, e.criterion) for e in result.exclusions(**choices)]

    assert listed(audited, min_sleep=17) == []
    assert len(listed(audited, min_sleep=17.5)) == 4
    assert listed(audited, codes=["polarity-inverted"]) == [("a.edf", "c3:a2", "polarity-inverted")]
    dead = [("b.edf", C4, "channel-flat"), ("b.edf", C4, "min_channel_clean")]
    assert listed(mne_sleepqc.audit(small)) == dead
    with pytest.raises(ValueError, match="min_clean is 80"):
        audited.exclusions(min_clean=80)


def test_the_command_goes_on_after_an_unreadable_night(small, tmp_path, capsys):
    arguments = ["audit", str(small), "-o", str(tmp_path / "out"), "--no-pages"]
    assert main([*arguments, "--exclude", "label-differs", "--min-channel-clean", "0"]) == 0
    assert "a.edf (C3-A2)" in capsys.readouterr().out
    assert [row["recording"] for row in read_tsv(tmp_path / "out" / "exclusions.tsv")] == ["a.edf"]
    assert main(["audit", str(small), "--strict"]) == 1
    (small / "broken.edf").write_bytes((small / "c.edf").read_bytes()[:100])
    capsys.readouterr()
    assert main(["audit", str(small), "--json"]) == 1
    printed = capsys.readouterr()
    assert "broken.edf" in printed.err
    codes = [finding["code"] for finding in json.loads(printed.out)["findings"]]
    assert codes == ["label-differs", "channel-flat", "unreadable"]


def test_a_cluster_gives_the_same_audit(small, dask_client):
    assert mne_sleepqc.audit(small, client=dask_client) == mne_sleepqc.audit(small)


def test_bids_metadata_are_held_against_the_file(nights, tmp_path):
    root, paths = tmp_path / "bids", []
    for name in "ab":
        edf = nights[name].cropped(0, 4).write(tmp_path / f"{name}.edf")
        paths.append(add_recording(root, edf, stages=STAGES[:4], subject=name).fpath)
    result = mne_sleepqc.audit(root)
    assert (result.findings, len(result.scorings)) == ((), 2)
    sidecar = paths[0].with_suffix(".json")
    wrong = {"SamplingFrequency": 256, "RecordingDuration": 3600, "EEGChannelCount": 1}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | wrong))
    table = paths[1].with_name("sub-b_task-sleep_channels.tsv")
    table.write_bytes(table.read_bytes().replace(b"EEG C4-M1", b"Cz"))
    findings = mne_sleepqc.audit(root).findings
    assert {finding.code for finding in findings} == {"sidecar-mismatch"}
    assert [f.evidence for f in findings if f.recording == paths[0]] == [256, 3600, 1]
    assert [f.channel for f in findings if f.recording == paths[1]] == [C4, "Cz"]


@pytest.fixture
def dataset(nights, tmp_path):
    """Three nights, of which the last has another label and unit, and an inverted lead."""
    odd = build.in_unit(nights["c"], C3, "mV").renamed(C3, "c3:a2").with_values(C4, np.negative)
    for name, night in (("a", nights["a"]), ("b", nights["b"]), ("c", odd)):
        edf = night.write(tmp_path / f"{name}.edf")
        path = add_recording(tmp_path / "bids", edf, stages=STAGES, subject=name)
    return path


def test_a_plan_in_place_takes_channels_tsv_along_and_an_undo_takes_it_back(
    dataset, tmp_path, capsys
):
    root, undo = dataset.root, ["--undo-dir", str(tmp_path / "undo")]
    before = contents(root)
    mne_sleepqc.audit(root, output=tmp_path / "out", pages=False)
    plan = ["--plan", str(tmp_path / "out" / "plan.tsv")]
    assert main(["fix", str(root), *plan, "--in-place", *undo]) == 0
    assert "channels.tsv" not in capsys.readouterr().err
    assert mne_bids.read_raw_bids(dataset, verbose="error").ch_names == [C3, C4]
    rows = read_tsv(dataset.fpath.with_name("sub-c_task-sleep_channels.tsv"))
    assert [row["units"] for row in rows] == ["µV", "µV"]
    assert main(["fix", str(root), "--undo", *undo]) == 0
    assert contents(root) == before


def test_a_shared_channels_tsv_is_left_alone_with_a_warning(dataset, tmp_path, capsys):
    own = dataset.fpath.with_name("sub-c_task-sleep_channels.tsv")
    shared = own.rename(dataset.root / "task-sleep_channels.tsv")
    before = shared.read_bytes()
    options = ["--label", f"c3:a2={C3}", "--in-place", "--undo-dir", str(tmp_path / "undo")]
    assert main(["fix", str(dataset.fpath), *options]) == 0
    assert shared.read_bytes() == before
    assert "task-sleep_channels.tsv may describe other recordings" in capsys.readouterr().err


def test_the_index_of_curate_has_the_findings_also_after_a_resumed_run(dataset):
    for _ in range(2):
        result = mne_sleepqc.curate(dataset.root, stage=True)
        index = (result.output / "index.html").read_text("utf-8")
        codes = set(re.findall(r"1 \S ([a-z-]+), (?:fault|advisory)", index))
        assert codes == {"polarity-inverted", "label-differs", "unit-differs"}
    assert len(result.skipped) == 3
