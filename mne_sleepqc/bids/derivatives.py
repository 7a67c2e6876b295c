"""Move the results for one recording between a Raw and a derivative."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..scoring.readers.dispatch import read_stages
from . import layout
from .channel_table import read_status
from .qc_events import QcEvent, read_qc_events, write_qc_events

if TYPE_CHECKING:
    import mne
    from mne_bids import BIDSPath

#: Times in the tables are rounded to a microsecond, and FIF keeps them as 32-bit floats.
SAME_TIME_DECIMALS = 3


def write_annotations(
    annotations: mne.Annotations,
    bids_path: BIDSPath | str | os.PathLike[str],
    *,
    raw: mne.io.BaseRaw | None = None,
    derivative: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write the result of ``annotate`` as ``*_desc-qc_events.tsv``, with its channels.

    Parameters
    ----------
    annotations : mne.Annotations
        The marks of one recording.
    bids_path : mne_bids.BIDSPath or path-like
        That recording. If its dataset is raw, the files go under ``derivatives/sleepqc/``.
    raw : mne.io.Raw or None
        The Raw that was annotated. Give it if it is cropped, so that the marks get their times in
        the dataset's file.
    derivative : path-like or None
        Another folder for the derivative.
    overwrite : bool
        Also replace a table or sidecar that mne-sleepqc did not write. Its own it always replaces.

    Returns
    -------
    pathlib.Path
        The table. Its sidecar lies beside it.
    """
    from mne import Annotations

    if not isinstance(annotations, Annotations):
        raise TypeError(
            f"Give mne.Annotations, such as annotate(raw), not {type(annotations).__name__}."
        )
    place = layout.locate(bids_path, derivative)
    if not overwrite:
        layout.require_replaceable(place.file(layout.QC_EVENTS))
    shift = 0.0
    if raw is not None and raw.first_time:
        shift = layout.start_of_crop((raw.first_time, raw.n_times / raw.info["sfreq"]), place)
        if annotations.orig_time is not None:
            shift -= raw.first_time  # These onsets include it.
    marks = [
        QcEvent(
            float(mark["onset"] + shift), float(mark["duration"]), str(mark["description"]), name
        )
        for mark in annotations
        for name in mark.get("ch_names") or [None]
    ]
    layout.prepare(place)
    write_qc_events(marks, place.file(layout.QC_EVENTS))
    return place.file(layout.QC_EVENTS)


def load_derivatives(
    raw: mne.io.BaseRaw,
    bids_path: BIDSPath | str | os.PathLike[str],
    *,
    derivative: str | os.PathLike[str] | None = None,
    stage_prefix: str | None = "sleepqc/",
) -> mne.io.BaseRaw:
    """Add a derivative's marks, bad channels and stages to a Raw. A second call adds nothing.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, as ``mne_bids.read_raw_bids`` returns it. It may since have been cropped,
        resampled or reduced to some channels, but not renamed.
    bids_path : mne_bids.BIDSPath or path-like
        The recording in the raw dataset.
    derivative : path-like or None
        The derivative, if it is not ``derivatives/sleepqc/`` in that dataset.
    stage_prefix : str or None
        Goes before each stage, as in ``sleepqc/N2``, which keeps these apart from an expert's
        stages in the raw dataset. None leaves the stages out.

    Returns
    -------
    mne.io.Raw
        The same Raw.
    """
    place = _place_with_results(layout.locate(bids_path, derivative))
    events, channels, stages = map(
        place.file, (layout.QC_EVENTS, layout.CHANNELS, layout.STAGE_EVENTS)
    )
    marks = read_qc_events(events) if os.path.lexists(events) else []
    status = read_status(channels) if os.path.lexists(channels) else {}
    if stage_prefix is not None and os.path.lexists(stages):
        hypnogram = read_stages(stages)
        marks += [
            QcEvent(onset, hypnogram.epoch_duration, stage_prefix + stage, None)
            for onset, stage in zip(hypnogram.onsets.tolist(), hypnogram.stages, strict=True)
        ]
    # MNE keeps the NUL bytes with which some recorders pad a label.
    names = {name.strip("\0 "): name for name in raw.ch_names} | {n: n for n in raw.ch_names}
    strangers = set(raw.ch_names) - {names[name] for name in status if name in names}
    faulty = {m.channel for m in marks if m.channel} | {n for n in status if status[n] == "bad"}
    if status and strangers and (lost := faulty - set(names)):
        warnings.warn(
            f"The faults of {sorted(lost)} are not loaded: the Raw lacks those channels, and has "
            f"{sorted(strangers)} instead. If you renamed them, load the derivative before that.",
            RuntimeWarning,
            stacklevel=2,
        )
    _append(
        raw,
        (
            m._replace(channel=names[m.channel]) if m.channel else m
            for m in marks
            if not m.channel or m.channel in names
        ),
    )
    found = [names[name] for name in status if status[name] == "bad" and name in names]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *found]))
    return raw


def _place_with_results(place: layout.Place) -> layout.Place:
    """Return the place, or the one that version 0.1 gave a recording with a ``desc`` label."""
    candidates = [place]
    if place.label and place.source:
        candidates.append(replace(place, name=f"{place.name}_desc-{place.label}", label=""))
        parent, datatype = place.source.parent.parent, place.source.parent.name
        if not layout.find_signal_file(parent, place.name, [datatype]):  # Or those are another's.
            candidates.append(replace(place, label=""))
    for candidate in candidates:
        if any(os.path.lexists(candidate.file(e)) for e in (layout.QC_EVENTS, layout.STAGE_EVENTS)):
            return candidate
    raise FileNotFoundError(
        f"{place.root} has no results for {place.name}. Run curate first and see its "
        "summary.tsv, or give the folder that it wrote to as derivative."
    )


def _append(raw: mne.io.BaseRaw, marks: Iterable[QcEvent]) -> None:
    """Add the marks that are new. Like ours, a Raw's own onsets count from its file's start."""

    def key(onset: float, duration: float, text: str, channels: Iterable[str]) -> object:
        return (
            round(onset, SAME_TIME_DECIMALS),
            round(duration, SAME_TIME_DECIMALS),
            text,
            *channels,
        )

    old = raw.annotations
    present = set(map(key, old.onset, old.duration, old.description, old.ch_names))
    first, last = raw.first_time, raw.first_time + raw.n_times / raw.info["sfreq"]
    new = []
    for mark in marks:
        start, stop = max(mark.onset, first), min(mark.onset + mark.duration, last)
        row = start, stop - start, mark.description, (mark.channel,) if mark.channel else ()
        inside = start < stop or (start == stop and not mark.duration)
        if inside and key(*row) not in present:
            new.append(row)
    if new:
        onsets, durations, descriptions, channels = zip(*new, strict=True)
        old.append(onsets, durations, list(descriptions), list(channels))
