"""A night as it stands after a person's decisions, and what in it most needs a person."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..cohort.nights import Night
from ..core import wording
from ..core.findings import AuditFinding, group_findings
from ..core.kinds import MANUAL, MARKS, UNCLEAN_KINDS
from ..decisions import Decision, DecisionTable, apply_stages
from ..quality.channel_data import Segment, spans_of
from ..quality.clean_epochs import EPOCH_SECONDS
from ..quality.decided import apply_decisions
from ..quality.pipeline import check_recording
from ..quality.report_data import ReportData
from ..scoring.stages import STAGES, StageSeries
from ..signals.recording import REJECTING_ROLES
from ..staging.dispatch import stage
from ..verdict import NightResult, night_result
from ..viz import overnight, style, traces

#: What the queue takes from a night: a few minutes' work, so that every night gets its turn.
MAX_MARKS, MAX_STAGES = 5, 10
#: A stage of which the stager is surer than this is right more often than a second scorer.
SURE_STAGE = 0.8
#: Briefer decisions on marks hardly move a stage, and staging again after each would be slow.
MIN_RESTAGING_SECONDS = EPOCH_SECONDS / 4
#: A finding on more channels than this is one item of the queue, not one for each.
MAX_SINGLE_CHANNELS = 4
TOPICS = {
    "finding": "Findings",
    "costly": "Costliest marks",
    "doubtful": "Least certain marks",
    "stage": "Least certain stages",
}


class QueueItem(NamedTuple):
    """One thing for a person to look at."""

    #: Unique in its night, and the same in every session.
    key: str
    topic: str
    title: str
    why: str
    is_done: bool = False
    onset: float = 0.0
    #: The mark, and its channel's position.
    mark: tuple[Segment, int] | None = None
    findings: Sequence[AuditFinding] = ()


class NightSurvey(NamedTuple):
    """What is kept of a night that is not open."""

    result: NightResult
    items: Sequence[QueueItem] = ()


class OpenNight:
    """A night as the detectors, the stager and its expert see it."""

    def __init__(self, night: Night, options: Mapping[str, Any]) -> None:
        self.name, self.recording = night.name, night.open(roles=options.get("roles"))
        self.needed, reading = (
            options.get("needed_channels", ()),
            options.get("scoring_options", {}),
        )
        self.report = check_recording(self.recording, n_jobs=1)
        self.clock = style.clock_of(self.report)
        self.staged, self.expert, self.scoring_error = self.stage(()), None, ""
        self.lights: tuple[float | None, float | None] = (None, None)
        try:
            self.expert = night.read_scoring(self.recording, **reading)
            self.lights = night.read(self.recording, **reading).lights
        except (OSError, ValueError) as error:
            self.scoring_error = str(error)
        self._restaged: tuple[list[Decision], StageSeries | None] = [], self.staged
        self._latest: ReviewedNight | None = None

    def stage(self, rows: Sequence[Decision]) -> StageSeries | None:
        """Return the stager's hypnogram; None without EEG, or for less than an epoch."""
        with contextlib.suppress(ValueError):
            return stage(self.recording, decisions=rows)
        return None

    def after(self, table: DecisionTable) -> ReviewedNight:
        """Return the night after the table's decisions."""
        rows = table.for_recording(self.recording)
        if (latest := self._latest) is None or latest.rows != rows:
            on_marks = [row for row in rows if row.decision in ("bad", "good")]
            long = [row for row in on_marks if row.span[1] - row.span[0] >= MIN_RESTAGING_SECONDS]
            if long != self._restaged[0]:
                self._restaged = long, self.stage(on_marks)
            latest = self._latest = ReviewedNight(self, rows, self._restaged[1])
        return latest

    @cached_property
    def spectrogram(self) -> overnight.SpectrogramPicture | None:
        """The picture of the lead that was staged."""
        return overnight.night_spectrogram(self.report, self.staged.channels if self.staged else ())

    @cached_property
    def ranges(self) -> dict[str, float]:
        """What a row of the traces spans of each channel at first."""
        return traces.usual_ranges(self.report.channels)

    @cached_property
    def items(self) -> list[QueueItem]:
        """The marks and stages that most need a person. Decisions do not change the choice."""
        channels, scored = self.report.channels, self.expert or self.staged
        marks = [
            (mark, position)
            for mark, position in marks_of(self.report)
            if mark.kind in UNCLEAN_KINDS and channels[position].role in REJECTING_ROLES
        ]
        middles = spans_of([mark for mark, _ in marks]).mean(axis=1)
        stages = scored.stages_at(middles) if scored else ["UNS"] * len(marks)
        # An artifact in wake costs no sleep.
        costs = [
            (-mark.duration, f"It costs {wording.duration(mark.duration)} of signal.", mark, at)
            for (mark, at), staged in zip(marks, stages, strict=True)
            if staged != "W" or MARKS[mark.kind].costs == "signal"
        ]
        doubts = [
            (*doubt, mark, at)
            for (mark, at), staged in zip(marks, stages, strict=True)
            if (doubt := self._doubt(mark, at, staged))
        ]
        taken: list[Segment] = []
        return [
            *islice(self._mark_items("costly", costs, taken), MAX_MARKS),
            *islice(self._mark_items("doubtful", doubts, taken), MAX_MARKS),
            *islice(self._stage_items(), MAX_STAGES),
        ]

    def _doubt(self, mark: Segment, position: int, staged: str) -> tuple[Any, str] | None:
        """Return a rank, lowest for the least certain, and why the mark may be wrong."""
        channel = self.report.channels[position]
        rails = [rail for rail in (channel.low, channel.high) if rail]
        if mark.kind == "overflow" and not (rails and all(rail.certain for rail in rails)):
            return (0, mark.duration), "The channel shows no certain rail."
        if MARKS[mark.kind].costs == "purity" and staged in ("N2", "N3", "REM"):
            return (1, mark.duration), f"It is brief, and {staged} has waves that can look like it."
        if mark.kind in ("grounded", "detached") and mark.duration < EPOCH_SECONDS:
            return (2, mark.duration), "It is brief, and live signal can be quiet for a moment."
        return None

    def _mark_items(
        self, topic: str, ranked: Iterable[tuple[Any, str, Segment, int]], taken: list[Segment]
    ) -> Iterator[QueueItem]:
        """Yield marks by rank. One that lies within an epoch of an earlier one is seen with it."""
        for _, why, mark, position in sorted(ranked, key=lambda entry: entry[0]):
            if all(abs(mark.onset - other.onset) > EPOCH_SECONDS / 2 for other in taken):
                taken.append(mark)
                name, time = self.report.channels[position].name, self.time(mark.onset)
                key = f"{mark.kind}-{position}-{mark.onset:.2f}"
                title = f"{MARKS[mark.kind].title} on {name} at {time}"
                yield QueueItem(key, topic, title, why, onset=mark.onset, mark=(mark, position))

    def _stage_items(self) -> Iterator[QueueItem]:
        """Yield the epochs by the stager's probability of the stage that is in use."""
        staged = self.staged
        if not staged or staged.probabilities is None:
            return
        in_use = (self.expert or staged).stages_at(staged.onsets + staged.epoch_duration / 2)
        chances = [
            (float(staged.probabilities[epoch, STAGES.index(label)]), epoch)
            for epoch, label in enumerate(in_use)
            if label in STAGES
        ]
        for chance, epoch in sorted(pair for pair in chances if pair[0] < SURE_STAGE):
            onset, label = float(staged.onsets[epoch]), in_use[epoch]
            why = f"The stager gives {label} a probability of {wording.percent(chance)}"
            why += "." if label == staged.stages[epoch] else f", and says {staged.stages[epoch]}."
            title = f"{label} at {self.time(onset)}"
            yield QueueItem(f"stage-{onset:.0f}", "stage", title, why, onset=onset)

    def time(self, seconds: float, decimals: int = 0) -> str:
        """Return the clock time, with the day's number where a night lasts longer than one."""
        text = style.moment(self.clock, seconds, decimals)
        if self.clock and float(self.clock(self.report.duration) - self.clock(0)) > 86400:
            return f"{text} on day {float(self.clock(seconds)) // 86400 + 1:.0f}"
        return text


class ReviewedNight:
    """A night's marks, stages and totals after the decisions so far."""

    def __init__(
        self, night: OpenNight, rows: Sequence[Decision], staged: StageSeries | None
    ) -> None:
        self.night, self.rows, self.report = night, rows, apply_decisions(night.report, rows)
        self.expert = night.expert and apply_stages(night.expert, rows)
        self.staged = staged if self.expert else staged and apply_stages(staged, rows)
        self.scored = self.expert or self.staged
        self.marks = marks_of(self.report)
        self.spans = spans_of([mark for mark, _ in self.marks])
        self.positions = np.array([position for _, position in self.marks], dtype=int)
        #: The wide figure, by what it was drawn for.
        self.overviews: dict[Any, str] = {}
        stages: dict[str, Any] = {"hypnogram": self.staged, "expert": self.expert}
        result = night_result(
            self.report, name=night.name, needed=night.needed, lights=night.lights, **stages
        )
        items = [item._replace(is_done=self._is_decided(item)) for item in night.items]
        self.survey = NightSurvey(result, items)

    def is_accepted(self, mark: Segment, position: int) -> bool:
        """Return whether a person's mark covers this one."""
        manual = self.report.channels[position].spans(MANUAL)
        start, stop = mark.onset + 1e-3, mark.onset + mark.duration - 1e-3
        return bool(((manual[:, 0] <= start) & (manual[:, 1] >= stop)).any())

    def _is_decided(self, item: QueueItem) -> bool:
        if item.mark:
            mark, position = item.mark
            on_it = [r for r in self.rows if r.channel in ("", self.report.channels[position].name)]
            rows = [row for row in on_it if row.decision in ("bad", "good")]
            middle = mark.onset + mark.duration / 2
        else:
            rows = [row for row in self.rows if row.decision == "stage"]
            middle = item.onset + EPOCH_SECONDS / 2
        return any(row.span[0] <= middle <= row.span[1] for row in rows)


def finding_items(findings: Sequence[AuditFinding]) -> Iterator[QueueItem]:
    """Yield the items for an audit's findings on one night, the gravest first."""
    for kind in group_findings(findings):
        alike = [finding for finding in findings if finding.code == kind.code]
        for own in [alike] if len(alike) > MAX_SINGLE_CHANNELS else ([one] for one in alike):
            [group] = group_findings(own)
            title = f"{group.title}: {wording.listing(group.channels, 2)}".removesuffix(": ")
            key = f"{group.code}-{zlib.crc32(ascii(group.channels or group.message).encode())}"
            yield QueueItem(key, "finding", title, group.message, findings=own)


def marks_of(report: ReportData) -> list[tuple[Segment, int]]:
    """Return every mark with its channel's position, by onset."""
    marks = [(m, at) for at, c in enumerate(report.channels) for m in c.segments + c.artifacts]
    return sorted(marks, key=lambda pair: (pair[0].onset, pair[1]))
