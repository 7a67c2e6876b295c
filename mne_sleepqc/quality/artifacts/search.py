"""The search of a whole recording for time without signal, and for artifacts."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.findings import Finding
from ...core.kinds import UNUSABLE_KINDS, Kind
from ...signals.recording import BRAIN_ROLES, MISSING, Codes, Gap, Recording, Signal
from ..advisories.prefilter import parse_prefilter
from ..channel_data import Channel, Segment
from ..core.blocks import Block
from ..core.intervals import NO_SPANS, Spans, covered_by, join, lengths_of, runs, split, subtract
from .detached import LIVES, find_detached
from .eeg import SWEAT_SECONDS, Events, find_bursts, find_events, settle
from .measures import ALPHA, BETA, GAMMA, MEAN, Flags, Levels, SecondCollector, quantile

#: Per cent. Nobody lives below the first, and no calibration errs beyond the second.
POSSIBLE_SATURATION = (20.0, 105.0)
#: Per cent. Every oximeter on a sleeper reads above this at some time.
USUAL_SATURATION = 70.0
#: The share of the EEG and EMG leads that must show a movement at once for it to be the body's.
MIN_WITNESS_SHARE = 0.3
#: While more than this share of the EEG leads is off, so is one that has both hum and drift.
MOST_LEADS = 0.7
#: Seconds without signal on every channel that are a pause, and no passing fault.
MIN_PAUSE_SECONDS = 60.0
#: A low-pass below these Hz, or gamma these dB below beta, leaves too little to show muscle.
MIN_LOWPASS, MAX_GAMMA_FALL = 28.0, 25.0


@dataclass
class _ChannelSearch:
    """What the pass collects of one channel, and what is then found on it."""

    collector: SecondCollector | None
    #: Runs of samples that hold no data.
    absent: list[Spans] = field(default_factory=list)
    #: The first sample of each run of an oximeter's equal readings, and its code, by block.
    readings: dict[int, tuple[Spans, Codes]] = field(default_factory=dict)
    marks: dict[Kind, Spans] = field(default_factory=dict)
    events: dict[Kind, Events] = field(default_factory=dict)
    #: When the channel shows the sleeper moving; None where it cannot tell.
    moving: Spans | None = None
    findings: list[Finding] = field(default_factory=list)


@dataclass
class ArtifactSearch:
    """Follows the pass over a recording, and then adds its marks to the channels' results."""

    recording: Recording
    #: The marks that processed channels take from their files.
    carried: Mapping[int, Mapping[Kind, Spans]]
    #: The channels whose files alone say whether a sensor was off.
    explained: Collection[int]
    _evidence: dict[int, _ChannelSearch] = field(default_factory=dict)

    def bytes_held(self, index: int) -> int:
        """Return the most memory that a channel takes between ``begin`` and ``judge``."""
        return 4 * (GAMMA + 1) * math.ceil(self.recording.duration)

    def begin(self, indices: Sequence[int]) -> None:
        """Get ready for these channels' blocks."""
        for index in indices:
            signal = self.recording.signals[index]
            is_measured = signal.role in LIVES and signal.sfreq >= 1
            self._evidence[index] = _ChannelSearch(SecondCollector(signal) if is_measured else None)

    def look(self, index: int, block: Block) -> None:
        """Measure one block, in any order and on any thread."""
        signal, found, codes = self.recording.signals[index], self._evidence[index], block.codes
        if found.collector:
            found.collector.look(block)
        if signal.role == "spo2":
            step = math.ceil(signal.sfreq / 8)  # No oximeter gives more readings a second.
            at = np.r_[0, np.flatnonzero(np.diff(codes[::step])) + 1] * step
            found.readings[block.start] = block.start + at, codes[at]
        if codes.itemsize > 2 and signal.edf_index is None and codes.min() == MISSING:
            found.absent.append(runs(codes == MISSING) + block.start)
        # Where a rate or a pressure cannot be negative, devices write -1 for no data.
        if signal.role == "stepwise" and signal.unit and min(signal.header_range or [-1]) >= 0:
            found.absent.append(runs(codes == -1) + block.start)

    def judge(self, index: int, channel: Channel) -> None:
        """Judge a channel's measures, given the recorder's faults on it, and let go of them."""
        signal, found = self.recording.signals[index], self._evidence[index]
        missing = join([*found.absent, _impossible_readings(signal, found.readings)]) / signal.sfreq
        carried = self.carried.get(index, {})
        detached, grounded, overflow = (
            carried[kind] if carried else channel.spans(kind)
            for kind in ("detached", "grounded", "overflow")
        )
        found.marks = {"missing": missing, "detached": detached}
        if found.collector is None:
            return
        levels, found.collector = found.collector.finish(), None
        count = levels.shape[1]
        # A join of two recordings is a step that nothing on the sleeper made.
        joins = np.reshape([(gap.onset, gap.onset) for gap in self.recording.gaps], (-1, 2))
        # Of an overflow only whole seconds, since those that hold its ends may show its cause.
        stuck = overflow[lengths_of(overflow) > 2] + [1, -1.02]
        absent = np.vstack([missing, grounded, stuck, joins])
        levels[:, _touched(absent, count).nonzero()[0]] = np.nan
        if index not in self.explained:
            certain, doubtful = find_detached(levels, signal)
            found.marks["detached"] = detached = join([detached, certain])
            if len(doubtful):
                message = (
                    f"For {lengths_of(doubtful).sum() / 60:.0f} min from {doubtful[0, 0]} s this "
                    "is steady noise without a rhythm. It may be a test signal, and is not marked."
                )
                found.findings.append(Finding.of("no-sign-of-life", message, signal.name))
        levels[:, _touched(detached, count).nonzero()[0]] = np.nan
        if count and np.isnan(levels[MEAN]).all():
            return
        if signal.role == "emg" and count:
            found.moving = find_bursts(levels)
        if hidden := _what_is_hidden(signal, levels):
            found.findings.append(Finding.of("artifacts-not-visible", hidden, signal.name))
        if signal.role == "eeg" and count and len(levels) > ALPHA:
            found.events = find_events(levels, _touched(overflow, count))
            found.moving = join([found.events[kind].marked() for kind in ("movement", "muscle")])

    def finish(self, channels: Sequence[Channel]) -> tuple[list[Channel], list[Finding]]:
        """Return the channels with their artifacts, and the findings."""
        evidence = [self._evidence[index] for index in range(len(channels))]
        witnesses = [found.moving for found in evidence if found.moving is not None]
        moving = covered_by(witnesses, [1] * len(witnesses), MIN_WITNESS_SHARE * len(witnesses))
        leads = [
            f.marks["detached"] for f, c in zip(evidence, channels, strict=True) if c.role == "eeg"
        ]
        most_off = covered_by(leads, [1] * len(leads), MOST_LEADS * len(leads))
        marked = []
        for channel, found in zip(channels, evidence, strict=True):
            marks = found.marks | (settle(found.events, moving) if found.events else {})
            if found.events and len(most_off):
                is_off = covered_by([most_off, marks["mains"], marks["sweat"]], [1, 1, 1], 2)
                marks = {kind: subtract(spans, is_off) for kind, spans in marks.items()}
                marks["detached"] = join([marks["detached"], is_off])
            # The last part of a second is not measured, and goes with the second before it.
            end = [-1, math.floor(round(channel.duration, 6))]
            for kind in marks.keys() - {"missing"}:
                marks[kind] = np.where(marks[kind] == end, channel.duration, marks[kind])
            marked.append(
                replace(channel, artifacts=to_segments(marks, channel, self.recording.gaps))
            )
        return marked, [finding for found in evidence for finding in found.findings]


def to_segments(
    marks: Mapping[Kind, Spans], channel: Channel, gaps: Sequence[Gap]
) -> tuple[Segment, ...]:
    """Return disjoint spans in seconds as segments of whole samples, cut at the gaps."""
    cuts, segments = [round(gap.onset * channel.sfreq) for gap in gaps], []
    for kind, spans in marks.items():
        samples = split(np.rint(spans * channel.sfreq).astype(np.int64), cuts).tolist()
        segments += [Segment(kind, a / channel.sfreq, (b - a) / channel.sfreq) for a, b in samples]
    return tuple(sorted((s for s in segments if s.duration), key=lambda segment: segment.onset))


def _touched(spans: Spans, count: int) -> Flags:
    """Return the seconds whose measures the spans reach. Those take in a moment before them."""
    if not len(spans):
        return np.zeros(count, dtype=bool)
    edges = np.minimum(spans + np.array([0, 1.02]), count).astype(np.intp)
    starts, stops = (np.bincount(column, minlength=count + 1) for column in edges.T)
    return np.greater((starts - stops)[:count].cumsum(), 0)


def _impossible_readings(signal: Signal, readings: Mapping[int, tuple[Spans, Codes]]) -> Spans:
    """Return the samples at which an oximeter's reading is none that blood can give."""
    if not readings:
        return NO_SPANS
    starts, codes = map(np.concatenate, zip(*map(readings.get, sorted(readings)), strict=True))
    values, (low, high) = codes * (signal.gain or 1.0) + signal.offset, POSSIBLE_SATURATION
    is_percent, is_fraction = (
        np.any((values * scale > USUAL_SATURATION) & (values * scale < high)) for scale in (1, 100)
    )
    if is_fraction and not is_percent and np.ptp(values):
        values *= 100
    elif signal.unit != "%":
        # Codes of unknown meaning and a pulse wave under this label are not judged.
        is_wave = (
            codes.size > starts[-1] / signal.sfreq + 1 and np.median(abs(np.diff(values))) > low
        )
        if is_wave or not (is_percent or values.max() <= 0):
            return NO_SPANS
    impossible: Spans = np.append(starts, signal.n_samples)[runs((values < low) | (values > high))]
    return impossible


def find_unrecorded(channels: Collection[Channel]) -> Spans:
    """Return the seconds before hook-up, after unplugging and in pauses.

    There every EEG and EOG is without signal, and so are most of the ECGs and breathing sensors.
    Other sensors look much the same on the sleeper and off, and count only where there is no EEG.
    """
    needed = [channel for channel in channels if channel.role in BRAIN_ROLES]
    voting = [channel for channel in channels if channel.role in ("ecg", "respiration")]
    if not needed:
        needed, voting = voting or [c for c in channels if c.role != "stepwise"], []
    if not needed or any(c.duration - c.usable_duration < MIN_PAUSE_SECONDS / 2 for c in needed):
        return NO_SPANS
    # An input on its way to a rail or to rest leaves a moment unmarked.
    lost = [join([channel.spans(*UNUSABLE_KINDS)], within=2) for channel in needed + voting]
    weights = [len(voting) + 1] * len(needed) + [1] * len(voting)
    spans = covered_by(lost, weights, sum(weights) - max(len(voting), 1) / 2)
    spans = spans[lengths_of(spans) >= MIN_PAUSE_SECONDS]
    # Where next to nothing is left, there was no night, and the channels are bad.
    left = needed[0].duration - lengths_of(spans).sum()
    return spans if left >= MIN_PAUSE_SECONDS else NO_SPANS


def _what_is_hidden(signal: Signal, levels: Levels) -> str | None:
    """Say which kinds could not have been seen on this channel."""
    if signal.role != "respiration" and len(levels) <= BETA:
        return f"At {signal.sfreq:g} Hz neither artifacts nor a loose electrode can be seen well."
    if signal.role != "eeg":
        return None
    if levels.shape[1] < SWEAT_SECONDS:
        return "The recording is too short to tell artifacts from its usual EEG."
    if len(levels) <= GAMMA:
        return f"At {signal.sfreq:g} Hz muscle cannot be seen."
    is_filtered = (parse_prefilter(signal.prefilter).lowpass or math.inf) < MIN_LOWPASS
    if is_filtered or quantile(levels[BETA, ::8] - levels[GAMMA, ::8], 0.5) > MAX_GAMMA_FALL:
        return "A low-pass has removed what lies above 30 Hz, so muscle and pops may be missed."
    return None
