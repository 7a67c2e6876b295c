"""Apply a person's decisions to what the detectors found."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from ..core.findings import Finding
from ..core.kinds import MANUAL, MARKS, UNCLEAN_KINDS
from ..decisions import Decision, included, load_decisions
from ..decisions.table import KEEP_MARKS
from ..signals import open_recording
from ..signals.caller import warn_caller
from ..signals.recording import REJECTING_ROLES, Recording
from .channel_data import Channel, Segment, spans_of
from .core.intervals import NO_SPANS, Spans, join, lengths_of, merge, overlap, subtract
from .judging import judge_recording
from .report_data import ReportData

Report = TypeVar("Report", bound=ReportData)
#: A table's path, None for the one that lies with the source, or a recording's own rows.
Decisions: TypeAlias = "str | os.PathLike[str] | Sequence[Decision] | None"

#: A decision typed to the millisecond leaves less than this of the mark that it clears.
ROUNDING_SECONDS = 1e-3


def decisions_for(source: object, recording: Recording, given: Decisions) -> Sequence[Decision]:
    """Return the rows for the one recording of a call, and warn of those that fit nothing."""
    if given is not None and not isinstance(given, str | os.PathLike):
        return given
    table = load_decisions(source, given, say=True)
    rows = table.for_recording(recording)
    files = [stretch.path for stretch in recording.file_stretches()] if table.rows else []
    names = getattr(source, "ch_names", [signal.name for signal in recording.signals])
    for message in table.unmatched(files) if files else ():
        warn_caller(message)
    for finding in unfit_decisions(rows, names, recording.duration, recording):
        warn_caller(f"{finding.message} {finding.remedy}")
    return rows


def apply_decisions(report: Report, rows: Sequence[Decision]) -> Report:
    """Return a report with a person's marks, bad channels and verdict on the night."""
    if not rows:
        return report
    names = [channel.name for channel in report.channels]
    findings = unfit_decisions(rows, names, report.duration, report._recording)
    return replace(
        report,
        channels=decided_channels(report.channels, rows),
        findings=(*report.findings, *findings),
        included=included(rows),
    )


def unfit_decisions(
    rows: Sequence[Decision], names: Sequence[str], duration: float, recording: Recording | None
) -> list[Finding]:
    """Return a finding for each row whose channel or time the recording does not have."""
    stretches = recording.file_stretches() if recording and rows else []
    known = {"", *names, *(name for stretch in stretches for name in stretch.names)}
    findings = []
    for row in rows:
        if row.channel not in known:
            cause = f"names the channel {row.channel!r}, which the recording does not have"
        elif row.onset is not None and row.onset >= duration:
            cause = f"begins at {row.onset:g} s, after the recording's end at {duration:g} s"
        else:
            continue
        message = f"The decision in {row.place} {cause}, and was not applied."
        findings.append(Finding.of("decision-unmatched", message))
    return list(dict.fromkeys(findings))


def decided_channels(channels: Sequence[Channel], rows: Sequence[Decision]) -> tuple[Channel, ...]:
    """Return the channels after the ``bad`` and ``good`` rows, of which a later one prevails."""
    rows = [row for row in rows if row.decision in ("bad", "good")]
    if not (rows and channels):
        return tuple(channels)
    duration = max(channel.duration for channel in channels)
    roles = {channel.name: channel.role for channel in channels}
    on_all, unrecorded = NO_SPANS, merge(np.reshape(channels[0].unrecorded, (-1, 2)))
    for row in rows:
        span = _span(row, duration)
        if row.decision == "bad" and row.onset is not None and not row.channel:
            on_all = join([on_all, span])
        elif row.decision == "good" and row.value != KEEP_MARKS:
            if row.only_kind in (None, MANUAL) and (not row.channel or row.channel in roles):
                on_all = subtract(on_all, span)
            if not row.channel or roles.get(row.channel) in REJECTING_ROLES:
                unrecorded = subtract(unrecorded, span)
    left = tuple((start, stop) for start, stop in unrecorded.tolist())
    return tuple(_decided(replace(channel, unrecorded=left), rows, on_all) for channel in channels)


def _decided(channel: Channel, rows: Sequence[Decision], on_all: Spans) -> Channel:
    rows = [row for row in rows if row.channel in ("", channel.name)]
    decided, manual = channel.decided, merge(channel.spans(MANUAL))
    for row in rows:
        if row.decision == "good" and row.only_kind in (None, MANUAL) and row.value != KEEP_MARKS:
            manual = subtract(manual, _span(row, channel.duration))
        if row.onset is not None:
            if row.decision == "bad":
                manual = join([manual, _span(row, channel.duration)])
        elif row.decision == "bad":
            decided = "bad"
        elif row.only_kind is None:
            # One good electrode does not make a lead of two good.
            decided = None if row.mix else "good"
    cleared = cleared_spans(rows, channel.duration)
    marks = [
        left
        for mark in channel.marks
        if mark.kind != MANUAL
        for left in _remains(mark, cleared[mark.kind])
    ]
    marks += _segments(MANUAL, subtract(manual, on_all))
    marks += [replace(mark, all_channels=True) for mark in _segments(MANUAL, on_all)]
    marks.sort(key=lambda mark: mark.onset)
    return replace(
        channel,
        segments=tuple(mark for mark in marks if MARKS[mark.kind].recorder),
        artifacts=tuple(mark for mark in marks if not MARKS[mark.kind].recorder),
        decided=decided,
        marked_bad=channel.marked_bad and decided != "good",
    )


def cleared_spans(rows: Sequence[Decision], duration: float) -> dict[str, Spans]:
    """Return, for each kind, where the ``good`` rows of one channel clear its marks."""
    good = [row for row in rows if row.decision == "good" and row.value != KEEP_MARKS]
    faults = _faults_of_electrodes(good, duration)
    cleared: dict[str, list[Spans]] = {kind: [] for kind in MARKS}
    for row in good:
        for kind in [row.only_kind] if row.only_kind else MARKS:
            others = [name for name in row.mix.signals if name != row.mix.signal] if row.mix else []
            blamed = join([faults[name, kind] for name in others if (name, kind) in faults])
            cleared[kind].append(subtract(_span(row, duration), blamed))
    return {kind: join(spans) for kind, spans in cleared.items()}


def _faults_of_electrodes(
    good: Sequence[Decision], duration: float
) -> dict[tuple[str, str], Spans]:
    """Return the marks that remain on the signals of a derived lead, by signal and kind.

    To clear a mark on one electrode must not hide a fault that the other has at that time.
    """
    mixes = {(m.path, m.shift, m.signals) for row in good if (m := row.mix)}
    faults: dict[tuple[str, str], Spans] = {}
    for path, shift, names in mixes:
        for channel in judge_recording(open_recording(path, picks=list(names))).channels:
            own = [
                replace(row, mix=None)
                for row in good
                if row.mix is None or row.mix.signal == channel.name
            ]
            cleared = cleared_spans(own, duration)
            for kind in UNCLEAN_KINDS:
                left = subtract(merge(channel.spans(kind)) + shift, cleared[kind])
                faults[channel.name, kind] = join(
                    [faults.get((channel.name, kind), NO_SPANS), left]
                )
    return faults


def judge_leads(
    recording: Recording, positions: Sequence[int], rows: Sequence[Decision]
) -> tuple[Channel, ...]:
    """Return the results of these signals alone, after a person's decisions."""
    roles = {at: recording.signals[at].role for at in positions}
    # A channel that is staged is judged as EEG, whatever its label says.
    roles |= {at: "eeg" for at, role in roles.items() if role not in ("eog", "emg")}
    return decided_channels(judge_recording(recording, roles).channels, rows)


def _span(row: Decision, duration: float) -> Spans:
    start, stop = row.span
    return np.array([[start, min(stop, duration)]]) if start < duration else NO_SPANS


def _remains(mark: Segment, cleared: Spans) -> list[Segment]:
    if not len(cleared) or not overlap(spans_of([mark]), cleared)[0]:
        return [mark]
    return _segments(mark.kind, subtract(spans_of([mark]), cleared))


def _segments(kind: str, spans: Spans) -> list[Segment]:
    kept = spans[lengths_of(spans) > ROUNDING_SECONDS]
    return [Segment(kind, start, stop - start) for start, stop in kept.tolist()]
