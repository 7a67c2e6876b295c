"""What a few short probes of a night show: aliasing, bridged leads, and leads of another gain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.kinds import UNUSABLE_KINDS
from ...signals.montage import comparable_leads, derivation_kind
from ...signals.recording import MISSING, Recording
from ...signals.roles import VOLTS_PER_UNIT
from ..channel_data import Channel
from ..clean_epochs import marked_epochs
from ..core.histogram import ROUNDING_VARIANCE
from ..core.intervals import lengths_of, merge, subtract
from ..mains import hum_bins
from ..spectra import WINDOW_SECONDS, Floats, fourier_lines

#: Enough for a median that ignores arousals, and few enough to cost milliseconds.
N_PROBES = 12
#: Fewer samples leave too few bins in the top band; more only cost time.
PROBE_SAMPLES = (128, 4096)
#: EMG is left out: it is broadband by nature, and scored by an amplitude that aliasing keeps.
PROBED_ROLES = frozenset({"eeg", "eog", "ecg"})
#: The top tenth of the spectrum, where any anti-aliasing filter has begun to cut.
TOP_BAND = 0.9
#: Drift below this, in Hz, would hide everything else on a DC-coupled channel.
DRIFT_BELOW = 0.5

#: Hz. A gain scales both bands alike, whereas eyes and sweat swell the first, muscle the second.
SLOW_BAND, FAST_BAND = (1.0, 8.0), (8.0, 24.0)
#: Leads are compared on at least this many probes, so that no single burst decides.
MIN_COMPARED_PROBES = 5
#: Microvolts RMS. Two bridged electrodes differ by little more than their amplifiers' noise.
MAX_BRIDGED_MICROVOLTS = 2.0
#: Their difference is under this fraction of either lead, so two quiet leads are no bridge.
MAX_BRIDGED_FRACTION = 0.1
#: From this many leads on, electrodes may lie so close that all differ little from the next.
DENSE_MONTAGE = 16
#: There, a bridged pair is this many times closer than the leads usually are to their nearest.
MIN_BRIDGED_CLOSENESS = 3.0
#: A lead is odd at this many times its neighbours' amplitude, or its reciprocal. Frontal and
#: occipital leads differ by up to three times in deep sleep.
MIN_GAIN_RATIO = 4.0
#: Microvolts RMS from 1 to 24 Hz of ordinary EEG, which tells the odd one of only two leads.
USUAL_MICROVOLTS = 15.0
#: A lead with larger steps, a thousand volts, has no calibration to compare.
MAX_MICROVOLTS_PER_CODE = 1e9


@dataclass(frozen=True)
class Probes:
    """The same few seconds, from across a night, of the channels of one sampling rate."""

    channels: list[Channel]
    onsets: Floats
    freqs: Floats
    #: From ``fourier_lines``, in codes: (probes, channels, frequencies).
    lines: NDArray[np.complexfloating[Any, Any]]
    #: Which are free of faults: (probes, channels).
    usable: NDArray[np.bool_]


class TopBand(NamedTuple):
    """Fractions of a channel's power that lie in the top band."""

    broadband: float
    mains: float


class OddLead(NamedTuple):
    """An EEG lead that is bridged to another, or whose amplitude is unlike its neighbours'."""

    code: str
    channel: str
    compared: str
    #: Microvolts of difference, or the ratio of amplitudes.
    value: float
    #: Seconds at which a probe shows it.
    onset: float
    message: str


def take_probes(recording: Recording, channels: Sequence[Channel]) -> list[Probes]:
    """Return the probes of the good EEG, EOG and ECG, within the time that was recorded."""
    by_rate = defaultdict(list)
    for position, channel in enumerate(channels):
        is_long = min(WINDOW_SECONDS * channel.sfreq, channel.n_samples) >= PROBE_SAMPLES[0]
        if channel.role in PROBED_ROLES and is_long and not (channel.bad or channel.marked_bad):
            by_rate[channel.sfreq].append(position)
    if not by_rate:
        return []
    unrecorded = merge(np.reshape(channels[0].unrecorded, (-1, 2)))
    recorded = subtract(np.array([[0.0, recording.duration]]), unrecorded)
    ends = np.cumsum(lengths_of(recorded))
    if not len(ends) or not (count := min(N_PROBES, int(ends[-1] / WINDOW_SECONDS))):
        return []
    middles = (np.arange(count) + 0.5) * ends[-1] / count
    within = np.searchsorted(ends, middles)
    onsets = recorded[within, 1] - (ends[within] - middles) - WINDOW_SECONDS / 2
    return [_read_probes(recording, channels, at, onsets) for at in by_rate.values()]


def _read_probes(
    recording: Recording, channels: Sequence[Channel], positions: list[int], onsets: Floats
) -> Probes:
    members = [channels[position] for position in positions]
    sfreq, n_samples = members[0].sfreq, min(channel.n_samples for channel in members)
    width = min(int(WINDOW_SECONDS * sfreq), PROBE_SAMPLES[1], n_samples)
    starts = np.clip((onsets * sfreq).astype(int), 0, n_samples - width)
    spans = np.column_stack([starts, starts + width]) / sfreq
    usable = np.ones((len(starts), len(members)), dtype=bool)
    for column, channel in enumerate(members):
        if channel.segments or channel.artifacts:
            usable[:, column] = ~marked_epochs(spans, channel.spans(*UNUSABLE_KINDS))
    samples = np.empty((*usable.shape, width), np.float32)
    for row, start in enumerate(starts.tolist()):
        read = recording.read(dict.fromkeys(positions, (start, start + width)))
        codes = np.array([read[position] for position in positions], dtype=np.int32)
        usable[row] &= codes.min(axis=1) != MISSING
        samples[row] = codes - codes[:, :1]  # A large offset would cost single precision its bits.
    return Probes(members, spans[:, 0], *fourier_lines(samples, sfreq), usable)


def _median_of(values: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Return the median of the usable values along the first axis; infinity if there is none."""
    ordered = np.sort(np.where(usable, values, np.inf), axis=0)
    count = usable.sum(axis=0, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at // 2, 0) for at in (count - 1, count))
    return np.asarray((lower + upper)[0] / 2)


def top_band_fractions(probes: Probes) -> dict[str, TopBand]:
    """Return the median over the probes, for each channel that has a probe free of faults."""
    freqs, sfreq = probes.freqs, probes.channels[0].sfreq
    density = probes.lines.real**2 + probes.lines.imag**2
    total = np.maximum(density[..., freqs >= DRIFT_BELOW].sum(axis=2), np.finfo(np.float32).eps)
    # Rounding adds white noise after the filter, which says nothing about the filter.
    steps = np.array([channel.step or 1 for channel in probes.channels])
    rounding = ROUNDING_VARIANCE * steps**2 / (sfreq / 2)
    top, hum = freqs >= TOP_BAND * sfreq / 2, hum_bins(freqs, sfreq)
    broadband, mains = (
        _median_of((density[..., band].sum(axis=2) - rounding * band.sum()) / total, probes.usable)
        for band in (top & ~hum, top & hum)
    )
    return {
        channel.name: TopBand(float(broadband[at]), float(mains[at]))
        for at, channel in enumerate(probes.channels)
        if probes.usable[:, at].any()
    }


def odd_leads(probes: Probes) -> list[OddLead]:
    """Return the EEG leads that are bridged, and those of another gain than their neighbours."""
    scales = np.array(
        [1e6 * (c.gain or 0) * VOLTS_PER_UNIT.get(c.unit, 0) for c in probes.channels]
    )
    # Squares of an absurd calibration would overflow single precision.
    scales = np.where(np.abs(scales) < MAX_MICROVOLTS_PER_CODE, scales, 0).astype(np.float32)
    is_eeg = np.array([channel.role == "eeg" for channel in probes.channels])
    at = np.flatnonzero(is_eeg & (scales != 0) & (probes.usable.sum(0) >= MIN_COMPARED_PROBES))
    if len(at) < 2:
        return []
    band = (probes.freqs >= SLOW_BAND[0]) & (probes.freqs < FAST_BAND[1])
    # In microvolts, and such that the squares add up to the band's variance.
    lines = probes.lines[..., band][:, at] * (
        scales[at, None] * np.sqrt(probes.freqs[1], dtype="f")
    )
    members = [probes.channels[column] for column in at]
    leads = Probes(members, probes.onsets, probes.freqs[band], lines, probes.usable[:, at])
    return [*_bridged(leads), *_of_another_gain(leads)]


def _bridged(leads: Probes) -> Iterator[OddLead]:
    """Yield the leads whose electrical distance to an earlier one is next to nothing."""
    rows = np.concatenate([leads.lines.real, leads.lines.imag], axis=2)
    products = rows @ rows.swapaxes(1, 2)
    variances = products.diagonal(axis1=1, axis2=2)
    both = leads.usable[:, :, None] & leads.usable[:, None]
    distances = np.sqrt(
        _median_of(variances[..., None] + variances[:, None] - 2 * products, both).clip(0)
    )
    distances[both.sum(axis=0) < MIN_COMPARED_PROBES] = np.inf
    np.fill_diagonal(distances, np.inf)
    sizes = np.sqrt(_median_of(variances, leads.usable))
    limit = np.minimum(
        MAX_BRIDGED_FRACTION * np.minimum.outer(sizes, sizes), MAX_BRIDGED_MICROVOLTS
    )
    if len(sizes) >= DENSE_MONTAGE:
        limit = np.minimum(limit, np.median(distances.min(axis=1)) / MIN_BRIDGED_CLOSENESS)
    is_bridged = np.tril(distances < limit)
    for later in np.flatnonzero(is_bridged.any(axis=1)):
        first = int(is_bridged[later].argmax())
        name, other = leads.channels[later].name, leads.channels[first].name
        distance = float(distances[later, first])
        message = (
            f"It differs from {other} by only {distance:.1f} µV of its {sizes[later]:.0f} µV, as "
            "when gel or sweat joins two electrodes."
        )
        onset = _middle(leads.onsets[both[:, later, first]])
        yield OddLead("leads-bridged", name, other, distance, onset, message)


def _of_another_gain(leads: Probes) -> Iterator[OddLead]:
    """Yield the leads that are far larger or smaller than their neighbours, in both bands."""
    names = [channel.name for channel in leads.channels]
    power, is_slow = leads.lines.real**2 + leads.lines.imag**2, leads.freqs < SLOW_BAND[1]
    slow, fast = (
        np.sqrt(_median_of(power[..., band].sum(axis=2), leads.usable)).clip(1e-12)
        for band in (is_slow, ~is_slow)
    )
    # Only a lead that is odd beside some other can be odd beside its neighbours.
    suspects = np.flatnonzero(np.maximum(fast / fast.min(), fast.max() / fast) >= MIN_GAIN_RATIO)
    sizes = np.hypot(slow, fast)
    for at in suspects:
        if derivation_kind(names[at]) is None or not (near := comparable_leads(names, int(at))):
            continue
        ratios = [np.sort(band[at] / band[near]) for band in (slow, fast)]
        # Against most of the neighbours, since one of them may be the odd one.
        larger = min(ratio[(len(near) - 1) // 2] for ratio in ratios)
        smaller = max(ratio[len(near) // 2] for ratio in ratios)
        if larger < MIN_GAIN_RATIO and smaller > 1 / MIN_GAIN_RATIO:
            continue
        oddness = np.abs(np.log(sizes[[at, near[0]]] / USUAL_MICROVOLTS))
        if len(near) == 1 and oddness[0] < oddness[1]:
            continue
        usual = float(np.median(sizes[near]))
        ratio = float(sizes[at] / usual)
        message = (
            f"Its amplitude of {sizes[at]:.3g} µV is {ratio:.2g} times the {usual:.3g} µV of the "
            f"leads near it, such as {names[near[0]]}, in slow and fast waves alike."
        )
        onset = _middle(leads.onsets[leads.usable[:, at]])
        yield OddLead("gain-differs", names[at], names[near[0]], ratio, onset, message)


def _middle(onsets: Floats) -> float:
    return float(onsets[len(onsets) // 2])
