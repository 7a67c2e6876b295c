"""To be deleted."""

from dataclasses import dataclass

from .plots import Plot


@dataclass(frozen=True)
class ShownFinding:
    """A finding of a recording, which goes by its name in the index."""

    recording: str
    channel: str | None
    code: str
    title: str
    severity: str
    message: str
    remedy: str
    evidence: float
    plot: Plot | None
