"""The passes over a recording's samples, which give each channel's result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ..core.threads import map_in_order
from ..signals.recording import Recording, Signal
from .artifacts.search import ArtifactSearch
from .channel_analysis import ChannelDetector, compare_channels
from .channel_data import Channel
from .core.blocks import Block, FrameExcerpt, gather, scan
from .core.first_pass import (
    MAX_FRAMES,
    WINDOWS_PER_FRAME,
    BlockStatistics,
    ChannelStatistics,
    StatisticsCollector,
    window_samples,
)
from .core.histogram import EMPTY, MAX_BINS, combine
from .options import (
    Durations,
    RailOverrides,
    resolve_durations,
    resolve_rails,
    resolve_threads,
)
from .rescaling import localization as rescaling
from .saturation.limits import SharedCodes, find_shared_limits

#: Histogram bins and frames that the channels in work may have together, at 12 bytes each.
BINS_IN_WORK = 1 << 23
#: Bins that a report keeps for its figures. Only wide 24-bit recordings reach it.
BINS_IN_REPORT = 1 << 21
#: Samples of one channel that are looked at together, and of all that are held at 4 bytes each.
EXCERPT_SAMPLES, SAMPLES_IN_WORK = 1 << 20, 1 << 23
#: However much they hold, enough channels to keep the threads busy.
MIN_CHANNELS_IN_WORK = 4
#: Most channels in work. Fewer have longer blocks, and so less of Python's overhead.
MAX_CHANNELS_IN_WORK = 32
#: Samples per channel from which threads gain more than it costs them to pass the GIL around.
THREADED_SAMPLES = 1 << 18


def judge_channels(
    recording: Recording,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
    search: ArtifactSearch | None = None,
) -> tuple[Channel, ...]:
    """Return the recorder's faults on each signal; the options are those of ``check``.

    A ``search`` for artifacts is shown every block, and then each channel's result.
    """
    overrides = resolve_rails(recording, rails)
    durations, threads = resolve_durations(min_duration), resolve_threads(n_jobs)

    def judge(shared: Mapping[int, SharedCodes]) -> Iterator[tuple[int, Channel]]:
        bins = {index: _bins(recording.signals[index]) for index in shared}
        if search:
            bins = {index: size + search.bytes_held(index) // 12 for index, size in bins.items()}
        for group in _groups(bins, BINS_IN_WORK):
            statistics = _stats(recording, group, threads, search)
            detectors = {
                i: ChannelDetector(recording, i, stats, overrides[i], durations, shared[i])
                for i, stats in statistics.items()
            }
            _examine(recording, detectors, threads)
            kept = max(BINS_IN_REPORT // len(recording.signals), 1 << 12)
            for i in group:
                # A channel's evidence makes room for its segments.
                stats, detector = statistics.pop(i, None), detectors.pop(i, None)
                channel = _channel(recording.signals[i], stats, detector, kept)
                if search:
                    search.judge(i, channel)
                yield i, channel

    channels = dict(judge(dict.fromkeys(range(len(recording.signals)), (None, None))))
    # The few channels that end where others saturate are judged again, knowing that.
    channels |= judge(find_shared_limits(recording.signals, list(channels.values())))
    return tuple(channels.values())


def _bins(signal: Signal) -> int:
    """Return the most bins of a channel's histogram, and its frames, which are as large."""
    bins = min(signal.n_samples, 1 << 16 if signal.sample_bits == 16 else 2 * MAX_BINS)
    frame = WINDOWS_PER_FRAME * window_samples(signal.sfreq)
    return bins + min(signal.n_samples // frame, MAX_FRAMES)


def _groups(costs: Mapping[int, int], budget: int) -> Iterator[list[int]]:
    """Split channels, in order, into groups that each fit a budget."""
    group: list[int] = []
    spent = 0
    for index, cost in costs.items():
        if group and (spent + cost > budget or len(group) == MAX_CHANNELS_IN_WORK):
            yield group
            group, spent = [], 0
        group.append(index)
        spent += cost
    if group:
        yield group


def _examine(recording: Recording, detectors: Mapping[int, ChannelDetector], threads: int) -> None:
    # What a channel gathers is held until its faults are judged, so only a few gather at once.
    most = SAMPLES_IN_WORK // MIN_CHANNELS_IN_WORK
    costs = {
        i: min(int(detector.wanted.sum()) * detector.frame_size, most)
        for i, detector in detectors.items()
    }
    candidates: dict[int, list[rescaling.CombCandidate]] = {}
    for group in _groups(costs, SAMPLES_IN_WORK):
        shared_by = threads if sum(costs[i] for i in group) >= THREADED_SAMPLES * len(group) else 1
        _visit(
            recording,
            {i: detectors[i] for i in group if detectors[i].analog},
            ChannelDetector.look,
            shared_by,
        )
        list(map_in_order(ChannelDetector.judge_rails, [detectors[i] for i in group], shared_by))
        _visit(recording, {i: detectors[i] for i in group}, ChannelDetector.mark_overflow, threads)
        candidates |= {i: found for i in group if (found := detectors[i].judge_flats_and_codes())}
    compare_channels(
        [detector for detector in detectors.values() if detector.analog], recording.duration
    )
    for index, combs in rescaling.locate(recording, candidates, threads).items():
        detectors[index].mark_rescaling(combs)


def _visit(
    recording: Recording,
    detectors: Mapping[int, ChannelDetector],
    method: Callable[[ChannelDetector, FrameExcerpt, int, int], None],
    threads: int,
) -> None:
    """Hand each channel the frames that it wants, in excerpts of bounded size."""
    remaining = {index: np.flatnonzero(detector.wanted) for index, detector in detectors.items()}
    firsts = dict.fromkeys(detectors, 0)

    def hand_over(excerpts: Mapping[int, Callable[[], FrameExcerpt]], index: int) -> None:
        stop = int(remaining[index][0]) if index in remaining else detectors[index].wanted.size
        method(detectors[index], excerpts[index](), firsts[index], stop)
        firsts[index] = stop

    while remaining:
        sizes = {index: detectors[index].frame_size for index in remaining}
        parts = {i: rest[: max(EXCERPT_SAMPLES // sizes[i], 1)] for i, rest in remaining.items()}
        remaining = {
            i: rest[n:] for i, rest in remaining.items() if rest.size > (n := parts[i].size)
        }
        for group in _groups(
            {i: part.size * sizes[i] for i, part in parts.items()}, SAMPLES_IN_WORK
        ):
            excerpts = gather(recording, {i: (parts[i], sizes[i]) for i in group}, threads)
            list(map_in_order(partial(hand_over, excerpts), group, threads))


def _stats(
    recording: Recording, indices: Sequence[int], threads: int, search: ArtifactSearch | None
) -> dict[int, ChannelStatistics]:
    collectors = {
        i: StatisticsCollector(recording.signals[i])
        for i in indices
        if recording.signals[i].n_samples
    }
    if search:
        search.begin(indices)

    def look(index: int, block: Block) -> BlockStatistics:
        if search:
            search.look(index, block)
        return collectors[index].look(block)

    for index, part in scan(recording, indices, look, threads):
        collectors[index].add(part)
    return {i: stats for i, collector in collectors.items() if (stats := collector.finish())}


def _channel(
    signal: Signal, stats: ChannelStatistics | None, detector: ChannelDetector | None, bins: int
) -> Channel:
    histogram = stats.histogram if stats else EMPTY
    mean, variance, third, fourth = histogram.cumulants
    step = detector.step if detector else None
    stored_step = max(step or 1, 1)
    # The codes inside a widened bin are about equally frequent.
    hidden_bits = max(math.log2(histogram.width / stored_step), 0)
    low, high = detector.rails if detector else (None, None)
    return Channel(
        name=signal.name,
        role=signal.role,
        sfreq=signal.sfreq,
        n_samples=signal.n_samples,
        n_missing=signal.n_samples - histogram.count,
        minimum=stats.minimum if stats else None,
        maximum=stats.maximum if stats else None,
        mean=mean,
        std=math.sqrt(variance),
        skewness=third / variance**1.5 if variance > 0 else math.nan,
        kurtosis=fourth / variance**2 if variance > 0 else math.nan,
        entropy=histogram.entropy + hidden_bits,
        bits_used=math.log2((stats.maximum - stats.minimum) / stored_step + 1) if stats else 0.0,
        step=step,
        missing_codes=detector.missing_codes if detector else (),
        low=low,
        high=high,
        segments=detector.segments() if detector else (),
        unit=signal.unit,
        gain=signal.gain,
        offset=signal.offset,
        header_range=signal.header_range,
        stored_limits=signal.stored_limits,
        marked_bad=signal.marked_bad,
        histogram=combine([histogram], max(bins, 1 << 16) if signal.sample_bits == 16 else bins),
    )
