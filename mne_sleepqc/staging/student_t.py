"""A multivariate Student-t emission model per stage, with a random offset per recording.

A recorder's filters, the derivation and the sleeper move all stages' features in much the same
way. So an epoch's features are its stage's mean, plus the recording's offset, plus heavy-tailed
noise. Everything has a closed form, and a feature that a recording lacks is simply left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..scoring.stages import STAGES
from .epochs import Floats

#: Tails this heavy keep one wild feature from deciding.
DEGREES_OF_FREEDOM = 10.0
#: The fraction of each stage's covariance that is the mean over stages, since some stages are rare.
POOLING = 0.6
#: Diagonal loading, as a fraction of each variance, against collinear features.
RIDGE = 0.1
#: Keeps covariances invertible when a feature is constant; features vary by 0.1 to 1.
MIN_VARIANCE = 1e-4
#: Epochs of one stage in one night are so alike that beyond this many they add little.
BOUT_EPOCHS = 8.0
#: What a prior is worth: in epochs for a mean and for a covariance, and in recordings.
PRIOR_MEAN_EPOCHS = 5.0
PRIOR_COVARIANCE_EPOCHS = 50.0
PRIOR_RECORDINGS = 2.0
#: Offsets and means are estimated in turn, and settle within this many rounds.
FITTING_ROUNDS = 20

#: One recording's features, of shape (epochs, features), and positions in STAGES.
Labelled = tuple[Floats, NDArray[np.intp]]


@dataclass(frozen=True)
class Emissions:
    """The distribution of the features in each stage, in the order of STAGES."""

    features: tuple[str, ...]
    #: False for a stage that training never met, and that is never given.
    learned: NDArray[np.bool_]
    means: Floats
    #: Each stage's scale matrix, which is close to its covariance within a recording.
    scatter: Floats
    #: The covariance of the recordings' offsets.
    offsets: Floats

    def keep(self, features: Sequence[str]) -> Emissions:
        """Return the distribution of some of the features."""
        kept = [self.features.index(name) for name in features]
        return Emissions(
            tuple(features),
            self.learned,
            self.means[:, kept],
            self.scatter[:, kept][:, :, kept],
            self.offsets[kept][:, kept],
        )

    def distances(self, values: Floats, offset_covariance: Floats) -> Floats:
        """Return the squared Mahalanobis distances, of shape (epochs, stages)."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.scatter + offset_covariance))
        return np.square((values - self.means[:, None]) @ whitening.swapaxes(1, 2)).sum(axis=2).T

    def log_likelihoods(self, values: Floats, offset_covariance: Floats) -> Floats:
        """Return shape (epochs, stages), given the covariance of the offset that remains."""
        distances = self.distances(values, offset_covariance)
        volumes = -np.linalg.slogdet(self.scatter + offset_covariance)[1] / 2
        densities = volumes - (DEGREES_OF_FREEDOM + len(self.features)) / 2 * np.log1p(
            distances / DEGREES_OF_FREEDOM
        )
        return np.where(self.learned, densities, -np.inf)

    def offset(self, values: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and covariance of a recording's offset, given its stages."""
        probabilities = probabilities * self.learned
        counts = probabilities.sum(axis=0)
        excess = probabilities.T @ values - counts[:, None] * self.means
        precisions = np.linalg.inv(self.scatter) / (counts + BOUT_EPOCHS)[:, None, None]
        offset_covariance = np.linalg.inv(
            np.linalg.inv(self.offsets) + np.tensordot(counts, precisions, 1)
        )
        return offset_covariance @ np.einsum("sij,sj->i", precisions, excess), offset_covariance


def fit_emissions(
    features: Sequence[str], recordings: Sequence[Labelled], prior: Emissions | None
) -> Emissions:
    """Estimate the emissions. With a prior, few epochs move it a little and many replace it."""
    members = [np.eye(len(STAGES))[labels] for _, labels in recordings]
    counts = np.array([member.sum(axis=0) for member in members])
    pairs = [(values, member) for (values, _), member in zip(recordings, members, strict=True)]
    if prior is None:
        shifts = _free_offsets(np.array([member.T @ values for values, member in pairs]), counts)
    else:
        shifts = np.array([prior.offset(values, member)[0] for values, member in pairs])
    centre = shifts.mean(axis=0)
    shifts -= centre

    values = np.concatenate([v - shift for (v, _), shift in zip(pairs, shifts, strict=True)])
    # A long stage in one night should not outweigh the other sleepers.
    weights = np.concatenate(
        [member / np.sqrt(n + BOUT_EPOCHS) for member, n in zip(members, counts, strict=True)]
    )
    total = counts.sum(axis=0)
    learned = total > 0
    weights /= np.where(learned, weights.sum(axis=0), 1)
    means = weights.T @ values
    if prior is not None:
        means = _blend(means, total, prior.means + centre, PRIOR_MEAN_EPOCHS * prior.learned)

    residuals = values - means[:, None]
    scatter = (residuals * weights.T[:, :, None]).swapaxes(1, 2) @ residuals
    pooled = scatter[learned].mean(axis=0)
    pooling = np.where(learned, POOLING, 1)[:, None, None]
    scatter = (1 - pooling) * scatter + pooling * pooled + _ridge(pooled)
    offsets = shifts.T @ shifts / len(shifts)
    offsets += _ridge(offsets + pooled)
    if prior is not None:
        scatter = _blend(scatter, total, prior.scatter, PRIOR_COVARIANCE_EPOCHS * prior.learned)
        fraction = len(shifts) / (len(shifts) + PRIOR_RECORDINGS)
        offsets = fraction * offsets + (1 - fraction) * prior.offsets
        learned |= prior.learned
    return Emissions(tuple(features), learned, means, scatter, offsets)


def _free_offsets(sums: Floats, counts: Floats) -> Floats:
    """Split each recording's stage means into a stage's mean and a recording's offset."""
    observed = sums / np.maximum(counts, 1)[..., None]
    weights = (counts / (counts + BOUT_EPOCHS))[..., None]
    shifts = np.zeros_like(observed[:, 0])
    for _ in range(FITTING_ROUNDS):
        means = (weights * (observed - shifts[:, None])).sum(0) / np.maximum(weights.sum(0), 1e-9)
        shifts = (weights * (observed - means)).sum(axis=1) / weights.sum(axis=1)
    return shifts


def _ridge(covariance: Floats) -> Floats:
    return np.diag(RIDGE * np.diag(covariance) + MIN_VARIANCE)


def _blend(seen: Floats, n_seen: Floats, expected: Floats, n_expected: Floats) -> Floats:
    """Average two estimates for each stage by the epochs that they are worth."""
    fraction = (n_expected / np.maximum(n_seen + n_expected, 1)).reshape(-1, *[1] * (seen.ndim - 1))
    return (1 - fraction) * seen + fraction * expected
