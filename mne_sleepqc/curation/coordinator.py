"""Coordinate a run over a dataset."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..batch import run_batch
from ..bids.dataset import BidsRecording, read_expert
from ..fileio.atomic import PARTIAL_SUFFIX, write_atomically
from . import backups, resume_state
from .options import CurationOptions
from .output_folder import INDEX, claim
from .resume_state import ResumeRecord
from .summary import SUMMARY, write_summary
from .worker import curate_recording


@dataclass(frozen=True, repr=False)
class Curation:
    """What a run of ``curate`` did. Recordings go by their paths within the dataset.

    Attributes
    ----------
    output : pathlib.Path
        The derivative.
    done : tuple of str
        The recordings that were processed in this run.
    skipped : tuple of str
        Those that were up to date.
    failed : dict
        The error of each of the others.
    """

    output: Path
    done: tuple[str, ...]
    skipped: tuple[str, ...]
    failed: Mapping[str, str]

    @property
    def summary(self) -> Path:
        """The table with a row per recording and channel."""
        return self.output / SUMMARY

    def __repr__(self) -> str:
        return (
            f"<Curation {str(self.output)!r} | {len(self.done)} done, "
            f"{len(self.skipped)} skipped, {len(self.failed)} failed>"
        )


def run(
    entries: list[BidsRecording],
    options: CurationOptions,
    *,
    is_whole: bool,
    n_jobs: int,
    client: Any,
    progress: bool,
) -> Curation:
    """Curate these recordings, which are the whole dataset or a selection."""
    root, output = entries[0].root, options.output
    _check_entries(entries, options)
    claim(root, options)
    if is_whole:
        _forget_others(output, entries)
    _remove_partial_files(output, [output], entries)

    done, skipped, failed = [], [], {}
    saved: list[str] = []
    work = partial(curate_recording, options, options.digest)
    outcomes = run_batch(work, entries, n_jobs=n_jobs, client=client, progress=progress)
    with contextlib.closing(outcomes):  # Stops the workers on Ctrl-C, also in a notebook.
        for outcome in outcomes:
            source = outcome.item.source
            saved += outcome.value.set_aside if outcome.value else ()
            error = outcome.value.error if outcome.value else outcome.error
            if error is not None:
                failed[source] = resume_state.without_folders(error, root, output)
                _record_failure(options, outcome.item, failed[source], keep=bool(outcome.value))
            elif outcome.value and outcome.value.skipped:
                skipped.append(source)
            else:
                done.append(source)
    _remove_partial_files(output, [], entries)  # Of workers that died.
    _write_overview(options)
    if saved:
        warnings.warn(
            f"Tables that were edited, or written by something else, stood in the place of this "
            f"run's: {len(saved)}. They are saved in {output / backups.FOLDER}, such as "
            f"{saved[0]}. Keep corrections under another desc- label.",
            RuntimeWarning,
            stacklevel=3,
        )
    return Curation(output, tuple(done), tuple(skipped), failed)


def _check_entries(entries: list[BidsRecording], options: CurationOptions) -> None:
    name, count = Counter(entry.name for entry in entries).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{entries[0].root} has {count} recordings named {name}_eeg, whose results would "
            "overwrite each other. Keep one, and move the others to sourcedata/."
        )
    column, mapping = options.expert_column, options.expert_mapping
    if column is not None and not any(_may_be_scored(e, column, mapping) for e in entries):
        raise ValueError(
            f"No selected recording in {entries[0].root} has the column {column!r} in its "
            "events.tsv, with stages in it. Name the column that holds the expert's stages; if "
            "they have unusual names, give a mapping."
        )


def _may_be_scored(entry: BidsRecording, column: str, mapping: Mapping[str, str]) -> bool:
    try:
        return read_expert(entry, column, mapping) is not None
    except (OSError, ValueError):
        return True  # The worker will report it, for this recording alone.


def _record_failure(
    options: CurationOptions, entry: BidsRecording, error: str, *, keep: bool
) -> None:
    """Note the error, and keep or remove the recording's results."""
    record = resume_state.load(options.output, entry.source) if keep else None
    if record is None:
        _remove(options.output, entry.source)
        record = ResumeRecord(entry.source)
    record.status, record.error = "failed", error
    resume_state.save(options.output, record)


def _forget_others(output: Path, entries: list[BidsRecording]) -> None:
    """Remove the results of recordings that have left the dataset."""
    for source in set(resume_state.sources(output)) - {entry.source for entry in entries}:
        subject = entries[0].root / Path(source).parts[0]
        # An empty folder is a DataLad subdataset that is not installed at present.
        if not subject.is_dir() or any(subject.iterdir()):
            _remove(output, source)


def _remove(output: Path, source: str) -> None:
    resume_state.remove_outputs(output, source)
    resume_state.record_path(output, source).unlink(missing_ok=True)


def _remove_partial_files(output: Path, folders: list[Path], entries: list[BidsRecording]) -> None:
    """Tidy up after killed processes, but not where a run on other subjects may be writing."""
    parents = {Path(entry.source).parent for entry in entries}
    tops = (output, output / resume_state.FOLDER)
    for folder in (*folders, *(top / parent for top in tops for parent in parents)):
        for partial_file in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(FileNotFoundError):
                partial_file.unlink()


def _write_overview(options: CurationOptions) -> None:
    """Sum up every recording in the derivative, also those of runs on other selections."""
    output = options.output
    rows, failures = [], {}

    def each_record() -> Iterator[ResumeRecord]:
        for source in resume_state.sources(output):
            if record := resume_state.load(output, source):
                if record.index_row:
                    rows.append(record.index_row | {"error": record.error})
                elif record.error:
                    failures[Path(source).name] = record.error
                yield record

    write_summary(output, each_record(), options.digest)
    if not options.pages:
        (output / INDEX).unlink(missing_ok=True)
    else:
        from ..viz.pages.index import failed_row, index_html

        rows += [failed_row(*failure) for failure in failures.items()]
        write_atomically(output / INDEX, index_html(rows), keep_equal=True)
