"""The passes over a recording's samples, which give each channel's result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ..core.threads import map_ahead, map_in_order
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
#: Samples of the channels' excerpts that are held at once, at 4 bytes each and more in evidence.
SAMPLES_IN_WORK = 1 << 22
#: Most channels in work. Fewer have longer blocks, and so less of Python's overhead.
MAX_CHANNELS_IN_WORK = 32
#: Samples per channel from which threads gain more than it costs them to pass the GIL around.
THREADED_SAMPLES = 1 << 21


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

    signals = recording.signals
    kept = max(BINS_IN_REPORT // max(len(signals), 1), 1 << 12)
    # On short channels threads would only wait for one another.
    shared_by = threads if any(x.n_samples >= THREADED_SAMPLES for x in signals) else 1

    def conclude(detectors: dict[int, ChannelDetector], index: int) -> tuple[int, Channel]:
        # A channel's evidence makes room for its segments.
        channel = _channel(signals[index], detectors.pop(index, None), kept)
        if search:
            search.judge(index, channel)
        return index, channel

    def judge(shared: Mapping[int, SharedCodes]) -> Iterator[tuple[int, Channel]]:
        bins = {
            i: _bins(signals[i]) + (search.bytes_held(i) // 12 if search else 0) for i in shared
        }
        groups = list(_groups(bins, BINS_IN_WORK if threads == shared_by else BINS_IN_WORK // 2))
        # While one thread judges short channels, another can run the compiled loops on the next.
        ahead = threads > shared_by and len(groups) > 1
        count = partial(_first_pass, recording, threads - 1 if ahead else threads, search)
        counted = map_ahead(count, groups) if ahead else map(count, groups)
        for group, statistics in zip(groups, counted, strict=True):
            detectors = {
                i: ChannelDetector(
                    recording, i, statistics.pop(i), overrides[i], durations, shared[i]
                )
                for i in list(statistics)
            }
            _run_detectors(recording, detectors, threads, shared_by)
            yield from map_in_order(partial(conclude, detectors), group, shared_by)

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


def _run_detectors(
    recording: Recording, detectors: Mapping[int, ChannelDetector], threads: int, shared_by: int
) -> None:
    """Hand each detector the frames that it asks for, and then what the others have found."""
    runs = {index: detector.run() for index, detector in detectors.items()}
    sizes = {index: detector.stats.frames.size for index, detector in detectors.items()}

    def advance(
        excerpts: Mapping[int, Callable[[], FrameExcerpt]], index: int
    ) -> np.ndarray | None:
        try:
            return runs[index].send(excerpts[index]()) if excerpts else next(runs[index])
        except StopIteration:
            return None

    asked: dict[int, np.ndarray] = {}
    excerpts: Mapping[int, Callable[[], FrameExcerpt]] = {}
    turn = list(runs)
    while turn:
        answers = map_in_order(partial(advance, excerpts), turn, shared_by)
        for index, frames in zip(turn, answers, strict=True):
            asked.pop(index, None)
            if frames is not None:
                asked[index] = frames
        # A channel's evidence is held until it is done, so the first few are served first.
        costs = {index: asked[index].size * sizes[index] for index in sorted(asked)}
        turn = next(_groups(costs, SAMPLES_IN_WORK), [])
        excerpts = gather(recording, {i: (asked[i], sizes[i]) for i in turn}, threads)
    compare_channels([x for x in detectors.values() if x.analog], recording.duration)
    candidates = {index: x.combs for index, x in detectors.items() if x.combs}
    for index, combs in rescaling.locate(recording, candidates, threads).items():
        detectors[index].mark_rescaling(combs)


def _first_pass(
    recording: Recording, threads: int, search: ArtifactSearch | None, indices: Sequence[int]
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


def _channel(signal: Signal, detector: ChannelDetector | None, bins: int) -> Channel:
    stats = detector.stats if detector else None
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
