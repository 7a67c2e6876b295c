"""The one view of a recording that all analysis uses: integer codes at each signal's own rate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..fileio.escaping import stored_name
from .timebase import TimeBase

if TYPE_CHECKING:
    from ..edf import EdfFile

Role = Literal["eeg", "eog", "emg", "ecg", "respiration", "analog", "spo2", "stepwise"]
#: Roles whose faults make that time unusable for the whole recording.
REJECTING_ROLES = frozenset({"eeg", "eog", "emg"})
#: Roles whose signal is brain waves, or carries them.
BRAIN_ROLES = frozenset({"eeg", "eog"})
#: Roles of voltages between electrodes, which swing both ways about their baseline.
ELECTRODE_ROLES = frozenset({"eeg", "eog", "emg", "ecg"})
#: Roles that hold one value by nature, and so get statistics but no marks.
STEPWISE_ROLES = frozenset({"spo2", "stepwise"})

#: A contiguous int16 or int32 array. Differences of codes fit int32.
Codes = NDArray[np.signedinteger[Any]]
#: The widest code that a recording hands out. Floats beyond it are given this code.
CODE_LIMIT = 2**24 - 1
#: Stands for NaN or infinity in int32 codes.
MISSING = int(np.iinfo(np.int32).min)
Intervals = tuple[tuple[float, float], ...]
#: Channel names, positions or types, as in MNE.
Picks = str | int | slice | Iterable[Any] | None

#: MNE's words for several types, and its word for a role of ours.
_GROUPS = {
    "data": {"eeg", "seeg", "ecog", "dbs", "csd", "mag", "grad"},
    "meg": {"mag", "grad"},
    "resp": {"resp", "respiration"},
}


@dataclass(frozen=True)
class Signal:
    """What is known of one signal before its samples are judged."""

    #: Unique within the recording, as MNE names it.
    name: str
    sfreq: float
    n_samples: int
    role: Role
    #: ``physical = code * gain + offset``, in ``unit``. The gain is None where it is unknown.
    unit: str = ""
    gain: float | None = None
    offset: float = 0.0
    #: Position among all the header's signals, where the codes are those of an EDF or BDF file.
    edf_index: int | None = None
    #: The header's digital limits.
    header_range: tuple[int, int] | None = None
    #: Low and high saturation limits that a repair stored in the header's tag.
    stored_limits: tuple[int | None, int | None] = (None, None)
    #: Width of the integers that held the samples, where it is known.
    sample_bits: int | None = None
    #: The header's prefilter text, or a Raw's filter settings as ``"HP:0.3Hz LP:35Hz"``.
    prefilter: str = ""
    #: False where the floats lie on no lattice, so that the codes are a fine grid of our own.
    quantised: bool = True
    #: True where the user has listed the channel in ``info["bads"]``.
    marked_bad: bool = False


@dataclass(frozen=True)
class Gap:
    """A break in time between two stored samples: an EDF+D gap, or a join of two Raws."""

    #: Seconds of stored samples before the break.
    onset: float
    #: Seconds that were not recorded; zero where that is unknown.
    duration: float


@dataclass(frozen=True)
class Location:
    """A signal of a file, by its position in the header, from its sample ``first`` on."""

    edf: EdfFile
    index: int
    first: int = 0


@dataclass(frozen=True)
class FileStretch:
    """A stretch of a recording, and where it lies in the file that it was read from."""

    start: float
    stop: float
    path: Path
    #: The stored seconds in the file at ``start``.
    position: float
    #: The names of all the file's signals.
    names: tuple[str, ...]
    #: For each of the recording's signals, the file's signals that its name stands for.
    sources: Mapping[str, tuple[int, ...]]


class Recording(ABC):
    """A file or a Raw. Times are seconds of stored samples, counted from the first."""

    #: The file's name, or a description of the Raw, for messages.
    name: str
    #: The file that was opened; None for a Raw.
    path: Path | None
    #: The parsed file, where the source was the path of an EDF or BDF file.
    edf: EdfFile | None
    signals: tuple[Signal, ...]
    duration: float
    gaps: tuple[Gap, ...]
    #: Clock time of the first sample, to align scorings. It never reaches a report.
    start: datetime | None
    #: Seconds of its file before the first sample, where a Raw was cropped.
    first_time: float = 0.0
    #: Positions of the signals that have lost the recorder's codes to processing.
    processed: frozenset[int] = frozenset()
    #: What befell each file that MNE has read though its samples cannot be trusted.
    damage: tuple[str, ...] = ()
    #: The names of the signals that ``picks`` left out.
    skipped: tuple[str, ...] = ()
    #: Whether one signal's short span can be read without the others', as from a loaded Raw.
    in_memory: bool = False

    @cached_property
    def timebase(self) -> TimeBase:
        """Converts between stored samples, elapsed time and the clock."""
        gaps = [(gap.onset, gap.duration) for gap in self.gaps]
        return TimeBase.of(self.duration, gaps, self.start)

    def trace(self, positions: Sequence[int]) -> dict[int, tuple[Origin, ...]]:
        """Return the origins of those signals that were processed from a file within reach."""
        return {}

    def location(self, position: int) -> Location | None:
        """Return where a signal's codes lie, if one EDF or BDF file holds them all in a row."""
        return None

    def file_stretches(self) -> list[FileStretch]:
        """Return where the samples lie in their files; nothing for those that are in none."""
        if self.path is None or self.edf is None:
            return []
        fields = self.edf.signals
        names = tuple(f.name for f in fields if f.samples_per_record and not f.is_annotation)
        sources = {signal.name: (names.index(signal.name),) for signal in self.signals}
        return [FileStretch(0.0, self.duration, self.path, 0.0, names, sources)]

    @abstractmethod
    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the codes from ``start`` to ``stop`` for each position in ``signals``.

        The spans should cover about the same time, since the source is read once for all of
        them. Several threads may call this at once. Callers must not write into the arrays.
        """


#: Stretches to look at where reading everything would cost too much: a few in each sleep cycle.
PROBE_COUNT = 12


def probe_spans(total: int, length: int, count: int = PROBE_COUNT) -> list[tuple[int, int]]:
    """Return spans spread evenly from the first item to the last, or one that holds them all."""
    if total <= length * count:
        return [(0, total)] if total else []
    starts = [(total - length) * number // (count - 1) for number in range(count)]
    return [(start, start + length) for start in starts]


@dataclass(frozen=True)
class Origin:
    """A stretch of a channel as a filtered sum of the signals of a file. Times are the Raw's."""

    start: float
    stop: float
    path: Path
    #: The stored seconds in the file at ``start``.
    position: float
    #: Each signal's part of the total absolute weight, by its position in the file. Empty for the
    #: reference itself, which is zero by construction.
    fractions: Mapping[int, float]
    #: The signal that the channel is named after, if it is among them.
    namesake: int | None = None
    #: Where the samples are not that sum, as after an edit.
    differing: Intervals = ()
    #: Where live signals cancel, as two bridged electrodes do.
    cancelled: Intervals = ()


class Subset(Recording):
    """The signals at the given positions, in that order and with the given roles."""

    def __init__(self, whole: Recording, roles: Mapping[int, Role]) -> None:
        self.name, self.path, self.edf = whole.name, whole.path, whole.edf
        self.duration, self.gaps, self.start = whole.duration, whole.gaps, whole.start
        self.signals = tuple(replace(whole.signals[at], role=role) for at, role in roles.items())
        self.in_memory = whole.in_memory
        self._whole, self._positions = whole, list(roles)

    def location(self, position: int) -> Location | None:
        """Return the location in the whole recording's file."""
        return self._whole.location(self._positions[position])

    def read(self, spans: Mapping[int, tuple[int, int]]) -> dict[int, Codes]:
        """Return the whole recording's codes."""
        codes = self._whole.read({self._positions[at]: span for at, span in spans.items()})
        return {at: codes[self._positions[at]] for at in spans}


def resolve_picks(picks: Picks, names: Sequence[str], types: Sequence[str]) -> list[int]:
    """Return the picked positions in the order given, each once. A name outranks a type."""
    everything = range(len(names))
    if picks is None or isinstance(picks, slice):
        return list(everything[picks or slice(None)])
    several = isinstance(picks, Iterable) and not isinstance(picks, str)
    wanted: list[Any] = list(picks) if several else [picks]  # type: ignore[arg-type]
    found: list[int] = []
    for pick in wanted:
        if isinstance(pick, Integral) and not isinstance(pick, bool):
            if not -len(names) <= int(pick) < len(names):
                raise ValueError(f"picks has position {pick}, but there are {len(names)} channels.")
            found.append(everything[int(pick)])
        elif not isinstance(pick, str):
            raise TypeError(f"picks takes channel names, types or positions, not {pick!r}.")
        elif (name := stored_name(pick, names)) in names:
            found.append(names.index(name))
        elif pick in (*types, *_GROUPS, "all", "eeg", "eog", "emg", "ecg"):
            kinds = set(types) if pick == "all" else _GROUPS.get(pick, {pick})
            found += [position for position in everything if types[position] in kinds]
        else:
            raise ValueError(
                f"picks has {str(pick)!r}, which is no channel. Use one of {names}, or a type "
                f"among {sorted(set(types))}."
            )
    if not found:
        raise ValueError(f"picks={picks!r} selects no channel. Use some of {names}.")
    return list(dict.fromkeys(found))
