"""The rows of a page's tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from operator import attrgetter

from ...quality.channel_data import UNUSABLE_KINDS, Channel, Rail, Segment
from ...quality.clean_epochs import EpochCount
from ...quality.report_data import ReportData
from ...scoring.stages import LABELS, StageSeries
from ...signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES
from .. import formatting
from ..scales import Scale, clock_of

#: Rows of the list of longest segments: as many as a reader will look up in the recording.
MAX_LISTED_SEGMENTS = 10
#: Segments of several channels are one event if both their ends agree to this fraction of its
#: length. A disconnected headbox would otherwise fill the list with one moment.
SAME_EVENT_FRACTION = 0.1
#: Channels in the table of clean epochs by stage: a dense cap.
MAX_STAGE_ROWS = 128


@dataclass(frozen=True)
class Amplitude:
    """A value in the channel's unit, and as digital code where that differs."""

    value: float
    code: str | None
    rail: Rail | None = None


@dataclass(frozen=True)
class ChannelRow:
    """A channel's cells. Pairs are in the order of the physical values, whatever the gain."""

    channel: Channel
    unit: str
    epochs: EpochCount | None
    rails: tuple[Amplitude | None, ...]
    extremes: tuple[Amplitude | None, ...]
    std: Amplitude


def channel_row(report: ReportData, channel: Channel) -> ChannelRow:
    """Return the cells of the channel table."""
    scale = Scale.usual(channel)
    # Floats that lie on no lattice were given codes of our own, which would tell a reader nothing.
    has_codes = scale.is_physical and bool(channel.step or channel.header_range)

    def amplitude(code: int | None, rail: Rail | None = None) -> Amplitude | None:
        if code is None:
            return None
        return Amplitude(scale.value(code), str(code) if has_codes else None, rail)

    order = -1 if scale.gain < 0 else 1
    std_code = formatting.number(channel.std, 3) if has_codes else None
    return ChannelRow(
        channel,
        "codes" if scale.unit is None else scale.unit,
        None if channel.role in STEPWISE_ROLES else report.clean_epochs(channel.name),
        tuple(amplitude(r.limit, r) if r else None for r in (channel.low, channel.high))[::order],
        (amplitude(channel.minimum), amplitude(channel.maximum))[::order],
        Amplitude(channel.std * abs(scale.gain), std_code),
    )


@dataclass
class Event:
    """A long segment, with the channels that have it."""

    segment: Segment
    #: The time of day, where it is known.
    clock: str | None
    stage: str | None
    rejects: bool = False
    channels: list[str] = field(default_factory=list)

    def holds(self, other: Segment) -> bool:
        """Return whether another channel's segment is this one."""
        own = self.segment
        shifts = (other.onset - own.onset, other.onset + other.duration - own.onset - own.duration)
        return (
            other.kind == own.kind and max(map(abs, shifts)) <= SAME_EVENT_FRACTION * own.duration
        )


def longest_events(report: ReportData, hypnogram: StageSeries | None) -> list[Event]:
    """Return the longest overflow and grounded segments, longest first."""
    longest = [
        (segment, channel)
        for channel in report.channels
        for segment in sorted(
            [segment for segment in channel.segments if segment.kind in UNUSABLE_KINDS],
            key=attrgetter("duration"),
            reverse=True,
        )[:MAX_LISTED_SEGMENTS]
    ]
    clock = clock_of(report)
    events: list[Event] = []
    for segment, channel in sorted(longest, key=lambda pair: -pair[0].duration):
        event = next((event for event in events if event.holds(segment)), None)
        if event is None:
            if len(events) == MAX_LISTED_SEGMENTS:
                continue
            time = formatting.time_of_day(float(clock(segment.onset))) if clock else None
            event = Event(
                segment, time, hypnogram.stages_at(segment.onset)[0] if hypnogram else None
            )
            events.append(event)
        event.channels.append(channel.name)
        event.rejects |= channel.rejects
    return events


def stage_rows(
    report: ReportData, hypnogram: StageSeries
) -> dict[str | None, dict[str, EpochCount]]:
    """Return the clean epochs by stage: under None what MNE keeps, then each electrode's."""
    names = [c.name for c in report.channels if c.role in ELECTRODE_ROLES][:MAX_STAGE_ROWS]
    rows = {}
    for name in (None, *names):
        # The base method, since the hypnogram is aligned already.
        counts = ReportData.clean_epochs_by_stage(report, hypnogram, name)
        rows[name] = {label: counts[label] for label in LABELS if label in counts}
    return rows
