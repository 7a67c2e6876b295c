"""Pair each recording in a folder with its scoring, by the names of files and folders."""

from __future__ import annotations

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..batch.discovery import EDF_SUFFIXES, RECORDING_SUFFIXES
from ..edf import open_edf
from ..scoring.readers.dispatch import read_stages
from ..scoring.readers.sniffing import looks_like_scoring
from ..scoring.readers.to_epochs import NoStagesError
from ..scoring.stages import STAGES, StageSeries
from ..signals.labels import plain_words

#: Words that say what kind of file or folder this is, and nothing of whose night it holds.
_KIND_WORD = re.compile(
    r"psgs?|eegs?|[eb]dfs?|rec|raw|data|signals?|recordings?|polysomnography|sleep|export(ed)?"
    r"|hyp|hypnos?|hypnogramm?[esa]?|(sleep)?(stages?|staging|scores?|scored|scorings?|profile)"
    r"|annot|annotations?|events?|labels?|nsrr|profusion|xml|txt|csv|tsv|base|aasm|manual|expert"
)
#: Sleep-EDF ends a recording's name in a digit, and its scoring's in the scorer's initial.
_NIGHT_THEN_DIGIT = re.compile(r"(.*\d[a-z])\d")
_NIGHT_THEN_INITIAL = re.compile(r"(.*\d[a-z])[a-z]")

SAME_NAME = "same name"
SCORER_INITIAL = "same name but for the scorer's initial"
NAME_WITHIN = "one name holds the other"
ALONE = "alone together in a folder"

Words = tuple[str, ...]


@dataclass(frozen=True)
class Pair:
    """A recording, and the file with its stages."""

    recording: Path
    #: None where no file fits, or several. The recording may hold its stages: see ``own_stages``.
    scoring: Path | None = None
    #: The files that may be its scoring, where names do not decide.
    rivals: tuple[Path, ...] = ()
    #: Why the scoring is taken to be this recording's.
    rule: str = ""


@dataclass(frozen=True)
class Pairing:
    """Every recording in a folder, and the scorings that belong to none."""

    pairs: tuple[Pair, ...]
    unpaired: tuple[Path, ...]


class _Named(NamedTuple):
    """A file with the words that may identify its night."""

    path: Path
    name: Words
    folder: Words


def pair_folder(folder: Path, *, skip: Collection[Path] = (), **reading: Any) -> Pairing:
    """Return the recordings at any depth, sorted, each with its scoring.

    Hidden files and the folders in ``skip`` are left out. Several files that fit one recording
    count as one where they hold the same stages, as read with the keywords in ``reading``.
    """
    recordings, scorings = [], []
    for path in sorted(_files(folder, {os.path.realpath(path) for path in skip})):
        named = _Named(path, _words(_stem(path)), _words(str(path.parent.relative_to(folder))))
        if _is_recording(path):
            recordings.append(named)
        elif looks_like_scoring(path):
            scorings.append(named)

    by_word: dict[str, list[_Named]] = defaultdict(list)
    for recording in recordings:
        for word in _index_words(recording):
            by_word[word].append(recording)
    occupied = {recording.path.parent for recording in recordings}
    claims: dict[Path, dict[Path, str]] = defaultdict(dict)
    contested, unclaimed = set(), []
    for scoring in scorings:
        related = {other for word in _index_words(scoring) for other in by_word.get(word, ())}
        owners = _owners(scoring, related, beside_recordings=scoring.path.parent in occupied)
        for owner, rule in owners.items():
            claims[owner][scoring.path] = rule
        if len(owners) > 1:
            contested.add(scoring.path)
        if not owners:
            unclaimed.append(scoring)
    for path, owner in _alone_together(unclaimed, recordings, folder):
        claims[owner][path] = ALONE

    pairs = tuple(_decide(r.path, claims[r.path], contested, reading) for r in recordings)
    claimed = {scoring for claim in claims.values() for scoring in claim}
    return Pairing(pairs, tuple(s.path for s in scorings if s.path not in claimed))


def own_stages(recording: Path, mapping: Mapping[Any, str] | None = None) -> StageSeries | None:
    """Return the stages among a recording's own EDF+ annotations, if it has any."""
    if recording.suffix.lower() not in EDF_SUFFIXES:
        return None
    return _stages_or_none(recording, {"mapping": mapping})


def _files(folder: Path, skipped: Collection[str]) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and os.path.realpath(Path(parent, name)) not in skipped
        ]
        yield from (Path(parent, name) for name in names if not name.startswith((".", "~$")))


def _is_recording(path: Path) -> bool:
    if path.suffix.lower() not in EDF_SUFFIXES:
        return path.name.lower().endswith(RECORDING_SUFFIXES)
    try:
        signals = [signal for signal in open_edf(path).signals if not signal.is_annotation]
    except (OSError, ValueError):
        return True  # Whoever opens it will say what is wrong.
    return any("hypno" not in signal.label.lower() for signal in signals)


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _words(text: str) -> Words:
    """Return the runs of letters and of digits that may tell one night from another."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    runs = re.findall(r"\d+|[^\W\d]+", plain_words(spaced))
    return tuple(
        run.lstrip("0") or "0" if run.isdecimal() else run
        for run in runs
        if not _KIND_WORD.fullmatch(run)
    )


def _numbers(words: Words) -> set[str]:
    return {word for word in words if word.isdecimal()}


def _index_words(file: _Named) -> set[str]:
    """Return words of which related files share one, so that not all need be compared."""
    return {*file.name, *file.folder} if file.name else {"", *file.folder}


def _holds(whole: Words, part: Words) -> bool:
    return bool(part) and any(whole[at : at + len(part)] == part for at in range(len(whole)))


def _owners(scoring: _Named, recordings: set[_Named], beside_recordings: bool) -> dict[Path, str]:
    """Return the recordings that a scoring's name fits best, each with the rule that it meets."""
    fits = []
    for recording in recordings:
        nearness = _nearness(scoring, recording, beside_recordings)
        if nearness is not None and (likeness := _likeness(scoring, recording)):
            # A name that fits in the scoring's own folder outranks a better one elsewhere.
            fits.append(((nearness > 1, likeness[0], nearness), recording.path, likeness[1]))
    best = max((rank for rank, _, _ in fits), default=None)
    return {path: rule for rank, path, rule in fits if rank == best}


def _nearness(scoring: _Named, recording: _Named, beside_recordings: bool) -> int | None:
    """Rank how near two files lie; None where their folders are those of different nights."""
    if scoring.path.parent == recording.path.parent:
        return 3
    if scoring.folder == recording.folder:
        return 2
    shorter, longer = sorted((scoring.folder, recording.folder), key=len)
    if not shorter or _holds(longer, shorter):
        return 1
    numbered = _numbers(shorter) and _numbers(longer) and _numbers(shorter) != _numbers(longer)
    return None if numbered or beside_recordings or not scoring.name else 0


def _likeness(scoring: _Named, recording: _Named) -> tuple[tuple[int, int], str] | None:
    """Rank how well two names agree; None where they do not."""
    ours, theirs = scoring.name, recording.name
    if ours == theirs and (ours or scoring.folder == recording.folder):
        # Where zeros or words of kind are all that tell two recordings apart, they count.
        is_literal = _stem(recording.path) in (_stem(scoring.path), Path(_stem(scoring.path)).stem)
        return (3, is_literal), SAME_NAME
    night = _NIGHT_THEN_DIGIT.fullmatch("".join(theirs))
    scored = _NIGHT_THEN_INITIAL.fullmatch("".join(ours))
    if night and scored and night[1] == scored[1]:
        return (2, 0), SCORER_INITIAL
    if _holds(ours, theirs):
        # ISRUC's 1_2.txt is the second scorer's of night 1.
        return (1, 2 * len(theirs) + (ours[: len(theirs)] == theirs)), NAME_WITHIN
    if _holds(theirs, ours):
        return (0, 0), NAME_WITHIN
    # One side may name the night in its folder: p01/psg.edf and scorings/p01.txt.
    if (ours and ours == recording.folder + theirs) or (theirs and theirs == scoring.folder + ours):
        return (1, 0), SAME_NAME
    return None


def _alone_together(
    scorings: list[_Named], recordings: list[_Named], root: Path
) -> Iterator[tuple[Path, Path]]:
    """Yield each scoring with the one recording in its folder, or in the folder above."""
    below: dict[Path, list[_Named]] = defaultdict(list)
    for recording in recordings:
        for parent in recording.path.parents:
            below[parent].append(recording)
    for scoring in scorings:
        folder = scoring.path.parent
        if not below[folder] and folder != root and not _words(folder.name):
            folder = folder.parent
        if len(below[folder]) == 1:
            ours, theirs = _numbers(scoring.name), _numbers(below[folder][0].name)
            if not (ours and theirs):  # night1.edf is not night2.txt
                yield scoring.path, below[folder][0].path


def _decide(
    recording: Path,
    claims: dict[Path, str],
    contested: set[Path],
    reading: Mapping[str, Any],
) -> Pair:
    named = {path: rule for path, rule in claims.items() if rule != ALONE} or claims
    candidates = sorted(named)
    if len(candidates) > 1:
        # A list of events may say in which stage each fell, and so look like a scoring.
        candidates = [path for path in candidates if not _is_events(path, reading)] or candidates
    if len(candidates) > 1:
        stages = {path: _stages_or_none(path, reading) for path in candidates}
        first = stages[candidates[0]]
        if first is not None and all(other == first for other in stages.values()):
            candidates = [path for path in candidates if path not in contested][:1] or candidates
    if len(candidates) == 1 and candidates[0] not in contested:
        return Pair(recording, candidates[0], rule=named[candidates[0]])
    return Pair(recording, rivals=tuple(candidates))


def _is_events(path: Path, reading: Mapping[str, Any]) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            read_stages(path, **reading)
    except (OSError, ValueError) as error:
        return isinstance(error, NoStagesError)
    return False


def _stages_or_none(path: Path, reading: Mapping[str, Any]) -> StageSeries | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            series = read_stages(path, **reading)
    except (OSError, ValueError):
        return None
    return series if set(series.stages) & set(STAGES) else None
