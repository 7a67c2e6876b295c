"""Read a scoring file, whose format is told by its content."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import FormatError, type_name
from ...edf import looks_like_edf, open_edf
from ...fileio.bids_inheritance import read_sidecar
from ...fileio.delimited import decode
from ...fileio.paths import as_path
from ..alignment import align
from ..stages import StageSeries
from .from_yasa import from_yasa
from .labels import checked_mapping
from .nsrr_xml import read_xml
from .table import read_table
from .to_epochs import Entry, Scoring, to_hypnogram

if TYPE_CHECKING:
    import mne

    from ...signals import Source

#: A night's XML with every breath scored has about 2 MB.
MAX_TEXT_BYTES = 32 * 2**20


def read_stages(
    path: str | os.PathLike[str],
    *,
    mapping: Mapping[Any, str] | None = None,
    column: str | None = None,
    night: str | None = None,
    epoch_duration: float | None = None,
    recording: str | os.PathLike[str] | mne.io.BaseRaw | None = None,
    ignore_start: bool = False,
) -> StageSeries:
    """Implement ``read_hypnogram``."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"read_hypnogram takes the path of a scoring file, not {type_name(path)}."
            f"{_advice(path)}"
        )
    if not isinstance(epoch_duration, Real | None):
        raise TypeError(f"epoch_duration takes a number of seconds, not {epoch_duration!r}.")
    path = as_path(path)
    codes = checked_mapping(mapping)
    if path.is_symlink() and not path.exists():
        raise FileNotFoundError(f"{path} is a link to nothing. With DataLad, run `datalad get`.")
    # Errors from the EDF reader name the file already.
    edf = open_edf(path) if looks_like_edf(path) else None
    annotations = [Entry(*annotation) for annotation in edf.annotations()] if edf else []
    try:
        if edf:
            scoring = Scoring(annotations, start=edf.start)
        elif (text := _read_text(path)).lstrip().startswith("<"):
            scoring = read_xml(text)
        else:
            scoring = read_table(text, read_sidecar(path), codes, column, night)
        if ignore_start:
            scoring = replace(scoring, start=None)
        hypnogram = to_hypnogram(scoring, codes, epoch_duration)
    except FormatError as error:
        raise type(error)(f"{path} cannot be read as a hypnogram: {error}") from None
    return hypnogram if recording is None else align(hypnogram, recording)


def as_hypnogram(scoring: object, recording: Source | None = None) -> StageSeries:
    """Return a hypnogram as it is, or read a path and align it to the recording, if any."""
    if isinstance(scoring, StageSeries):
        return scoring
    if type_name(scoring) == "yasa.Hypnogram":
        return from_yasa(scoring)
    if not isinstance(scoring, str | os.PathLike):
        raise TypeError(
            "A scoring is a Hypnogram of mne_sleepqc or YASA, or the path of a scoring file, not "
            f"{type_name(scoring)}.{_advice(scoring)}"
        )
    return read_stages(scoring, recording=recording)


def _advice(scoring: object) -> str:
    """Return how to convert stages that are held in another form."""
    import mne

    if isinstance(scoring, mne.Annotations | mne.io.BaseRaw):
        return " Write annotations to one with annotations.save('scoring.txt')."
    if type_name(scoring) == "yasa.Hypnogram":
        return " Write it to one with hypnogram.as_events().to_csv('scoring.csv')."
    if isinstance(scoring, StageSeries):
        return ""
    return " Make a list of stages such as 'W' and 'N2' into a hypnogram with Hypnogram(stages)."


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise FormatError(
            f"it is no EDF file, and larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB for "
            "text. Give the file with the scoring."
        )
    # Makes no-break spaces and full-width letters plain.
    return unicodedata.normalize("NFKC", decode(content))
