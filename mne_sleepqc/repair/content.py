"""A repaired or restored file as a stream of bytes, spliced from the file on disk."""

import hashlib
import os
import stat
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ..fileio.atomic import remove_partial_files, replacing

CHUNK_BYTES = 1 << 20

#: A position counted from the first record, and the bytes that stand there instead.
Patch = tuple[int, bytes]
#: A file's inode, size and modification time.
Fingerprint = tuple[int, int, int]


def read_chunks(path: Path, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Yield a stretch of a file, a chunk at a time."""
    with path.open("rb") as file:
        left = (os.fstat(file.fileno()).st_size if stop is None else stop) - start
        file.seek(start)
        while chunk := file.read(max(min(left, CHUNK_BYTES), 0)):
            left -= len(chunk)
            yield chunk


def patched(chunks: Iterable[bytes], patches: Sequence[Patch]) -> Iterator[bytes]:
    """Yield the chunks with the patches applied, which are in order and do not overlap."""
    starts, begin = [start for start, _ in patches], 0
    for chunk in chunks:
        end = begin + len(chunk)
        near = patches[max(bisect_left(starts, begin) - 1, 0) : bisect_left(starts, end)]
        if near:
            edited = bytearray(chunk)
            for start, new in near:
                part = new[max(begin - start, 0) : end - start]
                at = max(start - begin, 0)
                edited[at : at + len(part)] = part
            chunk = bytes(edited)
        yield chunk
        begin = end


def digest(chunks: Iterable[bytes]) -> str:
    """Return the SHA-256 of a stream."""
    sha = hashlib.sha256()
    for chunk in chunks:
        sha.update(chunk)
    return sha.hexdigest()


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    return digest(read_chunks(path))


def write_derived(
    target: Path,
    chunks: Iterable[bytes],
    *,
    source: Path,
    before_rename: Callable[[Path], None] | None = None,
) -> None:
    """Write ``target`` atomically, and readable by nobody who may not read ``source``."""
    remove_partial_files(target)
    mode = stat.S_IMODE(source.stat().st_mode) & 0o666 | 0o600
    with replacing(target, mode=mode, before_rename=before_rename) as file:
        file.writelines(chunks)


def fingerprint(path: Path) -> Fingerprint:
    """Return what changes when a file is written to or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, before: Fingerprint) -> None:
    """Refuse to go on if something else has written to a file."""
    if fingerprint(path) != before:
        raise OSError(
            f"{path} changed while it was being read, so nothing was written. "
            "Wait until the recorder or the copy has finished."
        )
