import json
import os
import re
import shutil
from datetime import date, datetime, timedelta
from functools import partial
from types import SimpleNamespace

import edfio
import mne_bids
import numpy as np
import pytest
from bids_helpers import contents, pause, read_tsv, validator_errors

from mne_sleepqc import FormatError, curate, export_bids, read_hypnogram
from mne_sleepqc.cli import main
from mne_sleepqc.cohort.export import dataset, worker
from mne_sleepqc.cohort.export.key import new_shift
from mne_sleepqc.fileio.locking import locked

ALPHA = "MRN448812 F 02-AUG-1929 Alphasurname_Forename"
BETA = "MRN550917 M 17-JAN-1975 Bétasurname_Othername"
FIRST, SECOND, THIRD = "ALPHASURNAME/psg_2021-03-04.edf", "later/x9.rec", "Betasurname/psg.edf"
STAGES = ["W", "N1", "N2", "REM"]
NOTES = [
    (1, None, "Lights off"),
    (40.5, 12, "Obstructive apnea"),
    (50, None, "Mrs Alphasurname rang on 04.03.2021"),
    (60, None, "toilet"),
]
SECRETS = (
    *("surname", "forename", "othername", "448812", "550917", "73519046", "toilet"),
    *("1929", "1975-", "jan-1975", "2021-0", "mar-2021", "03.2021", "04.03.21"),
)


def secrets_in(folder):
    found = set()
    for name, content in contents(folder, skip=None).items():
        if name.endswith(".edf"):  # Four digits turn up among samples by chance.
            notes = str(edfio.read_edf(folder / name).annotations).encode()
            content = content[: int(content[184:192])] + notes
        found |= {s for s in SECRETS if s.encode() in (name.encode() + content).lower()}
    return found


@pytest.fixture(scope="module")
def exported(tmp_path_factory, write_night):
    folder = tmp_path_factory.mktemp("export")
    source = folder / "clinic"
    write_night(source / FIRST, ALPHA, notes=NOTES)
    (source / FIRST).with_suffix(".txt").write_text("\n".join(STAGES))
    write_night(source / SECOND, ALPHA, date(2021, 4, 10))
    own = [(30 * n, 30, f"Sleep stage {s}") for n, s in enumerate("W34R")]
    write_night(source / THIRD, BETA, notes=own)
    before = contents(source)
    result = export_bids(
        source, folder / "bids", key=folder / "key.tsv", keep_sex=True, keep_age=True
    )
    assert (len(result.done), result.failed, contents(source)) == (3, {}, before)
    return result


@pytest.fixture
def again(exported, tmp_path):
    """A copy of the source, dataset and key, and a function that exports once more."""
    folder = shutil.copytree(exported.key.parent, tmp_path / "copy")
    source, root, key = folder / "clinic", folder / "bids", folder / "key.tsv"

    def run(**options):
        return export_bids(source, root, key=key, **options)

    return SimpleNamespace(source=source, root=root, key=key, run=run)


def file_of(result, recording):
    [night] = (night for night in result.nights if night.recording == recording)
    return result.bids_root / night.path


def beside(file, ending):
    return file.with_name(f"{file.name.rpartition('_')[0]}_{ending}")


def read(file):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file), verbose="error")


def allow(result, text):
    listed = result.replaced.read_text("utf-8")
    result.replaced.write_text(re.sub(rf"({text}.*\t)no", r"\1yes", listed), "utf-8")


def test_nothing_in_the_dataset_names_anyone(exported):
    assert secrets_in(exported.key.parent / "clinic") > {"surname", "448812", "toilet", "mar-2021"}
    assert secrets_in(exported.bids_root) == set()


def test_the_validator_accepts_the_dataset_and_curate_runs_on_it(exported, tmp_path):
    assert validator_errors(exported.bids_root) == []
    result = curate(exported.bids_root, output=tmp_path, expert_column="trial_type", pages=False)
    assert (len(result.done), result.failed) == (3, {})
    assert sorted({row["expert_epochs"] for row in read_tsv(result.summary)}) == ["4", "n/a"]


def test_every_sample_is_identical(exported):
    for recording in (FIRST, SECOND, THIRD):
        source = edfio.read_edf(exported.key.parent / "clinic" / recording)
        copy = edfio.read_edf(file_of(exported, recording))
        for old, new in zip(source.signals, copy.signals, strict=True):
            np.testing.assert_array_equal(new.digital, old.digital)


def test_mne_bids_reads_the_types_bad_channels_stages_and_kept_events(exported):
    raw = read(file_of(exported, FIRST))
    assert raw.get_channel_types() == ["eeg", "eog", "resp", "misc"]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["EOG E1-M2"], 60)
    assert [(a["onset"], a["duration"], a["description"]) for a in raw.annotations] == [
        (0, 30, "W"),
        (1, 0, "lights_off"),
        (30, 30, "N1"),
        (40.5, 12, "apnea_obstructive"),
        (60, 30, "N2"),
        (90, 30, "REM"),
    ]
    assert list(read(file_of(exported, THIRD)).annotations.description) == ["W", "N3", "N3", "REM"]


def test_the_channels_have_their_own_rates_units_and_filters(exported):
    rows = read_tsv(beside(file_of(exported, FIRST), "channels.tsv"))
    assert [(row["sampling_frequency"], row["units"]) for row in rows] == [
        ("128", "µV"),
        ("128", "µV"),
        ("16", "µV"),
        ("1", "%"),
    ]
    columns = ("low_cutoff", "high_cutoff", "notch", "reference")
    assert [rows[0][column] for column in columns] == ["0.3", "35", "60", "M2"]


def test_one_shift_a_person_keeps_the_clock_and_the_interval(exported):
    rows = {row["recording"]: row for row in read_tsv(exported.key)}
    assert rows[FIRST]["participant_id"] == rows[SECOND]["participant_id"]
    assert rows[FIRST]["participant_id"] != rows[THIRD]["participant_id"]
    assert [rows[name]["session_id"] for name in (FIRST, SECOND)] == ["ses-01", "ses-02"]
    shift = timedelta(days=int(rows[FIRST]["shift_days"]))
    assert abs(shift.days) > 365
    for recording, day in {FIRST: (3, 4), SECOND: (4, 10)}.items():
        expected, file = datetime(2021, *day, 22, 31, 7) + shift, file_of(exported, recording)
        assert edfio.read_edf(file).startdatetime == expected
        assert read(file).info["meas_date"].replace(tzinfo=None) == expected


@pytest.mark.parametrize("night", [date(1985, 1, 2), date(1992, 6, 1), date(2070, 1, 1)])
def test_a_shift_stays_in_the_calendar_of_edf_and_avoids_true_dates(night):
    avoided = {night + timedelta(days) for days in range(-4000, 4000) if days % 5 > 1}
    for _ in range(10):
        shifted = night + timedelta(new_shift([night], avoided))
        assert 1985 <= shifted.year <= 2084
        assert not {shifted, shifted + timedelta(1)} & (avoided | {night})


def test_a_shift_stays_off_the_true_day_and_month_and_off_a_recorder_s_default():
    night, default = date(2003, 6, 1), date(2000, 1, 1)
    free = {default, date(2000, 3, 3), date(2001, 6, 1)}
    free |= {day + timedelta(1) for day in free}
    avoided = {night + timedelta(days) for days in range(-4000, 0)} - free
    assert {night + timedelta(new_shift([night], avoided)) for _ in range(20)} == {date(2000, 3, 3)}


def test_sex_and_age_are_kept_only_on_request_and_a_high_age_is_capped(exported, again):
    def details(root):
        return sorted((row["sex"], row["age"]) for row in read_tsv(root / "participants.tsv"))

    assert details(exported.bids_root) == [("F", "89"), ("M", "46")]
    (again.root / "participants.tsv").unlink()
    assert details(again.run().bids_root) == [("n/a", "n/a")] * 2


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_only_the_owner_may_read_the_key_and_the_files_beside_it(exported):
    for name in ("key.tsv", "key-state.json", "key-replaced.tsv", "key-written.jsonl"):
        assert exported.key.with_name(name).stat().st_mode & 0o777 == 0o600


def test_a_later_run_adds_nights_under_the_same_id_and_touches_no_others(again, write_night):
    participants = again.root / "participants.tsv"
    participants.write_text(participants.read_text().replace("\n", "\tgroup\n"), newline="\n")
    (again.root / "README").write_text("The curator's own")
    before = contents(again.root)
    (again.source / SECOND).rename(again.source / "moved.edf")
    shutil.rmtree(again.source / "Betasurname")
    write_night(again.source / "new.edf", BETA, date(2022, 1, 9))
    result = again.run()
    assert (result.done, result.skipped) == (("new.edf",), (FIRST, "moved.edf"))
    assert contents(again.root).items() > before.items()
    rows = {row["recording"]: row for row in read_tsv(again.key)}
    assert rows["new.edf"]["participant_id"] == rows[THIRD]["participant_id"]
    new, old = sorted(file_of(result, "new.edf").parents[2].rglob("*.edf"), reverse=True)
    assert edfio.read_edf(new).startdate - edfio.read_edf(old).startdate == timedelta(311)


def test_another_patient_under_a_used_file_name_replaces_nothing(again, write_night):
    before = contents(again.root)
    write_night(again.source / SECOND, "MRN1 M 01-FEB-1980 Gammasurname", date(2023, 1, 1))
    assert again.run().done == (SECOND,)
    del before["participants.tsv"]
    assert contents(again.root).items() > before.items()
    assert len(read_tsv(again.root / "participants.tsv")) == 3


def test_a_changed_scoring_is_exported_again_beside_the_curator_s_files(again, exported):
    file = again.root / file_of(exported, FIRST).relative_to(exported.bids_root)
    beside(file, "photo.png").write_text("the curator's")
    (again.source / FIRST).with_suffix(".txt").write_text("N3\nN3\nW\nW")
    assert again.run().done == (FIRST,)
    assert read_hypnogram(beside(file, "events.tsv")).stages == ("N3", "N3", "W", "W")
    assert beside(file, "photo.png").exists()


def test_an_allowed_text_is_kept_unless_it_names_someone(again, tmp_path):
    result = again.run()
    assert {row["text"] for row in read_tsv(result.replaced)} > {"toilet", NOTES[2][2]}
    allow(result, "toilet")
    assert "toilet" in read(file_of(again.run(), FIRST)).annotations.description
    allow(result, "Mrs Alpha")
    root = tmp_path / "fresh"
    assert main(["export", str(again.source), str(root), "--key", str(again.key)]) == 1
    assert (len(list(root.rglob("*.edf"))), secrets_in(root)) == (2, set())
    assert len(list(root.glob("sub-*/ses-*"))) == 2


@pytest.mark.parametrize("leak", [b"Alphasurname", b"2021-03-04"])
def test_text_among_the_samples_fails_its_night_which_leaves_nothing(tmp_path, write_night, leak):
    path = write_night(tmp_path / "clinic" / "a.edf", ALPHA)
    content = path.read_bytes()
    path.write_bytes(content[:1600] + leak + content[1600 + len(leak) :])
    result = export_bids(path.parent, tmp_path / "bids", key=tmp_path / "key.tsv")
    assert "in the data records" in result.failed["a.edf"]
    assert leak.decode() not in result.failed["a.edf"]
    assert [path for path in result.bids_root.iterdir() if path.is_dir()] == []
    assert read_tsv(result.bids_root / "participants.tsv") == []


@pytest.mark.parametrize("owner", ["p01/night2.edf", "someone else.edf"])
def test_an_allowed_text_may_not_name_this_patient_or_another(clinic, owner):
    clinic.add("p01/night1.edf", notes=[(5, "Gammasurname snores")])
    clinic.add(owner, "MRN1 M 01-FEB-1980 Gammasurname")
    allow(clinic.export(), "Gammasurname snores")
    assert list(clinic.export().failed) == ["p01/night1.edf"]
    assert secrets_in(clinic.root) == set()


@pytest.mark.parametrize("leak", ["Alphasurname", "448812x", "11.03.2021"])
def test_the_search_is_a_second_line_behind_the_known_words(clinic, monkeypatch, leak):
    describe = worker.metadata.describe

    def describe_carelessly(*arguments):
        texts = describe(*arguments)
        return texts | {"channels.tsv": texts["channels.tsv"].replace("Electro", f"{leak} ")}

    monkeypatch.setattr(worker.metadata, "describe", describe_carelessly)
    clinic.add("a.edf", ALPHA)
    assert "of channels.tsv" in clinic.export().failed["a.edf"]
    assert list(clinic.root.glob("sub-*")) == []


def test_the_second_line_spares_a_shifted_date_that_is_a_later_night_s_true_one(clinic):
    clinic.add("a.edf", ALPHA, day=0)
    clinic.export()
    clinic.add("b.edf", ALPHA, day=int(read_tsv(clinic.key)[0]["shift_days"]))
    result = clinic.export()
    assert (result.skipped, result.done) == (("a.edf",), ("b.edf",))


def test_a_name_that_a_later_night_reveals_withdraws_the_earlier(clinic):
    clinic.add("p01/night1.edf", label="C3 Alphasurname")
    allow(clinic.export(), "C3 Alphasurname")
    assert clinic.export().done == ("p01/night1.edf",)
    assert secrets_in(clinic.root) == {"surname"}
    clinic.file("p01/night1.edf", "channels.tsv").write_text("name\tnote\nC3\tmine\n")
    clinic.add("p01/night2.edf", ALPHA)
    result = clinic.export()
    assert (list(result.failed), result.done) == (["p01/night1.edf"], ("p01/night2.edf",))
    assert secrets_in(clinic.root) == set()
    assert len(list(clinic.root.glob("sub-*/ses-*"))) == 1
    assert [b"mine" in text for text in contents(clinic.key.with_name("key-edits")).values()] == [
        True
    ]


@pytest.mark.skipif(os.name == "nt", reason="needs paths of over 260 characters")
def test_a_patient_who_is_named_like_any_word_of_ours_is_exported(exported, tmp_path, write_night):
    texts = (t.decode() for n, t in contents(exported.bids_root).items() if n[-4:] != ".edf")
    words = set(re.findall(r"[A-Z]?[a-z]{3,}", " ".join(texts)))
    assert {"Power", "Frequency", "identifying"} & words
    folders = [" ".join(sorted(words)[start::12]) for start in range(12)]
    write_night(tmp_path.joinpath("clinic", *folders, "a.edf"), notes=NOTES[:2])
    tmp_path.joinpath("clinic", *folders, "a.txt").write_text("\n".join(STAGES))
    assert not export_bids(tmp_path / "clinic", tmp_path / "bids", key=tmp_path / "key.tsv").failed


def labels_of(result, recording):
    return [signal.label for signal in edfio.read_edf(file_of(result, recording)).signals]


def test_an_unknown_word_leaves_a_label_with_a_warning_until_it_is_allowed(clinic):
    clinic.add("Dreamliner.edf", label="EEG Dreamliner")
    clinic.add("BATT.edf", label="BATT")
    result = clinic.export()
    assert "Dreamliner.edf: A label held a word" in clinic.told
    assert [labels_of(result, name) for name in ("Dreamliner.edf", "BATT.edf")] == [
        ["EEG"],
        ["BATT"],
    ]
    allow(result, "EEG Dreamliner")
    result = clinic.export()
    assert (result.done, labels_of(result, "Dreamliner.edf")) == (
        ("Dreamliner.edf",),
        ["EEG Dreamliner"],
    )
    result.replaced.write_text(result.replaced.read_text().replace("yes", "no"))
    assert labels_of(clinic.export(), "Dreamliner.edf") == ["EEG"]


@pytest.mark.parametrize("label", ["=C3+1", "", "n/a", '"C3'])
def test_a_label_that_a_table_would_misread_still_names_its_channel(clinic, label):
    clinic.add("a.edf", label=label)
    clinic.export()
    [row] = read_tsv(clinic.file("a.edf", "channels.tsv"))
    assert read(clinic.files["a.edf"]).ch_names == [row["name"]]
    assert row["name"][0] not in "='"


@pytest.mark.parametrize("writer", [worker, dataset])
def test_a_failure_does_not_name_the_subject_beside_the_source(again, monkeypatch, writer):
    def fill_the_disk(path, *_):
        if "sub-" in path.name:
            raise OSError(28, "No space left on device", str(path))

    before = contents(again.root)
    (again.source / FIRST).with_suffix(".txt").write_text("W\nW\nW\nN1")
    monkeypatch.setattr(writer, "put", fill_the_disk)
    error = again.run().failed[FIRST]
    assert "No space left" in error
    assert "sub-" not in error
    assert contents(again.root) == before


def test_a_plan_is_applied_and_stays_applied_when_it_is_left_out(again, tmp_path):
    plan = tmp_path / "plan.tsv"
    plan.write_text(
        "recording\tchannel\taction\tvalue\tapply\n"
        f"{FIRST}\tEEG C3-M2\tinvert\t\tyes\n{FIRST}\tThorax\trename\tChest\tyes\n"
        f"{SECOND}\tEEG C3-M2\tinvert\t\tno\n"
    )
    assert again.run(plan=plan).done == (FIRST,)
    (again.source / FIRST).with_suffix(".txt").write_text("W\nW\nW\nN1")
    result = again.run()
    assert result.done == (FIRST,)
    copy, source = (edfio.read_edf(f) for f in (file_of(result, FIRST), again.source / FIRST))
    np.testing.assert_allclose(copy.signals[0].data, -source.signals[0].data, atol=1e-9)
    assert read(file_of(result, FIRST)).ch_names[2] == "Chest"


def test_stages_and_events_after_a_pause_lie_on_their_samples(tmp_path, write_night):
    stages = [
        (onset, 30, f"Sleep stage {s}") for onset, s in zip((0, 30, 90, 120), "W12R", strict=True)
    ]
    notes = [*stages[:3], (70, 5, "Arousal"), (100, 5, "Hypopnea")]
    path = pause(write_night(tmp_path / "clinic" / "a.edf", notes=notes), after=60, seconds=30)
    with pytest.warns(RuntimeWarning, match="it has gaps|does not hold 1 event"):
        result = export_bids(path.parent, tmp_path / "bids", key=tmp_path / "key.tsv")
    rows = read_tsv(beside(file_of(result, "a.edf"), "events.tsv"))
    found = {row["trial_type"]: row["onset"] for row in rows}
    assert found.items() >= {"W": "0", "N1": "30", "N2": "60", "hypopnea": "70"}.items()
    assert "arousal" not in found


def test_a_separate_annotation_file_gives_its_stages_and_events_by_the_clock(tmp_path, write_night):
    path = write_night(tmp_path / "clinic" / "a.edf", ALPHA)
    notes = [(0, 60, "Sleep stage 2"), (5, 3, "Arousal"), (9, None, "Forename coughs")]
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=date(2021, 3, 4)),
        starttime=datetime(2021, 3, 4, 22, 31, 37).time(),
        annotations=[edfio.EdfAnnotation(*note) for note in notes],
    ).write(path.with_name("a-hypnogram.edf"))
    result = export_bids(path.parent, tmp_path / "bids", key=tmp_path / "key.tsv")
    rows = read_tsv(beside(file_of(result, "a.edf"), "events.tsv"))
    assert [(r["onset"], r["trial_type"]) for r in rows] == [
        ("30", "N2"),
        ("35", "arousal"),
        ("60", "N2"),
    ]
    assert "Forename coughs" in result.replaced.read_text("utf-8")
    again = partial(export_bids, path.parent, result.bids_root, key=result.key)
    rows = read_tsv(
        beside(file_of(again(scoring_options={"ignore_start": True}), "a.edf"), "events.tsv")
    )
    assert [row["onset"] for row in rows] == ["0", "5", "30"]
    with pytest.raises(ValueError, match="scoring_options has 'start'"):
        again(scoring_options={"start": True})


def test_a_scoring_in_xml_gives_its_events_too(tmp_path, write_night):
    path = write_night(tmp_path / "clinic" / "a.edf", ALPHA)
    event = "<ScoredEvent><EventType>{}</EventType><EventConcept>{}</EventConcept><Start>{}</Start>"
    rows = [
        ("Stages|Stages", "Stage 2 sleep|2", 0, 120),
        ("Respiratory|Respiratory", "Hypopnea|Hypopnea", 35.5, 14),
        ("Comments|Comments", "Forename is awake", 50, 1),
    ]
    events = "".join(
        f"{event.format(*row)}<Duration>{row[3]}</Duration></ScoredEvent>" for row in rows
    )
    path.with_suffix(".xml").write_text(
        f"<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"
    )
    result = export_bids(path.parent, tmp_path / "bids", key=tmp_path / "key.tsv")
    found = read(file_of(result, "a.edf")).annotations
    assert [text.partition("|")[0] for text in found.description] == [
        "N2",
        "N2",
        "hypopnea",
        "N2",
        "N2",
    ]
    assert (found.onset[2], found.duration[2]) == (35.5, 14)


def test_a_mapping_reads_scoring_files_and_makes_no_stages_of_triggers(tmp_path, write_night):
    source = tmp_path / "clinic"
    write_night(source / "a.edf")
    write_night(source / "b.edf", notes=[(30 * n, 30, str(n % 2)) for n in range(4)])
    (source / "a.txt").write_text("0\n1\n1\n0\n")
    options = {"key": tmp_path / "key.tsv", "scoring_options": {"mapping": {0: "W", 1: "N2"}}}
    preview = export_bids(source, tmp_path / "bids", key=options["key"], dry_run=True)
    assert "mapping" in preview.failed["a.edf"]
    with pytest.warns(RuntimeWarning, match="annotations of b.edf give no stages"):
        result = export_bids(source, tmp_path / "bids", **options)
    found = [list(read(file_of(result, f"{n}.edf")).annotations.description) for n in "ab"]
    assert found == [["W", "N2", "N2", "W"], ["0", "1", "0", "1"]]
    with pytest.raises(FormatError, match="no sleep stages"):
        read_hypnogram(beside(file_of(result, "b.edf"), "events.tsv"))
    (table := tmp_path / "pairs.csv").write_text("recording,scoring\nb.edf,b.edf\n")
    result = export_bids(source, tmp_path / "bids", key=options["key"], pairs=table)
    assert list(read(file_of(result, "b.edf")).annotations.description) == ["W", "N2", "W", "N2"]


def test_a_run_that_is_killed_resumes_to_the_same_files(exported, again, monkeypatch):
    expected = contents(again.root)
    for folder in again.root.glob("sub-*"):
        shutil.rmtree(folder)
    (stray := again.source / "stray.txt").write_text("W\nN1\nN2\nN2")
    install, n_installed = dataset.Dataset.install, iter(range(1))

    def install_or_die(*arguments, **keywords):
        if next(n_installed, None) is None:
            patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # A kill tidies nothing.
            raise KeyboardInterrupt
        install(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(dataset.Dataset, "install", install_or_die)
        with pytest.raises(KeyboardInterrupt):
            again.run()
    assert any(again.root.glob(".*/sub-*"))
    stray.unlink()
    with pytest.warns(RuntimeWarning, match="stray.txt"):  # The killed run never said it.
        assert len(again.run().done) == 2
    assert len(again.run().skipped) == 3
    assert contents(again.root) == expected


def test_a_cluster_writes_the_same_files_and_a_bad_file_stops_no_other(again, dask_client, capsys):
    expected = contents(again.root)
    for folder in again.root.glob("sub-*"):
        shutil.rmtree(folder)
    (again.source / "broken.edf").write_bytes(b"not a recording")
    flags = ["--key", str(again.key), "--json", "--scheduler", dask_client.scheduler.address]
    assert main(["export", str(again.source), str(again.root), *flags]) == 1
    printed = capsys.readouterr().out
    assert (len(json.loads(printed)["done"]), list(json.loads(printed)["failed"])) == (
        3,
        ["broken.edf"],
    )
    assert "surname" not in printed.lower()
    assert contents(again.root) == expected


@pytest.mark.parametrize(
    ("root", "key", "message"),
    [
        ("new", "new/code/key.tsv", "inside the dataset"),
        ("new", "NEW./key.tsv", "inside the dataset"),
        ("new", "clinic/key.tsv", "inside the source"),
        ("clinic/bids", "other.tsv", "one within the other"),
        (".", "../other.tsv", "one within the other"),
        ("bids", "other.tsv", "Give the key that this dataset was exported with"),
        ("new", "bids/participants.tsv", "no header row with the columns"),
    ],
)
def test_a_place_that_would_share_or_change_something_is_refused(again, root, key, message):
    folder = again.key.parent
    before = contents(folder), sorted(folder.iterdir())
    with pytest.raises(ValueError, match=message):
        export_bids(again.source, folder / root, key=folder / key)
    assert (contents(folder), sorted(folder.iterdir())) == before


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
def test_a_link_into_the_dataset_is_no_place_for_a_private_file(again, tmp_path):
    (tmp_path / "link").symlink_to(again.root)
    private = tmp_path / "link" / "private.tsv"
    with pytest.raises(ValueError, match="inside the dataset"):
        export_bids(again.source, again.root, key=private)
    for option in ("pairs", "plan", "participants"):
        with pytest.raises(ValueError, match="inside the dataset"):
            again.run(**{option: private})
    with pytest.raises(ValueError, match="inside the dataset"):
        again.run(dry_run=True).save_pairs(private)


@pytest.mark.parametrize("lock", [".key.tsv.lock", "bids/.export.lock"])
def test_a_second_export_with_the_key_or_into_the_dataset_must_wait(again, lock):
    with locked(again.key.parent / lock, "it"), pytest.raises(OSError, match="Another run"):
        again.run()


def test_a_second_export_may_go_to_folders_that_are_yet_to_be_made(again, tmp_path):
    result = export_bids(again.source, tmp_path / "a/b/c", key=tmp_path / "d/e/key.tsv")
    assert len(result.done) == 3
    assert [path.name for path in tmp_path.rglob("*.lock*")] == []


def test_a_key_survives_a_spreadsheet_and_a_later_version_is_refused(again):
    text = again.key.read_text("utf-8")
    again.key.write_text(text.replace("\t", ";"), "utf-16", newline="\r\n")
    assert len(again.run().skipped) == 3
    again.key.write_text(text.replace("\t2\t", "\t3\t"), "utf-8")
    with pytest.raises(FormatError, match=r"version '3'.*Upgrade"):
        again.run()


def test_real_vendors_files_make_a_valid_dataset(shared, tmp_path):
    names = [
        "natus_utf8",
        "nk_1200a_chtypes",
        "oxylink_edfd",
        "persyst_dup_labels",
        "sleepedf_5min",
    ]
    (source := tmp_path / "clinic").mkdir()
    for name in (*(f"{name}.edf" for name in names), "biosemi_const.bdf"):
        shutil.copyfile(shared / "recordings" / name, source / name)
    shutil.copyfile(shared / "hypnograms/sleep-edf-sc4001.edf", source / "sleepedf_5min-hyp.edf")
    with pytest.warns(RuntimeWarning):
        result = export_bids(source, tmp_path / "bids", key=tmp_path / "key.tsv")
    assert (len(result.done), result.failed) == (6, {})
    assert validator_errors(result.bids_root) == []
    assert set(read(file_of(result, "sleepedf_5min.edf")).annotations.description) == {"W"}
    assert not any(re.search(rb"John|JDOE", data) for data in contents(result.bids_root).values())
