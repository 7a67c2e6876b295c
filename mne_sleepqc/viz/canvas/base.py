"""What a figure may ask of the surface that it is drawn on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from .ticks import Ticks

Dash = Literal["solid", "dashed", "dotted"]
Marker = Literal["|", ">", "<", "x", "^"]


@dataclass(frozen=True)
class Axis:
    """The range and the labels of one direction. ``start`` is on the left, or at the bottom."""

    start: float
    stop: float
    ticks: Ticks
    label: str = ""
    log: bool = False


@dataclass(frozen=True)
class KeyEntry:
    """A colour's meaning. With a ``dash`` it is shown as a line."""

    name: str
    colour: str
    dash: Dash | None = None


class Canvas(ABC):
    """One panel. Call `frame` first; what follows is painted in order, and clipped to it.

    A ``name`` labels what is drawn, for legends and for code that looks at the axes. With
    ``relative``, heights are fractions of the panel's. Line widths are in points.
    """

    #: Inches across the frame.
    width: float

    @abstractmethod
    def frame(self, x: Axis, y: Axis, *, rows: bool = False) -> None:
        """Set the axes. With ``rows``, the y axis has labels but no line."""

    @abstractmethod
    def title(self, text: str) -> None:
        """Write above the top left corner."""

    @abstractmethod
    def key(self, entries: Sequence[KeyEntry]) -> None:
        """Explain colours in one row above the frame."""

    @abstractmethod
    def boxes(
        self,
        boxes: ArrayLike,
        colour: str,
        *,
        name: str = "",
        alpha: float = 1.0,
        relative: bool = False,
    ) -> None:
        """Fill rectangles, each given as its left, right, bottom and top."""

    @abstractmethod
    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float, *, name: str = ""
    ) -> None:
        """Join points; NaN breaks the line."""

    @abstractmethod
    def band(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        """Fill between two curves; NaN leaves a hole."""

    @abstractmethod
    def steps(
        self, heights: ArrayLike, edges: ArrayLike, colour: str, *, floor: float, name: str = ""
    ) -> None:
        """Fill adjoining bars, from the floor."""

    @abstractmethod
    def stems(
        self,
        x: ArrayLike,
        bottom: float,
        tops: ArrayLike,
        colour: str,
        width: float,
        dash: Dash = "solid",
    ) -> None:
        """Draw upright lines."""

    @abstractmethod
    def rule(
        self, axis: Literal["x", "y"], at: float, colour: str, dash: Dash, *, name: str = ""
    ) -> None:
        """Draw a line across the panel, at this value of one axis."""

    @abstractmethod
    def markers(
        self,
        x: Sequence[float],
        height: float,
        marker: Marker,
        colour: str,
        *,
        name: str = "",
    ) -> None:
        """Put markers at a relative height. Those of the shape ``|`` are joined, as a ruler."""

    @abstractmethod
    def note_above(self, x: float, text: str, colour: str) -> None:
        """Write in bold above the frame, at this value of x."""

    @abstractmethod
    def note_beside(self, y: float, text: str, *, bold: bool = False) -> None:
        """Write to the right of the frame, at this value of y."""
