import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from raw_builder import array_raw, edf_signal, faulty_codes, live_codes, write_edf

import mne_sleepqc
from mne_sleepqc import annotate, mark

CLIPPED = [*range(1000, 1100), *range(4000, 4200)]
GROUNDED = [*range(2000, 2300)]


def faulty_raw(**options):
    return array_raw(np.array([faulty_codes(), live_codes(seed=1)]) * 1e-7, ["C3", "C4"], **options)


def rejected(raw):
    return np.flatnonzero(np.isnan(raw.get_data(0, reject_by_annotation="NaN")[0])).tolist()


def kinds(annotations):
    return set(zip(annotations.description, annotations.ch_names, strict=True))


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(("first_samp", "crop"), [(0, 0), (0, 537), (12345, 0), (77, 537)])
@pytest.mark.parametrize(
    "add",
    [
        mark,
        lambda raw: raw.set_annotations(raw.annotations + annotate(raw)),
        lambda raw: raw.set_annotations(annotate(raw) + raw.annotations),
    ],
)
def test_marks_land_on_their_samples_and_older_ones_stay(date, first_samp, crop, add):
    raw = faulty_raw(first_samp=first_samp).set_meas_date(date)
    raw.set_annotations(mne.Annotations(50, 0.5, "BAD_by_hand")).crop(crop / 100)
    add(raw)
    expected = sorted([*CLIPPED, *GROUNDED, *range(5000, 5050)])
    assert rejected(raw) == [sample - crop for sample in expected]


def test_annotators_can_be_added_one_after_another_on_an_undated_crop():
    raw = faulty_raw().set_annotations(mne.Annotations(50, 0.5, "arousal")).crop(5)
    raw.set_annotations(mne_sleepqc.annotate_overflow(raw))
    grounded = pickle.loads(pickle.dumps(mne_sleepqc.annotate_grounded(raw)))
    raw.set_annotations(raw.annotations + grounded)
    assert rejected(raw) == [sample - 500 for sample in sorted(CLIPPED + GROUNDED)]


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("sfreq", [63.0167, 128, 256, 300, 499.7])
def test_a_mark_that_ends_with_the_data_is_set_without_a_warning(sfreq, date):
    for extra in range(6):
        codes = live_codes(6000 + extra)
        codes[5003:] = 0
        raw = array_raw(codes * 1e-7, sfreq=sfreq, first_samp=extra).set_meas_date(date)
        assert rejected(raw.set_annotations(annotate(raw)))[-1] == codes.size - 1


def test_annotate_leaves_the_raw_alone():
    raw = faulty_raw()
    before = raw.copy()
    assert len(annotate(raw)) == 3
    np.testing.assert_array_equal(raw.get_data(), before.get_data())
    assert (len(raw.annotations), raw.info["bads"]) == (0, [])


def test_only_faults_of_working_eeg_eog_and_emg_reject_data():
    names = ["C3", "LOC", "Chin", "ECG", "Chest", "Position", "known bad", "dead", "comb"]
    grounded = np.where(np.arange(6000) // 500 == 3, 0, live_codes())
    data = [*[grounded] * 7, np.zeros(6000), np.rint(live_codes(sd=40) * 1.5)]
    raw = array_raw(np.array(data) * 1e-7, names)
    raw.info["bads"] = ["known bad"]
    assert kinds(annotate(raw)) == {
        *(("BAD_grounded", (name,)) for name in ("C3", "LOC", "Chin")),
        *(("grounded", (name,)) for name in ("ECG", "Chest", "known bad", "dead")),
        ("rescaling_artifact", ("comb",)),
    }
    assert mark(raw).info["bads"] == ["known bad", "dead"]
    assert kinds(mne_sleepqc.annotate_rescaling(raw)) == {("rescaling_artifact", ("comb",))}


def test_picks_and_overrides_reach_the_detectors():
    raw = faulty_raw()
    assert len(annotate(raw, "C4")) == 0
    assert set(annotate(raw, roles={"C3": "ecg"}).description) == {"overflow", "grounded"}
    assert set(annotate(raw, min_duration={"grounded": 5}).description) == {"BAD_overflow"}
    lowered = mne_sleepqc.annotate_overflow(raw, "C4", rails={"C4": (None, 400)})
    assert set(rejected(raw.set_annotations(lowered))) >= {
        *np.flatnonzero(live_codes(seed=1) >= 400)
    }
    assert len(lowered)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("suffix", ["_raw.fif", ".edf"])
def test_a_second_mark_adds_nothing_even_after_saving(tmp_path, date, suffix):
    raw = faulty_raw(first_samp=3_000_001 if suffix == "_raw.fif" else 0).set_meas_date(date)
    assert len(mark(mark(raw)).annotations) == 3
    path = tmp_path / f"a{suffix}"
    if suffix == ".edf":
        raw.export(path, physical_range=(-3276.7, 3276.7))
    else:
        raw.save(path)
    again = mark(mne.io.read_raw(path))
    assert len(again.annotations) == 3
    assert rejected(again) == sorted(CLIPPED + GROUNDED)


def test_a_channel_that_is_no_longer_bad_gets_rejecting_marks():
    raw = faulty_raw()
    raw.info["bads"] = ["C3"]
    assert rejected(mark(raw)) == []
    raw.info["bads"] = []
    assert rejected(mark(raw)) == sorted(CLIPPED + GROUNDED)


@pytest.mark.parametrize("preload", [False, True])
def test_a_slow_channel_is_marked_where_its_file_has_the_fault(tmp_path, preload):
    belt = live_codes(1500)
    belt[500:600] = 0
    signals = edf_signal("C3", live_codes()), edf_signal("Belt", belt, sfreq=25)
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", *signals), preload=preload).crop(10)
    (found,) = annotate(raw)
    assert (found["onset"], found["duration"], found["description"]) == (20, 4, "grounded")


@pytest.mark.parametrize(
    ("data", "bad"), [([1e-6], False), (np.full(600, 1e-6), True), (np.full(600, np.nan), True)]
)
def test_one_sample_one_value_and_no_number_end_cleanly(data, bad):
    raw = mark(array_raw(data))
    assert raw.info["bads"] == ["C3"] * bad
    assert not any(text.startswith("BAD") for text in raw.annotations.description)


def test_nan_is_missing_and_neither_a_rail_nor_grounded():
    data = live_codes() * 1e-7
    data[1000:2000] = np.nan
    raw = array_raw(data)
    (found,), sfreq = annotate(raw), raw.info["sfreq"]
    assert found["description"] == "BAD_missing"
    assert (found["onset"] * sfreq, found["duration"] * sfreq) == pytest.approx((1000, 1000))


def test_clipping_on_every_other_sample_is_one_mark():
    codes = live_codes(100_000)
    codes[:40_000:2] = 2047
    assert len(annotate(array_raw(codes * 1e-7))) == 1


def spans(annotations, channel="C3"):
    return [
        (found["description"], round(found["onset"], 3), round(found["duration"], 3))
        for found in annotations
        if found["ch_names"] == (channel,)
    ]


def test_kinds_choose_the_faults_but_not_the_bad_channels():
    raw = array_raw(np.array([faulty_codes(), np.zeros(6000)]) * 1e-7, ["C3", "C4"])
    assert spans(annotate(raw, kinds="grounded")) == [("BAD_grounded", 20, 3)]
    assert (len(mark(raw, kinds=[]).annotations), raw.info["bads"]) == (0, ["C4"])


def test_padding_stops_at_the_ends_and_at_a_join():
    raw = mne.concatenate_raws([faulty_raw().crop(9, 41.99), faulty_raw().crop(9.5, 11.99)])
    found = mne_sleepqc.annotate_overflow(raw, pad=1.5)
    assert [span[1:] for span in spans(found)] == [(0, 3.5), (29.5, 3.5), (33, 2.5)]


def test_merging_leaves_compute_psd_no_sliver():
    first, second = live_codes(), live_codes(seed=1)
    first[1000:1100] = first[1200:1300] = first[4000:4100] = second[1400:1500] = 2047
    second[5000:5050] = 2047
    raw = array_raw(np.array([first, second]) * 1e-7, ["C3", "C4"])
    assert len(mark(mark(raw, merge=3), merge=3).annotations) == 5
    assert spans(raw.annotations) == [
        ("BAD_overflow", 10, 3),
        ("BAD_sliver", 13, 1),
        ("BAD_overflow", 40, 1),
    ]
    raw.compute_psd(n_fft=256)
    assert len(annotate(raw, merge=1)) == 5  # Exactly a second apart is not less.


@pytest.mark.parametrize(
    "options", [{"pad": -1}, {"merge": np.nan}, {"pad": "1"}, {"merge": True}, {"kinds": "flat"}]
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        annotate(faulty_raw(), **options)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(("sfreq", "first_samp"), [(100, 0), (100, 1234), (256, 77), (300, 1)])
def test_a_fault_that_touches_an_epochs_edge_costs_only_its_own_epoch(sfreq, first_samp, date):
    codes = live_codes(100 * sfreq)
    for number in range(1, 9, 2):
        codes[10 * number * sfreq :][: 7 * number] = 2047
        codes[: 10 * (number + 1) * sfreq][-number * 11 :] = 2047
    raw = array_raw(codes * 1e-7, sfreq=sfreq, first_samp=first_samp).set_meas_date(date)
    for marked in (mark(raw.copy()), raw.set_annotations(annotate(raw))):
        epochs = mne.make_fixed_length_epochs(marked, 10, preload=True)
        assert epochs.selection.tolist() == [0, 2, 4, 6, 8, 9]


def test_marks_join_annotations_that_have_hed_tags():
    class Tagged(mne.Annotations):
        """Appends as mne.HEDAnnotations does, whose schema takes seconds to load."""

        hed_string = None

        def append(self, *, onset, duration, description, hed_string, ch_names=None):
            self.hed_string = hed_string
            super().append(onset, duration, description, ch_names)

    raw = faulty_raw().set_annotations(Tagged([15], [1], ["W"]))
    assert rejected(mark(raw)) == sorted(CLIPPED + GROUNDED)
    assert raw.annotations.hed_string == ""


def test_a_path_is_sent_to_check():
    with pytest.raises(TypeError, match=r"mne_sleepqc\.check"):
        annotate("night.edf")


def test_register_gives_every_raw_the_verbs(monkeypatch):
    raw = faulty_raw()
    monkeypatch.setattr(mne.io.BaseRaw, "sleepqc", None, raising=False)
    mne_sleepqc.register()
    mne_sleepqc.register()
    assert raw.sleepqc.check()["C3"].high.limit == 2047
    assert len(raw.sleepqc.annotate_grounded("C3")) == 1
    assert raw.sleepqc.mark() is raw
    assert len(raw.copy().annotations) == 3
    assert "stage" in dir(raw.sleepqc)
    assert not hasattr(raw.sleepqc, "curate")


def test_importing_the_package_patches_nothing():
    code = "import mne, mne_sleepqc as m; m.register; print(hasattr(mne.io.BaseRaw, 'sleepqc'))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
