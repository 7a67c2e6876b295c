"""What a check finds on one channel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ..core.kinds import MARKS, UNCLEAN_KINDS, UNUSABLE_KINDS, Kind
from ..signals.recording import REJECTING_ROLES, Role
from .core.histogram import Histogram
from .core.intervals import Spans, covered_length, join

#: Beyond this share of unusable time, dropping the channel loses less than dropping the time.
BAD_CHANNEL_SHARE = 0.5


@dataclass(frozen=True)
class Rail:
    """The saturation limit on one side of a channel.

    Attributes
    ----------
    limit : int
        The code at and beyond which a sample is saturated.
    diffuse : bool
        Whether the saturated samples spread over a band, of which ``limit`` is the inner edge.
    physical : float or None
        ``limit`` in the channel's unit, or None where the gain is unknown.
    origin : {"data", "header", "user"}
        Whether the limit was found in the samples, read from a tag that ``fix_header`` stored,
        or given by the caller.
    certain : bool
        False where the samples suggest this limit but could have arisen without it, as a single
        plateau or a flat-topped breath can. ``fix_header`` stores only a limit that is certain.
    """

    limit: int
    diffuse: bool
    physical: float | None = None
    origin: Literal["data", "header", "user"] = "data"
    certain: bool = True


@dataclass(frozen=True, slots=True)
class Segment:
    """A marked stretch of one channel.

    Attributes
    ----------
    kind : str
        ``"overflow"``, ``"grounded"`` or ``"rescaling"`` in ``Channel.segments``. ``"detached"``,
        ``"missing"``, ``"movement"``, ``"muscle"``, ``"pop"``, ``"sweat"``, ``"mains"`` or, for a
        person's mark, ``"manual"`` in ``Channel.artifacts``.
    onset, duration : float
        Seconds of stored samples, counted from the first.
    all_channels : bool
        True for a person's mark that names no channel, and so is on each.
    """

    kind: Kind
    onset: float
    duration: float
    all_channels: bool = field(default=False, repr=False)


@dataclass(frozen=True, repr=False)
class Channel:
    """Statistics, rails and faulty segments of one channel. Amplitudes are digital codes.

    Attributes
    ----------
    name : str
        The channel's name, as MNE gives it.
    role : str
        ``"eeg"``, ``"eog"``, ``"emg"``, ``"ecg"``, ``"respiration"``, ``"analog"``, ``"spo2"`` or
        ``"stepwise"``. The last two hold one value by nature, and so are never flat.
    sfreq : float
        The channel's own sampling rate.
    n_samples, n_missing : int
        All samples, and those that are NaN or infinite.
    minimum, maximum : int or None
        The observed extremes; None without samples.
    mean, std, skewness, kurtosis : float
        Population moments. The last two are standardised, and both are 0 for a Gaussian.
        NaN where they are undefined.
    entropy : float
        Bits per sample.
    bits_used : float
        Bits needed for the recorder's steps between the extremes.
    step : float or None
        Mean spacing of the recorder's codes: 1 for untouched codes, the gain after rescaling.
        None where the samples cannot tell.
    missing_codes : tuple of int
        Codes that the converter skips, apart from those of a comb.
    low, high : Rail or None
        The saturation limits, in the order of the codes.
    segments : tuple of Segment
        Faults of the recorder, by onset.
    unit : str
        The unit of the physical values.
    gain : float or None
        Physical units per code; None where it is unknown.
    offset : float
        The physical value of code 0.
    header_range : tuple of int or None
        The digital limits that the file's header states.
    stored_limits : tuple
        The low and high limits in the header's tag, each a code or None.
    marked_bad : bool
        Whether the channel was already listed in ``info["bads"]``.
    histogram : Histogram or None
        The evidence. None in a report that was read back from JSON.
    artifacts : tuple of Segment
        Time without a biosignal, artifacts on it, and a person's marks, by onset.
    unrecorded : tuple of (float, float)
        The start and stop of each stretch in which nothing was being recorded, as before the
        hook-up. It does not count towards ``bad``.
    decided : {"bad", "good"} or None
        What a person decided about the whole channel.
    artifacts_checked : bool
        False in a report of a release that did not look for artifacts.
    """

    name: str
    role: Role
    sfreq: float
    n_samples: int
    n_missing: int
    minimum: int | None
    maximum: int | None
    mean: float
    std: float
    skewness: float
    kurtosis: float
    entropy: float
    bits_used: float
    step: float | None
    missing_codes: tuple[int, ...]
    low: Rail | None
    high: Rail | None
    segments: tuple[Segment, ...]
    unit: str
    gain: float | None
    offset: float
    header_range: tuple[int, int] | None
    stored_limits: tuple[int | None, int | None]
    marked_bad: bool
    histogram: Histogram | None = field(default=None, compare=False)
    artifacts: tuple[Segment, ...] = ()
    unrecorded: tuple[tuple[float, float], ...] = ()
    decided: Literal["bad", "good"] | None = None
    artifacts_checked: bool = True

    def __repr__(self) -> str:
        rails = " to ".join(str(rail and rail.limit) for rail in (self.low, self.high))
        faults = [f"{self.share(kind):.2%} {kind}" for kind in MARKS if self.share(kind)]
        return (
            f"<Channel {self.name!r} | {self.role}, {self.sfreq:g} Hz, {self.entropy:.1f} bits, "
            f"rails {rails}, {', '.join(faults) or 'no faults'}>"
        )

    def to_physical(self, code: float | None) -> float | None:
        """Return a code in the channel's unit, or None where the gain is unknown."""
        return None if code is None or self.gain is None else code * self.gain + self.offset

    @property
    def physical_minimum(self) -> float | None:
        """``minimum`` in the channel's unit; with a negative gain it is the larger extreme."""
        return self.to_physical(self.minimum)

    @property
    def physical_maximum(self) -> float | None:
        """``maximum`` in the channel's unit."""
        return self.to_physical(self.maximum)

    @property
    def physical_mean(self) -> float | None:
        """``mean`` in the channel's unit."""
        return self.to_physical(self.mean)

    @property
    def physical_std(self) -> float | None:
        """``std`` in the channel's unit."""
        return None if self.gain is None else self.std * abs(self.gain)

    @property
    def duration(self) -> float:
        """Seconds of stored samples."""
        return self.n_samples / self.sfreq if self.n_samples else 0.0

    @property
    def marks(self) -> tuple[Segment, ...]:
        """``segments`` and ``artifacts`` together, by onset."""
        return tuple(sorted(self.segments + self.artifacts, key=lambda mark: mark.onset))

    @cached_property
    def _timeline(self) -> tuple[Spans, np.ndarray]:
        """The start and stop of every mark, and the position of its kind in MARKS."""
        marks, positions = self.marks, {kind: at for at, kind in enumerate(MARKS)}
        return spans_of(marks), np.array([positions[mark.kind] for mark in marks], dtype=np.intp)

    def spans(self, *kinds: Kind) -> np.ndarray:
        """Return the start and stop, in seconds, of each mark of these kinds: shape (n, 2)."""
        spans, positions = self._timeline
        return spans[np.array([kind in kinds for kind in MARKS])[positions]]

    def share(self, *kinds: Kind) -> float:
        """Return the share of the channel's time that has a mark of any of these kinds."""
        if not self.n_samples:
            return 0.0
        return min(covered_length(self.spans(*kinds)) * self.sfreq / self.n_samples, 1.0)

    @property
    def usable_duration(self) -> float:
        """Seconds that are not clipped, flat, detached, missing or marked by a person."""
        return self._duration_without(UNUSABLE_KINDS)

    @property
    def artifact_free_duration(self) -> float:
        """Usable seconds that are also free of movement, muscle, pops and sweat."""
        return self._duration_without(UNCLEAN_KINDS)

    def _duration_without(self, kinds: tuple[Kind, ...]) -> float:
        return 0.0 if self.decided == "bad" else self.duration * (1 - self.share(*kinds))

    @cached_property
    def _mostly_unusable(self) -> bool:
        # Time that is lost on all channels alike says nothing about this one.
        lost_on_all = spans_of([mark for mark in self.artifacts if mark.all_channels])
        left_out = join([np.reshape(self.unrecorded, (-1, 2)), lost_on_all])
        seconds_left_out = covered_length(left_out)
        unusable = covered_length(join([self.spans(*UNUSABLE_KINDS), left_out]))
        if self.n_missing and not self.share("missing"):  # As in a report of an earlier release.
            unusable += self.n_missing / self.sfreq
        judged = self.duration - seconds_left_out
        if judged * self.sfreq < 1:
            return bool(self.n_samples)
        return unusable - seconds_left_out > BAD_CHANNEL_SHARE * judged

    @property
    def bad(self) -> bool:
        """Whether more than half of the recorded time is unusable, or a person said so."""
        return self.decided == "bad" if self.decided else self._mostly_unusable

    @property
    def rejects(self) -> bool:
        """Whether this channel's marks begin with ``BAD_``, so that MNE drops their time."""
        is_dropped = self.marked_bad or self.bad or self._mostly_unusable
        return self.role in REJECTING_ROLES and not is_dropped


def spans_of(marks: Sequence[Segment]) -> Spans:
    """Return the start and stop of each mark, in seconds."""
    onsets = np.array([mark.onset for mark in marks], dtype=float)
    return np.column_stack([onsets, onsets + [mark.duration for mark in marks]])
