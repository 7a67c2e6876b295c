"""Findings of one recording and of a cohort, and how those that repeat are said once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, NamedTuple, get_args

from .catalogue import CATALOGUE
from .catalogue import Severity as Severity
from .wording import listing

#: The finding that faults could have gone unseen, so that "none found" is no all-clear.
PROCESSED_SIGNAL = "processed-signal"
#: A short view names this many channels of a finding, and counts the rest.
MAX_NAMED_CHANNELS = 4
#: A finding that repeats across channels spells out this many of its wordings.
MAX_VARIANTS = 30


@dataclass(frozen=True, repr=False)
class Finding:
    """One thing to know about a recording.

    Attributes
    ----------
    code : str
        Stable identifier, such as ``"record-count-unknown"``.
    severity : {"fault", "advisory", "note"}
        A fault breaks the file format, an advisory concerns how the signal was acquired, and a
        note needs no action.
    message : str
        What was found. It never quotes a patient or recording field.
    remedy : str
        One sentence on what to do.
    channel : str or None
        The channel concerned, or None for the whole recording.
    """

    code: str
    severity: Severity
    message: str
    remedy: str
    channel: str | None = None

    @classmethod
    def of(
        cls, code: str, message: str, channel: str | None = None, remedy: str | None = None
    ) -> Finding:
        """Return a finding with the severity, and by default the remedy, of its code."""
        known = CATALOGUE[code]
        return cls(code, known.severity, message, remedy or known.remedy, channel)

    def __repr__(self) -> str:
        place = "" if self.channel is None else f" on {self.channel!r}"
        return f"<Finding {self.severity} {self.code!r}{place} | {_visible(self.message)}>"

    def _repr_html_(self) -> str:
        return _table(group_findings([self]))

    @property
    def title(self) -> str:
        """What the code stands for, in a few words. Unlike the code, the wording may change."""
        return _title(self.code)


class Curve(NamedTuple):
    """One line of a plot, with its name in the legend."""

    name: str
    x: Sequence[float]
    y: Sequence[float]


class Plot(NamedTuple):
    """The evidence for a finding: one or two curves, the subject first, and the axes' labels."""

    curves: Sequence[Curve]
    x: str
    y: str
    #: Where a vertical line goes.
    mark: float | None = None
    is_spectrum: bool = False


@dataclass(frozen=True)
class AuditFinding:
    """One thing that is wrong with a night of a cohort.

    Attributes
    ----------
    recording : pathlib.Path
        The recording's file.
    channel : str or None
        The channel's name in that file, or for an absent one in the cohort. None for the night.
    code : str
        Stable identifier, such as ``"polarity-inverted"``.
    severity : {"fault", "advisory"}
        A fault makes results wrong. An advisory may, depending on the analysis.
    message : str
        What was found.
    remedy : str
        What to do.
    evidence : float
        The number on which the finding rests.
    measure : str
        What that number is, such as ``"epochs late"``.
    other : pathlib.Path or None
        The recording that this one repeats, or that its scoring fits.
    onset : float or None
        Seconds at which the trace shows it, where a trace can.
    compared : str or None
        The channel to look at beside this one.
    """

    recording: Path
    channel: str | None
    code: str
    severity: Severity
    message: str
    remedy: str
    evidence: float
    measure: str
    other: Path | None = None
    onset: float | None = None
    compared: str | None = None
    #: The evidence, for a page to draw.
    plot: Plot | None = field(default=None, repr=False, compare=False)
    #: The rows that it adds to the plan.
    plan: tuple[Any, ...] = field(default=(), repr=False, compare=False)

    @property
    def title(self) -> str:
        """What the code stands for, in a few words. Unlike the code, the wording may change."""
        return _title(self.code)


@dataclass(frozen=True)
class FindingGroup:
    """One thing that is wrong, on any number of channels, and what to do about it."""

    code: str
    title: str
    severity: Severity
    message: str
    remedy: str
    channels: Sequence[str] = ()
    #: Channels and message of each wording, where they differ, and how many more there are.
    variants: Sequence[tuple[str, str]] = ()
    n_unlisted: int = 0


class Findings(tuple[Finding, ...]):
    """A tuple of findings that displays each kind once, with the channels that have it."""

    def __repr__(self) -> str:
        lines = [
            f"\n  {group.severity} {group.code}: {_channels(group)}".removesuffix(": ")
            for group in group_findings(self)
        ]
        return f"<Findings | {len(self)} of {len(lines)} kinds{''.join(lines)}>"

    def _repr_html_(self) -> str:
        return _table(group_findings(self)) if self else "<p>No findings.</p>"


def group_findings(findings: Iterable[Finding | AuditFinding]) -> list[FindingGroup]:
    """Return a group for each code, the gravest first, in the wording that most channels share."""
    alike = defaultdict(list)
    for finding in sorted(findings, key=lambda found: get_args(Severity).index(found.severity)):
        alike[finding.severity, finding.code].append(finding)
    return [_group(members) for members in alike.values()]


def _group(findings: Sequence[Finding | AuditFinding]) -> FindingGroup:
    wordings: dict[tuple[str, str], list[str]] = defaultdict(list)
    for finding in findings:
        wordings[finding.message, finding.remedy] += filter(None, [finding.channel])
    ordered = sorted(wordings.items(), key=lambda entry: -len(entry[1]))
    (message, remedy), leading = ordered[0]
    channels = tuple(dict.fromkeys(name for _, names in ordered for name in names))
    first = findings[0]
    if len(ordered) == 1:
        return FindingGroup(first.code, first.title, first.severity, message, remedy, channels)
    variants = tuple(
        (listing(names), said if advice == remedy else f"{said} {advice}")
        for (said, advice), names in ordered[:MAX_VARIANTS]
    )
    if leading:
        message = f"{leading[0]}: {message}"
    n_unlisted = len(ordered) - len(variants)
    return FindingGroup(
        first.code, first.title, first.severity, message, remedy, channels, variants, n_unlisted
    )


def _title(code: str) -> str:
    """Return a code in words. One from a later version is spelled out as it is."""
    return CATALOGUE[code].title if code in CATALOGUE else code.replace("-", " ").capitalize()


def _visible(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def _channels(group: FindingGroup) -> str:
    return _visible(listing(group.channels, MAX_NAMED_CHANNELS))


def _markup(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(_visible(text)))


def _table(groups: Iterable[FindingGroup]) -> str:
    rows = ([g.severity, g.title, _channels(g), g.message, g.remedy] for g in groups)
    return html_table(["Severity", "Finding", "Channels", "What was found", "What to do"], rows)


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table for a notebook. Its text stays text, but for `code` between backticks."""
    body = "".join(
        "<tr>"
        + "".join(f'<{tag} style="text-align: left">{_markup(c)}</{tag}>' for c in cells)
        + "</tr>"
        for tag, cells in (("th", header), *(("td", row) for row in rows))
    )
    # The classes keep a notebook from reading "$" in a label as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
