"""Some of a recording's signals as a recording, so that the others need not be read."""

from collections.abc import Mapping
from dataclasses import replace

from .recording import Codes, Location, Recording, Role


class Subset(Recording):
    """The signals at the given positions, in that order and with the given roles."""

    def __init__(self, whole: Recording, roles: Mapping[int, Role]) -> None:
        self.name, self.path, self.edf = whole.name, whole.path, whole.edf
        self.duration, self.gaps, self.start = whole.duration, whole.gaps, whole.start
        self.signals = tuple(replace(whole.signals[at], role=role) for at, role in roles.items())
        self.in_memory = whole.in_memory
        self._whole, self._positions = whole, list(roles)

    def location(self, position: int) -> Location | None:
        """Return the location in the whole recording's file."""
        return self._whole.location(self._positions[position])

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the whole recording's codes."""
        codes = self._whole.read({self._positions[at]: span for at, span in spans.items()})
        return {at: codes[self._positions[at]] for at in spans}
