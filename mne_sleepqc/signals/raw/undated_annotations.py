"""Annotations that add up rightly on a Raw that has no date and does not start at time zero."""

from __future__ import annotations

import numpy as np
from mne import Annotations
from numpy.typing import NDArray


class AnnotationsFromFirstSample(Annotations):  # type: ignore[misc]
    """Annotations that count from the first sample of such a Raw, as ``set_annotations`` does.

    ``raw.annotations`` counts from time zero instead, so setting a plain sum of the two would move
    the Raw's own annotations. This sum recognises them, and moves them back first.
    """

    raw_onsets: NDArray[np.float64]
    raw_first_time: float

    def _rebase(self, other: Annotations) -> Annotations:
        if other.orig_time is None and np.array_equal(other.onset, self.raw_onsets):
            other = other.copy()
            other.onset = np.maximum(other.onset - self.raw_first_time, 0.0)
        return other

    def __add__(self, other: Annotations) -> Annotations:
        is_ours = isinstance(other, AnnotationsFromFirstSample)
        if is_ours and np.array_equal(self.onset, other.raw_onsets):
            return other.__radd__(self)
        return Annotations.__add__(self, self._rebase(other))

    def __radd__(self, other: Annotations) -> Annotations:
        return Annotations.__add__(self._rebase(other), self)
