"""Figure 2 of Schlögl et al. (1999): entropy by channel, across recordings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..quality.advisories.rules import USUAL_ENTROPY
from ..quality.report_data import ReportData
from ..signals import Picks
from . import style
from .arguments import picked_names, require_report

#: More labels do not fit side by side; the channels that most recordings have are kept.
MAX_CHANNELS = 40
#: A larger cohort is drawn as this many quantiles, from its lowest value to its highest.
MAX_POINTS = 100
HEIGHT = 3.8

#: A channel's name, its role and its entropy in bits.
Entropy = tuple[str, str, float]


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
    entropies: list[Entropy] = []
    given: Any = reports if several else [reports]
    # One pass, so that a generator's reports need not all be in memory.
    for report in given:
        require_report(report, "Each item of reports" if several else "reports")
        for channel in report.channels:
            roles.setdefault(channel.name, channel.role)
        entropies += entropies_of(report, every_role=picks is not None)
    most = MAX_CHANNELS
    if picks is not None:
        names = set(picked_names(picks, roles))
        entropies, most = [entropy for entropy in entropies if entropy[0] in names], len(names)
        if not entropies:
            raise ValueError(f"No report has samples of {sorted(names)}. Pick other channels.")
    if axes is None:
        axes = style.new_figure(style.FULL_WIDTH, HEIGHT).add_subplot()
    [ax] = style.given_axes(axes, 1)
    draw_entropy(ax, entropies, most)
    return style.finish(ax, show)


def entropies_of(report: ReportData, *, every_role: bool = False) -> list[Entropy]:
    """Return the entropy of channels with samples; by default, of roles with a usual range."""
    return [
        (channel.name, channel.role, round(channel.entropy, 2))
        for channel in report.channels
        if (every_role or channel.role in USUAL_ENTROPY) and math.isfinite(channel.entropy)
    ]


def draw_entropy(ax: Axes, entropies: Iterable[Entropy], most: int = MAX_CHANNELS) -> None:
    """Draw a column of points for each channel, grouped by role."""
    values = defaultdict(list)
    roles: dict[str, str] = {}
    for name, role, entropy in entropies:
        values[name].append(entropy)
        roles.setdefault(name, role)
    commonest = set(sorted(values, key=lambda name: -len(values[name]))[:most])
    order = {role: place for place, role in enumerate(USUAL_ENTROPY)}
    names = sorted(
        (name for name in values if name in commonest),
        key=lambda name: order.get(roles[name], len(order)),
    )
    usual = {x: USUAL_ENTROPY[roles[name]] for x, name in enumerate(names) if roles[name] in order}
    lows, highs = np.reshape(list(usual.values()), (-1, 2)).T
    ax.bar(list(usual), highs - lows, 0.86, lows, color="#DCE6F0", label="Usual for the role")
    points: list[tuple[float, float]] = []
    for x, name in enumerate(names):
        bits = np.sort(values[name])
        if bits.size > MAX_POINTS:
            bits = np.quantile(bits, np.linspace(0, 1, MAX_POINTS))
        # Steps of the golden ratio spread the points evenly, and the same way each time.
        across = (np.arange(bits.size) * 0.618 + 0.5) % 1 - 0.5
        points += zip(x + 0.55 * across, bits, strict=True)
    colour = style.ACCENT
    across, bits = np.reshape(points, (-1, 2)).T
    ax.plot(
        across, bits, "o", color=colour, markersize=3.5, alpha=0.7, clip_on=False, label="Recording"
    )
    labels = [style.label(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=50, ha="right", rotation_mode="anchor")
    ax.set(xlim=(-0.6, max(len(names), 4) - 0.4), ylabel="Entropy (bits)")
    ax.set_ylim(0, max(highs.max(initial=1), bits.max(initial=1)) + 1)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), **style.KEY_IN_A_ROW)
    style.tidy(ax)
