"""A Raw's samples and layout, through MNE's public interface, and how its floats become codes."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core.threads import map_in_order
from ...edf import EdfFile, looks_like_edf, open_edf
from ...edf.faults.layout import wrong_extension
from ...edf.opening import damage_of
from ..recording import PROBE_COUNT, probe_spans
from .quantization import Floats, Lattice, LatticeSearch, own_grid

if TYPE_CHECKING:
    from mne.io import BaseRaw

#: Floats to take from a Raw at once, over all channels: 8 MB.
BLOCK_SAMPLES = 2**20
#: How MNE marks a join of two Raws, and how EEGLAB and BrainVision mark theirs.
_MNE_JOINS = ("edge boundary", "bad boundary")
_OTHER_JOINS = ("boundary", "new segment/")
#: MNE's log level is global, so threads take turns to silence it.
_QUIET = threading.Lock()
#: Samples in each stretch that proposes a lattice: enough for most codes to recur.
PROBE_SAMPLES = 1024
#: Channels of a loaded Raw that one thread searches. An unloaded Raw is read once for all.
GROUP_CHANNELS = 4


@dataclass(frozen=True)
class Part:
    """The samples of a Raw between two joins, and the file that it names for them."""

    start: int
    stop: int
    path: Path | None = None
    #: That file, parsed, if it is still there and is EDF or BDF.
    edf: EdfFile | None = None

    def __len__(self) -> int:
        return self.stop - self.start


def read_floats(raw: BaseRaw, channels: Sequence[int], start: int, stop: int) -> Floats:
    """Return a copy of these samples."""
    if raw.preload:
        data = raw.get_data(list(channels), start, stop)
    else:
        with _QUIET:  # MNE warns at each partial read of a file with several rates.
            data = raw.get_data(list(channels), start, stop, verbose="error")
    if np.iscomplexobj(data):
        raise ValueError("The Raw holds complex numbers. Check it before apply_hilbert.")
    return np.asarray(data, dtype=np.float64)


def float_blocks(
    raw: BaseRaw, channels: Sequence[int], start: int, stop: int
) -> Iterator[tuple[int, Floats]]:
    """Yield the first sample's position and the samples, in blocks of bounded size."""
    if not channels:
        return
    length = max(BLOCK_SAMPLES // len(channels), 1)
    for first in range(start, stop, length):
        yield first, read_floats(raw, channels, first, min(first + length, stop))


def fingerprint(raw: BaseRaw, *, with_samples: bool) -> tuple[object, ...]:
    """Return what cropping, picking, filtering or re-referencing in place would change."""
    middle = int(raw.n_times) // 2
    has_samples = with_samples and raw.ch_names and raw.n_times
    samples = raw.get_data(start=middle, stop=middle + 4).tobytes() if has_samples else None
    filters = raw.info["highpass"], raw.info["lowpass"]
    return raw.n_times, raw.first_samp, tuple(raw.ch_names), filters, samples


def annotated_spans(raw: BaseRaw, descriptions: Sequence[str]) -> list[tuple[int, int]]:
    """Return the span of samples of each annotation that has one of these lower-case texts."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    return [
        (round((onset - raw.first_time) * sfreq), round((onset + length - raw.first_time) * sfreq))
        for onset, length, text in zip(marks.onset, marks.duration, marks.description, strict=True)
        if text.lower() in descriptions
    ]


def _inner_onsets(raw: BaseRaw, descriptions: Sequence[str]) -> list[int]:
    return sorted({at for at, _ in annotated_spans(raw, descriptions) if 0 < at < raw.n_times})


def find_joins(raw: BaseRaw, parts: Sequence[Part]) -> list[int]:
    """Return the samples that do not follow the one before them in time."""
    return sorted({*_inner_onsets(raw, _MNE_JOINS + _OTHER_JOINS), *(p.start for p in parts[1:])})


def _open_if_edf(path: Path | None) -> EdfFile | None:
    try:
        return open_edf(path) if path and looks_like_edf(path) else None
    except (OSError, ValueError):
        return None  # Moved or damaged since it was read; the Raw may still hold the samples.


def find_damage(parts: Sequence[Part]) -> tuple[str, ...]:
    """Say what is wrong with each EDF or BDF file that MNE has read, but not as it was written."""
    files = {part.path: part.edf for part in parts if part.edf}.values()
    misnamed = (f"{edf.path.name} {fault}" for edf in files if (fault := wrong_extension(edf)))
    unread = dict.fromkeys(part.path for part in parts if not part.edf)
    return tuple(misnamed) + tuple(
        f"{path.name} {damage}"
        for path in unread
        if path and path.suffix.lower() in (".edf", ".bdf") and (damage := damage_of(path))
    )


def split_into_parts(raw: BaseRaw) -> list[Part]:
    """Split a Raw where MNE joined it from several."""
    if not (raw.ch_names and raw.n_times):
        return [Part(0, 0)]
    opened = {name: _open_if_edf(name) for name in set(raw.filenames)}
    names = list(raw.filenames)
    files = [opened[name] for name in names]
    total = int(raw.n_times)
    joins = _inner_onsets(raw, _MNE_JOINS)
    if len(files) == 1 and files[0]:
        joins = []
    elif len(joins) != len(files) - 1:
        # The marks of the joins are gone, but whole files tell their own lengths.
        seconds = [edf.n_records * edf.record_seconds for edf in files[:-1] if edf]
        ends = [round(end * raw.info["sfreq"]) - raw.first_samp for end in accumulate(seconds)]
        if ends and len(ends) == len(files) - 1 and ends[0] > 0 and ends[-1] < total:
            joins = sorted(set(ends))
    if len(joins) != len(files) - 1:
        # One FIF file may hold several joined Raws, and one Raw may be split over several files.
        is_one_fif = not any(files) and (len(names) == 1 or not joins)
        names = [names[0] if is_one_fif else None] * (len(joins) + 1)
    spans = pairwise([0, *joins, total])
    return [
        Part(start, stop, Path(name) if name else None, opened.get(name))
        for (start, stop), name in zip(spans, names, strict=True)
    ]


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


def find_lattices(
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
