"""Scorings that are missing, short, shifted, or of another night.

A scoring may lie in its place, lie at a lag, belong to another night of the cohort, or belong to
none. Each of these has a log likelihood, less a cost for being unusual, and the highest wins.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....core.findings import AuditFinding, Curve, Plot
from ....core.wording import count, listing
from ....quality.clean_epochs import EPOCH_SECONDS
from ....quality.spectra import Floats
from ....repair.plan_table import PlanRow
from ..summary import NO_STAGE, NightSummary, ScoringSummary
from .common import MIN_AGREEING, finding
from .likelihood import MIN_EPOCHS, CohortEeg, NightEeg, one_hot
from .signals import misleads_stager

#: Nats that a shift by one epoch must gain. Right scorings gain under two thirds of each cost.
SHIFT_COST = 6.0
#: Nats for each further epoch, and for any far lag, of which there are hundreds to choose from.
COST_PER_EPOCH, FAR_SHIFT_COST = 0.7, 17.0
#: Nats by which a scoring in its place must be less likely than none at all to be foreign.
FOREIGN_COST = 8.0
#: Nats that another night must gain. Those beyond the cost of a foreign scoring pay for the search.
OTHER_NIGHT_COST = 14.0
#: Epochs around the stager's likeliest lag within which the spectrum picks the lag.
NEAR_LAGS = 3
#: A scoring follows the spectrum where it explains this many times what chance does.
MIN_TIMES_CHANCE = 2.0
#: Cycles are alike, so another night's scoring fits at some lag too. But it explains less than
#: this fraction of what the stager's own stages do, and a right one seldom does.
MIN_EXPLAINED = 0.4
#: Most right scorings explain this fraction, and their owner is not looked for elsewhere.
PLAINLY_EXPLAINED = 0.7
#: The stager contradicts a right scoring in under this fraction of epochs, with few exceptions.
MAX_OWN_CONTRADICTED = 0.1
#: A stager that can see sleep contradicts no right scoring in this fraction of its epochs.
MIN_FOREIGN_CONTRADICTED = 0.25
#: A scoring is short below this fraction of the recording, if so many epochs of sleep lie outside
#: it. One that leaves out only wake, as from lights off to lights on, is whole.
MIN_SCORED_FRACTION, MIN_UNSCORED_SLEEP = 0.8, 30
#: Whatever lies outside it, a scoring is short below this fraction and so many hours.
MIN_BRIEF_FRACTION, MIN_NIGHT_HOURS = 2 / 3, 4


class _Placement(NamedTuple):
    """Where a scoring may belong: a night, or None for no night, and a lag."""

    score: float
    eeg: NightEeg | None
    lag: int = 0


def check_absent_scorings(
    nights: Sequence[NightSummary], unpaired: Sequence[str]
) -> Iterator[AuditFinding]:
    """Yield the nights without a scoring, unless the cohort has none at all."""
    n_scored = sum(bool(night.scoring or night.scoring_error) for night in nights)
    for night in nights:
        if night.scoring_error:
            yield finding(night, None, "unreadable", 0, "epochs read", night.scoring_error)
        elif files := night.rivals:
            message = f"Names do not tell whether its scoring is {' or '.join(files)}."
            if len(files) == 1:
                message = f"The name of {files[0]} fits another recording as well."
            yield finding(night, None, "scoring-missing", len(files), "candidates", message)
        elif (n_scored or unpaired) and not night.scoring:
            message = f"It has no scoring, where {n_scored} of {len(nights)} nights have one."
            if unpaired:
                message += f" No recording is named like {listing(unpaired, 2)}."
            yield finding(night, None, "scoring-missing", n_scored, "scored nights", message)


def check_scorings(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the scorings that do not fit their recordings."""
    cohort = CohortEeg([NightEeg(night) for night in nights])
    agrees = [
        eeg.contradicted(one_hot(scoring.aligned)) < MAX_OWN_CONTRADICTED
        for eeg in cohort.nights
        if (scoring := eeg.night.scoring) and scoring.aligned and eeg.night.probabilities
    ]
    # Where the stager agrees with half of the scorings, it can read this lab's EEG.
    is_proven = sum(agrees) >= max(MIN_AGREEING, len(agrees) / 2)
    for eeg in cohort.nights:
        if scoring := eeg.night.scoring:
            misfit = _misfit(eeg, scoring, cohort, is_proven)
            if misfit:
                yield misfit
            if not misfit or misfit.code == "scoring-shifted":
                yield from _short(eeg.night, scoring, round(misfit.evidence) if misfit else 0)


def _misfit(
    eeg: NightEeg, scoring: ScoringSummary, cohort: CohortEeg, is_proven: bool
) -> AuditFinding | None:
    """Return the finding on a scoring whose likeliest place is not where it lies."""
    night, aligned, unaligned = eeg.night, one_hot(scoring.aligned), one_hot(scoring.unaligned)
    # Where the clocks put the scoring mostly outside the recording, it is tried from the start.
    by_clock = 2 * aligned.sum() >= min(unaligned.sum(), night.n_epochs)
    offset = 0.0 if by_clock else scoring.clock_offset
    stages = aligned if by_clock else unaligned
    best = _Placement(0.0, eeg)
    if stages.sum() >= MIN_EPOCHS:
        best = _likeliest(eeg, stages, unaligned, cohort, is_proven)
    own = eeg.correlation(stages)
    is_misdated = abs(offset) >= EPOCH_SECONDS / 2
    if best.eeg is eeg and (best.lag or (is_misdated and best.score > SHIFT_COST)):
        return _shifted(eeg, scoring, stages, best.lag, offset)
    if best.eeg is eeg and not is_misdated:
        return None
    if best.eeg and best.eeg is not eeg:
        other, there = best.eeg.night.name, best.eeg.correlation(unaligned)
        message = f"{scoring.name} fits {other} (r = {there:.2f}), not this night (r = {own:.2f})."
        curves = [_curve("This night", eeg, stages), _curve("The other night", best.eeg, unaligned)]
        stated = "scoring-mismatched", own, "correlation", message, _lag_plot(curves)
        return finding(night, None, *stated, other=Path(other))
    if is_misdated:
        message = (
            f"By its clock, {scoring.name} lies {abs(offset) / 3600:.1f} h from the recording."
        )
        late = round(offset / EPOCH_SECONDS)
        return finding(night, None, "scoring-mismatched", late, "epochs late", message)
    message = f"{scoring.name} does not fit the EEG (r = {own:.2f}), at any lag."
    if (share := eeg.contradicted(stages)) >= MIN_FOREIGN_CONTRADICTED:
        message = f"{scoring.name} is plainly at odds with the EEG in {share:.0%} of its epochs."
    plot = _lag_plot([_curve("This night", eeg, stages)])
    return finding(night, None, "scoring-mismatched", own, "correlation", message, plot)


def _likeliest(
    eeg: NightEeg, stages: Floats, unaligned: Floats, cohort: CohortEeg, is_proven: bool
) -> _Placement:
    """Return the likeliest of a scoring's own place, a lag, another night and no night."""
    in_place = _Placement(eeg.log_likelihood(stages), eeg)
    rivals = [in_place]
    coarse = eeg.likeliest_lag(stages)
    for lag in sorted({-1, 1, *range(coarse - NEAR_LAGS, coarse + NEAR_LAGS + 1)} - {0}):
        cost = min(SHIFT_COST + COST_PER_EPOCH * (abs(lag) - 1), FAR_SHIFT_COST)
        if abs(lag) <= NEAR_LAGS or eeg.contradicted(stages, lag) < MIN_FOREIGN_CONTRADICTED:
            rivals.append(_Placement(eeg.log_likelihood(stages, lag) - cost, eeg, lag))
    explained, chance = eeg.explained(stages)
    leads = [channel for channel in eeg.night.channels if channel.name in eeg.night.staged_from]
    is_readable = eeg.probabilities.any() and not any(map(misleads_stager, leads))
    # Against a scoring that follows the spectrum, or on a poor lead, it is the stager that errs.
    if explained < MIN_TIMES_CHANCE * chance and is_readable:
        score = -FOREIGN_COST
        if is_proven and _is_plainly_foreign(eeg, stages):
            score = max(score, float(np.nextafter(in_place.score, np.inf)))
        rivals.append(_Placement(score, None))
    best = max(rivals, key=lambda rival: rival.score)
    if best.lag and not _explains_enough(eeg, stages, best.lag):
        rivals.append(best := _Placement(float(np.nextafter(best.score, np.inf)), None))
    fits = eeg.stager_term(stages) >= FOREIGN_COST or explained >= MIN_TIMES_CHANCE * chance
    is_plain = fits and _explains_enough(eeg, stages, 0, PLAINLY_EXPLAINED)
    # Most scorings plainly fit. And any night is a better fit than one whose EEG cannot be read.
    if best is in_place and (is_plain or not is_readable):
        return best
    for other in cohort.likeliest_nights(unaligned, eeg):
        # A scoring that fits here may fit better on a second device's recording of this night.
        theirs = other.night.scoring
        if (
            best is in_place
            and fits
            and (not theirs or np.array_equal(one_hot(theirs.unaligned), unaligned))
        ):
            continue
        if _explains_enough(other, unaligned, 0):
            rivals.append(_Placement(other.log_likelihood(unaligned) - OTHER_NIGHT_COST, other))
    return max(rivals, key=lambda rival: rival.score)


def _explains_enough(eeg: NightEeg, stages: Floats, lag: int, least: float = MIN_EXPLAINED) -> bool:
    """Whether a moved scoring explains the spectrum about as well as the stager's stages do."""
    probabilities = eeg.probabilities
    staged = (probabilities == probabilities.max(axis=1, keepdims=True)) & (probabilities > 0)
    scored = np.flatnonzero(stages.any(axis=1)) - lag
    staged[~np.isin(np.arange(len(staged)), scored)] = False
    attainable, chance = eeg.explained(staged.astype(float))
    explained, _ = eeg.explained(stages, lag)
    return attainable < MIN_TIMES_CHANCE * chance or explained >= least * attainable


def _is_plainly_foreign(eeg: NightEeg, stages: Floats) -> bool:
    """Whether the stager contradicts a scoring outright, which needs no change of stage."""
    probabilities = eeg.probabilities
    # A noisy lead looks like wake throughout, however well the stager does on the others.
    sees_sleep = probabilities[:, 1:].sum() > probabilities[:, 0].sum()
    is_long = probabilities.any(axis=1).sum() >= MIN_EPOCHS
    return bool(sees_sleep and is_long and eeg.contradicted(stages) >= MIN_FOREIGN_CONTRADICTED)


def _shifted(
    eeg: NightEeg, scoring: ScoringSummary, stages: Floats, lag: int, offset: float
) -> AuditFinding:
    """Return the finding, and a row of the plan that moves the scoring back."""
    seconds = lag * EPOCH_SECONDS + offset
    late, own, best = (
        round(seconds / EPOCH_SECONDS),
        eeg.correlation(stages),
        eeg.correlation(stages, lag),
    )
    extent = count(abs(late), "epoch") if abs(lag) <= NEAR_LAGS else f"about {abs(late)} epochs"
    gain = f"it fits the EEG at r = {best:.2f}" + ("" if offset else f" in place of {own:.2f}")
    if not offset and best < own + 0.05:
        gain = "its changes of stage fall on those of the EEG's spectrum"
    message = (
        f"{scoring.name} comes {extent} too {'late' if late > 0 else 'early'}. Once moved, {gain}."
    )
    plot = _lag_plot([_curve("This night", eeg, stages, lag)])
    if 0 < abs(lag) <= NEAR_LAGS:  # The correlation is too blunt to show it.
        lags = range(min(lag, 0) - NEAR_LAGS, max(lag, 0) + NEAR_LAGS + 1)
        curve = Curve("This night", list(lags), [eeg.log_likelihood(stages, at) for at in lags])
        plot = plot._replace(curves=[curve], y="Log likelihood")
    found = finding(eeg.night, None, "scoring-shifted", late, "epochs late", message, plot)
    # A scorer's first change of stage shows whether the EEG changes there too.
    changes = np.flatnonzero(np.diff(stages, axis=0).any(axis=1) & stages[1:].any(axis=1)) + 1
    onset = next((at * EPOCH_SECONDS for at in changes.tolist() if at < eeg.night.n_epochs), None)
    row = PlanRow(
        eeg.night.name, "", "shift-scoring", f"{-seconds:.10g}", False, message, scoring.digest
    )
    return replace(found, onset=onset, plan=(row,) if scoring.digest else ())


def _curve(name: str, eeg: NightEeg, stages: Floats, lag: int = 0) -> Curve:
    reach = min(max(60, 3 * abs(lag) // 2), max(len(stages) // 2, abs(lag)))
    lags = sorted({lag, *range(-reach, reach + 1, 1 + reach // 100)})
    return Curve(name, lags, [round(eeg.correlation(stages, at), 3) for at in lags])


def _lag_plot(curves: Sequence[Curve]) -> Plot:
    return Plot(curves, "Epochs by which the scoring is late", "Correlation", 0.0)


def _short(night: NightSummary, scoring: ScoringSummary, late: int) -> Iterator[AuditFinding]:
    """Yield a finding if the scoring leaves out much of the night, once moved back by ``late``."""
    epochs = np.flatnonzero([mark != NO_STAGE for mark in scoring.aligned])
    if late:  # Shifted epochs may have fallen off the recording, and are scored all the same.
        epochs = np.flatnonzero([mark != NO_STAGE for mark in scoring.unaligned])
        epochs += round(scoring.clock_offset / EPOCH_SECONDS) - late
    scored = np.isin(np.arange(night.n_epochs), epochs)
    n_recorded = night.recorded_epochs or night.n_epochs
    if (
        n_recorded < MIN_EPOCHS / 2
        or (fraction := scored.sum() / n_recorded) >= MIN_SCORED_FRACTION
    ):
        return
    stager = NightEeg(night).probabilities[: night.n_epochs]
    asleep = stager[:, 1:].sum(axis=1)
    left_out = int((asleep[~scored[: len(asleep)]] > 0.5).sum())
    hours = scored.sum() * EPOCH_SECONDS / 3600
    if left_out >= MIN_UNSCORED_SLEEP or (
        fraction < MIN_BRIEF_FRACTION and hours < MIN_NIGHT_HOURS
    ):
        message = f"{scoring.name} covers {scored.sum()} of {n_recorded} epochs."
        if left_out:
            message += f" The stager finds {left_out / 2:g} minutes of sleep in the rest."
        times = (np.arange(night.n_epochs) * EPOCH_SECONDS / 3600).tolist()
        curves = [
            Curve("Scored", times, scored.astype(float).tolist()),
            Curve("Asleep, by the stager", times[: len(asleep)], asleep.tolist()),
        ]
        plot, measure = Plot(curves, "Time (h)", "Probability"), "fraction of the night"
        yield finding(night, None, "scoring-short", float(fraction), measure, message, plot)
