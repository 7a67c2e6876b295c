"""Decide, without writing anything, which night of whom each recording becomes."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

from ...repair.scrubbing import Identifiers
from ...signals.digest import PREFIX
from ..audit.stored import AuditAdvice
from ..nights import Night
from .grouping import BY_KEY, BY_TABLE, REASSIGN, SAY_WHO, GroupBy, Member, group
from .key import SUBJECT_ID, Key, KeyRow, new_shift, new_subject, short_digest
from .pairs_table import NO_SCORING, PROVISIONAL, Choice
from .patients import Patient, agreement
from .survey import Survey

#: The rule of a night that nothing links to another.
ALONE = "alone"


@dataclass(eq=False, repr=False)
class SourceFile:
    """A recording on its way into the dataset."""

    #: Its path within the source folder.
    recording: str
    choice: Choice
    survey: Survey | None = None
    #: Why it has no survey.
    error: str | None = None
    #: Its row in the key, once it has one.
    row: KeyRow | None = None
    #: Who has left it out, if anyone has: the table, the audit or a decision.
    left_out_by: str | None = None

    @property
    def facts(self) -> Survey:
        """The survey of a file that could be read."""
        assert self.survey is not None
        return self.survey


@dataclass(eq=False, repr=False)
class SourceNight:
    """A night's files, and whose they are."""

    found: Night
    #: In the order of ``found.recordings``.
    all_files: list[SourceFile]
    #: The subject of the key, or a provisional label, that one person's nights share.
    person: str | None = None
    grouped_by: str = ""
    problem: str | None = None
    #: Whether the pairs table can solve the problem.
    waits: bool = False
    #: The scorings that a table has named, by recording.
    chosen: dict[str, str] = field(default_factory=dict)
    advice: AuditAdvice | None = None

    @property
    def files(self) -> list[SourceFile]:
        """Those that are not left out."""
        return [file for file in self.all_files if not file.left_out_by]

    @property
    def is_readable(self) -> bool:
        """Whether it has files to export, and each has a survey."""
        return bool(self.files) and all(file.survey for file in self.files)

    def name_of(self, path: Path) -> str:
        """Return a path from the source folder, if it lies there."""
        root = self.found.root
        return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()

    def place_of(self, file: SourceFile) -> tuple[int, int]:
        """Return the position of a file's part in the night, and its own in that part."""
        path = self.found.root / file.recording
        return next((at, p.index(path)) for at, p in enumerate(self.found.parts) if path in p)

    def scoring_of(self, file: SourceFile) -> str | None:
        """Return the scoring that starts with a file."""
        scoring = dict(enumerate(self.found.scorings)).get(self.place_of(file)[0])
        return scoring and self.name_of(scoring)

    def hold(self, problem: str) -> None:
        """Let the night wait for the pairs table."""
        if not self.problem:
            self.problem, self.waits = problem, True


def source_nights(
    found: Sequence[Night], choices: Mapping[str, Choice], source: Path
) -> list[SourceNight]:
    """Return the nights that were found, as the table corrects and completes them."""
    listed = {path for night in found for path in night.recordings}
    # A table may know a recording whose name hides it.
    hidden = (path for name in choices if (path := source / name) not in listed)
    nights = []
    for night in (*found, *(Night(source, ((path,),)) for path in hidden)):
        names = [path.relative_to(source).as_posix() for path in night.recordings]
        files = [SourceFile(name, choices.get(name, Choice())) for name in names]
        whole = SourceNight(night, files)
        if len({file.choice.person for file in files} - {None}) < 2:
            nights.append(whole)
            continue
        for file in files:
            scoring = whole.scoring_of(file)
            scorings = (source / scoring if scoring else None,)
            alone = Night(
                source, ((source / file.recording,),), scorings, paired_by=night.paired_by
            )
            nights.append(SourceNight(alone, [file]))
    return sorted(nights, key=lambda night: night.all_files[0].recording)


def recognise(files: Sequence[SourceFile], key: Key) -> Iterator[str]:
    """Give each file its row in the key, by its samples. Yield what someone should look at."""
    by_path, by_samples = defaultdict(list), defaultdict(list)
    for row in key.rows:
        by_path[row.recording].append(row)
        by_samples[row.samples].append(row)
    for file in files:
        own = (file.facts.samples, file.facts.probe) if file.survey else ()
        # A row without samples was written by hand, or leaves a path out.
        rows = sorted(by_path[file.recording], key=lambda row: not row.samples)
        file.row = next((r for r in rows if not (own and r.samples) or r.samples in own), None)
    taken = {file.row for file in files}
    for file in (file for file in files if file.survey and not file.row):
        facts = file.facts
        for row in (*by_samples[facts.samples], *by_samples[facts.probe or facts.samples]):
            # The digest of version 1 covers too little to go by it alone.
            is_certain = row.samples.startswith(PREFIX) or row.start == facts.start_digest
            if is_certain and row not in taken:
                file.row = row
                taken.add(row)
                if row.subject and row.start != facts.start_digest:
                    yield f"{file.recording} is known by its samples, and has another start now."
                break
    for file in (file for file in files if not file.row and file.choice.export is None):
        if any(not row.export for row in by_path[file.recording]):
            file.left_out_by = "table"
            yield (
                f"{file.recording} is left out, as another recording of that name was before. To "
                "export it, write yes in the column export of a pairs table (--pairs)."
            )


def find_revisions(nights: Sequence[SourceNight], key: Key, root: Path) -> Iterator[str]:
    """Hold back each new file that may be a known night again. Yield warnings of other copies."""
    files = [file for night in nights if night.is_readable for file in night.files]
    taken = {file.row for night in nights for file in night.all_files}
    replaced = {(row.recording, row.start): row for row in key.enrolled if row not in taken}
    first: dict[str, SourceFile] = {}
    for file in sorted(files, key=lambda file: not _subject_of(file)):
        first.setdefault(file.facts.samples, file)
    for night in (night for night in nights if night.is_readable):
        for file in (f for f in night.files if not (_subject_of(f) or f.choice.person)):
            facts, original = file.facts, first[file.facts.samples]
            row = replaced.get((file.recording, facts.start_digest)) if facts.day else None
            if row and not agreement(Patient(row.traits), facts.patient)[1]:
                if (root / row.folder).exists():
                    night.hold(
                        "It has the path and the start of an exported night, but other samples. If "
                        "it replaces that night, delete the folder that the key names for it from "
                        f"the dataset. If it is another night: {SAY_WHO}"
                    )
                elif not file.row:
                    file.row = row
                    yield f"{file.recording} has new samples, and keeps its place in the key."
            elif original not in night.files:
                copy = f"{file.recording} has the samples of {original.recording}."
                remedy = "To leave it out, write no in the column export of a table (--pairs)."
                if _subject_of(original) and original.facts.start == facts.start:
                    night.hold(f"{copy} {remedy} To export it all the same: {SAY_WHO}")
                else:
                    yield f"{copy} {remedy}"


def _subject_of(file: SourceFile) -> str | None:
    return f"sub-{file.row.subject}" if file.row and file.row.subject else None


def choose_scorings(night: SourceNight) -> None:
    """Take the scorings that a table names, now or in an earlier run, or else those that fit."""
    found, source = night.found, night.found.root
    scorings = list(found.scorings) or [None] * len(found.parts)
    for file in night.files:
        earlier = file.row.options.get("scoring") if file.row else None
        is_still_there = earlier == NO_SCORING or (earlier and (source / earlier).exists())
        if chosen := file.choice.scoring or (earlier if is_still_there else None):
            night.chosen[file.recording] = chosen
            scorings[night.place_of(file)[0]] = None if chosen == NO_SCORING else source / chosen
    if night.chosen:
        events = tuple(path for path in found.event_files if path not in scorings)
        night.found = replace(
            found, scorings=tuple(scorings), rivals=(), paired_by=BY_TABLE, event_files=events
        )
    elif found.rivals:
        alone = " That file may as well be another recording's." if len(found.rivals) == 1 else ""
        night.hold(
            f"Its scoring may be {' or '.join(map(night.name_of, found.rivals))}.{alone} Choose in "
            "the column scoring of a table (--pairs)."
        )
    elif not found.scoring:
        for row in (file.row for file in night.files if file.row and file.row.scoring):
            night.hold(
                f"Its scoring {row.scoring} is no longer found. Put it back, or write another or "
                f"{NO_SCORING} in the column scoring of a table (--pairs)."
            )


def find_persons(nights: Sequence[SourceNight], key: Key, by: GroupBy) -> list[str]:
    """Fill in each night's person, and return what someone should look at."""
    nights = [night for night in nights if night.is_readable]
    anchors = _follow_table(nights, key)
    members, seen = [], set()
    for night in nights:
        member = _member(night, anchors[night])
        # A copy is no evidence that two people slept at the same time.
        member.span = None if night.files[0].facts.samples in seen else member.span
        seen.add(night.files[0].facts.samples)
        members.append(member)
    met = {file.row for night in nights for file in night.files}
    sessions = defaultdict(list)
    for row in (row for row in key.enrolled if row not in met):
        sessions[row.folder].append(row)
    others = [_member_of_rows(rows) for rows in sessions.values()]
    notices = group([*members, *others, *(m.earlier for m in members if m.earlier)], by)
    labels = {f"sub-{row.subject}": f"sub-{row.subject}" for row in key.enrolled}
    numbers = count(1)
    for night, member in zip(nights, members, strict=True):
        if member.problem:
            night.problem, night.waits = member.problem, True
            continue
        if member.person not in labels:
            labels[member.person] = f"new-{next(numbers)}"
        night.person = labels[member.person]
        if any(map(_subject_of, night.files)):
            night.grouped_by = BY_KEY
        else:
            night.grouped_by = BY_TABLE if anchors[night] else member.rule or ALONE
    return notices


def _label_of(night: SourceNight) -> str | None:
    return next(filter(None, (file.choice.person for file in night.files)), None)


def _follow_table(nights: Sequence[SourceNight], key: Key) -> dict[SourceNight, str | None]:
    """Return who the table says that each night is, and hold back those that the key disputes."""
    known: dict[str, set[str]] = defaultdict(set)
    for row in key.enrolled:
        subject = f"sub-{row.subject}"
        for digest in (short_digest(subject.casefold()), *row.traits.get("table", ())):
            known[digest].add(subject)
    labelled = [(night, label) for night in nights if (label := _label_of(night))]
    # A new label for a known night stands for that night's subject.
    subjects = {label: set(known[short_digest(label)]) for _, label in labelled}
    new_labels: dict[str, set[str]] = defaultdict(set)
    for night, label in labelled:
        for own in filter(None, map(_subject_of, night.files[:1])):
            subjects[label].add(own)
            if not known[short_digest(label)]:
                new_labels[own].add(label)
    anchors: dict[SourceNight, str | None] = dict.fromkeys(nights)
    for night, label in labelled:
        own, is_new_label = _subject_of(night.files[0]), not known[short_digest(label)]
        if len(subjects[label]) > 1 or (own and len(new_labels[own]) > 1):
            night.hold(f"The table's person contradicts the key. {REASSIGN}")
        elif is_new_label and SUBJECT_ID.fullmatch(label):
            night.hold("The table's person is a subject that the key does not have. Correct it.")
        # Only its own subject confirms a night whose patient has changed.
        elif not (own and is_new_label and _has_changed(night)):
            anchors[night] = next(iter(subjects[label]), f"table {label}")
    return anchors


def _has_changed(night: SourceNight) -> bool:
    """Whether a known night's patient field states something that the key does not."""
    for file in (file for file in night.files if file.row and file.row.subject):
        assert file.row is not None
        patient = file.facts.patient
        equal, unequal = agreement(Patient(file.row.traits), patient)
        if unequal or {"code", "name", "birth"} & patient.traits.keys() - equal:
            return True
    return False


def _member(night: SourceNight, anchor: str | None) -> Member:
    files = night.files
    patient = max((file.facts.patient for file in files), key=lambda patient: len(patient.traits))
    member = Member([file.recording for file in files], patient, anchor=anchor)
    first, last = files[0].facts, files[-1].facts
    if first.day and first.start and last.start:
        member.span = first.start, last.start + timedelta(seconds=last.duration)
    if rows := [file.row for file in files if file.row and file.row.subject]:
        earlier = _member_of_rows(rows)
        if _has_changed(night) and not anchor:
            member.earlier = earlier
        else:
            member.anchor = earlier.anchor
            member.patient = replace(patient, traits={**earlier.patient.traits, **patient.traits})
    return member


def _member_of_rows(rows: Sequence[KeyRow]) -> Member:
    files = [row.recording for row in rows]
    return Member(files, Patient(dict(rows[0].traits)), anchor=f"sub-{rows[0].subject}")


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
    """Give each file that can be exported its place in the key, and each new person an ID."""
    shifts = {row.subject: row.shift_days for row in key.enrolled}
    sessions: Counter[str] = Counter()
    by_folder = defaultdict(list)
    for row in key.enrolled:
        number = int(row.session) if row.session.isdecimal() else 0
        sessions[row.subject] = max(sessions[row.subject], number)
        by_folder[row.folder].append(row)
    for person, same in by_person(nights).items():
        if all(night.problem for night in same):
            continue
        subject = person.removeprefix("sub-")
        if PROVISIONAL.fullmatch(person):
            subject = new_subject(shifts)
            days = {day for night in same for file in night.files if (day := file.facts.day)}
            shifts[subject] = new_shift(days, identifiers[person].dates)
        # A night that waits for its scoring keeps its place among the sessions.
        for night in (night for night in same if not night.problem or night.found.rivals):
            known = [file.row for file in night.all_files if file.row and file.row.subject]
            if not known:
                sessions[subject] += 1
            place = known[0] if known else KeyRow("", "", subject, f"{sessions[subject]:02}")
            new = [file for file in night.files if not _subject_of(file)]
            for file in new:
                row = file.row = file.row or _new_row(file, key)
                row.subject, row.session = place.subject, place.session
                row.shift_days = shifts[place.subject]
                by_folder[row.folder].append(row)
            if new:
                _number_parts(night, by_folder[place.folder])
            for file in night.files:
                _describe(night, file)


def _new_row(file: SourceFile, key: Key) -> KeyRow:
    key.rows.append(KeyRow(file.recording))
    return key.rows[-1]


def _number_parts(night: SourceNight, session: Sequence[KeyRow]) -> None:
    """Give a session's files runs and acquisitions. Those that have a number keep it."""
    if len(session) == len(night.all_files) == 1:
        return
    places = {file.row: night.place_of(file) for file in night.all_files if file.row in session}
    has_runs = len(night.found.parts) > 1 or any(r.run or r not in places for r in session)
    has_acquisitions = any(part[1:] for part in night.found.parts)
    has_acquisitions |= any(row.acquisition for row in session)
    # BIDS would apply the sidecars of a file that lacks an entity to those that have it.
    parts = defaultdict(list)
    for row in sorted(session, key=lambda row: places.get(row, (-1, 0))):
        parts[places[row][0] if row in places else f"run {row.run}"].append(row)
    free_runs = (n for n in count(1) if all(row.run != n for row in session))
    for rows in parts.values():
        run = next(filter(None, (row.run for row in rows)), None)
        run = run or (next(free_runs) if has_runs else None)
        for row in rows:
            row.run = run
            if has_acquisitions and not row.acquisition:
                taken = {other.acquisition for other in rows}
                row.acquisition = next(number for number in count(1) if number not in taken)


def _describe(night: SourceNight, file: SourceFile) -> None:
    row, label = file.row, _label_of(night)
    assert row is not None
    row.recording, row.start, row.samples = (
        file.recording,
        file.facts.start_digest,
        file.facts.samples,
    )
    row.scoring = row.scoring if night.found.rivals else night.scoring_of(file) or ""
    row.traits |= file.facts.patient.traits
    if label and not PROVISIONAL.fullmatch(label):
        row.traits["table"] = row.traits.get("table", frozenset()) | {short_digest(label)}


def note_left_out(files: Sequence[SourceFile], key: Key) -> None:
    """Write into the key's rows which recordings are left out, and by whom."""
    exported = {file.facts.samples for file in files if file.survey and not file.left_out_by}
    for file in files:
        if file.left_out_by:
            row = file.row = file.row or _new_row(file, key)
            row.recording, row.export = file.recording, False
            row.options.pop("left_out_by", None)
            if file.left_out_by != "table":
                row.options["left_out_by"] = file.left_out_by
            if not row.subject:
                # To leave out a copy must not leave out the original under another name.
                is_unique = file.survey and file.facts.samples not in exported
                row.samples = file.facts.samples if is_unique else ""
        elif file.row and not file.row.export:
            file.row.export = True
            file.row.options.pop("left_out_by", None)
    key.rows = [row for row in key.rows if row.subject or not row.export]
