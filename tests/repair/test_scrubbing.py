"""Scrubbing, held against what other readers find in the file and against its bytes."""

import json
import re
from datetime import date
from pathlib import Path

import mne
import numpy as np
import pyedflib
import pytest
from edf_builder import edf_bytes, eeg, field, save, signal, stamps
from edf_readers import with_pyedflib
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_sleepqc import check, fix_header, undo_fix
from mne_sleepqc.edf import open_edf
from mne_sleepqc.repair import content
from mne_sleepqc.repair.fixing import fix_to
from mne_sleepqc.repair.options import Options
from mne_sleepqc.repair.scrubbing import (
    Identifiers,
    Scrub,
    read_allowed,
    read_subject,
    search_file,
    write_replaced,
)

SECRETS = re.compile(rb"4711|1951|holder|0815|MAR-2020|02\.03\.20|99120|Testnurse|ward", re.I)
TEXTS = {
    "Sleep stage N2": "Sleep stage N2",
    "Plac\u00e9holder awake": "X" * 18,
    "Obstructive apnea": "Obstructive apnea",
    "seen by Dr Testnurse": "X" * 20,
    "Lights off@@EEG C4": "Lights off@@EEG C4",
    "Arousal@@ID4711": "Arousal@@XXXXXX",
    "02.03.2020": "X" * 10,
}
PERSON = Identifiers.from_names("ID4711 123456789 02-MAY-1951 Plac\u00e9holder_Ann \u5f20\u4e09")


def clinical(**fields):
    notes = {i: f"+{i}.5\x152\x14{text}\x14\0".encode() for i, text in enumerate(TEXTS)}
    first = {
        "label": "C3 ID4711",
        "transducer": "AgAgCl electrode SN 99120",
        "prefilter": "HP:0.3Hz LP:35Hz N:50 Testnurse 02.03.20",
        "reserved": "MON ward 7",
    }
    header = {
        "patient": "ID4711 F 02-MAY-1951 Placeholder",
        "recording": "Startdate 02-MAR-2020 EEG0815 Testnurse Amp_99120",
        "reserved": f"{'BDF' if fields.get('bdf') else 'EDF'}+C ward 7",
    }
    signals = [signal(**first), signal(eeg(seed=1))]
    return edf_bytes(signals, tals=stamps(range(10), notes), **header | fields)


@pytest.mark.parametrize("bdf", [False, True])
def test_only_standard_text_is_left_with_every_time_and_sample(tmp_path, monkeypatch, bdf):
    monkeypatch.setattr(content, "CHUNK_BYTES", 37)  # So that texts straddle chunks.
    source, output = save(tmp_path, clinical(bdf=bdf)), tmp_path / "out.edf"
    changes = fix_header(source, output, scrub=True)
    assert not SECRETS.search(output.read_bytes())
    assert output.stat().st_size == source.stat().st_size
    np.testing.assert_array_equal(with_pyedflib(output), with_pyedflib(source))
    with pyedflib.EdfReader(str(output)) as reader:
        notes = list(zip(*reader.readAnnotations(), strict=True))
    assert notes == [(i + 0.5, 2, text) for i, text in enumerate(TEXTS.values())]
    kept = [field(output, name, 0) for name in ("label", "transducer", "prefilter", "reserved")]
    assert kept == ["C3", "AgAgCl electrode", "HP:0.3Hz LP:35Hz N:50", "MON"]
    shown = repr(changes) + changes._repr_html_() + json.dumps(changes.to_dict())
    assert not SECRETS.search(shown.encode())
    assert fix_header(output, scrub=True) == []
    known = Identifiers.from_edf(open_edf(source))
    assert search_file(output, known) == []
    assert {"a date in the annotations", "a name or code in the transducer field"} < set(
        search_file(source, known)
    )


def test_scrubbing_in_place_is_undone_byte_for_byte(tmp_path):
    path = save(tmp_path, original := clinical(n_records=-1) + b"cut")
    fix_header(path, in_place=True)
    for allow in (["02.03.2020"], []):
        with pytest.warns(UserWarning, match="undo record|An allowed text repeats"):
            changes = fix_header(path, in_place=True, scrub=True, allow=allow)
        assert bool(changes.identifying) == bool(allow)
    assert not SECRETS.search(path.read_bytes())
    assert undo_fix(path)
    assert path.read_bytes() == original


def test_a_version_2_undo_record_still_restores_its_annotations(restore_frozen):
    def night(text):
        tals = stamps([0], {0: b"+0\x14%s\x14\0" % text})
        return edf_bytes([signal(range(10))], records=1, tals=tals, **undated)

    undated = {"recording": "Startdate X X X X", "start_date": "01.01.85"}
    record = Path(__file__).with_name("undo-version-2.json")
    assert restore_frozen(record, night(b"XXXXXXXX")).read_bytes() == night(b"Testname")


def test_a_pseudonym_a_shift_and_stored_limits_go_together(tmp_path):
    source = save(tmp_path, clinical(recording="Startdate 02-MAR-2020 X X X date_shifted"))
    options = Options(
        anonymize=True,
        shift_days=-400,
        scrub=Scrub("sub-7", keep_sex=True, keep_age=True),
        rails={"EEG C4": (-100, None)},
    )
    fix_to(source, output := tmp_path / "out.edf", options, overwrite=False)
    assert field(output, "patient") == "sub-7 F X X 68yr"
    assert (
        str(mne.io.read_raw_edf(output, verbose="error").info["meas_date"])
        == "2019-01-27 22:00:00+00:00"
    )
    assert fix_to(output, tmp_path / "again.edf", options, overwrite=False) == []
    assert check(output).channels[1].stored_limits == (-100, None)


@pytest.mark.parametrize(
    ("patient", "expected"),
    [
        ("P1 M 03-MAR-1950 Testname", ("P1", "Testname", date(1950, 3, 3), "M", 69)),
        ("P1 M 02-MAR-1950 X", ("P1", None, date(1950, 3, 2), "M", 70)),
        ("X F 01-FEB-1921 X", (None, None, date(1921, 2, 1), "F", 89)),
        ("X F X Female_93yr", (None, None, None, "F", 89)),
        ("0 X 01-JAN-1970 No_Name", (None, None, None, None, None)),
        (" M X X", (None, None, None, "M", None)),
        ("Testname, age 45, sex: f", (None, "Testname, age 45, sex: f", None, "F", 45)),
    ],
)
def test_the_subject_is_read_without_placeholders_and_with_the_age_capped(
    tmp_path, patient, expected
):
    subject = read_subject(open_edf(save(tmp_path, edf_bytes(patient=patient))).header)
    assert (subject.code, subject.name, subject.birth_date, subject.sex, subject.age) == expected


def test_stages_and_events_are_standard_and_notes_on_people_are_not():
    standard = """Sleep stage ?;Sleep stage 3/4;W;N2;4;SLEEP-REM;Stage 2 sleep|2;\u00c9veil;Wach
    SRO:Stage2Sleep;Movement time;LightsOff;Lights on 06:45:10;Arousal (ASDA);APNEA-OBSTRUCTIVE
    SpO2 desaturation 4.5%;Limb movement (left);PLM;POSITION-SUPINE;BAD_overflow;Hypopnoe"""
    personal = """Testname;Arousal Testname;R.M. arousal;Start 03/04;Lights off 04.03;Wake 2021
    555 123 456;Start 4.3.21;\u5f20\u4e09;Apnea \u5f20\u4e09;95 years;Stage 1 2 3 4 5"""
    assert [t for t in re.split("[;\n]", standard) if Scrub().event(t) != t] == []
    assert [t for t in re.split("[;\n]", personal) if Scrub().event(t) == t] == []


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([b"\0", b"\x14", b"\x15", b"+1", b"Testname", b"\xe9", b"@@", b"W"]))
)
def test_text_is_replaced_however_broken_the_annotations_are(tmp_path_factory, parts):
    folder = tmp_path_factory.mktemp("broken")
    tals = stamps([0, 1], {1: b"".join(parts) + b"Testname"})
    source = save(folder, edf_bytes([signal(range(20))], records=2, tals=tals))
    fix_header(source, folder / "out.edf", scrub=True)
    assert b"Testname" not in (folder / "out.edf").read_bytes()


def test_the_user_allows_a_text_in_the_list_and_it_stays(tmp_path):
    notes = {1: b"+1\x14=door opens\x14\0", 2: b"+2\x14=door opens\x14Testname\x14\0"}
    source, table = save(tmp_path, edf_bytes(tals=stamps(range(10), notes))), tmp_path / "list.tsv"
    write_replaced(table, fix_header(source, scrub=True).replaced)
    assert table.read_text().splitlines()[1:] == [
        "'=door opens\tannotation\t2\tno",
        "Testname\tannotation\t1\tno",
    ]
    table.write_text(table.read_text().replace("2\tno", "2\tYes"))
    changes = fix_header(source, tmp_path / "out.edf", scrub=True, allow=read_allowed(table))
    write_replaced(table, changes.replaced)
    texts = mne.io.read_raw_edf(tmp_path / "out.edf").annotations.description
    assert sorted(texts) == ["=door opens", "=door opens", "XXXXXXXX"]
    assert read_allowed(table) == {"=door opens"}


@pytest.mark.parametrize(
    ("text", "is_found"),
    [
        ('{"Name": "PLAC\\u00c9HOLDER"}', True),
        ("x\tAnnPlaceholder2", True),
        ("ann", True),
        ("patient\u5f20\u4e09", True),
        ("sub-id4711_eeg", True),
        ("1\t123456789\t2", True),
        ("1951-05-02T00:00:00", True),
        ("May 2nd, 1951", True),
        ("psg_020551.edf", True),
        ("5/2/51", True),
        ("annotations channel planned", False),
        ("4711\t4711.5\t0.123456789\t510502\t-4711", False),
        ("1951-05-03", False),
        ("05-FEB-1951", False),
    ],
)
def test_a_table_is_searched_in_any_spelling_but_its_numbers_are_no_hits(tmp_path, text, is_found):
    assert bool(search_file(save(tmp_path, text.encode(), "a.tsv"), PERSON)) == is_found


def test_a_name_among_the_samples_is_found_and_noise_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "CHUNK_BYTES", 50_000)
    codes = np.random.default_rng(0).integers(-32768, 32768, 1_000_000)
    assert search_file(save(tmp_path, edf_bytes([signal(codes)])), PERSON) == []
    codes[24_998:25_004] = np.frombuffer(b"\0PLACEHOLDER", "<i2")
    found = search_file(save(tmp_path, edf_bytes([signal(codes)])), PERSON)
    assert found == ["a name or code in the data records"]


def test_common_words_and_ones_own_text_are_no_identifiers():
    known = Identifiers.from_path(Path("clinic/POWER_Testname/night2/psg_2021-03-04_C3M2.edf"))
    assert (known.words, known.dates) == ({"power", "testname"}, {date(2021, 3, 4)})
    assert known.without('"PowerLineFrequency" 2021-03-04') == Identifiers(frozenset({"testname"}))
    assert "estname" not in repr(known)


@pytest.mark.parametrize(("level", "n_hits"), [(0, 1), (0x3300, 0)])
def test_a_code_among_samples_is_chance_where_the_signal_lingers_at_its_height(
    tmp_path, level, n_hits
):
    codes = eeg().astype("<i2") + np.int16(level)
    codes[450:453] = np.frombuffer(b"905314", "<i2")
    path = save(tmp_path, edf_bytes([signal(codes)]))
    assert len(search_file(path, Identifiers.from_names("905314"))) == n_hits


def test_a_filter_keeps_a_frequency_that_equals_the_patient_s_code(tmp_path):
    content = edf_bytes([signal(prefilter="HP:10Hz LP:1000Hz")], patient="1000 M X X")
    fix_header(save(tmp_path, content), tmp_path / "out.edf", anonymize=True, scrub=True)
    assert field(tmp_path / "out.edf", "prefilter", 0).startswith("HP:10Hz LP:1000Hz")
