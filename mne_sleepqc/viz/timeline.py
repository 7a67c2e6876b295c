"""Faults by channel over the night."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..quality.channel_data import KINDS, UNUSABLE_KINDS, Channel
from ..quality.core.intervals import NO_SPANS, Spans, covered_length, merge
from ..quality.report_data import ReportData, rejected_spans
from ..signals.recording import STEPWISE_ROLES
from . import formatting, style
from .canvas.base import Axis, Canvas, KeyEntry
from .canvas.ticks import Clock, NamedTicks
from .scales import time_axis

#: Up to this many channels all get a row; beyond it, clean ones would bury the faulty.
ALL_ROWS_UP_TO = 24
#: More rows do not fit on a screen.
MAX_ROWS = 40
#: Inches. A mark is at least this wide, so that a single sample shows.
MIN_MARK_WIDTH = 0.014
ROW_HEIGHT = 0.23
#: The top and bottom of each kind's bar within its row: shape as well as colour tells them apart.
_LANES = {"overflow": (-0.4, 0.4), "grounded": (-0.22, 0.22), "rescaling": (0.22, 0.4)}
_WHOLE_ROW = (-0.4, 0.4)
_REJECTED_ROW = -1.4


def worst_first(channels: Iterable[Channel]) -> list[Channel]:
    """Order the channels by the time that they lose, then by their lesser faults."""
    return sorted(
        channels,
        key=lambda c: (c.bad, c.share(*UNUSABLE_KINDS), bool(c.segments), bool(c.missing_codes)),
        reverse=True,
    )


def default_rows(report: ReportData) -> list[Channel]:
    """Return the channels that deserve a row, in the recording's order."""
    rows = [channel for channel in report.channels if channel.role not in STEPWISE_ROLES]
    if len(rows) <= ALL_ROWS_UP_TO:
        return rows
    worst = {c.name for c in worst_first(rows)[:MAX_ROWS] if c.segments or c.bad}
    return [channel for channel in rows if channel.name in worst]


def height_for(rows: Sequence[Channel]) -> float:
    """Return the figure's height in inches."""
    return 1.15 + ROW_HEIGHT * (len(rows) + 1.5)


def draw_timeline(
    canvas: Canvas, report: ReportData, rows: Sequence[Channel], clock: Clock | None = None
) -> None:
    """Draw the rejected time, then a row for each channel."""
    names = {_REJECTED_ROW: "Rejected time"}
    names |= {y: formatting.label(channel.name) for y, channel in enumerate(rows)}
    y_axis = Axis(len(rows) - 0.3, _REJECTED_ROW - 0.5, NamedTicks(names))
    canvas.frame(time_axis(canvas, 0, report.duration, clock), y_axis, rows=True)

    def bars(spans: Spans, y: float, lane: tuple[float, float]) -> Spans:
        return visible_bars(canvas, spans, report.duration, y + lane[0], y + lane[1])

    canvas.boxes([(0, report.duration, *np.add(_WHOLE_ROW, y)) for y in names], style.FAINT)
    rejected = rejected_spans(report)
    canvas.boxes(bars(rejected, _REJECTED_ROW, _WHOLE_ROW), style.INK, name="rejected")
    for kind in KINDS:
        lanes = [bars(channel.spans(kind), y, _LANES[kind]) for y, channel in enumerate(rows)]
        canvas.boxes(
            np.concatenate([NO_SPANS.reshape(0, 4), *lanes]), style.KIND_COLOURS[kind], name=kind
        )
    key = [KeyEntry(formatting.KIND_NAMES[kind], style.KIND_COLOURS[kind]) for kind in KINDS]
    if report.gaps:
        onsets = np.array([gap.onset for gap in report.gaps])
        # Gaps that would be drawn on top of each other are drawn once.
        apart = 4 * MIN_MARK_WIDTH * report.duration / canvas.width
        distinct = np.unique(onsets // (apart or 1), return_index=True)[1]
        canvas.stems(onsets[distinct], y_axis.stop, y_axis.start, style.MUTED, 1, "dotted")
        key.append(KeyEntry("Gap", style.MUTED, "dotted"))
    canvas.key(key)

    lost = covered_length(rejected) / (report.duration or 1)
    canvas.note_beside(_REJECTED_ROW, formatting.percent(lost), bold=True)
    for y, channel in enumerate(rows):
        if (lost := channel.share(*UNUSABLE_KINDS)) or channel.bad:
            canvas.note_beside(y, formatting.percent(lost) + " bad" * channel.bad, bold=channel.bad)


def visible_bars(canvas: Canvas, spans: Spans, duration: float, bottom: float, top: float) -> Spans:
    """Return boxes that are wide enough to see, and no more of them than can be told apart."""
    min_seconds = duration * MIN_MARK_WIDTH / canvas.width
    widths = np.maximum(spans[:, 1] - spans[:, 0], min_seconds)
    starts = np.clip(spans.mean(axis=1) - widths / 2, 0, np.maximum(duration - widths, 0))
    bars = merge(np.column_stack([starts, starts + widths]), min_seconds / 2)
    return np.hstack([bars, np.tile([bottom, top], (len(bars), 1))])
