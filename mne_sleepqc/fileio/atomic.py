"""Write a file so that readers see the old content or the new, never a part."""

import filecmp
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

#: Ends the name of a file that is still being written. Only a killed process leaves one behind.
PARTIAL_SUFFIX = ".sleepqc-partial"


@contextmanager
def replacing(path: Path, *, keep_equal: bool = False) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of ``path`` once the block ends without an error.

    A link at ``path`` is replaced, not followed, so that no other copy of the file changes. With
    ``keep_equal``, a file that has the new content already is left untouched.
    """
    # Not tempfile, whose files only their owner may read.
    partial = path.parent / f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not (keep_equal and path.is_file() and filecmp.cmp(partial, path, shallow=False)):
            partial.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def write_atomically(
    path: str | os.PathLike[str], data: bytes | str, *, keep_equal: bool = False
) -> None:
    """Replace ``path`` by a file that holds ``data``; text is UTF-8 with its newlines unchanged."""
    with replacing(Path(path), keep_equal=keep_equal) as file:
        file.write(data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data)
