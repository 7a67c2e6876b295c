"""Repair one file: plan, write, verify, and only then rename."""

import errno
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal

from ..edf import open_edf
from ..fileio.atomic import copy_permissions, remove_partial_files
from ..fileio.paths import as_path
from .changes import HeaderChanges
from .content import Fingerprint, check_unchanged, fingerprint, write_derived
from .options import Options
from .plan_table import assign_rows, read_plan, with_rows
from .planning import Plan, plan_repair
from .undo import save_undo_record, undo_folder
from .verification import pyedflib_refusal, verify

_Side = int | Literal["auto"] | None


def fix_header(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    in_place: bool = False,
    overwrite: bool = False,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    rails: Mapping[str, tuple[_Side, _Side]] | None = None,
    start: datetime | None = None,
    record_duration: float | None = None,
    narrow_diffuse: bool = False,
    anonymize: bool = False,
    shift_days: int | None = None,
    undo_dir: str | os.PathLike[str] | None = None,
    convert_units: Mapping[str, str] | None = None,
    invert: Collection[str] | None = None,
    plan: str | os.PathLike[str] | None = None,
) -> HeaderChanges:
    """Repair the header of an EDF, EDF+ or BDF file, and store its saturation limits there.

    The samples are copied byte for byte, and no physical value moves by more than 0.1 of a code.
    Without ``output`` or ``in_place`` nothing is written, and the plan is returned.

    Parameters
    ----------
    path : path-like
        The file.
    output : path-like or None
        Where to write the repaired file. Missing folders are made.
    in_place : bool
        Replace the file itself, after saving a record for `undo_fix`. A link is replaced by a
        regular file, so that no other copy changes.
    overwrite : bool
        Replace ``output`` if it exists.
    labels, units : dict or None
        New labels and units by channel name. A unit renames the values; it does not convert them.
    ranges : dict or None
        For channels of unknown gain: ``(physical_min, physical_max)``, or those two and
        ``digital_min, digital_max``.
    rails : dict or None
        ``(low, high)`` in codes by channel name, as for `check`.
    start : datetime or None
        The start date and time, to the second.
    record_duration : float or None
        Seconds per record, for a header that does not state it.
    narrow_diffuse : bool
        Also make diffuse thresholds, and rails with stray codes beyond them, the digital limits.
        Saturated samples then lie outside the range, and some readers change them.
    anonymize : bool
        Clear the patient and recording fields and the date. The clock time stays.
    shift_days : int or None
        With ``anonymize``, move the date by so many days instead of clearing it. A date is
        shifted only once.
    undo_dir : path-like or None
        The folder for undo records; by default one among the user's own application data.

    Returns
    -------
    list of HeaderChange
        Each with ``field``, ``old``, ``new``, ``reason`` and ``channel``. The list has further
        attributes: ``remaining`` (a `Finding` for whatever was not repaired), ``warnings``,
        ``output`` and ``undo_record``; and ``to_dict()``.

    Raises
    ------
    FormatError
        If the file cannot be understood.
    FileExistsError
        If ``output`` exists and ``overwrite`` is False.

    Warns
    -----
    UserWarning
        If samples end up outside the range, or something that is left may identify someone.
    """
    options = Options(
        labels=labels or {},
        units=units or {},
        ranges=ranges or {},
        rails=rails or {},
        start=start,
        record_duration=record_duration,
        narrow_diffuse=narrow_diffuse,
        anonymize=anonymize,
        shift_days=shift_days,
        convert_units=convert_units or {},
        invert=[invert] if isinstance(invert, str) else () if invert is None else invert,
    )
    if plan is not None:
        assigned, _ = assign_rows(read_plan(plan), [as_path(path)], [as_path(path)])
        options = with_rows(options, assigned.get(as_path(path), ()))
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


def plan_file(path: Path, options: Options) -> Plan:
    """Open a file and plan its repair."""
    return plan_repair(open_edf(path, record_seconds=options.record_duration), options)


def fix_to(path: Path, output: Path, options: Options, *, overwrite: bool) -> HeaderChanges:
    """Write the repaired file to ``output``, even if nothing changes."""
    _check_output(path, output, overwrite)
    plan, before = _plan_with_fingerprint(path, options)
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
        check_undo_dir_apart(as_path(undo_dir), path.parent)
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
    if options.anonymize:
        changes.warnings += (
            f"The undo record in {changes.undo_record.parent} holds the identifying fields. "
            "Never share it; delete it to make the anonymisation final.",
        )
        if is_link:
            changes.warnings += (
                "The file was a link. The other copy, such as git-annex's, is not anonymised.",
            )
    return changes


def check_undo_dir_apart(undo_dir: Path, shared: Path) -> None:
    """Refuse to keep identifying fields inside a folder that is being anonymised."""
    if undo_dir.resolve().is_relative_to(shared.resolve()):
        raise ValueError(
            f"Undo records hold the identifying fields, and {undo_dir} lies in {shared}, which is "
            "being anonymised. Choose a folder that will not be shared."
        )


def _plan_with_fingerprint(path: Path, options: Options) -> tuple[Plan, Fingerprint]:
    # An absent file is left for the parser to explain.
    before = fingerprint(path) if path.exists() else (0, 0, 0)
    return plan_file(path, options), before


def _verify(plan: Plan, written: Path) -> None:
    verify(plan, written)
    _ask_pyedflib(plan, written)


def _ask_pyedflib(plan: Plan, written: Path) -> None:
    if refusal := pyedflib_refusal(plan, written):
        plan.changes.remaining += (refusal,)


def _check_output(path: Path, output: Path, overwrite: bool) -> None:
    if output.is_dir():
        raise IsADirectoryError(errno.EISDIR, "The output is a folder; name a file", str(output))
    if output.exists() and path.exists() and output.samefile(path):
        raise ValueError(
            f"{output} is the file to repair, or a link to it. Repair in place instead, which "
            "saves an undo record."
        )
    if os.path.lexists(output) and not overwrite:
        reason = "The output exists; choose another name, or give --overwrite (overwrite=True)"
        raise FileExistsError(errno.EEXIST, reason, str(output))
