"""Run an export: survey the source, enrol its nights in the key, and have workers write them."""

from __future__ import annotations

import re
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from ...bids import layout
from ...core.wording import listing
from ...decisions import DEFAULT_NAME, DecisionTable, included, load_decisions, publishable
from ...fileio.bids_paths import signal_files
from ...repair.content import file_digest
from ...repair.plan_table import PlanRow, assign_rows
from ...repair.scrubbing import Identifiers, read_allowed
from ...scoring.readers.dispatch import read_stages
from ...signals.digest import PREFIX
from ..audit.stored import AuditAdvice
from ..nights import find_nights
from ..runner import attempt, run, without_folders
from . import enrolment, top_level
from .enrolment import SourceFile, SourceNight
from .grouping import GroupBy
from .installing import Dataset
from .key import Key, KeyRow
from .pairs_table import Choice
from .participants import Details, People
from .survey import SurveyJob, survey
from .worker import FileJob, NightJob, NightResult, Shared, export_night, published_file


@dataclass(frozen=True, repr=False)
class ExportOptions:
    """The arguments of ``export_bids``. What is None stays as in a night's earlier export."""

    source: Path
    root: Path
    choices: Mapping[str, Choice] | None
    plan: Sequence[PlanRow] | None
    reading: Mapping[str, Any] | None
    line_freq: float | None
    audit: Mapping[str, AuditAdvice] | None
    #: False where the audit is only known because its plan was given.
    follows_audit: bool
    decisions: Path | None
    people: People | None
    group_by: GroupBy
    task: str
    keep_sex: bool
    keep_age: bool
    authors: Sequence[str]
    dry_run: bool
    #: The keywords of ``run``.
    running: Mapping[str, Any]


@dataclass(repr=False)
class Exporter:
    """One run."""

    options: ExportOptions
    key: Key
    nights: list[SourceNight] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    plans: dict[Path, tuple[PlanRow, ...]] = field(default_factory=dict)
    #: The tables by their paths, and the path of each night's.
    decisions: dict[Path | None, DecisionTable] = field(default_factory=dict)
    decided_in: dict[SourceNight, Path | None] = field(default_factory=dict)
    #: The place in the dataset of each recording that is there, and those that this run wrote.
    published: dict[str, Path] = field(default_factory=dict)
    done: set[str] = field(default_factory=set)
    notices: list[str] = field(default_factory=list)

    @property
    def files(self) -> list[SourceFile]:
        """Every recording of the source."""
        return [file for night in self.nights for file in night.all_files]

    def prepare(self) -> None:
        """Pair and group the source's recordings. Nothing is written."""
        options, key = self.options, self.key
        top_level.check_key(options.root, key)
        self._find_nights()
        self._survey()
        self.notices += enrolment.recognise(self.files, key)
        self._load_decisions()
        self._match_audit()
        for night in self.nights:
            self._leave_out(night)
            night.problem = night.problem or next(
                filter(None, (f.error for f in night.files)), None
            )
        self.notices += enrolment.find_revisions(self.nights, key, options.root)
        for night in self.nights:
            enrolment.choose_scorings(night)
            self.notices += self._doubts(night) if night.files else ()
        self.notices += enrolment.find_persons(self.nights, key, options.group_by)
        if options.people and options.dry_run:
            self._details(union(file.facts.identifiers for file in self.files if file.survey))

    def _find_nights(self) -> None:
        source, choices = self.options.source, self.options.choices or {}
        if outside := [name for name in choices if Path(name).is_absolute()]:
            raise ValueError(f"The table's {outside[0]} lies outside {source}. Move it there.")
        found = find_nights(source, reading=self.options.reading)
        nights = [night for night in found.nights if night.path != source]
        self.nights = enrolment.source_nights(nights, choices, source)
        if not self.nights:
            raise FileNotFoundError(f"{source} holds no recording. Check the folder.")
        paths = [source / file.recording for file in self.files]
        self.plans, unmatched = assign_rows(self.options.plan or (), [source], paths)
        if unmatched:
            raise ValueError(
                f"The plan names {unmatched[0].recording}, which {source} does not hold. Export "
                "the folder that was audited, or set those rows to no."
            )
        named = {choice.scoring for choice in choices.values()}
        named |= {row.options.get("scoring") for row in self.key.rows}
        used = {*paths, *(source / name for name in named if name)}
        used |= {self.options.people.path} if self.options.people else set()
        by_reason = defaultdict(list)
        for path in sorted(found.left_out.keys() - used):
            by_reason[found.left_out[path]].append(path.relative_to(source).as_posix())
        self.notices += [
            f"Left out: {listing(names, 20)}. {why}" for why, names in by_reason.items()
        ]
        self.unpaired = [p.relative_to(source).as_posix() for p in found.unpaired if p not in used]

    def _survey(self) -> None:
        options, known = self.options, self.key.state.get("samples", {})
        needs_digests = bool(self.key.rows or options.audit) or not options.dry_run
        files = self.files
        jobs = [
            SurveyJob(options.source / name, tuple(known.get(name, ("", ""))), needs_digests)
            for name in (file.recording for file in files)
        ]
        with run(survey, jobs, sees=[options.source], **options.running) as outcomes:
            for file, outcome in zip(files, outcomes, strict=True):
                file.survey, file.error = outcome.value, outcome.error
        self.key.state["samples"] = {
            file.recording: [file.facts.digest, file.facts.samples] for file in files if file.survey
        }

    def _load_decisions(self) -> None:
        """Take the table that is given, else a night's earlier one, else the source's own."""
        source, given = self.options.source, self.options.decisions
        table = load_decisions(source, given, say=True)
        self.decisions[table.path] = table
        self.notices += table.unmatched(source / file.recording for file in self.files)
        for night in self.nights:
            self.decided_in[night] = table.path
            rows = (file.row for file in night.all_files if file.row and not given)
            for earlier in {Path(name) for row in rows if (name := row.options.get("decisions"))}:
                if earlier.name == DEFAULT_NAME and (table.path or earlier.parent == source):
                    continue
                if earlier.is_file():
                    if earlier not in self.decisions:
                        self.decisions[earlier] = load_decisions(source, earlier)
                    self.decided_in[night] = earlier
                else:
                    night.problem = (
                        f"It was exported with the decisions in {earlier}, which is gone. Give "
                        "that table, or an empty one, as --decisions."
                    )

    def _decided(self, night: SourceNight) -> list[Any]:
        table = self.decisions[self.decided_in[night]]
        return [publishable(table.for_file(path)) for path in night.found.recordings]

    def _match_audit(self) -> None:
        """Give each night the audit's advice, by its path or, after a move, by its samples."""
        audit, present = self.options.audit or {}, {file.recording for file in self.files}
        moved = {a.digest: a for name, a in audit.items() if a.digest and name not in present}
        for night in self.nights:
            for file in (file for file in night.all_files if file.survey):
                advice = audit.get(file.recording) or moved.get(file.facts.samples)
                if advice and advice.digest not in ("", file.facts.samples):
                    self.notices.append(f"{file.recording} is newer than the audit. Run it again.")
                elif advice:
                    night.advice = advice
            if not night.all_files[0].survey:
                night.advice = audit.get(night.all_files[0].recording)

    def _leave_out(self, night: SourceNight) -> None:
        """Note who leaves each file out. Only the one who did, or a person, can take that back."""
        is_included = included(row for rows in self._decided(night) for row in rows)
        advice = night.advice if self.options.follows_audit else None
        for file in night.all_files:
            row = file.row
            earlier = row.options.get("left_out_by", "table") if row and not row.export else None
            is_kept_out = (file.left_out_by or earlier) == "table" and not file.choice.export
            if file.choice.export is False or is_kept_out:
                file.left_out_by = "table"
            elif is_included is not None:
                file.left_out_by = None if is_included else "decision"
            elif earlier == "decision" and not self.decided_in[night]:
                file.left_out_by = None if file.choice.export else earlier
            elif advice:
                file.left_out_by = "audit" if advice.reasons else None
            else:
                file.left_out_by = earlier if earlier == "audit" else None
            if file.left_out_by and row and row.subject and published_file(self.options.root, row):
                self.notices.append(
                    f"{file.recording} is left out, but an earlier run exported it. Delete its "
                    "files, which the key names, from the dataset."
                )

    def _doubts(self, night: SourceNight) -> Iterator[str]:
        """Yield what the search for nights and the audit have against a night that is exported."""
        name, advice = night.files[0].recording, night.advice
        if not night.found.rivals and not night.chosen:
            yield from (f"{name}: {doubt}" for doubt in night.found.doubts)
        if advice is None:
            return
        plan = (row for path in night.found.recordings for row in self.plans.get(path, ()))
        if advice.scoring_doubt and all(row.action != "shift-scoring" for row in plan):
            yield f"{name} is exported with a scoring that the audit doubts. {advice.scoring_doubt}"
        if not self.options.follows_audit and (advice.reasons or advice.bad_channels):
            what = "it" if advice.reasons else listing(list(advice.bad_channels))
            yield f"{name}: The plan's audit excludes {what}. To follow that, give --audit."

    def try_scorings(self) -> None:
        """Note the scorings that cannot be read, so that a dry run shows them too."""
        for night in (night for night in self.nights if night.files and not night.problem):
            earlier = night.files[0].row.options if night.files[0].row else {}
            read = partial(read_stages, **self.options.reading or earlier.get("reading") or {})
            for scoring in filter(None, night.found.scorings):
                with warnings.catch_warnings(action="ignore"):
                    night.problem = night.problem or attempt(read, scoring).error

    def write(self) -> None:
        """Export the nights that are new or have changed."""
        options, key, root = self.options, self.key, self.options.root
        dataset, allowed = Dataset.read(root, key), self._allowed()
        persons = enrolment.by_person(self.nights)
        identifiers = {person: union(map(_identifiers, same)) for person, same in persons.items()}
        # Their exports were made before the search knew all that it does now.
        upgraded = {row.subject for row in key.enrolled if not row.samples.startswith(PREFIX)}
        is_known = all(file.row for night in self.nights for file in night.files)
        enrolment.enrol(self.nights, key, identifiers)
        enrolment.note_left_out(self.files, key)
        jobs = {}
        for night in (night for night in self.nights if night.files and not night.problem):
            try:
                jobs[night] = self._job(night, identifiers[night.person or ""], dataset, allowed)
            except OSError as error:
                night.problem = f"One of its files cannot be read: {error}"
        if key.has_lost_options and not (is_known and all(j.is_current for j in jobs.values())):
            self._require_choices()
        known = union(identifiers.values())
        details = self._details(known)
        key.state["notices"] = self.notices = [*key.state.get("notices", ()), *self.notices]
        top_level.save_key(root, key)  # Before any night, so that no ID is ever without its row.
        top_level.describe(root, options.authors)
        # A new night may reveal a name, so its person's other nights are searched again.
        growing = upgraded | {
            job.files[0].row.subject for job in jobs.values() if not job.is_current
        }
        due = {night: job for night, job in jobs.items() if job.files[0].row.subject in growing}
        everyone = union(file.facts.names for file in self.files if file.survey)
        try:
            self._run(due, Shared(root, everyone, allowed, self.decisions), dataset)
        finally:
            dataset.write_lists(allowed)
        for night in (night for night in jobs if not night.problem):
            for file in night.files:
                if file.row and (path := published_file(root, file.row)):
                    self.published[file.recording] = path
        self.notices += dataset.take_warnings()
        self.notices += top_level.write_participants(root, key, details)
        self.notices += top_level.search(root, known)
        key.state["notices"] = []
        top_level.save_key(root, key)

    def _allowed(self) -> frozenset[str]:
        path = self.key.beside("replaced.tsv")
        if path.exists():
            return read_allowed(path)
        allowed = frozenset(t for row in self.key.rows for t in row.options.get("allowed", ()))
        if allowed:
            self.notices.append(
                f"{path} was gone. The texts that you allowed are taken from the key."
            )
        return allowed

    def _require_choices(self) -> None:
        """Stop where a key of version 1 has lost its state, unless the user has said all again."""
        if self.options.choices is None:
            raise FileNotFoundError(
                f"{self.key.beside('state.json')} is missing. It held the recordings that were "
                "left out, and each night's plan and options. Restore it. If it is lost, write a "
                "table with --save-pairs, check its column export, and give it as --pairs together "
                "with the earlier plan and options."
            )
        self.notices.append("The key's state is lost, so only the options of this run apply.")

    def _job(
        self,
        night: SourceNight,
        identifiers: Identifiers,
        dataset: Dataset,
        allowed: frozenset[str],
    ) -> NightJob:
        """Return the job of a night that has its rows in the key."""
        found, source = night.found, self.options.source
        surveyed = {file for path in found.recordings for file in signal_files(path)}
        surveyed -= {*found.scorings}
        digests = [file.facts.digest if file.survey else "" for file in night.all_files]
        digests += [file_digest(path) for path in found.files() if path not in surveyed]
        decided, files = self._decided(night), []
        rows = [(file, self._with_options(night, file)) for file in night.files]
        shifts = [c for _, row in rows for c in row.options.get("plan", ()) if not c[0]]
        for file, row in rows:
            # All but the first three are absent from a night that has none, as in version 1.
            made_of = {
                "files": digests,
                "plan": [cells[:3] for cells in row.options.get("plan", ())],
                "options": [
                    row.options.get("reading", {}),
                    row.options.get("line_freq"),
                    row.shift_days,
                ],
            }
            extras = {
                "decisions": any(decided) and repr(decided),
                "bad_channels": row.options.get("bad_channels"),
                "part": len(night.all_files) > 1 and [night.place_of(file), row.part, shifts],
            }
            made_of |= {name: value for name, value in extras.items() if value}
            files.append(FileJob(source / file.recording, row, file.facts.labels, made_of))
        first = night.all_files[0].survey
        return NightJob(
            found,
            files,
            identifiers,
            samples=first.samples if first else "",
            decisions=self.decided_in[night],
            is_current=all(dataset.is_current(file, allowed) for file in files),
        )

    def _with_options(self, night: SourceNight, file: SourceFile) -> KeyRow:
        """Return a file's row with this run's options, and the earlier ones for those left out."""
        options, row, advice = self.options, file.row, night.advice
        assert row is not None
        plan = self.plans.get(options.source / file.recording, ())
        sibling = next(other.row.options for other in night.files if other.row)
        given = {
            "reading": options.reading or sibling.get("reading"),
            "line_freq": options.line_freq or sibling.get("line_freq"),
            "decisions": str(self.decided_in[night] or ""),
            # Another task would give the session a second recording.
            "task": row.options.get("task") or sibling.get("task") or options.task,
            "scoring": night.chosen.get(file.recording),
        }
        if options.plan is not None:
            given["plan"] = [[r.channel, r.action, r.value, r.digest] for r in plan]
        if options.follows_audit and advice:
            given["bad_channels"] = sorted(advice.bad_channels)
        row.options = {name: value for name, value in (row.options | given).items() if value}
        return row

    def _run(self, jobs: Mapping[SourceNight, NightJob], shared: Shared, dataset: Dataset) -> None:
        root = self.options.root
        # In the order of the random IDs, since a disk remembers the order of writing.
        nights = sorted(jobs, key=lambda night: jobs[night].files[0].row.name)
        sees = [self.options.source, root / layout.DESCRIPTION]
        work, items = partial(export_night, shared), [jobs[night] for night in nights]
        with run(work, items, sees=sees, **self.options.running) as outcomes:
            for night, outcome in zip(nights, outcomes, strict=True):
                job, result = outcome.item, outcome.value or NightResult(error=outcome.error)
                if result.written:
                    told = [self.shareable(message) for message in outcome.warnings]
                    result.error = attempt(
                        partial(dataset.install, job.files, told=told), result.written
                    ).error
                shutil.rmtree(job.hidden(root), ignore_errors=True)
                night.problem = result.error
                if result.error and result.is_unsafe:
                    self.notices += [text for f in job.files for text in dataset.withdraw(f.row)]
                elif result.written and not result.error:
                    self.done |= {file.recording for file in night.files}

    def shareable(self, message: str) -> str:
        """Return a message without folders, and without a subject beside a source's path."""
        message = without_folders(message, self.options.source, self.options.root)
        return re.sub(r"\S*sub-[A-Za-z0-9]+_ses-\S*", "the copy", message)

    def _details(self, known: Identifiers) -> Details:
        """Return what participants.tsv says of each subject, as far as it is asked for."""
        options, details = self.options, Details()
        files = [
            (f"sub-{file.row.subject}" if file.row and file.row.subject else person, file)
            for person, nights in enrolment.by_person(self.nights).items()
            for night in nights
            for file in night.files
        ]
        sexes = defaultdict(set)
        for person, file in files:
            subject, cells = file.facts.subject, details.setdefault(person, {})
            sexes[person] |= {subject.sex} - {None}
            if options.keep_sex and subject.sex:
                cells["sex"] = subject.sex if len(sexes[person]) == 1 else ""
            if options.keep_age and subject.age is not None:
                cells.setdefault("age", str(subject.age))
        if people := options.people:
            nights = [(person, f.recording, f.facts.patient.traits) for person, f in files]
            nights += [(f"sub-{r.subject}", r.recording, r.traits) for r in self.key.enrolled]
            for person, cells in people.details(nights, known).items():
                stated = details.setdefault(person, {})
                stated |= {name: text or stated.get(name, "") for name, text in cells.items()}
            self.notices += people.notices
        return details


def _identifiers(night: SourceNight) -> Identifiers:
    """Return the names, codes and dates in a night's headers and paths."""
    found = night.found
    paths = filter(None, (*found.recordings, *found.scorings, *found.event_files))
    # The machine's own folders say nothing of a patient.
    names = (
        PurePath(night.name_of(path) if path.is_relative_to(found.root) else path.name)
        for path in paths
    )
    return union(
        [*(file.facts.identifiers for file in night.files), *map(Identifiers.from_path, names)]
    )


def union(sets: Iterable[Identifiers]) -> Identifiers:
    """Join many sets in linear time."""
    sets = list(sets)
    return Identifiers(
        frozenset(word for each in sets for word in each.words),
        frozenset(day for each in sets for day in each.dates),
    )
