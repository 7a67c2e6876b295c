"""The stager built on the predominant frequency of the trace."""

from __future__ import annotations

from ..features.waveform import HEIGHTS, shape_features
from ..preprocessing.epochs import Epochs, Measures
from .hmm_stager import HMMStager


class ShapeStager(HMMStager):
    """Stage by the predominant frequency of the trace, on grids from fine to coarse."""

    method = "shape"
    _features = tuple(
        f"shape_{height:g}_{kind}" for height in HEIGHTS for kind in ("frequency", "spread")
    )

    def __init__(self) -> None:
        super().__init__()

    def _measure(self, epochs: Epochs) -> Measures:
        return shape_features(epochs.waves[0], HEIGHTS)
