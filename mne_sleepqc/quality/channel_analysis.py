"""All detectors on one channel, from its stats to its result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from operator import attrgetter

import numpy as np

from ..signals.recording import BRAIN_ROLES, CODE_LIMIT, ELECTRODE_ROLES, STEPWISE_ROLES, Recording
from . import decision_table as table
from .channel_data import KINDS, Kind, Rail, Segment
from .core.blocks import FrameExcerpt
from .core.first_pass import ChannelStatistics, lag_samples
from .core.histogram import body_quantiles, without
from .core.intervals import (
    NO_SPANS,
    Spans,
    join,
    lengths_of,
    merge,
    overlap,
    runs,
    runs_of_positions,
    split,
    subtract,
    widen,
)
from .flat.decays import MIN_SWING_STEPS, DecayFinder
from .flat.features import MIN_CHANGES, PAUSE_SECONDS, QuietStretches
from .flat.stretches import NO_STRETCHES, StretchFinder, measure_baseline
from .options import Limit
from .rescaling import localization as rescaling
from .rescaling.code_spacing import (
    CodeSpacing,
    find_missing_codes,
    find_spacing,
    repeats_exactly,
    spacing_of_differences,
)
from .saturation import wraparound as wraps
from .saturation.candidates import find_candidates
from .saturation.features import RangeEnd, live_swing
from .saturation.limits import (
    SaturationLimit,
    SharedCodes,
    find_limit,
    find_stuck_limit,
    refutes,
    weigh_sides,
)
from .saturation.tails import Tail, TailCollector, frames_beyond, samples_beyond

#: Runs closer than this are one event: a signal at a rail dips below it between samples.
MERGE_SECONDS = 0.1
#: Clips that come faster than any heartbeat all night, and number more than this, are one fault:
#: they merge across a second, since MNE takes minutes to set so many annotations.
CROWDED_PER_SECOND, CROWDED_COUNT = 2, 10_000
#: Range of a dead input that sits on the edge of a code, and is padded with another.
MAX_FLICKER_CODES = 3
#: The channels of one amplifier reach their limits, and leave them, within this time of each other.
SAME_EVENT_SECONDS = 0.5
SIGNS = (-1, 1)


class ChannelDetector:
    """The state of one channel between the passes over the recording.

    ``wanted`` masks the frames that the next pass must hand to ``look``, or to ``mark_overflow``.
    """

    def __init__(
        self,
        recording: Recording,
        index: int,
        stats: ChannelStatistics,
        overrides: tuple[Limit, Limit],
        durations: Mapping[Kind, float],
        shared: SharedCodes,
    ) -> None:
        self._signal = signal = recording.signals[index]
        self._stats, self._overrides, self._durations = stats, overrides, durations
        self._shared = shared
        self._cuts = [round(gap.onset * signal.sfreq) for gap in recording.gaps]
        self._within = math.ceil(round(MERGE_SECONDS * signal.sfreq, 6)) - 1
        self.analog = signal.role not in STEPWISE_ROLES
        self.rails: list[Rail | None] = [None, None]
        self.missing_codes: tuple[int, ...] = ()
        self.frame_size = stats.frames.size
        self.wanted = np.zeros(0, dtype=bool)
        self._spans: dict[Kind, list[Spans]] = {kind: [] for kind in KINDS}
        #: Sign, outward limit and smear of the rails whose samples a further pass must find.
        self._unmarked: list[tuple[int, int, int]] = []
        self._stretches = [NO_STRETCHES]
        self._jumps: list[np.ndarray] = []
        self._tails: dict[int, TailCollector] = {}
        self._spacing = find_spacing(stats.histogram) if signal.quantised else None
        self.step = self._spacing.step if self._spacing else None
        self._unwrapped: CodeSpacing | None = None
        self._plateaus = self._holds = NO_SPANS
        self._decay_finder: DecayFinder | None = None
        self._decays: list[np.ndarray] = []
        if self.analog:
            self._plan(self.step or 1.0)

    def _plan(self, step: float) -> None:
        signal, stats = self._signal, self._stats
        self._baseline = measure_baseline(stats, signal, step)
        shortest = math.ceil(round(self._durations["grounded"] * signal.sfreq, 6))
        shortest = max(shortest, MIN_CHANGES)
        self._finder = StretchFinder(signal, stats.frames, self._baseline, shortest)
        self.wanted = self._finder.wanted.copy()
        centre = body_quantiles(stats.histogram, 0.5)[0]
        for sign, override, shared in zip(SIGNS, self._overrides, self._shared, strict=True):
            if override == "auto" and (
                side := find_candidates(stats.histogram, signal, sign, centre, step, shared)
            ):
                self._tails[sign] = TailCollector(side)
                self.wanted |= widen(frames_beyond(stats.frames, sign, side.threshold))
        free = self._overrides == ("auto", "auto")
        self._range = wraps.find_range(stats, signal, step) if free else None
        if self._range:
            self.wanted |= wraps.frames_with_jumps(stats.frames, self._range)
        if free and signal.role in BRAIN_ROLES and self._baseline.swing >= MIN_SWING_STEPS * step:
            self._decay_finder = DecayFinder(signal, stats.frames, self._baseline)
            self.wanted[self._decay_finder.wanted] = True

    def look(self, excerpt: FrameExcerpt, first: int, stop: int) -> None:
        """Gather the evidence from frame ``first`` to ``stop``. Excerpts come in order."""
        self._stretches.append(self._finder.find(excerpt, first, stop, self.wanted))
        for tail in self._tails.values():
            tail.look(excerpt)
        if self._decay_finder:
            self._decay_finder.try_frames(excerpt)
        if self._range:
            self._jumps.append(wraps.find_jumps(excerpt, self._range))
            if len(self._jumps[-1]) and first == 0:
                self._unwrapped = spacing_of_differences(excerpt.codes)

    def judge_rails(self) -> None:
        """Settle the rails, and mark the overflow that the gathered samples hold in full."""
        frames, signal = self._stats.frames, self._signal
        tails: dict[int, Tail] = {}
        found: list[SaturationLimit | None] = [None, None]
        if self.analog:
            self._quiet = QuietStretches(np.concatenate(self._stretches), signal, self._baseline)
            self._stretches.clear()
            rulings = table.decide_each(table.SATURATED_STRETCHES, self._quiet)
            self._saturated = self._quiet.only(rulings == table.OVERFLOW)
            if self._tails:
                sides = [collector.side for collector in self._tails.values()]
                swing = live_swing(frames, sides, signal, self._baseline)
                tails = {
                    sign: x.finish(frames, self._quiet, swing) for sign, x in self._tails.items()
                }
            if self._range and len(wrapped := self._wrapped(self._range)):
                self._mark_wraps(wrapped, self._range)
            else:
                found = self._find_limits(tails)
        for side, sign in enumerate(SIGNS):
            self.rails[side] = rail = self._choose(side, sign, found[side])
            if rail is not None:
                self._mark_rail(rail, sign, found[side], tails.get(sign))
                if abs(rail.limit) == CODE_LIMIT and rail.origin == "data":
                    self.rails[side] = None  # Our codes end here, not the amplifier's range.
        # A certain rail shows that no high-pass follows the clipping.
        if any(rail and rail.certain for rail in self.rails):
            self._decay_finder = None
        self.wanted = np.zeros(frames.lowest.size, dtype=bool)
        if self._decay_finder:
            self.wanted |= self._decay_finder.frames_to_search()
        if not self.wanted.any():
            self._decay_finder = None
        for sign, limit, _ in self._unmarked:
            self.wanted |= frames_beyond(frames, sign, limit)

    def _find_limits(self, tails: dict[int, Tail]) -> list[SaturationLimit | None]:
        stats, signal, baseline = self._stats, self._signal, self._baseline
        sides = zip(SIGNS, self._shared, strict=True)
        stuck = [find_stuck_limit(RangeEnd(stats, signal, baseline, *side)) for side in sides]
        if any(stuck):
            return stuck
        binned = stats.histogram.width > 1
        found = {sign: find_limit(x, self._saturated, binned=binned) for sign, x in tails.items()}
        return weigh_sides([found.get(sign) for sign in SIGNS], signal)

    def _wrapped(self, filled: wraps.WrapRange) -> Spans:
        jumps, self._jumps = np.concatenate(self._jumps), []
        return wraps.wrapped_spans(jumps[~np.isin(jumps[:, 0], self._cuts)], filled, self._signal)

    def _mark_wraps(self, wrapped: Spans, filled: wraps.WrapRange) -> None:
        self._spans["overflow"].append(wrapped)
        self._decay_finder = None  # The jumps would pass for its ordinary wave activity.
        if self._stats.minimum < filled.lowest:
            self._unmarked.append((-1, 1 - filled.lowest, 0))
        if self._stats.maximum > filled.highest:
            self._unmarked.append((1, filled.highest + 1, 0))
        if spacing := self._unwrapped:
            self._spacing = spacing

    def _mark_rail(
        self, rail: Rail, sign: int, found: SaturationLimit | None, tail: Tail | None
    ) -> None:
        limit = sign * rail.limit
        # A filter that rings has also rounded the corners of each clip, and delayed them.
        smear = -(-lag_samples(self._signal.sfreq) // 2) if found and found.rings else 0
        if tail and tail.complete and limit >= self._tails[sign].side.threshold:
            spans = merge(tail.in_time(tail.visits(tail.values >= limit)), self._within)
            if found and not rail.certain:
                # A guess condemns no sample by its value: only the events were seen to be dead.
                event = np.array([-1, 1]) * self._signal.sfreq / 2
                spans = spans[overlap(spans + event, found.plateaus) > 0]
            self._add_overflow(spans, smear)
        elif limit <= max(sign * self._stats.minimum, sign * self._stats.maximum):
            self._unmarked.append((sign, limit, smear))

    def _choose(self, side: int, sign: int, found: SaturationLimit | None) -> Rail | None:
        """Prefer the caller's limit, then the whole night's in the header, then this data's."""
        override, stored = self._overrides[side], self._signal.stored_limits[side]
        if override != "auto":
            return (
                None
                if override is None
                else Rail(override, False, self._physical(override), "user")
            )
        if stored is not None and refutes(self._stats.histogram, stored, sign):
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

    def mark_overflow(self, excerpt: FrameExcerpt, first: int, stop: int) -> None:
        """Mark an excerpt's samples beyond the rails that the tails did not hold."""
        if self._decay_finder:
            self._decays.append(self._decay_finder.find(excerpt))
        for sign, limit, smear in self._unmarked:
            positions = excerpt.positions(np.flatnonzero(samples_beyond(excerpt, sign, limit)))
            self._add_overflow(runs_of_positions(positions, self._within), smear)

    def _add_overflow(self, spans: Spans, smear: int) -> None:
        """Mark spans with the samples on each side over which filters have spread their corners."""
        wider = spans + np.array([-smear, smear])
        self._spans["overflow"].append(wider.clip(0, self._signal.n_samples))

    def _mark_unless_known(self, spans: Spans) -> None:
        """Mark overflow without a rail. Where a mark accounts for a span, its ends are exact."""
        if len(spans) and self._overrides == ("auto", "auto"):
            known = join(self._spans["overflow"] + self._spans["grounded"])
            spans = spans[overlap(spans, known) < lengths_of(spans) / 2]
            self._add_overflow(spans, lag_samples(self._signal.sfreq))

    def _mark_dead_stretches(self, quiet: QuietStretches) -> None:
        at_rails = join(self._spans["overflow"])
        self._mark_unless_known(self._saturated.spans)
        overflow = join(self._spans["overflow"])
        # A decay is long over when one code has been held for longer than any pause.
        long = quiet.constant & (quiet.seconds >= PAUSE_SECONDS) & quiet.adds_to(at_rails, 1)
        settled = quiet.spans[long & (quiet.swings_beyond_signal <= 0)]
        settled = join([settled + np.array([0, round(quiet.blur)])])
        overflow = join([at_rails, subtract(overflow, settled)])
        rails = tuple(rail.limit for rail in self.rails if rail and rail.origin != "user")
        quiet = replace(quiet, overflow=overflow, rails=rails).only(quiet.adds_to(overflow, 1))
        rulings = table.decide_each(table.DEAD_STRETCHES, quiet)
        # One dead stretch is found in each shape that fits it, and most exactly in the first.
        dead = (rulings == table.GROUNDED) & quiet.constant
        for shape in (quiet.still, quiet.smooth):
            if (more := (rulings == table.GROUNDED) & shape).any():
                dead |= more & quiet.adds_to(join([quiet.spans[dead], overflow]), 2)
        blocked = rulings == table.OVERFLOW
        blocked &= quiet.adds_to(join([quiet.spans[dead & quiet.level], overflow]), 2)
        blocked_spans = subtract(join([quiet.spans[blocked]], 2 * quiet.blur), settled)
        quiet = quiet.only(dead)
        pinned = table.decide_each(table.GROUNDED_STRETCHES, quiet) == table.OVERFLOW
        pinned &= self._overrides == ("auto", "auto")
        self._spans["overflow"] = [overflow, blocked_spans, quiet.spans[pinned]]
        self._spans["grounded"].append(quiet.spans[~pinned])
        self._plateaus = quiet.spans[~pinned & (quiet.swings_beyond_signal >= 1)]

    def judge_flats_and_codes(self) -> list[rescaling.CombCandidate]:
        """Mark dead stretches and a comb that lasts; return combs that must be bounded in time."""
        if not self.analog:
            return []
        signal, stats = self._signal, self._stats
        self._mark_dead_stretches(self._quiet)
        if self._decay_finder:
            decays = self._decay_finder.gather(self._decays)
            rulings = table.decide_each(table.NOISY_DECAYS, decays)
            self._mark_unless_known(decays.spans[rulings == table.OVERFLOW])
        # In a night of artifacts the stretches are many, and only the holds are needed later.
        held = self._quiet.found[self._quiet.constant]
        self._holds = join([held["span"]])
        del self._quiet, self._saturated
        flickers = stats.maximum - stats.minimum <= MAX_FLICKER_CODES
        if flickers and signal.role in ELECTRODE_ROLES and signal.n_samples >= MIN_CHANGES:
            self._spans["grounded"].append(np.array([[0, signal.n_samples]]))
        if not signal.quantised:
            return []
        live = without(self._stats.histogram, held["lowest"], lengths_of(held["span"]))
        if repeats_exactly(live):
            return []
        spacing = self._spacing
        if held.size and not (spacing and spacing is self._unwrapped):
            spacing = find_spacing(live) or spacing
        if spacing is None:
            return rescaling.find_comb_candidates(self._stats, live, self._signal)
        self.step = spacing.step
        if spacing.uneven:
            self._spans["rescaling"].append(np.array([[0, self._signal.n_samples]]))
            return []
        self.missing_codes = find_missing_codes(live, round(spacing.step))
        return (
            rescaling.find_comb_candidates(self._stats, live, self._signal)
            if self.step == 1
            else []
        )

    def seconds_of(self, kind: Kind) -> Spans:
        """Return the spans of one kind so far, in seconds."""
        return join(self._spans[kind]) / self._signal.sfreq

    def mark_dropouts(self, seconds: Spans) -> None:
        """Mark the holds that a coarse or smooth channel has while most others are grounded."""
        common = np.round(seconds * self._signal.sfreq).astype(np.int64)
        self._spans["grounded"].append(subtract(self._holds, subtract(self._holds, common)))

    def mark_shared_plateaus(self, overflow: Spans) -> None:
        """Rename the off-centre plateaus that begin and end as another channel's overflow does."""
        for plateau in self._plateaus:
            apart = np.abs(overflow - plateau / self._signal.sfreq).max(axis=1)
            if (apart <= SAME_EVENT_SECONDS).any():
                self._spans["overflow"].append(plateau[np.newaxis])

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


def compare_channels(detectors: Sequence[ChannelDetector], duration: float) -> None:
    """Mark what the channels of one recorder show only together."""
    overflow = np.concatenate([NO_SPANS, *(x.seconds_of("overflow") for x in detectors)])
    # A lead that is dead anyway says nothing about any one moment.
    grounded = [x.seconds_of("grounded") for x in detectors]
    grounded = [spans for spans in grounded if lengths_of(spans).sum() < duration / 2]
    edges = np.concatenate([NO_SPANS, *grounded]).ravel()
    order = np.argsort(edges, kind="stable")
    n_grounded = np.cumsum(np.where(order % 2, -1, 1))
    dropouts = edges[order][runs(n_grounded > max(len(grounded) / 2, 1))]
    for detector in detectors:
        detector.mark_shared_plateaus(overflow)
        if dropouts.size:
            detector.mark_dropouts(dropouts)
