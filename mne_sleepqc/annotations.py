"""Faults as MNE annotations."""

from __future__ import annotations

import math
from bisect import bisect, bisect_left
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, TypeVar

from .quality.channel_data import KINDS, Channel, Kind
from .quality.judging import judge_recording
from .quality.options import RailOverrides, resolve_threads
from .signals import Picks, open_recording

# MNE is imported where it is used, so that a report gives its annotations without it.
if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw

    from .signals.raw.annotating import Row

RawT = TypeVar("RawT", bound="BaseRaw")

#: Rejects the time between two ``BAD_`` annotations that cannot merge, being of two kinds or
#: channels. MNE rejects for all channels at once, so it would leave a sliver there.
SLIVER = "BAD_sliver"


def description(channel: Channel, kind: Kind) -> str:
    """Return a fault's description: ``BAD_`` only where dropping that time is the remedy."""
    if kind == "rescaling":
        return "rescaling_artifact"
    return f"BAD_{kind}" if channel.rejects else kind


def annotate(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    kinds: str | Iterable[str] | None = None,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find overflow, grounded input and rescaling.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, loaded or not. It is left as it is. If it was filtered, resampled or
        re-referenced, the faults are found in the file that it was read from.
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels, bad ones too.
    kinds : str, list of str or None, default None
        Which of ``"overflow"``, ``"grounded"`` and ``"rescaling"`` to annotate. None takes all.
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
        One for each fault, with its channel in ``ch_names``. ``BAD_overflow`` and ``BAD_grounded``
        are on EEG, EOG and EMG; ``overflow`` and ``grounded`` on other and on bad channels;
        ``rescaling_artifact`` on any.

    Warns
    -----
    RuntimeWarning
        If the samples were processed and their file is out of reach, so that faults may be missed.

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
    from .signals.raw.annotating import as_annotations

    rows, _ = _find(raw, picks, kinds, pad, merge, rails, roles, min_duration, n_jobs)
    return as_annotations(raw, rows)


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
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels.
    pad, merge : float, default 0
        Seconds by which to widen each annotation, and across which to join two; see `annotate`.
    rails, roles, min_duration : dict or None, default None
        Overrides of the saturation limits, the roles and the shortest fault; see `annotate`.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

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
    from .signals.raw.annotating import as_annotations

    rows, _ = _find(raw, picks, "overflow", pad, merge, rails, roles, min_duration, n_jobs)
    return as_annotations(raw, rows)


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
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels.
    pad, merge : float, default 0
        Seconds by which to widen each annotation, and across which to join two; see `annotate`.
    rails, roles, min_duration : dict or None, default None
        Overrides of the saturation limits, the roles and the shortest fault; see `annotate`.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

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
    from .signals.raw.annotating import as_annotations

    rows, _ = _find(raw, picks, "grounded", pad, merge, rails, roles, min_duration, n_jobs)
    return as_annotations(raw, rows)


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
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels.
    pad, merge : float, default 0
        Seconds by which to widen each annotation, and across which to join two; see `annotate`.
    rails, roles, min_duration : dict or None, default None
        Overrides of the saturation limits, the roles and the shortest fault; see `annotate`.
    n_jobs : int or None, default None
        Threads. None uses every core, up to four.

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
    from .signals.raw.annotating import as_annotations

    rows, _ = _find(raw, picks, "rescaling", pad, merge, rails, roles, min_duration, n_jobs)
    return as_annotations(raw, rows)


def mark(
    raw: RawT,
    picks: Picks = None,
    *,
    kinds: str | Iterable[str] | None = None,
    pad: float = 0.0,
    merge: float = 0.0,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> RawT:
    """Add the annotations of `annotate` to a Raw, and its bad channels to ``info["bads"]``.

    What the Raw already has stays, and is not added again. The samples are not changed. MNE drops
    a channel's annotations with the channel, so call this again after ``set_bipolar_reference``.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is changed in place.
    picks : str, int, slice, list or None, default None
        Channel names, positions or types. None takes all channels.
    kinds : str, list of str or None, default None
        The faults to annotate. None takes all. Bad channels are added whatever this is.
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

    rows, bads = _find(raw, picks, kinds, pad, merge, rails, roles, min_duration, n_jobs)
    append_new(raw, rows)
    raw.info["bads"] += bads
    return raw


def _find(
    raw: BaseRaw,
    picks: Picks,
    kinds: str | Iterable[str] | None,
    pad: float,
    merge: float,
    rails: RailOverrides | None,
    roles: Mapping[str, str] | None,
    min_duration: Mapping[str, float] | None,
    n_jobs: int | None,
) -> tuple[list[Row], list[str]]:
    """Return the annotations, and the channels that are newly bad."""
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise TypeError(
            f"Annotations need an MNE Raw, not {type(raw).__name__}. Read a file with "
            "mne.io.read_raw first, or give its path to mne_sleepqc.check."
        )
    wanted = _checked_kinds(kinds)
    for name, seconds in ("pad", pad), ("merge", merge):
        if isinstance(seconds, bool) or not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
            raise ValueError(f"{name} is {seconds!r}. Give a number of seconds, 0 or more.")
    recording = open_recording(raw, picks=picks, roles=roles, n_threads=resolve_threads(n_jobs))
    judged = judge_recording(recording, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    judged.warn_if_inconclusive()
    edges = [0.0, *(gap.onset for gap in recording.gaps), recording.duration]
    rows: list[Row] = []
    for channel in judged.channels:
        for kind in wanted:
            faults = [(s.onset, s.duration) for s in channel.segments if s.kind == kind]
            text = description(channel, kind)
            rows += [(*span, text, channel.name) for span in _widened(faults, edges, pad, merge)]
    rows += _slivers(rows, edges, merge)
    return rows, [c.name for c in judged.channels if c.bad and not c.marked_bad]


def _checked_kinds(kinds: str | Iterable[str] | None) -> list[Kind]:
    if kinds is None:
        return list(KINDS)
    given = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    if unknown := [kind for kind in given if kind not in KINDS]:
        raise ValueError(f"kinds has {unknown[0]!r}, which is no fault. Use some of {list(KINDS)}.")
    return [kind for kind in KINDS if kind in given]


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
