import gzip
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, patched, save, signal, stamps

from mne_sleepqc import FormatError
from mne_sleepqc.edf import looks_like_edf, open_edf, records


def read_all(edf):
    return edf.read([s.index for s in edf.signals if not s.is_annotation], 0, edf.n_records)


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("rates", [(100, 1, 7), (18000, 3, 18000)], ids=["narrow", "wide"])
@pytest.mark.parametrize("indices", [[0], [1], [2, 0], [0, 1, 2], []])
def test_any_signals_of_any_records_come_back_as_written(
    tmp_path, monkeypatch, bdf, rates, indices
):
    monkeypatch.setattr(records, "BUFFER_BYTES", 700)
    half = 1 << (23 if bdf else 15)
    codes = [np.random.default_rng(rate).integers(-half, half, 10 * rate) for rate in rates]
    codes[0][200:204] = [-half, half - 1, -1, 0]
    edf = open_edf(save(tmp_path, edf_bytes([signal(c) for c in codes], bdf=bdf)))
    blocks = edf.read(indices, 2, 9)
    assert len(blocks) == len(indices)
    for index, block in zip(indices, blocks, strict=True):
        assert block.dtype == (np.int32 if bdf else np.int16)
        assert block.flags.c_contiguous
        np.testing.assert_array_equal(block, codes[index][2 * rates[index] : 9 * rates[index]])


def test_threads_read_one_file_at_once(tmp_path):
    edf = open_edf(save(tmp_path, edf_bytes()))
    with ThreadPoolExecutor(4) as pool:
        blocks = list(pool.map(lambda record: edf.read([0], record, record + 1)[0], range(12)))
    np.testing.assert_array_equal(np.concatenate(blocks), eeg())


def test_a_file_that_shrinks_after_opening_is_an_error_and_not_zeros(tmp_path):
    path = save(tmp_path, edf_bytes())
    edf = open_edf(path)
    path.write_bytes(edf_bytes()[:2000])
    with pytest.raises(FormatError, match="became shorter"):
        read_all(edf)


def test_real_files_give_the_codes_and_annotations_that_edfio_reads(shared):
    for name in ("somnoscreen_psg.edf", "natus_utf8.edf", "openbci_sleep.bdf", "bci2000_comb.edf"):
        path = shared / "recordings" / name
        ours, theirs = open_edf(path), (edfio.read_bdf if "bdf" in name else edfio.read_edf)(path)
        for codes, expected in zip(read_all(ours), theirs.signals, strict=True):
            np.testing.assert_array_equal(codes, expected.digital)
        found = sorted((round(onset, 6), text) for onset, _, text in ours.annotations())
        assert found == sorted((round(a.onset, 6), a.text) for a in theirs.annotations)


def test_repeated_labels_get_the_names_that_mne_gives(tmp_path):
    labels = ["EEG", "EEG", "EEG-0", b"Entr\xe9e", "EOG", "EEG"]
    path = save(tmp_path, edf_bytes([signal(label=label) for label in labels]))
    names = [s.name for s in open_edf(path).signals]
    assert names == mne.io.read_raw_edf(path, verbose="error").ch_names


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (b"\xb5V", "uV"),
        ("\u00b5V".encode(), "uV"),
        ("\u03bcV".encode(), "uV"),
        (b"\x83\xcaV", "uV"),
        (b"\xe6V", "uV"),
        (b"UV", "uV"),
        (b"microV", "uV"),
        (b"uV\0\0\0\0\0\0", "uV"),
        (b"uV\0\xcd\xcd", "uV"),
        (b"mv", "mV"),
        (b"MV", "MV"),
        (b"\xc2\xb0", "deg"),
        (b"\xb0C", "degC"),
        ("k\u03a9".encode(), "kOhm"),
        (b"\xef\xbf\xbdV", "?V"),
    ],
)
def test_a_unit_is_read_as_meant(tmp_path, written, meant):
    assert open_edf(save(tmp_path, edf_bytes([signal(unit=written)]))).signals[0].unit == meant


@pytest.mark.parametrize("minimum", ["-500.5", "-500,5", "  -500.5", b"-500.5\0\0", "-5005e-1"])
def test_a_number_is_read_as_meant(tmp_path, minimum):
    (first,) = open_edf(save(tmp_path, edf_bytes([signal(physical_min=minimum)]))).signals
    assert first.gain == pytest.approx(1000.5 / 4095)
    assert first.offset == pytest.approx(500 - 2047 * 1000.5 / 4095)


@pytest.mark.parametrize(
    "limits",
    [
        {"physical_min": 500},
        {"digital_max": -2048},
        {"physical_max": ""},
        {"physical_max": "nan"},
        {"physical_max": "1e999"},
        {"digital_max": "32,767"},
    ],
)
def test_a_gain_that_the_header_does_not_fix_is_unknown(tmp_path, limits):
    edf = open_edf(save(tmp_path, edf_bytes([signal(**limits), signal()])))
    assert [s.gain for s in edf.signals] == [None, pytest.approx(1000 / 4095)]


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({}, datetime(2020, 3, 2, 22)),
        ({"start_time": "22:00:01", "start_date": "2/3/20"}, datetime(2020, 3, 2, 22, 0, 1)),
        ({"start_date": "02.03.85"}, datetime(1985, 3, 2, 22)),
        ({"start_date": "00.00.00"}, None),
        (
            {"start_date": "02.03.yy", "recording": "Startdate 02-MAR-2090"},
            datetime(2090, 3, 2, 22),
        ),
        (
            {"start_date": "03.25.20", "recording": "Startdate 25-MAR-2020"},
            datetime(2020, 3, 25, 22),
        ),
    ],
)
def test_the_start_is_read_as_meant(tmp_path, fields, start):
    assert open_edf(save(tmp_path, edf_bytes(**fields))).start == start


def test_times_count_from_the_first_sample(tmp_path):
    tals = stamps(np.arange(10) + 0.25, {3: b"+3.5\x151.5\x14Arousal\x14Snore\x14\0"})
    edf = open_edf(save(tmp_path, edf_bytes(tals=tals)))
    assert edf.start == datetime(2020, 3, 2, 22, 0, 0, 250000)
    assert edf.annotations() == [(3.25, 1.5, "Arousal"), (3.25, 1.5, "Snore")]


@pytest.mark.parametrize(
    "record",
    [
        b"+0\x14\x14\0+2.5\x14\xc9veil\x14\0",
        b"+0\x14\x14\0+2,5\x14\xc3\x89veil\x14\0",
        b"+0\x14\x14+2.5\x14\xc3\x89veil\x14\0",
        b"+0\x14\x14\0junk\0+2.5\x14\xc3\x89veil\x14\0",
    ],
    ids=["latin-1", "comma", "no NUL after the stamp", "junk"],
)
def test_a_faulty_annotation_is_read_as_meant(tmp_path, record):
    edf = open_edf(save(tmp_path, edf_bytes(tals=[record, *stamps(range(1, 10))])))
    assert edf.annotations() == [(2.5, None, "\u00c9veil")]


def test_gaps_are_placed_in_stored_time_and_rounded_stamps_are_none(tmp_path):
    tals = stamps([0, 1, 2.001, 3, 64, 65, 66, 67.5, 68.5, 69.5])
    edf = open_edf(save(tmp_path, edf_bytes(tals=tals, reserved="EDF+D")))
    assert edf.gaps() == [(4, 60), (7, 0.5)]


RECORD = eeg(200, seed=5).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("stated", "tail", "usable"),
    [
        (-1, b"", 10),
        (0, b"", 10),
        ("", RECORD[:150], 10),
        (99999999, b"", 10),
        (10, RECORD, 11),
        (10, bytes(400) + RECORD + bytes(400), 12),
        (10, bytes(400), 10),
        (10, b"\xff" * 400, 10),
        (10, b"<vendor>notes</vendor>\r\n" * 40, 10),
        (10, np.random.default_rng(0).bytes(800), 10),
    ],
    ids=["-1", "0", "blank", "huge", "data", "flat first", "zeros", "ones", "text", "noise"],
)
def test_the_usable_records_are_the_whole_ones_that_look_like_data(tmp_path, stated, tail, usable):
    assert open_edf(save(tmp_path, edf_bytes(n_records=stated) + tail)).n_records == usable


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("lost", [1, 2, 151])
def test_a_file_that_lacks_only_its_last_bytes_is_not_called_shifted(tmp_path, bdf, lost):
    assert open_edf(save(tmp_path, edf_bytes(bdf=bdf)[:-lost])).n_records == 9


def test_in_edf_plus_an_extra_record_is_data_if_it_has_a_time_stamp(tmp_path):
    content = edf_bytes(tals=stamps(range(10)), n_records=8)
    assert open_edf(save(tmp_path, content + RECORD * 2)).n_records == 10


def test_the_header_size_field_counts_only_if_the_file_size_agrees(tmp_path):
    wrong = edf_bytes(header_bytes=800)
    for content in (wrong, wrong[:768] + b" " * 32 + wrong[768:]):
        np.testing.assert_array_equal(read_all(open_edf(save(tmp_path, content)))[0], eeg())


def test_a_list_of_events_may_have_records_without_duration(tmp_path):
    content = edf_bytes([signal(range(10))], tals=stamps([0] * 10), record_duration=0)
    edf = open_edf(save(tmp_path, content))
    assert (edf.n_records, edf.gaps()) == (10, [])


def grown_unit():
    content = edf_bytes([signal(unit=b"\xb5V")])
    return content[:512].replace(b"\xb5", b"\xc2\xb5") + content[512:]


PLUS = edf_bytes(tals=stamps(range(10)))
BUSY = edf_bytes([signal(eeg(300_000, sd=3000))])
SMOOTH = edf_bytes([signal(eeg(10_000))], records=100)
TWO_BYTES_LOST = SMOOTH[:5000] + SMOOTH[5001:15000] + SMOOTH[15001:]
LONG = edf_bytes([signal(eeg(20000))])
REFUSED = {
    "is empty": [b""],
    "Git LFS pointer": [b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n"],
    "git-annex pointer": [b"/annex/objects/MD5E-s9--00.edf\n", b"../../.git/annex/objects/a/b"],
    "archive": [gzip.compress(edf_bytes()), b"PK\x03\x04" + bytes(600)],
    "GDF": [b"GDF 2.20" + bytes(600)],
    "EyeLink": [b"SR_RESEARCH_1000FILE\n" + bytes(600)],
    "web page": [b"\n<!DOCTYPE html><title>Sign in</title>"],
    "does not start with": [b"onset,stage\n" * 50, bytes(1000)],
    "inside (its|a) header": [edf_bytes()[:100], edf_bytes()[:500], edf_bytes(n_signals=4000)],
    "is shifted": [
        edf_bytes()[:20] + edf_bytes()[21:],
        edf_bytes()[:20] + b" " + edf_bytes()[20:],
        b"\xef\xbb\xbf" + edf_bytes(),
        edf_bytes()[:300] + edf_bytes()[301:],
        grown_unit(),
        edf_bytes()[:760] + edf_bytes()[761:],
        edf_bytes()[:2001] + b"\r" + edf_bytes()[2001:],
        edf_bytes(bdf=True)[:2001] + edf_bytes(bdf=True)[2003:],
        PLUS[:3000] + PLUS[3006:],
        TWO_BYTES_LOST,
    ],
    "mangled as text": [
        LONG.decode(errors="replace").encode(),
        LONG.decode("latin-1").encode(),
        LONG.replace(b"\n", b"\r\n"),
        edf_bytes(bdf=True).decode(errors="replace").encode(),
        BUSY.replace(b"\r\n", b"\r").replace(b"\n", b"\r"),
        BUSY.replace(b"\r", b"\n"),
        BUSY.replace(b"\r\n", b"\n"),
    ],
    "limit is 4096": [edf_bytes(n_signals=9999)],
    "number of signals": [edf_bytes(n_signals=0), edf_bytes(n_signals="two")],
    "claims records of": [edf_bytes([signal(samples_per_record=99999999)] * 6)],
    "samples per record of signal 2": [patched(edf_bytes(), "samples_per_record", 1, -100)],
    "record duration": [edf_bytes(record_duration=0), edf_bytes(record_duration="1e99")],
    "format is unknown": [edf_bytes(version="20160817")[:-7]],
}


@pytest.mark.parametrize(
    ("cause", "content"),
    [
        pytest.param(cause, content, id=f"{cause} {i}")
        for cause, contents in REFUSED.items()
        for i, content in enumerate(contents)
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause, content):
    with pytest.raises(FormatError, match=f"night.edf .*{cause}"):
        open_edf(save(tmp_path, content))


def test_a_dangling_link_says_how_to_fetch_the_file(tmp_path):
    (tmp_path / "night.edf").symlink_to(tmp_path / "absent")
    with pytest.raises(FormatError, match="datalad get"):
        open_edf(tmp_path / "night.edf")


def test_the_format_is_told_by_content(tmp_path):
    assert looks_like_edf(save(tmp_path, edf_bytes(bdf=True), "night.dat"))
    assert looks_like_edf(save(tmp_path, edf_bytes(version="20160817"), "night.rec"))
    assert not looks_like_edf(save(tmp_path, b"0 1 2 2 3\n" * 99, "stages.edf"))
    assert not looks_like_edf(tmp_path / "absent.edf")
    assert not looks_like_edf(tmp_path)


@pytest.mark.parametrize("cut", [0, 5, 777])
def test_a_converter_that_skips_the_code_of_a_line_end_is_no_text_transfer(tmp_path, cut):
    codes = np.round(eeg(100_000, sd=20) * 1.052).astype(int)
    assert 10 not in codes
    content = edf_bytes([signal(codes)])
    assert open_edf(save(tmp_path, content[: -cut or None])).n_records == 10 - bool(cut)


@pytest.mark.parametrize("events", [[3.5, 4.9, 8.2], [1.1, 2.5, 3.5, 4.9, 6.3, 8.2], [0.5] * 3])
def test_events_in_records_without_time_stamps_are_no_gaps(tmp_path, events):
    tals = [b"+0\x14\x14\0"] + [b""] * 9
    for record, onset in enumerate(events, 1):
        # In their own records, or else wherever there was room.
        tals[int(onset) or record] = b"+%g\x14\x14Event\x14\0" % (
            onset if onset > 1 else 3 * record
        )
    edf = open_edf(save(tmp_path, edf_bytes(tals=tals)))
    assert edf.gaps() == []
    assert [text for *_, text in edf.annotations()] == ["Event"] * len(events)


def test_one_record_without_a_stamp_hides_no_gap(tmp_path):
    tals = stamps([0, 1, 2, 3, 4, 65, 66, 67, 68, 69])
    tals[2] = b""
    assert open_edf(save(tmp_path, edf_bytes(tals=tals))).gaps() == [(5, 60)]
