"""Open whatever the user has as a recording."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ..core.errors import FormatError
from ..edf import looks_like_edf, open_edf
from ..edf.opening import other_format
from ..fileio.paths import as_path
from .bids_channels import Declared, find_channels_table, read_declared
from .edf_recording import EdfRecording
from .recording import Picks, Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw

Source: TypeAlias = "str | os.PathLike[str] | BaseRaw | Recording"

#: A file with one of these is meant as EDF, so the parser is best placed to say what is wrong.
_EDF_SUFFIXES = (".edf", ".bdf", ".rec")


def open_recording(
    source: Source,
    *,
    picks: Picks = None,
    roles: Mapping[str, str] | None = None,
    declared: Declared | None = None,
    n_threads: int = 1,
) -> Recording:
    """Open a path or a Raw; a recording is returned as it is.

    Parameters
    ----------
    source : path-like, Raw or Recording
        An EDF or BDF file, told by its content, any other file that MNE reads, or a Raw.
    picks : str, int, slice, list or None
        Channel names, positions or types. For an EDF or BDF file the types are the roles.
    roles : dict or None
        Roles by channel name, in place of those that would be inferred.
    declared : Declared or None
        Types and bad channels. By default those in the channels.tsv of a file in a BIDS dataset.
    n_threads : int
        Threads that compare a loaded Raw with its file.
    """
    if isinstance(source, Recording):
        if picks is not None or roles:
            raise ValueError("picks and roles apply when a recording is opened, not afterwards.")
        return source
    if not isinstance(source, str | os.PathLike):
        return _open_raw(source, None, picks, roles, n_threads)
    path = as_path(source)
    if not os.path.lexists(path):
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    recording: Recording
    if is_meant_as_edf(path):
        recording = EdfRecording(open_edf(path), picks=picks, roles=roles)
    else:
        recording = _open_raw(read_with_mne(path), path, picks, roles, n_threads)
    if declared := declared or _declared_if_readable(path):
        recording.signals = tuple(declared.apply(s, roles or {}) for s in recording.signals)
    return recording


def _open_raw(
    raw: BaseRaw, path: Path | None, picks: Picks, roles: Mapping[str, str] | None, n_threads: int
) -> Recording:
    # Imported here because MNE takes longer to import than an EDF file takes to check.
    from .raw.recording import RawRecording

    return RawRecording(raw, path=path, picks=picks, roles=roles, n_threads=n_threads)


def _declared_if_readable(path: Path) -> Declared | None:
    try:
        return read_declared(find_channels_table(path), path)
    except (OSError, FormatError) as error:
        message = f"{path.name} is read without the types and bad channels of its dataset: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
        return None


def is_meant_as_edf(path: Path) -> bool:
    """Return whether a file is for our own parser, by its suffix or its content."""
    if path.is_dir():
        return False
    return path.suffix.lower() in _EDF_SUFFIXES or not path.exists() or looks_like_edf(path)


def read_with_mne(path: Path) -> BaseRaw:
    """Open a recording that is not EDF or BDF, without loading its samples."""
    from mne.io import read_raw

    try:
        return read_raw(path, verbose="error")
    except Exception as error:  # MNE's readers fail on a damaged file in every way.
        if path.is_dir():
            raise FormatError(
                f"{path} is a folder, not a recording. Name a file, or a folder with recordings."
            ) from error
        with path.open("rb") as file:
            other = other_format(file.read(256))
        if other and ("pointer" in other[0] or "archive" in other[0]):
            raise FormatError(f"{path} is {other[0]}, not a recording. {other[1]}") from error
        raise FormatError(
            f"{path} is not EDF or BDF, and MNE cannot read it: {_cause(error)}. Check that it "
            "is a whole recording with its companion files, or open it yourself and pass the Raw."
        ) from error


def _cause(error: Exception) -> str:
    """Return MNE's message as one line."""
    first, *rest = str(error).strip().splitlines() or [type(error).__name__]
    if first.endswith(":"):  # A list follows, as of the readers that were tried.
        first += " " + ", ".join(" ".join(line.split()) for line in rest)
    return first.rstrip(".: ")
