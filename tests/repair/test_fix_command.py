import json

import pytest
from edf_builder import edf_bytes, field, save, signal, stamps

from mne_sleepqc.cli import main

FIXED = edf_bytes()
BROKEN = edf_bytes(n_records=-1)


@pytest.fixture
def study(tmp_path):
    for name in ("a.edf", "site 2/a.edf", "site 2/b.REC"):
        save(tmp_path / "study", BROKEN, name)
    save(tmp_path / "study", b"notes", "notes.txt")
    return tmp_path / "study"


def fix(*arguments):
    return main(["fix", *map(str, arguments)])


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def test_the_plan_shows_field_old_new_and_reason_and_writes_nothing(study, capsys):
    before = contents(study)
    assert fix(study / "a.edf") == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[1] == ["channel", "field", "old", "new", "reason"]
    assert lines[2][:5] == ["-", "n_records", "-1", "10", "The"]
    assert contents(study) == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_keeps_its_layout_and_one_bad_file_stops_nothing(study, capsys, jobs):
    save(study, b"", "0-empty.edf")
    assert fix(study, "-o", study / "fixed", "-j", jobs) == 1
    assert "0-empty.edf is empty" in capsys.readouterr().err
    expected = dict.fromkeys(["a.edf", "site 2/a.edf", "site 2/b.REC"], FIXED)
    assert contents(study / "fixed") == expected
    fix(study, "-o", study / "fixed", "--overwrite")
    assert contents(study / "fixed") == expected


def test_a_folder_is_repaired_in_place_and_restored(study, capsys):
    save(study, FIXED, "valid.edf")
    before = contents(study)
    assert fix(study, "--in-place") == 0
    assert contents(study) == {name: FIXED if "txt" not in name else b"notes" for name in before}
    assert "4 files: 3 changed, 1 unchanged, 0 failed." in capsys.readouterr().out
    assert fix(study, "--undo") == 0
    assert contents(study) == before
    assert fix(study / "valid.edf", "--undo") == 1
    assert "no undo record" in capsys.readouterr().err


def test_a_cluster_copies_repairs_and_restores_by_relative_paths(study, monkeypatch, dask_client):
    save(study, b"", "empty.edf")
    before = contents(study)
    monkeypatch.chdir(study.parent)
    shared = ["--scheduler", dask_client.scheduler.address, "--undo-dir", "undo"]
    assert fix("study", "-o", "fixed", *shared) == 1
    copies = contents(study.parent / "fixed")
    assert copies == dict.fromkeys(["a.edf", "site 2/a.edf", "site 2/b.REC"], FIXED)
    assert fix("study", "--in-place", *shared) == 1
    assert contents(study) == before | copies
    assert len(contents(study.parent / "undo")) == 3
    assert fix("study", "--undo", *shared) == 0
    assert contents(study) == before


def test_the_plan_shows_blank_values_and_leading_spaces(tmp_path, capsys):
    fix(save(tmp_path, edf_bytes(n_records="  10", start_time="")))
    out = capsys.readouterr().out
    assert '"  10"' in out
    assert '""' in out


def test_an_output_without_its_flag_is_explained(study, capsys):
    assert fix(study / "a.edf", study / "new.edf") == 1
    assert "new.edf does not exist. To name the repaired file" in capsys.readouterr().err


def test_an_undo_passes_over_files_that_were_never_downloaded(study):
    (study / "absent.edf").symlink_to("annex/object")
    assert fix(study, "--undo") == 0


def test_the_json_log_has_the_form_of_version_1(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, edf_bytes([signal(unit="")], start_time="22:00:00"))
    assert fix("night.edf", "--output", "out.edf", "--json") == 0
    log = json.loads(capsys.readouterr().out)
    (entry,) = log.pop("files")
    (change,), (finding,) = entry.pop("changes"), entry.pop("remaining")
    assert log == {"format": "mne-sleepqc-fix", "version": 1, "mode": "copy"}
    assert entry == {
        "path": "night.edf",
        "error": None,
        "output": "out.edf",
        "undo_record": None,
        "warnings": [],
    }
    assert change.pop("reason")
    assert change == {"field": "start_time", "old": "22:00:00", "new": "22.00.00", "channel": None}
    assert list(finding) == ["code", "severity", "message", "remedy", "channel"]


def test_values_are_given_by_option(tmp_path):
    path, output = (
        save(tmp_path, edf_bytes([signal(unit="", physical_min=500)])),
        tmp_path / "o.edf",
    )
    options = ["--label", "EEG C3=Cz", "--unit", "Cz=mV", "--range", "Cz=-2.048:2.047"]
    options += ["--rail", "Cz=none:2000", "--start", "2021-07-08T23:01:02"]
    assert fix(path, "-o", output, *options) == 0
    written = [field(output, name, 0) for name in ("label", "unit", "physical_min", "physical_max")]
    assert written == ["Cz", "mV", "-2.048", "2"]
    assert field(output, "start_date") == "08.07.21"


def test_an_absent_channel_fails_one_file_but_not_a_batch(study, capsys):
    assert fix(study / "a.edf", "--unit", "Cz=uV") == 1
    assert fix(study, "--unit", "Cz=uV", "--label", "Cz=EEG Cz") == 0
    assert capsys.readouterr().out.count("'Cz'") == 1


def test_a_batch_prints_a_line_for_each_kind_of_change_and_not_for_each_file(tmp_path, capsys):
    for n in range(1, 13):
        signals = [signal(range(10 * n), unit="", label="C3" if n > 2 else "c3")]
        save(tmp_path, edf_bytes(signals, records=n, n_records=-1), f"{n:02}.edf")
    assert fix(tmp_path, "--label", "c3=C3-M2") == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line]
    groups = [line.split(maxsplit=2) for line in lines if line.startswith(" ")]
    assert [(int(files), text[:22]) for files, _, text in groups] == [
        (12, "The header does not st"),
        (2, "Label 'c3' becomes 'C3"),
        (12, "C3-M2: The unit is bla"),
    ]
    assert lines[5].startswith("There is no channel 'c3' in 10 of 12 files")
    assert len(lines) == 8
    fix(tmp_path, "--verbose")
    assert capsys.readouterr().out.count("n_records") == 12


def test_a_batch_resumes_but_takes_no_other_file_for_its_own(study, tmp_path, capsys):
    done = save(tmp_path / "out", FIXED, "a.edf")
    written = done.stat()
    assert fix(study, "-o", tmp_path / "out") == 0
    assert list(contents(tmp_path / "out").values()) == [FIXED] * 3
    assert done.stat().st_ino == written.st_ino
    assert "An earlier run had written 1." in capsys.readouterr().out
    assert fix(study, "-o", tmp_path / "out", "--anonymize") == 1
    assert capsys.readouterr().err.count("exists with other content") == 3
    assert done.read_bytes() == FIXED


def test_strict_fails_until_text_and_path_identify_nobody(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tals = stamps(range(10), {2: b"+2.5\x14door opens\x14\0"})
    save(tmp_path / "in", edf_bytes(tals=tals, patient="X F X Testname"), "TESTNAME/psg.edf")
    assert fix("in", "-o", "a", "--anonymize") == 0
    assert "at 2.5 s" in capsys.readouterr().err
    assert fix("in/TESTNAME", "-o", "b", "--anonymize", "--strict") == 1
    assert fix("in", "-o", "c", "--scrub", "--strict") == 1
    assert "a name or code in its folder names" in capsys.readouterr().err
    options = ["--scrub", "--strict", "--keep-sex", "--text-list", "texts.tsv"]
    assert fix("in/TESTNAME", "-o", "d", *options) == 0
    assert b"door" not in (tmp_path / "d/psg.edf").read_bytes()
    table = tmp_path / "texts.tsv"
    table.write_text(table.read_text().replace("\tno", "\tyes"))
    assert fix("in/TESTNAME", "-o", "e", *options) == 0
    assert b"door opens" in (tmp_path / "e/psg.edf").read_bytes()
    assert field(tmp_path / "e/psg.edf", "patient") == "X F X X"


def test_a_utf8_label_is_printed_and_typed_as_it_was_written(tmp_path, capsys):
    path = save(tmp_path, edf_bytes([signal(label="Imp\u00e9dance", unit="")]))
    assert fix(path, "--unit", "Imp\u00e9dance=Ohm") == 0
    assert "  Imp\u00e9dance  unit" in capsys.readouterr().out


def test_scoring_files_are_anonymised_too_and_nothing_identifying_is_printed(tmp_path, capsys):
    content = edf_bytes(
        [], records=1, tals=stamps([0]), record_duration=0, patient="X X X Testname"
    )
    path = save(tmp_path, content)
    assert fix(tmp_path, "--in-place", "--anonymize") == 0
    out, err = capsys.readouterr()
    assert field(path, "patient") == "X X X X"
    assert "holds the identifying fields" in err
    assert "Testname" not in out + err


def test_control_characters_in_a_header_do_not_reach_the_terminal(tmp_path, capsys):
    fix(save(tmp_path, edf_bytes([signal(label=b"\x1b[2J\x9bEEG", unit="")])))
    out = capsys.readouterr().out
    assert "\\x1b[2J" in out
    assert out.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--in-place", "--undo"],
        ["--overwrite"],
        ["--shift-days", "3"],
        ["--undo", "--anonymize"],
        ["--unit", "uV"],
        ["--strict"],
        ["--keep-age", "--anonymize"],
        ["--undo", "--plan", "plan.tsv"],
        ["--scrub", "-o", "out/", "--text-list", "out/texts.tsv"],
        ["--range", "Cz=1"],
        ["--rail", "Cz=low:high"],
        ["--start", "yesterday"],
        ["site 2/a.edf", "-o", "out"],
        ["--in-place", "--anonymize", "--undo-dir", "undo"],
    ],
    ids=" ".join,
)
def test_wrong_usage_exits_with_2_before_anything_is_written(study, monkeypatch, arguments):
    monkeypatch.chdir(study)
    before = contents(study)
    with pytest.raises(SystemExit, match="2"):
        fix("a.edf", *arguments)
    assert contents(study) == before


@pytest.mark.parametrize("is_in_place", [False, True])
def test_strict_names_each_file_that_was_not_cleaned(tmp_path, capsys, is_in_place):
    folder = save(tmp_path / "clinic", edf_bytes(), "a.edf").parent
    mode = ["--in-place"] if is_in_place else ["-o", str(tmp_path / "out")]
    command = ["fix", str(folder), "--scrub", *mode]
    assert main([*command, "--strict"]) == 0
    others = [save(folder, b"Okafor", name) for name in ("a.txt", "letters/b.pdf", ".git/c")]
    assert main(command) == 0
    assert "not cleaned" not in capsys.readouterr().err
    assert main([*command, "--strict", "--json"]) == 1
    printed = capsys.readouterr()
    expected = [str(path) for path in (folder / ".git", *others[:2])]
    assert json.loads(printed.out)["not_cleaned"] == expected
    assert all(f"{path} was not cleaned" in printed.err for path in expected)
