"""What we write into a raw dataset's channels.tsv: bad channels, and a header's new labels."""

import codecs
import re
import stat
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..core.errors import FormatError
from ..edf.units import VOLTAGES, decode_unit
from ..fileio.atomic import copy_permissions, replacing
from ..fileio.bids_paths import entities_of, metadata_file
from ..fileio.tables import cell, decode, read_metadata_table
from ..signals.bids_channels import OUR_PREFIX

_STATUS_DEFAULTS = {"status": "good", "status_description": "n/a"}


class Described(NamedTuple):
    """A channel as its header has it."""

    name: str
    unit: str


def write_bad_channels(recording: Path, reasons: Mapping[str, str]) -> None:
    """Mark these channels bad. Those that are bad already keep their description."""
    if not reasons:
        return
    own = recording.with_name(f"{recording.name.rpartition('_')[0]}_channels.tsv")
    table = metadata_file(recording, "channels.tsv")
    # A shared table higher up is overridden by a copy, but BIDS allows only one in a folder.
    if table is None or (table != own and table.parent == own.parent):
        raise ValueError(
            f"{recording.name} has no channels.tsv of its own for its bad channels. Add {own.name}."
        )
    rows = read_metadata_table(table, "name")
    status = {row["name"]: row.get("status", "").lower() for row in rows}
    if absent := [name for name in reasons if name not in status]:
        raise ValueError(
            f"{table.name} does not list the bad channel {absent[0]!r}. Give the channels the "
            "names that they have in the recording."
        )
    if names := [name for name in reasons if status[name] != "bad"]:
        marks = {n: {"status": "bad", "status_description": OUR_PREFIX + reasons[n]} for n in names}
        _write(own, table, _edited(table, marks, _STATUS_DEFAULTS))


def follow_header(
    table: Path, recording: Path, changed: Sequence[tuple[Described, Described]]
) -> None:
    """Give these channels their new names and units, where the table has the old ones."""
    rows = {row["name"]: row for row in read_metadata_table(table, "name")}
    units = {name: decode_unit(row.get("units", "").encode()) for name, row in rows.items()}
    spellings = {unit: rows[name].get("units", "") for name, unit in units.items()}
    edits: dict[str, dict[str, str]] = {}
    for old, new in (pair for pair in changed if pair[0].name in rows):
        if new.name != old.name:
            edits.setdefault(old.name, {})["name"] = new.name
        if units[old.name] == old.unit != new.unit and {old.unit, new.unit} <= set(VOLTAGES):
            edits.setdefault(old.name, {})["units"] = spellings.get(new.unit, new.unit)
    if not edits:
        return
    if entities_of(table.name) != entities_of(recording.name):
        raise ValueError(
            f"{table} may describe other recordings too, and is left as it is. See that it has "
            "the names and units that the headers now have."
        )
    _write(table, table, _edited(table, edits, {}))


def _write(path: Path, model: Path, content: bytes) -> None:
    with replacing(path, before_rename=partial(_copy_access, model)) as file:
        file.write(content)


def _copy_access(table: Path, new: Path) -> None:
    copy_permissions(table, new)
    if table.is_symlink():  # What git-annex holds is read-only for its own sake.
        new.chmod(stat.S_IMODE(new.stat().st_mode) | stat.S_IWUSR)


def _edited(
    table: Path, edits: Mapping[str, Mapping[str, str]], new_columns: Mapping[str, str]
) -> bytes:
    """Return the table with these cells by channel and column, and every other byte as it was.

    Not ``mne_bids.mark_channels``, which turns a comma between digits into a point in any cell.
    """
    content = table.read_bytes()
    if b"\0" in content:  # UTF-16, which BIDS does not allow.
        content = decode(content).encode()
    mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
    parts = re.split(rb"([\r\n]+)", content.removeprefix(mark))
    lines = {at: part.split(b"\t") for at, part in enumerate(parts) if part.strip()}
    header, *rows = lines.values()
    columns = [decode(name).strip(' "').casefold() for name in header]
    if "name" not in columns or any(len(row) != len(header) for row in rows):
        raise FormatError(
            f"{table} is left as it is, since it is no plain table. Save it with tabs, equally "
            "long rows, and the names of its columns on the first line."
        )
    for column, default in new_columns.items():
        if column not in columns:
            columns.append(column)
            header.append(column.encode())
            for row in rows:
                row.append(default.encode())
    for row in rows:
        name = decode(row[columns.index("name")]).strip()
        for column, value in (edits.get(name) or edits.get(name.strip('"'), {})).items():
            row[columns.index(column)] = cell(value).encode()
    edited = (b"\t".join(lines[at]) if at in lines else part for at, part in enumerate(parts))
    return mark + b"".join(edited)
