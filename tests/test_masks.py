"""Masks against MNE's own rejection, and the per-sample hypnogram against YASA's detectors."""

import mne
import numpy as np
import pytest
import yasa
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_sleepqc
from mne_sleepqc import Hypnogram
from mne_sleepqc.masks import epoch_mask, sample_hypnogram, sample_mask

SFREQ = 64
NAMES = ["C3", "C4", "ECG"]


def blank_raw(seconds=125, *, dated=True, sfreq=SFREQ):
    info = mne.create_info(NAMES, sfreq, ["eeg", "eeg", "ecg"])
    raw = mne.io.RawArray(np.zeros((3, round(seconds * sfreq))), info)
    return raw.set_meas_date(1_600_000_000 if dated else None)


def marked(*marks, **options):
    raw = blank_raw(**options)
    for onset, duration, text, *names in marks:
        raw.annotations.append(onset, duration, text, [names])
    return raw


def cells(mask):
    return [(int(epoch), NAMES[channel]) for epoch, channel in np.argwhere(mask)]


def test_a_mark_costs_only_the_channels_that_it_names():
    raw = marked(
        (10, 1, "BAD_overflow", "C3"),
        (40, 1, "grounded", "ECG"),
        (70, 1, "bad movement"),
        (100, 1, "rescaling_artifact", "C3"),
        (100, 1, "Arousal"),
        (122, 1, "BAD_grounded", "C4"),  # in the rest after the last whole epoch
    )
    assert epoch_mask(raw).shape == (4, 3)
    assert cells(epoch_mask(raw)) == [(0, "C3"), (1, "ECG"), *((2, name) for name in NAMES)]
    assert np.array_equal(epoch_mask(raw, picks=["ecg", "C3"]), epoch_mask(raw)[:, [2, 0]])


def test_a_bad_channel_is_marked_throughout():
    raw = blank_raw()
    raw.info["bads"] = ["C4"]
    assert epoch_mask(raw, picks="eeg", min_fraction=0.9).tolist() == [[False, True]] * 4
    assert sample_mask(raw, 1).all()
    assert not sample_mask(raw, "C3").any()


def test_pad_reaches_into_the_next_epoch_and_stops_at_the_ends():
    raw = marked((0, 1, "BAD_", "C3"), (30, 30, "BAD_", "C4"))
    assert cells(epoch_mask(raw)) == [(0, "C3"), (1, "C4")]
    assert cells(epoch_mask(raw, pad=0.1)) == [(0, "C3"), (0, "C4"), (1, "C4"), (2, "C4")]
    assert np.flatnonzero(sample_mask(raw, "C3", pad=2)).tolist() == list(range(3 * SFREQ))


def test_min_fraction_counts_overlapping_marks_once_and_must_be_exceeded():
    raw = marked((0, 10, "BAD_a", "C3"), (5, 10, "BAD_b"), (30, 15.1, "overflow", "C3"))
    assert cells(epoch_mask(raw, min_fraction=0.5)) == [(1, "C3")]
    assert cells(epoch_mask(raw, min_fraction=0.49)) == [(0, "C3"), (1, "C3")]


def test_a_mark_of_one_sample_survives_downsampling():
    raw = marked((10 + 1 / 256, 1 / 256, "BAD_overflow", "C3"), sfreq=256).resample(SFREQ)
    assert np.flatnonzero(sample_mask(raw, "C3")).tolist() == [10 * SFREQ]


@settings(max_examples=25)
@given(
    marks=st.lists(st.tuples(st.integers(0, 120 * SFREQ), st.integers(1, 5 * SFREQ)), max_size=4),
    dated=st.booleans(),
    crop=st.integers(0, 40 * SFREQ),
    join=st.sampled_from([None, 0, 17]),
    duration=st.sampled_from([30, 4, 7.3]),
)
def test_the_masks_are_what_mne_rejects_after_crops_and_joins(marks, dated, crop, join, duration):
    raw = marked(*((at / SFREQ, n / SFREQ, "BAD_overflow", "C3") for at, n in marks), dated=dated)
    whole = raw.copy()
    raw.crop(crop / SFREQ)
    if join is not None:
        raw = mne.concatenate_raws([raw, whole.crop(join)])
    epochs = mne.make_fixed_length_epochs(raw, duration).drop_bad(verbose="error")
    assert epoch_mask(raw, duration)[:, 0].tolist() == list(map(bool, epochs.drop_log))
    rejected = np.isnan(raw.get_data("C3", reject_by_annotation="NaN")[0])
    assert np.array_equal(sample_mask(raw, "C3"), rejected)
    assert not sample_mask(raw, "C4").any()


def test_a_raw_shorter_than_an_epoch_has_none():
    assert epoch_mask(blank_raw(29)).shape == (0, 3)


@pytest.mark.parametrize(
    ("call", "error", "hint"),
    [
        (lambda _: epoch_mask("night.edf"), TypeError, "read_raw"),
        (lambda raw: epoch_mask(raw, 0), ValueError, "such as 30"),
        (lambda raw: epoch_mask(raw, 0.001), ValueError, "one sample"),
        (lambda raw: epoch_mask(raw, pad=-1), ValueError, "pad"),
        (lambda raw: epoch_mask(raw, min_fraction=50), ValueError, "less than 1"),
        (lambda raw: epoch_mask(raw, picks="Cz"), ValueError, "Cz"),
        (lambda raw: sample_mask(raw, "eeg"), ValueError, "no channel 'eeg'"),
        (lambda raw: sample_mask(raw, ["C3", "C4"]), TypeError, "one name"),
        (lambda raw: sample_hypnogram(raw, Hypnogram(["W"]), []), ValueError, "empty"),
    ],
)
def test_a_wrong_argument_is_explained(call, error, hint):
    with pytest.raises(error, match=hint):
        call(blank_raw())


def test_the_sample_hypnogram_is_yasas_own_but_for_the_marks():
    raw = marked((40, 1, "BAD_overflow", "C3"), (100, 1, "grounded", "C4"), seconds=210)
    stages = ["W", "N1", "N2", "N3", "REM", "ART", "UNS"]
    expected = np.repeat(yasa.Hypnogram(stages).as_int().to_numpy(), 30 * SFREQ)
    expected[38 * SFREQ : 43 * SFREQ] = -1
    for scoring in (Hypnogram(stages), yasa.Hypnogram(stages)):
        assert np.array_equal(sample_hypnogram(raw, scoring, "C3"), expected)
    expected[98 * SFREQ : 103 * SFREQ] = -1
    assert np.array_equal(sample_hypnogram(raw, Hypnogram(stages), ["C3", "C4"]), expected)


@pytest.mark.parametrize("dated", [True, False])
def test_the_stages_of_a_whole_night_follow_a_crop(dated):
    raw = marked((70, 1, "BAD_"), dated=dated).crop(45)
    hypno = sample_hypnogram(raw, Hypnogram(["W", "N1", "N2", "N3"]), "C3", pad=0)
    assert hypno[::SFREQ].tolist() == [1] * 15 + [2] * 10 + [-1] + [2] * 19 + [3] * 30 + [-2] * 5


def test_no_spindle_or_slow_wave_of_yasas_touches_a_mark(shared):
    raw = mne.io.read_raw_edf(shared / "nights" / "dynamo_eeg.edf", preload=True)
    stages = mne_sleepqc.read_hypnogram(shared / "nights" / "dynamo_events.tsv")
    channel = raw.crop(0, 3000).ch_names[0]
    # Brief marks are the hard case: a wave can span one with both its peaks outside it.
    raw.annotations.append(np.arange(5, 2990, 11.0), 0.05, "BAD_overflow")
    touched = sample_mask(raw, channel)

    def count_touching(detect, hypno):
        events = detect(raw, hypno=hypno, include=(2, 3), verbose="error").summary()
        assert len(events) > 20
        spans = np.rint(events[["Start", "End"]].to_numpy() * raw.info["sfreq"]).astype(int)
        return sum(touched[start : stop + 1].any() for start, stop in spans)

    for detect in (yasa.spindles_detect, yasa.sw_detect):
        assert count_touching(detect, sample_hypnogram(raw, stages, channel, pad=0)) > 0
        assert count_touching(detect, sample_hypnogram(raw, stages, channel)) == 0


def test_yasas_band_power_leaves_a_clipped_movement_out():
    codes = np.random.default_rng(0).normal(0, 200, 300 * 100)
    clean = mne.io.RawArray(codes.round()[None] * 1e-7, mne.create_info(["C3"], 100, "eeg"))
    for start in range(1000, 29000, 3000):
        codes[start : start + 1200] += 9000 * np.sin(np.arange(1200) * np.pi / 100)
    raw = mne.io.RawArray(codes.round().clip(-2048, 2047)[None] * 1e-7, clean.info)
    hypno = sample_hypnogram(mne_sleepqc.mark(raw), Hypnogram(["N2"] * 10), "C3")

    def power(raw, hypno):
        return yasa.bandpower(raw, hypno=hypno, include=2)["TotalAbsPow"].item()

    unmasked = np.full(hypno.size, 2)
    assert power(raw, hypno) == pytest.approx(power(clean, unmasked), rel=0.05)
    assert power(raw, unmasked) != pytest.approx(power(clean, unmasked), rel=0.1)


def test_the_accessor_has_the_masks(monkeypatch):
    monkeypatch.setattr(mne.io.BaseRaw, "sleepqc", None, raising=False)
    mne_sleepqc.register()
    raw = marked((10, 1, "BAD_overflow", "C3"))
    assert cells(raw.sleepqc.epoch_mask(60)) == [(0, "C3")]
    assert raw.sleepqc.sample_mask("C3").sum() == SFREQ
    assert (raw.sleepqc.sample_hypnogram(Hypnogram(["N2"] * 5), "C3") == -1).sum() == 5 * SFREQ
