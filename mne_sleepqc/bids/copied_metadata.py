"""A repaired copy of a recording, with the raw dataset's metadata, since it inherits none."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..edf import open_edf, privacy
from ..fileio.atomic import write_atomically
from ..fileio.bids_paths import inherited_files, metadata_file, read_sidecar, sidecars_of
from ..fileio.escaping import printable
from ..fileio.tables import NOT_AVAILABLE, cell, read_json, read_rows, write_json
from ..signals.bids_channels import renamed_channels
from . import layout
from .tables import CUTOFFS

CHANNELS = f"{layout.REPAIRED}channels.tsv"
EVENTS = f"{layout.REPAIRED}events.tsv"
#: They refer to the raw dataset's stimuli and HED schemas, which the derivative lacks.
_UNPORTABLE_COLUMNS = ("stim_file", "HED")
_REQUIRED_OF_CHANNELS = ("name", "type", "units")
_STATUS_COLUMNS = ("status", "status_description")
#: BIDS spells these in lower case; an editor may not have.
_STANDARD_COLUMNS = {*_REQUIRED_OF_CHANNELS, *_STATUS_COLUMNS, "onset", "duration", "trial_type"}

Rows = list[dict[str, str]]


def source_files(recording: Path) -> list[Path]:
    """Return the files that are copied, but for channels.tsv."""
    files = inherited_files(recording, f"{recording.parent.name}.json")
    for table in filter(
        None, (metadata_file(recording, f"{n}.tsv") for n in ("channels", "events"))
    ):
        files += sidecars_of(table) + ([table] if table.name.endswith("events.tsv") else [])
    return files


def described_channels(recording: Path) -> Rows:
    """Return the rows of the raw channels.tsv without the status, which a run itself may write."""
    rows = _read(metadata_file(recording, "channels.tsv"), "name")
    return [{key: text for key, text in row.items() if key not in _STATUS_COLUMNS} for row in rows]


def write_copy(
    recording: Path,
    source: str,
    path_of: Callable[[str], Path],
    suffix: str,
    checked: Sequence[Mapping[str, Any]],
) -> tuple[int, list[str]]:
    """Write the copy and its metadata; return the number of changes and the identifying fields.

    ``source`` is the recording's path in its dataset, ``path_of`` gives the file for a suffix, and
    ``checked`` are the rows of our channels table.
    """
    from ..repair import fix_header

    files = inherited_files(recording, f"{recording.parent.name}.json")
    sidecar = {key: value for file in files for key, value in read_json(file).items()}
    changes = fix_header(recording, path_of(suffix), overwrite=True)
    copy = open_edf(path_of(suffix))
    signals = zip(open_edf(recording).signals, copy.signals, strict=True)
    listed = renamed_channels(recording)
    names = {listed.get(old.name, old.name): new.name for old, new in signals}
    _copy_tables(recording, path_of, checked, names)
    identifying = privacy.identifying_fields(copy.header)
    if privacy.count_personal_annotations(copy):
        identifying.append("annotations")
    sidecar["Description"] = "The raw recording's samples under a repaired header"
    sidecar |= layout.provenance(
        Source=source,
        Changes=[asdict(change) for change in changes],
        NotRepaired=[asdict(finding) for finding in changes.remaining],
        IdentifyingFields=identifying,
    )
    write_json(path_of(suffix).with_suffix(".json"), sidecar)
    return len(changes), identifying


def _copy_tables(
    recording: Path,
    path_of: Callable[[str], Path],
    checked: Sequence[Mapping[str, Any]],
    new_names: Mapping[str, str],
) -> None:
    """Write the copy's channels and events, with the channels' names after the repair."""
    table, raw_events = (metadata_file(recording, f"{n}.tsv") for n in ("channels", "events"))
    events = _read(raw_events, "onset")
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
    required = _REQUIRED_OF_CHANNELS + (CUTOFFS if recording.parent.name == "ieeg" else ())
    _write(path_of(CHANNELS), required, channels, table)
    # A session's recordings share these, so they keep their names. BIDS requires them of iEEG.
    for file in filter(Path.is_file, _positions(recording)):
        write_atomically(path_of(CHANNELS).with_name(file.name), file.read_bytes(), keep_equal=True)
    for row in events:
        if row.get("channel") in new_names:
            row["channel"] = new_names[row["channel"]]
    # Also if it is empty, or mne-bids would take one of our other tables for the copy's.
    _write(path_of(EVENTS), ("onset", "duration"), events, raw_events)


def _positions(recording: Path) -> list[Path]:
    suffixes = ("electrodes.tsv", "electrodes.json", "coordsystem.json")
    return [file for suffix in suffixes for file in recording.parent.glob(f"sub-*_{suffix}")]


def _read(table: Path | None, key: str) -> Rows:
    """Return the rows under the first that names ``key``. Other columns keep their capitals."""
    rows = read_rows(table) if table else []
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
    write_json(path.with_suffix(".json"), sidecar | layout.provenance())
    write_atomically(path, "".join("\t".join(map(printable, line)) + "\n" for line in lines))
