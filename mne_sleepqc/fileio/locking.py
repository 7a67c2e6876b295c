"""Keep two runs from writing to the same files, on every system and disk."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, what: str, *, timeout: float = 0) -> Iterator[None]:
    """Hold the lock file ``path``, and delete it afterwards. ``what`` names what it guards.

    It waits up to ``timeout`` seconds. The system frees the lock of a process that dies. On a disk
    without locks a plain file stands in, which a killed run may leave behind.
    """
    from filelock import FileLock, SoftFileLock, Timeout

    has_locks = _has_locks(path.parent)
    path = path if has_locks else path.with_name(f"{path.name}.held")
    lock = (FileLock if has_locks else SoftFileLock)(path)
    we_delete = has_locks and os.name == "posix"  # Elsewhere filelock deletes the file itself.
    try:
        while True:
            before = _inode(path)
            lock.acquire(timeout=timeout)
            # A file that its last holder deleted while we waited keeps nobody else out.
            if not we_delete or (before is not None and before == _inode(path)):
                break
            lock.release()
            path.touch()
    except Timeout:
        remedy = "Wait for it." if has_locks else f"Wait for it, or if none is, delete {path}."
        raise OSError(f"Another run is writing to {what}. {remedy}") from None
    try:
        yield
    finally:
        if we_delete:
            with contextlib.suppress(OSError):
                path.unlink()
        lock.release()


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _has_locks(folder: Path) -> bool:
    """Whether a file that nobody else knows can be locked. Some network disks refuse any."""
    from filelock import FileLock, Timeout

    probe = folder / f".{secrets.token_hex(8)}.lock"
    try:
        with FileLock(probe, timeout=0):
            return True
    except (Timeout, NotImplementedError, OSError):
        return False
    finally:
        with contextlib.suppress(OSError):
            probe.unlink()
