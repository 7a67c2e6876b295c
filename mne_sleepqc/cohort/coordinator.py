"""Coordinate a run over a dataset."""

from __future__ import annotations

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..batch import run_batch
from ..bids.dataset import DATATYPES, BidsRecording, read_expert
from ..bids.layout import place_of
from ..fileio.atomic import PARTIAL_SUFFIX, write_atomically
from . import backups, resume_state
from .options import CurationOptions
from .output_folder import INDEX, claim
from .resume_state import ResumeRecord
from .summary import SUMMARY, write_summary
from .totals import QualityTotals, Tally
from .worker import UNSHARED_OUTPUT, curate_recording

#: Distinct warnings that a run repeats. The summary has them all.
MAX_WARNINGS = 10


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
    ignored : dict
        The reason for each file or folder that could not be taken as an EEG recording.
    quality : QualityTotals or None
        Of the whole derivative: ``n_recordings``, ``duration`` and ``usable_duration`` in
        seconds, ``n_epochs``, ``n_clean_epochs``, ``n_channels``, ``n_bad_channels``, the
        recordings per code in ``findings``, the ``worst`` recordings, and ``median_kappa``.
    """

    output: Path
    done: tuple[str, ...]
    skipped: tuple[str, ...]
    failed: Mapping[str, str]
    ignored: Mapping[str, str] = field(default_factory=dict)
    quality: QualityTotals | None = None

    @property
    def summary(self) -> Path:
        """The table with a row per recording and channel."""
        return self.output / SUMMARY

    def __repr__(self) -> str:
        ignored = f", {len(self.ignored)} ignored" if self.ignored else ""
        return (
            f"<Curation {str(self.output)!r} | {len(self.done)} done, "
            f"{len(self.skipped)} skipped, {len(self.failed)} failed{ignored}>"
        )


def run(
    entries: list[BidsRecording],
    options: CurationOptions,
    *,
    is_whole: bool,
    ignored: Mapping[str, str],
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

    results, failed = {}, {}
    work = partial(curate_recording, options, options.digest)
    outcomes = run_batch(work, entries, n_jobs=n_jobs, client=client, progress=progress)
    with contextlib.closing(outcomes):  # Stops the workers on Ctrl-C, also in a notebook.
        for outcome in outcomes:
            source, result = outcome.item.source, outcome.value
            if result is not None:
                results[source] = result
            if (error := outcome.error if result is None else result.error) is not None:
                failed[source] = resume_state.without_folders(error, root, output)
    for source, result in results.items():
        # Only now, since a network disk may take a while to show what a worker wrote.
        if result.record is not None and not _has_arrived(output, source, result.record):
            failed[source] = UNSHARED_OUTPUT
    for source, error in failed.items():
        _record_failure(output, source, error)
    _remove_partial_files(output, [], entries)  # Of workers that died.
    tally = _write_overview(options)
    succeeded = [source for source in results if source not in failed]
    done = tuple(source for source in succeeded if not results[source].skipped)
    skipped = tuple(source for source in succeeded if results[source].skipped)
    saved = [name for result in results.values() for name in result.set_aside]
    worked_on = [source for source, result in results.items() if not result.skipped]
    for message in _warnings(options, tally, worked_on, saved):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return Curation(output, done, skipped, failed, ignored, tally.totals())


def _has_arrived(output: Path, source: str, digest: str) -> bool:
    record = resume_state.load(output, source)
    return (
        record is not None
        and record.digest == digest
        and all(place_of(output, source).file(ending).exists() for ending in record.outputs)
    )


def _warnings(
    options: CurationOptions, tally: Tally, worked_on: Sequence[str], saved: Sequence[str]
) -> Iterator[str]:
    affected: dict[str, list[str]] = {}
    for source in worked_on:
        for message in tally.warnings.get(source, ()):
            affected.setdefault(message, []).append(Path(source).name)
    for message, (first, *others) in list(affected.items())[:MAX_WARNINGS]:
        yield f"{first}{f' and {len(others)} more' if others else ''}: {message}"
    if len(affected) > MAX_WARNINGS:
        yield f"There are {len(affected) - MAX_WARNINGS} more warnings in {SUMMARY}."
    if saved:
        yield (
            f"Tables that were edited, or written by something else, stood in the place of this "
            f"run's: {len(saved)}. They are saved in {options.output / backups.FOLDER}, such as "
            f"{saved[0]}. Keep corrections under another desc- label."
        )
    if options.fix_headers and tally.identifying:
        fields = dict.fromkeys(name for names in tally.identifying.values() for name in names)
        yield (
            f"Repaired copies carry fields that may identify someone ({', '.join(fields)}): "
            f"{len(tally.identifying)} of them, such as that of {next(iter(tally.identifying))}. "
            "Before sharing, use `mne-sleepqc export` or `mne-sleepqc fix --anonymize`."
        )


def _check_entries(entries: list[BidsRecording], options: CurationOptions) -> None:
    name, count = Counter(entry.path.stem for entry in entries).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"{entries[0].root} has {count} recordings named {name}, whose results would "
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


def _record_failure(output: Path, source: str, error: str) -> None:
    """Note the error. The results stay: the worker has removed any that are no longer true."""
    record = resume_state.load(output, source) or ResumeRecord(source)
    if (record.status, record.error) != ("failed", error):
        record.status, record.error = "failed", error
        with contextlib.suppress(PermissionError):  # The run's result names it anyway.
            resume_state.save(output, record)


def _forget_others(output: Path, entries: list[BidsRecording]) -> None:
    """Remove the results of recordings that have left the dataset."""
    for source in set(resume_state.sources(output)) - {entry.source for entry in entries}:
        if _has_left(entries[0].root, source):
            resume_state.forget(output, source)


def _has_left(root: Path, source: str) -> bool:
    """Whether a file is known to be gone, and not only out of sight."""
    folder = root
    for part in Path(source).parts:
        try:
            names = [path.name for path in folder.iterdir()]
        except OSError:
            return False  # No permission, or a link to a disk that is not mounted.
        if part not in names:
            # An empty subject is a mount point, or a DataLad subdataset that is not installed.
            return bool(names) or folder.name in DATATYPES
        folder /= part
    return False


def _remove_partial_files(output: Path, folders: list[Path], entries: list[BidsRecording]) -> None:
    """Tidy up after killed processes, but not where a run on other subjects may be writing."""
    parents = {Path(entry.source).parent for entry in entries}
    tops = (output, output / resume_state.FOLDER)
    for folder in (*folders, *(top / parent for top in tops for parent in parents)):
        for partial_file in folder.glob(f".*{PARTIAL_SUFFIX}"):
            with contextlib.suppress(OSError):
                partial_file.unlink()


def _write_overview(options: CurationOptions) -> Tally:
    """Sum up every recording in the derivative, also those of runs on other selections."""
    output, tally = options.output, Tally()
    rows, measured, failures = [], [], {}

    def each_record() -> Iterator[ResumeRecord]:
        for source in resume_state.sources(output):
            if record := resume_state.load(output, source):
                tally.add(record)
                if record.index_row:
                    rows.append(record.index_row | {"error": record.error})
                    measured.extend([record.measured] if record.measured else [])
                elif record.error:
                    failures[Path(source).name] = record.error
                yield record

    write_summary(output, each_record(), options.step_digests)
    if options.pages or rows:
        from ..viz.pages.index import failed_row, index_html
        from .audit.for_curate import findings_of

        rows += [failed_row(*failure) for failure in failures.items()]
        page = index_html(rows, findings=findings_of(measured) if measured else None)
        write_atomically(output / INDEX, page, keep_equal=True)
    else:
        (output / INDEX).unlink(missing_ok=True)
    return tally
