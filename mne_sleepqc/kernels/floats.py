"""Loops that hold floating-point samples against a lattice of codes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from . import backend
from .codes import Codes

Floats = NDArray[np.float64]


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
