"""Sleep statistics of one hypnogram, and the agreement of two."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..signals.caller import warn_caller
from ..signals.timebase import ROUNDING, TimeMap, Times
from .alignment import MIN_OVERLAP, time_map, timebase_of
from .events import Event
from .readers.dispatch import as_hypnogram
from .stages import LABELS, STAGES, StageSeries

SLEEP_STAGES = STAGES[1:]
#: Sleep is persistent once it has lasted this long, as trials of insomnia drugs define it.
PERSISTENT_SLEEP_MINUTES = 10.0
#: A mark for lights off that lasts longer than this is the dark itself, and no mere marker.
MIN_DARK_SECONDS = 600.0
#: The stored seconds of lights off and of lights on; None where unknown.
Lights = tuple[float | None, float | None]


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


def find_lights(events: Sequence[Event], hypnogram: StageSeries | None) -> Lights:
    """Return the first lights off, and the lights on after which nobody slept in the dark."""
    offs = [event for event in events if event.name == "lights_off"]
    ons = [event.onset for event in events if event.name == "lights_on"]
    # Some programs mark the dark as one long event.
    ons += [event.onset + event.duration for event in offs if event.duration > MIN_DARK_SECONDS]
    off = min((event.onset for event in offs), default=None)
    hypnogram = StageSeries(()) if hypnogram is None else hypnogram
    asleep = hypnogram.onsets[np.isin(hypnogram.stages, SLEEP_STAGES)]
    # Lights that go on before any sleep, or for a visit to the bathroom, do not end the night.
    slept_after = (event.onset for event in offs if (asleep >= event.onset).any())
    dark_since = max([*slept_after, *asleep[:1], off or 0.0])
    return off, max((on for on in ons if on > dark_since), default=None)


def _in_bed(hypnogram: StageSeries, lights: Lights) -> tuple[list[str], Times, float]:
    """Return the stages between the lights, their minutes since lights off, and all its minutes.

    The minutes count the recording's pauses, so that latencies follow the clock.
    """
    half, timebase = hypnogram.epoch_duration / 2, timebase_of(hypnogram)
    middles = hypnogram.onsets + half
    to_elapsed = timebase.elapsed.extended() if timebase else TimeMap.shift()
    if not (np.diff(to_elapsed(middles)) > 0).all():
        to_elapsed = TimeMap.shift()
    off, on = (None if time is None else float(to_elapsed(time)) for time in lights)
    onsets = to_elapsed(middles) - half
    first = next(iter(onsets), 0.0) if off is None else off
    last = onsets.max(initial=first - 2 * half) + 2 * half if on is None else on
    kept = (onsets + half >= first) & (onsets + half < last)
    stages = np.array(hypnogram.stages, dtype=str)[kept].tolist()
    return stages, (onsets[kept] - first).clip(0) / 60, float(max(last - first, 0) / 60)


def sleep_statistics(hypnogram: StageSeries, lights: Lights = (None, None)) -> dict[str, float]:
    """Return the sleep statistics between the lights, or from the first epoch to the last."""
    stages, elapsed, in_bed = _in_bed(hypnogram, lights)
    epoch = hypnogram.epoch_duration / 60
    minutes = {label: stages.count(label) * epoch for label in LABELS}
    asleep = np.flatnonzero(np.isin(stages, SLEEP_STAGES))
    sleep = len(asleep) * epoch
    onset, period, awake = math.nan, 0.0, math.nan
    if len(asleep):
        onset = float(elapsed[asleep[0]])
        period = float(elapsed[asleep[-1]]) + epoch - onset
        awake = stages[asleep[0] : asleep[-1]].count("W") * epoch
    first_rem = float(elapsed[stages.index("REM")]) if "REM" in stages else math.nan
    # The lights may cut an epoch that counts in full.
    in_bed, period = max(in_bed, sleep), max(period, sleep)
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


def persistent_sleep_latency(hypnogram: StageSeries, lights: Lights = (None, None)) -> float:
    """Return the minutes from lights off to the first unbroken ten of sleep; NaN if none."""
    stages, elapsed, _ = _in_bed(hypnogram, lights)
    epoch, began, previous = hypnogram.epoch_duration / 60, math.nan, -math.inf
    length = 0.0
    for stage, onset in zip(stages, elapsed.tolist(), strict=True):
        if stage in SLEEP_STAGES:
            if onset - previous > 1.5 * epoch:
                began, length = onset, 0.0
            previous, length = onset, length + epoch
            if length > PERSISTENT_SLEEP_MINUTES - ROUNDING:
                return began
    return math.nan
