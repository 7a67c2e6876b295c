"""Write a file so that readers see the old content or the new, never a part."""

import filecmp
import hashlib
import os
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

#: Ends the name of a file that is still being written. Only a killed process leaves one behind.
PARTIAL_SUFFIX = ".sleepqc-partial"
#: Windows cannot replace a file that a spreadsheet or a viewer holds open.
CLOSE_IT = "If the file is open, close it in the other program and try again"
#: Seconds to wait before each new try, as a virus scanner holds a new file for a moment.
RETRY_SECONDS = (0.05, 0.1, 0.2, 0.4)


@contextmanager
def replacing(
    path: Path,
    *,
    keep_equal: bool = False,
    mode: int | None = None,
    before_rename: Callable[[Path], None] | None = None,
) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of ``path`` once the block ends without an error.

    A link at ``path`` is replaced, not followed, so that no other copy of the file changes. With
    ``keep_equal``, a file that has the new content already is left untouched. The file is created
    with ``mode``, less the umask. ``before_rename`` gets the finished file under its hidden name,
    and may raise to discard it.
    """
    # The random part keeps a concurrent run from ever installing this one's unfinished work.
    partial = path.parent / f".{short_key(path.name)}-{secrets.token_hex(4)}{PARTIAL_SUFFIX}"
    permissions = 0o666 if mode is None else mode
    try:
        with open(partial, "xb", opener=lambda name, how: os.open(name, how, permissions)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before_rename is not None:
            before_rename(partial)
        if not (keep_equal and path.is_file() and filecmp.cmp(partial, path, shallow=False)):
            replace_file(partial, path)
            _sync_folder(path.parent)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        _discard(partial)


def replace_file(new: Path, path: Path) -> None:
    """Rename ``new`` to ``path``, also where Windows would refuse because that is read-only."""
    is_protected = _is_read_only_on_windows(path)
    try:
        if is_protected:
            path.chmod(stat.S_IWRITE)
        for seconds in RETRY_SECONDS if sys.platform == "win32" else ():
            with suppress(PermissionError):
                new.replace(path)
                return
            time.sleep(seconds)
        new.replace(path)
    except PermissionError as error:
        if is_protected:
            path.chmod(stat.S_IREAD)
        raise PermissionError(error.errno, f"{error.strerror}. {CLOSE_IT}", str(path)) from error


def _is_read_only_on_windows(path: Path) -> bool:
    is_file = sys.platform == "win32" and path.is_file() and not path.is_symlink()
    return is_file and not path.stat().st_mode & stat.S_IWRITE


def _discard(partial: Path) -> None:
    with suppress(OSError):
        if _is_read_only_on_windows(partial):
            partial.chmod(stat.S_IWRITE)
        partial.unlink()


def write_atomically(
    path: str | os.PathLike[str],
    data: bytes | str,
    *,
    keep_equal: bool = False,
    mode: int | None = None,
) -> None:
    """Replace ``path`` by a file that holds ``data``; text is UTF-8 with its newlines unchanged."""
    with replacing(Path(path), keep_equal=keep_equal, mode=mode) as file:
        file.write(data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data)


def remove_partial_files(path: Path) -> None:
    """Delete what a killed process left of its work on ``path``."""
    for partial in path.parent.glob(f".{short_key(path.name)}-*{PARTIAL_SUFFIX}"):
        _discard(partial)


def short_key(text: str) -> str:
    """Return a key for a path that is safe in a file name, and does not give the path away."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def copy_permissions(source: Path, target: Path) -> None:
    """Give ``target`` the access list, owner and mode of ``source``, where the system allows."""
    status = source.stat()
    # Without the access list, the mode alone would give the whole group what a few users had.
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(target, "system.posix_acl_access")  # The folder's default.
        with suppress(OSError):
            for name in os.listxattr(source):
                with suppress(OSError):
                    os.setxattr(target, name, os.getxattr(source, name))
    # Some file systems have no modes, and only some users may give a file away.
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(target, owner, status.st_gid)
    with suppress(OSError):
        target.chmod(stat.S_IMODE(status.st_mode))


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, where the system allows it. Windows does not."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
