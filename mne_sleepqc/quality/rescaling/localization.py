"""When in the night a channel has a comb."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...kernels.codes import score_codes
from ...signals.recording import Recording, Signal
from ..core.blocks import Block, scan
from ..core.first_pass import CORE_CODES, ChannelStatistics
from ..core.histogram import Histogram, HistogramSum, between, body_quantiles, combine, count_codes
from ..core.intervals import NO_SPANS, Spans, overlap, runs
from .code_spacing import MIN_CODES
from .comb_spectrum import Comb, fit_comb, smoothing_width, strongest_lines

#: Central codes of the whole night that are searched: enough samples even in a 24-bit channel.
NIGHT_CODES = 4096
#: Smoothing widths from the centre that hold nearly all samples; eight span the middle half.
CORE_WIDTHS = 12
#: Lines this close, in cycles per code, are the same comb.
SAME_LINE = 0.004
#: Most combs of different gains that are looked for in one channel.
MAX_COMBS = 3
#: Resolution in time, stretched for slow channels and for recordings of many days.
FRAME_SECONDS, MIN_FRAME_SAMPLES, MAX_FRAMES = 2, 64, 1 << 14
#: Log-likelihood that a comb's start or end must gain; chance gives exp(-12) of them a frame.
SWITCH_COST = 12.0
#: A gain is changed by hand or between files, so never for less than this.
SHORTEST_SECONDS = 10
#: Rounds of estimating the comb's strength from its frames, and the frames from its strength.
ROUNDS = 3
#: Scores are summed as whole multiples of its inverse, so that every order gives the same sum.
SCORE_UNIT = 1 << 16


@dataclass(frozen=True)
class CombCandidate:
    """A comb, and the stretches whose histograms show it."""

    comb: Comb
    spans: Spans
    width: int
    #: Of the channel's live samples.
    night: Histogram


@dataclass(frozen=True)
class Rescaled:
    """Stretches with a comb, and the gain that made it."""

    spans: Spans
    step: float


def _fit(histogram: Histogram, width: int, *, diluted: bool) -> Comb | None:
    """Look for a comb in the centre of an exact histogram."""
    if histogram.width > 1 or histogram.codes.size < MIN_CODES:
        return None
    centre = body_quantiles(histogram, 0.5)[0]
    reach = min(CORE_WIDTHS * width, NIGHT_CODES // 2)
    core = between(histogram, centre - reach, centre + reach)
    size = max(1 << int(core.codes[-1] - core.codes[0]).bit_length(), 256)
    return fit_comb(core, size, width, diluted=diluted)


def find_comb_candidates(
    stats: ChannelStatistics, live: Histogram, signal: Signal
) -> list[CombCandidate]:
    """Return the combs in the histograms of the night's windows, or else of the whole night."""
    if live.codes.size < MIN_CODES:
        return []
    width = smoothing_width(live)
    candidates = _window_candidates(stats, live, signal, width) if len(stats.cores) > 1 else []
    if not candidates and (comb := _fit(live, width, diluted=True)):
        return [CombCandidate(comb, np.array([[0, signal.n_samples]]), width, live)]
    return candidates


def _window_candidates(
    stats: ChannelStatistics, live: Histogram, signal: Signal, width: int
) -> list[CombCandidate]:
    size = min(1 << (CORE_WIDTHS * width).bit_length(), CORE_CODES)
    first = (CORE_CODES - size) // 2
    lines = strongest_lines(stats.cores[:, first : first + size], width)

    def core(window: int) -> Histogram:
        present = np.flatnonzero(stats.cores[window])
        codes = (present + stats.core_origins[window]).astype(np.int32)
        return Histogram(codes, stats.cores[window, present].astype(np.int64))

    open_ = lines.amplitude > 0
    candidates = []
    for _ in range(MAX_COMBS):
        if not open_.any():
            break
        seed = int(np.where(open_, lines.amplitude, 0).argmax())
        alike = open_ & (np.abs(lines.frequency - lines.frequency[seed]) < SAME_LINE)
        open_ &= ~alike
        comb = fit_comb(core(seed), size, width, diluted=True)
        if comb is None:
            continue
        alike &= lines.amplitude > lines.amplitude[seed] / 2
        pooled = _fit(
            combine([core(i) for i in np.flatnonzero(alike).tolist()]), width, diluted=True
        )
        seconds = (np.flatnonzero(alike)[:, np.newaxis] + [0, 1]) * stats.window_seconds
        spans = np.round(seconds * signal.sfreq).astype(np.int64)
        candidates.append(CombCandidate(pooled or comb, spans, width, live))
    return candidates


def locate(
    recording: Recording, candidates: dict[int, list[CombCandidate]], n_jobs: int
) -> dict[int, list[Rescaled]]:
    """Bound each candidate in time, and keep those whose stretches do hold a comb."""
    found: dict[int, list[Rescaled]] = {index: [] for index in candidates}
    # The first round works from a diluted comb; the second, from the stretches that it found.
    for last in (False, True):
        bounded = _bound(recording, candidates, n_jobs)
        candidates = {}
        parts = {
            index: some
            for index, of in bounded.items()
            if (some := [s for s in of if not _is_whole(s, recording.signals[index])])
        }
        counted = _count(recording, parts, n_jobs)
        for index, of in bounded.items():
            signal = recording.signals[index]
            pairs = [(s, s.night) for s in of if _is_whole(s, signal)] + counted.get(index, [])
            for candidate, histogram in pairs:
                whole = _is_whole(candidate, signal)
                comb = _fit(histogram, candidate.width, diluted=not (last or whole))
                if comb and not (last or whole):
                    candidates.setdefault(index, []).append(replace(candidate, comb=comb))
                elif comb and comb.step:
                    found[index].append(Rescaled(candidate.spans, comb.step))
    return found


def _is_whole(candidate: CombCandidate, signal: Signal) -> bool:
    return candidate.spans.tolist() == [[0, signal.n_samples]]


def _bound(
    recording: Recording, candidates: dict[int, list[CombCandidate]], n_jobs: int
) -> dict[int, list[CombCandidate]]:
    """Return the candidates with the spans in which their samples follow the comb."""
    scorers = {i: [_Scorer(s, recording.signals[i]) for s in of] for i, of in candidates.items()}

    def score(index: int, block: Block) -> list[tuple[int, np.ndarray]]:
        return [scorer.look(block) for scorer in scorers[index]]

    for index, parts in scan(recording, list(scorers), score, n_jobs):
        for scorer, part in zip(scorers[index], parts, strict=True):
            scorer.add(*part)
    return {index: [scorer.finish() for scorer in of] for index, of in scorers.items()}


def _count(
    recording: Recording, candidates: dict[int, list[CombCandidate]], n_jobs: int
) -> dict[int, list[tuple[CombCandidate, Histogram]]]:
    """Return each candidate with the histogram of its spans, near the comb's codes."""

    def count(candidate: CombCandidate, block: Block) -> Histogram:
        parts = np.clip(candidate.spans - block.start, 0, block.size)
        total = combine([count_codes(block.codes[a:b]) for a, b in parts if b > a], block.size)
        middle = candidate.comb.origin + candidate.comb.pattern.size // 2
        return between(total, middle - NIGHT_CODES, middle + NIGHT_CODES)

    tallies = {index: [HistogramSum() for _ in of] for index, of in candidates.items()}
    for index, parts in scan(
        recording,
        list(candidates),
        lambda i, block: [count(s, block) for s in candidates[i]],
        n_jobs,
    ):
        for tally, part in zip(tallies[index], parts, strict=True):
            tally.add(part)
    return {
        index: [
            (candidate, tally.total()) for candidate, tally in zip(of, tallies[index], strict=True)
        ]
        for index, of in candidates.items()
    }


class _Scorer:
    """Scores each frame by how much its codes favour the comb's teeth."""

    def __init__(self, candidate: CombCandidate, signal: Signal) -> None:
        self._candidate, self._signal = candidate, signal
        shortest = max(round(FRAME_SECONDS * signal.sfreq), MIN_FRAME_SAMPLES)
        self._frame = max(shortest, -(-signal.n_samples // MAX_FRAMES))
        self._pattern = np.rint(candidate.comb.pattern * SCORE_UNIT).astype(np.int32)
        #: Per frame, the sum of its samples' scores and the number that have one.
        self._sums = np.zeros((2, -(-signal.n_samples // self._frame)))

    def look(self, block: Block) -> tuple[int, np.ndarray]:
        first, stop = block.start // self._frame, block.start + block.size
        cuts = np.arange(first * self._frame, stop + self._frame, self._frame, dtype=np.int64)
        cuts = (cuts - block.start).clip(0, block.size)
        # A held code is one piece of evidence, however long it is held.
        codes = block.extended[: block.size + 1]
        sums = score_codes(codes, self._pattern, self._candidate.comb.origin, cuts)
        return first, sums / [[SCORE_UNIT], [1]]

    def add(self, first: int, sums: np.ndarray) -> None:
        self._sums[:, first : first + sums.shape[1]] += sums

    def finish(self) -> CombCandidate:
        score, count = self._sums
        frames = (np.arange(score.size)[:, np.newaxis] + [0, 1]) * self._frame
        combed = overlap(frames, self._candidate.spans) > 0
        for _ in range(ROUNDS):
            if score[combed].sum() <= 0:
                return replace(self._candidate, spans=NO_SPANS)
            strength = score[combed].sum() / count[combed].sum()
            # Neighbouring frames differ only by noise, wherever the comb is.
            residual = np.diff(score - strength * count) ** 2
            noise = residual.sum() / max(2 * count.sum(), 1) + strength / 20
            support = strength * (score - strength / 2 * count) / noise
            # No frame alone decides, since a slow signal's samples are not independent.
            settled, combed = combed, _likeliest_states(np.clip(support, -SWITCH_COST, SWITCH_COST))
            if np.array_equal(settled, combed):
                break
        spans = np.minimum(runs(combed) * self._frame, self._signal.n_samples)
        shortest = min(SHORTEST_SECONDS * self._signal.sfreq, self._signal.n_samples)
        return replace(self._candidate, spans=spans[spans[:, 1] - spans[:, 0] >= shortest])


def _likeliest_states(support: np.ndarray) -> np.ndarray:
    """Return the two-state path with the most support, less the cost of its switches (Viterbi)."""
    lead, leads, cost = 0.0, [], SWITCH_COST
    for gain in support.tolist():
        lead = (cost if lead > cost else -cost if lead < -cost else lead) + gain
        leads.append(lead)
    forward = np.array(leads)
    # A frame is settled where one state leads by more than a switch; the others follow the next.
    settled = np.abs(forward) > SWITCH_COST
    settled[-1] = True
    positions = np.flatnonzero(settled)
    return forward[positions[np.searchsorted(positions, np.arange(forward.size))]] > 0
