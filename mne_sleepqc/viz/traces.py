"""The signal itself, as traces and as spectra."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core import wording
from ..core.kinds import MARKS, Kind
from ..quality.channel_data import Channel, Segment
from ..quality.core.intervals import merge
from ..signals.recording import ELECTRODE_ROLES, MISSING, Recording
from . import formatting, style
from .canvas import Axis, Canvas
from .canvas.ticks import NamedTicks, NumberTicks, round_step
from .histograms import histogram_of, rail_dash
from .style import Clock, Scale

#: Columns of an envelope: finer than a screen's pixels.
COLUMNS_PER_INCH = 150
#: Samples read at once, so that a whole night takes no more memory than a few minutes.
BLOCK_SAMPLES = 1 << 20
#: Seconds of context on each side, or this fraction of a longer segment.
PADDING, PADDING_FRACTION = 2.0, 0.25
#: Leads of one kind share a scale, but for one that is so many times larger or smaller.
MAX_SHARED_RATIO = 5
#: A spectrum shows at most this many decibels: a filter's stop band would flatten the rest.
MAX_DECIBELS = 80
#: Points of a spectrum's line, at equal distances. Each is the highest of those that it stands
#: for, so that mains hum shows.
MAX_SPECTRUM_POINTS = 160
#: What fits beside a trace, with its unit.
MAX_SPAN_LETTERS = 14
#: How much of a row a mark covers, and how densely. What costs nothing often lasts all night.
_SHADES = {"signal": (1, 0.3), "purity": (1, 0.18), "nothing": (0.05, 0.8)}

Window = tuple[float, float]


class Envelope(NamedTuple):
    """The seconds of each column, and in two rows the lowest and highest code of its samples."""

    times: NDArray[np.float64]
    codes: NDArray[np.float64]


def describe(segment: Segment) -> str:
    """Return a segment's kind, length and place."""
    length, place = wording.duration(segment.duration), formatting.clock(segment.onset)
    return f"{segment.kind} for {length} at {place}"


def window_around(segment: Segment, duration: float, padding: float | None = None) -> Window:
    """Return the start and stop, in seconds, of the segment with its context."""
    if padding is None:
        padding = max(PADDING, PADDING_FRACTION * segment.duration)
    stop = segment.onset + segment.duration
    return max(segment.onset - padding, 0), min(stop + padding, duration)


def read_envelopes(
    recording: Recording, channels: Sequence[Channel], window: Window, n_columns: int
) -> list[Envelope]:
    """Return each channel's extremes in so many columns. Every sample is in one of them."""
    positions = {signal.name: position for position, signal in enumerate(recording.signals)}
    edges = {}
    for channel in channels:
        last = min(math.ceil(window[1] * channel.sfreq) + 1, channel.n_samples)
        first = min(int(window[0] * channel.sfreq), last)
        # A column costs two points, so up to two samples each are drawn as they are.
        n = n_columns if last - first > 2 * n_columns else last - first
        edges[positions[channel.name]] = first + np.arange(n + 1) * (last - first) // max(n, 1)
    parts = {position: [np.empty((2, 0))] for position in edges}
    n_blocks = math.ceil(sum(own[-1] - own[0] for own in edges.values()) / BLOCK_SAMPLES)
    for block in range(n_blocks):
        cuts = {}
        for position, own in edges.items():
            first, last = ((own.size - 1) * end // n_blocks for end in (block, block + 1))
            if last > first:
                cuts[position] = own[first : last + 1]
        spans = {position: (int(own[0]), int(own[-1])) for position, own in cuts.items()}
        for position, codes in recording.read(spans).items():
            values = np.where(codes == np.int32(MISSING), np.float32("nan"), codes)
            starts = cuts[position][:-1] - cuts[position][0]
            parts[position].append(
                np.array([f.reduceat(values, starts) for f in (np.fmin, np.fmax)])
            )
    return [
        Envelope((own[:-1] + own[1:] - 1) / 2 / channel.sfreq, np.hstack(parts[position]))
        for channel, (position, own) in zip(channels, edges.items(), strict=True)
    ]


def draw_envelope(canvas: Canvas, times: NDArray[np.float64], values: NDArray[np.float64]) -> None:
    """Draw a line through single samples, and a band where a column holds several."""
    if np.array_equal(values[0], values[1], equal_nan=True):
        canvas.line(times, values[0], style.INK, 0.7)
    else:
        canvas.band(times, values[0], values[1], style.INK)


def extremes(values: NDArray[np.float64]) -> tuple[float, float]:
    """Return the lowest and the highest finite value, or zeros."""
    known = values[np.isfinite(values)]
    return (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)


def _shade_marks(
    canvas: Canvas, channel: Channel, window: Window, bottom: float, top: float
) -> list[Kind]:
    """Shade the channel's marks between two heights, and return their kinds."""
    start, stop = window
    kinds = []
    for kind in MARKS.values():
        spans = channel.spans(kind.name)
        spans = spans[(spans[:, 1] > start) & (spans[:, 0] < stop)]
        if len(spans):
            spans = merge(spans, (stop - start) / canvas.width / COLUMNS_PER_INCH)
            part, alpha = _SHADES[kind.costs]
            heights = bottom, bottom + part * (top - bottom)
            boxes = [(*span, *heights) for span in spans.clip(start, stop).tolist()]
            canvas.boxes(boxes, kind.colour, name=kind.name, alpha=alpha)
            kinds.append(kind.name)
    return kinds


def draw_signal(
    canvas: Canvas,
    recording: Recording,
    channel: Channel,
    window: Window,
    scale: Scale,
    clock: Clock | None = None,
) -> list[Kind]:
    """Draw one channel with its marks and rails, and return the kinds of those marks."""
    n_columns = round(COLUMNS_PER_INCH * max(canvas.width, 1))
    [(times, codes)] = read_envelopes(recording, [channel], window, n_columns)
    values = codes * scale.gain + scale.offset
    # The signal alone sets the limits: a distant rail must not flatten it.
    low, high = extremes(values)
    margin = max(0.05 * (high - low), abs(scale.gain))
    y_axis = Axis(low - margin, high + margin, NumberTicks(6), scale.label)
    canvas.frame(canvas.time_axis(*window, clock), y_axis)
    draw_envelope(canvas, times, values)
    for rail in filter(None, (channel.low, channel.high)):
        canvas.rule("y", scale.value(rail.limit), style.KIND_COLOURS["overflow"], rail_dash(rail))
    return _shade_marks(canvas, channel, window, y_axis.start, y_axis.stop)


def usual_ranges(channels: Sequence[Channel]) -> dict[str, float]:
    """Return for each channel a round range, in its usual unit, that holds most of its night."""
    groups: dict[object, dict[str, float]] = defaultdict(dict)
    for channel in channels:
        histogram, scale = histogram_of(channel), Scale.usual(channel)
        codes = histogram.quantile(0.9) - histogram.quantile(0.1) if histogram.count else 0
        kind = (channel.role, scale.unit) if channel.role in ELECTRODE_ROLES else channel.name
        groups[kind][channel.name] = 2 * max(codes, 4) * abs(scale.gain)
    ranges = {}
    for group in groups.values():
        shared = sorted(group.values())[len(group) // 2]
        for name, own in group.items():
            is_alike = 1 / MAX_SHARED_RATIO < own / shared < MAX_SHARED_RATIO
            ranges[name] = round_step(shared if is_alike else own)
    return ranges


def draw_montage(
    canvas: Canvas,
    time: Axis,
    channels: Sequence[Channel],
    envelopes: Sequence[Envelope],
    ranges: Sequence[float] | None,
    negative_up: bool,
) -> None:
    """Draw channels in rows of equal height, each beside the values at its row's edges.

    ``ranges`` has what a row spans of each. With None, each trace is fitted to its row.
    """
    names = {y + 0.5: formatting.label(channel.name) for y, channel in enumerate(channels)}
    canvas.frame(time, Axis(max(len(channels), 1), 0, NamedTicks(names)), rows=True)
    for tick in time.ticks.values(time.start, time.stop):
        canvas.rule("x", tick, style.FAINT, "solid")
    for y, (channel, (times, codes)) in enumerate(zip(channels, envelopes, strict=True)):
        scale = Scale.usual(channel)
        values = codes * scale.gain + scale.offset
        low, high = extremes(values)
        if ranges:
            size = ranges[y]
            centre = float(np.nanmedian(values)) if high > low else low
        else:
            size, centre = round_step(1.1 * max(high - low, abs(scale.gain))), (low + high) / 2
        # A lead stays on zero unless it has an offset.
        is_centred = ranges and channel.role in ELECTRODE_ROLES and abs(centre) < size / 5
        centre = 0 if is_centred else round(centre / size * 20) * size / 20
        slope = 1 / size if negative_up else -1 / size
        _shade_marks(canvas, channel, (time.start, time.stop), y + 1, y)
        draw_envelope(canvas, times, y + 0.5 + (values - centre) * slope)
        for rail in filter(None, (channel.low, channel.high)):
            level, colour = scale.value(rail.limit), style.KIND_COLOURS["overflow"]
            height = y + 0.5 + (level - centre) * slope
            is_reached = (values >= level if level > centre else values <= level).any(axis=0)
            if y <= height <= y + 1:
                canvas.rule("y", height, colour, rail_dash(rail))
            else:  # Across a neighbour's row it would be taken for that channel's rail.
                canvas.line(times, np.where(is_reached, height, np.nan), colour, 1.5)
        edges = [formatting.number(centre + side * size) for side in (-0.5, 0.5)]
        span = " to ".join(edges)
        # Far from zero the edges would read alike, or push the unit out of the picture.
        if not centre or edges[0] == edges[1] or len(span) > MAX_SPAN_LETTERS:
            span = f"±{formatting.number(size / 2)}"
        canvas.note_beside(y + 0.5, f"{span} {scale.label if scale.unit else ''}")


def decibels(power: NDArray[np.float64], scale: Scale) -> NDArray[np.float64]:
    """Return squared codes per Hz as decibels of the scale's unit; flat signal is far below all."""
    return 10 * np.log10(np.maximum(power, 1e-20) * scale.gain**2)


def power_unit(scale: Scale) -> str:
    """Return what the decibels refer to."""
    return f"dB re 1 {formatting.label(scale.unit or 'unit') if scale.is_physical else 'code'}²/Hz"


def decibel_range(curves: list[NDArray[np.float64]]) -> tuple[float, float]:
    """Return limits that hold these curves, so that their channels can be compared."""
    top = max(float(curve.max()) for curve in curves) + 3
    tops = min(float(curve.max()) for curve in curves)
    return max(min(float(curve.min()) for curve in curves) - 3, tops - MAX_DECIBELS), top


def frequency_axis(low: float, high: float) -> Axis:
    """Return a logarithmic axis in Hz."""
    ticks = NamedTicks({hertz: f"{hertz:g}" for hertz in (0.3, 1, 3, 10, 30, 100, 300, 1000, 3000)})
    return Axis(low, high, ticks, "Frequency (Hz)", log=True)


def draw_spectrum(
    canvas: Canvas,
    frequencies: NDArray[np.float64],
    levels: NDArray[np.float64],
    typical: NDArray[np.float64] | None,
    y_axis: Axis,
) -> None:
    """Draw a channel's decibels over a logarithmic frequency, with those of its kind behind."""
    canvas.frame(frequency_axis(frequencies[0], frequencies[-1]), y_axis)
    places = np.log(frequencies / frequencies[0]) / np.log(frequencies[-1] / frequencies[0])
    starts = np.unique((places * MAX_SPECTRUM_POINTS).astype(int), return_index=True)[1]
    middles = (frequencies[starts] + np.maximum.reduceat(frequencies, starts)) / 2
    if typical is not None:
        canvas.line(middles, np.maximum.reduceat(typical, starts), style.FILL, 2.2)
    canvas.line(middles, np.maximum.reduceat(levels, starts), style.ACCENT, 1)
