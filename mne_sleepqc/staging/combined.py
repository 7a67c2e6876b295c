"""The default stager: the three methods' features beside the spectrum's."""

from __future__ import annotations

from copy import copy
from typing import Literal

import numpy as np

from ..results.hypnogram import Hypnogram
from ..scoring.stages import STAGES, StageSeries
from . import spectral
from .autoregressive import autocovariances, lag_matrix, solve
from .channel_selection import Montage
from .epochs import Epochs, Measures, read_epochs
from .hmm_stager import HMMStager
from .serialization import Document, read_shipped
from .student_t import Emissions
from .transfer_entropy import transfer_features
from .waveform import shape_features

#: Of each method, a few features that a tilt of the spectrum moves little. The others repeat the
#: band levels, and so make the stager lean on what differs most between labs.
_PAIRS = (("alpha", "whole"), ("sigma", "whole"))
_HEIGHTS = (1.0, 4.0)
_AR_ORDER = 6
#: A stage that fills more than this of a night matters to its statistics.
COMMON_SHARE = 0.05
#: With fewer scored epochs a stage's mean is less certain than the shipped one.
MIN_TAUGHT_EPOCHS = 5
#: Two experts agree on 80% to 85% of epochs, so a stager near that has little to learn from one.
GOOD_ACCURACY = 0.75


class CombinedStager(HMMStager):
    """Stage by spectral, autoregressive, transfer-entropy and shape features together.

    Parameters
    ----------
    prior : "shipped", CombinedStager or None, default "shipped"
        What ``fit`` starts from. A few scored epochs adjust it, many replace it, and a stage that
        was not scored keeps it. None learns from the given recordings alone, which an evaluation
        on the shipped stager's own training nights needs.

    Examples
    --------
    >>> import mne_sleepqc
    >>> scoring = mne_sleepqc.Hypnogram(["W"] * 10 + ["N2"] * 10)
    >>> raw = mne_sleepqc.simulate_night(stages=scoring.stages, faults=False).to_raw()
    >>> mne_sleepqc.CombinedStager().fit(raw, scoring)
    <CombinedStager | fitted on W 10, N1 0, N2 10, N3 0, REM 0 epochs>
    """

    method = "combined"
    _features = (
        *spectral.FEATURES,
        "ar_last_coefficient",
        *(f"ste_{source}_to_{target}" for source, target in _PAIRS),
        *(f"shape_{height:g}_spread" for height in _HEIGHTS),
    )

    _former_features = spectral.FORMER_FEATURES

    def __init__(self, *, prior: Literal["shipped"] | CombinedStager | None = "shipped") -> None:
        if not (prior is None or prior == "shipped" or isinstance(prior, CombinedStager)):
            raise ValueError(f'prior is {prior!r}. Give "shipped", a CombinedStager or None.')
        super().__init__()
        self._start = prior

    def _shipped(self) -> Document:
        # The stagers that add another model to this one differ only in their calibration.
        temperature = read_shipped("smoothing")["temperatures"][self.method]
        return read_shipped(CombinedStager.method) | {"temperature": temperature}

    def _prior(self) -> Emissions | None:
        if self._start is None:
            return None
        return (
            (CombinedStager() if self._start == "shipped" else self._start)._parameters().emissions
        )

    def _complete(self, montage: Montage, scoring: StageSeries) -> Hypnogram:
        """Stage the rest of a night, after a fit to its scored part where that can only help.

        The scored stages always steer the adaptation. A fit goes further, and harms the stages
        that it does not see, so it needs them all and a reason.
        """
        completed = self._stage(montage, scoring)
        example = self._example(read_epochs(montage), scoring)
        scored = np.bincount(example.labels, minlength=len(STAGES))
        shares = np.equal.outer(completed.stages, STAGES).mean(axis=0)
        if (scored[shares > COMMON_SHARE] < MIN_TAUGHT_EPOCHS).any():
            return completed
        if self._stage(montage, None).compare(Hypnogram(**vars(scoring))).accuracy >= GOOD_ACCURACY:
            return completed
        return copy(self)._fit_examples([example])._stage(montage, scoring)

    def _measure(self, epochs: Epochs) -> Measures:
        return spectral.without_empty_bands(epochs.in_blocks(_features_of), epochs.leads[0].sfreq)


def _features_of(epochs: Epochs) -> Measures:
    coefficients = solve(lag_matrix(autocovariances(epochs.waves, _AR_ORDER)), 1)
    return {
        **spectral.spectral_features(epochs),
        "ar_last_coefficient": coefficients[:, 0, -1],
        **transfer_features(epochs.waves[0], _PAIRS),
        **shape_features(epochs.waves[0], _HEIGHTS),
    }
