"""Matplotlib axes as a canvas."""
# ruff: noqa: D102 - Canvas describes the methods.

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, Locator, NullLocator
from numpy.typing import ArrayLike

from .. import style
from . import Axis, Canvas, Dash, KeyEntry, Marker
from .ticks import Ticks


class AxesCanvas(Canvas):
    """Draws with ordinary artists, which the user can go on to change."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.width = ax.bbox.width / ax.figure.dpi

    def frame(self, x: Axis, y: Axis, *, rows: bool = False) -> None:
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
            axis.set_label_text(without_math(wanted.label))
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(style.MUTED)
        ax.tick_params(color=style.MUTED)
        if x.slanted:
            for label in ax.get_xticklabels():
                label.set(rotation=50, ha="right", rotation_mode="anchor")
        if rows:
            ax.spines["left"].set_visible(False)
            ax.tick_params(axis="y", length=0)

    def title(self, text: str) -> None:
        self.ax.set_title(without_math(text), loc="left")

    def key(self, entries: Sequence[KeyEntry]) -> None:
        handles = [
            Line2D([], [], color=entry.colour, linestyle=entry.dash, label=entry.name)
            if entry.dash
            else Patch(color=entry.colour, label=entry.name)
            for entry in entries
        ]
        tight: dict[str, Any] = {"borderpad": 0, "handlelength": 1, "columnspacing": 1}
        self.ax.legend(
            handles=handles, loc=(0, 1.02), ncols=7, frameon=False, handletextpad=0.4, **tight
        )

    def boxes(self, boxes: ArrayLike, colour: str, *, name: str = "", alpha: float = 1.0) -> None:
        corners = np.reshape(boxes, (-1, 4))[:, [[0, 2], [1, 2], [1, 3], [0, 3]]]
        bars = PolyCollection(list(corners), color=colour, alpha=alpha, linewidths=0.3, label=name)
        self.ax.add_collection(bars, autolim=False)

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float, *, name: str = ""
    ) -> None:
        self.ax.plot(x, y, color=colour, linewidth=width, label=name)

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, *, name: str = "") -> None:
        self.ax.plot(x, y, "o", color=colour, markersize=3.5, alpha=0.7, clip_on=False, label=name)

    def band(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        self.ax.fill_between(x, lows, highs, color=colour, linewidth=0.6)

    def steps(
        self, heights: ArrayLike, edges: ArrayLike, colour: str, *, floor: float, name: str = ""
    ) -> None:
        self.ax.stairs(
            heights, edges, baseline=floor, fill=True, color=colour, linewidth=0, label=name
        )

    def stems(
        self, x: ArrayLike, bottom: float, tops: ArrayLike, colour: str, width: float
    ) -> None:
        self.ax.vlines(np.asarray(x), bottom, np.asarray(tops), colour, linewidth=width)

    def rule(
        self, axis: Literal["x", "y"], at: float, colour: str, dash: Dash, *, name: str = ""
    ) -> None:
        draw = self.ax.axvline if axis == "x" else self.ax.axhline
        draw(at, color=colour, linewidth=0.8, linestyle=dash, label=name)

    def markers(
        self, x: Sequence[float], height: float, marker: Marker, colour: str, *, name: str = ""
    ) -> None:
        self.ax.plot(
            x,
            [height] * len(x),
            "|-" if marker == "|" else marker,
            transform=self.ax.get_xaxis_transform(),
            color=colour,
            markerfacecolor=colour if marker == "^" else "none",
            markersize=6,
            linewidth=0.8,
            label=name,
        )

    def note_above(self, x: float, text: str, colour: str) -> None:
        where = self.ax.get_xaxis_transform()
        text = without_math(text)
        self.ax.text(x, 1.02, text, transform=where, ha="center", color=colour, weight="bold")

    def note_beside(self, y: float, text: str, *, bold: bool = False) -> None:
        where, weight = self.ax.get_yaxis_transform(), "bold" if bold else "normal"
        self.ax.text(1.01, y, without_math(text), transform=where, va="center", weight=weight)


def without_math(text: str) -> str:
    """Return text that matplotlib draws as it is, not as mathematics."""
    return text.replace("$", r"\$")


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
        return [without_math(text) for text in self.ticks.labels(list(values))]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]
