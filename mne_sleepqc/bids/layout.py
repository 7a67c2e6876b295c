"""Where the files of a derivative go, and how it describes itself."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..core.errors import FormatError
from ..fileio.atomic import write_atomically
from ..fileio.bids_inheritance import entities_of, read_json
from ..fileio.paths import as_path
from ..scoring.alignment import crop_offset, open_for_times
from ..scoring.readers.table import FORMAT_VERSION, SIDECAR_KEY, check_format_version
from .dataset import COMPANIONS

if TYPE_CHECKING:
    from mne_bids import BIDSPath

GENERATOR = "mne-sleepqc"
DEFAULT_FOLDER = Path("derivatives", "sleepqc")
DESCRIPTION = "dataset_description.json"
BIDS_VERSION = "1.10.0"
#: The SCORE library has the tags of the sleep stages.
HED_VERSIONS = ("8.3.0", "sc:score_2.0.0")

QC_EVENTS = "desc-qc_events.tsv"
CHANNELS = "desc-qc_channels.tsv"
STAGE_EVENTS = "desc-stages_events.tsv"
PAGE = "desc-qc_report.html"
REPAIRED = "desc-fixed_eeg"


@dataclass(frozen=True)
class Place:
    """One recording's place in a derivative."""

    root: Path
    #: Within the root, such as ``sub-01/ses-1/eeg``.
    folder: str
    #: The entities, such as ``sub-01_ses-1_task-sleep``.
    name: str

    def file(self, ending: str) -> Path:
        """Return the path of one of the recording's files."""
        return self.root / self.folder / f"{self.name}_{ending}"


def locate(
    recording: BIDSPath | str | os.PathLike[str], derivative: str | os.PathLike[str] | None = None
) -> Place:
    """Return where the results for a recording go, given its BIDSPath or its file."""
    if hasattr(recording, "basename"):
        bids_path: Any = recording
        if bids_path.root is None or bids_path.subject is None:
            raise ValueError("The BIDSPath needs a root and a subject. Set them with its update().")
        root, name, datatype = Path(bids_path.root), bids_path.basename, bids_path.datatype or "eeg"
    else:
        path = Path(recording).absolute()
        subject = f"sub-{entities_of(path.name).get('sub')}"
        root = next((f.parent for f in path.parents[1:3] if f.name == subject), Path())
        if root == Path():
            raise ValueError(
                f"{recording} is not a recording in a BIDS dataset. Give its BIDSPath, or a path "
                "such as study/sub-01/eeg/sub-01_task-sleep_eeg.edf."
            )
        name, datatype = path.name, path.parent.name
    entities = entities_of(name)
    if "task" not in entities:
        raise ValueError(f"{name} names no task, which BIDS events need. Give it one.")
    folders = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    if derivative is None:
        derivative = root if _is_derivative(root) else root / DEFAULT_FOLDER
    return Place(
        as_path(derivative),
        "/".join([*folders, datatype]),
        "_".join(f"{key}-{value}" for key, value in entities.items() if key != "desc"),
    )


def start_of_crop(crop: tuple[float, float] | None, place: Place) -> float:
    """Return where a cropped Raw starts in the dataset's file, which may be that very crop."""
    if crop is None:
        return 0.0
    raw_folder = place.root.absolute().parent.parent / place.folder
    for suffix in COMPANIONS:
        with contextlib.suppress(OSError, FormatError):
            recording = open_for_times(raw_folder / f"{place.name}_eeg{suffix}")
            return crop_offset(crop, recording.duration)
    return crop[0]


def _is_derivative(root: Path) -> bool:
    if (root / DEFAULT_FOLDER).is_dir():
        return False
    if (root / DESCRIPTION).is_file():
        return read_json(root / DESCRIPTION).get("DatasetType") == "derivative"
    return "derivatives" in root.absolute().parts[-2:]


def write_json(path: Path, content: Any, *, keep_equal: bool = False) -> None:
    """Write strict JSON."""
    text = json.dumps(content, indent=2, allow_nan=False)
    write_atomically(path, f"{text}\n", keep_equal=keep_equal)


def provenance(**details: Any) -> dict[str, Any]:
    """Return the entry that makes a sidecar ours."""
    return {SIDECAR_KEY: {"FormatVersion": FORMAT_VERSION, "Version": __version__, **details}}


def read_provenance(path: Path) -> dict[str, Any]:
    """Return our entry in a JSON file, and refuse the file if a later version wrote it."""
    entry = read_json(path).get(SIDECAR_KEY)
    try:
        check_format_version(entry)
    except FormatError as error:
        raise FormatError(f"{path} cannot be read: {error}") from None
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


def description(options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the content of dataset_description.json."""
    generator: dict[str, Any] = {"Name": GENERATOR, "Version": __version__}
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


def prepare(place: Place) -> bool:
    """Make room for a single result, and return whether the dataset knows our HED tags."""
    (place.root / place.folder).mkdir(parents=True, exist_ok=True)
    path = place.root / DESCRIPTION
    if not path.exists():
        write_json(path, description())
    content = read_json(path)
    if SIDECAR_KEY in content:
        read_provenance(path)
    return content.get("HEDVersion") == list(HED_VERSIONS)
