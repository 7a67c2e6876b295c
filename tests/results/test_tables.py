"""Clean epochs, tables and short views of the results."""

import json
import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest
from viz_recordings import SFREQ, background, clipped, edf_signal, grounded, write

import mne_sleepqc
from mne_sleepqc import Finding, Hypnogram
from mne_sleepqc.masks import epoch_mask

STAGES = ["W", "N2", "N2", "N2", "N3", "N3", "N3", "REM", "REM", "REM"]


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Write 10.5 epochs: C3 loses 3; C4 loses 1, 4 and 5; the ECG loses 8; O1 is bad."""
    c4 = grounded(30, 60, 315, seed=1)
    c4[148 * SFREQ : 152 * SFREQ] = c4[305 * SFREQ : 310 * SFREQ] = 0
    signals = {
        "EEG C3": clipped(315),
        "EEG C4": c4,
        "ECG": grounded(245, 250, 315, seed=2),
        "EEG O1": grounded(20, 315, 315, seed=3),
        "EEG O2": np.round(background(315, seed=4)) * 1.3,
    }
    path = tmp_path_factory.mktemp("tables") / "night.edf"
    return write(path, *(edf_signal(codes, label) for label, codes in signals.items()))


@pytest.fixture(scope="module")
def report(night):
    return mne_sleepqc.check(night)


def test_clean_epochs_are_those_that_mne_and_the_mask_keep(night, report):
    raw = mne_sleepqc.mark(mne.io.read_raw_edf(night))
    assert str(report.clean_epochs()) == "6 of 10"
    assert [report.clean_epochs(name).clean for name in raw.ch_names] == [9, 7, 9, 0, 10]
    for duration in (30, 4):
        dropped = mne.make_fixed_length_epochs(raw, duration).drop_bad().drop_log
        table = report.to_data_frame("epochs", duration=duration)
        by_channel = table.pivot(index="epoch", columns="channel")
        assert by_channel["rejected"]["ECG"].tolist() == list(map(bool, dropped))
        assert np.array_equal(~by_channel["clean"][raw.ch_names], epoch_mask(raw, duration))
        assert report.clean_epochs(duration=duration).clean == dropped.count(())


def test_a_real_night_loses_far_more_epochs_than_time(shared):
    path = shared / "nights" / "ucddb013-wake-n3_eeg.edf"
    report = mne_sleepqc.check(path)
    kept = mne.make_fixed_length_epochs(mne_sleepqc.mark(mne.io.read_raw_edf(path)), 30).drop_bad()
    assert report.clean_epochs().clean == len(kept)
    assert 1 - report.clean_epochs().fraction > 3 * (1 - report.usable_duration / report.duration)


def test_clean_epochs_by_stage_are_the_hypnograms_own_epochs(report):
    counts = report.clean_epochs_by_stage(Hypnogram(STAGES))
    assert [f"{stage} {count}" for stage, count in counts.items()] == [
        *("W 1 of 1", "N2 1 of 3", "N3 1 of 3", "REM 3 of 3")
    ]
    assert str(report.clean_epochs_by_stage(Hypnogram(STAGES), "ECG")["REM"]) == "2 of 3"
    # Off the grid, one epoch holds both sides of the fault at 150 s; the last has no samples.
    late = Hypnogram(["N3"] * 3, [135, 165, 600])
    assert str(report.clean_epochs_by_stage(late)["N3"]) == "1 of 2"


def test_stages_of_a_whole_night_are_aligned_to_a_cropped_raw(night):
    report = mne_sleepqc.check(mne.io.read_raw_edf(night).crop(120))
    table = report.to_data_frame("epochs", hypnogram=Hypnogram(STAGES)).query("channel == 'ECG'")
    assert table["stage"].tolist() == STAGES[4:]
    assert table.query("not clean")[["onset", "stage"]].values.tolist() == [[120, "REM"]]


def test_the_table_of_channels_has_physical_values_and_counts(night, report):
    row = report.to_data_frame().set_index("channel").loc["EEG C3"]
    microvolts = mne.io.read_raw_edf(night).get_data("EEG C3")[0] * 1e6
    assert (row.physical_minimum, row.physical_maximum) == pytest.approx((-187.5, 187.5))
    assert row.physical_std == pytest.approx(microvolts.std())
    assert (row.high_limit, row.high_physical, row.clean_epochs) == (1500, 187.5, 9)


def test_with_a_negative_gain_the_physical_minimum_is_still_the_lower(report):
    inverted = replace(report, channels=(replace(report["EEG C3"], gain=-1.0, offset=10.0),))
    row = inverted.to_data_frame().iloc[0]
    assert (row.physical_minimum, row.physical_maximum) == (-1490, 1510)


def test_the_table_of_segments_is_what_annotate_marks(night, report):
    table = report.to_data_frame("segments")
    marks = mne_sleepqc.annotate(mne.io.read_raw_edf(night))
    expected = [(m["ch_names"][0], m["onset"], m["description"][:4] == "BAD_") for m in marks]
    assert sorted(zip(table.channel, table.onset, table.rejects, strict=True)) == sorted(expected)


def test_the_table_of_epochs_gives_the_seconds_of_each_fault(report):
    rows = report.to_data_frame("epochs").query("channel == 'EEG C4'")
    assert rows.grounded.tolist() == pytest.approx([0, 30, 0, 0, 2, 2, 0, 0, 0, 0], abs=0.05)


def test_an_empty_report_has_empty_tables_with_their_columns(report):
    for table in ("channels", "segments", "epochs"):
        empty = replace(report, channels=()).to_data_frame(table)
        assert (len(empty), list(empty)) == (0, list(report.to_data_frame(table)))


def test_a_wrong_table_is_explained(report):
    with pytest.raises(ValueError, match="channels, segments, epochs"):
        report.to_data_frame("epoch")
    with pytest.raises(ValueError, match='table="epochs"'):
        report.to_data_frame(hypnogram=Hypnogram(STAGES))


def test_a_hypnograms_table_has_its_probabilities():
    table = Hypnogram(["W", "REM"], [15, 60], np.eye(5)[[0, 4]]).to_data_frame()
    columns = ["onset", "duration", "stage", "probability_REM"]
    assert table[columns].values.tolist() == [[15, 30, "W", 0], [60, 30, "REM", 1]]


def test_tables_and_pages_of_a_path_need_no_heavy_library(night, tmp_path):
    code = (
        "import sys, mne_sleepqc; from mne_sleepqc.cli import main;"
        f"main(['check', {str(night)!r}, '--tsv', {str(tmp_path)!r}]);"
        f"mne_sleepqc.check({str(night)!r}).to_html();"
        "print({'pandas', 'mne', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_without_pandas_the_remedy_is_named(report, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        report.to_data_frame()


def test_a_report_is_a_container_of_its_channels(report):
    assert ("ECG" in report, report["ECG"] in report, "Cz" in report) == (True, True, False)
    assert (tuple(report), len(report)) == (report.channels, 5)
    assert replace(report, channels=())


def test_a_rail_that_is_not_certain_stays_so_in_json(report, tmp_path):
    channel = report["EEG C3"]
    report = replace(report, channels=(replace(channel, low=replace(channel.low, certain=False)),))
    (tmp_path / "report.json").write_text(json.dumps(report.to_dict()))
    again = mne_sleepqc.read_report(tmp_path / "report.json")["EEG C3"]
    assert (again.low.certain, again.high.certain) == (False, True)


def test_findings_display_each_kind_once_and_as_text(report):
    findings = [
        Finding("band-narrow", "advisory", f"<b>{n}", "Do.", f"E{n}\x1b") for n in range(99)
    ]
    findings.append(Finding("new-code", "fault", "It broke.", "Mend it."))
    shown = replace(report, findings=tuple(findings)).findings
    assert shown == tuple(findings)
    assert repr(shown).splitlines()[1:] == [
        "  fault new-code",
        r"  advisory band-narrow: E0\x1b, E1\x1b, E2\x1b, E3\x1b and 95 more>",
    ]
    html = shown._repr_html_()
    assert html.count("<tr>") == 3
    assert all(text in html for text in ("New code", "Filter band too narrow", "&lt;b&gt;0"))
    assert "\x1b" not in html + repr(shown[0]) + shown[0]._repr_html_()
