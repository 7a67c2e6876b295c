"""Run an export: survey the source, enrol its nights in the key, and have workers write them."""

from __future__ import annotations

import re
import shutil
import warnings
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from ...bids import layout
from ...core.wording import listing
from ...decisions import DEFAULT_NAME, included, load_decisions, publishable
from ...fileio.bids_paths import signal_files
from ...repair.content import file_digest
from ...repair.plan_table import PlanRow, assign_rows
from ...repair.scrubbing import Identifiers, read_allowed
from ...repair.scrubbing.rewriting import as_listed
from ...scoring.readers.dispatch import read_stages
from ...signals.digest import PREFIX
from ..audit.stored import AuditAdvice
from ..nights import find_nights
from ..runner import attempt, run, without_folders
from . import enrolment
from .dataset import Dataset
from .enrolment import SourceFile, SourceNight
from .grouping import BY_TABLE, GroupBy
from .key import Key
from .pairs_table import Choice
from .participants import Details, People
from .patients import survey
from .worker import FileJob, NightJob, Writer, published_file


@dataclass(repr=False)
class Exporter:
    """One run of ``export_bids``. An option that is None stays as in a night's earlier export."""

    source: Path
    root: Path
    key: Key
    choices: Mapping[str, Choice] | None
    plan: Sequence[PlanRow] | None
    reading: Mapping[str, Any] | None
    line_freq: float | None
    audit: Mapping[str, AuditAdvice]
    #: False where the audit is only known because its plan was given.
    follows_audit: bool
    decisions: Path | None
    people: People | None
    task: str
    keep_sex: bool
    keep_age: bool
    #: The keywords of ``run``.
    running: Mapping[str, Any]

    nights: list[SourceNight] = field(default_factory=list)
    files: list[SourceFile] = field(default_factory=list)
    unpaired: list[str] = field(default_factory=list)
    plans: dict[Path, tuple[PlanRow, ...]] = field(default_factory=dict)
    #: The recordings that this run has written.
    done: set[str] = field(default_factory=set)
    notices: list[str] = field(default_factory=list)

    @property
    def ready(self) -> list[SourceNight]:
        """The nights that have files to export, and no problem."""
        return [night for night in self.nights if night.files and not night.problem]

    def prepare(self, group_by: GroupBy, *, dry_run: bool) -> None:
        """Pair and group the source's recordings. Nothing is written."""
        self._find_nights()
        # A first look at a large archive need not read all its samples.
        work = partial(survey, needs_digests=bool(self.key.rows or self.audit) or not dry_run)
        paths = [self.source / file.recording for file in self.files]
        with run(work, paths, sees=[self.source], **self.running) as outcomes:
            for file, outcome in zip(self.files, outcomes, strict=True):
                file.survey, file.error = outcome.value, outcome.error
        self.notices += enrolment.recognise(self.files, self.key)
        self._load_decisions(paths)
        self._match_audit()
        for night in self.nights:
            self._leave_out(night)
            errors = (file.error for file in night.files)
            night.problem = next(filter(None, errors), night.problem)
        readable = [n for n in self.nights if n.files and all(file.survey for file in n.files)]
        self.notices += enrolment.find_copies(readable, self.key, self.root)
        for night in readable:
            enrolment.choose_scorings(night)
            self.notices += self._doubts(night)
        self.notices += enrolment.find_persons(readable, self.key, group_by)

    def _find_nights(self) -> None:
        source, choices = self.source, self.choices or {}
        if outside := [name for name in choices if Path(name).is_absolute()]:
            raise ValueError(f"The table's {outside[0]} lies outside {source}. Move it there.")
        found = find_nights(source, reading=self.reading)
        nights = [night for night in found.nights if night.path != source]
        self.nights = list(enrolment.source_nights(nights, choices, source))
        self.files = [file for night in self.nights for file in night.all_files]
        if not self.nights:
            raise FileNotFoundError(f"{source} holds no recording. Check the folder.")
        paths = [source / file.recording for file in self.files]
        self.plans, unmatched = assign_rows(self.plan or (), [source], paths)
        if unmatched:
            raise ValueError(
                f"The plan names {unmatched[0].recording}, which {source} does not hold. Export "
                "the folder that was audited, or set those rows to no."
            )
        named = {choice.scoring for choice in choices.values()}
        named |= {row.options.get("scoring") for row in self.key.rows}
        used = {
            *paths,
            *(source / name for name in named if name),
            self.people and self.people.path,
        }
        by_reason = defaultdict(list)
        for path in sorted(found.left_out.keys() - used):
            by_reason[found.left_out[path]].append(path.relative_to(source).as_posix())
        self.notices += [f"Left out: {listing(n, 20)}. {why}" for why, n in by_reason.items()]
        self.unpaired = [p.relative_to(source).as_posix() for p in found.unpaired if p not in used]

    def _load_decisions(self, recordings: Sequence[Path]) -> None:
        """Give each night the table that is named, else its earlier one, else the source's own."""
        table = load_decisions(self.source, self.decisions, say=True)
        self.notices += table.unmatched(recordings)
        earlier_tables = {}
        for night in self.nights:
            night.decisions = table
            names = {file.row.options.get("decisions") for file in night.all_files}
            for path in () if self.decisions else map(Path, filter(None, names)):
                if path.name == DEFAULT_NAME and (table.path or path.parent == self.source):
                    continue
                if path not in earlier_tables:
                    earlier_tables[path] = path.is_file() and load_decisions(self.source, path)
                night.decisions = earlier_tables[path] or table
                if not earlier_tables[path]:
                    night.problem = (
                        f"It was exported with the decisions in {path}, which is gone. Give that "
                        "table, or an empty one, as --decisions."
                    )

    def _match_audit(self) -> None:
        """Give each night the audit's advice, by its path or, after a move, by its samples."""
        present = {file.recording for file in self.files}
        moved = {a.digest: a for name, a in self.audit.items() if a.digest and name not in present}
        for night in self.nights:
            for file in night.all_files:
                samples = file.facts.samples if file.survey else ""
                advice = self.audit.get(file.recording) or moved.get(samples)
                if advice and samples and advice.digest not in ("", samples):
                    self.notices.append(f"{file.recording} is newer than the audit. Run it again.")
                elif advice:
                    night.advice = advice

    def _leave_out(self, night: SourceNight) -> None:
        """Note who leaves each file out. Only the one who did, or a person, can take that back."""
        is_included = included(
            r for p in night.found.recordings for r in night.decisions.for_file(p)
        )
        for file in night.all_files:
            row, by = file.row, file.row.left_out_by
            if file.choice.export is False or (by == BY_TABLE and not file.choice.export):
                by = BY_TABLE
            elif is_included is not None:
                by = None if is_included else "decision"
            elif by == "decision" and not night.decisions.path and not file.choice.export:
                pass  # Its table has not come with this delivery.
            elif night.advice and self.follows_audit:
                by = "audit" if night.advice.reasons else None
            elif by != "audit":
                by = None
            row.left_out_by = by
            if by == "decision" and night.decisions.path:
                row.options["decisions"] = str(night.decisions.path)
            if by and row.subject and published_file(self.root, row):
                self.notices.append(
                    f"{file.recording} is left out, but an earlier run exported it. Delete its "
                    "files, which the key names, from the dataset."
                )

    def _doubts(self, night: SourceNight) -> Iterator[str]:
        """Yield what the search for nights and the audit have against a night that is exported."""
        name, advice = night.files[0].recording, night.advice or AuditAdvice()
        yield from (f"{name}: {doubt}" for doubt in night.found.doubts)
        plan = (row for path in night.found.recordings for row in self.plans.get(path, ()))
        if advice.scoring_doubt and all(row.action != "shift-scoring" for row in plan):
            yield f"{name} is exported with a scoring that the audit doubts. {advice.scoring_doubt}"
        if not self.follows_audit and (advice.reasons or advice.bad_channels):
            what = "it" if advice.reasons else listing(list(advice.bad_channels))
            yield f"{name}: The plan's audit excludes {what}. To follow that, give --audit."

    def rehearse(self) -> None:
        """Read the scorings and join the table of people, so that a dry run shows their faults."""
        for night in self.ready:
            read = partial(
                read_stages, **self.reading or night.files[0].row.options.get("reading", {})
            )
            for scoring in filter(None, night.found.scorings):
                with warnings.catch_warnings(action="ignore"):
                    night.problem = night.problem or attempt(read, scoring).error
        self._details(_union(file.facts.identifiers for file in self.files if file.survey))

    def write(self, dataset: Dataset, authors: Sequence[str]) -> None:
        """Export the nights that are new or have changed."""
        key, allowed = self.key, self._allowed()
        persons = enrolment.by_person(self.nights)
        identifiers = {
            p: _union(_identifiers(n, allowed) for n in same) for p, same in persons.items()
        }
        # Version 1 searched for fewer spellings, and a new night may reveal a name.
        searched = {row.subject for row in key.enrolled if not row.samples.startswith(PREFIX)}
        enrolment.enrol(self.nights, key, identifiers)
        jobs = {}
        for night in self.ready:
            try:
                files = list(self._file_jobs(night))
            except OSError as error:
                night.problem = f"One of its files cannot be read: {error}"
                continue
            is_current = all(dataset.is_current(file, allowed) for file in files)
            found = identifiers[night.person or ""]
            jobs[night] = NightJob(night.found, files, found, night.decisions.path, is_current)
        changed = {job.files[0].row.subject for job in jobs.values() if not job.is_current}
        if key.has_lost_options and changed:
            self._require_choices()
        known = _union(identifiers.values())
        details = self._details(known)
        key.state["notices"] = self.notices = [*key.state.get("notices", ()), *self.notices]
        dataset.save_key()  # Before any night, so that no ID is ever without its row.
        dataset.describe(authors)
        everyone = _union(file.facts.names for file in self.files if file.survey)
        tables = {night.decisions.path: night.decisions for night in jobs}
        searched |= changed
        due = {night: job for night, job in jobs.items() if job.files[0].row.subject in searched}
        try:
            self._run(Writer(self.root, everyone, allowed, tables), due, dataset)
        finally:
            dataset.write_lists(allowed)
        self.notices += map(self.shareable, dataset.finish(details, known))
        key.state["notices"] = []
        dataset.save_key()

    def _allowed(self) -> frozenset[str]:
        """Return the allowed texts. The key has those in use, in case their list is lost."""
        path = self.key.beside("replaced.tsv")
        if path.exists():
            return read_allowed(path)
        allowed = frozenset(t for row in self.key.rows for t in row.options.get("allowed", ()))
        if allowed:
            self.notices.append(f"{path} was gone. The texts that you allowed are in it again.")
        return allowed

    def _require_choices(self) -> None:
        """Stop where a key of version 1 has lost its state, unless the user has said all again."""
        if self.choices is None:
            raise FileNotFoundError(
                f"{self.key.beside('state.json')} is missing. It held the recordings that were "
                "left out, and each night's plan and options. Restore it. If it is lost, write a "
                "table with --save-pairs, check its column export, and give it as --pairs together "
                "with the earlier plan and options."
            )
        self.notices.append("The key's state is lost, so only the options of this run apply.")

    def _file_jobs(self, night: SourceNight) -> Iterator[FileJob]:
        """Put this run's options into a night's rows, and yield what each file is made of."""
        found, earlier = night.found, ChainMap(*(row.options for row in night.known))
        for file in night.files:
            given = {
                # Another task would give the session a second recording.
                "task": file.row.options.get("task") or earlier.get("task") or self.task,
                "reading": self.reading or earlier.get("reading"),
                "line_freq": self.line_freq or earlier.get("line_freq"),
                "scoring": file.choice.scoring,
                "decisions": str(night.decisions.path or ""),
            }
            if self.plan is not None:
                plan = self.plans.get(self.source / file.recording, ())
                given["plan"] = [[row.channel, row.action, row.value, row.digest] for row in plan]
            if self.follows_audit and night.advice:
                given["bad_channels"] = sorted(night.advice.bad_channels)
            file.row.options = {
                n: value for n, value in (file.row.options | given).items() if value
            }
        surveyed = {file for path in found.recordings for file in signal_files(path)}
        tables = [path for path in found.files() if path not in surveyed or path in found.scorings]
        digests = [file.survey and file.survey.digest for file in night.all_files]
        digests += map(file_digest, tables)
        decided = [publishable(night.decisions.for_file(path)) for path in found.recordings]
        plans = [file.row.options.get("plan") for file in night.files]
        for file in night.files:
            row, options = file.row, file.row.options
            made_of: dict[str, Any] = {
                "files": digests,
                "plan": [cells[:3] for cells in options.get("plan", ())],
                "options": [options.get("reading", {}), options.get("line_freq"), row.shift_days],
            }
            # Absent where a night has none, so that an export of version 1 stays current.
            extras = {
                "decisions": any(decided) and repr(decided),
                "bad_channels": options.get("bad_channels"),
                "parts": len(night.all_files) > 1 and [row.part, plans],
            }
            made_of |= {name: value for name, value in extras.items() if value}
            yield FileJob(self.source / file.recording, row, file.facts.labels, made_of)

    def _run(self, writer: Writer, jobs: Mapping[SourceNight, NightJob], dataset: Dataset) -> None:
        # In the order of the random IDs, since a disk remembers the order of writing.
        nights = sorted(jobs, key=lambda night: jobs[night].files[0].row.name)
        sees = [self.source, self.root / layout.DESCRIPTION]
        with run(
            writer.export, map(jobs.__getitem__, nights), sees=sees, **self.running
        ) as outcomes:
            for night, outcome in zip(nights, outcomes, strict=True):
                job = outcome.item
                written, night.problem, is_unsafe = outcome.value or ([], outcome.error, False)
                if written:
                    written[0].warnings += outcome.warnings
                    night.problem = attempt(dataset.install, written).error
                shutil.rmtree(job.hidden(self.root), ignore_errors=True)
                if night.problem and is_unsafe:
                    self.notices += [text for f in job.files for text in dataset.withdraw(f.row)]
                elif written and not night.problem:
                    self.done |= {file.recording for file in night.files}

    def shareable(self, message: str) -> str:
        """Return a message without folders, and without a subject beside a source's path."""
        message = without_folders(message, self.source, self.root)
        in_dataset = r"\S*(sub-[A-Za-z0-9]+)[_/\\]ses-\S*"
        return re.sub(in_dataset, lambda m: "the copy" if self._is_ours(m[1]) else m[0], message)

    def _is_ours(self, subject: str) -> bool:
        return any(row.subject == subject for row in self.key.rows)

    def _details(self, known: Identifiers) -> Details:
        """Return what participants.tsv says of each subject, as far as it is asked for."""
        details: Details = defaultdict(dict)
        files = [
            (file.row.subject or person, file)
            for person, nights in enrolment.by_person(self.nights).items()
            for night in nights
            for file in night.files
        ]
        for person, file in files:
            subject, cells = file.facts.subject, details[person]
            if (
                self.keep_sex
                and subject.sex
                and cells.setdefault("sex", subject.sex) != subject.sex
            ):
                cells["sex"] = ""
            if self.keep_age and subject.age is not None:
                cells.setdefault("age", str(subject.age))
        if self.people:
            partners = [(person, f.recording, f.facts.patient.traits) for person, f in files]
            partners += [(row.subject, row.recording, row.traits) for row in self.key.enrolled]
            self.notices += self.people.join(details, partners, known)
        return details


def _identifiers(night: SourceNight, allowed: frozenset[str]) -> Identifiers:
    """Return the names, codes and dates in a night's headers and paths."""
    found = night.found
    paths = filter(None, (*found.recordings, *found.scorings, *found.event_files))
    # The machine's own folders say nothing of a patient.
    names = (p.relative_to(found.root) if p.is_relative_to(found.root) else p.name for p in paths)
    # A path may name a study. The user says so by allowing a label that has the word.
    labels = "\n".join(
        t for file in night.files for t in file.facts.labels if as_listed(t) in allowed
    )
    in_paths = (Identifiers.from_path(PurePath(name)).without(labels) for name in names)
    return _union([*(file.facts.identifiers for file in night.files), *in_paths])


def _union(sets: Iterable[Identifiers]) -> Identifiers:
    """Join many sets in linear time."""
    sets = list(sets)
    return Identifiers(
        frozenset(word for each in sets for word in each.words),
        frozenset(day for each in sets for day in each.dates),
    )
