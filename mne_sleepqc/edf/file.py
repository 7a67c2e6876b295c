"""An open EDF, EDF+ or BDF file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .dates import start_of
from .fields import Header
from .records import Annotation, Codes, Records, bare_stamps, parse_tals
from .signal import EdfSignal

#: Writers round time stamps, some to the millisecond; a smaller jump is not a gap.
MIN_GAP_SECONDS = 0.0015


@dataclass(frozen=True, repr=False)
class AnnotationScan:
    """Everything in a file's annotation signals."""

    #: When each record starts, in seconds from the header's start time; NaN where it does not say.
    stamps: NDArray[np.float64]
    #: Onsets count from the header's start time.
    annotations: list[Annotation]
    #: Positions of the records that break the syntax, and of those whose text is not UTF-8.
    malformed: list[int]
    not_utf8: list[int]


@dataclass(frozen=True, repr=False)
class EdfFile:
    """A parsed header, and access to the records. No handle stays open."""

    path: Path
    header: Header
    records: Records
    signals: tuple[EdfSignal, ...]
    #: Whole records that hold data, whatever the header says.
    n_records: int
    #: Zero in a file of annotations only.
    record_seconds: float
    #: Whether the records are instants, as in a list of events, rather than stretches of time.
    is_event_list: bool
    #: The file's size in bytes.
    size: int

    def __repr__(self) -> str:
        return (
            f"<EdfFile {self.path.name!r} | {len(self.signals)} signals, {self.n_records} records>"
        )

    @property
    def sample_bytes(self) -> int:
        """2 for EDF, 3 for BDF."""
        return self.records.sample_bytes

    @property
    def family(self) -> str:
        """``"EDF"`` or ``"BDF"``, by the width of a sample."""
        return "EDF" if self.sample_bytes == 2 else "BDF"

    @property
    def code_range(self) -> tuple[int, int]:
        """The lowest and highest code that a sample can hold."""
        half = 1 << (8 * self.sample_bytes - 1)
        return -half, half - 1

    @property
    def data_end(self) -> int:
        """The position after the last usable record."""
        return self.records.offset + self.n_records * self.records.record_bytes

    @property
    def annotation_indices(self) -> list[int]:
        """The positions of the annotation signals."""
        return [signal.index for signal in self.signals if signal.is_annotation]

    @property
    def start(self) -> datetime | None:
        """The clock time of the first sample; None where the date or time is unreadable."""
        stated = start_of(self.header)
        try:
            return stated and stated + timedelta(seconds=self.first_stamp)
        except OverflowError:
            return None

    @cached_property
    def first_stamp(self) -> float:
        """Seconds from the header's start time to the first sample."""
        if self.is_event_list or not self.annotation_indices or not self.n_records:
            return 0.0
        return parse_tals(next(self.records.raw(self.annotation_indices[0], 0, 1))).stamp or 0.0

    def read(self, indices: Sequence[int], first_record: int, stop_record: int) -> list[Codes]:
        """Return each signal's codes in these records, as contiguous int16 (EDF) or int32 (BDF).

        Several threads may call this at once.
        """
        stop = max(min(stop_record, self.n_records), 0)
        return self.records.read(indices, min(max(first_record, 0), stop), stop)

    def gaps(self) -> list[tuple[float, float]]:
        """Return the seconds of stored samples before each gap, and the seconds it lasts."""
        if self.is_event_list or not self.annotation_indices:
            return []
        known = np.flatnonzero(~np.isnan(self.scan.stamps))
        jumps = np.diff(self.scan.stamps[known] - known * self.record_seconds)
        fastest = max(
            (s.samples_per_record for s in self.signals if not s.is_annotation), default=1
        )
        shortest = max(MIN_GAP_SECONDS, self.record_seconds / max(fastest, 1) / 2)
        return [
            (int(known[i + 1]) * self.record_seconds, round(float(jumps[i]), 7))
            for i in np.flatnonzero(jumps > shortest)
        ]

    def annotations(self) -> list[Annotation]:
        """Return each annotation's onset from the first sample, duration or None, and text.

        Onsets follow the clock, so they include any gaps.
        """
        return [
            (round(onset - self.first_stamp, 9), duration, text)
            for onset, duration, text in self.scan.annotations
        ]

    @cached_property
    def scan(self) -> AnnotationScan:
        """The content of the annotation signals, read once."""
        indices = self.annotation_indices
        stamps = np.full(self.n_records if indices else 0, np.nan)
        found: list[tuple[int, Annotation]] = []
        malformed, not_utf8 = set(), set()
        for index in indices:
            is_clock = index == indices[0]
            for record, raw in self._busy_records(index, stamps if is_clock else None):
                tals = parse_tals(raw)
                found += [(record, annotation) for annotation in tals.annotations]
                if is_clock and tals.stamp is not None:
                    stamps[record] = tals.stamp
                if tals.malformed or (is_clock and tals.stamp is None):
                    malformed.add(record)
                elif tals.not_utf8:
                    not_utf8.add(record)
        if not self._keep_time(stamps):
            stamps[1:] = np.nan
        annotations = [annotation for _, annotation in sorted(found, key=lambda item: item[0])]
        return AnnotationScan(stamps, annotations, sorted(malformed), sorted(not_utf8))

    def _keep_time(self, stamps: NDArray[np.float64]) -> bool:
        """Return whether what looks like time stamps says when the records start.

        Where a writer stamps no record, an event without a text looks like a stamp. It gives its
        own time, and says nothing of a gap. Such stamps are few, or lie inside their records.
        """
        known = np.flatnonzero(~np.isnan(stamps))
        if len(known) == len(stamps) or self.header.get("reserved")[3:5] == b"+D":
            return True
        into_record = stamps[known] - self.first_stamp - known * self.record_seconds
        are_inside = np.all((into_record > -MIN_GAP_SECONDS) & (into_record < self.record_seconds))
        return 2 * len(known) >= len(stamps) and not are_inside

    def annotated_records(self, index: int) -> Iterator[tuple[int, bytes]]:
        """Yield the position and bytes of each record in which a signal holds more than a stamp."""
        return self._busy_records(index, np.empty(self.n_records))

    def _busy_records(
        self, index: int, stamps: NDArray[np.float64] | None
    ) -> Iterator[tuple[int, bytes]]:
        """Yield an annotation signal's records that need parsing, which in a night are few.

        The first such signal keeps the time: records with a stamp alone go into ``stamps``.
        """
        size, first = self.signals[index].samples_per_record * self.sample_bytes, 0
        for texts in self.records.texts(index, self.n_records):
            if stamps is None:
                busy = [row for row, text in enumerate(texts) if text]
            else:
                block = stamps[first : first + len(texts)]
                block[:] = bare_stamps(texts, size)
                busy = np.flatnonzero(np.isnan(block)).tolist()
            yield from ((first + row, texts[row].ljust(size, b"\0")) for row in busy)
            first += len(texts)
