"""Put a hypnogram together from the evidence of one lead, and of others where that one is bad."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...decisions import apply_stages
from ...results.hypnogram import Hypnogram
from ...scoring.stages import STAGES, StageSeries, crop_of
from ...signals.caller import warn_caller
from ..features.bandwidth import missing_band
from ..models.decoding import Labels, keep_known
from ..preprocessing.channel_selection import Montage
from ..preprocessing.epochs import EPOCH_SECONDS, Epochs, Floats, Mask, cut_epochs, read_epochs


@dataclass(frozen=True)
class Evidence:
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
    weigh: Callable[[Epochs, Labels], Evidence],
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
