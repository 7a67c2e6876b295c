"""The one thing that we write into a raw dataset: bad channels, in its channels.tsv."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..core.errors import FormatError
from ..fileio.atomic import write_atomically
from ..fileio.bids_inheritance import read_metadata_table
from ..fileio.delimited import decode
from ..signals.bids_channels import OUR_PREFIX
from .dataset import BidsRecording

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
        write_atomically(own, _marked(table, {name: reasons[name] for name in names}))


def _with_status_columns(table: Path) -> str:
    """Return the table with both columns of the status, without which mne-bids fails."""
    lines = re.split(r"[\r\n]+", decode(table.read_bytes()))
    header, *rows = (line.split("\t") for line in lines if line.strip())
    added = {name: value for name, value in _STATUS_DEFAULTS.items() if name not in header}
    spelt_otherwise = any(name.strip().casefold() in added for name in header)
    if "name" not in header or spelt_otherwise or any(len(row) != len(header) for row in rows):
        raise FormatError(
            f"{table} is left as it is, since mne-bids cannot edit it. Save it with tabs, equally "
            "long rows, and the names of its columns in lower case on the first line."
        )
    widened = [[*header, *added], *([*row, *added.values()] for row in rows)]
    return "".join("\t".join(row) + "\n" for row in widened)


def _marked(table: Path, reasons: Mapping[str, str]) -> bytes:
    """Let mne-bids edit a copy, since it writes in place and through links."""
    from mne_bids import BIDSPath, mark_channels

    with tempfile.TemporaryDirectory() as folder:
        recording = BIDSPath(root=folder, subject="0", task="copy", datatype="eeg", suffix="eeg")
        copy = recording.mkdir().directory / "sub-0_task-copy_channels.tsv"
        copy.write_text(_with_status_columns(table), encoding="utf-8", newline="")
        mark_channels(
            recording,
            ch_names=list(reasons),
            status="bad",
            descriptions=[OUR_PREFIX + reason for reason in reasons.values()],
            verbose="error",
        )
        return copy.read_bytes()
