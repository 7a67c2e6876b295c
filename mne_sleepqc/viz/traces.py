"""The signal around a faulty segment."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..quality.channel_data import KINDS, Channel, Segment
from ..quality.core.intervals import merge
from ..signals.recording import MISSING, Recording
from . import formatting, style
from .canvas.base import Axis, Canvas
from .canvas.ticks import Clock, NumberTicks
from .histograms import rail_dash
from .scales import Scale, time_axis

#: Columns of an envelope: finer than a screen's pixels.
COLUMNS_PER_INCH = 150
#: Samples read at once, so that a whole night takes no more memory than a minute.
BLOCK_SAMPLES = 1 << 18
#: Seconds of context on each side, or this fraction of a longer segment.
PADDING, PADDING_FRACTION = 2.0, 0.25


def describe(segment: Segment) -> str:
    """Return a segment's kind, length and place."""
    length, place = formatting.duration(segment.duration), formatting.clock(segment.onset)
    return f"{segment.kind} for {length} at {place}"


def window_around(
    segment: Segment, duration: float, padding: float | None = None
) -> tuple[float, float]:
    """Return the start and stop, in seconds, of the segment with its context."""
    if padding is None:
        padding = max(PADDING, PADDING_FRACTION * segment.duration)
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
    canvas: Canvas,
    recording: Recording,
    channel: Channel,
    window: tuple[float, float],
    scale: Scale,
    clock: Clock | None = None,
) -> None:
    """Draw the channel between two times, in seconds, with its marks and rails."""
    start, stop = window
    index = [signal.name for signal in recording.signals].index(channel.name)
    first = int(start * channel.sfreq)
    last = min(math.ceil(stop * channel.sfreq) + 1, channel.n_samples)
    columns = COLUMNS_PER_INCH * max(canvas.width, 1)
    # A column costs two points, so up to two samples each are drawn as they are.
    per_column = math.ceil((last - first) / columns) if last - first > 2 * columns else 1
    values = read_envelope(recording, index, first, last, per_column) * scale.gain + scale.offset
    times = (first + per_column * np.arange(values.shape[1]) + (per_column - 1) / 2) / channel.sfreq

    # The signal alone sets the limits: a distant rail must not flatten it.
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    margin = max(0.05 * (high - low), abs(scale.gain))
    y_axis = Axis(low - margin, high + margin, NumberTicks(6), scale.label)
    canvas.frame(time_axis(canvas, start, stop, clock), y_axis)
    if per_column == 1:
        canvas.line(times, values[0], style.INK, 0.7)
    else:
        canvas.band(times, values[0], values[1], style.INK)
    for kind in KINDS:
        spans = channel.spans(kind)
        spans = merge(spans[(spans[:, 1] > start) & (spans[:, 0] < stop)], (stop - start) / columns)
        top, alpha = (0.03, 0.8) if kind == "rescaling" else (1, 0.2)  # it often lasts all night
        boxes = [(left, right, 0, top) for left, right in spans.clip(start, stop).tolist()]
        canvas.boxes(boxes, style.KIND_COLOURS[kind], name=kind, alpha=alpha, relative=True)
    for rail in filter(None, (channel.low, channel.high)):
        canvas.rule("y", scale.value(rail.limit), style.KIND_COLOURS["overflow"], rail_dash(rail))
