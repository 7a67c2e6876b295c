"""The stager built on the predominant frequency of the trace."""

from __future__ import annotations

from ..features.waveform import HEIGHTS, shape_features
from ..preprocessing.epochs import Epochs, Measures
from .hmm_stager import HMMStager


class ShapeStager(HMMStager):
    """Stage by the predominant frequency of the trace, on grids from fine to coarse.

    References
    ----------
    Batista (2016). First Steps to Automatic Interpretation of Electroencephalograms.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_raw()
    >>> mne_sleepqc.ShapeStager().predict(raw)
    <Hypnogram (shape) | 4 epochs of 30 s, ...>
    """

    method = "shape"
    _features = tuple(
        f"shape_{height:g}_{kind}" for height in HEIGHTS for kind in ("frequency", "spread")
    )

    def __init__(self) -> None:
        super().__init__()

    def _measure(self, epochs: Epochs) -> Measures:
        return shape_features(epochs.waves[0], HEIGHTS)
