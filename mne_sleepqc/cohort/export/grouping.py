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
class NightEvidence:
    """A night of this run, or one that only the key still knows."""

    files: Sequence[str]
    patient: Patient
    #: When it was recorded, if that is known.
    span: tuple[datetime, datetime] | None = None
    #: Who the key or the table says it is: a subject, or a label of the table.
    anchor: str | None = None
    #: The key's record of this night, if its patient field has changed since.
    earlier: NightEvidence | None = None
    #: The results: what one person's nights share, why, and what stands in the way.
    person: str = ""
    rule: str = ""
    problem: str | None = None


def group(nights: Sequence[NightEvidence], by: GroupBy) -> list[str]:
    """Fill in each night's person, or why it must wait. Return what someone should look at."""
    grouping = _Grouping(nights, by)
    for same in _sharing(nights, lambda night: [night.anchor]):
        grouping.join(same, "")
    for night in nights:
        if night.earlier:
            grouping.join([night, night.earlier], BY_KEY)
    if by != "folder":
        grouping.follow_patient_fields()
    if by != "patient":
        names = [read_path(night.files) for night in nights]
        for hint in folder_hints(names) if by == "folder" else hints(names):
            grouping.follow_path(hint)
    grouping.settle()
    return grouping.notices


def _sharing(
    nights: Iterable[NightEvidence], values: Callable[[NightEvidence], Iterable[Hashable]]
) -> list[list[NightEvidence]]:
    """Return, for each value but None, the nights that have it."""
    found = defaultdict(list)
    for night in nights:
        for value in values(night):
            if value is not None:
                found[value].append(night)
    return list(found.values())


def _sharing_trait(nights: Iterable[NightEvidence], trait: str) -> list[list[NightEvidence]]:
    return _sharing(nights, lambda night: sorted(night.patient.traits.get(trait, ())))


def _count_values(nights: Iterable[NightEvidence], trait: str) -> int:
    """Return how many values a trait has, where two with a spelling in common are one."""
    seen: set[str] = set()
    count = 0
    for spellings in filter(None, (night.patient.traits.get(trait) for night in nights)):
        if seen.isdisjoint(spellings):
            count += 1
        seen |= spellings
    return count


def _distinct(nights: Iterable[NightEvidence]) -> list[NightEvidence]:
    return [same[0] for same in _sharing(nights, lambda night: [night.patient.signature])]


def _neighbours(nights: Sequence[NightEvidence]) -> Iterator[tuple[NightEvidence, NightEvidence]]:
    """Yield the pairs of which one is not yet decided."""
    for position, night in enumerate(nights):
        for other in nights[max(position - MAX_COMPARISONS, 0) : position]:
            if not (night.anchor and other.anchor):
                yield other, night


def _difference(night: NightEvidence, other: NightEvidence) -> str:
    equal, unequal = (
        listing([title for trait, title in TRAITS.items() if trait in traits])
        for traits in agreement(night.patient, other.patient)
    )
    if not unequal:
        return f"Only its {equal} links it to the patient of {other.files[0]}, which is too little."
    shared = f", but agrees in the {equal}" if equal else ""
    return f"Its patient field differs from that of {other.files[0]} in the {unequal}{shared}."


class _Grouping:
    """Disjoint sets of nights, and the doubts between them."""

    def __init__(self, nights: Sequence[NightEvidence], by: GroupBy) -> None:
        self.nights, self.by = nights, by
        self.sets = {str(number): [night] for number, night in enumerate(nights)}
        for person, [night] in self.sets.items():
            night.person = person
        #: A night, another that may be the same person's, and why. Later evidence may join them.
        self.doubts: list[tuple[NightEvidence, NightEvidence, str]] = []
        #: Nights that are taken as different people with a warning, unless that happens.
        self.warnings: list[tuple[Sequence[NightEvidence], str]] = []
        self.notices: list[str] = []

    def join(self, nights: Sequence[NightEvidence], rule: str) -> None:
        persons = dict.fromkeys(night.person for night in nights)
        largest = max(persons, key=lambda person: len(self.sets[person]))
        for person in (person for person in persons if person != largest):
            for night in self.sets.pop(person):
                night.person = largest
                self.sets[largest].append(night)
        if len(nights) > 1:
            for night in nights:
                night.rule = night.rule or rule

    def follow_patient_fields(self) -> None:
        self._drop_defaults()
        # Equal fields are compared once, or a thousand nights would cost a million steps.
        alike = {
            same[0]: same
            for same in _sharing(self.nights, lambda m: [(m.anchor, m.patient.signature)])
            if same[0].patient.is_named
        }
        pairs = dict.fromkeys((first, first) for first, same in alike.items() if same[1:])
        for trait in ("code", "name", "birth", "word", "number"):
            for same in _sharing_trait(alike, trait):
                pairs |= dict.fromkeys(_neighbours(same))
        for first, second in pairs:
            same = list(dict.fromkeys((*alike[first], *alike[second])))
            match = compare(first.patient, second.patient)
            equal, _ = agreement(first.patient, second.patient)
            most = MAX_NIGHTS_OF_A_FIELD if "code" in equal else MAX_NIGHTS_OF_A_NAME
            is_crowded = "birth" not in equal and sum(not night.anchor for night in same) > most
            match = Match.WEAK if match is Match.SAME and is_crowded else match
            if match is Match.SAME or (match is Match.WEAK and self.by == "patient"):
                self.join(same, BY_PATIENT)
            elif match in (Match.WEAK, Match.NEAR):
                for ours, theirs in ((first, second), (second, first)):
                    for night in alike[ours]:
                        other = next(other for other in alike[theirs] if other is not night)
                        self.doubts.append((night, other, _difference(night, other)))

    def _drop_defaults(self) -> None:
        """Forget each code, name and birth date that too many share to be anyone's."""
        defaults = []
        for trait in ("code", "name", "birth"):
            for same in _sharing_trait(self.nights, trait):
                n_names, n_births = (_count_values(same, other) for other in ("name", "birth"))
                stated = {other for night in same for other in night.patient.traits}
                n_nights = len({night.anchor or night for night in same})
                if trait == "birth":
                    is_default = n_names > MAX_NIGHTS_OF_A_FIELD
                elif stated & {"code", "name", "birth"} == {trait}:
                    is_default = n_nights > MAX_NIGHTS_OF_A_FIELD and self.by != "patient"
                    if is_default:
                        self.warnings.append((same, f"share a {trait} that may be a default"))
                else:
                    is_default = trait == "code" and max(n_names, n_births) > MAX_PEOPLE_OF_A_CODE
                if is_default:
                    defaults += [(night, trait) for night in same]
        for night, trait in defaults:
            traits = {name: kept for name, kept in night.patient.traits.items() if name != trait}
            night.patient = replace(night.patient, traits=traits)

    def follow_path(self, hint: Hint) -> None:
        nights = [self.nights[position] for position in hint.nights]
        by_person = _sharing(nights, lambda night: [night.person])
        if len(by_person) < 2 or all(night.anchor for night in nights):
            return
        fields = [field for same in by_person for field in _distinct(same)]
        clashes = [
            (first, second)
            for first, second in _neighbours(fields)
            if first.person != second.person
            and compare(first.patient, second.patient) in (Match.NEAR, Match.OTHER)
        ]
        if self.by == "folder":
            self.join(nights, hint.rule)
            if clashes:
                first, second = clashes[0]
                self.notices.append(
                    f"{first.files[0]} is joined by its folder. {_difference(first, second)}"
                )
            return
        anchors = {other.anchor for same in by_person for other in self.sets[same[0].person]}
        is_disputed = bool(clashes) or len(anchors - {None}) > 1
        if hint.strength in ("plain", "likely") and not is_disputed:
            self.join(nights, hint.rule)
            if hint.is_doubtful:
                self.notices.append(
                    f"{nights[0].files[0]} and {len(nights) - 1} more are taken as one person's "
                    f"by their folder, though they may be several people's. {_OVERRULE}"
                )
            return
        # Patient fields outrank a path that only may name a person.
        are_fields_decisive = hint.strength != "plain" and bool(clashes)
        open_nights = [
            night
            for same in by_person
            for night in same
            if not (are_fields_decisive and any(other.patient.is_named for other in same))
        ]
        if hint.strength == "unlikely":
            self.warnings.append((open_nights, "have paths that may name one person"))
            return
        at_home = {night.person for night in nights if night.anchor}
        for night in open_nights:
            other = next(same[0] for same in by_person if same[0].person != night.person)
            but = ", but their patient fields or the key do not" if is_disputed else ", or may not"
            doubt = f"Its path and that of {other.files[0]} may name one person{but}."
            self.doubts.append((night, other, doubt))
            # A known patient's field does not excuse a night that lies in another person's place.
            if hint.strength == "plain" and night.person not in at_home:
                night.problem = f"{doubt} {SAY_WHO}"

    def settle(self) -> None:
        """Name each set after its anchor, and hold back the nights that are in doubt."""
        anchors = {
            person: sorted({night.anchor for night in same if night.anchor})
            for person, same in self.sets.items()
        }
        problems: dict[str, str] = {}
        for night, other, doubt in self.doubts:
            # One that has been joined to the key's or the table's person is no longer in doubt.
            if night.person != other.person and not anchors[night.person]:
                night.problem = night.problem or f"{doubt} {SAY_WHO}"
                problems.setdefault(night.person, f"It goes with {night.files[0]}, which waits.")
        for nights, what in self.warnings:
            undecided = [night for night in nights if not anchors[night.person]]
            if undecided and len({night.person for night in nights}) > 1:
                self.notices.append(
                    f"{undecided[0].files[0]} and {len(nights) - 1} more {what}. They are taken "
                    f"as different people's. {_OVERRULE}"
                )
        for person, same in self.sets.items():
            problem = problems.get(person) or self._conflict(same, anchors[person])
            for night in same:
                if problem and not night.anchor:
                    night.problem = night.problem or f"{problem} {SAY_WHO}"
                night.person = night.anchor or next(iter(anchors[person]), person)
                if night.problem and night.earlier:
                    night.problem = (
                        f"Its patient field has changed since it was exported. {night.problem} "
                        f"{REASSIGN}"
                    )

    def _conflict(self, nights: Sequence[NightEvidence], anchors: Sequence[str]) -> str | None:
        """Return what speaks against these nights being one person's."""
        new = [night for night in nights if not night.anchor]
        if not new or len(nights) < 2:
            return None
        if len(anchors) > 1:
            return f"It fits {len(anchors)} people of the key or the table."
        confirmed = {night.patient.signature for night in nights if night.anchor}
        for night in (night for night in new if night.patient.signature not in confirmed):
            if night.earlier and agreement(night.patient, night.earlier.patient)[1]:
                return f"{night.files[0]} now names another patient than the key has for it."
        if self.by == "folder":
            return self._overlap(nights)
        fields = _distinct(sorted(nights, key=lambda night: not night.anchor))
        for first, second in _neighbours(fields):
            if differing := agreement(first.patient, second.patient)[1] - {"code"}:
                return (
                    f"{first.files[0]} and {second.files[0]} are linked, but their patients differ "
                    f"in the {listing(sorted(TRAITS[trait] for trait in differing))}."
                )
        if self.by == "auto":
            numbers = {
                without_zeros(found[0]): night
                for night in sorted(nights, key=lambda night: bool(night.anchor))
                if (found := read_path(night.files).numbered)
            }
            if len(numbers) > 1 and any(not night.anchor for night in numbers.values()):
                one, other, *_ = (night.files[0] for night in numbers.values())
                return f"{one} and {other} have one patient field, and two people's paths."
            if len(new) > MAX_NIGHTS_OF_A_FIELD and not numbers and new[0].rule == BY_PATIENT:
                self.notices.append(
                    f"{new[0].files[0]} and {len(new) - 1} more have one patient field, and are "
                    f"taken as one person's. {_OVERRULE}"
                )
        return self._overlap(nights)

    def _overlap(self, nights: Sequence[NightEvidence]) -> str | None:
        timed = [(night.span, night) for night in nights if night.span]
        timed.sort(key=lambda item: item[0])
        for ((_, end), first), ((start, _), second) in pairwise(timed):
            if start < end and not (first.anchor and second.anchor):
                overlap = f"{first.files[0]} and {second.files[0]} were recorded at the same time"
                if self.by == "auto":
                    return f"{overlap}, though they seem to be one person's."
                self.notices.append(f"{overlap}, and are taken as one person's. {_OVERRULE}")
        return None
