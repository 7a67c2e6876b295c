"""Measure one night, and reduce it to the few kilobytes from which a cohort's findings come."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from ...core.kinds import MANUAL, MARKS
from ...edf.units import volts_per_unit
from ...fileio.bids_paths import entities_of
from ...quality.advisories.probes import OddLead, odd_leads, take_probes
from ...quality.channel_data import Channel
from ...quality.clean_epochs import EPOCH_SECONDS
from ...quality.core.intervals import Spans, covered_length, merge, subtract
from ...quality.report_data import ReportData, recorded_spans
from ...scoring.stages import STAGES, StageSeries
from ...signals.joined import members_of
from ...signals.montage import channel_key
from ...signals.recording import ELECTRODE_ROLES, STEPWISE_ROLES, Recording
from .measures.copies import Copy, Fingerprint, find_copies, take_fingerprints, take_probe
from .measures.excerpts import LIFELESS_KINDS, choose_windows, read_excerpts
from .measures.spectrum import ChannelSpectrum, measure_band_powers, measure_spectrum
from .measures.waves import (
    MIN_EPOCHS,
    Beats,
    Heartbeat,
    SlowWaves,
    delta_waves,
    find_beats,
    measure_heartbeat,
    measure_slow_waves,
    neighbor_correlations,
)

#: Stands for an epoch without a stage, in the text of a scoring.
NO_STAGE = "?"
#: Stands for an epoch that a scorer has seen, and marked as artefact or movement.
ARTEFACT = "A"
#: Two days. A scoring that is longer has a wrong time in it, and is compared only this far.
MAX_SCORED_EPOCHS = 5760
#: So many channels get a fingerprint: a sleep montage's EEG, in whatever order a copy has it.
MAX_FINGERPRINTS = 6
#: From this fraction of the QRS band, the heartbeat is taken out of the slow waves.
MIN_SKEWING_HEARTBEAT = 0.1
#: Hz. A high-pass beyond what scoring allows reshapes slow waves, which may then lean either way.
MAX_LOW_EDGE = 0.55


@dataclass
class ChannelSummary:
    """One channel's header, and what was measured on it."""

    name: str
    role: str
    sfreq: float
    unit: str
    gain: float | None
    #: The width of the header's range, in codes.
    header_span: int | None
    #: The fraction of the night in which it is flat, detached or missing.
    flat_fraction: float
    spectrum: ChannelSpectrum | None = None
    heartbeat: Heartbeat | None = None
    slow_waves: SlowWaves | None = None
    fingerprint: Fingerprint | None = None
    #: The minutes of each kind of mark that it has.
    marked: dict[str, float] = field(default_factory=dict)
    #: What a person decided about the whole channel.
    decided: str | None = None

    @property
    def key(self) -> str:
        """What the channel is called across the cohort."""
        return channel_key(self.name)

    @property
    def microvolts_per_code(self) -> float | None:
        """The gain's magnitude as the header states it, where that is a voltage."""
        volts = volts_per_unit(self.unit)
        return abs(self.gain) * float(volts) * 1e6 if self.gain and volts else None


@dataclass
class ScoringSummary:
    """A scoring as text: for each 30 s, the position of its stage in STAGES or a stand-in."""

    #: Its file, from the audited folder; None where the recording holds its own stages.
    file: str | None
    #: On the recording's epochs; empty if the clocks put it outside the recording.
    aligned: str
    #: From its own start, as it would lie on any other recording.
    unaligned: str
    #: Seconds by which its clock starts after the recording's.
    clock_offset: float
    #: What a row of the plan that shifts it is made for; empty where no row can.
    digest: str = ""

    @property
    def name(self) -> str:
        """What a message calls it."""
        return self.file.rpartition("/")[2] if self.file else "Its own scoring"


@dataclass
class FileSummary:
    """One of a night's files, as the plan's rows must name it."""

    name: str
    digest: str = ""
    #: The gain and unit of each channel, if it is an EDF or BDF file.
    calibrations: dict[str, tuple[float | None, str]] = field(default_factory=dict)


@dataclass
class NightSummary:
    """One night, in a few kilobytes for each channel."""

    #: The path of its first file from the audited folder.
    name: str
    #: Why the recording could not be read, in which case nothing else is known.
    error: str | None = None
    is_edf: bool = False
    duration: float = 0.0
    n_epochs: int = 0
    #: Those of them between the hook-up and the unplugging.
    recorded_epochs: int = 0
    #: Seconds in the middle of that time.
    middle: float = 0.0
    files: list[FileSummary] = field(default_factory=list)
    #: In a BIDS dataset, the task and acquisition, within which nights should be alike.
    group: str = ""
    channels: list[ChannelSummary] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)
    odd_leads: list[OddLead] = field(default_factory=list)
    #: Pairs of leads that lie close, and the correlation of their slow waves.
    correlations: list[tuple[str, str, float]] = field(default_factory=list)
    #: The stager's five probabilities for each epoch, as percents in hexadecimal.
    probabilities: str = ""
    staged_from: list[str] = field(default_factory=list)
    #: The band powers of one EEG lead for each epoch, from ``encode_levels``.
    band_powers: str = ""
    scoring: ScoringSummary | None = None
    scoring_error: str | None = None
    #: The files of which one may be its scoring, where names do not decide.
    rivals: list[str] = field(default_factory=list)
    #: Whether its statistics count from lights off or to lights on.
    has_lights: bool = False
    #: Where BIDS metadata disagree with the file: the channel or None, a number, and the message.
    mismatches: list[tuple[str | None, float, str]] = field(default_factory=list)


def bids_group(name: str) -> str:
    """Return what a BIDS recording shares with those that should be like it."""
    entities = entities_of(name)
    return "_".join(entities.get(key, "") for key in ("task", "acq", "recording"))


def stages_as_text(scoring: StageSeries) -> str:
    """Return a scoring's stage in the middle of each 30 s from onset 0."""
    count = round((scoring.onsets[-1] + scoring.epoch_duration) / EPOCH_SECONDS)
    middles = (np.arange(min(count, MAX_SCORED_EPOCHS)) + 0.5) * EPOCH_SECONDS
    marks = {label: str(at) for at, label in enumerate(STAGES)} | {"ART": ARTEFACT}
    return "".join(marks.get(label, NO_STAGE) for label in scoring.stages_at(middles))


Summary = TypeVar("Summary", ChannelSummary, NightSummary)
_PARTS = {
    "spectrum": ChannelSpectrum,
    "heartbeat": Heartbeat,
    "slow_waves": SlowWaves,
    "fingerprint": Fingerprint,
}


def summary_from_dict(plain: dict[str, Any]) -> NightSummary:
    """Invert ``dataclasses.asdict``, also of an earlier release, whose other keys are ignored."""
    channels = [
        _known(ChannelSummary, c | {key: part(**c[key]) for key, part in _PARTS.items() if c[key]})
        for c in plain["channels"]
    ]
    return replace(
        _known(NightSummary, plain),
        channels=channels,
        scoring=plain["scoring"] and ScoringSummary(**plain["scoring"]),
        copies=[Copy(**copy) for copy in plain["copies"]],
        odd_leads=[OddLead(*lead) for lead in plain.get("odd_leads", ())],
        files=[FileSummary(**file) for file in plain.get("files", ())],
    )


def _known(summary: type[Summary], plain: dict[str, Any]) -> Summary:
    return summary(**{f.name: plain[f.name] for f in fields(summary) if f.name in plain})


def measure_night(
    name: str,
    recording: Recording,
    report: ReportData,
    staged: StageSeries | None,
    expert: StageSeries | None = None,
) -> NightSummary:
    """Return the summary of a night's signals. Without the stager's stages, the expert's serve."""
    channels = report.channels
    recorded = recorded_spans(report)
    summaries = {channel.name: _describe(channel, recorded) for channel in channels}
    middles = (np.arange(int(recording.duration / EPOCH_SECONDS + 1e-6)) + 0.5) * EPOCH_SECONDS
    stages = staged.stages if staged else expert.stages_at(middles) if expert else ()
    nrem = np.flatnonzero(np.isin(stages, ("N2", "N3")))
    unrecorded = subtract(np.array([[0.0, report.duration]]), recorded)
    windows = choose_windows(recording.duration, unrecorded, nrem)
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
                    kept = excerpt.true_to_sign
                    summary.slow_waves = measure_slow_waves(
                        waves[summary.name][kept], windows.onsets[kept]
                    )

    live = [at for at in analog if not channels[at].bad]
    eeg = [at for at in live if channels[at].role == "eeg"]
    for at, fingerprint in take_fingerprints(recording, (eeg or live)[:MAX_FINGERPRINTS]).items():
        summaries[channels[at].name].fingerprint = fingerprint
    staged_from = staged.channels if staged else ()
    lead = max(eeg, key=lambda at: channels[at].name in staged_from[:1], default=None)
    return NightSummary(
        name=name,
        is_edf=all(member.edf is not None for member, _ in members_of(recording)),
        duration=recording.duration,
        n_epochs=len(middles),
        recorded_epochs=int(covered_length(recorded) / EPOCH_SECONDS + 1e-6),
        middle=sum(report.recorded_span) / 2,
        channels=list(summaries.values()),
        copies=find_copies([probes[channels[at].name] for at in analog]),
        odd_leads=[lead for group in take_probes(recording, channels) for lead in odd_leads(group)],
        correlations=neighbor_correlations(waves),
        probabilities=_as_percents(staged),
        staged_from=list(staged_from),
        band_powers="" if lead is None else measure_band_powers(recording, lead),
    )


def _as_percents(staged: StageSeries | None) -> str:
    if not staged or staged.probabilities is None:
        return ""
    return np.rint(100 * np.nan_to_num(staged.probabilities)).astype(np.uint8).tobytes().hex()


def _describe(channel: Channel, recorded: Spans) -> ChannelSummary:
    """Return a channel's header and marks. Time in which nothing was recorded does not count."""
    whole = recorded if len(recorded) else np.array([[0.0, channel.duration]])
    total = covered_length(whole)

    def seconds(*kinds: str) -> float:
        return total - covered_length(subtract(whole, merge(channel.spans(*kinds))))

    lifeless = seconds(*(kind for kind in LIFELESS_KINDS if kind != MANUAL))
    return ChannelSummary(
        name=channel.name,
        role=channel.role,
        sfreq=channel.sfreq,
        unit=channel.unit,
        gain=channel.gain,
        header_span=channel.header_range and channel.header_range[1] - channel.header_range[0],
        flat_fraction=1.0 if channel.minimum == channel.maximum else lifeless / total,
        marked={kind: seconds(kind) / 60 for kind in MARKS if len(channel.spans(kind))},
        decided=channel.decided,
    )
