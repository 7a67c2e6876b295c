import math
from datetime import datetime

import mne
import numpy as np
import pytest
import yasa
from sklearn import metrics

from mne_sleepqc import Hypnogram
from mne_sleepqc.scoring.stages import LABELS, STAGES

NIGHT = ["W", "W", "N1", "N2", "W", "ART", "N3", "REM", "UNS", "W"]


def random_stages(seed, labels=LABELS, n=300):
    return np.random.default_rng(seed).choice(labels, n).tolist()


def make_raw(seconds=300, start=None):
    data = np.random.default_rng(0).normal(size=(1, seconds * 10)) * 1e-5
    raw = mne.io.RawArray(data, mne.create_info(["C3"], 10.0, "eeg"))
    return raw.set_meas_date(start and datetime.fromisoformat(f"{start}+00:00"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stages": ["W", "N4"]}, "not stages"),
        ({"stages": ["W", "W"], "onsets": [0]}, "shape"),
        ({"stages": ["W", "W"], "onsets": [0, 10]}, "rise"),
        ({"stages": ["W"], "onsets": [math.nan]}, "finite"),
        ({"stages": ["W"], "probabilities": [[1, 0]]}, "shape"),
        ({"stages": ["W"], "epoch_duration": 0}, "positive"),
    ],
)
def test_a_hypnogram_that_contradicts_itself_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Hypnogram(**arguments)


def test_a_hypnogram_cannot_be_changed():
    hypnogram = Hypnogram(NIGHT)
    with pytest.raises(AttributeError):
        hypnogram.stages = ()
    with pytest.raises(ValueError, match="read-only"):
        hypnogram.onsets[0] = 1


def test_time_outside_every_epoch_is_unscored():
    hypnogram = Hypnogram(["N1", "N2"], [30, 90])
    assert hypnogram.stages_at([29, 30, 60, 119, 120]) == ("UNS", "N1", "UNS", "N2", "UNS")


@pytest.mark.parametrize("epoch", [30, 20])
@pytest.mark.parametrize("stages", [NIGHT, ["W"] * 9 + random_stages(1), ["W", "W"], ["N2"]])
def test_statistics_equal_those_of_yasa(stages, epoch):
    ours = Hypnogram(stages, epoch_duration=epoch).statistics()
    with np.errstate(invalid="ignore"):  # Older YASA divides by zero transitions.
        theirs = yasa.Hypnogram(stages, freq=f"{epoch}s").sleep_statistics()
    theirs = {"ART": 0, "UNS": 0, "W": theirs["WAKE"]} | theirs
    assert ours.pop("REM_latency") == pytest.approx(
        theirs["Lat_REM"] - theirs["SOL"], abs=1e-3, nan_ok=True
    )
    assert ours == pytest.approx({key: theirs[key] for key in ours}, abs=1e-3, nan_ok=True)


def test_an_empty_hypnogram_has_no_time_in_bed():
    assert Hypnogram([]).statistics()["TIB"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_agreement_equals_that_of_scikit_learn(seed):
    truth = np.array(random_stages(seed))
    given = np.where(np.arange(300) % 3, truth, random_stages(seed + 10))
    agreement = Hypnogram(given).compare(Hypnogram(truth))
    truth, given = (stages[np.isin(truth, STAGES)] for stages in (truth, given))
    assert agreement.n_epochs == len(truth)
    assert agreement.accuracy == pytest.approx(metrics.accuracy_score(truth, given))
    assert agreement.kappa == pytest.approx(metrics.cohen_kappa_score(truth, given))
    f1 = metrics.f1_score(truth, given, labels=STAGES, average=None)
    assert list(agreement.f1.values()) == pytest.approx(f1)
    assert (agreement.confusion == metrics.confusion_matrix(truth, given, labels=LABELS)[:5]).all()
    assert agreement.unstaged == pytest.approx(np.isin(given, ["ART", "UNS"]).mean())


def test_an_excerpt_is_compared_by_time_and_only_where_it_reaches():
    night = Hypnogram(NIGHT, start=datetime(2020, 1, 1, 23, 59))
    by_onsets = Hypnogram(NIGHT[2:5], [60, 90, 120]).compare(night)
    by_clock = Hypnogram(NIGHT[2:5], start=datetime(2020, 1, 2)).compare(night)
    assert (by_onsets.n_epochs, by_onsets.accuracy) == (3, 1)
    assert (by_clock.n_epochs, by_clock.accuracy) == (3, 1)


def test_unequal_epochs_are_compared_on_the_finer_grid():
    coarse, fine = Hypnogram(["W", "N2"]), Hypnogram(["W"] * 4 + ["N2"] * 2, epoch_duration=10)
    assert coarse.compare(fine).accuracy == fine.compare(coarse).accuracy == 5 / 6


def test_hypnograms_that_never_meet_cannot_be_compared():
    with pytest.raises(ValueError, match="no epoch"):
        Hypnogram(["W"]).compare(Hypnogram(["W"], [300]))


@pytest.mark.parametrize(
    ("scored_from", "first"),
    [("2020-01-01T23:59:00", 2), ("1985-01-01T23:59:00", 2), ("2020-01-02T00:00:00", 0)],
)
def test_a_scoring_is_aligned_by_the_clock_also_over_midnight(scored_from, first):
    raw = make_raw(120, "2020-01-02T00:00:00")
    aligned = Hypnogram(NIGHT, start=datetime.fromisoformat(scored_from)).align(raw)
    assert aligned == Hypnogram(NIGHT[first : first + 4])
    assert aligned.align(raw) == aligned


def test_the_scoring_of_another_night_is_refused():
    with pytest.raises(ValueError, match=r"24\.0 h before.*ignore_start"):
        Hypnogram(NIGHT, start=datetime(2020, 1, 1)).align(make_raw(60, "2020-01-02T00:00:00"))


@pytest.mark.parametrize("start", [None, "2020-01-01T23:00:00"])
def test_annotations_land_on_the_epochs_of_a_cropped_raw(start):
    raw = make_raw(135, start).crop(60)
    for annotations in (
        Hypnogram(NIGHT[1:3]).to_annotations(),
        Hypnogram(NIGHT[1:4]).to_annotations(raw),
    ):
        raw.set_annotations(annotations)
        assert list(raw.annotations.onset[:2] - raw.first_time) == [0, 30]
        assert list(raw.annotations.description[:2]) == ["W", "N1"]
    assert list(raw.annotations.duration) == [30, 30, 15]


def test_the_night_s_scoring_follows_a_crop_by_the_clock():
    raw = make_raw(300, "2020-01-01T23:00:00").crop(60).filter(None, 2)
    annotations = Hypnogram(NIGHT, start=datetime(2020, 1, 1, 23)).to_annotations(raw)
    raw.set_annotations(raw.annotations + annotations)
    assert list(raw.annotations.description) == NIGHT[2:]


def test_yasa_gets_the_stages_from_the_first_sample_on():
    converted = Hypnogram(["N1", "ART", "REM"], [30, 60, 120]).to_yasa()
    assert list(converted.hypno) == ["UNS", "N1", "ART", "UNS", "REM"]


def test_yasa_gets_the_probabilities():
    converted = Hypnogram(STAGES, probabilities=np.eye(5)).to_yasa()
    assert list(converted.proba.idxmax(axis=1)) == list(converted.hypno)
