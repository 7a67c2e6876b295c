"""Codes in memory as a recording, and EEG-like noise, for testing the detectors alone."""

import numpy as np
from scipy import signal

from mne_sleepqc.quality.passes import judge_channels
from mne_sleepqc.signals.recording import Recording, Signal


class CodeRecording(Recording):
    def __init__(self, rows, sfreq, gaps=(), **fields):
        self.rows = [np.round(row).astype(np.int64) for row in rows]
        self.rows = [
            row.astype("i2" if np.abs(row + 0.5).max() < 2**15 else "i4") for row in self.rows
        ]
        fields = {"role": "eeg", "header_range": (-32768, 32767), "gain": 0.1} | fields
        self.signals = tuple(
            Signal(f"X{number}", sfreq, len(row), **fields) for number, row in enumerate(rows)
        )
        self.name, self.path, self.edf, self.start = "codes", None, None, None
        self.duration, self.gaps = len(rows[0]) / sfreq, gaps

    def read(self, spans):
        return {index: self.rows[index][start:stop] for index, (start, stop) in spans.items()}


def judge(codes, sfreq=128, *, rails=None, min_duration=None, **fields):
    recording = CodeRecording([codes], sfreq, **fields)
    return judge_channels(recording, rails=rails and {"X0": rails}, min_duration=min_duration)[0]


def eeg_like(seconds, sd, sfreq=128, seed=0):
    """Noise with most of its power below a few hertz."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(int(seconds * sfreq))
    noise = signal.lfilter([1], [1, -np.exp(-2 * np.pi * 1.5 / sfreq)], noise)
    return noise * sd / noise.std()
