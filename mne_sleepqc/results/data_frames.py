"""Results as pandas tables. pandas is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from ..scoring.stages import STAGES, StageSeries


def data_frame(rows: Iterable[Sequence[Any]], columns: Sequence[str]) -> Any:
    """Return the rows as a ``pandas.DataFrame``."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("A table needs pandas. Install it with: pip install pandas") from error
    return pd.DataFrame(list(rows), columns=list(columns))


def hypnogram_frame(hypnogram: StageSeries) -> Any:
    """Implement ``Hypnogram.to_data_frame``."""
    rows = zip(range(len(hypnogram)), hypnogram.onsets.tolist(), hypnogram.stages, strict=True)
    frame = data_frame(rows, ("epoch", "onset", "stage"))
    frame.insert(2, "duration", hypnogram.epoch_duration)
    if hypnogram.probabilities is not None:
        for stage, column in zip(STAGES, hypnogram.probabilities.T, strict=True):
            frame[f"probability_{stage}"] = column
    if hypnogram.epoch_channels is not None:
        frame["staged_from"] = [name or None for name in hypnogram.epoch_channels]
    return frame
