"""A night in several files as one recording: parts end to end, and signals side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ..core.errors import FormatError
from .recording import MISSING, Codes, FileStretch, Gap, Picks, Recording, Signal, resolve_picks
from .timebase import CLOCK_RESOLUTION, seconds_between

#: The largest code of the grid onto which parts with different calibrations are brought.
MAX_COMMON_CODE = 2**23


class Member(NamedTuple):
    """One of a night's files."""

    recording: Recording
    #: The night's stored seconds at the file's first sample.
    onset: float


class _Piece(NamedTuple):
    """The samples that one file has of a joined signal."""

    recording: Recording
    position: int
    #: The joined signal's sample at which they begin.
    first: int

    @property
    def signal(self) -> Signal:
        return self.recording.signals[self.position]


class JoinedRecording(Recording):
    """The files of one night. Its gaps are the pauses between the parts, and those within them.

    ``parts`` are in the order of time, each with the files that were recorded side by side. Where a
    file lacks a signal, or starts late, the signal reads as ``MISSING``.
    """

    def __init__(self, parts: Sequence[Sequence[Recording]], *, picks: Picks = None) -> None:
        self.name, self.path, self.edf = parts[0][0].name, None, None
        self._lay_out(parts)
        self.damage = tuple(text for file, _ in self.members for text in file.damage)
        onsets = iter(onset for _, onset in self.members)
        pieces: dict[str, list[_Piece]] = {}
        for part in parts:
            taken: set[str] = set()
            for file, onset in zip(part, onsets, strict=False):
                for position, signal in enumerate(file.signals):
                    name = _unused_name(signal.name, taken)
                    taken.add(name)
                    piece = _Piece(file, position, round(onset * signal.sfreq))
                    pieces.setdefault(name, []).append(piece)
        signals = [_joined_signal(name, same, self.duration) for name, same in pieces.items()]
        picked = resolve_picks(picks, list(pieces), [signal.role for signal in signals])
        self.signals = tuple(signals[position] for position in picked)
        self.skipped = tuple(name for at, name in enumerate(pieces) if at not in picked)
        self._pieces = [pieces[signal.name] for signal in self.signals]

    def _lay_out(self, parts: Sequence[Sequence[Recording]]) -> None:
        """Set each file's onset, and the night's start, duration and gaps."""
        members: list[Member] = []
        gaps: list[Gap] = []
        stored = elapsed = 0.0
        for part in parts:
            starts = [file.start.replace(tzinfo=None) for file in part if file.start]
            if len(starts) < len(part):
                raise FormatError(f"A file that goes with {self.name} has no start time.")
            start = min(starts)
            if not members:
                self.start = start
            assert self.start is not None
            pause = seconds_between(self.start + timedelta(seconds=elapsed), start)
            if pause > CLOCK_RESOLUTION:
                gaps.append(Gap(stored, pause))
                elapsed += pause
            delays = [(later - start).total_seconds() for later in starts]
            members += [Member(f, stored + delay) for f, delay in zip(part, delays, strict=True)]
            # Files side by side have no pauses of their own, or they would not have been joined.
            gaps += [Gap(stored + gap.onset, gap.duration) for gap in part[0].gaps]
            length = max(file.duration + delay for file, delay in zip(part, delays, strict=True))
            stored += length
            elapsed += length + sum(gap.duration for gap in part[0].gaps)
        self.members, self.gaps, self.duration = tuple(members), tuple(gaps), stored

    def file_stretches(self) -> list[FileStretch]:
        """Return each file's stretches on the night's seconds, by the night's channel names."""
        names = {
            (piece.recording, piece.signal.name): signal.name
            for signal, pieces in zip(self.signals, self._pieces, strict=True)
            for piece in pieces
        }
        return [
            replace(
                stretch,
                start=stretch.start + onset,
                stop=stretch.stop + onset,
                sources={
                    names[file, n]: s for n, s in stretch.sources.items() if (file, n) in names
                },
            )
            for file, onset in self.members
            for stretch in file.file_stretches()
        ]

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the codes as int32, and read each file once."""
        codes: dict[int, Codes] = {}
        wanted: dict[Recording, dict[int, tuple[int, int]]] = {}
        targets: dict[tuple[Recording, int], tuple[Codes, Signal]] = {}
        for position, (start, stop) in spans.items():
            stop = min(stop, self.signals[position].n_samples)
            codes[position] = np.full(max(stop - start, 0), MISSING, dtype=np.int32)
            for piece in self._pieces[position]:
                low, high = max(start, piece.first), min(stop, piece.first + piece.signal.n_samples)
                if low < high:
                    span = low - piece.first, high - piece.first
                    wanted.setdefault(piece.recording, {})[piece.position] = span
                    target = codes[position][low - start : high - start]
                    targets[piece.recording, piece.position] = target, self.signals[position]
        for file, own_spans in wanted.items():
            for position, block in file.read(own_spans).items():
                target, joined = targets[file, position]
                target[:] = _recalibrated(block, file.signals[position], joined)
        return codes


def members_of(recording: Recording) -> tuple[Member, ...]:
    """Return the files of a night, which may be just one."""
    return recording.members if isinstance(recording, JoinedRecording) else (Member(recording, 0),)


def _unused_name(name: str, taken: set[str]) -> str:
    """Number a name that an earlier file of the part has too, as each has its checksum."""
    numbered = (f"{name}-{number}" for number in range(1, len(taken) + 1))
    return next(other for other in (name, *numbered) if other not in taken)


def _joined_signal(name: str, pieces: Sequence[_Piece], duration: float) -> Signal:
    """Describe a signal of the night. It keeps its codes if all the parts calibrate it alike."""
    signals = [piece.signal for piece in pieces]
    first = signals[0]
    for piece in pieces:
        if (piece.signal.sfreq, piece.signal.unit) != (first.sfreq, first.unit):
            raise FormatError(
                f"{name} has another rate or unit in {piece.recording.name} than in "
                f"{pieces[0].recording.name}, so they cannot be joined. Name each file by itself."
            )
    joined = replace(
        first,
        name=name,
        n_samples=round(duration * first.sfreq),
        edf_index=None,
        marked_bad=all(signal.marked_bad for signal in signals),
    )
    calibrations = {(signal.gain, signal.offset) for signal in signals}
    if len(calibrations) == 1 or not all(signal.gain for signal in signals):
        return joined
    # On one part's grid, the codes of the others would look rescaled.
    largest = max(
        abs(code * (signal.gain or 0) + signal.offset)
        for signal in signals
        for code in _code_range(signal)
    )
    return replace(
        joined,
        gain=largest / MAX_COMMON_CODE,
        offset=0.0,
        header_range=None,
        stored_limits=(None, None),
        sample_bits=None,
        quantised=False,
    )


def _code_range(signal: Signal) -> tuple[int, int]:
    half = 2 ** min((signal.sample_bits or 32) - 1, 24)  # No code lies beyond 2**24.
    return -half, half


def _recalibrated(codes: Codes, own: Signal, joined: Signal) -> Codes:
    """Return a file's codes as those of the joined signal."""
    if (own.gain, own.offset) == (joined.gain, joined.offset) or not (own.gain and joined.gain):
        return codes
    moved = np.rint((codes * own.gain + own.offset - joined.offset) / joined.gain)
    return np.where(codes == np.int32(MISSING), MISSING, moved).astype(np.int32)
