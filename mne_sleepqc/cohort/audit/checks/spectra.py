"""Bands that end early, mains hum, and the heartbeat in the EEG."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ....quality.mains import apparent_frequency
from ....signals.recording import BRAIN_ROLES
from ....viz.cohort.plots import Curve, Plot
from ..findings import Found
from ..measures import heartbeat
from ..summary import ChannelSummary, NightSummary
from .amplitude import is_dead, true_microvolts
from .cohort import MIN_AGREEING, channels_by_key
from .spectrum_plots import spectrum_plot, usual_levels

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


def check_bands(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the channels whose spectrum ends well inside the role's band or the cohort's."""
    levels = usual_levels(nights, true_microvolts)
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
                plot = spectrum_plot(channel, true_microvolts(channel), levels, edge)
                yield Found(night.name, channel.name, "band-limited", edge, "Hz", message, plot)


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


def check_hum(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the channels with enough hum to matter."""
    levels = usual_levels(nights, true_microvolts)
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
            plot = spectrum_plot(channel, scale, levels, line)
            yield Found(night.name, channel.name, "mains-hum", evidence, measure, message, plot)


def check_heartbeat(nights: Sequence[NightSummary]) -> Iterator[Found]:
    """Yield the EEG leads in which the heartbeat rivals the brain, or is plain to see."""
    times = (np.arange(-heartbeat.BEFORE, heartbeat.AFTER) / heartbeat.RATE).tolist()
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
            yield Found(night.name, channel.name, "ecg-in-eeg", size, measure, message, plot)
