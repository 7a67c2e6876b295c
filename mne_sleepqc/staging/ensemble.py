"""YASA's model behind our quality gate: alone, and together with the combined stager."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from itertools import combinations

import numpy as np
from scipy.special import entr, softmax

from ..results.hypnogram import Hypnogram
from ..scoring.stages import STAGES, StageSeries
from .base import StageEvidence, assemble
from .channel_selection import Montage
from .combined import CombinedStager
from .decoding import Labels, Timeline
from .epochs import RATE, Epochs, Floats, Mask, cut_epochs
from .hmm_stager import HMMModel

#: YASA uses amplitudes. A median SD outside the first and last of these volts means that the unit
#: or the gain is wrong, and the channel is scaled to the middle one, which is usual in light sleep.
VOLTS = {"eeg": (3e-6, 18e-6, 150e-6), "eog": (3e-6, 18e-6, 300e-6), "emg": (2e-7, 3e-6, 150e-6)}


def require_yasa() -> None:
    """Say how to install YASA if it is absent."""
    if not find_spec("yasa"):
        raise ImportError("This needs YASA. Install it with: pip install yasa")


def stage_with_yasa(montage: Montage, scoring: StageSeries | None) -> Hypnogram:
    """Stage by YASA's model for EEG alone."""

    def weigh(epochs: Epochs, _: Labels) -> StageEvidence:
        return StageEvidence(np.log(yasa_probabilities(epochs, {}) + np.finfo(float).tiny))

    return assemble(montage, "yasa", weigh, lambda rows, _: softmax(rows, 1), scoring=scoring)


def yasa_probabilities(eeg: Epochs, others: Mapping[str, Epochs]) -> Floats:
    """Return a row for each usable epoch of the EEG.

    ``others`` may have an ``"eog"`` and an ``"emg"``. Each epoch gets the model for as many of them
    as are usable in it.
    """
    probabilities = np.empty((len(eeg.usable), len(STAGES)))
    pending = eeg.usable
    for size in range(len(others), -1, -1):
        for roles in combinations(others, size):
            inputs = {"eeg": eeg} | {role: others[role] for role in roles}
            usable = np.all([epochs.usable for epochs in inputs.values()], axis=0)
            if (given := pending & usable).any():
                probabilities[given] = _predict(inputs, usable)[given[usable]]
                pending = pending & ~given
    return probabilities[eeg.usable]


def _predict(inputs: Mapping[str, Epochs], usable: Mask) -> Floats:
    """Stage the usable epochs, joined, so that bad signal stays out of YASA's normalisation."""
    import mne
    import yasa

    count = np.count_nonzero(usable)
    volts = [_volts(epochs, role)[usable[epochs.usable]].ravel() for role, epochs in inputs.items()]
    info = mne.create_info([role.upper() for role in inputs], RATE, [*inputs])
    # YASA 0.7 fails on a single epoch, so it gets that one twice.
    raw = mne.io.RawArray(np.tile(volts, (1, 2 if count == 1 else 1)), info, verbose="error")
    with warnings.catch_warnings(), mne.use_log_level(logging.ERROR):
        # YASA's model was pickled by an older scikit-learn, which the user cannot mend.
        warnings.filterwarnings("ignore", message="Trying to unpickle estimator")
        staging = yasa.SleepStaging(raw, **{f"{role}_name": role.upper() for role in inputs})
        table = staging.predict().proba[:count]
    return table[["WAKE", *STAGES[1:]]].to_numpy(dtype=float)


def _volts(epochs: Epochs, role: str) -> Floats:
    least, usual, most = VOLTS[role]
    gain = epochs.leads[0].volts_per_code
    deviation = float(np.median(epochs.filtered[0].std(axis=1)))
    if not least <= abs(gain) * deviation <= most:
        gain = usual / deviation
    return (epochs.samples[0] + (epochs.means[0] - epochs.means.mean())[:, None]) * gain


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

    def _weigh(
        self, model: HMMModel, montage: Montage, epochs: Epochs, known: Labels
    ) -> StageEvidence:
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
        return StageEvidence(
            evidence, other_channels=tuple(e.leads[0].name for e in others.values())
        )


def yasa_weight(probabilities: Floats) -> float:
    """Return the power of YASA's probabilities: 0 in a recording of one stage."""
    perplexity = np.exp(entr(probabilities.mean(axis=0)).sum())
    return YASA_WEIGHT * float(np.clip((perplexity - 1) / (FULL_PERPLEXITY - 1), 0, 1))
