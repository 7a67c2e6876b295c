"""Reasons to exclude a night or a channel. The page and the Python interface filter one list."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Exclusion:
    """One reason to leave a night or a channel out of an analysis.

    Attributes
    ----------
    recording : str
        The recording's path from the audited folder.
    channel : str or None
        None for the whole night.
    criterion : str
        A finding's code, or the threshold that was missed, such as ``"min_clean"``.
    value : float
        The finding's evidence, or the value that missed the threshold.
    reason : str
        The same in words.
    """

    recording: str
    channel: str | None
    criterion: str
    value: float
    reason: str


class Threshold(NamedTuple):
    """A least value that the user may choose; ``default`` is None where none applies unasked."""

    label: str
    default: float | None
    highest: float | None


COLUMNS = tuple(field.name for field in fields(Exclusion))
#: Half is where ``check`` too calls a channel bad.
THRESHOLDS = {
    "min_clean": Threshold("Clean fraction of a night", 0.5, 1),
    "min_channel_clean": Threshold("Clean fraction of a channel", 0.5, 1),
    "min_sleep": Threshold("Minutes of sleep", None, None),
    "min_kappa": Threshold("Kappa of stager and scoring", None, 1),
}
#: Findings that no change of a header or of a scoring's start repairs.
EXCLUDING_CODES = (
    *("unreadable", "duplicate-recording", "duplicate-channel", "channel-flat", "band-limited"),
    "scoring-mismatched",
)


def threshold_candidates(rows: Iterable[Mapping[str, Any]]) -> Iterator[Exclusion]:
    """Yield what some choice of thresholds would exclude, from the rows of an index."""
    for row in rows:
        name, sleep = row["name"], row.get("sleep") or {}
        clean, total = row.get("clean_epochs") or (0, 0)
        for channel, count in {None: clean, **row.get("channel_epochs", {})}.items():
            if count < total:
                criterion = "min_channel_clean" if channel is not None else "min_clean"
                reason = f"{count} of {total} epochs are clean."
                yield Exclusion(name, channel, criterion, count / total, reason)
        if "TST" in sleep:
            reason = f"The {sleep['by']} finds {sleep['TST']:g} minutes of sleep."
            yield Exclusion(name, None, "min_sleep", sleep["TST"], reason)
        if "kappa" in sleep:
            reason = f"The stager and the scoring agree at kappa {sleep['kappa']:.2f}."
            yield Exclusion(name, None, "min_kappa", sleep["kappa"], reason)


def applies(
    candidate: Exclusion, thresholds: Mapping[str, float | None], codes: Collection[str]
) -> bool:
    """Whether a candidate is excluded under these choices. exclusions.js does the same."""
    if candidate.criterion not in thresholds:
        return candidate.criterion in codes
    least = thresholds[candidate.criterion]
    return least is not None and candidate.value < least
