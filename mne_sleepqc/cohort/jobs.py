"""The work of the commands check, report, stage and train on one file or night."""

from __future__ import annotations

import math
import os
import shutil
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.kinds import KINDS, UNUSABLE_KINDS
from ..decisions import (
    Decision,
    DecisionTable,
    apply_stages,
    default_path,
    included,
    load_decisions,
)
from ..fileio.bids_paths import DESCRIPTION
from ..results import report as reports
from ..scoring.stages import StageSeries
from ..signals import open_recording
from ..signals.joined import members_of
from ..signals.recording import Recording
from ..verdict import NightResult, judge, night_result
from .file_names import stem_of
from .nights import Night

if TYPE_CHECKING:
    from ..staging.base import Example, Stager
    from ..staging.dispatch import Method

INDEX = "index.html"


@dataclass(frozen=True)
class DecisionTables:
    """The tables of decisions that apply to some nights, by the nights' roots."""

    tables: dict[Path, DecisionTable]
    #: The tables that were found unasked, and what their rows or the given ones do not fit.
    found: tuple[Path, ...]
    unmatched: tuple[str, ...]

    @classmethod
    def of(cls, nights: Sequence[Night], given: Path | None) -> DecisionTables:
        """Load the table that is given, or else those that lie with the nights."""
        tables = {root: load_decisions(root, given) for root in {n.root.absolute() for n in nights}}
        files: dict[Path, list[Path]] = defaultdict(list)
        beside: dict[Path, list[Path]] = defaultdict(list)
        for night in nights:
            files[night.root.absolute()] += night.recordings
            for path in () if given else night.recordings:
                beside[default_path(path.absolute())].append(path)
        checks = [(tables[root], paths) for root, paths in files.items() if tables[root].path]
        known = {table.path for table, _ in checks}
        checks += [
            (load_decisions(paths[0]), paths)
            for path, paths in beside.items()
            if path not in known and os.path.lexists(path)
        ]
        # A table that serves several roots has a stray row only if no root knows it.
        stray: dict[Path | None, list[str]] = {}
        for table, paths in checks:
            messages = table.unmatched(paths)
            stray[table.path] = [m for m in stray.get(table.path, messages) if m in messages]
        found = () if given else tuple(filter(None, stray))
        return cls(tables, found, tuple(m for messages in stray.values() for m in messages))

    def rows(self, night: Night, recording: Recording) -> tuple[Decision, ...]:
        """Return the rows for an opened night, or for one of its files."""
        return self.tables[night.root.absolute()].for_recording(recording)


def _check(
    night: Night, decisions: DecisionTables, options: Mapping[str, Any]
) -> tuple[Recording, reports.QualityReport]:
    """Open a night and check it. ``options`` are keywords of ``check``."""
    rest = dict(options)
    opening = {name: rest.pop(name) for name in ("picks", "roles")}
    # By itself, a file refuses a role for a channel that it lacks.
    is_one = len(night.recordings) == 1
    recording = open_recording(night.path, **opening) if is_one else night.open(**opening)
    return recording, reports.check(recording, decisions=decisions.rows(night, recording), **rest)


def check_file(
    decisions: DecisionTables, options: Mapping[str, Any], night: Night
) -> tuple[dict[str, Any], NightResult, bool]:
    """Return a file's report as plain data, its result, and whether any channel has a fault."""
    _, report = _check(night, decisions, options)
    has_faults = any(c.bad or c.share(*KINDS, *UNUSABLE_KINDS) for c in report.channels)
    return report.to_dict(), night_result(report), has_faults


def name_pages(recordings: Sequence[Path]) -> list[tuple[str, str]]:
    """Return a name that tells each recording from the others, and its page's relative path.

    The pages mirror the recordings' folders, since many a dataset calls every night the same.
    """
    # Not resolved, since git-annex links a file to an object whose name says nothing.
    paths = [Path(os.path.abspath(path)).parts for path in recordings]  # noqa: PTH100
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    n_shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    taken, named = {INDEX}, []
    for parts in paths:
        # Recordings on several drives share nothing, not even the root.
        name = "/".join(parts[max(n_shared, 1) :]) or "recording"
        stem = name.removesuffix(Path(name).suffix)
        link, number = f"{stem}.html", 1
        while link.casefold() in taken:  # many file systems ignore case
            number += 1
            link = f"{stem}-{number}.html"
        taken.add(link.casefold())
        named.append((name, link))
    return named


def require_replaceable(page: Path) -> None:
    """Raise unless the path is free or holds an earlier page of ours."""
    from ..viz.pages.page import is_foreign

    if is_foreign(page):
        raise FileExistsError(
            f"{page} exists and is not a report. Choose another --output, or pass --overwrite."
        )


@dataclass(frozen=True)
class ReportJob:
    """Writes a night's page."""

    decisions: DecisionTables
    #: Keywords of ``check`` and of ``read_hypnogram``.
    options: Mapping[str, Any]
    reading: Mapping[str, Any]
    staged: bool
    #: Whether the user named the scoring, which then must be readable.
    needs_expert: bool
    overwrite: bool

    def __call__(self, item: tuple[Night, Path, str | None]) -> NightResult:
        """Write the page at the path, with a link to the index if there is one."""
        from ..staging.dispatch import stage
        from ..viz.pages.page import report_to_html

        night, page, index = item
        if not self.overwrite:
            require_replaceable(page)
        recording, report = _check(night, self.decisions, self.options)
        # The stager and the scoring are not held to the channels that were picked.
        whole = night.open(roles=self.options["roles"]) if self.options["picks"] else recording
        rows = self.decisions.rows(night, whole)
        expert = hypnogram = None
        try:
            expert = _expert(night, whole, rows, self.reading, is_named=self.needs_expert)
        except (OSError, ValueError) as error:
            if self.needs_expert:
                raise
            warnings.warn(f"The page shows no scoring. {error}", RuntimeWarning, stacklevel=1)
        try:
            hypnogram = stage(whole, decisions=rows) if self.staged else None
        except ValueError as error:  # No EEG, or under one epoch. The rest of the page holds.
            warnings.warn(
                f"{night.path.name} gets no stages: {error}", RuntimeWarning, stacklevel=1
            )
        result = night_result(report, hypnogram=hypnogram, expert=expert)
        page.parent.mkdir(parents=True, exist_ok=True)
        report_to_html(
            report, page, hypnogram=hypnogram, expert=expert, verdict=judge(result), index=index
        )
        return result


def _expert(
    night: Night,
    recording: Recording,
    rows: Sequence[Decision],
    reading: Mapping[str, Any],
    *,
    is_named: bool,
) -> StageSeries | None:
    """Return a person's stages. A stager's table counts only if it is named or was corrected."""
    from ..bids.tables import is_automatic
    from ..scoring.readers.to_epochs import NoStagesError

    if not is_named:
        scorings = (None if path and is_automatic(path) else path for path in night.scorings)
        night = replace(night, scorings=tuple(scorings))
    try:
        stages = night.read_scoring(recording, **reading)
    except NoStagesError:
        if is_named:
            raise
        return None
    return apply_stages(stages, rows) if stages else None


def stage_table(path: Path, output: Path | None) -> tuple[Path, Path]:
    """Return what to hand to ``to_bids`` for a recording, and the table that it will write."""
    from ..bids import layout

    if output and output.suffix.lower() == ".tsv":
        return output, output
    if not output and any((root / DESCRIPTION).is_file() for root in path.absolute().parents[2:4]):
        try:
            return path, layout.locate(path).file(layout.STAGE_EVENTS)
        except ValueError:
            pass  # It lies within a dataset, but is not one of its recordings.
    table = (output or path.parent) / f"{stem_of(path).removesuffix('_eeg')}_{layout.STAGE_EVENTS}"
    return table, table


@dataclass(frozen=True)
class StageJob:
    """Stages a whole night, and writes a table for each of its files."""

    decisions: DecisionTables
    method: Method
    picks: list[str] | None
    scored: StageSeries | None
    output: Path | None

    def __call__(self, night: Night) -> list[dict[str, Any]]:
        """Return each file's entry for the command's JSON, with the night's statistics."""
        from ..bids import layout
        from ..bids.tables import is_edited
        from ..results.hypnogram import Hypnogram
        from ..scoring.night import ScoredNight
        from ..staging.dispatch import stage
        from .store import REPLACED, set_aside

        places = [stage_table(path, self.output) for path in night.recordings]
        for _, table in places:
            layout.require_replaceable(table, "Move it, or choose another --output.")
        recording = night.open()
        rows = self.decisions.rows(night, recording)
        whole = stage(recording, self.method, picks=self.picks, scored=self.scored, decisions=rows)
        entry = {
            "method": whole.method,
            "channels": list(whole.channels),
            "epochs_by_channel": Counter(filter(None, whole.epoch_channels or ())),
            "statistics": {k: None if math.isnan(v) else v for k, v in whole.statistics().items()},
            "decided_epochs": sum(whole.decided or ()),
        }
        if len({table for _, table in places}) == 1:  # One table for the night, as was asked.
            pieces: list[StageSeries | None] = [whole]
        else:
            pieces = [ScoredNight(recording, whole).cut(m).stages for m, _ in members_of(recording)]
        for (target, table), piece in zip(places, pieces, strict=False):
            may_be_edited = table.is_file() and is_edited(table) is not False
            files = [table, table.with_suffix(".json")]
            saved = set_aside(files, table.parent / REPLACED, keep=True) if may_be_edited else None
            Hypnogram(**vars(piece or StageSeries(()))).to_bids(target)
            if saved and saved.read_bytes() == table.read_bytes():
                shutil.rmtree(saved.parent)
            elif saved:
                warnings.warn(
                    f"{table.name} may have been edited, and is saved as {saved}. To keep a "
                    "correction in every run, make it a decision, as `mne-sleepqc review` does.",
                    RuntimeWarning,
                    stacklevel=1,
                )
        return [{"events": str(table), **entry} for _, table in places]


@dataclass(frozen=True)
class TrainJob:
    """Measures a night's scored epochs for a stager."""

    decisions: DecisionTables
    stager: Stager[Any]
    picks: list[str] | None
    reading: Mapping[str, Any]
    #: Whether the user named the scorings.
    is_named: bool

    def __call__(self, night: Night) -> Example | None:
        """Return the measures; None if nobody scored the night, or a person excluded it."""
        column = self.reading.get("column")
        if night.is_bids and column and not self.is_named:
            night = replace(night, scorings=tuple(night.scored_tables(self.reading)))
        recording = night.open()
        rows = self.decisions.rows(night, recording)
        scoring = _expert(night, recording, rows, self.reading, is_named=self.is_named)
        if included(rows) is False:
            warnings.warn("A person excluded it, so it is left out.", RuntimeWarning, stacklevel=1)
        if scoring is None or included(rows) is False:
            return None
        return self.stager._example(self.stager._read(recording, self.picks, rows), scoring)
