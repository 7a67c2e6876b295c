import mne
import numpy as np
import pytest
from code_recording import CodeRecording
from real_eeg import write_recording

from mne_sleepqc.quality.core import blocks
from mne_sleepqc.quality.core import first_pass as frames
from mne_sleepqc.quality.core.blocks import gather
from mne_sleepqc.signals import open_recording


def recording_of(sfreq, seconds=100):
    codes = np.random.default_rng(0).integers(-30_000, 30_000, int(seconds * sfreq) + 7)
    return CodeRecording([codes], sfreq), codes


@pytest.mark.parametrize("limit", [frames.MAX_FRAMES, 30])
@pytest.mark.parametrize("sfreq", [3, 63.017, 256])
def test_frames_follow_their_formula_whatever_the_blocks(sfreq, limit, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 500)
    monkeypatch.setattr(frames, "MAX_FRAMES", limit)
    recording, codes = recording_of(sfreq)
    collector = frames.FrameCollector(recording.signals[0])
    for _, part in blocks.scan(recording, [0], lambda _, block: collector.look(block), 1):
        collector.add(part)
    found = collector.finish()

    window, lag = frames.window_samples(sfreq), frames.lag_samples(sfreq)
    padded = np.pad(codes, (0, -codes.size % (frames.WINDOWS_PER_FRAME * window) + 3 * lag), "edge")
    third = padded
    for _ in range(3):
        third = third[lag:] - third[:-lag]
    sums = np.abs(third).reshape(-1, window).sum(axis=1)
    starts = range(0, codes.size, found.size)
    windows = [sums[start // window :][: found.size // window] for start in starts]
    assert len(starts) <= limit
    assert found.lowest.tolist() == [codes[start:][: found.size].min() for start in starts]
    assert found.highest.tolist() == [codes[start:][: found.size].max() for start in starts]
    assert found.quietest.tolist() == [part.min() for part in windows]
    assert found.loudest.tolist() == [part.max() for part in windows]


def test_an_excerpt_gives_its_own_samples_and_nan_for_all_others(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 100)
    recording, codes = recording_of(10)
    numbers = np.array([0, 3, 4, 5, 9, 25])
    excerpt = gather(recording, {0: (numbers, 40)}, 2)[0]()
    expected = np.where(np.isin(np.arange(codes.size) // 40, numbers), codes, np.nan)
    expected = np.pad(expected, 100, constant_values=np.nan)
    starts = np.arange(-30, 1040, 7)
    wanted = expected[100 + starts[:, np.newaxis] + np.arange(30)]
    np.testing.assert_array_equal(excerpt.rows(starts, 30), wanted)
    assert excerpt.positions(np.array([1, 41, 161])).tolist() == [1, 121, 361]


@pytest.mark.parametrize("cost", [0, 2**40], ids=["by record", "by a pass"])
@pytest.mark.parametrize(("name", "bits"), [("a.edf", 16), ("a.bdf", 24)])
@pytest.mark.parametrize(("first", "stop"), [(0, 3000), (137, 2950)])
def test_frames_of_a_file_or_its_crop_are_its_codes(
    tmp_path, monkeypatch, cost, name, bits, first, stop
):
    monkeypatch.setattr(blocks, "MIN_SKIP_BYTES", cost)
    codes = np.random.default_rng(0).integers(-30_000, 30_000, (3, 3000))
    raw = mne.io.read_raw(write_recording(tmp_path / name, codes, 100, bits=bits))
    recording = open_recording(raw.crop(first / 100, (stop - 1) / 100))
    rows = np.pad(codes[1, first:stop], (0, (first - stop) % 70), constant_values=-(2**31))
    numbers = np.array([0, 3, 4, 5, 9, 11, rows.size // 70 - 1])
    excerpt = gather(recording, {1: (numbers, 70)}, 1)[1]()
    assert excerpt.codes.tolist() == rows.reshape(-1, 70)[numbers].tolist()


@pytest.mark.parametrize("numbers", [[], [3], [0, 1, 2, 4, 30, 31, 69, 70, 71, 72, 142]])
def test_frames_of_a_raw_in_memory_are_read_in_runs(monkeypatch, numbers):
    monkeypatch.setattr(blocks, "MIN_SKIP_SAMPLES", 200)
    monkeypatch.setattr(blocks, "MAX_RUN_SAMPLES", 5000)
    values = np.random.default_rng(0).integers(-300, 300, (1, 10_000)) * 1e-6
    recording = open_recording(mne.io.RawArray(values, mne.create_info(1, 100, "eeg")))
    whole = np.append(recording.read({0: (0, 10_000)})[0], np.full(10, blocks.MISSING))
    excerpt = gather(recording, {0: (np.array(numbers, dtype=int), 70)}, 1)[0]()
    np.testing.assert_array_equal(excerpt.codes, whole.reshape(-1, 70)[numbers])
