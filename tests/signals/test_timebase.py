"""Every conversion of time agrees with a recording whose samples each know their own second."""

import os
import time
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import mne
import mne_bids
import numpy as np
import pytest
from edf_builder import edf_bytes, eeg, save, signal, stamps
from raw_builder import array_raw

from mne_sleepqc import Hypnogram
from mne_sleepqc.scoring.alignment import into_file, onto
from mne_sleepqc.scoring.stages import STAGES
from mne_sleepqc.signals import open_recording

RATE, EPOCH = 20, 10
NIGHT = datetime(2020, 3, 2, 23, 55)
TRUTH = np.random.default_rng(0).choice(STAGES, 400)


def write(folder, seconds, name="night.edf", fraction=0.0):
    """Record these seconds of the night. The channel Clock holds each sample's second."""
    start = NIGHT + timedelta(seconds=int(seconds[0]))
    signals = [
        signal(eeg(len(seconds) * RATE, seed=int(seconds[0]))),
        signal(np.repeat(seconds, RATE), label="Clock", physical_min=-2048, physical_max=2047),
    ]
    content = edf_bytes(
        signals,
        records=len(seconds),
        tals=stamps(seconds - seconds[0] + fraction),
        reserved="EDF+D",
        recording=f"Startdate {start:%d-%b-%Y} X X X".replace("Mar", "MAR"),
        start_date=f"{start:%d.%m.%y}",
        start_time=f"{start:%H.%M.%S}",
    )
    return save(folder, content, name)


def with_gaps(rng, first):
    stretches = []
    for _ in range(rng.integers(1, 4)):
        stretches.append(first + np.arange(rng.integers(80, 150)))
        first = stretches[-1][-1] + rng.integers(2, 90)
    return np.concatenate(stretches)


def crop(raw, rng):
    first, last = np.sort(rng.integers(0, raw.n_times // RATE - 40, 2))
    return raw.crop(first, last + 40, include_tmax=False)


def true_seconds(raw):
    return np.rint(raw.get_data("Clock", units="uV")[0, ::RATE]).astype(int)


def stages_of(source, seconds):
    """What a perfect stager gives: the stage at the middle of each stored epoch."""
    recording = open_recording(source)
    stages = TRUTH[seconds[EPOCH // 2 :: EPOCH] // EPOCH][: len(seconds) // EPOCH]
    times = {"start": recording.start, "timebase": recording.timebase}
    return Hypnogram(stages, epoch_duration=EPOCH, method="perfect", **times)


@pytest.mark.parametrize("seed", range(40))
def test_times_hold_over_gaps_crops_joins_fractions_and_time_zones(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fraction = rng.choice([0, 0.25, 0.875])
    first = with_gaps(rng, rng.integers(0, 50))
    paths = [write(tmp_path, first, "a.edf", fraction)]
    if seed % 4 == 1:
        paths.append(
            write(tmp_path, with_gaps(rng, first[-1] + rng.integers(1, 200)), "b.edf", fraction)
        )
    elif seed % 4 == 2:
        paths *= 2
    raws = [mne.io.read_raw_edf(path, preload=seed % 3 == 0) for path in paths]
    raw = mne.concatenate_raws([crop(raw, rng) if rng.random() < 0.7 else raw for raw in raws])
    if rng.random() < 0.4:
        crop(raw, rng)
    if rng.random() < 0.5:
        raw.set_meas_date(raw.info["meas_date"] + timedelta(hours=rng.choice([-9.5, -1, 5.75])))
    seconds, timebase = true_seconds(raw), open_recording(raw).timebase
    stored = np.arange(len(seconds)) + 0.5

    np.testing.assert_allclose(timebase.to_elapsed(stored), seconds - seconds[0] + 0.5, atol=1e-6)
    back = timebase.to_stored(seconds - seconds[0] + 0.5)
    np.testing.assert_array_equal(seconds[back.astype(int)], seconds)
    absent = np.setdiff1d(np.arange(-5, 1500), seconds)
    assert np.isnan(timebase.to_stored(absent - seconds[0] + 0.5)).all()
    for at in (0, len(seconds) // 2, len(seconds) - 1):
        assert timebase.clock(at) == NIGHT + timedelta(seconds=int(seconds[at]) + fraction)

    n_epochs = seconds.max() // EPOCH + 1
    start = NIGHT + timedelta(seconds=fraction)
    scoring = Hypnogram(TRUTH[:n_epochs], epoch_duration=EPOCH, start=start)
    with warnings.catch_warnings(action="ignore"):  # Some of these files are mostly gaps.
        aligned = scoring.align(raw)
        assert aligned.align(raw) == aligned
    middles = (aligned.onsets + EPOCH / 2).round(6).astype(int)
    assert aligned.stages == tuple(TRUTH[seconds[middles] // EPOCH])
    assert len(aligned) >= len(seconds) // EPOCH - 2 * len(timebase.pauses) - 1

    # Epochs of one second pair exactly, wherever the gaps fall.
    fine = replace(
        stages_of(raw, seconds), epoch_duration=1, onsets=None, stages=TRUTH[seconds // EPOCH]
    )
    assert (fine.compare(scoring).accuracy, fine.compare(scoring).n_epochs) == (1, len(seconds))
    assert scoring.compare(fine).accuracy == 1
    if len(set(paths)) == 1:
        in_file = timebase.into_file(open_recording(paths[0]).timebase)(stored)
        np.testing.assert_array_equal(first[in_file.astype(int)], seconds)


@pytest.fixture
def paused(tmp_path):
    seconds = np.r_[0:100, 200:500]
    return write(tmp_path, seconds), seconds


@pytest.mark.parametrize("cropped", [0, 150])
@pytest.mark.parametrize("counts", ["stored", "elapsed", "elapsed, cut short by MNE"])
def test_a_scoring_without_a_start_shows_whether_it_counts_the_gaps(paused, counts, cropped):
    path, seconds = paused
    stages = TRUTH[seconds[::EPOCH] // EPOCH] if counts == "stored" else TRUTH[:50].copy()
    if "MNE" in counts:
        stages = np.where(np.arange(40) // 10 == 1, "UNS", stages[:40])
    scoring, raw = Hypnogram(stages, epoch_duration=EPOCH), mne.io.read_raw_edf(path).crop(cropped)
    perfect, aligned = stages_of(raw, seconds[cropped:]), scoring.align(raw)
    assert aligned.stages == perfect.stages[: len(aligned)]
    assert len(aligned) == len(perfect) - 10 * ("MNE" in counts)
    assert perfect.compare(scoring).accuracy == 1
    assert onto(scoring, perfect).stages_at(aligned.onsets + 1) == aligned.stages


def test_a_scoring_that_could_count_either_way_warns(paused):
    with pytest.warns(RuntimeWarning, match="100 s of pauses.*stored samples"):
        Hypnogram(TRUTH[:25], epoch_duration=EPOCH).align(paused[0])


def test_latencies_count_the_time_in_a_gap(paused):
    staged = replace(stages_of(*paused), stages=["W"] * 12 + ["N2"] * 28)
    assert staged.statistics()["SOL"] == pytest.approx(220 / 60)
    assert staged.statistics()["TIB"] == pytest.approx(500 / 60)


def test_stages_of_a_crop_after_a_gap_meet_those_of_the_file(paused):
    path, seconds = paused
    whole = stages_of(path, seconds)
    for date in (NIGHT.replace(tzinfo=UTC), None):
        raw = mne.io.read_raw_edf(path).set_meas_date(date).crop(150)
        part = stages_of(raw, seconds[150:])
        assert whole.align(raw) == part
        assert (part.compare(whole).accuracy, whole.compare(part).n_epochs) == (1, 25)
        assert into_file(part, whole.timebase).onsets[0] == into_file(part, None).onsets[0] == 150


def test_a_file_that_is_itself_a_crop_is_told_from_the_whole(tmp_path):
    whole, wider, same = (
        write(tmp_path, np.arange(*span), f"{span[0]}.edf")
        for span in ((0, 400), (50, 300), (90, 200))
    )
    timebase = open_recording(mne.io.read_raw_edf(whole).crop(90, 200, include_tmax=False)).timebase
    found = [timebase.into_file(open_recording(file).timebase)(0) for file in (whole, wider, same)]
    assert found == [90, 40, 0]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="The time zone cannot be set.")
@pytest.mark.parametrize("format", ["auto", "BrainVision"])
def test_a_local_time_in_scans_tsv_moves_no_stage(tmp_path, format):
    raw = mne.io.read_raw_edf(write(tmp_path, np.arange(300)))
    path = mne_bids.BIDSPath(root=tmp_path / "study", subject="01", task="sleep", datatype="eeg")
    with warnings.catch_warnings(action="ignore"):
        path = mne_bids.write_raw_bids(raw, path, format=format, verbose="error")
    scans = tmp_path / "study" / "sub-01" / "sub-01_scans.tsv"
    scans.write_text(f"filename\tacq_time\neeg/{path.basename}\t{NIGHT.isoformat()}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(os.environ, "TZ", "CET-1")
        time.tzset()
        raw = mne_bids.read_raw_bids(path, verbose="error")
    time.tzset()
    assert raw.info["meas_date"].hour == NIGHT.hour - 1
    scoring = Hypnogram(TRUTH[:10], start=NIGHT)
    assert scoring.align(raw) == scoring


@pytest.mark.parametrize("wrong_by", [60, 3600, -86400 * 900 + 7])
def test_a_date_that_the_user_corrected_is_the_scorings_clock(tmp_path, wrong_by):
    start = NIGHT + timedelta(seconds=wrong_by)
    raw = mne.io.read_raw_edf(write(tmp_path, np.arange(300)))
    raw.set_meas_date(start.replace(tzinfo=UTC))
    assert Hypnogram(TRUTH[:10], start=start).align(raw) == Hypnogram(TRUTH[:10])
    by_header = Hypnogram(TRUTH[:10], start=NIGHT).align(raw)
    assert by_header == Hypnogram(TRUTH[2 * (wrong_by == 60) : 10])


def test_a_scoring_that_mostly_misses_its_recording_warns_but_not_on_a_crop(tmp_path):
    path = write(tmp_path, np.arange(600))
    late = Hypnogram(TRUTH[:20], start=NIGHT + timedelta(seconds=450))
    with pytest.warns(RuntimeWarning, match="only 5 of its 20.*ignore_start") as caught:
        late.align(path)
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="only 2.5 lie within"):
        Hypnogram(TRUTH[:20], start=NIGHT).compare(late)
    assert len(Hypnogram(TRUTH[:20], start=NIGHT).align(mne.io.read_raw_edf(path).crop(0, 60))) == 2


def test_a_join_of_unknown_length_has_no_clock_after_it_and_warns():
    raws = [
        array_raw(eeg(6000, seed=seed)).set_meas_date(NIGHT.replace(tzinfo=UTC)) for seed in (0, 1)
    ]
    raw = mne.concatenate_raws(raws)
    timebase = open_recording(raw).timebase
    assert (timebase.clock(59), timebase.clock(61)) == (NIGHT + timedelta(seconds=59), None)
    with pytest.warns(RuntimeWarning, match="break of unknown length after 60 s"):
        Hypnogram(TRUTH[:4], start=NIGHT).align(raw)
