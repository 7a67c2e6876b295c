"""The same samples twice, within a night or across the cohort."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ....core.findings import AuditFinding, Curve, Plot
from ....quality.spectra import Floats
from ..summary import ChannelSummary, NightSummary
from .common import finding

#: Two snippets are the same from this correlation, which leaves room for rounding after a gain.
MIN_CORRELATION = 0.98
#: So many snippets must match at one offset. A calibration accounts for one at each end.
MIN_MATCHES = 3
#: Seconds within which their offsets agree.
OFFSET_TOLERANCE = 0.05
#: Two files are one night where they share this fraction of the shorter.
MIN_OVERLAP = 0.5
#: Snippets are looked up by the magnitudes of so many of their values, within this distance.
#: That takes a time that grows with their number, and not with its square.
N_LOOKUP_VALUES, LOOKUP_RADIUS = 14, 0.1


class _Snippet(NamedTuple):
    night: int
    channel: ChannelSummary
    onset: float
    values: Floats

    @property
    def lookup(self) -> Floats:
        return np.abs(self.values[:N_LOOKUP_VALUES])


class _Match(NamedTuple):
    first: _Snippet
    later: _Snippet
    correlation: float

    @property
    def offset(self) -> float:
        return self.first.onset - self.later.onset


def check_copied_channels(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield each channel that repeats an earlier one of its night."""
    for night in nights:
        for copy in night.copies:
            sign = ", inverted" if copy.correlation < 0 else ""
            message = f"It holds the samples of {copy.original}{sign}."
            plot = _plot(dict(zip((copy.name, copy.original), copy.stretches, strict=True)))
            stated = "duplicate-channel", copy.correlation, "correlation", message, plot
            yield finding(night, copy.name, *stated, onset=night.middle, compared=copy.original)


def check_copied_nights(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield each night that repeats a longer or an earlier one, or the channels of it that do."""
    nights = sorted(nights, key=lambda night: -night.duration)
    by_night = [[s for c in n.channels for s in _snippets(at, c)] for at, n in enumerate(nights)]
    snippets = [snippet for own in by_night for snippet in own]
    if not snippets:
        return
    tree = KDTree([snippet.lookup for snippet in snippets])
    copies: set[int] = set()
    for first, original in enumerate(nights):
        if first in copies:  # Its own copies are its original's too.
            continue
        for later, matches in _matching_channels(by_night[first], snippets, tree).items():
            night, offset = nights[later], matches[0].offset
            overlap = min(original.duration, offset + night.duration) - max(offset, 0)
            if later in copies or overlap < MIN_OVERLAP * min(night.duration, original.duration):
                continue
            compared = min(sum(bool(c.fingerprint) for c in n.channels) for n in (night, original))
            is_whole = 2 * len({match.later.channel.name for match in matches}) > compared
            if is_whole:
                copies.add(later)
            for match in matches[:1] if is_whole else matches:
                yield _copy_across_nights(night, original, match, is_whole)


def _copy_across_nights(
    night: NightSummary, original: NightSummary, match: _Match, is_whole: bool
) -> AuditFinding:
    what = original.name if is_whole else f"{match.first.channel.name} in {original.name}"
    message = f"It holds the samples of {what}{', inverted' if match.correlation < 0 else ''}"
    if abs(offset := match.offset) >= 1:
        message += f", starting {abs(offset):.0f} s {'later' if offset > 0 else 'earlier'}"
    return finding(
        night,
        None if is_whole else match.later.channel.name,
        "duplicate-recording" if is_whole else "duplicate-channel",
        match.correlation,
        "correlation",
        f"{message}.",
        _plot({"This file": match.later.values.cumsum(), "The other": match.first.values.cumsum()}),
        other=Path(original.name),
        onset=match.later.onset,
    )


def _snippets(night: int, channel: ChannelSummary) -> Iterator[_Snippet]:
    if found := channel.fingerprint:
        for onset, snippet in zip(found.onsets, found.snippets, strict=True):
            values = np.array(snippet, dtype=np.float32) - np.float32(np.mean(snippet))
            yield _Snippet(night, channel, onset, values / max(float(np.linalg.norm(values)), 1.0))


def _matching_channels(
    own: Sequence[_Snippet], snippets: Sequence[_Snippet], tree: KDTree
) -> dict[int, list[_Match]]:
    """Return one match for each channel of a later night that is one of this night's."""
    by_channels = defaultdict(list)
    for first in own:
        for at in tree.query_ball_point(first.lookup, LOOKUP_RADIUS, return_sorted=True):
            later = snippets[at]
            correlation = float(first.values @ later.values)
            if later.night > first.night and abs(correlation) >= MIN_CORRELATION:
                key = later.night, later.channel.name, first.channel.name
                by_channels[key].append(_Match(first, later, round(correlation, 3)))
    by_night = defaultdict(list)
    for (night, _, _), matches in by_channels.items():
        offsets = np.array([match.offset for match in matches])
        agreeing = (np.abs(offsets[:, None] - offsets) <= OFFSET_TOLERANCE).sum(axis=1)
        if agreeing.max() >= MIN_MATCHES:
            by_night[night].append(matches[agreeing.argmax()])
    return by_night


def _plot(stretches: Mapping[str, ArrayLike]) -> Plot:
    """Return two stretches at one scale, the second below the first."""
    curves = []
    for row, (name, stretch) in enumerate(stretches.items()):
        trace = np.asarray(stretch)
        standard = (trace - trace.mean()) / (trace.std() or 1) - 3 * row
        curves.append(Curve(name, range(len(trace)), standard.tolist()))
    return Plot(curves, "Points of a short stretch", "Signal (SD)")
