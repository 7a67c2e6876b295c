import numpy as np
import pytest
from edf_builder import data_bytes, field
from edf_readers import READERS, recordings, try_reading

from mne_sleepqc import FormatError, check, fix_header, undo_fix
from mne_sleepqc.edf import open_edf

UNREADABLE = {"bci2000_textmangled.edf", "bids_header_short.edf", "emotiv_line_ends_mangled.edf"}
#: The finding that each file earns, and the fields that its repair changes.
HEADER_FAULTS = {
    "annotations-only.edf": (None, []),
    "blank-unit.edf": ("unit-blank", []),
    "colons-in-time.edf": ("time-malformed", [("start_time", None, "22.00.00")]),
    "date-in-version.edf": ("version-invalid", [("version", None, "0")]),
    "dates-disagree.edf": ("dates-disagree", [("recording", None, "Startdate X X X X")]),
    "decimal-comma.edf": ("number-malformed", [("physical_min", 0, "-500.5")]),
    "degree-sign-unit.edf": ("unit-misspelled", [("unit", 0, "deg")]),
    "digital-min-equals-max.edf": ("gain-unknown", []),
    "discontinuous-with-gap.edf": ("gaps", []),
    "discontinuous-without-gap.edf": ("marked-discontinuous", [("reserved", None, "EDF+C")]),
    "duplicate-labels.edf": ("labels-duplicate", []),
    "extra-record.edf": ("record-count-wrong", [("n_records", None, "11")]),
    "garbled-unit.edf": ("unit-garbled", []),
    "latin1-annotation.edf": ("annotation-not-utf8", []),
    "malformed-annotation.edf": ("annotation-malformed", []),
    "micro-sign-unit.edf": ("unit-misspelled", [("unit", 0, "uV")]),
    "negative-gain.edf": (None, []),
    "nul-padding.edf": ("nul-padding", [("header_bytes", None, "768")]),
    "physical-min-equals-max.edf": ("gain-unknown", []),
    "rec-extension.rec": (None, []),
    "record-count-minus-one.edf": ("record-count-unknown", [("n_records", None, "10")]),
    "samples-outside-range.edf": (
        "samples-outside-range",
        [("physical_max", 0, "732.7228"), ("digital_max", 0, "3000")],
    ),
    "subsecond-start.edf": ("start-subsecond", []),
    "upper-case-unit.edf": ("unit-misspelled", [("unit", 0, "uV")]),
    "valid-plus.edf": (None, []),
    "valid.edf": (None, []),
    "zero-date.edf": ("date-unknown", [("start_date", None, "01.01.85")]),
}


@pytest.mark.parametrize("name", HEADER_FAULTS)
def test_each_reported_fault_gets_its_right_answer(shared, tmp_path, name):
    code, expected = HEADER_FAULTS[name]
    path, output = shared / "header-faults" / name, tmp_path / name
    changes = fix_header(path, output)
    assert [change.field for change in changes] == [name for name, _, _ in expected]
    assert [field(output, *address) for *address, _ in expected] == [new for *_, new in expected]
    assert code is None or code in [finding.code for finding in check(path).findings]


@pytest.mark.parametrize("folder", ["header-faults", "recordings", "hard-recordings", "nights"])
def test_every_readable_file_is_repaired_without_loss(shared, tmp_path, folder):
    # The excerpts have the header of the whole nights.
    for source in (path for path in recordings(shared / folder) if "wake-n3" not in path.name):
        path = tmp_path / source.name
        path.write_bytes(source.read_bytes())
        if source.name in UNREADABLE:
            with pytest.raises(FormatError):
                fix_header(path, in_place=True)
            continue
        changes = fix_header(path, in_place=True)
        explained = [f.message for f in changes.remaining if f.code == "pyedflib-refuses"]
        assert bool(explained) == (try_reading("pyedflib", path) is None), source.name
        if not changes:
            continue
        cut = sum(int(c.old.split()[0]) for c in changes if c.field == "trailing_bytes")
        assert data_bytes(path) == data_bytes(source)[: -cut or None], source.name
        assert fix_header(path) == [], source.name
        for reader in READERS:
            assert_same_values(reader, source, path, changes)
        assert undo_fix(path)
        assert path.read_bytes() == source.read_bytes(), source.name
        path.unlink()


def assert_same_values(reader, source, repaired, changes):
    before, after = try_reading(reader, source), try_reading(reader, repaired)
    changed = {(change.channel, change.field) for change in changes}
    # edfio misreads these two faults silently: it shifts the samples, or returns their codes.
    misread = (None, "header_bytes") in changed or any("," in change.old for change in changes)
    if before is None or (reader == "edfio" and misread):
        return
    assert after is not None, (reader, source.name)
    edf = open_edf(source)
    signals = [signal for signal in edf.signals if not signal.is_annotation]
    for signal, old, new in zip(signals, before, after, strict=True):
        if signal.gain is None or (reader == "MNE" and (signal.name, "unit") in changed):
            continue
        scale = {"uV": 1e-6, "mV": 1e-3}.get(signal.unit, 1) if reader == "MNE" else 1
        codes = edf.read([signal.index], 0, edf.n_records)[0]
        error = np.abs(new[: len(old)] - old) / abs(signal.gain * scale)
        if reader == "pyedflib":
            # Before the repair, EDFlib clamps what lies outside the range.
            low, high = signal.digital_range
            error = error[((codes >= low) & (codes <= high))[: len(old)]]
        assert error.max(initial=0) <= 0.1001, (reader, source.name, signal.name)
