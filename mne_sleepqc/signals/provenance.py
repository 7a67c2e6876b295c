"""What a processed channel of a Raw is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Origin:
    """A stretch of a channel as a filtered sum of the signals of a file. Times are the Raw's."""

    start: float
    stop: float
    path: Path
    #: The stored seconds in the file at ``start``.
    position: float
    #: Each signal's part of the total absolute weight, by its position in the file. Empty for the
    #: reference itself, which is zero by construction.
    fractions: Mapping[int, float]
    #: The signal that the channel is named after, if it is among them.
    namesake: int | None = None
    #: Where the samples are not that sum, as after an edit.
    differing: Intervals = ()
    #: Where live signals cancel, as two bridged electrodes do.
    cancelled: Intervals = ()
