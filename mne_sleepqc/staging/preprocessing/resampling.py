"""Change the rate of many short stretches at once."""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import firwin

#: The filter of ``scipy.signal.resample_poly``: zero crossings on each side, and its window.
CROSSINGS, WINDOW = 10, ("kaiser", 5.0)
#: New samples made by each product of matrices; fewer would leave the processor idle.
MIN_STRIDE = 20
#: Stretches handled at once, so that their overlapping copies stay in the cache.
BLOCK_ROWS = 16


def resample(rows: NDArray[np.float32], ratio: Fraction, width: int) -> NDArray[np.float32]:
    """Return ``width`` samples of each row at ``ratio`` times its rate, mirroring it at its ends.

    This is ``resample_poly`` with ``padtype="reflect"``, as a product of matrices. SciPy's takes
    over twice as long, and rounds otherwise: features that count symbols or turns notice that, so
    that saved stagers would change an epoch in several thousand.
    """
    if ratio == 1 and rows.shape[-1] == width:
        return rows
    up, down = ratio.numerator, ratio.denominator
    half = CROSSINGS * max(up, down)
    taps = np.ones(1) if ratio == 1 else up * firwin(2 * half + 1, 1 / max(up, down), window=WINDOW)
    half = len(taps) // 2
    periods, margin = -(-MIN_STRIDE // up), -(-half // up)
    old, new = periods * down, periods * up
    lag = half + np.arange(new) * down - np.arange(-margin, old + margin)[:, None] * up
    matrix = np.where((lag >= 0) & (lag < len(taps)), taps.take(lag, mode="clip"), 0)
    matrix = matrix.astype(np.float32)

    flat = rows.reshape(-1, rows.shape[-1])
    strides = -(-width // new)
    padding = [(0, 0), (margin, max(strides * old - flat.shape[1], 0) + margin)]
    result = np.empty((len(flat), width), dtype=np.float32)
    for first in range(0, len(flat), BLOCK_ROWS):
        padded = np.pad(flat[first : first + BLOCK_ROWS], padding, mode="reflect")
        windows = sliding_window_view(padded, len(matrix), axis=1)[:, ::old][:, :strides]
        product = np.ascontiguousarray(windows) @ matrix
        result[first : first + BLOCK_ROWS] = product.reshape(len(padded), -1)[:, :width]
    return result.reshape(*rows.shape[:-1], width)
