"""Symbolic transfer entropy, after Chang, Yang, Chen and Wang."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import dct, idct
from scipy.special import entr

from .epochs import WAVE_RATE, Floats, Measures, Samples

Symbols = NDArray[np.uint8]

#: The paper's width of the two narrow symbols, as a fraction of the mean amplitude.
MARGIN = 0.05
N_SYMBOLS = 4
#: The paper's symbol for each class of amplitude, from the smallest to the largest.
_SYMBOL_OF_CLASS = np.array([3, 2, 0, 1], dtype=np.uint8)
#: Shifted copies of the source that estimate the bias; their mean adds little noise.
N_SURROGATES = 8

#: In Hz. The paper uses alpha alone.
BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "sigma": (12.0, 16.0),
    "beta": (16.0, 20.0),
    "whole": (0.5, 20.0),
    "fast": (4.0, 20.0),
}
RHYTHMS = ("delta", "theta", "alpha", "sigma", "beta")
#: With one lead, a band is paired with a wider one that holds it: the more a rhythm shapes the
#: trace, the more it tells of the trace's next symbol. Two separate bands tell next to nothing.
PAIRS = (
    *((band, "whole") for band in RHYTHMS),
    *((band, "fast") for band in RHYTHMS[1:]),
    *(("whole", band) for band in RHYTHMS),
)
#: Added before the logarithm: about the bias of an epoch's estimate, in bits.
_FLOOR = 0.005


def symbolize(x: ArrayLike, *, a: float = MARGIN) -> Symbols:
    """Turn samples into the four symbols of Chang et al.

    Each sample is compared with the mean ``u`` of the samples that have its sign. Its size gives
    3 up to ``(1 - a) |u|``, 2 up to ``|u|``, 0 up to ``(1 + a) |u|``, and 1 beyond.

    Parameters
    ----------
    x : array-like of shape (..., n_samples)
        Series that swing about zero, such as a band of EEG. Each row has its own two means.
    a : float, default 0.05
        Between 0 and 1.

    Returns
    -------
    numpy.ndarray
        The symbols 0 to 3, in the shape of ``x``.

    References
    ----------
    Chang, Yang, Chen and Wang. Symbolic transfer entropy analyzed sleep electroencephalogram.

    Examples
    --------
    >>> from mne_sleepqc import symbolize
    >>> symbolize([0.5, 0.97, 1.03, 1.5]).tolist()
    [3, 2, 0, 1]
    """
    if not 0 < a < 1:
        raise ValueError(f"a is {a}. Give a fraction between 0 and 1, such as {MARGIN}.")
    return _SYMBOL_OF_CLASS[_classes(_series("x", x), a)]


def transfer_entropy(
    source: ArrayLike, target: ArrayLike, *, a: float = MARGIN, correct_bias: bool = False
) -> Any:
    """Return the symbolic transfer entropy from one series to another, in bits.

    It is what the source's present symbol tells of the target's next, beyond what the target's
    present symbol tells. Chang et al. print this quantity with its arrow reversed.

    Parameters
    ----------
    source, target : array-like of shape (..., n_samples)
        Two leads, or two bands of one lead. Floats pass through ``symbolize``. Integers from 0 to
        3 are taken to be symbols already.
    a : float, default 0.05
        As in ``symbolize``.
    correct_bias : bool, default False
        Subtract what remains when the source is shifted far in time. Without that, short series
        give higher values, and only series of one length can be compared. The corrected value can
        be slightly negative.

    Returns
    -------
    float or numpy.ndarray of shape (...)
        A value for each row.

    References
    ----------
    Chang, Yang, Chen and Wang. Symbolic transfer entropy analyzed sleep electroencephalogram.

    Examples
    --------
    >>> import numpy as np
    >>> from mne_sleepqc import transfer_entropy
    >>> source = np.random.default_rng(0).integers(4, size=10_000)
    >>> target = np.roll(source, 1)
    >>> round(transfer_entropy(source, target), 1), round(transfer_entropy(target, source), 1)
    (2.0, 0.0)
    """
    cause, effect = _as_symbols("source", source, a), _as_symbols("target", target, a)
    if cause.shape != effect.shape:
        raise ValueError(
            f"source has shape {cause.shape} and target {effect.shape}. Give simultaneous series."
        )
    bits = _transfer(cause, effect)[0]
    if correct_bias:
        shifts = np.linspace(0.25, 0.75, N_SURROGATES) * cause.shape[-1]
        bits -= np.mean([_transfer(np.roll(cause, int(s), -1), effect)[0] for s in shifts], axis=0)
    return bits if bits.ndim else float(bits)


def _series(name: str, values: ArrayLike) -> Floats:
    series = np.asarray(values, dtype=float)
    if not series.ndim or series.shape[-1] < 2 or not np.isfinite(series).all():
        raise ValueError(f"{name} must have two or more samples, all finite. Cut out any NaN.")
    return series


def _as_symbols(name: str, values: ArrayLike, a: float) -> Symbols:
    series = _series(name, values)
    if np.asarray(values).dtype.kind in "biu" and np.isin(series, range(N_SYMBOLS)).all():
        return series.astype(np.uint8)
    return symbolize(series, a=a)


def _classes(x: Floats, a: float) -> Symbols:
    """Return how many of its side's three thresholds each sample lies beyond."""
    above, below = (
        np.einsum("...s,...s->...", x, side.astype(x.dtype))[..., None]
        / np.maximum(np.count_nonzero(side, axis=-1, keepdims=True), 1).astype(x.dtype)
        for side in (x > 0, x < 0)
    )
    classes = np.zeros(x.shape, dtype=np.uint8)
    for factor in (1 - a, 1, 1 + a):
        classes += (x > factor * above) | (x < factor * below)
    return classes


def _transfer(source: Symbols, target: Symbols) -> tuple[Floats, Floats]:
    """Return the transfer entropy, and the target's own entropy rate that it is a part of."""
    triples = (target[..., 1:] * N_SYMBOLS + target[..., :-1]) * N_SYMBOLS + source[..., :-1]
    rows = triples.reshape(-1, triples.shape[-1])
    counts = np.array([np.bincount(row, minlength=N_SYMBOLS**3) for row in rows])
    joint = counts.reshape(*triples.shape[:-1], *[N_SYMBOLS] * 3) / triples.shape[-1]

    def entropy(*summed: int) -> Floats:
        return entr(joint.sum(axis=summed, keepdims=True)).sum(axis=(-3, -2, -1)) / np.log(2)

    # The last three axes are the target's next symbol, its present one, and the source's.
    alone = entropy(-1) - entropy(-3, -1)
    return np.asarray(np.maximum(alone - (entropy() - entropy(-3)), 0)), alone


def _band_symbols(waves: Samples) -> Callable[[str], Symbols]:
    """Return a function that gives the classes of amplitude in a band of these epochs."""
    # The cosine transform mirrors an epoch at its ends, so that no step rings into it.
    coefficients = dct(waves)
    frequencies = np.arange(waves.shape[-1]) * WAVE_RATE / (2 * waves.shape[-1])

    @cache
    def symbols(band: str) -> Symbols:
        low, high = BANDS[band]
        return _classes(idct(coefficients * ((frequencies >= low) & (frequencies < high))), MARGIN)

    return symbols


def transfer_features(waves: Samples, pairs: Iterable[tuple[str, str]]) -> Measures:
    """Return the transfer entropy within one lead for each pair, and its target's entropy rate."""
    symbols = _band_symbols(waves)
    features = {}
    for source, target in pairs:
        transfer, alone = _transfer(symbols(source), symbols(target))
        features[f"ste_{source}_to_{target}"] = np.log(transfer + _FLOOR)
        features[f"ste_{target}_alone"] = np.log(alone + _FLOOR)
    return features


def between_leads(waves: Samples) -> Measures:
    """Return the transfer entropy between two leads, in each band and direction."""
    symbols = _band_symbols(waves)
    features = {}
    for band in RHYTHMS:
        forth, back = _transfer(symbols(band), symbols(band)[::-1])[0]
        features[f"ste_{band}_forth"] = np.log(forth + _FLOOR)
        features[f"ste_{band}_back"] = np.log(back + _FLOOR)
    return features
