"""The stager built on symbolic transfer entropy."""

from __future__ import annotations

from ..features.transfer_entropy import BANDS, PAIRS, RHYTHMS, between_leads, transfer_features
from ..models.serialization import Document
from ..preprocessing.epochs import Epochs, Measures
from .hmm_stager import HMMStager


class STEStager(HMMStager):
    """Stage by symbolic transfer entropy in five bands.

    Parameters
    ----------
    n_channels : {1, 2}, default 1
        With one lead, each band is paired with the wider trace. With two, the transfer between the
        leads in each band and direction is added, and the stager must be fitted.

    References
    ----------
    Chang, Yang, Chen and Wang. Symbolic transfer entropy analyzed sleep electroencephalogram.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_raw()
    >>> mne_sleepqc.STEStager().predict(raw)
    <Hypnogram (ste) | 4 epochs of 30 s, ...>
    """

    method = "ste"
    _features = (
        *(f"ste_{source}_to_{target}" for source, target in PAIRS),
        *(f"ste_{band}_alone" for band in BANDS),
        *(f"ste_{band}_{way}" for band in RHYTHMS for way in ("forth", "back")),
    )

    def __init__(self, *, n_channels: int = 1) -> None:
        if type(n_channels) is not int or n_channels not in (1, 2):
            raise ValueError(f"n_channels is {n_channels!r}. Transfer entropy takes 1 or 2 leads.")
        super().__init__(n_channels=n_channels)

    def _options(self) -> Document:
        return {"n_channels": self._n_channels}

    def _measure(self, epochs: Epochs) -> Measures:
        features = transfer_features(epochs.waves[0], PAIRS)
        return features | between_leads(epochs.waves) if self._n_channels == 2 else features
