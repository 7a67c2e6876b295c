"""Where a Raw's channel gets its codes: from its file, or from the floats in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.threads import map_in_order
from ...edf import EdfFile
from ..recording import PROBE_COUNT, probe_spans
from .access import Part, annotated_spans, float_blocks, read_floats
from .quantization import Floats, Lattice, LatticeSearch, own_grid

if TYPE_CHECKING:
    from mne.io import BaseRaw

#: Samples in each stretch that proposes a lattice: enough for most codes to recur.
PROBE_SAMPLES = 1024
#: Channels of a loaded Raw that one thread searches. An unloaded Raw is read once for all.
GROUP_CHANNELS = 4


@dataclass(frozen=True)
class FileRun:
    """A channel's samples from ``start`` to ``stop``, at its own rate, as a file holds them."""

    start: int
    stop: int
    edf: EdfFile
    index: int
    #: The file's sample that ``start`` stands for.
    first: int


@dataclass(frozen=True)
class MemoryTrack:
    """How a channel's floats become codes."""

    #: One for each part of the Raw.
    lattices: tuple[Lattice, ...]
    dtype: type[np.int16] | type[np.int32]
    #: Whether the channel has so few values that it shows no lattice and no processing.
    is_flat: bool

    @property
    def lattice(self) -> Lattice | None:
        """The lattice of all parts; None if their gains differ."""
        first = self.lattices[0]
        return first if all(first.agrees_with(other) for other in self.lattices) else None


class FloatReader:
    """Reads a Raw, with NaN where MNE has filled a pause in the acquisition with zeros."""

    def __init__(self, raw: BaseRaw) -> None:
        self._raw, self.is_loaded = raw, bool(raw.preload)
        self._pauses = annotated_spans(raw, ["bad_acq_skip"])

    def blocks(
        self, channels: Sequence[int], start: int, stop: int
    ) -> Iterator[tuple[int, Floats]]:
        """Yield the first sample's position and the samples, in blocks of bounded size."""
        for first, block in float_blocks(self._raw, channels, start, stop):
            yield first, self._without_fill(block, first)

    def probes(self, channels: Sequence[int], part: Part) -> list[Floats]:
        """Return stretches from all over a part."""
        spans = probe_spans(len(part), PROBE_SAMPLES, PROBE_COUNT)
        starts_and_stops = ((part.start + start, part.start + stop) for start, stop in spans)
        return [
            self._without_fill(read_floats(self._raw, channels, start, stop), start)
            for start, stop in starts_and_stops
        ]

    def _without_fill(self, block: Floats, first: int) -> Floats:
        for start, stop in self._pauses:
            if start < first + block.shape[1] and stop > first:
                pause = block[:, max(start - first, 0) : stop - first]
                pause[pause == 0] = np.nan
        return block


def survey_channels(
    reader: FloatReader,
    parts: Sequence[Part],
    known: Mapping[int, Sequence[Lattice | None]],
    n_threads: int,
) -> dict[int, MemoryTrack]:
    """Find the lattices of the channels in ``known``, which has what their files propose."""
    channels = list(known)
    searches: dict[int, list[LatticeSearch]] = {at: [] for at in channels}
    for number, part in enumerate(parts if channels else ()):
        probes = reader.probes(channels, part)
        for row, at in enumerate(channels):
            searches[at].append(LatticeSearch([probe[row] for probe in probes], known[at][number]))

    def search(group: list[int]) -> None:
        for number, part in enumerate(parts):
            for _, block in reader.blocks(group, part.start, part.stop):
                for at, samples in zip(group, block, strict=True):
                    searches[at][number].add(samples)

    # Groups of a fixed size, so that the blocks are the same with any number of threads.
    size = GROUP_CHANNELS if reader.is_loaded else max(len(channels), 1)
    groups = [channels[start : start + size] for start in range(0, len(channels), size)]
    list(map_in_order(search, groups, n_threads))
    return {at: _settle(found) for at, found in searches.items()}


def _settle(searches: Sequence[LatticeSearch]) -> MemoryTrack:
    values = [search.values for search in searches]
    everything = np.unique(np.concatenate(values))
    proposed = [search.result() for search in searches]
    found = [lattice for lattice in proposed if lattice]
    lattices: list[Lattice] = []
    for own, seen in zip(proposed, values, strict=True):
        # A part that is too short or too flat to show its lattice may share another's.
        fitting = (other for other in found if seen.size < 2 or other.holds(seen).all())
        if not (lattice := own or next(fitting, None)):
            lattices = [own_grid(everything, min(x.live_step for x in searches))] * len(searches)
            break
        lattices.append(found[0] if lattice.agrees_with(found[0]) else lattice)
    narrow = all(
        not search.has_missing and abs((extreme - lattice.origin) / lattice.step) < 2**15 - 0.5
        for search, lattice in zip(searches, lattices, strict=True)
        for extreme in (search.lowest, search.highest)
    )
    return MemoryTrack(tuple(lattices), np.int16 if narrow else np.int32, everything.size < 3)
