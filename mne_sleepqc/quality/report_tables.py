"""A report as tables: by channel, mark and epoch, and what the marks cost each sleep stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..core.findings import Finding
from ..core.kinds import KINDS, MARKS, UNCLEAN_KINDS, UNUSABLE_KINDS
from .channel_data import Channel
from .clean_epochs import EPOCH_SECONDS, StagedEpochs, covered_seconds, marked_epochs, whole_epochs
from .report_data import ReportData, lost_epochs, marked_spans, staged_epochs

TableName = Literal["channels", "segments", "epochs", "artifacts"]
TABLE_NAMES: tuple[TableName, ...] = get_args(TableName)

#: Dropping a fifth of a stage's epochs by their size moves its mean power by about a tenth, which
#: is as much as the effects that sleep studies look for.
BIASED_SHARE = 0.2
#: A share of fewer epochs than this says little.
MIN_BIASED_EPOCHS = 5
_SLEEP_STAGES = ("N1", "N2", "N3", "REM")
#: Their columns come last, so that the earlier columns keep their places.
_OTHER_KINDS = tuple(kind for kind in MARKS if kind not in KINDS)
_STATISTICS = (
    *("n_samples", "n_missing", "minimum", "maximum", "mean", "std"),
    *("skewness", "kurtosis", "entropy", "step"),
)
COLUMNS: dict[TableName, tuple[str, ...]] = {
    "channels": (
        *("channel", "role", "sfreq", "bad", "clean_epochs", "n_epochs", "n_segments"),
        *(f"{kind}_fraction" for kind in KINDS),
        *("unit", "physical_minimum", "physical_maximum", "physical_mean", "physical_std"),
        *(
            f"{side}_{field}"
            for side in ("low", "high")
            for field in ("physical", "limit", "diffuse", "certain")
        ),
        *_STATISTICS,
        *("usable_minutes", "artifact_free_minutes", "artifact_free_epochs", "decided"),
        *(f"{kind}_fraction" for kind in _OTHER_KINDS),
    ),
    "segments": ("channel", "kind", "onset", "duration", "rejects"),
    "epochs": (
        *("channel", "epoch", "onset", "stage", *KINDS, "clean", "rejected"),
        *(*_OTHER_KINDS, "artifact_free"),
    ),
    "artifacts": ("channel", "kind", "onset", "duration", "rejects"),
}
Row = tuple[Any, ...]


def table_rows(
    report: ReportData,
    table: TableName,
    *,
    duration: float = EPOCH_SECONDS,
    hypnogram: StagedEpochs | None = None,
) -> Iterator[Row]:
    """Return the rows, whose cells are in the order of ``COLUMNS``; None stands for no value."""
    if table == "channels":
        return (_channel_row(report, channel, duration) for channel in report.channels)
    if table in ("segments", "artifacts"):
        return _mark_rows(report, table)
    if table == "epochs":
        return _epoch_rows(report, duration, hypnogram)
    raise ValueError(f"table is {table!r}. Use one of {', '.join(TABLE_NAMES)}.")


def _channel_row(report: ReportData, channel: Channel, duration: float) -> Row:
    epochs = report.clean_epochs(channel.name, duration=duration)
    # With a negative gain the lowest code is the highest value.
    extremes = [channel.physical_minimum, channel.physical_maximum]
    if (channel.gain or 0) < 0:
        extremes.reverse()
    rails = [
        (rail.physical, rail.limit, rail.diffuse, rail.certain) if rail else (None,) * 4
        for rail in (channel.low, channel.high)
    ]
    artifact_free = (
        channel.artifact_free_duration / 60,
        report.artifact_free_epochs(channel.name, duration=duration).clean,
    )
    return (
        *(channel.name, channel.role, channel.sfreq, channel.bad or channel.marked_bad),
        *(epochs.clean, epochs.total, len(channel.segments), *map(channel.share, KINDS)),
        *(channel.unit, *extremes, channel.physical_mean, channel.physical_std),
        *rails[0],
        *rails[1],
        *(getattr(channel, name) for name in _STATISTICS),
        channel.usable_duration / 60,
        *(artifact_free if channel.artifacts_checked else (None, None)),
        channel.decided,
        *map(channel.share, _OTHER_KINDS),
    )


def _mark_rows(report: ReportData, table: TableName) -> Iterator[Row]:
    for channel in report.channels:
        for mark in channel.segments if table == "segments" else channel.artifacts:
            rejects = mark.kind in UNCLEAN_KINDS and (channel.rejects or mark.all_channels)
            yield channel.name, mark.kind, mark.onset, mark.duration, rejects


def _epoch_rows(
    report: ReportData, duration: float, hypnogram: StagedEpochs | None
) -> Iterator[Row]:
    if hypnogram is None:
        epochs = whole_epochs(report.duration, duration)
        stages: list[Any] = [None] * len(epochs)
    else:
        epochs, labels = staged_epochs(report, hypnogram)
        stages = labels.tolist()
    numbers, onsets = range(len(epochs)), epochs[:, 0].tolist()
    rejected = lost_epochs(report, epochs).tolist()
    for channel in report.channels:
        faults, others = (
            [covered_seconds(epochs, channel.spans(kind)).round(6).tolist() for kind in kinds]
            for kinds in (KINDS, _OTHER_KINDS)
        )
        usable = (~lost_epochs(report, epochs, channel.name)).tolist()
        free = (~lost_epochs(report, epochs, channel.name, UNCLEAN_KINDS)).tolist()
        if not channel.artifacts_checked:
            free = [None] * len(epochs)
        columns = numbers, onsets, stages, *faults, usable, rejected, *others, free
        for row in zip(*columns, strict=True):
            yield channel.name, *row


@dataclass(frozen=True)
class StageLoss:
    """What the marks cost one sleep stage."""

    minutes: float
    usable_minutes: float
    artifact_free_minutes: float
    n_epochs: int
    usable_epochs: int
    artifact_free_epochs: int
    #: Usable or not, the epochs with a mark that the sleeper's own signal can set off.
    selected_epochs: int

    @property
    def marked_share(self) -> float:
        """The share of the stage's time that is not artifact-free."""
        return 1 - self.artifact_free_minutes / self.minutes


def loss_by_stage(
    report: ReportData, hypnogram: StagedEpochs, channel: str | None = None
) -> dict[str, StageLoss]:
    """Return what MNE, or one channel, loses of each label of an aligned hypnogram."""
    epochs, stages = staged_epochs(report, hypnogram)
    length = hypnogram.epoch_duration
    minutes_left, epochs_left = [], []
    for kinds in UNUSABLE_KINDS, UNCLEAN_KINDS:
        spans, is_bad = marked_spans(report, channel, kinds)
        marked = np.full(len(epochs), length) if is_bad else covered_seconds(epochs, spans)
        minutes_left.append((length - marked) / 60)
        epochs_left.append(marked == 0)
    selective = tuple(kind for kind, record in MARKS.items() if record.selective)
    selected = marked_epochs(epochs, marked_spans(report, channel, selective)[0])
    losses = {}
    for stage in np.unique(stages).tolist():
        own = stages == stage
        losses[stage] = StageLoss(
            minutes=int(own.sum()) * length / 60,
            usable_minutes=float(minutes_left[0][own].sum()),
            artifact_free_minutes=float(minutes_left[1][own].sum()),
            n_epochs=int(own.sum()),
            usable_epochs=int(epochs_left[0][own].sum()),
            artifact_free_epochs=int(epochs_left[1][own].sum()),
            selected_epochs=int(selected[own].sum()),
        )
    return losses


def stage_bias(losses: dict[str, StageLoss], channel: str | None = None) -> Finding | None:
    """Return an advisory if dropping the marked epochs would leave an unfair sample of a stage."""
    shares = [
        f"{loss.selected_epochs / loss.n_epochs:.0%} of {stage}"
        for stage in _SLEEP_STAGES
        if (loss := losses.get(stage))
        and loss.selected_epochs >= max(BIASED_SHARE * loss.n_epochs, MIN_BIASED_EPOCHS)
    ]
    if not shares:
        return None
    message = (
        f"Dropping the epochs with clipping or artifacts removes {' and '.join(shares)}. Those "
        "are the epochs with the largest waves, so the rest may understate the stage's power."
    )
    return Finding.of("rejection-biases-stage", message, channel)
