"""Measure every channel of one night."""

from __future__ import annotations

import numpy as np

from ....quality.channel_data import Channel
from ....quality.clean_epochs import EPOCH_SECONDS
from ....quality.report_data import ReportData
from ....scoring.stages import StageSeries
from ....signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES, Recording
from ..summary import ChannelSummary, NightSummary
from .band_powers import measure_band_powers
from .copies import find_copies, take_fingerprints, take_probe
from .excerpts import choose_windows, read_excerpts
from .heartbeat import Beats, find_beats, measure_heartbeat
from .slow_waves import MIN_EPOCHS, delta_waves, measure_slow_waves, neighbor_correlations
from .spectrum import measure_spectrum

#: So many channels get a fingerprint: a sleep montage's EEG, in whatever order a copy has it.
MAX_FINGERPRINTS = 6
#: From this fraction of the QRS band, the heartbeat is taken out of the slow waves.
MIN_SKEWING_HEARTBEAT = 0.1
#: Hz. A high-pass beyond what scoring allows reshapes slow waves, which may then lean either way.
MAX_LOW_EDGE = 0.55


def measure_night(
    name: str,
    recording: Recording,
    report: ReportData,
    staged: StageSeries | None,
    expert: StageSeries | None = None,
) -> NightSummary:
    """Return the summary of a night's signals. Without the stager's stages, the expert's serve."""
    channels = report.channels
    summaries = {channel.name: _describe(channel, report) for channel in channels}
    middles = (np.arange(int(recording.duration / EPOCH_SECONDS)) + 0.5) * EPOCH_SECONDS
    stages = staged.stages if staged else expert.stages_at(middles) if expert else ()
    nrem = np.flatnonzero(np.isin(stages, ("N2", "N3")))
    windows = choose_windows(recording.duration, nrem)
    analog = [
        at
        for at, channel in enumerate(channels)
        if channel.role not in STEPWISE_ROLES
        and channel.sfreq * windows.seconds >= 2
        and len(windows.onsets)
    ]
    probes, waves = {}, {}
    ecg_beats: Beats = {}
    ecg_first = sorted(analog, key=lambda at: channels[at].role != "ecg")
    for excerpt in read_excerpts(recording, channels, ecg_first, windows):
        summary = summaries[excerpt.channel.name]
        probes[summary.name] = take_probe(excerpt)
        if summary.role != "analog":  # Which may be a microphone, and silent for long.
            constant = float(excerpt.constant[windows.survey].mean())
            summary.flat_fraction = max(summary.flat_fraction, constant)
        if summary.role not in ELECTRODE_ROLES:
            continue
        summary.spectrum = measure_spectrum(excerpt)
        if summary.spectrum and summary.role == "ecg":
            ecg_beats = max(ecg_beats, find_beats(excerpt), key=len)
        elif summary.spectrum and summary.role == "eeg":
            summary.heartbeat, beats = measure_heartbeat(excerpt, ecg_beats)
            skews = summary.heartbeat and summary.heartbeat.fraction >= MIN_SKEWING_HEARTBEAT
            if windows.nrem.sum() >= MIN_EPOCHS and summary.gain:
                waves[summary.name] = delta_waves(excerpt, beats if skews else {})
                if summary.spectrum.low_edge <= MAX_LOW_EDGE:
                    summary.slow_waves = measure_slow_waves(
                        waves[summary.name][excerpt.true_to_sign]
                    )

    live = [at for at in analog if not channels[at].bad]
    eeg = [at for at in live if channels[at].role == "eeg"]
    for at, fingerprint in take_fingerprints(recording, (eeg or live)[:MAX_FINGERPRINTS]).items():
        summaries[channels[at].name].fingerprint = fingerprint
    staged_from = staged.channels if staged else ()
    lead = max(eeg, key=lambda at: channels[at].name in staged_from[:1], default=None)
    count = report.clean_epochs()
    return NightSummary(
        name=name,
        is_edf=recording.edf is not None,
        duration=recording.duration,
        n_epochs=count.total,
        clean_epochs=count.clean,
        channels=list(summaries.values()),
        copies=find_copies([probes[channels[at].name] for at in analog]),
        correlations=neighbor_correlations(waves),
        probabilities=_as_percents(staged),
        staged_from=list(staged_from),
        band_powers="" if lead is None else measure_band_powers(recording, lead),
    )


def _as_percents(staged: StageSeries | None) -> str:
    if not staged or staged.probabilities is None:
        return ""
    return np.rint(100 * np.nan_to_num(staged.probabilities)).astype(np.uint8).tobytes().hex()


def _describe(channel: Channel, report: ReportData) -> ChannelSummary:
    absent = channel.share("grounded") + channel.n_missing / max(channel.n_samples, 1)
    return ChannelSummary(
        name=channel.name,
        role=channel.role,
        sfreq=channel.sfreq,
        unit=channel.unit,
        gain=channel.gain,
        header_span=channel.header_range and channel.header_range[1] - channel.header_range[0],
        clean_epochs=report.clean_epochs(channel.name).clean,
        flat_fraction=1.0 if channel.minimum == channel.maximum else min(absent, 1.0),
    )
