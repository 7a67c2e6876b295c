"""An MNE Raw as a recording."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from mne.io import BaseRaw
from mne.io.constants import FIFF

from ..edf_recording import describe_signals, read_samples
from ..labels import role_from_label
from ..recording import (
    ELECTRODE_ROLES,
    STEPWISE_ROLES,
    Codes,
    FileStretch,
    Gap,
    Location,
    Origin,
    Picks,
    Recording,
    Role,
    Signal,
    resolve_picks,
)
from ..roles import LabelContext, check_roles, role_in_raw
from .access import (
    FileRun,
    FloatReader,
    MemoryTrack,
    Part,
    find_damage,
    find_lattices,
    fingerprint,
    split_into_parts,
)
from .edf_matching import FileComparison, SignalMatch
from .lineage import Lineage
from .quantization import Lattice
from .timing import raw_timebase

#: The width of the integers in a file of each of MNE's formats.
_INTEGER_FORMATS = {"short": 16, "int": 32}
#: A thousandth of the step of any 32-bit converter.
MIN_STEP_MICROVOLTS = 1e-7


class RawRecording(Recording):
    """The channels of a Raw: from their EDF or BDF file while they match it, else from memory."""

    def __init__(
        self,
        raw: object,
        *,
        path: Path | None = None,
        picks: Picks = None,
        roles: Mapping[str, str] | None = None,
        n_threads: int = 1,
    ) -> None:
        if not isinstance(raw, BaseRaw):
            raise TypeError(
                f"Give the path of a recording or an MNE Raw, not {type(raw).__name__}."
            )
        _require_files(raw)
        self._raw, self._types = raw, raw.get_channel_types() if raw.ch_names else []
        self._roles = check_roles(roles, raw.ch_names)
        self._context = LabelContext(raw.ch_names)
        self._parts = split_into_parts(raw)
        self.damage = find_damage(self._parts)
        self._floats = FloatReader(raw)
        first_file = self._parts[0].edf
        self._stored = describe_signals(first_file) if first_file else {}
        # MNE types nearly every signal of a file as EEG, so there a type is picked by the role.
        by_role = _picks_a_type(picks, raw.ch_names) and "eeg" in self._types
        self._channels = resolve_picks(None if by_role else picks, raw.ch_names, self._types)
        self.in_memory = bool(raw.preload)
        self._fingerprint = fingerprint(raw, with_samples=self.in_memory)
        self._comparisons = [
            FileComparison(raw, self._channels, part, part.edf, n_threads) if part.edf else None
            for part in self._parts
        ]
        self._lineage = Lineage(raw, self._parts, self._comparisons, path)
        self._runs = {at: runs for at in self._channels if (runs := self._find_runs(at))}
        known = {at: self._known_lattices(at) for at in self._channels if at not in self._runs}
        self._tracks = find_lattices(self._floats, self._parts, known, n_threads)
        self._probes = cache(lambda: self._floats.probes(list(known), Part(0, int(raw.n_times))))

        source = path or raw.filenames[0]
        self.name = Path(source).name if source else type(raw).__name__
        self.path, self.edf = path, None
        self.signals = tuple(self._describe(at) for at in self._channels)
        if by_role:
            self._pick_by_role(picks)
        picked = {signal.name for signal in self.signals}
        self.skipped = tuple(name for name in raw.ch_names if name not in picked)
        self.duration = float(raw.n_times / raw.info["sfreq"])
        self.first_time = float(raw.first_time)
        self.timebase = raw_timebase(raw, self._parts, self._lineage.placements)
        self.gaps = tuple(Gap(*pause) for pause in self.timebase.pauses)
        self.start = self.timebase.start
        del self._probes
        self.processed = self._find_processed()

    def _pick_by_role(self, picks: Picks) -> None:
        kinds = [
            s.role if t == "eeg" else t for s, t in zip(self.signals, self._types, strict=True)
        ]
        try:
            self._channels = resolve_picks(picks, self._raw.ch_names, kinds)
        except ValueError:  # No channel has that role, so the type is meant.
            self._channels = resolve_picks(picks, self._raw.ch_names, self._types)
        self.signals = tuple(self.signals[at] for at in self._channels)

    def _matches(self, at: int) -> list[SignalMatch | None]:
        return [found.matches.get(at) if found else None for found in self._comparisons]

    def _find_runs(self, at: int) -> list[FileRun] | None:
        """Return where a channel lies in its files, if all of it does and at one rate."""
        runs, ratios = [], set()
        for part, comparison in zip(self._parts, self._comparisons, strict=True):
            match = comparison.matches.get(at) if comparison else None
            if not (part.edf and comparison and match and match.intact):
                return None
            size = match.field.samples_per_record
            ratio = size / round(part.edf.record_seconds * self._raw.info["sfreq"])
            start, stop = round(part.start * ratio), round(part.stop * ratio)
            latest = size * part.edf.n_records - (stop - start)
            first = min(round((comparison.first or 0) * ratio), latest)
            runs.append(FileRun(start, stop, part.edf, match.field.index, first))
            ratios.add((ratio, part.edf.sample_bytes))
        return runs if len(ratios) == 1 else None

    def _known_lattices(self, at: int) -> list[Lattice | None]:
        channel = self._raw.info["chs"][at]
        stated = None
        if self._raw.orig_format in _INTEGER_FORMATS and channel["cal"] * channel["range"] != 1:
            stated = Lattice(abs(channel["cal"] * channel["range"]) or 1.0, 0.0, 2.0**-22)
        return [match.lattice if match else stated for match in self._matches(at)]

    def _role(self, at: int, stored: Signal | None) -> Role:
        name = self._raw.ch_names[at]
        if name in self._roles:
            return self._roles[name]
        if not stored and self._stored and not role_from_label(name):
            sole = self._lineage.sole_signal(at)  # Renamed and filtered.
            stored = None if sole is None else list(self._stored.values())[sole]
        # A new name that says what the channel is counts for more than the old one.
        if stored and not stored.name.endswith(name.strip("\0 ")) and role_from_label(name):
            stored = None
        row = list(self._tracks).index(at) if at in self._tracks else None
        return role_in_raw(
            name,
            self._types[at],
            stored=stored.role if stored else None,
            sample=lambda: [] if row is None else [probe[row] for probe in self._probes()],
            context=self._context,
        )

    def _describe(self, at: int) -> Signal:
        raw, matches = self._raw, self._matches(at)
        stored = self._stored[matches[0].field.index] if matches[0] else None
        name, role = raw.ch_names[at], self._role(at, stored)
        if stored and at in self._runs:
            signal = replace(stored, name=name, role=role, n_samples=self._runs[at][-1].stop)
            signal = _shared_by(signal, matches)
        else:
            signal = Signal(name, float(raw.info["sfreq"]), int(raw.n_times), role)
            signal = self._calibrated(signal, self._tracks[at], stored, matches)
        return replace(signal, marked_bad=name in raw.info["bads"])

    def _calibrated(
        self,
        signal: Signal,
        track: MemoryTrack,
        stored: Signal | None,
        matches: Sequence[SignalMatch | None],
    ) -> Signal:
        """Add what is known of a channel that is judged from memory."""
        # MNE holds these in volts, and people read them in microvolts.
        unit, scale = ("uV", 1e-6) if signal.role in ELECTRODE_ROLES else ("", 1.0)
        if stored and (match := matches[0]):
            if match.related and track.lattices[0] == match.lattice:  # Edited here and there.
                edited = replace(stored, name=signal.name, role=signal.role, edf_index=None)
                edited = replace(edited, sfreq=signal.sfreq, n_samples=signal.n_samples)
                return _shared_by(edited, matches)
            unit, scale = stored.unit, match.scale
        lattice = track.lattice
        is_unknown = lattice is None or (track.is_flat and lattice.step == 1.0)
        is_short = self._raw.orig_format == "short" and track.dtype == np.int16
        return replace(
            signal,
            unit=unit,
            gain=None if lattice is None or is_unknown else lattice.step / scale,
            offset=lattice.origin / scale if lattice else 0.0,
            sample_bits=16 if is_short and track.lattices[0].quantised else None,
            prefilter=self._filter_settings(stored),
            quantised=track.lattices[0].quantised,
        )

    def _filter_settings(self, stored: Signal | None) -> str:
        """Return the header's filters, if there is one, and those that were applied since."""
        info = self._raw.info
        # MNE gives all channels the narrowest of a header's filters, be it another signal's.
        header = " ".join(signal.prefilter for signal in self._stored.values()) if stored else ""
        unfiltered = 0.0, info["sfreq"] / 2
        settings = [stored.prefilter if stored else ""]
        for name, corner in (("HP", info["highpass"]), ("LP", info["lowpass"])):
            stated = map(float, re.findall(rf"{name}:\s*(\d*\.?\d+)", header, re.IGNORECASE))
            if not any(math.isclose(corner or 0, c, rel_tol=1e-3) for c in (*unfiltered, *stated)):
                settings.append(f"{name}:{corner:g}Hz")
        return " ".join(settings).strip()

    def _find_processed(self) -> frozenset[int]:
        """Return the signals that lost their codes, but not floats that never had any."""
        raw = self._raw
        mixed = raw.info["custom_ref_applied"] or any(p["active"] for p in raw.info["projs"])
        from_codes = raw.orig_format in _INTEGER_FORMATS or (
            raw.filenames[0]
            and any(s.quantised and s.role not in STEPWISE_ROLES for s in self.signals)
        )
        return frozenset(
            position
            for position, (at, signal) in enumerate(zip(self._channels, self.signals, strict=True))
            if at in self._tracks
            and not self._tracks[at].is_flat
            and (
                (mixed and self._types[at] == "eeg" and not signal.header_range)
                or raw.info["chs"][at]["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR
                or (
                    (not signal.quantised or _is_rounding_noise(signal))
                    and not self._lineage.is_as_exported(at)
                    and (from_codes or signal.prefilter or at in self._lineage.changed)
                )
            )
        )

    def trace(self, positions: Sequence[int]) -> dict[int, tuple[Origin, ...]]:
        """Return what the channels that no longer match their files are made of."""
        is_edf = any(part.edf for part in self._parts)
        wanted = {
            at: position
            for position in positions
            if (at := self._channels[position]) in self._tracks
            and (is_edf or at in self._lineage.changed)
        }
        found = {wanted[at]: origins for at, origins in self._lineage.origins(list(wanted)).items()}
        return {at: origins for at, origins in found.items() if not self._has_codes(at, origins)}

    def _has_codes(self, position: int, origins: Sequence[Origin]) -> bool:
        """Whether a channel is one signal at its own rate, and only edited in places."""
        signal = self.signals[position]
        is_edited = bool(signal.header_range) or any(origin.differing for origin in origins)
        return (
            signal.quantised
            and is_edited
            and all(
                placement
                and [placement.source.rates[at] for at in origin.fractions] == [signal.sfreq]
                for origin, placement in zip(origins, self._lineage.placements, strict=True)
            )
        )

    def location(self, position: int) -> Location | None:
        """Return the place of a channel that one file still holds."""
        runs = self._runs.get(self._channels[position], [])
        return Location(runs[0].edf, runs[0].index, runs[0].first) if len(runs) == 1 else None

    def file_stretches(self) -> list[FileStretch]:
        """Return the place of each part that has a file within reach."""
        raw, stretches = self._raw, []
        for part, placement in zip(self._parts, self._lineage.placements, strict=True):
            if placement:
                file, position = placement
                named = {raw.ch_names[at]: file.named_in(raw, at) for at in self._channels}
                sources = {
                    name: tuple(x for x in of if x is not None) for name, of in named.items()
                }
                start, stop = part.start / raw.info["sfreq"], part.stop / raw.info["sfreq"]
                names = tuple(file.names)
                stretches.append(FileStretch(start, stop, file.path, position, names, sources))
        return stretches

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the codes, from the files where they are still there."""
        wanted = {self._channels[position]: span for position, span in spans.items()}
        codes = self._read_files({at: s for at, s in wanted.items() if at in self._runs})
        codes |= self._read_memory({at: s for at, s in wanted.items() if at in self._tracks})
        return {position: codes[self._channels[position]] for position in spans}

    def _read_files(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        pieces: dict[int, list[Codes]] = {at: [] for at in spans}
        for number in range(len(self._parts) if spans else 0):
            runs = {at: self._runs[at][number] for at in spans}
            inside = {at: _within_file(run, *spans[at]) for at, run in runs.items()}
            # Copies of a channel share a signal, but need not be asked for the same span.
            while inside:
                turn = {runs[at].index: at for at in inside}
                edf = runs[next(iter(inside))].edf
                blocks = read_samples(edf, {index: inside.pop(at) for index, at in turn.items()})
                for index, at in turn.items():
                    pieces[at].append(blocks[index])
        return {at: p[0] if len(p) == 1 else np.concatenate(p) for at, p in pieces.items()}

    def _read_memory(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        if not spans:
            return {}
        # A report reads again when it draws, perhaps long after the check.
        if fingerprint(self._raw, with_samples=self.in_memory) != self._fingerprint:
            raise ValueError(f"{self.name} has changed since it was checked. Check it again.")
        start = min(span[0] for span in spans.values())
        stop = min(max(span[1] for span in spans.values()), int(self._raw.n_times))
        codes = {at: np.empty(max(stop - start, 0), self._tracks[at].dtype) for at in spans}
        for number, part in enumerate(self._parts):
            blocks = self._floats.blocks(list(spans), max(start, part.start), min(stop, part.stop))
            for first, block in blocks:
                for at, floats in zip(spans, block, strict=True):
                    out = codes[at][first - start :][: floats.size]
                    self._tracks[at].lattices[number].codes(floats, out)
        return {at: codes[at][a - start : b - start] for at, (a, b) in spans.items()}


def _within_file(run: FileRun, start: int, stop: int) -> tuple[int, int]:
    start, stop = (min(max(at, run.start), run.stop) - run.start for at in (start, stop))
    return run.first + start, run.first + stop


def _shared_by(signal: Signal, matches: Sequence[SignalMatch | None]) -> Signal:
    """Keep of the first file's header only what holds for all the files."""
    fields = [match and match.field for match in matches]
    if len({field and (field.gain, field.offset, field.unit) for field in fields}) > 1:
        signal = replace(signal, gain=None, offset=0.0)
    if len({field and (field.digital_range, field.stored_limits) for field in fields}) > 1:
        signal = replace(signal, header_range=None, stored_limits=(None, None))
    return signal


def _require_files(raw: BaseRaw) -> None:
    for name in () if raw.preload else raw.filenames:
        if name and not Path(name).exists():
            raise FileNotFoundError(
                f"{name} was moved or deleted before this Raw loaded it. Read it again from where "
                "it is now."
            )


def _is_rounding_noise(signal: Signal) -> bool:
    """Whether the steps are those of the floats, which is what a filter leaves of a dead lead."""
    return signal.unit == "uV" and 0 < abs(signal.gain or 0) < MIN_STEP_MICROVOLTS


def _picks_a_type(picks: Picks, names: Sequence[str]) -> bool:
    listed = [picks] if isinstance(picks, str) else picks if isinstance(picks, list | tuple) else []
    return any(isinstance(p, str) and p != "all" and p not in names for p in listed)
