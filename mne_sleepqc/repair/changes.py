"""The change log of a repair. It never holds a value that could identify someone."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from html import escape
from pathlib import Path
from typing import Any

from ..core.findings import Finding, html_table
from ..core.wording import count
from ..edf import EdfFile, privacy
from ..edf.faults import Draft
from ..edf.faults.layout import describe_trailing_bytes
from ..edf.fields import Field, Header, decode_text
from ..fileio.escaping import printable
from .scrubbing import ReplacedText

HIDDEN = "(hidden)"
#: Rows that a notebook shows at first. One habit of a writer can change a thousand fields.
MAX_SHOWN = 10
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
        cut from the end of the file, and ``"annotations"`` for their scrubbed text.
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
    identifying : tuple of str
        After an anonymisation, those of the warnings that say what may still identify someone.
    replaced : tuple
        After scrubbing, the ``text``, ``place`` and ``occurrences`` of what was replaced. It may
        name people, so no ``repr`` or log shows it.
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
        self.identifying: tuple[str, ...] = ()
        self.replaced: tuple[ReplacedText, ...] = ()

    def __repr__(self) -> str:
        lines = [
            f"  {_where(change)}: '{change.old}' -> '{change.new}'" for change in self[:MAX_SHOWN]
        ]
        lines += [f"  and {len(self) - MAX_SHOWN} more"] if len(self) > MAX_SHOWN else []
        codes = ", ".join(dict.fromkeys(finding.code for finding in self.remaining))
        title = f"<HeaderChanges | {self._count()}{codes and f'; not repaired: {codes}'}>"
        return "\n".join(map(printable, (title, *lines)))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        # IPython would print a list's items one by one.
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        rows = [(c.channel or "", c.field, c.old, c.new, c.reason) for c in self]
        left = [(f.channel or "", f.message, f.remedy) for f in self.remaining]
        where = f", written to {self.output}" if self.output else ", not written" if self else ""
        parts = [
            _paragraph("Header repair", self._count() + where),
            _folded_table(("Channel", "Field", "Old", "New", "Reason"), rows),
            _folded_table(("Channel", "Not repaired", "Remedy"), left),
            *(_paragraph("Warning", text) for text in self.warnings),
        ]
        return f"<div>{''.join(parts)}</div>"

    def _count(self) -> str:
        return count(len(self), "change") if self else "nothing to change"

    def to_dict(self) -> dict[str, Any]:
        """Return the change log as plain data, ready for JSON."""
        return {
            "output": self.output and str(self.output),
            "undo_record": self.undo_record and str(self.undo_record),
            "changes": [asdict(change) for change in self],
            "remaining": [asdict(finding) for finding in self.remaining],
            "warnings": list(self.warnings),
        }


def warn_identifying(changes: HeaderChanges, messages: Sequence[str]) -> None:
    """Add warnings of what may still identify someone."""
    changes.warnings += tuple(messages)
    changes.identifying += tuple(messages)


def _where(change: HeaderChange) -> str:
    return change.field if change.channel is None else f"{change.channel}, {change.field}"


def _paragraph(title: str, text: str) -> str:
    # The classes keep a notebook from reading "$" in a path as mathematics.
    return f'<p class="tex2jax_ignore mathjax_ignore"><b>{title}:</b> {escape(printable(text))}</p>'


def _folded_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table, whose later rows are folded away."""
    table = html_table(header, rows[:MAX_SHOWN]) if rows else ""
    if rest := rows[MAX_SHOWN:]:
        table += f"<details><summary>{len(rest)} more</summary>{html_table(header, rest)}</details>"
    return table


def list_changes(edf: EdfFile, draft: Draft, scrubbed: Collection[Field]) -> list[HeaderChange]:
    """Return how a draft differs from the file, in the order of the header."""
    patient = privacy.patient_words(edf.header)
    names = {
        signal.index: (new if Field("label", signal.index) in scrubbed else signal).name
        for signal, new in zip(edf.signals, draft.edf.signals, strict=True)
    }
    changes = [
        HeaderChange(
            field.name,
            HIDDEN if field in scrubbed else _shown(edf.header, field, patient),
            _shown(draft.header, field, patient),
            " ".join(draft.reasons[field]),
            None if field.signal is None else names[field.signal],
        )
        for field in edf.header.fields()
        if edf.header.get(*field) != draft.header.get(*field)
    ]
    if edf.n_records and edf.size > edf.data_end:
        old = f"{edf.size - edf.data_end} bytes"
        changes.append(HeaderChange("trailing_bytes", old, "", describe_trailing_bytes(edf)))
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
