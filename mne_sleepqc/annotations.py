"""Faults as MNE annotations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .quality.channel_data import KINDS, Channel, Kind
from .quality.options import RailOverrides
from .quality.passes import judge_channels
from .signals import Picks, open_recording

# MNE is imported where it is used, so that a report gives its marks without it.
if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw

RawT = TypeVar("RawT", bound="BaseRaw")


class _Mark(NamedTuple):
    #: Seconds from the Raw's first sample.
    onset: float
    duration: float
    description: str
    channel: str


def description(channel: Channel, kind: Kind) -> str:
    """Return a fault's description: ``BAD_`` only where dropping that time is the remedy."""
    if kind == "rescaling":
        return "rescaling_artifact"
    return f"BAD_{kind}" if channel.rejects else kind


def _marks(channels: Iterable[Channel], raw: BaseRaw, kinds: Iterable[Kind] = KINDS) -> list[_Mark]:
    end, marks = raw.n_times / raw.info["sfreq"], []
    for channel in channels:
        texts = {kind: description(channel, kind) for kind in kinds}
        marks += [
            _Mark(s.onset, min(s.duration, end - s.onset), texts[s.kind], channel.name)
            for s in channel.segments
            if s.kind in texts and s.onset < end
        ]
    return marks


def _annotations(marks: list[_Mark], raw: BaseRaw) -> Annotations:
    from .signals.raw.annotating import as_annotations

    return as_annotations(raw, marks)


def _judge(
    raw: BaseRaw, picks: Picks, roles: Mapping[str, str] | None = None, **options: Any
) -> tuple[Channel, ...]:
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise TypeError(
            f"Annotations need an MNE Raw, not {type(raw).__name__}. Read a file with "
            "mne.io.read_raw first, or give its path to mne_sleepqc.check."
        )
    return judge_channels(open_recording(raw, picks=picks, roles=roles), **options)


def annotate(
    raw: BaseRaw,
    picks: Picks = None,
    *,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> Annotations:
    """Find overflow, grounded input and rescaling.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, loaded or not, and best unprocessed. It is left as it is.
    picks : str, int, slice, list or None
        Channel names, positions or types. By default all channels, bad ones too.
    rails : dict or None
        ``{name: (low, high)}`` in codes; each side is an int, None for no rail, or ``"auto"``.
    roles : dict or None
        ``{name: role}``, in place of the role that the label, type and values suggest.
    min_duration : dict or None
        The seconds that a fault must last, by ``"overflow"``, ``"grounded"`` and ``"rescaling"``.
    n_jobs : int or None
        The number of threads.

    Returns
    -------
    mne.Annotations
        One for each fault, with its channel in ``ch_names``. ``BAD_overflow`` and ``BAD_grounded``
        are on EEG, EOG and EMG; ``overflow`` and ``grounded`` on other and on bad channels;
        ``rescaling_artifact`` on any.

    See Also
    --------
    mark : Adds these annotations and the bad channels to the Raw.

    Examples
    --------
    >>> raw.set_annotations(raw.annotations + annotate(raw))  # doctest: +SKIP
    """
    channels = _judge(raw, picks, roles, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    return _annotations(_marks(channels, raw), raw)


def annotate_overflow(raw: BaseRaw, picks: Picks = None, **options: Any) -> Annotations:
    """Find where channels are saturated. The arguments and result are those of `annotate`."""
    return _annotations(_marks(_judge(raw, picks, **options), raw, ["overflow"]), raw)


def annotate_grounded(raw: BaseRaw, picks: Picks = None, **options: Any) -> Annotations:
    """Find where inputs are off or grounded. The arguments and result are those of `annotate`."""
    return _annotations(_marks(_judge(raw, picks, **options), raw, ["grounded"]), raw)


def annotate_rescaling(raw: BaseRaw, picks: Picks = None, **options: Any) -> Annotations:
    """Find where codes were rescaled. The arguments and result are those of `annotate`."""
    return _annotations(_marks(_judge(raw, picks, **options), raw, ["rescaling"]), raw)


def mark(
    raw: RawT,
    picks: Picks = None,
    *,
    rails: RailOverrides | None = None,
    roles: Mapping[str, str] | None = None,
    min_duration: Mapping[str, float] | None = None,
    n_jobs: int | None = None,
) -> RawT:
    """Add the annotations of `annotate` to a Raw, and its bad channels to ``info["bads"]``.

    What the Raw already has stays, and is not added again. The samples are not changed.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording.
    picks : str, int, slice, list or None
        Channel names, positions or types. By default all channels.
    rails, roles, min_duration, n_jobs
        As for `annotate`.

    Returns
    -------
    mne.io.Raw
        The same Raw.
    """
    channels = _judge(raw, picks, roles, rails=rails, min_duration=min_duration, n_jobs=n_jobs)
    from .signals.raw.annotating import append_new

    append_new(raw, _marks(channels, raw))
    raw.info["bads"] += [c.name for c in channels if c.bad and not c.marked_bad]
    return raw
