"""What the figures share: colours, and the clock and units that stand for seconds and codes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.kinds import MARKS
from ..quality.channel_data import Channel
from ..quality.report_data import ReportData
from ..signals.recording import ELECTRODE_ROLES
from . import formatting

KIND_COLOURS = {name: kind.colour for name, kind in MARKS.items()}
#: Marks are warm and stages cool, so that neither is taken for the other.
STAGE_COLOURS = {
    "W": "#5F666D",
    "REM": "#6CCB8E",
    "N1": "#BBDDFF",
    "N2": "#3D7BEA",
    "N3": "#0B2A8A",
}
PAPER, INK, ACCENT = "#FFFFFF", "#1F2933", "#004488"
MUTED, FILL, FAINT = "#5F6B76", "#A9B4BE", "#EDF0F3"
#: What stands in for the colours that a dark page would swallow.
DARK_COLOURS = {
    **{PAPER: "#14181D", INK: "#E3E7EB", ACCENT: "#7DB8F5"},
    **{MUTED: "#9AA6B2", FILL: "#5A6672", FAINT: "#242B33"},
    **{KIND_COLOURS["grounded"]: "#B9763F", KIND_COLOURS["detached"]: "#B45FE0"},
    **{STAGE_COLOURS["W"]: "#8D959D", STAGE_COLOURS["N3"]: "#5B4FD0"},
}
MICROVOLTS = "\N{MICRO SIGN}V"

#: Takes seconds of stored samples to seconds after the midnight before the first.
Clock = Callable[[ArrayLike], NDArray[np.float64]]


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


def moment(clock: Clock | None, seconds: float, decimals: int = 0) -> str:
    """Return the time of day at a stored time, or without a clock the time from the start."""
    if clock is None:
        return formatting.clock(seconds, decimals)
    return formatting.time_of_day(float(clock(seconds)), decimals)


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
            return cls(scale.gain * 1e6, scale.offset * 1e6, MICROVOLTS)
        return cls(scale.gain, scale.offset, MICROVOLTS) if scale.unit == "uV" else scale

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
