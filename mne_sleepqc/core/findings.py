"""Header faults and advisories, as every layer reports them."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["fault", "advisory", "note"]


@dataclass(frozen=True)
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
