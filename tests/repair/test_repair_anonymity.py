import json
import re
from datetime import datetime

import mne
import pyedflib
import pytest
from edf_builder import edf_bytes, field, save, signal, stamps

from mne_sleepqc import check, fix_header, undo_fix

SECRETS = re.compile(r"4711|1951|holder|0815|MAR-2020|02\.03\.20", re.I)


def identified(*texts, **fields):
    extra = {i: b"+%d\x14%s\x14\0" % (i, text) for i, text in enumerate(texts)}
    return edf_bytes(
        patient=b"ID4711 F 02-MAY-1951 Plac\xe9holder",
        recording="Startdate 02-MAR-2020 EEG0815 X X",
        tals=stamps(range(10), extra),
        **fields,
    )


def starts(path):
    with pyedflib.EdfReader(str(path)) as reader:
        strict = reader.getStartdatetime()
    return {strict, mne.io.read_raw_edf(path).info["meas_date"].replace(tzinfo=None)}


def test_nothing_identifying_is_left_and_the_clock_time_stays(tmp_path):
    source = save(tmp_path, identified(b"Sleep stage N2", b"Lights off") + b"Placeholder")
    output = tmp_path / "shared.edf"
    fix_header(source, output, anonymize=True)
    assert not SECRETS.search(output.read_bytes().decode("latin-1"))
    assert starts(output) == {datetime(1985, 1, 1, 22)}
    assert not [f for f in check(output).findings if f.code.startswith("identifying")]
    assert fix_header(output, anonymize=True) == []


@pytest.mark.parametrize("options", [{}, {"anonymize": True}, {"anonymize": True, "shift_days": 1}])
def test_the_change_log_quotes_nothing_identifying(tmp_path, options):
    changes = fix_header(save(tmp_path, identified(start_date="02/03/20")), **options)
    assert {"patient", "start_date"} <= {change.field for change in changes}
    assert not SECRETS.search(repr(changes) + json.dumps(changes.to_dict()))


def test_a_date_is_shifted_in_both_fields_and_only_once(tmp_path):
    output = tmp_path / "shared.edf"
    fix_header(save(tmp_path, identified()), output, anonymize=True, shift_days=-367)
    assert starts(output) == {datetime(2019, 3, 1, 22)}
    assert field(output, "recording").startswith("Startdate 01-MAR-2019 X X X")
    again = fix_header(output, anonymize=True, shift_days=-367)
    assert again == []
    assert "shifted before" in again.remaining[0].message


def test_an_unknown_date_is_not_shifted_into_a_plausible_one(tmp_path):
    output = tmp_path / "shared.edf"
    fix_header(
        save(tmp_path, identified(start_date="00.00.00")), output, anonymize=True, shift_days=9
    )
    assert starts(output) == {datetime(1985, 1, 1, 22)}


@pytest.mark.parametrize("text", [b"placeholder awake", b"born 02.05.1951", b"Seen by Testname"])
def test_annotation_text_that_may_identify_someone_earns_a_warning(tmp_path, text):
    with pytest.warns(UserWarning, match="Annotation text may still identify") as caught:
        fix_header(save(tmp_path, identified(text)), anonymize=True)
    assert text.decode() not in str(caught[0].message)


def test_the_doubted_annotations_are_named_by_their_times(tmp_path):
    content = identified(b"Lights off", b"Seen by Testname", b"Arousal", b"placeholder awake")
    with pytest.warns(UserWarning, match="at 3 s it looks like a name.*; at 1 s it is neither"):
        fix_header(save(tmp_path, content), anonymize=True)


def test_a_name_in_a_label_and_a_serial_number_earn_a_warning(tmp_path):
    signals = [signal(label="C3 ID4711"), signal(transducer="AgAgCl SN 99120")]
    content = edf_bytes(signals, patient="ID4711 X X Testname")
    with pytest.warns(UserWarning, match="signal label, signal transducer"):
        fix_header(save(tmp_path, content), anonymize=True)


@pytest.mark.parametrize(
    ("output", "says"),
    [
        ("PLACEHOLDER_A/psg.edf", "a name or code in its folder names"),
        ("psg_id4711.edf", "a name or code in its file name"),
        ("psg_2021-03-04.edf", "a date in its file name"),
        ("200302/psg.edf", "a date in its folder names"),
    ],
)
def test_a_name_or_a_date_in_the_path_that_is_written_earns_a_warning(tmp_path, output, says):
    source = save(tmp_path, identified(), "placeholder.edf")
    assert fix_header(source, tmp_path / "sub-01" / "psg.edf", anonymize=True).identifying == ()
    with pytest.warns(UserWarning, match=says):
        assert fix_header(source, tmp_path / output, anonymize=True).identifying


def test_no_undo_record_lies_in_the_folder_that_will_be_shared(tmp_path, undo_dir):
    path = save(tmp_path, identified())
    fix_header(path, in_place=True)
    with pytest.warns(UserWarning, match="undo record .* holds the identifying fields"):
        changes = fix_header(path, in_place=True, anonymize=True)
    assert list(tmp_path.iterdir()) == [path]
    assert changes.undo_record.parent == undo_dir
    undo_fix(path)
    assert path.read_bytes() == identified()


def test_an_undo_folder_inside_the_shared_one_is_refused(tmp_path):
    path = save(tmp_path, identified())
    with pytest.raises(ValueError, match="will not be shared"):
        fix_header(path, in_place=True, anonymize=True, undo_dir=tmp_path / "undo")
    assert path.read_bytes() == identified()


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_anonymising_a_link_warns_of_the_copy_that_stays(tmp_path, link):
    path = tmp_path / "link.edf"
    getattr(path, link)(save(tmp_path, identified()))
    with pytest.warns(UserWarning, match="undo record|other copy") as caught:
        fix_header(path, in_place=True, anonymize=True)
    assert "is not anonymised" in str(caught[-1].message)


@pytest.mark.parametrize("text", ["Placeholder", "born 02-05-1951"])
def test_a_person_in_the_reserved_field_is_named_hidden_and_cleared(tmp_path, text):
    path = save(tmp_path, identified(reserved=f"EDF+D {text}"))
    report = check(path)
    assert any("reserved field" in finding.message for finding in report.findings)
    plan = fix_header(path)
    assert "reserved" in [change.field for change in plan]
    assert not SECRETS.search(json.dumps([plan.to_dict(), report.to_dict()["findings"]]))
    fix_header(path, tmp_path / "out.edf", anonymize=True)
    assert (tmp_path / "out.edf").read_bytes()[192:236] == b"EDF+C".ljust(44)
