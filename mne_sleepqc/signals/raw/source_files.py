"""The file that a Raw was read from, as the Raw held it before any processing."""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mne.io import BaseRaw, read_raw
from numpy.typing import NDArray

from ...edf import EdfFile
from ...fileio.tables import read_metadata_table
from ..derivations import parse_derivation
from ..edf_recording import read_samples
from ..timebase import ROUNDING, TimeBase
from .access import Part, find_joins, read_floats
from .edf_matching import SignalMatch

#: A Raw names the file with the samples, and MNE opens these formats by their header.
_HEADER_SUFFIXES = {".eeg": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


class OriginalFile(ABC):
    """A file's signals in the order in which ``open_recording`` gives them."""

    path: Path
    names: list[str]
    rates: list[float]
    #: The Raw's units, mostly volts, per unit of what ``read`` returns.
    scales: list[float]
    #: Counts from MNE's time zero, which in a FIF file lies ``origin`` seconds before the samples.
    timebase: TimeBase
    origin: float = 0.0

    @property
    def duration(self) -> float:
        """Seconds of stored samples."""
        return self.timebase.duration - self.origin

    @abstractmethod
    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        """Return each signal's samples from ``start`` to ``stop``, or to the file's end."""

    def misread(self, position: float, duration: float, sfreq: float) -> list[OriginalFile]:
        """Return the other forms in which MNE may have loaded this stretch."""
        return []

    def has_label(self, name: str) -> bool:
        """Whether a signal has this name, in any of the ways that it may be shortened."""
        return name.strip("\0 ") in self._by_name

    def named_in(self, raw: BaseRaw, channel: int) -> tuple[int | None, int | None]:
        """Return the signal that a channel is named after, and the reference that its name adds.

        These are hints. Only the samples say what the channel is made of.
        """
        name = raw.ch_names[channel].strip("\0 ")
        if name in self._by_name:
            return self._by_name[name], None
        # MNE numbers the channels as it reads them, which survives picking and renaming.
        number = raw.info["chs"][channel]["scanno"]
        numbered = number - 1 if 0 < number <= len(self.names) else None
        if not raw.info["custom_ref_applied"]:
            return numbered, None
        pairs = [(name[:at], name[at + 1 :]) for at, letter in enumerate(name) if letter == "-"]
        derivation = parse_derivation(name)
        for anode, cathode in [*pairs, *([derivation] if derivation else [])]:
            if anode in self._by_name and cathode in self._by_name:
                return self._by_name[anode], self._by_name[cathode]
        return numbered, None

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """Positions by label, by label less the type that ``infer_types`` drops, and by site."""
        derivations = enumerate(map(parse_derivation, self.names))
        found = {str(derivation): at for at, derivation in derivations if derivation}
        found |= {name.partition(" ")[2]: at for at, name in enumerate(self.names) if " " in name}
        return found | {name: at for at, name in enumerate(self.names)}


class Placement(NamedTuple):
    """Where a part of a Raw starts in its file."""

    source: OriginalFile
    #: Stored seconds from the file's first sample.
    position: float


class EdfSource(OriginalFile):
    """An EDF or BDF file, whose signals keep their own rates."""

    def __init__(self, edf: EdfFile) -> None:
        self._edf = edf
        self._fields = [f for f in edf.signals if f.samples_per_record and not f.is_annotation]
        self.path = edf.path
        self.names = [field.name for field in self._fields]
        self.rates = [field.samples_per_record / edf.record_seconds for field in self._fields]
        self.scales = [SignalMatch.as_read(field).lattice.step for field in self._fields]
        #: Samples by which each signal is read ahead.
        self._skips = [0] * len(self._fields)
        self.timebase = TimeBase.of(edf.n_records * edf.record_seconds, edf.gaps(), edf.start)

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        """Return codes."""
        wanted = {
            self._fields[at].index: (start + self._skips[at], stop + self._skips[at])
            for at, (start, stop) in spans.items()
        }
        codes = read_samples(self._edf, wanted)
        return {at: codes[self._fields[at].index] for at in spans}

    def misread(self, position: float, duration: float, sfreq: float) -> list[OriginalFile]:
        """Return the file as MNE loads a Raw that was cropped within a record.

        Of a slower signal it skips as many samples as of the fastest, reads on to the end of the
        last record, and stretches that over the crop. Resampling since then hides which rate was
        the fastest, and whether the crop reached one sample into another record.
        """
        record = self._edf.record_seconds
        first = math.floor(position / record + ROUNDING)
        ends = (position + duration + samples / sfreq for samples in (-1, 1))
        lasts = {min(math.ceil(end / record), self._edf.n_records) for end in ends}
        views: list[OriginalFile] = []
        for fastest, last in itertools.product({max(self.rates), sfreq} & {*self.rates}, lasts):
            view, skipped = copy.copy(self), round((position - first * record) * fastest)
            view.rates, view._skips = list(self.rates), list(self._skips)
            for at, field in enumerate(self._fields):
                count = (last - first) * field.samples_per_record - skipped
                if self.rates[at] < fastest and count > 0:
                    view.rates[at] = count / duration
                    start = first * field.samples_per_record + skipped
                    view._skips[at] = start - round(position * view.rates[at])
            is_stretched = not np.allclose(view.rates, self.rates, rtol=0, atol=0.5 / duration)
            if (is_stretched or skipped) and view.rates != self.rates:
                views.append(view)
        return views


class MneSource(OriginalFile):
    """A file of any other format, opened through MNE."""

    def __init__(self, path: Path, raw: BaseRaw) -> None:
        self.path, self.raw = path, raw
        sfreq, date = float(raw.info["sfreq"]), raw.info["meas_date"]
        self.names = list(raw.ch_names)
        self.rates, self.scales = [sfreq] * len(self.names), [1.0] * len(self.names)
        self.origin = float(raw.first_time)
        joins = [(self.origin + join / sfreq, 0.0) for join in find_joins(raw, ())]
        end = self.origin + raw.n_times / sfreq
        timebase = TimeBase.of(end, joins, date.replace(tzinfo=None) if date else _scan_time(path))
        # FIF is what MNE saves a crop as, so its end need not be the night's.
        self.timebase = replace(timebase, has_known_end=".fif" not in path.suffixes)

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        """Return floats."""
        first = min(start for start, _ in spans.values())
        last = min(max(stop for _, stop in spans.values()), int(self.raw.n_times))
        if first >= last:
            return {at: np.empty(0) for at in spans}
        rows = read_floats(self.raw, list(spans), first, last)
        return {
            at: row[start - first : stop - first]
            for row, (at, (start, stop)) in zip(rows, spans.items(), strict=True)
        }


def _scan_time(path: Path) -> datetime | None:
    """Return a BIDS recording's ``acq_time`` as it is written, before mne-bids converts it."""
    tables = path.parent.parent.glob("sub-*_scans.tsv") if path.name.startswith("sub-") else ()
    with contextlib.suppress(OSError, ValueError):
        for row in (row for table in tables for row in read_metadata_table(table, "acq_time")):
            if row.get("filename") == f"{path.parent.name}/{path.name}":
                return datetime.fromisoformat(row["acq_time"]).replace(tzinfo=None)
    return None


def _header_of(data: Path) -> Path:
    """Return the file by which MNE opens a recording, given the one with its samples."""
    header = data.with_suffix(_HEADER_SUFFIXES.get(data.suffix.lower(), data.suffix))
    if header.exists():
        return header
    # A BrainVision header may have been renamed, and then says whose it is.
    line = b"DataFile=" + os.fsencode(data.name)
    return next((h for h in sorted(data.parent.glob("*.vhdr")) if line in h.read_bytes()), data)


def open_source(part: Part) -> OriginalFile | None:
    """Return the file that a part names, or None if that is gone or unreadable."""
    if part.edf:
        return EdfSource(part.edf) if part.edf.n_records and part.edf.record_seconds else None
    if part.path is None or part.path.suffix.lower() in (".edf", ".bdf"):
        return None  # Gone, or so damaged that we refuse what MNE read.
    try:
        with warnings.catch_warnings(action="ignore"):
            path = _header_of(part.path)
            return MneSource(path, read_raw(path, verbose="error"))
    except Exception:  # MNE's readers fail on a damaged file in every way.
        return None
