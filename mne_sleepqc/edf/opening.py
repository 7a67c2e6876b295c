"""Tell EDF and BDF by content and find a file's records, or say why they cannot be found."""

import os
import re
from dataclasses import replace
from pathlib import Path

from ..core.errors import FormatError
from ..fileio.atomic import CLOSE_IT
from . import damage
from .fields import BDF_VERSION, BLOCK, EDF_VERSION, Field, Header, decode_integer, decode_number
from .file import EdfFile
from .records import Records
from .signal import EdfSignal, parse_signals

#: The largest montages have about a thousand channels.
MAX_SIGNALS = 4096
#: A record is read whole. The specification advises 61,440 bytes; some writers put an entire
#: recording into one record.
MAX_RECORD_BYTES = 1 << 30
#: From one sample at 10 MHz to a record of three years. Beyond these, times lose their meaning.
RECORD_SECONDS_RANGE = (1e-7, 1e8)
#: Three years, which a device's daily summaries may span. Results are kept for each epoch, so a
#: longer time would let a file of a few kilobytes fill the memory.
MAX_RECORDING_SECONDS = 1e8
#: Hz. Beyond any recorder, sound included. Filters are as long as a second of samples.
MAX_SFREQ = 1e6
#: Enough data to recognise a text conversion.
PROBE_BYTES = 1 << 16
#: Enough to count each byte value, which is done only where a line end is absent from the above.
LINE_END_PROBE_BYTES = 1 << 20

_EXPORT_AGAIN = "Export or copy the recording again."
_SHIFTED = (
    "is shifted: bytes were lost or added, so its fields and samples are not where the format "
    f"puts them. {_EXPORT_AGAIN}"
)
_MANGLED = (
    "was mangled as text: an editor or a transfer in text mode has changed its bytes, which "
    "cannot be undone. Copy the original again in binary mode."
)

_DATE_START = Header(b"").locate(Field("start_date")).start
#: The start date and time, which stand side by side in every header.
_DATE_AND_TIME = re.compile(rb"(?=\d\d[-.:/]\d\d[-.:/]\d{4}[.:]\d\d[.:]\d\d)")
_CONVERT = "Open it with the MNE reader for that format, and pass the Raw."
_UNPACK = "Unpack it first."
_DOWNLOAD = "Download the file again."
_OTHER_FORMATS = (
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch it with `git lfs pull`."),
    (rb"[./\w]*annex/objects/", "a git-annex pointer", "Fetch it with `datalad get`."),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", "a compressed archive", _UNPACK),
    (rb"GDF ?\d", "a GDF recording", _CONVERT),
    (rb"\0\0\0\x64\0\0\0\x1f", "a FIF file", _CONVERT),
    (rb"(?:\xef\xbb\xbf)?Brain ?Vision", "a BrainVision file", _CONVERT),
    (rb"MATLAB|\x89HDF", "a MATLAB, EEGLAB or HDF5 file", _CONVERT),
    (rb"(?s).{0,400}SR_RESEARCH", "an EyeLink eye-tracking file", "Convert it with edf2asc."),
    (rb"\0\x05\x16\x07", "a macOS resource fork", "Use the file of that name without `._`."),
    (rb"%PDF", "a PDF document", "Give the recording itself."),
    (rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml)", "a web page or XML text", _DOWNLOAD),
)


class _RefusalError(Exception):
    """The cause and the remedy, worded to follow the file's name."""


def open_edf(path: str | os.PathLike[str], *, record_seconds: float | None = None) -> EdfFile:
    """Parse the header of an EDF, EDF+ or BDF file, as leniently as is safe.

    ``record_seconds`` stands in for a record duration that the header does not state.

    Raises
    ------
    FormatError
        If the samples cannot be located with certainty.
    OSError
        If the file is missing or may not be read.
    """
    path = Path(path)
    try:
        return _open(path, record_seconds)
    except _RefusalError as refusal:
        raise FormatError(f"{path} {refusal}") from None
    except PermissionError as error:
        if os.name != "nt":
            raise
        raise PermissionError(error.errno, f"{error.strerror}. {CLOSE_IT}", str(path)) from error


def damage_of(path: Path) -> str | None:
    """Return how a file's bytes were changed or moved, worded to follow its name; else None."""
    try:
        _open(path, None)
    except _RefusalError as refusal:
        return str(refusal) if str(refusal) in (_MANGLED, _SHIFTED) else None
    except (OSError, FormatError):
        return None
    return None


def is_record_duration(seconds: float) -> bool:
    """Return whether a record of samples can last that long."""
    return RECORD_SECONDS_RANGE[0] <= seconds <= RECORD_SECONDS_RANGE[1]


def _open(path: Path, record_seconds: float | None) -> EdfFile:
    if path.is_symlink() and not path.exists():
        raise _RefusalError(
            "is a link to a file that is absent. In a DataLad or git-annex dataset, fetch it with "
            "`datalad get`."
        )
    size = path.stat().st_size
    if not path.is_file():
        raise _RefusalError("is not a regular file. Give the path of a recording.")
    with path.open("rb") as file:
        start = file.read(BLOCK)
        header = Header(start + file.read(BLOCK * _count_signals(start, size)))
        probe = file.read(PROBE_BYTES)
        if (b"\n" in probe) != (b"\r" in probe):
            probe += file.read(LINE_END_PROBE_BYTES)
    records = _locate_records(path, header, size)
    signals = parse_signals(header)
    n_records = _count_records(header, records, signals, size, probe)
    seconds, is_event_list = _record_duration(header, signals, n_records, record_seconds)
    fastest = max((s.samples_per_record for s in signals if not s.is_annotation), default=0)
    if fastest > MAX_SFREQ * seconds:
        raise _RefusalError(
            f"claims {fastest} samples in {seconds:g} s; the limit is {MAX_SFREQ:,.0f} Hz. "
            f"{_EXPORT_AGAIN}"
        )
    return EdfFile(path, header, records, signals, n_records, seconds, is_event_list, size)


def _count_signals(start: bytes, size: int) -> int:
    if not start:
        raise _RefusalError(f"is empty. {_EXPORT_AGAIN}")
    if other := other_format(start):
        raise _RefusalError(f"is {other[0]}, not EDF or BDF. {other[1]}")
    if not starts_like_edf(start):
        raise _RefusalError(
            "does not start with an EDF or BDF header. If it is a recording in another format, "
            "open it with MNE and pass the Raw."
        )
    if b"BIOSEMI" in start[2:12]:
        raise _RefusalError(_MANGLED)
    if len(start) < BLOCK:
        raise _RefusalError(f"ends after {size} bytes, inside its header. {_EXPORT_AGAIN}")
    if displacement(start) and not sizes_agree(Header(start)):
        raise _RefusalError(_SHIFTED)
    n_signals = decode_integer(Header(start).get("n_signals"))
    if n_signals is None or n_signals < 1:
        raise _RefusalError(f"does not state a number of signals above zero. {_EXPORT_AGAIN}")
    if n_signals > MAX_SIGNALS:
        raise _RefusalError(
            f"claims {n_signals} signals; the limit is {MAX_SIGNALS}. Export fewer at a time."
        )
    if size < BLOCK * (n_signals + 1):
        raise _RefusalError(
            f"ends after {size} bytes, inside a header of {n_signals} signals. {_EXPORT_AGAIN}"
        )
    return n_signals


def _locate_records(path: Path, header: Header, size: int) -> Records:
    counts = []
    for index in range(header.n_signals):
        count = decode_integer(header.get("samples_per_record", index))
        if count is None or count < 0:
            if damage.has_straddling_numbers(header):
                raise _RefusalError(_SHIFTED)
            raise _RefusalError(
                f"does not state the samples per record of signal {index + 1}, so no signal can "
                f"be located. {_EXPORT_AGAIN}"
            )
        counts.append(count)
    records = Records(path, len(header.data), 2, tuple(counts))
    if _is_24_bit(header, records, size):
        records = replace(records, sample_bytes=3)
    record_bytes = records.record_bytes
    if not 0 < record_bytes <= MAX_RECORD_BYTES:
        raise _RefusalError(
            f"claims records of {record_bytes} bytes; the limits are 1 and {MAX_RECORD_BYTES}. "
            f"{_EXPORT_AGAIN}"
        )
    # The header-size field is often wrong. It counts only where the file's size bears it out.
    stated_offset = decode_integer(header.get("header_bytes")) or 0
    data_bytes = (decode_integer(header.get("n_records")) or 0) * record_bytes
    if stated_offset > records.offset and data_bytes > 0 and stated_offset + data_bytes == size:
        return replace(records, offset=stated_offset)
    return records


def _is_24_bit(header: Header, narrow: Records, size: int) -> bool:
    """Tell BDF by its version or, where a program has overwritten that, by its size and samples."""
    if names_biosemi(header):
        return True
    stated = decode_integer(header.get("n_records")) or 0
    if stated <= 0:
        is_marked = header.get("reserved").startswith((b"24BIT", b"BDF+"))
        return is_marked and not has_known_version(header)
    wide = replace(narrow, sample_bytes=3)
    fits = (
        size == wide.offset + stated * wide.record_bytes and wide.record_bytes <= MAX_RECORD_BYTES
    )
    return fits and damage.is_smoother_when_wide(narrow, wide)


def _count_records(
    header: Header, records: Records, signals: tuple[EdfSignal, ...], size: int, probe: bytes
) -> int:
    stated = decode_integer(header.get("n_records")) or 0
    whole, leftover = divmod(size - records.offset, records.record_bytes)
    if not has_known_version(header) and (
        leftover or stated not in (whole, -1) or not sizes_agree(header)
    ):
        raise _RefusalError(
            "has a version field that is neither EDF's nor BDF's, and its size does not agree "
            f"with its header, so its format is unknown. {_EXPORT_AGAIN}"
        )
    has_right_size = whole == stated and not leftover
    has_samples = not all(signal.is_annotation for signal in signals)
    lacks_line_end = has_samples and (b"\n" in probe) != (b"\r" in probe)
    if lacks_line_end and damage.has_merged_line_ends(probe, has_right_size=has_right_size):
        raise _RefusalError(_MANGLED)
    if has_right_size:
        return whole
    surplus = size - records.offset - stated * records.record_bytes
    if has_samples and (
        damage.is_mangled_as_text(probe) or damage.line_ends_explain_size(records, surplus, size)
    ):
        raise _RefusalError(_MANGLED)
    if damage.is_shifted(header, records, signals, size, probe):
        raise _RefusalError(_SHIFTED)
    if 0 < stated < whole:
        return damage.count_data_records(records, signals, stated, whole)
    return whole


def _record_duration(
    header: Header, signals: tuple[EdfSignal, ...], n_records: int, given: float | None
) -> tuple[float, bool]:
    """Return the seconds per record, and whether the records are instants."""
    seconds = decode_number(header.get("record_duration"))
    is_too_long = seconds is not None and seconds * n_records > MAX_RECORDING_SECONDS
    if seconds is not None and is_record_duration(float(seconds)) and not is_too_long:
        return float(seconds), False
    counts = [signal.samples_per_record for signal in signals if not signal.is_annotation]
    if not counts:
        return 0.0, True
    # EDF+ allows a duration of zero with one sample per event. Like MNE, count one a second.
    if seconds == 0 and max(counts) <= 1 and len(counts) < len(signals):
        return 1.0, True
    if given is not None and given * n_records <= MAX_RECORDING_SECONDS:
        return given, False
    cause = "does not state a usable record duration, so its sampling rates are unknown"
    if is_too_long or given is not None:
        cause = (
            f"would last {n_records} records of {given or float(seconds or 0):g} s; the limit is "
            f"{MAX_RECORDING_SECONDS:,.0f} s in all, or three years"
        )
    raise _RefusalError(
        f"{cause}. If you know the true record duration, supply it with "
        "`mne-sleepqc fix --record-duration SECONDS`."
    )


def looks_like_edf(path: str | os.PathLike[str]) -> bool:
    """Return whether a file starts like EDF or BDF, even a damaged one. False if unreadable."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return starts_like_edf(file.read(BLOCK))
    except OSError:
        return False


def starts_like_edf(start: bytes) -> bool:
    """Return whether a file's first 256 bytes are those of EDF or BDF, even a damaged one."""
    if other_format(start):
        return False
    if start.startswith((EDF_VERSION, b"0\0\0\0\0\0\0\0")) or b"BIOSEMI" in start[:12]:
        return True
    return sizes_agree(Header(start)) or displacement(start) is not None


def has_known_version(header: Header) -> bool:
    """Return whether the version field says EDF or BDF, however it is padded."""
    return names_biosemi(header) or decode_integer(header.get("version")) == 0


def names_biosemi(header: Header) -> bool:
    """Return whether the version is BDF's. Its first byte is not ASCII, and so gets replaced."""
    return header.get("version")[1:] == BDF_VERSION[1:]


def sizes_agree(header: Header) -> bool:
    """Return whether the stated header size is that of the stated number of signals."""
    n_signals = decode_integer(header.get("n_signals"))
    stated = decode_integer(header.get("header_bytes"))
    return n_signals is not None and stated == BLOCK * (n_signals + 1)


def displacement(start: bytes) -> int | None:
    """Return how far the start date and time lie from their place; None if they are not found."""
    shifts = [match.start() - _DATE_START for match in _DATE_AND_TIME.finditer(start[:BLOCK])]
    return min(shifts, key=abs, default=None)


def other_format(start: bytes) -> tuple[str, str] | None:
    """Return what a file is and what to do about it, if its first bytes are of another format."""
    for pattern, kind, remedy in _OTHER_FORMATS:
        if re.match(pattern, start):
            return kind, remedy
    return None
