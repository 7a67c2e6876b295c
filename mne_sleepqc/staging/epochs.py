"""Cut EEG into epochs at one rate, and keep broken signal out of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.signal import butter, firwin, sosfiltfilt

from ..core.kinds import UNUSABLE_KINDS
from ..scoring.alignment import align
from ..scoring.stages import STAGES, StageSeries
from ..signals.recording import MISSING, Recording
from .channel_selection import Montage
from .leads import Lead

#: The filter of ``scipy.signal.resample_poly``: zero crossings on each side, and its window.
CROSSINGS, WINDOW = 10, ("kaiser", 5.0)
#: New samples made by each product of matrices; fewer would leave the processor idle.
MIN_STRIDE = 20
#: Stretches handled at once, so that their overlapping copies stay in the cache.
BLOCK_ROWS = 16


def resample(rows: NDArray[np.float32], ratio: Fraction, width: int) -> NDArray[np.float32]:
    """Return ``width`` samples of each row at ``ratio`` times its rate, mirroring it at its ends.

    This is ``resample_poly`` with ``padtype="reflect"``, as a product of matrices. SciPy's takes
    over twice as long, and rounds otherwise: features that count symbols or turns notice that, so
    that saved stagers would change an epoch in several thousand.
    """
    if ratio == 1 and rows.shape[-1] == width:
        return rows
    up, down = ratio.numerator, ratio.denominator
    half = CROSSINGS * max(up, down)
    taps = np.ones(1) if ratio == 1 else up * firwin(2 * half + 1, 1 / max(up, down), window=WINDOW)
    half = len(taps) // 2
    periods, margin = -(-MIN_STRIDE // up), -(-half // up)
    old, new = periods * down, periods * up
    lag = half + np.arange(new) * down - np.arange(-margin, old + margin)[:, None] * up
    matrix = np.where((lag >= 0) & (lag < len(taps)), taps.take(lag, mode="clip"), 0)
    matrix = matrix.astype(np.float32)

    flat = rows.reshape(-1, rows.shape[-1])
    strides = -(-width // new)
    padding = [(0, 0), (margin, max(strides * old - flat.shape[1], 0) + margin)]
    result = np.empty((len(flat), width), dtype=np.float32)
    for first in range(0, len(flat), BLOCK_ROWS):
        padded = np.pad(flat[first : first + BLOCK_ROWS], padding, mode="reflect")
        windows = sliding_window_view(padded, len(matrix), axis=1)[:, ::old][:, :strides]
        product = np.ascontiguousarray(windows) @ matrix
        result[first : first + BLOCK_ROWS] = product.reshape(len(padded), -1)[:, :width]
    return result.reshape(*rows.shape[:-1], width)


EPOCH_SECONDS = 30.0
#: The rate of ``Epochs.samples``: enough for muscle activity up to 40 Hz.
RATE = 100
#: The rate of ``Epochs.waves``, whose band every recording from 50 Hz holds.
WAVE_RATE = 40
#: Recorders cut at up to 0.3 Hz, or not at all. Cutting just above makes them alike.
HIGH_PASS = 0.4
#: An epoch that has lost this fraction or more is ART; scorers too go by an epoch's majority.
ART_FRACTION = 0.5
#: Shorter clipping is the tip of a slow wave or a movement, and is evidence of the stage.
MAX_KEPT_CLIPPING = 2.0
#: An epoch whose slow activity is under this fraction of the recording's usual amplitude has no
#: EEG, as on a dead input that picks up mains hum. Quiet wake has over a tenth of deep sleep's.
MIN_AMPLITUDE = 0.02
#: A break in time this near an epoch's edge leaves enough of one side to stage.
BREAK_MARGIN = 3.0
#: Samples read at once, which bounds the memory that a fast channel takes.
BLOCK_SAMPLES = 2**20
#: Epochs whose features are computed at once, so that their copies and spectra stay small.
BLOCK_EPOCHS = 128

Floats = NDArray[np.floating[Any]]
#: What a method measures on the usable epochs: arrays by name, with a row for each epoch.
Measures = dict[str, Floats]
Samples = NDArray[np.float32]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Epochs:
    """A recording's epochs, which follow one another from its first stored sample."""

    recording: Recording
    leads: tuple[Lead, ...]
    seconds: float
    #: For each epoch, whether it is largely bad signal, and whether it joins two times.
    broken: Mask
    spliced: Mask
    #: For each epoch, whether it is the first after a break in time.
    restarts: Mask
    #: The usable epochs, in codes less their mean, at RATE: shape (leads, usable, samples).
    samples: Samples
    #: Those means: shape (leads, usable).
    means: Floats

    @property
    def usable(self) -> Mask:
        """For each epoch, whether it can be staged."""
        return ~(self.broken | self.spliced)

    @cached_property
    def filtered(self) -> Samples:
        """``samples`` without drift."""
        sections = butter(2, HIGH_PASS, "highpass", fs=RATE, output="sos").astype(np.float32)
        return sosfiltfilt(sections, self.samples, padtype="even", padlen=RATE)

    @cached_property
    def waves(self) -> Samples:
        """``filtered`` at WAVE_RATE."""
        return resample(self.filtered, Fraction(WAVE_RATE, RATE), round(self.seconds * WAVE_RATE))

    def rows(self, chosen: slice) -> Epochs:
        """Return some of the usable epochs' samples, to measure them."""
        return replace(self, samples=self.samples[:, chosen], means=self.means[:, chosen])

    def in_blocks(self, measure: Callable[[Epochs], Measures]) -> Measures:
        """Return measures that each epoch has by itself, taken an hour or so at a time."""
        starts = range(0, self.samples.shape[1], BLOCK_EPOCHS)
        parts = [measure(self.rows(slice(start, start + BLOCK_EPOCHS))) for start in starts]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def labels(self, scoring: StageSeries) -> NDArray[np.intp]:
        """Return each epoch's position in STAGES by a scoring, or -1 where that gives none."""
        middles = (np.arange(len(self.broken)) + 0.5) * self.seconds
        stages = align(scoring, self.recording).stages_at(middles)
        return np.array([STAGES.index(stage) if stage in STAGES else -1 for stage in stages])


def _count_epochs(recording: Recording, seconds: float) -> int:
    """Return the number of whole epochs, which must be one or more."""
    count = math.floor(recording.duration / seconds + 1e-6)
    if not count:
        raise ValueError(
            f"{recording.name} lasts {recording.duration:g} s, less than one epoch of "
            f"{seconds:g} s. Stage a longer recording."
        )
    return count


def read_epochs(montage: Montage, seconds: float = EPOCH_SECONDS, n_leads: int = 1) -> Epochs:
    """Choose a recording's leads, and cut them into epochs."""
    _count_epochs(montage.recording, seconds)
    return cut_epochs(
        montage.recording, montage.choose(n_leads), seconds, drop_silent=not montage.as_stored
    )


def cut_epochs(
    recording: Recording, leads: Sequence[Lead], seconds: float, *, drop_silent: bool = False
) -> Epochs:
    """Read the leads. An epoch that is broken on one of them is broken."""
    count = _count_epochs(recording, seconds)
    samples = np.empty((len(leads), count, round(seconds * RATE)), dtype=np.float32)
    read = (
        _read(recording, lead, seconds, rows) for lead, rows in zip(leads, samples, strict=True)
    )
    means, lost = zip(*read, strict=True)
    broken = np.any(lost, axis=0)
    if drop_silent and not broken.all():
        broken |= np.any([_is_silent(rows, ~broken) for rows in samples], axis=0)
    spliced, restarts = np.zeros((2, count), dtype=bool)
    for gap in recording.gaps:
        restarts[round(gap.onset / seconds) :][:1] = True
        epoch, within = divmod(gap.onset, seconds)
        spliced[int(epoch) :][:1] |= min(within, seconds - within) > BREAK_MARGIN
    usable = ~(broken | spliced)
    for row, kept in enumerate(np.flatnonzero(usable)):  # In place, since a night is large.
        samples[:, row] = samples[:, kept]
    return Epochs(
        recording=recording,
        leads=tuple(leads),
        seconds=seconds,
        broken=broken,
        spliced=spliced,
        restarts=restarts,
        samples=samples[:, : np.count_nonzero(usable)],
        means=np.stack(means)[:, usable],
    )


def _read(
    recording: Recording, lead: Lead, seconds: float, samples: Samples
) -> tuple[Floats, Mask]:
    """Fill in one lead's epochs less their means. Return those, and which epochs are lost."""
    channel, count = lead.channels[0], len(samples)
    width = min(math.floor(seconds * channel.sfreq + 1e-6), channel.n_samples)
    starts = np.rint(np.arange(count) * seconds * channel.sfreq).astype(np.int64)
    starts = np.minimum(starts, channel.n_samples - width)
    ratio = Fraction(RATE / channel.sfreq).limit_denominator(2000)
    # Clipped samples still say something of the EEG, and those under the other marks nothing.
    overflow, without_eeg = (
        np.rint(lead.spans(*kinds) * lead.sfreq).astype(np.int64)
        for kinds in (["overflow"], set(UNUSABLE_KINDS) - {"overflow"})
    )
    long_overflow = overflow[np.diff(overflow)[:, 0] > MAX_KEPT_CLIPPING * channel.sfreq]

    means, lost = np.empty(count), np.empty(count, dtype=bool)
    step = max(BLOCK_SAMPLES // width, 1)
    for first in range(0, count, step):
        block = slice(first, first + step)
        start, stop = int(starts[block][0]), int(starts[block][-1]) + width
        codes, void = _read_codes(recording, lead, start, stop)
        void |= _covered(np.concatenate([without_eeg, long_overflow]), start, stop)
        bad = void | _covered(overflow, start, stop)
        rows = np.empty((len(starts[block]), width), dtype=np.float32)
        for row, at in enumerate(starts[block] - start):
            epoch = slice(at, at + width)
            rows[row] = _without(codes[epoch], void[epoch])
            lost[first + row] = np.count_nonzero(bad[epoch]) >= ART_FRACTION * width
        lost[block] |= rows.min(axis=1) == rows.max(axis=1)
        means[block] = level = rows.mean(axis=1)
        rows -= level[:, None]
        # Each epoch is resampled alone, so that no fault in its neighbour reaches it.
        samples[block] = resample(rows, ratio, samples.shape[1])
    return means, lost | any(c.decided == "bad" for c in lead.channels)


def _is_silent(samples: Samples, sound: Mask) -> Mask:
    """Return which epochs have next to nothing below 5 Hz, compared with the ``sound`` ones."""
    # A mean over a tenth of a second cancels mains of 50 and 60 Hz, and their aliases.
    width = RATE // 10
    tenths = samples[:, : samples.shape[1] // width * width].reshape(len(samples), -1, width)
    amplitude = np.einsum("etw->et", tenths)[:, 1:-1].std(axis=1)
    return amplitude < MIN_AMPLITUDE * np.median(amplitude[sound])


def _read_codes(
    recording: Recording, lead: Lead, start: int, stop: int
) -> tuple[NDArray[Any], Mask]:
    """Return a lead's samples in codes of its first signal, and which of them are NaN."""
    wiring = lead.wiring
    read = recording.read(dict.fromkeys(wiring.positions, (start, stop)))
    first, *others = (read[position] for position in wiring.positions)
    missing = np.zeros(stop - start, dtype=bool)
    for channel, codes in zip(lead.channels, [first, *others], strict=True):
        if channel.n_missing:
            missing |= codes == MISSING
    return (first + wiring.weight * others[0] if others else first), missing


def _covered(spans: NDArray[np.int64], start: int, stop: int) -> Mask:
    mask = np.zeros(stop - start, dtype=bool)
    for first, last in spans[(spans[:, 1] > start) & (spans[:, 0] < stop)] - start:
        mask[max(first, 0) : last] = True
    return mask


def _without(codes: NDArray[Any], void: Mask) -> NDArray[Any]:
    """Drop the void samples, and mirror the rest into their room, which keeps the spectrum."""
    n_void = int(np.count_nonzero(void))
    if not 0 < n_void < len(codes):
        return codes
    return np.pad(codes[~void], (0, n_void), mode="reflect")
