"""Recognise the same samples under any gain, sign or offset, within a night and across nights."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....quality.spectra import Floats
from ....signals.recording import MISSING, Recording
from .excerpts import Excerpt, rounded

#: Samples of each window on which the channels of one night are compared.
PROBE_SAMPLES = 512
#: Two channels are copies where this fraction of the windows that both use are, of so many.
MIN_COPIED_FRACTION, MIN_WINDOWS = 0.9, 4
#: Rounding both leaves a variance of a twelfth of a squared step from each. Two amplifiers on one
#: electrode differ by more than this many times that.
ROUNDING_MARGIN = 2.0
#: A copy explains this fraction of the variance at least, or the signal is nothing but rounding.
#: Beyond the second, it is a copy whatever the steps are.
MIN_EXPLAINED, CERTAIN_EXPLAINED = 0.99, 1 - 1e-7

#: A snippet has so many differences, at about this rate, where the EEG is far above rounding.
SNIPPET_LENGTH, SNIPPET_RATE = 48, 32
#: Snippets that follow the steepest steps of a night, and so survive cropping. Half as many more
#: lie at fixed fractions of it, for signals whose steepest steps tie.
N_LANDMARKS = 8
#: Seconds from such a step to its snippet, which lets a movement pass.
LANDMARK_DELAY = 20.0
#: Samples read at once.
BLOCK_SAMPLES = 2**18


@dataclass(frozen=True)
class Fingerprint:
    """Short stretches of a channel, each with its onset in seconds."""

    onsets: list[float]
    #: Differences of samples, with a largest magnitude of 99.
    snippets: list[list[int]]


@dataclass(frozen=True)
class Copy:
    """A channel that repeats an earlier one of its night."""

    name: str
    original: str
    correlation: float
    #: A stretch of each of the two, to show.
    stretches: list[list[float]]


@dataclass(frozen=True)
class CopyProbe:
    """The start of each survey window of a channel; zeros where it is not usable."""

    name: str
    sfreq: float
    step: float
    samples: Floats


def take_probe(excerpt: Excerpt) -> CopyProbe:
    """Return the first samples of each unclipped window, on which channels are compared."""
    survey, channel = excerpt.windows.survey, excerpt.channel
    rows = excerpt.samples[survey, :PROBE_SAMPLES]
    # A copy under a higher gain clips where its original does not.
    codes = np.sign(channel.gain or 1) * rows + excerpt.means[survey]
    lowest, highest = channel.minimum or 0, channel.maximum or 0
    inside = (codes.min(axis=1) > lowest + 0.5) & (codes.max(axis=1) < highest - 0.5)
    is_kept = excerpt.live[survey] & inside
    if is_kept.sum() < MIN_WINDOWS:  # A sine touches its extremes all the time.
        is_kept = excerpt.usable[survey]
    rows = np.where(is_kept[:, None], rows, 0)
    return CopyProbe(channel.name, channel.sfreq, channel.step or 1.0, rows)


def find_copies(probes: Sequence[CopyProbe]) -> list[Copy]:
    """Return each channel that repeats an earlier one."""
    by_rate = defaultdict(list)
    for probe in probes:
        by_rate[probe.sfreq].append(probe)
    return [copy for group in by_rate.values() for copy in _copies_at_one_rate(group)]


def _copies_at_one_rate(probes: Sequence[CopyProbe]) -> list[Copy]:
    rows = np.stack([probe.samples for probe in probes], axis=1).astype(float)
    rows -= rows.mean(axis=2, keepdims=True)
    variances = rows.var(axis=2)
    live = variances > 0
    rows /= np.sqrt(np.where(live, variances, 1.0))[..., None]
    correlations = rows @ rows.swapaxes(1, 2) / rows.shape[2]
    steps = np.array([probe.step for probe in probes])
    rounding = ROUNDING_MARGIN * steps**2 / 12 / np.where(live, variances, 1.0)
    needed = np.clip(1 - rounding[:, None] - rounding[..., None], MIN_EXPLAINED, CERTAIN_EXPLAINED)
    both = (live[:, None] & live[..., None]).sum(axis=0)
    copied = (correlations**2 >= needed).sum(axis=0)
    is_copy = np.tril((copied >= MIN_COPIED_FRACTION * both) & (both >= MIN_WINDOWS), -1)
    found = []
    for later in np.flatnonzero(is_copy.any(axis=1)).tolist():
        first = int(is_copy[later].argmax())
        shared = np.flatnonzero(live[:, later] & live[:, first])
        correlation = round(float(np.median(correlations[shared, later, first])), 6)
        shown = rounded(rows[shared[len(shared) // 2], [later, first], : 2 * SNIPPET_LENGTH])
        found.append(Copy(probes[later].name, probes[first].name, correlation, shown))
    return found


def take_fingerprints(recording: Recording, positions: Sequence[int]) -> dict[int, Fingerprint]:
    """Return the fingerprint of each of these signals, reading them once."""
    signals = {at: recording.signals[at] for at in positions}
    # Steepest steps are kept by stretches, which are short against the landmarks' distance.
    stretch = recording.duration / (15 * N_LANDMARKS)
    steepest: dict[int, list[tuple[int, int]]] = {at: [] for at in signals}
    fastest = max((signal.sfreq for signal in signals.values()), default=1.0)
    block = min(stretch, BLOCK_SAMPLES / fastest)
    for onset in np.arange(0, recording.duration, block) if signals else ():
        spans = {
            at: (int(onset * s.sfreq), min(int((onset + block) * s.sfreq) + 1, s.n_samples))
            for at, s in signals.items()
        }
        for at, codes in recording.read(spans).items():
            if len(codes) > 1:
                steps = np.abs(np.subtract(codes[1:], codes[:-1], dtype=np.int32))
                steepest[at].append((int(steps.max()), spans[at][0] + int(steps.argmax())))
    return {at: _fingerprint(recording, at, steepest[at]) for at in signals}


def _fingerprint(recording: Recording, at: int, steepest: list[tuple[int, int]]) -> Fingerprint:
    signal = recording.signals[at]
    landmarks: list[int] = []
    for _, sample in sorted(steepest, key=lambda step: -step[0]):
        # Far apart, so that a calibration, which is the same in every night, takes only one.
        apart = all(
            abs(sample - other) > signal.n_samples / (3 * N_LANDMARKS) for other in landmarks
        )
        if apart and len(landmarks) < N_LANDMARKS:
            landmarks.append(sample)
    fixed = np.linspace(0, signal.n_samples, N_LANDMARKS // 2 + 2)[1:-1].astype(int).tolist()
    stride = max(round(signal.sfreq / SNIPPET_RATE), 1)
    onsets, snippets = [], []
    for start in [sample + round(LANDMARK_DELAY * signal.sfreq) for sample in landmarks] + fixed:
        if (stop := start + stride * SNIPPET_LENGTH + 1) > signal.n_samples:
            continue
        codes = recording.read({at: (start, stop)})[at][::stride]
        # Flat and clipped stretches look alike in any two nights.
        if codes.min() > MISSING and len(np.unique(codes)) > SNIPPET_LENGTH // 4:
            steps = np.diff(codes.astype(float)) * np.sign(signal.gain or 1)
            onsets.append(start / signal.sfreq)
            snippets.append(np.rint(99 * steps / np.abs(steps).max()).astype(int).tolist())
    return Fingerprint(rounded(onsets, 3), snippets)
