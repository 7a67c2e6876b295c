"""Whole nights, other formats, tables of people, audits and decisions."""

import json
import os
import random
import unicodedata
from datetime import UTC, date, datetime

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from bids_helpers import contents, read_tsv, validator_errors
from edf_builder import edf_bytes, eeg, save, signal, stamps

from mne_sleepqc import FormatError, audit, curate, read_hypnogram, simulate_night
from mne_sleepqc.cli import main

ALPHA = "MRN448812 F 02-AUG-1969 Alphasurname_Forename"
BETA = "0055091 M 17-JAN-1975 Betasurname_Othername"
DECISIONS = "recording|channel|onset|duration|decision|value|reviewer\n"


def read(file):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file), verbose="error")


def events(clinic, recording, *columns):
    rows = read_tsv(clinic.file(recording, "events.tsv"))
    return [" ".join(row[name] for name in ("onset", "trial_type", *columns)) for row in rows]


def endings(clinic):
    return {name: path.name.partition("_")[2][:-8] for name, path in clinic.files.items()}


def named_raw():
    info = mne.create_info(["C3-M2", "EOG Deltasurname"], 100.0, ["eeg", "eog"])
    info["subject_info"] = {"last_name": "Deltasurname", "birthday": date(1950, 2, 1)}
    values = np.array([eeg(6000, seed=seed) for seed in (50, 51)]) * 1e-7
    raw = mne.io.RawArray(values, info, verbose="error")
    raw.set_meas_date(datetime(2021, 9, 4, 22, tzinfo=UTC))
    return raw.set_annotations(mne.Annotations([3, 9], 0, ["Lights off", "Deltasurname rang"]))


def write_brainvision(folder, stem):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{stem}.eeg").write_bytes(eeg(6000, seed=60).astype("<i2").tobytes())
    (folder / f"{stem}.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={stem}.eeg\n"
        f"MarkerFile={stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=1\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=C3,,0.1,uV\n[Comment]\nPatient: Gammasurname\n"
    )
    (folder / f"{stem}.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n"
        f"DataFile={stem}.eeg\n[Marker Infos]\nMk1=New Segment,,1,1,0,20210804220000000000\n"
        "Mk2=Comment,Gammasurname coughs,200,1,0\nMk3=Comment,Arousal,501,300,0\n"
    )


def test_every_layout_of_a_night_makes_one_valid_session(clinic):
    clinic.add("p01_part1.edf", ALPHA, day=1)
    clinic.add("p01_part2.edf", ALPHA, day=1, at=90)
    (clinic.source / "p01.txt").write_text("W\nN1\nN2\nN3\nREM\n")
    (clinic.source / "p01_events.csv").write_text(
        "onset,duration,event,channel,nadir\n10,5,Obstruktive Apnoe,EEG C3-M2,\n"
        "100,8,Desaturation,,88\n"
    )
    for label in ("EEG L", "EEG R", "BATT"):
        clinic.add(f"p02/night1/{label}.edf", day=2, label=label)
    write_brainvision(clinic.source, "Gammasurname")
    raw = named_raw()
    raw.save(clinic.source / "x_raw.fif", verbose="error")
    (clinic.source / "stray_events.csv").write_text("onset,duration,event\n10,5,Arousal\n")
    result = clinic.export(authors="A consortium")
    assert (result.failed, result.summary[:21]) == ({}, "4 nights of 4 people:")
    assert "Left out: stray_events.csv" in clinic.told
    assert "x_raw.fif: BIDS does not take FIF" in clinic.told
    assert [end.partition("sleep")[2] for end in endings(clinic).values()][1:-1] == [
        *("_run-1", "_run-2", "_acq-1", "_acq-2", "_acq-3")
    ]
    assert len(list(clinic.root.glob("sub-*/ses-*"))) == 4
    assert events(clinic, "p01_part1.edf", "channel") == [
        *("0 W n/a", "10 apnea_obstructive EEG C3-M2", "30 N1 n/a")
    ]
    assert events(clinic, "p01_part2.edf", "spo2_nadir") == [
        *("0 N3 n/a", "10 desaturation 88", "30 REM n/a")
    ]
    assert "5 arousal" in events(clinic, "Gammasurname.vhdr")

    data = clinic.files["Gammasurname.vhdr"].with_suffix(".eeg").read_bytes()
    assert data == (clinic.source / "Gammasurname.eeg").read_bytes()
    converted = read(clinic.files["x_raw.fif"])
    np.testing.assert_allclose(converted.get_data(), raw.get_data(), rtol=1e-6)
    assert converted.get_channel_types() == ["eeg", "eog"]
    assert not any(b"surname" in content for content in contents(clinic.root).values())
    assert all(read(file).n_times for file in clinic.files.values())
    assert validator_errors(clinic.root) == []
    assert len(clinic.export().skipped) == 7


def test_a_correction_of_a_brainvision_file_can_be_taken_back(clinic):
    write_brainvision(clinic.source, "a")
    values = []
    for answer in ("yes", "no"):
        plan = clinic.table(f"recording|channel|action|value|apply\na.vhdr|C3|invert||{answer}")
        assert clinic.export(plan=plan).done == ("a.vhdr",)
        values.append(read(clinic.files["a.vhdr"]).get_data())
    np.testing.assert_array_equal(values[0], -values[1])


def test_a_bids_dataset_is_a_source_whether_or_not_its_events_have_stages(clinic):
    for name in "ab":
        clinic.add(f"{name}.edf", notes=[(5, "Arousal")])
    (clinic.source / "a.txt").write_text("W\nN2\n")
    clinic.export()
    clinic.source, clinic.root = clinic.root, clinic.folder / "again"
    clinic.key = clinic.folder / "other.tsv"
    found = sorted(events(clinic, name) for name in clinic.export().done)
    assert found == [["0 W", "5 arousal", "30 N2"], ["5 arousal"]]


def test_yasa_takes_the_exported_stages(clinic):
    yasa = pytest.importorskip("yasa")
    clinic.add("a.edf", notes=[(5, "Arousal")])
    (clinic.source / "a.txt").write_text("W\nN2\n")
    clinic.export()
    stages = [a["description"] for a in read(clinic.files["a.edf"]).annotations if a["duration"]]
    assert yasa.Hypnogram(stages, freq="30s").as_int().tolist() == [0, 2]


def test_a_part_that_comes_later_joins_the_session_and_the_edits_follow_the_new_name(clinic):
    clinic.add("p01_part1.edf", ALPHA, day=1)
    clinic.export()
    table = clinic.file("p01_part1.edf", "channels.tsv")
    table.write_text(table.read_text("utf-8").replace("good", "bad"), "utf-8")
    clinic.add("p01_part2.edf", ALPHA, day=1, at=90)
    clinic.export()
    clinic.add("p01_part0.edf", ALPHA, day=1, at=-90)
    assert not clinic.export().failed
    assert list(endings(clinic).values()) == [f"ses-01_task-sleep_run-{n}" for n in (3, 1, 2)]
    assert [read(file).info["bads"] for file in clinic.files.values()] == [[], ["EEG C3-M2"], []]
    [scans] = clinic.root.rglob("*_scans.tsv")
    listed = sorted(scans.parent / row["filename"] for row in read_tsv(scans))
    assert listed == sorted(clinic.files.values()) == sorted(clinic.root.rglob("*.edf"))


def test_parts_that_the_key_has_apart_stay_apart_and_get_their_own_stages(clinic):
    for number in (1, 2):
        clinic.add(f"p01_part{number}.edf", day=1, at=60 * number)
    clinic.export(pairs=clinic.table("recording|person\np01_part1.edf|a\np01_part2.edf|b"))
    before = dict(clinic.files)
    (clinic.source / "p01.txt").write_text("W\nN1\nN2\nN3\n")
    assert (len(clinic.export().done), clinic.files) == (2, before)
    assert len({file.parts[-4] for file in before.values()}) == 2
    assert events(clinic, "p01_part2.edf") == ["0 N2", "30 N3"]


@pytest.mark.parametrize("day", ["01.01.70", "01.01.00", "01.01.85"])
def test_a_recorder_s_default_date_is_unknown(clinic, day):
    save(clinic.source, edf_bytes(start_date=day, recording="X"), "a.edf")
    assert clinic.export().done == ("a.edf",)
    assert [read_tsv(path)[0]["acq_time"] for path in clinic.root.rglob("*_scans.tsv")] == ["n/a"]


def test_an_unknown_date_is_no_sign_that_two_deliveries_hold_one_night(clinic):
    for seed in (1, 2):
        content = edf_bytes([signal(eeg(seed=seed))], start_date="01.01.85", recording="X")
        save(clinic.source, content, "a.edf")
        assert clinic.export().done == ("a.edf",)
    assert len(list(clinic.root.glob("sub-*"))) == 2


def test_nanovolts_are_converted_and_the_sidecar_says_so(clinic):
    source = clinic.add("a.edf", unit="nV")
    clinic.export()
    expected = edfio.read_edf(source).signals[0].data * 1e-9
    np.testing.assert_allclose(read(clinic.files["a.edf"]).get_data()[0], expected, atol=1e-12)
    assert "unit converted from nV to uV" in clinic.file("a.edf", "eeg.json").read_text()


def test_a_channel_without_a_signal_is_bad_and_its_status_says_why(clinic):
    hum = 1500 * np.sin(np.arange(153_600) * 2 * np.pi * 50 / 256)
    noise = (hum + np.random.default_rng(0).normal(0, 20, hum.size)).round()
    oximeter = signal(
        np.full(600, -1), label="SpO2", unit="%", physical_min=-2048, physical_max=2047
    )
    signals = [signal(eeg(hum.size), label="C3"), signal(noise, label="C4"), oximeter]
    save(clinic.source, edf_bytes(signals, records=600), "a.edf")
    clinic.export()
    rows = read_tsv(clinic.file("a.edf", "channels.tsv"))
    assert [row["status"] for row in rows] == ["good", "bad", "bad"]
    assert [row["status_description"].split()[-1] for row in rows[1:]] == ["detached", "missing"]


def test_the_summary_reminds_of_authors_until_there_are_some(clinic, capsys):
    clinic.add("a.edf")
    command = ["export", str(clinic.source), str(clinic.root), "--key", str(clinic.key)]
    for flags in ([], ["--author", "A lab"], ["--author", "A consortium", "--author", "A lab"]):
        assert main([*command, *flags]) == 0
        printed = capsys.readouterr()
        assert ("--author" in printed.out, printed.err) == (not flags, "")
    description = json.loads((clinic.root / "dataset_description.json").read_text())
    assert description["Authors"] == ["A lab", "A consortium"]


def people(clinic, text, *columns, name="people.csv"):
    """Return the published cells by recording."""
    if not clinic.n_written:
        for recording, patient in {"a.edf": ALPHA, "b.edf": BETA, "p07/psg.edf": "X X X X"}.items():
            clinic.add(recording, patient)
    path = clinic.source / name
    if text:
        path.write_text(text, "utf-8")
    result = clinic.export(participants=path, participant_columns=columns)
    rows = {row.pop("participant_id"): row for row in read_tsv(clinic.root / "participants.tsv")}
    return [" ".join(v for v in rows[n.person].values() if v != "n/a") for n in result.nights]


@pytest.mark.parametrize(
    "text",
    [
        "code,name,AHI\nMRN448812,Alphasurname,31.5\n0055091,Betasurname,4\nP07,,\n",
        "Study list\n\nNr;AHI;Patient ID\n1;31,5;mrn 448812\n2;4;55091,0\n3;#N/A;p7\n;;\n",
        "AHI\tFile\n31.5\tC:\\data\\a.edf\n4\tb\n-\tp07\\psg.edf\n",
        "Fallnummer,AHI\nMRN448812,31.5\n55091,4\np07,NA\n",
    ],
)
def test_a_table_of_people_is_joined_as_spreadsheets_save_it(clinic, text):
    assert (people(clinic, text, "AHI"), clinic.told) == (["31.5", "4", ""], "")
    assert "AHI" in json.loads((clinic.root / "participants.json").read_text())


def test_a_workbook_of_people_gives_valid_ages_and_sexes(clinic):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (
        ["Our patients"],
        ["code", "Age", "Sex"],
        ["MRN448812", 93, "w"],
        [55091, 46, "male"],
    ):
        book.active.append(row)
    clinic.source.mkdir()
    book.save(clinic.source / "people.xlsx")
    assert people(clinic, None, "Age", "Sex", name="people.xlsx") == ["F 89", "M 46", ""]
    assert "no row for p07/psg.edf" in clinic.told
    assert people(clinic, "code,sex\nMRN448812,1\n", "sex")[0] == "F 89 1"
    assert "sex_as_given" in clinic.told
    assert "Left out: people.xlsx. It is a table of people" in clinic.told


def test_what_finds_no_partner_or_may_identify_is_named(clinic):
    text = (
        "code,file,dob,group\nMRN448812,,1969-08-02,like Betasurname\n55091,,1980-01-05,x\n"
        "55091,,1980-01-05,y\n999,,,z\nMRN448812,b.edf,,z\n"
    )
    assert people(clinic, text, "dob", "group") == ["", "1980-01-05", ""]
    for message in (
        "nights: line 5, 6",
        "dob may identify",
        "group may identify",
        "several values",
    ):
        assert message in clinic.told
    assert "surname" not in clinic.told
    with pytest.raises(FormatError, match="No row of"):
        people(clinic, "who,group\n12,x\n", "group")
    with pytest.raises(FormatError, match="decimals or thousands"):
        people(clinic, "code;steps\n55091;1,234\n", "steps")
    with pytest.raises(ValueError, match="--participant-column"):
        people(clinic, text)


def test_a_corrected_table_reaches_people_of_earlier_deliveries_but_not_a_curator_s_cell(clinic):
    people(clinic, "code,AHI\nMRN448812,1\n55091,2\n", "AHI")
    path = clinic.root / "participants.tsv"
    path.write_text(path.read_text().replace("\t2\n", "\t20\n"))
    (clinic.source / "a.edf").unlink()
    people(clinic, "code,AHI\nMRN448812,10\n55091,2\n", "AHI")
    clinic.export()
    assert sorted(row["AHI"] for row in read_tsv(path)) == ["10", "20", "n/a"]


def test_decisions_are_obeyed_and_carried_into_the_dataset(clinic):
    clinic.add("Alphasurname.edf", ALPHA, label="C3 Alphasurname")
    for name in ("b.edf", "c.edf"):
        clinic.add(name)
    (clinic.source / "Alphasurname.txt").write_text("W\nN1\n")
    rows = (
        "Alphasurname.edf|C3 Alphasurname|5|10|bad|Forename moved|Revsurname\n"
        "Alphasurname.edf||30|30|stage|N3\nb.edf|EEG C3-M2|||bad\nb.edf|C9|||bad\n"
        "c.edf||||exclude|withdrew\ngone.edf||||exclude\n"
    )
    table = clinic.table(DECISIONS + rows)
    assert clinic.export(decisions=table).excluded == ("c.edf",)
    assert "fits no night" in clinic.told
    assert "line 5 fits no channel" in clinic.told
    assert events(clinic, "Alphasurname.edf", "decided") == ["0 W false", "30 N3 true"]
    [row] = read_tsv(clinic.file("b.edf", "channels.tsv"))
    assert (row["status"], row["status_description"]) == ("bad", "Decided by a person")
    assert not any(b"name\t" in c[99:] or b"surname" in c for c in contents(clinic.root).values())
    output = curate(clinic.root, pages=False, output=clinic.folder / "qc").output
    marks = [row for path in output.rglob("*desc-qc_events.tsv") for row in read_tsv(path)]
    assert ("5", "10") in [
        (r["onset"], r["duration"]) for r in marks if "manual" in r["trial_type"]
    ]

    # A later run remembers the table, and keeps what was decided on the dataset.
    carried = clinic.root / "code" / "sleepqc-decisions.tsv"
    with carried.open("a") as file:
        file.write(f"{clinic.files['b.edf'].relative_to(clinic.root).as_posix()}\t\t1\t2\tbad\n")
    clinic.table(DECISIONS + "Alphasurname.edf||30|30|stage|REM\n")
    assert len(clinic.export().done) == 3
    assert [(r["decision"], r["value"]) for r in read_tsv(carried)] == [
        ("stage", "REM"),
        ("bad", ""),
    ]
    table.unlink()
    assert "which is gone" in clinic.export().failed["b.edf"]


def test_an_audit_s_exclusions_bad_channels_and_doubts_reach_the_export(clinic):
    clinic.source.mkdir()
    for name in "abc":
        night = simulate_night(3600 if name == "a" else 120, seed=ord(name), faults=False)
        night.to_edf(clinic.source / f"{name}.edf")
        if name == "a":
            stages = night.hypnogram.stages
            (clinic.source / "a.txt").write_text("\n".join(stages[:50]))
    folder = clinic.folder / "audit"
    audit(clinic.source, output=folder, pages=False)
    clinic.table("recording|channel\nb.edf|\nc.edf|EEG C3-M2", "audit/exclusions.tsv")
    assert clinic.export(plan=folder / "plan.tsv", dry_run=True).excluded == ()
    assert "b.edf: The plan's audit excludes it" in clinic.told
    assert "a.edf is exported with a scoring that the audit doubts" in clinic.told

    (clinic.source / "b.edf").rename(clinic.source / "moved.edf")
    plan = clinic.table("recording|channel|action|value|apply\na.edf||shift-scoring|60|yes")
    assert clinic.export(audit=folder, plan=plan).excluded == ("moved.edf",)
    assert read(clinic.files["c.edf"]).info["bads"] == ["EEG C3-M2"]
    shifted = read_hypnogram(clinic.file("a.edf", "events.tsv"))
    assert list(shifted.stages_at(75 + 30 * np.arange(50))) == list(stages[:50])
    assert '"ScoringShift": 60' in clinic.file("a.edf", "eeg.json").read_text()
    result = clinic.export()
    assert (result.done, result.excluded) == ((), ("moved.edf",))
    clinic.table(DECISIONS + "moved.edf||||include", "clinic/sleepqc-decisions.tsv")
    assert clinic.export(audit=folder).done == ("moved.edf",)


def test_who_leaves_a_night_out_and_who_can_take_that_back(clinic):
    for name in "abc":
        clinic.add(f"{name}.edf")
    folder = clinic.folder / "audit"
    folder.mkdir()
    clinic.table('{"format": "mne-sleepqc-audit", "format_version": 1}', "audit/audit.json")
    clinic.table("recording|code|message", "audit/findings.tsv")
    clinic.table("recording\nc.edf", "audit/exclusions.tsv")
    decisions = clinic.table(DECISIONS + "b.edf||||exclude", "clinic/sleepqc-decisions.tsv")
    assert not clinic.export(pairs=clinic.table("recording|export\na.edf|no"), audit=folder).done
    yes = clinic.table("recording|export\nb.edf|yes\nc.edf|yes", "yes.tsv")
    assert not clinic.export(pairs=yes).done
    decisions.unlink()
    assert not clinic.export().done
    assert clinic.export(pairs=yes).done == ("b.edf",)
    decisions = clinic.table(DECISIONS + "a.edf||||include\nb.edf||||exclude")
    assert clinic.export(decisions=decisions, dry_run=True).excluded == ("a.edf", "b.edf", "c.edf")
    clinic.table("recording|channel\nc.edf|EEG C3-M2", "audit/exclusions.tsv")
    assert clinic.export(audit=folder).done == ("c.edf",)


def spellings(rng, word):
    bare = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    spelt_out = word.replace("ü", "ue").replace("ö", "oe")
    forms = [word, word.upper(), bare, spelt_out, bare[:7], bare.replace("'", ""), f"x{bare}1"]
    return rng.choice(forms)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SLEEPQC_SEEDS", "3"))))
def test_invented_identifiers_in_any_spelling_and_field_never_reach_the_output(clinic, seed):
    rng, secrets = random.Random(seed), set()
    for number in range(4):
        syllables = ["kwo", "zü", "bra", "dzi", "vö", "rup", "o'k", "jax"]
        name = "".join(rng.sample(syllables, 4)).capitalize()
        code, day = rng.randrange(10**6, 10**7), date(2021, rng.randint(1, 12), rng.randint(13, 28))
        dashed = f"{code // 10**4}-{code // 100 % 100:02}-{code % 100:02}"
        days = ["%d.%m.%Y", "%d.%m.", "%Y-%m", "%m/%d", "%d %b", "%Y%m%d", "%d%b%y"]

        def planted(around, name=name, code=code, dashed=dashed, day=day, days=days):
            choices = [
                spellings(rng, name),
                str(code),
                f"00{code}",
                dashed,
                f"{day:{rng.choice(days)}}",
            ]
            secrets.add(secret := rng.choice(choices))
            return rng.choice([f"{around} {secret}", f"{secret} {around}", f"{around}_{secret}"])

        fields = {"label": "C3", "transducer": "AgAgCl", "prefilter": "HP:0.3Hz", "reserved": ""}
        fields = {key: planted(text).encode("latin-1") for key, text in fields.items()}
        texts = ("Lights off", "Arousal", "Hypopnea@@", "Sleep stage 2")
        notes = {n: f"+{n}\x14{planted(text)}\x14\0".encode() for n, text in enumerate(texts)}
        # Some patients are named in the header, and some nowhere but in the planted texts.
        patient = f"{code:010} F 01-FEB-195{number} {name}" if number % 2 else "X X X X"
        content = edf_bytes(
            [signal(eeg(1200, seed=number), **fields | {"label": fields["label"][:16]})],
            records=60,
            tals=stamps(range(60), notes),
            patient=patient.encode("latin-1"),
            recording=f"Startdate {f'{day:%d-%b-%Y}'.upper()} X X {planted('PSG')}".encode(
                "latin-1"
            ),
            start_date=f"{day:%d.%m.%y}",
        )
        save(clinic.source, content, f"{number}/psg.edf")
        (clinic.source / f"{number}/psg_events.tsv").write_text(
            f"onset\tduration\tevent\tchannel\n20\t5\t{planted('Snore')}\t\n"
            f"30\t5\tArousal\t{planted('C3')}\n",
            "utf-8",
        )
    assert len(clinic.export().done) == 4
    for name, content in contents(clinic.root).items():
        if name.endswith(".edf"):
            notes = str(edfio.read_edf(clinic.root / name).annotations)
            content = content[:168] + content[176:768] + notes.encode()
            content = content[:88] + content[109:]  # The shifted date may share a day or a month.
        text = (name.encode() + content).lower() if "scans" not in name else b""
        for secret in secrets:
            assert not any(secret.lower().encode(code) in text for code in ("utf-8", "latin-1"))
