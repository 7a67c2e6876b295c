"""Take the stages from a ``yasa.Hypnogram``."""

from typing import Any

from ..stages import STAGES, StageSeries


def from_yasa(hypnogram: Any) -> StageSeries:
    """Return the stages, epoch length, start and probabilities of a five-stage hypnogram."""
    if hypnogram.n_stages != len(STAGES):
        raise ValueError(
            f"This yasa.Hypnogram has {hypnogram.n_stages} stages, which do not tell N1, N2 and N3 "
            "apart. Give the five-stage one."
        )
    probabilities = None
    if hypnogram.proba is not None:
        probabilities = hypnogram.proba.reindex(columns=["WAKE", *STAGES[1:]], fill_value=0.0)
    return StageSeries(
        ["W" if stage == "WAKE" else stage for stage in hypnogram.hypno],
        probabilities=probabilities,
        epoch_duration=round(1 / hypnogram.sampling_frequency, 9),
        start=None if hypnogram.start is None else hypnogram.start.to_pydatetime(),
        format="yasa",
    )
