"""The combined stager and the pretrained RobustSleepNet together."""

from __future__ import annotations

from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from ..quality.core.intervals import runs, split
from ..scoring.stages import STAGES
from . import weights
from .base import StageEvidence
from .channel_selection import Montage
from .combined import CombinedStager
from .decoding import Labels
from .epochs import Epochs, Floats, Mask, cut_epochs
from .hmm_stager import HMMModel
from .network import Singles, Weights, log_spectrogram, mean_probabilities, prepare

#: The power of the network's probabilities. It is under 1 since they already draw on the
#: neighbouring epochs, which the smoother does again.
NETWORK_WEIGHT = 0.7
#: Added to the network's probabilities, so that it can outvote a stage but not rule it out.
NETWORK_FLOOR = 0.01
#: The scoring manual's six EEG leads. More say the same again, and each costs time.
MAX_EEG_LEADS = 6

#: The network's probabilities so far, NaN elsewhere, and the leads behind them. A lead that stands
#: in for a few epochs then costs only their windows.
_PROBABILITIES: WeakKeyDictionary[Montage, tuple[Floats, list[str]]] = WeakKeyDictionary()


class RobustStager(CombinedStager):
    """Stage by the combined stager's evidence times RobustSleepNet's, smoothed together."""

    method = "robust"
    _uses_other_channels = True
    _weights_name = weights.NAME
    #: Set by ``_prepare``. They travel with the stager to workers, which may have no internet.
    _models: tuple[Weights, ...] = ()

    def _prepare(self) -> None:
        self._models = self._models or weights.load_models()

    def _weigh(
        self, model: HMMModel, montage: Montage, epochs: Epochs, known: Labels
    ) -> StageEvidence:
        ours = super()._weigh(model, montage, epochs, known).log_likelihoods
        unknown = np.full((len(epochs.usable), len(STAGES)), np.nan)
        theirs, names = _PROBABILITIES.setdefault(montage, (unknown, []))
        wanted = epochs.usable & np.isnan(theirs[:, 0])
        if wanted.any():
            theirs[wanted], used = self._network(montage, epochs, wanted)
            names += used
        evidence = ours + NETWORK_WEIGHT * np.log(theirs[epochs.usable] + NETWORK_FLOOR)
        return StageEvidence(evidence, other_channels=tuple(names))

    def _network(
        self, montage: Montage, main: Epochs, wanted: Mask
    ) -> tuple[Floats, tuple[str, ...]]:
        """Return the probabilities of the wanted epochs, and the other leads that went into them.

        The network sees only the main lead's usable epochs, joined, so that bad signal reaches
        neither the scaling nor the windows of the rest.
        """
        eeg = list(islice(montage.fallbacks(main.leads), MAX_EEG_LEADS - 1))
        others = {
            lead.wiring: lead
            for lead in (*eeg, montage.eog(), montage.chin_emg())
            if lead and lead.wiring != main.leads[0].wiring
        }
        spectrograms, usable, names = [_spectrogram(main)[main.usable]], [main.usable], []
        for lead in others.values():
            epochs = cut_epochs(montage.recording, [lead], main.seconds, drop_silent=True)
            if (epochs.usable & main.usable).any():
                spectrograms.append(_spectrogram(epochs)[main.usable])
                usable.append(epochs.usable)
                names.append(lead.name)
        inputs = np.stack(spectrograms), np.stack(usable)[:, main.usable]
        return mean_probabilities(self._models, *inputs, wanted[main.usable]), tuple(names)


def _spectrogram(epochs: Epochs) -> Singles:
    """Return the network's input for every epoch, with zeros for those that are not usable."""
    samples = epochs.samples[0] + (epochs.means[0] - epochs.means.mean())[:, None]
    # Each unbroken stretch is filtered alone, since the level may jump between two.
    stretches = split(runs(epochs.usable), np.flatnonzero(epochs.restarts).tolist())
    ends = np.cumsum(stretches[:, 1] - stretches[:, 0])[:-1]
    found = log_spectrogram(prepare([part.ravel() for part in np.split(samples, ends)]))
    whole = np.zeros((len(epochs.usable), *found.shape[1:]), dtype=np.float32)
    whole[epochs.usable] = found
    return whole
