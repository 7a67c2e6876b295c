"""The figures of Schlögl et al. (1999): the amplitude histogram, and entropy by channel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..core import wording
from ..quality.advisories.rules import USUAL_ENTROPY
from ..quality.channel_data import Channel, Rail
from ..quality.core.histogram import Histogram
from . import formatting, style
from .canvas import Axis, Canvas, Dash, KeyEntry
from .canvas.ticks import NamedTicks, NumberTicks
from .style import Scale

#: About one bin per pixel. Each bin sums its codes, so that no spike falls between two pixels.
MAX_BINS = 360
#: The zoom spans this many of the recorder's steps: several teeth of any comb, each one legible.
ZOOM_STEPS = 60
#: Header limits further from the data than this many times its range would squash the histogram.
HEADER_REACH = 0.75
#: Just under one sample, so that a single one has a bar on the logarithmic axis.
FLOOR = 0.5
#: A bar of this fraction of its neighbours' median no longer looks like a missing code.
FILLED_FRACTION = 0.25
#: Heights, as fractions of the axes, of the bars' top and of the two rows of markers above them.
_BARS_TOP, _RULER, _LIMITS = 0.8, 0.85, 0.945
_OVERFLOW = style.KIND_COLOURS["overflow"]
#: More labels do not fit side by side; the channels that most recordings have are kept.
MAX_ENTROPY_CHANNELS = 40
#: A larger cohort's entropies are drawn as this many quantiles, from the lowest to the highest.
MAX_ENTROPY_POINTS = 100


def histogram_of(channel: Channel) -> Histogram:
    """Return the channel's histogram, or say why it has none."""
    if channel.histogram is None:
        raise ValueError(
            f"{channel.name!r} has no histogram, since JSON does not keep it. Check the file again."
        )
    return channel.histogram


def rail_dash(rail: Rail) -> Dash:
    """Return the line of a rail, which shows whether it is certain."""
    return "dashed" if rail.certain else "dotted"


def draw_histogram(canvas: Canvas, channel: Channel, scale: Scale) -> None:
    """Draw the whole histogram and its markers, over codes that are labelled on this scale."""
    histogram = histogram_of(channel)
    lowest, highest = int(histogram.codes[0]), int(histogram.codes[-1]) + histogram.width - 1
    # Whole steps to a bin, or the bins would beat against an integer step as a false comb.
    step = max(round(channel.step or 1), 1) if histogram.width == 1 else histogram.width
    width = step * math.ceil((highest - lowest + 1) / step / MAX_BINS)
    bins = (histogram.codes.astype(np.int64) - lowest) // width
    edges = lowest - 0.5 + width * np.arange(bins[-1] + 2)
    counts = np.bincount(bins, histogram.counts)

    reach = HEADER_REACH * (highest - lowest + 1)
    near = [x for x in channel.header_range or () if lowest - reach <= x <= highest + reach]
    ends = [lowest, highest, *near, *(rail.limit for rail in (channel.low, channel.high) if rail)]
    margin = max(0.06 * (max(ends) - min(ends)), 2)
    label = scale.label
    if channel.header_range:  # its markers may be off the scale
        limits = sorted(map(scale.value, channel.header_range))
        label += " (header: {} to {})".format(*map(formatting.number, limits))
    decades = math.log10(1.3 * counts.max() / FLOOR)
    powers = [10.0**n for n in range(0, int(decades) + 1, 2 if decades > 5 else 1)]
    ticks = NamedTicks({power: formatting.short_count(power) for power in powers})
    canvas.frame(
        _code_axis(min(ends) - margin, max(ends) + margin, scale, label),
        Axis(FLOOR, FLOOR * 10 ** (decades / _BARS_TOP), ticks, _count_label(width), log=True),
    )

    canvas.steps(np.maximum(counts, FLOOR), edges, style.FILL, floor=FLOOR)
    saturated = np.bincount(bins, histogram.counts * _draw_rails(canvas, channel, scale))
    if (full := saturated > 0).any():
        canvas.stems((edges[1:] + edges[:-1])[full] / 2, FLOOR, saturated[full], _OVERFLOW, 1.4)
    if channel.std > 0:
        curve = np.linspace(-6, 6, 97) * channel.std + channel.mean
        expected = histogram.gaussian(curve) * width / histogram.width
        canvas.line(curve, expected, style.INK, 1, name="Fitted Gaussian")
    _draw_markers(canvas, channel, scale)


def _draw_rails(canvas: Canvas, channel: Channel, scale: Scale) -> np.ndarray:
    """Draw the rails, and return which of the histogram's codes are saturated."""
    histogram = histogram_of(channel)
    saturated = np.zeros(histogram.codes.size, dtype=bool)
    named = set()
    for rail, sign in ((channel.low, -1), (channel.high, 1)):
        if rail is None:
            continue
        outermost = histogram.codes.astype(np.int64) + (histogram.width - 1 if sign > 0 else 0)
        saturated |= sign * outermost >= sign * rail.limit
        name = "Rail, saturated samples" if rail.certain else "Possible rail"
        canvas.rule("x", rail.limit, _OVERFLOW, rail_dash(rail), name="" if name in named else name)
        named.add(name)
        text = f"rail{'' if rail.certain else '?'} {scale.text(rail.limit)}"
        canvas.note_above(rail.limit, text, _OVERFLOW)
    return saturated


def _draw_markers(canvas: Canvas, channel: Channel, scale: Scale) -> None:
    ruler = [channel.mean + k * channel.std for k in (-5, -3, -1, 0, 1, 3, 5)]
    canvas.markers(ruler, _RULER, "|", style.INK, name="Mean ± 1, 3, 5 SD")
    if channel.minimum is not None and channel.maximum is not None:
        left, right = sorted((channel.minimum, channel.maximum), key=scale.value)
        canvas.markers([left], _LIMITS, ">", style.INK, name="Observed minimum")
        canvas.markers([right], _LIMITS, "<", style.INK, name="Observed maximum")
    if channel.header_range:
        canvas.markers(channel.header_range, _LIMITS, "x", style.INK, name="Header limits")


def split_missing_codes(channel: Channel) -> tuple[list[int], list[int]]:
    """Return the missing codes that the histogram lacks, and those that flat signal fills.

    Codes are missing from the live signal. A grounded input may rest on that very code, which
    then has the tallest bar of all.
    """
    histogram = channel.histogram
    if histogram is None or not channel.share("grounded"):
        return list(channel.missing_codes), []
    codes, filled = histogram.codes.astype(np.int64), []
    for code in channel.missing_codes:
        around = histogram.counts[np.abs(codes - code) <= ZOOM_STEPS * (channel.step or 1) / 2]
        if around.size and histogram.counts[codes == code].sum() > FILLED_FRACTION * np.median(
            around
        ):
            filled.append(code)
    return [code for code in channel.missing_codes if code not in filled], filled


def draw_zoom(canvas: Canvas, channel: Channel, centre: int | None = None) -> None:
    """Draw a bar for each code around ``centre``."""
    histogram = histogram_of(channel)
    if centre is None:
        median = histogram.quantile(0.5)
        centre = min(channel.missing_codes, key=lambda code: abs(code - median), default=median)
    step = max(channel.step or 1, histogram.width)
    reach = ZOOM_STEPS * step / 2
    inside = np.abs(histogram.codes.astype(np.int64) - centre) <= reach
    codes, counts = histogram.codes[inside], histogram.counts[inside]
    # A grounded code would flatten its neighbours; it runs off the top instead.
    top = min(counts.max(), 3 * np.quantile(counts, 0.9)) if counts.size else 1
    canvas.frame(
        _code_axis(centre - reach - 1, centre + reach + 1, Scale(), "Digital code"),
        Axis(0, 1.1 * top, NumberTicks(4, 1, counts=True), _count_label(histogram.width)),
    )
    thickness = max(0.65 * 72 * canvas.width / (2 * reach) * histogram.width, 1)
    canvas.stems(codes, 0, counts, style.MUTED, thickness)
    missing, filled = (
        [code for code in found if abs(code - centre) <= reach]
        for found in split_missing_codes(channel)
    )
    remarks = []
    if missing:
        canvas.markers(missing, 0.02, "^", _OVERFLOW)
        remarks.append(f"{wording.listing([str(code) for code in missing], 2)} missing")
    if filled:
        held = np.isin(codes, filled)
        canvas.stems(codes[held], 0, counts[held], style.KIND_COLOURS["grounded"], thickness)
        remarks.append(f"grounded at {wording.listing([str(code) for code in filled], 2)}")
    if not remarks and channel.step and channel.step != 1:
        remarks.append(f"step {channel.step:.4g}")
    canvas.title("Single codes" + (f": {'; '.join(remarks)}" if remarks else ""))


def _code_axis(low: float, high: float, scale: Scale, label: str) -> Axis:
    """Return an axis in codes, along which the values rise."""
    longest = max(len(formatting.number(scale.value(code), 3)) for code in (low, high))
    min_step = 0 if scale.is_physical else 1
    ticks = NumberTicks(4 if longest > 6 else 7, min_step, scale.gain, scale.offset)
    start, stop = sorted((low, high), key=scale.value)
    return Axis(start, stop, ticks, label)


def _count_label(width: int) -> str:
    return "Samples per code" if width == 1 else f"Samples per {width} codes"


def draw_entropy(canvas: Canvas, entropies: Iterable[tuple[str, str, float]], most: int) -> None:
    """Draw a column of points for each channel, given as its name, its role and its bits."""
    values = defaultdict(list)
    roles: dict[str, str] = {}
    for name, role, entropy in entropies:
        values[name].append(entropy)
        roles.setdefault(name, role)
    commonest = set(sorted(values, key=lambda name: -len(values[name]))[:most])
    order = {role: place for place, role in enumerate(USUAL_ENTROPY)}
    names = [name for name in values if name in commonest]
    names.sort(key=lambda name: order.get(roles[name], len(order)))
    bands, points = [], []
    for x, name in enumerate(names):
        if roles[name] in USUAL_ENTROPY:
            bands.append((x - 0.43, x + 0.43, *USUAL_ENTROPY[roles[name]]))
        bits = np.quantile(
            values[name], np.linspace(0, 1, min(len(values[name]), MAX_ENTROPY_POINTS))
        )
        # Steps of the golden ratio spread the points evenly, and the same way each time.
        across = (np.arange(bits.size) * 0.618 + 0.5) % 1 - 0.5
        points += list(zip(x + 0.55 * across, bits, strict=True))
    ticks = NamedTicks({x: formatting.label(name) for x, name in enumerate(names)})
    top = max((shape[-1] for shape in (*bands, *points)), default=1) + 1
    canvas.frame(
        Axis(-0.6, max(len(names), 4) - 0.4, ticks, slanted=True),
        Axis(0, top, NumberTicks(7), "Entropy (bits)"),
    )
    canvas.boxes(bands, style.FILL, name="Usual for the role", alpha=0.4)
    across, bits = np.reshape(points, (-1, 2)).T
    canvas.dots(across, bits, style.ACCENT, name="Recording")
    canvas.key([KeyEntry("Recording", style.ACCENT), KeyEntry("Usual for the role", style.FILL)])
