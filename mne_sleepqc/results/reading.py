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
    format: str | None = None,
    scorer: str | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    end_column: str | None = None,
    duration_column: str | None = None,
    time_unit: str | None = None,
) -> Hypnogram:
    r"""Read the sleep stages in a scoring program's export, an EDF file, a workbook or any table.

    Stages 3 and 4 of Rechtschaffen and Kales become N3, and movement time becomes ART. Epochs
    between the first and the last that nobody scored are UNS. Other events are skipped. Most
    files need no keyword; a file that does is refused, and the message names the keyword.

    Parameters
    ----------
    path : path-like
        The scoring file.
    mapping : dict or None, default None
        The stage of each code, such as ``{0: "W", 1: "REM", 2: "N1"}``, or ``"skip"`` for a text
        that is an event. Integers need this, unless the format or a BIDS sidecar defines them.
    column : str or None, default None
        The column or the EDF signal with the stages. Any column may be given by its name or by
        its number from 1.
    night : str or None, default None
        The night to read, where a table holds several.
    epoch_duration : float or None, default None
        Seconds. By default, what the file states or its times show; otherwise 30.
    recording : path-like, mne.io.Raw or None, default None
        Align the result to this recording, as ``Hypnogram.align`` does.
    ignore_start : bool, default False
        Disregard the file's start time, and take the scoring to start with its recording.
    format : str or None, default None
        The format to read, such as ``"remlogic"``, ``"dreem"`` or ``"table"``. By default the
        content tells it. The result's ``format`` says which was used.
    scorer : str or None, default None
        The scorer to read, where a file holds several.
    sheet : str or None, default None
        The sheet to read, where several in a workbook hold stages.
    time_column : str or None, default None
        The column with each stage's start.
    end_column : str or None, default None
        The column with each stage's end.
    duration_column : str or None, default None
        The column with each stage's duration.
    time_unit : str or None, default None
        The unit of a table's times: ``"s"``, ``"ms"``, ``"min"``, ``"h"``, ``"epoch"``, a
        sampling rate such as ``"256Hz"``, ``"hh:mm"`` or ``"mm:ss"``.

    Returns
    -------
    Hypnogram
        One stage per epoch.

    Raises
    ------
    FormatError
        If the file cannot be understood, or has more than one reading.

    Examples
    --------
    >>> from pathlib import Path
    >>> from mne_sleepqc import read_hypnogram
    >>> _ = Path("scoring.csv").write_text("onset,stage\n0,0\n60,2\n120,5\n")
    >>> hypnogram = read_hypnogram("scoring.csv", mapping={0: "W", 2: "N2", 5: "REM"})
    >>> hypnogram.stages, hypnogram.format
    (('W', 'W', 'N2', 'N2', 'REM'), 'table')
    """
    series = read_stages(
        path,
        mapping=mapping,
        column=column,
        night=night,
        epoch_duration=epoch_duration,
        recording=recording,
        ignore_start=ignore_start,
        format=format,
        scorer=scorer,
        sheet=sheet,
        time_column=time_column,
        end_column=end_column,
        duration_column=duration_column,
        time_unit=time_unit,
    )
    return Hypnogram(**vars(series))
