"""The hypnogram with its probabilities, and beside an expert's."""

from __future__ import annotations

import math

import numpy as np

from ..quality.core.intervals import merge
from ..scoring.stages import ONSET_TOLERANCE, STAGES, StageSeries
from ..scoring.statistics import compare
from . import formatting, style
from .canvas.base import Axis, Canvas, KeyEntry
from .canvas.ticks import NamedTicks
from .style import STAGE_COLOURS

#: From the top, as sleep labs draw them.
LEVELS = ("W", "REM", "N1", "N2", "N3")
#: Inches.
PANEL_HEIGHT = 1.55
#: More columns of probabilities than this cannot be seen, and are averaged.
MAX_COLUMNS = 1500


def stages_title(hypnogram: StageSeries) -> str:
    """Return a title that names the stager, if there was one."""
    return f"Stages ({formatting.label(hypnogram.method)})" if hypnogram.method else "Stages"


def expert_title(hypnogram: StageSeries, expert: StageSeries) -> str:
    """Return a title that gives the agreement."""
    try:
        agreement = compare(hypnogram, expert)
    except ValueError:
        return "Expert: no scored epoch in common"
    accuracy, kappa = formatting.percent(agreement.accuracy), formatting.number(agreement.kappa, 2)
    return f"Expert: {accuracy} agree, kappa {kappa}"


def extent(*hypnograms: StageSeries) -> tuple[float, float]:
    """Return the seconds from time zero, or an earlier epoch, to the end of the last."""
    start = min(hypnogram.onsets.min(initial=0) for hypnogram in hypnograms)
    stop = max(scored.onsets.max(initial=0) + scored.epoch_duration for scored in hypnograms)
    return float(start), float(stop)


def draw_stages(canvas: Canvas, time: Axis, hypnogram: StageSeries, title: str) -> None:
    """Draw each stage's bouts in its row, joined by a line."""
    stages = np.array(hypnogram.stages)
    epochs = np.column_stack([hypnogram.onsets, hypnogram.onsets + hypnogram.epoch_duration])
    levels = [*(label for label in ("ART", "UNS") if label in hypnogram.stages), *LEVELS]
    canvas.frame(time, Axis(len(levels) - 0.4, -0.6, NamedTicks(dict(enumerate(levels)))))
    canvas.title(title)
    bouts = []
    for level, stage in enumerate(levels):
        spans = merge(epochs[stages == stage], ONSET_TOLERANCE).tolist()
        bars = [(start, stop, level - 0.3, level + 0.3) for start, stop in spans]
        canvas.boxes(bars, STAGE_COLOURS.get(stage, style.FILL), name=stage)
        bouts += [(start, stop, level) for start, stop in spans if stage in LEVELS]
    # The line breaks wherever time is not staged.
    points: list[tuple[float, float]] = []
    for start, stop, level in sorted(bouts):
        if points and start - points[-1][0] > ONSET_TOLERANCE:
            points.append((math.nan, math.nan))
        points += [(start, level), (stop, level)]
    times, heights = np.reshape(points, (-1, 2)).T
    canvas.line(times, heights, style.INK, 0.5)


def draw_probabilities(canvas: Canvas, time: Axis, hypnogram: StageSeries) -> None:
    """Stack the probabilities of the stages."""
    canvas.frame(time, Axis(0, 1, NamedTicks({0: "0", 0.5: "0.5", 1: "1"}), "Probability"))
    canvas.key([KeyEntry(stage, STAGE_COLOURS[stage]) for stage in LEVELS])
    onsets, length = hypnogram.onsets, hypnogram.epoch_duration
    if hypnogram.probabilities is None or not onsets.size:
        return
    n_epochs = round((onsets[-1] - onsets[0]) / length) + 1
    width = length * math.ceil(n_epochs / MAX_COLUMNS)
    columns = ((onsets - onsets[0] + length / 2) // width).astype(int)
    weights = np.nan_to_num(hypnogram.probabilities)
    heights = np.array(
        [np.bincount(columns, weights[:, STAGES.index(stage)]) for stage in LEVELS[::-1]]
    ) / np.maximum(np.bincount(columns), 1)
    edges = onsets[0] + width * np.arange(heights.shape[1] + 1)
    # Each band is painted from the floor, tallest first, which leaves no seams.
    for stage, top in zip(LEVELS, heights.cumsum(axis=0)[::-1], strict=True):
        canvas.steps(top, edges, STAGE_COLOURS[stage], floor=0, name=stage)
