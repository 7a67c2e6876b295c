"""The signal around a faulty segment."""

from __future__ import annotations

import math
from numbers import Integral, Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ..quality.channel_data import KINDS, Channel, Segment
from ..quality.core.intervals import merge
from ..quality.report_data import ReportData
from ..signals.recording import MISSING, Recording
from . import formatting as wording
from . import style
from .arguments import named_channel, require

#: Columns of an envelope: finer than a screen's pixels.
COLUMNS_PER_INCH = 150
#: Samples read at once, so that a whole night takes no more memory than a minute.
BLOCK_SAMPLES = 1 << 18
#: Seconds of context on each side, or this share of a longer segment.
PADDING, PADDING_SHARE = 2.0, 0.25


def plot_segment(
    report: ReportData,
    channel: str,
    segment: Segment | int = 0,
    *,
    padding: float | None = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw the signal around a segment, with the channel's marks and rails.

    Where there are more samples than pixels, each column spans the lowest and highest of its
    samples, so that the display neither aliases nor hides a spike.

    Parameters
    ----------
    report : QualityReport
        The result of ``check``. Its file or Raw must still be there.
    channel : str
        The channel's name.
    segment : Segment or int
        Any segment, even another channel's, or a position in this channel's ``segments``.
    padding : float or None
        Seconds to show on each side. By default 2 s, or a quarter of a longer segment.
    axes : matplotlib.axes.Axes or None
        Where to draw. The unit of its x axis will be the second.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    found = named_channel(report, channel)
    require("segment", segment, (Segment, Integral), "a Segment or a position in segments")
    if padding is not None:
        require("padding", padding, Real, "a number of seconds")
    if report._recording is None:
        raise ValueError(f"The report of {report.name} holds no samples. Check the file again.")
    if not isinstance(segment, Segment):
        if not -len(found.segments) <= segment < len(found.segments):
            has = wording.count(len(found.segments), "segment")
            raise IndexError(f"{channel!r} of {report.name} has {has}, so no segment {segment}.")
        segment = found.segments[segment]
    start, stop = window_around(segment, report.duration, padding)
    if not start < stop:
        raise ValueError(f"{segment} lies outside the {report.duration:g} s of {report.name}.")
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, 3).add_subplot()
    [ax] = style.given_axes(axes, 1)
    draw_signal(ax, report._recording, found, start, stop)
    ax.set_title(f"{style.label(channel)}: {describe(segment)}", loc="left")
    return style.finish(ax, show)


def describe(segment: Segment) -> str:
    """Return a segment's kind, length and place."""
    return (
        f"{segment.kind} for {wording.duration(segment.duration)} at {wording.clock(segment.onset)}"
    )


def window_around(
    segment: Segment, duration: float, padding: float | None = None
) -> tuple[float, float]:
    """Return the start and stop, in seconds, of the segment with its context."""
    if padding is None:
        padding = max(PADDING, PADDING_SHARE * segment.duration)
    return max(segment.onset - padding, 0), min(
        segment.onset + segment.duration + padding, duration
    )


def read_envelope(
    recording: Recording, index: int, start: int, stop: int, per_column: int
) -> NDArray[np.float64]:
    """Return the lowest and highest code of each ``per_column`` samples: shape (2, n)."""
    block = max(BLOCK_SAMPLES // per_column, 1) * per_column
    parts = [np.empty((2, 0))]
    for first in range(start, stop, block):
        codes = recording.read({index: (first, min(first + block, stop))})[index]
        values = codes.astype(float)
        values[values == MISSING] = np.nan
        columns = np.arange(0, values.size, per_column)
        parts.append(
            np.array([np.fmin.reduceat(values, columns), np.fmax.reduceat(values, columns)])
        )
    return np.hstack(parts)


def draw_signal(
    ax: Axes, recording: Recording, channel: Channel, start: float, stop: float
) -> None:
    """Draw the channel from ``start`` to ``stop`` seconds, in its unit where that is known."""
    index = [signal.name for signal in recording.signals].index(channel.name)
    first = int(start * channel.sfreq)
    last = min(math.ceil(stop * channel.sfreq) + 1, channel.n_samples)
    columns = COLUMNS_PER_INCH * max(style.width_of(ax), 1)
    # A column costs two points, so up to two samples each are drawn as they are.
    per_column = math.ceil((last - first) / columns) if last - first > 2 * columns else 1
    gain, offset = (1, 0) if channel.gain is None else (channel.gain, channel.offset)
    lows, highs = read_envelope(recording, index, first, last, per_column) * gain + offset
    times = (first + per_column * np.arange(lows.size) + (per_column - 1) / 2) / channel.sfreq
    if per_column == 1:
        ax.plot(times, lows, color=style.INK, linewidth=0.7)
    else:
        ax.fill_between(times, lows, highs, color=style.INK, linewidth=0.6)

    _shade_faults(ax, channel, start, stop, (stop - start) / columns)
    limits = ax.get_ylim()
    for rail in filter(None, (channel.low, channel.high)):
        level = rail.limit * gain + offset
        ax.axhline(level, color=style.KIND_COLOURS["overflow"], linewidth=0.8, linestyle="dashed")
    ax.set_ylim(limits)  # a distant rail must not flatten the signal
    unit = "Digital code" if channel.gain is None else style.label(channel.unit) or "Unknown unit"
    ax.set_ylabel(unit)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda value, _: wording.number(value, 6))
    style.time_axis(ax, start, stop)
    style.tidy(ax)


def _shade_faults(ax: Axes, channel: Channel, start: float, stop: float, column: float) -> None:
    for kind in KINDS:
        spans = channel.spans(kind)
        spans = merge(spans[(spans[:, 1] > start) & (spans[:, 0] < stop)], column)
        top = 0.03 if kind == "rescaling" else 1  # it often lasts all night
        shade = PolyCollection(
            [[(a, 0), (b, 0), (b, top), (a, top)] for a, b in spans.clip(start, stop).tolist()],
            transform=ax.get_xaxis_transform(),
            color=style.KIND_COLOURS[kind],
            alpha=0.8 if kind == "rescaling" else 0.22,
            linewidths=0.5,
            zorder=0,
            label=kind,
        )
        ax.add_collection(shade, autolim=False)
