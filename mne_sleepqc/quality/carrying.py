"""Carry the faults of a file's signals over to the processed channels that are made of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..signals.provenance import Origin
from .channel_analysis import MERGE_SECONDS
from .channel_data import Channel, Segment
from .core.intervals import NO_SPANS, Spans, join, overlap, split, subtract
from .kinds import KINDS, Kind

#: A channel has a fault while signals with this fraction of its total weight have it. Each side of
#: a bipolar pair has 50%, a linked mastoid 25%, and another channel of an average of ten 5.6%.
#: Below it, a lost signal costs about 1% of the channel's power.
MIN_FAULTY_FRACTION = 0.052
#: A signal that is bad all night spoils only a channel of which it is more than this: a dead lead
#: in an average must not cost all the others.
MIN_BAD_FRACTION = 0.2


def carried_spans(origin: Origin, signals: Mapping[int, Channel]) -> dict[Kind, Spans]:
    """Return each kind's intervals in the Raw's seconds, given the results for the file."""
    counted = {
        at: fraction
        for at, fraction in origin.fractions.items()
        if at == origin.namesake or fraction > MIN_BAD_FRACTION or not signals[at].bad
    }
    found = {}
    # Filters and references hide a lost sensor, but artifacts are judged on what the user has.
    for kind in (*KINDS, "detached"):
        spans = _where_heavy({at: signals[at].spans(kind) for at in counted}, counted)
        spans = (spans + origin.start - origin.position).clip(origin.start, origin.stop)
        spans = spans[spans[:, 1] - spans[:, 0] > 1e-6]
        # Where the samples are no longer the file's, neither are its faults.
        differing = np.array(origin.differing).reshape(-1, 2)
        found[kind] = spans[overlap(spans, differing) < spans[:, 1] - spans[:, 0] - 1e-6]
    return found


def _where_heavy(spans: Mapping[int, Spans], fractions: Mapping[int, float]) -> Spans:
    """Return the intervals in which the faulty signals together weigh enough."""
    edges = np.concatenate([NO_SPANS, *spans.values()]).ravel().astype(float)
    steps = [np.tile([fractions[at], -fractions[at]], len(found)) for at, found in spans.items()]
    order = np.argsort(edges, kind="stable")
    is_heavy = np.cumsum(np.concatenate([[], *steps])[order]) > MIN_FAULTY_FRACTION
    return edges[order][np.diff(is_heavy, prepend=False)].reshape(-1, 2)


def own_spans(origins: Sequence[Origin], channel: Channel) -> dict[Kind, Spans]:
    """Return the faults found in the processed samples where the file cannot speak for them."""
    doubtful = join([np.array(o.differing + o.cancelled).reshape(-1, 2) for o in origins])
    found = {kind: channel.spans(kind) for kind in KINDS}
    return {kind: spans[overlap(spans, doubtful) > 0] for kind, spans in found.items()}


def to_segments(
    parts: Sequence[Mapping[Kind, Spans]], sfreq: float, n_samples: int, gaps: Sequence[float]
) -> tuple[Segment, ...]:
    """Return intervals in seconds as segments of whole samples, merged and cut at the gaps."""
    within = np.ceil(round(MERGE_SECONDS * sfreq, 6)) - 1
    spans = {}
    for kind in KINDS:
        samples = np.rint(np.concatenate([NO_SPANS, *(part[kind] for part in parts)]) * sfreq)
        # A fault that falls between two of the new samples still spoils one.
        starts = samples[:, 0].clip(0, n_samples - 1)
        spans[kind] = join([np.c_[starts, samples[:, 1].clip(starts + 1, n_samples)]], within)
    spans["grounded"] = subtract(spans["grounded"], spans["overflow"])
    cuts = [round(gap * sfreq) for gap in gaps]
    segments = [
        Segment(kind, start / sfreq, (stop - start) / sfreq)
        for kind, found in spans.items()
        for start, stop in split(found, cuts).tolist()
    ]
    return tuple(sorted(segments, key=lambda segment: segment.onset))
