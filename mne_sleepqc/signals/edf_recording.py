"""An EDF or BDF file as a recording."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from ..edf import EdfFile
from .recording import Codes, Gap, Location, Picks, Recording, Signal, probe_spans, resolve_picks
from .roles import LabelContext, check_roles, is_counter, role_in_file

#: Seconds in each stretch that tells an unknown channel's role: several breaths or beats.
PROBE_SECONDS = 10.0


def read_samples(edf: EdfFile, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
    """Return samples by header position, reading the records that hold them once."""
    if not spans:
        return {}
    sizes = {index: edf.signals[index].samples_per_record for index in spans}
    wanted = [(*span, sizes[index]) for index, span in spans.items() if span[1] > span[0]]
    first = min((start // size for start, _, size in wanted), default=0)
    last = max((-(-stop // size) for _, stop, size in wanted), default=0)
    blocks = edf.read(list(spans), first, last)
    return {
        index: block[max(start - first * sizes[index], 0) :][: stop - start]
        for (index, (start, stop)), block in zip(spans.items(), blocks, strict=True)
    }


def describe_signals(edf: EdfFile) -> dict[int, Signal]:
    """Return the signals that have samples, each with its role, by header position."""
    indices = [f.index for f in edf.signals if f.samples_per_record and not f.is_annotation]
    context = LabelContext([edf.signals[index].label for index in indices])

    @cache
    def probes() -> list[dict[int, Codes]]:
        length = max(round(PROBE_SECONDS / edf.record_seconds), 1)
        spans = probe_spans(edf.n_records, length)
        return [dict(zip(indices, edf.read(indices, *span), strict=True)) for span in spans]

    @cache
    def has_counter() -> bool:
        return any(is_counter([probe[index] for probe in probes()]) for index in indices)

    def describe(index: int) -> Signal:
        field = edf.signals[index]
        sfreq = field.samples_per_record / edf.record_seconds
        role = role_in_file(
            field.label,
            transducer=field.transducer,
            unit=field.unit,
            gain=field.gain,
            sfreq=sfreq,
            sample=lambda: [probe[index] for probe in probes()],
            has_counter=has_counter,
            context=context,
        )
        return Signal(
            name=field.name,
            sfreq=sfreq,
            n_samples=field.samples_per_record * edf.n_records,
            role=role,
            unit=field.unit,
            gain=field.gain,
            offset=field.offset,
            edf_index=index,
            header_range=field.digital_range,
            stored_limits=field.stored_limits,
            sample_bits=8 * edf.sample_bytes,
            prefilter=field.prefilter,
        )

    return {index: describe(index) for index in indices}


class EdfRecording(Recording):
    """The signals of an EDF or BDF file, read as they are stored."""

    edf: EdfFile

    def __init__(
        self, edf: EdfFile, *, picks: Picks = None, roles: Mapping[str, str] | None = None
    ) -> None:
        described = describe_signals(edf)
        signals = list(described.values())
        names = [signal.name for signal in signals]
        chosen = check_roles(roles, names)
        signals = [replace(signal, role=chosen.get(signal.name, signal.role)) for signal in signals]
        picked = resolve_picks(picks, names, [signal.role for signal in signals])
        self.name = edf.path.name
        self.path = edf.path
        self.edf = edf
        self.signals = tuple(signals[position] for position in picked)
        self.skipped = tuple(name for at, name in enumerate(names) if at not in picked)
        self.duration = edf.n_records * edf.record_seconds
        self.gaps = tuple(Gap(*gap) for gap in edf.gaps())
        self.start = edf.start
        stored = list(described)
        self._indices = [stored[position] for position in picked]

    def location(self, position: int) -> Location:
        """Return the signal's place in the header."""
        return Location(self.edf, self._indices[position])

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the file's own codes."""
        blocks = read_samples(self.edf, {self._indices[at]: span for at, span in spans.items()})
        return {position: blocks[self._indices[position]] for position in spans}
