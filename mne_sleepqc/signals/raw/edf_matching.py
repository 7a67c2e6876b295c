"""Find out which channels of a Raw still hold what its EDF or BDF file holds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mne.io import BaseRaw, read_raw_bdf, read_raw_edf

from ...core.threads import map_in_order
from ...edf import EdfFile, EdfSignal
from ...kernels.codes import match_codes
from ..recording import Codes, probe_spans
from .access import BLOCK_SAMPLES, Part, read_floats
from .quantization import Floats, Lattice

#: An unloaded Raw cannot be edited, only projected, so a few short stretches settle it.
PROBE_COUNT = 5
PROBE_SAMPLES = 256
#: In codes. A header repaired since the Raw was read moves a sample by up to 0.1.
TOLERANCE = 0.2
#: Where MNE's samples meet the file's less often than this, an edit could fall between them.
LONGEST_UNCHECKED_SECONDS = 0.25
#: So many samples of a live channel occur only once in a file.
FINGERPRINT_SAMPLES = 64
#: MNE keeps this many bits of a trigger channel.
_TRIGGER_MASK = 2**17 - 1
#: What MNE multiplies by, for a unit that it knows; it takes any other for volts.
_MNE_SCALES = {"uV": 1e-6, "mV": 1e-3}


@dataclass(frozen=True)
class SignalMatch:
    """The signal of a file that a channel came from."""

    field: EdfSignal
    #: Volts, or whatever the Raw holds, per unit of the file.
    scale: float
    #: Whether some of the channel, and whether all of it, still is that signal.
    related: bool = False
    intact: bool = False

    @classmethod
    def as_read(cls, field: EdfSignal) -> SignalMatch:
        """Return a signal in the unit that MNE gives it, not yet compared with any samples."""
        return cls(field, _MNE_SCALES.get(field.unit, 1.0))

    @property
    def lattice(self) -> Lattice:
        """The floats that MNE makes of the codes. It takes an empty range for a range of 1."""
        low, high = self.field.digital_range or (0, 1)
        bottom, top = self.field.physical_range or (0, 1)
        gain = (top - bottom or 1) / (high - low or 1)
        return Lattice(gain * self.scale, (bottom - low * gain) * self.scale)


@dataclass(frozen=True)
class _Block:
    """The same time in the Raw and in the file."""

    #: Position in the file of the first float, counted at the Raw's rate.
    position: int
    floats: dict[int, Floats]
    #: Whole records, by header position.
    codes: dict[int, Codes]


def _varies(floats: Floats, match: SignalMatch) -> bool:
    """Whether the samples move by a code. What a filter leaves of a flat stretch does not."""
    return bool(floats.max() > floats.min() + 2 * TOLERANCE * abs(match.lattice.step))


class FileComparison:
    """Compares one part of a Raw with the file that it names.

    Attributes
    ----------
    first : int or None
        Where in the file the part starts, at the Raw's rate; None if that is unknown.
    matches : dict
        The signal behind each channel that has one, by the channel's position.
    """

    def __init__(
        self, raw: BaseRaw, channels: Sequence[int], part: Part, edf: EdfFile, n_threads: int = 1
    ) -> None:
        self._raw, self._channels, self._part, self._edf = raw, channels, part, edf
        self._types = raw.get_channel_types()
        per_record = raw.info["sfreq"] * edf.record_seconds
        self._per_record = round(per_record)
        self._total = self._per_record * edf.n_records
        self._fields = [f for f in edf.signals if f.samples_per_record and not f.is_annotation]
        self._namesakes = self._find_namesakes()
        self.matches = dict(self._namesakes)
        self.first: int | None = None if part.start else int(raw.first_samp)
        if self._per_record and math.isclose(per_record, self._per_record):
            self._locate()
            if self.first is not None and self.first + len(part) <= self._total:
                if raw.preload:
                    self._compare_everything(self.first, n_threads)
                self._compare_with_second_read(self.first)

    def _find_namesakes(self) -> dict[int, SignalMatch]:
        # With infer_types, MNE drops the first word of a label.
        named = {field.name.partition(" ")[2]: field for field in self._fields}
        named |= {field.name: field for field in self._fields}
        found = {at: named.get(self._raw.ch_names[at].strip("\0 ")) for at in self._channels}
        return {at: SignalMatch.as_read(f) for at, f in found.items() if f}

    def _locate(self) -> None:
        for first in self._possible_starts():
            if not 0 <= first <= self._total - len(self._part):
                continue
            indices = [field.index for field in self._fields]
            probes = [self._block(self._channels, indices, first, *s) for s in self._probes(first)]
            found = {at: match for at in self._channels if (match := self._identify(at, probes))}
            # Flat stretches match anywhere, so they confirm no guess.
            certain = first == self.first or len(self._part) == self._total
            live = any(_varies(p.floats[at], match) for at, match in found.items() for p in probes)
            if live or (found and certain):
                self.first = first
                self.matches |= found
                return

    def _possible_starts(self) -> Iterator[int]:
        yield self.first or 0
        # MNE does not tell where a later part was cropped, so look for its samples in the file.
        for at, match in self._namesakes.items():
            if match.field.samples_per_record != self._per_record:
                continue
            for start, stop in probe_spans(len(self._part), FINGERPRINT_SAMPLES, PROBE_COUNT):
                start, stop = self._part.start + start, self._part.start + stop
                values = read_floats(self._raw, [at], start, stop)[0]
                if np.isfinite(values).all() and np.unique(values).size > values.size // 8:
                    if match.lattice.holds(values).all():
                        for position in self._search(match, values):
                            yield position - (start - self._part.start)
                    return

    def _search(self, match: SignalMatch, values: Floats) -> Iterator[int]:
        """Yield the first place in the file that has these samples."""
        wanted = np.empty(values.size, dtype=np.int32)
        match.lattice.codes(values, wanted)
        length = BLOCK_SAMPLES // self._per_record + 1
        overlap = values.size // self._per_record + 1
        for record in range(0, self._edf.n_records, length):
            (codes,) = self._edf.read([match.field.index], record, record + length + overlap)
            byte = codes.astype(np.int32).tobytes().find(wanted.tobytes())
            if byte >= 0:
                yield record * self._per_record + byte // wanted.itemsize
                return

    def _probes(self, first: int) -> list[tuple[int, int]]:
        """Return spans of whole records, which alone an unloaded Raw upsamples in step."""
        size, part = self._per_record, self._part
        start = part.start + -first % size
        records = max(part.stop - start, 0) // size
        spans = probe_spans(records, -(-PROBE_SAMPLES // size), PROBE_COUNT)
        return [(start + a * size, start + b * size) for a, b in spans] or [(part.start, part.stop)]

    def _block(
        self, channels: Sequence[int], indices: Sequence[int], first: int, start: int, stop: int
    ) -> _Block:
        position = first + start - self._part.start
        records = position // self._per_record, -(-(position + stop - start) // self._per_record)
        return _Block(
            position,
            dict(zip(channels, read_floats(self._raw, channels, start, stop), strict=True)),
            dict(zip(indices, self._edf.read(indices, *records), strict=True)),
        )

    def _identify(self, at: int, probes: Sequence[_Block]) -> SignalMatch | None:
        """Return the signal that agrees with a channel in the most probes."""
        namesake = [self._namesakes[at].field] if at in self._namesakes else []
        # MNE numbers the channels as it reads them, which survives picking and renaming.
        number = self._raw.info["chs"][at]["scanno"]
        likely = namesake + self._fields[number - 1 : number]
        is_constant = all(probe.floats[at].min() == probe.floats[at].max() for probe in probes)
        others = [] if is_constant or namesake else self._fields
        best, best_count = None, 0
        for field in (*likely, *others):
            if field.samples_per_record > self._per_record:
                continue
            as_read = SignalMatch.as_read(field).scale
            for scale in dict.fromkeys((as_read, 1.0, 1e-3, 1e-6)):
                match = SignalMatch(field, scale, related=True)
                agreed = [self._agrees(at, match, probe) for probe in probes]
                if not any(agreed):
                    continue
                live = [_varies(probe.floats[at], match) for probe in probes]
                # On a coarse enough scale, any signal agrees with a flat one.
                is_flat = likely[:1] == [field] and (is_constant or scale == as_read)
                if all(agreed) and (any(live) or is_flat):
                    return replace(match, intact=True)
                count = sum(a and b for a, b in zip(agreed, live, strict=True))
                if count > best_count:
                    best, best_count = match, count
        return best

    def _agrees(self, at: int, match: SignalMatch, block: _Block) -> bool:
        """Compare at the instants that both rates sample, which upsampling leaves as they were."""
        shared = math.gcd(self._per_record, match.field.samples_per_record)
        raw_stride, stride = self._per_record // shared, match.field.samples_per_record // shared
        into_record = block.position % self._per_record
        skip = -into_record % raw_stride
        floats = block.floats[at][skip::raw_stride]
        codes = block.codes[match.field.index][
            (into_record + skip) // raw_stride * stride :: stride
        ]
        codes = codes[: floats.size]
        if not floats.size:
            return len(self._part) > block.floats[at].size
        lattice = match.lattice
        if self._types[at] == "stim":
            physical = codes * lattice.step + lattice.origin
            triggers = codes if self._edf.sample_bytes == 3 else physical
            if np.array_equal(triggers.astype(np.int64) & _TRIGGER_MASK, floats):
                return True
        allowed = TOLERANCE * abs(lattice.step)
        return match_codes(floats, codes, lattice.origin, lattice.step, allowed)

    def _is_band_limited(self, match: SignalMatch, floats: Floats) -> bool:
        """Whether upsampling could have given these samples; an edit leaves a jump."""
        size = match.field.samples_per_record
        if self._edf.record_seconds / math.gcd(self._per_record, size) <= LONGEST_UNCHECKED_SECONDS:
            return True
        # Bernstein's inequality bounds each difference of a signal by its bandwidth and its peak.
        bound = (math.pi * size / self._per_record) ** 4 * 2 ** (8 * self._edf.sample_bytes + 1)
        with np.errstate(invalid="ignore", over="ignore"):
            roughest = np.abs(np.diff(floats, 4)).max(initial=0.0)
        return bool(roughest <= (bound + TOLERANCE) * abs(match.lattice.step))

    def _compare_everything(self, first: int, n_threads: int) -> None:
        intact = {at: match for at, match in self.matches.items() if match.intact}
        length = max(BLOCK_SAMPLES // max(len(intact), 1), 1)
        edited: set[int] = set()

        def compare(start: int) -> list[int]:
            # Another thread may add to ``edited`` meanwhile, which only costs a needless look.
            if not (left := [at for at in intact if at not in edited]):
                return []
            indices = sorted({intact[at].field.index for at in left})
            block = self._block(left, indices, first, start, min(start + length, self._part.stop))
            return [at for at in left if not self._is_unedited(at, intact[at], block)]

        starts = range(self._part.start, self._part.stop, length)
        for found in map_in_order(compare, starts, n_threads):
            edited.update(found)
        self.matches |= {at: replace(intact[at], intact=False) for at in edited}

    def _is_unedited(self, at: int, match: SignalMatch, block: _Block) -> bool:
        smooth = self._types[at] == "stim" or self._is_band_limited(match, block.floats[at])
        return smooth and self._agrees(at, match, block)

    def _compare_with_second_read(self, first: int) -> None:
        """Recognise slow channels that were cropped before loading, which MNE reads out of step."""
        if len(self._part) == self._total:
            return
        usable = [field for field in self._fields if field.samples_per_record <= self._per_record]
        slow = {
            field.name: field for field in usable if field.samples_per_record < self._per_record
        }
        numbered = {
            at: self._fields[number - 1]
            for at in self._channels
            if 0 < (number := self._raw.info["chs"][at]["scanno"]) <= len(self._fields)
        }
        doubtful = numbered | {at: match.field for at, match in self.matches.items()}
        doubtful = {
            at: field
            for at, field in doubtful.items()
            if field.name in slow and not (at in self.matches and self.matches[at].intact)
        }
        if not doubtful or not (second := self._read_again(usable)):
            return
        for at, field in doubtful.items():
            if field.name not in second.ch_names:
                continue
            position = second.ch_names.index(field.name)
            (expected,) = read_floats(second, [position], first, first + len(self._part))
            (found,) = read_floats(self._raw, [at], self._part.start, self._part.stop)
            if np.array_equal(found, expected):
                scale = _MNE_SCALES.get(field.unit, 1.0)
                self.matches[at] = SignalMatch(field, scale, related=True, intact=True)

    def _read_again(self, fields: Sequence[EdfSignal]) -> BaseRaw | None:
        reader = read_raw_bdf if self._edf.sample_bytes == 3 else read_raw_edf
        try:
            second = reader(
                self._edf.path,
                include=[field.name for field in fields],
                exclude_after_unique=True,
                encoding="latin-1",
                verbose="error",
            )
        except (ValueError, RuntimeError, OSError):
            return None
        return second if second.n_times == self._total else None
