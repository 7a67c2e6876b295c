"""What the figures share: colours, sizes, and how a matplotlib figure is made and shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import formatting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Faults are warm and stages cool, so that neither is taken for the other. All eight differ for
#: every kind of colour blindness, and the faults on a grey printer too.
KIND_COLOURS = {"overflow": "#F03B20", "grounded": "#5E2A0C", "rescaling": "#FFC20A"}
STAGE_COLOURS = {
    "W": "#5F666D",
    "REM": "#6CCB8E",
    "N1": "#BBDDFF",
    "N2": "#3D7BEA",
    "N3": "#0B2A8A",
}
INK = "#1F2933"
ACCENT = "#004488"
MUTED = "#5F6B76"
FILL = "#A9B4BE"
FAINT = "#EDF0F3"
#: Inches, which suit a notebook and a page.
FULL_WIDTH = 10.0
#: Below this width, in inches, a figure is laid out for a phone.
NARROW_BELOW = 6.0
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


def without_math(text: str) -> str:
    """Return text that matplotlib draws as it is, not as mathematics."""
    return text.replace("$", r"\$")


def label(text: str, most: int = formatting.MAX_LABEL_LENGTH) -> str:
    """Return text from a file as a label for matplotlib."""
    return without_math(formatting.label(text, most))


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot can show."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def given_axes(axes: Axes | Sequence[Axes], most: int) -> list[Axes]:
    """Return the caller's axes as a list of one to ``most``."""
    from matplotlib.axes import Axes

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


def tidy(ax: Axes) -> None:
    """Leave only the lines that carry information."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED)
