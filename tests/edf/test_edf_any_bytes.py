import subprocess
import sys

import edf_fuzzing
import pytest
from edf_builder import FILE_WIDTHS, SIGNAL_WIDTHS, edf_bytes, eeg, save, signal, stamps, where
from edf_fuzzing import exercise
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_sleepqc import FormatError, check, fix_header
from mne_sleepqc.edf.records import parse_tals

VALID = [
    edf_bytes([signal(eeg(12)), signal([7] * 3)], records=3, tals=tals, bdf=bdf)
    for tals in (None, stamps(range(3), {1: b"+1.5\x152\x14Arousal\x14\0"}))
    for bdf in (False, True)
]
FIELDS = [(name, None) for name in FILE_WIDTHS] + [(n, i) for n in SIGNAL_WIDTHS for i in range(3)]
WORDS = [
    "Startdate",
    "X",
    "F",
    "02-MAR-2020",
    "1-jan-1900",
    "EDF+D",
    "EDF Annotations",
    "SQC1[-5:5]Yy",
]
VALUES = st.one_of(
    st.binary(max_size=12),
    st.text("0123456789+-.,eE: \0", max_size=8).map(str.encode),
    st.integers(-(10**7) + 1, 10**8 - 1).map(lambda number: b"%d" % number),
    st.lists(st.sampled_from(WORDS), max_size=6).map(lambda words: " ".join(words).encode()),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any-bytes")


@settings(max_examples=250)
@given(
    valid=st.sampled_from(VALID),
    edits=st.lists(st.tuples(st.sampled_from(FIELDS), VALUES), min_size=1, max_size=4),
)
def test_any_fields_give_a_stable_repair_or_a_clear_error(folder, valid, edits):
    content = bytearray(valid)
    for address, value in edits:
        place = where(valid, *address)
        width = place.stop - place.start
        content[place] = value[:width].ljust(width)
    exercise(save(folder, content))


@settings(max_examples=200)
@given(
    valid=st.sampled_from(VALID), at=st.integers(0, 1200), cut=st.integers(0, 1200), new=st.binary()
)
def test_any_splice_gives_a_stable_repair_or_a_clear_error(folder, valid, at, cut, new):
    exercise(save(folder, valid[:at] + new + valid[at + cut :]))


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [b"+", b"-", b"1", b"9" * 400, b".", b",", b"\x14", b"\x15", b"\0", b"\xff", b"a"]
        )
    )
)
def test_any_annotation_bytes_give_finite_times_and_text(pieces):
    for onset, duration, text in parse_tals(b"".join(pieces)).annotations:
        assert abs(onset) + (duration or 0) < 1e13
        assert text


TEXTS = st.text(st.characters(codec="utf-8", min_codepoint=32), min_size=1)
MILLISECONDS = st.integers(0, 10**8).map(lambda n: n / 1000)


@given(st.lists(st.tuples(MILLISECONDS, st.none() | MILLISECONDS, TEXTS), max_size=5))
def test_valid_annotations_come_back_as_written(annotations):
    tals = ["+7.5\x14\x14\0"]
    for onset, duration, text in annotations:
        timing = f"+{onset:.3f}" + ("" if duration is None else f"\x15{duration:.3f}")
        tals.append(f"{timing}\x14{text}\x14\0")
    assert parse_tals("".join(tals).encode() + bytes(5)) == (7.5, annotations, False, False)


@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's.")
def test_no_small_file_and_no_long_text_exceeds_the_cap_on_time_and_memory():
    command = [sys.executable, edf_fuzzing.__file__, "1", "60", "20000"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, (run.stdout[-20:], run.stderr)


@pytest.mark.parametrize(
    ("seconds", "says"),
    [(99999999, "the limit is 100,000,000 s in all"), ("1e-6", "the limit is 1,000,000 Hz")],
)
def test_an_absurd_record_duration_is_refused_by_a_stated_limit(tmp_path, seconds, says):
    with pytest.raises(FormatError, match=says):
        check(save(tmp_path, edf_bytes(record_duration=seconds)))


def test_an_absurd_record_duration_can_be_corrected(tmp_path):
    path = save(tmp_path, edf_bytes(record_duration=99999999))
    fix_header(path, tmp_path / "out.edf", record_duration=1)
    assert (tmp_path / "out.edf").read_bytes() == edf_bytes()
