"""The exported dataset: what may use it, the files at its top, and how a night moves in."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..._version import __version__
from ...bids import layout
from ...core.wording import listing
from ...decisions import DEFAULT_NAME, Decision, load_decisions, replace_action
from ...fileio.atomic import PARTIAL_SUFFIX, replace_file
from ...fileio.bids_paths import signal_files
from ...fileio.locking import locked
from ...fileio.paths import is_inside
from ...fileio.tables import read_json
from ...repair.scrubbing import Identifiers, ReplacedText, search_file, write_replaced
from ...repair.scrubbing.identifiers import MAX_AGE
from ...repair.scrubbing.rewriting import as_listed
from .edits import Merge, hide_time, put
from .key import Key, KeyRow
from .metadata import json_text
from .participants import Details, participants_text
from .worker import ENDINGS, FileJob, Written, beside, provenance, published_file

#: Tells the decisions that an export has carried over from those made on the dataset.
EXPORT_ACTION = "export"
PARTICIPANTS = "participants.tsv"
#: States the key's revision, once that is above zero.
_KEY_REVISION = ".sleepqc-key.json"
_README = """\
Sleep recordings
================

mne-sleepqc exported this dataset from a folder of recordings and their scorings. Replace this
paragraph by what the study was about, and complete dataset_description.json.

Each session is one night, and a night in several files has runs or acquisitions. The samples are
those of the source. Headers are repaired, and each sidecar lists any inversion, correction of a
unit or change of format under SleepQC. channels.tsv gives each signal's own rate, which a reader
such as MNE raises to that of the fastest, and says why a channel is bad.

events.tsv has a row per scored epoch (W, N1, N2, N3, REM; ART for artifact, UNS for unscored), and
the standard events. Its times count stored samples, so a pause in a recording takes no time.

Subject labels are random. All dates of one person are moved by the same random number of days,
so clock times and the intervals between nights are true, and years and seasons are not. Text that
was not a stage or a standard event reads XXX in the recordings, and is absent from events.tsv.
"""
_DESCRIPTION = {
    "Name": "Sleep recordings",
    "BIDSVersion": layout.BIDS_VERSION,
    "DatasetType": "raw",
    "GeneratedBy": [{"Name": "mne-sleepqc", "Version": __version__}],
}
_SIDECARS: dict[str, dict[str, Any]] = {
    "participants.json": {
        "sex": {
            "Description": "As in the source",
            "Levels": {"F": "Female", "M": "Male", "O": "Other"},
        },
        "age": {
            "Description": f"At the first exported night; {MAX_AGE} stands for that or more",
            "Units": "year",
        },
    },
    "scans.json": {
        "acq_time": {
            "Description": "The shifted date, and the time on the recorder's clock. That is local "
            "time; it is written as UTC, as MNE does, so that no reader moves it."
        }
    },
}
_OWN_COLUMN = {"Description": "From the study's table of people, by participant_id"}
_OWN_TEXT = json.dumps(
    [_README, _DESCRIPTION, _SIDECARS, _OWN_COLUMN, layout.provenance(), "Authors"]
).replace("\\n", " ")


def check_apart(source: Path, root: Path, key: Path) -> None:
    """Refuse a layout in which the source would change, or a private file would be shared."""
    if not source.is_dir():
        raise FileNotFoundError(f"{source} is not a folder. Give the one with the recordings.")
    if root.exists() and not root.is_dir():
        raise NotADirectoryError(f"{root} is a file. Give a folder for the dataset.")
    if is_inside(root, source) or is_inside(source, root):
        raise ValueError(
            f"The dataset {root} and the source {source} lie one within the other. The source "
            "must neither change nor be shared: choose a folder beside it."
        )
    check_outside("key", key, root)
    if is_inside(key, source):
        raise ValueError(
            f"The key {key} lies inside the source, which must not change. Choose another place "
            "that will not be shared."
        )


def check_outside(title: str, path: Path, root: Path) -> None:
    """Refuse a private file inside the dataset."""
    if is_inside(path, root):
        raise ValueError(
            f"The {title} {path} leads back to the patients, and lies inside the dataset. Choose a "
            "place that will not be shared."
        )


@contextlib.contextmanager
def claimed(root: Path, key: Path) -> Iterator[None]:
    """Keep other exports away from the key and the dataset, and remove unfinished nights."""
    locks = {key: key.with_name(f".{key.name}.lock"), root: root / ".export.lock"}
    with contextlib.ExitStack() as stack:
        for guarded, lock in locks.items():
            if not lock.parent.exists():
                stack.callback(_remove_if_empty, lock.parent)
            lock.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(lock, str(guarded)))
        _remove_unfinished(root)
        stack.callback(_remove_unfinished, root)
        yield
    hide_time(root)


def _remove_if_empty(folder: Path) -> None:
    """Delete a folder that holds nothing."""
    with contextlib.suppress(OSError):
        folder.rmdir()


def _remove_unfinished(root: Path) -> None:
    for path in root.glob(f".*{PARTIAL_SUFFIX}"):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)
    for subject in root.glob("sub-*"):
        _remove_if_empty(subject)


def authors_of(root: Path) -> list[str]:
    """Return the authors that the dataset's description names."""
    with contextlib.suppress(OSError, ValueError):
        named = read_json(root / layout.DESCRIPTION).get("Authors") or []
        return [named] if isinstance(named, str) else list(named)
    return []


class Dataset:
    """The dataset with its key, and the private record of how each recording was written."""

    def __init__(self, root: Path, key: Key) -> None:
        self.root, self.key, self.records = root, key, key.read_written()
        #: The records by session and samples, and then by digest, with the latest last. One key
        #: may serve two datasets.
        self._history: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
        for record in self.records:
            self._remember(record)
        # The warnings of a killed run come with the next.
        key.state["told"] = min(key.state.get("told", len(self.records)), len(self.records))
        self._check_key()

    def _remember(self, record: dict[str, Any]) -> None:
        history = self._history[record["folder"], record["samples"]]
        history.pop(record["digest"], None)
        history[record["digest"]] = record

    def _record_of(self, row: KeyRow, recording: Path | None) -> dict[str, Any]:
        """Return the record of a file in the dataset; an empty one if it is lost."""
        digest = provenance(recording).get("Digest", "")
        return dict(self._history[row.folder, row.samples].get(digest, {}))

    def _subjects(self) -> list[str]:
        return sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())

    def _check_key(self) -> None:
        """Refuse a key that knows less than the dataset, as another or an older one does."""
        root, key, marker = self.root, self.key, self.root / _KEY_REVISION
        if strangers := set(self._subjects()) - {row.subject for row in key.rows}:
            raise ValueError(
                f"{root} has subjects that {key.path} does not, such as {min(strangers)}. Give the "
                "key that this dataset was exported with, in its newest version, or choose a new "
                "folder."
            )
        for session in sorted(set(root.glob("sub-*/ses-*")) - {root / r.folder for r in key.rows}):
            # A curator may add sessions of other kinds.
            if any(map(provenance, session.glob("eeg/*_eeg.json"))):
                raise ValueError(
                    f"{key.path} is older than the dataset, since it lacks {session}. Restore the "
                    "newest key. If that is lost, move such sessions out, and export them again."
                )
        if marker.exists() and read_json(marker).get("revision", 0) > key.revision:
            raise ValueError(
                f"{key.path} is older than the dataset: a later run has left nights out, or "
                f"changed their options. Restore the newest key. If that is lost, delete {marker}, "
                "and give that run's tables and options again."
            )

    def save_key(self) -> None:
        """Write the key, and then its revision into the dataset."""
        self.key.save()
        if self.key.revision:
            put(self.root / _KEY_REVISION, json_text({"revision": self.key.revision}))

    def describe(self, authors: Sequence[str]) -> None:
        """Write the files that describe the dataset. Those that are there are the curator's now."""
        root = self.root
        if not any(root.glob("README*")):
            put(root / "README", _README)
        for name, content in ({layout.DESCRIPTION: _DESCRIPTION} | _SIDECARS).items():
            if not os.path.lexists(root / name):
                put(root / name, json_text(content | layout.provenance()))
        if authors and not set(authors) <= set(named := authors_of(root)):
            description = read_json(root / layout.DESCRIPTION)
            description["Authors"] = list(dict.fromkeys([*named, *authors]))
            put(root / layout.DESCRIPTION, json_text(description))

    def is_current(self, file: FileJob, allowed: frozenset[str]) -> bool:
        """Return whether the dataset has a recording as it would be written now."""
        digest = provenance(published_file(self.root, file.row)).get("Digest")
        # Without a record, the night may have any of the allowed texts.
        for latest in list(self._history[file.row.folder, file.row.samples].values())[-1:]:
            if latest["digest"] != digest:
                return False  # A run was killed while it replaced the files.
            allowed &= {*latest["allowed"], *(as_listed(text) for text, *_ in latest["replaced"])}
        return digest == file.digest(allowed)

    def install(self, written: Sequence[Written]) -> None:
        """Merge a night's files with the curator's edits, and move them into the dataset."""
        moves: dict[Path, Path] = {}
        stale: list[Path] = []
        for new in written:
            target = self.root / new.row.folder / "eeg" / new.copy.path.name
            old = new.previous or target
            earlier = self._record_of(new.row, new.previous).get("texts", {})
            if not earlier and provenance(new.previous).get("Digest") == new.digest:
                earlier = new.texts
            renamed = {f"eeg/{old.name}": f"eeg/{target.name}"}
            merge = Merge(self.key.beside("edits"), renamed, new.warnings)
            for path in new.copy.files:
                hide_time(path, new.digest)
                moves[target.with_name(path.name)] = path
            for ending in ENDINGS:
                path, current = beside(new.copy.path, ending), beside(old, ending)
                # The files of a session share scans.tsv, so its next merge goes on from the last.
                edited = path if beside(target, ending) in moves else current
                merged = merge.text(edited, earlier.get(ending), new.texts[ending])
                put(path, merged)
                moves |= {beside(target, ending): path} if merged else {}
                stale.append(current)
            stale += signal_files(old)
        for new in written:
            self._add_record(new)
        self._move(moves)
        for path in set(stale) - moves.keys():
            path.unlink(missing_ok=True)
        for session in {self.root / new.row.folder for new in written}:
            for folder in (session / "eeg", session, session.parent):
                hide_time(folder)

    def _add_record(self, new: Written) -> None:
        row = new.row
        record = {name: getattr(row, name) for name in ("folder", "samples", "recording")}
        record |= {"digest": new.digest, "texts": new.texts, "replaced": new.replaced}
        record |= {"allowed": sorted(new.allowed), "warnings": new.warnings}
        record["decisions"] = [asdict(row) | {"action": EXPORT_ACTION} for row in new.decisions]
        self.key.add_written(record)
        self.records.append(record)
        self._remember(record)
        row.options = {n: v for n, v in (row.options | {"allowed": record["allowed"]}).items() if v}

    @staticmethod
    def _move(moves: dict[Path, Path]) -> None:
        """Only rename, which a full disk cannot stop halfway, and a new session in one step."""
        sessions = {t.parents[1]: p.parents[1] for t, p in moves.items() if t.parent.name == "eeg"}
        new = {session: hidden for session, hidden in sessions.items() if not session.exists()}
        for session, hidden in new.items():
            session.parent.mkdir(exist_ok=True)
            hidden.rename(session)
        for target, path in moves.items():
            if new.keys().isdisjoint(target.parents):
                target.parent.mkdir(exist_ok=True)
                replace_file(path, target)

    def withdraw(self, row: KeyRow) -> list[str]:
        """Take out a recording that is now known to name someone. Return the notices."""
        merge, recording = Merge(self.key.beside("edits")), published_file(self.root, row)
        assert recording is not None
        earlier = self._record_of(row, recording).get("texts", {})
        for ending in ENDINGS:
            path = beside(recording, ending)
            if path.exists() and path.read_bytes().decode(errors="replace") != earlier.get(ending):
                merge.keep_copy(path)
            path.unlink(missing_ok=True)
        for path in signal_files(recording):
            path.unlink(missing_ok=True)
        for folder in recording.parents[:3]:
            _remove_if_empty(folder)
        return merge.notices

    def write_lists(self, allowed: frozenset[str]) -> None:
        """Write the private list of replaced texts, and the decisions in the dataset's code/."""
        table = self.root / "code" / DEFAULT_NAME
        present = load_decisions(self.root, table).rows if table.exists() else ()
        carried, decisions = defaultdict(list), []
        for decision in (row for row in present if row.action == EXPORT_ACTION):
            carried[self.root / decision.recording].append(decision)
        counts: Counter[tuple[str, str]] = Counter()
        for row in sorted(self.key.enrolled, key=lambda row: row.name):
            if recording := published_file(self.root, row):
                record = self._record_of(row, recording)
                for text, place, count in record.get("replaced", ()):
                    counts[text, place] += count
                rows = [Decision(**cells) for cells in record.get("decisions", ())]
                decisions += rows if record else carried[recording]
        if counts or allowed:
            texts = (ReplacedText(*text, count) for text, count in counts.items())
            write_replaced(self.key.beside("replaced.tsv"), texts, allowed=allowed)
        if decisions != [row for same in carried.values() for row in same]:
            replace_action(table, EXPORT_ACTION, decisions)
            hide_time(table, repr(decisions))
            hide_time(table.parent)

    def finish(self, details: Details, identifiers: Identifiers) -> Iterator[str]:
        """Write participants.tsv and search the files at the top. Yield each new warning."""
        root, state, affected = self.root, self.key.state, defaultdict(set)
        for record in self.records[state["told"] :]:
            for message in record["warnings"]:
                affected[message].add(record["recording"])
        state["told"] = len(self.records)
        yield from (f"{listing(sorted(names), 3)}: {text}" for text, names in affected.items())

        path, merge = root / PARTICIPANTS, Merge(self.key.beside("edits"))
        by_dataset = state.setdefault("participants", {})
        written = by_dataset.get(str(root)) if path.exists() else None
        by_dataset[str(root)] = text = participants_text(self._subjects(), written or "", details)
        put(path, merge.text(path, written, text))
        yield from merge.notices
        if columns := [column for cells in details.values() for column in cells]:
            described = read_json(path.with_suffix(".json"))
            if new := dict.fromkeys((c for c in columns if c not in described), _OWN_COLUMN):
                put(path.with_suffix(".json"), json_text(described | new))

        wanted, names = (
            identifiers.without(_OWN_TEXT),
            (layout.DESCRIPTION, PARTICIPANTS, *_SIDECARS),
        )
        for file in filter(Path.is_file, (*root.glob("README*"), *(root / name for name in names))):
            for hit in search_file(file, wanted):
                yield f"{file.name} has {hit} that the source has too. Read it before sharing."
