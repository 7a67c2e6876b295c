"""Judge each channel where its faults can best be seen: in its own samples, or in its file.

Filters and references blur the recorder's faults and hide a lost sensor. So a processed channel
takes those from the signals of the file that it is made of. Its statistics and its artifacts are
those of its own samples, which are what the user analyses.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..core.findings import MAX_NAMED_CHANNELS, PROCESSED_SIGNAL, Finding
from ..core.kinds import KINDS, Kind
from ..core.wording import listing
from ..signals import open_recording
from ..signals.caller import warn_caller
from ..signals.recording import STEPWISE_ROLES, Origin, Recording, Role, Subset
from .artifacts.search import ArtifactSearch, find_unrecorded, to_segments
from .channel_analysis import MERGE_SECONDS
from .channel_data import Channel
from .core.intervals import Spans, covered_by, join, lengths_of, overlap, subtract
from .options import Durations, Limit, RailOverrides, resolve_rails
from .passes import judge_channels

#: A channel has a fault while signals with this fraction of its total weight have it. Each side of
#: a bipolar pair has 50%, a linked mastoid 25%, and another channel of an average of ten 5.6%.
#: Below it, a lost signal costs about 1% of the channel's power.
MIN_FAULTY_FRACTION = 0.052
#: A signal that is bad all night spoils only a channel of which it is more than this: a dead lead
#: in an average must not cost all the others.
MIN_BAD_FRACTION = 0.2

_Limits = Mapping[int, tuple[Limit, Limit]]
_Judge = Callable[..., Sequence[Channel]]
#: The result for a signal of a file, by the file and the signal's position, and whether the signal
#: was processed before it was saved.
_Sources = Mapping[tuple[Path, int], tuple[Channel, bool]]


@dataclass(frozen=True)
class Judgement:
    """The channels' results, and the findings that came with them."""

    channels: tuple[Channel, ...]
    findings: tuple[Finding, ...]

    def warn_if_inconclusive(self) -> None:
        """Warn of a damaged file, and of the channels on which faults may have gone unseen."""
        for found in self.findings:
            if found.code == "file-damaged":
                warn_caller(f"{found.message} {found.remedy}")
        if processed := [found for found in self.findings if found.code == PROCESSED_SIGNAL]:
            names = listing([repr(found.channel) for found in processed], MAX_NAMED_CHANNELS)
            warn_caller(
                f"{names}: the recorder's codes are lost, most likely because the samples were "
                "processed (filtered, resampled or re-referenced), and the original file is gone "
                "or does not explain them. That blurs clipping and hides rescaling, so faults may "
                f"be missed. {processed[0].remedy}"
            )


def judge_recording(
    recording: Recording,
    roles: Mapping[int, Role] | None = None,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> Judgement:
    """Return the result for each signal, or for those whose positions ``roles`` has."""
    limits = dict(enumerate(resolve_rails(recording, rails)))
    if roles is None:
        roles = {at: signal.role for at, signal in enumerate(recording.signals)}
    judge = partial(judge_channels, min_duration=min_duration, n_jobs=n_jobs)
    traced = recording.trace([at for at, role in roles.items() if role not in STEPWISE_ROLES])
    sources = _judge_sources(traced, roles, limits, judge)
    carried = {at: _carried_spans(origins, sources) for at, origins in traced.items()}
    explained = [at for at in traced if not any(o.differing or o.cancelled for o in traced[at])]
    own_limits = {at: limits[at] for at in roles if at not in traced}
    channels, on_signals = _judge_some(recording, roles, own_limits, judge, carried, explained)

    findings = [Finding.of("file-damaged", damage) for damage in recording.damage]
    for at, channel in channels.items():
        if origins := traced.get(at):
            segments = to_segments(_faults(channel, carried[at], origins), channel, recording.gaps)
            channels[at] = replace(channel, role=roles[at], low=None, high=None, segments=segments)
            findings.append(_on_origins(channel.name, origins, sources))
        elif at in recording.processed and roles[at] not in STEPWISE_ROLES:
            findings.append(_processed(channel.name, "The original file is out of reach"))
    if unrecorded := tuple(map(tuple, find_unrecorded(channels.values()).tolist())):
        channels = {at: replace(found, unrecorded=unrecorded) for at, found in channels.items()}
    return Judgement(tuple(channels.values()), (*findings, *on_signals))


def _judge_some(
    recording: Recording,
    roles: Mapping[int, Role],
    limits: _Limits,
    judge: _Judge,
    carried: Mapping[int, Mapping[Kind, Spans]],
    explained: Collection[int],
) -> tuple[dict[int, Channel], list[Finding]]:
    """Return the results of the signals that ``roles`` has, and the findings on their artifacts."""
    rails = {recording.signals[at].name: limit for at, limit in limits.items()}
    places = {at: place for place, at in enumerate(roles)}
    known = {places[at]: spans for at, spans in carried.items()}
    search = ArtifactSearch(Subset(recording, roles), known, {places[at] for at in explained})
    # The detectors of faults leave a stepwise channel alone, and give only its statistics.
    own_roles: dict[int, Role] = {at: "stepwise" if at in explained else roles[at] for at in roles}
    judged, findings = search.finish(
        judge(Subset(recording, own_roles), rails=rails, search=search)
    )
    return dict(zip(roles, judged, strict=True)), findings


def _judge_sources(
    traced: Mapping[int, Sequence[Origin]],
    roles: Mapping[int, Role],
    limits: _Limits,
    judge: _Judge,
) -> _Sources:
    """Judge the signals that the channels are made of, each under its channel's role and rails."""
    heirs: dict[Path, dict[int, int | None]] = defaultdict(dict)
    for at, origins in traced.items():
        for origin in origins:
            for signal in origin.fractions:
                is_heir = signal == origin.namesake or len(origin.fractions) == 1
                heirs[origin.path][signal] = at if is_heir else heirs[origin.path].get(signal)
    sources = {}
    for path, of_file in heirs.items():
        signals = sorted(of_file)
        file = open_recording(path, picks=signals)
        inherited = {n: heir for n, at in enumerate(signals) if (heir := of_file[at]) is not None}
        file_roles = {n: signal.role for n, signal in enumerate(file.signals)}
        file_roles |= {n: roles[heir] for n, heir in inherited.items()}
        file_limits = {n: limits[heir] for n, heir in inherited.items()}
        for n, channel in _judge_some(file, file_roles, file_limits, judge, {}, ())[0].items():
            sources[path, signals[n]] = channel, n in file.processed
    return sources


def _carried_spans(origins: Sequence[Origin], sources: _Sources) -> dict[Kind, Spans]:
    """Return the seconds of the Raw in which a channel has each fault of its file's signals."""
    parts: dict[Kind, list[Spans]] = {kind: [] for kind in (*KINDS, "detached")}
    for origin in origins:
        signals, weights = [], []
        for at, fraction in origin.fractions.items():
            signal = sources[origin.path, at][0]
            if at == origin.namesake or fraction > MIN_BAD_FRACTION or not signal.bad:
                signals.append(signal)
                weights.append(fraction)
        for kind, found in parts.items():
            spans = covered_by([s.spans(kind) for s in signals], weights, MIN_FAULTY_FRACTION)
            spans = (spans + origin.start - origin.position).clip(origin.start, origin.stop)
            # Where the samples are no longer the file's, neither are its faults.
            differing = overlap(spans, np.reshape(origin.differing, (-1, 2)))
            found.append(spans[differing < lengths_of(spans) - 1e-6])
    return {kind: join(found) for kind, found in parts.items()}


def _faults(
    channel: Channel, carried: Mapping[Kind, Spans], origins: Sequence[Origin]
) -> dict[Kind, Spans]:
    """Return the file's faults, and the channel's own where the file cannot speak for it."""
    doubtful = join(
        [np.reshape(origin.differing + origin.cancelled, (-1, 2)) for origin in origins]
    )
    within, faults = np.ceil(round(MERGE_SECONDS * channel.sfreq, 6)) - 1, {}
    for kind in KINDS:
        own = channel.spans(kind)
        samples = np.rint(
            np.vstack([carried[kind], own[overlap(own, doubtful) > 0]]) * channel.sfreq
        )
        # A fault that falls between two of the new samples still spoils one.
        starts = samples[:, 0].clip(0, channel.n_samples - 1)
        stops = samples[:, 1].clip(starts + 1, channel.n_samples)
        faults[kind] = join([np.c_[starts, stops]], within) / channel.sfreq
    return faults | {"grounded": subtract(faults["grounded"], faults["overflow"])}


def _on_origins(name: str, origins: Sequence[Origin], sources: _Sources) -> Finding:
    if any(sources[origin.path, at][1] for origin in origins for at in origin.fractions):
        return _processed(name, "Its file was saved after processing")
    if seconds := sum(stop - start for origin in origins for start, stop in origin.differing):
        return _processed(name, f"For up to {seconds:.0f} s the file does not explain the samples")
    path, fractions = origins[0].path, origins[0].fractions
    heaviest = sorted(fractions, key=lambda at: -round(fractions[at], 2))
    names = listing([repr(sources[path, at][0].name) for at in heaviest], MAX_NAMED_CHANNELS)
    message = (
        f"Processed from {names}. Its faults were found in the file; its statistics are those of "
        "the processed samples."
        if names
        else "This is the reference of other channels, and so is zero."
    )
    return Finding.of("traced-to-file", message, name)


def _processed(name: str, cause: str) -> Finding:
    message = (
        "The samples were filtered, resampled or re-referenced, which blurs clipping and hides "
        f"rescaling. {cause}, so faults may have been missed."
    )
    return Finding.of(PROCESSED_SIGNAL, message, name)
