"""Decide, without writing anything, which night of whom each recording becomes."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from ...repair.scrubbing import Identifiers
from ..pairing import Pair
from .grouping import BY_KEY, BY_TABLE, GroupBy, Member, group
from .key import Key, KeyRow, new_shift, new_subject
from .pairs_table import NO_SCORING, PROVISIONAL, Choice
from .survey import Survey, short_digest

#: The rule of a night that nothing links to another.
ALONE = "alone"


@dataclass(repr=False)
class Night:
    """A recording on its way into the dataset. Paths are those within the source folder."""

    recording: str
    choice: Choice
    survey: Survey | None = None
    scoring: str | None = None
    #: The scorings between which names do not decide.
    rivals: tuple[str, ...] = ()
    paired_by: str = ""
    #: Its row in the key, once it has one.
    row: KeyRow | None = None
    #: The subject of the key, or a provisional label, that one person's nights share.
    person: str | None = None
    grouped_by: str = ""
    problem: str | None = None

    @property
    def facts(self) -> Survey:
        """The survey of a night that could be read."""
        assert self.survey is not None
        return self.survey

    @property
    def start(self) -> str:
        """A digest of the start, if it has a date."""
        return short_digest(str(self.facts.start)) if self.facts.day else ""


def recognise(nights: Sequence[Night], key: Key) -> None:
    """Give each night its row in the key, also if its file has been moved or corrected since."""
    present = {night.recording for night in nights}
    by_path, by_samples = defaultdict(list), defaultdict(list)
    for row in key.rows:
        by_path[row.recording].append(row)
        by_samples[row.samples, row.start].append(row)
    readable = [night for night in nights if night.survey]
    for night in readable:
        night.row = next((row for row in by_path[night.recording] if _is_same(night, row)), None)
    taken = {night.row.folder for night in readable if night.row}
    replaced = {night.recording for night in readable}
    for night in (night for night in readable if night.row is None):
        for row in by_samples[night.facts.samples, night.start]:
            has_left = row.recording not in present or row.recording in replaced
            if has_left and row.folder not in taken and not _conflict(night, row):
                night.row = row
                taken.add(row.folder)
                break


def _is_same(night: Night, row: KeyRow) -> bool:
    """Whether the file at a row's path is still that night, and not the next delivery's."""
    if not row.samples:
        return True  # The row was written by hand.
    same_start = night.start == row.start
    if night.facts.samples == row.samples:
        return same_start or not _conflict(night, row)
    return same_start and bool(row.start) and not _conflict(night, row)


def _conflict(night: Night, row: KeyRow) -> bool:
    return any(row.traits.get(name, value) != value for name, value in night.facts.traits.items())


def choose_scoring(night: Night, pair: Pair | None, source: Path, key: Key) -> None:
    """Take the scoring that a table names, now or in an earlier run, or else the one that fits."""
    earlier = key.nights.get(night.row.folder, {}).get("scoring") if night.row else None
    is_still_there = earlier == NO_SCORING or (earlier and (source / earlier).exists())
    if chosen := night.choice.scoring or (earlier if is_still_there else None):
        night.choice = night.choice._replace(scoring=chosen)
        night.scoring, night.paired_by = None if chosen == NO_SCORING else chosen, BY_TABLE
    elif pair and pair.scoring:
        night.scoring, night.paired_by = pair.scoring.relative_to(source).as_posix(), pair.rule
    elif pair and pair.rivals:
        night.rivals = tuple(rival.relative_to(source).as_posix() for rival in pair.rivals)
        alone = " That file may as well be another recording's." * (len(night.rivals) == 1)
        night.problem = night.problem or (
            f"Its scoring may be {' or '.join(night.rivals)}.{alone} Choose in the column "
            "scoring of a table (--pairs)."
        )
    elif night.row and night.row.scoring and not night.problem:
        night.problem = (
            f"Its scoring {night.row.scoring} is no longer found. Put it back, or write another "
            f"or {NO_SCORING} in the column scoring of a table (--pairs)."
        )


def find_persons(nights: Sequence[Night], key: Key, by: GroupBy) -> list[str]:
    """Fill in each night's person, and return what someone should look at."""
    readable = [night for night in nights if night.survey]
    members = [
        Member(
            night.recording,
            (night.row.traits if night.row else {}) | night.facts.traits,
            night.row.subject if night.row else None,
            night.choice.person and short_digest(night.choice.person),
            bool(PROVISIONAL.fullmatch(night.choice.person or "")),
        )
        for night in readable
    ]
    met = {night.row.folder for night in readable if night.row}
    members += [Member(r.recording, r.traits, r.subject) for r in key.rows if r.folder not in met]
    subjects = {short_digest(f"sub-{row.subject}".casefold()): row.subject for row in key.rows}
    doubts = group(members, by, subjects)
    labels = {member.person: f"sub-{member.subject}" for member in members if member.subject}
    n_known = len(labels)
    for night, member in zip(readable, members, strict=False):
        night.problem = night.problem or member.problem
        if member.subject:
            night.person, night.grouped_by = f"sub-{member.subject}", BY_KEY
        elif not member.problem:
            night.person = labels.setdefault(member.person, f"new-{len(labels) - n_known + 1}")
            night.grouped_by = member.rule or ALONE
    return [*doubts, *_overlaps(readable), *_repeats(readable)]


def by_person(nights: Sequence[Night]) -> dict[str, list[Night]]:
    """Return each person's nights in the order of time. Those without a date come last."""
    persons = defaultdict(list)
    for night in nights:
        if night.person:
            persons[night.person].append(night)
    for same in persons.values():
        same.sort(key=_chronological)
    return persons


def _chronological(night: Night) -> tuple[datetime, list[str]]:
    start = night.facts.start if night.facts.day else None
    # Padded, so that night10 follows night9.
    return start or datetime.max, [part.zfill(20) for part in re.split(r"(\d+)", night.recording)]


def _overlaps(nights: Sequence[Night]) -> Iterator[str]:
    for same in by_person(nights).values():
        for first, second in pairwise(night for night in same if night.facts.day):
            apart = _chronological(second)[0] - _chronological(first)[0]
            if apart.total_seconds() < first.facts.duration and not (first.row and second.row):
                yield (
                    f"{first.recording} and {second.recording} are taken as one person's, but were "
                    "recorded at the same time. If they are two people's, use a table (--pairs)."
                )


def _repeats(nights: Sequence[Night]) -> Iterator[str]:
    first: dict[tuple[str, datetime | None, str], Night] = {}
    for night in nights:
        facts = night.facts
        other = first.setdefault((facts.samples, facts.start, str(facts.traits)), night)
        if other is not night and not (night.row and other.row):
            yield (
                f"{night.recording} seems to be a copy of {other.recording}. To leave it out, "
                "write no in the column export of a table (--pairs)."
            )


def enrol(nights: Sequence[Night], key: Key, identifiers: Mapping[str, Identifiers]) -> None:
    """Give each night that can be exported a row in the key, and each new person an ID."""
    shifts = {row.subject: row.shift_days for row in key.rows}
    sessions: Counter[str] = Counter()
    for row in key.rows:
        number = int(row.session) if row.session.isdecimal() else 0
        sessions[row.subject] = max(sessions[row.subject], number)
    for person, same in by_person(nights).items():
        if all(night.problem for night in same):
            continue
        subject = person.removeprefix("sub-")
        if PROVISIONAL.fullmatch(person):
            subject = new_subject(shifts)
            days = {day for night in same if (day := night.facts.day)}
            shifts[subject] = new_shift(days, identifiers[person].dates)
        # A night that waits for its scoring keeps its place among the sessions.
        for night in (night for night in same if not night.problem or night.rivals):
            if night.row is None:
                sessions[subject] += 1
                session = f"{sessions[subject]:02}"
                night.row = KeyRow(subject, session, shifts[subject], night.recording)
                key.rows.append(night.row)
            _describe(night, night.row)


def _describe(night: Night, row: KeyRow) -> None:
    row.recording, row.scoring = (
        night.recording,
        row.scoring if night.rivals else night.scoring or "",
    )
    row.start, row.samples = night.start, night.facts.samples
    row.traits |= night.facts.traits
    label = night.choice.person
    if label and not PROVISIONAL.fullmatch(label):
        row.traits["table"] = short_digest(label)
