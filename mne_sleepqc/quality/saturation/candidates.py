"""Candidate saturation levels from the histogram, which are then tested in the time domain.

Each side is judged alone, on codes multiplied by its sign, so that outward is always up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...signals.recording import CODE_LIMIT, Signal
from ..core.histogram import Histogram

#: Distinct codes that may lie beyond a rail as outliers.
MAX_OUTLIERS = 32
#: Samples just beyond a spike are outliers, and not its own noise, below this fraction of it.
MAX_OUTLIER_FRACTION = 0.02
#: Fraction of its distance from the centre by which an outlier is far from a rail.
FAR = 0.1
#: Widths of a spike, inside it, that set the count to expect in it.
INNER_WIDTHS = 8
#: A smooth peak spends at most 4 times as long on its top code as on each of the next eight.
SPIKE_RATIO = 6
#: A tail that thins out toward its edge cannot end in a rise, so there a lower spike will do.
RISE_RATIO = 2.5
#: Fewest samples at an edge that may be a rail; one fewer where a converter's range ends there.
MIN_SPIKE = 4
#: Log-likelihood ratio of an excess worth a look: about 4.5 SD.
MIN_EVIDENCE = 10
#: Widest band that is one rail, as a fraction of its distance from the centre. A rail may drift
#: this far, and a signal that comes from further away in one step has jumped.
MAX_WIDTH = 0.25
#: Times a mode's own samples that may lie beyond it: ringing, and a drifting rail's other levels.
OVERSHOOT_RATIO = 6
#: Ringing stays within this fraction of a rail's distance from the centre.
RINGING_REACH = 0.5
#: Bins of the search, which resolve the distance from the centre to better than 0.1%.
SEARCH_BINS = 2048
#: Most modes that are tested in time.
MAX_MODES = 4
#: Width of the approach to a band, in widths of the band.
APPROACH = 3


@dataclass(frozen=True)
class CodeBand:
    """Outward codes from ``inner`` to ``outer``, both included."""

    inner: int
    outer: int

    @property
    def width(self) -> int:
        """Number of codes."""
        return self.outer - self.inner + 1


@dataclass(frozen=True)
class Side:
    """The candidates on one side of a histogram."""

    #: -1 for the low side and 1 for the high one.
    sign: int
    centre: int
    step: float
    #: The outward code at which other channels stop too, and with it those where converters do.
    shared: int | None
    limits: frozenset[int]
    #: The outermost codes, outliers aside, if samples pile up on them.
    spike: CodeBand | None
    #: Bands that hold far more than the codes inside them, the clearest first.
    modes: tuple[CodeBand, ...]
    #: The code from which outward the samples are needed to test the candidates.
    threshold: int
    #: How many samples that is.
    n_samples: int
    #: The count of the rarest code: above 1 where each sample is repeated.
    repeats: int


#: Converters have at least 8 bits; some writers keep their range symmetric.
_CONVERTER_LIMITS = frozenset(2**bits - less for bits in range(7, 25) for less in (0, 1))


def zero_codes(signal: Signal) -> list[float]:
    """Return the codes of digital and of physical zero."""
    return [0, -signal.offset / signal.gain] if signal.gain else [0]


def find_candidates(
    histogram: Histogram, signal: Signal, sign: int, centre: int, step: float, shared: int | None
) -> Side | None:
    """Return the spike and modes on one side, or None where its tail just thins out.

    ``shared`` is the code, if any, at which other channels stop as well.
    """
    codes = sign * histogram.codes[::sign].astype(np.int64)
    if sign < 0:
        codes -= histogram.width - 1
    counts, centre = histogram.counts[::sign], sign * centre
    step = max(step, histogram.width)
    limits = _CONVERTER_LIMITS if signal.quantised else frozenset({CODE_LIMIT})
    ends = {max(sign * end for end in signal.header_range)} if signal.header_range else set()
    spike = _find_spike(codes, counts, centre, step, limits | ends)
    if shared is not None:
        shared *= sign
        limits |= {shared}
        spike = spike or CodeBand(int(codes[-1]), int(codes[-1]))
    # A sharp rail would be the clearest mode too, and hide those inside it.
    sharp = spike and spike.width == 1
    outward = slice(*codes.searchsorted([centre, spike.inner if spike and sharp else 2**40]))
    modes = _find_modes(codes[outward], counts[outward], centre, step)
    modes = [band for band in modes if not _lies_amid_signal(band, codes, counts, centre)]
    spike = spike and CodeBand(spike.inner, spike.outer + histogram.width - 1)
    bands = [*modes, spike] if spike else modes
    if not bands:
        return None
    threshold = min(
        band.inner - max(APPROACH * band.width, int(FAR * (band.inner - centre))) for band in bands
    )
    n_samples = int(counts[codes.searchsorted(threshold) :].sum())
    return Side(
        sign,
        centre,
        step,
        shared,
        limits,
        spike,
        tuple(modes),
        threshold,
        n_samples,
        _repeats(counts),
    )


def _lies_amid_signal(band: CodeBand, codes: np.ndarray, counts: np.ndarray, centre: int) -> bool:
    """Return whether more samples lie far beyond a band than in it, as with a grounded level.

    Its test in time would fail, and would first read most of the night.
    """
    reach = band.outer + RINGING_REACH * (band.outer - centre)
    first, stop, far = codes.searchsorted([band.inner, band.outer + 1, math.ceil(reach)])
    return bool(np.sort(counts[far:])[:-MAX_OUTLIERS].sum() > counts[first:stop].sum())


def _repeats(counts: np.ndarray) -> int:
    """Return the count of the rarest code, unless the channel has so few that none is rare."""
    return int(counts.min()) if counts.size > INNER_WIDTHS else 1


def _excess(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the Poisson log-likelihood ratio of counts above their expectation."""
    count = np.maximum(count, expected)
    return count * np.log(count / expected) - (count - expected)


def _find_spike(
    codes: np.ndarray, counts: np.ndarray, centre: int, step: float, limits: frozenset[int]
) -> CodeBand | None:
    """Return the narrowest, then innermost, band that samples pile up in, outliers aside."""
    if codes.size < 2:
        return None
    kept = slice(-MAX_OUTLIERS - 64 * INNER_WIDTHS, None)
    codes, below = codes[kept], np.append(0, np.cumsum(counts[kept]))
    tops = np.arange(max(codes.size - 1 - MAX_OUTLIERS, 1), codes.size)
    gaps = np.append(np.diff(codes[tops]), 2**40)
    isolated = gaps > np.maximum(FAR * (codes[tops] - centre), 2 * INNER_WIDTHS * step)
    beyond = below[-1] - below[tops + 1]

    widths = step * 2 ** np.arange(6)[:, np.newaxis]
    firsts = np.maximum(codes.searchsorted(codes[tops] - widths + step / 2), 1)
    count = below[tops + 1] - below[firsts]
    near, far = (codes.searchsorted(codes[tops] - (n + 1) * widths + step / 2) for n in (2, 8))
    expected = (below[firsts] - below[far]) / INNER_WIDTHS
    # A thin tail has gaps by chance, so the nearest codes that do occur have a say too.
    nearest = np.maximum(firsts - INNER_WIDTHS, 0)
    sparse = (below[firsts] - below[nearest]) * widths / (codes[firsts] - codes[nearest])
    expected = np.maximum(expected, np.where(far > nearest, sparse, 0))
    adjacent = (below[firsts] - below[near]) / 2
    rising = is_rise_in_thinning_tail(count, adjacent, expected)
    spikes = (count >= SPIKE_RATIO * expected) | rising
    expected = np.maximum(np.where(rising, adjacent, expected), 0.01)
    spikes &= _excess(count, expected) >= MIN_EVIDENCE
    if not spikes.any():
        return None
    # In a signal that repeats, or holds each value, every code recurs, its extremes too.
    at_limit = np.array([code in limits for code in codes[tops].tolist()])
    spikes &= count >= (MIN_SPIKE - at_limit) * _repeats(counts)
    few = (tops >= codes.size - MIN_SPIKE) & (beyond <= MAX_OUTLIER_FRACTION * count)
    spikes &= (isolated | few) & ((codes[tops] > centre) | (beyond == 0))
    spikes[1:] &= INNER_WIDTHS * widths[1:] <= MAX_WIDTH * (codes[tops] - centre)
    if not spikes.any():
        return None
    row, column = np.argwhere(spikes)[0]
    return CodeBand(int(codes[firsts[row, column]]), int(codes[tops[column]]))


def is_rise_in_thinning_tail(
    count: np.ndarray, adjacent: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Return the low spikes of a coarse or noisy rail."""
    return (expected > adjacent) & (adjacent > 0) & (count >= RISE_RATIO * adjacent)


def _find_modes(codes: np.ndarray, counts: np.ndarray, centre: int, step: float) -> list[CodeBand]:
    """Scan for bands of every width that hold far more than the codes just inside them."""
    if codes.size < 2:
        return []
    # A few outliers must not cost the search its resolution.
    reach = int(codes[max(codes.size - 1 - MAX_OUTLIERS, 0)]) - centre
    reach = min(int(codes[-1]) - centre, max(4 * reach, SEARCH_BINS))
    size = max(math.ceil(step - 0.05), math.ceil(reach / SEARCH_BINS), 1)
    n_bins = reach // size + 1
    dense = np.bincount(np.minimum((codes - centre) // size, n_bins), counts, minlength=n_bins + 1)
    below = np.append(0, np.cumsum(dense[:n_bins]))

    # Closer to the centre than this, quantisation makes the plateaus.
    starts, widths = _grid(math.ceil(2 * INNER_WIDTHS * step / size))
    fits = starts < n_bins
    starts, widths = starts[fits], widths[fits]
    stops = np.minimum(starts + widths, n_bins)
    held = below[stops] - below[starts]
    background = np.maximum(APPROACH * widths, INNER_WIDTHS)
    inside = below[starts] - below[np.maximum(starts - background, 0)]
    expected = (inside + 1) * widths / background
    keep = np.flatnonzero(held > 2 * expected)
    starts, stops, held = starts[keep], stops[keep], held[keep]
    evidence = _excess(held, expected[keep])
    outermost = (dense.sum() - below[stops] <= OVERSHOOT_RATIO * held) & (evidence >= MIN_EVIDENCE)
    if not outermost.any():
        return []
    evidence[starts < (1 - MAX_WIDTH) * starts[outermost].min()] = 0
    evidence[outermost] *= OVERSHOOT_RATIO

    modes: list[CodeBand] = []
    while len(modes) < MAX_MODES and evidence.max() >= MIN_EVIDENCE:
        start, stop = (int(edges[evidence.argmax()]) for edges in (starts, stops))
        # A much narrower band in it may still be one level of a drifting rail.
        evidence[(starts < stop) & (stops > start) & (8 * (stops - starts) > stop - start)] = 0
        # The best band holds the middle of a noisy mode; half as much again holds its flanks.
        flank = max((stop - start) * size // 2, round(step))
        modes.append(CodeBand(centre + start * size - flank, centre + stop * size - 1 + flank))
    return modes


@cache
def _grid(first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and width of bands of doubling width, each overlapping its neighbours."""
    widths = [1 << power for power in range(int(MAX_WIDTH * SEARCH_BINS).bit_length())]
    starts = [
        np.arange(max(first, math.ceil(width / MAX_WIDTH)), SEARCH_BINS + 1, max(width // 4, 1))
        for width in widths
    ]
    return np.concatenate(starts), np.repeat(widths, [row.size for row in starts])
