"""An audit's findings as its page shows them, each with a plot of its evidence."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .. import style
from ..pages.markup import PANEL_WIDTH, Image, embed
from .plots import Plot

#: Plots for each code. A fault of a whole cohort looks the same in every further night.
MAX_PLOTS = 12
#: Inches.
HEIGHT = 2.1
#: The subject, then what it is held against. They differ in lightness, for a grey printer.
_COLOURS = ("#8F2438", "#6699CC")


@dataclass(frozen=True)
class ShownFinding:
    """A finding of a recording, which goes by its name in the index."""

    recording: str
    channel: str | None
    code: str
    title: str
    severity: str
    message: str
    remedy: str
    evidence: float
    plot: Plot | None


class FindingGroup(NamedTuple):
    """The findings with one code."""

    plotted: list[tuple[ShownFinding, Image]]
    listed: list[ShownFinding]
    first: ShownFinding
    size: int


def group_findings(findings: Iterable[ShownFinding]) -> list[FindingGroup]:
    """Return the findings by code, faults first, with the plots drawn."""
    by_code: dict[str, list[ShownFinding]] = {}
    for finding in findings:
        by_code.setdefault(finding.code, []).append(finding)
    groups = map(_group, by_code.values())
    return sorted(groups, key=lambda group: group.first.severity != "fault")


def _group(findings: Sequence[ShownFinding]) -> FindingGroup:
    plotted: list[tuple[ShownFinding, Image]] = []
    listed = []
    for finding in findings:
        if finding.plot and len(plotted) < MAX_PLOTS:
            source = embed(partial(_draw, finding.plot), PANEL_WIDTH, HEIGHT)
            plotted.append((finding, Image(source, f"{finding.plot.y} by {finding.plot.x}")))
        else:
            listed.append(finding)
    return FindingGroup(plotted, listed, findings[0], len(findings))


def _draw(plot: Plot, figure: Figure) -> None:
    ax = figure.add_axes((0.16, 0.21, 0.81, 0.66))
    for order, (curve, colour) in enumerate(zip(plot.curves, _COLOURS, strict=False)):
        name, width = style.label(curve.name, 28), 1.6 if order == 0 else 1.0
        ax.plot(curve.x, curve.y, color=colour, label=name, linewidth=width, zorder=5 - order)
    if plot.mark is not None:
        ax.axvline(plot.mark, color=style.MUTED, linestyle=":", linewidth=1)
    if plot.is_spectrum:
        limits = ax.get_xlim()[1]
        ax.set_xscale("log")
        ax.set_xticks([tick for tick in (0.3, 1, 3, 10, 30, 100, 300) if tick < limits])
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=plot.x, ylabel=plot.y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower left", bbox_to_anchor=(-0.02, 1), fontsize=8, **style.KEY_IN_A_ROW)
