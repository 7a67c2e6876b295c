"""A header under repair, with what was found and why each field changed."""

from collections.abc import Mapping

from ...core.catalogue import RUN_FIX
from ...core.findings import Finding
from ..fields import Field
from ..file import EdfFile
from ..signal import LIMIT_FIELDS, NO_LIMITS, Limits, decode_tag, encode_tag, read_limits


class Draft:
    """The repaired header so far. Nothing here touches the file."""

    def __init__(self, edf: EdfFile) -> None:
        self.edf = edf
        self.header = edf.header
        self.reasons: dict[Field, list[str]] = {}
        self.findings: list[Finding] = []
        #: The findings that the drafted header does not fix.
        self.remaining: list[Finding] = []

    def change(self, values: Mapping[Field, bytes], reason: str) -> None:
        """Set fields, and note the reason for those that differ. A valid tag stays valid."""
        moved = {f.signal for f in values if f.name in LIMIT_FIELDS and f.signal is not None}
        tags = {index: self._stored_limits(index) for index in moved}
        self._set(values, reason)
        for index, limits in tags.items():
            if limits != NO_LIMITS:
                is_explained = Field("reserved", index) in self.reasons
                self.set_tag(index, limits, "" if is_explained else "The tag follows the range.")

    def set_tag(self, index: int, limits: Limits, reason: str) -> bool:
        """Make these the limits of a signal's tag. Return False if the field cannot take them."""
        field = Field("reserved", index)
        value = encode_tag(self.header.get(*field), limits, read_limits(self.header, index))
        if value is not None:
            self._set({field: value}, reason)
        return value is not None

    def _stored_limits(self, index: int) -> Limits:
        return decode_tag(self.header.get("reserved", index), read_limits(self.header, index))

    def _set(self, values: Mapping[Field, bytes], reason: str) -> None:
        for field, value in values.items():
            if reason and value.ljust(field.width) != self.header.get(*field):
                self.reasons.setdefault(field, []).append(reason)
        self.header = self.header.replace(values)

    def report(
        self,
        code: str,
        message: str,
        signal: int | None = None,
        *,
        repaired: bool = False,
        remedy: str | None = None,
    ) -> None:
        """Add a finding on the file, or on the signal at that position."""
        channel = None if signal is None else self.edf.signals[signal].name
        finding = Finding.of(code, message, channel, remedy or (RUN_FIX if repaired else None))
        self.findings.append(finding)
        if not repaired:
            self.remaining.append(finding)

    def repair(self, code: str, message: str, values: Mapping[Field, bytes]) -> None:
        """Add a finding, and set the fields that fix it, with its message as their reason."""
        self.change(values, message)
        self.report(code, message, next(iter(values)).signal, repaired=True)
