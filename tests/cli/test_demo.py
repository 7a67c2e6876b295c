import json

from mne_sleepqc.cli import main


def test_the_demo_finds_its_faults_and_runs_twice_without_overwriting(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--minutes", "5"]) == 0
    said = capsys.readouterr().out
    assert "report.html" in said
    assert "mne-sleepqc review" in said.strip().splitlines()[-1]
    first = tmp_path / "sleepqc-demo"
    assert len(list(first.glob("bids/derivatives/sleepqc/**/*_desc-stages_events.tsv"))) == 3
    assert not list(first.glob("bids/**/*SURNAME*"))
    assert (first / "night-fixed.edf").stat().st_size == (first / "night.edf").stat().st_size
    (first / "report.html").write_text("my notes")

    assert main(["demo", "--minutes", "10", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (first / "report.html").read_text() == "my notes"
    assert (tmp_path / result["folder"] / "report.html").stat().st_size > 10_000
    assert len(result["comparison"]) > 10
    assert [row["code"] for row in result["audit"]] == ["unit-implausible", "label-differs"]
    assert all((row["truth"] is None) == (row["found"] is None) for row in result["comparison"])


def test_a_named_folder_with_files_in_it_gets_a_folder_of_the_demos_own(tmp_path):
    (tmp_path / "night.edf").write_text("mine")
    assert main(["demo", str(tmp_path), "--minutes", "5"]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["night.edf", "sleepqc-demo"]
    assert (tmp_path / "night.edf").read_text() == "mine"
