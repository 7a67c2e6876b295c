"""What a report comes to: how good the recording is, what is wrong, and what to do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.findings import Finding, Severity
from ...quality.channel_data import UNUSABLE_KINDS, Channel, Kind
from ...quality.core.intervals import NO_SPANS, Spans, covered_length
from ...quality.report_data import ReportData
from .. import formatting as wording

Level = Literal["failed", "unusable", "empty", "attention", "marked", "clean"]
#: From the worst to the best.
HEADLINES: dict[Level, str] = {
    "failed": "Not checked",
    "unusable": "Unusable",
    "empty": "No samples",
    "attention": "Needs attention",
    "marked": "Usable with marks",
    "clean": "No faults found",
}
#: Movements cost an ordinary night a percent or two; losing more than this points to the setup.
ATTENTION_BELOW = 0.95
#: The same half that makes a channel bad.
UNUSABLE_BELOW = 0.5
#: Sleep is scored in epochs of this length, and MNE drops each that a mark so much as touches.
EPOCH_SECONDS = 30
#: A finding that repeats across channels spells out this many of its variants.
MOST_VARIANTS = 30
_MARK = "Mark that time with `mne_sleepqc.mark(raw)`"
_FAULT_WORDING: dict[Kind, tuple[str, str]] = {
    "overflow": ("Saturated", f"{_MARK}; lower the gain if it is frequent."),
    "grounded": ("Flat", f"{_MARK}; check the leads if it is frequent."),
    "rescaling": (
        "Rescaled by a non-integer gain",
        "Keep the data, which lose about one code of precision; export unscaled codes next time.",
    ),
}


@dataclass(frozen=True)
class Item:
    """One thing that is wrong, on any number of channels, and what to do about it."""

    topic: str
    message: str
    remedy: str
    channels: tuple[str, ...] = ()
    #: The finding's stable code.
    code: str = ""
    #: Channels and message of each variant, where they differ, and how many more there are.
    variants: tuple[tuple[str, str], ...] = ()
    n_unlisted: int = 0


@dataclass(frozen=True)
class Verdict:
    """The summary that heads a page, a notebook cell and a row of the index."""

    level: Level
    usable_share: float
    n_segments: int
    #: Whole scoring epochs, and those of them that a ``BAD_`` mark touches.
    n_epochs: int
    n_epochs_touched: int
    signal_faults: tuple[Item, ...]
    header_faults: tuple[Item, ...]
    advisories: tuple[Item, ...]
    notes: tuple[Item, ...]

    @property
    def headline(self) -> str:
        """The level in words."""
        return HEADLINES[self.level]


def judge(report: ReportData) -> Verdict:
    """Return the verdict. Advisories and notes do not lower it, since no data are lost."""
    usable_share = report.usable_duration / report.duration if report.duration else 0.0
    signal_faults = tuple(_signal_faults(report))
    header_faults = _grouped(report.findings, "fault", "Header")
    level: Level = "marked" if signal_faults else "clean"
    if not has_samples(report):
        level = "empty"
    elif usable_share < UNUSABLE_BELOW:
        level = "unusable"
    elif usable_share < ATTENTION_BELOW or report.bad_channels or header_faults:
        level = "attention"
    return Verdict(
        level,
        usable_share,
        sum(len(channel.segments) for channel in report.channels),
        *_count_epochs(report),
        signal_faults,
        header_faults,
        _grouped(report.findings, "advisory", "Advisory"),
        _grouped(report.findings, "note", "Note"),
    )


def rejected_spans(report: ReportData) -> Spans:
    """Return the seconds that ``BAD_`` marks cover; the spans may overlap."""
    spans = (channel.spans(*UNUSABLE_KINDS) for channel in report.channels if channel.rejects)
    return np.concatenate([NO_SPANS, *spans])


def _count_epochs(report: ReportData) -> tuple[int, int]:
    n_epochs = int(report.duration // EPOCH_SECONDS)
    starts, stops = np.round(rejected_spans(report) / EPOCH_SECONDS, 9).T
    touched = np.column_stack([np.floor(starts), np.ceil(stops)]).clip(0, n_epochs)
    return n_epochs, round(covered_length(touched))


def has_samples(report: ReportData) -> bool:
    """Return whether there was anything to judge."""
    return any(channel.n_samples for channel in report.channels)


def worst_first(channels: Iterable[Channel]) -> list[Channel]:
    """Order the channels by the time that they lose, then by their lesser faults."""
    return sorted(
        channels,
        key=lambda c: (c.bad, c.share(*UNUSABLE_KINDS), bool(c.segments), bool(c.missing_codes)),
        reverse=True,
    )


def _signal_faults(report: ReportData) -> Iterator[Item]:
    if not has_samples(report):
        yield Item(
            "Empty",
            "The recording holds no samples.",
            "Unless it is a file of annotations alone, copy or export it again.",
        )
    if report.bad_channels:
        yield Item(
            "Bad",
            "Clipped, grounded or missing for more than half of the time.",
            "List them as bad with `mne_sleepqc.mark(raw)`, and leave them out.",
            report.bad_channels,
        )
    for kind, (what, remedy) in _FAULT_WORDING.items():
        shares = {c.name: share for c in report.channels if not c.bad and (share := c.share(kind))}
        if shares:
            names = sorted(shares, key=lambda name: -shares[name])
            most = shares[names[0]]
            extent = f"{wording.duration(most * report.duration)} ({wording.percent(most)})"
            message = f"{what} for {'up to ' * (min(shares.values()) < most)}{extent}."
            yield Item(wording.KIND_NAMES[kind], message, remedy, tuple(names))
    if holed := tuple(c.name for c in report.channels if c.n_missing and not c.bad):
        remedy = "Mark them with `mne.preprocessing.annotate_nan` before filtering."
        yield Item("Missing", "Some samples are NaN or infinite.", remedy, holed)


def _grouped(findings: Iterable[Finding], severity: Severity, topic: str) -> tuple[Item, ...]:
    """Return one item per code, led by the wording that most channels share."""
    by_code = defaultdict(list)
    for finding in findings:
        if finding.severity == severity:
            by_code[finding.code].append(finding)
    return tuple(_item(topic, group) for group in by_code.values())


def _item(topic: str, findings: list[Finding]) -> Item:
    wordings: dict[tuple[str, str], list[str]] = defaultdict(list)
    for finding in findings:
        wordings[finding.message, finding.remedy] += filter(None, [finding.channel])
    ordered = sorted(wordings.items(), key=lambda entry: -len(entry[1]))
    (message, remedy), leading = ordered[0]
    variants = [
        (wording.listing(names), said if advice == remedy else f"{said} {advice}")
        for (said, advice), names in ordered[:MOST_VARIANTS]
    ]
    channels = list(dict.fromkeys(name for _, names in ordered for name in names))
    differ = len(ordered) > 1
    return Item(
        topic,
        f"{leading[0]}: {message}" if differ and leading else message,
        remedy,
        tuple(channels),
        findings[0].code,
        tuple(variants) if differ else (),
        len(ordered) - len(variants),
    )
