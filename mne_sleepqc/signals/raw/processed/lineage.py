"""The files behind a Raw's parts, and what its channels have kept of them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from ...provenance import Origin
from ...recording import probe_spans
from ..access import Part, read_floats
from ..edf_matching import PROBE_COUNT, PROBE_SAMPLES, FileComparison
from ..source_files import MneSource, Placement, SourceFile, open_source
from .locating import locate
from .tracing import Tracer


class Lineage:
    """Places each part of a Raw in its file, and traces its channels on demand.

    Attributes
    ----------
    placements : list
        For each part, its place; where the samples confirm none, the one that MNE states, or None.
    changed : set of int
        The channels that differ from a file that is not EDF or BDF.
    """

    def __init__(
        self,
        raw: BaseRaw,
        parts: Sequence[Part],
        comparisons: Sequence[FileComparison | None],
        opened_from: Path | None,
    ) -> None:
        self._raw, self._sfreq = raw, float(raw.info["sfreq"])
        self._is_as_read = bool(opened_from) or not (
            raw.preload or any(projector["active"] for projector in raw.info["projs"])
        )
        self.placements: list[Placement | None] = []
        self.changed: set[int] = set()
        self._tracers: list[Tracer | None] = []
        sources: dict[Path | None, SourceFile | None] = {}
        for part, comparison in zip(parts, comparisons, strict=True):
            if part.path not in sources:
                sources[part.path] = (
                    MneSource(opened_from, raw) if opened_from else open_source(part)
                )
            source = sources[part.path] if len(part) else None
            tracer = self._confirm(part, source, comparison) if source else None
            stated = self._stated_position(part, source) if source else None
            guess = Placement(source, stated) if source and stated is not None else None
            self.placements.append(tracer.placement if tracer else guess)
            self._tracers.append(tracer)

    def origins(self, channels: Sequence[int]) -> dict[int, tuple[Origin, ...]]:
        """Return the origin of each part, for those channels that the files explain throughout."""
        found: dict[int, tuple[Origin, ...]] = dict.fromkeys(channels, ())
        for tracer in self._tracers:
            origins = tracer.origins(list(found)) if tracer and found else {}
            found = {at: (*found[at], origins[at]) for at in found if at in origins}
        return found

    def is_as_exported(self, channel: int) -> bool:
        """Whether a channel is what a recorder's file holds: any that is not EDF, BDF or FIF."""
        return channel not in self.changed and all(
            p and isinstance(p.source, MneSource) and ".fif" not in p.source.path.suffixes
            for p in self.placements
        )

    def sole_signal(self, channel: int) -> int | None:
        """Return the first file's signal from which alone a channel was filtered."""
        signals = self._tracers[0].signals_in(channel) if self._tracers[0] else []
        return signals[0] if len(signals) == 1 else None

    def _stated_position(self, part: Part, source: SourceFile) -> float | None:
        if not part.start or len(self._raw.filenames) == 1:
            return float(self._raw.first_time + part.start / self._sfreq - source.origin)
        is_whole = abs(len(part) / self._sfreq - source.duration) < 1 / self._sfreq
        return 0.0 if is_whole else None

    def _confirm(
        self, part: Part, source: SourceFile, comparison: FileComparison | None
    ) -> Tracer | None:
        if comparison and any(match.related for match in comparison.matches.values()):
            return Tracer(self._raw, part, Placement(source, (comparison.first or 0) / self._sfreq))
        stated = self._stated_position(part, source)
        if isinstance(source, MneSource) and source.raw is self._raw:
            return None
        if isinstance(source, MneSource) and stated is not None:
            changed = self._changed_channels(part, source, stated)
            if len(changed) < len(self._raw.ch_names):
                self.changed |= changed
                return Tracer(self._raw, part, Placement(source, stated))
        # Parts are mostly joined in order, so the search begins where the last one did.
        earlier = [p.position for p in self.placements[-1:] if p and p.source is source]
        tracer = locate(self._raw, part, source, stated, max(earlier, default=0.0))
        if isinstance(source, MneSource):
            position = tracer.placement.position if tracer else None
            self.changed |= self._changed_channels(part, source, position)
        return tracer

    def _changed_channels(self, part: Part, source: MneSource, position: float | None) -> set[int]:
        """Return the channels whose probes are not those of their namesakes in the file."""
        raw, changed = self._raw, set(range(len(self._raw.ch_names)))
        if position is None or position < 0 or source.rates[0] != self._sfreq:
            return set() if self._is_as_read else changed
        signals = {at: source.named_in(raw, at)[0] for at in changed}
        same = {at: signal for at, signal in signals.items() if signal is not None}
        first, is_live = round(position * self._sfreq), False
        for start, stop in probe_spans(len(part), PROBE_SAMPLES, PROBE_COUNT):
            if same:
                stored = source.read(dict.fromkeys(same.values(), (first + start, first + stop)))
                rows = read_floats(raw, list(same), part.start + start, part.start + stop)
                equal = {
                    at: row
                    for at, row in zip(same, rows, strict=True)
                    if np.array_equal(row, stored[same[at]], equal_nan=True)
                }
                same = {at: same[at] for at in equal}
                is_live |= any(np.ptp(row) > 0 for row in equal.values())
        # Flat channels are the same anywhere, so they confirm no position.
        return changed - set(same) if is_live else changed
