"""Build a file beside its destination, and move it there only when it is complete."""

import hashlib
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..fileio.atomic import PARTIAL_SUFFIX

CHUNK_BYTES = 1 << 20


def read_chunks(path: Path, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Yield a stretch of a file, a chunk at a time."""
    with path.open("rb") as file:
        left = (os.fstat(file.fileno()).st_size if stop is None else stop) - start
        file.seek(start)
        while chunk := file.read(max(min(left, CHUNK_BYTES), 0)):
            left -= len(chunk)
            yield chunk


def digest(path: Path, start: int = 0, stop: int | None = None) -> str:
    """Return the SHA-256 of a file, or of a stretch of it."""
    sha = hashlib.sha256()
    for chunk in read_chunks(path, start, stop):
        sha.update(chunk)
    return sha.hexdigest()


def short_key(text: str) -> str:
    """Return a key for a path that is safe in a file name, and does not give the path away."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def fingerprint(path: Path) -> tuple[int, int, int]:
    """Return what changes when a file is written to or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def remove_partial_files(target: Path) -> None:
    """Delete what a killed run left of its work on ``target``."""
    for partial in target.parent.glob(f".{short_key(target.name)}-*{PARTIAL_SUFFIX}"):
        with suppress(OSError):
            partial.unlink()


@contextmanager
def spliced(
    target: Path, source: Path, head: bytes, kept: tuple[int, int] = (0, 0), tail: bytes = b""
) -> Iterator[Path]:
    """Yield a hidden file beside ``target``: ``head``, a stretch of ``source``, then ``tail``.

    The file is on the disk by then. It is deleted afterwards, unless ``install`` has moved it.
    """
    remove_partial_files(target)
    # The random part keeps a concurrent run from ever installing this one's unfinished work.
    partial = target.with_name(f".{short_key(target.name)}-{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    # Nobody who may not read the source may read its copy.
    mode = stat.S_IMODE(source.stat().st_mode) & 0o666 | 0o600
    try:
        try:
            with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(head)
                file.writelines(read_chunks(source, *kept))
                file.write(tail)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from error
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


def install(partial: Path, target: Path) -> None:
    """Rename a finished file to ``target``. A link there is replaced, not written through."""
    partial.replace(target)
    _sync_folder(target.parent)


def replace_in_place(partial: Path, target: Path, before: tuple[int, int, int]) -> None:
    """Put a finished file in the place of ``target``, which must still have that fingerprint."""
    check_unchanged(target, before)
    status = target.stat()
    _copy_attributes(target, partial)
    # Some file systems have no modes, and only some users may give a file away.
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(partial, owner, status.st_gid)
        with suppress(OSError):
            partial.chmod(stat.S_IMODE(status.st_mode))
    install(partial, target)


def _copy_attributes(source: Path, target: Path) -> None:
    """Carry extended attributes over, where Python can: on Linux they hold the access list.

    Without that list, the mode alone would give the file's whole group what a few users had.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(target, "system.posix_acl_access")  # The folder's default.
        with suppress(OSError):
            for name in os.listxattr(source):
                with suppress(OSError):
                    os.setxattr(target, name, os.getxattr(source, name))


def check_unchanged(path: Path, before: tuple[int, int, int]) -> None:
    """Refuse to go on if something else has written to a file."""
    if fingerprint(path) != before:
        raise OSError(
            f"{path} changed while it was being read, so nothing was written. "
            "Wait until the recorder or the copy has finished."
        )


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system allows it. Windows does not."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
