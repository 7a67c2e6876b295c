"""All detectors on one channel, from its survey to its result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import repeat
from operator import attrgetter

import numpy as np

from ..signals.recording import STEPWISE_ROLES, Recording
from .channel_data import KINDS, Kind, Rail, Segment
from .core.excerpts import Excerpt
from .core.first_pass import Survey
from .core.frames import lag_samples
from .core.histogram_ops import body_quantiles, without
from .core.intervals import (
    NO_SPANS,
    Spans,
    join,
    lengths_of,
    merge,
    overlap,
    runs_of_positions,
    split,
    subtract,
)
from .flat.baseline import measure_baseline
from .flat.clipped import find_clipped
from .flat.evidence import Evidence
from .flat.grounded import MIN_CHANGES, find_dead, is_flat_throughout
from .flat.stretches import CONSTANT, NO_STRETCHES, StretchFinder, widen
from .options import Limit
from .rescaling import localization as rescaling
from .rescaling.code_spacing import (
    CodeSpacing,
    find_missing_codes,
    find_spacing,
    spacing_of_differences,
)
from .saturation import wraparound as wraps
from .saturation.always_saturated import stuck_limit
from .saturation.candidates import find_candidates
from .saturation.limits import SaturationLimit, both_sides, find_limit, refutes
from .saturation.plateaus import measure_live_range
from .saturation.shared_limits import SharedCodes
from .saturation.tail_samples import Tail, TailCollector, frames_beyond, samples_beyond

#: Runs closer than this are one event: a signal at a rail dips below it between samples.
MERGE_SECONDS = 0.1
#: Clips that come faster than any heartbeat all night, and number more than this, are one fault:
#: they merge across a second, since MNE takes minutes to set so many annotations.
CROWDED_PER_SECOND, CROWDED_COUNT = 2, 10_000
SIGNS = (-1, 1)


class Examination:
    """The state of one channel between the passes over the recording.

    ``wanted`` masks the frames that the next pass must hand to ``look``, or to ``mark_overflow``.
    """

    def __init__(
        self,
        recording: Recording,
        index: int,
        survey: Survey,
        overrides: tuple[Limit, Limit],
        durations: Mapping[Kind, float],
        shared: SharedCodes,
    ) -> None:
        self._signal = signal = recording.signals[index]
        self._survey, self._overrides, self._durations = survey, overrides, durations
        self._shared = shared
        self._cuts = [round(gap.onset * signal.sfreq) for gap in recording.gaps]
        self._within = math.ceil(round(MERGE_SECONDS * signal.sfreq, 6)) - 1
        self.analog = signal.role not in STEPWISE_ROLES
        self.rails: list[Rail | None] = [None, None]
        self.missing_codes: tuple[int, ...] = ()
        self.frame_size = survey.frames.size
        self.wanted = np.zeros(0, dtype=bool)
        self._spans: dict[Kind, list[Spans]] = {kind: [] for kind in KINDS}
        #: Sign and outward limit of the rails whose samples a further pass must find.
        self._unmarked: list[tuple[int, int]] = []
        self._stretches = [NO_STRETCHES]
        self._jumps: list[np.ndarray] = []
        self._tails: dict[int, TailCollector] = {}
        self._spacing = find_spacing(survey.histogram) if signal.quantised else None
        self.step = self._spacing.step if self._spacing else None
        self._unwrapped: CodeSpacing | None = None
        self._railless = self._holds = NO_SPANS
        if self.analog:
            self._plan(self.step or 1.0)

    def _plan(self, step: float) -> None:
        signal, survey = self._signal, self._survey
        self._baseline = measure_baseline(survey, signal, step)
        shortest = math.ceil(round(self._durations["grounded"] * signal.sfreq, 6))
        shortest = max(shortest, MIN_CHANGES)
        self._finder = StretchFinder(signal, survey.frames, self._baseline, shortest)
        self.wanted = self._finder.wanted.copy()
        centre = body_quantiles(survey.histogram, 0.5)[0]
        for sign, override, shared in zip(SIGNS, self._overrides, self._shared, strict=True):
            if override == "auto" and (
                side := find_candidates(survey.histogram, signal, sign, centre, step, shared)
            ):
                self._tails[sign] = TailCollector(side)
                self.wanted |= widen(frames_beyond(survey.frames, sign, side.threshold))
        free = self._overrides == ("auto", "auto")
        self._range = wraps.find_range(survey, signal, step) if free else None
        if self._range:
            self.wanted |= wraps.frames_with_jumps(survey.frames, self._range)

    def look(self, excerpt: Excerpt, first: int, stop: int) -> None:
        """Gather the evidence from frame ``first`` to ``stop``. Excerpts come in order."""
        self._stretches.append(self._finder.find(excerpt, first, stop, self.wanted))
        for tail in self._tails.values():
            tail.look(excerpt)
        if self._range:
            self._jumps.append(wraps.find_jumps(excerpt, self._range))
            if len(self._jumps[-1]) and first == 0:
                self._unwrapped = spacing_of_differences(excerpt.codes)

    def judge_rails(self) -> None:
        """Settle the rails, and mark the overflow that the gathered samples hold in full."""
        tails = {sign: collector.finish() for sign, collector in self._tails.items()}
        found: list[SaturationLimit | None] = [None, None]
        if self.analog:
            self._quiet = Evidence(np.concatenate(self._stretches), self._signal, self._baseline)
            self._stretches.clear()
            clipped = find_clipped(self._quiet)
            if self._range and len(wrapped := self._wrapped(self._range)):
                self._mark_wraps(wrapped, self._range)
            else:
                saturated = replace(self._quiet, stretches=self._quiet.stretches[clipped])
                found = self._find_limits(tails, saturated)
        for side, sign in enumerate(SIGNS):
            self.rails[side] = rail = self._choose(side, sign, found[side])
            if rail is not None:
                self._mark_rail(rail, sign, found[side], tails.get(sign))
        if self.analog and self._overrides == ("auto", "auto"):
            self._railless = self._quiet["span"][clipped]
        self.wanted = np.zeros(self._survey.frames.lowest.size, dtype=bool)
        for sign, limit in self._unmarked:
            self.wanted |= frames_beyond(self._survey.frames, sign, limit)

    def _find_limits(
        self, tails: dict[int, Tail], clipped: Evidence
    ) -> list[SaturationLimit | None]:
        survey, signal, baseline = self._survey, self._signal, self._baseline
        sides = zip(SIGNS, self._shared, strict=True)
        stuck = [stuck_limit(survey, signal, baseline, sign, shared) for sign, shared in sides]
        if any(stuck):
            return stuck
        if not tails:
            return [None, None]
        live = measure_live_range(
            survey.frames, [x.side for x in self._tails.values()], signal, baseline
        )
        binned = survey.histogram.width > 1
        found = {
            sign: find_limit(self._tails[sign].side, tail, signal, live, clipped, binned)
            for sign, tail in tails.items()
        }
        return both_sides([found.get(sign) for sign in SIGNS], signal)

    def _wrapped(self, filled: wraps.Range) -> Spans:
        jumps, self._jumps = np.concatenate(self._jumps), []
        return wraps.wrapped_spans(jumps[~np.isin(jumps[:, 0], self._cuts)], filled, self._signal)

    def _mark_wraps(self, wrapped: Spans, filled: wraps.Range) -> None:
        self._spans["overflow"].append(wrapped)
        if self._survey.minimum < filled.lowest:
            self._unmarked.append((-1, 1 - filled.lowest))
        if self._survey.maximum > filled.highest:
            self._unmarked.append((1, filled.highest + 1))
        if spacing := self._unwrapped:
            self._spacing = spacing

    def _mark_rail(
        self, rail: Rail, sign: int, found: SaturationLimit | None, tail: Tail | None
    ) -> None:
        limit = sign * rail.limit
        if tail and tail.complete and limit >= self._tails[sign].side.threshold:
            spans = merge(tail.in_time(tail.visits(tail.values >= limit)), self._within)
            if found and not rail.certain:
                # A guess condemns no sample by its value: only the events were seen to be dead.
                event = np.array([-1, 1]) * self._signal.sfreq / 2
                spans = spans[overlap(spans + event, found.plateaus) > 0]
            self._spans["overflow"].append(spans)
        elif limit <= max(sign * self._survey.minimum, sign * self._survey.maximum):
            self._unmarked.append((sign, limit))

    def _choose(self, side: int, sign: int, found: SaturationLimit | None) -> Rail | None:
        """Prefer the caller's limit, then the whole night's in the header, then this data's."""
        override, stored = self._overrides[side], self._signal.stored_limits[side]
        if override != "auto":
            return (
                None
                if override is None
                else Rail(override, False, self._physical(override), "user")
            )
        if stored is not None and refutes(self._survey.histogram, stored, sign):
            stored = None
        if found and stored in (None, sign * found.limit):
            code, certain = sign * found.limit, found.certain or stored is not None
            return Rail(code, found.diffuse, self._physical(code), certain=certain)
        if stored is not None and self.analog:
            return Rail(stored, found.diffuse if found else True, self._physical(stored), "header")
        return None

    def _physical(self, code: int) -> float | None:
        gain = self._signal.gain
        return None if gain is None else code * gain + self._signal.offset

    def mark_overflow(self, excerpt: Excerpt, first: int, stop: int) -> None:
        """Mark an excerpt's samples beyond the rails that the tails did not hold."""
        for sign, limit in self._unmarked:
            positions = excerpt.positions(np.flatnonzero(samples_beyond(excerpt, sign, limit)))
            self._spans["overflow"].append(runs_of_positions(positions, self._within))

    def judge_flats_and_codes(self) -> list[rescaling.CombCandidate]:
        """Mark dead stretches and a comb that lasts; return combs that must be bounded in time."""
        if not self.analog:
            return []
        signal, quiet = self._signal, self._quiet
        # In a night of artifacts the stretches are many, and only the holds are needed later.
        held = quiet.stretches[quiet["shape"] == CONSTANT]
        self._holds = join([held["span"]])
        del self._quiet
        at_rails = join(self._spans["overflow"])
        # Where a rail accounts for a stretch, it also gives its ends to the sample.
        spans = self._railless
        spans = spans[overlap(spans, at_rails) < lengths_of(spans) / 2]
        # Filters smear each corner over about this time.
        spans = np.clip(spans + np.array([-1, 1]) * lag_samples(signal.sfreq), 0, signal.n_samples)
        overflow = join([at_rails, spans])
        grounded, blocked = find_dead(quiet, overflow)
        self._spans["overflow"] = [overflow, blocked]
        self._spans["grounded"].append(grounded)
        if is_flat_throughout(self._survey, signal):
            self._spans["grounded"].append(np.array([[0, signal.n_samples]]))
        if not signal.quantised:
            return []
        live = without(self._survey.histogram, held["lowest"], lengths_of(held["span"]))
        spacing = self._spacing
        if held.size and not (spacing and spacing is self._unwrapped):
            spacing = find_spacing(live) or spacing
        if spacing is None:
            return rescaling.find_comb_candidates(self._survey, live, self._signal)
        self.step = spacing.step
        if spacing.uneven:
            self._spans["rescaling"].append(np.array([[0, self._signal.n_samples]]))
            return []
        self.missing_codes = find_missing_codes(live, round(spacing.step))
        return (
            rescaling.find_comb_candidates(self._survey, live, self._signal)
            if self.step == 1
            else []
        )

    def grounded_seconds(self) -> Spans:
        """Return the grounded spans so far, in seconds."""
        return join(self._spans["grounded"]) / self._signal.sfreq

    def mark_dropouts(self, seconds: Spans) -> None:
        """Mark the holds that a coarse or smooth channel has while most others are grounded."""
        common = np.round(seconds * self._signal.sfreq).astype(np.int64)
        self._spans["grounded"].append(subtract(self._holds, subtract(self._holds, common)))

    def mark_rescaling(self, combs: list[rescaling.Rescaled]) -> None:
        """Mark combs that were bounded in time; the longest gives the step."""
        if combs:
            self._spans["rescaling"] += [comb.spans for comb in combs]
            self.step = max(combs, key=lambda comb: int(lengths_of(comb.spans).sum())).step
            if self.step > 1:
                self.missing_codes = ()

    def segments(self) -> tuple[Segment, ...]:
        """Return the marks in seconds, merged, and cut at the gaps."""
        spans = {kind: join(parts, self._within) for kind, parts in self._spans.items()}
        segments: list[Segment] = []
        sfreq = self._signal.sfreq
        seconds = self._signal.n_samples / sfreq
        if len(spans["overflow"]) > max(CROWDED_COUNT, CROWDED_PER_SECOND * seconds):
            spans["overflow"] = merge(spans["overflow"], sfreq)
        spans["grounded"] = subtract(spans["grounded"], spans["overflow"])
        for kind, found in spans.items():
            lengths = found[:, 1] - found[:, 0]
            long = lengths >= round(self._durations[kind] * sfreq, 6)
            found = split(found[long | (lengths == self._signal.n_samples)], self._cuts)
            onsets, durations = found[:, 0] / sfreq, lengths_of(found) / sfreq
            segments += map(Segment, repeat(kind), onsets.tolist(), durations.tolist())
        return tuple(sorted(segments, key=attrgetter("onset")))
