"""Half-open intervals, held as the rows of an array of shape (n, 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Spans = NDArray[Any]
NO_SPANS: Spans = np.empty((0, 2), dtype=np.int64)


def runs(mask: NDArray[np.bool_]) -> Spans:
    """Return the runs of True."""
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def widen(mask: np.ndarray) -> np.ndarray:
    """Return a mask with the neighbours of each True."""
    wide = mask.copy()
    wide[1:] |= mask[:-1]
    wide[:-1] |= mask[1:]
    return wide


def merge(spans: Spans, within: float = 0) -> Spans:
    """Sort the spans, and join those that overlap or lie at most ``within`` apart."""
    if len(spans) < 2:
        return spans
    # A union does not depend on which stop belongs to which start.
    starts, stops = edges = spans.T.copy()
    edges.sort(kind="stable")
    return _split_at(starts, stops, (starts[1:] - stops[:-1] > within).nonzero()[0])


def _split_at(starts: np.ndarray, stops: np.ndarray, breaks: np.ndarray) -> Spans:
    found = np.empty((breaks.size + 1, 2), dtype=starts.dtype)
    found[0, 0], found[1:, 0] = starts[0], starts[breaks + 1]
    found[:-1, 1], found[-1, 1] = stops[breaks], stops[-1]
    return found


def lengths_of(spans: Spans) -> np.ndarray:
    """Return the length of each span."""
    return spans[:, 1] - spans[:, 0]


def covered_length(spans: Spans) -> float:
    """Return the length of the union."""
    return float(lengths_of(merge(spans)).sum())


def join(parts: list[Spans], within: float = 0) -> Spans:
    """Merge several arrays of spans into one."""
    return merge(np.concatenate([NO_SPANS, *parts]), within) if parts else NO_SPANS


def runs_of_positions(positions: NDArray[np.integer], within: int = 0) -> Spans:
    """Return the runs of ascending positions, bridging at most ``within`` absent ones."""
    if not positions.size:
        return NO_SPANS
    positions = positions.astype(np.int64, copy=False)
    breaks = (positions[1:] - positions[:-1] > within + 1).nonzero()[0]
    found = _split_at(positions, positions, breaks)
    found[:, 1] += 1
    return found


def overlap(spans: Spans, others: Spans) -> NDArray[np.float64]:
    """Return how much of each span is covered by the others, which are sorted and disjoint."""
    if not len(others):
        return np.zeros(len(spans))
    covered = np.zeros(others.size)
    covered[1::2] = lengths_of(others)
    before = np.interp(spans, others.ravel(), covered.cumsum())
    return before[:, 1] - before[:, 0]


def subtract(spans: Spans, others: Spans) -> Spans:
    """Return what the others leave of the spans. Both are sorted and disjoint."""
    if not len(spans) or not len(others):
        return spans
    edges = np.unique(np.concatenate([spans.ravel(), others.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return merge(pieces[(overlap(pieces, spans) > 0) & (overlap(pieces, others) == 0)])


def covered_by(spans: Sequence[Spans], weights: Sequence[float], least: float) -> Spans:
    """Return the time in which the channels whose spans cover it weigh more than ``least``."""
    edges = np.concatenate([NO_SPANS, *spans]).ravel()
    steps = np.repeat(weights, [len(found) for found in spans])[:, None] * [1, -1]
    order = np.argsort(edges, kind="stable")
    is_heavy = steps.ravel()[order].cumsum() > least
    return join([edges[order][np.diff(is_heavy, prepend=False)].reshape(-1, 2)])


def split(spans: Spans, cuts: list[int]) -> Spans:
    """Cut sorted, disjoint spans in two wherever one of the cuts falls inside."""
    if not cuts:
        return spans
    points = np.unique(np.array(cuts, dtype=np.int64))
    edges = spans.ravel()
    after, before = np.searchsorted(edges, points, "right"), np.searchsorted(edges, points)
    inside = points[(after % 2 == 1) & (before == after)]
    return np.sort(np.concatenate([edges, inside, inside])).reshape(-1, 2)
