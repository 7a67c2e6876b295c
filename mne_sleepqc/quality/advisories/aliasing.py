"""How much of a channel's power lies near the Nyquist frequency, from a few short probes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...signals.recording import MISSING, Codes, Recording
from ..channel_data import UNUSABLE_KINDS, Channel
from ..core.histogram import ROUNDING_VARIANCE

#: Enough for a median that ignores arousals, and few enough to cost milliseconds.
N_PROBES = 12
#: Resolves 0.25 Hz, which tells a mains line from its surroundings.
PROBE_SECONDS = 4.0
#: Fewer samples leave too few bins in the top band; more only cost time.
PROBE_SAMPLES = (128, 4096)
#: The top tenth of the spectrum, where any anti-aliasing filter has begun to cut.
TOP_BAND = 0.9
#: Drift below this, in Hz, would hide everything else on a DC-coupled channel.
DRIFT_BELOW = 0.5
MAINS_FREQUENCIES = (50.0, 60.0)
#: The main lobe of the window, in Hz, and the grid's own wander.
MAINS_HALF_WIDTH = 0.6


class TopBand(NamedTuple):
    """Fractions of a channel's power that lie in the top band."""

    broadband: float
    mains: float


def top_band_fractions(recording: Recording, channels: Mapping[int, Channel]) -> dict[int, TopBand]:
    """Return the median over the probes, for each channel that has a probe free of faults."""
    n_probes = min(N_PROBES, int(recording.duration / PROBE_SECONDS))
    if not n_probes:
        return {}
    onsets = (np.arange(n_probes) + 0.5) * recording.duration / n_probes - PROBE_SECONDS / 2
    spans = {index: _clean_probes(channel, onsets) for index, channel in channels.items()}
    fractions = defaultdict(list)
    for probe in range(n_probes):
        wanted = {index: clean[probe] for index, clean in spans.items() if probe in clean}
        by_rate: dict[float, dict[int, Codes]] = defaultdict(dict)
        for index, codes in (recording.read(wanted) if wanted else {}).items():
            if int(codes.min()) != MISSING:
                by_rate[channels[index].sfreq][index] = codes
        for sfreq, group in by_rate.items():
            steps = np.array([channels[index].step or 1 for index in group])
            found = _fractions(np.array(list(group.values()), dtype=float), sfreq, steps)
            for index, fraction in zip(group, found.tolist(), strict=True):
                fractions[index].append(fraction)
    return {
        index: TopBand(*map(median, zip(*found, strict=True))) for index, found in fractions.items()
    }


def _clean_probes(channel: Channel, onsets: NDArray[np.floating]) -> dict[int, tuple[int, int]]:
    length = min(int(PROBE_SECONDS * channel.sfreq), PROBE_SAMPLES[1], channel.n_samples)
    if length < PROBE_SAMPLES[0]:
        return {}
    faults = channel.spans(*UNUSABLE_KINDS) * channel.sfreq
    starts = np.clip((onsets * channel.sfreq).astype(int), 0, channel.n_samples - length)
    return {
        probe: (start, start + length)
        for probe, start in enumerate(starts.tolist())
        if not ((faults[:, 0] < start + length) & (faults[:, 1] > start)).any()
    }


def _fractions(
    probes: NDArray[np.float64], sfreq: float, steps: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the broadband and the mains fraction of each row: shape (n, 2)."""
    window = np.hanning(probes.shape[1])
    spectra = np.fft.rfft((probes - probes.mean(axis=1, keepdims=True)) * window)
    power = (spectra.real**2 + spectra.imag**2) / np.sum(window**2)
    frequencies = np.fft.rfftfreq(window.size, 1 / sfreq)
    top = frequencies >= TOP_BAND * sfreq / 2
    mains = np.abs(frequencies[:, None] - MAINS_FREQUENCIES).min(axis=1) <= MAINS_HALF_WIDTH
    total = np.maximum(power[:, frequencies >= DRIFT_BELOW].sum(axis=1), np.finfo(float).eps)
    # Rounding adds white noise after the filter, which says nothing about the filter.
    power -= ROUNDING_VARIANCE * steps[:, None] ** 2
    bands = [power[:, band].sum(axis=1) / total for band in (top & ~mains, top & mains)]
    return np.column_stack(bands)
