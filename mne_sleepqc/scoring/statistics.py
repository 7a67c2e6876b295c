"""Sleep statistics of one hypnogram, and the agreement of two."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..signals.caller import warn_caller
from .alignment import MIN_OVERLAP, time_map, timebase_of
from .readers.dispatch import as_hypnogram
from .stages import LABELS, STAGES, StageSeries

SLEEP_STAGES = STAGES[1:]


@dataclass(frozen=True, repr=False, eq=False)
class Agreement:
    """How well a hypnogram agrees with a reference, on the epochs that the reference stages.

    Attributes
    ----------
    n_epochs : int
        The epochs that were compared.
    accuracy : float
        The fraction on which both agree.
    kappa : float
        Cohen's kappa; NaN where both give one and the same stage throughout.
    f1 : dict
        The F1 score of each stage; NaN for a stage that neither gives.
    confusion : numpy.ndarray of shape (5, 7)
        Counts of epochs. Rows are the reference's W, N1, N2, N3 and REM; columns are the
        hypnogram's, followed by ART and UNS.
    unstaged : float
        The fraction that the hypnogram calls ART or UNS. These count as errors.
    """

    n_epochs: int
    accuracy: float
    kappa: float
    f1: dict[str, float]
    confusion: NDArray[np.int64]
    unstaged: float

    def __repr__(self) -> str:
        scores = ", ".join(f"{stage} {score:.2f}" for stage, score in self.f1.items())
        return (
            f"<Agreement | {self.n_epochs} epochs, accuracy {self.accuracy:.2f}, "
            f"kappa {self.kappa:.2f}, F1 {scores}>"
        )


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def compare(hypnogram: StageSeries, other: StageSeries | str | os.PathLike[str]) -> Agreement:
    """Implement ``Hypnogram.compare``."""
    reference = as_hypnogram(other)
    mapping = time_map(reference, hypnogram)
    # The shorter epochs set the grid, so that none of either hypnogram is skipped.
    if reference.epoch_duration <= hypnogram.epoch_duration:
        middles = reference.onsets + reference.epoch_duration / 2
        epochs, times = mapping.occurrences(middles)
        reference_times = middles[epochs]
    else:
        middles = hypnogram.onsets + hypnogram.epoch_duration / 2
        epochs, reference_times = mapping.inverse().occurrences(middles)
        times = middles[epochs]
    truth, given = reference.stages_at(reference_times), hypnogram.stages_at(times)
    # Time that the hypnogram does not reach, as with an excerpt, is not held against it.
    first, last = hypnogram.onsets[[0, -1]] if len(hypnogram) else (math.inf, math.inf)
    reached = (times >= first) & (times < last + hypnogram.epoch_duration)
    confusion = np.zeros((len(STAGES), len(LABELS)), dtype=np.int64)
    for expected, found, counts in zip(truth, given, reached, strict=True):
        if counts and expected in STAGES:
            confusion[STAGES.index(expected), LABELS.index(found)] += 1
    if not confusion.any():
        raise ValueError(
            "The reference stages no epoch of this hypnogram. Check that both are of the same "
            "recording; if a start time is wrong, read the scoring with ignore_start=True."
        )
    _warn_if_barely_met(hypnogram, reference, int(confusion.sum()))
    return agreement_of(confusion)


def _warn_if_barely_met(hypnogram: StageSeries, reference: StageSeries, n_epochs: int) -> None:
    """Warn where each of the two lies mostly outside the other, so that neither is an excerpt."""
    shared = n_epochs * min(hypnogram.epoch_duration, reference.epoch_duration)
    staged = sum(stage in STAGES for stage in reference.stages) * reference.epoch_duration
    covered = len(hypnogram) * hypnogram.epoch_duration
    if shared < MIN_OVERLAP * min(staged, covered):
        warn_caller(
            f"The reference stages {staged / 60:g} min, of which only {shared / 60:g} lie within "
            f"the {covered / 60:g} min of this hypnogram. Check that both are of the same "
            "recording; if a start time is wrong, read the scoring with ignore_start=True."
        )


def _elapsed_onsets(hypnogram: StageSeries) -> NDArray[np.float64]:
    """Return the onsets with the recording's pauses, so that latencies follow the clock."""
    timebase, half = timebase_of(hypnogram), hypnogram.epoch_duration / 2
    if timebase is None:
        return hypnogram.onsets
    elapsed = timebase.to_elapsed(hypnogram.onsets + half) - half
    return elapsed if (np.diff(elapsed) > 0).all() else hypnogram.onsets


def agreement_of(confusion: NDArray[np.int64]) -> Agreement:
    """Return the scores of a confusion matrix, which may be the sum of several nights'."""
    total = int(confusion.sum())
    hits = confusion.diagonal()
    expected, given = confusion.sum(axis=1), confusion.sum(axis=0)[: len(STAGES)]
    accuracy, chance = _ratio(hits.sum(), total), _ratio(expected @ given, total**2)
    return Agreement(
        n_epochs=total,
        accuracy=accuracy,
        kappa=_ratio(accuracy - chance, 1 - chance),
        f1={stage: _ratio(2 * hits[i], expected[i] + given[i]) for i, stage in enumerate(STAGES)},
        confusion=confusion,
        unstaged=_ratio(total - given.sum(), total),
    )


def sleep_statistics(hypnogram: StageSeries) -> dict[str, float]:
    """Implement ``Hypnogram.statistics``."""
    stages = np.array(hypnogram.stages, dtype=str)
    epoch = hypnogram.epoch_duration / 60
    onsets = _elapsed_onsets(hypnogram)
    elapsed = (onsets - onsets[:1]) / 60
    minutes = {label: hypnogram.stages.count(label) * epoch for label in LABELS}
    asleep = np.flatnonzero(np.isin(stages, SLEEP_STAGES))
    in_bed = float(elapsed[-1]) + epoch if len(stages) else 0.0
    sleep = len(asleep) * epoch
    onset, period, awake = math.nan, 0.0, math.nan
    if len(asleep):
        onset = float(elapsed[asleep[0]])
        period = float(elapsed[asleep[-1]]) + epoch - onset
        awake = hypnogram.stages[asleep[0] : asleep[-1]].count("W") * epoch
    first_rem = float(next(iter(elapsed[stages == "REM"]), math.nan))
    return {
        "TIB": in_bed,
        "SPT": period,
        "WASO": awake,
        "TST": sleep,
        "SE": 100 * _ratio(sleep, in_bed),
        "SME": 100 * _ratio(sleep, period),
        "SOL": onset,
        "Lat_REM": first_rem,
        "REM_latency": first_rem - onset,
        **minutes,
        **{f"%{stage}": 100 * _ratio(minutes[stage], sleep) for stage in SLEEP_STAGES},
    }
