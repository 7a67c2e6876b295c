"""What a report comes to: how good the recording is, what is wrong, and what to do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from ...core.findings import PROCESSED_SIGNAL, Finding, Severity, by_code
from ...quality.channel_data import Kind
from ...quality.clean_epochs import EpochCount
from ...quality.report_data import ReportData
from .. import formatting

Level = Literal["failed", "unusable", "empty", "attention", "unverified", "marked", "clean"]
#: From the worst to the best.
HEADLINES: dict[Level, str] = {
    "failed": "Not checked",
    "unusable": "Unusable",
    "empty": "No samples",
    "attention": "Needs attention",
    "unverified": "Faults may be hidden",
    "marked": "Usable with marks",
    "clean": "No faults found",
}
#: Movements cost an ordinary night a percent or two; losing more than this points to the setup.
ATTENTION_BELOW = 0.95
#: Brief faults can cost many epochs and little time. Ordinary nights keep nine epochs in ten.
ATTENTION_BELOW_EPOCHS = 0.8
#: The same half that makes a channel bad.
UNUSABLE_BELOW = 0.5
#: A finding that repeats across channels spells out this many of its variants.
MAX_VARIANTS = 30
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
    #: The finding's stable code, and the same in words.
    code: str = ""
    title: str = ""
    #: Channels and message of each variant, where they differ, and how many more there are.
    variants: tuple[tuple[str, str], ...] = ()
    n_unlisted: int = 0


@dataclass(frozen=True)
class ReportSummary:
    """The summary that heads a page, a notebook cell and a row of the index."""

    level: Level
    usable_share: float
    n_segments: int
    epochs: EpochCount
    signal_faults: tuple[Item, ...]
    header_faults: tuple[Item, ...]
    advisories: tuple[Item, ...]
    notes: tuple[Item, ...]

    @property
    def headline(self) -> str:
        """The level in words."""
        return HEADLINES[self.level]


def summarize(report: ReportData) -> ReportSummary:
    """Return the verdict. Advisories and notes do not lower it, since no data are lost."""
    usable_share = report.usable_duration / report.duration if report.duration else 0.0
    epochs = report.clean_epochs()
    # What limits the check leads the list, whatever its severity.
    limits = [finding for finding in report.findings if finding.code == PROCESSED_SIGNAL]
    findings = [finding for finding in report.findings if finding.code != PROCESSED_SIGNAL]
    signal_faults = (
        *(_item("Unsure", group) for group in by_code(limits)),
        *_signal_faults(report),
    )
    header_faults = _grouped(findings, "fault", "Header")
    level: Level = "unverified" if limits else "marked" if signal_faults else "clean"
    if not has_samples(report):
        level = "empty"
    elif usable_share < UNUSABLE_BELOW:
        level = "unusable"
    elif (
        usable_share < ATTENTION_BELOW
        or epochs.fraction < ATTENTION_BELOW_EPOCHS
        or report.bad_channels
        or header_faults
    ):
        level = "attention"
    return ReportSummary(
        level,
        usable_share,
        sum(len(channel.segments) for channel in report.channels),
        epochs,
        signal_faults,
        header_faults,
        _grouped(findings, "advisory", "Advisory"),
        _grouped(findings, "note", "Note"),
    )


def has_samples(report: ReportData) -> bool:
    """Return whether there was anything to check."""
    return any(channel.n_samples for channel in report.channels)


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
        fractions = {c.name: part for c in report.channels if not c.bad and (part := c.share(kind))}
        if fractions:
            names = sorted(fractions, key=lambda name: -fractions[name])
            totals = _totals(report, names[0], kind)
            message = f"{what} {totals}"
            if any(_totals(report, name, kind) != totals for name in names[1:]):
                message = f"{names[0]}, the most affected, is {what.lower()} {totals}"
            yield Item(formatting.KIND_NAMES[kind], message, remedy, tuple(names))
    yield from _costliest_channel(report)
    if holed := tuple(c.name for c in report.channels if c.n_missing and not c.bad):
        remedy = "Mark them with `mne.preprocessing.annotate_nan` before filtering."
        yield Item("Missing", "Some samples are NaN or infinite.", remedy, holed)


def _costliest_channel(report: ReportData) -> Iterator[Item]:
    """Name the channel that loses most epochs, which brief faults hide from totals of time."""
    if not report.clean_epochs().fraction < ATTENTION_BELOW_EPOCHS:
        return
    counts = {c.name: report.clean_epochs(c.name) for c in report.channels if c.rejects}
    if len({count.clean for count in counts.values()}) > 1:
        ranked = sorted(counts, key=lambda name: counts[name].clean)
        worst, best = ranked[0], ranked[-1]
        yield Item(
            "Epochs",
            f"MNE drops an epoch when any channel is marked. {worst} costs the most, and keeps "
            f"{counts[worst]}; {best} keeps {counts[best].clean}.",
            "Pick the channels that you need before you mark, or keep each one's own epochs with "
            "`mne_sleepqc.epoch_mask`.",
        )


def _totals(report: ReportData, name: str, kind: Kind) -> str:
    """Return how much of a fault a channel has, so that a sum cannot be taken for one event."""
    channel = report[name]
    lengths = [segment.duration for segment in channel.segments if segment.kind == kind]
    fraction = channel.share(kind)
    extent = f"{formatting.duration(fraction * report.duration)} ({formatting.percent(fraction)})"
    if len(lengths) == 1:
        return f"for {extent}, in one segment."
    longest = formatting.duration(max(lengths))
    return f"in {len(lengths):,} segments that add up to {extent}; the longest is {longest}."


def _grouped(findings: Iterable[Finding], severity: Severity, topic: str) -> tuple[Item, ...]:
    """Return one item per code, led by the wording that most channels share."""
    return tuple(_item(topic, g) for g in by_code(findings) if g[0].severity == severity)


def _item(topic: str, findings: list[Finding]) -> Item:
    wordings: dict[tuple[str, str], list[str]] = defaultdict(list)
    for finding in findings:
        wordings[finding.message, finding.remedy] += filter(None, [finding.channel])
    ordered = sorted(wordings.items(), key=lambda entry: -len(entry[1]))
    (message, remedy), leading = ordered[0]
    variants = [
        (formatting.listing(names), said if advice == remedy else f"{said} {advice}")
        for (said, advice), names in ordered[:MAX_VARIANTS]
    ]
    channels = list(dict.fromkeys(name for _, names in ordered for name in names))
    differ = len(ordered) > 1
    return Item(
        topic,
        f"{leading[0]}: {message}" if differ and leading else message,
        remedy,
        tuple(channels),
        findings[0].code,
        findings[0].title,
        tuple(variants) if differ else (),
        len(ordered) - len(variants),
    )
