"""One front door over the table of staging methods."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

from ..core.errors import FormatError
from ..fileio.paths import as_path
from ..quality.decided import Decisions
from ..results.hypnogram import Hypnogram
from ..scoring.readers.dispatch import as_hypnogram
from ..signals import Picks, Source
from .autoregressive import ARStager
from .base import Scoring, Stager
from .channel_selection import Montage
from .combined import CombinedStager
from .ensemble import EnsembleStager, require_yasa, stage_with_yasa
from .hmm_stager import ShapeStager, STEStager
from .robust import RobustStager
from .serialization import read_document

Method: TypeAlias = "str | os.PathLike[str] | Stager[Any]"

STAGERS: dict[str, type[Stager[Any]]] = {
    stager.method: stager
    for stager in (CombinedStager, RobustStager, EnsembleStager, ARStager, STEStager, ShapeStager)
}


def stage(
    source: Source,
    method: Method = "combined",
    *,
    picks: Picks = None,
    scored: Scoring | None = None,
    decisions: Decisions = None,
) -> Hypnogram:
    """Stage a recording from its best EEG lead, refusing epochs that are largely bad signal.

    Where that lead is bad, the next best stands in. The result is for research, not for diagnosis.

    Parameters
    ----------
    source : path-like or mne.io.Raw
        The recording, with EEG at 50 Hz or more, in any unit.
    method : str, stager or path-like, default "combined"
        ``"robust"``, ``"combined"``, ``"ensemble"``, ``"yasa"``, ``"ar"``, ``"ste"`` or
        ``"shape"`` with its shipped parameters, a fitted stager, or the file of a saved one. We
        recommend ``"robust"``, which downloads the weights of RobustSleepNet once (5 MB).
        ``"ensemble"`` and ``"yasa"`` need the package YASA.
    picks : str, int, list or None, default None
        The channel or derivation, such as ``"C3-M2"``, or several to choose from and fall back on.
        By default a central one against a mastoid, derived if need be.
    scored : Hypnogram, path-like or None, default None
        A partial scoring to complete. Its stages are kept wherever the signal is usable, and
        the stager adapts to the recording by them.
    decisions : path-like or None, default None
        A table of what people decided, whose marks and stages prevail. For a path, None takes
        ``sleepqc-decisions.tsv`` from the recording's folder or its dataset, if it is there.

    Returns
    -------
    Hypnogram
        Epochs of 30 s from the first sample. ``channels`` names all that were used, the main lead
        first, and ``epoch_channels`` each epoch's lead.

    Warns
    -----
    RuntimeWarning
        If a filter has left too narrow a band for reliable stages.

    Examples
    --------
    >>> import mne_sleepqc
    >>> night = mne_sleepqc.simulate_night(stages=["W"] * 10 + ["N2"] * 10, faults=False)
    >>> hypnogram = mne_sleepqc.stage(night.to_raw())
    >>> hypnogram.stages[0], hypnogram.stages[-1], hypnogram.channels
    ('W', 'N2', ('EEG C3-M2',))
    """
    chosen = resolve_method(method)
    scoring = None if scored is None else as_hypnogram(scored)
    if chosen == "yasa":
        return stage_with_yasa(Montage(source, picks, decisions=decisions), scoring)
    stager = STAGERS[chosen]() if isinstance(chosen, str) else chosen
    montage = stager._open(source, picks, decisions)
    if scoring is not None and isinstance(stager, CombinedStager) and stager._model is None:
        return stager._complete(montage, scoring)
    return stager._stage(montage, scoring)


def resolve_method(method: Method) -> str | Stager[Any]:
    """Return an available method's name, or a stager that holds all that a worker needs."""
    chosen = RobustStager() if method == "robust" else _find_method(method)
    if isinstance(chosen, Stager):
        chosen._prepare()
    elif chosen in ("yasa", "ensemble"):
        require_yasa()
    return chosen


def _find_method(method: Method) -> str | Stager[Any]:
    if isinstance(method, Stager) or (isinstance(method, str) and method in (*STAGERS, "yasa")):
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
    CombinedStager, EnsembleStager, ARStager, STEStager or ShapeStager
        The stager, ready to predict.

    Raises
    ------
    FormatError
        If the file is damaged, or was written by a later version.

    Examples
    --------
    >>> import mne_sleepqc
    >>> mne_sleepqc.ARStager(window=10).save("stager.json")
    >>> mne_sleepqc.load_stager("stager.json").method
    'ar'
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
