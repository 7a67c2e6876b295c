"""Repair one file: plan, write, verify, and only then rename."""

import errno
import os
import threading
import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from ..core.findings import Finding
from ..edf import EdfFile, open_edf
from ..edf.faults.limits import MAX_ERROR_CODES
from ..fileio.atomic import copy_permissions, remove_partial_files
from ..fileio.paths import as_path, is_inside
from .anonymity import left_in_path
from .changes import HeaderChanges, warn_identifying
from .content import Fingerprint, check_unchanged, digest, file_digest, fingerprint, write_derived
from .options import Options
from .plan_table import PlanRow, assign_rows, read_plan, with_rows
from .planning import Plan, plan_repair
from .scrubbing import Scrub
from .undo import save_undo_record, undo_folder

_REPLACE = "choose another name, or give --overwrite (overwrite=True)"
_Side = int | Literal["auto"] | None

#: How the warning about a BIDS table of channels begins.
RELABELLED = "Labels or units have changed."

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


def fix_header(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    in_place: bool = False,
    overwrite: bool = False,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    convert_units: Mapping[str, str] | None = None,
    invert: Collection[str] | None = None,
    plan: str | os.PathLike[str] | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    rails: Mapping[str, tuple[_Side, _Side]] | None = None,
    start: datetime | None = None,
    record_duration: float | None = None,
    narrow_diffuse: bool = False,
    anonymize: bool = False,
    shift_days: int | None = None,
    scrub: bool = False,
    allow: Collection[str] | None = None,
    keep_sex: bool = False,
    keep_age: bool = False,
    undo_dir: str | os.PathLike[str] | None = None,
) -> HeaderChanges:
    """Repair the header of an EDF, EDF+ or BDF file, and store its saturation limits there.

    The samples are copied byte for byte. No physical value moves by more than 0.1 of a code,
    unless an option asks for that. Without ``output`` or ``in_place`` nothing is written, and the
    changes are only listed. A second call with the same options changes nothing.

    Parameters
    ----------
    path : path-like
        The file.
    output : path-like or None, default None
        Where to write the repaired file. Missing folders are made.
    in_place : bool, default False
        Replace the file itself, after saving a record for `undo_fix`. A link is replaced by a
        regular file, so that no other copy changes.
    overwrite : bool, default False
        Replace ``output`` if it exists.
    labels : dict or None, default None
        Rename: the new label by channel name.
    units : dict or None, default None
        Correct a wrong unit: the one that the numbers are really in, by channel name. The numbers
        stay, so amplitudes change.
    convert_units : dict or None, default None
        Convert to ``"V"``, ``"mV"``, ``"uV"`` or ``"nV"``, by channel name. Amplitudes stay.
    invert : list of str or None, default None
        Channels whose physical limits are negated, which turns them over in every reader.
    plan : path-like or None, default None
        The ``plan.tsv`` of an audit. Its rows for this file are carried out if ``apply`` is yes.
        A row with a ``digest`` is refused if the samples or the calibration have changed since.
    ranges : dict or None, default None
        For channels of unknown gain: ``(physical_min, physical_max)``, or those two and
        ``digital_min, digital_max``.
    rails : dict or None, default None
        ``(low, high)`` in codes by channel name, as for `check`. Of the limits that are detected,
        only certain ones are stored; give one here to confirm it.
    start : datetime or None, default None
        The start date and time, to the second.
    record_duration : float or None, default None
        Seconds per record, for a header that does not state it.
    narrow_diffuse : bool, default False
        Also make diffuse thresholds, and rails with stray codes beyond them, the digital limits,
        as Schlögl et al. do. Saturated samples then lie outside the range, and some readers
        change them.
    anonymize : bool, default False
        Clear the patient and recording fields and the date. The clock time stays.
    shift_days : int or None, default None
        When anonymising, move the date by so many days instead of clearing it. A date is shifted
        only once.
    scrub : bool, default False
        Anonymise, and also withhold the text of annotations and signal fields unless it is
        understood. Stages, standard events, known labels and filters stay, and so do all times.
    allow : list of str or None, default None
        Further texts that ``scrub`` keeps.
    keep_sex, keep_age : bool, default False
        With ``scrub``, keep these in the patient field. An age over 89 becomes 89.
    undo_dir : path-like or None, default None
        The folder for undo records; by default one among the user's own application data.

    Returns
    -------
    HeaderChanges
        A list of `HeaderChange`, each with ``field``, ``old``, ``new``, ``reason`` and
        ``channel``. Its ``remaining`` has a `Finding` for whatever was not repaired.

    Raises
    ------
    FormatError
        If the file or the plan cannot be understood.
    FileExistsError
        If ``output`` exists and ``overwrite`` is False.

    Warns
    -----
    UserWarning
        If samples end up outside the range, or something that is left may identify someone.

    References
    ----------
    .. [1] A. Schlögl et al., "Quality control of polysomnographic sleep data by histogram and
       entropy analysis", Clinical Neurophysiology 110(12), 2165-2170, 1999.

    Examples
    --------
    >>> from mne_sleepqc import fix_header, simulate_night
    >>> _ = simulate_night(600, seed=1).to_edf("night.edf")
    >>> changes = fix_header("night.edf", "fixed.edf", labels={"ECG": "ECG II"})
    >>> [(change.old, change.new) for change in changes if change.field == "label"]
    [('ECG', 'ECG II')]
    >>> fix_header("fixed.edf", labels={"ECG": "ECG II"})
    <HeaderChanges | nothing to change...>
    """
    if not scrub and (allow or keep_sex or keep_age):
        raise ValueError("allow, keep_sex and keep_age apply to scrub=True.")
    allowed = frozenset(_listed(allow))
    options = Options(
        labels=labels or {},
        units=units or {},
        ranges=ranges or {},
        rails=rails or {},
        start=start,
        record_duration=record_duration,
        narrow_diffuse=narrow_diffuse,
        anonymize=anonymize or scrub,
        scrub=Scrub(keep_sex=keep_sex, keep_age=keep_age, allow=allowed) if scrub else None,
        shift_days=shift_days,
        convert_units=convert_units or {},
        invert=_listed(invert),
    )
    if plan is not None:
        options = with_rows(options, _rows_for(as_path(path), as_path(plan)))
    if in_place and output is not None:
        raise ValueError("Give either an output or in_place=True, not both.")
    if in_place:
        changes = fix_in_place(as_path(path), options, undo_dir=undo_dir)
    elif output is not None:
        changes = fix_to(as_path(path), as_path(output), options, overwrite=overwrite)
    else:
        changes = plan_file(as_path(path), options).changes
    for message in changes.warnings:
        warnings.warn(f"{path}: {message}", stacklevel=2)
    return changes


def _listed(texts: Collection[str] | None) -> Collection[str]:
    return () if texts is None else [texts] if isinstance(texts, str) else texts


def _rows_for(path: Path, plan: Path) -> tuple[PlanRow, ...]:
    assigned, _ = assign_rows(read_plan(plan), [path], [path])
    return assigned.get(path, ())


def plan_file(path: Path, options: Options, output: Path | None = None) -> Plan:
    """Open a file and plan its repair, which is to stand at ``output`` or else in its place."""
    plan = plan_repair(open_edf(path, record_seconds=options.record_duration), options)
    if plan.identifiers is not None:
        warn_identifying(plan.changes, left_in_path(output or path, plan.identifiers))
    return plan


def fix_to(
    path: Path, output: Path, options: Options, *, overwrite: bool, resume: bool = False
) -> HeaderChanges:
    """Write the repaired file to ``output``, even if nothing changes.

    With ``resume``, an output that is exactly the repaired file already counts as written.
    """
    is_resumed = resume and not overwrite and output.is_file()
    _check_output(path, output, overwrite or is_resumed)
    plan, before = _plan_with_fingerprint(path, options, output)
    if is_resumed:
        if file_digest(output) != digest(plan.content()):
            reason = f"The output exists with other content; {_REPLACE}"
            raise FileExistsError(errno.EEXIST, reason, str(output))
        _ask_pyedflib(plan, output)
        plan.changes.output = output
        return plan.changes
    output.parent.mkdir(parents=True, exist_ok=True)

    def approve(partial: Path) -> None:
        _verify(plan, partial)
        check_unchanged(path, before)
        _check_output(path, output, overwrite)

    write_derived(output, plan.content(), source=path, before_rename=approve)
    plan.changes.output = output
    return plan.changes


def fix_in_place(
    path: Path, options: Options, *, undo_dir: str | os.PathLike[str] | None
) -> HeaderChanges:
    """Replace the file by its repaired form, if that differs, once an undo record is saved."""
    if options.anonymize and undo_dir is not None:
        check_kept_apart(as_path(undo_dir), path.parent)
    plan, before = _plan_with_fingerprint(path, options)
    changes = plan.changes
    if not changes:
        remove_partial_files(path)
        _ask_pyedflib(plan, path)
        return changes
    is_link = path.is_symlink() or path.stat().st_nlink > 1

    def approve(partial: Path) -> None:
        _verify(plan, partial)
        changes.undo_record = save_undo_record(
            plan.edf, partial, plan.patches, undo_folder(undo_dir)
        )
        check_unchanged(path, before)
        copy_permissions(path, partial)

    write_derived(path, plan.content(), source=path, before_rename=approve)
    changes.output = path
    channel_table = path.with_name(f"{path.name.rpartition('_')[0]}_channels.tsv")
    if channel_table.exists() and any(change.field in ("label", "unit") for change in changes):
        changes.warnings += (
            f"{RELABELLED} Make the same changes in {channel_table.name}, "
            "or read_raw_bids may refuse the recording.",
        )
    if options.anonymize:
        changes.warnings += (
            f"The undo record in {undo_folder(undo_dir)} holds the identifying fields. "
            "Never share it; delete it to make the anonymisation final.",
        )
        if is_link:
            warn_identifying(
                changes,
                ["The file was a link. The other copy, such as git-annex's, is not anonymised."],
            )
    return changes


def check_kept_apart(private: Path, shared: Path) -> None:
    """Refuse to keep undo records or replaced texts inside a folder that is being anonymised."""
    if is_inside(private, shared):
        raise ValueError(
            f"{private} would hold identifying text, and lies in {shared}, which is being "
            "anonymised. Choose a folder that will not be shared."
        )


def _plan_with_fingerprint(
    path: Path, options: Options, output: Path | None = None
) -> tuple[Plan, Fingerprint]:
    # An absent file is left for the parser to explain.
    before = fingerprint(path) if path.exists() else (0, 0, 0)
    return plan_file(path, options, output), before


def _check_output(path: Path, output: Path, overwrite: bool) -> None:
    if output.is_dir():
        raise IsADirectoryError(errno.EISDIR, "The output is a folder; name a file", str(output))
    if output.exists() and path.exists() and output.samefile(path):
        raise ValueError(
            f"{output} is the file to repair, or a link to it. Repair in place instead, which "
            "saves an undo record."
        )
    if os.path.lexists(output) and not overwrite:
        raise FileExistsError(errno.EEXIST, f"The output exists; {_REPLACE}", str(output))


def _verify(plan: Plan, written: Path) -> None:
    """Raise OSError unless the file has the same samples, with the same physical values."""
    problem = _difference(plan, written)
    if problem:
        raise OSError(
            f"The repaired copy of {plan.edf.path} was discarded, because {problem}. The original "
            "is unchanged. Check the disk, and report this if it happens again."
        )
    _ask_pyedflib(plan, written)


def _difference(plan: Plan, written: Path) -> str | None:
    old = plan.meant
    if file_digest(written) != digest(plan.content()):
        return "its header or data bytes differ"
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


def _ask_pyedflib(plan: Plan, written: Path) -> None:
    """Open the file with the strictest reader, and add a finding if it refuses."""
    # Imported here so that planning, which the HTML report does too, goes without it.
    import pyedflib

    with _PYEDFLIB, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            pyedflib.EdfReader(str(written)).close()
        except (OSError, UnicodeError) as error:
            said = str(error).rpartition(f"{written.name}: ")[2]
        else:
            return
    codes = {finding.code for finding in plan.changes.remaining}
    causes = [cause for code, cause in _REFUSALS.items() if code in codes]
    if not plan.edf.n_records:
        causes = ["it has no records"]
    elif plan.header.get("start_date").endswith(b"yy"):
        causes.append("it knows no year after 2084")
    cause = " and ".join(causes) or f'"{said}"'
    message = f"pyedflib cannot open the file: {cause}."
    plan.changes.remaining += (Finding.of("pyedflib-refuses", message),)
