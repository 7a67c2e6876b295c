"""Decide which nights are one person's. Where the evidence conflicts, those nights wait."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Literal

from ...core.wording import listing
from .path_names import Hint, folder_hints, hints, read_path
from .patients import TRAITS, Match, Patient, agreement, compare, without_zeros

GroupBy = Literal["auto", "patient", "folder"]
BY_KEY, BY_TABLE, BY_PATIENT = "key", "table", "patient field"
#: A code that more names or birth dates than this share is a recorder's default.
MAX_PEOPLE_OF_A_CODE = 2
#: A patient field that more nights than a week's share, with nothing to bear it out, is a default.
MAX_NIGHTS_OF_A_FIELD = 7
#: A name without a code or a birth date may be a laboratory's, so it joins no more nights.
MAX_NIGHTS_OF_A_NAME = 3
#: Each field is compared with so many that share a trait with it, which keeps the time linear.
MAX_COMPARISONS = 50

SAY_WHO = "Say who it is in the column person of the pairs table (--pairs)."
REASSIGN = (
    "To give an exported night to someone else, first delete its row in the key and its folder in "
    "the dataset."
)
_OVERRULE = "If that is wrong, use --group-by or a pairs table (--pairs)."


@dataclass(eq=False, repr=False)
class Member:
    """A night of this run, or one that only the key still knows."""

    files: Sequence[str]
    patient: Patient
    #: When it was recorded, if that is known.
    span: tuple[datetime, datetime] | None = None
    #: Who the key or the table says it is: a subject, or a label of the table.
    anchor: str | None = None
    #: The key's record of this night, if its patient field has changed since.
    earlier: Member | None = None
    #: The results: what one person's nights share, why, and what stands in the way.
    person: str = ""
    rule: str = ""
    problem: str | None = None


def group(members: Sequence[Member], by: GroupBy) -> list[str]:
    """Fill in each member's person, or why it must wait. Return what someone should look at."""
    grouping = _Grouping(members, by)
    for same in _sharing(members, lambda member: [member.anchor]):
        grouping.join(same, "")
    for member in members:
        if member.earlier:
            grouping.join([member, member.earlier], BY_KEY)
    if by != "folder":
        grouping.follow_patient_fields()
    if by != "patient":
        names = [read_path(member.files) for member in members]
        for hint in folder_hints(names) if by == "folder" else hints(names):
            grouping.follow_path(hint)
    grouping.settle()
    return grouping.notices


def _sharing(
    members: Iterable[Member], values: Callable[[Member], Iterable[Hashable]]
) -> list[list[Member]]:
    """Return, for each value but None, the members that have it."""
    found = defaultdict(list)
    for member in members:
        for value in values(member):
            if value is not None:
                found[value].append(member)
    return list(found.values())


def _distinct(members: Iterable[Member]) -> list[Member]:
    return [same[0] for same in _sharing(members, lambda member: [member.patient.signature])]


def _neighbours(members: Sequence[Member]) -> Iterator[tuple[Member, Member]]:
    """Yield the pairs of which one is not yet decided."""
    for position, member in enumerate(members):
        for other in members[max(position - MAX_COMPARISONS, 0) : position]:
            if not (member.anchor and other.anchor):
                yield other, member


def _difference(member: Member, other: Member) -> str:
    equal, unequal = (
        listing([title for trait, title in TRAITS.items() if trait in traits])
        for traits in agreement(member.patient, other.patient)
    )
    if not unequal:
        return f"Only its {equal} links it to the patient of {other.files[0]}, which is too little."
    shared = f", but agrees in the {equal}" if equal else ""
    return f"Its patient field differs from that of {other.files[0]} in the {unequal}{shared}."


class _Grouping:
    """Disjoint sets of members, and the doubts between them."""

    def __init__(self, members: Sequence[Member], by: GroupBy) -> None:
        self.members, self.by = members, by
        self.sets = {str(number): [member] for number, member in enumerate(members)}
        for person, [member] in self.sets.items():
            member.person = person
        #: A member, others that may be the same person, and why. Later evidence may join them.
        self.doubts: list[tuple[Member, Sequence[Member], str]] = []
        #: Members that are taken as different people with a warning, unless that happens.
        self.warnings: list[tuple[Sequence[Member], str]] = []
        self.notices: list[str] = []

    def join(self, members: Sequence[Member], rule: str) -> None:
        persons = dict.fromkeys(member.person for member in members)
        largest = max(persons, key=lambda person: len(self.sets[person]))
        for person in (person for person in persons if person != largest):
            for member in self.sets.pop(person):
                member.person = largest
                self.sets[largest].append(member)
        if len(members) > 1:
            for member in members:
                member.rule = member.rule or rule

    def follow_patient_fields(self) -> None:
        self._drop_defaults()
        # Equal fields are compared once, or a thousand nights would cost a million steps.
        alike = {
            same[0]: same
            for same in _sharing(self.members, lambda m: [(m.anchor, m.patient.signature)])
            if same[0].patient.is_named
        }
        pairs = dict.fromkeys((first, first) for first, same in alike.items() if same[1:])
        for trait in ("code", "name", "birth", "word"):
            for same in self._sharing_trait(alike, trait):
                pairs |= dict.fromkeys(_neighbours(same))
        for first, second in pairs:
            same = list(dict.fromkeys((*alike[first], *alike[second])))
            match = compare(first.patient, second.patient)
            if match is Match.SAME and self._is_crowded(
                same, agreement(first.patient, second.patient)[0]
            ):
                match = Match.WEAK
            if match is Match.SAME or (match is Match.WEAK and self.by == "patient"):
                self.join(same, BY_PATIENT)
            elif match in (Match.WEAK, Match.NEAR):
                for ours, theirs in ((first, second), (second, first)):
                    for member in alike[ours]:
                        other = next(other for other in alike[theirs] if other is not member)
                        self.doubts.append((member, [other], _difference(member, other)))

    @staticmethod
    def _sharing_trait(members: Iterable[Member], trait: str) -> list[list[Member]]:
        return _sharing(members, lambda member: sorted(member.patient.traits.get(trait, ())))

    @staticmethod
    def _is_crowded(members: Sequence[Member], equal: set[str]) -> bool:
        """Whether more nights would be joined than these traits can vouch for."""
        most = MAX_NIGHTS_OF_A_FIELD if "code" in equal else MAX_NIGHTS_OF_A_NAME
        return "birth" not in equal and sum(not member.anchor for member in members) > most

    def _drop_defaults(self) -> None:
        """Forget each code, name and birth date that too many share to be anyone's."""
        defaults = []
        for trait in ("code", "name", "birth"):
            for same in self._sharing_trait(self.members, trait):
                n_names, n_births = (len(self._values(same, other)) for other in ("name", "birth"))
                stated = {other for member in same for other in member.patient.traits}
                n_nights = len({member.anchor or member for member in same})
                if trait == "birth":
                    is_default = n_names > MAX_NIGHTS_OF_A_FIELD
                elif stated & {"code", "name", "birth"} == {trait}:
                    is_default = n_nights > MAX_NIGHTS_OF_A_FIELD and self.by != "patient"
                    if is_default:
                        self.warnings.append((same, f"share a {trait} that may be a default"))
                else:
                    is_default = trait == "code" and max(n_names, n_births) > MAX_PEOPLE_OF_A_CODE
                if is_default:
                    defaults += [(member, trait) for member in same]
        for member, trait in defaults:
            traits = {name: kept for name, kept in member.patient.traits.items() if name != trait}
            member.patient = replace(member.patient, traits=traits)

    @staticmethod
    def _values(members: Iterable[Member], trait: str) -> set[frozenset[str]]:
        return {
            member.patient.traits[trait] for member in members if trait in member.patient.traits
        }

    def follow_path(self, hint: Hint) -> None:
        members = [self.members[night] for night in hint.nights]
        by_person = _sharing(members, lambda member: [member.person])
        if len(by_person) < 2 or all(member.anchor for member in members):
            return
        fields = [field for same in by_person for field in _distinct(same)]
        clashes = [
            (first, second)
            for first, second in _neighbours(fields)
            if first.person != second.person
            and compare(first.patient, second.patient) in (Match.NEAR, Match.OTHER)
        ]
        if self.by == "folder":
            self.join(members, hint.rule)
            if clashes:
                first, second = clashes[0]
                self.notices.append(
                    f"{first.files[0]} is joined by its folder. {_difference(first, second)}"
                )
            return
        anchors = {other.anchor for same in by_person for other in self.sets[same[0].person]}
        is_disputed = bool(clashes) or len(anchors - {None}) > 1
        if hint.strength in ("plain", "likely") and not is_disputed:
            self.join(members, hint.rule)
            return
        # Patient fields outrank a path that only may name a person.
        are_fields_decisive = hint.strength != "plain" and bool(clashes)
        open_nights = [
            member
            for same in by_person
            for member in same
            if not (are_fields_decisive and any(other.patient.is_named for other in same))
        ]
        if hint.strength == "unlikely":
            self.warnings.append((open_nights, "have paths that may name one person"))
            return
        for member in open_nights:
            other = next(same[0] for same in by_person if same[0].person != member.person)
            but = ", but their patient fields or the key do not" if is_disputed else ", or may not"
            doubt = f"Its path and that of {other.files[0]} may name one person{but}."
            self.doubts.append((member, [other], doubt))

    def settle(self) -> None:
        """Name each set after its anchor, and hold back the members that are in doubt."""
        anchors = {
            person: sorted({member.anchor for member in same if member.anchor})
            for person, same in self.sets.items()
        }
        problems: dict[str, str] = {}
        for member, [other], doubt in self.doubts:
            # One that has been joined to the key's or the table's person is no longer in doubt.
            if member.person != other.person and not anchors[member.person]:
                member.problem = member.problem or f"{doubt} {SAY_WHO}"
                problems.setdefault(member.person, f"It goes with {member.files[0]}, which waits.")
        for members, what in self.warnings:
            undecided = [member for member in members if not anchors[member.person]]
            if undecided and len({member.person for member in members}) > 1:
                self.notices.append(
                    f"{undecided[0].files[0]} and {len(members) - 1} more {what}. They are taken "
                    f"as different people's. {_OVERRULE}"
                )
        for person, same in self.sets.items():
            problem = problems.get(person) or self._conflict(same, anchors[person])
            for member in same:
                if problem and not member.anchor:
                    member.problem = member.problem or f"{problem} {SAY_WHO}"
                member.person = member.anchor or next(iter(anchors[person]), person)
                if member.problem and member.earlier:
                    member.problem = (
                        f"Its patient field has changed since it was exported. {member.problem} "
                        f"{REASSIGN}"
                    )

    def _conflict(self, members: Sequence[Member], anchors: Sequence[str]) -> str | None:
        """Return what speaks against these nights being one person's."""
        new = [member for member in members if not member.anchor]
        if not new or len(members) < 2:
            return None
        if len(anchors) > 1:
            return f"It fits {len(anchors)} people of the key or the table."
        confirmed = {member.patient.signature for member in members if member.anchor}
        for member in (member for member in new if member.patient.signature not in confirmed):
            if member.earlier and agreement(member.patient, member.earlier.patient)[1]:
                return f"{member.files[0]} now names another patient than the key has for it."
        if self.by == "folder":
            return self._overlap(members)
        fields = _distinct(sorted(members, key=lambda member: not member.anchor))
        for first, second in _neighbours(fields):
            if differing := agreement(first.patient, second.patient)[1] - {"code"}:
                return (
                    f"{first.files[0]} and {second.files[0]} are linked, but their patients differ "
                    f"in the {listing(sorted(TRAITS[trait] for trait in differing))}."
                )
        if self.by == "auto":
            numbers = {
                without_zeros(found[0]): member
                for member in sorted(members, key=lambda member: bool(member.anchor))
                if (found := read_path(member.files).numbered)
            }
            if len(numbers) > 1 and any(not member.anchor for member in numbers.values()):
                first, second, *_ = (member.files[0] for member in numbers.values())
                return f"{first} and {second} have one patient field, and two people's paths."
            if len(new) > MAX_NIGHTS_OF_A_FIELD and not numbers and new[0].rule == BY_PATIENT:
                self.notices.append(
                    f"{new[0].files[0]} and {len(new) - 1} more have one patient field, and are "
                    f"taken as one person's. {_OVERRULE}"
                )
        return self._overlap(members)

    def _overlap(self, members: Sequence[Member]) -> str | None:
        timed = [(member.span, member) for member in members if member.span]
        timed.sort(key=lambda item: item[0])
        for ((_, end), first), ((start, _), second) in pairwise(timed):
            if start < end and not (first.anchor and second.anchor):
                overlap = f"{first.files[0]} and {second.files[0]} were recorded at the same time"
                if self.by == "auto":
                    return f"{overlap}, though they seem to be one person's."
                self.notices.append(f"{overlap}, and are taken as one person's. {_OVERRULE}")
        return None
