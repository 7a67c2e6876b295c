"""Tell the mains frequency from the line that it leaves in a recording's spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..signals.recording import ELECTRODE_ROLES, MISSING, Recording, probe_spans

MAINS_FREQUENCIES = (50, 60)
#: Seconds in a window. Its bins of 0.25 Hz set a line well apart from broadband muscle activity.
WINDOW_SECONDS = 4.0
#: Windows across the night. The median of so many varies by about 1 dB from bin to bin.
N_WINDOWS = 48
#: Hz on each side of a line: the window's main lobe, and the drift of the grid or the clock.
LINE_HALF_WIDTH = 0.55
#: Hz from the line within which the background is taken.
FLANK_WIDTH = 3.0
#: Power ratio of a line to its background (6 dB), which chance does not reach in that median.
MIN_PROMINENCE = 4.0
#: An alias below this frequency, in Hz, cannot be told from a rhythm of the brain.
MIN_ALIAS_FREQUENCY = 25.0

Floats = NDArray[np.floating[Any]]


def apparent_frequency(mains: float, sfreq: float) -> float | None:
    """Return where hum shows at a sampling rate; None where it hides among the EEG's rhythms."""
    alias = abs(mains - sfreq * round(mains / sfreq))
    return alias if alias >= MIN_ALIAS_FREQUENCY else None


def line_power(freqs: Floats, power: Floats, frequency: float) -> tuple[Floats, Floats]:
    """Return a line's power above its background, and the ratio of its peak to that background.

    ``power`` has the frequencies on its last axis, and is power per bin.
    """
    distance = np.abs(freqs - frequency)
    line = power[..., distance <= LINE_HALF_WIDTH]
    flanks = (distance > 2 * LINE_HALF_WIDTH) & (distance <= FLANK_WIDTH)
    # The higher side, so that a filter's edge is no line.
    sides = [flanks & side for side in (freqs < frequency, freqs > frequency)]
    background = np.max([np.median(power[..., s], axis=-1) for s in sides if s.any()], axis=0)
    excess = np.maximum(line.sum(axis=-1) - background * line.shape[-1], 0)
    return excess, line.max(axis=-1) / np.maximum(background, np.finfo(np.float32).tiny)


def mains_frequency(recording: Recording) -> int | None:
    """Return 50 or 60 where the electrodes' signals show that hum and not the other, else None."""
    clearest = dict.fromkeys(MAINS_FREQUENCIES, 0.0)
    for position, signal in enumerate(recording.signals):
        width = round(WINDOW_SECONDS * signal.sfreq)
        apparent = {mains: apparent_frequency(mains, signal.sfreq) for mains in clearest}
        if signal.role not in ELECTRODE_ROLES or len(set(apparent.values())) == 1:
            continue
        if (windows := _windows(recording, position, width)) is None:
            continue
        power = np.median(np.abs(np.fft.rfft(windows * np.hanning(width))) ** 2, axis=0)
        freqs = np.fft.rfftfreq(width, 1 / signal.sfreq)
        for mains, frequency in apparent.items():
            if frequency is not None:
                prominence = float(line_power(freqs, power, frequency)[1])
                clearest[mains] = max(clearest[mains], prominence)
    weaker, stronger = sorted(clearest, key=clearest.__getitem__)
    is_clear = clearest[stronger] >= MIN_PROMINENCE * max(clearest[weaker] / 2, 1.0)
    return stronger if is_clear else None


def _windows(recording: Recording, position: int, width: int) -> Floats | None:
    """Return live windows from across a signal, less their means; None if there are too few."""
    rows = []
    for span in probe_spans(recording.signals[position].n_samples, width, N_WINDOWS):
        codes = recording.read({position: span})[position]
        rows += list(codes[: len(codes) // width * width].reshape(-1, width))
    live = [row - row.mean() for row in rows if MISSING < int(row.min()) < int(row.max())]
    return np.array(live) if len(live) >= N_WINDOWS // 4 else None
