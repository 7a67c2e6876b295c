import csv
import io
import json
from dataclasses import replace
from unittest.mock import Mock

import edfio
import pandas as pd
import pytest
from raw_builder import array_raw, edf_signal, faulty_codes, live_codes, write_edf

import mne_sleepqc
from mne_sleepqc.cli import main


@pytest.fixture
def study(tmp_path):
    folder = tmp_path / "my study"
    (folder / "deeper").mkdir(parents=True)
    write_edf(folder / "clean.edf", edf_signal("C3", live_codes(sd=4000, seed=3), sfreq=200))
    write_edf(folder / "deeper" / "faulty.EDF", edf_signal("C3", faulty_codes()))
    (folder / "notes.txt").write_text("not a recording")
    return folder


@pytest.fixture
def faulty(study):
    return study / "deeper" / "faulty.EDF"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main(["check", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


def test_one_file_gives_a_row_for_each_channel(run, faulty):
    status, out, err = run(faulty)
    assert (status, err) == (0, "")
    assert "0:00:54 of 0:01:00 usable" in out
    assert "0 of 2 epochs of 30 s usable, 0 clean" in out
    row = next(line.split() for line in out.splitlines() if line.startswith("  C3"))
    assert row[:3] + row[4:8] + row[-2:-1] == ["C3", "eeg", "100", "-", "2047", "5%", "5%", "0.9"]
    assert "mne-sleepqc fix" in " ".join(out.split())


def test_a_broken_file_fails_alone_and_a_file_of_annotations_is_no_recording(run, study):
    (study / "broken.edf").touch()
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "W")]).write(study / "scoring.edf")
    status, out, err = run(study)
    assert status == 1
    assert [word in out for word in ("failed", "100%", "90%", "scoring")] == [True] * 3 + [False]
    assert "broken.edf is empty" in err
    assert "scoring.edf: Left out" in err
    assert len(err.splitlines()) == 2


def test_json_of_one_file_is_a_report_that_reads_back(run, faulty, tmp_path):
    (tmp_path / "report.json").write_text(run(faulty, "--json")[1])
    assert mne_sleepqc.read_report(tmp_path / "report.json") == mne_sleepqc.check(faulty)


def test_json_of_several_is_a_list_with_the_failures_in_it(run, faulty):
    status, out, _ = run(faulty, "absent.edf", "--json")
    good, bad = json.loads(out)
    assert (status, good["path"], set(bad)) == (1, str(faulty), {"path", "error"})


def test_processes_and_a_cluster_give_what_one_process_gives(run, study, dask_client):
    expected = run(study, "--json")[:2]
    assert run(study, "--json", "--jobs", 2)[:2] == expected
    assert run(study, "--json", "--scheduler", dask_client.scheduler.address)[:2] == expected


def test_strict_fails_on_faults_only(run, study, faulty):
    assert run(study / "clean.edf", "--strict")[0] == 0
    assert run(faulty, "--strict")[0] == 1


def test_overrides_change_the_result(run, faulty):
    options = [
        "--pick",
        "C3",
        "--rail",
        "C3=-300:none",
        "--role",
        "C3=ecg",
        "--min-duration",
        "grounded=9",
    ]
    (channel,) = json.loads(run(faulty, "--json", *options)[1])["channels"]
    assert (channel["low"]["limit"], channel["high"], channel["role"]) == (-300, None, "ecg")
    assert channel["shares"]["grounded"] == 0


@pytest.mark.parametrize(
    "options",
    [
        "--rail C3=5",
        "--rail C3=5:1",
        "--rail 1:2",
        "--role C3=brain",
        "--min-duration grounded=-1",
        "--min-duration noise=1",
        "--json --csv",
        "--csv table.tsv",
        "--tsv table.tsv",
        "--tsv night.edf",
    ],
)
def test_malformed_options_are_wrong_usage(run, faulty, options):
    with pytest.raises(SystemExit, match="2"):
        run(faulty, *options.split())


def test_labels_stay_text_in_the_csv_and_in_the_terminal(run, tmp_path):
    path = write_edf(tmp_path / "a.edf", edf_signal('=A1,"x"#', faulty_codes()))
    path.write_bytes(path.read_bytes().replace(b'"x"#', b'"x"\x1b'))
    (row,) = csv.DictReader(io.StringIO(run(path, "--csv")[1]))
    assert row["channel"] == '\'=A1,"x"\\x1b'
    assert (int(row["minimum"]), row["high"]) == (faulty_codes().min(), "2047")
    assert "\x1b" not in run(path, "--csv", tmp_path / "a.csv")[1]
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.DictReader(file)) == [row]


def test_csv_goes_to_a_file_and_replaces_only_its_own(run, study, tmp_path):
    table = tmp_path / "table.csv"
    assert run(study, "--csv", table)[0] == run(study, "--csv", table)[0] == 0
    assert len(table.read_text("utf-8-sig").splitlines()) == 3
    table.write_text("subject,age\n")
    assert run(study, "--csv", table)[0] == 1
    assert table.read_text() == "subject,age\n"


def test_a_recording_after_the_csv_flag_is_checked_and_not_written_over(run, faulty):
    before = faulty.read_bytes()
    assert run("--csv", faulty)[1].startswith("path,channel,")
    assert faulty.read_bytes() == before


def test_a_processed_file_is_checked_with_a_warning_that_names_it(run, tmp_path):
    array_raw(live_codes() * 1e-7).filter(1, 30).save(tmp_path / "a_raw.fif")
    status, out, err = run(tmp_path / "a_raw.fif", "--json")
    assert (status, json.loads(out)["name"]) == (0, "a_raw.fif")
    assert "a_raw.fif: 'C3': the recorder's codes are lost" in err
    assert run(tmp_path / "a_raw.fif", "--strict")[0] == 1


def test_the_tsv_tables_are_those_of_to_data_frame(run, study, faulty, tmp_path):
    (study / "broken.edf").touch()
    for _ in range(2):
        assert run(study, "--tsv", tmp_path / "new" / "tables")[0] == 1
    report = mne_sleepqc.check(faulty)
    for table in ("channels", "segments", "epochs"):
        written = pd.read_csv(tmp_path / "new" / "tables" / f"qc-{table}.tsv", sep="\t")
        written = written[written.pop("path") == str(faulty)].dropna(axis=1)
        expected = report.to_data_frame(table).dropna(axis=1)
        assert len(written) == {"channels": 1, "segments": 3, "epochs": 2}[table]
        for row, wanted in zip(
            written.to_dict("records"), expected.to_dict("records"), strict=True
        ):
            assert row == pytest.approx(wanted, abs=1e-6)


def test_tsv_tables_replace_no_table_of_the_users(run, faulty, tmp_path):
    (tmp_path / "qc-epochs.tsv").write_text("subject\tage\n")
    status, _, err = run(faulty, "--tsv", tmp_path)
    assert (status, "another folder" in err) == (1, True)
    assert [path.read_text() for path in tmp_path.glob("*.tsv")] == ["subject\tage\n"]


@pytest.mark.parametrize("severity", ["advisory", "note"])
def test_a_processed_signal_gets_no_all_clear(run, study, monkeypatch, severity):
    finding = mne_sleepqc.Finding("processed-signal", severity, "It was filtered.", "Do.")
    report = replace(mne_sleepqc.check(study / "clean.edf"), findings=(finding,))
    monkeypatch.setattr("mne_sleepqc.results.report.check", lambda *_, **__: report)
    status, out, _ = run(study / "clean.edf", "--strict")
    assert (status, "may have more faults" in out) == (1, True)
    assert "100%?" in run(study)[1]


def test_an_uncertain_rail_and_overflow_without_one_are_told_apart(run, faulty, monkeypatch):
    report = mne_sleepqc.check(faulty)
    [channel] = report.channels
    doubtful = replace(channel, high=replace(channel.high, certain=False))
    report = replace(report, channels=(doubtful, replace(channel, name="C4", high=None)))
    monkeypatch.setattr("mne_sleepqc.results.report.check", lambda *_, **__: report)
    lines = {line.split()[0]: line for line in run(faulty)[1].splitlines() if line}
    assert "2047?" in lines["C3"]
    assert "not certain" in lines["?"]
    assert lines["C4"].endswith("overflow without a rail")


def test_wildcards_are_expanded_where_the_shell_has_not(run, study, faulty):
    printed = json.loads(run(study / "*.edf", study / "*" / "f?ulty.EDF", "--json")[1])
    assert [entry["path"] for entry in printed] == [str(study / "clean.edf"), str(faulty)]


def test_a_finding_on_many_channels_is_said_once(run, tmp_path):
    signals = [edf_signal(f"EEG {number}", faulty_codes()) for number in range(20)]
    out = run(write_edf(tmp_path / "a.edf", *signals))[1]
    assert out.count("fault overflow: ") == 1
    assert "and 14 more" in out


def test_a_file_that_windows_holds_open_gets_its_remedy(run, faulty, monkeypatch):
    error = PermissionError(13, "Permission denied", str(faulty))
    error.winerror = 32
    monkeypatch.setattr("mne_sleepqc.results.report.check", Mock(side_effect=error))
    assert "close it in the other program" in run(faulty)[2]
