"""The one thing that we write into a raw dataset: bad channels, in its channels.tsv."""

import codecs
import re
import stat
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ..core.errors import FormatError
from ..fileio.atomic import copy_permissions, replacing
from ..fileio.bids_inheritance import read_metadata_table
from ..fileio.delimited import decode
from ..signals.bids_channels import OUR_PREFIX
from .dataset import BidsRecording
from .tsv import cell

_STATUS_DEFAULTS = {"status": "good", "status_description": "n/a"}


def write_bad_channels(entry: BidsRecording, reasons: Mapping[str, str]) -> None:
    """Mark these channels bad. Those that are bad already keep their description."""
    if not reasons:
        return
    own = entry.path.with_name(f"{entry.name}_channels.tsv")
    table = entry.metadata("channels.tsv")
    # A shared table higher up is overridden by a copy, but BIDS allows only one in a folder.
    if table is None or (table != own and table.parent == own.parent):
        raise ValueError(
            f"{entry.name} has no channels.tsv of its own to take its bad channels. Add {own.name}."
        )
    rows = read_metadata_table(table, "name")
    status = {row["name"]: row.get("status", "").lower() for row in rows}
    if absent := [name for name in reasons if name not in status]:
        raise ValueError(
            f"{table.name} does not list the bad channel {absent[0]!r}. Give the channels the "
            "names that they have in the recording."
        )
    if names := [name for name in reasons if status[name] != "bad"]:
        content = _with_bad_channels(table, {name: reasons[name] for name in names})
        with replacing(own, before_rename=partial(_copy_access, table)) as file:
            file.write(content)


def _copy_access(table: Path, new: Path) -> None:
    copy_permissions(table, new)
    if table.is_symlink():  # What git-annex holds is read-only for its own sake.
        new.chmod(stat.S_IMODE(new.stat().st_mode) | stat.S_IWUSR)


def _with_bad_channels(table: Path, reasons: Mapping[str, str]) -> bytes:
    """Return the table with these channels marked, and every other cell byte for byte.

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
    for column, default in _STATUS_DEFAULTS.items():
        if column not in columns:
            columns.append(column)
            header.append(column.encode())
            for row in rows:
                row.append(default.encode())
    for row in rows:
        name = decode(row[columns.index("name")]).strip()
        if reason := reasons.get(name) or reasons.get(name.strip('"')):
            row[columns.index("status")] = b"bad"
            row[columns.index("status_description")] = cell(OUR_PREFIX + reason).encode()
    edited = (b"\t".join(lines[at]) if at in lines else part for at, part in enumerate(parts))
    return mark + b"".join(edited)
