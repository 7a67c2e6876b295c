"""The change log of a repair. It never holds a value that could identify someone."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..core.findings import Finding
from ..edf import EdfFile, privacy
from ..edf.faults import Draft
from ..edf.faults.layout import describe_trailing_bytes
from ..edf.fields import decode_text
from ..edf.header import Field, Header

HIDDEN = "(hidden)"
#: The version field is here because some recorders write the date into it.
_PRIVATE_FIELDS = ("version", "patient", "recording", "start_date")
_FREE_TEXT_FIELDS = ("transducer", "prefilter", "reserved")
_SAYS_NOTHING = re.compile(rb"(?:Startdate)?[X0. ]*|01\.01\.85")


@dataclass(frozen=True)
class HeaderChange:
    """One changed field.

    Attributes
    ----------
    field : str
        The field, such as ``"n_records"`` or ``"digital_max"``; ``"trailing_bytes"`` for what is
        cut from the end of the file.
    old, new : str
        The field's text without padding, other bytes than printable ASCII escaped. It is
        ``"(hidden)"`` where it could identify someone.
    reason : str
        Why the field changes.
    channel : str or None
        The signal's name before the repair, or None for a field of the whole file.
    """

    field: str
    old: str
    new: str
    reason: str
    channel: str | None = None


class HeaderChanges(list[HeaderChange]):
    """The list of changes to one file, with what else there is to know about the repair.

    Attributes
    ----------
    remaining : tuple of Finding
        What was not repaired, and what to do about it.
    warnings : tuple of str
        Consequences of the options that were chosen.
    output : Path or None
        The file that was written, if one was.
    undo_record : Path or None
        Where the original bytes were saved, after a repair in place.
    """

    def __init__(
        self,
        changes: Iterable[HeaderChange] = (),
        *,
        remaining: tuple[Finding, ...] = (),
        warnings: tuple[str, ...] = (),
    ) -> None:
        super().__init__(changes)
        self.remaining = remaining
        self.warnings = warnings
        self.output: Path | None = None
        self.undo_record: Path | None = None

    def __repr__(self) -> str:
        codes = ", ".join(dict.fromkeys(finding.code for finding in self.remaining))
        return super().__repr__() + (f" (not repaired: {codes})" if codes else "")

    def to_dict(self) -> dict[str, Any]:
        """Return the change log as plain data, ready for JSON."""
        return {
            "output": self.output and str(self.output),
            "undo_record": self.undo_record and str(self.undo_record),
            "changes": [asdict(change) for change in self],
            "remaining": [asdict(finding) for finding in self.remaining],
            "warnings": list(self.warnings),
        }


def list_changes(edf: EdfFile, draft: Draft) -> list[HeaderChange]:
    """Return how a draft differs from the file, in the order of the header."""
    patient = privacy.patient_words(edf.header)
    changes = [
        HeaderChange(
            field.name,
            _shown(edf.header, field, patient),
            _shown(draft.header, field, patient),
            " ".join(draft.reasons[field]),
            None if field.signal is None else edf.signals[field.signal].name,
        )
        for field in edf.header.fields()
        if edf.header.get(*field) != draft.header.get(*field)
    ]
    if edf.size > edf.data_end:
        old = f"{edf.size - edf.data_end} bytes"
        changes.append(HeaderChange("trailing_bytes", old, "", describe_trailing_bytes(draft)))
    return changes


def _shown(header: Header, field: Field, patient: frozenset[str]) -> str:
    raw = header.get(*field).rstrip(b" ")
    if field.name in _PRIVATE_FIELDS and not _SAYS_NOTHING.fullmatch(raw):
        return HIDDEN
    if field.name in _FREE_TEXT_FIELDS and privacy.repeats_patient(decode_text(raw), patient):
        return HIDDEN
    if field == Field("reserved") and privacy.looks_personal(decode_text(raw), patient):
        return HIDDEN
    text = raw.rstrip(b"\0")
    shown = "".join(chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}" for byte in text)
    return shown + ("\\x00..." if text != raw else "")
