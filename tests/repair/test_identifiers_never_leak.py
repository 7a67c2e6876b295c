"""Invented identifiers, in any spelling and any field, never reach a scrubbed file."""

import random
import re
import unicodedata
from contextlib import suppress
from datetime import date, timedelta

import pytest
from edf_builder import edf_bytes, eeg, field, save, signal, stamps

from mne_sleepqc import FormatError, fix_header
from mne_sleepqc.edf import open_edf
from mne_sleepqc.repair.scrubbing import Identifiers, Scrub

#: What stands in each field beside the identifier, and the field's width.
FIELDS = {
    "label": ("C3", 16),
    "unit": ("", 8),
    "transducer": ("AgCl electrode", 80),
    "prefilter": ("HP:0.3Hz LP:35Hz", 80),
    "reserved": ("MON", 32),
    "annotation": ("Lights off", 80),
}


def invent(rng):
    """A person's surname, code and day, and the ways to write each."""
    syllables = [rng.choice("bdgkvwz") + rng.choice("aeiouy") + rng.choice("lnrk") for _ in "12"]
    name = f"{syllables[0].title()}\u00fc{rng.choice('gkz')}{syllables[1]}ski"
    code, day = str(rng.randrange(10**6, 10**7)), date(2011, 1, 1) + timedelta(rng.randrange(3650))
    day = day.replace(day=max(day.day, 13))
    names = [name.replace("\u00fc", umlaut) for umlaut in ("\u00fc", "ue", "u", "?", "u\u0308")]
    names += [name.upper(), names[2].lower(), names[2][:7], f"{names[2]}2", f"Mr{names[1]}"]
    codes = [code, f"000{code}", f"ID{code}"]
    codes += [gap.join((code[:2], code[2:4], code[4:])) for gap in "-./ "]
    forms = ["%d.%m.", "%d.%m.%y", "%m/%d", "%Y-%m", "%Y%m%d", "%d %b", "%B %d", "%b %Y"]
    return name, code, day, [*names, *codes, *(day.strftime(form) for form in forms)]


@pytest.mark.parametrize("seed", range(12))
def test_nothing_of_an_identifier_is_published_even_if_no_header_names_it(tmp_path, seed):
    rng = random.Random(seed)
    *_, spellings = invent(rng)
    signals, notes = [], {}
    for number, secret in enumerate(spellings):
        texts = {
            name: rng.choice(" _-")
            .join(rng.sample([usual, secret], 2))
            .strip(" _-")
            .encode()[:width]
            for name, (usual, width) in FIELDS.items()
        }
        notes[number] = b"+1\x14%s\x14Arousal@@%s\x14\0" % (
            texts.pop("annotation"),
            secret.encode(),
        )
        signals.append(signal(eeg(len(spellings)), **texts))
    content = edf_bytes(signals, records=len(spellings), tals=stamps(range(len(spellings)), notes))
    fix_header(save(tmp_path, content), output := tmp_path / "out.edf", scrub=True)
    copy = open_edf(output)
    published = [text for *_, text in copy.annotations()]
    for index in range(len(spellings)):
        published += [field(output, name, index) for name in list(FIELDS)[:5]]
    own = r"C3|EEG|ch\d+|AgCl|electrode|HP:0.3Hz|LP:35Hz|MON|Lights|off|Arousal@@|X+|SQC1\S+"
    assert [text for text in published if re.sub(own, "", text).strip()] == [], published
    assert len({signal.name for signal in copy.signals}) == len(copy.signals)
    assert fix_header(output, scrub=True) == []


@pytest.mark.parametrize("seed", range(12))
def test_the_search_knows_each_spelling_and_no_other_person_s(seed):
    rng = random.Random(seed)
    (name, code, day, spellings), stranger = invent(rng), invent(rng)
    known = Identifiers.from_names(f"000{code} M {day:%d-%b-%Y} {name}_Ida")
    assert [text for text in spellings if not known.find(f"C3 {text}")] == []
    if stranger[2].month != day.month:
        assert [
            text for text in stranger[3] if known.find(unicodedata.normalize("NFC", text))
        ] == []


def test_the_ordinary_text_of_recorders_is_published_as_it_is():
    labels = """BATT;EEG L;Flow.40ms;MaskPress.2s;OXY_IR_AC;C3:A2;EEG FPZ-CZ;EEG 012;E128;FFC5h;L3H
    Chin 1-Chin 2;LLeg;ECG II;EEG(sec);POL $A1;CQ_AF3;Voltage (bluetoo;C3 Imp\u00e9dance;H.R.;1-2"""
    labels = [label.strip() for label in re.split("[;\n]", labels)]
    scrub = Scrub(identifiers=Identifiers.from_names("BATT MaskPress Flow.40ms"))
    assert scrub.labels(labels) == labels
    for text in (
        "HP: DC; LP: 417 Hz",
        "BP:0.1-1000Hz Notch:50Hz",
        "HP:0.5 LP:100 NF:On",
        "TC 0.3s",
    ):
        assert scrub.field("prefilter", text) == text
    for text in (
        "Desaturation - Dur: 20.5 sec. - Min 91.0 % - Drop 4.0 %",
        "S  2",
        "CPAP 8.5 cmH2O",
    ):
        assert scrub.event(text) == text


def test_every_label_of_the_real_recordings_is_known(shared):
    labels = set()
    for path in shared.glob("*recordings/*.[eb]df"):
        with suppress(FormatError):
            labels |= {s.label for s in open_edf(path, record_seconds=1).signals}
    assert len(labels) > 600
    assert [label for label in labels - {"", "-"} if Scrub().labels([label]) != [label]] == []


def test_a_label_that_loses_words_keeps_its_role_and_its_own_name():
    labels = ["C3 Okafor", "EMG Okafor", "EMG Adeyemi", "O1 Qualitaet", "Okafor", "C4 Li"]
    assert Scrub().labels(labels) == ["C3", "EMG ch2", "EMG ch3", "Status ch4", "ch5", "C4"]


def test_an_allowed_text_stays_in_every_place():
    scrub = Scrub(allow=frozenset({"Okafor"}))
    kept = scrub.labels(["Okafor"])[0], scrub.event("Okafor"), scrub.field("transducer", "Okafor")
    assert kept == ("Okafor",) * 3


def test_text_in_the_place_of_a_limit_is_withheld(tmp_path):
    source = save(tmp_path, edf_bytes([signal(physical_max="Okafor")]))
    fix_header(source, output := tmp_path / "out.edf", scrub=True)
    assert b"Okafor" not in output.read_bytes()


def test_a_withheld_field_still_says_that_the_lead_was_inverted(tmp_path):
    source = save(tmp_path, edf_bytes([signal(transducer="Okafor 14.03.")]))
    fix_header(source, output := tmp_path / "out.edf", scrub=True, invert=["EEG C3"])
    assert fix_header(output, scrub=True, invert=["EEG C3"]) == []
    assert field(output, "transducer", 0) == "inverted_by_sleepqc"
