"""An SVG image as a canvas. Text stays text, for the browser to draw in any script."""
# ruff: noqa: D102 - Canvas describes the methods.

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...quality.core.intervals import runs
from .. import formatting, style
from . import Axis, Canvas, Dash, KeyEntry, Marker

#: Coordinates are whole tenths of a point: finer than a screen, and short to write.
INCH = 720
POINT = 10
FONT_SIZE = 9 * POINT
#: The mean width of a letter, generously, since only the browser knows the font.
LETTER = 0.6 * FONT_SIZE
_FONTS = "system-ui, Segoe UI, Liberation Sans, sans-serif"
_TICK = 3 * POINT
_DASHES = {"solid": "none", "dashed": "30 15", "dotted": "10 16"}
#: Paths that start from the marker's centre.
_MARKERS = {
    "|": "m0-30v60",
    ">": "m30 0l-60-30v60z",
    "<": "m-30 0l60-30v60z",
    "x": "m-30-30l60 60m0-60l-60 60",
    "^": "m0-40l40 80h-80z",
}


class Sheet:
    """An image of one or more panels. Sizes are in inches."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._panels: list[SvgCanvas] = []

    def panel(self, left: float, top: float, right: float, bottom: float) -> SvgCanvas:
        """Add a panel whose frame lies this far from each edge."""
        width, height = self.width - left - right, self.height - top - bottom
        self._panels.append(SvgCanvas(left, top, width, height, right))
        return self._panels[-1]

    def data_uri(self) -> str:
        """Return the image as the source of an ``img``."""
        return _data_uri("svg+xml", self.markup().encode())

    def markup(self) -> str:
        """Return the image as an ``svg`` element."""
        shapes = f'<rect width="100%" height="100%" fill="{style.PAPER}"/><g fill="{style.INK}">'
        shapes += "".join(panel.markup() for panel in self._panels)
        dark = "".join(
            f'[{paint}="{usual}"]{{{paint}:{other}}}'
            for usual, other in style.DARK_COLOURS.items()
            for paint in ("fill", "stroke")
            if f'{paint}="{usual}"' in shapes
        )
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width * 72:.1f}pt" '
            f'height="{self.height * 72:.1f}pt" font-family="{_FONTS}" font-size="{FONT_SIZE}" '
            f'viewBox="0 0 {self.width * INCH:.0f} {self.height * INCH:.0f}">'
            f"<style>@media screen and (prefers-color-scheme:dark){{{dark}}}</style>"
            f"{shapes}</g></svg>"
        )


def _data_uri(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"


class SvgCanvas(Canvas):
    """Collects the elements of one panel, in coordinates from its frame's top left corner."""

    def __init__(self, left: float, top: float, width: float, height: float, right: float) -> None:
        self.width = width
        self._left, self._top, self._right = (round(INCH * side) for side in (left, top, right))
        self._width, self._height = round(INCH * width), round(INCH * height)
        self._inside: list[str] = []
        self._around: list[str] = []

    def markup(self) -> str:
        """Return the panel. The inner ``svg`` clips what is drawn in the frame."""
        return (
            f'<g transform="translate({self._left} {self._top})">'
            f'<svg width="{self._width}" height="{self._height}">{"".join(self._inside)}</svg>'
            f"{''.join(self._around)}</g>"
        )

    def frame(self, x: Axis, y: Axis, *, rows: bool = False) -> None:
        self._x_axis, self._y_axis = x, y
        path = f"M0 {self._height}h{self._width}" + ("" if rows else f"M0 0v{self._height}")
        values = x.ticks.values(*sorted((x.start, x.stop)))
        for at, text in zip(self._x(values).tolist(), x.ticks.labels(values), strict=True):
            path += f"M{at} {self._height}v{_TICK}"
            below = self._height + _TICK + 0.75 * FONT_SIZE
            if x.slanted:
                self._text(at, below, text, "end", f' transform="rotate(-50 {at} {below})"')
            else:
                self._text(at, below, text, "middle")
        values = y.ticks.values(*sorted((y.start, y.stop)))
        for at, text in zip(self._y(values).tolist(), y.ticks.labels(values), strict=True):
            path += "" if rows else f"M0 {at}h-{_TICK}"
            self._text(-1.7 * _TICK, at, text, "end")
        self._around.append(_stroke(path, style.MUTED, 0.8))
        self._text(self._width / 2, self._height + _TICK + 2.1 * FONT_SIZE, x.label, "middle")
        # In a margin that is wide for the sake of another panel, the label stays near the ticks.
        across = -min(self._left - 0.8 * FONT_SIZE, 0.65 * INCH)
        self._text(-self._height / 2, across, y.label, "middle", ' transform="rotate(-90)"')

    def title(self, text: str) -> None:
        self._text(0, -FONT_SIZE, text, "start")

    def key(self, entries: Sequence[KeyEntry]) -> None:
        # A key that is too wide goes on in a line further up.
        x, y = 0, round(-1.2 * FONT_SIZE)
        for entry in entries:
            width = round(2.3 * FONT_SIZE + LETTER * len(entry.name))
            if x + width > self._width + self._right:
                x, y = -self._left + FONT_SIZE, y - round(1.3 * FONT_SIZE)
            thickness, dash = (1, entry.dash) if entry.dash else (7, "solid")
            self._around.append(_stroke(f"M{x} {y}h{FONT_SIZE}", entry.colour, thickness, dash))
            self._text(x + 1.35 * FONT_SIZE, y, entry.name, "start")
            x += width

    def boxes(self, boxes: ArrayLike, colour: str, *, name: str = "", alpha: float = 1.0) -> None:
        sides = np.reshape(boxes, (-1, 4))
        corners = np.hstack([self._x(sides[:, :2]), self._y(sides[:, 2:])]).tolist()
        if path := "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, x1, y0, y1 in corners):
            self._inside.append(
                f'<path d="{path}" fill="{colour}" stroke="{colour}" stroke-width="3" '
                f'opacity="{alpha:g}"/>'
            )

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, width: float, *, name: str = ""
    ) -> None:
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        pieces = (self._through(x[a:b], y[a:b]) for a, b in runs(np.isfinite(x + y)).tolist())
        self._inside.append(_stroke("".join(pieces), colour, width))

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, *, name: str = "") -> None:
        path = "".join(map("M{} {}h0".format, self._x(x).tolist(), self._y(y).tolist()))
        self._inside.append(f'<g stroke-linecap="round">{_stroke(path, colour, 3.5)}</g>')

    def band(self, x: ArrayLike, lows: ArrayLike, highs: ArrayLike, colour: str) -> None:
        """Hatch the band with one thin line, which a browser draws far faster than a shape."""
        ends = np.column_stack([lows, highs])
        ends[1::2] = ends[1::2, ::-1]
        self.line(np.repeat(x, 2), ends.ravel(), colour, 0.7)

    def steps(
        self, heights: ArrayLike, edges: ArrayLike, colour: str, *, floor: float, name: str = ""
    ) -> None:
        first, *rights = self._x(edges).tolist()
        tops = "".join(map("V{}H{}".format, self._y(heights).tolist(), rights))
        base = self._y(floor)
        self._inside.append(f'<path d="M{first} {base}{tops}V{base}z" fill="{colour}"/>')

    def stems(
        self, x: ArrayLike, bottom: float, tops: ArrayLike, colour: str, width: float
    ) -> None:
        base = self._y(bottom)
        ends = np.column_stack(np.broadcast_arrays(self._x(x), self._y(tops))).tolist()
        path = "".join(f"M{at} {base}V{top}" for at, top in ends)
        self._inside.append(_stroke(path, colour, width))

    def rule(
        self, axis: Literal["x", "y"], at: float, colour: str, dash: Dash, *, name: str = ""
    ) -> None:
        path = (
            f"M{self._x(at)} 0v{self._height}" if axis == "x" else f"M0 {self._y(at)}h{self._width}"
        )
        self._inside.append(_stroke(path, colour, 0.8, dash))

    def markers(
        self, x: Sequence[float], height: float, marker: Marker, colour: str, *, name: str = ""
    ) -> None:
        places, y = self._x(x).tolist(), self._relative(height)
        path = "".join(f"M{at} {y}{_MARKERS[marker]}" for at in places)
        if marker == "|":
            path += f"M{places[0]} {y}H{places[-1]}"
        self._inside.append(_stroke(path, colour, 0.8, fill=colour if marker == "^" else "none"))

    def note_above(self, x: float, text: str, colour: str) -> None:
        half = LETTER * len(text) / 2
        at = float(np.clip(self._x(x), half - self._left, self._width + self._right - half))
        self._text(at, -0.8 * FONT_SIZE, text, "middle", f' fill="{colour}" font-weight="bold"')

    def note_beside(self, y: float, text: str, *, bold: bool = False) -> None:
        weight = ' font-weight="bold"' if bold else ""
        self._text(self._width + 1.7 * _TICK, float(self._y(y)), text, "start", weight)

    def image(self, png: bytes, left: float, right: float, bottom: float, top: float) -> None:
        """Stretch a picture over this part of the panel."""
        (x0, x1), (y1, y0) = self._x([left, right]).tolist(), self._y([bottom, top]).tolist()
        self._inside.append(
            f'<image x="{x0}" y="{y0}" width="{x1 - x0}" height="{y1 - y0}" '
            f'preserveAspectRatio="none" href="{_data_uri("png", png)}"/>'
        )

    def colour_bar(self, png: bytes) -> None:
        """Stretch a picture along the right side of the frame."""
        self._around.append(
            f'<image x="{self._width + _TICK}" width="{FONT_SIZE}" height="{self._height}" '
            f'preserveAspectRatio="none" href="{_data_uri("png", png)}"/>'
        )

    def _x(self, values: ArrayLike) -> NDArray[np.int64]:
        return _whole(_fractions(self._x_axis, values), self._width)

    def _y(self, values: ArrayLike) -> NDArray[np.int64]:
        return self._relative(_fractions(self._y_axis, values))

    def _relative(self, heights: ArrayLike) -> NDArray[np.int64]:
        return _whole(1 - np.asarray(heights, dtype=float), self._height)

    def _through(self, x: ArrayLike, y: ArrayLike) -> str:
        """Return a path of steps, which are shorter to write than places."""
        steps = np.diff(np.column_stack([self._x(x), self._y(y)]), axis=0, prepend=0)
        return "M0 0m" + " ".join(map(str, steps.ravel().tolist())).replace(" -", "-")

    def _text(self, x: float, y: float, text: str, anchor: str, more: str = "") -> None:
        """Write a line whose middle is at ``y``."""
        if text:
            self._around.append(
                f'<text x="{x:.0f}" y="{y + 0.35 * FONT_SIZE:.0f}" text-anchor="{anchor}"{more}>'
                f"{escape(formatting.drawable(text))}</text>"
            )


def _fractions(axis: Axis, values: ArrayLike) -> NDArray[np.float64]:
    values, start, stop = np.asarray(values, dtype=float), axis.start, axis.stop
    if axis.log:
        values, start, stop = np.log(np.maximum(values, 1e-300)), np.log(start), np.log(stop)
    return (values - start) / (stop - start)


def _whole(fractions: NDArray[np.float64], length: int) -> NDArray[np.int64]:
    # What lies far outside the frame is clipped anyway, and must not overflow.
    return np.rint(np.clip(fractions, -10, 10) * length).astype(np.int64)


def _stroke(path: str, colour: str, width: float, dash: str = "solid", fill: str = "none") -> str:
    return (
        f'<path d="{path}" fill="{fill}" stroke="{colour}" stroke-width="{width * POINT:.0f}" '
        f'stroke-linejoin="round" stroke-dasharray="{_DASHES[dash]}"/>'
    )
