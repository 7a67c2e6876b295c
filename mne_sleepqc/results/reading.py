"""A hypnogram from a scoring file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..scoring.readers.dispatch import read_stages
from .hypnogram import Hypnogram

if TYPE_CHECKING:
    import mne


def read_hypnogram(
    path: str | os.PathLike[str],
    *,
    mapping: Mapping[Any, str] | None = None,
    column: str | None = None,
    night: str | None = None,
    epoch_duration: float | None = None,
    recording: str | os.PathLike[str] | mne.io.BaseRaw | None = None,
    ignore_start: bool = False,
) -> Hypnogram:
    """Read the stages in EDF+ annotations, a text table, or NSRR or Profusion XML.

    Stages 3 and 4 of Rechtschaffen and Kales become N3, and movement time becomes ART. Epochs
    between the first and the last that nobody scored are UNS. Other events are passed over.

    Parameters
    ----------
    path : path-like
        The scoring file.
    mapping : dict or None
        The stage of each code, such as ``{0: "W", 1: "REM", 2: "N1"}``. Integers need this, or
        ``Levels`` in a BIDS sidecar, since labs code the stages differently.
    column : str or None
        The column with the stages, where a table has several.
    night : str or None
        The row to read, where a table has a row per night and a character per epoch.
    epoch_duration : float or None
        Seconds. By default, what the file states or its times show; otherwise 30.
    recording : path-like, mne.io.Raw or None
        Align the result to this recording, as ``Hypnogram.align`` does.
    ignore_start : bool
        Disregard the file's start time, and take the scoring to start with its recording.

    Returns
    -------
    Hypnogram
        One stage per epoch.

    Raises
    ------
    FormatError
        If the file cannot be understood, or has more than one reading.
    """
    series = read_stages(
        path,
        mapping=mapping,
        column=column,
        night=night,
        epoch_duration=epoch_duration,
        recording=recording,
        ignore_start=ignore_start,
    )
    return Hypnogram(**vars(series))
