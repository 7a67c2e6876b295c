"""The hypnogram with its probabilities, and beside an expert's."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..quality.core.intervals import merge
from ..scoring.alignment import shift_onto
from ..scoring.readers.dispatch import as_hypnogram
from ..scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ..scoring.statistics import compare
from . import formatting as wording
from . import style
from .arguments import require_hypnogram

#: From the top, as sleep labs draw them.
LEVELS = ("W", "REM", "N1", "N2", "N3")
#: Blues that darken with depth, and two warm hues that differ in lightness.
STAGE_COLOURS = {
    "W": "#EECC66",
    "REM": "#BB5566",
    "N1": "#C6DBEF",
    "N2": "#6699CC",
    "N3": "#004488",
}
#: Inches.
PANEL_HEIGHT = 1.55
#: More columns of probabilities than this cannot be seen, and are averaged.
MOST_COLUMNS = 1500


def plot_hypnogram(
    hypnogram: StageSeries,
    *,
    expert: StageSeries | str | os.PathLike[str] | None = None,
    axes: Axes | Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw the stages over the night, an expert's below them, and then their probabilities.

    Parameters
    ----------
    hypnogram : Hypnogram
        From ``stage`` or ``read_hypnogram``. Bad signal and unscored epochs get rows of their own.
    expert : Hypnogram, path-like or None
        A scoring of the same night, or its file. The title then gives the agreement.
    axes : matplotlib.axes.Axes or list of them or None
        Where to draw the stages, the expert's stages and the probabilities, as far as there are
        any. Panels that get no axes are left out. The unit of the x axes will be the second.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    require_hypnogram(hypnogram)
    expert = None if expert is None else as_hypnogram(expert)
    n_panels = count_panels(hypnogram, expert)
    if axes is None:
        figure = style.new_figure(style.FULL_WIDTH, 0.5 + PANEL_HEIGHT * n_panels)
        axes = figure.subplots(n_panels, sharex=True)
    panels = style.given_axes(axes, n_panels)
    draw_panels(panels, hypnogram, expert)
    return style.finish(panels[0], show)


def count_panels(hypnogram: StageSeries, expert: StageSeries | None) -> int:
    """Return how many axes ``draw_panels`` can fill."""
    return 1 + (expert is not None) + (hypnogram.probabilities is not None)


def draw_panels(panels: Sequence[Axes], hypnogram: StageSeries, expert: StageSeries | None) -> None:
    """Fill the axes with the stages, the expert's stages and the probabilities."""
    title = f"Stages ({style.label(hypnogram.method)})" if hypnogram.method else "Stages"
    scorings = [(hypnogram, hypnogram.onsets, title)]
    if expert is not None:
        shift = shift_onto(expert, hypnogram)
        scorings.append((expert, expert.onsets + shift, f"Expert{_agreement(hypnogram, expert)}"))
    for ax, (scoring, onsets, title) in zip(panels, scorings, strict=False):
        _draw_stages(ax, scoring, onsets)
        ax.set_title(title, loc="left")
    if len(panels) > len(scorings) and hypnogram.probabilities is not None:
        _draw_probabilities(panels[-1], hypnogram, hypnogram.probabilities)
    start = min(onsets.min(initial=0) for _, onsets, _ in scorings)
    stop = max(onsets.max(initial=0) + scoring.epoch_duration for scoring, onsets, _ in scorings)
    for ax in panels:
        style.time_axis(ax, start, stop)
        style.tidy(ax)
    for ax in panels[:-1]:
        ax.set_xlabel("")


def _agreement(hypnogram: StageSeries, expert: StageSeries) -> str:
    try:
        agreement = compare(hypnogram, expert)
    except ValueError:
        return ": no scored epoch in common"
    return (
        f": {wording.percent(agreement.accuracy)} agree, kappa {wording.number(agreement.kappa, 2)}"
    )


def _draw_stages(ax: Axes, hypnogram: StageSeries, onsets: np.ndarray) -> None:
    stages = np.array(hypnogram.stages)
    epochs = np.column_stack([onsets, onsets + hypnogram.epoch_duration])
    levels = [*(label for label in ("ART", "UNS") if label in hypnogram.stages), *LEVELS]
    bouts = []
    for level, stage in enumerate(levels):
        spans = merge(epochs[stages == stage], ONSET_TOLERANCE)
        colour = STAGE_COLOURS.get(stage, style.MUTED)
        bars = [(start, stop - start) for start, stop in spans.tolist()]
        ax.broken_barh(bars, (level - 0.3, 0.6), color=colour, linewidth=0.3, label=stage)
        bouts += [(start, stop, level) for start, stop in spans.tolist() if stage in LEVELS]
    # The line breaks wherever time is not staged.
    points: list[tuple[float, float]] = []
    for start, stop, level in sorted(bouts):
        if points and start - points[-1][0] > ONSET_TOLERANCE:
            points.append((math.nan, math.nan))
        points += [(start, level), (stop, level)]
    ax.plot(*np.reshape(points, (-1, 2)).T, color=style.INK, linewidth=0.5)
    ax.set_yticks(range(len(levels)), levels)
    ax.set_ylim(len(levels) - 0.4, -0.6)


def _draw_probabilities(ax: Axes, hypnogram: StageSeries, probabilities: np.ndarray) -> None:
    onsets, length = hypnogram.onsets, hypnogram.epoch_duration
    if onsets.size:
        n_epochs = round((onsets[-1] - onsets[0]) / length) + 1
        width = length * math.ceil(n_epochs / MOST_COLUMNS)
        columns = ((onsets - onsets[0] + length / 2) // width).astype(int)
        weights = np.nan_to_num(probabilities)
        heights = np.array(
            [np.bincount(columns, weights[:, STAGES.index(stage)]) for stage in LEVELS[::-1]]
        ) / np.maximum(np.bincount(columns), 1)
        edges = onsets[0] + width * np.arange(heights.shape[1] + 1)
        # Each band is painted from the floor, tallest first, which leaves no seams.
        for stage, top in zip(LEVELS, heights.cumsum(axis=0)[::-1], strict=True):
            ax.stairs(top, edges, fill=True, color=STAGE_COLOURS[stage], linewidth=0, label=stage)
    ax.set(ylim=(0, 1), yticks=[0, 0.5, 1], ylabel="Probability")
    ax.legend(
        handles=[Patch(color=STAGE_COLOURS[stage], label=stage) for stage in LEVELS],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        **style.KEY_IN_A_ROW,
    )
