"""Weigh each epoch's evidence against how stages follow one another."""

import numpy as np
from scipy.special import softmax

from ...scoring.stages import STAGES
from ..preprocessing.epochs import Floats, Mask

#: What follows wake depends on how long it lasted. After a brief awakening sleep resumes in any
#: stage; after a long one it begins anew, and hardly ever with REM. So W, N1 and REM each have a
#: second state, which lasts from a long wake until the next N2 or N3.
STATES = (*STAGES, "onset W", "onset N1", "onset REM")
#: Each state's position in STAGES.
STAGE_OF_STATE = np.array([STAGES.index(state.removeprefix("onset ")) for state in STATES])
#: The chance of each state where a recording begins: a usual night's, with more wake for naps.
START = np.array([0.05, 0.02, 0.35, 0.15, 0.15, 0.20, 0.08, 0.0])
#: In nats an epoch. Drowsiness resembles REM for minutes on end, which would outweigh the rarity
#: of a single transition into it.
PENALTIES = np.array([0.5 if state == "onset REM" else 0.0 for state in STATES])


def smooth(log_likelihoods: Floats, transitions: Floats, restarts: Mask) -> Floats:
    """Return each epoch's stage probabilities given all epochs, by the forward-backward rule.

    ``log_likelihoods`` is by stage. ``transitions`` is by state, with positive rows that sum to 1.
    Nothing is carried into an epoch that ``restarts`` marks.
    """
    evidence = log_likelihoods[:, STAGE_OF_STATE] - PENALTIES
    steps = np.where(restarts[:, None, None], START, transitions)
    steps[0] = START
    steps *= softmax(evidence, axis=1)[:, None, :]
    posterior = _running_products(steps)[:, 0]
    # The product of all later steps, built from the end as a product of transposes.
    posterior[:-1] *= _running_products(steps[:0:-1].swapaxes(1, 2)).sum(axis=1)[::-1]
    posterior = posterior @ np.eye(len(STAGES))[STAGE_OF_STATE]
    return posterior / posterior.sum(axis=1, keepdims=True)


def _running_products(matrices: Floats) -> Floats:
    """Return each product of the first matrices, up to a factor, by multiplying them in pairs."""
    products = matrices.copy()
    if len(matrices) > 1:
        products[1::2] = _running_products(_normalised(matrices[:-1:2] @ matrices[1::2]))
        products[2::2] = _normalised(products[1:-1:2] @ matrices[2::2])
    return products


def _normalised(matrices: Floats) -> Floats:
    return matrices / np.einsum("eij->e", matrices)[:, None, None]
