"""All detectors on one channel, from the first pass's statistics to its marks."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, repeat
from operator import attrgetter
from typing import TypeVar

import numpy as np

from ..core.kinds import KINDS, Kind
from ..signals.recording import CODE_LIMIT, ELECTRODE_ROLES, STEPWISE_ROLES, Recording
from . import decision_table as table
from .channel_data import Rail, Segment
from .core.blocks import FrameExcerpt
from .core.first_pass import ChannelStatistics, lag_samples
from .core.histogram import body_quantiles, without
from .core.intervals import (
    NO_SPANS,
    Spans,
    covered_by,
    join,
    lengths_of,
    merge,
    overlap,
    runs_of_positions,
    split,
    subtract,
    widen,
)
from .flat.decays import DecayFinder, shows_waves
from .flat.features import MIN_CHANGES, PAUSE_SECONDS, QuietStretches
from .flat.stretches import NO_STRETCHES, Baseline, StretchFinder, measure_baseline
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
from .saturation.features import live_swing
from .saturation.limits import (
    SaturationLimit,
    SharedCodes,
    find_limits,
    refutes,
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
#: Samples of one channel that are looked at together.
EXCERPT_SAMPLES = 1 << 20
SIGNS = (-1, 1)

Result = TypeVar("Result")
#: Yields the numbers of the frames that it needs, and is sent their samples. So one pass over a
#: recording can serve many channels.
Reading = Generator[np.ndarray, FrameExcerpt, Result]


class ChannelDetector:
    """Finds the recorder's faults on one channel. ``shared`` has the codes where others stop."""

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
        self.stats, self._overrides, self._durations = stats, overrides, durations
        self._shared, self._is_free = shared, overrides == ("auto", "auto")
        self._cuts = [round(gap.onset * signal.sfreq) for gap in recording.gaps]
        self._within = math.ceil(round(MERGE_SECONDS * signal.sfreq, 6)) - 1
        self._spans: dict[Kind, list[Spans]] = {kind: [] for kind in KINDS}
        #: Off-centre grounded levels, and all holds, which other channels may yet explain.
        self._plateaus = self._holds = NO_SPANS
        #: The spacing of a channel that wraps, which its histogram does not show.
        self._unwrapped: CodeSpacing | None = None
        self.analog = signal.role not in STEPWISE_ROLES
        self.rails: list[Rail | None] = [None, None]
        self.step: float | None = None
        self.missing_codes: tuple[int, ...] = ()
        #: Combs that further passes must bound in time.
        self.combs: list[rescaling.CombCandidate] = []

    def run(self) -> Reading[None]:
        """Find what the channel shows by itself."""
        signal, stats = self._signal, self.stats
        spacing = find_spacing(stats.histogram) if signal.quantised else None
        self.step = spacing.step if spacing else None
        if not self.analog:
            yield from self._mark_rails([None, None], {})
            return
        baseline = measure_baseline(stats, signal, self.step or 1.0)
        may_decay = self._is_free and shows_waves(signal, baseline)
        decays = DecayFinder(signal, stats.frames, baseline) if may_decay else None
        quiet, tails, wrapped = yield from self._gather_candidates(baseline, decays)
        saturated = quiet.only(table.decide_each(table.SATURATED_STRETCHES, quiet) != table.LIVE)
        found = [None, None] if wrapped else find_limits(stats, tails, saturated, self._shared)
        yield from self._mark_rails(found, tails)
        del tails, found
        if len(quiet):
            self._mark_stretches(quiet, saturated)
        # A certain rail shows that no high-pass follows the clipping.
        if decays and not (wrapped or any(rail and rail.certain for rail in self.rails)):
            yield from self._mark_noisy_decays(decays)
        flickers = stats.maximum - stats.minimum <= MAX_FLICKER_CODES
        if flickers and signal.role in ELECTRODE_ROLES and signal.n_samples >= MIN_CHANGES:
            self._spans["grounded"].append(np.array([[0, signal.n_samples]]))
        if signal.quantised:
            self._judge_codes(spacing, quiet.only(quiet.constant))

    def _read(
        self, wanted: np.ndarray, look: Callable[[FrameExcerpt, int, int], object]
    ) -> Reading[None]:
        """Show ``look`` the masked frames in excerpts, each with the frames that it stands for."""
        numbers, size = np.flatnonzero(wanted), max(EXCERPT_SAMPLES // self.stats.frames.size, 1)
        bounds = [0, *numbers[size::size].tolist(), wanted.size]
        for part, (first, stop) in enumerate(pairwise(bounds)):
            look((yield numbers[part * size :][:size]), first, stop)

    def _gather_candidates(
        self, baseline: Baseline, decays: DecayFinder | None
    ) -> Reading[tuple[QuietStretches, dict[int, Tail], bool]]:
        """Return the quiet stretches, the tails by their sign, and whether wraps were marked."""
        signal, stats, frames = self._signal, self.stats, self.stats.frames
        shortest = math.ceil(round(self._durations["grounded"] * signal.sfreq, 6))
        finder = StretchFinder(signal, frames, baseline, max(shortest, MIN_CHANGES))
        wanted, centre = finder.wanted.copy(), body_quantiles(stats.histogram, 0.5)[0]
        collectors = []
        for sign, override, shared in zip(SIGNS, self._overrides, self._shared, strict=True):
            side = find_candidates(stats.histogram, signal, sign, centre, baseline.step, shared)
            if side and override == "auto":
                collectors.append(TailCollector(side))
                wanted |= widen(frames_beyond(frames, sign, side.threshold))
        if filled := wraps.find_range(stats, signal, baseline.step) if self._is_free else None:
            wanted |= wraps.frames_with_jumps(frames, filled)
        if decays:
            wanted[decays.wanted] = True
        stretches, jumps, spacings = [NO_STRETCHES], [], []

        def look(excerpt: FrameExcerpt, first: int, stop: int) -> None:
            stretches.append(finder.find(excerpt, first, stop, wanted))
            for collector in collectors:
                collector.look(excerpt)
            if decays:
                decays.try_frames(excerpt)
            if filled:
                jumps.append(wraps.find_jumps(excerpt, filled))
                if len(jumps[-1]) and first == 0:
                    spacings.append(spacing_of_differences(excerpt.codes))

        yield from self._read(wanted, look)
        quiet = QuietStretches(np.concatenate(stretches), signal, baseline)
        if filled and len(spans := wraps.wrapped_spans(jumps, self._cuts, filled, signal)):
            self._spans["overflow"].append(spans)
            self._unwrapped = next(iter(spacings), None)
            yield from self._mark_beyond(-1, 1 - filled.lowest)
            yield from self._mark_beyond(1, filled.highest + 1)
            return quiet, {}, True
        swing = live_swing(frames, [x.side for x in collectors], quiet) if collectors else 0
        return quiet, {x.side.sign: x.finish(frames, quiet, swing) for x in collectors}, False

    def _mark_rails(
        self, limits: Sequence[SaturationLimit | None], tails: Mapping[int, Tail]
    ) -> Reading[None]:
        for side, (sign, found) in enumerate(zip(SIGNS, limits, strict=True)):
            if not (rail := self._choose_rail(side, sign, found)):
                continue
            # At the last code that floats are given, the amplifier's range does not end.
            self.rails[side] = None if abs(rail.limit) == CODE_LIMIT else rail
            limit, tail = sign * rail.limit, tails.get(sign)
            # A filter that rings has also rounded the corners of each clip, and delayed them.
            smear = math.ceil(lag_samples(self._signal.sfreq) / 2) if found and found.rings else 0
            if not (tail and tail.complete and limit >= tail.side.threshold):
                yield from self._mark_beyond(sign, limit, smear)
                continue
            spans = merge(tail.in_time(tail.visits(tail.values >= limit)), self._within)
            if found and not rail.certain:
                # A guess condemns no sample by its value: only the events were seen to be dead.
                event = np.array([-1, 1]) * self._signal.sfreq / 2
                spans = spans[overlap(spans + event, found.plateaus) > 0]
            self._add_overflow(spans, smear)

    def _choose_rail(self, side: int, sign: int, found: SaturationLimit | None) -> Rail | None:
        """Prefer the caller's limit, then the whole night's in the header, then this data's."""
        signal, override = self._signal, self._overrides[side]

        def physical(code: int) -> float | None:
            return None if signal.gain is None else code * signal.gain + signal.offset

        if override != "auto":
            return None if override is None else Rail(override, False, physical(override), "user")
        stored = signal.stored_limits[side]
        if stored is not None and refutes(self.stats.histogram, stored, sign):
            stored = None
        if found and stored in (None, sign * found.limit):
            code, certain = sign * found.limit, found.certain or stored is not None
            return Rail(code, found.diffuse, physical(code), certain=certain)
        if stored is not None and self.analog:
            return Rail(stored, found.diffuse if found else True, physical(stored), "header")
        return None

    def _mark_beyond(self, sign: int, limit: int, smear: int = 0) -> Reading[None]:
        """Mark all samples at or beyond an outward limit."""

        def look(excerpt: FrameExcerpt, *_: int) -> None:
            positions = excerpt.positions(np.flatnonzero(samples_beyond(excerpt, sign, limit)))
            self._add_overflow(runs_of_positions(positions, self._within), smear)

        if limit <= max(sign * self.stats.minimum, sign * self.stats.maximum):
            yield from self._read(frames_beyond(self.stats.frames, sign, limit), look)

    def _add_overflow(self, spans: Spans, smear: int) -> None:
        """Mark spans with the samples on each side over which filters have spread their corners."""
        wider = spans + np.array([-smear, smear])
        self._spans["overflow"].append(wider.clip(0, self._signal.n_samples))

    def _mark_unless_known(self, spans: Spans) -> None:
        """Mark overflow without a rail. Where a mark accounts for a span, its ends are exact."""
        if len(spans) and self._is_free:
            known = join(self._spans["overflow"] + self._spans["grounded"])
            spans = spans[overlap(spans, known) < lengths_of(spans) / 2]
            self._add_overflow(spans, lag_samples(self._signal.sfreq))

    def _mark_stretches(self, quiet: QuietStretches, saturated: QuietStretches) -> None:
        """Mark the quiet stretches that the rails have left."""
        self._holds = join([quiet.spans[quiet.constant]])
        at_rails = join(self._spans["overflow"])
        self._mark_unless_known(saturated.spans)
        overflow, settled = join(self._spans["overflow"]), NO_SPANS
        if len(long := quiet.only(quiet.constant & (quiet.seconds >= PAUSE_SECONDS))):
            # A decay is long over when one code has been held for longer than any pause.
            long = long.only(long.adds_to(at_rails, 1) & (long.swings_beyond_signal <= 0))
            settled = join([long.spans + np.array([0, round(quiet.blur)])])
            overflow = join([at_rails, subtract(overflow, settled)])
        self._spans["overflow"] = [overflow]
        rails = tuple(rail.limit for rail in self.rails if rail and rail.origin != "user")
        quiet = replace(quiet.only(quiet.adds_to(overflow, 1)), overflow=overflow, rails=rails)
        rulings = table.decide_each(table.DEAD_STRETCHES, quiet)
        if (rulings == table.LIVE).all():
            return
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
        pinned &= self._is_free
        self._spans["overflow"] += [blocked_spans, quiet.spans[pinned]]
        self._spans["grounded"].append(quiet.spans[~pinned])
        self._plateaus = quiet.spans[~pinned & (quiet.swings_beyond_signal >= 1)]

    def _mark_noisy_decays(self, finder: DecayFinder) -> Reading[None]:
        if (wanted := finder.frames_to_search()).any():
            rows: list[np.ndarray] = []
            yield from self._read(wanted, lambda excerpt, *_: rows.append(finder.find(excerpt)))
            decays = finder.gather(rows)
            rulings = table.decide_each(table.NOISY_DECAYS, decays)
            self._mark_unless_known(decays.spans[rulings == table.OVERFLOW])

    def _judge_codes(self, spacing: CodeSpacing | None, holds: QuietStretches) -> None:
        """Find the step and the missing codes, and mark a comb that lasts."""
        live = without(self.stats.histogram, holds.found["lowest"], holds.lengths)
        if repeats_exactly(live):
            return
        spacing = self._unwrapped or (find_spacing(live) if len(holds) else None) or spacing
        if spacing:
            self.step = spacing.step
            if spacing.uneven:
                self._spans["rescaling"].append(np.array([[0, self._signal.n_samples]]))
                return
            self.missing_codes = find_missing_codes(live, round(spacing.step))
        if spacing is None or spacing.step == 1:
            self.combs = rescaling.find_comb_candidates(self.stats, live, self._signal)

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
        sfreq, n_samples = self._signal.sfreq, self._signal.n_samples
        spans = {kind: join(parts, self._within) for kind, parts in self._spans.items()}
        if len(spans["overflow"]) > max(CROWDED_COUNT, CROWDED_PER_SECOND * n_samples / sfreq):
            spans["overflow"] = merge(spans["overflow"], sfreq)
        spans["grounded"] = subtract(spans["grounded"], spans["overflow"])
        segments: list[Segment] = []
        for kind, found in spans.items():
            if len(found):
                shortest = min(round(self._durations[kind] * sfreq, 6), n_samples)
                kept = split(found[lengths_of(found) >= shortest], self._cuts)
                onsets, durations = kept[:, 0] / sfreq, lengths_of(kept) / sfreq
                segments += map(Segment, repeat(kind), onsets.tolist(), durations.tolist())
        return tuple(sorted(segments, key=attrgetter("onset")))


def compare_channels(detectors: Sequence[ChannelDetector], duration: float) -> None:
    """Mark what the channels of one recorder show only together."""
    overflow = np.concatenate([NO_SPANS, *(x.seconds_of("overflow") for x in detectors)])
    # A lead that is dead anyway says nothing about any one moment.
    grounded = [x.seconds_of("grounded") for x in detectors]
    grounded = [spans for spans in grounded if lengths_of(spans).sum() < duration / 2]
    dropouts = covered_by(grounded, [1] * len(grounded), max(len(grounded) / 2, 1))
    for detector in detectors:
        detector.mark_shared_plateaus(overflow)
        if dropouts.size:
            detector.mark_dropouts(dropouts)
