"""What a BIDS dataset's channels.tsv says of a recording's channels."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.errors import FormatError
from ..edf import looks_like_edf, open_edf
from ..fileio.bids_paths import metadata_file
from ..fileio.tables import read_metadata_table
from .labels import role_from_label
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
    return metadata_file(recording, "channels.tsv") if is_bids else None


def renamed_channels(recording: Path, table: Path | None = None) -> dict[str, str]:
    """Return the name in channels.tsv of each channel that has another in the recording's file.

    BIDS lists the channels in the file's order, so a table with as many rows renames them, unless
    the names that both have stand in different places.
    """
    try:
        table = table or find_channels_table(recording)
        listed = [row["name"] for row in read_metadata_table(table, "name")] if table else []
        stored = _stored_names(recording) if listed else []
    except Exception:  # MNE's readers fail in every way. Whoever opens the file will say how.
        return {}
    listed = [name for name in listed if name not in ("EDF Annotations", "BDF Annotations")]
    if len(set(listed)) != len(listed) or len(listed) != len(stored):
        return {}
    renamed = {old: new for old, new in zip(stored, listed, strict=True) if old != new and new}
    return {} if renamed.keys() & set(listed) or set(renamed.values()) & set(stored) else renamed


def _stored_names(recording: Path) -> list[str]:
    if looks_like_edf(recording):
        return [signal.name for signal in open_edf(recording).signals if not signal.is_annotation]
    from mne.io import read_raw

    return list(read_raw(recording, verbose="error").ch_names)


def read_declared(path: Path | None, recording: Path, *, follow_names: bool = True) -> Declared:
    """Return the types and the bad channels in a recording's table, but not those we marked bad."""
    declared = Declared({}, [], [])
    if path is None:
        return declared
    rows = read_metadata_table(path, "name")
    # Higher up, some datasets use that file name for a table of their own.
    if path.parent == recording.absolute().parent and not any(row["name"] for row in rows):
        raise FormatError(f"{path} lists no channel in a column 'name'. Fix it, or remove it.")
    renamed = renamed_channels(recording, path) if follow_names else {}
    in_file = {new: old for old, new in renamed.items()}
    for row in rows:
        name, kind = in_file.get(row["name"], row["name"]), row.get("type", "").upper()
        if name != row["name"] and (role := role_from_label(row["name"])):
            declared.roles[name] = role
        if kind in _ROLE_OF_TYPE:
            declared.roles[name] = _ROLE_OF_TYPE[kind]
        elif kind not in ("EEG", "", "N/A"):
            declared.other.append(name)
        ours = row.get("status_description", "").startswith(OUR_PREFIX)
        if row.get("status", "").lower() == "bad" and not ours:
            declared.bad.append(name)
    return declared
