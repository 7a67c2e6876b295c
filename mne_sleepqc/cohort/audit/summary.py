"""The little that an audit keeps of each night, and its JSON form."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...edf.units import volts_per_unit
from ...quality.clean_epochs import EPOCH_SECONDS
from ...scoring.stages import STAGES, StageSeries
from ...signals.montage import channel_key
from .measures.copies import Copy, Fingerprint
from .measures.heartbeat import Heartbeat
from .measures.slow_waves import SlowWaves
from .measures.spectrum import Spectrum

#: Of the files that an audit writes, the stored summaries included.
FORMAT_NAME, FORMAT_VERSION = "mne-sleepqc-audit", 1
#: Stands for an epoch without a stage, in the text of a scoring.
NO_STAGE = "?"
#: Stands for an epoch that a scorer has seen, and marked as artefact or movement.
ARTEFACT = "A"
#: Two days. A scoring that is longer has a wrong time in it, and is compared only this far.
MAX_SCORED_EPOCHS = 5760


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
    clean_epochs: int
    #: The fraction of the night in which it is grounded or holds one value.
    flat_fraction: float
    spectrum: Spectrum | None = None
    heartbeat: Heartbeat | None = None
    slow_waves: SlowWaves | None = None
    fingerprint: Fingerprint | None = None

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

    @property
    def name(self) -> str:
        """What a message calls it."""
        return self.file.rpartition("/")[2] if self.file else "Its own scoring"


@dataclass
class NightSummary:
    """One recording, in a few kilobytes for each channel."""

    #: The recording's path from the audited folder.
    name: str
    #: Why the recording could not be read, in which case nothing else is known.
    error: str | None = None
    is_edf: bool = False
    duration: float = 0.0
    n_epochs: int = 0
    clean_epochs: int = 0
    channels: list[ChannelSummary] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)
    #: Pairs of leads that lie close, and the correlation of their slow waves.
    correlations: list[tuple[str, str, float]] = field(default_factory=list)
    #: The stager's five probabilities for each epoch, as percents in hexadecimal.
    probabilities: str = ""
    staged_from: list[str] = field(default_factory=list)
    #: The band powers of one EEG lead for each epoch, from ``encode_levels``.
    band_powers: str = ""
    scoring: ScoringSummary | None = None
    scoring_error: str | None = None
    #: Where BIDS metadata disagree with the file: the channel or None, a number, and the message.
    mismatches: list[tuple[str | None, float, str]] = field(default_factory=list)
    index_row: dict[str, Any] = field(default_factory=dict)


def stages_as_text(scoring: StageSeries) -> str:
    """Return a scoring's stage in the middle of each 30 s from onset 0."""
    count = round((scoring.onsets[-1] + scoring.epoch_duration) / EPOCH_SECONDS)
    middles = (np.arange(min(count, MAX_SCORED_EPOCHS)) + 0.5) * EPOCH_SECONDS
    marks = {label: str(at) for at, label in enumerate(STAGES)} | {"ART": ARTEFACT}
    return "".join(marks.get(label, NO_STAGE) for label in scoring.stages_at(middles))


_PARTS = {
    "spectrum": Spectrum,
    "heartbeat": Heartbeat,
    "slow_waves": SlowWaves,
    "fingerprint": Fingerprint,
}


def summary_from_dict(plain: dict[str, Any]) -> NightSummary:
    """Invert ``dataclasses.asdict``."""
    channels = [
        ChannelSummary(**c | {key: part(**c[key]) for key, part in _PARTS.items() if c[key]})
        for c in plain["channels"]
    ]
    scoring = plain["scoring"] and ScoringSummary(**plain["scoring"])
    copies = [Copy(**copy) for copy in plain["copies"]]
    return replace(NightSummary(**plain), channels=channels, scoring=scoring, copies=copies)
