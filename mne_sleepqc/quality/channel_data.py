"""What a check finds on one channel."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from ..signals.recording import REJECTING_ROLES, Role
from .core.histogram import Histogram
from .core.intervals import covered_length

Kind = Literal["overflow", "grounded", "rescaling"]
KINDS: tuple[Kind, ...] = get_args(Kind)
#: Faults that destroy the signal. Rescaling only costs about one code of precision.
UNUSABLE_KINDS: tuple[Kind, ...] = ("overflow", "grounded")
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
    """A faulty stretch of one channel.

    Attributes
    ----------
    kind : {"overflow", "grounded", "rescaling"}
        The fault.
    onset, duration : float
        Seconds of stored samples, counted from the first.
    """

    kind: Kind
    onset: float
    duration: float


@dataclass(frozen=True, repr=False)
class Channel:
    """Statistics, rails and faulty segments of one channel. Amplitudes are digital codes.

    Attributes
    ----------
    name : str
        The channel's name, as MNE gives it.
    role : str
        ``"eeg"``, ``"eog"``, ``"emg"``, ``"ecg"``, ``"respiration"``, ``"analog"``, ``"spo2"`` or
        ``"stepwise"``. The last two get statistics but no marks.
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
        Faults, by onset.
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

    def __repr__(self) -> str:
        rails = " to ".join(str(rail and rail.limit) for rail in (self.low, self.high))
        faults = [f"{self.share(kind):.2%} {kind}" for kind in KINDS if self.share(kind)]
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

    @cached_property
    def _timeline(self) -> tuple[np.ndarray, np.ndarray]:
        """The start and stop of every segment, and the position of its kind in KINDS."""
        onsets = np.array([segment.onset for segment in self.segments], dtype=float)
        stops = onsets + [segment.duration for segment in self.segments]
        kinds = np.array([KINDS.index(segment.kind) for segment in self.segments], dtype=np.intp)
        return np.column_stack([onsets, stops]), kinds

    def spans(self, *kinds: Kind) -> np.ndarray:
        """Return the start and stop, in seconds, of each segment of these kinds: shape (n, 2)."""
        spans, positions = self._timeline
        return spans[np.array([kind in kinds for kind in KINDS])[positions]]

    def share(self, *kinds: Kind) -> float:
        """Return the share of the channel's time that has any of these faults."""
        if not self.n_samples:
            return 0.0
        return min(covered_length(self.spans(*kinds)) * self.sfreq / self.n_samples, 1.0)

    @cached_property
    def bad(self) -> bool:
        """Whether more than half of the channel is overflow, grounded or NaN."""
        missing = self.n_missing / max(self.n_samples, 1)
        return self.share(*UNUSABLE_KINDS) + missing > BAD_CHANNEL_SHARE

    @property
    def rejects(self) -> bool:
        """Whether overflow and grounded input on this channel are marked ``BAD_``."""
        return self.role in REJECTING_ROLES and not self.marked_bad and not self.bad
