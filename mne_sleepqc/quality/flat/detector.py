"""Telling grounded input from a live channel that happens to hold still."""

from __future__ import annotations

import math
from itertools import pairwise
from statistics import median

import numpy as np

from ...signals.recording import BRAIN_ROLES, Signal
from ..core.blocks import Excerpts, overlap_samples
from ..core.first_pass import HABITUAL_HOLD, WHITE, Activity
from ..core.intervals import NO_SPANS, Spans, join, merge, overlap, runs
from ..core.window_extrema import Cells, cell_samples
from .constant_runs import MIN_CELLS, constant_runs, quiet_cells

#: Changes of code that the signal beside a run makes in the same time: exp(-20) is no chance.
MIN_CHANGES = 20
#: A coarse channel slides into a hold by single steps. A change of this many is a switch.
JUMP_STEPS = 2.5
#: Samples on each side of a run in which to look for that change.
EDGE_SAMPLES = 4
#: Without a switch, a hold must outlast this many changes, and any pause that a live channel
#: makes: a suppressed EEG's, or for the rest an apnoea.
GENTLE_CHANGES = 100
GENTLE_BRAIN_SECONDS, GENTLE_SECONDS = 10, 120
#: Shorter holds, this many of which show that holding is the channel's habit.
RIVALS = 5
#: Factor within which the noises of two quiet stretches are the same.
SAME_FLOOR = 1.5
#: Longest ordinary breath.
CYCLE_SECONDS = 8
#: Longest stretch beside a run whose changes are counted.
FLANK_SECONDS = 30
#: SD of "a code or two" of noise, in steps, with room for the error of its estimate.
NOISE_STEPS = 2.5
#: A fine converter resolves the amplifier's own noise, which stays below this share of a signal.
AMPLIFIER_NOISE = 1 / 80
#: Filters smear a switch and colour the noise, but leave this little of the signal.
SILENCE = 1 / 250
#: The same where the codes are lost, and with them the measure of "a code or two".
FILTERED_SILENCE = 1 / 40
#: Times that the live signal must exceed the noise. Muscles relax, breathing pauses and the heart
#: rests between beats, so only for EEG and EOG can less do, and only over several seconds.
CONTRAST, BRAIN_CONTRAST, BRAIN_SECONDS = 10, 3, 4
#: Means at this rate hold what a low-pass for EEG spares, and hardly any mains hum.
PASSBAND_RATE = 50
#: Time over which such a low-pass smears a switch.
SMEAR_SECONDS = 0.04
#: Cells that one blip or NaN can spoil without ending a grounded stretch.
BLIP_CELLS = 2
#: Share of live probes below which a channel has no ordinary activity to compare with.
LIVE_SHARE = 0.03
#: Seconds beside a noisy stretch that show the live signal.
BESIDE_SECONDS = 0.5


class GroundDetector:
    """Collects candidates from blocks in any order, then judges each by its surroundings."""

    def __init__(self, signal: Signal, activity: Activity, step: float, seconds: float) -> None:
        self._signal, self._step = signal, step
        self._brain = signal.role in BRAIN_ROLES
        self._contrast = BRAIN_CONTRAST if self._brain else CONTRAST
        self._shortest = max(math.ceil(round(seconds * signal.sfreq, 6)), MIN_CHANGES)
        self._typical = self._typical_spread(activity)
        noise = NOISE_STEPS * step
        if math.isfinite(self._typical) and activity.hold > HABITUAL_HOLD:
            noise = 0
        elif math.isfinite(self._typical):
            noise = min(max(noise, AMPLIFIER_NOISE * self._typical), self._typical / self._contrast)
        #: The largest SD that counts as no signal. Below half a step it is a coarse channel's blip.
        self._noise = noise if noise >= step / 2 else 0.0
        self._runs: list[np.ndarray] = [np.empty((0, 3), dtype=np.int64)]
        self._cells: list[np.ndarray] = [np.empty((0, 3))]

    def _typical_spread(self, activity: Activity) -> float:
        """Return the SD of an ordinary live second: infinite where the channel is all noise."""
        spread = activity.spread
        if self._brain and spread.size:
            spread = spread[(spread > NOISE_STEPS * self._step) | (activity.smoothness > WHITE)]
            white = np.median(activity.smoothness) < WHITE / 2
            if white and spread.size < LIVE_SHARE * activity.spread.size:
                return math.inf
        return float(np.median(spread)) if spread.size else 0.0

    def look(self, cells: Cells) -> None:
        """Keep one block's candidates."""
        # A run that the block's end cuts is at least as long as the overlap.
        found = constant_runs(cells, min(self._shortest, overlap_samples(self._signal.sfreq)))
        if found.size:
            self._runs.append(found)
        if self._noise:
            self._cells.append(quiet_cells(cells, self._noise))

    def constant_runs(self) -> np.ndarray:
        """Return the start, stop and code of each long run of one code."""
        parts = np.concatenate(self._runs)
        parts = parts[np.argsort(parts[:, 0])]
        # The parts of one run overlap, whereas the next run only touches it.
        found = merge(parts[:, :2], within=-1)
        levels = parts[np.searchsorted(parts[:, 0], found[:, 0]), 2]
        return np.column_stack([found, levels])

    def finish(self, overflow: Spans, read: Excerpts) -> Spans:
        """Return the grounded stretches that are not overflow."""
        held = self.constant_runs()[:, :2]
        lengths = held[:, 1] - held[:, 0]
        whole = lengths == self._signal.n_samples
        held = held[(lengths >= self._shortest) | whole]
        held = self._without_rhythm(held[overlap(held, overflow) == 0])
        lengths = np.sort(held[:, 1] - held[:, 0])
        exact = held[[self._is_switched(a, b, lengths, read) for a, b in held.tolist()]]
        return join([exact, self._without_rhythm(self._noisy_spans(overflow, exact, read))])

    def _without_rhythm(self, spans: Spans) -> Spans:
        """Drop the rests that recur with every breath or beat."""
        if self._brain:
            return spans
        lengths, keep = spans[:, 1] - spans[:, 0], np.ones(len(spans), dtype=bool)
        series = runs(np.diff(spans[:, 0]) < CYCLE_SECONDS * self._signal.sfreq) + np.array([0, 1])
        for first, stop in series[series[:, 1] - series[:, 0] >= RIVALS]:
            keep[first:stop] = lengths[first:stop] > 2 * np.median(lengths[first:stop])
        return spans[keep]

    def _is_switched(self, start: int, stop: int, lengths: np.ndarray, read: Excerpts) -> bool:
        length, sfreq = stop - start, self._signal.sfreq
        reach = min(length, max(round(FLANK_SECONDS * sfreq), 4 * MIN_CHANGES))
        # Each flank runs away from the run, and begins with the run's own code.
        flanks = [read(start - reach, start + 1)[::-1], read(stop - 1, stop + reach)]
        steps = [np.abs(np.diff(flank)) for flank in flanks]
        known = np.concatenate(steps)
        known = known[~np.isnan(known)]
        if not known.size:
            return True
        changes = length * np.count_nonzero(known) / known.size
        # A pause between breaths or beats is left gently, however fast the signal then gets.
        edge = EDGE_SAMPLES if self._brain else 1
        if any((side[:edge] >= JUMP_STEPS * self._step).any() for side in steps):
            # In a channel that holds every value, the jumps are all the changes there are.
            return bool(changes >= MIN_CHANGES)
        if stop == self._signal.n_samples and self._noise:
            return bool(changes >= MIN_CHANGES)  # The last value, held to fill the file.
        pause = GENTLE_BRAIN_SECONDS if self._brain else GENTLE_SECONDS
        # Chance holds come in all lengths, so the longest has many that are nearly as long.
        rivals = np.diff(np.searchsorted(lengths, [length / 10, length / 2]))[0]
        return bool(changes >= GENTLE_CHANGES and length >= pause * sfreq and rivals < RIVALS)

    def _noisy_spans(self, overflow: Spans, exact: Spans, read: Excerpts) -> Spans:
        cells = np.concatenate(self._cells)
        if len(cells) < MIN_CELLS:
            return NO_SPANS
        numbers, means, variances = cells[np.argsort(cells[:, 0])].T
        size = cell_samples(self._signal.sfreq)
        linked = (np.diff(numbers) <= 1 + BLIP_CELLS) & (np.abs(np.diff(means)) <= 2 * self._noise)
        groups = runs(linked) + np.array([0, 1])
        groups = groups[groups[:, 1] - groups[:, 0] >= MIN_CELLS]
        spans = (numbers[groups - [0, 1]] + [0, 1]).astype(np.int64) * size
        lengths = spans[:, 1] - spans[:, 0]
        # What is left of an exact run's two end cells is live signal.
        free = (overlap(spans, overflow) < lengths / 2) & (lengths - overlap(spans, exact) > size)
        found, rests = [], []
        for (first, last), (start, stop) in zip(groups[free], spans[free], strict=True):
            level = median(means[first:last].tolist())
            # Medians, since the cell at either end may hold a little of the live signal.
            noise = math.sqrt(
                median((variances[first:last] + (means[first:last] - level) ** 2).tolist())
            )
            if noise > self._noise:
                continue
            if span := self._bound(start, stop, level, noise, read):
                found.append((*span, noise))
            else:
                rests.append(noise)
        *ends, noises = np.array(found).reshape(-1, 3).T
        spans = np.column_stack(ends).astype(np.int64)
        return spans if self._brain else spans[~_is_usual_floor(noises, np.sort(rests))]

    def _bound(
        self, start: int, stop: int, level: float, measured: float, read: Excerpts
    ) -> tuple[int, int] | None:
        """Find a noisy stretch's ends to the sample; None unless live signal switches off there."""
        size = cell_samples(self._signal.sfreq)
        noise = max(measured, self._step / 2)
        beside = max(round(BESIDE_SECONDS * self._signal.sfreq), size)
        start, stop = start + size, stop - size
        flanks = [
            read(start - 3 * size - beside, start)[::-1],
            read(stop, stop + 3 * size + beside),
        ]
        quiet, switched, abrupt = [], [], False
        for flank in flanks:
            deviation = flank - level
            quiet.append(_length_of_noise(deviation[: 3 * size], noise))
            live = deviation[quiet[-1] :][:beside]
            live = live[~np.isnan(live)]
            if live.size < size:
                continue
            if math.sqrt(live @ live / live.size) < self._contrast * noise:
                return None
            edge = [0, *live[: min(EDGE_SAMPLES, size // 8)].tolist()]
            switched.append(any(abs(b - a) >= CONTRAST * noise for a, b in pairwise(edge)))
            smeared = live[: math.ceil(SMEAR_SECONDS * self._signal.sfreq)]
            abrupt = abrupt or np.abs(smeared).max() >= CONTRAST * noise
        start, stop = start - quiet[0], stop + quiet[1]
        if stop - start < max(self._shortest, MIN_CELLS * size):
            return None
        long = round(BRAIN_SECONDS * self._signal.sfreq)
        faint = CONTRAST * noise <= self._typical
        inside = read(start + 1, min(stop - 1, start + 2 * long + MIN_CELLS * size)) - level
        white = _is_white(inside, noise)
        if not self._brain:
            # An apnoea or a muscle's rest begins and ends gradually.
            grounded = white and all(switched)
        elif white and measured > 0:
            grounded = faint or stop - start >= long
        else:
            # Suppressed EEG, and an amplifier that recovers from overload, also fade in or out.
            share = SILENCE if self._signal.quantised else FILTERED_SILENCE
            silent = max(measured, self._step / 10) <= share * self._typical < math.inf
            grounded = silent or (faint and switched == [True, True])
            if faint and abrupt and not grounded and measured > 0:
                # A recorder's low-pass colours the noise, but leaves it white in the EEG's band.
                grounded = _is_white_in_passband(inside, noise, self._signal.sfreq)
        return (start, stop) if grounded else None


def _is_usual_floor(noises: np.ndarray, rests: np.ndarray) -> np.ndarray:
    """Return which noises the channel also sinks to by itself, as between two twitches."""
    bounds = noises[:, np.newaxis] * [1 / SAME_FLOOR, SAME_FLOOR]
    alike = rests.searchsorted(bounds[:, 1], "right") - rests.searchsorted(bounds[:, 0])
    return alike >= max(RIVALS, noises.size / 2)


def _is_white(deviation: np.ndarray, noise: float) -> bool:
    return _correlations(deviation, noise, [1])[0] <= 1


def _is_white_in_passband(deviation: np.ndarray, noise: float, sfreq: float) -> bool:
    n = max(round(sfreq / PASSBAND_RATE), 1)
    means = deviation[: deviation.size // n * n].reshape(-1, n).mean(axis=1)
    # At this rate alpha and spindles show only at the second lag.
    return all(abs(correlation) <= 1 for correlation in _correlations(means, noise, [1, 2]))


def _correlations(deviation: np.ndarray, noise: float, lags: list[int]) -> list[float]:
    """Return the autocorrelation at each lag, as a multiple of the most that white noise has."""
    # One blip would make any signal look white.
    deviation = np.clip(deviation[~np.isnan(deviation)], -4 * noise, 4 * noise)
    deviation -= deviation.mean()
    # The autocorrelation of white noise scatters by one over the root of its length.
    bound = max(WHITE, 3.5 / math.sqrt(deviation.size)) * (deviation @ deviation)
    return [float(deviation[k:] @ deviation[:-k] / bound) if bound else 0.0 for k in lags]


def _length_of_noise(deviation: np.ndarray, noise: float) -> int:
    """Return the likeliest point at which noise gives way to something several times larger."""
    # Each sample within 2.5 SD speaks for noise; a cap keeps one spike or NaN from deciding.
    support = np.fmax(1 - (deviation / (2.5 * noise)) ** 2, -8).cumsum()
    return int(support.argmax()) + 1 if (support > 0).any() else 0
