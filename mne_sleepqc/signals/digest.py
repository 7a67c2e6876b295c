"""Know a recording by its samples, whatever its name, header and annotations."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..edf import EdfFile, open_edf
from ..fileio.paths import as_path
from .opening import is_meant_as_edf, read_with_mne

if TYPE_CHECKING:
    from mne.io import BaseRaw

#: States the method's version, and keeps a spreadsheet from taking a digest for a number.
PREFIX = "s1-"
#: 96 bits: no two nights will ever share them by chance, and they fit into a table's column.
HEX_DIGITS = 24
#: Samples of all channels that are read through MNE at a time: 16 MB of doubles.
BLOCK_VALUES = 1 << 21


def sample_digest(path: str | os.PathLike[str]) -> str:
    """Return a digest of all of a recording's stored samples, and of nothing else.

    It stays the same when the file is renamed, repaired, scrubbed or exported. For EDF and BDF it
    covers the codes; for other formats, the values that MNE reads, in single precision. Files
    without samples all have the same digest.

    Raises
    ------
    FormatError, OSError
        If the file cannot be read as a recording.
    """
    path = as_path(path)
    if is_meant_as_edf(path):
        # The samples can be located even where the header does not say how long a record lasts.
        return edf_digest(open_edf(path, record_seconds=1.0))
    return _digest(map(single_precision_frames, value_blocks(read_with_mne(path))))


def edf_digest(edf: EdfFile) -> str:
    """Return ``sample_digest`` of a file that is already open."""
    signals = [signal.index for signal in edf.signals if not signal.is_annotation]
    return _digest(edf.records.stored(signals, edf.n_records))


def value_blocks(raw: BaseRaw) -> Iterator[NDArray[np.float64]]:
    """Yield all of a Raw's values, a row per channel, in blocks of bounded size."""
    length = max(BLOCK_VALUES // len(raw.ch_names), 1)
    for start in range(0, raw.n_times, length):
        yield raw.get_data(start=start, stop=min(start + length, raw.n_times), verbose="error")


def single_precision_frames(values: NDArray[np.float64]) -> NDArray[np.float32]:
    """Return values as a row per instant, with one bit pattern for zero and one for NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        frames = np.ascontiguousarray(values.T, "<f4")
    frames[frames == 0] = 0
    frames[np.isnan(frames)] = np.nan
    return frames


def _digest(blocks: Iterable[NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block.data)
    return PREFIX + digest.hexdigest()[:HEX_DIGITS]
