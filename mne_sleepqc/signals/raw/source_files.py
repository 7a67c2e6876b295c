"""The file that a Raw was read from, as the Raw held it before any processing."""

from __future__ import annotations

import contextlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from mne.io import BaseRaw, read_raw
from numpy.typing import NDArray

from ...edf import EdfFile
from ...fileio.bids_inheritance import read_metadata_table
from ..edf_recording import read_samples
from ..timebase import TimeBase
from .access import Part, find_joins, read_floats
from .edf_matching import Match

#: A Raw names the file with the samples, and MNE opens these formats by their header.
_HEADER_SUFFIXES = {".eeg": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}


class SourceFile(ABC):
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


class EdfSource(SourceFile):
    """An EDF or BDF file, whose signals keep their own rates."""

    def __init__(self, edf: EdfFile) -> None:
        self._edf = edf
        self._fields = [f for f in edf.signals if f.samples_per_record and not f.is_annotation]
        self.path = edf.path
        self.names = [field.name for field in self._fields]
        self.rates = [field.samples_per_record / edf.record_seconds for field in self._fields]
        self.scales = [Match.as_read(field).lattice.step for field in self._fields]
        self.timebase = TimeBase.of(edf.n_records * edf.record_seconds, edf.gaps(), edf.start)

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, NDArray[Any]]:
        """Return codes."""
        codes = read_samples(self._edf, {self._fields[at].index: s for at, s in spans.items()})
        return {at: codes[self._fields[at].index] for at in spans}


class MneSource(SourceFile):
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


def open_source(part: Part) -> SourceFile | None:
    """Return the file that a part names, or None if that is gone or unreadable."""
    if part.edf:
        return EdfSource(part.edf) if part.edf.n_records and part.edf.record_seconds else None
    if part.path is None:
        return None
    header = part.path.with_suffix(_HEADER_SUFFIXES.get(part.path.suffix.lower(), part.path.suffix))
    path = header if header.exists() else part.path
    try:
        with warnings.catch_warnings(action="ignore"):
            return MneSource(path, read_raw(path, verbose="error"))
    except Exception:  # MNE's readers fail on a damaged file in every way.
        return None
