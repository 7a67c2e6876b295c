"""The table of a whole dataset: a row per recording and channel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..bids import layout
from ..bids.channel_table import OWN_COLUMNS
from ..bids.tsv import format_rows
from ..fileio.atomic import replacing
from ..fileio.bids_inheritance import entities_of
from .resume_state import ResumeRecord, place_of

if TYPE_CHECKING:
    from ..results.hypnogram import Hypnogram
    from ..results.report import QualityReport
    from ..scoring.statistics import Agreement

SUMMARY = "summary.tsv"
_ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "acquisition": "acq", "run": "run"}
_OUTCOMES = {
    "done": "Every step succeeded",
    "failed": "A step failed; the error says which",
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
    "usable_share": "Share of the recording that no BAD_ mark covers, from 0 to 1",
    "findings": "Codes of the recording's header faults and advisories, separated by commas",
    "header_changes": "Number of changes in the repaired copy's header",
    "total_sleep_time": "Minutes that were staged as sleep",
    "unstaged_share": "Share of the epochs that are ART or UNS",
    "expert_epochs": "Epochs that the expert staged, on which agreement is measured",
    "accuracy": "Share of those on which the stager agrees; ART and UNS count as errors",
    "kappa": "Cohen's kappa on the same epochs",
}


def night_row(
    report: QualityReport,
    hypnogram: Hypnogram | None,
    agreement: Agreement | None,
    n_changes: int | None,
) -> dict[str, Any]:
    """Return the cells that all the channels of a recording share."""
    codes = (finding.code for finding in report.findings if finding.severity != "note")
    row = {
        "duration": report.duration,
        "usable_share": report.usable_duration / report.duration,
        "findings": ",".join(dict.fromkeys(codes)),
        "header_changes": n_changes,
    }
    if hypnogram:
        row["total_sleep_time"] = hypnogram.statistics()["TST"]
        row["unstaged_share"] = sum(map(hypnogram.stages.count, ("ART", "UNS"))) / len(hypnogram)
    if agreement:
        row["expert_epochs"] = agreement.n_epochs
        row |= {"accuracy": agreement.accuracy, "kappa": agreement.kappa}
    return row


def _rows(output: Path, record: ResumeRecord, settings: str) -> Iterator[list[Any]]:
    name = place_of(output, record.source).name
    outdated = record.status == "done" and record.settings != settings
    shared = {
        "recording": name,
        **{column: entities_of(name).get(key) for column, key in _ENTITIES.items()},
        "outcome": "outdated" if outdated else record.status,
        "error": record.error,
        **record.night,
    }
    for channel in record.channels or [{}]:
        cells = shared | channel | {"channel": channel.get("name")}
        yield [cells.get(column) for column in _MEANINGS]


def write_summary(output: Path, records: Iterable[ResumeRecord], settings: str) -> None:
    """Write the table, one recording at a time, and its sidecar."""
    columns: dict[str, Any] = {name: {"Description": text} for name, text in _MEANINGS.items()}
    columns["outcome"]["Levels"] = _OUTCOMES
    sidecar = (output / SUMMARY).with_suffix(".json")
    layout.write_json(sidecar, columns | layout.provenance(), keep_equal=True)
    with replacing(output / SUMMARY, keep_equal=True) as file:
        file.write(format_rows([_MEANINGS]).encode())
        for record in records:
            file.write(format_rows(_rows(output, record, settings)).encode())
