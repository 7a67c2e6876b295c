"""The time constant of a channel, measured from its response to a square wave (Smith)."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...signals import open_recording
from ...signals.recording import MISSING
from ..core.intervals import merge, runs

if TYPE_CHECKING:
    from mne.io import BaseRaw

Samples = NDArray[np.float64]

#: Calibrations last seconds; a longer span is a whole recording passed by mistake.
MAX_SPAN = 600.0
#: Seconds within which an edge rises behind a low-pass of 15 Hz or more.
RISE_TIME = 0.03
#: The first edge, from the baseline, is half as tall as the others, and must count too.
EDGE_FRACTION = 0.4
#: A square wave's edge covers half the wave's range or more; a slow wave's slope covers little.
MIN_EDGE = 0.2
#: Jumps within this many seconds are one edge and its own steep decay.
MIN_HALF_PERIOD = 0.1
#: A low-pass has settled once this many times its rise has passed, but not later than this
#: many seconds, since noise can delay the peak of a slow decay.
SETTLING_RISES, MAX_SETTLING = 2, 0.05
#: Fewer samples do not show a curve.
MIN_SAMPLES = 8
#: Decays explain nearly all the variance of a calibration wave, and under half that of EEG.
MIN_EXPLAINED = 0.9
#: Losing less than 1% between two edges cannot be told from DC coupling.
SLOWEST_DECAY = 100


def measure_time_constant(
    source: str | os.PathLike[str] | BaseRaw,
    channel: str,
    *,
    tmin: float = 0.0,
    tmax: float | None = None,
) -> float:
    """Measure a channel's time constant from a square-wave calibration.

    One exponential decay is fitted to the stretches after all the wave's edges, so the wave need
    not return to its baseline between them. Clipped peaks are left out.

    Parameters
    ----------
    source : path-like or mne.io.Raw
        The recording.
    channel : str
        The channel's name.
    tmin : float, default 0
        Where the square wave begins, in seconds from the first sample.
    tmax : float or None, default None
        Where it ends; None for the recording's end. The span must hold nothing else, and edges
        should be at least 0.25 s apart.

    Returns
    -------
    float
        The time constant in seconds, or infinity for a wave that does not decay. The matching
        high-pass is ``1 / (2 * pi * time_constant)`` Hz.

    Raises
    ------
    ValueError
        If the span does not hold a square wave behind a first-order high-pass.

    References
    ----------
    Smith, Defining Digital Polysomnography.

    Examples
    --------
    >>> import mne, numpy as np, mne_sleepqc
    >>> seconds = np.arange(2000) / 200
    >>> wave = 50e-6 * (-1) ** (seconds // 2) * np.exp(-(seconds % 2) / 0.3)
    >>> raw = mne.io.RawArray([wave], mne.create_info(["C3"], 200, "eeg"), verbose=False)
    >>> round(mne_sleepqc.measure_time_constant(raw, "C3"), 2)
    0.3
    """
    recording = open_recording(source, picks=[channel])
    signal = recording.signals[0]
    tmax = recording.duration if tmax is None else min(tmax, recording.duration)
    where = f"{channel!r} of {recording.name} from {tmin:g} to {tmax:g} s"
    if not (tmin >= 0 and 0 < tmax - tmin <= MAX_SPAN):
        raise ValueError(
            f"Cannot measure {where}. Set tmin and tmax around the calibration: a span of at most "
            f"{MAX_SPAN:g} s within the recording's {recording.duration:g} s."
        )
    span = round(tmin * signal.sfreq), min(round(tmax * signal.sfreq), signal.n_samples)
    codes = recording.read({0: span})[0]
    complete = codes.size >= MIN_SAMPLES and int(codes.min()) != MISSING
    decays = _decays(codes.astype(float), signal.sfreq) if complete else []
    in_samples = _fit(decays) if decays else None
    if in_samples is None:
        raise ValueError(
            f"There is no square wave with an exponential decay in {where}. "
            "Set tmin and tmax so that the span holds the calibration and nothing else."
        )
    return in_samples / signal.sfreq


def _decays(samples: Samples, sfreq: float) -> list[Samples]:
    """Return the stretch after each edge, from where the low-pass has settled."""
    lag = max(round(RISE_TIME * sfreq), 1)
    if samples.size <= lag:
        return []
    jumps = samples[lag:] - samples[:-lag]
    tallest = np.abs(jumps).max()
    if tallest < MIN_EDGE * np.ptp(samples):
        return []
    steep = runs(np.abs(jumps) > EDGE_FRACTION * tallest)
    edges = merge(steep, MIN_HALF_PERIOD * sfreq)[:, 0].tolist()
    decays = []
    for edge, following in zip(edges, [*edges[1:], samples.size], strict=False):
        # A digital low-pass rings before the next edge, too.
        stretch = samples[edge + lag : max(following - lag, 0)]
        if stretch.size < 2 * MIN_SAMPLES:
            continue
        head = stretch[: stretch.size // 2] * np.sign(jumps[edge])
        peaks = np.flatnonzero(head == head.max())  # several where the peak is clipped
        settling = min(SETTLING_RISES * (peaks[0] + 1), int(MAX_SETTLING * sfreq))
        decay = stretch[peaks[-1] + settling :]
        if decay.size >= MIN_SAMPLES:
            decays.append(decay)
    return decays


def _fit(decays: list[Samples]) -> float | None:
    """Return the time constant in samples, or None if no exponential fits.

    The decays share the time constant and the baseline; each has its own height.
    """
    from scipy.optimize import minimize_scalar

    values = np.concatenate(decays)
    values -= values.mean()
    ages = np.concatenate([np.arange(decay.size) for decay in decays])
    starts = np.flatnonzero(ages == 0)

    def unexplained(log_constant: float) -> float:
        shape = np.exp(-ages / math.exp(log_constant))
        norms = np.add.reduceat(shape * shape, starts)

        def without_decays(series: Samples) -> Samples:
            heights = np.add.reduceat(shape * series, starts) / norms
            return series - shape * np.repeat(heights, [decay.size for decay in decays])

        rest, baseline = without_decays(values), without_decays(np.ones(values.size))
        return float(rest @ rest - (rest @ baseline) ** 2 / (baseline @ baseline))

    slowest = SLOWEST_DECAY * (ages.max() + 1)
    grid = np.linspace(0, math.log(2 * slowest), 40)
    best = int(np.argmin([unexplained(point) for point in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    result = minimize_scalar(unexplained, bounds=bracket, method="bounded")
    if not result.fun < (1 - MIN_EXPLAINED) * (values @ values):
        return None
    return math.exp(result.x) if math.exp(result.x) < slowest else math.inf
