"""The spacing of the recorder's codes, and the codes that its converter skips."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.histogram import Histogram, between, body_quantiles

#: Distinct codes below which equal spacings may be chance: 2**-11 for a step of 2.
MIN_CODES = 12
#: Fraction of the spacings that must fit; the rest is left to padding, rails and missing codes.
MIN_FITTING_FRACTION = 0.85
#: From this spacing up, a code of rounding either way still tells a lattice from scattered codes.
WIDE_STEP = 5
#: Samples in a bin beside which an empty one is no chance: exp(-6) is 1 in 400.
FULL_BIN = 6
#: Fewest skipped codes that show a period.
MIN_HOLES = 4
#: A gain this close to 1 skips a code here and there, which is listed rather than marked.
NEGLIGIBLE_GAIN = 1.008
#: Samples that the neighbours of a missing code must have; a tenth of it is then 6 SD below.
MISSING_NEIGHBOURS = 50
#: A skipped code still gets a few samples from noise, and the dips of a comb keep half.
MAX_MISSING_FRACTION = 0.1
#: A converter skips few codes. More than this fraction are the gaps of a signal that repeats.
MAX_MISSING_CODES = 0.01
#: Differences between samples that are plenty to show a step.
MAX_DIFFERENCES = 1 << 16
#: Codes on each side that set the count to expect.
NEIGHBOURS = 5


@dataclass(frozen=True)
class CodeSpacing:
    """The mean spacing of the codes; ``uneven`` where it is not an integer."""

    step: float
    uneven: bool = False


def find_spacing(histogram: Histogram) -> CodeSpacing | None:
    """Read the spacing from the codes that occur; None where they are too few to tell."""
    if histogram.codes.size < 2:
        return None
    if histogram.width > 1:
        return CodeSpacing(1.0)
    body = between(histogram, *body_quantiles(histogram, 0.02, 0.98))
    if body.codes.size < MIN_CODES:
        return _coarse_spacing(histogram)
    spacings = np.diff(body.codes)
    usual = float(np.sort(spacings)[(spacings.size - 1) // 5])
    if usual > 1:
        return _wide_spacing(body, spacings, usual)
    return _narrow_spacing(body, spacings)


def repeats_exactly(histogram: Histogram) -> bool:
    """Return whether nearby counts differ far less than by chance, as a generator's do.

    Such a signal takes the same few codes in each cycle, and skips the others without any gain.
    """
    counts = histogram.counts
    if counts.size < MIN_CODES or counts.min() < FULL_BIN / 2:
        return False
    own, following = counts[:-3], np.array([counts[1:-2], counts[2:-1], counts[3:]])
    in_sds = np.abs(following - own) / np.sqrt(following + own)
    return bool(np.mean(in_sds.min(axis=0) <= 0.25) > 0.75)  # Chance gives a half.


def _coarse_spacing(histogram: Histogram) -> CodeSpacing | None:
    """With few levels, only neighbours that are all about equally far apart show a step."""
    spacings = np.diff(histogram.codes)
    near = spacings[spacings <= spacings.min() + 1]
    if spacings.min() == 1:
        return CodeSpacing(1.0)
    return CodeSpacing(float(near.mean())) if near.size > 1 else None


def _wide_spacing(body: Histogram, spacings: np.ndarray, usual: float) -> CodeSpacing | None:
    step = float(spacings[np.abs(spacings - usual) <= 1].mean())
    multiples = np.maximum(np.round(spacings / step), 1)
    residues = np.unique(body.codes % round(step), return_counts=True)[1]
    # Truncation toward zero or a padding value may put one or two codes off an even lattice.
    if body.codes.size - residues.max() <= body.codes.size // 50 + (body.codes.size > 24):
        return CodeSpacing(float(round(step)))
    fits = np.abs(spacings - multiples * step) < 1.5
    if step < WIDE_STEP:
        fits &= (np.abs(spacings - step) < 1.5) & (np.median(body.counts) >= FULL_BIN / 2)
    if fits.mean() < MIN_FITTING_FRACTION or not is_steady(
        (spacings / multiples if step >= WIDE_STEP else spacings)[fits]
    ):
        return None
    if step < WIDE_STEP:
        multiples = np.ones_like(multiples)
    return CodeSpacing(float(spacings[fits].sum() / multiples[fits].sum()), uneven=True)


def _narrow_spacing(body: Histogram, spacings: np.ndarray) -> CodeSpacing:
    """Most codes have a neighbour; a gain above 1 then skips one at regular intervals."""
    # A spike at one code must not make the sparse ones around it look full.
    full = np.flatnonzero(_running_mean(body.counts.clip(max=4 * FULL_BIN)) >= FULL_BIN)
    if full.size < MIN_CODES:
        return CodeSpacing(1.0)
    codes, spacings = body.codes[full], np.append(spacings, 1)[full]
    holes = codes[spacings > 1]
    if holes.size < MIN_HOLES or not is_regular(holes) or (spacings > 3).mean() > 0.05:
        return CodeSpacing(1.0)
    # Between the first hole and the last, the count of holes is exact.
    whole = (codes >= holes[0]) & (codes < holes[-1])
    if whole.mean() < 0.5 or not is_steady(spacings[whole]):
        return CodeSpacing(1.0)
    step = float(spacings[whole].mean())
    return CodeSpacing(step, uneven=step > NEGLIGIBLE_GAIN)


def is_steady(spacings: np.ndarray) -> bool:
    """Return whether the spacing is the same throughout. A pure sine's widens toward its middle."""
    if spacings.size < MIN_CODES // 2:
        return False
    first, middle, last = (part.mean() for part in np.array_split(spacings, 3))
    # Rounding, and a missing code or two, move the sum over a third by a few codes.
    return bool(abs(middle - (first + last) / 2) <= 0.01 * middle + 6 / spacings.size)


def _running_mean(counts: np.ndarray) -> np.ndarray:
    return np.convolve(counts, np.full(2 * NEIGHBOURS + 1, 1 / (2 * NEIGHBOURS + 1)), "same")


def is_regular(positions: np.ndarray) -> bool:
    """Return whether positions recur at one interval, but for rounding."""
    intervals = np.diff(positions)
    usual = np.median(intervals)
    # Rounding halves to even moves a tooth by one either way, and so an interval by two.
    return bool((np.abs(intervals - usual) <= 2).mean() >= 0.75)


def find_missing_codes(histogram: Histogram, step: int) -> tuple[int, ...]:
    """Return the codes of an even lattice that have next to no samples among full neighbours."""
    if histogram.width > 1 or histogram.codes.size < MIN_CODES:
        return ()
    full = histogram.codes[histogram.counts >= MISSING_NEIGHBOURS]
    if full.size <= 2 * NEIGHBOURS:
        return ()
    origin = int(full[(full.size - 1) // 2])
    on_lattice = (histogram.codes - origin) % step == 0
    places, counts = (histogram.codes[on_lattice] - origin) // step, histogram.counts[on_lattice]
    # A missing code lies within three of a steep fall from a full bin.
    following = np.where(np.diff(places) == 1, counts[1:], 0)
    falls = (counts[:-1] >= MISSING_NEIGHBOURS) & (following < counts[:-1] / 3)
    after = places[:-1][falls]
    candidates = np.unique(after[:, np.newaxis] + np.arange(1, 4))
    if not candidates.size:
        return ()
    wanted = candidates[:, np.newaxis] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    found = np.minimum(np.searchsorted(places, wanted), places.size - 1)
    holes = candidates[_holes(np.where(places[found] == wanted, counts[found], 0))]
    if holes.size > max(MAX_MISSING_CODES * full.size, NEIGHBOURS):
        return ()
    return tuple((holes * step + origin).tolist())


def _holes(rows: np.ndarray) -> np.ndarray:
    sides = np.sort([rows[:, :NEIGHBOURS], rows[:, NEIGHBOURS + 1 :]])
    level = sides[..., NEIGHBOURS // 2].min(axis=0)
    empty = (level >= MISSING_NEIGHBOURS) & (rows[:, NEIGHBOURS] < MAX_MISSING_FRACTION * level)
    if not empty.any():
        return empty
    # A repeating signal leaves a ragged histogram, whose holes mean nothing.
    neighbours = np.delete(rows, NEIGHBOURS, axis=1)
    scatter = np.median(np.abs(neighbours - np.median(neighbours, 1, keepdims=True)), axis=1)
    return empty & (scatter < level / 4)


def spacing_of_differences(rows: np.ndarray) -> CodeSpacing | None:
    """Return a wide step from the differences along rows of samples, if they show one.

    Each wrap shifts the codes by the range, which mixes several lattices in the histogram. The
    differences stay multiples of the step.
    """
    sizes = np.abs(np.diff(rows[: MAX_DIFFERENCES // rows.shape[1] + 1]))
    sizes = np.sort(sizes[sizes > 0])
    if sizes.size < MIN_CODES * FULL_BIN or sizes[sizes.size // 100] < WIDE_STEP:
        return None
    step = float(sizes[np.abs(sizes - sizes[sizes.size // 100]) <= 1].mean())
    for reach in (4, 16):
        near = sizes[sizes <= (reach + 0.5) * step]
        multiples = np.round(near / step)
        step = float(near.sum() / multiples.sum())
    fits = np.abs(near - multiples * step) < 1.5
    several = np.unique(multiples[fits]).size >= MIN_CODES
    if not several or fits.mean() < MIN_FITTING_FRACTION:
        return None
    even = (near[fits] % round(step) == 0).all()
    return CodeSpacing(float(round(step))) if even else CodeSpacing(step, uneven=True)
