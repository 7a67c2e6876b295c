"""Each epoch's spectral features, free of the gain, and whether filters left enough band."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft
from scipy.signal import welch
from scipy.signal.windows import hann

from ..quality.advisories.prefilter import parse_prefilter
from .epochs import RATE, Epochs, Floats, Measures, Samples

#: Long enough to resolve 0.5 Hz, short enough for a spindle to stand out. Windows overlap by half.
WINDOW_SECONDS = 2
#: In Hz, both ends included. 21 to 23 Hz is left out, where 150 Hz mains aliases at a rate of 128.
BANDS = {
    "slow": (0.5, 1.5),
    "delta": (2.0, 3.5),
    "low_theta": (4.0, 5.5),
    "high_theta": (6.0, 7.5),
    "low_alpha": (8.0, 9.5),
    "high_alpha": (10.0, 11.5),
    "sigma": (12.0, 15.0),
    "low_beta": (15.5, 17.5),
    "beta": (18.0, 20.5),
    "upper_beta": (23.5, 26.0),
}
#: Stagers saved in version 1 use these, whose power tells more of the recorder than of the sleeper.
FORMER_BANDS = {"high_beta": (23.5, 30.0), "gamma": (30.5, 38.0)}
#: Upper beta comes last, so that it has no say in which of the former bands are held.
_ALL_BANDS = dict([*BANDS.items()][:-1]) | FORMER_BANDS | BANDS
#: Levels are relative to the mean of these, which no recorder filters and few stages change much.
REFERENCE_BANDS = ("low_theta", "high_theta", "low_alpha", "high_alpha", "sigma", "low_beta")
FEATURES = (
    *(f"{band}_{kind}" for band in BANDS for kind in ("level", "bursts")),
    *("spindles", "alpha_share", "alpha_peak", "sigma_peak", "transients", "kurtosis"),
)
FORMER_FEATURES = tuple(f"{band}_{kind}" for band in FORMER_BANDS for kind in ("level", "bursts"))
#: The fraction of the sampling rate that anti-alias filters leave whole.
PASSBAND_FRACTION = 0.42
#: EEG loses under 3.5 nats of power an octave. A fall by more than this is a low-pass filter's.
MAX_FALL = 5.0
#: In Hz. Below it, slow waves or a strong alpha peak can make such a fall by themselves.
MIN_CUTOFF = 17.5
#: EEG has no less power at 1 Hz than at 3 Hz. A lack of this many nats is a high-pass filter's.
MAX_SLOW_DEFICIT = 1.0
#: Added before each logarithm, as a fraction of the epoch's mean power: 90 dB down.
FLOOR = 1e-9
#: Of an epoch's 29 windows, sorted by power: the bulk, the middle, and the few with a burst.
_BULK, _MIDDLE, _TOP = slice(4, -4), slice(10, -10), slice(-3, None)


def spectral_features(epochs: Epochs) -> Measures:
    """Return the features of the first channel, and its log ``spectrum``."""
    power = _spectrogram(epochs.filtered[0])

    def level(low: float, high: float) -> Samples:
        return np.log(np.einsum("ewf->ew", power[..., _bins(low, high)]) / (high - low + 0.5))

    levels = {band: level(*edges) for band, edges in _ALL_BANDS.items()}
    ranked = {band: np.sort(values) for band, values in levels.items()}
    reference = np.mean([ranked[band][:, _BULK].mean(axis=1) for band in REFERENCE_BANDS], axis=0)
    spectrum = np.log(power.mean(axis=1))
    features = {"spectrum": spectrum}
    for band, windows in ranked.items():
        features[f"{band}_level"] = windows[:, _BULK].mean(axis=1) - reference
        burst = windows[:, _TOP].mean(axis=1) - windows[:, _MIDDLE].mean(axis=1)
        features[f"{band}_bursts"] = np.log(np.maximum(burst, 0.1))

    # A band against both of its flanks does not depend on the spectrum's tilt.
    spindles = level(11.5, 15) - (level(6, 10) + level(16.5, 20.5)) / 2
    alpha = level(8, 11.5) - (level(3, 6.5) + level(13, 20)) / 2
    squares = np.square(epochs.waves[0], dtype=float)
    kurtosis = np.square(squares).mean(axis=1) / np.square(squares.mean(axis=1))
    return features | {
        "spindles": np.sort(spindles)[:, _TOP].mean(axis=1),
        "alpha_share": np.median(alpha, axis=1),
        "alpha_peak": _peak(spectrum, 7.5, 11.5),
        "sigma_peak": _peak(spectrum, 12, 15),
        # K-complexes and blinks raise delta and theta at once.
        "transients": _correlation(levels["delta"], level(4, 7.5)),
        "kurtosis": np.log(np.maximum(np.log(kurtosis), 0.5)),
    }


def without_empty_bands(measures: Measures, sfreq: float) -> Measures:
    """Return a recording's features less the spectrum, and the bands that it does not hold."""
    held = _bands_held(np.median(measures["spectrum"], axis=0), sfreq)
    empty = [f"{band}_{kind}" for band in {*_ALL_BANDS} - {*held} for kind in ("level", "bursts")]
    return {name: values for name, values in measures.items() if name not in ("spectrum", *empty)}


def _bins(low: float, high: float) -> slice:
    return slice(round(low * WINDOW_SECONDS), round(high * WINDOW_SECONDS) + 1)


def _spectrogram(samples: Samples) -> Samples:
    """Return power of shape (epochs, windows, frequencies), each epoch's mean being about 1.

    Unlike ``quality.spectra.periodogram`` it keeps each window's mean, as saved stagers expect.
    """
    width = WINDOW_SECONDS * RATE
    scaled = samples / np.sqrt(np.einsum("es,es->e", samples, samples) / RATE)[:, None]
    windows = sliding_window_view(scaled, width, axis=1)[:, :: width // 2]
    spectra = rfft(windows * hann(width, sym=False).astype(np.float32))[..., _bins(0, 38)]
    return np.square(spectra.real) + np.square(spectra.imag) + np.float32(FLOOR)


def _bands_held(spectrum: Floats, sfreq: float) -> list[str]:
    """Return the bands that neither the sampling rate nor a steep filter has emptied."""
    held, cutoff = [], np.inf
    for band, (bottom, top) in _ALL_BANDS.items():
        fall = np.median(spectrum[_bins(0.4 * top, 0.6 * top)]) - spectrum[_bins(top, top)][0]
        if top > PASSBAND_FRACTION * sfreq or (top >= MIN_CUTOFF and fall > MAX_FALL):
            cutoff = min(cutoff, top)
        elif bottom < cutoff:  # Above an emptied band there is only noise.
            held.append(band)
    lack = spectrum[_bins(*BANDS["delta"])].mean() - spectrum[_bins(*BANDS["slow"])].mean()
    return held[1:] if lack > MAX_SLOW_DEFICIT else held


def _peak(spectrum: Floats, low: float, high: float) -> Floats:
    """Return the most by which a bin stands above the mean of those 2.5 Hz to either side."""
    flanks = spectrum[:, _bins(low - 2.5, high - 2.5)] + spectrum[:, _bins(low + 2.5, high + 2.5)]
    return (spectrum[:, _bins(low, high)] - flanks / 2).max(axis=1)


def _correlation(first: Samples, second: Samples) -> Samples:
    first, second = (values - values.mean(axis=1, keepdims=True) for values in (first, second))
    scale = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return (first * second).sum(axis=1) / (scale + FLOOR)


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
    step = max(epochs.samples.shape[1] // N_PROBES, 1)
    probes = epochs.rows(slice(None, None, step)).filtered[0].astype(float)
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
