"""A night is known by its content, and a later run loses nothing."""

import json
import os
import random
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest
from bids_helpers import contents, read_tsv

from mne_sleepqc import FormatError, fix_header

ALPHA = "MRN448812 F 02-AUG-1969 Alphasurname_Forename"
BETA = "MRN550917 M 17-JAN-1975 Betasurname_Othername"
INVERT = "recording|channel|action|value|apply\na.edf|EEG C3-M2|invert||yes"


def codes(path):
    return edfio.read_edf(path).signals[0].digital.tobytes()


def published(clinic):
    """Return the subject and the session of each night in the dataset, by its samples."""
    files = list(clinic.root.glob("sub-*/ses-*/eeg/*.edf"))
    places = {codes(file): file.parts[-4:-2] for file in files}
    assert len(places) == len(files)
    return places


def keep_only_the_key(clinic):
    for file in clinic.key.parent.iterdir():
        if file != clinic.key:
            file.unlink()


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def add_column(path, name, value):
    header, *rows = path.read_text("utf-8").splitlines()
    path.write_text("\n".join([f"{header}\t{name}", *(f"{r}\t{value}" for r in rows)]), "utf-8")


def copies(clinic):
    return [text.decode() for text in contents(clinic.key.with_name("key-edits")).values()]


def test_a_night_is_known_after_a_move_and_a_repair_of_its_header(clinic):
    old = clinic.add("a.edf", ALPHA, day=1, seed=1)
    clinic.export()
    before = published(clinic)
    old.unlink()
    clinic.add("later/b.edf", ALPHA, day=2, seed=1, label="C3")
    assert clinic.export().done == ("later/b.edf",)
    assert "another start" in clinic.told
    assert published(clinic) == before


@pytest.mark.parametrize("patient", [ALPHA, "X X X X"])
def test_other_samples_under_a_known_name_and_start_replace_nothing(clinic, patient):
    clinic.add("psg.edf", patient, day=1)
    clinic.export()
    before, second = published(clinic), codes(clinic.add("psg.edf", patient, day=1))
    assert "other samples" in clinic.export().failed["psg.edf"]
    assert published(clinic) == before
    [place] = before.values()
    shutil.rmtree(clinic.root.joinpath(*place))
    assert clinic.export().done == ("psg.edf",)
    assert published(clinic) == {second: place}
    clinic.add("psg.edf", patient, day=1)
    clinic.export(pairs=clinic.table("recording|person\npsg.edf|another"))
    assert published(clinic).items() > {second: place}.items()
    assert "Check that the table's row is meant for it" in clinic.told


def test_a_key_that_points_at_another_night_overwrites_nothing(clinic):
    for name in ("a.edf", "b.edf"):
        clinic.add(name, ALPHA)
    clinic.export()
    before = contents(clinic.root)
    for old, new in (("ses-01", "ses-0x"), ("ses-02", "ses-01"), ("ses-0x", "ses-02")):
        edit(clinic.key, old, new)
    assert ["never overwritten" in e for e in clinic.export().failed.values()] == [True, True]
    assert contents(clinic.root) == before


def test_another_recording_under_a_night_s_sidecar_is_not_overwritten(clinic):
    clinic.add("a.edf")
    clinic.export()
    clinic.add("b.edf").replace(clinic.files["a.edf"])
    assert "never overwritten" in clinic.export(line_freq=50).failed["a.edf"]


@pytest.mark.parametrize("new", ["881234 M X X", "771234 F X X"])
def test_one_changed_trait_makes_its_night_wait(clinic, new):
    clinic.add("a.edf", "771234 M X X", day=1, seed=1)
    clinic.export()
    clinic.add("a.edf", new, day=1, seed=1)
    assert "now names another patient" in clinic.export().failed["a.edf"]


def test_a_copy_of_an_exported_night_waits_and_leaving_it_out_spares_the_original(clinic):
    original = clinic.add("a.edf", ALPHA)
    clinic.export()
    shutil.copy(original, clinic.source / "b.edf")
    assert clinic.export().waiting == ("b.edf",)
    assert clinic.export(pairs=clinic.table("recording|export\nb.edf|no")).excluded == ("b.edf",)
    original.rename(clinic.source / "c.edf")
    result = clinic.export()
    assert (result.skipped, result.excluded, clinic.told) == (("c.edf",), ("b.edf",), "")


def test_two_new_files_with_the_same_samples_are_pointed_out(clinic):
    shutil.copy(clinic.add("a.edf"), clinic.source / "b.edf")
    clinic.export(dry_run=True)
    assert "b.edf has the samples of a.edf" in clinic.told


def test_a_night_that_is_left_out_stays_out_under_any_name_and_with_new_samples(clinic):
    clinic.add("a.edf", ALPHA)
    withdrawn = clinic.add("b.edf", BETA)
    clinic.export(pairs=clinic.table("recording|export\nb.edf|no"))
    withdrawn.rename(clinic.source / "c.edf")
    assert clinic.export().excluded == ("c.edf",)
    copy = shutil.copy(clinic.source / "c.edf", clinic.source / "d.edf")
    assert clinic.export().excluded == ("c.edf", "d.edf")
    copy.unlink()
    clinic.add("c.edf", BETA)
    assert clinic.export().excluded == ("c.edf",)
    assert "like an earlier recording" in clinic.told
    assert clinic.export(pairs=clinic.table("recording|export\nc.edf|yes")).done == ("c.edf",)
    clinic.export(pairs=clinic.table("recording|export\nc.edf|no"))
    assert "c.edf is left out, but an earlier run exported it" in clinic.told


def test_the_key_alone_keeps_every_choice(clinic):
    source = clinic.add("a.edf", ALPHA, notes=[(5, "toilet")])
    clinic.add("b.edf", BETA)
    (scoring := clinic.source / "codes.txt").write_text("0\n7\n")
    options = {
        "pairs": clinic.table("recording|scoring|export\na.edf|codes.txt\nb.edf||no"),
        "plan": clinic.table(INVERT, "plan.tsv"),
        "scoring_options": {"mapping": {0: "W", 7: "N3"}},
    }
    edit(clinic.export(**options, task="nap", line_freq=50).replaced, "\tno", "\tyes")
    clinic.export()
    before = contents(clinic.root)
    keep_only_the_key(clinic)
    assert (clinic.export().skipped, contents(clinic.root)) == (("a.edf",), before)
    keep_only_the_key(clinic)
    scoring.write_text("7\n0\n")
    result = clinic.export()
    assert (result.done, result.excluded) == (("a.edf",), ("b.edf",))
    events = read_tsv(clinic.file("a.edf", "events.tsv"))
    assert [row["trial_type"] for row in events] == ["N3", "toilet", "W"]
    copy, original = (edfio.read_edf(f).signals[0].data for f in (clinic.files["a.edf"], source))
    np.testing.assert_allclose(copy, -original, atol=1e-6)
    sidecar = json.loads(clinic.file("a.edf", "eeg.json").read_text())
    assert (sidecar["TaskName"], sidecar["PowerLineFrequency"]) == ("nap", 50)
    assert sidecar["SleepQC"]["Corrections"] == {"EEG C3-M2": ["inverted"]}


@pytest.mark.parametrize("change", ["night", "person", "plan", "exclusion"])
def test_an_older_key_stops_the_run(clinic, change):
    clinic.add("a.edf", ALPHA)
    clinic.export()
    backup = clinic.key.read_bytes()
    if change != "plan":
        clinic.add("b.edf", ALPHA if change == "night" else BETA)
    tables = {"plan": {"plan": INVERT}, "exclusion": {"pairs": "recording|export\nb.edf|no"}}
    clinic.export(**{name: clinic.table(text) for name, text in tables.get(change, {}).items()})
    before = contents(clinic.root)
    clinic.key.write_bytes(backup)
    with pytest.raises(ValueError, match="newest"):
        clinic.export()
    assert contents(clinic.root) == before


def test_a_session_of_the_curator_s_own_is_no_sign_of_an_older_key(clinic):
    clinic.add("a.edf")
    clinic.export()
    (folder := clinic.files["a.edf"].parents[2] / "ses-awake" / "eeg").mkdir(parents=True)
    (folder / "rest_eeg.json").write_text("{}")
    assert clinic.export().skipped == ("a.edf",)


@pytest.mark.parametrize(
    ("old", "new"), [(ALPHA, BETA), ("771234 X X X", "881234 X X X"), ("X X X X", BETA)]
)
def test_a_night_whose_patient_is_corrected_waits_until_it_is_given_to_the_other(clinic, old, new):
    clinic.add("a.edf", old, day=1, seed=1)
    clinic.add("b.edf", new)
    first, second = (night.person for night in clinic.export().nights)
    clinic.add("a.edf", new, day=1, seed=1)
    for table in ("recording|export\na.edf|yes", "recording|person\na.edf|someone"):
        assert "has changed since" in clinic.export(pairs=clinic.table(table)).failed["a.edf"]
    shutil.rmtree(clinic.root / first)
    lines = clinic.key.read_text().splitlines(keepends=True)
    clinic.key.write_text("".join(line for line in lines if first not in line))
    assert {night.person for night in clinic.export().nights} == {second}


def test_a_corrected_spelling_is_confirmed_by_its_subject_and_a_completed_field_needs_nothing(
    clinic,
):
    clinic.add("a.edf", "MRN448812 X X X", day=1, seed=1)
    [night] = clinic.export().nights
    clinic.add("a.edf", ALPHA, day=1, seed=1)
    assert clinic.export().done == ("a.edf",)
    clinic.add("a.edf", ALPHA.replace("Alpha", "Alfa"), day=1, seed=1)
    assert clinic.export().waiting == ("a.edf",)
    assert not clinic.export(pairs=clinic.table(f"recording|person\na.edf|{night.person}")).failed
    assert [later.path for later in clinic.export().nights] == [night.path]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\tses-01\t", "\t../01\t", "line 2: session_id is"),
        ("\nsub-", "\nsub-../", "line 2: participant_id is"),
        ("\t\tyes", "\t../x\tyes", "line 2: part is"),
        ('""sleep""', '""../x""', "line 2: The task"),
        ('""task"":', '""task""', "line 2: options is no JSON"),
        ("ses-02", "ses-01", "two rows"),
        ("\tses-02\t-", "\tses-02\t", "two shifts"),
    ],
)
def test_a_damaged_key_is_refused(clinic, old, new, message):
    for name in ("a.edf", "b.edf"):
        clinic.add(name, ALPHA)
    clinic.export()
    edit(clinic.key, old, new)
    with pytest.raises(FormatError, match=message):
        clinic.export()


@pytest.fixture
def edited(clinic):
    """A night in each of whose tables and sidecars a curator has changed and added something."""
    clinic.add("a.edf", ALPHA, notes=[(5, "toilet"), (9, "Arousal")])
    (clinic.source / "a.txt").write_text("W\nN1\n")
    clinic.export()
    [clinic.scans] = clinic.root.rglob("*_scans.tsv")
    tables = [clinic.file("a.edf", f"{name}.tsv") for name in ("channels", "events")]
    for table in (*tables, clinic.scans, clinic.root / "participants.tsv", clinic.key):
        add_column(table, "Note", "mine")
    edit(tables[0], "good\tn/a", "bad\tnoisy")
    edit(tables[1], "\tN1", "\tN2")
    edit(tables[1], "9\t0\tarousal", "40\t1\tcough")
    edit(clinic.file("a.edf", "eeg.json"), '"SoftwareFilters": "n/a"', '"InstitutionName": "Mine"')
    edit(clinic.file("a.edf", "eeg.json"), '"M2"', '"right mastoid"')
    edit(clinic.file("a.edf", "events.json"), '"Levels": {', '"Levels": {"cough": "Mine",')
    return clinic


def assert_additions_stay(clinic):
    [row] = read_tsv(clinic.file("a.edf", "channels.tsv"))
    assert (row["status"], row["status_description"], row["Note"]) == ("bad", "noisy", "mine")
    for table in (clinic.scans, clinic.root / "participants.tsv", clinic.key):
        assert [row["Note"] for row in read_tsv(table)] == ["mine"]
    sidecar = json.loads(clinic.file("a.edf", "eeg.json").read_text())
    assert (sidecar["InstitutionName"], sidecar["EEGReference"]) == ("Mine", "right mastoid")
    return row


def events(clinic):
    return [(r["trial_type"], r["Note"]) for r in read_tsv(clinic.file("a.edf", "events.tsv"))]


def test_edits_survive_a_new_scoring_a_new_label_and_an_allowed_text(edited):
    edit(edited.key.with_name("key-replaced.tsv"), "\tno", "\tyes")
    (edited.source / "a.txt").write_text("N3\nN1\n")
    plan = edited.table(INVERT.replace("invert|", "rename|C3-M2"))
    assert (edited.export(plan=plan).done, edited.told) == (("a.edf",), "")
    assert assert_additions_stay(edited)["name"] == "C3-M2"
    assert events(edited) == [("N3", "mine"), ("toilet", "n/a"), ("N2", "mine"), ("cough", "mine")]
    levels = json.loads(edited.file("a.edf", "events.json").read_text())["trial_type"]["Levels"]
    assert levels.keys() > {"cough", "toilet"}
    assert "SoftwareFilters" not in edited.file("a.edf", "eeg.json").read_text()
    assert copies(edited) == []


def test_an_edit_outlasts_a_change_of_the_source_unless_it_would_be_false(edited):
    edit(edited.file("a.edf", "channels.tsv"), "µV", "nV")
    (edited.source / "a.txt").write_text("W\nREM\n")
    edited.export(plan=edited.table(INVERT.replace("invert|", "correct-unit|mV")))
    assert assert_additions_stay(edited)["units"] == "mV"
    assert events(edited)[1] == ("N2", "mine")
    assert "An edit of events.tsv stays" in edited.told
    assert "Part of channels.tsv had to be replaced" in edited.told
    assert ["nV" in text for text in copies(edited)] == [True]


def test_without_the_record_of_what_was_written_a_replaced_cell_is_kept_in_a_copy(edited):
    keep_only_the_key(edited)
    (edited.source / "a.txt").write_text("N3\nN1\n")
    edited.export(line_freq=50)
    assert_additions_stay(edited)
    assert '"PowerLineFrequency": 50' in edited.file("a.edf", "eeg.json").read_text()
    assert events(edited)[0] == ("N3", "mine")
    assert ["cough" in text for text in copies(edited)] == [True, True]
    assert "Part of events.tsv had to be replaced" in edited.told


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ('participant_id|note|ahi\nsub-{}|"CPAP\nlater"|31.5\n', ["CPAP later", "31.5"]),
        ("participant_id|ahi\n{}|31.5\n", ["31.5"]),
        ("ahi|Participant_ID|ahi|\n31.5|sub-{}|4|x\n", ["31.5", "4", "x"]),
        ("\ufeffparticipant_id;ahi\r\nsub-{};31,5\r\n", ["31,5"]),
    ],
)
def test_participants_tsv_keeps_its_cells_as_a_spreadsheet_saved_them(clinic, text, cells):
    clinic.add("a.edf")
    [night] = clinic.export().nights
    path = clinic.table(text.format(night.person[4:]), "study/participants.tsv")
    clinic.export()
    assert [list(row.values()) for row in read_tsv(path)] == [[night.person, *cells]]


def test_a_curator_s_cell_in_the_key_stays_as_it_was_typed(clinic):
    clinic.add("a.edf")
    clinic.export()
    add_column(clinic.key, "Consent", "2021-03-04")
    clinic.add("b.edf")
    clinic.export()
    assert {row["Consent"] for row in read_tsv(clinic.key)} == {"2021-03-04", ""}


def test_the_cells_of_a_withdrawn_subject_leave_the_dataset_in_a_copy(edited):
    shutil.rmtree(edited.files["a.edf"].parents[2])
    edited.export(pairs=edited.table("recording|export\na.edf|no"))
    assert read_tsv(edited.root / "participants.tsv") == []
    assert ["mine" in text for text in copies(edited)] == [True]


def test_file_times_and_the_order_of_writing_tell_nothing(clinic):
    for name in "abcdef":
        clinic.add(f"{name}.edf")
    clinic.export()
    records = clinic.key.with_name("key-written.jsonl").read_text().split("\n")[1:]
    order = [json.loads(record)["folder"] for record in records]
    assert order == sorted(order)
    assert max(path.stat().st_mtime for path in (clinic.root, *clinic.root.rglob("*"))) < 1e9
    before = clinic.files["a.edf"].stat().st_mtime
    clinic.export(plan=clinic.table(INVERT))
    assert clinic.files["a.edf"].stat().st_mtime != before


@pytest.mark.skipif(os.name != "posix", reason="needs file names that are no Unicode")
def test_a_file_name_in_latin_1_survives_the_tables(clinic):
    name = os.fsdecode(b"M\xfcller.edf")
    clinic.add(name)
    table = clinic.export(dry_run=True).save_pairs(clinic.folder / "pairs.tsv")
    assert clinic.export(pairs=table).done == clinic.export().skipped == (name,)


@pytest.fixture
def version_1(clinic):
    shutil.copytree(Path(__file__).with_name("version_1"), clinic.folder, dirs_exist_ok=True)
    return clinic


def test_a_key_of_version_1_keeps_its_dataset_its_people_and_its_choices(version_1):
    clinic, before = version_1, contents(version_1.root)
    persons = {row["recording"]: row["participant_id"] for row in read_tsv(clinic.key)}
    (clinic.source / "c.edf").rename(clinic.source / "moved.edf")
    result = clinic.export()
    assert (len(result.skipped), result.excluded, clinic.told) == (4, ("withdrawn.edf",), "")
    assert contents(clinic.root) == before

    keep_only_the_key(clinic)
    (clinic.source / "a1.txt").write_text("2\n0\n")
    fix_header(clinic.source / "a2.edf", clinic.source / "fixed.edf", units={"EEG C3-M2": "mV"})
    (clinic.source / "a2.edf").unlink()
    clinic.add("new.edf", ALPHA, seed=77)
    clinic.add("other.edf", seed=78)
    result = clinic.export(pairs=clinic.table("recording|person\nother.edf|Ward 7"))
    assert result.done == ("a1.edf", "fixed.edf", "new.edf", "other.edf")
    assert [clinic.files[name].parts[-4:-2] for name in result.done] == [
        *((persons["a1.edf"], f"ses-0{number}") for number in (1, 2, 3)),
        (persons["b.edf"], "ses-03"),
    ]
    assert read_tsv(clinic.file("a1.edf", "events.tsv"))[0]["trial_type"] == "N2"
    assert "inverted" in clinic.file("fixed.edf", "eeg.json").read_text()
    assert sorted(row["sex"] for row in read_tsv(clinic.root / "participants.tsv")) == ["F", "n/a"]


def test_a_key_of_version_1_knows_a_patient_whose_nights_have_left_the_source(version_1):
    shutil.rmtree(version_1.source)
    version_1.add("new.edf", "Forename Alphasurname 02.08.1969 MRN448812", seed=77)
    [night] = version_1.export().nights
    assert night.path.startswith("sub-x2n9d7/ses-03")


def test_a_pairs_table_of_version_1_is_still_read(version_1):
    assert len(version_1.export(pairs=version_1.key.with_name("pairs.tsv")).skipped) == 4


def test_a_key_of_version_1_without_its_state_stops_until_a_table_is_given(version_1):
    clinic, before = version_1, contents(version_1.root)
    clinic.key.with_name("key-state.json").unlink()
    with pytest.raises(FileNotFoundError, match=r"key-state\.json is missing"):
        clinic.export()
    assert contents(clinic.root) == before
    result = clinic.export(pairs=clinic.key.with_name("pairs.tsv"))
    assert result.excluded == ("withdrawn.edf",)
    assert "state is lost" in clinic.told


@pytest.mark.parametrize("seed", range(int(os.environ.get("SLEEPQC_SEEDS", "3"))))
def test_no_sequence_of_deliveries_loses_a_night_or_gives_it_away_unannounced(clinic, seed):
    rng = random.Random(seed)
    fields = [ALPHA, BETA, "770001 F 09-MAY-1981 Müller_Ida", "E20002 F 09-MAY-1981 Mueller_Ida"]
    owners, backups, before = {}, [], {}
    for _ in range(12):
        files = sorted(clinic.source.rglob("*.edf"))
        step = rng.choice(["add"] * 3 + ["rename", "swap", "delivery", "state", "backup", "copy"])
        name = f"{rng.choice(['', 'new/', '2021/'])}{rng.choice(['psg', 'rec', '001', '002'])}.edf"
        if step == "delivery":
            shutil.rmtree(clinic.source, ignore_errors=True)
        if step in ("add", "delivery") or not files:
            person = rng.randrange(6)
            patient = fields[person] if person < 4 else "X X X X"
            path = clinic.add(name, patient, day=rng.choice([1, None, None]))
            owners[codes(path)] = min(person, 2) if person < 4 else object()
        elif step in ("rename", "copy"):
            content = (file := rng.choice(files)).read_bytes()
            if step == "rename":
                file.unlink()
            (clinic.source / name).parent.mkdir(exist_ok=True)
            (clinic.source / name).write_bytes(content)
        elif step == "swap":
            for file, content in zip(files, [f.read_bytes() for f in files][::-1], strict=True):
                file.write_bytes(content)
        elif step == "state":
            keep_only_the_key(clinic)
        elif step == "backup":
            clinic.key.write_bytes(rng.choice(backups))
        if step == "backup":
            # An older key either stops the run, or must be as good as the newest.
            try:
                clinic.export(dry_run=True)
            except ValueError:
                clinic.key.write_bytes(backups[-1])
        result = clinic.export()
        backups.append(clinic.key.read_bytes())
        now = published(clinic)
        assert now.items() >= before.items()
        for file in clinic.source.rglob("*.edf"):
            assert codes(file) in now or file.relative_to(clinic.source).as_posix() in result.failed
        pairs = {(owners[night], subject) for night, (subject, _) in now.items()}
        assert len(pairs) == len(dict(pairs)) == len({subject for _, subject in pairs})
        before = now
