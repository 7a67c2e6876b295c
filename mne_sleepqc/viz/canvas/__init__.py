"""Surfaces to draw on, so that each figure is written once.

Users get matplotlib axes. A page gets SVG that is written directly, because it holds some fifty
panels, and matplotlib takes longer over them than the check takes over the night.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from numpy.typing import ArrayLike

from ..style import Clock
from .ticks import Ticks, TimeTicks

#: Inches for each label of a time axis.
TIME_LABEL_WIDTH = 0.8
Dash = Literal["solid", "dashed", "dotted"]
Marker = Literal["|", ">", "<", "x", "^"]


class Axis(NamedTuple):
    """The range and the labels of one direction. ``start`` is on the left, or at the bottom."""

    start: float
    stop: float
    ticks: Ticks
    label: str = ""
    log: bool = False
    #: Whether the labels of an x axis are names, which need a slant to fit.
    slanted: bool = False


class KeyEntry(NamedTuple):
    """A colour's meaning. With a ``dash`` it is shown as a line."""

    name: str
    colour: str
    dash: Dash | None = None


class Canvas(Protocol):
    """One panel. Call `frame` first; what follows is painted in order, and clipped to it.

    A ``name`` labels what is drawn, for legends and for code that looks at the axes. Line
    widths are in points.
    """

    #: Inches across the frame.
    width: float

    def time_axis(
        self, start: float, stop: float, clock: Clock | None, *, labelled: bool = True
    ) -> Axis:
        """Return an axis in stored seconds that shows the clock, or else ``h:mm:ss``."""
        ticks = TimeTicks(max(int(self.width / TIME_LABEL_WIDTH), 3), clock)
        label = "Clock time" if clock else "Time from the first sample (h:mm:ss)"
        return Axis(start, stop if stop > start else start + 1, ticks, label if labelled else "")

    def frame(self, x: Axis, y: Axis, *, rows: bool = False) -> None:
        """Set the axes. With ``rows``, the y axis has labels but no line."""

    def title(self, text: str) -> None:
        """Write above the top left corner."""

    def key(self, entries: Sequence[KeyEntry]) -> None:
        """Explain colours above the frame."""

    def boxes(self, boxes: ArrayLike, colour: str, *, name: str = "", alpha: float = 1.0) -> None:
        """Fill rectangles, each given as its left, right, bottom and top."""

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float, *, name: str = ""
    ) -> None:
        """Join points; NaN breaks the line."""

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, *, name: str = "") -> None:
        """Draw points."""

    def band(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        """Fill between two curves that have a point for each pixel; NaN leaves a hole."""

    def steps(
        self, heights: ArrayLike, edges: ArrayLike, colour: str, *, floor: float, name: str = ""
    ) -> None:
        """Fill adjoining bars, from the floor."""

    def stems(
        self, x: ArrayLike, bottom: float, tops: ArrayLike, colour: str, width: float
    ) -> None:
        """Draw upright lines."""

    def rule(
        self, axis: Literal["x", "y"], at: float, colour: str, dash: Dash, *, name: str = ""
    ) -> None:
        """Draw a line across the panel, at this value of one axis."""

    def markers(
        self, x: Sequence[float], height: float, marker: Marker, colour: str, *, name: str = ""
    ) -> None:
        """Put markers at a fraction of the height. Those of the shape ``|`` are joined."""

    def note_above(self, x: float, text: str, colour: str) -> None:
        """Write in bold above the frame, at this value of x."""

    def note_beside(self, y: float, text: str, *, bold: bool = False) -> None:
        """Write to the right of the frame, at this value of y."""
