"""The search of a whole recording for time without signal, and for artifacts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...core.findings import Finding
from ...signals.recording import BRAIN_ROLES, MISSING, Codes, Recording, Role, Signal
from ..advisories.prefilter import parse_prefilter
from ..channel_data import Channel, Segment
from ..core.blocks import Block
from ..core.intervals import NO_SPANS, Spans, join, lengths_of, runs, split
from ..kinds import UNUSABLE_KINDS, Kind
from .detached import LIVES, find_detached
from .eeg import Events, find_bursts, find_events, settle
from .measures import ALPHA, BETA, GAMMA, MEAN, Levels, SecondCollector, quantile

#: Per cent. Nobody lives below the first, and no calibration errs beyond the second.
POSSIBLE_SATURATION = (20.0, 105.0)
#: The share of channels that must show a movement at once for it to be the body's.
MIN_WITNESS_SHARE = 1 / 3
#: Seconds without signal on every channel that are a pause, and no passing fault.
MIN_PAUSE_SECONDS = 60.0
#: Hz. A low-pass below this leaves too little gamma to show muscle.
MIN_LOWPASS = 28.0
#: In dB. Gamma lies so far below beta only behind a steep low-pass.
MAX_GAMMA_FALL = 25.0


@dataclass
class _ChannelSearch:
    """What the pass collects of one channel, and what is then found on it. Spans are seconds."""

    collector: SecondCollector | None
    #: Runs of samples that hold no data, and an oximeter's readings, block by block.
    absent: list[Spans] = field(default_factory=list)
    readings: dict[int, Codes] = field(default_factory=dict)
    marks: dict[Kind, Spans] = field(default_factory=dict)
    events: dict[Kind, Events] = field(default_factory=dict)
    #: When the channel shows the sleeper moving; None where it cannot tell.
    moving: Spans | None = None
    findings: list[Finding] = field(default_factory=list)


class ArtifactSearch:
    """Follows the pass over a recording, and then adds its marks to the channels' results.

    ``carried`` has the marks that processed channels take from their files, and ``explained`` the
    channels whose files alone say whether a sensor was off.
    """

    def __init__(
        self,
        recording: Recording,
        carried: Mapping[int, Mapping[Kind, Spans]] | None = None,
        explained: Sequence[int] = (),
    ) -> None:
        self._recording, self._carried, self._explained = recording, carried or {}, explained
        self._searches: dict[int, _ChannelSearch] = {}

    def bytes_held(self, index: int) -> int:
        """Return the memory that a channel takes between ``begin`` and ``judge``."""
        signal = self._recording.signals[index]
        return (
            4 * (GAMMA + 1) * round(signal.n_samples / signal.sfreq) if _is_measured(signal) else 0
        )

    def begin(self, indices: Sequence[int]) -> None:
        """Get ready for these channels' blocks."""
        for index in indices:
            signal = self._recording.signals[index]
            collector = SecondCollector(signal) if _is_measured(signal) else None
            self._searches[index] = _ChannelSearch(collector)

    def look(self, index: int, block: Block) -> None:
        """Measure one block, in any order and on any thread."""
        signal, search, codes = self._recording.signals[index], self._searches[index], block.codes
        if search.collector:
            search.collector.look(block)
        if signal.role == "spo2":
            search.readings[block.start] = codes[:: _reading_step(signal)].copy()
        if signal.role == "stepwise" and signal.unit and signal.header_range:
            # A rate or a pressure cannot be negative, so devices use that for no data.
            if signal.header_range[0] >= 0 > codes.min():
                search.absent.append(runs(codes < 0) + block.start)
        elif codes.itemsize > 2 and signal.edf_index is None and codes.min() == MISSING:
            search.absent.append(runs(codes == MISSING) + block.start)

    def judge(self, index: int, channel: Channel) -> None:
        """Judge a channel's measures, given the recorder's faults on it, and let go of them."""
        signal, search = self._recording.signals[index], self._searches[index]
        carried = self._carried.get(index, {})

        def spans(kind: Kind) -> Spans:
            return join([channel.spans(kind), carried.get(kind, NO_SPANS)])

        missing = [
            join(search.absent) / signal.sfreq,
            _impossible_readings(signal, search.readings),
        ]
        search.marks = {
            "missing": join([*missing, spans("missing")]),
            "detached": spans("detached"),
        }
        collector, search.collector, search.readings = search.collector, None, {}
        if collector is None:
            return
        # A join of two recordings is a step that nothing on the sleeper made.
        joins = np.reshape([(gap.onset, gap.onset) for gap in self._recording.gaps], (-1, 2))
        overflow = spans("overflow")
        stuck = overflow[lengths_of(overflow) >= 1]
        absent = [search.marks["missing"], spans("grounded"), stuck, joins]
        levels = collector.finish()
        levels[:, _touched(np.concatenate(absent), collector.count).nonzero()[0]] = np.nan
        if index not in self._explained:
            certain, doubtful = find_detached(levels, signal)
            search.marks["detached"] = join([search.marks["detached"], certain])
            if len(doubtful):
                search.findings.append(_on_doubt(signal, doubtful))
        levels[:, _touched(search.marks["detached"], collector.count).nonzero()[0]] = np.nan
        if np.isnan(levels[MEAN]).all():
            return
        if signal.role == "emg":
            search.moving = find_bursts(levels)
        if signal.role == "eeg":
            search.findings += _on_blindness(signal, levels)
        if signal.role == "eeg" and len(levels) > ALPHA:
            search.events = find_events(levels, _touched(overflow, collector.count))
            search.moving = join([search.events[k].marked() for k in ("movement", "muscle")])

    def finish(self, channels: Sequence[Channel]) -> tuple[list[Channel], list[Finding]]:
        """Return the channels with their artifacts, and the findings."""
        searches = [self._searches[index] for index in range(len(channels))]
        moving = _common([s.moving for s in searches if s.moving is not None], MIN_WITNESS_SHARE)
        marked = [
            replace(channel, artifacts=self._segments(channel, search, moving))
            for channel, search in zip(channels, searches, strict=True)
        ]
        return marked, [finding for search in searches for finding in search.findings]

    def _segments(
        self, channel: Channel, search: _ChannelSearch, moving: Spans
    ) -> tuple[Segment, ...]:
        marks = settle(search.events, moving) if search.events else {}
        segments = []
        whole_seconds = math.floor(round(channel.duration, 6))
        cuts = [round(gap.onset * channel.sfreq) for gap in self._recording.gaps]
        for kind, found in (marks | search.marks).items():
            if len(found):
                if kind != "missing":  # The last part of a second goes with the second before it.
                    found = np.where(found == [-1, whole_seconds], channel.duration, found)
                samples = np.rint(found * channel.sfreq).astype(np.int64).clip(0, channel.n_samples)
                segments += [
                    Segment(kind, start / channel.sfreq, (stop - start) / channel.sfreq)
                    for start, stop in split(samples, cuts).tolist()
                    if stop > start
                ]
        return tuple(sorted(segments, key=lambda segment: segment.onset))


def _is_measured(signal: Signal) -> bool:
    return signal.role in LIVES and signal.sfreq >= 1


def _touched(spans: Spans, count: int) -> NDArray[np.bool_]:
    """Return which seconds the spans touch, or end at."""
    edges = np.zeros(count + 1, dtype=np.int32)
    if len(spans):
        np.add.at(edges, np.minimum(spans[:, 0].astype(np.intp), count), 1)
        np.add.at(edges, np.minimum(spans[:, 1] + 1.05, count).astype(np.intp), -1)
        return edges.cumsum()[:-1] > 0
    return edges[:-1] > 0


def _common(spans: Sequence[Spans], share: float) -> Spans:
    """Return the time that at least this share of the channels' disjoint spans cover."""
    edges = np.concatenate([NO_SPANS, *spans]).ravel()
    order = np.argsort(edges, kind="stable")
    covering = np.where(order % 2, -1, 1).cumsum()
    is_common = covering >= max(share * len(spans), 1)
    return join([edges[order][np.diff(is_common, prepend=False)].reshape(-1, 2)])


def _reading_step(signal: Signal) -> int:
    """Return the samples between the readings that are kept: no oximeter gives over 8 a second."""
    return max(int(signal.sfreq // 8), 1)


def _impossible_readings(signal: Signal, readings: Mapping[int, Codes]) -> Spans:
    """Return the seconds in which an oximeter's reading is none that blood can give."""
    if not readings:
        return NO_SPANS
    starts = sorted(readings)
    positions = [
        start + np.arange(readings[start].size) * _reading_step(signal) for start in starts
    ]
    codes = np.concatenate([readings[start] for start in starts])
    values = codes * (signal.gain or 1.0) + signal.offset
    low, high = POSSIBLE_SATURATION
    numbers = values[codes != MISSING]
    if numbers.size and numbers.min() < numbers.max():
        # Files hold fractions and volts too: take the power of ten that gives usual readings.
        scales = (1.0, 100.0) if signal.unit == "%" else (1.0, 100.0, 0.1, 1e-4, 1e6, 1e3)
        usual = [np.unique(numbers[(numbers * s > 70) & (numbers * s < high)]).size for s in scales]
        if max(usual) > 1 and not usual[0]:
            values *= scales[int(np.argmax(usual))]
        elif signal.unit != "%" and not usual[0]:
            return NO_SPANS
    elif signal.unit != "%":
        low, high = 1e-12, math.inf
    times = np.append(np.concatenate(positions), signal.n_samples) / signal.sfreq
    return times[runs((values < low) | (values > high))]


def find_unrecorded(channels: Sequence[Channel]) -> Spans:
    """Return the time before hook-up, after unplugging and in pauses, in seconds.

    There no channel has signal. An EMG and an unknown sensor have a say only where there is nothing
    else, since they look much the same on the sleeper and off.
    """
    roles: frozenset[Role] = BRAIN_ROLES | {"ecg", "respiration"}
    witnesses = [channel for channel in channels if channel.role in roles]
    witnesses = witnesses or [channel for channel in channels if channel.role != "stepwise"]
    lost = []
    for channel in witnesses:
        # An input on its way to a rail or to rest leaves a moment unmarked.
        spans = join([channel.spans(*UNUSABLE_KINDS)], within=2)
        lost.append(spans[lengths_of(spans) >= MIN_PAUSE_SECONDS])
        if not len(lost[-1]):
            return NO_SPANS
    spans = _common(lost, 1)
    spans = spans[lengths_of(spans) >= MIN_PAUSE_SECONDS]
    duration = max((channel.duration for channel in witnesses), default=0)
    # Where next to nothing is left, there was no night, and the channels are bad.
    return spans if duration - lengths_of(spans).sum() >= MIN_PAUSE_SECONDS else NO_SPANS


def _on_doubt(signal: Signal, spans: Spans) -> Finding:
    message = (
        f"For {lengths_of(spans).sum() / 60:.0f} min from {spans[0, 0]} s the signal is steady "
        "noise without a rhythm. It may be a test signal or a lost sensor, and is not marked."
    )
    return Finding.of("no-sign-of-life", message, signal.name)


def _on_blindness(signal: Signal, levels: Levels) -> list[Finding]:
    """Say which kinds could not have been seen on this EEG."""
    rate = f"At {signal.sfreq:g} Hz"
    lowpass = parse_prefilter(signal.prefilter).lowpass or math.inf
    if len(levels) <= BETA:
        message = f"{rate} muscle, pops and an electrode that is off cannot be seen."
    elif len(levels) <= GAMMA:
        message = f"{rate} muscle cannot be seen."
    elif lowpass < MIN_LOWPASS or (
        quantile((levels[BETA] - levels[GAMMA])[::8], 0.5) > MAX_GAMMA_FALL
    ):
        message = "A low-pass has removed what lies above 30 Hz, so muscle and pops may be missed."
    else:
        return []
    return [Finding.of("artifacts-not-visible", message, signal.name)]
