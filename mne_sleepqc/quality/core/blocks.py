"""Passes over a recording in blocks of time, so that memory does not grow with the night."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ...core.threads import map_in_order
from ...signals.recording import Codes, Recording

Result = TypeVar("Result")

#: Every block length is a power of two that divides this, whichever channels are picked.
LONGEST_BLOCK_SECONDS = 2048
#: Samples of all channels in a block: enough to hide Python's overhead, and 16 MB. Codes of
#: more than 16 bits count twice.
BLOCK_SAMPLES = 1 << 23
#: Fewest samples by which a block reaches into the next; it is also at least a second. So it holds
#: the whole of a frame that starts in the block.
MIN_OVERLAP = 48


@dataclass(frozen=True)
class Block:
    """Consecutive codes of one channel, and the first of the next block's."""

    #: Whole seconds before the block.
    onset: int
    #: Position of the first code in the channel.
    start: int
    #: How many of the codes are the block's own.
    size: int
    extended: Codes

    @property
    def codes(self) -> Codes:
        """The block's own codes."""
        return self.extended[: self.size]


def overlap_samples(sfreq: float) -> int:
    """Return how far a block reaches into the next."""
    return max(math.ceil(sfreq) + 1, MIN_OVERLAP)


def scan(
    recording: Recording,
    indices: Sequence[int],
    function: Callable[[int, Block], Result],
    n_jobs: int,
) -> Iterator[tuple[int, Result]]:
    """Yield each channel's index and ``function(index, block)``, block after block in time."""
    signals = {i: recording.signals[i] for i in indices if recording.signals[i].n_samples}
    if not signals:
        return
    seconds = LONGEST_BLOCK_SECONDS
    rate = sum(s.sfreq * (1 if s.sample_bits == 16 else 2) for s in signals.values())
    while seconds > 1 and seconds * rate > BLOCK_SAMPLES:
        seconds //= 2

    def process(onset: int) -> list[tuple[int, Result]]:
        own, spans = {}, {}
        for index, signal in signals.items():
            start = round(onset * signal.sfreq)
            stop = min(round((onset + seconds) * signal.sfreq), signal.n_samples)
            if stop > start:
                own[index] = stop - start
                spans[index] = start, min(stop + overlap_samples(signal.sfreq), signal.n_samples)
        codes = recording.read(spans) if spans else {}
        return [(i, function(i, Block(onset, spans[i][0], own[i], codes[i]))) for i in spans]

    # Stepping by samples keeps the work bounded where a header claims an absurdly low rate.
    fastest = max(signal.sfreq for signal in signals.values())
    while seconds * fastest < MIN_OVERLAP:
        seconds *= 2
    duration = max(signal.n_samples / signal.sfreq for signal in signals.values())
    for results in map_in_order(process, range(0, math.ceil(duration), seconds), n_jobs):
        yield from results
