"""The opt-in ``raw.sleepqc`` accessor."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from mne.io import BaseRaw

_VERBS = (
    "annotate",
    "annotate_overflow",
    "annotate_grounded",
    "annotate_rescaling",
    "mark",
    "save_decisions",
    "check",
    "stage",
    "epoch_mask",
    "sample_mask",
    "sample_hypnogram",
)


class SleepQCAccessor:
    """The functions of mne_sleepqc that take a Raw, with this Raw as their first argument."""

    def __init__(self, raw: BaseRaw) -> None:
        self._raw = raw

    def __repr__(self) -> str:
        return f"<raw.sleepqc | {', '.join(_VERBS)}>"

    def __dir__(self) -> list[str]:
        return list(_VERBS)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _VERBS:
            raise AttributeError(f"raw.sleepqc has no {name!r}. Use one of {', '.join(_VERBS)}.")
        function = getattr(import_module(__package__), name)
        bound = partial(function, self._raw)
        bound.__doc__ = function.__doc__
        return bound


def register() -> None:
    """Give every Raw a ``raw.sleepqc`` accessor. Importing the package alone patches nothing.

    The accessor has ``annotate``, ``annotate_overflow``, ``annotate_grounded``,
    ``annotate_rescaling``, ``mark``, ``save_decisions``, ``check``, ``stage``, ``epoch_mask``,
    ``sample_mask`` and ``sample_hypnogram``. Calling this again does no harm.

    Examples
    --------
    >>> import mne_sleepqc
    >>> mne_sleepqc.register()
    >>> raw = mne_sleepqc.simulate_night(120, seed=1).to_raw()
    >>> raw.sleepqc.mark().sleepqc.epoch_mask(picks="ECG").shape
    (4, 1)
    """
    BaseRaw.sleepqc = property(SleepQCAccessor)
