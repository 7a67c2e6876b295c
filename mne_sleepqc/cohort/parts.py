"""Decide which files are one night: parts that follow each other, and signals side by side.

To join two people's recordings is far worse than to leave one night in two. So files are joined
only if their patient fields agree, their paths name one owner, and their times and signals fit.
Files that only may be one night stay apart, and each gets a sentence that says so.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from ..edf import EdfFile
from ..edf.dates import is_unknown_date
from ..edf.fields import decode_text
from ..edf.privacy import is_placeholder
from ..fileio.bids_paths import entities_of, metadata_file
from ..fileio.tables import read_metadata_table
from ..signals.labels import plain_words, role_from_label
from ..signals.timebase import DAY, seconds_between
from .file_names import Words, stem_of, telling_words

#: Seconds. A recorder starts its next file within this time, in which nobody can be wired.
MAX_RESTART = 30
#: Seconds. At any hour, one person's recording goes on after a shorter pause.
MAX_PAUSE = 15 * 60
#: Seconds. Nobody is swapped in the night, and a mask or a headband may be off for hours.
MAX_PAUSE_AT_NIGHT = 4 * 3600
#: A pause is at night if it lies within these hours. Naps of a daytime test start later.
NIGHT_HOURS = (time(21), time(7))
#: Seconds. Exporters pad a part to whole records, which are at most a scoring epoch long.
MAX_OVERLAP = 30
#: Seconds by which the files of one device may start or end apart: a record of ResMed's.
MAX_SKEW = 60

T = TypeVar("T")
#: A night's parts in the order of time, each with the files that were recorded side by side.
Parts = tuple[tuple[Path, ...], ...]

# What tells the files of one night apart, and says nothing of whose night it is.
_TIME_STAMP = (
    r"(?<!\d)(?:19|20)\d\d[-_.]?(?:0\d|1[0-2])[-_.]?[0-3]\d"
    r"(?:[T_ -]{0,2}\d\d[-_.:h]?\d\d(?:[-_.:]?\d\d)?)?(?!\d)"
    r"|(?<!\d)[0-2]\d[-_.:h][0-5]\d[-_.:][0-5]\d(?!\d)"
)
_PART = r"(?<![a-z])(?:part(?:ie|e)?|teil|run|seg(?:ment)?|split)[ _-]?(?:\d{1,3}|[a-z])(?![a-z\d])"
_RESMED_KIND = r"(?<=\d{6})_(?:BRP|PLD|SAD|SA2)$"
_WITHIN_A_NIGHT = re.compile(f"{_RESMED_KIND}|{_TIME_STAMP}|{_PART}", re.IGNORECASE)
_COUNTER = re.compile(r"[ _.(-]+(?:\d{1,3}|[a-z])\)?$|(?<=\d)[a-z]$", re.IGNORECASE)
# Before a number, these count people or nights.
_PERSON = "p|pt|pp|vp|pat|patient|proband|s|sub|subj|subject|participant|person|id|case"
_NUMBERED = re.compile(
    rf"\b(?:{_PERSON}|bed|room|n|night|nacht|nuit|noche|notte|visit|ses|session|day|nap)"
    r" (?:\d+|[a-z]\b)"
)
# A person's number, or a longer one that is no year.
_CODE = re.compile(rf"\b(?:{_PERSON}) \d+|\b(?!(?:19|20)\d\d\b)\d{{3,}}")
# What is typed, or left standing, where a recorder insists on a patient.
_NOBODY = re.compile(
    r"[mf]|(?:fe)?male|patient|subject|(?:first|last|sur)?name|id|no|test|demo|default|dummy"
    r"|removed|redacted|1|1234\d*|9{3,}"
)
# Each of a device's files has its own.
_CHECKSUM = "Crc16"
_GUESSED = (
    "The files in its folder follow each other at once, and count as one night, though nothing "
    "says whose they are. If they are several people's, give each a folder."
)
_UNNAMED = (
    "nothing says that they are one person's. To join them, name them like p01_part1 and p01_part2."
)


@dataclass(frozen=True, repr=False)
class FileFacts:
    """What joining rests on. It has no ``repr``, since it names a patient."""

    path: Path
    start: datetime
    #: Seconds from the first sample to the last, with any pauses.
    length: float
    has_pauses: bool
    #: The rate and the unit, by label.
    signals: dict[str, tuple[float, str]]
    #: The words of the patient field, and whether they tell one person from all others.
    patient: Words = ()
    is_named: bool = False

    @property
    def end(self) -> datetime:
        """The clock time after the last sample."""
        return self.start + timedelta(seconds=self.length)


#: Parts that follow each other, each with its files.
_Chain = list[list[FileFacts]]


def facts_of_edf(edf: EdfFile) -> FileFacts | None:
    """Return what an EDF or BDF header says; None without a start or samples."""
    length = edf.n_records * edf.record_seconds
    if edf.start is None or not 0 < length < 365 * DAY.total_seconds():
        return None
    # Finding the pauses reads the whole file.
    pauses = edf.gaps() if edf.header.get("reserved")[3:5] == b"+D" else []
    signals = {
        signal.name: (signal.samples_per_record / edf.record_seconds, signal.unit)
        for signal in edf.signals
        if not signal.is_annotation and signal.name != _CHECKSUM
    }
    subfields = decode_text(edf.header.get("patient")).split()
    if subfields[1:2] in (["M"], ["F"], ["X"]):
        del subfields[4:]  # After those of EDF+, ResMed has a checksum.
    stated = (subfield for subfield in subfields if not is_placeholder(subfield))
    patient = tuple(plain_words(" ".join(stated)).split())
    is_named = not all(is_placeholder(word) or _NOBODY.fullmatch(word) for word in patient)
    length += sum(seconds for _, seconds in pauses)
    return FileFacts(edf.path, edf.start, length, bool(pauses), signals, patient, is_named)


def _facts_from_mne(path: Path) -> FileFacts | None:
    from mne.io import read_raw

    try:
        raw = read_raw(path, verbose="error")
    except Exception:  # MNE's readers fail in every way. Whoever opens it will say how.
        return None
    if (start := raw.info["meas_date"]) is None:
        return None
    sfreq = raw.info["sfreq"]
    start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    signals = dict.fromkeys(raw.ch_names, (sfreq, ""))
    return FileFacts(path, start, raw.n_times / sfreq, False, signals)


def group_files(
    root: Path, edfs: dict[Path, FileFacts | None], others: Sequence[Path], *, is_bids: bool
) -> dict[Parts, list[str]]:
    """Return the nights that these recordings make, in order, each with the doubts on its extent.

    ``others`` are in formats that MNE reads, and are opened only where names suggest a night.
    """
    facts = [known for known in edfs.values() if known]
    owner = _bids_session if is_bids else lambda path: _owner_by_name(path, root)
    for paths in _grouped(others, owner):
        facts += filter(None, map(_facts_from_mne, paths if paths[1:] else ()))
    if is_bids:
        sessions = _grouped(facts, lambda file: _bids_session(file.path))
        nights = [night for session in sessions for night in _nights_in(session, is_bids=True)]
    else:
        nights = list(_nights_of_loose_files(facts, root))
    doubts: dict[Parts, list[str]] = {_paths(night): [] for night in nights}
    for night, doubt in _doubts(nights, root, is_bids):
        if doubt not in doubts[_paths(night)]:
            doubts[_paths(night)].append(doubt)
    joined = {file.path for file in facts}
    doubts |= {((path,),): [] for path in (*edfs, *others) if path not in joined}
    return dict(sorted(doubts.items()))


def _paths(night: _Chain) -> Parts:
    return tuple(tuple(sorted(file.path for file in part)) for part in night)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _bids_session(path: Path) -> Hashable:
    """Return what the runs and the acquisitions of one night share."""
    entities = entities_of(path.name).items()
    return path.parent, tuple(e for e in entities if e[0] not in ("run", "acq", "recording"))


def _own_words(text: str) -> Words:
    return telling_words(_WITHIN_A_NIGHT.sub(" ", text))


def _folder_words(path: Path, root: Path) -> Words:
    return _own_words(path.parent.relative_to(root).as_posix())


def _numbered(path: Path) -> Words:
    """Return the numbers of people and nights in a file's name, such as ``p 1``."""
    return tuple(_NUMBERED.findall(" ".join(_own_words(stem_of(path)))))


def _name_words(stem: str, labels: Iterable[str] = ()) -> Words:
    """Return the words of a name but those for a part, a time or one of the file's signals."""
    text = f" {' '.join(_own_words(stem))} "
    for label in labels:
        text = text.replace(f" {' '.join(telling_words(label))} ", " ")
    return tuple(word for word in text.split() if len(word) < 3 or not role_from_label(word))


def _owner_by_name(path: Path, root: Path, labels: Iterable[str] = ()) -> tuple[Words, ...]:
    """Return what the paths of one night's files share, such as p01.edf and p01_2.edf."""
    stem = _WITHIN_A_NIGHT.sub("", stem_of(path))
    words = _name_words(stem, labels)
    if (uncounted := _COUNTER.sub("", stem)) and words[-1:] == telling_words(stem)[-1:]:
        words = _name_words(uncounted, labels)
    return _folder_words(path, root), _numbered(path), words


def _has_code(words: Words) -> bool:
    return _CODE.search(" ".join(words)) is not None


def _owner_by_header(file: FileFacts, root: Path) -> Hashable:
    return _folder_words(file.path, root), _numbered(file.path), file.patient


def _nights_of_loose_files(files: Sequence[FileFacts], root: Path) -> Iterator[_Chain]:
    """Yield the nights of each person, who is known by the headers, a folder or the names."""
    in_folder = Counter(_folder_words(file.path, root) for file in files)
    for same in _grouped(files, lambda file: _owner_by_header(file, root)):
        if same[0].is_named and not _overlap(same):
            yield from _nights_in(same)
            continue
        folder = _folder_words(same[0].path, root)
        if folder and len(same) == in_folder[folder]:
            nights = _nights_in(same, may_pause=_has_code(folder))
            if len(nights) == 1:
                yield from nights
                continue
        for named in _grouped(same, lambda file: _owner_by_name(file.path, root, file.signals)):
            *_, shared = _owner_by_name(named[0].path, root, named[0].signals)
            # The last number of ctrl_1 and ctrl_2 may count people; not so after p01 or smith.edf.
            is_bare = any(_name_words(stem_of(f.path), f.signals) == shared for f in named)
            yield from _nights_in(named, may_pause=is_bare or _has_code((*folder, *shared)))


def _doubts(nights: Sequence[_Chain], root: Path, is_bids: bool) -> Iterator[tuple[_Chain, str]]:
    """Yield a sentence for the nights that may be parts of one, and for those joined by a guess."""

    def by_name(file: FileFacts) -> Hashable:
        if is_bids:
            return _bids_session(file.path)
        return _owner_by_name(file.path, root, file.signals)

    for night in () if is_bids else nights:
        file = night[0][0]
        is_known = file.is_named or _has_code(_folder_words(file.path, root))
        if not is_known and len({by_name(part[0]) for part in night}) > 1:
            yield night, _GUESSED
    ordered = sorted(nights, key=lambda night: _in_natural_order(night[0][0].path))
    ordered.sort(key=lambda night: _known_start(night[0][0]))
    groups = _grouped(ordered, lambda night: by_name(night[0][0]))
    if not is_bids:
        groups += _grouped(ordered, lambda night: _owner_by_header(night[0][0], root))
    for earlier, later in (pair for group in groups for pair in pairwise(group)):
        last, first = earlier[-1], later[0]
        is_day_long = sum(part[0].length for part in (*earlier, *later)) > DAY.total_seconds()
        if is_day_long or not _follows(last, first):
            continue
        if differing := _differing(last, first):
            why = f"{differing[0]} has another rate or unit."
        elif last[0].patient == first[0].patient and not is_bids:
            why = _UNNAMED
        elif not (last[0].is_named and first[0].is_named) or _is_part(first[0].path):
            why = "their patient fields differ."
        else:
            continue
        doubt = f"{first[0].path.name} may go on from {last[0].path.name}, but counts as another"
        yield from ((night, f"{doubt} night, since {why}") for night in (earlier, later))


def _is_part(path: Path) -> bool:
    return re.search(_PART, stem_of(path), re.IGNORECASE) is not None


def _known_start(file: FileFacts) -> datetime:
    return datetime.min if is_unknown_date(file.start.date()) else file.start


def _overlap(files: Sequence[FileFacts]) -> bool:
    """Whether some were recorded at once, as in a ward whose patient fields hold a default."""
    ordered = sorted(files, key=lambda file: file.start)
    return any(
        (earlier.end - later.start).total_seconds() > MAX_OVERLAP
        for earlier, later in pairwise(ordered)
    )


def _nights_in(
    files: Sequence[FileFacts], *, is_bids: bool = False, may_pause: bool = True
) -> list[_Chain]:
    """Return the nights among one person's files. Where that is unsure, no part ``may_pause``."""
    is_dated = not any(is_unknown_date(file.start.date()) for file in files)
    ordered = sorted(files, key=lambda file: _in_natural_order(file.path))
    if is_dated:
        ordered.sort(key=lambda file: file.start)
    elif is_bids:
        ordered.sort(key=lambda file: entities_of(file.path.name).get("run", "").zfill(9))
    parts: list[list[FileFacts]] = []
    for file in ordered:
        if parts and all(_are_side_by_side(other, file, is_bids) for other in parts[-1]):
            parts[-1].append(file)
        else:
            parts.append([file])
    chains: list[_Chain] = []
    for part in parts:
        last = chains[-1][-1] if chains else None
        if last and _follows(last, part, may_pause) and not _differing(last, part):
            chains[-1].append(part)
        else:
            chains.append([part])
    return [night for chain in chains for night in _cut_at_noon(chain)]


def _in_natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(path.with_suffix("")))


def _are_side_by_side(first: FileFacts, second: FileFacts, is_bids: bool) -> bool:
    """Whether two files hold different signals of one device over the same time."""
    skews = seconds_between(first.start, second.start), seconds_between(first.end, second.end)
    if max(map(abs, skews)) > MAX_SKEW or first.has_pauses or second.has_pauses:
        return False
    if first.signals.keys() & second.signals.keys():
        return False
    # Two devices with a montage each, such as a headband beside a PSG, are two recordings.
    if min(_count_eeg(first, is_bids), _count_eeg(second, is_bids)) > 1:
        return False
    ours, theirs = (_name_words(stem_of(file.path), file.signals) for file in (first, second))
    return is_bids or ours == theirs


def _count_eeg(file: FileFacts, is_bids: bool) -> int:
    try:
        table = metadata_file(file.path, "channels.tsv") if is_bids else None
        rows = read_metadata_table(table, "name") if table else []
    except (OSError, ValueError):
        rows = []
    if rows:
        return sum(row.get("type", "").upper() == "EEG" for row in rows)
    return sum(role_from_label(label) == "eeg" for label in file.signals)


def _follows(
    earlier: Sequence[FileFacts], later: Sequence[FileFacts], may_pause: bool = True
) -> bool:
    """Whether a part goes on where another has stopped, with mostly the same signals."""
    end, start = max(file.end for file in earlier), min(file.start for file in later)
    evening, morning = NIGHT_HOURS
    is_night = all(not morning <= moment.time() < evening for moment in (end, start))
    longest = MAX_PAUSE_AT_NIGHT if is_night else MAX_PAUSE
    # An overlap of half a part is a copy, however short the part.
    overlap = min(MAX_OVERLAP, *(file.length / 2 for file in (*earlier, *later)))
    ours, theirs = _signals(earlier), _signals(later)
    is_alike = 2 * len(ours.keys() & theirs.keys()) > min(len(ours), len(theirs))
    pause = seconds_between(end, start)
    return is_alike and -overlap < pause <= (longest if may_pause else MAX_RESTART)


def _signals(part: Sequence[FileFacts]) -> dict[str, tuple[float, str]]:
    return {label: form for file in part for label, form in file.signals.items()}


def _differing(earlier: Sequence[FileFacts], later: Sequence[FileFacts]) -> list[str]:
    """Return the signals that two parts have at different rates or in different units."""
    ours = _signals(earlier)
    return [label for label, form in _signals(later).items() if ours.get(label, form) != form]


def _cut_at_noon(chain: _Chain) -> list[_Chain]:
    """Split files that go on for more than a day into nights, each from noon to noon."""
    steps = (seconds_between(a[0].end, b[0].start) for a, b in pairwise(chain))
    if sum(steps) + sum(part[0].length for part in chain) <= DAY.total_seconds():
        return [chain]
    if is_unknown_date(chain[0][0].start.date()):
        return [[part] for part in chain]
    return _grouped(
        chain, lambda part: (part[0].start + (part[0].end - part[0].start - DAY) / 2).date()
    )
