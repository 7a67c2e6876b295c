"""All detectors on one channel, from its survey to its result."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..signals.recording import STEPWISE_ROLES, Recording
from .channel_data import KINDS, Kind, Rail, Segment
from .core.blocks import Block, Excerpts
from .core.first_pass import Survey
from .core.histogram_ops import without
from .core.intervals import NO_SPANS, Spans, join, merge, runs_of_positions, split, subtract
from .core.window_extrema import Cells
from .flat.detector import GroundDetector
from .options import Limit
from .rescaling import localization as rescaling
from .rescaling.code_spacing import find_lattice, find_missing_codes
from .saturation import candidates as lobes
from .saturation import wraparound as wraps
from .saturation.always_saturated import stuck_rail
from .saturation.limits import Verdict, find_rail, is_refuted
from .saturation.tail_samples import MAX_TAIL_SAMPLES, Tail, TailCollector, spans_beyond

#: Runs closer than this are one event: a signal at a rail dips below it between samples.
MERGE_SECONDS = 0.1
#: Clips that come faster than any heartbeat all night, and number more than this, are one fault:
#: they merge across a second, since MNE takes minutes to set so many annotations.
CROWDED_PER_SECOND, CROWDED_COUNT = 2, 10_000
SIGNS = (-1, 1)


class Examination:
    """The state of one channel between the passes over the recording."""

    def __init__(
        self,
        recording: Recording,
        index: int,
        survey: Survey,
        overrides: tuple[Limit, Limit],
        durations: Mapping[Kind, float],
    ) -> None:
        self._signal = signal = recording.signals[index]
        self._survey, self._overrides, self._durations = survey, overrides, durations
        self._read = Excerpts(recording, index)
        self._cuts = [round(gap.onset * signal.sfreq) for gap in recording.gaps]
        self._within = math.ceil(round(MERGE_SECONDS * signal.sfreq, 6)) - 1
        self.analog = signal.role not in STEPWISE_ROLES
        self.rails: list[Rail | None] = [None, None]
        self.missing_codes: tuple[int, ...] = ()
        self._spans: dict[Kind, list[Spans]] = {kind: [] for kind in KINDS}
        #: Sign and outward limit of the rails whose samples a further pass must find.
        self.unmarked: list[tuple[int, int]] = []

        self._lattice = find_lattice(survey.histogram) if signal.quantised else None
        self.step = self._lattice.step if self._lattice else None
        step = self.step or 1.0
        sides = [
            lobes.find_suspects(survey, signal, sign, step)
            for sign, override in zip(SIGNS, overrides, strict=True)
            if self.analog and override == "auto"
        ]
        self._tails = {side.sign: TailCollector(side) for side in sides if side}
        self._ground = GroundDetector(signal, survey.activity, step, durations["grounded"])
        free = overrides == ("auto", "auto")
        self._range = wraps.find_range(survey, signal, step) if free else None
        self._jumps: dict[int, np.ndarray] = {}

    @property
    def tail_samples(self) -> int:
        """Samples that ``look`` will hold on to."""
        return sum(min(tail.side.n_samples, MAX_TAIL_SAMPLES) for tail in self._tails.values())

    def look(self, block: Block) -> None:
        """Gather the evidence in one block. Blocks may come in any order, from any thread."""
        cells = Cells(block, self._signal.sfreq)
        for tail in self._tails.values():
            tail.look(cells)
        self._ground.look(cells)
        if self._range:
            self._jumps[block.start] = wraps.find_jumps(cells, self._range)

    def judge_rails(self) -> None:
        """Settle the rails, and mark the overflow that the gathered tails hold in full."""
        tails = {sign: collector.finish() for sign, collector in self._tails.items()}
        found = self._verdicts(tails)
        if self._range and len(wrapped := self._wrapped(found, self._range)):
            self._spans["overflow"].append(wrapped)
            if self._survey.minimum < self._range.lowest:
                self.unmarked.append((-1, 1 - self._range.lowest))
            if self._survey.maximum > self._range.highest:
                self.unmarked.append((1, self._range.highest + 1))
            found = [None, None]
        for side, sign in enumerate(SIGNS):
            self.rails[side] = rail = self._choose(side, sign, found[side])
            if rail is None:
                continue
            limit, tail = sign * rail.limit, tails.get(sign)
            if tail and tail.complete and limit >= self._tails[sign].side.threshold:
                beyond = tail.positions[tail.values >= limit]
                self._spans["overflow"].append(runs_of_positions(beyond, self._within))
            elif limit <= max(sign * self._survey.minimum, sign * self._survey.maximum):
                self.unmarked.append((sign, limit))

    def _wrapped(self, found: list[Verdict | None], filled: wraps.Range) -> Spans:
        """A converter either clips or wraps, and one that clips may jump from rail to rail."""
        # A stray code that recurs looks like a rail.
        ends = zip(found, (-filled.lowest, filled.highest), strict=True)
        rails = [verdict for verdict, end in ends if verdict and verdict.limit <= end]
        clips = len(rails) == 2 or any(not rail.diffuse for rail in rails)
        if clips or not self._jumps:
            return NO_SPANS
        jumps = np.concatenate([self._jumps[start] for start in sorted(self._jumps)])
        jumps = jumps[~np.isin(jumps[:, 0], self._cuts)]
        return wraps.wrapped_spans(jumps, filled, self._signal)

    def _verdicts(self, tails: dict[int, Tail]) -> list[Verdict | None]:
        if not self.analog:
            return [None, None]
        stuck = [stuck_rail(self._survey, self._signal, sign) for sign in SIGNS]
        if any(stuck):
            return stuck
        found = {
            sign: find_rail(self._tails[sign].side, tail, self._signal, self._survey.activity)
            for sign, tail in tails.items()
        }
        low, high = (found.get(sign) for sign in SIGNS)
        if low and high:
            return [low, high]
        return [None if verdict and verdict.doubtful else verdict for verdict in (low, high)]

    def _choose(self, side: int, sign: int, found: Verdict | None) -> Rail | None:
        """Prefer the caller's limit, then the whole night's in the header, then this data's."""
        override, stored = self._overrides[side], self._signal.stored_limits[side]
        if override != "auto":
            return (
                None
                if override is None
                else Rail(override, False, self._physical(override), "user")
            )
        if stored is not None and is_refuted(stored, self._survey.histogram, sign):
            stored = None
        if found and stored in (None, sign * found.limit):
            return Rail(sign * found.limit, found.diffuse, self._physical(sign * found.limit))
        if stored is not None and self.analog:
            return Rail(stored, found.diffuse if found else True, self._physical(stored), "header")
        return None

    def _physical(self, code: int) -> float | None:
        gain = self._signal.gain
        return None if gain is None else code * gain + self._signal.offset

    def mark_overflow(self, block: Block) -> None:
        """Mark one block's samples beyond the rails in ``unmarked``."""
        cells = Cells(block, self._signal.sfreq)
        for sign, limit in self.unmarked:
            self._spans["overflow"].append(spans_beyond(cells, sign, limit, self._within))

    def judge_flats_and_codes(self) -> list[rescaling.Suspect]:
        """Mark grounded input and a comb that lasts; return combs that must be bounded in time."""
        if not self.analog:
            return []
        overflow = join(self._spans["overflow"])
        self._spans["grounded"].append(self._ground.finish(overflow, self._read))
        if not self._signal.quantised:
            return []
        held = self._ground.constant_runs()
        live = without(self._survey.histogram, held[:, 2], held[:, 1] - held[:, 0])
        lattice = (find_lattice(live) if held.size else None) or self._lattice
        if lattice is None:
            return rescaling.find_suspects(self._survey, live, self._signal)
        self.step = lattice.step
        if lattice.uneven:
            self._spans["rescaling"].append(np.array([[0, self._signal.n_samples]]))
            return []
        self.missing_codes = find_missing_codes(live, round(lattice.step))
        return rescaling.find_suspects(self._survey, live, self._signal) if self.step == 1 else []

    def mark_rescaling(self, combs: list[rescaling.Rescaled]) -> None:
        """Mark combs that were bounded in time; the longest gives the step."""
        if combs:
            self._spans["rescaling"] += [comb.spans for comb in combs]
            self.step = max(combs, key=lambda comb: int(np.diff(comb.spans).sum())).step
            if self.step > 1:
                self.missing_codes = ()

    def segments(self) -> tuple[Segment, ...]:
        """Return the marks in seconds, merged, and cut at the gaps."""
        spans = {kind: join(parts, self._within) for kind, parts in self._spans.items()}
        sfreq, segments = self._signal.sfreq, []
        seconds = self._signal.n_samples / sfreq
        if len(spans["overflow"]) > max(CROWDED_COUNT, CROWDED_PER_SECOND * seconds):
            spans["overflow"] = merge(spans["overflow"], sfreq)
        spans["grounded"] = subtract(spans["grounded"], spans["overflow"])
        for kind, found in spans.items():
            lengths = found[:, 1] - found[:, 0]
            long = lengths >= round(self._durations[kind] * sfreq, 6)
            found = split(found[long | (lengths == self._signal.n_samples)], self._cuts)
            segments += [Segment(kind, a / sfreq, (b - a) / sfreq) for a, b in found.tolist()]
        return tuple(sorted(segments, key=lambda segment: segment.onset))
