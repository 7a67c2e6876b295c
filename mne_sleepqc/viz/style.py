"""What the figures share: colours, safe labels, the time axis, and how one is made and shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, MaxNLocator

from ..fileio.escaping import printable
from . import formatting as wording

#: Paul Tol's high-contrast scheme, which differs in lightness as well as hue, and so survives
#: every kind of colour blindness and a grey printer.
KIND_COLOURS = {"overflow": "#BB5566", "grounded": "#004488", "rescaling": "#DDAA33"}
INK = "#1F2933"
MUTED = "#5F6B76"
FILL = "#A9B4BE"
FAINT = "#EDF0F3"
#: Inches, which suit a notebook and a page.
FULL_WIDTH = 10.0
#: Below this width, in inches, a figure is laid out for a phone.
NARROW_BELOW = 6.0
#: EDF labels have 16 characters; those of a Raw can have any number.
LONGEST_LABEL = 22
#: Options for a legend of one line.
KEY_IN_A_ROW: dict[str, Any] = {
    "ncols": 5,
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0.4,
    "handlelength": 1,
    "handletextpad": 0.4,
    "columnspacing": 1,
}
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)


def label(text: str, most: int = LONGEST_LABEL) -> str:
    """Return text from a file so that matplotlib draws it as it is, not as mathematics."""
    # Unassigned code points are no control characters, but XML forbids some of them.
    drawable = "".join(c if c.isprintable() or c.isspace() else "?" for c in printable(text))
    return wording.shortened(drawable, most).replace("$", r"\$")


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot can show."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def given_axes(axes: Axes | Sequence[Axes], most: int) -> list[Axes]:
    """Return the caller's axes as a list of one to ``most``."""
    found = list(np.ravel(np.array(axes, dtype=object)))
    if not 1 <= len(found) <= most or not all(isinstance(item, Axes) for item in found):
        raise ValueError(f"axes is {axes!r}. Give a matplotlib Axes, or a list of up to {most}.")
    return found


def finish(ax: Axes, show: bool) -> Figure:
    """Show the figure as MNE does, which is not at all without a display, and return it."""
    import matplotlib

    figure: Any = ax.figure.figure  # the outer one, where the axes are in a subfigure
    if show and matplotlib.get_backend().lower() not in ("agg", "pdf", "ps", "svg"):
        import matplotlib.pyplot as plt

        plt.show()
    return figure


def width_of(ax: Axes) -> float:
    """Return the width of the axes in inches."""
    return ax.bbox.width / ax.figure.dpi


def tidy(ax: Axes) -> None:
    """Leave only the lines that carry information."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED)


def time_axis(ax: Axes, start: float, stop: float) -> None:
    """Label an x axis, whose unit stays the second, as elapsed ``h:mm:ss``."""
    ax.set_xlim(start, stop if stop > start else start + 1)
    ax.xaxis.set_major_locator(_TimeLocator(max(int(width_of(ax) / 0.8), 2)))
    ax.xaxis.set_major_formatter(_TimeFormatter())
    ax.set_xlabel("Time from the first sample (h:mm:ss)")


class _TimeLocator(Locator):
    def __init__(self, most: int) -> None:
        self.most = most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        least = abs(vmax - vmin) / self.most
        if not 0.5 < least <= _TIME_STEPS[-1]:
            return MaxNLocator(self.most, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)
        step = next(step for step in _TIME_STEPS if step >= least)
        return (np.arange(np.ceil(vmin / step), vmax // step + 1) * step).tolist()


class _TimeFormatter(Formatter):
    def format_ticks(self, values: list[float]) -> list[str]:
        step = abs(values[1] - values[0]) if len(values) > 1 else 1
        decimals = int(np.clip(np.ceil(-np.log10(step) - 1e-6), 0, 6))
        return [wording.clock(value, decimals) for value in values]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return wording.clock(x, 3)
