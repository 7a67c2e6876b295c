import re

import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, save, signal, stamps
from edf_faults import REPAIRABLE

from mne_sleepqc.edf import header_findings, open_edf


def findings(path):
    edf = open_edf(path)
    blocks = edf.read(range(len(edf.signals)), 0, edf.n_records)
    return header_findings(
        edf, {i: (int(b.min()), int(b.max())) for i, b in enumerate(blocks) if b.size}
    )


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("tals", [None, stamps(range(10), {1: b"+1\x1530\x14Sleep stage W\x14\0"})])
def test_a_valid_file_has_no_findings_even_with_a_negative_gain(tmp_path, bdf, tals):
    signals = [signal(), signal(physical_min=500, physical_max=-500)]
    content, (right, wrong) = edf_bytes(signals, tals=tals, bdf=bdf), ("be" if bdf else "eb")
    assert findings(save(tmp_path, content, f"a.{right}df")) == []
    assert [f.code for f in findings(save(tmp_path, content, f"a.{wrong}df"))] == [
        "wrong-extension"
    ]


@pytest.mark.parametrize("fault", REPAIRABLE)
def test_each_injected_fault_earns_its_finding_and_no_other(tmp_path, fault):
    code, inject = REPAIRABLE[fault]
    found = findings(save(tmp_path, inject(edf_bytes(tals=stamps(range(10))))))
    assert {f.code for f in found if f.severity != "note"} == {code}


@pytest.mark.parametrize(
    ("content", "code", "channel", "says"),
    [
        (edf_bytes([signal(unit="")]), "unit-blank", "EEG C3", "volts"),
        (edf_bytes([signal(unit=".V")]), "unit-garbled", "EEG C3", "'.V'"),
        (edf_bytes([signal(unit="nV")]), "unit-misread", "EEG C3", "nV for volts"),
        (edf_bytes([signal(physical_min=500)]), "gain-unknown", "EEG C3", "physical"),
        (edf_bytes([signal(eeg() + 2000)]), "samples-outside-range", "EEG C3", "-2048 to 2047"),
        (edf_bytes([signal(digital_max=65535)]), "digital-range-invalid", "EEG C3", "16-bit"),
        (edf_bytes([signal(), signal([])]), "signal-empty", "EEG C4", "no samples"),
        (edf_bytes([signal(label="A"), signal(label="A")]), "labels-duplicate", None, "A-0, A-1"),
        (edf_bytes(n_records=9), "record-count-wrong", None, "9 records; the file holds 10"),
        (edf_bytes() + bytes(400), "trailing-bytes", None, "10 records.* 11 in all"),
        (edf_bytes(reserved="EDF+C", bdf=True), "format-mark-wrong", None, "BDF"),
        (edf_bytes(tals=stamps([*range(5), *range(65, 70)])), "gaps", None, "60 s at 5 s"),
        (edf_bytes(tals=stamps([0] * 10)), "record-times-irregular", None, "overlap"),
        (edf_bytes(tals=stamps(np.arange(10) + 0.25)), "start-subsecond", None, "0.25 s"),
        (
            edf_bytes(tals=stamps(range(10), {2: b"+2,5\x14A\x14\0"})),
            "annotation-malformed",
            None,
            "record 3",
        ),
        (
            edf_bytes(tals=stamps(range(10), {2: b"+2\x14\xc9\x14\0"})),
            "annotation-not-utf8",
            None,
            "record 3",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_finding_says_what_and_where(tmp_path, content, code, channel, says):
    (found,) = findings(save(tmp_path, content, "night.rec"))
    assert (found.code, found.channel) == (code, channel)
    assert re.search(says, found.message)


@pytest.mark.parametrize(
    ("reserved", "limits"),
    [
        ("SQC1[-1890:2011]Yy", (-1890, 2011)),
        ("MON SQC1[:-5]Yy", (None, -5)),
        ("ReservedSQC1[-8388608:8388607]Yy", (-8388608, 8388607)),
        ("SQC1[7:3]Yy", (None, None)),
        ("SQC1[a:b]Yy", (None, None)),
        ("SQC1[-1890:2011]AA", (None, None)),
    ],
)
def test_a_version_1_tag_is_read_and_reported(tmp_path, reserved, limits):
    path = save(tmp_path, edf_bytes([signal(reserved=reserved)]))
    assert open_edf(path).signals[0].stored_limits == limits
    assert [f.code for f in findings(path)] == [
        "tag-outdated" if limits == (None, None) else "limits-stored"
    ]


def test_a_tag_of_a_later_version_is_not_read_but_reported(tmp_path):
    path = save(tmp_path, edf_bytes([signal(reserved="SQC2[-10:10]")]))
    assert open_edf(path).signals[0].stored_limits == (None, None)
    assert [(f.code, f.remedy) for f in findings(path)] == [("tag-too-new", "Upgrade mne-sleepqc.")]


def test_identifying_fields_are_named_but_never_quoted(tmp_path):
    content = edf_bytes(
        [signal(transducer="cap of placeholder")],
        patient="ID4711 F 02-MAY-1951 Plac\u00e9holder_Testname".encode(),
        recording="Startdate 02-MAR-2020 X Tech0815 X",
        tals=stamps(range(10), {1: b"+1\x14TESTNAME awake\x14\0", 2: b"+2\x14Arousal\x14\0"}),
    )
    path = save(tmp_path, content)
    found = {f.code: f.message for f in findings(path)}
    assert found["identifying-fields"].endswith(
        "patient code, birth date, patient name, technician, signal transducer, start date."
    )
    assert found["identifying-annotations"].endswith(": 1.")
    assert not re.search("4711|1951|holder|testname|0815", f"{found} {open_edf(path)}", re.I)


@pytest.mark.parametrize("patient", ["", "X F X X", "0 X 01-JAN-1970 No_Name", "anonymous"])
def test_placeholders_identify_nobody(tmp_path, patient):
    assert findings(save(tmp_path, edf_bytes(patient=patient))) == []


def test_a_file_cut_short_says_how_much_is_missing_and_to_copy_it_again(tmp_path):
    path = save(tmp_path, edf_bytes(record_duration=60)[: 768 + 3 * 400 + 50])
    count, trailing = findings(path)
    assert "the last 7 min of 10 min are missing" in count.message
    assert count.remedy.startswith("Copy or export the recording again")
    assert trailing.remedy == count.remedy
