"""Training, and the saved form of a stager."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stager_signals import EPOCH, METHODS, RINGING, agreement, as_raw, ringing

from mne_sleepqc import ARStager, CombinedStager, FormatError, Hypnogram, load_stager, stage
from mne_sleepqc.staging import serialization
from mne_sleepqc.staging.dispatch import STAGERS

FIVE = [name for name in RINGING for _ in range(16)]
OTHER = FIVE[8:]
FROZEN = Path(__file__).parent / "version_1"


@pytest.fixture(scope="module")
def night():
    return as_raw(ringing(FIVE))


@pytest.fixture(scope="module")
def other_night():
    return as_raw(1000 * ringing(OTHER, seed=1))


@pytest.mark.parametrize("method", METHODS)
def test_a_stager_learns_a_labs_scoring_and_is_the_same_after_saving(
    method, night, other_night, tmp_path
):
    stager = STAGERS[method]()
    assert agreement(stager.predict(other_night).stages, OTHER) < 0.5
    assert stager.fit([night], [Hypnogram(FIVE)]) is stager
    found = stage(other_night, stager)
    assert agreement(found.stages, OTHER) >= 0.9

    stager.save(path := tmp_path / "stager.json")
    loaded = load_stager(path)
    assert (type(loaded), repr(loaded)) == (type(stager), repr(stager))
    np.testing.assert_allclose(loaded.predict(other_night).probabilities, found.probabilities)
    assert stage(other_night, path) == found


def test_a_scoring_may_be_a_file(night, tmp_path):
    (path := tmp_path / "scoring.txt").write_text("\n".join(FIVE))
    assert ARStager().fit(night, path).training_epochs == dict.fromkeys(RINGING, 16)


def test_bad_and_unscored_epochs_stay_out_of_training():
    volts = ringing(FIVE)
    volts[: 3 * EPOCH] = 0
    scoring = Hypnogram([*FIVE[:-7], "UNS", "ART"])
    counts = ARStager().fit(as_raw(volts), scoring).training_epochs
    assert counts == {"W": 13, "N1": 16, "N2": 16, "N3": 16, "REM": 9}


@pytest.mark.parametrize(
    "make", [STAGERS["ar"], STAGERS["ste"], lambda: CombinedStager(prior=None)]
)
def test_without_a_prior_a_stage_that_was_not_scored_is_never_given(make, night):
    stager = make().fit(night, Hypnogram(FIVE[:32]))
    found = stager.predict(night)
    assert agreement(found.stages[:32], FIVE[:32]) >= 0.9
    assert np.nansum(found.probabilities[:, 2:]) == 0
    with pytest.raises(ValueError, match="epochs are W"):
        make().fit(night, Hypnogram(FIVE[:16]))


@pytest.mark.parametrize("n_scored", [1, 20])
def test_the_combined_stager_keeps_what_it_knew_of_stages_that_were_not_scored(nap, n_scored):
    raw, stages = as_raw(nap[0].copy()), nap[1]
    found = CombinedStager().fit(raw, Hypnogram(stages[:n_scored])).predict(raw)
    assert agreement(found.stages[20:], stages[20:]) >= 0.85


@pytest.mark.parametrize("method", METHODS)
def test_completing_a_night_keeps_the_scorers_stages(nap, method):
    scored = Hypnogram(["REM", "N1"], [60, 750])
    found = STAGERS[method]().predict(as_raw(nap[0].copy()), scored=scored)
    assert (found.stages[2], found.stages[25]) == ("REM", "N1")
    assert np.nansum(found.probabilities[[2, 25], [4, 1]]) == pytest.approx(2)


def test_a_stager_prefers_the_channel_that_it_was_fitted_on(night):
    raw = as_raw(night.get_data()[[0, 0]], ["C3", "O1"])
    stager = ARStager().fit(raw, Hypnogram(FIVE), picks="O1")
    assert stager.predict(raw).channels == ("O1",)
    assert stager.predict(night).channels == ("C3",)


def test_a_stager_fitted_at_50_hz_serves_faster_recordings(night, other_night):
    stager = CombinedStager().fit(night.copy().resample(50), Hypnogram(FIVE))
    assert agreement(stager.predict(other_night).stages, OTHER) >= 0.9


@pytest.mark.parametrize(
    ("scorings", "error", "message"),
    [
        ([], ValueError, r"1 recording\(s\) and 0 hypnogram"),
        ([Hypnogram(["UNS"])], ValueError, "no epoch that is both scored and usable"),
        ([FIVE], TypeError, r"Hypnogram\(stages\)"),
        (FIVE, TypeError, r"not list.*Hypnogram\(stages\)"),
        (np.array(FIVE), TypeError, r"Hypnogram\(stages\)"),
        (np.zeros(80, int), TypeError, r"Hypnogram\(stages\)"),
        (Hypnogram(FIVE).to_annotations(), TypeError, r"not mne\.Annotations.*annotations\.save"),
    ],
)
def test_unusable_scorings_are_refused_and_leave_the_stager_as_it_was(
    night, scorings, error, message
):
    stager = ARStager()
    with pytest.raises(error, match=message):
        stager.fit([night], scorings)
    assert "not fitted" in repr(stager)


@pytest.mark.parametrize("method", METHODS)
def test_a_stager_saved_by_version_1_still_stages(method, other_night):
    found = load_stager(FROZEN / f"{method}.json").predict(other_night)
    assert agreement(found.stages, OTHER) >= 0.9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_stager_that_an_editor_saved_again_loads(encoding, tmp_path):
    text = (FROZEN / "ar.json").read_text().replace("\n", "\r\n")
    (path := tmp_path / "ar.json").write_bytes(text.encode(encoding))
    assert repr(load_stager(path)) == repr(load_stager(FROZEN / "ar.json"))


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("ar", {"version": 3}, "version 3.*upgrade"),
        ("ar", {"method": "yasa"}, '"method"'),
        ("ar", {"options": {"order": 10**9}}, '"options"'),
        ("ar", {"priors": [0] * 5}, '"priors"'),
        ("ar", {"priors": [float("nan")] * 5}, '"priors"'),
        ("shape", {"version": 2}, '"temperature"'),
        ("shape", {"version": 2, "temperature": 0}, '"temperature"'),
        ("shape", {"means": [[1.0]]}, '"means".*shape'),
        ("shape", {"features": ["slow_level"]}, '"features"'),
        ("shape", {"offsets": (-np.eye(18)).tolist()}, '"offsets".*covariance'),
        ("shape", {"transitions": np.ones((8, 8)).tolist()}, "sum to 1"),
    ],
)
def test_a_damaged_stager_is_refused_by_name_and_field(method, change, message, tmp_path):
    document = json.loads((FROZEN / f"{method}.json").read_text()) | change
    (path := tmp_path / "lab.json").write_text(json.dumps(document))
    with pytest.raises(FormatError, match=rf"lab\.json.*{message}"):
        load_stager(path)


def test_a_tilde_means_the_home_folder(night, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    ARStager(window=10).save("~/lab.json")
    assert (tmp_path / "lab.json").is_file()
    assert stage(night, "~/lab.json").epoch_duration == 10


def test_saving_replaces_a_stager_but_not_a_recording(tmp_path):
    (path := tmp_path / "night.edf").write_bytes(b"0       samples")
    with pytest.raises(FileExistsError, match=r"night\.edf is not a stager"):
        ARStager().save(path)
    assert path.read_bytes() == b"0       samples"
    for window in (10, 15):
        ARStager(window=window).save(tmp_path / "lab.stager")
    assert json.loads((tmp_path / "lab.stager").read_text())["options"]["window"] == 15


def test_a_scoring_far_longer_than_its_file_is_questioned(night, tmp_path):
    night.save(path := tmp_path / "night_raw.fif")
    ARStager().fit(path, Hypnogram(FIVE + ["W"] * 2 + ["UNS"] * 50))
    with pytest.warns(RuntimeWarning, match="lasts 40 minutes.*stages for 80"):
        ARStager().fit(path, Hypnogram(FIVE * 2))


def test_a_huge_or_bottomless_file_is_refused(tmp_path):
    path = tmp_path / "lab.json"
    for content, message in (
        (b"[" * 10**5, "not JSON"),
        (b" " * serialization.MAX_BYTES + b"1", "MB"),
    ):
        path.write_bytes(content)
        with pytest.raises(FormatError, match=message):
            load_stager(path)


def loads_and_stages_or_is_refused(path, content):
    path.write_bytes(content)
    try:
        stager = load_stager(path)
    except FormatError as error:
        return path.name in str(error) and str(error).isprintable()
    found = stager.predict(as_raw(ringing(["W", "N3"])))
    staged = np.array(found.stages) != "UNS"
    return np.allclose(found.probabilities[staged].sum(axis=1), 1)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=6,
)


@settings(max_examples=150)
@given(st.sampled_from(METHODS), st.lists(st.integers(0, 99), min_size=1, max_size=4), JSON)
def test_any_value_anywhere_gives_a_working_stager_or_a_clear_error(
    tmp_path_factory, method, route, value
):
    document = inner = json.loads((FROZEN / f"{method}.json").read_text())
    for step in route:
        if isinstance(inner, dict | list) and inner:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            outer, key = inner, keys[step % len(keys)]
            inner = outer[key]
    # These two are sound at any size, but do not fit the short recording that is staged.
    outer[key] = value if key not in ("window", "n_channels") else [value]
    path = tmp_path_factory.getbasetemp() / "changed.json"
    assert loads_and_stages_or_is_refused(path, json.dumps(document).encode())


@given(st.integers(0, 2500), st.integers(0, 2500), st.binary(max_size=20))
def test_any_bytes_give_a_working_stager_or_a_clear_error(tmp_path_factory, start, length, noise):
    content = (FROZEN / "ar.json").read_bytes()
    path = tmp_path_factory.getbasetemp() / "spliced.json"
    assert loads_and_stages_or_is_refused(path, content[:start] + noise + content[start + length :])


def test_what_is_no_recording_is_named_instead_of_counted(night):
    epochs = mne.make_fixed_length_epochs(night, 30, verbose="error")
    for wrong, name in (
        (epochs, "Epochs"),
        (night.get_data(), "ndarray"),
        (Hypnogram(FIVE), "Hyp"),
    ):
        with pytest.raises(TypeError, match=f"recordings first.*{name}"):
            ARStager().fit(wrong, Hypnogram(FIVE))


def test_a_scoring_may_be_a_hypnogram_of_yasa(night):
    pytest.importorskip("yasa")
    stager = ARStager().fit(night, Hypnogram(FIVE).to_yasa())
    assert stager.training_epochs == dict.fromkeys(RINGING, 16)
