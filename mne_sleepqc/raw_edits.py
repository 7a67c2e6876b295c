"""Remember what `mark` put on a Raw, to tell a person's edits from it and store them."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .core.errors import type_name
from .core.kinds import MANUAL, MARKS
from .decisions import Decision, append_decisions, default_path
from .decisions.table import KEEP_MARKS, ONLY
from .fileio.paths import as_path
from .quality.core.intervals import NO_SPANS, Spans, join, lengths_of, merge, overlap, subtract
from .signals import open_recording

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from .signals.raw.annotating import Row

#: The marked time by kind and channel, "" for all, on the axis of ``raw.annotations.onset``.
Marks: TypeAlias = dict[tuple[str, str], Spans]

#: Rejects the time between two ``BAD_`` annotations that cannot merge, being of two kinds or
#: channels. MNE rejects for all channels at once, so it would leave a sliver there.
SLIVER = "BAD_sliver"
#: MNE moves annotations by a sample when it crops or resamples; no hand moves one so little.
MIN_EDIT_SECONDS = 0.02
#: Copies of a Raw keep the attribute, as they keep the annotations.
_ATTRIBUTE = "_sleepqc_marking"
#: MNE's readers and joins set these, not people.
_NOT_DECISIONS = (SLIVER.casefold(), "bad boundary", "bad_acq_skip")
_KIND_OF = {kind.description(r): name for name, kind in MARKS.items() for r in (True, False)}


@dataclass
class _Baseline:
    """What a Raw has as long as nobody edits it."""

    marks: Marks = field(default_factory=dict)
    bads: set[str] = field(default_factory=set)
    #: The marks that a person added under the name of one of our kinds.
    added: Marks = field(default_factory=dict)


@dataclass
class Marking:
    """What `mark` did to a Raw, and which of the edits since then are in which table."""

    extent: tuple[float, float]
    n_files: int
    #: MNE's number of each channel, which survives renaming.
    numbers: dict[str, int] = field(default_factory=dict)
    #: Under None, what `mark` put; under a path, the Raw as it was last saved there.
    baselines: dict[Path | None, _Baseline] = field(default_factory=lambda: {None: _Baseline()})
    #: The table that was last given or saved, which `mark` goes on obeying.
    table: Path | None = None

    @classmethod
    def of(cls, raw: BaseRaw) -> Marking | None:
        """Return a Raw's marking, unless a join has since moved its annotations."""
        marking: Marking | None = getattr(raw, _ATTRIBUTE, None)
        if marking is None or len(raw.filenames) != marking.n_files:
            return None
        moved = np.subtract(_extent(raw), marking.extent) * [1, -1]
        # MNE renumbers the samples when it crops a Raw of several files.
        inside = moved if marking.n_files == 1 else -np.abs(moved)
        if inside.min() < -2 / raw.info["sfreq"] - MIN_EDIT_SECONDS:
            return None
        marking._follow_renaming(raw)
        return marking

    @classmethod
    def begin(cls, raw: BaseRaw) -> Marking:
        """Return a Raw's marking, or a new one where its annotations were replaced as a whole."""
        marking = cls.of(raw)
        put = marking.baselines[None].marks if marking else {}
        if marking is None or (put and not put.keys() & marks_of(raw).keys()):
            table = marking.table if marking else None
            marking = cls(_extent(raw), len(raw.filenames), table=table)
            marking._follow_renaming(raw)
            setattr(raw, _ATTRIBUTE, marking)
        return marking

    def _follow_renaming(self, raw: BaseRaw) -> None:
        from mne.io.constants import FIFF

        gone = {number: name for name, number in self.numbers.items() if name not in raw.ch_names}
        renamed = {
            gone[channel["scanno"]]: channel["ch_name"]
            for channel in raw.info["chs"]
            if channel["ch_name"] not in self.numbers
            and channel["scanno"] in gone
            and channel["coil_type"] != FIFF.FIFFV_COIL_EEG_BIPOLAR
        }
        for baseline in self.baselines.values():
            baseline.marks = _renamed(baseline.marks, renamed)
            baseline.added = _renamed(baseline.added, renamed)
            baseline.bads = {renamed.get(name, name) for name in baseline.bads}
        self.numbers = {channel["ch_name"]: channel["scanno"] for channel in raw.info["chs"]}

    def removed(self, raw: BaseRaw) -> tuple[Marks, set[str]]:
        """Return the marks and bad channels that `mark` put on the Raw and a person took off."""
        put = self.baselines[None]
        return _difference(put.marks, marks_of(raw), raw), put.bads - set(raw.info["bads"])

    def note(self, marks: Marks, bads: Iterable[str], cleared: Marks, good: Iterable[str]) -> None:
        """Record what `mark` put on the Raw, and what it took off by a table's decisions."""
        bads, good = set(bads), set(good)
        for baseline in self.baselines.values():
            for key in baseline.marks.keys() & cleared.keys():
                baseline.marks[key] = subtract(baseline.marks[key], cleared[key])
            for key, spans in marks.items():
                baseline.marks[key] = join([baseline.marks.get(key, NO_SPANS), spans])
            baseline.bads = baseline.bads - good | bads


def save_decisions(raw: BaseRaw, path: str | os.PathLike[str]) -> None:
    """Store how a Raw's marks and bad channels differ from those that `mark` put on it.

    A mark that you deleted or shortened becomes a ``good`` row. Any ``BAD`` annotation that you
    added or lengthened becomes a ``bad`` row, and so does a channel that you made bad. Only the
    Raw's own time and channels are compared, and the table's other rows stay.

    Parameters
    ----------
    raw : mne.io.Raw
        A recording that was read from a file, passed through `mark`, and then edited, as in
        ``raw.plot()``. It may have been cropped, filtered or copied.
    path : path-like
        The table of decisions, which is made if need be, or the folder for
        ``sleepqc-decisions.tsv``.

    Examples
    --------
    >>> import mne, mne_sleepqc
    >>> _ = mne_sleepqc.simulate_night(120, seed=1, faults=False).to_edf("night.edf")
    >>> raw = mne_sleepqc.mark(mne.io.read_raw_edf("night.edf"))
    >>> _ = raw.annotations.append(30, 10, "BAD_cough")
    >>> mne_sleepqc.save_decisions(raw, "decisions.tsv")
    >>> mne_sleepqc.check("night.edf", decisions="decisions.tsv").usable_duration
    110.0
    """
    from mne.io import BaseRaw

    if not isinstance(raw, BaseRaw):
        raise TypeError(f"save_decisions takes an MNE Raw and then a path, not {type_name(raw)}.")
    table = as_path(path).absolute()
    table = default_path(table) if table.is_dir() else table
    if (marking := Marking.of(raw)) is None:
        raise ValueError(
            "This Raw has not been through mne_sleepqc.mark, or was since joined to another or "
            "read from a saved copy, so your edits cannot be told from our marks. Call mark first."
        )
    before = marking.baselines.get(table if table.exists() else None, marking.baselines[None])
    now = _Baseline(marks_of(raw), set(raw.info["bads"]))
    removed, added = (
        _difference(before.marks, now.marks, raw),
        _difference(now.marks, before.marks, raw),
    )
    ours = _difference(removed, before.added, raw)
    rows = [
        *(
            Decision("good", name, value=KEEP_MARKS)
            for name in raw.ch_names
            if name in before.bads - now.bads
        ),
        *_rows("good", ours, raw),
        *_rows("good", _as_manual(_difference(removed, ours, raw)), raw),
        *_rows("bad", _as_manual(added), raw),
        *(Decision("bad", name) for name in raw.info["bads"] if name not in before.bads),
    ]
    append_decisions(table, open_recording(raw), rows)
    now.added = _united(before.added, added)
    marking.baselines[table], marking.table = now, table


def kind_of(description: str, is_on_channel: bool) -> str | None:
    """Return the kind of mark that an annotation is; None for stages, events and joins."""
    if description.casefold() in _NOT_DECISIONS:
        return None
    is_bad = description.casefold().startswith("bad")
    # A scorer's "movement" names no channel, and is no mark of ours.
    if description in _KIND_OF and (is_on_channel or is_bad):
        return _KIND_OF[description]
    return MANUAL if is_bad else None


def marks_of(raw: BaseRaw) -> Marks:
    """Return the marks among a Raw's annotations."""
    found = raw.annotations
    columns = found.onset, found.duration, found.description.tolist(), found.ch_names
    return as_marks(
        (onset, duration, description, name)
        for onset, duration, description, names in zip(*columns, strict=True)
        for name in names or [None]
    )


def as_marks(rows: Iterable[Row], shift: float = 0.0) -> Marks:
    """Return the marks among annotations, whose onsets are moved by ``shift``."""
    spans = defaultdict(list)
    for onset, duration, description, name in rows:
        if duration > 0 and (kind := kind_of(description, bool(name))):
            spans[kind, name or ""].append((onset + shift, onset + shift + duration))
    return {key: merge(np.array(found)) for key, found in spans.items()}


def _extent(raw: BaseRaw) -> tuple[float, float]:
    return raw.first_time, raw.first_time + raw.n_times / raw.info["sfreq"]


def _renamed(marks: Marks, names: Mapping[str, str]) -> Marks:
    return {(kind, names.get(name, name)): spans for (kind, name), spans in marks.items()}


def _united(marks: Marks, others: Marks) -> Marks:
    keys = {**marks, **others}
    return {key: join([marks.get(key, NO_SPANS), others.get(key, NO_SPANS)]) for key in keys}


def _difference(marks: Marks, others: Marks, raw: BaseRaw) -> Marks:
    """Return what the others leave of the marks, within the Raw's time and channels."""
    found = {}
    for (kind, name), spans in marks.items():
        if name and name not in raw.ch_names:
            continue
        # MNE's rounding must not pass for an edit, yet a mark of one sample can be deleted.
        margin = max(MIN_EDIT_SECONDS, 1.5 / raw.info["sfreq"])
        other = others.get((kind, name), NO_SPANS)
        left = subtract(spans, other).clip(*_extent(raw))
        left = left[lengths_of(left) > 1e-5]
        is_edit = overlap(left, merge(np.add(other, [-margin, margin]))) < lengths_of(left) - 1e-6
        if is_edit.any():
            found[kind, name] = left[is_edit]
    return found


def _as_manual(marks: Marks) -> Marks:
    manual: Marks = {}
    for (kind, name), spans in marks.items():
        if MARKS[kind].costs != "nothing":
            manual = _united(manual, {(MANUAL, name): spans})
    return manual


def _rows(decision: str, marks: Marks, raw: BaseRaw) -> Iterator[Decision]:
    for (kind, name), spans in marks.items():
        value = f"{ONLY}{kind}" if decision == "good" else ""
        for start, stop in (spans - raw.first_time).tolist():
            yield Decision(decision, name, start, stop - start, value)
