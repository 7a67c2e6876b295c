"""Find where a processed part of a Raw lies in its file. MNE tells that only of the first part."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from mne.io import BaseRaw

from ...recording import probe_spans
from ..access import Part, read_floats
from ..quantization import Floats
from ..source_files import Placement, SourceFile
from .tracing import Tracer

#: Channels to try, since the first may have been added or replaced.
MAX_WITNESSES = 3
#: Seconds to search for. Even in a band of 3 Hz they correlate 15 standard errors above chance.
EXCERPT_SECONDS = 60.0
#: Samples of the file that are searched at once.
SEARCH_SAMPLES = 2**18
#: A peak of the correlation is tried from this many standard deviations. Chance reaches about 5.
MIN_PEAK = 6.0
#: Peaks to try before giving up. A periodic signal has one in every block.
MAX_PEAKS = 8


def locate(
    raw: BaseRaw, part: Part, source: SourceFile, guess: float | None, begin: float
) -> Tracer | None:
    """Return a tracer at the position where the file's signals make up the part's samples.

    The guess is tried first. Then the file is searched, from ``begin`` seconds on and round again.
    """
    sfreq = raw.info["sfreq"]
    latest = source.duration - (len(part) - 2) / sfreq
    excerpts = _excerpts(raw, part, source)

    def at_position(position: float) -> Tracer | None:
        tracer = Tracer(raw, part, Placement(source, position))
        # Where every channel is flat, nothing speaks against a guess.
        fits = 0 <= position <= latest and (not excerpts or any(map(tracer.signals_in, excerpts)))
        return tracer if fits else None

    if guess is not None and (tracer := at_position(guess)):
        return tracer
    for channel, (offset, excerpt) in excerpts.items() if latest > 4 / sfreq else ():
        if (signal := source.named_in(raw, channel)[0]) is not None:
            peaks = _peaks(source, signal, excerpt, sfreq, begin)
            for peak, _ in zip(peaks, range(MAX_PEAKS), strict=False):
                if tracer := at_position(max(peak - offset / sfreq, 0.0)):
                    return tracer
    return None


def _excerpts(raw: BaseRaw, part: Part, source: SourceFile) -> dict[int, tuple[int, Floats]]:
    """Return for a few fast channels their liveliest excerpt, and its sample within the part."""

    def rate(channel: int) -> float:
        signal = source.named_in(raw, channel)[0]
        return 0.0 if signal is None else min(source.rates[signal], raw.info["sfreq"])

    length = min(round(EXCERPT_SECONDS * raw.info["sfreq"]), len(part))
    spans = [(start, start + length) for start, _ in probe_spans(len(part), length, 4)]
    types = raw.get_channel_types()
    found: dict[int, tuple[int, Floats]] = {}
    patchy: dict[int, tuple[int, Floats]] = {}
    for at in sorted(range(len(types)), key=lambda at: (types[at] == "stim", -rate(at))):
        pieces = [read_floats(raw, [at], part.start + a, part.start + b)[0] for a, b in spans]
        pieces = [np.where(np.isfinite(piece), piece, 0.0) for piece in pieces]
        activity = np.array([np.median(np.abs(np.diff(p, prepend=p[0]))) for p in pieces])
        # A filter leaves rounding errors on a constant.
        is_live = activity > 1e-12 * max(np.abs(piece).max() for piece in pieces) + 1e-18
        if is_live.any():
            best = int(activity.argmax())
            (found if is_live.all() else patchy)[at] = spans[best][0], pieces[best]
        if len(found) == MAX_WITNESSES:
            break
    return found or dict(list(patchy.items())[:MAX_WITNESSES])


def _peaks(
    source: SourceFile, signal: int, excerpt: Floats, sfreq: float, begin: float
) -> Iterator[float]:
    """Yield the seconds at which a signal of the file resembles the excerpt."""
    rate = source.rates[signal]
    length = round(excerpt.size * rate / sfreq)
    if length < 2:
        return
    # Slopes whiten the signals, and their signs give an artifact no more weight than the rest.
    slopes = np.diff(np.fft.irfft(np.fft.rfft(excerpt), length))
    total = round(source.duration * rate)
    size = 1 << (min(max(SEARCH_SAMPLES, 4 * length), total + length) - 1).bit_length()
    wanted = np.fft.rfft(np.sign(slopes), size).conj()
    firsts = np.arange(0, total, size - length)
    for first in np.roll(firsts, 1 - np.searchsorted(firsts, begin * rate, side="right")).tolist():
        block = np.nan_to_num(source.read({signal: (first, first + size)})[signal].astype(float))
        if block.size >= length:
            match = np.abs(np.fft.irfft(np.fft.rfft(np.sign(np.diff(block)), size) * wanted))
            best = int(match[: block.size - length + 1].argmax())
            if match[best] > MIN_PEAK * np.sqrt(np.mean(match[: block.size] ** 2)):
                yield (first + best) / rate
