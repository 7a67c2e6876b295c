"""The raw recording's metadata under the name of its repaired copy, to which none is inherited."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import FormatError
from ..fileio.atomic import write_atomically
from ..fileio.bids_inheritance import inherited_files, read_json, read_sidecar, sidecars_of
from ..fileio.delimited import decode, split_rows
from ..fileio.escaping import printable
from . import layout
from .channel_table import CUTOFFS
from .dataset import BidsRecording
from .tsv import NOT_AVAILABLE, cell

CHANNELS = f"{layout.REPAIRED}channels.tsv"
EVENTS = f"{layout.REPAIRED}events.tsv"
#: They refer to the raw dataset's stimuli and HED schemas, which the derivative lacks.
_UNPORTABLE_COLUMNS = ("stim_file", "HED")
_REQUIRED_OF_CHANNELS = ("name", "type", "units")
_STATUS_COLUMNS = ("status", "status_description")
#: BIDS spells these in lower case; an editor may not have.
_STANDARD_COLUMNS = {*_REQUIRED_OF_CHANNELS, *_STATUS_COLUMNS, "onset", "duration", "trial_type"}

Rows = list[dict[str, str]]


def source_files(entry: BidsRecording) -> list[Path]:
    """Return the files that are copied, but for channels.tsv."""
    files = inherited_files(entry.path, f"{entry.datatype}.json")
    if table := entry.metadata("channels.tsv"):
        files += sidecars_of(table)
    return files + ([entry.events, *sidecars_of(entry.events)] if entry.events else [])


def described_channels(entry: BidsRecording) -> Rows:
    """Return the rows of the raw channels.tsv without the status, which a run itself may write."""
    rows = _read(entry.metadata("channels.tsv"), "name")
    return [{key: text for key, text in row.items() if key not in _STATUS_COLUMNS} for row in rows]


def recording_sidecar(entry: BidsRecording) -> dict[str, Any]:
    """Return the raw recording's merged sidecar."""
    files = inherited_files(entry.path, f"{entry.datatype}.json")
    return {key: value for file in files for key, value in read_json(file).items()}


def copy_tables(
    entry: BidsRecording,
    place: layout.Place,
    checked: Sequence[Mapping[str, Any]],
    new_names: Mapping[str, str],
) -> None:
    """Write the copy's channels and events.

    ``checked`` are the rows of our own channels table, and ``new_names`` the channels' names
    after the repair.
    """
    table, events = entry.metadata("channels.tsv"), _read(entry.events, "onset")
    listed = {row["name"]: row for row in _read(table, "name")}
    channels = []
    for ours in checked:
        name = ours["name"]
        row = {key: cell(ours[key]) for key in _REQUIRED_OF_CHANNELS} | listed.get(name, {})
        row["name"] = new_names.get(name, name)
        if ours["status"] == "bad" and row.get("status", "").lower() != "bad":
            row |= {key: ours[key] for key in _STATUS_COLUMNS}
        row["status"] = row.get("status", "").lower() or "good"
        channels.append(row)
    required = _REQUIRED_OF_CHANNELS + (CUTOFFS if entry.datatype == "ieeg" else ())
    _write(place.file(CHANNELS), required, channels, table)
    # A session's recordings share these, so they keep their names. BIDS requires them of iEEG.
    for file in filter(Path.is_file, _positions(entry)):
        write_atomically(place.root / place.folder / file.name, file.read_bytes(), keep_equal=True)
    for row in events:
        if row.get("channel") in new_names:
            row["channel"] = new_names[row["channel"]]
    # Also if it is empty, or mne-bids would take one of our other tables for the copy's.
    _write(place.file(EVENTS), ("onset", "duration"), events, entry.events)


def _positions(entry: BidsRecording) -> list[Path]:
    endings = ("electrodes.tsv", "electrodes.json", "coordsystem.json")
    return [file for ending in endings for file in entry.path.parent.glob(f"sub-*_{ending}")]


def _read(table: Path | None, key: str) -> Rows:
    """Return the rows under the first that names ``key``. Other columns keep their capitals."""
    try:
        rows = split_rows(decode(table.read_bytes())) if table else []
    except FormatError as error:
        raise FormatError(f"{table} cannot be read as a table: {error}") from None
    for index, header in enumerate(rows, 1):
        names = [n.lower() if n.lower() in _STANDARD_COLUMNS else n for n in header.cells]
        if key in names:
            kept = {at: n for at, n in enumerate(names) if n and n not in _UNPORTABLE_COLUMNS}
            return [{name: row.cell(at) for at, name in kept.items()} for row in rows[index:]]
    return []


def _write(path: Path, first: Iterable[str], rows: Rows, original: Path | None) -> None:
    columns = list(dict.fromkeys([*first, *(column for row in rows for column in row)]))
    sidecar = {
        column: {key: value for key, value in meaning.items() if key != "HED"}
        for column, meaning in (read_sidecar(original) if original else {}).items()
        if column in columns and isinstance(meaning, dict)
    }
    # Not ``cell``: the raw table's text stays as it is, a negative onset included.
    lines = [columns, *([row.get(column) or NOT_AVAILABLE for column in columns] for row in rows)]
    layout.write_json(path.with_suffix(".json"), sidecar | layout.provenance())
    write_atomically(path, "".join("\t".join(map(printable, line)) + "\n" for line in lines))
