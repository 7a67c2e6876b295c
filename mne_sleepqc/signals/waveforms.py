"""Tell a biosignal from a counter, a marker or a score by short stretches of its samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Stretches = Sequence[NDArray[Any]]

#: Even coarsely quantised EEG mostly moves on within this many samples.
MIN_STEP_SAMPLES = 8
#: A biosignal rises about as often as it falls. A counter falls only when it starts again.
MIN_ONE_WAY_FRACTION = 0.85
#: Changes that it takes to tell that from one slow wave.
MIN_CHANGES = 100
#: A clock's steps differ only by its jitter, and a counter's restart undoes several of them.
MAX_STEP_RATIO = 1.5
MIN_RESTART_STEPS = 4
#: A status word takes a few values that lie far apart. A waveform passes those in between.
MAX_STATUS_VALUES = 64
#: Samples in which a biosignal shows several waves, and the values that it takes in them at least.
PIECE_SAMPLES = 256
MIN_PIECE_VALUES = 8


def is_constant(stretches: Stretches) -> bool:
    """Return whether no stretch differs from another, or within itself."""
    return _values(stretches).size < 2


def is_counter(stretches: Stretches) -> bool:
    """Return whether the samples count one way, as a clock or a packet number does."""
    steps = np.concatenate([[], *(np.diff(part.astype(float)) for part in stretches)])
    against, along = sorted((steps[steps > 0], -steps[steps < 0]), key=len)
    if along.size < max(MIN_ONE_WAY_FRACTION * (along.size + against.size), MIN_CHANGES):
        return False
    # A drifting electrode moves one way too, but by uneven steps, and it never jumps back.
    small, usual, large = np.quantile(along, [0.1, 0.5, 0.9])
    restarts = against.size and np.median(against) > MIN_RESTART_STEPS * usual
    return bool(restarts or large <= MAX_STEP_RATIO * small)


def is_bookkeeping(stretches: Stretches) -> bool:
    """Return whether the samples are those of a marker, a score, a counter or a status word."""
    return _moves_in_steps(stretches) or is_counter(stretches) or _is_status_word(stretches)


def is_lively(stretches: Stretches) -> bool:
    """Return whether the samples, where they move at all, never rest for long, as a biosignal's."""
    pieces = (
        piece
        for part in stretches
        for piece in np.array_split(part, max(part.size // PIECE_SAMPLES, 1))
    )
    lively = [_keeps_moving(piece) for piece in pieces if not is_constant([piece])]
    return 2 * sum(lively) >= len(lively)


def typical_std(stretches: Stretches) -> float:
    """Return the median of the stretches' standard deviations."""
    return float(np.median([part.std() for part in stretches if part.size] or [0.0]))


def _values(stretches: Stretches) -> NDArray[np.float64]:
    values = np.unique(np.concatenate([[], *stretches]))
    return values[np.isfinite(values)]


def _keeps_moving(piece: NDArray[Any]) -> bool:
    values, counts = np.unique(piece, return_counts=True)
    if values.size < MIN_PIECE_VALUES or 2 * counts.max() > piece.size:
        return False
    # A clipped biosignal rests too, but only at its extremes.
    inner = (piece[1:] != values[0]) & (piece[1:] != values[-1])
    return bool(np.mean((piece[1:] != piece[:-1])[inner]) > 0.5)


def _moves_in_steps(stretches: Stretches) -> bool:
    """Tell a marker or a score from a waveform, even one that is mostly dead."""
    changes = [np.flatnonzero(part[1:] != part[:-1]) for part in stretches]
    holds = [
        np.diff(at, prepend=-1, append=part.size - 1)
        for at, part in zip(changes, stretches, strict=True)
        if at.size
    ]
    if not holds:
        return not is_constant(stretches)
    return bool(np.median(np.concatenate(holds)) >= MIN_STEP_SAMPLES)


def _is_status_word(stretches: Stretches) -> bool:
    values = _values(stretches)
    if not 2 < values.size <= MAX_STATUS_VALUES:
        return False
    # Without the rarest values, so that one artifact on a coarse channel leaves no void.
    samples = np.concatenate(stretches)
    low, high = np.quantile(samples[np.isfinite(samples)], [0.1, 0.9], method="nearest")
    void = np.diff(values[(values >= low) & (values <= high)]).max(initial=0)
    return bool(void > max((high - low) / 2, MIN_PIECE_VALUES * np.diff(values).min()))
