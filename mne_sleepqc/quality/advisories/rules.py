"""Advice on how a recording was acquired, after Smith and Schlögl et al. (1999)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...core.findings import Finding
from ...signals.recording import BRAIN_ROLES, STEPWISE_ROLES, Recording, Signal
from ...signals.roles import VOLTS_PER_UNIT
from ..channel_data import Channel
from .prefilter import corner_of, parse_prefilter
from .probes import TOP_BAND, TopBand, odd_leads, take_probes, top_band_fractions


class Needs(NamedTuple):
    """What a role asks of the recorder, in Hz."""

    label: str
    max_highpass: float
    min_lowpass: float
    min_rate: float


#: Smith's time constant of 0.3 s is a corner of 0.5305 Hz, which headers round either way.
SLOW_WAVE_HIGHPASS = 0.54
#: Smith's limits for the EEG, which the EOG shares. The others are what scoring needs, not what
#: cardiology does: muscle tone at 30 to 40 Hz, the QRS complex, and 12 to 30 breaths a minute.
NEEDS = {
    "eeg": Needs("an EEG", SLOW_WAVE_HIGHPASS, 30, 75),
    "eog": Needs("an EOG", SLOW_WAVE_HIGHPASS, 30, 75),
    "emg": Needs("an EMG", 30, 40, 100),
    "ecg": Needs("an ECG", SLOW_WAVE_HIGHPASS, 40, 100),
    "respiration": Needs("a breathing signal", 0.2, 0.5, 2),
}
#: A real filter needs the last fifth of the spectrum to fall off: 2.5 samples a period.
MAX_LOWPASS_FRACTION = 0.8

#: Half of what white noise puts in the top band. Sleep EEG puts in a hundredth of that.
ALIASING_FRACTION = 0.05
#: Some hum is everywhere. When it outweighs the signal, its harmonics fold back visibly.
MAINS_FRACTION = 0.5

#: Bits, from Figure 2 of Schlögl et al.
USUAL_ENTROPY = {
    "eeg": (7.7, 11.0),
    "eog": (7.7, 11.0),
    "ecg": (7.7, 11.0),
    "emg": (5.0, 10.0),
    "respiration": (5.0, 14.0),
    "spo2": (2.0, 5.0),
}
#: Those ranges are the extremes of only 16 nights.
ENTROPY_MARGIN = 0.5
#: Fewer samples cannot fill a histogram, and understate the entropy.
MIN_SAMPLES = 3000
#: Steps, in microvolts, of a 12-bit recorder such as set the upper ends of those ranges. Finer
#: steps add entropy and do no harm, so high entropy is counted at these.
REFERENCE_STEPS = {"eeg": 0.125, "eog": 0.25, "emg": 0.25, "ecg": 1.0}

#: The signal's swing leaves out this fraction on each side: movements reach any rail.
SWING_TAIL = 0.005
#: The advised gain leaves room for waves of this many times the swing.
HEADROOM = 4
#: A smaller gain is not worth changing a lab's settings for.
MIN_GAIN = 8
#: More gain only helps a channel this near, in bits, to the low end of its usual entropy. The
#: nights for which the paper advises it lie within 0.8.
COARSE_WITHIN = 1.25


def advise(recording: Recording, channels: Sequence[Channel]) -> list[Finding]:
    """Return the advisories for ``channels``, which follow the order of the recording's signals."""
    probes = take_probes(recording, channels)
    top_bands = {name: top for group in probes for name, top in top_band_fractions(group).items()}
    findings = []
    for signal, channel in zip(recording.signals, channels, strict=True):
        if channel.role in STEPWISE_ROLES or channel.bad or channel.marked_bad:
            continue
        advice = [
            *_on_filters(signal),
            *_on_aliasing(channel, top_bands.get(channel.name)),
            *_on_resolution(signal, channel),
            *_on_rails(channel),
        ]
        findings += [Finding.of(code, said, channel.name, remedy) for code, said, remedy in advice]
    odd = [lead for group in probes for lead in odd_leads(group)]
    return findings + [Finding.of(lead.code, lead.message, lead.channel) for lead in odd]


#: Code, message, and the remedy where the catalogue's is not exact enough.
_Advice = Iterator[tuple[str, str, str | None]]


def _on_filters(signal: Signal) -> _Advice:
    highpass, lowpass = parse_prefilter(signal.prefilter)
    nyquist = signal.sfreq / 2
    # MNE's values for "unknown", which its EDF export writes into the header.
    if lowpass and math.isclose(lowpass, nyquist) and not highpass:
        lowpass = None
    if lowpass and lowpass > MAX_LOWPASS_FRACTION * nyquist:
        yield (
            "lowpass-near-nyquist",
            f"The low-pass of {lowpass:g} Hz is {'above' if lowpass > nyquist else 'too near'} "
            f"half the sampling rate ({nyquist:g} Hz), so faster activity may be aliased.",
            None,
        )
    needs = NEEDS.get(signal.role)
    if needs is None or "rectif" in signal.prefilter.lower():  # an envelope is slow on purpose
        return
    too_high = highpass if highpass and highpass > needs.max_highpass else None
    cuts = []
    if too_high and signal.role in BRAIN_ROLES:
        yield (
            "time-constant-short",
            f"The high-pass of {too_high:.3g} Hz is a time constant of "
            f"{corner_of(too_high):.2g} s, which shrinks slow waves and eye movements.",
            None,
        )
    elif too_high:
        cuts.append(f"high-pass of {too_high:.3g} Hz")
    if lowpass and lowpass < needs.min_lowpass:
        cuts.append(f"low-pass of {lowpass:g} Hz")
    if cuts:
        yield (
            "band-narrow",
            f"With a {' and a '.join(cuts)}, the band is too narrow for {needs.label}.",
            f"Record {needs.label} with a band of at least {round(needs.max_highpass, 1):g} to "
            f"{needs.min_lowpass:g} Hz.",
        )
    if signal.sfreq < needs.min_rate:
        yield (
            "sampling-rate-low",
            f"The sampling rate of {signal.sfreq:.4g} Hz is too low for {needs.label}.",
            f"Record or export {needs.label} at {needs.min_rate:g} Hz or more.",
        )


def _on_aliasing(channel: Channel, top_band: TopBand | None) -> _Advice:
    if top_band is None:
        return
    nyquist = channel.sfreq / 2
    band = f"between {TOP_BAND * nyquist:.4g} Hz and the Nyquist frequency of {nyquist:.4g} Hz"
    if top_band.broadband > ALIASING_FRACTION:
        yield (
            "aliasing-risk",
            f"{top_band.broadband:.0%} of the power lies {band}, so faster activity is probably "
            "aliased.",
            None,
        )
    elif top_band.mains > MAINS_FRACTION:
        yield (
            "aliasing-risk",
            f"{top_band.mains:.0%} of the power is mains hum {band}, so its harmonics are "
            "probably aliased.",
            "Check the electrode's contact and the grounding, or sample faster.",
        )


def _on_resolution(signal: Signal, channel: Channel) -> _Advice:
    if channel.role not in NEEDS or not signal.quantised or channel.n_samples < MIN_SAMPLES:
        return
    low, high = USUAL_ENTROPY[channel.role]
    usual = f"the usual {low:g} to {high:g} bits for {NEEDS[channel.role].label}"
    # Time on a rail or at ground carries no entropy, and is marked already.
    live_entropy = channel.entropy / max(1 - channel.share("overflow", "grounded"), 0.01)
    if live_entropy < low - ENTROPY_MARGIN:
        yield (
            "entropy-low",
            f"The entropy of {channel.entropy:.1f} bits is below {usual}.",
            None,
        )
    elif _entropy_at_reference_step(signal, channel) > high + ENTROPY_MARGIN:
        yield (
            "entropy-high",
            f"The entropy of {channel.entropy:.1f} bits is above {usual}, by more than fine "
            "steps explain.",
            None,
        )
    gain = _spare_gain(signal, channel) if live_entropy < low + COARSE_WITHIN else 0
    if gain >= MIN_GAIN:
        yield (
            "range-underused",
            f"The signal uses little of the ADC range: {gain} times the gain would add "
            f"{math.log2(gain):.0f} bits to its {channel.entropy:.1f}.",
            None,
        )


def _entropy_at_reference_step(signal: Signal, channel: Channel) -> float:
    """Return NaN where the paper's upper limits say nothing."""
    microvolts = 1e6 * VOLTS_PER_UNIT.get(channel.unit, 0)
    # 24-bit recorders are DC-coupled: their entropy is that of the electrode's drift.
    wide = (signal.sample_bits or 0) > 16 or channel.bits_used > 16
    if wide or not microvolts or not channel.gain or channel.role not in REFERENCE_STEPS:
        return math.nan
    step = abs(channel.gain) * microvolts * (channel.step or 1)
    return channel.entropy - max(math.log2(REFERENCE_STEPS[channel.role] / step), 0)


def _spare_gain(signal: Signal, channel: Channel) -> int:
    """Return the largest power of two by which the signal could grow, or 0 if that is unknown."""
    half = 2 ** (signal.sample_bits - 1) if signal.sample_bits else None
    stated = channel.header_range or (half and -half, half and half - 1)
    floor = channel.low.limit if channel.low else stated[0]
    ceiling = channel.high.limit if channel.high else stated[1]
    if floor is None or ceiling is None or channel.histogram is None:
        return 0
    bottom, middle, top = map(channel.histogram.quantile, (SWING_TAIL, 0.5, 1 - SWING_TAIL))
    if bottom == top:
        return 0
    room = min(
        (middle - floor) / max(middle - bottom, 1), (ceiling - middle) / max(top - middle, 1)
    )
    return 2 ** int(math.log2(room / HEADROOM)) if room >= HEADROOM else 0


def _levels(channel: Channel, codes: Sequence[int]) -> str:
    """Return levels in the channel's unit where that is known, and as digital codes."""
    digital = f"{'codes' if len(codes) > 1 else 'code'} {' and '.join(map(str, codes))}"
    if channel.gain is None or not channel.unit:
        return digital
    physical = (float(f"{channel.to_physical(code):.4g}") for code in codes)
    return f"{' and '.join(f'{value:g}' for value in physical)} {channel.unit} ({digital})"


def _on_rails(channel: Channel) -> _Advice:
    if channel.header_range is None:
        return
    sides = zip(
        (channel.low, channel.high), channel.header_range, channel.stored_limits, strict=True
    )
    wrong = [
        (rail.limit, limit)
        for rail, limit, stored in sides
        if rail and rail.certain and rail.limit != limit and stored is None
    ]
    if wrong:
        found, stated = (_levels(channel, codes) for codes in zip(*wrong, strict=True))
        yield (
            "header-limits-not-rails",
            f"The signal saturates at {found}, but the header's limits say {stated}.",
            None,
        )
