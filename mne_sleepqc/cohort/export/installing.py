"""Move a night from its hidden folder into the dataset, and keep the records of what is there."""

from __future__ import annotations

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...bids import layout
from ...core.errors import FormatError
from ...core.wording import listing
from ...decisions import DEFAULT_NAME, Decision, load_decisions, replace_action
from ...fileio.atomic import replace_file
from ...fileio.bids_paths import signal_files
from ...repair.scrubbing import ReplacedText, write_replaced
from ...repair.scrubbing.rewriting import as_listed
from .edits import Merge, hide_time, put
from .key import Key, KeyRow
from .top_level import remove_if_empty
from .worker import ENDINGS, FileJob, Written, beside, published_file

#: Tells the decisions that an export has carried over from those made on the dataset.
EXPORT_ACTION = "export"


def _digest_in_sidecar(recording: Path | None) -> str | None:
    with contextlib.suppress(OSError, FormatError):
        return recording and layout.read_provenance(recording.with_suffix(".json")).get("Digest")
    return None


@dataclass(repr=False)
class Dataset:
    """The recordings in the dataset, with the private record of how each was written."""

    root: Path
    key: Key
    #: By session, samples and digest, which tells the two datasets of one key apart.
    records: dict[tuple[str, str, str | None], dict[str, Any]] = field(default_factory=dict)
    #: The digest of each recording's latest record.
    latest: dict[tuple[str, str], str] = field(default_factory=dict)
    #: The warnings about each night that nobody has seen. Those of a killed run come with the next.
    warnings: list[tuple[str, str]] = field(default_factory=list)
    n_records: int = 0

    @classmethod
    def read(cls, root: Path, key: Key) -> Dataset:
        """Return the dataset with the records of earlier runs."""
        dataset, records = cls(root, key), key.read_written()
        key.state["told"] = min(key.state.get("told", len(records)), len(records))
        for record in records:
            dataset._remember(record)
        return dataset

    def _remember(self, record: dict[str, Any]) -> None:
        self.records[record["folder"], record["samples"], record["digest"]] = record
        self.latest[record["folder"], record["samples"]] = record["digest"]
        self.n_records += 1
        if self.n_records > self.key.state["told"]:
            self.warnings += [(record["recording"], message) for message in record["warnings"]]

    def take_warnings(self) -> list[str]:
        """Return each warning once, with the recordings that it concerns."""
        affected = defaultdict(set)
        for recording, message in self.warnings:
            affected[message].add(recording)
        self.key.state["told"] = self.n_records
        return [f"{listing(sorted(names), 3)}: {message}" for message, names in affected.items()]

    def record_of(self, row: KeyRow, recording: Path | None) -> dict[str, Any]:
        """Return the record of a file in the dataset; an empty one if it is lost."""
        return self.records.get((row.folder, row.samples, _digest_in_sidecar(recording)), {})

    def is_current(self, file: FileJob, allowed: frozenset[str]) -> bool:
        """Return whether the dataset has a recording as it would be written now."""
        row, published = file.row, published_file(self.root, file.row)
        digest, record = _digest_in_sidecar(published), self.record_of(row, published)
        if self.latest.get((row.folder, row.samples), digest) != digest:
            return False  # A run was killed while it replaced the files.
        if record:
            texts = {*record["allowed"], *(as_listed(text) for text, *_ in record["replaced"])}
            return digest == file.digest(allowed & texts)
        # Without the record, the night may have any of the allowed texts.
        return digest == file.digest(allowed)

    def install(
        self, files: Sequence[FileJob], written: Sequence[Written], told: list[str]
    ) -> None:
        """Merge a night's files with the curator's edits, and move them into the dataset."""
        merge = Merge(self.key.beside("edits"))
        moves: dict[Path, Path] = {}
        stale: list[Path] = []
        for file, new in zip(files, written, strict=True):
            target = self.root / file.row.folder / "eeg" / new.copy.path.name
            old = new.previous or target
            earlier = self.record_of(file.row, new.previous).get("texts", {})
            if not earlier and _digest_in_sidecar(new.previous) == new.digest:
                earlier = new.texts
            merge.renamed = {f"eeg/{old.name}": f"eeg/{target.name}"}
            for path in new.copy.files:
                hide_time(path, new.digest)
                moves[target.with_name(path.name)] = path
            for ending in ENDINGS:
                path, current = beside(new.copy.path, ending), beside(old, ending)
                # The files of a session share scans.tsv, so its next merge goes on from the last.
                edited = path if beside(target, ending) in moves else current
                text = merge.text(edited, earlier.get(ending), new.texts[ending])
                put(path, text)
                if text:
                    hide_time(path, text)
                    moves[beside(target, ending)] = path
                stale.append(current)
            stale += signal_files(old)
        for file, new in zip(files, written, strict=True):
            self._add_record(file.row, new, told + merge.notices if file is files[0] else [])
        self._move(moves, [path for path in stale if path not in moves])

    def _add_record(self, row: KeyRow, new: Written, warnings: list[str]) -> None:
        record = {
            **{"folder": row.folder, "samples": row.samples, "digest": new.digest},
            **{"texts": new.texts, "replaced": new.replaced, "allowed": sorted(new.allowed)},
            **{"decisions": list(map(asdict, new.decisions)), "recording": row.recording},
            "warnings": warnings,
        }
        self.key.add_written(record)
        self._remember(record)
        row.options.pop("allowed", None)
        row.options |= {"allowed": record["allowed"]} if new.allowed else {}

    def _move(self, moves: dict[Path, Path], stale: Iterable[Path]) -> None:
        """Only rename, which a full disk cannot stop halfway."""
        sessions = {t.parents[1]: p.parents[1] for t, p in moves.items() if t.parent.name == "eeg"}
        new = {session: hidden for session, hidden in sessions.items() if not session.exists()}
        for session, hidden in new.items():
            session.parent.mkdir(exist_ok=True)
            hidden.rename(session)
        for target, path in moves.items():
            if new.keys().isdisjoint(target.parents):
                target.parent.mkdir(exist_ok=True)
                replace_file(path, target)
        for path in stale:
            path.unlink(missing_ok=True)
        for session in sessions:
            for folder in (session / "eeg", session, session.parent):
                hide_time(folder)

    def withdraw(self, row: KeyRow) -> list[str]:
        """Take out a recording that is now known to name someone. Return the notices."""
        merge, recording = Merge(self.key.beside("edits")), published_file(self.root, row)
        if recording is None:
            return []
        earlier = self.record_of(row, recording).get("texts", {})
        for ending in ENDINGS:
            path = beside(recording, ending)
            if path.exists() and path.read_bytes().decode(errors="replace") != earlier.get(ending):
                merge.keep_copy(path)
            path.unlink(missing_ok=True)
        for path in signal_files(recording):
            path.unlink(missing_ok=True)
        for folder in recording.parents[:3]:
            remove_if_empty(folder)
        return merge.notices

    def write_lists(self, allowed: frozenset[str]) -> None:
        """Write the private list of replaced texts, and the decisions in the dataset's code/."""
        counts: Counter[tuple[str, str]] = Counter()
        carried: dict[str, list[Decision]] = {}
        for row in self.key.enrolled:
            recording = published_file(self.root, row)
            if recording and (record := self.record_of(row, recording)):
                for text, place, count in record["replaced"]:
                    counts[text, place] += count
                place = recording.relative_to(self.root).as_posix()
                rows = (cells | {"action": EXPORT_ACTION} for cells in record["decisions"])
                carried[place] = [Decision(**cells) for cells in rows]
        if counts or allowed:
            texts = (ReplacedText(*text, count) for text, count in counts.items())
            write_replaced(self.key.beside("replaced.tsv"), texts, allowed=allowed)
        self._write_decisions(carried)

    def _write_decisions(self, carried: dict[str, list[Decision]]) -> None:
        """Put the carried rows first, so that those made on the dataset overrule them."""
        path = self.root / "code" / DEFAULT_NAME
        present = list(load_decisions(self.root, path).rows) if path.exists() else []
        ours = [row for row in present if row.action == EXPORT_ACTION]
        rows = [row for row in ours if row.recording not in carried]
        rows = [row for row in rows if (self.root / row.recording).exists()]
        rows += [row for same in carried.values() for row in same]
        rows.sort(key=lambda row: row.recording)
        if rows != ours:
            replace_action(path, EXPORT_ACTION, rows)
            hide_time(path, repr(rows))
            hide_time(path.parent)
