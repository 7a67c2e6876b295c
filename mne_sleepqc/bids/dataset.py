"""List the recordings of a raw BIDS dataset, and say why any are not taken."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from ..core.errors import FormatError
from ..fileio.bids_paths import COMPANIONS, DATATYPES, entities_of

#: Labels of subjects, sessions or tasks, with or without their prefix; None for all.
Labels: TypeAlias = "str | int | Iterable[str | int] | None"

# The other time series of BIDS, which a run lists and does not check.
_OTHER_DATATYPES = ("meg", "emg", "nirs")
# Files with a recording's name that are no recording themselves.
_ACCESSORY_SUFFIXES = (".json", ".tsv", ".html", ".vmrk", ".eeg", ".fdt")
_NO_SIGNALS = "It describes a recording whose signal file is absent."
_UNLISTABLE = "The folder cannot be listed. Check its permissions, or what it links to."


def list_dataset(
    root: Path,
    datatypes: Collection[str] = DATATYPES,
    *,
    subjects: Labels = None,
    sessions: Labels = None,
    tasks: Labels = None,
) -> tuple[list[Path], dict[Path, str]]:
    """Return the selected recordings, and why each other recording or folder is left out.

    A dataset without recordings, and a label that matches none, are errors.
    """
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Give the root of a BIDS dataset.")
    files = dict(_recordings(root, datatypes))
    recordings = [path for path, reason in files.items() if reason is None]
    if not recordings:
        raise FormatError(_why_empty(root, files))
    ignored = {path: reason for path, reason in files.items() if reason}
    for key, wanted in (("sub", subjects), ("ses", sessions), ("task", tasks)):
        if wanted is None:
            continue
        labels = [wanted] if isinstance(wanted, str | int) else wanted
        chosen = {str(label).removeprefix(f"{key}-") for label in labels}
        present = {path: entities_of(path.name).get(key, "") for path in recordings}
        if unknown := sorted(chosen.difference(present.values())) if chosen else [""]:
            known = ", ".join(sorted(set(present.values()) - {""})[:20])
            remedy = f"Choose among: {known}." if known else "Leave that filter out."
            raise ValueError(f"No selected recording in {root} has {key}-{unknown[0]}. {remedy}")
        recordings = [path for path in recordings if present[path] in chosen]
        ignored = {
            path: reason
            for path, reason in ignored.items()
            if entities_of("_".join(path.relative_to(root).parts)).get(key) in (None, *chosen)
        }
    return recordings, ignored


def _recordings(
    folder: Path, datatypes: Collection[str], depth: int = 0
) -> Iterator[tuple[Path, str | None]]:
    """Yield each recording below a folder, with the reason not to take it, if there is one."""
    try:
        # Listed, not matched, since a pattern would skip DataLad's dangling links.
        paths = sorted(folder.iterdir())
    except OSError:
        yield folder, _UNLISTABLE
        return
    if depth < 2 or folder.name.startswith("ses-"):
        kinds = (*DATATYPES, *_OTHER_DATATYPES) if depth else ()
        prefix = "ses-" if depth else "sub-"
        for path in paths:
            if path.name in kinds or (path.name.startswith(prefix) and not path.suffix):
                yield from _recordings(path, datatypes, depth + 1)
        return
    named = [p for p in paths if p.name.startswith("sub-") and _suffix_of(p) == folder.name]
    signals = [path for path in named if path.suffix.lower() not in _ACCESSORY_SUFFIXES]
    for path in signals:
        if folder.name not in datatypes:
            taken = " and ".join(f"{datatype}/" for datatype in datatypes)
            yield path, f"Only {taken} are checked. For this file, use `mne-sleepqc check`."
        elif path.suffix.lower() not in COMPANIONS or not path.stem.endswith(folder.name):
            yield (
                path,
                f"Its format is none of {', '.join(COMPANIONS)}. Convert it to one of those.",
            )
        else:
            yield path, None
    for sidecar in (path for path in named if path.suffix == ".json"):
        entities = entities_of(sidecar.name).items()
        if not any(entities <= entities_of(path.name).items() for path in signals):
            yield sidecar, _NO_SIGNALS


def _suffix_of(path: Path) -> str:
    return path.name.rpartition("_")[2].partition(".")[0]


def _why_empty(root: Path, files: dict[Path, str | None]) -> str:
    if other := next(
        (p for p, why in files.items() if why not in (_NO_SIGNALS, _UNLISTABLE)), None
    ):
        return f"{other} is not checked. {files[other]}"
    if sidecar := next((path for path, why in files.items() if why == _NO_SIGNALS), None):
        return (
            f"{root} has metadata such as {sidecar.name}, but none of the signal files. Download "
            f"or copy those too; BIDS allows {', '.join(COMPANIONS)}."
        )
    return (
        f"{root} holds no EEG recording such as sub-01/eeg/sub-01_task-sleep_eeg.edf. Give the "
        "root of a BIDS dataset; for loose files, use `mne-sleepqc check`."
    )
