"""Loops over integer codes, and over the floats that stand for them."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import backend

Codes = NDArray[np.signedinteger[Any]]
Counts = NDArray[np.int64]
#: Samples to the edge; whether the flank's middle is absent; the first window's summed third
#: differences, and their quantile of 0.7 in all three; ``3 * lag`` times the distance from the
#: stretch's course: summed, summed without sign, and at most within three lags; the first window's
#: largest step, the sum of the later ones, and the number that are not 0.
EDGE_MEASURES = "moved absent early usual offset distance reach jump pace changes".split()  # noqa: SIM905
Floats = NDArray[np.float64]


def read_rows(descriptor: int, positions: NDArray[np.int64], length: int, out: memoryview) -> int:
    """Read ``length`` bytes of a file at each position, and return how many rows that filled.

    The caller reads the rest, and so reports what went wrong. Without C that is all of them.
    """
    read = getattr(backend.compiled, "read_rows", None)
    return read(descriptor, positions, length, out) if read else 0


def decode_records(
    buffer: NDArray[np.uint8], start: int, stride: int, n_records: int, out: Codes, first: int
) -> None:
    """Copy neighbouring signals from records ``stride`` bytes apart, into ``out`` from ``first``.

    ``out`` is signals by records by samples: int16 for two-byte samples and int32 for three-byte
    ones. The first sample follows the byte at ``start``, which 24-bit decoding reads and drops.
    """
    part = out[:, first : first + n_records]
    n_signals, _, length = out.shape
    if out.itemsize == 2:
        part[...] = np.ndarray(part.shape, "<i2", buffer, start + 1, (2 * length, stride, 2))
    elif backend.compiled and sys.byteorder == "little":
        backend.compiled.decode_24(buffer, start, stride, n_records, length, first, n_signals, out)
    else:
        # Four bytes that end with a sample hold it in their top 24 bits, sign included.
        part[...] = np.ndarray(part.shape, "<i4", buffer, start, (3 * length, stride, 3))
        part >>= 8


def count_range(
    codes: Codes, lowest: int, highest: int, cuts: Counts, origins: Counts, size: int
) -> tuple[Codes, Counts, NDArray[np.uint32]]:
    """Return the codes of this range that occur, the count of each, and ``count_cores``."""
    n_bins = highest - lowest + 1
    if not backend.compiled:
        dense = _bincount(codes, lowest, n_bins)
        bins = (dense != 0).nonzero()[0]
        return (
            (bins + lowest).astype(np.int32),
            dense[bins],
            count_cores(codes, cuts, origins, size),
        )
    room, cores = min(n_bins, codes.size), np.zeros((origins.size, size), np.uint32)
    present, counts = np.empty(room, np.int32), np.empty(room, np.int64)
    arrays = cuts.astype(np.int64, copy=False), origins, present, counts, cores
    n = backend.compiled.count(np.ascontiguousarray(codes), lowest, n_bins, *arrays)
    # Copies, so that the unused room is freed.
    return present[:n].copy(), counts[:n].copy(), cores


def count_cores(codes: Codes, cuts: Counts, origins: Counts, size: int) -> NDArray[np.uint32]:
    """Return, between each two cuts, the counts of the ``size`` codes from its origin on."""
    cores = np.zeros((origins.size, size), np.uint32)
    for row, origin in enumerate(origins.tolist() if size else ()):
        if origin > np.iinfo(np.int32).min:  # Else most of the samples are missing.
            cores[row] = _bincount(codes[cuts[row] : cuts[row + 1]], origin, size)
    return cores


def _bincount(codes: Codes, lowest: int, n_bins: int) -> Counts:
    # Codes below the lowest become large when read as unsigned, and join those above in one bin.
    bins = np.minimum(np.subtract(codes, lowest, dtype=np.int32).view(np.uint32), n_bins)
    return np.bincount(bins.view(np.int32), minlength=n_bins)[:n_bins].astype(np.int64, copy=False)


def accumulate(
    totals: Counts, lowest: int, shift: int, codes: NDArray[np.integer], counts: NDArray[np.integer]
) -> None:
    """Add each count to ``totals[(code >> shift) - lowest]``."""
    if backend.compiled:
        arrays = np.ascontiguousarray(codes, np.int32), np.ascontiguousarray(counts, np.int64)
        backend.compiled.accumulate(totals, *arrays, lowest, shift)
    else:
        np.add.at(totals, (codes >> shift) - np.intp(lowest), counts)


def moving_mean(rows: NDArray[np.float32], width: int) -> NDArray[np.float32]:
    """Return the means over an odd ``width`` along each row, which is mirrored at its ends."""
    half = width // 2
    if backend.compiled:
        means = np.empty(rows.shape, np.float32)
        backend.compiled.moving_mean(np.ascontiguousarray(rows), rows.shape[1], half, means)
        return means
    mirrored = np.hstack([rows[:, half + 1 : 0 : -1], rows, rows[:, -2 : -half - 2 : -1]])
    sums = np.cumsum(mirrored, axis=1, dtype=float)
    return (sums[:, width:] - sums[:, :-width]).astype(np.float32) / width


def score_codes(codes: Codes, table: Codes, origin: int, cuts: Counts) -> Counts:
    """Return the sum of the codes' scores between rising cuts, and the number that are not 0.

    A code scores ``table[code - origin]``, or 0 outside the table or if the next code repeats it.
    """
    table = np.append(table, 0).astype(np.int32)
    if backend.compiled:
        sums = np.empty((2, cuts.size - 1), np.int64)
        backend.compiled.score(np.ascontiguousarray(codes), table, origin, cuts, sums)
        return sums
    places = np.subtract(codes, origin, dtype=np.int64).view(np.uint64)
    scores = table[np.minimum(places, table.size - 1).view(np.int64)]
    scores[:-1][codes[1:] == codes[:-1]] = 0
    rows = scores[: cuts[-1]], scores[: cuts[-1]] != 0
    return np.array([np.add.reduceat(row, cuts[:-1], dtype=np.int64) for row in rows])


def measure_frames(
    codes: Codes, count: int, windows: int, window: int, lag: int
) -> tuple[Codes, Codes, NDArray[np.float32], NDArray[np.float32]]:
    """Return the extremes, and the least and most fine activity, of ``count`` frames.

    A frame is ``windows`` windows of ``window`` samples. The activity of a window is the sum of
    the absolute third differences at ``lag`` that start in it, which a smooth decay does not have.
    The sums are exact, and returned as float32. The last code repeats beyond the end.
    """
    size = count * windows * window
    if not size:
        return codes[:0], codes[:0], np.empty(0, np.float32), np.empty(0, np.float32)
    codes = codes[: size + 3 * lag]
    if codes.size < size + 3 * lag:
        codes = np.concatenate([codes, codes[-1:].repeat(size + 3 * lag - codes.size)])
    if backend.compiled and codes.itemsize <= 4:
        extremes, activity = np.empty((2, count), codes.dtype), np.empty((2, count), np.float32)
        codes = np.ascontiguousarray(codes)
        backend.compiled.frames(codes, windows, window, lag, extremes, activity)
        return extremes[0], extremes[1], activity[0], activity[1]
    wide: Codes = codes.astype(np.int32 if codes.itemsize == 2 else np.int64)
    third = wide[lag : lag + size] - wide[2 * lag : 2 * lag + size]
    third *= 3
    third += wide[3 * lag :]
    third -= wide[:size]
    starts = np.arange(0, size, window)
    sums = np.add.reduceat(np.abs(third, out=third), starts, dtype=np.int64).astype(np.float32)
    sums = np.ascontiguousarray(sums.reshape(count, windows).T)
    lowest = np.minimum.reduceat(codes[:size], starts[::windows])
    highest = np.maximum.reduceat(codes[:size], starts[::windows])
    return lowest, highest, sums.min(axis=0), sums.max(axis=0)


def cut_rows(codes: Codes, firsts: Counts, bounds: Counts, length: int) -> Floats:
    """Return ``length`` codes from each index on; NaN if missing or outside that row's bounds."""
    if backend.compiled:
        out = np.empty((firsts.size, length))
        plan = np.empty((firsts.size, 3), np.int64)
        plan[:, 0], plan[:, 1:] = firsts, bounds
        backend.compiled.cut_rows(codes, plan, out)
        return out
    at = firsts[:, np.newaxis] + np.arange(length)
    rows = codes.take(at, mode="clip")
    known = (at >= bounds[:, :1]) & (at < bounds[:, 1:]) & (rows != np.iinfo(np.int32).min)
    return np.where(known, rows, np.nan)


def measure_edges(
    codes: Codes, plan: Counts, outward: int, window: int, lag: int
) -> NDArray[np.float64]:
    """Find where each quiet stretch ends, and measure the three windows beyond that.

    A row of ``plan`` has an index of ``codes`` in the stretch from which to go ``outward``; the
    first index and the stop of the samples that belong with it; the largest third difference that
    continues the stretch; the samples to go if none ends it within three windows; and 1 where its
    slope is to be followed. The result has a row for each of `EDGE_MEASURES`, all whole numbers.
    Other samples, and missing ones, add to no sum.
    """
    out = np.empty((len(EDGE_MEASURES), len(plan)))
    if backend.compiled:
        backend.compiled.edges(codes, np.ascontiguousarray(plan), outward, window, lag, out)
        return out
    origin, first, stop, tolerance, usual, sloping = plan.T[:, :, np.newaxis]
    flank, lead = 3 * window, 3 * lag
    at = origin + outward * np.arange(-lead, 2 * flank) - max(-outward, 0)
    held = np.append(codes, np.iinfo(np.int32).min)[np.where((at >= first) & (at < stop), at, -1)]
    x = np.where(held == np.iinfo(np.int32).min, np.nan, held)
    errors = np.abs(3 * (x[:, lag : -2 * lag] - x[:, 2 * lag : -lag]) + x[:, lead:] - x[:, :-lead])
    departs = ~(errors[:, :flank] <= tolerance)
    ends = departs.any(axis=1, keepdims=True) & ~np.isnan(x[:, lead - 1 : lead])
    moved = np.where(ends, departs.argmax(axis=1, keepdims=True), usual)
    beside = np.take_along_axis(x, moved + lead - 1 + np.arange(flank + 1), axis=1)
    errors = np.fmax(np.take_along_axis(errors, moved + np.arange(flank), axis=1), 0)
    rise = np.where(sloping, x[:, lead : lead + 1] - x[:, :1], 0)
    away = np.nan_to_num(lead * (beside[:, 1:] - beside[:, :1]) - rise * np.arange(1, flank + 1))
    steps = np.fmax(np.abs(np.diff(beside)), 0)
    out[:] = (
        moved[:, 0],
        np.isnan(beside[:, flank // 2]),
        errors[:, :window].sum(axis=1),
        np.sort(errors)[:, 7 * flank // 10],
        away.sum(axis=1),
        np.abs(away).sum(axis=1),
        np.abs(away[:, :lead]).max(axis=1),
        steps[:, :window].max(axis=1),
        steps[:, window:].sum(axis=1),
        np.count_nonzero(steps[:, 1:], axis=1),
    )
    return out


def quantize(values: Floats, origin: float, step: float, limit: int, out: Codes) -> None:
    """Write the nearest codes, up to ``limit`` either way, into a contiguous array.

    An int32 array gets its lowest integer for NaN and infinity; an int16 one must hold every code.
    """
    if backend.compiled:
        backend.compiled.quantize(np.ascontiguousarray(values), origin, 1 / step, limit, out)
        return
    position = np.rint(_position(values, origin, step))
    if out.dtype != np.int16:
        np.clip(position, -limit, limit, out=position)
        position[~np.isfinite(values)] = np.iinfo(np.int32).min
    out[:] = position


def lie_on_lattice(values: Floats, origin: float, step: float, allowed: float) -> bool:
    """Return whether each value lies within ``allowed`` steps of a code."""
    if backend.compiled:
        return backend.compiled.on_lattice(np.ascontiguousarray(values), origin, 1 / step, allowed)
    position = _position(values, origin, step)
    # Not rint: this is how C rounds, and the two differ beyond 2**51 steps.
    rounder = 1.5 * 2.0**52
    with np.errstate(invalid="ignore"):
        position -= position + rounder - rounder
    return _within(position, allowed)


def match_codes(values: Floats, codes: Codes, origin: float, step: float, allowed: float) -> bool:
    """Return whether each value lies within ``allowed`` of ``code * step + origin``."""
    if backend.compiled:
        arrays = np.ascontiguousarray(values), np.ascontiguousarray(codes)
        return backend.compiled.match(*arrays, step, origin, allowed)
    expected = codes * float(step)
    expected += origin
    expected -= values
    return _within(expected, allowed)


def _position(values: Floats, origin: float, step: float) -> Floats:
    with np.errstate(over="ignore"):
        position = values - origin
        position *= 1 / step
    return position


def _within(errors: NDArray[np.floating], allowed: float) -> bool:
    return bool(errors.max(initial=0) <= allowed and errors.min(initial=0) >= -allowed)
