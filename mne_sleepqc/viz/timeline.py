"""Faults by channel over the night."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..quality.channel_data import KINDS, UNUSABLE_KINDS, Channel
from ..quality.core.intervals import Spans, covered_length, merge
from ..quality.report_data import ReportData
from ..signals import Picks
from ..signals.recording import STEPWISE_ROLES
from . import formatting as wording
from . import style
from .arguments import picked_names, require_report
from .pages.summary import rejected_spans, worst_first

#: Up to this many channels all get a row; beyond it, clean ones would bury the faulty.
ALL_ROWS_UP_TO = 24
#: More rows do not fit on a screen.
MOST_ROWS = 40
#: Inches. A mark is at least this wide, so that a single sample shows.
THINNEST_MARK = 0.014
ROW_HEIGHT = 0.23
#: The top and bottom of each kind's bar within its row: shape as well as colour tells them apart.
_LANES = {"overflow": (-0.4, 0.4), "grounded": (-0.22, 0.22), "rescaling": (0.22, 0.4)}
_WHOLE_ROW = (-0.4, 0.4)


def plot_timeline(
    report: ReportData,
    *,
    picks: Picks = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw each channel's faults over the night, under the time that they cost.

    Parameters
    ----------
    report : QualityReport
        The result of ``check``.
    picks : str, int, slice, list or None
        Names, roles or positions in ``report.channels``. By default, all channels that can have
        faults; where those are more than 24, the 40 worst of those that do.
    axes : matplotlib.axes.Axes or None
        Where to draw. The unit of its x axis will be the second.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Brief marks are widened so that they show; the shares beside them are exact.
    """
    require_report(report)
    if picks is None:
        rows = default_rows(report)
    else:
        roles = {channel.name: channel.role for channel in report.channels}
        rows = [report[name] for name in picked_names(picks, roles)]
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, height_for(rows)).add_subplot()
    [ax] = style.given_axes(axes, 1)
    draw_timeline(ax, report, rows)
    return style.finish(ax, show)


def default_rows(report: ReportData) -> list[Channel]:
    """Return the channels that deserve a row, in the recording's order."""
    rows = [channel for channel in report.channels if channel.role not in STEPWISE_ROLES]
    if len(rows) <= ALL_ROWS_UP_TO:
        return rows
    worst = {c.name for c in worst_first(rows)[:MOST_ROWS] if c.segments or c.bad}
    return [channel for channel in rows if channel.name in worst]


def height_for(rows: Sequence[Channel]) -> float:
    """Return the figure's height in inches."""
    return 1.15 + ROW_HEIGHT * (len(rows) + 1.5)


def draw_timeline(ax: Axes, report: ReportData, rows: Sequence[Channel]) -> None:
    """Draw the rejected time, then a row for each channel."""
    thinnest = report.duration * THINNEST_MARK / style.width_of(ax)
    heights = [-1.4, *range(len(rows))]

    def draw(
        spans: Sequence[Spans], at: Sequence[float], lane: tuple[float, float], colour: str
    ) -> PolyCollection:
        boxes = [
            [(start, y + lane[0]), (stop, y + lane[0]), (stop, y + lane[1]), (start, y + lane[1])]
            for y, row in zip(at, spans, strict=True)
            for start, stop in _widened(row, thinnest, report.duration).tolist()
        ]
        bars = PolyCollection(boxes, facecolors=colour, linewidths=0)
        ax.add_collection(bars, autolim=False)
        return bars

    whole = np.array([[0, report.duration]])
    draw([whole] * len(heights), heights, _WHOLE_ROW, style.FAINT)
    rejected = rejected_spans(report)
    draw([rejected], heights[:1], _WHOLE_ROW, style.INK).set_label("rejected")
    for kind in KINDS:
        spans = [channel.spans(kind) for channel in rows]
        draw(spans, heights[1:], _LANES[kind], style.KIND_COLOURS[kind]).set_label(kind)
    key: list[Patch | Line2D] = [
        Patch(color=style.KIND_COLOURS[kind], label=wording.KIND_NAMES[kind]) for kind in KINDS
    ]
    if report.gaps:
        onsets = np.array([gap.onset for gap in report.gaps])
        # Gaps that would be drawn on top of each other are drawn once.
        distinct = np.unique(onsets // (4 * thinnest or 1), return_index=True)[1]
        ax.vlines(onsets[distinct], -1.9, len(rows), style.MUTED, "dotted", linewidth=1)
        key.append(Line2D([], [], color=style.MUTED, linestyle="dotted", label="Gap"))

    ax.set_yticks(heights, ["Rejected time", *(style.label(channel.name) for channel in rows)])
    ax.get_yticklabels()[0].set_fontweight("bold")
    shares = [covered_length(rejected) / (report.duration or 1)]
    shares += [channel.share(*UNUSABLE_KINDS) for channel in rows]
    for y, share, bad in zip(heights, shares, [False, *(c.bad for c in rows)], strict=True):
        if share or bad or y < 0:
            ax.text(
                1.01,
                y,
                wording.percent(share) + " bad" * bad,
                transform=ax.get_yaxis_transform(),
                va="center",
                fontweight="bold" if bad or y < 0 else "normal",
            )
    ax.set_ylim(len(rows) - 0.3, -1.9)
    style.time_axis(ax, 0, report.duration)
    style.tidy(ax)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    narrow = style.width_of(ax) < style.NARROW_BELOW / 2
    ax.legend(
        handles=key,
        loc="lower right" if narrow else "lower left",
        bbox_to_anchor=(1.2 if narrow else 0, 1),
        **style.KEY_IN_A_ROW,
    )


def _widened(spans: Spans, thinnest: float, duration: float) -> Spans:
    """Return bars that are wide enough to see, and no more of them than can be told apart."""
    widths = np.maximum(spans[:, 1] - spans[:, 0], thinnest)
    starts = np.clip(spans.mean(axis=1) - widths / 2, 0, np.maximum(duration - widths, 0))
    return merge(np.column_stack([starts, starts + widths]), thinnest / 2)
