"""Where the files of a derivative go, and how it describes itself."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..core.errors import FormatError
from ..fileio.bids_paths import COMPANIONS, DATATYPES, dataset_root, entities_of
from ..fileio.bids_paths import DESCRIPTION as DESCRIPTION
from ..fileio.paths import as_path
from ..fileio.tables import read_json, require_version, write_json
from ..scoring.alignment import open_for_times
from ..scoring.readers.table import FORMAT_VERSION, SIDECAR_KEY
from ..signals.timebase import TimeBase

if TYPE_CHECKING:
    from mne_bids import BIDSPath

#: BIDS wants the name of a derivative's folder to hold that of its generator.
GENERATOR = "sleepqc"
DEFAULT_FOLDER = Path("derivatives", "sleepqc")
BIDS_VERSION = "1.10.0"
#: The SCORE library has the tags of the sleep stages.
HED_VERSIONS = ("8.3.0", "sc:score_2.0.0")

QC_EVENTS = "desc-qc_events.tsv"
ARTIFACT_EVENTS = "desc-artifacts_events.tsv"
CHANNELS = "desc-qc_channels.tsv"
STAGE_EVENTS = "desc-stages_events.tsv"
PAGE = "desc-qc_report.html"
#: Begins the suffixes of the repaired copy and its metadata.
REPAIRED = "desc-fixed_"


@dataclass(frozen=True)
class DerivativePath:
    """Where one recording's files lie in a derivative."""

    root: Path
    #: Within the root, such as ``sub-01/ses-1/eeg``.
    folder: str
    #: The entities but ``desc``, such as ``sub-01_ses-1_task-sleep``.
    name: str
    #: The recording's own ``desc`` label. A name has each entity once, so ours is joined to it.
    label: str = ""
    #: The recording's file, where it is known.
    source: Path | None = None

    def file(self, suffix: str) -> Path:
        """Return the path of one of the recording's files, such as ``desc-qc_events.tsv``."""
        if self.label:
            ours = suffix.removeprefix("desc-")
            suffix = f"desc-{self.label}{ours[:1].upper()}{ours[1:]}"
        return self.root / self.folder / f"{self.name}_{suffix}"


def place_of(derivative: Path, source: str) -> DerivativePath:
    """Return the place of the recording that has this path in its dataset."""
    folder, _, file = source.rpartition("/")
    parts = [part for part in file.split("_")[:-1] if not part.startswith("desc-")]
    return DerivativePath(derivative, folder, "_".join(parts), entities_of(file).get("desc", ""))


def locate(
    recording: BIDSPath | str | os.PathLike[str], derivative: str | os.PathLike[str] | None = None
) -> DerivativePath:
    """Return where the results for a recording go, given its BIDSPath or its file."""
    root: Path | None
    if hasattr(recording, "basename"):
        bids_path: Any = recording
        if bids_path.root is None or bids_path.subject is None:
            raise ValueError("The BIDSPath needs a root and a subject. Set them with its update().")
        root, name, datatype = as_path(bids_path.root), bids_path.basename, bids_path.datatype
    else:
        path = as_path(recording).absolute()
        if (root := dataset_root(path)) is None:
            raise ValueError(
                f"{recording} is not a recording in a BIDS dataset. Give its BIDSPath, or a path "
                "such as study/sub-01/eeg/sub-01_task-sleep_eeg.edf."
            )
        name, datatype = path.name, path.parent.name
    entities = entities_of(name)
    if "task" not in entities:
        raise ValueError(f"{name} names no task, which BIDS events need. Give it one.")
    parent = "/".join(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
    label = entities.pop("desc", "")
    name = "_".join(f"{key}-{value}" for key, value in entities.items())
    datatypes = [datatype] if datatype else DATATYPES
    source = find_signal_file(root / parent, f"{name}_desc-{label}" if label else name, datatypes)
    is_derivative = _is_derivative(root)
    if source is None:
        label = ""  # It names a result, not a recording.
        raw_root = root.absolute().parent.parent if is_derivative else root
        source = find_signal_file(raw_root / parent, name, datatypes)
    elif label and is_derivative and derivative is None:
        label = _label_of_original(source, label)
    if derivative is None:
        derivative = root if is_derivative else root / DEFAULT_FOLDER
    folder = f"{parent}/{source.parent.name if source else datatypes[0]}"
    return DerivativePath(as_path(derivative), folder, name, label, source)


def find_signal_file(parent: Path, name: str, datatypes: Iterable[str]) -> Path | None:
    """Return the recording with these entities below a subject's or a session's folder."""
    files = (
        parent / datatype / f"{name}_{datatype}{suffix}"
        for datatype in datatypes
        for suffix in (*COMPANIONS, *map(str.upper, COMPANIONS))
    )
    return next(filter(os.path.lexists, files), None)


def _label_of_original(recording: Path, label: str) -> str:
    """Return the label that its results go by. A repaired copy shares those of its original."""
    with contextlib.suppress(OSError, FormatError):
        if original := read_provenance(recording.with_suffix(".json")).get("Source"):
            return entities_of(Path(original).name).get("desc", "")
    return label


def source_timebase(place: DerivativePath) -> TimeBase | None:
    """Return the times of the dataset's file; None if it is absent or cannot be opened."""
    with contextlib.suppress(OSError, FormatError):
        return open_for_times(place.source).timebase if place.source else None
    return None


def _is_derivative(root: Path) -> bool:
    if (root / DEFAULT_FOLDER).is_dir():
        return False
    if (root / DESCRIPTION).is_file():
        return read_json(root / DESCRIPTION).get("DatasetType") == "derivative"
    return "derivatives" in root.absolute().parts[-2:]


def provenance(**details: Any) -> dict[str, Any]:
    """Return the entry that makes a sidecar ours."""
    return {SIDECAR_KEY: {"FormatVersion": FORMAT_VERSION, "Version": __version__, **details}}


def read_provenance(path: Path) -> dict[str, Any]:
    """Return our entry in a JSON file, and refuse the file if a later version wrote it."""
    entry = read_json(path).get(SIDECAR_KEY)
    require_version(
        path, entry.get("FormatVersion") if isinstance(entry, dict) else None, FORMAT_VERSION
    )
    return dict(entry or {})


def require_replaceable(table: Path, remedy: str = "Move it, or pass overwrite=True.") -> None:
    """Refuse to write over a table or a sidecar that is not ours, such as an expert's scoring."""
    sidecar = table.with_suffix(".json")
    try:
        is_ours = SIDECAR_KEY in read_json(sidecar)
    except (OSError, FormatError):
        is_ours = False
    if is_ours:
        read_provenance(sidecar)
    elif taken := next(filter(os.path.lexists, (table, sidecar)), None):
        raise FileExistsError(f"{taken} exists, and mne-sleepqc did not write it. {remedy}")


def description(root: Path, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the content of the dataset_description.json in this folder."""
    is_nested = root.absolute().parent.name == DEFAULT_FOLDER.parent.name
    generator: dict[str, Any] = {
        "Name": root.name if is_nested and GENERATOR not in root.name else GENERATOR,
        "Version": __version__,
        "Description": "mne-sleepqc",
    }
    if options is not None:
        generator["Options"] = options
    return {
        "Name": "Signal quality and sleep stages",
        "BIDSVersion": BIDS_VERSION,
        "HEDVersion": HED_VERSIONS,
        "DatasetType": "derivative",
        "GeneratedBy": [generator],
        **provenance(),
    }


def prepare(place: DerivativePath) -> bool:
    """Make room for a single result, and return whether the dataset knows our HED tags."""
    (place.root / place.folder).mkdir(parents=True, exist_ok=True)
    path = place.root / DESCRIPTION
    if not path.exists():
        write_json(path, description(place.root))
    content = read_json(path)
    if SIDECAR_KEY in content:
        read_provenance(path)
    return content.get("HEDVersion") == list(HED_VERSIONS)
