"""Undo records: the bytes that a repair in place removed, kept away from the recordings."""

import base64
import itertools
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from ..core.errors import FormatError
from ..edf import EdfFile
from ..fileio.atomic import copy_permissions, remove_partial_files, short_key
from ..fileio.paths import as_path
from ..fileio.tables import require_version
from .content import (
    Fingerprint,
    Patch,
    check_unchanged,
    file_digest,
    fingerprint,
    patched,
    read_chunks,
    write_derived,
)

FORMAT = "mne-sleepqc-undo"
#: Version 2 adds the annotation text that scrubbing replaced. A record without any is version 1.
VERSION = 2


@dataclass(frozen=True, repr=False)
class UndoRecord:
    """The original is ``head``, the repaired file from ``header_bytes`` on, then ``tail``.

    ``patches`` put back the annotation text in between.
    """

    file: Path
    original_sha256: str
    repaired_sha256: str
    original_mtime_ns: int
    repaired_mtime_ns: int
    header_bytes: int
    head: bytes
    tail: bytes
    patches: tuple[Patch, ...]

    @property
    def owner(self) -> str:
        """The key of the path that was repaired."""
        return self.file.name.partition("-")[0]


def undo_folder(undo_dir: str | os.PathLike[str] | None) -> Path:
    """Return the folder for undo records: the given one, or one among the user's own data."""
    if undo_dir is not None:
        return as_path(undo_dir)
    return platformdirs.user_data_path("mne-sleepqc", appauthor=False) / "undo"


def save_undo_record(edf: EdfFile, repaired: Path, patches: Sequence[Patch], folder: Path) -> Path:
    """Save what turns ``repaired`` back into the file, and return once that is on the disk."""
    original_sha256, repaired_sha256 = file_digest(edf.path), file_digest(repaired)
    # A repair that returns to an earlier state must not hide the way back from that state.
    for earlier in _chain(_records(folder, _owner(edf.path)), original_sha256):
        if earlier.repaired_sha256 == repaired_sha256:
            return earlier.file
    content: dict[str, object] = {
        "format": FORMAT,
        "version": VERSION if patches else 1,
        "path": _location(edf.path),
        "original_sha256": original_sha256,
        "repaired_sha256": repaired_sha256,
        "original_mtime_ns": edf.path.stat().st_mtime_ns,
        "repaired_mtime_ns": repaired.stat().st_mtime_ns,
        "header_bytes": len(edf.header.data),
        "head": _encode(edf.path, 0, edf.records.offset),
        "tail": _encode(edf.path, edf.data_end, edf.size),
    }
    if patches:
        offset = edf.records.offset
        content["patches"] = [
            [start, _encode(edf.path, offset + start, offset + start + len(new))]
            for start, new in patches
        ]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    file = folder / f"{_owner(edf.path)}-{repaired_sha256[:16]}.json"
    text = json.dumps(content, indent=1) + "\n"
    write_derived(file, [text.encode()], source=edf.path)
    return file


def undo_fix(
    path: str | os.PathLike[str], *, undo_dir: str | os.PathLike[str] | None = None
) -> bool:
    """Restore a file that was repaired in place, byte for byte.

    Every repair in place is undone, back to the first. The undo records are then deleted, unless
    the file has been moved or copied since, for they may serve another copy.

    Parameters
    ----------
    path : path-like
        The repaired file. It may have been moved or renamed, if it kept its modification time.
    undo_dir : path-like or None, default None
        The ``undo_dir`` that was given to `fix_header`.

    Returns
    -------
    bool
        Whether the file was restored. False if there is no undo record of it.

    Raises
    ------
    FormatError
        If the file has changed since its repair, or its undo record is damaged or too new.

    Examples
    --------
    >>> from mne_sleepqc import fix_header, simulate_night, undo_fix
    >>> _ = simulate_night(600, seed=1).to_edf("night.edf")
    >>> _ = fix_header("night.edf", in_place=True, labels={"ECG": "ECG II"}, undo_dir="undo")
    >>> undo_fix("night.edf", undo_dir="undo")
    True
    """
    path, folder = as_path(path), undo_folder(undo_dir)
    before, current = fingerprint(path), file_digest(path)
    remove_partial_files(path)
    own = _records(folder, _owner(path))
    chain = _chain(own, current) or _chain(_records_of_moved(path, current, folder), current)
    if chain:
        _restore(path, chain, before)
        current = chain[-1].original_sha256
    # Found by their original, so that the records of an interrupted run are cleared as well.
    spent = _descendants(own, current)
    if own and not chain and not spent:
        raise FormatError(
            f"{path} has changed since it was repaired, so its undo record in {folder} no longer "
            "applies. Put the repaired version back, and undo that."
        )
    for record in reversed(spent):
        record.file.unlink()
    return bool(chain)


def _location(path: Path) -> str:
    """Return the absolute path. A link stays itself, since it is the link that is replaced."""
    return str(path.parent.resolve() / path.name)


def _owner(path: Path) -> str:
    return short_key(os.path.normcase(_location(path)))


def _encode(path: Path, start: int, stop: int) -> str:
    return base64.b64encode(b"".join(read_chunks(path, start, stop))).decode()


def _records(folder: Path, owner: str) -> list[UndoRecord]:
    return [_load(file) for file in sorted(folder.glob(f"{owner}-*.json"))]


def _load(file: Path) -> UndoRecord:
    try:
        content = json.loads(file.read_bytes())
        if content["format"] != FORMAT:
            raise KeyError("format")
        require_version(file, content["version"], VERSION)
        return UndoRecord(
            file,
            str(content["original_sha256"]),
            str(content["repaired_sha256"]),
            int(content["original_mtime_ns"]),
            int(content["repaired_mtime_ns"]),
            max(int(content["header_bytes"]), 0),
            base64.b64decode(content["head"], validate=True),
            base64.b64decode(content["tail"], validate=True),
            tuple(
                (int(start), base64.b64decode(old, validate=True))
                for start, old in (content["patches"] if content["version"] > 1 else ())
            ),
        )
    except FormatError:
        raise
    except (ValueError, KeyError, TypeError, OverflowError):
        raise FormatError(f"{file} is a damaged undo record. Restore it from a backup.") from None


def _chain(records: list[UndoRecord], sha256: str) -> list[UndoRecord]:
    """Return the records that lead back from a content, the latest repair first."""
    by_result = {record.repaired_sha256: record for record in records}
    chain = []
    while record := by_result.pop(sha256, None):
        chain.append(record)
        sha256 = record.original_sha256
    return chain


def _descendants(records: list[UndoRecord], sha256: str) -> list[UndoRecord]:
    """Return the records of the repairs that started from a content, the earliest first."""
    contents, found = [sha256], []
    for content in contents:
        later = [r for r in records if r.original_sha256 == content and r not in found]
        found += later
        contents += [record.repaired_sha256 for record in later]
    return found


def _records_of_moved(path: Path, sha256: str, folder: Path) -> list[UndoRecord]:
    """Return the records that were saved when this file lay elsewhere.

    Different originals can have one repaired form, so the modification time has to match too.
    """
    mtime_ns = path.stat().st_mtime_ns
    for file in sorted(folder.glob(f"*-{sha256[:16]}.json")):
        record = _load(file)
        if record.repaired_mtime_ns == mtime_ns:
            return _records(folder, record.owner)
    return []


def _restore(path: Path, chain: list[UndoRecord], before: Fingerprint) -> None:
    """Undo all repairs in one step. Each replaced the head, and cut bytes from the end."""
    first, tail = chain[-1], b"".join(record.tail for record in chain)
    records = read_chunks(path, chain[0].header_bytes)
    for record in chain:
        records = patched(records, record.patches)

    def approve(partial: Path) -> None:
        if file_digest(partial) != first.original_sha256:
            raise FormatError(
                f"{first.file} does not give back the original of {path}, which was left as it "
                "is. Restore the undo record from a backup."
            )
        with suppress(OSError, OverflowError):
            os.utime(partial, ns=(first.original_mtime_ns, first.original_mtime_ns))
        check_unchanged(path, before)
        copy_permissions(path, partial)

    original = itertools.chain([first.head], records, [tail])
    write_derived(path, original, source=path, before_rename=approve)
