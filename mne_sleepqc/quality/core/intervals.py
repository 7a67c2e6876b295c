"""Half-open intervals, held as the rows of an array of shape (n, 2)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Spans = NDArray[Any]
NO_SPANS: Spans = np.empty((0, 2), dtype=np.int64)


def runs(mask: NDArray[np.bool_]) -> Spans:
    """Return the runs of True."""
    padded = np.zeros(mask.size + 2, dtype=bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def merge(spans: Spans, within: float = 0) -> Spans:
    """Sort the spans, and join those that overlap or lie at most ``within`` apart."""
    if len(spans) < 2:
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] - reach[:-1] > within
    return np.column_stack([spans[np.append(True, apart), 0], reach[np.append(apart, True)]])


def covered_length(spans: Spans) -> float:
    """Return the length of the union."""
    return float(np.diff(merge(spans)).sum())


def join(parts: list[Spans], within: float = 0) -> Spans:
    """Merge several arrays of spans into one."""
    return merge(np.concatenate([NO_SPANS, *parts]), within)


def runs_of_positions(positions: NDArray[np.integer], within: int = 0) -> Spans:
    """Return the runs of ascending positions, bridging at most ``within`` absent ones."""
    if not positions.size:
        return NO_SPANS
    breaks = np.flatnonzero(positions[1:] - positions[:-1] > within + 1)
    found = np.empty((breaks.size + 1, 2), dtype=np.int64)
    found[0, 0], found[1:, 0] = positions[0], positions[breaks + 1]
    found[:-1, 1], found[-1, 1] = positions[breaks] + 1, positions[-1] + 1
    return found


def overlap(spans: Spans, others: Spans) -> NDArray[np.float64]:
    """Return how much of each span is covered by the others, which are sorted and disjoint."""
    if not len(others):
        return np.zeros(len(spans))
    ends = np.cumsum(others[:, 1] - others[:, 0])
    covered = np.column_stack([ends - (others[:, 1] - others[:, 0]), ends])
    before = np.interp(spans, others.ravel(), covered.ravel())
    return before[:, 1] - before[:, 0]


def subtract(spans: Spans, others: Spans) -> Spans:
    """Return what the others leave of the spans. Both are sorted and disjoint."""
    if not len(spans) or not len(others):
        return spans
    edges = np.unique(np.concatenate([spans.ravel(), others.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return merge(pieces[(overlap(pieces, spans) > 0) & (overlap(pieces, others) == 0)])


def split(spans: Spans, cuts: list[int]) -> Spans:
    """Cut sorted, disjoint spans in two wherever one of the cuts falls inside."""
    if not cuts:
        return spans
    points = np.unique(np.array(cuts, dtype=np.int64))
    edges = spans.ravel()
    after, before = np.searchsorted(edges, points, "right"), np.searchsorted(edges, points)
    inside = points[(after % 2 == 1) & (before == after)]
    return np.sort(np.concatenate([edges, inside, inside])).reshape(-1, 2)
