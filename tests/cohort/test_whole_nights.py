"""Every command sees a night of several files whole, and obeys what people decided."""

import json
import os
import shutil
from datetime import date, time
from pathlib import Path

import edfio
import mne
import mne_bids
import pytest
from batch_helpers import cluster_process
from bids_helpers import STAGES, contents, read_tsv, validator_errors, write_edf

from mne_sleepqc import audit, curate, export_bids, load_derivatives, read_hypnogram, stage
from mne_sleepqc.cli import main
from mne_sleepqc.cohort.nights import find_nights
from mne_sleepqc.cohort.runner import connect

FIRST = "sub-01/eeg/sub-01_task-sleep"
HEADER = "recording\tchannel\tonset\tduration\tdecision\tvalue\n"
ONE = {"subjects": "01", "pages": False}


def split(whole, first, second, *, at=150, pause=600):
    """Write the two parts of a file, with a pause of so many seconds."""
    for path, (start, stop), clock in ((first, (0, at), 0), (second, (at, 300), at + pause)):
        edf = edfio.read_edf(whole, lazy_load_data=False)
        edf.slice_between_seconds(start, stop)
        edf.startdate, edf.starttime = date(2021, 3, 4), time(23, *divmod(clock, 60))
        path.parent.mkdir(parents=True, exist_ok=True)
        edf.write(path)


def decide(table, *rows):
    table.parent.mkdir(exist_ok=True)
    table.write_text(HEADER + "".join("\t".join(map(str, row)) + "\n" for row in rows))
    return table


def marks(output, suffix="qc"):
    rows = read_tsv(output / f"{FIRST}_desc-{suffix}_events.tsv")
    return [(row["trial_type"], row["channel"], round(float(row["onset"]))) for row in rows]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_runs_of_a_night_are_staged_and_summarised_whole(tmp_path):
    root = tmp_path / "study"
    runs = [root / f"{FIRST}_run-{run}_eeg.edf" for run in (1, 2)]
    split(write_edf(tmp_path / "whole.edf"), *runs)
    for run, stages in enumerate((STAGES[:5], STAGES[5:]), 1):
        rows = "".join(f"{30 * n}\t30\t{label}\n" for n, label in enumerate(stages))
        (root / f"{FIRST}_run-{run}_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    result = curate(root, expert_column="trial_type")
    rows = [row for row in read_tsv(result.summary) if row["channel"] == "C3"]
    assert [(r["total_sleep_time"], r["expert_epochs"], r["epochs"]) for r in rows] == [
        ("4", "10", "5")
    ] * 2
    assert {row["night"] for row in rows} == {"sub-01_task-sleep_run-1"}
    tables = sorted(result.output.rglob("*stages_events.tsv"))
    assert [read_hypnogram(table).onsets.tolist() for table in tables] == [[0, 30, 60, 90, 120]] * 2
    assert sum(result.quality.verdicts.values()) == len(list(result.output.rglob("sub*.html"))) == 1
    clean = sum(float(r["duration"]) * float(r["recording_artifact_free_share"]) for r in rows)
    assert clean == pytest.approx(result.quality.artifact_free_duration, abs=0.1)
    assert validator_errors(result.output) == []
    before = contents(result.output)
    assert len(curate(root, pages=False).skipped) == 2
    assert contents(result.output) == before
    edit(root / f"{FIRST}_run-2_events.tsv", "N3", "W")
    assert read_tsv(curate(root, pages=False).summary)[0]["total_sleep_time"] == "3.5"


def test_stage_report_and_train_take_parts_as_one_night(tmp_path, capsys):
    folder = tmp_path / "clinic"
    split(write_edf(tmp_path / "whole.edf"), folder / "p1_part1.edf", folder / "p1_part2.edf")
    (folder / "p1.txt").write_text("\n".join([*STAGES[:5], *["W"] * 20, *STAGES[5:]]))

    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    entries = run("stage", folder)["recordings"]
    assert [len(read_hypnogram(entry["events"])) for entry in entries] == [5, 5]
    assert entries[0]["statistics"] == entries[1]["statistics"]
    [entry] = run("report", folder, "-o", tmp_path / "pages")["recordings"]
    assert entry["duration"] == 300
    assert run("train", folder, "-m", "ar", "-o", tmp_path / "lab.json")["epochs"]["REM"] == 2
    (folder / "p1.txt").unlink()  # The stager's own tables are no scoring to learn from.
    assert main(["train", str(folder), "-o", str(tmp_path / "own.json")]) == 1


def test_check_lists_each_file_with_the_verdict_of_its_night(tmp_path, capsys):
    folder = tmp_path / "clinic"
    parts = folder / "p1_part1.edf", folder / "p1_part2.edf"
    split(write_edf(tmp_path / "whole.edf"), *parts)
    decide(folder / "sleepqc-decisions.tsv", (parts[1].name, "", 0, 100, "bad", ""))
    assert main(["check", str(folder), "--json"]) == 0
    entries = json.loads(capsys.readouterr().out)
    [verdict] = audit(folder).verdicts.values()
    assert [(e["path"], e["night"], e["duration"], e["verdict"]) for e in entries] == [
        (str(part), str(parts[0]), 150, verdict.level) for part in parts
    ]
    assert main(["check", str(folder)]) == 0
    assert f"p1_part1.edf and 1 more: {verdict.headline}" in capsys.readouterr().out


@pytest.mark.parametrize("at", [135, 140])
def test_runs_that_share_an_epoch_load_without_a_warning_and_keep_it(tmp_path, at):
    folder, root = tmp_path / "clinic", tmp_path / "study"
    parts = folder / "p1_part1.edf", folder / "p1_part2.edf"
    split(write_edf(tmp_path / "whole.edf"), *parts, at=at, pause=0)
    (folder / "p1.txt").write_text("\n".join(STAGES))
    (folder / "p1_part2_events.csv").write_text("onset,duration,event\n100,12,Hypopnea\n")
    export_bids(folder, root, key=tmp_path / "key.tsv", line_freq=50, authors="A")
    paths = mne_bids.find_matching_paths(root, extensions=".edf")
    notes = [mne_bids.read_raw_bids(p).annotations for p in sorted(paths, key=lambda p: p.run)]
    assert [list(n.onset[n.description == "hypopnea"]) for n in notes] == [[], [100]]
    assert validator_errors(root) == []
    [night] = find_nights(root).nights
    read = night.read_scoring(night.open())
    assert (read.stages, read.onsets.tolist()) == (tuple(STAGES), list(range(0, 300, 30)))


def test_a_run_with_events_and_no_stages_leaves_the_other_runs_scoring(tmp_path):
    runs = [tmp_path / f"{FIRST}_run-{run}_eeg.edf" for run in (1, 2)]
    split(write_edf(tmp_path / "whole.edf"), *runs)
    (tmp_path / "dataset_description.json").write_text("{}")
    for run, rows in ((1, "0\t90\tN2\n90\t60\tREM\n"), (2, "20\t8\tArousal\n")):
        table = tmp_path / f"{FIRST}_run-{run}_events.tsv"
        table.write_text(f"onset\tduration\ttrial_type\n{rows}")
    [night] = find_nights(tmp_path).nights
    scored = night.read(night.open())
    assert (len(scored.stages), [event.onset for event in scored.events]) == (5, [170])


def test_a_channel_that_is_called_bad_in_one_run_is_bad_in_the_whole_night(tmp_path):
    names = [f"{FIRST}_run-{run}_eeg.edf" for run in (1, 2)]
    split(write_edf(tmp_path / "whole.edf"), *(tmp_path / "study" / name for name in names))
    table = decide(tmp_path / "mine.tsv", (names[1], "Thorax", "", "", "bad", ""))
    rows = read_tsv(curate(tmp_path / "study", decisions=table, pages=False).summary)
    assert [row["status"] for row in rows if row["channel"] == "Thorax"] == ["bad", "bad"]


def test_decisions_in_code_are_found_followed_and_never_overwritten(root):
    source = f"{FIRST}_eeg.edf"
    output = curate(root, stage=True, **ONE).output
    table = decide(
        root / "code/sleepqc-decisions.tsv",
        (source, "C3", 90, 30, "good", ""),
        (source, "", 200, 5, "bad", ""),
        (source, "Thorax", "", "", "bad", ""),
        (source, "", 0, 30, "stage", "REM"),
        (source, "", "", "", "exclude", ""),
        ("sub-09/eeg/gone.edf", "", "", "", "exclude", ""),
    )
    before = table.read_bytes()
    with pytest.warns(RuntimeWarning, match="line 7 fits no night"):
        result = curate(root, stage=True, **ONE)
    assert [mark for mark in marks(output) if mark[0].startswith("BAD")] == [
        ("BAD_manual", "n/a", 200)
    ]
    first, second, *_ = read_tsv(output / f"{FIRST}_desc-stages_events.tsv")
    assert (first["trial_type"], first["decided"], second["decided"]) == ("REM", "true", "false")
    row = read_tsv(result.summary)[2]
    assert (row["status"], row["decided"], row["included"]) == ("bad", "bad", "false")
    assert table.read_bytes() == before


def test_check_and_report_obey_a_table_that_is_named(root, tmp_path, capsys):
    path = root / f"{FIRST}_eeg.edf"
    table = decide(tmp_path / "mine.tsv", (path, "C3", 0, 60, "bad", ""))
    usable = []
    for words in (["check"], ["report", "-o", str(tmp_path / "a.html")]):
        assert main([*words, str(path), "--json", "--decisions", str(table)]) == 0
        printed = json.loads(capsys.readouterr().out)
        usable.append(printed.get("recordings", [printed])[0]["usable_duration"])
    assert usable == [pytest.approx(220, abs=0.2)] * 2


def test_edits_in_a_derivative_outlast_runs_with_other_options(root):
    output = curate(root, stage=True, **ONE).output
    stages, events = (output / f"{FIRST}_desc-{name}_events.tsv" for name in ("stages", "qc"))
    edit(stages, "\n0\t30\t" + read_hypnogram(stages).stages[0], "\n0\t30\tN3")
    kept = [line for line in events.read_text().splitlines() if "BAD_grounded" not in line]
    events.write_text("\n".join([*kept, "10\t2\tBAD_cough\tC3"]))
    edit(output / f"{FIRST}_desc-qc_channels.tsv", "\tbad\t", "\tgood\t")
    with pytest.warns(RuntimeWarning, match="are now decisions"):
        curate(root, **ONE)
    for options in ({}, {"stage": "ar", "min_duration": {"grounded": 2}}):
        result = curate(root, **ONE, **options)
        hypnogram = read_hypnogram(stages)
        assert (hypnogram.stages[0], sum(hypnogram.decided)) == ("N3", 1)
        assert [mark for mark in marks(output) if mark[1] == "C3"] == [("BAD_manual", "C3", 10)]
        assert read_tsv(result.summary)[1]["status"] == "good"


def test_stage_saves_an_edited_table_and_no_other(tmp_path, capsys):
    arguments = ["stage", str(write_edf(tmp_path / "a.edf"))]
    assert main(arguments) == main([*arguments, "-m", "ar"]) == 0
    assert not (tmp_path / ".replaced").exists()
    edit(table := tmp_path / "a_desc-stages_events.tsv", "ART", "N2")
    edited = table.read_bytes()
    assert main(arguments) == 0
    assert [path.read_bytes() for path in tmp_path.glob(".replaced/*/*.tsv")] == [edited]
    assert "is saved as" in capsys.readouterr().err


def test_an_audits_exclusions_reach_the_derivative_and_stay(root, tmp_path):
    for subject in ("sub-02", "sub-03"):
        shutil.rmtree(root / subject)
    audit(root, output=tmp_path / "audit", pages=False)
    rows = f"recording\tchannel\treason\n{FIRST}_eeg.edf\tC3\t\n{FIRST}_eeg.edf\t\tWithdrew.\n"
    (tmp_path / "audit/exclusions.tsv").write_text(rows)
    for options in ({"audit": tmp_path / "audit"}, {"min_duration": {"grounded": 2}}):
        row = read_tsv(curate(root, pages=False, **options).summary)[0]
        assert (row["status"], row["included"]) == ("bad", "false")
        assert "audit" in row["status_description"]
        assert "Withdrew." in row["reasons"]
    output = curate(root).output
    for page in (output / "index.html", output / f"{FIRST}_desc-qc_report.html"):
        assert "Withdrew." in page.read_text("utf-8")


def test_a_night_that_an_audit_keeps_by_its_own_threshold_stays_included(root, tmp_path):
    for subject in ("sub-02", "sub-03"):
        shutil.rmtree(root / subject)
    rows = [(f"{FIRST}_eeg.edf", "", onset, 2, "bad", "") for onset in range(5, 240, 30)]
    options = {"decisions": decide(tmp_path / "mine.tsv", *rows)}
    assert read_tsv(curate(root, pages=False, **options).summary)[0]["included"] == "false"
    audit(root, output=tmp_path / "audit", pages=False, criteria={"min_clean": 0}, **options)
    result = curate(root, pages=False, audit=tmp_path / "audit", **options)
    assert read_tsv(result.summary)[0]["included"] == "true"


def test_names_that_were_changed_in_channels_tsv_are_followed(root):
    edit(root / f"{FIRST}_channels.tsv", "C4\tEEG", "LOC\tEOG")
    result = curate(root, **ONE)
    row = read_tsv(result.summary)[1]
    assert (row["channel"], row["type"], row["status"]) == ("LOC", "EOG", "bad")
    path = root / f"{FIRST}_eeg.edf"
    for name in ("C4", "LOC"):
        raw = mne.io.read_raw_edf(path).rename_channels({"C4": name})
        assert load_derivatives(raw, path).info["bads"] == [name]


def test_artifacts_are_stored_apart_and_loaded_on_request(root):
    output, path = curate(root, **ONE).output, root / f"{FIRST}_eeg.edf"
    stored = {description for description, _, _ in marks(output, "artifacts")}
    plain, full = (
        set(load_derivatives(mne.io.read_raw_edf(path), path, artifacts=a).annotations.description)
        for a in (False, True)
    )
    assert full - plain == stored != set()


def test_the_robust_method_is_written_with_its_name(root, shared, monkeypatch):
    monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(shared / "models"))
    table = curate(root, stage="robust", **ONE).output / f"{FIRST}_desc-stages_events.tsv"
    written, staged = read_hypnogram(table), stage(root / f"{FIRST}_eeg.edf", "robust")
    assert (written, written.method, written.weights) == (staged, "robust", staged.weights)
    assert curate(root, stage="robust", **ONE).skipped


def test_dask_workers_without_the_weights_get_them_from_the_client(
    root, shared, tmp_path, monkeypatch
):
    source = root / f"{FIRST}_eeg.edf"
    # No folder can be made below a file, so a worker that looks for weights fails at once.
    monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(source))
    with cluster_process(n_workers=1) as (address, _), connect(address) as client:
        monkeypatch.setenv("MNE_SLEEPQC_MODELS", str(shared / "models"))
        assert list(client.run(os.getenv, "MNE_SLEEPQC_MODELS").values()) == [str(source)]
        result = curate(root, stage="robust", client=client, **ONE)
        words = ["stage", source, "-m", "robust", "-o", tmp_path / "a.tsv", "--scheduler", address]
        assert (result.failed, main(list(map(str, words)))) == ({}, 0)
    for table in (result.output / f"{FIRST}_desc-stages_events.tsv", tmp_path / "a.tsv"):
        assert read_hypnogram(table) == stage(source, "robust")


def test_a_derivative_of_version_0_2_loads_and_resumes(tmp_path):
    root, output = tmp_path / "study", tmp_path / "sleepqc"
    shutil.copytree(Path(__file__).with_name("version_0_1") / "sub-01", root / "sub-01")
    shutil.copytree(Path(__file__).with_name("version_0_2") / "derivative", output)
    (output / "records").rename(output / ".sleepqc")
    [source], [stages] = root.rglob("*.edf"), output.rglob("*Stages_events.tsv")
    old_stages, [old] = stages.read_bytes(), read_tsv(output / "summary.tsv")
    raw = load_derivatives(mne.io.read_raw_edf(source), source, derivative=output)
    assert len(raw.annotations) == 5
    [row] = read_tsv(curate(root, output=output, pages=False).summary)
    assert list(row)[: len(old)] == list(old)
    assert (row["accuracy"], row["stager"], row["outcome"]) == (old["accuracy"], "combined", "done")
    assert (row["stages_by"], row["total_sleep_time"]) == ("expert", "1.5")
    assert stages.read_bytes() == old_stages
    assert not (output / ".replaced").exists()


def test_a_run_without_the_decisions_of_an_earlier_one_says_so(root, tmp_path):
    table = decide(tmp_path / "mine.tsv", (f"{FIRST}_eeg.edf", "C3", 0, 60, "bad", ""))
    curate(root, decisions=table, **ONE)
    with pytest.warns(RuntimeWarning, match=r"obeyed mine\.tsv"):
        curate(root, **ONE)
