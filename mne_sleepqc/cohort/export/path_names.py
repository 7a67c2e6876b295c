"""Whom the names of folders and files point to, and how plainly."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Literal, NamedTuple

from ...repair.scrubbing.vocabulary import COMMON_WORDS
from ...repair.scrubbing.written_dates import evident_dates
from ...signals.labels import plain_words
from .patients import PERSON_WORDS, without_zeros

BY_FOLDER, BY_FILE_NAME = "folder", "file name"
#: A clinic seldom records one patient more often. More nights under one name suggest a site's.
MAX_FEW_NIGHTS = 5

_KIND = re.compile(
    r"\b(?:psgs?|eegs?|[eb]dfs?|rec|raw|data(?:log)?|signals?|recordings?|polysomnography|sleep"
    r"|files?|export(?:ed|s)?|copy|orig(?:inal)?)\b"
)
_SESSION = re.compile(
    r"\b(?:(?:night|nacht|nuit|noche|notte|visit|ses|session|day|nap|run|part|week|month"
    r"|follow ?up)(?: (?:\d{1,2}|[a-z]|one|two|three))?|baseline|adaptation|diagnostic|titration"
    r"|pre|post|first|second|third)\b"
)
#: Each of these counts its own people, so that one's p01 is not another's.
_SITES = r"site|cent(?:er|re)|clinic|hospital|lab|cohort|group|controls?|cases|patients|study"
_SITE = re.compile(rf"\b(?:{_SITES})\b")
#: A name with such a word is that of many people: a place, a diagnosis, a doctor or a recorder.
_MANY = re.compile(
    rf"\b(?:{_SITES}|batch|ward|room|bed|unit|delivery|subjects|participants|nights|studies|trial"
    r"|archive|backup|incoming|new|old|misc|done|scored|dr|prof|osas?|apno?ea|insomnia|narcolepsy"
    r"|rbd|healthy|normal|adults|children|embla|nox|alice|somno\w*|compumedics|natus|resmed)\b"
)
_PERSON = re.compile(rf"\b(?:(?!s )(?:{PERSON_WORDS})|^s) \d+\b")
_YEAR = re.compile(r"(?:19|20)\d\d(?: (?:q )?\d\d?)?")
_TIME_OF_DAY = r"(?:[T_ -]{0,2}\d\d[-_.:h]?\d\d(?:[-_.:]?\d\d)?(?!\d))?"
#: As in night a, 2 or n2. A longer number counts people.
_COUNT = re.compile(r"(?:^| )(?:[a-z]|(?:[a-z] )?\d)$")


class PathName(NamedTuple):
    """What a night's path says, less its dates and the words for kinds of night and of file."""

    folders: tuple[str, ...]
    #: The words of the file's name that no folder has.
    own: str
    #: The dates in the name of the last folder, which may be a visit's or a birth's.
    dates: str
    has_night_word: bool
    has_date: bool

    @property
    def numbered(self) -> re.Match[str] | None:
        """Where it has a person's number, such as p01."""
        return [None, *_PERSON.finditer(" ".join((*self.folders, self.own)).strip())][-1]


class Hint(NamedTuple):
    """Nights whose paths point to one person, by their positions."""

    nights: list[int]
    #: ``plain`` and ``likely`` ones are joined, ``unsure`` ones wait, and ``unlikely`` ones are
    #: different people's, with a warning.
    strength: Literal["plain", "likely", "unsure", "unlikely"]
    rule: str = ""


def read_path(files: Sequence[str]) -> PathName:
    """Return what the paths of one night's files have in common."""
    path = PurePosixPath(files[0])
    folders, dates, follows_year = [], "", False
    for part in path.parts[:-1]:
        words = _telling(part)
        # As in 2021/03/04.
        is_in_date = follows_year and words.isdecimal() and len(words) <= 2
        follows_year = is_in_date or bool(_YEAR.fullmatch(words))
        if words and not follows_year:
            folders.append(words)
            dates = " ".join(written for written, _ in evident_dates(part))
    stems = [_telling(PurePosixPath(file).stem).split() for file in files]
    inherited = set(" ".join(folders).split())
    own = [word for word in stems[0] if all(word in stem for stem in stems)]
    if not _PERSON.search(" ".join(own)):
        own = [word for word in own if word not in inherited]
    has_night_word = bool(_SESSION.search(_spaced(str(path))))
    has_date = bool(evident_dates(str(path)))
    return PathName(tuple(folders), " ".join(own), dates, has_night_word, has_date)


def folder_hints(names: Sequence[PathName]) -> Iterator[Hint]:
    """Yield the nights of each folder, for a user who says that a folder is a person."""
    for (folders, _), nights in _by_folder(names, range(len(names))).items():
        if folders:
            yield Hint(nights, "plain", BY_FOLDER)


def hints(names: Sequence[PathName]) -> Iterator[Hint]:
    """Yield the sets of nights that their paths link."""
    # By a person's name, and then by the rest of the path.
    people: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    unnumbered = []
    for night, name in enumerate(names):
        if found := name.numbered:
            people[without_zeros(found[0])][found.string[: found.start()]].append(night)
        else:
            unnumbered.append(night)
    for places in people.values():
        yield from (_numbered_hint(names, nights) for nights in places.values())

    for (folders, dates), nights in _by_folder(names, unnumbered).items():
        owns = {_COUNT.sub("", names[night].own) for night in nights}
        is_a_person = bool(folders) and _may_be_a_person(folders[-1], min_digits=1)
        names_nobody_else = len(owns - {""}) <= 1 or not any(map(_may_be_a_person, owns))
        if is_a_person and names_nobody_else and (hint := _folder_hint(names, nights)):
            people[folders[-1]][" ".join((*folders[:-1], dates))] = nights
            yield hint
            continue
        by_own = defaultdict(list)
        for night in nights:
            by_own[names[night].own].append(night)
        for own, same in by_own.items():
            if _may_be_a_person(own):
                people[own][" ".join((*folders, dates))] = same
            yield from _file_name_hints(names, same)
        yield from _unlikely_hints(by_own, in_a_persons_folder=is_a_person)

    for places in people.values():
        nights = [
            night for place, same in places.items() if not _SITE.search(place) for night in same
        ]
        if 1 < len(places) <= MAX_FEW_NIGHTS:
            yield Hint(nights, "unsure")


def _by_folder(
    names: Sequence[PathName], nights: Sequence[int]
) -> dict[tuple[tuple[str, ...], str], list[int]]:
    folders = defaultdict(list)
    for night in nights:
        folders[names[night].folders, names[night].dates].append(night)
    return folders


def _numbered_hint(names: Sequence[PathName], nights: list[int]) -> Hint:
    """Judge nights that share a number such as p01, which may also be a project's or a site's."""
    found = [match for night in nights if (match := names[night].numbered)]
    rests = {match.string[match.end() :] for match in found}
    are_counted = any(re.search(r"\d{3}", rest) for rest in rests) or len(rests) > MAX_FEW_NIGHTS
    rule = BY_FILE_NAME if found[0][0] in names[nights[0]].own else BY_FOLDER
    return Hint(nights, "unsure" if len(rests) > 1 and are_counted else "plain", rule)


def _folder_hint(names: Sequence[PathName], nights: list[int]) -> Hint | None:
    """Judge the nights in a folder that may bear a surname; None if its files count people."""
    owns = {names[night].own for night in nights}
    if len(owns) > 1 and any(re.search(r"\d\d", own) for own in owns):
        return None
    if len(nights) <= MAX_FEW_NIGHTS:
        return Hint(nights, "likely", BY_FOLDER)
    are_called_nights = all(names[night].has_night_word for night in nights)
    return Hint(nights, "unsure" if are_called_nights else "unlikely")


def _file_name_hints(names: Sequence[PathName], nights: list[int]) -> Iterator[Hint]:
    """Judge files whose names differ only in a date, or in a word such as night2."""
    own, are_few = names[nights[0]].own, len(nights) <= MAX_FEW_NIGHTS
    if any(names[night].has_night_word for night in nights):
        if _may_be_a_person(own, min_digits=1):
            is_likely = are_few or re.search(r"\d", own)
            yield Hint(nights, "likely" if is_likely else "unsure", BY_FILE_NAME)
        elif (name := own or "".join(names[nights[0]].folders[-1:])) and not _MANY.search(name):
            yield Hint(nights, "unlikely")  # A surname may be a common word.
    elif _may_be_a_person(own):
        yield Hint(nights, "unsure" if are_few else "unlikely")


def _unlikely_hints(by_own: dict[str, list[int]], *, in_a_persons_folder: bool) -> Iterator[Hint]:
    """Yield a folder's files that count as different people's, though they might be one's."""
    nights = [night for same in by_own.values() for night in same]
    if in_a_persons_folder and len(by_own) == len(nights) <= MAX_FEW_NIGHTS:
        yield Hint(nights, "unlikely")
    # One series of numbers counts people. Several short ones may count each person's nights.
    series: dict[str, list[int]] = defaultdict(list)
    for own, same in by_own.items():
        if (stem := _COUNT.sub("", own)) != own and _may_be_a_person(stem, min_digits=2):
            series[stem] += same
    if len(series) > 1:
        yield from (
            Hint(same, "unlikely") for same in series.values() if len(same) <= MAX_FEW_NIGHTS
        )


def _may_be_a_person(words: str, min_digits: int = 4) -> bool:
    """Return whether words may be a name, or hold a code of so many digits."""
    if _MANY.search(words):
        # A study's name and a long number is a person, and a ward's with a short one is a place.
        return min_digits == 1 and bool(re.search(r"\d{3}", words)) and not _YEAR.search(words)
    return any(
        len(word) >= min_digits if word.isdecimal() else len(word) > 1 and word not in COMMON_WORDS
        for word in words.split()
    )


def _telling(name: str) -> str:
    """Return the words of a name that may tell one person from another."""
    for written, _ in evident_dates(name):
        # Eight digits may be a patient's number, unless they start as a year does.
        if not written.isdigit() or _YEAR.fullmatch(written[:4]):
            name = re.sub(re.escape(written) + _TIME_OF_DAY, " ", name)
    return " ".join(_KIND.sub(" ", _SESSION.sub(" ", _spaced(name))).split())


def _spaced(name: str) -> str:
    return " ".join(re.findall(r"\d+|[^\W\d_]+", plain_words(name)))
