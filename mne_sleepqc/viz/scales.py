"""The clock and physical units, which a reader sees in place of stored seconds and codes."""

from __future__ import annotations

from dataclasses import dataclass

from ..quality.channel_data import Channel
from ..quality.report_data import ReportData
from ..signals.recording import ELECTRODE_ROLES
from . import formatting
from .canvas.base import Axis, Canvas
from .canvas.ticks import Clock, TimeTicks

#: Inches for each label of a time axis.
TIME_LABEL_WIDTH = 0.8
_MICROVOLTS = "\N{MICRO SIGN}V"


def clock_of(report: ReportData) -> Clock | None:
    """Return the recording's time of day, where it is known throughout. The date is never shown."""
    timebase = report._recording and report._recording.timebase
    if not timebase or timebase.start is None or timebase.known_until < report.duration:
        return None
    start = timebase.start
    first = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    if not first:  # what anonymisers and converters write for an unknown time
        return None
    return lambda stored: first + timebase.to_elapsed(stored)


def time_axis(
    canvas: Canvas, start: float, stop: float, clock: Clock | None, *, labelled: bool = True
) -> Axis:
    """Return an axis in seconds of stored samples that shows the clock, or else ``h:mm:ss``."""
    ticks = TimeTicks(max(int(canvas.width / TIME_LABEL_WIDTH), 3), clock)
    label = "Clock time" if clock else "Time from the first sample (h:mm:ss)"
    return Axis(start, stop if stop > start else start + 1, ticks, label if labelled else "")


@dataclass(frozen=True)
class Scale:
    """``value = code * gain + offset``, in ``unit``. The default leaves codes as they are."""

    gain: float = 1.0
    offset: float = 0.0
    #: None for digital codes; empty where a calibration names no unit.
    unit: str | None = None

    @classmethod
    def stored(cls, channel: Channel) -> Scale:
        """Return the channel's own calibration, if it has one."""
        return cls(channel.gain, channel.offset, channel.unit) if channel.gain else cls()

    @classmethod
    def usual(cls, channel: Channel) -> Scale:
        """Return the calibration, with electrodes in microvolts where MNE holds volts."""
        scale = cls.stored(channel)
        if scale.unit == "V" and channel.role in ELECTRODE_ROLES:
            return cls(scale.gain * 1e6, scale.offset * 1e6, _MICROVOLTS)
        return cls(scale.gain, scale.offset, _MICROVOLTS) if scale.unit == "uV" else scale

    @property
    def is_physical(self) -> bool:
        """Whether values differ in meaning from codes."""
        return self.unit is not None

    @property
    def label(self) -> str:
        """The words for an axis."""
        return (
            "Digital code" if self.unit is None else formatting.label(self.unit) or "Unknown unit"
        )

    def value(self, code: float) -> float:
        """Return a code's value, without the rounding error that would hide a zero."""
        value = code * self.gain + self.offset
        return 0.0 if abs(value) < abs(self.gain) / 1000 else value

    def text(self, code: float) -> str:
        """Return a code's value with its unit."""
        if self.unit is None:
            return f"{code:.0f}"
        return f"{formatting.number(self.value(code))} {formatting.label(self.unit)}".rstrip()
