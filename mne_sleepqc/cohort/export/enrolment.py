"""Decide, without writing anything, which night of whom each recording becomes."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

from ...decisions import DecisionTable
from ...repair.scrubbing import Identifiers
from ...scoring.readers.formats import kind_of_file
from ...signals.digest import PREFIX
from ..audit.stored import AuditAdvice
from ..nights import Night
from .grouping import ALONE, BY_KEY, BY_TABLE, REASSIGN, SAY_WHO, GroupBy, NightEvidence, group
from .key import SUBJECT_ID, Key, KeyRow, new_shift, new_subject, short_digest
from .pairs_table import NO_SCORING, PROVISIONAL, Choice
from .patients import Patient, Survey, agreement


@dataclass(eq=False, repr=False)
class SourceFile:
    """A recording on its way into the dataset."""

    #: Its path within the source folder.
    recording: str
    choice: Choice
    #: The position of its part in the night.
    part: int
    #: Its row in the key, or a new one without a subject.
    row: KeyRow
    survey: Survey | None = None
    #: Why it has no survey.
    error: str | None = None

    @property
    def facts(self) -> Survey:
        """The survey of a file that could be read."""
        assert self.survey is not None
        return self.survey


@dataclass(eq=False, repr=False)
class SourceNight:
    """A night's files, and whose they are."""

    found: Night
    all_files: list[SourceFile]
    decisions: DecisionTable = DecisionTable()  # noqa: RUF009 - It is frozen.
    advice: AuditAdvice | None = None
    #: The subject of the key, or a provisional label, that one person's nights share.
    person: str | None = None
    grouped_by: str = ""
    problem: str | None = None
    #: Whether the pairs table can solve the problem.
    waits: bool = False

    @property
    def files(self) -> list[SourceFile]:
        """Those that are not left out."""
        return [file for file in self.all_files if not file.row.left_out_by]

    @property
    def known(self) -> list[KeyRow]:
        """The rows of its files that have a subject."""
        return [file.row for file in self.all_files if file.row.subject]

    @property
    def label(self) -> str | None:
        """The person that the table names."""
        return next(filter(None, (file.choice.person for file in self.files)), None)

    def name_of(self, path: Path) -> str:
        """Return a path from the source folder, if it lies there."""
        root = self.found.root
        return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()

    def scoring_of(self, file: SourceFile) -> str | None:
        """Return the scoring that starts with a file."""
        scoring = dict(enumerate(self.found.scorings)).get(file.part)
        return self.name_of(scoring) if scoring else None

    def hold(self, problem: str) -> None:
        """Let the night wait for the pairs table."""
        if not self.problem:
            self.problem, self.waits = problem, True


def source_nights(
    found: Sequence[Night], choices: Mapping[str, Choice], source: Path
) -> Iterator[SourceNight]:
    """Yield the nights that were found, as the table corrects and completes them."""
    listed = {path for night in found for path in night.recordings}
    # A table may know a recording whose name hides it.
    hidden = [path for name in choices if (path := source / name) not in listed]
    for night in (
        *map(_without_unscored_tables, found),
        *(Night(source, ((path,),)) for path in hidden),
    ):
        files = [
            SourceFile(name, choices.get(name, Choice()), part, KeyRow(name))
            for part, paths in enumerate(night.parts)
            for name in (path.relative_to(source).as_posix() for path in paths)
        ]
        if len({file.choice.person for file in files} - {None}) < 2:
            yield SourceNight(night, files)
            continue
        for file in files:
            parts, scorings = ((source / file.recording,),), night.scorings[file.part :][:1]
            alone = Night(source, parts, scorings, paired_by=night.paired_by)
            yield SourceNight(alone, [replace(file, part=0)])


def _without_unscored_tables(night: Night) -> Night:
    """Take a BIDS night's events.tsv for a list of events if it has no stages."""
    if not night.is_bids or not night.scoring or len(night.parts) > 1:
        return night
    if kind_of_file(night.scoring) == "scoring":
        return night
    return replace(night, scorings=(), event_files=(*night.event_files, night.scoring))


def recognise(files: Sequence[SourceFile], key: Key) -> Iterator[str]:
    """Give each file its row in the key, by its samples. Yield what someone should look at."""
    by_path, by_samples = defaultdict(list), defaultdict(list)
    # A row without samples was written by hand, or leaves a path out.
    for row in sorted(key.rows, key=lambda row: not row.samples):
        by_path[row.recording].append(row)
        by_samples[row.samples].append(row)
    for file in files:
        own = (file.facts.samples, file.facts.probe, "") if file.survey else None
        rows = (row for row in by_path[file.recording] if own is None or row.samples in own)
        file.row = next(rows, file.row)
    free = set(key.rows) - {file.row for file in files}
    for file in (f for f in files if f.survey and f.row not in by_path[f.recording]):
        facts = file.facts
        same = [
            row
            for digest in filter(None, {facts.samples, facts.probe})
            for row in by_samples[digest]
            # The digest of version 1 covers too little to go by it alone.
            if digest.startswith(PREFIX) or row.start == facts.start_digest
        ]
        if moved := next((row for row in same if row in free), None):
            file.row = moved
            free.remove(moved)
            if moved.subject and moved.start != facts.start_digest:
                yield f"{file.recording} is known by its samples, and has another start now."
        elif file.choice.export is None and any(
            row.left_out_by for row in (*same, *by_path[file.recording])
        ):
            file.row.left_out_by = BY_TABLE
            yield (
                f"{file.recording} is left out, like an earlier recording with its name or its "
                "samples. To export it, write yes in the column export of a table (--pairs)."
            )


def find_copies(nights: Sequence[SourceNight], key: Key, root: Path) -> Iterator[str]:
    """Hold back each new file that may be a known night again. Yield warnings of other copies."""
    files = [(night, file) for night in nights for file in night.files]
    taken = {file.row for _, file in files}
    replaced = {(r.recording, r.start): r for r in key.enrolled if r.start and r not in taken}
    vacated = {row.recording for row in key.enrolled if row not in taken}
    first: dict[str, SourceFile] = {}
    for night, file in sorted(files, key=lambda pair: not pair[1].row.subject):
        facts = file.facts
        original = first.setdefault(facts.samples, file)
        if file.row.subject:
            continue
        if file.recording in vacated and (file.choice.person or file.choice.scoring):
            yield (
                f"{file.recording} is another recording than the earlier one of that name. Check "
                "that the table's row is meant for it."
            )
        if file.choice.person:
            continue
        row = replaced.get((file.recording, facts.start_digest))
        if row and not row.left_out_by and not agreement(Patient(row.traits), facts.patient)[1]:
            if (root / row.folder).exists():
                night.hold(
                    "It has the path and the start of an exported night, but other samples. If it "
                    "replaces that night, delete the folder that the key names for it from the "
                    f"dataset. If it is another night: {SAY_WHO}"
                )
            else:
                file.row = row
                yield f"{file.recording} has new samples, and keeps its place in the key."
        elif original not in night.files:
            copy = (
                f"{file.recording} has the samples of {original.recording}. To leave it out, write "
                "no in the column export of a table (--pairs)."
            )
            if original.row.subject and original.facts.start == facts.start:
                night.hold(f"{copy} To export it all the same: {SAY_WHO}")
            else:
                yield copy


def choose_scorings(night: SourceNight) -> None:
    """Take the scorings that a table names, now or in an earlier run, or else those that fit."""
    found, source = night.found, night.found.root
    scorings: dict[int, Path | None] = {}
    for file in night.files:
        earlier = file.row.options.get("scoring")
        is_still_there = earlier == NO_SCORING or (earlier and (source / earlier).exists())
        if chosen := file.choice.scoring or (earlier if is_still_there else None):
            file.choice = file.choice._replace(scoring=chosen)
            scorings[file.part] = None if chosen == NO_SCORING else source / chosen
    if scorings:
        scorings = dict(enumerate(found.scorings)) | scorings
        events = tuple(path for path in found.event_files if path not in scorings.values())
        by_part = tuple(map(scorings.get, range(len(found.parts))))
        night.found = replace(
            found, scorings=by_part, rivals=(), paired_by=BY_TABLE, event_files=events
        )
    elif found.rivals:
        alone = " That file may as well be another recording's." if len(found.rivals) == 1 else ""
        night.hold(
            f"Its scoring may be {' or '.join(map(night.name_of, found.rivals))}.{alone} Choose in "
            "the column scoring of a table (--pairs)."
        )
    elif not found.scoring and (lost := [f.row.scoring for f in night.files if f.row.scoring]):
        night.hold(
            f"Its scoring {lost[0]} is no longer found. Put it back, or write another or "
            f"{NO_SCORING} in the column scoring of a table (--pairs)."
        )


def find_persons(nights: Sequence[SourceNight], key: Key, by: GroupBy) -> list[str]:
    """Fill in each night's person, and return what someone should look at."""
    anchors, seen = _follow_table(nights, key), set()
    present = [_evidence_of(night, anchors.get(night)) for night in nights]
    for night, evidence in zip(nights, present, strict=True):
        # A copy is no evidence that two people slept at the same time.
        evidence.span = None if night.files[0].facts.samples in seen else evidence.span
        seen.add(night.files[0].facts.samples)
    met = {row for night in nights for row in night.known}
    sessions = defaultdict(list)
    for row in (row for row in key.enrolled if row not in met):
        sessions[row.folder].append(row)
    others = [
        *map(_evidence_of_rows, sessions.values()),
        *(s.earlier for s in present if s.earlier),
    ]
    notices = group([*present, *others], by)
    numbers = count(1)
    labels = defaultdict(lambda: f"new-{next(numbers)}", {r.subject: r.subject for r in key.rows})
    for night, evidence in zip(nights, present, strict=True):
        if evidence.problem:
            night.problem, night.waits = evidence.problem, True
        else:
            rule = BY_TABLE if night in anchors else evidence.rule or ALONE
            night.person, night.grouped_by = (
                labels[evidence.person],
                BY_KEY if night.known else rule,
            )
    return notices


def _follow_table(nights: Sequence[SourceNight], key: Key) -> dict[SourceNight, str]:
    """Return who the table says that each night is, and hold back those that the key disputes."""
    earlier = defaultdict(set)
    for row in key.enrolled:
        for digest in (short_digest(row.subject.casefold()), *row.traits.get("table", ())):
            earlier[digest].add(row.subject)
    labels = {night: night.label for night in nights if night.label}
    subjects = {label: set(earlier[short_digest(label)]) for label in labels.values()}
    unknown = {label for label, found in subjects.items() if not found}
    # A new label for a known night stands for that night's subject.
    new_labels: dict[str, set[str]] = defaultdict(set)
    for night, label in labels.items():
        for row in night.known[:1]:
            subjects[label].add(row.subject)
            new_labels[row.subject] |= {label} & unknown
    anchors = {}
    for night, label in labels.items():
        if len(subjects[label]) > 1 or any(len(new_labels[r.subject]) > 1 for r in night.known):
            night.hold(f"The table's person contradicts the key. {REASSIGN}")
        elif label in unknown and SUBJECT_ID.fullmatch(label):
            night.hold("The table's person is a subject that the key does not have. Correct it.")
        # Only its own subject confirms a night whose patient has changed.
        elif not (label in unknown and _has_changed(night)):
            anchors[night] = next(iter(subjects[label]), f"table {label}")
    return anchors


def _has_changed(night: SourceNight) -> bool:
    """Return whether a known night's patient field states something that the key does not."""
    for file in (file for file in night.files if file.row.subject):
        patient = file.facts.patient
        equal, unequal = agreement(Patient(file.row.traits), patient)
        if unequal or patient.traits.keys() & {"code", "name", "birth"} - equal:
            return True
    return False


def _evidence_of(night: SourceNight, anchor: str | None) -> NightEvidence:
    files = night.files
    patient = max((file.facts.patient for file in files), key=lambda patient: len(patient.traits))
    evidence = NightEvidence([file.recording for file in files], patient, anchor=anchor)
    first, last = files[0].facts, files[-1].facts
    if first.day and first.start and last.start:
        evidence.span = first.start, last.start + timedelta(seconds=last.duration)
    if night.known:
        earlier = _evidence_of_rows(night.known)
        if _has_changed(night) and not anchor:
            evidence.earlier = earlier
        else:
            evidence.anchor = earlier.anchor
            evidence.patient = replace(patient, traits={**earlier.patient.traits, **patient.traits})
    return evidence


def _evidence_of_rows(rows: Sequence[KeyRow]) -> NightEvidence:
    return NightEvidence(
        [r.recording for r in rows], Patient(rows[0].traits), anchor=rows[0].subject
    )


def by_person(nights: Sequence[SourceNight]) -> dict[str, list[SourceNight]]:
    """Return each person's nights in the order of time. Those without a date come last."""
    persons = defaultdict(list)
    for night in nights:
        if night.person:
            persons[night.person].append(night)
    return {person: sorted(same, key=_chronological) for person, same in persons.items()}


def _chronological(night: SourceNight) -> tuple[datetime, list[str]]:
    file = night.files[0]
    start = file.facts.start if file.facts.day else None
    # Padded, so that night10 follows night9.
    return start or datetime.max, [part.zfill(20) for part in re.split(r"(\d+)", file.recording)]


def enrol(nights: Sequence[SourceNight], key: Key, identifiers: Mapping[str, Identifiers]) -> None:
    """Put the files that are exported or left out into the key, and give new people an ID."""
    shifts = {row.subject: row.shift_days for row in key.enrolled}
    sessions: Counter[str] = Counter()
    by_folder = defaultdict(list)
    for row in key.enrolled:
        number = row.session.removeprefix("ses-")
        sessions[row.subject] = max(sessions[row.subject], int(number) if number.isdecimal() else 0)
        by_folder[row.folder].append(row)
    for person, same in by_person(nights).items():
        if all(night.problem for night in same):
            continue
        subject = person
        if PROVISIONAL.fullmatch(person):
            subject = new_subject(shifts)
            days = {day for night in same for file in night.files if (day := file.facts.day)}
            shifts[subject] = new_shift(days, identifiers[person].dates)
        # A night that waits for its scoring keeps its place among the sessions.
        for night in (night for night in same if not night.problem or night.found.rivals):
            if not night.known:
                sessions[subject] += 1
            session = night.known[0].session if night.known else f"ses-{sessions[subject]:02}"
            if new := [file.row for file in night.files if not file.row.subject]:
                for row in new:
                    row.subject, row.session, row.shift_days = subject, session, shifts[subject]
                _number_parts(night, by_folder[new[0].folder] + new)
            for file in night.files:
                _describe(night, file)
    files = [file for night in nights for file in night.all_files]
    exported = {file.facts.samples for file in files if file.survey and not file.row.left_out_by}
    for file in (file for file in files if file.row.left_out_by):
        file.row.recording = file.recording
        if file.survey and not file.row.subject:
            # To leave out a copy must not leave out the original under another name.
            file.row.samples = "" if file.facts.samples in exported else file.facts.samples
    rows = dict.fromkeys([*key.rows, *(file.row for file in files)])
    key.rows = [row for row in rows if row.subject or row.left_out_by]


def _number_parts(night: SourceNight, session: Sequence[KeyRow]) -> None:
    """Give a session's files runs and acquisitions. Those that have a number keep it.

    All get them or none, since BIDS applies the sidecars of a shorter name to the longer ones.
    """
    positions = {file.row: file.part for file in night.all_files}
    parts = defaultdict(list)
    for row in sorted(session, key=lambda row: positions.get(row, -1)):
        parts[positions.get(row, f"run {row.run}")].append(row)
    has_runs = len(parts) > 1 or any(row.run for row in session)
    has_acquisitions = len(parts) < len(session) or any(row.acquisition for row in session)
    for rows in parts.values():
        run = next(filter(None, (row.run for row in rows)), None)
        for row in rows:
            if has_runs:
                row.run = run = run or max(other.run or 0 for other in session) + 1
            if has_acquisitions and not row.acquisition:
                row.acquisition = max(other.acquisition or 0 for other in rows) + 1


def _describe(night: SourceNight, file: SourceFile) -> None:
    row, facts, label = file.row, file.facts, night.label
    row.recording, row.start, row.samples = file.recording, facts.start_digest, facts.samples
    row.scoring = row.scoring if night.found.rivals else night.scoring_of(file) or ""
    row.traits |= facts.patient.traits
    if label and not PROVISIONAL.fullmatch(label):
        row.traits["table"] = row.traits.get("table", frozenset()) | {short_digest(label)}
