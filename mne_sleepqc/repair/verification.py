"""Check a repaired file from the disk, before it takes anyone's place."""

import threading
import warnings
from pathlib import Path

import numpy as np

from ..core.findings import Finding
from ..edf import EdfFile, open_edf
from ..edf.faults.limits import MAX_ERROR_CODES
from .content import digest, file_digest
from .planning import Plan

#: Why pyedflib refuses a file, by the code of a finding that no header change fixes.
_REFUSALS = {
    "gaps": "it has gaps",
    "record-times-irregular": "its records' time stamps are irregular",
    "annotation-malformed": "its annotations are malformed",
    "gain-unknown": "a gain is unknown",
    "digital-range-invalid": "a digital range is invalid",
    "signal-empty": "a signal has no samples",
}
#: EDFlib keeps its open files in one global table.
_PYEDFLIB = threading.Lock()


def verify(plan: Plan, written: Path) -> None:
    """Raise OSError unless the file has the same samples, with the same physical values."""
    problem = _difference(plan, written)
    if problem:
        raise OSError(
            f"The repaired copy of {plan.edf.path} was discarded, because {problem}. The original "
            "is unchanged. Check the disk, and report this if it happens again."
        )


def _difference(plan: Plan, written: Path) -> str | None:
    old = plan.meant
    with written.open("rb") as file:
        if file.read(len(plan.header.data)) != plan.header.data:
            return "its header is not the planned one"
    if file_digest(written) != digest(plan.content()):
        return "its data bytes differ"
    new = open_edf(written)
    before, after = (
        (f.n_records, f.record_seconds, f.sample_bytes, f.records.samples_per_record)
        for f in (old, new)
    )
    if before != after:
        return "its records are laid out differently"
    if plan.patches and not _changes_text_only(plan, new):
        return "more than the text of its annotations has changed"
    for index, samples in plan.extremes.items():
        meant, kept = old.signals[index].calibration, new.signals[index].calibration
        if meant and (kept is None or meant.error(kept, samples) > MAX_ERROR_CODES):
            return f"the physical values of signal {index + 1} have moved"
    return None


def _changes_text_only(plan: Plan, new: EdfFile) -> bool:
    """Return whether the patches lie in annotation signals, and leave every time as it was."""
    old, records = plan.edf, plan.edf.records
    room = {
        records.starts[i]: records.starts[i + 1] - records.starts[i] for i in old.annotation_indices
    }
    times = [[(onset, duration) for onset, duration, _ in f.scan.annotations] for f in (old, new)]
    return (
        all(len(text) <= room.get(start % records.record_bytes, 0) for start, text in plan.patches)
        and times[0] == times[1]
        and np.array_equal(old.scan.stamps, new.scan.stamps, equal_nan=True)
    )


def pyedflib_refusal(plan: Plan, written: Path) -> Finding | None:
    """Open the file with the strictest reader, and say why not if it refuses."""
    # Imported here so that planning, which the HTML report does too, goes without it.
    import pyedflib

    with _PYEDFLIB, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            pyedflib.EdfReader(str(written)).close()
        except (OSError, UnicodeError) as error:
            said = str(error).rpartition(f"{written.name}: ")[2]
        else:
            return None
    codes = {finding.code for finding in plan.changes.remaining}
    causes = [cause for code, cause in _REFUSALS.items() if code in codes]
    if not plan.edf.n_records:
        causes = ["it has no records"]
    elif plan.header.get("start_date").endswith(b"yy"):
        causes.append("it knows no year after 2084")
    cause = " and ".join(causes) or f'"{said}"'
    return Finding.of("pyedflib-refuses", f"pyedflib cannot open the file: {cause}.")
