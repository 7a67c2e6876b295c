"""The evidence for a finding as plain curves, which need no matplotlib until they are drawn."""

from collections.abc import Sequence
from typing import NamedTuple


class Curve(NamedTuple):
    """One line, with its name in the legend."""

    name: str
    x: Sequence[float]
    y: Sequence[float]


class Plot(NamedTuple):
    """One or two curves, the subject first, and the labels of the axes."""

    curves: Sequence[Curve]
    x: str
    y: str
    #: Where a vertical line goes.
    mark: float | None = None
    is_spectrum: bool = False
