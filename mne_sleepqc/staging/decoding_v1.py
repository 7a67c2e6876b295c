"""The rule that stagers saved in version 1 were fitted for. A change here changes their stages."""

import numpy as np
from scipy.special import log_softmax

from ..scoring.stages import STAGES
from .decoding import NREM, Timeline, variety
from .epochs import Floats
from .student_t import Emissions

#: The weights of an epoch's log likelihood, and of each neighbour's down to a floor.
EVIDENCE_WEIGHT, CONTEXT, NEIGHBOR_LOGPROB_FLOOR = 0.4, 0.1, -4.0
ADAPTING_ROUNDS = 3
#: In nats an epoch, for wake everywhere.
WAKE_BONUS = 0.25
#: In nats an epoch, against REM in a recording with under this many epochs of N2 and N3; and the
#: factor on that where bands are missing.
LONE_REM_PENALTY, MIN_NREM_EPOCHS, NARROW_BAND_FACTOR = 0.25, 2.0, 3.0


def adapted_evidence_v1(
    emissions: Emissions, values: Floats, timeline: Timeline, *, is_narrow: bool
) -> Floats:
    """Return the log evidence of shape (rows, stages)."""

    def weigh(log_likelihoods: Floats) -> Floats:
        own = log_softmax(EVIDENCE_WEIGHT * log_likelihoods, axis=1)
        own[:, STAGES.index("W")] += WAKE_BONUS
        context = CONTEXT * np.maximum(own, NEIGHBOR_LOGPROB_FLOOR)
        evidence = (1 - 2 * CONTEXT) * own
        evidence[1:] += context[:-1] * timeline.adjacent[:, None]
        evidence[:-1] += context[1:] * timeline.adjacent[:, None]
        if timeline.posterior(evidence)[:, NREM].sum() < MIN_NREM_EPOCHS:
            factor = NARROW_BAND_FACTOR if is_narrow else 1
            evidence[:, STAGES.index("REM")] -= LONE_REM_PENALTY * factor
        return evidence

    evidence = weigh(emissions.log_likelihoods(values, emissions.offsets))
    shrinkage = variety(timeline.posterior(evidence))
    for _ in range(ADAPTING_ROUNDS):
        offset, covariance = emissions.offset(values, timeline.posterior(evidence))
        covariance = shrinkage * covariance + (1 - shrinkage) * emissions.offsets
        evidence = weigh(emissions.log_likelihoods(values - shrinkage * offset, covariance))
    return evidence
