"""The small figures of a page, chosen so that its size is bounded whatever the recording."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core import wording
from ...core.findings import Plot
from ...core.kinds import ARTIFACT_KINDS, MARKS, UNUSABLE_KINDS, Kind
from ...quality.channel_data import Channel, Segment
from ...quality.report_data import ReportData
from ...quality.spectra import Spectrum, clean_spectra, has_spectrum
from ...scoring.stages import StageSeries
from ...signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES
from .. import formatting, histograms, style, traces
from ..canvas import Axis, Canvas, KeyEntry
from ..canvas.svg import Sheet
from ..canvas.ticks import NumberTicks
from ..overnight import worst_first
from ..style import Scale, clock_of
from .markup import Image, panel

#: Clipped or grounded channels that get every panel. Beyond the worst few, they repeat one another.
MAX_DAMAGED = 12
#: The same for channels with only a comb or a missing code, which one export gives to all alike.
MAX_COMBED = 2
#: Channels that get a histogram: a whole polysomnogram.
MAX_HISTOGRAMS = 40
#: Of a longer segment only one edge is shown, where the waves can still be told apart.
MAX_SHOWN_SECONDS = 20.0
#: Channels that get a spectrum: the densest EEG cap.
MAX_SPECTRA = 256
#: Fewer channels of a kind have no median that tells an odd one from the others.
MIN_CHANNELS_FOR_MEDIAN = 3
_SPECTRUM_SIZE = (2.9, 1.9)
#: Listed segments that leave no signal, and listed artifacts: as many as a reader looks through.
MAX_LISTED_UNUSABLE, MAX_LISTED_ARTIFACTS = 10, 5
#: Segments of several channels are one event if both their ends agree to this fraction of its
#: length. A disconnected headbox would otherwise fill the list with one moment.
SAME_EVENT_FRACTION = 0.1


class Evidence(NamedTuple):
    """The worst channels in detail, a histogram of others, and the names of the rest."""

    detailed: list[tuple[Channel, list[Image | None]]]
    brief: list[tuple[Channel, list[Image | None]]]
    left_out: list[str]


class LongSegment(NamedTuple):
    """A listed segment, with the channels that have it and the trace of the first."""

    segment: Segment
    clock: str
    stage: str | None
    channels: list[Channel]
    image: Image | None


def longest_events(report: ReportData, hypnogram: StageSeries | None) -> list[LongSegment]:
    """Return the longest segments that leave no signal, and then the longest artifacts."""
    events: list[LongSegment] = []
    for kinds, most in (
        (UNUSABLE_KINDS, MAX_LISTED_UNUSABLE),
        (ARTIFACT_KINDS, MAX_LISTED_ARTIFACTS),
    ):
        longest = [(mark, c) for c in report.channels for mark in _longest(c, kinds, most)]
        listed: list[LongSegment] = []
        for mark, channel in sorted(longest, key=lambda pair: -pair[0].duration):
            if same := next((event for event in listed if _coincide(event.segment, mark)), None):
                same.channels.append(channel)
            elif len(listed) < most:
                clock = style.moment(clock_of(report), mark.onset)
                stage = hypnogram.stages_at(mark.onset)[0] if hypnogram else None
                trace = _signal_panel(report, channel, mark)
                listed.append(LongSegment(mark, clock, stage, [channel], trace))
        events += listed
    return events


def _longest(channel: Channel, kinds: tuple[Kind, ...], most: int) -> list[Segment]:
    marks = (mark for mark in channel.segments + channel.artifacts if mark.kind in kinds)
    return heapq.nlargest(most, marks, key=lambda mark: mark.duration)


def _coincide(own: Segment, other: Segment) -> bool:
    shifts = (other.onset - own.onset, other.onset + other.duration - own.onset - own.duration)
    return other.kind == own.kind and max(map(abs, shifts)) <= SAME_EVENT_FRACTION * own.duration


def gather_spectra(report: ReportData) -> tuple[list[Image], list[str]] | None:
    """Return the spectra, on one scale for channels of one kind, and the channels without one."""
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
    images = [image for kind in kinds.values() for image in _spectrum_panels(kind, found)]
    return (images, [c.name for c in electrodes if c.name not in found]) if images else None


def _spectrum_panels(channels: list[Channel], found: dict[str, Spectrum]) -> Iterator[Image]:
    curves = [traces.decibels(found[c.name].power, Scale.usual(c)) for c in channels]
    typical = np.median(curves, axis=0) if len(curves) >= MIN_CHANNELS_FOR_MEDIAN else None
    unit = traces.power_unit(Scale.usual(channels[0]))
    y_axis = Axis(*traces.decibel_range(curves), NumberTicks(5), unit)
    for channel, curve in zip(channels, curves, strict=True):
        sheet = Sheet(*_SPECTRUM_SIZE)
        canvas = sheet.panel(0.52, 0.26, 0.14, 0.42)
        traces.draw_spectrum(canvas, found[channel.name].frequencies, curve, typical, y_axis)
        canvas.title(formatting.label(channel.name) + (" (bad)" if channel.bad else ""))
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
        [(channel, list(_detailed_panels(channel, report))) for channel in detailed],
        [(channel, [_histogram_panel(channel)]) for channel in others[:n_brief]],
        [channel.name for channel in others[n_brief:]],
    )


def _detailed_panels(channel: Channel, report: ReportData) -> Iterator[Image | None]:
    yield _histogram_panel(channel)
    # A processed channel keeps its marks, but has no step and shows no comb.
    if channel.missing_codes or (channel.step and channel.share("rescaling")):
        draw = partial(histograms.draw_zoom, channel=channel)
        yield panel(draw, f"{channel.name}: samples at single codes")
    for kind in UNUSABLE_KINDS:
        yield from (_signal_panel(report, channel, mark) for mark in _longest(channel, (kind,), 1))


def _histogram_panel(channel: Channel) -> Image:
    scale = Scale.usual(channel)
    low, high = map(
        scale.text, sorted((channel.minimum or 0, channel.maximum or 0), key=scale.value)
    )
    draw = partial(histograms.draw_histogram, channel=channel, scale=scale)
    return panel(draw, f"{channel.name}: histogram from {low} to {high}")


def _signal_panel(report: ReportData, channel: Channel, segment: Segment) -> Image | None:
    """Draw the signal at a segment; None if the samples cannot be read again."""
    if (recording := report._recording) is None:
        return None
    shown, title = segment, f"{MARKS[segment.kind].title}, {wording.duration(segment.duration)}"
    if segment.duration > MAX_SHOWN_SECONDS:
        begins_live = segment.onset > traces.PADDING
        edge = segment.onset if begins_live else segment.onset + segment.duration
        shown = Segment(segment.kind, edge - MAX_SHOWN_SECONDS / 4, MAX_SHOWN_SECONDS / 2)
        title += " (one edge)"

    def draw(canvas: Canvas) -> None:
        window, scale = traces.window_around(shown, recording.duration), Scale.usual(channel)
        traces.draw_signal(canvas, recording, channel, window, scale, clock_of(report))
        canvas.title(f"{formatting.label(channel.name)}: {title}")

    try:
        return panel(draw, f"{channel.name}: {traces.describe(segment)}")
    except (OSError, ValueError):  # the source has gone, or has changed
        return None


def plot_image(plot: Plot) -> Image:
    """Draw the evidence for an audit's finding: the subject, over what it is held against."""
    curves = list(zip(plot.curves, (style.KIND_COLOURS["overflow"], style.MUTED), strict=False))
    x, y = (np.concatenate([curve[axis] for curve, _ in curves]).astype(float) for axis in (1, 2))
    left, right = traces.extremes(np.append(x, np.nan if plot.mark is None else plot.mark))
    low, high = traces.extremes(y)
    margin = 0.05 * (high - low) or 1

    def draw(canvas: Canvas) -> None:
        across = Axis(left, right if right > left else left + 1, NumberTicks(6), plot.x)
        if plot.is_spectrum:
            across = traces.frequency_axis(x[x > 0].min(), right)
        canvas.frame(across, Axis(low - margin, high + margin, NumberTicks(4), plot.y))
        for curve, colour in reversed(curves):
            canvas.line(curve.x, curve.y, colour, 1.3)
        if plot.mark is not None:
            canvas.rule("x", plot.mark, style.MUTED, "dotted")
        canvas.key([KeyEntry(formatting.label(c.name), colour, "solid") for c, colour in curves])

    return panel(draw, f"{plot.y} by {plot.x}", 2.1)
