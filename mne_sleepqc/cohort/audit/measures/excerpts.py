"""Windows from across a night, on which its channels are measured."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ....core.kinds import UNUSABLE_KINDS
from ....quality.channel_data import Channel
from ....quality.clean_epochs import EPOCH_SECONDS, marked_epochs, whole_epochs
from ....quality.core.intervals import Spans
from ....quality.spectra import Floats
from ....signals.recording import MISSING, Recording

#: Windows spread over the whole night: ten to a sleep cycle, which steadies a median.
N_SURVEY = 64
#: Further epochs of N2 and N3. An hour of them shows the faintest asymmetry that we trust.
N_NREM = 120
#: A recording of a few minutes is cut into this many shorter windows, each at least a slow wave.
N_SHORT_WINDOWS, MIN_WINDOW_SECONDS = 8, 2.0
#: A window is usable up to this fraction of marks, since the tips of slow waves often clip.
#: A channel that clips more in most windows is measured on those all the same.
MAX_MARKED_FRACTION = 0.02
#: Clipping at one rail skews a signal from this fraction on. Clipping at two rails equally far from
#: the mean, within a fifth, only flattens it, and is borne up to the second.
MAX_ONE_SIDED_FRACTION, MAX_TWO_SIDED_FRACTION, RAIL_TOLERANCE = 0.002, 0.25, 0.2
#: Samples held at once, which bounds the memory for a dense montage.
BLOCK_SAMPLES = 2**23

#: The marks under which a channel has no signal at all, whereas a clipped one still has some.
LIFELESS_KINDS = tuple(kind for kind in UNUSABLE_KINDS if kind != "overflow")

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Windows:
    """The times of the windows, which all channels share."""

    seconds: float
    onsets: Floats
    #: Which are spread evenly over the night, and which lie in N2 or N3.
    survey: Mask
    nrem: Mask


@dataclass(frozen=True)
class Excerpt:
    """One channel's windows."""

    channel: Channel
    windows: Windows
    #: Codes less each window's mean, negated where the gain is negative: (windows, samples).
    samples: Floats
    #: Those means, in codes: (windows, 1).
    means: Floats
    #: Which windows hold one value, give or take a step, and which can be measured.
    constant: Mask
    usable: Mask
    #: Which are neither constant nor lifeless, though they may be clipped.
    live: Mask
    #: Which lean the way that the signal did before it was clipped.
    true_to_sign: Mask

    @cached_property
    def _transform(self) -> NDArray[np.complexfloating[Any, Any]]:
        return fft.rfft(self.samples, norm="forward")

    def band(self, low: float, high: float, sfreq: float) -> Floats:
        """Return the windows between two frequencies, without phase shift, at another rate."""
        width = round(self.windows.seconds * sfreq)
        kept = self._transform[:, : width // 2 + 1]
        freqs = np.maximum(np.arange(kept.shape[1]) / self.windows.seconds, 1e-3)
        gain = ((1 + (low / freqs) ** 8) * (1 + (freqs / high) ** 8)) ** -0.5
        return fft.irfft(kept * gain.astype(np.float32), width, norm="forward")


def choose_windows(duration: float, unrecorded: Spans, nrem_epochs: NDArray[np.intp]) -> Windows:
    """Return windows over the time that was recorded, and more among these epochs."""
    seconds = min(EPOCH_SECONDS, max(duration // N_SHORT_WINDOWS, MIN_WINDOW_SECONDS))
    idle = marked_epochs(whole_epochs(duration, seconds), unrecorded)
    survey = _spread(np.arange(len(idle)) if idle.all() else np.flatnonzero(~idle), N_SURVEY)
    nrem = nrem_epochs if seconds == EPOCH_SECONDS else nrem_epochs[:0]
    chosen = np.union1d(survey, _spread(nrem, N_NREM))
    return Windows(seconds, chosen * seconds, np.isin(chosen, survey), np.isin(chosen, nrem))


def _spread(items: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    if len(items) <= count:
        return items
    return items[((np.arange(count) + 0.5) * len(items) / count).astype(np.intp)]


def read_excerpts(
    recording: Recording, channels: Sequence[Channel], positions: Sequence[int], windows: Windows
) -> Iterator[Excerpt]:
    """Yield the excerpts of the signals at these positions, in that order."""
    widths = {at: int(windows.seconds * channels[at].sfreq + 1e-6) for at in positions}
    per_block = max(BLOCK_SAMPLES // max(len(windows.onsets) * max([1, *widths.values()]), 1), 1)
    for first in range(0, len(positions), per_block):
        block = positions[first : first + per_block]
        rows = {at: np.empty((len(windows.onsets), widths[at]), np.int32) for at in block}
        for row, onset in enumerate(windows.onsets):
            starts = {
                at: min(round(onset * channels[at].sfreq), channels[at].n_samples - widths[at])
                for at in block
            }
            spans = {at: (start, start + widths[at]) for at, start in starts.items()}
            for at, codes in recording.read(spans).items():
                rows[at][row] = codes
        for at in block:
            yield _excerpt(channels[at], windows, rows.pop(at))


def _excerpt(channel: Channel, windows: Windows, codes: NDArray[np.int32]) -> Excerpt:
    lowest, highest = codes.min(axis=1).astype(np.int64), codes.max(axis=1)
    constant = highest - lowest <= np.ceil(channel.step or 1)
    spans = np.column_stack([windows.onsets, windows.onsets + windows.seconds])
    live = ~constant & (lowest != MISSING)
    live &= ~marked_epochs(spans, channel.spans(*LIFELESS_KINDS), MAX_MARKED_FRACTION)
    usable = live & ~marked_epochs(spans, channel.spans(*UNUSABLE_KINDS), MAX_MARKED_FRACTION)
    if usable.sum() < live.sum() / 4:
        usable = live & ~marked_epochs(
            spans, channel.spans(*UNUSABLE_KINDS), MAX_TWO_SIDED_FRACTION
        )
    borne = MAX_TWO_SIDED_FRACTION if _has_even_rails(channel) else MAX_ONE_SIDED_FRACTION
    true_to_sign = live & ~marked_epochs(spans, channel.spans("overflow"), borne)
    samples = codes.astype(np.float32)
    means = samples.mean(axis=1, keepdims=True)
    samples -= means
    if (channel.gain or 1) < 0:
        samples *= -1
    return Excerpt(channel, windows, samples, means, constant, usable, live, true_to_sign)


def _has_even_rails(channel: Channel) -> bool:
    if not channel.low or not channel.high:
        return False
    below, above = channel.mean - channel.low.limit, channel.high.limit - channel.mean
    return abs(above - below) <= RAIL_TOLERANCE * max(above, below)


def rounded(values: Any, decimals: int = 2) -> list[Any]:
    """Return an array as short JSON data."""
    return np.round(np.asarray(values, dtype=float), decimals).tolist()
