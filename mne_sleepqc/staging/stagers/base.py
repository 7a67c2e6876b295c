"""The interface that all stagers share."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...core.errors import FormatError, type_name
from ...fileio.atomic import write_atomically
from ...fileio.paths import as_path
from ...results.hypnogram import Hypnogram
from ...scoring.readers.dispatch import as_hypnogram
from ...scoring.stages import LABELS, STAGES, StageSeries, crop_of
from ...signals import Picks, Source, open_recording
from ...signals.recording import Recording
from ..models.serialization import (
    Document,
    encode,
    numbers,
    read_shipped,
    require_replaceable,
    texts,
)
from ..preprocessing.channel_selection import choose_leads
from ..preprocessing.epochs import (
    EPOCH_SECONDS,
    Epochs,
    Floats,
    Mask,
    Measures,
    count_epochs,
    cut_epochs,
)

Scoring: TypeAlias = "Hypnogram | str | os.PathLike[str]"
Labels = NDArray[np.intp]
Model = TypeVar("Model")

#: One stage leaves nothing to decide.
MIN_STAGES = 2
#: In seconds. Scoring programs and exporters disagree about a recording's last few epochs.
MAX_OVERHANG = 300.0


@dataclass(frozen=True)
class Example:
    """The usable, scored epochs of one recording."""

    measures: Measures
    labels: Labels
    channels: tuple[str, ...]


def most_probable_stages(
    epochs: Epochs, probabilities: Floats, method: str, unknown: Mask | None = None
) -> Hypnogram:
    """Return the most probable stages; the arrays have a row for each usable epoch."""
    usable = epochs.usable
    best = np.array(STAGES)[probabilities.argmax(axis=1)]
    stages = np.where(epochs.broken, "ART", "UNS")
    stages[usable] = best if unknown is None else np.where(unknown, "UNS", best)
    everywhere = np.full((len(usable), len(STAGES)), np.nan)
    everywhere[usable] = probabilities
    everywhere[stages == "UNS"] = np.nan
    return Hypnogram(
        stages.tolist(),
        probabilities=everywhere,
        epoch_duration=epochs.seconds,
        start=epochs.recording.start,
        crop=crop_of(epochs.recording),
        method=method,
        channels=[channel.name for channel in epochs.channels],
    )


def read_epochs(
    source: Source,
    picks: Picks,
    *,
    seconds: float = EPOCH_SECONDS,
    n_channels: int = 1,
    trained_on: Sequence[str] = (),
) -> Epochs:
    """Open a recording, choose its leads, and cut them into epochs."""
    with warnings.catch_warnings():
        # Filtering before staging is usual, and faults long enough to cost an epoch outlast it.
        warnings.filterwarnings("ignore", ".*codes are lost", RuntimeWarning)
        recording = open_recording(source, picks=picks)
    count_epochs(recording, seconds)
    leads = choose_leads(recording, n_channels, picked=picks is not None, trained_on=trained_on)
    return cut_epochs(recording, leads, seconds)


def _as_list(items: Any) -> list[Any]:
    """Return the items of a collection, or the one thing that was given in place of a list."""
    import mne

    # These can be iterated, but not over recordings or scorings.
    whole = str | bytes | Mapping | Recording | mne.Annotations | mne.BaseEpochs
    if (
        not isinstance(items, Iterable)
        or isinstance(items, whole)
        or getattr(items, "ndim", 1) != 1
    ):
        return [items]
    listed = list(items)
    are_stages = any(isinstance(item, str) and item in LABELS for item in listed)
    return [listed] if are_stages else listed


def _as_sources(recordings: Any) -> list[Source]:
    import mne

    sources = _as_list(recordings)
    for source in sources:
        if not isinstance(source, str | os.PathLike | mne.io.BaseRaw | Recording):
            raise TypeError(
                f"fit takes the recordings first, each a path or an MNE Raw, not "
                f"{type_name(source)}."
            )
    return sources


class Stager(ABC, Generic[Model]):
    """A staging method, with its shipped parameters until it is fitted."""

    method: ClassVar[str]

    def __init__(self, *, n_channels: int = 1, seconds: float = EPOCH_SECONDS) -> None:
        self._n_channels = n_channels
        self._seconds = seconds
        self._model: Model | None = None
        self._channels: tuple[str, ...] = ()
        self._counts = np.zeros(len(STAGES), dtype=int)

    def __repr__(self) -> str:
        counts = ", ".join(f"{stage} {count}" for stage, count in self.training_epochs.items())
        state = "not fitted" if self._model is None else f"fitted on {counts} epochs"
        return f"<{type(self).__name__} | {state}>"

    @property
    def training_epochs(self) -> dict[str, int]:
        """The number of epochs of each stage that ``fit`` used; zeros before that."""
        return dict(zip(STAGES, self._counts.tolist(), strict=True))

    def fit(
        self,
        recordings: Source | Iterable[Source],
        hypnograms: Scoring | Iterable[Scoring],
        *,
        picks: Picks = None,
    ) -> Self:
        """Learn from scored recordings, in place of any earlier fit.

        Epochs that are bad signal, or that are not scored, are left out.

        Parameters
        ----------
        recordings : path-like, mne.io.Raw, or a list of them
            The recordings. They are read one at a time.
        hypnograms : Hypnogram, path-like, or a list of them
            The scoring of each recording, which may cover only a part of it.
        picks : str, int, list or None
            The channels to choose from, as in ``predict``.

        Returns
        -------
        stager
            This stager.
        """
        sources = _as_sources(recordings)
        scorings = [as_hypnogram(scoring) for scoring in _as_list(hypnograms)]
        if not sources or len(sources) != len(scorings):
            raise ValueError(
                f"fit got {len(sources)} recording(s) and {len(scorings)} hypnogram(s). "
                "Give one hypnogram for each recording, and at least one of each."
            )
        pairs = zip(sources, scorings, strict=True)
        return self._fit_examples(
            [self._example(self._read(source, picks), scoring) for source, scoring in pairs]
        )

    def predict(
        self, source: Source, *, picks: Picks = None, scored: Scoring | None = None
    ) -> Hypnogram:
        """Stage a recording.

        Parameters
        ----------
        source : path-like or mne.io.Raw
            The recording, with EEG at 50 Hz or more.
        picks : str, int, list or None
            The channel, or several to choose from. By default: the one that the stager was fitted
            on, or else a central one; never a bad one while there is another.
        scored : Hypnogram, path-like or None
            A partial scoring to complete. Its stages are kept wherever the signal is usable.

        Returns
        -------
        Hypnogram
            One epoch after another from the first sample; a remainder at the end is left out.
        """
        model = self._parameters()
        scoring = None if scored is None else as_hypnogram(scored)
        epochs = self._read(source, picks, self._channels)
        if not epochs.usable.any():
            return most_probable_stages(epochs, np.empty((0, len(STAGES))), self.method)
        known = np.full(len(epochs.usable), -1)
        if scoring is not None:
            known = epochs.labels(scoring)
        probabilities, unknown = self._decide(model, epochs, known[epochs.usable])
        return most_probable_stages(epochs, probabilities, self.method, unknown)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the stager as JSON, which ``load_stager`` reads. It holds no samples.

        An existing file is replaced only if its name ends in ``.json`` or it holds a stager.
        """
        path = as_path(path)
        if path.suffix.lower() != ".json":
            require_replaceable(path)
        content = {
            "options": self._options(),
            "channels": self._channels,
            "training_epochs": self._counts,
            **self._encode(self._parameters()),
        }
        write_atomically(path, encode(self.method, content))

    def _read(self, source: Source, picks: Picks, trained_on: Sequence[str] = ()) -> Epochs:
        return read_epochs(
            source, picks, seconds=self._seconds, n_channels=self._n_channels, trained_on=trained_on
        )

    def _example(self, epochs: Epochs, scoring: StageSeries) -> Example:
        labels = epochs.labels(scoring)[epochs.usable]
        scored = labels >= 0
        if not scored.any():
            raise ValueError(
                f"{epochs.recording.name} has no epoch that is both scored and usable. Check "
                "that the scoring belongs to it, or leave it out."
            )
        _warn_if_longer(scoring, epochs.recording)
        measures = {name: values[scored] for name, values in self._measure(epochs).items()}
        return Example(measures, labels[scored], tuple(c.name for c in epochs.channels))

    def _fit_examples(self, examples: Sequence[Example]) -> Self:
        counts = np.bincount(np.concatenate([e.labels for e in examples]), minlength=len(STAGES))
        self._model = self._learn(examples, counts)
        self._counts = counts
        channels = {example.channels for example in examples}
        self._channels = channels.pop() if len(channels) == 1 else ()
        return self

    def _parameters(self) -> Model:
        if self._model is not None:
            return self._model
        if self._n_channels > 1:
            raise ValueError("The shipped parameters are for one channel. Call fit first.")
        return self._decode(read_shipped(self.method))

    @classmethod
    def _from_document(cls, document: Document) -> Self:
        try:
            stager = cls(**document.get("options", {}))
        except (TypeError, ValueError):
            raise FormatError(f'its "options" are not those of {cls.__name__}') from None
        stager._channels = texts(document, "channels")
        if len(stager._channels) not in (0, stager._n_channels):
            raise FormatError('its "channels" are not as many as its options say')
        stager._counts = numbers(document, "training_epochs", len(STAGES), least=0).astype(int)
        stager._model = stager._decode(document)
        return stager

    def _options(self) -> Document:
        """Return the constructor's arguments."""
        return {}

    @abstractmethod
    def _measure(self, epochs: Epochs) -> Measures:
        """Return what the method needs of the usable epochs."""

    @abstractmethod
    def _learn(self, examples: Sequence[Example], counts: Labels) -> Model:
        """Return parameters; ``counts`` has the examples' epochs by stage."""

    @abstractmethod
    def _decide(self, model: Model, epochs: Epochs, known: Labels) -> tuple[Floats, Mask | None]:
        """Return the usable epochs' probabilities, and which of them are like no stage."""

    @abstractmethod
    def _encode(self, model: Model) -> Document:
        """Return the model's fields."""

    @abstractmethod
    def _decode(self, document: Document) -> Model:
        """Return the model in these fields, or raise FormatError."""


def _warn_if_longer(scoring: StageSeries, recording: Recording) -> None:
    """Catch a scoring that was paired with the wrong file. A Raw may well be an excerpt."""
    seconds = np.isin(scoring.stages, STAGES).sum() * scoring.epoch_duration
    if recording.path and seconds > recording.duration + MAX_OVERHANG:
        warnings.warn(
            f"{recording.name} lasts {recording.duration / 60:.0f} minutes, but its scoring has "
            f"stages for {seconds / 60:.0f}. Check that they belong together.",
            RuntimeWarning,
            stacklevel=2,
        )


def require_variety(counts: Labels) -> None:
    """Refuse to learn, with no prior, from a single stage."""
    if np.count_nonzero(counts) < MIN_STAGES:
        raise ValueError(
            f"All scored, usable epochs are {STAGES[counts.argmax()]}. Score epochs of at least "
            f"{MIN_STAGES} stages, or use CombinedStager, which starts from shipped parameters."
        )


def keep_known(log_likelihoods: Floats, known: Labels) -> Floats:
    """Return log likelihoods that allow only the known stage, where there is one."""
    certain = np.where(np.arange(len(STAGES)) == known[:, None], 0.0, -np.inf)
    return np.where(known[:, None] >= 0, certain, log_likelihoods)
