import json
import shutil
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from bids_helpers import add_recording, contents, read_tsv, validator_errors, write_edf

from mne_sleepqc import (
    FormatError,
    Hypnogram,
    annotate,
    check,
    curate,
    load_derivatives,
    read_hypnogram,
    stage,
    write_annotations,
)
from mne_sleepqc.scoring.stages import LABELS

VERSION_1 = Path(__file__).with_name("version_1")


def first_path(root):
    return mne_bids.BIDSPath(root=root, subject="01", task="sleep", datatype="eeg")


def read(path):
    return mne_bids.read_raw_bids(path, verbose="error")


def marks(annotations):
    """Return the annotations that name a channel."""
    return sorted(
        (round(mark["onset"], 4), round(mark["duration"], 4), mark["description"], mark["ch_names"])
        for mark in annotations
        if mark.get("ch_names")
    )


def test_loaded_marks_equal_those_of_annotate_and_load_only_once(root):
    curate(root, stage=True, pages=False)
    for path in mne_bids.find_matching_paths(
        root, suffixes="eeg", extensions=[".edf", ".vhdr", ".set"], ignore_nosub=True
    ):
        raw = read(path)
        expected, stages = marks(annotate(raw)), stage(raw).stages
        for _ in range(2):
            assert load_derivatives(raw, path) is raw
        assert marks(raw.annotations) == expected != []
        assert raw.info["bads"] == ["C4"]
        ours = [text for text in raw.annotations.description if text.startswith("sleepqc/")]
        assert ours == [f"sleepqc/{label}" for label in stages]


@pytest.mark.parametrize("dated", [True, False])
def test_marks_land_on_their_samples_in_a_cropped_and_reduced_raw(root, dated):
    curate(root, subjects="01", pages=False)
    raw = read(first_path(root)).pick(["C3"]).crop(100, 250)
    if not dated:
        raw.set_meas_date(None)
    load_derivatives(raw, first_path(root))
    rejected = np.isnan(raw.get_data(reject_by_annotation="NaN")[0])
    assert raw.times[rejected][[0, -1]] == pytest.approx([0, 15], abs=0.1)
    assert raw.info["bads"] == []


def test_faults_that_a_renamed_channel_loses_are_warned_of(root):
    curate(root, subjects="01", pages=False)
    raw = read(first_path(root)).rename_channels({"C3": "C3-M2"})
    with pytest.warns(RuntimeWarning, match=r"\['C3'\] are not loaded.*C3-M2"):
        load_derivatives(raw, first_path(root))


def test_awkward_channel_names_are_no_formulas_and_come_back_intact(tmp_path):
    names = ("=C3+1", '"C4', "n/a")
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    path = write_edf(folder / "sub-01_task-sleep_eeg.edf", labels=names)
    result = curate(tmp_path, pages=False)
    assert [row["channel"] for row in read_tsv(result.summary)] == [f"'{name}" for name in names]
    raw = load_derivatives(mne.io.read_raw_edf(path), path)
    assert {mark[3] for mark in marks(raw.annotations)} == {(name,) for name in names}
    assert raw.info["bads"] == ['"C4']


def test_single_results_make_a_valid_derivative_and_leave_the_raw_dataset_alone(root):
    before, path = contents(root), first_path(root)
    annotations = annotate(read(path))
    probabilities = np.vstack([np.eye(5), np.full((2, 5), np.nan)])
    hypnogram = Hypnogram(LABELS, probabilities=probabilities, method="ar", channels=["C3"])
    written = write_annotations(annotations, path), hypnogram.to_bids(path)
    folder = root / "derivatives/sleepqc/sub-01/eeg"
    assert written == tuple(
        folder / f"sub-01_task-sleep_desc-{x}_events.tsv" for x in ("qc", "stages")
    )
    assert contents(root) == before
    assert validator_errors(root / "derivatives" / "sleepqc") == []
    assert marks(load_derivatives(read(path), path).annotations) == marks(annotations)
    assert list(mne_bids.events_file_to_annotation_kwargs(written[1])["description"]) == [*LABELS]
    back = read_hypnogram(written[1])
    assert (back, back.method, back.channels) == (hypnogram, "ar", ("C3",))
    np.testing.assert_array_equal(back.probabilities, probabilities)


@pytest.mark.parametrize("dated", [True, False])
def test_the_marks_of_a_crop_are_written_at_their_time_in_the_recording(root, dated):
    raw = read(first_path(root)).pick(["C3"]).crop(60)
    if not dated:
        raw.set_meas_date(None)
    [row] = read_tsv(write_annotations(annotate(raw), first_path(root), raw=raw))
    assert float(row["onset"]) == pytest.approx(95, abs=0.1)


@pytest.mark.parametrize("dated", [True, False])
def test_a_file_that_is_itself_a_crop_keeps_its_own_times_in_any_folder(tmp_path, dated):
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf"), include=["C3"], preload=True).crop(60)
    if not dated:
        raw.set_meas_date(None)
    path = first_path(tmp_path / "study").update(suffix="eeg", extension=".edf").mkdir()
    raw.export(path.fpath, verbose="error")
    elsewhere = tmp_path / "elsewhere"
    [row] = read_tsv(write_annotations(annotate(raw), path, raw=raw, derivative=elsewhere))
    assert float(row["onset"]) == pytest.approx(35, abs=0.1)
    for view in (raw, mne.io.read_raw_edf(path.fpath)):
        [onset] = load_derivatives(view, path, derivative=elsewhere).annotations.onset
        assert onset - view.first_time == pytest.approx(35, abs=0.1)


def test_annotations_land_on_their_samples_in_two_joined_crops(root):
    curate(root, subjects="01", pages=False)
    whole = read(first_path(root)).pick(["C3"])
    raw = mne.concatenate_raws([whole.copy().crop(60, 99.99), whole.copy().crop(110, 200)])
    load_derivatives(raw, first_path(root))
    rejected = np.isnan(raw.get_data(reject_by_annotation="NaN")[0])
    assert raw.times[rejected][[0, -1]] == pytest.approx([35, 45], abs=0.1)


def test_a_raw_that_went_through_fif_gets_nothing_twice(root, tmp_path):
    path, times = first_path(root), 20000.0004 + 7.123456 * np.arange(200)
    raw = mne.io.RawArray(np.zeros((1, 25000)), mne.create_info(["C3"], 1, "eeg"))
    write_annotations(mne.Annotations(times, 0.3337, "BAD_overflow", ch_names=[["C3"]] * 200), path)
    load_derivatives(raw, path).save(tmp_path / "night_raw.fif")
    again = load_derivatives(mne.io.read_raw_fif(tmp_path / "night_raw.fif"), path)
    assert len(again.annotations) == 200


@pytest.mark.skipif(not hasattr(mne, "HEDAnnotations"), reason="needs MNE 1.12")
def test_annotations_with_hed_tags_take_ours_too(root):
    pytest.importorskip("hed")
    curate(root, subjects="01", pages=False)
    raw = read(first_path(root)).set_annotations(mne.HEDAnnotations([0], [30], ["W"], ["Awake"]))
    assert "BAD_grounded" in load_derivatives(raw, first_path(root)).annotations.description


def test_each_epoch_s_channel_is_written_and_read_back(tmp_path):
    names = ("C4-M1", "", "=C3")
    table = Hypnogram(["W", "ART", "N2"], epoch_channels=names).to_bids(tmp_path / "night.tsv")
    assert [row["stage_channel"] for row in read_tsv(table)] == ["C4-M1", "n/a", "'=C3"]
    assert read_hypnogram(table).epoch_channels == names


def test_stages_go_into_another_derivative_without_tags_that_it_does_not_declare(tmp_path):
    description = {"Name": "Other", "DatasetType": "derivative"}
    (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    path = first_path(tmp_path).update(description="x", suffix="events", extension=".tsv")
    written = Hypnogram(["W"]).to_bids(path)
    assert written == tmp_path / "sub-01/eeg/sub-01_task-sleep_desc-stages_events.tsv"
    assert "HED" not in json.loads(written.with_suffix(".json").read_text())["trial_type"]
    assert json.loads((tmp_path / "dataset_description.json").read_text()) == description


@pytest.mark.parametrize("taken", ["night.tsv", "night.json"])
def test_stages_replace_their_own_files_but_others_only_when_told(tmp_path, taken):
    table = tmp_path / "night.tsv"
    (tmp_path / taken).write_text("{}")
    with pytest.raises(FileExistsError, match=f"{taken} exists.*overwrite=True"):
        Hypnogram(["W"]).to_bids(table)
    assert contents(tmp_path) == {taken: b"{}"}
    Hypnogram(["W"]).to_bids(table, overwrite=True)
    assert read_hypnogram(Hypnogram(["N2"]).to_bids(table)).stages == ("N2",)


def test_marks_do_not_replace_another_tools_table(root):
    path, annotations = first_path(root), mne.Annotations(1, 2, "BAD_overflow")
    table = write_annotations(annotations, path)
    table.with_suffix(".json").write_text("{}")
    with pytest.raises(FileExistsError, match="did not write it"):
        write_annotations(annotations, path)
    assert write_annotations(annotations, path, overwrite=True) == table
    with pytest.raises(TypeError, match=r"annotate\(raw\)"):
        write_annotations(read(path), path)


def test_a_file_in_a_dataset_has_the_bad_channels_that_mne_bids_gives_it(tmp_path):
    path = add_recording(tmp_path / "study", write_edf(tmp_path / "a.edf"), subject="01")
    assert stage(path.fpath).channels == ("C3",)
    mne_bids.mark_channels(path, ch_names="C3", status="bad", verbose="error")
    without_datatype = mne_bids.BIDSPath(root=path.root, subject="01", task="sleep")
    for source in (read(path), path, without_datatype, path.fpath):
        assert [c.name for c in check(source).channels if c.marked_bad] == ["C3"]
        assert stage(source).channels == ("C4",)


def test_a_broken_channels_table_costs_a_check_only_a_warning(root):
    (root / "sub-01/eeg/sub-01_task-sleep_channels.tsv").write_text("no table")
    with pytest.warns(RuntimeWarning, match="without the types and bad channels"):
        assert len(check(first_path(root)).channels) == 3


def test_a_target_that_is_no_bids_recording_is_refused(tmp_path):
    for target in (mne_bids.BIDSPath(subject="01"), tmp_path / "night.edf"):
        with pytest.raises(ValueError, match="BIDSPath"):
            Hypnogram(["W"]).to_bids(target)


def test_a_tilde_is_the_home_folder(root, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(root))
    monkeypatch.chdir(tmp_path)
    for target in ("~/sub-01/eeg/sub-01_task-sleep_eeg.edf", first_path("~")):
        assert Hypnogram(["W"]).to_bids(target).is_relative_to(root / "derivatives")


def test_loading_before_curating_says_what_to_do(root):
    with pytest.raises(FileNotFoundError, match="Run curate first"):
        load_derivatives(read(first_path(root)), first_path(root))


def test_a_derivative_of_version_1_is_read(root):
    raw = load_derivatives(read(first_path(root)), first_path(root), derivative=VERSION_1)
    assert marks(raw.annotations) == [
        (60, 240, "grounded", ("C4",)),
        (95, 10, "grounded", ("Thorax",)),
        (95, 20, "BAD_grounded", ("C3",)),
    ]
    assert raw.info["bads"] == ["C4"]
    assert raw.annotations.count()["sleepqc/ART"] == 1


@pytest.mark.parametrize("name", ["qc_events", "qc_channels", "stages_events", "description"])
def test_a_later_version_is_refused(root, name):
    output = shutil.copytree(VERSION_1, root / "derivatives" / "sleepqc")
    path = next(output.rglob(f"*{name}.json"))
    path.write_text(path.read_text().replace('"FormatVersion": 1', '"FormatVersion": 2'))

    def use():
        load_derivatives(read(first_path(root)), first_path(root))
        curate(root)

    with pytest.raises(FormatError, match=r"version '2'.*Upgrade"):
        use()
