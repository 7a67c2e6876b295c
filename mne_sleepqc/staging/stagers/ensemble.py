"""The combined stager and YASA together."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from ..models.decoding import Labels, Timeline
from ..preprocessing.channel_selection import Montage
from ..preprocessing.epochs import Epochs, Floats, cut_epochs
from .assembly import Evidence
from .combined import CombinedStager
from .hmm_stager import HMMModel
from .yasa_adapter import require_yasa, yasa_probabilities

#: The power of YASA's probabilities in a whole night. It is under 1 since they already draw on the
#: neighbouring epochs, which the smoother does again.
YASA_WEIGHT = 0.7
#: The perplexity of the stages from which a recording counts as a whole night: as varied as this
#: many equally long stages. YASA scales its features by the recording's own range, so with fewer
#: it spreads what there is over all five.
FULL_PERPLEXITY = 3.5
#: Added to YASA's probabilities, so that it can outvote a stage but not rule it out.
YASA_FLOOR = 0.01


class EnsembleStager(CombinedStager):
    """Stage by the combined stager's evidence times YASA's probabilities, smoothed together.

    YASA also gets the EOG and the chin EMG, in each epoch where they are usable. It counts for less
    the fewer stages a recording has. ``fit`` adjusts the combined stager's part alone.

    Parameters
    ----------
    prior : "shipped", CombinedStager or None, default "shipped"
        What ``fit`` starts from, as in ``CombinedStager``.

    References
    ----------
    Vallat, R. and Walker, M. P. (2021). An open-source, high-performance tool for automated sleep
    staging. eLife 10, e70092.

    Examples
    --------
    >>> import mne_sleepqc
    >>> mne_sleepqc.EnsembleStager()
    <EnsembleStager | not fitted>
    """

    method = "ensemble"
    _uses_other_channels = True

    def _prepare(self) -> None:
        require_yasa()

    def _weigh(self, model: HMMModel, montage: Montage, epochs: Epochs, known: Labels) -> Evidence:
        ours = super()._weigh(model, montage, epochs, known).log_likelihoods
        timeline = Timeline(epochs.usable, epochs.restarts, known, model.transitions)
        others = {
            role: cut_epochs(montage.recording, [lead], epochs.seconds)
            for role, lead in {"eog": montage.eog(), "emg": montage.chin_emg()}.items()
            if lead and lead.wiring != epochs.leads[0].wiring
        }
        others = {role: cut for role, cut in others.items() if (cut.usable & epochs.usable).any()}
        theirs = np.log(yasa_probabilities(epochs, others) + YASA_FLOOR)
        evidence = ours + yasa_weight(timeline.posterior(ours)) * theirs
        return Evidence(evidence, other_channels=tuple(e.leads[0].name for e in others.values()))


def yasa_weight(probabilities: Floats) -> float:
    """Return the power of YASA's probabilities: 0 in a recording of one stage."""
    perplexity = np.exp(entr(probabilities.mean(axis=0)).sum())
    return YASA_WEIGHT * float(np.clip((perplexity - 1) / (FULL_PERPLEXITY - 1), 0, 1))
