"""One front door over the table of staging methods."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

from ..core.errors import FormatError
from ..fileio.paths import as_path
from ..results.hypnogram import Hypnogram
from ..signals import Picks, Source
from .models.serialization import read_document
from .stagers.ar import ARStager
from .stagers.base import Stager
from .stagers.combined import CombinedStager
from .stagers.shape import ShapeStager
from .stagers.ste import STEStager
from .stagers.yasa_adapter import require_yasa, stage_with_yasa

Method: TypeAlias = "str | os.PathLike[str] | Stager[Any]"

STAGERS: dict[str, type[Stager[Any]]] = {
    stager.method: stager for stager in (CombinedStager, ARStager, STEStager, ShapeStager)
}


def stage(source: Source, method: Method = "combined", *, picks: Picks = None) -> Hypnogram:
    """Stage a recording from one EEG channel, refusing epochs that are largely bad signal.

    The result is for research, not for diagnosis.

    Parameters
    ----------
    source : path-like or mne.io.Raw
        The recording, with EEG at 50 Hz or more, in any unit.
    method : {"combined", "ar", "ste", "shape", "yasa"}, stager or path-like
        A method with its shipped parameters, a fitted stager, or the file of a saved one.
        ``"yasa"`` needs the package of that name.
    picks : str, int, list or None
        The channel, or several to choose from. By default a central one that is not bad.

    Returns
    -------
    Hypnogram
        Epochs of 30 s from the first sample. ``channels`` names the channel that was used.
    """
    chosen = resolve_method(method)
    if chosen == "yasa":
        return stage_with_yasa(source, picks)
    stager = STAGERS[chosen]() if isinstance(chosen, str) else chosen
    return stager.predict(source, picks=picks)


def resolve_method(method: Method) -> str | Stager[Any]:
    """Return the name of an available method, or a stager, which may come from a file."""
    if method == "yasa":
        require_yasa()
        return "yasa"
    if isinstance(method, Stager) or (isinstance(method, str) and method in STAGERS):
        return method
    if isinstance(method, str | os.PathLike) and as_path(method).is_file():
        return load_stager(method)
    raise ValueError(
        f"{method!r} is no staging method. Give one of {[*STAGERS, 'yasa']}, a stager, or its file."
    )


def load_stager(path: str | os.PathLike[str]) -> Stager[Any]:
    """Read a stager that ``save`` or ``mne-sleepqc train`` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : path-like
        The JSON file.

    Returns
    -------
    ARStager, STEStager, ShapeStager or CombinedStager
        The stager, ready to predict.

    Raises
    ------
    FormatError
        If the file is damaged, or was written by a later version.
    """
    try:
        document = read_document(as_path(path))
        method = document.get("method")
        if not isinstance(method, str) or method not in STAGERS:
            raise FormatError(f'its "method" is none of {", ".join(STAGERS)}')
        return STAGERS[method]._from_document(document)
    except FormatError as error:
        raise FormatError(
            f"{path} cannot be read as a stager: {error}. Use a file that save() or "
            "`mne-sleepqc train` wrote, unchanged."
        ) from None
