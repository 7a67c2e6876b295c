"""What a BIDS dataset's channels.tsv says of a recording's channels."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.errors import FormatError
from ..fileio.bids_inheritance import inherited_files, read_metadata_table
from .recording import REJECTING_ROLES, Role, Signal

#: Begins the descriptions that we write, which tells them from the curator's own.
OUR_PREFIX = "mne-sleepqc: "
# EEG is absent, because converters give that type to whatever they do not know.
_ROLE_OF_TYPE: dict[str, Role] = {
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    **dict.fromkeys(("TRIG", "SYSCLOCK", "TEMP"), "stepwise"),
    **dict.fromkeys(("SEEG", "ECOG", "DBS"), "eeg"),
    "EMG": "emg",
    "ECG": "ecg",
    "RESP": "respiration",
}


class Declared(NamedTuple):
    """What the curator has said of the channels."""

    roles: dict[str, Role]
    #: Channels of a type that is neither EEG nor one with a role of its own.
    other: list[str]
    bad: list[str]

    def apply(self, signal: Signal, given_roles: Mapping[str, str]) -> Signal:
        """Return the signal as ``read_raw_bids`` would type and mark it. A given role wins."""
        role = self.roles.get(signal.name, signal.role)
        if signal.name in self.other and role in REJECTING_ROLES:
            role = "analog"
        role = signal.role if signal.name in given_roles else role
        return replace(signal, role=role, marked_bad=signal.marked_bad or signal.name in self.bad)


def find_channels_table(recording: Path) -> Path | None:
    """Return the channels.tsv that applies to a file; None outside a BIDS dataset."""
    is_bids = recording.name.startswith("sub-") and recording.stem.endswith(("_eeg", "_ieeg"))
    tables = inherited_files(recording, "channels.tsv") if is_bids else []
    return tables[-1] if tables else None


def read_declared(path: Path | None, recording: Path) -> Declared:
    """Return the types and the bad channels in a recording's table, but not those we marked bad."""
    declared = Declared({}, [], [])
    if path is None:
        return declared
    rows = read_metadata_table(path, "name")
    # Higher up, some datasets use that file name for a table of their own.
    if path.parent == recording.absolute().parent and not any(row["name"] for row in rows):
        raise FormatError(f"{path} lists no channel in a column 'name'. Fix it, or remove it.")
    for row in rows:
        name, kind = row["name"], row.get("type", "").upper()
        if kind in _ROLE_OF_TYPE:
            declared.roles[name] = _ROLE_OF_TYPE[kind]
        elif kind not in ("EEG", "", "N/A"):
            declared.other.append(name)
        ours = row.get("status_description", "").startswith(OUR_PREFIX)
        if row.get("status", "").lower() == "bad" and not ours:
            declared.bad.append(name)
    return declared
