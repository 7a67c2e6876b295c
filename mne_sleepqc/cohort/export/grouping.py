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
#: What a night's person rests on. Nothing links one that is alone to another night.
BY_KEY, BY_TABLE, BY_PATIENT, ALONE = "key", "table", "patient field", "alone"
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
class Sleeper:
    """A night of this run, or one that only the key still knows."""

    files: Sequence[str]
    patient: Patient
    #: When it was recorded, if that is known.
    span: tuple[datetime, datetime] | None = None
    #: Who the key or the table says it is: a subject, or a label of the table.
    anchor: str | None = None
    #: The key's record of this night, if its patient field has changed since.
    earlier: Sleeper | None = None
    #: The results: what one person's nights share, why, and what stands in the way.
    person: str = ""
    rule: str = ""
    problem: str | None = None


def group(sleepers: Sequence[Sleeper], by: GroupBy) -> list[str]:
    """Fill in each sleeper's person, or why it must wait. Return what someone should look at."""
    grouping = _Grouping(sleepers, by)
    for same in _sharing(sleepers, lambda sleeper: [sleeper.anchor]):
        grouping.join(same, "")
    for sleeper in sleepers:
        if sleeper.earlier:
            grouping.join([sleeper, sleeper.earlier], BY_KEY)
    if by != "folder":
        grouping.follow_patient_fields()
    if by != "patient":
        names = [read_path(sleeper.files) for sleeper in sleepers]
        for hint in folder_hints(names) if by == "folder" else hints(names):
            grouping.follow_path(hint)
    grouping.settle()
    return grouping.notices


def _sharing(
    sleepers: Iterable[Sleeper], values: Callable[[Sleeper], Iterable[Hashable]]
) -> list[list[Sleeper]]:
    """Return, for each value but None, the sleepers that have it."""
    found = defaultdict(list)
    for sleeper in sleepers:
        for value in values(sleeper):
            if value is not None:
                found[value].append(sleeper)
    return list(found.values())


def _distinct(sleepers: Iterable[Sleeper]) -> list[Sleeper]:
    return [same[0] for same in _sharing(sleepers, lambda sleeper: [sleeper.patient.signature])]


def _neighbours(sleepers: Sequence[Sleeper]) -> Iterator[tuple[Sleeper, Sleeper]]:
    """Yield the pairs of which one is not yet decided."""
    for position, sleeper in enumerate(sleepers):
        for other in sleepers[max(position - MAX_COMPARISONS, 0) : position]:
            if not (sleeper.anchor and other.anchor):
                yield other, sleeper


def _difference(sleeper: Sleeper, other: Sleeper) -> str:
    equal, unequal = (
        listing([title for trait, title in TRAITS.items() if trait in traits])
        for traits in agreement(sleeper.patient, other.patient)
    )
    if not unequal:
        return f"Only its {equal} links it to the patient of {other.files[0]}, which is too little."
    shared = f", but agrees in the {equal}" if equal else ""
    return f"Its patient field differs from that of {other.files[0]} in the {unequal}{shared}."


class _Grouping:
    """Disjoint sets of sleepers, and the doubts between them."""

    def __init__(self, sleepers: Sequence[Sleeper], by: GroupBy) -> None:
        self.sleepers, self.by = sleepers, by
        self.sets = {str(number): [sleeper] for number, sleeper in enumerate(sleepers)}
        for person, [sleeper] in self.sets.items():
            sleeper.person = person
        #: A sleeper, others that may be the same person, and why. Later evidence may join them.
        self.doubts: list[tuple[Sleeper, Sequence[Sleeper], str]] = []
        #: Sleepers that are taken as different people with a warning, unless that happens.
        self.warnings: list[tuple[Sequence[Sleeper], str]] = []
        self.notices: list[str] = []

    def join(self, sleepers: Sequence[Sleeper], rule: str) -> None:
        persons = dict.fromkeys(sleeper.person for sleeper in sleepers)
        largest = max(persons, key=lambda person: len(self.sets[person]))
        for person in (person for person in persons if person != largest):
            for sleeper in self.sets.pop(person):
                sleeper.person = largest
                self.sets[largest].append(sleeper)
        if len(sleepers) > 1:
            for sleeper in sleepers:
                sleeper.rule = sleeper.rule or rule

    def follow_patient_fields(self) -> None:
        self._drop_defaults()
        # Equal fields are compared once, or a thousand nights would cost a million steps.
        alike = {
            same[0]: same
            for same in _sharing(self.sleepers, lambda m: [(m.anchor, m.patient.signature)])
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
                    for sleeper in alike[ours]:
                        other = next(other for other in alike[theirs] if other is not sleeper)
                        self.doubts.append((sleeper, [other], _difference(sleeper, other)))

    @staticmethod
    def _sharing_trait(sleepers: Iterable[Sleeper], trait: str) -> list[list[Sleeper]]:
        return _sharing(sleepers, lambda sleeper: sorted(sleeper.patient.traits.get(trait, ())))

    @staticmethod
    def _is_crowded(sleepers: Sequence[Sleeper], equal: set[str]) -> bool:
        """Whether more nights would be joined than these traits can vouch for."""
        most = MAX_NIGHTS_OF_A_FIELD if "code" in equal else MAX_NIGHTS_OF_A_NAME
        return "birth" not in equal and sum(not sleeper.anchor for sleeper in sleepers) > most

    def _drop_defaults(self) -> None:
        """Forget each code, name and birth date that too many share to be anyone's."""
        defaults = []
        for trait in ("code", "name", "birth"):
            for same in self._sharing_trait(self.sleepers, trait):
                n_names, n_births = (len(self._values(same, other)) for other in ("name", "birth"))
                stated = {other for sleeper in same for other in sleeper.patient.traits}
                n_nights = len({sleeper.anchor or sleeper for sleeper in same})
                if trait == "birth":
                    is_default = n_names > MAX_NIGHTS_OF_A_FIELD
                elif stated & {"code", "name", "birth"} == {trait}:
                    is_default = n_nights > MAX_NIGHTS_OF_A_FIELD and self.by != "patient"
                    if is_default:
                        self.warnings.append((same, f"share a {trait} that may be a default"))
                else:
                    is_default = trait == "code" and max(n_names, n_births) > MAX_PEOPLE_OF_A_CODE
                if is_default:
                    defaults += [(sleeper, trait) for sleeper in same]
        for sleeper, trait in defaults:
            traits = {name: kept for name, kept in sleeper.patient.traits.items() if name != trait}
            sleeper.patient = replace(sleeper.patient, traits=traits)

    @staticmethod
    def _values(sleepers: Iterable[Sleeper], trait: str) -> set[frozenset[str]]:
        return {
            sleeper.patient.traits[trait] for sleeper in sleepers if trait in sleeper.patient.traits
        }

    def follow_path(self, hint: Hint) -> None:
        sleepers = [self.sleepers[night] for night in hint.nights]
        by_person = _sharing(sleepers, lambda sleeper: [sleeper.person])
        if len(by_person) < 2 or all(sleeper.anchor for sleeper in sleepers):
            return
        fields = [field for same in by_person for field in _distinct(same)]
        clashes = [
            (first, second)
            for first, second in _neighbours(fields)
            if first.person != second.person
            and compare(first.patient, second.patient) in (Match.NEAR, Match.OTHER)
        ]
        if self.by == "folder":
            self.join(sleepers, hint.rule)
            if clashes:
                first, second = clashes[0]
                self.notices.append(
                    f"{first.files[0]} is joined by its folder. {_difference(first, second)}"
                )
            return
        anchors = {other.anchor for same in by_person for other in self.sets[same[0].person]}
        is_disputed = bool(clashes) or len(anchors - {None}) > 1
        if hint.strength in ("plain", "likely") and not is_disputed:
            self.join(sleepers, hint.rule)
            return
        # Patient fields outrank a path that only may name a person.
        are_fields_decisive = hint.strength != "plain" and bool(clashes)
        open_nights = [
            sleeper
            for same in by_person
            for sleeper in same
            if not (are_fields_decisive and any(other.patient.is_named for other in same))
        ]
        if hint.strength == "unlikely":
            self.warnings.append((open_nights, "have paths that may name one person"))
            return
        for sleeper in open_nights:
            other = next(same[0] for same in by_person if same[0].person != sleeper.person)
            but = ", but their patient fields or the key do not" if is_disputed else ", or may not"
            doubt = f"Its path and that of {other.files[0]} may name one person{but}."
            self.doubts.append((sleeper, [other], doubt))

    def settle(self) -> None:
        """Name each set after its anchor, and hold back the sleepers that are in doubt."""
        anchors = {
            person: sorted({sleeper.anchor for sleeper in same if sleeper.anchor})
            for person, same in self.sets.items()
        }
        problems: dict[str, str] = {}
        for sleeper, [other], doubt in self.doubts:
            # One that has been joined to the key's or the table's person is no longer in doubt.
            if sleeper.person != other.person and not anchors[sleeper.person]:
                sleeper.problem = sleeper.problem or f"{doubt} {SAY_WHO}"
                problems.setdefault(
                    sleeper.person, f"It goes with {sleeper.files[0]}, which waits."
                )
        for sleepers, what in self.warnings:
            undecided = [sleeper for sleeper in sleepers if not anchors[sleeper.person]]
            if undecided and len({sleeper.person for sleeper in sleepers}) > 1:
                self.notices.append(
                    f"{undecided[0].files[0]} and {len(sleepers) - 1} more {what}. They are taken "
                    f"as different people's. {_OVERRULE}"
                )
        for person, same in self.sets.items():
            problem = problems.get(person) or self._conflict(same, anchors[person])
            for sleeper in same:
                if problem and not sleeper.anchor:
                    sleeper.problem = sleeper.problem or f"{problem} {SAY_WHO}"
                sleeper.person = sleeper.anchor or next(iter(anchors[person]), person)
                if sleeper.problem and sleeper.earlier:
                    sleeper.problem = (
                        f"Its patient field has changed since it was exported. {sleeper.problem} "
                        f"{REASSIGN}"
                    )

    def _conflict(self, sleepers: Sequence[Sleeper], anchors: Sequence[str]) -> str | None:
        """Return what speaks against these nights being one person's."""
        new = [sleeper for sleeper in sleepers if not sleeper.anchor]
        if not new or len(sleepers) < 2:
            return None
        if len(anchors) > 1:
            return f"It fits {len(anchors)} people of the key or the table."
        confirmed = {sleeper.patient.signature for sleeper in sleepers if sleeper.anchor}
        for sleeper in (sleeper for sleeper in new if sleeper.patient.signature not in confirmed):
            if sleeper.earlier and agreement(sleeper.patient, sleeper.earlier.patient)[1]:
                return f"{sleeper.files[0]} now names another patient than the key has for it."
        if self.by == "folder":
            return self._overlap(sleepers)
        fields = _distinct(sorted(sleepers, key=lambda sleeper: not sleeper.anchor))
        for first, second in _neighbours(fields):
            if differing := agreement(first.patient, second.patient)[1] - {"code"}:
                return (
                    f"{first.files[0]} and {second.files[0]} are linked, but their patients differ "
                    f"in the {listing(sorted(TRAITS[trait] for trait in differing))}."
                )
        if self.by == "auto":
            numbers = {
                without_zeros(found[0]): sleeper
                for sleeper in sorted(sleepers, key=lambda sleeper: bool(sleeper.anchor))
                if (found := read_path(sleeper.files).numbered)
            }
            if len(numbers) > 1 and any(not sleeper.anchor for sleeper in numbers.values()):
                one, other, *_ = (sleeper.files[0] for sleeper in numbers.values())
                return f"{one} and {other} have one patient field, and two people's paths."
            if len(new) > MAX_NIGHTS_OF_A_FIELD and not numbers and new[0].rule == BY_PATIENT:
                self.notices.append(
                    f"{new[0].files[0]} and {len(new) - 1} more have one patient field, and are "
                    f"taken as one person's. {_OVERRULE}"
                )
        return self._overlap(sleepers)

    def _overlap(self, sleepers: Sequence[Sleeper]) -> str | None:
        timed = [(sleeper.span, sleeper) for sleeper in sleepers if sleeper.span]
        timed.sort(key=lambda item: item[0])
        for ((_, end), first), ((start, _), second) in pairwise(timed):
            if start < end and not (first.anchor and second.anchor):
                overlap = f"{first.files[0]} and {second.files[0]} were recorded at the same time"
                if self.by == "auto":
                    return f"{overlap}, though they seem to be one person's."
                self.notices.append(f"{overlap}, and are taken as one person's. {_OVERRULE}")
        return None
