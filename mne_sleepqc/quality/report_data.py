"""The result of a check, and its JSON form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import MISSING, asdict, dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.findings import PROCESSED_SIGNAL, Finding, Findings
from ..core.kinds import KINDS, MANUAL, MARKS, UNCLEAN_KINDS, UNUSABLE_KINDS, Kind
from ..fileio.escaping import stored_name
from ..signals.recording import REJECTING_ROLES, Gap, Recording
from .channel_data import Channel, Rail, Segment, spans_of
from .clean_epochs import EPOCH_SECONDS, EpochCount, StagedEpochs, marked_epochs, whole_epochs
from .core.intervals import NO_SPANS, Spans, covered_length, merge, subtract

FORMAT_NAME = "mne-sleepqc-report"
#: Version 2 adds ``certain`` to a rail, and the clean epochs; 3 the artifacts and decisions.
FORMAT_VERSION = 3
_STORED_FIELDS = tuple(f.name for f in fields(Channel) if f.name != "histogram")
#: Fields that came after version 1 have defaults, which an older report gets.
_REQUIRED_FIELDS = frozenset(f.name for f in fields(Channel) if f.default is MISSING)
_UNDEFINED_AS_NAN = ("mean", "std", "skewness", "kurtosis", "entropy", "bits_used")
_DERIVED_FIELDS = (
    *("physical_minimum", "physical_maximum", "physical_mean", "physical_std"),
    *("bad", "usable_duration"),
)


@dataclass(frozen=True, repr=False)
class ReportData:
    """The fields of a ``QualityReport`` and their JSON form: what figures and writers take."""

    name: str
    duration: float
    channels: tuple[Channel, ...]
    findings: tuple[Finding, ...]
    gaps: tuple[Gap, ...] = ()
    # Lets figures show the samples; its signals are in the order of the channels.
    _recording: Recording | None = field(default=None, compare=False)
    included: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", Findings(self.findings))

    def __repr__(self) -> str:
        if not any(channel.n_samples for channel in self.channels):
            return f"<QualityReport {self.name!r} | no samples, {len(self.findings)} findings>"
        epochs = f"{self.clean_epochs()} epochs usable"
        if self.artifacts_checked:
            epochs += f", {self.artifact_free_epochs().clean} clean"
        return (
            f"<QualityReport {self.name!r} | {len(self.channels)} channels "
            f"({len(self.bad_channels)} bad), {self.usable_duration:.0f} of {self.duration:.0f} s "
            f"usable, {epochs}, {sum(len(c.marks) for c in self.channels)} marks, "
            f"{len(self.findings)} findings{'' if self.conclusive else ', faults may be hidden'}>"
        )

    def __getitem__(self, name: str) -> Channel:
        names = [channel.name for channel in self.channels]
        if (stored := stored_name(name, names)) in names:
            return self.channels[names.index(stored)]
        raise KeyError(f"{self.name} has no channel {name!r}. Use one of {names}.")

    def __contains__(self, channel: object) -> bool:
        if isinstance(channel, str):
            names = [found.name for found in self.channels]
            return stored_name(channel, names) in names
        return channel in self.channels

    def __iter__(self) -> Iterator[Channel]:
        return iter(self.channels)

    def __len__(self) -> int:
        return len(self.channels)

    def __bool__(self) -> bool:
        return True  # A report without channels is still a report.

    @property
    def conclusive(self) -> bool:
        """False if the signal had been processed, so that a fault could have gone unseen."""
        return all(finding.code != PROCESSED_SIGNAL for finding in self.findings)

    @property
    def bad_channels(self) -> tuple[str, ...]:
        """Names of the channels that are more than half unusable."""
        return tuple(channel.name for channel in self.channels if channel.bad)

    @property
    def usable_duration(self) -> float:
        """Seconds that `mark` does not reject; 0 when every EEG, EOG and EMG channel is bad."""
        return self._duration_without(UNUSABLE_KINDS)

    @property
    def artifact_free_duration(self) -> float:
        """Usable seconds that are also free of movement, muscle, pops and sweat."""
        return self._duration_without(UNCLEAN_KINDS)

    def _duration_without(self, kinds: tuple[Kind, ...]) -> float:
        if _all_bad(self):
            return 0.0
        return max(self.duration - covered_length(rejected_spans(self, kinds)), 0.0)

    @property
    def artifacts_checked(self) -> bool:
        """False for a saved report of a release that did not look for artifacts."""
        return all(channel.artifacts_checked for channel in self.channels)

    @property
    def recorded_span(self) -> tuple[float, float]:
        """The seconds at which the hook-up was done and at which the leads were unplugged."""
        spans = recorded_spans(self)
        return (float(spans[0, 0]), float(spans[-1, 1])) if len(spans) else (0.0, 0.0)

    @property
    def recorded_duration(self) -> float:
        """Seconds within ``recorded_span``, less the pauses."""
        return covered_length(recorded_spans(self))

    def clean_epochs(
        self, channel: str | None = None, *, duration: float = EPOCH_SECONDS
    ) -> EpochCount:
        """Count the whole epochs that are usable throughout, be it under an artifact.

        Clipped, flat, detached and missing time and a person's marks cost an epoch. Short faults
        cost far more epochs than time. Only this report's marks count, not the annotations
        that a Raw already had.

        Parameters
        ----------
        channel : str or None, default None
            None counts the epochs that MNE keeps after `mark`: those without a ``BAD_`` mark on
            any channel, or none if every EEG, EOG and EMG channel is bad. A name counts those
            that `epoch_mask` leaves of this channel: none if it is bad.
        duration : float, default 30
            Seconds in an epoch.

        Returns
        -------
        EpochCount
            With ``clean``, ``total`` and ``fraction``.
        """
        return self._epochs_without(UNUSABLE_KINDS, channel, duration)

    def artifact_free_epochs(
        self, channel: str | None = None, *, duration: float = EPOCH_SECONDS
    ) -> EpochCount:
        """Count the usable epochs that no movement, muscle, pop or sweat touches either.

        Parameters
        ----------
        channel : str or None, default None
            None counts the epochs that MNE keeps after ``mark(raw, artifacts=True)``. A name
            counts those that `epoch_mask` then leaves of this channel.
        duration : float, default 30
            Seconds in an epoch.

        Returns
        -------
        EpochCount
            With ``clean``, ``total`` and ``fraction``.
        """
        return self._epochs_without(UNCLEAN_KINDS, channel, duration)

    def _epochs_without(
        self, kinds: tuple[Kind, ...], channel: str | None, duration: float
    ) -> EpochCount:
        lost = lost_epochs(self, whole_epochs(self.duration, duration), channel, kinds)
        return EpochCount(int((~lost).sum()), lost.size)

    def clean_epochs_by_stage(
        self, hypnogram: StagedEpochs, channel: str | None = None
    ) -> dict[str, EpochCount]:
        """Count as `clean_epochs` does, for each label of an aligned hypnogram."""
        epochs, stages = staged_epochs(self, hypnogram)
        clean = ~lost_epochs(self, epochs, channel)
        return {
            stage: EpochCount(int(clean[stages == stage].sum()), int((stages == stage).sum()))
            for stage in np.unique(stages).tolist()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain JSON data, which ``read_report`` reads back."""
        usable = self.clean_epochs()
        return {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "name": self.name,
            "duration": self.duration,
            "usable_duration": self.usable_duration,
            "clean_epochs": usable.clean,
            "n_epochs": usable.total,
            **self._artifact_free_counts(None),
            "recorded_span": list(self.recorded_span),
            "recorded_duration": self.recorded_duration,
            "included": self.included,
            "gaps": [asdict(gap) for gap in self.gaps],
            "findings": [asdict(finding) for finding in self.findings],
            "channels": [
                _channel_to_dict(channel)
                | {"clean_epochs": self.clean_epochs(channel.name).clean}
                | self._artifact_free_counts(channel.name)
                for channel in self.channels
            ],
        }

    def _artifact_free_counts(self, channel: str | None) -> dict[str, float | None]:
        seconds = (self if channel is None else self[channel]).artifact_free_duration
        counts = {
            "artifact_free_duration": seconds,
            "artifact_free_epochs": self.artifact_free_epochs(channel).clean,
        }
        return dict(counts) if self.artifacts_checked else dict.fromkeys(counts)


def rejected_spans(report: ReportData, kinds: tuple[Kind, ...] = UNUSABLE_KINDS) -> Spans:
    """Return the start and stop, in seconds, of each ``BAD_`` mark; they may overlap."""
    rejected = [channel.spans(*kinds) for channel in report.channels if channel.rejects]
    if MANUAL in kinds and report.channels:
        rejected.append(spans_of([m for m in report.channels[0].artifacts if m.all_channels]))
    return np.concatenate([NO_SPANS, *rejected])


def recorded_spans(report: ReportData) -> Spans:
    """Return the stretches in which something was being recorded."""
    whole = np.array([[0.0, report.duration]])
    for channel in report.channels:
        if channel.unrecorded:
            return subtract(whole, merge(np.array(channel.unrecorded)))
    return whole


def lost_epochs(
    report: ReportData,
    epochs: Spans,
    channel: str | None = None,
    kinds: tuple[Kind, ...] = UNUSABLE_KINDS,
) -> NDArray[np.bool_]:
    """Return which epochs, each a start and a stop in seconds, MNE or one channel loses."""
    spans, is_bad = marked_spans(report, channel, kinds)
    return marked_epochs(epochs, spans) | is_bad


def marked_spans(
    report: ReportData, channel: str | None, kinds: tuple[Kind, ...]
) -> tuple[Spans, bool]:
    """Return the marks that cost MNE or one channel time, and whether all is lost anyway."""
    if channel is None:
        return rejected_spans(report, kinds), _all_bad(report)
    found = report[channel]
    return found.spans(*kinds), found.bad or found.marked_bad


def staged_epochs(report: ReportData, hypnogram: StagedEpochs) -> tuple[Spans, NDArray[np.str_]]:
    """Return the interval and the label of each epoch that lies mostly within the samples."""
    starts, length = hypnogram.onsets, hypnogram.epoch_duration
    recorded = (starts + length / 2 >= 0) & (starts + length / 2 < report.duration)
    epochs = np.column_stack([starts, starts + length])
    return epochs[recorded], np.array(hypnogram.stages, dtype=str)[recorded]


def _all_bad(report: ReportData) -> bool:
    scored = [channel for channel in report.channels if channel.role in REJECTING_ROLES]
    return all(channel.bad for channel in scored or report.channels)


def _plain(value: Any) -> Any:
    if isinstance(value, Rail):
        return asdict(value)
    if isinstance(value, Segment):
        plain = {"kind": value.kind, "onset": value.onset, "duration": value.duration}
        return plain | {"all_channels": True} if value.all_channels else plain
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _channel_to_dict(channel: Channel) -> dict[str, Any]:
    plain = {name: _plain(getattr(channel, name)) for name in _STORED_FIELDS + _DERIVED_FIELDS}
    return plain | {
        "shares": {kind: channel.share(kind) for kind in KINDS},
        "artifact_shares": {kind: channel.share(kind) for kind in MARKS if kind not in KINDS},
    }


def _channel_from_dict(plain: dict[str, Any]) -> Channel:
    values = {n: plain[n] for n in _STORED_FIELDS if n in plain or n in _REQUIRED_FIELDS}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    values |= {name: math.nan for name in _UNDEFINED_AS_NAN if values[name] is None}
    values |= {side: Rail(**values[side]) for side in ("low", "high") if values[side]}
    values.setdefault("artifacts_checked", "artifacts" in plain)
    for name in "segments", "artifacts":
        values[name] = tuple(Segment(**segment) for segment in values.get(name, ()))
    values["unrecorded"] = tuple((start, stop) for start, stop in values.get("unrecorded", ()))
    return Channel(**values)


def report_from_dict(plain: Any) -> ReportData:
    """Invert ``QualityReport.to_dict``."""
    if isinstance(plain, list):
        raise ValueError("it lists several reports, of which each needs a file of its own")
    if plain["format"] != FORMAT_NAME:
        raise ValueError("it holds another format")
    if plain["format_version"] > FORMAT_VERSION:
        raise ValueError(f"it has version {plain['format_version']}, from a later mne_sleepqc")
    report = ReportData(
        name=plain["name"],
        duration=plain["duration"],
        channels=tuple(_channel_from_dict(channel) for channel in plain["channels"]),
        findings=tuple(Finding(**finding) for finding in plain["findings"]),
        gaps=tuple(Gap(**gap) for gap in plain["gaps"]),
        included=plain.get("included"),
    )
    if any(s.kind not in KINDS for channel in report.channels for s in channel.segments):
        raise ValueError(f"a segment's kind is not one of {KINDS}")
    if any(s.kind not in MARKS for channel in report.channels for s in channel.artifacts):
        raise ValueError(f"an artifact's kind is not one of {tuple(MARKS)}")
    # Writing it again uses every number, so a damaged one fails here and not in the caller's code.
    json.dumps(report.to_dict(), allow_nan=False)
    return report
