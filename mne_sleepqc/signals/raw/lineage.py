"""The files behind a Raw's parts, and what its channels have kept of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from mne.io import BaseRaw

from ..recording import Origin, probe_spans
from .access import Part, read_floats
from .edf_matching import PROBE_COUNT, PROBE_SAMPLES, FileComparison
from .quantization import Floats
from .source_files import MneSource, OriginalFile, Placement, open_source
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


class Lineage:
    """Places each part of a Raw in its file, and traces its channels on demand.

    Attributes
    ----------
    placements : list
        For each part, its place; where the samples confirm none, the one that MNE states, or None.
    changed : set of int
        The channels that differ from a file that is not EDF or BDF.
    """

    def __init__(
        self,
        raw: BaseRaw,
        parts: Sequence[Part],
        comparisons: Sequence[FileComparison | None],
        opened_from: Path | None,
    ) -> None:
        self._raw, self._sfreq = raw, float(raw.info["sfreq"])
        self._is_as_read = bool(opened_from) or not (
            raw.preload or any(projector["active"] for projector in raw.info["projs"])
        )
        self.placements: list[Placement | None] = []
        self.changed: set[int] = set()
        self._tracers: list[Tracer | None] = []
        sources: dict[Path | None, OriginalFile | None] = {}
        for part, comparison in zip(parts, comparisons, strict=True):
            if part.path not in sources:
                sources[part.path] = (
                    MneSource(opened_from, raw) if opened_from else open_source(part)
                )
            source = sources[part.path] if len(part) else None
            tracer = self._confirm(part, source, comparison) if source else None
            stated = self._stated_position(part, source) if source else None
            guess = Placement(source, stated) if source and stated is not None else None
            self.placements.append(tracer.placement if tracer else guess)
            self._tracers.append(tracer)

    def origins(self, channels: Sequence[int]) -> dict[int, tuple[Origin, ...]]:
        """Return the origin of each part, for those channels that the files explain throughout."""
        found: dict[int, tuple[Origin, ...]] = dict.fromkeys(channels, ())
        for tracer in self._tracers:
            origins = tracer.origins(list(found)) if tracer and found else {}
            found = {at: (*found[at], origins[at]) for at in found if at in origins}
        return found

    def is_as_exported(self, channel: int) -> bool:
        """Whether a channel is what a recorder's file holds: any that is not EDF, BDF or FIF."""
        return channel not in self.changed and all(
            p and isinstance(p.source, MneSource) and ".fif" not in p.source.path.suffixes
            for p in self.placements
        )

    def sole_signal(self, channel: int) -> int | None:
        """Return the first file's signal from which alone a channel was filtered."""
        signals = self._tracers[0].signals_in(channel) if self._tracers[0] else []
        return signals[0] if len(signals) == 1 else None

    def _stated_position(self, part: Part, source: OriginalFile) -> float | None:
        if not part.start or len(self._raw.filenames) == 1:
            return float(self._raw.first_time + part.start / self._sfreq - source.origin)
        is_whole = abs(len(part) / self._sfreq - source.duration) < 1 / self._sfreq
        return 0.0 if is_whole else None

    def _confirm(
        self, part: Part, source: OriginalFile, comparison: FileComparison | None
    ) -> Tracer | None:
        if comparison and any(match.related for match in comparison.matches.values()):
            return Tracer(self._raw, part, Placement(source, (comparison.first or 0) / self._sfreq))
        stated = self._stated_position(part, source)
        if isinstance(source, MneSource) and source.raw is self._raw:
            return None
        if isinstance(source, MneSource) and stated is not None:
            changed = self._changed_channels(part, source, stated)
            if len(changed) < len(self._raw.ch_names):
                self.changed |= changed
                return Tracer(self._raw, part, Placement(source, stated))
        # Parts are mostly joined in order, so the search begins where the last one did.
        earlier = [p.position for p in self.placements[-1:] if p and p.source is source]
        tracer = locate(self._raw, part, source, stated, max(earlier, default=0.0))
        if isinstance(source, MneSource):
            position = tracer.placement.position if tracer else None
            self.changed |= self._changed_channels(part, source, position)
        return tracer

    def _changed_channels(self, part: Part, source: MneSource, position: float | None) -> set[int]:
        """Return the channels whose probes are not those of their namesakes in the file."""
        raw, changed = self._raw, set(range(len(self._raw.ch_names)))
        if position is None or position < 0 or source.rates[0] != self._sfreq:
            return set() if self._is_as_read else changed
        signals = {at: source.named_in(raw, at)[0] for at in changed}
        same = {at: signal for at, signal in signals.items() if signal is not None}
        first, is_live = round(position * self._sfreq), False
        for start, stop in probe_spans(len(part), PROBE_SAMPLES, PROBE_COUNT):
            if same:
                stored = source.read(dict.fromkeys(same.values(), (first + start, first + stop)))
                rows = read_floats(raw, list(same), part.start + start, part.start + stop)
                equal = {
                    at: row
                    for at, row in zip(same, rows, strict=True)
                    if np.array_equal(row, stored[same[at]], equal_nan=True)
                }
                same = {at: same[at] for at in equal}
                is_live |= any(np.ptp(row) > 0 for row in equal.values())
        # Flat channels are the same anywhere, so they confirm no position.
        return changed - set(same) if is_live else changed


def locate(
    raw: BaseRaw, part: Part, source: OriginalFile, guess: float | None, begin: float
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


def _excerpts(raw: BaseRaw, part: Part, source: OriginalFile) -> dict[int, tuple[int, Floats]]:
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
    source: OriginalFile, signal: int, excerpt: Floats, sfreq: float, begin: float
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
