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
from .patients import PERSON_WORDS, folded_name, without_zeros

BY_FOLDER, BY_FILE_NAME = "folder", "file name"
#: A clinic seldom records one patient more often. More nights under one name suggest a site's.
MAX_FEW_NIGHTS = 5

_KIND = re.compile(
    r"\b(?:psgs?|eegs?|[eb]dfs?|rec|raw|data|signals?|recordings?|polysomnography|sleep"
    r"|files?|export(?:ed|s)?|copy|orig(?:inal)?)\b"
)
_SESSION = re.compile(
    r"\b(?:(?:night|nacht|nuit|noche|notte|visit|ses|session|day|nap|run|part|week|month"
    r"|follow ?up)(?: (?:\d{1,2}|[a-z]|one|two|three))?|baseline|adaptation|diagnostic|titration"
    r"|pre|post|first|second|third|(?<=\d )[nv] \d)\b"
)
#: Each of these counts its own people, so that one's p01 is not another's.
_SITE = re.compile(
    r"\b(?:site|cent(?:er|re)|clinic|hospital|lab|cohort|group|controls|cases|study)\b"
)
#: Places and times, which hold many people whatever their number.
_PLACE = re.compile(
    rf"{_SITE.pattern}|\b(?:\w*labor|\w*klinik|ward|room|zimmer|bed|bett|unit|device|recorder|sn"
    r"|serial|usb|batch|delivery|archive|backup|incoming|new|old|misc|done|scored|folder|ordner"
    r"|patients|subjects|participants|nights|studies|trial|january|february|march|april|may|june"
    r"|july|august|september|october|november|december)\b"
)
#: Doctors, diagnoses and recorders, which hold many people unless a number follows.
_KIND_OF_PEOPLE = re.compile(
    r"\b(?:dr|prof|osas?|apno?ea|insomnia|narcolepsy|rbd|healthy|normal|control|adults|children"
    r"|embla|nox|alice|somno\w*|compumedics|natus|resmed)\b"
)
_PERSON = re.compile(
    rf"\b(?:(?!s )(?:{PERSON_WORDS})|^s) \d+\b|\b(?:patient|subject|participant|proband) [a-z]\b"
)
_YEAR = re.compile(r"(?:19|20)\d\d(?: (?:q )?\d\d?)?")
_LAST_CENTURY = re.compile(r"(?<!\d)19\d\d|19\d\d$")
_TIME_OF_DAY = r"(?:[T_ -]{0,2}\d\d[-_.:h]?\d\d(?:[-_.:]?\d\d)?(?!\d))?"
#: As in night a, 2 or n2. A longer number counts people.
_COUNT = re.compile(r"(?:^| )(?:[a-z]|(?:[a-z] )?\d)$")
#: The beginning of a file's name that may be its person's: a code, or else the first word.
_STEM = re.compile(r"(?:[a-z]+ )?\d\d+|\w*")


class PathName(NamedTuple):
    """What a night's path says, less its dates and the words for kinds of night and of file."""

    folders: tuple[str, ...]
    #: The words of the file's name that no folder has.
    own: str
    #: The dates in the name of the last folder, which may be a visit's or a birth's.
    dates: str
    has_night_word: bool
    has_date: bool
    is_in_a_folder: bool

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
    #: Whether a ``likely`` one needs a warning.
    is_doubtful: bool = False


def read_path(files: Sequence[str]) -> PathName:
    """Return what the paths of one night's files have in common."""
    path = PurePosixPath(files[0])
    folders: list[str] = []
    dates, follows_year = "", False
    for part in path.parts[:-1]:
        words = _telling(part)
        # As in 2021/03/04.
        is_in_date = follows_year and words.isdecimal() and len(words) <= 2
        follows_year = is_in_date or bool(_YEAR.fullmatch(words))
        if words == "datalog":  # On the card of a CPAP device, within its owner's folder.
            words = " ".join((*folders[-1:], words))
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
    return PathName(
        tuple(folders), " ".join(own), dates, has_night_word, has_date, len(path.parts) > 1
    )


def folder_hints(names: Sequence[PathName]) -> Iterator[Hint]:
    """Yield the nights of each folder, for a user who says that a folder is a person."""
    # A date of the last century is a birth's, and tells namesakes apart. Others are visits'.
    undated = [n._replace(dates=n.dates if _LAST_CENTURY.search(n.dates) else "") for n in names]
    for (folders, _), nights in _by_folder(undated, range(len(names))).items():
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
        folder, owns = "".join(folders[-1:]), {_COUNT.sub("", names[n].own) for n in nights}
        is_a_person = _may_be_a_person(folder, min_digits=1)
        names_nobody_else = len(owns - {""}) <= 1 or not any(map(_may_be_a_person, owns))
        if is_a_person and names_nobody_else and (hint := _folder_hint(names, nights)):
            people[folded_name(folder)][" ".join((*folders, dates))] = nights
            yield hint
            continue
        by_own, series = defaultdict(list), defaultdict(list)
        for night in nights:
            by_own[names[night].own].append(night)
            series[_STEM.findall(names[night].own)[0]].append(night)
        for own, same in by_own.items():
            if _may_be_a_person(own):
                people[folded_name(own)][" ".join((*folders, dates, own))] = same
            yield from _file_name_hints(names, same)
        if is_a_person and len(by_own) == len(nights) <= MAX_FEW_NIGHTS:
            yield Hint(nights, "unlikely")
        # One series of files counts people. Several short ones may count each person's nights.
        short = [same for stem, same in series.items() if _may_be_a_person(stem, min_digits=2)]
        for same in short if len(short) > 1 else ():
            if 1 < len({names[night].own for night in same}) <= MAX_FEW_NIGHTS:
                yield Hint(same, "unlikely")

    for places in people.values():
        if 1 < len(places) <= MAX_FEW_NIGHTS:
            elsewhere = (same for place, same in places.items() if not _SITE.search(place))
            yield Hint([night for same in elsewhere for night in same], "unsure")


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
    # S1 may be a site as well as a subject.
    are_counted |= found[0][0].startswith("s ") and any(map(_may_be_a_person, rests))
    rule = BY_FILE_NAME if found[0][0] in names[nights[0]].own else BY_FOLDER
    return Hint(nights, "unsure" if len(rests) > 1 and are_counted else "plain", rule)


def _folder_hint(names: Sequence[PathName], nights: list[int]) -> Hint | None:
    """Judge the nights in a folder that may bear a surname; None if its files count people."""
    owns = {names[night].own for night in nights}
    if len(owns) > 1 and any(re.search(r"\d\d", own) for own in owns):
        return None
    are_called_nights = all(names[night].has_night_word for night in nights)
    if len(nights) > MAX_FEW_NIGHTS:
        return Hint(nights, "unsure" if are_called_nights else "unlikely")
    # Bare numbers may count people, and so may dates in a folder such as PSG1.
    folder, are_dated = names[nights[0]].folders[-1], all(names[n].has_date for n in nights)
    is_plain = re.search(r"\d\d", folder) or (are_dated and not re.search(r"\d", folder))
    is_doubtful = not (are_called_nights or is_plain)
    return Hint(nights, "likely", BY_FOLDER, is_doubtful)


def _file_name_hints(names: Sequence[PathName], nights: list[int]) -> Iterator[Hint]:
    """Judge files whose names differ only in a date, or in a word such as night2."""
    own, are_few = names[nights[0]].own, len(nights) <= MAX_FEW_NIGHTS
    if any(names[night].has_night_word for night in nights):
        if _may_be_a_person(own, min_digits=1):
            is_likely = are_few or re.search(r"\d", own)
            yield Hint(nights, "likely" if is_likely else "unsure", BY_FILE_NAME)
        elif are_few and (own or names[nights[0]].is_in_a_folder):
            yield Hint(nights, "unlikely")  # A surname may be any word, as Long or Ward are.
    elif _may_be_a_person(own):
        yield Hint(nights, "unsure" if are_few else "unlikely")


def _may_be_a_person(words: str, min_digits: int = 4) -> bool:
    """Return whether words may be a name, or hold a code of so many digits."""
    if _PLACE.search(words):
        # A study's name and a long number is a person, and a ward's with a short one is a place.
        return (
            min_digits == 1 and bool(re.search(r"study \d{3}$", words)) and not _YEAR.search(words)
        )
    if _KIND_OF_PEOPLE.search(words):
        return min_digits == 1 and bool(re.search(r"\d\d", words))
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
