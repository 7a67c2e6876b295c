"""A report as tables, which pandas and the TSV files of ``check`` share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, get_args

import numpy as np

from .channel_data import KINDS, Channel
from .clean_epochs import EPOCH_SECONDS, StagedEpochs, covered_seconds, whole_epochs
from .report_data import ReportData, lost_epochs, staged_epochs

TableName = Literal["channels", "segments", "epochs"]
TABLE_NAMES: tuple[TableName, ...] = get_args(TableName)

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
    ),
    "segments": ("channel", "kind", "onset", "duration", "rejects"),
    "epochs": ("channel", "epoch", "onset", "stage", *KINDS, "clean", "rejected"),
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
    if table == "segments":
        return _segment_rows(report)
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
    return (
        *(channel.name, channel.role, channel.sfreq, channel.bad or channel.marked_bad),
        *(epochs.clean, epochs.total, len(channel.segments), *map(channel.share, KINDS)),
        *(channel.unit, *extremes, channel.physical_mean, channel.physical_std),
        *rails[0],
        *rails[1],
        *(getattr(channel, name) for name in _STATISTICS),
    )


def _segment_rows(report: ReportData) -> Iterator[Row]:
    for channel in report.channels:
        rejects = channel.rejects
        for segment in channel.segments:
            kind = segment.kind
            yield (
                channel.name,
                kind,
                segment.onset,
                segment.duration,
                rejects and kind != "rescaling",
            )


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
        seconds = [np.round(covered_seconds(epochs, channel.spans(k)), 6).tolist() for k in KINDS]
        clean = (~lost_epochs(report, epochs, channel.name)).tolist()
        for row in zip(numbers, onsets, stages, *seconds, clean, rejected, strict=True):
            yield channel.name, *row
