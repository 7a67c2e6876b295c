"""Judge each channel where its faults can best be seen: in its own samples, or in its file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from ..core.findings import MAX_NAMED_CHANNELS, PROCESSED_SIGNAL, Finding
from ..signals import open_recording
from ..signals.caller import warn_caller
from ..signals.provenance import Origin
from ..signals.recording import STEPWISE_ROLES, Recording, Role
from ..signals.subset import Subset
from .artifacts.search import ArtifactSearch, find_unrecorded
from .carrying import carried_spans, own_spans, to_segments
from .channel_data import Channel
from .core.intervals import Spans, join
from .kinds import Kind
from .options import Durations, Limit, RailOverrides, resolve_rails
from .passes import judge_channels

Rails = tuple[Limit, Limit]
FILE_DAMAGED = "file-damaged"
_REMEDY = (
    "Check the original file, or leave it where the Raw was read from; else mark the Raw straight "
    "after reading it, and process it afterwards."
)


@dataclass(frozen=True)
class Judgement:
    """The channels' results, and findings on where they come from."""

    channels: tuple[Channel, ...]
    findings: tuple[Finding, ...]

    def warn_if_inconclusive(self) -> None:
        """Warn of a damaged file, and of the channels on which faults may have gone unseen."""
        for found in self.findings:
            if found.code == FILE_DAMAGED:
                warn_caller(f"{found.message} {found.remedy}")
        names = [found.channel for found in self.findings if found.code == PROCESSED_SIGNAL]
        if names:
            warn_caller(
                f"{_listed(names)}: the recorder's codes are lost, most likely because the samples "
                "were processed (filtered, resampled or re-referenced), and the original file is "
                "gone or does not explain them. That blurs clipping and hides rescaling, so faults "
                f"may be missed. {_REMEDY}"
            )


class _Judge(Protocol):
    def __call__(
        self, recording: Recording, *, rails: RailOverrides, search: ArtifactSearch
    ) -> Sequence[Channel]: ...


def judge_recording(
    recording: Recording,
    roles: Mapping[int, Role] | None = None,
    *,
    rails: RailOverrides | None = None,
    min_duration: Durations | None = None,
    n_jobs: int | None = None,
) -> Judgement:
    """Return the result for each signal, or for those whose positions ``roles`` has.

    A processed channel that its file explains gets the statistics of its own samples, and the
    faults of the file's signals that it is made of.
    """
    limits = dict(enumerate(resolve_rails(recording, rails)))
    if roles is None:
        roles = {at: signal.role for at, signal in enumerate(recording.signals)}
    judge = partial(judge_channels, min_duration=min_duration, n_jobs=n_jobs)
    traced = recording.trace([at for at, role in roles.items() if role not in STEPWISE_ROLES])
    files = _judge_files(traced, roles, limits, judge)
    carried = {
        at: [carried_spans(origin, files[origin.path].channels) for origin in origins]
        for at, origins in traced.items()
    }
    explained = [at for at in traced if not any(o.differing or o.cancelled for o in traced[at])]
    own_limits = {at: limit for at, limit in limits.items() if at not in traced}
    channels, on_signals = _judge_some(recording, roles, own_limits, judge, carried, explained)

    remedy = "MNE reads such a file, but its samples are wrong: do not use this Raw."
    findings = [Finding(FILE_DAMAGED, "fault", damage, remedy) for damage in recording.damage]
    for at, role in roles.items():
        channel = channels[at]
        if origins := traced.get(at):
            parts = [*carried[at], own_spans(origins, channel)]
            gaps = [gap.onset for gap in recording.gaps]
            segments = to_segments(parts, channel.sfreq, channel.n_samples, gaps)
            channels[at] = replace(channel, role=role, low=None, high=None, segments=segments)
            findings.append(_on_origins(channel.name, origins, files))
        elif at in recording.processed and role not in STEPWISE_ROLES:
            findings.append(_processed(channel.name, "The original file is out of reach"))
    if unrecorded := tuple(map(tuple, find_unrecorded(list(channels.values())).tolist())):
        channels = {at: replace(found, unrecorded=unrecorded) for at, found in channels.items()}
    return Judgement(tuple(channels.values()), (*findings, *on_signals))


def _judge_some(
    recording: Recording,
    roles: Mapping[int, Role],
    limits: Mapping[int, Rails],
    judge: _Judge,
    carried: Mapping[int, Sequence[Mapping[Kind, Spans]]],
    explained: Sequence[int],
) -> tuple[dict[int, Channel], list[Finding]]:
    """Return the results of the signals that ``roles`` has, and the findings on their artifacts."""
    rails = {recording.signals[at].name: limit for at, limit in limits.items() if at in roles}
    places = {at: place for place, at in enumerate(roles)}
    known = {
        places[at]: {kind: join([part[kind] for part in parts]) for kind in parts[0]}
        for at, parts in carried.items()
    }
    search = ArtifactSearch(Subset(recording, roles), known, [places[at] for at in explained])
    # The detectors of faults leave a stepwise channel alone, and give only its statistics.
    own_roles: dict[int, Role] = {at: "stepwise" if at in explained else roles[at] for at in roles}
    channels = judge(Subset(recording, own_roles), rails=rails, search=search)
    channels, findings = search.finish(channels)
    return dict(zip(roles, channels, strict=True)), findings


@dataclass(frozen=True)
class _JudgedFile:
    #: Both by the signal's position in the file.
    channels: dict[int, Channel]
    processed: set[int]


def _judge_files(
    traced: Mapping[int, Sequence[Origin]],
    roles: Mapping[int, Role],
    limits: Mapping[int, Rails],
    judge: _Judge,
) -> dict[Path, _JudgedFile]:
    """Judge the signals that the channels are made of, each under its channel's role and rails."""
    heirs: dict[Path, dict[int, int | None]] = defaultdict(dict)
    for at, origins in traced.items():
        for origin in origins:
            of_file = heirs[origin.path]
            for signal in origin.fractions:
                is_heir = signal == origin.namesake or len(origin.fractions) == 1
                of_file[signal] = at if is_heir else of_file.get(signal)
    files = {}
    for path, of_file in heirs.items():
        signals = sorted(of_file)
        if not signals:
            files[path] = _JudgedFile({}, set())
            continue
        file = open_recording(path, picks=signals)
        inherited = {n: heir for n, at in enumerate(signals) if (heir := of_file[at]) is not None}
        file_roles = {n: signal.role for n, signal in enumerate(file.signals)}
        file_roles |= {n: roles[heir] for n, heir in inherited.items()}
        file_limits = {n: limits[heir] for n, heir in inherited.items()}
        found = _judge_some(file, file_roles, file_limits, judge, {}, ())[0]
        channels = dict(zip(signals, found.values(), strict=True))
        files[path] = _JudgedFile(channels, {signals[n] for n in file.processed})
    return files


def _on_origins(name: str, origins: Sequence[Origin], files: Mapping[Path, _JudgedFile]) -> Finding:
    if any(files[origin.path].processed & set(origin.fractions) for origin in origins):
        return _processed(name, "Its file was saved after processing")
    if seconds := sum(stop - start for origin in origins for start, stop in origin.differing):
        return _processed(name, f"For up to {seconds:.0f} s the file does not explain the samples")
    fractions, signals = origins[0].fractions, files[origins[0].path].channels
    names = [signals[at].name for at in sorted(fractions, key=lambda at: -round(fractions[at], 2))]
    message = (
        f"Processed from {_listed(names)}. Its faults were found in the file; its statistics are "
        "those of the processed samples."
        if names
        else "This is the reference of other channels, and so is zero."
    )
    remedy = "None is needed. Check the file itself for its saturation limits."
    return Finding("traced-to-file", "note", message, remedy, name)


def _processed(name: str, cause: str) -> Finding:
    message = (
        "The samples were filtered, resampled or re-referenced, which blurs clipping and hides "
        f"rescaling. {cause}, so faults may have been missed."
    )
    return Finding(PROCESSED_SIGNAL, "advisory", message, _REMEDY, name)


def _listed(names: Sequence[str | None]) -> str:
    rest = len(names) - MAX_NAMED_CHANNELS
    return ", ".join(map(repr, names[:MAX_NAMED_CHANNELS])) + f" and {rest} more" * (rest > 0)
