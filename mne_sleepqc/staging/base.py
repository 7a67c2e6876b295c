"""What all stagers share: fitting, saving, and assembling a hypnogram from its leads."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np

from ..core.errors import FormatError, type_name
from ..decisions import apply_stages
from ..fileio.atomic import write_atomically
from ..fileio.paths import as_path
from ..quality.decided import Decisions
from ..results.hypnogram import Hypnogram
from ..scoring.alignment import align
from ..scoring.readers.dispatch import as_hypnogram
from ..scoring.stages import LABELS, STAGES, StageSeries, crop_of
from ..signals import Picks, Source
from ..signals.caller import warn_caller
from ..signals.recording import Recording
from .channel_selection import Montage
from .decoding import Labels, keep_known
from .epochs import EPOCH_SECONDS, Epochs, Floats, Mask, Measures, cut_epochs, read_epochs
from .serialization import (
    VERSION,
    Document,
    encode,
    numbers,
    read_shipped,
    require_replaceable,
    texts,
)
from .spectral import missing_band


@dataclass(frozen=True)
class StageEvidence:
    """What a method makes of a lead, with a row for each usable epoch."""

    #: Shape (rows, stages), each row up to a constant.
    log_likelihoods: Floats
    #: The rows that are like no stage.
    unknown: Mask | None = None
    #: Channels besides the lead that the method used.
    other_channels: tuple[str, ...] = ()


def assemble(
    montage: Montage,
    method: str,
    weigh: Callable[[Epochs, Labels], StageEvidence],
    decide: Callable[[Floats, Mask], Floats],
    *,
    scoring: StageSeries | None = None,
    weights: str | None = None,
    seconds: float = EPOCH_SECONDS,
    n_channels: int = 1,
    check_band: bool = True,
) -> Hypnogram:
    """Return the most probable stages, or those that a person decided.

    ``weigh`` takes a lead's epochs and the scored stages of the usable ones. ``decide`` turns all
    epochs' log likelihoods and restarts into probabilities.
    """
    main = read_epochs(montage, seconds, n_channels)
    count, recording = len(main.usable), montage.recording
    known = np.full(count, -1) if scoring is None else main.labels(scoring)
    log_likelihoods = np.zeros((count, len(STAGES)))
    sources = np.full(count, "", dtype=object)
    unknown = np.zeros(count, dtype=bool)
    channels: list[str] = []
    other_channels: list[str] = []
    for epochs, given in _contributions(montage, main):
        names = [lead.name for lead in epochs.leads]
        if check_band and (lack := missing_band(epochs)):
            warn_caller(
                f"{names[0]!r} of {recording.name} has {lack}. Its band is too narrow for reliable "
                "stages. Stage the unfiltered recording, or one that keeps 0.5 to 30 Hz."
            )
        # Each lead is weighed on all of its epochs, so that the method can adapt to it.
        evidence, rows = weigh(epochs, known[epochs.usable]), given[epochs.usable]
        log_likelihoods[given] = keep_known(evidence.log_likelihoods[rows], known[given])
        if evidence.unknown is not None:
            unknown[given] = evidence.unknown[rows] & (known[given] < 0)
        sources[given] = ", ".join(names)
        channels += names
        other_channels += evidence.other_channels

    probabilities = decide(log_likelihoods, main.restarts)
    staged = (sources != "") & ~unknown
    stages = np.where(main.broken & (sources == ""), "ART", "UNS")
    stages[staged] = np.array(STAGES)[probabilities[staged].argmax(axis=1)]
    hypnogram = Hypnogram(
        stages.tolist(),
        probabilities=np.where(staged[:, None], probabilities, np.nan),
        epoch_duration=seconds,
        start=recording.start,
        crop=crop_of(recording),
        timebase=recording.timebase,
        method=method,
        channels=dict.fromkeys(channels + other_channels) or [lead.name for lead in main.leads],
        epoch_channels=np.where(staged, sources, "").tolist(),
        weights=weights,
    )
    return apply_stages(hypnogram, montage.decisions)


def _contributions(montage: Montage, main: Epochs) -> Iterator[tuple[Epochs, Mask]]:
    """Yield the epochs of each lead that is needed, and which of them no better lead has."""
    if main.usable.any():
        yield main, main.usable
    lost = main.broken & ~main.spliced
    for lead in montage.fallbacks(main.leads) if lost.any() else ():
        epochs = cut_epochs(montage.recording, [lead], main.seconds, drop_silent=True)
        if (given := lost & epochs.usable).any():
            yield epochs, given
            lost = lost & ~given
            if not lost.any():
                return


Scoring: TypeAlias = "StageSeries | str | os.PathLike[str]"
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
    has_whole_band: bool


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
    #: Whether ``_weigh`` asks the montage for channels that were not picked.
    _uses_other_channels: ClassVar[bool] = False
    #: Names the pretrained weights that the method uses, if any.
    _weights_name: ClassVar[str | None] = None

    def __init__(self, *, n_channels: int = 1, seconds: float = EPOCH_SECONDS) -> None:
        self._n_channels = n_channels
        self._seconds = seconds
        self._model: Model | None = None
        #: The format that it was saved in, whose rules it keeps until it is fitted again.
        self._version = VERSION
        #: False if it was fitted on narrow bands alone, which are then no cause for a warning.
        self._needs_whole_band = True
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

        Epochs that are bad signal, or that are not scored, are left out. A table of decisions
        that lies with a recording's path is obeyed.

        Parameters
        ----------
        recordings : path-like, mne.io.Raw, or a list of them
            The recordings. They are read one at a time.
        hypnograms : Hypnogram, path-like, or a list of them
            The scoring of each recording, which may cover only a part of it.
        picks : str, int, list or None, default None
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
        examples = []
        for source, scoring in zip(sources, scorings, strict=True):
            montage = Montage(source, picks)
            if montage.decisions:
                scoring = apply_stages(align(scoring, montage.recording), montage.decisions)
            epochs = read_epochs(montage, self._seconds, self._n_channels)
            examples.append(self._example(epochs, scoring))
        return self._fit_examples(examples)

    def predict(
        self, source: Source, *, picks: Picks = None, scored: Scoring | None = None
    ) -> Hypnogram:
        """Stage a recording.

        Parameters
        ----------
        source : path-like or mne.io.Raw
            The recording, with EEG at 50 Hz or more.
        picks : str, int, list or None, default None
            The channel or derivation, such as ``"C3-M2"``, or several to choose from and fall back
            on. By default the one that the stager was fitted on, or else a central one.
        scored : Hypnogram, path-like or None, default None
            A partial scoring to complete. Its stages are kept wherever the signal is usable.

        Returns
        -------
        Hypnogram
            One epoch after another from the first sample; a remainder at the end is left out.
        """
        self._prepare()
        scoring = None if scored is None else as_hypnogram(scored)
        return self._stage(self._open(source, picks, None), scoring)

    def _open(self, source: Source, picks: Picks, decisions: Decisions) -> Montage:
        return Montage(
            source,
            picks,
            decisions=decisions,
            trained_on=self._channels,
            as_stored=self._version == 1,
            whole=self._uses_other_channels,
        )

    def _stage(self, montage: Montage, scoring: StageSeries | None) -> Hypnogram:
        model = self._parameters()
        return assemble(
            montage,
            self.method,
            partial(self._weigh, model, montage),
            partial(self._decide, model),
            scoring=scoring,
            weights=self._weights_name,
            seconds=self._seconds,
            n_channels=self._n_channels,
            check_band=self._needs_whole_band,
        )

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
        if not self._needs_whole_band:
            content["narrow_band"] = True
        write_atomically(path, encode(self.method, self._version, content))

    def _read(self, source: Source, picks: Picks, decisions: Decisions = None) -> Epochs:
        montage = Montage(source, picks, decisions=decisions)
        return read_epochs(montage, self._seconds, self._n_channels)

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
        names = tuple(lead.name for lead in epochs.leads)
        return Example(measures, labels[scored], names, missing_band(epochs) is None)

    def _fit_examples(self, examples: Sequence[Example]) -> Self:
        counts = np.bincount(np.concatenate([e.labels for e in examples]), minlength=len(STAGES))
        self._model = self._learn(examples, counts)
        self._counts, self._version = counts, VERSION
        self._needs_whole_band = any(example.has_whole_band for example in examples)
        channels = {example.channels for example in examples}
        self._channels = channels.pop() if len(channels) == 1 else ()
        return self

    def _parameters(self) -> Model:
        if self._model is not None:
            return self._model
        if self._n_channels > 1:
            raise ValueError("The shipped parameters are for one channel. Call fit first.")
        return self._decode(self._shipped())

    def _shipped(self) -> Document:
        return read_shipped(self.method)

    def _prepare(self) -> None:
        """Get the package or the weights that the method needs, or say how to."""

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
        stager._model, stager._version = stager._decode(document), document["version"]
        stager._needs_whole_band = document.get("narrow_band") is not True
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
    def _weigh(
        self, model: Model, montage: Montage, epochs: Epochs, known: Labels
    ) -> StageEvidence:
        """Return the evidence of the usable epochs; ``known`` has their scored stages, or -1."""

    @abstractmethod
    def _decide(self, model: Model, log_likelihoods: Floats, restarts: Mask) -> Floats:
        """Return the stage probabilities of all epochs."""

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
        warn_caller(
            f"{recording.name} lasts {recording.duration / 60:.0f} minutes, but its scoring has "
            f"stages for {seconds / 60:.0f}. Check that they belong together."
        )


def require_variety(counts: Labels) -> None:
    """Refuse to learn, with no prior, from a single stage."""
    if np.count_nonzero(counts) < MIN_STAGES:
        raise ValueError(
            f"All scored, usable epochs are {STAGES[counts.argmax()]}. Score epochs of at least "
            f"{MIN_STAGES} stages, or use CombinedStager, which starts from shipped parameters."
        )
