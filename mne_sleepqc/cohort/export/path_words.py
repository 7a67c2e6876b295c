"""Tell from the names of folders and files which recordings are nights of one person."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from ...repair.scrubbing.written_dates import evident_dates
from ...signals.labels import plain_words
from .survey import NUMBERED_PERSON

BY_FOLDER, BY_FILE_NAME = "folder", "file name"
#: Files that only a letter or a number tells apart are more likely people beyond this count.
MAX_NUMBERED_NIGHTS = 3
#: A folder with more nights than a week's may well be a site's.
MAX_USUAL_NIGHTS = 7

_KIND = re.compile(
    r"\b(?:psgs?|eegs?|[eb]dfs?|rec|raw|data|signals?|recordings?|polysomnography|sleep|files?"
    r"|export(?:ed|s)?|copy|orig(?:inal)?)\b"
)
_SESSION = re.compile(
    r"\b(?:(?:night|nacht|nuit|noche|notte|visit|ses|session|day|nap|run|part|week|month|study"
    r"|follow ?up)(?: (?:\d{1,3}|[a-z]|one|two|three))?|baseline|adaptation|diagnostic|titration"
    r"|pre|post|first|second|third)\b"
)
#: A folder with such a word holds many people.
_GROUP = re.compile(
    r"\b(?:site|cent(?:er|re)|clinic|hospital|lab|batch|cohort|group|ward|room|bed|delivery"
    r"|controls|cases|patients|subjects|participants|nights|studies|archive|incoming|new|old)\b"
)
_YEAR = re.compile(r"(?:19|20)\d\d(?: \d\d?)?")
_TIME_OF_DAY = r"(?:[T_ -]{0,2}\d\d[-_.:h]?\d\d(?:[-_.:]?\d\d)?(?!\d))?"
_LETTER_OR_NUMBER = re.compile(r"[a-z]|(?:[a-z] )?\d{1,2}|")


class Cluster(NamedTuple):
    """Positions of recordings whose paths suggest one person."""

    members: list[int]
    rule: str
    #: Why someone should look, with ``{}`` for the folder.
    doubt: str = ""


def clusters(paths: Sequence[str], *, by_folder_alone: bool) -> Iterator[Cluster]:
    """Yield the sets of paths that go together, and with no rule those that may."""
    folders: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for position, path in enumerate(paths):
        folders[_folder_words(PurePosixPath(path))].append(position)
    for folder, members in folders.items():
        if by_folder_alone:
            yield from [Cluster(members, BY_FOLDER)] if folder else []
        elif len(members) > 1:
            yield from _within(folder, {at: PurePosixPath(paths[at]) for at in members})


def _within(folder: tuple[str, ...], paths: dict[int, PurePosixPath]) -> Iterator[Cluster]:
    members, inherited = list(paths), set(" ".join(folder).split())
    own = {
        at: " ".join(word for word in _telling(path.stem).split() if word not in inherited)
        for at, path in paths.items()
    }
    names = set(own.values())
    may_be_a_person = bool(folder) and not _GROUP.search(folder[-1])
    if may_be_a_person and (len(names - {""}) <= 1 or NUMBERED_PERSON.fullmatch(folder[-1])):
        doubt = f"The {len(members)} recordings of {{}} are taken as one person's."
        yield Cluster(members, BY_FOLDER, doubt * (len(members) > MAX_USUAL_NIGHTS))
    elif may_be_a_person and len(members) <= MAX_NUMBERED_NIGHTS and all(map(_is_count, names)):
        doubt = "The recordings of {} are taken as one person's, though they may be several's."
        yield Cluster(members, BY_FOLDER, doubt)
    else:
        named: dict[str, list[int]] = defaultdict(list)
        for at, path in paths.items():
            if own[at] and (_SESSION.search(_spaced(str(path))) or evident_dates(path.stem)):
                named[own[at]].append(at)
        yield from (Cluster(nights, BY_FILE_NAME) for nights in named.values() if nights[1:])
        if may_be_a_person and not named:
            yield Cluster(members, "", "The recordings of {} are taken as different people's.")


def _is_count(name: str) -> bool:
    return bool(_LETTER_OR_NUMBER.fullmatch(name)) and not NUMBERED_PERSON.fullmatch(name)


def _folder_words(path: PurePosixPath) -> tuple[str, ...]:
    """Return what each folder on the way says, but for dates and kinds of night or file."""
    found, follows_year = [], False
    for words in map(_telling, path.parts[:-1]):
        # As in 2021/03/04.
        follows_year = bool(_YEAR.fullmatch(words)) or (
            follows_year and words.isdecimal() and len(words) <= 2
        )
        found += [words] * (bool(words) and not follows_year)
    return tuple(found)


def _telling(name: str) -> str:
    """Return the words of a name that may tell one person from another."""
    for written, _ in evident_dates(name):
        # Eight digits may be a patient's number, unless they start as a year does.
        if not written.isdigit() or _YEAR.fullmatch(written[:4]):
            name = re.sub(re.escape(written) + _TIME_OF_DAY, " ", name)
    return " ".join(_KIND.sub(" ", _SESSION.sub(" ", _spaced(name))).split())


def _spaced(name: str) -> str:
    return " ".join(re.findall(r"\d+|[^\W\d_]+", plain_words(name)))
