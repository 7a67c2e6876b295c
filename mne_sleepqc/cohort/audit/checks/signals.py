"""Channels that are dead, in a wrong unit, bridged, narrow in band, or full of hum or heartbeat."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....core.findings import AuditFinding, Curve, Plot
from ....edf.units import VOLTAGES, is_garbled, volts_per_unit
from ....quality.mains import apparent_frequency
from ....repair.plan_table import PlanRow
from ....signals.recording import BRAIN_ROLES, ELECTRODE_ROLES
from ..measures.spectrum import frequencies
from ..measures.waves import AFTER, BEFORE, RATE
from ..summary import ChannelSummary, NightSummary
from .common import MIN_AGREEING, channels_by_key, commonest, finding, plan_rows, readable_unit

#: Microvolts, as root mean square within the role's band. They span close bipolar leads of the
#: old and the slow waves of children, and each is narrower than a factor of a thousand.
PLAUSIBLE = {"eeg": (3.0, 300.0), "eog": (3.0, 400.0), "emg": (0.5, 150.0), "ecg": (15.0, 1500.0)}
#: An amplitude is implausible from this factor outside its range.
MARGIN = 3.0
#: dB. Living EEG falls by more than this from delta to beta; an amplifier's noise is level.
MIN_LIVING_TILT = 3.0
#: Codes. A signal this weak is mostly rounding, whatever its unit.
MIN_LIVING_CODES = 1.5
#: Microvolts. No amplifier for electrodes has a narrower range.
MIN_HEADER_SPAN = 50.0
#: A channel is dead from this fraction of the night, as for ``check``.
MIN_FLAT_FRACTION = 0.5
_LIFELESS_STATES = {"grounded": "flat", "detached": "detached", "missing": "without data"}

#: Hz. A band that ends below this ends well inside what scoring needs: 35 Hz for EEG and EOG,
#: 100 for EMG and 70 for ECG. Eye movements are slow, and a QRS complex falls off by itself.
MIN_HIGH_EDGE = {"eeg": 25.0, "eog": 12.0, "emg": 30.0, "ecg": 15.0}
#: Hz. Above this, a band that is narrower than the cohort's costs no analysis of sleep.
MAX_COMPARED_EDGE = {"eeg": 60.0, "eog": 35.0, "emg": 100.0}
#: A band is narrow below this fraction of the cohort's. Anti-alias filters end at about 0.8.
NARROW_FRACTION = 0.7
#: Hz. EEG that starts above this has lost the slow waves by which N3 is scored.
MAX_LOW_EDGE = 0.8
#: Hum matters from so many microvolts RMS, which shows in a trace of EEG, if it is also this
#: fraction of the signal's amplitude.
MIN_HUM_MICROVOLTS = 6.0
MIN_HUM_FRACTION = {"eeg": 0.1, "eog": 0.1, "emg": 0.5, "ecg": 0.3}
#: Hum matters at any size, or in an unknown unit, from this fraction of the signal's amplitude.
OVERWHELMING_HUM_FRACTION = 1.0
#: The heartbeat matters where it has about as much power as the brain, from 8 to 35 Hz. Against a
#: mastoid, a third is common.
MIN_HEART_FRACTION = 0.45
#: A beat that an ECG times matters from so many microvolts from peak to peak, which is plain in a
#: trace, if it has this fraction of that power.
PLAIN_BEAT_MICROVOLTS, MIN_PLAIN_FRACTION = 50.0, 0.1


def stated_microvolts(channel: ChannelSummary) -> float | None:
    """Return the microvolts per code that readers take, for whom an absent unit means volts."""
    if channel.gain and (not channel.unit or is_garbled(channel.unit)):
        return abs(channel.gain) * 1e6
    return channel.microvolts_per_code


def unit_error(channel: ChannelSummary) -> int:
    """Return the power of a thousand by which a channel reads too large; 0 if it does not."""
    scale, spectrum = stated_microvolts(channel), channel.spectrum
    if not scale or not spectrum or channel.flat_fraction > MIN_FLAT_FRACTION:
        return 0
    low, high = PLAUSIBLE[channel.role]
    amplitude = spectrum.amplitude * scale
    if low / MARGIN <= amplitude <= high * MARGIN or spectrum.amplitude < MIN_LIVING_CODES:
        return 0
    if amplitude < low:
        # A dead input is small too, but it is level, and its recorder has an ordinary range.
        is_living = spectrum.tilt >= MIN_LIVING_TILT
        is_narrow = (channel.header_span or 0) * scale < MIN_HEADER_SPAN
        if not (is_living if channel.role in BRAIN_ROLES else is_narrow):
            return 0
    return next((k for k in (1, -1, 2, -2, 3) if low <= amplitude / 1000.0**k <= high), 0)


def true_microvolts(channel: ChannelSummary) -> float | None:
    """Return the microvolts per code once a wrong unit is corrected."""
    scale = stated_microvolts(channel)
    return scale and scale / 1000.0 ** unit_error(channel)


def is_dead(channel: ChannelSummary) -> bool:
    """Whether a channel is mostly flat, detached or missing, or holds only amplifier noise."""
    if channel.flat_fraction > MIN_FLAT_FRACTION:
        return channel.role != "stepwise"
    scale, spectrum = true_microvolts(channel), channel.spectrum
    if not scale or not spectrum:
        return False
    low, amplitude = PLAUSIBLE[channel.role][0], spectrum.amplitude * scale
    is_level = channel.role != "emg" and spectrum.tilt < MIN_LIVING_TILT
    return amplitude < (min(low, PLAUSIBLE["eeg"][0]) if is_level else low / MARGIN**2)


def check_flat(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the dead channels."""
    usual = _usual_levels(nights)
    # Where the label says little, the samples decide the role, and dead ones look like a flag's.
    roles = {key: commonest(c.role for _, c in m) for key, m in channels_by_key(nights).items()}
    electrodes = {key for key, role in roles.items() if role and role[0] in ELECTRODE_ROLES}
    for night in nights:
        for channel in night.channels:
            is_flat = channel.key in electrodes and channel.flat_fraction > MIN_FLAT_FRACTION
            if channel.decided == "good" or not (is_flat or is_dead(channel)):
                continue
            scale, plot = true_microvolts(channel), None
            if channel.flat_fraction <= MIN_FLAT_FRACTION and channel.spectrum and scale:
                evidence, measure = channel.spectrum.amplitude * scale, "uV RMS"
                message = f"It holds only noise, of {evidence:.2g} µV."
                plot = _spectrum_plot(channel, scale, usual)
            else:
                evidence, measure = channel.flat_fraction, "fraction of the night"
                lifeless = {kind: channel.marked.get(kind, 0) for kind in _LIFELESS_STATES}
                state = _LIFELESS_STATES[max(lifeless, key=lifeless.__getitem__)]
                message = f"It is {state} for {evidence:.0%} of the night."
            yield finding(night, channel.name, "channel-flat", evidence, measure, message, plot)


def check_odd_leads(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the bridged leads and those of another gain, unless a graver finding explains them."""
    for night in nights:
        wrong = {c.name for c in night.channels if is_dead(c) or unit_error(c)}
        copied = {copy.name for copy in night.copies}
        for lead in night.odd_leads:
            is_bridge = lead.code == "leads-bridged"
            if {lead.channel, lead.compared} & wrong or (is_bridge and lead.channel in copied):
                continue
            measure = "uV RMS of the difference" if is_bridge else "times its neighbours"
            found = finding(night, lead.channel, lead.code, lead.value, measure, lead.message)
            yield replace(found, onset=lead.onset, compared=lead.compared)


def check_units(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the channels whose amplitudes are a power of a thousand off."""
    levels = _usual_levels(nights)
    units = {
        key: commonest(c.unit for n, c in members if n.is_edf and not unit_error(c))
        for key, members in channels_by_key(nights).items()
    }
    for night in nights:
        for channel in night.channels:
            error, scale = unit_error(channel), stated_microvolts(channel)
            if not (error and scale and channel.spectrum):
                continue
            amplitude = channel.spectrum.amplitude * scale
            unit = channel.unit if volts_per_unit(channel.unit) else "V"
            factor = ("a thousand", "a million", "a billion")[abs(error) - 1]
            written = f"{amplitude:,.0f}" if amplitude >= 1000 else f"{amplitude:.3g}"
            message = (
                f"Read in {unit}, its amplitude is {written} µV, {factor} times too "
                f"{'large' if error > 0 else 'small'} for {channel.role.upper()}."
            )
            plan: tuple[PlanRow, ...] = ()
            if night.is_edf and 0 <= (true := VOLTAGES.index(unit) + error) < len(VOLTAGES):
                message += f" Its numbers would fit {VOLTAGES[true]}."
                usual = units.get(channel.key)
                plan = _corrections(night, channel, VOLTAGES[true], usual and usual[0], message)
            plot = _spectrum_plot(channel, scale, levels)
            code = "unit-implausible"
            yield finding(night, channel.name, code, amplitude, "uV RMS", message, plot, plan=plan)


def _corrections(
    night: NightSummary, channel: ChannelSummary, true: str, usual: str | None, reason: str
) -> tuple[PlanRow, ...]:
    correction = plan_rows(night, channel.name, "correct-unit", true, reason)
    wanted = readable_unit(usual if usual in VOLTAGES else true)
    if wanted == true:
        return correction
    reason = f"Apply it with the row above, to have the corrected amplitudes in {wanted}."
    return correction + plan_rows(night, channel.name, "convert-unit", wanted, reason)


def check_bands(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the channels whose spectrum ends well inside the role's band or the cohort's."""
    levels = _usual_levels(nights)
    usual_edges = {}
    for key, members in channels_by_key(nights).items():
        edges = sorted(_high_edge(c) for _, c in members if c.spectrum and not is_dead(c))
        if len(edges) > MIN_AGREEING:
            # Two thirds of the nights reach at least this far.
            usual_edges[key] = edges[len(edges) // 3]
    for night in nights:
        for channel in night.channels:
            if not is_dead(channel) and (end := _early_end(channel, usual_edges.get(channel.key))):
                edge, message = end
                plot = _spectrum_plot(channel, true_microvolts(channel), levels, edge)
                yield finding(night, channel.name, "band-limited", edge, "Hz", message, plot)


def _high_edge(channel: ChannelSummary) -> float:
    return (channel.spectrum and channel.spectrum.high_edge) or channel.sfreq / 2


def _early_end(channel: ChannelSummary, usual: float | None) -> tuple[float, str] | None:
    # A heartbeat that outweighs the EEG ends in a cliff of its own.
    if not channel.spectrum or _has_heartbeat(channel):
        return None
    edge, role = _high_edge(channel), channel.role
    ends = f"Its spectrum ends at {edge:.0f} Hz"
    # A low rate is a finding of its own, so what it alone explains is not held against the band.
    reach = min(usual or 0.0, channel.sfreq / 2)
    if edge < min(NARROW_FRACTION * reach, MAX_COMPARED_EDGE.get(role, 0.0)):
        return edge, f"{ends}, where most nights reach {reach:.0f} Hz."
    if edge < MIN_HIGH_EDGE[role]:
        return edge, f"{ends}, well inside the band of {role.upper()}."
    if role in BRAIN_ROLES and (start := channel.spectrum.low_edge) > MAX_LOW_EDGE:
        return start, f"Its spectrum starts only at {start:.1f} Hz, so slow waves are weakened."
    return None


def misleads_stager(channel: ChannelSummary) -> bool:
    """Whether a lead is dead, lacks a band that staging needs, or has it filled by the heart."""
    return is_dead(channel) or _has_heartbeat(channel) or _early_end(channel, None) is not None


def _has_heartbeat(channel: ChannelSummary) -> bool:
    return channel.heartbeat is not None and channel.heartbeat.fraction >= MIN_HEART_FRACTION


def check_hum(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the channels with enough hum to matter."""
    levels = _usual_levels(nights)
    for night in nights:
        for channel in night.channels:
            spectrum, scale = channel.spectrum, true_microvolts(channel)
            if not spectrum or not spectrum.mains or is_dead(channel):
                continue
            fraction = spectrum.hum / max(spectrum.amplitude, 1e-6)
            size = spectrum.hum * (scale or 0.0)
            shows = size >= MIN_HUM_MICROVOLTS and fraction >= MIN_HUM_FRACTION[channel.role]
            if not shows and fraction < OVERWHELMING_HUM_FRACTION:
                continue
            sized = f"{size:.3g} µV RMS, " if scale else ""
            message = f"Hum of {spectrum.mains} Hz has {sized}{fraction:.0%} of the signal's size."
            evidence, measure = (size, "uV RMS") if scale else (fraction, "fraction of the signal")
            line = apparent_frequency(spectrum.mains, channel.sfreq)
            plot = _spectrum_plot(channel, scale, levels, line)
            yield finding(night, channel.name, "mains-hum", evidence, measure, message, plot)


def check_heartbeat(nights: Sequence[NightSummary]) -> Iterator[AuditFinding]:
    """Yield the EEG leads in which the heartbeat rivals the brain, or is plain to see."""
    times = (np.arange(-BEFORE, AFTER) / RATE).tolist()
    for night in nights:
        for channel in night.channels:
            beat, scale = channel.heartbeat, true_microvolts(channel)
            if not beat or is_dead(channel):
                continue
            size, unit = beat.size * (scale or 1), "µV" if scale else "codes"
            is_plain = size >= PLAIN_BEAT_MICROVOLTS and beat.fraction >= MIN_PLAIN_FRACTION
            if not (is_plain and scale and beat.by_ecg) and not _has_heartbeat(channel):
                continue
            message = (
                f"A heartbeat of {size:.0f} {unit} from peak to peak, {beat.beats_per_minute:.0f} "
                f"times a minute, makes {beat.fraction:.0%} of its power from 8 to 35 Hz."
            )
            curve = Curve(channel.name, times, np.multiply(beat.template, scale or 1).tolist())
            plot = Plot([curve], "Time from the beat (s)", f"Mean ({unit})")
            measure = f"{'uV' if scale else unit} peak to peak"
            yield finding(night, channel.name, "ecg-in-eeg", size, measure, message, plot)


def _usual_levels(nights: Sequence[NightSummary]) -> dict[str, list[float]]:
    """Return the median spectrum of each derivation, as far up as most nights have one."""
    usual = {}
    for key, members in channels_by_key(nights).items():
        spectra = [
            np.add(channel.spectrum.levels, 20 * np.log10(scale))
            for _, channel in members
            if channel.spectrum and (scale := true_microvolts(channel))
        ]
        if len(spectra) > MIN_AGREEING:
            length = sorted(map(len, spectra))[len(spectra) // 2]
            usual[key] = np.median([s[:length] for s in spectra if len(s) >= length], 0).tolist()
    return usual


def _spectrum_plot(
    channel: ChannelSummary,
    microvolts: float | None,
    usual: Mapping[str, list[float]],
    mark: float | None = None,
) -> Plot | None:
    """Return the plot of a channel's spectrum, at so many microvolts per code."""
    if not channel.spectrum:
        return None
    spectra = {channel.name: np.add(channel.spectrum.levels, 20 * np.log10(microvolts or 1))}
    if microvolts and channel.key in usual:
        spectra["Cohort's median"] = np.array(usual[channel.key])
    curves = [Curve(name, frequencies(len(y)).tolist(), y.tolist()) for name, y in spectra.items()]
    unit = "µV²/Hz" if microvolts else "code²/Hz"
    return Plot(curves, "Frequency (Hz)", f"Power (dB {unit})", mark, is_spectrum=True)
