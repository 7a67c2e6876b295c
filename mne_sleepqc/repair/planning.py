"""Decide what a repair changes, without touching the file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ..edf import EdfFile
from ..edf.faults import Draft, diagnose
from ..edf.header import Header
from ..edf.signal import parse_signals
from ..quality.channel_data import Channel
from ..quality.passes import judge_channels
from ..signals.edf_recording import EdfRecording
from .anonymity import anonymize
from .changes import HeaderChange, HeaderChanges, list_changes
from .content import Patch, patched, read_chunks
from .options import Options, apply_given_values, by_signal, drop_denied_limits
from .saturation import store_rails

_NARROWED = (
    "Samples now lie outside the digital range of {names}. EDFlib clamps them on reading, pyedflib "
    "clamps them on rewriting, MNE's export can wrap them, and EDFbrowser calls the file faulty."
)


@dataclass(frozen=True, repr=False)
class Plan:
    """A repaired header, and what it must be verified against."""

    #: The file as it is.
    edf: EdfFile
    #: The file with the caller's values, whose calibration the repair has to keep.
    meant: EdfFile
    #: The lowest and highest code of each signal that has samples.
    extremes: dict[int, tuple[int, int]]
    header: Header
    changes: HeaderChanges
    #: Rewritten annotation text. Nothing else in the records ever changes.
    patches: tuple[Patch, ...] = ()

    def content(self) -> Iterator[bytes]:
        """Yield the repaired file."""
        yield self.header.data
        records = read_chunks(self.edf.path, self.edf.records.offset, self.edf.data_end)
        yield from patched(records, self.patches)


def plan_changes(edf: EdfFile, channels: Iterable[Channel]) -> list[HeaderChange]:
    """Return what ``fix_header`` would change by default, given the file's judged channels."""
    return _finish(Draft(edf), edf, channels, Options()).changes


def plan_repair(edf: EdfFile, options: Options) -> Plan:
    """Judge a file's samples, and plan its repair."""
    given = Draft(edf)
    apply_given_values(given, options)
    rails = by_signal(given, options, options.rails)
    drop_denied_limits(given, rails)
    # Labels and units decide a channel's role, so the samples are judged under the new ones.
    meant = replace(edf, header=given.header, signals=parse_signals(given.header))
    named_rails = {meant.signals[index].name: sides for index, sides in rails.items()}
    channels = judge_channels(EdfRecording(meant), rails=named_rails)
    return _finish(given, meant, channels, options)


def _finish(given: Draft, meant: EdfFile, channels: Iterable[Channel], options: Options) -> Plan:
    signals = {signal.name: signal for signal in meant.signals if not signal.is_annotation}
    judged = [(signals[channel.name], channel) for channel in channels]
    extremes = {
        signal.index: (channel.minimum, channel.maximum)
        for signal, channel in judged
        if channel.minimum is not None and channel.maximum is not None
    }
    draft = diagnose(meant, extremes)
    narrowed = [
        signal.name
        for signal, channel in judged
        if store_rails(draft, signal, channel, narrow_diffuse=options.narrow_diffuse)
    ]
    warnings = [_NARROWED.format(names=", ".join(narrowed))] if narrowed else []
    if options.anonymize:
        warnings += anonymize(draft, options)
    for field, reasons in given.reasons.items():
        draft.reasons[field] = reasons + draft.reasons.get(field, [])
    remaining = [*given.remaining, *(f for f in draft.remaining if f.code != "start-subsecond")]
    changes = HeaderChanges(
        list_changes(given.edf, draft), remaining=tuple(remaining), warnings=tuple(warnings)
    )
    return Plan(given.edf, meant, extremes, draft.header, changes)
