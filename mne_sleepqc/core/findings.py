"""Header faults and advisories, as every layer reports them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Literal, get_args

from .finding_titles import TITLES

Severity = Literal["fault", "advisory", "note"]
#: The finding that faults could have gone unseen, so that "none found" is no all-clear.
PROCESSED_SIGNAL = "processed-signal"
#: A short view names this many channels of a finding, and counts the rest.
MAX_NAMED_CHANNELS = 4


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

    def __repr__(self) -> str:
        place = "" if self.channel is None else f" on {self.channel!r}"
        return f"<Finding {self.severity} {self.code!r}{place} | {_visible(self.message)}>"

    def _repr_html_(self) -> str:
        return _table([[self]])

    @property
    def title(self) -> str:
        """What the code stands for, in a few words. Unlike the code, the wording may change."""
        return TITLES.get(self.code) or self.code.replace("-", " ").capitalize()


class Findings(tuple[Finding, ...]):
    """A tuple of findings that displays each kind once, with the channels that have it."""

    def __repr__(self) -> str:
        lines = [
            f"\n  {first.severity} {first.code}{': ' * bool(names)}{names}"
            for group in by_code(self)
            for first, names in [(group[0], _channels(group))]
        ]
        return f"<Findings | {len(self)} of {len(lines)} kinds{''.join(lines)}>"

    def _repr_html_(self) -> str:
        return _table(by_code(self)) if self else "<p>No findings.</p>"


def by_code(findings: Iterable[Finding]) -> list[list[Finding]]:
    """Group the findings that have the same code and severity, the gravest first."""
    groups: dict[tuple[str, str], list[Finding]] = {}
    for finding in sorted(findings, key=lambda found: get_args(Severity).index(found.severity)):
        groups.setdefault((finding.severity, finding.code), []).append(finding)
    return list(groups.values())


def _visible(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def _channels(group: list[Finding]) -> str:
    names = list(dict.fromkeys(finding.channel for finding in group if finding.channel))
    rest = len(names) - MAX_NAMED_CHANNELS
    return _visible(", ".join(names[:MAX_NAMED_CHANNELS])) + f" and {rest} more" * (rest > 0)


def _markup(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(_visible(text)))


def _table(groups: list[list[Finding]]) -> str:
    rows = [("th", ["Severity", "Finding", "Channels", "What was found", "What to do"])]
    for group in groups:
        first = group[0]
        differ = any(finding.message != first.message for finding in group)
        example = f"For example, {first.channel}: " if differ and first.channel else ""
        cells = [first.title, _channels(group), example + first.message, first.remedy]
        rows.append(("td", [first.severity, *cells]))
    body = "".join(
        "<tr>"
        + "".join(f'<{tag} style="text-align: left">{_markup(c)}</{tag}>' for c in cells)
        + "</tr>"
        for tag, cells in rows
    )
    # The classes keep a notebook from reading "$" in a label as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
