"""Recover the integer codes behind floating-point samples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.codes import lie_on_lattice, quantize
from ..recording import CODE_LIMIT, Codes

Floats = NDArray[np.float64]

#: Relative error of a sample after a few operations in double precision, and in single.
DOUBLE_ERROR = 2.0**-46
SINGLE_ERROR = 2.0**-23
#: Beyond any measurement, and small enough that no ratio of two values overflows.
MAX_VALUE = 1e50
#: Fraction of the distinct values that a lattice must hold. The rest may be edits or fills.
MIN_FRACTION = 0.9
#: A lattice must be this unlikely (in natural log units) to hold its values by chance.
MIN_LOG_ODDS = 12.0
#: Where the error of a float exceeds this many steps, neighbouring codes run together.
MAX_ERROR = 0.3
#: A fill is one value and a few fills are a few; more distinct outliers are a signal.
MIN_OUTLIERS = 8
#: Up to this fraction of samples may be edits that are rounded to the lattice of the rest.
MAX_EDITED = 0.25
#: With this many distinct values and no lattice among them, more values will not reveal one.
ENOUGH_VALUES = 1024
#: Steps of our own grid across the central 98% of the samples: an SD of about 250, as from a
#: well-set converter, so that "a code or two of noise" keeps its meaning.
GRID_STEPS = 1200
#: Samples in a piece of signal, and the fewest steps in its SD, however large the excursions are.
PIECE_SAMPLES, PIECE_STEPS = 256, 48
#: Changes of direction that a piece of live signal has, and a smooth excursion has not.
MIN_TURNS = 6
#: Below this fraction of the largest piece's SD lie only rounding errors; 2**-32 lies above it.
MIN_LIVE_SD = 1e-12
#: The SD of an amplifier's own noise. White noise above it is a signal.
DEAD_NOISE_VOLTS = 5e-7
#: Fraction of the distinct values near zero that is signal there, rather than a fill.
MIN_NEAR_ZERO = 0.02


@dataclass(frozen=True)
class Lattice:
    """The values ``code * step + origin``."""

    step: float
    origin: float
    #: Relative error of the floats that lie on it.
    error: float = DOUBLE_ERROR
    #: Steps by which the fit of the step and origin may itself be off.
    slack: float = 1e-6
    #: False for a grid of our own.
    quantised: bool = True

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """Return which of these finite values lie on the lattice."""
        position = (values - self.origin) / self.step
        allowed = (np.abs(values) + abs(self.origin)) * (self.error / abs(self.step)) + self.slack
        return np.abs(position - np.rint(position)) <= allowed

    def codes(self, values: Floats, out: Codes) -> None:
        """Write the nearest codes into ``out``, which may be int16 only where they all fit."""
        quantize(values, self.origin, self.step, CODE_LIMIT, out)

    def agrees_with(self, other: Lattice) -> bool:
        """Whether both give the same code to any sample of 16 bits."""
        drift = abs(self.step - other.step) * 2**15 + abs(self.origin - other.origin)
        return drift < abs(self.step) / 4


def _candidate_steps(gaps: Floats, noise: float) -> Iterator[float]:
    """Yield what the step may be, given the ascending gaps between neighbouring values."""
    starts = np.flatnonzero(np.diff(gaps, prepend=-np.inf) > 2 * noise)
    counts = np.diff(starts, append=gaps.size)
    sizes = np.add.reduceat(gaps, starts) / counts
    common = sizes[np.sort(np.argsort(-counts, kind="stable")[:6])]
    # The gaps of a comb are 2 and 3 codes, or 30 and 31: the code is their difference.
    differences = np.concatenate([np.diff(common), np.sort(np.diff(sizes[:256]))[:2]])
    found = [*common[:3], *sizes[:3], *differences, np.median(gaps)]
    found += list(sizes[counts.argmax()] / np.arange(2, 6))
    previous = math.inf
    for step in sorted(found, reverse=True):
        if noise / MAX_ERROR < step < previous - 2 * noise:
            previous = step
            yield float(step)


def _sharpen(step: float, gaps: Floats, noise: float) -> float | None:
    """Improve a step on ever wider gaps, or return None if most gaps are no multiple of it."""
    uncertainty, reach = 2 * noise, max(float(gaps[0]), step)
    while True:
        reach *= 4
        near = gaps[: np.searchsorted(gaps, reach)]
        multiples = np.rint(near / step)
        allowed = np.minimum(2 * noise + multiples * uncertainty, step / 2)
        fits = (np.abs(near - multiples * step) <= allowed) & (multiples > 0)
        if fits.any():
            step = float(near[fits].sum() / multiples[fits].sum())
            uncertainty = 2 * noise * math.sqrt(fits.sum()) / multiples[fits].sum() * 2
        if near.size >= MIN_FRACTION * gaps.size:
            return step if fits.mean() > 0.5 else None


def _align(step: float, values: Floats, error: float) -> Lattice:
    """Fit step and origin on ever more of the values, from the middle outwards."""
    middle = values.size // 2
    centre = values[max(middle - 8, 0) : middle + 8]
    anchor = max(centre, key=lambda at: Lattice(step, at, 4 * error).holds(centre).sum())
    shifted, shift = values - anchor, 0.0
    noise = (np.abs(values) + abs(anchor)) * error
    for reach in (16, 128, 1024, values.size):
        near = slice(max(middle - reach, 0), middle + reach)
        codes = np.rint((shifted[near] - shift) / step)
        misses = np.abs(shifted[near] - shift - codes * step)
        fits = misses <= np.maximum(4 * np.median(misses), noise[near])
        codes, fitted = codes[fits], shifted[near][fits]
        if np.ptp(codes) and reach > 16:
            deviation = codes - codes.mean()
            slope = float(deviation @ fitted / (deviation @ deviation))
            step = slope if slope > step / 2 else step  # Rounding can ruin a fit on wild values.
        shift = float(np.mean(fitted - codes * step))
    return Lattice(step, float(anchor + shift), error)


def _fit_within(values: Floats, error: float) -> Lattice | None:
    noise = error * float(np.quantile(np.abs(values), MIN_FRACTION))
    gaps = np.sort(np.diff(values))
    gaps = gaps[gaps > DOUBLE_ERROR * np.abs(values[values.size // 2])]
    if gaps.size < 2:
        return None
    for candidate in _candidate_steps(gaps, noise):
        if (step := _sharpen(candidate, gaps, noise)) is None:
            continue
        lattice = replace(_align(step, values, error), slack=noise / step / 4 + 1e-6)
        # The origin is still among the values, where it counts towards their error.
        held = int(replace(lattice, error=error / 2).holds(values).sum())
        evidence = (held - 2) * math.log(
            lattice.step / (2 * noise + 2 * lattice.slack * lattice.step)
        )
        if held >= MIN_FRACTION * values.size - (values.size > 5) and evidence > MIN_LOG_ODDS:
            return _coarsest(lattice, values[lattice.holds(values)])
    return None


def _coarsest(lattice: Lattice, values: Floats) -> Lattice:
    """Drop a factor that all the codes share, but for zero, which may be a fill."""
    values = values[(values != 0) & (np.abs(values - lattice.origin) < lattice.step * CODE_LIMIT)]
    if values.size < MIN_OUTLIERS:
        return lattice
    codes = np.rint((values - lattice.origin) / lattice.step).astype(np.int64)
    origin = lattice.origin + int(codes[codes.size // 2]) * lattice.step
    factor = int(np.gcd.reduce(np.diff(codes))) or 1
    return replace(lattice, step=lattice.step * factor, origin=origin)


def fit_lattice(samples: Floats) -> Lattice | None:
    """Return the coarsest lattice that holds nearly all of these finite samples."""
    values, counts = np.unique(samples, return_counts=True)
    if counts[counts > 1].sum() > samples.size / 2 and (counts > 1).sum() >= MIN_OUTLIERS:
        values = values[counts > 1]  # Codes recur, and the values of an edit do not.
    if values.size < 3:
        return None
    exact = _fit_within(values, DOUBLE_ERROR)
    # Single-precision numbers of one size form a lattice too, finer than any of 24 bits.
    fineness = exact.step / np.abs(values).max() / SINGLE_ERROR if exact else 0.0
    if exact and fineness > 0.999:
        # Between two powers of two, single precision can round every code alike. Such a lattice
        # looks exact, but for the values beyond them.
        held = int(exact.holds(values).sum())
        single = _fit_within(values, SINGLE_ERROR) if held < values.size else None
        same = single and math.isclose(single.step, exact.step, rel_tol=1e-3)
        return single if single and same and single.holds(values).sum() > held else exact
    # A wrap of 32 bits leaves one wide gap among the codes.
    spanned = np.ptp(values) - np.diff(values).max()
    usable = exact and fineness < 1 / 8 and spanned / exact.step < CODE_LIMIT
    return _fit_within(values, SINGLE_ERROR) or (exact if usable else None)


def _reaches_zero(values: Floats, step: float) -> bool:
    """Return whether codes counted from zero hold the signal, or one side of a wrap at zero."""
    return bool(np.mean(np.abs(values) <= step * CODE_LIMIT / 2) >= MIN_NEAR_ZERO)


def _from_zero(lattice: Lattice, values: Floats) -> Lattice:
    """Give code 0 to the value nearest zero, as converters do, unless that is out of reach."""
    if not _reaches_zero(values, lattice.step):
        return lattice
    # A symmetric range over an even number of codes puts code 0 half a step above zero.
    steps = math.floor(lattice.origin / lattice.step + 0.45)
    return replace(lattice, origin=lattice.origin - steps * lattice.step)


def own_grid(samples: Floats, live_step: float = math.inf) -> Lattice:
    """Return a grid for samples that lie on no lattice, with a step of ``live_step`` at most.

    An excursion beyond 24 bits of that step stops at the last code.
    """
    values = np.unique(samples)
    if values.size < 2:
        return Lattice(1.0, float(values[0]) if values.size else 0.0, quantised=False)
    lowest, low, middle, high, highest = np.quantile(values, [0.001, 0.01, 0.5, 0.99, 0.999])
    step = min(max((high - low) / GRID_STEPS, (highest - lowest) / CODE_LIMIT), live_step)
    # Far from zero, single precision leaves steps of its own, and a finer grid shows nothing more.
    step = max(step, min(np.diff(values).min(), SINGLE_ERROR * abs(middle)))
    origin = 0.0 if _reaches_zero(values, step) else values[values.size // 2]
    return Lattice(float(step), float(origin), quantised=False)


def step_for_live_signal(samples: Floats) -> float:
    """Return the coarsest step that resolves the ordinary pieces of some stretches of a channel."""
    pieces = samples[: samples.size // PIECE_SAMPLES * PIECE_SAMPLES].reshape(-1, PIECE_SAMPLES)
    steps, sds = np.diff(pieces), pieces.std(axis=1)
    # Neither a smooth excursion nor the rounding errors of a flat stretch are the signal.
    turns = np.count_nonzero(np.diff(np.sign(steps)), axis=1)
    rounding = np.maximum(SINGLE_ERROR * np.abs(pieces[:, :1].T), MIN_LIVE_SD * sds.max(initial=0))
    moving = (turns >= MIN_TURNS) & (sds > rounding[0])
    if not moving.any():
        return math.inf
    coloured = moving & (steps.std(axis=1) < sds)
    if coloured.sum() >= moving.sum() / 5:
        return float(np.median(sds[coloured])) / PIECE_STEPS
    # White noise may be all that a dead input has left, and then must remain a code or two.
    sd = float(np.median(sds[moving]))
    return max(sd / PIECE_STEPS, min(sd, DEAD_NOISE_VOLTS / 2))


class LatticeSearch:
    """Proposes a lattice from a few stretches of a channel, then tries it on every sample."""

    def __init__(self, probes: Sequence[Floats], known: Lattice | None = None) -> None:
        samples = np.concatenate([np.empty(0), *probes])
        samples = _tame(samples[np.isfinite(samples)])
        self._values = np.unique(samples)
        if known and self._values.size >= MIN_OUTLIERS:
            # A filter leaves a flat stretch on the lattice, but for its rounding errors.
            moving = samples[1:][np.abs(np.diff(samples)) > known.slack * abs(known.step)]
            known = known if 2 * known.holds(moving).sum() >= moving.size else None
        self._known, self._probed = known, samples
        self._lattice = known or fit_lattice(samples)
        self._hopeless = not self._lattice and self._values.size >= ENOUGH_VALUES
        self._kept: list[Floats] = [np.empty(0)]
        self._n_samples = self._n_outliers = 0
        self.lowest, self.highest = math.inf, -math.inf
        self.has_missing = False

    def add(self, block: Floats) -> None:
        """Take in the next samples."""
        low, high = float(block.min()), float(block.max())
        if not (math.isfinite(low) and math.isfinite(high)):
            self.has_missing = True
            if not (block := block[np.isfinite(block)]).size:
                return
            low, high = float(block.min()), float(block.max())
        if max(-low, high) > MAX_VALUE:
            block = _tame(block)
        self.lowest, self.highest = min(self.lowest, low), max(self.highest, high)
        self._n_samples += block.size
        if self._hopeless:
            self._kept.append(_thin(block, 64))
            return
        outliers = self._outliers(block, max(-low, high))
        if not outliers.size:
            return
        self._n_outliers += int(np.count_nonzero(outliers[1:] != outliers[:-1]))
        self._kept.append(_thin(np.unique(outliers), ENOUGH_VALUES // (1 + len(self._kept) // 32)))

    def _outliers(self, block: Floats, largest: float) -> Floats:
        if not (lattice := self._lattice):
            return block
        # Nearly every block passes, so first try the cheap test of its worst sample.
        allowed = min(largest * lattice.error / abs(lattice.step) + lattice.slack, 0.01)
        if lie_on_lattice(block, lattice.origin, lattice.step, allowed):
            return block[:0]
        return block[~lattice.holds(block)]

    @property
    def live_step(self) -> float:
        """The coarsest step that resolves the live signal."""
        return step_for_live_signal(self._probed)

    @property
    def values(self) -> Floats:
        """Distinct values from all over the channel."""
        return np.unique(_tame(np.concatenate([self._values, *self._kept])))

    def result(self) -> Lattice | None:
        """Return the lattice of all the samples; edits in a small part may lie off it."""
        if self._hopeless:
            return None
        lattice = self._revised() if self._lattice else fit_lattice(self.values)
        return (
            lattice
            if lattice is None or lattice is self._known
            else _from_zero(lattice, self.values)
        )

    def _revised(self) -> Lattice | None:
        lattice, outliers = self._lattice, np.unique(_tame(np.concatenate(self._kept)))
        if lattice is None or outliers.size < MIN_OUTLIERS:
            return lattice
        fraction = self._n_outliers / self._n_samples
        if self._known and fraction < 0.5:
            return lattice
        # The probes may have met only every nth code, or too few to fix the step.
        finer = (replace(lattice, step=lattice.step / n) for n in range(2, 17))
        blur = 16 * SINGLE_ERROR * np.abs(outliers).max()
        for other in (fit_lattice(self.values), *finer):
            resolved = other and other.step > min(blur, 0.9 * lattice.step)
            if other and resolved and other.holds(outliers).mean() >= MIN_FRACTION:
                return other
        # Rounding one lattice to another would make a comb that the recording does not have.
        return lattice if fraction <= MAX_EDITED and not fit_lattice(outliers) else None


def _tame(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1 / MAX_VALUE, 0, values.clip(-MAX_VALUE, MAX_VALUE))


def _thin(values: NDArray[Any], count: int) -> NDArray[Any]:
    return values[:: max(values.size // max(count, 16), 1)].copy()
