"""Decide which nights are one person's. Where the evidence conflicts, nothing is decided."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import PurePosixPath
from typing import Literal

from .path_words import clusters

GroupBy = Literal["auto", "patient", "folder"]
BY_KEY, BY_TABLE, BY_PATIENT = "key", "table", "patient field"
#: A code that more names than this share is a recorder's default.
MAX_NAMES_OF_A_CODE = 2

_DECIDE = "Say who it is in the column person of a table (--pairs)."
_WORDS = {"code": "code", "name": "name", "birth": "birth date", "sex": "sex"}


@dataclass
class Member:
    """A night of this run, or one that only the key still knows."""

    recording: str
    traits: Mapping[str, str]
    #: The subject that the key has given it.
    subject: str | None = None
    #: The digest of the person that this run's table names.
    label: str | None = None
    #: Whether that name counts only within the table.
    is_provisional: bool = False
    #: The results: a number that one person's nights share, why, and what stands in the way.
    person: int = 0
    rule: str = ""
    problem: str | None = None


@dataclass
class _Groups:
    """Disjoint sets of members."""

    members: Sequence[Member]
    sets: dict[int, list[Member]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for number, member in enumerate(self.members):
            member.person, self.sets[number] = number, [member]

    def join(self, members: Sequence[Member], rule: str) -> None:
        persons = sorted({member.person for member in members})
        for other in persons[1:]:
            for member in self.sets.pop(other):
                member.person = persons[0]
                self.sets[persons[0]].append(member)
        for member in members if len(members) > 1 else ():
            member.rule = member.rule or rule


def group(members: Sequence[Member], by: GroupBy, subjects: Mapping[str, str]) -> list[str]:
    """Fill in each member's person, and return what someone should look at.

    ``subjects`` gives the subject of each label that names one.
    """
    groups = _Groups(members)
    for same in _sharing(members, lambda member: member.subject):
        groups.join(same, BY_KEY)
    _follow_table(groups, subjects)
    # The key's nights are there to be joined, but a new night goes where the table says.
    free = [member for member in members if member.subject or not member.label]
    if by != "folder":
        _follow_patient_fields(groups, free)
    doubts = [] if by == "patient" else list(_follow_paths(groups, free, by == "folder"))
    for same in groups.sets.values():
        _refuse_two_subjects(same)
    return doubts


def _sharing(
    members: Sequence[Member], value: Callable[[Member], str | None]
) -> list[list[Member]]:
    found = defaultdict(list)
    for member in members:
        if shared := value(member):
            found[shared].append(member)
    return list(found.values())


def _follow_table(groups: _Groups, subjects: Mapping[str, str]) -> None:
    members = groups.members
    for same in _sharing(members, lambda member: member.subject):
        named = [member for member in same if member.label]
        other = [m for m in named if subjects.get(m.label or "") != m.subject]
        is_renamed = any(not m.is_provisional and m.traits.get("table") != m.label for m in other)
        if len({member.label for member in (named if is_renamed else other)}) > 1:
            _contradict(named)
    for same in _sharing(members, lambda member: member.label):
        label = same[0].label or ""
        earlier = [
            member
            for member in members
            if member.subject
            and (member.subject == subjects.get(label) or member.traits.get("table") == label)
        ]
        if len({member.subject for member in (*same, *earlier)} - {None}) > 1:
            _contradict(same)
            continue
        groups.join([*same, *earlier], BY_TABLE)
        for member in same:
            member.rule = BY_TABLE


def _contradict(members: Sequence[Member]) -> None:
    for member in members:
        member.problem = (
            "The table's person contradicts the key. To give a night to someone else, first delete "
            "its row in the key and its folder in the dataset."
        )


def _follow_patient_fields(groups: _Groups, members: Sequence[Member]) -> None:
    defaults = {
        same[0].traits["code"]
        for same in _sharing(members, partial(_trait, "code"))
        if len({member.traits.get("name") for member in same} - {None}) > MAX_NAMES_OF_A_CODE
    }
    for member in members:
        member.traits = {k: v for k, v in member.traits.items() if v not in defaults}
    # Equal fields are compared once, or one person's thousand nights would cost a million steps.
    distinct = _sharing(members, _identity)
    alike = {id(same[0]): same for same in distinct}
    for same in distinct:
        groups.join(same, BY_PATIENT)
    for trait in ("code", "name"):
        for same in _sharing([s[0] for s in distinct], partial(_trait, trait)):
            for first, second in combinations(same, 2):
                _compare(groups, alike[id(first)], alike[id(second)])


def _trait(name: str, member: Member) -> str | None:
    return member.traits.get(name)


def _identity(member: Member) -> str | None:
    is_named = "code" in member.traits or "name" in member.traits
    return " ".join(member.traits.get(trait, "-") for trait in _WORDS) if is_named else None


def _compare(groups: _Groups, first: list[Member], second: list[Member]) -> None:
    """Join two patient fields that share a code or a name, unless something speaks against it."""
    ours, theirs = first[0].traits, second[0].traits
    stated = [trait for trait in _WORDS if trait in ours and trait in theirs]
    equal = {trait for trait in stated if ours[trait] == theirs[trait]}
    unequal = set(stated) - equal
    # Many clinics give each examination a code of its own.
    if not unequal or (unequal == {"code"} and {"name", "birth"} <= equal):
        groups.join([*first, *second], BY_PATIENT)
    elif "birth" not in unequal or ("code" in equal and "name" not in unequal):
        same, other = (" and ".join(_WORDS[t] for t in sorted(ts)) for ts in (equal, unequal))
        for members, rivals in ((first, second), (second, first)):
            for member in (member for member in members if not member.subject):
                member.problem = (
                    f"It has the {same} of the patient in {rivals[0].recording}, but another "
                    f"{other}. {_DECIDE}"
                )


def _follow_paths(groups: _Groups, members: Sequence[Member], alone: bool) -> Iterator[str]:
    for cluster in clusters([member.recording for member in members], by_folder_alone=alone):
        same = [members[position] for position in cluster.members]
        persons = {member.person for member in same}
        named = {member.person for member in same if _identity(member)}
        enrolled = {member.person for member in same if member.subject}
        is_open = len(persons) > 1 and any(not member.subject for member in same)
        if not is_open or any(member.problem for member in same):
            continue
        folder = os.path.commonpath([PurePosixPath(m.recording).parent for m in same]) or "."
        conflicts = any(
            len({member.traits.get(trait) for member in same} - {None}) > 1
            for trait in ("birth", "sex")
        )
        if alone or (cluster.rule and max(len(named), len(enrolled)) <= 1 and not conflicts):
            groups.join(same, cluster.rule)
            doubt = cluster.doubt
        elif cluster.rule:
            doubt = (
                "The recordings of {} are taken as several people's, by their headers or the key."
            )
        else:
            doubt = cluster.doubt * (named | enrolled != persons)
        if doubt:
            remedy = "If that is wrong, use --group-by or a table (--pairs)."
            yield f"{doubt.format(folder)} {remedy}"


def _refuse_two_subjects(members: Sequence[Member]) -> None:
    """Keep the key's subjects apart, and give no new night to either."""
    subjects = sorted({member.subject for member in members if member.subject})
    for member in members if len(subjects) > 1 else ():
        if not member.subject:
            member.problem = f"It fits {len(subjects)} subjects of the key. {_DECIDE}"
