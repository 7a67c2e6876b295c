"""Check what the public functions are given, before any figure is opened."""

from collections.abc import Mapping

from ..core.errors import type_name
from ..quality.channel_data import Channel
from ..quality.report_data import ReportData
from ..scoring.stages import StageSeries
from ..signals import Picks
from ..signals.picking import resolve_picks


def require(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    """Refuse an argument of another type, and say what to give."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} takes {wanted}, not {type_name(value)}.")


def require_report(report: object, name: str = "report") -> None:
    """Refuse all but a report. A figure does not check a recording, which may take long."""
    require(name, report, ReportData, "the result of mne_sleepqc.check(recording)")


def require_hypnogram(hypnogram: object) -> None:
    """Refuse all but a hypnogram. A path could be a scoring to read or a recording to stage."""
    wanted = "the result of mne_sleepqc.stage(recording) or mne_sleepqc.read_hypnogram(path)"
    require("hypnogram", hypnogram, StageSeries, wanted)


def named_channel(report: ReportData, channel: str) -> Channel:
    """Return the report's channel of this name."""
    require_report(report)
    require("channel", channel, str, "the name of one channel")
    return report[channel]


def picked_names(picks: Picks, roles: Mapping[str, str]) -> list[str]:
    """Return the names that ``picks`` selects, given each channel's role by its name."""
    names = list(roles)
    return [names[at] for at in resolve_picks(picks, names, list(roles.values()))]
