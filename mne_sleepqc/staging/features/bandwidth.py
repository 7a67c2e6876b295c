"""Tell where filters have left too little of the EEG's band to stage."""

import numpy as np
from scipy.signal import welch

from ...quality.advisories.prefilter import parse_prefilter
from ..preprocessing.epochs import RATE, Epochs, Floats
from .spectral import MAX_FALL

#: Epochs to look at, spread over the recording: enough to meet its lightest stage.
N_PROBES = 60
#: In Hz. With a stated low-pass up to this, beta is too weak to tell wake from REM and N1.
MIN_LOW_PASS = 17.0
#: In nats from 16 to 25 Hz. Any low-pass at 15 Hz gives more, so a header with less is wrong.
MIN_STATED_FALL = 1.0
#: In nats. EEG that is not all deep sleep falls by under 2 from 16 to 25 Hz, and by under 3 from
#: 8 to 20 Hz. With both beyond this, a filter begins well below 20 Hz.
MAX_BETA_FALL = 3.2
#: In nats from 4 to 1 Hz, where EEG rises. A steep high-pass at 2 Hz, which takes out the band of
#: slow waves, gives 4.
MAX_SLOW_FALL = 3.5


def missing_band(epochs: Epochs) -> str | None:
    """Return what the first lead lacks, in words, or None if it has what staging needs."""
    samples = epochs.filtered[0]
    probes = samples[:: max(len(samples) // N_PROBES, 1)].astype(float)
    hertz, power = welch(probes, RATE, nperseg=2 * RATE, average="median")

    def fall(start: tuple[float, float], end: tuple[float, float]) -> float:
        """Return the fall where it is least, which a filter moves and deep sleep does not."""
        return float(np.quantile(_level(hertz, power, *start) - _level(hertz, power, *end), 0.1))

    lead = epochs.leads[0]
    stated = parse_prefilter(epochs.recording.signals[lead.wiring.positions[0]].prefilter).lowpass
    to_beta, within_beta = fall((4, 12), (19, 21)), fall((15, 17), (24, 26))
    if stated and stated <= MIN_LOW_PASS and within_beta > MIN_STATED_FALL:
        return f"a low-pass at {stated:g} Hz, so that wake, N1 and REM look alike"
    if to_beta > MAX_FALL or min(to_beta, within_beta) > MAX_BETA_FALL:
        return "next to no power at 20 Hz, so that wake, N1 and REM look alike"
    if fall((3, 5), (0.5, 1.5)) > MAX_SLOW_FALL:
        return "next to no power at 1 Hz, so that the slow waves of N3 are lost"
    return None


def _level(hertz: Floats, power: Floats, low: float, high: float) -> Floats:
    band = power[:, (hertz >= low) & (hertz <= high)]
    return np.log(band + np.finfo(float).tiny).mean(axis=1)
