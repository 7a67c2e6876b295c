"""Marks as MNE annotations."""

from __future__ import annotations

import math
import os
from bisect import bisect, bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .core.kinds import MANUAL, MARKS, Kind
from .decisions import Decision
from .fileio.paths import as_path
from .quality.channel_data import Channel
from .quality.core.intervals import overlap, subtract
from .quality.decided import cleared_spans, decided_channels, decisions_for
from .quality.judging import judge_recording
from .quality.options import RailOverrides, resolve_threads
from .raw_edits import SLIVER, Marking, Marks, as_marks, kind_of, marks_of
from .signals import Picks, open_recording

# MNE is imported where it is used, so that a report gives its annotations without it.
if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw

    from .signals.raw.annotating import Row

RawT = TypeVar("RawT", bound="BaseRaw")


def annotate(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    artifacts: bool = False,
    decisions: str | os.PathLike[str] | None = None,
    kinds: str | Iterable[str] | None = None,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find clipped, flat, detached and missing signal, rescaling and, if asked, artifacts.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, loaded or not. It is left as it is. If it was filtered, resampled or
        re-referenced, the faults are found in the file that it was read from.
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels, bad ones too.
    artifacts : bool, default False
        Also annotate ``movement``, ``muscle``, ``pop``, ``sweat`` and ``mains`` on the EEG.
    decisions : path-like or None, default None
        A table of what people decided. Their marks are ``BAD_manual``.
    kinds : str, list of str or None, default None
        The kinds to annotate, such as ``"overflow"`` or ``"muscle"``. None takes ``"overflow"``,
        ``"grounded"``, ``"rescaling"``, ``"detached"`` and ``"missing"``.
    pad : float, default 0
        Seconds to add before and after each fault, as for a filter's ringing.
    merge : float, default 0
        Join a channel's annotations of one kind that lie less than this many seconds apart, after
        padding. Any other such stretch between two ``BAD_`` annotations becomes ``BAD_sliver``.
        Faults less than 0.1 s apart are always one.
    rails : dict or None, default None
        Saturation limits in place of those found, as ``{name: (low, high)}`` in digital codes.
        Each side is an int, None for no limit, or ``"auto"``.
    roles : dict or None, default None
        ``{name: role}``, in place of the role that the label, type and values suggest.
    min_duration : dict or None, default None
        The seconds that a fault must last, by kind. None asks 0.5 of grounded input alone.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

    Returns
    -------
    mne.Annotations
        One for each mark, with its channel in ``ch_names``. On EEG, EOG and EMG the description
        is ``BAD_`` and the kind; on other and on bad channels, the kind alone. ``mains`` and
        ``rescaling_artifact`` never reject data.

    Warns
    -----
    RuntimeWarning
        If the samples were processed and their file is out of reach, so that faults may be missed;
        and of a decision that fits no night or channel.

    See Also
    --------
    mark : Adds these annotations and the bad channels to the Raw.

    References
    ----------
    Schlögl A, Kemp B, Penzel T, et al. (1999). Quality control of polysomnographic sleep data by
    histogram and entropy analysis. Clinical Neurophysiology 110, 2165-2170.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(600, seed=1).to_raw()
    >>> found = mne_sleepqc.annotate(raw, kinds=["overflow", "grounded"], pad=0.5)
    >>> sorted(set(found.description.tolist()))
    ['BAD_grounded', 'BAD_overflow', 'overflow']
    >>> raw = raw.set_annotations(raw.annotations + found)
    """
    options = pad, merge, rails, roles, min_duration, n_jobs, decisions
    return _annotations(raw, _find(raw, picks, _wanted_kinds(kinds, artifacts), *options))


def annotate_overflow(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find where channels are saturated (clipped).

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is left as it is.
    picks, pad, merge, rails, roles, min_duration, n_jobs : default as in `annotate`
        The options of `annotate`.

    Returns
    -------
    mne.Annotations
        ``BAD_overflow`` on EEG, EOG and EMG, and ``overflow`` on other and on bad channels.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(600, seed=1).to_raw()
    >>> found = mne_sleepqc.annotate_overflow(raw, "EEG C3-M2")
    >>> print(found.description[0])
    BAD_overflow
    """
    options = pad, merge, rails, roles, min_duration, n_jobs
    return _annotations(raw, _find(raw, picks, ["overflow"], *options))


def annotate_grounded(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find where inputs are off or grounded (flat).

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is left as it is.
    picks, pad, merge, rails, roles, min_duration, n_jobs : default as in `annotate`
        The options of `annotate`.

    Returns
    -------
    mne.Annotations
        ``BAD_grounded`` on EEG, EOG and EMG, and ``grounded`` on other and on bad channels.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(600, seed=1).to_raw()
    >>> found = mne_sleepqc.annotate_grounded(raw, "EEG O2-M1")
    >>> print(found.description[0])
    BAD_grounded
    """
    options = pad, merge, rails, roles, min_duration, n_jobs
    return _annotations(raw, _find(raw, picks, ["grounded"], *options))


def annotate_rescaling(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find where digital codes were multiplied by a factor that is no whole number.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. It is left as it is.
    picks, pad, merge, rails, roles, min_duration, n_jobs : default as in `annotate`
        The options of `annotate`.

    Returns
    -------
    mne.Annotations
        ``rescaling_artifact``, which rejects no data.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(600, seed=1).to_raw()
    >>> found = mne_sleepqc.annotate_rescaling(raw, "EEG O2-M1")
    >>> print(found.description[0])
    rescaling_artifact
    """
    options = pad, merge, rails, roles, min_duration, n_jobs
    return _annotations(raw, _find(raw, picks, ["rescaling"], *options))


def mark(
    raw: RawT,
    picks: Picks = None,
    *,
    artifacts: bool = False,
    decisions: str | os.PathLike[str] | None = None,
    kinds: str | Iterable[str] | None = None,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> RawT:
    """Add the annotations of `annotate` to a Raw, and its bad channels to ``info["bads"]``.

    What the Raw already has stays, and is not added again; nor is a mark that you deleted, unless
    you deleted them all. The samples are not changed. MNE drops a channel's annotations with the
    channel, so call this again after ``set_bipolar_reference``, and `save_decisions` before.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is changed in place.
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels.
    artifacts : bool, default False
        Also annotate ``movement``, ``muscle``, ``pop``, ``sweat`` and ``mains`` on the EEG.
    decisions : path-like or None, default None
        A table of what people decided. None takes the one that this Raw was last marked with or
        saved to, if any.
    kinds : str, list of str or None, default None
        The kinds to annotate; see `annotate`. Bad channels are added whatever this is.
    pad, merge : float, default 0
        Seconds by which to widen each annotation, and across which to join two; see `annotate`.
    rails, roles, min_duration : dict or None, default None
        Overrides of the saturation limits, the roles and the shortest fault; see `annotate`.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

    Returns
    -------
    mne.io.Raw
        The same Raw.

    Examples
    --------
    >>> import mne_sleepqc
    >>> raw = mne_sleepqc.simulate_night(600, seed=1).to_raw()
    >>> count = len(mne_sleepqc.mark(raw).annotations)
    >>> len(mne_sleepqc.mark(raw).annotations) == count > 0
    True
    """
    from .signals.raw.annotating import append_new

    _require_raw(raw)
    wanted, marking = _wanted_kinds(kinds, artifacts), Marking.begin(raw)
    table = marking.table if decisions is None else as_path(decisions).absolute()
    found = _find(raw, picks, wanted, pad, merge, rails, roles, min_duration, n_jobs, table)
    deleted, made_good = marking.removed(raw)
    drawn = {key: spans for key, spans in marks_of(raw).items() if key[0] == MANUAL}
    cleared = _cleared(raw, found, wanted)
    _delete_touched(raw, cleared)
    append_new(raw, _without(_without(found.rows, deleted, raw.first_time), drawn, raw.first_time))
    good = [channel.name for channel in found.channels if channel.decided == "good"]
    bads = [channel.name for channel in found.channels if channel.bad]
    kept = [name for name in raw.info["bads"] if name not in good]
    raw.info["bads"] = kept + [name for name in bads if name not in (*kept, *made_good)]
    marking.note(as_marks(found.rows, raw.first_time), bads, cleared, good)
    marking.table = table
    return raw


@dataclass(frozen=True)
class _Found:
    """The annotations of a Raw's channels, and the decisions that went into them."""

    rows: list[Row]
    channels: Sequence[Channel]
    decisions: Sequence[Decision]


def _find(
    raw: BaseRaw,
    picks: Picks,
    kinds: Sequence[Kind],
    pad: float,
    merge: float,
    rails: RailOverrides | None,
    roles: Mapping[str, str] | None,
    min_duration: Mapping[str, float] | None,
    n_jobs: int | None,
    decisions: str | os.PathLike[str] | None = None,
) -> _Found:
    """Judge the picked channels, and return their marks of these kinds as annotations."""
    _require_raw(raw)
    for name, seconds in ("pad", pad), ("merge", merge):
        if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
            raise ValueError(f"{name} is {seconds!r}. Give a number of seconds, 0 or more.")
    recording = open_recording(raw, picks=picks, roles=roles, n_threads=resolve_threads(n_jobs))
    decided = decisions_for(raw, recording, decisions)
    judged = judge_recording(recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    judged.warn_if_inconclusive()
    channels = decided_channels(judged.channels, decided)
    edges = [0.0, *(gap.onset for gap in recording.gaps), recording.duration]
    rows: list[Row] = []
    for channel in channels:
        marks = [mark for mark in channel.marks if not mark.all_channels]
        for kind in kinds:
            faults = [(mark.onset, mark.duration) for mark in marks if mark.kind == kind]
            text = MARKS[kind].description(channel.rejects)
            rows += [(*span, text, channel.name) for span in _widened(faults, edges, pad, merge)]
    on_all = [(m.onset, m.duration) for c in channels[:1] for m in c.artifacts if m.all_channels]
    text = MARKS[MANUAL].description(rejects=True)
    rows += [(*span, text, None) for span in _widened(on_all, edges, pad, merge)]
    return _Found(rows + _slivers(rows, edges, merge), channels, decided)


def _require_raw(raw: object) -> None:
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise TypeError(
            f"Annotations need an MNE Raw, not {type(raw).__name__}. Read a file with "
            "mne.io.read_raw first, or give its path to mne_sleepqc.check."
        )


def _annotations(raw: BaseRaw, found: _Found) -> Annotations:
    from .signals.raw.annotating import as_annotations

    return as_annotations(raw, found.rows)


def _wanted_kinds(kinds: str | Iterable[str] | None, artifacts: bool) -> list[Kind]:
    if kinds is None:
        return [name for name, kind in MARKS.items() if artifacts or kind.always_annotated]
    given = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    if unknown := [kind for kind in given if kind not in tuple(MARKS)]:
        raise ValueError(f"kinds has {unknown[0]!r}, which is no fault. Use some of {list(MARKS)}.")
    given += [name for name, kind in MARKS.items() if artifacts and not kind.always_annotated]
    return [kind for kind in MARKS if kind in given or kind == MANUAL]


def _cleared(raw: BaseRaw, found: _Found, kinds: Sequence[Kind]) -> Marks:
    """Return where a person has cleared each channel's marks, on the annotations' axis."""
    cleared = {}
    for channel in found.channels if found.decisions else ():
        rows = [row for row in found.decisions if row.channel in ("", channel.name)]
        for kind, spans in cleared_spans(rows, channel.duration).items():
            if kind in kinds and len(spans):
                cleared[kind, channel.name] = spans + raw.first_time
    return cleared


def _delete_touched(raw: BaseRaw, cleared: Marks) -> None:
    """Delete those of an earlier call's annotations that reach into cleared time."""
    old, stale = raw.annotations, []
    for at, (description, names) in enumerate(zip(old.description, old.ch_names, strict=True)):
        kind = kind_of(str(description), bool(names))
        if kind and kind != MANUAL and len(names) == 1 and (kind, names[0]) in cleared:
            span = np.array([[old.onset[at], old.onset[at] + old.duration[at]]])
            if overlap(span, cleared[kind, names[0]])[0] > 0:
                stale.append(at)
    if stale:
        old.delete(stale)


def _without(rows: Sequence[Row], taken: Marks, shift: float) -> list[Row]:
    """Return what is left of annotations outside the time that is taken for their kind."""
    left = []
    for onset, duration, text, name in rows:
        spans = taken.get((kind_of(text, bool(name)) or "", name or ""))
        if spans is None:
            left.append((onset, duration, text, name))
            continue
        parts = subtract(np.array([[onset, onset + duration]]), spans - shift).tolist()
        left += [(start, stop - start, text, name) for start, stop in parts if stop - start > 1e-4]
    return left


def _widened(
    faults: Sequence[tuple[float, float]], edges: Sequence[float], pad: float, merge: float
) -> list[tuple[float, float]]:
    """Pad and join onsets and durations, never across an edge: a gap, a join or an end."""
    end = edges[-1]
    faults = [(onset, min(duration, end - onset)) for onset, duration in faults if onset < end]
    if not (pad or merge):
        return faults
    joined: list[list[float]] = []
    previous = None
    for onset, duration in faults:
        stretch = bisect(edges, onset + duration / 2)
        start = max(onset - pad, edges[stretch - 1])
        stop = min(onset + duration + pad, edges[stretch])
        if stretch == previous and _are_near(joined[-1][1], start, merge):
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
        previous = stretch
    return [(start, stop - start) for start, stop in joined]


def _are_near(stop: float, start: float, merge: float) -> bool:
    apart = round(start - stop, 9)
    return apart <= 0 or apart < merge


def _slivers(rows: Sequence[Row], edges: Sequence[float], merge: float) -> list[Row]:
    """Return the short stretches between rejected ones, each on the channel before it."""
    slivers: list[Row] = []
    reach, channel = -math.inf, None
    for onset, duration, text, name in sorted(rows, key=lambda row: row[0]) if merge else ():
        if not text.startswith("BAD_"):
            continue
        if 0 < round(onset - reach, 9) < merge and bisect_left(edges, reach) == bisect(
            edges, onset
        ):
            slivers.append((reach, onset - reach, SLIVER, channel))
        if onset + duration > reach:
            reach, channel = onset + duration, name
    return slivers
