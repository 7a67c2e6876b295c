"""Predominant frequency from the shape of the trace, after Batista.

Nothing here, nor in the epochs that it is given, uses a Fourier transform.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .epochs import WAVE_RATE, Floats, Measures, Samples

#: A turn smaller than this fraction of the trace's SD is too small for the eye to call a wave.
PIXEL_FRACTION = 0.5
#: Columns a second: five to each wave at 20 Hz.
COLUMN_RATE = 100.0
#: The stager's pixel heights, in mean steps between samples: from every ripple to slow waves only.
HEIGHTS = (0.25, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0)
#: The stager counts descents in stretches of this many seconds, about a spindle's length.
STRETCH_SECONDS = 2


def predominant_frequency(
    x: ArrayLike,
    sfreq: float,
    *,
    window: float = 2.0,
    pixel_height: float | None = None,
    column_rate: float = COLUMN_RATE,
) -> tuple[Floats, Floats]:
    """Follow the lower contour of a trace, and count how often it begins to descend.

    The trace is drawn on a grid. The contour is the lowest sample in each column, and a turn of
    one pixel or less is noise. Each wave then has one descent, be it smooth or sharp.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The samples, in any unit.
    sfreq : float
        Their rate, in Hz.
    window : float, default 2
        Seconds over which descents are counted. The result comes in steps of ``1 / window`` Hz.
    pixel_height : float or None, default None
        In the unit of ``x``. By default half the SD of each window, which makes the result free of
        the gain. Smaller pixels see ripples on a wave; larger ones see only the wave.
    column_rate : float, default 100
        About how many columns a second the grid has; never more than one a sample.

    Returns
    -------
    times : numpy.ndarray
        The middle of each whole window, in seconds.
    frequencies : numpy.ndarray
        Descents a second; NaN for a window that holds NaN.

    References
    ----------
    Batista (2016). First Steps to Automatic Interpretation of Electroencephalograms.

    Examples
    --------
    >>> import numpy as np
    >>> from mne_sleepqc import predominant_frequency
    >>> alpha = np.sin(2 * np.pi * 10 * np.arange(800) / 200)
    >>> predominant_frequency(alpha, 200)
    (array([1., 3.]), array([10., 10.]))
    """
    samples = np.asarray(x, dtype=float)
    given = {"sfreq": sfreq, "window": window, "column_rate": column_rate}
    for name, value in (given | {"pixel_height": pixel_height}).items():
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} is {value}. Give a positive number.")
    column = max(round(sfreq / column_rate), 1)
    width = round(window * sfreq / column)
    if samples.ndim != 1 or width < 3 or len(samples) < width * column:
        raise ValueError(
            f"x has shape {samples.shape}. Give one channel that fills a window of {window:g} s, "
            "and a window of three columns or more."
        )
    grid = samples[: len(samples) // (width * column) * width * column].reshape(-1, width, column)
    finite = np.isfinite(grid)
    grid = np.where(finite, grid, 0.0)
    heights = PIXEL_FRACTION * grid.std(axis=(1, 2)) if pixel_height is None else pixel_height
    # The pen comes in along the window before, so that a descent at the border counts once.
    contour = grid.min(axis=2)
    lead_in = np.vstack([np.full(width, contour[0, 0]), contour[:-1]])
    descents = _descents(np.hstack([lead_in, contour]), np.atleast_2d(heights))[width:, 0]
    seconds = width * column / sfreq
    frequencies = np.where(finite.all(axis=(1, 2)), descents.sum(axis=0) / seconds, np.nan)
    return (np.arange(len(grid)) + 0.5) * seconds, frequencies


def _descents(contours: Floats, heights: Floats) -> NDArray[np.bool_]:
    """Mark where a descent begins: shape (columns, heights, contours).

    A pen follows each contour with a pixel of slack, so it turns only when the contour turns by
    more. ``heights`` has a row for each grid, with one value or one for each contour.
    """
    columns = np.ascontiguousarray(contours.T)
    slack = heights / 2
    pen = np.tile(columns[0], (len(heights), 1))
    rising = np.zeros(pen.shape, dtype=bool)
    begins = np.empty((len(columns), *pen.shape), dtype=bool)
    for column, begin in zip(columns, begins, strict=True):
        moved = np.minimum(np.maximum(pen, column - slack), column + slack)
        np.logical_and(rising, moved < pen, out=begin)
        rising = (rising | (moved > pen)) ^ begin
        pen = moved
    return begins


def shape_features(waves: Samples, heights: Sequence[float]) -> Measures:
    """Return each epoch's predominant frequency, and how much it wanders, on several grids."""
    steps = np.abs(np.diff(waves)).mean(axis=1)
    # Each epoch is drawn to start above zero, so that a lead's polarity does not matter.
    upright = waves * np.copysign(1, waves[:, :1])
    begins = _descents(upright, np.outer(heights, steps).astype(np.float32))
    stretches = begins.reshape(-1, STRETCH_SECONDS * WAVE_RATE, *begins.shape[1:])
    counts = stretches.sum(axis=1, dtype=np.uint8).astype(float)
    features = {}
    for row, height in enumerate(heights):
        frequency = counts[:, row].mean(axis=0) / STRETCH_SECONDS
        features[f"shape_{height:g}_frequency"] = np.log(frequency + 0.1)
        # The root makes the spread of a count independent of its mean.
        features[f"shape_{height:g}_spread"] = np.sqrt(counts[:, row] + 3 / 8).std(axis=0)
    return features
