"""A hypnogram as the objects of MNE and YASA."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import type_name
from ..signals.recording import Recording
from .alignment import align
from .readers.dispatch import as_hypnogram
from .stages import STAGES, StageSeries

if TYPE_CHECKING:
    import mne

#: The integers of YASA's per-sample hypnograms.
YASA_CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4, "ART": -1, "UNS": -2}


def on_recording(scoring: object, recording: Recording | mne.io.BaseRaw | None) -> StageSeries:
    """Return a hypnogram or a scoring file in seconds of the recording's stored samples."""
    if recording is None or isinstance(scoring, str | os.PathLike):
        return as_hypnogram(scoring, recording)
    return align(as_hypnogram(scoring), recording)


def to_annotations(hypnogram: StageSeries, raw: mne.io.BaseRaw | None) -> mne.Annotations:
    """Implement ``Hypnogram.to_annotations``."""
    import mne

    from ..signals.raw.annotating import as_annotations

    if raw is None:
        return mne.Annotations(hypnogram.onsets, hypnogram.epoch_duration, list(hypnogram.stages))
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"to_annotations takes an MNE Raw or nothing, not {type_name(raw)}. Open a file with "
            "mne.io.read_raw(path)."
        )
    hypnogram = align(hypnogram, raw)
    # MNE warns of annotations that reach beyond the samples.
    end = raw.n_times / raw.info["sfreq"]
    starts = hypnogram.onsets.clip(0, end)
    durations = (hypnogram.onsets + hypnogram.epoch_duration).clip(0, end) - starts
    rows = zip(starts.tolist(), durations.tolist(), hypnogram.stages, strict=True)
    return as_annotations(raw, [(*row, None) for row in rows if row[1] > 0])


def to_yasa(hypnogram: StageSeries) -> Any:
    """Implement ``Hypnogram.to_yasa``."""
    try:
        import pandas as pd
        import yasa
    except ImportError as error:
        raise ImportError("This needs YASA. Install it with: pip install yasa") from error
    epoch = hypnogram.epoch_duration
    # YASA's epochs have no onsets: they follow one another from the first sample.
    n_epochs = math.ceil(hypnogram.onsets.max(initial=-epoch) / epoch + 0.5)
    stages = hypnogram.stages_at((np.arange(n_epochs) + 0.5) * epoch)
    probabilities = None
    if hypnogram.probabilities is not None and stages == hypnogram.stages:
        total = hypnogram.probabilities.sum(axis=1, keepdims=True)
        if (total > 0).all():  # YASA refuses the NaN of an epoch that was not staged.
            columns = ["WAKE", *STAGES[1:]]
            probabilities = pd.DataFrame(hypnogram.probabilities / total, columns=columns)
    return yasa.Hypnogram(
        list(stages), freq=f"{epoch:g}s", scorer=hypnogram.method, proba=probabilities
    )
