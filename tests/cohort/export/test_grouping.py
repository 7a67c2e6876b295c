"""Who is who. A letter stands for a night's person, ? for one that waits, and ! for a warning."""

import string

import pytest
from bids_helpers import read_tsv

from mne_sleepqc import FormatError
from mne_sleepqc.cli import main

BLANK = "X X X X"
ALPHA = "MRN448812 F 02-AUG-1969 Alphasurname_Forename"
BETA = "MRN550917 M 17-JAN-1975 Betasurname_Othername"
EACH = string.ascii_lowercase


def grouping(clinic, patients, **options):
    for name, patient in patients.items():
        if not (clinic.source / f"{name}.edf").exists():
            clinic.add(f"{name}.edf", patient)
    result = clinic.export(**{"dry_run": True} | options)
    persons = {night.recording.removesuffix(".edf"): night.person for night in result.nights}
    assert len(result.waiting) == len(result.failed) == list(persons.values()).count(None)
    known = list(dict.fromkeys(filter(None, map(persons.get, patients))))
    letters = (EACH[known.index(persons[name])] if persons[name] else "?" for name in patients)
    return "".join(letters) + ("!" if clinic.told else "")


FIELDS = [
    (ALPHA, ALPHA, "aa"),
    (ALPHA, "MRN448812 X X X", "aa"),
    (ALPHA, "mrn-448812 X X X", "aa"),
    (ALPHA, "STUDY7001 F 02-AUG-1969 FORENAME_ALPHASURNAME", "aa"),
    (ALPHA, "Alphasurname, Forename 02.08.1969 MRN448812", "aa"),
    (ALPHA, "Forename Alphasurname (f) DOB 1969-08-02", "aa"),
    ("E1001 M 01-FEB-1950 Müller_Jörg", "E2002 M 01-FEB-1950 Mueller_Joerg", "aa"),
    ("E1001 M 01-FEB-1950 O'Brien_Sean", "E2002 M 01-FEB-1950 OBRIEN_SEAN", "aa"),
    ("0004471 M 01-FEB-1950 X", "4471 M 01-FEB-1950 X", "aa"),
    ("E1001 M 01-FEB-1950 Wu_Li", "E2002 M 01-FEB-1950 Li_Wu", "aa"),
    ("X M 01-FEB-1950 van_der_Berg_Jan", "X M 01-FEB-1950 Vanderberg_Jan", "aa"),
    ("771234 X X X", "X X X 771234", "aa"),
    ("Subject 7", "subject_07", "aa"),
    # Twins, namesakes, a code that was given twice, and fields that say nothing.
    (ALPHA, "MRN550917 F 02-AUG-1969 Alphasurname_Twinname", "ab"),
    (ALPHA, "MRN550917 F 03-MAY-1991 Alphasurname_Forename", "ab"),
    (ALPHA, "MRN448812 M 03-MAY-1991 Betasurname_Othername", "ab"),
    (ALPHA, "MRN550917 F 02-AUG-1969 Betasurname_Othername", "ab"),
    (ALPHA, BLANK, "ab"),
    ("ST12345-001 X X X", "ST12345-002 X X X", "ab"),
    ("ID000 X X Last_First", "ID000 X X Last_First", "ab"),
    ("Subject 7", "Subject 8", "ab"),
    ("X F X Female_33yr", "X F X Female_33yr", "ab"),
    ("12345 M X Doe_John", "12345 M X Doe_John", "ab"),
    ("Test X X Patient", "Test X X Patient", "ab"),
    ("X M 01-FEB-1950 X", "X M 01-FEB-1950 X", "ab"),
    # A marriage, and slips of each kind.
    (ALPHA, "MRN448812 F 02-AUG-1969 Marriedsurname_Forename", "??"),
    (ALPHA, "X F 02-AUG-1969 Marriedsurname_Forename", "??"),
    (ALPHA, "MRN448812 F 08-FEB-1969 Alphasurname_Forename", "??"),
    (ALPHA, "MRN550917 F 08-FEB-1969 Alphasurname_Forename", "??"),
    (ALPHA, "MRN550917 F 02-AUG-1996 Alphasurname_Forename", "??"),
    (ALPHA, "MRN448812 M 02-AUG-1969 Alphasurname_Forename", "??"),
    (ALPHA, "MRN550917 F X Alphasurname_Forename", "??"),
    (ALPHA, "MRN550917 F 02-AUG-1969 Alfasurname_Forename", "??"),
    ("X M 01-FEB-1950 Okafor_John", "X M 01-FEB-1950 Okafor_John_P", "??"),
    ("X M 01-FEB-1950 Okafor_John", "X M 01-FEB-1950 Okafor_J", "??"),
    ("X M X Meier_Hans", "X M X Meyer_Hans", "??"),
    ("E1001 M 01-FEB-1950 Okafor", "E2002 M 01-FEB-1950 Okafor", "??"),
    ("E1 F 01-FEB-1950 Lind_Maja", "E2 F 01-FEB-1950 Weber_Maja", "??"),
    ("E1 M 01-FEB-1950 Okafor_John", "E2 M 01-FEB-1950 Okafor_J", "??"),
    ("771234 X X X", "MRN771234 X X X", "??"),
    # Too little to go by.
    ("X X X Okafor", "X X X Okafor", "??"),
    ("001 X X X", "001 X X X", "??"),
]


@pytest.mark.parametrize(("first", "second", "expected"), FIELDS)
def test_two_patient_fields(clinic, first, second, expected):
    assert grouping(clinic, {"a": first, "b": second}) == expected


@pytest.mark.parametrize(
    ("second", "is_joined"),
    [
        ("E2002 M 01-FEB-1950 Mueller_Joerg", True),
        ("X M 01-FEB-1950 Müller_Jörg_P", None),
        ("E2002 M 02-JAN-1950 Müller_Jörg", None),
        ("E2002 M 09-MAY-1981 Müller_Jörg", False),
    ],
)
def test_the_key_alone_compares_a_later_delivery(clinic, second, is_joined):
    first = clinic.add("a.edf", "E1001 M 01-FEB-1950 Müller_Jörg")
    [subject] = (night.person for night in clinic.export().nights)
    first.unlink()
    clinic.add("b.edf", second)
    [night] = clinic.export(dry_run=True).nights
    assert (night.person and night.person == subject) is is_joined
    assert "ller" not in clinic.key.read_text("utf-8")


@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        (["1 X X Alphasurname", "1 X X Betasurname", "1 X X Gammasurname"], "abc"),
        (["700100 X X X"] * 7, "a" * 7),
        (["700100 X X X"] * 8, EACH[:8] + "!"),
        (["Northside Sleepworks"] * 3, "aaa"),
        (["Northside Sleepworks"] * 4, "????"),
        (["Northside Sleepworks"] * 8, EACH[:8] + "!"),
        (["700100 X X Northside_Sleepworks"] * 8, "?" * 8),
        ([ALPHA] * 8, "a" * 8 + "!"),
        ([f"77{n}00 M 01-FEB-1950 Surname{x}_John" for n, x in enumerate("abcdefgh")], EACH[:8]),
        # A field that fits two people joins neither, and not them.
        ([ALPHA, "X F X Alphasurname_Forename", "X F 03-MAY-1991 Alphasurname_Forename"], "???"),
        ([ALPHA, ALPHA, ALPHA.replace("02-AUG", "08-FEB"), BETA], "???a"),
    ],
)
def test_a_field_that_many_share(clinic, patients, expected):
    assert grouping(clinic, {f"{n:03}": field for n, field in enumerate(patients)}) == expected


def series(form, n):
    return " ".join(form.format(number) for number in range(1, n + 1))


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        # Paths that plainly name a person.
        ("OKAFOR/psg_2021-03-04 OKAFOR/psg_20210311_223107 LIND/psg_2021-03-18", "aab"),
        ("Okafor/night1/Traces Okafor/night2/Traces Lind/night1/Traces", "aab"),
        ("Patient_A/n1 Patient_A/n2 Patient_B/n1", "aab"),
        ("Okafor/DATALOG/20210304/x Okafor/DATALOG/20210305/x Lind/DATALOG/20210304/x", "aab"),
        ("001_V1 001_V2 002_V1", "aab"),
        ("OSA01/night1 OSA01/night2 OSA02/night1", "aab"),
        ("Lind,_Maja/2021-03-04/rec Lind,_Maja/2021-04-10/rec Lind,_Nils/2021-03-05/rec", "aab"),
        ("Wu/night1 Wu/night2 Ng/night1", "aab"),
        ("700123/psg1 700123/psg2 700124/psg1", "aab"),
        ("baseline/p01/x followup/p01/y baseline/p02/x", "aab"),
        ("p01_night1 p01_night2 p02_night1", "aab"),
        ("p01_s1 p01_s2 p02_s1", "aab"),
        ("P1_placebo p01_drug p10_drug", "aab"),
        ("night1/p01 night2/p01 night1/p02", "aab"),
        ("2021/p01 2022/p01 2021/p02", "aab"),
        ("sub-01/ses-1/sub-01_ses-1 sub-01/ses-2/sub-01_ses-2 sub-02/ses-1/sub-02_ses-1", "aab"),
        ("Okafor_night1 Okafor_night2 Lind_night1", "aab"),
        ("OSA_001_visit1 OSA_001_visit2 OSA_002_visit1", "aab"),
        ("Town/p01_night1 Town/p01_night2 Town/p02_night1", "aab"),
        (series("p01/night{}", 14), "a" * 14),
        # Numbers and dates that count people.
        (series("OSA_Study_{:03}", 20), EACH[:20]),
        (series("study{}", 3), "abc"),
        (series("night{}", 3), "abc"),
        (series("Night_{:03}", 3), "abc"),
        (series("Embla_202103{:02}", 3), "abc"),
        (series("March/psg{}", 3), "abc"),
        (series("SN1234567/202103{:02}", 3), "abc"),
        (series("edfs/psg_2021-03-{:02}", 3), "abc"),
        (series("2021/03/psg_2021-03-{:02}", 3), "abc"),
        (series("2021-03-{:02}/psg", 3), "abc"),
        (series("2021_Q1/psg{}", 3), "abc"),
        (series("site_A/psg_2021-03-{:02}", 3), "abc"),
        (series("Room_2/psg_2021-03-{:02}", 3), "abc"),
        (series("Dr_Okafor/psg{}", 3), "abc"),
        (series("insomnia/{}", 3), "abc"),
        (series("Town/p0{}", 3), "abc"),
        (series("Town/{:03}", 9), EACH[:9]),
        ("site_A/p01 site_B/p01 controls/p01", "abc"),
        ("a b c", "abc"),
        # Worth a look, either way.
        ("Okafor/a Okafor/b Lind/a", "aab!"),
        ("PSG1/20210304 PSG1/20210305 PSG2/20210304", "aab!"),
        (series("Embla_night{}", 3), "abc!"),
        ("Ward_John/night1 Ward_John/night2", "ab!"),
        (series("DATALOG/202103{:02}/x", 6), "abcdef!"),
        ("C01_BL C01_FU C02_BL", "abc!"),
        (series("Unitrec_202103{:02}", 9), EACH[:9] + "!"),
        (series("Town/psg_2021-03-{:02}", 9), EACH[:9] + "!"),
        ("Light/night1 Light/night2", "ab!"),
        ("Town/ucd018 Town/ucd022", "ab!"),
        ("Town/Okafor Town/Lind", "ab!"),
        ("Okafor_1 Okafor_2 Lind_1 Lind_2", "abcd!"),
        # Nobody can tell.
        ("Okafor_2021-03-04 Okafor_2021-04-10 Lind_2021-03-05", "??a"),
        ("4471955_20210304 4471955_20210410", "??"),
        ("Okafor_1950-02-01/psg Okafor_1971-11-23/psg", "??"),
        ("2021/Okafor 2022/Okafor", "??"),
        ("Müller/nacht1 Mueller/nacht2", "??"),
        ("S1/Okafor S1/Lind", "??"),
        ("north/p01 south/p01 south/p02", "??a"),
        ("delivery1/Okafor/psg delivery2/Okafor/psg", "??"),
        (series("P300_{:03}", 3), "???"),
        (series("Okafor/night{}", 6), "?" * 6),
    ],
)
def test_paths_of_nights_without_a_patient(clinic, paths, expected):
    assert grouping(clinic, dict.fromkeys(paths.split(), BLANK)) == expected


@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        ({"p1/night1": ALPHA, "p1/night2": BLANK, "other": ALPHA}, "aaa"),
        ({"Okafor/night1": "X X X Okafor", "Okafor/night2": "X X X Okafor"}, "aa"),
        ({f"p1/night{n}": "700100 X X X" for n in range(9)}, "a" * 9),
        ({f"p{n}/psg": "700100 X X X" for n in range(9)}, EACH[:9] + "!"),
        ({"Town/1": ALPHA, "Town/2": BETA}, "ab"),
        ({"Town/1": ALPHA, "Town/2": BETA, "Town/3": BLANK}, "ab?"),
        ({"Town_2021-03-04": ALPHA, "Town_2021-03-05": BETA}, "ab"),
        ({"p1/night1": ALPHA, "p1/night2": BETA}, "??"),
        ({"p1/night1": "X M X X", "p1/night2": "X F X X"}, "??"),
        ({"p1/psg": ALPHA, "p2/psg": ALPHA}, "??"),
    ],
)
def test_paths_beside_patient_fields(clinic, patients, expected):
    assert grouping(clinic, patients) == expected


def test_group_by_decides_what_the_evidence_leaves_open(clinic):
    patients = {"p1/n1": ALPHA, "p1/n2": BETA, "p2/n1": ALPHA, "p2/n2": BLANK}
    assert grouping(clinic, patients) == "????"
    assert grouping(clinic, patients, group_by="folder") == "aabb!"
    assert grouping(clinic, patients, group_by="patient") == "abac"


def test_group_by_folder_passes_over_the_date_of_a_visit_but_not_of_a_birth(clinic):
    folders = ("Lind_2021-03-04", "Lind_2021-04-10", "Weber_1950-02-01", "Weber_1971-11-23")
    patients = {f"{folder}/psg": BLANK for folder in folders}
    assert grouping(clinic, patients, group_by="folder") == "aabc"


def test_a_known_patient_in_another_subject_s_folder_waits(clinic):
    patients = {"a": ALPHA, "p1/night1": BLANK}
    assert grouping(clinic, patients, dry_run=False) == "ab"
    assert grouping(clinic, patients | {"p1/night2": ALPHA}) == "ab?"


def test_nobody_sleeps_in_two_beds_at_once(clinic):
    clinic.add("bed1.edf", "700100 X X X", day=1)
    clinic.add("bed2.edf", "700100 X X X", day=1, at=20)
    patients = dict.fromkeys(["bed1", "bed2"])
    assert grouping(clinic, patients) == "??"
    assert grouping(clinic, patients, group_by="patient") == "aa!"
    clinic.add("bed2.edf", "700100 X X X", day=1, at=60, label="Flow")
    assert grouping(clinic, patients) == "aa"


def command(clinic, *flags):
    return main(["export", *map(str, (clinic.source, clinic.root, "--key", clinic.key, *flags))])


def test_nights_in_doubt_wait_for_the_table_that_the_run_writes(clinic, capsys):
    clinic.add("a.edf", ALPHA)
    clinic.add("b.edf", ALPHA.replace("Alphasurname", "Marriedsurname"))
    for name in ("c.edf", "d.edf"):
        clinic.add(name, BETA)
    summary = "2 nights of 1 person: 2 by the patient field; 2 more without a person"
    for flags in (["--dry-run"], []):
        assert command(clinic, *flags) == 1
        printed = capsys.readouterr()
        assert summary in printed.out
        assert "surname" not in printed.out + printed.err
        assert clinic.key.parent.exists() is not bool(flags)
    table = clinic.key.with_name("key-pairs.tsv")
    assert str(table) in printed.out
    assert [row["patient_field"] for row in read_tsv(table)][::2] == [ALPHA, ""]
    assert clinic.export(pairs=table).waiting == ("a.edf", "b.edf")

    table.write_text(table.read_text().replace(".edf\t\t\t", ".edf\t\tone\t"))
    assert clinic.export(pairs=table).done == ("a.edf", "b.edf")
    assert len(read_tsv(clinic.root / "participants.tsv")) == 2
    # Once confirmed, either spelling is known.
    clinic.add("e.edf", ALPHA.replace("Alphasurname", "Marriedsurname"))
    result = clinic.export()
    assert (result.done, result.nights[-1].person) == (("e.edf",), result.nights[0].person)


def test_a_table_that_may_hold_edits_is_never_overwritten(clinic):
    for name in ("a.edf", "b.edf"):
        clinic.add(name, "X X X Okafor")
    first = clinic.export().pairs
    first.write_text("my edits")
    assert clinic.export().pairs == first
    clinic.add("c.edf", "X X X Okafor")
    assert len(read_tsv(clinic.export().pairs)) == 3
    assert first.read_text() == "my edits"


def test_a_night_outside_the_table_follows_the_one_with_its_patient(clinic):
    patients = {"a": ALPHA, "b": BLANK, "c": ALPHA, "d": BETA, "e": BETA, "f": BETA}
    table = clinic.table("recording|person\na.edf|one\nb.edf|one\nd.edf|two\ne.edf|three")
    assert grouping(clinic, patients, pairs=table) == "aaabc?"


def test_a_dry_run_shows_rivals_and_its_table_decides_for_every_later_run(clinic, capsys):
    for name, patient in {"a.edf": ALPHA, "b.edf": BLANK, "c.edf": BLANK}.items():
        clinic.add(name, patient)
    for name, stage in {"a_first.txt": "N2", "a_second.txt": "N3"}.items():
        (clinic.source / name).write_text(f"W\n{stage}\n")
    table = clinic.folder / "pairs.tsv"
    assert command(clinic, "--save-pairs", table) == 1
    assert "a_first.txt or a_second.txt" in capsys.readouterr().err
    text = table.read_text().replace("a.edf\t", "a.edf\ta_second.txt").replace("new-2", "new-1")
    table.write_text(text.replace("new-3\tyes", "\tno"))
    assert command(clinic, "--pairs", table) == 0
    for options in ({"pairs": table}, {}):
        result = clinic.export(**options)
        assert (result.skipped, result.excluded) == (("a.edf", "b.edf"), ("c.edf",))
    assert read_tsv(clinic.file("a.edf", "events.tsv"))[1]["trial_type"] == "N3"
    [subject] = (row["participant_id"] for row in read_tsv(clinic.root / "participants.tsv"))

    failed = clinic.export(pairs=clinic.table("recording|Subject\na.edf|one\nb.edf|two")).failed
    assert ["contradicts the key" in error for error in failed.values()] == [True, True]
    table = clinic.table("recording|person|export\nc.edf|sub-b2b2b2|yes")
    assert "the key does not have" in clinic.export(pairs=table).failed["c.edf"]
    table = clinic.table(f"recording|person|export\na.edf|new-1\nc.edf|{subject}|yes")
    for _ in range(2):
        result = clinic.export(pairs=table)
        assert (result.failed, {night.person for night in result.nights}) == ({}, {subject})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording|scoring\nz.edf|none", "line 2: .* has no file z.edf"),
        ("recording|scoring\na.edf|z.txt", "line 2: .* has no file z.txt"),
        ("recording|person\na.edf|one\na.edf|two", "line 3: a.edf has two rows"),
        ("recording|export\na.edf|perhaps", "Write yes or no"),
        ("recording|who\na.edf|one", "decides nothing"),
    ],
)
def test_a_slip_in_the_table_is_named_before_anything_is_written(clinic, text, message):
    clinic.add("a.edf")
    with pytest.raises(FormatError, match=message):
        clinic.export(pairs=clinic.table(text))
    assert not clinic.root.exists()
