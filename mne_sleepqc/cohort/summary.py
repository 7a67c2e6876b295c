"""The table of a whole dataset: a row per recording and channel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from ..bids import layout
from ..bids.channel_table import OWN_COLUMNS
from ..bids.tsv import format_rows
from ..fileio.atomic import replacing
from ..fileio.bids_inheritance import entities_of
from ..scoring.stages import STAGES
from ..scoring.statistics import sleep_statistics
from .resume_state import ResumeRecord, Step

if TYPE_CHECKING:
    from ..quality.report_data import ReportData
    from ..scoring.stages import StageSeries
    from ..scoring.statistics import Agreement

SUMMARY = "summary.tsv"
_ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acquisition": "acq", "run": "run"}
_OUTCOMES = {
    "done": "Every step succeeded",
    "failed": "A step failed; the error says which. Earlier results that still hold are kept",
    "unfinished": "A run was stopped on this recording, or is still at it",
    "outdated": "Done with other options or another version than dataset_description.json states",
}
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
    **{name: column["Description"] for name, column in OWN_COLUMNS.items()},
    "duration": "Seconds of stored samples in the recording",
    "usable_share": "Fraction of the recording that no BAD_ mark covers, from 0 to 1",
    "findings": "Codes of the recording's header faults and advisories, separated by commas",
    "header_changes": "Number of changes in the repaired copy's header",
    "total_sleep_time": "Minutes that were staged as sleep",
    "unstaged_share": "Fraction of the epochs that are ART or UNS",
    "expert_epochs": "Epochs that the expert staged, on which agreement is measured",
    "accuracy": "Fraction of those on which the stager agrees; ART and UNS count as errors",
    "kappa": "Cohen's kappa on the same epochs",
    "datatype": "eeg or ieeg",
    "stager": "The method that made the stages",
    "epochs": "Whole epochs of 30 s in the recording",
    "recording_clean_epochs": "Those that no BAD_ mark touches, which MNE keeps",
    "clean_epochs": "Those without overflow or grounded input on this channel; 0 if it is bad",
    "stages_by": "Whose stages the counts by stage use: the expert's, or else the stager's",
    **{
        column: meaning
        for stage in STAGES
        for column, meaning in {
            f"epochs_{stage}": f"Epochs of stage {stage}",
            f"clean_epochs_{stage}": f"Epochs of stage {stage} that are clean on this channel",
        }.items()
    },
    "warnings": "What the steps warned of",
}


def night_row(
    report: ReportData,
    hypnogram: StageSeries | None,
    expert: StageSeries | None,
    agreement: Agreement | None,
    n_changes: int | None,
) -> dict[str, Any]:
    """Return the cells that all the channels of a recording share."""
    codes = (finding.code for finding in report.findings if finding.severity != "note")
    epochs = report.clean_epochs()
    row = {
        "duration": report.duration,
        "usable_share": report.usable_duration / report.duration,
        "findings": ",".join(dict.fromkeys(codes)),
        "header_changes": n_changes,
        "epochs": epochs.total,
        "recording_clean_epochs": epochs.clean,
        "stages_by": "expert" if expert else "stager" if hypnogram else None,
    }
    if hypnogram:
        row["stager"] = hypnogram.method
        row["total_sleep_time"] = sleep_statistics(hypnogram)["TST"]
        row["unstaged_share"] = sum(map(hypnogram.stages.count, ("ART", "UNS"))) / len(hypnogram)
    if agreement:
        row["expert_epochs"] = agreement.n_epochs
        row |= {"accuracy": agreement.accuracy, "kappa": agreement.kappa}
    return row


def epoch_cells(report: ReportData, channel: str, stages: StageSeries | None) -> dict[str, int]:
    """Return a channel's clean epochs: in all, and by stage where there are stages."""
    cells = {"clean_epochs": report.clean_epochs(channel).clean}
    if stages:
        counts = report.clean_epochs_by_stage(stages, channel)
        for stage in STAGES:
            cells[f"epochs_{stage}"] = counts[stage].total if stage in counts else 0
            cells[f"clean_epochs_{stage}"] = counts[stage].clean if stage in counts else 0
    return cells


def _rows(record: ResumeRecord, digests: Mapping[Step, str]) -> Iterator[list[Any]]:
    path = PurePosixPath(record.source)
    name = path.name.rpartition("_")[0]
    outdated = any(record.steps[step][0] != digests[step] for step in digests.keys() & record.steps)
    shared = {
        "recording": name,
        **{column: entities_of(name).get(key) for column, key in _ENTITIES.items()},
        "datatype": path.parent.name,
        "outcome": "outdated" if outdated and record.status == "done" else record.status,
        "error": record.error,
        "warnings": " ".join(text for texts in record.warnings.values() for text in texts),
        **record.night,
    }
    for channel in record.channels or [{}]:
        cells = shared | channel | {"channel": channel.get("name")}
        yield [cells.get(column) for column in _MEANINGS]


def write_summary(
    output: Path, records: Iterable[ResumeRecord], digests: Mapping[Step, str]
) -> None:
    """Write the table, one recording at a time, given the digests of this run's steps."""
    columns: dict[str, Any] = {name: {"Description": text} for name, text in _MEANINGS.items()}
    columns["outcome"]["Levels"] = _OUTCOMES
    sidecar = (output / SUMMARY).with_suffix(".json")
    layout.write_json(sidecar, columns | layout.provenance(), keep_equal=True)
    with replacing(output / SUMMARY, keep_equal=True) as file:
        file.write(format_rows([_MEANINGS]).encode())
        for record in records:
            file.write(format_rows(_rows(record, digests)).encode())
