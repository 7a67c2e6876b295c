"""The figures of a page, chosen so that its size is bounded whatever the recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...quality.channel_data import UNUSABLE_KINDS, Channel, Segment
from ...quality.report_data import ReportData
from ...scoring.stages import StageSeries
from ...signals.recording import STEPWISE_ROLES, Recording
from .. import formatting as wording
from .. import histograms, stages, style, timeline, traces
from .markup import PANEL_WIDTH, Image, embed, wide_image
from .summary import worst_first

#: Clipped or grounded channels that get every panel. Beyond the worst few, they repeat one another.
MOST_DAMAGED = 12
#: The same for channels with only a comb or a missing code, which one export gives to all alike.
MOST_COMBED = 2
#: Channels that get a histogram: a whole polysomnogram, in a few seconds.
MOST_HISTOGRAMS = 40
#: Of a longer segment only one edge is shown, where the waves can still be told apart.
LONGEST_SHOWN = 20.0
PANEL_HEIGHT = 2.7
#: Inches to the left of and right of a wide figure's axes, the same for all, so that times align.
_RIGHT_MARGIN, _INCHES_PER_LETTER = 0.85, 0.078


@dataclass(frozen=True)
class Card:
    """The evidence on one channel."""

    channel: Channel
    images: tuple[Image, ...]
    #: Whether the samples could not be read again.
    lacks_samples: bool = False


@dataclass(frozen=True)
class Evidence:
    """The worst channels in detail, a histogram of others, and the names of the rest."""

    detailed: tuple[Card, ...]
    brief: tuple[Card, ...]
    left_out: tuple[str, ...]


def timeline_image(report: ReportData) -> Image:
    """Draw the faults over the night."""
    rows = timeline.default_rows(report)
    height = timeline.height_for(rows)

    def draw(figure: Figure) -> None:
        _set_margins(figure, _left_margin(rows), _RIGHT_MARGIN, top=0.35)
        timeline.draw_timeline(figure.add_subplot(), report, rows)

    return wide_image(draw, height, "Faults by channel over time; the channel table has the shares")


def hypnogram_image(
    hypnogram: StageSeries, expert: StageSeries | None = None, report: ReportData | None = None
) -> Image:
    """Draw the stages, on the same time axis as the report's timeline."""
    n_panels = stages.count_panels(hypnogram, expert)

    def draw(figure: Figure) -> None:
        if report is not None and figure.get_figwidth() > style.NARROW_BELOW:
            _set_margins(figure, _left_margin(timeline.default_rows(report)), _RIGHT_MARGIN)
        else:
            _set_margins(figure, 0.6, 0.3)
        panels = list(figure.subplots(n_panels, sharex=True, squeeze=False)[:, 0])
        figure.subplots_adjust(hspace=0.3)
        stages.draw_panels(panels, hypnogram, expert)
        if report is not None and report.duration:
            panels[0].set_xlim(0, report.duration)

    return wide_image(draw, 0.5 + stages.PANEL_HEIGHT * n_panels, "Sleep stages over time")


def gather_evidence(report: ReportData) -> Evidence:
    """Draw the channels that have something to show, worst first, and then the others."""
    channels = [
        channel
        for channel in worst_first(report.channels)
        if channel.role not in STEPWISE_ROLES and channel.histogram and channel.histogram.count
    ]
    # One value throughout needs no picture, and a montage of unused inputs would fill the page.
    varying = [channel for channel in channels if channel.minimum != channel.maximum]
    damaged = [c for c in varying if c.share(*UNUSABLE_KINDS) or c.low or c.high]
    damaged.sort(key=lambda channel: not (channel.rejects or channel.bad))
    names = {channel.name for channel in damaged}
    combed = [c for c in varying if (c.segments or c.missing_codes) and c.name not in names]
    detailed = damaged[:MOST_DAMAGED] + combed[:MOST_COMBED]
    names = {channel.name for channel in detailed}
    others = [channel for channel in varying if channel.name not in names]
    n_brief = MOST_HISTOGRAMS - len(detailed)
    return Evidence(
        tuple(_detailed_card(channel, report) for channel in detailed),
        tuple(Card(channel, (_histogram_panel(channel),)) for channel in others[:n_brief]),
        tuple(channel.name for channel in others[n_brief:]),
    )


def _detailed_card(channel: Channel, report: ReportData) -> Card:
    images = [_histogram_panel(channel)]
    if channel.missing_codes or channel.share("rescaling"):
        draw = partial(histograms.draw_zoom, channel=channel)
        images.append(_panel(draw, f"{channel.name}: samples at single codes"))
    if report._recording is None:
        return Card(channel, tuple(images), lacks_samples=True)
    try:
        images += _signal_panels(channel, report._recording)
    except (OSError, ValueError):  # the source has gone, or has changed
        return Card(channel, tuple(images), lacks_samples=True)
    return Card(channel, tuple(images))


def _histogram_panel(channel: Channel) -> Image:
    draw = partial(histograms.draw_histogram, channel=channel)
    return _panel(draw, f"{channel.name}: histogram from {channel.minimum} to {channel.maximum}")


def _signal_panels(channel: Channel, recording: Recording) -> Iterator[Image]:
    for kind in UNUSABLE_KINDS:
        if segments := [segment for segment in channel.segments if segment.kind == kind]:
            yield _signal_panel(channel, recording, max(segments, key=lambda s: s.duration))


def _signal_panel(channel: Channel, recording: Recording, segment: Segment) -> Image:
    shown = segment
    if segment.duration > LONGEST_SHOWN:
        begins_live = segment.onset > traces.PADDING
        edge = segment.onset if begins_live else segment.onset + segment.duration
        shown = Segment(segment.kind, edge - LONGEST_SHOWN / 4, LONGEST_SHOWN / 2)
    title = f"Longest {segment.kind}: {wording.duration(segment.duration)}"

    def draw(ax: Axes) -> None:
        traces.draw_signal(ax, recording, channel, *traces.window_around(shown, recording.duration))
        ax.set_title(title + " (one edge)" * (shown is not segment), loc="left")

    return _panel(draw, f"{channel.name}: {traces.describe(segment)}")


def _panel(draw: Callable[[Axes], None], description: str) -> Image:
    def fill(figure: Figure) -> None:
        _set_margins(figure, 0.72, 0.25)
        draw(figure.add_subplot())

    return Image(embed(fill, PANEL_WIDTH, PANEL_HEIGHT), description)


def _left_margin(rows: list[Channel]) -> float:
    letters = max((len(style.label(channel.name)) for channel in rows), default=0)
    return 0.1 + _INCHES_PER_LETTER * max(letters, 14)


def _set_margins(figure: Figure, left: float, right: float, top: float = 0.28) -> None:
    """Set margins in inches, which takes a fraction of the time of an automatic layout."""
    width, height = figure.get_size_inches()
    figure.subplots_adjust(left / width, 0.48 / height, 1 - right / width, 1 - top / height)
