"""A run's output folder: its lock, and the records that let the next run skip what is done.

A night is known by the content of its files. Their times prove nothing: Windows has no time of
the last change, and copying or repairing a file may keep its size and its time of modification.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _version
from ..fileio.atomic import PARTIAL_SUFFIX, write_atomically
from ..fileio.locking import locked
from ..repair.content import file_digest as file_digest

#: The hidden folder that takes the tables which a run found edited.
REPLACED = ".replaced"
_RECORD = ".record"


def digest_of(content: Any) -> str:
    """Return the digest of plain data."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def digest_files(paths: Iterable[Path]) -> str:
    """Return the digest of the files' names and contents."""
    digests: dict[str, str] = {}
    for path in paths:
        digests[path.name] = digests.get(path.name, "") + file_digest(path)
    return digest_of(digests)


def remove_partial_files(folders: Iterable[Path]) -> None:
    """Delete what killed processes left half written in these folders."""
    for folder in folders:
        for file in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(OSError):
                file.unlink()


def set_aside(files: Iterable[Path], folder: Path, *, keep: bool = False) -> Path:
    """Move a table that someone edited, and its sidecars, into a new folder within ``folder``.

    Returns the table's new path. Its content names the folder, so no edit replaces another. With
    ``keep``, the files are copied.
    """
    table, *sidecars = files
    place = folder / f"{table.stem}_{file_digest(table)[:12]}"
    place.mkdir(parents=True, exist_ok=True)
    for file in filter(Path.is_file, (table, *sidecars)):
        # Not renamed, since that would break a relative link, such as git-annex's.
        write_atomically(place / file.name, file.read_bytes())
        if not keep:
            file.unlink()
    return place / table.name


@dataclass(frozen=True)
class Store:
    """An output folder, with a hidden folder that holds a JSON record for each night.

    Nights go by relative paths. Records hold no time and no absolute path, so all runs agree.
    """

    folder: Path
    state: str = ".sleepqc"

    @property
    def state_folder(self) -> Path:
        """Where the records are."""
        return self.folder / self.state

    @contextlib.contextmanager
    def claim(
        self, *, is_ours: bool, names: Iterable[str] = (), share: str | None = None
    ) -> Iterator[None]:
        """Lock the folder for a run, unless that would overwrite what another program wrote.

        ``names`` are the files that the run writes, and ``is_ours`` says that an earlier run made
        the folder. Runs with different ``share`` names work on different nights, side by side.
        """
        if not is_ours and (taken := [n for n in names if os.path.lexists(self.folder / n)]):
            raise FileExistsError(
                f"{self.folder} has a {taken[0]} that mne_sleepqc did not write. "
                "Choose a new folder."
            )
        self.state_folder.mkdir(parents=True, exist_ok=True)
        with locked(self.state_folder / f"{share or 'run'}.lock", str(self.folder)):
            try:
                yield
            finally:
                if share is None:
                    remove_partial_files(Path(parent) for parent, _, _ in os.walk(self.folder))

    def record_path(self, name: str) -> Path:
        """Return the file of a night's record."""
        return self.state_folder / f"{name}{_RECORD}"

    def load(self, name: str) -> dict[str, Any] | None:
        """Return a night's record. One that cannot be read only costs the work again."""
        try:
            record = json.loads(self.record_path(name).read_bytes())
        except (OSError, ValueError, RecursionError):
            return None
        return record if isinstance(record, dict) else None

    def save(self, name: str, record: dict[str, Any]) -> None:
        """Write a night's record."""
        path, content = self.record_path(name), json.dumps(record).encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (path.is_file() and path.read_bytes() == content):
            write_atomically(path, content)

    def forget(self, name: str) -> None:
        """Delete a night's record."""
        self.record_path(name).unlink(missing_ok=True)

    def names(self) -> list[str]:
        """Return the nights that have a record, in order."""
        records = sorted(self.state_folder.rglob(f"*{_RECORD}"))
        return [p.relative_to(self.state_folder).as_posix().removesuffix(_RECORD) for p in records]

    def keep_only(self, names: Collection[str]) -> None:
        """Delete the records of all other nights."""
        for name in set(self.names()).difference(names):
            self.forget(name)

    def resume(
        self,
        name: str,
        *,
        files: Iterable[Path],
        options: Any,
        work: Callable[[], Any],
        outputs: Iterable[Path] = (),
    ) -> tuple[Any, bool]:
        """Return the JSON data that ``work`` gives, and whether an earlier run had made them.

        The work is done again if the content of the ``files``, the ``options`` or the version
        have changed, or if one of its ``outputs`` is gone.
        """
        readable = (file for file in files if file.is_file())  # The work says what is missing.
        inputs = digest_of([_version.__version__, options, digest_files(readable)])
        record = self.load(name) or {}
        if record.get("inputs") == inputs and all(map(Path.is_file, outputs)) and "value" in record:
            return record["value"], True
        # Through JSON, so that a new value equals one that is read back.
        value = json.loads(json.dumps(work()))
        self.save(name, {"inputs": inputs, "value": value})
        return value, False
