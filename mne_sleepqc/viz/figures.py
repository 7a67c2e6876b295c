"""The public matplotlib figures of one recording."""

from __future__ import annotations

import os
from collections.abc import Sequence
from numbers import Integral, Real

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..quality.channel_data import Segment
from ..quality.report_data import ReportData
from ..scoring.alignment import onto
from ..scoring.readers.dispatch import as_hypnogram
from ..scoring.stages import StageSeries
from ..signals import Picks
from . import formatting, histograms, stages, style, timeline, traces
from .arguments import named_channel, picked_names, require, require_hypnogram, require_report
from .canvas.axes import AxesCanvas
from .scales import Scale, time_axis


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
    picks : str, int, slice, list or None, default None
        Names, roles or positions in ``report.channels``. By default, all channels that can have
        faults; where those are more than 24, the 40 worst of those that do.
    axes : matplotlib.axes.Axes or None, default None
        Where to draw. The unit of its x axis will be the second.
    show : bool, default True
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Brief marks are widened so that they show; the fractions beside them are exact.

    Examples
    --------
    >>> import mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
    >>> figure = mne_sleepqc.viz.plot_timeline(report, picks="eeg", show=False)
    """
    require_report(report)
    if picks is None:
        rows = timeline.default_rows(report)
    else:
        roles = {channel.name: channel.role for channel in report.channels}
        rows = [report[name] for name in picked_names(picks, roles)]
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, timeline.height_for(rows)).add_subplot()
    [ax] = style.given_axes(axes, 1)
    timeline.draw_timeline(AxesCanvas(ax), report, rows)
    return style.finish(ax, show)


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
    expert : Hypnogram, path-like or None, default None
        A scoring of the same night, or its file. The title then gives the agreement.
    axes : matplotlib.axes.Axes or list of them or None, default None
        Where to draw the stages, the expert's stages and the probabilities, as far as there are
        any. Panels that get no axes are left out. The unit of the x axes will be the second.
    show : bool, default True
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from mne_sleepqc import Hypnogram, viz
    >>> ours, expert = Hypnogram(["W", "N1", "N2"]), Hypnogram(["W", "N2", "N2"])
    >>> figure = viz.plot_hypnogram(ours, expert=expert, show=False)
    """
    require_hypnogram(hypnogram)
    expert = None if expert is None else as_hypnogram(expert)
    scorings = [(hypnogram, stages.stages_title(hypnogram))]
    if expert is not None:
        scorings.append((onto(expert, hypnogram), stages.expert_title(hypnogram, expert)))
    n_panels = len(scorings) + (hypnogram.probabilities is not None)
    if axes is None:
        figure = style.new_figure(style.FULL_WIDTH, 0.5 + stages.PANEL_HEIGHT * n_panels)
        axes = figure.subplots(n_panels, sharex=True)
    panels = style.given_axes(axes, n_panels)
    start, stop = stages.extent(*(scoring for scoring, _ in scorings))
    for number, ax in enumerate(panels):
        canvas = AxesCanvas(ax)
        time = time_axis(canvas, start, stop, None, labelled=ax is panels[-1])
        if number < len(scorings):
            stages.draw_stages(canvas, time, *scorings[number])
        else:
            stages.draw_probabilities(canvas, time, hypnogram)
    return style.finish(panels[0], show)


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
    zoom : int or None, default None
        The code to zoom in on. By default the missing code nearest the median, or the median.
    axes : matplotlib.axes.Axes or list of two or None, default None
        Where to draw. With one there is no zoom.
    show : bool, default True
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    References
    ----------
    Schlögl A, Kemp B, Penzel T, et al. (1999). Quality control of polysomnographic sleep data by
    histogram and entropy analysis. Clinical Neurophysiology 110, 2165-2170.

    Examples
    --------
    >>> import mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
    >>> figure = mne_sleepqc.viz.plot_histogram(report, "EEG C4-M1", show=False)
    """
    found = named_channel(report, channel)
    if zoom is not None:
        require("zoom", zoom, Real, "one digital code")
    if not histograms.histogram_of(found).count:
        raise ValueError(f"{channel!r} of {report.name} has no samples. Choose another channel.")
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, 4).subplots(1, 2, width_ratios=(3, 2))
    whole, *close = style.given_axes(axes, 2)
    histograms.draw_histogram(AxesCanvas(whole), found, Scale())
    whole.set_title(f"{style.label(channel)}: {found.entropy:.1f} bits", loc="left", pad=20)
    whole.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.4,
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    for ax in close:
        histograms.draw_zoom(AxesCanvas(ax), found, zoom)
    return style.finish(whole, show)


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
    segment : Segment or int, default 0
        Any segment, even another channel's, or a position in this channel's ``segments``.
    padding : float or None, default None
        Seconds to show on each side. By default 2 s, or a quarter of a longer segment.
    axes : matplotlib.axes.Axes or None, default None
        Where to draw. The unit of its x axis will be the second.
    show : bool, default True
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
    >>> figure = mne_sleepqc.viz.plot_segment(report, "EEG C4-M1", show=False)
    """
    found = named_channel(report, channel)
    require("segment", segment, (Segment, Integral), "a Segment or a position in segments")
    if padding is not None:
        require("padding", padding, Real, "a number of seconds")
    if report._recording is None:
        raise ValueError(f"The report of {report.name} holds no samples. Check the file again.")
    if not isinstance(segment, Segment):
        if not -len(found.segments) <= segment < len(found.segments):
            has = formatting.count(len(found.segments), "segment")
            raise IndexError(f"{channel!r} of {report.name} has {has}, so no segment {segment}.")
        segment = found.segments[segment]
    start, stop = traces.window_around(segment, report.duration, padding)
    if not start < stop:
        raise ValueError(f"{segment} lies outside the {report.duration:g} s of {report.name}.")
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, 3).add_subplot()
    [ax] = style.given_axes(axes, 1)
    traces.draw_signal(AxesCanvas(ax), report._recording, found, (start, stop), Scale.stored(found))
    ax.set_title(f"{style.label(channel)}: {traces.describe(segment)}", loc="left")
    return style.finish(ax, show)
