"""Move the results for one recording between a Raw and a derivative."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..scoring.alignment import open_for_times
from ..scoring.readers.dispatch import read_stages
from ..signals.bids_channels import renamed_channels
from ..signals.timebase import ROUNDING, TimeMap
from . import layout
from .tables import QcEvent, read_qc_events, read_status, write_qc_events

if TYPE_CHECKING:
    import mne
    from mne_bids import BIDSPath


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
        The annotations of one recording.
    bids_path : mne_bids.BIDSPath or path-like
        That recording. If its dataset is raw, the files go under ``derivatives/sleepqc/``.
    raw : mne.io.Raw or None, default None
        The Raw that was annotated. Give it if it is cropped or joined, so that the annotations get
        their times in the dataset's file.
    derivative : path-like or None, default None
        Another folder for the derivative.
    overwrite : bool, default False
        Also replace a table or sidecar that mne-sleepqc did not write. Its own it always replaces.

    Returns
    -------
    pathlib.Path
        The table. Its sidecar lies beside it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mne
    >>> import mne_sleepqc
    >>> path = Path("study/sub-01/eeg/sub-01_task-sleep_eeg.edf")
    >>> path.parent.mkdir(parents=True)
    >>> _ = mne_sleepqc.simulate_night(600, seed=1).to_edf(path)
    >>> raw = mne.io.read_raw_edf(path, verbose="error")
    >>> mne_sleepqc.write_annotations(mne_sleepqc.annotate(raw), path, raw=raw).name
    'sub-01_task-sleep_desc-qc_events.tsv'
    """
    from mne import Annotations

    if not isinstance(annotations, Annotations):
        raise TypeError(
            f"Give mne.Annotations, such as annotate(raw), not {type(annotations).__name__}."
        )
    place = layout.locate(bids_path, derivative)
    if not overwrite:
        layout.require_replaceable(place.file(layout.QC_EVENTS))
    # Dated onsets include the seconds that a crop has cut off.
    first = raw.first_time if raw is not None and annotations.orig_time is not None else 0.0
    events: Iterable[QcEvent] = (
        QcEvent(float(row["onset"] - first), float(row["duration"]), str(row["description"]), name)
        for row in annotations
        for name in row.get("ch_names") or [None]
    )
    if raw is not None:
        events = _moved(events, _into_file(raw, place))
    layout.prepare(place)
    write_qc_events(events, place.file(layout.QC_EVENTS))
    return place.file(layout.QC_EVENTS)


def load_derivatives(
    raw: mne.io.BaseRaw,
    bids_path: BIDSPath | str | os.PathLike[str],
    *,
    derivative: str | os.PathLike[str] | None = None,
    stage_prefix: str | None = "sleepqc/",
    artifacts: bool = False,
) -> mne.io.BaseRaw:
    """Add a derivative's annotations, bad channels and stages to a Raw, unless it has them.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, as ``mne_bids.read_raw_bids`` returns it. It may since have been cropped,
        resampled or reduced to some channels, and have the names of the file or of channels.tsv.
    bids_path : mne_bids.BIDSPath or path-like
        The recording in the raw dataset.
    derivative : path-like or None, default None
        The derivative, if it is not ``derivatives/sleepqc/`` in that dataset.
    stage_prefix : str or None, default "sleepqc/"
        Goes before each stage, as in ``sleepqc/N2``, which keeps these apart from an expert's
        stages in the raw dataset. None leaves the stages out.
    artifacts : bool, default False
        Also add movement, muscle, pops, sweat and mains hum, as for `annotate`.

    Returns
    -------
    mne.io.Raw
        The same Raw.

    Examples
    --------
    >>> from pathlib import Path
    >>> import mne
    >>> import mne_sleepqc
    >>> path = Path("study/sub-01/eeg/sub-01_task-sleep_eeg.edf")
    >>> path.parent.mkdir(parents=True)
    >>> _ = mne_sleepqc.simulate_night(600, seed=1).to_edf(path)
    >>> raw = mne.io.read_raw_edf(path, verbose="error")
    >>> _ = mne_sleepqc.curate("study", pages=False)
    >>> "BAD_overflow" in mne_sleepqc.load_derivatives(raw, path).annotations.description
    True
    """
    place = _place_with_results(layout.locate(bids_path, derivative))
    channels, stages = place.file(layout.CHANNELS), place.file(layout.STAGE_EVENTS)
    suffixes = [layout.QC_EVENTS, layout.ARTIFACT_EVENTS] if artifacts else [layout.QC_EVENTS]
    tables = filter(os.path.lexists, map(place.file, suffixes))
    marks = [mark for table in tables for mark in read_qc_events(table)]
    status = read_status(channels) if os.path.lexists(channels) else {}
    if stage_prefix is not None and os.path.lexists(stages):
        hypnogram = read_stages(stages)
        marks += [
            QcEvent(onset, hypnogram.epoch_duration, stage_prefix + stage, None)
            for onset, stage in zip(hypnogram.onsets.tolist(), hypnogram.stages, strict=True)
        ]
    # MNE keeps the NUL bytes with which some recorders pad a label.
    names = {name.strip("\0 "): name for name in raw.ch_names} | {n: n for n in raw.ch_names}
    for old, new in (renamed_channels(place.source) if place.source else {}).items():
        if in_raw := names.get(old) or names.get(new):
            names = {old: in_raw, new: in_raw} | names
    strangers = set(raw.ch_names) - {names[name] for name in status if name in names}
    faulty = {m.channel for m in marks if m.channel} | {n for n in status if status[n] == "bad"}
    if status and strangers and (lost := faulty - set(names)):
        warnings.warn(
            f"The faults of {sorted(lost)} are not loaded: the Raw lacks those channels, and has "
            f"{sorted(strangers)} instead. If you renamed them, load the derivative before that.",
            RuntimeWarning,
            stacklevel=2,
        )
    from ..signals.raw.annotating import append_new

    present = (
        m._replace(channel=names[m.channel]) if m.channel else m
        for m in marks
        if not m.channel or m.channel in names
    )
    append_new(raw, _moved(present, _into_file(raw, place).inverse()))
    found = [names[name] for name in status if status[name] == "bad" and name in names]
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *found]))
    return raw


def _place_with_results(place: layout.DerivativePath) -> layout.DerivativePath:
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


def _into_file(raw: mne.io.BaseRaw, place: layout.DerivativePath) -> TimeMap:
    """Return the map from a Raw, which may be cropped or joined, to the dataset's file."""
    return open_for_times(raw).timebase.into_file(layout.source_timebase(place))


def _moved(events: Iterable[QcEvent], mapping: TimeMap) -> Iterator[QcEvent]:
    """Yield the parts of the events that the map takes, each at its new time."""
    pieces: list[list[float]] = []
    for start, stop, shift in zip(mapping.starts, mapping.stops, mapping.shifts, strict=True):
        if pieces and max(abs(start - pieces[-1][1]), abs(shift - pieces[-1][2])) < ROUNDING:
            pieces[-1][1] = stop  # A pause that both sides have splits nothing.
        else:
            pieces.append([start, stop, shift])
    for event in events:
        for start, stop, shift in pieces:
            first, last = max(event.onset, start), min(event.onset + event.duration, stop)
            if first + ROUNDING < last or start <= event.onset == last < stop:
                yield event._replace(onset=float(first + shift), duration=float(last - first))
