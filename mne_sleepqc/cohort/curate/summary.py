"""The overview of a whole derivative: its summary table, its index and a few totals."""

from __future__ import annotations

import statistics
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from ...bids import layout
from ...bids.tables import OWN_COLUMNS
from ...fileio.atomic import replacing, write_atomically
from ...fileio.bids_paths import entities_of
from ...fileio.tables import format_rows, write_json
from ...quality.report_data import ReportData
from ...quality.report_tables import loss_by_stage
from ...scoring.stages import STAGES, StageSeries
from ...scoring.statistics import Agreement
from ...verdict import HEADLINES, THRESHOLDS, Exclusion, NightResult, Verdict
from ..store import Store
from .records import ResumeRecord, Step

SUMMARY, INDEX = "summary.tsv", "index.html"
#: Recordings that are named as the worst: as many as fit on a line.
N_WORST = 3
#: Values by the name of their column.
Cells = dict[str, Any]

_ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acquisition": "acq", "run": "run"}
_OUTCOMES = {
    "done": "Every step succeeded",
    "failed": "A step failed; the error says which. Earlier results that still hold are kept",
    "unfinished": "A run was stopped on this recording, or is still at it",
    "outdated": "Done with other options or another version than dataset_description.json states",
}
_OF_CHANNEL = {name: column["Description"] for name, column in OWN_COLUMNS.items()}
# Released columns keep their places, so the later ones of a channel come last.
_N_RELEASED = list(_OF_CHANNEL).index("rescaling_share") + 1
_MEANINGS = {
    "recording": "The entities in the recording's name",
    **{name: f"The label of its {name}" for name in _ENTITIES},
    "outcome": "What became of the recording",
    "error": "What failed, and the remedy",
    "channel": "The channel's name; n/a where the recording could not be checked",
    "type": "The channel's type, from its role",
    "units": "Its physical unit",
    "sampling_frequency": "Its own rate, in Hz",
    "status": "good or bad",
    "status_description": "Why the channel is bad",
    **dict(list(_OF_CHANNEL.items())[:_N_RELEASED]),
    "duration": "Seconds of stored samples in the recording",
    "usable_share": "Fraction of those that desc-qc_events.tsv does not reject, from 0 to 1",
    "findings": "Codes of the recording's header faults and advisories, separated by commas",
    "header_changes": "Number of changes in the repaired copy's header",
    "total_sleep_time": "Minutes of sleep in the whole night, by the stages of stages_by",
    "unstaged_share": "Fraction of the same stages that are ART or UNS",
    "expert_epochs": "Epochs of the night that the expert staged, on which agreement is measured",
    "accuracy": "Fraction of those on which the stager agrees; ART and UNS count as errors",
    "kappa": "Cohen's kappa on the same epochs",
    "datatype": "eeg or ieeg",
    "stager": "The method that made desc-stages_events.tsv",
    "epochs": "Whole epochs of 30 s in the recording",
    "recording_clean_epochs": "The usable ones, which MNE keeps; they may have artifacts",
    "clean_epochs": "Those that are usable on this channel; 0 if it is bad",
    "stages_by": "Whose stages the sleep time and counts use: the expert's, else the stager's",
    **{
        column: meaning
        for stage in STAGES
        for column, meaning in {
            f"epochs_{stage}": f"Epochs of stage {stage} in the recording",
            f"clean_epochs_{stage}": f"Epochs of stage {stage} that are usable on this channel",
        }.items()
    },
    "warnings": "What the steps warned of",
    **_OF_CHANNEL,
    "artifact_free_epochs": "Epochs that are usable and free of artifacts on this channel",
    **{f"artifact_free_epochs_{stage}": f"Those of stage {stage}" for stage in STAGES},
    "recording_artifact_free_share": "Fraction of the recording that has no BAD_ mark of any kind",
    "recording_artifact_free_epochs": "Epochs of the recording that have none",
    "recorded_start": "Seconds before the hook-up, in which nothing was recorded",
    "recorded_stop": "Seconds from the first sample to the unplugging",
    "night": "The first recording of the night, which may have several runs or acquisitions",
    "decided_epochs": "Epochs of the night that a person staged",
    "verdict": "How good the night is",
    "included": "false where the verdict, a person or an audit excludes the night",
    "reasons": "Why it is excluded",
}


def file_cells(report: ReportData) -> Cells:
    """Return the cells that all the channels of a recording share."""
    codes = (finding.code for finding in report.findings if finding.severity != "note")
    epochs = report.clean_epochs()
    return {
        "duration": report.duration,
        "usable_share": report.usable_duration / report.duration,
        "findings": ",".join(dict.fromkeys(codes)),
        "epochs": epochs.total,
        "recording_clean_epochs": epochs.clean,
        "recording_artifact_free_share": report.artifact_free_duration / report.duration,
        "recording_artifact_free_epochs": report.artifact_free_epochs().clean,
        **dict(zip(("recorded_start", "recorded_stop"), report.recorded_span, strict=True)),
    }


def night_cells(
    result: NightResult,
    hypnogram: StageSeries | None,
    expert: StageSeries | None,
    agreement: Agreement | None,
) -> Cells:
    """Return the cells that all the recordings of a night share."""
    cells: dict[str, Any] = {"night": _entities(result.name), "stages_by": result.stages_by}
    if stages := expert or hypnogram:
        cells["stager"] = hypnogram.method if hypnogram else None
        cells["total_sleep_time"] = result.statistics.get("TST")
        cells["unstaged_share"] = sum(map(stages.stages.count, ("ART", "UNS"))) / len(stages)
        cells["decided_epochs"] = result.n_decided_epochs
    if agreement:
        cells["expert_epochs"] = agreement.n_epochs
        cells |= {"accuracy": agreement.accuracy, "kappa": agreement.kappa}
    return cells


def epoch_cells(report: ReportData, channel: str, stages: StageSeries | None) -> dict[str, int]:
    """Return a channel's usable and artifact-free epochs: in all, and by stage if there are any."""
    cells = {
        "clean_epochs": report.clean_epochs(channel).clean,
        "artifact_free_epochs": report.artifact_free_epochs(channel).clean,
    }
    losses = loss_by_stage(report, stages, channel) if stages else {}
    for stage in STAGES if stages else ():
        loss = losses.get(stage)
        cells[f"epochs_{stage}"] = loss.n_epochs if loss else 0
        cells[f"clean_epochs_{stage}"] = loss.usable_epochs if loss else 0
        cells[f"artifact_free_epochs_{stage}"] = loss.artifact_free_epochs if loss else 0
    return cells


def _entities(source: str) -> str:
    return PurePosixPath(source).name.rpartition("_")[0]


@dataclass(frozen=True)
class QualityTotals:
    """Sums over the verdicts on the nights, which count recorded time only."""

    n_recordings: int
    duration: float
    usable_duration: float
    n_epochs: int
    #: The usable epochs.
    n_clean_epochs: int
    n_channels: int
    n_bad_channels: int
    #: The number of recordings with each header fault or advisory, the most frequent first.
    findings: Mapping[str, int]
    #: The nights that lose the most epochs, each with the fraction that is usable.
    worst: tuple[tuple[str, float], ...]
    median_kappa: float | None
    artifact_free_duration: float
    n_artifact_free_epochs: int
    #: The number of nights at each level, the worst first, and of those that are excluded.
    verdicts: Mapping[str, int]
    n_excluded: int


def totals(recordings: Sequence[Cells]) -> QualityTotals:
    """Sum up what ``write_overview`` returned."""
    checked = [cells for cells in recordings if "duration" in cells]
    nights = {cells["night"]: cells for cells in recordings}
    results = {
        name: n["result"] for name, n in nights.items() if n["result"] and n["result"].duration
    }

    def total(name: str) -> Any:
        return sum(getattr(result, name) or 0 for result in results.values())

    codes = (code for cells in checked for code in cells["findings"].split(",") if code)
    usable = sorted(
        (r.usable_epochs / r.n_epochs, name) for name, r in results.items() if r.n_epochs
    )
    kappas = [result.kappa for result in results.values() if result.kappa is not None]
    levels = Counter(cells["verdict"] for cells in nights.values())
    return QualityTotals(
        n_recordings=len(checked),
        duration=total("recorded"),
        usable_duration=60 * total("usable_minutes"),
        n_epochs=total("n_epochs"),
        n_clean_epochs=total("usable_epochs"),
        n_channels=total("n_channels"),
        n_bad_channels=total("n_bad"),
        findings=dict(Counter(codes).most_common()),
        worst=tuple((name, share) for share, name in usable[:N_WORST] if share < 1),
        median_kappa=statistics.median(kappas) if kappas else None,
        artifact_free_duration=60 * total("clean_minutes"),
        n_artifact_free_epochs=total("clean_epochs"),
        verdicts={level: levels[level] for level in HEADLINES if levels[level]},
        n_excluded=sum(bool(cells["reasons"]) for cells in nights.values()),
    )


def write_overview(output: Path, steps: Mapping[Step, str], ours: Collection[str]) -> list[Cells]:
    """Write the summary and the index of the whole derivative; return each recording's cells.

    ``steps`` has the digests of this run's steps, and ``ours`` its recordings.
    """
    verdicts, recordings = _judge_nights(output, "page" in steps, ours), []
    columns: dict[str, Any] = {name: {"Description": text} for name, text in _MEANINGS.items()}
    columns["outcome"]["Levels"], columns["verdict"]["Levels"] = _OUTCOMES, HEADLINES
    sidecar = (output / SUMMARY).with_suffix(".json")
    write_json(sidecar, columns | layout.provenance(), keep_equal=True)
    with replacing(output / SUMMARY, keep_equal=True) as file:
        file.write(format_rows([_MEANINGS]).encode())
        for record in _records(output):
            recordings.append(shared := _shared_cells(record, steps, verdicts))
            rows = (shared | row | {"channel": row.get("name")} for row in record.channels or [{}])
            file.write(format_rows(map(row.get, _MEANINGS) for row in rows).encode())
    return recordings


def _records(output: Path) -> Iterator[ResumeRecord]:
    return filter(None, (ResumeRecord.load(output, name) for name in Store(output).names()))


@dataclass(frozen=True)
class _AuditedVerdict(Verdict):
    """A verdict that also follows the exclusions of the audit that the user has named."""

    advice: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def candidates(self) -> tuple[Exclusion, ...]:
        result, own = self.result, Verdict(self.result, self.findings).candidates
        if self.advice:  # The audit has weighed the night by the user's channels and thresholds.
            own = tuple(item for item in own if item.channel or item.criterion not in THRESHOLDS)
        reasons = [(None, reason) for reason in self.advice.get("reasons", ())]
        reasons += [
            (channel, f"The audit excludes it: {criterion}.")
            for channel, criterion in self.advice.get("bad_channels", {}).items()
        ]
        overruled: set[str | None] = {c.name for c in result.channels if c.decision == "good"}
        if result.decision == "include":
            overruled.add(None)
        followed = (Exclusion(result.name, channel, "decision", 0, why) for channel, why in reasons)
        return (*own, *(item for item in followed if item.channel not in overruled))


def _judge_nights(output: Path, with_pages: bool, ours: Collection[str]) -> dict[str, Verdict]:
    """Return the verdicts by night, and put them in the index and on this run's pages."""
    results, measured, links, pages, advice = [], [], {}, {}, {}
    for record in _records(output):
        name = PurePosixPath(record.source).name
        advice[name] = record.audit
        if record.index_row:
            results.append(replace(NightResult.from_dict(record.index_row), error=record.error))
        elif record.error and not record.night:
            results.append(NightResult(name, record.error))
        if record.measured:
            measured.append(record.measured)
        if record.suffixes("page"):
            links[name] = record.file(layout.PAGE).relative_to(output).as_posix()
            if record.source in ours:
                pages[name] = record.file(layout.PAGE)
    findings = defaultdict(list)
    if measured:
        from ..audit.for_curate import findings_of

        for finding in findings_of(measured):
            findings[finding.recording.name].append(finding)
    verdicts = {
        r.name: _AuditedVerdict(r, tuple(findings[r.name]), advice=advice.get(r.name, {}))
        for r in results
    }
    if with_pages or links:
        from ...viz.pages.cohort import index_html
        from ...viz.pages.page import with_verdict

        for name in (name for name in verdicts.keys() & pages if pages[name].is_file()):
            page = pages[name].read_bytes().decode()
            if (judged := with_verdict(page, verdicts[name])) != page:
                write_atomically(pages[name], judged)
        write_atomically(
            output / INDEX, index_html(verdicts.values(), links=links), keep_equal=True
        )
    else:
        (output / INDEX).unlink(missing_ok=True)
    return {_entities(name): verdict for name, verdict in verdicts.items()}


def _shared_cells(
    record: ResumeRecord, steps: Mapping[Step, str], verdicts: Mapping[str, Verdict]
) -> Cells:
    """Return the cells that all the rows of a recording have."""
    name = _entities(record.source)
    is_outdated = any(record.steps[step][0] != steps[step] for step in steps.keys() & record.steps)
    cells = {
        "recording": name,
        **{column: entities_of(name).get(key) for column, key in _ENTITIES.items()},
        "datatype": PurePosixPath(record.source).parent.name,
        "outcome": "outdated" if is_outdated and record.status == "done" else record.status,
        "error": record.error,
        "warnings": " ".join(text for texts in record.warnings.values() for text in texts),
        "night": name,
        "identifying": record.identifying,
        **record.night,
    }
    if "night" not in record.night and cells.get("stages_by") == "expert":
        cells |= {"total_sleep_time": None, "unstaged_share": None}  # They were the stager's.
    verdict = verdicts.get(cells["night"])
    reasons = verdict.reasons if verdict else record.audit.get("reasons", ())
    return cells | {
        "result": verdict and verdict.result,
        "verdict": verdict.level if verdict else None,
        "included": not reasons if verdict else None,
        "reasons": " ".join(reasons),
    }
