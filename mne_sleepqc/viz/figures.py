"""The public matplotlib figures."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..core import wording
from ..quality.advisories.rules import USUAL_ENTROPY
from ..quality.channel_data import Channel, Segment
from ..quality.report_data import ReportData
from ..scoring.alignment import onto
from ..scoring.readers.dispatch import as_hypnogram
from ..scoring.stages import StageSeries
from ..signals import Picks
from ..signals.recording import resolve_picks
from . import formatting, histograms, overnight, traces
from .canvas.axes import AxesCanvas, without_math
from .pages.page import require, require_hypnogram, require_report
from .style import Scale

#: Inches, which suit a notebook.
FIGURE_WIDTH = 10.0


def plot_timeline(
    report: ReportData,
    *,
    picks: Picks = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw each channel's marks over the night, under the time that they cost.

    Parameters
    ----------
    report : QualityReport
        The result of ``check``.
    picks : str, int, slice, list or None, default None
        Names, roles or positions in ``report.channels``. By default, all channels that can have
        marks; where those are more than 24, the 40 worst of those that do.
    axes : matplotlib.axes.Axes or None, default None
        Where to draw. The unit of its x axis will be the second.
    show : bool, default True
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Brief marks are widened so that they show; the times beside them are exact.

    Examples
    --------
    >>> import mne_sleepqc
    >>> report = mne_sleepqc.check(mne_sleepqc.simulate_night(600, seed=1).to_raw())
    >>> figure = mne_sleepqc.viz.plot_timeline(report, picks="eeg", show=False)
    """
    require_report(report)
    if picks is None:
        rows = overnight.timeline_rows(report)
    else:
        roles = {channel.name: channel.role for channel in report.channels}
        rows = [report[name] for name in _picked_names(picks, roles)]
    ax = _one_axes(axes, 1.5 + overnight.ROW_HEIGHT * len(rows))
    canvas = AxesCanvas(ax)
    overnight.draw_timeline(canvas, canvas.time_axis(0, report.duration, None), report, rows)
    return _finish(ax, show)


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
    scorings = [(hypnogram, overnight.stages_title(hypnogram))]
    if expert is not None:
        scorings.append((onto(expert, hypnogram), overnight.expert_title(hypnogram, expert)))
    n_panels = len(scorings) + (hypnogram.probabilities is not None)
    if axes is None:
        figure = _new_figure(0.5 + 1.55 * n_panels)
        axes = figure.subplots(n_panels, sharex=True)
    panels = _given_axes(axes, n_panels)
    start, stop = overnight.scored_extent(*(scoring for scoring, _ in scorings))
    for number, ax in enumerate(panels):
        canvas = AxesCanvas(ax)
        time = canvas.time_axis(start, stop, None, labelled=ax is panels[-1])
        if number < len(scorings):
            overnight.draw_stages(canvas, time, *scorings[number])
        else:
            overnight.draw_probabilities(canvas, time, hypnogram)
    return _finish(panels[0], show)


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
    found = _named_channel(report, channel)
    if zoom is not None:
        require("zoom", zoom, Real, "one digital code")
    if not histograms.histogram_of(found).count:
        raise ValueError(f"{channel!r} of {report.name} has no samples. Choose another channel.")
    if axes is None:
        axes = _new_figure(4).subplots(1, 2, width_ratios=(3, 2))
    whole, *close = _given_axes(axes, 2)
    histograms.draw_histogram(AxesCanvas(whole), found, Scale())
    title = f"{formatting.label(channel)}: {found.entropy:.1f} bits"
    whole.set_title(without_math(title), loc="left", pad=20)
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
    return _finish(whole, show)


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
        Any of ``segments`` or ``artifacts``, even another channel's, or a position in this
        channel's ``segments``.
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
    found = _named_channel(report, channel)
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
    start, stop = traces.window_around(segment, report.duration, padding)
    if not start < stop:
        raise ValueError(f"{segment} lies outside the {report.duration:g} s of {report.name}.")
    ax = _one_axes(axes, 3)
    canvas = AxesCanvas(ax)
    kinds = traces.draw_signal(canvas, report._recording, found, (start, stop), Scale.stored(found))
    canvas.key(overnight.kind_key(kinds))
    title = f"{formatting.label(channel)}: {traces.describe(segment)}"
    ax.set_title(without_math(title), loc="left", pad=22)
    return _finish(ax, show)


def plot_entropy(
    reports: ReportData | Iterable[ReportData],
    *,
    picks: Picks = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw each channel's entropy across recordings, over the usual range for its role.

    This is Figure 2 of Schlögl et al. (1999). Each point is one recording; beyond 100 of them,
    the points are quantiles that include the extremes.

    Parameters
    ----------
    reports : QualityReport or iterable of them
        Results of ``check``. Channels are matched by name.
    picks : str, int, slice, list or None, default None
        Names, roles or positions. Positions count the first report's channels, and then those that
        later reports add. By default, the 40 commonest among the roles that the paper gives a
        range for.
    axes : matplotlib.axes.Axes or None, default None
        Where to draw.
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
    >>> nights = [mne_sleepqc.simulate_night(60, seed=seed).to_raw() for seed in (1, 2)]
    >>> figure = mne_sleepqc.viz.plot_entropy(map(mne_sleepqc.check, nights), show=False)
    """
    several = isinstance(reports, Iterable) and not isinstance(reports, str | ReportData)
    roles: dict[str, str] = {}
    entropies = []
    given: Any = reports if several else [reports]
    # One pass, so that a generator's reports need not all be in memory.
    for report in given:
        require_report(report, "Each item of reports" if several else "reports")
        roles |= {c.name: c.role for c in report.channels if c.name not in roles}
        entropies += [(c.name, c.role, c.entropy) for c in report if math.isfinite(c.entropy)]
    if picks is None:
        entropies = [entropy for entropy in entropies if entropy[1] in USUAL_ENTROPY]
    else:
        names = _picked_names(picks, roles)
        entropies = [entropy for entropy in entropies if entropy[0] in names]
        if not entropies:
            raise ValueError(f"No report has samples of {sorted(names)}. Pick other channels.")
    ax = _one_axes(axes, 3.8)
    most = histograms.MAX_ENTROPY_CHANNELS if picks is None else len(roles)
    histograms.draw_entropy(AxesCanvas(ax), entropies, most)
    return _finish(ax, show)


def _named_channel(report: ReportData, channel: str) -> Channel:
    require_report(report)
    require("channel", channel, str, "the name of one channel")
    return report[channel]


def _picked_names(picks: Picks, roles: Mapping[str, str]) -> list[str]:
    """Return the names that ``picks`` selects, given each channel's role by its name."""
    names = list(roles)
    return [names[at] for at in resolve_picks(picks, names, list(roles.values()))]


def _one_axes(axes: Axes | None, height: float) -> Axes:
    return _new_figure(height).add_subplot() if axes is None else _given_axes(axes, 1)[0]


def _new_figure(height: float) -> Figure:
    """Return a figure that pyplot can show."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(FIGURE_WIDTH, height), layout="constrained")


def _given_axes(axes: Axes | Sequence[Axes], most: int) -> list[Axes]:
    """Return the caller's axes as a list of one to ``most``."""
    found = list(np.ravel(np.array(axes, dtype=object)))
    if not 1 <= len(found) <= most or not all(isinstance(item, Axes) for item in found):
        raise ValueError(f"axes is {axes!r}. Give a matplotlib Axes, or a list of up to {most}.")
    return found


def _finish(ax: Axes, show: bool) -> Figure:
    """Show the figure as MNE does, which is not at all without a display, and return it."""
    figure: Any = ax.figure.figure  # the outer one, where the axes are in a subfigure
    if show and matplotlib.get_backend().lower() not in ("agg", "pdf", "ps", "svg"):
        import matplotlib.pyplot as plt

        plt.show()
    return figure
