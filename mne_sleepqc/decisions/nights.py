"""Find the decisions that concern a night, on its own seconds and channels, and add new ones."""

from __future__ import annotations

import getpass
import logging
import math
import os
import secrets
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from ..core.errors import FormatError
from ..fileio.bids_paths import dataset_root
from ..fileio.escaping import printable, stored_name
from ..fileio.paths import as_path
from ..scoring.stages import STAGES, Series
from ..signals import open_recording
from ..signals.caller import warn_caller
from ..signals.digest import sample_digest
from ..signals.recording import FileStretch, Recording
from .table import DEFAULT_NAME, Decision, Mix, add_rows, checked, read_decisions

#: A decision on a signal reaches a lead of which it is more than this: either side of a bipolar
#: pair or a linked mastoid, but not each member of an average reference.
MIN_SHARE_OF_LEAD = 0.2


def default_path(source: Path) -> Path:
    """Return where a file's, a folder's or a BIDS dataset's table is, or would be written."""
    folder = source if source.is_dir() else source.parent
    root = folder if source.is_dir() else dataset_root(source)
    is_dataset = root is not None and (root / "dataset_description.json").is_file()
    if root and is_dataset and not (folder / DEFAULT_NAME).is_file():
        return root / "code" / DEFAULT_NAME
    return folder / DEFAULT_NAME


def load_decisions(
    source: object, given: str | os.PathLike[str] | None = None, *, say: bool = False
) -> DecisionTable:
    """Return the table that was given, or else the one that lies with the source, if a path.

    With ``say``, a table that was found unasked is named on standard error.
    """
    place = as_path(source).absolute() if isinstance(source, str | os.PathLike) else None
    folder = place if place is None or place.is_dir() else place.parent
    if given is not None:
        path = as_path(given).absolute()
        if not path.is_file():
            raise FileNotFoundError(f"The table of decisions {given} is no file. Check its name.")
        return DecisionTable(path, read_decisions(path), folder)
    if place is None or not (path := default_path(place)).is_file():
        return DecisionTable(None, (), folder, looks_beside=place is not None)
    if say:
        logging.getLogger("mne_sleepqc").warning("Using the decisions in %s.", printable(path))
    return DecisionTable(path, read_decisions(path), folder, looks_beside=True)


@dataclass(frozen=True)
class DecisionTable:
    """The rows of one table, and the folder of the source that they are read for."""

    path: Path | None = None
    rows: tuple[Decision, ...] = ()
    source: Path | None = None
    #: Whether a table in a recording's own folder counts too, before this one.
    looks_beside: bool = False

    def for_file(self, path: Path) -> tuple[Decision, ...]:
        """Return the rows that name a file or its samples, as they stand in the table."""
        path = path.absolute()
        rows = tuple(self.rows[number] for number in self._numbers_for(path))
        beside = default_path(path) if self.looks_beside else None
        if beside and beside.is_file() and not (self.path and beside.samefile(self.path)):
            return load_decisions(path, beside).for_file(path) + rows
        return rows

    def for_recording(self, recording: Recording) -> tuple[Decision, ...]:
        """Return a recording's rows in order, on its stored seconds and its channels' names."""
        if not (self.rows or self.looks_beside):
            return ()
        stretches = recording.file_stretches()
        if self.rows and not stretches:
            warn_caller(
                f"No decision was applied to {recording.name}, since decisions belong to a file "
                "and its file is unknown or gone. Read it from the file that they were made for."
            )
        found = [(stretch, self.for_file(stretch.path)) for stretch in stretches]
        has_channels = any(row.channel for _, rows in found for row in rows)
        traced = recording.trace(range(len(recording.signals))) if has_channels else {}
        placed = []
        for stretch, rows in found:
            sources = dict(stretch.sources)
            for position, origins in traced.items():
                for origin in (o for o in origins if math.isclose(o.start, stretch.start)):
                    heavy = [
                        at for at, part in origin.fractions.items() if part > MIN_SHARE_OF_LEAD
                    ]
                    name = recording.signals[position].name
                    sources[name] = tuple(heavy) or sources.get(name, ())
            own = replace(stretch, sources=sources)
            placed += [new for row in rows for new in _placed(row, own)]
        if len(found) > 1:  # The table's order decides, not that of the files.
            order = {row.place: number for number, row in enumerate(self.rows)}
            placed.sort(key=lambda row: order.get(row.place, -1))
        return tuple(placed)

    def unmatched(self, paths: Iterable[Path]) -> list[str]:
        """Return a message for each recording of the table that is none of these files.

        A row that names another file, which exists, belongs to that one and is passed over.
        """
        given = {path.absolute() for path in paths}
        resolved = {path.resolve() for path in given}
        used = {number for path in given for number in self._numbers_for(path)}
        messages: dict[tuple[str, str], str] = {}
        for number, row in enumerate(self.rows):
            named = self._files[row.recording]
            if number in used or (named and named not in resolved):
                continue
            if named is None:
                cause = f"No recording is named {row.recording!r}. Correct the path."
            else:
                cause = (
                    f"{row.recording!r} no longer has the samples that were reviewed. Review it "
                    "again, or empty the row's digest if the decision still holds."
                )
            message = f"The decision in {row.place} fits no night, and was not applied. {cause}"
            messages.setdefault((row.recording, row.digest), printable(message))
        return list(messages.values())

    def _numbers_for(self, path: Path) -> list[int]:
        if not self.rows:
            return []
        resolved = path.resolve()
        named = set(self._by_file.get(resolved, ()))
        # Given one file, we do not know the folder from which the table's paths start.
        parts = _parts_of(path.as_posix())
        for length in range(1, len(parts)):
            named.update(self._by_ending.get(parts[-length:], ()))
        digest = _digest(path) if self._by_digest else ""
        copies = [n for n in self._by_digest.get(digest, ()) if self._follows(self.rows[n], path)]
        return sorted({n for n in named if self.rows[n].digest in ("", digest)}.union(copies))

    def _follows(self, row: Decision, copy: Path) -> bool:
        """Whether a row holds for a copy too. Of two duplicates, a person excludes only one."""
        if row.decision not in ("exclude", "include"):
            return True
        named = self._files[row.recording]
        if named is None or _digest(named) != row.digest:
            return True
        return not (self._is_inside(named) and self._is_inside(copy.resolve()))

    def _is_inside(self, path: Path) -> bool:
        return any(path.is_relative_to(folder.resolve()) for folder in self._folders)

    @cached_property
    def _folders(self) -> list[Path]:
        """Where a row's path may start: at the table, at the source, or at the dataset."""
        folders = [self.path.parent] if self.path else []
        if folders and folders[0].name == "code":
            folders.append(folders[0].parent)
        return [*folders, self.source] if self.source else folders

    @cached_property
    def _files(self) -> dict[str, Path | None]:
        """The file that each path of the table leads to, if any."""
        files: dict[str, Path | None] = dict.fromkeys(row.recording for row in self.rows)
        for name in filter(None, files):
            paths = (folder / name.replace("\\", "/") for folder in self._folders)
            with suppress(OSError, ValueError):  # A cell may hold what no path can be.
                files[name] = next((path.resolve() for path in paths if path.is_file()), None)
        return files

    @cached_property
    def _by_file(self) -> dict[object, list[int]]:
        return _numbers_by(self._files[row.recording] for row in self.rows)

    @cached_property
    def _by_digest(self) -> dict[object, list[int]]:
        return _numbers_by(row.digest for row in self.rows)

    @cached_property
    def _by_ending(self) -> dict[object, list[int]]:
        """The rows whose path leads to no file from the known folders."""
        return _numbers_by(
            None
            if self._files[row.recording] or not self._is_one_place(row)
            else _parts_of(row.recording)
            for row in self.rows
        )

    def _is_one_place(self, row: Decision) -> bool:
        """Whether a path's end can stand for one file. Each patient's folder has a psg.edf."""
        return self.source is None or len(_parts_of(row.recording)) > 1


def _numbers_by(keys: Iterable[object]) -> dict[object, list[int]]:
    numbers: dict[object, list[int]] = {}
    for number, key in enumerate(keys):
        if key:
            numbers.setdefault(key, []).append(number)
    return numbers


def _parts_of(path: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFC", path).replace("\\", "/")
    return tuple(part for part in plain.split("/") if part not in ("", "."))


def _digest(path: Path) -> str:
    """Return a file's digest; nothing where it cannot be read, which is reported elsewhere."""
    try:
        status = path.stat()
        return _digest_of(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except (OSError, FormatError):
        return ""


@lru_cache(maxsize=4096)
def _digest_of(path: Path, *state: int) -> str:
    return sample_digest(path)


@lru_cache(maxsize=1)
def _duration_of(path: Path) -> float:
    return open_recording(path).duration


def _placed(row: Decision, stretch: FileStretch) -> Iterator[Decision]:
    """Yield a file's row on the seconds of a recording, for each channel that it concerns."""
    shift = stretch.start - stretch.position
    if row.onset is not None:
        start, stop = (seconds + shift for seconds in row.span)
        if start < stretch.stop and (stop > stretch.start or start >= stretch.start):
            start, stop = max(start, stretch.start), min(stop, stretch.stop)
            row = replace(row, onset=start, duration=row.duration and stop - start)
        elif start < stretch.start or start - shift < _duration_of(stretch.path):
            return  # In the file, but not in this crop of it.
        else:
            row = replace(row, onset=start)
    if not row.channel:
        yield row
        return
    name = stored_name(row.channel, [*stretch.names, *stretch.sources])
    signal = stretch.names.index(name) if name in stretch.names else None
    if signal is None and name not in stretch.sources and row.digest and row.signal:
        signal = row.signal - 1 if row.signal <= len(stretch.names) else None
    if signal is None:
        yield replace(row, channel=name)
        return
    for lead, sources in stretch.sources.items():
        if signal in sources:
            names = tuple(stretch.names[at] for at in sources)
            mix = Mix(stretch.path, shift, stretch.names[signal], names)
            yield replace(row, channel=lead, mix=mix if len(sources) > 1 else None)


def append_decisions(path: Path, recording: Recording, rows: Sequence[Decision]) -> str:
    """Add decisions on a recording's seconds to a table, and return the key that undoes them."""
    stretches = recording.file_stretches()
    if not stretches:
        raise ValueError(
            f"Decisions belong to a file, and that of {recording.name} is unknown or gone. Save "
            "the recording, read it again, and mark that one."
        )
    action = f"a{secrets.token_hex(6)}"
    reviewer, time = "", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    with suppress(OSError, KeyError, ImportError):  # A container's user may have no name.
        reviewer = getpass.getuser()
    stored = [
        replace(in_file, reviewer=reviewer, time=time, action=action)
        for row in map(checked, rows)
        for in_file in _in_files(row, stretches, path.absolute().parent)
    ]
    add_rows(path, stored)
    return action


def _in_files(row: Decision, stretches: Sequence[FileStretch], folder: Path) -> list[Decision]:
    """Return a row for each file that a decision on a recording concerns."""
    start, stop = row.span
    touched = [s for s in stretches if start < s.stop and (stop > s.start or start >= s.start)]
    if not touched:
        raise ValueError(f"A decision at {start:g} s lies outside the recording.")
    touched = [stretch for stretch in touched if row.channel in stretch.sources] or touched
    rows = []
    for stretch in touched:
        try:
            name = Path(os.path.relpath(stretch.path, folder)).as_posix()
        except ValueError:  # On another drive.
            name = stretch.path.absolute().as_posix()
        new = replace(row, recording=name, digest=_digest(stretch.path.absolute()))
        if row.onset is not None:
            first = max(start, stretch.start)
            duration = row.duration and min(stop, stretch.stop) - first
            new = replace(new, onset=first - stretch.start + stretch.position, duration=duration)
        if len(sources := stretch.sources.get(row.channel, ())) == 1:
            new = replace(new, channel=stretch.names[sources[0]], signal=sources[0] + 1)
        rows.append(new)
    return list(dict.fromkeys(rows))


def included(rows: Iterable[Decision]) -> bool | None:
    """Return whether a person included or excluded the night; None if nobody did."""
    choices = [row.decision for row in rows if row.decision in ("include", "exclude")]
    return choices[-1] == "include" if choices else None


def apply_stages(hypnogram: Series, rows: Iterable[Decision]) -> Series:
    """Return an aligned hypnogram with a person's stages, which ``decided`` tells from the rest.

    A row restages the epochs whose middle it covers, or else the one in which it lies.
    """
    restaged = [row for row in rows if row.decision == "stage"]
    if not restaged:
        return hypnogram
    stages = np.array(hypnogram.stages, dtype=object)
    decided = np.array(hypnogram.decided or [False] * len(stages), dtype=bool)
    half = hypnogram.epoch_duration / 2
    middles = hypnogram.onsets + half
    for row in restaged:
        start, stop = row.span
        epochs = (start <= middles) & (middles < stop)
        if not epochs.any():
            epochs = (middles - half <= (start + stop) / 2) & ((start + stop) / 2 < middles + half)
        if not epochs.any():
            warn_caller(f"The stage in {row.place} fits no epoch, and was not applied.")
        stages[epochs], decided[epochs] = row.value, True
    probabilities = hypnogram.probabilities
    if probabilities is not None:
        certain = np.where(np.isin(stages, STAGES)[:, None], stages[:, None] == STAGES, np.nan)
        probabilities = np.where(decided[:, None], certain, probabilities)
    return replace(
        hypnogram, stages=tuple(stages), probabilities=probabilities, decided=tuple(decided)
    )
