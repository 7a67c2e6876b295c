"""Where the histogram suggests a rail. Plateaus in time then confirm or refute it.

Each side is judged alone, on codes multiplied by its sign, so that outward is always up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...signals.recording import Signal
from ..core.first_pass import Survey
from ..core.histogram_ops import body_quantiles

#: Distinct codes that may lie beyond a sharp rail as strays, and how many if all lie far beyond.
NEAR_STRAYS, FAR_STRAYS = 3, 32
#: Share of its distance from the centre by which a stray is far from a rail.
FAR = 0.1
#: Samples just beyond an edge are strays, and not the edge's own noise, below this share of it.
STRAY_SHARE = 0.02
#: Steps inside an edge that set the count to expect at it.
INNER_STEPS = 8
#: A smooth peak spends at most 4 times as long on its top code as on each of the next eight.
PILE_RATIO = 6
#: A tail that thins out toward its edge cannot end in a rise, so there a lower pile is suspect.
FAINT_PILE_RATIO = 2.5
#: Fewest samples at an edge that may be a rail; one fewer where a converter's range ends there.
MIN_PILE = 4
#: Log-likelihood ratio of an excess worth a look: about 4.5 SD.
MIN_EVIDENCE = 10
#: Fewest steps from the centre to a diffuse rail; closer in, quantisation makes the plateaus.
MIN_STEPS_OUT = 16
#: Widest band, as a share of the distance from the centre, that is still one level.
WIDEST_BAND = 0.2
#: How far a rail may drift over a night, as a share of its distance from the centre.
DRIFT = 0.25
#: Times a lobe's own samples that may lie beyond it: ringing, and a drifting rail's other levels.
OVERSHOOT_RATIO = 6
#: Bins of the search, which resolve the distance from the centre to better than 0.1%.
SEARCH_BINS = 2048
#: Most narrow lobes, and most wide ones, that are looked at in time.
MAX_LOBES = 6
#: Widest narrow lobe, as a share of the distance from the centre. The single levels of a drifting
#: rail are narrow, and would be lost in the one wide lobe that they add up to.
NARROW = 0.01
#: Width of the approach to a band, in widths of the band.
APPROACH = 3


@dataclass(frozen=True)
class Band:
    """Outward codes from ``inner`` to ``outer``, both included."""

    inner: int
    outer: int

    @property
    def width(self) -> int:
        """Number of codes."""
        return self.outer - self.inner + 1


@dataclass(frozen=True)
class Side:
    """The suspects on one side of a histogram."""

    #: -1 for the low side and 1 for the high one.
    sign: int
    centre: int
    step: float
    #: The outermost bin, strays aside, if samples pile up in it.
    pile: Band | None
    #: Whether the pile is no higher than the top of one slow wave could make it.
    faint: bool
    lobes: tuple[Band, ...]
    #: The code from which outward the samples are needed to judge the suspects.
    threshold: int
    #: How many samples that is, and the outermost code of all the others.
    n_samples: int
    rest: int


def converter_limits(header_range: tuple[int, int] | None, sign: int) -> set[int]:
    """Return the outward codes at which the header's range, or any converter's, ends."""
    # Converters have at least 8 bits; some writers keep their range symmetric.
    limits = {2**bits - less for bits in range(7, 25) for less in (0, 1)}
    return limits | {max(sign * limit for limit in header_range)} if header_range else limits


def find_suspects(survey: Survey, signal: Signal, sign: int, step: float) -> Side | None:
    """Return the piles and lobes on one side, or None where its tail just thins out."""
    histogram = survey.histogram
    codes = sign * histogram.codes[::sign].astype(np.int64)
    codes -= (histogram.width - 1) * (sign < 0)
    counts = histogram.counts[::sign]
    step = max(step, histogram.width)
    centre, shoulder = (sign * code for code in body_quantiles(histogram, 0.5, 0.5 + sign * 0.2))
    limits = converter_limits(signal.header_range, sign)
    at, faint = _find_pile(codes, counts, centre, step, limits)
    # A channel that holds its codes by habit piles them up wherever it comes to rest.
    faint = faint or (survey.activity.is_still(step) and at is not None and codes[at] not in limits)
    pile = None if at is None else Band(int(codes[at]), int(codes[at]) + histogram.width - 1)
    outward = slice(int(np.searchsorted(codes, centre)), at)
    lobes = _find_lobes(codes[outward], counts[outward], centre, shoulder, step)
    bands = [*lobes, pile] if pile else lobes
    if not bands:
        return None
    threshold = min(
        min(band.inner - APPROACH * band.width, band.inner - int(DRIFT * (band.inner - centre)))
        for band in bands
    )
    first = int(np.searchsorted(codes, threshold))
    n_samples, rest = int(counts[first:].sum()), int(codes[max(first - 1, 0)])
    return Side(sign, centre, step, pile, faint, tuple(lobes), threshold, n_samples, rest)


def _excess(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the Poisson log-likelihood ratio of counts above their expectation."""
    count = np.maximum(count, expected)
    return count * np.log(count / expected) - (count - expected)


def _find_pile(
    codes: np.ndarray, counts: np.ndarray, centre: int, step: float, limits: set[int]
) -> tuple[int | None, bool]:
    """Return the innermost bin that is piled up with only strays beyond, and whether faintly."""
    last = codes.size - 1
    first, rarest = max(last - FAR_STRAYS, 1), int(counts.min())
    for at in first + np.flatnonzero(counts[first:] >= MIN_PILE - 1):
        code, count = int(codes[at]), int(counts[at])
        if at < last:
            gap = codes[at + 1] - code
            far = gap > max(FAR * (code - centre), 2 * INNER_STEPS * step)
            few = last - at <= NEAR_STRAYS and counts[at + 1 :].sum() <= STRAY_SHARE * count
            if code <= centre or not (far or few):
                continue
        inner = counts[max(at - INNER_STEPS, 0) : at]
        distances = (code - codes[max(at - INNER_STEPS, 0) : at]) / step
        # A thin tail has gaps by chance, so the nearest codes that do occur have a say too.
        density = max(
            inner[distances <= INNER_STEPS + 0.5].sum() / INNER_STEPS, inner.sum() / distances[0]
        )
        nearest = inner[distances <= 2.5].sum() / 2
        # In a repeating signal every code recurs, its extremes too.
        if count < (MIN_PILE - (code in limits)) * rarest:
            continue
        if _stands_out(count, density, PILE_RATIO) and count >= 3 * np.median(inner):
            return int(at), False
        thinning = density > nearest > 0 and count >= 2 * MIN_PILE * rarest
        if thinning and _stands_out(count, nearest, FAINT_PILE_RATIO):
            return int(at), True
    return None, False


def _stands_out(count: int, expected: float, ratio: float) -> bool:
    evidence = _excess(np.array(count), np.array(max(expected, 0.01)))
    return bool(count >= ratio * expected and evidence >= MIN_EVIDENCE)


def _find_lobes(
    codes: np.ndarray, counts: np.ndarray, centre: int, shoulder: int, step: float
) -> list[Band]:
    """Scan for bands of every width that hold far more than the codes just inside them."""
    if codes.size < 2:
        return []
    # A few strays must not cost the search its resolution.
    reach = int(codes[max(codes.size - 1 - FAR_STRAYS, 0)]) - centre
    reach = min(int(codes[-1]) - centre, max(4 * reach, SEARCH_BINS))
    size = max(math.ceil(step - 0.05), math.ceil(reach / SEARCH_BINS), 1)
    bins = (codes - centre) // size
    n_bins = reach // size + 1
    dense = np.bincount(np.minimum(bins, n_bins), counts, minlength=n_bins + 1)
    below = np.append(0, np.cumsum(dense[:n_bins]))
    beyond = dense.sum() - below

    first = math.ceil(max(shoulder - centre, MIN_STEPS_OUT * step) / size)
    starts, widths = _grid(first, n_bins)
    stops = np.minimum(starts + widths, n_bins)
    held = below[stops] - below[starts]
    background = np.maximum(APPROACH * widths, INNER_STEPS)
    inside = below[starts] - below[np.maximum(starts - background, 0)]
    expected = (inside + 1) * widths / background
    keep = np.flatnonzero(held > 2 * expected)
    starts, stops, held = starts[keep], stops[keep], held[keep]
    evidence = _excess(held, expected[keep])
    outermost = (beyond[stops] <= OVERSHOOT_RATIO * held) & (evidence >= MIN_EVIDENCE)
    if not outermost.any():
        return []
    evidence[starts < (1 - DRIFT) * starts[outermost].min()] = 0

    narrow = stops - starts <= np.maximum(NARROW * starts, 1)
    best = [at for kind in (narrow, ~narrow) for at in _best_apart(starts, stops, evidence * kind)]
    best.sort(key=lambda at: -evidence[at])
    lobes = []
    for rank, at in enumerate(best):
        if any(starts[at] <= starts[other] < stops[at] for other in best[:rank]):
            continue  # Only the echo of a clearer lobe inside it.
        inner, width = centre + int(starts[at]) * size, int(stops[at] - starts[at]) * size
        # The best window holds the middle of a noisy lobe; half as much again holds its flanks.
        flank = max(width // 2, round(step))
        lobes.append(Band(inner - flank, inner + width - 1 + flank))
    return lobes


def _best_apart(starts: np.ndarray, stops: np.ndarray, evidence: np.ndarray) -> list[int]:
    """Return the windows with the most evidence that do not overlap."""
    chosen: list[int] = []
    while len(chosen) < MAX_LOBES and evidence.max() >= MIN_EVIDENCE:
        chosen.append(int(evidence.argmax()))
        evidence[(starts < stops[chosen[-1]]) & (stops > starts[chosen[-1]])] = 0
    return chosen


def _grid(first: int, n_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and width of windows of doubling width, each overlapping its neighbours."""
    widths = [1 << power for power in range(max(int(WIDEST_BAND * n_bins), 1).bit_length())]
    starts = [
        np.arange(max(first, math.ceil(width / WIDEST_BAND)), n_bins, max(width // 4, 1))
        for width in widths
    ]
    return np.concatenate(starts), np.repeat(widths, [row.size for row in starts])
