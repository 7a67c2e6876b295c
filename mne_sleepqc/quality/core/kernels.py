"""The extremes of cells."""

import numpy as np

from ...kernels.codes import Codes
from ...kernels.codes import measure_frames as measure_frames


def cell_extremes(codes: Codes, first: int, size: int) -> tuple[Codes, Codes]:
    """Return the lowest and highest of the ``first`` codes, and of every ``size`` after them."""
    starts = np.append(0, np.arange(first, codes.size, size))
    return np.minimum.reduceat(codes, starts), np.maximum.reduceat(codes, starts)
