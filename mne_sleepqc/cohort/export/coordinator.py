"""Run an export: survey the source, enrol its nights in the key, and have workers write them."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ...batch import Outcome
from ...batch.outcome import attempt
from ...repair.plan_table import PlanRow, assign_rows
from ...repair.scrubbing import ReplacedText, read_allowed, write_replaced
from ...scoring.readers.dispatch import read_stages
from ..pairing import pair_folder
from ..resume_state import without_folders
from . import enrolment, top_level
from .enrolment import Night
from .jobs import ExportOptions, JobMaker, Task, identifiers_by_person, union
from .key import Key
from .pairs_table import Choice
from .result import Export, ExportedNight
from .survey import SurveyJob, survey
from .worker import UNSHARED, NightResult, export_night

#: The private files are rewritten at most this often. A killed run redoes the nights since.
CHECKPOINT_SECONDS = 2.0

Runner = Callable[[Callable[[Any], Any], Iterable[Any]], Generator[Outcome[Any, Any], None, None]]


@dataclass
class Exporter:
    """One run."""

    options: ExportOptions
    key: Key
    run_batch: Runner
    nights: list[Night] = field(default_factory=list)
    excluded: tuple[str, ...] = ()
    unpaired: tuple[str, ...] = ()
    plans: dict[Path, tuple[PlanRow, ...]] = field(default_factory=dict)
    #: By recording.
    files: dict[str, Path] = field(default_factory=dict)
    done: list[str] = field(default_factory=list)

    def prepare(self, *, with_digests: bool) -> None:
        """Pair and group the source's recordings. Nothing is written."""
        options, key, source = self.options, self.key, self.options.source
        top_level.check_subjects(options.root, key.path, {row.subject for row in key.rows})
        pairing = pair_folder(source, **options.reading or {})
        pairs = {pair.recording.relative_to(source).as_posix(): pair for pair in pairing.pairs}
        if outside := [name for name in options.choices if Path(name).is_absolute()]:
            raise ValueError(f"The table's {outside[0]} lies outside {source}. Move it there.")
        # A table may know a recording whose name hides it.
        recordings = sorted({*pairs, *options.choices})
        if not recordings:
            raise FileNotFoundError(f"{source} holds no EDF or BDF recording. Check the folder.")
        self._exclude(recordings)
        self.nights = [
            Night(name, options.choices.get(name, Choice()))
            for name in recordings
            if name not in key.excluded
        ]
        self._survey(with_digests)
        enrolment.recognise(self.nights, key)
        for night in self.nights:
            enrolment.choose_scoring(night, pairs.get(night.recording), source, key)
        self.key.notices += enrolment.find_persons(self.nights, key, options.group_by)
        used = {name for night in self.nights for name in (night.scoring, *night.rivals)}
        loose = (path.relative_to(source).as_posix() for path in pairing.unpaired)
        self.unpaired = tuple(name for name in loose if name not in used)
        if self.unpaired:
            self.key.notices.append(
                f"Scorings that fit no recording are left out: {len(self.unpaired)}, such as "
                f"{self.unpaired[0]}. Pair them in a table (--pairs)."
            )
        paths = [source / name for name in recordings]
        self.plans, unmatched = assign_rows(options.plan or (), [source], paths)
        if unmatched:
            raise ValueError(
                f"The plan names {unmatched[0].recording}, which {source} does not hold. Export "
                "the folder that was audited, or set those rows to no."
            )

    def _exclude(self, recordings: Sequence[str]) -> None:
        for name, choice in self.options.choices.items():
            if choice.export is not None:
                (self.key.excluded.discard if choice.export else self.key.excluded.add)(name)
        self.excluded = tuple(name for name in recordings if name in self.key.excluded)
        self.key.notices += [
            f"{row.recording} is left out, but an earlier run exported it. Delete its folder, "
            "which the key names, from the dataset."
            for row in self.key.rows
            if row.recording in self.excluded and (self.options.root / row.folder).exists()
        ]

    def _survey(self, with_digests: bool) -> None:
        states = {row.recording: self.key.nights.get(row.folder, {}) for row in self.key.rows}
        jobs = []
        for night in self.nights:
            state = states.get(night.recording, {})
            known = state.get("stat", ""), state.get("digest", "")
            jobs.append(
                SurveyJob(self.options.source, night.recording, known if with_digests else None)
            )
        with contextlib.closing(self.run_batch(survey, jobs)) as outcomes:
            for night, outcome in zip(self.nights, outcomes, strict=True):
                night.survey, night.problem = outcome.value, outcome.error

    def try_scorings(self) -> None:
        """Note the scorings that cannot be read, so that a dry run shows them too."""
        for night in self.nights:
            if night.scoring and not night.problem:
                earlier = self.key.nights.get(night.row.folder, {}) if night.row else {}
                read = partial(read_stages, **self.options.reading or earlier.get("reading") or {})
                with warnings.catch_warnings(action="ignore"):
                    night.problem = attempt(read, self.options.source / night.scoring).error

    def write(self) -> None:
        """Export the nights that are new or have changed."""
        options, key = self.options, self.key
        allowed = read_allowed(key.replaced_path)
        identifiers = identifiers_by_person(self.nights, allowed)
        enrolment.enrol(self.nights, key, identifiers)
        key.save()  # Before any night, so that no ID is ever without its row.
        top_level.describe(options.root)
        everyone = union(night.facts.names for night in self.nights if night.survey)
        maker, jobs = JobMaker(options, key, self.plans, identifiers, everyone, allowed), []
        for night in (night for night in self.nights if not night.problem):
            try:
                jobs.append(maker.job_of(night))
            except OSError as error:
                night.problem = f"Its scoring cannot be read: {error}"
        self._run(jobs)
        top_level.write_participants(options.root, self._details())
        self.key.notices += top_level.search(options.root, union(identifiers.values()))

    def _run(self, jobs: Sequence[Task]) -> None:
        key = self.key
        # A new night may reveal a name, so its person's other nights are searched again.
        growing = {job.subject for _, job, _ in jobs if not job.is_current}
        due = [task for task in jobs if task.job.subject in growing]
        replaced: dict[tuple[str, str], int] = defaultdict(int)
        affected: dict[str, list[str]] = defaultdict(list)
        earlier = key.notices

        def checkpoint() -> float:
            if replaced:
                texts = (ReplacedText(*text, count) for text, count in replaced.items())
                write_replaced(key.replaced_path, texts)
            key.notices = earlier + [
                f"{first}{f' and {len(others)} more' if others else ''}: {message}"
                for message, (first, *others) in affected.items()
            ]
            key.save_state()
            return time.monotonic()

        key.nights |= {job.key: state for _, job, state in jobs if job.is_current}
        saved = time.monotonic()
        outcomes = self.run_batch(export_night, [job for _, job, _ in due])
        with contextlib.closing(outcomes), contextlib.ExitStack() as stack:
            stack.callback(checkpoint)
            for (night, job, state), outcome in zip(due, outcomes, strict=True):
                result = outcome.value or NightResult(error=outcome.error)
                night.problem = result.error
                for text, place, count in result.replaced:
                    replaced[text, place] += count
                if not result.error and not result.skipped:
                    key.nights[job.key] = state
                    self.done.append(night.recording)
                    for message in result.warnings:
                        affected[self._shareable(message)].append(night.recording)
                if time.monotonic() - saved > CHECKPOINT_SECONDS:
                    saved = checkpoint()
        for night, job, _ in jobs:
            if not night.problem:
                if file := job.exported_file():
                    self.files[night.recording] = file
                else:
                    night.problem = UNSHARED

    def _shareable(self, message: str) -> str:
        return without_folders(message, self.options.source, self.options.root)

    def _details(self) -> dict[str, dict[str, str]]:
        """Return the sex and age of each subject, as far as they are asked for and agreed on."""
        details: dict[str, dict[str, str]] = defaultdict(dict)
        for nights in enrolment.by_person(self.nights).values():
            nights = [night for night in nights if night.recording in self.files]
            sexes = {night.facts.sex for night in nights if night.facts.sex}
            ages = [night.facts.age for night in nights if night.facts.age is not None]
            for row in (night.row for night in nights[:1] if night.row):
                if self.options.keep_sex and len(sexes) == 1:
                    details[f"sub-{row.subject}"]["sex"] = sexes.pop()
                if self.options.keep_age and ages:
                    details[f"sub-{row.subject}"]["age"] = str(ages[0])
        return details

    def result(self) -> Export:
        """Return what became of each recording."""
        root, nights = self.options.root, []
        for night in self.nights:
            file = self.files.get(night.recording)
            nights.append(
                ExportedNight(
                    night.recording,
                    night.scoring,
                    night.paired_by,
                    f"sub-{night.row.subject}" if night.row else night.person,
                    night.grouped_by,
                    file.relative_to(root).as_posix() if file else None,
                    night.problem and self._shareable(night.problem),
                )
            )
        done = {name for name in self.done if name in self.files}
        return Export(
            bids_root=root,
            key=self.key.path,
            replaced=self.key.replaced_path,
            nights=tuple(nights),
            done=tuple(sorted(done)),
            skipped=tuple(sorted(self.files.keys() - done)),
            failed={night.recording: night.problem for night in nights if night.problem},
            excluded=self.excluded,
            unpaired=self.unpaired,
        )
