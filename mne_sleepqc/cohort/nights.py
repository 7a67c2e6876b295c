"""Find the nights in files, folders and BIDS datasets, each with its scorings and event files."""

from __future__ import annotations

import contextlib
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..bids.dataset import Labels, list_dataset
from ..core.errors import FormatError
from ..edf import EdfFile, open_edf
from ..fileio import bids_paths
from ..fileio.paths import as_path
from ..fileio.tables import decode, read_metadata_table, split_rows
from ..scoring.stages import STAGES, StageSeries
from ..signals import open_recording
from ..signals.joined import JoinedRecording
from ..signals.labels import plain_words
from ..signals.recording import Picks, Recording
from ..signals.timebase import DAY
from .file_names import ALONE, RecordingIndex
from .parts import FileFacts, Parts, facts_of_edf, group_files

if TYPE_CHECKING:  # The readers of scorings are imported where needed, since check needs none.
    from ..scoring.night import ScoredNight

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
#: Formats in which sleep is recorded, by the one file of each that MNE is given.
RECORDING_SUFFIXES = (*EDF_SUFFIXES, ".vhdr", ".set", ".fif", ".fif.gz", ".gdf", ".cnt")
#: Hz. A file of days with no faster signal holds a device's daily figures, not a night's.
MAX_SUMMARY_RATE = 1 / 600
#: A table's header, and any title above it, lie within so many bytes.
HEADER_BYTES = 4096

# A folder that holds one of these is the output of a run, whose tables are no scorings.
_STATE_FOLDERS = frozenset({".sleepqc", ".sleepqc-audit"})
_COMPANION_SUFFIXES = {suffix for same in bids_paths.COMPANIONS.values() for suffix in same}
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", ".xml")
_PERSON_COLUMN = re.compile(r"\b(id|code|participant|subject|patient|name|file|recording|mrn)\b")
_TRAIT_COLUMN = re.compile(r"\b(age|sex|gender|birth\w*|dob|bmi|diagnosis|alter|geschlecht)\b")
_WHY_LEFT_OUT = {
    "scoring": "It is a scoring that fits no recording. Name it after its recording.",
    "outranked": "It is a scoring, but another file fits its recording better.",
    "events": "It lists events, and fits no one recording. Name it after its recording.",
    "unknown": "Neither stages nor events are recognised in it. If it has some, export it as CSV.",
    "summary": "It holds a device's figures for many days, and no night's signals.",
    "people": "It is a table of people. To publish columns of it, use `export --participants`.",
}


@dataclass(frozen=True)
class Night:
    """The files of one night. Paths are absolute or not as those given to ``find_nights``."""

    #: The folder or the dataset that was searched, or else the folder of a file that was named.
    root: Path
    parts: Parts
    #: For each part, the scoring that starts with it. It may run on through the later parts.
    scorings: tuple[Path | None, ...] = ()
    #: The files of which one may be its scoring, where names do not decide.
    rivals: tuple[Path, ...] = ()
    #: Why the scoring is taken to be this night's.
    paired_by: str = ""
    event_files: tuple[Path, ...] = ()
    #: Sentences on files that may, or may not, be parts of it.
    doubts: tuple[str, ...] = ()
    is_bids: bool = False
    #: The recording that each table of events is named after, and from whose start it counts.
    starts_with: Mapping[Path, Path] = field(default_factory=dict, hash=False)

    @property
    def recordings(self) -> tuple[Path, ...]:
        """Every file with signals, part by part."""
        return tuple(path for part in self.parts for path in part)

    @property
    def path(self) -> Path:
        """The first file, by which the night goes."""
        return self.parts[0][0]

    @property
    def name(self) -> str:
        """The first file's path from the root."""
        return self.path.relative_to(self.root).as_posix()

    @property
    def scoring(self) -> Path | None:
        """The first scoring."""
        return next(filter(None, self.scorings), None)

    def files(self) -> list[Path]:
        """Return every file that results may rest on, with companions and sidecars."""
        files = [file for path in self.recordings for file in bids_paths.signal_files(path)]
        for path in self.recordings if self.is_bids else ():
            for suffix in ("channels.tsv", f"{path.parent.name}.json"):
                files += bids_paths.inherited_files(path, suffix)
        for table in filter(None, (*self.scorings, *self.event_files)):
            files += [table, *bids_paths.sidecars_of(table)]
        return list(dict.fromkeys(files))

    def open(self, *, roles: Mapping[str, str] | None = None, picks: Picks = None) -> Recording:
        """Open the night as one recording. Roles of channels that it lacks are ignored."""
        if len(self.recordings) == 1:
            return self._open_file(self.path, roles or {}, picks)
        parts = [[self._open_file(path, roles or {}, None) for path in part] for part in self.parts]
        return JoinedRecording(parts, picks=picks)

    def open_samples(self, roles: Mapping[str, str]) -> Recording:
        """Open the night for work that needs samples, and refuse it if it has none."""
        recording = self.open(roles=roles)
        if not any(signal.n_samples for signal in recording.signals):
            raise FormatError(f"{self.path} holds no samples. Convert or copy the recording again.")
        return recording

    def _open_file(self, path: Path, roles: Mapping[str, str], picks: Picks) -> Recording:
        if self.is_bids:
            dataset = bids_paths.dataset_root(path) or self.root
            bids_paths.require_downloaded(dataset, bids_paths.signal_files(path))
        if roles:
            names = {signal.name for signal in open_recording(path).signals}
            roles = {name: role for name, role in roles.items() if name in names}
        return open_recording(path, picks=picks, roles=roles)

    def read(self, recording: Recording, **reading: Any) -> ScoredNight:
        """Return the stages and events on the stored seconds of the night as ``open`` gave it.

        Without a scoring file, the stages are those among the recording's own annotations.
        ``reading`` holds keywords of ``read_hypnogram``.
        """
        from ..scoring.night import read_night

        scorings, event_files = self._with_stages(reading)
        return read_night(recording, scorings, event_files, starts_with=self.starts_with, **reading)

    def _with_stages(self, reading: Mapping[str, Any]) -> tuple[list[Path | None], list[Path]]:
        """Return the scorings and the event files. A part's table may have only other events."""
        tables = list(filter(None, self.scorings))
        options = {key: value for key, value in reading.items() if key != "shift"}
        stageless = [path for path in tables if tables[1:] and _stages_in(path, options) is False]
        if stageless == tables:
            stageless = []  # Reading them will say so.
        scorings = [None if path in stageless else path for path in self.scorings]
        return scorings, [*self.event_files, *stageless]

    def scored_tables(self, reading: Mapping[str, Any]) -> list[Path | None]:
        """Return each part's BIDS events, or None where the named column holds no stages."""
        from ..scoring.readers.dispatch import read_stages
        from ..scoring.readers.to_epochs import NoStagesError

        def is_scored(table: Path) -> bool:
            bids_paths.require_downloaded(self.root, [table])
            if not read_metadata_table(table, reading["column"].strip().casefold()):
                return False
            with contextlib.suppress(NoStagesError), warnings.catch_warnings(action="ignore"):
                return not set(STAGES).isdisjoint(read_stages(table, **reading).stages)
            return False

        return [table if table and is_scored(table) else None for table in self.scorings]

    def absolute(self) -> Night:
        """Return the night with absolute paths, as workers on a cluster need them."""
        return replace(
            self,
            root=self.root.absolute(),
            parts=tuple(tuple(map(Path.absolute, part)) for part in self.parts),
            scorings=tuple(path and path.absolute() for path in self.scorings),
            event_files=tuple(map(Path.absolute, self.event_files)),
            starts_with={key.absolute(): path.absolute() for key, path in self.starts_with.items()},
        )

    def read_scoring(self, recording: Recording, **reading: Any) -> StageSeries | None:
        """Return the expert's stages alone; None if nobody scored it, or it has rival scorings."""
        from ..scoring.night import read_night

        if self.rivals and not self.scoring:
            return None
        return read_night(recording, self._with_stages(reading)[0], **reading).stages


@dataclass
class FoundNights:
    """The nights that ``find_nights`` found, and the files that belong to none."""

    nights: list[Night] = field(default_factory=list)
    #: Why each file is in no night, though it may matter. It includes the next two.
    left_out: dict[Path, str] = field(default_factory=dict)
    #: Scorings that fit no recording.
    unpaired: list[Path] = field(default_factory=list)
    #: Tables with a row per person.
    people: list[Path] = field(default_factory=list)

    def leave_out(self, path: Path, kind: str) -> None:
        """Note a file that is in no night."""
        self.left_out[path] = _WHY_LEFT_OUT[kind]
        if kind == "scoring":
            self.unpaired.append(path)
        elif kind == "people":
            self.people.append(path)


def find_nights(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    reading: Mapping[str, Any] | None = None,
    pair: bool = True,
    as_dataset: bool = False,
    datatypes: Collection[str] = (),
    **selection: Labels,
) -> FoundNights:
    """Return the nights in these files, folders and datasets, each once, in linear time.

    What is named but absent, and a folder without recordings, become nights that fail when they
    are opened. Hidden files and the output of earlier runs are skipped.

    ``pair`` looks for scorings, event files and tables of people, also beside a file that is named.
    Rival scorings count as one if they give the same stages with the keywords in ``reading``. Of a
    dataset, only the subjects' folders count. With ``as_dataset``, ``datatypes`` or a ``selection``
    of subjects, sessions or tasks, so do only the formats that BIDS allows.
    """
    given = list(map(as_path, [paths] if isinstance(paths, str | os.PathLike) else paths))
    found, named = FoundNights(), defaultdict(list)
    is_strict = bool(datatypes) or any(labels is not None for labels in selection.values())
    for path in given:
        if as_dataset or (is_strict and is_dataset(path)):
            recordings, ignored = list_dataset(path, datatypes or bids_paths.DATATYPES, **selection)
            found.nights += _dataset_nights(path, recordings)
            found.left_out |= ignored
        elif os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises without permission.
            nights = _Search(path, found, reading or {}, pair).nights(sorted(_walk(path, raw=True)))
            found.nights += nights or [Night(path.parent, ((path,),))]
        else:
            named[path.parent].append(path)
    # A wildcard names scorings too. One that is named alone is meant to be opened.
    files = {path for same in named.values() for path in same}
    wanted = {path for path in files if len(given) == 1 or _kind(path, None) != "scoring"}
    for folder, same in named.items():
        search = _Search(folder, found, reading or {}, pair)
        found.nights += search.named_nights(same, wanted if wanted or found.nights else files)
    order = {path: number for number, path in reversed(list(enumerate(given)))}
    found.nights.sort(key=lambda night: order.get(night.path, order.get(night.root, len(given))))
    found.nights = _distinct(found.nights)
    return found


def checked_reading(
    mapping: Mapping[Any, str] | None, options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return the keywords for scorings. A wrong one must not fail a cohort night by night."""
    from ..scoring.readers.formats import require_known
    from ..scoring.readers.labels import checked_mapping
    from ..scoring.readers.options import ReadOptions

    reading = dict(options or {})
    known = [option.name for option in fields(ReadOptions)]
    if unknown := sorted(reading.keys() - set(known)):
        raise ValueError(f"scoring_options has {unknown[0]!r}. Use any of {', '.join(known)}.")
    stated = reading.pop("mapping", None)
    if codes := checked_mapping(mapping or stated):
        reading["mapping"] = codes
    require_known(ReadOptions(**reading).format)
    return reading


def find_files(
    paths: Iterable[str | os.PathLike[str]], *, suffixes: Collection[str] = RECORDING_SUFFIXES
) -> list[Path]:
    """Return each file once: those that are named, and those with these suffixes in the folders.

    This is for work on files as such. What is absent, and a folder without any, stay in the list.
    """
    found: dict[tuple[str, str], Path] = {}
    for path in map(Path, paths):
        inside = _walk(path, raw=False) if os.path.isdir(path) else ()  # noqa: PTH112
        for file in sorted(f for f in inside if f.name.lower().endswith(tuple(suffixes))) or [path]:
            found.setdefault(_identity(file), file)
    return list(found.values())


def is_dataset(folder: Path) -> bool:
    """Whether a folder is the root of a BIDS dataset with EEG."""
    patterns = (f"sub-*/{level}{kind}" for level in ("", "ses-*/") for kind in bids_paths.DATATYPES)
    is_described = os.path.lexists(folder / bids_paths.DESCRIPTION)
    return is_described and any(any(folder.glob(pattern)) for pattern in patterns)


def _identity(file: Path) -> tuple[str, str]:
    """Tell one file from another. Only the folder is resolved: git-annex links equal files."""
    return os.path.realpath(file.parent), file.name


def _distinct(nights: list[Night]) -> list[Night]:
    """Return the nights without those that were named twice; of two, the more complete stays."""
    owner: dict[tuple[str, str], Night] = {}
    for night in sorted(nights, key=lambda night: -len(night.recordings)):
        for path in night.recordings:
            owner.setdefault(_identity(path), night)
    return [night for night in nights if owner[_identity(night.path)] is night]


def _walk(root: Path, *, raw: bool) -> Iterator[Path]:
    """Yield the visible files at any depth. With ``raw``, none that a run or a dataset added."""
    for parent, folders, names in os.walk(root):
        if raw and Path(parent) != root and not _STATE_FOLDERS.isdisjoint(folders):
            folders.clear()
        elif raw and bids_paths.DESCRIPTION in names and is_dataset(Path(parent)):
            folders[:] = [name for name in folders if name.startswith("sub-")]
        else:
            folders[:] = [name for name in folders if not name.startswith(".")]
            yield from _visible(Path(parent), names)


def _visible(folder: Path, names: Iterable[str]) -> Iterator[Path]:
    return (folder / name for name in names if not name.startswith((".", "~$")))


def _opened_edf(path: Path) -> EdfFile | None:
    try:
        return open_edf(path) if path.suffix.lower() in EDF_SUFFIXES else None
    except (OSError, ValueError):
        return None  # Whoever opens it will say what is wrong.


def _kind(path: Path, edf: EdfFile | None) -> str | None:
    """Return recording, summary, scoring, events, people, or unknown for another table."""
    if edf := edf or _opened_edf(path):
        signals = [signal for signal in edf.signals if not signal.is_annotation]
        if edf.signals and all("hypno" in signal.label.lower() for signal in signals):
            return "scoring" if signals or _kind_by_content(path) == "scoring" else "events"
        fastest = max((signal.samples_per_record for signal in signals), default=0)
        is_long = edf.n_records * edf.record_seconds > DAY.total_seconds()
        is_slow = fastest < MAX_SUMMARY_RATE * edf.record_seconds
        return "summary" if is_long and is_slow else "recording"
    if path.name.lower().endswith(RECORDING_SUFFIXES):
        return "recording"
    if path.name.startswith("sleepqc-") or path.suffix.lower() in _COMPANION_SUFFIXES:
        return None  # Our decisions and plans, and what is part of a recording.
    if _is_table_of_people(path):
        return "people"
    return _kind_by_content(path) or ("unknown" if path.suffix.lower() in _TABLE_SUFFIXES else None)


def _kind_by_content(path: Path) -> str | None:
    from ..scoring.readers.formats import kind_of_file

    return kind_of_file(path)


def _is_table_of_people(path: Path) -> bool:
    """Whether a table's header has a column that names a person, and one such as age or sex."""
    try:
        if path.suffix.lower() == ".xlsx":
            from ..scoring.readers.workbook import read_sheets

            rows = [row for sheet in read_sheets(path).values() for row in sheet[:10]]
        elif path.suffix.lower() in (".tsv", ".csv", ".txt") and path.is_file():
            with path.open("rb") as file:
                rows = split_rows(decode(file.read(HEADER_BYTES)))[:10]
        else:
            return False
    except (OSError, FormatError):
        return False
    for row in rows:
        cells = [plain_words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", c[:80])) for c in row.cells]
        # A scoring's title may state these too, but with their values.
        if any(map(_TRAIT_COLUMN.search, cells)) and not any(map(str.isdecimal, cells)):
            named = [c for c in cells if _PERSON_COLUMN.search(c) and not _TRAIT_COLUMN.search(c)]
            is_timed = {"onset", "epoch", "stage"} & {word for c in cells for word in c.split()}
            if named and not is_timed and not any(":" in cell for cell in row.cells):
                return True
    return False


def _dataset_nights(root: Path, recordings: Sequence[Path]) -> list[Night]:
    """Return the nights of BIDS recordings, whose events may hold stages."""
    sessions = defaultdict(list)
    for path in recordings:
        sessions[path.parent].append(path)
    nights = []
    for paths in sessions.values():
        opened = {path: _opened_edf(path) for path in paths} if len(paths) > 1 else {}
        edfs = {path: facts_of_edf(edf) for path, edf in opened.items() if edf}
        others = [path for path in paths if path not in edfs]
        for parts, doubts in group_files(root, edfs, others, is_bids=True).items():
            tables = [[bids_paths.metadata_file(p, "events.tsv") for p in part] for part in parts]
            scorings = tuple(_likeliest_scoring(list(filter(None, part))) for part in tables)
            rest = {table for part in tables for table in part if table} - set(scorings)
            night = Night(root, parts, scorings, (), "BIDS", tuple(sorted(rest)), tuple(doubts))
            pairs = zip(chain(*tables), night.recordings, strict=True)
            # An inherited table is of several runs, and starts with the first.
            starts_with = {table: path for table, path in reversed(list(pairs)) if table}
            nights.append(replace(night, is_bids=True, starts_with=starts_with))
    return sorted(nights, key=lambda night: night.path)


def _likeliest_scoring(tables: Sequence[Path]) -> Path | None:
    staged = (table for table in tables if not tables[1:] or _kind_by_content(table) == "scoring")
    return next(staged, tables[0] if tables else None)


def _is_in_dataset(path: Path) -> bool:
    root = bids_paths.dataset_root(path)
    return bool(root and os.path.lexists(root / bids_paths.DESCRIPTION))


@dataclass
class _Search:
    """The search of one folder of loose files."""

    root: Path
    found: FoundNights
    reading: Mapping[str, Any]
    pair: bool

    def named_nights(self, named: Sequence[Path], wanted: Collection[Path]) -> list[Night]:
        """Return the nights of the wanted files in the root. Their neighbours only help to pair."""
        beside = _visible(self.root, next(os.walk(self.root), ("", [], []))[2] if self.pair else ())
        search = replace(self, found=FoundNights())
        nights = search.nights(sorted({*named, *beside}), as_recordings=wanted)
        for path in set(search.found.unpaired).intersection(named):
            self.found.leave_out(path, "scoring")
        return [_only(n, wanted) for n in nights if any(path in wanted for path in n.recordings)]

    def nights(self, files: Sequence[Path], as_recordings: Collection[Path] = ()) -> list[Night]:
        """Return the nights among these files, and note the files that are in none."""
        edfs: dict[Path, FileFacts | None] = {}
        kinds: dict[str | None, list[Path]] = defaultdict(list)
        in_dataset = []
        for path in files:
            is_recording = path in as_recordings or path.name.lower().endswith(RECORDING_SUFFIXES)
            if _is_in_dataset(path):
                in_dataset += [path] if is_recording else []
            elif is_recording or self.pair:
                edf = _opened_edf(path)
                kind = "recording" if path in as_recordings else _kind(path, edf)
                if kind == "recording" and path.suffix.lower() in EDF_SUFFIXES:
                    edfs[path] = facts_of_edf(edf) if edf else None
                else:
                    kinds[kind].append(path)
        grouped = group_files(self.root, edfs, kinds["recording"], is_bids=False)
        nights = [
            replace(night, doubts=tuple(grouped[night.parts]))
            for night in self._paired(list(grouped), kinds, filter(None, edfs.values()))
        ]
        for kind in ("summary", "people"):
            for path in kinds[kind]:
                self.found.leave_out(path, kind)
        return sorted([*nights, *_dataset_nights(self.root, in_dataset)], key=lambda n: n.path)

    def _paired(
        self,
        grouped: list[Parts],
        kinds: Mapping[str | None, list[Path]],
        edfs: Iterable[FileFacts],
    ) -> list[Night]:
        """Give each scoring and event file to the night, and the part, that its name fits."""
        place = {
            path: (night, at)
            for night, parts in enumerate(grouped)
            for at, part in enumerate(parts)
            for path in part
        }
        index = RecordingIndex(self.root, ([p for part in ps for p in part] for ps in grouped))
        claims: dict[tuple[int, int], dict[Path, str]] = defaultdict(dict)
        listed: dict[int, dict[Path, Path]] = defaultdict(dict)
        contested = set()
        for path in kinds["scoring"]:
            owners = index.owners(path)
            # A scoring that fits several parts of a night starts with the first of them.
            first = {place[o][0]: o for o in sorted(owners, key=place.__getitem__, reverse=True)}
            for owner in first.values():
                claims[place[owner]][path] = owners[owner]
            if len(first) > 1:
                contested.add(path)
            elif not first:
                self.found.leave_out(path, "scoring")
        for path in filter(index.owners, kinds["unknown"]):
            self.found.leave_out(path, "unknown")
        by_start = defaultdict(list)
        for facts in edfs:
            by_start[facts.path.parent, _quarter_hour(facts.start)].append(facts.path)
        for path in kinds["events"]:
            fitting = list(index.owners(path))
            if not fitting and (edf := _opened_edf(path)) and edf.start:
                # ResMed names its events by the time, a little before that of the signals.
                quarters = (_quarter_hour(edf.start) + step for step in (-1, 0, 1))
                fitting = [owner for at in quarters for owner in by_start[path.parent, at]]
            nights = {place[owner][0] for owner in fitting}
            if len(nights) == 1:
                listed[nights.pop()][path] = min(fitting, key=lambda owner: (place[owner], owner))
            else:
                self.found.leave_out(path, "events")
        return [
            self._night(parts, [claims[n, at] for at in range(len(parts))], listed[n], contested)
            for n, parts in enumerate(grouped)
        ]

    def _night(
        self,
        parts: Parts,
        claims: list[dict[Path, str]],
        events: dict[Path, Path],
        contested: set[Path],
    ) -> Night:
        """Choose each part's scoring among those that fit it. ``events`` has each file's owner."""
        if not any(claims):
            files = tuple(sorted(events))
            return Night(
                self.root, parts, (None,) * len(parts), event_files=files, starts_with=events
            )
        from ..bids.tables import is_automatic

        scorings: list[Path | None] = []
        rivals, rules = [], []
        # A stager's tables are the last resort, and never complete a person's scoring.
        automatic = {path for claim in claims for path in claim if is_automatic(path)}
        if any(claim.keys() - automatic for claim in claims):
            claims = [{p: rule for p, rule in c.items() if p not in automatic} for c in claims]
        for part, claim in zip(parts, claims, strict=True):
            if len(claim) > 1:
                # A list of events may say in which stage each fell, and so look like a scoring.
                stageless = [path for path in claim if _stages_in(path, self.reading) is False]
                if len(stageless) < len(claim):
                    events |= dict.fromkeys(stageless, part[0])
                    claim = {p: rule for p, rule in claim.items() if p not in stageless}
            candidates = sorted(path for path in claim if claim[path] != ALONE) or sorted(claim)
            for path in claim.keys() - candidates:
                self.found.leave_out(path, "outranked")
            if len(candidates) > 1:
                first, *rest = (_stages_in(path, self.reading) for path in candidates)
                if first and all(other == first for other in rest):
                    candidates = [p for p in candidates if p not in contested][:1] or candidates
            is_decided = len(candidates) == 1 and candidates[0] not in contested
            scorings.append(candidates[0] if is_decided else None)
            if is_decided:
                rules.append(claim[candidates[0]])
            else:
                rivals += candidates
        rule = rules[0] if rules else ""
        files = tuple(sorted(events))
        return Night(
            self.root, parts, tuple(scorings), tuple(rivals), rule, files, starts_with=events
        )


def _quarter_hour(moment: datetime) -> int:
    return (moment - datetime.min) // timedelta(minutes=15)


def _stages_in(path: Path, reading: Mapping[str, Any]) -> StageSeries | bool | None:
    """Return a file's stages; False if it has none, and None if it cannot be read."""
    from ..scoring.readers.dispatch import read_stages
    from ..scoring.readers.to_epochs import NoStagesError

    try:
        with warnings.catch_warnings(action="ignore"):
            series = read_stages(path, **reading)
    except (OSError, ValueError) as error:
        return False if isinstance(error, NoStagesError) else None
    return series if set(series.stages) & set(STAGES) else None


def _only(night: Night, wanted: Collection[Path]) -> Night:
    """Return a night without the files that were not named, and the scorings that start there."""
    absent = [path.name for path in night.recordings if path not in wanted]
    if not absent:
        return night
    parts = [tuple(path for path in part if path in wanted) for part in night.parts]
    doubt = f"The night goes on in {', '.join(absent)}. To use all of it, name every file."
    return replace(
        night,
        parts=tuple(filter(None, parts)),
        scorings=tuple(s for s, part in zip(night.scorings, parts, strict=True) if part),
        event_files=tuple(
            path for path in night.event_files if night.starts_with.get(path) in wanted
        ),
        doubts=(*night.doubts, doubt),
    )
