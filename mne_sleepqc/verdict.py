"""One result and one verdict for a night. Pages, tables and exclusions all derive from these.

``night_result`` reduces a report to what can be stored and compared. ``judge`` adds an audit's
findings and the user's criteria, and says whether the night and each of its channels are included.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from .core import wording
from .core.catalogue import AUDIT_CODES, CATALOGUE, Severity
from .core.findings import PROCESSED_SIGNAL, AuditFinding, Finding, FindingGroup, group_findings
from .core.kinds import MARKS, UNCLEAN_KINDS, UNUSABLE_KINDS, Kind
from .edf.fields import decode_integer
from .quality.channel_data import Channel
from .quality.clean_epochs import covered_seconds, marked_epochs, whole_epochs
from .quality.core.intervals import Spans, covered_length, merge, subtract
from .quality.report_data import ReportData, marked_spans, recorded_spans
from .quality.report_tables import loss_by_stage, stage_bias
from .scoring.stages import STAGES, StageSeries
from .signals.montage import channel_key
from .signals.recording import REJECTING_ROLES, Role

Level = Literal["failed", "unusable", "empty", "attention", "unverified", "marked", "clean"]
#: From the worst to the best.
HEADLINES: dict[Level, str] = {
    "failed": "Not checked",
    "unusable": "Unusable",
    "empty": "No samples",
    "attention": "Needs attention",
    "unverified": "Faults may be hidden",
    "marked": "Usable with marks",
    "clean": "No faults found",
}
#: Movements cost an ordinary night a percent or two; losing more than this points to the setup.
ATTENTION_BELOW = 0.95
#: Brief faults can cost many epochs and little time. Ordinary nights keep nine epochs in ten.
ATTENTION_BELOW_EPOCHS = 0.8
#: Wake is full of muscle and movement, and may be a third of an ordinary recording.
ATTENTION_BELOW_CLEAN = 0.6
#: The same half that makes a channel bad.
UNUSABLE_BELOW = 0.5

NightDecision = Literal["exclude", "include"]
_DECISIONS: dict[bool | None, NightDecision] = {True: "include", False: "exclude"}


@dataclass(frozen=True)
class ChannelResult:
    """What is left of one channel. "Clean" is artifact-free; None where that was not looked for."""

    name: str
    role: str
    bad: bool = False
    entropy: float | None = None
    usable_minutes: float | None = None
    clean_minutes: float | None = None
    usable_epochs: int | None = None
    clean_epochs: int | None = None
    #: What a person decided about the whole channel.
    decision: Literal["bad", "good"] | None = None


class StageMinutes(NamedTuple):
    """The minutes of one stage, and how many of them are usable and artifact-free."""

    total: float
    usable: float
    clean: float


@dataclass(frozen=True)
class NightResult:
    """A night in a few kilobytes. Its totals count the needed channels, and recorded time only."""

    name: str
    #: Why the night could not be read, in which case nothing else is known.
    error: str | None = None
    #: The level by the night alone, without an audit's findings.
    level: Level = "failed"
    #: Seconds: all stored samples, and those between hook-up and unplugging less the pauses.
    duration: float = 0.0
    recorded: float = 0.0
    #: Seconds that the header promises beyond the end of the file.
    cut_off: float = 0.0
    usable_minutes: float = 0.0
    clean_minutes: float | None = None
    n_epochs: int | None = None
    usable_epochs: int | None = None
    clean_epochs: int | None = None
    n_segments: int = 0
    n_channels: int = 0
    n_bad: int = 0
    channels: Sequence[ChannelResult] = ()
    #: The needed channels that the night does not have.
    absent: Sequence[str] = ()
    #: The channels that meet each need. Where none was named, any EEG, EOG or EMG meets "".
    needs: Mapping[str, list[str]] = field(default_factory=dict)
    #: What the marks come to, kind by kind.
    marks: Sequence[FindingGroup] = ()
    #: The findings of ``check``, each said once.
    findings: Sequence[FindingGroup] = ()
    #: Whose stages ``statistics`` and ``by_stage`` come from, and how many epochs a person staged.
    stages_by: Literal["expert", "stager"] | None = None
    n_decided_epochs: int = 0
    statistics: Mapping[str, float] = field(default_factory=dict)
    by_stage: Mapping[str, StageMinutes] = field(default_factory=dict)
    #: The stager's agreement with the expert.
    kappa: float | None = None
    accuracy: float | None = None
    #: What a person decided about the night.
    decision: NightDecision | None = None

    @property
    def usable_share(self) -> float:
        """The usable part of the recorded time."""
        return min(60 * self.usable_minutes / self.recorded, 1.0) if self.recorded else 0.0

    @property
    def clean_share(self) -> float | None:
        """The artifact-free part of the recorded time."""
        if self.clean_minutes is None:
            return None
        return min(60 * self.clean_minutes / self.recorded, 1.0) if self.recorded else 0.0

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON data."""
        return asdict(self)

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> NightResult:
        """Invert ``to_dict``. A row of an earlier release's index gives what it holds."""
        if "channels" not in plain:
            return _from_index_row(plain)
        parts: dict[str, Any] = {
            "channels": tuple(ChannelResult(**channel) for channel in plain["channels"]),
            "absent": tuple(plain["absent"]),
            "marks": tuple(map(_group_from_dict, plain["marks"])),
            "findings": tuple(map(_group_from_dict, plain["findings"])),
            "by_stage": {stage: StageMinutes(*m) for stage, m in plain["by_stage"].items()},
        }
        return cls(**{f.name: plain[f.name] for f in fields(cls) if f.name in plain} | parts)


def _group_from_dict(plain: Mapping[str, Any]) -> FindingGroup:
    variants = tuple((names, message) for names, message in plain["variants"])
    return replace(FindingGroup(**plain), channels=tuple(plain["channels"]), variants=variants)


def _from_index_row(row: Mapping[str, Any]) -> NightResult:
    if row["level"] == "failed":
        return NightResult(row["name"], row["error"])
    epochs, bad = row.get("channel_epochs", {}), row["bad_channels"].split(", ")
    measured = {name: (role, entropy) for name, role, entropy in row["entropies"]}
    channels = [
        ChannelResult(name, role, name in bad, entropy, usable_epochs=epochs.get(name))
        for name, (role, entropy) in (dict.fromkeys(epochs, ("analog", None)) | measured).items()
    ]
    codes = [code for code in row["header_faults"] + row["advisories"] if code in CATALOGUE]
    sleep = dict(row.get("sleep") or {})
    usable_epochs, n_epochs = row.get("clean_epochs") or (None, None)
    return NightResult(
        **{key: row[key] for key in ("name", "level", "duration", "n_segments", "n_channels")},
        error=row.get("error"),
        recorded=row["duration"],
        usable_minutes=row["duration"] * row["usable_share"] / 60,
        n_epochs=n_epochs,
        usable_epochs=usable_epochs,
        n_bad=row["n_bad"],
        channels=tuple(channels),
        findings=tuple(group_findings(Finding.of(code, "") for code in codes)),
        stages_by=sleep.pop("by", None),
        kappa=sleep.pop("kappa", None),
        accuracy=sleep.pop("accuracy", None),
        statistics=sleep,
    )


def night_result(
    report: ReportData,
    *,
    name: str | None = None,
    hypnogram: StageSeries | None = None,
    expert: StageSeries | None = None,
    needed: Collection[str] = (),
    lights: tuple[float | None, float | None] = (None, None),
) -> NightResult:
    """Return what a report comes to. A person's decisions are in the report and the stages.

    ``needed`` has channels in any lab's spelling, each of which must be good, and roles such as
    ``"eeg"``, of which one channel must be. Without any, the marks count that `mark` rejects.
    """
    met = {need: _meeting(report, need) for need in needed}
    counted = _counted_part(report, met.values()) if met else report
    scored = [channel for channel in report.channels if channel.role in REJECTING_ROLES]
    recorded = recorded_spans(report)
    unrecorded = subtract(np.array([[0.0, report.duration]]), recorded)
    epochs = whole_epochs(report.duration)
    epochs = epochs[~marked_epochs(epochs, unrecorded, 0.5)]

    def left(source: ReportData, channel: str | None, kinds: tuple[Kind, ...]) -> tuple[float, int]:
        """Return the minutes and the epochs without a mark of these kinds."""
        spans, is_bad = marked_spans(source, channel, kinds)
        if is_bad:
            return 0.0, 0
        seconds = covered_length(subtract(recorded, merge(spans)))
        return seconds / 60, int((~marked_epochs(epochs, spans)).sum())

    def channel_result(channel: Channel) -> ChannelResult:
        usable, clean = (left(report, channel.name, k) for k in (UNUSABLE_KINDS, UNCLEAN_KINDS))
        return ChannelResult(
            name=channel.name,
            role=channel.role,
            bad=channel.bad,
            entropy=round(channel.entropy, 2) if math.isfinite(channel.entropy) else None,
            usable_minutes=usable[0],
            clean_minutes=clean[0] if report.artifacts_checked else None,
            usable_epochs=usable[1],
            clean_epochs=clean[1] if report.artifacts_checked else None,
            decision=channel.decided,
        )

    usable, clean = (left(counted, None, kinds) for kinds in (UNUSABLE_KINDS, UNCLEAN_KINDS))
    result = NightResult(
        name=name or report.name,
        duration=report.duration,
        recorded=covered_length(recorded),
        cut_off=_seconds_cut_off(report),
        usable_minutes=usable[0],
        clean_minutes=clean[0] if report.artifacts_checked else None,
        n_epochs=len(epochs),
        usable_epochs=usable[1],
        clean_epochs=clean[1] if report.artifacts_checked else None,
        n_segments=sum(len(channel.segments + channel.artifacts) for channel in report.channels),
        n_channels=len(report.channels),
        n_bad=len(report.bad_channels),
        channels=tuple(map(channel_result, report.channels)),
        absent=tuple(need for need in met if not met[need]),
        needs={need: [c.name for c in own] for need, own in (met or {"": scored}).items() if own},
        findings=tuple(group_findings(report.findings)),
        decision=_DECISIONS.get(report.included),
    )
    result = _with_stages(result, counted, hypnogram, expert, lights)
    result = replace(result, marks=tuple(_describe_marks(report, result, recorded)))
    return replace(result, level=_level(report, result))


def _meeting(report: ReportData, need: str) -> list[Channel]:
    """Return the channel with this label, or the good ones of this role; bad ones if need be."""
    named = [c for c in report.channels if c.name == need]
    if not named and need not in get_args(Role):
        named = [c for c in report.channels if channel_key(c.name) == channel_key(need)]
    alike = named or [c for c in report.channels if c.role == need.casefold()]
    good = [c for c in alike if not (c.bad or c.marked_bad)] or alike
    return good[:1] if named else good


def _counted_part(report: ReportData, met: Collection[Sequence[Channel]]) -> ReportData:
    """Return a report of the channels that meet the needs; of none, if a need is not met."""
    counted = [channel for channels in met for channel in channels]
    if not all(met) or any(channel.bad or channel.marked_bad for channel in counted):
        return replace(report, channels=())
    # A needed channel's marks cost time as an EEG's do, whatever it measures.
    return replace(report, channels=tuple(replace(channel, role="eeg") for channel in counted))


def _seconds_cut_off(report: ReportData) -> float:
    edf = report._recording and report._recording.edf
    if not edf or all(finding.code != "record-count-wrong" for finding in report.findings):
        return 0.0
    stated = decode_integer(edf.header.get("n_records")) or 0
    # Recorders often count the record that they were writing when they stopped.
    return (stated - edf.n_records) * edf.record_seconds if stated > edf.n_records + 1 else 0.0


def _with_stages(
    result: NightResult,
    report: ReportData,
    hypnogram: StageSeries | None,
    expert: StageSeries | None,
    lights: tuple[float | None, float | None],
) -> NightResult:
    """Add what the expert's stages give, or else the stager's. The two are never mixed."""
    if not (scored := expert or hypnogram):
        return result
    from .scoring.statistics import compare, persistent_sleep_latency, sleep_statistics

    statistics = sleep_statistics(scored, lights)
    statistics["LPS"] = persistent_sleep_latency(scored, lights)
    losses = loss_by_stage(report, scored)
    result = replace(
        result,
        stages_by="expert" if expert else "stager",
        n_decided_epochs=sum(scored.decided or ()),
        statistics={key: float(value) for key, value in statistics.items() if math.isfinite(value)},
        by_stage={
            stage: StageMinutes(loss.minutes, loss.usable_minutes, loss.artifact_free_minutes)
            for stage in STAGES
            if (loss := losses.get(stage))
        },
        findings=(*result.findings, *group_findings(filter(None, [stage_bias(losses)]))),
    )
    if expert and hypnogram:
        with contextlib.suppress(ValueError):  # They share no epoch.
            agreement = compare(hypnogram, expert)
            kappa = agreement.kappa if math.isfinite(agreement.kappa) else None
            result = replace(result, kappa=kappa, accuracy=agreement.accuracy)
    return result


def _level(report: ReportData, result: NightResult) -> Level:
    """Return a night's level. Advisories and notes do not lower it, since no data are lost."""
    if not any(channel.n_samples for channel in report.channels):
        return "empty"
    if result.usable_share < UNUSABLE_BELOW:
        return "unusable"
    if (
        result.usable_share < ATTENTION_BELOW
        or (result.usable_epochs or 0) < ATTENTION_BELOW_EPOCHS * (result.n_epochs or 0)
        or (result.clean_share is not None and result.clean_share < ATTENTION_BELOW_CLEAN)
        or result.n_bad
        or any(group.severity == "fault" for group in result.findings)
    ):
        return "attention"
    codes = {group.code for group in result.findings}
    if not report.conclusive or "no-sign-of-life" in codes:
        return "unverified"
    if result.marks:
        return "marked"
    was_searched = report.artifacts_checked and "artifacts-not-visible" not in codes
    return "clean" if was_searched else "unverified"


def _describe_marks(
    report: ReportData, result: NightResult, recorded: Spans
) -> Iterator[FindingGroup]:
    """Yield what the marks come to: bad channels, then each kind once, then what they cost."""

    def group(code: str, message: str, channels: Iterable[str] = ()) -> FindingGroup:
        severity, title, remedy = CATALOGUE[code]
        return FindingGroup(code, title, severity, message, remedy, tuple(channels))

    if not any(channel.n_samples for channel in report.channels):
        yield group("empty", "The recording holds no samples.")
        return
    if result.absent:
        yield group("needed-absent", f"The analysis needs {wording.listing(result.absent)}.")
    if found := [c.name for c in report.channels if c.bad and not c.decided]:
        message = "Clipped, flat, detached or missing for more than half of the time."
        yield group("channel-bad", message, found)
    if decided := [c.name for c in report.channels if c.decided == "bad"]:
        yield group("channel-bad", "A person decided so.", decided)
    if (idle := report.duration - result.recorded) > 0 and result.recorded:
        message = (
            f"Nothing was recorded for {wording.duration(idle)}, which is not counted. The night "
            f"lasts {wording.duration(result.recorded)}."
        )
        yield group("time-unrecorded", message)
    for kind in MARKS:
        marks = {c.name: c.spans(kind) for c in report.channels if not c.bad}
        marks = {name: spans[covered_seconds(spans, recorded) > 0] for name, spans in marks.items()}
        if marks := {name: spans for name, spans in marks.items() if len(spans)}:
            yield _describe_kind(kind, marks, recorded)
    counted = {c.name for c in report.channels if c.rejects}
    kept = {c.name: c.usable_epochs or 0 for c in result.channels if c.name in counted}
    is_costly = (result.usable_epochs or 0) < ATTENTION_BELOW_EPOCHS * (result.n_epochs or 0)
    if is_costly and len(set(kept.values())) > 1:
        worst, *_, best = sorted(kept, key=kept.__getitem__)
        message = (
            f"MNE drops an epoch when any channel is marked. {worst} costs the most, and keeps "
            f"{kept[worst]} of {result.n_epochs}; {best} keeps {kept[best]}."
        )
        yield group("epochs-lost", message)


def _describe_kind(kind: Kind, marks: Mapping[str, Spans], recorded: Spans) -> FindingGroup:
    """Say how much of one kind the most affected channel has, so that no sum reads as one event."""
    record = MARKS[kind]
    lengths = {name: covered_seconds(spans, recorded) for name, spans in marks.items()}
    names = sorted(lengths, key=lambda name: -lengths[name].sum())

    def extent(seconds: Any) -> str:
        share = wording.percent(min(seconds.sum() / covered_length(recorded), 1))
        total = f"{wording.duration(seconds.sum())} ({share})"
        if len(seconds) == 1:
            return f"{total} in one segment."
        longest = wording.duration(seconds.max())
        return f"{total} in {len(seconds):,} segments; the longest is {longest}."

    message = extent(lengths[names[0]])
    if any(extent(lengths[name]) != message for name in names[1:]):
        message = f"{names[0]}, the most affected, has {message}"
    severity: Severity = "fault" if record.costs == "signal" else "advisory"
    remedy = _REMEDIES.get(kind) or _REMEDIES[record.costs]
    return FindingGroup(kind, record.title, severity, message, remedy, tuple(names))


_MARK = "Mark that time with `mne_sleepqc.mark(raw)`"
#: By the kind of mark, or else by what it costs.
_REMEDIES = {
    "overflow": f"{_MARK}; lower the gain if it is frequent.",
    "rescaling": "Keep the data, which lose about one code of precision; export unscaled codes "
    "next time.",
    "manual": f"{_MARK}.",
    "signal": f"{_MARK}; check the leads if it is frequent.",
    "purity": "Mark that time with `mne_sleepqc.mark(raw, artifacts=True)` before measuring power.",
    "nothing": "Filter it out, and keep the data.",
}


@dataclass(frozen=True)
class Exclusion:
    """One reason to leave a night or a channel out of an analysis.

    Attributes
    ----------
    recording : str
        The recording's path from the audited folder.
    channel : str or None
        None for the whole night.
    criterion : str
        A finding's code, the threshold that was missed, such as ``"min_clean"``, or
        ``"decision"`` for a person's.
    value : float
        The finding's evidence, or the value that missed the threshold.
    reason : str
        The same in words.
    """

    recording: str
    channel: str | None
    criterion: str
    value: float
    reason: str


class Threshold(NamedTuple):
    """A least value that the user may choose; ``default`` is None where none applies unasked."""

    label: str
    default: float | None
    highest: float | None


EXCLUSION_COLUMNS = tuple(column.name for column in fields(Exclusion))
#: Half is where ``check`` too calls a channel bad.
THRESHOLDS = {
    "min_clean": Threshold("Usable fraction of a night's epochs", 0.5, 1),
    "min_channel_clean": Threshold("Usable fraction of a channel's epochs", 0.5, 1),
    "min_artifact_free": Threshold("Artifact-free fraction of a night's time", None, 1),
    "min_sleep": Threshold("Minutes of sleep", None, None),
    "min_kappa": Threshold("Kappa of stager and scoring", None, 1),
}
#: Findings that no change of a header or of a scoring's start repairs.
EXCLUDING_CODES = (
    *("unreadable", "duplicate-recording", "duplicate-channel", "channel-flat", "band-limited"),
    "scoring-mismatched",
)
#: Criteria that no choice of thresholds or codes switches off.
ALWAYS_EXCLUDING = ("decision", "empty", "needed-absent")


@dataclass(frozen=True)
class Criteria:
    """The thresholds and the findings by which nights and channels are excluded."""

    min_clean: float | None = THRESHOLDS["min_clean"].default
    min_channel_clean: float | None = THRESHOLDS["min_channel_clean"].default
    min_artifact_free: float | None = None
    min_sleep: float | None = None
    min_kappa: float | None = None
    codes: Collection[str] = EXCLUDING_CODES

    def __post_init__(self) -> None:
        for name, value in self.thresholds.items():
            highest = THRESHOLDS[name].highest
            if value is not None and not 0 <= value <= (highest or value):
                allowed = f"from 0 to {highest:g}" if highest else "from 0 up"
                raise ValueError(f"{name} is {value:g}. Give a number {allowed}.")
        codes = (self.codes,) if isinstance(self.codes, str) else tuple(self.codes)
        if unknown := sorted(set(codes) - set(AUDIT_CODES)):
            raise ValueError(
                f"{unknown[0]!r} is no finding's code. Use one of {', '.join(AUDIT_CODES)}."
            )
        object.__setattr__(self, "codes", codes)

    @property
    def thresholds(self) -> dict[str, float | None]:
        """The least values by name."""
        return {name: getattr(self, name) for name in THRESHOLDS}

    def applies(self, candidate: Exclusion) -> bool:
        """Whether a candidate is excluded under these criteria. exclusions.js does the same."""
        if candidate.criterion not in THRESHOLDS:
            return candidate.criterion in (*self.codes, *ALWAYS_EXCLUDING)
        least = getattr(self, candidate.criterion)
        return least is not None and candidate.value < least

    def flags(self) -> list[str]:
        """Return the words that give these criteria to ``mne-sleepqc audit``."""
        words = []
        for name, value in self.thresholds.items():
            if value != THRESHOLDS[name].default:
                words += [f"--{name.replace('_', '-')}", f"{value or 0:g}"]
        if set(self.codes) != set(EXCLUDING_CODES):
            words.append(f"--exclude={','.join(self.codes)}")
        return words


@dataclass(frozen=True)
class Verdict:
    """How good a night is, all that is wrong with it, and what of it is excluded."""

    result: NightResult
    #: What an audit found.
    findings: Sequence[AuditFinding] = ()
    criteria: Criteria = Criteria()

    @cached_property
    def level(self) -> Level:
        """The night's own level, or "attention" where only the audit finds a fault."""
        if self.result.level in ("unverified", "marked", "clean") and (
            any(finding.severity == "fault" for finding in self.findings)
        ):
            return "attention"
        return self.result.level

    @property
    def headline(self) -> str:
        """The level in words."""
        return HEADLINES[self.level]

    @cached_property
    def groups(self) -> tuple[FindingGroup, ...]:
        """Everything that is wrong, each thing once, the gravest first."""
        result = self.result
        audited = {finding.code for finding in self.findings}
        own = [group for group in result.findings if group.code not in audited]
        groups = [*group_findings(self.findings), *result.marks, *own]
        # What limits the check leads the list, whatever its severity.
        order = get_args(Severity).index
        return tuple(sorted(groups, key=lambda g: (g.code != PROCESSED_SIGNAL, order(g.severity))))

    @cached_property
    def candidates(self) -> tuple[Exclusion, ...]:
        """Everything that some choice of criteria excludes, less what a person has overruled."""
        result = self.result
        found = [
            Exclusion(result.name, f.channel, f.code, f.evidence, f.message) for f in self.findings
        ]
        if result.error and not any(item.criterion == "unreadable" for item in found):
            found.append(Exclusion(result.name, None, "unreadable", 0, result.error))
        vouched = {c.name for c in result.channels if c.decision == "good"}
        found = [item for item in (*found, *_shortfalls(result)) if item.channel not in vouched]
        dead = {item.channel for item in found if item.criterion == "channel-flat"}
        for need, names in result.needs.items():
            if need and len(names) == 1:
                found += [
                    replace(item, channel=None, reason=f"{item.channel} is needed. {item.reason}")
                    for item in found
                    if item.channel == names[0]
                ]
            elif dead.issuperset(names) and result.level != "unusable":
                reason = f"Every {need.upper() or 'EEG, EOG and EMG'} channel is dead."
                found.append(Exclusion(result.name, None, "channel-flat", 1, reason))
        return tuple(item for item in found if item.channel or result.decision != "include")

    @cached_property
    def exclusions(self) -> tuple[Exclusion, ...]:
        """The candidates that the criteria exclude."""
        return tuple(filter(self.criteria.applies, self.candidates))

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why the night as a whole is excluded; nothing if it is not."""
        return tuple(dict.fromkeys(item.reason for item in self.exclusions if item.channel is None))

    @property
    def included(self) -> bool:
        """Whether the night as a whole is kept."""
        return not self.reasons

    @property
    def bad_channels(self) -> dict[str, list[Exclusion]]:
        """The excluded channels, each with its reasons."""
        found = defaultdict(list)
        for item in self.exclusions:
            if item.channel is not None:
                found[item.channel].append(item)
        return dict(found)

    @property
    def rank(self) -> tuple[Any, ...]:
        """A key that sorts the worst night first. Lost time and lost channels count alike."""
        result = self.result
        left = result.usable_share * (1 - result.n_bad / max(result.n_channels, 1))
        severities = [
            group.severity for group in (*group_findings(self.findings), *result.findings)
        ]
        counts = (-severities.count("fault"), -severities.count("advisory"))
        return list(HEADLINES).index(self.level), left, counts, result.name


def judge(
    result: NightResult, findings: Iterable[AuditFinding] = (), criteria: Criteria | None = None
) -> Verdict:
    """Return the verdict on a night. An unusable, empty or unread one is excluded by default."""
    return Verdict(result, tuple(findings), criteria or Criteria())


def _shortfalls(result: NightResult) -> Iterator[Exclusion]:
    """Yield what a person excluded, and each value that a threshold could find too low."""

    def candidate(criterion: str, value: float, why: str, channel: str | None = None) -> Exclusion:
        return Exclusion(result.name, channel, criterion, value, why)

    if result.decision == "exclude":
        yield candidate("decision", 0, "A person excluded it.")
    if result.level == "failed":
        return
    if result.level == "empty":
        yield candidate("empty", 0, "It holds no samples.")
        return
    total, usable = result.n_epochs, result.usable_epochs or 0
    if result.absent:
        yield candidate("needed-absent", 0, f"It lacks {wording.listing(result.absent)}.")
    elif total and usable < total:
        yield candidate("min_clean", usable / total, f"{usable} of {total} epochs are usable.")
    elif total == 0:
        yield candidate("min_clean", 0, "It has no whole epoch.")
    elif total is None and (share := result.usable_share) < 1:
        yield candidate("min_clean", share, f"{wording.percent(share)} of it is usable.")
    for channel in result.channels:
        count = channel.usable_epochs
        if channel.decision == "bad":
            yield candidate("decision", 0, "A person marked it as bad.", channel.name)
        elif channel.role != "stepwise" and total and count is not None and count < total:
            reason = f"{count} of {total} epochs are usable."
            yield candidate("min_channel_clean", count / total, reason, channel.name)
    if (clean := result.clean_share) is not None and clean < 1 and not result.absent:
        yield candidate("min_artifact_free", clean, f"{wording.percent(clean)} is artifact-free.")
    if (sleep := result.statistics.get("TST")) is not None:
        reason = f"The {result.stages_by} finds {sleep:g} minutes of sleep."
        yield candidate("min_sleep", sleep, reason)
    if result.kappa is not None:
        reason = f"The stager and the scoring agree at kappa {result.kappa:.2f}."
        yield candidate("min_kappa", result.kappa, reason)
