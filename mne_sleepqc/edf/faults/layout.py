"""A file's sizes, its EDF+ mark, its records' time stamps and its annotations' syntax."""

import numpy as np

from ...core.wording import count, duration, listing
from ..fields import Field, decode_integer
from ..file import EdfFile
from .draft import Draft

ONLY_RECORD_CUT = "A repair would leave no sample. Export or copy the recording again."
_COPY_AGAIN = (
    "Copy or export the recording again. Only if no whole copy exists, run `mne-sleepqc fix` to "
    "make the rest readable."
)

#: EDFlib counts time in 100 ns, and refuses an EDF+C file whose stamps are off by that much.
STAMP_RESOLUTION = 1e-7
#: Enough positions to find the trouble, few enough to read.
MAX_LISTED = 5


def check_layout(draft: Draft) -> None:
    """Hold the sizes that the header states against the file."""
    edf, size = draft.edf, len(draft.header.data)
    stated_size = decode_integer(draft.header.get("header_bytes"))
    if stated_size != size:
        padding = edf.records.offset - size
        if padding:
            code = "header-padded"
            message = f"{padding} bytes of padding lie between the header and the first record."
        else:
            code = "header-size-wrong"
            message = f"The header has {size} bytes, but its size field says otherwise."
        draft.repair(code, message, {Field("header_bytes"): b"%d" % size})
    if holds_no_whole_record(edf):
        draft.report("trailing-bytes", describe_trailing_bytes(edf), remedy=ONLY_RECORD_CUT)
    else:
        _check_record_count(draft)
        if edf.size > edf.data_end:
            remedy = _COPY_AGAIN if describe_missing_end(edf) else None
            draft.report(
                "trailing-bytes", describe_trailing_bytes(edf), repaired=True, remedy=remedy
            )
    for signal in edf.signals:
        if not signal.samples_per_record:
            draft.report("signal-empty", "The signal has no samples in a record.", signal.index)


def wrong_extension(edf: EdfFile) -> str | None:
    """Say, worded to follow its name, that an EDF file is named .bdf or the reverse; else None."""
    right, wrong = (".edf", ".bdf") if edf.sample_bytes == 2 else (".bdf", ".edf")
    if edf.path.suffix.lower() != wrong:
        return None
    return (
        f"holds {8 * edf.sample_bytes}-bit {right[1:].upper()} samples but is named {wrong}, "
        f"and MNE goes by the name, so it misreads them. Rename it to end in {right}."
    )


def holds_no_whole_record(edf: EdfFile) -> bool:
    """Return whether all of a file's data lie in one cut record, which a repair would drop."""
    return not edf.n_records and edf.size > edf.data_end


def describe_missing_end(edf: EdfFile) -> str | None:
    """Say how much of the time that the header announces is not in the file, if any is not."""
    stated = decode_integer(edf.header.get("n_records")) or 0
    if stated <= edf.n_records:
        return None
    if edf.is_event_list:
        return "The file is cut short."
    missing, whole = (duration(n * edf.record_seconds) for n in (stated - edf.n_records, stated))
    return f"The file is cut short: the last {missing} of {whole} are missing."


def describe_trailing_bytes(edf: EdfFile) -> str:
    """Say what follows the last usable record, and how much time it would hold."""
    extra, size = edf.size - edf.data_end, edf.records.record_bytes
    seconds = f"{float(f'{extra / size * edf.record_seconds:.3g}'):g} s"
    if extra < size:
        time = "" if edf.is_event_list else f", which is {seconds} of its {edf.record_seconds:g} s"
        return f"The file ends with an incomplete record: {extra} of {size} bytes{time}."
    time = "" if edf.is_event_list else f", or {seconds} more"
    return (
        f"After its {edf.n_records} records the file has {extra} bytes that do not look like data, "
        f"room for {edf.n_records + extra // size} in all{time}."
    )


def _check_record_count(draft: Draft) -> None:
    stated, held = decode_integer(draft.header.get("n_records")), draft.edf.n_records
    if stated == held:
        return
    values = {Field("n_records"): b"%d" % held}
    if stated is None or stated <= 0:
        message = f"The header does not state the number of records; the file holds {held}."
        draft.repair("record-count-unknown", message, values)
    else:
        message = f"The header states {stated} records; the file holds {held} whole ones."
        if missing := describe_missing_end(draft.edf):
            message = f"{missing} {message}"
        draft.change(values, f"{message} Copy it again if you can." if missing else message)
        remedy = _COPY_AGAIN if missing else None
        draft.report("record-count-wrong", message, repaired=True, remedy=remedy)


def plus_mark(draft: Draft) -> str | None:
    """Return ``"C"`` or ``"D"`` where the header is marked as EDF+ or BDF+ of its own width."""
    mark = draft.header.get("reserved")[:5].decode("latin-1")
    return mark[-1] if mark in (f"{draft.edf.family}+C", f"{draft.edf.family}+D") else None


def check_timeline(draft: Draft) -> None:
    """Hold the continuity that the header claims against the annotation signal."""
    edf, mark = draft.edf, plus_mark(draft)
    _check_mark(draft, mark)
    if not edf.annotation_indices:
        return
    if edf.scan.malformed:
        message = f"The annotations break the EDF+ syntax in {_records(edf.scan.malformed)}."
        draft.report("annotation-malformed", message)
    if edf.scan.not_utf8:
        message = f"Annotation text is not UTF-8 in {_records(edf.scan.not_utf8)}."
        draft.report("annotation-not-utf8", message)
    if edf.first_stamp:
        message = (
            f"The first sample lies {edf.first_stamp:g} s after the header's start time. "
            "Times count from that sample."
        )
        draft.report("start-subsecond", message)
    _check_continuity(draft, mark)


def _check_mark(draft: Draft, mark: str | None) -> None:
    family, reserved = draft.edf.family, draft.header.get("reserved")
    annotated = bool(draft.edf.annotation_indices)
    if mark is None and reserved.startswith((b"EDF+", b"BDF+")):
        message = f"The samples are {family}'s, but the mark is neither {family}+C nor {family}+D."
        draft.report("format-mark-wrong", message)
    elif mark is None and annotated:
        message = f"The file has an annotation signal, but is not marked {family}+."
        draft.report("format-mark-wrong", message)
    elif mark and not annotated:
        message = f"The file is marked {family}+{mark}, but has no annotation signal."
        if mark == "C":
            draft.repair("format-mark-wrong", message, {Field("reserved"): b" " * 5 + reserved[5:]})
        else:
            draft.report("format-mark-wrong", f"{message} Any gaps cannot be located.")


def _check_continuity(draft: Draft, mark: str | None) -> None:
    edf, stamps = draft.edf, draft.edf.scan.stamps
    known = np.flatnonzero(~np.isnan(stamps))
    seconds = 0.0 if edf.is_event_list else edf.record_seconds
    drift = stamps[known] - known * seconds
    is_regular = bool(np.all(np.abs(drift - drift[:1]) < STAMP_RESOLUTION / 2))
    if gaps := edf.gaps():
        listed = listing([f"{missing:g} s at {at:g} s" for at, missing in gaps], MAX_LISTED)
        message = (
            f"{'Though marked continuous, the' if mark == 'C' else 'The'} recording has "
            f"{count(len(gaps), 'gap')}, {sum(gap[1] for gap in gaps):g} s in all: "
            f"{listed}. Times count stored samples only."
        )
        draft.report("gaps", message)
    elif not is_regular and not edf.is_event_list:
        message = "The records' time stamps overlap or drift from the record duration."
        draft.report("record-times-irregular", message)
    elif is_regular and mark == "D" and len(known) == len(stamps):
        reserved = draft.header.get("reserved")
        message = "The file is marked discontinuous, but has no gap."
        values = {Field("reserved"): reserved[:4] + b"C" + reserved[5:]}
        draft.repair("marked-discontinuous", message, values)


def _records(positions: list[int]) -> str:
    listed = listing([str(position + 1) for position in positions], MAX_LISTED)
    return f"{'records' if positions[1:] else 'record'} {listed} (counted from 1)"
