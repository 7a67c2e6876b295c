"""Scorings and stages of a cropped Raw keep their place in the night."""

from datetime import UTC, datetime

import mne
import mne_bids
import numpy as np
import pytest
from bids_helpers import STAGES, add_recording, read_tsv, write_edf

from mne_sleepqc import Hypnogram, annotate, load_derivatives, stage, write_annotations

FIRST, LAST = 90, 240
WHOLE, EXCERPT = Hypnogram(STAGES), Hypnogram(STAGES[FIRST // 30 : LAST // 30])


@pytest.fixture
def path(tmp_path):
    return add_recording(tmp_path / "study", write_edf(tmp_path / "night.edf"), subject="01")


@pytest.fixture(params=[datetime(2024, 3, 1, 23, tzinfo=UTC), None], ids=["dated", "undated"])
def crop(path, request):
    raw = mne_bids.read_raw_bids(path, verbose="error").set_meas_date(request.param)
    return raw.pick(["C3"]).crop(FIRST, LAST, include_tmax=False)


def onsets(table):
    return [float(row["onset"]) for row in read_tsv(table)]


def test_the_stages_of_a_crop_are_written_at_their_time_in_the_recording(path, crop):
    staged = stage(crop)
    assert staged.onsets[0] == 0
    assert onsets(staged.to_bids(path)) == list(range(FIRST, LAST, 30))
    whole = load_derivatives(mne_bids.read_raw_bids(path, verbose="error"), path)
    [grounded] = [mark for mark in whole.annotations if mark["description"] == "sleepqc/ART"]
    assert grounded["onset"] == 90


def test_results_count_from_the_crop_where_the_dataset_holds_only_that(path, crop):
    other = path.copy().update(subject="02")
    mne_bids.write_raw_bids(
        crop.copy().load_data(), other, format="EDF", allow_preload=True, verbose="error"
    )
    assert onsets(stage(crop).to_bids(other)) == list(range(0, LAST - FIRST, 30))
    assert onsets(write_annotations(annotate(crop), other, raw=crop)) == pytest.approx([5], abs=0.1)


@pytest.mark.parametrize("scoring", [WHOLE, EXCERPT], ids=["whole", "excerpt"])
def test_a_scoring_without_a_start_lands_on_the_crop(path, crop, scoring):
    aligned = scoring.align(crop)
    assert aligned == aligned.align(crop) == EXCERPT
    assert onsets(aligned.to_bids(path)) == list(range(FIRST, LAST, 30))
    assert aligned.compare(scoring).accuracy == scoring.compare(aligned).accuracy == 1
    assert aligned.compare(scoring).n_epochs == len(EXCERPT)


def test_stages_add_to_a_crops_annotations_without_moving_them(crop):
    crop.set_annotations(mne.Annotations([10], [1], ["mine"]))
    crop.set_annotations(crop.annotations + WHOLE.to_annotations(crop))
    assert list(crop.annotations.description) == ["N2", "mine", *EXCERPT.stages[1:]]
    np.testing.assert_allclose(crop.annotations.onset, [90, 100, 120, 150, 180, 210])
