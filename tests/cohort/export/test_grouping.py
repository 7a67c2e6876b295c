import warnings
from datetime import date, timedelta

import pytest
from bids_helpers import read_tsv

from mne_sleepqc import FormatError, export_bids
from mne_sleepqc.cli import main

BLANK = "X X X X"
ALPHA = "MRN448812 F 02-AUG-1969 Alphasurname_Forename"


@pytest.fixture
def clinic(tmp_path, write_night):
    """Return a function that writes nights a week apart, each with its patient field."""

    def fill(patients):
        for week, (name, patient) in enumerate(patients.items()):
            write_night(tmp_path / "clinic" / name, patient, date(2021, 3, 4) + timedelta(7 * week))

    return fill


def export(folder, **options):
    return export_bids(folder / "clinic", folder / "bids", key=folder / "key.tsv", **options)


def grouping(folder, names, **options):
    """Return a letter for each night's person or ? for none, and ! after them if it warns."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = export(folder, dry_run=True, **options)
    persons = {night.recording: night.person for night in result.nights}
    known = list(dict.fromkeys(filter(None, map(persons.get, names))))
    letters = ("abcdefgh"[known.index(persons[name])] if persons[name] else "?" for name in names)
    return "".join(letters) + "!" * bool(caught)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (ALPHA, "aa"),
        ("MRN448812 X X X", "aa"),
        ("STUDY7001 F 02-AUG-1969 FORENAME_ALPHASURNAME", "aa"),
        ("MRN550917 F 02-AUG-1969 Alphasurname_Twinname", "ab"),
        ("MRN550917 F 03-MAY-1991 Alphasurname_Forename", "ab"),
        ("MRN448812 M 03-MAY-1991 Betasurname_Othername", "ab"),
        (BLANK, "ab"),
        ("MRN448812 F 02-AUG-1969 Marriedsurname_Forename", "??"),
        ("MRN448812 F 08-FEB-1969 Alphasurname_Forename", "??"),
        ("MRN550917 F X Alphasurname_Forename", "??"),
    ],
)
def test_patient_fields_join_nights_unless_they_conflict(clinic, tmp_path, other, expected):
    clinic(patients := {"a.edf": ALPHA, "b.edf": other})
    assert grouping(tmp_path, patients) == expected


@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        (["X F X Female_33yr"] * 2, "ab"),
        (["Subject 7", "subject 7", "Subject 8"], "aab"),
        (["1 X X Alphasurname", "1 X X Betasurname", "1 X X Gammasurname"], "abc"),
    ],
)
def test_defaults_and_descriptions_join_nobody(clinic, tmp_path, patients, expected):
    clinic(patients := {f"{number}.edf": field for number, field in enumerate(patients)})
    assert grouping(tmp_path, patients) == expected


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ("ALPHA/psg_2021-03-04 ALPHA/psg_20210311_223107 BETA/psg_2021-03-18", "aab"),
        ("Alpha/night1/Traces Alpha/night2/Traces Beta/night1/Traces", "aab"),
        ("baseline/p01/x followup/p01/y baseline/p02/x", "aab"),
        ("p01_night1 p01_night2 p02_night1", "aab"),
        ("night1/p01 night2/p01 night1/p02", "aab"),
        ("night1 night2", "ab"),
        ("edfs/psg_2021-03-04 edfs/psg_2021-03-11", "ab"),
        ("site_A/psg_2021-03-04 site_A/psg_2021-03-11", "ab"),
        ("2021/03/psg_2021-03-04 2021/03/psg_2021-03-11", "ab"),
        ("Town/p01 Town/p02", "ab!"),
        ("Town/ucd018 Town/ucd022", "ab!"),
        ("Alpha/a Alpha/b", "aa!"),
    ],
)
def test_paths_join_nights_and_a_doubt_is_said(clinic, tmp_path, paths, expected):
    clinic(patients := {f"{path}.edf": BLANK for path in paths.split()})
    assert grouping(tmp_path, patients) == expected


def test_patient_fields_outrank_the_folder_unless_told_otherwise(clinic, tmp_path):
    other = "MRN550917 M X Betasurname"
    clinic(
        patients := {"p1/n1.edf": ALPHA, "p1/n2.edf": other, "p2/n1.edf": ALPHA, "p2/n2.edf": BLANK}
    )
    assert grouping(tmp_path, patients) == "abaa!"
    assert grouping(tmp_path, patients, group_by="folder") == "aabb"
    assert grouping(tmp_path, patients, group_by="patient") == "abac"


def test_a_dry_run_shows_rivals_and_its_table_decides_for_every_later_run(clinic, tmp_path, capsys):
    clinic({"a.edf": ALPHA, "b.edf": BLANK, "c.edf": BLANK})
    for name, stage in {"a_first.txt": "N2", "a_second.txt": "N3"}.items():
        (tmp_path / "clinic" / name).write_text(f"W\n{stage}\n{stage}\nW\n")
    table = tmp_path / "pairs.tsv"
    command = [
        "export",
        str(tmp_path / "clinic"),
        str(tmp_path / "bids"),
        "--key",
        str(tmp_path / "key.tsv"),
    ]
    assert main([*command, "--dry-run"]) == 1
    printed = capsys.readouterr()
    assert "a_first.txt or a_second.txt" in printed.err
    assert "3 recordings of 3 people" in printed.out
    assert "surname" not in printed.out + printed.err
    assert [path.name for path in tmp_path.iterdir()] == ["clinic"]
    main([*command, "--save-pairs", str(table)])
    text = table.read_text().replace("a.edf\t", "a.edf\ta_second.txt").replace("new-2", "new-1")
    table.write_text(text.replace("new-3\tyes", "\tno"))
    assert main([*command, "--pairs", str(table)]) == 0
    for options in ({"pairs": table}, {}):
        result = export(tmp_path, **options)
        assert (result.skipped, result.excluded, result.failed) == (
            ("a.edf", "b.edf"),
            ("c.edf",),
            {},
        )
    [events] = result.bids_root.glob("sub-*/ses-01/eeg/*_events.tsv")
    assert read_tsv(events)[1]["trial_type"] == "N3"
    assert len(read_tsv(result.bids_root / "participants.tsv")) == 1

    table.write_text("recording\tSubject\na.edf\tone\nb.edf\ttwo\n")
    assert all("contradicts the key" in e for e in export(tmp_path, pairs=table).failed.values())
    assert len(export(tmp_path, pairs=table).failed) == 2
    table.write_text(f"recording\tperson\texport\na.edf\tnew-1\nc.edf\t{events.parts[-4]}\tyes\n")
    for _ in range(2):
        result = export(tmp_path, pairs=table)
        assert (result.failed, len({night.person for night in result.nights})) == ({}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording\tscoring\nz.edf\tnone", "line 2: .* has no file z.edf"),
        ("recording\tscoring\na.edf\tz.txt", "line 2: .* has no file z.txt"),
        ("recording\tperson\na.edf\tone\na.edf\ttwo", "line 3: a.edf has two rows"),
        ("recording\texport\na.edf\tperhaps", "Write yes or no"),
        ("recording\twho\na.edf\tone", "decides nothing"),
    ],
)
def test_a_slip_in_the_table_is_named_before_anything_is_written(clinic, tmp_path, text, message):
    clinic({"a.edf": BLANK})
    (tmp_path / "pairs.tsv").write_text(text)
    with pytest.raises(FormatError, match=message):
        export(tmp_path, pairs=tmp_path / "pairs.tsv")
    assert not (tmp_path / "bids").exists()
