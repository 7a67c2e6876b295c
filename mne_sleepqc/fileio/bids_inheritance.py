"""Find the metadata of a BIDS file, which may lie in any folder above it."""

import json
from pathlib import Path
from typing import Any

from ..core.errors import FormatError
from .delimited import decode, split_rows

#: A data file lies at most in subject/session/datatype, so four folders can hold its metadata.
FOLDER_LEVELS = 4


def entities_of(name: str) -> dict[str, str]:
    """Return the key-value pairs in a BIDS file name."""
    pairs = (part.partition("-") for part in name.split(".")[0].split("_"))
    return {key: value for key, dash, value in pairs if dash}


def inherited_files(path: Path, ending: str) -> list[Path]:
    """Return the files named ``*ending`` that apply to ``path``, the most specific last."""
    entities = entities_of(path.name).items()
    found: list[Path] = []
    for folder in path.absolute().parents[:FOLDER_LEVELS]:
        here = [
            file
            for file in folder.glob(f"*{ending}")
            if all("-" in part for part in file.name.split("_")[:-1])
            and file.name.split("_")[-1] == ending
            and not file.name.startswith(".")
            and entities_of(file.name).items() <= entities
        ]
        found[:0] = sorted(here, key=lambda file: (len(entities_of(file.name)), file.name))
        if not folder.name.startswith(("sub-", "ses-")) and folder != path.absolute().parent:
            break
    return found


def sidecars_of(table: Path) -> list[Path]:
    """Return the JSON files that describe a table, in or out of a dataset."""
    if table.name.startswith("sub-"):
        inherited = inherited_files(table, table.with_suffix(".json").name.split("_")[-1])
        if inherited:
            return inherited
    beside = table.with_suffix(".json")
    return [beside] if beside != table and beside.exists() and not _is_list(beside) else []


def _is_list(path: Path) -> bool:
    """Whether a JSON file is a list, as another program's scoring is and no sidecar can be."""
    with path.open("rb") as file:
        return file.read(64).lstrip().startswith(b"[")


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file."""
    try:
        # Python and MATLAB write NaN, which is not JSON, where BIDS has n/a.
        content = json.loads(decode(path.read_bytes()), parse_constant=lambda _: "n/a")
    except FormatError as error:
        raise FormatError(f"{path} cannot be read: {error}") from None
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid JSON ({error}). Mend it in an editor.") from error
    if not isinstance(content, dict):
        raise FormatError(f"{path} holds no JSON object. Mend it in an editor.")
    return content


def read_metadata_table(path: Path, key: str) -> list[dict[str, str]]:
    """Return a table's rows by column name. Its header is the first row that names ``key``."""
    try:
        rows = split_rows(decode(path.read_bytes()))
    except FormatError as error:
        raise FormatError(f"{path} cannot be read as a table: {error}") from None
    for index, header in enumerate(rows, 1):
        names = [name.casefold() for name in header.cells]
        if key in names:
            return [{name: row.cell(at) for at, name in enumerate(names)} for row in rows[index:]]
    return []


def read_sidecar(table: Path) -> dict[str, Any]:
    """Return the merged metadata of a table."""
    return {key: value for file in sidecars_of(table) for key, value in read_json(file).items()}
