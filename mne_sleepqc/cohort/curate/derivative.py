"""Claim a derivative's folder, run the nights, and collect what became of them."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ...bids import layout
from ...core.errors import FormatError
from ...core.wording import listing
from ...decisions import DEFAULT_NAME, load_decisions
from ...decisions.table import add_rows
from ...fileio.atomic import write_atomically
from ...fileio.bids_paths import DATATYPES, DESCRIPTION, signal_files
from ...fileio.locking import locked
from ...fileio.tables import read_json, write_json
from ...scoring.readers.table import SIDECAR_KEY
from ...signals.digest import sample_digest
from .. import runner
from ..nights import Night
from ..store import REPLACED, Store, digest_files, digest_of, remove_partial_files, set_aside
from .night import CurationOptions, FileOutcome, curate_night
from .records import ResumeRecord, sidecar_of, upgrade_records
from .summary import INDEX, SUMMARY, Cells, QualityTotals, totals, write_overview

#: The decisions that edits in the derivative's tables have become.
EDITS = f"code/{DEFAULT_NAME}"
#: Seconds to wait while a run on other subjects writes the summary.
OVERVIEW_TIMEOUT = 600.0

_README = """\
Signal quality and sleep stages
===============================

mne-sleepqc made this derivative from a raw BIDS dataset. dataset_description.json states its
version and the options. Each table has a JSON sidecar that describes its columns.

summary.tsv                  A row per recording and channel, and the recordings that failed.
*_desc-qc_events.tsv         Stretches without usable signal, and rescaled ones, by channel.
*_desc-artifacts_events.tsv  Movement, muscle, pops, sweat and mains hum, by channel.
*_desc-qc_channels.tsv       Each channel's status, saturation limits and share of each mark.

Where the options ask for them:

index.html                   The nights, worst first, each linked to its *_desc-qc_report.html.
*_desc-stages_events.tsv     Automatic sleep stages. They are for research, not for diagnosis.
*_desc-fixed_eeg.edf         The raw samples under a repaired header. These copies are not
                             anonymised: they keep the names, codes and dates of the raw files.

Times are seconds of stored samples, from the recording's first. In Python,
mne_sleepqc.load_derivatives(raw, bids_path) puts the marks and stages on a Raw. The hidden folder
.sleepqc lets a later run skip what is done.
"""
# BIDS has no place for these.
_IGNORED = (SUMMARY, "summary.json", "*.html")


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
        Of the whole derivative: ``n_recordings``, ``duration``, ``usable_duration`` and
        ``artifact_free_duration`` in seconds, ``n_epochs``, the usable ones in ``n_clean_epochs``,
        ``n_artifact_free_epochs``, ``n_channels``, ``n_bad_channels``, the recordings per code in
        ``findings``, the ``worst`` recordings, ``median_kappa``, the nights per level in
        ``verdicts``, and ``n_excluded``.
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


def update_derivative(
    nights: Sequence[Night],
    options: CurationOptions,
    described: dict[str, Any],
    *,
    is_whole: bool,
    **where: Any,
) -> Curation:
    """Curate these nights, which are the whole dataset or a selection.

    ``described`` has the options that the derivative states, and ``where`` those of the runner.
    """
    root, output, store = nights[0].root, options.output, Store(options.output)
    sources = [path.relative_to(root).as_posix() for night in nights for path in night.recordings]
    is_ours = (output / DESCRIPTION).exists() and SIDECAR_KEY in read_json(output / DESCRIPTION)
    names = (DESCRIPTION, "README", ".bidsignore", SUMMARY, "summary.json", INDEX)
    # Runs on different subjects may work side by side, as the tasks of a job array do.
    with store.claim(is_ours=is_ours, names=names, share=None if is_whole else digest_of(sources)):
        messages = _describe(output, root, described, is_ours)
        for source in set(store.names()).difference(sources) if is_whole else ():
            if _has_left(root, source):
                (ResumeRecord.load(output, source) or ResumeRecord(output, source)).forget()
        messages += runner.said_once({night.path.name: night.doubts for night in nights})
        messages += _adopt_edits(output, root, sources)
        if (output / EDITS).is_file():
            edits = load_decisions(root, output / EDITS)
            options = replace(options, decisions=(*options.decisions, edits))
        for table in options.decisions:
            messages += table.unmatched(root / source for source in sources)

        results, failed = _run(nights, options, where)
        folders = {Path(source).parent for source in sources}
        remove_partial_files(top / f for top in (output, store.state_folder) for f in folders)
        with locked(store.state_folder / "overview.lock", SUMMARY, timeout=OVERVIEW_TIMEOUT):
            recordings = write_overview(output, options.steps, set(sources))
    for message in (*messages, *_warnings(options, recordings, results)):
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    succeeded = [source for source in results if source not in failed]
    done = tuple(source for source in succeeded if not results[source].skipped)
    skipped = tuple(source for source in succeeded if results[source].skipped)
    return Curation(output, done, skipped, failed, quality=totals(recordings))


def _describe(output: Path, root: Path, described: dict[str, Any], is_ours: bool) -> list[str]:
    """Write the files at the top. A step that is left out keeps its options there.

    Returns a warning if an earlier run was given decisions, and this one has none.
    """
    earlier: dict[str, Any] = {}
    if is_ours:
        layout.read_provenance(output / DESCRIPTION)
        with contextlib.suppress(LookupError, TypeError, ValueError):
            earlier = dict(read_json(output / DESCRIPTION)["GeneratedBy"][0]["Options"])
        upgrade_records(output, earlier)
    forgotten = earlier.pop("decisions", None) if "decisions" not in described else None
    content = layout.description(output, dict(sorted((earlier | described).items())))
    with contextlib.suppress(OSError, FormatError):  # No result depends on that file.
        doi = read_json(root / DESCRIPTION).get("DatasetDOI")
        if isinstance(doi, str) and "10." in doi:
            content["SourceDatasets"] = [{"DOI": doi}]
    write_json(output / DESCRIPTION, content, keep_equal=True)
    write_atomically(output / "README", _README, keep_equal=True)
    write_atomically(output / ".bidsignore", "\n".join(_IGNORED) + "\n", keep_equal=True)
    warning = f"An earlier run obeyed {forgotten}, and this one does not. Name it with --decisions."
    return [warning] if forgotten else []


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


def _adopt_edits(output: Path, root: Path, sources: Sequence[str]) -> list[str]:
    """Turn edits by hand into decisions, so that this run and every later one keep them."""
    adopted = []
    for record in filter(None, (ResumeRecord.load(output, source) for source in sources)):
        for suffix, rows in record.hand_edits().items():
            with contextlib.suppress(OSError, FormatError):  # The worker says what is wrong.
                path = root / record.source
                if digest_files(signal_files(path)) != record.signals:
                    break  # The edits are of other samples.
                source, digest = record.source, sample_digest(path)
                add_rows(
                    output / EDITS, [replace(r, recording=source, digest=digest) for r in rows]
                )
                tables = [record.file(suffix), record.file(sidecar_of(suffix))]
                set_aside(tables, output / REPLACED, keep=True)
                record.note([suffix])
                record.status = "unfinished"
                record.save()
                adopted.append(tables[0].name)
    if not adopted:
        return []
    return [
        f"The marks, statuses and stages that were edited in {listing(adopted, 2)} are now "
        f"decisions in {output / EDITS}. The tables as they were are saved in {output / REPLACED}."
    ]


def _run(
    nights: Sequence[Night], options: CurationOptions, where: Mapping[str, Any]
) -> tuple[dict[str, FileOutcome], dict[str, str]]:
    """Return the outcome of each recording that a worker finished, and each failure's error."""
    root, output = nights[0].root, options.output
    results: dict[str, FileOutcome] = {}
    failed: dict[str, str] = {}
    work, sees = partial(curate_night, options), [root, output / DESCRIPTION]
    with runner.run(work, nights, sees=sees, **where) as outcomes:
        for outcome in outcomes:
            sources = [path.relative_to(root).as_posix() for path in outcome.item.recordings]
            results.update(zip(sources, outcome.value or (), strict=False))
            for source in sources:
                if error := outcome.error or results[source].error:
                    failed[source] = runner.without_folders(error, root, output)
    for source, result in results.items():
        # Only now, since a network disk may take a while to show what a worker wrote.
        record = ResumeRecord.load(output, source)
        has_arrived = record and all(record.file(suffix).exists() for suffix in record.outputs)
        if not (record and has_arrived and record.digest == result.record):
            failed[source] = runner.UNSHARED.format("the output folder")
    for source, error in failed.items():
        # The results stay: the worker has removed any that are no longer true.
        record = ResumeRecord.load(output, source) or ResumeRecord(output, source)
        record.status, record.error = "failed", error
        with contextlib.suppress(PermissionError):  # The run's result names it anyway.
            record.save()
    return results, failed


def _warnings(
    options: CurationOptions, recordings: Sequence[Cells], results: Mapping[str, FileOutcome]
) -> Iterator[str]:
    yield from runner.said_once({Path(s).name: done.warnings for s, done in results.items()})
    if saved := [name for result in results.values() for name in result.set_aside]:
        yield (
            f"Tables that something else wrote stood in the place of this run's: {len(saved)}. "
            f"They are saved in {options.output / REPLACED}, such as {saved[0]}. Keep corrections "
            "as decisions, or under another desc- label."
        )
    telling = {
        cells["recording"]: cells["identifying"] for cells in recordings if cells["identifying"]
    }
    if "repair" in options.steps and telling:
        fields = dict.fromkeys(name for names in telling.values() for name in names)
        yield (
            f"Repaired copies carry fields that may identify someone ({', '.join(fields)}): "
            f"{len(telling)} of them, such as that of {next(iter(telling))}. "
            "Before sharing, use `mne-sleepqc export` or `mne-sleepqc fix --anonymize`."
        )
