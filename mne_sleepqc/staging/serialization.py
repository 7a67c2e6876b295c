"""The JSON form of a stager, read without trusting it."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import FormatError
from .epochs import Floats

FORMAT = "mne-sleepqc-stager"
#: Raised whenever the layout, or the meaning of a feature, changes.
VERSION = 2
#: The shipped stagers have under 100 kB; the largest vector AR stager has about 2 MB.
MAX_BYTES = 16 * 2**20
#: No parameter comes near this, and sums of products of such numbers stay finite.
MAX_NUMBER = 1e12

Document = dict[str, Any]


def encode(method: str, version: int, content: Document) -> str:
    """Return the file's text, with a line for each field."""
    document = {"format": FORMAT, "version": version, "method": method, **content}
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, default=np.ndarray.tolist)}"
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_document(path: Path) -> Document:
    """Return a saved stager's fields. A FormatError gives the cause alone."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise FormatError(f"it is larger than {MAX_BYTES // 2**20} MB")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        raise FormatError("it is not JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FormatError(f'its "format" is not "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise FormatError('its "version" is not a positive whole number')
    if version > VERSION:
        raise FormatError(
            f"it has version {version}, and this release reads up to version {VERSION}, so "
            "mne-sleepqc needs an upgrade"
        )
    return document


def require_replaceable(path: Path) -> None:
    """Refuse to write over anything but a stager, since the path may be a recording's."""
    try:
        if path.is_file() and path.stat().st_size:
            read_document(path)
    except FormatError as error:
        raise FileExistsError(
            f"{path} is not a stager to replace: {error}. Choose another name."
        ) from None


def read_shipped(name: str) -> Document:
    """Return the fields of a file that scripts/train_stagers.py wrote into the package."""
    return json.loads((files(__package__) / "parameters" / f"{name}.json").read_bytes())


def numbers(
    document: Document, key: str, *shape: int, least: float = -MAX_NUMBER, most: float = MAX_NUMBER
) -> Floats:
    """Return a field as an array of this shape."""
    try:
        array = np.array(document.get(key))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "if" or array.shape != shape:
        expected = f"an array of numbers of shape {shape}" if shape else "a number"
        raise FormatError(f'its "{key}" is not {expected}')
    if not ((array >= least) & (array <= most)).all():
        raise FormatError(f'its "{key}" is not within {least:g} to {most:g}')
    return array.astype(float)


def texts(document: Document, key: str) -> tuple[str, ...]:
    """Return a field that lists different names."""
    value = document.get(key)
    is_list = isinstance(value, list) and all(isinstance(item, str) for item in value)
    if not is_list or len(set(document[key])) < len(document[key]):
        raise FormatError(f'its "{key}" is not a list of different names')
    return tuple(document[key])
