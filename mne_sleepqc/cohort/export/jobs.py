"""What a worker is told about a night, and whether the dataset has that night already."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, NamedTuple

from ...fileio.bids_inheritance import sidecars_of
from ...repair.content import file_digest
from ...repair.plan_table import PlanRow
from ...repair.scrubbing import Identifiers
from ...repair.scrubbing.rewriting import as_listed
from ...signals.labels import role_from_label
from ..resume_state import digest_of
from .enrolment import Night, by_person
from .grouping import GroupBy
from .key import Key
from .pairs_table import Choice
from .survey import short_digest
from .worker import NightJob

#: A longer word may only begin like a sensor's abbreviation, as Chester does.
MAX_SENSOR_LETTERS = 3


@dataclass(frozen=True)
class ExportOptions:
    """The arguments of ``export_bids``. What is None stays as in a night's earlier export."""

    source: Path
    root: Path
    choices: Mapping[str, Choice]
    plan: Sequence[PlanRow] | None
    reading: Mapping[str, Any] | None
    group_by: GroupBy
    task: str
    line_freq: float | None
    keep_sex: bool
    keep_age: bool


class Task(NamedTuple):
    """A night, its job, and what the key's state notes once that is done."""

    night: Night
    job: NightJob
    state: dict[str, Any]


@dataclass(frozen=True, repr=False)
class JobMaker:
    """What the jobs of one run share."""

    options: ExportOptions
    key: Key
    plans: Mapping[Path, tuple[PlanRow, ...]]
    #: By person.
    identifiers: Mapping[str, Identifiers]
    everyone: Identifiers
    allowed: frozenset[str]

    def job_of(self, night: Night) -> Task:
        """Return the task of a night that has its row in the key."""
        source, row = self.options.source, night.row
        assert row is not None
        assert night.person is not None
        state = self._state(night, self.key.nights.get(row.folder, {}))
        scoring = source / night.scoring if night.scoring else None
        scoring_files = [scoring, *sidecars_of(scoring)] if scoring else []
        plan = tuple(PlanRow(**cells) for cells in state["plan"] or ())
        made_of = {
            "files": [night.facts.digest, *map(file_digest, scoring_files)],
            "plan": [(action.channel, action.action, action.value) for action in plan],
            "options": [state["reading"] or {}, state["line_freq"], row.shift_days],
            "allowed": sorted(self.allowed),
        }
        job = NightJob(
            recording=source / night.recording,
            scoring=scoring,
            root=self.options.root,
            subject=row.subject,
            session=row.session,
            task=state["task"],
            shift_days=row.shift_days,
            identifiers=self.identifiers[night.person],
            everyone=self.everyone,
            allowed=self.allowed,
            plan=plan,
            reading=state["reading"] or {},
            line_freq=state["line_freq"],
            digest=short_digest(digest_of(made_of)),
        )
        # Without a state, its replaced texts may not have reached the list.
        is_current = row.folder in self.key.nights and job.exported_file() is not None
        return Task(night, replace(job, is_current=is_current), state)

    def _state(self, night: Night, earlier: Mapping[str, Any]) -> dict[str, Any]:
        """Return a night's options, with those of its earlier export for any that are left out."""
        options, plan = self.options, self.plans.get(self.options.source / night.recording, ())
        given = {
            "plan": None if options.plan is None else [asdict(row) for row in plan],
            "reading": options.reading,
            "line_freq": options.line_freq,
        }
        return {
            **{name: earlier.get(name) if new is None else new for name, new in given.items()},
            # Another task would give the session a second recording.
            "task": earlier.get("task") or options.task,
            "scoring": night.choice.scoring,
            "stat": night.facts.stat,
            "digest": night.facts.digest,
        }


def identifiers_by_person(
    nights: Sequence[Night], allowed: Collection[str]
) -> dict[str, Identifiers]:
    """Join each person's: one night may give away what stands unmarked in another."""
    persons = by_person(nights)
    stated = {p: union(night.facts.identifiers for night in same) for p, same in persons.items()}
    in_paths = {p: union(map(_in_paths, same)) for p, same in persons.items()}
    labels = {p: {label for n in same for label in n.facts.labels} for p, same in persons.items()}
    # A path may name a person or a study. Its word is no name where it stands in a label that
    # others have without having that word in their paths, or that is allowed, or names a sensor.
    common = {label for p in persons for label in labels[p] if not in_paths[p].find(label)}
    joined = {}
    for person, found in in_paths.items():
        in_labels = found.words - found.without("\n".join(labels[person])).words
        harmless = "\n".join(t for t in labels[person] if t in common or as_listed(t) in allowed)
        sensors = {w for w in in_labels if len(w) <= MAX_SENSOR_LETTERS and role_from_label(w)}
        words = found.without(harmless).words - sensors
        joined[person] = stated[person] | replace(found, words=words)
    return joined


def _in_paths(night: Night) -> Identifiers:
    scoring = PurePath(night.scoring or "")
    # The machine's own folders say nothing of a patient.
    in_path = Identifiers.from_path(PurePath(scoring.name) if scoring.is_absolute() else scoring)
    return Identifiers.from_path(PurePosixPath(night.recording)) | in_path


def union(sets: Iterable[Identifiers]) -> Identifiers:
    """Join many sets in linear time."""
    sets = list(sets)
    return Identifiers(
        frozenset(word for each in sets for word in each.words),
        frozenset(day for each in sets for day in each.dates),
    )
