"""Read a scoring file, whose format is told by its content."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import FormatError, type_name
from ...edf import EdfFile, looks_like_edf, open_edf
from ...fileio.paths import as_path
from ..alignment import align, warn_of_skipped_hour
from ..events import Event
from ..stages import STAGES, StageSeries
from .document import Document, choose, read_text
from .entries import Scoring
from .formats import FORMATS, format_of, kind_of_rows, require_known
from .labels import checked_mapping
from .options import ReadOptions
from .table import refuse_long_list
from .to_epochs import other_events, to_hypnogram
from .workbook import is_workbook, read_sheets

if TYPE_CHECKING:
    import mne

    from ...signals import Source
    from ...signals.recording import Recording


def read_stages(
    path: str | os.PathLike[str],
    *,
    mapping: Mapping[Any, str] | None = None,
    recording: str | os.PathLike[str] | mne.io.BaseRaw | None = None,
    **keywords: Any,
) -> StageSeries:
    """Implement ``read_hypnogram``."""
    options = ReadOptions(checked_mapping(mapping), **keywords)
    with _opened(path, options) as (scoring, name):
        hypnogram = replace(to_hypnogram(scoring, options), format=name)
    if recording is not None:
        return align(hypnogram, recording)
    warn_of_skipped_hour(hypnogram)
    return hypnogram


def read_scoring(
    path: Path, *, mapping: Mapping[Any, str] | None = None, **keywords: Any
) -> tuple[StageSeries, list[Event]]:
    """Return a scoring file's stages and its other events, whose onsets count alike."""
    options = ReadOptions(checked_mapping(mapping), **keywords)
    with _opened(path, options) as (scoring, name):
        return replace(to_hypnogram(scoring, options), format=name), other_events(scoring, options)


def read_events(path: Path) -> tuple[StageSeries, list[Event]]:
    """Return a file's events, after a hypnogram that covers them and can be aligned for them."""
    with _opened(path, ReadOptions()) as (scoring, name):
        events = other_events(scoring, ReadOptions())
    onsets = sorted({event.onset // 30 * 30 for event in events if abs(event.onset) < 1e9})
    clues = scoring.clues._replace(runs_to_end=False)
    cover = StageSeries(["W"] * len(onsets), onsets, start=scoring.start, format=name, clues=clues)
    return cover, events


@contextmanager
def _opened(path: object, options: ReadOptions) -> Iterator[tuple[Scoring, str]]:
    """Yield a file's entries and its format, and put the file's name in any refusal."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"read_hypnogram takes the path of a scoring file, not {type_name(path)}."
            f"{_advice(path)}"
        )
    require_known(options.format)
    path = as_path(path)
    if path.is_symlink() and not path.exists():
        raise FileNotFoundError(f"{path} is a link to nothing. With DataLad, run `datalad get`.")
    # Errors from the EDF reader name the file already.
    edf = open_edf(path) if looks_like_edf(path) else None
    try:
        document = _document(path, edf, options)
        name = format_of(document, options)
        scoring = FORMATS[name].read(document, options)
        if options.ignore_start:
            clues = scoring.clues._replace(starts=(), day_number=None)
            scoring = replace(scoring, start=None, clues=clues)
        yield scoring, name
    except FormatError as error:
        raise type(error)(f"{path} cannot be read as a hypnogram: {error}") from None


def _document(path: Path, edf: EdfFile | None, options: ReadOptions) -> Document:
    if edf:
        return Document(path, edf=edf)
    if not is_workbook(path):
        refuse_long_list(text := read_text(path))
        return Document(path, text)
    sheets = read_sheets(path)
    kinds = {name: kind_of_rows(rows) for name, rows in sheets.items()}
    wanted = "scoring" if "scoring" in kinds.values() else "events"
    staged = [name for name, kind in kinds.items() if kind == wanted] or list(sheets)
    if options.sheet is not None or len(staged) > 1:
        names = staged if options.sheet is None else list(sheets)
        staged = [choose(names, options.sheet, "sheet")]
    return Document(path, sheet=sheets[staged[0]] if staged else [])


def as_hypnogram(scoring: object, recording: Source | None = None) -> StageSeries:
    """Return our hypnogram or YASA's, or read a path and align it to the recording, if any."""
    if isinstance(scoring, StageSeries):
        return scoring
    if type_name(scoring) == "yasa.Hypnogram":
        return _from_yasa(scoring)
    if not isinstance(scoring, str | os.PathLike):
        raise TypeError(
            "A scoring is an mne_sleepqc.Hypnogram, a yasa.Hypnogram or the path of a scoring "
            f"file, not {type_name(scoring)}.{_advice(scoring)}"
        )
    return read_stages(scoring, recording=recording)


def on_recording(scoring: object, recording: Recording | mne.io.BaseRaw | None) -> StageSeries:
    """Return a hypnogram or a scoring file in seconds of the recording's stored samples."""
    if recording is None or isinstance(scoring, str | os.PathLike):
        return as_hypnogram(scoring, recording)
    return align(as_hypnogram(scoring), recording)


def _from_yasa(hypnogram: Any) -> StageSeries:
    """Return the stages, epoch length, start and probabilities of a five-stage hypnogram."""
    if hypnogram.n_stages != len(STAGES):
        raise ValueError(
            f"This yasa.Hypnogram has {hypnogram.n_stages} stages, which do not tell N1, N2 and N3 "
            "apart. Give the five-stage one."
        )
    probabilities = None
    if hypnogram.proba is not None:
        probabilities = hypnogram.proba.reindex(columns=["WAKE", *STAGES[1:]], fill_value=0.0)
    return StageSeries(
        ["W" if stage == "WAKE" else stage for stage in hypnogram.hypno],
        probabilities=probabilities,
        epoch_duration=round(1 / hypnogram.sampling_frequency, 9),
        start=None if hypnogram.start is None else hypnogram.start.to_pydatetime(),
        format="yasa",
    )


def _advice(scoring: object) -> str:
    """Return how to convert stages that are held in another form."""
    import mne

    if isinstance(scoring, mne.Annotations | mne.io.BaseRaw):
        return " Write annotations to one with annotations.save('scoring.txt')."
    if isinstance(scoring, StageSeries) or type_name(scoring) == "yasa.Hypnogram":
        return " compare, fit and the figures take this one as it is."
    return " Make a list of stages such as 'W' and 'N2' into a hypnogram with Hypnogram(stages)."
