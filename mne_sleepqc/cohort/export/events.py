"""The stages and events of a night, on the stored samples of its copy."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import FormatError
from ...edf import looks_like_edf, open_edf
from ...edf.tal import Annotation
from ...fileio.delimited import decode
from ...repair.scrubbing import Identifiers, is_replaced
from ...scoring.alignment import align, time_map
from ...scoring.readers.dispatch import read_scoring as read_file
from ...scoring.readers.dispatch import read_stages
from ...scoring.readers.labels import label_of_name
from ...scoring.readers.to_epochs import NoStagesError
from ...scoring.stages import STAGES, StageSeries
from ...signals.recording import Recording
from ...signals.timebase import TimeMap
from .metadata import Event

#: A scoring's title lines or attributes lie within its first bytes.
HEAD_BYTES = 8192
#: Some recorders write a record's time a second time, as a text.
_STRAY_STAMP = re.compile(r"\+\d+(?:\.\d+)?")
_ABOUT_A_PERSON = re.compile(
    r"""(?:patient|subject|first|last|sur|scorer)[ _]?(?:name|id)?["']?[ \t]*[:=>][ \t"']*"""
    r"""([^<>"\r\n\t]*)""",
    re.IGNORECASE,
)


def scoring_identifiers(path: Path) -> Identifiers:
    """Return the names, codes and dates at the head of a scoring file."""
    if looks_like_edf(path):
        return Identifiers.from_edf(open_edf(path))
    with path.open("rb") as file:
        try:
            head = decode(file.read(HEAD_BYTES))
        except FormatError:
            return Identifiers()  # A workbook.
    return Identifiers.from_names(" | ".join(_ABOUT_A_PERSON.findall(head)))


def read_scoring(
    path: Path, recording: Recording, reading: Mapping[str, Any]
) -> tuple[StageSeries, list[Event]]:
    """Return a scoring file's stages and its other events."""
    as_read, found = read_file(path, **reading)
    notes = [(event.onset, event.duration, event.text) for event in found]
    events = _placed(notes, time_map(as_read, recording.timebase), recording)
    return _within(align(as_read, recording), recording), events


def own_stages(recording: Recording) -> StageSeries | None:
    """Return the stages that the recording itself holds, if it does.

    No mapping applies: the codes of the scoring files would make stages of its triggers.
    """
    assert recording.path is not None
    try:
        stages = read_stages(recording.path, recording=recording)
    except NoStagesError:
        return None
    except ValueError as error:
        warnings.warn(
            f"Its own annotations stay in the copy, but give events.tsv no stages. If they are "
            f"stages, name the recording as its own scoring in a table (--pairs). {error}",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return _within(stages, recording) if set(stages.stages) & set(STAGES) else None


def own_events(copy: Recording) -> list[Event]:
    """Return the annotations that the scrubbed copy has kept."""
    assert copy.edf is not None
    return _placed(copy.edf.annotations(), copy.timebase.elapsed.inverse(), copy)


def _placed(notes: Iterable[Annotation], to_stored: TimeMap, recording: Recording) -> list[Event]:
    """Return the events that are no stages, cut to the time that was recorded."""
    events = []
    starts, stops, shifts = to_stored.starts, to_stored.stops, to_stored.shifts
    for onset, duration, text in notes:
        text = " ".join(re.sub(r"@@X*$", "", text).split())
        if not text or is_replaced(text) or label_of_name(text) or _STRAY_STAMP.fullmatch(text):
            continue
        end = onset + (duration or 0.0)
        touched = np.flatnonzero((stops > onset) & ((starts < end) | (starts <= onset)))
        if touched.size:
            first = max(max(onset, starts[touched[0]]) + shifts[touched[0]], 0.0)
            last = min(min(end, stops[touched[-1]]) + shifts[touched[-1]], recording.duration)
            if first < last or (first == last and not duration):
                events.append((float(first), float(last - first), text))
    return events


def _within(stages: StageSeries, recording: Recording) -> StageSeries:
    """Return the epochs that lie mostly within the recording."""
    middles = stages.onsets + stages.epoch_duration / 2
    kept = np.flatnonzero((middles >= 0) & (middles < recording.duration))
    return replace(
        stages,
        stages=tuple(stages.stages[epoch] for epoch in kept),
        onsets=stages.onsets[kept],
        probabilities=None,
        epoch_channels=None,
    )
