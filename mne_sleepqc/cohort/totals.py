"""A derivative's quality in a few numbers."""

from __future__ import annotations

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from .resume_state import ResumeRecord

#: Recordings that are named as the least clean: as many as fit on a line.
N_WORST = 3


@dataclass(frozen=True)
class QualityTotals:
    """Sums over the recordings that have results."""

    n_recordings: int
    duration: float
    usable_duration: float
    n_epochs: int
    n_clean_epochs: int
    n_channels: int
    n_bad_channels: int
    #: The number of recordings with each header fault or advisory, the most frequent first.
    findings: Mapping[str, int]
    #: The recordings that lose the most epochs, each with the fraction that is clean.
    worst: tuple[tuple[str, float], ...]
    median_kappa: float | None


@dataclass
class Tally:
    """Takes the records one at a time, and keeps little of each."""

    sums: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    findings: Counter[str] = field(default_factory=Counter)
    worst: list[tuple[float, str]] = field(default_factory=list)
    kappas: list[float] = field(default_factory=list)
    #: By recording.
    warnings: dict[str, list[str]] = field(default_factory=dict)
    identifying: dict[str, list[str]] = field(default_factory=dict)

    def add(self, record: ResumeRecord) -> None:
        """Count a recording."""
        if not (night := record.night):
            return
        epochs, clean = night.get("epochs", 0), night.get("recording_clean_epochs", 0)
        for name, amount in {
            "n_recordings": 1,
            "duration": night["duration"],
            "usable_duration": night["duration"] * night["usable_share"],
            "n_epochs": epochs,
            "n_clean_epochs": clean,
            "n_channels": len(record.channels),
            "n_bad_channels": sum(row["status"] == "bad" for row in record.channels),
        }.items():
            self.sums[name] += amount
        self.findings.update(filter(None, night["findings"].split(",")))
        if clean < epochs:
            name = PurePosixPath(record.source).name.rpartition("_")[0]
            self.worst = sorted([*self.worst, (clean / epochs, name)])[:N_WORST]
        if math.isfinite(kappa := night.get("kappa", math.nan)):
            self.kappas.append(kappa)
        if record.warnings:
            self.warnings[record.source] = [t for texts in record.warnings.values() for t in texts]
        if record.identifying:
            self.identifying[record.source] = record.identifying

    def totals(self) -> QualityTotals:
        """Return what has been counted."""
        sums = self.sums
        return QualityTotals(
            n_recordings=int(sums["n_recordings"]),
            duration=sums["duration"],
            usable_duration=sums["usable_duration"],
            n_epochs=int(sums["n_epochs"]),
            n_clean_epochs=int(sums["n_clean_epochs"]),
            n_channels=int(sums["n_channels"]),
            n_bad_channels=int(sums["n_bad_channels"]),
            findings=dict(self.findings.most_common()),
            worst=tuple((name, fraction) for fraction, name in self.worst),
            median_kappa=statistics.median(self.kappas) if self.kappas else None,
        )
