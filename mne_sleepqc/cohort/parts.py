"""Decide which files are one night: parts that follow each other, and signals side by side.

To join two people's recordings is far worse than to leave one night in two. So files are joined
only if their patient fields agree, their paths name one owner, and their times and signals fit.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from ..edf import EdfFile
from ..edf.dates import is_unknown_date
from ..edf.fields import decode_text
from ..fileio.bids_paths import entities_of, metadata_file
from ..fileio.tables import read_metadata_table
from ..signals.labels import plain_words, role_from_label
from ..signals.timebase import DAY, seconds_between
from .file_names import Words, stem_of, telling_words

#: Seconds. At any hour, a shorter pause is too short to wire another person.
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
_NUMBERED = re.compile(
    r"\b(?:p|pt|pat|patient|s|sub|subj|subject|participant|person|id|case|bed|room"
    r"|n|night|nacht|nuit|noche|notte|visit|ses|session|day|nap) (?:\d+|[a-z]\b)"
)
# Each of a device's files has its own.
_CHECKSUM = "Crc16"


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
    #: The words that name the patient, or none.
    patient: Words = ()

    @property
    def end(self) -> datetime:
        """The clock time after the last sample."""
        return self.start + timedelta(seconds=self.length)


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
    words = tuple(plain_words(" ".join(subfields)).split())
    patient = words if set(words) - {"x", "m", "f"} else ()
    length += sum(seconds for _, seconds in pauses)
    return FileFacts(edf.path, edf.start, length, bool(pauses), signals, patient)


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
) -> list[Parts]:
    """Return the nights that these recordings make, by their first files.

    ``others`` are in formats that MNE reads, and are opened only where names suggest a night.
    """
    facts = [known for known in edfs.values() if known]
    owner = _bids_session if is_bids else lambda path: _owner_by_name(path, root)
    for paths in _grouped(others, owner):
        facts += filter(None, map(_facts_from_mne, paths if paths[1:] else ()))
    if is_bids:
        groups = _grouped(facts, lambda file: _bids_session(file.path))
    else:
        groups = _groups_of_loose_files(facts, root)
    nights = [night for group in groups for night in _nights_in(group, is_bids)]
    joined = {path for night in nights for part in night for path in part}
    return sorted([*nights, *(((path,),) for path in (*edfs, *others) if path not in joined)])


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


def _owner_by_name(path: Path, root: Path, labels: Iterable[str] = ()) -> Hashable:
    """Return what the paths of one night's files share, such as p01.edf and p01_2.edf."""
    stem = _WITHIN_A_NIGHT.sub("", stem_of(path))
    words = _name_words(stem, labels)
    if (uncounted := _COUNTER.sub("", stem)) and words[-1:] == telling_words(stem)[-1:]:
        words = _name_words(uncounted, labels)
    return _folder_words(path, root), _numbered(path), words


def _groups_of_loose_files(files: Sequence[FileFacts], root: Path) -> list[list[FileFacts]]:
    """Return the sets of files that are one person's, by their headers or else by their names."""
    in_folder = Counter(_folder_words(file.path, root) for file in files)
    groups = []
    for same in _grouped(
        files, lambda f: (_folder_words(f.path, root), _numbered(f.path), f.patient)
    ):
        folder = _folder_words(same[0].path, root)
        fills_folder = bool(folder) and len(same) == in_folder[folder]
        is_named = bool(same[0].patient) and not _overlap(same)
        if is_named or (fills_folder and len(_nights_in(same, is_bids=False)) == 1):
            groups.append(same)
        else:
            groups += _grouped(same, lambda file: _owner_by_name(file.path, root, file.signals))
    return groups


def _overlap(files: Sequence[FileFacts]) -> bool:
    """Whether some were recorded at once, as in a ward whose patient fields hold a default."""
    ordered = sorted(files, key=lambda file: file.start)
    return any(
        (earlier.end - later.start).total_seconds() > MAX_OVERLAP
        for earlier, later in pairwise(ordered)
    )


def _nights_in(files: Sequence[FileFacts], is_bids: bool) -> list[Parts]:
    """Return the nights among one person's files."""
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
    chains: list[list[list[FileFacts]]] = []
    for part in parts:
        if chains and _follows(chains[-1][-1], part):
            chains[-1].append(part)
        else:
            chains.append([part])
    return [
        tuple(tuple(sorted(file.path for file in part)) for part in night)
        for chain in chains
        for night in _cut_at_noon(chain)
    ]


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


def _follows(earlier: Sequence[FileFacts], later: Sequence[FileFacts]) -> bool:
    """Whether a part goes on where another has stopped, with mostly the same signals."""
    end, start = max(file.end for file in earlier), min(file.start for file in later)
    evening, morning = NIGHT_HOURS
    is_night = all(not morning <= moment.time() < evening for moment in (end, start))
    longest = MAX_PAUSE_AT_NIGHT if is_night else MAX_PAUSE
    # An overlap of half a part is a copy, however short the part.
    overlap = min(MAX_OVERLAP, *(file.length / 2 for file in (*earlier, *later)))
    ours, theirs = (
        {label: form for file in part for label, form in file.signals.items()}
        for part in (earlier, later)
    )
    shared = ours.keys() & theirs.keys()
    return (
        -overlap < seconds_between(end, start) <= longest
        and 2 * len(shared) > min(len(ours), len(theirs))
        and all(ours[label] == theirs[label] for label in shared)
    )


def _cut_at_noon(chain: list[list[FileFacts]]) -> list[list[list[FileFacts]]]:
    """Split files that go on for more than a day into nights, each from noon to noon."""
    steps = (seconds_between(a[0].end, b[0].start) for a, b in pairwise(chain))
    if sum(steps) + sum(part[0].length for part in chain) <= DAY.total_seconds():
        return [chain]
    if is_unknown_date(chain[0][0].start.date()):
        return [[part] for part in chain]
    return _grouped(
        chain, lambda part: (part[0].start + (part[0].end - part[0].start - DAY) / 2).date()
    )
