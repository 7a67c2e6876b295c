"""The passes over a recording's samples, which give each channel's result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from ..signals.recording import Recording, Signal
from .channel_analysis import Examination
from .channel_data import Channel, Kind
from .core.blocks import Block, scan
from .core.first_pass import Survey, Surveyor
from .core.histogram_ops import EMPTY, MAX_BINS, combine
from .options import (
    Durations,
    Limit,
    RailOverrides,
    resolve_durations,
    resolve_rails,
    resolve_threads,
)
from .rescaling import localization as rescaling

#: Histogram bins that the channels in work may have together, at 12 bytes each.
BINS_IN_WORK = 1 << 22
#: Bins that a report keeps for its figures. Only wide 24-bit recordings reach it.
BINS_IN_REPORT = 1 << 21
#: Tail samples that are held at once, at 6 bytes each; more take another pass.
TAIL_SAMPLES_IN_WORK = 1 << 23


def judge_channels(
    recording: Recording,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> tuple[Channel, ...]:
    """Return the result for each of a recording's signals; the options are those of ``check``."""
    overrides = resolve_rails(recording, rails)
    durations, threads = resolve_durations(min_duration), resolve_threads(n_jobs)
    bins = {
        index: min(signal.n_samples, 1 << 16 if signal.sample_bits == 16 else 2 * MAX_BINS)
        for index, signal in enumerate(recording.signals)
    }
    return tuple(
        channel
        for group in _groups(bins, BINS_IN_WORK)
        for channel in _judge_group(recording, group, overrides, durations, threads)
    )


def _groups(costs: Mapping[int, int], budget: int) -> Iterator[list[int]]:
    """Split channels, in order, into groups that each fit a budget."""
    group: list[int] = []
    spent = 0
    for index, cost in costs.items():
        if group and spent + cost > budget:
            yield group
            group, spent = [], 0
        group.append(index)
        spent += cost
    if group:
        yield group


def _judge_group(
    recording: Recording,
    indices: Sequence[int],
    overrides: Sequence[tuple[Limit, Limit]],
    durations: Mapping[Kind, float],
    threads: int,
) -> list[Channel]:
    surveys = _survey(recording, indices, threads)
    exams = {i: Examination(recording, i, s, overrides[i], durations) for i, s in surveys.items()}

    def visit(chosen: Sequence[int], method: Callable[[Examination, Block], None]) -> None:
        for _ in scan(recording, chosen, lambda i, block: method(exams[i], block), threads):
            pass

    for group in _groups({i: e.tail_samples for i, e in exams.items()}, TAIL_SAMPLES_IN_WORK):
        visit([index for index in group if exams[index].analog], Examination.look)
        for index in group:
            exams[index].judge_rails()
    visit([index for index, exam in exams.items() if exam.unmarked], Examination.mark_overflow)
    suspects = {i: found for i, exam in exams.items() if (found := exam.judge_flats_and_codes())}
    for index, combs in rescaling.locate(recording, suspects, threads).items():
        exams[index].mark_rescaling(combs)
    bins = max(BINS_IN_REPORT // len(recording.signals), 1 << 12)
    return [_channel(recording.signals[i], surveys.get(i), exams.get(i), bins) for i in indices]


def _survey(recording: Recording, indices: Sequence[int], threads: int) -> dict[int, Survey]:
    surveyors = {
        i: Surveyor(recording.signals[i]) for i in indices if recording.signals[i].n_samples
    }
    for index, part in scan(recording, indices, lambda i, block: surveyors[i].look(block), threads):
        surveyors[index].add(part)
    return {i: survey for i, surveyor in surveyors.items() if (survey := surveyor.finish())}


def _channel(signal: Signal, survey: Survey | None, exam: Examination | None, bins: int) -> Channel:
    histogram = survey.histogram if survey else EMPTY
    mean, variance, third, fourth = histogram.cumulants
    step = exam.step if exam else None
    stored_step = max(step or 1, 1)
    # The codes inside a widened bin are about equally frequent.
    hidden_bits = max(math.log2(histogram.width / stored_step), 0)
    low, high = exam.rails if exam else (None, None)
    return Channel(
        name=signal.name,
        role=signal.role,
        sfreq=signal.sfreq,
        n_samples=signal.n_samples,
        n_missing=signal.n_samples - histogram.count,
        minimum=survey.minimum if survey else None,
        maximum=survey.maximum if survey else None,
        mean=mean,
        std=math.sqrt(variance),
        skewness=third / variance**1.5 if variance > 0 else math.nan,
        kurtosis=fourth / variance**2 if variance > 0 else math.nan,
        entropy=histogram.entropy + hidden_bits,
        bits_used=math.log2((survey.maximum - survey.minimum) / stored_step + 1) if survey else 0.0,
        step=step,
        missing_codes=exam.missing_codes if exam else (),
        low=low,
        high=high,
        segments=exam.segments() if exam else (),
        unit=signal.unit,
        gain=signal.gain,
        offset=signal.offset,
        header_range=signal.header_range,
        stored_limits=signal.stored_limits,
        marked_bad=signal.marked_bad,
        histogram=combine([histogram], max(bins, 1 << 16) if signal.sample_bits == 16 else bins),
    )
