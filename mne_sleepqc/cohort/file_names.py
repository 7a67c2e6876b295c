"""Tell from the names of files and folders which recording a scoring or an event file is of."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..signals.labels import plain_words

SAME_NAME = "same name"
SCORER_INITIAL = "same name but for the scorer's initial"
NAME_WITHIN = "one name holds the other"
ALONE = "alone together in a folder"
#: A name that more recordings share, such as night1, identifies one only with its folder.
MAX_NAMESAKES = 16

# Words that say what kind of file or folder this is, and nothing of whose night it holds.
_KIND_WORD = re.compile(
    r"psgs?|eegs?|[eb]dfs?|rec|raw|data|signals?|recordings?|polysomnography|sleep|export(ed)?"
    r"|hyp|hypnos?|hypnogramm?[esa]?|(sleep)?(stages?|staging|scores?|scored|scorings?|profile)"
    r"|annot|annotations?|events?|labels?|nsrr|profusion|xml|txt|csv|tsv|base|aasm|manual|expert"
)
# Sleep-EDF ends a recording's name in a digit, and its scoring's in the scorer's initial.
_NIGHT_THEN_DIGIT = re.compile(r"(.*\d[a-z])\d")
_NIGHT_THEN_INITIAL = re.compile(r"(.*\d[a-z])[a-z]")

Words = tuple[str, ...]


def stem_of(path: Path) -> str:
    """Return a file's name without its suffix, of which ``.fif.gz`` has two."""
    return Path(path.name.removesuffix(".gz")).stem


def telling_words(text: str) -> Words:
    """Return the runs of letters and of digits that may tell one night from another."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    runs = re.findall(r"\d+|[^\W\d]+", plain_words(spaced))
    return tuple(
        run.lstrip("0") or "0" if run.isdecimal() else run
        for run in runs
        if not _KIND_WORD.fullmatch(run)
    )


class NamedFile(NamedTuple):
    """A file with the words that may identify its night."""

    path: Path
    name: Words
    folder: Words

    @classmethod
    def of(cls, path: Path, root: Path) -> NamedFile:
        """Take the words of a file's name, and of its folders below the root."""
        folder = str(path.parent.relative_to(root))
        return cls(path, telling_words(stem_of(path)), telling_words(folder))


class RecordingIndex:
    """The files of a folder's nights by their words, so that a match costs constant time."""

    def __init__(self, root: Path, nights: Iterable[Iterable[Path]]) -> None:
        self._root = root
        self._index: dict[tuple[str, Words], list[NamedFile]] = defaultdict(list)
        #: The first file of each night that lies in a folder, at any depth.
        self._below: dict[Path, list[NamedFile]] = defaultdict(list)
        self._occupied: set[Path] = set()
        for files in nights:
            named = [NamedFile.of(path, root) for path in files]
            for folder in {folder for file in named for folder in file.path.parents}:
                self._below[folder].append(named[0])
            for file in named:
                self._occupied.add(file.path.parent)
                for key in set(_keys_of_recording(file)):
                    self._index[key].append(file)

    def owners(self, path: Path) -> dict[Path, str]:
        """Return the recordings that a file's name fits best, each with the rule that it meets."""
        scoring, fits = NamedFile.of(path, self._root), []
        for recording in self._candidates(scoring):
            nearness = _nearness(scoring, recording, path.parent in self._occupied)
            if nearness is not None and (likeness := _likeness(scoring, recording)):
                # A name that fits in the scoring's own folder outranks a better one elsewhere.
                fits.append(((nearness > 1, likeness[0], nearness), recording.path, likeness[1]))
        best = max((rank for rank, _, _ in fits), default=None)
        return {path: rule for rank, path, rule in fits if rank == best} or self._alone(scoring)

    def _candidates(self, scoring: NamedFile) -> set[NamedFile]:
        """Return the few recordings whose names or folders may fit."""
        name, folder = scoring.name, scoring.folder
        keys = [("name", run) for run in (name, folder + name, *_runs(name))]
        keys += [("in name", name), ("folder and name", name)]
        if night := _NIGHT_THEN_INITIAL.fullmatch("".join(name)):
            keys.append(("night", (night[1],)))
        groups = [self._index.get(key, []) for key in keys]
        if any(len(group) > MAX_NAMESAKES for group in groups):
            keys = [("in folder", folder), *(("folder", run) for run in (folder, *_runs(folder)))]
            groups += [self._index.get(key, []) for key in keys]
        return {file for group in groups if len(group) <= MAX_NAMESAKES for file in group}

    def _alone(self, scoring: NamedFile) -> dict[Path, str]:
        """Return the one night in a file's folder, or in the folder above."""
        folder = scoring.path.parent
        if not self._below[folder] and folder != self._root and not telling_words(folder.name):
            folder = folder.parent
        if len(self._below[folder]) != 1:
            return {}
        (recording,) = self._below[folder]
        are_numbered = _numbers(scoring.name) and _numbers(recording.name)
        return {} if are_numbered else {recording.path: ALONE}  # night1.edf is not night2.txt


def _keys_of_recording(file: NamedFile) -> Iterator[tuple[str, Words]]:
    yield from [("name", file.name), ("folder", file.folder)]
    yield "folder and name", file.folder + file.name
    yield from (("in name", run) for run in _runs(file.name))
    yield from (("in folder", run) for run in _runs(file.folder))
    if night := _NIGHT_THEN_DIGIT.fullmatch("".join(file.name)):
        yield "night", (night[1],)


def _runs(words: Words) -> list[Words]:
    """Return every run of neighbouring words."""
    return [words[start:stop] for stop in range(len(words) + 1) for start in range(stop)]


def _numbers(words: Words) -> set[str]:
    return {word for word in words if word.isdecimal()}


def _holds(whole: Words, part: Words) -> bool:
    return bool(part) and any(whole[at : at + len(part)] == part for at in range(len(whole)))


def _nearness(scoring: NamedFile, recording: NamedFile, beside_recordings: bool) -> int | None:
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


def _likeness(scoring: NamedFile, recording: NamedFile) -> tuple[tuple[int, int], str] | None:
    """Rank how well two names agree; None where they do not."""
    ours, theirs = scoring.name, recording.name
    if ours == theirs and (ours or scoring.folder == recording.folder):
        # Where zeros or words of kind are all that tell two recordings apart, they count.
        stem = stem_of(scoring.path)
        is_literal = stem_of(recording.path) in (stem, Path(stem).stem)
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
