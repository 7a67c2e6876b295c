"""What a caller may override, checked before any sample is read."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Literal

from ..core.kinds import KINDS, MARKS, Kind
from ..fileio.escaping import stored_name
from ..signals.recording import Recording

Limit = int | Literal["auto"] | None
RailOverrides = Mapping[str, Sequence[Limit] | None]
Durations = Mapping[str, float]

#: More threads than this wait for one another, and each holds a block in memory.
MAX_THREADS = 4


def resolve_rails(recording: Recording, rails: RailOverrides | None) -> list[tuple[Limit, Limit]]:
    """Return the low and high override of each signal."""
    names = [signal.name for signal in recording.signals]
    resolved: list[tuple[Limit, Limit]] = [("auto", "auto")] * len(names)
    for shown, given in (rails or {}).items():
        name = stored_name(shown, names)
        if name not in names:
            raise ValueError(
                f"rails names {name!r}, which is not among the channels checked in "
                f"{recording.name}. Use one of {names}."
            )
        try:
            low, high = map(_limit, (None, None) if given is None else given)
        except (TypeError, ValueError):
            raise ValueError(
                f"rails[{name!r}] is {given!r}. Give (low, high), each a whole digital code, "
                "None for no rail, or 'auto'."
            ) from None
        if isinstance(low, int) and isinstance(high, int) and low >= high:
            raise ValueError(f"rails[{name!r}] is {given!r}. The low code must be below the high.")
        resolved[names.index(name)] = low, high
    return resolved


def _limit(given: object) -> Limit:
    if given is None:
        return None
    if given == "auto":
        return "auto"
    if isinstance(given, Real) and float(given).is_integer():
        return int(float(given))
    raise ValueError


def resolve_durations(min_duration: Durations | None) -> dict[Kind, float]:
    """Return the shortest segment of each kind that is reported."""
    given = {} if min_duration is None else min_duration
    if not isinstance(given, Mapping) or not all(
        kind in KINDS and isinstance(seconds, Real) and 0 <= float(seconds) < math.inf
        for kind, seconds in given.items()
    ):
        raise ValueError(
            f"min_duration is {min_duration!r}. Give seconds for any of {KINDS}, "
            "as in {'grounded': 2.0}."
        )
    return {kind: float(given.get(kind, MARKS[kind].min_seconds)) for kind in KINDS}


def resolve_threads(n_jobs: int | None) -> int:
    """Return the number of threads."""
    if n_jobs is None or n_jobs == -1:
        return min(os.cpu_count() or 1, MAX_THREADS)
    if not isinstance(n_jobs, Integral) or n_jobs < 1:
        raise ValueError(f"n_jobs is {n_jobs!r}. Give a number of threads, or None for all cores.")
    return int(n_jobs)
