"""Figure 1 of Schlögl et al. (1999): the amplitude histogram, and a zoom on single codes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator, NullLocator

from ..quality.channel_data import Channel
from ..quality.core.histogram import Histogram
from ..quality.report_data import ReportData
from . import formatting as wording
from . import style
from .arguments import named_channel, require

#: About one bin per pixel. Each bin sums its codes, so that no spike falls between two pixels.
MOST_BINS = 360
#: The zoom spans this many of the recorder's steps: several teeth of any comb, each one legible.
ZOOM_STEPS = 60
#: Header limits further from the data than this many times its range would squash the histogram.
HEADER_REACH = 0.75
#: Just under one sample, so that a single one has a bar on the logarithmic axis.
FLOOR = 0.5
#: Heights, as shares of the axes, of the bars' top and of the two rows of markers above them.
_BARS_TOP, _RULER, _LIMITS = 0.8, 0.85, 0.945
_OVERFLOW = style.KIND_COLOURS["overflow"]


def plot_histogram(
    report: ReportData,
    channel: str,
    *,
    zoom: int | None = None,
    axes: Axes | Sequence[Axes] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a channel's histogram as Figure 1 of Schlögl et al. (1999) does, beside a zoom.

    The logarithmic histogram comes with the fitted Gaussian, the mean ± 1, 3 and 5 SD, the
    header's limits, the observed extremes and the detected rails. The zoom has one bar per code,
    and shows a comb or a missing code.

    Parameters
    ----------
    report : QualityReport
        The result of ``check``. One that was read from JSON has no histograms.
    channel : str
        The channel's name.
    zoom : int or None
        The code to zoom in on. By default the missing code nearest the median, or the median.
    axes : matplotlib.axes.Axes or list of two or None
        Where to draw. With one there is no zoom.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    found = named_channel(report, channel)
    if zoom is not None:
        require("zoom", zoom, Real, "one digital code")
    if not _histogram_of(found).count:
        raise ValueError(f"{channel!r} of {report.name} has no samples. Choose another channel.")
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, 4).subplots(1, 2, width_ratios=(3, 2))
    whole, *close = style.given_axes(axes, 2)
    draw_histogram(whole, found)
    whole.set_title(f"{style.label(channel)}: {found.entropy:.1f} bits", loc="left", pad=20)
    whole.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, frameon=False, fontsize="small"
    )
    for ax in close:
        draw_zoom(ax, found, zoom)
    return style.finish(whole, show)


def _histogram_of(channel: Channel) -> Histogram:
    if channel.histogram is None:
        raise ValueError(
            f"{channel.name!r} has no histogram, since JSON does not keep it. Check the file again."
        )
    return channel.histogram


def draw_histogram(ax: Axes, channel: Channel) -> None:
    """Draw the whole histogram and its markers."""
    histogram = _histogram_of(channel)
    lowest, highest = int(histogram.codes[0]), int(histogram.codes[-1]) + histogram.width - 1
    # Whole steps to a bin, or the bins would beat against an integer step as a false comb.
    step = max(round(channel.step or 1), 1) if histogram.width == 1 else histogram.width
    width = step * math.ceil((highest - lowest + 1) / step / MOST_BINS)
    bins = (histogram.codes.astype(np.int64) - lowest) // width
    edges = lowest - 0.5 + width * np.arange(bins[-1] + 2)
    counts = np.bincount(bins, histogram.counts)
    ax.stairs(np.maximum(counts, FLOOR), edges, baseline=FLOOR, fill=True, color=style.FILL)
    _draw_rails(ax, channel, histogram, bins, edges)

    reach = HEADER_REACH * (highest - lowest + 1)
    near = [x for x in channel.header_range or () if lowest - reach <= x <= highest + reach]
    ends = [lowest, highest, *near, *(rail.limit for rail in (channel.low, channel.high) if rail)]
    margin = max(0.06 * (max(ends) - min(ends)), 2)
    left, right = min(ends) - margin, max(ends) + margin
    if channel.std > 0:
        curve = np.linspace(-6, 6, 97) * channel.std + channel.mean
        expected = histogram.gaussian(curve) * width / histogram.width
        ax.plot(curve, expected, color=style.INK, linewidth=1, label="Fitted Gaussian")
    _draw_markers(ax, channel)

    decades = math.log10(1.3 * counts.max() / FLOOR)
    ax.set_yscale("log")
    ax.set(xlim=(left, right), ylim=(FLOOR, FLOOR * 10 ** (decades / _BARS_TOP)))
    ax.yaxis.set_major_locator(
        FixedLocator([10**n for n in range(0, int(decades) + 1, 1 + (decades > 5))])
    )
    ax.yaxis.set_minor_locator(NullLocator())
    _label_axes(ax, width)
    if channel.header_range:  # its markers may be off the scale
        ax.set_xlabel("Digital code (header: {} to {})".format(*channel.header_range))


def _draw_rails(
    ax: Axes, channel: Channel, histogram: Histogram, bins: np.ndarray, edges: np.ndarray
) -> None:
    saturated = np.zeros(bins.size, dtype=bool)
    name = "Rail, saturated samples"
    for rail, sign in ((channel.low, -1), (channel.high, 1)):
        if rail is None:
            continue
        outermost = histogram.codes.astype(np.int64) + (histogram.width - 1) * (sign > 0)
        saturated |= sign * outermost >= sign * rail.limit
        ax.axvline(rail.limit, color=_OVERFLOW, linewidth=0.8, linestyle="dashed", label=name)
        name = "_second rail"
        ax.text(
            rail.limit,
            1.01,
            f"rail {rail.limit}",
            transform=ax.get_xaxis_transform(),
            ha="center",
            va="bottom",
            color=_OVERFLOW,
            fontweight="bold",
        )
    counts = np.bincount(bins, histogram.counts * saturated)
    full = counts > 0
    if full.any():
        centres = (edges[1:] + edges[:-1]) / 2
        ax.vlines(centres[full], FLOOR, counts[full], _OVERFLOW, linewidth=1.4)


def _draw_markers(ax: Axes, channel: Channel) -> None:
    def mark(codes: Sequence[float], height: float, shape: str, name: str) -> None:
        ax.plot(
            codes,
            [height] * len(codes),
            shape,
            transform=ax.get_xaxis_transform(),
            color=style.INK,
            markerfacecolor="none",
            markersize=6,
            linewidth=0.8,
            label=name,
        )

    ruler = [channel.mean + k * channel.std for k in (-5, -3, -1, 0, 1, 3, 5)]
    mark(ruler, _RULER, "|-", "Mean ± 1, 3, 5 SD")
    if channel.minimum is not None and channel.maximum is not None:
        mark([channel.minimum], _LIMITS, ">", "Observed minimum")
        mark([channel.maximum], _LIMITS, "<", "Observed maximum")
    if channel.header_range:
        mark(channel.header_range, _LIMITS, "x", "Header limits")


def draw_zoom(ax: Axes, channel: Channel, centre: int | None = None) -> None:
    """Draw a bar for each code around ``centre``."""
    histogram = _histogram_of(channel)
    if centre is None:
        median = histogram.quantile(0.5)
        centre = min(channel.missing_codes, key=lambda code: abs(code - median), default=median)
    step = max(channel.step or 1, histogram.width)
    reach = ZOOM_STEPS * step / 2
    inside = np.abs(histogram.codes.astype(np.int64) - centre) <= reach
    codes, counts = histogram.codes[inside], histogram.counts[inside]
    thickness = max(0.65 * 72 * style.width_of(ax) / (2 * reach) * histogram.width, 1)
    ax.vlines(codes, 0, counts, style.MUTED, linewidth=thickness)
    # A grounded code would flatten its neighbours; it runs off the top instead.
    top = min(counts.max(), 3 * np.quantile(counts, 0.9)) if counts.size else 1
    ax.set(xlim=(centre - reach - 1, centre + reach + 1), ylim=(0, 1.1 * top))
    missing = [code for code in channel.missing_codes if abs(code - centre) <= reach]
    title = "Single codes"
    if missing:
        ax.plot(missing, [0] * len(missing), "^", color=_OVERFLOW, markersize=8, clip_on=False)
        title += f": {wording.listing([str(code) for code in missing], 2)} missing"
    elif channel.step and channel.step != 1:
        title += f": step {channel.step:.4g}"
    ax.set_title(title, loc="left")
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    _label_axes(ax, histogram.width)


def _label_axes(ax: Axes, width: int) -> None:
    long_labels = max(map(abs, ax.get_xlim())) >= 1e5
    ax.xaxis.set_major_locator(
        MaxNLocator(3 if long_labels else 5, integer=True, steps=[1, 2, 5, 10])
    )
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.yaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))
    ax.set_xlabel("Digital code")
    ax.set_ylabel("Samples per code" if width == 1 else f"Samples per {width} codes")
    style.tidy(ax)
