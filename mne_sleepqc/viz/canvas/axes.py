"""Matplotlib axes as a canvas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, Locator, NullLocator
from numpy.typing import ArrayLike

from .. import style
from .base import Axis, Canvas, Dash, KeyEntry, Marker
from .ticks import Ticks


class AxesCanvas(Canvas):
    """Draws with ordinary artists, which the user can go on to change."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.width = ax.bbox.width / ax.figure.dpi

    def frame(self, x: Axis, y: Axis, *, rows: bool = False) -> None:
        """Set the limits, ticks and labels."""
        ax = self.ax
        if x.log:
            ax.set_xscale("log")
        if y.log:
            ax.set_yscale("log")
        ax.set(xlim=(x.start, x.stop), ylim=(y.start, y.stop))
        for axis, wanted in ((ax.xaxis, x), (ax.yaxis, y)):
            axis.set_major_locator(_Locator(wanted.ticks))
            axis.set_major_formatter(_Formatter(wanted.ticks))
            axis.set_minor_locator(NullLocator())
            axis.set_label_text(style.without_math(wanted.label))
        style.tidy(ax)
        if rows:
            ax.spines["left"].set_visible(False)
            ax.tick_params(axis="y", length=0)

    def title(self, text: str) -> None:
        """Set the left title."""
        self.ax.set_title(style.without_math(text), loc="left")

    def key(self, entries: Sequence[KeyEntry]) -> None:
        """Set the legend."""
        handles = [
            Line2D([], [], color=entry.colour, linestyle=entry.dash, label=entry.name)
            if entry.dash
            else Patch(color=entry.colour, label=entry.name)
            for entry in entries
        ]
        self.ax.legend(
            handles=handles, loc="lower left", bbox_to_anchor=(0, 1), **style.KEY_IN_A_ROW
        )

    def boxes(
        self,
        boxes: ArrayLike,
        colour: str,
        *,
        name: str = "",
        alpha: float = 1.0,
        relative: bool = False,
    ) -> None:
        """Add a collection of polygons."""
        corners = np.reshape(boxes, (-1, 4))[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        transform = self.ax.get_xaxis_transform() if relative else self.ax.transData
        bars = PolyCollection(
            list(corners),
            color=colour,
            alpha=alpha,
            linewidths=0.3,
            label=name,
            transform=transform,
        )
        self.ax.add_collection(bars, autolim=False)

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float, *, name: str = ""
    ) -> None:
        """Plot a line."""
        self.ax.plot(x, y, color=colour, linewidth=width, label=name)

    def band(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        """Fill between the curves."""
        self.ax.fill_between(x, lows, highs, color=colour, linewidth=0.6)

    def steps(
        self, heights: ArrayLike, edges: ArrayLike, colour: str, *, floor: float, name: str = ""
    ) -> None:
        """Add stairs."""
        self.ax.stairs(
            heights, edges, baseline=floor, fill=True, color=colour, linewidth=0, label=name
        )

    def stems(
        self,
        x: ArrayLike,
        bottom: float,
        tops: ArrayLike,
        colour: str,
        width: float,
        dash: Dash = "solid",
    ) -> None:
        """Add a collection of lines."""
        self.ax.vlines(np.asarray(x), bottom, np.asarray(tops), colour, dash, linewidth=width)

    def rule(
        self, axis: Literal["x", "y"], at: float, colour: str, dash: Dash, *, name: str = ""
    ) -> None:
        """Add a line that spans the axes however they are zoomed."""
        draw = self.ax.axvline if axis == "x" else self.ax.axhline
        draw(at, color=colour, linewidth=0.8, linestyle=dash, label=name)

    def markers(
        self,
        x: Sequence[float],
        height: float,
        marker: Marker,
        colour: str,
        *,
        name: str = "",
    ) -> None:
        """Plot markers."""
        self.ax.plot(
            x,
            [height] * len(x),
            marker + "-" * (marker == "|"),
            transform=self.ax.get_xaxis_transform(),
            color=colour,
            markerfacecolor=colour if marker == "^" else "none",
            markersize=6,
            linewidth=0.8,
            label=name,
        )

    def note_above(self, x: float, text: str, colour: str) -> None:
        """Add a text."""
        self.ax.text(
            *(x, 1.01, style.without_math(text)),
            transform=self.ax.get_xaxis_transform(),
            ha="center",
            va="bottom",
            color=colour,
            fontweight="bold",
        )

    def note_beside(self, y: float, text: str, *, bold: bool = False) -> None:
        """Add a text."""
        self.ax.text(
            *(1.01, y, style.without_math(text)),
            transform=self.ax.get_yaxis_transform(),
            va="center",
            fontweight="bold" if bold else "normal",
        )


class _Locator(Locator):
    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return self.ticks.values(min(vmin, vmax), max(vmin, vmax))


class _Formatter(Formatter):
    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks

    def format_ticks(self, values: list[float]) -> list[str]:
        return [style.without_math(text) for text in self.ticks.labels(list(values))]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]
