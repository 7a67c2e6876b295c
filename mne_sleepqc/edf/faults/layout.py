"""The header's size, the number of records, and bytes that belong to no record."""

from ..fields import decode_integer
from ..file import EdfFile
from ..header import Field
from .draft import Draft

ONLY_RECORD_CUT = "A repair would leave no sample. Export or copy the recording again."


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
            draft.report("trailing-bytes", describe_trailing_bytes(edf), repaired=True)
    for signal in edf.signals:
        if not signal.samples_per_record:
            draft.report("signal-empty", "The signal has no samples in a record.", signal.index)


def holds_no_whole_record(edf: EdfFile) -> bool:
    """Return whether all of a file's data lie in one cut record, which a repair would drop."""
    return not edf.n_records and edf.size > edf.data_end


def describe_trailing_bytes(edf: EdfFile) -> str:
    """Say what follows the last usable record, and how much time it would hold."""
    extra, size = edf.size - edf.data_end, edf.records.record_bytes
    seconds = f"{float(f'{extra / size * edf.record_seconds:.3g}'):g} s"
    if extra < size:
        time = f", which is {seconds} of its {edf.record_seconds:g} s" * (not edf.is_event_list)
        return f"The file ends with an incomplete record: {extra} of {size} bytes{time}."
    time = f", or {seconds} more" * (not edf.is_event_list)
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
        draft.repair("record-count-wrong", message, values)
