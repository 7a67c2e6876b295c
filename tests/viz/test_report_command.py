import json
from pathlib import Path

import pytest
from viz_recordings import background, clipped, edf_signal, write

from mne_sleepqc.cli import main


@pytest.fixture(autouse=True)
def in_a_folder_with_a_night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("night.edf"), edf_signal(clipped()))


def pages(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.html")}


def test_one_recording_gets_one_page_and_no_index(capsys):
    assert main(["report", "night.edf"]) == 0
    assert pages(".") == {"sleepqc-report/night.html"}
    out = capsys.readouterr().out
    assert "Usable with marks" in out
    assert " s of 5 min" in out


def test_an_output_that_ends_in_html_names_the_page(capsys):
    assert main(["report", "night.edf", "-o", "new/page.HTML", "--json"]) == 0
    [entry] = json.loads(capsys.readouterr().out)["recordings"]
    assert Path(entry["page"]).samefile("new/page.HTML")
    assert entry["verdict"] == "marked"
    assert entry["usable_duration"] == pytest.approx(296.5, abs=1)


def test_recordings_of_the_same_name_get_pages_of_their_own_whatever_the_jobs(capsys):
    for name in ("a/night.edf", "b/night.edf", "b/night.rec", "index.edf"):
        Path("study", name).parent.mkdir(parents=True, exist_ok=True)
        write(Path("study", name), edf_signal(background(30)))
    Path("study/broken.edf").touch()
    assert main(["report", "study", "-o", "one"]) == 1
    assert "broken.edf" in capsys.readouterr().err
    expected = {"index.html", "index-2.html", "a/night.html", "b/night.html", "b/night-2.html"}
    assert pages("one") == expected
    assert main(["report", "study", "-o", "two", "--jobs", "2"]) == 1
    for page in expected:
        assert Path("one", page).read_bytes() == Path("two", page).read_bytes()


def test_an_earlier_report_is_replaced_but_no_other_file_unless_asked(capsys):
    Path("mine.html").write_text("<p>Notes</p>")
    assert main(["report", "night.edf", "-o", "mine.html"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert Path("mine.html").read_text() == "<p>Notes</p>"
    assert main(["report", "night.edf", "-o", "mine.html", "--overwrite"]) == 0
    assert main(["report", "night.edf", "-o", "mine.html"]) == 0


def test_a_foreign_index_stops_the_run_before_any_work():
    Path("index.html").write_text("<p>Notes</p>")
    assert main(["report", ".", "-o", "."]) == 1
    assert pages(".") == {"index.html"}
    assert Path("index.html").read_text() == "<p>Notes</p>"


def test_an_absent_file_leaves_nothing_behind(capsys):
    assert main(["report", "absent.edf"]) == 1
    assert "absent.edf" in capsys.readouterr().err
    assert not Path("sleepqc-report").exists()


def test_an_experts_scoring_and_our_stages_join_the_page():
    Path("stages.txt").write_text("0\n" * 4 + "2\n" * 6)
    scoring = ["--expert", "stages.txt", "--mapping", "0=W,2=N2"]
    assert main(["report", "night.edf", "-o", "page.html", *scoring]) == 0
    assert "<dt>Total sleep</dt><dd>3 min</dd>" in Path("page.html").read_text("utf-8")
    assert main(["report", "night.edf", "-o", "page.html", "--stage", *scoring]) == 0
    assert "automatic stages" in Path("page.html").read_text("utf-8")


@pytest.mark.filterwarnings("default:heart.edf gets no stages")
def test_a_recording_that_cannot_be_staged_still_gets_its_page(capsys):
    write(Path("heart.edf"), edf_signal(background(), "ECG"))
    assert main(["report", "heart.edf", "-o", "heart.html", "--stage"]) == 0
    assert "warning: heart.edf gets no stages" in capsys.readouterr().err
    assert "No faults found" in Path("heart.html").read_text("utf-8")


def test_the_overrides_of_check_apply():
    assert main(["report", "night.edf", "-o", "page.html", "--rail", "EEG C3=-900:900"]) == 0
    assert "given by the user" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("flags", [["-o", "page.html"], ["--expert", "stages.txt"]])
def test_flags_for_one_recording_are_wrong_usage_with_several(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["report", "night.edf", "other.edf", *flags])


@pytest.mark.parametrize(
    ("words", "hint"), [(["page.html"], "-o page.html"), (["-o", "night.edf"], "is a file")]
)
def test_a_misplaced_output_is_wrong_usage_and_writes_nothing(words, hint, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["report", "night.edf", *words])
    assert hint in capsys.readouterr().err
    assert not pages(".")


def test_a_page_that_a_worker_wrote_elsewhere_is_a_failure(monkeypatch, capsys):
    monkeypatch.setattr("mne_sleepqc.viz.pages.page.report_to_html", lambda *_, **__: None)
    assert main(["report", "night.edf"]) == 1
    assert "a folder that the workers share" in capsys.readouterr().err
