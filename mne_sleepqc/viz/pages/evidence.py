"""The small figures of a page, chosen so that its size is bounded whatever the recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...quality.channel_data import UNUSABLE_KINDS, Channel, Segment
from ...quality.report_data import ReportData
from ...quality.spectra import Spectrum, clean_spectra, has_spectrum
from ...signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES, Recording
from .. import formatting, histograms, spectra, traces
from ..canvas.base import Axis, Canvas
from ..canvas.svg import Sheet
from ..canvas.ticks import Clock, NumberTicks
from ..scales import Scale, clock_of
from ..timeline import worst_first
from .markup import PANEL_WIDTH, Image

#: Clipped or grounded channels that get every panel. Beyond the worst few, they repeat one another.
MAX_DAMAGED = 12
#: The same for channels with only a comb or a missing code, which one export gives to all alike.
MAX_COMBED = 2
#: Channels that get a histogram: a whole polysomnogram.
MAX_HISTOGRAMS = 40
#: Of a longer segment only one edge is shown, where the waves can still be told apart.
MAX_SHOWN_SECONDS = 20.0
PANEL_HEIGHT = 2.7
#: Channels that get a spectrum: the densest EEG cap.
MAX_SPECTRA = 256
#: Fewer channels of a kind have no median that tells an odd one from the others.
MIN_CHANNELS_FOR_MEDIAN = 3
_SPECTRUM_SIZE = (2.9, 1.9)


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


@dataclass(frozen=True)
class Spectra:
    """A spectrum of each electrode channel, and the names of those that have none."""

    images: tuple[Image, ...]
    left_out: tuple[str, ...]


def gather_spectra(report: ReportData) -> Spectra | None:
    """Draw the spectra, with one scale for channels of one kind; None if none can be read."""
    electrodes = [channel for channel in report.channels if channel.role in ELECTRODE_ROLES]
    if report._recording is None:
        return None
    try:
        wanted = list(filter(has_spectrum, electrodes))[:MAX_SPECTRA]
        found = clean_spectra(report._recording, wanted)
    except (OSError, ValueError):  # the source has gone, or has changed
        return None
    kinds = defaultdict(list)
    for channel in wanted:
        if channel.name in found:
            kinds[channel.role, channel.sfreq, Scale.usual(channel).unit].append(channel)
    images = tuple(image for kind in kinds.values() for image in _spectrum_panels(kind, found))
    left_out = tuple(channel.name for channel in electrodes if channel.name not in found)
    return Spectra(images, left_out) if images else None


def _spectrum_panels(channels: list[Channel], found: dict[str, Spectrum]) -> Iterator[Image]:
    curves = [spectra.decibels(found[c.name].power, Scale.usual(c)) for c in channels]
    typical = np.median(curves, axis=0) if len(curves) >= MIN_CHANNELS_FOR_MEDIAN else None
    unit = spectra.power_unit(Scale.usual(channels[0]))
    y_axis = Axis(*spectra.decibel_range(curves), NumberTicks(5), unit)
    for channel, curve in zip(channels, curves, strict=True):
        sheet = Sheet(*_SPECTRUM_SIZE)
        canvas = sheet.panel(0.52, 0.26, 0.14, 0.42)
        spectra.draw_spectrum(canvas, found[channel.name].frequencies, curve, typical, y_axis)
        canvas.title(formatting.label(channel.name) + " (bad)" * channel.bad)
        yield Image(sheet.data_uri(), f"{channel.name}: power spectrum")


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
    detailed = damaged[:MAX_DAMAGED] + combed[:MAX_COMBED]
    names = {channel.name for channel in detailed}
    others = [channel for channel in varying if channel.name not in names]
    n_brief = MAX_HISTOGRAMS - len(detailed)
    return Evidence(
        tuple(_detailed_card(channel, report) for channel in detailed),
        tuple(Card(channel, (_histogram_panel(channel),)) for channel in others[:n_brief]),
        tuple(channel.name for channel in others[n_brief:]),
    )


def _detailed_card(channel: Channel, report: ReportData) -> Card:
    images = [_histogram_panel(channel)]
    # A processed channel keeps its marks, but has no step and shows no comb.
    if channel.missing_codes or (channel.step and channel.share("rescaling")):
        draw = partial(histograms.draw_zoom, channel=channel)
        images.append(_panel(draw, f"{channel.name}: samples at single codes"))
    if report._recording is None:
        return Card(channel, tuple(images), lacks_samples=True)
    try:
        images += _signal_panels(channel, report._recording, clock_of(report))
    except (OSError, ValueError):  # the source has gone, or has changed
        return Card(channel, tuple(images), lacks_samples=True)
    return Card(channel, tuple(images))


def _histogram_panel(channel: Channel) -> Image:
    scale = Scale.usual(channel)
    low, high = map(
        scale.text, sorted((channel.minimum or 0, channel.maximum or 0), key=scale.value)
    )
    draw = partial(histograms.draw_histogram, channel=channel, scale=scale)
    return _panel(draw, f"{channel.name}: histogram from {low} to {high}")


def _signal_panels(channel: Channel, recording: Recording, clock: Clock | None) -> Iterator[Image]:
    for kind in UNUSABLE_KINDS:
        if segments := [segment for segment in channel.segments if segment.kind == kind]:
            yield _signal_panel(channel, recording, max(segments, key=lambda s: s.duration), clock)


def _signal_panel(
    channel: Channel, recording: Recording, segment: Segment, clock: Clock | None
) -> Image:
    shown = segment
    if segment.duration > MAX_SHOWN_SECONDS:
        begins_live = segment.onset > traces.PADDING
        edge = segment.onset if begins_live else segment.onset + segment.duration
        shown = Segment(segment.kind, edge - MAX_SHOWN_SECONDS / 4, MAX_SHOWN_SECONDS / 2)
    title = f"Longest {segment.kind}: {formatting.duration(segment.duration)}"

    def draw(canvas: Canvas) -> None:
        window = traces.window_around(shown, recording.duration)
        traces.draw_signal(canvas, recording, channel, window, Scale.usual(channel), clock)
        canvas.title(title + " (one edge)" * (shown is not segment))

    return _panel(draw, f"{channel.name}: {traces.describe(segment)}")


def _panel(draw: Callable[[Canvas], None], description: str) -> Image:
    sheet = Sheet(PANEL_WIDTH, PANEL_HEIGHT)
    draw(sheet.panel(0.72, 0.28, 0.3, 0.48))
    return Image(sheet.data_uri(), description)
