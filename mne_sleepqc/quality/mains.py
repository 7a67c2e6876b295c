"""Mains hum: the line that it leaves in a spectrum, and a recording's mains frequency."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..signals.recording import ELECTRODE_ROLES, MISSING, Recording, probe_spans
from .spectra import WINDOW_SECONDS, Floats, periodogram

MAINS_FREQUENCIES = (50, 60)
#: Windows across the night. The median of so many varies by about 1 dB from bin to bin.
N_WINDOWS = 48
#: Hz on each side of a line: the window's main lobe, and the drift of the grid or the clock.
LINE_HALF_WIDTH = 0.55
#: Hz from the line within which the background is taken.
FLANK_WIDTH = 3.0
#: Power ratio of a line to its background (6 dB), which chance does not reach in that median.
MIN_PROMINENCE = 4.0
#: Noise lifts the median of n windows to ``2 + 40 / n`` times its usual value once in a million.
CHANCE_PROMINENCE = 40.0
#: An alias below this frequency, in Hz, cannot be told from a rhythm of the brain.
MIN_ALIAS_FREQUENCY = 25.0


class Hum(NamedTuple):
    """A line of hum in one channel's spectrum."""

    mains: int
    #: Hz at which it shows, which is an alias at a low sampling rate.
    frequency: float
    #: Its root mean square above the background, as the median over the windows.
    rms: float
    #: The ratio of its peak to the background.
    prominence: float


def apparent_frequency(mains: float, sfreq: float) -> float | None:
    """Return where hum shows at a sampling rate; None where it hides among the EEG's rhythms."""
    alias = abs(mains - sfreq * round(mains / sfreq))
    return alias if alias >= MIN_ALIAS_FREQUENCY else None


def hum_bins(freqs: Floats, sfreq: float, half_width: float = LINE_HALF_WIDTH) -> NDArray[np.bool_]:
    """Return which frequencies hum of either mains would fill."""
    bins = np.zeros(len(freqs), dtype=bool)
    for mains in MAINS_FREQUENCIES:
        if (line := apparent_frequency(mains, sfreq)) is not None:
            bins |= np.abs(freqs - line) <= half_width
    return bins


def find_hum(freqs: Floats, density: Floats, sfreq: float) -> Hum | None:
    """Return the strongest hum that stands out of periodograms of shape (windows, frequencies)."""
    typical = np.median(density, axis=0)
    least = max(MIN_PROMINENCE, 2 + CHANCE_PROMINENCE / len(density))
    found = []
    for mains in MAINS_FREQUENCIES:
        if (line := apparent_frequency(mains, sfreq)) is None:
            continue
        if (prominence := float(_line(freqs, typical, line)[1])) >= least:
            power = np.median(_line(freqs, density, line)[0]) * freqs[1]
            found.append(Hum(mains, line, float(np.sqrt(power)), prominence))
    return max(found, key=lambda hum: hum.rms, default=None)


def _line(freqs: Floats, density: Floats, frequency: float) -> tuple[Floats, Floats]:
    """Return a line's summed density above its background, and its peak over that background."""
    distance = np.abs(freqs - frequency)
    line = density[..., distance <= LINE_HALF_WIDTH]
    flanks = (distance > 2 * LINE_HALF_WIDTH) & (distance <= FLANK_WIDTH)
    # The higher side, so that a filter's edge is no line.
    sides = [flanks & side for side in (freqs < frequency, freqs > frequency)]
    background = np.max([np.median(density[..., s], axis=-1) for s in sides if s.any()], axis=0)
    excess = np.maximum(line.sum(axis=-1) - background * line.shape[-1], 0)
    return excess, line.max(axis=-1) / np.maximum(background, np.finfo(np.float32).tiny)


def mains_frequency(recording: Recording) -> int | None:
    """Return 50 or 60 where the electrodes' signals show that hum and not the other, else None."""
    clearest = dict.fromkeys(MAINS_FREQUENCIES, 0.0)
    for position, signal in enumerate(recording.signals):
        apparent = {apparent_frequency(mains, signal.sfreq) for mains in MAINS_FREQUENCIES}
        if signal.role not in ELECTRODE_ROLES or len(apparent) == 1:
            continue
        windows = _live_windows(recording, position)
        if len(windows) < N_WINDOWS // 4:
            continue
        if hum := find_hum(*periodogram(windows, signal.sfreq), signal.sfreq):
            clearest[hum.mains] = max(clearest[hum.mains], hum.prominence)
    weaker, stronger = sorted(clearest, key=clearest.__getitem__)
    return stronger if clearest[stronger] > 2 * clearest[weaker] else None


def _live_windows(recording: Recording, position: int) -> Floats:
    """Return windows from across a signal that are neither constant nor lack a sample."""
    signal = recording.signals[position]
    width = round(WINDOW_SECONDS * signal.sfreq)
    rows = []
    for span in probe_spans(signal.n_samples, width, N_WINDOWS):
        codes = recording.read({position: span})[position]
        rows += list(codes[: len(codes) // width * width].reshape(-1, width))
    return np.array([row for row in rows if MISSING < int(row.min()) < int(row.max())], float)
