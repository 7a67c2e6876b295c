"""Scorings that are missing, short, shifted, or of another night."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....quality.clean_epochs import EPOCH_SECONDS
from ....viz.cohort.plots import Curve, Plot
from ....viz.formatting import listing
from ..findings import Found
from ..measures.band_powers import decode_levels
from ..measures.excerpts import Floats
from ..summary import NO_STAGE, NightSummary, ScoringSummary
from .cohort import MIN_AGREEING
from .lags import Fit, StagedCohort, Stages, contradicted, fit_at_every_lag
from .spectra import misleads_stager
from .timing import NEAR_LAGS, follows_spectrum, log_likelihoods, sharpest_lag, shows_shift

#: With fewer epochs than this, or less variety of stages, nothing is compared.
MIN_EPOCHS, MIN_VARIETY = 40, 0.1
#: A stager that fails gives one stage nearly throughout, so it alone discredits a scoring only
#: from this variety. Whole nights have about twice as much.
MIN_TRUSTED_VARIETY = 0.2
#: A scoring fits from this correlation, where the best of all lags or nights must also exceed
#: chance by so many standard deviations.
MIN_FIT, MIN_SEARCHED_Z = 0.5, 5.0
#: So many will do for a far lag that the spectrum bears out.
MIN_FAR_Z = 4.0
#: Where it lies, a scoring is no better than chance below this many.
MIN_OWN_Z = 2.5
#: The correlations of stages and of their detail that a weak stager gives with the right scoring.
#: A scoring is called foreign only if those would have stood out by so many standard deviations.
WEAK_FIT, MIN_POWER_Z = (0.6, 0.35), 3.5
#: A correlation that is higher by this much is clearly better.
CLEAR_GAIN = 0.2
#: Epochs by which a scorer and a stager may differ on each step of one gradual descent into sleep.
MAX_GRADUAL_LAG = 8
#: The stager contradicts a right scoring in under the first fraction of epochs, with few
#: exceptions, and a foreign one mostly in more than the second.
MAX_OWN_CONTRADICTED, MIN_FOREIGN_CONTRADICTED = 0.1, 0.25
#: A scoring is short below this fraction of the recording, if so many epochs of sleep lie outside
#: it. One that leaves out only wake, as from lights off to lights on, is whole.
MIN_SCORED_FRACTION, MIN_UNSCORED_SLEEP = 0.8, 30
#: Whatever lies outside it, a scoring is short below this fraction and so many hours.
MIN_BRIEF_FRACTION, MIN_NIGHT_HOURS = 2 / 3, 4


def check_absent_scorings(
    nights: Sequence[NightSummary], rivals: Mapping[str, Sequence[str]], unpaired: Sequence[str]
) -> Iterator[Found]:
    """Yield the nights without a scoring, unless the cohort has none at all."""
    n_scored = sum(bool(night.scoring or night.scoring_error) for night in nights)
    for night in nights:
        if night.scoring_error:
            yield Found(night.name, None, "unreadable", 0, "epochs read", night.scoring_error)
        elif files := rivals.get(night.name):
            message = f"Names do not tell whether its scoring is {' or '.join(files)}."
            if len(files) == 1:
                message = f"The name of {files[0]} fits another recording as well."
            yield Found(night.name, None, "scoring-missing", len(files), "candidates", message)
        elif (n_scored or unpaired) and not night.scoring:
            message = f"It has no scoring, where {n_scored} of {len(nights)} nights have one."
            if unpaired:
                message += f" No recording is named like {listing(unpaired, 2)}."
            yield Found(night.name, None, "scoring-missing", n_scored, "scored nights", message)


def check_scorings(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the scorings that do not fit their recordings."""
    staged = StagedCohort([night.probabilities for night in nights])
    is_proven = _stager_is_proven(nights)
    for night in nights:
        if scoring := night.scoring:
            misfit = _misfit(night, scoring, nights, staged, is_proven)
            if misfit:
                yield misfit
            if not misfit or misfit.code == "scoring-shifted":
                yield from _short(night, scoring, round(misfit.evidence) if misfit else 0)


def _stager_is_proven(nights: Sequence[NightSummary]) -> bool:
    """Whether the stager agrees with half of the scorings, and so can read this lab's EEG."""
    agrees = [
        contradicted(Stages.of_scoring(n.scoring.aligned), Stages.of_stager(n.probabilities))
        < MAX_OWN_CONTRADICTED
        for n in nights
        if n.scoring and n.scoring.aligned and n.probabilities
    ]
    return sum(agrees) >= max(MIN_AGREEING, len(agrees) / 2)


def _comparable(stages: Stages) -> bool:
    return stages.known.sum() >= MIN_EPOCHS and stages.variety >= MIN_VARIETY


def _misfit(
    night: NightSummary,
    scoring: ScoringSummary,
    nights: Sequence[NightSummary],
    staged: StagedCohort,
    stager_is_proven: bool,
) -> Found | None:
    stager, levels = Stages.of_stager(night.probabilities), decode_levels(night.band_powers)
    aligned, unaligned = map(Stages.of_scoring, (scoring.aligned, scoring.unaligned))
    # Where the clocks put the scoring mostly outside the recording, it is tried from the start.
    by_clock = 2 * aligned.known.sum() >= min(unaligned.known.sum(), night.n_epochs)
    clock = 0 if by_clock else round(scoring.clock_offset / EPOCH_SECONDS)
    stages = aligned if by_clock else unaligned
    fit = fit_at_every_lag(stages, stager) if _comparable(stages) and _comparable(stager) else None
    own, own_z, lag, best = 0.0, 0.0, None, 0.0
    if fit:
        own, own_z = float(fit.overall[fit.at(0)]), fit.z(fit.at(0))
        lag = _best_lag(fit, stages, stager, levels)
        best = own if lag is None else float(fit.overall[fit.at(lag)])
    fits_in_place = own >= MIN_FIT and own_z >= MIN_SEARCHED_Z
    doubt = None if own >= MIN_FIT else _doubt(night, stages, stager, fit, stager_is_proven)
    to_beat = max(best, own + CLEAR_GAIN)
    least_z = MIN_POWER_Z if doubt and not lag else MIN_SEARCHED_Z
    owner = None if fits_in_place else _owner(unaligned, night, nights, staged, to_beat, least_z)
    if owner:
        other, other_fit = owner
        there = other_fit.overall[other_fit.at(0)]
        message = f"{scoring.name} fits {other.name} (r = {there:.2f}), not this night"
        message += f" (r = {own:.2f})." if fit else "."
        plot = _plot({"This night": fit, "The other night": other_fit}, 0)
        code = "scoring-mismatched"
        return Found(night.name, None, code, own, "correlation", message, plot, other=other.name)
    if fit and (lag or (clock and fits_in_place)):
        late = (lag or 0) + clock
        message = (
            f"{scoring.name} comes {'about ' * (abs(lag or 0) > NEAR_LAGS)}{abs(late)} "
            f"epoch{'s' * (abs(late) > 1)} too {'late' if late > 0 else 'early'}. Once moved, "
        )
        if clock or best >= own + CLEAR_GAIN / 4:
            message += f"it fits the EEG at r = {best:.2f}"
            message += "." if clock else f" in place of {own:.2f}."
        else:
            message += "its changes of stage fall on those of the EEG's spectrum."
        plot = _plot({"This night": fit}, lag or 0)
        if lag and abs(lag) <= NEAR_LAGS:  # The stager's curve is too blunt to show it.
            plot = _timing_plot(stages, levels, lag)
        return Found(night.name, None, "scoring-shifted", late, "epochs late", message, plot)
    if not by_clock and clock:
        message = f"By its clock, {scoring.name} lies {abs(clock) / 120:.1f} h from the recording."
        return Found(night.name, None, "scoring-mismatched", clock, "epochs late", message)
    if doubt:
        message = f"{scoring.name} {doubt}"
        curve = _plot({"This night": fit}, 0) if fit else None
        return Found(night.name, None, "scoring-mismatched", own, "correlation", message, curve)
    return None


def _doubt(
    night: NightSummary, scoring: Stages, stager: Stages, fit: Fit | None, stager_is_proven: bool
) -> str | None:
    """Return what shows that a scoring which fits poorly is not in its place, if anything does."""
    if any(misleads_stager(c) for c in night.channels if c.name in night.staged_from):
        return None
    if follows_spectrum(scoring, decode_levels(night.band_powers)):
        return None  # Then it is the stager that is wrong.
    is_varied = stager.variety >= MIN_TRUSTED_VARIETY
    share = contradicted(scoring, stager)
    is_long = min(scoring.known.sum(), stager.known.sum()) >= MIN_EPOCHS
    # A noisy lead looks like wake throughout, however well the stager does on the others.
    sees_sleep = stager.values[:, 1:].sum() > stager.values[:, 0].sum()
    is_trusted = is_varied or (stager_is_proven and sees_sleep)
    if share >= MIN_FOREIGN_CONTRADICTED and is_long and is_trusted:
        return f"is plainly at odds with the EEG in {share:.0%} of its epochs."
    if fit and is_varied:
        zero = fit.at(0)
        if fit.z(zero) < MIN_OWN_Z and fit.z(zero, WEAK_FIT) >= MIN_POWER_Z:
            return f"fits the EEG no better than chance (r = {fit.overall[zero]:.2f}), at any lag."
    return None


def _best_lag(fit: Fit, scoring: Stages, stager: Stages, levels: Floats) -> int | None:
    """Return the lag at which a scoring fits, if that is clearly better than none."""
    at, zero = int(np.argmax(fit.overall + fit.detail)), fit.at(0)
    coarse = int(fit.lags[at])
    if fit.overall[at] < MIN_FIT:
        return None
    is_far = abs(coarse) > MAX_GRADUAL_LAG
    if is_far and (
        fit.z(at) < MIN_FAR_Z or contradicted(scoring, stager, coarse) > MIN_FOREIGN_CONTRADICTED
    ):
        at, coarse, is_far = zero, 0, False  # Some lag of any scoring fits by chance.
    lag = sharpest_lag(scoring, levels, coarse)
    gain = fit.overall[at] - fit.overall[zero]
    if is_far:
        gain = max(gain, (fit.detail[at] - fit.detail[zero]) / 2)
    if abs(coarse) > NEAR_LAGS and gain >= CLEAR_GAIN and fit.z(at) >= MIN_SEARCHED_Z:
        return lag
    return lag if fit.overall[at] >= MIN_FIT and shows_shift(scoring, levels, lag) else None


def _owner(
    scoring: Stages,
    night: NightSummary,
    nights: Sequence[NightSummary],
    staged: StagedCohort,
    to_beat: float,
    least_z: float,
) -> tuple[NightSummary, Fit] | None:
    """Return the other night that a scoring fits best, if it fits better than ``to_beat``."""
    if not _comparable(scoring):
        return None
    scores = staged.correlations(scoring) * [other is not night for other in nights]
    if scores.max() < max(to_beat, MIN_FIT):
        return None
    other = nights[int(scores.argmax())]
    fit = fit_at_every_lag(scoring, Stages.of_stager(other.probabilities))
    return (other, fit) if fit.z(fit.at(0)) >= least_z else None


def _short(night: NightSummary, scoring: ScoringSummary, late: int) -> Iterator[Found]:
    epochs = np.flatnonzero([mark != NO_STAGE for mark in scoring.aligned])
    if late:  # Shifted epochs may have fallen off the recording, and are scored all the same.
        epochs = np.flatnonzero([mark != NO_STAGE for mark in scoring.unaligned])
        epochs += round(scoring.clock_offset / EPOCH_SECONDS) - late
    scored = np.isin(np.arange(night.n_epochs), epochs)
    if night.n_epochs < MIN_EPOCHS / 2 or (fraction := scored.mean()) >= MIN_SCORED_FRACTION:
        return
    stager = Stages.of_stager(night.probabilities).values[: night.n_epochs]
    asleep = stager[:, 1:].sum(axis=1)
    left_out = int((asleep[~scored[: len(asleep)]] > 0.5).sum())
    hours = scored.sum() * EPOCH_SECONDS / 3600
    if left_out >= MIN_UNSCORED_SLEEP or (
        fraction < MIN_BRIEF_FRACTION and hours < MIN_NIGHT_HOURS
    ):
        message = f"{scoring.name} covers {scored.sum()} of {night.n_epochs} epochs."
        if left_out:
            message += f" The stager finds {left_out / 2:g} minutes of sleep in the rest."
        times = (np.arange(night.n_epochs) * EPOCH_SECONDS / 3600).tolist()
        curves = [
            Curve("Scored", times, scored.astype(float).tolist()),
            Curve("Asleep, by the stager", times[: len(asleep)], asleep.tolist()),
        ]
        plot, measure = Plot(curves, "Time (h)", "Probability"), "fraction of the night"
        yield Found(night.name, None, "scoring-short", float(fraction), measure, message, plot)


def _plot(fits: Mapping[str, Fit | None], lag: int) -> Plot:
    reach = max(60, 3 * abs(lag) // 2)
    curves = []
    for name, fit in fits.items():
        if fit:
            near = (np.abs(fit.lags) <= reach) & (fit.overall != 0)
            curves.append(Curve(name, fit.lags[near].tolist(), fit.overall[near].tolist()))
    return Plot(curves, "Epochs by which the scoring is late", "Correlation", 0.0)


def _timing_plot(scoring: Stages, levels: Floats, lag: int) -> Plot:
    lags = list(range(min(lag, 0) - NEAR_LAGS, max(lag, 0) + NEAR_LAGS + 1))
    curve = Curve("This night", lags, log_likelihoods(scoring, levels, lags).sum(axis=1).tolist())
    return Plot([curve], "Epochs by which the scoring is late", "Log likelihood", 0.0)
